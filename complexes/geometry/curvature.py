"""The shape of a curved mesh, of any order.

A second-order mesh has `Mesh.midnodes`, and one of higher order has `CurvedCells`. Both belong to the cover, and
this module gives both in one form. A cell with no map of its own follows those of its faces that have one, so the
mesh has no gaps.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.mesh import Mesh
from complexes.geometry.reference_cells import (
    CELLS,
    SIMPLICES,
    ReferenceCell,
    blending,
    corner_weights,
    face_nodes,
    inner_nodes,
    lattice,
)
from complexes.geometry.standard_cells import standard_cells
from complexes.support.arrays import BoolArray, FloatArray, IntArray, frozen, whole_number
from complexes.support.errors import Error
from complexes.topology.cell_vertices import find_cells
from complexes.topology.ragged import Ragged


def geometric_order(mesh: Mesh) -> int:
    """The polynomial order of the cells' maps: 1 for a straight mesh, and 2 for one with midnodes."""
    cover = mesh.cover
    return max((cells.order for cells in cover._curved), default=2 if cover.midnodes else 1)


def matching_rows(table: IntArray, wanted: IntArray) -> IntArray:
    """For each wanted row of vertices, the first row of the table that has the same ones in any order, or -1."""
    if not len(table) or not len(wanted):
        return np.full(len(wanted), -1)
    return find_cells(Ragged.of(table), Ragged.of(wanted), int(table.max()) + 1)


