"""Cells as signed sums of simplices, and those simplices found again in a complex."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from complexes.support.arrays import Array
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged, spans


class Simplices(NamedTuple):
    """Simplex ``i`` has the ``vertices[i]``, and lies in cell ``owners[i]`` with the coefficient ``signs[i]``."""

    owners: Array
    vertices: Array
    signs: Array


def centre_numbers(counts: Sequence[int]) -> list[Array]:
    """A number for the centre of every cell: the vertices keep theirs, and then the degrees follow in turn."""
    return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])


def cones(K: ChainComplex, centres: Sequence[Array], k: int, cells: Array) -> Simplices:
    """Each k-cell as the cone from its centre over its boundary, and so on down: a simplex for each flag.

    A face that has the same centre as its cell is left out, because the cone over it is flat.
    """
    owners, signs, vertices = cells, np.ones(len(cells), np.int64), centres[k][cells, None]
    for j in range(k - 1, -1, -1):
        faces = K.coboundary(j)
        offsets, places = spans(faces.indptr, cells)
        rows = np.repeat(np.arange(len(cells)), np.diff(offsets))
        kept = centres[j][faces.indices[places]] != vertices[rows, -1]
        rows, places = rows[kept], places[kept]
        owners, cells, signs = owners[rows], faces.indices[places], signs[rows] * faces.data[places]
        vertices = np.column_stack([vertices[rows], centres[j][cells]])
    return Simplices(owners, vertices, signs)


def parities(vertices: Array) -> Array:
    """The sign of the permutation that sorts each row."""
    odd = np.zeros(len(vertices), bool)
    for i, j in itertools.combinations(range(vertices.shape[1]), 2):
        odd ^= vertices[:, i] > vertices[:, j]
    return np.where(odd, -1, 1)


def found_in(K: ChainComplex, simplices: Simplices) -> tuple[Array, Array, Array]:
    """The owner of each simplex, its number in `K`, and its coefficient as it is oriented there."""
    owners, vertices, signs = simplices
    k = vertices.shape[1] - 1
    if k == 0 or not len(owners):
        return owners, vertices[:, 0], signs
    cells = K.find_cells(k, Ragged.of(vertices))
    return owners, cells, signs * parities(vertices) * parities(K.simplices(k)[cells])
