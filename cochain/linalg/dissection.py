"""Nested dissection by position, which orders the unknowns of a mesh so that a factorisation fills in little.

Space is halved again and again, into a complete binary tree whose nodes are numbered as a heap: the root is 1,
and the halves of ``t`` are ``2t`` and ``2t + 1``. An unknown that links two halves belongs to their parent.
See George, "Nested dissection of a regular finite element mesh".
"""

from __future__ import annotations

import math

import numpy as np

from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.compiled import kernel

_UNKNOWNS_IN_A_LEAF = 24
_SAMPLES = 101  # The points from which the median of a large set is guessed.
_FEW_SAMPLES = 15
_LARGE_SET = 2000


@kernel()
def _spacings(offsets: IntArray, members: IntArray, points: FloatArray, spacing: FloatArray) -> None:
    """How far along each axis the points that share a row are apart: the local width of the mesh."""
    for row in range(len(offsets) - 1):
        for i in range(offsets[row] + 1, offsets[row + 1]):
            a, b = members[i - 1], members[i]
            for axis in range(points.shape[1]):
                gap = abs(points[a, axis] - points[b, axis])
                spacing[a, axis], spacing[b, axis] = max(spacing[a, axis], gap), max(spacing[b, axis], gap)


@kernel()
def _halve(points: FloatArray, spacing: FloatArray, depth: int, leaves: IntArray) -> None:
    """Put each point in a leaf, cutting across the axis with the most cells. It reorders `points`."""
    count, dim = points.shape
    index, sample = np.arange(count), np.empty(_SAMPLES)
    lows, highs = np.zeros(2 << depth, np.int64), np.full(2 << depth, count)
    for node in range(1, 1 << depth):
        low, high = lows[node], highs[node]
        size = min(_SAMPLES if high - low > _LARGE_SET else _FEW_SAMPLES, high - low)

        # Choose the axis that is longest in units of the spacing.
        axis, most, margin = 0, -1.0, 0.0
        for a in range(dim):
            least, greatest, width = np.inf, -np.inf, 0.0
            for s in range(size):
                i = low + (2 * s + 1) * (high - low) // (2 * size)
                least, greatest = min(least, points[i, a]), max(greatest, points[i, a])
                width += spacing[index[i], a]
            if width > 0 and (greatest - least) / width > most:
                axis, most, margin = a, (greatest - least) / width, 1e-3 * width / size

        # Sort the sample along it, by insertion, and cut at its median.
        for s in range(size):
            value, j = points[low + (2 * s + 1) * (high - low) // (2 * size), axis], s
            while j > 0 and sample[j - 1] > value:
                sample[j] = sample[j - 1]
                j -= 1
            sample[j] = value
        # The margin keeps a row of a grid together, whatever the round-off in its coordinates.
        cut = sample[size // 2] + (margin if sample[size // 2] <= sample[0] + margin else -margin)

        middle = low
        for i in range(low, high):
            left = points[i, axis] < cut
            index[i], index[middle] = index[middle], index[i]
            for a in range(dim):
                points[i, a], points[middle, a] = points[middle, a], points[i, a]
            middle += left
        lows[2 * node], highs[2 * node], lows[2 * node + 1], highs[2 * node + 1] = low, middle, middle, high

    for node in range(1 << depth, 2 << depth):
        for i in range(lows[node], highs[node]):
            leaves[index[i]] = node


@kernel()
def _common_ancestors(offsets: IntArray, members: IntArray, leaves: IntArray, one_sided: bool, nodes: IntArray) -> None:
    """Write for each row the lowest tree node above the leaves of all its members.

    If `one_sided`, the members are neighbouring unknowns, and of two across a cut only one need move up.
    """
    for row in range(len(nodes)):
        own = leaves[row if one_sided else members[offsets[row]]]
        differing = 0
        for i in range(offsets[row], offsets[row + 1]):
            if not one_sided or leaves[members[i]] < own:
                differing |= own ^ leaves[members[i]]
        while differing:
            differing, own = differing >> 1, own >> 1
        nodes[row] = own


def graph_coordinates(matrix: Sparse) -> FloatArray:
    """Positions for unknowns that have none: their distances, in the graph, from three that lie far apart."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    # SciPy 1.14 searches only graphs with 32-bit indices.
    graph = abs(matrix)
    graph.indices = graph.indices.astype(np.int32)
    graph.indptr = graph.indptr.astype(np.int32)
    labels = connected_components(graph, directed=False)[1]

    # In each component, go again and again to the unknown that is farthest from the last, or from all so far.
    distances = []
    nearest = np.zeros(len(labels))
    for turn in range(4):
        order = np.lexsort((nearest, labels))
        farthest = order[np.append(np.diff(labels[order]) > 0, True)]
        distances.append(dijkstra(graph, indices=farthest, unweighted=True, min_only=True))
        nearest = distances[-1] if turn < 2 else np.minimum(nearest, distances[-1])

    # Lay the components side by side.
    diameters = np.zeros(labels.max() + 1)
    np.maximum.at(diameters, labels, distances[1] + 1)
    return np.asarray(np.column_stack(distances[1:]) + np.cumsum(diameters)[labels, None])


def dissect(matrix: Sparse, points: FloatArray, supports: Sparse | None = None) -> tuple[IntArray, int]:
    """The tree node of each unknown, and the depth of the tree. The arguments are as in `LinearSolver`."""
    size = matrix.shape[0]
    depth = max(0, math.ceil(math.log2(min(size / _UNKNOWNS_IN_A_LEAF, len(points)))))
    links = matrix if supports is None else supports
    offsets, members = (np.require(a, links.indices.dtype, ["C", "W"]) for a in (links.indptr, links.indices))

    points = np.array(points, np.float64, order="C")
    spacing = np.zeros_like(points)
    leaves = np.empty(len(points), np.int64)
    nodes = np.empty(size, np.int64)
    _spacings(offsets, members, points, spacing)
    _halve(points, spacing, depth, leaves)
    _common_ancestors(offsets, members, leaves, supports is None, nodes)
    return nodes, depth
