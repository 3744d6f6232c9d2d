"""Standard spaces, for teaching and for tests.

Each is a regular complex, and a `Mesh` if it has a natural shape. With ``minimal=True`` it has as few cells as
its homology allows, on one vertex, and is not regular.

Examples
--------
>>> from complexes import catalogue
>>> print(catalogue.klein_bottle().homology(1), catalogue.lens_space(7, 2).homology(1), sep=", ")
Z + Z/2, Z/7
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes.constructions.attaching import CellBuilder
from complexes.geometry.builders import polygonal, simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.operations.products import product
from complexes.operations.subdivision import refine
from complexes.support.arrays import FloatArray, IntArray, numbers, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.orientation import reoriented, swapped

__all__ = ["annulus", "klein_bottle", "l_shape", "lens_space", "moebius_band", "projective_plane", "sphere", "torus"]


def _shape(shape: Sequence[int], least: Sequence[int]) -> tuple[int, ...]:
    """A user's numbers of cells, each no less than its entry of `least`."""
    if np.shape(shape) != (len(least),):
        raise Error(f"the shape must be {len(least)} numbers of cells, not {shape!r}")
    return tuple(
        whole_number(n, f"entry {i} of the shape", low) for i, (n, low) in enumerate(zip(shape, least, strict=True))
    )


def _check_size(boxes: int, what: str) -> None:
    check_memory(400 * min(boxes, 10**100), f"{what} of {boxes} cells", "use fewer cells")


def _patch(table: IntArray, points: FloatArray, simplices: bool) -> Mesh:
    """The quadrilaterals of a table of vertex numbers, or their halves. Those with a corner of -1 are left out."""
    quads = np.stack([table[:-1, :-1], table[1:, :-1], table[1:, 1:], table[:-1, 1:]], axis=-1).reshape(-1, 4)
    quads = quads[(quads >= 0).all(axis=1)]
    return simplicial(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), points) if simplices else polygonal(quads, points)


def _one_vertex_surface(word: str) -> ChainComplex:
    """A polygon whose sides are glued as the word says, such as ``"a b -a -b"`` for a torus."""
    cells = CellBuilder().vertex("v")
    for name in dict.fromkeys(word.replace("-", "").split()):
        cells.edge(name, "v", "v")
    return cells.cell("face", word).build()


def sphere(dim: int = 2, *, refinements: int = 0, minimal: bool = False) -> Any:
    """Return the unit sphere: the boundary of a cross-polytope, such as an octahedron, refined and pushed out.

    Parameters
    ----------
    dim : int
        The dimension of the sphere itself, so 1 is a circle.
    refinements : int
        How often to halve its edges.
    minimal : bool
        Give one vertex and one cell of dimension `dim` instead.

    Returns
    -------
    Mesh or ChainComplex
        A mesh of simplices that face outward, unless it is minimal.

    Raises
    ------
    Error
        If a number is negative, or the mesh cannot fit in memory.

    Examples
    --------
    >>> sphere().counts, sphere(refinements=1).counts
    ((6, 12, 8), (18, 48, 32))
    """
    n = whole_number(dim, "dim", 0) + 1
    if minimal:
        cells = CellBuilder().vertex("v")
        if dim == 0:
            cells.vertex("w")
        elif dim == 1:
            cells.edge("a", "v", "v")
        else:
            cells.cell("a", {}, dim=dim)
        return cells.build()

    # The exponents are capped so that the estimates do not overflow.
    size = 3.0 ** min(n, 300) * 40 * min(n, 300)
    check_memory(size, f"a sphere of dimension {dim}", "pass minimal=True")
    growth = 2.0 ** min(whole_number(refinements, "refinements", 0) * (n - 1), 500)
    check_memory(size * growth, f"a sphere refined {refinements} times", "refine less")

    # A facet has the point +1 or -1 on each axis, and each -1 mirrors it.
    points = np.vstack([np.eye(n), -np.eye(n)])
    is_negative = np.array(list(itertools.product((0, 1), repeat=n)))
    facets = np.arange(n) + n * is_negative
    if dim == 0:
        return simplicial(facets, points)
    mesh = simplicial(swapped(facets, is_negative.sum(axis=1) % 2 == 1), points)
    for _ in range(refinements):
        mesh = refine(mesh)
        mesh = mesh.with_points(mesh.points / np.linalg.norm(mesh.points, axis=1, keepdims=True))
    return mesh


