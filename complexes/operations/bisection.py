"""Local refinement of triangles and tetrahedra by halving their longest edges.

Once the edges are chosen, every simplex halves those that it has, the longest first, so neighbours cut a shared face
alike (Plaza and Carey, "Local refinement of simplicial grids based on the skeleton"). A face that has a chosen edge
also halves its own longest one, which is what keeps the shapes from degenerating.
"""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.geometry import validity
from complexes.geometry.mesh import Mesh, require_mesh
from complexes.operations.flags import SignedSimplices
from complexes.operations.simplex_cuts import Cut, aligned_vertices, cut_mesh
from complexes.support.arrays import BoolArray, IntArray, Sparse, integers, point_text
from complexes.support.errors import Error
from complexes.topology.ragged import spans
from complexes.topology.tags import Tag

LENGTH_DIGITS = 9  # Edges whose lengths agree to so many digits are equally long, and go by their numbers.


def _halves(mesh: Mesh, midpoints: Sparse, k: int, cells: IntArray) -> SignedSimplices:
    """The pieces of k-simplices of the cover. `midpoints` has, for the ends of an edge, the new vertex on it."""
    rows, signs = aligned_vertices(mesh, k)
    vertices = rows.take(cells).values.reshape(-1, k + 1).astype(np.int64)
    owners = cells
    pairs = np.array(list(itertools.combinations(range(k + 1), 2)))
    has_cut_edge = np.diff(midpoints.indptr) > 0
    active = np.flatnonzero(has_cut_edge[vertices].sum(axis=1) > 1)
    while len(active):
        # New vertices are numbered from the shortest edge to the longest, so the highest is on the edge to halve.
        tails, heads = vertices[active][:, pairs].reshape(-1, 2).T
        candidates = midpoints[tails, heads].reshape(len(active), -1)
        is_cut = candidates.any(axis=1)
        active = active[is_cut]
        candidates = candidates[is_cut]

        # Each half has the midpoint in place of one end, and so the orientation of the whole.
        copies = np.ones(len(vertices), np.int64)
        copies[active] = 2
        vertices = np.repeat(vertices, copies, axis=0)
        owners = np.repeat(owners, copies)
        first_halves = active + np.arange(len(active))
        active = np.column_stack([first_halves, first_halves + 1]).ravel()
        vertices[active, pairs[candidates.argmax(axis=1)].ravel()] = np.repeat(candidates.max(axis=1), 2)
    return SignedSimplices(owners, vertices, signs[owners])


def length_ranks(mesh: Mesh) -> IntArray:
    """The place of each edge among all, from the shortest to the longest."""
    lengths = np.round(np.log10(mesh.measures(1)), LENGTH_DIGITS)
    ranks = np.empty(len(lengths), np.int64)
    ranks[np.argsort(lengths, kind="stable")] = np.arange(len(lengths))
    return ranks


def with_halved_edges(mesh: Mesh, is_chosen: BoolArray, ranks: IntArray) -> Mesh:
    """A mesh whose cover is simplicial, with a new vertex on each chosen edge. Those of high rank are halved first."""
    cover = mesh.cover
    glued = mesh.copies(1).cells
    edges = np.flatnonzero(is_chosen[glued])
    ends = cover.edges[edges[np.argsort(ranks[glued[edges]], kind="stable")]]
    old_count = cover.counts[0]

    # The two sides of a narrow crack may have edges with the same ends. They share a midpoint until it is opened again.
    keys = ends.min(axis=1).astype(np.int64) * old_count + ends.max(axis=1)
    ends = ends[np.sort(np.unique(keys, return_index=True)[1])]
    new_count = len(ends)

    means = sp.csr_array((np.full(ends.size, 0.5), ends.ravel(), 2 * np.arange(new_count + 1)), (new_count, old_count))
    numbers = np.repeat(old_count + np.arange(new_count), 2)
    midpoints = sp.csr_array((numbers, (ends.ravel(), ends[:, ::-1].ravel())), shape=(old_count + new_count,) * 2)
    return cut_mesh(mesh, Cut(means, partial(_halves, mesh, midpoints)))


