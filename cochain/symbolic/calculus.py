"""The operators of exterior calculus on symbolic forms, in any dimension and any coordinates."""

from __future__ import annotations

import functools
import operator
from typing import Any

from cochain.symbolic.expressions import as_coordinates, as_tensor, vector
from cochain.symbolic.forms import Form, basis, collected, parity, require_form
from complexes import Error


def d(w: Form) -> Form:
    """The exterior derivative.

    Examples
    --------
    >>> from cochain.symbolic import coordinates, differentials
    >>> (x, y), (dx, dy) = coordinates(2), differentials(2)
    >>> d(x * dy - y * dx)
    2 dx∧dy
    """
    symbols = require_form(w, "d").coordinates
    terms = (((a, *axes), f.diff(x)) for axes, f in w.coefficients.items() for a, x in enumerate(symbols))
    return collected(symbols, w.degree + 1, terms)


def wedge(first: Form, *others: Any) -> Form:
    """The wedge product, which is also written with ``*``."""
    return functools.reduce(operator.mul, others, require_form(first, "wedge"))


def star(w: Form, *, metric: Any = 1) -> Form:
    """The Hodge star, for which ``a ∧ ⋆b`` is the inner product of a and b times the volume form.

    Parameters
    ----------
    w
    metric
        The Riemannian metric g in the form's coordinates: a matrix, or a multiple of the identity. Declare a radius
        ``positive=True``, so that the root of det g simplifies.

    Examples
    --------
    >>> import sympy
    >>> from cochain.symbolic import differentials
    >>> r, t = sympy.symbols("r t", positive=True)
    >>> star(differentials([r, t])[0], metric=sympy.diag(1, r**2))
    r dt
    """
    import sympy

    n, k = require_form(w, "star").dim, w.degree
    g = as_tensor(metric, n, "the metric", w.coordinates)
    if (determinant := g.det().simplify()) == 0:
        raise Error("the metric is singular: its determinant is zero")
    inverse, volume, terms = g.inv(), sympy.sqrt(determinant), []
    for raised in basis(n, k):
        rest = tuple(a for a in range(n) if a not in raised)
        for axes, f in w.coefficients.items():
            minor = inverse.extract(list(raised), list(axes)).det()
            terms.append((rest, parity(raised + rest) * sympy.simplify(volume * minor) * f))
    return collected(w.coordinates, n - k, terms)


def codifferential(w: Form, *, metric: Any = 1) -> Form:
    """δ = ±⋆d⋆, the adjoint of `d`. Of a 1-form it is minus the divergence. `metric` is as for `star`."""
    n, k = require_form(w, "codifferential").dim, w.degree
    result = star(d(star(w, metric=metric)), metric=metric)
    return -result if (n * (k + 1) + 1) % 2 else result


def laplacian(w: Form, *, metric: Any = 1) -> Form:
    """dδ + δd. In Cartesian coordinates it is minus the sum of the second derivatives of each coefficient."""
    return d(codifferential(w, metric=metric)) + codifferential(d(w), metric=metric)


def interior_product(velocity: Any, w: Form) -> Form:
    """The form with a vector field, given by its components, as its first argument.

    Examples
    --------
    >>> from cochain.symbolic import differentials
    >>> dx, dy = differentials(2)
    >>> interior_product((1, 2), dx * dy)
    -2 dx + dy
    """
    v = vector(velocity, require_form(w, "interior_product").dim, "the vector field", w.coordinates)
    terms = (
        (axes[:i] + axes[i + 1 :], (-1) ** i * v[a] * f)
        for axes, f in w.coefficients.items()
        for i, a in enumerate(axes)
    )
    return collected(w.coordinates, w.degree - 1, terms)


def lie_derivative(velocity: Any, w: Form) -> Form:
    """The rate of change of a form along the flow of a vector field, by Cartan's formula ``ι d + d ι``."""
    return interior_product(velocity, d(w)) + d(interior_product(velocity, w))


def pullback(w: Form, mapping: Any, coordinates: Any) -> Form:
    """The form in other coordinates, or on a curve or a surface.

    Parameters
    ----------
    w
    mapping
        Each coordinate of `w` as an expression in the new ones.
    coordinates
        The new coordinates: a dimension, or a list of symbols. They may be the old ones.

    Examples
    --------
    >>> import sympy
    >>> from cochain.symbolic import differentials
    >>> (dx, dy), (r, t) = differentials(2), sympy.symbols("r t")
    >>> pullback(dx * dy, (r * sympy.cos(t), r * sympy.sin(t)), (r, t)).simplify()
    r dr∧dt
    """
    symbols = as_coordinates(coordinates)
    images = vector(mapping, require_form(w, "pullback").dim, "the mapping", symbols)
    steps, places = [d(Form(symbols, 0, {(): f})) for f in images], dict(zip(w.coordinates, images, strict=True))
    total = Form(symbols, w.degree, {})
    for axes, f in w.coefficients.items():
        total += wedge(Form(symbols, 0, {(): f.subs(places, simultaneous=True)}), *(steps[a] for a in axes))
    return total
