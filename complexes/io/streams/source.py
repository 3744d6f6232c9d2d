"""A file's bytes, decoded once, and a cursor that checks every declared size before it allocates."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from complexes.io.streams import scanning
from complexes.support.arrays import BoolArray, ByteArray, FloatArray, IntArray, NumberArray, first_not_finite
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

Locator: TypeAlias = Callable[[int], int]  # from the number of an item to its byte in the file

# By default a file may expand to this many bytes, and so many more for each of its own.
FREE_BYTES = 2**28
BYTES_PER_FILE_BYTE = 100

_BLANK = re.compile(rb"(?:[\x00-\x20]++|#[^\n]*+)*+")
_WORD = re.compile(rb"[^\x00-\x20]{0,40}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def words_of(raw: bytes) -> str:
    """A name or a heading: UTF-8 if it is valid as that, else the Windows superset of Latin-1."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return unicodedata.normalize("NFC", raw.decode(encoding))
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark shows it, or if every other byte is zero."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:256:2]
    odd = data[1:256:2]
    if len(odd) >= 4:
        for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
            if 0 not in letters and zeros.count(0) > 0.8 * len(zeros):
                return encoding
    return None


def plain_bytes(data: bytes) -> bytes:
    """Text in any Unicode encoding as UTF-8 with no byte-order mark. Other bytes pass unchanged."""
    encoding = _wide_encoding(data)
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data[:4096] and b"\n" not in data[:-1] and b"\0" not in data:
        data = data.replace(b"\r", b"\n")
    return data


def file_bytes(path: Path) -> bytes:
    """All the bytes of a regular file."""
    try:
        if not path.is_file():
            reason = "it is a folder or a device" if path.exists() else "there is no such file"
            raise Error(f"cannot read {path}: {reason}")
        return path.read_bytes()
    except OSError as reason:
        raise Error(f"cannot read {path}: {reason.strerror or reason}") from None


