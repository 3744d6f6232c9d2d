"""Stanford PLY, text or binary. Further properties of vertices and faces are point and cell data."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from complexes.io import shapes
from complexes.io.names import check_names
from complexes.io.record import Record, polygon_kinds, reordered, runs, table_of, through
from complexes.io.streams.printing import columns_of, in_space, print_table
from complexes.io.streams.source import Cursor, Locator, Source, row_locator, widened
from complexes.support.arrays import ByteArray, IntArray, NumberArray
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
_TYPES |= {f"{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    """One table. Each property has a name, the type of its length if it is a list, and its own type."""

    name: str
    count: int
    properties: list[tuple[str, str, str]] = field(default_factory=list)
    scalars: dict[str, NumberArray] = field(default_factory=dict)
    lists: dict[str, Ragged] = field(default_factory=dict)
    locate: Locator = int


def _header(cursor: Cursor) -> list[_Element]:
    """The elements that the header declares, still empty. The cursor takes the file's byte order."""
    if cursor.line("'ply'").split()[0].lower() != "ply":
        raise cursor.error("a PLY file must start with 'ply'")
    elements: list[_Element] = []
    order = None
    while (words := cursor.line("'end_header'").split())[0] != "end_header":
        match words:
            case ["comment" | "obj_info", *_]:
                pass
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count, *_]:
                elements.append(_Element(name, cursor.size(count, "a count")))
            case ["property", "list", size, kind, name, *_] if (
                elements and _TYPES.get(size, "f")[0] != "f" and kind in _TYPES
            ):
                elements[-1].properties.append((name, _TYPES[size], _TYPES[kind]))
            case ["property", kind, name, *_] if elements and kind in _TYPES:
                elements[-1].properties.append((name, "", _TYPES[kind]))
            case _:
                raise cursor.error(f"{' '.join(words)[:60]!r} is not a line of a PLY header")
    if order is None:
        raise cursor.error("the header has no format line")
    cursor.order = order
    cursor.source.binary = bool(order)
    return elements


@kernel()
def _walk(data: ByteArray, at: int, layout: IntArray, big_endian: bool, starts: IntArray) -> int:
    """Find the binary rows. `layout` has the bytes in each property's length (or 0) and in its items."""
    for row in range(len(starts) - 1):
        starts[row] = at
        for i in range(len(layout)):
            width = layout[i, 0]
            if at + width > len(data):
                return row
            length = 0 if width else 1
            for byte in range(width):
                length = min(256 * length + int(data[at + (byte if big_endian else width - 1 - byte)]), len(data))
            at += width + length * layout[i, 1]
        if at > len(data):
            return row
    starts[-1] = at
    return len(starts) - 1


