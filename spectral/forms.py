"""What the two families of high order share: piecewise polynomial forms on mapped copies of a reference cell."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cochain.cochains import Cochain, Proxy, check_matches
from cochain.fields.integration import check_stands_for, form_integrals
from cochain.fields.quadrature import MAX_DEGREE
from cochain.fields.values import BoundaryPart, CellField, FieldLike, Material, Sampler, trace_shapes
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble
from cochain.linalg.assembly.condensation import in_batches, symmetric
from cochain.spaces.base import FormSpace, Interpolant
from cochain.spaces.dofmap import DofMap
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray, Sparse, numbers, whole_number
from complexes.support.memory import check_memory
from spectral.geometry.elements import Elements, ReferencePoints
from spectral.geometry.piola import value_shape

_BYTES_PER_ENTRY = 28  # Of an element matrix, at the peak of assembly.
_OTHER_COMPLEX = "{name} is a cochain of another complex; give a field, or a cochain of space.complex"


class ElementMass(ABC):
    """The mass matrices of k-forms on some elements. Congruent elements may share one.

    Attributes
    ----------
    cells : (matrices,)
        A cell of the mesh that has each distinct matrix.
    kinds : (elements,) or None
        The matrix of each element. None means that each has its own.
    """

    cells: IntArray
    kinds: IntArray | None

    @abstractmethod
    def times(self, local: FloatArray) -> FloatArray:
        """Each element's matrix times its row of `local`, without forming the matrix."""

    @abstractmethod
    def matrices(self, span: slice) -> FloatArray:
        """``(matrices, DOFs, DOFs)``: a slice of the distinct matrices."""

    @abstractmethod
    def stiffness(self, span: slice, dofs: IntArray) -> FloatArray:
        """As `matrices`, for ``∫ da·Θdb`` between the local basis (k-1)-forms that `dofs` lists."""


