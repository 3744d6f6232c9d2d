"""Potentials in every degree, by tree-cotree elimination with no global linear solve.

The elimination is the one that gives the homology of the complex, and is cached with it. Each cochain then costs
one sweep, which also leaves ``c - d a``: if that is not zero, it shows why there is no potential.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cochain.cochains import Cochain, Subcomplex, d, require_cochain
from cochain.potentials.equation import (
    RINGS,
    PartialSolution,
    PotentialEquation,
    Ring,
    equation_for,
    representative,
    scaled_exactly,
)
from cochain.potentials.modular import split_modulo
from cochain.potentials.obstructions import check_closed, not_exact
from complexes import ChainComplex, Error, SpanningTree, spanning_tree
from complexes.support.arrays import IntArray, NumberArray, numbers, pair_by_parts
from complexes.support.compiled import kernel
from complexes.support.errors import one_of
from complexes.support.tables import result_html
from complexes.topology.homology.elimination import Elimination
from complexes.topology.homology.recovery import invert
from complexes.topology.homology.reduction import MAX_CORE, Reduction, reduction


@kernel(interpret_first=True)
def _walk_out(
    nodes: IntArray, parents: IntArray, cells: IntArray, edges: IntArray, c: NumberArray, a: NumberArray
) -> None:
    """From the roots outward, write into `a` the value at each node's parent plus `c` along the edge between them.

    `nodes`, `parents` and `cells` are those of a `SpanningTree`, and `edges` is ``(edges, 2)``.
    """
    for i in range(len(nodes)):
        step = c[cells[i]]
        a[nodes[i]] = a[parents[i]] + (step if edges[cells[i], 1] == nodes[i] else -step)


@kernel(interpret_first=True)
def _walk_in(
    nodes: IntArray,
    cells: IntArray,
    offsets: IntArray,
    sides: IntArray,
    signs: IntArray,
    c: NumberArray,
    a: NumberArray,
) -> None:
    """From the leaves, send what each cell still lacks through the face to its parent.

    `nodes` and `cells` are those of a dual `SpanningTree`, and the next three are the top boundary matrix in CSR form.
    The fluxes are written into `a`, and `c` is overwritten with what is left of the sources.
    """
    for i in range(len(nodes) - 1, -1, -1):
        node = nodes[i]
        face = cells[i]
        for j in range(offsets[face], offsets[face + 1]):
            if sides[j] == node:
                a[face] = signs[j] * c[node]
        for j in range(offsets[face], offsets[face + 1]):
            c[sides[j]] -= signs[j] * a[face]


def walk(K: ChainComplex, tree: SpanningTree, values: NumberArray) -> NumberArray:
    """The potential that fits `values` on the tree's edges or, for a dual tree, on all its nodes but roots."""
    values = values.astype(np.result_type(values, float))
    a = np.zeros(K.count(K.dim - 1 if tree.dual else 0), values.dtype)
    if tree.dual:
        top = K.boundary(K.dim)
        _walk_in(tree.nodes, tree.cells, top.indptr, top.indices, top.data, values, a)
    else:
        _walk_out(tree.nodes, tree.parents, tree.cells, K.edges, values, a)
    return a


def recover(K: ChainComplex, k: int, values: NumberArray, relative_to: Subcomplex = None) -> NumberArray:
    """A fixed linear map from k-cochains to (k-1)-cochains that takes each exact one to a potential.

    Nothing is checked. Values on the subcomplex are ignored, and the result vanishes there.
    """
    values = numbers(values, "the values", allow_complex=True)
    if values.shape != (K.count(k),):
        raise Error(f"a {k}-cochain has shape ({K.count(k)},), not {values.shape}")
    if not 1 <= k <= K.dim:
        return np.zeros(K.count(k - 1), values.dtype)

    reduced = reduction(K, relative_to)
    a, _ = pair_by_parts(lambda part: invert(reduced, k, part), values)
    return a


def _tree_elimination(K: ChainComplex, tree: SpanningTree, reduced: Reduction) -> Elimination:
    """The elimination that may use only the cells of a tree."""
    in_tree = np.zeros(K.counts[K.dim - 1 if tree.dual else 1], bool)
    in_tree[tree.cells] = True
    if tree.dual:
        return Elimination.of(K.boundary(K.dim), in_tree & reduced.kept(K.dim - 1), units=K.is_regular)
    return Elimination.of(K.boundary(1), reduced.kept(0), ~in_tree, units=K.is_regular)


def _checked_tree(K: ChainComplex, k: int, tree: Any) -> SpanningTree:
    dual = tree.dual if isinstance(tree, SpanningTree) else k == K.dim > 1
    serves_degree = k == K.dim if dual else k <= 2
    if not serves_degree:
        raise Error(
            f"this tree has no part in the potential of a {k}-cochain: a tree of the graph serves degrees 1 and 2, "
            f"and a tree of the dual graph serves degree {K.dim}"
        )
    return spanning_tree(K, dual=dual, tree=tree)


