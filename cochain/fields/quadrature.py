"""Quadrature on simplices of any dimension, with positive weights."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from complexes import Error
from complexes.support.arrays import FloatArray, frozen, whole_number

#: Polynomials up to this degree are integrated exactly unless the caller asks for more.
DEFAULT_DEGREE = 5
MAX_DEGREE = 200


def _fifth_degree_orbits(k: int) -> list[tuple[tuple[float, ...], float]]:
    """Radon's 7 points on the triangle and Stroud's 15 on the tetrahedron.

    Each entry is barycentric coordinates and a weight, which every permutation of the coordinates has too.
    """
    root = math.sqrt(15)
    orbits: list[tuple[tuple[float, ...], float]]
    if k == 2:
        orbits = [((1 / 3,) * 3, 9 / 40)]
        for r in (-root, root):
            a = (6 + r) / 21
            orbits.append(((a, a, 1 - 2 * a), (155 + r) / 1200))
        return orbits

    orbits = [((1 / 4,) * 4, 16 / 135)]
    for r in (-root, root):
        a = (7 + r) / 34
        orbits.append(((a, a, a, 1 - 3 * a), (2665 - 14 * r) / 37800))
    b = (5 - root) / 20
    orbits.append(((b, b, 0.5 - b, 0.5 - b), 10 / 189))
    return orbits


def _symmetric_rule(k: int) -> tuple[FloatArray, FloatArray]:
    points = []
    weights = []
    for orbit, weight in _fifth_degree_orbits(k):
        for point in sorted(set(itertools.permutations(orbit))):
            points.append(point)
            weights.append(weight)
    return np.array(points), np.array(weights)


def _conical_rule(k: int, degree: int) -> tuple[FloatArray, FloatArray]:
    """A (j+1)-simplex is a cone on a j-simplex, whose sections shrink as ``(1 - height)^j``: a Jacobi weight."""
    from scipy.special import roots_jacobi

    points = np.ones((1, 1))
    weights = np.ones(1)
    for j in range(k):
        x, w = roots_jacobi(degree // 2 + 1, j, 0)
        height = (x + 1) / 2
        base = (points[:, None] * (1 - height)[:, None]).reshape(-1, j + 1)
        points = np.column_stack([base, np.tile(height, len(points))])
        weights = np.outer(weights, w / w.sum()).ravel()
    return points, weights


@functools.cache
def simplex_rule(k: int, degree: int = DEFAULT_DEGREE) -> tuple[FloatArray, FloatArray]:
    """Barycentric points ``(q, k + 1)`` and weights that sum to 1, exact for polynomials of this degree.

    Up to the default degree and three dimensions the rule is symmetric, so the order of a cell's vertices
    changes nothing. Beyond, it is a conical product of Gauss-Jacobi rules.
    """
    if whole_number(degree, "the degree of quadrature", 0) > MAX_DEGREE:
        raise Error(f"the degree of quadrature must be at most {MAX_DEGREE}, not {degree}")
    points, weights = _symmetric_rule(k) if k in (2, 3) and 2 <= degree <= 5 else _conical_rule(k, degree)
    return frozen(points), frozen(weights)
