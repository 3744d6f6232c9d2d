"""Piecewise polynomial fields: evaluated at points, measured against others, and sampled for drawing."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cochain import Cochain, DiscreteField
from cochain.fields.values import CellField, Shape
from cochain.operators.musical import floats
from cochain.spaces.fields import norm_of
from complexes import Chain, ChainComplex, Error, Mesh
from complexes.support.arrays import IntArray, NumberArray, as_points, point_text, whole_number
from complexes.support.memory import check_memory
from complexes.support.threads import shares
from spectral.forms import PolynomialSpace
from spectral.geometry.elements import Patch, ReferencePoints, Selection
from spectral.geometry.locating import located
from spectral.geometry.piola import piola_map, value_shape

_FLAT_CORNER = 1e-3  # A Jacobian this much smaller than in the middle of its element marks a flat corner.
_SAME_PLACE = 1e-12  # Elements of two spaces are the same if their centres agree to this relative error.
_VALUES_IN_A_BATCH = 2**20  # Of basis functions, when each point has an element of its own.
_BYTES_PER_SAMPLE = 600  # For each point of a sampled mesh, with its cells.


class SpaceLike(Protocol):
    """What a field needs of `spectral.Space`."""

    mesh: Mesh
    complex: ChainComplex
    degree: int
    elements: str
    _forms: PolynomialSpace


def resolution_for(space: PolynomialSpace) -> int:
    """Enough straight cells along each side of an element to show its polynomials."""
    degree = space.degree
    if space.elements.family == "simplices":  # A mesh has several times more of them than of cubes.
        return max(2, 2 * degree if space.mesh.dim < 3 else degree)
    return max(4, 2 * degree) if space.mesh.dim < 3 else degree + 1


class Polynomial(DiscreteField):
    """A field of a `Space`. It is smooth inside each element, and does all that a `cochain.DiscreteField` does.

    Most come from `Space.reconstruct`, or are the ``u`` and ``v`` of a solution.

    Parameters
    ----------
    space : Space
    cochain : Cochain
        Its degrees of freedom, on ``space.complex``.
    resolution : int, optional
        The default of `sampled`.

    Attributes
    ----------
    space, cochain

    Examples
    --------
    >>> import complexes, spectral
    >>> space = spectral.Space(complexes.grid((2, 2)), 2)
    >>> f = space.reconstruct(space.reduce(0, lambda x, y: x * y))
    >>> round((3 * f).norm(), 12)
    1.0
    """

    __array_ufunc__ = None  # So that NumPy leaves `np.float64(2) * field` to our operators.

    def __init__(self, space: SpaceLike, cochain: Cochain, *, resolution: int | None = None) -> None:
        self.space = space
        self._cochain = cochain
        self._forms = space._forms
        self._geometry = space._forms.elements
        self._shown: IntArray = np.arange(self._geometry.count)  # The elements that are drawn and measured.
        self._resolution = resolution or resolution_for(space._forms)

    @property
    def cochain(self) -> Cochain:
        """Its degrees of freedom, on ``space.complex``."""
        return self._cochain

    @property
    def values(self) -> NumberArray:
        """The values of its `cochain`."""
        return self._cochain.values

    @property
    def _domain(self) -> tuple[Mesh, Shape]:
        mesh = self.space.mesh
        return mesh, value_shape(mesh.dim, mesh._degree(self._cochain.degree), mesh.space_dim)

    def _with_cochain(self, c: Cochain) -> Polynomial:
        return Polynomial(self.space, c, resolution=self._resolution)

    def _on_mesh(self) -> Cochain:
        if self._forms.is_mapped:
            raise Error("this field lives on the image of its mesh under a mapping, so it is no field of the mesh")
        return self._forms.on_mesh(self._cochain)

    def _partner(self, other: Polynomial) -> Cochain:
        """The cochain of a field that is to be added to this one, and so must have the same basis."""
        if not self._has_same_elements(other):
            raise Error("the two fields belong to different spaces; for the norm of their difference, use a.error(b)")
        return other.cochain

    def _has_same_elements(self, other: Polynomial) -> bool:
        mine = self._geometry
        theirs = other._geometry
        if mine is theirs:
            return True
        if mine.family != theirs.family or mine.count != theirs.count or self.space.degree != other.space.degree:
            return False

        centre, _ = mine.rule(1)
        my_centres = mine.positions(slice(None), centre)
        their_centres = theirs.positions(slice(None), centre)
        return np.allclose(my_centres, their_centres, rtol=_SAME_PLACE, atol=0)

    def __add__(self, other: Polynomial) -> Polynomial:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return self._with_cochain(self._cochain + self._partner(other))

    def __radd__(self, other: int) -> Polynomial:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # The start of `sum`.

    def __sub__(self, other: Polynomial) -> Polynomial:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return self._with_cochain(self._cochain - self._partner(other))

    def __mul__(self, factor: complex) -> Polynomial:
        return self._with_cochain(self._cochain * factor) if np.isscalar(factor) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Polynomial:
        return self._with_cochain(self._cochain / divisor) if np.isscalar(divisor) else NotImplemented

    def __neg__(self) -> Polynomial:
        return self._with_cochain(-self._cochain)

    def __abs__(self) -> NumberArray:
        return abs(self._cochain)

    def __matmul__(self, chain: Chain) -> Any:
        """The integral over a chain of the mesh, or of ``space.complex``."""
        if not isinstance(chain, Chain):
            return NotImplemented
        if chain.complex.has_same_cells(self._cochain.complex):
            return self._cochain @ chain
        return self._forms.on_mesh(self._cochain) @ chain

    def _on(self, elements: Selection, points: ReferencePoints, patch: Patch) -> NumberArray:
        """``(m, c, q)``: the components in space, where the geometry is `patch`."""
        c = self._cochain
        local = self._forms.dofmap(c.degree).gather(floats(c), elements)
        reference = self._forms.evaluate(c.degree, local, points)
        piola = piola_map(patch, c.degree, c.proxy)
        if piola.shape[3] == 1:  # Affine elements have one Piola map for all their points.
            return np.asarray(piola[..., 0].swapaxes(1, 2) @ reference)
        return np.asarray(np.einsum("micq,miq->mcq", piola, reference))

    def _up_to_corners(self, elements: Selection, points: ReferencePoints) -> NumberArray:
        """``(m * q, c)``. At a flat corner, where the field has no value, it is taken from just inside."""
        geometry = self._geometry
        patch = geometry.at(elements, points)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self._on(elements, points, patch)

        centre, _ = geometry.rule(1)
        is_flat = patch.determinants / geometry.at(elements, centre).determinants <= _FLAT_CORNER
        if is_flat.any():
            inside = geometry.inward(points)
            values_inside = self._on(elements, inside, geometry.at(elements, inside))
            values = np.where(is_flat[:, None], values_inside, values)
        return values.swapaxes(1, 2).reshape(-1, values.shape[1])

    def _values_at(self, points: ArrayLike, fill: float | None) -> NumberArray:
        geometry = self._geometry
        _, shape = self._domain
        points = as_points(points, geometry.mesh.space_dim)
        elements, xi = located(geometry, points)
        outside = np.flatnonzero(elements < 0)
        if fill is None and len(outside):
            raise Error(
                f"point {outside[0]}, {point_text(points[outside[0]])}, is outside the mesh ({len(outside)} of "
                f"{len(points)} are); pass fill=np.nan to allow that"
            )

        values = np.full((len(points), *(shape or (1,))), fill or 0, floats(self._cochain).dtype)
        inside = np.flatnonzero(elements >= 0)
        basis_size = (self.space.degree + 1) ** geometry.dim
        for span in shares(len(inside), most=1 + _VALUES_IN_A_BATCH // basis_size):
            rows = inside[span]
            values[rows] = self._up_to_corners(elements[rows], geometry.one_each(xi[rows]))
        return values.reshape(len(points), *shape)

    def _distance(self, other: CellField) -> float:
        geometry = self._geometry
        points, weights = geometry.rule(self.space.degree + 4)

        batch_norms = []
        for span in geometry.batches(len(weights), len(self._shown)):
            batch = self._shown[span]
            patch = geometry.at(batch, points)
            dx = patch.dx(weights)  # (elements, points)
            expected = other(patch.points, geometry.cells[batch]).reshape(*dx.shape, -1)
            gap = self._on(batch, points, patch) - expected.swapaxes(1, 2)  # (elements, dim, points)
            batch_norms.append(norm_of(np.abs(gap) * np.sqrt(dx)[:, None]))
        return norm_of(np.array(batch_norms))

    def sampled(self, resolution: int | None = None) -> tuple[Mesh, NumberArray]:
        """Return the field on a fine straight mesh. This is what `complexes.write` and `cochain.plot.field` draw.

        Parameters
        ----------
        resolution : int, optional
            The number of cells along each side of an element. The default suits the degree.

        Returns
        -------
        mesh : Mesh
            With each element as a separate grid, since the field may jump between them.
        values : array
            At its points.

        Raises
        ------
        Error
            If the resolution is below 1, or the mesh would not fit in memory.

        Examples
        --------
        >>> import complexes, spectral
        >>> space = spectral.Space(complexes.grid((2, 2)), 2)
        >>> mesh, values = space.reconstruct(space.flux((1, 0))).sampled(3)
        >>> mesh.counts[2], values.shape
        (36, (64, 2))
        """
        geometry = self._geometry
        shown = self._shown
        resolution = self._resolution if resolution is None else whole_number(resolution, "resolution", 1)
        points_in_each = (resolution + 1) ** geometry.dim
        needed = _BYTES_PER_SAMPLE * points_in_each * len(shown)
        check_memory(needed, f"sampling at resolution {resolution}", "lower the resolution")

        points, _ = geometry.lattice(resolution)
        batches = geometry.batches(points_in_each, len(shown))
        values = np.concatenate([self._up_to_corners(shown[span], points) for span in batches])
        _, shape = self._domain
        return geometry.sampled(resolution, shown), values.reshape(len(values), *shape)

    def __repr__(self) -> str:
        return f"Polynomial({self.cochain.degree}-form of degree {self.space.degree}, {len(self.cochain)} coefficients)"
