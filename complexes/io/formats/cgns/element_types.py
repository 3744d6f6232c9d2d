"""The numbers of CGNS's element types, and the order of their nodes."""

from __future__ import annotations

import numpy as np

from complexes.geometry.reference_cells import LINE, PYRAMID, QUAD, TETRA, TRIANGLE, ReferenceCell, lattice_places
from complexes.io import shapes
from complexes.io.formats.common.node_orders import PATRAN_BRICK, PATRAN_WEDGE, VTK_ORDERS, HighOrder, node_orders
from complexes.io.high_order import on_face
from complexes.support.arrays import IntArray

MIXED = 20
POLYGONS = 22
POLYHEDRA = 23

# For each linear kind, the number of nodes of each of its types. QUAD_P4_16 would pass for QUAD_16, so is not here.
_SIZES = {
    shapes.VERTEX: {2: 1},
    shapes.LINE: {3: 2, 4: 3, 24: 4, 40: 5},
    shapes.TRIANGLE: {5: 3, 6: 6, 25: 9, 26: 10, 41: 12, 42: 15},
    shapes.QUAD: {7: 4, 8: 8, 9: 9, 27: 12, 28: 16, 44: 25},
    shapes.TETRA: {10: 4, 11: 10, 29: 16, 30: 20, 45: 22, 46: 34, 47: 35},
    shapes.PYRAMID: {12: 5, 21: 13, 13: 14, 31: 21, 32: 29, 33: 30, 48: 29, 49: 50, 50: 55},
    shapes.WEDGE: {14: 6, 15: 15, 16: 18, 34: 24, 35: 38, 36: 40, 51: 33, 52: 66, 53: 75},
    shapes.HEXAHEDRON: {17: 8, 18: 20, 19: 27, 37: 32, 38: 56, 39: 64, 54: 44, 55: 98, 56: 125},
}

# Tables indexed by type, with 0 for one that has no fixed size.
LINEAR = np.zeros(57, np.int64)
SIZES = np.zeros(57, np.int64)
for _linear, _sizes in _SIZES.items():
    LINEAR[list(_sizes)] = _linear
    SIZES[list(_sizes)] = list(_sizes.values())

ORDERS = VTK_ORDERS | node_orders(
    {
        shapes.HEXAHEDRON: PATRAN_BRICK + " 0123 0145 1256 2367 0347 4567 01234567",
        shapes.WEDGE: PATRAN_WEDGE + " 0134 1245 0235",
    }
)

# The edges and faces of the elements of order 3 and 4, in the order and direction in which their nodes are listed.
_FACES = {
    "line": "01",
    "triangle": "01 12 20 012",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23 012 013 123 203",
    "pyramid": "01 12 23 30 04 14 24 34 0123 014 124 234 304",
    "wedge": "01 12 20 03 14 25 34 45 53 012 0143 1254 2035 345",
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 0123 0154 1265 2376 3047 4567",
}


def _inner_nodes(shape: ReferenceCell, order: int) -> IntArray:
    """The nodes inside an edge in turn, or inside a polygon ring by ring."""
    if shape == LINE:
        return np.arange(1, order)[:, None]

    # They are the lattice of a smaller polygon, one step in from the sides.
    size = order - (3 if shape == TRIANGLE else 2)
    if size <= 0:  # One node, or none.
        return np.ones((int(size == 0), 2), np.int64)
    corners = np.array(shape.corners)
    sides = np.roll(corners, -1, axis=0) - corners
    ring = size * corners[:, None] + np.arange(size)[:, None] * sides[:, None]
    return np.concatenate([ring.reshape(-1, 2), _inner_nodes(shape, size)]) + 1


def _node_places(cell: ReferenceCell, order: int) -> IntArray:
    """For each node, its row in the cell's lattice. Those inside a solid are listed layer by layer."""
    by_corners = {2: LINE, 3: TRIANGLE, 4: QUAD}
    parts = [order * np.array(cell.corners)]
    for face in shapes.corner_lists(_FACES[cell.name]):
        parts.append(on_face(cell, order, face, _inner_nodes(by_corners[len(face)], order)))

    if cell.dim == 3:
        base = by_corners[len(cell.cycles[0])]
        has_apex = cell in (TETRA, PYRAMID)
        for height in range(1, order):
            layer = _inner_nodes(base, order - height if has_apex else order)
            parts.append(np.column_stack([layer, np.full(len(layer), height)]))
    return lattice_places(cell, order, np.concatenate(parts))


# The types that are complete, or have nodes on their edges alone.
_CUBIC = (24, 25, 26, 27, 28, 29, 30, 31, 33, 34, 36, 37, 39)
_QUARTIC = (40, 41, 42, 44, 45, 47, 50, 51, 53, 54, 56)
for _order, _codes in ((3, _CUBIC), (4, _QUARTIC)):
    for _code in _codes:
        ORDERS[int(LINEAR[_code]), int(SIZES[_code])] = HighOrder(_order, _node_places)
