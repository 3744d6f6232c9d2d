"""Potentials in every degree, by tree-cotree elimination with no global linear solve.

The elimination is the one that gives the homology of the complex, and is cached with it. Each cochain then costs
one sweep, which also leaves ``c - d a``: if that is not zero, it shows why there is no potential.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np

from cochain.cochains import Cochain, d, require_cochain
from cochain.fields.densities import check_oriented
from cochain.potentials.modular import split_modulo
from cochain.potentials.obstructions import check_closed, check_vanishes, not_exact
from complexes import ChainComplex, Error, SpanningTree, spanning_tree
from complexes.support.arrays import Array, frozen, numbers, pair_by_parts
from complexes.support.compiled import kernel
from complexes.support.errors import one_of
from complexes.support.tables import result_html
from complexes.topology.algebra.coefficients import narrowed, peak, widened
from complexes.topology.homology.elimination import Elimination
from complexes.topology.homology.groups import elements
from complexes.topology.homology.recovery import invert
from complexes.topology.homology.reduction import MAX_CORE, Reduction, reduction

Ring: TypeAlias = Literal["real", "integer", "rational"]
RINGS = ("real", "integer", "rational")


@kernel(interpret_first=True)
def _walk_out(nodes: Array, parents: Array, cells: Array, edges: Array, c: Array, a: Array) -> None:
    for i in range(len(nodes)):
        step = c[cells[i]]
        a[nodes[i]] = a[parents[i]] + (step if edges[cells[i], 1] == nodes[i] else -step)


@kernel(interpret_first=True)
def _walk_in(nodes: Array, cells: Array, offsets: Array, sides: Array, signs: Array, c: Array, a: Array) -> None:
    """From the leaves, send what each cell still lacks through the face to its parent."""
    for i in range(len(nodes) - 1, -1, -1):
        node, face = nodes[i], cells[i]
        for j in range(offsets[face], offsets[face + 1]):
            if sides[j] == node:
                a[face] = signs[j] * c[node]
        for j in range(offsets[face], offsets[face + 1]):
            c[sides[j]] -= signs[j] * a[face]


def walk(K: ChainComplex, tree: SpanningTree, values: Array) -> Array:
    """The potential that fits `values` on the tree's edges or, for a dual tree, on all its nodes but roots."""
    values = values.astype(np.result_type(values, float))
    a = np.zeros(K.count(K.dim - 1 if tree.dual else 0), values.dtype)
    if tree.dual:
        top = K.boundary(K.dim)
        _walk_in(tree.nodes, tree.cells, top.indptr, top.indices, top.data, values, a)
    else:
        _walk_out(tree.nodes, tree.parents, tree.cells, K.edges, values, a)
    return a


def recover(K: ChainComplex, k: int, values: Array, relative_to: Any = None) -> Array:
    """A fixed linear map from k-cochains to (k-1)-cochains that takes each exact one to a potential.

    Nothing is checked. Values on the subcomplex are ignored, and the result vanishes there.
    """
    values = numbers(values, "the values", allow_complex=True)
    if values.shape != (K.count(k),):
        raise Error(f"a {k}-cochain has shape ({K.count(k)},), not {values.shape}")
    if not 1 <= k <= K.dim:
        return np.zeros(K.count(k - 1), values.dtype)
    reduced = reduction(K, relative_to)
    return pair_by_parts(lambda part: invert(reduced, k, part), values)[0]


@dataclass(frozen=True, eq=False)
class _Problem:
    """A cochain as floats, or as integers over one `denominator`, and the misfit that it is allowed."""

    reduced: Reduction
    degree: int
    values: Array
    denominator: int
    tolerance: float
    ring: Ring
    max_core: int

    def invert(self, values: Array) -> tuple[Array, Array, int]:
        def solve(part: Array) -> tuple[Array, Array, int]:
            return invert(self.reduced, self.degree, part, fractions=self.ring == "rational", max_core=self.max_core)

        return (*pair_by_parts(solve, values), 1) if self.ring == "real" else solve(values)

    def fits(self, rest: Array) -> bool:
        return bool(peak(rest) <= self.tolerance)

    def in_ring(self, values: Array, scale: int = 1) -> Array:
        if self.ring != "rational":
            return values
        return np.array([Fraction(value, scale * self.denominator) for value in values.tolist()], object)

    def classes(self, rest: Array, scale: int) -> tuple[Array, tuple[int, ...], tuple[int, ...]]:
        """The periods of what `invert` left over and, over the integers, its residues and their moduli."""
        free = elements(self.reduced, self.degree, None, self.max_core)
        y = self.reduced.values_on_core(self.degree, rest)
        periods = np.array([y[element] for element in free], rest.dtype if self.ring == "real" else object)
        finite = [p for p in self.reduced.form(self.degree).pivots if abs(p.value) > 1 and self.ring == "integer"]
        residues = tuple(y[p.column] % abs(p.value) for p in finite)
        return frozen(self.in_ring(narrowed(periods), scale)), residues, tuple(abs(p.value) for p in finite)


