"""The Hodge-Laplace equation ``(dδ + δd) u = f``.

The decomposition ``f = d σ + δ β + h`` gives ``δu = σ`` and ``du = β``, and those two determine u. This is the
solution of the mixed method of Arnold, Falk and Winther, reached by definite systems alone. It converges on
domains with re-entrant corners, where nodal vector elements do not.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from cochain.cochains import Cochain, require_cochain
from cochain.fields import boundary_parts, tagged_cells
from cochain.hodge.projections import Projections, by_parts
from cochain.integration import flux, form_integrals
from cochain.metric.base import Metric, mass, metric_for
from cochain.metric.relative import length
from cochain.operators.musical import floats
from cochain.solvers import Solver
from complexes import Error, Mesh, Tag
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


def _values_on(f: Cochain, given: Any, cells: Array) -> Array:
    """The values on these cells of a field or a cochain like `f`."""
    K, k = f.complex, f.degree
    if isinstance(given, Cochain):
        f._partner(given)
        return floats(given)[cells]
    if isinstance(given, int | float) and (k == 0 or given == 0):
        return floats(f.with_values(given))[cells]
    mesh = require_mesh(K, "a field of boundary values (a cochain serves on any complex)")
    if f.proxy == "flux" and k == K.dim - 1:
        return flux(mesh, given).values[cells]
    return form_integrals(mesh, k, given, "boundary_values", cells=cells)


def _lift(f: Cochain, given: Any, parts: Projections) -> Array:
    """The boundary values, with zeros everywhere else."""
    K, k = f.complex, f.degree
    if given is None:
        return np.zeros(len(f))
    if not parts.tags:
        raise Error("boundary_values needs relative_to, to say where they hold, or must be a dict by tag")
    if isinstance(given, Mapping):
        sides = boundary_parts(cast(Mesh, K), boundary_values=given)["boundary_values"]
        pieces = [(K.closure(K.dim - 1, side.faces)[k], side.field) for side in sides]
    else:
        pieces = [(np.delete(np.arange(len(f)), parts.cells(k)), given)]
    lift, uses = np.zeros(len(f), complex), np.zeros(len(f))
    for cells, field in pieces:
        lift[cells] += _values_on(f, field, cells)
        uses[cells] += 1
    return (lift if lift.imag.any() else lift.real) / np.maximum(uses, 1)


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
        A field or a cochain; the default is zero. A dict gives one for each tag, and adds those tags to
        `relative_to`. Where two tags meet, their values are averaged.

    Examples
    --------
    >>> import complexes
    >>> load = Cochain(complexes.grid(4), 0, 32)
    >>> hodge_laplace(load, relative_to="boundary").u.values.round(12)
    array([0., 3., 4., 3., 0.])
    """
    metric = metric_for(require_cochain(f, "hodge_laplace"), metric)
    K, k = f.complex, f.complex._degree(f.degree)
    if isinstance(boundary_values, Mapping):
        sides = [tagged_cells(K, key, K.dim - 1, "boundary_values") for key in boundary_values]
        relative_to = [relative_to, *(Tag(K.dim - 1, side) for side in sides)]
    parts = Projections(metric, relative_to, solver)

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

    data = np.stack([floats(f), _lift(f, boundary_values, parts)])
    u, harmonic, sigma = np.split(by_parts(solve, data), [len(f), 2 * len(f)])
    return HodgeLaplaceSolution(f.with_values(u), Cochain(K, k - 1, sigma, proxy=f.proxy), f.with_values(harmonic))
