"""The values of VTK's arrays, in text or in bytes. Integers stay exact, whatever their size."""

from __future__ import annotations

import re

import numpy as np

from complexes.io.streams.source import Cursor, widened
from complexes.support.arrays import ByteArray, IntArray, NumberArray

BIT = "bit"  # In place of a NumPy type code.


def exactly_widened(values: NumberArray) -> NumberArray:
    """A copy in int64 or float64, or in uint64 if nothing else holds the values."""
    if values.dtype.kind == "u" and int(values.max(initial=0)) >= 2**63:
        return values.astype(np.uint64)
    return widened(values)


def unpacked_bits(packed: ByteArray, count: int) -> IntArray:
    """Zeros and ones from bytes that hold eight each, the highest first."""
    return np.unpackbits(packed, count=count).astype(np.int64)


def _text_values(cursor: Cursor, count: int, code: str, what: str) -> NumberArray:
    """The next `count` numbers of a text, as reals or as exact integers."""
    values = cursor.numbers(count, "f8", what)
    if code[0] == "f":
        return values
    if (np.abs(values) >= 2**53).any():
        # Doubles have lost the last digits, so the words are read again.
        words = cursor.source.data[cursor.start : cursor.at].split()
        if len(words) == count and all(re.fullmatch(rb"[+-]?[0-9]{1,20}", word) for word in words):
            numbers = list(map(int, words))
            limits = np.iinfo(np.uint64 if max(numbers) >= 2**63 else np.int64)
            if limits.min <= min(numbers) and max(numbers) <= limits.max:
                return np.array(numbers, limits.dtype)
    return cursor.source.integers(values, cursor.locate, what)


def read_values(cursor: Cursor, count: int, code: str, what: str) -> NumberArray:
    """The next `count` values, whose type in a binary file is a NumPy code or `BIT`."""
    if not cursor.order:
        return _text_values(cursor, count, code, what)
    if code == BIT:
        return unpacked_bits(cursor.packed((count + 7) // 8, np.dtype(np.uint8), what), count)
    return exactly_widened(cursor.packed(count, np.dtype(cursor.order + code), what))


def left_out(name: str, kind: str) -> str:
    """The warning for an array that is not read."""
    return f"the array {name!r} is left out, as its type {kind[:40]!r} is not one of numbers that is read"
