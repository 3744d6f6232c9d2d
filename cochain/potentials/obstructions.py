"""The reasons why a cochain has no potential, as errors that carry the numbers."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import Cochain
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import BoolArray, NumberArray, point_text
from complexes.topology.algebra.coefficients import apply_exactly

MAX_LISTED = 8  # Numbers in one message.


class NotClosedError(Error):
    """A cochain has no potential because its d is not zero.

    Attributes
    ----------
    cell
        The cell, one degree up, on which d is largest.
    value
        The value of d there.

    Examples
    --------
    >>> import cochain, complexes
    >>> spin = cochain.integrate(complexes.grid((1, 1)), 1, lambda x, y: (-y, x))
    >>> try:
    ...     cochain.potential(spin)
    ... except NotClosedError as error:
    ...     print(error.cell, round(error.value, 12))
    0 2.0
    """

    def __init__(self, message: str, cell: int = -1, value: Any = None) -> None:
        super().__init__(message)
        self.cell = cell
        self.value = value


class NotExactError(Error):
    """A closed cochain has no potential because its cohomology class is not zero.

    Attributes
    ----------
    periods
        Its values on the free generators of homology.
    residues, torsion
        Over the integers, its coefficients on the torsion generators of cohomology, and their orders.

    Examples
    --------
    >>> import cochain, complexes
    >>> try:
    ...     cochain.potential(Cochain(complexes.grid(3, periodic=True), 1, [1, 2, 4]))
    ... except NotExactError as error:
    ...     print(error.periods)
    [7.]
    """

    def __init__(
        self, message: str, periods: ArrayLike = (), residues: tuple[int, ...] = (), torsion: tuple[int, ...] = ()
    ) -> None:
        super().__init__(message)
        self.periods = np.asarray(periods)
        self.residues = residues
        self.torsion = torsion


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | complex) else str(value)


def _listed(texts: Sequence[str]) -> str:
    shown = ", ".join(texts[:MAX_LISTED])
    return f"{shown} and {len(texts) - MAX_LISTED} more" if len(texts) > MAX_LISTED else shown


def _cell_text(K: ChainComplex, k: int, cell: int) -> str:
    if not isinstance(K, Mesh):
        return f"{k}-cell {cell}"
    (in_cover,) = K.copies(k).first[np.array([cell])]
    corners = K.cover.vertices(k)[int(in_cover)]
    return f"{k}-cell {cell} at {point_text(K.cover.points[corners].mean(axis=0))}"


def check_vanishes(c: Cochain, offending: BoolArray) -> None:
    """Raise `Error` if any cell is marked as one of the subcomplex on which the cochain is not zero."""
    cells = np.flatnonzero(offending)
    if len(cells):
        cell = int(cells[np.argmax(np.abs(c.values[cells]))])
        raise Error(
            f"no potential vanishes on the subcomplex, because the cochain does not: it is {_text(c.values[cell])} "
            f"on {_cell_text(c.complex, c.degree, cell)}"
        )


def check_closed(K: ChainComplex, k: int, values: NumberArray, tolerance: float, denominator: int) -> None:
    """Raise `NotClosedError` if d of the k-cochain ``values / denominator`` is anywhere above the tolerance."""
    derivative = apply_exactly(K.boundary(k + 1).T, values)
    if np.abs(derivative).max(initial=0) > tolerance:
        cell = int(np.argmax(np.abs(derivative)))
        value = derivative.item(cell)
        if denominator != 1:
            value = Fraction(value, denominator)

        message = (
            f"the {k}-cochain is not closed, so it has no potential: its d is {_text(value)} on "
            f"{_cell_text(K, k + 1, cell)}"
        )
        if values.dtype.kind in "fc":
            message += f", and the tolerance is {tolerance:.3g}. If that is noise in the data, raise rtol"
        raise NotClosedError(message, cell, value)


def not_exact(
    k: int,
    rest: NumberArray,
    periods: NumberArray,
    residues: tuple[int, ...],
    torsion: tuple[int, ...],
    tolerance: float,
) -> Error:
    """The error for a cochain that passes for closed, but of which elimination leaves `rest`."""
    if rest.dtype.kind in "fc" and not np.isfinite(rest).all():
        return Error(f"the potential of the {k}-cochain overflows; scale it down, or use ring='rational'")

    advice = "cohomology_decomposition splits it into d(a) and a combination of generators"
    blocked = _listed([f"{residue} mod {order}" for residue, order in zip(residues, torsion, strict=True)])
    if np.abs(periods).max(initial=0) > tolerance:
        reason = f"its periods on the generators of homology are {_listed([_text(p) for p in periods.tolist()])}"
        if any(residues):
            reason += f", and its residues are {blocked}"
    elif any(residues):
        reason = f"it has no period, but torsion leaves the residues {blocked}"
        advice = f"With ring='rational' it has one, and {advice}"
    else:
        cell = int(np.argmax(np.abs(rest)))
        return Error(
            f"the {k}-cochain has no potential to within {tolerance:.3g}: its d is below that on each cell, but "
            f"adds up to a misfit of {abs(rest[cell]):.3g} on {k}-cell {cell}. Raise rtol to accept that"
        )
    message = f"the {k}-cochain is closed but not exact, so it has no potential: {reason}. {advice}"
    return NotExactError(message, periods, residues, torsion)
