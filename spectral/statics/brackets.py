"""A number that is known to lie between two others, and a matrix of such numbers."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from complexes import Error
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing
from complexes.support.tables import table
from spectral.statics.setting import Tags, name_of

_PREFIXES = dict(zip(range(-24, 16, 3), [*"yzafpnμm", "", *"kMGTP"], strict=True))
_MOST_DECIMALS = 12


@dataclass(frozen=True, repr=False, eq=False)
class Bracket:
    """An interval that holds the true value, for the geometry as meshed. ``float(b)`` is its `value`.

    It may be multiplied by a number, such as that of the mirror images of the meshed part.

    Attributes
    ----------
    lower, upper : float or array
        In SI units. Those of a vector, such as a force, are arrays, and ``b[i]`` is the bracket of one component.
    unit : str
        Such as ``"F"`` or ``"J/m"``.
    reason : str
        Why the interval is only an estimate. It is empty if the bracket is `guaranteed`.

    Examples
    --------
    >>> Bracket(1.23712e-12, 1.23748e-12, "F")
    1.2373 pF ± 0.0002
    >>> 4 * Bracket(0.99, 1.01, "N")
    4.00 N ± 0.04
    """

    lower: Any
    upper: Any
    unit: str = ""
    reason: str = ""

    @property
    def value(self) -> Any:
        """The middle of the interval."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Any:
        """``upper - lower``."""
        return self.upper - self.lower

    @property
    def guaranteed(self) -> bool:
        """Whether every condition of the proof holds. If not, `reason` says which fails."""
        return not self.reason

    def __float__(self) -> float:
        if np.ndim(self.lower):
            raise TypeError("this bracket holds a vector; take its .value, or one component such as b[0]")
        return float(self.value)

    def __array__(self, dtype: None = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.value, dtype=dtype)

    def __getitem__(self, component: int) -> Bracket:
        if not np.ndim(self.lower):
            raise TypeError("this bracket holds one number, which has no components")
        return replace(self, lower=float(self.lower[component]), upper=float(self.upper[component]))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bracket):
            return NotImplemented
        has_same_ends = np.array_equal([self.lower, self.upper], [other.lower, other.upper])
        return has_same_ends and (self.unit, self.reason) == (other.unit, other.reason)

    def __format__(self, specification: str) -> str:
        return format(float(self), specification) if specification else repr(self)

    def _scaled(self, factor: float, unit: str) -> Bracket:
        return replace(self, lower=factor * self.lower, upper=factor * self.upper, unit=unit)

    def __mul__(self, factor: float) -> Bracket:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        ends = self if factor >= 0 else replace(self, lower=self.upper, upper=self.lower)
        return ends._scaled(factor, self.unit)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        size = np.abs([self.lower, self.upper]).max()
        power = 3 * math.floor(math.log10(size) / 3) if size else 0
        unit = _PREFIXES.get(power, f"× 1e{power} ") + self.unit
        values = np.atleast_1d(self.value) / 10.0**power
        half_widths = np.atleast_1d(self.width) / 2 / 10.0**power

        parts = [_digits(value, half_width) for value, half_width in zip(values, half_widths, strict=True)]
        if np.ndim(self.lower):
            text = "(" + ", ".join(f"{value} ± {margin}" for value, margin in parts) + f") {unit}"
        else:
            text = f"{parts[0][0]} {unit} ± {parts[0][1]}"
        return f"{text} (not guaranteed: {self.reason})" if self.reason else text


def _digits(value: float, half_width: float) -> tuple[str, str]:
    """The two as text, to the first digit of the half width."""
    if not half_width > 0:
        return f"{value + 0:.12g}", "0"
    decimals = int(np.clip(-math.floor(math.log10(half_width)), 0, _MOST_DECIMALS))
    rounded = round(value, decimals) + 0  # Adding zero turns -0.0 into 0.0.

    # What is printed must itself hold the interval, so the rounding of the value is added, and rounded up.
    last_digits = (half_width + abs(value - rounded)) * 10**decimals
    margin = max(1, math.ceil(round(last_digits, 6))) / 10**decimals
    return f"{rounded:.{decimals}f}", f"{margin:.{decimals}f}"


class BracketMatrix(Mapping[tuple[str, str], Bracket]):
    """A symmetric matrix of brackets, indexed by two names.

    Attributes
    ----------
    names : tuple of str
    lower, upper, value : (n, n)
        In the order of the names. ``np.asarray`` gives `value`.
    """

    def __init__(self, names: list[str], lower: FloatArray, upper: FloatArray, unit: str, reason: str) -> None:
        self.names = tuple(names)
        self.lower = lower
        self.upper = upper
        self.value = (lower + upper) / 2
        self.unit = unit
        self.reason = reason

    def _scaled(self, factor: float, unit: str) -> BracketMatrix:
        return BracketMatrix(list(self.names), factor * self.lower, factor * self.upper, unit, self.reason)

    def __getitem__(self, key: tuple[Tags, Tags]) -> Bracket:
        names = [name_of(tags) for tags in key] if isinstance(key, tuple) else []
        if len(names) != 2 or not set(names) <= set(self.names):
            raise _NoEntry(f"the matrix has no entry {key!r}; index it by two of: {listing(self.names)}")
        entry = self.names.index(names[0]), self.names.index(names[1])
        return Bracket(float(self.lower[entry]), float(self.upper[entry]), self.unit, self.reason)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return ((row, column) for row in self.names for column in self.names)

    def __len__(self) -> int:
        return len(self.names) ** 2

    def __array__(self, dtype: None = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        lines = [f"{a}, {b}: {self[a, b]}" for i, a in enumerate(self.names) for b in self.names[i:]]
        return "\n".join(lines) or "(an empty matrix)"

    def _repr_html_(self) -> str:
        rows = [[row, *(self[row, column] for column in self.names)] for row in self.names]
        return table("", rows, ["", *self.names])


class _NoEntry(Error, KeyError):
    """Also a KeyError, as `in` and `get` expect of a mapping."""

    __str__ = Error.__str__
