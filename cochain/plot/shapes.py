"""Cells as segments, polygons and triangles, and their sections by a plane.

Coordinates may be followed by further columns, such as a field's values, which are interpolated along with them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from complexes import Error, Mesh
from complexes.geometry.pieces import pieces
from complexes.support.arrays import FloatArray, IntArray, numbers

#: The name of an axis, a pair of that and a level, or a pair of a point and a normal.
PlaneLike: TypeAlias = str | Sequence[Any] | None


def first_of_each(pairs: IntArray) -> IntArray:
    """Where each distinct row of ``(m, 2)`` integers first occurs."""
    return np.unique(pairs @ [2**31, 1], return_index=True)[1]


def screen_axes(view: FloatArray) -> FloatArray:
    """``(2, 3)``: orthonormal axes across a direction of view."""
    return np.linalg.svd(view[None])[2][1:]


def corners_of(mesh: Mesh, k: int, cells: IntArray | None = None) -> FloatArray:
    """``(m, n, space_dim)``: the vertices of k-cells in order, the last repeated in a cell that has fewer than n."""
    rows = mesh.vertices(k)
    cells = np.arange(len(rows)) if cells is None else cells
    sizes = rows.sizes[cells]
    columns = np.minimum(np.arange(sizes.max(initial=k + 1)), sizes[:, None] - 1)
    return np.asarray(mesh.points[rows.values[rows.offsets[cells, None] + columns]])


def simplices_of(mesh: Mesh, k: int, cells: IntArray) -> tuple[FloatArray, IntArray]:
    """The corners of simplices that make up these k-cells, and the cell of each."""
    parts = pieces(mesh, k, cells)
    return parts.corners, parts.spread(cells)


def flat_areas(triangles: FloatArray) -> FloatArray:
    """The areas of triangles in their first two coordinates."""
    a = triangles[:, 1, :2] - triangles[:, 0, :2]
    b = triangles[:, 2, :2] - triangles[:, 0, :2]
    return np.asarray(np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2)


def subdivided(triangles: FloatArray, longest: float, dim: int = 2) -> FloatArray:
    """Triangles cut in two until no side is longer than `longest`, in the first `dim` coordinates."""
    done = []
    while len(triangles):
        sides = np.roll(triangles[:, :, :dim], -1, axis=1) - triangles[:, :, :dim]
        squares = np.einsum("mij,mij->mi", sides, sides)
        large = squares.max(axis=1) > longest**2
        done.append(triangles[~large])

        # Turn each large triangle so that its longest side is ab, and halve that side.
        order = (squares[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[large], order[:, :, None], axis=1).swapaxes(0, 1)
        middle = (a + b) / 2
        triangles = np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
    return np.concatenate(done)


#: The sides that a plane cuts, for each piece of the section, by the number of corners and of those below it.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


def level_sets(simplices: FloatArray, heights: FloatArray) -> FloatArray:
    """Where a function with these heights at the corners is zero: triangles in tetrahedra, segments in triangles."""
    n_corners = simplices.shape[1]
    n_below = (heights <= 0).sum(axis=1)
    parts = []
    for number in range(1, n_corners):
        # With the corners in rising order, the same sides are cut in all of these.
        chosen = n_below == number
        order = np.argsort(heights[chosen, :, None], axis=1)
        h = np.take_along_axis(heights[chosen, :, None], order, 1)
        corners = np.take_along_axis(simplices[chosen], order, 1)
        for sides in _CUTS[n_corners, number]:
            a, b = np.transpose(sides)
            parts.append(corners[:, a] + (corners[:, b] - corners[:, a]) * h[:, a] / (h[:, a] - h[:, b]))
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane in space, with two axes in it. It is moved a hair into the mesh, so that it meets no vertex."""

    point: FloatArray
    normal: FloatArray
    axes: FloatArray
    names: tuple[str, str]
    title: str

    @staticmethod
    def through(mesh: Mesh, plane: PlaneLike) -> Plane:
        """From an axis's name, a pair of that and a level, or a pair of a point and a normal."""
        low = mesh.points[:, :3].min(axis=0)
        high = mesh.points[:, :3].max(axis=0)
        middle = (low + high) / 2
        advice = f"plane must be 'x', 'y' or 'z', a pair such as ('z', 0.5), or a pair (point, normal), not {plane!r}"
        pair: Any = (plane, None) if isinstance(plane, str) else plane
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise Error(advice)

        if isinstance(pair[0], str):
            name, level = pair
            if name not in ("x", "y", "z") or np.ndim(np.asarray(level, object)):
                raise Error(advice)
            axis = "xyz".index(name)
            point = middle.copy()
            if level is not None:
                point[axis] = numbers(level, "the level of the plane")
            normal = np.eye(3)[axis]
            axes = np.delete(np.eye(3), axis, axis=0)
            first, second = (other for other in "xyz" if other != name)
            names = (first, second)
            title = f"{name} = {point[axis]:.6g}"
        else:
            point = numbers(pair[0], "the point of the plane")
            normal = numbers(pair[1], "the normal of the plane")
            if point.shape != (3,) or normal.shape != (3,) or not 0 < np.linalg.norm(normal) < np.inf:
                raise Error(advice)
            title = "normal (" + ", ".join(f"{x:.3g}" for x in normal) + ")"
            normal = normal / np.linalg.norm(normal)

            # z is up in the picture, unless the plane is nearly level.
            across = np.cross(np.eye(3)[2 if abs(normal[2]) < 0.9 else 1], normal)
            across /= np.linalg.norm(across)
            axes = np.array([across, np.cross(normal, across)])
            names = ("s", "t")
        if not np.isfinite(point).all():
            raise Error(advice)

        depth = np.abs(normal) @ (high - low)
        inward = 1 if (middle - point) @ normal >= 0 else -1
        return Plane(point + 1e-6 * depth * inward * normal, normal, axes, names, title)

    def crossed(self, mesh: Mesh, k: int, cells: IntArray | None = None) -> IntArray:
        """Those k-cells that have vertices on both sides."""
        rows = mesh.vertices(k)
        above = (mesh.points[:, :3] - self.point) @ self.normal > 0
        count = np.add.reduceat(above[rows.values].astype(np.int64), rows.offsets[:-1])
        both = (count > 0) & (count < rows.sizes)
        found = np.flatnonzero(both) if cells is None else cells[both[cells]]
        if not len(found):
            raise Error(f"the plane ({self.title}) misses the mesh; choose another with plane=")
        return found

    def section(self, simplices: FloatArray) -> FloatArray:
        """Where it cuts tetrahedra or triangles, as triangles or segments, with two coordinates in place of three."""
        cut = level_sets(simplices, (simplices[:, :, :3] - self.point) @ self.normal)
        return np.concatenate([cut[:, :, :3] @ self.axes.T, cut[:, :, 3:]], axis=2)
