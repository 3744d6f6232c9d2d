"""Open space: layers of cells along the rays from a centre through the open boundary, out to a distant sphere.

Beyond that sphere both fields continue in closed form, so they are admissible in all of space and the brackets hold.
The potential continues as a monopole or a constant. The flux continues along the rays, or in the plane as a dipole.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import complexes
from cochain.spaces.lowest_order import outward_signs
from complexes import Error, Mesh
from complexes.geometry.curvature import curved_simplices, simplex_lattice, with_curved_cells
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.reference_cells import SIMPLICES
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from spectral.simplices.modes import modes_at
from spectral.statics.setting import ON_AXIS, Setting

# In the logarithm of the radius: the distance to the sphere, and the thickest layer. Each has its value at first, and
# the amount added, or the factor applied, each time that the exterior is refined. A dipole is weaker in 3D.
REACH = {2: (math.log(300), math.log(10)), 3: (math.log(25), math.log(2.5))}
THICKEST = {2: (0.4, 0.7), 3: (0.6, 0.75)}
GROWTH = 1.5  # From one layer to the next.
IN_PLANE = 1e-6  # A symmetry plane misses the centre by less than this part of the size.
PARALLEL = 1e-4  # Planes that meet at a smaller angle than this have no common line.


def outward_normals(mesh: Mesh, faces: IntArray) -> FloatArray:
    """The unit normals of these faces of the boundary."""
    factors = outward_signs(mesh)[faces] / mesh.measures(mesh.dim - 1)[faces]
    return np.asarray(mesh.normals()[faces] * factors[:, None])


def _neighbouring_faces(mesh: Mesh, is_open: BoolArray) -> tuple[IntArray, IntArray]:
    """The edges (in 2D, vertices) at which the open boundary ends, and the boundary face that goes on from each."""
    n = mesh.dim
    others = np.setdiff1d(mesh.boundary_cells(n - 1), np.flatnonzero(is_open))
    contacts = mesh.boundary(n - 1)[:, others].tocoo()
    is_rim = (abs(mesh.boundary(n - 1)) @ is_open.astype(int) == 1)[contacts.row]
    return contacts.row[is_rim], others[contacts.col[is_rim]]


def onto_planes(mesh: Mesh, faces: IntArray, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The nearest point that lies in the planes of all these boundary faces, and by how much it misses each."""
    normals = outward_normals(mesh, faces)
    distances = np.einsum("fi,fi->f", normals, mesh.centroids(mesh.dim - 1)[faces] - point)
    shift = np.linalg.lstsq(normals, distances, rcond=PARALLEL)[0]
    return point + shift, np.abs(normals @ shift - distances)


def centre_of(setting: Setting, is_open: BoolArray) -> FloatArray:
    """The middle of the open boundary, moved onto the symmetry planes that cut it."""
    mesh, n = setting.mesh, setting.mesh.dim
    if mesh.is_periodic:
        raise Error("a periodic mesh cannot have an open boundary; end it with walls far from the device")
    faces = np.flatnonzero(is_open)
    areas = mesh.measures(n - 1)[faces]
    centre = areas @ mesh.centroids(n - 1)[faces] / areas.sum()

    planes = _neighbouring_faces(mesh, is_open)[1]
    if len(planes):
        centre, misses = onto_planes(mesh, planes, centre)
        if misses.max() > IN_PLANE * setting.size:
            where = point_text(mesh.centroids(n - 1)[planes[misses.argmax()]])
            raise Error(
                f"the open boundary ends at {where} on a face that is no symmetry plane. It must go all round the "
                "device, but for flat planes, or the axis, that meet in a point"
            )
    if setting.is_axisymmetric:
        if abs(centre[0]) > IN_PLANE * setting.size:
            raise Error("an axisymmetric mesh with an open boundary must reach the axis; mesh the air up to x = 0")
        centre[0] = 0

    arms = mesh.centroids(n - 1)[faces] - centre
    cosines = np.einsum("fi,fi->f", outward_normals(mesh, faces), arms) / np.linalg.norm(arms, axis=1)
    if not (cosines > IN_PLANE).all():
        where = point_text(mesh.centroids(n - 1)[faces[np.argmin(np.nan_to_num(cosines))]])
        raise Error(
            f"the open boundary must be the outer one, and be seen whole from its centre {point_text(centre)}, "
            f"but its face at {where} is turned away. Use a sphere or a box round the device"
        )
    return np.asarray(centre)


def _layer_heights(first: float, dim: int, level: int) -> FloatArray:
    """The logarithms of the radii of the layers, from 0."""
    reach = REACH[dim][0] + level * REACH[dim][1]
    thickest = THICKEST[dim][0] * THICKEST[dim][1] ** level
    heights = [0.0]
    while heights[-1] < reach:
        heights.append(heights[-1] + min(first * GROWTH ** (len(heights) - 1), thickest))
    return np.array(heights)


def _prisms(bases: IntArray, numbers: IntArray) -> IntArray:
    """``(layers, bases, k, k + 1)``: the k simplices of each prism over rows of k rising vertices.

    `numbers` gives each vertex's number in each layer. A diagonal always rises from the lower number to the higher,
    so neighbours agree.
    """
    bottom, top = numbers[:-1, bases], numbers[1:, bases]
    simplices = [np.concatenate([bottom[..., : i + 1], top[..., i:]], axis=-1) for i in range(bases.shape[1])]
    return np.stack(simplices, axis=2)


