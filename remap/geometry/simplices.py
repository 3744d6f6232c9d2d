"""Simplices of dimension 1 to 3 in space: barycentric coordinates, and what lies across each side."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from complexes import Error, Mesh
from complexes.geometry.locate.periods import periods
from complexes.geometry.locate.walk import neighbours
from complexes.geometry.mesh import geometric
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from remap.geometry.subdivision import cones, refined, subdivision

Vector: TypeAlias = tuple[float, float, float]
Weights: TypeAlias = tuple[float, float, float, float]


#: Two sides are a period apart if their middles are, to within this share of the height of the simplex.
_SEAM_RTOL = 1e-5


class SimplexMesh(NamedTuple):
    """Points with three coordinates, and simplices on them.

    Opposite vertex j of simplex s lies ``across[s, j]``, or -1. A point that crosses there moves by
    ``shifts[seams[s, j]]``, which is zero except at the seam of a periodic mesh.
    """

    points: FloatArray
    table: IntArray
    across: IntArray
    seams: IntArray
    shifts: FloatArray


@kernel(inline="always")
def row(points: FloatArray, i: int) -> Vector:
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
def barycentric(points: FloatArray, table: IntArray, s: int, p: Vector, q: Vector) -> tuple[Weights, Weights]:
    """The coordinates of two points in simplex s, or of their projections on it. Those past its size are 0."""
    origin = row(points, table[s, 0])
    width = table.shape[1]
    a = plus(row(points, table[s, 1]), -1.0, origin)
    b = plus(row(points, table[s, 2]), -1.0, origin) if width > 2 else (0.0, 1.0, 0.0)
    c = plus(row(points, table[s, 3]), -1.0, origin) if width > 3 else cross(a, b)

    # Cramer's rule. Above, a segment or a triangle was completed to a tetrahedron.
    u = cross(b, c)
    v = cross(c, a)
    w = cross(a, b)
    scale = 1 / dot(a, u)
    p = plus(p, -1.0, origin)
    q = plus(q, -1.0, origin)
    p1 = dot(p, u) * scale
    p2 = dot(p, v) * scale
    p3 = dot(p, w) * scale * (width > 3)
    q1 = dot(q, u) * scale
    q2 = dot(q, v) * scale
    q3 = dot(q, w) * scale * (width > 3)
    return (1 - p1 - p2 - p3, p1, p2, p3), (1 - q1 - q2 - q3, q1, q2, q3)


def in_space(points: FloatArray) -> FloatArray:
    """Points with zeros for the coordinates that they lack."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


@kernel()
def _best_simplices(
    nodes: FloatArray,
    table: IntArray,
    low: IntArray,
    high: IntArray,
    points: FloatArray,
    best: IntArray,
    out: FloatArray,
) -> None:
    """Write the results of `best_simplices` into `best`, ``(m,)``, and `out`, ``(m, 4)``."""
    for i in range(len(points)):
        point = row(points, i)
        depth = -np.inf
        for s in range(low[i], high[i]):
            weights = barycentric(nodes, table, s, point, point)[0]
            least = weights[0]
            for j in range(1, table.shape[1]):
                least = min(least, weights[j])
            if least > depth or s == low[i]:
                depth = least
                best[i] = s
                out[i, 0], out[i, 1], out[i, 2], out[i, 3] = weights


def best_simplices(
    simplices: SimplexMesh, low: IntArray, high: IntArray, points: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Of the simplices from `low` up to `high`, the one that each point is deepest in, and its four coordinates."""
    best = np.empty(len(points), np.int64)
    weights = np.empty((len(points), 4))
    _best_simplices(simplices.points, simplices.table, low, high, in_space(points), best, weights)
    return best, weights


def joined(mesh: Mesh, points: FloatArray, table: IntArray, across: IntArray) -> SimplexMesh:
    """Simplices in the cover of a mesh, whose open sides are joined to any that lie a period away."""
    points = in_space(points)
    across = across.astype(np.int32)
    seams = np.zeros(table.shape, np.int8)
    shifts: FloatArray = np.zeros((1, 3))
    if mesh.is_periodic and (across < 0).any():
        from scipy.spatial import KDTree

        # Every combination of -1, 0 and 1 periods, with no shift first.
        basis = periods(mesh)
        steps = np.indices((3,) * len(basis)).reshape(len(basis), -1).T - 1
        steps = steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")]
        shifts = in_space(steps.astype(float) @ basis)

        # Open sides are matched by their middles.
        owners, sides = np.nonzero(across < 0)
        opposite = points[table[owners, sides]]
        middles = (points[table[owners]].sum(axis=1) - opposite) / (table.shape[1] - 1)
        reach = _SEAM_RTOL * np.linalg.norm(opposite - middles, axis=1)
        tree = KDTree(middles)
        for seam in range(1, len(shifts)):
            gaps, partners = tree.query(middles + shifts[seam], distance_upper_bound=reach.max())
            met = gaps < reach
            across[owners[met], sides[met]] = owners[partners[met]]
            seams[owners[met], sides[met]] = seam
    return SimplexMesh(frozen(points), frozen(table.astype(np.int32)), frozen(across), frozen(seams), frozen(shifts))


@geometric
def simplices_of(mesh: Mesh) -> SimplexMesh:
    """The top simplices of the subdivision of a mesh."""
    cover = mesh.cover
    whole = joined(mesh, subdivision(mesh).points, cones(cover, mesh.dim).simplices, neighbours(refined(cover)))
    if mesh.is_periodic:
        faces = mesh.copies(mesh.dim - 1).first[mesh.boundary_cells(mesh.dim - 1)]
        n_on_boundary = np.diff(cones(cover, mesh.dim - 1).offsets)[faces].sum()
        if np.count_nonzero(whole.across < 0) != n_on_boundary:
            raise Error("the sides of the periodic mesh do not match; move the copies of each vertex alike")
    return whole
