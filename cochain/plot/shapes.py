"""Cells as segments, polygons and triangles, and their sections by a plane.

Coordinates may be followed by further columns, such as a field's values, which are interpolated along with them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from complexes import Error, Mesh
from complexes.geometry.pieces import pieces
from complexes.support.arrays import Array, numbers


def corners_of(mesh: Mesh, k: int, cells: Array | None = None) -> Array:
    """``(m, n, space_dim)``: the vertices of k-cells in order, the last repeated in a cell that has fewer than n."""
    rows = mesh.vertices(k)
    cells = np.arange(len(rows)) if cells is None else cells
    starts, sizes = rows.offsets[cells], rows.sizes[cells]
    places = starts[:, None] + np.minimum(np.arange(sizes.max(initial=k + 1)), sizes[:, None] - 1)
    return np.asarray(mesh.points[rows.values[places]])


def simplices_of(mesh: Mesh, k: int, cells: Array) -> tuple[Array, Array]:
    """The corners of simplices that make up these k-cells, and the cell of each."""
    parts = pieces(mesh, k, cells)
    return parts.corners, parts.spread(cells)


def subdivided(triangles: Array, longest: float, dim: int = 2) -> Array:
    """Triangles cut in two until no side is longer than `longest`, in the first `dim` coordinates."""
    done = []
    while len(triangles):
        sides = np.roll(triangles[:, :, :dim], -1, axis=1) - triangles[:, :, :dim]
        squares = np.einsum("mij,mij->mi", sides, sides)
        large = squares.max(axis=1) > longest**2
        done.append(triangles[~large])
        order = (squares[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[large], order[:, :, None], axis=1).swapaxes(0, 1)
        triangles = np.concatenate([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
    return np.concatenate(done)


#: The sides that a plane cuts, for each piece of the section, by the number of corners and of those below it.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


def level_sets(simplices: Array, heights: Array) -> Array:
    """Where a function with these heights at the corners is zero: triangles in tetrahedra, segments in triangles."""
    below, count, parts = (heights <= 0).sum(axis=1), simplices.shape[1], []
    for number in range(1, count):
        h = heights[below == number, :, None]
        order = np.argsort(h, axis=1)
        h, corners = np.take_along_axis(h, order, 1), np.take_along_axis(simplices[below == number], order, 1)
        for sides in _CUTS[count, number]:
            a, b = np.transpose(sides)
            parts.append(corners[:, a] + (corners[:, b] - corners[:, a]) * h[:, a] / (h[:, a] - h[:, b]))
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane in space, with two axes in it. It is moved a hair into the mesh, so that it meets no vertex."""

    point: Array
    normal: Array
    axes: Array
    names: tuple[str, str]
    title: str

    @staticmethod
    def through(mesh: Mesh, plane: Any) -> Plane:
        """From an axis's name, a pair of that and a level, or a pair of a point and a normal."""
        low, high = mesh.points[:, :3].min(axis=0), mesh.points[:, :3].max(axis=0)
        middle = (low + high) / 2
        advice = f"plane must be 'x', 'y' or 'z', a pair such as ('z', 0.5), or a pair (point, normal), not {plane!r}"
        pair: Any = (plane, None) if isinstance(plane, str) else plane
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise Error(advice)
        if isinstance(pair[0], str):
            if pair[0] not in ("x", "y", "z") or np.ndim(np.asarray(pair[1], object)):
                raise Error(advice)
            axis, point = "xyz".index(pair[0]), middle.copy()
            point[axis] = middle[axis] if pair[1] is None else numbers(pair[1], "the level of the plane")
            normal, axes = np.eye(3)[axis], np.delete(np.eye(3), axis, axis=0)
            first, second = (name for name in "xyz" if name != pair[0])
            title = f"{pair[0]} = {point[axis]:.6g}"
        else:
            point, normal = numbers(pair[0], "the point of the plane"), numbers(pair[1], "the normal of the plane")
            if point.shape != (3,) or normal.shape != (3,) or not 0 < np.linalg.norm(normal) < np.inf:
                raise Error(advice)
            title = "normal (" + ", ".join(f"{x:.3g}" for x in normal) + ")"
            normal = normal / np.linalg.norm(normal)
            across = np.cross(np.eye(3)[2 if abs(normal[2]) < 0.9 else 1], normal)
            across /= np.linalg.norm(across)
            axes, first, second = np.array([across, np.cross(normal, across)]), "s", "t"
        if not np.isfinite(point).all():
            raise Error(advice)
        hair = 1e-6 * (np.abs(normal) @ (high - low)) * (1 if (middle - point) @ normal >= 0 else -1)
        return Plane(point + hair * normal, normal, axes, (first, second), title)

    def crossed(self, mesh: Mesh, k: int, cells: Array | None = None) -> Array:
        """Those k-cells that have vertices on both sides."""
        rows, above = mesh.vertices(k), (mesh.points[:, :3] - self.point) @ self.normal > 0
        count = np.add.reduceat(above[rows.values].astype(np.int64), rows.offsets[:-1])
        both = (count > 0) & (count < rows.sizes)
        found = np.flatnonzero(both) if cells is None else cells[both[cells]]
        if not len(found):
            raise Error(f"the plane ({self.title}) misses the mesh; choose another with plane=")
        return found

    def section(self, simplices: Array) -> Array:
        """Where it cuts tetrahedra or triangles, as triangles or segments, with two coordinates in place of three."""
        cut = level_sets(simplices, (simplices[:, :, :3] - self.point) @ self.normal)
        return np.concatenate([cut[:, :, :3] @ self.axes.T, cut[:, :, 3:]], axis=2)
