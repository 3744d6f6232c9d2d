"""Spline chains in exact symbolic form, for reading, teaching and designing new schemes.

See Schroeder, Roy Chowdhury and Shinar, "Local divergence-free polynomial interpolation on MAC grids".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from complexes.support.arrays import whole_number
from complexes.support.errors import Error, one_of
from remap.mac.splines import MIXTURES, ROOTS, lowest_degree


def spline_child(pieces: Sequence[Any]) -> tuple[Any, ...]:
    """The blending functions of the next spline in a chain.

    The child S of R satisfies S_i' = R_(i-1) - R_i. Continuity and compact support fix the constants.

    Parameters
    ----------
    pieces : sequence of sympy polynomials in one symbol, or numbers
        The blending functions of R on [0, 1].

    Returns
    -------
    tuple of sympy expressions
        One more than were given, in the same symbol, or in ``Symbol("x")`` if all were constant.

    Raises
    ------
    complexes.Error
        If the pieces are not polynomials in one symbol.

    Examples
    --------
    >>> spline_child([1])
    (1 - x, x)
    """
    import sympy

    try:
        parent = [sympy.sympify(piece, strict=True) for piece in pieces]  # Strict: text is refused.
        (x,) = set().union(*(piece.free_symbols for piece in parent)) or {sympy.Symbol("x")}
        parent = [sympy.Poly(piece, x) for piece in parent]
    except (TypeError, ValueError, sympy.BasePolynomialError):
        parent = []
    if not parent:
        raise Error(f"pieces must be a sequence of sympy polynomials in one symbol, not {pieces!r}")

    # Each piece ends, at x = 1, where the one before it begins.
    zero = sympy.Poly(0, x)
    children = [zero]
    for before, here in zip([zero, *parent], [*parent, zero], strict=True):
        primitive = (before - here).integrate()
        children.append(primitive - primitive.eval(1) + children[-1].eval(0))
    return tuple(piece.as_expr() for piece in children[1:])


def spline_chain(name: str, degree: int) -> tuple[Any, ...]:
    """The blending functions of one spline of the paper's chains, exactly.

    Blending function i, a polynomial in ``sympy.Symbol("x")`` on [0, 1], is the weight of sample i.

    Parameters
    ----------
    name : {"B", "C", "D", "F", "G", "H"}
        The chain. "B" holds the B-splines.
    degree : int
        The degree of the spline. The chains start at B⁰, C², D², F⁴, G⁴ and H³ and never end.

    Returns
    -------
    tuple of sympy expressions

    Raises
    ------
    complexes.Error
        If there is no such chain, or it starts above this degree.

    Examples
    --------
    >>> spline_chain("B", 2)
    (x**2/2 - x + 1/2, -x**2 + x + 1/2, x**2/2)
    """
    import sympy

    lowest = lowest_degree(one_of(name, [*ROOTS, *MIXTURES], "the chain's name"))
    degree = whole_number(degree, f"the degree in chain {name}", lowest)

    if name in ROOTS:
        pieces = tuple(sympy.Poly(piece[::-1], sympy.Symbol("x")).as_expr() for piece in ROOTS[name])
    else:
        parts = [[weight * piece for piece in spline_chain(chain, n)] for weight, chain, n in MIXTURES[name]]
        pieces = tuple(sympy.Add(*column) for column in zip(*parts, strict=True))
    for _ in range(degree - lowest):
        pieces = spline_child(pieces)
    return pieces
