"""Homology and cohomology groups, read from the Morse reduction.

In its final basis the core is a sum of free elements and of pairs with ∂e = n·f. The pair adds Z/n to homology
in the degree of f, and to cohomology in the degree of e. Modulo a prime that divides n, both e and f count.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import IntArray, NumberArray, frozen, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.algebra.cell_values import CellValues
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import (
    apply_exactly,
    checked_values,
    largest,
    narrowed,
    prime,
    residues,
    whole_values,
    widened,
)
from complexes.topology.cell_tables import group_html
from complexes.topology.homology.modular import ModularReduction, modular_reduction
from complexes.topology.homology.reduction import Reduction, reduction
from complexes.topology.incidence import Incidence
from complexes.topology.subsets import SubcomplexLike

G = TypeVar("G")
AnyReduction: TypeAlias = Reduction | ModularReduction


@dataclass(frozen=True, eq=False, repr=False)
class HomologyGroup(Generic[G]):
    """A homology or cohomology group, with explicit generators. It prints as ``Z^2 + Z/2``.

    Attributes
    ----------
    degree
        The dimension of the cells.
    rank
        The number of copies of Z or, with a modulus, of Z/p.
    torsion
        The orders of the finite cyclic factors, each dividing the next. It is empty with a modulus.
    modulus
        The prime p, or None over the integers.

    Examples
    --------
    >>> import complexes
    >>> klein_bottle = complexes.ChainComplex([[[0, 0]], [[0], [2]]])
    >>> group = klein_bottle.homology(1)
    >>> print(group)
    Z + Z/2
    >>> group.generators
    (Chain(degree=1, {0: 1}), Chain(degree=1, {1: 1}))
    """

    degree: int
    rank: int
    torsion: tuple[int, ...]
    modulus: int | None
    _elements: IntArray = field(repr=False)  # For each generator, its number in the basis of the core.
    _lift: Callable[[int], G] = field(repr=False)  # From such a number to the generator on the whole complex.
    _cell_count: int = field(repr=False)
    _dual_lift: Callable[[int], Any] = field(repr=False)  # The same for the dual basis, which reads off classes.
    _closed_values: Callable[[Any], NumberArray] = field(repr=False)  # Checks a user's cycle.

    def generator(self, index: int) -> G:
        """Return one of the `generators`, without the cost of the others.

        Parameters
        ----------
        index : int
            Its place among them. A negative one counts from the end.

        Returns
        -------
        Chain or ndarray of int
            A cycle for homology, and the values of a closed cochain for cohomology.

        Raises
        ------
        Error
            If there is no such generator.

        Examples
        --------
        >>> import complexes
        >>> len(complexes.simplicial(["ab", "bc", "ca"]).homology(1).generator(0).cells)
        3
        """
        count = len(self._elements)
        if not -count <= whole_number(index, "the index of a generator") < count:
            raise Error(f"there is no generator {index}: the group {self} has {count}")
        return self._lift(int(self._elements[index]))

    @cached_property
    def generators(self) -> tuple[G, ...]:
        """The `rank` free generators, then one for each factor of `torsion`.

        Those of homology are chains, and those of cohomology are integer arrays with an entry for each cell.
        Free generators are dual: cohomology's i-th is 1 on homology's i-th, and 0 on the others.
        """
        count = len(self._elements)
        check_memory(8 * count * self._cell_count, f"a list of {count} generators", "take them singly by generator(i)")
        return tuple(map(self.generator, range(count)))

    def class_of(self, cycle: ArrayLike) -> tuple[int, ...]:
        """The coefficient of each of the `generators` in the class of a cycle. All are 0 just if it bounds.

        Parameters
        ----------
        cycle
            For homology a closed `Chain`, and for cohomology a closed cochain; or their integer values.

        Returns
        -------
        tuple of int
            That of a generator of order n runs from 0 to n - 1.

        Raises
        ------
        Error
            If it is not closed, or its values are not integers.

        Examples
        --------
        A loop that goes three times round a circle:

        >>> import complexes
        >>> complexes.ChainComplex([[[0]]]).homology(1).class_of([3])
        (3,)
        """
        return tuple(self._classes([cycle])[:, 0].tolist())

    def _classes(self, cycles: Sequence[Any]) -> NumberArray:
        """A column for each cycle: its values on the dual basis."""
        columns = np.array([self._closed_values(cycle) for cycle in cycles]).reshape(len(cycles), self._cell_count)
        used = np.flatnonzero(columns.any(axis=0))
        columns = columns[:, used]

        orders = (self.modulus,) * self.rank + self.torsion
        classes = np.zeros((len(orders), len(cycles)), object)
        for i, order in enumerate(orders):
            dual = np.asarray(self._dual_lift(int(self._elements[i])))[used]
            growth = min(largest(columns) * len(used), 2**62)
            classes[i] = residues(columns @ widened(dual, growth), order).tolist()
        return narrowed(classes)

    def __eq__(self, other: object) -> bool:
        """Whether the groups are isomorphic."""
        return isinstance(other, HomologyGroup) and self._factors() == other._factors()

    def __hash__(self) -> int:
        return hash(self._factors())

    def _factors(self) -> tuple[tuple[int, int], ...]:
        """Each order, with 0 for infinite, and how often it occurs."""
        free = [(self.modulus or 0, self.rank)] if self.rank else []
        return (*free, *((order, len(list(run))) for order, run in groupby(self.torsion)))

    def __str__(self) -> str:
        names = []
        for order, times in self._factors():
            if order == 0:
                names.append("Z" if times == 1 else f"Z^{times}")
            else:
                names.append(f"Z/{order}" if times == 1 else f"(Z/{order})^{times}")
        return " + ".join(names) or "0"

    def __repr__(self) -> str:
        return f"HomologyGroup({self}, degree={self.degree})"

    def _repr_html_(self) -> str:
        return group_html(self)


def _prime(K: Incidence, modulus: int | None) -> int | None:
    return K._coefficients(None if modulus is None else prime(modulus))


def elements(reduced: Reduction, k: int, p: int | None, max_core: int) -> IntArray:
    """The elements of the core's final basis that generate the free part, or all the group modulo `p`."""
    below = reduced.form(k, max_core).pivots
    above = reduced.form(k + 1, max_core).pivots
    paired = [(pivot.row, pivot.value) for pivot in above] + [(pivot.column, pivot.value) for pivot in below]
    is_free = np.ones(len(reduced.critical(k)), bool)
    is_free[[element for element, _ in paired]] = False

    # A pivot that p divides is zero modulo p, so it pairs nothing.
    freed = [element for element, value in paired if p and value % p == 0]
    return np.append(np.flatnonzero(is_free), freed).astype(np.int64)


