"""The terms of the error bound, measured on the answer of a solve."""

from __future__ import annotations

import numpy as np

from cochain.divcurl.algorithm import Answer
from cochain.divcurl.equations import Data
from complexes.support.arrays import FloatArray, IntArray
from spectral.divcurl.bound import ErrorBound, Oscillation
from spectral.divcurl.condensed import Condensed


def energy_norm(algorithm: Condensed, u: FloatArray) -> float:
    """The norm of Θ."""
    unit = float(np.abs(u).max()) or 1.0  # The squares of huge fields would overflow.
    return unit * float(np.sqrt(max(algorithm.energy(u / unit), 0)))


def by_cell(norms: FloatArray, cells: IntArray) -> FloatArray:
    """From a norm on each element to the norm on each cell of the mesh."""
    unit = float(norms.max()) or 1.0
    return unit * np.sqrt(np.bincount(cells, (norms / unit) ** 2))


def _harmonic_gaps(algorithm: Condensed, answer: Answer) -> FloatArray:
    """Of an orthonormal basis of the harmonic fields that the data leave free, each against its nearest flux."""
    squares = np.zeros(algorithm.geometry.count)
    if len(answer.harmonic):
        gram = answer.harmonic @ np.array([algorithm.mass(field) for field in answer.harmonic]).T
        no_data = Data(np.zeros(len(answer.div.source)), np.zeros(len(answer.v)))
        for field in np.linalg.solve(np.linalg.cholesky(gram), answer.harmonic):
            squares += algorithm.gaps(field, answer.systems.nearest_flux(field, no_data)) ** 2
    return np.sqrt(squares)


def error_bound(algorithm: Condensed, answer: Answer) -> ErrorBound:
    """Of the answer with exact constraints."""
    u_space, v_space, boundary = algorithm.u_space, algorithm.v_space, answer.boundary
    oscillation = Oscillation(algorithm.metric_bounds(), algorithm.geometry.chords)
    # What the boundary data miss is measured by a finer rule than sampled them, since a coarser may alias it away.
    count = max(space.gauss_count(space.quadrature) for space in (u_space, v_space)) + 2

    of_div = oscillation.of_source(v_space, answer.div.remainder, "flux")
    of_div += oscillation.of_boundary(v_space, boundary.normal, answer.div.values, "flux", count)
    of_curl = oscillation.of_source(u_space, answer.curl.remainder, "circulation")
    of_curl += oscillation.of_boundary(u_space, boundary.tangential, answer.curl.values, "circulation", count)
    return ErrorBound(
        gaps=algorithm.gaps(answer.u, answer.v),
        div_oscillation=of_div,
        curl_oscillation=of_curl,
        harmonic_gaps=_harmonic_gaps(algorithm, answer),
        size=energy_norm(algorithm, answer.u),
    )
