"""Complexes from networkx graphs: with given cycles as 2-cells, or with every clique as a simplex."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse, index_type, whole_number
from complexes.support.errors import Error
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged, offsets_of, spans

#: The default limit on the cells of a clique complex.
MAX_CELLS = 20_000_000

_SAMPLE = 4096


def _numbered_edges(graph: Any) -> tuple[Sequence[Hashable], list[tuple[Any, ...]], Array]:
    """The nodes, the edges as the graph lists them, and their ends as numbers."""
    if not hasattr(graph, "is_multigraph"):
        raise Error(f"a networkx graph is needed, not a {type(graph).__name__}; make one with networkx.Graph(edges)")
    number = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(keys=True) if graph.is_multigraph() else graph.edges())
    ends = np.array([(number[e[0]], number[e[1]]) for e in edges], index_type(2 * len(edges) + len(number) + 2))
    labels = range(len(number)) if all(type(n) is int and n == i for n, i in number.items()) else tuple(number)
    return labels, edges, ends.reshape(-1, 2)


def _steps(graph: Any, cycle: Any) -> list[tuple[Any, ...]]:
    """A cycle of nodes or of edges, as edges that are each followed from their first node to their second."""
    cycle = list(cycle)
    if all(item in graph for item in cycle):
        if len(cycle) > 1 and cycle[0] == cycle[-1]:
            cycle.pop()
        return list(zip(cycle, cycle[1:] + cycle[:1], strict=True))
    if strange := [item for item in cycle if item not in graph and not (isinstance(item, tuple) and len(item) > 1)]:
        raise Error(f"a cycle holds {strange[0]!r}, which is neither a node nor an edge of the graph")
    width = 3 if graph.is_multigraph() else 2
    return [(e[1], e[0], *e[2:width]) if e[-1] == "reverse" else tuple(e[:width]) for e in cycle]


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

    Examples
    --------
    >>> import networkx as nx
    >>> from_graph(nx.petersen_graph(), cycles=[[0, 1, 2, 3, 4]]).betti()
    (1, 5, 0)
    """
    labels, edges, ends = _numbered_edges(graph)
    known: dict[tuple[Any, ...], tuple[int, int]] = {}
    cycles = list(cycles)
    for sign in (-1, 1) if cycles else ():
        for i, (u, v, *key) in reversed(list(enumerate(edges))):
            step = (u, v)[::sign]
            known[step] = known[(*step, *key)] = i, sign
    regular = bool((ends[:, 0] != ends[:, 1]).all())
    entries = []
    for cell, cycle in enumerate(cycles):
        if not isinstance(cycle, Iterable):
            raise Error(f"cycles must be a list of cycles, each a list of nodes or edges, but it holds {cycle!r}")
        steps = _steps(graph, cycle)
        if not steps or any(a[1] != b[0] for a, b in zip(steps, steps[1:] + steps[:1], strict=True)):
            raise Error(f"cycle {cell} does not close: each of its edges must start where the one before ends")
        if missing := [step for step in steps if step not in known]:
            raise Error(f"cycle {cell} takes the step {missing[0]!r}, which is no edge of the graph")
        regular &= len({step[0] for step in steps}) == len({known[step][0] for step in steps}) == len(steps) > 1
        entries += [(*known[step], cell) for step in steps]
    signs, columns = np.tile([-1, 1], len(ends)), np.repeat(np.arange(len(ends)), 2)
    matrices = [(signs, (ends.ravel(), columns), (len(labels), len(ends)))]
    if cycles:
        rows, signs, columns = np.array(entries).T
        matrices.append((signs, (rows, columns), (len(ends), len(cycles))))
    boundaries = [sp.csr_array((data, places), shape=shape) for data, places, shape in matrices]
    K = ChainComplex._trusted(boundaries, len(labels), regular=regular, vertex_lists={1: ends})
    K._labels = labels
    if not regular:
        K._cancelled = {k: sp.csr_array((abs(x), at[::-1]), shape[::-1]) for k, (x, at, shape) in enumerate(matrices)}
    return K


def _large_clique(adjacency: Sparse, most: int) -> int:
    """The size of a clique that is grown greedily, to at most `most` nodes."""
    degrees, candidates, size = np.diff(adjacency.indptr), np.arange(adjacency.shape[0]), 0
    while len(candidates) and size < most:
        node = candidates[np.argmax(degrees[candidates])]
        candidates = np.intersect1d(candidates, adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]])
        size += 1
    return size


