"""Sparse matrices from local ones, added in place so that no list of triplets is ever stored."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse as sp

from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks
from complexes import Mesh
from complexes.support.arrays import Array, Sparse, index_type
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of

# Longer rows are not sorted by insertion.
_SHORT = 256
# Each thread adds into entries of its own, so there are few.
_MOST_THREADS = 4


@kernel()
def _neighbours(starts: Array, cells: Array, offsets: Array, faces: Array, seen: Array, out: Array) -> Array:
    """List, row after row, the k-cells that share a top cell with each. Return the length of each row."""
    lengths, end = np.empty(len(starts) - 1, np.int64), 0
    for row in range(len(lengths)):
        first = end
        for i in range(starts[row], starts[row + 1]):
            for j in range(offsets[cells[i]], offsets[cells[i] + 1]):
                face = faces[np.uint64(j)]
                out[np.uint64(end)] = face
                end += seen[np.uint64(face)] != row
                seen[np.uint64(face)] = row
        lengths[row] = end - first
        for i in range(first + 1, end if end - first <= _SHORT else 0):
            face, place = out[np.uint64(i)], i
            while place > first and out[np.uint64(place - 1)] > face:
                out[np.uint64(place)] = out[np.uint64(place - 1)]
                place -= 1
            out[np.uint64(place)] = face
    return lengths


@kernel()
def _add(faces: Array, blocks: Array, rows: Array, columns: Array, data: Array) -> None:
    places = np.empty(faces.shape[1], np.int64)
    for cell in range(len(faces)):
        for i in range(len(places)):
            first = np.int64(rows[faces[cell, i]])
            span = rows[faces[cell, i] + 1] - first
            for j in range(len(places)):
                places[j] = first
            while span > 1:  # The bisections go in step, so that none waits for another's load.
                half = span >> 1
                for j in range(len(places)):
                    places[j] += half * (columns[np.uint64(places[j] + half)] <= faces[cell, j])
                span -= half
            for j in range(len(places)):  # From one triangle, so that the sum is exactly symmetric.
                data[np.uint64(places[j])] += blocks[cell, i, j] if i < j else blocks[cell, j, i]


def _pattern(mesh: Mesh, k: int) -> tuple[Array, Array]:
    members, size = faces_of(mesh.cover, k, mesh.dim), mesh.counts[k]
    widths = members.sizes.astype(np.int64)
    index = index_type(max(size, int(widths @ widths)))
    faces = (mesh._gluing[k][0][members.values] if mesh.is_periodic else members.values).astype(index)
    offsets = members.offsets.astype(index)
    around = sp.csr_array((np.ones(len(faces), bool), faces, offsets), shape=(len(members), size)).tocsc()
    starts, cells = around.indptr.astype(index, copy=False), around.indices.astype(index, copy=False)

    def rows_in(span: slice) -> tuple[Array, Array]:
        own = starts[span.start : span.stop + 1]
        out = np.empty(int(widths[cells[own[0] : own[-1]]].sum()) + 1, index)
        lengths = _neighbours(own, cells, offsets, faces, np.full(size, -1, index), out)
        return lengths, out[: lengths.sum()]

    lengths, columns = map(np.concatenate, zip(*in_parallel(rows_in, shares(size) or [slice(0, 0)]), strict=True))
    rows = offsets_of(lengths).astype(index)
    for row in np.flatnonzero(lengths > _SHORT):
        columns[rows[row] : rows[row + 1]].sort()
    return rows, columns


def assembled(mesh: Mesh, k: int, batches_in: Callable[[Array], Iterable[Blocks]], threads: bool) -> Sparse:
    """The sum of the symmetric local matrices that `batches_in` gives for any top cells."""
    (rows, columns), cells = _pattern(mesh, k), np.arange(mesh.counts[-1])

    def total(chosen: Array) -> Array:
        data = np.zeros(len(columns))
        for batch in batches_in(chosen):
            _add(
                np.array(batch.faces, rows.dtype, order="C"), np.ascontiguousarray(batch.matrices), rows, columns, data
            )
        return data

    jobs = min(len(shares(len(cells))), _MOST_THREADS) if threads else 1
    if jobs > 1:
        list(batches_in(cells[:1]))  # Fills the mesh's caches once.
    data, *others = in_parallel(total, np.array_split(cells, max(jobs, 1)))
    for other in others:
        data += other
    matrix = sp.csr_array((data, columns, rows), shape=(len(rows) - 1,) * 2)
    matrix.has_canonical_format = True
    return matrix


def assembled_diagonal(size: int, batches: Iterable[Blocks]) -> tuple[Array, Array]:
    """The sum of diagonal local matrices, and for each entry the size of the largest share in a cell beside it."""
    total, scale = np.zeros(size), np.zeros(size)
    for batch in batches:
        parts = np.einsum("mff->mf", batch.matrices)
        np.add.at(total, batch.faces.ravel(), parts.ravel())
        np.maximum.at(scale, batch.faces.ravel(), np.repeat(np.abs(parts).max(axis=1), parts.shape[1]))
    return total, scale
