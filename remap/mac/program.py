"""A scheme, turned into a list of array operations on a block of points.

One small compiled interpreter (`remap.mac.blocks`) then serves every scheme, dimension and derivative. Each
operation runs over a whole block, so it uses vector instructions and its dispatch costs little. Tensor
products are summed one axis at a time, and a partial sum that several terms share is computed once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from remap.mac.schemes import TIGHT, Scheme, SplineTerm
from remap.mac.splines import centred

# The first rows of the work array: 3 coordinates, 9 results, and 3 offsets within each of 3 stencils.
RESULT, OFFSET, TEMPORARY = 3, 12, 21

# An operation is (code, row, start, stop, source, address). It fills `row` with the samples at `address` in
# stencil `source`, a polynomial `constants[start:stop]` of row `source`, or a sum over `operands[start:stop]`.
LOAD, POLYNOMIAL, DOT = range(3)

UNROLLED_TIGHT = 3


class Program(NamedTuple):
    """What the interpreter needs. Indices are unsigned, which spares the kernels a test for negative ones."""

    operations: IntArray
    operands: IntArray  # pairs of rows whose products a DOT adds up
    constants: FloatArray  # coefficients, the highest power first
    phases: FloatArray  # (stencils, dim): 0.5 where the pieces are centred on grid lines, 0 where they are cells
    strides: IntArray  # of the buffer: from cell to cell along each axis, then that between components
    rows: int
    unrolled: int  # where a kernel replaces the operations, the B-spline degree or UNROLLED_TIGHT; else 0


def _summands(quantity: str, dim: int) -> list[list[tuple[int, int, int | None]]]:
    """For each result, the (sign, component, axis of differentiation) to add up."""
    axes = range(dim)
    if quantity == "values":
        return [[(1, c, None)] for c in axes]
    if quantity == "gradient":
        return [[(1, c, a)] for c in axes for a in axes]
    if quantity == "divergence":
        return [[(1, c, c) for c in axes]]
    return [[(1, c, a), (-1, a, c)] for a, c in ((1, 2), (2, 0), (0, 1)) if max(a, c) < dim]


class _Builder:
    """Collects distinct operations. Each is known by its place in `nodes`, and follows those that it uses."""

    def __init__(self, scheme: Scheme, strides: list[int]) -> None:
        self.scheme = scheme
        self.strides = strides
        self.reach = scheme.reach
        self.nodes: dict[tuple[Any, ...], int] = {}
        self.stencils: dict[tuple[int, ...], int] = {}

    def node(self, *operation: Any) -> int:
        """The number of an operation, which is added unless it is there already."""
        return self.nodes.setdefault(operation, len(self.nodes))

    def products(self, term: SplineTerm, scale: float, derivative: int | None) -> Iterator[int]:
        """Weights and partial sums in turn, whose products add up to the term."""
        windows = [self.scheme.window(term.source, a, factor) for a, factor in enumerate(term.factors)]
        stencil = self.stencils.setdefault(tuple(phase for phase, _ in windows), len(self.stencils))

        weights = []
        for a, factor in enumerate(term.factors):
            pieces = [tuple(c * (scale if a == 0 else 1) for c in p) for p in centred(factor, a == derivative)]
            offsets = (self.strides[a] * (self.reach + windows[a][1] + i) for i in range(len(pieces)))
            weights.append([(offset, p) for offset, p in zip(offsets, pieces, strict=True) if any(p)])

        def along(a: int, address: int) -> Iterator[int]:
            for offset, piece in weights[a]:
                if a + 1 < len(weights):
                    yield self.node(DOT, *along(a + 1, address + offset))
                else:
                    yield self.node(LOAD, stencil, address + offset)
                yield self.node(POLYNOMIAL, OFFSET + 3 * stencil + a, *piece[::-1])

        if all(weights):
            yield from along(0, term.source * self.strides[-1])


@lru_cache(maxsize=64)
def program_for(scheme: Scheme, shape: tuple[int, ...], spacing: tuple[float, ...], quantity: str) -> Program:
    """The program for the values, gradient, divergence or curl of a buffer whose components have this shape."""
    strides = [prod(shape[a + 1 :]) for a in range(scheme.dim)] + [prod(shape)]
    builder = _Builder(scheme, strides)

    # Each result is one DOT, of the weights and partial sums of all its terms.
    results: dict[int, int] = {}
    for row, summands in enumerate(_summands(quantity, scheme.dim), RESULT):
        factors: list[int] = []
        for sign, component, axis in summands:
            for term in scheme.terms:
                if term.target == component:
                    scale = sign * term.weight * (spacing[term.target] / spacing[term.source])
                    factors += builder.products(term, scale if axis is None else scale / spacing[axis], axis)
        results[len(builder.nodes)] = row
        builder.nodes[(DOT, *factors, -row)] = len(builder.nodes)  # The tag keeps equal results apart.

    nodes = [node[:-1] if i in results else node for i, node in enumerate(builder.nodes)]
    code = _assemble(nodes, results)
    unrolled = 0
    if quantity == "values" and not scheme.edges:
        unrolled = {"C0": 1, "C1": 2, TIGHT: UNROLLED_TIGHT}.get(scheme.name, 0)
    return Program(
        np.array(code.operations, np.uint64),
        np.array(code.operands, np.uint64).reshape(-1, 2),
        np.array(code.constants, np.float64),
        np.array(list(builder.stencils)) / 2,
        np.array([scheme.pitch * stride for stride in strides[:-1]] + strides[-1:], np.uint64),
        code.rows,
        unrolled,
    )


@dataclass(frozen=True)
class _Code:
    """The parts of a `Program` that have these names, as lists."""

    operations: list[tuple[int, ...]]
    operands: list[int]
    constants: list[float]
    rows: int


def _assemble(nodes: list[tuple[Any, ...]], results: dict[int, int]) -> _Code:
    """Give each operation a row of the work array. Rows are reused, so that the array stays in the cache."""
    last_use = {used: i for i, node in enumerate(nodes) if node[0] == DOT for used in node[1:]}
    operations: list[tuple[int, ...]] = []
    operands: list[int] = []
    constants: list[float] = []
    row_of: list[int] = []
    free: list[int] = []
    rows = TEMPORARY

    for i, (code, *arguments) in enumerate(nodes):
        if not free:
            free.append(rows)
            rows += 1
        row_of.append(results[i] if i in results else free.pop())
        if code == LOAD:
            operations.append((code, row_of[i], 0, 0, *arguments))
        elif code == POLYNOMIAL:
            start = len(constants)
            source, *coefficients = arguments
            if len(coefficients) == 1:  # The interpreter needs at least two.
                constants.append(0.0)
            constants += coefficients
            operations.append((code, row_of[i], start, len(constants), source, 0))
        else:
            start = len(operands) // 2
            operands += [row_of[used] for used in arguments]
            operations.append((code, row_of[i], start, len(operands) // 2, 0, 0))
            free += [row_of[used] for used in set(arguments) if last_use[used] == i]
    return _Code(operations, operands, constants, rows)
