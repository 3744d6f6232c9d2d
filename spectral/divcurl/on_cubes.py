"""Div-curl on cubes: the element integrals that the condensed systems need, by sum factorisation."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from cochain.divcurl.algorithm import geometric_mean
from cochain.fields.values import Material
from cochain.linalg.parallel.team import Team
from cochain.linalg.solvers import Solver
from cochain.metric.algebra import inverses
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import FloatArray, IntArray
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import Product
from spectral.cubes.space import CubeSpace
from spectral.cubes.tensor import Basis, gram
from spectral.divcurl.bound import MetricBounds
from spectral.divcurl.condensed import Condensed


def bytes_needed(dim: int, degree: int, elements: int, distinct: int, weak: bool) -> float:
    """About the peak: the dense matrices of distinct elements and of those in work, the skeletons, and vectors."""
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
    weights = dim**2 * (2 * (degree + 3) ** dim + (degree + 4) ** dim)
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
        sharing: tuple[IntArray, IntArray | None],
        solver: Solver,
        team: Team,
        owned: IntArray,
    ) -> None:
        super().__init__(u_space, v_space, solver, team, owned)
        geometry, n = self.geometry, self.mesh.dim
        middles = geometry.positions(slice(None), geometry.rule(1)[0])
        self.typical_material = geometric_mean(material(middles, geometry.cells))

        self.points = max(u_space.degree, v_space.degree) + 3
        self.u_mass = Product(geometry, u_space.degree, 1, "circulation", material, self.points, sharing)
        self.v_mass = Product(geometry, v_space.degree, n - 1, "flux", material, self.points, sharing, inverse=True)
        # The gap is measured by another rule than the one in which it was minimised, which would flatter it.
        self._fine = Product(geometry, u_space.degree, 1, "circulation", material, self.points + 1, sharing)

        axes, weights = geometry.rule(self.points)
        self.wedge = gram(normal_of(np.eye(n)).T[None, :, :, None] * weights, self.u_mass.basis, self.v_mass.basis)[0]
        densities = Basis(v_space.degree, n, axes)
        self.pairing = gram(weights[None, None, None], densities, Basis(u_space.degree, 0, axes))[0]

    def _fine_metrics(self) -> Iterator[tuple[slice, FloatArray]]:
        """Batches of the distinct elements, with their ``(m, q, n, n)`` metrics at the points of the finer rule."""
        weights = self.geometry.rule(self.points + 1)[1]
        for batch in self.geometry.batches(len(weights), len(self._fine.weights)):
            yield batch, np.moveaxis(self._fine.weights[batch] / weights, 3, 1)

    def _of_all_ranks(self, owned_values: FloatArray) -> FloatArray:
        values = np.zeros((self.geometry.count, *owned_values.shape[1:]))
        values[self.owned] = owned_values
        return self.team.sum(values)

    def gaps(self, u: FloatArray, v: FloatArray) -> FloatArray:
        fine = self._fine
        axes, weights = self.geometry.rule(self.points + 1)
        v_basis = Basis(self.v_space.degree, self.mesh.dim - 1, axes)
        unit = float(np.abs(v).max()) or 1.0  # The squares of huge fields would overflow.

        squares = np.empty(len(self.owned))
        for batch in self.geometry.batches(len(weights), len(squares)):
            rows, which = (
                (batch, slice(None)) if fine.kinds is None else np.unique(fine.kinds[batch], return_inverse=True)
            )
            metrics = fine.weights[rows] / weights
            inverted = np.moveaxis(inverses(np.moveaxis(metrics, 3, 1)), 1, 3)

            theta_u = np.einsum("mijq,mjq->miq", metrics[which], fine.basis.values(self.u_dofs.gather(u, batch) / unit))
            flux = normal_of(v_basis.values(self.v_dofs.gather(v, batch) / unit).swapaxes(1, 2)).swapaxes(1, 2)
            gap = flux - theta_u
            squares[batch] = np.einsum("miq,miq->mq", gap, np.einsum("mijq,mjq->miq", inverted[which], gap)) @ weights
        return unit * np.sqrt(self._of_all_ranks(squares))

    @functools.cached_property
    def _metric_bounds(self) -> MetricBounds:
        weights = self.geometry.rule(self.points + 1)[1]
        batches = [MetricBounds.of(metrics, weights) for _, metrics in self._fine_metrics()]
        kinds = slice(None) if self._fine.kinds is None else self._fine.kinds
        parts = (np.concatenate([getattr(b, name) for b in batches])[kinds] for name in ("means", "lowest", "highest"))
        return MetricBounds(*map(self._of_all_ranks, parts))

    def metric_bounds(self) -> MetricBounds:
        return self._metric_bounds
