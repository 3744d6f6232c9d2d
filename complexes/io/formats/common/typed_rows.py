"""Lists in which elements of different types follow each other, each as long as its type says."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import IntArray
from complexes.support.compiled import kernel
from complexes.support.errors import Error


@kernel()
def _walk(values: IntArray, type_at: int, lengths: IntArray, count_at: IntArray, starts: IntArray) -> int:
    """Fill `starts` until the values end or a row is unsound, and return the number of sound rows."""
    at = 0
    row = 0
    while at + type_at < len(values):
        code = values[at + type_at]
        if not 0 <= code < len(lengths) or lengths[code] == 0 or at + lengths[code] > len(values):
            break
        further = values[at + count_at[code]] if count_at[code] else 0
        if not 0 <= further <= len(values) - at - lengths[code]:
            break
        at += lengths[code] + further
        row += 1
        starts[row] = at
    return row


def typed_rows(values: IntArray, type_at: int, lengths: IntArray, count_at: IntArray) -> IntArray:
    """Where each row starts, and where the last one ends.

    A row has its type in column `type_at`, and ``lengths[type]`` values; 0 marks a type that is not known.
    If ``count_at[type]`` is not 0, that column says how many more values follow.
    """
    starts = np.zeros(len(values) + 1, np.int64)
    count = _walk(np.require(values, np.int64, ["C", "W"]), type_at, lengths, count_at, starts)
    if starts[count] < len(values):
        code = values[min(starts[count] + type_at, len(values) - 1)]
        raise Error(f"element {count + 1} of a list is cut short, or its type {code} is not read")
    return starts[: count + 1]
