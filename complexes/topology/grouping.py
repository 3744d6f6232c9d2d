"""Finding equal rows of integers, which is how every builder finds the faces that cells share.

Rows are dealt into a bucket for each first entry, and each small bucket is sorted on the other entries packed
into one integer. That takes linear time on meshes, and leaves the groups in lexicographic order.
"""

from __future__ import annotations

import numpy as np

from complexes.arrays import Array, index_type
from complexes.compiled import kernel, prange
from complexes.topology.ragged import Ragged


@kernel()
def _deal(table: Array, picks: Array, bits: int, bounds: Array, keys: Array, order: Array) -> None:
    per_row, width = picks.shape
    for i in range(len(table)):
        for j in range(per_row):
            bounds[table[i, picks[j, 0]] + 2] += 1
    for b in range(2, len(bounds)):
        bounds[b] += bounds[b - 1]
    for i in range(len(table)):
        for j in range(per_row):
            key = 0
            for c in range(1, width):
                key = (key << bits) | table[i, picks[j, c]]
            b = table[i, picks[j, 0]] + 1
            place = bounds[b]
            bounds[b] = place + 1
            keys[place] = key
            order[place] = i * per_row + j


@kernel(parallel=True)
def _sort_buckets(bounds: Array, keys: Array, order: Array, is_first: Array) -> None:
    # Low buckets are the fullest, so each stripe takes blocks from the whole range.
    buckets, block, stripes = len(bounds) - 2, 256, 64
    for stripe in prange(stripes):
        for base in range(stripe * block, buckets, stripes * block):
            for b in range(base, min(base + block, buckets)):
                low, high = np.int64(bounds[b]), np.int64(bounds[b + 1])
                gap = 1
                while gap * 40 < high - low:  # Shell sort, so that a vertex in a million cells is no trap.
                    gap = 3 * gap + 1
                while gap > 0:
                    for i in range(low + gap, high):
                        key, row, j = keys[i], order[i], i - gap
                        while j >= low and (keys[j] > key or (keys[j] == key and order[j] > row)):
                            keys[j + gap], order[j + gap] = keys[j], order[j]
                            j -= gap
                        keys[j + gap], order[j + gap] = key, row
                    gap //= 3
                for i in range(low, high):
                    is_first[i] = i == low or keys[i] != keys[i - 1]


def grouped_rows(table: Array, picks: Array | None = None) -> tuple[Array, Array]:
    """Sort rows of non-negative integers, and find where each group of equal ones starts.

    With `picks`, the rows are ``table[i, picks[j]]``, numbered ``i * len(picks) + j``, and are never stored.

    Returns
    -------
    order, starts
        Group ``g`` holds the rows ``order[starts[g]:starts[g + 1]]``, in rising order.
    """
    picks = np.arange(table.shape[1])[None] if picks is None else picks
    size, width = len(table) * len(picks), picks.shape[1]
    largest = int(table.max(initial=0))
    bits = largest.bit_length()
    if bits * (width - 1) > 63:
        rows = table[:, picks].reshape(size, width)
        return grouped_rows(np.column_stack([row_numbers(rows[:, : width // 2]), row_numbers(rows[:, width // 2 :])]))
    index = index_type(max(size, largest) + 3)
    bounds, order = np.zeros(largest + 3, index), np.empty(size, index)
    keys, is_first = np.empty(size, np.int64), np.ones(size + 1, bool)
    _deal(np.require(table, index, ["C", "W"]), np.ascontiguousarray(picks), bits, bounds, keys, order)
    _sort_buckets(bounds, keys, order, is_first)
    del keys
    return order, np.flatnonzero(is_first).astype(index)


def row_numbers(table: Array) -> Array:
    """For each row, its rank among the distinct rows."""
    order, starts = grouped_rows(table)
    numbers = np.empty_like(order)
    numbers[order] = np.repeat(np.arange(len(starts) - 1, dtype=order.dtype), np.diff(starts))
    return numbers


def first_equal(rows: Ragged) -> Array:
    """For each row, the first row that is equal to it."""
    first = np.empty(len(rows), np.int64)
    for members, table in rows.by_size():
        if table.shape[1] == 0:
            first[members] = members[0]
            continue
        order, starts = grouped_rows(table)
        first[members[order]] = np.repeat(members[order[starts[:-1]]], np.diff(starts))
    return first


@kernel()
def _join(a: Array, b: Array, signs: Array, root: Array, sign: Array) -> int:
    clash = -1
    ends, end_signs = np.empty(2, np.int64), np.empty(2, np.int64)
    for link in range(len(a)):
        for side in range(2):
            node, s = (a[link] if side == 0 else b[link]), 1
            while root[node] != node:
                up = root[node]
                sign[node] *= sign[up]
                root[node] = root[up]
                s *= sign[node]
                node = root[node]
            ends[side], end_signs[side] = node, s
        relative = end_signs[0] * end_signs[1] * signs[link]
        if ends[0] != ends[1]:
            high = max(ends[0], ends[1])
            root[high], sign[high] = min(ends[0], ends[1]), relative
        elif relative < 0 and clash < 0:
            clash = link
    for node in range(len(root)):  # A parent has a lower number, so it is already settled.
        sign[node] *= sign[root[node]]
        root[node] = root[root[node]]
    return clash


def signed_classes(size: int, a: Array, b: Array, signs: Array) -> tuple[Array, Array, int | None]:
    """Solve ``x[a] = signs * x[b]`` for `size` unknowns of ±1.

    Returns
    -------
    root, sign, clash
        The lowest member of each unknown's class, its sign relative to that member, and the first equation
        that contradicts the earlier ones, if any does.
    """
    root, sign = np.arange(size), np.ones(size, np.int64)
    a, b, signs = (np.require(x, np.int64, ["C", "W"]) for x in (a, b, signs))
    clash = _join(a, b, signs, root, sign)
    return root, sign, None if clash < 0 else clash
