"""Whitney forms on simplices of any dimension.

The form of the face ``[v0, ..., vk]`` is ``k! Σ (-1)^i λ_i dλ_0 ∧ ... ∧ dλ_k``, with ``dλ_i`` left out of term i.
So the mass matrix of a simplex is one fixed table times the inner products of the wedges of k gradients.
See Arnold, Falk and Winther, "Finite element exterior calculus, homological techniques, and applications".
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cochain.metric.algebra import as_proxy, compound, tangent_frames
from cochain.metric.cells import batch_length, faces_of
from complexes import ChainComplex, Mesh
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.caching import topological
from complexes.topology.ragged import offsets_of


@kernel(interpret_first=True)
def _place_faces(
    cells: IntArray, members: IntArray, vertices: IntArray, slots: IntArray, faces: IntArray, signs: IntArray
) -> None:
    """Write the results of `placed_faces` into `faces` and `signs`, both ``(m, faces)``.

    `cells` has the vertices of m simplices, `members` their k-cells in any order, and `vertices` those of every
    k-cell. A set of corners is a bit mask, and ``slots[mask]`` is its column.
    """
    for cell in range(len(cells)):
        for i in range(faces.shape[1]):
            face, mask, swaps = members[cell, i], 0, 0
            for j in range(vertices.shape[1]):
                for c in range(cells.shape[1]):
                    if cells[cell, c] == vertices[face, j]:
                        later = mask >> c  # Each corner that came earlier but lies later is one swap.
                        while later:
                            later &= later - 1
                            swaps += 1
                        mask |= 1 << c
            faces[cell, slots[mask]] = face
            signs[cell, slots[mask]] = 1 - 2 * (swaps & 1)


def placed_faces(K: ChainComplex, k: int, corners: IntArray) -> tuple[IntArray, IntArray]:
    """The k-cell on each choice of k + 1 corners of a simplex, and its sign against their order.

    `corners` lists the vertices of every simplex of one degree, in any order.
    """
    n_corners = corners.shape[1]
    choices = list(itertools.combinations(range(n_corners), k + 1))
    masks = [sum(1 << corner for corner in choice) for choice in choices]
    slots = np.zeros(2**n_corners, np.int64)
    slots[masks] = np.arange(len(choices))

    members = faces_of(K, k, n_corners - 1).values
    faces = np.empty((len(corners), len(choices)), members.dtype)
    signs = np.empty(faces.shape, np.int8)

    def for_kernel(array: IntArray) -> IntArray:
        """All inputs get one type, so that the kernel is compiled once."""
        return frozen(np.ascontiguousarray(array, faces.dtype).view())

    corners = for_kernel(corners)
    members = for_kernel(members).reshape(faces.shape)
    vertices = for_kernel(K.simplices(k))

    def place(chunk: slice) -> None:
        _place_faces(corners[chunk], members[chunk], vertices, slots, faces[chunk], signs[chunk])

    in_parallel(place, shares(len(faces)))
    return frozen(faces), frozen(signs)


@topological
def simplex_faces(K: ChainComplex, k: int) -> tuple[IntArray, IntArray]:
    """`placed_faces` for the top simplices."""
    return placed_faces(K, k, K.simplices(K.dim))


@functools.cache
def _corner_values(dim: int, k: int) -> FloatArray:
    """``[face, corner, wedge]``: each form at each corner, in terms of the wedges of k gradients."""
    wedges = {axes: i for i, axes in enumerate(itertools.combinations(range(dim + 1), k))}
    table = np.zeros((math.comb(dim + 1, k + 1), dim + 1, len(wedges)))
    for f, face in enumerate(itertools.combinations(range(dim + 1), k + 1)):
        for i, corner in enumerate(face):
            table[f, corner, wedges[face[:i] + face[i + 1 :]]] = (-1) ** i * math.factorial(k)
    return frozen(table)


class _Terms(NamedTuple):
    """A sparse matrix, in CSR form, from the Gram matrix of the wedges to the upper triangle of the mass matrix."""

    offsets: IntArray
    pairs: IntArray
    factors: FloatArray


@functools.cache
def _terms(dim: int, k: int, lumped: bool) -> _Terms:
    """For each pair of faces ``f <= g`` in turn, the pairs of wedges whose inner products add up to theirs."""
    table = _corner_values(dim, k)
    faces, corners, wedges = (index.reshape(-1, k + 1) for index in np.nonzero(table))
    values = table[faces, corners, wedges]

    # The mean of λ_i λ_j over a simplex, exactly or by quadrature at the corners.
    f, g = np.triu_indices(len(table))
    is_same_corner = corners[f, :, None] == corners[g, None]
    moments = is_same_corner / (dim + 1) if lumped else (1 + is_same_corner) / ((dim + 1) * (dim + 2))

    factors = moments * values[f, :, None] * values[g, None]
    pairs = wedges[f, :, None] * table.shape[2] + wedges[g, None]
    is_used = factors != 0
    offsets = offsets_of(is_used.sum(axis=(1, 2)))
    return _Terms(offsets.astype(np.uint64), pairs[is_used].astype(np.uint64), factors[is_used])


@kernel()
def _mass_matrices(
    left: FloatArray,
    right: FloatArray,
    scales: FloatArray,
    signs: IntArray,
    offsets: IntArray,
    pairs: IntArray,
    factors: FloatArray,
    out: FloatArray,
) -> None:
    """Write ``(m, faces, faces)`` matrices into `out`.

    `right` is ``(m, wedges, components)``, and `left` the same times a tensor material. `scales` is ``(m,)`` and
    `signs` is ``(m, faces)``. The next three are `_Terms`.
    """
    width = left.shape[1]
    gram = np.empty(width * width)
    for cell in range(len(out)):
        for v in range(width):
            for w in range(v + 1):
                total = 0.0
                for c in range(left.shape[2]):
                    total += left[cell, v, c] * right[cell, w, c]
                gram[np.uint64(v * width + w)] = gram[np.uint64(w * width + v)] = total * scales[cell]

        entry = 0
        for f in range(out.shape[1]):
            for g in range(f, out.shape[1]):
                total = 0.0
                for term in range(offsets[entry], offsets[entry + 1]):
                    total += factors[term] * gram[pairs[term]]
                out[cell, f, g] = out[cell, g, f] = total * (signs[cell, f] * signs[cell, g])
                entry += 1


@kernel()
def _gradients(corners: FloatArray, gradients: FloatArray, volumes: FloatArray) -> None:
    """From ``(m, dim + 1, dim)`` corners, write the barycentric `gradients`, of that shape, and the `volumes`.

    The sides from the first corner are inverted by Gauss-Jordan elimination with partial pivoting.
    """
    dim = corners.shape[2]
    work = np.empty((dim, 2 * dim))
    for cell in range(len(corners)):
        for i in range(dim):
            for j in range(dim):
                work[i, j] = corners[cell, j + 1, i] - corners[cell, 0, i]
                work[i, dim + j] = i == j

        volume = 1.0
        for i in range(dim):
            best = i
            for row in range(i + 1, dim):
                if abs(work[row, i]) > abs(work[best, i]):
                    best = row
            volume *= abs(work[best, i]) / (i + 1)
            scale = 1 / work[best, i]
            for j in range(i, 2 * dim):
                work[best, j], work[i, j] = work[i, j], work[best, j] * scale
            for row in range(dim):
                if row != i:
                    factor = work[row, i]
                    for j in range(i, 2 * dim):
                        work[row, j] -= factor * work[i, j]
        volumes[cell] = volume

        # The barycentric coordinates add up to 1, so their gradients add up to 0.
        for j in range(dim):
            total = 0.0
            for i in range(dim):
                gradients[cell, i + 1, j] = work[i, dim + j]
                total += work[i, dim + j]
            gradients[cell, 0, j] = -total


@dataclass(frozen=True, eq=False)
class WhitneyForms:
    """The Whitney k-forms of m simplices, in the components of the proxy along each one's own axes.

    Attributes
    ----------
    degree
    cells, volumes : (m,)
    faces, signs : (m, C(dim + 1, k + 1))
        From `simplex_faces`.
    wedges : (m, C(dim + 1, k), C(dim, k))
        The wedge of every k barycentric gradients.
    table
        From `_corner_values`.
    """

    degree: int
    cells: IntArray
    volumes: FloatArray
    faces: IntArray
    signs: IntArray
    wedges: FloatArray
    table: FloatArray

    def means(self) -> FloatArray:
        """``(m, faces, components)``: the mean of each form."""
        means: FloatArray = self.table.mean(axis=1) @ self.wedges * self.signs[:, :, None]
        return means

    def mass_matrices(self, material: FloatArray, lumped: bool = False) -> FloatArray:
        """The mass matrices; if `lumped`, by quadrature at the corners."""
        count, corners, _ = self.table.shape
        weighted = self.wedges if material.ndim == 1 else self.wedges @ material
        scales = self.volumes * material if material.ndim == 1 else self.volumes
        blocks = np.empty((len(self.cells), count, count))
        offsets, pairs, factors = _terms(corners - 1, self.degree, lumped)
        _mass_matrices(weighted, self.wedges, scales, self.signs, offsets, pairs, factors, blocks)
        return blocks


def outward(signs: IntArray) -> IntArray:
    """From the signs of `simplex_faces` in degree dim - 1, +1 where a face points out of its simplex."""
    corner_left_out = np.arange(signs.shape[1] - 1, -1, -1).astype(np.int8)
    return np.asarray(signs * (-1) ** corner_left_out)


def simplex_groups(mesh: Mesh, k: int, cells: IntArray, proxy: str) -> Iterator[WhitneyForms]:
    """These top cells of a simplicial mesh that is not periodic, in batches."""
    dim = mesh.dim
    frames = tangent_frames(mesh)
    faces, signs = simplex_faces(mesh, k)
    table = _corner_values(dim, k)
    step = batch_length(faces.shape[1])
    for start in range(0, len(cells), step):
        batch = cells[start : start + step]
        corners = mesh.points.take(mesh.simplices(dim).take(batch, axis=0), axis=0)
        if frames is not None:
            corners = (corners - corners[:, :1]) @ frames[batch].swapaxes(1, 2)

        gradients = np.empty_like(corners)
        volumes = np.empty(len(batch))
        _gradients(corners, gradients, volumes)
        wedges = gradients if k == 1 else compound(gradients, k)
        wedges = np.ascontiguousarray(as_proxy(wedges, dim, k, proxy))
        yield WhitneyForms(k, batch, volumes, faces.take(batch, 0), signs.take(batch, 0), wedges, table)
