"""Points checked against the box, and ordered by tiles of the grid that fit in the cache.

At random points of a large grid, nearly every sample read would miss the cache. A counting sort by tile,
at six bytes a point, brings each part of the grid in once.
"""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray, numbers, point_text
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.support.threads import in_parallel, shares
from remap.mac.inner import inner
from remap.mac.samples import Samples

_TILE_BYTES = 2**16
_MOST_TILES = 2**12

# Indices are kept as uint32, so points come in batches of at most this many.
BATCH = 2**30


class Box(NamedTuple):
    """The grid as the kernels see it, with an entry for each axis."""

    origin: FloatArray
    scale: FloatArray  # cells per unit length
    cells: FloatArray
    low: FloatArray  # the least and greatest coordinates that count as inside
    high: FloatArray
    periodic: BoolArray


def point_array(points: ArrayLike, dim: int) -> FloatArray:
    """Points of shape (m, dim). Floating-point arrays are neither copied nor converted, and may hold NaN."""
    plain = isinstance(points, np.ndarray) and points.dtype.kind == "f"
    if np.ma.is_masked(points):
        points = np.ma.filled(np.ma.asarray(points).astype(float), np.nan)
    array = np.asarray(points) if plain else numbers(points, "points")
    if array.shape == (0,):
        return array.reshape(0, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise Error(f"points must have shape (n, {dim}), one point a row, not {array.shape}")
    return array


def box_for(samples: Samples, points: FloatArray) -> Box:
    """The box, widened by a few units in the last place of the points' own type."""
    low, high = np.array(samples.bounds).T.copy()
    spacing = np.array(samples.spacing)
    slack = 4 * max(EPS, float(np.finfo(points.dtype).eps)) * np.maximum(np.abs(low), np.abs(high))
    periodic = np.array([kinds[0] == "periodic" for kinds in samples.sides])
    slack[periodic] = spacing[periodic] / EPS  # Further away, a coordinate no longer names a cell.
    return Box(low, 1 / spacing, np.array(samples.shape, float), low - slack, high + slack, periodic)


def outside_error(bounds: tuple[tuple[float, float], ...], points: FloatArray, index: int, cure: str) -> Error:
    """The error for a point that is not in the box."""
    point = points[index].astype(float)
    if not np.isfinite(point).all():
        return Error(f"points must be finite, but point {index} is {point_text(point)} (NaN or infinite): {cure}")
    box = " x ".join(f"[{low!r}, {high!r}]" for low, high in bounds)
    return Error(f"point {index}, {tuple(point.tolist())}, is outside the grid {box}: {cure}")


@inner(forceinline=True)
def folded(x: float, cells: float, periodic: bool) -> float:
    """A coordinate in cells, wrapped or clamped into [0, cells]. Even NaN ends up there."""
    if periodic:
        x -= cells * np.floor(x / cells)
    x = x if x > 0.0 else 0.0
    return x if x < cells else cells


@kernel()
def _find_tiles(
    points: FloatArray, box: Box, counts: FloatArray, chunk: FloatArray, tiles: IntArray, sizes: IntArray
) -> None:
    """Write the tile of each point into `tiles`, and add up the points in each in `sizes`. The last is the outside.

    `counts` has the number of tiles along each axis, and `chunk` is work space.
    """
    dim, outside = points.shape[1], len(sizes) - 1
    for start in range(0, len(points), len(chunk)):
        count = min(len(chunk), len(points) - start)
        for p in range(count):
            chunk[p] = 0.0
        for a in range(dim):
            origin, low, high, periodic = box.origin[a], box.low[a], box.high[a], box.periodic[a]
            slabs = counts[a]
            scale = box.scale[a] / box.cells[a] * slabs
            for p in range(count):
                x = points[np.uint64(start + p), a]
                slab = min(np.floor(folded((x - origin) * scale, slabs, periodic)), slabs - 1)
                chunk[p] = chunk[p] * slabs + slab if (x >= low) & (x <= high) else np.inf
        for p in range(count):
            tile = np.uint16(min(chunk[p], outside))
            tiles[np.uint64(start + p)] = tile
            sizes[tile] += 1


@kernel()
def _place(tiles: IntArray, start: int, places: IntArray, order: IntArray) -> None:
    """Write the number of each point, from `start`, into `order` at the next of the `places` of its tile."""
    for p in range(len(tiles)):
        order[np.uint64(places[tiles[p]])] = start + p
        places[tiles[p]] += 1


def tile_counts(samples: Samples, points: int) -> list[int]:
    """The number of tiles along each axis. The last is not cut, since its samples are adjacent in memory."""
    most = max(1, min(_MOST_TILES, samples.buffer.nbytes // _TILE_BYTES, points // 64))
    if samples.scheme.dim == 2:
        return [min(most, samples.shape[0]), 1]
    nx, ny, _ = samples.shape
    rows = max(1, min(nx, most, round((most * nx / ny) ** 0.5 / 2)))
    return [rows, min(ny, most // rows), 1]


def look_ahead(samples: Samples, counts: list[int], points: int) -> int:
    """How far on in the buffer the next tile is. Dense points, each fetching that far ahead, bring it all in."""
    if 16 * points < prod(samples.shape):
        return 0
    axis = samples.scheme.dim - 2
    strides = [samples.scheme.pitch * stride // samples.buffer.itemsize for stride in samples.buffer.strides[1:]]
    return (samples.shape[axis] // counts[axis] + 3) * strides[axis] + 2 * sum(strides[:axis])


def tile_order(box: Box, counts: list[int], points: FloatArray) -> tuple[IntArray, IntArray]:
    """The indices of the points inside the box, tile by tile, and of the others, in increasing order."""
    parts = shares(len(points)) or [slice(0, 0)]
    tiles = np.empty(len(points), np.uint16)
    order = np.empty(len(points), np.uint32)

    def count(part: slice) -> IntArray:
        sizes = np.zeros(prod(counts) + 1, np.int64)
        _find_tiles(points[part], box, np.array(counts, float), np.empty(512), tiles[part], sizes)
        return sizes

    # A counting sort, in which each thread has its own stretch of every tile.
    sizes = np.column_stack(in_parallel(count, parts))
    places = sizes.cumsum().reshape(sizes.shape) - sizes
    in_parallel(lambda i: _place(tiles[parts[i]], parts[i].start, places[:, i].copy(), order), range(len(parts)))
    return order[: places[-1, 0]], order[places[-1, 0] :]
