"""The points and the gluing of a mesh: all that its measures, its checks and point location need.

A periodic mesh is a quotient of an ordinary one, its *cover*: the mesh before gluing, which is a fundamental domain
and not a covering space. Geometry is always measured on the cover, so it is right across the seam, and an operator
``M`` of the cover becomes ``P.T @ M @ P`` with ``P = gluing(k)``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import FloatArray, IntArray, Sparse, frozen
from complexes.topology.caching import cached_in, topological
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.matrices import selection

#: For results that depend on the points. Meshes from `with_tags` and `with_data` share them.
geometric = cached_in("_geometric")


@dataclass(frozen=True, eq=False)
class Copies:
    """What `Mesh.copies` returns. The arrays are read-only."""

    cells: IntArray
    signs: IntArray
    first: IntArray

    def glued(self, copies: IntArray) -> tuple[IntArray, IntArray]:
        """The `cells` and `signs` of these cells of the cover."""
        return self.cells[copies], self.signs[copies]


class Embedding(ChainComplex):
    """The base of `Mesh`, which sets these attributes."""

    _points: FloatArray
    _geometric: dict[Any, Any]
    _cover: Self | None
    _gluing: tuple[tuple[IntArray, IntArray], ...]  # For each degree, the `Copies.cells` and `Copies.signs`.

    @property
    def points(self) -> FloatArray:
        """``(count(0), space_dim)``, read-only."""
        return self._points

    @property
    def space_dim(self) -> int:
        """The number of coordinates. It exceeds `dim` for a curve, or a surface in space."""
        return int(self._points.shape[1])

    @property
    def is_periodic(self) -> bool:
        """Whether the mesh was glued."""
        return self._cover is not None

    @property
    def cover(self) -> Self:
        """The mesh before gluing, which has the same top cells; the mesh itself if it is not periodic."""
        return self if self._cover is None else self._cover

    def gluing(self, k: int) -> Sparse:
        """Return the signed matrix that copies a k-cochain onto the `cover`, the mesh before gluing.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        scipy.sparse.csr_array, shape (cover.count(k), count(k))
            One entry of ±1 in each row. It is the identity if the mesh is not periodic.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid(3, periodic=True).gluing(0) @ [10, 11, 12]
        array([10, 11, 12, 10])
        """
        if self._cover is None:
            return selection(np.arange(self.count(k)), self.count(k))
        cells, signs = self._gluing[self._degree(k)]
        return selection(cells, self.counts[k], signs)

    def copies(self, k: int) -> Copies:
        """How the k-cells of the `cover` are glued: what `gluing` says, as arrays to index with.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        Copies
            ``cells[i]`` is the k-cell of the mesh that k-cell ``i`` of the cover is a copy of, and ``signs[i]`` is -1
            if they are oriented differently. ``first[j]`` is the first copy of k-cell ``j``, which has the sign +1.
            If the mesh is not periodic, each cell is its own copy.

        Examples
        --------
        >>> import complexes
        >>> copies = complexes.grid(3, periodic=True).copies(0)
        >>> copies.cells.tolist(), copies.first.tolist()
        ([0, 1, 2, 0], [0, 1, 2])
        """
        return self._own_copies(k) if self._cover is None else self._glued_copies(k)

    @topological
    def _own_copies(self, k: int) -> Copies:
        cells = frozen(np.arange(self.counts[self._degree(k)]))
        return Copies(cells, np.broadcast_to(np.int64(1), cells.shape), cells)

    @topological
    def _glued_copies(self, k: int) -> Copies:
        cells, signs = self._gluing[self._degree(k)]
        return Copies(cells, signs, frozen(np.unique(cells, return_index=True)[1]))

    def closure(self, k: int, cells: ArrayLike) -> tuple[IntArray, ...]:
        levels = super().closure(k, cells)
        if self._cover is None or self.is_regular:
            return levels
        # A face that is glued to another face of the same cell cancels from the boundary matrix.
        levels = self._cover.closure(k, self.copies(k).first[levels[k]])
        return tuple(np.unique(glued[level]) for (glued, _), level in zip(self._gluing, levels, strict=True))
