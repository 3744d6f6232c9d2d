"""Spanning trees of the graph and of the dual graph.

A tree pairs each node but the roots with the cell that links it to its parent. In that order d is triangular,
so it can be inverted by one walk. The default is breadth-first, because short paths gather little round-off.
A networkx tree only restricts which links the same search may use.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from complexes.support.arrays import Array, Sparse, frozen
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.graphs import EXTERIOR, dual_edges
from complexes.topology.grouping import row_numbers


@dataclass(frozen=True, eq=False)
class SpanningTree:
    """A rooted spanning forest. Its nodes are vertices or, if `dual`, top cells.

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
    """

    dual: bool
    nodes: Array
    parents: Array
    cells: Array
    roots: Array
    _identity: bytes = field(repr=False)

    def __repr__(self) -> str:
        return f"SpanningTree(dual={self.dual}, {len(self.cells)} cells, {len(self.roots)} roots)"


@kernel(interpret_first=True)
def _search(offsets: Array, links: Array, ends: Array, allowed: Array, exits: Array, out: Array) -> None:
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


def _links(K: ChainComplex, dual: bool) -> tuple[Sparse, Array]:
    """The links at each node, and the two ends of each link."""
    return (K.coboundary(K.dim - 1), dual_edges(K)) if dual else (K.boundary(1), K.edges)


def forest(K: ChainComplex, dual: bool, allowed: Array) -> SpanningTree:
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


def _cells_of(tree: Any, ends: Array, node_count: int, dual: bool) -> Array:
    """The cells that a networkx graph, or a list of its edges, stands for."""
    name = "dual graph" if dual else "graph"
    if hasattr(tree, "is_multigraph"):
        tree = tree.edges(keys=True) if tree.is_multigraph() else tree.edges()
    try:
        # A third entry is a key, unless it is the dict of data that some networkx functions give.
        rows = [(e[0], e[1], -1 if len(e) == 2 or isinstance(e[2], dict) else e[2]) for e in tree]
        table = np.array(rows).reshape(-1, 3).astype(np.int64, casting="same_kind" if rows else "unsafe")
    except (TypeError, ValueError, IndexError):
        raise Error(
            f"a tree must be a networkx graph, or a list of edges, on the numbered nodes of the {name}"
        ) from None
    pairs, keys = np.sort(table[:, :2], axis=1), table[:, 2]
    strange = (pairs[:, 0] < (EXTERIOR if dual else 0)) | (pairs[:, 1] >= node_count)
    if strange.any():
        raise Error(f"the tree's edge {tuple(pairs[strange][0].tolist())} has a node that is not in the {name}")
    numbers = row_numbers(np.concatenate([np.sort(ends, axis=1), pairs]) + 1)
    ours, theirs = numbers[: len(ends)], numbers[len(ends) :]
    lowest = np.full(len(numbers), len(ends))
    np.minimum.at(lowest, ours, np.arange(len(ends)))
    if (missing := lowest[theirs] == len(ends)).any():
        raise Error(f"the tree's edge {tuple(pairs[missing][0].tolist())} is not an edge of the {name}")
    matches = np.append(ours, -1)[np.where((keys >= 0) & (keys < len(ends)), keys, len(ends))] == theirs
    # networkx gives the key 0 to a multigraph's edge that was added with none.
    if (wrong := ~matches & (keys != 0) & (keys != -1)).any():
        a, b, key = table[wrong][0]
        raise Error(f"the tree's edge ({a}, {b}) has the key {key}, but cell {key} does not join those nodes")
    return np.where(matches, keys, lowest[theirs])


def spanning_tree(K: ChainComplex, *, dual: bool = False, tree: Any = None) -> SpanningTree:
    """A spanning tree of each component of the graph, or of the dual graph.

    Parameters
    ----------
    K
        Any complex.
    dual
        Span the top cells and the exterior, not the vertices.
    tree
        A networkx spanning tree of ``K.graph()`` or ``K.dual_graph()``, or a list of its edges. An edge with
        no key means the lowest-numbered cell between its nodes. The default is a cached breadth-first tree.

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
    if len(cut_off := np.setdiff1d(result.roots, _default_tree(K, dual).roots)):
        raise Error(f"the tree does not span the {name}: it does not reach node {cut_off[0]}")
    allowed[result.cells] = False
    if allowed.any():
        raise Error(f"the tree is not a tree: cell {np.argmax(allowed)} closes a cycle in the {name}")
    return result