def _extended(cliques: Array, later: Sparse, keys: Array) -> Array:
    """The cliques with one more node, which comes after all the others."""
    offsets, places = spans(later.indptr, cliques[:, -1])
    rows, nodes = np.repeat(np.arange(len(cliques)), np.diff(offsets)), later.indices[places]
    for column in range(cliques.shape[1] - 1):
        wanted = cliques[rows, column].astype(np.int64) * later.shape[0] + nodes
        joined = keys[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)] == wanted
        rows, nodes = rows[joined], nodes[joined]
    return np.column_stack([cliques[rows], nodes])


def _estimated_cells(later: Sparse, keys: Array, widest: int, most: float) -> float:
    """About how many cliques there are, up to `most`, from a sample of each size that is grown from the last."""
    cliques, rng = np.arange(later.shape[0])[:, None], np.random.default_rng(0)
    total, weight = float(len(cliques)), 1.0
    while len(cliques) and cliques.shape[1] < widest and total <= most:
        if len(cliques) > _SAMPLE:
            weight *= len(cliques) / _SAMPLE
            cliques = cliques[rng.choice(len(cliques), _SAMPLE, replace=False)]
        cliques = _extended(cliques, later, keys)
        total += weight * len(cliques)
    return total


def clique_complex(graph: Any, *, max_dim: int | None = None, max_cells: int = MAX_CELLS) -> ChainComplex:
    """The simplicial complex with a simplex on each set of nodes that are all joined to one another.

    Parameters
    ----------
    graph
        Any networkx graph. Its nodes are the labels, in its order. Directions, loops and repeats are ignored.
    max_dim
        Leave out larger simplices. Homology in degree k needs those of dimension k + 1.
    max_cells
        Refuse a complex with more cells than this.

    Examples
    --------
    >>> import networkx as nx
    >>> clique_complex(nx.octahedral_graph()).betti()
    (1, 0, 1)
    """
    labels, _, ends = _numbered_edges(graph)
    n, max_cells = len(labels), whole_number(max_cells, "max_cells", 0)
    widest = n if max_dim is None else whole_number(max_dim, "max_dim", 0) + 1
    ends = ends[ends[:, 0] != ends[:, 1]]
    adjacency = sp.csr_array((np.ones(ends.size, bool), (ends.T.ravel(), ends[:, ::-1].T.ravel())), shape=(n, n))
    refusal = (
        f"the clique complex has more than max_cells={max_cells} cells; keep the low dimensions only, as with "
        "max_dim=2, or raise the limit"
    )
    size = _large_clique(adjacency, 1000)
    if sum(math.comb(size, width) for width in range(1, min(size, widest) + 1)) > max_cells:
        raise Error(f"the graph has a clique of {size} nodes or more, so {refusal}")
    # In order of rising degree a node has few later neighbours, even if it is a hub.
    order = np.argsort(np.diff(adjacency.indptr), kind="stable").astype(ends.dtype)
    later = sp.triu(adjacency[order][:, order], format="csr")
    later.sort_indices()
    keys = np.repeat(np.arange(n), np.diff(later.indptr)) * n + later.indices
    if _estimated_cells(later, keys, widest, 10 * max_cells) > 10 * max_cells:
        raise Error(f"a sample shows that {refusal}")
    levels, total = [np.arange(n, dtype=ends.dtype)[:, None]], n
    while len(levels) < widest and len(levels[-1]):
        work = np.cumsum(np.diff(later.indptr)[levels[-1][:, -1]])
        parts = []
        for cliques in np.split(levels[-1], np.searchsorted(work, np.arange(2**20, work[-1], 2**20))):
            parts.append(_extended(cliques, later, keys))
            if (total := total + len(parts[-1])) > max_cells:
                raise Error(refusal)
        levels.append(np.concatenate(parts))
    tables = [np.sort(order[level], axis=1) for level in levels]
    tables = [table[np.lexsort(table.T[::-1])] for table in tables]
    offsets = offsets_of(np.repeat(np.arange(1, len(tables) + 1), [len(table) for table in tables]))
    values = np.concatenate([table.ravel() for table in tables], dtype=index_type(offsets[-1]))
    return simplicial_complex(Ragged(offsets, values), labels, max_cells) if n else ChainComplex([], regular=True)
