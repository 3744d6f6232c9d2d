"""A number that is known to lie between two others, and a matrix of such numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from complexes import Error
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing
from complexes.support.tables import table

_PREFIXES = dict(zip(range(-24, 16, 3), [*"yzafpnμm", "", *"kMGTP"], strict=True))
_MOST_DECIMALS = 12


@dataclass(frozen=True, repr=False)
class Bracket:
    """An interval that holds the true value, for the geometry as meshed. ``float(b)`` is its `value`.

    Attributes
    ----------
    lower, upper : float
        In SI units.
    unit : str
        Such as ``"F"`` or ``"J/m"``.
    reason : str
        Why the interval is only an estimate. It is empty if the bracket is `guaranteed`.

    Examples
    --------
    >>> Bracket(1.23712e-12, 1.23748e-12, "F")
    1.2373 pF ± 0.0002
    """

    lower: float
    upper: float
    unit: str = ""
    reason: str = ""

    @property
    def value(self) -> float:
        """The middle of the interval."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> float:
        """``upper - lower``."""
        return self.upper - self.lower

    @property
    def guaranteed(self) -> bool:
        """Whether every condition of the proof holds. If not, `reason` says which fails."""
        return not self.reason

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else repr(self)

    def _scaled(self, factor: float, unit: str) -> Bracket:
        return replace(self, lower=factor * self.lower, upper=factor * self.upper, unit=unit)

    def __repr__(self) -> str:
        size = max(abs(self.lower), abs(self.upper))
        power = int(np.clip(3 * math.floor(math.log10(size) / 3), min(_PREFIXES), max(_PREFIXES))) if size else 0
        value = self.value / 10.0**power
        half_width = self.width / 2 / 10.0**power

        decimals = int(np.clip(-math.floor(math.log10(half_width)), 0, _MOST_DECIMALS)) if half_width > 0 else 6
        # What is printed must itself hold the interval, so the rounding of the value is added, and rounded up.
        last_digits = (half_width + abs(value - round(value, decimals))) * 10**decimals
        margin = math.ceil(round(last_digits, 6)) / 10**decimals
        text = f"{value:.{decimals}f} {_PREFIXES[power]}{self.unit} ± {margin:.{decimals}f}"
        return f"{text} (not guaranteed: {self.reason})" if self.reason else text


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

    def __getitem__(self, key: tuple[str, str]) -> Bracket:
        if not (isinstance(key, tuple) and len(key) == 2 and key[0] in self.names and key[1] in self.names):
            raise _NoEntry(f"the matrix has no entry {key!r}; index it by two of: {listing(self.names)}")
        entry = self.names.index(key[0]), self.names.index(key[1])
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
