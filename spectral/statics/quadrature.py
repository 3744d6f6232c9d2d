"""Fields as vectors at Gauss points, for integrals that are no product of two forms of the spaces."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from spectral.geometry.piola import applied, piola_map
from spectral.simplices.modes import Points
from spectral.simplices.products import Group
from spectral.statics.model import Model


def dots(a: FloatArray, b: FloatArray) -> FloatArray:
    """``(m, q)``: the products of ``(m, n, q)`` vectors."""
    return np.asarray(np.einsum("miq,miq->mq", a, b))


def lengths(vectors: FloatArray) -> FloatArray:
    return np.sqrt(dots(vectors, vectors))


def _times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """``(m, n, n, 1 or q)`` matrices times ``(m, n, q)`` vectors."""
    if matrices.shape[3] == 1:
        return np.asarray(matrices[..., 0] @ vectors)
    return np.asarray(np.einsum("mijq,mjq->miq", matrices, vectors))


class SampledBasis:
    """The local basis of u or of v, at the points of a `Quadrature`. Vectors are ``(m, n, q)``.

    A field is `piola` times its components on the reference simplex, divided by `divisor`.
    """

    def __init__(
        self, table: FloatArray, weights: FloatArray, piola: FloatArray, divisor: FloatArray, dx: FloatArray
    ) -> None:
        self._shape = (-1, *table.shape[1:])
        self._table = table.reshape(len(table), -1)
        self._weights = np.tile(weights, table.shape[1])
        self.piola = np.ascontiguousarray(piola)
        self._divisor = divisor[:, None]
        self._dx = dx[:, None]

    def values(self, local: FloatArray) -> FloatArray:
        """The vectors of the field with these ``(m, local DOFs)``."""
        return _times(self.piola, (local @ self._table).reshape(self._shape)) / self._divisor

    def tested(self, vectors: FloatArray) -> FloatArray:
        """``(m, local DOFs)``: the integrals of these vectors times each basis field."""
        pulled = _times(self.piola.swapaxes(1, 2), vectors * (self._dx / self._divisor))
        return pulled.reshape(len(pulled), -1) @ self._table.T

    def projected(self, vectors: FloatArray, material: FloatArray) -> FloatArray:
        """The local DOFs nearest to these vectors in the norm of an ``(m, q)`` or ``(m, q, n, n)`` material."""
        table = self._table.reshape(self._shape)
        fields = np.einsum("mijq,ljq->mliq", self.piola / self._divisor[:, None], table, optimize=True)
        weighted = (applied(material, fields) * self._dx[:, None]).reshape(len(fields), len(table), -1)
        grams = weighted @ fields.reshape(weighted.shape).swapaxes(1, 2)
        return np.asarray(np.linalg.solve(grams, weighted @ vectors.reshape(len(fields), -1, 1))[:, :, 0])

    def fitted(self, vectors: FloatArray, dual: SampledBasis) -> FloatArray:
        """The local DOFs nearest to these vectors on the reference simplex. The `dual` basis is the other field's."""
        # The two Piola maps are inverse transposes of each other, but for the volume.
        reference = _times(dual.piola.swapaxes(1, 2), vectors * (self._dx / dual._divisor))
        gram = (self._table * self._weights) @ self._table.T
        return np.asarray(reference.reshape(len(reference), -1) @ np.linalg.solve(gram, self._table).T)


class Quadrature:
    """A rule with `count` Gauss points along each axis, on some elements of a model.

    Attributes
    ----------
    elements : (m,)
    positions : (m, q, n)
    dx : (m, q)
        The weights. Round an axis they include the radius.
    u, v : Basis
        Round an axis the DOFs of v are those of r times the field, and its values here are the field itself.
    """

    def __init__(self, model: Model, elements: IntArray, count: int) -> None:
        algorithm = model.algorithm
        self.elements = elements
        self._rule = model.geometry.rule(count)
        points: Points = self._rule[0]
        weights = self._rule[1]
        patch = model.geometry.at(elements, points)
        self.positions = patch.points

        ones = np.ones((len(elements), 1))
        radii = patch.points[:, :, 0] if model.setting.is_axisymmetric else ones
        self._volumes = np.abs(patch.determinants) * radii
        self.dx = self._volumes * weights

        covariant = piola_map(patch, 1, "circulation").swapaxes(1, 2)
        u_table = points.evaluate(algorithm.u_space.basis(1), algorithm.u_space.degree)
        self.u = SampledBasis(u_table, weights, covariant, ones, self.dx)
        v_table = points.evaluate(algorithm.v_forms.modes, algorithm.v_space.degree)
        self.v = SampledBasis(v_table, weights, patch.tangents.transpose(0, 3, 2, 1), self._volumes, self.dx)

    @staticmethod
    def batches(model: Model, elements: IntArray, count: int) -> Iterator[tuple[slice, Quadrature]]:
        """The same, a few elements at a time, each with its slice of them."""
        point_count = len(model.geometry.rule(count)[1])
        for span in model.geometry.batches(point_count, len(elements)):
            yield span, Quadrature(model, elements[span], count)

    def integrals(self, densities: FloatArray) -> FloatArray:
        """``(m,)``: over each element, of ``(m, q)`` values."""
        return np.asarray(np.einsum("mq,mq->m", densities, self.dx))

    def metrics(self, across: FloatArray, along: FloatArray, directions: FloatArray) -> Group:
        """For `Products`: a material that has one value along these unit vectors, and another across them."""
        covariant = self.u.piola
        rows, columns = np.triu_indices(covariant.shape[1])
        isotropic = np.einsum("mitq,mitq->mtq", covariant[:, :, rows], covariant[:, :, columns])
        pulled = _times(covariant.swapaxes(1, 2), directions)

        triangles = pulled[:, rows] * pulled[:, columns]
        triangles *= ((along - across) * self._volumes)[:, None]
        triangles += isotropic * (across * self._volumes)[:, None]
        return Group.of(self.elements, triangles, self._rule)
