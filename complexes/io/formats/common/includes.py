"""Input decks that include other files, as one text whose faults are still reported by file and line."""

from __future__ import annotations

import bisect
import re
from dataclasses import dataclass
from pathlib import Path

from complexes.io.streams.source import Source, file_bytes, words_of
from complexes.support.errors import Error

_DEEPEST = 50
_INCLUDE_BYTES = 2**16  # Charged for each repeat, so that tiny files cannot include each other without end.


@dataclass(frozen=True)
class _Piece:
    """A stretch of the bytes of one file."""

    source: Source
    start: int
    end: int


class _Spliced(Source):
    """Pieces of several files as one text."""

    def __init__(self, main: Source, pieces: list[_Piece]) -> None:
        texts = [piece.source.data[piece.start : piece.end] + b"\n" for piece in pieces]
        super().__init__(main.path, b"".join(texts), main.max_bytes)
        self._pieces = pieces
        self._starts = [0]
        for text in texts[:-1]:
            self._starts.append(self._starts[-1] + len(text))

    def place(self, at: int) -> str:
        number = max(bisect.bisect_right(self._starts, at) - 1, 0)
        piece = self._pieces[number]
        return piece.source.place(piece.start + at - self._starts[number])


def with_includes(main: Source, statement: re.Pattern[bytes], missing: list[str]) -> Source:
    """The deck with each `statement` replaced by the file that its group ``file`` names.

    A group ``kept`` stays, ahead of the file. A file that is not there may hold only loads or materials, so it
    is noted in `missing` and is no error.
    """
    seen: set[Path] = set()

    def pieces_of(source: Source, parents: tuple[Path, ...]) -> list[_Piece]:
        pieces = []
        start = 0
        for match in statement.finditer(source.data):
            kept_end = match.end("kept") if match.groupdict().get("kept") else match.start()
            pieces.append(_Piece(source, start, kept_end))
            start = match.end()

            name = "".join(line.strip() for line in words_of(match["file"]).splitlines()).strip("\"'")
            relative = name.replace("\\", "/").replace("\0", "")
            candidates = [folder / relative for folder in (main.path.parent, source.path.parent)]
            path = next((path for path in candidates if _is_file(path)), None)
            if path is None:
                missing.append(f"the included file {name!r} is missing, and what it defines is left out")
                continue

            real = path.resolve()
            if real in parents or len(parents) > _DEEPEST:
                raise source.error(match.start(), f"the file {name!r} includes itself")
            included = Source(path, file_bytes(path))
            if real in seen:
                main.spend(len(included.data) + _INCLUDE_BYTES, 0, f"including {name!r} again")
            else:
                main.allow(len(included.data))
            seen.add(real)
            pieces += pieces_of(included, (*parents, real))
        return [*pieces, _Piece(source, start, len(source.data))]

    pieces = pieces_of(main, (main.path.resolve(),))
    return main if len(pieces) == 1 else _Spliced(main, pieces)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # The name is too long, or the file system cannot spell it.
        return False


def explained(error: Error, notes: list[str]) -> Error:
    """An error, with what was passed over before it and may be its cause."""
    return Error("; ".join([str(error), *dict.fromkeys(notes)]))
