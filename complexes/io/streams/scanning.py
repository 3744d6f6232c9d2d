"""Text to numbers in compiled code, rounded exactly as `float` rounds them.

A decimal is its digits times a power of ten. Both are held as sums of two doubles, so the product is good
to about 30 digits (Dekker, "A floating-point technique for extending the available precision"). That
settles the rounding unless the decimal lies all but halfway between two doubles. For such a token, and for
``nan``, ``inf`` and words, the kernel stops and Python decides.
"""

from __future__ import annotations

import re
from fractions import Fraction
from functools import cache

import numpy as np

from complexes.support.arrays import ByteArray, FloatArray, IntArray
from complexes.support.compiled import kernel

_REACH = 270  # The largest power of ten in the table; products stay clear of overflow and of subnormals.
_SPLITTER = 2.0**27 + 1  # Veltkamp's constant, which splits a double into two halves of 26 bits.
_NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _SLASH, _ZERO, _NINE = b"\n #+-./09"
_TOKEN = re.compile(rb"[^\x00-\x20#]{1,400}(?![^\x00-\x20#])")
_DECIMAL = re.compile(rb"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)


@cache
def _powers_of_ten() -> FloatArray:
    """A row for each power of ten within `_REACH`: the nearest double, and the remainder."""
    exact = [Fraction(10) ** k for k in range(-_REACH, _REACH + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


@kernel()
def _scaled(digits: int, tail: float, power: float, power_rest: float) -> float:
    """(digits + tail) (power + power_rest), correctly rounded, or NaN if that is in doubt."""
    high = float(digits)
    low = float(digits - int(high)) + tail
    split = _SPLITTER * high  # a and b are the leading halves of the two factors, whose products are exact.
    a = split - (split - high)
    split = _SPLITTER * power
    b = split - (split - power)
    product = high * power
    rest = ((a * b - product) + a * (power - b) + (high - a) * b) + (high - a) * (power - b)
    rest += high * power_rest + low * power
    doubt = product * 1e-28
    result = product + (rest + doubt)
    return result if result == product + (rest - doubt) else np.nan


@kernel(inline="always")
def _number(text: ByteArray, at: int, end: int, powers: FloatArray) -> tuple[float, int]:
    """The decimal that starts at `at`, or NaN, and the place after it."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    if text[at] == _MINUS or text[at] == _PLUS:
        at += 1

    # The first 18 digits are kept exactly, and any others as a `tail` below 1. `fraction` is 1 after the point.
    digits, exponent, tail, weight, seen, fraction = 0, 0, 0.0, 0.1, False, 0
    while at < end:
        if _ZERO <= text[at] <= _NINE:
            seen = True
            if digits < 10**17:
                digits = 10 * digits + (int(text[at]) & 15)
                exponent -= fraction
            else:
                tail += weight * (int(text[at]) & 15)
                weight *= 0.1
                exponent += 1 - fraction
        elif text[at] == _POINT and fraction == 0:
            fraction = 1
        else:
            break
        at += 1

    if seen and at + 1 < end and 100 <= (text[at] | 32) <= 101:  # e, E, or Fortran's d, D
        step = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        written, seen = 0, False
        while at < end and _ZERO <= text[at] <= _NINE and written < 10**9:
            written, seen = 10 * written + (int(text[at]) & 15), True
            at += 1
        exponent += step * written

    if not seen or abs(exponent) > _REACH:
        return np.nan, at
    if exponent == 0 and tail == 0.0:
        return sign * digits, at
    return sign * _scaled(digits, tail, powers[_REACH + exponent, 0], powers[_REACH + exponent, 1]), at


@kernel(interpret_first=True)
def _scan(
    text: ByteArray, spans: IntArray, span: int, at: int, count: int, values: FloatArray, ends: IntArray, slashes: bool,
    powers: FloatArray,
) -> tuple[int, int, int]:  # fmt: skip
    """Fill `values` from `count` on, until they are full, the spans end, or a token needs Python.

    Reading starts at byte `at` of span number `span`, and `ends` receives the count at the end of each span. Returns
    the three to go on from.
    """
    while span < len(spans):
        at, end = max(at, spans[span, 0]), spans[span, 1]
        while at < end:
            if text[at] <= _SPACE:
                at += 1
            elif text[at] == _HASH:
                while at < end and text[at] != _NEWLINE:
                    at += 1
            elif count == len(values):
                return span, at, count
            else:
                value, after = _number(text, at, end, powers)
                if slashes and after < end and text[after] == _SLASH:
                    while after < end and text[after] > _SPACE:
                        after += 1
                if value != value or (after < end and text[after] > _SPACE and text[after] != _HASH):
                    return span, at, count
                values[count] = value
                count, at = count + 1, after
        ends[span] = count
        span += 1
    return span, at, count


def scan(text: ByteArray, spans: IntArray, most: int, *, slashes: bool = False) -> tuple[FloatArray, IntArray, int]:
    """Up to `most` numbers from the rising ``(start, end)`` spans of `text`, skipping ``#`` comments.

    Returns the numbers, their offsets for each span that was read to its end, and the place of the next
    token. Reading stops early at a token that is not a number. With `slashes`, ``3/1/2`` reads as 3.
    """
    values = np.empty(most)
    offsets = np.zeros(len(spans) + 1, np.int64)
    span = at = count = 0
    while True:
        span, at, count = _scan(text, spans, span, at, count, values, offsets[1:], slashes, _powers_of_ten())
        if span == len(spans) or count == most:
            break
        token = _TOKEN.match(text.data, at, int(spans[span, 1]))
        if not token or not _DECIMAL.fullmatch(token[0]):
            break
        values[count] = float(token[0].lower().replace(b"d", b"e"))
        count = count + 1
        at = token.end()
    return values[:count], offsets[: span + 1], at


@kernel()
def _lines(text: ByteArray, at: int, end: int, spans: IntArray) -> int:
    """Fill the rows of `spans` as `lines` describes, and return how many there are."""
    count = 0
    while at < end and count < len(spans):
        if text[at] <= _SPACE:
            at += 1
            continue
        start = at
        while at < end and text[at] != _NEWLINE:
            at += 1
        if text[start] != _HASH:
            spans[count, 0], spans[count, 1] = start, at
            count += 1
    return count


def lines(text: ByteArray, at: int, end: int, most: int) -> IntArray:
    """The spans of up to `most` lines without their indents. Blank lines and comments do not count."""
    spans = np.empty((most, 2), np.int64)
    return spans[: _lines(text, at, end, spans)]


@kernel()
def _walk(values: IntArray, before: int, heads: IntArray) -> int:
    """Fill `heads` as `counted_rows` describes, and return the number of whole rows."""
    at = 0
    for row in range(len(heads) - 1):
        heads[row] = at
        at += before
        if at >= len(values) or not 0 <= values[at] < len(values) - at:
            return row
        at += values[at] + 1
    heads[-1] = at
    return len(heads) - 1


def counted_rows(values: IntArray, count: int, before: int = 0) -> IntArray:
    """Where each of `count` rows ``n v1 ... vn`` starts, and where the last one ends.

    Each row has `before` other numbers ahead of its length. If a row runs past the end of `values`, the
    result is shorter, and ends with the start of that row.
    """
    heads = np.zeros(min(count, len(values) + 1) + 1, np.int64)
    return heads[: _walk(np.require(values, np.int64, ["C", "W"]), before, heads) + 1]
