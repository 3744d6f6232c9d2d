"""Points checked against the box, and ordered by tiles of the grid that fit in the cache.

At random points of a large grid, nearly every sample read would miss the cache. A counting sort by tile,
at six bytes a point, brings each part of the grid in once.
"""

from __future__ import annotations

from math import prod
from typing import Any, NamedTuple

import numba
import numpy as np

from complexes.arrays import EPS, Array, numbers, point_text
from complexes.compiled import kernel, prange
from complexes.errors import Error
from remap.mac.samples import Samples

_TILE_BYTES = 2**18
_MOST_TILES = 2**12

# Tiles are kept as uint16 and indices as uint32, so points come in batches of at most this many.
BATCH = 2**30


class Box(NamedTuple):
    """The grid as the kernels see it, with an entry for each axis."""

    origin: Array
    scale: Array  # cells per unit length
    cells: Array
    low: Array  # the least and greatest coordinates that count as inside
    high: Array
    periodic: Array


def point_array(points: Any, dim: int) -> Array:
    """Points of shape (m, dim). Floating-point arrays are neither copied nor converted, and may hold NaN."""
    plain = isinstance(points, np.ndarray) and points.dtype.kind == "f"
    if np.ma.is_masked(points):
        points = np.ma.filled(points.astype(float), np.nan)
    array = np.asarray(points) if plain else numbers(points, "points")
    if array.shape == (0,):
        return array.reshape(0, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise Error(f"points must have shape (n, {dim}), one point a row, not {array.shape}")
    return array


def box_for(samples: Samples, points: Array) -> Box:
    """The box, widened by a few units in the last place of the points' own type."""
    low, high = np.array(samples.bounds).T.copy()
    spacing = np.array(samples.spacing)
    slack = 4 * max(EPS, float(np.finfo(points.dtype).eps)) * np.maximum(np.abs(low), np.abs(high))
    periodic = np.array([kinds[0] == "periodic" for kinds in samples.sides])
    slack[periodic] = spacing[periodic] / EPS  # Further away, a coordinate no longer names a cell.
    return Box(low, 1 / spacing, np.array(samples.shape, float), low - slack, high + slack, periodic)


def workers_for(work: int) -> int:
    """How many threads a job of this many evaluations is worth."""
    return 1 if work < 4096 else int(numba.get_num_threads())


def outside_error(samples: Samples, points: Array, index: int, cure: str) -> Error:
    """The error for a point that is not in the box."""
    point = points[index].astype(float)
    if not np.isfinite(point).all():
        return Error(
            f"points must be finite, but point {index} is {point_text(point)} (NaN or infinite): {cure}"
        )
    box = " x ".join(f"[{low!r}, {high!r}]" for low, high in samples.bounds)
    return Error(f"point {index}, {tuple(point.tolist())}, is outside the grid {box}: {cure}")


@kernel(forceinline=True)
def folded(x: float, cells: float, periodic: bool) -> float:
    """A coordinate in cells, wrapped or clamped into [0, cells]. Even NaN ends up there."""
    if periodic:
        x -= cells * np.floor(x / cells)
    x = x if x > 0.0 else 0.0
    return x if x < cells else cells


@kernel()
def _find_tiles(points: Array, box: Box, shifts: Array, counts: Array, tiles: Array, sizes: Array) -> None:
    outside = len(sizes) - 1
    chunk = np.empty(512, np.int32)
    for start in range(0, len(points), len(chunk)):
        part = points[start : start + len(chunk)]
        chunk[:] = 0
        for a in range(points.shape[1]):
            origin, scale, cells, periodic = box.origin[a], box.scale[a], box.cells[a], box.periodic[a]
            low, high, shift, count = box.low[a], box.high[a], shifts[a], counts[a]
            for p in range(len(part)):
                x = part[p, a]
                tile = chunk[p] * count + (np.int32(folded((x - origin) * scale, cells, periodic)) >> shift)
                chunk[p] = tile if (x >= low) & (x <= high) else -1
        for p in range(len(part)):
            tile = outside if chunk[p] < 0 else chunk[p]
            tiles[np.uint64(start + p)] = tile
            sizes[np.uint64(tile)] += 1


@kernel(parallel=True)
def _count(points: Array, box: Box, shifts: Array, counts: Array, tiles: Array, sizes: Array) -> None:
    workers = len(sizes)
    for w in prange(workers):
        start, stop = len(points) * w // workers, len(points) * (w + 1) // workers
        _find_tiles(points[start:stop], box, shifts, counts, tiles[start:stop], sizes[w])


@kernel(parallel=True)
def _place(tiles: Array, places: Array, order: Array) -> None:
    workers = len(places)
    for w in prange(workers):
        for p in range(len(tiles) * w // workers, len(tiles) * (w + 1) // workers):
            tile = tiles[np.uint64(p)]
            order[np.uint64(places[w, tile])] = p
            places[w, tile] += 1


def tile_order(samples: Samples, box: Box, points: Array) -> tuple[Array, Array]:
    """The indices of the points inside the box, tile by tile, and of the others, in increasing order."""
    shifts = [n.bit_length() for n in samples.shape]
    counts = [1] * len(shifts)
    most = min(_MOST_TILES, samples.buffer.nbytes // _TILE_BYTES, len(points) // 64)
    while 2 * prod(counts) <= most and any(shifts):
        # Tiles are long along the last axis, where samples are adjacent in memory.
        axis = int(np.argmax([*shifts[:-1], shifts[-1] - 4 if any(shifts[:-1]) else 1]))
        shifts[axis] -= 1
        counts[axis] = (samples.shape[axis] >> shifts[axis]) + 1
    tiles = np.empty(len(points), np.uint16)
    sizes = np.zeros((workers_for(len(points)), prod(counts) + 1), np.int64)
    _count(points, box, np.array(shifts), np.array(counts), tiles, sizes)
    places = np.ascontiguousarray(sizes.T.cumsum().reshape(sizes.T.shape).T - sizes)
    inside = places[0, -1]
    order = np.empty(len(points), np.uint32)
    _place(tiles, places, order)
    return order[:inside], order[inside:]
