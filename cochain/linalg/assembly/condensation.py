"""Systems whose unknowns are eliminated element by element, so that only the faces between them are solved for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cochain.linalg.assembly.blocks import Block, Coarsening, ElementMatrices, assembled_solver, scatter
from cochain.linalg.parallel.team import Team
from cochain.linalg.refinement import iterative_refinement
from cochain.linalg.solvers import Solver, Structure
from complexes import Error
from complexes.support.arrays import Array
from complexes.support.threads import in_parallel, shares

# The condition number above which an element's matrix keeps fewer than four digits. It grows like the square of the
# cell's aspect ratio.
_WORST_CONDITION = 1e12


def too_thin(cell: int) -> Error:
    """The error for a cell in which round-off would swamp the field."""
    return Error(
        f"cell {cell} is too thin, or its material too anisotropic, for double precision; "
        "keep aspect ratios under about 1e5"
    )


def _inverses(matrices: Array, cells: Array) -> Array:
    """Of the SPD matrices of these cells."""
    try:
        inverse = np.linalg.inv(matrices)
        products = np.einsum("mii,mii->mi", matrices, inverse)
        conditions = np.where(products > 0, products, np.inf).max(axis=1, initial=1)
    except np.linalg.LinAlgError:
        conditions = np.where(np.linalg.slogdet(matrices)[0] > 0, 1, np.inf)
    if not (conditions < _WORST_CONDITION).all():
        raise too_thin(cells[np.argmax(conditions)])
    return np.asarray(inverse)


def in_batches(
    compute: Callable[[slice], Sequence[Array]], count: int, entries: int, *, threads: bool = True
) -> list[Array]:
    """The arrays that `compute` gives for slices of `count` elements, each with about `entries` numbers in work.

    Turn `threads` off if it calls a user's function, which need not be safe in them.
    """
    results = [np.empty((count, *part.shape[1:])) for part in compute(slice(0, 0))]

    def fill(span: slice) -> None:
        for result, part in zip(results, compute(span), strict=True):
            result[span] = part

    spans = shares(count, entries, most=1 + 2**18 // entries)
    for group in [spans] if threads else ([span] for span in spans):
        in_parallel(fill, group, blas=True)
    return results


def condensed(matrices: Array, inner: Array, outer: Array, cells: Array) -> tuple[Array, Array, Array]:
    """For symmetric ``[[A, B], [Bᵀ, C]]`` on the inner and outer places: A⁻¹, A⁻¹B and C - BᵀA⁻¹B."""
    rows = matrices[:, inner]
    inverse, coupling = _inverses(rows[:, :, inner], cells), rows[:, :, outer]
    extension = inverse @ coupling
    return inverse, extension, symmetric(matrices[:, outer][:, :, outer] - coupling.swapaxes(1, 2) @ extension)


def symmetric(matrices: Array) -> Array:
    """Without the round-off by which they differ from their transposes."""
    mean: Array = (matrices + matrices.swapaxes(1, 2)) / 2
    return mean


@dataclass(frozen=True, eq=False)
class Interiors:
    """The eliminated insides of this rank's elements: their cells ``(m, n)``, and the first two of `condensed`."""

    places: Array
    inverse: ElementMatrices
    extension: ElementMatrices
    skeleton: Block
    team: Team

    def _signs(self) -> Array | int:
        return 1 if self.skeleton.signs is None else self.skeleton.signs

    def reduced(self, load: Array) -> Array:
        """The load that the skeleton's system sees."""
        moved = self.extension.times(load[self.places], transposed=True) * self._signs()
        return load - self.team.sum(scatter(self.skeleton.places, moved, len(load)))

    def completed(self, solution: Array, load: Array) -> Array:
        """The skeleton's solution with the insides filled in, in place."""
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

    trace: Array
    inverse: ElementMatrices
    skeleton: Block


def hybridised(energies: Array, trace: Array, cells: Array) -> tuple[Array, Array]:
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
        unknown: Array,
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

    def __call__(self, loads: Sequence[Array], excess: Array, sources: Array) -> list[Array]:
        """The y that minimise ``½ yᵀA y - yᵀ load`` while their outward fluxes cancel the `excess` on each face.

        The `sources` only give a scale, by which to tell that y has settled when it is all round-off.
        """
        coordinates = [block.inverse.times(load) for block, load in zip(self._blocks, loads, strict=True)]
        places = np.concatenate([block.skeleton.places.ravel() for block in self._blocks])

        def largest(parts: Sequence[Array]) -> float:
            return float(self._team.maximum(np.array([max(np.abs(part).max(initial=0) for part in parts)]))[0])

        start = largest([*coordinates, sources, excess])

        def correct(rtol: float) -> float:
            outward = [(y @ block.trace.T).ravel() for block, y in zip(self._blocks, coordinates, strict=True)]
            jumps = self._team.sum(scatter(places, np.concatenate(outward), self._size))
            multipliers = self._solve(excess + jumps, rtol)
            steps = [block.inverse.times(multipliers[block.skeleton.places] @ block.trace) for block in self._blocks]
            for y, step in zip(coordinates, steps, strict=True):
                y -= step
            return largest(steps) / (max(largest(coordinates), start) or 1)

        iterative_refinement(correct)
        return coordinates
