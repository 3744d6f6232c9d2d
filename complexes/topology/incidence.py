"""The data of a chain complex: its boundary matrices, tags and caches, and the cells that they describe.

Algorithms that `ChainComplex` itself calls, such as homology, take this base of it.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.support.arrays import IntArray, Sparse, frozen, whole_number
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.cell_vertices import edge_ends, find_cells, polygon_cycles, solid_vertices
from complexes.topology.matrices import modulo, sealed
from complexes.topology.ragged import Ragged, RowsLike, spans
from complexes.topology.tags import Named, Tag, TagLike, checked_tag


@dataclass(eq=False)
class Origin:
    """How an operation made a complex. The chain map is worked out only if it is asked for.

    Attributes
    ----------
    build
        Returns the complex at the other end of the map, and the matrices. It must survive pickling.
    incoming
        Whether the map leads to the result, rather than from it.
    parents
        For a subcomplex, the whole, and the number there of each cell.
    factors
        For a product, the identities of the factors.
    inputs
        The complexes that the operation was given. They tell whether a result with no points stands for a shape.
    is_relative
        Whether the result is its input modulo a subcomplex.
    """

    build: Callable[[], tuple[Incidence, Sequence[Sparse]]]
    incoming: bool
    parents: tuple[Incidence, Sequence[IntArray]] | None = None
    factors: tuple[bytes, bytes] | None = None
    inputs: tuple[Any, ...] = ()
    is_relative: bool = False

    @cached_property
    def built(self) -> tuple[Incidence, Sequence[Sparse]]:
        """The result of `build`, with read-only matrices."""
        other, matrices = self.build()
        return other, [sealed(m) for m in matrices]


class Incidence:
    """Which cells bound which, and with what signs."""

    #: Whether the cells stand for a geometry that is kept elsewhere, as that of a space of high order is, or was lost.
    _stands_for_shape = False
    _modulus: int | None = None

    def _set_up(self, boundaries: Sequence[Sparse], vertex_count: int, regular: bool) -> None:
        """Take over read-only boundary matrices, and start with no tags, labels or cached results."""
        self._boundaries = tuple(boundaries)
        self._counts = (int(vertex_count), *(int(b.shape[1]) for b in boundaries))
        self._regular = regular
        self._vertex_lists: dict[int, IntArray | Ragged] = {}
        self._labels: Sequence[Hashable] = range(vertex_count)
        self._tags: Named[Tag] = Named("tag")
        self._origin: Origin | None = None
        # For a degree k, the k-cells in each (k+1)-cell, where it is known that ∂ does not show them all.
        self._cancelled: Mapping[int, Sparse] = {}
        self._topological: dict[Any, Any] = {}
        self._identity = os.urandom(16)  # Unlike id(), it survives pickling.

    @classmethod
    def _trusted(
        cls,
        boundaries: Sequence[Any],
        vertex_count: int,
        *,
        regular: bool,
        vertex_lists: Mapping[int, IntArray | Ragged] | None = None,
        modulus: int | None = None,
    ) -> Self:
        """For builders: takes over the matrices and vertex lists, with no copy and no check."""
        K = cls.__new__(cls)
        K._set_up([modulo(b, modulus) for b in boundaries], vertex_count, regular)
        K._modulus = modulus
        K._vertex_lists.update(vertex_lists or {})
        return K

    @property
    def modulus(self) -> int | None:
        """The prime p if the coefficients are in Z/p, and None if they are integers."""
        return self._modulus

    def _coefficients(self, modulus: int | None) -> int | None:
        """The modulus to work in: the one asked for, which must not contradict the complex's own."""
        if modulus and self._modulus and modulus != self._modulus:
            raise Error(f"this complex has the modulus {self._modulus}, so it cannot be taken modulo {modulus}")
        return modulus or self._modulus

    def _shared_modulus(self, other: Incidence) -> int | None:
        """The modulus of a complex that is made from this one and `other`."""
        return self._coefficients(other.modulus)

    def _require_integers(self, purpose: str) -> None:
        if self._modulus:
            raise Error(f"{purpose} needs a complex over the integers, and this one has the modulus {self._modulus}")

    @property
    def dim(self) -> int:
        """The highest degree."""
        return len(self._boundaries)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of cells of each degree, from 0 to `dim`."""
        return self._counts

    def count(self, k: int) -> int:
        """Return the number of k-cells.

        Parameters
        ----------
        k : int
            The degree, which is the dimension of the cells.

        Returns
        -------
        int
            ``counts[k]``, or 0 if k is negative or above `dim`.

        Examples
        --------
        >>> import complexes
        >>> triangle = complexes.simplicial(["abc"])
        >>> triangle.count(1), triangle.count(3)
        (3, 0)
        """
        return self._counts[k] if 0 <= whole_number(k, "the degree") <= self.dim else 0

    @property
    def is_regular(self) -> bool:
        """Whether every closed cell is known to be a ball, as it is for simplices, polygons and polyhedra."""
        return self._regular

    @property
    @topological
    def is_simplicial(self) -> bool:
        """Whether the complex is regular and every cell is a simplex."""
        return self._regular and all(b.nnz == (k + 1) * b.shape[1] for k, b in enumerate(self._boundaries, 1))

    @property
    def labels(self) -> Sequence[Hashable]:
        """The label of each vertex. They are the numbers themselves unless a builder was given labels."""
        return self._labels

    @property
    def tags(self) -> Mapping[str, Tag]:
        """Named sets of cells."""
        return self._tags

    def boundary(self, k: int) -> Sparse:
        """Return the matrix of the boundary operator ∂ on k-chains.

        Parameters
        ----------
        k : int
            The degree. Outside 1 to `dim` the matrix is empty, and still has the right shape.

        Returns
        -------
        scipy.sparse.csr_array, shape (count(k - 1), count(k))
            Read-only, of int64. Column j holds the faces of k-cell j, each with the sign of its orientation there.

        Examples
        --------
        Each edge of a path is its head minus its tail:

        >>> import complexes
        >>> complexes.simplicial(["ab", "bc"]).boundary(1).toarray()
        array([[-1,  0],
               [ 1, -1],
               [ 0,  1]])
        """
        if 1 <= whole_number(k, "the degree") <= self.dim:
            return copy.copy(self._boundaries[k - 1])
        return sp.csr_array((self.count(k - 1), self.count(k)), dtype=np.int64)

    def coboundary(self, k: int) -> Sparse:
        """Return the matrix of the exterior derivative d on k-cochains. In 3D these are grad, curl and div.

        Parameters
        ----------
        k : int
            The degree of the cochains that it acts on.

        Returns
        -------
        scipy.sparse.csr_array, shape (count(k + 1), count(k))
            The transpose of ``boundary(k + 1)``, read-only.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial(["ab", "bc"]).coboundary(0) @ [0, 1, 4]
        array([1, 3])
        """
        return copy.copy(self._coboundary(whole_number(k, "the degree")))

    @topological
    def _coboundary(self, k: int) -> Sparse:
        return sealed(self.boundary(k + 1).T.tocsr())

    @property
    @topological
    def edges(self) -> IntArray:
        """``(count(1), 2)``: edge ``i`` runs from ``edges[i, 0]`` to ``edges[i, 1]``."""
        if 1 in self._vertex_lists:
            return frozen(np.asarray(self._vertex_lists[1]))
        ends = edge_ends(self.boundary(1))
        if len(ends) and ends.min() < 0:
            # A loop has no boundary, so its ends are known only if there is just one vertex.
            are_loops_on_one_vertex = self.counts[0] == 1 and ends.max() < 0 and not self._regular
            if not are_loops_on_one_vertex:
                edge = np.argmin(ends.min(axis=1))
                raise Error(f"the boundary of 1-cell {edge} does not show two ends, so they are not known")
            ends[:] = 0
        return frozen(ends)

    def _degree(self, k: int) -> int:
        """A user's degree, which must be one that the complex has."""
        if not 0 <= whole_number(k, "the degree") <= self.dim:
            raise Error(f"there are no cells of degree {k}: the degrees run from 0 to {self.dim}")
        return int(k)

    def _require_regular(self, purpose: str) -> None:
        self._require_integers(purpose)
        if not self._regular:
            raise Error(
                f"{purpose} needs a regular complex, in which every closed cell is a ball, and this one is not "
                "known to be: boundary matrices alone do not determine the shape of a cell. Build it from "
                "simplices, polygons or polyhedra, or pass regular=True to ChainComplex"
            )

    @topological
    def vertices(self, k: int) -> Ragged:
        """Return the vertices of each k-cell.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        Ragged
            A row of vertex numbers for each cell. The order shows the orientation of an edge, a polygon or a
            simplex. For other cells it is rising.

        Raises
        ------
        Error
            If k is out of range, or if it is above 1 and the complex is not regular.

        Examples
        --------
        >>> import complexes
        >>> complexes.polygonal([[0, 1, 2, 3], [1, 4, 2]]).vertices(2).tolist()
        [[0, 1, 2, 3], [1, 4, 2]]
        """
        known = self._vertex_lists.get(self._degree(k))
        if known is None and k > 1:
            self._require_regular("listing the vertices of cells")
        rows = self._derived_vertices(k) if known is None else Ragged.of(known)
        return Ragged(frozen(rows.offsets), frozen(rows.values))

    def _derived_vertices(self, k: int) -> Ragged:
        """What `vertices` returns where the builder left no list."""
        if k <= 1:
            return Ragged.of(self.edges if k == 1 else np.arange(self.counts[0])[:, None])
        if k == 2:
            return polygon_cycles(self.coboundary(1), self.edges, self.counts[0])
        return solid_vertices(self.coboundary(k - 1), self.vertices(k - 1), k, self.counts[0])

    def simplices(self, k: int) -> IntArray:
        """Return the vertices of each k-cell as one array, where all those cells are simplices.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        ndarray of int, shape (count(k), k + 1)
            The order of each row shows the orientation.

        Raises
        ------
        Error
            If a k-cell is no simplex. `vertices` takes any cell.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial([[0, 1, 2]]).simplices(1).tolist()
        [[0, 1], [0, 2], [1, 2]]
        """
        rows = self.vertices(k)
        if len(rows.values) != (k + 1) * len(rows):
            cell = np.argmax(rows.sizes != k + 1)
            raise Error(f"{k}-cell {cell} has {rows.sizes[cell]} vertices, so it is no simplex; use vertices({k})")
        return rows.values.reshape(-1, k + 1)

    def find_cells(self, k: int, vertex_lists: RowsLike) -> IntArray:
        """Look up k-cells by their vertices.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.
        vertex_lists : 2D array, list of lists, or Ragged
            A row of vertex numbers for each cell that is sought, in any order.

        Returns
        -------
        ndarray of int
            For each row, the first k-cell that has just those vertices, or -1 if there is none.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial([[0, 1], [1, 2]]).find_cells(1, [[2, 1], [0, 2]]).tolist()
        [1, -1]
        """
        return find_cells(self.vertices(k), Ragged.of(vertex_lists, "vertex lists"), self.counts[0])

    def _faces(self, k: int) -> Sparse:
        """A matrix with a row for each (k+1)-cell, and an entry for each k-cell that is known to lie in it."""
        if k == 0 and self.counts[0] == 1:
            return sp.csr_array(np.ones((self.count(1), 1), np.int64))
        return self._cancelled[k] if k in self._cancelled else self.coboundary(k)

    def closure(self, k: int, cells: ArrayLike) -> tuple[IntArray, ...]:
        """Return some k-cells together with all their faces: the smallest subcomplex that holds them.

        Parameters
        ----------
        k : int
            The degree of `cells`.
        cells : array of int, or mask
            The k-cells.

        Returns
        -------
        tuple of ndarray of int
            For each degree from 0 to `dim`, the cells of the closure in rising order.

        Raises
        ------
        Error
            If the degree or a cell is out of range.

        Examples
        --------
        >>> import complexes
        >>> [level.tolist() for level in complexes.simplicial([[0, 1, 2]]).closure(1, [2])]
        [[1, 2], [2], []]
        """
        levels: list[IntArray] = [np.empty(0, np.int64)] * (self.dim + 1)
        levels[k] = checked_tag("cells", (self._degree(k), cells), self.counts).cells
        for j in range(k - 1, -1, -1):
            faces = self._faces(j)
            _, entries = spans(faces.indptr, levels[j + 1])
            inside = np.zeros(self.counts[j], bool)
            inside[faces.indices[entries]] = True
            levels[j] = np.flatnonzero(inside)

        # A lone vertex lies in every cell, even in one that has no edges.
        if self.counts[0] == 1 and len(levels[k]):
            levels[0] = np.zeros(1, np.int64)
        return tuple(levels)

    @topological
    def boundary_cells(self, k: int) -> IntArray:
        """Return the k-cells on the boundary: the faces that lie in just one top cell, and their own faces.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`. No top cell is on the boundary.

        Returns
        -------
        ndarray of int
            Their numbers, in rising order.

        Raises
        ------
        Error
            If k is out of range.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid(4).boundary_cells(0).tolist()
        [0, 4]
        """
        if self._degree(k) == self.dim:
            return frozen(np.empty(0, np.int64))
        if k < self.dim - 1:
            return frozen(self.closure(self.dim - 1, self.boundary_cells(self.dim - 1))[k])

        # A face with one entry of ±2 is met twice by the same cell, so it is not on the boundary.
        top = self.boundary(self.dim)
        in_one_cell = np.flatnonzero(np.diff(top.indptr) == 1)
        coefficients = top.data[top.indptr[in_one_cell]]
        return frozen(np.compress(np.abs(coefficients) == 1, in_one_cell))

    def with_tags(self, tags: Mapping[str, TagLike | None]) -> Self:
        """Return the same complex with tags added, replaced or dropped.

        Parameters
        ----------
        tags : dict
            From a name to a `Tag`, to a pair ``(dim, cells)``, or to None to drop that tag.

        Returns
        -------
        ChainComplex
            It shares the matrices and caches, and its cochains mix with the original's.

        Raises
        ------
        Error
            If a name is no string, or a cell is out of range.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial(["abc"]).with_tags({"base": (1, [0])}).tags
        {'base': Tag(1 cells of dimension 1)}
        """
        merged = {**self._tags, **tags}
        tagged = copy.copy(self)
        tagged._tags = Named(
            "tag",
            {name: checked_tag(name, tag, self.counts) for name, tag in merged.items() if tag is not None},
        )
        return tagged

    def has_same_cells(self, other: Incidence) -> bool:
        """Tell whether two complexes count as the same, so that their chains and cochains mix.

        Parameters
        ----------
        other : ChainComplex or Mesh

        Returns
        -------
        bool
            True if one came from the other by changing tags, data or points, or if they are equal but for tags
            and data.

        Examples
        --------
        >>> import complexes
        >>> mesh = complexes.grid(2)
        >>> mesh.has_same_cells(mesh.with_points(2 * mesh.points)), mesh.has_same_cells(complexes.grid(3))
        (True, False)
        """
        return self._identity == other._identity or self._equals(other) or other._equals(self)

    def _equals(self, other: Any) -> bool:
        if type(other) is not type(self) or self._counts != other._counts or self._modulus != other._modulus:
            return False
        if self._labels != other._labels and tuple(self._labels) != tuple(other._labels):
            return False
        return all(
            np.array_equal(getattr(a, part), getattr(b, part))
            for a, b in zip(self._boundaries, other._boundaries, strict=True)
            for part in ("indptr", "indices", "data")
        )

    @property
    def euler_characteristic(self) -> int:
        """The alternating sum of `counts`."""
        return sum(self._counts[::2]) - sum(self._counts[1::2])

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_topological": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._boundaries = tuple(sealed(b) for b in self._boundaries)

    def __repr__(self) -> str:
        modulus = f", modulus={self._modulus}" if self._modulus else ""
        return f"{type(self).__name__}(dim={self.dim}, counts={self.counts}{modulus})"


def is_abstract(K: Incidence) -> bool:
    """Whether neither the complex nor anything that it was made from has a shape."""
    if hasattr(K, "primal"):  # The dual on which `cochain.star` puts its results.
        return is_abstract(K.primal)
    if hasattr(K, "points") or K._stands_for_shape:
        return False
    return K._origin is None or all(map(is_abstract, K._origin.inputs))
