"""VTK's legacy format (.vtk), text or binary, up to version 5.1."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.formats.vtk import structured
from complexes.io.formats.vtk.values import BIT, left_out, read_values
from complexes.io.record import Record, chained, joined, reordered, with_sizes
from complexes.io.streams.printing import columns_of, in_space, print_rows, print_table
from complexes.io.streams.source import Cursor, Locator, Source, strided
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_TYPES = {
    "unsigned_char": "u1", "char": "i1", "signed_char": "i1", "unsigned_short": "u2", "short": "i2",
    "unsigned_int": "u4", "int": "i4", "vtkidtype": "i4", "unsigned_long": "u8", "long": "i8",
    "float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8",
    "long_long": "i8", "unsigned_long_long": "u8", "bit": BIT,
    **{f"vtktype{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)},
}  # fmt: skip
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
_LATTICE = {
    "dimensions": (3, "i8"), "extent": (6, "i8"), "origin": (3, "f8"), "spacing": (3, "f8"), "aspect_ratio": (3, "f8"),
    "direction": (9, "f8"),
}  # fmt: skip
_ANY_TYPE = 0  # The types of the section CELLS are in CELL_TYPES.
_CELLS = {
    "cells": _ANY_TYPE,
    "vertices": vtk_cells.POLY_VERTEX,
    "lines": vtk_cells.POLY_LINE,
    "polygons": shapes.POLYGON,
    "triangle_strips": vtk_cells.STRIP,
}
_STRUCTURED = ("structured_points", "structured_grid", "rectilinear_grid")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")
_WORD = re.compile(rb"\s*\S+")
_LONGEST_NAME = 255  # VTK reads no more of a word.


class _UnknownSize(Exception):
    """Nothing after a binary array of an unknown type can be found."""


class _Parser:
    """Collects the sections, which may come in any order."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.cursor = Cursor(source)
        self.points: tuple[FloatArray, Locator] | None = None
        self.cells: dict[int, tuple[Ragged, Locator]] = {}  # By their type.
        self.types: IntArray | None = None
        self.lattice: dict[str, NumberArray] = {}  # What describes a structured data set.
        # By owner and name, each array and its byte in the file. The owner "" is the whole data set.
        self.arrays: dict[str, dict[str, tuple[NumberArray, int]]] = {"": {}, "point_data": {}, "cell_data": {}}
        self.owner = ""  # Of the arrays that are being read,
        self.tuples = 0  # and their length.
        self.notes: list[str] = []

    def heading(self, what: str, least: int) -> list[str]:
        """The words of the next line, which must be at least so many."""
        words = self.cursor.line(what).split()
        if len(words) < least:
            raise self.cursor.error(f"{words[0][:40]!r} must be followed by {least - 1} words: {what}")
        return words

    def counted_heading(self) -> int:
        """The count in a line such as ``POINT_DATA 8``."""
        return self.cursor.size(self.heading("a count", 2)[1], "a count")

    def typed_integers(self, count: int, what: str) -> IntArray:
        """The integers after a line such as ``OFFSETS vtktypeint64``."""
        kind = self.heading("a type", 2)[1]
        values = self.array(count, 1, kind, what)
        return self.source.integers(values, self.cursor.locate, what)

    def skip_metadata(self) -> None:
        if self.cursor.peek() == "metadata":  # It ends at a blank line.
            self.cursor.more()
            blank = _BLANK_LINE.search(self.source.data, self.cursor.at)
            self.cursor.at = blank.end() if blank else self.cursor.end

    def array(self, count: int, width: int, kind: str, what: str) -> NumberArray:
        """The next `count` tuples of `width` numbers, whose type VTK calls `kind`."""
        if kind.lower() not in _TYPES or not 0 < width < 2**20:
            raise self.cursor.error(f"{what} has {width} components of type {kind[:40]!r}, which is not read")
        values = read_values(self.cursor, count * width, _TYPES[kind.lower()], what)
        self.skip_metadata()
        return values if width == 1 else values.reshape(count, width)

    def named(self, name: str, count: int, width: int, kind: str) -> None:
        """Keep the next array under its name or, if it holds no numbers, skip it."""
        cursor = self.cursor
        at = self.cursor.start
        if kind.lower() in _TYPES:
            self.arrays[self.owner][unquote(name)] = self.array(count, width, kind, f"the array {name!r}"), at
            return

        if self.owner:
            self.notes.append(left_out(unquote(name), kind))
        if kind.lower() in ("string", "utf8_string"):
            self.skip_strings(count * width)
        elif kind.lower() == "variant":  # Each is a line of text, in a binary file too.
            cursor.spans(count * width, f"the array {name!r}")
        elif not cursor.order:
            self.skip_words(count * width)
        elif self.owner:
            self.notes.append(f"the arrays after {unquote(name)!r} are left out, as its size is not known")
            raise _UnknownSize
        else:
            raise cursor.error(f"the array {name!r} has the type {kind[:40]!r}, whose size is not known")
        self.skip_metadata()

    def skip_words(self, count: int) -> None:
        for _ in range(count):
            word = _WORD.match(self.source.data, self.cursor.at)
            if not word:
                raise self.source.unexpected(self.cursor.end, "the last value of an array")
            self.cursor.at = word.end()

    def skip_strings(self, count: int) -> None:
        cursor = self.cursor
        for _ in range(count):
            if cursor.at >= cursor.end:
                raise self.source.unexpected(cursor.end, "the last of the strings")
            if cursor.order:  # The first two bits say how many bytes hold the length.
                size = 8 >> (self.source.data[cursor.at] >> 6)
                length = int.from_bytes(self.source.data[cursor.at : cursor.at + size]) % 2 ** (8 * size - 2)
                cursor.at = min(cursor.at + size + length, cursor.end)
            else:
                cursor.raw_line()

    def read_cells(self, key: str) -> None:
        """A section of cells: as offsets and connectivity from version 5 on, and before that as counted rows."""
        cursor = self.cursor
        what = f"the {key}"
        count, total = (cursor.size(word, "a count") for word in self.heading("two counts", 3)[1:3])
        if cursor.peek() == "offsets":
            offsets = self.typed_integers(count, what)
            if not count or offsets[0] != 0 or offsets[-1] != total or (offsets[1:] < offsets[:-1]).any():
                raise cursor.error(f"the offsets must rise from 0 to {total}")
            values = self.typed_integers(total, what)
            rows = Ragged(offsets, values)
            heads = offsets
        else:
            values = self.array(total, 1, "int", what)
            rows, heads = vtk_cells.counted(self.source, values, count, cursor.locate, what)
        self.cells[_CELLS[key]] = rows, reordered(cursor.locate, heads)

    def read_attribute(self, key: str) -> None:
        """A section of data, such as SCALARS or FIELD. Each has its own form of heading."""
        cursor = self.cursor
        _, name, *rest = self.heading("a name, and a type or a count", 3)
        if key == "field":
            for _ in range(cursor.size(rest[0], "the number of arrays")):
                if cursor.peek() == "null_array":
                    cursor.line("an array")
                    continue
                name, width, count, kind = self.heading("components, tuples and a type", 4)[:4]
                self.named(name, cursor.size(count, "a count"), cursor.size(width, "a count"), kind)
        elif key == "scalars":
            width = rest[1] if len(rest) > 1 else "1"
            if cursor.peek() == "lookup_table":
                cursor.line("a table")
            self.named(name, self.tuples, cursor.size(width, "the number of components"), rest[0])
        elif key in _WIDTHS:
            self.named(name, self.tuples, _WIDTHS[key], rest[0])
        elif key == "texture_coordinates":
            self.named(name, self.tuples, cursor.size(rest[0], "a dimension"), rest[-1])
        elif key == "lookup_table":
            self.array(cursor.size(rest[0], "a count"), 4, "unsigned_char" if cursor.order else "float", "a table")
        elif cursor.order:
            self.named(name, self.tuples, cursor.size(rest[0], "a count"), "unsigned_char")
        else:  # VTK writes any scalars that are bytes as colours, which in text are fractions of 255.
            at = cursor.start
            fractions = self.array(self.tuples, cursor.size(rest[0], "a count"), "float", f"the array {name!r}")
            self.arrays[self.owner][unquote(name)] = np.rint(255 * np.nan_to_num(fractions).clip(0, 1)).astype(int), at

    def read_section(self) -> None:
        """The next section, whichever it is."""
        cursor = self.cursor
        key = self.cursor.peek()
        if key == "points":
            _, count, kind = self.heading("a count and a type", 3)[:3]
            points = self.array(cursor.size(count, "a count"), 3, kind, "the points")
            self.points = points.astype(np.float64), strided(cursor.locate, 3)
        elif key in _CELLS:
            self.read_cells(key)
        elif key == "cell_types":
            self.types = self.array(self.counted_heading(), 1, "int", "the cell types")
        elif key in self.arrays:
            self.owner = key
            self.tuples = self.counted_heading()
        elif key in _LATTICE:
            cursor.more()
            start = cursor.at + len(key)
            cursor.line("some numbers")
            numbers = Cursor(self.source, start, cursor.at).numbers(*_LATTICE[key], key)
            self.lattice[key.replace("aspect_ratio", "spacing")] = numbers
        elif key in ("x_coordinates", "y_coordinates", "z_coordinates"):
            _, count, kind = self.heading("a count and a type", 3)[:3]
            self.lattice[key[0]] = self.array(cursor.size(count, "a count"), 1, kind, "the coordinates")
        elif key in ("field", "scalars", "texture_coordinates", "color_scalars", "lookup_table", *_WIDTHS):
            self.read_attribute(key)
        else:
            raise self.source.unexpected(cursor.at, "a keyword such as POINTS or CELLS (is a count too small?)")

    def fill_lattice(self, dataset: str, at: int) -> None:
        """Make the points and cells of a structured data set."""
        extent = [index for size in self.lattice.get("dimensions", [0, 0, 0]) for index in (0, int(size) - 1)]
        ranges = structured.extent_ranges(self.source, [int(i) for i in self.lattice.get("extent", extent)], at)

        if dataset == "structured_points":
            placement = [
                self.lattice.get(key, np.array(default, float)) for key, default in structured.PLACEMENT.items()
            ]
            self.points = structured.image_points(ranges, *placement), lambda point: at
        elif dataset == "rectilinear_grid":
            axes = [self.lattice.get(name, np.array(indices)) for name, indices in zip("xyz", ranges, strict=True)]
            if list(map(len, axes)) == list(map(len, ranges)):
                self.points = structured.grid_points(axes), lambda point: at
        if self.points is None or len(self.points[0]) != math.prod(map(len, ranges)):
            raise self.source.error(at, "the points do not match the DIMENSIONS")

        rows, self.types = structured.grid_cells(ranges)
        self.cells = {_ANY_TYPE: (rows, lambda cell: at)}

    def record(self, old_hexahedra: bool) -> Record:
        """The record of all that has been read."""
        source = self.source
        end = len(self.source.data)
        if self.points is None or not self.cells:
            raise source.error(end, "the file ends without its POINTS and its cells")
        codes = [code for code in _CELLS.values() if code in self.cells]
        counts = [len(self.cells[code][0].offsets) - 1 for code in codes]
        types = np.repeat(codes, counts) if codes != [_ANY_TYPE] else self.types
        if types is None or len(types) != sum(counts):
            raise source.error(end, f"the file ends without CELL_TYPES for its {sum(counts)} cells")

        rows = joined([self.cells[code][0] for code in codes])
        locate = chained([(n, self.cells[code][1]) for code, n in zip(codes, counts, strict=True)])
        points, locate_point = self.points
        record = Record(points, types, rows, locate_point=locate_point, notes=self.notes)

        # The row of a polyhedron lists its faces, not its nodes.
        is_polyhedron = types == shapes.POLYHEDRON
        if is_polyhedron.any():
            empty = Ragged(np.zeros(len(types) + 1, np.int64), rows.values[:0])
            record.faces, record.face_offsets = vtk_cells.split_faces(
                source, _chosen(is_polyhedron, rows, empty), locate
            )
            record.nodes = _chosen(~is_polyhedron, rows, empty)

        for owner, data, count in (
            ("point_data", record.point_data, len(record.points)),
            ("cell_data", record.cell_data, len(types)),
        ):
            for name, (values, at) in self.arrays[owner].items():
                if len(values) != count:
                    raise source.error(at, f"the array {name!r} has {len(values)} tuples, not {count}")
                data[name] = values
        vtk_cells.set_kinds(source, record, types, locate, old_hexahedra=old_hexahedra)
        vtk_cells.set_tags(source, record, self.arrays[""])
        return record


