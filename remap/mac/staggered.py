"""Face data on any kind of grid: from the arguments of `MacField` to samples, and from those to values at points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import EPS, BoolArray, FloatArray, numbers
from complexes.support.errors import Error
from remap.mac import charts
from remap.mac.boundaries import AXES, BoundaryKinds, Sides, sides_of
from remap.mac.evaluation import FILL_ADVICE, check_fill, evaluate
from remap.mac.grids import Curvilinear, MappedGrid, Spherical, Stretched
from remap.mac.land import face_states, on_land, wet_cells, without_land
from remap.mac.layout import ArrayLayout
from remap.mac.samples import ROUND_OFF, Samples, cells_of, load, per_axis
from remap.mac.schemes import TIGHT, scheme_named
from remap.mac.stencils import OPEN
from remap.mac.tight import tightened
from remap.mac.tiles import box_for, outside_error, point_array

_BATCH = 2**16  # Points that go through the Piola map at once.
_DEGREES = 1e-4  # Grid lines in single precision are this far from 360° or 90°.


@dataclass(frozen=True, eq=False)
class Staggered:
    """Samples, with the grid and the mask that they belong to. With a grid, they are fluxes on unit cells."""

    samples: Samples
    grid: MappedGrid | None = None
    wet: BoolArray | None = None

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return self.samples.bounds if self.grid is None else self.grid.bounds

    @cached_property
    def fastest(self) -> float:
        """The most cells that any sample crosses in a unit of time."""
        samples = self.samples
        if self.grid is None:
            return max(u / h for u, h in zip(samples.largest, samples.spacing, strict=True))
        rates = []
        for c in range(samples.scheme.dim):
            fluxes = np.moveaxis(np.abs(samples.component(c)), c, 0)
            rates.append((np.maximum(fluxes[:-1], fluxes[1:]) / np.moveaxis(self.grid.volumes, c, 0)).max())
        return float(max(rates))

    def indices(self, points: FloatArray) -> FloatArray:
        """Points in the index space of a grid that is not uniform, with NaN for those outside."""
        assert self.grid is not None
        return self.grid.indices(points.astype(np.float64), max(EPS, float(np.finfo(points.dtype).eps)))

    def is_wet(self, points: ArrayLike) -> BoolArray:
        """Which points are in the grid and not on land."""
        points = point_array(points, self.samples.scheme.dim)
        if self.grid is not None:
            points = self.indices(points)
        box = box_for(self.samples, points)
        is_inside = np.asarray(((points >= box.low) & (points <= box.high)).all(axis=1))
        return is_inside if self.wet is None else is_inside & ~on_land(self.samples, self.wet, points)

    def evaluate(self, quantity: str, points: ArrayLike, fill: float | None) -> FloatArray:
        """The "values", "gradient", "divergence" or "curl" at points. All are zero on land."""
        if self.grid is None and self.wet is None:
            return evaluate(self.samples, quantity, points, fill)
        points = point_array(points, self.samples.scheme.dim)
        check_fill(fill)
        if self.grid is None:
            out = evaluate(self.samples, quantity, points, fill)
            self._clear_land(points, out, fill)
            return out

        parts = []
        for start in range(0, max(len(points), 1), _BATCH):
            indices = self.indices(points[start : start + _BATCH])
            outside = np.flatnonzero(np.isnan(indices).any(axis=1))
            if len(outside) and fill is None:
                raise outside_error(self.bounds, points, start + int(outside[0]), FILL_ADVICE)
            indices[outside] = 0.5
            indices = self.grid.wrapped(indices)
            parts.append(self._mapped(self.grid, quantity, indices))
            self._clear_land(indices, parts[-1], None)
            parts[-1][outside] = np.nan if fill is None else fill
        return np.concatenate(parts)

    def _clear_land(self, points: FloatArray, out: FloatArray, fill: float | None) -> None:
        if self.wet is None:
            return
        dry = on_land(self.samples, self.wet, points)
        if fill is not None:  # Points outside the grid keep it.
            box = box_for(self.samples, points)
            dry &= ((points >= box.low) & (points <= box.high)).all(axis=1)
        out[dry] = 0

    def _mapped(self, grid: MappedGrid, quantity: str, indices: FloatArray) -> FloatArray:
        if quantity == "divergence":
            return np.asarray(evaluate(self.samples, quantity, indices, None) / grid.jacobian(indices))
        fluxes = evaluate(self.samples, "values", indices, None)
        if quantity == "values":
            return grid.velocity(indices, fluxes)
        gradient = grid.gradient(indices, fluxes, evaluate(self.samples, "gradient", indices, None))
        if quantity == "gradient":
            return gradient
        spin = gradient - gradient.swapaxes(1, 2)
        if indices.shape[1] == 2:
            return np.asarray(spin[:, 1, 0])
        curl = np.asarray(spin[:, [2, 0, 1], [1, 2, 0]])
        return -curl if isinstance(grid, Spherical) else curl  # East, north and down are left-handed.


def face_areas(widths: Sequence[FloatArray]) -> list[FloatArray]:
    """The areas of the faces across each axis of a grid of boxes, shaped to broadcast."""
    axes = range(len(widths))
    return [reduce(np.multiply.outer, [np.ones(1) if a == c else widths[a] for a in axes]) for c in axes]


class _Input:
    """Arrays in (x, y, z) order with their mask, on the way to samples."""

    def __init__(self, layout: ArrayLayout, wet: ArrayLike | None) -> None:
        self.layout = layout
        self.arrays = layout.faces()
        self.shape = cells_of(self.arrays, scheme_named("C1", layout.dim, False), [0] * layout.dim)
        self.wet = None if wet is None else wet_cells(layout.arranged(wet, "wet"), self.shape)

    def sides(self, boundary: BoundaryKinds) -> Sides:
        sides = sides_of(boundary, self.layout.dim)
        if any("ghost" in kinds for kinds in sides):
            raise Error(
                "'ghost' sides need a uniform grid with no mask, every face given, and a scheme other than 'tight': "
                "take the extra layers as cells of the grid, and make those sides 'open'"
            )
        return sides

    def found_sides(self, periodic: list[bool]) -> Sides:
        """Walls where no flux crosses a side that is not periodic. The arrays hold fluxes."""
        sizes = [np.abs(np.nan_to_num(array)) for array in self.arrays]
        if self.wet is not None:
            for c, size in enumerate(sizes):
                size[face_states(self.wet, c, ("open", "open")) != OPEN] = 0
        tolerance = ROUND_OFF[min(size.itemsize for size in sizes)] * max(size.max() for size in sizes)
        sides = []
        for c, size in enumerate(sizes):
            low, high = ("wall" if size.take(end, c).max() <= tolerance else "open" for end in (0, -1))
            sides.append(("periodic", "periodic") if periodic[c] else (low, high))
        return tuple(sides)

    def close(self, sides: Sides, areas: list[Any]) -> None:
        """Fill the faces that were left out, and those of dry cells."""
        self.layout.complete(self.arrays, sides, areas)
        if self.wet is not None:
            self.arrays = without_land(self.arrays, self.wet, sides, areas)

    def make_rising(self, lines: list[FloatArray]) -> list[FloatArray]:
        """Reverse each axis whose lines fall. A component points up its coordinate, so its sign stays."""
        falling = tuple(a for a, x in enumerate(lines) if x[0] > x[-1])
        self.arrays = [np.flip(array, falling) for array in self.arrays]
        if self.wet is not None:
            self.wet = wet_cells(np.flip(self.wet, falling), self.shape)
        for a in falling:
            self.layout.missing[a] = self.layout.missing[a][::-1]
        return [np.sort(x) for x in lines]

    def spline(self, scheme: str) -> int:
        """The spline for the map. A coast must stay on its grid lines, which a B-spline does not pass through."""
        if self.wet is not None:
            return charts.THROUGH_NODES
        return {"C0": charts.QUADRATIC, "C1": charts.CUBIC}.get(scheme, charts.THROUGH_NODES)

    def loaded(
        self, scheme: str, sides: Sides, grid: MappedGrid | None, spacing: Any = 1, origin: ArrayLike = 0
    ) -> Staggered:
        widths = None if grid is None else grid.widths
        plain = "raviart_thomas" if scheme == TIGHT else scheme  # It has no ghost layers to fill.
        samples = load(self.arrays, spacing, origin, plain, sides, 0, edges=False, widths=widths)
        return Staggered(tightened(samples, self.wet, widths) if scheme == TIGHT else samples, grid, self.wet)


def _checked_lines(values: ArrayLike, cells: int, name: str) -> FloatArray:
    lines = numbers(values, name)
    if lines.shape != (cells + 1,):
        raise Error(
            f"{name} must hold the {cells + 1} grid lines round {cells} cells, and not their centres, but has the "
            f"shape {lines.shape}. If the arrays are in (z, y, x) order, say so with order="
        )
    if not np.isfinite(lines).all() or not ((np.diff(lines) > 0).all() or (np.diff(lines) < 0).all()):
        raise Error(f"{name} must be finite, and rise or fall strictly")
    return lines


def _has_widths(spacing: Any) -> bool:
    return isinstance(spacing, tuple | list | np.ndarray) and np.iterable(spacing) and any(map(np.iterable, spacing))


def _lines_from(spacing: Any, origin: ArrayLike, shape: tuple[int, ...]) -> list[FloatArray]:
    if len(spacing) != len(shape):
        raise Error(f"spacing must have an entry for each of the {len(shape)} axes, not {len(spacing)}")
    lines = []
    for axis, entry, start, cells in zip(AXES, spacing, per_axis(origin, len(shape), "origin"), shape, strict=False):
        widths = numbers(entry, f"the spacing along {axis}")
        if widths.shape not in ((), (cells,)):
            raise Error(
                f"the spacing along {axis} must be one number or the widths of its {cells} cells, but has the shape "
                f"{widths.shape}; np.diff turns grid lines into widths"
            )
        ends = start + np.r_[0, np.cumsum(np.broadcast_to(widths, cells))]
        lines.append(_checked_lines(ends, cells, f"the grid lines that the spacing along {axis} gives"))
    return lines


def cartesian(
    components: Any,
    layout: ArrayLayout,
    spacing: Any,
    origin: ArrayLike,
    scheme: str | None,
    boundary: BoundaryKinds,
    ghost_layers: int,
    wet: ArrayLike | None,
) -> Staggered:
    """Velocities on a uniform or stretched grid."""
    if not np.any(layout.missing) and wet is None and scheme != TIGHT and not _has_widths(spacing):
        name = "C1" if scheme is None else scheme
        arrays = components if layout.is_plain else layout.faces()
        return Staggered(load(arrays, spacing, origin, name, boundary, ghost_layers, edges=False))

    given = _Input(layout, wet)
    sides = given.sides(boundary)
    if _has_widths(spacing):
        lines = given.make_rising(_lines_from(spacing, origin, given.shape))
        widths = [np.diff(x) for x in lines]
        if any(np.ptp(h) > 8 * EPS * np.abs(x).max() for h, x in zip(widths, lines, strict=True)):
            areas = face_areas(widths)
            given.close(sides, areas)
            given.arrays = [(u * area).astype(u.dtype) for u, area in zip(given.arrays, areas, strict=True)]
            name = TIGHT if scheme is None else scheme
            return given.loaded(name, sides, Stretched(lines, _periodic(sides), given.spline(name)))
        spacing = [h.mean() for h in widths]
        origin = [x[0] for x in lines]

    given.close(sides, [1 / h for h in per_axis(spacing, layout.dim, "spacing", positive=True)])
    default = "C1" if wet is None else TIGHT
    return given.loaded(default if scheme is None else scheme, sides, None, spacing, origin)


def _periodic(sides: Sides) -> list[bool]:
    return [low == "periodic" for low, _ in sides]


def curvilinear(
    layout: ArrayLayout, nodes: ArrayLike, scheme: str, boundary: BoundaryKinds, wet: ArrayLike | None
) -> Staggered:
    """Fluxes on a grid with these nodes."""
    given = _Input(layout, wet)
    points = layout.nodes(nodes)
    expected = (*(n + 1 for n in given.shape), layout.dim)
    if points.shape != expected:
        raise Error(f"nodes must have the shape {expected}, a point for each corner of the cells, not {points.shape}")
    if not np.isfinite(points).all():
        raise Error("nodes must be finite, on land too")

    if boundary is None:
        size = np.ptp(points.reshape(-1, layout.dim), axis=0).max()
        gaps = [np.abs(points.take(0, a) - points.take(-1, a)).max() for a in range(layout.dim)]
        sides = given.found_sides([gap <= 1e-9 * size for gap in gaps])
    else:
        sides = given.sides(boundary)
    given.close(sides, [1] * layout.dim)
    return given.loaded(scheme, sides, Curvilinear(points, _periodic(sides), given.spline(scheme)))


def spherical(
    layout: ArrayLayout,
    coordinates: list[Any],
    radius: Any,
    scheme: str,
    boundary: BoundaryKinds,
    wet: ArrayLike | None,
) -> Staggered:
    """Fluxes between lines of longitude, latitude and depth."""
    if (coordinates[2] is None) != (layout.dim == 2):
        raise Error("give depth with three components (U, V, W), and leave it out with two")
    size = numbers(radius, "radius")
    if size.ndim or not 0 < size < np.inf:
        raise Error(f"radius must be one positive number, not {radius!r}")
    given = _Input(layout, wet)
    names = ("longitude", "latitude", "depth")
    lines = given.make_rising([_checked_lines(*row) for row in zip(coordinates, given.shape, names, strict=False)])

    span = lines[0][-1] - lines[0][0]
    if span > 360 + _DEGREES:
        raise Error(f"longitude spans {span:g}°, which is over 360°: drop the columns that repeat")
    if np.abs(lines[1]).max() > 90 + _DEGREES:
        raise Error(f"latitude must be in degrees from -90 to 90, but reaches {np.abs(lines[1]).max():g}")
    lines[1] = lines[1].clip(-90, 90)
    is_closed = span > 360 - _DEGREES
    if is_closed:
        lines[0][-1] = lines[0][0] + 360

    sides = given.found_sides([is_closed, False, False]) if boundary is None else given.sides(boundary)
    for end in (0, -1):
        if abs(lines[1][end]) == 90 and sides[1][end] != "wall":
            raise Error("the faces at a pole have no area, so that side is a wall and V must be 0 there")
    given.close(sides, [1] * layout.dim)
    return given.loaded(scheme, sides, Spherical(lines, _periodic(sides), given.spline(scheme), float(size)))
