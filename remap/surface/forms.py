"""A polynomial 1-form round each vertex, fitted by least squares to the values on nearby edges.

For a closed cochain the form is the differential of a quartic, and for any other both of its components are cubics.
Edge values need no potential, so the cuts round holes and handles do not show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes import Mesh
from complexes.support.arrays import FloatArray, IntArray, Sparse
from remap.surface.tangents import Surface, surface_of

_DEGREE = 3  # Of the components of a form.
_POWERS = np.array([(n - j, j) for n in range(_DEGREE + 2) for j in range(n + 1)])
_COMPONENT_TERMS = (_DEGREE + 1) * (_DEGREE + 2) // 2

_ENOUGH = 24  # Vertices in a patch, which has two rings of cells or up to `_MOST_RINGS`.
_MOST_RINGS = 4
_FACING = 0.3  # The least cosine between the normals at a vertex and at a member of its patch.
_SOFTENING = 0.3  # Bounds the weights of the nearest edges.
_RIDGE = 1e-9  # Keeps terms that a patch does not determine at zero.
# The misfit from which a form that is not closed is drawn towards a constant, and that at which it is one.
_SMOOTH = 0.25
_JUMP = 0.4
# How many vertices, and how many edges of patches, are fitted at once.
_VERTICES = 2**13
_ENTRIES = 2**16


def _monomials(z: FloatArray, count: int) -> FloatArray:
    powers = np.ones((_DEGREE + 2, *z.shape))
    for n in range(1, _DEGREE + 2):
        powers[n] = powers[n - 1] * z
    return np.moveaxis(powers[_POWERS[:count, 0], ..., 0] * powers[_POWERS[:count, 1], ..., 1], 0, -1)


def _integrals(tails: FloatArray, heads: FloatArray, closed: bool) -> FloatArray:
    """The integral of each basis form along straight edges, on a last axis. The two constant forms come first."""
    if closed:
        return (_monomials(heads, len(_POWERS)) - _monomials(tails, len(_POWERS)))[..., 1:]
    middles = (heads + tails) / 2
    steps = heads - tails
    offset = steps / 12**0.5  # Of the two Gauss points.
    means = (_monomials(middles - offset, _COMPONENT_TERMS) + _monomials(middles + offset, _COMPONENT_TERMS)) / 2
    return (means[..., None] * steps[..., None, :]).reshape(*means.shape[:-1], -1)


def _patch_edges(mesh: Mesh, surface: Surface, vertices: IntArray) -> Sparse:
    """A row for each vertex, with entries at the edges that have both ends in its patch."""
    members = sp.eye_array(mesh.counts[0], format="csr")[vertices]
    for ring in range(_MOST_RINGS):
        grows = (np.diff(members.indptr) <= _ENOUGH) | (ring < 2)
        cells = sp.diags_array(grows.astype(float)) @ members @ surface.incidence.T
        members = sp.csr_array(members + cells @ surface.incidence)
    members.data[:] = 1
    return sp.csr_array(members @ abs(mesh.boundary(1)) > 1.5)


@dataclass(frozen=True, eq=False)
class FormFits:
    """The fits, with a row for every vertex; those that were not asked for are zero.

    Attributes
    ----------
    frames
        From coordinates in the tangent plane to those of the fit, in which the patch is round and of size 1.
    coefficients
    misfit
        The share of what the best constant leaves of the data that the fit leaves too. It is large at a jump.
    """

    surface: Surface
    closed: bool
    frames: FloatArray
    coefficients: FloatArray
    misfit: FloatArray

    def along(self, vertices: IntArray, tails: FloatArray, heads: FloatArray) -> FloatArray:
        """The integral of the form of each vertex from one point to another."""
        out = np.empty(len(vertices))
        for start in range(0, len(vertices), _ENTRIES):
            part = slice(start, start + _ENTRIES)
            at = vertices[part]
            ends = np.stack([tails[part], heads[part]])
            flat = self.surface.flattened(ends, self.surface.points[at], self.surface.vertex_normals[at])
            z = np.einsum("vij,evj->evi", self.frames[at], flat)
            out[part] = np.einsum("vt,vt->v", _integrals(z[0], z[1], self.closed), self.coefficients[at])
        return out

    def fit(self, vertices: IntArray, ends: IntArray, values: FloatArray, high: bool) -> None:
        """Fill the rows of v vertices, from the (v, e, 2) ends of the edges in their patches and the (v, e) values."""
        surface = self.surface
        normals = surface.vertex_normals[vertices, None, None]
        flat = surface.flattened(surface.points[ends], surface.points[vertices, None, None], normals)
        is_facing = (np.sum(surface.vertex_normals[ends] * normals, axis=-1) > _FACING).all(axis=2)
        is_facing |= (ends == vertices[:, None, None]).any(axis=2)

        seen = (flat * is_facing[..., None, None]).reshape(len(vertices), -1, 2)
        moments = seen.swapaxes(1, 2) @ seen / (2 * is_facing.sum(axis=1))[:, None, None]
        moments += 1e-14 * np.trace(moments, axis1=1, axis2=2)[:, None, None] * np.eye(2)
        frames = np.linalg.inv(np.linalg.cholesky(moments))
        z = flat @ frames.swapaxes(1, 2)[:, None]

        weights = is_facing / (_SOFTENING + (z.mean(axis=2) ** 2).sum(axis=2))
        design = _integrals(z[:, :, 0], z[:, :, 1], self.closed) * weights[..., None]
        data = (values * weights)[..., None]
        gram = design.swapaxes(1, 2) @ design

        # Fitting only what the best constant leaves keeps constant fields exact.
        constant = np.linalg.pinv(gram[:, :2, :2], hermitian=True) @ (design[..., :2].swapaxes(1, 2) @ data)
        rest = data - design[..., :2] @ constant
        ridge = np.full(design.shape[2], _RIDGE)
        ridge[: 5 if self.closed else 6] *= 1e-5  # Linear fields are all but exact too.
        gram += np.trace(gram[:, :2, :2], axis1=1, axis2=2)[:, None, None] * np.diag(ridge)
        added = np.linalg.solve(gram, design.swapaxes(1, 2) @ rest)

        left, bent, whole = ((part**2).sum(axis=(1, 2)) for part in (rest - design @ added, rest, data))
        ratio = np.sqrt(left / np.maximum(bent + 1e-3 * whole, np.finfo(float).tiny))
        coefficients = added * high
        if not self.closed:  # A closed form is limited later, through its potential.
            coefficients *= np.clip((_JUMP - ratio) / (_JUMP - _SMOOTH), 0, 1)[:, None, None]
        coefficients[:, :2] += constant
        self.frames[vertices] = frames
        self.coefficients[vertices] = coefficients[..., 0]
        self.misfit[vertices] = ratio


def fitted_forms(mesh: Mesh, values: FloatArray, vertices: IntArray, *, closed: bool, high: bool = True) -> FormFits:
    """The forms round some vertices, which may repeat. Unless `high`, they are constants."""
    surface = surface_of(mesh)
    count = mesh.counts[0]
    terms = len(_POWERS) - 1 if closed else 2 * _COMPONENT_TERMS
    forms = FormFits(surface, closed, np.zeros((count, 2, 2)), np.zeros((count, terms)), np.zeros(count))

    vertices = np.unique(vertices)
    for start in range(0, len(vertices), _VERTICES):
        some = vertices[start : start + _VERTICES]
        patches = _patch_edges(mesh, surface, some)
        sizes = np.diff(patches.indptr)
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * size // _ENTRIES)):
                edges = patches.indices[patches.indptr[rows, None] + np.arange(size)]
                forms.fit(some[rows], mesh.edges[edges], values[edges], high)
    return forms
