"""Constant forms as arrays of components, and the planes that cells lie in.

A k-form in n dimensions has C(n, k) components, in the lexicographic order of `Mesh.multivectors`.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from complexes import Mesh
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import minors, normal_of
from complexes.support.arrays import FloatArray, frozen


@functools.cache
def wedge_table(n: int, p: int, q: int) -> FloatArray:
    """``T`` with ``(a ∧ b)[l] = Σ T[i, j, l] a[i] b[j]``, for a p-form and a q-form."""
    component = {axes: i for i, axes in enumerate(itertools.combinations(range(n), p + q))}
    table = np.zeros((math.comb(n, p), math.comb(n, q), len(component)))
    for i, first in enumerate(itertools.combinations(range(n), p)):
        for j, second in enumerate(itertools.combinations(range(n), q)):
            if set(first).isdisjoint(second):
                inversions = sum(a > b for a in first for b in second)
                table[i, j, component[tuple(sorted(first + second))]] = (-1) ** inversions
    return frozen(table)


def is_flux(dim: int, k: int, proxy: str) -> bool:
    """Whether a k-form stands for the vector across its cells, rather than for its own components."""
    return k == dim - 1 and (k > 1 or proxy == "flux")


def as_proxy(components: FloatArray, dim: int, k: int, proxy: str) -> FloatArray:
    """The components of k-forms, along the last axis, as those of the vectors that they stand for."""
    return normal_of(components) if is_flux(dim, k, proxy) else components


def compound(frames: FloatArray, k: int) -> FloatArray:
    """The wedge product of every k of the rows: ``(m, dim, n)`` to ``(m, C(dim, k), C(n, k))``."""
    chosen = list(itertools.combinations(range(frames.shape[1]), k))
    return minors(frames[:, np.array(chosen, int).reshape(len(chosen), k)])


@geometric
def tangent_frames(mesh: Mesh) -> FloatArray | None:
    """``(cells, dim, space_dim)``: positive orthonormal axes in each top cell, or None if cells fill the space.

    A warped polygon gets the plane on which its shadow is largest.
    """
    dim = mesh.dim
    if dim == mesh.space_dim:
        return None
    frames = np.empty((mesh.counts[-1], dim, mesh.space_dim))
    if dim == 0:
        return frozen(frames)

    # Contracting a cell's multivector with dim - 1 axes leaves a vector in its plane.
    orientations = mesh.multivectors(dim) / mesh.measures(dim)[:, None]
    spanning = np.einsum("ijl,ml->mji", wedge_table(mesh.space_dim, 1, dim - 1), orientations, optimize=True)

    # Gram-Schmidt, with the longest of the remaining vectors as the pivot.
    for axis in range(dim):
        squares = np.einsum("mji,mji->mj", spanning, spanning)
        longest = spanning[np.arange(len(frames)), squares.argmax(axis=1)]
        unit = longest / np.sqrt(squares.max(axis=1))[:, None]
        spanning = spanning - np.einsum("mji,mi->mj", spanning, unit)[:, :, None] * unit[:, None]
        frames[:, axis] = unit

    handedness = np.sign(np.einsum("ml,ml->m", minors(frames), orientations))
    frames[:, -1] *= handedness[:, None]
    return frozen(frames)


def adjugates(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The determinant times the inverse, and the determinant, of each of many small matrices."""
    n = matrices.shape[-1]
    cofactors = np.empty_like(matrices)
    for row in range(n):
        cofactors[..., row, :] = (-1) ** row * normal_of(minors(np.delete(matrices, row, axis=-2)))
    determinants = np.einsum("...i,...i->...", cofactors[..., 0, :], matrices[..., 0, :])
    return cofactors.swapaxes(-1, -2), determinants


def inverses(matrices: FloatArray) -> FloatArray:
    """The inverse of each of many small matrices, which LAPACK is slow to give."""
    if matrices.shape[-1] > 3:
        return np.linalg.inv(matrices)
    scale = np.abs(matrices[..., 0, :]).sum(axis=-1)[..., None, None]  # Keeps the determinant in range.
    adjugate, determinant = adjugates(matrices / scale)
    result: FloatArray = adjugate / (determinant[..., None, None] * scale)
    return result
