"""The Morse reduction of a complex, which both homology and potentials stand on.

From the vertices up, each boundary matrix is eliminated on the faces that the degree below left over. The cells that
are never paired are *critical*. They span a small complex with the same homology: the Morse complex, here called the
*core* (Forman, "Morse theory for cell complexes"). A Smith normal form then changes the core to its *final basis*, in
which it splits into pieces of one or two elements. Each degree is worked out when it is first needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, NumberArray, whole_number
from complexes.support.errors import Error
from complexes.topology.algebra.coefficients import apply_exactly, narrowed
from complexes.topology.homology.elimination import FEW_STALLS, Elimination
from complexes.topology.homology.smith import OverBudget, SmithForm, in_new_basis, smith_form
from complexes.topology.incidence import Incidence
from complexes.topology.subsets import SubcomplexLike, chosen_tags, closure_masks, fingerprint

#: The default limit on the entries of a boundary matrix of the core.
MAX_CORE = 500_000

# Entries can fill in and grow, so the work is limited too, to this many operations for each entry allowed.
_WORK_PER_ENTRY = 20


class CoreTooLarge(Error):
    """The Smith form of the core would cost more than it is allowed."""


class Reduction:
    """The Morse reduction of a complex relative to the cells in the masks `excluded`, which form a subcomplex."""

    def __init__(self, K: Incidence, excluded: Sequence[BoolArray] | None) -> None:
        self._boundaries = [K.boundary(k) for k in range(1, K.dim + 1)]
        self._counts = K.counts
        self._regular = K.is_regular
        self._excluded = excluded
        self._eliminations: dict[int, Elimination] = {}
        self._forms: dict[int, SmithForm] = {}
        self._entries: dict[int, list[tuple[int, int, int]]] = {}  # The core's matrices, as (row, column, value).
        self._top: IntArray | None = None  # The critical cells of the highest degree.
        self.derived: dict[Any, Any] = {}  # A cache for those who build on the reduction.

    def excluded(self, k: int) -> BoolArray | None:
        """Which k-cells lie in the subcomplex, if there is one."""
        return self._excluded[k] if self._excluded and 0 <= k < len(self._counts) else None

    def kept(self, k: int) -> BoolArray:
        """A new mask of the k-cells outside the subcomplex."""
        excluded = self.excluded(k)
        return np.ones(self._counts[k], bool) if excluded is None else ~excluded

    def _left_over(self, k: int) -> BoolArray:
        """A new mask of the k-cells that are outside the subcomplex, and not paired with a face."""
        left = self.kept(k)
        if k:
            left[self.elimination(k).pairs[1]] = False
        return left

    def elimination(self, k: int) -> Elimination:
        """The pairs of (k-1)-cells and k-cells, for k from 1 to the dimension."""
        if k not in self._eliminations:
            # No cell of a subcomplex has a face outside it, so none is ever paired.
            found = Elimination.of(self._boundaries[k - 1], self._left_over(k - 1), units=self._regular)
            if k > 1 and len(found.critical) > FEW_STALLS:
                # In a porous solid, the lowest face closes a long loop round many holes, and the core fills in.
                # The front of the elimination below meets the holes one at a time.
                faces = self.elimination(k - 1).as_reached(np.flatnonzero(self._left_over(k - 1)))
                again = Elimination.in_order(found.matrix, faces, units=self._regular)
                found = again if len(again.critical) < len(found.critical) else found
            self._eliminations[k] = found
        return self._eliminations[k]

    def critical(self, k: int) -> IntArray:
        """The k-cells of the core."""
        if not 0 <= k < len(self._counts):
            return np.empty(0, np.int64)
        if k < len(self._boundaries):
            return self.elimination(k + 1).critical
        if self._top is None:
            self._top = np.flatnonzero(self._left_over(k))
        return self._top

    def form(self, k: int, max_core: int = MAX_CORE) -> SmithForm:
        """The Smith form of ∂ on the k-cells of the core."""
        max_core = whole_number(max_core, "max_core", 0)
        if k not in self._forms:
            # A graph has one critical vertex in each component, and so nothing to cancel.
            if not 1 <= k <= len(self._boundaries) or (k == 1 and self._regular) or not len(self.critical(k - 1)):
                self._forms[k] = SmithForm([], [], [])
            else:
                self._forms[k] = self._diagonalised(k, max_core)
        return self._forms[k]

    def has_form(self, k: int, max_core: int) -> bool:
        """Whether the `form` is known, or can be found within this limit. A failure is remembered."""
        if k not in self._forms and max_core <= self.derived.get(("too large", k), -1):
            return False
        try:
            self.form(k, max_core)
        except CoreTooLarge:
            self.derived["too large", k] = max_core
            return False
        return True

    def _diagonalised(self, k: int, max_core: int) -> SmithForm:
        """Form ∂ on the k-cells of the core and find its Smith form, or raise `CoreTooLarge`."""
        below = self.form(k - 1, max_core)
        rows = self.elimination(k).core_rows(self.critical(k), max_core)
        problem = f"has more than max_core={max_core} entries"
        if rows is not None:
            self._entries[k] = [(i, j, value) for i, row in rows.items() for j, value in row.items()]
            try:
                return smith_form(in_new_basis(rows, below), _WORK_PER_ENTRY * max_core)
            except OverBudget:
                problem = (
                    f"would take more than the {_WORK_PER_ENTRY * max_core} operations that max_core={max_core} allows"
                )

        raise CoreTooLarge(
            f"the core is too large: after elimination, boundary {k} is {len(self.critical(k - 1))} x "
            f"{len(self.critical(k))} and {problem}. Raise max_core if you can wait for its Smith normal form. "
            "If this function has no such argument, first call the complex's betti(max_core=...), with the same "
            "relative_to: the result is kept"
        )

    def core_entries(self, k: int) -> tuple[IntArray, IntArray, NumberArray]:
        """The rows, columns and values of ∂ on the k-cells of the core, whose `form` has pivots."""
        rows, columns, values = zip(*self._entries[k], strict=True)
        return np.array(rows), np.array(columns), np.array(values, object)

    def _steps(self, k: int) -> list[tuple[int, int, int]]:
        """The steps that lead from the critical k-cells to the final basis. See `smith` for their meaning."""
        return self.form(k).column_steps + self.form(k + 1).row_steps

    def _placed(self, k: int, coordinates: list[Any], real: bool = False) -> NumberArray:
        """A value for every k-cell: these on the critical cells, and 0 on the others."""
        values = np.array(coordinates, float) if real else narrowed(np.array(coordinates, object))
        placed = np.zeros(self._counts[k], values.dtype)
        placed[self.critical(k)] = values
        return placed

    def _padded(self, k: int, coordinates: dict[int, Any]) -> list[Any]:
        """A coordinate for every element of the core in degree k, from those that are not zero."""
        padded = [0] * len(self.critical(k))
        for element, value in coordinates.items():
            padded[element] = value
        return padded

    def chain(self, k: int, coordinates: dict[int, int]) -> NumberArray:
        """The integer k-chain of the complex that has these coordinates in the core's final basis."""
        x = self._padded(k, coordinates)
        for i, j, q in reversed(self._steps(k)):
            x[i] += q * x[j]
        z = self._placed(k, x)
        return self.elimination(k).close(z) if k else z

    def cochain(self, k: int, coordinates: dict[int, Any], *, real: bool = False) -> NumberArray:
        """The k-cochain of the complex, integer or `real`, that has these values on the core's final basis."""
        y = self._padded(k, coordinates)
        for i, j, q in reversed(self._steps(k)):
            y[j] -= q * y[i]
        a = self._placed(k, y, real)
        if k == len(self._boundaries):
            return a

        # Extend it to the cells that are paired upward, so that its d vanishes on their partners.
        da = apply_exactly(self._boundaries[k].T, a)
        correction, _ = self.elimination(k + 1).solve(da)
        return np.asarray(a - correction)

    def values_on_core(self, k: int, rest: NumberArray) -> list[Any]:
        """The values on the core's final basis of a k-cochain that vanishes on the cells paired downward."""
        y: list[Any] = rest[self.critical(k)].tolist()
        for i, j, q in self._steps(k):
            y[j] += q * y[i]
        return y


def reduction(K: Incidence, relative_to: SubcomplexLike = None) -> Reduction:
    """The cached reduction of `K`, relative to the subcomplex that `relative_to` names."""
    K._require_integers("this operation")
    tags = chosen_tags(K, relative_to)
    key = (__name__, fingerprint(tags))
    if key not in K._topological:
        K._topological[key] = Reduction(K, closure_masks(K, tags) if tags else None)
    found: Reduction = K._topological[key]
    return found
