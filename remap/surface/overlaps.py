"""Conservative remap of cell integrals: a limited linear density, integrated over the overlaps of the cells."""

from __future__ import annotations

from itertools import chain

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from complexes import Mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.compiled import kernel
from remap.geometry.simplices import cross, dot, plus, row
from remap.surface.tangents import Surface, surface_of

_FACING = 0.2  # The least cosine between the normals of cells that overlap, other than on a sphere.
_CHUNK = 2**15  # Cells whose neighbours are listed at once.

Vector = tuple[float, float, float]


@kernel()
def _clip(polygon: FloatArray, count: int, point: Vector, inward: Vector, out: FloatArray) -> int:
    """Write the part of a polygon that is in a half-space, and return its number of vertices."""
    kept = 0
    for i in range(count):
        a, b = row(polygon, i), row(polygon, (i + 1) % count)
        here, there = dot(plus(a, -1.0, point), inward), dot(plus(b, -1.0, point), inward)
        if here >= 0:
            out[kept, 0], out[kept, 1], out[kept, 2] = a
            kept += 1
        if (here >= 0) != (there >= 0):
            out[kept, 0], out[kept, 1], out[kept, 2] = plus(a, here / (here - there), plus(b, -1.0, a))
            kept += 1
    return kept


@kernel()
def _measure(
    ours: tuple[NumberArray, ...],
    theirs: tuple[NumberArray, ...],
    planes: tuple[NumberArray, ...],
    pairs: IntArray,
    out: FloatArray,
) -> None:
    """Add to `out` the signed area of each overlap, in the plane of our cell, and its moment about that cell's middle.

    A mesh is its points, offsets and cycles. `planes` has our middles, our normals, and the centre of the sphere as
    an array of one row or none. Our cell is a fan of signed triangles, so neither cell need be convex.
    """
    points, offsets, cycles = ours
    other_points, other_offsets, other_cycles = theirs
    middles, normals, centres = planes
    room = 8 * np.diff(other_offsets).max()
    polygon, spare = np.empty((room, 3)), np.empty((room, 3))
    for pair in range(len(pairs)):
        cell, other = pairs[pair, 0], pairs[pair, 1]
        middle, normal = row(middles, cell), row(normals, cell)
        centre = plus(row(centres, 0), -1.0, middle) if len(centres) else normal
        for corner in range(offsets[cell] + 1, offsets[cell + 1] - 1):
            a = plus(row(points, cycles[offsets[cell]]), -1.0, middle)
            b = plus(row(points, cycles[corner]), -1.0, middle)
            c = plus(row(points, cycles[corner + 1]), -1.0, middle)
            sign = np.sign(dot(cross(plus(b, -1.0, a), plus(c, -1.0, a)), normal))
            count = other_offsets[other + 1] - other_offsets[other]
            for i in range(count):
                vertex = other_cycles[other_offsets[other] + i]
                polygon[i, 0], polygon[i, 1], polygon[i, 2] = plus(row(other_points, vertex), -1.0, middle)

            # Clip the other cell by the wall that stands on each side of this triangle.
            for start, end in ((a, b), (b, c), (c, a)):
                up = plus(start, -1.0, centre) if len(centres) else normal
                inward = plus((0.0, 0.0, 0.0), sign * np.sign(dot(up, normal)), cross(up, plus(end, -1.0, start)))
                count = _clip(polygon, count, start, inward, spare)
                polygon, spare = spare, polygon

            # Project what is left onto the plane of our cell, and add up its fan.
            for i in range(count):
                p = row(polygon, i)
                ray = plus(p, -1.0, centre) if len(centres) else normal
                polygon[i, 0], polygon[i, 1], polygon[i, 2] = plus(p, -dot(p, normal) / dot(ray, normal), ray)
            for i in range(1, count - 1 if sign else 0):
                p, q, r = row(polygon, 0), row(polygon, i), row(polygon, i + 1)
                area = sign * dot(cross(plus(q, -1.0, p), plus(r, -1.0, p)), normal) / 2
                out[pair, 0] += area
                for axis in range(3):
                    out[pair, 1 + axis] += area * (p[axis] + q[axis] + r[axis]) / 3


def _moments(old: Surface, new: Surface, pairs: IntArray) -> FloatArray:
    def arrays(surface: Surface) -> tuple[NumberArray, ...]:
        return surface.points, surface.cycles.offsets.astype(np.int64), surface.cycles.values.astype(np.int64)

    centres = np.empty((0, 3)) if old.centre is None else old.centre[None]
    out = np.zeros((len(pairs), 4))
    _measure(arrays(old), arrays(new), (old.middles, old.normals, centres), np.ascontiguousarray(pairs), out)
    return out


