"""Orthonormal polynomials on the reference simplex, which has its vertices at 0 and at the unit vectors.

Every polynomial of this package is stored by its coefficients in these *modes* (Dubiner, "Spectral methods on
triangles and other domains"). They are listed by rising degree, so the modes of a lower degree come first.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from cochain.fields.quadrature import simplex_rule
from complexes.support.arrays import Array, FloatArray, IntArray, frozen
from spectral.polynomials import gll

# So small that the imaginary part of f(x + i·STEP) is STEP·f'(x) to round-off.
_COMPLEX_STEP = 1e-40


def mode_count(dim: int, degree: int) -> int:
    """The dimension of the polynomials of this degree."""
    return math.comb(dim + degree, dim)


def barycentric(xi: Array) -> Array:
    """Turn ``(..., dim)`` reference coordinates into ``(..., dim + 1)`` barycentric ones."""
    return np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)


def barycentric_gradients(dim: int) -> FloatArray:
    """``(dim + 1, dim)``: the gradient of each barycentric coordinate."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


def _scaled_jacobi(alpha: int, degree: int, x: Array, scale: Array) -> list[Array]:
    """``scaleⁿ Pₙ(x / scale)`` for the Jacobi polynomials of weight (alpha, 0), with no division by the scale."""
    values = [np.ones_like(x), ((alpha + 2) * x + alpha * scale) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha
        from_last = (s - 1) * (s * (s - 2) * x + alpha**2 * scale)
        from_second_last = 2 * (n + alpha - 1) * (n - 1) * s * scale**2
        values.append((from_last * values[-1] - from_second_last * values[-2]) / (2 * n * (n + alpha) * (s - 2)))
    return values[: degree + 1]


def modes_at(degree: int, xi: Array) -> Array:
    """``(..., modes)``: the values at ``(..., dim)`` reference points."""
    weights = barycentric(xi)
    partial_sums = weights.cumsum(axis=-1)

    # A mode is a product with a Jacobi polynomial for each axis, whose weight depends on the degrees before it.
    products: dict[tuple[int, ...], Array] = {(): np.ones(xi.shape[:-1], xi.dtype)}
    for axis in range(1, xi.shape[-1] + 1):
        x = weights[..., axis] - partial_sums[..., axis - 1]
        alphas = [2 * used + axis - 1 for used in range(degree + 1)]
        factors = [_scaled_jacobi(a, degree - used, x, partial_sums[..., axis]) for used, a in enumerate(alphas)]
        products = {
            (*degrees, n): product * factor * math.sqrt(2 * n + alphas[sum(degrees)] + 1)
            for degrees, product in products.items()
            for n, factor in enumerate(factors[sum(degrees)])
        }
    return np.stack([products[degrees] for degrees in sorted(products, key=sum)], axis=-1)


class Points:
    """Points of the reference simplex that remember the modes there.

    `xi` is ``(q, dim)``, or ``(m, q, dim)`` if each of m elements has points of its own.
    """

    def __init__(self, xi: FloatArray) -> None:
        self.xi = xi
        self._modes: dict[int, FloatArray] = {}

    def modes(self, degree: int) -> FloatArray:
        """``(q, modes)`` or ``(m, q, modes)``."""
        if degree not in self._modes:
            self._modes[degree] = frozen(modes_at(degree, self.xi))
        return self._modes[degree]

    def of_elements(self, rows: IntArray) -> Points:
        """The points of some of the m elements."""
        return self if self.xi.ndim == 2 or len(rows) == len(self.xi) else Points(self.xi[rows])

    def evaluate(self, coefficients: Array, degree: int) -> Array:
        """Turn ``(m, components, modes)`` coefficients into ``(m, components, q)`` values."""
        modes = self.modes(degree)
        if modes.ndim == 3:
            return np.asarray(coefficients @ modes.swapaxes(1, 2))
        flat = coefficients.reshape(-1, modes.shape[1]) @ modes.T
        return np.asarray(flat.reshape(*coefficients.shape[:-1], len(modes)))


@functools.cache
def gauss_rule(dim: int, count: int) -> tuple[Points, FloatArray]:
    """Points and weights that are as exact as `count` Gauss points on a line. The weights add up to 1 / dim!."""
    points, weights = simplex_rule(dim, 2 * count - 1)
    return Points(points[:, 1:]), frozen(weights / math.factorial(dim))


@functools.cache
def derivatives(dim: int, degree: int) -> FloatArray:
    """``(dim, modes, modes)``: ``coefficients @ derivatives[a]`` is the derivative along axis a."""
    points, weights = gauss_rule(dim, degree + 1)
    projection = weights[:, None] * points.modes(degree)
    slopes = [modes_at(degree, points.xi + 1j * _COMPLEX_STEP * axis).imag / _COMPLEX_STEP for axis in np.eye(dim)]
    matrices = np.array([slope.T @ projection for slope in slopes])

    # A derivative has a lower degree, so anything else is round-off.
    degrees = np.searchsorted([mode_count(dim, n) for n in range(degree + 1)], range(len(matrices[0])), "right")
    matrices[:, degrees[:, None] <= degrees] = 0
    return frozen(matrices)


def subsets(count: int, size: int) -> list[tuple[int, ...]]:
    """The rising tuples of `size` numbers below `count`: the faces of a simplex, or the components of a form."""
    return list(itertools.combinations(range(count), size))


@functools.cache
def _node(index: tuple[int, ...]) -> FloatArray:
    """Barycentric coordinates: a weighted mean of the nodes on the facets that have the same index there."""
    if len(index) == 1:
        return np.ones(1)
    order = sum(index)
    line = (gll(order)[0] + 1) / 2 if order else np.full(1, 0.5)
    weights = line[order - np.array(index)]
    on_facets = [np.insert(_node(index[:i] + index[i + 1 :]), i, 0) for i in range(len(index))]
    return np.asarray(weights @ on_facets / weights.sum())


@functools.cache
def interpolation_nodes(dim: int, degree: int) -> FloatArray:
    """``(modes, dim)``: symmetric nodes that are GLL points on each edge, and are well conditioned at high degree.

    They are those of Isaac, "Recursive, parameter-free, explicitly defined interpolation nodes for simplices".
    """
    indices = [index for index in itertools.product(range(degree + 1), repeat=dim) if sum(index) <= degree]
    return frozen(np.array([_node((degree - sum(index), *index))[1:] for index in indices]))
