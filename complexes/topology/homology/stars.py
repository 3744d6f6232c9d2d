"""Open stars: for a cell σ, the cells τ that contain it. The pairs (σ, τ) are the face poset of the complex."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse
from complexes.topology.matrices import selection
from complexes.topology.ragged import spans


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of a cell of one degree and a cell of another that contains it, in lexicographic order."""

    pattern: Sparse

    def __len__(self) -> int:
        return int(self.pattern.nnz)

    @cached_property
    def lower(self) -> IntArray:
        """The contained cell of each pair."""
        return np.repeat(np.arange(self.pattern.shape[0]), np.diff(self.pattern.indptr))

    @property
    def upper(self) -> IntArray:
        """The containing cell of each pair."""
        return np.asarray(self.pattern.indices)

    @cached_property
    def _keys(self) -> IntArray:
        return np.asarray(self.lower * self.pattern.shape[1] + self.upper)

    def find(self, lower: IntArray, upper: IntArray) -> IntArray:
        """The numbers of these pairs, which must exist."""
        return np.asarray(np.searchsorted(self._keys, lower.astype(np.int64) * self.pattern.shape[1] + upper))


def stars(cells: IntArray, count: int, boundaries: Sequence[Sparse]) -> list[Pairs]:
    """For each degree from that of `cells` up, the pairs of a place in `cells` and a cell that contains that one.

    `boundaries` are the matrices above that degree, which has `count` cells.
    """
    patterns = [selection(cells, count).astype(bool)]
    for boundary in boundaries:
        present = sp.csr_array((np.ones(boundary.nnz, bool), boundary.indices, boundary.indptr), shape=boundary.shape)
        patterns.append(patterns[-1] @ present)
        patterns[-1].sort_indices()
    return [Pairs(pattern) for pattern in patterns]


def star_boundary(faces: Pairs, cells: Pairs, boundary: Sparse) -> Sparse:
    """∂ within each star, with all the stars side by side: from (σ, τ) to (σ, a face of τ)."""
    offsets, places = spans(boundary.indptr, faces.upper)
    columns = cells.find(np.repeat(faces.lower, np.diff(offsets)), boundary.indices[places])
    return sp.csr_array((boundary.data[places], columns, offsets), shape=(len(faces), len(cells)))
