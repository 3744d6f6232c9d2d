"""Continuous linear functions as a coarse space for unknowns on the faces of tetrahedra.

A hybridised system of lowest order is that of the Crouzeix-Raviart element, whose space holds the continuous linear
functions. There are twelve times fewer of those than faces, and what they miss is rough enough for a smoother. That
spares algebraic multigrid its costliest levels. It fails where the material jumps from cell to cell, or the cells
are stretched. See Xu, "The auxiliary space method and optimal multigrid preconditioning techniques for unstructured
grids".
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse as sp

from cochain.linalg.assembly.blocks import Coarsening
from complexes import Mesh
from complexes.support.arrays import IntArray, Sparse, index_type


def nodal_coarsening(mesh: Mesh) -> Coarsening | None:
    """For a system with one value on each face of the mesh; None unless the cells are tetrahedra."""
    if mesh.dim != 3 or not mesh.cover.is_simplicial:
        return None
    return functools.partial(_face_means, mesh)


def _face_means(mesh: Mesh, unknown: IntArray) -> Sparse | None:
    """From values at the free vertices to their mean on each face that has an unknown."""
    corners = mesh.cover.simplices(2)
    if mesh.is_periodic:
        corners = mesh.copies(0).cells[corners[mesh.copies(2).first]]
    free_faces = np.flatnonzero(unknown >= 0)
    face_counts = np.bincount(unknown[free_faces])

    # Where faces share an unknown, as on a floating electrode, so do their vertices.
    label = np.arange(mesh.counts[0])
    grouped = free_faces[face_counts[unknown[free_faces]] > 1]
    _, first, group = np.unique(unknown[grouped], return_index=True, return_inverse=True)
    label[corners[grouped]] = corners[grouped[first], :1][group]

    face_of_unknown = np.empty(len(face_counts), np.int64)
    face_of_unknown[unknown[free_faces]] = free_faces
    index = index_type(3 * len(face_counts) + 1)
    columns = label.astype(index)[corners.take(face_of_unknown, axis=0)].ravel()

    is_free = np.zeros(len(label), bool)
    is_free[columns] = True
    is_free[label[corners[unknown < 0]]] = False
    if not is_free.any():
        return None
    offsets = np.arange(0, len(columns) + 1, 3, dtype=index)
    means = sp.csr_array((np.full(len(columns), 1 / 3), columns, offsets), shape=(len(face_counts), len(label)))
    return means[:, np.flatnonzero(is_free)]
