"""Force and torque by virtual work.

A displacement s of the body does the work (H, SH), with S = (I div s - grad s - grad sᵀ) / 2 in the shell round it. Let
m be the mean of our two fields, d their gap, and e what m lacks of the true field, so that ‖e‖ ≤ ‖d‖/2. Then

    work = (m, Sm) + (z, e) + (e, Se),    z = 2Sm.

In a linear problem one more solve splits z into a gradient p, a flux q and a small remainder r. The products of p and q
with e are known, so ``(z, e) = -(p - q, d)/2 ± ‖r‖‖e‖``, and the width is of second order in the error of the fields.
With saturation only ``|(z, e)| ≤ ‖z‖‖e‖`` is proved, which is of first order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from complexes import Error
from complexes.support.arrays import FloatArray
from spectral.simplices.modes import barycentric_gradients
from spectral.simplices.products import Products
from spectral.statics.bodies import Body, Planes, Surroundings
from spectral.statics.brackets import Bracket
from spectral.statics.enclosure import FINER, ROUND_OFF, Encloser, Pair
from spectral.statics.model import Model
from spectral.statics.quadrature import Quadrature, dots
from spectral.statics.setting import Tags

PARALLEL = 1e-6  # A singular value of the normals of the symmetry planes that is below this is zero.


@dataclass(frozen=True, eq=False)
class Motion:
    """The rigid velocity ``translation + spin @ (x - centre)``, with a skew matrix `spin`."""

    translation: FloatArray
    spin: FloatArray
    centre: FloatArray

    def symmetrised(self, planes: Planes) -> Motion:
        """Its mean over the mirror images of the body, which does the same work on the whole and keeps each plane."""
        if not len(planes.normals):
            return self
        inverse = np.linalg.pinv(planes.normals, PARALLEL)
        shift = inverse @ (planes.distances - planes.normals @ self.centre)
        along = np.eye(len(shift)) - inverse @ planes.normals
        along[np.abs(along) < PARALLEL**2] = 0
        return Motion(along @ (self.translation + self.spin @ shift), along @ self.spin @ along, self.centre + shift)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A solved problem, with all that its forces need.

    Attributes
    ----------
    encloser, surroundings
    pair
        Its fields, less the uniform field `applied`.
    to_joules
        What turns a squared norm into SI units.
    reason
        Why no bracket of it is guaranteed, if none is.
    response
        From the local DOFs of any field z to the pair of z - p and q. It is None under saturation.
    radius
        Under saturation, the bound on ‖e‖ in the air.
    """

    encloser: Encloser
    surroundings: Surroundings
    pair: Pair
    applied: FloatArray
    to_joules: float
    reason: str
    response: Callable[[FloatArray], Pair] | None
    radius: float = 0.0

    def force(self, tags: Tags) -> Bracket:
        setting = self.encloser.model.setting
        n = setting.mesh.dim
        directions = np.eye(n)
        if setting.is_axisymmetric:  # The radial forces on a ring cancel.
            directions[0] = 0
        motions = [Motion(direction, np.zeros((n, n)), np.zeros(n)) for direction in directions]
        return self._works(tags, motions)._scaled(self.to_joules / setting.metres, setting.per_depth("N"))

    def torque(self, tags: Tags, centre: FloatArray) -> Bracket:
        setting = self.encloser.model.setting
        n = setting.mesh.dim
        if setting.is_axisymmetric:
            raise Error("an axisymmetric body has no torque, only a force along the axis")
        if setting.mesh.is_periodic:
            raise Error("a periodic mesh has no one place for a body, and so no torque; ask for the force")

        axes = np.eye(3) if n == 3 else np.eye(3)[2:]
        motions = [Motion(np.zeros(n), np.cross(np.eye(3), axis)[:n, :n], centre) for axis in axes]
        torques = self._works(tags, motions)._scaled(self.to_joules, setting.per_depth("N·m"))
        return torques if n == 3 else torques[0]

    def _works(self, tags: Tags, motions: list[Motion]) -> Bracket:
        model = self.encloser.model
        body = Body.of(model, tags, self.surroundings)
        shell = Shell(self, model, body)
        works = []
        for motion in motions:
            kept = motion.symmetrised(body.planes)
            works.append(shell.work(kept) if kept.translation.any() or kept.spin.any() else Bracket(0.0, 0.0))

        reason = next(filter(None, [self.reason, *(work.reason for work in works)]), "")
        return Bracket(np.array([w.lower for w in works]), np.array([w.upper for w in works]), reason=reason)


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The local DOFs of z, as near as the space has it, and their response: the pair of z - p and q."""

    z: FloatArray
    response: Pair


@dataclass
class ShellIntegrals:
    """Over the shell: (m, Sm), ‖z‖², ‖r‖², ∫ |S| m², and the largest norm of S."""

    work: float = 0.0
    z_squared: float = 0.0
    r_squared: float = 0.0
    gross_work: float = 0.0
    largest_strain: float = 0.0


class Shell:
    """The integrals over the air round one body."""

    def __init__(self, equilibrium: Equilibrium, model: Model, body: Body) -> None:
        self._equilibrium = equilibrium
        self._model = model
        self._body = body
        self._count = model.v_space.degree + 2  # Exact on straight elements, for the square of z of a rotation.

        # The weight of the displacement depends on the mean square of the field in each element.
        squares = np.empty(len(body.shell))
        volumes = np.empty(len(body.shell))
        for span, rule in Quadrature.batches(model, body.shell, 2):
            mean = self._mean(rule)
            volumes[span] = rule.dx.sum(axis=1)
            squares[span] = rule.integrals(dots(mean, mean)) / volumes[span]
        self._weights = body.weights(model, squares, volumes)

    def _both(self, rule: Quadrature, pair: Pair) -> tuple[FloatArray, FloatArray]:
        """u and Θ⁻¹v."""
        local_v = self._model.algorithm.v_dofs.gather(pair.v, rule.elements)
        return rule.u.values(pair.u[rule.elements]), rule.v.values(local_v) / self._body.medium

    def _mean(self, rule: Quadrature) -> FloatArray:
        u, v = self._both(rule, self._equilibrium.pair)
        return (u + v) / 2 + self._equilibrium.applied[:, None]

    def _stressed(
        self, rule: Quadrature, span: slice, motion: Motion, mean: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """z, and a bound on the norm of S in each element."""
        n = self._model.mesh.dim
        slopes = self._weights[span] @ barycentric_gradients(n)
        gradient = np.broadcast_to(np.einsum("mijq,mj->miq", rule.u.piola, slopes), mean.shape)
        velocity = (motion.translation + (rule.positions - motion.centre) @ motion.spin.T).swapaxes(1, 2)

        # A rigid motion has no strain, so only the gradient of the weight deforms the air.
        z = dots(velocity, gradient)[:, None] * mean
        z -= dots(gradient, mean)[:, None] * velocity + dots(velocity, mean)[:, None] * gradient

        # The norm of S is |velocity| |gradient| / 2. The first is largest at a vertex.
        corners = self._model.geometry.positions(rule.elements, self._model.geometry.vertices)
        speeds = np.linalg.norm(motion.translation + (corners - motion.centre) @ motion.spin.T, axis=2).max(axis=1)
        return z, speeds * np.sqrt(dots(gradient, gradient).max(axis=1)) / 2

    def _adjoint(self, motion: Motion) -> Adjoint | None:
        """None under saturation, where there is no linear response."""
        response = self._equilibrium.response
        if response is None:
            return None
        z = np.zeros_like(self._equilibrium.pair.u)
        for span, rule in Quadrature.batches(self._model, self._body.shell, self._count):
            at_points = self._stressed(rule, span, motion, self._mean(rule))[0]
            z[rule.elements] = rule.u.fitted(at_points, rule.v)
        return Adjoint(z, response(z))

    def _integrals(self, motion: Motion, adjoint: Adjoint | None, count: int) -> ShellIntegrals:
        total = ShellIntegrals()
        for span, rule in Quadrature.batches(self._model, self._body.shell, count):
            mean = self._mean(rule)
            z, strains = self._stressed(rule, span, motion, mean)
            dx = self._body.medium * rule.dx
            total.work += np.vdot(dx, dots(z, mean)) / 2
            total.z_squared += np.vdot(dx, dots(z, z))
            total.gross_work += np.vdot(dx * strains[:, None], dots(mean, mean))
            total.largest_strain = max(total.largest_strain, strains.max())
            if adjoint is not None:
                z_less_p, q = self._both(rule, adjoint.response)
                p = rule.u.values(adjoint.z[rule.elements]) - z_less_p
                r = z - p - q
                total.r_squared += np.vdot(dx, dots(r, r))
        return total

    def _to_first_order(self, shell: ShellIntegrals) -> Bracket:
        """By ``|(z, e)| ≤ ‖z‖‖e‖``."""
        radius = self._equilibrium.radius
        half_width = np.sqrt(shell.z_squared) * radius + shell.largest_strain * radius**2
        return Bracket(shell.work - half_width, shell.work + half_width)

    def _to_second_order(self, shell: ShellIntegrals, adjoint: Adjoint, products: Products) -> Bracket:
        """By ``(z, e) = -(p - q, d)/2 ± ‖r‖‖e‖``."""
        field = self._equilibrium.pair
        response = adjoint.response
        p_and_q = Pair(adjoint.z - response.u, response.v, -response.monopole)

        # The gaps of these three pairs are d, r (outside the shell, where z = 0), and p - q.
        grams = self._equilibrium.encloser.grams([field, response, p_and_q], products)
        r_squared = shell.r_squared + np.delete(grams.local[1], self._body.shell).sum() + grams.tails[1]
        radius = np.sqrt(grams.gaps[0, 0]) / 2
        work = shell.work - grams.gaps[0, 2] / 2
        half_width = np.sqrt(r_squared) * radius
        if self._model.setting.is_planar:  # Beyond the distant circle, products are only bounded.
            half_width += np.sqrt(grams.tails[0] * grams.tails[2])

        # What the space misses of the sources adds to e, and so does the last term, (e, Se).
        missed = np.linalg.norm(field.oscillation)
        half_width += np.sqrt(shell.z_squared) * missed + shell.largest_strain * (radius + missed) ** 2
        return Bracket(work - half_width, work + half_width)

    def _measured(self, motion: Motion, adjoint: Adjoint | None, steps: int) -> Bracket:
        """The work, by rules that are so many steps finer than the model's own."""
        shell = self._integrals(motion, adjoint, self._count + steps * FINER[self._model.mesh.dim])
        if adjoint is None:
            work = self._to_first_order(shell)
        else:
            work = self._to_second_order(shell, adjoint, self._equilibrium.encloser.products(steps))
        round_off = ROUND_OFF * shell.gross_work
        return Bracket(work.lower - round_off, work.upper + round_off)

    def work(self, motion: Motion) -> Bracket:
        """The work of a unit step of this motion."""
        adjoint = self._adjoint(motion)
        encloser = self._equilibrium.encloser
        if encloser.is_exact:
            return self._measured(motion, adjoint, 0)
        fine, margin, reason = encloser.resolved(lambda steps: self._measured(motion, adjoint, steps))
        return Bracket(fine.lower - margin, fine.upper + margin, reason=reason)
