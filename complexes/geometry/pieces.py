"""Every cell as a signed sum of simplices, which is what defines its geometry.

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
from complexes.support.arrays import Array
from complexes.topology.ragged import Ragged, spans


def minors(vectors: Array) -> Array:
    """The wedge product of k vectors: ``(..., k, n)`` to ``(..., C(n, k))``, axes in lexicographic order."""
    k, n = vectors.shape[-2:]
    wedge: dict[tuple[int, ...], Array] = {(): np.ones(vectors.shape[:-2])}
    for row in range(k):
        wedge = {
            axes: np.asarray(
                sum(
                    (-1) ** (row - j) * vectors[..., row, axis] * wedge[axes[:j] + axes[j + 1 :]]
                    for j, axis in enumerate(axes)
                )
            )
            for axes in itertools.combinations(range(n), row + 1)
        }
    return np.stack(list(wedge.values()), axis=-1)


def normal_of(multivectors: Array) -> Array:
    """The vector that an (n-1)-vector in n dimensions stands for: to the right of an edge in the plane."""
    normal: Array = multivectors[..., ::-1] * (-1.0) ** np.arange(multivectors.shape[-1])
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

    cells: Array
    offsets: Array
    corners: Array
    signs: Array

    def spread(self, values: Array) -> Array:
        """A value per cell, repeated for each piece."""
        return np.repeat(values, np.diff(self.offsets), axis=0)

    def summed(self, values: Array) -> Array:
        """A value per piece, added up in each cell."""
        return values if len(values) == len(self.cells) else np.add.reduceat(values, self.offsets[:-1], axis=0)

    def multivectors(self) -> Array:
        """``(m, C(space_dim, k))``: the directed measure of each piece, with its sign."""
        k = self.corners.shape[1] - 1
        scale: Array = self.signs[:, None] / math.factorial(k)
        return minors(self.corners[:, 1:] - self.corners[:, :1]) * scale

    def measures(self) -> Array:
        """``(m,)``: the size of each piece, negative where it is turned against its cell."""
        parts = self.multivectors()
        sizes: Array = np.sqrt(np.einsum("ij,ij->i", parts, parts))
        if len(parts) > len(self.cells):
            sizes[np.einsum("ij,ij->i", parts, self.spread(self.summed(parts))) < 0] *= -1
        return sizes


def vertex_means(points: Array, rows: Ragged) -> Array:
    """The mean of the points in each row."""
    means = np.empty((len(rows), points.shape[1]))
    for members, table in rows.by_size():
        corners = points[table]
        means[members] = corners[:, 0] + np.einsum("ijk->ik", corners - corners[:, :1]) / table.shape[1]
    return means


def pieces(mesh: Embedding, k: int, cells: Array) -> Pieces:
    """The pieces of these k-cells. On a periodic mesh each cell is taken at its first copy in the cover."""
    cover = mesh.cover
    current = mesh.copies(k).first[cells] if mesh.is_periodic else cells
    signs = np.ones(len(cells), np.int64)
    owners, apexes = np.arange(len(cells)), np.empty((len(cells), 0, mesh.space_dim))
    done = []
    for j in range(k, -1, -1):
        rows = cover.vertices(j)
        simple = rows.offsets[current + 1] - rows.offsets[current] == j + 1
        own = cover.points[rows.values[rows.offsets[current[simple], None] + np.arange(j + 1)]]
        if simple.all():
            done.append((owners, np.concatenate([apexes, own], axis=1) if j < k else own, signs))
            break
        done.append((owners[simple], np.concatenate([apexes[simple], own], axis=1), signs[simple]))
        current, owners, apexes, signs = (a[~simple] for a in (current, owners, apexes, signs))
        apexes = np.concatenate([apexes, vertex_means(cover.points, rows.take(current))[:, None]], axis=1)
        faces = cover.coboundary(j - 1)
        offsets, places = spans(faces.indptr, current)
        owners, apexes, signs = (np.repeat(a, np.diff(offsets), axis=0) for a in (owners, apexes, signs))
        current, signs = faces.indices[places], signs * faces.data[places]
    done = [part for part in done if len(part[0])] or done[:1]
    owners, corners, signs = done[0]
    if len(done) > 1:
        order = np.argsort(np.concatenate([part[0] for part in done]), kind="stable")
        owners, corners, signs = (np.concatenate(column)[order] for column in zip(*done, strict=True))
    return Pieces(cells, np.searchsorted(owners, np.arange(len(cells) + 1)), corners, signs)


def batches(mesh: Embedding, k: int, cells: Array | None = None, size: int = 2**15) -> Iterator[tuple[slice, Pieces]]:
    """The pieces of some or all k-cells, about `size` at a time, each batch with its slice of the cells."""
    cells = np.arange(mesh.counts[k]) if cells is None else cells
    start, step = 0, max(1, size // 32)
    while start < len(cells):
        span = slice(start, min(start + step, len(cells)))
        batch = pieces(mesh, k, cells[span])
        yield span, batch
        start, step = span.stop, max(1, size * len(batch.cells) // len(batch.signs))