def _solve_on_tree(K: ChainComplex, equation: PotentialEquation, tree: Any) -> PartialSolution:
    """Solve in the gauge of the user's tree, if there is one."""
    if tree is None:
        return equation.solve(equation.values)
    tree = _checked_tree(K, equation.degree, tree)
    on_tree = _tree_elimination(K, tree, equation.reduced)

    if equation.degree == 2 and not tree.dual:
        # Elimination from an arbitrary tree stalls at every knotted cycle. A change of gauge never does: take any
        # potential, and subtract the gradient that matches it on the tree.
        ungauged = equation.solve(equation.values)
        _, gauged = pair_by_parts(on_tree.solve, ungauged.potential)
        return PartialSolution(gauged, ungauged.rest, ungauged.scale)

    a, rest = pair_by_parts(on_tree.solve, equation.values)
    if equation.is_negligible(rest):
        return PartialSolution(a, rest)
    # A dual tree alone cannot serve a one-sided manifold, or one whose exits lie in the subcomplex.
    more = equation.solve(rest)
    return PartialSolution(scaled_exactly(a, more.scale) + more.potential, more.rest, more.scale)


def potential(
    c: Cochain,
    *,
    tree: Any = None,
    ring: Ring = "real",
    relative_to: Subcomplex = None,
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

    Returns
    -------
    Cochain
        Of one degree less, with the proxy of `c`. It is one potential of many: any closed cochain may be added.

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
    K = require_cochain(c, "potential").complex
    k = c.degree
    if k < 1:
        raise Error(f"a {k}-cochain has no potential, because there are no cells of degree {k - 1}")
    if K.modulus:
        one_of(ring, RINGS, "ring")
        found, periods = split_modulo(c, K.modulus, tree, relative_to)
        if periods.any():
            raise not_exact(k, c.values, periods, (), (), 0)
        return found

    equation = equation_for(c, ring, relative_to, rtol, max_core)
    if k > K.dim:
        zeros = np.zeros(K.count(k - 1), equation.values.dtype)
        return Cochain(K, k - 1, equation.in_ring(zeros), proxy=c.proxy)

    # Solving comes first: it shows whether there is a potential, and only a failure needs a diagnosis.
    solution = _solve_on_tree(K, equation, tree)
    if not equation.is_negligible(solution.rest):
        check_closed(K, k, equation.values, equation.tolerance, equation.denominator)
        obstacle = equation.class_of(solution.rest, solution.scale)
        raise not_exact(k, solution.rest, obstacle.periods, obstacle.residues, obstacle.torsion, equation.tolerance)
    return Cochain(K, k - 1, equation.in_ring(solution.potential, solution.scale), proxy=c.proxy)


@dataclass(frozen=True, eq=False)
class CohomologyDecomposition:
    """The result of `cohomology_decomposition`: a closed cochain as ``d(potential) + remainder``.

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
    periods: NumberArray
    residues: tuple[int, ...]
    remainder: Cochain

    def _repr_html_(self) -> str:
        return result_html(self)


def cohomology_decomposition(
    c: Cochain,
    *,
    tree: Any = None,
    ring: Ring = "real",
    relative_to: Subcomplex = None,
    rtol: float = 1e-9,
    max_core: int = MAX_CORE,
) -> CohomologyDecomposition:
    """Split a closed cochain into ``d(a)`` plus a combination of the generators of cohomology.

    It needs no inner product and no linear solve.

    Parameters
    ----------
    c : Cochain
        A closed cochain of any degree, on any complex.
    tree, ring, relative_to, rtol, max_core
        As for `potential`.

    Returns
    -------
    CohomologyDecomposition
        Its ``potential`` is ``a``, and its ``periods`` are the coefficients of the generators.

    Raises
    ------
    NotClosedError
        If ``d(c)`` is not zero.

    Examples
    --------
    >>> import complexes
    >>> circle = complexes.grid(3, periodic=True)
    >>> cohomology_decomposition(Cochain(circle, 1, [1, 2, 4]), ring="integer").periods
    array([7])
    """
    K = require_cochain(c, "cohomology_decomposition").complex
    k = K._degree(c.degree)
    if K.modulus:
        one_of(ring, RINGS, "ring")
        found, periods = split_modulo(c, K.modulus, tree, relative_to)
        return CohomologyDecomposition(found, periods, (), c - d(found))

    equation = equation_for(c, ring, relative_to, rtol, max_core)
    check_closed(K, k, equation.values, equation.tolerance, equation.denominator)
    no_potential = np.zeros(0, equation.values.dtype)  # That of a 0-cochain.

    # A first solve finds the class.
    first = equation.solve(equation.values) if k else PartialSolution(no_potential, equation.values)
    found_class = equation.class_of(first.rest, first.scale)
    remainder = representative(equation, first.rest, found_class)

    # A second finds the potential of what is left, which is exact.
    exact = scaled_exactly(equation.values, first.scale) - remainder
    exact_equation = replace(equation, values=exact, denominator=equation.denominator * first.scale)
    second = _solve_on_tree(K, exact_equation, tree) if k else PartialSolution(no_potential, exact)
    if not equation.is_negligible(second.rest):
        raise not_exact(k, second.rest, found_class.periods[:0], (), (), equation.tolerance)

    return CohomologyDecomposition(
        Cochain(K, k - 1, exact_equation.in_ring(second.potential, second.scale), proxy=c.proxy),
        found_class.periods,
        found_class.residues,
        c.with_values(equation.in_ring(remainder, first.scale)),
    )
