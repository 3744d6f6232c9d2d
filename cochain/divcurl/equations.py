"""An incidence equation ``d x = source`` with x given on part of the boundary: its solvability, and a solution.

It has a solution when the source, less d of the boundary values, vanishes on every relative cycle. Those are the
faces on that boundary, the boundaries of cells one degree up, and the generators of relative homology. All of that
is decided on the grid of the space. On bubbles d is a copy, so they need no tree.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import cell_components
from cochain.linalg.iterative import lumped_multigrid
from cochain.linalg.solvers import LinearSolver
from cochain.potentials.recovery import recover, walk
from cochain.spaces.base import FormSpace, Remainder
from complexes import Tag
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray, Sparse, frozen
from complexes.topology.trees import forest

#: The rows of `Defects` for the worst boundary face and the worst cell. Those of the periods follow.
FACE_ROW = 0
CELL_ROW = 1
FIRST_PERIOD_ROW = 2

#: The spanning tree may finish a projection if it changes the density of the source by no more than this part.
NEGLIGIBLE_CHANGE = 1e-10
TIGHTEST_RTOL = 1e-12


@dataclass(frozen=True, eq=False)
class Data:
    """The source, a k-form; the boundary values, a (k-1)-form that is zero elsewhere; and what the source misses."""

    source: FloatArray
    values: FloatArray
    remainder: Remainder | None = None

    @property
    def is_zero(self) -> bool:
        return not (self.source.any() or self.values.any())


@dataclass(frozen=True, eq=False)
class Defects:
    """The compatibility residuals of data, with a row for each kind of condition.

    Attributes
    ----------
    sizes
        By how much the data fail it.
    doubts
        How much of that the error of quadrature could explain.
    scales
        The size of the terms in the condition.
    places
        The cell of the grid where it is worst.
    """

    sizes: FloatArray
    doubts: FloatArray
    scales: FloatArray
    places: IntArray


class Equation:
    """``d x = source`` for a k-form of the top degree or one less, with x given on the `fixed` faces of the grid.

    `period_count` is the rank of the relative homology in degree k, which only matters below the top degree.
    `solver` is for the projection of data.
    """

    def __init__(self, space: FormSpace, k: int, fixed: BoolArray, period_count: int = 0, solver: str = "auto") -> None:
        grid = space.grid
        self.space = space
        self.degree = k
        self.fixed = Tag(grid.dim - 1, fixed)
        self.d = grid.boundary(k).T
        self._solver = solver
        self._is_top = k == grid.dim
        self._tree = forest(grid, True, ~fixed)

        no_rows = sp.csr_array((0, grid.counts[k]))
        self._rim = np.empty(0, np.int64) if self._is_top else self.fixed.cells
        self._cells = no_rows if self._is_top else grid.coboundary(k)
        self.periods = no_rows
        if not self._is_top:
            cycles = (grid.homology(k, relative_to=self.fixed).generator(i) for i in range(period_count))
            rows = [sp.csr_array((np.asarray(cycle) * ~fixed)[None]) for cycle in cycles]
            self.periods = sp.vstack([no_rows, *rows], format="csr", dtype=float)
        elif len(self._tree.roots):  # The components from which no free face leads out.
            components = cell_components(grid)
            membership = sp.csr_array((np.ones(len(components)), (components, np.arange(len(components)))))
            self.periods = membership[components[self._tree.roots]]

    def on_grid(self, data: Data) -> Data:
        """The data without their bubbles."""
        return Data(data.source[: self.d.shape[0]], data.values[: self.d.shape[1]])

    def _magnitudes(self, data: Data) -> FloatArray:
        """For each k-cell, the sum of the sizes of the terms in its equation."""
        data = self.on_grid(data)
        magnitudes = np.abs(data.source)
        if data.values.any():
            magnitudes += abs(self.d) @ np.abs(data.values)
        return np.asarray(magnitudes)

    def bounds(self, data: Data) -> FloatArray:
        """The `Defects.scales` of data: the most that their terms could add up to in each kind of condition."""
        magnitudes = self._magnitudes(data)
        largest = magnitudes.max(initial=0)
        return np.concatenate([[largest, largest], abs(self.periods) @ magnitudes])

    def doubts(self, error: Data) -> list[FloatArray]:
        """How much of each misfit such an error in the data could explain, in that cell or one beside it."""
        magnitudes = self._magnitudes(error)
        around = abs(self._cells)
        on_faces = around.T @ (around @ magnitudes)
        return [on_faces[self._rim], around @ on_faces / 2, abs(self.periods) @ magnitudes]

    def defects(self, data: Data, doubts: list[FloatArray] | None = None) -> Defects:
        """How far the data are from having a solution. Of faces and of cells, the worst beyond its doubt is taken."""
        data = self.on_grid(data)
        rest = data.source - self.d @ data.values
        misfits = [rest[self._rim], self._cells @ data.source, self.periods @ rest]
        doubts = doubts or [np.zeros(len(misfit)) for misfit in misfits]

        sizes = np.concatenate([[0, 0], misfits[FIRST_PERIOD_ROW]])
        excused = np.concatenate([[0, 0], doubts[FIRST_PERIOD_ROW]])
        places = np.concatenate([[-1, -1], self.periods.indices[self.periods.indptr[:-1]]])
        for row in (FACE_ROW, CELL_ROW):
            if len(misfits[row]):
                worst = np.argmax(np.abs(misfits[row]) - doubts[row])
                sizes[row] = misfits[row][worst]
                excused[row] = doubts[row][worst]
                places[row] = self._rim[worst] if row == FACE_ROW else worst
        return Defects(sizes, excused, self.bounds(data), places)

    @functools.cached_property
    def _rim_bubbles(self) -> IntArray:
        """The bubbles of the source that lie on the fixed faces, counted within their block."""
        block = self.space.exact_bubbles(self.degree)
        if self._is_top or block.start == block.stop:
            return np.empty(0, np.int64)
        dofs = self.space.complex.closure(self.degree, self._rim)[self.degree]
        return np.asarray(dofs[dofs >= block.start] - block.start)

    def bubble_misfit(self, data: Data) -> FloatArray:
        """What must be taken from the source for its bubbles to have a solution."""
        space = self.space
        k = self.degree
        misfit = np.zeros(len(data.source))
        misfit[space.other_bubbles(k)] = data.source[space.other_bubbles(k)]

        rim = self._rim_bubbles
        from_boundary = data.values[space.other_bubbles(k - 1)][rim]
        misfit[space.exact_bubbles(k)][rim] = data.source[space.exact_bubbles(k)][rim] - from_boundary
        return misfit

    def projection_weights(self) -> FloatArray:
        """How readily the source may change on each k-cell, so that the change in its density is least."""
        weights = np.array(self.space.sizes(self.degree))
        if not self._is_top:  # The norm of a flux F through a face of area A is F² V / A².
            volumes = abs(self._cells).T @ self.space.sizes(self.degree + 1)
            weights *= weights / (volumes + EPS * weights**1.5)
        weights[self._rim] = 0
        return weights

    @functools.cached_property
    def _projection(self) -> tuple[Sparse, Sparse, LinearSolver]:
        """The independent conditions, the change in the source for each multiplier, and the solver for those."""
        conditions = sp.vstack([self._cells if self._is_top else self._cells[self._tree.nodes], self.periods])
        spread = sp.diags_array(self.projection_weights()) @ conditions.T
        laplacian = conditions @ spread
        laplacian.sum_duplicates()
        frozen(laplacian.data)  # So that the solver need not copy it.
        solver = LinearSolver(
            laplacian, solver=self._solver, dim=self.space.grid.dim, _first_try=lambda: lumped_multigrid(laplacian)
        )
        return conditions, spread, solver

    def _tree_change(self, rest: FloatArray, source: FloatArray) -> float:
        """By how much the tree would change the density of the source to close `rest`, relative to that density."""
        sizes = self.space.sizes(self.degree)
        step = walk(self.space.grid, self._tree, self._cells @ rest)
        return float(np.abs(step / sizes).max() / np.abs(source / sizes).max())

    def _project(self, rest: FloatArray, data: Data) -> None:
        """Make the least change to `rest`, in place, after which it meets the conditions or the tree can do so."""
        round_off = EPS * self.bounds(data)[0]
        misfit = np.abs(np.append(self._cells @ rest, self.periods @ rest)).max(initial=0)
        if misfit <= 16 * round_off:
            return

        rtol = max(TIGHTEST_RTOL, 0.01 * round_off / misfit)
        if not self.periods.shape[0] and data.source.any():  # The tree cannot mend a period.
            change = self._tree_change(rest, data.source)
            if change <= NEGLIGIBLE_CHANGE:
                return
            # What a solver leaves is smoother than the error of quadrature, so the tree gathers more of it.
            rtol = max(rtol, 0.1 * NEGLIGIBLE_CHANGE / change)
        conditions, spread, solve = self._projection
        rest -= spread @ solve(conditions @ rest, rtol=rtol)

    def solvable(self, data: Data) -> Data:
        """The data with the nearest source that has a solution."""
        if self._is_top and not self.periods.shape[0]:
            return data
        on_grid = self.on_grid(data)
        from_boundary = self.d @ on_grid.values
        rest = on_grid.source - from_boundary
        rest[self._rim] = 0

        self._project(rest, on_grid)
        if not self._is_top:
            rest -= walk(self.space.grid, self._tree, self._cells @ rest)

        source = data.source - self.bubble_misfit(data)
        source[: len(rest)] = rest + from_boundary
        return Data(source, data.values, data.remainder)

    def tree_step(self, x: FloatArray, source: FloatArray) -> FloatArray:
        """What a spanning tree adds to `x` on the grid, off the fixed faces, so that ``d x = source`` there."""
        grid = self.space.grid
        lacking = source[: self.d.shape[0]] - self.d @ x[: self.d.shape[1]]
        if not self._is_top:
            return recover(grid, self.degree, lacking, self.fixed)
        # Round-off that has no way out is shared among the cells, or the root would get it all.
        lacking -= self.periods.T @ (self.periods @ lacking / np.diff(self.periods.indptr))
        return walk(grid, self._tree, lacking)

    def corrected(self, x: FloatArray, source: FloatArray) -> FloatArray:
        """`x`, changed off the fixed faces so that ``d x = source``."""
        result = x.copy()
        result[: self.d.shape[1]] += self.tree_step(x, source)
        result[self.space.other_bubbles(self.degree - 1)] = source[self.space.exact_bubbles(self.degree)]
        return result
