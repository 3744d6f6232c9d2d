"""From admissible fields to brackets on their energies.

Let u be admissible for some drive, v a flux with no divergence, and d = u - Θ⁻¹v their gap. For several drives let
Pᵢⱼ = (uᵢ, uⱼ) and Gᵢⱼ = (dᵢ, dⱼ). The true matrix of products then lies between P - G and P as quadratic forms (Prager
and Synge), so each entry is ``Pᵢⱼ - Gᵢⱼ/2 ± √(Gᵢᵢ Gⱼⱼ)/2``. That holds however far the linear solvers converged.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from complexes.geometry.pieces import normal_of
from complexes.support.arrays import FloatArray
from spectral.geometry.piola import boundary_vectors
from spectral.simplices.products import Products, metric_groups
from spectral.statics.model import Model
from spectral.statics.resolution import quadrature_lag, roughness

ROUND_OFF = 1e-12  # Of the products. The equations themselves hold only to about this.
RESOLVED = 0.01  # A finer rule may move the ends of a bracket by this part of its width.
FINER = {2: 2, 3: 1}  # By dimension: how many more Gauss points along each axis a finer rule has.
MOST_RULES = {2: 6, 3: 3}  # So many finer ones are tried. The knots of a B-H curve are resolved slowly.
NEGLIGIBLE = 1e-10  # An oscillation below this part of the field is round-off.


@dataclass(frozen=True, eq=False)
class Pair:
    """Admissible fields for one drive.

    Attributes
    ----------
    u : (elements, local DOFs)
        Element by element, since it may include a magnetisation, which jumps.
    v
        Its global DOFs.
    monopole
        The potential on the distant sphere, where it continues as a monopole.
    oscillation : (elements,)
        The norm of a field that makes up for what the space misses of the data, or 0.
    """

    u: FloatArray
    v: FloatArray
    monopole: float = 0.0
    oscillation: FloatArray = field(default_factory=lambda: np.zeros(1))

    @staticmethod
    def combination(pairs: Sequence[Pair], weights: Sequence[float] | FloatArray) -> Pair:
        """The sum of these pairs, each times its weight."""
        terms = [(pair, weight) for pair, weight in zip(pairs, weights, strict=True) if weight] or [(pairs[0], 0.0)]
        return Pair(
            u=np.asarray(sum(weight * pair.u for pair, weight in terms)),
            v=np.asarray(sum(weight * pair.v for pair, weight in terms)),
            monopole=float(sum(weight * pair.monopole for pair, weight in terms)),
            oscillation=np.asarray(sum(abs(weight) * pair.oscillation for pair, weight in terms)),
        )


class Tail:
    """The fields beyond the distant sphere, whose facets are flat. Let ρ be 1 on it, and grow linearly along rays.

    In space, a flux q through the facets continues along the rays like 1/ρ², and a potential a like a/ρ. In the plane
    neither has finite energy. There the potential is constant, and the stream function of q continues like 1/ρ.

    Attributes
    ----------
    capacitance
        The energy of the potential 1/ρ, doubled; 0 in the plane.
    """

    def __init__(self, model: Model, centre: FloatArray) -> None:
        self._space = model.algorithm.v_space
        self._is_planar = model.setting.is_planar
        geometry = self._space.elements
        self._sides = list(geometry.sides(np.flatnonzero(model.is_far), self._space.degree + 3))

        # Each list has a part for each side of the reference simplex, and a row for each quadrature point.
        points, normals, stretches, areas = [], [], [], []
        for side in self._sides:
            patch = geometry.at(side.elements, side.points)
            ones = np.ones(patch.points.shape[:2])
            normal = boundary_vectors(ones, patch, side.conormal, geometry.orientation[side.elements], "flux")
            # The conormal is J times the area vector over the determinant.
            stretch = np.abs(patch.determinants) * np.linalg.norm(np.linalg.inv(patch.tangents) @ side.conormal, axis=2)
            points.append(patch.points.reshape(ones.size, -1))
            normals.append(normal.reshape(ones.size, -1))
            stretches.append((stretch * ones).reshape(-1, 1))
            areas.append((stretch * side.weights).reshape(-1, 1))

        self._arms = np.concatenate(points) - centre
        self._normals = np.concatenate(normals)
        self._stretch = np.concatenate(stretches)
        self._areas = np.concatenate(areas)
        self._radii = np.concatenate(points)[:, :1] if model.setting.is_axisymmetric else np.ones_like(self._areas)
        self._distances = np.einsum("qi,qi->q", self._arms, self._normals)[:, None]
        self.capacitance = 0.0 if self._is_planar else float((self._radii * self._areas / self._distances).sum())

    def gap(self, pair: Pair) -> FloatArray:
        """A vector whose squared norm is that of the gap beyond the sphere or, in the plane, more."""
        space, n = self._space, self._space.mesh.dim
        outflows = []
        for side in self._sides:
            local = space.outward_dofmap(n - 1).gather(pair.v, side.elements)
            outflows.append(normal_of(space.evaluate(n - 1, local, side.points).swapaxes(1, 2)) @ side.conormal)
        densities = np.concatenate(outflows).reshape(-1, 1) / (self._stretch * self._radii)

        if self._is_planar:
            # The stream function is at most ∫|q|, whose square is at most the perimeter times ∫ q².
            along = np.einsum("qi,qi->q", self._arms, self._arms)[:, None] / self._distances
            across = self._areas.sum() * (self._areas / self._distances).sum()
            return np.asarray(densities * np.sqrt(self._areas * (along + across))).ravel()
        gaps = densities * self._arms + pair.monopole * self._normals
        return np.asarray(gaps * np.sqrt(self._radii * self._areas / self._distances)).ravel()


@dataclass(frozen=True, eq=False)
class Grams:
    """P and G, and the parts of the diagonal of G: ``(drives, elements)``, and ``(drives,)`` in the tail."""

    products: FloatArray
    gaps: FloatArray
    local: FloatArray
    tails: FloatArray


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Matrices that enclose the true products entry by entry, with their `Grams` and why they may not."""

    lower: FloatArray
    upper: FloatArray
    grams: Grams
    reason: str = ""

    @property
    def relative_widths(self) -> FloatArray:
        """Of each entry, relative to the root of the product of the two diagonal entries."""
        diagonal = np.diag(self.upper + self.lower).clip(0) / 2
        scales = np.sqrt(np.outer(diagonal, diagonal))
        return np.asarray((self.upper - self.lower) / np.where(scales > 0, scales, np.inf))


