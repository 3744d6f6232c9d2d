"""A mesh of a plane or of a curved surface, as seen from its tangent planes.

A sphere is projected from its centre, which makes great circles straight. Any other surface is projected along the
normal of the plane.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes import Error, Mesh, Ragged
from complexes.geometry.locate import nearest_cells
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import FloatArray, IntArray, Sparse, point_text
from remap.geometry.boundary import diameters
from remap.geometry.placement import REACH

_ROUND = 1e-5  # Points whose distances from a centre differ by less than this share are on a sphere.
_HORIZON = 0.05  # The least cosine of the angle, at the centre, to a point that is projected.


def in_space(points: FloatArray) -> FloatArray:
    """Points with three coordinates."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def unit(vectors: FloatArray) -> FloatArray:
    """Vectors scaled to length 1, but for those that are zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


@dataclass(frozen=True, eq=False)
class Surface:
    """The geometry of a mesh of polygons, in three coordinates.

    Attributes
    ----------
    points, cycles
        The vertices, and those of each cell in order.
    middles, normals, diameters
        Of the cells.
    vertex_normals
    incidence
        A row for each cell, with ones at its vertices.
    centre
        That of the sphere on which the points lie, or None.
    """

    points: FloatArray
    cycles: Ragged
    middles: FloatArray
    normals: FloatArray
    diameters: FloatArray
    vertex_normals: FloatArray
    incidence: Sparse
    centre: FloatArray | None

    def flattened(self, points: FloatArray, origins: FloatArray, normals: FloatArray) -> FloatArray:
        """Two coordinates of points in the planes through the origins. The arrays broadcast."""
        arms = points - origins
        if self.centre is not None:
            height = np.sum((origins - self.centre) * normals, axis=-1, keepdims=True)
            rise = np.sum(arms * normals, axis=-1, keepdims=True) / height
            arms = (arms - rise * (origins - self.centre)) / np.maximum(1 + rise, _HORIZON)
        first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)]))
        axes = (first, np.cross(normals, first))
        return np.stack([np.sum(arms * axis, axis=-1) for axis in axes], axis=-1)


def _centre(points: FloatArray) -> FloatArray | None:
    middle = points.mean(axis=0)
    size = np.abs(points - middle).max()
    arms = (points - middle) / size
    fit, _, rank, _ = np.linalg.lstsq(np.c_[2 * arms, np.ones(len(arms))], (arms**2).sum(axis=1), rcond=1e-9)
    radii = np.linalg.norm(arms - fit[:3], axis=1)
    return middle + size * fit[:3] if rank == 4 and np.ptp(radii) < _ROUND * min(radii.mean(), 10) else None


@geometric
def surface_of(mesh: Mesh) -> Surface:
    """The geometry of a 2D mesh that is not periodic."""
    points = in_space(mesh.points)
    cycles = mesh.vertices(2)
    middles = vertex_means(points, cycles)
    arms = points[cycles.values] - middles[cycles.owners]
    areas = np.add.reduceat(np.cross(arms, arms[cycles.successors]), cycles.offsets[:-1])
    incidence = sp.csr_array((np.ones(len(arms)), (cycles.owners, cycles.values)), shape=(len(cycles), len(points)))

    vertex_normals = unit(incidence.T @ areas)
    centre = _centre(points)
    if centre is not None:
        radial = unit(points - centre)
        vertex_normals = radial * np.sign(np.sum(radial * vertex_normals, axis=1, keepdims=True))
    return Surface(points, cycles, middles, unit(areas), diameters(points, cycles), vertex_normals, incidence, centre)


def cells_under(old: Mesh, new: Mesh) -> IntArray:
    """The old cell nearest to each new node. A node that is far from every cell is an error."""
    cells, gaps = nearest_cells(old, new.points)
    is_far = gaps > REACH * surface_of(old).diameters[cells]
    if is_far.any():
        worst = int(np.argmax(gaps * is_far))
        raise Error(
            f"the new mesh leaves the old one: {is_far.sum()} of its {new.counts[0]} nodes are off by more than half a "
            f"cell, and node {worst} at {point_text(new.points[worst])} by {gaps[worst]:.3g}. Both must be meshes of "
            "one surface; check the units and the radius, or trim the new mesh"
        )
    return np.asarray(cells)


def relative_orientation(old: Mesh, new: Mesh, cells: IntArray) -> float:
    """1 if the meshes face the same way and -1 if not, from the old cell under each new node."""
    agreement = np.sum(surface_of(old).normals[cells] * surface_of(new).vertex_normals, axis=1)
    parts = new.components(0)
    signs = np.sign(np.bincount(parts, agreement))
    if signs.min() < 0 < signs.max():
        raise Error("some parts of the new mesh face as the old one does and some do not; use complexes.orient on both")
    return -1.0 if signs.min() < 0 else 1.0
