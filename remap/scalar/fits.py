"""The default reconstruction: a cubic fitted round each vertex, blended by shape functions, and limited at jumps.

With ``φ - φ_v = P1 + P2 + P3`` in homogeneous parts, ``Σ N_v [φ_v + Σ_k (1 - (1 + α) k / 2) P_k]`` is exact for
cubics, for any α, whenever the N_v are exact for linear functions. So α is free to set the sign of the fourth-order
error, which over many remaps decides whether energy grows.

Where the cubic fits little better than a plane, the field has a jump.
There the value turns to ``Σ N_v φ_v - Σ N_a N_b c_ab``, with a limited curvature c along each pair of vertices.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from complexes import Ragged
from complexes.support.arrays import BoolArray, FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares
from remap.geometry.placement import Placement
from remap.least_squares import coefficients, factorise, gram_matrix, whitening
from remap.scalar.bounds import within_bounds
from remap.scalar.patches import LARGEST, VertexPatches, cell_corners, cover_ranks, links_of, patches_of
from remap.scalar.stream import Stream

# The α of the blend: just enough that smooth fields gain no energy.
_DAMPING_ON_TRIANGLES = 0.75
_DAMPING_ON_OTHER_SIMPLICES = 0.5
_DAMPING_ELSEWHERE = 0.25
# The share of what a plane leaves that a cubic may leave too before it is limited, and that of a full jump.
_SMOOTH = 0.05
_JUMP = 0.15
# How far the curvature between two vertices may exceed the smaller of its two estimates.
_STEEPEST = 1.5
_SOFTENING = 0.01  # Bounds the weight of a neighbour at the end of a very short edge.


def _monomials(dim: int, degree: int) -> IntArray:
    """For each monomial up to a degree: the earlier one (or -1) and the axis whose product it is, and its degree."""
    powers = [p for n in range(1, degree + 1) for p in itertools.combinations_with_replacement(range(dim), n)]
    return np.array([(powers.index(p[:-1]) if len(p) > 1 else -1, p[-1], len(p)) for p in powers])


@kernel()
def _link_steps(ends: IntArray, points: FloatArray, values: FloatArray, out: FloatArray) -> None:
    """Write into `out`, ``(links, dim + 1)``, the change in position and then in potential along each link."""
    dim = points.shape[1]
    for link in range(len(ends)):
        later = min(link + 24, len(ends) - 1)
        prefetch(values, ends[later, 0])
        prefetch(points, ends[later, 3] * dim)
        for axis in range(dim):
            out[link, axis] = points[ends[link, 3], axis] - points[ends[link, 2], axis]
        out[link, dim] = values[ends[link, 1]] - values[ends[link, 0]]


@kernel(fastmath={"reassoc", "contract"})
def _fit(
    patches: VertexPatches,
    steps: FloatArray,
    monomials: IntArray,
    vertices: IntArray,
    frames: FloatArray,
    fits: FloatArray,
    roughness: FloatArray,
) -> None:
    """Polynomials in whitened offsets, on the whole patch if they are cubics and on its near part if not.

    `steps` is from `_link_steps`. The rows of these `vertices` are written in the last three, which are `_Fits`.
    """
    offsets, entries, near = patches
    dim = steps.shape[1] - 1
    terms = len(monomials)
    cubic = monomials[-1, 2] == 3
    arms = np.zeros((dim + 1, LARGEST + 8))
    design = np.empty((terms + 1, LARGEST + 8))
    z = np.empty((dim, LARGEST + 8))
    weights = np.empty(LARGEST + 8)
    gram = np.empty((terms + 1, terms + 1))
    frame = np.empty((dim, dim))
    plane = np.empty(dim)
    fit = np.empty(terms)
    for v in vertices:
        # The offset and the rise of the potential to each neighbour, summed along the links.
        count = offsets[v + 1] - offsets[v] if cubic else near[v]
        for j in range(count):
            parent = entries[offsets[v] + j, 0]
            link = entries[offsets[v] + j, 1]
            for axis in range(dim + 1):
                arms[axis, j + 1] = arms[axis, parent] + steps[link, axis]

        # Coordinates z in which the patch is round and of size 1, and the best plane in them.
        gram_matrix(arms, dim + 1, count + 1, gram)
        whitening(gram, dim, frame)
        for i in range(dim):
            plane[i] = 0.0
            for k in range(dim):
                plane[i] += frame[i, k] * gram[dim, k] / np.sqrt(count)
            for k in range(dim):
                frames[v, i, k] = frame[i, k] * np.sqrt(count)

        # Fitting only what the best plane leaves keeps constant fields exact, however ill-conditioned the rest.
        for j in range(count):
            weights[j] = _SOFTENING
            design[terms, j] = arms[dim, j + 1]
        for i in range(dim):
            for j in range(count):
                z[i, j] = 0.0
            for k in range(i + 1):
                entry = frames[v, i, k]
                for j in range(count):
                    z[i, j] += entry * arms[k, j + 1]
            for j in range(count):
                weights[j] += z[i, j] ** 2
                design[terms, j] -= plane[i] * z[i, j]

        # Near neighbours count for most. `whole` is the square of the data, and `left` that of the residual.
        whole = left = 0.0
        for j in range(count):
            weights[j] = 1 / weights[j]
            design[terms, j] *= weights[j]
            whole = whole + (weights[j] * arms[dim, j + 1]) ** 2
            left = left + design[terms, j] ** 2
        for term in range(terms):
            earlier = monomials[term, 0]
            axis = monomials[term, 1]
            if earlier < 0:
                for j in range(count):
                    design[term, j] = weights[j] * z[axis, j]
            else:
                for j in range(count):
                    design[term, j] = design[earlier, j] * z[axis, j]
        for term in range(terms + 1):
            for j in range(count, count + 3):
                design[term, j] = 0.0

        gram_matrix(design, terms + 1, (count + 3) & ~3, gram)  # Whole vector registers.
        factorise(gram, terms + 1)
        coefficients(gram, terms, fit)

        # Each term takes its share of the residual. `bent` is what is left after the linear ones.
        bent = left
        for term in range(terms):
            fits[v, term] = fit[term] + (plane[term] if term < dim else 0.0)
            left -= gram[terms, term] ** 2
            bent = left if term < dim else bent
        ratio = np.sqrt(max(left, 0.0) / (bent + 1e-3 * whole)) if whole > 0 else 0.0
        roughness[v] = min(max((ratio - _SMOOTH) / (_JUMP - _SMOOTH), 0.0), 1.0)


@kernel()
def _blend(
    nodes: FloatArray,
    vertices: IntArray,
    ranks: IntArray,
    frames: FloatArray,
    fits: FloatArray,
    roughness: FloatArray,
    monomials: IntArray,
    points: FloatArray,
    starts: IntArray,
    shapes: FloatArray,
    out: FloatArray,
) -> None:
    """Write three numbers for each point into `out`: what the cubics add, the roughness, and the sum of the ``|N_v|``.

    `vertices`, `ranks` and `shapes` have an entry for each corner of each point's cell, from `starts`.
    """
    dim = nodes.shape[1]
    z = np.empty(3)
    powers = np.empty(len(monomials))
    for i in range(len(points)):
        total = rough = spread = 0.0
        if starts[i + 1] - starts[i] > dim + 1:
            damping = _DAMPING_ELSEWHERE
        else:
            damping = _DAMPING_ON_TRIANGLES if dim == 2 else _DAMPING_ON_OTHER_SIMPLICES
        for corner in range(starts[i], starts[i + 1]):
            v = ranks[corner]
            weight = shapes[corner]
            later = min(corner + 9, len(ranks) - 1)
            prefetch(nodes, vertices[later] * dim)
            prefetch(frames, ranks[later] * dim * dim)
            prefetch(fits, ranks[later] * len(powers))
            prefetch(fits, ranks[later] * len(powers) + 8)
            prefetch(roughness, ranks[later])
            for a in range(dim):
                z[a] = 0.0
                for b in range(a + 1):
                    z[a] += frames[v, a, b] * (points[i, b] - nodes[vertices[corner], b])
            for term in range(len(monomials)):
                earlier = monomials[term, 0]
                axis = monomials[term, 1]
                degree = monomials[term, 2]
                powers[term] = z[axis] * (powers[earlier] if earlier >= 0 else 1.0)
                total += weight * fits[v, term] * powers[term] * (1 - (1 + damping) * degree / 2)
            rough = rough + weight * roughness[v]
            spread = spread + abs(weight)
        out[i, 0] = total
        out[i, 1] = min(max(rough, 0.0), 1.0)
        out[i, 2] = spread


@kernel()
def _limit(
    nodes: FloatArray,
    vertices: IntArray,
    values: FloatArray,
    gradients: FloatArray,
    starts: IntArray,
    shapes: FloatArray,
    out: FloatArray,
) -> None:
    """What the limited curvatures add. All but `nodes` have an entry for each corner of each point's cell."""
    for i in range(len(out)):
        out[i] = 0.0
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], a):
                # The curvature between a and b, as the gradient at each of them implies it.
                p = values[b] - values[a]
                q = values[a] - values[b]
                for axis in range(nodes.shape[1]):
                    side = nodes[vertices[b], axis] - nodes[vertices[a], axis]
                    p = p - gradients[a, axis] * side
                    q = q + gradients[b, axis] * side
                if p * q > 0:
                    out[i] -= shapes[a] * shapes[b] * np.sign(p) * min(_STEEPEST * min(abs(p), abs(q)), abs(p + q) / 2)


