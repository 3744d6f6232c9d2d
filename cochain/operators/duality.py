"""The Hodge star, and what is built from it: inner products, the codifferential and the Laplacian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, Subcomplex, cochain_of, require_cochain
from cochain.fields.values import Field
from cochain.metric.base import Metric, as_metric, mass, mass_operator, metric_for
from cochain.metric.relative import RelativeComplex, length
from cochain.operators.musical import floats
from complexes import ChainComplex
from complexes.operations.duals import DualComplex as DualComplex  # Older pickles look for it here.
from complexes.operations.duals import primal_of
from complexes.support.arrays import NumberArray
from complexes.topology.incidence import is_abstract

#: A sparse array, or a ``scipy.sparse.linalg.LinearOperator``. SciPy ships no annotations.
Operator: TypeAlias = Any


def _primal(c: Cochain, metric: Metric | None) -> ChainComplex | None:
    """The complex that `star` takes a dual cochain back to, or None for a primal cochain."""
    D = c.complex
    K = primal_of(D)
    if K is None or isinstance(D, DualComplex):
        return K
    # A closed dual is also a complex in its own right, where it has an inner product.
    if isinstance(metric, Metric):
        is_primal = not metric.complex.has_same_cells(K)
    else:
        is_primal = is_abstract(K) and not D.has_same_cells(DualComplex(K))
    return None if is_primal or not K.is_orientable else K


def star(c: Cochain, *, metric: Metric | None = None) -> Cochain:
    """The Hodge star: from a k-cochain to a dual (n-k)-cochain, and back.

    A dual cochain has a value for the dual of each k-cell, ``inner_product(k) @ c.values``. It is an ordinary
    `Cochain` on ``complexes.dual_complex(K, closed=False)``, so `d` and arithmetic apply. A cochain on the closed
    dual of an orientable mesh returns too; its values on the cells that close the boundary are dropped.

    The signs are the smooth ones: ``star(star(c))`` is ``(-1)^(k(n-k)) c``, and ``star(d(star(c)))`` is
    ``(-1)^(n(k+1)+1)`` times the `codifferential`.

    Parameters
    ----------
    c : Cochain
        A primal or a dual cochain.
    metric : Metric, optional
        The inner products of the primal complex. The default is ``Metric(K)``.

    Returns
    -------
    Cochain
        Of degree n - k, on the dual complex if `c` is primal and on the primal one if it is dual.

    Raises
    ------
    complexes.Error
        If the metric belongs to another complex.

    Examples
    --------
    >>> import complexes
    >>> one = Cochain(complexes.grid(2), 0, 1)
    >>> star(one)
    Cochain(degree=1, values=[0.25, 0.5 , 0.25])
    """
    n = require_cochain(c, "star").complex.dim
    values = floats(c)
    K = _primal(c, metric)
    if K is None:
        starred = mass(metric_for(c, metric), c.degree) @ values
        return Cochain(DualComplex(c.complex), n - c.degree, starred, proxy=c.proxy)

    # A closed dual lists the cells that close the boundary last. Its vertices carry no orientation.
    k = n - c.degree
    values = values[: K.count(k)]
    if k == n and not isinstance(c.complex, DualComplex):
        values = values * K.orientation()

    primal = Cochain(K, k, values, proxy=c.proxy)
    solve = RelativeComplex(metric_for(primal, metric), None).inverse_mass(k)
    return primal.with_values((-1) ** (k * (n - k)) * solve(values))


def inner(a: Cochain | Field, b: Cochain | Field, *, metric: Metric | None = None) -> float | complex:
    """The inner product ``∫ a·Θb`` of two cochains, or discrete fields. If they are complex, `a` is conjugated.

    Parameters
    ----------
    a, b : Cochain or DiscreteField
        Of one complex and degree.
    metric : Metric, optional
        It holds the material Θ. The default is ``Metric(a.complex)``.

    Returns
    -------
    float or complex

    Raises
    ------
    complexes.Error
        If the two differ in complex, degree or proxy.

    Examples
    --------
    >>> import complexes
    >>> x = Cochain(complexes.grid(2), 0, [0, 0.5, 1])
    >>> round(inner(x, x), 6)
    0.333333
    """
    a = cochain_of(a, "inner")
    b = cochain_of(b, "inner")
    a._partner(b)  # These two raise unless the cochains could be added.
    b._partner(a)
    if _primal(a, metric) is not None:
        a = star(a, metric=metric)
        b = star(b, metric=metric)

    weighted = mass_operator(metric_for(a, metric), a.degree) @ floats(b, oriented=False)
    product: float | complex = np.vdot(floats(a, oriented=False), weighted).item()
    return product


def norm(c: Cochain | Field, *, metric: Metric | None = None) -> float:
    """The L2 norm, ``√inner(c, c)``.

    Parameters
    ----------
    c : Cochain or DiscreteField
    metric : Metric, optional
        As for `inner`.

    Returns
    -------
    float

    Examples
    --------
    >>> import cochain, complexes
    >>> round(norm(cochain.integrate(complexes.grid((2, 2)), 1, (3, 4))), 12)
    5.0
    """
    c = cochain_of(c, "norm")
    if _primal(c, metric) is not None:
        c = star(c, metric=metric)
    return length(mass_operator(metric_for(c, metric), c.degree), floats(c, oriented=False))


def _codifferential(space: RelativeComplex, k: int, values: NumberArray) -> NumberArray:
    """``M⁻¹ dᵀ M`` times the values of a k-cochain."""
    load = space.complex.boundary(k) @ (mass(space.metric, k) @ values)
    return space.extended(k - 1, space.inverse_mass(k - 1)(load[space.cells(k - 1)]))


def _laplacian(space: RelativeComplex, k: int, values: NumberArray) -> NumberArray:
    K = space.complex
    d_delta = K.coboundary(k - 1) @ _codifferential(space, k, values)
    delta_d = _codifferential(space, k + 1, K.coboundary(k) @ values)
    return np.asarray(d_delta + delta_d)


def codifferential(c: Cochain, *, metric: Metric | None = None, relative_to: Subcomplex = None) -> Cochain:
    """The adjoint of `d`: ``inner(codifferential(c), a) == inner(c, d(a))`` for every ``a``.

    For circulations it is minus the divergence, and for fluxes in 3D the curl.

    Parameters
    ----------
    c : Cochain
        Of degree k.
    metric : Metric, optional
        The default is ``Metric(c.complex)``.
    relative_to : tags or "boundary", optional
        Where both ``a`` and the result vanish. On the rest of the boundary the result includes what `c` carries
        across it.

    Returns
    -------
    Cochain
        Of degree k - 1.

    Raises
    ------
    complexes.Error
        If the metric belongs to another complex, or a tag is unknown.

    Examples
    --------
    >>> import complexes
    >>> codifferential(Cochain(complexes.simplicial(["ab", "bc"]), 1, [1, 3])).values
    array([-1., -2.,  3.])
    """
    space = RelativeComplex(metric_for(require_cochain(c, "codifferential"), metric), relative_to)
    return Cochain(c.complex, c.degree - 1, _codifferential(space, c.degree, floats(c)), proxy=c.proxy)


def laplacian(c: Cochain, *, metric: Metric | None = None, relative_to: Subcomplex = None) -> Cochain:
    """The Hodge Laplacian ``dδc + δdc``. For a scalar it is ``-div grad``.

    Parameters
    ----------
    c, metric, relative_to
        As for `codifferential`.

    Returns
    -------
    Cochain
        Of the same degree.

    Examples
    --------
    >>> import complexes
    >>> laplacian(Cochain(complexes.simplicial(["ab", "bc"]), 0, [0, 1, 0])).values
    array([-1.,  2., -1.])
    """
    space = RelativeComplex(metric_for(require_cochain(c, "laplacian"), metric), relative_to)
    return c.with_values(_laplacian(space, c.degree, floats(c)))


def _operator(
    shape: tuple[int, int],
    apply: Callable[[NumberArray], NumberArray],
    transposed: Callable[[NumberArray], NumberArray],
) -> Operator:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(shape, apply, transposed, matmat=apply, rmatmat=transposed, dtype=np.float64)


def _inverse_mass(space: RelativeComplex, k: int) -> Operator:
    """The inverse of the inner product, with zeros on the subcomplex."""
    cells = space.cells(k)
    size = space.complex.count(k)
    if space.is_diagonal(k):
        return sp.diags_array(space.extended(k, 1 / space.mass(k).diagonal()), format="csr", shape=(size, size))

    def apply(load: NumberArray) -> NumberArray:
        return space.extended(k, space.inverse_mass(k)(load[cells]))

    return _operator((size, size), apply, apply)


def _of_one_kind(*matrices: Operator) -> tuple[Operator, ...]:
    """All as they are if all are sparse, and otherwise all as operators."""
    from scipy.sparse.linalg import aslinearoperator

    return matrices if all(map(sp.issparse, matrices)) else tuple(map(aslinearoperator, matrices))


def _codifferential_matrix(space: RelativeComplex, k: int) -> Operator:
    inverse, weak = _of_one_kind(_inverse_mass(space, k - 1), space.complex.boundary(k) @ mass(space.metric, k))
    return inverse @ weak


def star_matrix(space: ChainComplex | Metric, k: int, *, inverse: bool = False) -> Operator:
    """The matrix of `cochain.star` on k-cochains, which is the mass matrix, or its inverse.

    Parameters
    ----------
    space : complex, mesh or Metric
    k : int
        The form degree.
    inverse : bool

    Returns
    -------
    sparse array or LinearOperator, (k-cells, k-cells)
        An inverse is a ``LinearOperator`` unless it is diagonal.

    Examples
    --------
    >>> import complexes
    >>> star_matrix(complexes.grid(2), 1, inverse=True).diagonal()
    array([0.5, 0.5])
    """
    metric = as_metric(space, "star_matrix")
    k = metric.complex._degree(k)
    return _inverse_mass(RelativeComplex(metric, None), k) if inverse else mass(metric, k).copy()


def codifferential_matrix(space: ChainComplex | Metric, k: int, *, relative_to: Subcomplex = None) -> Operator:
    """The matrix ``M⁻¹ dᵀ M`` of `cochain.codifferential` on k-cochains.

    Parameters
    ----------
    space : complex, mesh or Metric
    k : int
        The form degree.
    relative_to : tags or "boundary", optional
        Where the result vanishes.

    Returns
    -------
    sparse array or LinearOperator, ((k-1)-cells, k-cells)
        It is sparse if the star of degree k - 1 is diagonal.

    Examples
    --------
    >>> import complexes
    >>> codifferential_matrix(complexes.simplicial(["ab", "bc"]), 1) @ np.array([1, 3])
    array([-1., -2.,  3.])
    """
    metric = as_metric(space, "codifferential_matrix")
    return _codifferential_matrix(RelativeComplex(metric, relative_to), metric.complex._degree(k))


def laplacian_matrix(space: ChainComplex | Metric, k: int, *, relative_to: Subcomplex = None) -> Operator:
    """The matrix of `cochain.laplacian` on k-cochains.

    It is self-adjoint in the inner product, but in general it is not a symmetric matrix.

    Parameters
    ----------
    space, k, relative_to
        As for `codifferential_matrix`.

    Returns
    -------
    sparse array or LinearOperator, (k-cells, k-cells)
        It is sparse if the stars of degrees k - 1 and k are diagonal.

    Examples
    --------
    >>> import complexes
    >>> laplacian_matrix(complexes.simplicial(["ab", "bc"]), 0).toarray()
    array([[ 1., -1.,  0.],
           [-1.,  2., -1.],
           [ 0., -1.,  1.]])
    """
    relative = RelativeComplex(as_metric(space, "laplacian_matrix"), relative_to)
    K = relative.complex
    k = K._degree(k)
    d_below, delta, delta_above, d = _of_one_kind(
        K.coboundary(k - 1),
        _codifferential_matrix(relative, k),
        _codifferential_matrix(relative, k + 1),
        K.coboundary(k),
    )
    return d_below @ delta + delta_above @ d
