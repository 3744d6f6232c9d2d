"""The neighbourhood of each vertex, which depends on the topology alone.

A link joins two vertices of a cell. A patch lists each neighbour as a link from an earlier one, so positions and
potentials are summed along short paths. That makes it blind to the seam of a periodic mesh, and to the cut that
a potential needs round a hole.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from complexes import Mesh
from complexes.geometry.locate.curve import curve, numbers_in
from complexes.geometry.locate.periods import periods
from complexes.support.arrays import IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares
from complexes.topology.caching import topological
from complexes.topology.ragged import offsets_of
from remap.geometry.boundary import boundary_vertices, glued_vertices
from remap.geometry.subdivision import edges_between

#: The most neighbours in a patch.
LARGEST = 1024
#: The most links that are followed from one vertex.
_MOST_LINKS = 128
#: By dimension, the neighbours that are enough for a quadratic, enough for a cubic, and so many that a further ring
#: is of no use.
_PATCH_SIZES = {1: (2, 4, 4), 2: (8, 16, 30), 3: (18, 40, 100)}


class Corners(NamedTuple):
    """Each vertex of each top cell is a corner. Those of a cell start at `offsets`, and have `vertices` in the cover.

    Here, and in links and patches, a vertex goes by its place in `ranks`, where neighbours are mostly close: that
    keeps them close in memory. The corners at a vertex are rows of `around` from `starts`, each with its cell.
    """

    offsets: IntArray
    vertices: IntArray
    ranks: IntArray
    starts: IntArray
    around: IntArray


class Links(NamedTuple):
    """The links from each vertex, which are the rows of `ends` from its entry of `offsets`.

    =======  ===========================================================================================
    Columns  Meaning
    =======  ===========================================================================================
    0, 1     The corners at its tail and its head
    2, 3     Their vertices in the cover
    4        The rank of the vertex that is reached
    5        A number that adds up along a path, to tell the periodic images of that vertex apart
    =======  ===========================================================================================
    """

    offsets: IntArray
    ends: IntArray


class VertexPatches(NamedTuple):
    """For each vertex, rows of an earlier neighbour (from 1; 0 is the vertex itself) and the link from there.

    The first `near` of them make the smaller patch.
    """

    offsets: IntArray
    entries: IntArray
    near: IntArray


@kernel()
def _sort_corners(offsets: IntArray, vertices: IntArray, places: IntArray, around: IntArray) -> None:
    """A counting sort: write each corner and its cell into the row of `around` that is next for its vertex.

    `places` holds those next rows, and is advanced.
    """
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            prefetch(places, vertices[min(corner + 32, len(vertices) - 1)])
            prefetch(around, 2 * places[vertices[min(corner + 16, len(vertices) - 1)]])
            at = places[vertices[corner]]
            around[at, 0], around[at, 1] = corner, cell
            places[vertices[corner]] = at + 1


def cell_corners(mesh: Mesh) -> tuple[IntArray, IntArray]:
    """The `offsets` and `vertices` of `Corners`."""
    rows = mesh.cover.vertices(mesh.dim)
    return frozen(rows.offsets.astype(np.int64, copy=False)), frozen(rows.values.astype(np.int32, copy=False))


@topological
def corners_of(mesh: Mesh) -> Corners:
    """The corners of a mesh."""
    offsets, vertices = cell_corners(mesh)

    # Vertices are ranked along a space-filling curve.
    ranks = np.empty(mesh.counts[0], np.int32)
    ranks[numbers_in(curve(mesh.cover).keys(mesh.points))] = np.arange(len(ranks))

    ranked = ranks[glued_vertices(mesh, vertices)]
    starts = offsets_of(np.bincount(ranked, minlength=len(ranks)))
    around = np.empty((len(vertices), 2), np.int32)
    _sort_corners(offsets, ranked, starts.astype(np.int32), around)
    return Corners(offsets, vertices, ranks, starts, around)


def cover_ranks(mesh: Mesh) -> IntArray:
    """The rank of each vertex of the cover."""
    ranks = corners_of(mesh).ranks
    return ranks[mesh.copies(0).cells] if mesh.is_periodic else ranks


def on_boundary(mesh: Mesh) -> IntArray:
    """By rank, 1 for a vertex on the boundary and 0 for any other."""
    marks = np.zeros(mesh.counts[0], np.int8)
    marks[corners_of(mesh).ranks[boundary_vertices(mesh)]] = 1
    return marks


@topological
def side_edges(mesh: Mesh) -> tuple[IntArray, IntArray]:
    """The edge from each corner of a polygon to the next, and +1 if it points that way or else -1."""
    cycles = mesh.cover.vertices(2)
    edges, signs = edges_between(mesh.cover, cycles.values, cycles.values[cycles.successors])
    if mesh.is_periodic:
        return mesh.copies(1).cells[edges], signs * mesh.copies(1).signs[edges]
    return edges, signs


def _rows(
    count: int, width: int, guess: int, fill: Callable[[int, int, IntArray, IntArray], int]
) -> tuple[IntArray, IntArray]:
    """Offsets and rows from ``fill(start, stop, sizes, out)``, which returns the vertex at which `out` was full."""
    sizes = np.zeros(count, np.int64)

    def parts(span: slice) -> list[IntArray]:
        start = span.start
        found = []
        while start < span.stop:
            out = np.empty((guess * (span.stop - start) + 16 * LARGEST, width), np.int32)
            stop = fill(start, span.stop, sizes, out)
            found.append(out[: sizes[start:stop].sum()])
            start = stop
        return found

    rows = np.concatenate([part for found in in_parallel(parts, shares(count, guess)) for part in found])
    return offsets_of(sizes), rows


@kernel()
def _fill_links(corners: Corners, images: IntArray, start: int, stop: int, sizes: IntArray, out: IntArray) -> int:
    """Write the rows of `Links` for `_rows`. `images` has the rank and the image number of each vertex of the cover.

    Round a vertex of very many cells, and in a cell of very many vertices, only a sample is linked.
    """
    offsets, vertices, _, starts, around = corners
    count = 0
    for v in range(start, stop):
        if count + _MOST_LINKS > len(out):
            return v
        first = count
        for at in range(starts[v], starts[v + 1], 1 + (starts[v + 1] - starts[v]) // (_MOST_LINKS // 2)):
            prefetch(offsets, around[min(at + 24, len(around) - 1), 1])
            prefetch(vertices, around[min(at + 24, len(around) - 1), 0])
            prefetch(images, 2 * vertices[max(around[min(at + 12, len(around) - 1), 0] - 1, 0)])
            corner, low, high = around[at, 0], offsets[around[at, 1]], offsets[around[at, 1] + 1]
            for other in range(low, high, 1 + (high - low) // (_MOST_LINKS // 2)):
                if other == corner:
                    continue

                # The row is always written, and kept only if it is new. That spares a branch.
                tail, head = vertices[corner], vertices[other]
                target, image = images[head, 0], images[head, 1] - images[tail, 1]
                known = False
                for link in range(first, count):
                    known |= (out[link, 4] == target) & (out[link, 5] == image)
                out[count, 0], out[count, 1], out[count, 2], out[count, 3] = corner, other, tail, head
                out[count, 4], out[count, 5] = target, image
                count += (not known) & (count - first < _MOST_LINKS - 1)
        sizes[v] = count - first
    return stop


@topological
def links_of(mesh: Mesh) -> Links:
    """The links of a mesh."""
    corners = corners_of(mesh)
    images = np.zeros((mesh.cover.counts[0], 2), np.int32)
    images[:, 0] = cover_ranks(mesh)
    if mesh.is_periodic:
        # The periods by which a copy is shifted are the digits of its image number.
        shifts = mesh.cover.points - mesh.points[mesh.copies(0).cells]
        n_periods = np.round(shifts @ np.linalg.pinv(periods(mesh)))
        images[:, 1] = n_periods @ 256 ** np.arange(n_periods.shape[1])
    return Links(*_rows(mesh.counts[0], 6, 3**mesh.dim, lambda *job: _fill_links(corners, images, *job)))


@kernel()
def _fill_patches(
    links: Links,
    outer: IntArray,
    wanted: IntArray,
    near: IntArray,
    start: int,
    stop: int,
    sizes: IntArray,
    out: IntArray,
) -> int:
    """Write the rows of `VertexPatches` for `_rows`, and its `near`, by a breadth-first search from each vertex.

    `outer` is from `on_boundary`. `wanted` is an entry of `_PATCH_SIZES`, and then whether the mesh is periodic.
    """
    offsets, ends = links
    seen, members = np.full(len(sizes), -1, np.int32), np.empty((LARGEST + 1, 2), np.int32)
    for_quadratic, for_cubic, plenty, is_periodic = wanted[0], wanted[1], wanted[2], wanted[3]
    done = 0
    for v in range(start, stop):
        if done + LARGEST > len(out):
            return v

        # A member is a vertex and its image number. Those from `low` on are the last ring.
        members[0, 0], members[0, 1], seen[v] = v, 0, v
        low, count, rings = 0, 0, 0
        while low <= count < plenty and (rings < 2 + outer[v] or count < for_cubic):
            high = count + 1
            for parent in range(low, high):
                u = members[parent, 0]
                for link in range(offsets[u], offsets[u + 1]):
                    target, image = ends[link, 4], members[parent, 1] + ends[link, 5]
                    known = seen[target] == v
                    if known and is_periodic:  # It may be another image of a known vertex.
                        known = False
                        for other in range(count + 1):
                            known |= (members[other, 0] == target) & (members[other, 1] == image)
                    out[done + count, 0], out[done + count, 1] = parent, link
                    members[count + 1, 0], members[count + 1, 1], seen[target] = target, image, v
                    count += (not known) & (count < LARGEST - 1)
            low, rings = high, rings + 1
            if rings <= 1 + outer[v] or near[v] < for_quadratic:
                near[v] = count
        sizes[v] = count
        done += count
    return stop


@topological
def patches_of(mesh: Mesh) -> VertexPatches:
    """Two rings of cells round each vertex and three at the boundary, or as many more as a cubic needs."""
    links = links_of(mesh)
    near = np.zeros(mesh.counts[0], np.int64)
    outer = on_boundary(mesh)
    wanted = np.array([*_PATCH_SIZES[mesh.dim], mesh.is_periodic])
    offsets, rows = _rows(len(near), 2, 5**mesh.dim, lambda *job: _fill_patches(links, outer, wanted, near, *job))
    return VertexPatches(offsets, rows, near)
