"""The cup and wedge products. Both obey ``d(a b) = d(a) b + (-1)^p a d(b)`` exactly, and agree in cohomology."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, check_matches, require_cochain
from cochain.fields.densities import kind_of
from cochain.operators.diagonals import Table, table
from cochain.operators.musical import floats
from complexes import ChainComplex, Mesh
from complexes.support.arrays import Array, Sparse
from complexes.topology.algebra.coefficients import largest, multiplied, widened
from complexes.topology.ragged import spans


def _table(K: ChainComplex, p: int, q: int, wedge: bool) -> Table:
    periodic = wedge and isinstance(K, Mesh) and K.is_periodic
    if not periodic:
        K._require_regular("the wedge product" if wedge else "the cup product")
    if min(p, q) < 0 or p + q > K.dim:
        nothing = np.empty(0, np.int64)
        return Table(np.zeros(K.count(p + q) + 1, np.int64), nothing, nothing, nothing)
    if not (periodic and isinstance(K, Mesh)):
        return table(K, p, q, wedge)
    whole = table(K.cover, p, q, wedge)
    offsets, places = spans(whole.offsets, K.copies(p + q).first)
    fronts, front_signs = K.copies(p).glued(whole.fronts[places])
    backs, back_signs = K.copies(q).glued(whole.backs[places])
    return Table(offsets, fronts, backs, whole.weights[places] * front_signs * back_signs)


def _product(a: Cochain, b: Cochain, wedge: bool) -> Cochain:
    name = "wedge" if wedge else "cup"
    K, p, q = require_cochain(a, name).complex, a.degree, require_cochain(b, name).degree
    check_matches(b, K, q, "the second cochain")
    terms = _table(K, p, q, wedge)
    first, second = (floats(a, oriented=False), floats(b, oriented=False)) if wedge else (a.values, b.values)
    parts = multiplied(multiplied(first[terms.fronts], second[terms.backs]), terms.weights)
    parts = widened(parts, largest(np.diff(terms.offsets)))
    values: Array = np.add.reduceat(parts, terms.offsets[:-1]) if len(parts) else np.zeros(K.count(p + q), int)
    return kind_of(a, b)(K, p + q, values, proxy=b.proxy if p == 0 and (q or b.proxy == "flux") else a.proxy)


def cup(a: Cochain, b: Cochain) -> Cochain:
    """The cup product, on any regular complex. It needs no points, and keeps integers and fractions exact.

    On a simplex with vertices in rising order it is `a` on the front face times `b` on the back face, and it is
    associative. On other cells it is associative, and on all it is graded-commutative, only in cohomology.

    Examples
    --------
    The two generators of a torus cross once:

    >>> import complexes
    >>> torus = complexes.grid((3, 3), periodic=True)
    >>> a, b = (Cochain(torus, 1, g) for g in torus.cohomology(1).generators)
    >>> print(abs(cup(a, b).values.sum()), cup(a, a).values.sum())
    1 0
    """
    return _product(a, b, False)


def wedge(a: Cochain, b: Cochain) -> Cochain:
    """The wedge product, on any regular complex or periodic mesh: ``wedge(a, b) == (-1)^(pq) wedge(b, a)``.

    On simplices it is the integral of the product of the Whitney forms. On polygons, and on polyhedra with flat
    faces, it is exact for constant forms. It is associative only in the limit of a fine mesh.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 1))
    >>> wedge(cochain.integrate(mesh, 1, (1, 0)), cochain.integrate(mesh, 1, (0, 1))).values.round(12)
    array([0.5, 0.5])
    """
    return _product(a, b, True)


def _matrix(a: Cochain, k: int, wedge: bool) -> Sparse:
    K = require_cochain(a, "a product's matrix").complex
    terms = _table(K, a.degree, K._degree(k), wedge)
    entries = (floats(a)[terms.fronts] * terms.weights, terms.backs, terms.offsets)
    matrix = sp.csr_array(entries, shape=(K.count(a.degree + k), K.counts[k]), copy=True)
    matrix.sum_duplicates()
    return matrix


def cup_matrix(a: Cochain, k: int) -> Sparse:
    """The sparse matrix that takes the values of a k-cochain ``b`` to those of ``cup(a, b)``."""
    return _matrix(a, k, False)


def wedge_matrix(a: Cochain, k: int) -> Sparse:
    """The sparse matrix that takes the values of a k-cochain ``b`` to those of ``wedge(a, b)``."""
    return _matrix(a, k, True)
