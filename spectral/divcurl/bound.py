"""An upper bound on the error of u in the norm of Θ.

The error splits into three Θ-orthogonal parts.

1. A gradient. By the identity of Prager and Synge it is at most ‖v - Θu‖ plus the *oscillation* of the divergence and
   the normal data: the norm of a flux that makes up for what their interpolants miss. That remainder has zero mean in
   each element, so the inequality of Payne and Weinberger bounds it by diameter / π.
2. A field that makes up for what the interpolants miss of the curl and the tangential data. In 2D it is the same
   problem turned by 90°. In 3D the same constants are used, which is an estimate and not a proof.
3. A harmonic field, where the data leave one free: u is orthogonal to the discrete ones, not to the true ones.

Everything is measured on the reference element, where shape and material combine into one metric g.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cochain import Cochain
from cochain.fields.values import BoundaryPart, Sampler, trace_shapes
from cochain.metric.algebra import compound, inverses, wedge_table
from cochain.spaces.base import Remainder
from cochain.spaces.fields import norm_of
from complexes.support.arrays import FloatArray, IntArray
from spectral.forms import PolynomialSpace
from spectral.geometry.piola import boundary_vectors, pulled_back

#: The equations themselves hold only to about this, relative to u.
ROUND_OFF = 1e-12


def _largest_eigenvalue_bound(matrices: FloatArray) -> FloatArray:
    """From two traces, for matrices with real eigenvalues (Wolkowicz and Styan). It is exact for 2 x 2 matrices."""
    n = matrices.shape[-1]
    mean = np.einsum("...ii->...", matrices) / n
    variance = np.einsum("...ij,...ji->...", matrices, matrices) / n - mean**2
    return np.asarray(mean + np.sqrt((n - 1) * variance.clip(0)))


@dataclass(frozen=True, eq=False)
class MetricBounds:
    """For each element, ``lowest · mean ≤ g ≤ highest · mean`` at every quadrature point."""

    means: FloatArray
    lowest: FloatArray
    highest: FloatArray

    @staticmethod
    def of(metrics: FloatArray, weights: FloatArray) -> MetricBounds:
        """From ``(m, q, n, n)`` metrics at the points of a rule."""
        means = np.einsum("mqij,q->mij", metrics, weights / weights.sum())
        relative = np.einsum("mik,mqkj->mqij", inverses(means), metrics, optimize=True)
        highest = _largest_eigenvalue_bound(relative).max(axis=1)
        lowest = 1 / _largest_eigenvalue_bound(inverses(relative)).max(axis=1)
        return MetricBounds(means, lowest, highest)


class Oscillation:
    """The norms of the fields that make up for what the data's interpolants miss, element by element."""

    def __init__(self, bounds: MetricBounds, chords: FloatArray) -> None:
        self._bounds = bounds
        outer_products = np.einsum("ci,cj->ijc", chords, chords).reshape(-1, len(chords))
        self._diameters = np.sqrt((inverses(bounds.means).reshape(len(bounds.means), -1) @ outer_products).max(axis=1))

    def _lifted(self, remainder: Remainder, elements: slice | IntArray, proxy: str) -> FloatArray:
        """The diameter times the remainder, which is a 2-form for circulations and a density for fluxes."""
        bounds = self._bounds
        sizes = self._diameters[elements] * remainder.sizes
        if proxy == "flux":
            return np.asarray(sizes / np.sqrt(bounds.lowest[elements]))
        weights = np.einsum("mij,mij->m", remainder.directions, compound(bounds.means[elements], 2))
        return np.asarray(sizes * np.sqrt(weights.clip(0) * bounds.highest[elements]))

    def of_source(self, space: PolynomialSpace, remainder: Remainder | None, proxy: str) -> FloatArray:
        """Of the curl of a circulation, or of the divergence of a flux."""
        if remainder is None:
            return np.zeros(len(self._diameters))
        return self._lifted(remainder, slice(None), proxy) * (space.sub_cell_size / math.pi)

    def of_boundary(
        self, space: PolynomialSpace, parts: list[BoundaryPart], imposed: FloatArray, proxy: str, count: int
    ) -> FloatArray:
        """Of tangential or normal data, against the DOFs that were `imposed`, by `count` points along each axis."""
        geometry, n = space.elements, space.mesh.dim
        k = n - 1 if proxy == "flux" else 1
        total = np.zeros(geometry.count)
        for part in parts:
            if isinstance(part.field, Cochain):  # It stands for its own interpolant.
                continue
            data = Sampler(part.field, space.mesh.space_dim, trace_shapes(n, k, space.mesh.space_dim), part.name)
            for side in () if data.zero else geometry.sides(part.faces, count):
                # The wedge with the conormal keeps just the trace, as a source that is concentrated on the facet.
                to_source = np.einsum("a,aij->ji", side.conormal, wedge_table(n, 1, k))
                for batch in geometry.batches(len(side.weights), len(side.elements)):
                    elements = side.elements[batch]
                    patch = geometry.at(elements, side.points)
                    orientation = geometry.orientation[elements]
                    vectors = boundary_vectors(data(patch.points), patch, side.conormal, orientation, proxy)
                    interpolant = space.evaluate(k, space.dofmap(k).gather(imposed, elements), side.points)
                    missed = to_source @ (pulled_back(vectors, patch, k, proxy) - interpolant)
                    remainder = Remainder.zero(*missed.shape[:2])
                    remainder.record(slice(None), missed, side.weights)
                    total[elements] += side.trace_constant * self._lifted(remainder, elements, proxy)
        return total * math.sqrt(space.sub_cell_size)


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """The terms of the bound.

    Attributes
    ----------
    gaps, div_oscillation, curl_oscillation : (elements,)
    harmonic_gaps : (elements,)
        The root of the sum of the squared gaps of an orthonormal basis of the free harmonic fields.
    size
        The norm of u.
    """

    gaps: FloatArray
    div_oscillation: FloatArray
    curl_oscillation: FloatArray
    harmonic_gaps: FloatArray
    size: float

    @property
    def _without_harmonic(self) -> FloatArray:
        return np.asarray(np.hypot(self.gaps + self.div_oscillation, self.curl_oscillation))

    @property
    def local(self) -> FloatArray:
        """Each element's share, by which to choose where to refine."""
        return np.asarray(np.hypot(self._without_harmonic, self.size * self.harmonic_gaps))

    @property
    def total(self) -> float:
        """The bound itself."""
        # A discrete harmonic field is the true one plus a gradient of at most its gap, and u is orthogonal to the sum.
        sine = min(norm_of(self.harmonic_gaps), math.sqrt(0.5))
        harmonic = self.size * sine / math.sqrt(1 - sine**2)
        return math.hypot(norm_of(self._without_harmonic), harmonic) + ROUND_OFF * self.size
