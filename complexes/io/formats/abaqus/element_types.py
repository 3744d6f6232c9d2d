"""The shapes behind the names of Abaqus's elements, and the numbers of their sides."""

from __future__ import annotations

import re

from complexes.io import shapes
from complexes.io.formats.common.node_orders import GMSH_ORDERS, VTK_ORDERS, node_orders
from complexes.io.formats.common.sets import side_tables

# A name is a family, then mostly the number of nodes, then letters for the formulation.
_FAMILIES = (
    (1, re.compile(r"(?:T[23]D|R2D|RAX|RB[23]D|DCC?1D|AC1D|MG?AX|F2D|FAX)(\d)")),
    (2, re.compile(r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC|EMC|COH)(?:2D|AX)|WARP2D|(?:SFM|M|R|F)3D|D?S|STRI)(\d)")),
    (3, re.compile(r"(?:(?:C|DCC?|AC|EMC|EC|FC|Q|COH)3D|SC|CSS)(\d+)")),
)
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|ELBOW3|D?SAX)([123])")  # The digit is the degree; cubic beams have two nodes.
# The linear kind, by the dimension and the number of nodes.
_LINEAR = {
    1: dict.fromkeys((2, 3), shapes.LINE),
    2: dict.fromkeys((3, 6), shapes.TRIANGLE) | dict.fromkeys((4, 8, 9), shapes.QUAD),
    3: dict.fromkeys((4, 10), shapes.TETRA)
    | dict.fromkeys((5, 13), shapes.PYRAMID)
    | dict.fromkeys((6, 15), shapes.WEDGE)
    | dict.fromkeys((8, 20, 27), shapes.HEXAHEDRON),
}

# Abaqus lists nodes as VTK does, but for two types. An element of a size that it does not have was exported by Gmsh.
_OWN_SIZES = {(linear, size) for sizes in _LINEAR.values() for size, linear in sizes.items()}
_BRICK = "0 1 2 3 4 5 6 7 01 12 23 03 45 56 67 47 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"
ORDERS = (
    GMSH_ORDERS
    | {key: VTK_ORDERS[key] for key in _OWN_SIZES}
    | node_orders({shapes.LINE: "0 01 1", shapes.HEXAHEDRON: _BRICK})
)

# The corners of the sides S1, S2, ...
SIDES = side_tables(
    {
        shapes.TETRA: "012 031 132 230",
        shapes.PYRAMID: "0123 041 142 243 340",
        shapes.WEDGE: "012 354 0341 1452 2530",
        shapes.HEXAHEDRON: "0123 4765 0451 1562 2673 3740",
    }
)


def shape_of(name: str) -> tuple[int, int] | None:
    """The linear kind of an element type and its number of nodes; None for springs, masses and the like."""
    beam = _BEAM.match(name)
    if beam:
        return shapes.LINE, 3 if beam[1] == "2" else 2

    for dim, family in _FAMILIES:
        match = family.match(name)
        size = int(match[1]) if match else 0
        if size in _LINEAR[dim]:
            return _LINEAR[dim][size], size
    return None
