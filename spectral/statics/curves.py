"""The B-H curve of a material that saturates.

H(B) is a monotone cubic through the table, with the slopes of Fritsch and Butland, "A method for constructing local
monotone piecewise cubic interpolants". The energy is its exact integral, and B(H) its exact inverse: with a second
spline for B(H), the energy and the coenergy would not be conjugate, and their gap would bound nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from complexes import Error
from complexes.io.atomic import FilePath
from complexes.support.arrays import EPS, FloatArray, frozen, numbers
from complexes.support.compiled import kernel
from complexes.support.threads import over_range
from spectral.statics.curve_files import read_table
from spectral.statics.units import MU_0

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A cubic rises strictly if the slopes at its ends are between 0 and 3 times that of its chord.
LEAST_END_SLOPE = 0.25
GREATEST_END_SLOPE = 2.9
ABSURD_POLARISATION = 100  # In tesla. Iron-cobalt, the strongest, reaches 2.4.
MAX_INVERSE_STEPS = 80


class BHCurve:
    """The magnetisation curve of an isotropic material without hysteresis, to give as a permeability.

    H(B) is a monotone cubic through the points. Beyond the last it goes on as in a vacuum, with dB/dH = μ₀, so the
    table should reach saturation. Brackets are for this curve.

    Parameters
    ----------
    B : (n,)
        Flux densities in tesla, rising. The point (0, 0) is added if it is missing.
    H : (n,)
        Field strengths in A/m, rising.

    Attributes
    ----------
    B, H : (points,)
        The table, from (0, 0).

    Raises
    ------
    complexes.Error
        If the curve does not rise, or cannot be in these units.

    Examples
    --------
    >>> steel = BHCurve(B=[0.5, 1.0, 1.5, 2.0], H=[285, 555, 2130, 26300])
    >>> steel.field_strength([1.0, 1.5]).tolist()
    [555.0, 2130.0]
    >>> steel.flux_density(26300).item()
    2.0
    """

    def __init__(self, *, B: ArrayLike, H: ArrayLike) -> None:
        b = numbers(B, "B")
        h = numbers(H, "H")
        if b.ndim != 1 or b.shape != h.shape:
            raise Error(f"B and H must be lists of the same length, but their shapes are {b.shape} and {h.shape}")
        _check_table(b, h, [f"row {row}" for row in range(len(b))])

        first = 0 if b[0] else 1
        self.B = frozen(np.append(0.0, b[first:]))
        self.H = frozen(np.append(0.0, h[first:]))

        # Each row holds the coefficients of one piece, in rising powers of the distance from its start.
        self._cubics = _cubics(self.B, self.H)
        self._derivatives = self._cubics[:, 1:] * np.arange(1, 4)
        self._integrals = _integrals(self.B, self._cubics)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a curve from a table in a CSV or text file.

        The header names the columns, in any order, and may give their units: T, mT, G or kG, and A/m, kA/m, A/cm or
        Oe. They are T and A/m if it gives none. A column of the polarisation J may stand for B. Titles, comments,
        further columns and decimal commas are allowed. With no header, the column that stays below 5 is B.

        Parameters
        ----------
        path

        Returns
        -------
        BHCurve

        Raises
        ------
        complexes.Error
            With the line at fault, if the curve does not rise or the table could be read in two ways.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "steel.csv")
        ...     _ = path.write_text("H (kA/m);B (T)\\n0,5;1,0\\n2,1;1,5")
        ...     BHCurve.read(path)
        BHCurve(3 points, to 1.5 T at 2100 A/m)
        """
        table = read_table(path)
        try:
            _check_table(table.B, table.H, [f"line {line}" for line in table.lines])
        except Error as fault:
            raise Error(f"{path}: {fault}") from None
        return cls(B=table.B, H=table.H)

    def field_strength(self, b: ArrayLike) -> FloatArray:
        """Return H(B).

        Parameters
        ----------
        b
            Magnitudes of B in tesla, of any shape.

        Returns
        -------
        array
            In A/m.

        Examples
        --------
        >>> BHCurve(B=[1], H=[500]).field_strength(1).item()
        500.0
        """
        return _at(_evaluate, b, self.B, self._cubics)

    def slope(self, b: ArrayLike) -> FloatArray:
        """Return dH/dB, which is positive everywhere.

        Parameters
        ----------
        b
            Magnitudes of B in tesla, of any shape.

        Returns
        -------
        array
            In m/H.

        Examples
        --------
        >>> BHCurve(B=[1], H=[500]).slope(0).item()
        500.0
        """
        return _at(_evaluate, b, self.B, self._derivatives)

    def energy_density(self, b: ArrayLike) -> FloatArray:
        """Return ``∫ H dB``, from zero.

        Parameters
        ----------
        b
            Magnitudes of B in tesla, of any shape.

        Returns
        -------
        array
            In J/m³.

        Examples
        --------
        >>> BHCurve(B=[1], H=[500]).energy_density(1).item()
        250.0
        """
        return _at(_evaluate, b, self.B, self._integrals)

    def flux_density(self, h: ArrayLike) -> FloatArray:
        """Return B(H), which undoes `field_strength` to round-off.

        Parameters
        ----------
        h
            Magnitudes of H in A/m, of any shape.

        Returns
        -------
        array
            In tesla.

        Examples
        --------
        >>> BHCurve(B=[1], H=[500]).flux_density(250).item()
        0.5
        """
        return _at(_invert, h, self.B, self.H, self._cubics)

    def plot(self, *, ax: Axes | None = None, label: str | None = None) -> Axes:
        """Draw the points and the curve through them, with H on a logarithmic axis.

        Parameters
        ----------
        ax, label
            Several curves may share the axes, each with its label. By default they are those of a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> BHCurve(B=[1, 2], H=[500, 26000]).plot().get_ylabel()
        'B in T'
        """
        from cochain.plot.canvas import axis_for

        ax = cast("Axes", axis_for(ax))
        h = np.geomspace(self.H[1] / 2, 2 * self.H[-1], 400)
        (line,) = ax.semilogx(h, self.flux_density(h), label=label)
        ax.plot(self.H[1:], self.B[1:], "o", color=line.get_color(), markersize=3)
        ax.set(xlabel="H in A/m", ylabel="B in T")
        ax.grid(visible=True, alpha=0.3)
        if label is not None:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        return f"BHCurve({len(self.B)} points, to {self.B[-1]:g} T at {self.H[-1]:g} A/m)"


