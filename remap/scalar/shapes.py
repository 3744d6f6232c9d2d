"""The shape functions of the old cells at the new nodes. All reproduce linear functions, outside the cell too.

They are barycentric on simplices, bilinear on convex quadrilaterals, Floater's mean value coordinates on other
polygons, and piecewise linear on the subdivision of a polyhedron.
"""

from __future__ import annotations

import numpy as np

from complexes import Mesh, Ragged
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares
from remap.geometry.placement import Placement
from remap.geometry.subdivision import cones, subdivision


@kernel()
def _bilinear(x: FloatArray, y: FloatArray, out: FloatArray) -> bool:
    """Write into `out` the shape functions, at the origin, of the quadrilateral with corners (x, y).

    The bilinear map is inverted by Newton's method. The result is False unless the cell is strictly convex and the
    origin close enough.
    """
    for j in range(4):
        ax, ay = x[j] - x[(j + 3) % 4], y[j] - y[(j + 3) % 4]
        bx, by = x[(j + 1) % 4] - x[j], y[(j + 1) % 4] - y[j]
        if ax * by - ay * bx <= 1e-3 * ((x[2] - x[0]) * (y[3] - y[1]) - (y[2] - y[0]) * (x[3] - x[1])):
            return False

    s = t = 0.5
    tx, ty = x[0] - x[1] + x[2] - x[3], y[0] - y[1] + y[2] - y[3]
    for _ in range(20):
        # a and b are the derivatives of the map in s and t, and r is its value.
        ax, ay = x[1] - x[0] + t * tx, y[1] - y[0] + t * ty
        bx, by = x[3] - x[0] + s * tx, y[3] - y[0] + s * ty
        rx, ry = x[0] + s * (x[1] - x[0]) + t * bx, y[0] + s * (y[1] - y[0]) + t * by
        area = ax * by - ay * bx
        ds, dt = (rx * by - ry * bx) / area, (ax * ry - ay * rx) / area
        s, t = s - ds, t - dt
        if abs(ds) + abs(dt) < 1e-9:
            out[0], out[1], out[2], out[3] = (1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t
            return bool(area > 0)
    return False


@kernel()
def _mean_value(x: FloatArray, y: FloatArray, out: FloatArray) -> None:
    """Write into `out` the mean value coordinates of the origin, in the polygon with corners (x, y)."""
    count = len(out)
    total = 0.0
    for j in range(count):
        out[j] = 0.0
    for j in range(count):
        k = (j + 1) % count
        a = np.hypot(x[j], y[j])
        b = np.hypot(x[k], y[k])
        sine = x[j] * y[k] - y[j] * x[k]
        cosine = x[j] * x[k] + y[j] * y[k]
        if cosine <= 0 and abs(sine) <= 1e-30 * (a + b) ** 2:  # The origin is on this side.
            for i in range(count):
                out[i] = 0.0
            out[j] = b / (a + b)
            out[k] = a / (a + b)
            return

        # The tangent of half the angle, by whichever formula does not cancel.
        tangent = sine / (a * b + cosine) if cosine > 0 else (a * b - cosine) / sine
        out[j] += tangent / a
        out[k] += tangent / b
        total = total + tangent / a + tangent / b
    for j in range(count):
        out[j] /= total


@kernel()
def _polygons(
    nodes: FloatArray, cycles: IntArray, points: FloatArray, starts: IntArray, most: int, out: FloatArray
) -> None:
    """Write into `out` the shape functions at each point.

    Its polygon has the vertices `cycles` from `starts`, and none has more than `most`.
    """
    x, y = np.empty(most), np.empty(most)
    for i in range(len(points)):
        count, at = starts[i + 1] - starts[i], starts[i]
        for j in range(count):
            prefetch(nodes, 2 * cycles[min(at + j + 32, len(cycles) - 1)])
            x[j], y[j] = nodes[cycles[at + j], 0] - points[i, 0], nodes[cycles[at + j], 1] - points[i, 1]
        if count == 3:
            u, v, w = x[1] * y[2] - y[1] * x[2], x[2] * y[0] - y[2] * x[0], x[0] * y[1] - y[0] * x[1]
            out[at], out[at + 1], out[at + 2] = u / (u + v + w), v / (u + v + w), w / (u + v + w)
        elif count > 4 or not _bilinear(x, y, out[at : at + count]):
            _mean_value(x, y, out[at : at + count])


def polygon_shapes(outlines: FloatArray, starts: IntArray, points: FloatArray) -> FloatArray:
    """The shape functions of plane polygons, whose corners are the `outlines` from `starts`, each at one point."""
    out = np.empty(len(outlines))
    _polygons(outlines, np.arange(len(out), dtype=np.int32), points, starts, int(np.diff(starts).max()), out)
    return out


@kernel()
def _share_out(
    tips: IntArray,
    weights: FloatArray,
    rows: IntArray,
    columns: IntArray,
    entries: FloatArray,
    starts: IntArray,
    vertices: IntArray,
    out: FloatArray,
) -> None:
    """Add into `out` the weights on the vertices, `tips`, of each simplex, times their rows of a CSR matrix.

    The entries of point i begin at ``starts[i]``, and belong to those `vertices`.
    """
    for i in range(len(tips)):
        for j in range(tips.shape[1]):
            for at in range(rows[tips[i, j]], rows[tips[i, j] + 1]):
                slot = starts[i]
                while vertices[slot] != columns[at]:
                    slot += 1
                out[slot] += weights[i, j] * entries[at]


def on_corners(mesh: Mesh, cells: IntArray, simplices: IntArray, weights: FloatArray) -> Ragged:
    """Weights on the vertices of simplices of the subdivision, shared out among the vertices of their cells."""
    rows = mesh.cover.vertices(mesh.dim).take(cells)
    matrix = subdivision(mesh).weights
    out = np.zeros(len(rows.values))

    # All indices get one type, so that the kernel is compiled once.
    tips = cones(mesh.cover, mesh.dim).simplices[simplices].astype(np.int64)
    starts = matrix.indptr.astype(np.int64)
    columns = matrix.indices.astype(np.int64)
    _share_out(tips, weights, starts, columns, matrix.data, rows.offsets, rows.values.astype(np.int64), out)
    return Ragged(rows.offsets, out)


def shape_values(placement: Placement) -> Ragged:
    """For each point, the value of the shape function of each vertex of its cell."""
    mesh = placement.mesh
    if mesh.dim != 2:
        return on_corners(mesh, placement.cells, *placement.homes)

    nodes = mesh.cover.points
    points = frozen(placement.points.view())
    corners = placement.corners
    most = int(corners.sizes.max())
    out = np.empty(len(corners.values))

    def fill(chunk: slice) -> None:
        _polygons(nodes, corners.values, points[chunk], corners.offsets[chunk.start : chunk.stop + 1], most, out)

    in_parallel(fill, shares(len(points)))
    return Ragged(corners.offsets, out)
