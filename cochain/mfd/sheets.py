"""Conditions on interior faces. The mesh is cut open there, and each side of the sheet takes the condition."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

import complexes
from cochain.cochains import Cochain
from cochain.fields.values import BoundaryPart, FieldLike
from complexes import Error, Mesh, Tag


class Sheets:
    """The user's mesh, and the one that is solved on: the same, but for a cut at any of these parts that is inside.

    Attributes
    ----------
    given, mesh : Mesh
    """

    def __init__(self, given: Mesh, parts: Iterable[BoundaryPart]) -> None:
        k = given.dim - 1
        self._is_open = np.zeros(given.counts[k], bool)
        for part in parts:
            self._is_open[part.faces] = True
        self._is_open[given.boundary_cells(k)] = True

        has_sheets = np.count_nonzero(self._is_open) > len(given.boundary_cells(k))
        self.given = given
        self.mesh = complexes.cut(given, Tag(k, self._is_open)) if has_sheets else given

    def field(self, field: FieldLike) -> FieldLike:
        """A field, or a tuple of them, with any cochain of the user's mesh copied to both sides of the cut."""
        if self.mesh is self.given:
            return field
        if isinstance(field, Cochain) and field.complex.has_same_cells(self.given):
            return self.mesh.chain_map.pullback(field)
        if isinstance(field, tuple | list) and any(isinstance(part, Cochain) for part in field):
            return tuple(self.field(part) for part in field)
        return field

    def part(self, part: BoundaryPart) -> BoundaryPart:
        """A condition on faces of the user's mesh, put on all their copies."""
        closed = part.faces[~self._is_open[part.faces]]
        if len(closed):
            raise Error(
                f"{part.name} is given on face {closed[0]}, inside the mesh, where there was no condition before; "
                "make a new DiffusionSolver"
            )
        if self.mesh is self.given:
            return part
        copies = self.mesh.chain_map.matrix(self.mesh.dim - 1)[part.faces].indices
        return BoundaryPart(np.sort(copies), self.field(part.field), part.name)
