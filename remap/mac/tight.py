"""The coefficients of the scheme that is continuous, keeps every face flux, and lets nothing through a coast.

In a cell, a component is a Hermite cubic along its own axis, and across it a quadratic that is set by its two end
values and its mean. So it needs a value and a slope on each face, edge and node across its axis. The values are
carried sideways from the faces, and are zero on whatever touches a coast. The divergence is then a quadratic of the
same kind along every axis, and the slopes are chosen so that it interpolates that of the cells.

A place in the grid is named by the axes along which it lies on grid lines: () is a cell, (0,) a face across x,
(0, 1) an edge along z.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from itertools import combinations
from math import prod

import numpy as np

from complexes.support.arrays import BoolArray, FloatArray, IntArray, frozen
from complexes.support.memory import check_memory
from remap.mac.land import face_states
from remap.mac.samples import Samples
from remap.mac.schemes import TIGHT, scheme_named
from remap.mac.stencils import Stencils, stencils_for, to_lines

Place = tuple[int, ...]


def _with(place: Place, axis: int) -> Place:
    return tuple(sorted((*place, axis)))


def _without(place: Place, axis: int) -> Place:
    return tuple(a for a in place if a != axis)


class _Coefficients:
    """The values and slopes of each component, by (component, place), in units of cells."""

    def __init__(self, samples: Samples, wet: BoolArray, stencils: list[Stencils]) -> None:
        self.stencils = stencils
        self.axes = range(wet.ndim)
        self.values: dict[tuple[int, Place], FloatArray] = {}
        self.slopes: dict[tuple[int, Place], FloatArray] = {}
        for c in self.axes:
            fluxes = samples.component(c).astype(np.float64) / samples.spacing[c]
            self._add_values(c, fluxes, face_states(wet, c, samples.sides[c]))

        outflow = np.sum([np.diff(self.values[c, (c,)], axis=c) for c in self.axes], axis=0)
        divergence: dict[Place, FloatArray] = {(): outflow}
        self.states: dict[Place, IntArray] = {(): wet.astype(np.uint8)}
        for size in range(1, wet.ndim + 1):
            for place in combinations(self.axes, size):
                parent = place[:-1]
                axis = place[-1]
                carried = to_lines(divergence[parent], self.states[parent], axis, stencils[axis])
                divergence[place], self.states[place] = carried
                self._add_slopes(place, divergence[place])

    def _add_values(self, c: int, fluxes: FloatArray, states: IntArray) -> None:
        self.values[c, (c,)] = fluxes
        across = _without(tuple(self.axes), c)
        on_edges = {a: to_lines(fluxes, states, a, self.stencils[a]) for a in across}
        for a in across:
            self.values[c, _with((c,), a)] = on_edges[a][0]
        if len(across) == 2:
            one, other = (to_lines(*on_edges[a], b, self.stencils[b])[0] for a, b in (across, across[::-1]))
            self.values[c, (0, 1, 2)] = (one + other) / 2

    def _carried(self, values: FloatArray, place: Place, axis: int) -> FloatArray:
        return to_lines(values, self.states[place], axis, self.stencils[axis])[0]

    def _guess(self, c: int, place: Place) -> FloatArray:
        """A slope from those on faces and edges. Centred differences would give a 2D flow a third component."""
        across = _without(place, c)
        on_faces = self.slopes[c, (c,)]
        if len(across) == 1:
            return self._carried(on_faces, (c,), across[0])

        # The sum of what the two kinds of edge give, less what the faces give, which both of those hold.
        guess = np.zeros(self.states[place].shape)
        for a, b in (across, across[::-1]):
            edge = _with((c,), a)
            guess += self._carried(self.slopes[c, edge] - self._carried(on_faces, (c,), a) / 2, edge, b)
        return guess

    def _add_slopes(self, place: Place, divergence: FloatArray) -> None:
        guesses = {c: self._guess(c, place) if len(place) > 1 else np.zeros(divergence.shape) for c in place}
        remainder = divergence.copy()
        for c in self.axes:
            remainder -= guesses[c] if c in place else np.diff(self.values[c, _with(place, c)], axis=c)
        for c in place:
            self.slopes[c, place] = guesses[c] + remainder / len(place)


def tightened(samples: Samples, wet: BoolArray | None, widths: Sequence[FloatArray] | None) -> Samples:
    """The same data under the tight scheme. `widths` are those of the cells along each axis, if they differ."""
    dim = samples.scheme.dim
    shape = tuple(2 * n + 2 for n in samples.shape)
    check_memory(20 * dim * prod(shape), f"the scheme {TIGHT!r}", "use a part of the grid, or scheme='C1'")
    if widths is None:
        widths = [np.ones(n) for n in samples.shape]
    stencils = [stencils_for(h, kinds[0] == "periodic") for h, kinds in zip(widths, samples.sides, strict=True)]
    found = _Coefficients(samples, np.ones(samples.shape, bool) if wet is None else wet, stencils)

    # Along a component's own axis values and slopes alternate; across it, values on lines and means over cells.
    buffer = np.zeros((dim, *shape), samples.buffer.dtype)
    for (c, place), values in found.values.items():
        index = [slice(0, None, 2) if a in place else slice(1, -1, 2) for a in range(dim)]
        buffer[c][tuple(index)] = samples.component(c) if len(place) == 1 else values * samples.spacing[c]
        index[c] = slice(1, None, 2)
        buffer[c][tuple(index)] = found.slopes[c, place] * samples.spacing[c]
    return dataclasses.replace(samples, scheme=scheme_named(TIGHT, dim, False), buffer=frozen(buffer))