def _cycle(K: Incidence, reduced: AnyReduction, k: int, p: int | None, element: int) -> Chain:
    return Chain(K, k, residues(reduced.chain(k, {element: 1}), p))


def _cocycle(reduced: AnyReduction, k: int, p: int | None, element: int) -> NumberArray:
    return frozen(residues(reduced.cochain(k, {element: 1}), p))


def _closed_values(K: Incidence, reduced: AnyReduction, k: int, p: int | None, dual: bool, given: Any) -> NumberArray:
    """The integer values of a cycle or, if `dual`, a cocycle."""
    kind = "cochain" if dual else "chain"
    if isinstance(given, CellValues):
        if isinstance(given, Chain) == dual or given.degree != k or not given.complex.has_same_cells(K):
            raise Error(f"this group holds the classes of {k}-{kind}s on {K!r}, not of {given!r}")
        given = given.values
    values = residues(whole_values(checked_values(given, K.count(k), k, kind), f"a {kind} with a class"), p)

    change = residues(apply_exactly(K.coboundary(k) if dual else K.boundary(k), values), p) != 0
    excluded = reduced.excluded(k if dual else k - 1)
    if excluded is not None and dual and values[excluded].any():
        raise Error("the cochain has no relative class, because it does not vanish on the subcomplex")
    if excluded is not None and not dual:
        change &= ~excluded
    if change.any():
        where = f"its d is not zero on {k + 1}-cell" if dual else f"its boundary holds {k - 1}-cell"
        raise Error(f"the {kind} has no class, because it is not closed: {where} {change.argmax()}")
    return values


def group(
    K: Incidence, k: int, relative_to: SubcomplexLike, modulus: int | None, max_core: int, *, dual: bool
) -> HomologyGroup[Any]:
    """See `ChainComplex.homology` and, if `dual`, `ChainComplex.cohomology`."""
    k = whole_number(k, "the degree")
    p = _prime(K, modulus)
    reduced: AnyReduction
    finite = []
    if K.modulus:
        reduced = modular_reduction(K, K.modulus, relative_to)
        free = reduced.elements(k)
    else:
        reduced = reduction(K, relative_to)
        free = elements(reduced, k, p, max_core)
        if p is None:
            pivots = reduced.form(k if dual else k + 1).pivots
            finite = [pivot for pivot in pivots if abs(pivot.value) > 1]
    chosen = np.append(free, [pivot.column if dual else pivot.row for pivot in finite]).astype(np.int64)
    torsion = tuple(abs(pivot.value) for pivot in finite)

    lift: Callable[[int], Any] = partial(_cycle, K, reduced, k, p)
    dual_lift: Callable[[int], Any] = partial(_cocycle, reduced, k, p)
    if dual:
        lift, dual_lift = dual_lift, lift
    check = partial(_closed_values, K, reduced, k, p, dual)
    return HomologyGroup(k, len(free), torsion, p, chosen, lift, K.count(k), dual_lift, check)


def betti(K: Incidence, relative_to: SubcomplexLike, modulus: int | None, max_core: int) -> tuple[int, ...]:
    """See `ChainComplex.betti`."""
    if K.modulus:
        return tuple(group(K, k, relative_to, modulus, max_core, dual=False).rank for k in range(K.dim + 1))
    p = _prime(K, modulus)
    reduced = reduction(K, relative_to)
    return tuple(len(elements(reduced, k, p, max_core)) for k in range(K.dim + 1))
