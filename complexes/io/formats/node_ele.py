"""Pairs of .node and .ele files: polyhedra face by face (REGN_FACE), or the simplices of Triangle and TetGen."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from complexes.io import shapes
from complexes.io.record import Numbering, Record, joined, reordered, sliced, through, with_sizes
from complexes.io.streams.printing import print_rows, print_table
from complexes.io.streams.source import Cursor, Source, file_bytes, row_locator
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, offsets_of

# By the number of nodes: the kind, and where the file has each of our nodes. Triangle lists the node opposite each
# corner. TetGen starts with the edges 23 and 03.
_SIMPLICES = {
    3: (shapes.TRIANGLE, [0, 1, 2]),
    4: (shapes.TETRA, [0, 1, 2, 3]),
    6: (shapes.BY_NAME["triangle6"], [0, 1, 2, 5, 3, 4]),
    10: (shapes.BY_NAME["tetra10"], [0, 1, 2, 3, 6, 7, 9, 5, 8, 4]),
}


def _partner(path: Path) -> Path:
    """The other file of the pair, with an extension in the same case if there is one."""
    suffix = ".ele" if path.suffix.lower() == ".node" else ".node"
    names = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    if path.suffix.isupper():
        names.reverse()
    return next((name for name in names if name.exists()), names[0])


def _header(cursor: Cursor) -> list[int]:
    """The counts on the first line."""
    line = cursor.source.rows(cursor.spans(1, "the header"), "the header").values
    header = cursor.source.integers(line, lambda _: cursor.start, "the header")
    if len(header) < 2 or (header < 0).any():
        raise cursor.error("the header must have at least two counts")
    return [int(value) for value in header]


def _table(cursor: Cursor, count: int, width: int, what: str) -> FloatArray:
    """The rest of the file, as rows of `width` numbers. `cursor.locate` then finds a row."""
    if width > cursor.end:
        raise cursor.error(f"the header declares {width} numbers for each of {what}")
    spans = cursor.spans(count, what)
    cursor.finish(what)
    cursor.locate = row_locator(spans)
    return cursor.source.columns(spans, width, f"one of {what}")


@kernel()
def _walk(values: IntArray, cells: IntArray, faces: IntArray, face_counts: IntArray) -> tuple[int, int]:
    """Find each ``cell faces`` and each ``face n v1 ... vn``. Returns the cells found and the place reached."""
    at = found = 0
    for cell in range(len(cells)):
        if at + 2 > len(values) or values[at + 1] < 0:
            return cell, at
        cells[cell], face_counts[cell] = at, values[at + 1]
        at += 2
        for _ in range(face_counts[cell]):
            if at + 2 > len(values) or not 0 <= values[at + 1] <= len(values) - at - 2:
                return cell, at
            faces[found] = at + 2
            found, at = found + 1, at + 2 + values[at + 1]
    return len(cells), at


def _polyhedra(cursor: Cursor, count: int, points: FloatArray, nodes: Numbering) -> Record:
    """The cells of an .ele file that lists the faces of each."""
    values = cursor.integers_to_word("the cells")
    cursor.finish("the cells")
    cells, face_counts = np.zeros((2, min(count, len(values))), np.int64)
    faces = np.empty(len(values) // 2, np.int64)
    found, at = _walk(values, cells, faces, face_counts)
    if found < count or at < len(values):
        raise cursor.source.error(
            cursor.locate(at), f"the faces do not match their counts after {found} of {count} cells"
        )

    faces = faces[: face_counts.sum()]
    cycles = sliced(values, faces, values[faces - 1])
    vertices = nodes.places(cycles.values, through(cycles.offsets, reordered(cursor.locate, faces)))
    record = Record(points, np.full(count, shapes.POLYHEDRON, np.uint8), Ragged.of(np.zeros((count, 0), np.int64)))
    record.faces = Ragged(cycles.offsets, vertices)
    record.face_offsets = offsets_of(face_counts)
    record.locate_element = reordered(cursor.locate, cells)
    return record


def _simplices(cursor: Cursor, header: list[int], points: FloatArray, nodes: Numbering) -> Record:
    """The cells of an .ele file from Triangle or TetGen."""
    count, size, attributes = [*header, 0][:3]
    if size not in _SIMPLICES:
        raise cursor.error(f"a triangle has 3 or 6 nodes and a tetrahedron 4 or 10, not {size}")
    table = _table(cursor, count, 1 + size + attributes, "the elements")

    kind, order = _SIMPLICES[size]
    rows = Ragged(np.arange(count + 1) * size, table[:, 1:][:, order].ravel())
    locate = through(rows.offsets, cursor.locate)
    vertices = nodes.places(cursor.source.integers(rows.values, locate, "an element"), locate)
    record = Record(points, np.full(count, kind, np.uint8), Ragged(rows.offsets, vertices))
    record.locate_element = cursor.locate
    if attributes:
        record.cell_data["attributes"] = table[:, -1] if attributes == 1 else table[:, 1 + size :]
    return record


def read_node_ele(source: Source) -> Record:
    """Either file names the pair. Errors about cells then name the .ele file."""
    partner = _partner(source.path)
    if not partner.is_file():
        raise Error(f"{source.path} is one of a pair, but {partner} is missing; put the two side by side")
    other = Source(partner, file_bytes(partner), source.max_bytes)
    node, ele = map(Cursor, (source, other) if source.path.suffix.lower() == ".node" else (other, source))

    count, dim, attributes, markers = [*_header(node), 0, 0][:4]
    if dim not in (2, 3):
        raise node.error(f"points must have 2 or 3 coordinates, not {dim}")
    table = _table(node, count, 1 + dim + attributes + markers, "the points")
    points = table[:, 1 : 1 + dim]
    numbers = node.source.integers(table[:, 0], node.locate, "a point's number")
    node.source.require_finite(points, node.locate)
    nodes = Numbering(node.source, numbers, node.locate, "point")
    nodes.source = ele.source  # From here on, a point that is not found is a fault of the .ele file.
    header = _header(ele)
    record = _polyhedra(ele, header[0], points, nodes) if header[1] == 0 else _simplices(ele, header, points, nodes)
    record.point_numbers = numbers
    record.source = ele.source
    if attributes:
        values = table[:, 1 + dim : 1 + dim + attributes]
        record.point_data["attributes"] = values[:, 0] if attributes == 1 else values
    if markers:
        record.point_data["marker"] = table[:, -1]
    return record


def _face_lines(record: Record) -> Ragged:
    """For each solid a row ``cell faces``, and then a row ``face n v1 ... vn`` for each of its faces."""
    count = record.top_count
    faces, offsets = record.solid_faces(np.arange(count))
    face_counts = np.diff(offsets)
    cell_rows = Ragged.of(np.column_stack([np.arange(count), face_counts]))

    sized = with_sizes(faces)
    number_in_cell = np.arange(len(faces)) - np.repeat(offsets[:-1], face_counts)
    values = np.insert(sized.values, sized.offsets[:-1], number_in_cell)
    face_rows = Ragged(sized.offsets + np.arange(len(faces) + 1), values)

    order = np.insert(count + np.arange(len(faces)), offsets[:-1], np.arange(count))
    return joined([cell_rows, face_rows]).take(order)


def write_node_ele(path: Path, record: Record, binary: bool) -> None:
    """Simplices as Triangle and TetGen have them, and other solids face by face. Both are numbered from 0."""
    count = record.top_count
    nodes = record.top_cells()
    kinds = record.kinds[:count]
    simplices = np.isin(kinds, [shapes.TRIANGLE, shapes.TETRA]).all()
    if not simplices and shapes.DIMS[kinds[0]] != 3:
        raise Error("a pair of .node and .ele files holds triangles or solids only; write .vtu or .typ2")

    pair = [path, _partner(path)]
    node, ele = pair if path.suffix.lower() == ".node" else pair[::-1]
    with node.open("wb") as stream:
        stream.write(f"{len(record.points)} {record.points.shape[1]} 0 0\n".encode())
        print_table(stream, np.arange(len(record.points)), record.points)
    with ele.open("wb") as stream:
        if simplices:
            stream.write(f"{count} {nodes.offsets[1]} 0\n".encode())
            print_table(stream, np.arange(count), nodes.values.reshape(count, -1))
        else:
            stream.write(f"{count} 0\n".encode())
            print_rows(stream, _face_lines(record))
