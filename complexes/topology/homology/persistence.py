"""Persistent homology of any filtered complex, with a cycle for each interval.

The pairs come from reducing d, from degree 0 up, leaving out the cells that the degree below has paired (Bauer,
"Ripser"). Cycles are found only on request, by reducing ∂ on just the cells that are known to matter (Čufar and Virk,
"Fast computation of persistent homology representatives with involuted persistent homology").
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.support.arrays import FloatArray, IntArray, Sparse, frozen, numbers, whole_number
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import small_prime
from complexes.topology.caching import cached_in
from complexes.topology.homology.columns import ReducedColumns, reduce_columns
from complexes.topology.incidence import Incidence
from complexes.topology.subsets import require_complex

NEVER = -1  # In place of the cell that ends an interval.


@kernel()
def _raise_cofaces(offsets: IntArray, cofaces: IntArray, values: FloatArray, latest: FloatArray) -> None:
    """Raise `latest` on each cell to the values of its faces, whose rows list their cofaces."""
    for face in range(len(values)):
        for i in range(offsets[face], offsets[face + 1]):
            latest[cofaces[i]] = max(latest[cofaces[i]], values[face])


@kernel()
def _merge_components(ends: IntArray, killers: IntArray) -> None:
    """For edges in order, between vertices numbered in order, note the edge that joins each vertex to an elder."""
    parent = np.arange(len(killers))
    for edge in range(len(ends)):
        a, b = ends[edge, 0], ends[edge, 1]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if a != b:
            parent[max(a, b)], killers[max(a, b)] = min(a, b), edge


def _cofaces(K: Incidence, k: int) -> Sparse:
    """A row for each k-cell, with an entry for each (k+1)-cell that it is known to lie in."""
    return K.boundary(k + 1) if K.is_regular else K._faces(k).T.tocsr()


def _spread(matrix: Sparse, values: FloatArray) -> FloatArray:
    """For each column, the largest value among its rows, or -inf."""
    latest = np.full(matrix.shape[1], -np.inf)
    _raise_cofaces(matrix.indptr, matrix.indices, values, latest)
    return latest


def _given_values(K: Incidence, values: Any) -> list[FloatArray | None]:
    """A private copy of the values of each degree, or None."""
    is_by_degree = isinstance(values, list | tuple) and any(part is None or np.ndim(part) for part in values)
    parts = list(values) if is_by_degree else [values] + [None] * K.dim
    if len(parts) != K.dim + 1 or all(part is None for part in parts):
        raise Error(f"values must be an array for the vertices, or a list of arrays for the {K.dim + 1} degrees")

    arrays: list[FloatArray | None] = [None] * len(parts)
    for k, part in enumerate(parts):
        if part is None:
            continue
        array = numbers(part, f"the values of degree {k}")
        if array.shape != (K.counts[k],):
            raise Error(f"the values of degree {k} must have shape ({K.counts[k]},), not {array.shape}")
        if np.isnan(array).any():
            raise Error(f"{k}-cell {np.isnan(array).argmax()} has the value NaN; give it inf if it never enters")
        arrays[k] = array.copy()
    return arrays


def _filtration(K: Incidence, values: Any) -> list[FloatArray]:
    """When each cell enters, which must not be before its faces do."""
    given = _given_values(K, values)
    lowest, first = next((k, part) for k, part in enumerate(given) if part is not None)
    levels = [first]
    for k in range(lowest - 1, -1, -1):
        levels.insert(0, -_spread(K._faces(k), -levels[0]))

    for k in range(lowest + 1, K.dim + 1):
        earliest = _spread(_cofaces(K, k - 1), levels[-1])
        own = given[k]
        if own is None and np.isneginf(earliest).any() and not np.isneginf(levels[-1]).any():
            raise Error(f"{k}-cell {earliest.argmin()} has no known face to take a value from; give values[{k}]")
        if own is not None and (own < earliest).any():
            cell = np.argmax(own < earliest)
            raise Error(
                f"the values are no filtration: {k}-cell {cell} enters at {own[cell]:.17g}, before a face of it does "
                f"at {earliest[cell]:.17g}"
            )
        levels.append(earliest if own is None else own)
    return levels


def _renumbered(matrix: Sparse, rows: IntArray, numbers: IntArray) -> Sparse:
    """These rows, with new numbers for the columns."""
    part = matrix[rows]
    return sp.csr_array((part.data, numbers[part.indices], part.indptr), shape=part.shape)


class Persistence:
    """The result of `persistence`: when each hole is born, when it dies, and a cycle round it.

    Attributes
    ----------
    complex
    modulus
        The prime of the coefficients.
    values
        For each degree, when each cell enters.

    Examples
    --------
    >>> import complexes
    >>> persistence(complexes.grid(2), [0, 2, 1])
    Persistence(intervals=(2, 0), modulus=2)
    """

    def __init__(self, complex: Incidence, values: Sequence[FloatArray], modulus: int) -> None:
        self.complex: Any = complex
        self.modulus = modulus
        self.values = tuple(map(frozen, values))
        self._cache: dict[Any, Any] = {}

    # Below, a cell's turn is its place in the order in which the cells of its degree enter.

    @cached_in("_cache")
    def _order(self, k: int) -> IntArray:
        """The k-cell at each turn."""
        return np.argsort(self.values[k], kind="stable") if 0 <= k <= self.complex.dim else np.empty(0, np.int64)

    @cached_in("_cache")
    def _turns(self, k: int) -> IntArray:
        order = self._order(k)
        turns = np.empty_like(order)
        turns[order] = np.arange(len(order))
        return turns

    @cached_in("_cache")
    def _pairs(self, k: int) -> tuple[IntArray, IntArray]:
        """The turns of the k-cells that give birth to a class, and of the (k+1)-cells that end them."""
        K = self.complex
        gives_birth = np.ones(K.counts[k], bool)
        if k:
            deaths = self._pairs(k - 1)[1]
            gives_birth[deaths[deaths != NEVER]] = False
        births = np.flatnonzero(gives_birth)[::-1]

        if k == 0 and K.dim and K.is_regular:
            killers = np.full(K.counts[0], NEVER)
            _merge_components(self._turns(0)[K.edges[self._order(1)]], killers)
            return births, killers[births]

        # Cohomology runs backward in time, so a pivot is the coface that enters first.
        last = K.count(k + 1) - 1
        columns = _renumbered(K.boundary(k + 1), self._order(k)[births], last - self._turns(k + 1))
        pivots = reduce_columns(columns, self.modulus).pivots
        return births, np.where(pivots >= 0, last - pivots, NEVER)

    @cached_in("_cache")
    def _bars(self, k: int) -> tuple[FloatArray, IntArray]:
        """The `intervals`, and the turns of the two cells of each."""
        turns = np.column_stack(self._pairs(k))
        intervals = np.full(turns.shape, np.inf)
        intervals[:, 0] = self.values[k][self._order(k)[turns[:, 0]]]
        dies = turns[:, 1] != NEVER
        if dies.any():
            intervals[dies, 1] = self.values[k + 1][self._order(k + 1)[turns[dies, 1]]]
        kept = np.flatnonzero(intervals[:, 0] < intervals[:, 1])
        kept = kept[np.lexsort((intervals[kept, 0], intervals[kept, 0] - intervals[kept, 1]))]
        return frozen(intervals[kept]), turns[kept]

    @cached_in("_cache")
    def _boundaries(self, k: int, with_cycles: bool) -> tuple[IntArray, ReducedColumns]:
        """The turns of the k-cells that end a class, and perhaps of those whose class never ends; and their ∂."""
        turns = self._pairs(k - 1)[1] if k else np.empty(0, np.int64)
        turns = turns[turns != NEVER]
        if with_cycles:
            births, deaths = self._pairs(k)
            lasting = births[deaths == NEVER]
            turns = np.append(turns[turns < lasting.max()], lasting)
        turns = np.sort(turns)
        columns = _renumbered(self.complex.coboundary(k - 1), self._order(k)[turns], self._turns(k - 1))
        return turns, reduce_columns(columns, self.modulus, combinations=with_cycles)

    def intervals(self, k: int) -> FloatArray:
        """Return the birth and death of each class of degree k: its barcode, or persistence diagram.

        Parameters
        ----------
        k : int
            The degree. Above the dimension of the complex there are no intervals.

        Returns
        -------
        ndarray, shape (n, 2)
            Longest first, and none of zero length. A class that never dies has the death ``inf``.

        Examples
        --------
        A triangle's sides enter at 1, and its inside at 3:

        >>> import complexes
        >>> persistence(complexes.simplicial(["abc"]), [None, [1, 1, 1], [3]]).intervals(1).tolist()
        [[1.0, 3.0]]
        """
        if whole_number(k, "the degree", 0) > self.complex.dim:
            return frozen(np.empty((0, 2)))
        return self._bars(int(k))[0]

    def cycle(self, k: int, i: int) -> Chain:
        """Return a k-cycle for ``intervals(k)[i]``. It is complete at the birth, and first bounds at the death.

        Parameters
        ----------
        k : int
            The degree.
        i : int
            The row in ``intervals(k)``.

        Returns
        -------
        Chain
            A cycle modulo `modulus`, with coefficients from 0 to ``modulus - 1``. It need not be the shortest.

        Raises
        ------
        Error
            If there is no such interval.

        Examples
        --------
        >>> import complexes
        >>> persistence(complexes.simplicial(["abc"]), [None, [1, 1, 1], [3]]).cycle(1, 0)
        Chain(degree=1, {0: 1, 1: 1, 2: 1})
        """
        count = len(self.intervals(k))
        if not -count <= whole_number(i, "the index of an interval") < count:
            raise Error(f"there is no interval {i}: degree {k} has {count}")
        birth, death = self._bars(int(k))[1][i]

        values = np.zeros(self.complex.counts[k], np.int64)
        if death == NEVER:
            turns, reduced = self._boundaries(k, True)
            assert reduced.combinations is not None
            row = reduced.combinations[[np.searchsorted(turns, birth)]]
            values[self._order(k)[turns[row.indices]]] = row.data
        else:
            turns, reduced = self._boundaries(k + 1, False)
            row = reduced.columns[[np.searchsorted(turns, death)]]
            values[self._order(k)[row.indices]] = row.data
        return Chain(self.complex, k, values)

    def __repr__(self) -> str:
        counts = tuple(len(self.intervals(k)) for k in range(self.complex.dim + 1))
        return f"Persistence(intervals={counts}, modulus={self.modulus})"


def persistence(
    complex: Incidence, values: ArrayLike | Sequence[ArrayLike | None], *, modulus: int | None = None
) -> Persistence:
    """The persistent homology of a complex whose cells enter in order of their values.

    Parameters
    ----------
    complex
        Any complex or mesh.
    values
        An array for the vertices, so that a cell enters with its last vertex: the lower-star filtration. Or a list
        with an array for each degree. Where the list has None, a cell enters with its last face or, below the first
        array, with the first cell that it is a face of. A cell whose value is ``inf`` never enters.
    modulus
        The prime of the coefficients. The default is 2, or the complex's own modulus.

    Returns
    -------
    Persistence
        It gives ``intervals(k)`` and ``cycle(k, i)``. Each degree is worked out when it is first needed.

    Raises
    ------
    Error
        If a cell would enter before one of its faces.

    Examples
    --------
    >>> import complexes
    >>> persistence(complexes.grid(4), [0, 3, 1, 4, 2]).intervals(0).tolist()
    [[0.0, inf], [1.0, 3.0], [2.0, 4.0]]
    """
    K = require_complex(complex, "persistence")
    p = K._coefficients(None if modulus is None else small_prime(modulus)) or 2
    return Persistence(K, _filtration(K, values), p)
