"""Gauss-Lobatto-Legendre (GLL) points on [-1, 1], and the nodal and edge polynomials on them.

The derivative of ``Σ fᵢ hᵢ`` is ``Σ (fᵢ - fᵢ₋₁) eᵢ``, so in these bases d is an incidence matrix at any degree.
See Gerritsma and Palha, "Spectral mimetic least-squares method for div-curl systems".
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from complexes import Error
from complexes.support.arrays import Array, frozen, numbers, whole_number

MAX_DEGREE = 1000


def checked_degree(degree: Any) -> int:
    """A polynomial degree, from 1 to `MAX_DEGREE`."""
    if whole_number(degree, "the degree", 1) > MAX_DEGREE:
        raise Error(f"the degree must be at most {MAX_DEGREE}, not {degree}")
    return int(degree)


@functools.cache
def _nodes(degree: int) -> tuple[Array, Array]:
    """The GLL points, and the Legendre polynomial of this degree at them."""
    x = -np.cos(np.pi * np.arange(degree + 1) / degree)
    for _ in range(12):  # Newton's method on x L_N - L_(N-1), a multiple of (1 - x²) L_N'.
        below, value = np.ones_like(x), x
        for n in range(2, degree + 1):
            below, value = value, ((2 * n - 1) * x * value - (n - 1) * below) / n
        x = x - (x * value - below) / ((degree + 1) * value)
        x = (x - x[::-1]) / 2
    return frozen(x), frozen(value)


def gll(degree: int) -> tuple[Array, Array]:
    """The ``degree + 1`` GLL points in rising order, and their weights, exact to degree ``2 * degree - 1``.

    Examples
    --------
    >>> points, weights = gll(2)
    >>> points, 3 * weights
    (array([-1.,  0.,  1.]), array([1., 4., 1.]))
    """
    points, values = _nodes(checked_degree(degree))
    return points.copy(), 2 / (degree * (degree + 1) * values**2)


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre rule with this many points."""
    points, weights = legendre.leggauss(count)
    return frozen(points), frozen(weights)


@functools.cache
def _differentiation(degree: int) -> Array:
    points, values = _nodes(degree)
    matrix = values[:, None] / values / (points[:, None] - points + np.eye(degree + 1))
    matrix -= np.diag(matrix.sum(axis=1))  # So that the derivative of a constant is zero to round-off.
    return frozen(np.asarray(matrix))


def lagrange_polynomials(degree: int, x: Any, *, derivative: int = 0) -> Array:
    """The nodal polynomials h₀ ... h_N, or a derivative of them, with shape ``(*x.shape, degree + 1)``.

    hᵢ is 1 at GLL point i and 0 at the others. They are evaluated by the barycentric formula, which is stable at
    any degree.

    Examples
    --------
    >>> lagrange_polynomials(2, [0.0, 0.5])
    array([[ 0.   ,  1.   ,  0.   ],
           [-0.125,  0.75 ,  0.375]])
    """
    (points, values), x = _nodes(checked_degree(degree)), numbers(x, "x")
    if not np.isfinite(x).all():
        raise Error("x must be finite, but holds NaN or an infinity")
    gaps = x[..., None] - points
    at_node = np.abs(gaps) < 1e-100
    terms = np.where(at_node.any(axis=-1, keepdims=True), at_node, 1 / (values * np.where(at_node, 1, gaps)))
    result: Array = terms / terms.sum(axis=-1, keepdims=True)
    for _ in range(min(whole_number(derivative, "derivative", 0), degree)):
        result = result @ _differentiation(degree)
    return result if derivative <= degree else np.zeros_like(result)


def edge_polynomials(degree: int, x: Any) -> Array:
    """The edge polynomials e₁ ... e_N, of degree N - 1, with shape ``(*x.shape, degree)``.

    eᵢ = -(h₀ + ... + hᵢ₋₁)' has the integral 1 between GLL points i - 1 and i, and 0 between any other two.

    Examples
    --------
    >>> edge_polynomials(2, [-1.0, 0.0])
    array([[ 1.5, -0.5],
           [ 0.5,  0.5]])
    """
    return -np.cumsum(lagrange_polynomials(degree, x, derivative=1), axis=-1)[..., :-1]


@functools.cache
def histopolation(degree: int, count: int) -> Array:
    """From values at `count` Gauss points to their interpolant's integrals between neighbouring GLL points."""
    points, weights = gauss(count)
    coefficients = legendre.legvander(points, count - 1).T * weights * (np.arange(count)[:, None] + 0.5)
    return frozen(np.diff(legendre.legval(_nodes(degree)[0], legendre.legint(coefficients)).T, axis=0))
