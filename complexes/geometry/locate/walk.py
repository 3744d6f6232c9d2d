"""The fast search among triangles or tetrahedra: step across a face that the point is behind, until none is.

A walk gives up at the boundary, which may be that of a hole or a bay, and when it has taken too long.
"""

from __future__ import annotations

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.support.arrays import EPS, FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import over_range
from complexes.topology.caching import topological
from complexes.topology.chain_complex import ChainComplex

#: A point is in a cell if it is no further from it than this, times the cell's largest coordinate.
ROUND_OFF = 8 * EPS

_MOST_STEPS = 2000
_BLOCK = 256


@kernel(interpret_first=True)
def _fill_neighbours(
    start: int, stop: int, cells: IntArray, faces: IntArray, offsets: IntArray, sides: IntArray, out: IntArray
) -> None:
    """For faces `start` to `stop`, write each of a face's two cells into the other's row of `out`.

    `cells` and `faces` are vertex tables, and `offsets` and `sides` the CSR arrays of the top ∂. The column in `out` is
    that of the vertex that the face lacks.
    """
    for face in range(start, stop):
        at = offsets[face]
        for later in range(at + 32, min(at + 34, len(sides))):
            prefetch(cells, sides[later] * cells.shape[1])
            prefetch(out, sides[later] * cells.shape[1])
        if offsets[face + 1] - at == 2:
            for side in range(2):
                cell, slot = sides[at + side], 0
                for j in range(1, cells.shape[1]):
                    opposite = True
                    for i in range(faces.shape[1]):
                        opposite &= faces[face, i] != cells[cell, j]
                    slot += j * opposite
                out[cell, slot] = sides[at + 1 - side]


@topological
def neighbours(mesh: ChainComplex) -> IntArray:
    """For each top simplex, the one across the face opposite each of its vertices, or -1."""
    cells = mesh.simplices(mesh.dim)
    top = mesh.boundary(mesh.dim)
    out = np.full(cells.shape, -1, cells.dtype)
    over_range(_fill_neighbours, top.shape[0], cells, mesh.simplices(mesh.dim - 1), top.indptr, top.indices, out)
    return frozen(out)


@kernel(inline="always")
def _triangle_exit(nodes: FloatArray, cells: IntArray, cell: int, x: float, y: float) -> tuple[int, float]:
    """The vertex with the least barycentric coordinate, and that coordinate times twice the area."""
    row = np.uint64(cell)
    a, b, c = np.uint64(cells[row, 0]), np.uint64(cells[row, 1]), np.uint64(cells[row, 2])
    ax, ay, bx, by = nodes[a, 0] - x, nodes[a, 1] - y, nodes[b, 0] - x, nodes[b, 1] - y
    cx, cy = nodes[c, 0] - x, nodes[c, 1] - y
    u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    least = min(u, v, w)
    # Seen from far enough away, every area rounds to zero.
    return (u != least) * (1 + (v != least)), (least if u + v + w > 0 else -1.0)


@kernel()
def _tetrahedron_exit(nodes: FloatArray, cells: IntArray, cell: int, x: float, y: float, z: float) -> tuple[int, float]:
    """As `_triangle_exit`. t, u, v and w are six times the volumes that the point makes with the four faces."""
    a, b, c, d = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
    ax, ay, az = nodes[a, 0] - x, nodes[a, 1] - y, nodes[a, 2] - z
    bx, by, bz = nodes[b, 0] - x, nodes[b, 1] - y, nodes[b, 2] - z
    cx, cy, cz = nodes[c, 0] - x, nodes[c, 1] - y, nodes[c, 2] - z
    dx, dy, dz = nodes[d, 0] - x, nodes[d, 1] - y, nodes[d, 2] - z
    px, py, pz = cy * dz - cz * dy, cz * dx - cx * dz, cx * dy - cy * dx
    qx, qy, qz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    t, u = bx * px + by * py + bz * pz, -(ax * px + ay * py + az * pz)
    v, w = dx * qx + dy * qy + dz * qz, -(cx * qx + cy * qy + cz * qz)
    least = min(t, u, v, w)
    return (t != least) * (1 + (u != least) * (1 + (v != least))), (least if t + u + v + w > 0 else -1.0)


@kernel(interpret_first=True)
def _walk(
    start: int, stop: int, nodes: FloatArray, cells: IntArray, across: IntArray, points: FloatArray, at: IntArray
) -> None:
    """`walk` for points `start` to `stop`. `across` holds the `neighbours`, and `at` is changed in place."""
    # A block of points steps together, so that the processor waits for many cells' memory at once.
    solid = nodes.shape[1] == 3
    for block in range(start, stop, _BLOCK):
        active = np.empty(_BLOCK, np.uint64)
        count = min(_BLOCK, stop - block)
        for j in range(count):
            active[j] = block + j
        for _ in range(_MOST_STEPS):
            kept = 0
            for j in range(count):
                prefetch(cells, at[active[j]] * cells.shape[1])
                prefetch(across, at[active[j]] * cells.shape[1])
            for j in range(count):
                for corner in range(cells.shape[1]):
                    prefetch(nodes, cells[np.uint64(at[active[j]]), corner] * nodes.shape[1])
            for j in range(count):
                i = active[j]
                cell = at[i]
                if solid:
                    slot, least = _tetrahedron_exit(nodes, cells, cell, points[i, 0], points[i, 1], points[i, 2])
                else:
                    slot, least = _triangle_exit(nodes, cells, cell, points[i, 0], points[i, 1])
                onward, inside = across[np.uint64(cell), np.uint64(slot)], least >= 0
                at[i] = cell if inside else (onward if onward >= 0 else -1 - cell)
                active[np.uint64(kept)] = i
                kept += (not inside) & (onward >= 0)
            count = kept
            if count == 0:
                break
        for j in range(count):
            at[active[j]] = -1 - at[active[j]]


def can_walk(mesh: Embedding) -> bool:
    """Whether the mesh is of triangles in the plane or tetrahedra in space."""
    return mesh.dim == mesh.space_dim and mesh.dim in (2, 3) and mesh.is_simplicial


def walk(mesh: Embedding, points: FloatArray, cells: IntArray) -> None:
    """Move each of `cells` to the one that holds its point, or to ``-1 - c`` if the walk gave up at cell c."""
    over_range(
        _walk, len(points), mesh.points, mesh.simplices(mesh.dim), neighbours(mesh), frozen(points.view()), cells
    )
