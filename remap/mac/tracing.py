"""Particles carried by a field on a staggered grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import BoolArray, FloatArray, NumberArray, frozen, numbers, whole_number
from complexes.support.errors import Error, one_of
from complexes.support.extras import optional
from complexes.support.memory import check_memory
from complexes.support.tables import result_html
from complexes.support.threads import in_parallel, shares
from remap.mac.base import StaggeredField
from remap.mac.blocks import BLOCK
from remap.mac.grids import Spherical
from remap.mac.program import program_for
from remap.mac.samples import Samples
from remap.mac.series import COURANT, Schedule, Voyage, check_alike, check_crossings, checked_times, snapshots_of
from remap.mac.stepping import LEFT, UNCONVERGED, Flow, Particles, advance
from remap.mac.tiles import BATCH, box_for, outside_error, point_array, tile_counts, tile_order

# Butcher's tables, with the weights as the last row: the explicit midpoint rule, Ralston's and the classical.
_TABLEAUX = {
    "rk2": [[0, 0], [1 / 2, 0], [0, 1]],
    "rk3": [[0, 0, 0], [1 / 2, 0, 0], [0, 3 / 4, 0], [2 / 9, 1 / 3, 4 / 9]],
    "rk4": [[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    "implicit_midpoint": [],
}

_CARTESIAN = ("x", "y", "z")
_UNITS = {"longitude": "degrees_east", "latitude": "degrees_north", "depth": "m"}
_LEAST_TOLERANCE = 1e-14
_SAME_TIME = 1e-12  # As a share of the duration.

# Particle steps in one call of the kernel. Between calls, Python can act on an interrupt.
_SLICE = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The result of `trace`. ``np.asarray`` of it gives `points`.

    Attributes
    ----------
    points : (m, dim) array
        Where each particle ends. One that left the grid stays where it crossed the boundary.
    left : (m,) bool array
        Which particles left the grid.
    elapsed : (m,) array
        How long each particle moved: from its release to the end, or to when it left.
    steps : int
        The number of time steps, not counting the parts into which some were split.
    paths : (steps + 1, m, dim) array or None
        The positions at the start and after every step, if they were asked for.
    times : (steps + 1,) array or None
        The times of `paths`.
    """

    points: FloatArray
    left: BoolArray
    elapsed: FloatArray
    steps: int
    paths: FloatArray | None
    times: FloatArray | None = None
    _names: tuple[str, ...] = _CARTESIAN

    def to_xarray(self) -> Any:
        """Return the result as an ``xarray.Dataset``. It needs the extra "xarray".

        Returns
        -------
        xarray.Dataset
            Its variables are `left`, `elapsed` and the coordinates: x, y and z, or longitude, latitude and depth. These
            have the dimensions (time, particle) if paths were kept, and otherwise hold the end of each particle.
        """
        xarray = optional("xarray", "Trace.to_xarray")
        positions = self.points if self.paths is None else self.paths
        dims = ("particle",) if self.paths is None else ("time", "particle")
        variables: dict[str, Any] = {}
        for a, name in enumerate(self._names[: positions.shape[-1]]):
            variables[name] = (dims, positions[..., a], {"units": _UNITS[name]} if name in _UNITS else {})
        variables["left"] = ("particle", self.left)
        variables["elapsed"] = ("particle", self.elapsed)
        coordinates: dict[str, NumberArray] = {"particle": np.arange(len(self.points))}
        if self.times is not None:
            coordinates["time"] = self.times
        return xarray.Dataset(variables, coordinates)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NumberArray:
        return np.array(self.points, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Trace({len(self.points)} particles, {self.steps} steps, {self.left.sum()} left the grid)"

    def _repr_html_(self) -> str:
        return result_html(self)


def trace(
    field: StaggeredField | Iterable[StaggeredField] | Callable[[int], StaggeredField],
    points: ArrayLike,
    duration: float | None = None,
    *,
    steps: int | None = None,
    method: str = "rk4",
    end_field: StaggeredField | None = None,
    paths: bool = False,
    wrap: bool = True,
    times: ArrayLike | None = None,
    release: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Trace:
    """Carry particles along dx/dt = u(x, t).

    No particle crosses a wall or enters land. One that reaches an open or ghost side stops there and is reported.

    Parameters
    ----------
    field : MacField or EdgeField, or snapshots
        The velocity at the start of the trace. With `times`, a field for each time: a sequence, a generator, or a
        function of the index. They are asked for one by one, and the velocity is linear in time between them.
    points : (m, dim) array
        Where the particles start, inside the grid.
    duration : float
        How long they move. A negative duration traces backward. With `times` the default is their whole span.
    steps : int, optional
        The number of equal time steps. By default the fastest sample moves half a cell in a step, or less
        if the implicit rule needs that to converge. On a grid that has land or is not uniform, and with the last
        three options, a particle splits any step that would move it by over a cell or onto land.
    method : {"rk4", "rk3", "rk2", "implicit_midpoint"}
        The implicit midpoint rule is of order 2 and is solved to round-off. It retraces its steps backward,
        and in a divergence-free 2D field it preserves area exactly.
    end_field : MacField or EdgeField, optional
        The velocity at the end of the trace, with the same grid, scheme and boundary. The velocity is then
        linear in time. To trace backward, give the later level as `field` and the earlier one here.
    paths : bool
        Whether to keep the positions after every step.
    wrap : bool
        Whether positions along periodic axes are brought back into the box.
    times : array, optional
        The times of the snapshots. The trace starts at the earliest, or at the latest if it runs backward, as it does
        by default if they fall. Without `steps`, paths are kept at these times.
    release : number or (m,) array, optional
        When each particle sets off, on the clock of `times` or else from 0. Until then it stays where it is.
    tolerance : float, optional
        The error allowed in one step, in cells. Each particle then chooses its own steps, by the method of Dormand and
        Prince, and `steps` only says how often paths are kept.

    Returns
    -------
    Trace
        With the end of each particle as ``points``, which of them ``left`` the grid, and any ``paths``.

    Raises
    ------
    Error
        If a particle starts outside the grid or on land, or if the snapshots differ in grid, mask or scheme.

    Examples
    --------
    >>> from remap import MacField
    >>> wind = MacField((np.ones((5, 4)), np.zeros((4, 5))), 0.25)
    >>> result = trace(wind, [[0.1, 0.5], [0.8, 0.5]], 0.5)
    >>> result.points.round(12).tolist(), result.left.tolist(), result.elapsed.round(12).tolist()
    ([[0.6, 0.5], [1.0, 0.5]], [False, True], [0.5, 0.2])
    """
    one_of(method, _TABLEAUX, "method")
    for name, flag in (("paths", paths), ("wrap", wrap)):
        if not isinstance(flag, bool | np.bool_):
            raise Error(f"{name} must be True or False, not {flag!r}")
    if steps is not None and whole_number(steps, "steps", 1) > 2**53:
        raise Error(f"steps must be at most 2**53, not {steps}")
    if tolerance is not None:
        if numbers(tolerance, "tolerance").ndim or not _LEAST_TOLERANCE <= tolerance < np.inf:
            raise Error(f"tolerance must be one number of cells, at least {_LEAST_TOLERANCE}, not {tolerance!r}")
        if method != "rk4":
            raise Error("tolerance= has its own method, that of Dormand and Prince: leave method= out")
        tolerance = float(tolerance)

    if times is None:
        duration = _checked_duration(duration)
        fields: Iterator[Any] = iter([field] if end_field is None else [field, end_field])
        clock = np.array([0.0] if end_field is None else [0.0, duration])
    elif end_field is not None:
        raise Error("give either end_field or times, not both")
    else:
        clock, duration = _clock(times, duration)
        is_reversed = duration * (clock[1] - clock[0]) < 0
        fields = snapshots_of(field, len(clock), is_reversed)
        clock = clock[::-1] if is_reversed else clock

    first = next(fields, None)
    if not isinstance(first, StaggeredField):
        raise Error(f"field must be a MacField or an EdgeField, not {type(first).__name__}; snapshots need times=")
    if end_field is not None:
        check_alike(first, end_field, "end_field")
    if method == "implicit_midpoint" and not first._samples.scheme.continuous:
        raise Error(
            f"the implicit midpoint rule may have no solution where a field jumps, as scheme {first.scheme!r} "
            "does: use a continuous scheme such as 'C0', or method='rk4'"
        )
    is_plain = first._data.grid is None and first._data.wet is None
    if is_plain and times is None and release is None and tolerance is None:
        return _in_lockstep(
            [first._samples, *(f._samples for f in fields)], points, duration, steps, method, paths, wrap
        )

    if steps is None and times is None and tolerance is None:
        crossed = abs(duration) * max(f._data.fastest for f in (first, end_field) if f is not None)
        check_crossings(crossed, duration, False)
        steps = max(1, ceil(crossed / COURANT))
    schedule = _schedule(clock, duration, steps)
    voyage = Voyage(first, points, _TABLEAUX[method], tolerance)
    names = ("longitude", "latitude", "depth") if isinstance(first._data.grid, Spherical) else _CARTESIAN
    del first  # A snapshot may be large, and the voyage lets go of it in time.

    fleet = voyage.fleet
    if release is not None:
        fleet.clock[:] = _delays(release, len(fleet.clock), clock[0], duration)
    released = fleet.clock.copy()
    recorded = voyage.run(fields, schedule, paths, wrap)
    elapsed = schedule.direction * (fleet.clock - released)
    outputs = clock[0] + schedule.direction * schedule.outputs
    count = len(outputs) - 1
    return Trace(
        voyage.positions(wrap), fleet.status == LEFT, elapsed, count, recorded, outputs if paths else None, names
    )


def _checked_duration(duration: Any) -> float:
    if duration is None or numbers(duration, "duration").ndim or not np.isfinite(float(duration)):
        raise Error(f"duration must be one finite number, not {duration!r}")
    return float(duration)


def _clock(times: ArrayLike, duration: float | None) -> tuple[FloatArray, float]:
    """The times of the snapshots and the duration, checked."""
    clock = checked_times(times, "times")
    if clock.ndim != 1 or len(clock) < 2 or not ((np.diff(clock) > 0).all() or (np.diff(clock) < 0).all()):
        raise Error("times must be two or more numbers that rise or fall strictly")
    span = float(clock[-1] - clock[0])
    duration = span if duration is None else _checked_duration(duration)
    if abs(duration) > abs(span) * (1 + _SAME_TIME):
        raise Error(f"the duration is {duration:g}, but the snapshots span only {abs(span):g}")
    return clock, float(np.clip(duration, -abs(span), abs(span)))


def _schedule(clock: FloatArray, duration: float, steps: int | None) -> Schedule:
    snapshots = np.abs(clock - clock[0])
    length = abs(duration)
    direction = -1.0 if duration < 0 else 1.0
    if steps is None:
        later = snapshots[1:]
        return Schedule(direction, snapshots, np.r_[0, later[later < length * (1 - _SAME_TIME)], length], None)
    check_memory(8 * steps, f"{steps} steps", "take fewer")
    return Schedule(direction, snapshots, np.linspace(0, length, steps + 1), length / steps)


def _delays(release: ArrayLike, count: int, start: float, duration: float) -> FloatArray:
    """How long after the start of the trace each particle sets off."""
    times = checked_times(release, "release")
    if times.shape not in ((), (count,)):
        raise Error(f"release must be one time, or one for each of the {count} particles, not of shape {times.shape}")
    delays = (times - start) * (-1 if duration < 0 else 1)
    if (delays < -_SAME_TIME * abs(duration)).any():
        raise Error(f"a particle is released before the trace, which runs from {start:g} to {start + duration:g}")
    return np.asarray(np.maximum(delays, 0))


def _in_lockstep(
    levels: list[Samples], points: ArrayLike, duration: float, steps: int | None, method: str, paths: bool, wrap: bool
) -> Trace:
    """The trace on a uniform grid with no land, where all particles can take the same steps."""
    samples = levels[0]
    points = point_array(points, samples.scheme.dim)
    if len(points) > BATCH:
        raise Error(f"there are {len(points)} particles: trace at most {BATCH} in one call")
    crossed = abs(duration) * max(u / h for s in levels for u, h in zip(s.largest, s.spacing, strict=True))
    check_crossings(crossed, duration, steps is not None)

    # If the implicit rule does not converge with the default steps, they are halved, up to seven times.
    attempts = [max(1, ceil(crossed / COURANT)) * 2**k for k in range(8)] if steps is None else [int(steps)]
    for count in attempts:
        particles = _run(levels, points, duration, count, method, paths)
        if not (particles.status == UNCONVERGED).any():
            break
    else:
        raise Error(
            f"the implicit midpoint rule did not converge for particle {np.argmax(particles.status)} with "
            f"{count} steps: take more steps"
        )

    for positions in (particles.points, particles.paths):
        _into_box(samples, positions, wrap)
    elapsed = np.multiply(particles.progress, duration, out=particles.progress)
    if not paths:
        return Trace(particles.points, particles.status == LEFT, elapsed, count, None)
    times = np.linspace(0, duration, count + 1)
    return Trace(particles.points, particles.status == LEFT, elapsed, count, particles.paths, times)


def _run(levels: list[Samples], points: FloatArray, duration: float, steps: int, method: str, paths: bool) -> Particles:
    samples = levels[0]
    box = box_for(samples, points)
    if paths:
        check_memory(8 * (steps + 1) * points.size, "keeping the paths", "trace fewer particles or steps at once")
    particles = Particles(
        np.array(points, np.float64, order="C"),
        np.zeros(len(points), np.uint8),
        np.ones(len(points)),
        np.empty((steps + 1 if paths else 0, *points.shape)),
    )
    particles.paths[:1] = points

    order, outside = tile_order(box, tile_counts(samples, len(points)), frozen(particles.points[:]))
    if len(outside):
        raise outside_error(samples.bounds, points, int(outside[0]), "particles must start inside the grid")

    dtype = np.result_type(*(level.buffer for level in levels))
    data = [frozen(level.buffer.reshape(-1).astype(dtype, copy=False)) for level in levels]
    first, last = data if len(data) == 2 else (data[0], data[0][:0])
    program = program_for(samples.scheme, samples.buffer.shape[1:], samples.spacing, "values")
    walls = np.array(samples.sides) == "wall"
    tableau = np.array(_TABLEAUX[method] or np.empty((0, 0)), np.float64)
    flow = Flow(first, last, program, box, walls, tableau, tableau.sum(axis=1), steps, duration / steps)
    parts = shares(len(order), 4 * steps, max(BLOCK, _SLICE // steps))
    in_parallel(lambda part: advance(flow, particles, order[part]), parts)
    return particles


def _into_box(samples: Samples, positions: FloatArray, wrap: bool) -> None:
    """Wrap periodic coordinates, and remove from the others the round-off that would put them outside."""
    for a, (low, high) in enumerate(samples.bounds):
        x = positions[..., a]
        if samples.sides[a][0] != "periodic":
            x.clip(low, high, out=x)
        elif wrap:
            beyond = (x < low) | (x >= high)
            x[beyond] = np.minimum(low + (x[beyond] - low) % (high - low), high)
