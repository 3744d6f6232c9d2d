"""Element matrices, shared between congruent elements, and their sum on any numbering of the unknowns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.linalg.assembly.pattern import Pattern
from cochain.linalg.assembly.slivers import flatness, sliver_dofs, with_exact_slivers
from cochain.linalg.backends import Solve
from cochain.linalg.iterative import auxiliary_multigrid, multigrid
from cochain.linalg.parallel.team import SERIAL, Team
from cochain.linalg.solvers import LinearSolver, Solver, Structure
from complexes import Mesh, Ragged
from complexes.support.arrays import FloatArray, IntArray, Sparse, index_type
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of

#: From this many entries of element matrices on, the kernels of `Pattern` repay their compilation.
COMPILED_FROM = 300_000
#: With up to this many distinct matrices, each multiplies all its elements in one product.
FEW_KINDS = 64

#: From a load on each cell and a relative tolerance, to the solution on each cell.
CellSolve: TypeAlias = Callable[[FloatArray, float], FloatArray]
#: From the unknown of each cell, to the prolongation from a coarse space to those unknowns, if there is one.
Coarsening: TypeAlias = Callable[[IntArray], "Sparse | None"]


@dataclass(frozen=True, eq=False)
class ElementMatrices:
    """A matrix for each of m elements: ``stack[kinds[i]]``, or ``stack[i]`` if there are no `kinds`."""

    stack: FloatArray
    kinds: IntArray | None = None

    def times(self, x: FloatArray, *, transposed: bool = False) -> FloatArray:
        """Each element's matrix times its row of `x`."""
        on_right = self.stack if transposed else self.stack.swapaxes(1, 2)
        kinds = self.kinds
        if kinds is not None and len(on_right) == 1:
            return x @ on_right[0]  # type: ignore[no-any-return]

        result = np.empty((len(x), on_right.shape[2]))
        if kinds is not None and len(on_right) <= FEW_KINDS:
            for kind, matrix in enumerate(on_right):
                result[kinds == kind] = x[kinds == kind] @ matrix
            return result

        def multiply(span: slice) -> None:
            np.matmul(x[span, None], on_right[span if kinds is None else kinds[span]], out=result[span, None])

        entries = max(1, x.shape[1] * result.shape[1])
        in_parallel(multiply, shares(len(x), 1 + entries // 16, most=1 + 2**18 // entries), blas=True)
        return result


@dataclass(frozen=True, eq=False)
class Block:
    """A batch of element matrices of one size, and the cells of a complex that their rows and columns stand for.

    Attributes
    ----------
    places : (m, n)
        The element DOFs: the cell (a vertex, an edge, a face) of each row and column.
    matrices
    corners : (m, dim)
        The low corner of each element's bounding box, which is its position in nested dissection.
    signs : (m, n), optional
        -1 where a row and column have the opposite orientation to their cell.
    """

    places: IntArray
    matrices: ElementMatrices
    corners: FloatArray
    signs: IntArray | None = None


def low_corners(mesh: Mesh) -> FloatArray:
    """The `Block.corners` of all top cells. Unlike centroids, they are alike for the simplices of one box."""
    corners = np.empty((mesh.counts[-1], mesh.space_dim))
    for members, table in mesh.cover.vertices(mesh.dim).by_size():
        low = mesh.cover.points.take(table[:, 0], axis=0)
        for column in table.T[1:]:
            np.minimum(low, mesh.cover.points.take(column, axis=0), out=low)
        corners[members] = low
    return corners


def assemble(blocks: Sequence[Block], unknown: IntArray) -> tuple[Sparse, Sparse]:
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


def _assemble_triplets(blocks: Sequence[Block], dofs: Sequence[IntArray], size: int) -> tuple[Sparse, Sparse]:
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


def scatter(places: IntArray, values: FloatArray, size: int) -> FloatArray:
    """The sum of the values at each of `size` places."""
    sums = np.zeros(size)
    np.add.at(sums, places.ravel(), values.astype(float, copy=False).ravel())  # bincount would copy the places.
    return sums


def in_use(blocks: Sequence[Block], unknown: IntArray, team: Team = SERIAL) -> IntArray:
    """The same unknowns numbered without gaps, and with -1 for the cells that are in no block of any rank."""
    is_present = np.zeros(len(unknown), bool)
    for block in blocks:
        is_present[block.places] = True
    is_present = team.maximum(is_present) & (unknown >= 0)

    is_used = np.zeros(len(unknown), bool)
    is_used[unknown[is_present]] = True
    new_number = np.cumsum(is_used, dtype=index_type(len(unknown) + 1)) - 1
    return np.where(is_present, new_number[unknown], -1)


def solver_on_cells(linear: LinearSolver, unknown: IntArray) -> CellSolve:
    """The solver for loads and solutions that have a value on every cell. It gives 0 where `unknown` is -1."""
    slots = unknown + 1  # Slot 0 takes the fixed cells.

    def solve(load: FloatArray, rtol: float) -> FloatArray:
        solution = linear(np.bincount(slots, load, 1)[1:], rtol=rtol)
        return np.append(0, solution)[slots]

    return solve


def _slivers(blocks: Sequence[Block], unknown: IntArray, matrix: Sparse) -> IntArray:
    scores = []
    for block in blocks:
        of_kinds = flatness(block.matrices.stack)
        scores.append(of_kinds if block.matrices.kinds is None else of_kinds[block.matrices.kinds])
    return sliver_dofs(matrix, [unknown[block.places] for block in blocks], scores)


def assembled_solver(
    blocks: Sequence[Block],
    unknown: IntArray,
    solver: Solver,
    team: Team = SERIAL,
    *,
    direct: bool = False,
    coarsening: Coarsening | None = None,
    structure: Structure | None = None,
) -> CellSolve:
    """The `solver_on_cells` of the sum of symmetric blocks, which must be positive definite on the unknowns.

    Each rank of the `team` gives its own blocks. `direct` keeps an automatic choice from iterating. Multigrid tries
    the `coarsening` first, and one of its own if that is slow. The caller must refine the answer on the residual of
    its own equations.
    """
    unknown = in_use(blocks, unknown, team)
    matrix, supports = assemble(blocks, unknown)
    corners = np.concatenate([block.corners for block in blocks]) if len(blocks) > 1 else blocks[0].corners

    waiting = list(blocks)  # Emptied below, so that the solver does not keep them alive.
    slivers = functools.cache(lambda: _slivers(waiting, unknown, matrix))

    def algebraic() -> Solve:
        return with_exact_slivers(matrix, multigrid(matrix), slivers())

    def geometric() -> Solve | None:
        prolongation = coarsening(unknown) if coarsening else None
        if prolongation is None:
            return None
        return with_exact_slivers(matrix, auxiliary_multigrid(matrix, prolongation), slivers())

    linear = LinearSolver(
        matrix,
        solver=solver,
        dim=1 if direct else corners.shape[1],
        points=corners,
        preconditioner=algebraic,
        partial=team.size > 1,
        _supports=supports,
        _trusted=True,
        _first_try=geometric,
        _structure=structure,
    )
    waiting.clear()
    return solver_on_cells(linear, unknown)
