"""Four ways to cut the cells of a regular complex. In each, a new vertex stands at the centre of an old cell.

The pickle of a refined mesh holds its `Split`, and so names the functions here that `children` is made of.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from complexes.operations.flags import SignedSimplices, centre_numbers, cones, found_in, parities
from complexes.support.arrays import FloatArray, IntArray, index_type
from complexes.support.memory import check_memory
from complexes.topology.building.polygonal import polygonal_complex
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import first_equal
from complexes.topology.homology.stars import Pairs, star_boundary, stars
from complexes.topology.orientation import swapped
from complexes.topology.ragged import Ragged, offsets_of, spans

#: For some k-cells: the old cell, the number and the sign of each new k-cell that lies in one of them.
Children: TypeAlias = Callable[[int, IntArray], tuple[IntArray, IntArray, IntArray]]
#: For some k-cells: the simplices that they are cut into, by their new vertices.
IntoSimplices: TypeAlias = Callable[[int, IntArray], SignedSimplices]


@dataclass(frozen=True, eq=False)
class Split:
    """A subdivision.

    Attributes
    ----------
    fine
        The new complex.
    centres
        For each degree, the old cells that have a new vertex, in the order of those.
    parents
        The old top cell of each new one, which has the same orientation.
    children
        The new cells of each old one, below the top degree.
    """

    fine: ChainComplex
    centres: list[IntArray]
    parents: IntArray
    children: Children


def _every_cell(K: ChainComplex) -> list[IntArray]:
    return [np.arange(count) for count in K.counts]


def _found(fine: ChainComplex, cut: IntoSimplices, k: int, cells: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The `Children` of a cut into simplices, once `fine` and `cut` are bound."""
    return found_in(fine, cut(k, cells))


def _into_simplices(K: ChainComplex, centres: list[IntArray], cut: IntoSimplices) -> Split:
    """The subdivision made of the simplices that `cut` gives for each cell that lies in no other."""
    parts = []
    tables = []
    for k in range(K.dim + 1):
        in_no_other = np.flatnonzero(np.diff(K.boundary(k + 1).indptr) == 0)
        part = cut(k, in_no_other)
        parts.append(part)
        tables.append(swapped(part.vertices, part.signs < 0) if k else part.vertices)

    offsets = offsets_of(np.repeat(np.arange(1, K.dim + 2), [len(table) for table in tables]))
    vertex_count = sum(map(len, centres))
    index = index_type(max(vertex_count, offsets[-1]))
    rows = Ragged(offsets.astype(index), np.concatenate([table.ravel() for table in tables], dtype=index))
    fine = simplicial_complex(rows, range(vertex_count))
    return Split(fine, centres, parts[-1].owners, partial(_found, fine, cut))


def _check_size(cells: float, dim: int, what: str) -> None:
    check_memory(cells * 2 ** (dim + 1) * 12 * (dim + 1), f"{what}, with {cells:.3g} cells,", "start from fewer cells")


def by_flags(K: ChainComplex) -> Split:
    """The barycentric subdivision: a simplex for each chain of cells, each a face of the next."""
    flag_counts = np.ones(K.counts[0])
    for k in range(1, K.dim + 1):
        flag_counts = abs(K.boundary(k)).T @ flag_counts
    _check_size(flag_counts.sum(), K.dim, "the barycentric subdivision")
    return _into_simplices(K, _every_cell(K), partial(cones, K, centre_numbers(K.counts)))


@cache
def _freudenthal(k: int) -> tuple[IntArray, IntArray]:
    """The 2^k children of a k-simplex, whose vertices are midpoints of the corners i <= j, and their signs."""
    # A child is a path through the pairs (i, j), in which each step raises i or j by one.
    children = []
    for steps in itertools.product((0, 1), repeat=k):
        pair = [0, steps.count(0)]
        children.append([tuple(pair)])
        for step in steps:
            pair[step] += 1
            children[-1].append(tuple(pair))
    ends = np.array(children)  # (children, vertices, 2)
    twice_barycentric = np.eye(k + 1)[ends].sum(axis=2)
    return ends, np.sign(np.linalg.det(twice_barycentric)).astype(np.int64)


def _midpoints(K: ChainComplex, a: IntArray, b: IntArray) -> IntArray:
    """The new vertex on the edge between each a and b."""
    numbers = np.tile(K.counts[0] + np.arange(K.counts[1]), 2)
    both_ways = (K.edges.T.ravel(), K.edges[:, ::-1].T.ravel())
    table = sp.csr_array((numbers, both_ways), shape=(K.counts[0], K.counts[0]))
    return np.asarray(table[a.ravel(), b.ravel()]).reshape(a.shape) if a.size else a


def _halved(K: ChainComplex, ranks: IntArray, points: FloatArray | None, k: int, cells: IntArray) -> SignedSimplices:
    """Freudenthal's children of some simplices. Neighbours agree because all order their vertices by rank."""
    rows = K.vertices(k).take(cells)
    corners = rows.values.reshape(-1, k + 1)
    order = np.argsort(ranks[corners], axis=1)
    if k == K.dim == 3 and points is not None:
        # Any order suits a tetrahedron's neighbours. The shortest diagonal keeps repeated children well shaped.
        orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
        p = points[corners]
        lengths = [np.linalg.norm((p[:, a] - p[:, b]) + (p[:, c] - p[:, d]), axis=1) for a, b, c, d in orders]
        order = orders[np.argmin(lengths, axis=0)]
    corners = np.take_along_axis(corners, order, axis=1)

    # between[:, i, j] is the new vertex halfway from corner i to corner j, for i <= j.
    between = np.empty((len(cells), k + 1, k + 1), corners.dtype)
    between[:, range(k + 1), range(k + 1)] = corners
    if k:
        i, j = np.triu_indices(k + 1, 1)
        between[:, i, j] = _midpoints(K, corners[:, i], corners[:, j])

    ends, signs = _freudenthal(k)
    vertices = between[:, ends[..., 0], ends[..., 1]].reshape(-1, k + 1)
    return SignedSimplices(np.repeat(cells, 2**k), vertices, np.outer(parities(order), signs).ravel())


