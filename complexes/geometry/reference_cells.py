"""The reference cells of curved meshes, with their equally spaced nodes and Lagrange functions.

All but the pyramid are products of simplices, and their functions are products too. The pyramid has the rational
functions of Bergot, Cohen and Duruflé ("Higher-order finite elements for hybrid meshes using new nodal pyramidal
elements"), which are polynomials on each of its faces.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from complexes.support.arrays import FloatArray, IntArray, frozen

Corners = tuple[int, ...]


def corner_lists(text: str) -> tuple[Corners, ...]:
    """``"01 12"`` as ``((0, 1), (1, 2))``."""
    return tuple(tuple(map(int, word)) for word in text.split())


@dataclass(frozen=True)
class ReferenceCell:
    """A cell with its corners on the unit cube.

    Attributes
    ----------
    name
    corners
        The coordinates of each, in the order of Gmsh and VTK.
    factors
        The dimensions of the simplices whose product it is. A pyramid has none.
    cycles
        The corners round each polygon of it.
    """

    name: str
    corners: tuple[Corners, ...]
    factors: tuple[int, ...]
    cycles: tuple[Corners, ...] = ()

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.corners[0])

    def faces(self, shape: ReferenceCell) -> tuple[Corners, ...]:
        """The corners of each face, of any dimension, that has this shape. A cell is a face of itself."""
        if shape == self:
            return (tuple(range(len(self.corners))),)
        if shape == LINE:
            sides = [sorted((cycle[i - 1], cycle[i])) for cycle in self.cycles for i in range(len(cycle))]
            return tuple(sorted(set(map(tuple, sides))))
        return tuple(cycle for cycle in self.cycles if shape.dim == 2 and len(cycle) == len(shape.corners))


_SQUARE = "000 100 110 010"
LINE = ReferenceCell("line", corner_lists("0 1"), (1,))
TRIANGLE = ReferenceCell("triangle", corner_lists("00 10 01"), (2,), corner_lists("012"))
QUAD = ReferenceCell("quad", corner_lists("00 10 11 01"), (1, 1), corner_lists("0123"))
TETRA = ReferenceCell("tetra", corner_lists("000 100 010 001"), (3,), corner_lists("021 013 123 203"))
PYRAMID = ReferenceCell("pyramid", corner_lists(_SQUARE + " 001"), (), corner_lists("0321 014 124 234 304"))
WEDGE = ReferenceCell("wedge", corner_lists("000 100 010 001 101 011"), (2, 1), corner_lists("021 345 0143 1254 2035"))
HEXAHEDRON = ReferenceCell(
    "hexahedron", corner_lists(_SQUARE + " 001 101 111 011"), (1, 1, 1), corner_lists("0321 4567 0154 1265 2376 3047")
)

#: By name, in order of dimension.
CELLS = {cell.name: cell for cell in (LINE, TRIANGLE, QUAD, TETRA, PYRAMID, WEDGE, HEXAHEDRON)}
SIMPLICES = {1: LINE, 2: TRIANGLE, 3: TETRA}


def barycentric(cell: ReferenceCell, points: FloatArray | IntArray, total: int = 1) -> list[FloatArray]:
    """For each factor of a product of simplices, its barycentric coordinates, which sum to `total`."""
    parts = np.split(points, np.cumsum(cell.factors)[:-1], axis=1)
    return [np.column_stack([total - part.sum(axis=1), part]) for part in parts]


@functools.cache
def lattice(cell: ReferenceCell, order: int) -> IntArray:
    """``(L, dim)``: the nodes, in steps of ``1 / order``. The corners come first."""
    grid = np.array(list(itertools.product(range(order + 1), repeat=cell.dim)))
    if cell == PYRAMID:
        is_inside = grid[:, :2].max(axis=1) + grid[:, 2] <= order
    else:
        is_inside = (np.hstack(barycentric(cell, grid, order)) >= 0).all(axis=1)
    corners = order * np.array(cell.corners)
    is_corner = (grid[:, None] == corners).all(axis=2).any(axis=1)
    return frozen(np.concatenate([corners, grid[is_inside & ~is_corner]]) if order else grid)


def lattice_places(cell: ReferenceCell, order: int, nodes: IntArray) -> IntArray:
    """The row of the `lattice` that each of ``(q, dim)`` nodes is."""
    table = np.full((order + 1,) * cell.dim, -1)
    table[tuple(lattice(cell, order).T)] = np.arange(len(lattice(cell, order)))
    return np.asarray(table[tuple(nodes.T)])


def _pyramid_functions(order: int, points: FloatArray) -> FloatArray:
    """``(q, L)``: a basis of the pyramid's space, as a function for each node."""
    width = 1 - points[:, 2:]
    across = np.divide(points[:, :2], width, out=np.zeros((len(points), 2)), where=width > 0)
    x, y, z = (chebvander(2 * t - 1, order) for t in (*across.T, points[:, 2]))
    i, j, k = lattice(PYRAMID, order).T
    return np.asarray(x[:, i] * y[:, j] * z[:, k] * width ** np.maximum(i, j))


