"""Harmonic cochains, and the split of any cochain into exact, coexact and harmonic parts."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from cochain.cochains import Cochain, Proxy, require_cochain
from cochain.hodge.projections import Projections
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, as_metric, mass, metric_for, proxy_of
from cochain.metric.relative import length
from cochain.operators.musical import floats, value_shape
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import Array, by_parts
from complexes.support.tables import result_html


def harmonic_basis(
    space: ChainComplex | Metric,
    k: int,
    *,
    relative_to: Any = None,
    orthonormal: bool = False,
    proxy: Proxy | None = None,
    solver: Solver = "auto",
) -> tuple[Cochain, ...]:
    """A basis of the k-cochains with ``d h = 0`` and ``δ h = 0``, one for each hole.

    Each is an integer generator of cohomology less its exact part. So the i-th integrates to 1 over the i-th
    generator of ``homology(k, relative_to=relative_to)``, and to 0 over the others.

    Parameters
    ----------
    space
        A complex, a mesh or a `Metric`.
    k
        The degree.
    relative_to, solver
        As for `hodge_decomposition`.
    orthonormal
        Make the basis orthonormal, at the cost of its integer periods.
    proxy
        That of the cochains; by default, that of the metric.

    Examples
    --------
    >>> import complexes
    >>> (h,) = harmonic_basis(complexes.grid(4, periodic=True), 1)
    >>> abs(h).round(12)
    array([0.25, 0.25, 0.25, 0.25])
    """
    metric = as_metric(space, "harmonic_basis")
    K, parts = metric.complex, Projections(metric, relative_to, solver)
    basis = (parts.orthonormal_basis if orthonormal else parts.basis)(K._degree(k))
    cochains = tuple(Cochain(K, k, parts.extended(k, column), proxy=proxy or proxy_of(metric)) for column in basis.T)
    if cochains:
        metric_for(cochains[0], metric)
    return cochains


@dataclass(frozen=True, eq=False)
class HodgeDecomposition:
    """Three orthogonal parts that add up to a cochain. The potentials are worked out when they are first used.

    Attributes
    ----------
    exact, coexact, harmonic : Cochain
    """

    exact: Cochain
    coexact: Cochain
    harmonic: Cochain
    _parts: Projections = field(repr=False)

    def _cochain(self, k: int, x: Array) -> Cochain:
        return Cochain(self.exact.complex, k, self._parts.extended(k, x), proxy=self.exact.proxy)

    @cached_property
    def potential(self) -> Cochain:
        """The least (k-1)-cochain with ``d(potential) == exact``. For k = 1 its mean is zero, unless it is fixed."""
        parts, k = self._parts, self.exact.degree
        return self._cochain(k - 1, by_parts(partial(parts.potential, k), self.exact.values[parts.cells(k)]))

    @cached_property
    def copotential(self) -> Cochain:
        """The least (k+1)-cochain with ``codifferential(copotential) == coexact``."""
        parts, k = self._parts, self.exact.degree
        load = parts.load(k, self.coexact.values)
        return self._cochain(k + 1, by_parts(partial(parts.copotential, k), load))

    def __repr__(self) -> str:
        matrix = mass(self._parts.metric, self.exact.degree)
        norms = (f"|{name}|={length(matrix, getattr(self, name).values):.4g}" for name in _NAMES)
        return f"HodgeDecomposition(degree={self.exact.degree}, {', '.join(norms)})"

    def _repr_html_(self) -> str:
        return result_html(self)


_NAMES = ("exact", "coexact", "harmonic")


def hodge_decomposition(
    c: Cochain, *, metric: Metric | None = None, relative_to: Any = None, solver: Solver = "auto"
) -> HodgeDecomposition:
    """Split a cochain into ``d(a) + δ(b) + h``, three parts that are orthogonal to each other.

    Parameters
    ----------
    c
        Of any degree, real or complex, on any complex.
    metric
        The inner products. The default is ``Metric(c.complex)``.
    relative_to
        The boundary condition. With None it is absolute: a vector field's coexact and harmonic parts are tangent
        to the boundary. With ``"boundary"`` it is relative: ``a``, ``d(a)`` and ``h`` vanish there. With tags it is
        relative on those and absolute elsewhere. What `c` holds on those cells goes to the coexact part.
    solver
        As for `LinearSolver`.

    Examples
    --------
    A flow round a triangle has no potential:

    >>> import complexes
    >>> K = complexes.simplicial(["ab", "bc", "ac"])
    >>> parts = hodge_decomposition(Cochain(K, 1, [3, 0, 0]))
    >>> parts.harmonic.values.round(12), parts.potential.values.round(12) + 0
    (array([ 1.,  1., -1.]), array([-1.,  1.,  0.]))
    """
    metric = metric_for(require_cochain(c, "hodge_decomposition"), metric)
    k, parts, values = c.complex._degree(c.degree), Projections(metric, relative_to, solver), floats(c)

    def closed(x: Array) -> Array:
        return np.stack(parts.closed(k, parts.load(k, x), length(mass(metric, k), x)), axis=1)

    exact, harmonic = parts.extended(k, by_parts(closed, values)).T
    coexact = values - exact - harmonic
    if k == c.complex.dim and len(parts.cells(k)) == len(values):
        exact, coexact = values - harmonic, 0 * coexact
    return HodgeDecomposition(c.with_values(exact), c.with_values(coexact), c.with_values(harmonic), parts)


def _without_divergence(parts: Projections, k: int, x: Array) -> Array:
    """`divergence_free` by least squares, where there are no generators to check the fixed values against."""
    d = parts.complex.coboundary(k)
    result = x - parts.extended(k, parts.potential(k + 1, d @ x))
    misfits = np.abs(d @ result)
    if misfits.max() > 1e-8 * np.abs(x).max():
        raise Error(
            f"no divergence-free flux has these fixed values: {misfits.max():.6g} is left in cell {misfits.argmax()}. "
            "Balance them, or leave an outlet out of fixed"
        )
    return np.asarray(result)


def divergence_free(c: Cochain, *, metric: Metric | None = None, fixed: Any = None, solver: Solver = "auto") -> Cochain:
    """The flux nearest to `c` whose divergence vanishes in every cell, to round-off.

    Parameters
    ----------
    c
        A flux, as from `cochain.flux`.
    metric, solver
        As for `hodge_decomposition`.
    fixed
        Faces whose fluxes must not change, such as walls and inlets: tags, or ``"boundary"``. If they enclose a
        region, their fluxes must balance.

    Examples
    --------
    >>> import cochain, complexes
    >>> b = cochain.flux(complexes.grid((4, 4)), lambda x, y: (x * (1 - x), 0))
    >>> print(abs(cochain.d(divergence_free(b, fixed="boundary"))).max() < 1e-15)
    True
    """
    K, k = require_cochain(c, "divergence_free").complex, c.degree
    if k != K.dim - 1 or (K.dim == 2 and c.proxy != "flux"):
        raise Error(
            f"divergence_free needs a flux, a {K.dim - 1}-cochain from cochain.flux, not one of degree {k} with proxy "
            f"{c.proxy!r}; for circulations, subtract hodge_decomposition(c).exact"
        )
    if isinstance(K, Mesh):
        value_shape(K, k, c.proxy)  # Refuses a surface with no orientation.
    parts = Projections(metric_for(c, metric), fixed, solver)
    cells, d, values = parts.cells(k + 1), K.coboundary(k), floats(c)
    if len(cells) < K.counts[k + 1]:
        raise Error("fixed must name faces, not top cells")
    if parts.lacks_gauge(k):
        return c.with_values(by_parts(partial(_without_divergence, parts, k), values))
    group = K.homology(k + 1, relative_to=parts.tags)
    for i in range(group.rank):
        region = np.asarray(group.generator(i), float)
        sides = region @ d
        if abs(mismatch := sides @ values) > 1e-9 * (np.abs(sides) @ np.abs(values)) + 1e-13 * np.abs(values).max():
            raise Error(
                f"no divergence-free flux has these fixed values: round the region of cell {np.argmax(region != 0)} "
                f"they add up to {mismatch * np.sign(region.sum() or 1):.6g} outward, not 0. Balance them, or leave "
                "an outlet out of fixed"
            )

    def projected(x: Array) -> Array:
        sources = d @ x
        sources -= parts.harmonic(k + 1, parts.mass(k + 1) @ sources)  # Spreads what mismatch was tolerated.
        result = x - parts.extended(k, parts.potential(k + 1, sources))
        rest = d @ result
        rest -= parts.harmonic(k + 1, parts.mass(k + 1) @ rest)
        return np.asarray(result - parts.extended(k, parts.recover(k + 1, rest)))

    return c.with_values(by_parts(projected, values))
