"""Diagonal inner products: the measure of each dual cell over that of its cell.

See Hirani, "Discrete exterior calculus", and Hirani, Kalyanaraman and VanderZee, "Delaunay Hodge star".
Each function returns the ``(m, n)`` diagonals of the local matrices of a batch of top cells.
"""

from __future__ import annotations

import numpy as np

from cochain.metric.cells import ConsistencyMatrices
from cochain.metric.polytopes import inverted, squares
from complexes import Error, Mesh
from complexes.geometry.mesh import geometric
from complexes.support.arrays import EPS, FloatArray, frozen

#: How far from a common sphere the vertices of a cell may be, relative to its size, besides round-off.
SPHERE_RTOL = 1e-9
#: The least measure of a barycentric dual cell, relative to the largest in its top cell.
MIN_DUAL = 1e-8
#: A centroid lies in the plane of a face if it is this close, relative to the size of the cell.
PLANE_RTOL = 1e-12


@geometric
def circumcentres(mesh: Mesh, k: int) -> FloatArray:
    """The point in the plane of each k-cell that is equally far from its vertices."""
    if k < 2:
        return mesh.centroids(k)

    centres = np.empty((mesh.counts[k], mesh.space_dim))
    for cells, vertices in mesh.vertices(k).by_size():
        # The offset x from the first vertex solves s·x = |s|² / 2 for the side s to each other vertex.
        origins = mesh.points[vertices[:, 0]]
        sides = mesh.points[vertices[:, 1:]] - origins[:, None]
        half_squares = np.einsum("mij,mij->mi", sides, sides)[:, :, None] / 2
        if vertices.shape[1] == k + 1:
            q, r = np.linalg.qr(sides.swapaxes(1, 2))
            offsets = q @ np.linalg.solve(r.swapaxes(1, 2), half_squares)
        else:
            # There are more equations than unknowns: solve by least squares, and check that all are met.
            u, singular, vt = np.linalg.svd(sides, full_matrices=False)
            coefficients = u[:, :, :k].swapaxes(1, 2) @ half_squares / singular[:, :k, None]
            offsets = vt[:, :k].swapaxes(1, 2) @ coefficients
            round_off = 64 * EPS * np.abs(origins).max(axis=1) / singular[:, k - 1]
            residuals = np.abs(sides @ offsets - half_squares).max(axis=(1, 2)) / half_squares.max(axis=(1, 2))
            bad = cells[residuals > SPHERE_RTOL + round_off]
            if len(bad):
                raise Error(
                    f"there is no circumcentric star: the vertices of {k}-cell {bad[0]} do not lie on one circle "
                    "or sphere. Use kind='mimetic', or kind='barycentric' if it must be diagonal"
                )
        centres[cells] = origins + offsets[:, :, 0]
    return frozen(centres)


def _row_norms(rows: FloatArray) -> FloatArray:
    sizes: FloatArray = np.sqrt(np.einsum("mfc,mfc->mf", rows, rows))
    return sizes


def circumcentric(batch: ConsistencyMatrices, material: FloatArray) -> FloatArray:
    """Signed: an entry is negative where a circumcentre lies beyond a face."""
    measures = _row_norms(batch.primal)
    directions = batch.primal / measures[:, :, None]
    dual_measures = np.einsum("mfc,mfc->mf", batch.dual, directions)
    diagonals: FloatArray = dual_measures / measures * squares(directions, material)
    return diagonals


def barycentric(batch: ConsistencyMatrices, material: FloatArray, k: int) -> FloatArray:
    """Always positive. For vertices the entries add up to the cell's volume."""
    measures = _row_norms(batch.primal)
    directions = batch.primal / measures[:, :, None]

    # A centroid may lie on a face, whose dual cell then has no measure.
    dual_measures = _row_norms(batch.dual)
    dual_measures = np.maximum(dual_measures, MIN_DUAL * dual_measures.max(axis=1, keepdims=True))
    if k == 0:
        dual_measures *= (batch.volumes / dual_measures.sum(axis=1))[:, None]
    diagonals: FloatArray = dual_measures / measures * squares(directions, material)
    return diagonals


def two_point(batch: ConsistencyMatrices, material: FloatArray) -> FloatArray:
    """For a face: its distance from the centroid, over its area times ``n·Θ⁻¹n``."""
    area_times_distance = np.abs(np.einsum("mfc,mfc->mf", batch.dual, batch.primal))
    cell_sizes = _row_norms(batch.dual).max(axis=1, keepdims=True)
    is_in_plane = area_times_distance <= PLANE_RTOL * _row_norms(batch.primal) * cell_sizes
    bad = batch.cells[is_in_plane.any(axis=1)]
    if len(bad):
        raise Error(
            f"the two-point inner product does not exist in cell {bad[0]}: its centroid lies in the "
            "plane of one of its faces; use 'mimetic', which serves any cell"
        )
    diagonals: FloatArray = area_times_distance / squares(batch.primal, inverted(material))
    return diagonals
