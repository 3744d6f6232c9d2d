"""Exact integrals of forms over the cells of a mesh.

A cell is the same signed sum of simplices as in the numerical geometry, so Stokes' theorem is an identity on any
polygon or polyhedron, even one that is not convex or has warped faces.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from cochain.cochains import PROXIES, Cochain, Proxy
from cochain.metric.algebra import is_flux
from cochain.symbolic.expressions import Coordinates, ExactPoints, Expression, Matrix, expression, is_listed, vector
from cochain.symbolic.forms import Form, require_form
from complexes import Chain, ChainComplex, Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import EPS, IntArray
from complexes.support.errors import one_of
from complexes.topology.subsets import require_complex

Point: TypeAlias = tuple[Expression, ...]

#: Of a fraction that counts as simple.
MAX_DENOMINATOR = 10**6


def rational(x: float, scale: float) -> Expression:
    """The simple fraction that a float is within round-off of, or else the decimal that it prints as."""
    import sympy

    simple = Fraction(x).limit_denominator(MAX_DENOMINATOR)
    is_round_off = abs(simple - Fraction(x)) <= 2 * EPS * scale
    return sympy.Rational(simple if is_round_off else Fraction(repr(float(x))))


def exact(value: Expression, name: str) -> Expression:
    """A scalar in which every float is made a fraction."""
    import sympy

    value = expression(value, name)
    return value.xreplace({x: rational(float(x), abs(float(x))) for x in value.atoms(sympy.Float)})


class ExactMesh:
    """The cover of a mesh with exact points, which are worked out as they are needed."""

    def __init__(self, mesh: Mesh, points: ExactPoints) -> None:
        self.mesh = mesh
        self.cover = mesh.cover
        self._scales = np.abs(self.cover.points).max(axis=0, initial=0)
        self._points: dict[int, Point] = {}
        if points is not None:
            rows = points.tolist() if hasattr(points, "tolist") else points
            if not is_listed(rows) or len(rows) != self.cover.counts[0]:
                raise Error(f"points must have a row for each of the {self.cover.counts[0]} vertices")
            for number, row in enumerate(rows):
                parts = vector(row if is_listed(row) else [row], mesh.space_dim, f"point {number}")
                self._points[number] = tuple(exact(x, "a coordinate") for x in parts)

    def corners(self, k: int, cell: int) -> list[Point]:
        """The vertices of a k-cell of the cover."""
        vertices = self.cover.vertices(k)[cell].tolist()
        for v in vertices:
            if v not in self._points:
                self._points[v] = tuple(map(rational, self.cover.points[v].tolist(), self._scales))
        return [self._points[v] for v in vertices]

    def simplices(self, k: int, cell: int) -> Iterator[tuple[int, list[Point]]]:
        """The sign and the corners of each simplex in a k-cell of the cover."""
        corners = self.corners(k, cell)
        if len(corners) == k + 1:
            yield 1, corners
            return

        # Any other cell is the cone from the mean of its vertices over its faces.
        apex = tuple(sum(x) / len(corners) for x in zip(*corners, strict=True))
        faces = self.cover.coboundary(k - 1)
        row = slice(*faces.indptr[cell : cell + 2])
        for face, side in zip(faces.indices[row].tolist(), faces.data[row].tolist(), strict=True):
            for sign, base in self.simplices(k - 1, face):
                yield side * sign, [apex, *base]


class Integrand:
    """A function that is ready to be integrated over many simplices. A polynomial takes a closed formula."""

    def __init__(self, f: Expression, symbols: Coordinates) -> None:
        self._f = f
        self._symbols = symbols
        self._terms = f.as_poly(*symbols).terms() if f.is_polynomial(*symbols) else None

    def _by_antiderivatives(self, corners: list[Point], jacobian: list[list[Expression]]) -> Expression:
        import sympy

        ts = [sympy.Dummy(positive=True) for _ in corners[1:]]
        mapped = {
            symbol: x + sum(slope * t for slope, t in zip(row, ts, strict=True))
            for symbol, x, row in zip(self._symbols, corners[0], jacobian, strict=True)
        }
        total = self._f.subs(mapped, simultaneous=True)
        for i in reversed(range(len(ts))):
            total = sympy.integrate(total, (ts[i], 0, 1 - sum(ts[:i])))

        if total.has(sympy.Integral, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise Error(
                f"sympy finds no finite integral of {self._f} over the simplex {corners}; for quadrature, use "
                "cochain.integrate(mesh, k, w.field())"
            )
        return total

    @staticmethod
    def _by_moments(
        corners: list[Point], jacobian: list[list[Expression]], terms: list[tuple[tuple[int, ...], Expression]]
    ) -> Expression:
        """Over the unit k-simplex, the integral of ``Π t_i^p_i`` is ``Π p_i! / (k + Σ p_i)!``."""
        import sympy

        # Products are far quicker in a polynomial ring than between expressions.
        k = len(corners) - 1
        domain = sympy.QQ if all(x.is_Rational for corner in corners for x in corner) else sympy.EX
        ring, *ts = sympy.ring([f"t{i}" for i in range(k)], domain)

        def constant(value: Expression) -> Any:
            return ring(domain.from_sympy(value))

        mapped = [
            sum((constant(slope) * t for slope, t in zip(row, ts, strict=True)), constant(x))
            for x, row in zip(corners[0], jacobian, strict=True)
        ]

        total = sympy.S.Zero
        for powers, coefficient in terms:
            monomial = math.prod((x**power for x, power in zip(mapped, powers, strict=True) if power), start=ring.one)
            moments = (
                c * math.prod(map(math.factorial, p)) / domain.convert(math.factorial(k + sum(p)))
                for p, c in monomial.items()
            )
            total += coefficient * domain.to_sympy(sum(moments, domain.zero))
        return total

    def over(self, corners: list[Point]) -> Expression:
        """The integral over the unit simplex, mapped onto these corners. That of 1 is 1/k!."""
        # The map is x = origin + jacobian @ t, with a row of the Jacobian for each coordinate.
        origin = corners[0]
        jacobian = [[corner[a] - x for corner in corners[1:]] for a, x in enumerate(origin)]
        if self._terms is None or len(corners) == 1:
            return self._by_antiderivatives(corners, jacobian)
        return self._by_moments(corners, jacobian, self._terms)


def _over_cells(mesh: Mesh, w: Form, cells: IntArray | None, points: ExactPoints) -> list[Expression]:
    """The integral of a k-form over each of these k-cells, or of all."""
    import sympy

    require_mesh(mesh, "exact integration")
    if require_form(w, "exact integration").dim != mesh.space_dim:
        raise Error(f"the form has {w.dim} coordinates, but the points of the mesh have {mesh.space_dim}")
    k = w.degree
    if not 0 <= k <= mesh.dim:
        return []

    terms = [(axes, Integrand(exact(f, "a coefficient"), w.coordinates)) for axes, f in w.coefficients.items()]
    geometry = ExactMesh(mesh, points)
    totals = []
    copies = mesh.copies(k).first
    for cell in (copies if cells is None else copies[cells]).tolist():
        total = sympy.S.Zero
        for sign, corners in geometry.simplices(k, cell):
            for axes, integrand in terms:
                # The pullback of these differentials to the unit simplex.
                minor = sympy.Matrix(k, k, [p[a] - corners[0][a] for p in corners[1:] for a in axes]).det()
                if minor != 0:
                    total += sign * minor * integrand.over(corners)
        totals.append(total.expand())
    return totals


def integrals(mesh: Mesh, w: Form, *, points: ExactPoints = None) -> Matrix:
    """The integral of a k-form over each k-cell, as a sympy column. It may hold π, roots and parameters.

    Parameters
    ----------
    mesh, w
        A float, in the mesh or in the form, is read as the fraction that it is within round-off of, such as 1/3.
    points
        Exact places for the vertices, which may be irrational or symbolic. A periodic mesh takes those of its cover.

    Returns
    -------
    sympy matrix, (k-cells, 1)

    Raises
    ------
    complexes.Error
        If the form and the mesh differ in their number of coordinates, or sympy finds no finite integral.

    Examples
    --------
    >>> import complexes, sympy
    >>> from cochain.symbolic import coordinates, differentials
    >>> (x,) = coordinates(1)
    >>> (dx,) = differentials(1)
    >>> list(integrals(complexes.grid(3), sympy.sin(sympy.pi * x) * dx))
    [1/(2*pi), 1/pi, 1/(2*pi)]
    """
    import sympy

    totals = _over_cells(mesh, w, None, points)
    return sympy.ImmutableMatrix(len(totals), 1, totals)


def integrate(mesh: Mesh, w: Form, *, proxy: Proxy = "circulation", points: ExactPoints = None) -> Cochain:
    """The cochain of a form, in exact fractions: its reduction, or de Rham map.

    Parameters
    ----------
    mesh, w, points
        As for `integrals`.
    proxy : "circulation" or "flux"
        What a 1-form in 2D stands for. It changes no value.

    Returns
    -------
    Cochain
        Its values are ``fractions.Fraction``.

    Raises
    ------
    complexes.Error
        If an integral is not rational. `integrals` serves then.

    Examples
    --------
    >>> import cochain, complexes
    >>> from cochain.symbolic import coordinates, d, differentials
    >>> x, y = coordinates(2)
    >>> dx, dy = differentials(2)
    >>> mesh = complexes.grid((2, 1))
    >>> w = x**3 * y * dy
    >>> print(*cochain.d(integrate(mesh, w)).values, "and", *integrate(mesh, d(w)).values)
    1/16 7/16 and 1/16 7/16
    """
    one_of(proxy, PROXIES, "proxy")
    totals = _over_cells(mesh, w, None, points)
    for cell, total in enumerate(totals):
        if not total.is_Rational:
            raise Error(
                f"the integral over {w.degree}-cell {cell} is {total}, and a cochain holds only fractions exactly; "
                "use symbolic.integrals for a sympy column"
            )
    values = np.array([Fraction(int(total.p), int(total.q)) for total in totals], object)
    return Cochain(mesh, w.degree, values, proxy="flux" if is_flux(mesh.dim, w.degree, proxy) else proxy)


def integral(chain: Chain, w: Form, *, points: ExactPoints = None) -> Expression:
    """The integral of a k-form over a k-chain of a mesh. Only the chain's own cells are visited.

    Parameters
    ----------
    chain : complexes.Chain
    w, points
        As for `integrals`.

    Returns
    -------
    expression

    Raises
    ------
    complexes.Error
        If the chain and the form differ in degree.

    Examples
    --------
    >>> import complexes
    >>> from cochain.symbolic import coordinates, differentials
    >>> x, y = coordinates(2)
    >>> dx, dy = differentials(2)
    >>> integral(complexes.Chain(complexes.grid((3, 3)), 2, 1).boundary(), x * y * dy)
    1/2
    """
    import sympy

    if not isinstance(chain, Chain):
        raise Error(f"integral needs a complexes.Chain, not a {type(chain).__name__}; for a mesh, use integrals")
    if require_form(w, "integral").degree != chain.degree:
        raise Error(f"a {w.degree}-form cannot be integrated over a {chain.degree}-chain")
    totals = _over_cells(require_mesh(chain.complex, "integral"), w, chain.cells, points)
    weights = [exact(value, "a coefficient") for value in chain.values[chain.cells].tolist()]
    return sympy.Add(*(weight * total for weight, total in zip(weights, totals, strict=True))).expand()


def coboundary(K: ChainComplex, k: int) -> Matrix:
    """``K.coboundary(k)`` as a sparse sympy matrix, to multiply the columns of `integrals` by.

    Parameters
    ----------
    K : complex or mesh
    k : int
        The form degree.

    Returns
    -------
    sympy matrix, ((k+1)-cells, k-cells)

    Examples
    --------
    >>> import complexes
    >>> coboundary(complexes.grid(2), 0).tolist()
    [[-1, 1, 0], [0, -1, 1]]
    """
    import sympy

    entries = require_complex(K, "coboundary").coboundary(k).tocoo()
    places = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
    return sympy.ImmutableSparseMatrix(*entries.shape, dict(zip(places, entries.data.tolist(), strict=True)))
