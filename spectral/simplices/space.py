"""Forms on simplices, in a hierarchical basis whose lowest order is the mesh's own cochains."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cochain.cochains import Proxy
from cochain.fields.values import Material, Sampler
from cochain.spaces.base import Interpolant, Remainder
from cochain.spaces.dofmap import DofMap
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray, Sparse
from complexes.support.memory import check_memory
from spectral.forms import PolynomialSpace
from spectral.geometry.piola import boundary_vectors, pulled_back
from spectral.simplices import kernels, reference
from spectral.simplices.complex import HierarchicalComplex, bubble_count
from spectral.simplices.geometry import Simplices
from spectral.simplices.modes import Points, gauss_rule, subsets
from spectral.simplices.products import Forms, Products, SimplexMass, metric_groups

# The data on a coarse mesh are the least resolved, and the cheapest to sample. So a rule gets up to this many more
# points along each axis than the basis needs, for as long as the whole mesh has no more points than the budget.
_EXTRA_POINTS = 4
_POINT_BUDGET = 2**20


class SimplexSpace(PolynomialSpace):
    """The trimmed polynomial forms of `reference`, on every simplex."""

    elements: Simplices

    def __init__(self, elements: Simplices, degree: int) -> None:
        super().__init__(elements, degree)
        n = elements.dim
        reference.check_degree(n, degree)
        local_count = sum(len(reference.is_exact_bubble(n, k, degree)) for k in range(n + 1))
        check_memory(16 * local_count * elements.count, f"degree {degree} on {elements.count} simplices", "lower it")
        if local_count * elements.count >= 2**32:
            raise Error(f"degree {degree} on {elements.count} simplices needs more than 2³² local unknowns")

        self.grid = elements.grid
        self.complex = HierarchicalComplex(self.grid, degree)
        affordable = int((_POINT_BUDGET / elements.count) ** (1 / n))
        self.quadrature = 2 * int(np.clip(affordable, degree + 1, degree + 1 + _EXTRA_POINTS)) - 1
        #: The Gauss points along each axis at which a metric that varies is taken.
        self.metric_count = max(degree + 2, self.gauss_count(self.quadrature) - 1)
        self._dofmaps: dict[int, DofMap] = {}

    def bubble_count(self, k: int) -> int:
        return bubble_count(self.grid, k, self.degree)

    def dofmap(self, k: int) -> DofMap:
        if k not in self._dofmaps:
            shape = (self.elements.count, len(reference.is_exact_bubble(self.mesh.dim, k, self.degree)))
            dofs = np.empty(shape, np.uint32)
            first_dof, column = 0, 0
            for run in reference.runs(self.mesh.dim, k, self.degree):
                faces = self.elements.faces(run.face_dim)[0]
                kernels.number_run(np.require(faces, np.int64, ["C", "W"]), first_dof, run.each, column, dofs)
                first_dof += run.each * self.grid.counts[run.face_dim]
                column += run.each * faces.shape[1]

            # Only Whitney's forms follow the orientation of the mesh. Bubbles follow the numbers of the vertices.
            whitney_signs = self.elements.faces(k)[1]
            signs = np.ones(shape, np.int8)
            signs[:, : whitney_signs.shape[1]] = whitney_signs
            self._dofmaps[k] = DofMap(dofs, signs, first_dof)
        return self._dofmaps[k]

    def carrier(self, k: int) -> IntArray:
        return self.elements.triangulation.parents(k)

    def subdivision(self, k: int) -> Sparse:
        matrix = self.elements.triangulation.subdivision(k)
        return -matrix if self.is_mirrored and k == self.mesh.dim else matrix

    def sizes(self, k: int) -> FloatArray:
        return self.elements.triangulation.simplicial.measures(k)

    def basis(self, k: int) -> FloatArray:
        """``(local DOFs, components, modes)``."""
        return reference.basis(self.mesh.dim, k, self.degree)

    def derivatives(self, k: int) -> FloatArray:
        """The d of the `basis`, with the modes of one degree less."""
        return reference.basis_derivatives(self.mesh.dim, k, self.degree)

    def forms(self, k: int) -> Forms:
        """The basis k-forms, for `Products`."""
        dofmap = self.dofmap(k)
        return Forms.of(self.basis(k), dofmap.dofs, self.elements.faces(k)[1], dofmap.size)

    def evaluate(self, k: int, local: NumberArray, points: Points) -> NumberArray:
        return points.evaluate(np.tensordot(local, self.basis(k), 1), self.degree)

    def products(self, k: int, material: Material, proxy: Proxy) -> Products:
        """The integrals ``∫ a·Θb`` of k-forms."""
        return Products(metric_groups(self.elements, k, proxy, material, self.metric_count))

    def element_mass(self, k: int, material: Material, proxy: Proxy) -> SimplexMass:
        derivatives = self.derivatives(k - 1) if k else self.basis(0)[:0]
        return SimplexMass(self.products(k, material, proxy), self.elements.cells, self.basis(k), derivatives)

    def mass(self, k: int, material: Material, proxy: Proxy = "circulation") -> Callable[[FloatArray], FloatArray]:
        return self.products(k, material, proxy).operator(self.forms(k), self.forms(k))

    def local_d(self, k: int) -> FloatArray:
        return reference.coboundary(self.mesh.dim, k, self.degree)

    def _on_facets(self, k: int) -> BoolArray:
        """``(facets, local DOFs)``."""
        n = self.mesh.dim
        return np.array([reference.on_face(n, k, self.degree, facet) for facet in subsets(n + 1, n)])

    def is_on_surface(self, k: int) -> BoolArray:
        return np.asarray(self._on_facets(k).any(axis=0))

    def local_outward(self) -> FloatArray:
        n = self.mesh.dim
        of_facets = self.local_d(n - 1)[0, : n + 1]
        return np.asarray((of_facets @ self._on_facets(n - 1))[self.is_on_surface(n - 1)])

    def local_gauge(self) -> IntArray:
        # Left out: the first vertex of a triangle, or the tree of the three edges at the first vertex of a tetrahedron.
        n = self.mesh.dim
        return np.flatnonzero(~reference.is_exact_bubble(n, n - 2, self.degree))[math.comb(n, n - 2) :]

    def _faces_of_fluxes(self, dofs: IntArray) -> IntArray:
        n = self.mesh.dim
        face_count = self.grid.counts[n - 1]
        each = max(1, reference.bubbles_per_face(n - 1, n - 2, self.degree))
        return np.where(dofs < face_count, dofs, (dofs - face_count) // each)

    def interpolate(self, k: int, field: Any, proxy: Proxy, count: int) -> Interpolant:
        local, remainder = self.interpolate_locally(k, field, proxy, count, is_closed=True)
        # Data that belong to cells are taken from both sides of a face. If they disagree, that is a divergence.
        return Interpolant(self.dofmap(k).average(local), remainder)

    def interpolate_locally(
        self, k: int, field: Any, proxy: Proxy, count: int, *, is_closed: bool = False
    ) -> tuple[FloatArray, Remainder]:
        """Each element's own DOFs of a field, which is called as a `CellField` is, and what they miss of it."""
        geometry, n = self.elements, self.mesh.dim
        dofmap = self.dofmap(k)
        rule = reference.interpolation(n, k, self.degree, count)
        inner_points, inner_weights = gauss_rule(n, count)

        # A source is imposed without its last block, which is its derivative, so the remainder includes that.
        is_dropped = reference.is_other_bubble(n, k, self.degree) & is_closed
        imposed = self.basis(k) * ~is_dropped[:, None, None]
        imposed_values = inner_points.evaluate(imposed, self.degree).reshape(len(imposed), -1)

        local = np.zeros(dofmap.dofs.shape)
        remainder = Remainder.zero(geometry.count, math.comb(n, k))

        # A constant on a straight element is a sum of Whitney's forms, so it has no bubbles and no remainder.
        constant_count = geometry.straight_count if field.cellwise else 0
        if constant_count:
            straight = slice(0, constant_count)
            centre = gauss_rule(n, 1)[0]
            patch = geometry.at(straight, centre)
            constants = pulled_back(field(patch.points, geometry.cells[straight]), patch, k, proxy)[:, :, 0]
            whitney = slice(math.comb(n + 1, k + 1))
            local[straight, whitney] = constants @ rule.weights[whitney].sum(axis=2).T

        for span in geometry.batches(len(rule.points.xi), geometry.count - constant_count):
            batch = slice(constant_count + span.start, constant_count + span.stop)
            patch = geometry.at(batch, rule.points)
            given = pulled_back(field(patch.points, geometry.cells[batch]), patch, k, proxy)
            local[batch] = rule(given)

            inside = given[:, :, -len(inner_weights) :]
            missed = inside - (local[batch] @ imposed_values).reshape(inside.shape)
            remainder.record(batch, missed, inner_weights)
        return local, remainder

    def _interpolate_trace(
        self, k: int, faces: IntArray, data: Sampler, proxy: Proxy, count: int
    ) -> tuple[IntArray, FloatArray]:
        geometry, n = self.elements, self.mesh.dim
        dofmap = self.dofmap(k)
        rule = reference.interpolation(n - 1, k, self.degree, count)
        values = np.zeros(dofmap.size)
        is_set = np.zeros(dofmap.size, bool)
        for facet, elements, conormal in geometry.facets_in(faces):
            points = Points(reference.embedded(n, facet, rule.points.xi))
            on_facet = reference.on_face(n, k, self.degree, facet)
            for batch in geometry.batches(len(points.xi), len(elements)):
                chosen = elements[batch]
                patch = geometry.at(chosen, points)
                vectors = boundary_vectors(data(patch.points), patch, conormal, geometry.orientation[chosen], proxy)
                trace = reference.restriction(n, k, facet) @ pulled_back(vectors, patch, k, proxy)

                dofs = dofmap.dofs[chosen][:, on_facet]
                values[dofs] = rule(trace) * dofmap.signs[chosen][:, on_facet]
                is_set[dofs] = True
        return np.flatnonzero(is_set), values[is_set]
