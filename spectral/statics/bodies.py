"""The body on which a force is wanted, and the shell of air that a virtual displacement of it deforms.

The displacement is a rigid motion times a weight, which is 1 on the body and 0 on everything else but air. Any such
weight gives the true force. The error of a computed one grows with ∫ |field|² |grad weight|², so that is made least.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cochain.divcurl.layout import FIXED
from cochain.fields.values import as_tensors
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver, scatter
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from spectral.simplices.modes import barycentric_gradients
from spectral.statics.exterior import IN_PLANE, outward_normals
from spectral.statics.model import OUTSIDE, Model
from spectral.statics.setting import Tags, as_names, named_tag

SAME_MATERIAL = 1e-12
# Where the field is weak the weight could fall very steeply, so its square counts as at least this part of the mean.
LEAST_STIFFNESS = 1e-2
FLUSH = 0.95  # A surface whose normal has this cosine with that of a plane lies on it, and is not cut by it.
WEIGHT_RTOL = 1e-6


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What the physics says of each place.

    Attributes
    ----------
    is_occupied : (cells of the model,)
        By a source, a coil or a material that saturates.
    is_mirror : (faces of the model,)
        Which boundary faces have the condition of a plane of symmetry.
    needs_vacuum
        Whether the shell must have the relative material 1, or may be any one liquid or gas.
    """

    is_occupied: BoolArray
    is_mirror: BoolArray
    needs_vacuum: bool


@dataclass(frozen=True, eq=False)
class Body:
    """A body in a model.

    Attributes
    ----------
    shell : (m,)
        The elements round it that are empty.
    medium
        Their relative material.
    is_moved, is_held : (vertices,)
        Where the weight is 1, and where 0.
    normals, distances : (planes, n), (planes,)
        The planes of symmetry that cut it, as ``normals @ x == distances``.
    """

    shell: IntArray
    medium: float
    is_moved: BoolArray
    is_held: BoolArray
    normals: FloatArray
    distances: FloatArray

    @staticmethod
    def of(model: Model, tags: Tags, surroundings: Surroundings) -> Body:
        """Raises `complexes.Error` if it touches another."""
        mesh, n = model.mesh, model.mesh.dim
        is_own_cell, is_own_face = _parts(model, tags)
        cells, faces = mesh.simplices(n), mesh.simplices(n - 1)
        is_moved = _marked(mesh.counts[0], cells[is_own_cell]) | _marked(mesh.counts[0], faces[is_own_face])

        is_beside = is_moved[cells].any(axis=1) & ~is_own_cell
        if not is_beside.any():
            raise Error(f"the body {tags!r} fills the mesh; a force needs air round it")
        materials = _uniform_materials(model)
        medium = 1.0 if surroundings.needs_vacuum else float(np.nanmin(np.append(materials[is_beside], np.inf)))
        is_empty = np.abs(materials - medium) <= SAME_MATERIAL * materials
        is_empty &= ~surroundings.is_occupied & ~is_own_cell
        if (is_beside & ~is_empty).any():
            raise _touching(model, tags, n, np.flatnonzero(is_beside & ~is_empty)[0])

        # The boundary faces of the air end the shell, but for the body's own and the planes that cut it.
        is_boundary = _marked(len(faces), mesh.boundary_cells(n - 1))
        is_end = is_boundary & ~is_own_face & _faces_of(mesh, is_empty)
        is_touched = is_end & is_moved[faces].any(axis=1)
        is_axis = model.on_faces(model.setting.is_axis)
        is_blocking = is_touched & ~surroundings.is_mirror & ~is_axis
        if is_blocking.any():
            raise _touching(model, tags, n - 1, np.flatnonzero(is_blocking)[0])

        # Where the body meets a plane, its own boundary must go on in that plane, or leave it at an angle.
        is_junction = _marked(mesh.counts[0], faces[is_touched]) & is_moved
        is_at_junction = is_boundary & is_junction[faces].any(axis=1)
        is_cut = is_at_junction & surroundings.is_mirror & _faces_of(mesh, is_own_cell)
        normals, distances, is_in_plane = _planes(model, tags, is_touched | is_axis | is_cut)
        own_surface = np.flatnonzero(is_at_junction & is_own_face & _faces_of(mesh, is_empty))
        heights = np.abs(mesh.points[faces[own_surface]] @ normals.T - distances).min(axis=1)
        is_flush = outward_normals(mesh, own_surface) @ normals.T > FLUSH
        if (is_flush & (heights < IN_PLANE * model.setting.size)).any():
            raise _touching(model, tags, n - 1, np.flatnonzero(is_touched)[0])
        is_end &= ~(is_in_plane & (surroundings.is_mirror | is_axis))

        is_held = _marked(mesh.counts[0], cells[~is_empty & ~is_own_cell]) | _marked(mesh.counts[0], faces[is_end])
        is_held |= ~_marked(mesh.counts[0], cells[model.cells != OUTSIDE])  # Open space has coarse cells.
        is_held &= ~is_moved
        is_in_shell = is_empty & ~is_held[cells].all(axis=1)
        return Body(np.flatnonzero(is_in_shell[model.geometry.cells]), medium, is_moved, is_held, normals, distances)

    def weights(self, model: Model, squared_field: FloatArray, volumes: FloatArray) -> FloatArray:
        """``(m, n + 1)``: the weight at the vertices of the shell, from the field's mean square in each element."""
        geometry = model.geometry
        vertices = geometry.faces(0)[0][self.shell]
        count = len(self.is_moved)
        typical = np.average(squared_field, weights=squared_field * volumes) if squared_field.any() else 1.0
        stiffness = squared_field / typical + LEAST_STIFFNESS

        slopes = barycentric_gradients(geometry.dim)
        matrices = stiffness[:, None, None] * (slopes @ model.algorithm.products.means[self.shell] @ slopes.T)
        load = -scatter(vertices, np.einsum("mij,mj->mi", matrices, self.is_moved[vertices]), count)

        # Air that is cut off from the body stays where it is.
        first = np.broadcast_to(vertices[:, :1], vertices.shape)
        graph = sp.csr_array((np.ones(vertices.size), (first.ravel(), vertices.ravel())), shape=(count, count))
        components = connected_components(graph, directed=False)[1]
        is_free = np.isin(components, components[self.is_moved]) & ~self.is_moved & ~self.is_held

        block = Block(vertices, ElementMatrices(matrices), geometry.corners[self.shell])
        solve = assembled_solver([block], np.where(is_free, np.cumsum(is_free) - 1, FIXED), "auto")
        return np.asarray((self.is_moved + solve(load, WEIGHT_RTOL))[vertices])


