"""Orientations of the top cells."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse, frozen
from complexes.topology.caching import topological
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import signed_classes
from complexes.topology.ragged import Ragged


def swapped(simplices: Array, chosen: Array) -> Array:
    """Reverse the simplices in the mask `chosen`, in place, by swapping their last two vertices."""
    change = (simplices[:, -1] - simplices[:, -2]) * chosen
    simplices[:, -1] -= change
    simplices[:, -2] += change
    return simplices


def coherent_signs(boundary: Sparse, k: int) -> tuple[Array, str | None]:
    """Signs for the columns of a matrix of ∂ on k-cells that cancel every shared face, or why there are none."""
    sizes = np.diff(boundary.indptr)
    first = boundary.indptr[:-1][sizes == 2]
    one, other = boundary.indices[first], boundary.indices[first + 1]
    opposed = -np.sign(boundary.data[first]) * np.sign(boundary.data[first + 1])
    _, signs, clash = signed_classes(boundary.shape[1], one, other, opposed)
    fault = None
    if sizes.max(initial=0) > 2:
        fault = f"{k - 1}-cell {np.argmax(sizes)} lies in {sizes.max()} {k}-cells"
    elif len(twice := np.flatnonzero(np.abs(boundary.data) != 1)):
        face = np.searchsorted(boundary.indptr, twice[0], side="right") - 1
        fault = f"a {k}-cell runs over {k - 1}-cell {face} more than once in the same direction"
    elif clash is not None:
        fault = f"a path of {k}-cells through {k - 1}-cell {np.flatnonzero(sizes == 2)[clash]} comes back reversed"
    return frozen(signs), fault


@topological
def top_signs(K: ChainComplex) -> tuple[Array, str | None]:
    """`coherent_signs` for the top cells."""
    return coherent_signs(K.boundary(K.dim), K.dim)


def reoriented(K: ChainComplex, signs: Array) -> ChainComplex:
    """The complex with each top cell multiplied by its sign. Labels and tags are kept."""
    top = K.boundary(K.dim)
    top = sp.csr_array((top.data * signs[top.indices], top.indices.copy(), top.indptr.copy()), shape=top.shape)
    lists = dict(K._vertex_lists)
    cells = lists.pop(K.dim, None)
    if isinstance(cells, Ragged) and K.dim == 2:
        lists[2] = cells.reversed(signs < 0)
    elif cells is not None and (K.is_simplicial or K.dim == 1):
        lists[K.dim] = swapped(np.array(cells), signs < 0)
    result = ChainComplex._trusted([*K._boundaries[:-1], top], K.counts[0], regular=K.is_regular, vertex_lists=lists)
    result._labels, result._tags, result._cancelled = K._labels, K._tags, K._cancelled
    return result
