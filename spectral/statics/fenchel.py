"""Brackets on the coenergy, for magnets, an applied field and saturation.

For an H with the right curl and a B with no divergence, the true coenergy lies between ∫ w*(H) and that less the
integral Λ of the Fenchel gap (see `laws`). In a linear material Λ is half the squared gap of `enclosure`.

An applied field H₀ would make all of these infinite in open space, so the coenergy is that of ``w*(H) - H₀·H + H₀²/2``.
In air, that is the coenergy of what the device adds to H₀.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from spectral.statics.enclosure import FINER, ROUND_OFF, Encloser, Pair
from spectral.statics.laws import Iron, Magnets
from spectral.statics.quadrature import Quadrature, dots


@dataclass(frozen=True, eq=False)
class LawRegion:
    """Elements that are not plain linear material, and their law at the points of a rule on some of them."""

    elements: IntArray
    law: Callable[[Quadrature], Iron | Magnets]


@dataclass(frozen=True, eq=False)
class EnergyBalance:
    """For each of several H with one B: the bracket on its coenergy, and its Λ in each element and in the tail."""

    lower: FloatArray
    upper: FloatArray
    local: FloatArray
    tails: FloatArray
    reason: str = ""


def _measured(
    encloser: Encloser, regions: list[LawRegion], applied: FloatArray, pairs: Sequence[Pair], steps: int
) -> EnergyBalance:
    """As `balance`, by rules that are so many steps finer than the model's own."""
    model = encloser.model
    products = encloser.products(steps)
    count = model.algorithm.v_space.degree + (1 + steps) * FINER[model.mesh.dim]
    v = pairs[0].v

    # First take every element to be linear. With v = 0 the gap is u itself.
    coenergies = np.array([encloser.squared_gaps(Pair(pair.u, 0 * v), products) for pair in pairs]) / 2
    gaps = np.array([encloser.squared_gaps(pair, products) for pair in pairs]) / 2
    sizes = coenergies.copy()  # Of the terms that cancel, which sets the round-off.

    # Then put right those that have another law.
    h0 = applied[:, None]
    for region in regions:
        for _, rule in Quadrature.batches(model, region.elements, count):
            law = region.law(rule)
            b = rule.v.values(model.algorithm.v_dofs.gather(v, rule.elements)) + h0
            energy = law.energy(b)
            for row, pair in enumerate(pairs):
                h = rule.u.values(pair.u[rule.elements]) + h0
                coenergy = law.coenergy(h)
                of_applied = applied @ h - applied @ applied / 2
                coenergies[row, rule.elements] = rule.integrals(coenergy - of_applied)
                gaps[row, rule.elements] = rule.integrals(energy + coenergy - dots(b, h)).clip(0)
                sizes[row, rule.elements] = rule.integrals(energy + np.abs(coenergy) + np.abs(of_applied))

    # What the space misses of a current is made up for in each element, by a field of norm `oscillation`.
    missed = np.array([np.broadcast_to(pair.oscillation, gaps.shape[1:]) for pair in pairs])
    norms_of_v = np.sqrt(encloser.squared_gaps(Pair(0 * pairs[0].u, v), products)) if missed.any() else 0
    slack = (missed * (norms_of_v + np.sqrt(2 * gaps) + missed / 2) + ROUND_OFF * sizes).sum(axis=1)

    tail = 0.0 if encloser.tail is None else (encloser.tail.gap(pairs[0]) ** 2).sum() / 2
    coenergy = coenergies.sum(axis=1)
    lower = coenergy - gaps.sum(axis=1) - tail - slack
    return EnergyBalance(lower, coenergy + slack, gaps, np.full(len(pairs), tail))


def balance(encloser: Encloser, regions: list[LawRegion], applied: FloatArray, pairs: Sequence[Pair]) -> EnergyBalance:
    """The pairs share their v. Their u is H less the applied field, with no magnetisation."""
    fine, margins, reason = encloser.resolved(lambda steps: _measured(encloser, regions, applied, pairs, steps))
    return replace(fine, lower=fine.lower - margins, upper=fine.upper + margins, reason=reason)