def torus(
    shape: Sequence[int] = (8, 8), *, simplices: bool = False, radii: ArrayLike | None = None, minimal: bool = False
) -> Any:
    """Return a torus: by default the periodic unit box, which is flat.

    Parameters
    ----------
    shape : sequence of int
        The number of cells along each axis. It may have any number of axes.
    simplices : bool
        Cut each box into simplices.
    radii : (float, float), optional
        The major and the minor radius, for a surface of revolution in space instead.
    minimal : bool
        Give the product of circles that have one vertex and one edge each.

    Returns
    -------
    Mesh or ChainComplex
        A mesh, unless it is minimal.

    Raises
    ------
    Error
        If the radii are not two different positive numbers, or the shape has too few cells for them.

    Examples
    --------
    >>> torus((8, 4), radii=(2, 1)).counts, torus(minimal=True).counts
    ((32, 64, 32), (1, 2, 1))
    """
    if minimal:
        circle = CellBuilder().vertex("v").edge("a", "v", "v").build().with_tags({"v": None, "a": None})
        return functools.reduce(product, [circle] * whole_number(np.size(shape), "the number of axes", 1))
    if radii is None:
        return grid(shape, simplices=simplices, periodic=True)

    m, n = _shape(shape, (3, 3))
    _check_size(m * n, "a torus")
    minor, major = _radii(radii)
    i, j = np.indices((m, n)).reshape(2, -1)
    u = i * (2 * np.pi / m)
    v = j * (2 * np.pi / n)
    ring = major + minor * np.cos(v)
    points = np.column_stack([ring * np.cos(u), ring * np.sin(u), minor * np.sin(v)])
    return _patch(np.pad(np.arange(m * n).reshape(m, n), (0, 1), "wrap"), points, simplices)


def _radii(radii: ArrayLike) -> tuple[float, float]:
    """The smaller radius and the larger."""
    values = np.sort(numbers(radii, "radii").ravel())
    if len(values) != 2 or not 0 < values[0] < values[1] < math.inf:
        raise Error(f"radii must be two different positive numbers, not {radii!r}")
    return values[0], values[1]


def annulus(shape: Sequence[int] = (16, 2), *, radii: ArrayLike = (0.5, 1), simplices: bool = False) -> Mesh:
    """Return a ring in the plane, about the origin.

    Parameters
    ----------
    shape : (int, int)
        The number of cells round it, at least 3, and across it.
    radii : (float, float)
    simplices : bool
        Cut each quadrilateral into two triangles.

    Returns
    -------
    Mesh
        With the tags ``inner`` and ``outer``.

    Raises
    ------
    Error
        If there are too few cells, or the radii are not two different positive numbers.

    Examples
    --------
    >>> annulus().betti()
    (1, 1, 0)
    """
    m, n = _shape(shape, (3, 1))
    _check_size(m * n, "an annulus")
    angles = np.arange(m) * (2 * np.pi / m)
    r = np.linspace(*_radii(radii), n + 1)
    points = np.stack([np.outer(np.cos(angles), r), np.outer(np.sin(angles), r)], axis=-1).reshape(-1, 2)
    table = np.arange(len(points)).reshape(m, -1)
    mesh = _patch(np.vstack([table, table[0]]), points, simplices)
    rings = mesh.edges % (n + 1)
    return mesh.with_tags({"inner": (1, (rings == 0).all(axis=1)), "outer": (1, (rings == n).all(axis=1))})


def l_shape(cells: int = 4, *, simplices: bool = False) -> Mesh:
    """Return the square (-1, 1)² less the quadrant x > 0, y < 0: the usual test of a corner singularity.

    Parameters
    ----------
    cells : int
        The number of cells to a unit of length.
    simplices : bool
        Cut each square into two triangles.

    Returns
    -------
    Mesh
        The two sides that meet at the origin have the tag ``reentrant``, and the others ``outer``.

    Raises
    ------
    Error
        If `cells` is not positive.

    Examples
    --------
    >>> l_shape(1).counts
    (8, 10, 3)
    """
    n = whole_number(cells, "cells", 1)
    _check_size(3 * n * n, "an L-shape")
    x, y = np.indices((2 * n + 1,) * 2) - n
    kept = (x <= 0) | (y >= 0)
    table = np.where(kept, np.cumsum(kept).reshape(kept.shape) - 1, -1)
    mesh = _patch(table, np.column_stack([x[kept], y[kept]]) / n, simplices)
    return mesh.with_tags(
        {
            "reentrant": lambda x, y: np.maximum(abs(x), abs(y)) < 1,
            "outer": lambda x, y: np.maximum(abs(x), abs(y)) == 1,
        }
    )


def moebius_band(shape: Sequence[int] = (16, 2), *, simplices: bool = False) -> Mesh:
    """Return the Möbius band in space, round the unit circle.

    Parameters
    ----------
    shape : (int, int)
        The number of cells along it, at least 3, and across it.
    simplices : bool
        Cut each quadrilateral into two triangles.

    Returns
    -------
    Mesh

    Raises
    ------
    Error
        If there are too few cells.

    Examples
    --------
    >>> moebius_band().is_orientable
    False
    """
    m, n = _shape(shape, (3, 1))
    _check_size(m * n, "a Möbius band")
    u, v = np.meshgrid(np.arange(m) * (2 * np.pi / m), np.linspace(-0.4, 0.4, n + 1), indexing="ij")
    ring = 1 + v * np.cos(u / 2)
    points = np.stack([ring * np.cos(u), ring * np.sin(u), v * np.sin(u / 2)], axis=-1).reshape(-1, 3)
    table = np.arange(len(points)).reshape(m, -1)
    return _patch(np.vstack([table, table[0, ::-1]]), points, simplices)


