"""Element matrices, shared between congruent elements, and their sum on any numbering of the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.linalg.assembly.pattern import Pattern
from cochain.linalg.assembly.slivers import flatness, multigrid_with_slivers
from cochain.linalg.backends import Solve
from cochain.linalg.parallel.team import SERIAL, Team
from cochain.linalg.solvers import LinearSolver, Solver
from complexes import Mesh, Ragged
from complexes.support.arrays import Array, Sparse, index_type
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of

#: From this many entries of element matrices on, the kernels of `Pattern` repay their compilation.
COMPILED_FROM = 300_000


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


def assemble(blocks: Sequence[Block], unknown: Array) -> tuple[Sparse, Sparse]:
    """The sum of the blocks, with cell ``i`` in row ``unknown[i]``, or left out if that is -1.

    Several cells may share an unknown. The second result lists the elements in which each unknown occurs.
    """
    size = int(unknown.max(initial=-1)) + 1
    row_of_cell = np.where(unknown < 0, size, unknown).astype(index_type(size + 1))
    dofs = [row_of_cell.take(block.places) for block in blocks]
    if sum(table.size * table.shape[1] for table in dofs) < COMPILED_FROM:
        return _assemble_triplets(blocks, dofs, size)

    widths = np.concatenate([np.full(*table.shape) for table in dofs])
    pattern = Pattern(Ragged(offsets_of(widths), np.concatenate([table.ravel() for table in dofs])), size)
    data = pattern.zeros()

    def add_to(rows: slice) -> None:
        for block, table in zip(blocks, dofs, strict=True):
            pattern.add(data, table, block.matrices.stack, kinds=block.matrices.kinds, signs=block.signs, rows=rows)

    in_parallel(add_to, shares(size, 8))
    return pattern.matrix(data), pattern.supports()


def _assemble_triplets(blocks: Sequence[Block], dofs: Sequence[Array], size: int) -> tuple[Sparse, Sparse]:
    """`assemble` by SciPy. The row and column `size` take what is left out."""
    rows, columns, entries, incidences = [], [], [], []
    for block, table in zip(blocks, dofs, strict=True):
        count, width = table.shape
        matrices = block.matrices.stack if block.matrices.kinds is None else block.matrices.stack[block.matrices.kinds]
        if block.signs is not None:
            matrices = matrices * block.signs[:, :, None] * block.signs[:, None]
        rows.append(np.repeat(table, width, axis=1).ravel())
        columns.append(np.tile(table, width).ravel())
        entries.append(matrices.ravel())
        marks = (np.ones(table.size, bool), table.ravel(), width * np.arange(count + 1))
        incidences.append(sp.csr_array(marks, shape=(count, size + 1)))

    triplets = (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns)))
    matrix = sp.csr_array(triplets, shape=(size + 1, size + 1))
    return matrix[:size, :size], sp.vstack(incidences).T.tocsr()[:size]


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