def _chosen(first: BoolArray, rows: Ragged, others: Ragged) -> Ragged:
    """Row i of `rows` where ``first[i]``, and else of `others`."""
    return joined([rows, others]).take(np.arange(len(first)) + len(first) * ~first)


def read_vtk(source: Source) -> Record:
    """Unstructured grids, polygonal data and the three structured data sets."""
    parser = _Parser(source)
    cursor = parser.cursor
    header = re.compile(rb"#\W*vtk\W+datafile", re.IGNORECASE).search(source.data, 0, 4096)
    if not header:
        raise source.error(0, "a VTK file must start with '# vtk DataFile Version'")
    cursor.at = header.start()
    is_old = bool(re.search(r"version\s+[0-4]\b", cursor.raw_line(), re.IGNORECASE))
    cursor.raw_line()  # the title, which may be blank
    if cursor.peek() not in ("ascii", "binary"):
        cursor.line("ASCII or BINARY")
    form = cursor.line("ASCII or BINARY").split()[0].lower()
    if form not in ("ascii", "binary"):
        raise cursor.error("expected ASCII or BINARY after the title")

    keyword, dataset = (word.lower() for word in parser.heading("the type of the data set", 2)[:2])
    at = cursor.start
    if keyword != "dataset" or dataset not in ("unstructured_grid", "polydata", *_STRUCTURED):
        raise cursor.error("expected DATASET and a type such as UNSTRUCTURED_GRID or POLYDATA")
    if form == "binary":
        cursor.order = ">"
        source.binary = True

    with suppress(_UnknownSize):
        while cursor.more():
            parser.read_section()
    if dataset in _STRUCTURED:
        parser.fill_lattice(dataset, at)
    return parser.record(is_old)


