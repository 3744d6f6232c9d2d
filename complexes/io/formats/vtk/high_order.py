"""VTK's Lagrange and Bézier cells, whose order follows from their number of nodes or from an array of degrees.

A cell is a product of simplices, its "factors": two lines for a quadrilateral, a triangle and a line for a wedge.
VTK allows a different degree along each.
"""

from __future__ import annotations

import functools
import itertools
import math
import warnings

import numpy as np

from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.reference_cells import (
    HEXAHEDRON,
    LINE,
    QUAD,
    TETRA,
    TRIANGLE,
    WEDGE,
    ReferenceCell,
    barycentric,
    corner_lists,
    lattice,
    lattice_places,
)
from complexes.io import shapes
from complexes.io.high_order import MAX_ORDER, face_axes, on_face
from complexes.io.record import Record, by_label, joined, reordered, table_of
from complexes.io.streams.source import Locator, Source
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.ragged import Ragged

LAGRANGE = {68: LINE, 69: TRIANGLE, 70: QUAD, 71: TETRA, 72: HEXAHEDRON, 73: WEDGE}
BEZIER = {code + 7: cell for code, cell in LAGRANGE.items()}
DEGREES = "HigherOrderDegrees"
WEIGHTS = "RationalWeights"

# The other cells that have a polynomial map, with their degree along each factor.
_FIXED = {30: (QUAD, (2, 1)), 31: (WEDGE, (2, 1)), 35: (LINE, (3,))}

# Second-order cells with further nodes inside their triangles, by their numbers of nodes.
_WITH_BUBBLES = {(TRIANGLE, 7), (TETRA, 15), (WEDGE, 21)}

# The edges and faces of each cell, in the order and direction in which their nodes are listed.
_FACES = {
    "line": "",
    "triangle": "01 12 20",
    "quad": "01 12 32 03",
    "tetra": "01 12 20 03 13 23 013 231 032 021",
    "hexahedron": "01 12 32 03 45 56 76 47 04 15 26 37 0374 1265 0154 3267 0123 4567",
    "wedge": "01 12 20 34 45 53 03 14 25 012 345 0143 1254 2035",
}


def _simplex_nodes(cell: ReferenceCell, order: int) -> IntArray:
    """Corners, edges and faces, and then the nodes of a smaller simplex inside."""
    if order <= 0:
        return np.zeros((int(order == 0), cell.dim), np.int64)

    inside_face = {2: np.arange(1, order)[:, None], 3: _simplex_nodes(TRIANGLE, order - 3) + 1}  # by its corners
    faces = [on_face(cell, order, face, inside_face[len(face)]) for face in corner_lists(_FACES[cell.name])]
    interior = _simplex_nodes(cell, order - cell.dim - 1) + 1
    return np.concatenate([order * np.array(cell.corners), *faces, interior])


def _rows_inside(lengths: list[int], *, is_triangular: bool) -> IntArray:
    """The nodes inside a box or over a triangle, with the first coordinate running fastest."""
    ranges = [range(1, length) for length in lengths[::-1]]
    nodes = np.array(list(itertools.product(*ranges)), np.int64).reshape(-1, len(lengths))[:, ::-1]
    return nodes[nodes[:, :2].sum(axis=1) < lengths[0]] if is_triangular else nodes


def _nodes(cell: ReferenceCell, degrees: tuple[int, ...], old_hexahedra: bool) -> IntArray:
    """``(nodes, dim)``: where each lies, in steps of one over the degree along each axis."""
    if cell in (TRIANGLE, TETRA):
        return _simplex_nodes(cell, degrees[0])

    lengths = np.repeat(degrees, cell.factors)
    corners = np.array(cell.corners)
    faces = _FACES[cell.name].replace("26 37", "37 26") if old_hexahedra else _FACES[cell.name]
    parts = [corners * lengths]
    for face in corner_lists(faces):
        axes = face_axes(cell, face)
        face_lengths = np.abs(axes * lengths).max(axis=1)
        steps = _rows_inside(face_lengths.tolist(), is_triangular=len(face) == 3)
        parts.append(corners[face[0]] * lengths + steps @ axes)
    return np.concatenate([*parts, _rows_inside(lengths.tolist(), is_triangular=cell == WEDGE)])


def _size(cell: ReferenceCell, degrees: tuple[int, ...]) -> int:
    """The number of nodes of a complete cell."""
    return math.prod(math.comb(degree + dim, dim) for degree, dim in zip(degrees, cell.factors, strict=True))


@functools.cache
def node_places(cell: ReferenceCell, order: int, old_hexahedra: bool) -> IntArray:
    """For each node of a Lagrange cell, its row in the cell's lattice.

    XML files before version 2.1 and legacy ones before 5 have `old_hexahedra`, whose last two edges are swapped.
    """
    return lattice_places(cell, order, _nodes(cell, (order,) * len(cell.factors), old_hexahedra))


def _basis(cell: ReferenceCell, degrees: tuple[int, ...], nodes: IntArray, order: int, is_bezier: bool) -> FloatArray:
    """``(L, nodes)``: the Lagrange or Bernstein function of each node, on the lattice of an order."""
    basis = np.ones((len(lattice(cell, order)), len(nodes)))
    factors = barycentric(cell, lattice(cell, order) / order)

    # For each barycentric coordinate λ in which a node is at level i, its function has the factor
    # λⁱ / i! (Bernstein), or pλ (pλ - 1) ... (pλ - i + 1) / i! (Lagrange, of degree p).
    for factor, (degree, coordinates) in enumerate(zip(degrees, factors, strict=True)):
        levels = barycentric(cell, nodes, degree)[factor]
        for coordinate, level in zip(coordinates.T, levels.T, strict=True):
            for step in range(degree):
                term = coordinate if is_bezier else degree * coordinate - step
                basis[:, level > step] *= term[:, None] / (step + 1)
        if is_bezier:
            basis *= math.factorial(degree)
    return basis


