"""Cells of a standard shape, such as hexahedra, are recognised whichever builder made them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes.geometry.reference_cells import CELLS, ReferenceCell
from complexes.support.arrays import IntArray
from complexes.support.compiled import kernel
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged


@dataclass(frozen=True, eq=False)
class StandardCells:
    """Cells of one shape, with their vertices in the order of its corners, which shows their orientation."""

    shape: ReferenceCell
    cells: IntArray
    corners: IntArray


@kernel()
def _stack(offsets: IntArray, cycles: IntArray, starts: IntArray, stops: IntArray, sides: int, table: IntArray) -> None:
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


def outward_faces(K: ChainComplex) -> tuple[Ragged, IntArray]:
    """The vertex cycles of the faces of each 3-cell in turn, and where those of each cell start."""
    bounding = K.coboundary(2)
    return K.vertices(2).take(bounding.indices).reversed(bounding.data < 0), bounding.indptr.astype(np.int64)


def stacked_corners(faces: Ragged, starts: IntArray, cells: IntArray, sides: int) -> IntArray:
    """``(m, 2 * sides)``: for `outward_faces`, a base of each cell and then the vertex above each, or -1."""
    table = np.full((len(cells), 2 * sides), -1)
    _stack(faces.offsets, faces.values.astype(np.int64), starts[cells], starts[cells + 1], sides, table)
    return table


def are_distinct(corners: IntArray) -> IntArray:
    """The rows that hold no vertex twice, and no -1."""
    rising = np.sort(corners, axis=1)
    return np.flatnonzero((rising[:, 0] >= 0) & (np.diff(rising, axis=1) > 0).all(axis=1))


def _solids(K: ChainComplex, shapes: list[ReferenceCell]) -> list[StandardCells]:
    faces, starts = outward_faces(K)
    triangles = np.add.reduceat(faces.sizes == 3, starts[:-1], dtype=np.int64)
    quads = np.add.reduceat(faces.sizes == 4, starts[:-1], dtype=np.int64)
    found = []
    for shape in shapes:
        sizes = [len(cycle) for cycle in shape.cycles]
        has_faces = (triangles == sizes.count(3)) & (quads == sizes.count(4)) & (np.diff(starts) == len(sizes))
        cells = np.flatnonzero(has_faces)
        corners = stacked_corners(faces, starts, cells, sizes[0])[:, : len(shape.corners)]

        # The same faces could make another solid, with a vertex that has only two edges.
        proper = are_distinct(corners)
        found.append(StandardCells(shape, cells[proper], corners[proper]))
    return found


def standard_cells(K: ChainComplex, k: int) -> list[StandardCells]:
    """The k-cells of a regular complex that have the shape of a reference cell, for each shape that occurs."""
    shapes = [shape for shape in CELLS.values() if shape.dim == k and K.count(k)]
    if shapes and k == 3 and not K.is_simplicial:
        found = _solids(K, shapes)
    else:
        found = []
        for shape in shapes:
            rows = K.vertices(k)
            cells = np.flatnonzero(rows.sizes == len(shape.corners))
            corners = rows.values[rows.offsets[cells, None] + np.arange(len(shape.corners))]
            found.append(StandardCells(shape, cells, corners))
    return [group for group in found if len(group.cells)]