@dataclass(frozen=True, eq=False)
class Curvature:
    """What is known of the shape of the cells on some points.

    Attributes
    ----------
    points : (vertices, space_dim)
    maps
        Cells of any dimension, each with the maps of its faces.
    middles
        For lines, quadrilaterals and hexahedra: their ``(m, v)`` corners and the point in the middle of each.
    """

    points: FloatArray
    maps: Sequence[CurvedCells] = ()
    middles: Sequence[tuple[IntArray, FloatArray]] = ()

    @staticmethod
    def of(mesh: Mesh) -> Curvature:
        """That of the cover of a mesh."""
        cover = mesh.cover
        middles = []
        for k, (cells, points) in cover.midnodes.items():
            rows = cover.vertices(k).take(cells)
            boxes = np.flatnonzero(rows.sizes == 2**k)
            middles.append((rows.take(boxes).values.reshape(-1, 2**k), points[boxes]))
        return Curvature(cover.points, cover._curved, middles)

    def touched(self) -> BoolArray:
        """The vertices of the cells that may be curved."""
        is_touched = np.zeros(len(self.points), bool)
        for cells in self.maps:
            is_touched[cells.corners] = True
        for corners, middles in self.middles:
            is_touched[corners[(self.points[corners].mean(axis=1) != middles).any(axis=1)]] = True
        return is_touched

    def _known(self, shape: ReferenceCell, corners: IntArray, weights: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Which of these cells are a face of one of the `maps`, and the images there of points given by `weights`."""
        is_known = np.zeros(len(corners), bool)
        points = np.empty((len(corners), len(weights), self.points.shape[1]))
        for cells in self.maps:
            faces = cells.shape.faces(shape)
            if faces:
                places = matching_rows(cells.corners[:, faces].reshape(-1, corners.shape[1]), corners)
                found = np.flatnonzero((places >= 0) & ~is_known)
                rows, sides = np.divmod(places[found], len(faces))

                # Each corner, in the order given here, gets its reference coordinates in the cell that holds the face.
                columns = np.array(faces)[sides]
                listed = cells.corners[rows[:, None], columns]
                permutations = np.argmax(corners[found][:, :, None] == listed[:, None], axis=2)
                parts = np.array(cells.shape.corners, float)[np.take_along_axis(columns, permutations, axis=1)]
                points[found] = cells.at(rows, parts, weights)
                is_known[found] = True
        return is_known, points

    def _inner_nodes(self, shape: ReferenceCell, corners: IntArray, order: int) -> tuple[BoolArray, FloatArray]:
        """Which of these cells have known nodes inside them, and those nodes."""
        is_known, points = self._known(shape, corners, corner_weights(shape, order)[inner_nodes(shape, order)])
        for boxes, middles in self.middles:
            if order == 2 and boxes.shape[1] == corners.shape[1]:
                places = matching_rows(boxes, corners)
                points[places >= 0, 0] = middles[places[places >= 0]]
                is_known |= places >= 0
        return is_known, points

    def _blended(self, shape: ReferenceCell, corners: IntArray, order: int) -> FloatArray:
        """Straight cells, bent to meet first their known edges, then their known faces."""
        nodes = corner_weights(shape, order) @ self.points[corners]
        for side in CELLS.values():
            faces = shape.faces(side)
            if not faces or not len(inner_nodes(side, order)):
                continue
            is_known, points = self._inner_nodes(side, corners[:, faces].reshape(-1, len(side.corners)), order)
            for i, face in enumerate(faces):
                rows = np.flatnonzero(is_known[i :: len(faces)])
                inner = face_nodes(shape, order, side, face)
                moves = points[i :: len(faces)][rows] - nodes[rows[:, None], inner]
                nodes[rows] += blending(shape, order, side, face) @ moves
        return nodes

    def cells(self, shape: ReferenceCell, corners: IntArray, order: int) -> CurvedCells:
        """The maps of the cells with these ``(m, v)`` corners, straight ones too. With `middles` the order is 2."""
        is_known, nodes = self._known(shape, corners, corner_weights(shape, order))
        if not is_known.all():
            nodes[~is_known] = self._blended(shape, corners[~is_known], order)
        nodes[:, : corners.shape[1]] = self.points[corners]
        return CurvedCells(shape.name, order, corners.copy(), nodes)

    def on(self, mesh: Mesh, order: int, vertices: IntArray | None = None) -> list[CurvedCells]:
        """The cells that this bends in a mesh that is not periodic, whose vertices are these of the `points`.

        A face is listed only if it lies in no cell of a standard shape, as the side of a pentagon may.
        """
        vertices = np.arange(mesh.counts[0]) if vertices is None else vertices
        is_touched = self.touched()[vertices]
        found = []
        is_covered = np.zeros(mesh.counts[-1], bool)
        for k in range(mesh.dim, 0, -1):
            for group in [] if is_covered.all() else standard_cells(mesh, k):
                may_be_bent = is_touched[group.corners].sum(axis=1) > 1
                corners = group.corners[may_be_bent & ~is_covered[group.cells]]
                nodes = self.cells(group.shape, vertices[corners], order).nodes
                cells = CurvedCells(group.shape.name, order, corners, nodes)
                found.append(cells.take(cells.is_bent()))
                is_covered[group.cells] = True
            is_covered = abs(mesh.boundary(k)) @ is_covered > 0  # The faces of a covered cell are covered.
        return [cells for cells in found if len(cells.corners)]


def curved_cells(mesh: Mesh) -> Sequence[CurvedCells]:
    """The maps of the cells of the cover that are curved, whether it has midnodes or a higher order."""
    cover = mesh.cover
    return Curvature.of(cover).on(cover, 2) if cover.midnodes else cover._curved


def _midnodes(mesh: Mesh, maps: Sequence[CurvedCells]) -> dict[int, tuple[IntArray, FloatArray]]:
    """The nodes of second-order cells, by the edge, quadrilateral or hexahedron that each is in the middle of."""
    midnodes = {}
    for k, box in enumerate((CELLS["line"], CELLS["quad"], CELLS["hexahedron"]), 1):
        faces = [(cells, face) for cells in maps for face in cells.shape.faces(box)]
        if faces:
            corners = np.concatenate([cells.corners[:, face] for cells, face in faces])
            points = np.concatenate([cells.nodes[:, face_nodes(cells.shape, 2, box, face)[0]] for cells, face in faces])
            numbers, first = np.unique(mesh.find_cells(k, corners), return_index=True)
            midnodes[k] = numbers, points[first]
    return midnodes


def with_curved_cells(mesh: Mesh, maps: Iterable[CurvedCells]) -> Mesh:
    """A mesh that is not periodic, with these maps of its cells in place of any that it has.

    They must agree on the faces that they share. If all are of second order, they become midnodes.
    """
    maps = [cells for cells in maps if len(cells.corners)]
    result = copy.copy(mesh)
    result._midnodes = {}
    result._curved = ()
    if all(cells.order == 2 for cells in maps):
        return result.with_data(midnodes=_midnodes(mesh, maps))
    result._curved = tuple(maps)
    return result


def with_curvature_of(mesh: Mesh, source: Mesh, vertices: IntArray | None = None) -> Mesh:
    """A mesh that is not periodic, curved as `source` is on the cells and faces that the two have in common.

    `vertices` has the number in the cover of `source` of each vertex, if they differ.
    """
    order = geometric_order(source)
    return mesh if order == 1 else with_curved_cells(mesh, Curvature.of(source).on(mesh, order, vertices))


def simplex_lattice(dim: int, order: int) -> IntArray:
    """``(L, dim + 1)``: the barycentric multi-indices that sum to `order`, those of the vertices first.

    Examples
    --------
    >>> simplex_lattice(1, 3).tolist()
    [[3, 0], [0, 3], [2, 1], [1, 2]]
    """
    if dim not in SIMPLICES:
        raise Error(f"curved simplices have 1, 2 or 3 dimensions, not {dim}")
    nodes = lattice(SIMPLICES[dim], whole_number(order, "the order", 0))
    return np.column_stack([order - nodes.sum(axis=1), nodes])


@dataclass(frozen=True, eq=False)
class CurvedSimplices:
    """The top cells of a simplicial mesh that are not straight.

    Attributes
    ----------
    order
        Of their polynomial maps.
    cells : (m,)
        In rising order.
    nodes : (m, L, space_dim)
        The images of ``simplex_lattice(dim, order) / order``, for the vertex order of ``cover.simplices(dim)``.
    """

    order: int
    cells: IntArray
    nodes: FloatArray


def curved_simplices(mesh: Mesh) -> CurvedSimplices:
    """The cells that are curved beyond round-off, in a mesh whose cover is simplicial. With none, the order is 1."""
    cover = mesh.cover
    if not cover.is_simplicial:
        raise Error("curved_simplices needs a mesh of simplices; cut its cells first")
    order = geometric_order(cover)
    if order > 1 and cover.dim in SIMPLICES:
        curvature = Curvature.of(cover)
        simplices = cover.simplices(cover.dim)
        cells = np.flatnonzero(curvature.touched()[simplices].sum(axis=1) > 1)
        maps = curvature.cells(SIMPLICES[cover.dim], simplices[cells], order)
        is_bent = maps.is_bent()
        if is_bent.any():
            return CurvedSimplices(order, frozen(cells[is_bent]), frozen(maps.nodes[is_bent]))
    return CurvedSimplices(1, np.zeros(0, np.int64), np.zeros((0, cover.dim + 1, cover.space_dim)))