def _curved(record: Record, code: int, degrees: tuple[int, ...], table: IntArray, old_hexahedra: bool) -> CurvedCells:
    """The maps of the cells of one type and degrees, from the table of their nodes."""
    cell = _FIXED[code][0] if code in _FIXED else (LAGRANGE | BEZIER)[code]
    points = record.points[table]
    order = max(2, *degrees)
    basis = _basis(cell, degrees, _nodes(cell, degrees, old_hexahedra), order, code in BEZIER)
    with np.errstate(all="ignore"):  # Coordinates that are not finite are refused later.
        if code in BEZIER and WEIGHTS in record.point_data:
            weights = record.point_data[WEIGHTS].reshape(len(record.points), -1)[table, :1]
            nodes: FloatArray = basis @ (weights * points) / (basis @ weights)
            record.notes.append("rational Bézier cells are read as the polynomial cells of the same order")
        elif code in LAGRANGE and min(degrees) == order:
            nodes = points[:, np.argsort(node_places(cell, order, old_hexahedra))]
        else:
            nodes = basis @ points
    return CurvedCells(cell.name, order, table[:, : len(cell.corners)].copy(), nodes)


def _degrees(cell: ReferenceCell, size: int, given: list[int]) -> tuple[int, ...] | None:
    """The degree along each factor of a cell with so many nodes. Those that the file gives come first."""
    along_factors = tuple(given[axis] for axis in np.cumsum(cell.factors) - 1)
    uniform = [(order,) * len(cell.factors) for order in range(1, MAX_ORDER + 1)]
    for degrees in [along_factors, *uniform]:
        if min(degrees) >= 1 and _size(cell, degrees) == size:
            return degrees
    return None


def add_curved_cells(source: Source, record: Record, types: IntArray, locate: Locator, old_hexahedra: bool) -> None:
    """Give a record that has VTK's nodes the maps of its cells of high order."""
    elements = np.flatnonzero(np.isin(types, [*LAGRANGE, *BEZIER, *_FIXED]))
    if not len(elements):
        return

    # Cells that agree in type, number of nodes and degrees are converted together.
    given = np.zeros((len(elements), 3), np.int64)
    if DEGREES in record.cell_data and record.cell_data[DEGREES].shape[1:] == (3,):
        given = np.nan_to_num(record.cell_data.pop(DEGREES)[elements]).clip(0, MAX_ORDER).astype(np.int64)
    traits = np.column_stack([types[elements], record.nodes.sizes[elements], given])
    families, family = np.unique(traits, axis=0, return_inverse=True)

    for number, (code, size, *along_axes) in enumerate(families.tolist()):
        members = elements[family.ravel() == number]
        if code in _FIXED:
            cell, fixed = _FIXED[code]
            degrees = fixed if size == _size(cell, fixed) else None
        else:
            cell = (LAGRANGE | BEZIER)[code]
            degrees = _degrees(cell, size, along_axes)
        if degrees is None and (cell, size) in _WITH_BUBBLES:
            degrees = (2,) * len(cell.factors)
            record.notes.append(f"cells of VTK type {code} with {size} points are read as second-order cells")
        if degrees is None:
            message = f"{size} points make no cell of VTK type {code} and of an order up to {MAX_ORDER}"
            raise source.error(locate(int(members[0])), message)
        if max(degrees) == 1:
            continue

        lattice_size = _size(cell, (max(degrees),) * len(degrees))
        source.spend(8 * lattice_size * (size + 3 * len(members)), locate(0), "cells")  # The basis, and the nodes.
        table = table_of(record.nodes, members, size)
        if (cell, size) == (WEDGE, 21) and degrees == (2, 2):
            table = np.delete(table, [15, 16], axis=1)  # The middles of the triangles come before the others.
        table = table[:, : _size(cell, degrees)]
        is_in_range = (table.min(axis=1) >= 0) & (table.max(axis=1) < len(record.points))
        source.require(is_in_range, reordered(locate, members), "a point of this cell is out of range")
        record.curved.append(_curved(record, code, degrees, table, old_hexahedra))
    record.point_data.pop(WEIGHTS, None)


def lagrange_cells(record: Record) -> tuple[IntArray, Ragged]:
    """The types and nodes of the top cells of a record of high order, for the old versions that we write."""
    codes = {shapes.BY_NAME[cell.name]: code for code, cell in LAGRANGE.items()}
    types = record.kinds[: record.top_count].copy()
    groups = by_label(types)
    rows = []
    for kind, elements in groups.items():
        if kind in codes:
            types[elements] = codes[kind]
            places = node_places(LAGRANGE[codes[kind]], record.order, old_hexahedra=True)
            rows.append(Ragged.of(table_of(record.nodes, elements, len(places))[:, places]))
        elif kind == shapes.PYRAMID:
            message = "VTK has no pyramids of high order, so they are written straight; .msh and save() keep them"
            warnings.warn(message, stacklevel=6)
            rows.append(Ragged.of(table_of(record.nodes, elements, shapes.CORNERS[kind])))
        else:
            rows.append(record.nodes.take(elements))
    return types, joined(rows).take(np.argsort(np.concatenate(list(groups.values()))))
