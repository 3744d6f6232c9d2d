"""A mesh as cubes. Quadrilaterals and hexahedra are their own; any other mesh is split at its midpoints.

The split gives a cube for each corner of each cell. Its vertices are the midpoints of the faces, of every
degree, that meet at that corner. So a cell can be split if just n edges meet at each of its corners.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from complexes import Error, Mesh
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.grouping import grouped_rows, row_numbers
from complexes.topology.ragged import offsets_of, spans


class CannotSplit(Error):
    """A cell that the spectral method cannot take."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, so it cannot be split into quadrilaterals or hexahedra; use "
            'elements="simplices" at any degree, or at lowest order cochain.div_curl takes any cell'
        )


@functools.cache
def lattice(dim: int) -> list[tuple[int, ...]]:
    """The faces of a cube, of all degrees. Along each axis one is at the low end (0), the high (2), or spans it (1)."""
    return list(itertools.product(range(3), repeat=dim))


def corners_of(face: tuple[int, ...]) -> IntArray:
    """The corners of a cube, numbered in C order, that a face has: an array with an axis for each that it spans."""
    corners = np.arange(2 ** len(face)).reshape((2,) * len(face))
    return np.asarray(corners[tuple(slice(None) if t == 1 else t // 2 for t in face)])


@dataclass(frozen=True, eq=False)
class Cubes:
    """The E tensor-product elements of a mesh of dimension n.

    Attributes
    ----------
    mesh
    is_split
    cells : (E,)
        The top cell that each lies in, in rising order.
    corners : (E, 2ⁿ)
        At each corner, the cell of the cover whose midpoint it is. If `is_split`, the degree of that cell is the
        number of ones in the corner's binary number, and otherwise it is 0.
    """

    mesh: Mesh
    is_split: bool
    cells: IntArray
    corners: IntArray

    def mirrored(self) -> Cubes:
        """With the first two axes of each swapped."""
        table = self.corners.reshape(len(self.cells), 2, 2, -1).swapaxes(1, 2).reshape(self.corners.shape)
        return Cubes(self.mesh, self.is_split, self.cells, table)

    def degree_at(self, corner: int) -> int:
        """The degree of the cells in a column of `corners`."""
        return int(corner).bit_count() if self.is_split else 0

    def glued(self, k: int, cells: IntArray) -> IntArray:
        """The cells of the mesh that these of its cover are copies of."""
        return np.asarray(self.mesh.copies(k).cells[cells] if self.mesh.is_periodic else cells)

    @functools.cached_property
    def points(self) -> FloatArray:
        """``(E, 2ⁿ, n)``: the corners of the straight elements."""
        cover = self.mesh.cover
        highest = cover.dim if self.is_split else 0
        means = {k: vertex_means(cover.points, cover.vertices(k)) for k in range(1, highest + 1)}
        means[0] = cover.points
        return np.stack([means[self.degree_at(c)][cells] for c, cells in enumerate(self.corners.T)], axis=1)

    @functools.cached_property
    def labels(self) -> IntArray:
        """``(E, 2ⁿ)``: a number for each corner, the same in every element that has it, across a seam too."""
        starts = offsets_of(np.array(self.mesh.counts))
        degrees = [self.degree_at(corner) for corner in range(2**self.mesh.dim)]
        return np.column_stack([starts[k] + self.glued(k, self.corners[:, c]) for c, k in enumerate(degrees)])

    @functools.cached_property
    def carriers(self) -> dict[tuple[int, ...], tuple[int, IntArray]]:
        """For each face of the `lattice`: the degree of the lowest cell of the cover that holds it, and that cell."""
        cover = self.mesh.cover
        result: dict[tuple[int, ...], tuple[int, IntArray]] = {}
        for j, faces in enumerate(self._faces_by_degree()):
            if self.is_split or j == 0:
                for face in faces:
                    highest = int(corners_of(face).max())
                    result[face] = self.degree_at(highest), self.corners[:, highest]
            elif j == cover.dim:
                result[faces[0]] = j, self.cells
            else:
                rows = self.corners[:, np.array([corners_of(face).ravel() for face in faces])]
                found = cover.find_cells(j, rows.reshape(-1, 2**j)).reshape(-1, len(faces))
                if not np.bincount(found.ravel(), minlength=cover.counts[j]).all():
                    found = _own_copies(cover, j, found)
                result.update({face: (j, column) for face, column in zip(faces, found.T, strict=True)})
        return result

    def _faces_by_degree(self) -> list[list[tuple[int, ...]]]:
        return [[face for face in lattice(self.mesh.dim) if face.count(1) == j] for j in range(self.mesh.dim + 1)]

    @functools.cached_property
    def numbers(self) -> dict[tuple[int, ...], IntArray]:
        """For each face of the `lattice`, its number among the distinct faces of its degree."""
        result: dict[tuple[int, ...], IntArray] = {}
        for j, faces in enumerate(self._faces_by_degree()):
            if self.is_split:
                # Two opposite corners identify a face.
                diagonals = np.array([corners_of(face).ravel()[[0, -1]] for face in faces])
                keys = self.labels[:, diagonals].reshape(-1, 2)
            else:
                keys = np.column_stack([self.glued(j, self.carriers[face][1]) for face in faces]).reshape(-1, 1)
            numbers = row_numbers(keys).reshape(-1, len(faces)).astype(np.int64)
            result.update(zip(faces, numbers.T, strict=True))
        return result

    @functools.cached_property
    def neighbours(self) -> IntArray:
        """``(E, n, 2)``: the element across the low and the high side of each axis, or -1."""
        n = self.mesh.dim
        sides = np.column_stack([self.numbers[side(n, a, end)] for a in range(n) for end in range(2)])
        own = np.broadcast_to(np.arange(len(sides))[:, None], sides.shape)
        # Counted from 1, the elements at a side add up to one's own number plus the neighbour's, or plus nothing.
        total = np.bincount(sides.ravel(), own.ravel() + 1).astype(np.int64)
        return np.asarray(total[sides] - own - 2).reshape(-1, n, 2)


def _own_copies(mesh: Mesh, k: int, found: IntArray) -> IntArray:
    """Each cube's own k-faces that have the vertices of those `found`, which may lie across a narrow crack."""
    faces = abs(mesh.coboundary(mesh.dim - 1))
    for j in range(mesh.dim - 2, k - 1, -1):
        faces = faces @ abs(mesh.coboundary(j))
    own = faces.indices.reshape(found.shape)
    by_vertices = mesh.find_cells(k, mesh.vertices(k))[own]
    return np.take_along_axis(own, (found[:, :, None] == by_vertices[:, None]).argmax(axis=2), axis=1)


def side(dim: int, axis: int, end: int) -> tuple[int, ...]:
    """The face of the `lattice` at the low (0) or high (1) end of an axis."""
    return tuple(2 * end if a == axis else 1 for a in range(dim))


def _flags(mesh: Mesh) -> tuple[IntArray, IntArray]:
    """Every chain vertex < edge < ... < top cell, and the product of the incidences along it."""
    flags = np.arange(mesh.counts[-1])[:, None]
    signs = np.ones(mesh.counts[-1], np.int64)
    for k in range(mesh.dim - 1, -1, -1):
        faces = mesh.coboundary(k)
        offsets, places = spans(faces.indptr, flags[:, 0])
        flags = np.column_stack([faces.indices[places], np.repeat(flags, np.diff(offsets), axis=0)])
        signs = np.repeat(signs, np.diff(offsets)) * faces.data[places]
    return flags, signs


def _corner_cubes(mesh: Mesh) -> IntArray:
    """The `Cubes.corners` of the split."""
    n = mesh.dim
    flags, signs = _flags(mesh)

    # Group the flags by corner: a vertex of a top cell. With n edges there, it has n! of them.
    per_corner = math.factorial(n)
    order, starts = grouped_rows(flags[:, [n, 0]])
    odd = np.flatnonzero(np.diff(starts) != per_corner)
    if len(odd):
        vertex, *_, cell = flags[order[starts[odd[0]]]]
        raise CannotSplit(f"cell {cell} has more or fewer than {n} edges at vertex {vertex}, as a pyramid does")
    flags = flags[order].reshape(-1, per_corner, n + 1)
    signs = signs[order].reshape(-1, per_corner)

    # One positive flag names the axes: its face of degree j spans the first j of them.
    each = np.arange(len(flags))
    chosen = flags[each, np.argmax(signs == (-1) ** (n * (n + 1) // 2), axis=1)]
    same_edge = flags[:, :, None, 1] == flags[:, None, :, 1]
    axis_of_edge = np.full(signs.shape, n - 1)
    for j in range(n - 1, 0, -1):
        in_chosen_face = flags[:, :, j] == chosen[:, None, j]
        axis_of_edge[(same_edge & in_chosen_face[:, None]).any(axis=2)] = j - 1

    # A face's midpoint is the corner of the cube that has a binary one for the axis of each of its edges.
    bits = 1 << (n - 1 - axis_of_edge)
    corners = np.empty((len(flags), 2**n), np.int64)
    corners[:, 0] = chosen[:, 0]
    for j in range(1, n + 1):
        same_face = flags[:, :, None, j] == flags[:, None, :, j]
        corner = np.bitwise_or.reduce(same_face * bits[:, None], axis=2)
        corners[each[:, None], corner] = flags[:, :, j]
    return corners


def has_only_cubes(mesh: Mesh) -> bool:
    """Whether every cell is a quadrilateral or a hexahedron."""
    return all((mesh.cover.vertices(k).sizes == 2**k).all() for k in range(2, mesh.dim + 1))


def cubes_of(mesh: Mesh) -> Cubes:
    """The elements of a mesh that fills its space, each positively oriented."""
    cover = mesh.cover
    n = mesh.dim
    corners = _corner_cubes(cover)
    if has_only_cubes(mesh):
        # Seen from its first corner, a cube's far vertex on each face there is the one that is on no smaller face.
        corners = corners[:: 2**n].copy()
        for corner in range(1, 2**n):
            total = np.asarray(cover.vertices(corner.bit_count()))[corners[:, corner]].sum(axis=1, dtype=np.int64)
            on_smaller_faces = [other for other in range(corner) if other & corner == other]
            corners[:, corner] = total - corners[:, on_smaller_faces].sum(axis=1)
        return Cubes(mesh, False, np.arange(len(corners)), corners)
    if not mesh.is_regular:
        raise CannotSplit("the periodic mesh is only one cell wide, and has a cell that touches itself")
    return Cubes(mesh, True, corners[:, -1], corners)
