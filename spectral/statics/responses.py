"""Admissible magnetic fields in one linear material.

A periodic direction or a handle may leave harmonic fields free. H is then least in energy among them too, and a B is
admissible only if it is orthogonal to them all: no net flux passes along such a direction.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cochain.divcurl.algorithm import Systems, silent
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from complexes.support.arrays import FloatArray
from spectral.divcurl.increments import HarmonicFields
from spectral.divcurl.on_simplices import OnSimplices
from spectral.statics.enclosure import Pair


@dataclass(frozen=True, eq=False)
class Drive:
    """The DOFs of H, and the pair of H plus any magnetisation, and B."""

    u: FloatArray
    pair: Pair

    @staticmethod
    def combination(drives: Sequence[Drive], amounts: Sequence[float] | FloatArray) -> Drive:
        u = np.asarray(sum(amount * drive.u for drive, amount in zip(drives, amounts, strict=True)))
        return Drive(u, Pair.combination([drive.pair for drive in drives], amounts))


class Responses:
    """For the material of one algorithm. Its linear `systems` are made when first needed, unless they are given."""

    def __init__(
        self, algorithm: OnSimplices, layout: Layout, harmonic: FloatArray, systems: Systems | None = None
    ) -> None:
        self.algorithm = algorithm
        self.layout = layout
        self.harmonic = harmonic
        counts = algorithm.v_space.complex.counts
        self._no_data = Data(np.zeros(counts[-1]), np.zeros(counts[-2]))
        if systems is not None:
            self._systems = systems

    @functools.cached_property
    def _systems(self) -> Systems:
        return self.algorithm.systems(self.layout, silent)

    @functools.cached_property
    def _free(self) -> HarmonicFields:
        systems = self._systems
        no_load = np.zeros(self.algorithm.potential_dofs.size)
        nearest_flux = functools.partial(systems.nearest_flux, div=self._no_data)
        return HarmonicFields(self.algorithm, self.harmonic, lambda u: systems.project(u, no_load), nearest_flux)

    def admissible(self, v: FloatArray) -> FloatArray:
        """A flux with no divergence, less its part along the free harmonic fields."""
        return self._free.without_net_flux(v)

    def settled(self, start: FloatArray | None, magnetisation: FloatArray | None = None, passes: int = 1) -> Drive:
        """The fields for the curl that `start` has, if any, and for a magnetisation that is given by local DOFs.

        An iteration is accurate relative to H, which may all but cancel the magnetisation. Each further pass solves
        for what the last one left.
        """
        algorithm = self.algorithm
        dofs = algorithm.u_dofs
        m = np.zeros(dofs.dofs.shape) if magnetisation is None else magnetisation
        load = dofs.scatter_add(algorithm.u_mass.times(m))

        zero = np.zeros(dofs.size)
        u = self._systems.project(zero if start is None else start, -algorithm.u_space.d_transposed(0, load))
        for _ in range(passes - 1):
            residual = load + algorithm.mass(u)
            u = u + self._systems.project(zero, -algorithm.u_space.d_transposed(0, residual))

        u = self._free.least(u, load)
        local = dofs.gather(u) + m
        return Drive(u, Pair(local, self.admissible(self._systems.nearest_flux(local, self._no_data))))
