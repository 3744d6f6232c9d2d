"""Element matrices, shared between congruent elements, and their sum on any numbering of the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linalg.assembly.slivers import flatness, multigrid_with_slivers
from cochain.linalg.backends import Solve
from cochain.linalg.parallel.team import SERIAL, Team
from cochain.linalg.solvers import LinearSolver, Solver
from complexes import Mesh
from complexes.support.arrays import Array, Sparse, index_type
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of


@dataclass(frozen=True, eq=False)
class ElementMatrices:
    """A matrix for each of m elements: ``stack[kinds[i]]``, or ``stack[i]`` if there are no `kinds`."""

    stack: Array
    kinds: Array | None = None

    def times(self, x: Array, *, transposed: bool = False) -> Array:
        """Each element's matrix times its row of `x`."""
        stack, kinds = self.stack if transposed else self.stack.swapaxes(1, 2), self.kinds
        result = np.empty((len(x), stack.shape[2]))
        if kinds is None:
            np.matmul(x[:, None], stack, out=result[:, None])
        elif len(stack) <= 64:
            for kind, matrix in enumerate(stack):
                result[kinds == kind] = x[kinds == kind] @ matrix
        else:
            for span in shares(len(x), most=1 + 2**18 // max(1, stack[0].size)):
                np.matmul(x[span, None], stack[kinds[span]], out=result[span, None])
        return result


@dataclass(frozen=True, eq=False)
class Block:
    """Square matrices of elements that have equally many places, and the cells of a complex that those stand for.

    Attributes
    ----------
    places : (m, n)
        The cell (a vertex, an edge, a face) of each row and column.
    matrices
    corners : (m, dim)
        The low corner of each element's bounding box, by which a direct solver orders its work.
    signs : (m, n), optional
        -1 where a row and column are turned against their cell.
    """

    places: Array
    matrices: ElementMatrices
    corners: Array
    signs: Array | None = None


def low_corners(mesh: Mesh) -> Array:
    """The `Block.corners` of all top cells. Unlike centroids, they are alike for the simplices of one box."""
    rows, corners = mesh.cover.vertices(mesh.dim), np.empty((mesh.counts[-1], mesh.space_dim))
    for members, table in rows.by_size():
        low = mesh.cover.points.take(table[:, 0], axis=0)
        for column in table.T[1:]:
            np.minimum(low, mesh.cover.points.take(column, axis=0), out=low)
        corners[members] = low
    return corners


@kernel()
def _rows(first: int, stop: int, at: Array, uses: Any, elements: Any, columns: Array, data: Array) -> None:
    """Sum these rows, whose places start at `at`. With no room for columns, count their entries into `at`."""
    use_offsets, owners, positions = uses
    offsets, unknowns, signs, starts, entries = elements
    seen = np.full(len(at), -1, at.dtype)
    end = 0
    for row in range(first, stop):
        low = end = at[row] if len(columns) else end
        for use in range(use_offsets[row], use_offsets[row + 1]):
            element, position = owners[use], positions[use]
            begin, size = offsets[element], offsets[element + 1] - offsets[element]
            source = starts[element] + (position - begin) * size - begin
            for j in range(begin, begin + size):
                column = unknowns[j]
                if column >= 0:
                    if seen[column] < low:
                        seen[column] = end
                        end += 1
                    if len(columns):
                        columns[seen[column]] = column
                        data[seen[column]] += entries[source + j] * (signs[position] * signs[j])
        if not len(columns):
            at[row] = end - low


def assemble(blocks: Sequence[Block], unknown: Array) -> tuple[Sparse, Sparse]:
    """The sum of the blocks, with cell ``i`` in row ``unknown[i]``, or left out if that is -1.

    Several cells may share an unknown. The second result lists the elements in which each unknown occurs.
    """
    size, stacks = int(unknown.max(initial=-1)) + 1, [block.matrices.stack for block in blocks]
    index = index_type(max(size, sum(b.places.size * b.places.shape[1] for b in blocks)))
    unknowns = np.concatenate([unknown[block.places].ravel() for block in blocks], dtype=index)
    offsets = offsets_of(np.concatenate([np.full(*block.places.shape) for block in blocks])).astype(index)
    signs = [np.ones(b.places.size, np.int8) if b.signs is None else b.signs.ravel() for b in blocks]
    starts = [
        first + (np.arange(len(b.places)) if b.matrices.kinds is None else b.matrices.kinds) * b.places.shape[1] ** 2
        for b, first in zip(blocks, offsets_of(np.array([stack.size for stack in stacks])), strict=False)
    ]
    entries = stacks[0].ravel() if len(stacks) == 1 else np.concatenate([stack.ravel() for stack in stacks])
    elements = (offsets, unknowns, np.concatenate(signs, dtype=np.int8), np.concatenate(starts), entries)
    by_element = (np.arange(len(unknowns), dtype=index), np.where(unknowns < 0, size, unknowns), offsets)
    by_unknown = sp.csr_array(by_element, shape=(len(offsets) - 1, size + 1)).tocsc()
    uses = tuple(a.astype(index, copy=False) for a in (by_unknown.indptr, by_unknown.indices, by_unknown.data))

    def sweep(at: Array, columns: Array, data: Array) -> None:
        in_parallel(lambda s: _rows(s.start, s.stop, at, uses, elements, columns, data), shares(size, 8))

    counts = np.zeros(size, index)
    sweep(counts, np.empty(0, index), np.empty(0))
    rows = offsets_of(counts).astype(index)
    columns, data = np.empty(rows[-1], index), np.zeros(rows[-1])
    sweep(rows[:-1], columns, data)
    kept = uses[0][size]
    supports = sp.csr_array((uses[2][:kept], uses[1][:kept], uses[0][:-1]), shape=(size, len(offsets) - 1))
    return sp.csr_array((data, columns, rows), shape=(size, size)), supports


def in_use(blocks: Sequence[Block], unknown: Array, team: Team = SERIAL) -> Array:
    """The same unknowns numbered without gaps, and with -1 for the cells that are in no block of any rank."""
    present = np.zeros(len(unknown), bool)
    for block in blocks:
        present[block.places] = True
    present = team.maximum(present) & (unknown >= 0)
    used = np.zeros(len(unknown), bool)
    used[unknown[present]] = True
    return np.where(present, (np.cumsum(used) - 1)[unknown], -1)


def scatter(places: Array, values: Array, size: int) -> Array:
    """The sum of the values at each of `size` places."""
    return np.bincount(places.ravel(), values.ravel(), size)


def solver_on_cells(linear: LinearSolver, unknown: Array) -> Callable[[Array, float], Array]:
    """From a load on each cell and a tolerance, to the solution on each cell: 0 where `unknown` is -1."""
    slots = unknown + 1
    return lambda load, rtol: np.append(0, linear(np.bincount(slots, load, 1)[1:], rtol=rtol))[slots]


def _preconditioner(blocks: Sequence[Block], unknown: Array, matrix: Sparse) -> Solve:
    scores = []
    for block in blocks:
        of_kinds = flatness(block.matrices.stack)
        scores.append(of_kinds if block.matrices.kinds is None else of_kinds[block.matrices.kinds])
    return multigrid_with_slivers(matrix, [unknown[block.places] for block in blocks], scores)


def assembled_solver(
    blocks: Sequence[Block], unknown: Array, solver: Solver, team: Team = SERIAL, *, direct: bool = False
) -> Callable[[Array, float], Array]:
    """The `solver_on_cells` of the sum of symmetric blocks, which must be positive definite on the unknowns.

    Each rank of the `team` gives its own blocks. `direct` keeps an automatic choice from iterating. The caller must
    refine the answer on the residual of its own equations.
    """
    unknown = in_use(blocks, unknown, team)
    (matrix, supports), corners = assemble(blocks, unknown), np.concatenate([block.corners for block in blocks])
    waiting = list(blocks)  # Emptied below, so that the solver does not keep them alive.
    linear = LinearSolver(
        matrix,
        solver=solver,
        dim=1 if direct else corners.shape[1],
        points=corners,
        preconditioner=lambda: _preconditioner(waiting, unknown, matrix),
        partial=team.size > 1,
        _supports=supports,
        _trusted=True,
    )
    waiting.clear()
    return solver_on_cells(linear, unknown)
