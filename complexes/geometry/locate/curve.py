"""A Z-order curve through a mesh, along which cells and points are sorted.

Each axis is first stretched so that it counts the cells crossed. Cells are then roughly cubes of one size to
the curve, however graded or flattened they are in space.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, over_range, shares

_STRETCHES = 32  # A power of two, for the bisection in `_keys`.
_MOST_SAMPLES = 64  # Cells, for each stretch.
_KEY_BITS = 62
_AHEAD = 48  # How many vertices ahead a loop over cells starts to fetch points.
_GOLDEN = 0.6180339887498949  # Its multiples, modulo 1, sample cells evenly and in step with no grid.


@kernel(interpret_first=True)
def _keys(
    start: int, stop: int, points: FloatArray, knots: FloatArray, spread: IntArray, dropped: int, keys: IntArray
) -> None:
    """Write into `keys` each point's place on the curve, with its own number in the `dropped` lowest bits.

    Each coordinate is mapped to an integer through the `knots`, and the table `spread` interleaves their bits, 11 at
    a time.
    """
    dim = points.shape[1]
    for i in range(np.uint64(start), np.uint64(stop)):
        key = 0
        for axis in range(dim):
            x, j, step = points[i, axis], 0, _STRETCHES // 2
            while step:
                j += step * (x >= knots[axis, np.uint64(j + step), 0])
                step >>= 1
            at = np.uint64(j)
            place = knots[axis, at, 1] + (x - knots[axis, at, 0]) * knots[axis, at, 2]
            whole = int(min(max(place, 0.0), knots[axis, _STRETCHES, 1]))
            bits = spread[0, whole & 2047] | spread[1, (whole >> 11) & 2047] | spread[2, whole >> 22]
            key |= bits << axis
        keys[i] = (key >> dropped << dropped) | np.int64(i)


@kernel(inline="always")
def fetch_ahead(points: FloatArray, offsets: IntArray, vertices: IntArray, cell: int) -> None:
    """In a loop over the cells, start to fetch the points of a later one."""
    for i in range(offsets[cell] + _AHEAD, min(offsets[cell + 1] + _AHEAD, len(vertices))):
        prefetch(points, vertices[i] * points.shape[1])


@kernel(interpret_first=True)
def _middles(start: int, stop: int, points: FloatArray, offsets: IntArray, vertices: IntArray, out: FloatArray) -> None:
    """Write into `out` the mean of the vertices of cells `start` to `stop`."""
    for cell in range(start, stop):
        fetch_ahead(points, offsets, vertices, cell)
        for axis in range(points.shape[1]):
            total = 0.0
            for i in range(offsets[cell], offsets[cell + 1]):
                total += points[np.uint64(vertices[np.uint64(i)]), axis]
            out[cell, axis] = total / (offsets[cell + 1] - offsets[cell])


@kernel(interpret_first=True)
def _closest(cell_keys: IntArray, cell_mask: int, keys: IntArray, cells: IntArray) -> None:
    """For sorted `keys`, write into `cells` the neighbour along the curve that shares the most leading bits.

    It merges the two lists, or bisects if there are far fewer keys than cells.
    """
    at, last = 0, len(cell_keys) - 1
    sparse = 16 * len(keys) < last
    for i in range(len(keys)):
        high = last if sparse else at
        while at < high:
            middle = (at + high) >> 1
            if cell_keys[middle] < keys[i]:
                at = middle + 1
            else:
                high = middle
        while at < last and cell_keys[at] < keys[i]:
            at += 1
        before, after = cell_keys[max(at - 1, 0)], cell_keys[at]
        cells[i] = (before if (before ^ keys[i]) < (after ^ keys[i]) else after) & cell_mask


def _mask(keys: IntArray) -> int:
    """The low bits of a key, which hold the number of its point or cell."""
    return (1 << len(keys).bit_length()) - 1


def numbers_in(keys: IntArray) -> IntArray:
    """The number of the point or cell that each key belongs to."""
    return keys & _mask(keys)


def _sorted_keys(points: FloatArray, knots: FloatArray, spread: IntArray) -> IntArray:
    keys = np.empty(len(points), np.int64)
    over_range(_keys, len(points), frozen(points.view()), knots, spread, len(points).bit_length(), keys)
    if len(shares(len(keys))) > 1:  # Split at the median, so that two threads can sort a half each.
        keys.partition(len(keys) // 2)
        in_parallel(np.ndarray.sort, np.split(keys, [len(keys) // 2]))
    else:
        keys.sort()
    return keys


@dataclass(frozen=True, eq=False)
class Curve:
    """The stretching of the axes, a table that interleaves bits, and the sorted keys of the top cells."""

    knots: FloatArray
    spread: IntArray
    cell_keys: IntArray

    def keys(self, points: FloatArray) -> IntArray:
        """The sorted keys of these points."""
        return _sorted_keys(points, self.knots, self.spread)

    def cells_near(self, keys: IntArray) -> IntArray:
        """For each of some sorted keys, the closest cell along the curve."""
        cells = np.empty(len(keys), np.int64)
        _closest(self.cell_keys, _mask(self.cell_keys), keys, cells)
        return cells


def _knots(mesh: Embedding, bits: int) -> FloatArray:
    """``(space_dim, stretches + 1, 3)``: where each stretch starts, in space and on the curve, and its slope."""
    count = mesh.counts[-1]
    per_stretch = min(1 + count // 1024, _MOST_SAMPLES)
    sampled = (np.arange(_STRETCHES * per_stretch) * _GOLDEN % 1 * count).astype(np.int64)
    rows = mesh.vertices(mesh.dim).take(sampled)
    corners = mesh.points[rows.values]
    low = np.minimum.reduceat(corners, rows.offsets[:-1])
    high = np.maximum.reduceat(corners, rows.offsets[:-1])

    knots = np.zeros((mesh.space_dim, _STRETCHES + 1, 3))
    for axis, (starts, places, _) in enumerate(knots.transpose(0, 2, 1)):
        # Each stretch holds the same number of sampled cells.
        middles = (low[:, axis] + high[:, axis]) / 2
        order = np.argsort(middles)
        starts[:-1] = middles[order[::per_stretch]]
        starts[0] = low[:, axis].min()
        starts[-1] = high[:, axis].max()

        # Its length on the curve is its width over the median width of those cells.
        widths = np.diff(starts)
        cell_widths = np.sort((high - low)[order, axis].reshape(_STRETCHES, -1))[:, per_stretch // 2]
        # A gap between distant parts counts for no more than the cells of one stretch could fill.
        cell_widths = np.maximum(cell_widths, widths / (count / _STRETCHES + 1))
        places[1:] = np.cumsum(widths / np.where(cell_widths > 0, cell_widths, 1))

    knots[..., 1] *= (2.0**bits - 1) / max(knots[..., 1].max(), 1)
    widths = np.diff(knots[..., 0])
    knots[:, :-1, 2] = np.diff(knots[..., 1]) / np.where(widths > 0, widths, 1)
    return knots


@geometric
def curve(mesh: Embedding) -> Curve:
    """The curve through the top cells of a mesh that is not periodic."""
    dim = mesh.space_dim
    rows = mesh.vertices(mesh.dim)
    bits = _KEY_BITS // max(dim, 2)

    # Bit b of a coordinate goes to bit b * dim of the key. Each row of the table does that for 11 bits.
    spread = np.zeros((3, 2048), np.int64)
    for bit in range(bits):
        row, bit_in_row = divmod(bit, 11)
        spread[row] |= ((np.arange(2048) >> bit_in_row) & 1) << (bit * dim)
    if dim == 1:
        spread <<= _KEY_BITS - bits

    middles = np.empty((len(rows), dim))
    over_range(_middles, mesh.counts[-1], mesh.points, rows.offsets, rows.values, middles)
    knots = _knots(mesh, bits)
    return Curve(knots, spread, _sorted_keys(middles, knots, spread))
