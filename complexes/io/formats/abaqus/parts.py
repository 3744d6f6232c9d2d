"""What a deck defines in one part, one instance or the model as a whole, still under the file's own numbers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from complexes.io import shapes
from complexes.io.formats.abaqus.element_types import shape_of
from complexes.io.formats.abaqus.keywords import Keyword
from complexes.io.formats.common import frames
from complexes.io.streams.source import row_locator
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_FULL_LINE = 16  # the most numbers in a line of data
_SET_KEYWORDS = ("nset", "elset", "surface")
# Keywords that make or move nodes and elements, and are not carried out.
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "imperfection", "symmetricmodelgeneration")


@dataclass(frozen=True)
class KeywordRows:
    """The nodes or the elements under one keyword."""

    keyword: Keyword
    labels: IntArray
    rows: NumberArray  # coordinates, or the labels of nodes
    places: IntArray  # the byte at which each row starts
    linear: int = 0  # for elements, the kind of their straight shape


@dataclass
class Part:
    """Nodes, elements, and the keywords that define sets, in their order."""

    nodes: list[KeywordRows] = field(default_factory=list)
    elements: list[KeywordRows] = field(default_factory=list)
    sets: list[Keyword] = field(default_factory=list)
    system: Keyword | None = None  # in which further nodes are given

    def copy(self) -> Part:
        """A part with the same content, to which an instance may add."""
        return Part(list(self.nodes), list(self.elements), list(self.sets))

    def take(self, keyword: Keyword, notes: list[str]) -> None:
        """Add what a keyword defines. Materials, loads and steps do not concern the mesh."""
        if keyword.name == "node":
            self.nodes.append(_nodes(keyword, self.system))
        elif keyword.name == "element":
            block = _elements(keyword, notes)
            if block is not None:
                self.elements.append(block)
        elif keyword.name == "system":
            self.system = keyword
        elif keyword.name in _GENERATORS:
            notes.append(f"*{keyword.name.upper()} is not carried out; export the deck again from Abaqus/CAE")
        if keyword.name in (*_SET_KEYWORDS, "node", "element"):
            self.sets.append(keyword)


def padded(rows: Ragged, width: int) -> FloatArray:
    """The first `width` numbers of each row, with 0 for those that are left out."""
    columns = np.arange(width)
    is_given = columns < rows.sizes[:, None]
    table = np.zeros((len(rows), width))
    table[is_given] = rows.values[(rows.offsets[:-1, None] + columns)[is_given]]
    return table


def _in_system(points: FloatArray, system: Keyword) -> FloatArray:
    """Global coordinates of points given after *SYSTEM: an origin, a point on its x-axis, and one in its xy-plane."""
    rows = system.numbers()
    if not len(rows):
        return points
    table = padded(rows, 6)
    origin = table[0, :3]
    if rows.sizes[0] <= 3:
        return points + origin

    along = table[0, 3:] - origin
    if len(rows) > 1:
        towards = table[1, :3] - origin
    else:  # The z-axis stays.
        along[2] = 0
        towards = np.cross([0, 0, 1], along)
    try:
        return origin + points @ frames.right_handed_axes(along, towards)
    except Error as reason:
        raise system.error(str(reason)) from None


def _nodes(keyword: Keyword, system: Keyword | None) -> KeywordRows:
    """Each line has a label and three coordinates, which are rectangular (R), cylindrical (C) or spherical (S)."""
    table = padded(keyword.numbers(), 4)
    spans = keyword.spans()
    labels = keyword.source.integers(table[:, 0], row_locator(spans), "the nodes")
    keyword.source.require_finite(table, row_locator(spans))

    points = table[:, 1:]
    form = keyword.parameters.get("system", "R").upper()
    if form == "C":
        points = frames.from_cylindrical(points)
    elif form == "S":
        points = frames.from_spherical(*points.T)
    if system is not None:
        points = _in_system(points, system)
    return KeywordRows(keyword, labels, points, spans[:, 0])


def _row_width(keyword: Keyword, sizes: IntArray, least: int) -> int:
    """The count of numbers for each element. Gmsh lists curved cells under the names of straight ones."""
    spans = keyword.spans()
    width = 0
    for size, (start, end) in zip(sizes.tolist(), spans, strict=False):
        width += size
        ends_with_comma = keyword.source.data[start:end].rstrip().endswith(b",")
        goes_on = size == _FULL_LINE and width != least and ends_with_comma
        if width >= least and not goes_on:
            break
    return max(width, least)


def _elements(keyword: Keyword, notes: list[str]) -> KeywordRows | None:
    """Each element is a label and its nodes. None for a type that has no shape."""
    type_name = keyword.required("type").upper()
    shape = shape_of(type_name)
    if shape is None:
        notes.append(f"its elements of type {type_name} are left out")
        return None

    linear, size = shape
    rows = keyword.numbers()
    spans = keyword.spans()
    locate = row_locator(spans, rows.offsets)
    values = keyword.source.integers(rows.values, locate, "the elements")

    # A beam may name a further node, which only orients its section.
    is_truss = type_name.startswith("T")
    if linear == shapes.LINE and not is_truss:
        keyword.source.require(rows.sizes > size, row_locator(spans), f"a {type_name} needs {size} nodes")
        table = values[rows.offsets[:-1, None] + np.arange(size + 1)]
        return KeywordRows(keyword, table[:, 0], table[:, 1:], spans[: len(rows), 0], linear)

    # An element may take several lines, but must end where a line does.
    width = _row_width(keyword, rows.sizes, size + 1)
    ends = np.arange(width, len(values) + width, width)
    message = f"expected {width - 1} nodes for this element of type {type_name}"
    keyword.source.require(np.isin(ends, rows.offsets), lambda element: locate(element * width), message)
    table = values.reshape(-1, width)
    first_lines = np.searchsorted(rows.offsets, ends - width)
    return KeywordRows(keyword, table[:, 0], table[:, 1:], spans[first_lines, 0], linear)
