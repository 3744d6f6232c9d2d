"""Elements as other programs list their nodes, turned into a record.

A format's order is spelled as text: a corner by its number, and every further node by the corners in whose middle
it lies. ``"0 01 1 12 2 02"`` is a second-order triangle that is listed round its boundary.

A "kind" is a number from `complexes.io.shapes`. An element's "linear kind" is that of the straight cell through its
corners: a triangle, say, whether it has 3, 6 or 10 nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.reference_cells import CELLS, ReferenceCell
from complexes.io import shapes
from complexes.io.formats.gmsh import element_types as gmsh_types
from complexes.io.formats.gmsh.high_order import node_places
from complexes.io.high_order import cells_through_nodes
from complexes.io.record import Record, by_label, joined, table_of
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

BLANK = -1  # in place of a midnode that a file leaves out


@dataclass(frozen=True)
class NodeOrder:
    """The kind of element that a file's row becomes, and the columns that hold its nodes in the library's order."""

    kind: int
    columns: tuple[int, ...]


@dataclass(frozen=True)
class HighOrder:
    """An element of order 3 or more. `places` gives, for a cell and an order, the row of each node in the lattice."""

    order: int
    places: Callable[[ReferenceCell, int], IntArray]

    def maps(self, cell: ReferenceCell, table: IntArray, points: FloatArray) -> CurvedCells:
        """The maps of the elements whose nodes are the rows of `table`. Incomplete ones have nodes on edges alone."""
        if not 0 <= table.min() <= table.max() < len(points):
            raise Error(f"a {cell.name} of order {self.order} uses a point that is not defined")
        return cells_through_nodes(cell, self.order, self.places(cell, self.order), table, points)


NodeOrders: TypeAlias = dict[tuple[int, int], NodeOrder | HighOrder]  # by the linear kind and the number of nodes


def _nodes_of(kind: int) -> list[frozenset[int]]:
    """Each node of a kind, in the library's order, as the corners in whose middle it lies."""
    shape = shapes.SHAPES[kind]
    return [frozenset([corner]) for corner in range(shape.corners)] + [frozenset(middle) for middle in shape.middles]


def node_orders(spelled: Mapping[int, str]) -> NodeOrders:
    """The orders spelled for some linear kinds, and those of the elements whose nodes are the first few of them."""
    orders: NodeOrders = {}
    for linear, text in spelled.items():
        listed = [frozenset(corners) for corners in shapes.corner_lists(text)]
        for kind in (linear, *shapes.SECOND_ORDER[linear]):
            wanted = _nodes_of(kind)
            if set(wanted) == set(listed[: len(wanted)]):
                orders[linear, len(wanted)] = NodeOrder(kind, tuple(listed.index(node) for node in wanted))
    return orders


VTK_ORDERS: NodeOrders = {
    (linear, shapes.SHAPES[kind].size): NodeOrder(kind, tuple(range(shapes.SHAPES[kind].size)))
    for linear, curved in shapes.SECOND_ORDER.items()
    for kind in (linear, *curved)
}
GMSH_HIGH_ORDERS: NodeOrders = {
    (int(gmsh_types.KINDS[code]), int(gmsh_types.SIZES[code])): HighOrder(int(gmsh_types.ORDERS[code]), node_places)
    # An incomplete type may have as many nodes as a complete one of lower order, which then comes last and counts.
    for code in [*np.flatnonzero(gmsh_types.ORDERS), *gmsh_types.COMPLETE.values()]
}
# Where a format has no element with so many nodes, Gmsh exports them in its own order.
GMSH_ORDERS: NodeOrders = GMSH_HIGH_ORDERS | {
    key: NodeOrder(order.kind, tuple(gmsh_types.node_order(order.kind).tolist()))
    for key, order in VTK_ORDERS.items()
    if isinstance(order, NodeOrder)
}
# Patran's order, which Nastran, Exodus and CGNS share: the upright edges come before those of the top.
PATRAN_BRICK = "0 1 2 3 4 5 6 7 01 12 23 03 04 15 26 37 45 56 67 47"
PATRAN_WEDGE = "0 1 2 3 4 5 01 12 02 03 14 25 34 45 35"


