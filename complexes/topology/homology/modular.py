"""Homology and potentials of a complex in which ∂∂ = 0 only modulo a prime, such as a quantum code.

Column reduction gives each degree a triangular basis of three kinds of chain: boundaries, the generators of homology,
and chains whose boundaries are the basis of the boundaries below. A cochain is found from its values on that basis.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import BoolArray, IntArray, Sparse
from complexes.topology.algebra.coefficients import apply_exactly
from complexes.topology.caching import cached_in
from complexes.topology.homology.columns import ReducedColumns, reduce_columns, solve_triangular
from complexes.topology.incidence import Incidence
from complexes.topology.matrices import selection
from complexes.topology.subsets import SubcomplexLike, chosen_tags, closure_masks, fingerprint


class ModularReduction:
    """The reduction of a complex modulo p, relative to the cells in the masks `excluded`."""

    def __init__(self, K: Incidence, p: int, excluded: list[BoolArray]) -> None:
        self._matrices = {k: K.coboundary(k - 1) for k in range(K.dim + 1)}
        self._excluded = dict(enumerate(excluded))
        self._cache: dict[object, object] = {}
        self.modulus = p

    def excluded(self, k: int) -> BoolArray:
        """Which k-cells lie in the subcomplex."""
        return self._excluded.get(k, np.empty(0, bool))

    @cached_in("_cache")
    def _reduced(self, k: int) -> tuple[IntArray, ReducedColumns]:
        """The k-cells in which no boundary ends, and the reduction of their own boundaries."""
        is_active = ~self.excluded(k)
        if k + 1 in self._matrices:
            pivots = self._reduced(k + 1)[1].pivots
            is_active[pivots[pivots >= 0]] = False
        cells = np.flatnonzero(is_active)
        columns = self._matrices.get(k, sp.csr_array((0, len(self.excluded(k - 1))), dtype=np.int64))[cells]
        columns.data = columns.data * ~self.excluded(k - 1)[columns.indices]
        return cells, reduce_columns(columns, self.modulus, combinations=True)

    @cached_in("_cache")
    def _basis(self, k: int) -> Sparse:
        """Row i is the chain of the basis whose last cell is i."""
        count = len(self.excluded(k))
        cells, own = self._reduced(k)
        above = self._reduced(k + 1)[1]
        bounding = np.flatnonzero(above.pivots >= 0)
        fixed = np.flatnonzero(self.excluded(k))
        chains = [own.combinations @ selection(cells, count), above.columns[bounding], selection(fixed, count)]
        last_cells = np.concatenate([cells, above.pivots[bounding], fixed])
        return sp.vstack(chains, format="csr")[np.argsort(last_cells)]

    def elements(self, k: int) -> IntArray:
        """The chains of the basis that generate homology."""
        cells, reduced = self._reduced(k)
        return cells[reduced.pivots < 0]

    def chain(self, k: int, coordinates: dict[int, int]) -> IntArray:
        """The k-chain that has these coordinates in the basis."""
        return self._times(self._basis(k).T, self._dense(k, coordinates))

    def cochain(self, k: int, coordinates: dict[int, int]) -> IntArray:
        """The k-cochain that has these values on the basis."""
        return solve_triangular(self._basis(k), self._dense(k, coordinates), self.modulus)

    def split(self, k: int, c: IntArray) -> tuple[IntArray, IntArray]:
        """For a closed k-cochain, a potential of its exact part, and its values on the generators of homology."""
        on_basis = self._times(self._basis(k), c)
        cells, reduced = self._reduced(k)
        is_paired = reduced.pivots >= 0
        below = np.zeros(len(self.excluded(k - 1)), np.int64)
        below[reduced.pivots[is_paired]] = on_basis[cells[is_paired]]
        return solve_triangular(self._basis(k - 1), below, self.modulus), on_basis[self.elements(k)]

    def _dense(self, k: int, coordinates: dict[int, int]) -> IntArray:
        values = np.zeros(len(self.excluded(k)), np.int64)
        values[list(coordinates)] = list(coordinates.values())
        return values

    def _times(self, matrix: Sparse, values: IntArray) -> IntArray:
        return (apply_exactly(matrix, values) % self.modulus).astype(np.int64)


def modular_reduction(K: Incidence, p: int, relative_to: SubcomplexLike) -> ModularReduction:
    """The cached reduction of a complex whose modulus is p."""
    tags = chosen_tags(K, relative_to)
    key = (__name__, fingerprint(tags))
    if key not in K._topological:
        K._topological[key] = ModularReduction(K, p, closure_masks(K, tags))
    found: ModularReduction = K._topological[key]
    return found
