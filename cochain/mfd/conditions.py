"""Boundary conditions and sources, as numbers on facets and cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cochain.cochains import Cochain, check_matches
from cochain.fields.integration import by_measure, form_integrals, integrals
from cochain.fields.quadrature import DEFAULT_DEGREE, simplex_rule
from cochain.fields.values import (
    BoundaryPart,
    CellField,
    FieldLike,
    Material,
    Sampler,
    Shape,
    overlapping_conditions,
    snapshot,
)
from cochain.mfd.facets import Facets
from cochain.spaces.lowest_order import material_at_centroids
from complexes import Error, Mesh
from complexes.geometry.pieces import Pieces, batches, normal_of, pieces
from complexes.support.arrays import BoolArray, FloatArray, IntArray, numbers
from complexes.support.threads import shares

KINDS = ("dirichlet", "neumann", "robin")

POINTS_IN_A_BATCH = 2**15  # So that the temporaries of a user's function stay in the cache.
FLAT_FACE = 1e-7  # A linear fit ignores a direction in which a face is thinner than this part of its width.


def simplex_integrals(
    points: FloatArray, simplices: IntArray, cells: IntArray, field: CellField, quadrature: int
) -> FloatArray:
    """The integrals of a scalar over positive triangles in the plane or tetrahedra in space, which lie in `cells`."""
    dim = points.shape[1]
    nodes, weights = simplex_rule(dim, 0 if field.cellwise else quadrature)
    axes = np.ascontiguousarray(points.T)
    result = np.empty(len(cells))
    for span in shares(len(cells), 0, POINTS_IN_A_BATCH // len(weights)):
        corners = axes.take(simplices[span].T, axis=1)  # (dim, corners, simplices)
        sides = corners[:, 1:] - corners[:, :1]
        if dim == 2:
            volumes = (sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0]) / 2
        else:
            volumes = np.einsum("im,im->m", sides[:, 0], np.cross(sides[:, 1], sides[:, 2], axis=0)) / 6
        samples = sides.swapaxes(1, 2) @ nodes[:, 1:].T + corners[:, 0, :, None]
        result[span] = field(np.moveaxis(samples, 0, -1), cells[span]) @ weights * volumes
    return result


def cell_integrals(facets: Facets, field: FieldLike, name: str, quadrature: int) -> FloatArray:
    """The integral of a real scalar over each top cell. Each rank integrates over its own."""
    mesh = facets.mesh
    if isinstance(field, Cochain):
        check_matches(field, mesh, mesh.dim, name)
        return numbers(field.values, name)
    values = CellField(mesh, field, ((),), name)
    cover = mesh.cover
    result = np.zeros(mesh.counts[-1])
    if values.zero:
        return result

    cells = facets.cells
    rows = cells if facets.team.size > 1 else slice(None)  # A slice makes no copies.
    # An array is what a loop of time steps passes, and repays caching the measures.
    if values._table is None and cover.is_simplicial and mesh.dim == mesh.space_dim in (2, 3):
        result[rows] = simplex_integrals(cover.points, cover.simplices(mesh.dim)[rows], cells, values, quadrature)
    elif values.cellwise:
        result[rows] = values(np.zeros((len(cells), 1, mesh.space_dim)), cells)[:, 0] * mesh.measures(mesh.dim)[rows]
    else:
        result[rows] = integrals(mesh, mesh.dim, values, by_measure, cells, quadrature)
    return facets.team.sum(result)


def tensor_at_centroids(facets: Facets, field: FieldLike) -> FieldLike:
    """A private copy of the tensor, in which any function gives way to its values. Each rank evaluates its own."""
    mesh = facets.mesh
    material = Material(mesh, field, "the tensor")
    if material.cellwise:
        return snapshot(field)
    return material_at_centroids(mesh, material, facets.cells, facets.team)


def boundary_signs(mesh: Mesh, faces: IntArray) -> IntArray:
    """For faces on the boundary, +1 where they point out of the mesh and -1 where they point in."""
    top = mesh.boundary(mesh.dim)
    return np.asarray(top.data[top.indptr[faces]])


def boundary_sampler(
    mesh: Mesh, field: FieldLike, name: str, vectors: bool = False
) -> Callable[[FloatArray, IntArray], FloatArray]:
    """From ``(m, q, dim)`` points in m faces to the values there. A 0-cochain is fitted linearly on each face."""
    if not isinstance(field, Cochain):
        n = mesh.space_dim
        shapes: tuple[Shape, ...] = ((), (n,)) if vectors and mesh.dim == n else ((),)
        sampler = Sampler(field, n, shapes, name)
        return lambda points, _: sampler(points)
    check_matches(field, mesh, 0, name)
    cover = mesh.cover
    at_vertices = mesh.gluing(0) @ numbers(field.values, name)

    def fitted(points: FloatArray, faces: IntArray) -> FloatArray:
        values = np.empty(points.shape[:2])
        in_cover = mesh.copies(mesh.dim - 1).first[faces]
        for rows, table in cover.vertices(mesh.dim - 1).take(in_cover).by_size():
            corners = cover.points[table]
            known = at_vertices[table]
            middles = corners.mean(axis=1, keepdims=True)
            means = known.mean(axis=1, keepdims=True)
            slopes = np.linalg.pinv(corners - middles, rcond=FLAT_FACE) @ (known - means)[..., None]
            values[rows] = means + ((points[rows] - middles) @ slopes)[..., 0]
        return values

    return fitted


def _on_facets(
    facets: Facets, faces: IntArray, field: FieldLike, name: str, quadrature: int, mean: bool = False
) -> FloatArray:
    """The integral or the mean of a scalar on each facet of some boundary faces; of a vector, its outward flux."""
    mesh = facets.mesh
    k = facets.mesh.dim - 1
    values_at = boundary_sampler(mesh, field, name, vectors=not mean)
    nodes, weights = simplex_rule(k, quadrature)
    result = np.zeros(facets.count)

    def add(batch: Pieces, cut: bool) -> None:
        origin = batch.corners[:, :1]
        owners = batch.spread(batch.cells)
        samples = values_at(origin + nodes[:, 1:] @ (batch.corners[:, 1:] - origin), owners)
        means = samples[:, 0] + np.einsum("q,mq...->m...", weights, samples - samples[:, :1])  # Exact for a constant.

        if means.ndim > 1:
            parts = np.einsum("mi,mi->m", means, normal_of(batch.multivectors())) * boundary_signs(mesh, owners)
        elif mean:
            sizes = batch.measures()
            parts = means if cut else means * (sizes / batch.spread(batch.summed(sizes)))
        else:
            parts = means * batch.measures()

        if cut:
            result[facets.of_faces(batch.cells)] = parts
        else:
            result[batch.cells] = batch.summed(parts)

    for cut in (False, True):
        for _, batch in batches(mesh, k, faces[facets.cut[faces] == cut]):
            add(batch, cut)
    return result


def _outflow(facets: Facets, part: BoundaryPart, quadrature: int) -> FloatArray:
    """The outward flux that Neumann data give each facet."""
    mesh = facets.mesh
    if not isinstance(part.field, Cochain) or part.field.degree == 0 < mesh.dim - 1:
        return _on_facets(facets, part.faces, part.field, part.name, quadrature)
    fluxes = form_integrals(mesh, mesh.dim - 1, part.field, part.name, proxy="flux", cells=part.faces)
    outward = np.zeros(len(facets.cut))
    outward[part.faces] = numbers(fluxes, part.name) * boundary_signs(mesh, part.faces)
    return np.asarray(facets.spread(outward) * facets.fractions())


def _robin_pair(part: BoundaryPart) -> tuple[FieldLike, FieldLike]:
    if not isinstance(part.field, tuple | list) or len(part.field) != 2 or isinstance(part.field[0], Mapping):
        raise Error(
            f"{part.name} must be a pair (α, g), which means J·n = αφ - g; for part of the boundary, "
            "write robin={tag: (α, g)}"
        )
    return part.field[0], part.field[1]


@dataclass(frozen=True, eq=False)
class DirichletSamples:
    """The values of Dirichlet data at the quadrature points of m simplices, for the error indicator.

    Attributes
    ----------
    faces : (m,)
        The face that each simplex is a part of.
    points : (m, q, space_dim)
    weights, values : (m, q)
    """

    faces: IntArray
    points: FloatArray
    weights: FloatArray
    values: FloatArray

    @staticmethod
    def of(mesh: Mesh, part: BoundaryPart) -> DirichletSamples:
        """From the user's data on some faces."""
        nodes, weights = simplex_rule(mesh.dim - 1, DEFAULT_DEGREE)
        simplices = pieces(mesh, mesh.dim - 1, part.faces)
        origin = simplices.corners[:, :1]
        points = origin + nodes[:, 1:] @ (simplices.corners[:, 1:] - origin)
        faces = simplices.spread(part.faces)
        values = boundary_sampler(mesh, part.field, part.name)(points, faces)
        return DirichletSamples(faces, points, simplices.measures()[:, None] * weights, values.copy())


