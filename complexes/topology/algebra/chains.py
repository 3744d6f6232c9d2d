"""Chains: sums of oriented cells, over which cochains are integrated."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.errors import Error
from complexes.topology.algebra.cell_values import CellValues, ValuesLike
from complexes.topology.algebra.coefficients import apply_exactly, checked_values, multiplied, widened
from complexes.topology.coherence import coherent_signs, top_signs
from complexes.topology.grouping import class_roots
from complexes.topology.incidence import Incidence
from complexes.topology.ragged import Ragged
from complexes.topology.subsets import tag_of, vertex_numbers
from complexes.topology.tags import Tag

#: A surface in a periodic mesh encloses something only if its normals cancel to this fraction of its area.
NORMALS_CANCEL = 1e-6


def connected_pieces(K: Incidence, k: int, cells: IntArray) -> IntArray:
    """The connected components of some k-cells, joined through the faces that just two of them share.

    Each cell gets the position in `cells` of the first cell of its component.
    """
    faces = K.boundary(k)[:, cells]
    first = faces.indptr[:-1][np.diff(faces.indptr) == 2]
    return class_roots(len(cells), faces.indices[first], faces.indices[first + 1])


def _are_open(K: Incidence, k: int, cells: IntArray, pieces: IntArray) -> BoolArray:
    """For each connected piece of these k-cells, whether it has a boundary."""
    faces = K.boundary(k)[:, cells]
    on_boundary = faces.indices[faces.indptr[:-1][np.diff(faces.indptr) == 1]]
    return np.bincount(pieces[on_boundary], minlength=pieces.max() + 1) > 0


def enclosed_volumes(mesh: Any, cells: IntArray, signs: IntArray, pieces: IntArray) -> FloatArray:
    """For each piece of a surface of codimension 1 in a mesh, a multiple of the volume that its normals point out of.

    By Gauss's theorem that is the flux of the position vector. It is 0 for a piece that is not closed in the cover.
    """
    k = mesh.space_dim - 1
    centroids = mesh.centroids(k)[cells]
    fluxes = signs * np.einsum("mi,mi->m", centroids - centroids[pieces], mesh.normals()[cells])
    is_open = _are_open(mesh.cover, k, mesh.copies(k).first[cells], pieces)
    return np.where(is_open, 0.0, np.bincount(pieces, fluxes))


def _volumes_across_seams(mesh: Any, faces: IntArray, signs: IntArray, pieces: IntArray) -> FloatArray:
    """For closed pieces of faces in a periodic mesh, a number that is positive if they point to the larger side."""
    top = mesh.boundary(mesh.dim)
    is_passage = np.diff(top.indptr) == 2
    is_passage[faces] = False
    first = top.indptr[:-1][is_passage]
    regions = class_roots(mesh.counts[-1], top.indices[first], top.indices[first + 1])
    region_volumes = np.bincount(regions, mesh.measures(mesh.dim))[regions]
    gains = np.bincount(pieces, -signs * (top[faces] @ region_volumes))

    # A cross-section of the period is closed too, but encloses nothing.
    normals = signs[:, None] * mesh.normals()[faces]
    net = np.linalg.norm([np.bincount(pieces, component) for component in normals.T], axis=0)
    encloses = net <= NORMALS_CANCEL * np.bincount(pieces, mesh.measures(mesh.dim - 1)[faces])
    return np.where(encloses & ~_are_open(mesh, mesh.dim - 1, faces, pieces), gains, 0.0)


def _facing_outward(K: Any, cells: IntArray, signs: IntArray) -> IntArray:
    """The coherent signs of cells of codimension 1 in a mesh, reversed in each closed piece that faces inward."""
    k = K.space_dim - 1
    pieces = connected_pieces(K, k, cells)
    volumes = enclosed_volumes(K, cells, signs, pieces)
    if K.dim == K.space_dim:
        if K.is_periodic:
            volumes = np.where(volumes != 0, volumes, _volumes_across_seams(K, cells, signs, pieces))

        # A piece of the boundary faces out of the mesh, which at a cavity is inward.
        outward = K.boundary(K.dim)[cells].sum(axis=1)
        is_boundary = np.bincount(pieces, outward == 0) == 0
        volumes = np.where(is_boundary, np.bincount(pieces, signs * outward), volumes)
    return np.where(volumes[pieces] < 0, -signs, signs)


class Chain(CellValues[Any]):
    """A coefficient on each k-cell: a curve, a surface or a region, with its orientation.

    Chains are immutable. They add, subtract, multiply by numbers, and convert with ``np.asarray``. A cochain
    ``c`` is integrated over one by ``c(chain)`` or ``c @ chain``.

    Parameters
    ----------
    complex
        Any complex or mesh.
    degree
        The dimension k of the cells.
    values
        ``(count(k),)`` coefficients, one number for all, or a dict. Its keys are cell numbers, or the labels of each
        cell's vertices in an order that gives the sign, as in ``{("a", "b"): 2}``.

    Raises
    ------
    Error
        If the values are not finite, are not one for each k-cell, or name a cell that is not there.

    Examples
    --------
    >>> import complexes
    >>> K = complexes.simplicial(["abc"])
    >>> Chain(K, 2, 1).boundary() == Chain.from_path(K, "abca")
    True
    """

    def __init__(self, complex: Incidence, degree: int, values: ValuesLike) -> None:
        super().__init__(complex, degree, values, "chain")

    @staticmethod
    def from_path(K: Incidence, vertices: Iterable[Hashable], *, closed: bool = False) -> Chain:
        """Return the 1-chain that runs through some vertices in turn.

        Parameters
        ----------
        K : ChainComplex or Mesh
        vertices : iterable
            Their labels, which on a mesh are their numbers. Where several edges join two of them, the
            lowest-numbered is taken.
        closed : bool
            Go back to the first vertex at the end.

        Returns
        -------
        Chain
            An edge counts +1 each time that the path runs along it, and -1 each time against it.

        Raises
        ------
        Error
            If a vertex is unknown, or no edge joins two that follow each other.

        Examples
        --------
        >>> import complexes
        >>> Chain.from_path(complexes.simplicial(["ab", "bc"]), "cba")
        Chain(degree=1, {0: -1, 1: -1})
        """
        path = vertex_numbers(K, vertices)
        if closed and len(path) and path[0] != path[-1]:
            path = np.append(path, path[0])
        values = np.zeros(K.count(1), np.int64)
        if len(path) > 1:
            steps = np.column_stack([path[:-1], path[1:]])
            edges = K.find_cells(1, Ragged.of(steps))
            if (edges < 0).any():
                a, b = (K.labels[v] for v in steps[np.argmin(edges)])
                raise Error(f"the path steps from vertex {a!r} to {b!r}, but no edge joins them")
            np.add.at(values, edges, np.where(K.edges[edges, 0] == path[:-1], 1, -1))
        return Chain(K, 1, values)

    @staticmethod
    def from_tag(K: Incidence, tag: str | Tag) -> Chain:
        """The cells of a tag, or of ``"boundary"``, each with the sign that makes them one oriented piece.

        Faces on the boundary face out of the mesh, so in the plane they run with the domain on their left: clockwise
        round a hole. A tag in the `circulations` of `cochain.div_curl` runs the other way there, anticlockwise.

        Any other closed surface in space faces out of what it encloses, as Gauss's law has it, and a closed curve in
        the plane runs anticlockwise. In every other piece the lowest-numbered cell is positive.

        Parameters
        ----------
        K : ChainComplex or Mesh
        tag : str or Tag

        Returns
        -------
        Chain
            It is ±1 on the tagged cells, and 0 on the others.

        Raises
        ------
        Error
            If the tag is unknown, or its cells cannot be oriented to agree.

        Examples
        --------
        >>> import complexes
        >>> square = complexes.grid((2, 2))
        >>> Chain.from_tag(square, "boundary") == Chain(square, 2, 1).boundary()
        True
        """
        tag = tag_of(K, tag)
        k = tag.dim
        values = np.zeros(K.counts[k], np.int64)

        # The boundary of an orientable complex takes its orientation from the cells inside.
        is_on_boundary = k == K.dim - 1 and np.isin(tag.cells, K.boundary_cells(k)).all()
        if is_on_boundary:
            cell_signs, fault = top_signs(K)
            if fault is None:
                values[tag.cells] = K.boundary(K.dim)[tag.cells] @ cell_signs
                return Chain(K, k, values)

        signs, fault = coherent_signs(K.boundary(k)[:, tag.cells], k)
        if fault and len(tag) > 1:
            raise Error(f"the tagged cells cannot be oriented as one piece: {fault}")
        has_two_sides = 0 < k == getattr(K, "space_dim", 0) - 1
        if len(tag) and has_two_sides:
            signs = _facing_outward(K, tag.cells, signs)
        values[tag.cells] = signs
        return Chain(K, k, values)

    @property
    def cells(self) -> IntArray:
        """The cells whose coefficient is not zero."""
        return np.flatnonzero(self._values)

    def boundary(self) -> Chain:
        """Return the boundary ∂ of the chain.

        Returns
        -------
        Chain
            It is one degree lower.

        Examples
        --------
        The boundary of a path is its end minus its start:

        >>> import complexes
        >>> Chain.from_path(complexes.grid(3), [0, 1, 2]).boundary()
        Chain(degree=0, {0: -1, 2: 1})
        """
        K = self._complex
        k = self._degree
        return Chain(K, k - 1, apply_exactly(K.boundary(k), self._values))

    def _matches(self, other: Chain) -> bool:
        return self._complex.has_same_cells(other.complex) and self._degree == other.degree

    def __add__(self, other: Chain) -> Chain:
        if not isinstance(other, Chain):
            return NotImplemented
        if not self._matches(other):
            raise Error("chains add only if they have the same degree and live on the same complex")
        return Chain(self._complex, self._degree, widened(self._values, 2) + widened(other.values, 2))

    def __neg__(self) -> Chain:
        return self * -1

    def __sub__(self, other: Chain) -> Chain:
        return self + -other if isinstance(other, Chain) else NotImplemented

    def __mul__(self, factor: Any) -> Chain:
        if hasattr(factor, "degree"):
            raise Error("chains multiply by numbers; to integrate a cochain c over a chain, write c @ chain")
        factors = checked_values(factor, len(self), self._degree, "chain")
        return Chain(self._complex, self._degree, multiplied(self._values, factors))

    __rmul__ = __mul__

    def __rmatmul__(self, values: Any) -> Any:
        return self._paired(checked_values(values, len(self), self._degree))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self._matches(other) and np.array_equal(self._values, other.values)

    def __repr__(self) -> str:
        cells = self.cells
        terms = [f"{cell}: {self._values[cell]}" for cell in cells[:8]]
        if len(cells) > 8:
            terms.append(f"... {len(cells)} cells")
        return f"Chain(degree={self._degree}, {{{', '.join(terms)}}})"
