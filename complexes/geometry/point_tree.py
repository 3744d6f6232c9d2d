"""A k-d tree of points, which finds those that lie in each of many boxes.

The tree is the order of the points alone. The middle point of a range splits it along one axis, with the lower
points before it, and each half is ordered in the same way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel

LEAF_SIZE = 12  # A range this short is searched point by point.
MAX_DEPTH = 128


class PointTree(NamedTuple):
    """The ``(m, dim)`` points in the tree's order, the number that each had, and the axis that each splits."""

    points: FloatArray
    numbers: IntArray
    axes: IntArray


@kernel()
def _select(points: FloatArray, numbers: IntArray, axis: int, low: int, high: int, middle: int) -> None:
    """Hoare's selection: reorder rows `low` to `high`, inclusive, until row `middle` is in its sorted place."""
    while low < high:
        pivot = points[middle, axis]
        i, j = low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                for a in range(points.shape[1]):
                    points[i, a], points[j, a] = points[j, a], points[i, a]
                numbers[i], numbers[j] = numbers[j], numbers[i]
                i += 1
                j -= 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@kernel(interpret_first=True)
def _order(points: FloatArray, numbers: IntArray, axes: IntArray, stack: IntArray) -> None:
    """Put the points and their numbers in the tree's order, in place, and fill in the axes."""
    stack[0, 0], stack[0, 1], depth = 0, len(points), 1
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        while stop - start > LEAF_SIZE:
            middle, widest = (start + stop) // 2, -1.0
            for axis in range(points.shape[1]):
                least = most = points[stop - 1, axis]
                for i in range(start, stop, 1 + (stop - start) // 32):  # A sample shows the widest axis.
                    least, most = min(least, points[i, axis]), max(most, points[i, axis])
                if most - least > widest:
                    axes[middle], widest = axis, most - least
            _select(points, numbers, axes[middle], start, stop - 1, middle)
            stack[depth, 0], stack[depth, 1], stop = middle + 1, stop, middle
            depth += 1


def new_stack() -> IntArray:
    """Work space for one thread's searches."""
    return np.empty((MAX_DEPTH, 2), np.int64)


def point_tree(points: FloatArray) -> PointTree:
    """The tree of ``(m, dim)`` points."""
    shuffle = np.random.default_rng(0).permutation(len(points))  # No order of the input is then a slow case.
    tree = PointTree(points.take(shuffle, axis=0), shuffle, np.zeros(len(points), np.int8))
    _order(*tree, new_stack())
    return tree


@kernel(inline="always")
def search(tree: PointTree, low: FloatArray, high: FloatArray, stack: IntArray, found: IntArray) -> int:
    """Write into `found` the numbers of the points in one box, and return how many there are."""
    points, numbers, axes = tree
    stack[0, 0], stack[0, 1], depth, count = 0, len(points), 1, 0
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        while stop - start > LEAF_SIZE:
            middle = (start + stop) // 2
            axis = axes[middle]
            if high[axis] < points[middle, axis]:
                stop = middle
            elif low[axis] > points[middle, axis]:
                start = middle + 1
            else:
                stack[depth, 0], stack[depth, 1] = middle + 1, stop
                stack[depth + 1, 0], stack[depth + 1, 1] = start, middle
                start, stop = middle, middle + 1
                depth += 2
        for i in range(start, stop):
            is_inside = True
            for axis in range(points.shape[1]):
                is_inside &= (low[axis] <= points[i, axis]) & (points[i, axis] <= high[axis])
            found[count] = numbers[i]
            count += is_inside
    return count


@kernel()
def _pairs(tree: PointTree, low: FloatArray, high: FloatArray, stack: IntArray, found: IntArray, out: IntArray) -> int:
    """Fill the rows of `out` with a box and a point in it, as far as there is room. Return the number of pairs."""
    total = 0
    for box in range(len(low)):
        for i in range(search(tree, low[box], high[box], stack, found)):
            if total < len(out):
                out[total, 0], out[total, 1] = box, found[i]
            total += 1
    return total


def points_in_boxes(points: FloatArray, low: FloatArray, high: FloatArray) -> tuple[IntArray, IntArray]:
    """The numbers of a box and of a point in it, for every such pair. Boxes are given by two corners."""
    tree = point_tree(points)
    corners = (np.require(low, np.float64, ["C", "W"]), np.require(high, np.float64, ["C", "W"]))
    found = np.empty(len(points) + 1, np.int64)

    pairs = np.empty((4 * len(low), 2), np.int64)
    total = _pairs(tree, *corners, new_stack(), found, pairs)
    if total > len(pairs):
        pairs = np.empty((total, 2), np.int64)
        _pairs(tree, *corners, new_stack(), found, pairs)
    return pairs[:total, 0], pairs[:total, 1]
