"""An incidence equation ``d x = source`` with x given on part of the boundary: its solvability, and a solution.

It has a solution when the source, less d of the boundary values, vanishes on every relative cycle. Those are the
faces on that boundary, the boundaries of cells one degree up, and the generators of relative homology.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import cell_components
from cochain.divcurl.discretisation import Grid
from cochain.linalg.solvers import LinearSolver
from cochain.potentials.recovery import recover, walk
from complexes import Tag
from complexes.support.arrays import EPS, Array, Sparse
from complexes.topology.trees import forest


@dataclass(frozen=True, eq=False)
class Data:
    """The source on k-cells, and the boundary values on (k-1)-cells, with zero where there are none."""

    source: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Defects:
    """By how much data fail each kind of condition, what quadrature explains, and the size of the terms.

    There is an entry for the worst boundary face, one for the worst cell, and then one for each period.
    """

    sizes: Array
    doubts: Array
    scales: Array
    places: Array


class Equation:
    """``d x = source`` for a k-cochain of the top degree or one less, with x given on the `fixed` faces.

    `period_count` is the rank of the relative homology in degree k, which only matters below the top degree.
    `solver` is for the projection of data.
    """

    def __init__(self, grid: Grid, k: int, fixed: Array, period_count: int = 0, solver: str = "auto") -> None:
        K, self._solver = grid.complex, solver
        self._grid, self.degree, self._is_top = grid, k, k == K.dim
        self.fixed = Tag(K.dim - 1, fixed)
        self.d = K.boundary(k).T
        self._tree = forest(K, True, ~fixed)
        if self._is_top:
            self._rim, self._cells = np.empty(0, np.int64), sp.csr_array((0, K.counts[k]))
            self.periods = sp.csr_array((0, K.counts[k]))
            if len(self._tree.roots):
                components = cell_components(K)
                entries = (np.ones(len(components)), (components, np.arange(len(components))))
                self.periods = sp.csr_array(entries)[components[self._tree.roots]]
        else:
            self._rim, self._cells = self.fixed.cells, K.coboundary(k)
            rows = [sp.csr_array((0, K.counts[k]))]
            for i in range(period_count):
                cycle = K.homology(k, relative_to=self.fixed).generator(i)
                rows.append(sp.csr_array((np.asarray(cycle) * ~fixed)[None]))
            self.periods = sp.vstack(rows, format="csr", dtype=float)

    def _bounds(self, magnitudes: Array) -> Array:
        """The most that k-cell values of these magnitudes could add up to in each kind of condition."""
        largest = magnitudes.max(initial=0)
        return np.concatenate([[largest, largest], abs(self.periods) @ magnitudes])

    def bounds(self, data: Data) -> Array:
        """The `Defects.scales` of data."""
        return self._bounds(np.abs(data.source) + abs(self.d) @ np.abs(data.values))

    def _misfits(self, data: Data) -> list[Array]:
        """On each face of the fixed boundary, in each cell, and round each cycle."""
        rest = data.source - self.d @ data.values
        return [rest[self._rim], self._cells @ data.source, self.periods @ rest]

    def doubts(self, error: Data) -> list[Array]:
        """How much of each misfit such an error in the data could explain, in that cell or one beside it."""
        magnitudes = np.abs(error.source) + abs(self.d) @ np.abs(error.values)
        around = abs(self._cells)
        on_faces = around.T @ (around @ magnitudes)
        return [on_faces[self._rim], around @ on_faces / 2, abs(self.periods) @ magnitudes]

    def defects(self, data: Data, doubts: list[Array] | None = None) -> Defects:
        """How far the data are from having a solution. Of faces and of cells, the worst beyond its doubt is taken."""
        misfits, sizes, worst = self._misfits(data), [], []
        allowed = doubts or [np.zeros(len(misfit)) for misfit in misfits]
        for misfit, doubt in zip(misfits[:2], allowed, strict=False):
            worst.append(int(np.argmax(np.append(np.abs(misfit) - doubt, -np.inf))))
            sizes.append((np.append(misfit, 0)[worst[-1]], np.append(doubt, 0)[worst[-1]]))
        found, excused = np.concatenate([sizes, np.column_stack([misfits[2], allowed[2]])]).T
        firsts = self.periods.indices[self.periods.indptr[:-1]]
        return Defects(
            found, excused, self.bounds(data), np.concatenate([[np.append(self._rim, -1)[worst[0]], worst[1]], firsts])
        )

    @functools.cached_property
    def _projection(self) -> tuple[Sparse, Sparse, LinearSolver]:
        """The independent conditions, and what meets them with the least change in the source's density."""
        conditions = sp.vstack([self._cells if self._is_top else self._cells[self._tree.nodes], self.periods])
        weights = np.array(self._grid.sizes(self.degree))
        if not self._is_top:  # The norm of a flux F through a face of area A is F² V / A².
            weights *= weights / (abs(self._cells).T @ self._grid.sizes(self.degree + 1) + EPS * weights**1.5)
        weights[self._rim] = 0
        spread = sp.diags_array(weights) @ conditions.T
        return conditions, spread, LinearSolver(conditions @ spread, solver=self._solver, dim=self._grid.complex.dim)

    def solvable(self, data: Data) -> Data:
        """The data with the nearest source that has a solution."""
        if self._is_top and not self.periods.shape[0]:
            return data
        from_boundary = self.d @ data.values
        rest = data.source - from_boundary
        rest[self._rim] = 0
        round_off = EPS * self.bounds(data)[0]
        misfit = np.abs(np.append(self._cells @ rest, self.periods @ rest)).max(initial=0)
        if misfit > 16 * round_off:
            conditions, spread, solve = self._projection
            rest -= spread @ solve(conditions @ rest, rtol=max(1e-12, 0.01 * round_off / misfit))
        if not self._is_top:
            rest -= walk(self._grid.complex, self._tree, self._cells @ rest)
        return Data(rest + from_boundary, data.values)

    def corrected(self, x: Array, source: Array) -> Array:
        """`x`, changed off the fixed faces by a walk of a spanning tree so that ``d x = source``."""
        K, lacking = self._grid.complex, source - self.d @ x
        if self._is_top:  # Round-off that has no way out is shared among the cells, or the root would get it all.
            lacking -= self.periods.T @ (self.periods @ lacking / np.diff(self.periods.indptr))
        step = walk(K, self._tree, lacking) if self._is_top else recover(K, self.degree, lacking, self.fixed)
        total: Array = x + step
        return total
