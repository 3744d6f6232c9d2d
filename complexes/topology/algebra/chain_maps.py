"""Chain maps: integer matrices that commute with ∂. Every operation on a complex leaves one behind."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import MatrixLike, NumberArray, Sparse, whole_number
from complexes.support.errors import Error
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import apply_exactly, largest
from complexes.topology.algebra.vertex_maps import vertex_map_matrices
from complexes.topology.incidence import Incidence
from complexes.topology.incidence import Origin as Origin  # Older pickles look for it here.
from complexes.topology.matrices import integer_matrix, product_modulo, sealed, selection


class _CochainLike(Protocol):
    @property
    def complex(self) -> Incidence: ...
    @property
    def degree(self) -> int: ...
    @property
    def values(self) -> NumberArray: ...
    @property
    def proxy(self) -> Any: ...


C = TypeVar("C", bound=_CochainLike)


def _product(a: Sparse, b: Sparse, modulus: int | None) -> Sparse:
    """The exact product of two integer matrices, modulo a prime if there is one."""
    if modulus:
        return product_modulo(a, b, modulus)
    if largest(a.data) * largest(b.data) * int(np.diff(a.indptr).max(initial=0)) >= 2**62:
        raise Error("the entries of the chain map are too large: their products do not fit in 64 bits")
    return a @ b


class ChainMap:
    """A map f of the chains of `source` to those of `target`, with ∂f = f∂.

    ``f(chain)`` pushes a chain forward, ``f.pullback(c)`` pulls a cochain back, and ``g @ f`` is f then g.
    The result of an operation has one as its ``chain_map``.

    Parameters
    ----------
    source, target
        Complexes or meshes.
    matrices
        For each degree from 0, a matrix with a row per cell of the target and a column per cell of the source.

    Raises
    ------
    Error
        If a matrix has the wrong shape, or if ∂f ≠ f∂.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.ChainComplex([[[0]]])
    >>> twice = ChainMap(circle, circle, [[[1]], [[2]]])
    >>> (twice @ twice)(complexes.Chain(circle, 1, 1))
    Chain(degree=1, {0: 4})
    """

    def __init__(self, source: Incidence, target: Incidence, matrices: Iterable[MatrixLike]) -> None:
        if not isinstance(source, Incidence) or not isinstance(target, Incidence):
            raise Error("the source and the target of a chain map must be complexes")
        p = source._shared_modulus(target)
        if p != target.modulus:
            raise Error(f"the source has the modulus {p}, so the target must have it too")

        self._source = source
        self._target = target
        self._matrices: Sequence[Sparse] = [integer_matrix(m, f"matrix {k}") for k, m in enumerate(matrices)]
        for k, matrix in enumerate(self._matrices):
            shape = (target.count(k), source.count(k))
            if matrix.shape != shape:
                raise Error(f"matrix {k} of the chain map must have shape {shape}, not {matrix.shape}")

        for k in range(1, source.dim + 1):
            boundary_of_image = _product(target.boundary(k), self.matrix(k), p)
            image_of_boundary = _product(self.matrix(k - 1), source.boundary(k), p)
            _, cells = (boundary_of_image - image_of_boundary).nonzero()
            if len(cells):
                raise Error(f"this is no chain map: ∂f ≠ f∂ on {k}-cell {cells.min()} of the source")

    @staticmethod
    def from_vertices(source: Incidence, target: Incidence, mapping: Any) -> ChainMap:
        """The chain map that takes each cell to the cell on the images of its vertices, or to 0 if that is flatter.

        Parameters
        ----------
        source, target
            Regular complexes or meshes.
        mapping
            From labels to labels: a dict, a function, or a list in the order of ``source.labels``.

        Returns
        -------
        ChainMap

        Raises
        ------
        Error
            If the images of a cell's vertices are not the vertices of a cell.

        Examples
        --------
        A hexagon goes twice round a triangle:

        >>> import complexes
        >>> hexagon, triangle = (complexes.grid(n, periodic=True) for n in (6, 3))
        >>> abs(ChainMap.from_vertices(hexagon, triangle, lambda v: v % 3).on_homology(1))
        array([[2]])
        """
        if not isinstance(source, Incidence) or not isinstance(target, Incidence):
            raise Error("the source and the target of a chain map must be complexes")
        return ChainMap(source, target, vertex_map_matrices(source, target, mapping))

    @staticmethod
    def _trusted(source: Incidence, target: Incidence, matrices: Sequence[Sparse]) -> ChainMap:
        f = ChainMap.__new__(ChainMap)
        f._source = source
        f._target = target
        f._matrices = matrices
        return f

    @property
    def source(self) -> Any:
        """The complex or mesh that chains come from."""
        return self._source

    @property
    def target(self) -> Any:
        """The complex or mesh that chains go to."""
        return self._target

    def matrix(self, k: int) -> Sparse:
        """Return the matrix of the map on k-chains.

        Parameters
        ----------
        k : int
            The degree.

        Returns
        -------
        scipy.sparse.csr_array, shape (target.count(k), source.count(k))
            Read-only, of int64. Its transpose pulls cochains back.

        Examples
        --------
        Refinement takes an edge to the sum of its halves:

        >>> import complexes
        >>> complexes.refine(complexes.grid(1)).chain_map.matrix(1).toarray().tolist()
        [[1], [1]]
        """
        if 0 <= whole_number(k, "the degree") < len(self._matrices):
            return sealed(self._matrices[k])
        return sp.csr_array((self._target.count(k), self._source.count(k)), dtype=np.int64)

    def __call__(self, chain: Chain) -> Chain:
        if not isinstance(chain, Chain) or not chain.complex.has_same_cells(self._source):
            raise Error(f"the map takes a Chain on its source, {self._source!r}; for a cochain, use pullback")
        return Chain(self._target, chain.degree, apply_exactly(self.matrix(chain.degree), chain.values))

    def pullback(self, c: C) -> C:
        """Pull a cochain back from the target to the source.

        Parameters
        ----------
        c : cochain.Cochain
            A cochain on the target.

        Returns
        -------
        cochain.Cochain
            The cochain on the source whose value on each chain is that of `c` on the chain's image.

        Raises
        ------
        Error
            If `c` is no cochain on the target.

        Examples
        --------
        The integral over an edge is the sum of those over its halves:

        >>> import cochain, complexes
        >>> fine = complexes.refine(complexes.grid(1))
        >>> fine.chain_map.pullback(cochain.Cochain(fine, 1, [2, 3])).values.tolist()
        [5]
        """
        if not hasattr(c, "proxy") or not c.complex.has_same_cells(self._target):
            raise Error(f"pullback takes a Cochain on the map's target, {self._target!r}")
        make: Callable[..., C] = type(c)
        return make(self._source, c.degree, apply_exactly(self.matrix(c.degree).T, c.values), proxy=c.proxy)

    def on_homology(self, k: int, *, modulus: int | None = None) -> NumberArray:
        """Return the matrix of the induced map from ``source.homology(k)`` to ``target.homology(k)``.

        Parameters
        ----------
        k : int
            The degree.
        modulus : int, optional
            A prime p, to take both groups over Z/p.

        Returns
        -------
        ndarray of int
            Column j is the class of the image of the source's generator j, in the target's generators. Torsion is
            included: the row of a generator of order n is taken modulo n.

        Examples
        --------
        >>> import complexes
        >>> circle = complexes.ChainComplex([[[0]]])
        >>> ChainMap(circle, circle, [[[1]], [[3]]]).on_homology(1).tolist()
        [[3]]
        """
        group = self.target.homology(k, modulus=modulus)
        cycles = self.source.homology(k, modulus=group.modulus).generators
        return np.asarray(group._classes([self(cycle) for cycle in cycles]))

    def __matmul__(self, first: ChainMap) -> ChainMap:
        if not isinstance(first, ChainMap):
            return NotImplemented
        if not first.target.has_same_cells(self._source):
            raise Error("the maps do not compose: in g @ f, the target of f must be the source of g")
        p = self._target.modulus
        matrices = [sealed(_product(self.matrix(k), first.matrix(k), p)) for k in range(first.source.dim + 1)]
        return ChainMap._trusted(first.source, self._target, matrices)

    def __repr__(self) -> str:
        return f"ChainMap({self._source!r} -> {self._target!r})"


def composed_steps(steps: Sequence[Any]) -> tuple[Incidence, list[Sparse]]:
    """The chain map from the first of some complexes to the last, where each was made from the one before.

    The result is in the form that `Origin.build` gives.
    """
    matrices = [selection(np.arange(count), count) for count in steps[0].counts]
    for step in steps[1:]:
        matrices = [step.chain_map.matrix(k) @ matrix for k, matrix in enumerate(matrices)]
    return steps[0], matrices
