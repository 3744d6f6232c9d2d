"""The k-forms on the reference cube [-1, 1]ⁿ, as tensor products, for any n and k.

The component along the axes I takes edge polynomials along those axes and nodal ones along the rest. Its
coefficients are numbered as the cells of `complexes.grid`. Everything is done one axis at a time.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from complexes import ChainComplex
from complexes.support.arrays import Array, frozen
from complexes.topology.building.cubical import cubical_complex
from spectral.polynomials import edge_polynomials, gauss, lagrange_polynomials


@functools.cache
def reference_grid(dim: int, degree: int) -> ChainComplex:
    """The sub-grid of one element."""
    return cubical_complex((degree,) * dim)


@functools.cache
def on_surface(dim: int, degree: int, k: int) -> Array:
    """Which k-cells of the reference grid lie on its boundary."""
    grid = reference_grid(dim, degree)
    return frozen(np.isin(np.arange(grid.counts[k]), grid.boundary_cells(k)))


def components(dim: int, degree: int, k: int) -> dict[tuple[int, ...], slice]:
    """For each choice of k axes, where its coefficients are."""
    size = degree**k * (degree + 1) ** (dim - k)
    return {axes: slice(i * size, (i + 1) * size) for i, axes in enumerate(itertools.combinations(range(dim), k))}


def gauss_grid(dim: int, count: int) -> tuple[list[Array], Array]:
    """The points along each axis, and the weight of each point of their product."""
    points, weights = gauss(count)
    return [points] * dim, functools.reduce(np.multiply.outer, [weights] * dim).ravel()


def contract(values: Array, factors: Sequence[Array]) -> Array:
    """The Kronecker product of `factors` applied to the last axis of ``(m, ..., size)`` values.

    A factor is one matrix for all m elements, or a stack with one for each.
    """
    leading = values.shape[:-1]
    rows, size = math.prod(leading), values.shape[-1]
    for factor in factors[::-1]:
        new, old = factor.shape[-2:]
        rest = size // old
        if factor.ndim == 2:
            values = values.reshape(rows * rest, old) @ factor.T
        else:
            values = values.reshape(leading[0], math.prod(leading[1:]) * rest, old) @ factor.swapaxes(1, 2)
        values, size = values.reshape(rows, rest, new).swapaxes(1, 2), rest * new
    return values.reshape(*leading, size)


@dataclass(frozen=True, eq=False)
class Term:
    """What one block of coefficients adds to one component."""

    component: int
    span: slice
    sign: int
    factors: list[Array]


class Basis:
    """The basis k-forms, or their exterior derivatives, at the product of the points along each axis.

    The points along an axis are ``(q,)``, or ``(m, q)`` to differ between elements.
    """

    def __init__(self, degree: int, k: int, axes: Sequence[Array], *, derivative: bool = False) -> None:
        dim = len(axes)
        nodal, edge = [lagrange_polynomials(degree, x) for x in axes], [edge_polynomials(degree, x) for x in axes]
        targets, self.terms = list(itertools.combinations(range(dim), k + derivative)), []
        for along, span in components(dim, degree, k).items():
            factors = [edge[a] if a in along else nodal[a] for a in range(dim)]
            if not derivative:
                self.terms.append(Term(targets.index(along), span, 1, factors))
            for a in sorted(set(range(dim)) - set(along)) if derivative else ():
                target = tuple(sorted((a, *along)))
                sloped = [*factors[:a], lagrange_polynomials(degree, axes[a], derivative=1), *factors[a + 1 :]]
                self.terms.append(Term(targets.index(target), span, (-1) ** target.index(a), sloped))
        self.size, self._shape = span.stop, (len(targets), math.prod(x.shape[-1] for x in axes))

    def values(self, coefficients: Array) -> Array:
        """``(m, size)`` to ``(m, components, points)``."""
        result = np.zeros((len(coefficients), *self._shape), coefficients.dtype)
        for term in self.terms:
            result[:, term.component] += term.sign * contract(coefficients[:, term.span], term.factors)
        return result

    def tested(self, values: Array) -> Array:
        """The transpose of `values`."""
        result = np.zeros((len(values), self.size))
        for term in self.terms:
            result[:, term.span] += term.sign * contract(values[:, term.component], [f.T for f in term.factors])
        return result


def gram(weights: Array, left: Basis, right: Basis | None = None) -> Array:
    """``(m, left.size, right.size)``: the sum over points of ``leftᵀ weights right``.

    `weights` is ``(m, components, components, points)``. With no `right` it is `left`, and they are symmetric.
    """
    m, other = len(weights), right or left
    result = np.zeros((m, left.size, other.size))
    for (i, a), (j, b) in itertools.product(enumerate(left.terms), enumerate(other.terms)):
        if right is None and j < i:
            continue
        pairs = list(zip(a.factors, b.factors, strict=True))
        products = [(f[:, :, None] * g[:, None]).reshape(len(f), -1).T for f, g in pairs]
        block = contract(a.sign * b.sign * weights[:, a.component, b.component], products)
        block = block.reshape(m, *(factor.shape[1] for pair in pairs for factor in pair))
        block = block.transpose(0, *range(1, block.ndim, 2), *range(2, block.ndim, 2))
        block = block.reshape(m, a.span.stop - a.span.start, b.span.stop - b.span.start)
        result[:, a.span, b.span] += block
        if right is None and j > i:
            result[:, b.span, a.span] += block.swapaxes(1, 2)
    return result
