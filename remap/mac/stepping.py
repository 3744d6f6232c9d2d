"""Compiled time steps for blocks of particles, in coordinates that count cells from the grid's low corner.

All particles take the same steps. For coasts, mapped grids and error control, see `remap.mac.voyages`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray, NumberArray
from complexes.support.compiled import kernel
from remap.mac.blocks import BLOCK, evaluate_block, workspace
from remap.mac.inner import inner
from remap.mac.program import RESULT, Program
from remap.mac.tiles import Box, folded

MOVING, LEFT, UNCONVERGED = range(3)

_MOST_ITERATIONS = 100


class Flow(NamedTuple):
    """The field, and how to step through it."""

    first: FloatArray  # the buffer at the start
    last: FloatArray  # and at the end; empty in a steady flow
    program: Program
    box: Box
    walls: BoolArray  # (dim, 2)
    tableau: FloatArray  # a row of Butcher's table for each stage, then the weights; empty for the implicit rule
    nodes: FloatArray  # the sums of its rows
    steps: int
    dt: float


class Particles(NamedTuple):
    """What is recorded, for each particle."""

    points: FloatArray  # where it starts, replaced by where it ends
    status: IntArray
    progress: FloatArray  # the fraction of the duration for which it moved
    paths: FloatArray  # (steps + 1, m, dim), or empty


@inner()
def _move(
    flow: Flow, x: FloatArray, when: float, work: FloatArray, address: IntArray, count: int, move: FloatArray
) -> None:
    """dt times the velocity at x, in cells, when this fraction of the duration has passed."""
    box = flow.box
    for a in range(len(x)):
        cells, periodic = box.cells[a], box.periodic[a]
        for p in range(count):
            work[a, p] = folded(x[a, p], cells, periodic)
            move[a, p] = 0.0
    steady = len(flow.last) == 0
    for level in range(1 if steady else 2):
        evaluate_block(flow.last if level else flow.first, flow.program, box.cells, work, address, count)
        share = 1.0
        if not steady:
            share = when if level else 1 - when
        for a in range(len(x)):
            scale = share * flow.dt * box.scale[a]
            for p in range(count):
                move[a, p] += scale * work[RESULT + a, p]


@inner()
def combine(x: FloatArray, weights: FloatArray, moves: FloatArray, stages: int, count: int, y: FloatArray) -> None:
    """y = x + the weighted sum of the first moves."""
    for a in range(len(x)):
        for p in range(count):
            y[a, p] = x[a, p]
        for s in range(stages):
            weight = weights[s]
            if weight != 0:
                for p in range(count):
                    y[a, p] += weight * moves[s, a, p]


@inner()
def iterate_midpoints(
    x: FloatArray, move: FloatArray, cells: FloatArray, count: int, y: FloatArray, pending: BoolArray
) -> bool:
    """One fixed-point iteration for the midpoints y = x + move(y) / 2. True once all have converged."""
    converged = True
    for p in range(count):
        if pending[p]:
            changed = False
            for a in range(len(x)):
                new = x[a, p] + 0.5 * move[a, p]
                changed |= not abs(new - y[a, p]) <= 32 * EPS * (cells[a] + abs(new))
                y[a, p] = new
            pending[p] = changed
            converged &= not changed
    return converged


@inner()
def _confine(flow: Flow, x: FloatArray, y: FloatArray, p: int) -> float:
    """Bring the step from x to y back into the box. Returns the fraction done on leaving, or else 2."""
    box = flow.box
    fraction = 2.0
    for a in range(len(x)):
        side = 1 if y[a, p] > 0 else 0
        edge = side * box.cells[a]
        if box.periodic[a] or 0 <= y[a, p] <= box.cells[a]:
            continue
        # The exact flow never reaches a wall, so what passes one is truncation error. Mirroring it back,
        # unlike clamping, does not leave the particle stuck on the wall.
        if flow.walls[a, side] or abs(y[a, p] - edge) <= 16 * EPS * box.cells[a]:
            y[a, p] = 2 * edge - y[a, p]
            if flow.walls[a, 0] and flow.walls[a, 1]:  # A very long step may need several reflections.
                twice = folded(abs(y[a, p]), 2 * box.cells[a], True)
                y[a, p] = min(twice, 2 * box.cells[a] - twice)
            y[a, p] = folded(y[a, p], box.cells[a], False)
        else:
            fraction = min(fraction, (edge - x[a, p]) / (y[a, p] - x[a, p]))
    if fraction <= 1:
        for a in range(len(x)):
            y[a, p] = x[a, p] + fraction * (y[a, p] - x[a, p])
            if not box.periodic[a]:
                y[a, p] = folded(y[a, p], box.cells[a], False)
    return fraction


@inner()
def _accept(
    flow: Flow, particles: Particles, block: IntArray, step: int, x: FloatArray, y: FloatArray, moving: BoolArray
) -> int:
    """Move from x to y, and stop the particles that leave. Returns how many these are."""
    count = len(block)
    strays = 0
    stopped = 0
    for a in range(len(x)):
        cells = flow.box.cells[a]
        if not flow.box.periodic[a]:
            for p in range(count):
                strays += moving[p] & ((y[a, p] < 0) | (y[a, p] > cells))

    # Few particles pass a side, so they are first counted by a loop that has no branch.
    if strays:
        for p in range(count):
            fraction = _confine(flow, x, y, p) if moving[p] else 2.0
            if fraction <= 1:
                particles.status[block[p]] = LEFT
                particles.progress[block[p]] = (step + fraction) / flow.steps
                moving[p] = False
                stopped += 1
                for a in range(len(x)):
                    x[a, p] = y[a, p]
    for a in range(len(x)):
        for p in range(count):
            x[a, p] = y[a, p] if moving[p] else x[a, p]
    return stopped


@inner(fastmath=False)
def _record(box: Box, start: FloatArray, x: FloatArray, block: IntArray, out: FloatArray) -> None:
    """Write positions as displacements from the start, so that a particle at rest keeps every digit."""
    for a in range(len(x)):
        origin, scale = box.origin[a], box.scale[a]
        for p in range(len(block)):
            first = start[block[p], a]
            out[block[p], a] = first + (x[a, p] - (first - origin) * scale) / scale


@kernel()
def _advance(flow: Flow, particles: Particles, order: IntArray, scratch: tuple[NumberArray, ...]) -> None:
    """The loop of `advance`. In `scratch`, x and y are ``(dim, BLOCK)`` positions before and after a step."""
    box = flow.box
    tableau = flow.tableau
    dim = len(flow.walls)
    work, address, x, y, moves, moving, pending = scratch
    for start in range(0, len(order), BLOCK):
        block = order[start : start + BLOCK]
        count = remaining = len(block)
        for p in range(count):
            moving[p] = True
            for a in range(dim):
                x[a, p] = (particles.points[block[p], a] - box.origin[a]) * box.scale[a]
                if not box.periodic[a]:
                    x[a, p] = folded(x[a, p], box.cells[a], False)

        for step in range(flow.steps):
            if remaining and len(tableau):
                for stage in range(len(tableau)):
                    combine(x, tableau[stage], moves, stage, count, y)
                    if stage + 1 < len(tableau):
                        when = (step + flow.nodes[stage]) / flow.steps
                        _move(flow, y, when, work, address, count, moves[stage])
            elif remaining:  # The implicit midpoint rule.
                for p in range(count):
                    pending[p] = moving[p]
                    for a in range(dim):
                        y[a, p] = x[a, p]
                for _ in range(_MOST_ITERATIONS):
                    _move(flow, y, (step + 0.5) / flow.steps, work, address, count, moves[0])
                    if iterate_midpoints(x, moves[0], box.cells, count, y, pending):
                        break
                for p in range(count):
                    if pending[p]:
                        particles.status[block[p]] = UNCONVERGED
                        return
                    for a in range(dim):
                        y[a, p] = 2 * y[a, p] - x[a, p]

            remaining -= _accept(flow, particles, block, step, x, y, moving)
            if len(particles.paths):
                _record(box, particles.points, x, block, particles.paths[step + 1])
            elif not remaining:
                break
        _record(box, particles.points, x, block, particles.points)


def advance(flow: Flow, particles: Particles, order: IntArray) -> None:
    """Take the particles in `order` through all the steps, or stop at one for which a step has no solution."""
    dim = len(flow.walls)
    x = np.zeros((dim, BLOCK))
    y = np.zeros((dim, BLOCK))
    moves = np.zeros((len(flow.tableau) + 1, dim, BLOCK))
    moving, pending = np.zeros((2, BLOCK), bool)
    _advance(flow, particles, order, (*workspace(flow.program), x, y, moves, moving, pending))
