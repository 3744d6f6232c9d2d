"""Cartesian products, with ∂(σ × τ) = ∂σ × τ + (-1)^dim σ σ × ∂τ."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np
import scipy.sparse as sp

from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import IntArray, Sparse, frozen
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.algebra.coefficients import multiplied
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.subsets import require_complex
from complexes.topology.tags import Tag

T = TypeVar("T")


def _start(K: ChainComplex, L: ChainComplex, i: int, j: int) -> int:
    """The number of the first product of an i-cell and a j-cell."""
    return sum(K.count(higher) * L.count(i + j - higher) for higher in range(i + 1, i + j + 1))


def _numbers(K: ChainComplex, L: ChainComplex, i: int, j: int, first: IntArray, second: IntArray) -> IntArray:
    """The numbers in the product of σ × τ, for each i-cell σ in `first` and each j-cell τ in `second`."""
    return np.asarray((_start(K, L, i, j) + first[:, None].astype(np.int64) * L.count(j) + second).ravel())


def _degrees(K: ChainComplex, L: ChainComplex, k: int) -> list[tuple[int, int]]:
    """The degrees in `K` and in `L` of each block of k-cells, in the order of the blocks."""
    return [(i, k - i) for i in range(min(k, K.dim), max(0, k - L.dim) - 1, -1)]


def _leibniz(K: ChainComplex, L: ChainComplex, k: int, matrix: Callable[[ChainComplex, int], Sparse]) -> Sparse:
    """The product's ∂ on k-cells, by ∂(σ × τ) = ∂σ × τ + (-1)^i σ × ∂τ. `matrix` gives the ∂ of a factor."""

    def block(low: tuple[int, int], i: int, j: int) -> Sparse:
        if low == (i - 1, j):
            return sp.kron(matrix(K, i), sp.eye_array(L.count(j), dtype=np.int64), format="coo")
        if low == (i, j - 1):
            return sp.kron((-1) ** i * sp.eye_array(K.count(i), dtype=np.int64), matrix(L, j), format="coo")
        return sp.coo_array((K.count(low[0]) * L.count(low[1]), K.count(i) * L.count(j)), dtype=np.int64)

    rows = [[block(low, *high).astype(np.int64) for high in _degrees(K, L, k)] for low in _degrees(K, L, k - 1)]
    return sp.block_array(rows, format="csr")


def _tags(K: ChainComplex, L: ChainComplex) -> dict[str, Tag]:
    """Each factor's tags, times the top cells of the other."""
    top_of_k = np.arange(K.counts[-1])
    top_of_l = np.arange(L.counts[-1])
    tags = {}
    for name, tag in K.tags.items():
        tags[name] = Tag(tag.dim + L.dim, _numbers(K, L, tag.dim, L.dim, tag.cells, top_of_l))
    for name, tag in L.tags.items():
        if name in tags:
            suffixed = (f"{name}_{n}" for n in itertools.count(2))
            name = next(other for other in suffixed if other not in tags and other not in L.tags)
        tags[name] = Tag(K.dim + tag.dim, _numbers(K, L, K.dim, tag.dim, top_of_k, tag.cells))
    return tags


def _topological_product(K: ChainComplex, L: ChainComplex) -> ChainComplex:
    """The product with its labels and tags, but no points."""
    degrees = range(1, K.dim + L.dim + 1)
    regular = K.is_regular and L.is_regular
    boundaries = [_leibniz(K, L, k, ChainComplex.boundary) for k in degrees]
    P = ChainComplex._trusted(boundaries, K.counts[0] * L.counts[0], regular=regular, modulus=K._shared_modulus(L))
    if not regular:
        P._cancelled = {k - 1: _leibniz(K, L, k, lambda M, j: M._faces(j - 1).T).T.tocsr() for k in degrees}
    if not (isinstance(K.labels, range) and isinstance(L.labels, range)):
        P._labels = tuple(itertools.product(K.labels, L.labels))
    return P.with_tags(_tags(K, L))


def _product_gluing(K: Mesh, L: Mesh, k: int) -> tuple[IntArray, IntArray]:
    """The cell that each k-cell of the product of the covers becomes, and its sign."""
    cells = []
    signs = []
    for i, j in _degrees(K, L, k):
        first = K.copies(i)
        second = L.copies(j)
        cells.append(_numbers(K, L, i, j, first.cells, second.cells))
        signs.append(np.outer(first.signs, second.signs).ravel())
    return np.concatenate(cells), np.concatenate(signs)


