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

import numpy as np

from cochain.metric.algebra import as_proxy, compound, tangent_frames
from cochain.metric.cells import BATCH, faces_of
from complexes import ChainComplex, Mesh
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.caching import topological
from complexes.topology.ragged import offsets_of


@kernel()
def _place_faces(cells: Array, members: Array, vertices: Array, slots: Array, faces: Array, signs: Array) -> None:
    for cell in range(len(cells)):
        for i in range(faces.shape[1]):
            face, mask, swaps = members[cell, i], 0, 0
            for j in range(vertices.shape[1]):
                for c in range(cells.shape[1]):
                    if cells[cell, c] == vertices[face, j]:
                        later = mask >> c
                        while later:
                            later, swaps = later & (later - 1), swaps + 1
                        mask |= 1 << c
            faces[cell, slots[mask]], signs[cell, slots[mask]] = face, 1 - 2 * (swaps & 1)


def placed_faces(K: ChainComplex, k: int, corners: Array) -> tuple[Array, Array]:
    """The k-cell on each choice of k + 1 corners of a simplex, and its sign against their order.

    `corners` lists the vertices of every simplex of one degree, in any order.
    """
    width = corners.shape[1]
    choices = list(itertools.combinations(range(width), k + 1))
    slots = np.zeros(2**width, np.int64)
    slots[[sum(1 << corner for corner in choice) for choice in choices]] = np.arange(len(choices))
    members = faces_of(K, k, width - 1).values
    faces, signs = (np.empty((len(corners), len(choices)), kind) for kind in (members.dtype, np.int8))
    corners, members, vertices = (
        frozen(np.ascontiguousarray(a, members.dtype).view()) for a in (corners, members, K.simplices(k))
    )
    members = members.reshape(faces.shape)
    in_parallel(lambda s: _place_faces(corners[s], members[s], vertices, slots, faces[s], signs[s]), shares(len(faces)))
    return frozen(faces), frozen(signs)


@topological
def simplex_faces(K: ChainComplex, k: int) -> tuple[Array, Array]:
    """`placed_faces` for the top simplices."""
    return placed_faces(K, k, K.simplices(K.dim))


@functools.cache
def _corner_values(dim: int, k: int) -> Array:
    """``[face, corner, wedge]``: each form at each corner, in terms of the wedges of k gradients."""
    wedges = {axes: i for i, axes in enumerate(itertools.combinations(range(dim + 1), k))}
    table = np.zeros((math.comb(dim + 1, k + 1), dim + 1, len(wedges)))
    for f, face in enumerate(itertools.combinations(range(dim + 1), k + 1)):
        for i, corner in enumerate(face):
            table[f, corner, wedges[face[:i] + face[i + 1 :]]] = (-1) ** i * math.factorial(k)
    return frozen(table)


@functools.cache
def _terms(dim: int, k: int, lumped: bool) -> tuple[Array, Array, Array]:
    """For each pair of faces ``f <= g`` in turn, the pairs of wedges whose inner products add up to theirs."""
    table = _corner_values(dim, k)
    faces, corners, wedges = (index.reshape(-1, k + 1) for index in np.nonzero(table))
    values, (f, g) = table[faces, corners, wedges], np.triu_indices(len(table))
    same = corners[f, :, None] == corners[g, None]
    moments = same / (dim + 1) if lumped else (1 + same) / ((dim + 1) * (dim + 2))
    factors = moments * values[f, :, None] * values[g, None]
    pairs, used = wedges[f, :, None] * table.shape[2] + wedges[g, None], factors != 0
    return offsets_of(used.sum(axis=(1, 2))).astype(np.uint64), pairs[used].astype(np.uint64), factors[used]


@kernel()
def _products(
    left: Array, right: Array, scales: Array, signs: Array, offsets: Array, pairs: Array, factors: Array, out: Array
) -> None:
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
def _gradients(corners: Array, gradients: Array, volumes: Array) -> None:
    """The barycentric gradients, by Gauss-Jordan elimination on the sides from the first corner."""
    dim = corners.shape[2]
    work = np.empty((dim, 2 * dim))
    for cell in range(len(corners)):
        for i in range(dim):
            for j in range(dim):
                work[i, j], work[i, dim + j] = corners[cell, j + 1, i] - corners[cell, 0, i], i == j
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
        for j in range(dim):
            total = 0.0
            for i in range(dim):
                gradients[cell, i + 1, j] = work[i, dim + j]
                total += work[i, dim + j]
            gradients[cell, 0, j] = -total


@dataclass(frozen=True, eq=False)
class Simplices:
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
    cells: Array
    volumes: Array
    faces: Array
    signs: Array
    wedges: Array
    table: Array

    def means(self) -> Array:
        """``(m, faces, components)``: the mean of each form."""
        means: Array = self.table.mean(axis=1) @ self.wedges * self.signs[:, :, None]
        return means

    def products(self, material: Array, lumped: bool = False) -> Array:
        """The mass matrices; if `lumped`, by quadrature at the corners."""
        count, corners, _ = self.table.shape
        weighted = self.wedges if material.ndim == 1 else self.wedges @ material
        scales = self.volumes * material if material.ndim == 1 else self.volumes
        blocks = np.empty((len(self.cells), count, count))
        offsets, pairs, factors = _terms(corners - 1, self.degree, lumped)
        _products(weighted, self.wedges, scales, self.signs, offsets, pairs, factors, blocks)
        return blocks


def outward(signs: Array) -> Array:
    """From the signs of `simplex_faces` in degree dim - 1, +1 where a face points out of its simplex."""
    return np.asarray(signs * (-1) ** np.arange(signs.shape[1] - 1, -1, -1).astype(np.int8))


def simplex_groups(mesh: Mesh, k: int, cells: Array, proxy: str) -> Iterator[Simplices]:
    """These top cells of a simplicial mesh that is not periodic, in batches."""
    dim, frames = mesh.dim, tangent_frames(mesh)
    faces, signs = simplex_faces(mesh, k)
    step = max(1, BATCH // max(16, faces.shape[1] ** 2))
    for start in range(0, len(cells), step):
        batch = cells[start : start + step]
        corners = mesh.points.take(mesh.simplices(dim).take(batch, axis=0), axis=0)
        if frames is not None:
            corners = (corners - corners[:, :1]) @ frames[batch].swapaxes(1, 2)
        gradients, volumes = np.empty_like(corners), np.empty(len(batch))
        _gradients(corners, gradients, volumes)
        wedges = np.ascontiguousarray(as_proxy(gradients if k == 1 else compound(gradients, k), dim, k, proxy))
        yield Simplices(k, batch, volumes, faces.take(batch, 0), signs.take(batch, 0), wedges, _corner_values(dim, k))
