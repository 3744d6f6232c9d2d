"""Magnetic materials at Gauss points: iron that saturates, and linear ones with a remanence.

Fields are in the solver's units, in which H and B/μ₀ are multiplied by the length of the mesh's unit. Each law has an
energy density w(B), and its Legendre transform w*(H), the coenergy density. Their *Fenchel gap*
``w(B) + w*(H) - B·H`` is nowhere negative, and is zero only where B and H obey the law.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cochain.fields.values import CellField, Material
from complexes.support.arrays import FloatArray, IntArray
from spectral.geometry.piola import applied
from spectral.statics.curves import BHCurve
from spectral.statics.quadrature import dots, lengths
from spectral.statics.units import MU_0

LINEAR = -1  # In place of the number of a curve.
SHORTEST_CHORD = 1e-8  # Relative to B. The slope of a shorter one is round-off.


@dataclass(frozen=True, eq=False)
class CurvePoints:
    """The sizes of H and of B."""

    strength: FloatArray
    flux: FloatArray


@dataclass(frozen=True, eq=False)
class Tangent:
    """A law linearised at some B: the H there, and the permeability `along` the `directions` of B and `across`."""

    field: FloatArray
    across: FloatArray
    along: FloatArray
    directions: FloatArray

    def _scaled(self, vectors: FloatArray, across: FloatArray, along: FloatArray) -> FloatArray:
        parallel = (along - across) * dots(vectors, self.directions)
        return across[:, None] * vectors + parallel[:, None] * self.directions

    def times(self, h: FloatArray) -> FloatArray:
        """The change in B for this change in H."""
        return self._scaled(h, self.across, self.along)

    def solve(self, b: FloatArray) -> FloatArray:
        """The change in H for this change in B."""
        return self._scaled(b, 1 / self.across, 1 / self.along)


@dataclass(frozen=True, eq=False)
class Iron:
    """The law of m elements that saturate. `numbers` says which of the `curves` each has."""

    curves: list[BHCurve]
    numbers: IntArray
    metres: float

    def _each(self, function: Callable[[BHCurve, FloatArray], FloatArray], magnitudes: FloatArray) -> FloatArray:
        if len(self.curves) == 1:
            return function(self.curves[0], magnitudes)
        values = np.empty_like(magnitudes)
        for number, curve in enumerate(self.curves):
            values[self.numbers == number] = function(curve, magnitudes[self.numbers == number])
        return values

    def _energy(self, tesla: FloatArray) -> FloatArray:
        return self._each(BHCurve.energy_density, tesla) * (self.metres**2 / MU_0)

    def energy(self, b: FloatArray) -> FloatArray:
        """w(B)."""
        return self._energy(lengths(b) * (MU_0 / self.metres))

    def _tesla(self, strengths: FloatArray) -> FloatArray:
        return self._each(BHCurve.flux_density, strengths / self.metres)

    def coenergy(self, h: FloatArray) -> FloatArray:
        """w*(H)."""
        strengths = lengths(h)
        tesla = self._tesla(strengths)
        return strengths * tesla * (self.metres / MU_0) - self._energy(tesla)

    def on_curve(self, h: FloatArray) -> CurvePoints:
        """The points of the curve that have the size of this H."""
        strengths = lengths(h)
        return CurvePoints(strengths, self._tesla(strengths) * (self.metres / MU_0))

    def tangent(self, b: FloatArray, goal: CurvePoints | None = None) -> Tangent:
        """The law linearised at B. Given a `goal` on the curve, the chord to that takes the place of the tangent.

        The two agree in the end. Until then, a step along the true tangent can run far past the knee of the curve.
        """
        sizes = lengths(b)
        tesla = sizes * (MU_0 / self.metres)
        strengths = self._each(BHCurve.field_strength, tesla) * self.metres
        along = 1 / (MU_0 * self._each(BHCurve.slope, tesla))
        across = np.divide(sizes, strengths, out=along.copy(), where=strengths > 0)
        if goal is not None:
            is_apart = np.abs(goal.flux - sizes) > SHORTEST_CHORD * sizes
            np.divide(goal.flux - sizes, goal.strength - strengths, out=along, where=is_apart)
            of_goal = np.divide(goal.flux, goal.strength, out=across.copy(), where=goal.strength > 0)
            across = np.where(sizes > 0, np.minimum(across, of_goal), along)
        directions = b / np.where(sizes > 0, sizes, 1)[:, None]
        return Tangent(strengths[:, None] * directions, across, along, directions)


@dataclass(frozen=True, eq=False)
class Magnets:
    """The law B = μH + Bᵣ at the points of m elements: ``(m, q)`` or ``(m, q, n, n)`` μ, and ``(m, n, q)`` Bᵣ."""

    permeability: FloatArray
    remanence: FloatArray

    @staticmethod
    def of(permeability: Material, tesla: CellField, metres: float, points: FloatArray, cells: IntArray) -> Magnets:
        return Magnets(permeability(points, cells), tesla(points, cells).swapaxes(1, 2) * (metres / MU_0))

    def field(self, b: FloatArray) -> FloatArray:
        """H."""
        return applied(self.permeability, b - self.remanence, inverse=True)

    def energy(self, b: FloatArray) -> FloatArray:
        """w(B)."""
        return dots(self.field(b), b - self.remanence) / 2

    def coenergy(self, h: FloatArray) -> FloatArray:
        """w*(H)."""
        return dots(applied(self.permeability, h) / 2 + self.remanence, h)
