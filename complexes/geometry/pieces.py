"""Every cell as a signed sum of simplices, its *pieces*. This simplicial decomposition defines its geometry.

A simplex is its own piece. Any other cell is the cone from the mean of its vertices over the pieces of its
faces. Signs make this right for cells that are not convex, and a warped face is cut the same way from both
sides, so Stokes' theorem holds exactly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.topology.ragged import Ragged, spans


def minors(vectors: FloatArray) -> FloatArray:
    """The wedge product of k vectors: ``(..., k, n)`` to ``(..., C(n, k))``, axes in lexicographic order."""
    k, n = vectors.shape[-2:]

    # Take in one vector at a time, by Laplace's expansion of each minor along its last row.
    wedge: dict[tuple[int, ...], FloatArray] = {(): np.ones(vectors.shape[:-2])}
    for row in range(k):
        smaller = wedge
        wedge = {}
        for axes in itertools.combinations(range(n), row + 1):
            terms = (
                (-1) ** (row - j) * vectors[..., row, axis] * smaller[axes[:j] + axes[j + 1 :]]
                for j, axis in enumerate(axes)
            )
            wedge[axes] = np.asarray(sum(terms))
    return np.stack(list(wedge.values()), axis=-1)


def normal_of(multivectors: FloatArray) -> FloatArray:
    """The vector that an (n-1)-vector in n dimensions stands for: to the right of an edge in the plane."""
    normal: FloatArray = multivectors[..., ::-1] * (-1.0) ** np.arange(multivectors.shape[-1])
    return normal


@dataclass(frozen=True, eq=False)
class Pieces:
    """The simplices of some k-cells, grouped by cell.

    Attributes
    ----------
    cells : (n,)
        The cells.
    offsets : (n + 1,)
        Where the pieces of each start.
    corners : (m, k + 1, space_dim)
        The corners of each piece.
    signs : (m,)
        The coefficient, ±1, of each piece in its cell.
    """

    cells: IntArray
    offsets: IntArray
    corners: FloatArray
    signs: IntArray

    def spread(self, values: NumberArray) -> NumberArray:
        """A value per cell, repeated for each piece."""
        return np.repeat(values, np.diff(self.offsets), axis=0)

    def summed(self, values: NumberArray) -> NumberArray:
        """A value per piece, added up in each cell."""
        return values if len(values) == len(self.cells) else np.add.reduceat(values, self.offsets[:-1], axis=0)

    def multivectors(self) -> FloatArray:
        """``(m, C(space_dim, k))``: the directed measure of each piece, with its sign."""
        k = self.corners.shape[1] - 1
        scale: FloatArray = self.signs[:, None] / math.factorial(k)
        return minors(self.corners[:, 1:] - self.corners[:, :1]) * scale

    def measures(self) -> FloatArray:
        """``(m,)``: the size of each piece, negative where its orientation is opposite to its cell's."""
        parts = self.multivectors()
        sizes: FloatArray = np.sqrt(np.einsum("ij,ij->i", parts, parts))
        if len(parts) > len(self.cells):
            sizes[np.einsum("ij,ij->i", parts, self.spread(self.summed(parts))) < 0] *= -1
        return sizes


def vertex_means(points: FloatArray, rows: Ragged) -> FloatArray:
    """The mean of the points in each row."""
    means = np.empty((len(rows), points.shape[1]))
    for members, table in rows.by_size():
        corners = points[table]
        means[members] = corners[:, 0] + np.einsum("ijk->ik", corners - corners[:, :1]) / table.shape[1]
    return means


def pieces(mesh: Embedding, k: int, cells: IntArray) -> Pieces:
    """The pieces of these k-cells. On a periodic mesh each cell is taken at its first copy in the cover."""
    cover = mesh.cover

    # A row for each cone that is not yet a simplex: its base, a j-cell, and the apexes that stand over that.
    bases = mesh.copies(k).first[cells] if mesh.is_periodic else cells
    apexes: FloatArray = np.empty((len(cells), 0, mesh.space_dim))
    owners: IntArray = np.arange(len(cells))
    signs: IntArray = np.ones(len(cells), np.int64)
    done = []
    for j in range(k, -1, -1):
        # A cone whose base is a simplex is finished.
        rows = cover.vertices(j)
        is_simplex = rows.offsets[bases + 1] - rows.offsets[bases] == j + 1
        base_corners = cover.points[rows.values[rows.offsets[bases[is_simplex], None] + np.arange(j + 1)]]
        if is_simplex.all():
            corners = np.concatenate([apexes, base_corners], axis=1) if j < k else base_corners
            done.append((owners, corners, signs))
            break
        corners = np.concatenate([apexes[is_simplex], base_corners], axis=1)
        done.append((owners[is_simplex], corners, signs[is_simplex]))

        # Any other gains its base's middle as an apex, and becomes one cone for each face of the base.
        rest = np.flatnonzero(~is_simplex)
        bases = bases[rest]
        middles = vertex_means(cover.points, rows.take(bases))
        apexes = np.concatenate([apexes[rest], middles[:, None]], axis=1)
        faces = cover.coboundary(j - 1)
        offsets, entries = spans(faces.indptr, bases)
        face_counts = np.diff(offsets)
        bases = faces.indices[entries]
        apexes = np.repeat(apexes, face_counts, axis=0)
        owners = np.repeat(owners[rest], face_counts)
        signs = np.repeat(signs[rest], face_counts) * faces.data[entries]

    # Pieces that were finished in different rounds are brought together by cell.
    done = [part for part in done if len(part[0])] or done[:1]
    owners, corners, signs = done[0]
    if len(done) > 1:
        order = np.argsort(np.concatenate([part[0] for part in done]), kind="stable")
        owners, corners, signs = (np.concatenate(column)[order] for column in zip(*done, strict=True))
    return Pieces(cells, np.searchsorted(owners, np.arange(len(cells) + 1)), corners, signs)


def batches(
    mesh: Embedding, k: int, cells: IntArray | None = None, size: int = 2**15
) -> Iterator[tuple[slice, Pieces]]:
    """The pieces of some or all k-cells, about `size` at a time, each batch with its slice of the cells."""
    cells = np.arange(mesh.counts[k]) if cells is None else cells

    # The first batch guesses 32 pieces to a cell, and each later one goes by the batch before.
    start = 0
    step = max(1, size // 32)
    while start < len(cells):
        span = slice(start, min(start + step, len(cells)))
        batch = pieces(mesh, k, cells[span])
        yield span, batch
        start = span.stop
        step = max(1, size * len(batch.cells) // len(batch.signs))
