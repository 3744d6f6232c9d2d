"""The numbers that chains and cochains hold. Integers and fractions stay exact, and never overflow."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.support.arrays import (
    NumberArray,
    Sparse,
    first_not_finite,
    frozen,
    integers,
    numbers,
    unmasked,
    whole_number,
)
from complexes.support.errors import Error

_SAFE_INTEGER = 2**62  # Two integers below this can be added in int64.


def _is_exact(value: object) -> bool:
    """Whether this is an integer or a fraction, of Python, NumPy or sympy."""
    return hasattr(value, "denominator")


def checked_values(values: Any, count: int, k: int, kind: str = "cochain") -> NumberArray:
    """A private copy, as float64, complex128, int64, or Python's integers and fractions."""
    name = f"the values of a {k}-{kind}"
    values = unmasked(values, name)
    try:
        array = np.asarray(values)
    except ValueError:
        raise Error(f"{name} must be one number for each of the {count} cells") from None
    if array.shape not in ((), (count,)):
        raise Error(f"{name} must have shape ({count},), one for each {k}-cell, not {array.shape}")

    if array.dtype.kind == "f" and isinstance(values, list | tuple) and all(map(_is_exact, values)) and count:
        array = np.array(values, object)  # NumPy rounds a list of integers that straddles 2**63.
    if array.dtype.kind == "u" and array.max(initial=0) >= 2**63:
        array = array.astype(object)

    if array.dtype.kind in "biu":
        array = integers(array, name).astype(np.int64, copy=False)
    elif array.dtype.kind != "O" or not all(map(_is_exact, array.flat)):
        array = numbers(array, name, allow_complex=True)
        cell = first_not_finite(array)
        if cell is not None:
            raise Error(f"{name} must be finite, but {k}-cell {cell} has {array.flat[cell]} (NaN or infinite)")
    return frozen(np.broadcast_to(array, (count,)).copy())


def peak(values: NumberArray) -> Any:
    """The largest magnitude, or NaN if there is one."""
    if values.dtype.kind == "f":  # This makes no array of magnitudes.
        return max(float(values.max(initial=0)), -float(values.min(initial=0)))
    return np.abs(values).max(initial=0)


def largest(values: NumberArray) -> int:
    """The largest magnitude among integers, and at least 1."""
    return max(int(values.max(initial=1)), -int(values.min(initial=0)))


def widened(values: NumberArray, growth: float) -> NumberArray:
    """As Python integers, if int64 could overflow when they grow by this factor."""
    if values.dtype.kind == "i" and largest(values) * growth >= _SAFE_INTEGER:
        return values.astype(object)
    return values


def narrowed(values: NumberArray) -> NumberArray:
    """Integers as int64, if they fit with room to spare."""
    return values.astype(np.int64) if values.dtype.kind == "O" and largest(values) < _SAFE_INTEGER else values


def multiplied(values: NumberArray, factors: NumberArray) -> NumberArray:
    """The product, entry by entry."""
    product: NumberArray = widened(values, largest(factors) if factors.dtype.kind == "i" else 0) * factors
    return product


def apply_exactly(matrix: Sparse, values: NumberArray) -> NumberArray:
    """An integer matrix times a vector, with no overflow and no rounding of integers and fractions."""
    if values.dtype.kind == "i":
        values = widened(values, largest(matrix.data) * matrix.shape[1])
    if values.dtype.kind != "O":
        return np.asarray(matrix @ values)

    # SciPy's sparse product takes no Python objects.
    entries = matrix.tocoo()
    result = np.zeros(matrix.shape[0], object)
    np.add.at(result, entries.row, entries.data.astype(object) * values[entries.col])
    return result


def dot_exactly(a: NumberArray, b: NumberArray) -> Any:
    """The sum of products as a Python number, exact for integers and fractions."""
    support = np.flatnonzero(b)
    total = widened(multiplied(a[support], b[support]), len(support)).sum()
    return total.item() if isinstance(total, np.generic) else total


def prime(modulus: Any) -> int:
    """A user's modulus, which must be a prime."""
    p = whole_number(modulus, "the modulus", 2)
    if p < 2**20:
        is_prime = all(p % factor for factor in range(2, int(p**0.5) + 1))
    else:
        import sympy

        is_prime = sympy.isprime(p)
    if not is_prime:
        raise Error(f"the modulus must be a prime, not {p}")
    return p


def small_prime(modulus: Any) -> int:
    """A prime whose residues can be multiplied in 64 bits."""
    p = prime(modulus)
    if p >= 2**31:
        raise Error(f"the modulus must be below 2^31, not {p}")
    return p


def residues(values: NumberArray, p: int | None) -> NumberArray:
    """Integers from 0 to p - 1, or as they are with no modulus."""
    return values if p is None else narrowed(widened(values, min(p, _SAFE_INTEGER)) % p)


def whole_values(values: NumberArray, name: str) -> NumberArray:
    """The result of `checked_values`, which must hold whole numbers, as integers."""
    if values.dtype.kind == "O" and all(value.denominator == 1 for value in values):
        return narrowed(np.array([int(value) for value in values], object))
    return integers(values, name).astype(np.int64, copy=False)
