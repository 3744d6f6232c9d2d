"""Rows of different lengths held in two flat arrays, such as the vertices of each polygon."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from complexes.support.arrays import BoolArray, IntArray, NumberArray, integers
from complexes.support.errors import Error


def offsets_of(sizes: IntArray | BoolArray) -> IntArray:
    """Where rows of these sizes start, and where the last ends."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def spans(offsets: IntArray, rows: IntArray) -> tuple[IntArray, IntArray]:
    """Select rows of a ragged array or a CSR matrix by index arithmetic.

    Returns the offsets of the selection, and the position in the original of each of its entries.
    """
    starts = offsets[rows]
    sizes = offsets[rows + 1] - starts
    packed = offsets_of(sizes)
    return packed, np.repeat(starts - packed[:-1], sizes) + np.arange(packed[-1])


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of integers that may differ in length, such as the vertices of each polygon.

    They are stored as the indices of a CSR matrix are. Make one with `Ragged.of`.

    Attributes
    ----------
    offsets : ndarray of int, shape (rows + 1,)
        Row ``i`` is ``values[offsets[i]:offsets[i + 1]]``.
    values : ndarray of int
        All the rows, end to end.

    Examples
    --------
    >>> rows = Ragged.of([[0, 1, 2], [2, 1, 3, 4]])
    >>> rows.sizes, rows[1]
    (array([3, 4]), array([2, 1, 3, 4]))
    """

    offsets: IntArray
    values: NumberArray  # Integers, except in the readers of files.

    @staticmethod
    def of(rows: RowsLike, name: str = "cells") -> Ragged:
        """Make a `Ragged` from rows in any form, and check it.

        Parameters
        ----------
        rows : 2D array, list of lists, or Ragged
        name : str
            What an error should call them.

        Returns
        -------
        Ragged
            It may share the memory of an array that was given.

        Raises
        ------
        Error
            If the entries are not integers, or are not nested two deep.

        Examples
        --------
        >>> Ragged.of([[0, 1], [2]]).offsets.tolist()
        [0, 2, 3]
        """
        if isinstance(rows, Ragged):
            offsets = integers(rows.offsets, "offsets")
            values = integers(rows.values, name)
            is_flat = offsets.ndim == values.ndim == 1 and len(offsets) > 0
            if not is_flat or offsets[0] != 0 or offsets[-1] != len(values) or (np.diff(offsets) < 0).any():
                raise Error(f"the offsets of {name} must rise from 0 to the number of values")
            return Ragged(offsets, values)
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            return Ragged(np.arange(len(rows) + 1) * rows.shape[1], integers(rows, name).ravel())
        sizes, entries = flattened(rows, name)
        values = integers(entries, name)
        if values.ndim != 1:
            raise Error(f"{name} must be a list of vertex lists, but is nested more deeply")
        return Ragged(offsets_of(sizes), values)

    @property
    def sizes(self) -> IntArray:
        """The length of each row."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> IntArray:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def successors(self) -> IntArray:
        """The position of the value after each one, with every row closed into a cycle."""
        following = np.arange(1, len(self.values) + 1)
        filled = self.sizes > 0
        following[self.offsets[1:][filled] - 1] = self.offsets[:-1][filled]
        return following

    def take(self, rows: IntArray) -> Ragged:
        """Select rows.

        Parameters
        ----------
        rows : array of int
            The numbers of the rows, which may repeat.

        Returns
        -------
        Ragged
            Those rows, in that order.

        Examples
        --------
        >>> Ragged.of([[0, 1], [2], [3, 4]]).take([2, 0]).tolist()
        [[3, 4], [0, 1]]
        """
        offsets, positions = spans(self.offsets, np.asarray(rows, dtype=np.int64))
        return Ragged(offsets, self.values[positions])

    def by_size(self) -> Iterator[tuple[IntArray, IntArray]]:
        """Group the rows by length, so that NumPy can treat each group at once.

        Yields
        ------
        rows : ndarray of int, shape (n,)
            The numbers of the rows that have one length. Shorter rows come first.
        table : ndarray of int, shape (n, length)
            Those rows.

        Examples
        --------
        >>> [(rows.tolist(), table.tolist()) for rows, table in Ragged.of([[0, 1], [2], [3, 4]]).by_size()]
        [([1], [[2]]), ([0, 2], [[0, 1], [3, 4]])]
        """
        sizes = self.sizes
        for size in np.flatnonzero(np.bincount(sizes)):
            rows = np.flatnonzero(sizes == size)
            if len(rows) == len(self):
                yield rows, self.values.reshape(len(rows), size)
            else:
                yield rows, self.values[self.offsets[rows, None] + np.arange(size)]

    def sorted(self) -> Ragged:
        """Sort within each row.

        Returns
        -------
        Ragged
            Each row in rising order.

        Examples
        --------
        >>> Ragged.of([[2, 0, 1], [4, 3]]).sorted().tolist()
        [[0, 1, 2], [3, 4]]
        """
        values = np.empty_like(self.values)
        for rows, table in self.by_size():
            values[self.offsets[rows, None] + np.arange(table.shape[1])] = np.sort(table, axis=1)
        return Ragged(self.offsets, values)

    def reversed(self, chosen: BoolArray) -> Ragged:
        """Reverse some rows as cycles, which reverses the orientation of polygons.

        Parameters
        ----------
        chosen : ndarray of bool, shape (rows,)
            Which rows to reverse.

        Returns
        -------
        Ragged
            A reversed row keeps its first value.

        Examples
        --------
        >>> Ragged.of([[0, 1, 2], [3, 4, 5]]).reversed(np.array([True, False])).tolist()
        [[0, 2, 1], [3, 4, 5]]
        """
        owners = self.owners
        positions = np.arange(len(self.values))
        start = self.offsets[owners]
        size = self.sizes[owners]
        mirrored = start + (start - positions) % size
        return Ragged(self.offsets, self.values[np.where(chosen[owners], mirrored, positions)])

    def tolist(self) -> list[list[int]]:
        """Convert to plain lists.

        Returns
        -------
        list of list of int

        Examples
        --------
        >>> Ragged.of(np.array([[0, 1], [2, 3]])).tolist()
        [[0, 1], [2, 3]]
        """
        return [row.tolist() for row in self]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> IntArray:
        row = range(len(self))[row]
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    def __iter__(self) -> Iterator[IntArray]:
        return (self.values[a:b] for a, b in itertools.pairwise(self.offsets))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> IntArray:
        sizes = self.sizes
        if (sizes != sizes[:1]).any():
            raise Error("the rows differ in length, so they make no array; use tolist() or by_size()")
        return np.array(self.values.reshape(len(self), sizes.max(initial=0)), dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        shown = ", ".join(str(row.tolist()) for row in itertools.islice(self, 6))
        more = ", ..." if len(self) > 6 else ""
        return f"Ragged([{shown}{more}], {len(self)} rows)"


#: A 2D array of integers, a list of lists of them, or a `Ragged`.
RowsLike: TypeAlias = Ragged | ArrayLike | Iterable[Iterable[int]]


def flattened(rows: Any, name: str) -> tuple[IntArray, list[Any]]:
    """The lengths of a list of lists, and all its entries in one list."""
    try:
        rows = list(rows)
        return np.fromiter(map(len, rows), np.int64, len(rows)), list(itertools.chain.from_iterable(rows))
    except TypeError:
        raise Error(f"{name} must be a list of lists, one for each cell, such as [[0, 1, 2]]") from None
