"""Slits: two stretches of boundary that face each other across a gap that is thin, or is none.

Two meshes of a curved slit are different polygons, so a node on one side of the new slit may lie in an old cell on
the other. Its side is told by the direction in which its own boundary faces.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from complexes import Mesh
from complexes.geometry.locate.distance import distances
from complexes.geometry.mesh import geometric
from complexes.support.arrays import FloatArray, IntArray
from remap.geometry.boundary import boundary_of, cells_behind

_CANDIDATES = {2: 12, 3: 32}  # The nearest faces that are tried, by dimension.
_PARALLEL = 0.7  # The least cosine between normals that agree.
_NEAR = 0.25  # How far a point may be from its side, as a share of the diameter of the face.
_ROUND_OFF = 1e-9  # In the same unit.


@geometric
def has_slit(mesh: Mesh) -> bool:
    """Whether any boundary face has another close in front of it, which faces it."""
    if mesh.dim == 1 or not len(mesh.boundary_cells(mesh.dim - 1)):
        return False
    boundary = boundary_of(mesh)
    count = min(_CANDIDATES[2], len(boundary.faces))
    others = KDTree(boundary.middles).query(boundary.middles, range(1, count + 1))[1]
    cosines = np.einsum("pfi,pi->pf", boundary.normals[others], boundary.normals)
    ahead = np.einsum("pfi,pi->pf", boundary.middles[others] - boundary.middles[:, None], boundary.normals)
    return bool(((cosines < -_PARALLEL) & (ahead >= -_ROUND_OFF * boundary.diameters[:, None])).any())


def own_sides(mesh: Mesh, points: FloatArray, normals: FloatArray, *, behind: bool = False) -> IntArray:
    """For points with outward normals, the member of `BoundaryGeometry` that is each one's own side of a slit.

    It is -1 unless the opposite side is at least as near, so that the nearest face would mislead. A point must be
    on or past its side, unless those `behind` it are wanted too, which a slit of no thickness leaves in doubt.
    """
    sides = np.full(len(points), -1)
    if not len(points) or not has_slit(mesh):
        return sides
    boundary = boundary_of(mesh)
    count = min(_CANDIDATES[mesh.dim], len(boundary.faces))
    faces = KDTree(boundary.middles).query(points, range(1, count + 1))[1]
    cosines = np.einsum("pfi,pi->pf", boundary.normals[faces], normals)
    suspects = np.flatnonzero((cosines.max(axis=1) > _PARALLEL) & (cosines.min(axis=1) < -_PARALLEL))
    if not len(suspects):
        return sides

    faces = faces[suspects]
    cosines = cosines[suspects]
    repeated = np.repeat(points[suspects], count, axis=0)
    gaps = distances(mesh.cover, mesh.dim - 1, boundary.copies[faces.ravel()], repeated).reshape(faces.shape)
    to_own = np.where(cosines > _PARALLEL, gaps, np.inf)
    own = faces[np.arange(len(faces)), to_own.argmin(axis=1)]
    gap = to_own.min(axis=1)
    to_opposite = np.where(cosines < -_PARALLEL, gaps, np.inf)
    opposite = faces[np.arange(len(faces)), to_opposite.argmin(axis=1)]

    # The two sides of a thin plate also have opposite normals, but each lies behind the other.
    width = boundary.diameters[own]
    ahead = np.einsum("pi,pi->p", points[suspects] - boundary.middles[own], boundary.normals[own])
    cells = cells_behind(mesh, boundary.faces[[own, opposite]])
    is_misled = (to_opposite.min(axis=1) <= gap + _ROUND_OFF * width) & (gap <= _NEAR * width)
    is_tie = np.abs(to_opposite.min(axis=1) - gap) <= _ROUND_OFF * width
    is_misled &= ((ahead >= -_ROUND_OFF * width) | (behind & is_tie)) & (cells[0] != cells[1])
    sides[suspects[is_misled]] = own[is_misled]
    return sides


def node_sides(old: Mesh, new: Mesh, points: FloatArray, *, behind: bool = False) -> IntArray:
    """`own_sides` for every node of a new mesh, at these points, by the normal of any boundary face that it has."""
    sides = np.full(len(points), -1)
    if has_slit(old) and len(new.boundary_cells(new.dim - 1)):
        boundary = boundary_of(new)
        nodes = boundary.vertices.values
        found = own_sides(old, points[nodes], boundary.normals[boundary.vertices.owners], behind=behind)
        sides[nodes[found >= 0]] = found[found >= 0]
    return sides
