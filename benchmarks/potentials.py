"""Potentials, with their elimination included.

`grid`: a scalar potential on an n x n grid, beside a breadth-first tree and nothing else, from SciPy and networkx.
`delaunay`: a vector potential on the Delaunay tetrahedra of n random points, beside building that mesh once.
The error is the largest of |d(a) - c|, over the largest of |c|.
"""

import functools

import numpy as np
from harness import Workload, main


def recovery(mesh, k, again=False):
    import cochain

    c = cochain.d(cochain.Cochain(mesh, k - 1, np.random.default_rng(0).standard_normal(mesh.counts[k - 1])))
    if again:
        cochain.potential(c)

    def run():
        a = cochain.potential(c)
        return lambda: abs(cochain.d(a) - c).max() / abs(c).max()

    return run


def on_grid(n):
    import complexes

    return recovery(complexes.grid((n, n)), 1)


def grid_edges(n):
    numbers = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    return np.concatenate([np.stack([v[:-1], v[1:]], axis=-1).reshape(-1, 2) for v in (numbers, numbers.T)])


def scipy_tree(n):
    import scipy.sparse as sp
    from scipy.sparse.csgraph import breadth_first_order

    tails, heads = grid_edges(n).T.astype(np.int32)

    def run():
        graph = sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=((n + 1) ** 2,) * 2)
        return breadth_first_order(graph, 0, directed=False)

    return run


def networkx_tree(n):
    import networkx as nx

    edges = grid_edges(n)

    def run():
        graph = nx.Graph()
        graph.add_edges_from(edges.tolist())
        return list(nx.bfs_edges(graph, 0))

    return run


@functools.cache
def delaunay(n):
    from scipy.spatial import Delaunay

    points = np.random.default_rng(0).random((n, 3))
    return Delaunay(points).simplices, points


def on_delaunay(n, again=False):
    import complexes

    return recovery(complexes.simplicial(*delaunay(n)), 2, again)


def building(n):
    import complexes

    return functools.partial(complexes.simplicial, *delaunay(n))


if __name__ == "__main__":
    trees = {"potential": on_grid, "SciPy tree": scipy_tree, "networkx tree": networkx_tree}
    tetrahedra = {
        "potential": on_delaunay,
        "building the mesh": building,
        "a second potential": functools.partial(on_delaunay, again=True),
    }
    main(
        [
            Workload("grid", 1000, 10, trees, repeats=2, dim=2),
            Workload("delaunay", 150_000, 100, tetrahedra, repeats=8),
        ]
    )
