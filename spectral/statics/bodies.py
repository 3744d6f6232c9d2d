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
    is_electrode : (faces of the model,)
        Which are on a conductor that is a part of the boundary of the user's mesh.
    needs_vacuum
        Whether the shell must have the relative material 1, or may be any one liquid or gas.
    """

    is_occupied: BoolArray
    is_mirror: BoolArray
    is_electrode: BoolArray
    needs_vacuum: bool


@dataclass(frozen=True, eq=False)
class BodyParts:
    """The cells, the faces and the vertices of the model that make up the body of these tags."""

    tags: Tags
    is_cell: BoolArray
    is_face: BoolArray
    is_vertex: BoolArray


@dataclass(frozen=True, eq=False)
class Planes:
    """Planes of symmetry, as ``normals @ x == distances``, and which faces of the model lie in them."""

    normals: FloatArray
    distances: FloatArray
    has_face: BoolArray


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
    planes
        The planes of symmetry that cut it.
    """

    shell: IntArray
    medium: float
    is_moved: BoolArray
    is_held: BoolArray
    planes: Planes

    @staticmethod
    def of(model: Model, tags: Tags, surroundings: Surroundings) -> Body:
        """Raises `complexes.Error` if it touches another."""
        mesh, n = model.mesh, model.mesh.dim
        parts = _parts(model, tags, surroundings)
        medium, is_air = _air(model, parts, surroundings)

        # The boundary faces of the air end the shell, but for the body's own and the planes that cut it.
        is_end = _is_boundary(mesh) & _faces_of(mesh, is_air) & ~parts.is_face
        planes = _cutting_planes(model, parts, surroundings, is_air, is_end)
        is_end &= ~planes.has_face

        # The weight is 0 on all but air, and in open space, whose cells are coarse.
        is_held = _vertices_of(mesh, n, ~is_air & ~parts.is_cell) | _vertices_of(mesh, n - 1, is_end)
        is_held |= ~_vertices_of(mesh, n, model.cells != OUTSIDE)
        is_held &= ~parts.is_vertex
        is_in_shell = is_air & ~is_held[mesh.simplices(n)].all(axis=1)
        return Body(np.flatnonzero(is_in_shell[model.geometry.cells]), medium, parts.is_vertex, is_held, planes)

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


def _vertices_of(mesh: Mesh, k: int, is_chosen: BoolArray) -> BoolArray:
    """Which vertices belong to any of the chosen k-cells."""
    return _marked(mesh.counts[0], mesh.simplices(k)[is_chosen])


def _is_boundary(mesh: Mesh) -> BoolArray:
    return _marked(mesh.counts[-2], mesh.boundary_cells(mesh.dim - 1))


def _parts(model: Model, tags: Tags, surroundings: Surroundings) -> BodyParts:
    given, n = model.setting.mesh, model.mesh.dim
    is_named = {k: np.zeros(given.counts[k], bool) for k in (n - 1, n)}
    for name in as_names(tags):
        tag = named_tag(given, name, "the body")
        if tag.dim < n - 1:
            raise Error(f"a body is a region or a surface, but {name!r} is made of points or lines")
        is_named[tag.dim][tag.cells] = True
    is_given_face = is_named[n - 1] | _faces_of(given, is_named[n])
    if not is_given_face.any():
        raise Error(f"the body {tags!r} is empty")

    # A face of open space that continues one of the body's along a symmetry plane is no part of it.
    is_inside = model.cells != OUTSIDE
    is_cell = is_inside & is_named[n][model.cells]
    is_face = model.on_faces(is_given_face & ~model.setting.is_axis) & _faces_of(model.mesh, is_inside)

    # An electrode that the body covers wholly meets no air, and would be moved with it unnoticed.
    is_covered = is_face & surroundings.is_electrode & ~model.on_faces(is_named[n - 1])
    if is_covered.any() and not is_named[n].all():
        raise _touching(model, tags, n - 1, np.flatnonzero(is_covered)[0])
    return BodyParts(
        tags, is_cell, is_face, _vertices_of(model.mesh, n, is_cell) | _vertices_of(model.mesh, n - 1, is_face)
    )


