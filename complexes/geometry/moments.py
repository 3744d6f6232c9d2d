"""The measure, centroid and multivector of each cell, as sums over its `pieces`.

Polygons and polyhedra in up to three dimensions have compiled loops over the same pieces, because validating a
mesh needs them all. Offsets are taken from a point of the cell, so no digits are lost far from the origin.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.geometry.pieces import batches
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import over_range


@kernel()
def _from(points: Array, vertex: int, origin: Any) -> Any:
    z = points[vertex, 2] if points.shape[1] > 2 else 0.0
    return points[vertex, 0] - origin[0], points[vertex, 1] - origin[1], z - origin[2]


@kernel()
def _middle(points: Array, cycle: Array, origin: Any) -> Any:
    """The apex of a polygon's fan. A triangle's is a corner, which makes it its own piece."""
    x = y = z = 0.0
    count = len(cycle) if len(cycle) > 3 else 1
    for i in range(count):
        p = _from(points, cycle[i], origin)
        x, y, z = x + p[0], y + p[1], z + p[2]
    return x / count, y / count, z / count


@kernel()
def _blade(points: Array, cycle: Array, i: int, origin: Any, apex: Any) -> Any:
    """Of triangle i in the fan: the xy, xz and yz components of its area, then the sum of its corners."""
    a, b = _from(points, cycle[i - 1], origin), _from(points, cycle[i], origin)
    ux, uy, uz = a[0] - apex[0], a[1] - apex[1], a[2] - apex[2]
    vx, vy, vz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    area = (ux * vy - uy * vx) / 2, (ux * vz - uz * vx) / 2, (uy * vz - uz * vy) / 2
    return area, (a[0] + b[0] + apex[0], a[1] + b[1] + apex[1], a[2] + b[2] + apex[2])


@kernel()
def _store(cell: int, size: float, moment: Any, origin: Any, total: Any, out: Any) -> None:
    measures, centroids, multivectors = out
    measures[cell] = abs(size)
    for axis in range(centroids.shape[1]):
        centroids[cell, axis] = origin[axis] + (moment[axis] / size if size else 0.0)
    for component in range(multivectors.shape[1]):
        multivectors[cell, component] = total[component]


@kernel()
def _polygons(first: int, stop: int, points: Array, offsets: Array, cycles: Array, out: Any) -> None:
    for cell in range(first, stop):
        cycle = cycles[offsets[cell] : offsets[cell + 1]]
        origin = _from(points, cycle[0], (0.0, 0.0, 0.0))
        apex = _middle(points, cycle, origin)
        xy = xz = yz = size = x = y = z = 0.0
        for i in range(len(cycle)):
            area, _ = _blade(points, cycle, i, origin, apex)
            xy, xz, yz = xy + area[0], xz + area[1], yz + area[2]
        for i in range(len(cycle)):
            area, corners = _blade(points, cycle, i, origin, apex)
            part = math.sqrt(area[0] ** 2 + area[1] ** 2 + area[2] ** 2)
            part = -part if area[0] * xy + area[1] * xz + area[2] * yz < 0 else part
            size, x, y, z = size + part, x + part * corners[0], y + part * corners[1], z + part * corners[2]
        _store(cell, size, (x / 3, y / 3, z / 3), origin, (xy, xz, yz), out)


@kernel()
def _polyhedra(first: int, stop: int, points: Array, offsets: Array, cycles: Array, sides: Any, out: Any) -> None:
    starts, faces, signs = sides
    for cell in range(first, stop):
        # Signed cones from any one point add up to the same, so they start at a vertex.
        origin = _from(points, cycles[offsets[faces[starts[cell]]]], (0.0, 0.0, 0.0))
        size = x = y = z = 0.0
        for side in range(starts[cell], starts[cell + 1]):
            cycle = cycles[offsets[faces[side]] : offsets[faces[side] + 1]]
            apex = _middle(points, cycle, origin)
            for i in range(len(cycle)):
                area, corners = _blade(points, cycle, i, origin, apex)
                part = signs[side] * (area[2] * apex[0] - area[1] * apex[1] + area[0] * apex[2]) / 3
                size, x, y, z = size + part, x + part * corners[0], y + part * corners[1], z + part * corners[2]
        _store(cell, size, (x / 4, y / 4, z / 4), origin, (size, 0.0, 0.0), out)


def _computed(mesh: Embedding, k: int) -> tuple[Array, Array, Array]:
    """The measures, centroids and multivectors of the k-cells of a mesh that is not periodic."""
    count, n = mesh.counts[k], mesh.space_dim
    out = measures, centroids, multivectors = np.empty(count), np.empty((count, n)), np.empty((count, math.comb(n, k)))
    # A small mesh is quicker done than the loops are compiled.
    if k > 1 and n <= 3 and count >= 2000 and not (k == 3 and mesh.is_simplicial):
        cycles, faces = mesh.vertices(2), mesh.coboundary(2)
        shape = mesh.points, cycles.offsets, cycles.values
        if k == 2:
            over_range(_polygons, count, *shape, out)
        else:
            sides = faces.indptr, faces.indices, faces.data
            over_range(_polyhedra, count, *shape, sides, out)
        return out
    for span, batch in batches(mesh, k):
        sizes = batch.measures()
        multivectors[span], measures[span] = batch.summed(batch.multivectors()), batch.summed(sizes)
        origin = batch.corners[batch.offsets[:-1], 0]
        middles = np.einsum("ijk->ik", batch.corners - batch.spread(origin)[:, None]) / (k + 1)
        centroids[span] = (
            origin + batch.summed(sizes[:, None] * middles) / np.where(measures[span] > 0, measures[span], 1)[:, None]
        )
    return out


@geometric
def moments(mesh: Embedding, k: int) -> tuple[Array, Array, Array]:
    """The measures, centroids and multivectors of the k-cells. A glued cell has those of its first copy."""
    if mesh.is_periodic:
        measures, centroids, multivectors = (values[mesh.copies(k).first] for values in moments(mesh.cover, k))
    else:
        measures, centroids, multivectors = _computed(mesh, k)
    return frozen(measures), frozen(centroids), frozen(multivectors)
