"""Finding equal rows of integers, which is how every builder finds the faces that cells share.

Each row is packed into one integer. The rows are dealt into a few hundred bins by their leading bits, and each
bin is then sorted inside the processor's cache. That takes linear time on meshes however they are numbered,
and leaves the groups in lexicographic order.
"""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import Array, index_type
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import Ragged

_BIN_BITS = 9
_BUCKET_BITS = 14


# Indices are unsigned in these kernels, which spares a test for counting from the end at each use.
@kernel(interpret_first=True)
def _deal(table: Array, first: int, picks: Array, bits: int, shift: int, at: Array, keys: Array, order: Array) -> None:
    """Put each row at the next place of its bin. With no room for keys, only count."""
    per_row, width = picks.shape
    used = width if len(keys) or shift < bits * (width - 1) else 1  # The first entry may be enough to tell the bin.
    for i in range(len(table)):
        for j in range(per_row):
            key = 0
            for c in range(used):
                key = (key << bits) | int(table[i, np.uint64(picks[j, c])])
            b = np.uint64(key >> (shift - bits * (width - used)))
            place = np.uint64(at[b])
            at[b] += 1
            if len(keys):
                keys[place], order[place] = key, (first + i) * per_row + j


@kernel(interpret_first=True)
def _sort_bins(bounds: Array, shift: int, all_keys: Array, all_order: Array, is_first: Array) -> None:
    for b in range(len(bounds) - 1):
        keys, order = all_keys[bounds[b] : bounds[b + 1]], all_order[bounds[b] : bounds[b + 1]]
        size, bits = len(keys), 0
        while bits < min(shift, _BUCKET_BITS) and 1 << bits < 2 * size:
            bits += 1
        down, mask = shift - bits, (1 << bits) - 1
        old_keys, old_order, at = keys.copy(), order.copy(), np.zeros(mask + 1, order.dtype)
        for i in range(size):
            at[np.uint64((old_keys[i] >> down) & mask)] += 1
        total = fullest = 0
        for bucket in range(mask + 1):
            fullest = max(fullest, at[bucket])
            at[bucket], total = total, total + at[bucket]
        for i in range(size):
            slot = np.uint64((old_keys[i] >> down) & mask)
            keys[np.uint64(at[slot])], order[np.uint64(at[slot])] = old_keys[i], old_order[i]
            at[slot] += 1
        gap = 1 if down else 0
        while 0 < gap * 80 < fullest:  # Shell sort, so that a vertex in a million cells is no trap.
            gap = 3 * gap + 1
        while gap > 0:
            for i in range(gap, size):
                key, row, j = keys[np.uint64(i)], order[np.uint64(i)], i - gap
                while j >= 0 and keys[np.uint64(j)] - key + (order[np.uint64(j)] > row) > 0:
                    keys[np.uint64(j + gap)], order[np.uint64(j + gap)] = keys[np.uint64(j)], order[np.uint64(j)]
                    j -= gap
                keys[np.uint64(j + gap)], order[np.uint64(j + gap)] = key, row
            gap //= 3
        fresh = is_first[bounds[b] + 1 : bounds[b + 1]]
        for i in range(len(fresh)):
            fresh[i] = keys[i + 1] != keys[i]


@kernel(interpret_first=True)
def _marked(flags: Array, places: Array) -> None:
    count = 0
    for i in range(len(flags)):  # The last flag is set, so nothing is written past the end.
        places[np.uint64(count)] = i
        count += flags[i]


def packed_groups(table: Array, picks: Array) -> tuple[Array, Array, Array | None, int]:
    """What `grouped_rows` returns; then the sorted rows packed into integers, if they fit, and the bits per entry."""
    size, width = len(table) * len(picks), picks.shape[1]
    largest = int(table.max(initial=0))
    bits = largest.bit_length()
    if bits * width > 63:
        rows = table[:, picks].reshape(size, width)
        halves = [row_numbers(rows[:, : width // 2]), row_numbers(rows[:, width // 2 :])]
        return *grouped_rows(np.column_stack(halves)), None, 0
    index = index_type(max(size, largest))
    table, picks = np.require(table, index, ["C", "W"]), np.require(picks, np.int64, ["C", "W"])
    keys, order, is_first = np.empty(size, np.int64), np.empty(size, index), np.ones(size + 1, bool)
    shift, parts = max(0, bits * width - _BIN_BITS), shares(len(table))
    counts = np.zeros((len(parts), 2**_BIN_BITS), np.int64)

    def deal(at: Array, room: int) -> None:
        in_parallel(
            lambda i: _deal(table[parts[i]], parts[i].start, picks, bits, shift, at[i], keys[:room], order),
            range(len(parts)),
        )

    deal(counts, 0)
    bounds = np.append(0, np.cumsum(counts.sum(axis=0)))
    deal(bounds[:-1] + np.cumsum(counts, axis=0) - counts, size)
    step = 2**_BIN_BITS // (32 if len(parts) > 1 else 1)
    jobs = range(0, 2**_BIN_BITS, step)
    in_parallel(lambda b: _sort_bins(bounds[b : b + step + 1], shift, keys, order, is_first), jobs)
    starts = np.empty(np.count_nonzero(is_first), index)
    _marked(is_first, starts)
    return order, starts, keys, bits


def grouped_rows(table: Array, picks: Array | None = None) -> tuple[Array, Array]:
    """Sort rows of non-negative integers, and find where each group of equal ones starts.

    With `picks`, the rows are ``table[i, picks[j]]``, numbered ``i * len(picks) + j``, and are never stored.

    Returns
    -------
    order, starts
        Group ``g`` holds the rows ``order[starts[g]:starts[g + 1]]``, in rising order.
    """
    return packed_groups(table, np.arange(table.shape[1])[None] if picks is None else picks)[:2]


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


@kernel(interpret_first=True)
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