def _air(model: Model, parts: BodyParts, surroundings: Surroundings) -> tuple[float, BoolArray]:
    """The relative material round the body, and which cells hold nothing else."""
    n = model.mesh.dim
    is_beside = parts.is_vertex[model.mesh.simplices(n)].any(axis=1) & ~parts.is_cell
    if not is_beside.any():
        raise Error(f"the body {parts.tags!r} fills the mesh; a force needs air round it")

    materials = _uniform_materials(model)
    medium = 1.0 if surroundings.needs_vacuum else float(np.nanmin(np.append(materials[is_beside], np.inf)))
    is_air = np.abs(materials - medium) <= SAME_MATERIAL * materials
    is_air &= ~surroundings.is_occupied & ~parts.is_cell
    if (is_beside & ~is_air).any():
        raise _touching(model, parts.tags, n, np.flatnonzero(is_beside & ~is_air)[0])
    return medium, is_air


def _cutting_planes(
    model: Model, parts: BodyParts, surroundings: Surroundings, is_air: BoolArray, is_end: BoolArray
) -> Planes:
    """The planes of symmetry that the body meets, and the axis. `is_end` marks the boundary faces of the air."""
    mesh, n = model.mesh, model.mesh.dim
    faces = mesh.simplices(n - 1)
    is_axis = model.on_faces(model.setting.is_axis)
    is_mirror = surroundings.is_mirror | is_axis
    is_touched = is_end & parts.is_vertex[faces].any(axis=1)
    if (is_touched & ~is_mirror).any():
        raise _touching(model, parts.tags, n - 1, np.flatnonzero(is_touched & ~is_mirror)[0])

    # Where the body meets a plane, its own boundary must go on in that plane, or leave it at an angle.
    is_junction = _vertices_of(mesh, n - 1, is_touched) & parts.is_vertex
    is_at_junction = _is_boundary(mesh) & is_junction[faces].any(axis=1)
    is_cut = is_at_junction & surroundings.is_mirror & _faces_of(mesh, parts.is_cell)
    planes = _planes(model, parts.tags, is_touched | is_axis | is_cut, is_mirror)

    surface = np.flatnonzero(is_at_junction & parts.is_face & _faces_of(mesh, is_air))
    heights = np.abs(mesh.points[faces[surface]] @ planes.normals.T - planes.distances).min(axis=1)
    is_flush = outward_normals(mesh, surface) @ planes.normals.T > FLUSH
    if (is_flush & (heights < IN_PLANE * model.setting.size)).any():
        raise _touching(model, parts.tags, n - 1, np.flatnonzero(is_touched)[0])
    return planes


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


def _planes(model: Model, tags: Tags, is_touched: BoolArray, is_mirror: BoolArray) -> Planes:
    """The distinct planes of the touched faces."""
    mesh, n = model.mesh, model.mesh.dim
    faces = np.flatnonzero(is_mirror)
    normals = outward_normals(mesh, faces)
    centres = mesh.centroids(n - 1)[faces]

    chosen: list[int] = []
    is_in_plane = np.zeros(len(faces), bool)
    while (is_touched[faces] & ~is_in_plane).any():
        row = int(np.argmax(is_touched[faces] & ~is_in_plane))
        if (normals[chosen] @ normals[row] > IN_PLANE).any():  # Mirrors meet at a right angle or a smaller one.
            raise Error(
                f"the body {tags!r} lies on a boundary that is not flat, or not of one kind, near "
                f"{point_text(centres[row])}. Only planes of symmetry may cut it; elsewhere leave air round it"
            )
        chosen.append(row)
        is_parallel = normals @ normals[row] > 1 - IN_PLANE
        is_level = np.abs((centres - centres[row]) @ normals[row]) < IN_PLANE * model.setting.size

        # The air may slide along a plane only as far as its condition stays the same, or that border would do work.
        is_same_kind = model.is_wall[faces] == model.is_wall[faces[row]]
        is_in_plane |= is_parallel & is_level & is_same_kind

    distances = np.einsum("pi,pi->p", normals[chosen], centres[chosen])
    return Planes(normals[chosen], distances, _marked(len(is_touched), faces[is_in_plane]))
