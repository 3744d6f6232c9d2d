"""A chain complex: integer matrices with ∂∂ = 0. Everything else in the library stands on it."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse, frozen, whole_number
from complexes.support.errors import Error
from complexes.support.tables import complex_html
from complexes.topology import graphs
from complexes.topology.caching import topological
from complexes.topology.cell_vertices import cell_vertices, edge_ends, find_cells
from complexes.topology.homology.reduction import MAX_CORE
from complexes.topology.matrices import check_shapes, check_square_is_zero, integer_matrix, sealed
from complexes.topology.ragged import Ragged, spans
from complexes.topology.tags import Named, Tag, checked_tag

if TYPE_CHECKING:
    import networkx as nx

    from complexes.topology.algebra.chain_maps import ChainMap, Origin
    from complexes.topology.algebra.chains import Chain
    from complexes.topology.homology.groups import HomologyGroup


class ChainComplex:
    """A finite chain complex over the integers, given by its boundary matrices.

    Parameters
    ----------
    boundaries
        ``[b1, b2, ...]``, dense or sparse. ``bk`` has a row for each (k-1)-cell and a column for each k-cell.
    vertex_count
        The number of 0-cells. It is needed only when there is no matrix.
    regular
        Your word that the matrices describe a regular cell complex, in which every closed cell is a ball.
        Matrices alone cannot tell, and whatever needs the shape of cells is refused without it.
    validate
        Check that ∂∂ = 0.

    Examples
    --------
    A triangle with its inside:

    >>> K = ChainComplex([[[-1, 0, 1], [1, -1, 0], [0, 1, -1]], [[1], [1], [1]]])
    >>> K.counts
    (3, 3, 1)
    >>> K.edges.tolist()
    [[0, 1], [1, 2], [2, 0]]
    """

    def __init__(
        self,
        boundaries: Iterable[Any],
        *,
        vertex_count: int | None = None,
        regular: bool = False,
        validate: bool = True,
    ) -> None:
        if sp.issparse(boundaries) or not isinstance(boundaries, Iterable):
            raise Error("give a list of boundary matrices, such as ChainComplex([b1, b2])")
        matrices = [integer_matrix(b, f"boundary {k}") for k, b in enumerate(boundaries, 1)]
        rows = matrices[0].shape[0] if matrices else 0
        vertex_count = rows if vertex_count is None else whole_number(vertex_count, "vertex_count", 0)
        if matrices and vertex_count != rows:
            raise Error(f"vertex_count is {vertex_count}, but boundary 1 has {rows} rows")
        check_shapes(matrices)
        if validate:
            check_square_is_zero(matrices)
        self._set_up(matrices, vertex_count, regular)
        if regular and validate:
            self.vertices(min(self.dim, 2))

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

    @staticmethod
    def _trusted(
        boundaries: Sequence[Any],
        vertex_count: int,
        *,
        regular: bool,
        vertex_lists: Mapping[int, Array | Ragged] | None = None,
    ) -> ChainComplex:
        """For builders: takes over the matrices and vertex lists, with no copy and no check."""
        K = ChainComplex.__new__(ChainComplex)
        K._set_up([sealed(b) for b in boundaries], vertex_count, regular)
        K._vertex_lists.update(vertex_lists or {})
        return K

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
        rows = cell_vertices(self, k) if known is None else Ragged.of(known)
        return Ragged(frozen(rows.offsets), frozen(rows.values))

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

    def has_same_cells(self, other: ChainComplex) -> bool:
        """Whether one came from the other by changing tags, data or points, or they are equal but for tags and data."""
        return self._identity == other._identity or self._equals(other)

    def _equals(self, other: Any) -> bool:
        if type(other) is not type(self) or self._counts != other._counts:
            return False
        pairs = list(zip(self._boundaries, other._boundaries, strict=True))
        return (self._labels == other._labels or tuple(self._labels) == tuple(other._labels)) and all(
            np.array_equal(getattr(a, part), getattr(b, part))
            for a, b in pairs
            for part in ("indptr", "indices", "data")
        )

    def graph(self) -> nx.MultiGraph:
        """The vertices and edges as a networkx multigraph, in which an edge's key is its number."""
        return graphs.graph(self)

    def dual_graph(self) -> nx.MultiGraph:
        """The top cells, joined across faces, as a multigraph in which an edge's key is its face's number.

        Faces on the boundary lead to the node `complexes.EXTERIOR`, which is there if they are.
        """
        return graphs.dual_graph(self)

    @property
    def chain_map(self) -> ChainMap:
        """The map that relates the result of an operation, such as `refine` or `subcomplex`, to its input."""
        if self._origin is None:
            raise Error("this complex has no chain map, because it is not the result of an operation on another")
        return self._origin.chain_map(self)

    @property
    def euler_characteristic(self) -> int:
        """The alternating sum of `counts`."""
        return sum(self._counts[::2]) - sum(self._counts[1::2])

    def components(self, k: int = 0) -> Array:
        """``(count(k),)``: the connected component of each k-cell, numbered from 0 in order of lowest vertex."""
        from complexes.topology.homology.connectivity import components

        return components(self)[self._degree(k)]

    @property
    def is_orientable(self) -> bool:
        """Whether the top cells have an `orientation`. They have none if three of them share a face."""
        from complexes.topology.orientation import top_signs

        return top_signs(self)[1] is None

    def orientation(self) -> Array:
        """A sign for each top cell that makes neighbours agree. The lowest cell of each piece has +1."""
        from complexes.topology.orientation import top_signs

        signs, fault = top_signs(self)
        if fault:
            raise Error(f"the complex is not orientable: {fault}")
        return signs

    def nonmanifold_cells(self, k: int) -> Array:
        """The k-cells round which a regular complex is not a manifold, with or without boundary.

        Above dimension 3 the test is for a homology manifold.
        """
        from complexes.topology.homology.manifolds import nonmanifold_cells

        return nonmanifold_cells(self)[self._degree(k)]

    @property
    def is_manifold(self) -> bool:
        """Whether there are no `nonmanifold_cells` of any degree."""
        return not any(len(self.nonmanifold_cells(k)) for k in range(self.dim + 1))

    def betti(
        self, *, relative_to: Any = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> tuple[int, ...]:
        """The rank of `homology` in each degree from 0 to `dim`."""
        from complexes.topology.homology.groups import betti

        return betti(self, relative_to, modulus, max_core)

    def homology(
        self, k: int, *, relative_to: Any = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> HomologyGroup[Chain]:
        """The k-cycles modulo boundaries, computed exactly: its ``rank``, ``torsion`` and ``generators``.

        Parameters
        ----------
        k
            The degree.
        relative_to
            A subcomplex whose cells count as zero: a tag's name, ``"boundary"``, a `Tag`, a list of those, or
            the result of `subcomplex`. The faces of the cells are included.
        modulus
            A prime p, for coefficients in Z/p.
        max_core
            Refuse if a boundary matrix still has more entries than this after elimination.

        Examples
        --------
        >>> import complexes
        >>> cylinder = complexes.grid((4, 4), periodic=[True, False])
        >>> print(cylinder.homology(1), cylinder.homology(2), cylinder.homology(2, relative_to="boundary"))
        Z 0 Z
        """
        from complexes.topology.homology.groups import group

        return group(self, k, relative_to, modulus, max_core, dual=False)

    def cohomology(
        self, k: int, *, relative_to: Any = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> HomologyGroup[Array]:
        """The closed k-cochains modulo exact ones. The arguments are those of `homology`.

        Each generator is an integer array ``g``, and ``cochain.Cochain(K, k, g)`` makes a cochain of it.
        """
        from complexes.topology.homology.groups import group

        return group(self, k, relative_to, modulus, max_core, dual=True)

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
        return f"{type(self).__name__}(dim={self.dim}, counts={self.counts})"

    def _repr_html_(self) -> str:
        return complex_html(self)
