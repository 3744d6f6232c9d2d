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
from complexes.support.arrays import Array, Sparse, frozen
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


def _numbers(K: ChainComplex, L: ChainComplex, i: int, j: int, first: Array, second: Array) -> Array:
    return np.asarray((_start(K, L, i, j) + first[:, None].astype(np.int64) * L.count(j) + second).ravel())


def _degrees(K: ChainComplex, L: ChainComplex, k: int) -> list[tuple[int, int]]:
    return [(i, k - i) for i in range(min(k, K.dim), max(0, k - L.dim) - 1, -1)]


def _leibniz(K: ChainComplex, L: ChainComplex, k: int, matrix: Callable[[ChainComplex, int], Sparse]) -> Sparse:
    def block(low: tuple[int, int], i: int, j: int) -> Sparse:
        if low == (i - 1, j):
            return sp.kron(matrix(K, i), sp.eye_array(L.count(j), dtype=np.int64), format="coo")
        if low == (i, j - 1):
            return sp.kron((-1) ** i * sp.eye_array(K.count(i), dtype=np.int64), matrix(L, j), format="coo")
        return sp.coo_array((K.count(low[0]) * L.count(low[1]), K.count(i) * L.count(j)), dtype=np.int64)

    rows = [[block(low, *high).astype(np.int64) for high in _degrees(K, L, k)] for low in _degrees(K, L, k - 1)]
    return sp.block_array(rows, format="csr")


def _tags(K: ChainComplex, L: ChainComplex) -> dict[str, Tag]:
    every_k, every_l = np.arange(K.counts[-1]), np.arange(L.counts[-1])
    tags = {name: Tag(t.dim + L.dim, _numbers(K, L, t.dim, L.dim, t.cells, every_l)) for name, t in K.tags.items()}
    for name, t in L.tags.items():
        names = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
        free = next(other for other in names if other not in tags and (other == name or other not in L.tags))
        tags[free] = Tag(K.dim + t.dim, _numbers(K, L, K.dim, t.dim, every_k, t.cells))
    return tags


def _topological_product(K: ChainComplex, L: ChainComplex) -> ChainComplex:
    degrees, regular = range(1, K.dim + L.dim + 1), K.is_regular and L.is_regular
    boundaries = [_leibniz(K, L, k, ChainComplex.boundary) for k in degrees]
    P = ChainComplex._trusted(boundaries, K.counts[0] * L.counts[0], regular=regular, modulus=K._shared_modulus(L))
    if not regular:
        P._cancelled = {k - 1: _leibniz(K, L, k, lambda M, j: M._faces(j - 1).T).T.tocsr() for k in degrees}
    if not (isinstance(K.labels, range) and isinstance(L.labels, range)):
        P._labels = tuple(itertools.product(K.labels, L.labels))
    return P.with_tags(_tags(K, L))


def _mesh_product(K: Mesh, L: Mesh) -> Mesh:
    points = np.column_stack(
        [np.repeat(K.cover.points, L.cover.counts[0], 0), np.tile(L.cover.points, (K.cover.counts[0], 1))]
    )
    P = Mesh._placed(_topological_product(K.cover, L.cover), frozen(points))
    if K.is_periodic or L.is_periodic:
        gluing = []
        for k in range(P.dim + 1):
            blocks = [(i, j, K.gluing(i), L.gluing(j)) for i, j in _degrees(K, L, k)]
            cells = np.concatenate([_numbers(K, L, i, j, a.indices, b.indices) for i, j, a, b in blocks])
            gluing.append((cells, np.concatenate([np.outer(a.data, b.data).ravel() for *_, a, b in blocks])))
        P = quotient(P, gluing)
        P = P.with_tags(dict.fromkeys(P.tags) | _tags(K, L))
    return P.with_data(
        point_data={name: np.repeat(values, L.counts[0], axis=0) for name, values in K.point_data.items()},
        cell_data={name: np.repeat(values, L.counts[-1], axis=0) for name, values in K.cell_data.items()},
    )


def _inclusion(K: ChainComplex, vertices: int, counts: tuple[int, ...]) -> tuple[ChainComplex, list[Sparse]]:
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
    """The complex with a cell σ × τ for each cell σ of `K` and τ of `L`. Two meshes give a mesh.

    The k-cells come in blocks of falling dim σ, in each of which τ runs fastest. A tag of one factor is
    multiplied by the top cells of the other; if both have the name, the second gets the suffix ``_2``. The data
    of `K` is repeated. The ``chain_map`` includes `K` at vertex 0 of `L`, and `cross` multiplies chains.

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
    K, L, origin = first.complex, second.complex, require_complex(P, "cross")._origin
    if origin is None or origin.factors != (K._identity, L._identity):
        raise Error("cross(P, a, b) needs P = product(K, L), with a on K and b on L")
    products = multiplied(np.repeat(first.values, len(second)), np.tile(second.values, len(first)))
    values = np.zeros(P.count(first.degree + second.degree), products.dtype)
    values[_start(K, L, first.degree, second.degree) :][: len(products)] = products
    result: T = type(first)(P, first.degree + second.degree, values)
    return result