def by_halving_edges(K: ChainComplex, ranks: IntArray, points: FloatArray | None) -> Split:
    """Each k-simplex cut into 2^k (Freudenthal, "Simplizialzerlegungen von beschränkter Flachheit")."""
    _check_size(K.counts[-1] * 2.0**K.dim, K.dim, "the refinement")
    return _into_simplices(K, _every_cell(K)[:2], partial(_halved, K, ranks, points))


def by_corners(K: ChainComplex) -> Split:
    """Triangles cut into four triangles, and any other polygon into a quadrilateral at each corner."""
    cycles = K.vertices(2)
    _check_size(4.0 * K.counts[2], 2, "the refinement")
    is_triangle = cycles.sizes == 3
    owners = cycles.owners

    # The child at a corner has the corner, the midpoint ahead, the centre (-1 for none) and the midpoint behind.
    following = cycles.successors
    ahead = _midpoints(K, cycles.values, cycles.values[following])
    behind = np.empty_like(ahead)
    behind[following] = ahead
    centres = np.where(is_triangle, -1, K.counts[0] + K.counts[1] + np.cumsum(~is_triangle) - 1)
    corner_children = np.column_stack([cycles.values, ahead, centres[owners], behind])

    # A triangle also has a child between its three midpoints.
    triangles = np.flatnonzero(is_triangle)
    midpoints = ahead[cycles.offsets[triangles, None] + np.arange(3)]
    middle_children = np.column_stack([midpoints, np.full(len(triangles), -1)])

    parents = np.concatenate([owners, triangles])
    order = np.argsort(parents, kind="stable")
    table = np.concatenate([corner_children, middle_children])[order]
    polygons = Ragged(offsets_of((table >= 0).sum(axis=1)), table[table >= 0])
    fine = polygonal_complex(polygons, range(sum(K.counts) - len(triangles)))
    children = partial(_found, fine, partial(_halved, K, np.arange(K.counts[0]), None))
    return Split(fine, [*_every_cell(K)[:2], np.flatnonzero(~is_triangle)], parents[order], children)


def _corner_cells(corners: list[Pairs], k: int, cells: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The `Children` of `by_intervals`: those of a cell τ are [v, τ] for each of its vertices v."""
    chosen = np.flatnonzero(np.isin(corners[k].upper, cells))
    return corners[k].upper[chosen], chosen, np.ones(len(chosen), np.int64)


def by_intervals(K: ChainComplex) -> Split:
    """A cell [σ, τ] of dimension dim τ - dim σ for each face σ of each τ, so that a box is cut into 2^k boxes.

    ∂[σ, τ] sums [σ, face of τ] and, with the sign (-1)^dimension, [coface of σ, τ].
    """
    n = K.dim
    _check_size(K.counts[-1] * 2.0**n, n, "the refinement")
    old_boundaries = [K.boundary(j) for j in range(1, n + 1)]
    # pairs[k][m] holds the new m-cells [σ, τ] whose σ is a k-cell. They make block k of the m-cells.
    pairs = [stars(np.arange(K.counts[k]), K.counts[k], old_boundaries[k:]) for k in range(n + 1)]

    boundaries = []
    for m in range(1, n + 1):
        blocks: list[list[object]] = [[None] * (n + 1 - m) for _ in range(n + 2 - m)]
        for k in range(n + 1 - m):
            # The faces [σ, face of τ] are in the same block.
            blocks[k][k] = star_boundary(pairs[k][m - 1], pairs[k][m], old_boundaries[k + m - 1])

            # The faces [coface of σ, τ] are in the next.
            inner = pairs[k + 1][m - 1]
            faces = K.coboundary(k)
            offsets, entries = spans(faces.indptr, inner.lower)
            columns = pairs[k][m].find(faces.indices[entries], np.repeat(inner.upper, np.diff(offsets)))
            signs = (-1) ** m * faces.data[entries]
            blocks[k + 1][k] = sp.csr_array((signs, columns, offsets), shape=(len(inner), len(pairs[k][m])))
        boundaries.append(sp.block_array(blocks, format="csr"))

    # The children of a top cell are numbered together.
    parents = pairs[0][n].upper
    order = np.argsort(parents, kind="stable")
    boundaries[-1] = boundaries[-1][:, order]
    fine = ChainComplex._trusted(boundaries, sum(K.counts), regular=True)
    return Split(fine, _every_cell(K), parents[order], partial(_corner_cells, pairs[0]))


def _is_known_by_vertices(K: ChainComplex) -> bool:
    """Whether no two cells have the same vertices, so that children can be given by their vertices too."""
    return all((first_equal(K.vertices(k).sorted()) == np.arange(K.counts[k])).all() for k in range(1, K.dim + 1))


def uniformly(K: ChainComplex, ranks: IntArray, points: FloatArray | None) -> Split:
    """The split that halves every edge, and keeps simplices and boxes what they are wherever it can."""
    if K.is_simplicial and _is_known_by_vertices(K):
        return by_halving_edges(K, ranks, points)
    is_all_polygons = K.dim == 2 and all(np.diff(K.boundary(k).indptr).all() for k in (1, 2))
    if is_all_polygons and _is_known_by_vertices(K):
        return by_corners(K)
    return by_intervals(K)
