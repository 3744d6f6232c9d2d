"""The k-cells of each top cell, and what constant forms look like on them.

In one top cell E, let row f of N be the multivector of the k-cell f, so that ``N @ a`` is the cochain of the
constant form ``a``. Let row f of R be the part of f's dual cell that lies in E, turned to lie along f. Then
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
from complexes.support.arrays import Array, frozen, index_type
from complexes.support.threads import in_parallel
from complexes.topology.caching import topological
from complexes.topology.ragged import spans

#: Entries of local matrices in one batch: few enough to stay in the cache.
BATCH = 2**17


@topological
def faces_of(K: ChainComplex, k: int, top: int) -> Ragged:
    """The k-cells of each cell of degree `top` in a regular complex, in rising order."""
    if k == top:
        return Ragged.of(np.arange(K.counts[k], dtype=index_type(K.counts[k]))[:, None])
    members, *lower = in_parallel(K.coboundary, range(top - 1, k - 1, -1))
    for sides in lower:
        left, right = (sp.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), m.shape) for m in (members, sides))
        members = left @ right
    if lower:
        members.sort_indices()
    return Ragged(frozen(members.indptr), frozen(members.indices))


def groups(mesh: Mesh, k: int, cells: Array) -> Iterator[tuple[Array, Array]]:
    """These top cells in batches that have equally many k-cells, each batch with its table of them."""
    rows = faces_of(mesh, k, mesh.dim)
    sizes = rows.offsets[cells + 1] - rows.offsets[cells]
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        members, step = cells[sizes == size], max(1, BATCH // max(16, size**2))
        for start in range(0, len(members), step):
            batch = members[start : start + step]
            yield batch, rows.values[rows.offsets[batch, None] + np.arange(size)]


@dataclass(frozen=True, eq=False)
class Constants:
    """N and R for m top cells with n k-cells each, in the components of the proxy along each cell's own axes.

    Attributes
    ----------
    cells : (m,)
    faces : (m, n)
    volumes : (m,)
    primal, dual : (m, n, C(dim, k))
        N and R.
    """

    cells: Array
    faces: Array
    volumes: Array
    primal: Array
    dual: Array

    def exact_dual(self) -> Array:
        """R, adjusted so that ``RᵀN = |E| I`` even if a face is warped. With flat faces nothing changes."""
        moments = self.primal.swapaxes(1, 2) @ self.dual / self.volumes[:, None, None]
        exact: Array = self.dual @ inverses(moments)
        return exact


def constants(
    mesh: Mesh, k: int, cells: Array, faces: Array, proxy: str, centres: Callable[[int], Array] | None = None
) -> Constants:
    """For a batch from `groups` on a mesh that is not periodic. Dual cells join the `centres`, or the centroids."""
    dim, frames = mesh.dim, tangent_frames(mesh)
    warp = warp_terms(mesh) if centres is None and (k, dim, mesh.space_dim) == (1, 3, 3) else None
    centres = centres or (lambda j: warp[0] if warp and j == 2 else mesh.centroids(j))
    owners: Array = np.arange(len(cells))
    signs: Array = np.ones(len(cells))
    current = cells
    steps: Array = np.empty((len(cells), 0, mesh.space_dim))
    for j in range(dim, k, -1):
        sides = mesh.coboundary(j - 1)
        offsets, places = spans(sides.indptr, current)
        sizes, above, current = np.diff(offsets), centres(j)[current], sides.indices[places]
        owners, steps, signs, above = (np.repeat(a, sizes, axis=0) for a in (owners, steps, signs, above))
        steps = np.concatenate([steps, (centres(j - 1)[current] - above)[:, None]], axis=1)
        signs = signs * sides.data[places]
    primal = mesh.multivectors(k)[faces]
    if frames is not None:
        steps = steps @ frames[cells[owners]].swapaxes(1, 2)
        primal = primal @ compound(frames[cells], k).swapaxes(1, 2)
    parts = minors(steps) @ wedge_table(dim, dim - k, k)[:, :, 0] * (signs / math.factorial(dim - k))[:, None]
    if warp:
        parts += warp[1][places] * (signs * sides.data[places])[:, None]
    if k < dim - 1:
        keys = (np.arange(len(cells))[:, None] * mesh.counts[k] + faces).ravel()
        slots = np.searchsorted(keys, owners * mesh.counts[k] + current)
        parts = np.stack([np.bincount(slots, column, faces.size) for column in parts.T], axis=-1)
    dual = parts.reshape(primal.shape)
    volumes = mesh.measures(dim)[cells]
    return Constants(cells, faces, volumes, as_proxy(primal, dim, k, proxy), as_proxy(dual, dim, k, proxy))
