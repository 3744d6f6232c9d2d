"""Gauss-Lobatto-Legendre (GLL) points on [-1, 1], and the nodal and edge polynomials on them, exactly.

The points are the roots of ``q = (x² - 1) L_N'``, and the nodal polynomial of the root r is
``q(x) / ((x - r) q'(r))``. Dividing modulo the minimal polynomial of r leaves no root in a denominator. See Gerritsma
and Palha, "Spectral mimetic least-squares method for div-curl systems".
"""

from __future__ import annotations

import functools

from cochain.symbolic.expressions import Expression, Matrix, coordinates, expression
from complexes import Error
from complexes.support.arrays import whole_number

MAX_DEGREE = 12
#: Up to this degree the points are square roots.
MAX_RADICAL_DEGREE = 6


@functools.cache
def _nodal(degree: int) -> tuple[tuple[Expression, Expression], ...]:
    """Each point, in rising order, with its polynomial in x."""
    import sympy

    (x,) = coordinates(1)
    r = sympy.Dummy("r")
    q = sympy.expand((x**2 - 1) * sympy.legendre(degree, x).diff(x))
    quotient = sympy.cancel((q - q.subs(x, r)) / (x - r))  # q(x) / (x - r), where r is a root.
    slope = q.diff(x).subs(x, r)

    pairs = []
    _, factors = sympy.factor_list(q)
    for factor, _ in factors:
        minimal = factor.subs(x, r)
        h = sympy.rem(sympy.expand(quotient * sympy.invert(slope, minimal, r)), minimal, r)
        roots = sympy.roots(factor, x) if sympy.degree(factor, x) <= 4 else sympy.real_roots(factor)
        pairs += [(root, sympy.expand(h.subs(r, root))) for root in roots]
    return tuple(sorted(pairs, key=lambda pair: float(pair[0])))


def _checked(degree: int) -> int:
    if whole_number(degree, "the degree", 1) > MAX_DEGREE:
        raise Error(f"exact polynomials go up to degree {MAX_DEGREE}, not {degree}; spectral has them at any degree")
    return int(degree)


def _at(polynomials: list[Expression], x: Expression) -> tuple[Expression, ...]:
    import sympy

    (symbol,) = coordinates(1)
    if x is None:
        return tuple(sympy.collect(f, symbol) for f in polynomials)
    return tuple(f.subs(symbol, expression(x, "x")).expand() for f in polynomials)


def gll_points(degree: int) -> tuple[Expression, ...]:
    """The ``degree + 1`` GLL points, rising. They are square roots up to degree 6, and ``CRootOf`` above it.

    Parameters
    ----------
    degree : int
        The polynomial degree N, from 1 to 12.

    Returns
    -------
    tuple of N + 1 expressions

    Raises
    ------
    complexes.Error
        If the degree is out of that range.

    Examples
    --------
    >>> gll_points(3)
    (-1, -sqrt(5)/5, sqrt(5)/5, 1)
    """
    return tuple(point for point, _ in _nodal(_checked(degree)))


def lagrange_polynomials(degree: int, x: Expression = None) -> tuple[Expression, ...]:
    """h₀ ... h_N, each 1 at its own GLL point and 0 at the others, in the symbol x or at the given `x`.

    Parameters
    ----------
    degree : int
        As for `gll_points`.
    x : expression, optional

    Returns
    -------
    tuple of N + 1 expressions

    Examples
    --------
    >>> lagrange_polynomials(2)
    (x**2/2 - x/2, 1 - x**2, x**2/2 + x/2)
    """
    return _at([h for _, h in _nodal(_checked(degree))], x)


def edge_polynomials(degree: int, x: Expression = None) -> tuple[Expression, ...]:
    """e₁ ... e_N, where eᵢ = -(h₀ + ... + hᵢ₋₁)' integrates to 1 between points i - 1 and i, and to 0 between others.

    Parameters
    ----------
    degree, x
        As for `lagrange_polynomials`.

    Returns
    -------
    tuple of N expressions

    Examples
    --------
    >>> edge_polynomials(2)
    (1/2 - x, x + 1/2)
    """
    slopes = [h.diff(*coordinates(1)) for _, h in _nodal(_checked(degree))]
    return _at([-sum(slopes[: i + 1]) for i in range(degree)], x)


def gll_inner_product(degree: int, k: int) -> Matrix:
    """The exact mass matrix on [-1, 1] of the nodal polynomials, for k = 0, or of the edge polynomials, for k = 1.

    Those of a square or a cube are Kronecker products of the two.

    Parameters
    ----------
    degree : int
        The polynomial degree N, from 1 to 6.
    k : int
        The form degree, 0 or 1.

    Returns
    -------
    sympy matrix, (N + 1 - k, N + 1 - k)

    Raises
    ------
    complexes.Error
        If either degree is out of range.

    Examples
    --------
    >>> gll_inner_product(2, 1).tolist()
    [[7/6, -1/6], [-1/6, 7/6]]
    """
    import sympy

    if whole_number(k, "k") not in (0, 1):
        raise Error(f"on a line k is 0 or 1, not {k}")
    if _checked(degree) > MAX_RADICAL_DEGREE:
        raise Error(
            f"above degree {MAX_RADICAL_DEGREE} the entries are no square roots; use spectral.Space for degree {degree}"
        )

    # The coefficients of the polynomials, on either side of the integrals of the powers x^(i + j).
    (x,) = coordinates(1)
    functions = edge_polynomials(degree) if k else lagrange_polynomials(degree)
    size = len(functions)
    table = sympy.Matrix([[f.expand().coeff(x, power) for power in range(size)] for f in functions])
    moments = sympy.Matrix(size, size, lambda i, j: 0 if (i + j) % 2 else sympy.Rational(2, i + j + 1))
    return sympy.ImmutableMatrix((table * moments * table.T).applyfunc(sympy.expand))
