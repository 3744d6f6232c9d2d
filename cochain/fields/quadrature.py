"""Quadrature on simplices of any dimension, with positive weights."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from complexes import Error
from complexes.support.arrays import Array, frozen, whole_number

#: Polynomials up to this degree are integrated exactly unless the caller asks for more.
DEFAULT_DEGREE = 5
MAX_DEGREE = 200


def _fifth_degree_orbits(k: int) -> list[tuple[tuple[float, ...], float]]:
    """Radon's 7 points on the triangle and Stroud's 15 on the tetrahedron, as (coordinates, weight)."""
    roots = (-math.sqrt(15), math.sqrt(15))
    if k == 2:
        rings = [((6 + r) / 21, (155 + r) / 1200) for r in roots]
        return [((1 / 3,) * 3, 9 / 40), *(((a, a, 1 - 2 * a), w) for a, w in rings)]
    rings = [((7 + r) / 34, (2665 - 14 * r) / 37800) for r in roots]
    b = (5 + roots[0]) / 20
    return [
        ((1 / 4,) * 4, 16 / 135),
        *(((a, a, a, 1 - 3 * a), w) for a, w in rings),
        ((b, b, 0.5 - b, 0.5 - b), 10 / 189),
    ]


@functools.cache
def simplex_rule(k: int, degree: int = DEFAULT_DEGREE) -> tuple[Array, Array]:
    """Barycentric points ``(q, k + 1)`` and weights that sum to 1, exact for polynomials of this degree.

    Up to the default degree and three dimensions the rule is symmetric, so the order of a cell's vertices
    changes nothing. Beyond, it is a conical product of Gauss-Jacobi rules.
    """
    if whole_number(degree, "the degree of quadrature", 0) > MAX_DEGREE:
        raise Error(f"the degree of quadrature must be at most {MAX_DEGREE}, not {degree}")
    if k in (2, 3) and 2 <= degree <= 5:
        rule = [(p, w) for orbit, w in _fifth_degree_orbits(k) for p in sorted(set(itertools.permutations(orbit)))]
        return frozen(np.array([p for p, _ in rule])), frozen(np.array([w for _, w in rule]))
    from scipy.special import roots_jacobi

    points, weights = np.ones((1, 1)), np.ones(1)
    for j in range(k):
        x, w = roots_jacobi(degree // 2 + 1, j, 0)
        height = (x + 1) / 2
        base = (points[:, None] * (1 - height)[:, None]).reshape(-1, j + 1)
        points = np.column_stack([base, np.tile(height, len(points))])
        weights = np.outer(weights, w / w.sum()).ravel()
    return frozen(points), frozen(weights)