def _marked(count: int, indices: IntArray) -> BoolArray:
    is_marked = np.zeros(count, bool)
    is_marked[indices] = True
    return is_marked


def _faces_of(mesh: Mesh, is_chosen: BoolArray) -> BoolArray:
    """Which faces bound any of the chosen cells."""
    return np.asarray(abs(mesh.boundary(mesh.dim)) @ is_chosen.astype(int) > 0)


def _parts(model: Model, tags: Tags) -> tuple[BoolArray, BoolArray]:
    """The cells and the faces of the model that belong to these tags."""
    mesh, n = model.setting.mesh, model.mesh.dim
    is_cell = np.zeros(mesh.counts[n], bool)
    is_face = np.zeros(mesh.counts[n - 1], bool)
    for name in as_names(tags):
        tag = named_tag(mesh, name, "the body")
        if tag.dim < n - 1:
            raise Error(f"a body is a region or a surface, but {name!r} is made of points or lines")
        (is_cell if tag.dim == n else is_face)[tag.cells] = True
    is_face |= _faces_of(mesh, is_cell)
    if not is_face.any():
        raise Error(f"the body {tags!r} is empty")

    # A face of open space that continues one of the body's along a symmetry plane is no part of it.
    is_inside = _faces_of(model.mesh, model.cells != OUTSIDE)
    return (model.cells != OUTSIDE) & is_cell[model.cells], model.on_faces(is_face & ~model.setting.is_axis) & is_inside


def _uniform_materials(model: Model) -> FloatArray:
    """For each cell, the material if that is one scalar throughout it, and otherwise NaN."""
    geometry, n = model.geometry, model.mesh.dim
    points = geometry.rule(1 if model.user_material.cellwise else 3)[0]
    materials = np.ones(geometry.count)
    inside = np.flatnonzero(model.cells[geometry.cells] != OUTSIDE)
    for batch in geometry.batches(len(points.xi), len(inside)):
        cells = geometry.cells[inside[batch]]
        values = model.user_material(geometry.positions(inside[batch], points), model.cells[cells])
        tensors = values if values.ndim == 4 else as_tensors(values, 0, n)
        scalars = tensors[:, 0, 0, 0]
        deviations = np.abs(tensors - scalars[:, None, None, None] * np.eye(n)).max(axis=(1, 2, 3))
        materials[cells] = np.where(deviations <= SAME_MATERIAL * scalars, scalars, np.nan)
    return materials


def _touching(model: Model, tags: Tags, k: int, cell: int) -> Error:
    """The error for a body that meets this k-cell of the model."""
    origin = (model.cells if k == model.mesh.dim else model.faces)[cell]
    given = model.setting.mesh.tags
    names = sorted((len(tag), name) for name, tag in given.items() if tag.dim == k and origin in tag.cells)
    other = repr(names[0][1]) if names else "another body, a source or the boundary"
    return Error(
        f"the body {tags!r} touches {other} near {point_text(model.mesh.centroids(k)[cell])}, so the force on it alone "
        "is not defined. Leave a gap of air between them, or name both in a tuple for the force on the two together"
    )


def _planes(model: Model, tags: Tags, is_touched: BoolArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The distinct planes of the touched faces, and which faces of the boundary lie in them."""
    mesh, n = model.mesh, model.mesh.dim
    faces = mesh.boundary_cells(n - 1)
    normals = outward_normals(mesh, faces)
    centres = mesh.centroids(n - 1)[faces]

    chosen: list[int] = []
    is_in_plane = np.zeros(len(faces), bool)
    while (is_touched[faces] & ~is_in_plane).any():
        row = int(np.argmax(is_touched[faces] & ~is_in_plane))
        if (normals[chosen] @ normals[row] > IN_PLANE).any():  # Mirrors meet at a right angle or a smaller one.
            raise Error(
                f"the body {tags!r} lies on a boundary that is not flat, near {point_text(centres[row])}. Only planes "
                "of symmetry may cut it; elsewhere leave air round it"
            )
        chosen.append(row)
        is_parallel = normals @ normals[row] > 1 - IN_PLANE
        is_in_plane |= is_parallel & (np.abs((centres - centres[row]) @ normals[row]) < IN_PLANE * model.setting.size)

    distances = np.einsum("pi,pi->p", normals[chosen], centres[chosen])
    return normals[chosen], distances, _marked(len(is_touched), faces[is_in_plane])
