"""Masks of wet cells: the faces that they close, and the points that are on land."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.support.arrays import BoolArray, FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from remap.mac.boundaries import Sides
from remap.mac.inner import inner
from remap.mac.samples import NAMES, ROUND_OFF, Samples
from remap.mac.stencils import COAST, DRY, OPEN
from remap.mac.tiles import Box, box_for, folded

#: In cells. A point this near to water is on the coast, and particles keep this far from land.
SHORE = 1e-9


def wet_cells(mask: FloatArray, shape: tuple[int, ...]) -> BoolArray:
    """A user's mask, checked. NaN is dry."""
    if mask.shape != shape:
        raise Error(f"wet must have an entry for each cell, so the shape {shape} in (x, y, z) order, not {mask.shape}")
    if (mask < 0).any():
        raise Error("wet must be True or positive in water, and False or 0 on land, but has negative entries")
    wet = np.ascontiguousarray(mask > 0)
    if not wet.any():
        raise Error("wet has no wet cell: it must be True in water")
    return frozen(wet)


def face_states(wet: BoolArray, axis: int, kinds: tuple[str, str]) -> IntArray:
    """OPEN, COAST or DRY for each face across an axis, as it has two, one or no wet cells. A wall is a coast."""
    cells = np.moveaxis(wet, axis, 0)
    if kinds[0] == "periodic":
        beyond = [cells[-1:], cells[:1]]
    else:
        beyond = [end & (kind != "wall") for end, kind in zip((cells[:1], cells[-1:]), kinds, strict=True)]
    padded = np.concatenate([beyond[0], cells, beyond[1]]).astype(np.uint8)
    states = np.array([DRY, COAST, OPEN], np.uint8)[padded[:-1] + padded[1:]]
    return np.asarray(np.moveaxis(states, 0, axis))


def without_land(arrays: list[FloatArray], wet: BoolArray, sides: Sides, areas: list[Any]) -> list[FloatArray]:
    """The data with zeros on every face of a dry cell. `areas` turn them into fluxes, up to a common factor."""
    states = [face_states(wet, c, kinds) for c, kinds in enumerate(sides)]
    cleaned = [np.where(state == OPEN, array, 0) for state, array in zip(states, arrays, strict=True)]
    for name, array in zip(NAMES, cleaned, strict=False):
        if not np.isfinite(array).all():
            index = np.argwhere(~np.isfinite(array))[0].tolist()
            raise Error(
                f"{name}{index} is NaN, masked or infinite, but that face is in open water: only the faces of cells "
                "that wet= marks as dry may lack data. Check the mask, and the staggering"
            )

    largest = max(np.abs(array * area).max() for array, area in zip(cleaned, areas, strict=True))
    tolerance = ROUND_OFF[min(array.itemsize for array in arrays)] * largest
    for name, array, state, area in zip(NAMES, arrays, states, areas, strict=False):
        leaks = np.abs(np.where(state == COAST, array, 0) * area) > tolerance
        if leaks.any():
            index = np.argwhere(leaks)[0].tolist()
            raise Error(
                f"there is flow through a coast or a wall: {name}{index} is {array[tuple(index)]:.3g}, and "
                f"{leaks.sum()} such faces are not 0 or NaN. Check that wet= is True in water, and the staggering"
            )
    return cleaned


def as_solid(wet: BoolArray) -> BoolArray:
    """A mask with three axes, as the kernels take it."""
    return wet.reshape(*wet.shape, 1) if wet.ndim == 2 else wet


@inner(forceinline=True)
def cell_along(box: Box, axis: int, x: float) -> int:
    """The cell that holds a coordinate, which is wrapped or clamped into the grid. An axis that is absent has one."""
    if axis >= len(box.cells):
        return 0
    return int(min(folded(x, box.cells[axis], box.periodic[axis]), box.cells[axis] - 1))


@inner(forceinline=True)
def is_wet(wet: BoolArray, box: Box, x: float, y: float, z: float) -> bool:
    """Whether a point, in cells from the low corner, is in a wet cell."""
    return bool(wet[cell_along(box, 0, x), cell_along(box, 1, y), cell_along(box, 2, z)])


@kernel()
def _find_land(wet: BoolArray, box: Box, points: FloatArray, nudge: bool, dry: BoolArray) -> None:
    """Mark the points on land. With `nudge`, those on a coast are moved just off it, in place."""
    last = points.shape[1] - 1
    for p in range(len(points)):
        x = (points[p, 0] - box.origin[0]) * box.scale[0]
        y = (points[p, 1] - box.origin[1]) * box.scale[1]
        z = (points[p, last] - box.origin[last]) * box.scale[last]
        dry[p] = not is_wet(wet, box, x, y, z)
        if not dry[p]:
            continue
        if min(abs(x - np.rint(x)), abs(y - np.rint(y)), abs(z - np.rint(z))) > SHORE:
            continue
        for corner in range(8):
            dx, dy, dz = SHORE * (2 * (corner & 1) - 1), SHORE * ((corner & 2) - 1), SHORE * ((corner & 4) / 2 - 1)
            if dry[p] and is_wet(wet, box, x + dx, y + dy, z + dz):
                dry[p] = False
                for a in range(last + 1 if nudge else 0):
                    points[p, a] += (dx, dy, dz)[a] / box.scale[a]


def on_land(samples: Samples, wet: BoolArray, points: FloatArray, *, in_cells: bool = False) -> BoolArray:
    """Which points are in dry cells. The coast belongs to the water.

    Points that are given `in_cells` are particles, and those on a coast are moved off it, in place.
    """
    box = box_for(samples, points)
    if in_cells:
        box = box._replace(origin=np.zeros(wet.ndim), scale=np.ones(wet.ndim))
    dry = np.empty(len(points), bool)
    _find_land(as_solid(wet), box, np.require(points, np.float64, ["C", "A", "W"]), in_cells, dry)
    return dry
