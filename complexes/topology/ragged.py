"""Rows of different lengths held in two flat arrays, such as the vertices of each polygon."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from complexes.support.arrays import Array, integers
from complexes.support.errors import Error


def offsets_of(sizes: Array) -> Array:
    """Where rows of these sizes start, and where the last ends."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def spans(offsets: Array, rows: Array) -> tuple[Array, Array]:
    """The offsets of the chosen rows laid end to end, and the flat positions that they come from."""
    starts = offsets[rows]
    sizes = offsets[rows + 1] - starts
    packed = offsets_of(sizes)
    return packed, np.repeat(starts - packed[:-1], sizes) + np.arange(packed[-1])


@dataclass(frozen=True, eq=False)
class Ragged:
    """Row ``i`` is ``values[offsets[i]:offsets[i + 1]]``.

    Examples
    --------
    >>> rows = Ragged.of([[0, 1, 2], [2, 1, 3, 4]])
    >>> rows.sizes, rows[1]
    (array([3, 4]), array([2, 1, 3, 4]))
    """

    offsets: Array
    values: Array

    @staticmethod
    def of(rows: Any, name: str = "cells") -> Ragged:
        """Integer rows from a 2D array, a list of lists or another `Ragged`."""
        if isinstance(rows, Ragged):
            offsets, values = integers(rows.offsets, "offsets"), integers(rows.values, name)
            flat = offsets.ndim == values.ndim == 1 and len(offsets) > 0
            if not flat or offsets[0] != 0 or offsets[-1] != len(values) or (np.diff(offsets) < 0).any():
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
    def sizes(self) -> Array:
        """The length of each row."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def successors(self) -> Array:
        """The position of the value after each one, with every row closed into a cycle."""
        following = np.arange(1, len(self.values) + 1)
        filled = self.sizes > 0
        following[self.offsets[1:][filled] - 1] = self.offsets[:-1][filled]
        return following

    def take(self, rows: Array) -> Ragged:
        """The chosen rows, in that order."""
        offsets, positions = spans(self.offsets, np.asarray(rows, dtype=np.int64))
        return Ragged(offsets, self.values[positions])

    def by_size(self) -> Iterator[tuple[Array, Array]]:
        """For each length, the numbers of the rows that have it and those rows as a 2D array."""
        sizes = self.sizes
        for size in np.flatnonzero(np.bincount(sizes)):
            rows = np.flatnonzero(sizes == size)
            if len(rows) == len(self):
                yield rows, self.values.reshape(len(rows), size)
            else:
                yield rows, self.values[self.offsets[rows, None] + np.arange(size)]

    def sorted(self) -> Ragged:
        """Each row in rising order."""
        values = np.empty_like(self.values)
        for rows, table in self.by_size():
            values[self.offsets[rows, None] + np.arange(table.shape[1])] = np.sort(table, axis=1)
        return Ragged(self.offsets, values)

    def reversed(self, chosen: Array) -> Ragged:
        """With the cycles in the mask `chosen` running the other way from the same first value."""
        owners, positions = self.owners, np.arange(len(self.values))
        start, size = self.offsets[owners], self.sizes[owners]
        mirrored = start + (start - positions) % size
        return Ragged(self.offsets, self.values[np.where(chosen[owners], mirrored, positions)])

    def tolist(self) -> list[list[int]]:
        """The rows as plain lists."""
        return [row.tolist() for row in self]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Array:
        row = range(len(self))[row]
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    def __iter__(self) -> Iterator[Array]:
        return (self.values[a:b] for a, b in itertools.pairwise(self.offsets))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        sizes = self.sizes
        if (sizes != sizes[:1]).any():
            raise Error("the rows differ in length, so they make no array; use tolist() or by_size()")
        return np.array(self.values.reshape(len(self), sizes.max(initial=0)), dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        shown = ", ".join(str(row.tolist()) for row in itertools.islice(self, 6))
        return f"Ragged([{shown}{', ...' * (len(self) > 6)}], {len(self)} rows)"


def flattened(rows: Any, name: str) -> tuple[Array, list[Any]]:
    """The lengths of a list of lists, and all its entries in one list."""
    try:
        rows = list(rows)
        return np.fromiter(map(len, rows), np.int64, len(rows)), list(itertools.chain.from_iterable(rows))
    except TypeError:
        raise Error(f"{name} must be a list of lists, one for each cell, such as [[0, 1, 2]]") from None
