"""The measure, centroid and multivector of each cell, as sums over its `pieces`.

Polygons and polyhedra in up to three dimensions have compiled loops over the same pieces, because validating a
mesh needs them all. Offsets are taken from a point of the cell, so no digits are lost far from the origin.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.geometry.pieces import batches
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import over_range

_MIN_COMPILED = 2000  # Fewer cells than this are quicker done than the loops are compiled.

# The kernels keep vectors in tuples, which cost no allocation. In the plane, z is 0.
_Vector: TypeAlias = tuple[float, float, float]


class Moments(NamedTuple):
    """For the cells of one degree, what the methods of `Mesh` with these names return."""

    measures: FloatArray
    centroids: FloatArray
    multivectors: FloatArray


_Output: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]  # The same, as the kernels take it.


@kernel()
def _offset(points: FloatArray, vertex: int, origin: _Vector) -> _Vector:
    """The position of a vertex relative to `origin`."""
    z = points[vertex, 2] if points.shape[1] > 2 else 0.0
    return points[vertex, 0] - origin[0], points[vertex, 1] - origin[1], z - origin[2]


@kernel()
def _middle(points: FloatArray, cycle: IntArray, origin: _Vector) -> _Vector:
    """The apex of a polygon's fan. A triangle's is a corner, which makes it its own piece."""
    x = y = z = 0.0
    count = len(cycle) if len(cycle) > 3 else 1
    for i in range(count):
        p = _offset(points, cycle[i], origin)
        x, y, z = x + p[0], y + p[1], z + p[2]
    return x / count, y / count, z / count


@kernel()
def _fan_triangle(
    points: FloatArray, cycle: IntArray, i: int, origin: _Vector, apex: _Vector
) -> tuple[_Vector, _Vector]:
    """Of triangle i in the fan: the xy, xz and yz components of its area, then the sum of its corners."""
    a, b = _offset(points, cycle[i - 1], origin), _offset(points, cycle[i], origin)
    ux, uy, uz = a[0] - apex[0], a[1] - apex[1], a[2] - apex[2]
    vx, vy, vz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    area = (ux * vy - uy * vx) / 2, (ux * vz - uz * vx) / 2, (uy * vz - uz * vy) / 2
    return area, (a[0] + b[0] + apex[0], a[1] + b[1] + apex[1], a[2] + b[2] + apex[2])


@kernel()
def _store(cell: int, size: float, moment: _Vector, origin: _Vector, total: _Vector, out: _Output) -> None:
    """Write one cell's row of `out`, from its signed measure, its first moment about `origin`, and its multivector."""
    measures, centroids, multivectors = out
    measures[cell] = abs(size)
    for axis in range(centroids.shape[1]):
        centroids[cell, axis] = origin[axis] + (moment[axis] / size if size else 0.0)
    for component in range(multivectors.shape[1]):
        multivectors[cell, component] = total[component]


@kernel()
def _polygons(first: int, stop: int, points: FloatArray, offsets: IntArray, cycles: IntArray, out: _Output) -> None:
    """Write rows `first` to `stop` of `out`, for the polygons whose vertices are in `offsets` and `cycles`.

    A first loop finds the polygon's plane, and in the second a triangle that faces the other way counts as negative.
    """
    for cell in range(first, stop):
        cycle = cycles[offsets[cell] : offsets[cell + 1]]
        origin = _offset(points, cycle[0], (0.0, 0.0, 0.0))
        apex = _middle(points, cycle, origin)
        xy = xz = yz = size = x = y = z = 0.0
        for i in range(len(cycle)):
            area, _ = _fan_triangle(points, cycle, i, origin, apex)
            xy, xz, yz = xy + area[0], xz + area[1], yz + area[2]
        for i in range(len(cycle)):
            area, corners = _fan_triangle(points, cycle, i, origin, apex)
            part = math.sqrt(area[0] ** 2 + area[1] ** 2 + area[2] ** 2)
            part = -part if area[0] * xy + area[1] * xz + area[2] * yz < 0 else part
            size, x, y, z = size + part, x + part * corners[0], y + part * corners[1], z + part * corners[2]
        _store(cell, size, (x / 3, y / 3, z / 3), origin, (xy, xz, yz), out)


@kernel()
def _polyhedra(
    first: int,
    stop: int,
    points: FloatArray,
    offsets: IntArray,
    cycles: IntArray,
    sides: tuple[IntArray, IntArray, IntArray],
    out: _Output,
) -> None:
    """The same for polyhedra, as cones from one vertex over the fans of their faces. `sides` is d₂ in CSR arrays."""
    starts, faces, signs = sides
    for cell in range(first, stop):
        # Signed cones from any one point add up to the same, so they start at a vertex.
        origin = _offset(points, cycles[offsets[faces[starts[cell]]]], (0.0, 0.0, 0.0))
        size = x = y = z = 0.0
        for side in range(starts[cell], starts[cell + 1]):
            cycle = cycles[offsets[faces[side]] : offsets[faces[side] + 1]]
            apex = _middle(points, cycle, origin)
            for i in range(len(cycle)):
                area, corners = _fan_triangle(points, cycle, i, origin, apex)
                part = signs[side] * (area[2] * apex[0] - area[1] * apex[1] + area[0] * apex[2]) / 3
                size, x, y, z = size + part, x + part * corners[0], y + part * corners[1], z + part * corners[2]
        _store(cell, size, (x / 4, y / 4, z / 4), origin, (size, 0.0, 0.0), out)


def _computed(mesh: Embedding, k: int) -> _Output:
    """The measures, centroids and multivectors of the k-cells of a mesh that is not periodic."""
    count = mesh.counts[k]
    n = mesh.space_dim
    measures = np.empty(count)
    centroids = np.empty((count, n))
    multivectors = np.empty((count, math.comb(n, k)))
    out = (measures, centroids, multivectors)

    if k > 1 and n <= 3 and count >= _MIN_COMPILED and not (k == 3 and mesh.is_simplicial):
        cycles = mesh.vertices(2)
        polygons = (mesh.points, cycles.offsets, cycles.values)
        if k == 2:
            over_range(_polygons, count, *polygons, out)
        else:
            faces = mesh.coboundary(2)
            over_range(_polyhedra, count, *polygons, (faces.indptr, faces.indices, faces.data), out)
        return out

    for span, batch in batches(mesh, k):
        sizes = batch.measures()
        measures[span] = batch.summed(sizes)
        multivectors[span] = batch.summed(batch.multivectors())

        origin = batch.corners[batch.offsets[:-1], 0]
        middles = np.einsum("ijk->ik", batch.corners - batch.spread(origin)[:, None]) / (k + 1)
        first_moments = batch.summed(sizes[:, None] * middles)
        centroids[span] = origin + first_moments / np.where(measures[span] > 0, measures[span], 1)[:, None]
    return out


@geometric
def moments(mesh: Embedding, k: int) -> Moments:
    """The measures, centroids and multivectors of the k-cells. A glued cell has those of its first copy."""
    if mesh.is_periodic:
        measures, centroids, multivectors = (values[mesh.copies(k).first] for values in moments(mesh.cover, k))
    else:
        measures, centroids, multivectors = _computed(mesh, k)
    return Moments(frozen(measures), frozen(centroids), frozen(multivectors))
