"""Piecewise polynomial fields: evaluated at points, measured against others, and sampled for drawing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cochain import Cochain, Field
from cochain.fields.values import CellField
from cochain.operators.musical import floats
from complexes import Error, Mesh
from complexes.support.arrays import Array, as_points, point_text, whole_number
from complexes.support.memory import check_memory
from complexes.support.threads import shares
from spectral.cubes.geometry import Patch
from spectral.cubes.locating import located
from spectral.cubes.tensor import Basis, gauss_grid
from spectral.geometry.piola import shapes, value_shape

if TYPE_CHECKING:
    from spectral.space import Space


def resolution_for(dim: int, degree: int) -> int:
    """Enough straight cells along each side of an element to show polynomials of this degree."""
    return max(4, 2 * degree) if dim < 3 else degree + 1


def norm_of(values: Array) -> float:
    """The root of the sum of squares, which may themselves be too large or small for a float."""
    unit = float(np.abs(values).max()) or 1.0
    return unit * float(np.sqrt(np.square(values / unit).sum()))


class Polynomial(Field):
    """A field of a `Space`. It is smooth inside each element, and is called on ``(m, dim)`` points.

    Attributes
    ----------
    space : Space
    cochain : Cochain
        Its integrals over the cells of ``space.complex``, which are also its coefficients.
    """

    def __init__(self, space: Space, cochain: Cochain, *, resolution: int | None = None) -> None:
        self.space, self.cochain, self._values = space, cochain, floats(cochain)
        self._geometry, self._shape = space._grid.geometry, value_shape(space.mesh.dim, cochain.degree)
        self._resolution = resolution or resolution_for(space.mesh.dim, space.degree)

    def _on(self, elements: slice | Array, axes: Sequence[Array], patch: Patch) -> Array:
        """``(m, c, q)``: the components in space, where the geometry is `patch`."""
        k = self.cochain.degree
        reference = Basis(self.space.degree, k, axes).values(self.space._grid.local(k, self._values, elements))
        return np.asarray(np.einsum("micq,miq->mcq", shapes(patch, k, self.cochain.proxy), reference))

    def _up_to_corners(self, elements: slice | Array, axes: Sequence[Array]) -> Array:
        """``(m * q, c)``. At a flat corner, where the field has no value, it is taken from just inside."""
        patch = self._geometry.at(elements, axes)
        middles = self._geometry.at(elements, [np.zeros(1)] * len(axes)).determinants
        flat = patch.determinants <= 1e-3 * middles
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self._on(elements, axes, patch)
        if flat.any():
            inside = [0.99 * x for x in axes]
            values = np.where(flat[:, None], self._on(elements, inside, self._geometry.at(elements, inside)), values)
        return values.swapaxes(1, 2).reshape(-1, values.shape[1])

    def __call__(self, points: Any, *, fill: float | None = None) -> Array:
        """The values at points: ``(m,)`` or ``(m, dim)``. A point outside the mesh is refused, or given `fill`."""
        points = as_points(points, self._geometry.dim)
        elements, xi = located(self._geometry, points)
        if fill is None and len(outside := np.flatnonzero(elements < 0)):
            raise Error(
                f"point {outside[0]}, {point_text(points[outside[0]])}, is outside the mesh ({len(outside)} of "
                f"{len(points)} are); pass fill=np.nan to allow that"
            )
        values = np.full((len(points), *(self._shape or (1,))), fill or 0, self._values.dtype)
        inside = np.flatnonzero(elements >= 0)
        for span in shares(len(inside), most=1 + 2**20 // (self.space.degree + 1) ** points.shape[1]):
            rows = inside[span]
            values[rows] = self._up_to_corners(elements[rows], list(xi[rows].T[:, :, None]))
        return values.reshape(len(points), *self._shape)

    def error(self, exact: Any) -> float:
        """The L2 norm of the difference from another field, which may be a dict by region tag."""
        geometry = self._geometry
        other = CellField(self.space.mesh, exact, (self._shape,), "the exact field", complete=True)
        (axes, weights), norms = gauss_grid(geometry.dim, self.space.degree + 4), []
        for span in geometry.batches(len(weights)):
            patch = geometry.at(span, axes)
            wanted = other(patch.points, geometry.cubes.cells[span]).reshape(*patch.determinants.shape, -1)
            gaps = np.abs(self._on(span, axes, patch) - wanted.swapaxes(1, 2))
            norms.append(norm_of(gaps * np.sqrt(patch.determinants * weights)[:, None]))
        return norm_of(np.array(norms))

    def norm(self) -> float:
        """The L2 norm."""
        return self.error(0)

    def sampled(self, resolution: int | None = None) -> tuple[Mesh, Array]:
        """A mesh with each element as a separate grid of `resolution` cells a side, and the values at its points.

        This is what `complexes.write` and `cochain.plot.field` draw.
        """
        geometry = self._geometry
        resolution = self._resolution if resolution is None else whole_number(resolution, "resolution", 1)
        count = (resolution + 1) ** geometry.dim
        check_memory(600 * count * geometry.count, f"sampling at resolution {resolution}", "lower the resolution")
        axes = [np.linspace(-1, 1, resolution + 1)] * geometry.dim
        values = np.concatenate([self._up_to_corners(span, axes) for span in geometry.batches(count)])
        return geometry.sampled(resolution), values.reshape(len(values), *self._shape)

    def __repr__(self) -> str:
        return f"Polynomial({self.cochain.degree}-form of degree {self.space.degree}, {len(self.cochain)} coefficients)"
