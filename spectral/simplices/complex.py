"""The chain complex that has a k-cell for each degree of freedom of a k-form on simplices.

Pickles of cochains name the class below, so it keeps its name, its module and its attributes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes import ChainComplex
from complexes.support.arrays import IntArray, Sparse, frozen, index_type
from complexes.topology.matrices import sealed
from complexes.topology.tags import checked_tag
from spectral.simplices.reference import runs


def _boundary(grid: ChainComplex, k: int, bubble_counts: list[int]) -> Sparse:
    """The transpose of ``d [w | a | b] = [incidence @ w | b | 0]``, for (k-1)-forms."""
    incidence = grid.boundary(k)
    exact, copied, unreached = bubble_counts[k - 1 : k + 2]
    shape = (grid.counts[k - 1] + exact + copied, grid.counts[k] + copied + unreached)
    index = index_type(max(*shape, incidence.nnz + copied))

    end = incidence.nnz
    offsets = [incidence.indptr, np.full(exact, end, index), np.arange(end + 1, end + 1 + copied, dtype=index)]
    columns = [incidence.indices, np.arange(grid.counts[k], grid.counts[k] + copied, dtype=index)]
    entries = np.ones(end + copied, np.int64)
    entries[:end] = incidence.data
    return sealed(sp.csr_array((entries, np.concatenate(columns), np.concatenate(offsets)), shape=shape))


def bubble_count(grid: ChainComplex, k: int, degree: int) -> int:
    """The number of bubble k-forms that are not closed."""
    if not 0 <= k < grid.dim:
        return 0
    return sum(run.each * grid.counts[run.face_dim] for run in runs(grid.dim, k, degree) if run.tested == k)


class HierarchicalComplex(ChainComplex):
    """The cells of a simplicial `grid`, with its tags, followed by pairs of cells for the bubbles.

    The pairs cancel, so the homology is the grid's. The closure of a cell holds the bubbles on it.
    """

    def __init__(self, grid: ChainComplex, degree: int) -> None:
        bubble_counts = [bubble_count(grid, k, degree) for k in range(-1, grid.dim + 1)]
        boundaries = [_boundary(grid, k, bubble_counts) for k in range(1, grid.dim + 1)]
        self._set_up(boundaries, boundaries[0].shape[0], False)
        self._tags = grid._tags
        self._grid = grid
        self._polynomial_degree = degree

    def closure(self, k: int, cells: Any) -> tuple[IntArray, ...]:
        grid = self._grid
        cells = checked_tag("cells", (self._degree(k), cells), self.counts).cells
        faces = grid.closure(k, cells[cells < grid.counts[k]])

        levels = []
        for j in range(self.dim + 1):
            start, dofs = 0, []
            for run in runs(self.dim, j, self._polynomial_degree):
                dofs.append((start + run.each * faces[run.face_dim][:, None] + np.arange(run.each)).ravel())
                start += run.each * grid.counts[run.face_dim]
            levels.append(np.concatenate(dofs))

        if np.isin(cells, levels[k]).all():
            return tuple(levels)
        return tuple(map(np.union1d, levels, super().closure(k, cells)))  # Some bubbles were named alone.

    def boundary_cells(self, k: int) -> IntArray:
        return frozen(self.closure(self.dim - 1, self._grid.boundary_cells(self.dim - 1))[self._degree(k)])

    def _equals(self, other: Any) -> bool:
        # `cochain.load` gives a plain complex with the same matrices.
        if type(other) is ChainComplex:
            return other._equals(ChainComplex._trusted(self._boundaries, self.counts[0], regular=False))
        return super()._equals(other) and self._grid.has_same_cells(other._grid)
