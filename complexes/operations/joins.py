"""Joins, cones, suspensions and links of complexes, and the cone of a chain map.

With an empty cell of degree -1 added to each complex, a join is their product, one degree up. A link is the reverse:
the cells that hold a given one, which plays the part of the empty cell.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Sparse
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.algebra.chain_maps import ChainMap
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.subsets import require_complex, vertex_numbers


def _identity(size: int) -> Sparse:
    return sp.eye_array(size, dtype=np.int64, format="csr")


def _inclusion(K: ChainComplex, counts: tuple[int, ...]) -> tuple[ChainComplex, list[Sparse]]:
    """Of a complex whose cells come first in a larger one."""
    return K, [selection(np.arange(count), counts[k]).T for k, count in enumerate(K.counts)]


def _count(K: ChainComplex, k: int) -> int:
    """The number of k-cells, with the empty cell in degree -1."""
    return 1 if k == -1 else K.count(k)


def _joined(
    K: ChainComplex, L: ChainComplex, k: int, matrix: Callable[[ChainComplex, int], Sparse], sign: int
) -> Sparse:
    """The boundary of the k-cells of the join by Leibniz's rule, in blocks of falling degree in `K`."""

    def augmented(M: ChainComplex, j: int) -> Sparse:
        return matrix(M, j) if j else sp.csr_array(np.ones((1, M.counts[0]), np.int64))

    def block(face: int, i: int) -> Sparse:
        j = k - 1 - i
        if face == i - 1:
            return sp.kron(augmented(K, i), _identity(_count(L, j)))
        if face == i:
            return sign ** (i + 1) * sp.kron(_identity(_count(K, i)), augmented(L, j))
        return sp.csr_array((_count(K, face) * _count(L, k - 2 - face), _count(K, i) * _count(L, j)))

    blocks = [[block(face, i) for i in range(k, -2, -1)] for face in range(k - 1, -2, -1)]
    return sp.block_array(blocks, format="csr", dtype=np.int64)


def _joined_labels(K: ChainComplex, L: ChainComplex) -> Sequence[Hashable]:
    if isinstance(K.labels, range) and isinstance(L.labels, range):
        return range(K.counts[0] + L.counts[0])
    if set(K.labels).isdisjoint(L.labels):
        return (*K.labels, *L.labels)
    return tuple((side, label) for side, M in enumerate((K, L)) for label in M.labels)


def join(K: ChainComplex, L: ChainComplex) -> ChainComplex:
    """The complex with the cells of `K`, those of `L`, and a cell σ * τ of all the segments from each σ to each τ.

    Parameters
    ----------
    K, L
        Any complexes or meshes in which the boundary of every edge adds up to 0.

    Returns
    -------
    ChainComplex
        It has no points. The cells of `K` come first and keep their tags, and the ``chain_map`` includes them. Labels
        are kept; if the two share one, each becomes ``(0, label)`` or ``(1, label)``. Plain numbers run on.

    Raises
    ------
    Error
        If the boundary of an edge does not add up to 0, if the moduli differ, or if it cannot fit in memory.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.catalogue.sphere(1)
    >>> join(circle, circle).betti()
    (1, 0, 0, 1)
    """
    modulus = require_complex(K, "join")._shared_modulus(require_complex(L, "join"))
    for M in (K, L):
        sums = M.boundary(1).sum(axis=0)
        uneven = np.flatnonzero(sums % modulus if modulus else sums)
        if len(uneven):
            raise Error(f"the boundary of 1-cell {uneven[0]} does not add up to 0, so there is no cone over it")
    cells = (sum(K.counts) + 1) * (sum(L.counts) + 1)
    check_memory(60 * (K.dim + L.dim + 2) * cells, f"a join of {cells} cells", "use smaller complexes")

    dim = sum(M.dim + 1 for M in (K, L) if sum(M.counts)) - 1
    degrees = range(1, max(dim, K.dim) + 1)
    boundaries = [_joined(K, L, k, ChainComplex.boundary, -1) for k in degrees]
    regular = K.is_regular and L.is_regular
    J = ChainComplex._trusted(boundaries, K.counts[0] + L.counts[0], regular=regular, modulus=modulus)
    if not regular:
        J._cancelled = {k - 1: _joined(K, L, k, lambda M, j: abs(M._faces(j - 1)).T, 1).T.tocsr() for k in degrees}
    J._labels = _joined_labels(K, L)
    J._origin = Origin(partial(_inclusion, K, J.counts), incoming=True, inputs=(K, L))
    return J.with_tags(K.tags)


def _joined_to_points(K: ChainComplex, names: Sequence[str], purpose: str) -> ChainComplex:
    points = ChainComplex._trusted([], len(names), regular=True)
    if not isinstance(require_complex(K, purpose).labels, range):
        while not set(names).isdisjoint(K.labels):
            names = [name + "'" for name in names]
        points._labels = tuple(names)
    return join(K, points)


