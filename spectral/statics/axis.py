"""Axisymmetry: the plane problem with the material rΘ, in which v is r times the flux density.

Zero normal flux on the axis is not enough there. The energy ∫ |v|² / r is finite only if the whole of v vanishes, and
Gauss rules, which have no point on the axis, would not notice. So the element matrices of v get a penalty on its values
there. What the penalty leaves is a millionth of the error of the discretisation.
"""

from __future__ import annotations

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.solvers import Solver
from cochain.metric.algebra import inverses
from complexes.support.arrays import FloatArray, IntArray
from spectral.divcurl.on_simplices import OnSimplices
from spectral.forms import ElementMass
from spectral.simplices.modes import Points, gauss_rule, subsets
from spectral.simplices.products import Products
from spectral.simplices.reference import embedded
from spectral.simplices.space import SimplexSpace

PENALTY = 1e6


class Penalised(ElementMass):
    """A mass of fluxes, plus `penalties` on some `elements`. `curl` is the local d that gives those fluxes."""

    def __init__(self, mass: ElementMass, elements: IntArray, penalties: FloatArray, curl: FloatArray) -> None:
        self.cells = mass.cells
        self.kinds = None
        self._mass = mass
        self._elements = elements
        self._penalties = penalties
        self._curl = curl

    def times(self, local: FloatArray) -> FloatArray:
        result = self._mass.times(local)
        result[self._elements] += np.einsum("mij,mj->mi", self._penalties, local[self._elements])
        return result

    def _added(self, matrices: FloatArray, span: slice, basis: FloatArray) -> FloatArray:
        start, stop, _ = span.indices(len(self.cells))
        rows = slice(*np.searchsorted(self._elements, [start, stop]))
        matrices[self._elements[rows] - start] += basis.T @ self._penalties[rows] @ basis
        return matrices

    def matrices(self, span: slice) -> FloatArray:
        return self._added(self._mass.matrices(span), span, np.eye(len(self._curl)))

    def stiffness(self, span: slice, dofs: IntArray) -> FloatArray:
        return self._added(self._mass.stiffness(span, dofs), span, self._curl[:, dofs])


class OnAxis(OnSimplices):
    """For a `material` that includes the radius. A vertex is on the axis if its radius is at most `on_axis`."""

    def __init__(
        self, u_space: SimplexSpace, v_space: SimplexSpace, material: Material, solver: Solver, on_axis: float
    ) -> None:
        geometry = u_space.elements
        is_on_axis = geometry.positions(slice(None), geometry.vertices)[:, :, 0] <= on_axis
        self._beside_axis = np.flatnonzero(is_on_axis.any(axis=1))

        # The squared values of v on each vertex and edge that is on the axis.
        basis = v_space.basis(1)
        self._on_axis = np.zeros((len(self._beside_axis), len(basis), len(basis)))
        for face in (*subsets(3, 1), *subsets(3, 2)):
            points, weights = gauss_rule(len(face) - 1, v_space.degree + 1)
            values = Points(embedded(2, face, points.xi)).evaluate(basis, v_space.degree)
            has_face = is_on_axis[self._beside_axis][:, face].all(axis=1)
            self._on_axis[has_face] += np.einsum("icq,jcq,q->ij", values, values, weights)

        super().__init__(u_space, v_space, material, solver)
        # The iteration knows nothing of the penalty, and in 2D factorising is cheap.
        self.is_matrix_free = self.recovers_flux = False

    def _use(self, products: Products) -> None:
        super()._use(products)
        resistances = np.einsum("mii->m", inverses(products.means[self._beside_axis]))
        penalties = PENALTY * resistances[:, None, None] * self._on_axis
        self.v_mass = Penalised(self.v_mass, self._beside_axis, penalties, self.v_space.local_d(0))
