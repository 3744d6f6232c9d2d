"""Elements in space: images of one reference cell, which is a cube or a simplex.

Shapes are written with m for the elements, q for the points in each, and n for the dimension.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from complexes import ChainComplex, Error, Mesh
from complexes.geometry.pieces import minors, normal_of
from complexes.support.arrays import EPS, FloatArray, IntArray, frozen, point_text
from complexes.support.threads import shares

#: Points of the reference cell, in the form that the family evaluates fastest. Only the family looks inside.
ReferencePoints: TypeAlias = Any
Selection: TypeAlias = slice | IntArray

_POINTS_IN_A_BATCH = 2**15  # Few enough for the work on them to stay in the cache.
_FLAT_CORNER = 1e-3  # Coordinates of six digits can make a flat corner this reflex, relative to the largest Jacobian.


@dataclass(frozen=True, eq=False)
class Patch:
    """Mapped quadrature points: the element maps and their Jacobians, for m elements at q points each.

    Attributes
    ----------
    points : (m, q, space_dim)
    tangents : (m, q, n, space_dim), or (m, 1, n, space_dim) if the elements are affine
        The transposed Jacobian: row ``a`` is the derivative of the point along reference axis ``a``.
    upward : (m, 3)
        On a surface in space, a vector to the positive side of each element. Otherwise None.
    """

    points: FloatArray
    tangents: FloatArray
    upward: FloatArray | None = None

    @functools.cached_property
    def determinants(self) -> FloatArray:
        """``(m, q)`` or ``(m, 1)``. They are negative in an element whose `Elements.orientation` is."""
        if self.upward is None:
            return minors(self.tangents)[..., 0]
        sides = np.sign(np.einsum("mqi,mi->mq", self._areas, self.upward))
        return np.asarray(sides * np.linalg.norm(self._areas, axis=2))

    @functools.cached_property
    def _areas(self) -> FloatArray:
        """On a surface, the normal whose length is the area element."""
        return np.cross(self.tangents[:, :, 0], self.tangents[:, :, 1])

    def turned_right(self, vectors: FloatArray) -> FloatArray:
        """``(m, q, space_dim)`` tangent vectors in two dimensions, turned clockwise by 90°."""
        if self.upward is None:
            return normal_of(vectors)
        lengths = np.where(self.determinants == 0, 1, self.determinants)
        return np.cross(vectors, self._areas / lengths[:, :, None])

    def dx(self, weights: FloatArray) -> FloatArray:
        """``(m, q)``: the weights of a rule on the reference cell, as those of a rule on each element."""
        return np.asarray(np.abs(self.determinants) * weights)


@dataclass(frozen=True, eq=False)
class Side:
    """One facet of the reference cell with a quadrature rule, and some elements.

    Attributes
    ----------
    elements : (m,)
        Those in which this facet lies in one of the faces that were asked for.
    points, weights
        The rule on the facet.
    conormal : (n,)
        The outward normal, scaled so that ``weights @ (v @ conormal)`` is the flux of v.
    trace_constant
        A C for which ``‖w‖ on the facet ≤ C · diameter · ‖grad w‖``, for any w of zero mean in the cell and any
        constant metric.
    """

    elements: IntArray
    points: ReferencePoints
    weights: FloatArray
    conormal: FloatArray
    trace_constant: float


@dataclass(frozen=True, eq=False)
class SampledMapping:
    """A user's mapping as data: the images of each element's ``(count, nodes, n)`` interpolation nodes."""

    order: int
    nodes: FloatArray


class Elements(ABC):
    """The elements that the top cells of a mesh are, or are cut into. None folds.

    Attributes
    ----------
    family : "cubes" or "simplices"
    mesh, dim, count
    cells : (count,)
        The cell of the mesh that each lies in.
    corners : (count, dim)
        Coordinates for nested dissection. The elements of one cell share theirs, so that cuts go between cells.
    orientation : (count,)
        The sign of each Jacobian.
    is_curved, is_mapped, is_mirrored
        Whether the mesh has curved cells, a user's mapping bends it, and that mapping reverses orientation.
    centre : (dim,)
        Of the reference cell.
    chords : (chords, dim)
        The vectors between its vertices, of which the longest in any metric is its diameter.
    """

    family: str
    mesh: Mesh
    dim: int
    count: int
    cells: IntArray
    corners: FloatArray
    orientation: IntArray
    is_curved: bool
    is_mapped: bool
    is_mirrored: bool
    centre: FloatArray
    chords: FloatArray

    @abstractmethod
    def rule(self, count: int) -> tuple[ReferencePoints, FloatArray]:
        """Points and weights that are as exact as `count` Gauss points along each axis."""

    @abstractmethod
    def one_each(self, xi: FloatArray) -> ReferencePoints:
        """One point for each of m elements, from ``(m, dim)`` reference coordinates."""

    @abstractmethod
    def inward(self, points: ReferencePoints) -> ReferencePoints:
        """The points moved a little towards the centre."""

    @abstractmethod
    def lattice(self, resolution: int) -> tuple[ReferencePoints, ChainComplex]:
        """The reference cell cut into this many parts along each edge: the vertices, and the complex."""

    @abstractmethod
    def at(self, elements: Selection, points: ReferencePoints) -> Patch:
        """The geometry of these elements."""

    @abstractmethod
    def positions(self, elements: Selection, points: ReferencePoints) -> FloatArray:
        """The `Patch.points` alone."""

    @abstractmethod
    def sides(self, faces: IntArray, count: int) -> Iterator[Side]:
        """The facets that lie in these faces of the mesh, with a rule of `count` points along each axis."""

    @abstractmethod
    def clipped(self, xi: FloatArray) -> FloatArray:
        """Reference coordinates, brought back into the cell."""

    @abstractmethod
    def excess(self, xi: FloatArray) -> FloatArray:
        """``(m, facets)``: how far beyond each facet of the reference cell these coordinates lie."""

    @property
    @abstractmethod
    def neighbours(self) -> IntArray:
        """``(count, facets)``: the element across each, or -1."""

    @abstractmethod
    def nearby(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        """An element near each point; and the points, moved by whole periods if the mesh is periodic."""

    @abstractmethod
    def sampled_mapping(self) -> SampledMapping | None:
        """What gives the same elements in place of the mapping, if there is one."""

    def batches(self, points: int, count: int | None = None) -> list[slice]:
        """Slices of all elements, or of `count`, that are small enough for work at this many points of each."""
        return shares(self.count if count is None else count, points, most=1 + _POINTS_IN_A_BATCH // points)

    def _folded(self, cell: int, where: str) -> Error:
        if self.is_mapped:
            return Error(
                f"the mapping folds in cell {cell}: its Jacobian is not positive at {where}; bend the mesh less"
            )
        return Error(
            f"curved cell {cell} is inverted at {where}; move its midnodes, as Gmsh's Mesh.HighOrderOptimize does, or "
            "refine the mesh there"
        )

    def check(self, elements: Selection, patch: Patch, *, closed: bool = False) -> Patch:
        """Return the patch, or raise `Error` if an element folds at one of its points.

        `closed` says that the points include the element's outline. A flat corner, as at a hanging node, may then pass.
        """
        determinants = patch.determinants * self.orientation[elements, None]
        largest = np.abs(determinants).max(axis=1, keepdims=True, initial=0)
        least: FloatArray | float = 0.0
        if closed:
            # Round-off in the Jacobian grows with the distance from the origin, relative to the element's size.
            size = np.maximum(largest, 1e-300) ** (1 / self.dim)
            round_off = 256 * EPS * np.abs(patch.points[:, 0]).max(axis=1, keepdims=True) / size
            least = -(_FLAT_CORNER + round_off) * largest

        is_folded = (determinants <= least) | (largest == 0)
        if is_folded.any():
            row, point = np.argwhere(is_folded)[0]
            raise self._folded(self.cells[elements][row], point_text(patch.points[row, point]))
        return patch

    @functools.cached_property
    def _sampled(self) -> dict[tuple[int, bytes], Mesh]:
        return {}

    def sampled(self, resolution: int, elements: IntArray | None = None) -> Mesh:
        """Each element, or each of these, as its own `lattice`. ``cell_data["cell"]`` gives the cell of the mesh."""
        chosen = np.arange(self.count) if elements is None else elements
        key = resolution, chosen.tobytes()
        if key not in self._sampled:
            points, lattice = self.lattice(resolution)

            # Disjoint copies have block-diagonal boundary matrices. A negative element's top cells are reversed.
            copies = sp.eye_array(len(chosen), dtype=np.int64)
            boundaries = [sp.kron(copies, lattice.boundary(k), format="csr") for k in range(1, self.dim)]
            positive_copies = sp.diags_array(self.orientation[chosen].astype(np.int64), dtype=np.int64)
            boundaries.append(sp.kron(positive_copies, lattice.boundary(self.dim), format="csr"))

            vertices = self.positions(chosen, points).reshape(-1, self.mesh.space_dim)
            complex = ChainComplex._trusted(boundaries, len(vertices), regular=True)
            mesh = Mesh._placed(complex, frozen(vertices.copy()))
            self._sampled[key] = mesh.with_data(cell_data={"cell": np.repeat(self.cells[chosen], lattice.counts[-1])})
        return self._sampled[key]