def dirichlet_samples(mesh: Mesh, parts: Sequence[BoundaryPart]) -> tuple[DirichletSamples, ...]:
    """Those of each part that has any faces."""
    return tuple(DirichletSamples.of(mesh, part) for part in parts if len(part.faces))


@dataclass(frozen=True, eq=False)
class Conditions:
    """On each facet, either λ = `values` or, summed over its cells, outward flux = `transfer` λ + `outflow`.

    Attributes
    ----------
    kinds : (facets,)
        The place in `KINDS` of each facet's condition, or -1 if it has none.
    values, transfer, outflow : (facets,)
    """

    kinds: IntArray
    values: FloatArray
    transfer: FloatArray
    outflow: FloatArray

    @property
    def fixed(self) -> BoolArray:
        """The facets whose value is given."""
        return np.asarray(self.kinds == KINDS.index("dirichlet"))

    @staticmethod
    def of(facets: Facets, quadrature: int, dirichlet_at: str, parts: Mapping[str, list[BoundaryPart]]) -> Conditions:
        """From a user's boundary data, of some or all of the `KINDS`."""
        kinds = np.full(len(facets.cut), -1, np.int8)
        for kind, own in parts.items():
            for part in own:
                kinds[part.faces] = KINDS.index(kind)

        values, transfer, outflow = np.zeros((3, facets.count))
        degree = quadrature if dirichlet_at == "mean" else 0
        for part in parts.get("dirichlet", ()):
            values += _on_facets(facets, part.faces, part.field, part.name, degree, mean=True)
        for part in parts.get("neumann", ()):
            outflow += _outflow(facets, part, quadrature)
        for part in parts.get("robin", ()):
            alpha, g = _robin_pair(part)
            name = f"α in {part.name}"
            lowest = _on_facets(facets, part.faces, alpha, name, quadrature, mean=True)
            negative = np.flatnonzero(lowest < 0)
            if len(negative):
                face = facets.spread(np.arange(len(kinds)))[negative[0]]
                raise Error(f"{name} must not be negative, but on face {face} it is {lowest[negative[0]]:.6g}")
            transfer += _on_facets(facets, part.faces, alpha, name, quadrature)
            outflow -= _on_facets(facets, part.faces, g, f"g in {part.name}", quadrature)
        return Conditions(facets.spread(kinds), values, transfer, outflow)

    def replaced(self, kinds: Iterable[str], new: Conditions) -> Conditions:
        """With the new conditions in place of all those of these kinds."""
        is_kept = np.zeros(len(self.kinds), bool)
        for kind in set(KINDS) - set(kinds):
            is_kept |= self.kinds == KINDS.index(kind)
        twice = np.flatnonzero(is_kept & (new.kinds >= 0))
        if len(twice):
            raise overlapping_conditions(twice[0], KINDS[self.kinds[twice[0]]], KINDS[new.kinds[twice[0]]])
        return Conditions(
            np.where(is_kept, self.kinds, new.kinds),
            np.where(is_kept, self.values, new.values),
            np.where(is_kept, self.transfer, new.transfer),
            np.where(is_kept, self.outflow, new.outflow),
        )
