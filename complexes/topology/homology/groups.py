"""Homology and cohomology groups, read from the reduction.

In its final basis the core is a sum of free elements and of pairs with ∂e = n·f. The pair adds Z/n to homology
in the degree of f, and to cohomology in the degree of e. Modulo a prime that divides n, both e and f count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Generic, TypeVar

import numpy as np

from complexes.support.arrays import Array, frozen, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import narrowed, widened
from complexes.topology.cell_tables import group_html
from complexes.topology.homology.reduction import Reduction, reduction
from complexes.topology.incidence import Incidence

G = TypeVar("G")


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
    _elements: Array = field(repr=False)
    _lift: Callable[[int], G] = field(repr=False)
    _cell_count: int = field(repr=False)

    def generator(self, index: int) -> G:
        """One of the `generators`, without the cost of the others."""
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
        names = [
            (f"Z/{order}" if order else "Z") if times == 1 else (f"(Z/{order})" if order else "Z") + f"^{times}"
            for order, times in self._factors()
        ]
        return " + ".join(names) or "0"

    def __repr__(self) -> str:
        return f"HomologyGroup({self}, degree={self.degree})"

    def _repr_html_(self) -> str:
        return group_html(self)


def _prime(modulus: Any) -> int | None:
    if modulus is None:
        return None
    p = whole_number(modulus, "the modulus", 2)
    if p < 2**20:
        is_prime = all(p % factor for factor in range(2, int(p**0.5) + 1))
    else:
        import sympy

        is_prime = sympy.isprime(p)
    if not is_prime:
        raise Error(f"the modulus must be a prime, not {p}; leave it out for integer coefficients")
    return p


def elements(reduced: Reduction, k: int, p: int | None, max_core: int) -> Array:
    """The elements of the core's final basis that generate the free part, or all the group modulo `p`."""
    below, above = reduced.form(k, max_core).pivots, reduced.form(k + 1, max_core).pivots
    paired = [(pivot.row, pivot.value) for pivot in above] + [(pivot.column, pivot.value) for pivot in below]
    free = np.ones(len(reduced.critical(k)), bool)
    free[[element for element, _ in paired]] = False
    return np.append(np.flatnonzero(free), [e for e, value in paired if p and value % p == 0]).astype(np.int64)


def _modulo(values: Array, p: int | None) -> Array:
    return values if p is None else narrowed(widened(values, min(p, 2**62)) % p)


def _cycle(K: Incidence, reduced: Reduction, k: int, p: int | None, element: int) -> Chain:
    return Chain(K, k, _modulo(reduced.chain(k, {element: 1}), p))


def _cocycle(reduced: Reduction, k: int, p: int | None, element: int) -> Array:
    return frozen(_modulo(reduced.cochain(k, {element: 1}), p))


def group(K: Incidence, k: int, relative_to: Any, modulus: Any, max_core: int, *, dual: bool) -> HomologyGroup[Any]:
    """See `ChainComplex.homology` and, if `dual`, `ChainComplex.cohomology`."""
    k, p, reduced = whole_number(k, "the degree"), _prime(modulus), reduction(K, relative_to)
    free = elements(reduced, k, p, max_core)
    finite = [] if p else [pivot for pivot in reduced.form(k + (not dual)).pivots if abs(pivot.value) > 1]
    chosen = np.append(free, [pivot.column if dual else pivot.row for pivot in finite]).astype(np.int64)
    lift: Callable[[int], Any] = partial(_cocycle, reduced, k, p) if dual else partial(_cycle, K, reduced, k, p)
    return HomologyGroup(k, len(free), tuple(abs(pivot.value) for pivot in finite), p, chosen, lift, K.count(k))


def betti(K: Incidence, relative_to: Any, modulus: Any, max_core: int) -> tuple[int, ...]:
    """See `ChainComplex.betti`."""
    p, reduced = _prime(modulus), reduction(K, relative_to)
    return tuple(len(elements(reduced, k, p, max_core)) for k in range(K.dim + 1))
