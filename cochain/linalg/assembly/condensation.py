"""Static condensation and hybridisation.

Both eliminate unknowns element by element, so that only those on the *skeleton*, the faces between the elements, are
solved for together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cochain.linalg.assembly.blocks import Block, Coarsening, ElementMatrices, assembled_solver, scatter
from cochain.linalg.parallel.team import Team
from cochain.linalg.refinement import iterative_refinement
from cochain.linalg.solvers import Solver, Structure
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.threads import in_parallel, shares

# The condition number above which an element's matrix keeps fewer than four digits. It grows like the square of the
# cell's aspect ratio.
_WORST_CONDITION = 1e12
_ENTRIES_IN_A_BATCH = 2**18  # So that the temporaries of a batch stay in the cache.


def too_thin(cell: int) -> Error:
    """The error for a cell in which round-off would swamp the field."""
    return Error(
        f"cell {cell} is too thin, or its material too anisotropic, for double precision; "
        "keep aspect ratios under about 1e5"
    )


def _inverses(matrices: FloatArray, cells: IntArray) -> FloatArray:
    """Of the SPD matrices of these cells. One that is too ill-conditioned is refused."""
    try:
        inverse = np.linalg.inv(matrices)
        # The product of the two diagonals estimates the condition number after the best diagonal scaling.
        products = np.einsum("mii,mii->mi", matrices, inverse)
        conditions = np.where(products > 0, products, np.inf).max(axis=1, initial=1)
    except np.linalg.LinAlgError:
        conditions = np.where(np.linalg.slogdet(matrices)[0] > 0, 1, np.inf)
    if not (conditions < _WORST_CONDITION).all():
        raise too_thin(cells[np.argmax(conditions)])
    return np.asarray(inverse)


def in_batches(
    compute: Callable[[slice], Sequence[FloatArray]], count: int, entries: int, *, threads: bool = True
) -> list[FloatArray]:
    """The arrays that `compute` gives for slices of `count` elements, each with about `entries` numbers in work.

    Turn `threads` off if it calls a user's function, which need not be safe in them.
    """
    results: list[FloatArray] = [np.empty((count, *part.shape[1:])) for part in compute(slice(0, 0))]

    def fill(span: slice) -> None:
        for result, part in zip(results, compute(span), strict=True):
            result[span] = part

    spans = shares(count, entries, most=1 + _ENTRIES_IN_A_BATCH // entries)
    if threads:
        in_parallel(fill, spans, blas=True)
    else:
        for span in spans:
            fill(span)
    return results


def condensed(
    matrices: FloatArray, inner: BoolArray, outer: BoolArray, cells: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For symmetric ``[[A, B], [Bᵀ, C]]`` on the inner and outer DOFs: A⁻¹, A⁻¹B and C - BᵀA⁻¹B."""
    rows = matrices[:, inner]
    inverse = _inverses(rows[:, :, inner], cells)
    coupling = rows[:, :, outer]
    extension = inverse @ coupling
    schur_complement = matrices[:, outer][:, :, outer] - coupling.swapaxes(1, 2) @ extension
    return inverse, extension, symmetric(schur_complement)


def symmetric(matrices: FloatArray) -> FloatArray:
    """Without the round-off by which they differ from their transposes."""
    mean: FloatArray = (matrices + matrices.swapaxes(1, 2)) / 2
    return mean


@dataclass(frozen=True, eq=False)
class Interiors:
    """The static condensation of this rank's elements.

    Attributes
    ----------
    places : (m, n)
        The inner DOFs.
    inverse, extension
        A⁻¹ and A⁻¹B, from `condensed`.
    skeleton
        The Schur complements, on the outer DOFs.
    """

    places: IntArray
    inverse: ElementMatrices
    extension: ElementMatrices
    skeleton: Block
    team: Team

    def _signs(self) -> IntArray | int:
        return 1 if self.skeleton.signs is None else self.skeleton.signs

    def reduced(self, load: FloatArray) -> FloatArray:
        """The condensed load, which the skeleton's system sees."""
        moved = self.extension.times(load[self.places], transposed=True) * self._signs()
        return load - self.team.sum(scatter(self.skeleton.places, moved, len(load)))

    def completed(self, solution: FloatArray, load: FloatArray) -> FloatArray:
        """Back-substitution: the skeleton's solution with the inner DOFs filled in, in place."""
        outside = self.extension.times(solution[self.skeleton.places] * self._signs())
        solution[self.places] = self.inverse.times(load[self.places]) - outside
        return self.team.merged(solution, self.places)


@dataclass(frozen=True, eq=False)
class FluxBlock:
    """Elements whose divergence-free fluxes have the coordinates y, and the energy ½ yᵀA y.

    Attributes
    ----------
    trace : (n, len(y))
        From y to the outward flux through each of the skeleton's places.
    inverse
        A⁻¹.
    skeleton
        With the matrices ``trace @ A⁻¹ @ trace.T``.
    """

    trace: FloatArray
    inverse: ElementMatrices
    skeleton: Block


def hybridised(energies: FloatArray, trace: FloatArray, cells: IntArray) -> tuple[FloatArray, FloatArray]:
    """The two stacks of a `FluxBlock`, from the matrices A."""
    inverse = _inverses(energies, cells)
    return inverse, symmetric(trace @ inverse @ trace.T)


class HybridSystem:
    """Minimises the energy of fluxes that are broken between elements, with a multiplier to join each face.

    ``unknown`` numbers the multipliers. A face with -1 has a free flux. Faces that share a number have one
    condition, on their total flux. Blocks, loads and answers are those of this rank; the excess is whole.
    """

    def __init__(
        self,
        blocks: Sequence[FluxBlock],
        unknown: IntArray,
        solver: Solver,
        team: Team,
        coarsening: Coarsening | None = None,
        *,
        direct: bool = False,
        structure: Structure | None = None,
    ) -> None:
        self._blocks = blocks
        self._size = len(unknown)
        self._team = team
        skeletons = [block.skeleton for block in blocks]
        self._solve = assembled_solver(
            skeletons, unknown, solver, team, direct=direct, coarsening=coarsening, structure=structure
        )

    def __call__(self, loads: Sequence[FloatArray], excess: FloatArray, sources: FloatArray) -> list[FloatArray]:
        """The y that minimise ``½ yᵀA y - yᵀ load`` while their outward fluxes cancel the `excess` on each face.

        The `sources` only give a scale, by which to tell that y has settled when it is all round-off.
        """
        coordinates = [block.inverse.times(load) for block, load in zip(self._blocks, loads, strict=True)]

        def largest(parts: Sequence[FloatArray]) -> float:
            own = max(np.abs(part).max(initial=0) for part in parts)
            return float(self._team.maximum(np.array([own]))[0])

        start = largest([*coordinates, sources, excess])

        def correct(rtol: float) -> float:
            jumps = np.zeros(self._size)
            for block, y in zip(self._blocks, coordinates, strict=True):
                jumps += scatter(block.skeleton.places, y @ block.trace.T, self._size)
            multipliers = self._solve(excess + self._team.sum(jumps), rtol)

            steps = [block.inverse.times(multipliers[block.skeleton.places] @ block.trace) for block in self._blocks]
            for y, step in zip(coordinates, steps, strict=True):
                y -= step
            return largest(steps) / (max(largest(coordinates), start) or 1)

        iterative_refinement(correct)
        return coordinates
