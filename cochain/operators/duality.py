"""The Hodge star, and what is built from it: inner products, the codifferential and the Laplacian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, cochain_of, require_cochain
from cochain.fields.values import Field
from cochain.metric.base import Metric, as_metric, mass, mass_operator, metric_for
from cochain.metric.relative import RelativeComplex, length
from cochain.operators.musical import floats
from complexes import ChainComplex
from complexes.operations.duals import DualComplex as DualComplex  # Older pickles look for it here.
from complexes.operations.duals import primal_of
from complexes.support.arrays import Array
from complexes.topology.incidence import is_abstract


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

    k = n - c.degree
    values = values[: K.count(k)]
    if k == n and not isinstance(c.complex, DualComplex):
        values = values * K.orientation()
    primal = Cochain(K, k, values, proxy=c.proxy)
    return primal.with_values(
        (-1) ** (k * (n - k)) * RelativeComplex(metric_for(primal, metric), None).inverse_mass(k)(values)
    )


def inner(a: Cochain | Field, b: Cochain | Field, *, metric: Metric | None = None) -> float | complex:
    """The inner product ``∫ a·Θb`` of two cochains, or discrete fields. If they are complex, `a` is conjugated.

    Examples
    --------
    >>> import complexes
    >>> x = Cochain(complexes.grid(2), 0, [0, 0.5, 1])
    >>> round(inner(x, x), 6)
    0.333333
    """
    a, b = cochain_of(a, "inner"), cochain_of(b, "inner")
    a._partner(b)
    b._partner(a)
    if _primal(a, metric) is not None:
        a, b = star(a, metric=metric), star(b, metric=metric)
    weighted = mass_operator(metric_for(a, metric), a.degree) @ floats(b, oriented=False)
    product: float | complex = np.vdot(floats(a, oriented=False), weighted).item()
    return product


def norm(c: Cochain | Field, *, metric: Metric | None = None) -> float:
    """The L2 norm, ``√inner(c, c)``."""
    c = cochain_of(c, "norm")
    if _primal(c, metric) is not None:
        c = star(c, metric=metric)
    return length(mass_operator(metric_for(c, metric), c.degree), floats(c, oriented=False))


def _codifferential(space: RelativeComplex, k: int, values: Array) -> Array:
    load = space.complex.boundary(k) @ (mass(space.metric, k) @ values)
    return space.extended(k - 1, space.inverse_mass(k - 1)(load[space.cells(k - 1)]))


def _laplacian(space: RelativeComplex, k: int, values: Array) -> Array:
    K = space.complex
    down = K.coboundary(k - 1) @ _codifferential(space, k, values)
    return np.asarray(down + _codifferential(space, k + 1, K.coboundary(k) @ values))


def codifferential(c: Cochain, *, metric: Metric | None = None, relative_to: Any = None) -> Cochain:
    """The adjoint of `d`: ``inner(codifferential(c), a) == inner(c, d(a))`` for every ``a``.

    For circulations it is minus the divergence, and for fluxes in 3D the curl. With `relative_to`, which is tags
    or ``"boundary"``, both ``a`` and the result vanish there. On the rest of the boundary the result includes what
    `c` carries across it.

    Examples
    --------
    >>> import complexes
    >>> codifferential(Cochain(complexes.simplicial(["ab", "bc"]), 1, [1, 3])).values
    array([-1., -2.,  3.])
    """
    space = RelativeComplex(metric_for(require_cochain(c, "codifferential"), metric), relative_to)
    return Cochain(c.complex, c.degree - 1, _codifferential(space, c.degree, floats(c)), proxy=c.proxy)


def laplacian(c: Cochain, *, metric: Metric | None = None, relative_to: Any = None) -> Cochain:
    """The Hodge Laplacian ``dδc + δdc``, with the options of `codifferential`. For a scalar it is ``-div grad``."""
    space = RelativeComplex(metric_for(require_cochain(c, "laplacian"), metric), relative_to)
    return c.with_values(_laplacian(space, c.degree, floats(c)))


def _operator(shape: tuple[int, int], apply: Callable[[Array], Array], transposed: Callable[[Array], Array]) -> Any:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(shape, apply, transposed, matmat=apply, rmatmat=transposed, dtype=np.float64)


def _inverse_mass(space: RelativeComplex, k: int) -> Any:
    """The inverse of the inner product, with zeros on the subcomplex."""
    cells, size = space.cells(k), space.complex.count(k)
    if space.is_diagonal(k):
        return sp.diags_array(space.extended(k, 1 / space.mass(k).diagonal()), format="csr", shape=(size, size))

    def apply(load: Array) -> Array:
        return space.extended(k, space.inverse_mass(k)(load[cells]))

    return _operator((size, size), apply, apply)


def _alike(*matrices: Any) -> tuple[Any, ...]:
    """All as they are if all are sparse, and otherwise all as operators."""
    from scipy.sparse.linalg import aslinearoperator

    return matrices if all(map(sp.issparse, matrices)) else tuple(map(aslinearoperator, matrices))


def _codifferential_matrix(space: RelativeComplex, k: int) -> Any:
    inverse, weak = _alike(_inverse_mass(space, k - 1), space.complex.boundary(k) @ mass(space.metric, k))
    return inverse @ weak


def star_matrix(space: ChainComplex | Metric, k: int, *, inverse: bool = False) -> Any:
    """The matrix of `star` on k-cochains, or its inverse, which is a ``LinearOperator`` unless it is diagonal."""
    metric = as_metric(space, "star_matrix")
    k = metric.complex._degree(k)
    return _inverse_mass(RelativeComplex(metric, None), k) if inverse else mass(metric, k).copy()


def codifferential_matrix(space: ChainComplex | Metric, k: int, *, relative_to: Any = None) -> Any:
    """The `codifferential` of k-cochains: sparse if the star of degree k - 1 is diagonal, else a ``LinearOperator``."""
    metric = as_metric(space, "codifferential_matrix")
    return _codifferential_matrix(RelativeComplex(metric, relative_to), metric.complex._degree(k))


def laplacian_matrix(space: ChainComplex | Metric, k: int, *, relative_to: Any = None) -> Any:
    """The `laplacian` of k-cochains: sparse if stars k - 1 and k are diagonal, else a ``LinearOperator``.

    Examples
    --------
    >>> import complexes
    >>> laplacian_matrix(complexes.simplicial(["ab", "bc"]), 0).toarray()
    array([[ 1., -1.,  0.],
           [-1.,  2., -1.],
           [ 0., -1.,  1.]])
    """
    restricted = RelativeComplex(as_metric(space, "laplacian_matrix"), relative_to)
    K, k = restricted.complex, restricted.complex._degree(k)
    own, above = (_codifferential_matrix(restricted, j) for j in (k, k + 1))
    d_below, own, above, d_own = _alike(K.coboundary(k - 1), own, above, K.coboundary(k))
    return d_below @ own + above @ d_own
