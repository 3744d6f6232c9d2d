"""Particles carried by a field on a staggered grid."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from complexes.support.arrays import Array, frozen, numbers, whole_number
from complexes.support.errors import Error, one_of
from complexes.support.memory import check_memory
from complexes.support.tables import result_html
from complexes.support.threads import in_parallel, shares
from remap.mac.blocks import BLOCK
from remap.mac.fields import StaggeredField
from remap.mac.program import program_for
from remap.mac.samples import Samples
from remap.mac.stepping import LEFT, UNCONVERGED, Flow, Particles, advance
from remap.mac.tiles import BATCH, box_for, outside_error, point_array, tile_counts, tile_order

# Butcher's tables, with the weights as the last row: the explicit midpoint rule, Ralston's and the classical.
_TABLEAUX = {
    "rk2": [[0, 0], [1 / 2, 0], [0, 1]],
    "rk3": [[0, 0, 0], [1 / 2, 0, 0], [0, 3 / 4, 0], [2 / 9, 1 / 3, 4 / 9]],
    "rk4": [[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    "implicit_midpoint": [],
}

_COURANT = 0.5
_MOST_DEFAULT_STEPS = 10**7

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
        How long each particle moved: the duration, or the time at which it left.
    steps : int
        The number of equal time steps.
    paths : (steps + 1, m, dim) array or None
        The positions at the start and after every step, if they were asked for.
    """

    points: Array
    left: Array
    elapsed: Array
    steps: int
    paths: Array | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Trace({len(self.points)} particles, {self.steps} steps, {self.left.sum()} left the grid)"

    def _repr_html_(self) -> str:
        return result_html(self)


def trace(
    field: StaggeredField,
    points: Any,
    duration: float,
    *,
    steps: int | None = None,
    method: str = "rk4",
    end_field: StaggeredField | None = None,
    paths: bool = False,
    wrap: bool = True,
) -> Trace:
    """Carry particles along dx/dt = u(x, t).

    No particle crosses a wall. One that reaches an open or ghost side stops there and is reported.

    Parameters
    ----------
    field : MacField or EdgeField
        The velocity at the start of the trace.
    points : (m, dim) array
        Where the particles start, inside the grid.
    duration : float
        How long they move. A negative duration traces backward.
    steps : int, optional
        The number of equal time steps. By default the fastest sample moves half a cell in a step, or less
        if the implicit rule needs that to converge.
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

    Returns
    -------
    Trace

    Examples
    --------
    >>> from remap import MacField
    >>> wind = MacField((np.ones((5, 4)), np.zeros((4, 5))), 0.25)
    >>> result = trace(wind, [[0.1, 0.5], [0.8, 0.5]], 0.5)
    >>> result.points.round(12).tolist(), result.left.tolist(), result.elapsed.round(12).tolist()
    ([[0.6, 0.5], [1.0, 0.5]], [False, True], [0.5, 0.2])
    """
    levels = _levels(field, end_field)
    samples = levels[0]
    points = point_array(points, field.dim)
    if len(points) > BATCH:
        raise Error(f"there are {len(points)} particles: trace at most {BATCH} in one call")
    time = numbers(duration, "duration")
    if time.ndim or not np.isfinite(time):
        raise Error(f"duration must be one finite number, not {duration!r}")
    duration = float(time)
    one_of(method, _TABLEAUX, "method")
    for name, flag in (("paths", paths), ("wrap", wrap)):
        if not isinstance(flag, bool | np.bool_):
            raise Error(f"{name} must be True or False, not {flag!r}")
    if method == "implicit_midpoint" and not samples.scheme.continuous:
        raise Error(
            f"the implicit midpoint rule may have no solution where a field jumps, as scheme {field.scheme!r} "
            "does: use a continuous scheme such as 'C0', or method='rk4'"
        )
    crossed = abs(duration) * max(u / h for s in levels for u, h in zip(s.largest, s.spacing, strict=True))
    if not crossed < (_COURANT * _MOST_DEFAULT_STEPS if steps is None else 2.0**52):
        cure = ", or pass steps= if that is meant" if steps is None else ""
        raise Error(f"in a duration of {duration:g} the flow crosses {crossed:.3g} cells: check the units{cure}")
    if steps is None:
        attempts = [max(1, ceil(crossed / _COURANT)) * 2**k for k in range(8)]
    else:
        attempts = [whole_number(steps, "steps", 1)]
        if steps > 2**53:
            raise Error(f"steps must be at most 2**53, not {steps}")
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
    return Trace(particles.points, particles.status == LEFT, elapsed, count, particles.paths if paths else None)


def _levels(field: StaggeredField, end_field: StaggeredField | None) -> list[Samples]:
    if not isinstance(field, StaggeredField):
        raise Error(f"field must be a MacField or an EdgeField, not {type(field).__name__}")
    if end_field is None:
        return [field._samples]
    if not isinstance(end_field, StaggeredField) or end_field._on_edges != field._on_edges:
        raise Error(f"end_field must be a {type(field).__name__} too, not {type(end_field).__name__}")
    for name in ("shape", "spacing", "origin", "scheme", "boundary"):
        ours, theirs = getattr(field, name), getattr(end_field, name)
        if ours != theirs:
            raise Error(f"field and end_field must have the same {name}, but have {ours!r} and {theirs!r}")
    return [field._samples, end_field._samples]


def _run(levels: list[Samples], points: Array, duration: float, steps: int, method: str, paths: bool) -> Particles:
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
        raise outside_error(samples, points, int(outside[0]), "particles must start inside the grid")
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


def _into_box(samples: Samples, positions: Array, wrap: bool) -> None:
    """Wrap periodic coordinates, and remove from the others the round-off that would put them outside."""
    for a, (low, high) in enumerate(samples.bounds):
        x = positions[..., a]
        if samples.sides[a][0] != "periodic":
            x.clip(low, high, out=x)
        elif wrap:
            beyond = (x < low) | (x >= high)
            x[beyond] = np.minimum(low + (x[beyond] - low) % (high - low), high)
