"""The high-order de Rham sequence on a mesh."""

from __future__ import annotations

import functools
import pickle
import weakref
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from cochain import Cochain, Metric
from cochain.cochains import PROXIES, Proxy, check_matches, require_cochain
from cochain.fields.values import FieldLike, Material
from cochain.metric.base import ByDegree, by_degree, derived, mass, read_only
from cochain.operators.surfaces import require_surface
from complexes import Error, Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Sparse, by_parts
from complexes.support.errors import one_of
from spectral.cubes.geometry import Geometry
from spectral.cubes.space import CubeSpace
from spectral.fields import Polynomial
from spectral.forms import PolynomialSpace
from spectral.geometry.elements import Elements
from spectral.polynomials import checked_degree
from spectral.simplices.geometry import Simplices
from spectral.simplices.reference import check_degree
from spectral.simplices.space import SimplexSpace

Family: TypeAlias = Literal["cubes", "simplices"]
FAMILIES = ("cubes", "simplices")


def spectral_mesh(mesh: object) -> Mesh:
    """The mesh, which must fill a region of its space, or be an oriented surface in 3D."""
    checked = require_mesh(mesh, "a spectral space")
    has_cells = checked.counts[-1] > 0
    is_surface = checked.dim == 2 and checked.space_dim == 3
    fills_space = checked.dim == checked.space_dim and checked.dim in (1, 2, 3)
    if not has_cells or not (is_surface or fills_space):
        raise Error(f"a spectral space needs a mesh that fills a region in 1D, 2D or 3D, or a surface, not {mesh!r}")

    if is_surface:
        require_surface(checked, "a spectral space", oriented=True)
    warn_unless_conforming(checked)
    return checked


def elements_of(mesh: Mesh, family: str, mapping: FieldLike, degree: int) -> Elements:
    """The mesh as cubes or as simplices, for fields of up to this degree."""
    if one_of(family, FAMILIES, "elements") == "cubes":
        if mesh.dim < mesh.space_dim:
            raise Error('a surface in space needs elements="simplices"')
        return Geometry(mesh, mapping)
    check_degree(mesh.dim, degree)
    return Simplices(mesh, mapping, degree)


def forms_on(geometry: Elements, degree: int) -> PolynomialSpace:
    """The forms of the family that the elements belong to."""
    if isinstance(geometry, Geometry):
        return CubeSpace(geometry, degree)
    assert isinstance(geometry, Simplices)
    return SimplexSpace(geometry, degree)