class Measured(Protocol):
    """The ends of some brackets, by one quadrature."""

    @property
    def lower(self) -> FloatArray: ...

    @property
    def upper(self) -> FloatArray: ...


M = TypeVar("M", bound=Measured)


class Encloser:
    """Measures the fields of a model, by its own quadrature and by a finer one."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.tail = Tail(model, model.centre) if model.centre is not None else None
        self.rough_material = roughness(model, model.user_material, "material")
        self._lag = quadrature_lag(model, FINER[model.mesh.dim])
        self._finer: dict[int, Products] = {}

    @property
    def is_exact(self) -> bool:
        """Whether the products of the model need no quadrature."""
        return all(group.rule is None for group in self.model.algorithm.products.groups)

    def products(self, steps: int) -> Products:
        """The products by a rule that is so many steps finer than the model's own."""
        algorithm = self.model.algorithm
        if steps == 0 or self.is_exact:
            return algorithm.products
        if steps not in self._finer:
            count = algorithm.v_space.metric_count + steps * FINER[self.model.mesh.dim]
            self._finer[steps] = Products(metric_groups(algorithm.geometry, 1, "circulation", self.model.theta, count))
        return self._finer[steps]

    def resolved(self, measure: Callable[[int], M]) -> tuple[M, FloatArray, str]:
        """Call ``measure(steps)`` with finer and finer rules, until the ends of its brackets stay where they are.

        Returns the last result, the amount by which to widen each bracket, and a reason if they still move.
        """
        coarse = measure(0)
        for steps in range(1, MOST_RULES[self.model.mesh.dim] + 1):
            fine = measure(steps)
            moves = np.maximum(np.abs(fine.lower - coarse.lower), np.abs(fine.upper - coarse.upper))
            margins = self._lag * moves
            widths = fine.upper - fine.lower
            if (margins <= RESOLVED * widths).all():
                return fine, margins, ""
            coarse = fine

        share = (margins / np.where(widths > 0, widths, np.inf)).max()
        reason = f"a finer quadrature moves it by {share:.0%} of its width; refine where cells or materials vary most"
        return fine, margins, reason

    def squared_gaps(self, pair: Pair, products: Products) -> FloatArray:
        """‖d‖² in each element."""
        algorithm = self.model.algorithm
        return products.gaps(algorithm.broken_forms, pair.u.ravel(), algorithm.v_forms, pair.v)[0].clip(0)

    def grams(self, pairs: Sequence[Pair], products: Products) -> Grams:
        """The products of the fields u of these pairs, and those of their gaps, over all of space."""
        broken = self.model.algorithm.broken_forms
        mass = products.operator(broken, broken)
        weighted = (mass(pair.u.ravel()) for pair in pairs)
        matrix = np.array([[row @ pair.u.ravel() for pair in pairs] for row in weighted])

        local = np.array([self.squared_gaps(pair, products) for pair in pairs])
        gaps = np.diag(local.sum(axis=1))
        norms = np.sqrt(np.diag(gaps))
        for i, j in itertools.combinations(np.flatnonzero(norms).tolist(), 2):  # By polarisation.
            both = Pair.combination([pairs[i], pairs[j]], [1 / norms[i], 1 / norms[j]])
            cosine = np.clip(self.squared_gaps(both, products).sum() / 2 - 1, -1, 1)
            gaps[i, j] = gaps[j, i] = norms[i] * norms[j] * cosine

        tails = np.zeros(len(pairs))
        if self.tail is not None:
            beyond = np.array([self.tail.gap(pair) for pair in pairs])
            monopoles = np.array([pair.monopole for pair in pairs])
            matrix += self.tail.capacitance * np.outer(monopoles, monopoles)
            gaps += beyond @ beyond.T
            tails = np.einsum("ij,ij->i", beyond, beyond)
        return Grams((matrix + matrix.T) / 2, gaps, local, tails)

    def measured(self, pairs: Sequence[Pair], products: Products, *, by_flux: bool = False) -> Enclosure:
        """As `enclose`, by one quadrature."""
        grams = self.grams(pairs, products)
        squares = grams.products
        if by_flux:  # With u = 0 the gap is v itself.
            squares = self.grams([Pair(0 * pairs[0].u, pairs[0].v)], products).gaps
        sizes = np.sqrt(np.diag(squares).clip(0))
        gaps = np.sqrt(np.diag(grams.gaps))
        middles = squares - grams.gaps / 2
        half_widths = np.outer(gaps, gaps) / 2 + ROUND_OFF * np.outer(sizes, sizes)

        # The field of the true data is within the oscillation of the field of their interpolants.
        missed = np.array([np.linalg.norm(pair.oscillation) for pair in pairs])
        half_widths += np.outer(missed, sizes) + np.outer(sizes, missed) + np.outer(missed, missed)
        return Enclosure(middles - half_widths, middles + half_widths, grams)

    def enclose(self, pairs: Sequence[Pair], *, by_flux: bool = False) -> Enclosure:
        """The brackets for drives that fix u, such as voltages and currents.

        `by_flux` is for one drive that fixes v instead, such as charges: then ‖v‖² takes the place of ‖u‖².
        """
        if self.is_exact:
            return replace(self.measured(pairs, self.products(0), by_flux=by_flux), reason=self.rough_material)
        fine, margins, reason = self.resolved(lambda steps: self.measured(pairs, self.products(steps), by_flux=by_flux))
        return Enclosure(fine.lower - margins, fine.upper + margins, fine.grams, self.rough_material or reason)
