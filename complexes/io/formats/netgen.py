"""Netgen's .vol files. Each section is a keyword, a count and that many rows; unknown ones are passed over."""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.node_orders import BLANK, ElementLists, fill_blank_midnodes, node_orders
from complexes.io.formats.common.sets import add_labels
from complexes.io.record import Record, by_label, chained, joined, sliced, table_of
from complexes.io.streams.source import Cursor, Source, row_locator, words_of
from complexes.support.arrays import IntArray
from complexes.topology.ragged import Ragged

_ORDERS = node_orders(
    {
        shapes.TRIANGLE: "0 1 2 12 02 01",
        shapes.QUAD: "0 1 2 3 01 23 03 12",
        shapes.TETRA: "0 2 1 3 02 01 03 12 23 13",
        shapes.PYRAMID: "0 3 2 1 4 03 12 01 23 04 34 24 14",
        shapes.WEDGE: "0 2 1 3 5 4 02 01 12 03 25 14 35 34 45",
        shapes.HEXAHEDRON: "0 3 2 1 4 7 6 5 03 12 01 23 47 56 45 67 04 37 26 15",
    }
)
# The linear kind, by the dimension and the number of nodes.
_KINDS = {(shapes.SHAPES[linear].dim, size): linear for linear, size in _ORDERS}
_KINDS |= {(0, 1): shapes.VERTEX, (1, 2): shapes.LINE, (3, 12): shapes.WEDGE}
# A wedge of 12 nodes has none on its upright edges. These columns make it one of 15, with 12 for a blank.
_WEDGE12 = [0, 1, 2, 3, 4, 5, 7, 6, 8, 12, 12, 12, 10, 9, 11]

_KEYWORD = re.compile(rb"\n[ \t]*([a-z][a-z0-9_]{4,})\b")
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
_PLACEHOLDER = re.compile(r"cd\d_\d+|")  # meshio's name for a number that has none
_PERIODIC = 2  # among the identification types


@dataclass(frozen=True)
class _SectionColumns:
    """The columns of a section of elements. One with no fixed `size` has it just before the nodes."""

    dim: int
    index: int  # of the number of the element's material, face or edge
    first_node: int
    size: int = 0


_SURFACE_COLUMNS = _SectionColumns(dim=2, index=1, first_node=5)
_EDGE_COLUMNS = _SectionColumns(dim=1, index=0, first_node=2, size=2)
_SECTIONS = {
    "volumeelements": _SectionColumns(dim=3, index=0, first_node=2),
    **dict.fromkeys(("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"), _SURFACE_COLUMNS),
    **dict.fromkeys(("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"), _EDGE_COLUMNS),
    "edgesegmentsgi3": _SectionColumns(dim=1, index=6, first_node=0, size=2),
    "pointelements": _SectionColumns(dim=0, index=1, first_node=0, size=1),
}
_GZIP_MAGIC = b"\x1f\x8b"
_EDGE_NUMBER = 8  # the column of edgesegmentsgi2 that names an edge in 3D


def _unzipped(source: Source) -> Source:
    """The text of a .vol.gz, unpacked in pieces so that the limit on memory can stop it."""
    if not source.raw.startswith(_GZIP_MAGIC):
        return source
    stream = zlib.decompressobj(wbits=31)
    pieces = []
    rest = source.raw
    try:
        while not stream.eof:
            pieces.append(stream.decompress(rest, 2**24))
            rest = stream.unconsumed_tail
            source.spend(len(pieces[-1]), 0, "unpacking")
            if not pieces[-1] and not stream.eof:
                raise source.error(0, "the compressed data are cut short")
    except zlib.error as reason:
        raise source.error(0, f"the compressed data are damaged: {reason}") from None
    return Source(source.path, b"".join(pieces), source.max_bytes)


def _completed(nodes: Ragged) -> Ragged:
    """The rows, with each wedge of 12 nodes as one of 15."""
    wedges = np.flatnonzero(nodes.sizes == 12)
    if not len(wedges):
        return nodes
    table = np.column_stack([table_of(nodes, wedges, 12), np.full(len(wedges), BLANK)])

    # The new rows are appended, and then taken in place of the old.
    rows = np.arange(len(nodes))
    rows[wedges] = len(nodes) + np.arange(len(wedges))
    return joined([nodes, Ragged.of(table[:, _WEDGE12])]).take(rows)


