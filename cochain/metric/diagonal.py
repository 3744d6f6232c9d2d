"""Diagonal inner products: the measure of each dual cell over that of its cell.

See Hirani, "Discrete exterior calculus", and Hirani, Kalyanaraman and VanderZee, "Delaunay Hodge star".
Each function returns the ``(m, n)`` shares of a batch of top cells.
"""

from __future__ import annotations

import numpy as np

from cochain.metric.cells import Constants
from cochain.metric.polytopes import inverted, squares
from complexes import Error, Mesh
from complexes.geometry.mesh import geometric
from complexes.support.arrays import EPS, Array, frozen


@geometric
def circumcentres(mesh: Mesh, k: int) -> Array:
    """The point in the plane of each k-cell that is equally far from its vertices."""
    if k < 2:
        return mesh.centroids(k)
    centres = np.empty((mesh.counts[k], mesh.space_dim))
    for cells, table in mesh.vertices(k).by_size():
        origins = mesh.points[table[:, 0]]
        sides = mesh.points[table[:, 1:]] - origins[:, None]
        halves = np.einsum("mij,mij->mi", sides, sides)[:, :, None] / 2
        if table.shape[1] == k + 1:
            axes, triangle = np.linalg.qr(sides.swapaxes(1, 2))
            offsets = axes @ np.linalg.solve(triangle.swapaxes(1, 2), halves)
        else:
            left, sizes, right = np.linalg.svd(sides, full_matrices=False)
            offsets = right[:, :k].swapaxes(1, 2) @ (left[:, :, :k].swapaxes(1, 2) @ halves / sizes[:, :k, None])
            doubt = 1e-9 + 64 * EPS * np.abs(origins).max(axis=1) / sizes[:, k - 1]
            misfit = np.abs(sides @ offsets - halves).max(axis=(1, 2)) / halves.max(axis=(1, 2))
            if len(bad := cells[misfit > doubt]):
                raise Error(
                    f"there is no circumcentric star: the vertices of {k}-cell {bad[0]} do not lie on one circle "
                    "or sphere. Use kind='mimetic', or kind='barycentric' if it must be diagonal"
                )
        centres[cells] = origins + offsets[:, :, 0]
    return frozen(centres)


def _sizes(rows: Array) -> Array:
    sizes: Array = np.sqrt(np.einsum("mfc,mfc->mf", rows, rows))
    return sizes


def circumcentric(batch: Constants, material: Array) -> Array:
    """Signed: a share is negative where a circumcentre lies beyond a face."""
    sizes = _sizes(batch.primal)
    along = batch.primal / sizes[:, :, None]
    shares: Array = np.einsum("mfc,mfc->mf", batch.dual, along) / sizes * squares(along, material)
    return shares


def barycentric(batch: Constants, material: Array, k: int) -> Array:
    """Always positive. For vertices the shares add up to the cell's volume."""
    sizes, duals = _sizes(batch.primal), _sizes(batch.dual)
    duals = np.maximum(duals, 1e-8 * duals.max(axis=1, keepdims=True))  # A centroid may lie on a face.
    if k == 0:
        duals *= (batch.volumes / duals.sum(axis=1))[:, None]
    shares: Array = duals / sizes * squares(batch.primal / sizes[:, :, None], material)
    return shares


def two_point(batch: Constants, material: Array) -> Array:
    """For a face: its distance from the centroid, over its area times ``n·Θ⁻¹n``."""
    cones = np.abs(np.einsum("mfc,mfc->mf", batch.dual, batch.primal))
    if len(flat := np.flatnonzero((cones <= 1e-12 * _sizes(batch.primal) * _sizes(batch.dual).max(1)[:, None]).any(1))):
        raise Error(
            f"the two-point inner product does not exist in cell {batch.cells[flat[0]]}: its centroid lies in the "
            "plane of one of its faces; use 'mimetic', which serves any cell"
        )
    shares: Array = cones / squares(batch.primal, inverted(material))
    return shares
