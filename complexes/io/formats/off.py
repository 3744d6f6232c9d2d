"""Geomview's OFF, as text. Normals and colours after the coordinates or the vertex numbers are ignored."""

from __future__ import annotations

import re
from pathlib import Path

from complexes.io.record import Record, polygon_kinds, sliced, with_sizes
from complexes.io.streams.printing import in_space, print_rows, print_table
from complexes.io.streams.source import Cursor, Source, row_locator
from complexes.topology.ragged import Ragged

_KEYWORD = re.compile(rb"(?:ST)?C?N?(n?)OFF")


def read_off(source: Source) -> Record:
    """The keyword may be missing, or share its line with the counts."""
    cursor = Cursor(source)
    dim = 3
    cursor.more()
    keyword = _KEYWORD.match(source.data, cursor.at)
    if keyword:
        cursor.at = keyword.end()
        if keyword[1]:
            dim = cursor.count("the dimension")
        if not 0 < dim <= 3:
            raise cursor.error(f"points must have 1 to 3 coordinates, not {dim}")

    counts = source.columns(cursor.spans(1, "the counts"), 2, "the counts")[0]
    point_count, face_count = source.integers(counts, lambda _: cursor.start, "the counts").tolist()
    vertices = cursor.spans(point_count, "the vertices")
    points = source.columns(vertices, dim, "a vertex")
    faces = cursor.spans(face_count, "the faces")
    cursor.finish("the faces")

    # A face is its number of vertices, those, and perhaps a colour.
    rows = source.rows(faces, "a face")
    locate = row_locator(faces)
    sizes = source.integers(rows.values[rows.offsets[:-1]], locate, "a face")
    fits = (sizes >= 0) & (sizes < rows.sizes)
    source.require(fits, locate, "the face does not list the {} vertices that it declares", sizes)
    cycles = sliced(rows.values, rows.offsets[:-1] + 1, sizes)
    cycles = Ragged(cycles.offsets, source.integers(cycles.values, row_locator(faces, cycles.offsets), "a face"))
    return Record(points, polygon_kinds(cycles), cycles, locate_point=row_locator(vertices), locate_element=locate)


def write_off(path: Path, record: Record, binary: bool) -> None:
    """Points and faces alone."""
    with path.open("wb") as stream:
        stream.write(f"OFF\n{len(record.points)} {record.top_count} 0\n".encode())
        print_table(stream, in_space(record.points))
        print_rows(stream, with_sizes(record.top_cells()))
