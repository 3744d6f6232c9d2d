"""The reasons why a cochain has no potential, as errors that carry the numbers."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import Array, point_text
from complexes.topology.algebra.coefficients import apply_exactly


class NotClosedError(Error):
    """A cochain has no potential because its d is not zero.

    Attributes
    ----------
    cell
        The cell, one degree up, on which d is largest.
    value
        The value of d there.
    """

    def __init__(self, message: str, cell: int = -1, value: Any = None) -> None:
        super().__init__(message)
        self.cell, self.value = cell, value


class NotExactError(Error):
    """A closed cochain has no potential because its cohomology class is not zero.

    Attributes
    ----------
    periods
        Its values on the free generators of homology.
    residues, torsion
        Over the integers, its coefficients on the torsion generators of cohomology, and their orders.
    """

    def __init__(
        self, message: str, periods: Any = (), residues: tuple[int, ...] = (), torsion: tuple[int, ...] = ()
    ) -> None:
        super().__init__(message)
        self.periods, self.residues, self.torsion = np.asarray(periods), residues, torsion


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | complex) else str(value)


def _listed(texts: Sequence[str]) -> str:
    return ", ".join(texts[:8]) + f" and {len(texts) - 8} more" * (len(texts) > 8)


def _cell_text(K: ChainComplex, k: int, cell: int) -> str:
    if not isinstance(K, Mesh):
        return f"{k}-cell {cell}"
    corners = K.cover.vertices(k)[int(K.copies(k).first[np.array([cell])][0])]
    return f"{k}-cell {cell} at {point_text(K.cover.points[corners].mean(axis=0))}"


def check_vanishes(c: Cochain, offending: Array) -> None:
    """Refuse a cochain that is not zero on the cells of a subcomplex that are marked."""
    if len(cells := np.flatnonzero(offending)):
        cell = int(cells[np.argmax(np.abs(c.values[cells]))])
        raise Error(
            f"no potential vanishes on the subcomplex, because the cochain does not: it is {_text(c.values[cell])} "
            f"on {_cell_text(c.complex, c.degree, cell)}"
        )


def check_closed(K: ChainComplex, k: int, values: Array, tolerance: float, denominator: int) -> None:
    """Refuse the k-cochain ``values / denominator`` if its d is anywhere above the tolerance."""
    change = apply_exactly(K.boundary(k + 1).T, values)
    if np.abs(change).max(initial=0) > tolerance:
        cell = int(np.argmax(np.abs(change)))
        value = change[cell : cell + 1].tolist()[0]
        value = value if denominator == 1 else Fraction(value, denominator)
        advice = f", and the tolerance is {tolerance:.3g}. If that is noise in the data, raise rtol"
        raise NotClosedError(
            f"the {k}-cochain is not closed, so it has no potential: its d is {_text(value)} on "
            f"{_cell_text(K, k + 1, cell)}" + advice * (values.dtype.kind in "fc"),
            cell,
            value,
        )


def not_exact(
    k: int, rest: Array, periods: Array, residues: tuple[int, ...], torsion: tuple[int, ...], tolerance: float
) -> Error:
    """The error for a cochain that passes for closed, but of which elimination leaves `rest`."""
    advice = "cohomology_decomposition splits it into d(a) and a combination of generators"
    blocked = _listed([f"{residue} mod {order}" for residue, order in zip(residues, torsion, strict=True)])
    if rest.dtype.kind in "fc" and not np.isfinite(rest).all():
        return Error(f"the potential of the {k}-cochain overflows; scale it down, or use ring='rational'")
    if np.abs(periods).max(initial=0) > tolerance:
        reason = f"its periods on the generators of homology are {_listed([_text(p) for p in periods.tolist()])}"
        reason += f", and its residues are {blocked}" * any(residues)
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
