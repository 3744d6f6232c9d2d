"""The gradient of a field in 3D at each vertex, from the linear field that best fits the fluxes round it."""

from __future__ import annotations

import numpy as np

from complexes import Mesh
from complexes.geometry.mesh import geometric
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from remap.geometry.simplices import cross, plus, row
from remap.geometry.subdivision import cones, subdivision
from remap.least_squares import coefficients, factorise, gram_matrix, whitening
from remap.scalar.patches import Corners, Links, corners_of, cover_ranks, links_of, on_boundary

_TERMS = 11  # A constant, and a gradient with no trace.
_ENOUGH = 36  # With fewer faces than this, a patch takes in the cells round its neighbours too.
_ROOM = 2048  # The most faces in a patch.

# The squared distance of a gradient from its neighbours' mean, over their squares, at which it is suspect.
_ODD = 0.06


@kernel()
def _fill_moments(points: FloatArray, table: IntArray, offsets: IntArray, out: FloatArray) -> None:
    """Add into `out` the `face_moments` of the triangles in `table`, which are grouped into faces by `offsets`."""
    for face in range(len(offsets) - 1):
        origin = row(points, table[offsets[face], 0])
        for s in range(offsets[face], offsets[face + 1]):
            a = plus(row(points, table[s, 1]), -1.0, origin)
            b = plus(row(points, table[s, 2]), -1.0, origin)
            area = cross(a, b)
            for i in range(3):
                out[face, 0, i] = origin[i]
                out[face, 1, i] += area[i] / 2
                for j in range(3):
                    out[face, 2 + i, j] += area[i] * (a[j] + b[j]) / 6


@geometric
def face_moments(mesh: Mesh) -> FloatArray:
    """``(faces of the cover, 5, 3)``: a point o of each, its area vector, and the rows of ``∫ n ⊗ (x - o)``."""
    cut = cones(mesh.cover, 2)
    out = np.zeros((len(cut.offsets) - 1, 5, 3))
    _fill_moments(subdivision(mesh).points, cut.simplices, cut.offsets, out)
    return frozen(out)


@kernel()
def _gather(
    corners: Corners,
    nodes: FloatArray,
    starts: IntArray,
    sides: IntArray,
    v: int,
    arm: FloatArray,
    seen: IntArray,
    stamp: int,
    count: int,
    faces: IntArray,
    origins: FloatArray,
) -> int:
    """Add the faces of the cells round a vertex, each with the place in its cell's frame of a point `arm` back.

    The cells have the faces `sides` from `starts`. They are written into `faces` and `origins` after `count` others,
    and the new count is returned. A face whose entry of `seen` is `stamp` is skipped, unless `seen` is empty.
    """
    for at in range(corners.starts[v], corners.starts[v + 1]):
        vertex, cell = corners.vertices[corners.around[at, 0]], corners.around[at, 1]
        for side in range(starts[cell], starts[cell + 1]):
            if count < len(faces) and (not len(seen) or seen[sides[side]] != stamp):
                if len(seen):
                    seen[sides[side]] = stamp
                faces[count] = sides[side]
                for axis in range(3):
                    origins[count, axis] = nodes[vertex, axis] - arm[axis]
                count += 1
    return count