def _longest_edges(mesh: Mesh, ranks: IntArray) -> list[IntArray]:
    """For each degree from 1, the longest edge of each simplex of the cover, by its number in the mesh."""
    highest = [ranks[mesh.copies(1).cells]]
    for k in range(1, mesh.dim):
        highest.append(highest[-1][mesh.cover.coboundary(k).indices].reshape(-1, k + 2).max(axis=1))
    edge_of_rank = np.empty_like(ranks)
    edge_of_rank[ranks] = np.arange(len(ranks))
    return [edge_of_rank[rank] for rank in highest]


def _chosen_edges(mesh: Mesh, cells: IntArray, ranks: IntArray) -> BoolArray:
    """The longest edge of each cell, and then of each triangle that has a chosen edge."""
    longest = _longest_edges(mesh, ranks)
    is_chosen = np.zeros(mesh.counts[1], bool)
    fresh = np.unique(longest[-1][cells])
    triangles = mesh.cover.boundary(2)
    if mesh.is_periodic:
        triangles = sp.csr_array(abs(mesh.gluing(1)).T @ abs(triangles))
    while len(fresh):
        is_chosen[fresh] = True
        if mesh.dim > 1:
            _, entries = spans(triangles.indptr, fresh)
            fresh = np.unique(longest[1][triangles.indices[entries]])
        fresh = fresh[~is_chosen[fresh]]
    return is_chosen


def _chosen_cells(mesh: Mesh, cells: Any) -> IntArray:
    """The top cells that numbers, a mask, a `Tag` or a tag's name stand for."""
    cells = mesh.tags[cells] if isinstance(cells, str) else cells
    count = mesh.counts[-1]
    if isinstance(cells, Tag) and cells.dim != mesh.dim:
        raise Error(f"bisect needs a tag of {mesh.dim}-cells, but this one holds {cells.dim}-cells")
    numbers = integers(cells, "cells")
    if np.asarray(cells).dtype == bool:
        if numbers.shape != (count,):
            raise Error(f"a mask of cells must have an entry for each of {count}, not the shape {numbers.shape}")
        return np.flatnonzero(numbers)
    if numbers.ndim > 1:
        raise Error("cells must be numbers of top cells, a mask, or a tag")
    outside = numbers[(numbers < 0) | (numbers >= count)]
    if len(outside):
        raise Error(f"there is no cell {outside[0]}: the cells are numbered from 0 to {count - 1}")
    return numbers.ravel()


def check_pieces(fine: Mesh, advice: str) -> None:
    """Refuse simplices of a `cut_mesh` that are flat or inverted."""
    cover = fine.cover
    bad = np.flatnonzero(validity.cell_signs(cover, cover.dim) <= 0)
    if len(bad):
        where = point_text(cover.points[cover.simplices(cover.dim)[bad[0]]].mean(axis=0))
        raise Error(f"a piece of the cell at {where} would be flat or turned over; {advice}")


def bisect(mesh: Mesh, cells: ArrayLike | Tag | str) -> Mesh:
    """The mesh in which these cells are halved, and as many others as leave no hanging node.

    Each cell is cut across its longest edge, so shapes do not degenerate however often this is repeated.

    Parameters
    ----------
    mesh
        Lines, triangles or tetrahedra. It may be curved, periodic or a surface.
    cells
        Numbers of top cells, a mask, a `Tag` or a tag's name.

    Returns
    -------
    Mesh
        Vertices keep their numbers, and the children of a cell are numbered together. Tags, data, curvature and
        gluing follow. The ``chain_map`` leads from `mesh`, and takes each cell to the sum of its children.

    Raises
    ------
    Error
        If a cell is no simplex, or is too small or too strongly curved for the corners of its halves to span a volume.

    Examples
    --------
    >>> import complexes
    >>> bisect(complexes.grid((2, 2), simplices=True), [0]).counts
    (10, 19, 10)
    """
    cover = require_mesh(mesh, "bisect").cover
    if not cover.is_simplicial or not 1 <= mesh.dim <= 3:
        raise Error("bisect needs a mesh of lines, triangles or tetrahedra; for other cells, use refine")
    ranks = length_ranks(mesh)
    fine = with_halved_edges(mesh, _chosen_edges(mesh, _chosen_cells(mesh, cells), ranks), ranks)
    check_pieces(fine, "it is too small for double precision, or too strongly curved for its thickness")
    return fine
