"""The inverse of d: one sweep of the elimination, and a second if the core has something to add."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from complexes.arrays import Array
from complexes.homology.reduction import MAX_CORE, Reduction
from complexes.topology.coefficients import apply_exactly, narrowed, widened


def _core_potential(reduced: Reduction, k: int, rest: Array, divide: Any) -> list[Any]:
    """Values on the critical (k-1)-cells whose d is, as nearly as `divide` allows, `rest` on the core."""
    form = reduced.form(k)
    y = rest[reduced.critical(k)].tolist()
    for i, j, q in form.column_steps:
        y[j] += q * y[i]
    x = [0] * len(reduced.critical(k - 1))
    for row, column, value in form.pivots:
        x[row] = divide(y[column], value)
    for i, j, q in reversed(reduced.form(k - 1).column_steps + form.row_steps):
        x[j] -= q * x[i]
    return x


def _floor(a: int, b: int) -> int:
    """The quotient that leaves a remainder from 0 to |b| - 1."""
    return a // b if b > 0 else -(a // -b)


def invert(
    reduced: Reduction, k: int, c: Array, *, fractions: bool = False, max_core: int = MAX_CORE
) -> tuple[Array, Array, int]:
    """Solve ``d a = c`` as far as it can be solved, for floats or integers that vanish on the subcomplex.

    Returns
    -------
    a, rest, scale
        With ``scale * c = d a + rest``, where `rest` is zero if `c` is exact. The scale is 1 unless
        `fractions` are allowed, and is then their common denominator.
    """
    elimination, scale = reduced.elimination(k), 1
    a, rest = elimination.solve(c)
    if not reduced.form(k, max_core).pivots:
        return a, rest, scale
    if c.dtype.kind == "f":
        x = np.array(_core_potential(reduced, k, rest, lambda y, value: y / value), float)
    else:
        exact = _core_potential(reduced, k, rest, Fraction if fractions else _floor)
        scale = math.lcm(*(value.denominator for value in exact))
        x = narrowed(np.array([int(value * scale) for value in exact], object))
        a, rest = (widened(v, 4 * min(scale, 2**62)) * scale for v in (a, rest))
    critical = np.zeros(len(a), x.dtype)
    critical[reduced.critical(k - 1)] = x
    more, rest = elimination.solve(rest - apply_exactly(elimination.matrix.T, critical))
    return a + critical + more, rest, scale
