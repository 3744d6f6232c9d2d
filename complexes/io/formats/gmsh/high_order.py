"""Where the nodes of Gmsh's elements of any order lie: corners, edges, faces, and then a smaller element inside."""

from __future__ import annotations

import functools

import numpy as np

from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.reference_cells import (
    CELLS,
    LINE,
    QUAD,
    TRIANGLE,
    WEDGE,
    ReferenceCell,
    corner_lists,
    lattice_places,
)
from complexes.io import shapes
from complexes.io.formats.gmsh import element_types
from complexes.io.high_order import cells_through_nodes, on_face
from complexes.io.record import Record, kinds_in, table_of
from complexes.support.arrays import IntArray

# The edges and faces of each element, in the order and direction in which their nodes are listed.
_FACES = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "01 12 20 30 32 31 021 013 032 312",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567",
    "wedge": "01 02 03 12 14 25 34 35 45 021 345 0143 0352 1254",
    "pyramid": "01 03 04 12 14 23 24 34 014 304 124 234 0321",
}

# By how much the order of the element that the inner nodes make is lower.
_SHRINKING = {"triangle": 3, "quad": 2, "tetra": 4, "hexahedron": 2, "pyramid": 3}


def _inside(cell: ReferenceCell, order: int) -> IntArray:
    """The lattice coordinates of the nodes that are on no face. Except in a wedge, they make a smaller such cell."""
    if cell == LINE:
        return np.arange(1, order)[:, None]
    if cell == WEDGE:
        heights = _nodes(LINE, order - 2) + 1
        return np.array([[*base, *z] for base in _inside(TRIANGLE, order) for z in heights], np.int64).reshape(-1, 3)
    return _nodes(cell, order - _SHRINKING[cell.name]) + 1


def _nodes(cell: ReferenceCell, order: int) -> IntArray:
    """``(nodes, dim)``: the lattice coordinates of all nodes, in Gmsh's order. Order 0 has one, and below that none."""
    if order <= 0:
        return np.zeros((int(order == 0), cell.dim), np.int64)
    parts = [order * np.array(cell.corners)]
    for face in corner_lists(_FACES[cell.name]):
        shape = {2: LINE, 3: TRIANGLE, 4: QUAD}[len(face)]
        parts.append(on_face(cell, order, face, _inside(shape, order)))
    if cell != LINE:  # A line is its own edge.
        parts.append(_inside(cell, order))
    return np.concatenate(parts)


@functools.cache
def node_places(cell: ReferenceCell, order: int) -> IntArray:
    """For each node of a complete element, its row in the cell's lattice. An incomplete one has the first few."""
    return lattice_places(cell, order, _nodes(cell, order))


def curved_elements(record: Record, types: IntArray) -> list[CurvedCells]:
    """The maps of the elements of order 3 and more, in a record that has Gmsh's nodes for these types."""
    found = []
    for code in kinds_in(types):
        order = int(element_types.ORDERS[code])
        if not order:
            continue

        cell = CELLS[shapes.SHAPES[element_types.KINDS[code]].name]
        table = table_of(record.nodes, np.flatnonzero(types == code), element_types.SIZES[code])
        found.append(cells_through_nodes(cell, order, node_places(cell, order), table, record.points))
    return found
