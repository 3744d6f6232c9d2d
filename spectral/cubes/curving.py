"""The shape of second-order cells, on the elements that they are split into.

Simplices, boxes and prisms are products of simplices. On such a cell each facet has an affine function that is 0
on it and 1 at the other vertices, and the product of those of the facets that do not hold a face is that face's
bubble. The cell is its straight version plus a multiple of each bubble. On an element that is a polynomial of
degree 2 along each axis.
"""

from __future__ import annotations

import numpy as np

from cochain.metric.cells import faces_of
from complexes import Mesh
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import Array
from spectral.cubes.splitting import Cubes
from spectral.cubes.tensor import contract
from spectral.polynomials import lagrange_polynomials


def _bulges(mesh: Mesh) -> dict[int, Array]:
    """For each k-cell, how far its midnode is from where its faces' bubbles alone would put it."""
    bulges: dict[int, Array] = {}
    for k, (cells, points) in sorted(mesh.midnodes.items()):
        boxes = mesh.vertices(k).sizes[cells] == 2**k
        cells, points = cells[boxes], points[boxes]
        if not len(cells):
            continue
        offsets = points - vertex_means(mesh.points, mesh.vertices(k).take(cells))
        for j, lower in bulges.items():
            offsets -= lower[np.asarray(faces_of(mesh, j, k).take(cells))].sum(axis=1) / 2 ** (k - j)
        bulges[k] = np.zeros((mesh.counts[k], mesh.dim))
        bulges[k][cells] = offsets
    return bulges


def _shares(mesh: Mesh, k: int, cells: Array, vertices: Array) -> Array:
    """``(m, c, v)``: the weight of each of ``(m, v)`` vertices in the midpoint of each of ``(m, c)`` k-cells."""
    rows = mesh.vertices(k).take(cells.ravel())
    owners = rows.owners
    shares = np.zeros((cells.size, vertices.shape[1]))
    columns = np.argmax(vertices[owners // cells.shape[1]] == rows.values[:, None], axis=1)
    shares[owners, columns] = 1 / rows.sizes[owners]
    return shares.reshape(*cells.shape, -1)


def quadratic_nodes(cubes: Cubes, straight: Array) -> Array:
    """``(E, n, 3ⁿ)`` nodes, from the ``(E, n, 2ⁿ)`` of the straight elements and the mesh's midnodes."""
    mesh, n = cubes.mesh.cover, cubes.mesh.dim
    refine = [lagrange_polynomials(1, [-1, 0, 1])] * n
    nodes, bulges = contract(straight, refine).copy(), _bulges(mesh)
    sizes = mesh.vertices(n).sizes[cubes.cells]
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        faces = {k: np.asarray(faces_of(mesh, k, n).take(cubes.cells[members])) for k in range(n + 1)}
        off_facets = _shares(mesh, n - 1, faces[n - 1], faces[0]) == 0
        at_corners = [_shares(mesh, cubes.degree_at(c), cubes.corners[members, c, None], faces[0]) for c in range(2**n)]
        at_nodes = off_facets @ contract(np.concatenate(at_corners, axis=1).swapaxes(1, 2), refine)
        for k, bulge in bulges.items():
            at_midpoints = _shares(mesh, k, faces[k], faces[0]) @ off_facets.swapaxes(1, 2)
            for cells, heights in zip(faces[k].T, at_midpoints.swapaxes(0, 1), strict=True):
                ratios = at_nodes / np.where(heights > 0, heights, 1)[:, :, None]
                bubble = np.prod(ratios, axis=1, where=heights[:, :, None] > 0)
                nodes[members] += bulge[cells][:, :, None] * bubble[:, None]
    return nodes
