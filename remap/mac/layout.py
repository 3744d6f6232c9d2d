"""Arrays as models write them, brought to (x, y, z) order with a value on every face."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import FloatArray, numbers
from complexes.support.errors import Error, one_of
from remap.mac.boundaries import AXES, Sides
from remap.mac.samples import NAMES, check_components

#: One name for all axes, a dict by axis, a name for each axis, or None to go by the arrays.
Staggering: TypeAlias = str | Mapping[str, str] | Sequence[str] | None

# How many faces are missing at the start and at the end of an axis. The names are those of xgcm.
_MISSING = {"outer": (0, 0), "left": (0, 1), "right": (1, 0), "inner": (1, 1)}

# The names of dimensions in MITgcm, NEMO, MOM, ROMS, WRF and CF files.
_DIMENSIONS = (
    re.compile(r"x|n?lon|west_east|n?i($|_)|nx"),
    re.compile(r"y|n?lat|south_north|eta_|n?j($|_)|ny"),
    re.compile(r"z|dep|lev|height|bottom_top|s_|s[tw]_|n?k($|_)|nz"),
)


def _named_axes(array: Any, dim: int) -> list[int] | None:
    """The positions of x, y and z among the last dimensions of an xarray or netCDF array, if their names tell."""
    names = getattr(array, "dims", None) or getattr(array, "dimensions", None) or ()
    names = [str(name).lower() for name in names][-dim:]
    kinds = [next((a for a, pattern in enumerate(_DIMENSIONS) if pattern.match(name)), -1) for name in names]
    if len(set(kinds)) < dim or -1 in kinds:
        return None
    return [int(position) for position in np.argsort(kinds)]


def _filled(array: Any, name: str) -> FloatArray:
    """Real numbers, with NaN for those that are masked. Single precision is kept."""
    if hasattr(array, "dtype"):
        array = np.asanyarray(array)
        dtype = np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64
        if array.dtype.kind in "biuf":
            return np.asarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))
    return numbers(array, name)


def _is_staggered(components: Sequence[Any]) -> bool:
    """Whether the arrays have the shapes of the faces of one grid as they stand."""
    shapes = [getattr(array, "shape", ()) for array in components]
    cells = {tuple(n - (a == c) for a, n in enumerate(shape)) for c, shape in enumerate(shapes)}
    return len(cells) == 1 and len(shapes[0]) == len(components)


class ArrayLayout:
    """The order of the axes in a user's arrays, and the faces that they leave out.

    Attributes
    ----------
    is_plain
        Whether the arrays need no rearranging.
    missing
        For each axis, how many faces are absent at its start and at its end.
    """

    def __init__(self, components: Any, order: str | None, staggering: Staggering) -> None:
        check_components(components)
        self._components = components
        self.dim = len(components)
        names = AXES[: self.dim]

        self._by_name = order is None and not _is_staggered(components)
        self._axes = list(range(self.dim))
        if order is not None and one_of(order, (names, names[::-1]), "order") != names:
            self._axes.reverse()
        elif self._by_name:
            self._axes = _named_axes(components[0], self.dim) or self._axes

        if staggering is None:
            staggering = [self._declared(c) for c in range(self.dim)]
        elif isinstance(staggering, str):
            staggering = [staggering] * self.dim
        elif isinstance(staggering, Mapping):
            for key in staggering:
                one_of(key, list(names), "a key of staggering")
            staggering = [staggering.get(name, "outer") for name in names]
        if not isinstance(staggering, Sequence) or len(staggering) != self.dim:
            raise Error(f"staggering must be a name, a dict by axis, or {self.dim} names, not {staggering!r}")
        self._staggering = [one_of(kind, _MISSING, "staggering") for kind in staggering]
        self.missing: list[tuple[int, int]] = [_MISSING[kind] for kind in self._staggering]

        has_time = any(getattr(array, "ndim", 0) == self.dim + 1 for array in components)
        self.is_plain = self._axes == sorted(self._axes) and not np.any(self.missing) and not has_time

    def _declared(self, c: int) -> str:
        """The staggering that the attribute c_grid_axis_shift gives, if a component is as long as the cells are."""
        array = self._components[c]
        axes = _named_axes(array, self.dim)
        if axes is None or not hasattr(array, "coords"):
            return "outer"
        name = array.dims[-self.dim :][axes[c]]
        shift = array[name].attrs.get("c_grid_axis_shift")
        other = self.arranged(self._components[c - 1], "a component")
        if shift is None or other.ndim != self.dim or other.shape[c] != array.sizes[name]:
            return "outer"
        return "left" if float(shift) < 0 else "right"

    def arranged(self, array: Any, name: str) -> FloatArray:
        """An array over faces or cells, in (x, y, z) order. A leading axis of one time is dropped."""
        axes = (_named_axes(array, self.dim) if self._by_name else None) or self._axes
        values = _filled(array, name)
        if values.ndim == self.dim + 1 and len(values) == 1:
            values = values[0]
        return values.transpose(axes) if values.ndim == self.dim else values

    def nodes(self, array: ArrayLike) -> FloatArray:
        """An array with a point for each node, in (x, y, z) order."""
        values = numbers(array, "nodes")
        return values.transpose(*self._axes, self.dim) if values.ndim == self.dim + 1 else values

    def faces(self) -> list[FloatArray]:
        """The components, with zeros on the faces that were left out."""
        arrays = [self.arranged(array, name) for name, array in zip(NAMES, self._components, strict=False)]
        for c, array in enumerate(arrays):
            if array.ndim == self.dim and any(self.missing[c]):
                arrays[c] = np.pad(array, [self.missing[c] if a == c else (0, 0) for a in range(self.dim)])
        return arrays

    def complete(self, arrays: list[FloatArray], sides: Sides, areas: list[Any]) -> None:
        """Fill the faces that were left out: from the other end if periodic, and by the cell's balance if open."""
        unknown = []
        for c, kinds in enumerate(sides):
            faces = np.moveaxis(arrays[c], c, 0)
            if kinds[0] == "periodic" and all(self.missing[c]):
                raise Error(f"{AXES[c]} is periodic, so its end faces carry flow, but 'inner' leaves both out")
            for end, is_missing in zip((0, -1), self.missing[c], strict=True):
                if is_missing and kinds[end] == "periodic":
                    faces[end] = faces[-1 - end]
                elif is_missing and kinds[end] == "open":
                    unknown.append((c, end))
        if not unknown:
            return

        # A cell in a corner has several such faces, which share its outflow.
        fluxes = [np.nan_to_num(array) * area for array, area in zip(arrays, areas, strict=True)]
        outflow = np.sum([np.diff(flux, axis=c) for c, flux in enumerate(fluxes)], axis=0)
        shares = np.zeros(outflow.shape)
        for c, end in unknown:
            np.moveaxis(shares, c, 0)[end] += 1
        for c, end in unknown:
            inflow = outflow.take(end, c) / shares.take(end, c)
            area = np.broadcast_to(areas[c], arrays[c].shape).take(end, c)
            np.moveaxis(arrays[c], c, 0)[end] = (inflow if end == 0 else -inflow) / area
