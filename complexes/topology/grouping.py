"""Finding equal rows of integers, which is how every builder finds the faces that cells share.

Each row is packed into one integer. The rows are dealt into a few hundred bins by their leading bits, and each
bin is then sorted inside the processor's cache. That takes linear time on meshes however they are numbered,
and leaves the groups in lexicographic order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, index_type
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import Ragged

_BIN_BITS = 9  # The leading bits of a key, which choose its bin.
_BUCKET_BITS = 14  # At most this many further bits choose its bucket within the bin.
_SORT_JOBS = 32  # The bins are shared among threads in this many runs.


# Indices are unsigned in these kernels, which spares a test for counting from the end at each use.
@kernel(interpret_first=True)
def _deal(
    table: IntArray, first: int, picks: IntArray, bits: int, shift: int, at: IntArray, keys: IntArray, order: IntArray
) -> None:
    """One pass of a counting sort: pack each row ``table[i, picks[j]]`` into a key, and put it in its bin.

    `at` holds the next free place of each bin, and is advanced. `keys` and `order` receive the key and the number of
    each row; if `keys` is empty, the rows are only counted. `first` is the place of `table` in the whole table. A key
    has `bits` bits for each entry, and ``key >> shift`` is its bin.
    """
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
def _sort_bins(bounds: IntArray, shift: int, all_keys: IntArray, all_order: IntArray, is_first: BoolArray) -> None:
    """Sort the keys of each bin in place, with their row numbers, and mark in `is_first` where a new key starts.

    Bin ``b`` runs from ``bounds[b]`` to ``bounds[b + 1]``, and its keys differ only in their lowest `shift` bits.
    """
    for b in range(len(bounds) - 1):
        keys, order = all_keys[bounds[b] : bounds[b + 1]], all_order[bounds[b] : bounds[b + 1]]
        size, bits = len(keys), 0
        while bits < min(shift, _BUCKET_BITS) and 1 << bits < 2 * size:
            bits += 1

        # A counting sort on the next bits leaves about one key in a bucket.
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

        # An insertion sort settles the bits that remain. Equal keys stay in the order of their rows.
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
def _marked(flags: BoolArray, places: IntArray) -> None:
    """Write ``np.flatnonzero(flags)`` into `places`, which may have a narrower type."""
    count = 0
    for i in range(len(flags)):  # The last flag is set, so nothing is written past the end.
        places[np.uint64(count)] = i
        count += flags[i]


class Groups(NamedTuple):
    """Equal rows, brought together: group ``g`` holds the rows ``order[starts[g]:starts[g + 1]]``."""

    order: IntArray
    starts: IntArray
    keys: IntArray | None  # The sorted rows, each packed into one integer, if they fit.
    bits: int  # For each entry of a packed row.


def packed_groups(table: IntArray, picks: IntArray) -> Groups:
    """As `grouped_rows`, with the packed keys too."""
    size = len(table) * len(picks)
    width = picks.shape[1]
    largest = int(table.max(initial=0))
    bits = largest.bit_length()
    if bits * width > 63:
        # A row does not fit in one key. Replace each half by its rank, which keeps the order.
        rows = table[:, picks].reshape(size, width)
        halves = [row_numbers(rows[:, : width // 2]), row_numbers(rows[:, width // 2 :])]
        return Groups(*grouped_rows(np.column_stack(halves)), keys=None, bits=0)

    index = index_type(max(size, largest))
    table = np.require(table, index, ["C", "W"])
    picks = np.require(picks, np.int64, ["C", "W"])
    keys = np.empty(size, np.int64)
    order = np.empty(size, index)
    shift = max(0, bits * width - _BIN_BITS)
    chunks = shares(len(table))

    def deal(cursors: IntArray, out: IntArray) -> None:
        in_parallel(
            lambda i: _deal(table[chunks[i]], chunks[i].start, picks, bits, shift, cursors[i], out, order),
            range(len(chunks)),
        )

    # Count first, so that each chunk has its own stretch of each bin to fill.
    counts = np.zeros((len(chunks), 2**_BIN_BITS), np.int64)
    deal(counts, keys[:0])
    bounds = np.append(0, np.cumsum(counts.sum(axis=0)))
    in_earlier_chunks = np.cumsum(counts, axis=0) - counts
    deal(bounds[:-1] + in_earlier_chunks, keys)

    is_first = np.ones(size + 1, bool)
    bins_per_job = 2**_BIN_BITS // (_SORT_JOBS if len(chunks) > 1 else 1)
    first_bins = range(0, 2**_BIN_BITS, bins_per_job)
    in_parallel(lambda b: _sort_bins(bounds[b : b + bins_per_job + 1], shift, keys, order, is_first), first_bins)
    starts = np.empty(np.count_nonzero(is_first), index)
    _marked(is_first, starts)
    return Groups(order, starts, keys, bits)


def grouped_rows(table: IntArray, picks: IntArray | None = None) -> tuple[IntArray, IntArray]:
    """Sort rows of non-negative integers, and find where each group of equal ones starts.

    With `picks`, the rows are ``table[i, picks[j]]``, numbered ``i * len(picks) + j``, and are never stored.

    Returns
    -------
    order, starts
        Group ``g`` holds the rows ``order[starts[g]:starts[g + 1]]``, in rising order.
    """
    if picks is None:
        picks = np.arange(table.shape[1])[None]
    groups = packed_groups(table, picks)
    return groups.order, groups.starts


def row_numbers(table: IntArray) -> IntArray:
    """For each row, its rank among the distinct rows."""
    order, starts = grouped_rows(table)
    numbers = np.empty_like(order)
    numbers[order] = np.repeat(np.arange(len(starts) - 1, dtype=order.dtype), np.diff(starts))
    return numbers


def first_equal(rows: Ragged) -> IntArray:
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
def _join(a: IntArray, b: IntArray, signs: IntArray, root: IntArray, sign: IntArray) -> int:
    """Union-find with a sign on each link, for `signed_classes`. It updates `root` and `sign` in place.

    Returns the first link that contradicts the earlier ones, or -1.
    """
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


def signed_classes(size: int, a: IntArray, b: IntArray, signs: IntArray) -> tuple[IntArray, IntArray, int | None]:
    """Solve ``x[a] = signs * x[b]`` for `size` unknowns of ±1.

    Returns
    -------
    root, sign, clash
        The lowest member of each unknown's class, its sign relative to that member, and the first equation
        that contradicts the earlier ones, if any does.
    """
    root = np.arange(size)
    sign = np.ones(size, np.int64)
    a, b, signs = (np.require(x, np.int64, ["C", "W"]) for x in (a, b, signs))
    clash = _join(a, b, signs, root, sign)
    return root, sign, None if clash < 0 else clash


def class_roots(size: int, a: IntArray, b: IntArray) -> IntArray:
    """For each of `size` nodes, the lowest node of its connected component in the graph with the edges (a, b)."""
    root, _, _ = signed_classes(size, a, b, np.ones(len(a), np.int64))
    return root


def class_numbers(root: IntArray) -> IntArray:
    """Number classes from 0 in the order of their lowest members, given the lowest member of each node's class."""
    is_root = root == np.arange(len(root))
    return np.asarray((np.cumsum(is_root) - 1)[root])
