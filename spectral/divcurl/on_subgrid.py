"""The two systems on cubes, by iteration with no element matrices.

The mass matrices of the Gauss-Lobatto-Legendre (GLL) bases are near to their diagonals, at any degree. With a
diagonal mass, both systems become Laplacians of graphs: that of the sub-grid's vertices for the potential, and that of
its cells for the flux. A cycle of multigrid on each is the preconditioner. See Pazner, Kolev and Dohrmann, "Low-order
preconditioning for the high-order finite element de Rham complex".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.algorithm import with_given_fluxes
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import FIXED, Layout
from cochain.linalg.assembly.blocks import scatter
from cochain.linalg.assembly.condensation import in_batches
from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import conjugate_gradients, dot, minimal_residuals, multigrid
from cochain.spaces.dofmap import DofMap
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import FloatArray, Sparse
from spectral.cubes.products import Product

# The error of an iteration, in the energy norm, is brought below the first times the norm of the field, and also below
# the second times the jumps of Θu, which gauge the error of the discretisation. The third is round-off.
TARGET_ERROR = 1e-10
SHARE_OF_JUMPS = 1e-4
ROUND_OFF = 1e-15
ACCEPTED_ERROR = 1e-9  # If round-off stops the progress sooner.
LEAST_NORM = 1e-4  # Errors are relative to the norm of the field, or to this part of that of the start.

GAIN_OF_A_PASS = 1e-11  # What one run of a Krylov method can reach, before it needs the true residual.
MAX_STEPS = 1000  # In one run. They cost about as much as a factorisation.


@dataclass(frozen=True, eq=False)
class Mass:
    """The inner product of one space, as an operator on global vectors."""

    product: Product
    dofmap: DofMap

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.dofmap.scatter_add(self.product.times(self.dofmap.gather(x)))

    def summed(self, local: FloatArray) -> FloatArray:
        """The sum over elements at each DOF, whatever its orientation."""
        return scatter(self.dofmap.dofs, local, self.dofmap.size)


@dataclass(frozen=True)
class Residual:
    """The true residual of a system, the error that it implies, and the norm of the field."""

    vector: FloatArray
    error: float
    norm: float


def _converge(
    measure: Callable[[], Residual], improve: Callable[[FloatArray, float], bool], jumps: Callable[[], float]
) -> None:
    """Call ``improve(residual, rtol)``, which says whether it finished, until the error is negligible."""
    previous = math.inf
    least_norm = 0.0
    while True:
        residual = measure()
        # If the answer is zero, its norm is no scale for the round-off that the start leaves behind.
        norm = max(residual.norm, least_norm) or residual.error
        least_norm = least_norm or LEAST_NORM * norm
        target = TARGET_ERROR * norm
        if residual.error <= target:
            target = max(SHARE_OF_JUMPS * jumps(), ROUND_OFF * norm)
        has_stalled = not residual.error < previous / 2
        if residual.error <= target or (has_stalled and residual.error <= ACCEPTED_ERROR * norm):
            return
        if has_stalled or not improve(residual.vector, max(0.3 * target / residual.error, GAIN_OF_A_PASS)):
            raise NotConverged(f"the iteration on cubes stalled at a relative error of {residual.error / norm:.1g}")
        previous = residual.error


class NearFlux:
    """A flux near to Θu: its projection in each element, averaged across faces.

    Attributes
    ----------
    resistances
        The diagonal of the mass matrix of fluxes.
    """

    def __init__(self, u_mass: Mass, v_mass: Mass) -> None:
        self._u_product = u_mass.product
        self._v_mass = v_mass
        self._local_resistances = v_mass.product.diagonals()
        self.resistances = v_mass.summed(self._local_resistances)

    def _in_elements(self, local_u: FloatArray) -> FloatArray:
        flux_basis = self._v_mass.product.basis
        to_forms = normal_of(np.eye(len(self._u_product.axes)))

        def project(span: slice) -> list[FloatArray]:
            return [flux_basis.projected(to_forms @ self._u_product.weighted(local_u, span))]

        return in_batches(project, len(local_u), self._u_product.weights[0].size)[0]

    def __call__(self, local_u: FloatArray) -> tuple[FloatArray, float]:
        """The flux, and the norm of what the averaging changed."""
        dofmap = self._v_mass.dofmap
        broken = self._in_elements(local_u)
        # An average weighted by resistance leaves the correction to the side where it costs least.
        flux = dofmap.scatter_add(self._local_resistances * broken) / self.resistances
        change = (broken - dofmap.gather(flux)) * np.sqrt(self._local_resistances)
        return flux, float(np.linalg.norm(change))


def _cycle(incidence: Sparse, conductances: FloatArray) -> Solve:
    """Multigrid for the Laplacian of a graph, from its matrix with a row for each free node."""
    laplacian = (incidence @ sp.diags_array(conductances)).tocsr() @ incidence.T
    laplacian.sum_duplicates()
    return multigrid(laplacian)


class PotentialIteration:
    """A `Projection`, by conjugate gradients."""

    def __init__(self, layout: Layout, mass: Mass, near_flux: NearFlux) -> None:
        self._mass = mass
        self._near_flux = near_flux
        unknown = layout.potential_unknowns
        free = np.flatnonzero(unknown != FIXED)
        shape = (unknown.max() + 1, len(unknown))
        self._to_unknowns = sp.csr_array((np.ones(len(free)), (unknown[free], free)), shape=shape)
        self._gradient_transposed = self._to_unknowns @ layout.curl.space.grid.boundary(1)
        self._gradient = self._gradient_transposed.T
        self._precondition = _cycle(self._gradient_transposed, mass.summed(mass.product.diagonals()))

    def _stiffness(self, potential: FloatArray) -> FloatArray:
        return np.asarray(self._gradient_transposed @ self._mass(self._gradient @ potential))

    def __call__(self, start: FloatArray, load: FloatArray) -> FloatArray:
        load = self._to_unknowns @ load
        # The squares of huge fields would overflow.
        scale = float(max(np.abs(start).max(), np.abs(self._precondition(load)).max()))
        if not scale:
            return np.array(start)
        u = start / scale
        load /= scale

        def measure() -> Residual:
            weighted = self._mass(u)
            vector = load - self._gradient_transposed @ weighted
            error = math.sqrt(abs(dot(vector, self._precondition(vector))))
            return Residual(vector, error, math.sqrt(abs(dot(u, weighted))))

        def improve(residual: FloatArray, rtol: float) -> bool:
            potential, finished = conjugate_gradients(self._stiffness, self._precondition, residual, rtol, MAX_STEPS)
            u[:] += self._gradient @ potential
            return finished

        _converge(measure, improve, lambda: self._near_flux(self._mass.dofmap.gather(u))[1])
        return np.asarray(u * scale)


class FluxIteration:
    """A `FluxSolve`, by MINRES on the saddle-point system of the fluxes and a multiplier for each constraint.

    The constraints are the divergence in each cell of the sub-grid, and the total flux of each floating group.
    """

    def __init__(self, layout: Layout, u_dofs: DofMap, wedge: FloatArray, mass: Mass, near_flux: NearFlux) -> None:
        self._layout = layout
        self._u_dofs = u_dofs
        self._wedge = wedge
        self._mass = mass
        self._near_flux = near_flux

        self._inflow = -layout.group_outflow()
        balances = sp.vstack([layout.div.d.tocsr(), self._inflow], format="csr", dtype=float)

        # In a component that nothing can leave, one cell's balance follows from the others.
        closed = layout.div.periods
        self._independent = np.delete(np.arange(balances.shape[0]), closed.indices[closed.indptr[:-1]])
        self._constraints = balances[self._independent]

        self._conductances = 1 / near_flux.resistances
        fixed = layout.div.fixed.cells
        self._conductances[fixed[layout.groups[fixed] < 0]] = 0  # No step then changes a given flux.
        self._schur_inverse = _cycle(self._constraints, self._conductances)

    def _saddle(self, x: FloatArray) -> FloatArray:
        flux, multipliers = np.split(x, [len(self._conductances)])
        return np.concatenate([self._mass(flux) + self._constraints.T @ multipliers, self._constraints @ flux])

    def _precondition(self, residual: FloatArray) -> FloatArray:
        on_faces, on_constraints = np.split(residual, [len(self._conductances)])
        return np.concatenate([self._conductances * on_faces, self._schur_inverse(on_constraints)])

    def __call__(self, u: FloatArray, div: Data) -> FloatArray:
        local_u = u if u.ndim == 2 else self._u_dofs.gather(u)
        u_scale = float(np.abs(local_u).max()) or 1.0  # The squares of huge fields would overflow.
        start, jumps = self._near_flux(local_u / u_scale)
        start = with_given_fluxes(self._layout, u_scale * start, div.values)
        scale = float(max(np.abs(start).max(), np.abs(div.source).max()))
        if not scale:
            return start

        totals = np.append(div.source, self._inflow @ div.values)[self._independent]
        load = np.append(self._mass.dofmap.scatter_add(local_u @ self._wedge), totals) / scale
        x = np.append(start / scale, np.zeros(len(totals)))
        flux = x[: len(start)]

        def measure() -> Residual:
            vector = load - self._saddle(x)
            error = math.sqrt(abs(dot(vector, self._precondition(vector))))
            return Residual(vector, error, math.sqrt(dot(flux, self._near_flux.resistances * flux)))

        def improve(residual: FloatArray, rtol: float) -> bool:
            step, finished = minimal_residuals(self._saddle, self._precondition, residual, rtol, MAX_STEPS)
            x[:] += step
            return finished

        _converge(measure, improve, lambda: jumps * u_scale / scale)
        return np.asarray(flux * scale)
