"""Potentials by one walk of a spanning tree, with no linear solve."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.cochains import Cochain, require_cochain
from complexes import ChainComplex, Error, SpanningTree, spanning_tree
from complexes.arrays import Array
from complexes.compiled import kernel


@kernel()
def _walk_out(nodes: Array, parents: Array, cells: Array, edges: Array, c: Array, a: Array) -> None:
    for i in range(len(nodes)):
        step = c[cells[i]]
        a[nodes[i]] = a[parents[i]] + (step if edges[cells[i], 1] == nodes[i] else -step)


@kernel()
def _walk_in(nodes: Array, cells: Array, offsets: Array, sides: Array, signs: Array, c: Array, a: Array) -> None:
    """From the leaves, send what each cell still lacks through the face to its parent."""
    for i in range(len(nodes) - 1, -1, -1):
        node, face = nodes[i], cells[i]
        for j in range(offsets[face], offsets[face + 1]):
            if sides[j] == node:
                a[face] = signs[j] * c[node]
        for j in range(offsets[face], offsets[face + 1]):
            c[sides[j]] -= signs[j] * a[face]


def walk(K: ChainComplex, tree: SpanningTree, values: Array) -> Array:
    """The potential that fits `values` on the tree's edges or, for a dual tree, on all its nodes but roots."""
    values = values.astype(np.result_type(values, float))
    a = np.zeros(K.count(K.dim - 1 if tree.dual else 0), values.dtype)
    if tree.dual:
        top = K.boundary(K.dim)
        _walk_in(tree.nodes, tree.cells, top.indptr, top.indices, top.data, values, a)
    else:
        _walk_out(tree.nodes, tree.parents, tree.cells, K.edges, values, a)
    return a


def potential(c: Cochain, *, tree: Any = None, rtol: float = 1e-9) -> Cochain:
    """A cochain ``a`` with ``d(a) == c``, for a 1-cochain or a cochain of the top degree."""
    K, k = require_cochain(c, "potential").complex, c.degree
    if k not in (1, K.dim):
        raise Error(f"potential takes a cochain of degree 1 or {K.dim}, not {k}")
    a = walk(K, spanning_tree(K, dual=k > 1, tree=tree), c.values)
    misfit = np.abs(K.boundary(k).T @ a - c.values)
    if misfit.max(initial=0) > rtol * np.abs(c.values).max(initial=0):
        raise Error(f"the cochain has no potential: it is off by {misfit.max():.3g} at {k}-cell {misfit.argmax()}")
    return Cochain(K, k - 1, a, proxy=c.proxy)
