"""The points and cells that VTK's images, rectilinear grids and structured grids imply. The first axis runs fastest."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from complexes.io import shapes
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.ragged import Ragged

_BOXES = (shapes.VERTEX, shapes.LINE, 8, 11)  # The types of each dimension. 8 and 11 are the pixel and the voxel.
_BYTES_PER_POINT = 200

#: What places an image, with the defaults.
PLACEMENT = {"origin": [0, 0, 0], "spacing": [1, 1, 1], "direction": [1, 0, 0, 0, 1, 0, 0, 0, 1]}


def extent_ranges(source: Source, extent: Sequence[int], at: int) -> list[range]:
    """The indices along each axis, from the lowest and the highest of each."""
    lows = extent[::2]
    highs = extent[1::2]
    sizes = [high - low + 1 for low, high in zip(lows, highs, strict=True)]
    if min(sizes) < 1:
        raise source.error(at, "a structured data set needs three positive DIMENSIONS, or an extent that is not empty")
    source.spend(_BYTES_PER_POINT * math.prod(sizes), at, "the grid")
    return [range(low, high + 1) for low, high in zip(lows, highs, strict=True)]


def grid_points(axes: Sequence[FloatArray]) -> FloatArray:
    """The product of the coordinates along three axes."""
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3).astype(np.float64)


def image_points(ranges: list[range], origin: FloatArray, spacing: FloatArray, direction: FloatArray) -> FloatArray:
    """The points of an image. `direction` has the nine entries of the matrix that rotates it."""
    with np.errstate(all="ignore"):  # Coordinates that are not finite are refused later.
        offsets = grid_points([step * np.array(indices, float) for step, indices in zip(spacing, ranges, strict=True)])

        # Unlike a matrix product, this rounds a point alike in every piece that has it.
        rotated = sum(offsets[:, [axis]] * direction[axis::3] for axis in range(3))
        return np.asarray(origin + rotated)


def grid_cells(ranges: list[range]) -> tuple[Ragged, IntArray]:
    """The nodes and the type of each cell."""
    sizes = [len(indices) for indices in ranges]
    numbers = np.arange(math.prod(sizes)).reshape([size for size in sizes[::-1] if size > 1])
    steps = np.ndindex((2,) * numbers.ndim)
    corners = [numbers[tuple(slice(1, None) if s else slice(-1) for s in step)].ravel() for step in steps]
    return Ragged.of(np.column_stack(corners)), np.full(len(corners[0]), _BOXES[numbers.ndim])
