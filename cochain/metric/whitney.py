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

from cochain.metric.algebra import adjugates, as_proxy, compound, tangent_frames
from cochain.metric.cells import BATCH, faces_of
from complexes import ChainComplex, Mesh
from complexes.arrays import Array, frozen
from complexes.compiled import kernel, prange
from complexes.topology.caching import topological


@kernel(parallel=True)
def _place_faces(cells: Array, members: Array, vertices: Array, slots: Array, faces: Array, signs: Array) -> None:
    for cell in prange(len(cells)):
        for i in range(faces.shape[1]):
            face, mask, swaps = members[cell * faces.shape[1] + i], 0, 0
            for j in range(vertices.shape[1]):
                corner = 0
                for c in range(cells.shape[1]):
                    corner += c * (cells[cell, c] == vertices[face, j])
                for c in range(cells.shape[1]):
                    swaps += (c > corner) & (mask >> c) & 1
                mask |= 1 << corner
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
    _place_faces(corners, members, vertices, slots, faces, signs)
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


@dataclass(frozen=True, eq=False)
class Simplices:
    """The Whitney k-forms of m simplices, in the components of the proxy along each one's own axes.

    Attributes
    ----------
    cells, volumes : (m,)
    faces, signs : (m, C(dim + 1, k + 1))
        From `simplex_faces`.
    wedges : (m, C(dim + 1, k), C(dim, k))
        The wedge of every k barycentric gradients.
    table
        From `_corner_values`.
    """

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
        count, corners, width = self.table.shape
        moments = np.eye(corners) / corners if lumped else (1 + np.eye(corners)) / (corners * (corners + 1))
        if material.ndim == 1:
            weighted = self.wedges * (material * self.volumes)[:, None, None]
        else:
            weighted = self.wedges @ (material * self.volumes[:, None, None])
        gram = weighted @ self.wedges.swapaxes(1, 2)
        if count <= 10:
            table = np.einsum("fav,ab,gbw->vwfg", self.table, moments, self.table).reshape(width**2, count**2)
            blocks = (gram.reshape(-1, width**2) @ table).reshape(-1, count, count)
        else:  # The table would be huge.
            mixed = np.einsum("ab,gbw->awg", moments, self.table)
            blocks = sum(self.table[:, a] @ gram @ mixed[a] for a in range(corners))
        blocks *= self.signs[:, :, None] * self.signs[:, None]
        return np.asarray(blocks)


def simplex_groups(mesh: Mesh, k: int, cells: Array, proxy: str) -> Iterator[Simplices]:
    """These top cells of a simplicial mesh that is not periodic, in batches."""
    dim, frames = mesh.dim, tangent_frames(mesh)
    faces, signs = simplex_faces(mesh, k)
    step = max(1, BATCH // max(16, faces.shape[1] ** 2))
    for start in range(0, len(cells), step):
        batch = cells[start : start + step]
        corners = mesh.points.take(mesh.simplices(dim).take(batch, axis=0), axis=0)
        sides = corners[:, 1:] - corners[:, :1]
        if frames is not None:
            sides = sides @ frames[batch].swapaxes(1, 2)
        adjugate, determinant = adjugates(sides)
        gradients = np.empty((len(batch), dim + 1, dim))
        gradients[:, 1:] = adjugate.swapaxes(1, 2) / determinant[:, None, None]
        gradients[:, 0] = -np.einsum("mij->mj", gradients[:, 1:])
        wedges = as_proxy(gradients if k == 1 else compound(gradients, k), dim, k, proxy)
        volumes = np.abs(determinant) / math.factorial(dim)
        yield Simplices(batch, volumes, faces.take(batch, 0), signs.take(batch, 0), wedges, _corner_values(dim, k))
