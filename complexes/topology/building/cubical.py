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

from complexes.support.arrays import IntArray, Sparse, index_type
from complexes.topology.chain_complex import ChainComplex


def blocks(shape: tuple[int, ...], k: int) -> dict[tuple[int, ...], IntArray]:
    """For each choice of k axes, the numbers of the k-cells that extend along them, laid out as the grid."""
    index = index_type(4 ** len(shape) * math.prod(shape))  # A bound on the entries of any boundary matrix.
    numbers: dict[tuple[int, ...], IntArray] = {}
    start = 0
    for axes in itertools.combinations(range(len(shape)), k):
        extent = [n if axis in axes else n + 1 for axis, n in enumerate(shape)]
        stop = start + math.prod(extent)
        numbers[axes] = np.arange(start, stop, dtype=index).reshape(extent)
        start = stop
    return numbers


def _coboundary(shape: tuple[int, ...], k: int) -> Sparse:
    """The matrix of d on k-cochains. Each (k+1)-cell has a near face and a far face along each of its axes."""
    face_blocks = blocks(shape, k)
    columns = []
    for axes in itertools.combinations(range(len(shape)), k + 1):
        faces = []
        for j, axis in enumerate(axes):
            block = face_blocks[axes[:j] + axes[j + 1 :]]
            earlier_axes = (slice(None),) * axis
            near = block[*earlier_axes, :-1]
            far = block[*earlier_axes, 1:]
            faces += [near, far]
        columns.append(np.stack(faces, axis=-1).ravel())
    indices = np.concatenate(columns)

    # Along its j-th axis, a cell's boundary is (-1)^j (far - near).
    row_signs = np.outer((-1) ** np.arange(k + 1), [-1, 1]).ravel()
    cell_count = len(indices) // len(row_signs)
    face_count = sum(block.size for block in face_blocks.values())
    offsets = np.arange(0, len(indices) + 1, len(row_signs), dtype=indices.dtype)
    return sp.csr_array((np.tile(row_signs, cell_count), indices, offsets), shape=(cell_count, face_count))


def cubical_complex(shape: tuple[int, ...]) -> ChainComplex:
    """The grid with ``shape[a]`` cells along axis ``a``."""
    boundaries = [_coboundary(shape, k).T for k in range(len(shape))]
    return ChainComplex._trusted(boundaries, math.prod(n + 1 for n in shape), regular=True)
