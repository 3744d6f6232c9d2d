"""Gmsh's element types and node order, from the "MSH file format" chapter of its reference manual."""

from __future__ import annotations

import numpy as np

from complexes.io import shapes
from complexes.support.arrays import IntArray

#: The physical group that the writer gives top cells with no tag, and that the reader passes over.
UNTAGGED = "(untagged)"

TYPES = {
    "vertex": 15, "line": 1, "triangle": 2, "quad": 3, "tetra": 4, "hexahedron": 5, "wedge": 6, "pyramid": 7,
    "line3": 8, "triangle6": 9, "quad9": 10, "tetra10": 11, "hexahedron27": 12, "wedge18": 13,
    "pyramid14": 14, "quad8": 16, "hexahedron20": 17, "wedge15": 18, "pyramid13": 19,
}  # fmt: skip

# Types of order three and more, with their numbers of nodes. Their corners come first.
_HIGHER_ORDER = {
    "line": {26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quad": {36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121},
    "tetra": {29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286},
    "hexahedron": {92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000},
    "wedge": {90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550},
    "pyramid": {118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385},
}
# The incomplete types of order 3, 4, ..., whose extra nodes all lie on edges.
_INCOMPLETE = {
    "triangle": (20, 22, 24, *range(52, 57)),
    "quad": (39, 40, 41, *range(57, 62)),
    "tetra": (137, 32, 33, *range(79, 84)),
    "hexahedron": range(99, 106),
    "wedge": range(111, 118),
    "pyramid": range(125, 132),
}
_EDGES = {"triangle": 3, "quad": 4, "tetra": 6, "hexahedron": 12, "wedge": 9, "pyramid": 8}

# The extra nodes of the solids. Lines, triangles and quadrilaterals have them in VTK's order.
_MIDDLES = {
    "tetra": "01 12 02 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "wedge": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}

# Indexed by Gmsh's type: the code of `shapes`, and the number of nodes in the file (0 for an unknown type).
KINDS = np.zeros(256, np.uint8)
SIZES = np.zeros(256, np.int64)
for _name, _type in TYPES.items():
    KINDS[_type] = shapes.BY_NAME[_name]
    SIZES[_type] = shapes.SIZES[shapes.BY_NAME[_name]]
for _name, _sizes in _HIGHER_ORDER.items():
    for _type, _size in _sizes.items():
        KINDS[_type] = shapes.BY_NAME[_name]
        SIZES[_type] = _size
for _name, _types in _INCOMPLETE.items():
    for _extra, _type in enumerate(_types, 2):
        KINDS[_type] = shapes.BY_NAME[_name]
        SIZES[_type] = SIZES[TYPES[_name]] + _extra * _EDGES[_name]


# The order of each type that is above 2, or else 0, and the complete type of each shape and order.
ORDERS = np.zeros(256, np.int64)
COMPLETE: dict[tuple[str, int], int] = {}
for _name, _sizes in _HIGHER_ORDER.items():
    for _order, _type in enumerate(_sizes, 3):
        ORDERS[_type] = _order
        COMPLETE[_name, _order] = _type
for _types in _INCOMPLETE.values():
    ORDERS[list(_types)] = np.arange(len(_types)) + 3


def node_order(kind: int) -> IntArray:
    """For each node in the library's order, its place in Gmsh's."""
    shape = shapes.SHAPES[kind]
    listed = shapes.corner_lists(_MIDDLES.get(shape.name.rstrip("0123456789"), ""))
    if not listed:
        return np.arange(shape.size)
    middles = [shape.corners + listed.index(tuple(sorted(middle))) for middle in shape.middles]
    return np.array([*range(shape.corners), *middles])
