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

from cochain.cochains import Cochain, Subcomplex, require_cochain
from cochain.fields.integration import flux, form_integrals
from cochain.fields.values import BoundaryData, FieldLike
from cochain.hodge.projections import Projections
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, mass, metric_for
from cochain.metric.relative import length
from cochain.operators.musical import floats
from complexes import ChainComplex, Error, Tag
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, by_parts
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

    Examples
    --------
    With no Dirichlet data, nothing balances a constant source:

    >>> import complexes
    >>> hodge_laplace(Cochain(complexes.grid(2), 0, 5)).harmonic.values.round(12)
    array([5., 5., 5.])
    """

    u: Cochain
    codifferential: Cochain
    harmonic: Cochain

    def _repr_html_(self) -> str:
        return result_html(self)


def _values_on(f: Cochain, given: FieldLike, cells: IntArray) -> NumberArray:
    """The values on these cells of a field or a cochain like `f`."""
    K = f.complex
    k = f.degree
    if isinstance(given, Cochain):
        f._partner(given)  # Raises unless the two could be added.
        return floats(given)[cells]
    if isinstance(given, int | float | complex | np.number) and (k == 0 or given == 0):
        return floats(f.with_values(given))[cells]

    mesh = require_mesh(K, "a field of boundary values (a cochain serves on any complex)")
    if f.proxy == "flux" and k == K.dim - 1:
        return flux(mesh, given).values[cells]
    return form_integrals(mesh, k, given, "boundary_values", cells=cells)


def _by_tag(K: ChainComplex, given: Mapping[Any, FieldLike]) -> list[tuple[list[Tag], FieldLike]]:
    """The tags of each key, with its values. Two keys may meet, but may not share a cell."""
    keys = list(given)
    key_of_cell = [np.full(count, -1) for count in K.counts]
    conditions = []
    for i, key in enumerate(keys):
        names = key if isinstance(key, tuple | frozenset) else (key,)
        tags = chosen_tags(K, [str(name) if isinstance(name, int | np.integer) else name for name in names])

        for tag in tags:
            owners = key_of_cell[tag.dim]
            twice = tag.cells[~np.isin(owners[tag.cells], (-1, i))]
            if len(twice):
                raise Error(
                    f"boundary conditions overlap: {tag.dim}-cell {twice[0]} has both boundary_values"
                    f"[{keys[owners[twice[0]]]!r}] and boundary_values[{key!r}]; give each by tags that "
                    "share no cell"
                )
            owners[tag.cells] = i
        conditions.append((tags, given[key]))
    return conditions


def _lift(f: Cochain, given: list[tuple[list[Tag], FieldLike]]) -> NumberArray:
    """The boundary values, with zeros everywhere else."""
    K = f.complex
    k = f.degree
    pieces = [(np.flatnonzero(closure_masks(K, tags)[k]), field) for tags, field in given]
    if pieces and not any(len(cells) for cells, _ in pieces):
        advice = "; for a value in each cell with Dirichlet data, use cochain.mfd.diffusion" if k == K.dim else ""
        raise Error(f"boundary_values would have no effect: there is no {k}-cell where they are given{advice}")

    # Where two tags meet, their values are averaged.
    lift = np.zeros(len(f), complex)
    uses = np.zeros(len(f))
    for cells, field in pieces:
        lift[cells] += _values_on(f, field, cells)
        uses[cells] += 1
    return (lift if lift.imag.any() else lift.real) / np.maximum(uses, 1)


def _solve(projections: Projections, k: int, source: FloatArray, lift: FloatArray) -> FloatArray:
    """For real data: u, the harmonic part of the source, and σ = δu, one after another in one vector."""
    metric = projections.metric
    load = projections.load(k, source)
    exact, harmonic = projections.closed(k, load, length(mass(metric, k), source))
    sigma = projections.potential(k, exact)

    # The coexact part of u balances that of the source, less what δd of the lift supplies.
    u = projections.solve(k, load - projections.mass(k) @ (exact + harmonic))
    if lift.any():
        d_lift = projections.complex.coboundary(k) @ lift
        lift_load = projections.d(k).T @ projections.load(k + 1, d_lift)
        u -= projections.solve(k, lift_load, length(mass(metric, k + 1), d_lift))

    # The exact part of u follows from δu = σ. The lift must add nothing to it, nor to the harmonic part.
    u = projections.coexact(k, u) + projections.copotential(k - 1, projections.mass(k - 1) @ sigma)
    if lift.any():
        u -= projections.closed_part(k, projections.load(k, lift), length(mass(metric, k), lift))

    return np.concatenate(
        [projections.extended(k, u) + lift, projections.extended(k, harmonic), projections.extended(k - 1, sigma)]
    )


def hodge_laplace(
    f: Cochain,
    *,
    metric: Metric | None = None,
    relative_to: Subcomplex = None,
    boundary_values: BoundaryData = None,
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

    Returns
    -------
    HodgeLaplaceSolution
        With ``u``, its ``codifferential``, and the ``harmonic`` part of `f`, which nothing can balance.

    Raises
    ------
    complexes.Error
        If boundary values overlap or lie on no k-cell, or a solve does not converge.

    Examples
    --------
    >>> import complexes
    >>> load = Cochain(complexes.grid(4), 0, 32)
    >>> hodge_laplace(load, relative_to="boundary").u.values.round(12)
    array([0., 3., 4., 3., 0.])
    """
    metric = metric_for(require_cochain(f, "hodge_laplace"), metric)
    K = f.complex
    k = K._degree(f.degree)

    fixed = chosen_tags(K, relative_to)
    if isinstance(boundary_values, Mapping):
        given = _by_tag(K, boundary_values)
        fixed += [tag for tags, _ in given for tag in tags]
    elif boundary_values is not None and relative_to is None:
        raise Error("boundary_values needs relative_to, to say where they hold, or must be a dict by tag")
    else:
        given = [] if boundary_values is None else [(fixed, boundary_values)]

    projections = Projections(metric, fixed, solver)
    source_and_lift = np.stack([floats(f), _lift(f, given)])
    stacked = by_parts(lambda data: _solve(projections, k, *data), source_and_lift)
    u, harmonic, sigma = np.split(stacked, [len(f), 2 * len(f)])
    return HodgeLaplaceSolution(f.with_values(u), Cochain(K, k - 1, sigma, proxy=f.proxy), f.with_values(harmonic))