class Source:
    """The content of one file, which names the place of a fault and bounds what may be made from it.

    A parser may replace `data` by bytes of the same length: lines are still counted as they were written.
    """

    def __init__(self, path: Path, data: bytes, max_bytes: int | None = None) -> None:
        self.path = path
        self.raw = data
        self.max_bytes = max_bytes
        self.data = self._as_written = plain_bytes(data)
        self.binary = False
        self._allowed = FREE_BYTES + BYTES_PER_FILE_BYTE * len(data) if max_bytes is None else max_bytes
        self._spent = 0

    @property
    def text(self) -> ByteArray:
        """The bytes as an array."""
        return np.frombuffer(self.data, np.uint8)

    def place(self, at: int) -> str:
        """The file and the line of byte `at`; in a binary file, the byte."""
        if self.binary:
            return f"{self.path}, byte {at}"
        line = self._as_written.count(b"\n", 0, max(0, min(at, len(self.data) - 1))) + 1
        return f"{self.path}, line {line}"

    def error(self, at: int, message: str) -> Error:
        """The error for a fault at byte `at`."""
        return Error(f"{self.place(at)}: {message}")

    def require(self, good: BoolArray, locate: Locator, message: str, values: NumberArray | None = None) -> None:
        """Refuse the first item that is not `good`. Its entry in `values` replaces ``{}`` in `message`."""
        if not good.all():
            item = int(np.argmin(good.ravel()))
            if values is not None:
                message = message.replace("{}", f"{values.flat[item]:.16g}", 1)
            raise self.error(locate(item), message)

    def require_finite(self, points: FloatArray, locate: Locator) -> None:
        """Refuse the first point with a coordinate that is not finite."""
        point = first_not_finite(points)
        if point is not None:
            raise self.error(locate(point), "a coordinate is NaN or infinite")

    def integers(self, values: NumberArray, locate: Locator, what: str) -> IntArray:
        """`values` as int64, which they must be exactly."""
        if values.dtype.kind != "f":
            return values.astype(np.int64, copy=False)
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
            good = (whole == values) & (values < 2**53) & (values > -(2**53))
        self.require(good, locate, f"expected a whole number below 2^53 in {what}, not {{}}", values)
        return whole

    def allow(self, size: int) -> None:
        """Count a further file of `size` bytes, which this one names, towards the default limit."""
        if self.max_bytes is None:
            self._allowed += BYTES_PER_FILE_BYTE * size

    def spend(self, size: int, at: int, what: str) -> None:
        """Account for `size` bytes that the file describes without holding them."""
        self._spent += size
        if self._spent > self._allowed:
            raise self.error(
                at,
                f"{what} would expand the file to {self._spent} bytes, over the limit of {self._allowed}; "
                "if the file is sound, pass a larger max_bytes",
            )

    def unexpected(self, at: int, what: str) -> Error:
        """The error for finding something else than `what` at byte `at`."""
        match = _WORD.match(self.data, at)
        if not match or not match[0]:
            return self.error(at, f"the file ends before {what}; it is cut short, or a count is wrong")
        hint = "; write decimals with a point, and spaces between numbers" if b"," in match[0] else ""
        return self.error(at, f"expected {what}, but found {words_of(match[0])!r}{hint}")

    def lines(self) -> IntArray:
        """The spans of all lines that are neither blank nor comments."""
        return scanning.lines(self.text, 0, len(self.data), self.data.count(b"\n") + 1)

    def rows(self, spans: IntArray, what: str, *, slashes: bool = False) -> Ragged:
        """The numbers in each span."""
        most = int((spans[:, 1] - spans[:, 0]).sum()) // 2 + len(spans) + 1
        values, offsets, at = scanning.scan(self.text, np.ascontiguousarray(spans), most, slashes=slashes)
        if len(offsets) <= len(spans):
            raise self.unexpected(at, f"a number in {what}")
        return Ragged(offsets, values)

    def columns(self, spans: IntArray, width: int, what: str) -> FloatArray:
        """The first `width` numbers of each span."""
        rows = self.rows(spans, what)
        sizes = rows.sizes
        message = f"expected {width} numbers for {what}, but the line has {{}}"
        self.require(sizes >= width, row_locator(spans), message, sizes)
        if len(rows.values) == width * len(spans):
            return rows.values.reshape(len(spans), width)
        return np.asarray(rows.values[rows.offsets[:-1, None] + np.arange(width)])


def row_locator(spans: IntArray, offsets: IntArray | None = None) -> Locator:
    """Finds a row by its number or, given the rows' `offsets`, by the number of one of its values."""
    if offsets is None:
        return lambda row: int(spans[row, 0])
    return lambda item: int(spans[np.searchsorted(offsets, item, "right") - 1, 0])


def strided(locate: Locator, width: int, first: int = 0) -> Locator:
    """Finds a row of `width` items, given a way to find an item."""
    return lambda row: locate(first + row * width)


