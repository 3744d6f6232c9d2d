"""XDMF's types of cells, whose nodes are in VTK's order."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.typed_rows import typed_rows
from complexes.io.record import sliced
from complexes.support.arrays import IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

NAMES = {
    shapes.VERTEX: "Polyvertex", shapes.LINE: "Polyline", shapes.POLYGON: "Polygon", shapes.TRIANGLE: "Triangle",
    shapes.QUAD: "Quadrilateral", shapes.TETRA: "Tetrahedron", shapes.PYRAMID: "Pyramid", shapes.WEDGE: "Wedge",
    shapes.HEXAHEDRON: "Hexahedron",
}  # fmt: skip
_KINDS = {name.lower(): kind for kind, name in NAMES.items()}
_KINDS |= {"edge": shapes.LINE, "tri": shapes.TRIANGLE, "quad": shapes.QUAD, "tet": shapes.TETRA}
_KINDS |= {"hex": shapes.HEXAHEDRON}

# In a mixed list each cell starts with a code. The first three go on with their number of nodes.
CODES = {kind: code for code, kind in enumerate(NAMES, 1)}
COUNTED = (shapes.VERTEX, shapes.LINE, shapes.POLYGON)
_CURVED = {
    34: (shapes.LINE, 3), 35: (shapes.QUAD, 9), 36: (shapes.TRIANGLE, 6), 37: (shapes.QUAD, 8),
    38: (shapes.TETRA, 10), 39: (shapes.PYRAMID, 13), 40: (shapes.WEDGE, 15), 41: (shapes.WEDGE, 18),
    48: (shapes.HEXAHEDRON, 20), 49: (shapes.HEXAHEDRON, 24), 50: (shapes.HEXAHEDRON, 27),
    51: (shapes.HEXAHEDRON, 64), 52: (shapes.HEXAHEDRON, 125),
}  # fmt: skip


def _mixed(values: IntArray, counts_vertices: bool) -> tuple[IntArray, Ragged]:
    """As `cells_of`, for a list in which each cell starts with its code."""
    # Tables by code, as `typed_rows` takes them.
    linear, lengths, count_at = np.zeros((3, max(_CURVED) + 1), np.int64)
    straight = {code: (kind, shapes.SHAPES[kind].corners) for kind, code in CODES.items()}
    for code, (kind, size) in (straight | _CURVED).items():
        is_counted = code in straight and kind in COUNTED and (counts_vertices or kind != shapes.VERTEX)
        linear[code] = kind
        lengths[code] = 2 if is_counted else 1 + size
        count_at[code] = is_counted

    starts = typed_rows(values, 0, lengths, count_at)
    codes = values[starts[:-1]]
    firsts = starts[:-1] + 1 + count_at[codes]
    rows = sliced(values, firsts, starts[1:] - firsts)
    if (rows.sizes[codes == CODES[shapes.LINE]] > 2).any():
        raise Error("polylines of several segments are not read")
    return linear[codes], rows


def cells_of(topology: Element, values: IntArray) -> tuple[int | IntArray, Ragged]:
    """The linear kinds and the nodes of the cells that a Topology element lists."""
    type_name = topology.get("TopologyType", topology.get("Type", ""))
    if type_name.lower() == "mixed":
        try:
            return _mixed(values.ravel(), counts_vertices=True)
        except Error:  # Some versions of meshio leave out the count of a vertex.
            return _mixed(values.ravel(), counts_vertices=False)

    match = re.fullmatch(r"([a-z]+)(?:_(\d+))?", type_name.lower())
    if not match or match[1] not in _KINDS:
        raise Error(f"cells of type {type_name!r} are not read")
    linear = _KINDS[match[1]]
    size = int(match[2] or shapes.SHAPES[linear].corners)
    if linear in COUNTED and not match[2]:
        size = int(topology.get("NodesPerElement", values.shape[1] if values.ndim == 2 else size))
        if linear == shapes.LINE and size > 2:
            raise Error("polylines of several segments are not read")
    return linear, Ragged.of(values.reshape(-1, size) - int(topology.get("BaseOffset", 0)))
