"""The equation ``d a = c`` over the reals, integers or rationals, and the cohomology class of what it leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np

from cochain.cochains import Cochain, Subcomplex
from cochain.fields.densities import check_oriented
from cochain.potentials.obstructions import check_vanishes
from complexes import Error
from complexes.support.arrays import NumberArray, frozen, numbers, pair_by_parts
from complexes.support.errors import one_of
from complexes.topology.algebra.coefficients import narrowed, peak, widened
from complexes.topology.homology.groups import elements
from complexes.topology.homology.recovery import invert
from complexes.topology.homology.reduction import Reduction, reduction

Ring: TypeAlias = Literal["real", "integer", "rational"]
RINGS = ("real", "integer", "rational")

#: Whole numbers below this can be added in int64 without overflow.
MAX_INT64 = 2**62


@dataclass(frozen=True, eq=False)
class PartialSolution:
    """``scale * c = d(potential) + rest``. The scale is 1, or over the rationals a common denominator."""

    potential: NumberArray
    rest: NumberArray
    scale: int = 1


@dataclass(frozen=True, eq=False)
class CohomologyClass:
    """A cohomology class: its periods and, over the integers, its residues and their moduli."""

    periods: NumberArray
    residues: tuple[int, ...]
    torsion: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class PotentialEquation:
    """``d a = values / denominator``, to within `tolerance`. The values are floats, or in an exact ring integers."""

    reduced: Reduction
    degree: int
    values: NumberArray
    denominator: int
    tolerance: float
    ring: Ring
    max_core: int

    def solve(self, values: NumberArray) -> PartialSolution:
        """Solve as far as possible, for this right-hand side."""

        def inverted(part: NumberArray) -> tuple[NumberArray, NumberArray, int]:
            return invert(self.reduced, self.degree, part, fractions=self.ring == "rational", max_core=self.max_core)

        if self.ring == "real":
            return PartialSolution(*pair_by_parts(inverted, values))
        return PartialSolution(*inverted(values))

    def is_negligible(self, rest: NumberArray) -> bool:
        return bool(peak(rest) <= self.tolerance)

    def in_ring(self, values: NumberArray, scale: int = 1) -> NumberArray:
        """The values that the user sees: over the rationals, with the denominators put back."""
        if self.ring != "rational":
            return values
        return np.array([Fraction(value, scale * self.denominator) for value in values.tolist()], object)

    def class_of(self, rest: NumberArray, scale: int) -> CohomologyClass:
        """The cohomology class of what `solve` left over."""
        free = elements(self.reduced, self.degree, None, self.max_core)
        on_core = self.reduced.values_on_core(self.degree, rest)
        periods = np.array([on_core[element] for element in free], rest.dtype if self.ring == "real" else object)
        periods = frozen(self.in_ring(narrowed(periods), scale))
        if self.ring != "integer":
            return CohomologyClass(periods, (), ())

        # Each entry of the Smith form above 1 is the order of a torsion generator.
        finite = [pivot for pivot in self.reduced.form(self.degree).pivots if abs(pivot.value) > 1]
        residues = tuple(on_core[pivot.column] % abs(pivot.value) for pivot in finite)
        return CohomologyClass(periods, residues, tuple(abs(pivot.value) for pivot in finite))


def scaled_exactly(values: NumberArray, scale: int) -> NumberArray:
    """The product, in a type that has room for it and for one more sum."""
    return widened(values, 2 * min(scale, MAX_INT64)) * scale


def _whole_numbers(c: Cochain, ring: Ring) -> tuple[NumberArray, int]:
    """The values as integers over a common denominator."""
    values = c.values
    if values.dtype.kind == "c":
        raise Error(f"ring={ring!r} does not take complex values; use ring='real'")
    if values.dtype.kind == "i":
        return values, 1
    if values.dtype.kind == "f" and (values == np.round(values)).all() and np.abs(values).max(initial=0) < MAX_INT64:
        return values.astype(np.int64), 1

    exact = [Fraction(x) if isinstance(x, float) else Fraction(int(x.numerator), int(x.denominator)) for x in values]
    denominator = math.lcm(*{x.denominator for x in exact})
    if ring == "integer" and denominator > 1:
        cell = next(i for i, x in enumerate(exact) if x.denominator > 1)
        raise Error(
            f"ring='integer' needs integers, but {c.degree}-cell {cell} has {values[cell]}; "
            "use ring='rational' or ring='real'"
        )
    numerators = [x.numerator * (denominator // x.denominator) for x in exact]
    return narrowed(np.array(numerators, object)), denominator


def equation_for(c: Cochain, ring: Ring, relative_to: Subcomplex, rtol: float, max_core: int) -> PotentialEquation:
    one_of(ring, RINGS, "ring")
    check_oriented(c)
    if isinstance(rtol, bool) or not isinstance(rtol, int | float | np.floating) or not 0 <= rtol < math.inf:
        raise Error(f"rtol must be a finite number that is not negative, not {rtol!r}")

    reduced = reduction(c.complex, relative_to)
    if ring == "real":
        values = numbers(c.values, "the values of the cochain", allow_complex=True)
        denominator = 1
        tolerance = rtol * float(peak(values))
    else:
        values, denominator = _whole_numbers(c, ring)
        values = widened(values, 2)
        tolerance = 0

    excluded = reduced.excluded(c.degree)
    if excluded is not None:
        check_vanishes(c, excluded & (np.abs(values) > tolerance))
        values = np.where(excluded, 0, values)
    return PotentialEquation(reduced, c.degree, values, denominator, tolerance, ring, max_core)


def representative(equation: PotentialEquation, rest: NumberArray, its_class: CohomologyClass) -> NumberArray:
    """The combination of generators that is in the class of `rest`.

    It is rebuilt from the values on the Morse complex, which makes it closed, and zero off the generators.
    """
    reduced = equation.reduced
    k = equation.degree
    on_core = reduced.values_on_core(k, rest)
    coefficients = {element: on_core[element] for element in elements(reduced, k, None, equation.max_core).tolist()}
    if equation.ring == "integer":
        finite = [pivot.column for pivot in reduced.form(k).pivots if abs(pivot.value) > 1]
        coefficients.update(zip(finite, its_class.residues, strict=True))

    if equation.values.dtype.kind != "c":
        return reduced.cochain(k, coefficients, real=equation.ring == "real")
    real = {element: value.real for element, value in coefficients.items()}
    imaginary = {element: value.imag for element, value in coefficients.items()}
    return reduced.cochain(k, real, real=True) + 1j * reduced.cochain(k, imaginary, real=True)