def _mesh_product(K: Mesh, L: Mesh) -> Mesh:
    """The product of the covers, glued as the factors are."""
    first_coordinates = np.repeat(K.cover.points, L.cover.counts[0], axis=0)
    last_coordinates = np.tile(L.cover.points, (K.cover.counts[0], 1))
    points = np.column_stack([first_coordinates, last_coordinates])
    P = Mesh._placed(_topological_product(K.cover, L.cover), frozen(points))

    if K.is_periodic or L.is_periodic:
        P = quotient(P, [_product_gluing(K, L, k) for k in range(P.dim + 1)])
        P = P.with_tags(dict.fromkeys(P.tags) | _tags(K, L))  # Those of the covers are dropped.
    return P.with_data(
        point_data={name: np.repeat(values, L.counts[0], axis=0) for name, values in K.point_data.items()},
        cell_data={name: np.repeat(values, L.counts[-1], axis=0) for name, values in K.cell_data.items()},
    )


def _inclusion(K: ChainComplex, vertices: int, counts: tuple[int, ...]) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map σ ↦ σ × (vertex 0), if the second factor has so many `vertices`. Pickles name this function."""
    if not vertices:
        raise Error("the second factor has no vertex, so the first is not included in the product")
    return K, [
        sp.csr_array((np.ones(n, np.int64), (np.arange(n) * vertices, np.arange(n))), shape=(counts[k], n))
        for k, n in enumerate(K.counts)
    ]


@overload
def product(K: Mesh, L: Mesh) -> Mesh: ...
@overload
def product(K: ChainComplex, L: ChainComplex) -> ChainComplex: ...
def product(K: ChainComplex, L: ChainComplex) -> ChainComplex:
    """Return the complex with a cell σ × τ for each cell σ of `K` and τ of `L`. It extrudes a mesh, for instance.

    Parameters
    ----------
    K, L : ChainComplex or Mesh

    Returns
    -------
    Mesh or ChainComplex
        A mesh if both are. The k-cells come in blocks of falling dim σ, in each of which τ runs fastest. A tag of
        one factor is multiplied by the top cells of the other; if both have the name, the second gets the suffix
        ``_2``. The data of `K` is repeated. The ``chain_map`` includes `K` at vertex 0 of `L`, and `cross`
        multiplies chains.

    Raises
    ------
    Error
        If the factors have different moduli, or the product cannot fit in memory.

    Examples
    --------
    >>> import complexes
    >>> prisms = product(complexes.grid((1, 1), simplices=True), complexes.grid(3))
    >>> prisms.counts
    (16, 32, 23, 6)
    """
    cells = math.prod(sum(require_complex(M, "product").counts) for M in (K, L))
    check_memory(60 * (K.dim + L.dim + 1) * cells, f"a product of {cells} cells", "use smaller factors")
    P = _mesh_product(K, L) if isinstance(K, Mesh) and isinstance(L, Mesh) else _topological_product(K, L)
    inclusion = partial(_inclusion, K, L.counts[0], P.counts)
    P._origin = Origin(inclusion, incoming=True, factors=(K._identity, L._identity), inputs=(K, L))
    return P


def cross(P: ChainComplex, a: T, b: T) -> T:
    """The cross product of two chains, or of two cochains, on the factors of ``P = product(K, L)``.

    It is the chain map from K ⊗ L to the product, so cycles give a cycle and closed cochains a closed one.

    Parameters
    ----------
    P : ChainComplex or Mesh
        The result of ``product(K, L)``.
    a, b : Chain or cochain.Cochain
        Both of one kind, `a` on `K` and `b` on `L`.

    Returns
    -------
    Chain or cochain.Cochain
        On `P`, with the sum of the degrees. Its value on σ × τ is ``a[σ] * b[τ]``.

    Raises
    ------
    Error
        If they differ in kind, or do not live on the factors of `P`.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.grid(3, periodic=True)
    >>> loop = complexes.Chain(circle, 1, 1)
    >>> cross(product(circle, circle), loop, loop).values
    array([1, 1, 1, 1, 1, 1, 1, 1, 1])
    """
    first: Any = a
    second: Any = b
    if type(a) is not type(b) or not all(hasattr(a, name) for name in ("complex", "degree", "values")):
        raise Error(f"cross takes two chains or two cochains, not a {type(a).__name__} and a {type(b).__name__}")
    K = first.complex
    L = second.complex
    origin = require_complex(P, "cross")._origin
    if origin is None or origin.factors != (K._identity, L._identity):
        raise Error("cross(P, a, b) needs P = product(K, L), with a on K and b on L")

    # The products fill one block of the cells of their degree.
    degree = first.degree + second.degree
    products = multiplied(np.repeat(first.values, len(second)), np.tile(second.values, len(first)))
    start = _start(K, L, first.degree, second.degree)
    values = np.zeros(P.count(degree), products.dtype)
    values[start : start + len(products)] = products
    result: T = type(first)(P, degree, values)
    return result
