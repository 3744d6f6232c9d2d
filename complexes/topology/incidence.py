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

from complexes.support.arrays import Array, Sparse, frozen, whole_number
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.cell_vertices import edge_ends, find_cells, polygon_cycles, solid_vertices
from complexes.topology.matrices import modulo, sealed
from complexes.topology.ragged import Ragged, spans
from complexes.topology.tags import Named, Tag, checked_tag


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
    parents: tuple[Incidence, Sequence[Array]] | None = None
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
        self._boundaries = tuple(boundaries)
        self._counts = (int(vertex_count), *(int(b.shape[1]) for b in boundaries))
        self._regular = regular
        self._vertex_lists: dict[int, Array | Ragged] = {}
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
        vertex_lists: Mapping[int, Array | Ragged] | None = None,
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
        """That of a complex made of two."""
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
        """The number of k-cells, which is 0 past either end."""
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
        """The read-only int64 matrix of ∂ on k-chains, of shape ``(count(k - 1), count(k))``."""
        if 1 <= whole_number(k, "the degree") <= self.dim:
            return copy.copy(self._boundaries[k - 1])
        return sp.csr_array((self.count(k - 1), self.count(k)), dtype=np.int64)

    def coboundary(self, k: int) -> Sparse:
        """The read-only matrix of d on k-cochains: the transpose of ``boundary(k + 1)``."""
        return copy.copy(self._coboundary(whole_number(k, "the degree")))

    @topological
    def _coboundary(self, k: int) -> Sparse:
        return sealed(self.boundary(k + 1).T.tocsr())

    @property
    @topological
    def edges(self) -> Array:
        """``(count(1), 2)``: edge ``i`` runs from ``edges[i, 0]`` to ``edges[i, 1]``."""
        if 1 in self._vertex_lists:
            return frozen(np.asarray(self._vertex_lists[1]))
        ends = edge_ends(self.boundary(1))
        if len(ends) and ends.min() < 0:
            if self.counts[0] > 1 or ends.max() >= 0 or self.counts[0] == 0 or self._regular:
                edge = np.argmin(ends.min(axis=1))
                raise Error(f"the boundary of 1-cell {edge} does not show two ends, so they are not known")
            ends[:] = 0
        return frozen(ends)

    def _degree(self, k: int) -> int:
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
        """The vertices of each k-cell.

        The order shows the orientation of an edge, a polygon or a simplex. For other cells it is rising.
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

    def simplices(self, k: int) -> Array:
        """``(count(k), k + 1)``: the vertices of each k-simplex, in an order that shows its orientation."""
        rows = self.vertices(k)
        if len(rows.values) != (k + 1) * len(rows):
            cell = np.argmax(rows.sizes != k + 1)
            raise Error(f"{k}-cell {cell} has {rows.sizes[cell]} vertices, so it is no simplex; use vertices({k})")
        return rows.values.reshape(-1, k + 1)

    def find_cells(self, k: int, vertex_lists: Any) -> Array:
        """The k-cell that has each set of vertex numbers, or -1 where there is none."""
        return find_cells(self.vertices(k), Ragged.of(vertex_lists, "vertex lists"), self.counts[0])

    def _faces(self, k: int) -> Sparse:
        """A matrix with a row for each (k+1)-cell, and an entry for each k-cell that is known to lie in it."""
        if k == 0 and self.counts[0] == 1:
            return sp.csr_array(np.ones((self.count(1), 1), np.int64))
        return self._cancelled[k] if k in self._cancelled else self.coboundary(k)

    def closure(self, k: int, cells: Any) -> tuple[Array, ...]:
        """For each degree from 0 to `dim`, the cells that are among these k-cells or are faces of them."""
        levels = [np.empty(0, np.int64)] * (self.dim + 1)
        levels[k] = checked_tag("cells", (self._degree(k), cells), self.counts).cells
        for j in range(k - 1, -1, -1):
            faces, inside = self._faces(j), np.zeros(self.counts[j], bool)
            inside[faces.indices[spans(faces.indptr, levels[j + 1])[1]]] = True
            levels[j] = np.flatnonzero(inside)
        if self.counts[0] == 1 and len(levels[k]):
            levels[0] = np.zeros(1, np.int64)
        return tuple(levels)

    @topological
    def boundary_cells(self, k: int) -> Array:
        """The k-cells on the boundary: the faces that lie in just one top cell, and their own faces."""
        if self._degree(k) == self.dim:
            return frozen(np.empty(0, np.int64))
        if k < self.dim - 1:
            return frozen(self.closure(self.dim - 1, self.boundary_cells(self.dim - 1))[k])
        top = self.boundary(self.dim)
        single = np.flatnonzero(np.diff(top.indptr) == 1)
        return frozen(np.compress(np.abs(top.data[top.indptr[single]]) == 1, single))

    def with_tags(self, tags: Mapping[str, Any]) -> Self:
        """The same complex with these tags added: each a `Tag` or ``(dim, cells)``, or None to drop it."""
        merged = {**self._tags, **tags}
        tagged = copy.copy(self)
        tagged._tags = Named(
            "tag",
            {name: checked_tag(name, tag, self.counts) for name, tag in merged.items() if tag is not None},
        )
        return tagged

    def has_same_cells(self, other: Incidence) -> bool:
        """Whether one came from the other by changing tags, data or points, or they are equal but for tags and data."""
        return self._identity == other._identity or self._equals(other) or other._equals(self)

    def _equals(self, other: Any) -> bool:
        if type(other) is not type(self) or self._counts != other._counts or self._modulus != other._modulus:
            return False
        pairs = list(zip(self._boundaries, other._boundaries, strict=True))
        return (self._labels == other._labels or tuple(self._labels) == tuple(other._labels)) and all(
            np.array_equal(getattr(a, part), getattr(b, part))
            for a, b in pairs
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
