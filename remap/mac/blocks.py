"""Compiled evaluation of a scheme at one block of points.

The points are the columns of a work array. Its first rows hold their coordinates, in cells from the low
corner; the caller keeps these within the grid, and so every read within the buffer.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from complexes.support.prefetching import prefetch_address
from remap.mac.inner import inner
from remap.mac.program import LOAD, OFFSET, POLYNOMIAL, RESULT, UNROLLED_TIGHT, Program

BLOCK = 128

# The address array has a row for each of 3 stencils. Its other rows name memory that will be needed soon, and
# is fetched between the arithmetic: the addresses of a point and of a result, and an offset from each stencil.
POINT, OUTPUT, SAMPLE = 3, 4, 5


def workspace(program: Program) -> tuple[FloatArray, IntArray]:
    """The work array, and the address of each stencil of each point."""
    # The odd length keeps the rows out of each other's cache sets.
    return np.zeros((program.rows, BLOCK + 8)), np.zeros((6, BLOCK), np.uint64)


@inner()
def _locate(program: Program, cells: FloatArray, work: FloatArray, address: IntArray, count: int) -> None:
    """Find each point's polynomial piece, and its offset in [-1/2, 1/2] from the centre of that."""
    for s in range(len(program.phases)):
        for p in range(count):
            address[s, p] = 0
        for a in range(len(cells)):
            phase = program.phases[s, a]
            stride = program.strides[a]
            last = cells[a] - 1 + 2 * phase
            for p in range(count):
                x = work[a, p] + phase
                piece = min(np.floor(x), last)
                work[OFFSET + 3 * s + a, p] = x - piece - 0.5
                address[s, p] += np.uint64(np.int32(piece)) * stride


@inner(forceinline=True)
def _fetch(data: FloatArray, gap: Any, address: IntArray, p: int) -> None:
    """Start to load the memory that point p names in `address`. `gap` is the stride between components."""
    for row in (POINT, OUTPUT):
        prefetch_address(address[row, p])
        prefetch_address(address[row, p] + np.uint64(16))
    sample = np.uint64(data.ctypes.data) + (address[0, p] + address[SAMPLE, 0]) * np.uint64(data.itemsize)
    for c in range(3):
        prefetch_address(sample + np.uint64(c * data.itemsize) * gap)


@inner()
def _interpret(data: FloatArray, program: Program, work: FloatArray, address: IntArray, count: int) -> None:
    """Run the operations of a program, each on the first `count` columns of `work`. `data` is the flat buffer."""
    operations, operands, constants = program.operations, program.operands, program.constants
    for i in range(len(operations)):
        code, row, source = operations[i, 0], operations[i, 1], operations[i, 4]
        start, stop = np.int64(operations[i, 2]), np.int64(operations[i, 3])

        # The fetches are spread among the operations, so that arithmetic hides them.
        p = i
        while p < count:
            _fetch(data, program.strides[-1], address, p)
            p += len(operations)

        if code == LOAD:
            shift = operations[i, 5]
            for p in range(count):
                work[row, p] = data[address[source, p] + shift]
        elif code == POLYNOMIAL:
            # Both here and below, a pass takes two terms, and the first pass takes the odd one.
            odd = (stop - start) % 2
            c2 = constants[start] if odd else 0.0
            c1, c0 = constants[start + odd], constants[start + odd + 1]
            for p in range(count):
                work[row, p] = (c2 * work[source, p] + c1) * work[source, p] + c0
            for k in range(start + odd + 2, stop, 2):
                c1, c0 = constants[k], constants[k + 1]
                for p in range(count):
                    work[row, p] = (work[row, p] * work[source, p] + c1) * work[source, p] + c0
        else:
            odd = (stop - start) % 2
            if odd:
                a, b = operands[start, 0], operands[start, 1]
                for p in range(count):
                    work[row, p] = work[a, p] * work[b, p]
            else:
                for p in range(count):
                    work[row, p] = 0.0
            for k in range(start + odd, stop, 2):
                a, b, c, d = operands[k, 0], operands[k, 1], operands[k + 1, 0], operands[k + 1, 1]
                for p in range(count):
                    work[row, p] = work[row, p] + work[a, p] * work[b, p] + work[c, p] * work[d, p]


@inner(forceinline=True)
def _linear(t: float) -> tuple[float, ...]:
    """The weights of the linear B-spline, at the offset t from the middle of its piece. The next two are alike."""
    return 0.5 - t, 0.5 + t


@inner(forceinline=True)
def _quadratic(t: float) -> tuple[float, ...]:
    return 0.5 * (0.5 - t) * (0.5 - t), 0.75 - t * t, 0.5 * (0.5 + t) * (0.5 + t)


@inner(forceinline=True)
def _cubic(t: float) -> tuple[float, ...]:
    a, b = 0.5 - t, 0.5 + t
    return (
        a * a * a * (1 / 6),
        2 / 3 + b * b * (0.5 * b - 1),
        2 / 3 + a * a * (0.5 * a - 1),
        b * b * b * (1 / 6),
    )


@inner(forceinline=True)
def _product(data: FloatArray, at: Any, sx: Any, sy: Any, wx: Any, wy: Any, wz: Any) -> float:
    """A tensor product of weights with samples. Tuples have fixed lengths, so the loops unroll."""
    total = -0.0  # Adding to this zero is no operation, and the compiler drops it.
    for i in range(len(wx)):
        plane = -0.0
        for j in range(len(wy)):
            line = -0.0
            for k in range(len(wz)):
                line += wz[k] * data[at + np.uint64(i) * sx + np.uint64(j) * sy + np.uint64(k)]
            plane += wy[j] * line
        total += wx[i] * plane
    return total


