"""Gauss-Lobatto-Legendre (GLL) points on [-1, 1], and the nodal and edge polynomials on them.

The derivative of ``Σ fᵢ hᵢ`` is ``Σ (fᵢ - fᵢ₋₁) eᵢ``, so in these bases d is an incidence matrix at any degree.
See Gerritsma and Palha, "Spectral mimetic least-squares method for div-curl systems".
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from complexes import Error
from complexes.support.arrays import FloatArray, frozen, numbers, whole_number

MAX_DEGREE = 1000
NEWTON_STEPS = 12  # From Chebyshev's points, enough for round-off at any degree.
AT_NODE = 1e-100  # Nearer to a node than this, the barycentric formula would overflow.


def checked_degree(degree: object) -> int:
    """A polynomial degree, from 1 to `MAX_DEGREE`."""
    checked = whole_number(degree, "the degree", 1)
    if checked > MAX_DEGREE:
        raise Error(f"the degree must be at most {MAX_DEGREE}, not {degree}")
    return checked


@functools.cache
def _nodes(degree: int) -> tuple[FloatArray, FloatArray]:
    """The GLL points, and the Legendre polynomial of this degree at them."""
    x = -np.cos(np.pi * np.arange(degree + 1) / degree)
    for _ in range(NEWTON_STEPS):  # Newton's method on x L_N - L_(N-1), a multiple of (1 - x²) L_N'.
        below = np.ones_like(x)
        value = x
        for n in range(2, degree + 1):
            below, value = value, ((2 * n - 1) * x * value - (n - 1) * below) / n
        x = x - (x * value - below) / ((degree + 1) * value)
        x = (x - x[::-1]) / 2  # Keeps them exactly symmetric.
    return frozen(x), frozen(value)


def gll(degree: int) -> tuple[FloatArray, FloatArray]:
    """Return the Gauss-Lobatto-Legendre rule on [-1, 1], which is exact to degree ``2 * degree - 1``.

    Parameters
    ----------
    degree : int
        The polynomial degree N, from 1 to 1000.

    Returns
    -------
    points, weights : (degree + 1,)
        The points rise from -1 to 1.

    Raises
    ------
    complexes.Error
        If the degree is not an integer in that range.

    Examples
    --------
    >>> points, weights = gll(2)
    >>> points, 3 * weights
    (array([-1.,  0.,  1.]), array([1., 4., 1.]))
    """
    points, values = _nodes(checked_degree(degree))
    return points.copy(), 2 / (degree * (degree + 1) * values**2)


@functools.cache
def gauss(count: int) -> tuple[FloatArray, FloatArray]:
    """The Gauss-Legendre rule with this many points."""
    points, weights = legendre.leggauss(count)
    return frozen(points), frozen(weights)


@functools.cache
def _differentiation(degree: int) -> FloatArray:
    """From the values of a polynomial at the GLL points to those of its derivative."""
    points, values = _nodes(degree)
    matrix = values[:, None] / values / (points[:, None] - points + np.eye(degree + 1))
    matrix -= np.diag(matrix.sum(axis=1))  # So that the derivative of a constant is zero to round-off.
    return frozen(np.asarray(matrix))


def lagrange_polynomials(degree: int, x: ArrayLike, *, derivative: int = 0) -> FloatArray:
    """Return the nodal polynomials h₀ ... h_N at some points, or a derivative of them.

    hᵢ is 1 at GLL point i and 0 at the others. They are evaluated by the barycentric formula, which is stable at
    any degree.

    Parameters
    ----------
    degree : int
        The polynomial degree N, from 1 to 1000.
    x : array of any shape
    derivative : int
        How many times to differentiate.

    Returns
    -------
    ndarray
        Of shape ``(*x.shape, degree + 1)``.

    Raises
    ------
    complexes.Error
        If the degree is out of range, or x is not finite.

    Examples
    --------
    >>> lagrange_polynomials(2, [0.0, 0.5])
    array([[ 0.   ,  1.   ,  0.   ],
           [-0.125,  0.75 ,  0.375]])
    """
    points, legendre_values = _nodes(checked_degree(degree))
    x = numbers(x, "x")
    if not np.isfinite(x).all():
        raise Error("x must be finite, but holds NaN or an infinity")

    gaps = x[..., None] - points
    at_node = np.abs(gaps) < AT_NODE
    barycentric = 1 / (legendre_values * np.where(at_node, 1, gaps))
    terms = np.where(at_node.any(axis=-1, keepdims=True), at_node, barycentric)
    result: FloatArray = terms / terms.sum(axis=-1, keepdims=True)

    for _ in range(min(whole_number(derivative, "derivative", 0), degree)):
        result = result @ _differentiation(degree)
    return result if derivative <= degree else np.zeros_like(result)


def edge_polynomials(degree: int, x: ArrayLike) -> FloatArray:
    """Return the edge polynomials e₁ ... e_N, of degree N - 1, at some points.

    eᵢ = -(h₀ + ... + hᵢ₋₁)' has the integral 1 between GLL points i - 1 and i, and 0 between any other two.

    Parameters
    ----------
    degree : int
        The degree N of the nodal polynomials, from 1 to 1000.
    x : array of any shape

    Returns
    -------
    ndarray
        Of shape ``(*x.shape, degree)``.

    Raises
    ------
    complexes.Error
        If the degree is out of range, or x is not finite.

    Examples
    --------
    >>> edge_polynomials(2, [-1.0, 0.0])
    array([[ 1.5, -0.5],
           [ 0.5,  0.5]])
    """
    return -np.cumsum(lagrange_polynomials(degree, x, derivative=1), axis=-1)[..., :-1]


@functools.cache
def histopolation(degree: int, count: int) -> FloatArray:
    """From values at `count` Gauss points to their interpolant's integrals between neighbouring GLL points."""
    points, weights = gauss(count)
    coefficients = legendre.legvander(points, count - 1).T * weights * (np.arange(count)[:, None] + 0.5)
    antiderivatives = legendre.legval(_nodes(degree)[0], legendre.legint(coefficients))
    return frozen(np.diff(antiderivatives.T, axis=0))
