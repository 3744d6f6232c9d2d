"""From the vertex lists that users give to checked vertex numbers."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from complexes.support.arrays import IntArray, index_type, unmasked
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, RowsLike, flattened, offsets_of

#: Cells as rows of vertices: numbers in an array or a `Ragged`, or any hashable labels in lists.
CellsLike: TypeAlias = RowsLike | Iterable[Iterable[Hashable]]


def _numbered_integers(rows: Ragged) -> tuple[Ragged, Sequence[Hashable]]:
    """Number integer labels in rising order."""
    values = rows.values

    # Labels that already run from 0 with no gap need no sort. The bound keeps the mask small.
    if len(values) and values.min() >= 0 and values.max() < 4 * len(values):
        used = np.zeros(values.max() + 1, bool)
        used[values] = True
        if used.all():
            return rows, range(len(used))

    labels, numbers = np.unique(values, return_inverse=True)
    return Ragged(rows.offsets, numbers), tuple(labels.tolist())


def _numbered_labels(cells: CellsLike, name: str) -> tuple[Ragged, Sequence[Hashable]]:
    """Number labels of any kind, in rising order if they have one."""
    if isinstance(cells, Ragged) or (isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf"):
        return _numbered_integers(Ragged.of(cells, name))

    sizes, entries = flattened(cells.tolist() if isinstance(cells, np.ndarray) else cells, name)
    try:
        distinct = [x.item() if isinstance(x, np.generic) else x for x in dict.fromkeys(entries)]
    except TypeError:
        raise Error(f"the vertices of {name} must be hashable labels, such as numbers, strings or tuples") from None
    if any(label != label for label in distinct):
        raise Error(f"a vertex of {name} is NaN")
    with contextlib.suppress(TypeError):  # Labels that have no order stay in order of appearance.
        distinct = sorted(distinct)

    number = {label: i for i, label in enumerate(distinct)}
    values = np.fromiter(map(number.__getitem__, entries), np.int64, len(entries))
    return Ragged(offsets_of(sizes), values), tuple(distinct)


def numbered(
    cells: Any, vertex_count: int | None, name: str, owners: IntArray | None = None
) -> tuple[Ragged, Sequence[Hashable]]:
    """A private copy of the cells in vertex numbers, and the label of each number.

    With a `vertex_count` the entries are numbers below it. With none they are labels, and only those in use
    become vertices. `owners` gives the cell to blame for each row, where rows are not cells themselves.
    """
    labels: Sequence[Hashable]
    if hasattr(cells, "dtype"):
        cells = unmasked(cells, name)
    if vertex_count is None:
        rows, labels = _numbered_labels(cells, name)
    else:
        rows = Ragged.of(cells, name)
        labels = range(vertex_count)
        if len(rows.values) and not 0 <= rows.values.min() <= rows.values.max() < vertex_count:
            place = np.argmax((rows.values < 0) | (rows.values >= vertex_count))
            row = rows.owners[place]
            raise Error(
                f"cell {row if owners is None else owners[row]} has vertex {rows.values[place]}, out of range: "
                f"there are {vertex_count} points, numbered from 0"
            )

    index = index_type(max(len(labels), len(rows.values)))
    return Ragged(rows.offsets.astype(index), rows.values.astype(index)), labels


def repeated_vertex(cell: int, label: Hashable) -> Error:
    """The error for a cell that names a vertex twice."""
    return Error(f"cell {cell} is degenerate: it has vertex {label!r} more than once")


def repeated_cell(first: int, second: int) -> Error:
    """The error for a cell that is given twice."""
    return Error(f"cell {second} is repeated: it is the same as cell {first}; remove one of them")


def check_distinct(first: IntArray) -> None:
    """Refuse a repeated cell, given the first cell that is equal to each."""
    again = np.flatnonzero(first != np.arange(len(first)))
    if len(again):
        raise repeated_cell(first[again[0]], again[0])
