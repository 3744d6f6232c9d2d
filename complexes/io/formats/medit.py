"""Medit's text format, as Mmg, FreeFEM, TetGen and Gmsh write it: keywords, each followed by numbers."""

from __future__ import annotations

import re

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.node_orders import GMSH_ORDERS, VTK_ORDERS, ElementLists
from complexes.io.record import Record, chained
from complexes.io.streams import scanning
from complexes.io.streams.source import Cursor, Locator, Source, strided
from complexes.support.arrays import FloatArray, IntArray

_KINDS = {
    "edges": shapes.LINE, "triangles": shapes.TRIANGLE, "quadrilaterals": shapes.QUAD, "tetrahedra": shapes.TETRA,
    "prisms": shapes.WEDGE, "pentahedra": shapes.WEDGE, "pyramids": shapes.PYRAMID,
    "hexahedra": shapes.HEXAHEDRON, "hexaedra": shapes.HEXAHEDRON,
}  # fmt: skip
_CELLS = re.compile(f"({'|'.join(_KINDS)})([pq][1-9])?")  # The suffix gives the order, as in TrianglesP2.
_ORDERS = GMSH_ORDERS | {(shapes.TETRA, 10): VTK_ORDERS[shapes.TETRA, 10]}


def _sections(source: Source) -> list[tuple[str, int, FloatArray]]:
    """Each keyword in lower case, the byte after it, and its numbers."""
    cursor = Cursor(source)
    sections = []
    while cursor.more():
        keyword = cursor.peek()
        if not re.fullmatch(r"[a-z][a-z0-9_]*", keyword):
            raise source.unexpected(cursor.at, "a number or a keyword")
        if keyword == "end":
            break

        cursor.at += len(keyword)
        if keyword in ("identifier", "geometry"):
            cursor.line("a name")
            continue

        # The scan stops at the next keyword.
        start = cursor.at
        most = (cursor.end - start) // 2 + 1
        values, _, stop = scanning.scan(source.text, np.array([[start, cursor.end]]), most)
        cursor.at = stop
        sections.append((keyword, start, values.copy()))
    return sections


def _table(source: Source, keyword: str, start: int, values: FloatArray, least: int) -> tuple[FloatArray, Locator]:
    """The rows after a count, and a way to find one. Gmsh lists curved cells under the names of straight ones."""
    count = values[0] if len(values) else -1
    width = (len(values) - 1) / count if count > 0 else least
    if not (0 <= count < len(values) and width >= least and count % 1 == width % 1 == 0):
        raise source.error(start, f"the numbers after {keyword} do not fit its count; the file may be cut short")
    rows = values[1 : 1 + int(count * width)].reshape(-1, int(width))

    def byte_of_number(item: int) -> int:
        """Found by scanning again, which only an error message needs."""
        _, _, stop = scanning.scan(source.text, np.array([[start, len(source.data)]]), item)
        return stop

    return rows, strided(byte_of_number, int(width), 1)


def read_medit(source: Source) -> Record:
    """The reference of each element is kept as ``medit:ref``, from which the tags are made."""
    sections = _sections(source)
    keywords = {keyword: (start, values) for keyword, start, values in sections}
    if "vertices" not in keywords or "dimension" not in keywords:
        raise source.error(0, "expected the keywords Dimension and Vertices of a Medit file")

    start, dimension = keywords["dimension"]
    if dimension.tolist() not in ([1], [2], [3]):
        raise source.error(start, "the dimension must be 1, 2 or 3")
    width = int(dimension[0])
    vertices, locate_point = _table(source, "vertices", *keywords["vertices"], width + 1)

    elements = ElementLists()
    orders = dict(_ORDERS)
    references: list[IntArray] = [np.zeros(0, np.int64)]
    locators = []
    for keyword, start, values in sections:
        match = _CELLS.fullmatch(keyword)
        if not match:
            continue

        # A row is the nodes of an element, and then its reference.
        linear = _KINDS[match[1]]
        rows, locate = _table(source, keyword, start, values, shapes.SHAPES[linear].corners + 1)
        size = rows.shape[1] - 1
        table = source.integers(rows, lambda item: locate(item // (size + 1)), keyword)  # noqa: B023
        elements.add(linear, table[:, :-1] - 1)
        references.append(table[:, -1])
        locators.append((len(table), locate))

        # The format fixes the order of the nodes only for simplices and quadrilaterals, and a file may change it.
        is_unspecified = match[2] and linear in (shapes.HEXAHEDRON, shapes.WEDGE, shapes.PYRAMID)
        if is_unspecified or keyword + "ordering" in keywords:
            orders.pop((linear, size), None)

    record = elements.record(vertices[:, :width], orders)
    record.point_data["medit:ref"] = source.integers(vertices[:, -1], locate_point, "the references")
    record.cell_data["medit:ref"] = np.concatenate(references)
    record.first_number = 1
    record.locate_point = locate_point
    record.locate_element = chained(locators) if elements.count else None
    return record
