"""From integrals over cells to values on the grid lines between them, along one axis, with no stencil across land."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.compiled import kernel

#: What a face, an edge or a node is. A stencil reads only OPEN ones, and whatever touches a COAST is a COAST.
DRY, OPEN, COAST = range(3)

_REACH = 3  # The most cells that a stencil reads on one side.


@dataclass(frozen=True, eq=False)
class Stencils:
    """The weights along one axis.

    Attributes
    ----------
    cells : (lines, 6)
        The three cells on each side of a line, or -1 past the end of the grid.
    weights : (lines, 4, 4, 6)
        Their weights, by the number of open cells in a row below the line and above it.
    """

    cells: IntArray
    weights: FloatArray


def stencils_for(widths: FloatArray, periodic: bool) -> Stencils:
    """Stencils of order 4, which are (-1, 7, 7, -1) / 12 on equal cells, and of order 3 where they are one-sided.

    Each fits a polynomial density in true distance, so abrupt changes of width do no harm. The result is per unit of
    the index, whose length on a line is the harmonic mean of the two widths: that keeps the map monotone.
    """
    count = len(widths)
    cells = np.arange(count + 1)[:, None] + np.arange(-_REACH, _REACH)
    near = widths[cells % count] if periodic else widths[cells.clip(0, count - 1)]
    cells = cells % count if periodic else np.where((cells >= 0) & (cells < count), cells, -1)

    unit = 2 / (1 / near[:, _REACH - 1] + 1 / near[:, _REACH])
    lines = np.pad(np.cumsum(near, axis=1), ((0, 0), (1, 0))) / unit[:, None]
    lines -= lines[:, [_REACH]]

    weights = np.zeros((count + 1, _REACH + 1, _REACH + 1, 2 * _REACH))
    for below, above in np.ndindex(_REACH + 1, _REACH + 1):
        most = 2 if below and above else _REACH
        first = _REACH - min(below, most)
        last = _REACH + min(above, most)
        if last > first:
            powers = np.arange(1, last - first + 1)
            moments = np.diff(lines[:, first : last + 1, None] ** powers, axis=1) / powers
            weights[:, below, above, first:last] = np.linalg.inv(moments)[:, 0]
    return Stencils(cells, weights)


@kernel()
def _carry(
    values: FloatArray, states: IntArray, cells: IntArray, weights: FloatArray, out: FloatArray, out_states: IntArray
) -> None:
    """Fill `out` and `out_states`, of shape (before, lines, after), from arrays of shape (before, cells, after)."""
    for i in range(out.shape[0]):
        for line in range(out.shape[1]):
            low, high = cells[line, _REACH - 1], cells[line, _REACH]
            for k in range(out.shape[2]):
                if (low >= 0 and states[i, low, k] == COAST) or (high >= 0 and states[i, high, k] == COAST):
                    out_states[i, line, k] = COAST
                    continue
                below = above = 0
                for j in range(_REACH):
                    cell = cells[line, _REACH - 1 - j]
                    below += below == j and cell >= 0 and states[i, cell, k] == OPEN
                    cell = cells[line, _REACH + j]
                    above += above == j and cell >= 0 and states[i, cell, k] == OPEN
                total = 0.0
                for j in range(_REACH - below, _REACH + above):
                    total += weights[line, below, above, j] * values[i, cells[line, j], k]
                out[i, line, k] = total
                out_states[i, line, k] = OPEN if below + above else DRY


def to_lines(values: FloatArray, states: IntArray, axis: int, stencils: Stencils) -> tuple[FloatArray, IntArray]:
    """The values on the grid lines across an axis, which are zero on a coast, and the states of those lines."""
    shape = (*values.shape[:axis], values.shape[axis] + 1, *values.shape[axis + 1 :])
    out = np.zeros(shape)
    out_states = np.zeros(shape, np.uint8)

    def slabs(array: NumberArray) -> NumberArray:
        return np.ascontiguousarray(array).reshape(prod(shape[:axis]), array.shape[axis], -1)

    _carry(slabs(values), slabs(states), stencils.cells, stencils.weights, slabs(out), slabs(out_states))
    return out, out_states
