"""The Hodge-Laplace equation ``(dδ + δd) u = f``.

The decomposition ``f = d σ + δ β + h`` gives ``δu = σ`` and ``du = β``, and those two determine u. This is the
solution of the mixed method of Arnold, Falk and Winther, reached by definite systems alone. It converges on
domains with re-entrant corners, where nodal vector elements do not.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain, require_cochain
from cochain.fields.integration import flux, form_integrals
from cochain.hodge.projections import Projections
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, mass, metric_for
from cochain.metric.relative import length
from cochain.operators.musical import floats
from complexes import ChainComplex, Error, Tag
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, by_parts
from complexes.support.tables import result_html
from complexes.topology.subsets import chosen_tags, closure_masks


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
    if isinstance(given, int | float | complex | np.number) and (k == 0 or given == 0):
        return floats(f.with_values(given))[cells]
    mesh = require_mesh(K, "a field of boundary values (a cochain serves on any complex)")
    if f.proxy == "flux" and k == K.dim - 1:
        return flux(mesh, given).values[cells]
    return form_integrals(mesh, k, given, "boundary_values", cells=cells)


def _by_tag(K: ChainComplex, given: Mapping[Any, Any]) -> list[tuple[list[Tag], Any]]:
    """The tags of each key, with its values. Two keys may meet, but may not share a cell."""
    pieces, keys = [], list(given)
    owners = [np.full(count, -1) for count in K.counts]
    for i, key in enumerate(keys):
        names = key if isinstance(key, tuple | frozenset) else (key,)
        tags = chosen_tags(K, [str(name) if isinstance(name, int | np.integer) else name for name in names])
        for tag in tags:
            if len(twice := tag.cells[~np.isin(owners[tag.dim][tag.cells], (-1, i))]):
                raise Error(
                    f"boundary conditions overlap: {tag.dim}-cell {twice[0]} has both boundary_values"
                    f"[{keys[owners[tag.dim][twice[0]]]!r}] and boundary_values[{key!r}]; give each by tags that "
                    "share no cell"
                )
            owners[tag.dim][tag.cells] = i
        pieces.append((tags, given[key]))
    return pieces


def _lift(f: Cochain, given: list[tuple[list[Tag], Any]]) -> Array:
    """The boundary values, with zeros everywhere else."""
    K, k = f.complex, f.degree
    pieces = [(np.flatnonzero(closure_masks(K, tags)[k]), field) for tags, field in given]
    if pieces and not any(len(cells) for cells, _ in pieces):
        advice = "; for a value in each cell with Dirichlet data, use cochain.mfd.diffusion" * (k == K.dim)
        raise Error(f"boundary_values would have no effect: there is no {k}-cell where they are given{advice}")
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
        `relative_to`. Where two tags meet, their values are averaged. A tag may lie inside, like an electrode or
        a node of a graph. A cochain of the top degree has no values on the boundary, and takes none.

    Examples
    --------
    >>> import complexes
    >>> load = Cochain(complexes.grid(4), 0, 32)
    >>> hodge_laplace(load, relative_to="boundary").u.values.round(12)
    array([0., 3., 4., 3., 0.])
    """
    metric = metric_for(require_cochain(f, "hodge_laplace"), metric)
    K, k = f.complex, f.complex._degree(f.degree)
    fixed = chosen_tags(K, relative_to)
    if isinstance(boundary_values, Mapping):
        given = _by_tag(K, boundary_values)
        fixed += [tag for tags, _ in given for tag in tags]
    elif boundary_values is not None and relative_to is None:
        raise Error("boundary_values needs relative_to, to say where they hold, or must be a dict by tag")
    else:
        given = [] if boundary_values is None else [(fixed, boundary_values)]
    parts = Projections(metric, fixed, solver)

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

    data = np.stack([floats(f), _lift(f, given)])
    u, harmonic, sigma = np.split(by_parts(solve, data), [len(f), 2 * len(f)])
    return HodgeLaplaceSolution(f.with_values(u), Cochain(K, k - 1, sigma, proxy=f.proxy), f.with_values(harmonic))
