"""Complexes built cell by cell, by attaching named cells along signed boundaries."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Sparse, whole_number
from complexes.support.errors import Error, listing
from complexes.support.memory import check_memory
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.tags import Tag


@dataclass(frozen=True)
class _Cell:
    dim: int
    number: int
    faces: dict[Hashable, int]  # A face whose coefficients cancel stays, with 0.


class CellBuilder:
    """Builds a complex one named cell at a time. Cells may be glued to themselves, as in a one-vertex torus.

    Cells of each degree are numbered in the order in which they come. Vertices keep their names as labels, and
    each name that is a string becomes a tag. Every method but `build` returns the builder.

    Examples
    --------
    >>> cells = CellBuilder().vertex("v").edge("a", "v", "v").edge("b", "v", "v")
    >>> torus = cells.cell("T", "a b -a -b").build()
    >>> torus.counts, torus.betti()
    ((1, 2, 1), (1, 2, 1))
    """

    def __init__(self) -> None:
        self._cells: dict[Hashable, _Cell] = {}
        self._levels: list[list[Hashable]] = [[]]
        self._ends: list[tuple[int, int]] = []

    def _known(self, name: Any) -> _Cell:
        try:
            return self._cells[name]
        except (KeyError, TypeError):
            raise Error(f"unknown cell {name!r}; attach it first. The known ones are: {listing(self._cells)}") from None

    def _add(self, name: Hashable, dim: int, faces: dict[Hashable, int]) -> Self:
        try:
            taken = name in self._cells
        except TypeError:
            raise Error(f"the name of a cell must be hashable, such as a string, not {name!r}") from None
        if taken:
            raise Error(f"there is already a cell named {name!r}")
        if dim > len(self._levels):
            check_memory(2000 * min(dim, 10**100), f"a complex of dimension {dim}", "check dim")
        self._levels += [[] for _ in range(dim + 1 - len(self._levels))]
        self._cells[name] = _Cell(dim, len(self._levels[dim]), faces)
        self._levels[dim].append(name)
        return self

    def vertex(self, *names: Hashable) -> Self:
        """Add vertices.

        Parameters
        ----------
        *names : hashable
            A new name for each.

        Returns
        -------
        CellBuilder
            The builder itself, so that calls can be chained.

        Raises
        ------
        Error
            If a name is taken.

        Examples
        --------
        >>> CellBuilder().vertex("p", "q").build().labels
        ('p', 'q')
        """
        for name in names:
            self._add(name, 0, {})
        return self

    def edge(self, name: Hashable, tail: Hashable, head: Hashable) -> Self:
        """Add an edge from one vertex to another, or to itself.

        Parameters
        ----------
        name : hashable
            A new name.
        tail, head : hashable
            The names of the vertices at which it starts and ends.

        Returns
        -------
        CellBuilder
            The builder itself.

        Raises
        ------
        Error
            If the name is taken, or an end is no vertex.

        Examples
        --------
        >>> CellBuilder().vertex("v").edge("loop", "v", "v").build().betti()
        (1, 1)
        """
        return self.cell(name, [(tail, -1), (head, 1)], dim=1)

    def _terms(self, boundary: Any) -> Iterable[tuple[Hashable, Any]]:
        """A boundary in any of its forms, as pairs of a face and its coefficient."""
        if isinstance(boundary, Mapping):
            return boundary.items()
        if isinstance(boundary, str):
            return [self._signed(word) for word in boundary.split()]
        try:
            return [(face, coefficient) for face, coefficient in boundary]
        except (TypeError, ValueError):
            raise Error("a boundary is a word such as 'a b -a', a dict, or a list of (face, coefficient)") from None

    def _signed(self, word: str) -> tuple[str, int]:
        """The face and the sign in ``"-a"``. A cell whose own name starts with a sign is taken as it is."""
        if word in self._cells or word[0] not in "+-":
            return word, 1
        return word[1:], -1 if word[0] == "-" else 1

    def _require_closed(self, name: Hashable, faces: dict[Hashable, int]) -> None:
        """Raise an error unless ∂∂ = 0 on a new cell with these faces."""
        totals: dict[Hashable, int] = {}
        for face, coefficient in faces.items():
            for ridge, sign in self._cells[face].faces.items():
                totals[ridge] = totals.get(ridge, 0) + coefficient * sign
        for ridge, total in totals.items():
            if total:
                raise Error(
                    f"the boundary of cell {name!r} does not close: its own boundary holds {ridge!r} with "
                    f"coefficient {total}; check the signs"
                )

    def cell(
        self,
        name: Hashable,
        boundary: str | Mapping[Any, int] | Iterable[tuple[Hashable, int]],
        *,
        dim: int | None = None,
    ) -> Self:
        """Attach a cell along a boundary that closes.

        Parameters
        ----------
        name
            Any hashable value.
        boundary
            A word such as ``"a b -a -b"``, a dict from faces to integer coefficients, or a list of such pairs.
        dim
            Its dimension. It is needed only if the boundary is empty, as for a sphere on one vertex.

        Returns
        -------
        CellBuilder
            The builder itself.

        Raises
        ------
        Error
            If the name is taken, if a face is unknown or has the wrong dimension, or if the boundary does not close.

        Examples
        --------
        A disc that is wound twice round a circle makes the projective plane:

        >>> circle = CellBuilder().vertex("v").edge("a", "v", "v")
        >>> print(circle.cell("disc", "a a").build().homology(1))
        Z/2
        """
        faces: dict[Hashable, int] = {}
        for face, coefficient in self._terms(boundary):
            face_dim = self._known(face).dim
            if dim is None:
                dim = face_dim + 1
            if face_dim + 1 != dim:
                raise Error(f"cell {name!r} has dimension {dim}, so its face {face!r} cannot have {face_dim}")
            faces[face] = faces.get(face, 0) + whole_number(coefficient, f"the coefficient of {face!r} in {name!r}")
            if abs(faces[face]) >= 2**63:
                raise Error(f"the coefficient of {face!r} in {name!r} must fit in 64 bits")

        if dim is None:
            raise Error(f"cell {name!r} has an empty boundary, so give its dim")
        if whole_number(dim, "dim", 1) == 1 and sorted(faces.values()) not in ([-1, 1], [0]):
            raise Error(f"the boundary of edge {name!r} must be its head minus its tail")
        self._require_closed(name, faces)

        self._add(name, dim, faces)
        if dim == 1:  # The tail has the lower coefficient. A loop has one vertex for both.
            ends = [self._cells[vertex].number for vertex in sorted(faces, key=faces.__getitem__)]
            self._ends.append((ends[0], ends[-1]))
        return self

    def _faces(self, k: int) -> Sparse:
        """A row for each k-cell, in which a face that cancels is a stored zero."""
        cells = [self._cells[name].faces for name in self._levels[k]]
        columns = np.array([self._cells[face].number for faces in cells for face in faces], np.int64)
        entries = np.array([value for faces in cells for value in faces.values()], np.int64)
        offsets = np.cumsum([0, *map(len, cells)])
        return sp.csr_array((entries, columns, offsets), shape=(len(cells), len(self._levels[k - 1])))

    def build(self, *, regular: bool = False) -> ChainComplex:
        """Return the complex of the cells so far. The builder can go on afterwards.

        Parameters
        ----------
        regular : bool
            Your word that every closed cell is a ball, as for `ChainComplex`.

        Returns
        -------
        ChainComplex

        Raises
        ------
        Error
            If `regular` is given, but an edge is a loop or a 2-cell is no polygon.

        Examples
        --------
        >>> CellBuilder().vertex("p", "q").edge("a", "p", "q").build(regular=True).edges.tolist()
        [[0, 1]]
        """
        faces = [self._faces(k) for k in range(1, len(self._levels))]
        K = ChainComplex([m.T for m in faces], vertex_count=len(self._levels[0]), regular=regular)
        if not regular:
            K._cancelled = {
                k: sp.csr_array((np.ones(m.nnz, np.int64), m.indices, m.indptr), m.shape) for k, m in enumerate(faces)
            }
        if self._ends:
            K._vertex_lists[1] = np.array(self._ends, K.boundary(1).indices.dtype)
        K._labels = tuple(self._levels[0])
        named = {name: cell for name, cell in self._cells.items() if isinstance(name, str)}
        return K.with_tags({name: Tag(cell.dim, np.array([cell.number])) for name, cell in named.items()})
