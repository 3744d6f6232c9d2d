"""What keeps the inner product of edges consistent across a warped face in 3D.

The identity ``RᵀN = |E| I`` needs the first moment ``T = ∫ (x - x_f) ⊗ n`` of each face to vanish, as it does for a
flat one. The edges of a warped face span space, so T can be made up by adding to their rows of R. The two cells at
the face add opposite amounts, so the dual cells stay closed and linear potentials stay exact.
"""

from __future__ import annotations

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import batches, normal_of
from complexes.support.arrays import EPS, Array, frozen


@geometric
def warp_terms(mesh: Mesh) -> tuple[Array, Array] | None:
    """The point ``x_f`` of each face, and the addition for each entry of ``coboundary(1)``; None if all are flat."""
    sides = mesh.coboundary(1)
    rows = Ragged(sides.indptr, np.arange(sides.nnz))
    centres, additions = mesh.centroids(2).copy(), None
    for _, batch in batches(mesh, 2, np.flatnonzero(rows.sizes > 3)):
        faces, parts = batch.cells, normal_of(batch.multivectors())
        arms, normals = (
            np.einsum("pvi->pi", batch.corners - batch.spread(centres[faces])[:, None]) / 3,
            batch.summed(parts),
        )
        moments = batch.summed(arms[:, :, None] * parts[:, None])
        reach = np.abs(centres[faces]).max(axis=1) + np.maximum.reduceat(np.abs(arms).max(axis=1), batch.offsets[:-1])
        warped = np.abs(moments).max(axis=(1, 2)) > 16 * EPS * reach * mesh.measures(2)[faces]
        if not warped.any():
            continue
        faces, moments, normals = faces[warped], moments[warped], normals[warped]
        # With the trace gone, what is left across the face is of second order, so the additions fade with the warp.
        shifts = normals * (np.einsum("fii->f", moments) / np.einsum("fi,fi->f", normals, normals))[:, None]
        centres[faces] += shifts
        moments -= shifts[:, :, None] * normals[:, None]
        additions = np.zeros((sides.nnz, 3)) if additions is None else additions
        for members, places in rows.take(faces).by_size():
            edges = mesh.multivectors(1)[sides.indices[places]]
            additions[places] = np.linalg.pinv(edges.swapaxes(1, 2), rcond=1e-7) @ moments[members] / -2
    return None if additions is None else (frozen(centres), frozen(additions))