def _check_table(b: FloatArray, h: FloatArray, rows: list[str]) -> None:
    """Refuse what is no magnetisation curve. `rows` says what to call each point."""

    def point(i: Any) -> str:
        return f"{rows[i]} has B = {b[i]:g} T and H = {h[i]:g} A/m"

    is_valid = np.isfinite(b) & np.isfinite(h) & (b >= 0) & (h >= 0)
    if not is_valid.all():
        raise Error(f"a B-H curve needs finite values that are not negative, but {point(np.argmin(is_valid))}")
    if not b.any() and not h.any():
        raise Error("a B-H curve needs at least one point besides (0, 0)")
    if (b[0] == 0) != (h[0] == 0):
        raise Error(f"a B-H curve must pass through (0, 0), with no remanence or hysteresis, but {point(0)}")

    rises = (np.diff(b) > 0) & (np.diff(h) > 0)
    if not rises.all():
        before = np.argmin(rises)
        raise Error(f"B and H must both rise, but {point(before + 1)}, and {point(before)}")

    polarisation = b[-1] - MU_0 * h[-1]
    if polarisation > ABSURD_POLARISATION:
        raise Error(f"{point(-1)}, which no material reaches. Are the two exchanged, or is B in mT or gauss?")
    if polarisation < -b[-1]:
        raise Error(f"{point(-1)}, which is far less flux than in a vacuum. Are they in other units?")


def _end_slope(widths: FloatArray, chords: FloatArray) -> float:
    """That of the parabola through the three nearest points, within limits. The pieces are listed from this end."""
    if len(chords) == 1:
        return float(chords[0])
    slope = chords[0] + (chords[0] - chords[1]) * widths[0] / (widths[0] + widths[1])
    return float(np.clip(slope, LEAST_END_SLOPE * chords[0], GREATEST_END_SLOPE * chords[0]))


