"""Cochains and the exterior derivative. A k-cochain holds an integral over each k-cell."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np

from complexes import ChainComplex, Error
from complexes.arrays import Array, first_not_finite, frozen, integers, numbers, whole_number
from complexes.errors import one_of

Proxy: TypeAlias = Literal["circulation", "flux"]
PROXIES = ("circulation", "flux")


def _is_exact(value: Any) -> bool:
    return hasattr(value, "denominator")


def _checked_values(values: Any, count: int, k: int) -> Array:
    """A private copy, as float64, complex128, int64, or Python's integers and fractions."""
    name = f"the values of a {k}-cochain"
    try:
        array = np.asarray(values)
    except ValueError:
        raise Error(f"{name} must be one number for each of the {count} cells") from None
    if array.shape not in ((), (count,)):
        raise Error(f"{name} must have shape ({count},), one for each {k}-cell, not {array.shape}")
    if array.dtype.kind == "u" and array.max(initial=0) >= 2**63:
        array = array.astype(object)
    if array.dtype.kind in "biu":
        array = integers(array, name).astype(np.int64, copy=False)
    elif array.dtype.kind != "O" or not all(map(_is_exact, array.flat)):
        array = numbers(array, name, allow_complex=True)
        if (cell := first_not_finite(array)) is not None:
            raise Error(f"{name} must be finite, but {k}-cell {cell} has {array.flat[cell]} (NaN or infinite)")
    return frozen(np.broadcast_to(array, (count,)).copy())


def _widened(values: Array, growth: float) -> Array:
    """As Python integers, if int64 could overflow when they grow by this factor."""
    if values.dtype.kind == "i" and max(float(values.max(initial=1)), -float(values.min(initial=0))) * growth >= 2**62:
        return values.astype(object)
    return values


