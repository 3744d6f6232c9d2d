"""The distance from a point to a cell of any shape and dimension, measured to the cell's pieces."""

from __future__ import annotations

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.geometry.pieces import batches
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.topology.ragged import spans


@kernel()
def _project(
    corners: FloatArray, chosen: int, rows: FloatArray, factor: FloatArray, members: IntArray
) -> tuple[float, int]:
    """Project the origin on the span of the corners in the bit set `chosen`, by Gram-Schmidt.

    Returns the distance, and the set of corners whose barycentric coordinate is negative: all, if they are flat.
    `rows`, `factor` and `members` are scratch space for the orthogonal vectors, the triangular factor and the corners.
    """
    count, dim = 0, corners.shape[1]
    for j in range(len(corners)):
        members[count] = j
        count += chosen >> j & 1

    # Orthogonalise the edges from the last corner, and then the way from it to the origin.
    last, size = count - 1, 0.0
    for j in range(count):
        full = 0.0
        for axis in range(dim):
            rows[j, axis] = (corners[members[j], axis] if j < last else 0.0) - corners[members[last], axis]
            full += rows[j, axis] ** 2
        for i in range(j):
            along = 0.0
            for axis in range(dim):
                along += rows[i, axis] * rows[j, axis]
            factor[i, j] = along / factor[i, i]
            for axis in range(dim):
                rows[j, axis] -= factor[i, j] * rows[i, axis]
        size = 0.0
        for axis in range(dim):
            size += rows[j, axis] ** 2
        factor[j, j] = size
        if j < last and size <= EPS * EPS * full:
            return np.inf, chosen

    # Back substitution gives the barycentric coordinates.
    negative, rest = 0, 1.0
    for j in range(last - 1, -1, -1):
        for i in range(j + 1, last):
            factor[j, last] -= factor[j, i] * factor[i, last]
        rest -= factor[j, last]
        negative |= int(factor[j, last] < 0) << members[j]
    return (0.0 if last == dim else np.sqrt(size)), negative | int(rest < 0) << members[last]


@kernel()
def _distances(
    corners: FloatArray, offsets: IntArray, slots: IntArray, folded: IntArray, points: FloatArray, out: FloatArray
) -> None:
    """Write into `out` the distance from each point to the cell that its entry of `slots` names in a batch of pieces.

    For a cell with negative pieces, which is `folded`, it is the distance to the inside only, and is infinite if the
    nearest point is on the cell's boundary.
    """
    width, dim = corners.shape[1:]
    local, rows, factor = np.empty((width, dim)), np.empty((width, dim)), np.empty((width, width))
    members, wanted = np.empty(width + 1, np.int64), np.zeros(1 << width, np.bool_)
    whole = (1 << width) - 1
    for i in range(len(points)):
        slot, best, odd = slots[i], np.inf, False
        for piece in range(offsets[slot], offsets[slot + 1]):
            for j in range(width):
                for axis in range(dim):
                    local[j, axis] = corners[piece, j, axis] - points[i, axis]
            if folded[slot]:
                # Cones from any apex cover the inside an odd number of times. From an irrational one, no
                # point of interest is on the seam between two of them.
                for j in range(1, width):
                    for axis in range(dim):
                        side = corners[folded[slot] - 1, j, axis] - corners[piece, 0, axis]
                        local[0, axis] += side * 0.01 / (np.e + np.sqrt(j + 1.0))

            # If the projection falls outside a simplex, the nearest point is on a face that it lies beyond.
            wanted[whole] = True
            for chosen in range(whole, 0, -1):
                if wanted[chosen]:
                    wanted[chosen] = False
                    distance, negative = _project(local, chosen, rows, factor, members)
                    if negative == 0:
                        best, odd = min(best, distance), not odd
                    elif not folded[slot]:
                        for j in range(width):
                            if negative >> j & 1:
                                wanted[chosen ^ (1 << j)] = True
        out[i] = best if odd or not folded[slot] else np.inf


def _to_pieces(mesh: Embedding, k: int, cells: IntArray, points: FloatArray) -> tuple[FloatArray, BoolArray]:
    """What `_distances` finds, and whether each cell has negative pieces."""
    out = np.empty(len(cells))
    is_folded = np.zeros(len(cells), bool)

    # Group the points by cell, so that each cell is cut into pieces once.
    order = np.argsort(cells, kind="stable")
    distinct, first, slots = np.unique(cells[order], return_index=True, return_inverse=True)
    first = np.append(first, len(cells))

    for span, batch in batches(mesh, k, distinct):
        folded = np.zeros(len(batch.cells), np.int64)  # One more than the number of a negative piece.
        if len(batch.signs) > len(batch.cells):
            negative = np.flatnonzero(batch.measures() < 0)
            folded[np.searchsorted(batch.offsets, negative, "right") - 1] = negative + 1

        pairs = slice(first[span.start], first[span.stop])
        chosen = order[pairs]
        batch_slots = slots[pairs] - span.start
        found = np.empty(len(chosen))
        _distances(np.ascontiguousarray(batch.corners), batch.offsets, batch_slots, folded, points[chosen], found)
        out[chosen] = found
        is_folded[chosen] = folded[batch_slots] > 0
    return out, is_folded


def distances(mesh: Embedding, k: int, cells: IntArray, points: FloatArray) -> FloatArray:
    """The distance from each point to the k-cell beside it in `cells`."""
    out, is_folded = _to_pieces(mesh, k, cells, points)

    # Negative pieces reach outside their cell, so its boundary is measured through its faces.
    rest = np.flatnonzero(is_folded)
    if len(rest):
        faces = mesh.coboundary(k - 1)
        offsets, places = spans(faces.indptr, cells[rest])
        to_faces = distances(mesh, k - 1, faces.indices[places], np.repeat(points[rest], np.diff(offsets), axis=0))
        to_faces = np.minimum.reduceat(to_faces, offsets[:-1])
        if k == mesh.space_dim:
            # A point just as far inside, which is not in the plane where two pieces of a face cancel.
            aside = points[rest] + to_faces[:, None] * np.cos(np.arange(1, k + 1)) / (2 * k)
            out[rest] = _to_pieces(mesh, k, cells[rest], aside)[0]
        out[rest] = np.minimum(out[rest], to_faces)
    return out
