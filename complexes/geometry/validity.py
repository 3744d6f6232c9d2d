"""The orientation of cells in space, and the refusal of cells that are degenerate, crossed or overlapping."""

from __future__ import annotations

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.geometry.moments import moments
from complexes.support.arrays import EPS, FloatArray, IntArray, frozen, point_text
from complexes.support.compiled import kernel
from complexes.support.errors import Error
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares

# A cell is degenerate when moving its points by this many ulps could flatten it.
_ULPS = 2 * EPS


@kernel(interpret_first=True)
def _simplex_signs(points: FloatArray, cells: IntArray, signs: IntArray) -> None:
    """Write into `signs` that of each triangle in the plane or tetrahedron in space, or 0 if it is in doubt.

    The doubt bounds the change in the determinant when each coordinate moves by a relative amount of 1.
    """
    solid = points.shape[1] == 3
    for i in range(len(cells)):
        for j in range(cells.shape[1]):
            prefetch(points, cells[min(i + 16, len(cells) - 1), j] * points.shape[1])
        o, p, q = np.uint64(cells[i, 0]), np.uint64(cells[i, 1]), np.uint64(cells[i, 2])
        ax, ay = points[p, 0] - points[o, 0], points[p, 1] - points[o, 1]
        bx, by = points[q, 0] - points[o, 0], points[q, 1] - points[o, 1]
        volume = ax * by - ay * bx
        x, y = abs(ax) + abs(bx), abs(ay) + abs(by)
        doubt = (abs(points[o, 0]) + x) * y + (abs(points[o, 1]) + y) * x
        if solid:
            r = np.uint64(cells[i, 3])
            az, bz, cz = points[p, 2] - points[o, 2], points[q, 2] - points[o, 2], points[r, 2] - points[o, 2]
            cx, cy = points[r, 0] - points[o, 0], points[r, 1] - points[o, 1]
            volume = volume * cz + (ay * bz - az * by) * cx + (az * bx - ax * bz) * cy
            x, y, z = x + abs(cx), y + abs(cy), abs(az) + abs(bz) + abs(cz)
            doubt = (abs(points[o, 0]) + x) * y * z + (abs(points[o, 1]) + y) * x * z
            doubt += (abs(points[o, 2]) + z) * x * y
        signs[i] = int(volume > _ULPS * doubt) - int(volume < -_ULPS * doubt)


def has_fast_signs(points: FloatArray, width: int) -> bool:
    """Whether `simplex_signs` serves simplices of this many vertices."""
    return width in (3, 4) and points.shape[1] == width - 1


def simplex_signs(points: FloatArray, cells: IntArray) -> IntArray:
    """+1, -1 or 0 (degenerate) for each triangle in the plane or tetrahedron in space."""
    signs = np.empty(len(cells), np.int8)
    in_parallel(lambda s: _simplex_signs(points, frozen(cells[s]), signs[s]), shares(len(cells)))
    return signs


def cell_signs(mesh: Embedding, k: int) -> IntArray:
    """For each k-cell, 0 if it is degenerate, -1 if it fills the space and is negative, and otherwise +1."""
    if mesh.is_simplicial and has_fast_signs(mesh.points, k + 1):
        return simplex_signs(mesh.points, mesh.simplices(k))
    if k == 0:
        return np.ones(mesh.counts[0], np.int8)

    # Moving the points changes the measure by at most the distance times the measure of the boundary.
    faces = moments(mesh, k - 1)
    face_widths = faces.measures ** (1 / (k - 1)) if k > 1 else 0
    largest_coordinates = np.abs(faces.centroids).max(axis=1, initial=0) + face_widths
    doubt = abs(mesh.boundary(k)).T @ (largest_coordinates * faces.measures) * (_ULPS / 2)

    multivectors = moments(mesh, k).multivectors
    is_proper = np.abs(multivectors).max(axis=1, initial=0) > doubt
    orientation = np.sign(multivectors[:, 0]) if k == mesh.space_dim else 1
    return np.asarray(orientation * is_proper, np.int8)


def check_not_degenerate(signs: IntArray, k: int, name: str = "cell") -> None:
    """Refuse the cells whose sign is 0."""
    if not signs.all():
        flat = np.flatnonzero(signs == 0)
        measure = {1: "length", 2: "area"}.get(k, "volume")
        others = f", and so are {len(flat) - 1} more" if len(flat) > 1 else ""
        raise Error(
            f"{name} {flat[0]} is degenerate{others}: its {measure} is zero to round-off. "
            "Check the order of its vertices, or remove it"
        )


@kernel()
def _first_crossed(points: FloatArray, offsets: IntArray, cycles: IntArray) -> int:
    """The first polygon in the plane with two sides that cross, or -1. Side ab meets cd at the fractions s and t."""
    for cell in range(len(offsets) - 1):
        low, high = offsets[cell], offsets[cell + 1]
        for i in range(low, high - 2):
            for j in range(i + 2, high - (i == low)):
                a, b, c, d = cycles[i], cycles[i + 1], cycles[j], cycles[j + 1 if j + 1 < high else low]
                ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
                vx, vy = points[d, 0] - points[c, 0], points[d, 1] - points[c, 1]
                wx, wy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
                turn = ux * vy - uy * vx
                # Sides in one straight line, as at hanging nodes, do not cross.
                if turn * turn > 1e-12 * (ux * ux + uy * uy) * (vx * vx + vy * vy):
                    s, t = (wx * vy - wy * vx) / turn, (wx * uy - wy * ux) / turn
                    if 0 < s < 1 and 0 < t < 1:
                        return cell
    return -1


def check_faces(mesh: Embedding) -> None:
    """Refuse the faults that a cell of non-zero measure can still have, unless it is a simplex."""
    if mesh.is_simplicial:
        return
    for k in range(1, mesh.dim):
        signs = cell_signs(mesh, k)
        if not signs.all():
            cell = int(np.argmin(signs != 0))
            check_not_degenerate(signs, k, f"on the vertices {mesh.vertices(k)[cell].tolist()}, {k}-cell")
    if mesh.dim == mesh.space_dim == 2:
        cycles = mesh.vertices(2)
        cell = _first_crossed(mesh.points, cycles.offsets, cycles.values)
        if cell >= 0:
            raise Error(f"cell {cell} crosses itself; list its vertices in order round its boundary")


@kernel(interpret_first=True)
def _first_overlap(offsets: IntArray, signs: IntArray) -> int:
    """From the CSR arrays of the top ∂, the first face that has two cells on one side, or -1."""
    for face in range(len(offsets) - 1):
        i, size = offsets[face], offsets[face + 1] - offsets[face]
        if size > 2 or (size == 2 and signs[i] == signs[i + 1]):
            return face
    return -1


def overlap(mesh: Embedding) -> Error | None:
    """The error for two positive cells on the same side of a face, if there are any."""
    top = mesh.boundary(mesh.dim)
    face = _first_overlap(top.indptr, top.data)
    if face < 0:
        return None
    cells, signs = (a[top.indptr[face] : top.indptr[face + 1]] for a in (top.indices, top.data))
    first, second = cells[signs == np.sign(signs.sum())][:2]
    where = point_text(mesh.points[mesh.vertices(mesh.dim - 1)[face]].mean(axis=0))
    return Error(
        f"the mesh is tangled: cells {first} and {second} overlap, on the same side of their face at {where}. "
        "Untangle the points, or pass validate=False if they serve only for drawing"
    )
