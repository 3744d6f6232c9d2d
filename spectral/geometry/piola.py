"""How the components of a form on the reference cell become a scalar or a vector in space, and back.

A circulation takes the covariant Piola map, J⁻ᵀû; a flux takes the contravariant one, J v̂ / det J; a density is
divided by det J.

Shapes are written with m for the elements, q for the points in each, c for the components in space, and C for the
components on the reference cell, one for each choice of k axes.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from cochain.metric.algebra import inverses, is_flux
from complexes import Error
from complexes.geometry.pieces import minors, normal_of
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from spectral.geometry.elements import Patch


def value_shape(dim: int, k: int, space_dim: int) -> tuple[int, ...]:
    """A form of the lowest or highest degree is a scalar, and any other a vector."""
    return () if k in (0, dim) else (space_dim,)


def _spanned(patch: Patch, along: Sequence[int]) -> FloatArray:
    """The wedge product of these tangents. That of all is one number, on a surface too."""
    if len(along) == patch.tangents.shape[-2]:
        return patch.determinants[:, :, None]
    return minors(patch.tangents[:, :, list(along)])


def _normal(patch: Patch, spanned: FloatArray) -> FloatArray:
    """The vector that is normal to n - 1 tangents, within the element."""
    return normal_of(spanned) if patch.upward is None else patch.turned_right(spanned)


def pushed_forward(patch: Patch, along: tuple[int, ...], proxy: str) -> FloatArray:
    """``(m, q, c)``: the tangent, area vector or volume that the reference axes `along` span."""
    spanned = _spanned(patch, along)
    return _normal(patch, spanned) if is_flux(patch.tangents.shape[-2], len(along), proxy) else spanned


def _all_pushed_forward(patch: Patch, k: int, proxy: str) -> FloatArray:
    """``(m, q, c, C)``: `pushed_forward` for each choice of k axes."""
    choices = itertools.combinations(range(patch.tangents.shape[-2]), k)
    return np.stack([pushed_forward(patch, along, proxy) for along in choices], axis=-1)


def pulled_back(values: NumberArray, patch: Patch, k: int, proxy: str) -> FloatArray:
    """``(m, C, q)``: the reference components of the k-form that ``(m, q)`` or ``(m, q, n)`` values stand for."""
    spanned = _all_pushed_forward(patch, k, proxy)
    if values.ndim == 2:  # A scalar.
        return np.asarray(values * spanned[:, :, 0, 0])[:, None]
    if spanned.shape[1] == 1:  # Affine elements have one Jacobian for all their points.
        return np.asarray(spanned[:, 0].swapaxes(1, 2) @ values.swapaxes(1, 2))
    return np.asarray(np.einsum("mqc,mqci->miq", values, spanned))


def boundary_vectors(
    values: FloatArray, patch: Patch, conormal: FloatArray, orientation: IntArray, proxy: str
) -> FloatArray:
    """``(m, q, n)``: boundary data as vectors. A scalar stands for the outward n·v or, in 2D, for n × u."""
    if values.ndim == 3:
        return values

    # Nanson's formula: the cofactors of the Jacobian take the reference normal to the area vector.
    cofactors = normal_of(_all_pushed_forward(patch, len(conormal) - 1, "flux"))
    areas = cofactors @ conormal * orientation[:, None, None]
    sizes = np.linalg.norm(areas, axis=2, keepdims=True)
    normals = areas / np.where(sizes > 0, sizes, 1)  # A mapping may shrink a side to a point.
    directions = normals if proxy == "flux" else -_normal(patch, normals)
    return np.asarray(values[:, :, None] * directions)


def piola_map(patch: Patch, k: int, proxy: str) -> FloatArray:
    """``(m, C, c, q)``: the c components in space of each of the C reference forms ``dξ_I``.

    They are dual to `pushed_forward`: each is what the other axes span, as a vector, divided by the determinant.
    """
    n = patch.tangents.shape[-2]
    rows = []
    for along in itertools.combinations(range(n), k):
        others = [a for a in range(n) if a not in along]
        sign = (-1) ** sum(b < a for a in along for b in others)  # Of the permutation (along, others).
        spanned = _spanned(patch, others)
        if k and is_flux(n, k, proxy):
            sign *= (-1) ** k
        elif 0 < k < n:
            spanned = _normal(patch, spanned)
        rows.append(spanned.swapaxes(1, 2) * (sign / patch.determinants)[:, None])
    return np.stack(rows, axis=1)


def applied(material: FloatArray, vectors: FloatArray, *, inverse: bool = False) -> FloatArray:
    """``(m, q)`` scalars or ``(m, q, c, c)`` tensors, or their inverses, times ``(m, ..., c, q)`` vectors."""
    if material.ndim == 2:
        factor = np.expand_dims(material, tuple(range(1, vectors.ndim - 1)))
        return np.asarray(vectors / factor if inverse else vectors * factor)
    tensors: FloatArray = (material + material.swapaxes(2, 3)) / 2
    if inverse:
        tensors = inverses(tensors.reshape(-1, *tensors.shape[2:])).reshape(tensors.shape)
    return np.asarray(np.einsum("mijq,m...jq->m...iq", np.moveaxis(tensors, 1, 3).copy(), vectors))


def metric_weights(
    patch: Patch, weights: FloatArray, k: int, proxy: str, material: FloatArray, inverse: bool = False
) -> FloatArray:
    """``(m, C, C, q)``: the weights of the reference components in ``∫ a·Θb``, or ``∫ a·Θ⁻¹b``."""
    if material.ndim > 2 and k in (0, patch.tangents.shape[-2]):
        raise Error(f"a tensor material acts on vectors, but a {k}-form here is a scalar; give a scalar")
    forms = piola_map(patch, k, proxy)
    weighted = applied(material, forms, inverse=inverse) * patch.dx(weights)[:, None, None]
    return np.asarray(np.einsum("micq,mjcq->mijq", forms, weighted))
