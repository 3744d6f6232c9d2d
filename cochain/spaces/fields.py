"""What the fields of every family of elements can do."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import Cochain
from cochain.fields.values import CellField, Field, FieldLike, Shape
from complexes import Mesh
from complexes.support.arrays import FloatArray, NumberArray, numbers


def norm_of(values: NumberArray) -> float:
    """The root of the sum of squares, which may themselves be too large or small for a float."""
    unit = float(np.abs(values).max(initial=0)) or 1.0
    return unit * float(np.sqrt(np.square(values / unit).sum()))


def is_single_point(points: ArrayLike, dim: int) -> bool:
    """Whether these are the coordinates of one point, and not a list of points. In 1D only a bare number is."""
    shape = numbers(points, "points").shape
    return shape == ((dim,) if dim > 1 else ())


class DiscreteField(Field):
    """A form of a discrete space, as a field. The ``u`` and ``v`` of both div-curl solvers are such.

    Fields of one space add and subtract, and they multiply and divide by numbers. ``field @ chain`` integrates one
    over a chain of the mesh. `cochain.d`, `cochain.norm` and `cochain.inner` take it as they take a cochain.

    Attributes
    ----------
    cochain : Cochain
        Its degrees of freedom.
    space
        The space that gives them their meaning. Its ``mesh`` is the one that the field lives on.

    Examples
    --------
    >>> import cochain, complexes
    >>> u = cochain.div_curl(complexes.grid((2, 2)), normal=(3, 4)).u
    >>> round((2 * u).norm(), 12)
    10.0
    """

    @property
    @abstractmethod
    def cochain(self) -> Cochain:
        """Its degrees of freedom."""

    @abstractmethod
    def _with_cochain(self, c: Cochain) -> DiscreteField:
        """The field of another cochain of the same space, of any degree."""

    @abstractmethod
    def _on_mesh(self) -> Cochain:
        """Its integrals over the cells of the mesh, for use with the geometry of the mesh."""

    @abstractmethod
    def _values_at(self, points: ArrayLike, fill: float | None) -> NumberArray:
        """At ``(m, dim)`` points."""

    @abstractmethod
    def _distance(self, other: CellField) -> float:
        """The L2 norm of the difference."""

    @property
    @abstractmethod
    def _domain(self) -> tuple[Mesh, Shape]:
        """The mesh, and the shape of a value."""

    def __call__(self, points: ArrayLike, *, fill: float | None = None) -> NumberArray:
        """Return the values at points.

        Parameters
        ----------
        points : (m, dim), or (dim,) for a single point
        fill
            The value at a point outside the mesh. By default such a point raises `complexes.Error`.

        Returns
        -------
        array
            A scalar or a vector for each point, or just one for a single point.

        Examples
        --------
        >>> import cochain, complexes
        >>> u = cochain.div_curl(complexes.grid((2, 2)), normal=(3, 4)).u
        >>> u((0.3, 0.6)).round(12)
        array([3., 4.])
        """
        if is_single_point(points, self._domain[0].space_dim):
            return np.asarray(self._values_at(np.reshape(points, (1, -1)), fill)[0])
        return self._values_at(points, fill)

    def error(self, exact: FieldLike) -> float:
        """Return the L2 norm of the difference from another field.

        Parameters
        ----------
        exact : constant, function ``f(x, y[, z])``, sympy expression, discrete field, or dict by region tag
            The field to compare with. A dict must cover every cell.

        Returns
        -------
        float
            ``sqrt(∫ |self - exact|²)``, not divided by the norm of `exact`.

        Examples
        --------
        >>> import cochain, complexes
        >>> u = cochain.div_curl(complexes.grid((2, 2)), normal=(3, 4)).u
        >>> round(u.error((3, 0)), 12)
        4.0
        """
        mesh, shape = self._domain
        if isinstance(exact, DiscreteField):
            exact = _by_values(exact)
        return self._distance(CellField(mesh, exact, (shape,), "the exact field", complete=True))

    def norm(self) -> float:
        """Return the L2 norm.

        Returns
        -------
        float
            ``sqrt(∫ |self|²)``, with no material in it.

        Examples
        --------
        >>> import cochain, complexes
        >>> round(cochain.div_curl(complexes.grid((2, 2)), normal=(3, 4)).u.norm(), 12)
        5.0
        """
        return self.error(0)


def _by_values(field: DiscreteField) -> FieldLike:
    """The field as a plain function, so that one that is also a cochain is not taken for data on cells."""

    def values(*coordinates: FloatArray) -> NumberArray:
        return field(np.column_stack(coordinates)).T

    return values