class _NetgenReader:
    """Finds where each section starts, so that they can be read in any order."""

    def __init__(self, source: Source) -> None:
        self.source = source
        if Cursor(source).peek() != "mesh3d":
            raise source.error(0, "expected mesh3d, the first word of a Netgen file")
        self.starts: dict[str, int] = {}
        for match in _KEYWORD.finditer(source.data):
            self.starts.setdefault(match[1].decode(), match.end())
            if match[1] == b"endmesh":  # The geometry follows.
                break
        self.dimension = self.cursor("dimension").count("the dimension") if "dimension" in self.starts else 3

    def cursor(self, keyword: str) -> Cursor:
        """A cursor after the keyword of a section that must be there."""
        if keyword not in self.starts:
            raise self.source.error(len(self.source.data), f"there is no section {keyword}; the file may be cut short")
        return Cursor(self.source, self.starts[keyword])

    def lines(self, keyword: str, lines_in_a_row: int = 1) -> IntArray:
        """The span of the first line of each row."""
        if keyword not in self.starts:
            return np.zeros((0, 2), np.int64)
        cursor = self.cursor(keyword)
        count = cursor.count(f"the number of {keyword}")
        return cursor.spans(count * lines_in_a_row, keyword)[::lines_in_a_row]

    def names(self, dim: int) -> dict[int, str]:
        """The names of the regions of one dimension, by their numbers."""
        if not dim <= self.dimension <= 3:
            return {}
        names = {}
        for start, end in self.lines(_NAMES[self.dimension - dim]):
            number, *rest = words_of(self.source.data[start:end]).split(maxsplit=1) or [""]
            name = "".join(rest).strip()
            if not re.fullmatch("[0-9]{1,9}", number):
                raise self.source.unexpected(start, "a number and a name")
            if not _PLACEHOLDER.fullmatch(name):
                names[int(number)] = name
        return names

    def elements(self, keyword: str, point_count: int) -> tuple[Ragged, IntArray, IntArray]:
        """The nodes, the index and the line of each element of a section."""
        layout = _SECTIONS[keyword]
        is_wrapped = keyword == "edgesegmentsgi2" and "surf1" in self.starts  # Some exporters use two lines.
        spans = self.lines(keyword, 2 if is_wrapped else 1)
        locate = row_locator(spans)
        rows = self.source.rows(spans, keyword)
        starts = rows.offsets[:-1]

        def column(number: int) -> IntArray:
            self.source.require(rows.sizes > number, locate, f"this line of {keyword} is too short")
            return self.source.integers(rows.values[starts + number], locate, keyword)

        sizes = np.full(len(rows), layout.size) if layout.size else column(layout.first_node - 1)
        known = [size for dim, size in _KINDS if dim == layout.dim]
        self.source.require(np.isin(sizes, known), locate, "elements with {} nodes are not read", sizes)
        self.source.require(rows.sizes >= layout.first_node + sizes, locate, "this element has too few nodes")

        nodes = sliced(rows.values, starts + layout.first_node, sizes)
        numbers = self.source.integers(nodes.values, row_locator(spans, nodes.offsets), keyword)
        message = f"point {{}} is out of range: there are {point_count}, numbered from 1"
        is_point = (numbers >= 1) & (numbers <= point_count)
        self.source.require(is_point, row_locator(spans, nodes.offsets), message, numbers)

        index = column(layout.index)
        if keyword == "edgesegmentsgi3":  # It alone counts from 0.
            index = index + 1
        elif keyword == "edgesegmentsgi2" and self.dimension == 3 and self.names(1) and not is_wrapped:
            index = column(_EDGE_NUMBER)
        return _completed(Ragged(nodes.offsets, numbers - 1)), index, spans

    def periodic_pairs(self, count: int) -> list[IntArray]:
        """The ``(pairs, 2)`` points of each periodic identification. A row of the file is two points and its number."""
        spans = self.lines("identifications")
        if not len(spans):
            return []
        locate = row_locator(spans)
        rows = self.source.integers(self.source.columns(spans, 3, "a pair"), lambda item: locate(item // 3), "a pair")
        pairs = rows[:, :2] - 1
        self.source.require((pairs >= 0) & (pairs < count), lambda item: locate(item // 2), "there is no such point")

        types = {}
        if "identificationtypes" in self.starts:
            cursor = self.cursor("identificationtypes")
            codes = cursor.numbers(cursor.count("a count"), "i8", "the types")
            types = dict(enumerate(codes.tolist(), 1))
        return [pairs[which] for i, which in by_label(rows[:, 2]).items() if types.get(i, _PERIODIC) == _PERIODIC]


def read_netgen(source: Source) -> Record:
    """Materials and the names of faces, edges and points become tags, and identifications periodic pairs."""
    source = _unzipped(source)
    reader = _NetgenReader(source)
    reader.cursor("points")  # It raises if there are none.
    point_lines = reader.lines("points")
    points = source.columns(point_lines, min(max(reader.dimension, 1), 3), "a point")
    source.require_finite(points, row_locator(point_lines))

    elements = ElementLists()
    blocks = []
    locators = []
    for keyword in reader.starts:
        if keyword in _SECTIONS:
            dim = _SECTIONS[keyword].dim
            nodes, index, spans = reader.elements(keyword, len(points))
            linear = np.zeros(len(nodes), np.int64)
            for size, which in by_label(nodes.sizes).items():
                linear[which] = _KINDS[dim, size]
            blocks.append((dim, elements.add(linear, nodes), index))
            locators.append((len(nodes), row_locator(spans)))
        elif re.match("(edgesegments|(surface|volume)elements)", keyword):
            raise source.error(reader.starts[keyword], f"the section {keyword} is not known; save an older format")

    record = elements.record(points, _ORDERS)
    fill_blank_midnodes(record)
    record.cell_data["netgen:index"] = np.concatenate([np.zeros(0, np.int64), *(index for _, _, index in blocks)])
    for dim, members, index in blocks:
        names = reader.names(dim)
        add_labels(record, members, index, names)

        # Numbers are tags too: several may share a name, as all that Netgen calls "default" do.
        is_named = np.isin(index, list(names))
        add_labels(record, members[is_named], index[is_named], {})

    dims = shapes.DIMS[record.kinds]
    top_kinds = record.kinds[dims == dims.max(initial=0)]
    is_straight = (shapes.SIZES[top_kinds] == shapes.CORNERS[top_kinds]).all()
    if "curvedelements" in reader.starts and is_straight:
        record.notes.append("the curvature from Curve() is lost; to keep it, call SecondOrder() before saving")
    record.periodic = reader.periodic_pairs(len(points))
    record.source = source
    record.first_number = 1
    record.locate_element = chained(locators) if elements.count else None
    return record
