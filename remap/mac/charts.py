"""The map from index space to a grid's own coordinates, as a cubic Hermite spline, and the kernels that read it.

Along each axis of a table, values and slopes at the knots alternate. A scheme keeps a uniform flow only if the map
is made by the same spline as the fluxes, so there are three ways to fill the table.
"""

from __future__ import annotations

from math import factorial
from typing import NamedTuple

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from remap.mac.boundaries import extrapolation
from remap.mac.inner import inner
from remap.mac.stencils import OPEN, stencils_for, to_lines

UNIFORM, STRETCHED, SPHERICAL, CURVILINEAR = range(4)

#: The spline of a map: through the nodes, or the B-spline of degree 2 or 3 that has them as its control points.
THROUGH_NODES, QUADRATIC, CUBIC = range(3)

#: The least cosine of a latitude. At a pole itself, east and north have no meaning.
LEAST_COSINE = 1e-9

_MOST_ITERATIONS = 60
_SINE_SERIES = tuple((-1) ** n / factorial(2 * n + 1) for n in reversed(range(11)))


class Chart(NamedTuple):
    """A map as the kernels see it."""

    kind: int
    knots: int  # in a cell
    cells: FloatArray  # along each axis
    lines: FloatArray  # (dim, length): a table for each axis of a stretched or spherical grid
    steps: FloatArray  # for each of those axes, the width of its cells if they are equal, and otherwise 0
    nodes: FloatArray  # (.., .., .., 3): the table of a curvilinear grid, whose third axis has one entry in 2D
    factor: float  # of the volume: square metres in a square degree, or the sign of a curvilinear map


def chart_of(
    kind: int,
    spline: int,
    shape: tuple[int, ...],
    *,
    lines: FloatArray | None = None,
    steps: list[float] | None = None,
    nodes: FloatArray | None = None,
    factor: float = 1,
) -> Chart:
    """A chart whose unused tables are empty, so that all kinds have one compiled type."""
    return Chart(
        kind,
        2 if spline == QUADRATIC else 1,
        np.array(shape, float),
        np.empty((0, 0)) if lines is None else lines,
        np.array(steps or [], float),
        np.empty((0, 0, 0, 3)) if nodes is None else np.ascontiguousarray(nodes),
        float(factor),
    )


def hermite_table(nodes: FloatArray, axis: int, widths: FloatArray, periodic: bool, spline: int) -> FloatArray:
    """Replace one axis of an array of nodes by the values and slopes of a spline at its knots."""
    nodes = np.moveaxis(nodes, axis, 0)
    steps = np.diff(nodes, axis=0)
    if spline == THROUGH_NODES:
        values = nodes
        slopes = to_lines(steps, np.full(steps.shape, OPEN, np.uint8), 0, stencils_for(widths, periodic))[0]
    else:
        if periodic or len(steps) == 1:
            ghosts = [steps[-1], steps[0]]
        else:
            ends = ((steps[:2], widths[:2]), (steps[:-3:-1], widths[:-3:-1]))
            ghosts = [np.tensordot(extrapolation(h[0] / h[1]), near, 1) for near, h in ends]
        padded = np.concatenate([ghosts[0][None], steps, ghosts[1][None]])
        values = nodes + np.diff(padded, axis=0) / (8 if spline == QUADRATIC else 6)
        slopes = (padded[:-1] + padded[1:]) / 2
        if spline == QUADRATIC:  # Its pieces meet in the middles of the cells.
            between = np.arange(1, len(nodes))
            values = np.insert(values, between, nodes[:-1] + steps / 2, axis=0)
            slopes = np.insert(slopes, between, steps, axis=0) / 2
    table = np.stack([values, slopes], axis=1).reshape(-1, *nodes.shape[1:])
    return np.moveaxis(table, 0, axis)


