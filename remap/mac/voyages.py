"""Compiled time steps in which each particle keeps its own clock, in index space.

That serves coasts, mapped grids, release times and error control. A step that would touch land, or move a particle by
more than a cell, is halved and tried again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.compiled import kernel
from remap.mac.blocks import BLOCK, evaluate_block, workspace
from remap.mac.charts import Chart, block_volumes
from remap.mac.inner import inner
from remap.mac.land import SHORE, is_wet
from remap.mac.program import RESULT, Program
from remap.mac.stepping import LEFT, MOVING, UNCONVERGED, combine, iterate_midpoints
from remap.mac.tiles import Box, folded

_WATER, _LAND, _OUTSIDE = range(3)

# In cells. A step this short is not halved again: it slides along the coast, or is cut where it leaves the grid.
_SHORT = 1e-2
_MOST_ITERATIONS = 60
_MOST_ROUNDS = 2**14  # In one call of the kernel. Between calls, Python can act on an interrupt.


class Leg(NamedTuple):
    """The field between two times, and how to step through it. Time counts up from the start of the trace."""

    first: FloatArray  # the buffer at `start`
    last: FloatArray  # and at `start + length`; empty in a steady flow
    start: float
    length: float
    direction: float  # -1 backward in time
    program: Program
    box: Box
    chart: Chart
    wet: BoolArray  # with three axes; empty if there is no land
    walls: BoolArray  # (dim, 2)
    tableau: FloatArray  # as in `Flow`
    errors: FloatArray  # the weights of the stages in the estimate of the error; empty if there is no control
    tolerance: float
    longest: float  # step


class Fleet(NamedTuple):
    """The state of each particle."""

    indices: FloatArray  # (m, dim)
    clock: FloatArray
    step: FloatArray  # the length to try next
    status: IntArray


class _Lanes(NamedTuple):
    """Work arrays, with a column for each particle that is being stepped."""

    work: FloatArray
    address: IntArray
    particle: IntArray
    step: FloatArray
    clock: FloatArray
    start: FloatArray  # (3, BLOCK)
    trial: FloatArray  # (3, BLOCK)
    reach: FloatArray  # the longest move of any stage along any axis, in cells
    error: FloatArray  # over the tolerance
    moves: FloatArray  # (stages, 3, BLOCK)
    scale: FloatArray
    unsettled: BoolArray


@inner()
def _moves(leg: Leg, lanes: _Lanes, count: int, node: float, move: FloatArray) -> None:
    """Write the step times dξ/dt at the trial points, when the share `node` of the step has passed."""
    box, work, trial, scale, dim = leg.box, lanes.work, lanes.trial, lanes.scale, len(leg.walls)
    for a in range(dim):
        cells, periodic = box.cells[a], box.periodic[a]
        for p in range(count):
            work[a, p] = folded(trial[a, p], cells, periodic)
            move[a, p] = 0.0
    block_volumes(leg.chart, work, count, scale)
    for p in range(count):
        scale[p] = leg.direction * lanes.step[p] / scale[p]

    steady = len(leg.last) == 0
    for level in range(1 if steady else 2):
        evaluate_block(leg.last if level else leg.first, leg.program, box.cells, work, lanes.address, count)
        for a in range(dim):
            factor = box.scale[a]
            if steady:
                for p in range(count):
                    move[a, p] = factor * scale[p] * work[RESULT + a, p]
            else:
                for p in range(count):
                    when = (lanes.clock[p] + node * lanes.step[p] - leg.start) / leg.length
                    move[a, p] += (when if level else 1 - when) * factor * scale[p] * work[RESULT + a, p]


@inner()
def _try_steps(leg: Leg, lanes: _Lanes, count: int) -> None:
    """Leave the end of each lane's step in `lanes.trial`, with its reach and its error."""
    dim, stages = len(leg.walls), len(leg.tableau) - 1
    x, trial, moves = lanes.start[:dim], lanes.trial, lanes.moves
    for p in range(count):
        lanes.unsettled[p] = stages < 0
        lanes.reach[p] = lanes.error[p] = 0.0
    for stage in range(stages + 1):
        combine(x, leg.tableau[stage], moves, stage, count, trial)
        node = 0.0
        for s in range(stage):
            node += leg.tableau[stage, s]
        if stage < stages:
            _moves(leg, lanes, count, node, moves[stage])
    if stages < 0:  # The implicit midpoint rule.
        combine(x, leg.errors, moves, 0, count, trial)
        for _ in range(_MOST_ITERATIONS):
            _moves(leg, lanes, count, 0.5, moves[0])
            if iterate_midpoints(x, moves[0], leg.box.cells, count, trial, lanes.unsettled):
                break
        for a in range(dim):
            for p in range(count):
                trial[a, p] = 2 * trial[a, p] - x[a, p]

    reach, estimate = lanes.reach, lanes.scale
    for a in range(dim):
        for p in range(count):
            reach[p] = max(reach[p], abs(trial[a, p] - x[a, p]))
            estimate[p] = 0.0
        for s in range(stages):
            weight = leg.errors[s] / leg.tolerance if len(leg.errors) else 0.0
            for p in range(count):
                reach[p] = max(reach[p], abs(moves[s, a, p]))
                estimate[p] += weight * moves[s, a, p]
        for p in range(count):
            lanes.error[p] = max(lanes.error[p], abs(estimate[p]))