class Cochain:
    """A number on each k-cell: the integral of a k-form over it.

    Cochains are immutable. They add and subtract, multiply and divide by numbers, and convert with
    ``np.asarray``.

    Parameters
    ----------
    complex
        Any complex or mesh.
    degree
        The dimension k of the cells.
    values : (count(k),) or a single number
        Real or complex numbers; integers and fractions stay exact.
    proxy
        What a 1-cochain in 2D stands for: the ``"circulation"`` of a vector field along each edge, or its
        ``"flux"`` across the edge from left to right. Arithmetic, `d` and `potential` keep it.

    Examples
    --------
    >>> import complexes
    >>> height = Cochain(complexes.grid(3), 0, [0, 1, 4, 9])
    >>> d(2 * height).values
    array([ 2,  6, 10])
    """

    __array_ufunc__ = None  # So that `np.float64(2) * c` is a cochain, not an array.

    def __init__(self, complex: ChainComplex, degree: int, values: Any, *, proxy: Proxy = "circulation") -> None:
        if not isinstance(complex, ChainComplex):
            raise Error(f"a cochain lives on a complex or a mesh, not on a {type(complex).__name__}")
        self._complex, self._degree = complex, whole_number(degree, "the degree")
        if not 0 <= degree <= complex.dim and np.size(values):
            raise Error(f"there are no cells of degree {degree}: the degrees run from 0 to {complex.dim}")
        self._values = _checked_values(values, complex.count(degree), degree)
        one_of(proxy, PROXIES, "proxy")
        self._proxy = proxy

    @property
    def complex(self) -> ChainComplex:
        """The complex or mesh that it lives on."""
        return self._complex

    @property
    def degree(self) -> int:
        """The dimension of its cells."""
        return self._degree

    @property
    def values(self) -> Array:
        """``(count(degree),)``, read-only."""
        return self._values

    @property
    def proxy(self) -> Proxy:
        """``"circulation"`` or ``"flux"``."""
        return self._proxy

    def with_values(self, values: Any) -> Cochain:
        """A cochain of the same complex, degree and proxy."""
        return Cochain(self._complex, self._degree, values, proxy=self._proxy)

    def _partner(self, other: Cochain) -> Array:
        check_matches(other, self._complex, self._degree, "the second cochain")
        if other.proxy != self.proxy and self._degree == 1 and self._complex.dim == 2:
            raise Error("one cochain holds fluxes and the other circulations; their proxies must be the same")
        return _widened(other.values, 2)

    def __add__(self, other: Cochain) -> Cochain:
        if not isinstance(other, Cochain):
            return NotImplemented
        return self.with_values(_widened(self._values, 2) + self._partner(other))

    def __radd__(self, other: int) -> Cochain:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # The start of `sum`.

    def __sub__(self, other: Cochain) -> Cochain:
        if not isinstance(other, Cochain):
            return NotImplemented
        return self.with_values(_widened(self._values, 2) - self._partner(other))

    def _factor(self, factor: Any) -> Array:
        if isinstance(factor, Cochain):
            raise Error("cochains multiply by numbers; for a product of two, use cochain.wedge or cochain.cup")
        return _checked_values(factor, len(self), self._degree)

    def __mul__(self, factor: Any) -> Cochain:
        factors = self._factor(factor)
        growth = float(np.abs(factors.astype(float)).max(initial=0)) if factors.dtype.kind == "i" else 0
        return self.with_values(_widened(self._values, growth) * factors)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Cochain:
        divisors = self._factor(divisor)
        if not divisors.all():
            raise Error(f"division by zero at {self._degree}-cell {np.argmin(divisors != 0)}")
        return self.with_values(self._values / divisors)

    def __neg__(self) -> Cochain:
        return self.with_values(-_widened(self._values, 1))

    def __abs__(self) -> Array:
        magnitudes: Array = np.abs(self._values)
        return magnitudes

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, cells: Any) -> Any:
        return self._values[cells]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._values, dtype=dtype, copy=copy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        frozen(self._values)

    def __repr__(self) -> str:
        values = np.array2string(self._values, threshold=8, precision=4, separator=", ")
        return f"Cochain(degree={self._degree}, values={values}" + ", proxy='flux'" * (self._proxy == "flux") + ")"


def require_cochain(c: Any, purpose: str) -> Cochain:
    """`c` itself, which must be a cochain."""
    if not isinstance(c, Cochain):
        raise Error(f"{purpose} needs a Cochain, not a {type(c).__name__}; wrap values in Cochain(K, k, values)")
    return c


def check_matches(c: Cochain, K: ChainComplex, k: int, name: str) -> None:
    """Refuse a cochain of another complex or degree."""
    if not c.complex.has_same_cells(K):
        raise Error(f"{name} lives on a different complex: {c.complex!r}, which is not this {K!r}")
    if c.degree != k:
        raise Error(f"{name} has degree {c.degree}, but degree {k} is needed")


def apply_exactly(matrix: Any, values: Array) -> Array:
    """An integer matrix times a vector, with no overflow and no rounding of integers and fractions."""
    if values.dtype.kind == "i":
        largest = np.abs(matrix.data.astype(float)).max(initial=0)
        values = _widened(values, float(largest) * matrix.shape[1])
    if values.dtype.kind != "O":
        return np.asarray(matrix @ values)
    entries, result = matrix.tocoo(), np.zeros(matrix.shape[0], object)
    np.add.at(result, entries.row, entries.data.astype(object) * values[entries.col])
    return result


def d(c: Cochain) -> Cochain:
    """The exterior derivative: on each (k+1)-cell, the signed sum of `c` over its boundary.

    It is the gradient, curl or divergence, integrated over cells, and is exact on any mesh. Its matrix is
    ``K.coboundary(k)``.
    """
    K, k = require_cochain(c, "d").complex, c.degree
    return Cochain(K, k + 1, apply_exactly(K.boundary(k + 1).T, c.values), proxy=c.proxy)
