"""A multifrontal Cholesky factorisation on the tree of a nested dissection.

Each tree node has a dense front: its own unknowns, and the later ones that they are coupled to. LAPACK
eliminates the first kind, and what is left of the second is added into the parent's front. Subtrees go to
separate threads. See Liu, "The multifrontal method for sparse matrix solution: theory and practice".
"""

from __future__ import annotations

import copy
import ctypes
import math
from typing import Any, TypeAlias

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from cochain.linalg.dissection import dissect
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.compiled import is_interpreted, kernel
from complexes.support.memory import memory_limit
from complexes.support.threads import in_parallel, thread_count
from complexes.topology.ragged import offsets_of

# A step of multigrid takes as long as this many flops of a factorisation, for each non-zero of the matrix.
_FLOPS_PER_STEP = 700

#: The CSR offsets, columns and entries of a matrix; the unknown at each place of the new order; and its inverse.
Ordered: TypeAlias = tuple[IntArray, IntArray, FloatArray, IntArray, IntArray]

# Numba does not document its way to call a routine by name. Without it the call is by address, through ctypes.
_CALLS_BY_NAME = hasattr(types, "ExternalFunction") and not is_interpreted()


def _routine(module: str, name: str, arguments: int) -> Any:
    """One of SciPy's LAPACK routines, by a symbol's name, since a kernel that holds an address cannot be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{module}", name)
    if not _CALLS_BY_NAME:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
    llvmlite.binding.add_symbol(f"cochain_{name}", address)
    return types.ExternalFunction(f"cochain_{name}", types.void(*[types.voidptr] * arguments))


_potrf = _routine("lapack", "dpotrf", 5)
_trsm = _routine("blas", "dtrsm", 11)
_syrk = _routine("blas", "dsyrk", 10)


@kernel()
def _number(
    nodes: IntArray, depth: int, sequence: IntArray, firsts: IntArray, order: IntArray, place: IntArray
) -> None:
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
def _borders(
    offsets: IntArray, columns: IntArray, nodes: IntArray, order: IntArray, at: IntArray, borders: IntArray
) -> None:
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
def _eliminate(
    sequence: IntArray, fronts: IntArray, borders: IntArray, matrix: Ordered, factor: FloatArray, work: FloatArray
) -> bool:
    """Factorise the fronts of these tree nodes in turn, into `factor`. False means that one is not positive definite.

    A row of `fronts` holds: the first of the node's s own unknowns, s, the start of its b later ones in `borders`, b,
    the start of its ``(s + b, s)`` panel in `factor`, and the start of its ``(b, b)`` update in `work`.
    """
    offsets, columns, data, order, place = matrix

    # Fortran takes every argument by address, its letters L, R, T and N too.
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

        # Assemble the node's own columns of the matrix.
        for j in range(s):
            for i in range(offsets[order[first + j]], offsets[order[first + j] + 1]):
                if place[columns[i]] >= first + j:
                    if where[place[columns[i]]] < 0:  # The supports do not cover the matrix.
                        return False
                    panel[j * height + where[place[columns[i]]]] += data[i]

        # Add the children's updates (the "extend-add").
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

        # Eliminate the node's own unknowns.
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
def _substitute(
    sequence: IntArray, fronts: IntArray, borders: IntArray, factor: FloatArray, forward: bool, x: FloatArray
) -> None:
    """Overwrite x with L⁻¹x if `forward`, and with L⁻ᵀx if not. The other arguments are those of `_eliminate`."""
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


def _csr_arrays(matrix: Sparse) -> tuple[IntArray, IntArray, FloatArray]:
    """Contiguous and writable, so that one compiled version of each kernel serves."""
    offsets, columns, entries = (np.require(a, None, ["C", "W"]) for a in (matrix.indptr, matrix.indices, matrix.data))
    return offsets, columns, entries


class Cholesky:
    """The plan of a factorisation, with its cost, which `factorise` then carries out.

    Attributes
    ----------
    flops, bytes
        What `factorise` will need.
    """

    def __init__(self, matrix: Sparse, points: FloatArray, supports: Sparse | None = None) -> None:
        if supports is None:  # A sparse product may drop a zero on one side of the diagonal only.
            matrix = ((matrix + matrix.T) * 0.5).tocsr()
        nodes, depth = dissect(matrix, points, supports)
        self._arrays = _csr_arrays(matrix)
        offsets, columns, _ = self._arrays

        # Number the unknowns node by node, with children before parents.
        node_count = 2 << depth  # The heap has no node 0.
        self._sequence = np.empty(node_count - 1, np.int64)
        self._order = np.empty(len(nodes), np.int32)
        self._place = np.empty(len(nodes), np.int32)
        firsts = np.zeros(node_count, np.int64)
        _number(nodes, depth, self._sequence, firsts, self._order, self._place)
        own = np.bincount(nodes, minlength=node_count)

        # Count, and then list, the later unknowns of each front.
        nodes = nodes.astype(np.int32)
        later = np.zeros(node_count, np.int64)
        _borders(offsets, columns, nodes, self._order, later, np.empty(0, np.int32))
        starts = offsets_of(later)
        self._borders = np.empty(starts[-1], np.int32)
        _borders(offsets, columns, nodes, self._order, starts[:-1].copy(), self._borders)

        panel_sizes = own * (own + later)
        panel_starts = np.zeros_like(own)
        panel_starts[self._sequence] = offsets_of(panel_sizes[self._sequence])[:-1]
        self._factor_size = int(panel_sizes.sum())
        update_starts = self._share_out(depth, later)
        self._fronts = np.column_stack([firsts, own, starts[:-1], later, panel_starts, update_starts])

        self.flops = float(own @ (own**2 / 3 + later * (own + later).astype(float)))
        self.bytes = 8.0 * (self._factor_size + self._work_size)

    def _share_out(self, depth: int, later: IntArray) -> IntArray:
        """Cut the tree into a subtree for each thread, under a crown. Return where each node keeps its update."""
        crown_depth = min(depth, (thread_count() - 1).bit_length())
        roots = range(1 << crown_depth, 2 << crown_depth)
        heap = np.arange(len(later))
        level = np.frexp(heap)[1] - 1
        subtree = heap >> np.maximum(level - crown_depth, 0)
        self._subtrees = [self._sequence[subtree[self._sequence] == root] for root in roots]
        self._crown = self._sequence[self._sequence < roots.start]

        # In one subtree only a left and a right node of each level have an update waiting at any time.
        slot = np.unique((subtree * (depth + 2) + level) * 2 + heap % 2, return_inverse=True)[1]
        room = np.zeros(slot.max() + 1, np.int64)
        np.maximum.at(room, slot, later**2)
        self._work_size = int(room.sum())
        return offsets_of(room)[slot]

    def for_values_of(self, matrix: Sparse) -> Cholesky:
        """The same plan, not yet carried out, for a matrix with the same supports."""
        plan = copy.copy(self)
        plan._arrays = _csr_arrays(matrix)
        return plan

    def in_steps(self, entries: int) -> float:
        """Its cost in steps of multigrid on a matrix of so many non-zeros; infinite if it takes half the memory."""
        return self.flops / (_FLOPS_PER_STEP * entries) if self.bytes <= 0.5 * memory_limit() else math.inf

    def factorise(self) -> bool:
        """Compute the factor. False means that the matrix is not positive definite, or has entries off its supports."""
        self._factor = np.zeros(self._factor_size)
        work = np.empty(self._work_size)
        matrix = (*self._arrays, self._order, self._place)

        def eliminate(sequence: IntArray) -> bool:
            return _eliminate(sequence, self._fronts, self._borders, matrix, self._factor, work)

        return all(in_parallel(eliminate, self._subtrees, blas=True)) and eliminate(self._crown)

    def solve(self, b: FloatArray) -> FloatArray:
        """The solution for one right-hand side."""
        x = b[self._order]
        for forward in (True, False):
            _substitute(self._sequence, self._fronts, self._borders, self._factor, forward, x)
        solution: FloatArray = x[self._place]
        return solution