def _cubics(b: FloatArray, h: FloatArray) -> FloatArray:
    """The pieces of H(B). The last is the straight line beyond the table."""
    widths = np.diff(b)
    chords = np.diff(h) / widths

    # A weighted harmonic mean of two chords is less than three times either.
    left_weights = widths[:-1] + 2 * widths[1:]
    right_weights = 2 * widths[:-1] + widths[1:]
    inner = (left_weights + right_weights) / (left_weights / chords[:-1] + right_weights / chords[1:])

    # A table that reaches saturation joins the straight line with no kink.
    is_saturated = GREATEST_END_SLOPE * chords[-1] >= 1 / MU_0
    last = 1 / MU_0 if is_saturated else _end_slope(widths[::-1], chords[::-1])
    starts = np.append(_end_slope(widths, chords), inner)
    ends = np.append(inner, last)

    squares = (3 * chords - 2 * starts - ends) / widths
    cubes = (starts + ends - 2 * chords) / widths**2
    return np.vstack([np.column_stack([h[:-1], starts, squares, cubes]), [h[-1], 1 / MU_0, 0, 0]])


def _integrals(b: FloatArray, cubics: FloatArray) -> FloatArray:
    """The pieces of ``∫ H dB``."""
    powers = np.arange(1, 5)
    coefficients = cubics / powers
    areas = (coefficients[:-1] * np.diff(b)[:, None] ** powers).sum(axis=1)
    return np.column_stack([np.append(0, np.cumsum(areas)), coefficients])


def _at(loop: Callable[..., None], magnitudes: ArrayLike, *tables: FloatArray) -> FloatArray:
    """Run one of the kernels below on an array of any shape."""
    x = numbers(magnitudes, "the magnitudes")
    if x.size and x.min() < 0:
        raise Error(f"a B-H curve takes magnitudes, which are not negative, but one is {x.min():g}")
    values = np.empty(x.size)
    over_range(loop, x.size, frozen(x.ravel()), values, *tables)
    return values.reshape(x.shape)


@kernel(inline="always")
def _piece(knots: FloatArray, x: float) -> int:
    """The last knot that is not above x."""
    low = 0
    count = len(knots)
    while count > 1:
        half = count // 2
        low = low + half if knots[low + half] <= x else low
        count -= half
    return low


@kernel()
def _evaluate(start: int, stop: int, x: FloatArray, values: FloatArray, knots: FloatArray, pieces: FloatArray) -> None:
    """Write into `values` a piecewise polynomial, whose `pieces` are (knots, degree + 1)."""
    for i in range(start, stop):
        piece = _piece(knots, x[i])
        t = x[i] - knots[piece]
        total = 0.0
        for power in range(pieces.shape[1] - 1, -1, -1):
            total = total * t + pieces[piece, power]
        values[i] = total


@kernel()
def _invert(
    start: int, stop: int, h: FloatArray, b: FloatArray, b_knots: FloatArray, h_knots: FloatArray, cubics: FloatArray
) -> None:
    """Write into `b` where the (knots, 4) `cubics` equal `h`, by Newton's method kept inside a shrinking interval."""
    for i in range(start, stop):
        piece = _piece(h_knots, h[i])
        rise = h[i] - h_knots[piece]
        c1, c2, c3 = cubics[piece, 1], cubics[piece, 2], cubics[piece, 3]
        if piece == len(h_knots) - 1:
            b[i] = b_knots[piece] + rise / c1
            continue

        low = 0.0
        high = b_knots[piece + 1] - b_knots[piece]
        t = high * rise / (h_knots[piece + 1] - h_knots[piece])
        for _ in range(MAX_INVERSE_STEPS):
            excess = t * (c1 + t * (c2 + t * c3)) - rise
            step = excess / (c1 + t * (2 * c2 + 3 * t * c3))
            if excess > 0:
                high = t
            else:
                low = t
            t -= step
            if not step**2 > EPS * t**2 / 100:  # The next step would be below round-off.
                break
            if not low < t < high:
                t = (low + high) / 2
        b[i] = b_knots[piece] + t
