"""The space of lowest order: cochains of the mesh itself, on any polygons or polyhedra."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.cochains import Cochain, Proxy
from cochain.fields.integration import by_measure, flux, form_integrals, integrals
from cochain.fields.quadrature import DEFAULT_DEGREE, simplex_rule
from cochain.fields.values import BoundaryPart, CellField, FieldLike, Material, Sampler, Shape, as_tensors, trace_shapes
from cochain.linalg.parallel.team import SERIAL, Team
from cochain.metric import Metric, inner_product
from cochain.metric.algebra import is_flux
from cochain.metric.cells import faces_of
from cochain.operators.evaluation import evaluate, matrix_in_cells
from cochain.operators.musical import floats, value_shape
from cochain.spaces.base import FormSpace, Interpolant
from cochain.spaces.dofmap import DofMap
from cochain.spaces.fields import DiscreteField, norm_of
from complexes import Chain, ChainComplex, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.geometry.pieces import Pieces, batches, normal_of
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse, numbers
from complexes.topology.graphs import dual_edges


def outward_signs(K: ChainComplex) -> IntArray:
    """+1 for a boundary face that points out, -1 for one that points in, and 0 inside."""
    return np.asarray(K.boundary(K.dim) @ np.ones(K.counts[-1], np.int64))


def _flux(means: FloatArray, batch: Pieces) -> FloatArray:
    """The flux through each simplex of a vector field with these means."""
    return np.asarray(np.einsum("mi,mi->m", means, normal_of(batch.multivectors())))


def _circulation(means: FloatArray, batch: Pieces) -> FloatArray:
    """The circulation along each segment of a vector field with these means."""
    return np.asarray(np.einsum("mi,mi->m", means, batch.multivectors()))


def material_at_centroids(mesh: Mesh, material: Material, owned: IntArray, team: Team) -> FloatArray:
    """The scalar or tensor in every top cell. Each rank of the `team` evaluates it in its `owned` cells alone."""
    own = material(mesh.centroids(mesh.dim)[owned, None], owned)[:, 0]
    has_tensors = team.maximum(np.array([own.ndim > 1]))[0]
    if has_tensors:
        own = as_tensors(own, own.ndim - 1, mesh.space_dim)
    values = np.zeros((mesh.counts[-1], *own.shape[1:]))
    values[owned] = own
    return team.sum(values)


class MeshSpace(Metric, FormSpace):
    """A DOF on each cell of the mesh, with the mimetic inner products. The ranks of `team` share its integrals."""

    quadrature = DEFAULT_DEGREE

    def __init__(self, mesh: Mesh, team: Team = SERIAL) -> None:
        super().__init__(mesh)
        self.mesh = mesh
        self.grid = mesh
        self._team = team

    def dofmap(self, k: int) -> DofMap:
        """Rows are as long as those of the largest cell, and are padded with the sign 0."""
        rows = faces_of(self.mesh.cover, k, self.mesh.dim)
        is_used = np.arange(rows.sizes.max()) < rows.sizes[:, None]
        dofs = np.zeros(is_used.shape, np.int64)
        signs = np.zeros(is_used.shape, np.int8)
        dofs[is_used], signs[is_used] = self.mesh.copies(k).glued(rows.values)
        return DofMap(dofs, signs, self.mesh.counts[k])

    def carrier(self, k: int) -> IntArray:
        return np.arange(self.mesh.counts[k])

    def subdivision(self, k: int) -> Sparse:
        return sp.eye_array(self.mesh.counts[k], dtype=np.int64, format="csr")

    def sizes(self, k: int) -> FloatArray:
        return self.mesh.measures(k)

    def mass(self, k: int, material: Material, proxy: Proxy = "circulation") -> Callable[[FloatArray], FloatArray]:
        return inner_product(self.mesh, k, material=material, proxy=proxy).dot  # type: ignore[no-any-return]

    def _over_ranks(self, k: int, compute: Callable[[IntArray | None], FloatArray]) -> FloatArray:
        """A value for every k-cell, of which each rank computes a part."""
        team = self._team
        if team.size == 1:
            return compute(None)
        values = np.zeros(self.mesh.counts[k])
        own = np.array_split(np.arange(len(values)), team.size)[team.rank]
        values[own] = compute(own)
        return team.sum(values)

    def reduce(self, k: int, field: FieldLike, name: str, quadrature: int, proxy: Proxy = "circulation") -> Interpolant:
        mesh = self.mesh
        n = mesh.dim
        if isinstance(field, Cochain) or not (k == n or is_flux(n, k, proxy)):
            return Interpolant(numbers(form_integrals(mesh, k, field, name, proxy=proxy, quadrature=quadrature), name))

        if k < n < mesh.space_dim:
            return Interpolant(numbers(flux(mesh, field, quadrature=quadrature).values, name))

        values = CellField(mesh, field, ((),) if k == n else ((n,),), name)
        if values.zero:
            return Interpolant(np.zeros(mesh.counts[k]))
        degree = 0 if values.cellwise else quadrature
        if k == n:
            return Interpolant(self._over_ranks(k, lambda own: integrals(mesh, k, values, by_measure, own, degree)))

        def seen_from(cells: IntArray) -> FloatArray:
            def values_at(points: FloatArray, faces: IntArray) -> FloatArray:
                return values(points, cells[faces])

            return self._over_ranks(k, lambda own: integrals(mesh, k, values_at, _flux, own, degree))

        beside = dual_edges(mesh)
        fluxes = seen_from(beside[:, 0])
        if isinstance(field, Mapping | np.ndarray | list):
            # Data that belong to cells are taken from both sides of a face. If they disagree, that is a divergence.
            fluxes = (fluxes + seen_from(beside.max(axis=1))) / 2
        return Interpolant(fluxes)

    def trace(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[IntArray, FloatArray]:
        mesh = self.mesh
        n = mesh.dim
        k = n - 1 if proxy == "flux" else 1
        cells = mesh.closure(n - 1, part.faces)[k]
        if isinstance(part.field, Cochain):
            return cells, numbers(form_integrals(mesh, k, part.field, part.name, proxy=proxy, cells=cells), part.name)

        sampler = Sampler(part.field, mesh.space_dim, trace_shapes(n, k, mesh.space_dim), part.name)
        outward = outward_signs(mesh)

        def combine(means: FloatArray, batch: Pieces) -> FloatArray:
            if means.ndim == 1:  # The outward component alone.
                return np.asarray(by_measure(means, batch) * batch.spread(outward[batch.cells]))
            if proxy == "flux" and n < mesh.space_dim:
                # The flux to the right of an edge is the circulation of the vector rotated by 90° to the left.
                top = mesh.boundary(n)
                owners = batch.spread(top.indices[top.indptr[batch.cells]])
                unit_normals = mesh.normals()[owners] / mesh.measures(n)[owners, None]
                return _circulation(np.cross(unit_normals, means), batch)
            return _flux(means, batch) if proxy == "flux" else _circulation(means, batch)

        return cells, integrals(mesh, k, lambda x, _: sampler(x), combine, cells, quadrature)


def quadrature_batches(mesh: Mesh, degree: int) -> Iterator[tuple[Pieces, FloatArray, FloatArray]]:
    """The simplices of some top cells, with ``(m, q, dim)`` points and ``(m, q)`` weights, which may be negative."""
    nodes, weights = simplex_rule(mesh.dim, degree)
    for _, batch in batches(mesh, mesh.dim, size=max(1, 2**17 // len(weights))):
        origin = batch.corners[:, :1]
        points = origin + nodes[:, 1:] @ (batch.corners[:, 1:] - origin)
        yield batch, points, np.outer(batch.measures(), weights)


class MeshField(Cochain, DiscreteField):
    """A cochain of a mesh that is also a field, with the values that `cochain.evaluate` gives it."""

    @property
    def cochain(self) -> Cochain:
        """The field itself, which is a cochain."""
        return self

    @property
    def space(self) -> MeshSpace:
        """The space of lowest order on its mesh."""
        return MeshSpace(self._domain[0])

    @property
    def _domain(self) -> tuple[Mesh, Shape]:
        mesh = require_mesh(self.complex, "a field")
        return mesh, value_shape(mesh, mesh._degree(self.degree), self.proxy)

    def with_values(self, values: ArrayLike) -> MeshField:
        """A field of the same mesh, degree and proxy."""
        return MeshField(self.complex, self.degree, values, proxy=self.proxy)

    def _with_cochain(self, c: Cochain) -> MeshField:
        return MeshField(c.complex, c.degree, c.values, proxy=c.proxy)

    def _on_mesh(self) -> Cochain:
        return self

    def __call__(self, chain: Any, *, fill: float | None = None) -> Any:
        """The integral over a `complexes.Chain`; or, given points in its place, the values there."""
        if isinstance(chain, Chain):
            return Cochain.__call__(self, chain)
        return DiscreteField.__call__(self, chain, fill=fill)

    def _values_at(self, points: ArrayLike, fill: float | None) -> NumberArray:
        return evaluate(self, points, fill=fill)

    def _on_pieces(self, batch: Pieces, points: FloatArray) -> NumberArray:
        """``(m, q, components)`` at points in each simplex. The field is affine in a cell, so few samples fix it."""
        mesh = self._domain[0]
        n = mesh.space_dim
        centres = mesh.centroids(mesh.dim)[batch.cells]
        steps = np.abs(mesh.measures(mesh.dim)[batch.cells, None, None]) ** (1 / mesh.dim)
        probes = centres[:, None] + steps * np.eye(n + 1, n, -1)
        matrix = matrix_in_cells(mesh, self.degree, self.proxy, np.repeat(batch.cells, n + 1), probes.reshape(-1, n))
        samples = (matrix @ floats(self)).reshape(len(centres), n + 1, -1)

        slopes = (samples[:, 1:] - samples[:, :1]) / steps
        offsets = points - batch.spread(centres)[:, None]
        return np.asarray(batch.spread(samples[:, :1]) + offsets @ batch.spread(slopes))

    def _distance(self, other: CellField) -> float:
        batch_norms = []
        for batch, points, dx in quadrature_batches(self._domain[0], DEFAULT_DEGREE):
            expected = other(points, batch.spread(batch.cells)).reshape(*dx.shape, -1)
            gap = np.abs(self._on_pieces(batch, points) - expected)
            unit = float(gap.max()) or 1.0
            square = np.einsum("mqc,mq->", (gap / unit) ** 2, dx)
            batch_norms.append(unit * np.sqrt(max(square, 0)))
        return norm_of(np.array(batch_norms))
