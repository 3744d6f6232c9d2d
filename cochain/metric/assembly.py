"""The inner product of a mesh as the sum of its local matrices, of which only a batch is held at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from cochain.linalg.assembly.pattern import Pattern
from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks
from complexes import Mesh, Ragged
from complexes.support.arrays import Array, Sparse
from complexes.support.threads import in_parallel, shares

#: Each thread adds into entries of its own, so there are few.
MAX_THREADS = 4


def assembled(mesh: Mesh, k: int, batches_in: Callable[[Array], Iterable[Blocks]], threads: bool) -> Sparse:
    """The sum of the symmetric local matrices that `batches_in` gives for any top cells."""
    members = faces_of(mesh.cover, k, mesh.dim)
    if mesh.is_periodic:
        members = Ragged(members.offsets, mesh.copies(k).cells[members.values])
    pattern = Pattern(members, mesh.counts[k], sort=True)

    def total(chosen: Array) -> Array:
        data = pattern.zeros()
        for batch in batches_in(chosen):
            pattern.add(data, batch.faces, batch.matrices, symmetric=True)
        return data

    cells = np.arange(mesh.counts[-1])
    jobs = min(len(shares(len(cells))), MAX_THREADS) if threads else 1
    if jobs > 1:
        list(batches_in(cells[:1]))  # Fills the mesh's caches once.
    data, *others = in_parallel(total, np.array_split(cells, max(jobs, 1)))
    for other in others:
        data += other
    return pattern.matrix(data)


def assembled_diagonal(size: int, batches: Iterable[Blocks]) -> tuple[Array, Array]:
    """The sum of diagonal local matrices, and for each entry the size of the largest share in a cell beside it."""
    total, scale = np.zeros(size), np.zeros(size)
    for batch in batches:
        parts = np.einsum("mff->mf", batch.matrices)
        np.add.at(total, batch.faces.ravel(), parts.ravel())
        np.maximum.at(scale, batch.faces.ravel(), np.repeat(np.abs(parts).max(axis=1), parts.shape[1]))
    return total, scale
