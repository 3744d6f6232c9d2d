"""Reversing cells of a surface, or of any complex, until neighbours agree."""

from __future__ import annotations

from functools import partial
from typing import TypeVar, cast

import numpy as np

from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import IntArray, Sparse
from complexes.topology.algebra.chains import connected_pieces, enclosed_volumes
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.orientation import reoriented
from complexes.topology.subsets import require_complex

C = TypeVar("C", bound=ChainComplex)


def _signs(K: ChainComplex) -> IntArray:
    """The sign of each top cell that makes a closed piece face outward, and reverses the fewest cells of any other."""
    signs = K.orientation()
    cells = np.arange(K.counts[-1])
    pieces = connected_pieces(K, K.dim, cells)
    votes = np.bincount(pieces, signs)
    if isinstance(K, Mesh) and K.dim == K.space_dim - 1:
        volumes = enclosed_volumes(K, cells, signs, pieces)
        votes = np.where(volumes != 0, volumes, votes)
    return np.where(votes[pieces] < 0, -signs, signs)


def _reoriented_mesh(mesh: Mesh, signs: IntArray) -> Mesh:
    """A mesh that is not periodic, with each top cell multiplied by its sign."""
    result = Mesh._placed(reoriented(mesh, signs), mesh.points)
    if not mesh.midnodes:
        result = with_curvature_of(result, mesh)
    return result.with_data(
        point_data=mesh.point_data,
        cell_data=mesh.cell_data,
        original_indices=mesh.original_indices,
        midnodes=mesh.midnodes,
    )


def _matrices(K: ChainComplex, signs: IntArray) -> tuple[ChainComplex, list[Sparse]]:
    return K, [selection(np.arange(count), count, signs if k == K.dim else None) for k, count in enumerate(K.counts)]


def orient(mesh: C) -> C:
    """The mesh with its top cells oriented so that neighbours agree, as fluxes and densities on a surface need.

    Parameters
    ----------
    mesh
        A surface or a curve, or any other mesh or complex.

    Returns
    -------
    Mesh or ChainComplex
        A closed surface faces outward, and a closed curve in the plane runs anticlockwise. In any other piece the
        fewest cells are reversed. All cells keep their numbers, tags and data. The ``chain_map`` leads from `mesh`.

    Raises
    ------
    Error
        If there is no orientation: the surface is one-sided, or three cells share a face.

    Examples
    --------
    >>> import complexes
    >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> surface = complexes.simplicial([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], corners)
    >>> orient(surface).simplices(2).tolist()
    [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
    """
    K = require_complex(mesh, "orient")
    signs = _signs(K) if K.dim and K.counts[-1] else np.ones(K.counts[-1], np.int64)

    result: ChainComplex
    if (signs > 0).all():
        result = K.with_tags({})
    elif not isinstance(K, Mesh):
        result = reoriented(K, signs)
    elif K.is_periodic:
        gluing = [(K.copies(k).cells, K.copies(k).signs) for k in range(K.dim + 1)]
        glued = quotient(_reoriented_mesh(K.cover, signs), gluing)
        glued = glued.with_tags(dict.fromkeys(glued.tags) | dict(K.tags))
        result = glued.with_data(point_data=K.point_data, cell_data=K.cell_data)
    else:
        result = _reoriented_mesh(K, signs)
    result._origin = Origin(partial(_matrices, K, signs), incoming=True, inputs=(K,))
    return cast(C, result)