class Space(Metric):
    """Piecewise polynomial k-forms for every k, whose degrees of freedom are cochains of one complex.

    `cochain.d` is their exact derivative, and commutes with `reduce`. A space is a `cochain.Metric`, and is the
    default one of its cochains, so Hodge theory works on it as it does on a mesh.

    Parameters
    ----------
    mesh : Mesh
        In 1D, 2D or 3D; or, on simplices, an oriented surface in 3D. Curved cells of any order keep their shape.
    degree : int
        The polynomial degree N of the 0-forms.
    mapping : field, optional
        A vector field ``f(x, y[, z])`` that bends the mesh. Every other field is a function of the bent coordinates.
    materials : dict by form degree, optional
        The scalar or tensor field Θ in each inner product, as for `cochain.Metric`.
    proxy : "circulation" or "flux"
        Which vector a 1-form stands for in 2D. It matters only to a tensor material.
    elements : "cubes" or "simplices"
        ``"simplices"`` gives Lagrange, Nédélec, Raviart-Thomas and discontinuous elements, and cuts any other cells
        into triangles or tetrahedra. ``"cubes"`` gives mimetic spectral elements, and splits every cell at its
        midpoints unless all are quadrilaterals or hexahedra.

    Attributes
    ----------
    mesh, degree, elements
    complex : ChainComplex
        With a k-cell for each degree of freedom of a k-form, and the tags of the mesh. On cubes it is the sub-grid of
        the GLL points. On simplices its first cells are the simplices themselves.

    Raises
    ------
    Error
        If the mesh is neither a region nor an oriented surface, a cell or the mapping folds, or the family does not
        take this mesh or degree.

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
        self,
        mesh: Mesh,
        degree: int,
        *,
        mapping: FieldLike = None,
        materials: ByDegree = None,
        proxy: Proxy = "circulation",
        elements: Family = "cubes",
    ) -> None:
        degree = checked_degree(degree)
        geometry = elements_of(spectral_mesh(mesh), elements, mapping, degree)
        self._set_up(geometry, degree, materials, proxy)

    def _set_up(self, geometry: Elements, degree: int, materials: ByDegree, proxy: Proxy) -> None:
        self.mesh = geometry.mesh
        self.degree = degree
        self.elements = geometry.family
        self._proxy = one_of(proxy, PROXIES, "proxy")
        self._materials = by_degree(self.mesh, materials, "materials")
        self._matrices = {}
        self._forms = forms_on(geometry, degree)

        # A cochain knows only its complex, so the complex must lead back to the space, its default metric.
        self.complex = self._forms.complex
        self.complex.__dict__["_find_space"] = SpaceFinder(self)
        self.complex._stands_for_shape = True

    @staticmethod
    def _on(geometry: Elements, degree: int, materials: ByDegree = None, proxy: Proxy = "circulation") -> Space:
        """A space on elements that exist already, which several spaces can thus share."""
        space = Space.__new__(Space)
        space._set_up(geometry, degree, materials, proxy)
        return space

    def _interpolated(self, k: int, field: FieldLike, quadrature: int | None, proxy: Proxy) -> Cochain:
        if quadrature is None:
            quadrature = self._forms.quadrature
        interpolant = self._forms.reduce(k, field, "the field", quadrature, proxy)
        return Cochain(self.complex, k, interpolant.values, proxy=proxy)

    def reduce(self, k: int, field: FieldLike, *, quadrature: int | None = None) -> Cochain:
        """Return the degrees of freedom of a field: the de Rham map, as `cochain.integrate` is on a mesh.

        Parameters
        ----------
        k : int
            The form degree.
        field : constant, function ``f(x, y[, z])``, sympy expression, array by cell, or dict by region tag
            A scalar field if k is 0 or the dimension, and otherwise a vector field.
        quadrature : int, optional
            The polynomial degree up to which integrals over an element are exact. On cubes the default is
            ``max(4N, 2N + 10) - 1``. On simplices it is ``2N + 9`` on small meshes, and falls to ``2N + 1`` on large.

        Returns
        -------
        Cochain
            On `complex`.

        Raises
        ------
        Error
            If there are no k-forms, or the field has the wrong shape or is not finite.

        Examples
        --------
        >>> import complexes
        >>> space = Space(complexes.grid((2, 2)), 3)
        >>> float(space.reduce(2, lambda x, y: x * y).values.sum().round(12))
        0.25
        """
        return self._interpolated(self.complex._degree(k), field, quadrature, "circulation")

    def flux(self, field: FieldLike, *, quadrature: int | None = None) -> Cochain:
        """Return the degrees of freedom of a vector field as a flux, as `cochain.flux` gives them on a mesh.

        Parameters
        ----------
        field
            A vector field, in any form that `reduce` takes.
        quadrature : int, optional
            As for `reduce`.

        Returns
        -------
        Cochain
            On `complex`, of form degree n - 1. Its derivative is the divergence.

        Raises
        ------
        Error
            If the field has the wrong shape or is not finite.

        Examples
        --------
        >>> import cochain, complexes
        >>> b = Space(complexes.grid((2, 2)), 3).flux(lambda x, y: (x, y))
        >>> float(cochain.d(b).values.sum().round(12))
        2.0
        """
        return self._interpolated(self.mesh.dim - 1, field, quadrature, "flux")

    def reconstruct(self, c: Cochain) -> Polynomial:
        """Return the piecewise polynomial field that has these degrees of freedom.

        Parameters
        ----------
        c : Cochain
            On `complex`. In 2D its ``proxy`` says whether a 1-form holds circulations or fluxes.

        Returns
        -------
        Polynomial
            It can be called on points, measured, drawn and written.

        Raises
        ------
        Error
            If `c` is not a cochain of `complex`.

        Examples
        --------
        >>> import complexes
        >>> space = Space(complexes.grid((2, 2)), 2)
        >>> space.reconstruct(space.reduce(0, lambda x, y: x**2))([[0.3, 0.9]]).round(12)
        array([0.09])
        """
        check_matches(require_cochain(c, "reconstruct"), self.complex, c.degree, "the cochain")
        k = self.complex._degree(c.degree)
        return Polynomial(self, Cochain(self.complex, k, c.values, proxy=c.proxy))

    def inner_product(self, k: int, *, material: FieldLike = None, proxy: Proxy | None = None) -> Sparse:
        """Return the mass matrix of k-forms, the matrix of ``∫ a·Θb``.

        Parameters
        ----------
        k : int
            The form degree.
        material : field, optional
            Θ: a positive scalar or an SPD tensor. The default is the space's own.
        proxy : "circulation" or "flux", optional
            The default is the space's own.

        Returns
        -------
        sparse matrix
            Symmetric and positive definite. With both defaults it is cached, and read-only.

        Raises
        ------
        Error
            If there are no k-forms, the material is not positive, or the matrix would not fit in memory.

        Examples
        --------
        >>> import complexes
        >>> space = Space(complexes.grid((2, 2)), 2)
        >>> x = space.reduce(0, lambda x, y: x).values
        >>> float((x @ space.inner_product(0, material=3) @ x).round(12))
        1.0
        """
        k = self.complex._degree(k)
        if material is None and proxy is None:
            if k not in self._matrices:
                self._matrices[k] = read_only(self.inner_product(k, material=self._materials.get(k, 1)))
            return self._matrices[k]

        if material is None:
            material = self._materials.get(k, 1)
        theta = Material(self.mesh, material)
        return self._forms.mass_matrix(k, theta, one_of(proxy or self._proxy, PROXIES, "proxy"))

    def _mass_operator(self, k: int) -> Any:
        """`inner_product` for use with ``@``. At high degree the matrix is far larger than anything else."""
        from scipy.sparse.linalg import LinearOperator

        is_overridden = type(self).inner_product is not Space.inner_product
        if k in self._matrices or is_overridden:
            return mass(self, k)
        cache = derived(self)
        if ("operator", k) not in cache:
            apply = self._forms.mass(k, Material(self.mesh, self._materials.get(k, 1)), self._proxy)
            shape = (self.complex.counts[k],) * 2
            cache["operator", k] = LinearOperator(shape, functools.partial(by_parts, apply), dtype=float)
        return cache["operator", k]

    def __repr__(self) -> str:
        count = self._forms.elements.count
        return f"Space(degree={self.degree}, {count} {self.elements}, counts={self.complex.counts})"


class SpaceFinder:
    """Gives the cochains of ``space.complex`` their default metric, which is the space.

    A strong reference would close a cycle, and keep large arrays alive until the garbage collector ran. So if the
    space is gone, an equal one is made. Pickles of cochains name this class, and its state is plain data.
    """

    def __init__(self, space: Space) -> None:
        self._original: Callable[[], Space | None] = weakref.ref(space)
        self._geometry: Elements | None = space._forms.elements
        self._recipe: dict[str, Any] = {
            "mesh": space.mesh,
            "degree": space.degree,
            "elements": space.elements,
            "materials": space._materials,
            "proxy": space._proxy,
        }

    @functools.cached_property
    def _remade(self) -> Space:
        recipe = self._recipe
        if recipe["materials"] is None:
            raise Error("the materials of this cochain's space could not be pickled with it; pass metric=space")
        if self._geometry is None:
            return Space(**recipe)
        return Space._on(self._geometry, recipe["degree"], recipe["materials"], recipe["proxy"])

    def __call__(self) -> Space:
        return self._original() or self._remade

    def __getstate__(self) -> dict[str, Any]:
        recipe = dict(self._recipe)
        if self._geometry is not None:
            recipe["mapping"] = self._geometry.sampled_mapping()
        try:
            pickle.dumps(recipe["materials"])
        except (pickle.PicklingError, AttributeError, TypeError):  # A lambda, or a local function.
            recipe["materials"] = None
        return recipe

    def __setstate__(self, recipe: dict[str, Any]) -> None:
        self._original = lambda: None
        self._geometry = None
        self._recipe = recipe
