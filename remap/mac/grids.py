"""Stretched, spherical and curvilinear grids: points to index space and back, and the Piola map.

A scheme interpolates the face fluxes on unit cells, which gives U(ξ). With the map x(ξ) and J = |det Dx|, the
velocity is u = Dx U / J. Its divergence is div U / J, whatever the map.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from complexes.support.arrays import EPS, FloatArray
from complexes.support.errors import Error
from remap.mac import charts
from remap.mac.charts import Chart, chart_of, hermite_table

# In cells. The boundary of a curvilinear grid is known only at its nodes, so a point this far past it is inside.
_MARGIN = 0.1
_MOST_ITERATIONS = 40
_STARTS = 8  # The nearest cells from which the search for a point may start.


class MappedGrid(ABC):
    """A grid that is not uniform.

    Attributes
    ----------
    chart
    periodic
        For each axis.
    widths
        For each axis, the typical width of each layer of cells.
    bounds
        The least and the greatest of each coordinate.
    """

    chart: Chart
    periodic: list[bool]
    widths: list[FloatArray]
    bounds: tuple[tuple[float, float], ...]

    @abstractmethod
    def indices(self, points: FloatArray, eps: float) -> FloatArray:
        """Where points of this precision are in index space, with NaN for those outside. Periods are not removed."""

    @abstractmethod
    def points(self, indices: FloatArray) -> FloatArray:
        """The inverse of `indices`."""

    @abstractmethod
    def velocity(self, indices: FloatArray, fluxes: FloatArray) -> FloatArray:
        """u from U, at points of index space that are within the grid."""

    @abstractmethod
    def gradient(self, indices: FloatArray, fluxes: FloatArray, slopes: FloatArray) -> FloatArray:
        """The gradient of u, from U and its gradient in index space."""

    def turns(self, indices: FloatArray) -> FloatArray:
        """How many whole periods each point lies past the grid, along each axis."""
        return np.where(self.periodic, np.floor(indices / self.chart.cells), 0)

    def wrapped(self, indices: FloatArray) -> FloatArray:
        """Points of index space, less their whole periods."""
        return indices - self.turns(indices) * self.chart.cells if any(self.periodic) else indices

    def jacobian(self, indices: FloatArray) -> FloatArray:
        """J at points of index space that are within the grid."""
        out = np.empty(len(indices))
        charts.fill_volumes(self.chart, np.ascontiguousarray(indices.T), out)
        return out

    def _in_every_cell(self, offset: Sequence[float]) -> FloatArray:
        shape = [len(h) for h in self.widths]
        return np.ascontiguousarray(np.indices(shape).reshape(len(shape), -1).T + np.array(offset))

    @property
    @abstractmethod
    def volumes(self) -> FloatArray:
        """Of the cells."""


class Stretched(MappedGrid):
    """A grid of boxes between increasing lines."""

    def __init__(self, lines: list[FloatArray], periodic: list[bool], spline: int) -> None:
        self.lines = lines
        self.periodic = periodic
        self.widths = [np.diff(x) for x in lines]
        self.bounds = tuple((float(x[0]), float(x[-1])) for x in lines)
        tables = [hermite_table(x, 0, np.diff(x), wraps, spline) for x, wraps in zip(lines, periodic, strict=True)]
        table = np.array([np.pad(row, (0, max(map(len, tables)) - len(row))) for row in tables])
        steps = [float(h[0]) if np.ptp(h) == 0 else 0.0 for h in self.widths]
        self.chart = chart_of(charts.STRETCHED, spline, tuple(map(len, self.widths)), lines=table, steps=steps)

    def indices(self, points: FloatArray, eps: float) -> FloatArray:
        indices = np.empty(points.shape)
        for a, lines in enumerate(self.lines):
            cells = len(lines) - 1
            ends = self._derivative(np.outer([0.0, 1.0], self.chart.cells), 0)[:, a]
            is_inside = np.isfinite(points[:, a])
            x = np.where(is_inside, points[:, a], lines[0])
            turns = np.zeros(len(x))
            if self.periodic[a]:
                turns = np.floor((x - ends[0]) / (lines[-1] - lines[0]))
                x = x - turns * (lines[-1] - lines[0])
            else:
                slack = 4 * eps * max(abs(lines[0]), abs(lines[-1]))
                is_inside &= (x >= lines[0] - slack) & (x <= lines[-1] + slack)
            found = np.interp(x, lines, np.arange(cells + 1.0))
            charts.invert_line(self.chart, a, x.clip(*ends), found)
            indices[:, a] = np.where(is_inside, found + turns * cells, np.nan)
        return indices

    def _derivative(self, indices: FloatArray, order: int) -> FloatArray:
        out = np.empty(indices.shape)
        charts.fill_lines(self.chart, indices, order, out)
        return out

    def points(self, indices: FloatArray) -> FloatArray:
        low, high = np.transpose(self.bounds)
        points = self._derivative(self.wrapped(indices), 0) + self.turns(indices) * (high - low)
        return np.asarray(np.where(self.periodic, points, points.clip(low, high)))

    def _lengths(self, indices: FloatArray) -> FloatArray:
        """The length of a unit step along each axis."""
        return self._derivative(indices, 1)

    def _growth(self, indices: FloatArray) -> FloatArray:
        """Entry [p, i, j] is the derivative along axis j of the logarithm of the length along axis i."""
        rates = self._derivative(indices, 2) / self._derivative(indices, 1)
        return np.asarray(rates[:, :, None] * np.eye(indices.shape[1]))

    def velocity(self, indices: FloatArray, fluxes: FloatArray) -> FloatArray:
        return np.asarray(fluxes * self._lengths(indices) / self.jacobian(indices)[:, None])

    def gradient(self, indices: FloatArray, fluxes: FloatArray, slopes: FloatArray) -> FloatArray:
        lengths = self._lengths(indices)
        growth = self._growth(indices)
        area_growth = growth.sum(axis=1, keepdims=True) - growth
        areas = self.jacobian(indices)[:, None] / lengths
        return np.asarray((slopes - fluxes[:, :, None] * area_growth) / (areas[:, :, None] * lengths[:, None]))

    @cached_property
    def volumes(self) -> FloatArray:
        return reduce(np.multiply.outer, self.widths)


class Spherical(Stretched):
    """Longitude and latitude in degrees, and depth in a shell that is thin beside its radius."""

    def __init__(self, lines: list[FloatArray], periodic: list[bool], spline: int, radius: float) -> None:
        super().__init__(lines, periodic, spline)
        self.radius = radius
        self.chart = self.chart._replace(kind=charts.SPHERICAL, factor=float(np.radians(radius) ** 2))

    def _latitudes(self, indices: FloatArray) -> FloatArray:
        limit = np.arccos(charts.LEAST_COSINE)
        return np.radians(self._derivative(indices, 0)[:, 1]).clip(-limit, limit)

    def _lengths(self, indices: FloatArray) -> FloatArray:
        lengths = self._derivative(indices, 1)
        lengths[:, :2] *= np.radians(self.radius)
        lengths[:, 0] *= np.maximum(np.cos(np.radians(self._derivative(indices, 0)[:, 1])), charts.LEAST_COSINE)
        return lengths

    def _growth(self, indices: FloatArray) -> FloatArray:
        growth = super()._growth(indices)
        growth[:, 0, 1] = -np.tan(self._latitudes(indices)) * np.radians(self._derivative(indices, 1)[:, 1])
        return growth

    def gradient(self, indices: FloatArray, fluxes: FloatArray, slopes: FloatArray) -> FloatArray:
        gradient = super().gradient(indices, fluxes, slopes)

        # East and north turn as one moves east.
        velocity = self.velocity(indices, fluxes)
        turning = np.tan(self._latitudes(indices)) / self.radius
        gradient[:, 0, 0] -= turning * velocity[:, 1]
        gradient[:, 1, 0] += turning * velocity[:, 0]
        return gradient

    @cached_property
    def volumes(self) -> FloatArray:
        east = self.radius * np.radians(self.widths[0])
        north = self.radius * np.diff(np.sin(np.radians(self.lines[1])))
        return reduce(np.multiply.outer, [east, north, *self.widths[2:]])


class Curvilinear(MappedGrid):
    """A grid given by its nodes. Along a periodic axis the last nodes repeat the first, or are a shift of them."""

    def __init__(self, nodes: FloatArray, periodic: list[bool], spline: int) -> None:
        dim = nodes.shape[-1]
        self.periodic = periodic
        flat = nodes.reshape(-1, dim)
        self.bounds = tuple(zip(flat.min(axis=0).tolist(), flat.max(axis=0).tolist(), strict=True))
        self._origin = flat.mean(axis=0)  # Coordinates such as UTM's would otherwise cost digits.
        self._shifts = np.zeros((dim, dim))
        self.widths = []

        table = nodes - self._origin
        for a in range(dim):
            layers = np.moveaxis(nodes, a, 0).reshape(nodes.shape[a], -1, dim)
            self.widths.append(np.linalg.norm(np.diff(layers, axis=0), axis=2).mean(axis=1))
            if not self.widths[a].all():
                raise Error(f"the nodes of layers {self.widths[a].argmin()} and the next along axis {a} coincide")
            if periodic[a]:
                shifts = layers[-1] - layers[0]
                tolerance = 1e-4 * self.widths[a].min()
                if np.abs(shifts - shifts[0]).max() > tolerance:
                    raise Error(f"axis {a} is periodic, so its last nodes must repeat its first, or be a shift of them")
                self._shifts[a] = shifts[0] if np.abs(shifts[0]).max() > tolerance else 0
            table = hermite_table(table, a, self.widths[a], periodic[a], spline)
        if dim == 2:
            table = np.pad(table[:, :, None], [(0, 0), (0, 0), (0, 0), (0, 1)])
        self.chart = chart_of(charts.CURVILINEAR, spline, tuple(map(len, self.widths)), nodes=table)

        # The sign of the determinant says whether the axes are right-handed. It must be the same everywhere.
        offsets = product(0.5 + np.array([-0.5, 0.5]) / 3**0.5, repeat=dim)
        at_gauss_points = np.array([self.jacobian(self._in_every_cell(offset)) for offset in offsets])
        sign = 1.0 if at_gauss_points.sum() > 0 else -1.0
        self.chart = self.chart._replace(factor=sign)
        self._volumes: FloatArray = sign * at_gauss_points.mean(axis=0).reshape([len(h) for h in self.widths])
        is_folded = (sign * at_gauss_points <= 0).any(axis=0).reshape(self._volumes.shape)
        if is_folded.any():
            raise Error(
                f"the grid folds over in cell {np.argwhere(is_folded)[0].tolist()}, and in {is_folded.sum()} cells in "
                "all: its nodes are tangled there, or their spacing changes too abruptly. Smooth them"
            )

    @property
    def volumes(self) -> FloatArray:
        return self._volumes

    def _derivative(self, indices: FloatArray, *axes: int) -> FloatArray:
        out = np.empty(indices.shape)
        charts.fill_tensor(self.chart, indices, np.bincount(np.array(axes, np.int64), minlength=3), out)
        return out

    def _tangents(self, indices: FloatArray, *axes: int) -> FloatArray:
        """Dx, or its derivative along further axes."""
        return np.stack([self._derivative(indices, a, *axes) for a in range(indices.shape[1])], axis=2)

    def points(self, indices: FloatArray) -> FloatArray:
        return np.asarray(self._derivative(self.wrapped(indices)) + self.turns(indices) @ self._shifts + self._origin)

    @cached_property
    def _centres(self) -> tuple[FloatArray, KDTree]:
        indices = self._in_every_cell([0.5] * len(self.widths))
        return indices, KDTree(self.points(indices))

    def _newton(self, points: FloatArray, indices: FloatArray) -> FloatArray:
        """The indices of points, from guesses, with NaN where the search ends outside the grid."""
        low = np.where(self.periodic, -np.inf, -_MARGIN)
        high = np.where(self.periodic, np.inf, self.chart.cells + _MARGIN)
        found = np.full(points.shape, np.nan)
        pending = np.arange(len(points))
        tolerance = 1e-8 + 16 * EPS * np.abs(self.bounds).max() / min(h.min() for h in self.widths)
        for _ in range(_MOST_ITERATIONS):
            tangents = self._tangents(self.wrapped(indices))
            tangents[np.linalg.det(tangents) == 0] = np.eye(points.shape[1])
            steps = np.linalg.solve(tangents, (points[pending] - self.points(indices))[:, :, None])[:, :, 0]
            is_done = np.abs(steps).max(axis=1) < tolerance

            # Far from a point the linear model holds only for a few cells.
            reach = np.maximum(self.chart.cells / 8, 1)
            moved = (indices + steps.clip(-reach, reach)).clip(low, high)
            found[pending[is_done]] = moved[is_done]
            goes_on = ~is_done & (np.abs(moved - indices).max(axis=1) > tolerance / 2)
            pending = pending[goes_on]
            indices = moved[goes_on]
            if not len(pending):
                break
        return np.where(self.periodic, found, found.clip(0, self.chart.cells))

    def indices(self, points: FloatArray, eps: float) -> FloatArray:
        centres, tree = self._centres
        found = np.full(points.shape, np.nan)
        pending = np.flatnonzero(np.isfinite(points).all(axis=1))
        for rank in range(1, min(_STARTS, len(centres)) + 1):
            turns = np.round((points[pending] - self._origin) @ np.linalg.pinv(self._shifts))
            nearest = tree.query(points[pending] - turns @ self._shifts, [rank])[1][:, 0]
            found[pending] = self._newton(points[pending], centres[nearest] + turns * self.chart.cells)
            pending = pending[np.isnan(found[pending, 0])]
            if not len(pending):
                break
        return found

    def velocity(self, indices: FloatArray, fluxes: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("pia,pa->pi", self._tangents(indices), fluxes) / self.jacobian(indices)[:, None])

    def gradient(self, indices: FloatArray, fluxes: FloatArray, slopes: FloatArray) -> FloatArray:
        tangents = self._tangents(indices)
        inverse = np.linalg.inv(tangents)
        pushed = np.einsum("pia,pa->pi", tangents, fluxes)

        # The product rule on Dx U / J, where the derivative of log J is the trace of Dx⁻¹ times that of Dx.
        along_axes = tangents @ slopes
        for b in range(indices.shape[1]):
            bends = self._tangents(indices, b)
            growth = np.einsum("pai,pia->p", inverse, bends)
            along_axes[:, :, b] += np.einsum("pia,pa->pi", bends, fluxes) - growth[:, None] * pushed
        return np.asarray(along_axes @ inverse / self.jacobian(indices)[:, None, None])