@inner(forceinline=True)
def _hermite(chart: Chart, axis: int, x: float, order: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four entries of a table, and their weights in a derivative of this order at index x."""
    knots = chart.knots
    piece = max(0.0, min(np.floor(x * knots), chart.cells[axis] * knots - 1))
    t = x * knots - piece
    s = 1 - t
    if order == 0:
        return 2 * int(piece), (s * s * (1 + 2 * t), t * s * s, t * t * (3 - 2 * t), -t * t * s)
    if order == 1:
        return 2 * int(piece), (-6 * t * s * knots, s * (1 - 3 * t) * knots, 6 * t * s * knots, t * (3 * t - 2) * knots)
    k = knots * knots
    return 2 * int(piece), ((12 * t - 6) * k, (6 * t - 4) * k, (6 - 12 * t) * k, (6 * t - 2) * k)


@inner(forceinline=True)
def _along(chart: Chart, axis: int, x: float, order: int) -> float:
    at, w = _hermite(chart, axis, x, order)
    table = chart.lines
    i, j, k, last = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
    start = table[axis, i]
    change = w[1] * table[axis, j] + w[2] * (table[axis, k] - start) + w[3] * table[axis, last]
    return float(change + start if order == 0 else change)


@inner()
def _tensor(chart: Chart, x: float, y: float, z: float, ox: int, oy: int, oz: int) -> tuple[float, float, float]:
    """A derivative of a curvilinear map, of these orders along the three axes."""
    nodes = chart.nodes
    i0, wx = _hermite(chart, 0, x, ox)
    j0, wy = _hermite(chart, 1, y, oy)
    flat = len(chart.cells) == 2
    k0, wz = (0, (1.0, 0.0, 0.0, 0.0)) if flat else _hermite(chart, 2, z, oz)
    a = b = c = 0.0
    for i in range(4):
        for j in range(4):
            for k in range(1 if flat else 4):
                weight = wx[i] * wy[j] * wz[k]
                a += weight * nodes[i0 + i, j0 + j, k0 + k, 0]
                b += weight * nodes[i0 + i, j0 + j, k0 + k, 1]
                c += weight * nodes[i0 + i, j0 + j, k0 + k, 2]
    return a, b, c


@inner(forceinline=True)
def _cosine(degrees: float) -> float:
    """The cosine of a latitude, by a Taylor series about the pole that vector instructions can take."""
    x = (90 - abs(degrees)) * (np.pi / 180)
    series = 0.0
    for coefficient in _SINE_SERIES:
        series = series * (x * x) + coefficient
    return max(x * series, LEAST_COSINE)


@inner()
def block_volumes(chart: Chart, points: FloatArray, count: int, out: FloatArray) -> None:
    """Write the Jacobian determinant at the first columns of an array whose first rows are indices."""
    dim = len(chart.cells)
    if chart.kind == CURVILINEAR:
        for p in range(count):
            x, y, z = points[0, p], points[1, p], points[dim - 1, p]
            a, b = _tensor(chart, x, y, z, 1, 0, 0), _tensor(chart, x, y, z, 0, 1, 0)
            c = (0.0, 0.0, 1.0) if dim == 2 else _tensor(chart, x, y, z, 0, 0, 1)
            upward = c[2] * (a[0] * b[1] - a[1] * b[0])
            out[p] = chart.factor * (upward + c[0] * (a[1] * b[2] - a[2] * b[1]) + c[1] * (a[2] * b[0] - a[0] * b[2]))
        return

    for p in range(count):
        out[p] = _along(chart, 1, points[1, p], 0) if chart.kind == SPHERICAL else 1.0
    for p in range(count if chart.kind == SPHERICAL else 0):
        out[p] = chart.factor * _cosine(out[p])
    for axis in range(0 if chart.kind == UNIFORM else dim):
        if chart.steps[axis]:
            for p in range(count):
                out[p] *= chart.steps[axis]
        else:
            for p in range(count):
                out[p] *= _along(chart, axis, points[axis, p], 1)


@kernel()
def fill_volumes(chart: Chart, indices: FloatArray, out: FloatArray) -> None:
    """Write the Jacobian determinant at each column of a (dim, m) array."""
    block_volumes(chart, indices, len(out), out)


@kernel()
def fill_lines(chart: Chart, indices: FloatArray, order: int, out: FloatArray) -> None:
    """Write each coordinate's derivative of some order along its own axis; all arrays are (m, dim)."""
    for p in range(len(indices)):
        for a in range(indices.shape[1]):
            out[p, a] = _along(chart, a, indices[p, a], order)


@kernel()
def fill_tensor(chart: Chart, indices: FloatArray, orders: IntArray, out: FloatArray) -> None:
    """Write the derivative of a curvilinear map that has these three orders; the other arrays are (m, dim)."""
    for p in range(len(indices)):
        value = _tensor(chart, indices[p, 0], indices[p, 1], indices[p, -1], orders[0], orders[1], orders[2])
        for a in range(indices.shape[1]):
            out[p, a] = value[a]


@kernel()
def invert_line(chart: Chart, axis: int, coordinates: FloatArray, indices: FloatArray) -> None:
    """Improve guesses of the indices of coordinates in place, by Newton's method inside a shrinking bracket."""
    for p in range(len(indices)):
        x = indices[p]
        low, high = max(x - 1, 0.0), min(x + 1, chart.cells[axis])
        for _ in range(_MOST_ITERATIONS):
            excess = _along(chart, axis, x, 0) - coordinates[p]
            low, high = (low, x) if excess > 0 else (x, high)
            step = excess / _along(chart, axis, x, 1)
            if abs(step) < 1e-9:  # Convergence is quadratic, so this step leaves round-off.
                x = min(max(x - step, 0.0), chart.cells[axis])
                break
            x = x - step if low < x - step < high else (low + high) / 2
        indices[p] = x
