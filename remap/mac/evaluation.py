"""A field or one of its derivatives at many points, on all threads."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.arrays import Array, frozen, numbers
from complexes.compiled import kernel, prange
from complexes.errors import Error
from remap.mac.blocks import BLOCK, evaluate_block, workspace
from remap.mac.program import RESULT, Program, program_for
from remap.mac.samples import Samples
from remap.mac.tiles import BATCH, Box, box_for, folded, outside_error, point_array, tile_order, workers_for


@kernel()
def _evaluate_run(data: Array, program: Program, box: Box, points: Array, order: Array, out: Array) -> None:
    work, address = workspace(program)
    for start in range(0, len(order), BLOCK):
        block = order[start : start + BLOCK]
        for a in range(points.shape[1]):
            for p in range(len(block)):
                work[a, p] = points[block[p], a]
            origin, scale, cells, periodic = box.origin[a], box.scale[a], box.cells[a], box.periodic[a]
            for p in range(len(block)):
                work[a, p] = folded((work[a, p] - origin) * scale, cells, periodic)
        evaluate_block(data, program, box.cells, work, address, len(block))
        for c in range(out.shape[1]):
            for p in range(len(block)):
                out[block[p], c] = work[RESULT + c, p]


@kernel(parallel=True)
def _evaluate(
    data: Array, program: Program, box: Box, points: Array, order: Array, out: Array, workers: int
) -> None:
    for w in prange(workers):
        run = order[len(order) * w // workers : len(order) * (w + 1) // workers]
        _evaluate_run(data, program, box, points, run, out)


def evaluate(samples: Samples, quantity: str, points: Any, fill: float | None) -> Array:
    """The "values", "gradient", "divergence" or "curl" at the points, with `fill` or an error outside."""
    dim = samples.scheme.dim
    points = point_array(points, dim)
    if fill is not None and numbers(fill, "fill").ndim:
        raise Error(f"fill must be one number, or None to raise an error outside the grid, not {fill!r}")
    shapes = {"values": (dim,), "gradient": (dim, dim), "divergence": (), "curl": (3,) if dim == 3 else ()}
    out = np.empty((len(points), *shapes[quantity]))
    program = program_for(samples.scheme, samples.buffer.shape[1:], samples.spacing, quantity)
    box = box_for(samples, points)
    # Points that need converting are converted an eighth at a time.
    ready = points.dtype == np.float64 and points.flags.c_contiguous and points.flags.aligned
    size = BATCH if ready else min(BATCH, max(2**15, len(points) // 8 + 1))
    for start in range(0, len(points), size):
        batch = frozen(np.require(points[start : start + size], np.float64, "CA"))
        results = out[start : start + size].reshape(len(batch), -1)
        order, outside = tile_order(samples, box, batch)
        if len(outside):
            if fill is None:
                cure = "pass fill=np.nan, or another number, to get that at such points"
                raise outside_error(samples, points, start + int(outside[0]), cure)
            results[outside] = fill
        _evaluate(samples.buffer.reshape(-1), program, box, batch, order, results, workers_for(len(order)))
    return out
