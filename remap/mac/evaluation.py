"""A field or one of its derivatives at many points, on all threads."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import FloatArray, IntArray, frozen, numbers
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.support.threads import in_parallel, shares
from remap.mac.blocks import BLOCK, OUTPUT, POINT, SAMPLE, evaluate_block, workspace
from remap.mac.program import RESULT, Program, program_for
from remap.mac.samples import Samples
from remap.mac.tiles import BATCH, Box, box_for, folded, look_ahead, outside_error, point_array, tile_counts, tile_order

FILL_ADVICE = "pass fill=np.nan, or another number, to get that at such points"


@kernel()
def _evaluate_run(
    data: FloatArray,
    program: Program,
    box: Box,
    points: FloatArray,
    order: IntArray,
    out: FloatArray,
    work: FloatArray,
    address: IntArray,
) -> None:
    """Write into `out` the results at the points in `order`, a block at a time. The last two are a `workspace`."""
    last = np.uint64(points.shape[1] - 1)
    for start in range(0, len(order), BLOCK):
        block = order[start : start + BLOCK]
        for p in range(len(block)):
            i = block[p]
            work[0, p], work[1, p], work[2, p] = points[i, 0], points[i, 1], points[i, last]
        for a in range(points.shape[1]):
            origin, scale, cells, periodic = box.origin[a], box.scale[a], box.cells[a], box.periodic[a]
            for p in range(len(block)):
                work[a, p] = folded((work[a, p] - origin) * scale, cells, periodic)

        # What to fetch meanwhile: the rows of these results, and the points of the next block.
        for p in range(len(block)):
            address[OUTPUT, p] = out.ctypes.data + int(block[p]) * out.strides[0]
        following = order[start + BLOCK : start + 2 * BLOCK]
        for p in range(len(following)):
            address[POINT, p] = points.ctypes.data + int(following[p]) * points.strides[0]

        evaluate_block(data, program, box.cells, work, address, len(block))
        if out.shape[1] == 3:
            for p in range(len(block)):
                i = block[p]
                out[i, 0], out[i, 1], out[i, 2] = work[RESULT, p], work[RESULT + 1, p], work[RESULT + 2, p]
        else:
            for p in range(len(block)):
                for c in range(out.shape[1]):
                    out[block[p], c] = work[RESULT + c, p]


def _evaluate(
    samples: Samples, program: Program, box: Box, points: FloatArray, order: IntArray, out: FloatArray, ahead: int
) -> None:
    data = frozen(samples.buffer.reshape(-1))

    def run(part: slice) -> None:
        work, address = workspace(program)
        address[SAMPLE, 0] = ahead
        _evaluate_run(data, program, box, points, order[part], out, work, address)

    in_parallel(run, shares(len(order)))


def check_fill(fill: float | None) -> None:
    """Raise `Error` for a value for points outside the grid that is not one number."""
    if fill is not None and numbers(fill, "fill").ndim:
        raise Error(f"fill must be one number, or None to raise an error outside the grid, not {fill!r}")


def evaluate(samples: Samples, quantity: str, points: ArrayLike, fill: float | None) -> FloatArray:
    """The "values", "gradient", "divergence" or "curl" at the points, with `fill` or an error outside."""
    dim = samples.scheme.dim
    points = point_array(points, dim)
    check_fill(fill)
    shapes = {"values": (dim,), "gradient": (dim, dim), "divergence": (), "curl": (3,) if dim == 3 else ()}
    out = np.empty((len(points), *shapes[quantity]))
    program = program_for(samples.scheme, samples.buffer.shape[1:], samples.spacing, quantity)
    box = box_for(samples, points)

    # Points that need converting are converted an eighth at a time.
    ready = points.dtype == np.float64 and points.flags.c_contiguous and points.flags.aligned
    size = BATCH if ready else min(BATCH, max(2**15, len(points) // 8 + 1))
    for start in range(0, len(points), size):
        batch = frozen(np.require(points[start : start + size], np.float64, ["C", "A"]))
        results = out[start : start + size].reshape(len(batch), -1)
        counts = tile_counts(samples, len(batch))
        order, outside = tile_order(box, counts, batch)
        if len(outside):
            if fill is None:
                raise outside_error(samples.bounds, points, start + int(outside[0]), FILL_ADVICE)
            results[outside] = fill
        _evaluate(samples, program, box, batch, order, results, look_ahead(samples, counts, len(batch)))
    return out
