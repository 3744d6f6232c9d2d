"""The operators of exterior calculus on symbolic forms, in any dimension and any coordinates."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

from cochain.symbolic.expressions import CoordinatesLike, Expression, TensorLike, as_coordinates, as_tensor, vector
from cochain.symbolic.forms import Form, basis, collected, parity, require_form
from complexes import Error


def d(w: Form) -> Form:
    """The exterior derivative.

    Parameters
    ----------
    w : Form

    Returns
    -------
    Form
        Of one degree more.

    Examples
    --------
    >>> from cochain.symbolic import coordinates, differentials
    >>> x, y = coordinates(2)
    >>> dx, dy = differentials(2)
    >>> d(x * dy - y * dx)
    2 dx∧dy
    """
    symbols = require_form(w, "d").coordinates
    terms = (((a, *axes), f.diff(x)) for axes, f in w.coefficients.items() for a, x in enumerate(symbols))
    return collected(symbols, w.degree + 1, terms)


def wedge(first: Form, *others: Form | Expression) -> Form:
    """The wedge product, which is also written with ``*``.

    Parameters
    ----------
    first : Form
    *others : Form or expression
        An expression is a 0-form.

    Returns
    -------
    Form

    Raises
    ------
    complexes.Error
        If the forms have different coordinates.

    Examples
    --------
    >>> from cochain.symbolic import differentials
    >>> dx, dy = differentials(2)
    >>> wedge(dy, dx)
    -dx∧dy
    """
    return functools.reduce(operator.mul, others, require_form(first, "wedge"))


def star(w: Form, *, metric: TensorLike = 1) -> Form:
    """The Hodge star, for which ``a ∧ ⋆b`` is the inner product of a and b times the volume form.

    Parameters
    ----------
    w : Form
    metric
        The Riemannian metric g in the form's coordinates: a matrix, or a multiple of the identity. Declare a radius
        ``positive=True``, so that the root of det g simplifies.

    Returns
    -------
    Form
        Of degree n - k.

    Raises
    ------
    complexes.Error
        If the metric is singular or not symmetric.

    Examples
    --------
    >>> import sympy
    >>> from cochain.symbolic import differentials
    >>> r, t = sympy.symbols("r t", positive=True)
    >>> star(differentials([r, t])[0], metric=sympy.diag(1, r**2))
    r dt
    """
    import sympy

    n = require_form(w, "star").dim
    k = w.degree
    g = as_tensor(metric, n, "the metric", w.coordinates)
    determinant = g.det().simplify()
    if determinant == 0:
        raise Error("the metric is singular: its determinant is zero")
    inverse = g.inv()
    volume = sympy.sqrt(determinant)

    # Minors of g⁻¹ raise the indices of the form. Each raised component then goes to the axes that it lacks.
    terms = []
    for raised in basis(n, k):
        rest = tuple(a for a in range(n) if a not in raised)
        for axes, f in w.coefficients.items():
            minor = inverse.extract(list(raised), list(axes)).det()
            terms.append((rest, parity(raised + rest) * sympy.simplify(volume * minor) * f))
    return collected(w.coordinates, n - k, terms)


def codifferential(w: Form, *, metric: TensorLike = 1) -> Form:
    """δ = ±⋆d⋆, the adjoint of `d`. Of a 1-form it is minus the divergence.

    Parameters
    ----------
    w, metric
        As for `star`.

    Returns
    -------
    Form
        Of one degree less.

    Examples
    --------
    >>> from cochain.symbolic import coordinates, form
    >>> codifferential(form(2, 1, coordinates(2)))
    -2
    """
    n = require_form(w, "codifferential").dim
    k = w.degree
    result = star(d(star(w, metric=metric)), metric=metric)
    return -result if (n * (k + 1) + 1) % 2 else result


def laplacian(w: Form, *, metric: TensorLike = 1) -> Form:
    """dδ + δd. In Cartesian coordinates it is minus the sum of the second derivatives of each coefficient.

    Parameters
    ----------
    w, metric
        As for `star`.

    Returns
    -------
    Form
        Of the same degree.

    Examples
    --------
    >>> from cochain.symbolic import coordinates, form
    >>> x, y = coordinates(2)
    >>> laplacian(form(2, 0, x**2 * y))
    -2*y
    """
    return d(codifferential(w, metric=metric)) + codifferential(d(w), metric=metric)


def interior_product(velocity: Sequence[Expression], w: Form) -> Form:
    """The form with a vector field, given by its components, as its first argument.

    Parameters
    ----------
    velocity : list of expressions
        A component for each coordinate.
    w : Form

    Returns
    -------
    Form
        Of one degree less.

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


def lie_derivative(velocity: Sequence[Expression], w: Form) -> Form:
    """The rate of change of a form along the flow of a vector field, by Cartan's formula ``ι d + d ι``.

    Parameters
    ----------
    velocity, w
        As for `interior_product`.

    Returns
    -------
    Form
        Of the same degree.

    Examples
    --------
    A uniform expansion makes areas grow:

    >>> from cochain.symbolic import coordinates, form
    >>> lie_derivative(coordinates(2), form(2, 2, 1))
    2 dx∧dy
    """
    return interior_product(velocity, d(w)) + d(interior_product(velocity, w))


def pullback(w: Form, mapping: Sequence[Expression], coordinates: CoordinatesLike) -> Form:
    """The form in other coordinates, or on a curve or a surface.

    Parameters
    ----------
    w : Form
    mapping
        Each coordinate of `w` as an expression in the new ones.
    coordinates
        The new coordinates: a dimension, or a list of symbols. They may be the old ones.

    Returns
    -------
    Form
        Of the same degree, in the new coordinates.

    Raises
    ------
    complexes.Error
        If the mapping does not have a component for each coordinate of `w`.

    Examples
    --------
    >>> import sympy
    >>> from cochain.symbolic import differentials
    >>> dx, dy = differentials(2)
    >>> r, t = sympy.symbols("r t")
    >>> pullback(dx * dy, (r * sympy.cos(t), r * sympy.sin(t)), (r, t)).simplify()
    r dr∧dt
    """
    symbols = as_coordinates(coordinates)
    images = vector(mapping, require_form(w, "pullback").dim, "the mapping", symbols)
    substitution = dict(zip(w.coordinates, images, strict=True))
    new_differentials = [d(Form(symbols, 0, {(): image})) for image in images]

    total = Form(symbols, w.degree, {})
    for axes, f in w.coefficients.items():
        coefficient = Form(symbols, 0, {(): f.subs(substitution, simultaneous=True)})
        total += wedge(coefficient, *(new_differentials[a] for a in axes))
    return total
