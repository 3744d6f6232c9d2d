"""The linear steps of Newton's method for div-curl on simplices. They keep both fields admissible, however inexact."""

from __future__ import annotations

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cochain.divcurl.algorithm import admissible_flux
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import Structure
from complexes.support.arrays import FloatArray
from spectral.divcurl.flux import FluxRecovery
from spectral.divcurl.on_simplices import STEPS_BEFORE_FACTORISING, OnSimplices
from spectral.divcurl.potential import PotentialSystem, Scaling

ITERATED_RTOL = 1e-2  # A step is only as good as its linearisation.
FACTORISED_RTOL = 1e-7  # For a user's solver that iterates.


class HarmonicFields:
    """The closed fields that the data leave free, in the metric of one algorithm.

    `project` removes the gradient from a field, and `nearest_flux` gives it a flux with no divergence.
    """

    def __init__(
        self,
        algorithm: OnSimplices,
        closed: FloatArray,
        project: Callable[[FloatArray], FloatArray],
        nearest_flux: Callable[[FloatArray], FloatArray],
    ) -> None:
        self._algorithm = algorithm
        self._fields = np.array([project(field) for field in closed])
        self._nearest_flux = nearest_flux

    def least(self, u: FloatArray, load: FloatArray) -> FloatArray:
        """u plus the combination of them that makes ``‖u‖²/2 + load·u`` least."""
        if not len(self._fields):
            return u
        weighted = np.array([self._algorithm.mass(field) for field in self._fields])
        amounts = np.linalg.solve(weighted @ self._fields.T, weighted @ u + self._fields @ load)
        return np.asarray(u - amounts @ self._fields)

    @functools.cached_property
    def _fluxes(self) -> FloatArray:
        return np.array([self._nearest_flux(field) for field in self._fields])

    def without_net_flux(self, v: FloatArray) -> FloatArray:
        """v plus the combination of their fluxes that makes it orthogonal to them."""
        if not len(self._fields):
            return v
        algorithm = self._algorithm
        tests = np.array([algorithm.v_dofs.scatter_add(algorithm.wedged(field)) for field in self._fields])
        return np.asarray(v - np.linalg.solve(tests @ self._fluxes.T, tests @ v) @ self._fluxes)


@dataclass(frozen=True, eq=False)
class Kept:
    """What all steps share: the trees and the numbering, the free harmonic fields, and the orderings for u and v."""

    layout: Layout
    harmonic: FloatArray
    potential: Structure
    flux: Structure


class Increments(ABC):
    """For the material of one algorithm."""

    def __init__(self, algorithm: OnSimplices, kept: Kept) -> None:
        self.algorithm = algorithm
        self._kept = kept
        self._layout = kept.layout
        counts = algorithm.v_space.complex.counts
        self._no_data = Data(np.zeros(counts[-1]), np.zeros(counts[-2]))

    @abstractmethod
    def _potential(self, load: FloatArray) -> FloatArray:
        """Nearly the φ for which ``(Θ grad φ, grad w) = load``."""

    @abstractmethod
    def _nearest_flux(self, u: FloatArray) -> FloatArray:
        """A flux with no divergence that is near to Θu."""

    @abstractmethod
    def flux_near(self, u: FloatArray, extra: FloatArray) -> FloatArray:
        """An admissible flux from which one `flux` step comes near to ``Θu + extra``. Both are local DOFs."""

    @abstractmethod
    def flux(self, load: FloatArray, squared_gap: float) -> FloatArray:
        """The flux that makes ``‖v‖²/2 - load·v`` small, for a load on the local DOFs.

        It may stop once it gains little beside `squared_gap`, which is the squared norm of the error before it.
        """

    @functools.cached_property
    def _potential_solver(self) -> Callable[[FloatArray, float], FloatArray]:
        algorithm = self.algorithm
        return algorithm.potential_solver(
            self._layout, direct=algorithm.solver == "auto", structure=self._kept.potential
        )

    def admissible(self, v: FloatArray) -> FloatArray:
        """Without the divergence and the flux through walls that the solvers left."""
        return admissible_flux(self._layout, v, self._no_data)

    def _gradient(self, load: FloatArray) -> FloatArray:
        space = self.algorithm.u_space
        return space.d(0, self._potential(-space.d_transposed(0, load)))

    def _projected(self, u: FloatArray) -> FloatArray:
        # The second pass is for an inexact solver.
        for _ in range(2):
            u = u + self._gradient(self.algorithm.mass(u))
        return u

    def _free(self) -> HarmonicFields:
        return HarmonicFields(self.algorithm, self._kept.harmonic, self._projected, self._nearest_flux)

    def field(self, load: FloatArray) -> FloatArray:
        """The closed field that makes ``‖u‖²/2 + load·u`` least."""
        return self._free().least(self._gradient(load), load)