class _Fits(NamedTuple):
    """For each vertex, by rank: the matrix that whitens offsets, the coefficients in those, and a roughness to 1."""

    frames: FloatArray
    coefficients: FloatArray
    roughness: FloatArray


def _fits(patches: VertexPatches, steps: FloatArray, degree: int, is_wanted: BoolArray) -> _Fits:
    """Polynomials of this degree at the vertices that are wanted, and zeros at the others."""
    count = len(is_wanted)
    dim = steps.shape[1] - 1
    vertices = np.flatnonzero(is_wanted)
    monomials = _monomials(dim, degree)
    fits = _Fits(np.zeros((count, dim, dim)), np.zeros((count, len(monomials))), np.zeros(count))
    in_parallel(lambda chunk: _fit(patches, steps, monomials, vertices[chunk], *fits), shares(len(vertices), 16))
    return fits


def _blended_cubics(placement: Placement, steps: FloatArray, shapes: Ragged) -> FloatArray:
    """The three columns of `_blend`, at every point."""
    mesh = placement.mesh
    points = frozen(placement.points.view())
    patches = patches_of(mesh)
    vertices = placement.corners.values
    ranks = cover_ranks(mesh).take(vertices)

    # If the new mesh is much the coarser, most vertices need no fit.
    is_wanted = patches.near > 0
    if 4 * len(points) < len(is_wanted):
        is_wanted = np.bincount(ranks, minlength=len(is_wanted)) > 0
    fits = _fits(patches, steps, 3, is_wanted)

    nodes = mesh.cover.points
    monomials = _monomials(mesh.dim, 3)
    out = np.empty((len(points), 3))

    def blend(chunk: slice) -> None:
        starts = shapes.offsets[chunk.start : chunk.stop + 1]
        _blend(nodes, vertices, ranks, *fits, monomials, points[chunk], starts, shapes.values, out[chunk])

    in_parallel(blend, shares(len(points), 4))
    return out


