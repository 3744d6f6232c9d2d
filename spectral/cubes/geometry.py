"""Where elements lie: a polynomial map from the reference cube, followed by the user's mapping if there is one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cochain.fields.values import FieldLike, Sampler, coordinate_symbols, expressions_of
from cochain.linalg.assembly.blocks import low_corners
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.curvature import geometric_order
from complexes.geometry.locate import nearest_images
from complexes.support.arrays import EPS, FloatArray, IntArray
from complexes.support.pickling import Rebuilt
from complexes.topology.grouping import row_numbers
from spectral.cubes.curving import curved_nodes
from spectral.cubes.splitting import CannotSplit, Cubes, cubes_of, side
from spectral.cubes.tensor import contract, gauss_grid, reference_grid
from spectral.geometry.elements import Elements, Patch, SampledMapping, Side
from spectral.polynomials import gauss, gll, lagrange_polynomials

# The degrees that are tried for differentiating a mapping that is only a function.
_LINE_DEGREES = (4, 6, 8, 11, 15, 20, 27, 36, 48, 64)
_ROUGH_DEGREE = 20  # For one that is not smooth, or is noisy, which a higher degree would only amplify.

_SHAPE_BITS = 40  # Translates agree to this many bits of their thickness.


def _jacobian_of(mapping: FieldLike, dim: int) -> Sampler | None:
    """The exact Jacobian of a mapping that is given by sympy expressions."""
    expressions = expressions_of(mapping)
    if not isinstance(expressions, list):
        return None
    import sympy

    rows = []
    for expression in map(sympy.S, expressions):
        symbols = coordinate_symbols(expression, dim, "mapping")
        real = [sympy.Symbol(symbol.name, real=True) for symbol in symbols]  # Or |x| would have no derivative.
        rows.append([expression.subs(dict(zip(symbols, real, strict=True))).diff(symbol) for symbol in real])
    return Sampler(rows, dim, ((dim, dim),), "the derivative of mapping")


class Geometry(Elements, Rebuilt):
    """Quadrilaterals or hexahedra, all positively oriented. Reference points are given by their values on each axis."""

    family = "cubes"

    def __init__(self, mesh: Mesh, mapping: FieldLike) -> None:
        n = mesh.dim
        self.mesh = mesh
        self.dim = n
        self.centre = np.zeros(n)
        self.chords = np.array(list(itertools.product((-2.0, 2.0), repeat=n)))
        self.is_mapped = mapping is not None
        self.is_curved = self.is_mapped or geometric_order(mesh) > 1

        self._samples = mapping if isinstance(mapping, SampledMapping) else None
        is_function = self.is_mapped and self._samples is None
        self._mapping = Sampler(mapping, n, ((n,),), "mapping") if is_function else None
        self.is_mirrored = False
        self._place(cubes_of(mesh))
        middle = [np.zeros(1)] * n
        self.positions(slice(0, 1), middle)  # So that a mapping of the wrong shape is named before its derivative is.
        self._jacobian = _jacobian_of(mapping, n) if is_function else None
        self._line_degree = self._resolving_degree() if is_function and self._jacobian is None else 0

        if self.is_mapped and n > 1 and (self.at(slice(None), middle).determinants < 0).all():
            self.is_mirrored = True
            self._place(self.cubes.mirrored())
        lobatto = [gll(max(4, self._order + 1) if self.is_curved else max(1, n - 1))[0]] * n
        for span in self.batches(len(lobatto[0]) ** n):
            self.check(span, self.at(span, lobatto), closed=True)

    def _place(self, cubes: Cubes) -> None:
        self.cubes = cubes
        self.count = len(cubes.cells)
        self._origins = cubes.points[:, 0]
        self.cells = cubes.cells
        self.orientation = np.ones(self.count, np.int8)
        self.corners = low_corners(cubes.mesh)[cubes.cells]
        # Offsets from a corner lose no digits in derivatives, however far the mesh is from the origin.
        self._nodes: FloatArray = (cubes.points - self._origins[:, None]).swapaxes(1, 2).copy()
        self._order = geometric_order(cubes.mesh)
        if self._order > 1:
            self._nodes = curved_nodes(cubes, self._nodes)
        if self._samples is not None:
            self._order = self._samples.order
            if self._samples.nodes.shape != (self.count, (self._order + 1) ** self.dim, self.dim):
                raise Error("the samples of the mapping do not fit the mesh")
            nodes = self._as_unmirrored(self._samples.nodes, self._order)
            self._origins = nodes[:, 0]
            self._nodes = (nodes - nodes[:, :1]).swapaxes(1, 2).copy()

    def _as_unmirrored(self, nodes: FloatArray, order: int) -> FloatArray:
        """Undo, or redo, the swap of the first two axes of ``(count, nodes, dim)`` points."""
        if not self.is_mirrored:
            return nodes
        return nodes.reshape(self.count, order + 1, order + 1, -1).swapaxes(1, 2).reshape(nodes.shape)

    def sampled_mapping(self) -> SampledMapping | None:
        if self._mapping is None:
            return self._samples
        order = self._line_degree or self._resolving_degree()
        nodes = self.positions(slice(None), [gll(order)[0]] * self.dim)
        return SampledMapping(order, np.ascontiguousarray(self._as_unmirrored(nodes, order)))

    def _unmapped(self, elements: slice | IntArray, axes: Sequence[FloatArray], along: int | None = None) -> FloatArray:
        """``(m, n, q)``: the points before mapping, or their derivative along an axis."""
        factors = [lagrange_polynomials(self._order, x, derivative=int(a == along)) for a, x in enumerate(axes)]
        values = contract(self._nodes[elements], factors)
        return values + self._origins[elements, :, None] if along is None else values

    def positions(self, elements: slice | IntArray, axes: Sequence[FloatArray]) -> FloatArray:
        points = self._unmapped(elements, axes).swapaxes(1, 2)
        return points if self._mapping is None else self._mapping(points)

    def _resolving_degree(self) -> int:
        """The degree at which polynomials follow the mapping along lines, to round-off, on a sample of elements."""
        sizes = np.abs(self._nodes).max(axis=(1, 2))
        spread = np.random.default_rng(0).permutation(self.count)[:256]
        sample = np.union1d(np.argsort(sizes)[-32:], spread)
        across = [gauss(2)[0]] * self.dim

        for degree in _LINE_DEGREES:
            nodes = gll(degree)[0]
            worst = 0.0
            # From values on a line to the two highest Legendre coefficients.
            tail = np.linalg.inv(np.polynomial.legendre.legvander(nodes, degree))[-2:]
            for a in range(self.dim):
                points = self.positions(sample, [*across[:a], nodes, *across[a + 1 :]])
                lines = np.moveaxis(points.reshape(len(sample), 2**a, degree + 1, -1), 2, 3)
                worst = max(worst, np.abs((lines - lines[..., :1]) @ tail.T).max() / np.abs(points).max())
            if worst < 64 * EPS:
                return degree
        return _ROUGH_DEGREE

    def _differentiated(self, elements: slice | IntArray, axes: Sequence[FloatArray], along: int) -> FloatArray:
        """``(m, n, q)``: the derivative of the mapped points, from the polynomial through samples along each line."""
        nodes = gll(self._line_degree)[0]
        samples = self.positions(elements, [*axes[:along], nodes, *axes[along + 1 :]]).swapaxes(1, 2)
        counts = [x.shape[-1] for x in axes]
        before = math.prod(counts[:along])
        after = math.prod(counts[along + 1 :])
        lines = samples.reshape(len(samples), self.dim * before, len(nodes), after)

        slopes = lagrange_polynomials(self._line_degree, axes[along], derivative=1)
        derivatives = (slopes if slopes.ndim == 2 else slopes[:, None]) @ (lines - lines[:, :, :1])
        return np.asarray(derivatives.reshape(len(samples), self.dim, math.prod(counts)))

    def at(self, elements: slice | IntArray, axes: Sequence[FloatArray]) -> Patch:
        """At the product of the points along each axis, which are ``(q,)``, or ``(m, q)`` to differ by element."""
        points = self.positions(elements, axes)
        derivative = self._differentiated if self._line_degree else self._unmapped
        columns = [derivative(elements, axes, axis) for axis in range(self.dim)]
        tangents = np.moveaxis(np.stack(columns, axis=1), 3, 1)
        if self._jacobian is not None:
            tangents = tangents @ self._jacobian(self._unmapped(elements, axes).swapaxes(1, 2)).swapaxes(2, 3)
        return Patch(points, tangents)

    def _folded(self, cell: int, where: str) -> Error:
        if not self.is_curved:
            return CannotSplit(f"cell {cell} is not convex, or is too distorted, at {where}")
        if self.is_mapped:
            Geometry(self.mesh, None)  # The mesh may be to blame.
        return super()._folded(cell, where)

    def alike(self, traits: FloatArray | None) -> tuple[IntArray, IntArray | None]:
        """One of each set of elements that are translates and have equal `traits`, and the set that each is in.

        The second is None if it would not pay to share work, or if there are no traits to go by.
        """
        every = np.arange(self.count)
        if self.is_mapped or traits is None:
            return every, None

        tangents = self.at(slice(None), [np.zeros(1)] * self.dim).tangents[:, 0]
        thickness = np.abs(tangents).max(axis=2).min(axis=1)
        exponents = np.frexp(thickness * 1.37)[1]  # The odd factor keeps round numbers off the steps.
        shapes = (
            np.rint(np.ldexp(self._nodes.reshape(self.count, -1), _SHAPE_BITS - exponents[:, None])) + 0.0
        )  # No -0.0.

        table = np.column_stack([shapes, exponents, traits.reshape(self.count, -1)])
        kinds = row_numbers(np.column_stack([np.unique(column, return_inverse=True)[1] for column in table.T]))
        firsts = np.unique(kinds, return_index=True)[1]
        return (firsts, kinds) if 2 * len(firsts) <= self.count else (every, None)

    def rule(self, count: int) -> tuple[list[FloatArray], FloatArray]:
        return gauss_grid(self.dim, count)

    def one_each(self, xi: FloatArray) -> list[FloatArray]:
        return list(xi.T[:, :, None])

    def inward(self, points: Sequence[FloatArray]) -> list[FloatArray]:
        return [0.99 * x for x in points]

    def lattice(self, resolution: int) -> tuple[list[FloatArray], ChainComplex]:
        return [np.linspace(-1, 1, resolution + 1)] * self.dim, reference_grid(self.dim, resolution)

    def with_side_in(self, faces: IntArray, axis: int, end: int) -> IntArray:
        """The elements whose low (0) or high (1) side along an axis lies in these faces of the mesh."""
        degree, carriers = self.cubes.carriers[side(self.dim, axis, end)]
        return np.flatnonzero(np.isin(self.cubes.glued(degree, carriers), faces) & (degree < self.dim))

    def sides(self, faces: IntArray, count: int) -> Iterator[Side]:
        axes, weights = gauss_grid(self.dim - 1, count)
        # The divergence theorem for w² along the axis, and then the inequality of Payne and Weinberger.
        trace_constant = math.sqrt((1 / math.pi**2 + 2 / math.pi) / 2)
        for axis, end in np.ndindex(self.dim, 2):
            outward = 2.0 * end - 1
            points = [*axes[:axis], np.array([outward]), *axes[axis:]]
            elements = self.with_side_in(faces, axis, end)
            yield Side(elements, points, weights, outward * np.eye(self.dim)[axis], trace_constant)

    def clipped(self, xi: FloatArray) -> FloatArray:
        return xi.clip(-1, 1)

    def excess(self, xi: FloatArray) -> FloatArray:
        return np.stack([-xi - 1, xi - 1], axis=2).reshape(len(xi), 2 * self.dim)

    @property
    def neighbours(self) -> IntArray:
        return self.cubes.neighbours.reshape(self.count, -1)

    def nearby(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        if self.is_curved:
            resolution = 2 if self.count > 1000 else 8
            return nearest_images(self.sampled(resolution), points)[0] // resolution**self.dim, points
        cells, _, moved = nearest_images(self.mesh, points)
        return np.searchsorted(self.cells, cells), moved
