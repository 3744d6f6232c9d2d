"""The linear systems of high order, assembled after static condensation, for either family of elements.

For u, the insides of the elements are eliminated. For v, the divergence-free fluxes of an element are the derivatives
of its own potentials in a tree gauge, and Lagrange multipliers join the elements (hybridisation).
"""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cochain.divcurl.algorithm import Algorithm, FluxSolve, Progress, Projection, Systems
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver, scatter
from cochain.linalg.assembly.condensation import FluxBlock, HybridSystem, Interiors, condensed, hybridised, in_batches
from cochain.linalg.iterative import dot
from cochain.linalg.parallel.team import Team
from cochain.linalg.solvers import Solver, Structure
from cochain.spaces.dofmap import DofMap
from complexes.support.arrays import FloatArray, IntArray
from spectral.divcurl.bound import MetricBounds
from spectral.forms import ElementMass, PolynomialSpace


@dataclass(frozen=True, eq=False)
class ElementFluxes:
    """The fluxes of one element, split by their divergence.

    Attributes
    ----------
    solenoidal : (flux DOFs, count)
        A basis of those with none.
    right_inverse : (density DOFs, flux DOFs)
        A density times this is a flux that has it as its divergence.
    block
        The hybridised system of all elements, in that basis.
    """

    solenoidal: FloatArray
    right_inverse: FloatArray
    block: FluxBlock