def _limited(stream: Stream, steps: FloatArray, cells: IntArray, shapes: Ragged) -> FloatArray:
    """What the limited curvatures add at points in these cells. The gradients are those of quadratic fits."""
    mesh = stream.mesh
    offsets, vertices = cell_corners(mesh)
    corners = Ragged(offsets, np.arange(len(vertices))).take(cells).values
    ranks = cover_ranks(mesh)[vertices[corners]]
    fits = _fits(patches_of(mesh), steps, 2, np.bincount(ranks, minlength=mesh.counts[0]) > 0)
    gradients = np.einsum("vij,vi->vj", fits.frames[ranks], fits.coefficients[ranks, : mesh.dim])

    out = np.empty(len(cells))
    _limit(mesh.cover.points, vertices[corners], stream.values[corners], gradients, shapes.offsets, shapes.values, out)
    return out


def patch_fit(stream: Stream, placement: Placement, shapes: Ragged, low: FloatArray) -> FloatArray:
    """What the reconstruction adds at each point to the lowest-order interpolant, whose differences are `low`."""
    mesh = stream.mesh
    nodes = mesh.cover.points
    links = links_of(mesh).ends
    steps = np.empty((len(links), mesh.dim + 1))
    in_parallel(lambda chunk: _link_steps(links[chunk], nodes, stream.values, steps[chunk]), shares(len(links)))

    added, roughness, spread = _blended_cubics(placement, steps, shapes).T
    rough = np.flatnonzero(roughness)
    if len(rough):
        limited = _limited(stream, steps, placement.cells[rough], shapes.take(rough))
        added[rough] += roughness[rough] * (limited - added[rough])

    # A point may be many thicknesses outside a thin cell, where a cubic means nothing.
    added = added * np.minimum(3 / spread, 1) ** 4
    if placement.contact is not None:
        added[placement.contact.nodes] = 0
        roughness[placement.contact.nodes] = 0
    return within_bounds(stream, placement, low, added, roughness)
