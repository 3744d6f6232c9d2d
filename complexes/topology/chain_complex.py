"""A chain complex: integer matrices with ∂∂ = 0. Everything else in the library stands on it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import scipy.sparse as sp

from complexes.support.arrays import IntArray, MatrixLike, NumberArray, whole_number
from complexes.support.errors import Error
from complexes.topology import graphs
from complexes.topology.algebra.chain_maps import ChainMap
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import small_prime
from complexes.topology.cell_tables import complex_html
from complexes.topology.coherence import orientation, top_signs
from complexes.topology.homology.connectivity import components
from complexes.topology.homology.groups import HomologyGroup, betti, group
from complexes.topology.homology.manifolds import nonmanifold_cells
from complexes.topology.homology.reduction import MAX_CORE
from complexes.topology.incidence import Incidence
from complexes.topology.matrices import check_shapes, check_square_is_zero, integer_matrix, modulo
from complexes.topology.subsets import SubcomplexLike

if TYPE_CHECKING:
    import networkx as nx


class ChainComplex(Incidence):
    """A finite chain complex over the integers or Z/p, given by its boundary matrices.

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
    modulus
        A prime p below 2³¹, if ∂∂ = 0 only modulo p, as in a quantum code. Chains, cochains, homology and potentials
        are then all taken modulo p, and there is no inner product.

    Raises
    ------
    Error
        If the matrices are not of integers, if their shapes do not fit together, or if ∂∂ ≠ 0.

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
        boundaries: Iterable[MatrixLike],
        *,
        vertex_count: int | None = None,
        regular: bool = False,
        validate: bool = True,
        modulus: int | None = None,
    ) -> None:
        if sp.issparse(boundaries) or not isinstance(boundaries, Iterable):
            raise Error("give a list of boundary matrices, such as ChainComplex([b1, b2])")
        if modulus is not None:
            self._modulus = small_prime(modulus)
            if regular:
                raise Error("a complex with a modulus cannot be regular: leave one out; homology takes a modulus too")

        matrices = [modulo(integer_matrix(b, f"boundary {k}"), self._modulus) for k, b in enumerate(boundaries, 1)]
        rows = matrices[0].shape[0] if matrices else 0
        vertex_count = rows if vertex_count is None else whole_number(vertex_count, "vertex_count", 0)
        if matrices and vertex_count != rows:
            raise Error(f"vertex_count is {vertex_count}, but boundary 1 has {rows} rows")
        check_shapes(matrices)
        if validate:
            check_square_is_zero(matrices, self._modulus)

        self._set_up(matrices, vertex_count, regular)
        if regular and validate:
            self.vertices(min(self.dim, 2))  # This fails unless edges have two ends and 2-cells are polygons.

    def graph(self) -> nx.MultiGraph:
        """Return the vertices and edges as a networkx graph.

        Returns
        -------
        networkx.MultiGraph
            Its nodes are the vertex numbers, and an edge's key is its number.

        Raises
        ------
        Error
            If the boundary of a 1-cell does not show its two ends.

        Examples
        --------
        >>> import complexes
        >>> list(complexes.simplicial(["ab", "bc"]).graph().edges)
        [(0, 1, 0), (1, 2, 1)]
        """
        return graphs.graph(self)

    def dual_graph(self) -> nx.MultiGraph:
        """Return the top cells, joined across their faces, as a networkx graph.

        Returns
        -------
        networkx.MultiGraph
            Its nodes are the numbers of the top cells, and an edge's key is its face's number. Faces on the boundary
            lead to the node `complexes.EXTERIOR`, which is there if they are.

        Raises
        ------
        Error
            If a face lies in more than two top cells, or the dimension is 0.

        Examples
        --------
        >>> import complexes
        >>> sorted(complexes.grid(2).dual_graph().edges)
        [(0, -1, 0), (0, 1, 1), (1, -1, 2)]
        """
        return graphs.dual_graph(self)

    @property
    def chain_map(self) -> ChainMap:
        """The map that relates the result of an operation, such as `refine` or `subcomplex`, to its input."""
        if self._origin is None:
            raise Error("this complex has no chain map, because it is not the result of an operation on another")
        other, matrices = self._origin.built
        if self._origin.incoming:
            return ChainMap._trusted(other, self, matrices)
        return ChainMap._trusted(self, other, matrices)

    def components(self, k: int = 0) -> IntArray:
        """Return the connected component of each k-cell.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        ndarray of int, shape (count(k),)
            Components are numbered from 0, in the order of their lowest vertices.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial(["ab", "cd"]).components().tolist()
        [0, 0, 1, 1]
        """
        return components(self)[self._degree(k)]

    @property
    def is_orientable(self) -> bool:
        """Whether the top cells have an `orientation`. They have none if three of them share a face."""
        return top_signs(self)[1] is None

    def orientation(self) -> IntArray:
        """Return a sign for each top cell that makes neighbours agree, so that every shared face cancels in ∂.

        Returns
        -------
        ndarray of ±1, shape (count(dim),)
            The lowest cell of each connected component has +1.

        Raises
        ------
        Error
            If the complex is not orientable. `is_orientable` tells without raising.

        Examples
        --------
        Both triangles run along their shared edge from b to c, so one must be reversed:

        >>> import complexes
        >>> complexes.simplicial(["abc", "bcd"]).orientation().tolist()
        [1, -1]
        """
        return orientation(self)

    def nonmanifold_cells(self, k: int) -> IntArray:
        """Return the k-cells round which the complex is not a manifold, with or without boundary.

        Above dimension 3 the test is for a homology manifold.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        ndarray of int
            Their numbers, in rising order.

        Raises
        ------
        Error
            If the complex is not regular.

        Examples
        --------
        Two triangles that touch at a corner:

        >>> import complexes
        >>> complexes.simplicial([[0, 1, 2], [2, 3, 4]]).nonmanifold_cells(0).tolist()
        [2]
        """
        return nonmanifold_cells(self)[self._degree(k)]

    @property
    def is_manifold(self) -> bool:
        """Whether there are no `nonmanifold_cells` of any degree."""
        return not any(len(self.nonmanifold_cells(k)) for k in range(self.dim + 1))

    def betti(
        self, *, relative_to: SubcomplexLike = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> tuple[int, ...]:
        """Return the Betti numbers, which count the components, the independent loops, the cavities, and so on.

        Parameters
        ----------
        relative_to, modulus, max_core
            As for `homology`.

        Returns
        -------
        tuple of int
            The rank of `homology` in each degree from 0 to `dim`.

        Raises
        ------
        Error
            As `homology` does.

        Examples
        --------
        >>> import complexes
        >>> complexes.catalogue.torus().betti()
        (1, 2, 1)
        """
        return betti(self, relative_to, modulus, max_core)

    def homology(
        self, k: int, *, relative_to: SubcomplexLike = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> HomologyGroup[Chain]:
        """Return the homology group of degree k: the k-cycles modulo boundaries, computed exactly.

        Parameters
        ----------
        k
            The degree.
        relative_to
            A subcomplex whose cells count as zero: a tag's name, ``"boundary"``, a `Tag`, a list of those, or
            the result of `subcomplex`. The faces of the cells are included.
        modulus
            A prime p, for coefficients in Z/p. The default is the complex's own.
        max_core
            The most entries that a boundary matrix may have in the core, the small Morse complex that is left
            after elimination. It guards against a Smith normal form that would take hours.

        Returns
        -------
        HomologyGroup
            It has a ``rank``, ``torsion``, and ``generators`` that are chains.

        Raises
        ------
        Error
            If `relative_to` names no subcomplex, if the modulus is no prime, or if `max_core` is exceeded.

        Examples
        --------
        >>> import complexes
        >>> cylinder = complexes.grid((4, 4), periodic=[True, False])
        >>> print(cylinder.homology(1), cylinder.homology(2), cylinder.homology(2, relative_to="boundary"))
        Z 0 Z
        """
        return group(self, k, relative_to, modulus, max_core, dual=False)

    def cohomology(
        self, k: int, *, relative_to: SubcomplexLike = None, modulus: int | None = None, max_core: int = MAX_CORE
    ) -> HomologyGroup[NumberArray]:
        """Return the cohomology group of degree k: the closed k-cochains modulo exact ones.

        Parameters
        ----------
        k, relative_to, modulus, max_core
            As for `homology`.

        Returns
        -------
        HomologyGroup
            Each generator is an integer array ``g``, and ``cochain.Cochain(K, k, g)`` makes a cochain of it.

        Raises
        ------
        Error
            As `homology` does.

        Examples
        --------
        >>> import complexes
        >>> ring = complexes.catalogue.annulus()
        >>> ring.cohomology(1).generator(0) @ ring.homology(1).generator(0)
        1
        """
        return group(self, k, relative_to, modulus, max_core, dual=True)

    def _repr_html_(self) -> str:
        return complex_html(self)
