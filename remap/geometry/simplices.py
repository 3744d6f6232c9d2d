"""Simplices of dimension 1 to 3 in space: barycentric coordinates, and what lies across each side."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from complexes import Error, Mesh
from complexes.geometry.locate.periods import periods
from complexes.geometry.locate.walk import neighbours
from complexes.geometry.mesh import geometric
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from remap.geometry.subdivision import cones, refined, subdivision

Vector: TypeAlias = tuple[float, float, float]
Weights: TypeAlias = tuple[float, float, float, float]


class Simplices(NamedTuple):
    """Points with three coordinates, and simplices on them.

    Opposite vertex j of simplex s lies ``across[s, j]``, or -1. A point that crosses there moves by
    ``shifts[seams[s, j]]``, which is zero except at the seam of a periodic mesh.
    """

    points: Array
    table: Array
    across: Array
    seams: Array
    shifts: Array


@kernel(inline="always")
def row(points: Array, i: int) -> Vector:
    """A point as a tuple."""
    return points[i, 0], points[i, 1], points[i, 2]


@kernel()
def plus(a: Vector, t: float, b: Vector) -> Vector:
    """``a + t b``."""
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@kernel()
def dot(a: Vector, b: Vector) -> float:
    """``a · b``."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel()
def cross(a: Vector, b: Vector) -> Vector:
    """``a × b``."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel()
def barycentric(points: Array, table: Array, s: int, p: Vector, q: Vector) -> tuple[Weights, Weights]:
    """The coordinates of two points in simplex s, or of their projections on it. Those past its size are 0."""
    origin, width = row(points, table[s, 0]), table.shape[1]
    a = plus(row(points, table[s, 1]), -1.0, origin)
    b = plus(row(points, table[s, 2]), -1.0, origin) if width > 2 else (0.0, 1.0, 0.0)
    c = plus(row(points, table[s, 3]), -1.0, origin) if width > 3 else cross(a, b)
    u, v, w = cross(b, c), cross(c, a), cross(a, b)
    scale = 1 / dot(a, u)
    p, q = plus(p, -1.0, origin), plus(q, -1.0, origin)
    p1, p2, p3 = dot(p, u) * scale, dot(p, v) * scale, dot(p, w) * scale * (width > 3)
    q1, q2, q3 = dot(q, u) * scale, dot(q, v) * scale, dot(q, w) * scale * (width > 3)
    return (1 - p1 - p2 - p3, p1, p2, p3), (1 - q1 - q2 - q3, q1, q2, q3)


def in_space(points: Array) -> Array:
    """Points with zeros for the coordinates that they lack."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


@kernel()
def _best_simplices(
    nodes: Array, table: Array, low: Array, high: Array, points: Array, best: Array, out: Array
) -> None:
    for i in range(len(points)):
        point, depth = row(points, i), -np.inf
        for s in range(low[i], high[i]):
            weights = barycentric(nodes, table, s, point, point)[0]
            least = weights[0]
            for j in range(1, table.shape[1]):
                least = min(least, weights[j])
            if least > depth or s == low[i]:
                depth, best[i] = least, s
                out[i, 0], out[i, 1], out[i, 2], out[i, 3] = weights


def best_simplices(simplices: Simplices, low: Array, high: Array, points: Array) -> tuple[Array, Array]:
    """Of the simplices from `low` up to `high`, the one that each point is deepest in, and its four coordinates."""
    best, weights = np.empty(len(points), np.int64), np.empty((len(points), 4))
    _best_simplices(simplices.points, simplices.table, low, high, in_space(points), best, weights)
    return best, weights


def joined(mesh: Mesh, points: Array, table: Array, across: Array) -> Simplices:
    """Simplices in the cover of a mesh, whose open sides are joined to any that lie a period away."""
    points, across = in_space(points), across.astype(np.int32)
    seams, shifts = np.zeros(table.shape, np.int8), np.zeros((1, 3))
    owners, slots = np.nonzero(across < 0) if mesh.is_periodic else ((), ())
    if len(owners):
        from scipy.spatial import KDTree

        basis = periods(mesh)
        steps = np.indices((3,) * len(basis)).reshape(len(basis), -1).T - 1
        shifts = in_space(steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")] @ basis)
        corners = points[table[owners]]
        middles = (corners.sum(axis=1) - points[table[owners, slots]]) / (table.shape[1] - 1)
        tree, reach = KDTree(middles), 1e-5 * np.linalg.norm(points[table[owners, slots]] - middles, axis=1)
        for seam in range(1, len(shifts)):
            gaps, partners = tree.query(middles + shifts[seam], distance_upper_bound=reach.max())
            met = gaps < reach
            across[owners[met], slots[met]], seams[owners[met], slots[met]] = owners[partners[met]], seam
    return Simplices(*(frozen(a) for a in (points, table.astype(np.int32), across, seams, shifts)))


@geometric
def simplices_of(mesh: Mesh) -> Simplices:
    """The top simplices of the subdivision of a mesh."""
    cover = mesh.cover
    whole = joined(mesh, subdivision(mesh).points, cones(cover, mesh.dim).simplices, neighbours(refined(cover)))
    if mesh.is_periodic:
        faces = mesh.copies(mesh.dim - 1).first[mesh.boundary_cells(mesh.dim - 1)]
        if np.count_nonzero(whole.across < 0) != np.diff(cones(cover, mesh.dim - 1).offsets)[faces].sum():
            raise Error("the sides of the periodic mesh do not match; move the copies of each vertex alike")
    return whole
