"""A multifrontal Cholesky factorisation on the tree of a nested dissection.

Each tree node has a dense front: its own unknowns, and the later ones that they are coupled to. LAPACK
eliminates the first kind, and what is left of the second is added into the parent's front. Subtrees go to
separate threads. See Liu, "The multifrontal method for sparse matrix solution: theory and practice".
"""

from __future__ import annotations

import copy
import ctypes
import math
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from cochain.linalg.dissection import dissect
from complexes.support.arrays import Array, Sparse
from complexes.support.compiled import is_interpreted, kernel
from complexes.support.memory import memory_limit
from complexes.support.threads import in_parallel, thread_count
from complexes.topology.ragged import offsets_of

# A step of multigrid takes as long as this many flops of a factorisation, for each non-zero of the matrix.
_FLOPS_PER_STEP = 700


# Numba does not document its way to call a routine by name. Without it the call is by address, through ctypes.
_CALLS_BY_NAME = hasattr(types, "ExternalFunction") and not is_interpreted()


def _routine(module: str, name: str, arguments: int) -> Any:
    """One of SciPy's LAPACK routines, by a symbol's name, since a kernel that holds an address cannot be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{module}", name)
    if not _CALLS_BY_NAME:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
    llvmlite.binding.add_symbol(f"cochain_{name}", address)
    return types.ExternalFunction(f"cochain_{name}", types.void(*[types.voidptr] * arguments))


_potrf, _trsm, _syrk = _routine("lapack", "dpotrf", 5), _routine("blas", "dtrsm", 11), _routine("blas", "dsyrk", 10)


@kernel()
def _number(nodes: Array, depth: int, sequence: Array, firsts: Array, order: Array, place: Array) -> None:
    """List the tree's nodes with children before parents, and number the unknowns in that order."""
    for unknown in range(len(nodes)):
        firsts[nodes[unknown]] += 1
    node, total = 1 << depth, 0
    for step in range(len(sequence)):
        sequence[step] = node
        total += firsts[node]
        firsts[node] = total
        if node & 1:
            node >>= 1
        else:
            node += 1
            while node < 1 << depth:
                node *= 2
    for unknown in range(len(nodes) - 1, -1, -1):
        firsts[nodes[unknown]] -= 1
        place[unknown] = firsts[nodes[unknown]]
        order[place[unknown]] = unknown


@kernel()
def _borders(offsets: Array, columns: Array, nodes: Array, order: Array, at: Array, borders: Array) -> None:
    """List, in rising order, the later unknowns in each front. With no room for them, only count."""
    last = np.full(len(at), -1)
    for j in range(len(order)):
        own = nodes[order[j]]
        for i in range(offsets[order[j]], offsets[order[j] + 1]):
            node = nodes[columns[i]]
            while node > own and last[node] != j:
                last[node] = j
                if len(borders):
                    borders[at[node]] = j
                at[node] += 1
                node >>= 1


@kernel(cache=_CALLS_BY_NAME)
def _eliminate(sequence: Array, fronts: Array, borders: Array, matrix: Any, factor: Array, work: Array) -> bool:
    offsets, columns, data, order, place = matrix
    where, sizes = np.full(len(order), -1, np.int32), np.zeros(4, np.int32)
    letters, signs = np.array([76, 82, 84, 78], np.uint8), np.array([1.0, -1.0])
    lower, right, transposed, plain = letters.ctypes, letters[1:].ctypes, letters[2:].ctypes, letters[3:].ctypes
    s_, b_, height_, info = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes
    for node in sequence:
        first, s, start, b, stored, slot = fronts[node]
        height = s + b
        panel, update = factor[stored : stored + s * height], work[slot : slot + b * b]  # Both by columns.
        for j in range(s):
            where[first + j] = j
        for j in range(b):
            where[borders[start + j]] = s + j
            update[j * b + j : j * b + b] = 0
        for j in range(s):
            for i in range(offsets[order[first + j]], offsets[order[first + j] + 1]):
                if place[columns[i]] >= first + j:
                    if where[place[columns[i]]] < 0:  # The supports do not cover the matrix.
                        return False
                    panel[j * height + where[place[columns[i]]]] += data[i]
        for child in range(2 * node, min(2 * node + 2, len(fronts))):
            _, _, child_start, size, _, child_slot = fronts[child]
            rows = np.empty(size, np.uint32)
            for j in range(size):
                if where[borders[child_start + j]] < 0:
                    return False
                rows[j] = where[borders[child_start + j]]
            for j in range(size):
                source, column = work[child_slot + j * size :], np.int64(rows[j])
                target, skip = (panel[column * height :], 0) if column < s else (update[(column - s) * b :], s)
                for i in range(np.uint64(j), np.uint64(size)):
                    target[np.uint32(rows[i] - skip)] += source[i]
        where[first : first + s] = -1
        for j in range(b):
            where[borders[start + j]] = -1
        sizes[0], sizes[1], sizes[2] = s, b, height
        if s:
            _potrf(lower, s_, panel.ctypes, height_, info)
            if sizes[3]:
                return False
        if s and b:
            below, one = panel[s:].ctypes, signs.ctypes
            _trsm(right, lower, transposed, plain, b_, s_, one, panel.ctypes, height_, below, height_)
            _syrk(lower, plain, b_, s_, signs[1:].ctypes, below, height_, one, update.ctypes, b_)
    return True


