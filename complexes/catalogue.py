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

from complexes.constructions.attaching import CellBuilder
from complexes.geometry.builders import polygonal, simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.operations.products import product
from complexes.operations.subdivision import refine
from complexes.support.arrays import Array, numbers, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.orientation import reoriented, swapped

__all__ = ["annulus", "klein_bottle", "l_shape", "lens_space", "moebius_band", "projective_plane", "sphere", "torus"]


def _shape(shape: Sequence[int], least: Sequence[int]) -> tuple[int, ...]:
    if np.shape(shape) != (len(least),):
        raise Error(f"the shape must be {len(least)} numbers of cells, not {shape!r}")
    return tuple(
        whole_number(n, f"entry {i} of the shape", low) for i, (n, low) in enumerate(zip(shape, least, strict=True))
    )


def _check_size(boxes: int, what: str) -> None:
    check_memory(400 * min(boxes, 10**100), f"{what} of {boxes} cells", "use fewer cells")


def _patch(table: Array, points: Array, simplices: bool) -> Mesh:
    """The quadrilaterals of a table of vertex numbers, or their halves."""
    quads = np.stack([table[:-1, :-1], table[1:, :-1], table[1:, 1:], table[:-1, 1:]], axis=-1).reshape(-1, 4)
    quads = quads[(quads >= 0).all(axis=1)]
    return simplicial(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), points) if simplices else polygonal(quads, points)


def _one_vertex_surface(word: str) -> ChainComplex:
    cells = CellBuilder().vertex("v")
    for name in dict.fromkeys(word.replace("-", "").split()):
        cells.edge(name, "v", "v")
    return cells.cell("face", word).build()


def sphere(dim: int = 2, *, refinements: int = 0, minimal: bool = False) -> Any:
    """The unit sphere of dimension `dim`: the boundary of a cross-polytope, refined and pushed out.

    It is a `Mesh` of simplices that face outward.
    """
    n = whole_number(dim, "dim", 0) + 1
    if minimal:
        cells = CellBuilder().vertex("v")
        return (
            cells.vertex("w") if n == 1 else cells.edge("a", "v", "v") if n == 2 else cells.cell("a", {}, dim=dim)
        ).build()
    size = 3.0 ** min(n, 300) * 40 * min(n, 300)
    check_memory(size, f"a sphere of dimension {dim}", "pass minimal=True")
    growth = 2.0 ** min(whole_number(refinements, "refinements", 0) * (n - 1), 500)
    check_memory(size * growth, f"a sphere refined {refinements} times", "refine less")
    sides = np.array(list(itertools.product((0, 1), repeat=n)))
    facets = np.arange(n) + n * sides
    mesh = simplicial(
        swapped(facets, sides.sum(axis=1) % 2 == 1) if dim else facets, np.vstack([np.eye(n), -np.eye(n)])
    )
    for _ in range(refinements if dim else 0):
        mesh = refine(mesh)
        mesh = mesh.with_points(mesh.points / np.linalg.norm(mesh.points, axis=1, keepdims=True))
    return mesh


def torus(shape: Sequence[int] = (8, 8), *, simplices: bool = False, radii: Any = None, minimal: bool = False) -> Any:
    """A torus with an axis for each entry of `shape`: the periodic unit box, which is flat.

    With ``radii=(major, minor)`` it is a surface of revolution in space instead.
    """
    if minimal:
        circle = CellBuilder().vertex("v").edge("a", "v", "v").build().with_tags({"v": None, "a": None})
        return functools.reduce(product, [circle] * whole_number(np.size(shape), "the number of axes", 1))
    if radii is None:
        return grid(shape, simplices=simplices, periodic=True)
    m, n = _shape(shape, (3, 3))
    _check_size(m * n, "a torus")
    major, minor = _radii(radii)[::-1]
    u, v = (np.indices((m, n)).reshape(2, -1).T * (2 * np.pi / np.array([m, n]))).T
    ring = major + minor * np.cos(v)
    points = np.column_stack([ring * np.cos(u), ring * np.sin(u), minor * np.sin(v)])
    return _patch(np.pad(np.arange(m * n).reshape(m, n), (0, 1), "wrap"), points, simplices)


def _radii(radii: Any) -> tuple[float, float]:
    """The smaller radius and the larger."""
    values = np.sort(numbers(radii, "radii").ravel())
    if len(values) != 2 or not 0 < values[0] < values[1] < math.inf:
        raise Error(f"radii must be two different positive numbers, not {radii!r}")
    return values[0], values[1]