@inner()
def _b_splines(data: FloatArray, program: Program, work: FloatArray, address: IntArray, count: int) -> None:
    """The values of C0 and C1, which most time is spent on, with all partial sums kept in registers."""
    sx, sy, gap = program.strides[0], program.strides[1], program.strides[-1]
    flat, smooth = len(program.strides) == 3, program.unrolled == 2
    if flat and smooth:
        for p in range(count):
            at, x, y = address[0, p], work[OFFSET, p], work[OFFSET + 1, p]
            _fetch(data, gap, address, p)
            u = _product(data, at, sx, sx, (1.0,), _cubic(x), _quadratic(y))
            v = _product(data, at + gap, sx, sx, (1.0,), _quadratic(x), _cubic(y))
            work[RESULT, p], work[RESULT + 1, p] = u, v
    elif flat:
        for p in range(count):
            at, x, y = address[0, p], work[OFFSET, p], work[OFFSET + 1, p]
            _fetch(data, gap, address, p)
            u = _product(data, at, sx, sx, (1.0,), _quadratic(x), _linear(y))
            v = _product(data, at + gap, sx, sx, (1.0,), _linear(x), _quadratic(y))
            work[RESULT, p], work[RESULT + 1, p] = u, v
    elif smooth:
        for p in range(count):
            at, x, y, z = address[0, p], work[OFFSET, p], work[OFFSET + 1, p], work[OFFSET + 2, p]
            _fetch(data, gap, address, p)
            u = _product(data, at, sx, sy, _cubic(x), _quadratic(y), _quadratic(z))
            v = _product(data, at + gap, sx, sy, _quadratic(x), _cubic(y), _quadratic(z))
            w = _product(data, at + gap + gap, sx, sy, _quadratic(x), _quadratic(y), _cubic(z))
            work[RESULT, p], work[RESULT + 1, p], work[RESULT + 2, p] = u, v, w
    else:
        for p in range(count):
            at, x, y, z = address[0, p], work[OFFSET, p], work[OFFSET + 1, p], work[OFFSET + 2, p]
            _fetch(data, gap, address, p)
            u = _product(data, at, sx, sy, _quadratic(x), _linear(y), _linear(z))
            v = _product(data, at + gap, sx, sy, _linear(x), _quadratic(y), _linear(z))
            w = _product(data, at + gap + gap, sx, sy, _linear(x), _linear(y), _quadratic(z))
            work[RESULT, p], work[RESULT + 1, p], work[RESULT + 2, p] = u, v, w


@inner(forceinline=True)
def _hermite(t: float) -> tuple[float, ...]:
    """The weights of the value and the slope at the start of a cell, and then at its end."""
    a, b = 0.5 - t, 0.5 + t
    return a * a * (1 + 2 * b), b * a * a, b * b * (1 + 2 * a), -b * b * a


@inner(forceinline=True)
def _ends_and_mean(t: float) -> tuple[float, ...]:
    """The weights, in a parabola, of its value at the start of a cell, its mean, and its value at the end."""
    a, b = 0.5 - t, 0.5 + t
    return a * (1 - 3 * b), 6 * a * b, b * (1 - 3 * a)


@inner()
def _tight(data: FloatArray, program: Program, work: FloatArray, address: IntArray, count: int) -> None:
    """The values of the tight scheme, whose buffer has two entries for each cell along an axis."""
    sx, sy, gap = program.strides[0] >> np.uint64(1), program.strides[1] >> np.uint64(1), program.strides[-1]
    if len(program.strides) == 3:
        for p in range(count):
            at, x, y = address[0, p], work[OFFSET, p], work[OFFSET + 1, p]
            _fetch(data, gap, address, p)
            u = _product(data, at, sx, sx, (1.0,), _hermite(x), _ends_and_mean(y))
            v = _product(data, at + gap, sx, sx, (1.0,), _ends_and_mean(x), _hermite(y))
            work[RESULT, p], work[RESULT + 1, p] = u, v
    else:
        for p in range(count):
            at, x, y, z = address[0, p], work[OFFSET, p], work[OFFSET + 1, p], work[OFFSET + 2, p]
            _fetch(data, gap, address, p)
            qx, qy, qz = _ends_and_mean(x), _ends_and_mean(y), _ends_and_mean(z)
            u = _product(data, at, sx, sy, _hermite(x), qy, qz)
            v = _product(data, at + gap, sx, sy, qx, _hermite(y), qz)
            w = _product(data, at + gap + gap, sx, sy, qx, qy, _hermite(z))
            work[RESULT, p], work[RESULT + 1, p], work[RESULT + 2, p] = u, v, w


@inner()
def evaluate_block(
    data: FloatArray, program: Program, cells: FloatArray, work: FloatArray, address: IntArray, count: int
) -> None:
    """Fill the rows of results for the first `count` columns of the work array."""
    _locate(program, cells, work, address, count)
    if program.unrolled == UNROLLED_TIGHT:
        _tight(data, program, work, address, count)
    elif program.unrolled:
        _b_splines(data, program, work, address, count)
    else:
        _interpret(data, program, work, address, count)
