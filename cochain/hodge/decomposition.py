"""Harmonic cochains, and the split of any cochain into exact, coexact and harmonic parts."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from cochain.cochains import Cochain, Proxy, Subcomplex, require_cochain
from cochain.hodge.projections import Projections
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, as_metric, mass, metric_for, proxy_of
from cochain.metric.relative import length
from cochain.operators.musical import floats, value_shape
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import FloatArray, NumberArray, by_parts
from complexes.support.tables import result_html

#: The net flux out of an enclosed region that passes for zero, relative to the sum of the sizes of its fluxes.
BALANCE_RTOL = 1e-9
#: The same, relative to the largest flux anywhere, for a region whose own fluxes are only round-off.
ROUND_OFF = 1e-13
#: The divergence that a least-squares solve may leave, relative to the largest flux.
LEAST_SQUARES_RTOL = 1e-8


def harmonic_basis(
    space: ChainComplex | Metric,
    k: int,
    *,
    relative_to: Subcomplex = None,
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
        The form degree.
    relative_to, solver
        As for `hodge_decomposition`.
    orthonormal
        Make the basis orthonormal, at the cost of its integer periods.
    proxy
        That of the cochains; by default, that of the metric.

    Returns
    -------
    tuple of Cochain
        As many as the k-th Betti number.

    Raises
    ------
    complexes.Error
        If the integer generators are too costly to find, and `orthonormal` is not set.

    Examples
    --------
    >>> import complexes
    >>> (h,) = harmonic_basis(complexes.grid(4, periodic=True), 1)
    >>> abs(h).round(12)
    array([0.25, 0.25, 0.25, 0.25])
    """
    metric = as_metric(space, "harmonic_basis")
    K = metric.complex
    projections = Projections(metric, relative_to, solver)
    k = K._degree(k)
    basis = projections.orthonormal_basis(k) if orthonormal else projections.basis(k)

    proxy = proxy or proxy_of(metric)
    cochains = tuple(Cochain(K, k, projections.extended(k, column), proxy=proxy) for column in basis.T)
    if cochains:
        metric_for(cochains[0], metric)  # Raises if a tensor material acts on the other proxy.
    return cochains


@dataclass(frozen=True, eq=False)
class HodgeDecomposition:
    """The result of `hodge_decomposition`: three orthogonal parts that add up to a cochain.

    The potentials are worked out when they are first used.

    Attributes
    ----------
    exact, coexact, harmonic : Cochain

    Examples
    --------
    >>> import complexes
    >>> parts = hodge_decomposition(Cochain(complexes.simplicial(["ab"]), 1, [2]))
    >>> parts.potential.values.round(12)
    array([-1.,  1.])
    """

    exact: Cochain
    coexact: Cochain
    harmonic: Cochain
    _parts: Projections = field(repr=False)

    def _cochain(self, k: int, x: NumberArray) -> Cochain:
        return Cochain(self.exact.complex, k, self._parts.extended(k, x), proxy=self.exact.proxy)

    @cached_property
    def potential(self) -> Cochain:
        """The least (k-1)-cochain with ``d(potential) == exact``. For k = 1 its mean is zero, unless it is fixed."""
        k = self.exact.degree
        exact = self.exact.values[self._parts.cells(k)]
        return self._cochain(k - 1, by_parts(partial(self._parts.potential, k), exact))

    @cached_property
    def copotential(self) -> Cochain:
        """The least (k+1)-cochain with ``codifferential(copotential) == coexact``."""
        k = self.exact.degree
        load = self._parts.load(k, self.coexact.values)
        return self._cochain(k + 1, by_parts(partial(self._parts.copotential, k), load))

    def __repr__(self) -> str:
        matrix = mass(self._parts.metric, self.exact.degree)
        norms = (f"|{name}|={length(matrix, getattr(self, name).values):.4g}" for name in _NAMES)
        return f"HodgeDecomposition(degree={self.exact.degree}, {', '.join(norms)})"

    def _repr_html_(self) -> str:
        return result_html(self)


_NAMES = ("exact", "coexact", "harmonic")


