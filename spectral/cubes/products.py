"""The inner product of k-forms in each element, kept as weights at Gauss points and shared between translates."""

from __future__ import annotations

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.condensation import in_batches
from complexes.support.arrays import Array
from spectral.cubes.geometry import Geometry
from spectral.cubes.tensor import Basis, gauss_grid, gram
from spectral.forms import ElementMass
from spectral.geometry.piola import metric_weights


def congruent(geometry: Geometry, *materials: Material, among: Array | None = None) -> tuple[Array, Array | None]:
    """What `Geometry.alike` gives for elements that have the same materials too, `among` some or all of them."""
    traits, cells, points = None, geometry.cubes.cells, geometry.cubes.points[:, :1]
    if all(material.cellwise for material in materials):
        traits = np.column_stack([material(points, cells).reshape(len(cells), -1) for material in materials])
    firsts, kinds = geometry.alike(traits)
    if among is None or len(among) == geometry.count:
        return firsts, kinds
    if kinds is None:
        return among, None
    _, firsts, kinds = np.unique(kinds[among], return_index=True, return_inverse=True)
    return among[firsts], kinds


class Product(ElementMass):
    """``∫ a·Θb``, or ``∫ a·Θ⁻¹b``, for k-forms on each element, by a Gauss rule with `count` points an axis.

    The elements are those that `sharing` was found among.

    Attributes
    ----------
    axes
        The Gauss points.
    basis
        The basis k-forms there.
    weights : (distinct elements, C, C, points)
        For `tensor.gram`.
    """

    def __init__(
        self,
        geometry: Geometry,
        degree: int,
        k: int,
        proxy: str,
        material: Material,
        count: int,
        sharing: tuple[Array, Array | None],
        *,
        inverse: bool = False,
    ) -> None:
        self.axes, weights = gauss_grid(geometry.dim, count)
        self.basis = Basis(degree, k, self.axes)
        self._degree = degree
        self._k = k
        firsts, self.kinds = sharing
        self.cells = geometry.cubes.cells[firsts]

        def compute(span: slice) -> list[Array]:
            patch = geometry.check(firsts[span], geometry.at(firsts[span], self.axes))
            values = material(patch.points, self.cells[span])
            return [metric_weights(patch, weights, k, proxy, values, inverse)]

        (self.weights,) = in_batches(compute, len(firsts), 8 * len(weights), threads=False)

    def times(self, local: Array) -> Array:
        def compute(span: slice) -> list[Array]:
            weights = self.weights[span if self.kinds is None else self.kinds[span]]
            return [self.basis.tested(np.einsum("mijq,mjq->miq", weights, self.basis.values(local[span])))]

        return in_batches(compute, len(local), self.weights[0].size)[0]

    def matrices(self, span: slice) -> Array:
        return gram(self.weights[span], self.basis)

    def stiffness(self, span: slice, dofs: Array) -> Array:
        matrices = gram(self.weights[span], Basis(self._degree, self._k - 1, self.axes, derivative=True))
        return matrices if len(dofs) == matrices.shape[1] else matrices[:, dofs][:, :, dofs]
