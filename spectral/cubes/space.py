"""Forms on cubes, whose DOFs are their integrals over the cells of the GLL sub-grid.

To find those, the integrand is interpolated at Gauss points over a whole element and its interpolant integrated
exactly. The error then falls exponentially with the number of points, as that of a fixed rule in each sub-cell
would not.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from cochain.cochains import Proxy
from cochain.fields.values import CellField, Material, Sampler
from cochain.linalg.assembly.condensation import in_batches
from cochain.spaces.base import Interpolant, Remainder
from cochain.spaces.dofmap import DofMap
from cochain.spaces.lowest_order import outward_signs
from complexes import spanning_tree
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray, Sparse
from complexes.support.memory import check_memory
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import Product, congruent
from spectral.cubes.subgrid import SubGrid
from spectral.cubes.tensor import TensorBasis, components, contract, on_surface, reference_grid
from spectral.forms import PolynomialSpace
from spectral.geometry.elements import ReferencePoints
from spectral.geometry.piola import pulled_back, pushed_forward
from spectral.polynomials import gauss, gll, histopolation

#: From ``(m, q, n)`` points, the m elements that they are in, and `piola.pushed_forward` there, to the integrand.
Integrand: TypeAlias = Callable[[FloatArray, IntArray, FloatArray], FloatArray]


def _paired(values: FloatArray, spanned: FloatArray) -> FloatArray:
    return np.asarray(values * spanned[..., 0] if values.ndim == 2 else np.einsum("mqi,mqi->mq", values, spanned))


class CubeSpace(PolynomialSpace):
    """The mimetic spectral elements of Gerritsma and Palha."""

    elements: Geometry

    def __init__(self, elements: Geometry, degree: int) -> None:
        super().__init__(elements, degree)
        cells = elements.count * (2 * degree + 1) ** elements.dim
        check_memory(40 * elements.dim * cells, f"a sub-grid of degree {degree}", "lower the degree")
        self._subgrid = SubGrid(elements.cubes, degree)
        self.grid = self._subgrid.complex
        self.complex = self.grid
        self.quadrature = 2 * max(2 * degree, degree + 5) - 1
        self.sub_cell_size = float(np.diff(gll(degree)[0]).max() / 2)
        self._reference = reference_grid(elements.dim, degree)
        self._sizes: dict[int, FloatArray] = {}

    def dofmap(self, k: int) -> DofMap:
        return DofMap(self._subgrid.places[k], self._subgrid.signs[k], self.grid.counts[k])

    def carrier(self, k: int) -> IntArray:
        return self._subgrid.parents(k)

    def subdivision(self, k: int) -> Sparse:
        return self._subgrid.subdivision(k, self.is_mirrored)

    def evaluate(self, k: int, local: NumberArray, points: ReferencePoints) -> NumberArray:
        return TensorBasis(self.degree, k, points).values(local)

    def element_mass(self, k: int, material: Material, proxy: Proxy) -> Product:
        sharing = congruent(self.elements, material)
        return Product(self.elements, self.degree, k, proxy, material, self.degree + 3, sharing)

    def local_d(self, k: int) -> FloatArray:
        return np.asarray(self._reference.coboundary(k).toarray(), float)

    def is_on_surface(self, k: int) -> BoolArray:
        return on_surface(self.mesh.dim, self.degree, k)

    def local_outward(self) -> FloatArray:
        return outward_signs(self._reference)[self.is_on_surface(self.mesh.dim - 1)].astype(float)

    def local_gauge(self) -> IntArray:
        reference = self._reference
        left_out = spanning_tree(reference).cells if reference.dim == 3 else [reference.counts[0] // 2]
        return np.delete(np.arange(reference.counts[reference.dim - 2]), left_out)

    def _integrals(
        self,
        k: int,
        proxy: str,
        integrand: Integrand,
        count: int,
        elements: IntArray,
        on_side: tuple[int, int] | None = None,
    ) -> tuple[IntArray, FloatArray]:
        """The local k-cells of these elements, or of one side (axis, end) of them, and ``(m, cells)`` integrals."""
        n = self.mesh.dim
        degree = self.degree
        local, parts = [], []
        for along, span in components(n, degree, k).items():
            # Integrate along the cells' own axes, and sample at the GLL points along the others.
            axes = [gauss(count)[0] if a in along else gll(degree)[0] for a in range(n)]
            factors = [histopolation(degree, count) if a in along else np.eye(degree + 1) for a in range(n)]
            cells = np.arange(span.start, span.stop).reshape([len(factor) for factor in factors])
            if on_side is not None:
                axis, end = on_side
                if axis in along:
                    continue
                axes[axis] = np.array([2.0 * end - 1])
                factors[axis] = np.eye(1)
                cells = cells.take(-end, axis=axis)

            def compute(
                batch: slice,
                along: tuple[int, ...] = along,
                axes: list[FloatArray] = axes,
                factors: list[FloatArray] = factors,
            ) -> list[FloatArray]:
                patch = self.elements.at(elements[batch], axes)
                values = integrand(patch.points, elements[batch], pushed_forward(patch, along, proxy))
                return [contract(values, factors)]

            local.append(cells.ravel())
            parts += in_batches(compute, len(elements), 8 * math.prod(map(len, axes)), threads=False)
        return np.concatenate(local), np.concatenate(parts, axis=1)

    def sizes(self, k: int) -> FloatArray:
        if k not in self._sizes:
            every = np.arange(self.elements.count)
            _, local = self._integrals(
                k, "circulation", lambda x, e, spanned: np.linalg.norm(spanned, axis=2), self.degree + 1, every
            )
            dofmap = self.dofmap(k)
            sizes = np.abs(dofmap.average(local * dofmap.signs))
            self._sizes[k] = np.maximum(sizes, 1e-9 * sizes.max())  # A mapping may shrink a side to a point.
        return self._sizes[k]

    def interpolate(self, k: int, field: CellField, proxy: Proxy, count: int) -> Interpolant:
        geometry = self.elements

        def integrand(points: FloatArray, elements: IntArray, spanned: FloatArray) -> FloatArray:
            return _paired(field(points, geometry.cells[elements]), spanned)

        _, local = self._integrals(k, proxy, integrand, count, np.arange(geometry.count))

        # For the error bound: what the interpolant misses of the field.
        axes, weights = geometry.rule(self.degree + 3)
        basis = TensorBasis(self.degree, k, axes)
        remainder = Remainder.zero(geometry.count, math.comb(geometry.dim, k))
        for batch in geometry.batches(len(weights)):
            patch = geometry.at(batch, axes)
            given = pulled_back(field(patch.points, geometry.cells[batch]), patch, k, proxy)
            remainder.record(batch, given - basis.values(local[batch]), weights)
        return Interpolant(self.dofmap(k).average(local), remainder)

    def _interpolate_trace(
        self, k: int, faces: IntArray, data: Sampler, proxy: Proxy, count: int
    ) -> tuple[IntArray, FloatArray]:
        dofmap = self.dofmap(k)
        values = np.zeros(dofmap.size)
        is_set = np.zeros(dofmap.size, bool)
        for axis, end in np.ndindex(self.mesh.dim, 2):
            elements = self.elements.with_side_in(faces, axis, end)

            def integrand(
                points: FloatArray, _: IntArray, spanned: FloatArray, outward: int = (-1) ** (axis + end + 1)
            ) -> FloatArray:
                given = data(points)
                return _paired(given, spanned) if given.ndim == 3 else outward * given * np.linalg.norm(spanned, axis=2)

            local, integrals = self._integrals(k, proxy, integrand, count, elements, (axis, end))
            dofs = dofmap.dofs[elements][:, local]
            values[dofs] = integrals * dofmap.signs[elements][:, local]
            is_set[dofs] = True
        return np.flatnonzero(is_set), values[is_set]
