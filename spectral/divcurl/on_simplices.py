"""Div-curl on simplices: matrix-free iteration, with the condensed systems for small meshes and to fall back on."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Self

import numpy as np

from cochain.divcurl.algorithm import FluxSolve, Progress, Systems, geometric_mean, with_fallback
from cochain.divcurl.layout import Layout
from cochain.fields.values import Material
from cochain.linalg.assembly.condensation import Interiors
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.parallel.team import SERIAL
from cochain.linalg.solvers import Solver, Structure
from complexes.support.arrays import FloatArray
from complexes.support.memory import check_memory
from complexes.support.threads import aside
from spectral.divcurl.bound import MetricBounds
from spectral.divcurl.condensed import Condensed
from spectral.divcurl.flux import FluxRecovery, as_vectors, flux_forms
from spectral.divcurl.potential import PotentialSystem, Scaling
from spectral.forms import ElementMass
from spectral.simplices.geometry import Simplices
from spectral.simplices.products import Forms, Products, SimplexMass
from spectral.simplices.space import SimplexSpace

#: An automatic choice factorises if the potential has no more DOFs than this.
DIRECT_UP_TO = 5000

#: By dimension: the steps of iteration that cost about as much as a factorisation.
STEPS_BEFORE_FACTORISING = {2: 400, 3: 2000}


def _products_of_modes(left: FloatArray, right: FloatArray) -> FloatArray:
    """The integrals of the products of two lists of forms, which may differ in degree."""
    width = min(left.shape[2], right.shape[2])
    return np.asarray(np.tensordot(left[:, :, :width], right[:, :, :width], ((1, 2), (1, 2))))


class OnSimplices(Condensed):
    """``solver="auto"`` iterates on a large mesh. Any other solver is given the condensed systems.

    With ``"petsc"`` the ranks share the system for u, which is nearly all the work. Each does the rest by itself.

    Attributes
    ----------
    recovers_flux
        Whether v is found by `FluxRecovery`, with no system of its own.
    """

    u_space: SimplexSpace
    v_space: SimplexSpace
    geometry: Simplices
    v_mass: ElementMass

    def __init__(self, u_space: SimplexSpace, v_space: SimplexSpace, material: Material, solver: Solver) -> None:
        geometry = u_space.elements
        n = geometry.dim
        size = sum(len(space.is_on_surface(k)) for space, k in ((u_space, 1), (v_space, n - 1)))
        check_memory(100 * size * geometry.count, f"degree {u_space.degree} on {geometry.count} simplices", "lower it")
        super().__init__(u_space, v_space, solver, SERIAL, np.arange(geometry.count))
        if geometry.is_curved:
            self.geometry_error **= 2
        self.recovers_flux = solver in ("auto", "petsc") and u_space.complex.counts[0] > DIRECT_UP_TO
        self.is_matrix_free = self.recovers_flux and solver == "auto"
        self.factorises_flux = solver == "petsc"
        middles = geometry.positions(slice(None), geometry.rule(1)[0])
        self.typical_material = geometric_mean(material(middles, geometry.cells))

        # As vectors on the reference simplex, fluxes have the inverse of the metric of circulations.
        richer = max(u_space, v_space, key=lambda space: space.degree)
        with aside(lambda: (self.potential_dofs, self.u_dofs, self.v_dofs)) as numbered:
            products = richer.products(1, material, "circulation")
            numbered()
        self.v_forms = flux_forms(v_space, self.v_dofs)
        self.wedge = _products_of_modes(u_space.basis(1), self.v_forms.modes)
        self.pairing = _products_of_modes(v_space.basis(n), u_space.basis(0))
        self._use(products)

    def _use(self, products: Products) -> None:
        cells = self.geometry.cells
        self.products = products
        self.u_mass = SimplexMass(products, cells, self.u_space.basis(1), self.u_space.derivatives(0))
        curls = as_vectors(self.v_space.derivatives(self.mesh.dim - 2))
        self.v_mass = SimplexMass(products, cells, self.v_forms.modes, curls, inverse=True)

    def with_products(self, products: Products) -> Self:
        """The same for another material, such as the tangent of a Newton step. The numbering is shared."""
        other = copy.copy(self)
        for of_material in ("_mass", "_metric_bounds", "_interiors", "_element_fluxes"):
            vars(other).pop(of_material, None)
        other._cache = {}
        other._use(products)
        return other

    @functools.cached_property
    def broken_forms(self) -> Forms:
        """The basis of u with no continuity, for a field that is given element by element."""
        return Forms.broken(self.u_space.basis(1), self.geometry.count)

    @functools.cached_property
    def _mass(self) -> Callable[[FloatArray], FloatArray]:
        return self.products.operator(self.u_space.forms(1), self.u_space.forms(1))

    def mass(self, u: FloatArray) -> FloatArray:
        return self._mass(u)

    def energy(self, u: FloatArray) -> float:
        forms = self.u_space.forms(1)
        one_test = Forms.of(forms.modes[:1], np.zeros((self.geometry.count, 1), np.uint32), None, 1)
        energies = np.zeros(self.geometry.count)
        self.products.operator(one_test, forms)(u, energies)
        return float(energies.sum())

    def gaps(self, u: FloatArray, v: FloatArray) -> FloatArray:
        unit = float(np.abs(v).max()) or 1.0  # The squares of huge fields would overflow.
        squares, _ = self.products.gaps(self.u_space.forms(1), u / unit, self.v_forms, v / unit)
        return np.asarray(unit * np.sqrt(squares.clip(0)))

    @functools.cached_property
    def _metric_bounds(self) -> MetricBounds:
        lowest, highest = np.ones((2, self.geometry.count))
        for group in self.products.groups:
            if group.rule is not None:
                weights = group.rule[1]
                for batch in self.geometry.batches(len(weights), len(group.elements)):
                    bounds = MetricBounds.of(group.full(np.arange(batch.start, batch.stop)), weights)
                    lowest[group.elements[batch]] = bounds.lowest
                    highest[group.elements[batch]] = bounds.highest
        return MetricBounds(self.products.means, lowest, highest)

    def metric_bounds(self) -> MetricBounds:
        return self._metric_bounds

    @functools.cached_property
    def _interiors(self) -> Interiors:
        team = team_for(self.solver, self.geometry.count)
        owned = team.share(self.geometry.corners)
        products = self.products if team.size == 1 else self.products.on(owned)
        mass = SimplexMass(products, self.geometry.cells[owned], self.u_space.basis(1), self.u_space.derivatives(0))
        return self._condensed(mass, owned, team)

    def potential_structure(self, layout: Layout) -> Structure:
        return Structure(lowest_order=int(layout.potential_unknowns[: self.u_space.grid.counts[0]].max()) + 1)

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        if not self.recovers_flux:
            return super().systems(layout, progress)

        scaling = Scaling.of(self.products, self.geometry.cells)
        most_steps = STEPS_BEFORE_FACTORISING[self.mesh.dim]
        with aside(
            lambda: FluxRecovery(self.u_space, self.v_space, self.v_forms, self.products, scaling, layout)
        ) as made:
            potential = PotentialSystem(self.u_space, self.products, scaling, layout.potential_unknowns, most_steps)
            flux = made()
        flux.use_coarse_system(potential)

        nearest_flux: FluxSolve = with_fallback(flux, lambda: self.flux_system(layout))
        if not self.is_matrix_free:
            return Systems(layout, self.potential_system(layout), nearest_flux)

        def project(u: FloatArray, load: FloatArray) -> FloatArray:
            return potential(u, load, flux.jumps)

        return Systems(layout, with_fallback(project, lambda: self.potential_system(layout, direct=True)), nearest_flux)