class PolynomialSpace(FormSpace):
    """The forms of polynomial `degree` on some `elements`.

    Attributes
    ----------
    sub_cell_size
        What an interpolant misses has zero mean on sub-cells that are at most this part of an element's width.
    """

    sub_cell_size = 1.0

    def __init__(self, elements: Elements, degree: int) -> None:
        self.elements = elements
        self.degree = degree
        self.mesh = elements.mesh
        self.is_mapped = elements.is_mapped
        self.is_mirrored = elements.is_mirrored

    @abstractmethod
    def evaluate(self, k: int, local: NumberArray, points: ReferencePoints) -> NumberArray:
        """Turn ``(m, local DOFs)`` into the ``(m, components, q)`` values of a k-form on the reference cell."""

    @abstractmethod
    def element_mass(self, k: int, material: Material, proxy: Proxy) -> ElementMass:
        """The element matrices of ``∫ a·Θb`` for k-forms, on all elements."""

    @abstractmethod
    def local_d(self, k: int) -> FloatArray:
        """The matrix of d on the DOFs of one element."""

    @abstractmethod
    def is_on_surface(self, k: int) -> BoolArray:
        """Which DOFs of one element are shared with its neighbours."""

    @abstractmethod
    def local_outward(self) -> FloatArray:
        """For each flux DOF on the surface of the reference cell, +1 if it points out and -1 if in."""

    @abstractmethod
    def local_gauge(self) -> IntArray:
        """Basis (n-2)-forms whose derivatives are a basis of the divergence-free fluxes of one element."""

    @abstractmethod
    def interpolate(self, k: int, field: CellField, proxy: Proxy, count: int) -> Interpolant:
        """The DOFs of a field as a k-form, integrated with `count` Gauss points along each axis."""

    @abstractmethod
    def _interpolate_trace(
        self, k: int, faces: IntArray, data: Sampler, proxy: Proxy, count: int
    ) -> tuple[IntArray, FloatArray]:
        """As `trace`, for a field."""

    def outward_dofmap(self, k: int) -> DofMap:
        """The `dofmap` of fluxes or densities, with each element seen as if it were positively oriented."""
        dofmap = self.dofmap(k)
        if (self.elements.orientation > 0).all():
            return dofmap
        return DofMap(dofmap.dofs, dofmap.signs * self.elements.orientation[:, None], dofmap.size)

    def gauss_count(self, quadrature: int) -> int:
        """The points along each axis that integrate polynomials of this degree, and the space's own, exactly."""
        if whole_number(quadrature, "quadrature", 0) > max(2 * MAX_DEGREE, 2 * self.quadrature):
            raise Error(f"the degree of quadrature must be at most {2 * MAX_DEGREE}, not {quadrature}")
        return max(quadrature // 2 + 1, self.degree + 1)

    def holds(self, field: FieldLike) -> bool:
        """Whether this is a cochain of the space."""
        return isinstance(field, Cochain) and field.complex.has_same_cells(self.complex)

    def reduce(self, k: int, field: FieldLike, name: str, quadrature: int, proxy: Proxy = "circulation") -> Interpolant:
        mesh = self.mesh
        if self.holds(field):
            check_stands_for(field, self.complex, k, name, proxy)
            return Interpolant(numbers(field.values, name))

        # Of the mesh's cochains only one on the top cells defines a field: a constant density in each.
        if isinstance(field, Cochain):
            if k < mesh.dim:
                raise Error(_OTHER_COMPLEX.format(name=name))
            check_matches(field, mesh, k, name)
            volumes = self.reduce(k, 1, name, quadrature).values[: self.grid.counts[k]]
            field = numbers(field.values, name) / np.bincount(self.carrier(k), volumes)

        values = CellField(mesh, field, (value_shape(mesh.dim, k, mesh.space_dim),), name)
        if values.zero:
            return Interpolant(np.zeros(self.complex.counts[k]))
        return self.interpolate(k, values, proxy, self.gauss_count(quadrature))

    def trace(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[IntArray, FloatArray]:
        n = self.mesh.dim
        k = n - 1 if proxy == "flux" else 1
        if self.holds(part.field):
            is_in_part = np.isin(self.carrier(n - 1), part.faces)
            dofs = self.complex.closure(n - 1, np.flatnonzero(is_in_part))[k]
            return dofs, self.reduce(k, part.field, part.name, quadrature, proxy).values[dofs]
        if isinstance(part.field, Cochain):
            return self._spread(part, proxy, quadrature)

        data = Sampler(part.field, self.mesh.space_dim, trace_shapes(n, k, self.mesh.space_dim), part.name)
        return self._interpolate_trace(k, part.faces, data, proxy, self.gauss_count(quadrature))

    def _spread(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[IntArray, FloatArray]:
        """The `trace` of a cochain on the faces of the mesh, spread evenly over each."""
        mesh = self.mesh
        n = mesh.dim
        if proxy != "flux" and n > 2:
            raise Error(_OTHER_COMPLEX.format(name=part.name))
        outward_sign = mesh.boundary(n).sum(axis=1)
        totals = form_integrals(mesh, n - 1, part.field, part.name, proxy=proxy) * outward_sign

        # Scale the trace of the density 1 on each face. Only its leading DOFs are integrals, which add up to the area.
        dofs, unit = self.trace(BoundaryPart(part.faces, 1, part.name), proxy, quadrature)
        faces = self.carrier(n - 1)[self._faces_of_fluxes(dofs)]
        is_integral = dofs < self.grid.counts[n - 1]
        areas = np.bincount(faces, np.abs(unit) * is_integral)
        return dofs, numbers(totals, part.name)[faces] * unit / areas[faces]

    def _faces_of_fluxes(self, dofs: IntArray) -> IntArray:
        """The face of the grid that each of these flux DOFs lies on."""
        return dofs

    def mass(self, k: int, material: Material, proxy: Proxy = "circulation") -> Callable[[FloatArray], FloatArray]:
        dofmap = self.dofmap(k)
        mass = self.element_mass(k, material, proxy)
        return lambda values: dofmap.scatter_add(mass.times(dofmap.gather(values)))

    def mass_matrix(self, k: int, material: Material, proxy: Proxy) -> Sparse:
        """The `mass` operator, assembled."""
        dofmap = self.dofmap(k)
        entries = dofmap.dofs.shape[1] ** 2
        needed = _BYTES_PER_ENTRY * self.elements.count * entries
        check_memory(needed, f"an inner product of degree {self.degree}", "lower the degree")
        mass = self.element_mass(k, material, proxy)
        (stack,) = in_batches(lambda span: [symmetric(mass.matrices(span))], len(mass.cells), entries)
        block = Block(dofmap.dofs, ElementMatrices(stack, mass.kinds), self.elements.corners, dofmap.signs)
        matrix = assemble([block], np.arange(dofmap.size))[0]
        matrix.sum_duplicates()
        return matrix
