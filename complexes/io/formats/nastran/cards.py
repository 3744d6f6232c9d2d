"""Bulk data as cards: a name, and fields that may go on over further lines.

A line holds eight fields of 8 letters, or four of 16 if its name has a ``*``, or fields between commas.
"""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from complexes.io.record import runs
from complexes.io.streams import scanning
from complexes.io.streams.source import Locator, Source, words_of
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.ragged import offsets_of

_BEGIN = re.compile(rb"^[ \t]*BEGIN[ \t]+BULK[^\n]*", re.MULTILINE)
_END = re.compile(rb"\n[ \t]*ENDDATA")
_COMMENT = re.compile(rb"\$[^\n]*")
_BARE_EXPONENT = re.compile(rb"([+-])(?<=[0-9.][+-])")  # 1.5-3 is 0.0015.
# The letters in a field.
_SMALL = 8
_LARGE = 16
_DATA = slice(8, 72)  # the columns of a line that hold data
_LONGEST_FIELD = 64
_CONTINUATIONS = [b"", b"+", b"*"]  # the first letters of a line that goes on with the card before it


def _free_fields(line: bytes) -> tuple[bytes, list[bytes]]:
    """The name and the data of a line with commas."""
    name, *fields = (field.strip()[:_LONGEST_FIELD] for field in line.split(b","))
    width = 4 if b"*" in name else 8
    if len(fields) == width + 1 and not re.fullmatch(rb"-?[0-9.].*", fields[-1]):
        fields.pop()  # It only marks that the card goes on.
    blanks = [b""] * (-len(fields) % width)  # They fill the line, so that the next one starts at the right field.
    return name[:_SMALL], fields + blanks


class Cards:
    """The cards of a deck. `names` is in upper case."""

    def __init__(self, source: Source) -> None:
        self.source = source
        text = source.data.upper()

        # A deck may be bulk data alone. One that marks their beginning also marks their end, as Gmsh always does.
        begin = _BEGIN.search(text) if b"BULK" in text else None
        start = begin.end() if begin else 0
        end = _END.search(text, start)
        self.is_from_gmsh = text.startswith(b"$ CREATED BY GMSH")
        self.is_cut_short = (bool(begin) or self.is_from_gmsh) and not end
        text = text[start : end.start() if end else None]

        newlines = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        line_starts = start + np.r_[0, newlines + 1]
        lines = _COMMENT.sub(b"", text).replace(b"\r", b"").expandtabs(_SMALL).split(b"\n")
        used = [number for number, line in enumerate(lines) if line.strip()]
        heads, counts, self._fields = self._split([lines[number] for number in used])

        # Card i starts at the byte _places[i], and has the fields from _offsets[i] to _offsets[i + 1].
        is_first = ~np.isin(heads.astype("S1"), _CONTINUATIONS)
        self.names = np.strings.rstrip(heads[is_first], b"* ")
        self._places = line_starts[used][is_first]
        self._offsets = np.append(offsets_of(counts)[:-1][is_first], len(self._fields))

    @staticmethod
    def _split(lines: list[bytes]) -> tuple[NDArray[np.bytes_], IntArray, NDArray[np.bytes_]]:
        """The first field of each line, the number of its others, and all those others in a row."""
        letters = np.array(lines, f"S{_DATA.stop}").view(np.uint8).reshape(len(lines), _DATA.stop)
        heads = np.strings.strip(letters[:, :_SMALL].copy().view(f"S{_SMALL}").ravel())
        is_free = (letters == ord(",")).any(axis=1)
        is_large = (letters[:, :_SMALL] == ord("*")).any(axis=1)
        counts = np.where(is_large, 4, 8)

        free = [_free_fields(lines[number]) for number in np.flatnonzero(is_free)]
        heads[is_free] = [name for name, _ in free]
        counts[is_free] = [len(fields) for _, fields in free]
        free_fields = np.array([field for _, fields in free for field in fields], "S")

        fields = np.zeros(counts.sum(), f"S{max(_LARGE, free_fields.itemsize)}")
        fields[np.repeat(is_free, counts)] = free_fields
        for chosen, width in ((~is_free & is_large, _LARGE), (~is_free & ~is_large, _SMALL)):
            fields[np.repeat(chosen, counts)] = letters[chosen, _DATA].copy().view(f"S{width}").ravel()
        return heads, counts, np.strings.strip(fields)

    def named(self, name: str) -> IntArray:
        """The cards that have this name."""
        return np.flatnonzero(self.names == name.encode())

    def locator(self, cards: IntArray, width: int = 1) -> Locator:
        """Finds an item of a table with a row for each of these cards."""
        return lambda item: int(self._places[cards[item // width]])

    def longest(self, cards: IntArray) -> int:
        """The most fields that any of these cards has."""
        return int(np.diff(self._offsets)[cards].max(initial=0))

    def reals(self, cards: IntArray, width: int) -> FloatArray:
        """The first `width` fields of each card, with NaN for those that are blank."""
        sizes = np.minimum(np.diff(self._offsets)[cards], width)
        places = runs(np.arange(len(cards)) * width, sizes).values
        fields = self._fields[runs(self._offsets[cards], sizes).values]
        is_given = fields != b""
        places = places[is_given]
        fields = fields[is_given]

        # All the fields are parsed in one scan.
        text = b"\n".join(fields.tolist())
        if b"." in text:
            text = _BARE_EXPONENT.sub(rb"E\1", text)
        text = text.replace(b" ", b"?").replace(b"#", b"?")  # Either would hide a fault from the scanner.
        values, _, _ = scanning.scan(np.frombuffer(text, np.uint8), np.array([[0, len(text)]]), len(fields))
        if len(values) < len(fields):
            place = self.locator(cards, width)(int(places[len(values)]))
            raise self.source.error(place, f"expected a number, but found {words_of(fields[len(values)])!r}")

        table = np.full((len(cards), width), np.nan)
        table.flat[places] = values
        return table

    def integers(self, cards: IntArray, width: int) -> IntArray:
        """The first `width` fields of each card, with 0 for those that are blank."""
        return self.whole(cards, self.reals(cards, width))

    def whole(self, cards: IntArray, columns: FloatArray) -> IntArray:
        """Some columns of `reals`, which must hold whole numbers, with 0 for blanks."""
        filled = np.where(np.isnan(columns), 0, columns)
        return self.source.integers(filled, self.locator(cards, columns.shape[1]), "this card")
