"""Points in polygons and polyhedra, convex or not.

A ray from a point inside crosses the boundary an odd number of times. A point within round-off of the boundary may
be missed, and is left to `distance`.
"""

from __future__ import annotations

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.geometry.locate.boxes import box_tree
from complexes.geometry.locate.walk import ROUND_OFF
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import over_range

# In space the ray leans, so that it is parallel to no face of a mesh made by hand.
_LEAN_X = 0.2360679774997897
_LEAN_Y = 0.1547005383792515


@kernel(inline="always")
def _crosses(ay: float, by: float, turn: float) -> bool:
    """Whether the side from a to b meets the positive x axis; `turn` is their cross product."""
    return ((ay > 0) != (by > 0)) & (turn != 0) & ((turn > 0) == (by > 0))


@kernel()
def _in_polygon(nodes: FloatArray, offsets: IntArray, cycles: IntArray, cell: int, x: float, y: float) -> bool:
    """Whether (x, y) is inside a polygon, or exactly on one of its sides."""
    last, odd = cycles[offsets[cell + 1] - 1], False
    ax, ay = nodes[last, 0] - x, nodes[last, 1] - y
    for i in range(offsets[cell], offsets[cell + 1]):
        bx, by = nodes[cycles[i], 0] - x, nodes[cycles[i], 1] - y
        turn = ax * by - ay * bx
        if turn == 0 and ax * bx + ay * by <= 0:
            return True
        odd ^= _crosses(ay, by, turn)
        ax, ay = bx, by
    return odd


@kernel(inline="always")
def _leaning(nodes: FloatArray, vertex: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A vertex in sheared coordinates, in which the ray from (x, y, z) is the positive z axis."""
    height = nodes[vertex, 2] - z
    return nodes[vertex, 0] - x - _LEAN_X * height, nodes[vertex, 1] - y - _LEAN_Y * height, height


@kernel()
def _face_crossings(nodes: FloatArray, cycles: IntArray, low: int, high: int, x: float, y: float, z: float) -> int:
    """Bit 0: the ray crosses the face. Bit 1: the point is on it. Pieces that overlap cancel in pairs."""
    cx = cy = cz = 0.0
    for i in range(low, high):
        ax, ay, az = _leaning(nodes, cycles[i], x, y, z)
        cx, cy, cz = cx + ax, cy + ay, cz + az
    cx, cy, cz = cx / (high - low), cy / (high - low), cz / (high - low)
    ax, ay, az = _leaning(nodes, cycles[high - 1], x, y, z)
    result = 0
    for i in range(low, high):
        bx, by, bz = _leaning(nodes, cycles[i], x, y, z)
        u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
        if _crosses(by, cy, u) ^ _crosses(cy, ay, v) ^ _crosses(ay, by, w):
            height = (u * az + v * bz + w * cz) / (u + v + w)
            doubt = ROUND_OFF * (max(abs(x), abs(y), abs(z)) + max(abs(az), abs(bz)))
            result ^= 2 if abs(height) <= doubt else int(height > 0)
        ax, ay, az = bx, by, bz
    return result


@kernel()
def _search(
    start: int,
    stop: int,
    boxes: FloatArray,
    skips: IntArray,
    leaves: IntArray,
    nodes: FloatArray,
    offsets: IntArray,
    cycles: IntArray,
    starts: IntArray,
    faces: IntArray,
    points: FloatArray,
    found: IntArray,
) -> None:
    """`cast_rays` for points `start` to `stop`: test the guess in `found`, then each cell whose box holds the point.

    `boxes`, `skips` and `leaves` are the `BoxTree`. `offsets` and `cycles` list the vertices of each polygon, and
    `starts` and `faces` the polygons of each polyhedron.
    """
    solid = nodes.shape[1] == 3
    for i in range(start, stop):
        x, y, z = points[i, 0], points[i, 1], points[i, nodes.shape[1] - 1]
        cell, node, inside = found[i], 0, False
        while not inside and (cell >= 0 or node < len(skips)):
            if cell < 0:
                hit = (boxes[node, 0, 0] <= x) & (x <= boxes[node, 0, 1])
                hit &= (boxes[node, 1, 0] <= y) & (y <= boxes[node, 1, 1])
                if solid:
                    hit &= (boxes[node, 2, 0] <= z) & (z <= boxes[node, 2, 1])
                cell = leaves[node] if hit else -1
                node = node + 1 if hit else skips[node]
                continue
            if solid:
                for j in range(starts[cell], starts[cell + 1]):
                    crossings = _face_crossings(nodes, cycles, offsets[faces[j]], offsets[faces[j] + 1], x, y, z)
                    if crossings > 1:
                        inside = True
                        break
                    inside ^= crossings == 1
            else:
                inside = _in_polygon(nodes, offsets, cycles, cell, x, y)
            cell = cell if inside else -1
        found[i] = cell


def cast_rays(mesh: Embedding, points: FloatArray, cells: IntArray) -> None:
    """Replace each of `cells`, a guess or -1, by the cell that holds its point or by -1."""
    cycles = mesh.vertices(2)
    faces = mesh.coboundary(2) if mesh.dim == 3 else mesh.boundary(2)  # Only polyhedra read it.
    offsets = frozen(cycles.offsets.astype(np.int64, copy=False))
    points = frozen(points.view())
    polygons_and_faces = mesh.points, offsets, cycles.values, faces.indptr, faces.indices
    over_range(_search, len(points), *box_tree(mesh), *polygons_and_faces, points, cells)
