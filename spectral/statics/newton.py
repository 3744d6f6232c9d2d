"""Newton's method for both fields in iron that saturates.

Newton's method on H itself is slow from afar, since B(H) flattens and each step overshoots. So the law is linearised at
a flux density b instead, which is kept at the Gauss points. The steps then minimise the convex ``∫ w(b) - b·H`` over
all b with no weak divergence. That is the dual of the discrete problem for H, and each step is one scalar potential.

The last b is near the true flux but not admissible. It starts a second Newton iteration, on the space of v, which
minimises the Fenchel gap to the H that was found. Both iterations halve their steps by Armijo's rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cochain.divcurl.algorithm import Progress
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import Structure
from complexes.support.arrays import FloatArray, IntArray
from spectral.divcurl.increments import Increments, Kept, increments_of
from spectral.statics.laws import Iron, Tangent
from spectral.statics.model import Model
from spectral.statics.quadrature import Quadrature, dots
from spectral.statics.responses import Responses

MOST_STEPS = 100
MOST_HALVINGS = 40
ARMIJO = 0.1  # A step must gain this part of what its slope promises.
ROUND_OFF = 1e-13  # Of the energy.

# H has converged after a whole step whose energy is this part of the field's. What is left is far smaller still.
LAST_STEP = {2: 1e-9, 3: 1e-6}
LAST_GAIN = 0.02  # B has converged when a step promises less than this part of the gap.


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state of the iteration for H. Its flux has no weak divergence, so it can start one at other currents.

    Attributes
    ----------
    u
        The DOFs of H, less the applied field.
    in_iron : (iron elements, n, q)
        b.
    elsewhere : (elements, local DOFs)
        Θ⁻¹b in the linear elements, and zero in the iron.
    """

    u: FloatArray
    in_iron: FloatArray
    elsewhere: FloatArray


@dataclass(frozen=True, eq=False)
class Saturated:
    """The last iterate, the DOFs of B, about their Fenchel gap, and the linear problem for small changes."""

    iterate: Iterate
    v: FloatArray
    gap: float
    tangent: Responses


def _step_length(change: Callable[[float], float], slope: float, noise: float) -> float:
    """For a convex function that changes by ``change(t)``, and starts by falling at the rate `slope`."""
    length = 1.0
    for _ in range(MOST_HALVINGS):
        if change(length) <= noise - ARMIJO * length * slope:
            return length
        length /= 2
    raise NotConverged("Newton's method found no step that lowers the energy; check the B-H curve and the currents")


def _not_converged(field: str) -> NotConverged:
    return NotConverged(
        f"Newton's method for {field} did not converge in {MOST_STEPS} steps; look for a sharp kink in the B-H curve"
    )