@kernel(fastmath={"contract"})
def _fit(
    corners: Corners,
    links: Links,
    nodes: FloatArray,
    starts: IntArray,
    sides: IntArray,
    moments: FloatArray,
    fluxes: FloatArray,
    outer: IntArray,
    periodic: bool,
    start: int,
    stop: int,
    out: FloatArray,
) -> None:
    """Add into `out`, ``(vertices, 3, 3)``, the gradient at each vertex from `start` to `stop`, by rank.

    The unknowns of a fit are the field at the vertex, and then its gradient by rows without the last entry.
    """
    seen = np.full(0 if periodic else len(fluxes), -1, np.int32)
    faces = np.empty(_ROOM, np.int64)
    origins = np.empty((_ROOM, 3))
    arm = np.zeros(3)
    design = np.empty((_TERMS + 1, _ROOM + 8))
    gram = np.empty((_TERMS + 1, _TERMS + 1))
    fit = np.empty(_TERMS + 1)
    frame = np.empty((3, 3))
    back = np.zeros((3, 3))
    moment = np.empty((3, 3))
    half = np.empty((3, 3))
    for v in range(start, stop):
        low = links.offsets[v]
        high = links.offsets[v + 1]
        if low == high:
            continue
        for link in range(low, high):
            for axis in range(3):
                design[axis, link - low] = nodes[links.ends[link, 3], axis] - nodes[links.ends[link, 2], axis]

        # The faces of the patch.
        arm[0] = arm[1] = arm[2] = 0.0
        count = _gather(corners, nodes, starts, sides, v, arm, seen, v, 0, faces, origins)
        if outer[v] or count < _ENOUGH:
            cornered = corners.starts[v + 1] - corners.starts[v] == 1  # One ring more may not be enough for it.
            for link in range(low, high):
                u = links.ends[link, 4]
                for onward in range(links.offsets[u], links.offsets[u + 1]) if cornered else range(-1, 0):
                    for axis in range(3):
                        arm[axis] = design[axis, link - low]
                        if cornered:
                            arm[axis] += nodes[links.ends[onward, 3], axis] - nodes[links.ends[onward, 2], axis]
                    w = links.ends[onward, 4] if cornered else u
                    count = _gather(corners, nodes, starts, sides, w, arm, seen, v, count, faces, origins)

        # In whitened coordinates z = W x, with x = L z, a field is W B and an area vector is Lᵀ S.
        gram_matrix(design, 3, high - low, gram)
        whitening(gram, 3, frame)
        for i in range(3):
            for j in range(i + 1):
                back[i, j] = gram[i, j] if j < i else 1 / gram[i, i]

        # One equation for each face, divided by its area.
        for column in range(count):
            face = faces[column]
            for i in range(3):
                for j in range(3):
                    moment[i, j] = moments[face, 2 + i, j] + moments[face, 1, i] * (
                        moments[face, 0, j] - origins[column, j]
                    )
                for j in range(3):
                    half[i, j] = moment[i, 0] * frame[j, 0] + moment[i, 1] * frame[j, 1] + moment[i, 2] * frame[j, 2]

            size = 0.0
            for i in range(3):
                fit[i] = (
                    back[0, i] * moments[face, 1, 0]
                    + back[1, i] * moments[face, 1, 1]
                    + back[2, i] * moments[face, 1, 2]
                )
                size += fit[i] ** 2
                for j in range(3):
                    fit[3 + 3 * i + j] = back[0, i] * half[0, j] + back[1, i] * half[1, j] + back[2, i] * half[2, j]

            # The last entry of the gradient is minus the other two on its diagonal, which frees its slot for the data.
            fit[3] -= fit[_TERMS]
            fit[7] -= fit[_TERMS]
            fit[_TERMS] = fluxes[face]
            weight = 1 / np.sqrt(size)
            for term in range(_TERMS + 1):
                design[term, column] = fit[term] * weight

        # Solve, and take the gradient back to the true coordinates.
        gram_matrix(design, _TERMS + 1, count, gram)
        factorise(gram, _TERMS + 1)
        coefficients(gram, _TERMS, fit)
        fit[_TERMS] = -fit[3] - fit[7]
        for i in range(3):
            for j in range(3):
                for a in range(3):
                    for b in range(3):
                        out[v, i, j] += back[i, a] * fit[3 + 3 * a + b] * frame[b, j]


@kernel()
def _agreement(links: Links, gradients: FloatArray, outer: IntArray, suspect: float, kept: FloatArray) -> None:
    """The share of each gradient to keep. A patch two cells wide takes a jump for a slope; its neighbours can tell.

    Beside a vertex whose gradient is far from the mean of its neighbours', no gradient may be more than twice what
    any neighbour's has along it. At the boundary that mean is one-sided, and counts for less.
    """
    odd = np.zeros(len(kept))
    mean = np.empty(9)
    for v in range(len(kept)):
        low = links.offsets[v]
        high = links.offsets[v + 1]
        own = theirs = apart = 0.0
        for i in range(9):
            own = own + gradients[v, i] ** 2
            mean[i] = 0.0
        kept[v] = 1.0
        for link in range(low, high):
            along = 0.0
            for i in range(9):
                entry = gradients[links.ends[link, 4], i]
                along = along + gradients[v, i] * entry
                theirs = theirs + entry**2
                mean[i] = mean[i] + entry
            if 2 * along < kept[v] * own and own > 0:
                kept[v] = max(2 * along / own, 0.0)
        if own + theirs > 0:
            for i in range(9):
                apart += (gradients[v, i] - mean[i] / (high - low)) ** 2
            odd[v] = apart / (own + theirs / (high - low)) / (1 + 2 * outer[v])
    for v in range(len(kept)):
        # The limit holds in full only where some gradient nearby is twice as odd as `suspect`.
        worst = odd[v]
        for link in range(links.offsets[v], links.offsets[v + 1]):
            worst = max(worst, odd[links.ends[link, 4]])
        kept[v] = 1 - (1 - kept[v]) * min(max(worst / suspect - 1, 0.0), 1.0)


def vertex_gradients(mesh: Mesh, fluxes: FloatArray) -> FloatArray:
    """From the fluxes on the cover, ``∂B_i/∂x_j`` at its vertices: with no trace, and limited at jumps."""
    corners = corners_of(mesh)
    links = links_of(mesh)
    nodes = mesh.cover.points
    sides = mesh.cover.coboundary(2)
    moments = face_moments(mesh)
    outer = on_boundary(mesh)
    by_rank = np.zeros((mesh.counts[0], 3, 3))

    def fit(chunk: slice) -> None:
        geometry = (corners, links, nodes, sides.indptr, sides.indices, moments)
        _fit(*geometry, fluxes, outer, mesh.is_periodic, chunk.start, chunk.stop, by_rank)

    in_parallel(fit, shares(len(by_rank), 64))
    kept = np.empty(len(by_rank))
    _agreement(links, by_rank.reshape(-1, 9), outer, _ODD, kept)
    by_rank *= kept[:, None, None]
    return by_rank.take(cover_ranks(mesh), axis=0)