def _with_curvature(whole: Mesh, mesh: Mesh, bases: IntArray, beside: IntArray, first_layer: IntArray) -> Mesh:
    """Keep the curved cells of the mesh, and let the bulge of each open face fade out across the first layer."""
    n, curved = mesh.dim, curved_simplices(mesh)
    if curved.order == 1:
        return whole
    lattice = simplex_lattice(n, curved.order) / curved.order
    corners = mesh.simplices(n)[curved.cells]
    bulges = np.linalg.inv(modes_at(curved.order, lattice[:, 1:])) @ (curved.nodes - lattice @ mesh.points[corners])

    # The bulge is that at the foot of the ray, times the weight of the bottom of the prism. That is one degree more.
    finer = simplex_lattice(n, curved.order + 1) / (curved.order + 1)
    bent = np.flatnonzero(np.isin(beside, curved.cells))
    rows = np.searchsorted(curved.cells, beside[bent])
    all_corners = [corners]
    all_nodes = [finer @ mesh.points[corners] + modes_at(curved.order, finer[:, 1:]) @ bulges]
    for i in range(n):
        # The simplex has the first i + 1 vertices of the bottom, and those of the top from the i-th on.
        feet = np.hstack([bases[bent, : i + 1], bases[bent, i:]])
        in_cell = finer @ (feet[:, :, None] == corners[rows, None, :])
        fading = finer[:, : i + 1].sum(axis=1, keepdims=True)
        all_corners.append(first_layer[bent, i])
        displacements = fading * (modes_at(curved.order, in_cell[..., 1:]) @ bulges[rows])
        all_nodes.append(finer @ whole.points[first_layer[bent, i]] + displacements)
    maps = CurvedCells(SIMPLICES[n].name, curved.order + 1, np.concatenate(all_corners), np.concatenate(all_nodes))
    return with_curved_cells(whole, [maps])


@dataclass(frozen=True, eq=False)
class Exterior:
    """A mesh of simplices with the layers added. Its own vertices and cells keep their numbers.

    Attributes
    ----------
    mesh
    inner_faces : (faces,)
        The face of the inner mesh that each face is, or that it continues along a symmetry plane; or -1.
    signs : (faces,)
        ±1 where a face is that inner face, by its orientation, and 0 elsewhere.
    is_far : (faces,)
        Which faces are on the distant sphere.
    beside : (cells of the layers,)
        The inner cell from whose face each has grown.
    """

    mesh: Mesh
    inner_faces: IntArray
    signs: IntArray
    is_far: BoolArray
    beside: IntArray

    @staticmethod
    def of(mesh: Mesh, is_open: BoolArray, centre: FloatArray, level: int) -> Exterior:
        """`level` counts how often the exterior has been refined."""
        n, faces = mesh.dim, np.flatnonzero(is_open)
        bases = np.sort(mesh.simplices(n - 1)[faces], axis=1)
        vertices = np.unique(bases)
        arms = mesh.points[vertices] - centre
        radii = np.linalg.norm(arms, axis=1)
        arms[np.abs(arms) <= ON_AXIS * np.ptp(mesh.points, axis=0).max()] = 0  # Or round-off would grow along the axis.

        # The first layer is about as thick as the faces are wide. From there the layers turn into spheres.
        sizes = mesh.measures(n - 1)[faces] ** (1 / (n - 1))
        heights = _layer_heights(float(np.quantile(sizes, 0.75) / radii.mean()), n, level)
        rounding = 1 + np.log(radii.max() / radii) / heights[-1]
        stretches = np.exp(np.outer(heights[1:], rounding))
        points = np.vstack([mesh.points, (centre + stretches[:, :, None] * arms).reshape(-1, n)])

        # The number of each vertex in each layer, of which the first is the open boundary itself.
        numbers = np.tile(np.arange(mesh.counts[0]), (len(heights), 1))
        numbers[1:, vertices] = mesh.counts[0] + np.arange(stretches.size).reshape(stretches.shape)
        layers = _prisms(bases, numbers)
        whole = complexes.simplicial(np.vstack([mesh.simplices(n), layers.reshape(-1, n + 1)]), points)
        beside = mesh.boundary(n)[faces].indices
        whole = _with_curvature(whole, mesh, bases, beside, layers[0])

        inner_faces = np.full(whole.counts[n - 1], -1)
        signs = np.zeros(whole.counts[n - 1], np.int64)
        own = whole.find_cells(n - 1, mesh.simplices(n - 1))
        inner_faces[own] = np.arange(len(own))
        signs[own] = np.sign(np.einsum("fi,fi->f", whole.normals()[own], mesh.normals()))

        # The prisms over the rim of the open boundary continue the symmetry planes.
        rim, planes = _neighbouring_faces(mesh, is_open)
        sides = _prisms(np.sort(mesh.simplices(n - 2)[rim], axis=1), numbers)
        continued = np.broadcast_to(planes[:, None], sides.shape[:3])
        inner_faces[whole.find_cells(n - 1, sides.reshape(-1, n))] = continued.ravel()

        is_far = np.zeros(whole.counts[n - 1], bool)
        is_far[whole.find_cells(n - 1, numbers[-1, bases])] = True
        return Exterior(whole, inner_faces, signs, is_far, np.broadcast_to(beside[:, None], layers.shape[:3]).ravel())
