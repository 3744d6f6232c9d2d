"""Polygons cut into triangles along their diagonals.

Triangles that fill a polygon's cycle and are all positive cannot overlap, so no test of visibility is needed. Dynamic
programming finds the cut whose worst triangle is best (Klincsek, "Minimal triangulations of polygonal domains").
"""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged

# Among cuts this close to the best, the first is taken, so that round-off does not choose.
_TIE = 1e-9


@kernel()
def _quality(points: FloatArray, normal: FloatArray, a: int, b: int, c: int) -> float:
    """A triangle's area, signed by the normal, over the sum of its squared sides."""
    area = squares = 0.0
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        area += normal[x] * (points[b, y] - points[a, y]) * (points[c, z] - points[a, z])
        area -= normal[x] * (points[b, z] - points[a, z]) * (points[c, y] - points[a, y])
        squares += (points[b, x] - points[a, x]) ** 2 + (points[c, x] - points[a, x]) ** 2
        squares += (points[c, x] - points[b, x]) ** 2
    return area / squares


@kernel()
def _cut(points: FloatArray, normals: FloatArray, offsets: IntArray, cycles: IntArray, places: IntArray) -> None:
    """Write the n - 2 triangles of each polygon in turn to `places`, as positions in `cycles`."""
    most = 3
    for polygon in range(len(normals)):
        most = max(most, offsets[polygon + 1] - offsets[polygon])
    best, apex = np.empty((most, most)), np.empty((most, most), np.int64)
    for polygon in range(len(normals)):
        start, size = offsets[polygon], offsets[polygon + 1] - offsets[polygon]
        for i in range(size - 1):
            best[i, i + 1] = np.inf
        for span in range(2, size):
            for i in range(size - span):
                j = i + span
                for k in range(j - 1, i, -1):
                    own = _quality(points, normals[polygon], cycles[start + i], cycles[start + k], cycles[start + j])
                    worst = min(own, best[i, k], best[k, j])
                    if k == j - 1 or worst > best[i, j] + _TIE * abs(best[i, j]):
                        best[i, j], apex[i, j] = worst, k

        # The rows that are already written serve as the queue of the diagonals still to be followed.
        first = start - 2 * polygon
        places[first, 0], places[first, 2] = start, start + size - 1
        queued = first + 1
        for row in range(first, first + size - 2):
            places[row, 1] = start + apex[places[row, 0] - start, places[row, 2] - start]
            for side in range(2):
                if places[row, side + 1] - places[row, side] > 1:
                    places[queued, 0], places[queued, 2] = places[row, side], places[row, side + 1]
                    queued += 1


def triangle_offsets(cycles: Ragged) -> IntArray:
    """Where the n - 2 triangles of each polygon start."""
    return np.asarray(cycles.offsets - 2 * np.arange(len(cycles) + 1))


def best_triangles(points: FloatArray, normals: FloatArray, cycles: Ragged) -> IntArray:
    """``(triangles, 3)`` positions in the values of `cycles`, for polygons in space with these unit normals."""
    places = np.empty((triangle_offsets(cycles)[-1], 3), np.int64)
    _cut(np.array(points), np.array(normals), cycles.offsets.astype(np.int64), cycles.values.astype(np.int64), places)
    return places


def fan_triangles(cycles: Ragged, apexes: IntArray) -> IntArray:
    """As `best_triangles`, for the fan from one position of each cycle."""
    offsets = triangle_offsets(cycles)
    owners = np.repeat(np.arange(len(cycles)), np.diff(offsets))
    steps = np.arange(len(owners)) - offsets[owners]
    first = cycles.offsets[owners, None]
    turns = np.column_stack([np.zeros_like(steps), steps + 1, steps + 2])
    return np.asarray(first + (apexes[owners, None] - first + turns) % cycles.sizes[owners, None])


def worst_qualities(corners: FloatArray, normals: FloatArray, offsets: IntArray) -> FloatArray:
    """For each polygon, the least quality of its ``(triangles, 3, 3)``, which start at the offsets."""
    sides = corners[:, [1, 2, 0]] - corners
    areas = np.einsum("ij,ij->i", np.cross(sides[:, 0], sides[:, 1]), np.repeat(normals, np.diff(offsets), axis=0))
    return np.minimum.reduceat(areas / np.einsum("ijk,ijk->i", sides, sides), offsets[:-1])
