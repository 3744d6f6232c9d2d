"""The inner product of k-forms in each element, kept as weights at Gauss points and shared between translates."""

from __future__ import annotations

import functools
from typing import TypeAlias

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import FEW_KINDS, ElementMatrices
from cochain.linalg.assembly.condensation import in_batches
from complexes.support.arrays import FloatArray, IntArray
from spectral.cubes.geometry import Geometry
from spectral.cubes.tensor import TensorBasis, contract, gauss_grid, gram
from spectral.forms import ElementMass
from spectral.geometry.piola import metric_weights

#: Up to this many local DOFs, a product with a stored matrix is quicker than sum factorisation.
LARGEST_DENSE = 600

#: One element of each congruence class, and the class of every element, or None if each is its own.
Sharing: TypeAlias = tuple[IntArray, IntArray | None]


def congruent(geometry: Geometry, *materials: Material, among: IntArray | None = None) -> Sharing:
    """The classes of elements that are translates and have the same materials, `among` some or all of them."""
    cells = geometry.cubes.cells
    traits = None
    if all(material.cellwise for material in materials):
        points = geometry.cubes.points[:, :1]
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
        sharing: Sharing,
        *,
        inverse: bool = False,
    ) -> None:
        self.axes, weights = gauss_grid(geometry.dim, count)
        self.basis = TensorBasis(degree, k, self.axes)
        self._degree = degree
        self._k = k
        firsts, self.kinds = sharing
        self.cells = geometry.cubes.cells[firsts]

        def compute(span: slice) -> list[FloatArray]:
            patch = geometry.check(firsts[span], geometry.at(firsts[span], self.axes))
            values = material(patch.points, self.cells[span])
            return [metric_weights(patch, weights, k, proxy, values, inverse)]

        (self.weights,) = in_batches(compute, len(firsts), 8 * len(weights), threads=False)

    def weighted(self, local: FloatArray, span: slice) -> FloatArray:
        """``(m, C, points)``: the `weights` times the form, in a span of the elements whose DOFs are `local`."""
        weights = self.weights[span if self.kinds is None else self.kinds[span]]
        return np.asarray(np.einsum("mijq,mjq->miq", weights, self.basis.values(local[span])))

    @functools.cached_property
    def _shared_matrices(self) -> ElementMatrices | None:
        """The element matrices, if so many elements share each that forming them is quicker than sum factorisation."""
        size = self.basis.size
        if self.kinds is None or size > LARGEST_DENSE or len(self.weights) > min(FEW_KINDS, len(self.kinds) / size):
            return None
        return ElementMatrices(self.matrices(slice(None)), self.kinds)

    def times(self, local: FloatArray) -> FloatArray:
        if self._shared_matrices is not None:
            return self._shared_matrices.times(local)

        def compute(span: slice) -> list[FloatArray]:
            return [self.basis.tested(self.weighted(local, span))]

        return in_batches(compute, len(local), self.weights[0].size)[0]

    def diagonals(self) -> FloatArray:
        """``(elements, local DOFs)``: the diagonal of each element's matrix."""
        parts = [
            contract(self.weights[:, term.component, term.component], [factor.T**2 for factor in term.factors])
            for term in self.basis.terms
        ]
        distinct = np.concatenate(parts, axis=1)
        return distinct if self.kinds is None else distinct[self.kinds]

    def matrices(self, span: slice) -> FloatArray:
        return gram(self.weights[span], self.basis)

    @functools.cached_property
    def _derivatives(self) -> TensorBasis:
        return TensorBasis(self._degree, self._k - 1, self.axes, derivative=True)

    def stiffness(self, span: slice, dofs: IntArray) -> FloatArray:
        matrices = gram(self.weights[span], self._derivatives)
        return matrices if len(dofs) == matrices.shape[1] else matrices[:, dofs][:, :, dofs]
