"""Reversing the orientation of top cells."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import BoolArray, IntArray
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged


def swapped(simplices: IntArray, chosen: BoolArray) -> IntArray:
    """Reverse the simplices in the mask `chosen`, in place, by swapping their last two vertices."""
    change = (simplices[:, -1] - simplices[:, -2]) * chosen
    simplices[:, -1] -= change
    simplices[:, -2] += change
    return simplices


def reoriented(K: ChainComplex, signs: IntArray) -> ChainComplex:
    """The complex with each top cell multiplied by its sign. Labels and tags are kept."""
    top = K.boundary(K.dim)
    top = sp.csr_array((top.data * signs[top.indices], top.indices.copy(), top.indptr.copy()), shape=top.shape)

    # A list of vertices shows the orientation too. One that cannot be reversed here is derived again when needed.
    lists = dict(K._vertex_lists)
    cells = lists.pop(K.dim, None)
    if isinstance(cells, Ragged) and K.dim == 2:
        lists[2] = cells.reversed(signs < 0)
    elif cells is not None and (K.is_simplicial or K.dim == 1):
        lists[K.dim] = swapped(np.array(cells), signs < 0)

    result = ChainComplex._trusted([*K._boundaries[:-1], top], K.counts[0], regular=K.is_regular, vertex_lists=lists)
    result._modulus = K.modulus
    result._labels = K._labels
    result._tags = K._tags
    result._cancelled = K._cancelled
    return result
