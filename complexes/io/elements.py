"""From a mesh to what a file holds. Cells of a standard shape are recognised, whichever builder made them."""

from __future__ import annotations

import numpy as np

from complexes.geometry.mesh import Mesh
from complexes.io import shapes
from complexes.io.record import Record, by_label, joined, polygon_kinds, runs, table_of
from complexes.support.arrays import Array
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged, offsets_of

# A solid's kind, by its numbers of triangles and of quadrilaterals.
_SOLIDS = {(4, 0): shapes.TETRA, (4, 1): shapes.PYRAMID, (2, 3): shapes.WEDGE, (0, 6): shapes.HEXAHEDRON}


@kernel()
def _stack(offsets: Array, cycles: Array, starts: Array, stops: Array, sides: int, table: Array) -> None:
    """For each cell with outward faces: a base of so many `sides`, then the vertex above each of its own."""
    for cell in range(len(starts)):
        base = starts[cell]
        while offsets[base + 1] - offsets[base] != sides:
            base += 1
        for i in range(sides):
            table[cell, i] = cycles[offsets[base + 1] - 1 - i]
        for face in range(starts[cell], stops[cell]):
            tail = cycles[offsets[face + 1] - 1]
            for place in range(offsets[face], offsets[face + 1]):
                below, rises = -1, True
                for i in range(sides):
                    below = i if table[cell, i] == tail else below
                    rises &= table[cell, i] != cycles[place]
                tail = cycles[place]
                if below >= 0 and rises:
                    table[cell, sides + below] = tail


def _solids(mesh: Mesh) -> Record:
    bounding = mesh.coboundary(2)
    faces = mesh.vertices(2).take(bounding.indices).reversed(bounding.data < 0)
    starts, counts = bounding.indptr.astype(np.int64), np.diff(bounding.indptr)
    triangles, quads = (np.add.reduceat(faces.sizes == size, starts[:-1], dtype=np.int64) for size in (3, 4))
    kinds = np.full(len(counts), shapes.POLYHEDRON, np.uint8)
    parts, owners = [], []
    for (three, four), kind in _SOLIDS.items():
        cells = np.flatnonzero((triangles == three) & (quads == four) & (counts == three + four))
        sides, corners = 3 if kind in (shapes.TETRA, shapes.WEDGE) else 4, shapes.SHAPES[kind].corners
        table = np.full((len(cells), 2 * sides), -1)
        _stack(faces.offsets, faces.values.astype(np.int64), starts[cells], starts[cells + 1], sides, table)
        # The same faces could make another solid, with a vertex that has only two edges.
        proper = (table >= 0).all(axis=1) & (np.diff(np.sort(table[:, :corners])) > 0).all(axis=1)
        kinds[cells[proper]] = kind
        parts.append(Ragged.of(table[proper, :corners]))
        owners.append(cells[proper])
    general = np.flatnonzero(kinds == shapes.POLYHEDRON)
    if len(general):
        parts.append(mesh.vertices(3).take(general))
    record = Record(mesh.points, kinds, joined(parts).take(np.argsort(np.concatenate([*owners, general]))))
    if len(general):
        record.faces = faces.take(runs(starts[general], counts[general]).values)
        record.face_offsets = offsets_of(counts * (kinds == shapes.POLYHEDRON))
    return record


def _kinds(k: int, cells: Ragged) -> Array:
    if k == 2:
        return polygon_kinds(cells)
    return np.full(len(cells), {0: shapes.VERTEX, 1: shapes.LINE, 3: shapes.TETRA}[k], np.uint8)


def _middle_values(mesh: Mesh, k: int, cells: Array, values: Array) -> Array:
    """The mean over the vertices of each cell."""
    rows = mesh.vertices(k).take(cells)
    sums = np.add.reduceat(values[rows.values], rows.offsets[:-1], dtype=np.float64)
    return np.asarray(sums.T / rows.sizes).T


def _add_midnodes(mesh: Mesh, record: Record) -> None:
    """Raise the standard cells to second order. A cell that has no midnode gets the mean of its corners."""
    complete = any(k > 1 for k in mesh.midnodes)
    groups = by_label(record.kinds)
    parts, numbers = [], {k: np.full(mesh.counts[k], -1) for k in range(1, mesh.dim + 1)}
    for kind, elements in groups.items():
        if kind not in shapes.SECOND_ORDER:
            parts.append(record.nodes.take(elements))
            continue
        record.kinds[elements] = raised = shapes.SECOND_ORDER[kind][-1 if complete else 0]
        corners = table_of(record.nodes, elements, shapes.SHAPES[kind].corners)
        columns = [corners]
        for size, k in shapes.MIDDLE_DIMS.items():
            if not (middles := [middle for middle in shapes.SHAPES[raised].middles if len(middle) == size]):
                continue
            cells = mesh.find_cells(k, corners[:, middles].reshape(-1, size))
            new = np.unique(cells[numbers[k][cells] < 0])
            numbers[k][new] = len(record.points) + np.arange(len(new))
            record.points = np.concatenate([record.points, _middle_values(mesh, k, new, mesh.points)])
            for name, values in record.point_data.items():
                record.point_data[name] = np.concatenate([values, _middle_values(mesh, k, new, values)])
            columns.append(numbers[k][cells].reshape(len(elements), -1))
        parts.append(Ragged.of(np.hstack(columns)))
    record.points = record.points.copy()
    for k, (cells, points) in mesh.midnodes.items():
        written = numbers[k][cells] >= 0
        record.points[numbers[k][cells[written]]] = points[written]
    record.nodes = joined(parts).take(np.argsort(np.concatenate(list(groups.values()))))


def loose_cells(mesh: Mesh) -> int:
    """The number of edges and faces that bound nothing, though they are not top cells."""
    return sum(int(np.count_nonzero(np.diff(mesh.boundary(k + 1).indptr) == 0)) for k in range(1, mesh.dim))


def record_of(mesh: Mesh, point_data: dict[str, Array], cell_data: dict[str, Array], *, curved: bool) -> Record:
    """The top cells, then the tagged cells of lower dimension. With `curved`, midnodes are included."""
    if mesh.dim == 3 and not mesh.is_simplicial:
        record = _solids(mesh)
    else:
        record = Record(mesh.points, _kinds(mesh.dim, mesh.vertices(mesh.dim)), mesh.vertices(mesh.dim))
    record.point_data, record.cell_data = dict(point_data), dict(cell_data)
    kinds, nodes, firsts, tagged = [record.kinds], [record.nodes], {}, {}
    for k in sorted({tag.dim for tag in mesh.tags.values()} - {mesh.dim}, reverse=True):
        tagged[k] = np.unique(np.concatenate([tag.cells for tag in mesh.tags.values() if tag.dim == k]))
        firsts[k] = sum(map(len, kinds))
        nodes.append(mesh.vertices(k).take(tagged[k]))
        kinds.append(_kinds(k, nodes[-1]))
    record.kinds, record.nodes = np.concatenate(kinds), joined(nodes)
    for name, tag in mesh.tags.items():
        lower = tag.dim < mesh.dim
        record.groups[name, tag.dim] = (
            firsts[tag.dim] + np.searchsorted(tagged[tag.dim], tag.cells) if lower else tag.cells
        )
    if curved and mesh.midnodes:
        _add_midnodes(mesh, record)
    return record
