"""Sparse matrices from local ones, added in place so that no list of triplets is ever stored."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks
from complexes import Mesh
from complexes.arrays import Array, Sparse, index_type
from complexes.compiled import kernel, prange
from complexes.topology.ragged import offsets_of

_STRIPES = 8


@kernel(parallel=True)
def _neighbours(starts: Array, cells: Array, offsets: Array, faces: Array, rows: Array, columns: Array) -> None:
    """List the k-cells that share a top cell with each; with no room in `columns`, count them in `rows`."""
    size = len(starts) - 1
    for stripe in prange(_STRIPES):
        seen = np.full(size, -1, faces.dtype)
        for row in range(stripe * size // _STRIPES, (stripe + 1) * size // _STRIPES):
            first = end = np.int64(rows[row]) if len(columns) else np.int64(0)
            for i in range(starts[row], starts[row + 1]):
                for j in range(offsets[cells[i]], offsets[cells[i] + 1]):
                    face = faces[j]
                    if seen[face] != row:
                        seen[face] = row
                        if len(columns):
                            place = end
                            while place > first and columns[place - 1] > face:
                                columns[place] = columns[place - 1]
                                place -= 1
                            columns[place] = face
                        end += 1
            if not len(columns):
                rows[row] = end


@kernel()
def _add(faces: Array, blocks: Array, rows: Array, columns: Array, data: Array) -> None:
    for cell in range(len(faces)):
        for i in range(faces.shape[1]):
            first, size = np.int64(rows[faces[cell, i]]), np.int64(rows[faces[cell, i] + 1] - rows[faces[cell, i]])
            for j in range(faces.shape[1]):
                place, span = first, size
                while span > 1:
                    half = span >> 1
                    place += half * (columns[place + half] <= faces[cell, j])
                    span -= half
                data[place] += blocks[cell, min(i, j), max(i, j)]  # One triangle, so the sum is exactly symmetric.


def assembled(mesh: Mesh, k: int, batches: Iterable[Blocks]) -> Sparse:
    """The sum of symmetric local matrices, each on the k-cells of its top cell."""
    members, size = faces_of(mesh.cover, k, mesh.dim), mesh.counts[k]
    index = index_type(max(size, int((members.sizes.astype(np.int64) ** 2).sum())))
    faces = (mesh._gluing[k][0][members.values] if mesh.is_periodic else members.values).astype(index)
    offsets = members.offsets.astype(index)
    around = sp.csr_array((np.ones(len(faces), bool), faces, offsets), shape=(len(members), size)).tocsc()
    starts, cells = around.indptr.astype(index, copy=False), around.indices.astype(index, copy=False)
    rows = np.empty(size, index)
    _neighbours(starts, cells, offsets, faces, rows, np.empty(0, index))
    rows = offsets_of(rows).astype(index)
    columns, data = np.empty(rows[-1], index), np.zeros(rows[-1])
    if len(columns):
        _neighbours(starts, cells, offsets, faces, rows, columns)
    for batch in batches:
        _add(np.array(batch.faces, index, order="C"), np.ascontiguousarray(batch.matrices), rows, columns, data)
    matrix = sp.csr_array((data, columns, rows), shape=(size, size))
    matrix.has_canonical_format = True
    return matrix


def assembled_diagonal(size: int, batches: Iterable[Blocks]) -> tuple[Array, Array]:
    """The sum of diagonal local matrices, and for each entry the size of the largest share in a cell beside it."""
    total, scale = np.zeros(size), np.zeros(size)
    for batch in batches:
        shares = np.einsum("mff->mf", batch.matrices)
        np.add.at(total, batch.faces.ravel(), shares.ravel())
        np.maximum.at(scale, batch.faces.ravel(), np.repeat(np.abs(shares).max(axis=1), shares.shape[1]))
    return total, scale