def _read_element(cursor: Cursor, element: _Element) -> None:
    """Go through the properties, for all rows at once. Places count bytes, or the numbers of a text."""
    source = cursor.source
    what = f"the element {element.name!r}"
    offsets: IntArray
    if cursor.order:
        layout = np.array([(int(size[1:] or 0), int(code[1])) for _, size, code in element.properties])
        offsets = np.zeros(min(element.count, cursor.end - cursor.at + 1) + 1, np.int64)
        found = _walk(source.text, cursor.at, layout, cursor.order == ">", offsets)
        if found < element.count:
            raise source.unexpected(cursor.end, f"row {found + 1} of {element.count} of {what}")
        cursor.at = int(offsets[-1])
        element.locate = reordered(int, offsets)
    else:
        spans = cursor.spans(element.count, what)
        rows = source.rows(spans, what)
        element.locate = row_locator(spans)
        offsets = rows.offsets

    def step(code: str) -> int:
        """The places that one value of this type takes."""
        return int(code[1]) if cursor.order else 1

    def fetch(places: IntArray, code: str, locate: Locator) -> NumberArray:
        if cursor.order:  # A view in which a value starts at every byte.
            size = max(0, len(source.data) - step(code) + 1)
            return widened(np.ndarray(size, cursor.order + code, source.data, strides=(1,))[places])
        return rows.values[places] if code[0] == "f" else source.integers(rows.values[places], locate, what)

    at = offsets[:-1]
    ends = offsets[1:]
    mismatch = f"the row does not match the properties of {what}"
    for name, size, code in element.properties:
        source.require(at < ends, element.locate, mismatch)
        first = fetch(at, size or code, element.locate)  # The length of a list, or else the value itself.
        at = at + step(size or code)
        if size:
            source.require((first >= 0) & (first <= (ends - at) // step(code)), element.locate, mismatch)
            places = runs(at, first, step(code))
            values = fetch(places.values, code, through(places.offsets, element.locate))
            element.lists[name] = Ragged(places.offsets, values)
            at = at + first * step(code)
        else:
            element.scalars[name] = first
    source.require(at == ends, element.locate, mismatch)


def _gathered(scalars: dict[str, NumberArray]) -> dict[str, NumberArray]:
    """Properties ``name[0]``, ``name[1]``, ... as one array."""
    data = dict(scalars)
    for name in [name[:-3] for name in scalars if name.endswith("[0]")]:
        columns: list[NumberArray] = []
        while f"{name}[{len(columns)}]" in data:
            columns.append(data.pop(f"{name}[{len(columns)}]"))
        data[name] = np.column_stack(columns)
    return data


def read_ply(source: Source) -> Record:
    """Faces, or else edges."""
    cursor = Cursor(source)
    elements = {element.name: element for element in _header(cursor) if element.properties}
    header_end = cursor.start
    for element in elements.values():
        _read_element(cursor, element)
    cursor.finish("the last element")

    vertex, face, edge = (elements.get(name, _Element(name, 0)) for name in ("vertex", "face", "edge"))
    if not {"x", "y"} <= set(vertex.scalars):
        raise source.error(header_end, "the header must declare an element 'vertex' with properties x and y")
    points = np.column_stack([vertex.scalars.pop(axis) for axis in "xyz" if axis in vertex.scalars])
    cycles = face.lists.get("vertex_indices", face.lists.get("vertex_index"))
    if cycles is not None and face.count:
        cells = face
        kinds = polygon_kinds(cycles)
    elif {"vertex1", "vertex2"} <= set(edge.scalars):
        ends = np.column_stack([edge.scalars.pop("vertex1"), edge.scalars.pop("vertex2")])
        cycles = Ragged(np.arange(edge.count + 1) * 2, ends.ravel())
        cells = edge
        kinds = np.full(edge.count, shapes.LINE, np.uint8)
    else:
        raise source.error(header_end, "the file has no faces with a list 'vertex_indices'; is it a point cloud?")

    nodes = source.integers(cycles.values, through(cycles.offsets, cells.locate), "a face")
    record = Record(points.astype(np.float64), kinds, Ragged(cycles.offsets, nodes))
    record.point_data = _gathered(vertex.scalars)
    record.cell_data = _gathered(cells.scalars)
    record.locate_point = vertex.locate
    record.locate_element = cells.locate
    return record


def _word(name: str) -> str:
    return re.sub(r"[\s\x00-\x1f]", "_", name)


def _properties(data: dict[str, NumberArray]) -> dict[str, NumberArray]:
    """A column for each component of the data, in a type that PLY has."""
    # Brackets would be read as a component, and the last names are those of the lists of corners.
    check_names(data, "PLY", forbidden=r"\[\d+\]$|^vertex_ind(ex|ices)$", key=_word)
    columns = {}
    for name, values in data.items():
        fits_int32 = values.dtype.kind != "f" and np.abs(values).max(initial=0) < 2**31
        for i, column in enumerate(columns_of(values).T):
            word = _word(name) + (f"[{i}]" if values.ndim > 1 else "")
            is_colour = fits_int32 and word in ("red", "green", "blue", "alpha") and (column == column % 256).all()
            if is_colour:
                columns[word] = column.astype("u1")
            else:
                columns[word] = column.astype("<i4" if fits_int32 else "<f8")
    return columns


def _declared(columns: dict[str, NumberArray]) -> str:
    kinds = {"u": "uchar", "i": "int", "f": "double"}
    return "".join(f"property {kinds[column.dtype.kind]} {name}\n" for name, column in columns.items())


def write_ply(path: Path, record: Record, binary: bool) -> None:
    """Data with several components become the properties ``name[0]``, ``name[1]``, ..."""
    cycles = record.top_cells()
    sizes = cycles.sizes
    sizes_fit_a_byte = sizes.max() < 256
    clash = set("xyz") & set(record.point_data)
    if clash:
        raise Error(f"a PLY file cannot hold point data named {min(clash)!r}; rename them")
    vertex = _properties(dict(zip("xyz", in_space(record.points).T, strict=True)) | record.point_data)
    face = _properties(record.cell_data)
    header = (
        f"ply\nformat {'binary_little_endian' if binary else 'ascii'} 1.0\n"
        f"element vertex {len(record.points)}\n{_declared(vertex)}element face {len(sizes)}\n"
        f"property list {'uchar' if sizes_fit_a_byte else 'int'} int vertex_indices\n{_declared(face)}end_header\n"
    )
    with path.open("wb") as stream:

        def write_rows(tables: list[NumberArray]) -> None:
            if binary:
                stream.write(np.hstack([np.ascontiguousarray(columns_of(t)).view(np.uint8) for t in tables]).tobytes())
            else:
                print_table(stream, *tables)

        stream.write(header.encode())
        write_rows(list(vertex.values()))

        # Each run of faces of one size is a table.
        for run in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(sizes)) + 1):
            nodes = table_of(cycles, run, sizes[run[0]]).astype("<i4")
            write_rows(
                [sizes[run].astype("u1" if sizes_fit_a_byte else "<i4"), nodes, *(v[run] for v in face.values())]
            )
