"""Div-curl on cubes: element integrals by sum factorisation, for the condensed systems or for iteration."""

from __future__ import annotations

import functools

import numpy as np

from cochain.divcurl.algorithm import FluxSolve, Progress, Projection, Systems, geometric_mean, with_fallback
from cochain.divcurl.layout import Layout
from cochain.fields.values import Material
from cochain.linalg.assembly.condensation import in_batches, too_thin
from cochain.linalg.parallel.team import Team
from cochain.linalg.solvers import Solver
from cochain.metric.algebra import inverses
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.memory import check_memory
from complexes.support.threads import aside
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import Product, Sharing
from spectral.cubes.space import CubeSpace
from spectral.cubes.tensor import TensorBasis, gram
from spectral.divcurl.bound import MetricBounds
from spectral.divcurl.condensed import Condensed
from spectral.divcurl.on_subgrid import FluxIteration, Mass, NearFlux, PotentialIteration
from spectral.divcurl.potential import THINNEST

#: In 3D, an automatic choice factorises if the sub-grid has no more cells than this.
DIRECT_UP_TO = 20_000
BYTES_PER_SUB_CELL = 2500  # For iteration: the sub-grid, its trees, two multigrid hierarchies and the vectors.


def iterates(dim: int, degree: int, elements: int, solver: Solver) -> bool:
    """Whether the systems are solved by iteration on the sub-grid. In 2D a factorisation is quicker at any size."""
    return solver == "auto" and dim == 3 and degree > 1 and elements * degree**dim > DIRECT_UP_TO


def _weight_count(dim: int, degree: int) -> int:
    """The numbers that one element keeps for its three inner products."""
    return int(dim**2 * (2 * (degree + 3) ** dim + (degree + 4) ** dim))


def bytes_to_iterate(dim: int, degree: int, elements: int, distinct: int) -> float:
    """About the peak, if the solver `iterates`."""
    wedge = (dim * (degree + 1) ** dim) ** 2
    return float(8 * (distinct * _weight_count(dim, degree) + 2 * wedge) + BYTES_PER_SUB_CELL * elements * degree**dim)


def bytes_needed(dim: int, degree: int, elements: int, distinct: int, weak: bool) -> float:
    """About the peak of a direct solve: dense matrices, of distinct elements and in work; skeletons; and vectors."""
    nodes = (degree + 1) ** dim
    edges = dim * degree * (degree + 1) ** (dim - 1)
    faces = dim * (degree + 1) * degree ** (dim - 1)
    surface_nodes = nodes - (degree - 1) ** dim
    surface_faces = 2 * dim * degree ** (dim - 1)

    dense = nodes**2 + (faces - degree**dim) ** 2 + surface_faces**2
    skeleton = surface_nodes**2 + surface_faces**2
    if weak:
        dense += (edges + faces) ** 2
        skeleton += 4 * (surface_faces + edges - dim * degree * (degree - 1) ** (dim - 1)) ** 2
    weights = _weight_count(dim, degree)
    in_work = 10 * (edges + faces * weak) ** 2
    return 8 * float(distinct * (dense + weights) + in_work + elements * (4 * skeleton + 12 * (2 * degree + 1) ** dim))


