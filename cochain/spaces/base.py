"""What a family of elements must provide, so that solvers can be written once for all families."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cochain.cochains import Cochain, Proxy
from cochain.fields.values import BoundaryPart, FieldLike, Material
from cochain.metric.algebra import is_flux
from cochain.spaces.dofmap import DofMap
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse


@dataclass(frozen=True, eq=False)
class Remainder:
    """The part r of a field that its interpolant misses, in the reference components of each element.

    Attributes
    ----------
    sizes : (elements,)
        The L2 norm of r on the reference element.
    directions : (elements, components, components)
        ``∫ r rᵀ`` divided by the square of the size, which may itself be too large for a float.
    """

    sizes: FloatArray
    directions: FloatArray

    @staticmethod
    def zero(count: int, components: int) -> Remainder:
        """On `count` elements, to be filled in by `record`."""
        return Remainder(np.zeros(count), np.zeros((count, components, components)))

    def record(self, elements: slice, values: FloatArray, weights: FloatArray) -> None:
        """Set it on these elements, from ``(elements, components, q)`` values at the points of a rule."""
        unit = float(np.abs(values).max(initial=0)) or 1.0
        scaled = values * (np.sqrt(weights) / unit)
        moments = np.einsum("miq,mjq->mij", scaled, scaled)
        squares = np.einsum("mii->m", moments)
        self.sizes[elements] = unit * np.sqrt(squares)
        self.directions[elements] = moments / np.where(squares > 0, squares, 1)[:, None, None]


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The DOFs of a field, and what they miss of it. The remainder is None if it is zero or was not measured."""

    values: FloatArray
    remainder: Remainder | None = None


class FormSpace(ABC):
    """A discrete de Rham sequence on a mesh, whose derivative is an integer matrix.

    The leading DOFs of a k-form are its integrals over the k-cells of `grid`, so all topology is done there. A
    hierarchical basis has *bubbles* after them, in two blocks: ``d [w | a | b] = [incidence @ w | b | 0]``.

    Attributes
    ----------
    mesh
    grid
        The mesh or a subdivision of it. Its top cells are positively oriented in space.
    complex
        The complex of the cochains, with a k-cell for each DOF. It is the grid if there are no bubbles.
    quadrature
        The polynomial degree up to which data are integrated exactly, by default.
    is_mapped, is_mirrored
        Whether a mapping moves the mesh, and whether that reverses its orientation.
    """

    mesh: Mesh
    grid: ChainComplex
    complex: ChainComplex
    quadrature: int
    is_mapped = False
    is_mirrored = False

    @abstractmethod
    def dofmap(self, k: int) -> DofMap:
        """The DOFs of k-forms on each element."""

    @abstractmethod
    def carrier(self, k: int) -> IntArray:
        """For each k-cell of the grid, the k-cell of the mesh that it is part of, or -1."""

    @abstractmethod
    def subdivision(self, k: int) -> Sparse:
        """The matrix that turns a k-chain of the mesh into one of the grid."""

    @abstractmethod
    def sizes(self, k: int) -> FloatArray:
        """The measure of each k-cell of the grid, roughly."""

    @abstractmethod
    def reduce(self, k: int, field: FieldLike, name: str, quadrature: int, proxy: Proxy = "circulation") -> Interpolant:
        """Interpolate a field, or data that belong to the cells of the mesh. `name` is for errors."""

    @abstractmethod
    def trace(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[IntArray, FloatArray]:
        """The DOFs of circulations or of fluxes on a part of the boundary, and the values of its data there."""

    @abstractmethod
    def mass(self, k: int, material: Material, proxy: Proxy = "circulation") -> Callable[[FloatArray], FloatArray]:
        """The mass operator of k-forms: from the DOFs of a to ``∫ w·Θa`` for each basis form w."""

    def bubble_count(self, k: int) -> int:
        """The length of the last block of a k-form, which d copies."""
        return 0

    def exact_bubbles(self, k: int) -> slice:
        """Where the middle block of a k-form is."""
        return slice(self.grid.count(k), self.grid.count(k) + self.bubble_count(k - 1))

    def other_bubbles(self, k: int) -> slice:
        """Where the last block of a k-form is."""
        return slice(self.exact_bubbles(k).stop, None)

    def d(self, k: int, values: FloatArray) -> FloatArray:
        """The exterior derivative of a k-form."""
        on_grid = self.grid.boundary(k + 1).T @ values[: self.grid.count(k)]
        return np.concatenate([on_grid, values[self.other_bubbles(k)], np.zeros(self.bubble_count(k + 1))])

    def d_transposed(self, k: int, load: FloatArray) -> FloatArray:
        """From a load on the (k+1)-forms to one on the k-forms."""
        on_grid = self.grid.boundary(k + 1) @ load[: self.grid.count(k + 1)]
        return np.concatenate([on_grid, np.zeros(self.bubble_count(k - 1)), load[self.exact_bubbles(k + 1)]])

    def on_faces(self, by_face: NumberArray, elsewhere: float) -> NumberArray:
        """A value for each face of the mesh, copied to the faces of the grid that are part of it."""
        carrier = self.carrier(self.mesh.dim - 1)
        return np.where(carrier >= 0, by_face[carrier], elsewhere)

    def on_mesh(self, c: Cochain) -> Cochain:
        """The integrals of a form of this space over the cells of the mesh."""
        k = c.degree
        n = self.mesh.dim
        if not 0 <= k <= n:
            raise Error(f"there are no cells of degree {k}: the degrees run from 0 to {n}")
        values = self.subdivision(k).T @ c.values[: self.grid.count(k)]
        # A mirror reverses the cells, but an outward flux and a mass keep their signs.
        is_reversed = self.is_mirrored and (k == n or is_flux(n, k, c.proxy))
        return Cochain(self.mesh, k, -values if is_reversed else values, proxy=c.proxy)
