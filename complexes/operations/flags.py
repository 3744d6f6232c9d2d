"""Cells as signed sums of simplices, and those simplices found again in a complex."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from complexes.support.arrays import IntArray
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged, spans


class SignedSimplices(NamedTuple):
    """Simplex ``i`` has the ``vertices[i]``, and lies in cell ``owners[i]`` with the coefficient ``signs[i]``."""

    owners: IntArray
    vertices: IntArray
    signs: IntArray


def centre_numbers(counts: Sequence[int]) -> list[IntArray]:
    """A number for the centre of every cell: the vertices keep theirs, and then the degrees follow in turn."""
    return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])


def cones(K: ChainComplex, centres: Sequence[IntArray], k: int, cells: IntArray) -> SignedSimplices:
    """Each k-cell as the cone from its centre over its boundary, and so on down.

    That gives a simplex for each *flag*: a chain of cells, each a face of the one before. `centres` numbers the centre
    of each cell by degree. A face that has the same centre as its cell is left out, because the cone over it is flat.
    """
    owners = cells
    signs: IntArray = np.ones(len(cells), np.int64)
    vertices = centres[k][cells, None]
    for j in range(k - 1, -1, -1):
        # Each flag so far ends in one of `cells`, and is continued by each face of that cell.
        faces = K.coboundary(j)
        offsets, entries = spans(faces.indptr, cells)
        flags = np.repeat(np.arange(len(cells)), np.diff(offsets))
        is_proper = centres[j][faces.indices[entries]] != vertices[flags, -1]
        flags = flags[is_proper]
        entries = entries[is_proper]

        cells = faces.indices[entries]
        owners = owners[flags]
        signs = signs[flags] * faces.data[entries]
        vertices = np.column_stack([vertices[flags], centres[j][cells]])
    return SignedSimplices(owners, vertices, signs)


def parities(vertices: IntArray) -> IntArray:
    """The sign of the permutation that sorts each row."""
    odd = np.zeros(len(vertices), bool)
    for i, j in itertools.combinations(range(vertices.shape[1]), 2):
        odd ^= vertices[:, i] > vertices[:, j]
    return np.where(odd, -1, 1)


def found_in(K: ChainComplex, simplices: SignedSimplices) -> tuple[IntArray, IntArray, IntArray]:
    """The owner of each simplex, its number in `K`, and its coefficient as it is oriented there."""
    owners, vertices, signs = simplices
    k = vertices.shape[1] - 1
    if k == 0 or not len(owners):
        return owners, vertices[:, 0], signs
    cells = K.find_cells(k, Ragged.of(vertices))
    return owners, cells, signs * parities(vertices) * parities(K.simplices(k)[cells])