class Cursor:
    """Reads words and numbers in turn. Numbers are text, or bytes once `order` is ``"<"`` or ``">"``."""

    def __init__(self, source: Source, at: int = 0, end: int | None = None) -> None:
        self.source = source
        self.at = at
        self.end = len(source.data) if end is None else end
        self.order = ""
        self.start = at  # of what was read last
        self.locate: Locator = lambda item: at  # finds an item of what was read last
        self._text = source.text

    def error(self, message: str) -> Error:
        """The error for a fault in what was read last."""
        return self.source.error(self.start, message)

    def more(self) -> bool:
        """Skip blanks and comments, and tell whether anything follows."""
        blank = _BLANK.match(self.source.data, self.at, self.end)
        self.at = blank.end() if blank else self.end
        return self.at < self.end

    def finish(self, what: str) -> None:
        """Refuse anything that is left."""
        if self.more():
            raise self.source.unexpected(self.at, f"nothing after {what} (is a count too small?)")

    def raw_line(self) -> str:
        """The rest of this line, stripped."""
        self.start = self.at
        stop = self.source.data.find(b"\n", self.at, self.end)
        self.at = self.end if stop < 0 else stop + 1
        return words_of(self.source.data[self.start : self.at]).strip()

    def line(self, what: str) -> str:
        """The next line that is neither blank nor a comment."""
        while self.more():
            line = self.raw_line()
            if line:
                return line
        raise self.source.unexpected(self.at, what)

    def peek(self) -> str:
        """The next word in lower case, without moving."""
        at = self.at
        word = _WORD.match(self.source.data, self.at, self.end) if self.more() else None
        self.at = at
        return words_of(word[0]).lower() if word else ""

    def size(self, word: str, what: str) -> int:
        """A count that stands in the line that was read last."""
        if not re.fullmatch(r"\+?[0-9]{1,18}", word):
            raise self.error(f"expected {what}, a whole number, but found {word[:40]!r}")
        return int(word)

    def _check(self, count: int, least_bytes: int, what: str) -> None:
        """Raise an error if `count` items, each of at least this size, cannot fit in what is left."""
        if not 0 <= count * least_bytes <= self.end - self.at + (not self.order):
            raise self.source.error(
                self.at - 1,
                f"{count} values are declared for {what}, but only {self.end - self.at} bytes follow; "
                "the file is cut short, or a count is wrong",
            )

    def _scan(self, most: int) -> FloatArray:
        """Up to `most` numbers of a text. To locate one, the text is scanned again as far as that."""
        self.more()
        self.start = self.at
        text = self._text
        span = np.array([[self.at, self.end]])
        values, _, self.at = scanning.scan(text, span, most)
        self.locate = lambda item: scanning.scan(text, span, item)[2]
        return values

    def packed(self, count: int, dtype: np.dtype[Any], what: str) -> NumberArray:
        """A view of `count` binary items."""
        self._check(count, dtype.itemsize, what)
        self.start = start = self.at
        self.at += count * dtype.itemsize
        self.locate = lambda item: start + item * dtype.itemsize
        return np.frombuffer(self.source.data, dtype, count, start)

    def numbers(self, count: int, code: str, what: str) -> NumberArray:
        """`count` numbers as int64 or float64. `code` is their NumPy type in a binary file."""
        if self.order:
            return widened(self.packed(count, np.dtype(self.order + code), what))
        self._check(count, 2, what)
        values = self._scan(count)
        if len(values) < count:
            raise self.source.unexpected(self.at, f"number {len(values) + 1} of {count} for {what}")
        return values if code[0] == "f" else self.source.integers(values, self.locate, what)

    def count(self, what: str, code: str = "i8") -> int:
        """One number that is whole and not negative."""
        value = int(self.numbers(1, code, what)[0])
        if value < 0:
            raise self.error(f"{what} cannot be {value}")
        return value

    def numbered(self, count: int, code: str, width: int, what: str) -> tuple[IntArray, FloatArray]:
        """`count` rows of an integer and `width` reals. `locate` then finds rows."""
        if self.order:
            self._check(count, int(code[1]) + 8 * width, what)
            row = np.dtype([("number", self.order + code), ("reals", self.order + "f8", (width,))])
            rows = self.packed(count, row, what)
            return widened(rows["number"]), widened(rows["reals"])
        rows = self.numbers(count * (1 + width), "f8", what).reshape(count, 1 + width)
        self.locate = strided(self.locate, 1 + width)
        return self.source.integers(rows[:, 0], self.locate, what), rows[:, 1:]

    def integers_to_word(self, what: str) -> IntArray:
        """All the integers of a text up to the next word."""
        values = self._scan((self.end - self.at) // 2 + 1)
        return self.source.integers(values, self.locate, what)

    def spans(self, count: int, what: str) -> IntArray:
        """The spans of the next `count` lines. `locate` then finds lines."""
        self._check(count, 2, what)
        spans = scanning.lines(self._text, self.at, self.end, count)
        if len(spans) < count:
            raise self.source.unexpected(self.end, f"line {len(spans) + 1} of {count} for {what}")
        if count:
            self.start = int(spans[0, 0])
            self.at = int(spans[-1, 1])
            self.locate = row_locator(spans)
        return spans


def widened(values: NumberArray) -> NumberArray:
    """A copy in int64 or float64."""
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
