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
        """Add vertices."""
        for name in names:
            self._add(name, 0, {})
        return self

    def edge(self, name: Hashable, tail: Hashable, head: Hashable) -> Self:
        """Add an edge from one vertex to another, or to itself."""
        return self.cell(name, [(tail, -1), (head, 1)], dim=1)

    def _terms(self, boundary: Any) -> Iterable[tuple[Hashable, Any]]:
        if isinstance(boundary, Mapping):
            return boundary.items()
        if isinstance(boundary, str):
            words = boundary.split()
            return [(w, 1) if w in self._cells or w[0] not in "+-" else (w[1:], int(w[0] + "1")) for w in words]
        try:
            return [(face, coefficient) for face, coefficient in boundary]
        except (TypeError, ValueError):
            raise Error("a boundary is a word such as 'a b -a', a dict, or a list of (face, coefficient)") from None

    def cell(self, name: Hashable, boundary: Any, *, dim: int | None = None) -> Self:
        """Attach a cell along a boundary that closes.

        Parameters
        ----------
        name
            Any hashable value.
        boundary
            A word such as ``"a b -a -b"``, a dict from faces to integer coefficients, or a list of such pairs.
        dim
            Its dimension. It is needed only if the boundary is empty, as for a sphere on one vertex.
        """
        faces: dict[Hashable, int] = {}
        for face, coefficient in self._terms(boundary):
            dim = self._known(face).dim + 1 if dim is None else dim
            if self._known(face).dim + 1 != dim:
                raise Error(
                    f"cell {name!r} has dimension {dim}, so its face {face!r} cannot have {self._known(face).dim}"
                )
            faces[face] = faces.get(face, 0) + whole_number(coefficient, f"the coefficient of {face!r} in {name!r}")
            if abs(faces[face]) >= 2**63:
                raise Error(f"the coefficient of {face!r} in {name!r} must fit in 64 bits")
        if dim is None:
            raise Error(f"cell {name!r} has an empty boundary, so give its dim")
        if whole_number(dim, "dim", 1) == 1 and sorted(faces.values()) not in ([-1, 1], [0]):
            raise Error(f"the boundary of edge {name!r} must be its head minus its tail")
        twice: dict[Hashable, int] = {}
        for face, coefficient in faces.items():
            for ridge, sign in self._cells[face].faces.items():
                twice[ridge] = twice.get(ridge, 0) + coefficient * sign
        for ridge, total in twice.items():
            if total:
                raise Error(
                    f"the boundary of cell {name!r} does not close: its own boundary holds {ridge!r} with "
                    f"coefficient {total}; check the signs"
                )
        self._add(name, dim, faces)
        if dim == 1:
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
        """The complex. `regular` is your word that every closed cell is a ball, as for `ChainComplex`."""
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
