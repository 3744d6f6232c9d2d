"""A binary tree of bounding boxes over the top cells, split where the Z-order curve jumps furthest.

Nodes are in depth-first order. The first child follows its parent, and ``skips[node]`` is the node after the
whole subtree, so a search needs no stack. Each leaf is one cell, whose box is widened by round-off.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.geometry.locate.curve import curve, fetch_ahead, numbers_in
from complexes.geometry.locate.walk import ROUND_OFF
from complexes.support.arrays import FloatArray, IntArray, frozen, index_type
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import over_range
from complexes.topology.ragged import offsets_of

_DEPTH = 128  # Each level uses up a bit of the keys.


class BoxTree(NamedTuple):
    """For each node its box ``(space_dim, 2)``, the node after its subtree, and its cell or -1."""

    boxes: FloatArray
    skips: IntArray
    cells: IntArray


@kernel()
def _split(keys: IntArray, order: IntArray, skips: IntArray, cells: IntArray) -> None:
    """Write the `skips` and `cells` of the tree over sorted `keys`, whose cells are `order`.

    A node has the keys from `low` to `high`, and is split where their highest differing bit changes.
    """
    ends = np.empty(_DEPTH, np.int64)
    ends[0], depth, low = len(keys), 0, 0
    for node in range(len(skips)):
        high = ends[depth]
        skips[node] = node + 2 * (high - low) - 1
        if high - low == 1:
            cells[node], low, depth = order[low], high, depth - 1
            continue
        first, last = keys[low], keys[high - 1]
        a, b = low + 1, high - 1
        while a < b:
            middle = (a + b) >> 1
            if (keys[middle] ^ first) < (keys[middle] ^ last):
                a = middle + 1
            else:
                b = middle
        cells[node], depth = -1, depth + 1
        ends[depth] = a


@kernel()
def _leaf_boxes(
    start: int,
    stop: int,
    points: FloatArray,
    offsets: IntArray,
    vertices: IntArray,
    leaves: IntArray,
    boxes: FloatArray,
) -> None:
    """Write the boxes of cells `start` to `stop`. `leaves` holds each cell's node."""
    for cell in range(start, stop):
        node, reach = leaves[cell], 0.0
        fetch_ahead(points, offsets, vertices, cell)
        prefetch(boxes, leaves[min(cell + 16, len(leaves) - 1)] * 2 * points.shape[1])
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for i in range(offsets[cell], offsets[cell + 1]):
                low, high = min(low, points[vertices[i], axis]), max(high, points[vertices[i], axis])
            boxes[node, axis, 0], boxes[node, axis, 1], reach = low, high, max(reach, -low, high)
        for axis in range(points.shape[1]):
            boxes[node, axis, 0] -= ROUND_OFF * reach
            boxes[node, axis, 1] += ROUND_OFF * reach


@kernel()
def _join_boxes(skips: IntArray, cells: IntArray, boxes: FloatArray) -> None:
    """Write the box of each inner node, which bounds those of its two children."""
    for node in range(len(cells) - 1, -1, -1):
        if cells[node] < 0:
            other = skips[node + 1]
            for axis in range(boxes.shape[1]):
                boxes[node, axis, 0] = min(boxes[node + 1, axis, 0], boxes[other, axis, 0])
                boxes[node, axis, 1] = max(boxes[node + 1, axis, 1], boxes[other, axis, 1])


@geometric
def box_tree(mesh: Embedding) -> BoxTree:
    """The tree of a mesh that is not periodic."""
    keys = curve(mesh).cell_keys
    rows = mesh.vertices(mesh.dim)
    size = 2 * len(keys) - 1
    skips, cells = np.empty((2, size), index_type(size + 1))
    boxes = np.empty((size, mesh.space_dim, 2))

    order = numbers_in(keys)
    leaves = np.empty(len(keys), cells.dtype)
    _split(keys, order, skips, cells)
    leaves[order] = np.flatnonzero(cells >= 0)
    over_range(_leaf_boxes, len(leaves), mesh.points, rows.offsets, rows.values, leaves, boxes)
    _join_boxes(skips, cells, boxes)
    return BoxTree(boxes, skips, cells)


@kernel(inline="always")
def _squared_gap(boxes: FloatArray, node: int, points: FloatArray, i: int) -> float:
    """The squared distance from point i to a node's box, which is 0 inside."""
    total = 0.0
    for axis in range(points.shape[1]):
        gap = max(boxes[node, axis, 0] - points[i, axis], points[i, axis] - boxes[node, axis, 1], 0.0)
        total += gap * gap
    return total


@kernel()
def _within(tree: BoxTree, points: FloatArray, radii: FloatArray, places: IntArray, out: IntArray) -> None:
    """Write the cells whose boxes are within each point's radius into `out`, from that point's entry of `places` on.

    `places` is advanced, so with an empty `out` this only counts.
    """
    boxes, skips, cells = tree
    for i in range(len(points)):
        node = 0
        while node < len(skips):
            if _squared_gap(boxes, node, points, i) > radii[i] * radii[i]:
                node = skips[node]
                continue
            if cells[node] >= 0:
                if len(out):
                    out[places[i]] = cells[node]
                places[i] += 1
            node += 1


def cells_within(mesh: Embedding, points: FloatArray, radii: FloatArray) -> tuple[IntArray, IntArray]:
    """Pairs of a point's number, rising, and a cell whose box comes within that point's radius."""
    tree = box_tree(mesh)
    counts = np.zeros(len(points), np.int64)
    points = frozen(points.view())
    _within(tree, points, radii, counts, np.empty(0, np.int64))
    offsets = offsets_of(counts)
    cells = np.empty(offsets[-1], np.int64)
    _within(tree, points, radii, offsets, cells)
    return np.repeat(np.arange(len(points)), counts), cells


@kernel()
def _nearest_boxes(tree: BoxTree, points: FloatArray, out: IntArray) -> None:
    """Write into `out` the cell of the nearest box to each point, by branch and bound with the nearer child first."""
    boxes, skips, cells = tree
    stack = np.empty(_DEPTH, np.int64)
    for i in range(len(points)):
        stack[0], depth, best = 0, 1, np.inf
        while depth:
            depth -= 1
            node = stack[depth]
            gap = _squared_gap(boxes, node, points, i)
            if gap >= best:
                continue
            if cells[node] >= 0:
                best, out[i] = gap, cells[node]
                continue
            near, far = node + 1, skips[node + 1]
            if _squared_gap(boxes, near, points, i) > _squared_gap(boxes, far, points, i):
                near, far = far, near
            stack[depth], stack[depth + 1], depth = far, near, depth + 2


def nearest_boxes(mesh: Embedding, points: FloatArray) -> IntArray:
    """The cell whose box is nearest to each point."""
    cells = np.zeros(len(points), np.int64)
    _nearest_boxes(box_tree(mesh), frozen(points.view()), cells)
    return cells