def lagrange_basis(cell: ReferenceCell, order: int, points: FloatArray) -> FloatArray:
    """``(q, L)``: at ``(q, dim)`` points, the function that is 1 at each node of the `lattice` and 0 at the others."""
    nodes = lattice(cell, order)
    if cell == PYRAMID:
        at_nodes = _pyramid_functions(order, nodes / order)
        return np.linalg.solve(at_nodes.T, _pyramid_functions(order, points).T).T

    # Each barycentric coordinate gives a factor that vanishes on the planes of nodes below the function's own.
    steps = np.arange(order)
    basis = np.ones((len(points), len(nodes)))
    coordinates = np.hstack(barycentric(cell, points))
    for coordinate, level in zip(coordinates.T, np.hstack(barycentric(cell, nodes, order)).T, strict=True):
        factors = np.ones((len(points), order + 1))
        factors[:, 1:] = np.cumprod((order * coordinate[:, None] - steps) / (steps + 1), axis=1)
        basis *= factors[:, level]
    return basis


@functools.cache
def corner_weights(cell: ReferenceCell, order: int) -> FloatArray:
    """``(L, corners)``: the nodes of a straight cell as means of its corners."""
    weights = lagrange_basis(cell, 1, lattice(cell, order) / order)
    weights[np.abs(weights) < 1e-12] = 0  # So that the weights show the face that a node is in.
    weights[: len(cell.corners)] = np.eye(len(cell.corners))
    return frozen(weights)


@functools.cache
def inner_nodes(shape: ReferenceCell, order: int) -> IntArray:
    """The rows of the `lattice` that are not on the boundary."""
    return frozen(np.flatnonzero((corner_weights(shape, order) > 0).all(axis=1)))


def face_nodes(cell: ReferenceCell, order: int, shape: ReferenceCell, face: Corners) -> IntArray:
    """The rows of a cell's `lattice` that are the `inner_nodes` of its face with this shape and these corners."""
    weights = corner_weights(shape, order)[inner_nodes(shape, order)]
    nodes = order * weights @ np.array(cell.corners)[list(face)]
    return lattice_places(cell, order, np.rint(nodes).astype(np.int64))


def _product_bubbles(cell: ReferenceCell, order: int, inner: IntArray) -> FloatArray:
    """``(L, len(inner))``: Szabó and Babuška's functions for the face that has these inner nodes."""
    nodes = lattice(cell, order)
    bubbles = np.ones((len(nodes), len(inner)))
    for levels in barycentric(cell, nodes, order):
        first, *others = np.flatnonzero(levels[inner[0]])
        coordinates = levels / order
        bubbles *= coordinates[:, [first]]
        for i in others:
            waves = chebvander(coordinates[:, i] - coordinates[:, first], order)
            bubbles *= coordinates[:, [i]] * waves[:, levels[inner, i] - 1]
    return bubbles


def _pyramid_bubbles(order: int, edge: Corners) -> FloatArray:
    """``(L, order - 1)``: functions for an edge of the pyramid, equal on each face to those of its neighbour."""
    weights = corner_weights(PYRAMID, order)
    tail, head = weights[:, edge].T
    scale = np.ones(len(weights))
    if 4 not in edge:
        np.divide(1 - weights[:, 4], tail + head, out=scale, where=tail + head > 0)
    return np.asarray((tail * head * scale)[:, None] * chebvander((head - tail) * scale, order - 2))


@functools.cache
def blending(cell: ReferenceCell, order: int, shape: ReferenceCell, face: Corners) -> FloatArray:
    """``(L, inner nodes of the face)``: how all nodes follow smoothly when those inside one face move.

    Faces that do not hold that one stay where they are, and two cells agree on any face that they share.
    """
    inner = face_nodes(cell, order, shape, face)
    if not len(inner) or shape == cell or (cell == PYRAMID and shape != LINE):
        return frozen(np.eye(len(lattice(cell, order)))[:, inner])
    bubbles = _pyramid_bubbles(order, face) if cell == PYRAMID else _product_bubbles(cell, order, inner)
    return frozen(np.linalg.solve(bubbles[inner].T, bubbles.T).T)


def from_edges(cell: ReferenceCell, order: int) -> FloatArray:
    """``(L, L)``: all the nodes of an incomplete cell from those on its edges. Other columns are zero."""
    size = len(lattice(cell, order))
    straight = corner_weights(cell, order) @ np.eye(len(cell.corners), size)
    bent = np.eye(size) - straight
    edges = cell.faces(LINE)
    return straight + sum(blending(cell, order, LINE, e) @ bent[face_nodes(cell, order, LINE, e)] for e in edges)