@inner(forceinline=True)
def _first_obstacle(leg: Leg, x: FloatArray, trial: FloatArray, p: int) -> tuple[int, int, float]:
    """What a straight move of at most a cell meets first, across which axis, and after what share of the move."""
    box, dim = leg.box, len(leg.walls)
    i, j, k = np.floor(x[0]), np.floor(x[1]), np.floor(x[dim - 1])
    crossed = 0
    for _ in range(dim):
        axis, share = -1, 2.0
        for a in range(dim):
            cell = np.floor(x[a]) if box.periodic[a] else min(np.floor(x[a]), box.cells[a] - 1)
            is_last = not box.periodic[a] and cell == box.cells[a] - 1
            goes_up = trial[a, p] > cell + 1 if is_last else trial[a, p] >= cell + 1
            if not crossed & (1 << a) and (goes_up or trial[a, p] < cell):
                when = (cell + goes_up - x[a]) / (trial[a, p] - x[a])
                if when < share:
                    axis, share = a, when
        if axis < 0:
            break
        crossed |= 1 << axis
        end = trial[axis, p]
        if not box.periodic[axis] and not 0 <= end <= box.cells[axis]:
            return (_LAND if leg.walls[axis, int(end > 0)] else _OUTSIDE), axis, share
        i, j, k = (end if axis == 0 else i), (end if axis == 1 else j), (end if axis == 2 else k)
        if leg.wet.size and not is_wet(leg.wet, box, i, j, k):
            return _LAND, axis, share
    return _WATER, 0, 1.0


@inner(forceinline=True)
def _keep_off_shore(leg: Leg, x: FloatArray) -> None:
    """Move a particle that is within round-off of land away from it, so that it is in water in any coordinates."""
    for a in range(len(x)):
        line = np.rint(x[a])
        if abs(x[a] - line) < SHORE:
            here, side = x[a], 1.0 if x[a] >= line else -1.0
            x[a] = line - side * SHORE
            x[a] = here if is_wet(leg.wet, leg.box, x[0], x[1], x[len(x) - 1]) else line + side * SHORE


@inner()
def _cross(leg: Leg, x: FloatArray, trial: FloatArray, p: int, reach: float) -> tuple[int, float]:
    """Move x to a trial point in another cell, unless land is in the way. Returns what it met, and the share done."""
    obstacle, axis, share = _first_obstacle(leg, x, trial, p)
    if obstacle != _WATER and reach > _SHORT:
        return _LAND, 0.0
    while obstacle == _LAND:
        trial[axis, p] = x[axis]
        obstacle, axis, share = _first_obstacle(leg, x, trial, p)
    for a in range(len(x)):
        x[a] = trial[a, p] if obstacle == _WATER else x[a] + share * (trial[a, p] - x[a])
    if obstacle == _OUTSIDE:
        x[axis] = leg.box.cells[axis] if trial[axis, p] > 0 else 0.0
    elif leg.wet.size:
        _keep_off_shore(leg, x)
    return obstacle, share


