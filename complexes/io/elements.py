"""From a mesh to what a file holds. Cells of a standard shape are recognised, whichever builder made them."""

from __future__ import annotations

import numpy as np

from complexes.geometry.curvature import geometric_order
from complexes.geometry.mesh import Mesh
from complexes.geometry.standard_cells import outward_faces, standard_cells
from complexes.io import shapes
from complexes.io.high_order import raise_order
from complexes.io.record import Record, by_label, joined, polygon_kinds, runs, table_of
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.topology.ragged import Ragged, offsets_of


def _solids(mesh: Mesh) -> Record:
    """The record of the 3-cells: standard shapes by their corners, and any others by their faces."""
    kinds = np.full(mesh.counts[3], shapes.POLYHEDRON, np.uint8)
    parts = []
    owners = []
    for group in standard_cells(mesh, 3):
        kinds[group.cells] = shapes.BY_NAME[group.shape.name]
        parts.append(Ragged.of(group.corners))
        owners.append(group.cells)

    general = np.flatnonzero(kinds == shapes.POLYHEDRON)
    if len(general):
        parts.append(mesh.vertices(3).take(general))
    record = Record(mesh.points, kinds, joined(parts).take(np.argsort(np.concatenate([*owners, general]))))
    if len(general):
        faces, starts = outward_faces(mesh)
        counts = np.diff(starts)
        record.faces = faces.take(runs(starts[general], counts[general]).values)
        record.face_offsets = offsets_of(counts * (kinds == shapes.POLYHEDRON))
    return record


def _kinds(k: int, cells: Ragged) -> IntArray:
    """The code of each k-cell, where a 3-cell is a tetrahedron."""
    if k == 2:
        return polygon_kinds(cells)
    return np.full(len(cells), {0: shapes.VERTEX, 1: shapes.LINE, 3: shapes.TETRA}[k], np.uint8)


def _middle_values(mesh: Mesh, k: int, cells: IntArray, values: NumberArray) -> FloatArray:
    """The mean over the vertices of each cell."""
    rows = mesh.vertices(k).take(cells)
    sums = np.add.reduceat(values[rows.values], rows.offsets[:-1], dtype=np.float64)
    return np.asarray(sums.T / rows.sizes).T


def _add_midnodes(mesh: Mesh, record: Record) -> None:
    """Raise the standard cells to second order. A cell that has no midnode gets the mean of its corners."""
    has_face_nodes = any(k > 1 for k in mesh.midnodes)
    groups = by_label(record.kinds)
    node_of_cell = {k: np.full(mesh.counts[k], -1) for k in range(1, mesh.dim + 1)}

    def middle_nodes(k: int, cells: IntArray) -> IntArray:
        """The node in the middle of each k-cell. Those that are new are appended to the record."""
        new = np.unique(cells[node_of_cell[k][cells] < 0])
        node_of_cell[k][new] = len(record.points) + np.arange(len(new))
        record.points = np.concatenate([record.points, _middle_values(mesh, k, new, mesh.points)])
        for name, values in record.point_data.items():
            record.point_data[name] = np.concatenate([values, _middle_values(mesh, k, new, values)])
        return node_of_cell[k][cells]

    parts = []
    for kind, elements in groups.items():
        if kind not in shapes.SECOND_ORDER:
            parts.append(record.nodes.take(elements))
            continue
        raised = shapes.SECOND_ORDER[kind][-1 if has_face_nodes else 0]
        record.kinds[elements] = raised
        corners = table_of(record.nodes, elements, shapes.SHAPES[kind].corners)
        columns = [corners]
        for size, k in shapes.MIDDLE_DIMS.items():
            middles = [middle for middle in shapes.SHAPES[raised].middles if len(middle) == size]
            if middles:
                cells = mesh.find_cells(k, corners[:, middles].reshape(-1, size))
                columns.append(middle_nodes(k, cells).reshape(len(elements), -1))
        parts.append(Ragged.of(np.hstack(columns)))
    record.nodes = joined(parts).take(np.argsort(np.concatenate(list(groups.values()))))

    # The mesh's own midnodes replace the means.
    record.points = record.points.copy()
    for k, (cells, points) in mesh.midnodes.items():
        nodes = node_of_cell[k][cells]
        record.points[nodes[nodes >= 0]] = points[nodes >= 0]


def loose_cells(mesh: Mesh) -> int:
    """The number of edges and faces that bound nothing, though they are not top cells."""
    return sum(int(np.count_nonzero(np.diff(mesh.boundary(k + 1).indptr) == 0)) for k in range(1, mesh.dim))


def _holders(mesh: Mesh, k: int, cells: IntArray) -> IntArray:
    """For each k-cell a top cell that holds it, or 0 if there is none."""
    for j in range(k + 1, mesh.dim + 1):
        cofaces = mesh.boundary(j)
        starts = cofaces.indptr[cells]
        cells = np.where(starts < cofaces.indptr[cells + 1], cofaces.indices.take(starts, mode="clip"), 0)
    return cells


def record_of(
    mesh: Mesh, point_data: dict[str, NumberArray], cell_data: dict[str, NumberArray], *, curved: bool
) -> Record:
    """The top cells, then the tagged cells of lower dimension. With `curved`, they have all their nodes."""
    if mesh.dim == 3 and not mesh.is_simplicial:
        record = _solids(mesh)
    else:
        record = Record(mesh.points, _kinds(mesh.dim, mesh.vertices(mesh.dim)), mesh.vertices(mesh.dim))
    record.point_data = dict(point_data)
    record.cell_data = dict(cell_data)

    # A lower cell is listed once, however many tags hold it.
    kinds = [record.kinds]
    nodes = [record.nodes]
    tagged = {}
    first_element = {}
    for k in sorted({tag.dim for tag in mesh.tags.values()} - {mesh.dim}, reverse=True):
        tagged[k] = np.unique(np.concatenate([tag.cells for tag in mesh.tags.values() if tag.dim == k]))
        first_element[k] = sum(map(len, kinds))
        nodes.append(mesh.vertices(k).take(tagged[k]))
        kinds.append(_kinds(k, nodes[-1]))
    record.kinds = np.concatenate(kinds)
    record.nodes = joined(nodes)

    if cell_data:
        holders = [_holders(mesh, k, cells) for k, cells in tagged.items()]
        record.holders = np.concatenate([np.arange(mesh.counts[-1]), *holders])
    for name, tag in mesh.tags.items():
        k = tag.dim
        record.groups[name, k] = (
            tag.cells if k == mesh.dim else first_element[k] + np.searchsorted(tagged[k], tag.cells)
        )

    if curved and mesh.midnodes:
        _add_midnodes(mesh, record)
    elif curved and geometric_order(mesh) > 1:
        raise_order(mesh, record)
    return record
