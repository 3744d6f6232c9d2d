"""STL, text or binary. Each triangle repeats its points, so equal points are merged."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from complexes.io import shapes
from complexes.io.record import Record, first_equal_rows, merged_points, reordered
from complexes.io.streams.printing import in_space, print_table
from complexes.io.streams.source import Cursor, Locator, Source, row_locator, strided, widened, words_of
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_FACET = np.dtype([("normal", "<f4", 3), ("points", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER_BYTES = 84  # 80 of text, and the number of triangles.
_STATEMENTS = (b"facet", b"outer", b"vertex", b"vertex", b"vertex", b"endloop", b"endfacet")


def _start_with(source: Source, spans: IntArray, keyword: bytes) -> BoolArray:
    """Which lines start with this keyword, in any case."""
    text = source.text
    found = np.ones(len(spans), bool)
    for i, letter in enumerate(keyword):
        lower_case = text[np.minimum(spans[:, 0] + i, len(text) - 1)] | 32
        found &= lower_case == letter
    return found


def _text(source: Source) -> tuple[FloatArray, Locator, list[tuple[str, int]]]:
    """The corners, a way to find one, and the name and first triangle of each solid."""
    spans = source.lines()
    opens = _start_with(source, spans, b"solid")
    closes = _start_with(source, spans, b"endsolid")
    body = spans[~(opens | closes)]

    # Each triangle takes the seven lines of `_STATEMENTS`.
    expected = np.zeros(len(body), bool)
    for i, keyword in enumerate(_STATEMENTS):
        expected[i::7] = _start_with(source, body[i::7], keyword)
    if not expected.all():
        line = int(np.argmin(expected))
        raise source.unexpected(int(body[line, 0]), repr(_STATEMENTS[line % 7].decode()))
    if len(body) % 7 or not closes[-1]:
        raise source.unexpected(len(source.data), "'endsolid'")

    corners = body.reshape(-1, 7, 2)[:, 2:5].reshape(-1, 2) + np.array([len(b"vertex"), 0])
    solids = [
        (words_of(source.data[start + 5 : end]).strip(), int(np.searchsorted(body[:, 0], start)) // 7)
        for start, end in spans[opens].tolist()
    ]
    return source.columns(corners, 3, "a vertex"), row_locator(corners), solids


def read_stl(source: Source) -> Record:
    """Several named solids become tags. Triangles that merging makes void or repeats are dropped."""
    raw = source.raw
    solids: list[tuple[str, int]] = []
    count = int.from_bytes(raw[80:_HEADER_BYTES], "little")
    binary_size = _HEADER_BYTES + _FACET.itemsize * count

    # A binary file may start with "solid" too, but only it has just this length.
    if len(raw) != binary_size and Cursor(source).peek().startswith("solid") and b"\0" not in source.data[80:134]:
        corners, locate, solids = _text(source)
    else:
        source.binary = b"\0" in source.data
        if len(raw) < binary_size:
            raise source.error(
                80 if source.binary else 0,
                f"the file does not start as text with 'solid', and is too short for binary STL with {count} triangles",
            )
        corners = widened(np.frombuffer(raw, _FACET, count, _HEADER_BYTES)["points"]).reshape(-1, 3)

        def locate(corner: int) -> int:
            return _HEADER_BYTES + _FACET.itemsize * (corner // 3)

    source.require_finite(corners, locate)
    kept, numbers = merged_points(corners)
    triangles = numbers.reshape(-1, 3)
    ranked = np.sort(triangles, axis=1)
    first = first_equal_rows(ranked)
    proper = (ranked[:, 1:] != ranked[:, :-1]).all(axis=1)
    good = proper & (first == np.arange(len(first)))
    record = Record(corners[kept], np.full(good.sum(), shapes.TRIANGLE, np.uint8), Ragged.of(triangles[good]))
    record.locate_element = reordered(strided(locate, 3), np.flatnonzero(good))
    if not good.all():
        record.notes.append(f"{(~good).sum()} triangles are dropped, as they repeat a point or another triangle")

    if len(solids) > 1:
        renumbered = (np.cumsum(good) - 1)[first]
        for (name, start), stop in zip(solids, [start for _, start in solids[1:]] + [len(good)], strict=True):
            if name:
                record.add_group(name, renumbered[start:stop][proper[start:stop]])
    return record


def write_stl(path: Path, record: Record, binary: bool) -> None:
    """Text keeps every bit of the coordinates; binary STL has single precision."""
    if (record.kinds[: record.top_count] != shapes.TRIANGLE).any():
        raise Error("an STL file holds triangles only; write .ply, .obj or .vtu")
    corners = in_space(record.points)[record.top_cells().values].reshape(-1, 3, 3)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    with path.open("wb") as stream:
        if binary:
            facets = np.zeros(len(corners), _FACET)
            facets["normal"] = normals
            facets["points"] = corners
            stream.writelines([b"mesh".ljust(80), len(facets).to_bytes(4, "little"), facets.tobytes()])
        else:
            line = "facet normal %.7g %.7g %.7g\n outer loop\n" + "  vertex %r %r %r\n" * 3 + " endloop\nendfacet\n"
            stream.write(b"solid mesh\n")
            print_table(stream, normals, corners.reshape(-1, 9), line=line)
            stream.write(b"endsolid mesh\n")
