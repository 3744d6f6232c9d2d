"""Differential forms whose coefficients are sympy expressions, and their algebra."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

from cochain.cochains import PROXIES, Proxy
from cochain.metric.algebra import is_flux
from cochain.symbolic.expressions import (
    Coordinates,
    CoordinatesLike,
    Expression,
    as_coordinates,
    expression,
    is_listed,
    vector,
)
from complexes import Error
from complexes.support.arrays import whole_number
from complexes.support.console import printable
from complexes.support.errors import one_of

Indices: TypeAlias = tuple[int, ...]


def parity(indices: Indices) -> int:
    """The sign of the permutation that sorts the indices, or 0 if two are equal."""
    return math.prod((a < b) - (a > b) for a, b in itertools.combinations(indices, 2))


def basis(dim: int, k: int) -> list[Indices]:
    """The axes of each basic k-form, in lexicographic order."""
    return list(itertools.combinations(range(dim), k)) if k >= 0 else []


class Form:
    """A k-form ``Σ f_I dx^I``. Most are built from `differentials`, or by `form` from a field.

    Forms are immutable. They add and subtract, and ``*`` is the wedge product, in which an expression is a 0-form.
    ``==`` simplifies the difference, and any form may be compared with 0.

    Parameters
    ----------
    coordinates
        A dimension, or a list of symbols. Their order orients the space.
    degree : int
        The form degree k.
    coefficients
        A dict from tuples of axes, in any order, to expressions.

    Examples
    --------
    >>> from cochain.symbolic import coordinates, differentials
    >>> x, y = coordinates(2)
    >>> dx, dy = differentials(2)
    >>> (x * dy + dx) * dx
    -x dx∧dy
    >>> _ == Form(2, 2, {(1, 0): x})
    True
    """

    __array_ufunc__ = None  # So that `np.int64(2) * form` is a form.
    _op_priority = 20.0  # And so is `expression * form`.

    def __init__(self, coordinates: CoordinatesLike, degree: int, coefficients: Mapping[Indices, Expression]) -> None:
        self._coordinates = as_coordinates(coordinates)
        self._degree = whole_number(degree, "the degree")
        if not isinstance(coefficients, Mapping):
            raise Error("the coefficients must be a dict such as {(0, 1): x}; to start from a field, use form()")

        terms: dict[Indices, Expression] = {}
        for axes, value in coefficients.items():
            if not isinstance(axes, tuple) or len(axes) != degree or any(a not in range(self.dim) for a in axes):
                raise Error(f"a term of a {degree}-form needs a tuple of {degree} axes below {self.dim}, not {axes!r}")
            key = tuple(sorted(map(int, axes)))
            term = expression(value, "a coefficient", self._coordinates) * parity(tuple(map(int, axes)))
            terms[key] = terms.get(key, 0) + term

        # Only a plain 0 is dropped: to decide whether an expression is zero can take long.
        self._terms = {axes: f for axes, f in sorted(terms.items()) if not (f.is_Number and not f)}

    @property
    def coordinates(self) -> Coordinates:
        """The symbols of the space."""
        return self._coordinates

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self._coordinates)

    @property
    def degree(self) -> int:
        """The form degree k."""
        return self._degree

    @property
    def coefficients(self) -> Mapping[Indices, Expression]:
        """The terms that are not zero, by rising tuples of axes."""
        return MappingProxyType(self._terms)

    def field(self, *, proxy: Proxy = "circulation") -> Any:
        """The scalar or the vector that it stands for, as `cochain.integrate` and `cochain.flux` take it.

        This is the inverse of `form`.

        Parameters
        ----------
        proxy : "circulation" or "flux"
            Which of the two a 1-form in 2D is.

        Returns
        -------
        expression or tuple of expressions

        Examples
        --------
        >>> Form(2, 1, {(1,): 5}).field(proxy="flux")
        (5, 0)
        """
        import sympy

        parts = [self._terms.get(axes, sympy.S.Zero) for axes in basis(self.dim, self._degree)]
        if is_flux(self.dim, self._degree, one_of(proxy, PROXIES, "proxy")):
            return tuple((-1) ** i * part for i, part in enumerate(reversed(parts)))
        return parts[0] if self._degree in (0, self.dim) else tuple(parts)

    def apply(self, function: Callable[[Expression], Expression]) -> Form:
        """The form with a function, such as ``sympy.factor``, applied to each coefficient.

        Parameters
        ----------
        function : callable
            From an expression to an expression.

        Returns
        -------
        Form

        Examples
        --------
        >>> import sympy
        >>> form(1, 1, sympy.Symbol("x") ** 2 - 1).apply(sympy.factor)
        (x - 1)*(x + 1) dx
        """
        return Form(self._coordinates, self._degree, {axes: function(f) for axes, f in self._terms.items()})

    def simplify(self) -> Form:
        """The form with each coefficient simplified.

        Returns
        -------
        Form

        Examples
        --------
        >>> from sympy import Symbol, cos, sin
        >>> form(1, 1, sin(Symbol("x")) ** 2 + cos(Symbol("x")) ** 2).simplify()
        dx
        """
        return self.apply(lambda f: f.simplify())

    def subs(self, values: Mapping[Expression, Expression]) -> Form:
        """The form with values for symbols in its coefficients. To change the differentials too, use `pullback`.

        Parameters
        ----------
        values : dict
            From symbols to expressions, which are all put in at once.

        Returns
        -------
        Form

        Examples
        --------
        >>> from sympy.abc import a
        >>> form(1, 1, a**2).subs({a: 3})
        9 dx
        """
        if not isinstance(values, Mapping):
            raise Error("subs takes a dict from symbols to values")
        pairs = {
            expression(old, "a symbol", self._coordinates): expression(new, "a value") for old, new in values.items()
        }
        return self.apply(lambda f: f.subs(pairs, simultaneous=True))

    def _partner(self, other: Form | Expression) -> Form:
        """The other operand as a form in the same coordinates."""
        if not isinstance(other, Form):
            return Form(self._coordinates, 0, {(): expression(other, "what is combined with a form")})
        if list(map(str, other.coordinates)) != list(map(str, self._coordinates)):
            raise Error(f"the forms have different coordinates, {self._coordinates} and {other.coordinates}")
        return other

    def __add__(self, other: Form | Expression) -> Form:
        other = self._partner(other)
        if other.degree != self._degree:
            if not other.coefficients or not self._terms:  # Zero has every degree.
                return other if other.coefficients else self
            raise Error(f"a {self._degree}-form and a {other.degree}-form cannot be added")
        return collected(self._coordinates, self._degree, [*self._terms.items(), *other.coefficients.items()])

    __radd__ = __add__

    def __neg__(self) -> Form:
        return self.apply(lambda f: -f)

    def __sub__(self, other: Form | Expression) -> Form:
        return self + -self._partner(other)

    def __rsub__(self, other: Form | Expression) -> Form:
        return self._partner(other) - self

    def __mul__(self, other: Form | Expression) -> Form:
        other = self._partner(other)
        terms = ((a + b, f * g) for a, f in self._terms.items() for b, g in other.coefficients.items())
        return collected(self._coordinates, self._degree + other.degree, terms)

    def __rmul__(self, other: Form | Expression) -> Form:
        return self._partner(other) * self

    def __truediv__(self, divisor: Expression) -> Form:
        divisor = expression(divisor, "the divisor of a form")
        if divisor.is_zero:
            raise Error("a form cannot be divided by zero")
        return self.apply(lambda f: f / divisor)

    def __eq__(self, other: object) -> bool:
        try:
            gap = self - other
        except Error:
            return False
        return all(f.expand() == 0 or f.simplify() == 0 for f in gap.coefficients.values())

    def _text(self, show: Callable[[Expression], str], brackets: str, wedge: str, space: str) -> str:
        terms = []
        for axes, f in self._terms.items():
            product = wedge.join(f"d{show(self._coordinates[a])}" for a in axes)
            if not axes:
                terms.append(show(f))
            elif f in (1, -1):
                terms.append(product if f == 1 else f"-{product}")
            else:
                coefficient = brackets.format(show(f)) if f.is_Add else show(f)
                terms.append(coefficient + space + product)
        if not terms:
            return "0"

        rest = (f" - {term[1:].lstrip()}" if term[0] == "-" else f" + {term}" for term in terms[1:])
        return terms[0] + "".join(rest)

    def __repr__(self) -> str:
        return printable(self._text(str, "({})", "∧", " "))

    def _repr_latex_(self) -> str:
        import sympy

        return "$" + self._text(sympy.latex, r"\left({}\right)", r" \wedge ", r"\, ") + "$"


def collected(symbols: Coordinates, degree: int, terms: Iterable[tuple[Indices, Expression]]) -> Form:
    """The sum of these terms, whose axes may repeat."""
    sums: dict[Indices, Expression] = {}
    for axes, f in terms:
        sums[axes] = sums.get(axes, 0) + f
    return Form(symbols, degree, sums)


def require_form(w: object, purpose: str) -> Form:
    """`w` itself, which must be a form."""
    if not isinstance(w, Form):
        raise Error(f"{purpose} needs a Form, not a {type(w).__name__}; make one by symbolic.form(dim, k, field)")
    return w


def differentials(coordinates: CoordinatesLike) -> tuple[Form, ...]:
    """The basic 1-forms dx, dy and so on.

    Parameters
    ----------
    coordinates : int or list of symbols

    Returns
    -------
    tuple of Form
        One for each coordinate.

    Examples
    --------
    >>> differentials(3)
    (dx, dy, dz)
    """
    symbols = as_coordinates(coordinates)
    return tuple(Form(symbols, 1, {(axis,): 1}) for axis in range(len(symbols)))


def form(coordinates: CoordinatesLike, k: int, field: Any, *, proxy: Proxy = "circulation") -> Form:
    """The k-form that a scalar or a vector field stands for, by the conventions of `cochain.integrate`.

    Parameters
    ----------
    coordinates
        A dimension, or a list of symbols.
    k, field
        A scalar for degrees 0 and dim. A vector for a circulation, of degree 1, or a flux, of degree dim - 1. For any
        other degree, the components in lexicographic order.
    proxy
        Which of the two a 1-form in 2D is.

    Returns
    -------
    Form

    Raises
    ------
    complexes.Error
        If there are no forms of this degree, or the field has the wrong number of components.

    Examples
    --------
    >>> form(3, 2, (1, 2, 3))
    3 dx∧dy - 2 dx∧dz + dy∧dz
    >>> form(2, 1, (1, 2), proxy="flux")
    -2 dx + dy
    """
    symbols = as_coordinates(coordinates)
    n = len(symbols)
    if not 0 <= whole_number(k, "the degree") <= n:
        raise Error(f"there are no forms of degree {k}: the degrees run from 0 to {n}")

    axes = basis(n, k)
    across = is_flux(n, k, one_of(proxy, PROXIES, "proxy"))
    parts = vector(field if is_listed(field) else [field], len(axes), f"the field of a {k}-form")
    if across:  # Component i multiplies all the differentials but the i-th, with the sign (-1)^i.
        parts = tuple((-1) ** i * part for i, part in enumerate(parts))[::-1]
    return Form(symbols, k, dict(zip(axes, parts, strict=True)))