def cone(K: ChainComplex) -> ChainComplex:
    """Return the `join` of a complex to one new vertex.

    Parameters
    ----------
    K : ChainComplex or Mesh

    Returns
    -------
    ChainComplex
        It has no points. The new vertex is the last, and among labels it is ``"apex"``.

    Raises
    ------
    Error
        As `join` does.

    Examples
    --------
    >>> import complexes
    >>> cone(complexes.polygonal(["abcd"])).counts
    (5, 8, 5, 1)
    """
    return _joined_to_points(K, ["apex"], "cone")


def suspension(K: ChainComplex) -> ChainComplex:
    """Return the `join` of a complex to two new vertices. It moves homology up a degree.

    Parameters
    ----------
    K : ChainComplex or Mesh

    Returns
    -------
    ChainComplex
        It has no points. The new vertices are the last, and among labels they are ``"north"`` and ``"south"``.

    Raises
    ------
    Error
        As `join` does.

    Examples
    --------
    >>> import complexes
    >>> print(suspension(complexes.catalogue.projective_plane()).homology(2))
    Z/2
    """
    return _joined_to_points(K, ["north", "south"], "suspension")


def link(K: ChainComplex, vertices: Any) -> ChainComplex:
    """What surrounds a cell: the complex with a (j - k - 1)-cell for each j-cell that the k-cell is a face of.

    Parameters
    ----------
    K
        A regular complex or mesh.
    vertices
        The labels of the cell's vertices, as a list. On a mesh they are numbers.

    Returns
    -------
    ChainComplex
        It has no points. In a simplicial complex its vertices have the labels of the opposite vertices, so it is the
        usual link. In any other they are labelled by the numbers of the (k+1)-cells.

    Raises
    ------
    Error
        If `K` is not regular, or has no cell with those vertices.

    Examples
    --------
    >>> import complexes
    >>> link(complexes.simplicial(["abc", "acd"]), ["a"]).labels
    ('b', 'c', 'd')
    """
    require_complex(K, "link")._require_regular("a link")
    if not hasattr(vertices, "__len__") or not len(vertices):
        raise Error(f"name the cell by a list of its vertices, such as [0] or ['a', 'b'], not by {vertices!r}")
    own = vertex_numbers(K, vertices)
    for k in range(min(len(own), K.dim + 1)):
        cell = K.find_cells(k, own[None])
        if cell[0] >= 0:
            break
    else:
        raise Error(f"there is no cell with the vertices {list(vertices)!r}")

    above = K.boundary(k + 1)[cell]
    cells = above.indices
    signs = selection(np.arange(len(cells)), len(cells), above.data)  # So that every edge runs from -1 to +1.
    boundaries: list[Sparse] = []
    for j in range(k + 2, K.dim + 1):
        rows = K.boundary(j)[cells]
        cells = np.unique(rows.indices)
        if not len(cells):
            break
        boundaries.append(rows[:, cells] if boundaries else signs @ rows[:, cells])

    result = ChainComplex._trusted(boundaries, above.nnz, regular=True)
    result._labels = tuple(above.indices.tolist())
    if K.is_simplicial and above.nnz:
        corners = K.vertices(k + 1).take(above.indices).values
        result._labels = tuple(K.labels[v] for v in corners[~np.isin(corners, own)].tolist())
    return result


def mapping_cone(f: ChainMap) -> ChainComplex:
    """The target of a chain map, with a (k+1)-cell for each k-cell σ of the source, bounded by ``f(σ) - ∂σ``.

    Its homology is zero just if `f` is an isomorphism on homology. For an inclusion it is the relative homology.

    Parameters
    ----------
    f : ChainMap

    Returns
    -------
    ChainComplex
        The cells of the target come first, and the ``chain_map`` includes them.

    Raises
    ------
    Error
        If `f` is no `ChainMap`.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.ChainComplex([[[0]]])
    >>> print(mapping_cone(ChainMap(circle, circle, [[[1]], [[3]]])).homology(1))
    Z/3
    """
    if not isinstance(f, ChainMap):
        raise Error(f"mapping_cone needs a ChainMap, such as a result's chain_map, not a {type(f).__name__}")
    source = f.source
    target = f.target
    boundaries = []
    for k in range(1, max(target.dim, source.dim + 1) + 1):
        corner = sp.csr_array((source.count(k - 2), target.count(k)), dtype=np.int64)
        boundaries.append(sp.block_array([[target.boundary(k), f.matrix(k - 1)], [corner, -source.boundary(k - 1)]]))
    result = ChainComplex._trusted(boundaries, target.counts[0], regular=False, modulus=source._shared_modulus(target))
    result._labels = target.labels
    result._origin = Origin(partial(_inclusion, target, result.counts), incoming=True, inputs=(source, target))
    return result
