"""Reduction: from fields to their integrals over the cells of the sub-grid.

The integrand is interpolated at Gauss points over a whole element and its interpolant integrated exactly, so the
error falls exponentially with the number of points, as that of a fixed rule in each sub-cell would not.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cochain.cochains import Cochain, Proxy, check_matches
from cochain.fields.integration import check_stands_for, form_integrals
from cochain.fields.quadrature import MAX_DEGREE
from cochain.fields.values import BoundaryPart, CellField, Sampler, trace_shapes
from cochain.linalg.assembly.blocks import scatter
from cochain.linalg.assembly.condensation import in_batches
from complexes import Error
from complexes.support.arrays import Array, numbers, whole_number
from spectral.cubes.geometry import Geometry
from spectral.cubes.splitting import side
from spectral.cubes.subgrid import SubGrid
from spectral.cubes.tensor import components, contract
from spectral.geometry.piola import directed, value_shape
from spectral.polynomials import gauss, gll, histopolation

#: From ``(m, q, n)`` points, the m elements that they are in, and `forms.directed` there, to the integrand.
Integrand = Callable[[Array, Array, Array], Array]


def _paired(values: Array, spanned: Array) -> Array:
    return np.asarray(values * spanned[..., 0] if values.ndim == 2 else np.einsum("mqi,mqi->mq", values, spanned))


class Reduction(SubGrid):
    """A sub-grid in space, which can integrate fields. It is the `Grid` that the div-curl algorithm works on."""

    def __init__(self, geometry: Geometry, degree: int) -> None:
        super().__init__(geometry.cubes, degree)
        self.geometry, self.degree = geometry, degree
        self.quadrature = 2 * max(2 * degree, degree + 5) - 1
        self._sizes: dict[int, Array] = {}

    def _integrals(
        self,
        k: int,
        proxy: str,
        integrand: Integrand,
        quadrature: int,
        elements: Array,
        on_side: tuple[int, int] | None = None,
    ) -> tuple[Array, Array]:
        """The local k-cells of these elements, or of one side (axis, end) of them, and ``(m, cells)`` integrals."""
        n, degree = self.geometry.dim, self.degree
        if whole_number(quadrature, "quadrature", 0) > max(2 * MAX_DEGREE, 2 * self.quadrature):
            raise Error(f"the degree of quadrature must be at most {2 * MAX_DEGREE}, not {quadrature}")
        count, local, parts = max(quadrature // 2 + 1, degree + 1), [], []
        for along, span in components(n, degree, k).items():
            axes = [gauss(count)[0] if a in along else gll(degree)[0] for a in range(n)]
            factors = [histopolation(degree, count) if a in along else np.eye(degree + 1) for a in range(n)]
            cells = np.arange(span.start, span.stop).reshape([len(factor) for factor in factors])
            if on_side is not None:
                axis, end = on_side
                if axis in along:
                    continue
                axes[axis], factors[axis], cells = np.array([2.0 * end - 1]), np.eye(1), cells.take(-end, axis=axis)

            def compute(
                batch: slice, along: tuple[int, ...] = along, axes: list[Array] = axes, factors: list[Array] = factors
            ) -> list[Array]:
                patch = self.geometry.at(elements[batch], axes)
                values = integrand(patch.points, elements[batch], directed(patch, along, proxy))
                return [contract(values, factors)]

            local.append(cells.ravel())
            parts += in_batches(compute, len(elements), 8 * int(np.prod([len(x) for x in axes])), threads=False)
        return np.concatenate(local), np.concatenate(parts, axis=1)

    def joined(self, k: int, local: Array) -> Array:
        """The mean, on each k-cell, of the ``(E, local k-cells)`` values that elements have for it."""
        places, count = self.places[k], self.complex.counts[k]
        return np.asarray(scatter(places, local * self.signs[k], count) / np.bincount(places.ravel(), minlength=count))

    def local(self, k: int, values: Array, elements: slice | Array = slice(None)) -> Array:
        """``(m, local k-cells)``: a cochain as these elements see it."""
        return np.asarray(values[self.places[k][elements]] * self.signs[k][elements])

    def sizes(self, k: int) -> Array:
        """The measure of each k-cell, roughly."""
        if k not in self._sizes:
            every = np.arange(self.geometry.count)
            local = self._integrals(k, "circulation", lambda x, e, s: np.linalg.norm(s, axis=2), 0, every)[1]
            sizes = np.abs(self.joined(k, local * self.signs[k]))
            self._sizes[k] = np.maximum(sizes, 1e-9 * sizes.max())  # A mapping may shrink a side to a point.
        return self._sizes[k]

    def _is_own(self, field: Any) -> bool:
        return isinstance(field, Cochain) and field.complex.has_same_cells(self.complex)

    def reduced(self, k: int, field: Any, name: str, quadrature: int, proxy: Proxy = "circulation") -> Array:
        """The integrals of a field, or of data that belong to the cells of the mesh, over all k-cells."""
        mesh, cells, every = self._cubes.mesh, self._cubes.cells, np.arange(self.geometry.count)
        if self._is_own(field):
            check_stands_for(field, self.complex, k, name, proxy)
            return numbers(field.values, name)
        if isinstance(field, Cochain):
            if k < mesh.dim:
                raise Error(f"{name} is a cochain of another complex; give a field, or a cochain of space.complex")
            check_matches(field, mesh, k, name)
            volumes = self.reduced(k, 1, name, quadrature)
            field = numbers(field.values, name) / np.bincount(self.parents(k), volumes)
        values = CellField(mesh, field, (value_shape(mesh.dim, k),), name)
        if values.zero:
            return np.zeros(self.complex.counts[k])
        local = self._integrals(k, proxy, lambda x, e, s: _paired(values(x, cells[e]), s), quadrature, every)[1]
        return self.joined(k, local)

    def source(self, k: int, field: Any, name: str, quadrature: int) -> Array:
        """The integrals of a density over top cells, or of a vector's flux through the faces in 3D."""
        return self.reduced(k, field, name, quadrature)

    def trace(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[Array, Array]:
        """The edges or faces of a part of the boundary, and the circulations or fluxes of its data there."""
        n = self.geometry.dim
        k = n - 1 if proxy == "flux" else 1
        if self._is_own(part.field):
            cells = self.complex.closure(n - 1, np.isin(self.parents(n - 1), part.faces))[k]
            return cells, self.reduced(k, part.field, part.name, quadrature, proxy)[cells]
        if isinstance(part.field, Cochain):
            return self._spread(part, proxy, quadrature)
        sampler = Sampler(part.field, n, trace_shapes(n, k), part.name)
        values, chosen = np.zeros(self.complex.counts[k]), np.zeros(self.complex.counts[k], bool)
        for axis, end in np.ndindex(n, 2):
            degree, faces = self._cubes.carriers[side(n, axis, end)]
            elements = np.flatnonzero(np.isin(self._cubes.glued(degree, faces), part.faces) & (degree < n))

            def integrand(points: Array, _: Array, spanned: Array, outward: int = (-1) ** (axis + end + 1)) -> Array:
                data = sampler(points)
                return _paired(data, spanned) if data.ndim == 3 else outward * data * np.linalg.norm(spanned, axis=2)

            local, integrals = self._integrals(k, proxy, integrand, quadrature, elements, (axis, end))
            places = self.places[k][elements][:, local]
            values[places], chosen[places] = integrals * self.signs[k][elements][:, local], True
        return np.flatnonzero(chosen), values[chosen]

    def _spread(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[Array, Array]:
        """A cochain on the faces of the mesh, spread evenly over each."""
        mesh, n = self._cubes.mesh, self.geometry.dim
        if proxy != "flux" and n > 2:
            raise Error(f"{part.name} is a cochain of another complex; give a field, or a cochain of space.complex")
        totals = form_integrals(mesh, n - 1, part.field, part.name, proxy=proxy) * mesh.boundary(n).sum(axis=1)
        cells, areas = self.trace(BoundaryPart(part.faces, 1, part.name), proxy, quadrature)
        faces = self.parents(n - 1)[cells]
        return cells, numbers(totals, part.name)[faces] * areas / np.bincount(faces, np.abs(areas))[faces]
