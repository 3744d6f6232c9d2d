"""The syntax of a deck: keyword lines with parameters, each followed by lines of data."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from complexes.io.formats.common.includes import with_includes
from complexes.io.streams import scanning
from complexes.io.streams.source import Source, words_of
from complexes.support.arrays import IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

# Either *INCLUDE, INPUT=file, or a keyword whose data are in such a file. That keyword is `kept`.
_INCLUDE = re.compile(
    rb"^[ \t]*(?:\*include[ \t]*|(?P<kept>\*(?:node|element|nset|elset)[ \t]*(?:,[^\n]*?)?))"
    rb",[ \t]*input[ \t]*=(?P<file>[^,\n]*)(?(kept)(?=[ \t\r]*$)|[^\n]*)",
    re.IGNORECASE | re.MULTILINE,
)
# A keyword with further parameters after INPUT=, which `_INCLUDE` wants to come last.
_INPUT_FIRST = re.compile(rb"^(\*(?:node|element)[^\n]*?)(,[ \t]*input[ \t]*=[^,\n]*)(,[^\r\n]*)", re.I | re.M)
_COMMENT = re.compile(rb"\*\*[^\n]*")
# A keyword line goes on if it ends with a comma and the next line holds a parameter.
_KEYWORD = re.compile(rb"\*(?:[^\n]*,[ \t\r]*\n(?=[ \t]*(?:[A-Za-z][^\n*]*=|generate\s*\n)))*[^\n]*", re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_EMPTY_FIELD = re.compile(rb",(?=[ \t]*,)")


@dataclass(frozen=True)
class Keyword:
    """A keyword in lower case with no spaces, its parameters, and the bytes of its line and of its data."""

    source: Source
    name: str
    parameters: dict[str, str]
    at: int  # where its line starts
    start: int  # where its data start
    end: int

    def error(self, message: str) -> Error:
        """The error for a fault in this keyword or its data."""
        return self.source.error(self.at, message)

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be given."""
        if not self.parameters.get(parameter):
            raise self.error(f"*{self.name.upper()} needs the parameter {parameter.upper()}")
        return self.parameters[parameter]

    def spans(self) -> IntArray:
        """``(lines, 2)``: the byte at which each line of data starts, and at which it ends."""
        most = self.source.data.count(b"\n", self.start, self.end) + 1
        return scanning.lines(self.source.text, self.start, self.end, most)

    def words(self) -> list[list[str]]:
        """The fields of each line of data."""
        lines = words_of(self.source.data[self.start : self.end]).splitlines()
        return [[_unquoted(field) for field in _FIELD.findall(line) if field.strip()] for line in lines if line.strip()]

    def has_words(self) -> bool:
        """Whether the data hold anything but whole numbers."""
        return bool(self.source.data[self.start : self.end].translate(None, b"0123456789, \t\r\n"))

    def numbers(self) -> Ragged:
        """The numbers in each line of data. An empty field is 0."""
        text = _EMPTY_FIELD.sub(b",0", self.source.data[self.start : self.end]).replace(b",", b" ")
        letters = np.frombuffer(text, np.uint8)
        spans = scanning.lines(letters, 0, len(text), text.count(b"\n") + 1)
        values, offsets, at = scanning.scan(letters, spans, len(text) // 2 + 1)
        if len(offsets) <= len(spans):  # The scan stopped early, at a word.
            line = self.spans()[len(offsets) - 1, 0]
            found = words_of(text[at : at + 40]).split()[:1]
            raise self.source.error(line, f"expected a number in *{self.name.upper()}, but found {''.join(found)!r}")
        return Ragged(offsets, values)


def _unquoted(field: str) -> str:
    return field.strip().strip('"')


def _normalised(name: str) -> str:
    """Abaqus ignores case and spaces in the names of keywords and parameters."""
    return "".join(name.lower().split())


def keywords_of(main: Source, notes: list[str]) -> list[Keyword]:
    """The keywords of a deck and of the files that it includes."""
    source = main
    if b"input" in main.data.lower():
        main.data = _INPUT_FIRST.sub(rb"\1\3\2", main.data)
        source = with_includes(main, _INCLUDE, notes)

    def blanked(match: re.Match[bytes]) -> bytes:
        return b" " * len(match[0]) if _starts_line(source.data, match.start()) else match[0]

    # Comments become spaces, so that every byte keeps its place for error messages.
    source.data = _COMMENT.sub(blanked, source.data)
    lines = [match for match in _KEYWORD.finditer(source.data) if _starts_line(source.data, match.start())]

    # The data of a keyword reach to the next one.
    ends = [line.start() for line in lines[1:]] + [len(source.data)]
    keywords = []
    for line, end in zip(lines, ends, strict=False):
        name, *fields = _FIELD.findall(words_of(line[0]))
        pairs = [field.partition("=") for field in fields]
        parameters = {_normalised(key): _unquoted(value) for key, _, value in pairs}
        keywords.append(Keyword(source, _normalised(name[1:]), parameters, line.start(), line.end(), end))
    return keywords


def _starts_line(data: bytes, at: int) -> bool:
    return not data[data.rfind(b"\n", 0, at) + 1 : at].strip()
