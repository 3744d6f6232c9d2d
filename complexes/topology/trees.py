"""Spanning trees of the graph and of the dual graph.

A tree pairs each node but the roots with the cell that links it to its parent. In that order d is triangular, so one
forward substitution inverts it. The default is breadth-first, because short paths gather little round-off.
A networkx tree only restricts which links the same search may use.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, Sparse, frozen
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.graphs import EXTERIOR, dual_edges
from complexes.topology.grouping import row_numbers


@dataclass(frozen=True, eq=False)
class SpanningTree:
    """A rooted spanning forest, as `spanning_tree` returns it. Its nodes are vertices or, if `dual`, top cells.

    Attributes
    ----------
    dual
        Whether it spans the dual graph.
    nodes
        Every node that has a parent, each after its parent.
    parents
        The parent of each of `nodes`. It is `EXTERIOR` for a top cell that is reached through the boundary.
    cells
        The edge, or in the dual graph the face, between each of `nodes` and its parent.
    roots
        One node for each component, except those that hang from the exterior.

    Examples
    --------
    >>> import complexes
    >>> tree = spanning_tree(complexes.simplicial(["ab", "bc"]))
    >>> tree.roots.tolist(), tree.nodes.tolist(), tree.parents.tolist()
    ([0], [1, 2], [0, 1])
    """

    dual: bool
    nodes: IntArray
    parents: IntArray
    cells: IntArray
    roots: IntArray
    _identity: bytes = field(repr=False)

    def __repr__(self) -> str:
        return f"SpanningTree(dual={self.dual}, {len(self.cells)} cells, {len(self.roots)} roots)"


#: A `SpanningTree`, a networkx graph, or a list of its edges.
TreeLike: TypeAlias = SpanningTree | Iterable[Any]


@kernel(interpret_first=True)
def _search(
    offsets: IntArray, links: IntArray, ends: IntArray, allowed: BoolArray, exits: IntArray, out: IntArray
) -> None:
    """Breadth-first search along the `allowed` links, from the `exits` and then from each lowest node not yet seen.

    `offsets` and `links` list the links at each node, and `ends` the two nodes of each link. The three rows of `out`
    receive the nodes in order, their parents and the links to those, with -1 for none. The first row is also the queue.
    """
    nodes, parents, cells = out[0], out[1], out[2]
    seen = np.zeros(len(nodes), np.bool_)
    done = found = 0
    for link in exits:
        node = ends[link, 0]
        if not seen[node]:
            seen[node] = True
            nodes[found], parents[found], cells[found] = node, -1, link
            found += 1
    root = 0
    while found < len(nodes):
        if done == found:
            while seen[root]:
                root += 1
            seen[root] = True
            nodes[found], parents[found], cells[found] = root, -1, -1
            found += 1
        node = nodes[done]
        done += 1
        for i in range(offsets[node], offsets[node + 1]):
            link = links[i]
            other = ends[link, 0] + ends[link, 1] - node
            if other >= 0 and not seen[other] and allowed[link]:
                seen[other] = True
                nodes[found], parents[found], cells[found] = other, node, link
                found += 1


def _links(K: ChainComplex, dual: bool) -> tuple[Sparse, IntArray]:
    """The links at each node, and the two ends of each link."""
    return (K.coboundary(K.dim - 1), dual_edges(K)) if dual else (K.boundary(1), K.edges)


def forest(K: ChainComplex, dual: bool, allowed: BoolArray) -> SpanningTree:
    """The breadth-first forest that uses only the links in the mask `allowed`."""
    incidence, ends = _links(K, dual)
    exits = K.boundary_cells(K.dim - 1) if dual else np.empty(0, np.int64)
    out = np.empty((3, incidence.shape[0]), incidence.indices.dtype)
    _search(incidence.indptr, incidence.indices, ends, allowed, exits[allowed[exits]], out)
    linked = out[2] >= 0
    nodes, parents, cells = (frozen(row[linked]) for row in out)
    return SpanningTree(dual, nodes, parents, cells, frozen(out[0, ~linked]), K._identity)


@topological
def _default_tree(K: ChainComplex, dual: bool) -> SpanningTree:
    return forest(K, dual, np.ones(K.count(K.dim - 1 if dual else 1), bool))


def _edge_table(tree: Any, name: str) -> IntArray:
    """A row (node, node, key) for each edge of a networkx graph or of a list. The key is -1 where none is given."""
    if hasattr(tree, "is_multigraph"):
        tree = tree.edges(keys=True) if tree.is_multigraph() else tree.edges()
    try:
        # A third entry is a key, unless it is the dict of data that some networkx functions give.
        rows = [(e[0], e[1], -1 if len(e) == 2 or isinstance(e[2], dict) else e[2]) for e in tree]
        return np.array(rows).reshape(-1, 3).astype(np.int64, casting="same_kind" if rows else "unsafe")
    except (TypeError, ValueError, IndexError):
        raise Error(
            f"a tree must be a networkx graph, or a list of edges, on the numbered nodes of the {name}"
        ) from None


def _cells_of(tree: TreeLike, ends: IntArray, node_count: int, dual: bool) -> IntArray:
    """The cells that a networkx graph, or a list of its edges, stands for. `ends` has the two nodes of each cell."""
    name = "dual graph" if dual else "graph"
    table = _edge_table(tree, name)
    pairs = np.sort(table[:, :2], axis=1)
    keys = table[:, 2]
    is_foreign = (pairs[:, 0] < (EXTERIOR if dual else 0)) | (pairs[:, 1] >= node_count)
    if is_foreign.any():
        raise Error(f"the tree's edge {tuple(pairs[is_foreign][0].tolist())} has a node that is not in the {name}")

    # Number the distinct pairs of nodes, shifted so that the exterior is not negative, and find a cell for each.
    cell_count = len(ends)
    pair_numbers = row_numbers(np.concatenate([np.sort(ends, axis=1), pairs]) + 1)
    pair_of_cell = pair_numbers[:cell_count]
    pair_of_edge = pair_numbers[cell_count:]
    lowest_cell = np.full(len(pair_numbers), cell_count)
    np.minimum.at(lowest_cell, pair_of_cell, np.arange(cell_count))
    is_missing = lowest_cell[pair_of_edge] == cell_count
    if is_missing.any():
        raise Error(f"the tree's edge {tuple(pairs[is_missing][0].tolist())} is not an edge of the {name}")

    # A key chooses among parallel cells. networkx gives the key 0 to a multigraph's edge that was added with none.
    key_fits = (keys >= 0) & (keys < cell_count)
    key_fits[key_fits] = pair_of_cell[keys[key_fits]] == pair_of_edge[key_fits]
    is_wrong = ~key_fits & (keys != 0) & (keys != -1)
    if is_wrong.any():
        a, b, key = table[is_wrong][0]
        raise Error(f"the tree's edge ({a}, {b}) has the key {key}, but cell {key} does not join those nodes")
    return np.where(key_fits, keys, lowest_cell[pair_of_edge])


def spanning_tree(K: ChainComplex, *, dual: bool = False, tree: TreeLike | None = None) -> SpanningTree:
    """Return a spanning tree of each component of the graph, or of the dual graph.

    Parameters
    ----------
    K
        Any complex.
    dual
        Span the top cells and the exterior, not the vertices.
    tree
        A networkx spanning tree of ``K.graph()`` or ``K.dual_graph()``, or a list of its edges. An edge with
        no key means the lowest-numbered cell between its nodes. The default is a cached breadth-first tree.

    Returns
    -------
    SpanningTree

    Raises
    ------
    Error
        If the given `tree` has an edge that the graph lacks, closes a cycle, or leaves a node out.

    Examples
    --------
    >>> import complexes
    >>> spanning_tree(complexes.simplicial([[0, 1, 2]])).cells.tolist()
    [0, 1]
    """
    if tree is None:
        return _default_tree(K, dual)
    name = "dual graph" if dual else "graph"
    if isinstance(tree, SpanningTree):
        if tree.dual != dual or tree._identity != K._identity:
            raise Error(f"the tree is not a tree of the {name} of this complex")
        return tree

    incidence, ends = _links(K, dual)
    cells = _cells_of(tree, ends, incidence.shape[0], dual)
    allowed = np.zeros(len(ends), bool)
    allowed[cells] = True
    result = forest(K, dual, allowed)

    # A part that the given edges do not reach gets a root of its own, and an edge in a cycle goes unused.
    cut_off = np.setdiff1d(result.roots, _default_tree(K, dual).roots)
    if len(cut_off):
        raise Error(f"the tree does not span the {name}: it does not reach node {cut_off[0]}")
    allowed[result.cells] = False
    if allowed.any():
        raise Error(f"the tree is not a tree: cell {np.argmax(allowed)} closes a cycle in the {name}")
    return result