def _whole_numbers(c: Cochain, ring: Ring) -> tuple[Array, int]:
    """The values as integers over a common denominator."""
    values = c.values
    if values.dtype.kind == "c":
        raise Error(f"ring={ring!r} does not take complex values; use ring='real'")
    if values.dtype.kind == "i":
        return values, 1
    if values.dtype.kind == "f" and (values == np.round(values)).all() and np.abs(values).max(initial=0) < 2**62:
        return values.astype(np.int64), 1
    exact = [Fraction(x) if isinstance(x, float) else Fraction(int(x.numerator), int(x.denominator)) for x in values]
    denominator = math.lcm(*{x.denominator for x in exact})
    if ring == "integer" and denominator > 1:
        cell = next(i for i, x in enumerate(exact) if x.denominator > 1)
        raise Error(
            f"ring='integer' needs integers, but {c.degree}-cell {cell} has {values[cell]}; "
            "use ring='rational' or ring='real'"
        )
    return narrowed(np.array([x.numerator * (denominator // x.denominator) for x in exact], object)), denominator


def _problem(c: Cochain, ring: Ring, relative_to: Any, rtol: float, max_core: int) -> _Problem:
    one_of(ring, RINGS, "ring")
    check_oriented(c)
    if isinstance(rtol, bool) or not isinstance(rtol, int | float | np.floating) or not 0 <= rtol < math.inf:
        raise Error(f"rtol must be a finite number that is not negative, not {rtol!r}")
    reduced = reduction(c.complex, relative_to)
    if ring == "real":
        values, denominator = numbers(c.values, "the values of the cochain", allow_complex=True), 1
        tolerance = rtol * float(peak(values))
    else:
        (values, denominator), tolerance = _whole_numbers(c, ring), 0
        values = widened(values, 2)
    if (excluded := reduced.excluded(c.degree)) is not None:
        check_vanishes(c, excluded & (np.abs(values) > tolerance))
        values = np.where(excluded, 0, values)
    return _Problem(reduced, c.degree, values, denominator, tolerance, ring, max_core)


def _tree_elimination(K: ChainComplex, tree: SpanningTree, reduced: Reduction) -> Elimination:
    """The elimination that may use only the cells of a tree."""
    in_tree = np.zeros(K.counts[K.dim - 1 if tree.dual else 1], bool)
    in_tree[tree.cells] = True
    if tree.dual:
        return Elimination.of(K.boundary(K.dim), in_tree & reduced.kept(K.dim - 1), units=K.is_regular)
    return Elimination.of(K.boundary(1), reduced.kept(0), ~in_tree, units=K.is_regular)


def _checked_tree(K: ChainComplex, k: int, tree: Any) -> SpanningTree:
    dual = tree.dual if isinstance(tree, SpanningTree) else k == K.dim > 1
    if k != K.dim if dual else k > 2:
        raise Error(
            f"this tree has no part in the potential of a {k}-cochain: a tree of the graph serves degrees 1 and 2, "
            f"and a tree of the dual graph serves degree {K.dim}"
        )
    return spanning_tree(K, dual=dual, tree=tree)


def _solution(K: ChainComplex, problem: _Problem, tree: Any) -> tuple[Array, Array, int]:
    """What `invert` gives, in the gauge of the tree."""
    if tree is None:
        return problem.invert(problem.values)
    tree = _checked_tree(K, problem.degree, tree)
    along = _tree_elimination(K, tree, problem.reduced)
    if problem.degree == 2 and not tree.dual:
        # Elimination from an arbitrary tree stalls at every knotted cycle. A change of gauge never does.
        a, rest, scale = problem.invert(problem.values)
        return pair_by_parts(along.solve, a)[1], rest, scale
    a, rest = pair_by_parts(along.solve, problem.values)
    if problem.fits(rest):
        return a, rest, 1
    # A dual tree alone cannot serve a one-sided manifold, or one whose exits lie in the subcomplex.
    more, rest, scale = problem.invert(rest)
    return widened(a, 2 * min(scale, 2**62)) * scale + more, rest, scale


def potential(
    c: Cochain,
    *,
    tree: Any = None,
    ring: Ring = "real",
    relative_to: Any = None,
    rtol: float = 1e-9,
    max_core: int = MAX_CORE,
) -> Cochain:
    """A cochain ``a`` with ``d(a) == c``: a scalar potential, a vector potential, a stream function or a flux.

    Parameters
    ----------
    c
        An exact cochain of degree 1 or more, on any complex.
    tree
        A networkx spanning tree, a list of its edges, or a `SpanningTree`. For degree 1 it spans ``K.graph()``
        and is walked. For the top degree it spans ``K.dual_graph()``, and only its faces carry flux. For degree
        2 below the top it spans ``K.graph()``, and ``a`` vanishes on it.
    ring
        ``"real"`` works in floating point, complex values included. ``"integer"`` and ``"rational"`` are exact.
        A complex with a modulus always works in Z/p.
    relative_to
        A subcomplex on which ``a`` must vanish: a tag's name, ``"boundary"``, a `Tag`, a list of those, or the
        result of `complexes.subcomplex`.
    rtol
        Over the reals, how far ``d(a)`` may be from `c`, as a fraction of the largest value of `c`.
    max_core
        As for ``K.homology``.

    Raises
    ------
    NotClosedError
        If ``d(c)`` is not zero. It names the worst cell.
    NotExactError
        If `c` is closed but has periods or, over the integers, residues. See `cohomology_decomposition`.

    Examples
    --------
    >>> import complexes
    >>> potential(Cochain(complexes.grid(3), 1, [1, 3, 5]), ring="integer").values
    array([0, 1, 4, 9])
    """
    K, k = require_cochain(c, "potential").complex, c.degree
    if k < 1:
        raise Error(f"a {k}-cochain has no potential, because there are no cells of degree {k - 1}")
    if K.modulus:
        one_of(ring, RINGS, "ring")
        found, periods = split_modulo(c, K.modulus, tree, relative_to)
        if periods.any():
            raise not_exact(k, c.values, periods, (), (), 0)
        return found
    problem = _problem(c, ring, relative_to, rtol, max_core)
    if k > K.dim:
        return Cochain(K, k - 1, problem.in_ring(np.zeros(K.count(k - 1), problem.values.dtype)), proxy=c.proxy)
    a, rest, scale = _solution(K, problem, tree)
    if not problem.fits(rest):
        check_closed(K, k, problem.values, problem.tolerance, problem.denominator)
        raise not_exact(k, rest, *problem.classes(rest, scale), problem.tolerance)
    return Cochain(K, k - 1, problem.in_ring(a, scale), proxy=c.proxy)


@dataclass(frozen=True, eq=False)
class CohomologyDecomposition:
    """A closed cochain as ``d(potential) + remainder``.

    Attributes
    ----------
    potential
        A cochain of one degree less.
    periods
        The values on the free generators of homology, and so the coefficients of those of cohomology.
    residues
        Over the integers, the coefficients of the torsion generators of cohomology. Otherwise empty.
    remainder
        The generators of ``K.cohomology(k)``, combined by `periods` and then `residues`.
    """

    potential: Cochain
    periods: Array
    residues: tuple[int, ...]
    remainder: Cochain

    def _repr_html_(self) -> str:
        return result_html(self)


def cohomology_decomposition(
    c: Cochain,
    *,
    tree: Any = None,
    ring: Ring = "real",
    relative_to: Any = None,
    rtol: float = 1e-9,
    max_core: int = MAX_CORE,
) -> CohomologyDecomposition:
    """Split a closed cochain into ``d(a)`` plus a combination of the generators of cohomology.

    It needs no inner product and no linear solve. The arguments are those of `potential`.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.grid(3, periodic=True)
    >>> cohomology_decomposition(Cochain(circle, 1, [1, 2, 4]), ring="integer").periods
    array([7])
    """
    K, k = require_cochain(c, "cohomology_decomposition").complex, c.degree
    K._degree(k)
    if K.modulus:
        one_of(ring, RINGS, "ring")
        found, periods = split_modulo(c, K.modulus, tree, relative_to)
        return CohomologyDecomposition(found, periods, (), c - d(found))
    problem = _problem(c, ring, relative_to, rtol, max_core)
    check_closed(K, k, problem.values, problem.tolerance, problem.denominator)
    reduced, values = problem.reduced, problem.values
    _, rest, scale = problem.invert(values) if k else (None, values, 1)
    periods, residues, torsion = problem.classes(rest, scale)
    # What is left on the core fixes the remainder. Spreading it anew makes it closed, and zero off its support.
    free = elements(reduced, k, None, max_core).tolist()
    finite = [p.column for p in reduced.form(k).pivots if abs(p.value) > 1][: len(torsion)]
    y = reduced.values_on_core(k, rest)
    coordinates = {element: y[element] for element in free} | dict(zip(finite, residues, strict=True))
    remainder = _combination(reduced, k, coordinates, values.dtype if ring == "real" else None)
    a = np.zeros(0, values.dtype)
    misfit = exact = widened(values, 2 * min(scale, 2**62)) * scale - remainder
    again = 1
    if k:
        shifted = _Problem(reduced, k, exact, problem.denominator * scale, problem.tolerance, ring, max_core)
        a, misfit, again = _solution(K, shifted, tree)
    if not problem.fits(misfit):
        raise not_exact(k, misfit, periods[:0], (), (), problem.tolerance)
    return CohomologyDecomposition(
        Cochain(K, k - 1, problem.in_ring(a, scale * again), proxy=c.proxy),
        periods,
        residues,
        c.with_values(problem.in_ring(remainder, scale)),
    )


def _combination(reduced: Reduction, k: int, coordinates: dict[int, Any], dtype: Any) -> Array:
    if dtype is None or dtype.kind == "f":
        return reduced.cochain(k, coordinates, real=dtype is not None)
    real, imaginary = ({e: getattr(y, part) for e, y in coordinates.items()} for part in ("real", "imag"))
    return reduced.cochain(k, real, real=True) + 1j * reduced.cochain(k, imaginary, real=True)
