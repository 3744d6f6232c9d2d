"""The field of a magnetic device at given currents, and its brackets in the solver's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cochain.divcurl.algorithm import Progress
from complexes.support.arrays import FloatArray
from spectral.statics.brackets import Bracket
from spectral.statics.enclosure import Enclosure, Grams, Pair
from spectral.statics.fenchel import EnergyBalance, balance
from spectral.statics.forces import Equilibrium
from spectral.statics.magnetic_fields import MagneticFields
from spectral.statics.newton import Iterate
from spectral.statics.refining import Shares
from spectral.statics.responses import Drive
from spectral.statics.units import MU_0

NO_COILS = Enclosure(np.zeros((0, 0)), np.zeros((0, 0)), Grams(*np.zeros((4, 0, 0))))

LEAST_AMPERES = 1e-12  # The step from which a linkage is found, if there is no field at all.


@dataclass(frozen=True, eq=False)
class Excitation:
    """The answer for one set of currents. Both fields lack the applied one.

    Attributes
    ----------
    currents, linkages : (coils,)
    u, v
        The DOFs.
    energy, coenergy, inductance
    gaps : (elements,)
        Each one's share of the width of the coenergy.
    width, shares
        The largest relative width that a tolerance bounds, and where it comes from.
    equilibrium
    iterate, slopes
        Under saturation: where Newton's method ended, and the derivative of u by each current.
    """

    currents: FloatArray
    linkages: list[Bracket]
    u: FloatArray
    v: FloatArray
    energy: Bracket
    coenergy: Bracket
    inductance: Enclosure
    gaps: FloatArray
    width: float
    shares: Shares
    equilibrium: Equilibrium
    iterate: Iterate | None = None
    slopes: FloatArray | None = None


def _equilibrium(fields: MagneticFields, pair: Pair, reason: str) -> Equilibrium:
    linear = fields.linear
    return Equilibrium(
        encloser=fields.encloser,
        surroundings=fields.surroundings(),
        pair=pair,
        applied=fields.applied,
        to_joules=MU_0 * fields.model.setting.measure,
        reason=reason,
        response=lambda z: linear.settled(None, z).pair,
    )


def _energies(
    fields: MagneticFields, found: EnergyBalance, field: Pair, shares: Shares
) -> tuple[Bracket, Bracket, float]:
    """The energy and the coenergy from the first row of a balance, and the relative width of the second."""
    algorithm = fields.model.algorithm
    coenergy = Bracket(float(found.lower[0]), float(found.upper[0]), reason=fields.reason or found.reason)

    # The two add up to ∫ H·B, which is the work of the currents. Its error is taken to be of first order.
    work = float(np.vdot(algorithm.wedged(field.u), algorithm.v_dofs.gather(field.v)))
    doubt = float(np.sqrt(2 * coenergy.width * abs(work)))
    reason = "with magnets, an applied field or saturation, only the coenergy is bracketed"
    energy = Bracket(work - coenergy.upper - doubt, work - coenergy.lower + doubt, reason=reason)

    scale = max(abs(coenergy.value), abs(energy.value))
    shares.add(2 * found.local[0], 2 * found.tails[0], field.oscillation, 2 * scale)
    return energy, coenergy, coenergy.width / (scale or 1)


def _linkages(fields: MagneticFields, lower: FloatArray, upper: FloatArray, reason: str) -> list[Bracket]:
    """From the ends of the linkages of the device's own field, add those of the applied one."""
    return [
        Bracket(float(low + applied.lower), float(high + applied.upper), reason=reason or applied.reason)
        for low, high, applied in zip(lower, upper, fields.applied_linkages, strict=True)
    ]


