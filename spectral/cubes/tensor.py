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
from complexes.support.arrays import BoolArray, FloatArray, NumberArray, frozen
from complexes.topology.building.cubical import cubical_complex
from spectral.polynomials import edge_polynomials, gauss, lagrange_polynomials


@functools.cache
def reference_grid(dim: int, degree: int) -> ChainComplex:
    """The sub-grid of one element."""
    return cubical_complex((degree,) * dim)


@functools.cache
def on_surface(dim: int, degree: int, k: int) -> BoolArray:
    """Which k-cells of the reference grid lie on its boundary."""
    grid = reference_grid(dim, degree)
    return frozen(np.isin(np.arange(grid.counts[k]), grid.boundary_cells(k)))


def components(dim: int, degree: int, k: int) -> dict[tuple[int, ...], slice]:
    """For each choice of k axes, where its coefficients are."""
    size = degree**k * (degree + 1) ** (dim - k)
    return {axes: slice(i * size, (i + 1) * size) for i, axes in enumerate(itertools.combinations(range(dim), k))}


def gauss_grid(dim: int, count: int) -> tuple[list[FloatArray], FloatArray]:
    """The points along each axis, and the weight of each point of their product."""
    points, weights = gauss(count)
    return [points] * dim, functools.reduce(np.multiply.outer, [weights] * dim).ravel()


def contract(values: NumberArray, factors: Sequence[FloatArray]) -> NumberArray:
    """The Kronecker product of `factors` applied to the last axis of ``(m, ..., size)`` values.

    A factor is one matrix for all m elements, or a stack with one for each.
    """
    leading = values.shape[:-1]
    lengths = [factor.shape[-1] for factor in factors]
    # Products with the last axis are the fastest, and those with the one before it the slowest. So go in the order in
    # which the array is smallest there. No order needs a transposed copy.
    grows = math.prod(factor.shape[-2] for factor in factors) >= math.prod(lengths)
    for axis in range(len(factors))[:: -1 if grows else 1]:
        factor = factors[axis]
        before = math.prod(leading[1:]) * math.prod(lengths[:axis])
        after = math.prod(lengths[axis + 1 :])
        if after > 1:
            on_left = factor if factor.ndim == 2 else factor[:, None]
            values = on_left @ values.reshape(leading[0], before, lengths[axis], after)
        elif factor.ndim == 2:
            values = values.reshape(leading[0] * before, lengths[axis]) @ factor.T
        else:
            values = values.reshape(leading[0], before, lengths[axis]) @ factor.swapaxes(1, 2)
        lengths[axis] = factor.shape[-2]
    return values.reshape(*leading, math.prod(lengths))


@dataclass(frozen=True, eq=False)
class KroneckerTerm:
    """What one block of coefficients adds to one component."""

    component: int
    span: slice
    sign: int
    factors: list[FloatArray]


class TensorBasis:
    """The basis k-forms, or their exterior derivatives, at the product of the points along each axis.

    The points along an axis are ``(q,)``, or ``(m, q)`` to differ between elements.
    """

    def __init__(self, degree: int, k: int, axes: Sequence[FloatArray], *, derivative: bool = False) -> None:
        dim = len(axes)
        self._axes = axes
        nodal = [lagrange_polynomials(degree, x) for x in axes]
        edge = [edge_polynomials(degree, x) for x in axes]
        targets = list(itertools.combinations(range(dim), k + 1 if derivative else k))

        self.terms = []
        for along, span in components(dim, degree, k).items():
            factors = [edge[axis] if axis in along else nodal[axis] for axis in range(dim)]
            if not derivative:
                self.terms.append(KroneckerTerm(targets.index(along), span, 1, factors))
                continue
            for axis in sorted(set(range(dim)) - set(along)):
                target = tuple(sorted((axis, *along)))
                sloped = [*factors[:axis], lagrange_polynomials(degree, axes[axis], derivative=1), *factors[axis + 1 :]]
                self.terms.append(KroneckerTerm(targets.index(target), span, (-1) ** target.index(axis), sloped))
        self.size = span.stop
        self._shape = (len(targets), math.prod(x.shape[-1] for x in axes))

    def values(self, coefficients: NumberArray) -> NumberArray:
        """``(m, size)`` to ``(m, components, points)``."""
        result = np.zeros((len(coefficients), *self._shape), coefficients.dtype)
        for term in self.terms:
            result[:, term.component] += contract(term.sign * coefficients[:, term.span], term.factors)
        return result

    def tested(self, values: FloatArray) -> FloatArray:
        """The transpose of `values`."""
        result = np.zeros((len(values), self.size))
        for term in self.terms:
            result[:, term.span] += term.sign * contract(values[:, term.component], [f.T for f in term.factors])
        return result

    @functools.cached_property
    def _projectors(self) -> list[list[FloatArray]]:
        weights = gauss(len(self._axes[0]))[1]
        return [[np.linalg.solve(f.T * weights @ f, f.T) for f in term.factors] for term in self.terms]

    def projected(self, values: FloatArray) -> FloatArray:
        """The coefficients of the L2 projection on the reference cube, from values times weights at Gauss points."""
        parts = zip(self.terms, self._projectors, strict=True)
        return np.concatenate([contract(values[:, term.component], factors) for term, factors in parts], axis=1)


def gram(weights: FloatArray, left: TensorBasis, right: TensorBasis | None = None) -> FloatArray:
    """``(m, left.size, right.size)``: the element matrices, which are the sums over points of ``leftᵀ weights right``.

    `weights` is ``(m, components, components, points)``. With no `right` it is `left`, and they are symmetric.
    """
    count = len(weights)
    other = right or left
    result = np.zeros((count, left.size, other.size))
    for (i, row), (j, column) in itertools.product(enumerate(left.terms), enumerate(other.terms)):
        if right is None and j < i:
            continue
        # Sum factorisation: along each axis, the table of the products of a row's and a column's polynomials.
        pairs = list(zip(row.factors, column.factors, strict=True))
        products = [(f[:, :, None] * g[:, None]).reshape(len(f), -1).T for f, g in pairs]
        block = contract(row.sign * column.sign * weights[:, row.component, column.component], products)

        # The indices of rows and of columns alternate. Put those of the rows first.
        block = block.reshape(count, *(factor.shape[1] for pair in pairs for factor in pair))
        block = block.transpose(0, *range(1, block.ndim, 2), *range(2, block.ndim, 2))
        block = block.reshape(count, row.span.stop - row.span.start, column.span.stop - column.span.start)
        result[:, row.span, column.span] += block
        if right is None and j > i:
            result[:, column.span, row.span] += block.swapaxes(1, 2)
    return result
