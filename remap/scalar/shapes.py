"""The shape functions of the old cells at the new nodes. All reproduce linear functions, outside the cell too.

They are barycentric on simplices, bilinear on convex quadrilaterals, Floater's mean value coordinates on other
polygons, and piecewise linear on the subdivision of a polyhedron.
"""

from __future__ import annotations

import numpy as np

from complexes import Mesh, Ragged
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares
from remap.geometry.placement import Placement
from remap.geometry.subdivision import cones, subdivision


@kernel()
def _bilinear(x: Array, y: Array, out: Array) -> bool:
    """Invert the bilinear map by Newton's method, if the cell is strictly convex and the origin close enough."""
    for j in range(4):
        ax, ay, bx, by = x[j] - x[(j + 3) % 4], y[j] - y[(j + 3) % 4], x[(j + 1) % 4] - x[j], y[(j + 1) % 4] - y[j]
        if ax * by - ay * bx <= 1e-3 * ((x[2] - x[0]) * (y[3] - y[1]) - (y[2] - y[0]) * (x[3] - x[1])):
            return False
    s = t = 0.5
    tx, ty = x[0] - x[1] + x[2] - x[3], y[0] - y[1] + y[2] - y[3]
    for _ in range(20):
        ax, ay, bx, by = x[1] - x[0] + t * tx, y[1] - y[0] + t * ty, x[3] - x[0] + s * tx, y[3] - y[0] + s * ty
        rx, ry = x[0] + s * (x[1] - x[0]) + t * bx, y[0] + s * (y[1] - y[0]) + t * by
        area = ax * by - ay * bx
        ds, dt = (rx * by - ry * bx) / area, (ax * ry - ay * rx) / area
        s, t = s - ds, t - dt
        if abs(ds) + abs(dt) < 1e-9:
            out[0], out[1], out[2], out[3] = (1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t
            return bool(area > 0)
    return False


@kernel()
def _mean_value(x: Array, y: Array, out: Array) -> None:
    count, total = len(out), 0.0
    for j in range(count):
        out[j] = 0.0
    for j in range(count):
        k = (j + 1) % count
        a, b = np.hypot(x[j], y[j]), np.hypot(x[k], y[k])
        sine, cosine = x[j] * y[k] - y[j] * x[k], x[j] * x[k] + y[j] * y[k]
        if cosine <= 0 and abs(sine) <= 1e-30 * (a + b) ** 2:
            for i in range(count):
                out[i] = 0.0
            out[j], out[k] = b / (a + b), a / (a + b)
            return
        # The tangent of half the angle, by whichever formula does not cancel.
        tangent = sine / (a * b + cosine) if cosine > 0 else (a * b - cosine) / sine
        out[j], out[k], total = out[j] + tangent / a, out[k] + tangent / b, total + tangent / a + tangent / b
    for j in range(count):
        out[j] /= total


@kernel()
def _polygons(nodes: Array, cycles: Array, points: Array, starts: Array, most: int, out: Array) -> None:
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


def polygon_shapes(outlines: Array, starts: Array, points: Array) -> Array:
    """The shape functions of plane polygons, whose corners are the `outlines` from `starts`, each at one point."""
    out = np.empty(len(outlines))
    _polygons(outlines, np.arange(len(out), dtype=np.int32), points, starts, int(np.diff(starts).max()), out)
    return out


@kernel()
def _share_out(
    tips: Array, weights: Array, rows: Array, columns: Array, entries: Array, starts: Array, vertices: Array, out: Array
) -> None:
    for i in range(len(tips)):
        for j in range(tips.shape[1]):
            for at in range(rows[tips[i, j]], rows[tips[i, j] + 1]):
                slot = starts[i]
                while vertices[slot] != columns[at]:
                    slot += 1
                out[slot] += weights[i, j] * entries[at]


def on_corners(mesh: Mesh, cells: Array, simplices: Array, weights: Array) -> Ragged:
    """Weights on the vertices of simplices of the subdivision, shared out among the vertices of their cells."""
    rows, matrix = mesh.cover.vertices(mesh.dim).take(cells), subdivision(mesh).weights
    tips, out = cones(mesh.cover, mesh.dim).simplices[simplices], np.zeros(len(rows.values))
    indices = (a.astype(np.int64) for a in (tips, matrix.indptr, matrix.indices, rows.values))
    tips, starts, columns, vertices = indices
    _share_out(tips, weights, starts, columns, matrix.data, rows.offsets, vertices, out)
    return Ragged(rows.offsets, out)


def shape_values(placement: Placement) -> Ragged:
    """For each point, the value of the shape function of each vertex of its cell."""
    mesh, points, cells = placement.mesh, frozen(placement.points.view()), placement.cells
    if mesh.dim != 2:
        return on_corners(mesh, cells, *placement.homes)
    starts, cycles, most = placement.corners.offsets, placement.corners.values, int(placement.corners.sizes.max())
    out, nodes = np.empty(len(cycles)), mesh.cover.points
    in_parallel(
        lambda s: _polygons(nodes, cycles, points[s], starts[s.start : s.stop + 1], most, out), shares(len(cells))
    )
    return Ragged(starts, out)
