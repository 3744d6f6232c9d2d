"""Cells that are named by their vertices, such as ``("a", "b")``, with the sign that the order implies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from complexes.support.arrays import IntArray, NumberArray, integers
from complexes.support.errors import Error
from complexes.topology.algebra.coefficients import checked_values, widened
from complexes.topology.incidence import Incidence
from complexes.topology.ragged import Ragged, offsets_of
from complexes.topology.subsets import vertex_numbers


def _order_signs(given: IntArray, own: IntArray, k: int) -> IntArray:
    """For two tables of the same k-cells' vertices: +1 if a row has the same orientation, -1 if not, 0 if unknown."""
    width = given.shape[1]
    ranks = np.argsort(np.argsort(given, axis=1), axis=1)
    positions = np.take_along_axis(
        np.argsort(own, axis=1), ranks, axis=1
    )  # Of each given vertex, in the cell's own row.

    if width == k + 1:  # For a simplex it is the sign of the permutation.
        before, after = np.triu_indices(width, 1)
        inversions = (positions[:, before] > positions[:, after]).sum(axis=1)
        return np.where(inversions % 2 == 0, 1, -1)
    if k != 2:
        return np.zeros(len(given), np.int64)

    steps = np.diff(positions, axis=1) % width
    runs_forward = (steps == 1).all(axis=1)
    runs_backward = (steps == width - 1).all(axis=1)
    return np.asarray(runs_forward.astype(int) - runs_backward)


def _vertex_labels(K: Incidence, k: int, keys: Sequence[Any]) -> list[Any]:
    """The labels in each key. A vertex may go by its label alone."""
    if k == 0:
        labels = set() if isinstance(K.labels, range) else set(K.labels)
        return [key if isinstance(key, tuple) and key not in labels else (key,) for key in keys]
    for key in keys:
        if not isinstance(key, Iterable) or isinstance(key, frozenset):
            raise Error(f"the key {key!r} names no oriented {k}-cell; give a tuple of vertices, such as ('a', 'b')")
    return list(keys)


def _named_cells(K: Incidence, k: int, keys: Sequence[Any]) -> tuple[IntArray, IntArray]:
    """The k-cell that each key names, and its sign."""
    lists = _vertex_labels(K, k, keys)
    vertices = vertex_numbers(K, [label for labels in lists for label in labels])
    rows = Ragged(offsets_of(np.array([len(labels) for labels in lists])), vertices)
    cells = K.find_cells(k, rows) if rows.sizes.all() else np.where(rows.sizes, 0, -1)
    if (cells < 0).any():
        raise Error(f"there is no {k}-cell with the vertices {keys[int(np.argmin(cells))]!r}")

    signs = np.empty(len(cells), np.int64)
    for members, table in rows.by_size():
        signs[members] = _order_signs(table, np.asarray(K.vertices(k).take(cells[members])), k)
    if not signs.all():
        i = int(np.argmin(signs != 0))
        raise Error(
            f"the order of {keys[i]!r} shows no orientation: list a polygon's vertices round it, and name a cell "
            f"that is neither a polygon nor a simplex by its number, here {cells[i]}"
        )
    return cells, signs


def values_from_dict(K: Incidence, k: int, given: Mapping[Any, Any], kind: str) -> NumberArray:
    """A value for each k-cell, from a dict by vertices or by cell numbers. `kind` is "chain" or "cochain"."""
    keys = list(given)
    amounts = widened(checked_values(list(given.values()) or 0, len(keys), k, kind), len(keys))
    is_number = np.array([isinstance(key, int | float | np.number) for key in keys], bool)
    if k == 0 and kind == "cochain":
        is_number[:] = False

    cells = np.zeros(len(keys), np.int64)
    signs = np.ones(len(keys), np.int64)
    cells[is_number] = integers([keys[i] for i in np.flatnonzero(is_number)], f"the cells of a {kind}")
    outside = cells[is_number & ((cells < 0) | (cells >= K.count(k)))]
    if len(outside):
        raise Error(f"the {kind} holds {k}-cell {outside[0]}, out of range: there are {K.count(k)}")
    named = np.flatnonzero(~is_number)
    if len(named):
        cells[named], signs[named] = _named_cells(K, k, [keys[i] for i in named])

    values = np.zeros(K.count(k), amounts.dtype)
    amounts = amounts * signs
    if kind == "chain":
        np.add.at(values, cells, amounts)
        return values
    values[cells] = amounts
    clashes = np.flatnonzero(values[cells] != amounts)
    if len(clashes):
        twins = [keys[i] for i in np.flatnonzero(cells == cells[clashes[0]])]
        raise Error(f"the keys {twins} name one cell, but their values disagree; reversing a cell changes the sign")
    return values