@dataclass
class ElementLists:
    """The elements of a file, in its order: the linear kind of each, and its nodes as places among the points."""

    linear: list[IntArray] = field(default_factory=list)
    nodes: list[Ragged] = field(default_factory=list)
    count: int = 0

    def add(self, linear: int | IntArray, nodes: Ragged | IntArray) -> IntArray:
        """Append elements, and return their places."""
        rows = nodes if isinstance(nodes, Ragged) else Ragged.of(nodes)
        self.linear.append(np.broadcast_to(linear, len(rows)))
        self.nodes.append(rows)
        self.count += len(rows)
        return np.arange(self.count - len(rows), self.count)

    def record(self, points: FloatArray, orders: NodeOrders) -> Record:
        """The record. Elements whose order is not known keep their corners, which must come first, with a note."""
        linear = np.concatenate([np.zeros(0, np.int64), *self.linear])
        rows = joined(self.nodes)
        kinds = linear.astype(np.uint8)
        sizes = np.where(shapes.CORNERS[linear] > 0, rows.sizes, 0)  # General polygons and polyhedra get 0.

        parts = []
        places = []
        notes = []
        curved = []
        size_and_kind = sizes * len(shapes.DIMS) + linear
        for which in by_label(size_and_kind).values():
            shape = shapes.SHAPES[linear[which[0]]]
            size = int(sizes[which[0]])
            order = orders.get((int(linear[which[0]]), size))
            if isinstance(order, HighOrder):
                curved.append(order.maps(CELLS[shape.name], table_of(rows, which, size), points))
                parts.append(Ragged.of(curved[-1].corners))
            elif order is not None:
                kinds[which] = order.kind
                parts.append(Ragged.of(table_of(rows, which, size)[:, order.columns]))
            elif size > shape.corners:
                parts.append(Ragged.of(table_of(rows, which, shape.corners)))
                if shape.dim == shapes.DIMS[linear].max():
                    notes.append(
                        f"{len(which)} cells of type {shape.name} with {size} nodes lose their curvature: "
                        "they are read as straight cells through their corners"
                    )
            else:
                parts.append(rows.take(which))
            places.append(which)

        nodes = joined(parts)
        if len(parts) > 1:  # Back to the order of the file.
            nodes = nodes.take(np.argsort(np.concatenate(places)))
        return Record(points, kinds, nodes, notes=notes, curved=curved)


def fill_blank_midnodes(record: Record) -> None:
    """An edge whose midnode is `BLANK` is straight, so it gets one in its middle."""
    nodes = record.nodes
    if not (nodes.values == BLANK).any():
        return

    for kind, elements in by_label(record.kinds).items():
        shape = shapes.SHAPES[kind]
        corners = table_of(nodes, elements, shape.corners)
        for column, middle in enumerate(shape.middles, shape.corners):
            places = nodes.offsets[elements] + column
            is_blank = nodes.values[places] == BLANK
            new_points = record.points[corners[is_blank][:, middle]].mean(axis=1)
            nodes.values[places[is_blank]] = len(record.points) + np.arange(len(new_points))
            record.points = np.concatenate([record.points, new_points])


def set_polyhedra(record: Record, faces: Sequence[Ragged], counts: Sequence[IntArray]) -> None:
    """Give the polyhedra of a record, in their order, their `counts` of faces. Both come in blocks."""
    if not faces:
        return
    face_counts = np.zeros(len(record.kinds) + 1, np.int64)
    face_counts[1:][record.kinds == shapes.POLYHEDRON] = np.concatenate(counts)
    record.faces = joined(faces)
    record.face_offsets = np.cumsum(face_counts)


def no_nodes(count: int) -> IntArray:
    """The rows of polyhedra, whose faces alone name their points."""
    return np.zeros((count, 0), np.int64)
