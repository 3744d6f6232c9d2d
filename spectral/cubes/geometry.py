"""Where elements lie: a polynomial map from the reference cube, followed by the user's mapping if there is one."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.fields.values import Sampler, coordinate_symbols, expressions_of
from cochain.linalg.assembly.blocks import low_corners
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.curvature import geometric_order
from complexes.geometry.pieces import minors
from complexes.support.arrays import EPS, Array, frozen, point_text
from complexes.support.pickling import Rebuilt
from complexes.support.threads import shares
from complexes.topology.grouping import row_numbers
from spectral.cubes.curving import curved_nodes
from spectral.cubes.splitting import CannotSplit, Cubes, cubes_of
from spectral.cubes.tensor import contract, reference_grid
from spectral.polynomials import gauss, gll, lagrange_polynomials

# The degrees that are tried for differentiating a mapping that is only a function.
_LINE_DEGREES = (4, 6, 8, 11, 15, 20, 27, 36, 48, 64)


@dataclass(frozen=True, eq=False)
class Patch:
    """The geometry of m elements at q points each.

    Attributes
    ----------
    points : (m, q, n)
    tangents : (m, q, n, n)
        Row ``a`` is the derivative of the point along reference axis ``a``.
    """

    points: Array
    tangents: Array

    @functools.cached_property
    def determinants(self) -> Array:
        """``(m, q)``."""
        return minors(self.tangents)[..., 0]


def _jacobian_of(mapping: Any, dim: int) -> Sampler | None:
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


class Geometry(Rebuilt):
    """The elements of a mesh in space. They are all positive, and none folds.

    Attributes
    ----------
    cubes : Cubes
    count : int
    corners : (count, dim)
        For `Block.corners`. The elements of one cell share theirs, so that cuts go between cells.
    is_curved : bool
    is_mapped : bool
    """

    def __init__(self, mesh: Mesh, mapping: Any) -> None:
        self.dim = n = mesh.dim
        self.is_mapped, self.is_curved = mapping is not None, mapping is not None or geometric_order(mesh) > 1
        self._mapping = None if mapping is None else Sampler(mapping, n, ((n,),), "mapping")
        self._place(cubes_of(mesh))
        middle = [np.zeros(1)] * n
        self._points(slice(0, 1), middle)
        self._jacobian = None if mapping is None else _jacobian_of(mapping, n)
        self._line_degree = self._resolving_degree() if self.is_mapped and self._jacobian is None else 0
        if self.is_mapped and n > 1 and (self.at(slice(None), middle).determinants < 0).all():
            self._place(self.cubes.mirrored())
        lobatto = [gll(max(4, self._order + 1) if self.is_curved else max(1, n - 1))[0]] * n
        for span in self.batches(len(lobatto[0]) ** n):
            self.check(span, self.at(span, lobatto), closed=True)
        self._sampled: dict[int, Mesh] = {}

    def _place(self, cubes: Cubes) -> None:
        self.cubes, self.count, self._origins = cubes, len(cubes.cells), cubes.points[:, 0]
        self.corners = low_corners(cubes.mesh)[cubes.cells]
        # Offsets from a corner lose no digits in derivatives, however far the mesh is from the origin.
        self._nodes = (cubes.points - self._origins[:, None]).swapaxes(1, 2).copy()
        self._order = geometric_order(cubes.mesh)
        if self._order > 1:
            self._nodes = curved_nodes(cubes, self._nodes)

    def batches(self, points: int) -> list[slice]:
        """Slices of the elements, small enough for work at this many points of each to stay in the cache."""
        return shares(self.count, points, most=1 + 2**15 // points)

    def _unmapped(self, elements: slice | Array, axes: Sequence[Array], along: int | None = None) -> Array:
        """``(m, n, q)``: the points before mapping, or their derivative along an axis."""
        factors = [lagrange_polynomials(self._order, x, derivative=int(a == along)) for a, x in enumerate(axes)]
        values = contract(self._nodes[elements], factors)
        return values + self._origins[elements, :, None] if along is None else values

    def _points(self, elements: slice | Array, axes: Sequence[Array]) -> Array:
        points = self._unmapped(elements, axes).swapaxes(1, 2)
        return points if self._mapping is None else self._mapping(points)

    def _resolving_degree(self) -> int:
        """The degree at which polynomials follow the mapping along lines, to round-off, on a sample of elements."""
        sizes = np.abs(self._nodes).max(axis=(1, 2))
        spread = np.random.default_rng(0).permutation(self.count)[:256]
        sample, across = np.union1d(np.argsort(sizes)[-32:], spread), [gauss(2)[0]] * self.dim
        for degree in _LINE_DEGREES:
            nodes, worst = gll(degree)[0], 0.0
            tail = np.linalg.inv(np.polynomial.legendre.legvander(nodes, degree))[-2:]
            for a in range(self.dim):
                points = self._points(sample, [*across[:a], nodes, *across[a + 1 :]])
                lines = np.moveaxis(points.reshape(len(sample), 2**a, degree + 1, -1), 2, 3)
                worst = max(worst, np.abs((lines - lines[..., :1]) @ tail.T).max() / np.abs(points).max())
            if worst < 64 * EPS:
                return degree
        return 20  # It is not smooth, or is noisy, so a higher degree would only amplify that.

    def at(self, elements: slice | Array, axes: Sequence[Array]) -> Patch:
        """At the product of the points along each axis, which are ``(q,)``, or ``(m, q)`` to differ by element."""
        n, points = self.dim, self._points(elements, axes)
        if self._line_degree:
            nodes, columns = gll(self._line_degree)[0], []
            for a in range(n):
                lines = self._points(elements, [*axes[:a], nodes, *axes[a + 1 :]]).swapaxes(1, 2)
                slope = lagrange_polynomials(self._line_degree, axes[a], derivative=1)
                before = int(np.prod([x.shape[-1] for x in axes[:a]]))
                lines = lines.reshape(len(points), n * before, len(nodes), points.shape[1] // before // slope.shape[-2])
                sloped = (slope if slope.ndim == 2 else slope[:, None]) @ (lines - lines[:, :, :1])
                columns.append(sloped.reshape(len(points), n, points.shape[1]))
        else:
            columns = [self._unmapped(elements, axes, a) for a in range(n)]
        tangents = np.moveaxis(np.stack(columns, axis=1), 3, 1)
        if self._jacobian is not None:
            tangents = tangents @ self._jacobian(self._unmapped(elements, axes).swapaxes(1, 2)).swapaxes(2, 3)
        return Patch(points, tangents)

    def check(self, elements: slice | Array, patch: Patch, *, closed: bool = False) -> Patch:
        """Refuse an element that folds. On its `closed` outline a flat corner, as at a hanging node, may pass.

        So may one that coordinates of six digits have left slightly reflex.
        """
        determinants = patch.determinants
        largest = np.abs(determinants).max(axis=1, keepdims=True, initial=0)
        doubt = 1e-3 + 256 * EPS * np.abs(patch.points[:, 0]).max(axis=1, keepdims=True) / np.maximum(
            largest, 1e-300
        ) ** (1 / self.dim)
        bad = (determinants <= (-doubt * largest if closed else 0)) | (largest == 0)
        if not bad.any():
            return patch
        row, point = np.argwhere(bad)[0]
        cell, where = self.cubes.cells[elements][row], point_text(patch.points[row, point])
        if not self.is_curved:
            raise CannotSplit(f"cell {cell} is not convex, or is too distorted, at {where}")
        if self.is_mapped:
            Geometry(self.cubes.mesh, None)  # The mesh may be to blame.
            raise Error(
                f"the mapping folds in cell {cell}: its Jacobian is not positive at {where}; bend the mesh less"
            )
        raise Error(f"curved cell {cell} is inverted at {where}; move its midnodes, or refine the mesh there")

    def alike(self, traits: Array | None) -> tuple[Array, Array | None]:
        """One of each set of elements that are translates and have equal `traits`, and the set that each is in.

        The second is None if it would not pay to share work, or if there are no traits to go by.
        """
        every = np.arange(self.count)
        if self.is_mapped or traits is None:
            return every, None
        thickness = np.abs(self.at(slice(None), [np.zeros(1)] * self.dim).tangents[:, 0]).max(axis=2).min(axis=1)
        exponents = np.frexp(thickness * 1.37)[1]  # The odd factor keeps round numbers off the steps.
        shapes = np.rint(np.ldexp(self._nodes.reshape(self.count, -1), 40 - exponents[:, None])) + 0.0
        table = np.column_stack([shapes, exponents, traits.reshape(self.count, -1)])
        kinds = row_numbers(np.column_stack([np.unique(column, return_inverse=True)[1] for column in table.T]))
        firsts = np.unique(kinds, return_index=True)[1]
        return (firsts, kinds) if 2 * len(firsts) <= self.count else (every, None)

    def sampled(self, resolution: int) -> Mesh:
        """Each element as its own grid of this many cells a side. ``cell_data["cell"]`` gives the mesh's cell."""
        if resolution not in self._sampled:
            grid, copies = reference_grid(self.dim, resolution), sp.eye_array(self.count, dtype=np.int64)
            boundaries = [sp.kron(copies, grid.boundary(k), format="csr") for k in range(1, self.dim + 1)]
            points = self._points(slice(None), [np.linspace(-1, 1, resolution + 1)] * self.dim).reshape(-1, self.dim)
            mesh = Mesh._placed(ChainComplex._trusted(boundaries, len(points), regular=True), frozen(points.copy()))
            self._sampled[resolution] = mesh.with_data(cell_data={"cell": np.repeat(self.cubes.cells, grid.counts[-1])})
        return self._sampled[resolution]
