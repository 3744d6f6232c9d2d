"""SU2 meshes. Markers become tags under their own names, which meshio would replace by numbers."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from complexes.io import shapes
from complexes.io.names import check_names
from complexes.io.record import Record, chained, composed, joined, sliced
from complexes.io.streams.printing import print_rows, print_table
from complexes.io.streams.source import Cursor, Locator, Source, row_locator
from complexes.support.arrays import IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_KINDS = [shapes.LINE, shapes.TRIANGLE, shapes.QUAD, shapes.TETRA, shapes.HEXAHEDRON, shapes.WEDGE, shapes.PYRAMID]


def _elements(source: Source, spans: IntArray) -> tuple[IntArray, Ragged, Locator]:
    """Each line has a VTK type and the nodes, and may end with a number."""
    rows = source.rows(spans, "an element")
    locate = row_locator(spans)
    values = source.integers(rows.values, row_locator(spans, rows.offsets), "an element")
    kinds = values[rows.offsets[:-1]]
    source.require(np.isin(kinds, _KINDS), locate, "element type {} is not one of SU2's", kinds)
    sizes = shapes.SIZES[kinds]
    source.require(rows.sizes > sizes, locate, "an element of this type needs {} nodes", sizes)
    return kinds.astype(np.uint8), sliced(values, rows.offsets[:-1] + 1, sizes), locate


def read_su2(source: Source) -> Record:
    """One zone. What follows the mesh, such as boxes for shape design, is ignored."""
    source.data = source.data.replace(b"%", b"#")
    cursor = Cursor(source)
    marker = ""
    counts: dict[str, int] = {}
    blocks: list[tuple[str, IntArray]] = []  # The marker, or "" for the cells, and the spans of the elements' lines.
    vertices = None

    while cursor.more() and not cursor.peek().startswith(("nperiodic", "ffd_")):
        key, equals, value = (part.strip() for part in cursor.line("a keyword").partition("="))
        if not equals:
            raise source.unexpected(cursor.start, "a keyword such as NELEM= (is a count too small?)")
        if key == "MARKER_TAG":
            marker = value
        elif key in ("NDIME", "NZONE", "NMARK", "NPOIN", "NELEM", "MARKER_ELEMS"):
            counts[key] = count = cursor.size([*value.split(), ""][0], f"the value of {key}")
            if (key == "NZONE" and count != 1) or (key == "NDIME" and count not in (2, 3)):
                raise cursor.error(f"a mesh must have one zone, in 2 or 3 dimensions, but {key} is {count}")
            if key == "NPOIN":
                vertices = cursor.spans(count, "the points")
            elif key in ("NELEM", "MARKER_ELEMS"):
                blocks.append((marker if key == "MARKER_ELEMS" else "", cursor.spans(count, "the elements")))

    if vertices is None or not {"NDIME", "NELEM"} <= set(counts) or len(blocks) <= counts.get("NMARK", 0):
        raise source.unexpected(cursor.end, "it has NDIME=, NELEM=, NPOIN= and all its markers")
    if "NMARK" not in counts and not source.data.rstrip(b" \t\0").endswith(b"\n"):
        raise source.unexpected(cursor.end, "NMARK=")

    kinds, nodes, places = zip(*(_elements(source, spans) for _, spans in blocks), strict=True)
    record = Record(source.columns(vertices, counts["NDIME"], "a point"), np.concatenate(kinds), joined(nodes))
    record.locate_point = row_locator(vertices)
    record.locate_element = chained(list(zip(map(len, kinds), places, strict=True)))
    if "NMARK" not in counts:
        record.notes.append("the file has no NMARK=, so it may be cut short before its markers")
    start = 0
    for name, spans in blocks:
        if name:
            record.add_group(name, np.arange(start, start + len(spans)))
        start += len(spans)
    return record


def _word(name: str) -> str:
    return "_".join(name.split())


def write_su2(path: Path, record: Record, binary: bool) -> None:
    """Tags of faces become markers."""
    dim = record.points.shape[1]
    count = record.top_count
    if shapes.DIMS[record.kinds[0]] != dim or not np.isin(record.kinds[:count], _KINDS).all():
        raise Error("an SU2 file holds standard cells that fill the plane or space; write .vtu")
    starts = record.nodes.offsets
    rows = Ragged(starts + np.arange(len(starts)), np.insert(record.nodes.values, starts[:-1], record.kinds))
    markers = {name: members for (name, k), members in record.groups.items() if k == dim - 1}
    check_names(markers, "SU2", forbidden=r"[%\x00-\x08\x0e-\x1b]|^\s+$", key=lambda name: composed(_word(name)))

    with path.open("wb") as stream:
        stream.write(f"NDIME= {dim}\nNELEM= {count}\n".encode())
        print_rows(stream, rows.take(np.arange(count)))
        stream.write(f"NPOIN= {len(record.points)}\n".encode())
        print_table(stream, record.points)
        stream.write(f"NMARK= {len(markers)}\n".encode())
        for name, members in markers.items():
            stream.write(f"MARKER_TAG= {_word(name)}\nMARKER_ELEMS= {len(members)}\n".encode())
            print_rows(stream, rows.take(members))
