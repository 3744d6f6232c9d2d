"""The high-order de Rham sequence on a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain import Cochain, Metric
from cochain.cochains import PROXIES, Proxy, check_matches, require_cochain
from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble
from cochain.linalg.assembly.condensation import in_batches, symmetric
from cochain.metric.base import by_degree, read_only
from complexes import Error, Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Sparse
from complexes.support.errors import one_of
from complexes.support.memory import check_memory
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import Product, congruent
from spectral.cubes.reduction import Reduction
from spectral.cubes.tensor import Basis, gram
from spectral.fields import Polynomial
from spectral.polynomials import checked_degree


def spectral_mesh(mesh: Any) -> Mesh:
    """The mesh, which must fill a region of its space."""
    checked = require_mesh(mesh, "a spectral space")
    if checked.dim not in (1, 2, 3) or checked.dim != checked.space_dim or not checked.counts[-1]:
        raise Error(f"a spectral space needs a mesh that fills a region in 1D, 2D or 3D, not {mesh!r}")
    warn_unless_conforming(checked)
    return checked


class Space(Metric):
    """Piecewise polynomial k-forms for every k, whose coefficients are cochains of the GLL sub-grid.

    `cochain.d` is their exact derivative, and commutes with `reduce`. A space is a `cochain.Metric`, so Hodge
    theory works on it as it does on a mesh.

    Parameters
    ----------
    mesh
        In 1D, 2D or 3D. Unless all its cells are quadrilaterals or hexahedra, each is split into them.
        Second-order cells keep their curved shape.
    degree
        The degree N of the nodal polynomials.
    mapping
        A vector field ``f(x, y[, z])`` that bends the mesh. Sympy expressions are differentiated exactly, and a
        function to spectral accuracy. Every other field is a function of the bent coordinates.
    materials, proxy
        As for `cochain.Metric`.

    Attributes
    ----------
    mesh, degree
    complex : ChainComplex
        The sub-grid, with the tags of the mesh.

    Examples
    --------
    >>> import cochain, complexes
    >>> space = Space(complexes.grid((2, 2)), 3)
    >>> space.complex.counts
    (49, 84, 36)
    >>> gradient = space.reconstruct(cochain.d(space.reduce(0, lambda x, y: x**3 * y)))
    >>> gradient([[0.5, 0.25]]).round(12)
    array([[0.1875, 0.125 ]])
    """

    def __init__(
        self, mesh: Mesh, degree: int, *, mapping: Any = None, materials: Any = None, proxy: Proxy = "circulation"
    ) -> None:
        self._set_up(Geometry(spectral_mesh(mesh), mapping), checked_degree(degree), materials, proxy)

    def _set_up(self, geometry: Geometry, degree: int, materials: Any = None, proxy: Proxy = "circulation") -> None:
        self.mesh, self.degree, self._proxy = geometry.cubes.mesh, degree, one_of(proxy, PROXIES, "proxy")
        cells = geometry.count * (2 * degree + 1) ** geometry.dim
        check_memory(40 * geometry.dim * cells, f"a sub-grid of degree {degree}", "lower the degree")
        self._grid = Reduction(geometry, degree)
        self.complex = self._grid.complex
        self._materials, self._matrices = by_degree(self.mesh, materials, "materials"), {}

    @staticmethod
    def _on(geometry: Geometry, degree: int) -> Space:
        space = Space.__new__(Space)
        space._set_up(geometry, degree)
        return space

    def reduce(self, k: int, field: Any, *, quadrature: int | None = None) -> Cochain:
        """The k-cochain of a field on the sub-grid, as `cochain.integrate` gives it on a mesh.

        By default each element's integral is exact to degree ``max(4N, 2N + 10) - 1``, and each sub-cell's to
        about half that. `quadrature` sets another degree.
        """
        k, degree = self.complex._degree(k), self._grid.quadrature if quadrature is None else quadrature
        return Cochain(self.complex, k, self._grid.reduced(k, field, "the field", degree))

    def flux(self, field: Any, *, quadrature: int | None = None) -> Cochain:
        """The fluxes of a vector field through the faces of the sub-grid, as `cochain.flux` gives them."""
        k, degree = self.mesh.dim - 1, self._grid.quadrature if quadrature is None else quadrature
        return Cochain(self.complex, k, self._grid.reduced(k, field, "the field", degree, "flux"), proxy="flux")

    def reconstruct(self, c: Cochain) -> Polynomial:
        """The polynomial field whose integrals are a cochain of `complex`. It obeys ``c.proxy``."""
        check_matches(require_cochain(c, "reconstruct"), self.complex, c.degree, "the cochain")
        self.complex._degree(c.degree)
        return Polynomial(self, c)

    def inner_product(self, k: int, *, material: Any = None, proxy: Proxy | None = None) -> Sparse:
        """The sparse SPD matrix of ``∫ a·Θb`` for k-forms, by a Gauss rule with N + 3 points along each axis.

        `material` and `proxy` are the space's own unless they are given.
        """
        k = self.complex._degree(k)
        if material is None and proxy is None:
            if k not in self._matrices:
                self._matrices[k] = read_only(self.inner_product(k, material=self._materials.get(k, 1)))
            return self._matrices[k]
        geometry, places = self._grid.geometry, self._grid.places[k]
        check_memory(
            28 * places.size * places.shape[1], f"an inner product of degree {self.degree}", "lower the degree"
        )
        theta = Material(self.mesh, self._materials.get(k, 1) if material is None else material)
        stands_for = one_of(str(proxy or self._proxy), PROXIES, "proxy")
        product = Product(geometry, k, stands_for, theta, self.degree + 3, congruent(geometry, theta))
        basis = Basis(self.degree, k, product.axes)
        (stack,) = in_batches(
            lambda s: [symmetric(gram(product.weights[s], basis))], len(product.weights), basis.size**2
        )
        block = Block(places, ElementMatrices(stack, product.kinds), geometry.corners, self._grid.signs[k])
        matrix = assemble([block], np.arange(self.complex.counts[k]))[0]
        matrix.sum_duplicates()
        return matrix

    def __repr__(self) -> str:
        return f"Space(degree={self.degree}, {self._grid.geometry.count} elements, counts={self.complex.counts})"
