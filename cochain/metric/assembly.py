"""The inner product of a mesh as the sum of its local matrices, of which only a batch is held at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from cochain.linalg.assembly.pattern import Pattern
from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks
from complexes import Mesh, Ragged
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.threads import in_parallel, shares

#: Each thread adds into entries of its own, so there are few.
MAX_THREADS = 4


def assembled(mesh: Mesh, k: int, batches_in: Callable[[IntArray], Iterable[Blocks]], threads: bool) -> Sparse:
    """The sum of the symmetric local matrices that `batches_in` gives for any top cells."""
    members = faces_of(mesh.cover, k, mesh.dim)
    if mesh.is_periodic:
        members = Ragged(members.offsets, mesh.copies(k).cells[members.values])
    pattern = Pattern(members, mesh.counts[k], sort=True)

    def entries_from(cells: IntArray) -> FloatArray:
        entries = pattern.zeros()
        for batch in batches_in(cells):
            pattern.add(entries, batch.faces, batch.matrices, symmetric=True)
        return entries

    cells = np.arange(mesh.counts[-1])
    n_threads = min(len(shares(len(cells))), MAX_THREADS) if threads else 1
    if n_threads > 1:
        list(batches_in(cells[:1]))  # Fills the mesh's caches once.

    entries, *others = in_parallel(entries_from, np.array_split(cells, max(n_threads, 1)))
    for other in others:
        entries += other
    return pattern.matrix(entries)


def assembled_diagonal(size: int, batches: Iterable[Blocks]) -> tuple[FloatArray, FloatArray]:
    """The sum of diagonal local matrices, and a scale for each entry: the largest local entry of the cells at it."""
    total = np.zeros(size)
    scale = np.zeros(size)
    for batch in batches:
        diagonals = np.einsum("mff->mf", batch.matrices)
        largest = np.abs(diagonals).max(axis=1)
        np.add.at(total, batch.faces.ravel(), diagonals.ravel())
        np.maximum.at(scale, batch.faces.ravel(), np.repeat(largest, diagonals.shape[1]))
    return total, scale