class OnCubes(Condensed):
    """`sharing` gives the congruence classes of the `owned` elements.

    Attributes
    ----------
    points
        The number of Gauss points along each axis.
    """

    u_space: CubeSpace
    v_space: CubeSpace
    u_mass: Product
    v_mass: Product
    geometry: Geometry

    def __init__(
        self,
        u_space: CubeSpace,
        v_space: CubeSpace,
        material: Material,
        sharing: Sharing,
        solver: Solver,
        team: Team,
        owned: IntArray,
    ) -> None:
        super().__init__(u_space, v_space, solver, team, owned)
        geometry = self.geometry
        n = self.mesh.dim
        degrees = (u_space.degree, v_space.degree)
        self.is_matrix_free = iterates(n, min(degrees), geometry.count, solver)

        middles = geometry.positions(owned, geometry.rule(1)[0])
        own_logarithms = len(owned) * np.log([geometric_mean(material(middles, geometry.cells[owned]))])
        self.typical_material = float(np.exp(team.sum(own_logarithms)[0] / geometry.count))

        self.points = max(degrees) + 3
        self.u_mass = Product(geometry, u_space.degree, 1, "circulation", material, self.points, sharing)
        self.v_mass = Product(geometry, v_space.degree, n - 1, "flux", material, self.points, sharing, inverse=True)
        # The gap is measured by another rule than the one in which it was minimised, which would flatter it.
        self._fine = Product(geometry, u_space.degree, 1, "circulation", material, self.points + 1, sharing)

        axes, weights = geometry.rule(self.points)
        self.wedge = gram(normal_of(np.eye(n)).T[None, :, :, None] * weights, self.u_mass.basis, self.v_mass.basis)[0]
        densities = TensorBasis(v_space.degree, n, axes)
        self.pairing = gram(weights[None, None, None], densities, TensorBasis(u_space.degree, 0, axes))[0]

    def _check_direct_memory(self) -> None:
        degree = max(self.u_space.degree, self.v_space.degree)
        count = self.geometry.count
        needed = bytes_needed(self.mesh.dim, degree, count, len(self.u_mass.cells), weak=False)
        check_memory(
            needed, f"factorising degree {degree} on {count} elements, as iteration failed,", "lower the degree"
        )

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        if not self.is_matrix_free:
            return super().systems(layout, progress)

        # A factorisation would notice such a cell, but an iteration might return its round-off.
        n = self.mesh.dim
        middles = self.u_mass.weights[..., np.ravel_multi_index((self.points // 2,) * n, (self.points,) * n)]
        conditions = np.einsum("eii->e", middles) * np.abs(np.einsum("eii->e", inverses(middles)))
        if not (conditions < THINNEST).all():
            raise too_thin(self.u_mass.cells[np.argmax(conditions)])

        u_mass = Mass(self.u_mass, self.u_dofs)
        v_mass = Mass(self.v_mass, self.v_dofs)
        near_flux = NearFlux(u_mass, v_mass)
        with aside(lambda: FluxIteration(layout, self.u_dofs, self.wedge, v_mass, near_flux)) as made:
            project = PotentialIteration(layout, u_mass, near_flux)
            flux = made()

        def direct_projection() -> Projection:
            self._check_direct_memory()
            return self.potential_system(layout)

        def direct_flux() -> FluxSolve:
            self._check_direct_memory()
            return self.flux_system(layout)

        return Systems(layout, with_fallback(project, direct_projection), with_fallback(flux, direct_flux))

    def _of_all_ranks(self, owned_values: FloatArray) -> FloatArray:
        values = np.zeros((self.geometry.count, *owned_values.shape[1:]))
        values[self.owned] = owned_values
        return self.team.sum(values)

    def gaps(self, u: FloatArray, v: FloatArray) -> FloatArray:
        fine = self._fine
        axes, weights = self.geometry.rule(self.points + 1)
        v_basis = TensorBasis(self.v_space.degree, self.mesh.dim - 1, axes)
        unit = float(np.abs(v).max()) or 1.0  # The squares of huge fields would overflow.

        def compute(span: slice) -> list[FloatArray]:
            rows: slice | IntArray = span
            row_of_element: slice | IntArray = slice(None)
            if fine.kinds is not None:
                rows, row_of_element = np.unique(fine.kinds[span], return_inverse=True)
            metrics = fine.weights[rows] / weights  # (rows, n, n, points)
            inverted = np.moveaxis(inverses(np.moveaxis(metrics, 3, 1)), 1, 3)

            u_values = fine.basis.values(self.u_dofs.gather(u, span) / unit)
            v_values = v_basis.values(self.v_dofs.gather(v, span) / unit)
            theta_u = np.einsum("mijq,mjq->miq", metrics[row_of_element], u_values)
            gap = normal_of(v_values.swapaxes(1, 2)).swapaxes(1, 2) - theta_u
            weighted_gap = np.einsum("mijq,mjq->miq", inverted[row_of_element], gap)
            return [np.einsum("miq,miq->mq", gap, weighted_gap) @ weights]

        (squares,) = in_batches(compute, len(self.owned), fine.weights[0].size)
        return np.asarray(unit * np.sqrt(self._of_all_ranks(squares).clip(0)))

    @functools.cached_property
    def _metric_bounds(self) -> MetricBounds:
        weights = self.geometry.rule(self.points + 1)[1]
        fine = self._fine

        def compute(span: slice) -> list[FloatArray]:
            bounds = MetricBounds.of(np.moveaxis(fine.weights[span] / weights, 3, 1), weights)
            return [bounds.means, bounds.lowest, bounds.highest]

        distinct = in_batches(compute, len(fine.weights), fine.weights[0].size)
        owned = distinct if fine.kinds is None else [part[fine.kinds] for part in distinct]
        return MetricBounds(*map(self._of_all_ranks, owned))

    def metric_bounds(self) -> MetricBounds:
        return self._metric_bounds
