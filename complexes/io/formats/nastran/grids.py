"""GRID points, taken from their own coordinate systems to the basic one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes.io.formats.common import frames
from complexes.io.formats.nastran.cards import Cards
from complexes.io.record import Numbering, by_label, first_equal_rows
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error

_DEEPEST = 100  # systems that are defined in each other


@dataclass(frozen=True)
class _System:
    """A system is rectangular (R), cylindrical (C) or spherical (S), and is fixed by three points.

    They are the origin, a point on the z-axis and one in the xz-plane: grid points, or coordinates in `parent`.
    """

    form: str
    place: int  # in the file
    grids: IntArray | None = None
    coordinates: FloatArray | None = None
    parent: int = 0


def _systems(cards: Cards) -> dict[int, _System]:
    """The coordinate systems of a deck, by their numbers. CORD2 gives coordinates, and CORD1 grid points."""
    systems = {}
    for form in "RCS":
        which = cards.named("CORD2" + form)
        table = np.nan_to_num(cards.reals(which, 11))
        for row, (number, parent) in enumerate(cards.whole(which, table[:, :2]).tolist()):
            place = cards.locator(which)(row)
            systems[number] = _System(form, place, coordinates=table[row, 2:].reshape(3, 3), parent=parent)

        which = cards.named("CORD1" + form)
        for row, fields in enumerate(cards.integers(which, 8).reshape(-1, 4)):  # A card may hold two.
            if fields[0]:
                systems[int(fields[0])] = _System(form, cards.locator(which, 2)(row), grids=fields[1:])
    return systems


class Grids:
    """The points of a deck."""

    def __init__(self, cards: Cards, notes: list[str]) -> None:
        self._source = cards.source
        self._notes = notes
        which = cards.named("GRID")
        table = cards.reals(which, 5)  # the label, the system, and three coordinates

        # Nastran passes over a card that repeats another, as happens where included files meet.
        is_first = first_equal_rows(table) == np.arange(len(table))
        which = which[is_first]
        table = table[is_first]
        self.locate = cards.locator(which)
        self.labels, given = cards.whole(which, table[:, :2]).T
        self.numbering = Numbering(cards.source, self.labels, self.locate, "grid point")

        # GRDSET gives the system of the points that leave theirs blank.
        default = cards.integers(cards.named("GRDSET"), 2)[:, 1].max(initial=0)
        self.system_of = np.where(np.isnan(table[:, 1]), default, given)
        self._local = np.where(np.isnan(table[:, 2:]), 0, table[:, 2:])
        cards.source.require_finite(self._local, self.locate)
        self._systems = _systems(cards)
        self._frames: dict[int, tuple[FloatArray, FloatArray]] = {}

    def points(self) -> FloatArray:
        """All the points, in the basic system."""
        points = np.empty_like(self._local)
        for number, which in by_label(self.system_of).items():
            points[which] = self._in_basic(self._local[which], number, 0)
        return points

    def _in_basic(self, local: FloatArray, number: int, depth: int) -> FloatArray:
        """Coordinates in the system of this `number`, as those in the basic one, which is 0."""
        if number == 0:
            return local
        if number not in self._systems:
            self._notes.append(f"the coordinate system {number} is not defined, so its points are read as x, y and z")
            return local

        system = self._systems[number]
        if number not in self._frames:
            self._frames[number] = self._frame(system, depth + 1)
        origin, axes = self._frames[number]
        if system.form == "C":
            local = frames.from_cylindrical(local)
        elif system.form == "S":
            local = frames.from_spherical(radius=local[:, 0], azimuth=local[:, 2], elevation=90 - local[:, 1])
        return origin + local @ axes

    def _frame(self, system: _System, depth: int) -> tuple[FloatArray, FloatArray]:
        """The origin, and the x, y and z axes as rows."""
        if depth > _DEEPEST:
            raise self._source.error(system.place, "this coordinate system is defined in terms of itself")
        if system.grids is not None:
            grids = self.numbering.places(system.grids, lambda _: system.place)
            points = np.vstack([self._in_basic(self._local[[g]], int(self.system_of[g]), depth) for g in grids])
        else:
            points = self._in_basic(np.asarray(system.coordinates), system.parent, depth)
        try:
            z, x, y = frames.right_handed_axes(points[1] - points[0], points[2] - points[0])
        except Error as reason:
            raise self._source.error(system.place, str(reason)) from None
        return points[0], np.array([x, y, z])
