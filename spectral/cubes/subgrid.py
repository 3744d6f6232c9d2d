"""The GLL sub-grids of all elements, joined into one cell complex.

Each sub-cell lies inside just one face, of some degree, of its element. Neighbours disagree on the directions
along a face that they share, so each face has a frame of its own: it starts at its lowest-ranked corner, and its
axes run toward that corner's neighbours in order of rank. Sub-cells are numbered and oriented in that frame,
those on element vertices first and those inside elements last.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
import scipy.sparse as sp

from complexes import ChainComplex, Tag
from complexes.support.arrays import IntArray, Sparse, index_type
from complexes.topology.building.cubical import blocks
from spectral.cubes.splitting import Cubes, corners_of, lattice
from spectral.cubes.tensor import reference_grid


@functools.cache
def _positions(dim: int, degree: int, k: int) -> IntArray:
    """``(k-cells, dim)``: from 0 to 2N along each axis, odd where the cell extends along it."""
    parts = [
        2 * np.indices(block.shape).reshape(dim, -1).T + np.isin(np.arange(dim), along)
        for along, block in blocks((degree,) * dim, k).items()
    ]
    return np.concatenate(parts)


@functools.cache
def _inside(face: tuple[int, ...], degree: int, k: int) -> IntArray:
    """The k-cells of the reference grid that lie inside a face."""
    positions = _positions(len(face), degree, k)
    in_lattice = (positions > 0).astype(int) + (positions == 2 * degree)
    return np.flatnonzero((in_lattice == face).all(axis=1))


@functools.cache
def _in_frames(face: tuple[int, ...], degree: int, k: int) -> tuple[IntArray, IntArray]:
    """The number and sign of each of those in every frame: by order of the axes, then by starting corner."""
    local = _positions(len(face), degree, k)[_inside(face, degree, k)][:, np.array(face) == 1]
    j = local.shape[1]
    extends = local % 2 == 1
    strides = (2 * degree) ** np.arange(j - 1, -1, -1)

    numbers, signs = [], []
    for order in itertools.permutations(range(j)):
        swaps = sum(extends[:, a] & extends[:, b] for a, b in itertools.combinations(order, 2) if a > b)
        for flips in itertools.product((False, True), repeat=j):
            in_frame = np.where(flips, 2 * degree - local, local)[:, list(order)]
            numbers.append(np.argsort(np.argsort(in_frame @ strides)))
            reversals = (extends & np.array(flips, bool)).sum(axis=1)
            signs.append(1 - 2 * ((swaps + reversals) % 2))
    return np.array(numbers), np.array(signs, np.int8)


def _ranks(cubes: Cubes) -> IntArray:
    """An order of the corners on which neighbours agree. Position tells apart copies of one periodic vertex."""
    if cubes.mesh.is_regular:
        return cubes.labels
    heights = cubes.points @ (np.pi ** -np.arange(cubes.mesh.dim))
    return np.lexsort((heights, cubes.labels), axis=1).argsort(axis=1)


def _frames(ranks: IntArray, face: tuple[int, ...]) -> IntArray:
    """Each element's row of `_in_frames`."""
    j = face.count(1)
    if j in (0, len(face)):
        return np.zeros(len(ranks), np.int64)
    corners = ranks[:, corners_of(face).ravel()]
    start = corners.argmin(axis=1)
    neighbours = start[:, None] ^ (1 << np.arange(j - 1, -1, -1))
    order = np.take_along_axis(corners, neighbours, axis=1).argsort(axis=1)

    # Read as numbers in base j, the permutations rise.
    digits = j ** np.arange(j - 1, -1, -1)
    permutations = np.array(list(itertools.permutations(range(j))))
    return np.asarray(np.searchsorted(permutations @ digits, order @ digits) * 2**j + start)