class Newton:
    """For one model, whose own material is 1 in the `elements` of `iron`.

    `linear` solves with that material. `magnetisation` is the field m of the linear elements, as local DOFs.
    """

    def __init__(
        self,
        model: Model,
        linear: Responses,
        iron: Iron,
        elements: IntArray,
        magnetisation: FloatArray,
        applied: FloatArray,
    ) -> None:
        self._algorithm = model.algorithm
        structure = model.algorithm.potential_structure(linear.layout)
        self._kept = Kept(linear.layout, linear.harmonic, structure, Structure())
        self._iron = iron
        self._elements = elements
        self._magnetisation = magnetisation
        self._applied = applied[:, None]
        self._dim = model.mesh.dim
        self._rule = Quadrature(model, elements, model.v_space.degree + (3 if self._dim == 2 else 1))
        self._linear_products = model.algorithm.products.without(elements)

    def _outside_iron(self, local: FloatArray) -> FloatArray:
        local[self._elements] = 0
        return local

    def _linear_field(self, u: FloatArray) -> FloatArray:
        """The local DOFs of Θ⁻¹B, by the linear law."""
        return self._outside_iron(self._algorithm.u_dofs.gather(u) + self._magnetisation)

    def _linear_energy(self, local: FloatArray) -> float:
        """The squared norm of Θ."""
        return float(np.vdot(local, self._algorithm.u_mass.times(local)))

    def _field_in_iron(self, u: FloatArray) -> FloatArray:
        return self._rule.u.values(self._algorithm.u_dofs.gather(u, self._elements)) + self._applied

    def _flux_in_iron(self, v: FloatArray) -> FloatArray:
        return self._rule.v.values(self._algorithm.v_dofs.gather(v, self._elements))

    def _integral(self, densities: FloatArray) -> float:
        return float(np.vdot(self._rule.dx, densities))

    def _increments(self, tangent: Tangent) -> Increments:
        group = self._rule.metrics(tangent.across, tangent.along, tangent.directions)
        algorithm = self._algorithm.with_products(self._linear_products.with_group(group))
        return increments_of(algorithm, self._kept)

    def _damped(
        self, b: FloatArray, step: FloatArray, h: FloatArray, rise: float, curvature: float, slope: float
    ) -> float:
        """The length of a step in ``∫ w(b) - b·h``, if the linear elements add ``rise·t + curvature·t²/2``."""
        energy = self._integral(self._iron.energy(b))
        rise -= self._integral(dots(step, h))

        def change(t: float) -> float:
            return self._integral(self._iron.energy(b + t * step)) - energy + rise * t + curvature * t**2 / 2

        return _step_length(change, slope, ROUND_OFF * energy)

    def _field_step(self, now: Iterate) -> tuple[Iterate, float]:
        """The next iterate, and the energy of the step relative to that of the field; infinite if it was damped."""
        algorithm = self._algorithm
        tangent = self._iron.tangent(now.in_iron, self._iron.on_curve(self._field_in_iron(now.u)))

        def linearised(u: FloatArray) -> FloatArray:
            return now.in_iron + tangent.times(self._field_in_iron(u) - tangent.field)

        load = algorithm.u_mass.times(self._linear_field(now.u))
        load[self._elements] = self._rule.u.tested(linearised(now.u) - self._applied)
        u = now.u + self._increments(tangent).field(algorithm.u_dofs.scatter_add(load))

        field = self._linear_field(u)
        step = linearised(u) - now.in_iron
        step_elsewhere = field - now.elsewhere
        curvature = self._linear_energy(step_elsewhere)
        slope = curvature + self._integral(dots(step, tangent.solve(step)))
        length = self._damped(now.in_iron, step, self._field_in_iron(u), -curvature, curvature, slope)

        # With magnets the flux may be zero, so the scale also counts the field that they drive.
        scale = self._linear_energy(field) + self._linear_energy(field - self._magnetisation)
        scale += self._integral(dots(now.in_iron, tangent.field)) + slope
        following = Iterate(u, now.in_iron + length * step, now.elsewhere + length * step_elsewhere)
        return following, slope / (scale or 1) if length == 1 else np.inf

    def _flux_load(self, field: FloatArray, v: FloatArray, misfit: FloatArray) -> FloatArray:
        """The integrals of H - H(B) with each local basis flux. `misfit` is that difference in the iron."""
        algorithm = self._algorithm
        load = algorithm.wedged(field) - algorithm.v_mass.times(algorithm.v_dofs.gather(v))
        load[self._elements] = self._rule.v.tested(misfit)
        return np.asarray(load)

    def _linear_gap(self, field: FloatArray, v: FloatArray) -> float:
        """The Fenchel gap outside the iron."""
        algorithm = self._algorithm
        squares = algorithm.products.gaps(algorithm.broken_forms, field.ravel(), algorithm.v_forms, v)[0]
        return float(self._outside_iron(squares).sum()) / 2

    def _first_flux(self, last: Iterate, field: FloatArray, h: FloatArray) -> tuple[FloatArray, Responses]:
        """The admissible flux nearest to that of the iteration for H, and the linear problem at that point."""
        tangent = self._iron.tangent(last.in_iron)
        increments = self._increments(tangent)
        in_iron = np.zeros(self._algorithm.v_dofs.dofs.shape)
        in_iron[self._elements] = self._rule.v.fitted(last.in_iron - self._applied, self._rule.u)
        v = increments.flux_near(field, in_iron)

        b = self._flux_in_iron(v) + self._applied
        misfit = h - tangent.field - tangent.solve(b - last.in_iron)
        squared_gap = 2 * self._linear_gap(field, v) + self._integral(dots(misfit, tangent.times(misfit)))
        v = v + increments.flux(self._flux_load(field, v, misfit), squared_gap)
        return v, Responses(increments.algorithm, self._kept.layout, self._kept.harmonic)

    def _with_flux(self, last: Iterate, progress: Progress) -> Saturated:
        """The second iteration."""
        algorithm = self._algorithm
        field = self._linear_field(last.u)
        h = self._field_in_iron(last.u)
        goal = self._iron.on_curve(h)
        coenergy = self._integral(self._iron.coenergy(h))
        noise = ROUND_OFF * (coenergy + self._linear_energy(field) + self._linear_energy(self._magnetisation))
        v, responses = self._first_flux(last, field, h)

        for number in range(MOST_STEPS):
            progress(f"Newton step {number + 1} for B")
            b = self._flux_in_iron(v) + self._applied
            gap = self._linear_gap(field, v) + coenergy + self._integral(self._iron.energy(b) - dots(b, h))
            tangent = self._iron.tangent(b, goal)
            increments = self._increments(tangent)
            load = self._flux_load(field, v, h - tangent.field)
            step = increments.flux(load, 2 * gap)

            local = algorithm.v_dofs.gather(step)
            slope = float(np.vdot(load, local))
            if slope > noise:
                elsewhere = self._outside_iron(local)
                curvature = float(np.vdot(elsewhere, algorithm.v_mass.times(elsewhere)))
                rise = -float(np.vdot(load, elsewhere))
                v = v + step * self._damped(b, self._flux_in_iron(step), h, rise, curvature, slope)
            if slope / 2 <= LAST_GAIN * gap + noise:
                return Saturated(last, increments.admissible(v), max(gap, noise), responses)
        raise _not_converged("B")

    def solve(self, u: FloatArray, previous: Iterate | None, progress: Progress) -> Saturated:
        """From any u that has the right curl, and from the flux of an earlier solve or from zero.

        Raises
        ------
        NotConverged
        """
        if previous is None:
            no_flux = np.zeros((len(self._elements), self._dim, self._rule.dx.shape[1])) + self._applied
            now = Iterate(u, no_flux, np.zeros(self._algorithm.u_dofs.dofs.shape))
        else:
            now = Iterate(u, previous.in_iron, previous.elsewhere)

        for number in range(MOST_STEPS):
            progress(f"Newton step {number + 1} for H")
            now, size = self._field_step(now)
            if size <= LAST_STEP[self._dim]:
                return self._with_flux(now, progress)
        raise _not_converged("H")
