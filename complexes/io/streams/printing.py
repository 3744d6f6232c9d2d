"""Arrays as lines of text. Reals get the fewest digits that read back to the same bits."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from complexes.support.arrays import NumberArray
from complexes.topology.ragged import Ragged

_CHUNK = 2**15  # rows formatted at a time, which bounds the memory


def print_table(stream: BinaryIO, *tables: NumberArray, line: str | None = None) -> None:
    """Write the rows of the tables side by side. `line` is a format with one ``%r`` for each column."""
    columns = [column for table in tables for column in (table.T if table.ndim == 2 else [table])]
    line = line or " ".join(["%r"] * len(columns)) + "\n"
    for start in range(0, len(tables[0]), _CHUNK):
        count = min(_CHUNK, len(tables[0]) - start)
        values: list[object] = [None] * (count * len(columns))
        for i, column in enumerate(columns):
            values[i :: len(columns)] = column[start : start + count].tolist()
        stream.write((line * count % tuple(values)).encode())


def print_rows(stream: BinaryIO, rows: Ragged, prefix: str = "") -> None:
    """Write each row of integers as a line that starts with `prefix`."""
    for start in range(0, len(rows), _CHUNK):
        offsets = rows.offsets[start : start + _CHUNK + 1]
        sizes = np.diff(offsets).tolist()
        lines = {size: prefix + " ".join(["%d"] * size) + "\n" for size in set(sizes)}
        values = rows.values[offsets[0] : offsets[-1]].tolist()
        stream.write(("".join(map(lines.__getitem__, sizes)) % tuple(values)).encode())


def in_space(points: NumberArray) -> NumberArray:
    """Points or vectors with three components."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def columns_of(values: NumberArray) -> NumberArray:
    """Data with one flat row for each point or cell."""
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
