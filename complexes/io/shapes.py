"""The standard cells of mesh files, and the order of their nodes.

The library lists nodes as VTK does: the corners, then each extra node of a second-order cell, named here by
the corners of the edge, face or cell in whose middle it lies. The corners of a solid start with a base that
turns anticlockwise when seen from inside.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes.geometry.reference_cells import CELLS, Corners
from complexes.geometry.reference_cells import corner_lists as corner_lists


@dataclass(frozen=True)
class Shape:
    """One kind of cell. `corners` is 0 where their number is free."""

    name: str
    dim: int
    corners: int
    faces: tuple[Corners, ...] = ()
    middles: tuple[Corners, ...] = ()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.corners + len(self.middles)


# The codes are VTK's, but for PYRAMID14, which VTK lacks.
VERTEX = 1
LINE = 3
TRIANGLE = 5
POLYGON = 7
QUAD = 9
TETRA = 10
HEXAHEDRON = 12
WEDGE = 13
PYRAMID = 14
POLYHEDRON = 42
PYRAMID14 = 255

SHAPES = {
    VERTEX: Shape("vertex", 0, 1),
    LINE: Shape("line", 1, 2),
    TRIANGLE: Shape("triangle", 2, 3),
    QUAD: Shape("quad", 2, 4),
    POLYGON: Shape("polygon", 2, 0),
    TETRA: Shape("tetra", 3, 4, CELLS["tetra"].cycles),
    HEXAHEDRON: Shape("hexahedron", 3, 8, CELLS["hexahedron"].cycles),
    WEDGE: Shape("wedge", 3, 6, CELLS["wedge"].cycles),
    PYRAMID: Shape("pyramid", 3, 5, CELLS["pyramid"].cycles),
    POLYHEDRON: Shape("polyhedron", 3, 0),
}

# For each linear cell, its second-order forms: nodes on edges alone, then on quadrilaterals and inside too.
SECOND_ORDER: dict[int, list[int]] = {}
for _linear, _forms in {
    LINE: {21: "01"},
    TRIANGLE: {22: "01 12 20"},
    QUAD: {23: "01 12 23 30", 28: "0123"},
    TETRA: {24: "01 12 20 03 13 23"},
    HEXAHEDRON: {25: "01 12 23 30 45 56 67 74 04 15 26 37", 29: "0374 1265 0154 3267 0123 4567 01234567"},
    WEDGE: {26: "01 12 20 34 45 53 03 14 25", 32: "0143 1254 2035"},
    PYRAMID: {27: "01 12 23 30 04 14 24 34", PYRAMID14: "0123"},
}.items():
    _base = SHAPES[_linear]
    _middles: tuple[Corners, ...] = ()
    SECOND_ORDER[_linear] = list(_forms)
    for _code, _text in _forms.items():
        _middles += corner_lists(_text)
        _name = f"{_base.name}{_base.corners + len(_middles)}"
        SHAPES[_code] = Shape(_name, _base.dim, _base.corners, _base.faces, _middles)

BY_NAME = {shape.name: code for code, shape in SHAPES.items()}

# Tables indexed by code. DIMS is -1 for a code that is not known.
DIMS = np.full(256, -1, np.int8)
CORNERS = np.zeros(256, np.int8)
SIZES = np.zeros(256, np.int8)
for _code, _shape in SHAPES.items():
    DIMS[_code] = _shape.dim
    CORNERS[_code] = _shape.corners
    SIZES[_code] = _shape.size

MIDDLE_DIMS = {2: 1, 4: 2, 8: 3}  # from the number of corners around an extra node to the cell's dimension
