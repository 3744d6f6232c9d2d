"""The shortest loops that generate the first homology group.

Every loop of a shortest basis is two shortest paths from any one of its vertices, closed by an edge. So the candidates
come from trees of shortest paths, the generators of cohomology tell their classes apart, and the shortest that are
independent are taken (Busaryev, Cabello, Chen, Dey and Wang, "Annotating simplices with a homology basis and its
applications"). A loop that bounds nothing crosses one of those generators, so only their edges need trees.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.geometry.mesh import Mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse, numbers
from complexes.support.errors import Error
from complexes.topology.algebra.chains import Chain
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.subsets import require_complex


class _Graph:
    """The vertices and edges of a complex, with lengths."""

    def __init__(self, K: ChainComplex, lengths: FloatArray) -> None:
        self.ends = K.edges.astype(np.int64)
        self.lengths = lengths
        self.size = K.counts[0]

        # Of several edges between two vertices, a path takes the shortest.
        by_length = np.argsort(lengths, kind="stable")
        self._keys, first = np.unique(self._key(*self.ends[by_length].T), return_index=True)
        self._edges = by_length[first]
        places = tuple(self.ends[self._edges].T.astype(np.int32))
        self._matrix = sp.csr_array((lengths[self._edges], places), shape=(self.size, self.size))

    def _key(self, a: IntArray, b: IntArray) -> IntArray:
        return np.asarray(np.minimum(a, b) * self.size + np.maximum(a, b))

    def tree(self, root: int) -> tuple[FloatArray, IntArray, Sparse]:
        """Each vertex's distance from the root and its parent, and a matrix whose rows are the steps from those."""
        from scipy.sparse.csgraph import dijkstra

        distances, parents = dijkstra(self._matrix, directed=False, indices=root, return_predecessors=True)
        children = np.flatnonzero(parents >= 0)
        edges = self._edges[np.searchsorted(self._keys, self._key(children, parents[children]))]
        signs = np.where(self.ends[edges, 1] == children, 1, -1)
        steps = sp.csr_array((signs, (children, edges)), shape=(self.size, len(self.ends)))
        return distances, np.where(parents >= 0, parents, np.arange(self.size)), steps

    def loop(self, root: int, edge: int) -> IntArray:
        """The chain that runs from the root along the tree to an edge, over it, and back."""
        _, parents, steps = self.tree(root)
        uses = np.zeros(self.size, np.int64)
        for vertex, sign in zip(self.ends[edge], (1, -1), strict=True):
            while parents[vertex] != vertex:
                uses[vertex] += sign
                vertex = parents[vertex]
        values: IntArray = uses @ steps
        values[edge] += 1
        return values


def _candidates(graph: _Graph, crossings: IntArray, p: int | None) -> list[tuple[float, int, int, tuple[int, ...]]]:
    """The length, root, closing edge and class of the shortest candidate in each class, shortest first."""
    best: dict[tuple[int, ...], tuple[float, int, int]] = {}
    tails, heads = graph.ends.T
    for root in np.unique(graph.ends[crossings.any(axis=1)].min(axis=1)).tolist():
        distances, ancestors, steps = graph.tree(root)

        # Sum the crossings from the root to each vertex, doubling the reach each time.
        totals = steps @ crossings
        while (ancestors[ancestors] != ancestors).any():
            totals += totals[ancestors]
            ancestors = ancestors[ancestors]
        classes = totals[tails] + crossings - totals[heads]
        if p:
            classes %= p

        lengths = distances[tails] + graph.lengths + distances[heads]
        edges = np.flatnonzero(classes.any(axis=1) & np.isfinite(lengths))
        edges = edges[np.argsort(lengths[edges], kind="stable")]
        for edge in edges[np.unique(classes[edges], axis=0, return_index=True)[1]].tolist():
            key = tuple(classes[edge].tolist())
            if key not in best or lengths[edge] < best[key][0]:
                best[key] = (lengths[edge], root, edge)
    return sorted((*found, key) for key, found in best.items())


def _quotient(projection: NumberArray, loop_class: tuple[int, ...], p: int | None) -> NumberArray | None:
    """The projection on what is left to generate once this class is taken, or None if no basis can take it."""
    image = projection @ np.array(loop_class, object)
    if p:
        image %= p
    if not image.any() or (p is None and math.gcd(*image) != 1):
        return None

    # Euclid's algorithm on the rows, until just one of them sees the class.
    projection = projection.copy()
    while np.count_nonzero(image) > 1:
        pivot, *others = sorted(np.flatnonzero(image), key=lambda row: abs(image[row]))
        factors = image[others] // image[pivot]
        projection[others] -= np.outer(factors, projection[pivot])
        image[others] -= factors * image[pivot]
    return np.asarray(projection[image == 0] % p if p else projection[image == 0])


def shortest_loops(
    K: ChainComplex, *, lengths: ArrayLike | None = None, modulus: int | None = None
) -> tuple[Chain, ...]:
    """Generators of ``K.homology(1)`` that are as short as possible, shortest first.

    With a modulus, no basis along the edges has a smaller total length. Over the integers they are a basis of the free
    part. It is the shortest too, unless a shorter loop had to be passed over for being a multiple of a generator, as
    the boundary of a Möbius band is.

    Parameters
    ----------
    K
        Any mesh, or complex whose edges have known ends.
    lengths : (count(1),)
        Positive. The default is the lengths in a mesh, and otherwise 1.
    modulus
        A prime p, for coefficients in Z/p. Loops of finite order are found only so.

    Returns
    -------
    tuple of Chain
        Each is a simple closed path, with the coefficients ±1. They are not dual to the generators of cohomology;
        ``K.homology(1).class_of`` gives their classes.

    Raises
    ------
    Error
        If a length is not positive and finite, or if the short loops hold no basis over the integers.

    Examples
    --------
    >>> import complexes
    >>> [len(loop.cells) for loop in shortest_loops(complexes.grid((7, 4), periodic=True), lengths=1)]
    [4, 7]
    """
    group = require_complex(K, "shortest_loops").cohomology(1, modulus=modulus)
    if lengths is None:
        lengths = K.measures(1) if isinstance(K, Mesh) and K.dim else 1
    lengths = numbers(lengths, "lengths")
    if lengths.shape not in ((), (K.count(1),)) or not ((lengths > 0) & (lengths < np.inf)).all():
        raise Error(f"lengths must be positive and finite: one number, or one for each of the {K.count(1)} edges")
    if not group.rank:
        return ()

    graph = _Graph(K, np.broadcast_to(lengths, K.count(1)))
    crossings = np.column_stack(group.generators[: group.rank]).astype(np.int64)
    candidates = _candidates(graph, crossings, group.modulus)
    projection = np.eye(group.rank, dtype=np.int64).astype(object)
    loops = []
    while len(projection):
        # Over the integers, a class that was passed over can become admissible, so it goes to the back.
        for place, (_, root, edge, loop_class) in enumerate(candidates):
            rest = _quotient(projection, loop_class, group.modulus)
            if rest is not None:
                projection = rest
                loops.append(graph.loop(root, edge))
                candidates = candidates[place + 1 :] + candidates[:place]
                break
        else:
            raise Error("the short loops of this complex hold no basis over the integers; pass a prime as modulus")
    return tuple(Chain(K, 1, values) for values in sorted(loops, key=lambda values: abs(values) @ graph.lengths))