class SubGrid:
    """The sub-grid complex of one degree, and where each element's cells are in it.

    Attributes
    ----------
    complex : ChainComplex
        With the tags of the mesh.
    places, signs : list of (E, local k-cells)
        The k-cell of the complex that each local one is, and -1 where the two are opposed.
    """

    def __init__(self, cubes: Cubes, degree: int) -> None:
        self._cubes = cubes
        self._degree = degree
        n = cubes.mesh.dim
        ranks = _ranks(cubes)
        frames = {face: _frames(ranks, face) for face in lattice(n)}

        self.places: list[IntArray] = []
        self.signs: list[IntArray] = []
        counts = [self._number(k, frames) for k in range(n + 1)]
        boundaries = [self._boundary(k, counts) for k in range(1, n + 1)]
        is_regular = cubes.mesh.is_regular or degree > 1
        lists = {} if is_regular else self._vertex_lists(counts)
        self.complex = ChainComplex._trusted(boundaries, counts[0], regular=is_regular, vertex_lists=lists)

        self._parents: dict[int, IntArray] = {}
        tags = {name: Tag(tag.dim, np.isin(self.parents(tag.dim), tag.cells)) for name, tag in cubes.mesh.tags.items()}
        self.complex = self.complex.with_tags(tags)

    def _number(self, k: int, frames: dict[tuple[int, ...], IntArray]) -> int:
        """Append the `places` and `signs` of the k-cells, and return how many there are."""
        cubes = self._cubes
        degree = self._degree
        n = cubes.mesh.dim
        reference = reference_grid(n, degree)
        index = index_type(2 * n * len(cubes.cells) * max(reference.counts))
        places = np.empty((len(cubes.cells), reference.counts[k]), index)
        signs = np.empty(places.shape, np.int8)

        count = 0
        for j in range(k, n + 1):
            faces = [face for face in lattice(n) if face.count(1) == j]
            per_face = math.comb(j, k) * degree**k * (degree - 1) ** (j - k)
            if not per_face:
                continue
            for face in faces:
                numbers, signs_in_frames = _in_frames(face, degree, k)
                local = _inside(face, degree, k)
                places[:, local] = count + per_face * cubes.numbers[face][:, None] + numbers[frames[face]]
                signs[:, local] = signs_in_frames[frames[face]]
            count += per_face * (1 + max(int(cubes.numbers[face].max()) for face in faces))

        self.places.append(places)
        self.signs.append(signs)
        return count

    def _owners(self, k: int, count: int) -> tuple[IntArray, IntArray]:
        """For each k-cell, an element that has it, and its local number there."""
        places = self.places[k]
        owners = np.empty(count, places.dtype)
        owners[places.ravel()] = np.arange(places.size, dtype=places.dtype)
        elements, local = np.divmod(owners, places.shape[1])
        return elements, local

    def _boundary(self, k: int, counts: list[int]) -> sp.csc_array:
        """Each k-cell takes its 2k faces from one element that has it."""
        reference = reference_grid(self._cubes.mesh.dim, self._degree).coboundary(k - 1)
        elements, local = self._owners(k, counts[k])
        faces = reference.indices.reshape(-1, 2 * k).take(local, axis=0) + (elements * reference.shape[1])[:, None]
        data = reference.data.astype(np.int8).reshape(-1, 2 * k).take(local, axis=0)
        data *= self.signs[k - 1].take(faces) * self.signs[k][elements, local, None]
        offsets = np.arange(0, faces.size + 1, 2 * k, dtype=faces.dtype)
        return sp.csc_array(
            (data.ravel(), self.places[k - 1].take(faces).ravel(), offsets), shape=counts[k - 1 : k + 1]
        )

    def _vertex_lists(self, counts: list[int]) -> dict[int, IntArray]:
        """For a complex whose matrices do not show them, because a cell meets itself across a seam."""
        reference = reference_grid(self._cubes.mesh.dim, self._degree)
        lists = {}
        for k in range(1, len(counts)):
            elements, local = self._owners(k, counts[k])
            rows = self.places[0][elements[:, None], np.asarray(reference.vertices(k))[local]]
            lists[k] = np.where(self.signs[k][elements, local, None] < 0, rows[:, ::-1], rows)
        return lists

    def _within(self, k: int) -> list[tuple[tuple[int, ...], IntArray, IntArray]]:
        """The element faces that are part of k-cells of the mesh: the face, those cells, and its local k-cells."""
        faces = [(face, cells) for face, (j, cells) in self._cubes.carriers.items() if j == k == face.count(1)]
        return [(face, cells, _inside(face, self._degree, k)) for face, cells in faces]

    def parents(self, k: int) -> IntArray:
        """For each k-cell, the k-cell of the mesh that it is part of, or -1."""
        if k not in self._parents:
            self._parents[k] = parents = np.full(self.complex.counts[k], -1)
            for _, cells, local in self._within(k):
                parents[self.places[k][:, local]] = self._cubes.glued(k, cells)[:, None]
        return self._parents[k]

    def subdivision(self, k: int, is_mirrored: bool) -> Sparse:
        """The matrix that turns a k-chain of the mesh into one of the sub-grid."""
        cubes = self._cubes
        cover = cubes.mesh.cover
        n = cubes.mesh.dim
        top_sign = -1 if is_mirrored else 1
        gluing_signs = cubes.mesh.copies(k).signs

        signs = np.zeros(self.complex.counts[k], np.int64)
        for face, cells, local in self._within(k):
            if k in (0, n):
                agreement = np.full(len(cells), top_sign if k else 1)
            elif k == 1:
                agreement = np.where(cover.edges[cells, 0] == cubes.corners[:, corners_of(face)[0]], 1, -1)
            else:  # A face of a solid: compare which way each points out of its cell.
                axis = np.flatnonzero(np.array(face) != 1)[0]
                outward = (-1) ** int(axis + face[axis] // 2 + 1)
                agreement = top_sign * outward * cover.boundary(n)[cells, cubes.cells]
            signs[self.places[k][:, local]] = (agreement * gluing_signs[cells])[:, None] * self.signs[k][:, local]

        parts = np.flatnonzero(signs)
        shape = (len(signs), cubes.mesh.counts[k])
        return sp.csr_array((signs[parts], (parts, self.parents(k)[parts])), shape=shape)