def _write_values(stream: BinaryIO, heading: str, values: NumberArray | Ragged, code: str, binary: bool) -> None:
    stream.write(heading.encode() + b"\n")
    if binary:
        flat = values.values if isinstance(values, Ragged) else values
        stream.writelines([flat.astype(">" + code).tobytes(), b"\n"])
    elif isinstance(values, Ragged):
        print_rows(stream, values)
    else:
        print_table(stream, values)


def _word(name: str) -> str:
    """A name as one word, which no reader takes for a keyword."""
    word = quote(name, ":")
    if word.lower().startswith(("metadata", "null_array")):
        word = f"%{ord(word[0]):02X}{word[1:]}"
    if len(word) > _LONGEST_NAME:
        raise Error(f"a legacy VTK file cannot hold the name {name!r}, which is too long; shorten it, or write .vtu")
    return word


def _type_of(values: NumberArray) -> str:
    """A type that holds the values. meshio knows none of 64 bits whose size is the same on every machine."""
    if values.dtype.kind == "f":
        return "double"
    if values.itemsize == 1:
        return "short"
    return "int" if values.min(initial=0) >= -(2**31) and values.max(initial=0) < 2**31 else "vtktypeint64"


def _write_field(stream: BinaryIO, heading: str, arrays: dict[str, NumberArray], binary: bool) -> None:
    if arrays:
        stream.write(f"{heading}FIELD FieldData {len(arrays)}\n".encode())
    for name, values in arrays.items():
        table = columns_of(values)
        kind = _type_of(table)
        _write_values(stream, f"{_word(name)} {table.shape[1]} {len(table)} {kind}", table, _TYPES[kind], binary)


def write_vtk(path: Path, record: Record, binary: bool) -> None:
    """Version 4.2, which old and new readers both take."""
    grid = vtk_cells.grid_of(record)
    count = len(grid.types)
    rows = grid.nodes
    if record.faces is not None:
        rows = _chosen(grid.types == shapes.POLYHEDRON, vtk_cells.face_streams(record, count), rows)
    rows = with_sizes(rows)

    with path.open("wb") as stream:
        form = "BINARY" if binary else "ASCII"
        stream.write(f"# vtk DataFile Version 4.2\nmesh\n{form}\nDATASET UNSTRUCTURED_GRID\n".encode())
        _write_field(stream, "", grid.field_data, binary)
        _write_values(stream, f"POINTS {len(record.points)} double", in_space(record.points), "f8", binary)
        _write_values(stream, f"CELLS {count} {len(rows.values)}", rows, "i4", binary)
        _write_values(stream, f"CELL_TYPES {count}", grid.types, "i4", binary)
        _write_field(stream, f"POINT_DATA {len(record.points)}\n", record.point_data, binary)
        _write_field(stream, f"CELL_DATA {count}\n", grid.cell_data, binary)