@inner()
def _accept_or_reject(leg: Leg, fleet: Fleet, lanes: _Lanes, count: int, until: float) -> None:
    """Accept or reject the step of each lane, and choose the length of the next."""
    dim, trial = len(leg.walls), lanes.trial
    for p in range(count):
        particle, step, reach, error = lanes.particle[p], lanes.step[p], lanes.reach[p], lanes.error[p]
        stays = True
        for a in range(dim):
            cell = min(np.floor(lanes.start[a, p]), np.inf if leg.box.periodic[a] else leg.box.cells[a] - 1)
            stays &= abs(trial[a, p] - cell - 0.5) < 0.5 - SHORE

        obstacle, share = _WATER, 1.0
        if error > 1 or lanes.unsettled[p] or not reach <= 1:
            obstacle = _LAND
        elif stays:
            for a in range(dim):
                fleet.indices[particle, a] = trial[a, p]
        else:
            obstacle, share = _cross(leg, fleet.indices[particle], trial, p, reach)

        growth = min(max(0.9 * error**-0.2, 0.2), 4.0) if error > 0 else 2.0
        if obstacle == _LAND:
            fleet.step[particle] = step * min(growth, 0.5)
            if lanes.clock[p] + fleet.step[particle] == lanes.clock[p]:
                fleet.status[particle] = UNCONVERGED
            continue
        if obstacle == _OUTSIDE:
            fleet.status[particle] = LEFT
        arrives = obstacle == _WATER and step >= until - lanes.clock[p]
        fleet.clock[particle] = until if arrives else lanes.clock[p] + share * step
        if not arrives or step >= fleet.step[particle]:  # A step that was cut short says little about the next.
            fleet.step[particle] = step * (growth if 2 * reach < 1 else min(growth, 1.0))


@kernel()
def _sail(leg: Leg, fleet: Fleet, queue: IntArray, until: float, lanes: _Lanes) -> bool:
    """Step the particles of the queue towards a time. False if it has to be called again."""
    count = taken = 0
    for _ in range(_MOST_ROUNDS):
        # Keep the lanes that go on, and fill the others from the queue.
        kept = 0
        for p in range(count + len(queue) - taken):
            if kept == BLOCK:
                break
            particle = lanes.particle[p] if p < count else queue[taken]
            taken += p >= count
            remaining = until - fleet.clock[particle]
            if fleet.status[particle] == MOVING and remaining > 0:
                step = min(fleet.step[particle], leg.longest)
                lanes.particle[kept] = particle
                lanes.step[kept] = remaining if remaining <= step * (1 + 1e-9) else step
                lanes.clock[kept] = fleet.clock[particle]
                for a in range(len(leg.walls)):
                    lanes.start[a, kept] = fleet.indices[particle, a]
                kept += 1
        count = kept
        if not count:
            return True
        _try_steps(leg, lanes, count)
        _accept_or_reject(leg, fleet, lanes, count, until)
    return False


def sail(leg: Leg, fleet: Fleet, queue: IntArray, until: float) -> None:
    """Bring the particles of the queue to a time, unless they start later or leave the grid."""
    lanes = _Lanes(
        *workspace(leg.program),
        particle=np.zeros(BLOCK, np.int64),
        step=np.zeros(BLOCK),
        clock=np.zeros(BLOCK),
        start=np.zeros((3, BLOCK)),
        reach=np.zeros(BLOCK),
        error=np.zeros(BLOCK),
        trial=np.zeros((3, BLOCK)),
        moves=np.zeros((len(leg.tableau) + 1, 3, BLOCK)),
        scale=np.zeros(BLOCK),
        unsettled=np.zeros(BLOCK, bool),
    )
    while not _sail(leg, fleet, queue, until, lanes):
        pass
