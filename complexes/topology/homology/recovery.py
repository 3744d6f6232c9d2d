"""The inverse of d: one sweep of the elimination, and a second if the core has something to add."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.memory import check_memory
from complexes.topology.algebra.coefficients import apply_exactly, narrowed, widened
from complexes.topology.caching import cached_in
from complexes.topology.homology.reduction import MAX_CORE, Reduction

# The most entries in a core that is factorised as a dense matrix.
_DENSE = 25_000_000

# The Smith form is trusted with floats if, for a solution of size 1, it gives one this small and this accurate.
_TRIAL_SIZE = 100
_TRIAL_RESIDUAL = 1e-14


class _Pseudoinverse(NamedTuple):
    """The least-squares solution of ``d x = y`` on the core: ``x[faces] = left @ right @ y[cells]``."""

    faces: IntArray
    cells: IntArray
    left: FloatArray
    right: FloatArray


def _through_form(reduced: Reduction, k: int, y: list[Any], divide: Callable[[Any, int], Any]) -> list[Any]:
    """Values on the critical (k-1)-cells whose d is, as nearly as `divide` allows, `y` on the critical k-cells."""
    form = reduced.form(k)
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


@cached_in("derived")
def _pseudoinverse(reduced: Reduction, k: int) -> _Pseudoinverse | None:
    """The pseudoinverse of d on the core, or None if the Smith form will serve.

    The steps of a Smith form are exact on integers, but can lose every digit of a float. They are kept if they
    pass a trial. Otherwise a singular value decomposition takes over, cut at the rank that they found.
    """
    faces, cells, values = reduced.core_entries(k)
    shape = (len(reduced.critical(k)), len(reduced.critical(k - 1)))
    d = sp.csr_array((np.clip(values, -1e100, 1e100).astype(float), (cells, faces)), shape=shape)

    y = d @ np.random.default_rng(0).uniform(-1, 1, shape[1])
    try:
        x = np.array(_through_form(reduced, k, y.tolist(), operator.truediv), float)
        if np.abs(x).max() < _TRIAL_SIZE and np.abs(d @ x - y).max() < _TRIAL_RESIDUAL * np.abs(y).max():
            return None
        overflows = False
    except OverflowError:
        overflows = True

    faces = np.unique(faces)
    cells = np.unique(cells)
    if len(faces) * len(cells) > _DENSE and not overflows:
        return None
    check_memory(
        40 * len(faces) * len(cells),
        "solving the core in floating point",
        "potential(c, ring='rational') needs no such matrix",
    )
    u, s, vt = np.linalg.svd(d[cells][:, faces].toarray(), full_matrices=False)
    rank = min(len(reduced.form(k).pivots), int(np.count_nonzero(s > 1e-16 * s[0])))
    return _Pseudoinverse(faces, cells, left=vt[:rank].T / s[:rank], right=u[:, :rank].T)


def _with_core(
    reduced: Reduction, k: int, a: NumberArray, rest: NumberArray, x: NumberArray
) -> tuple[NumberArray, NumberArray]:
    """Correct a first sweep's solution `a` and residual `rest`, once the critical faces have the values `x`."""
    elimination = reduced.elimination(k)
    critical = np.zeros(len(a), x.dtype)
    critical[reduced.critical(k - 1)] = x
    more, rest = elimination.solve(rest - apply_exactly(elimination.matrix.T, critical))
    return a + critical + more, rest


def _invert_floats(reduced: Reduction, k: int, c: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The solution and the residual of ``d a = c`` in floating point, where the core has pivots."""
    elimination = reduced.elimination(k)
    inverse = _pseudoinverse(reduced, k)
    if inverse is None:
        a, rest = elimination.solve(c)
        x = _through_form(reduced, k, rest[reduced.critical(k)].tolist(), operator.truediv)
        return _with_core(reduced, k, a, rest, np.array(x, float))

    total = np.zeros(elimination.matrix.shape[0])
    on_core = np.zeros(len(reduced.critical(k - 1)))
    rest = c
    for _ in range(2):  # One step of iterative refinement mends what cancelled in the first solve.
        a, rest = elimination.solve(rest)
        on_core[inverse.faces] = inverse.left @ (inverse.right @ rest[reduced.critical(k)[inverse.cells]])
        total += _with_core(reduced, k, a, rest, on_core)[0]
        rest = c - elimination.matrix.T @ total
    return total, rest


def invert(
    reduced: Reduction, k: int, c: NumberArray, *, fractions: bool = False, max_core: int = MAX_CORE
) -> tuple[NumberArray, NumberArray, int]:
    """Solve ``d a = c`` as far as it can be solved, for floats or integers that vanish on the subcomplex.

    Returns
    -------
    a, rest, scale
        With ``scale * c = d a + rest``, where `rest` is zero if `c` is exact. The scale is 1 unless
        `fractions` are allowed, and is then their common denominator.
    """
    if not reduced.form(k, max_core).pivots:
        return *reduced.elimination(k).solve(c), 1
    if c.dtype.kind == "f":
        return *_invert_floats(reduced, k, c), 1

    # Solve the core exactly, then clear the denominators so that the second sweep is on integers too.
    a, rest = reduced.elimination(k).solve(c)
    exact = _through_form(reduced, k, rest[reduced.critical(k)].tolist(), Fraction if fractions else _floor)
    scale = math.lcm(*(value.denominator for value in exact))
    x = narrowed(np.array([int(value * scale) for value in exact], object))
    a, rest = (widened(v, 4 * min(scale, 2**62)) * scale for v in (a, rest))
    return *_with_core(reduced, k, a, rest, x), scale
