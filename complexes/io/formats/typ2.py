"""The polygonal meshes of the FVCA5 benchmark (.typ2)."""

from __future__ import annotations

from pathlib import Path

from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.record import Record, polygon_kinds, reordered, with_sizes
from complexes.io.streams.printing import print_rows, print_table
from complexes.io.streams.source import Cursor, Source, strided
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged


def _heading(cursor: Cursor, *words: str) -> None:
    """Pass over a line that must start with one of these words."""
    if not cursor.peek().startswith(words):
        cursor.more()
        raise cursor.source.unexpected(cursor.at, f"the heading {words[0]!r}")
    cursor.line("a heading")


def read_typ2(source: Source) -> Record:
    """A block of centres becomes the cell data ``centers``. Lists of edges add nothing, and are ignored."""
    cursor = Cursor(source)
    _heading(cursor, "vertices")
    points = cursor.numbers(2 * cursor.count("the number of vertices"), "f8", "the vertices").reshape(-1, 2)
    locate_point = strided(cursor.locate, 2)

    _heading(cursor, "cells", "control")
    count = cursor.count("the number of cells")
    values = cursor.integers_to_word("the cells")
    if cursor.more() and not cursor.peek().startswith(("cent", "edges", "all")):
        raise source.unexpected(cursor.at, "a number in the cells")

    cycles, heads = vtk_cells.counted(source, values, count, cursor.locate, "the cells")
    record = Record(points, polygon_kinds(cycles), Ragged(cycles.offsets, cycles.values - 1), first_number=1)
    record.locate_point = locate_point
    record.locate_element = reordered(cursor.locate, heads)
    if cursor.peek().startswith("cent"):
        cursor.line("a heading")
        record.cell_data["centers"] = cursor.numbers(2 * count, "f8", "the centres").reshape(-1, 2)
    return record


def write_typ2(path: Path, record: Record, binary: bool) -> None:
    """Points, cells and, if the mesh has them, the cell data ``centers``."""
    if record.points.shape[1] != 2:
        raise Error("a typ2 file holds meshes in the plane only; write .vtu, .ply or .obj")
    cycles = record.top_cells()
    with path.open("wb") as stream:
        stream.write(f"Vertices\n{len(record.points)}\n".encode())
        print_table(stream, record.points)
        stream.write(f"cells\n{record.top_count}\n".encode())
        print_rows(stream, with_sizes(Ragged(cycles.offsets, cycles.values + 1)))
        centres = record.cell_data.get("centers")
        if centres is not None and centres.shape[1:] == (2,):
            stream.write(b"centers\n")
            print_table(stream, centres)