class Factorised(Increments):
    """By the condensed systems."""

    @functools.cached_property
    def _flux_solver(self) -> Callable[[FloatArray, Data], FloatArray]:
        return self.algorithm.flux_solver(self._layout, self._kept.flux)

    def _potential(self, load: FloatArray) -> FloatArray:
        return self._potential_solver(load, FACTORISED_RTOL)

    def _solenoidal(self, load: FloatArray) -> FloatArray:
        return self.admissible(self._flux_solver(load, self._no_data))

    def _nearest_flux(self, u: FloatArray) -> FloatArray:
        return self._solenoidal(self.algorithm.wedged(u))

    def flux_near(self, u: FloatArray, extra: FloatArray) -> FloatArray:
        # An exact step reaches the same flux from any start.
        return np.zeros(self.algorithm.v_dofs.size)

    def flux(self, load: FloatArray, squared_gap: float) -> FloatArray:
        return self._free().without_net_flux(self._solenoidal(load))


class Iterated(Increments):
    """With no matrices of high order. A step for v only smooths, so `flux_near` must be right at large scales."""

    @functools.cached_property
    def _scaling(self) -> Scaling:
        return Scaling.of(self.algorithm.products, self.algorithm.geometry.cells)

    @functools.cached_property
    def _system(self) -> PotentialSystem:
        algorithm = self.algorithm
        most_steps = STEPS_BEFORE_FACTORISING[algorithm.mesh.dim]
        unknowns = self._layout.potential_unknowns
        return PotentialSystem(algorithm.u_space, algorithm.products, self._scaling, unknowns, most_steps)

    @functools.cached_property
    def _recovery(self) -> FluxRecovery:
        algorithm = self.algorithm
        return FluxRecovery(
            algorithm.u_space, algorithm.v_space, algorithm.v_forms, algorithm.products, self._scaling, self._layout
        )

    def _potential(self, load: FloatArray) -> FloatArray:
        if self.algorithm.is_matrix_free:
            with contextlib.suppress(NotConverged):
                return self._system.approximate(load, ITERATED_RTOL)
        return self._potential_solver(load, ITERATED_RTOL)

    def _nearest_flux(self, u: FloatArray) -> FloatArray:
        self._recovery.use_coarse_system(self._system)
        return self.admissible(self._recovery(u, self._no_data))

    def flux_near(self, u: FloatArray, extra: FloatArray) -> FloatArray:
        self._recovery.use_coarse_system(self._system)
        v = self.admissible(self._recovery.balanced(u, self._no_data, extra))
        return self._free().without_net_flux(v)

    def flux(self, load: FloatArray, squared_gap: float) -> FloatArray:
        return self._recovery.relaxed(load, squared_gap)


def increments_of(algorithm: OnSimplices, kept: Kept) -> Increments:
    """In the plane a factorisation is cheap, and is not slowed by the anisotropy of saturated iron."""
    kind = Iterated if algorithm.recovers_flux and algorithm.mesh.dim == 3 else Factorised
    return kind(algorithm, kept)
