"""The shape of curved cells, on the elements that they are split into.

A cell of order 3 or more has its own map, which is evaluated. One with midnodes is shaped as follows.

Simplices, boxes and prisms are products of simplices. On such a cell each facet has an affine function that is 0
on it and 1 at the other vertices, and the product of those of the facets that do not hold a face is that face's
bubble. The cell is its straight version plus a multiple of each bubble. On an element that is a polynomial of
degree 2 along each axis.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.metric.cells import faces_of
from complexes import Mesh
from complexes.geometry.curvature import Curvature, curved_cells, geometric_order
from complexes.geometry.pieces import vertex_means
from complexes.geometry.reference_cells import LINE
from complexes.geometry.standard_cells import standard_cells
from complexes.support.arrays import FloatArray, IntArray, Sparse
from spectral.cubes.splitting import CannotSplit, Cubes
from spectral.cubes.tensor import contract
from spectral.polynomials import gll, lagrange_polynomials


def _bulges(mesh: Mesh) -> dict[int, FloatArray]:
    """For each k-cell, how far its midnode is from where its faces' bubbles alone would put it."""
    bulges: dict[int, FloatArray] = {}
    for k, (cells, points) in sorted(mesh.midnodes.items()):
        boxes = mesh.vertices(k).sizes[cells] == 2**k
        cells = cells[boxes]
        points = points[boxes]
        if not len(cells):
            continue
        offsets = points - vertex_means(mesh.points, mesh.vertices(k).take(cells))
        for j, lower in bulges.items():
            offsets -= lower[np.asarray(faces_of(mesh, j, k).take(cells))].sum(axis=1) / 2 ** (k - j)
        bulges[k] = np.zeros((mesh.counts[k], mesh.dim))
        bulges[k][cells] = offsets
    return bulges


def _shares(mesh: Mesh, k: int, cells: IntArray, vertices: IntArray) -> FloatArray:
    """``(m, c, v)``: the weight of each of ``(m, v)`` vertices in the midpoint of each of ``(m, c)`` k-cells."""
    rows = mesh.vertices(k).take(cells.ravel())
    owners = rows.owners
    shares = np.zeros((cells.size, vertices.shape[1]))
    columns = np.argmax(vertices[owners // cells.shape[1]] == rows.values[:, None], axis=1)
    shares[owners, columns] = 1 / rows.sizes[owners]
    return shares.reshape(*cells.shape, -1)


def _quadratic_nodes(cubes: Cubes, straight: FloatArray) -> FloatArray:
    """``(E, n, 3ⁿ)`` nodes, from the ``(E, n, 2ⁿ)`` of the straight elements and the mesh's midnodes."""
    mesh = cubes.mesh.cover
    n = cubes.mesh.dim
    refine = [lagrange_polynomials(1, [-1, 0, 1])] * n
    nodes = contract(straight, refine).copy()
    bulges = _bulges(mesh)
    sizes = mesh.vertices(n).sizes[cubes.cells]
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        faces = {k: np.asarray(faces_of(mesh, k, n).take(cubes.cells[members])) for k in range(n + 1)}

        # The affine function of each facet, at the vertices and then at the nodes.
        off_facets = _shares(mesh, n - 1, faces[n - 1], faces[0]) == 0
        at_corners = [_shares(mesh, cubes.degree_at(c), cubes.corners[members, c, None], faces[0]) for c in range(2**n)]
        at_nodes = off_facets @ contract(np.concatenate(at_corners, axis=1).swapaxes(1, 2), refine)

        # A bubble is the product of those that are not 0 on its face, scaled to be 1 at the midpoint.
        for k, bulge in bulges.items():
            at_midpoints = _shares(mesh, k, faces[k], faces[0]) @ off_facets.swapaxes(1, 2)
            for cells, heights in zip(faces[k].T, at_midpoints.swapaxes(0, 1), strict=True):
                ratios = at_nodes / np.where(heights > 0, heights, 1)[:, :, None]
                bubble = np.prod(ratios, axis=1, where=heights[:, :, None] > 0)
                nodes[members] += bulge[cells][:, :, None] * bubble[:, None]
    return nodes


def _midpoint_weights(mesh: Mesh, k: int) -> Sparse:
    """The weight of each vertex in the midpoint of each k-cell."""
    rows = mesh.vertices(k)
    weights = 1 / rows.sizes[rows.owners]
    return sp.csr_array((weights, rows.values.copy(), rows.offsets.copy()), shape=(len(rows), mesh.counts[0]))


def _check_standard(mesh: Mesh) -> None:
    """Refuse a polygon or a polyhedron that has a curved edge, since it has no map to follow."""
    is_general = np.ones(mesh.counts[-1], bool)
    for group in standard_cells(mesh, mesh.dim):
        is_general[group.cells] = False
    if is_general.any():
        edges = faces_of(mesh, 1, mesh.dim).take(np.flatnonzero(is_general))
        is_bent = Curvature.of(mesh).cells(LINE, mesh.edges[edges.values], geometric_order(mesh)).is_bent()
        if is_bent.any():
            cell = np.flatnonzero(is_general)[edges.owners[np.argmax(is_bent)]]
            raise CannotSplit(f"cell {cell} has no standard shape, but has a curved edge of order 3 or more")


def curved_nodes(cubes: Cubes, straight: FloatArray) -> FloatArray:
    """``(E, n, (order + 1)ⁿ)`` offsets of the Lobatto nodes, from the ``(E, n, 2ⁿ)`` of the straight elements."""
    mesh = cubes.mesh.cover
    if mesh.midnodes:
        return _quadratic_nodes(cubes, straight)
    _check_standard(mesh)
    n = mesh.dim
    to_nodes = [lagrange_polynomials(1, gll(geometric_order(mesh))[0])] * n
    nodes = contract(straight, to_nodes).copy()
    weights = contract(np.eye(2**n), to_nodes).T  # (nodes, corners)
    midpoints = {k: _midpoint_weights(mesh, k) for k in range(n + 1 if cubes.is_split else 1)}

    for cells in curved_cells(mesh):
        row_of_cell = np.full(mesh.counts[n], -1)
        row_of_cell[mesh.find_cells(n, cells.corners)] = np.arange(len(cells.corners))
        members = np.flatnonzero(row_of_cell[cubes.cells] >= 0)
        rows = row_of_cell[cubes.cells[members]]
        corners = [
            cells.reference_points(rows, midpoints[cubes.degree_at(c)], cubes.corners[members, c, None])
            for c in range(2**n)
        ]
        offsets = cells.offsets_at(rows, np.concatenate(corners, axis=1), weights)
        nodes[members] = (offsets + (cells.nodes[rows, :1] - cubes.points[members, :1])).swapaxes(1, 2)
    return nodes
