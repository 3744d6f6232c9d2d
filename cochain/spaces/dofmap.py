"""The map between the degrees of freedom (DOFs) of each element and those of the whole space."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from cochain.linalg.assembly.blocks import scatter
from cochain.linalg.parallel.team import SERIAL, Team
from complexes.support.arrays import FloatArray, IntArray, NumberArray


@dataclass(frozen=True, eq=False)
class DofMap:
    """For the elements of this rank. Global vectors are whole on every rank.

    Attributes
    ----------
    dofs : (elements, local DOFs)
        The global number of each.
    signs : (elements, local DOFs)
        -1 where the local and the global DOF have opposite orientations.
    size
        The number of global DOFs.
    team
        The communicator of the ranks that hold the other elements.
    """

    dofs: IntArray
    signs: IntArray
    size: int
    team: Team = SERIAL

    def shared(self, team: Team, owned: IntArray) -> DofMap:
        """The map of the elements that this rank owns."""
        return self if team.size == 1 else DofMap(self.dofs[owned], self.signs[owned], self.size, team)

    def gather(self, values: NumberArray, elements: slice | IntArray = slice(None)) -> NumberArray:
        """``(elements, local DOFs)``: a global vector as the elements see it."""
        return np.asarray(values[self.dofs[elements]] * self.signs[elements])

    def scatter_add(self, local: FloatArray) -> FloatArray:
        """The transpose of `gather`, summed over all ranks."""
        return self.team.sum(scatter(self.dofs, local * self.signs, self.size))

    @functools.cached_property
    def multiplicity(self) -> FloatArray:
        """How many elements have each global DOF."""
        return self.team.sum(scatter(self.dofs, np.abs(self.signs), self.size))

    def average(self, local: FloatArray) -> FloatArray:
        """For each global DOF, the mean of the values that its elements have for it."""
        is_shared = self.dofs.size > self.size or self.team.size > 1
        return self.scatter_add(local) / self.multiplicity if is_shared else self.scatter_add(local)