def _smaller_neighbours(large: Surface, small: Surface, ties: bool) -> IntArray:
    """Pairs of a cell of one mesh and a smaller cell of the other, whose bounding balls meet."""
    tree = KDTree(small.middles)
    found = []
    for start in range(0, len(large.middles), _CHUNK):
        part = slice(start, start + _CHUNK)
        lists = tree.query_ball_point(large.middles[part], large.diameters[part], return_sorted=False)
        firsts = start + np.repeat(np.arange(len(lists)), list(map(len, lists)))
        seconds = np.fromiter(chain.from_iterable(lists), np.int64)
        ours = large.diameters[firsts]
        theirs = small.diameters[seconds]
        gaps = np.linalg.norm(large.middles[firsts] - small.middles[seconds], axis=1)
        meet = ((ours >= theirs) if ties else (ours > theirs)) & (gaps < 0.55 * (ours + theirs))
        found.append(np.column_stack([firsts[meet], seconds[meet]]))
    return np.concatenate(found)


def _slopes(mesh: Mesh, surface: Surface, centroids: FloatArray, density: FloatArray) -> FloatArray:
    """The gradient of a density in each cell, by least squares, limited so that it makes no new extreme."""
    links = sp.csr_array(surface.incidence @ surface.incidence.T)
    firsts = links.indptr[:-1]
    cells = np.repeat(np.arange(len(density)), np.diff(links.indptr))
    normals = surface.normals[cells]
    arms = centroids[links.indices] - centroids[cells]
    arms -= normals * np.sum(arms * normals, axis=1, keepdims=True)
    changes = density[links.indices] - density[cells]
    gram = np.add.reduceat(arms[:, :, None] * arms[:, None], firsts)
    load = np.add.reduceat(arms * changes[:, None], firsts)
    slopes = np.einsum("cij,cj->ci", np.linalg.pinv(gram, 1e-12, hermitian=True), load)

    # Barth and Jespersen's limiter. No cell lies past the boundary to bound a vertex there.
    corners = surface.cycles
    rises = np.sum(slopes[corners.owners] * (surface.points[corners.values] - centroids[corners.owners]), axis=1)
    rises[np.isin(corners.values, mesh.boundary_cells(0))] = 0
    above, below = (extreme.reduceat(changes, firsts)[corners.owners] for extreme in (np.maximum, np.minimum))
    room = np.where(rises > 0, above, below)
    shares = np.divide(room, rises, out=np.ones(len(rises)), where=np.abs(rises) > np.abs(room))
    return np.asarray(slopes * np.minimum.reduceat(shares, corners.offsets[:-1])[:, None])


def remap_integrals(old: Mesh, integrals: FloatArray, new: Mesh, orientation: float) -> FloatArray:
    """The integrals over the new cells of a 2-form. `orientation` is -1 if the meshes face opposite ways."""
    ours = surface_of(old)
    theirs = surface_of(new)
    pairs = np.r_[_smaller_neighbours(ours, theirs, True), _smaller_neighbours(theirs, ours, False)[:, ::-1]]
    if ours.centre is None:
        pairs = pairs[orientation * np.sum(ours.normals[pairs[:, 0]] * theirs.normals[pairs[:, 1]], axis=1) > _FACING]
    sources, targets = pairs.T
    overlaps = orientation * _moments(ours, theirs, pairs)
    areas = overlaps[:, 0]

    whole = _moments(ours, ours, np.repeat(np.arange(len(integrals)), 2).reshape(-1, 2))
    density = integrals / whole[:, 0]
    offsets = whole[:, 1:] / whole[:, :1]
    slopes = _slopes(old, ours, ours.middles + offsets, density)
    arms = overlaps[:, 1:] - areas[:, None] * offsets[sources]
    parts = density[sources] * areas + np.sum(slopes[sources] * arms, axis=1)

    if not len(new.boundary_cells(1)):
        # Projections along normals leave slight gaps, but all that a cell holds must go somewhere.
        covered = np.bincount(sources, areas, len(integrals))
        lost = integrals - np.bincount(sources, parts, len(integrals))
        parts += areas * np.divide(lost, covered, out=np.zeros(len(lost)), where=covered > 0)[sources]
    moved = np.bincount(targets, parts, new.counts[2])
    if new.space_dim == 2:
        # Where a new cell reaches past a curved boundary, its density goes on.
        covered = np.bincount(targets, areas, new.counts[2])
        moved = moved * np.divide(new.measures(2), covered, out=np.ones(len(moved)), where=covered > 0)
    return orientation * moved