def hodge_decomposition(
    c: Cochain, *, metric: Metric | None = None, relative_to: Subcomplex = None, solver: Solver = "auto"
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

    Returns
    -------
    HodgeDecomposition
        With ``exact``, ``coexact`` and ``harmonic``; ``a`` is its ``potential`` and ``b`` its ``copotential``.

    Raises
    ------
    complexes.Error
        If the metric belongs to another complex, a tag is unknown, or a solve does not converge.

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
    k = c.complex._degree(c.degree)
    projections = Projections(metric, relative_to, solver)
    values = floats(c)

    def exact_and_harmonic(x: FloatArray) -> FloatArray:
        size = length(mass(metric, k), x)
        return np.stack(projections.closed(k, projections.load(k, x), size), axis=1)

    exact, harmonic = projections.extended(k, by_parts(exact_and_harmonic, values)).T
    coexact = values - exact - harmonic
    if k == c.complex.dim and len(projections.cells(k)) == len(values):
        # The top degree has no coexact part, so what is left is round-off.
        exact = values - harmonic
        coexact = 0 * coexact
    return HodgeDecomposition(c.with_values(exact), c.with_values(coexact), c.with_values(harmonic), projections)


def _without_divergence(projections: Projections, k: int, x: FloatArray) -> FloatArray:
    """`divergence_free` by least squares, where there are no generators to check the fixed values against."""
    d = projections.complex.coboundary(k)
    result = x - projections.extended(k, projections.potential(k + 1, d @ x))
    misfits = np.abs(d @ result)
    if misfits.max() > LEAST_SQUARES_RTOL * np.abs(x).max():
        raise Error(
            f"no divergence-free flux has these fixed values: {misfits.max():.6g} is left in cell {misfits.argmax()}. "
            "Balance them, or leave an outlet out of fixed"
        )
    return np.asarray(result)


def _require_balance(projections: Projections, k: int, fluxes: NumberArray) -> None:
    """Raise `Error` if the fixed fluxes round some region do not add up to zero."""
    K = projections.complex
    d = K.coboundary(k)
    enclosed = K.homology(k + 1, relative_to=projections.tags)
    for i in range(enclosed.rank):
        region = np.asarray(enclosed.generator(i), float)
        sides = region @ d
        net_flux = sides @ fluxes
        tolerance = BALANCE_RTOL * (np.abs(sides) @ np.abs(fluxes)) + ROUND_OFF * np.abs(fluxes).max()
        if abs(net_flux) > tolerance:
            raise Error(
                f"no divergence-free flux has these fixed values: round the region of cell {np.argmax(region != 0)} "
                f"they add up to {net_flux * np.sign(region.sum() or 1):.6g} outward, not 0. Balance them, or leave "
                "an outlet out of fixed"
            )


def divergence_free(
    c: Cochain, *, metric: Metric | None = None, fixed: Subcomplex = None, solver: Solver = "auto"
) -> Cochain:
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

    Returns
    -------
    Cochain
        The flux whose difference from `c` has the least norm in the metric.

    Raises
    ------
    complexes.Error
        If `c` is not a flux, or its fixed values do not balance.

    Examples
    --------
    >>> import cochain, complexes
    >>> b = cochain.flux(complexes.grid((4, 4)), lambda x, y: (x * (1 - x), 0))
    >>> print(abs(cochain.d(divergence_free(b, fixed="boundary"))).max() < 1e-15)
    True
    """
    K = require_cochain(c, "divergence_free").complex
    k = c.degree
    if k != K.dim - 1 or (K.dim == 2 and c.proxy != "flux"):
        raise Error(
            f"divergence_free needs a flux, a {K.dim - 1}-cochain from cochain.flux, not one of degree {k} with proxy "
            f"{c.proxy!r}; for circulations, subtract hodge_decomposition(c).exact"
        )
    if isinstance(K, Mesh):
        value_shape(K, k, c.proxy)  # Raises for a surface with no orientation.

    projections = Projections(metric_for(c, metric), fixed, solver)
    values = floats(c)
    if len(projections.cells(k + 1)) < K.counts[k + 1]:
        raise Error("fixed must name faces, not top cells")
    if projections.lacks_gauge(k):
        return c.with_values(by_parts(partial(_without_divergence, projections, k), values))
    _require_balance(projections, k, values)

    def removable_divergence(x: FloatArray) -> FloatArray:
        """All but the tolerated imbalance of each region, which is spread over it."""
        sources: FloatArray = K.coboundary(k) @ x
        sources -= projections.harmonic(k + 1, projections.mass(k + 1) @ sources)
        return sources

    def projected(x: FloatArray) -> FloatArray:
        x = x - projections.extended(k, projections.potential(k + 1, removable_divergence(x)))
        # A sweep of a tree removes what the linear solver left.
        return np.asarray(x - projections.extended(k, projections.recover(k + 1, removable_divergence(x))))

    return c.with_values(by_parts(projected, values))
