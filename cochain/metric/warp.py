"""What keeps the inner product of edges consistent across a warped face in 3D.

The identity ``RᵀN = |E| I`` needs the first moment ``T = ∫ (x - x_f) ⊗ n`` of each face to vanish, as it does for a
flat one. The edges of a warped face span space, so T can be made up by adding to their rows of R. The two cells at
the face add opposite amounts, so the dual cells stay closed and linear potentials stay exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import batches, normal_of
from complexes.support.arrays import EPS, FloatArray, frozen

#: A face is warped if its moment is more than this many times the round-off in it.
ROUND_OFF_MARGIN = 16
#: Singular values of a face's edges that are smaller than this, relative to the largest, count as zero.
RANK_RTOL = 1e-7


@dataclass(frozen=True, eq=False)
class WarpTerms:
    """What changes in the dual cells of a mesh with warped faces.

    Attributes
    ----------
    centres : (faces, 3)
        The point ``x_f`` of each face.
    corrections : (entries of ``coboundary(1)``, 3)
        What each face adds to the row of R of each of its edges.
    """

    centres: FloatArray
    corrections: FloatArray


@geometric
def warp_terms(mesh: Mesh) -> WarpTerms | None:
    """The terms for a mesh in 3D, or None if all its faces are flat."""
    incidence = mesh.coboundary(1)
    entries_of_face = Ragged(incidence.indptr, np.arange(incidence.nnz))
    centres = mesh.centroids(2).copy()
    corrections = None
    for _, triangles in batches(mesh, 2, np.flatnonzero(entries_of_face.sizes > 3)):
        # The moment T of each face, as a sum over its triangles. An arm runs from x_f to a triangle's centroid.
        faces = triangles.cells
        areas = normal_of(triangles.multivectors())
        arms = np.einsum("pvi->pi", triangles.corners - triangles.spread(centres[faces])[:, None]) / 3
        normals = triangles.summed(areas)
        moments = triangles.summed(arms[:, :, None] * areas[:, None])

        longest_arm = np.maximum.reduceat(np.abs(arms).max(axis=1), triangles.offsets[:-1])
        largest_coordinate = np.abs(centres[faces]).max(axis=1) + longest_arm
        round_off = EPS * largest_coordinate * mesh.measures(2)[faces]
        is_warped = np.abs(moments).max(axis=(1, 2)) > ROUND_OFF_MARGIN * round_off
        if not is_warped.any():
            continue
        faces = faces[is_warped]
        moments = moments[is_warped]
        normals = normals[is_warped]

        # Move x_f along the normal until T has no trace. What is left across the face is then of second order, so
        # the corrections fade with the warp.
        traces = np.einsum("fii->f", moments)
        shifts = normals * (traces / np.einsum("fi,fi->f", normals, normals))[:, None]
        centres[faces] += shifts
        moments -= shifts[:, :, None] * normals[:, None]

        # The least corrections that make up the rest of T.
        if corrections is None:
            corrections = np.zeros((incidence.nnz, 3))
        for members, entries in entries_of_face.take(faces).by_size():
            edges = mesh.multivectors(1)[incidence.indices[entries]]
            corrections[entries] = np.linalg.pinv(edges.swapaxes(1, 2), rcond=RANK_RTOL) @ moments[members] / -2
    return None if corrections is None else WarpTerms(frozen(centres), frozen(corrections))
