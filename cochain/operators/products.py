"""The cup and wedge products. Both obey ``d(a b) = d(a) b + (-1)^p a d(b)`` exactly, and agree in cohomology."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, check_matches, require_cochain
from cochain.fields.densities import kind_of
from cochain.operators.diagonals import ProductTable, table
from cochain.operators.musical import floats
from complexes import ChainComplex, Mesh
from complexes.support.arrays import NumberArray, Sparse
from complexes.topology.algebra.coefficients import largest, multiplied, widened
from complexes.topology.ragged import spans


def _table(K: ChainComplex, p: int, q: int, wedge: bool) -> ProductTable:
    periodic = K if wedge and isinstance(K, Mesh) and K.is_periodic else None
    if periodic is None:
        K._require_regular("the wedge product" if wedge else "the cup product")
    if min(p, q) < 0 or p + q > K.dim:
        nothing = np.empty(0, np.int64)
        return ProductTable(np.zeros(K.count(p + q) + 1, np.int64), nothing, nothing, nothing)
    if periodic is None:
        return table(K, p, q, wedge)

    # Take the terms of one copy of each cell in the unglued mesh, and glue their faces.
    unglued = table(periodic.cover, p, q, wedge)
    offsets, terms = spans(unglued.offsets, periodic.copies(p + q).first)
    fronts, front_signs = periodic.copies(p).glued(unglued.fronts[terms])
    backs, back_signs = periodic.copies(q).glued(unglued.backs[terms])
    return ProductTable(offsets, fronts, backs, unglued.weights[terms] * front_signs * back_signs)


def _product(a: Cochain, b: Cochain, wedge: bool) -> Cochain:
    name = "wedge" if wedge else "cup"
    K = require_cochain(a, name).complex
    p = a.degree
    q = require_cochain(b, name).degree
    check_matches(b, K, q, "the second cochain")

    # The cup product keeps integers exact, so its products and sums must not overflow.
    terms = _table(K, p, q, wedge)
    first = floats(a, oriented=False) if wedge else a.values
    second = floats(b, oriented=False) if wedge else b.values
    parts = multiplied(multiplied(first[terms.fronts], second[terms.backs]), terms.weights)
    parts = widened(parts, largest(np.diff(terms.offsets)))
    values: NumberArray = np.add.reduceat(parts, terms.offsets[:-1]) if len(parts) else np.zeros(K.count(p + q), int)

    # A scalar times a flux is a flux.
    takes_proxy_of_b = p == 0 and (q > 0 or b.proxy == "flux")
    return kind_of(a, b)(K, p + q, values, proxy=b.proxy if takes_proxy_of_b else a.proxy)


def cup(a: Cochain, b: Cochain) -> Cochain:
    """The cup product, on any regular complex. It needs no points, and keeps integers and fractions exact.

    On a simplex with vertices in rising order it is `a` on the front face times `b` on the back face, and it is
    associative. On other cells it is associative, and on all it is graded-commutative, only in cohomology.

    Parameters
    ----------
    a, b : Cochain
        Of degrees p and q, on one complex.

    Returns
    -------
    Cochain
        Of degree p + q.

    Raises
    ------
    complexes.Error
        If the complexes differ, or the complex is not regular.

    Examples
    --------
    The two generators of a torus cross once:

    >>> import complexes
    >>> torus = complexes.grid((3, 3), periodic=True)
    >>> a, b = (Cochain(torus, 1, g) for g in torus.cohomology(1).generators)
    >>> print(abs(cup(a, b).values.sum()), cup(a, a).values.sum())
    1 0
    """
    return _product(a, b, wedge=False)


def wedge(a: Cochain, b: Cochain) -> Cochain:
    """The wedge product, on any regular complex or periodic mesh: ``wedge(a, b) == (-1)^(pq) wedge(b, a)``.

    On simplices it is the integral of the product of the Whitney forms. On polygons, and on polyhedra with flat
    faces, it is exact for constant forms. It is associative only in the limit of a fine mesh.

    Parameters
    ----------
    a, b : Cochain
        Of degrees p and q, on one complex.

    Returns
    -------
    Cochain
        Of degree p + q, in floating point.

    Raises
    ------
    complexes.Error
        If the complexes differ, or the complex is neither regular nor a periodic mesh.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 1))
    >>> wedge(cochain.integrate(mesh, 1, (1, 0)), cochain.integrate(mesh, 1, (0, 1))).values.round(12)
    array([0.5, 0.5])
    """
    return _product(a, b, wedge=True)


def _matrix(a: Cochain, k: int, wedge: bool) -> Sparse:
    K = require_cochain(a, "a product's matrix").complex
    terms = _table(K, a.degree, K._degree(k), wedge)
    entries = (floats(a)[terms.fronts] * terms.weights, terms.backs, terms.offsets)
    matrix = sp.csr_array(entries, shape=(K.count(a.degree + k), K.counts[k]), copy=True)
    matrix.sum_duplicates()
    return matrix


def cup_matrix(a: Cochain, k: int) -> Sparse:
    """The matrix that takes the values of a k-cochain ``b`` to those of ``cup(a, b)``.

    Parameters
    ----------
    a : Cochain
        The first factor, of degree p.
    k : int
        The degree of the second.

    Returns
    -------
    sparse array, ((p+k)-cells, k-cells)

    Examples
    --------
    >>> import complexes
    >>> cup_matrix(Cochain(complexes.grid(2), 0, [1, 3, 5]), 1).diagonal()  # a at the start of each edge
    array([1., 3.])
    """
    return _matrix(a, k, wedge=False)


def wedge_matrix(a: Cochain, k: int) -> Sparse:
    """The matrix that takes the values of a k-cochain ``b`` to those of ``wedge(a, b)``.

    Parameters
    ----------
    a, k
        As for `cup_matrix`.

    Returns
    -------
    sparse array, ((p+k)-cells, k-cells)

    Examples
    --------
    >>> import complexes
    >>> wedge_matrix(Cochain(complexes.grid(2), 0, [1, 3, 5]), 1).diagonal()  # The mean of a on each edge
    array([2., 4.])
    """
    return _matrix(a, k, wedge=True)
