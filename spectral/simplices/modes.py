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
from complexes.support.arrays import FloatArray, IntArray, NumberArray, frozen
from spectral.polynomials import gll

# So small that the imaginary part of f(x + i·STEP) is STEP·f'(x) to round-off.
_COMPLEX_STEP = 1e-40

# Symmetric rules of degrees 7 and 9, as barycentric coordinates and the weight of each of their permutations. They
# solve the moment equations, and have 35 and 69 points where products of Gauss rules have 64 and 125.
_TETRAHEDRON_ORBITS = {
    4: [
        ((0.25, 0.25, 0.25, 0.25), 0.09548528946412911),
        ((0.3157011497782026, 0.3157011497782026, 0.3157011497782026, 0.05289655066539212), 0.042329581209968624),
        ((0.05048982259839625, 0.05048982259839625, 0.44951017740160376, 0.44951017740160376), 0.03189692783285762),
        ((0.02126547254148279, 0.02126547254148279, 0.1466388138184849, 0.8108302410985495), 0.00811077082990321),
        ((0.18883383102600007, 0.18883383102600007, 0.047160700360997974, 0.575171637587002), 0.03720713072833435),
    ],
    5: [
        ((0.25, 0.25, 0.25, 0.25), 0.010713929160189475),
        ((0.04879712604250952, 0.04879712604250952, 0.04879712604250952, 0.8536086218724714), 0.008763089180940913),
        ((0.011278265512008421, 0.011278265512008421, 0.011278265512008421, 0.9661652034639747), 2.9069713995265225e-4),
        ((0.3230286954757081, 0.3230286954757081, 0.3230286954757081, 0.03091391357287565), 0.0296346100635416),
        ((0.226911927125871, 0.226911927125871, 0.273088072874129, 0.273088072874129), 0.00794491024835363),
        ((0.4550230254837252, 0.4550230254837252, 0.0060033838887944375, 0.08395056514375517), 0.009928166856408177),
        ((0.12015253033531732, 0.12015253033531732, 0.30069830620951815, 0.45899663311984723), 0.027290270387041907),
        ((0.02792438068049487, 0.02792438068049487, 0.21945973693323445, 0.7246915017057758), 0.007871697715835202),
        ((0.1740232469786114, 0.1740232469786114, 0.03527411943041013, 0.6166793866123671), 0.020481783691709863),
    ],
}


def mode_count(dim: int, degree: int) -> int:
    """The dimension of the polynomials of this degree."""
    return math.comb(dim + degree, dim)


def barycentric(xi: NumberArray) -> NumberArray:
    """Turn ``(..., dim)`` reference coordinates into ``(..., dim + 1)`` barycentric ones."""
    return np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)


def barycentric_gradients(dim: int) -> FloatArray:
    """``(dim + 1, dim)``: the gradient of each barycentric coordinate."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


def _scaled_jacobi(alpha: int, degree: int, x: NumberArray, scale: NumberArray) -> list[NumberArray]:
    """``scaleⁿ Pₙ(x / scale)`` for the Jacobi polynomials of weight (alpha, 0), with no division by the scale."""
    values = [np.ones_like(x), ((alpha + 2) * x + alpha * scale) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha
        from_last = (s - 1) * (s * (s - 2) * x + alpha**2 * scale)
        from_second_last = 2 * (n + alpha - 1) * (n - 1) * s * scale**2
        values.append((from_last * values[-1] - from_second_last * values[-2]) / (2 * n * (n + alpha) * (s - 2)))
    return values[: degree + 1]


def modes_at(degree: int, xi: NumberArray) -> NumberArray:
    """``(..., modes)``: the values at ``(..., dim)`` reference points."""
    weights = barycentric(xi)
    partial_sums = weights.cumsum(axis=-1)

    # A mode is a product with a Jacobi polynomial for each axis, whose weight depends on the degrees before it.
    products: dict[tuple[int, ...], NumberArray] = {(): np.ones(xi.shape[:-1], xi.dtype)}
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

    def evaluate(self, coefficients: NumberArray, degree: int) -> NumberArray:
        """Turn ``(m, components, modes)`` coefficients into ``(m, components, q)`` values."""
        modes = self.modes(degree)
        if modes.ndim == 3:
            return np.asarray(coefficients @ modes.swapaxes(1, 2))
        flat = coefficients.reshape(-1, modes.shape[1]) @ modes.T
        return np.asarray(flat.reshape(*coefficients.shape[:-1], len(modes)))


@functools.cache
def gauss_rule(dim: int, count: int) -> tuple[Points, FloatArray]:
    """Points and weights that are as exact as `count` Gauss points on a line. The weights add up to 1 / dim!."""
    if dim == 3 and count in _TETRAHEDRON_ORBITS:
        rule = [
            (point, weight)
            for coordinates, weight in _TETRAHEDRON_ORBITS[count]
            for point in sorted(set(itertools.permutations(coordinates)))
        ]
        points, weights = map(np.array, zip(*rule, strict=True))
    else:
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
