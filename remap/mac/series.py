"""Particles taken through a series of snapshots, of which two are held at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import FloatArray, frozen, numbers
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.support.threads import in_parallel, shares
from remap.mac import charts
from remap.mac.base import StaggeredField
from remap.mac.land import as_solid, on_land
from remap.mac.program import program_for
from remap.mac.staggered import Staggered
from remap.mac.stepping import UNCONVERGED
from remap.mac.tiles import box_for, outside_error, point_array
from remap.mac.voyages import Fleet, Leg, sail

COURANT = 0.5
MOST_DEFAULT_STEPS = 10**7

# Dormand and Prince's pair of orders 5 and 4. The last stage is at the new point.
_WEIGHTS = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84]
_DORMAND_PRINCE = [
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    _WEIGHTS,
    _WEIGHTS,
]
_ERRORS = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]


def check_alike(first: StaggeredField, other: object, name: str) -> None:
    """Raise `Error` for a later level that is not of the same kind, on the same grid, as the first."""
    if not isinstance(other, StaggeredField) or other._on_edges != first._on_edges:
        raise Error(f"{name} must be a {type(first).__name__} too, not {type(other).__name__}")
    ours = first._data
    theirs = other._data
    is_uniform = ours.grid is None and theirs.grid is None
    for quality in ("shape", *(("spacing", "origin") if is_uniform else ()), "scheme", "boundary"):
        values = getattr(first, quality), getattr(other, quality)
        if values[0] != values[1]:
            raise Error(f"field and {name} must have the same {quality}, but have {values[0]!r} and {values[1]!r}")
    tables: Iterable[tuple[Any, Any]] = zip(_chart(ours), _chart(theirs), strict=True)
    if not all(np.array_equal(*pair) for pair in tables):
        raise Error(f"field and {name} must have the same grid")
    if not np.array_equal(ours.wet, theirs.wet):  # type: ignore[arg-type]
        raise Error(f"field and {name} must have the same wet cells")


def _chart(data: Staggered) -> charts.Chart:
    if data.grid is None:
        return charts.chart_of(charts.UNIFORM, charts.THROUGH_NODES, data.samples.shape)
    return data.grid.chart


def snapshots_of(source: Any, count: int, backward: bool) -> Iterator[Any]:
    """The fields of a sequence, an iterator or a function of the index, each made only when it is asked for."""
    if isinstance(source, StaggeredField) or not (callable(source) or isinstance(source, Iterable)):
        raise Error("with times=, give a field for each time: a list, a generator or a function of the index")
    if hasattr(source, "__len__") and len(source) != count:
        raise Error(f"there are {len(source)} snapshots but {count} times")
    load: Callable[[int], Any] | None = source if callable(source) else getattr(source, "__getitem__", None)
    if load is not None:
        return map(load, reversed(range(count)) if backward else range(count))
    if backward:
        raise Error("a generator cannot be read backward: yield the latest snapshot first, and give falling times")
    iterator: Iterator[Any] = iter(source)
    return iterator


def check_crossings(crossed: float, duration: float, has_steps: bool) -> None:
    """Raise `Error` for a duration in which the flow crosses so many cells that the units must be wrong."""
    if not crossed < (2.0**52 if has_steps else COURANT * MOST_DEFAULT_STEPS):
        cure = "" if has_steps else ", or pass steps= if that is meant"
        raise Error(f"in a duration of {duration:g} the flow crosses {crossed:.3g} cells: check the units{cure}")


@dataclass(frozen=True, eq=False)
class Schedule:
    """When things happen, in time since the start of the trace, which counts up in either direction.

    Attributes
    ----------
    direction
        -1 backward in time, and otherwise 1.
    snapshots
        The times of the fields. A steady flow has the start alone.
    outputs
        The times at which every particle is brought level, from 0 to the end.
    step
        The longest step, or None to take it from the speed of the flow.
    """

    direction: float
    snapshots: FloatArray
    outputs: FloatArray
    step: float | None


class Voyage:
    """Particles on the grid of a field, and the rule that steps them."""

    def __init__(self, field: StaggeredField, points: ArrayLike, tableau: Any, tolerance: float | None) -> None:
        self._field = field
        self._tolerance = tolerance
        if tolerance is not None:
            tableau = [row + [0] * (len(_ERRORS) - len(row)) for row in _DORMAND_PRINCE]
        self._tableau = np.array(tableau or np.empty((0, 0)), np.float64)

        data = field._data
        points = point_array(points, field.dim)
        self._box = box_for(data.samples, points)
        self._start = points.astype(np.float64)
        if data.grid is None:
            is_inside = (self._start >= self._box.low) & (self._start <= self._box.high)
            indices = np.where(is_inside, (self._start - self._box.origin) * self._box.scale, np.nan)
        else:
            indices = data.indices(points)
        outside = np.flatnonzero(np.isnan(indices).any(axis=1))
        if len(outside):
            raise outside_error(data.bounds, points, int(outside[0]), "particles must start inside the grid")

        indices = np.ascontiguousarray(indices)
        if data.wet is not None:
            dry = np.flatnonzero(on_land(data.samples, data.wet, indices, in_cells=True))
            if len(dry):
                raise Error(
                    f"particle {dry[0]}, at {tuple(points[dry[0]].tolist())}, starts on land, as {len(dry)} do in all: "
                    "keep those for which field.is_wet(points) is True"
                )
        self._first = np.where(self._box.periodic, indices, indices.clip(0, self._box.cells))
        count = len(points)
        self.fleet = Fleet(self._first.copy(), np.zeros(count), np.full(count, np.inf), np.zeros(count, np.uint8))

    def positions(self, wrap: bool) -> FloatArray:
        """Where the particles are. One that has not moved keeps every digit."""
        grid = self._field._data.grid
        indices = self.fleet.indices
        if wrap:
            indices = np.where(self._box.periodic, indices % self._box.cells, indices)
        if grid is None:
            low, high = np.transpose(self._field.bounds)
            points: FloatArray = self._box.origin + indices / self._box.scale
            points = np.where(self._box.periodic, points, points.clip(low, high))
        else:
            points = grid.points(indices)
        return np.where((indices == self._first).all(axis=1, keepdims=True), self._start, points)

    def _leg(self, levels: list[Staggered], start: float, end: float, schedule: Schedule) -> Leg:
        data = levels[0]
        samples = data.samples
        fastest = max(level.fastest for level in levels)

        # Steps are split to a cell each, so steps= cannot make a run in the wrong units any shorter.
        crossed = fastest * (min(end, schedule.outputs[-1]) - start)
        if not crossed < MOST_DEFAULT_STEPS:
            raise Error(f"in a time of {end - start:g} the flow crosses {crossed:.3g} cells: check the units")
        longest = schedule.step or (COURANT / fastest if fastest and self._tolerance is None else np.inf)

        dtype = np.result_type(*(level.samples.buffer for level in levels))
        buffers = [frozen(level.samples.buffer.reshape(-1).astype(dtype, copy=False)) for level in levels]
        return Leg(
            first=buffers[0],
            last=buffers[1] if len(levels) == 2 else buffers[0][:0],
            start=float(start),
            length=float(end - start),
            direction=schedule.direction,
            program=program_for(samples.scheme, samples.buffer.shape[1:], samples.spacing, "values"),
            box=self._box,
            chart=_chart(data),
            wet=frozen(np.empty((0, 0, 0), bool)) if data.wet is None else as_solid(data.wet),
            walls=np.array(samples.sides) == "wall",
            tableau=self._tableau,
            errors=np.array([] if self._tolerance is None else _ERRORS, np.float64),
            tolerance=self._tolerance or 1.0,
            longest=float(longest),
        )

    def _advance(self, leg: Leg, until: float, steps: float) -> None:
        fleet = self.fleet

        # Neighbours in the queue read the same part of the grid.
        columns = np.floor(fleet.indices[:, :2]) % self._box.cells[:2]
        queue = np.argsort(columns[:, 0] * self._box.cells[1] + columns[:, 1])
        in_parallel(lambda part: sail(leg, fleet, queue[part], until), shares(len(queue), int(4 * steps) + 4))
        stuck = np.flatnonzero(fleet.status == UNCONVERGED)
        if len(stuck):
            raise Error(f"the steps of particle {stuck[0]} shrank to nothing: raise tolerance, or use scheme 'C1'")

    def run(self, later: Iterator[Any], schedule: Schedule, paths: bool, wrap: bool) -> FloatArray | None:
        """Go through the schedule, with the fields after the first. Returns the paths, if they are wanted."""
        outputs = schedule.outputs
        recorded = None
        if paths:
            check_memory(8 * len(outputs) * self._start.size, "keeping the paths", "trace fewer particles or steps")
            recorded = np.empty((len(outputs), *self._start.shape))
            recorded[:] = self.positions(wrap)

        levels = [self._field._data]
        is_steady = len(schedule.snapshots) == 1
        ends = outputs[-1:] if is_steady else schedule.snapshots[1:]
        start = 0.0
        for number, end in enumerate(ends, 1):
            if start >= outputs[-1]:
                break
            if not is_steady:
                del levels[:-1]
                levels.append(self._next_level(later, number))
            leg = self._leg(levels, start, end, schedule)

            first, last = np.searchsorted(outputs, [start, end], side="right")
            stops = range(first, last) if paths or not is_steady else [last - 1]
            for index in stops:
                self._advance(leg, outputs[index], (outputs[index] - start) / leg.longest)
                start = outputs[index]
                if recorded is not None:
                    recorded[index] = self.positions(wrap)
            if start < end < outputs[-1]:
                self._advance(leg, end, (end - start) / leg.longest)
            start = end
            del leg  # It holds a snapshot that must go before the next is loaded.
        return recorded

    def _next_level(self, later: Iterator[Any], number: int) -> Staggered:
        field: StaggeredField | None = next(later, None)
        if field is None:
            raise Error(f"the snapshots ran out after {number}, but there are more times")
        check_alike(self._field, field, f"snapshot {number}")
        self._field = field  # The one before is now held only as long as its leg lasts.
        return self._field._data


def checked_times(values: ArrayLike, name: str) -> FloatArray:
    """Finite times as float64."""
    if getattr(values, "dtype", np.dtype(float)).kind in "mM":
        raise Error(f"{name} must be numbers, such as seconds: use (t - t[0]) / np.timedelta64(1, 's')")
    times = numbers(values, name)
    if not np.isfinite(times).all():
        raise Error(f"{name} must be finite")
    return times