class Condensed(Algorithm):
    """Spaces on the same elements, which may differ in degree. This rank of the `team` works on the `owned` ones.

    Attributes
    ----------
    u_mass, v_mass
        Of Θ for u, and of Θ⁻¹ for v.
    wedge : (DOFs of u, DOFs of v)
        ``∫ u·v`` on one element. It needs no metric, so it is the same on all.
    pairing : (density DOFs of v, potential DOFs of u)
        Likewise, ``∫ f φ``.
    factorises_flux
        Whether multigrid is known to be of no use for v.
    """

    u_space: PolynomialSpace
    v_space: PolynomialSpace
    u_mass: ElementMass
    v_mass: ElementMass
    wedge: FloatArray
    pairing: FloatArray
    factorises_flux = False

    def __init__(
        self, u_space: PolynomialSpace, v_space: PolynomialSpace, solver: Solver, team: Team, owned: IntArray
    ) -> None:
        super().__init__(u_space, v_space, solver)
        self.geometry = u_space.elements
        self.team = team
        self.owned = owned

    @functools.cached_property
    def potential_dofs(self) -> DofMap:
        return self.u_space.dofmap(0).shared(self.team, self.owned)

    @functools.cached_property
    def u_dofs(self) -> DofMap:
        return self.u_space.dofmap(1).shared(self.team, self.owned)

    @functools.cached_property
    def v_dofs(self) -> DofMap:
        return self.v_space.outward_dofmap(self.mesh.dim - 1).shared(self.team, self.owned)

    @functools.cached_property
    def density_dofs(self) -> DofMap:
        return self.v_space.outward_dofmap(self.mesh.dim).shared(self.team, self.owned)

    @abstractmethod
    def gaps(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """For each element, ‖v - Θu‖ in the norm of Θ⁻¹."""

    @abstractmethod
    def metric_bounds(self) -> MetricBounds:
        """Of Θ on each reference element."""

    def mass(self, u: FloatArray) -> FloatArray:
        return self.u_dofs.scatter_add(self.u_mass.times(self.u_dofs.gather(u)))

    def energy(self, u: FloatArray) -> float:
        """``∫ u·Θu``."""
        return dot(u, self.mass(u))

    def load(self, div: Data) -> FloatArray:
        # By parts: ∮ w v·n - ∫ w f = (b, grad w) + (div b - f, w), for any b that has the prescribed fluxes.
        load: FloatArray = np.zeros(self.potential_dofs.size)
        if div.is_zero:
            return load
        density = -div.source
        if div.values.any():
            density += self.v_space.d(self.mesh.dim - 1, div.values)
            load = self.u_space.d_transposed(0, self.u_dofs.scatter_add(self.v_dofs.gather(div.values) @ self.wedge.T))
        return load + self.potential_dofs.scatter_add(self.density_dofs.gather(density) @ self.pairing)

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        progress("Factorising the system for u")
        project = self.potential_system(layout)
        progress("Factorising the system for v")
        return Systems(layout, project, self.flux_system(layout))

    @functools.cached_property
    def _interiors(self) -> Interiors:
        return self._condensed(self.u_mass, self.owned, self.team)

    def _condensed(self, mass: ElementMass, elements: IntArray, team: Team) -> Interiors:
        """The potential on these elements, which are those of `mass` and are this rank's."""
        surface = self.u_space.is_on_surface(0)
        every = np.arange(len(surface))

        def condense(span: slice) -> tuple[FloatArray, ...]:
            return condensed(mass.stiffness(span, every), ~surface, surface, mass.cells[span])

        stacks = in_batches(condense, len(mass.cells), len(surface) ** 2)
        inverse, extension, skeleton = (ElementMatrices(stack, mass.kinds) for stack in stacks)
        dofs = self.u_space.dofmap(0).dofs[elements]
        block = Block(dofs[:, surface], skeleton, self.geometry.corners[elements])
        return Interiors(dofs[:, ~surface], inverse, extension, block, team)

    def potential_structure(self, layout: Layout) -> Structure:
        """What a solver may assume of the system for the potential."""
        return Structure()

    def potential_solver(
        self, layout: Layout, *, direct: bool = False, structure: Structure | None = None
    ) -> Callable[[FloatArray, float], FloatArray]:
        """From a load and a tolerance to the potential. `direct` keeps an automatic choice of solver from iterating."""
        interiors = self._interiors
        solve = assembled_solver(
            [interiors.skeleton],
            layout.potential_unknowns,
            self.solver,
            interiors.team,
            direct=direct,
            structure=structure or self.potential_structure(layout),
        )
        return lambda load, rtol: interiors.completed(solve(interiors.reduced(load), rtol), load)

    def potential_system(self, layout: Layout, *, direct: bool = False) -> Projection:
        return self.refined(self.potential_solver(layout, direct=direct))

    @functools.cached_property
    def _element_fluxes(self) -> ElementFluxes:
        n, space, mass = self.mesh.dim, self.v_space, self.v_mass
        gauge = space.local_gauge()
        solenoidal = space.local_d(n - 2)[:, gauge]
        surface = space.is_on_surface(n - 1)
        trace = space.local_outward()[:, None] * solenoidal[surface]

        def hybridise(span: slice) -> tuple[FloatArray, ...]:
            return hybridised(mass.stiffness(span, gauge), trace, mass.cells[span])

        stacks = in_batches(hybridise, len(mass.cells), len(space.is_on_surface(n - 2)) ** 2)
        inverse, joined = (ElementMatrices(stack, mass.kinds) for stack in stacks)
        skeleton = Block(self.v_dofs.dofs[:, surface], joined, self.geometry.corners[self.owned])
        div = space.local_d(n - 1)
        return ElementFluxes(solenoidal, np.linalg.solve(div @ div.T, div), FluxBlock(trace, inverse, skeleton))

    def wedged(self, u: FloatArray) -> FloatArray:
        """``∫ u·w`` for each local basis flux w. u is given by its global DOFs, or element by element."""
        return (u if u.ndim == 2 else self.u_dofs.gather(u)) @ self.wedge

    def flux_system(self, layout: Layout) -> FluxSolve:
        solve = self.flux_solver(layout)
        return lambda u, div: solve(self.wedged(u), div)

    def flux_solver(
        self, layout: Layout, structure: Structure | None = None
    ) -> Callable[[FloatArray, Data], FloatArray]:
        """From a load on the local DOFs to the v that meets the data and makes ``‖v‖²/2 - load·v`` least."""
        fluxes, dofmap = self._element_fluxes, self.v_dofs
        system = HybridSystem(
            [fluxes.block],
            layout.multiplier_unknowns(),
            self.solver,
            self.team,
            direct=self.factorises_flux,
            structure=structure,
        )
        surface = self.v_space.is_on_surface(self.mesh.dim - 1)

        def outflow(local: FloatArray) -> FloatArray:
            """For each DOF on a face, the sum of what leaves the elements on its two sides."""
            leaving = local[:, surface] * self.v_space.local_outward()
            return self.team.sum(scatter(fluxes.block.skeleton.places, leaving, dofmap.size))

        def solve(load: FloatArray, div: Data) -> FloatArray:
            start = self.density_dofs.gather(div.source) @ fluxes.right_inverse
            if div.source.any():
                load = load - self.v_mass.times(start)
            excess = outflow(start - dofmap.gather(div.values))
            (coordinates,) = system([load @ fluxes.solenoidal], excess, div.source)
            return dofmap.average(start + coordinates @ fluxes.solenoidal.T)

        return solve