def linear(fields: MagneticFields, currents: FloatArray) -> Excitation:
    """By superposition, with no solve."""
    total = Drive.combination([*fields.coils, fields.fixed], np.append(currents, 1))

    # The products of the coils' fields are the inductances, and those with the whole field are the linkages.
    pairs = [*(coil.pair for coil in fields.coils), fields.with_missed_magnetisation(total.pair)]
    products = fields.encloser.enclose(pairs)
    reason = fields.reason or products.reason
    inductance = replace(products, lower=products.lower[:-1, :-1], upper=products.upper[:-1, :-1])

    shares = Shares(np.zeros(fields.model.geometry.count))
    for row, pair in enumerate(pairs[:-1]):
        shares.add_row(products, row, pair)
    if fields.regions:
        field = replace(total.pair, u=fields.model.algorithm.u_dofs.gather(total.u))
        found = balance(fields.encloser, fields.regions, fields.applied, [field])
        energy, coenergy, width = _energies(fields, found, field, shares)
        gaps = found.local[0]
    else:
        lower = max(0.0, float(products.lower[-1, -1]))
        energy = coenergy = Bracket(lower / 2, float(products.upper[-1, -1]) / 2, reason=reason)
        width = energy.width / (energy.value or 1)
        shares.add_row(products, -1, pairs[-1])
        gaps = products.grams.local[-1] / 2

    return Excitation(
        currents=currents,
        linkages=_linkages(fields, products.lower[:-1, -1], products.upper[:-1, -1], reason),
        u=total.u,
        v=total.pair.v,
        energy=energy,
        coenergy=coenergy,
        inductance=inductance,
        gaps=gaps,
        width=max(width, inductance.relative_widths.max(initial=0)),
        shares=shares,
        equilibrium=_equilibrium(fields, pairs[-1], reason),
    )


def saturated(
    fields: MagneticFields, currents: FloatArray, previous: Excitation | None, progress: Progress
) -> Excitation:
    """By Newton's method, from zero or from a `previous` answer on the same fields."""
    total = Drive.combination([*fields.coils, fields.fixed], np.append(currents, 1))
    if previous is None or previous.slopes is None:
        answer = fields.newton.solve(total.u, None, progress)
    else:
        predicted = previous.u + (currents - previous.currents) @ previous.slopes
        answer = fields.newton.solve(predicted, previous.iterate, progress)
    u = answer.iterate.u
    field = Pair(fields.model.algorithm.u_dofs.gather(u), answer.v, oscillation=total.pair.oscillation)

    progress("Bracketing")
    slopes = [answer.tangent.settled(coil.u) for coil in fields.coils]
    inductance = NO_COILS
    if slopes:
        inductance = fields.encloser.measured([slope.pair for slope in slopes], answer.tangent.algorithm.products)
        inductance = replace(inductance, reason="under saturation this is the incremental inductance, an estimate")

    # The coenergy is convex in each current, so its derivative, the linkage, lies between the slopes of two chords.
    # The step that makes those closest adds about the gap to the coenergy of the tangent problem.
    steps = np.maximum(np.sqrt(2 * answer.gap / np.diag(inductance.upper)), LEAST_AMPERES)
    changes = [
        Pair(step * slope.pair.u, 0 * field.v, oscillation=step * coil.pair.oscillation)
        for step, slope, coil in zip(steps, slopes, fields.coils, strict=True)
    ]
    stepped = [Pair.combination([field, change], [1, sign]) for sign in (-1, 1) for change in changes]
    found = balance(fields.encloser, fields.regions, fields.applied, [field, *stepped])
    below, above = found.upper[1:].reshape(2, -1)
    lower = (found.lower[0] - below) / steps
    upper = (above - found.lower[0]) / steps

    shares = Shares(np.zeros(fields.model.geometry.count))
    energy, coenergy, width = _energies(fields, found, field, shares)

    # In air the gap holds half the squared error of each field, and so bounds that of their mean.
    radius = np.sqrt(coenergy.width) + np.linalg.norm(field.oscillation) / 2
    equilibrium = replace(_equilibrium(fields, field, coenergy.reason), response=None, radius=float(radius))
    return Excitation(
        currents=currents,
        linkages=_linkages(fields, lower, upper, coenergy.reason),
        u=u,
        v=answer.v,
        energy=energy,
        coenergy=coenergy,
        inductance=inductance,
        gaps=found.local[0],
        width=width,
        shares=shares,
        equilibrium=equilibrium,
        iterate=answer.iterate,
        slopes=np.array([slope.u for slope in slopes]).reshape(len(slopes), len(u)),
    )
