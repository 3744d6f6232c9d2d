"""Cells of order 3 and more in files, where neighbours share the nodes on their edges and faces."""

from __future__ import annotations

import numpy as np

from complexes.geometry.curvature import Curvature, geometric_order
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.mesh import Mesh
from complexes.geometry.reference_cells import (
    CELLS,
    Corners,
    ReferenceCell,
    corner_weights,
    face_nodes,
    from_edges,
    inner_nodes,
    lattice,
)
from complexes.io import shapes
from complexes.io.record import Record, by_label, joined, table_of
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.grouping import grouped_rows
from complexes.topology.ragged import Ragged

MAX_ORDER = 20  # Beyond it, equally spaced nodes leave few digits of a cell's shape.


def face_axes(cell: ReferenceCell, face: Corners) -> IntArray:
    """The one axis of an edge, or the two of a polygon: from its first corner to the corners next to that."""
    corners = np.array(cell.corners)
    neighbours = [face[1]] if len(face) == 2 else [face[1], face[-1]]
    return np.asarray(corners[neighbours] - corners[face[0]])


def on_face(cell: ReferenceCell, order: int, face: Corners, nodes: IntArray) -> IntArray:
    """Nodes of an edge's or a polygon's own lattice, as nodes of the lattice of a cell that has it as a face."""
    origin = order * np.array(cell.corners[face[0]])
    return np.asarray(origin + nodes @ face_axes(cell, face))


def cells_through_nodes(
    cell: ReferenceCell, order: int, places: IntArray, table: IntArray, points: FloatArray
) -> CurvedCells:
    """The maps of the elements whose nodes are the rows of `table`.

    `places` has the row in the cell's lattice of each node of a complete element. An incomplete one has only the
    first few, which are on its edges.
    """
    places = places[: table.shape[1]]
    is_complete = len(places) == len(lattice(cell, order))
    if is_complete:
        nodes = points[table[:, np.argsort(places)]]
    else:
        with np.errstate(all="ignore"):  # Coordinates that are not finite are refused later.
            nodes = from_edges(cell, order)[:, places] @ points[table]
    return CurvedCells(cell.name, order, table[:, : len(cell.corners)].copy(), nodes)


def _node_keys(mesh: Mesh, cell: ReferenceCell, corners: IntArray, order: int) -> IntArray:
    """``(m, L, 3)``: for each node, the dimension and number of the cell that it is inside, and its place there."""
    keys = np.zeros((len(corners), len(lattice(cell, order)), 3), np.int64)
    keys[:, : corners.shape[1], 1] = corners
    for side in CELLS.values():
        for face in cell.faces(side):
            inner = face_nodes(cell, order, side, face)
            keys[:, inner, 0] = side.dim
            keys[:, inner, 1] = mesh.find_cells(side.dim, corners[:, face])[:, None]
            if side.dim == 3:
                keys[:, inner, 2] = inner
                continue

            # Neighbours list a face's corners in different orders, but agree on the weight of each vertex.
            # Those weights, as whole numbers and in the order of the vertices, are the digits of the place.
            weights = np.rint(order**2 * corner_weights(side, order)[inner_nodes(side, order)]).astype(np.int64)
            ranks = np.argsort(np.argsort(corners[:, face], axis=1), axis=1)
            keys[:, inner, 2] = (order**2 + 1) ** ranks @ weights.T
    return keys


def raise_order(mesh: Mesh, record: Record) -> None:
    """Give each standard element of a record that is to be written all the nodes of its lattice."""
    order = geometric_order(mesh)
    record.order = order
    curvature = Curvature.of(mesh)
    groups = by_label(record.kinds)
    raised = {kind: CELLS[shapes.SHAPES[kind].name] for kind in groups if shapes.SHAPES[kind].name in CELLS}

    # The vertices come first, and so keep their numbers.
    keys = [np.arange(mesh.counts[0])[:, None] * np.array([0, 1, 0])]
    points = [record.points]
    data = {name: [values] for name, values in record.point_data.items()}
    for kind, cell in raised.items():
        corners = table_of(record.nodes, groups[kind], len(cell.corners))
        keys.append(_node_keys(mesh, cell, corners, order).reshape(-1, 3))
        points.append(curvature.cells(cell, corners, order).nodes.reshape(-1, mesh.space_dim))
        for parts in data.values():
            values = np.einsum("lc,mc...->ml...", corner_weights(cell, order), parts[0][corners])
            parts.append(values.reshape(-1, *values.shape[2:]))

    # Nodes with equal keys are one point.
    members, starts = grouped_rows(np.concatenate(keys))
    numbers = np.empty(len(members), np.int64)
    numbers[members] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    first = members[starts[:-1]]
    record.points = np.concatenate(points)[first]
    record.point_data = {name: np.concatenate(parts)[first] for name, parts in data.items()}

    _, *numbers_by_kind = np.split(numbers, np.cumsum([len(part) for part in keys])[:-1])
    tables = dict(zip(raised, numbers_by_kind, strict=True))
    rows = [
        Ragged.of(tables[kind].reshape(len(elements), -1)) if kind in raised else record.nodes.take(elements)
        for kind, elements in groups.items()
    ]
    elements = np.concatenate(list(groups.values()))
    record.nodes = joined(rows).take(np.argsort(elements))
