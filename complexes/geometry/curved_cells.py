"""Curved cells of one shape and order, each given by its corners and the places of its nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from complexes.geometry.reference_cells import CELLS, ReferenceCell, corner_weights, lagrange_basis
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray, Sparse, frozen

# A node is in its straight place if it is within the sum of these fractions of
CELL_ROUND_OFF = 1e-12  # the width of its cell,
COORDINATE_ROUND_OFF = 32 * EPS  # and of its distance from the origin.

_BATCH = 2**21  # Values of basis functions that are held at one time.


@dataclass(frozen=True, eq=False)
class CurvedCells:
    """Lagrange maps from a reference cell onto m cells.

    A cell is known by its corners, so its map holds however the mesh numbers and orients it.

    Attributes
    ----------
    name
        That of the reference cell.
    order
        The polynomial degree of the maps.
    corners : (m, corners of the reference cell)
        Vertices of the mesh.
    nodes : (m, L, space_dim)
        The images of the L equally spaced points of the reference cell's `lattice`, whose corners come first.
    """

    name: str
    order: int
    corners: IntArray
    nodes: FloatArray

    def __post_init__(self) -> None:
        frozen(self.corners)
        frozen(self.nodes)

    @property
    def shape(self) -> ReferenceCell:
        """The reference cell."""
        return CELLS[self.name]

    def take(self, rows: IntArray | BoolArray) -> CurvedCells:
        """Some of the cells."""
        return replace(self, corners=self.corners[rows], nodes=self.nodes[rows])

    def renumbered(self, numbers: IntArray) -> CurvedCells:
        """With a new number for each vertex, and without the cells in which one is -1."""
        corners = numbers[self.corners]
        return replace(self, corners=corners).take(np.flatnonzero((corners >= 0).all(axis=1)))

    def is_bent(self) -> BoolArray:
        """Which cells differ from the straight ones through their corners by more than round-off."""
        offsets = self.nodes - self.nodes[:, :1]
        corners = offsets[:, : self.corners.shape[1]]
        straight = corner_weights(self.shape, self.order) @ corners
        bulge = np.abs(offsets - straight).max(axis=(1, 2))
        width = np.abs(corners).max(axis=(1, 2))
        distance = np.abs(self.nodes[:, 0]).max(axis=1)
        return np.asarray(bulge > CELL_ROUND_OFF * width + COORDINATE_ROUND_OFF * distance)

    def reference_points(self, rows: IntArray, means: Sparse, points: IntArray) -> FloatArray:
        """``(r, v, dim)``: where ``(r, v)`` points are on the reference cells of the cells in `rows`.

        Each point is a row of `means`, which has the weight in it of each vertex of the mesh.
        """
        which, corners = np.broadcast_arrays(points[:, :, None], self.corners[rows][:, None])
        weights = means[which.ravel(), corners.ravel()] if which.size else np.zeros(0)
        return np.asarray(weights.reshape(which.shape) @ np.array(self.shape.corners, float))

    def offsets_at(self, rows: IntArray, parts: FloatArray, weights: FloatArray) -> FloatArray:
        """The images of points in parts of the cells, less each cell's first corner, so that no digits are lost.

        Parameters
        ----------
        rows : (r,)
            The cell that each part is in.
        parts : (r, v, dim)
            The corners of each part on the reference cell.
        weights : (q, v)
            The points, as means of those corners.

        Returns
        -------
        (r, q, space_dim)
        """
        size = self.nodes.shape[1]
        offsets = np.empty((len(rows), len(weights), self.nodes.shape[2]))
        step = max(1, _BATCH // max(1, size * len(weights)))
        for start in range(0, len(rows), step):
            batch = slice(start, start + step)

            # Parts lie in their cells in only a few ways, and the basis is evaluated once for each.
            table = np.ascontiguousarray(parts[batch]).reshape(len(rows[batch]), -1)
            keys = table.view(f"V{table[0].nbytes}").ravel()  # Each row as one value, which sorts faster.
            _, first, way = np.unique(keys, return_index=True, return_inverse=True)
            points = weights @ parts[batch][first]
            basis = lagrange_basis(self.shape, self.order, points.reshape(-1, self.shape.dim))

            nodes = self.nodes[rows[batch]]
            offsets[batch] = basis.reshape(len(first), len(weights), size)[way] @ (nodes - nodes[:, :1])
        return offsets

    def at(self, rows: IntArray, parts: FloatArray, weights: FloatArray) -> FloatArray:
        """The images themselves, with the arguments of `offsets_at`."""
        return self.nodes[rows, :1] + self.offsets_at(rows, parts, weights)
