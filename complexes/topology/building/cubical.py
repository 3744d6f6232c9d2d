"""The complex of a Cartesian grid in any dimension: a tensor product of paths.

Its k-cells come in blocks, one for each choice of k axes in lexicographic order. A block is an array in C order
with ``shape[a]`` entries along the chosen axes and ``shape[a] + 1`` along the others. A cell is oriented by
its axes in rising order.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse, index_type
from complexes.topology.chain_complex import ChainComplex


def blocks(shape: tuple[int, ...], k: int) -> dict[tuple[int, ...], Array]:
    """For each choice of k axes, the numbers of the k-cells that extend along them, laid out as the grid."""
    index = index_type(4 ** len(shape) * math.prod(shape))
    numbers, start = {}, 0
    for axes in itertools.combinations(range(len(shape)), k):
        extent = [n + (a not in axes) for a, n in enumerate(shape)]
        numbers[axes] = np.arange(start, start + math.prod(extent), dtype=index).reshape(extent)
        start += math.prod(extent)
    return numbers


def _coboundary(shape: tuple[int, ...], k: int) -> Sparse:
    lower, columns = blocks(shape, k), []
    for axes in itertools.combinations(range(len(shape)), k + 1):
        faces = []
        for j, axis in enumerate(axes):
            block = lower[axes[:j] + axes[j + 1 :]]
            faces += [block[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None))]
        columns.append(np.stack(faces, axis=-1).ravel())
    indices, width = np.concatenate(columns), 2 * k + 2
    signs = np.tile(np.outer((-1) ** np.arange(k + 1), [-1, 1]).ravel(), len(indices) // width)
    offsets = np.arange(0, len(indices) + 1, width, dtype=indices.dtype)
    return sp.csr_array((signs, indices, offsets), shape=(len(offsets) - 1, sum(b.size for b in lower.values())))


def cubical_complex(shape: tuple[int, ...]) -> ChainComplex:
    """The grid with ``shape[a]`` cells along axis ``a``."""
    boundaries = [_coboundary(shape, k).T for k in range(len(shape))]
    return ChainComplex._trusted(boundaries, math.prod(n + 1 for n in shape), regular=True)