@kernel(fastmath=True)
def _substitute(sequence: Array, fronts: Array, borders: Array, factor: Array, forward: bool, x: Array) -> None:
    local = np.empty((fronts[:, 1] + fronts[:, 3]).max())
    for step in range(len(sequence)):
        first, s, start, b, stored, _ = fronts[sequence[step if forward else len(sequence) - 1 - step]]
        for j in range(s):
            local[j] = x[first + j]
        for j in range(b):
            local[s + j] = x[borders[start + j]]
        for turn in range(s):
            j = turn if forward else s - 1 - turn
            diagonal = stored + j * (s + b) + j
            column, rest = factor[diagonal + 1 : diagonal + s + b - j], local[j + 1 : s + b]
            value = local[j]
            if forward:
                value /= factor[diagonal]
                for i in range(len(column)):
                    rest[i] -= column[i] * value
            else:
                for i in range(len(column)):
                    value -= column[i] * rest[i]
                value /= factor[diagonal]
            local[j] = x[first + j] = value
        for j in range(b if forward else 0):
            x[borders[start + j]] = local[s + j]


class Cholesky:
    """The plan of a factorisation, with its cost, which `factorise` then carries out.

    Attributes
    ----------
    flops, bytes
        What `factorise` will need.
    """

    def __init__(self, matrix: Sparse, points: Array, supports: Sparse | None = None) -> None:
        if supports is None:  # A sparse product may drop a zero on one side of the diagonal only.
            matrix = ((matrix + matrix.T) * 0.5).tocsr()
        nodes, depth = dissect(matrix, points, supports)
        self._arrays = [np.require(a, None, ["C", "W"]) for a in (matrix.indptr, matrix.indices, matrix.data)]
        offsets, columns, _ = self._arrays
        self._sequence, firsts = np.empty((2 << depth) - 1, np.int64), np.zeros(2 << depth, np.int64)
        self._order, self._place = np.empty((2, len(nodes)), np.int32)
        _number(nodes, depth, self._sequence, firsts, self._order, self._place)
        own, later = np.bincount(nodes, minlength=len(firsts)), np.zeros_like(firsts)
        nodes = nodes.astype(np.int32)
        _borders(offsets, columns, nodes, self._order, later, np.empty(0, np.int32))
        starts = offsets_of(later)
        self._borders = np.empty(starts[-1], np.int32)
        _borders(offsets, columns, nodes, self._order, starts[:-1].copy(), self._borders)

        stored = np.zeros_like(own)
        stored[self._sequence] = offsets_of((own * (own + later))[self._sequence])[:-1]
        self._factor_size = int(own @ (own + later))
        # In one subtree only a left and a right node of each level have a remainder waiting at any time.
        top, heap = min(depth, (thread_count() - 1).bit_length()), np.arange(len(own))
        level = np.frexp(heap)[1] - 1
        subtree = heap >> np.maximum(level - top, 0)
        slot = np.unique((subtree * (depth + 2) + level) * 2 + heap % 2, return_inverse=True)[1]
        room = np.zeros(slot.max() + 1, np.int64)
        np.maximum.at(room, slot, later**2)
        self._work_size = int(room.sum())
        self._fronts = np.column_stack([firsts, own, starts[:-1], later, stored, offsets_of(room)[slot]])
        self._subtrees = [self._sequence[subtree[self._sequence] == root] for root in range(1 << top, 2 << top)]
        self._crown = self._sequence[self._sequence < 1 << top]
        self.flops = float(own @ (own**2 / 3 + later * (own + later).astype(float)))
        self.bytes = 8.0 * (self._factor_size + self._work_size)

    def for_values_of(self, matrix: Sparse) -> Cholesky:
        """The same plan, not yet carried out, for a matrix with the same supports."""
        plan = copy.copy(self)
        plan._arrays = [np.require(a, None, ["C", "W"]) for a in (matrix.indptr, matrix.indices, matrix.data)]
        return plan

    def in_steps(self, entries: int) -> float:
        """Its cost in steps of multigrid on a matrix of so many non-zeros; infinite if it takes half the memory."""
        return self.flops / (_FLOPS_PER_STEP * entries) if self.bytes <= 0.5 * memory_limit() else math.inf

    def factorise(self) -> bool:
        """Compute the factor. False means that the matrix is not positive definite, or has entries off its supports."""
        self._factor, work = np.zeros(self._factor_size), np.empty(self._work_size)
        matrix = (*self._arrays, self._order, self._place)

        def eliminate(sequence: Array) -> bool:
            return _eliminate(sequence, self._fronts, self._borders, matrix, self._factor, work)

        return all(in_parallel(eliminate, self._subtrees, blas=True)) and eliminate(self._crown)

    def solve(self, b: Array) -> Array:
        """The solution for one right-hand side."""
        x = b[self._order]
        for forward in (True, False):
            _substitute(self._sequence, self._fronts, self._borders, self._factor, forward, x)
        solution: Array = x[self._place]
        return solution