def klein_bottle(shape: Sequence[int] = (8, 8), *, simplices: bool = False, minimal: bool = False) -> Any:
    """Return the flat Klein bottle: the unit square with opposite sides glued, x = 0 to x = 1 in reverse.

    Parameters
    ----------
    shape : (int, int)
        The number of cells along each axis.
    simplices : bool
        Cut each square into two triangles.
    minimal : bool
        Give one vertex, two edges and one face instead.

    Returns
    -------
    Mesh or ChainComplex
        A periodic mesh, unless it is minimal.

    Raises
    ------
    Error
        If the shape is not two positive numbers.

    Examples
    --------
    >>> klein_bottle().betti(), klein_bottle().betti(modulus=2)
    ((1, 1, 0), (1, 2, 1))
    """
    if minimal:
        return _one_vertex_surface("a b a -b")
    square = grid(_shape(shape, (1, 1)), simplices=simplices)
    table = np.arange(square.counts[0]).reshape(shape[0] + 1, -1)
    sides = [np.column_stack([table[-1], table[0, ::-1]]), table[:, [-1, 0]]]
    return glue(square.with_tags(dict.fromkeys(square.tags)), sides)


def projective_plane(*, minimal: bool = False) -> ChainComplex:
    """Return the real projective plane: the icosahedron with opposite points identified.

    Parameters
    ----------
    minimal : bool
        Give one cell of each degree instead.

    Returns
    -------
    ChainComplex
        Ten triangles on six vertices, unless it is minimal.

    Examples
    --------
    >>> print(projective_plane().homology(1))
    Z/2
    """
    if minimal:
        return _one_vertex_surface("a a")
    return simplicial([[5, i, (i + 1) % 5] for i in range(5)] + [[i, (i + 1) % 5, (i + 3) % 5] for i in range(5)])


def lens_space(p: int, q: int = 1, *, minimal: bool = False) -> ChainComplex:
    """Return L(p, q): the 3-sphere in C² modulo the rotation by 1/p of a turn in the first plane and q/p in the second.

    Parameters
    ----------
    p, q : int
        With no common factor, and p positive.
    minimal : bool
        Give one cell of each degree instead.

    Returns
    -------
    ChainComplex
        It has 4p tetrahedra on four vertices. For a simplicial complex, take its `barycentric_subdivision`.

    Raises
    ------
    Error
        If p is not positive, or p and q have a common factor.

    Examples
    --------
    >>> print(lens_space(5, 2).homology(1))
    Z/5
    """
    p = whole_number(p, "p", 1)
    q = whole_number(q, "q")
    if math.gcd(p, q) != 1:
        raise Error(f"p and q must have no common factor, but both {p} and {q} are multiples of {math.gcd(p, q)}")
    if minimal:
        return CellBuilder().vertex("v").edge("a", "v", "v").cell("face", {"a": p}).cell("solid", {"face": 0}).build()
    check_memory(2e4 * p, f"the lens space L({p}, {q})", "pass minimal=True")

    # The sphere is the join of two circles. Round each, even numbers are vertices and odd ones edges; -1 is neither.
    def orbit(a: int, b: int) -> tuple[int, int]:
        """The representative of the join of cells a and b. The rotation adds 4 to a, and 4q to b."""
        if a < 0:
            return a, b % 4
        if b < 0:
            return a % 4, b
        return a % 4, (b - 4 * q * (a // 4)) % (4 * p)

    def faces(a: int) -> list[tuple[int, int]]:
        """The faces of a cell of one circle, with their signs. A vertex has the empty cell."""
        if a < 0:
            return []
        return [(a + 1, 1), (a - 1, -1)] if a % 2 else [(-1, 1)]

    def size(a: int) -> int:
        """Its number of vertices."""
        return 0 if a < 0 else 1 + a % 2

    cells = CellBuilder()
    joins = {orbit(a, b) for a in range(-1, 4) for b in range(4 * p)} | {(a, -1) for a in range(4)}
    for vertices, a, b in sorted((size(a) + size(b), a, b) for a, b in joins):
        boundary = [(orbit(face, b), sign) for face, sign in faces(a)]
        boundary += [(orbit(a, face), (-1) ** size(a) * sign) for face, sign in faces(b)]
        cells = cells.vertex((a, b)) if vertices == 1 else cells.cell((a, b), boundary)
    K = ChainComplex(map(cells.build().boundary, (1, 2, 3)), regular=True)
    return reoriented(K, K.orientation())