def annulus(shape: Sequence[int] = (16, 2), *, radii: Any = (0.5, 1), simplices: bool = False) -> Mesh:
    """A plane ring with `shape` cells round and across, and the tags ``inner`` and ``outer``."""
    m, n = _shape(shape, (3, 1))
    _check_size(m * n, "an annulus")
    angles, r = np.arange(m) * (2 * np.pi / m), np.linspace(*_radii(radii), n + 1)
    points = np.stack([np.outer(np.cos(angles), r), np.outer(np.sin(angles), r)], axis=-1).reshape(-1, 2)
    mesh = _patch(np.pad(np.arange(len(points)).reshape(m, -1), [(0, 1), (0, 0)], "wrap"), points, simplices)
    rings = mesh.edges % (n + 1)
    return mesh.with_tags({"inner": (1, (rings == 0).all(axis=1)), "outer": (1, (rings == n).all(axis=1))})


def l_shape(cells: int = 4, *, simplices: bool = False) -> Mesh:
    """The square (-1, 1)² less the quadrant x > 0, y < 0, with `cells` cells to a unit of length.

    The two sides that meet at the origin have the tag ``reentrant``, and the others ``outer``.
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
    """The Möbius band in space, round the unit circle, with `shape` cells along and across."""
    m, n = _shape(shape, (3, 1))
    _check_size(m * n, "a Möbius band")
    u, v = np.meshgrid(np.arange(m) * (2 * np.pi / m), np.linspace(-0.4, 0.4, n + 1), indexing="ij")
    ring = 1 + v * np.cos(u / 2)
    points = np.stack([ring * np.cos(u), ring * np.sin(u), v * np.sin(u / 2)], axis=-1).reshape(-1, 3)
    table = np.arange(len(points)).reshape(m, -1)
    return _patch(np.vstack([table, table[0, ::-1]]), points, simplices)


def klein_bottle(shape: Sequence[int] = (8, 8), *, simplices: bool = False, minimal: bool = False) -> Any:
    """The flat Klein bottle: a periodic `Mesh` of the unit square, whose sides x = 0 and 1 meet reversed."""
    if minimal:
        return _one_vertex_surface("a b a -b")
    square = grid(_shape(shape, (1, 1)), simplices=simplices)
    table = np.arange(square.counts[0]).reshape(shape[0] + 1, -1)
    sides = [np.column_stack([table[-1], table[0, ::-1]]), table[:, [-1, 0]]]
    return glue(square.with_tags(dict.fromkeys(square.tags)), sides)


def projective_plane(*, minimal: bool = False) -> ChainComplex:
    """The real projective plane: the icosahedron with opposite points identified, on six vertices."""
    if minimal:
        return _one_vertex_surface("a a")
    return simplicial([[5, i, (i + 1) % 5] for i in range(5)] + [[i, (i + 1) % 5, (i + 3) % 5] for i in range(5)])


def lens_space(p: int, q: int = 1, *, minimal: bool = False) -> ChainComplex:
    """L(p, q): the 3-sphere in C² modulo the turn by 1/p in the first plane and q/p in the second.

    It has 4p tetrahedra on four vertices. For a simplicial complex, take its `barycentric_subdivision`.
    """
    p, q = whole_number(p, "p", 1), whole_number(q, "q")
    if math.gcd(p, q) != 1:
        raise Error(f"p and q must have no common factor, but both {p} and {q} are multiples of {math.gcd(p, q)}")
    if minimal:
        return CellBuilder().vertex("v").edge("a", "v", "v").cell("face", {"a": p}).cell("solid", {"face": 0}).build()
    check_memory(2e4 * p, f"the lens space L({p}, {q})", "pass minimal=True")

    # The sphere is the join of two circles. Round each, even numbers are vertices and odd ones edges; -1 is neither.
    def orbit(a: int, b: int) -> tuple[int, int]:
        return (a, b % 4) if a < 0 else (a % 4, b if b < 0 else (b - 4 * q * (a // 4)) % (4 * p))

    def faces(a: int) -> list[tuple[int, int]]:
        return [] if a < 0 else [(a + 1, 1), (a - 1, -1)] if a % 2 else [(-1, 1)]

    def size(a: int) -> int:
        return 0 if a < 0 else 1 + a % 2

    cells = CellBuilder()
    joins = {orbit(a, b) for a in range(-1, 4) for b in range(-1, 4 * p) if b >= 0} | {(a, -1) for a in range(4)}
    for vertices, a, b in sorted((size(a) + size(b), a, b) for a, b in joins):
        boundary = [(orbit(face, b), sign) for face, sign in faces(a)]
        boundary += [(orbit(a, face), (-1) ** size(a) * sign) for face, sign in faces(b)]
        cells = cells.vertex((a, b)) if vertices == 1 else cells.cell((a, b), boundary)
    K = ChainComplex(map(cells.build().boundary, (1, 2, 3)), regular=True)
    return reoriented(K, K.orientation())
