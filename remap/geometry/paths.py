"""Straight segments as chains of pieces, each within one simplex.

The integral of a conforming potential along such a chain does not depend on its gauge. A segment is first
walked from simplex to simplex. Where that fails, outside the mesh or in a fold, Dijkstra's search finds the chain
of simplices whose shared sides come closest to the segment. The path goes out to each side and straight back,
which encloses no area, so constant fields stay exact.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from remap.geometry.simplices import SimplexMesh, Vector, Weights, barycentric, dot, in_space, plus, row

_SLACK = 1e-12  # A barycentric coordinate this small is zero.
_MOST_STALLS = 100  # Steps in a row that may make no way, as round a vertex.
_MOST_RECORDS = 2**19  # Of one search.
_SAME_POINT = 1e-4  # A segment stops at its head if it is this close, relative to its length.

# What a kernel returns in place of a count of pieces.
_BLOCKED = -1  # There is no way through.
_FULL = -2  # The output has no more room.


class Segments(NamedTuple):
    """Segment i runs from `starts` in simplex `first` to `stops`, which are `ends` in `last` but for a period."""

    starts: FloatArray
    stops: FloatArray
    ends: FloatArray
    first: IntArray
    last: IntArray


@dataclass(frozen=True, eq=False)
class Path:
    """Pieces of some segments: the segment and the simplex of each, and ``(n, 2, 4)`` coordinates of its ends.

    On a surface, `shifts` are the periods by which each piece lies away from the start of its segment.
    """

    owners: IntArray
    simplices: IntArray
    weights: FloatArray
    shifts: FloatArray


@kernel()
def _between(a: Weights, t: float, b: Weights) -> Weights:
    return a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + t * (b[2] - a[2]), a[3] + t * (b[3] - a[3])


@kernel()
def _add(simplices: IntArray, weights: FloatArray, count: int, s: int, a: Weights, b: Weights) -> int:
    """Store the piece from a to b in simplex s, after `count` others, and return the new count."""
    if count == _FULL or count == len(simplices):
        return _FULL
    if a == b:
        return count
    simplices[count] = s
    for j in range(4):
        weights[count, 0, j] = a[j]
        weights[count, 1, j] = b[j]
    return count + 1


@kernel()
def _walk(mesh: SimplexMesh, s: int, p: Vector, q: Vector, simplices: IntArray, weights: FloatArray, count: int) -> int:
    """Store the pieces of the segment from p, in simplex s, to q, and return the new count or `_BLOCKED`."""
    points, table, across, seams, shifts = mesh
    t = 0.0
    stalls = 0
    noise = 0.3
    while stalls < _MOST_STALLS:
        a, b = barycentric(points, table, s, p, q)

        # Find the side through which the segment leaves first.
        soonest = 1.0
        side = -1
        for j in range(table.shape[1]):
            if b[j] < -_SLACK:
                here = a[j] + t * (b[j] - a[j])
                if here > _SLACK:
                    when = t + (1 - t) * here / (here - b[j])
                else:
                    # At an edge or a vertex, any way on may be right, and always taking the first could loop.
                    noise = (noise * 97.31 + 0.37) % 1
                    when = t - (0.5 + noise) * (across[s, j] >= 0)
                if when <= soonest:
                    soonest = when
                    side = j

        if soonest > t:
            count = _add(simplices, weights, count, s, _between(a, t, b), b if side < 0 else _between(a, soonest, b))
            t = soonest
            stalls = 0
        if side < 0 or count == _FULL:
            return count
        if across[s, side] < 0:
            break
        shift = row(shifts, seams[s, side])
        s = across[s, side]
        p = plus(p, 1.0, shift)
        q = plus(q, 1.0, shift)
        stalls = stalls + 1
    return _BLOCKED


@kernel()
def _crossing(mesh: SimplexMesh, s: int, side: int, p: Vector, q: Vector) -> tuple[float, float, Vector]:
    """Roughly where a side is closest to a segment: the squared gap, how far along, and the point of the side."""
    points = mesh.points
    table = mesh.table
    a, b = barycentric(points, table, s, p, q)
    along = plus(q, -1.0, p)
    origin = row(points, table[s, side - 1])

    # Try both ends of the segment, and each point where a barycentric coordinate changes sign.
    best = np.inf
    when = 0.0
    where = origin
    for trial in range(-2, table.shape[1]):
        t = trial + 2.0 if trial < 0 else a[trial] / (a[trial] - b[trial])
        if 0 <= t <= 1:
            here = _between(a, t, b)
            total = 0.0
            offset = (0.0, 0.0, 0.0)
            for j in range(table.shape[1]):
                share = (max(here[j], 0.0) + 1e-30) * (j != side)
                total = total + share
                offset = plus(offset, share, plus(row(points, table[s, j]), -1.0, origin))
            gap = plus(plus(plus(p, -1.0, origin), t, along), -1 / total, offset)
            if dot(gap, gap) < best:
                best = dot(gap, gap)
                when = t
                where = plus(origin, 1 / total, offset)
    return best, when, where


@kernel()
def _search(mesh: SimplexMesh, segments: Segments, i: int, seen: IntArray, links: IntArray, records: FloatArray) -> int:
    """The last record of the best chain, or -1.

    A record has a simplex and the record before it in `links`. In `records` it has the segment's shift, and the
    time and the point at which it enters. Once it is settled, `links` also chains it to others of that simplex.
    """
    p = row(segments.starts, i)
    q = row(segments.stops, i)
    wanted = plus(row(segments.ends, i), -1.0, q)
    near = 1e-6 * dot(row(mesh.shifts, -1), row(mesh.shifts, -1)) if len(mesh.shifts) > 1 else np.inf
    step = 1e-24 * dot(plus(q, -1.0, p), plus(q, -1.0, p))
    links[0, 0] = segments.first[i]
    links[0, 1] = -1
    for axis in range(3):
        records[0, axis] = 0.0
        records[0, 3] = 0.0
        records[0, 4 + axis] = p[axis]

    heap = [(0.0, 0)]
    count = 1
    while len(heap) and count < len(links) - 4:
        cost, at = heapq.heappop(heap)
        s = links[at, 0]
        shift = row(records, at)

        # Skip a simplex that has been settled before with the same shift.
        other = links[at, 2] = seen[s, 1] if seen[s, 0] == i + 1 else -1
        while other >= 0:
            apart = plus(shift, -1.0, row(records, other))
            if dot(apart, apart) < near:
                break
            other = links[other, 2]
        if other >= 0:
            continue

        seen[s, 0] = i + 1
        seen[s, 1] = at
        apart = plus(shift, -1.0, wanted)
        if s == segments.last[i] and dot(apart, apart) < near:
            return at

        for side in range(mesh.table.shape[1]):
            onward = mesh.across[s, side]
            if onward >= 0 and (len(mesh.shifts) > 1 or seen[onward, 0] != i + 1):
                gap, t, point = _crossing(mesh, s, side, plus(p, 1.0, shift), plus(q, 1.0, shift))
                links[count, 0] = onward
                links[count, 1] = at
                records[count, 3] = t
                for axis in range(3):
                    jump = mesh.shifts[mesh.seams[s, side], axis]
                    records[count, axis] = shift[axis] + jump
                    records[count, 4 + axis] = point[axis] + jump
                heapq.heappush(heap, (cost + gap + step, count))
                count += 1
    return -1


@kernel()
def _trace(
    mesh: SimplexMesh,
    segments: Segments,
    walks: BoolArray,
    detours: bool,
    owners: IntArray,
    simplices: IntArray,
    weights: FloatArray,
    shifts: FloatArray,
) -> tuple[int, int]:
    """Store the pieces of the segments in the last four arrays, which are those of a `Path`.

    It returns the numbers of segments done and of their pieces. It stops when full, or with `_BLOCKED` pieces.
    """
    seen = np.zeros((len(mesh.table), 2), np.int32)
    links, records = np.empty((_MOST_RECORDS, 3), np.int64), np.empty((_MOST_RECORDS, 7))
    done = 0
    for i in range(len(walks)):
        p, q = row(segments.starts, i), row(segments.stops, i)
        count = _walk(mesh, segments.first[i], p, q, simplices, weights, done) if walks[i] else _BLOCKED
        if count == _BLOCKED:
            at = _search(mesh, segments, i, seen, links, records)
            if at < 0:
                return i, _BLOCKED

            # Follow the chain back from its last simplex.
            count = done
            leaves = 1.0
            exit_ = row(segments.ends, i)
            while at >= 0:
                s, shift, enters = links[at, 0], row(records, at), records[at, 3]
                entry = records[at, 4], records[at, 5], records[at, 6]
                c, d = barycentric(mesh.points, mesh.table, s, entry, exit_)
                if detours:
                    a, b = barycentric(mesh.points, mesh.table, s, plus(p, 1.0, shift), plus(q, 1.0, shift))
                    a, b = _between(a, enters, b), _between(a, leaves, b)
                    count = _add(simplices, weights, count, s, c, a)  # From the entry to the segment.
                    count = _add(simplices, weights, count, s, b, d)  # From the segment to the exit.
                    c, d = a, b
                elif 0 <= count < len(shifts):
                    shifts[count, 0], shifts[count, 1], shifts[count, 2] = shift
                count = _add(simplices, weights, count, s, c, d)

                at = links[at, 1]
                leaves = enters
                exit_ = plus(entry, -1.0, plus(shift, -1.0, row(records, max(at, 0))))
        if count == _FULL:
            return i, done
        for piece in range(done, count):
            owners[piece] = i
        done = count
    return len(walks), done


def disconnected(start: FloatArray, stop: FloatArray) -> Error:
    """The error for a new edge that no path in the old mesh follows."""
    return Error(
        f"the new edge from {point_text(start)} to {point_text(stop)} joins parts of the old mesh that do not "
        "meet there; the two meshes must cover the same domain"
    )


def along(
    mesh: SimplexMesh,
    points: FloatArray,
    homes: IntArray,
    inside: BoolArray,
    edges: IntArray,
    vectors: FloatArray | None,
    integrand: Callable[[Path], FloatArray],
    *,
    detours: bool = True,
) -> FloatArray:
    """The sums along segments of what `integrand` gives for each piece, as ``(len(edges), columns)``.

    Parameters
    ----------
    mesh
    points, homes, inside
        Points, the simplex of each, and whether it is safe to walk from there.
    edges, vectors
        The segments' ends among the points and, if a period may lie between those, their true vectors.
    integrand
        The owners of its paths are rows of `edges`.
    detours
        False for a surface, which the path must keep to.
    """
    points = in_space(points)

    def segments_of(span: slice) -> Segments:
        tails, heads = edges[span].T
        starts = points[tails]
        ends = points[heads]
        stops = ends
        if vectors is not None:
            # The head itself, to the last bit, unless a period lies between.
            stops = starts + in_space(vectors[span])
            is_same = np.abs(stops - ends).max(axis=1) <= _SAME_POINT * np.abs(stops - starts).max(axis=1)
            stops[is_same] = ends[is_same]
        return Segments(starts, stops, ends, homes[tails], homes[heads])

    def sums(span: slice) -> FloatArray:
        # The number of pieces is not known beforehand, so trace as many segments as fit, and then go on.
        parts = []
        start = span.start
        room = 12 * (span.stop - span.start) + 256
        while start < span.stop:
            segments = segments_of(slice(start, span.stop))
            tails, heads = edges[start : span.stop].T
            walks = inside[tails] & inside[heads]
            owners = np.empty(room, np.int64)
            simplices = np.empty(room, np.int64)
            weights = np.empty((room, 2, 4))
            shifts = np.empty((0 if detours else room, 3))
            done, count = _trace(mesh, segments, walks, detours, owners, simplices, weights, shifts)
            if count == _BLOCKED:
                raise disconnected(segments.starts[done], segments.stops[done])

            values = integrand(Path(owners[:count] + start, simplices[:count], weights[:count], shifts[:count]))
            parts.append(np.column_stack([np.bincount(owners[:count], column, done) for column in values.T]))
            start += done
            if not done:
                room *= 4
        return np.concatenate(parts)

    return np.concatenate(in_parallel(sums, shares(len(edges), 64, 2**14)))
