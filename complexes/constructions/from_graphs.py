"""Complexes from networkx graphs: with given cycles as 2-cells, or with every clique as a simplex."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from complexes.support.arrays import IntArray, Sparse, index_type, whole_number
from complexes.support.errors import Error
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged, offsets_of, spans

#: The default limit on the cells of a clique complex.
MAX_CELLS = 20_000_000

_SAMPLE = 4096  # The cliques of each size from which their number is estimated.
_BATCH = 2**20  # Cliques are extended in batches with about this many candidates, to bound the memory.

#: An edge as it is followed: from a node, to a node, and perhaps its key in a multigraph.
_Step: TypeAlias = tuple[Any, ...]


def _numbered_edges(graph: Any) -> tuple[Sequence[Hashable], list[tuple[Any, ...]], IntArray]:
    """The nodes, the edges as the graph lists them, and their ends as numbers."""
    if not hasattr(graph, "is_multigraph"):
        raise Error(f"a networkx graph is needed, not a {type(graph).__name__}; make one with networkx.Graph(edges)")
    number = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(keys=True) if graph.is_multigraph() else graph.edges())
    ends = np.array([(number[e[0]], number[e[1]]) for e in edges], index_type(2 * len(edges) + len(number) + 2))
    are_own_numbers = all(type(node) is int and node == i for node, i in number.items())
    labels = range(len(number)) if are_own_numbers else tuple(number)
    return labels, edges, ends.reshape(-1, 2)


def _steps(graph: Any, cycle: Any) -> list[_Step]:
    """A cycle of nodes or of edges, as edges that are each followed from their first node to their second."""
    cycle = list(cycle)
    if all(item in graph for item in cycle):
        if len(cycle) > 1 and cycle[0] == cycle[-1]:
            cycle.pop()
        return list(zip(cycle, cycle[1:] + cycle[:1], strict=True))

    for item in cycle:
        if item not in graph and not (isinstance(item, tuple) and len(item) > 1):
            raise Error(f"a cycle holds {item!r}, which is neither a node nor an edge of the graph")

    # networkx.find_cycle marks an edge that is followed backward by a last entry "reverse".
    width = 3 if graph.is_multigraph() else 2
    return [(e[1], e[0], *e[2:width]) if e[-1] == "reverse" else tuple(e[:width]) for e in cycle]


def _signed_edges(edges: list[_Step]) -> dict[_Step, tuple[int, int]]:
    """The edge and the sign of every possible step. Later entries win: forward ones, and then the lowest edge."""
    signed = {}
    for sign in (-1, 1):
        for i, (u, v, *key) in reversed(list(enumerate(edges))):
            nodes = (u, v) if sign > 0 else (v, u)
            signed[nodes] = signed[(*nodes, *key)] = (i, sign)
    return signed


def _cycle_entries(graph: Any, edges: list[_Step], cycles: list[Any]) -> tuple[IntArray, bool]:
    """A row (edge, sign, cycle) for each step of each cycle, and whether all the cycles are simple polygons."""
    signed = _signed_edges(edges)
    entries = []
    are_simple = True
    for cell, cycle in enumerate(cycles):
        if not isinstance(cycle, Iterable):
            raise Error(f"cycles must be a list of cycles, each a list of nodes or edges, but it holds {cycle!r}")
        steps = _steps(graph, cycle)
        if not steps or any(a[1] != b[0] for a, b in zip(steps, steps[1:] + steps[:1], strict=True)):
            raise Error(f"cycle {cell} does not close: each of its edges must start where the one before ends")
        for step in steps:
            if step not in signed:
                raise Error(f"cycle {cell} takes the step {step!r}, which is no edge of the graph")
            entries.append((*signed[step], cell))

        nodes_met = {step[0] for step in steps}
        edges_met = {signed[step][0] for step in steps}
        are_simple &= len(nodes_met) == len(edges_met) == len(steps) > 1
    return np.array(entries), are_simple


def from_graph(graph: Any, *, cycles: Iterable[Any] = ()) -> ChainComplex:
    """A networkx graph as a complex, with a 2-cell attached along each of the given cycles.

    Parameters
    ----------
    graph
        Any networkx graph. Vertices and edges keep its order and direction, and its nodes are the labels. Loops
        and parallel edges are kept.
    cycles
        Each a list of nodes, or a list of edges ``(u, v[, key])`` that are followed from ``u`` to ``v``. Between
        two nodes the first edge is taken, and one that points the right way before one that does not.

    Returns
    -------
    ChainComplex
        It is regular if there are no loops, and no cycle meets itself.

    Raises
    ------
    Error
        If `graph` is no networkx graph, or a cycle does not close or leaves the edges.

    Examples
    --------
    >>> import networkx as nx
    >>> from_graph(nx.petersen_graph(), cycles=[[0, 1, 2, 3, 4]]).betti()
    (1, 5, 0)
    """
    labels, edges, ends = _numbered_edges(graph)
    regular = bool((ends[:, 0] != ends[:, 1]).all())

    # Each matrix as (signs, (rows, columns), shape), in which entries that cancel are still apart.
    edge_numbers = np.repeat(np.arange(len(ends)), 2)
    matrices = [(np.tile([-1, 1], len(ends)), (ends.ravel(), edge_numbers), (len(labels), len(ends)))]
    cycles = list(cycles)
    if cycles:
        entries, are_simple = _cycle_entries(graph, edges, cycles)
        rows, signs, columns = entries.T
        matrices.append((signs, (rows, columns), (len(ends), len(cycles))))
        regular &= are_simple

    boundaries = [sp.csr_array((signs, places), shape=shape) for signs, places, shape in matrices]
    K = ChainComplex._trusted(boundaries, len(labels), regular=regular, vertex_lists={1: ends})
    K._labels = labels
    if not regular:
        K._cancelled = {
            k: sp.csr_array((abs(signs), places[::-1]), shape[::-1])
            for k, (signs, places, shape) in enumerate(matrices)
        }
    return K


def _large_clique(adjacency: Sparse, most: int) -> int:
    """The size of a clique that is grown greedily, to at most `most` nodes."""
    degrees = np.diff(adjacency.indptr)
    candidates = np.arange(adjacency.shape[0])
    size = 0
    while len(candidates) and size < most:
        node = candidates[np.argmax(degrees[candidates])]
        candidates = np.intersect1d(candidates, adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]])
        size += 1
    return size


def _extended(cliques: IntArray, later: Sparse, keys: IntArray) -> IntArray:
    """The cliques with one more node, which comes after all the others.

    Row a of `later` holds the neighbours b > a, and `keys` holds ``a * n + b`` for each of those, sorted.
    """
    offsets, places = spans(later.indptr, cliques[:, -1])
    rows = np.repeat(np.arange(len(cliques)), np.diff(offsets))
    nodes = later.indices[places]

    # A later neighbour of the last node must be joined to each of the others too.
    for column in range(cliques.shape[1] - 1):
        wanted = cliques[rows, column].astype(np.int64) * later.shape[0] + nodes
        is_joined = keys[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)] == wanted
        rows = rows[is_joined]
        nodes = nodes[is_joined]
    return np.column_stack([cliques[rows], nodes])


def _estimated_cells(later: Sparse, keys: IntArray, widest: int, most: float) -> float:
    """About how many cliques there are, up to `most`, from a sample of each size that is grown from the last."""
    cliques = np.arange(later.shape[0])[:, None]
    rng = np.random.default_rng(0)
    total = float(len(cliques))
    weight = 1.0
    while len(cliques) and cliques.shape[1] < widest and total <= most:
        if len(cliques) > _SAMPLE:
            weight *= len(cliques) / _SAMPLE
            cliques = cliques[rng.choice(len(cliques), _SAMPLE, replace=False)]
        cliques = _extended(cliques, later, keys)
        total += weight * len(cliques)
    return total


def _cliques(adjacency: Sparse, widest: int, max_cells: int, index: DTypeLike) -> list[IntArray]:
    """For each size up to `widest`, a table of the cliques in lexicographic order."""

    too_many = (
        f"the clique complex has more than max_cells={max_cells} cells; keep the low dimensions only, as with "
        "max_dim=2, or raise the limit"
    )
    size = _large_clique(adjacency, 1000)
    if sum(math.comb(size, width) for width in range(1, min(size, widest) + 1)) > max_cells:
        raise Error(f"the graph has a clique of {size} nodes or more, so {too_many}")

    # In order of rising degree a node has few later neighbours, even if it is a hub.
    n = adjacency.shape[0]
    order = np.argsort(np.diff(adjacency.indptr), kind="stable").astype(index)
    later = sp.triu(adjacency[order][:, order], format="csr")
    later.sort_indices()
    keys = np.repeat(np.arange(n), np.diff(later.indptr)) * n + later.indices
    if _estimated_cells(later, keys, widest, 10 * max_cells) > 10 * max_cells:
        raise Error(f"a sample shows that {too_many}")

    levels = [np.arange(n, dtype=index)[:, None]]
    total = n
    while len(levels) < widest and len(levels[-1]):
        candidates = np.cumsum(np.diff(later.indptr)[levels[-1][:, -1]])
        cuts = np.searchsorted(candidates, np.arange(_BATCH, candidates[-1], _BATCH))
        parts = []
        for cliques in np.split(levels[-1], cuts):
            parts.append(_extended(cliques, later, keys))
            total += len(parts[-1])
            if total > max_cells:
                raise Error(too_many)
        levels.append(np.concatenate(parts))

    tables = [np.sort(order[level], axis=1) for level in levels]
    return [table[np.lexsort(table.T[::-1])] for table in tables]


def clique_complex(graph: Any, *, max_dim: int | None = None, max_cells: int = MAX_CELLS) -> ChainComplex:
    """The simplicial complex with a simplex on each set of nodes that are all joined to one another.

    Parameters
    ----------
    graph
        Any networkx graph. Its nodes are the labels, in its order. Directions, loops and repeats are ignored.
    max_dim
        Leave out larger simplices. Homology in degree k needs those of dimension k + 1.
    max_cells
        The most cells that the complex may have.

    Returns
    -------
    ChainComplex
        Also called the flag complex. That of a graph of near points is their Vietoris-Rips complex.

    Raises
    ------
    Error
        If `graph` is no networkx graph, or there are more than `max_cells` cliques.

    Examples
    --------
    >>> import networkx as nx
    >>> clique_complex(nx.octahedral_graph()).betti()
    (1, 0, 1)
    """
    labels, _, ends = _numbered_edges(graph)
    n = len(labels)
    max_cells = whole_number(max_cells, "max_cells", 0)
    widest = n if max_dim is None else whole_number(max_dim, "max_dim", 0) + 1

    ends = ends[ends[:, 0] != ends[:, 1]]
    both_ways = (ends.T.ravel(), ends[:, ::-1].T.ravel())
    adjacency = sp.csr_array((np.ones(ends.size, bool), both_ways), shape=(n, n))
    tables = _cliques(adjacency, widest, max_cells, ends.dtype)

    offsets = offsets_of(np.repeat(np.arange(1, len(tables) + 1), [len(table) for table in tables]))
    values = np.concatenate([table.ravel() for table in tables], dtype=index_type(offsets[-1]))
    return simplicial_complex(Ragged(offsets, values), labels, max_cells) if n else ChainComplex([], regular=True)
