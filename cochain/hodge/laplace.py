"""The Hodge-Laplace equation ``(dδ + δd) u = f``.

The decomposition ``f = d σ + δ β + h`` gives ``δu = σ`` and ``du = β``, and those two determine u. This is the
solution of the mixed method of Arnold, Falk and Winther, reached by definite systems alone. It converges on
domains with re-entrant corners, where nodal vector elements do not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain, require_cochain
from cochain.hodge.projections import Projections, by_parts
from cochain.integration import flux, integrate
from cochain.metric.base import Metric, mass, metric_for
from cochain.metric.relative import length
from cochain.operators.musical import floats
from cochain.solvers import Solver
from complexes import Error
from complexes.arrays import Array
from complexes.geometry.mesh import require_mesh
from complexes.notebook import result_html


@dataclass(frozen=True, eq=False)
class HodgeLaplaceSolution:
    """The result of `hodge_laplace`.

    Attributes
    ----------
    u
        The solution. It is orthogonal to the harmonic cochains.
    codifferential
        ``δu``, of degree k - 1.
    harmonic
        The harmonic part of the source, which nothing can balance: ``Δu = f - harmonic``.
    """

    u: Cochain
    codifferential: Cochain
    harmonic: Cochain

    def _repr_html_(self) -> str:
        return result_html(self)


def _boundary_values(f: Cochain, given: Any, parts: Projections) -> Array:
    K, k = f.complex, f.degree
    if given is None:
        return np.zeros(len(f))
    if not parts.tags:
        raise Error("boundary_values needs relative_to, to say where they hold: 'boundary', or tags")
    if isinstance(given, int | float) and k == 0:
        given = f.with_values(given)
    elif not isinstance(given, Cochain):
        mesh = require_mesh(K, "a field of boundary values (a cochain serves on any complex)")
        given = flux(mesh, given) if f.proxy == "flux" and k == K.dim - 1 else integrate(mesh, k, given)
    values = floats(0 * f + given).copy()  # The sum checks the complex, the degree and the proxy.
    values[parts.cells(k)] = 0
    return values


def hodge_laplace(
    f: Cochain,
    *,
    metric: Metric | None = None,
    relative_to: Any = None,
    boundary_values: Any = None,
    solver: Solver = "auto",
) -> HodgeLaplaceSolution:
    """Solve ``(dδ + δd) u = f``: minus the scalar Laplacian, or ``curl curl u - grad div u``.

    Parameters
    ----------
    f
        The source, a cochain of any degree.
    metric, solver
        As for `hodge_decomposition`.
    relative_to
        Where ``u`` takes the `boundary_values` and ``δu`` vanishes: tags, or ``"boundary"``. On the rest of the
        boundary the normal parts of ``u`` and ``du`` vanish. For scalars these are Dirichlet and Neumann conditions.
    boundary_values
        A field or a cochain. The default is zero.

    Examples
    --------
    >>> import complexes
    >>> load = Cochain(complexes.grid(4), 0, 32)
    >>> hodge_laplace(load, relative_to="boundary").u.values.round(12)
    array([0., 3., 4., 3., 0.])
    """
    metric = metric_for(require_cochain(f, "hodge_laplace"), metric)
    K, k, parts = f.complex, f.complex._degree(f.degree), Projections(metric, relative_to, solver)

    def solve(data: Array) -> Array:
        source, lift = data
        load = parts.load(k, source)
        exact, harmonic = parts.closed(k, load, length(mass(metric, k), source))
        sigma = parts.potential(k, exact)
        # The lift has a derivative and a codifferential of its own, which the rest of u must make up for.
        rest, lift_load = load - parts.mass(k) @ (exact + harmonic), parts.load(k, lift)
        u = parts.solve(k, rest)
        if lift.any():
            jump = K.coboundary(k) @ lift
            u -= parts.solve(k, parts.d(k).T @ parts.load(k + 1, jump), length(mass(metric, k + 1), jump))
        u = parts.coexact(k, u) + parts.copotential(k - 1, parts.mass(k - 1) @ sigma)
        if lift.any():
            u -= np.add(*parts.closed(k, lift_load, length(mass(metric, k), lift)))
        return np.concatenate([parts.extended(k, u) + lift, parts.extended(k, harmonic), parts.extended(k - 1, sigma)])

    data = np.stack([floats(f), _boundary_values(f, boundary_values, parts)])
    u, harmonic, sigma = np.split(by_parts(solve, data), [len(f), 2 * len(f)])
    return HodgeLaplaceSolution(f.with_values(u), Cochain(K, k - 1, sigma, proxy=f.proxy), f.with_values(harmonic))
