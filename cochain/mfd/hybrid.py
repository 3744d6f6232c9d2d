"""The hybridised system for the values λ on facets, which serves every problem.

In one cell, with outward fluxes u, source Q and reaction C, the scheme is ``M u = φ 1 - λ`` and ``1ᵀu + C φ = Q``.
With ``r = 1 / 1ᵀM⁻¹1``, ``p = r M⁻¹1`` and ``S = M⁻¹ - p pᵀ / r``, the net outflow is
``t = (Q - C pᵀλ) / (1 + C r)``, and then ``φ = pᵀλ + r t`` and ``u = t p - S λ``. Asking that the fluxes from the
two sides of each facet cancel leaves an SPD system for λ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver
from cochain.linalg.assembly.nodal import nodal_coarsening
from cochain.linalg.refinement import ResidualScale, iterative_refinement
from cochain.linalg.solvers import Solver
from cochain.metric import Blocks
from cochain.mfd.balance import FluxBalance
from cochain.mfd.conditions import Conditions
from cochain.mfd.facets import Facets
from complexes import Error
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel

#: How well the fluxes from the two sides of a facet must cancel, relative to the largest flux.
RESIDUAL_TARGET = 1e-12

#: The `in_cells` and `on_facets` of `_respond`.
Sums: TypeAlias = tuple[FloatArray, FloatArray]


@kernel()
def _eliminate(signs: IntArray, matrices: FloatArray, weights: FloatArray, resistances: FloatArray) -> int:
    """Turn each ``(n, n)`` M into S in place, and write p and r. Return a cell whose M is not definite, or -1."""
    n = signs.shape[1]
    lower, rows = np.empty((n, n)), np.empty((n + 1, n))
    for cell in range(len(signs)):
        a, p, total = matrices[cell], weights[cell], 0.0
        # With M = L Lᵀ, the rows become L⁻¹ times each unit vector and, last, times 1. Summing M⁻¹ to get p would
        # cancel most digits in a sliver.
        for i in range(n):
            for j in range(i + 1):
                rest = a[i, j] * (signs[cell, i] * signs[cell, j])
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                if j == i and not 0 < rest < np.inf:
                    return cell
                lower[i, j] = rest * lower[j, j] if j < i else 1 / np.sqrt(rest)  # The diagonal is kept inverted.
            for j in range(n + 1):
                rest = 1.0 if j in (i, n) else 0.0
                for k in range(i):
                    rest -= lower[i, k] * rows[j, k]
                rows[j, i] = rest * lower[i, i]
            total += rows[n, i] ** 2
        for i in range(n - 1, -1, -1):
            rest = rows[n, i] / total
            for k in range(i + 1, n):
                rest -= lower[k, i] * p[k]
            p[i] = rest * lower[i, i]
            for k in range(n):
                rows[i, k] -= p[i] * rows[n, k]
            for j in range(i, n):
                rest = 0.0
                for k in range(n):
                    rest += rows[i, k] * rows[j, k]
                a[i, j] = a[j, i] = rest
        resistances[cell] = 1 / total
    return -1


@kernel()
def _respond(
    cells: IntArray,
    facets: IntArray,
    signs: IntArray,
    stiffness: FloatArray,
    weights: FloatArray,
    resistances: FloatArray,
    reaction: FloatArray,
    source: FloatArray,
    values: FloatArray,
    in_cells: FloatArray,
    on_facets: FloatArray,
) -> None:
    """From `values` on the facets, add φ and t to the two rows of `in_cells`.

    Add to the two rows of `on_facets` the outward fluxes, and the fluxes in each facet's own orientation.
    """
    n = facets.shape[1]
    steps = np.empty(n)
    for row in range(len(cells)):
        cell, base, mean = cells[row], values[facets[row, 0]], 0.0
        for i in range(n):
            # Differences are exact where the values nearly agree, so a large K magnifies no round-off.
            steps[i] = values[facets[row, i]] - base
            mean += weights[row, i] * steps[i]
        net = (source[cell] - reaction[cell] * (base + mean)) / (1 + reaction[cell] * resistances[row])
        in_cells[0, cell] += base + (mean + resistances[row] * net)
        in_cells[1, cell] += net
        for i in range(n):
            outward = net * weights[row, i]
            for j in range(n):
                outward -= stiffness[row, i, j] * steps[j]
            on_facets[0, facets[row, i]] += outward
            on_facets[1, facets[row, i]] += outward * signs[row, i]


@dataclass(frozen=True, eq=False)
class Eliminated:
    """m cells of n facets, reduced to their facets. Each needs no other cell, so any subset can be made alone.

    Attributes
    ----------
    cells : (m,)
    facets, signs : (m, n)
    stiffness, weights, resistances : (m, n, n), (m, n), (m,)
        S, p and r.
    """

    cells: IntArray
    facets: IntArray
    signs: IntArray
    stiffness: FloatArray
    weights: FloatArray
    resistances: FloatArray

    @staticmethod
    def of(batch: Blocks) -> Eliminated:
        """From the matrices M, which it overwrites."""
        signs = np.require(batch.signs, np.int8, ["C", "W"])
        matrices = np.require(batch.matrices, float, ["C", "W"])
        weights = np.empty(signs.shape)
        resistances = np.empty(len(signs))
        bad = _eliminate(signs, matrices, weights, resistances)
        if bad >= 0:
            raise Error(
                f"the inner product of cell {batch.cells[bad]} is singular to round-off: the cell is too flat, or the "
                "tensor too anisotropic or out of range"
            )
        return Eliminated(batch.cells, np.require(batch.faces, None, ["C", "W"]), signs, matrices, weights, resistances)

    def block(self, reaction: FloatArray, transfer: FloatArray, corners: FloatArray) -> Block:
        """Their share of the system. A Robin facet lies in one cell, which takes its `transfer`."""
        matrices = self.stiffness
        absorbed = reaction[self.cells]
        passed = transfer[self.facets]
        if absorbed.any() or passed.any():
            scaled = self.weights * np.sqrt(absorbed / (1 + absorbed * self.resistances))[:, None]
            matrices = matrices + scaled[:, :, None] * scaled[:, None]
            np.einsum("mii->mi", matrices)[...] += passed
        return Block(self.facets, ElementMatrices(matrices), corners[self.cells])

    def respond(
        self, reaction: FloatArray, source: FloatArray, values: FloatArray, in_cells: FloatArray, on_facets: FloatArray
    ) -> None:
        """Add what these values on the facets give: see `_respond`."""
        own = self.cells, self.facets, self.signs, self.stiffness, self.weights, self.resistances
        _respond(*own, reaction, source, values, in_cells, on_facets)


@dataclass(frozen=True, eq=False)
class RawSolution:
    """What a linear system gives, before a tree makes the balance exact.

    Attributes
    ----------
    cell_values, outflows : (cells,)
        φ, and the net outflow that each cell should have.
    facet_values, fluxes : (facets,)
    """

    cell_values: FloatArray
    facet_values: FloatArray
    fluxes: FloatArray
    outflows: FloatArray


class FaceSystem:
    """The assembled system for λ, ready to be solved."""

    def __init__(
        self,
        facets: Facets,
        tensor: Material,
        reaction: FloatArray,
        conditions: Conditions,
        balance: FluxBalance,
        solver: Solver,
    ) -> None:
        mesh = facets.mesh
        self._team = facets.team
        self._reaction = np.array(reaction)
        self._parts = facets.mapped(Eliminated.of, tensor, facets.cells)

        sides = np.full(len(facets.cut), 2, np.int8)
        sides[mesh.boundary_cells(mesh.dim - 1)] = 1
        self._sides = facets.spread(sides)

        # Where φ is known only up to a constant, one facet is held at zero.
        self._free = ~conditions.fixed
        faces_of_cells = mesh.cover.coboundary(mesh.dim - 1)
        held = faces_of_cells.indices[faces_of_cells.indptr[balance.tree.roots[balance.floating]]]
        self._free[mesh.copies(mesh.dim - 1).cells[held]] = False

        corners = facets.corners
        unknown = np.where(self._free, np.arange(facets.count), -1)
        blocks = [part.block(reaction, conditions.transfer, corners) for part in self._parts]
        self._solve = assembled_solver(blocks, unknown, solver, facets.team, coarsening=nodal_coarsening(mesh))

    def _response(self, source: FloatArray, values: FloatArray, sums: Sums | None = None) -> Sums:
        """What this rank's cells give, added to any earlier `sums`."""
        sums = sums or (np.zeros((2, len(source))), np.zeros((2, len(values))))
        for part in self._parts:
            part.respond(self._reaction, source, values, *sums)
        return sums

    def solve(self, source: FloatArray, conditions: Conditions) -> RawSolution:
        """For these integrals of the source, refined until the fluxes from the two sides of each facet cancel."""
        source = np.array(source)
        values = conditions.values.copy()
        total = self._team.sum
        scale = ResidualScale()

        def residual_of(outward: FloatArray) -> FloatArray:
            return np.asarray((outward - conditions.transfer * values - conditions.outflow) * self._free)

        sums = self._response(source, values)
        on_facets = total(sums[1])
        residual = residual_of(on_facets[0])
        is_first = True

        def correct(rtol: float) -> float:
            nonlocal sums, on_facets, residual, is_first
            change = self._solve(residual, rtol)
            values[:] += change
            if is_first:
                # The starting guess has huge fluxes beside the Dirichlet faces, whose round-off must not be kept.
                sums = self._response(source, values)
                is_first = False
            else:
                self._response(np.zeros(len(source)), change, sums)
            on_facets = total(sums[1])
            residual = residual_of(on_facets[0])

            # The walk that restores the balance gathers the residuals along its way, so their sum counts too.
            worst = max(np.abs(residual).max(), abs(residual.sum()))
            return scale.relative((worst, np.abs(on_facets[1]).max() / 2))

        iterative_refinement(correct, residual_target=RESIDUAL_TARGET)
        in_cells = total(sums[0])
        return RawSolution(in_cells[0].copy(), values, on_facets[1] / self._sides, in_cells[1])
