"""The cells of a subdivision follow the maps of their parents."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.geometry.curvature import Curvature, curved_cells, with_curved_cells
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.mesh import Mesh
from complexes.geometry.reference_cells import LINE, SIMPLICES, corner_weights
from complexes.geometry.standard_cells import standard_cells
from complexes.support.arrays import IntArray, Sparse


def _order_of_parts(cells: CurvedCells, fine: Mesh) -> int:
    """An order at which parts of these cells keep every face exactly.

    A quadrilateral of order p has terms of total degree 2p.
    """
    has_quads = cells.shape not in SIMPLICES.values()
    return 2 * cells.order if has_quads and fine.is_simplicial else cells.order


def _children(
    fine: Mesh, coarse: Mesh, cells: CurvedCells, weights: Sparse, parents: IntArray, order: int
) -> list[CurvedCells]:
    """The maps of the top cells of `fine` that lie in these top cells of `coarse`."""
    row_of_parent = np.full(coarse.counts[-1], -1)
    row_of_parent[coarse.find_cells(coarse.dim, cells.corners)] = np.arange(len(cells.corners))

    found = []
    for group in standard_cells(fine, fine.dim):
        rows = row_of_parent[parents[group.cells]]
        has_curved_parent = rows >= 0
        corners = group.corners[has_curved_parent]
        rows = rows[has_curved_parent]
        parts = cells.reference_points(rows, weights, corners)
        nodes = cells.at(rows, parts, corner_weights(group.shape, order))
        found.append(CurvedCells(group.shape.name, order, corners, nodes))
    return found


def _edge_parts(fine: Mesh, cells: CurvedCells, weights: Sparse, order: int) -> CurvedCells:
    """The maps of the edges of `fine` that lie in these curved edges, which bound cells of no standard shape."""
    count = len(cells.corners)
    has_end = sp.csr_array(
        (np.ones(2 * count), cells.corners.ravel(), 2 * np.arange(count + 1)), shape=(count, weights.shape[1])
    )

    # A fine edge lies in a coarse one if both its ends have all their weight on the ends of that.
    edge_weights = weights[fine.edges[:, 0]] + weights[fine.edges[:, 1]]
    shares = (edge_weights @ has_end.T).tocoo()  # (fine edges, curved edges)
    is_inside = np.isclose(shares.data, 2, rtol=1e-12)
    corners = fine.edges[shares.row[is_inside]]
    rows = shares.col[is_inside]

    parts = cells.reference_points(rows, weights, corners)
    nodes = cells.at(rows, parts, corner_weights(LINE, order))
    return CurvedCells(LINE.name, order, corners, nodes)


def with_inherited_curvature(fine: Mesh, coarse: Mesh, means: Sparse, parents: IntArray) -> Mesh:
    """Curve a subdivision: its new vertices move onto the curved cells, and its cells follow their parents' maps.

    Parameters
    ----------
    fine
        The subdivision of the straight cells.
    coarse
        The curved mesh, which is not periodic.
    means : (new vertices, old vertices)
        The vertices that follow the old ones, as weighted means of those.
    parents
        The top cell of `coarse` that each of `fine` lies in.
    """
    maps = curved_cells(coarse)
    if not maps:
        return fine

    order = max(_order_of_parts(cells, fine) for cells in maps)
    weights = sp.vstack([sp.eye_array(coarse.counts[0]), means], format="csr")
    children = []
    for cells in maps:
        if cells.shape.dim == coarse.dim:
            children += _children(fine, coarse, cells, weights, parents, order)
        elif cells.shape == LINE:
            children.append(_edge_parts(fine, cells, weights, order))

    points = fine.points.copy()
    for cells in children:
        points[cells.corners] = cells.nodes[:, : cells.corners.shape[1]]
    points[: coarse.counts[0]] = coarse.points

    # A straight neighbour bends to meet a face whose diagonal the parent's map has curved.
    moved = fine.with_points(points, validate=False)
    return with_curved_cells(moved, Curvature(moved.points, children).on(moved, order))
