"""The k-cells of each top cell, and what constant forms look like on them.

In one top cell E, let row f of N be the multivector of the k-cell f, so that ``N @ a`` is the cochain of the
constant form ``a``. Let row f of R be the part of f's dual cell that lies in E, rotated to lie along f. Then
``RᵀN = |E| I``, so ``Rᵀc / |E|`` is the mean of the form behind a cochain c. The dual cell is a signed sum of
simplices, one for each chain of faces from E down to f, so E need not be convex.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.metric.algebra import as_proxy, compound, inverses, tangent_frames, wedge_table
from cochain.metric.warp import warp_terms
from complexes import ChainComplex, Mesh, Ragged
from complexes.geometry.pieces import minors
from complexes.support.arrays import FloatArray, IntArray, Sparse, frozen, index_type
from complexes.support.threads import in_parallel
from complexes.topology.caching import topological
from complexes.topology.ragged import spans

#: Entries of local matrices in one batch: few enough to stay in the cache.
BATCH = 2**17


def batch_length(n_faces: int) -> int:
    """How many cells go in one batch, if each has a local matrix of this many rows."""
    return max(1, BATCH // max(16, n_faces**2))


def _pattern_of(matrix: Sparse) -> Sparse:
    """True where the matrix has an entry. Unlike signs, these do not cancel in a product."""
    return sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)


@topological
def faces_of(K: ChainComplex, k: int, top: int) -> Ragged:
    """The k-cells of each cell of degree `top` in a regular complex, in rising order."""
    if k == top:
        return Ragged.of(np.arange(K.counts[k], dtype=index_type(K.counts[k]))[:, None])

    members, *lower = in_parallel(K.coboundary, range(top - 1, k - 1, -1))
    for incidence in lower:
        members = _pattern_of(members) @ _pattern_of(incidence)
    if lower:
        members.sort_indices()
    return Ragged(frozen(members.indptr), frozen(members.indices))


def groups(mesh: Mesh, k: int, cells: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """These top cells in batches that have equally many k-cells, each batch with its table of them."""
    rows = faces_of(mesh, k, mesh.dim)
    sizes = rows.offsets[cells + 1] - rows.offsets[cells]
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        members = cells[sizes == size]
        step = batch_length(size)
        for start in range(0, len(members), step):
            batch = members[start : start + step]
            yield batch, rows.values[rows.offsets[batch, None] + np.arange(size)]


@dataclass(frozen=True, eq=False)
class ConsistencyMatrices:
    """N and R for m top cells with n k-cells each, in the components of the proxy along each cell's own axes.

    Attributes
    ----------
    cells : (m,)
    faces : (m, n)
    volumes : (m,)
    primal, dual : (m, n, C(dim, k))
        N and R.
    """

    cells: IntArray
    faces: IntArray
    volumes: FloatArray
    primal: FloatArray
    dual: FloatArray

    def exact_dual(self) -> FloatArray:
        """R, adjusted so that ``RᵀN = |E| I`` even if a face is warped. With flat faces nothing changes."""
        moments = self.primal.swapaxes(1, 2) @ self.dual / self.volumes[:, None, None]
        exact: FloatArray = self.dual @ inverses(moments)
        return exact


@dataclass(frozen=True, eq=False)
class _Flags:
    """The p chains of faces that lead from some top cells down to their k-cells. Each is a simplex of a dual cell.

    Attributes
    ----------
    owners : (p,)
        Where each starts, as a position among the top cells.
    ends : (p,)
        The k-cell where it ends.
    signs : (p,)
        The product of the incidence numbers along it.
    steps : (p, dim - k, space_dim)
        From the centre of each of its cells to that of the next.
    last_entries : (p,)
        The entry of ``coboundary(k)`` that its last step follows.
    """

    owners: IntArray
    ends: IntArray
    signs: FloatArray
    steps: FloatArray
    last_entries: IntArray


def _flags(mesh: Mesh, k: int, cells: IntArray, centres: Callable[[int], FloatArray]) -> _Flags:
    owners: IntArray = np.arange(len(cells))
    ends = cells
    signs: FloatArray = np.ones(len(cells))
    steps: FloatArray = np.empty((len(cells), 0, mesh.space_dim))
    entries: IntArray = np.empty(0, np.int64)
    for j in range(mesh.dim, k, -1):
        # Each chain that ends in a j-cell branches into one for every face of that cell.
        incidence = mesh.coboundary(j - 1)
        offsets, entries = spans(incidence.indptr, ends)
        n_branches = np.diff(offsets)
        starts = np.repeat(centres(j)[ends], n_branches, axis=0)

        ends = incidence.indices[entries]
        owners = np.repeat(owners, n_branches)
        signs = np.repeat(signs, n_branches) * incidence.data[entries]
        step = centres(j - 1)[ends] - starts
        steps = np.concatenate([np.repeat(steps, n_branches, axis=0), step[:, None]], axis=1)
    return _Flags(owners, ends, signs, steps, entries)


def consistency_matrices(
    mesh: Mesh, k: int, cells: IntArray, faces: IntArray, proxy: str, centres: Callable[[int], FloatArray] | None = None
) -> ConsistencyMatrices:
    """N and R for a batch from `groups`, on a mesh that is not periodic.

    Dual cells join the points ``centres(j)`` of the j-cells, which by default are the centroids.
    """
    dim = mesh.dim
    warp = warp_terms(mesh) if centres is None and (k, dim, mesh.space_dim) == (1, 3, 3) else None

    def centroids(j: int) -> FloatArray:
        return warp.centres if warp and j == 2 else mesh.centroids(j)

    flags = _flags(mesh, k, cells, centres or centroids)
    steps = flags.steps
    primal = mesh.multivectors(k)[faces]
    frames = tangent_frames(mesh)
    if frames is not None:
        steps = steps @ frames[cells[flags.owners]].swapaxes(1, 2)
        primal = primal @ compound(frames[cells], k).swapaxes(1, 2)

    # The Hodge star takes the (dim - k)-vector of each dual simplex to a k-vector, like the rows of N.
    star = wedge_table(dim, dim - k, k)[:, :, 0]
    parts = minors(steps) @ star * (flags.signs / math.factorial(dim - k))[:, None]
    if warp:
        face_signs = flags.signs * mesh.coboundary(1).data[flags.last_entries]
        parts += warp.corrections[flags.last_entries] * face_signs[:, None]

    # Below the faces, several chains lead to one k-cell: add up their simplices.
    if k < dim - 1:
        row_keys = (np.arange(len(cells))[:, None] * mesh.counts[k] + faces).ravel()
        rows = np.searchsorted(row_keys, flags.owners * mesh.counts[k] + flags.ends)
        parts = np.stack([np.bincount(rows, column, faces.size) for column in parts.T], axis=-1)
    dual = parts.reshape(primal.shape)

    volumes = mesh.measures(dim)[cells]
    return ConsistencyMatrices(cells, faces, volumes, as_proxy(primal, dim, k, proxy), as_proxy(dual, dim, k, proxy))
