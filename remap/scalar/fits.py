"""The default reconstruction: a cubic fitted round each vertex, blended by shape functions, and limited at jumps.

With ``φ - φ_v = P1 + P2 + P3`` in homogeneous parts, ``Σ N_v [φ_v + Σ_k (1 - (1 + α) k / 2) P_k]`` is exact for
cubics, for any α, whenever the N_v are exact for linear functions. So α is free to set the sign of the fourth-order
error, which over many remaps decides whether energy grows.

Where the cubic fits little better than a plane, the field has a jump.
There the value turns to ``Σ N_v φ_v - Σ N_a N_b c_ab``, with a limited curvature c along each pair of vertices.
"""

from __future__ import annotations

import itertools

import numpy as np

from complexes import Ragged
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.support.threads import in_parallel, shares
from remap.geometry.placement import Placement
from remap.least_squares import coefficients, factorise, gram_matrix, whitening
from remap.scalar.bounds import within_bounds
from remap.scalar.patches import LARGEST, Patches, cell_corners, cover_ranks, links_of, patches_of
from remap.scalar.stream import Stream

# The α of the blend on triangles, on other simplices and on other cells: just enough that smooth fields gain no energy.
_DAMPING = 0.75, 0.5, 0.25
# The share of what a plane leaves that a cubic may leave too before it is limited, and that of a full jump.
_SMOOTH, _JUMP = 0.05, 0.15
# How far the curvature between two vertices may exceed the smaller of its two estimates.
_STEEPEST = 1.5
_SOFTENING = 0.01  # Bounds the weight of a neighbour at the end of a very short edge.


def _monomials(dim: int, degree: int) -> Array:
    """For each monomial up to a degree: the earlier one (or -1) and the axis whose product it is, and its degree."""
    powers = [p for n in range(1, degree + 1) for p in itertools.combinations_with_replacement(range(dim), n)]
    return np.array([(powers.index(p[:-1]) if len(p) > 1 else -1, p[-1], len(p)) for p in powers])


@kernel()
def _link_steps(ends: Array, points: Array, values: Array, out: Array) -> None:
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
    patches: Patches,
    steps: Array,
    monomials: Array,
    vertices: Array,
    frames: Array,
    fits: Array,
    roughness: Array,
) -> None:
    """Polynomials in whitened offsets, on the whole patch if they are cubics and on its near part if not."""
    offsets, entries, near = patches
    dim, terms, cubic = steps.shape[1] - 1, len(monomials), monomials[-1, 2] == 3
    arms, design = np.zeros((dim + 1, LARGEST + 8)), np.empty((terms + 1, LARGEST + 8))
    z, weights = np.empty((dim, LARGEST + 8)), np.empty(LARGEST + 8)
    gram, frame = np.empty((terms + 1, terms + 1)), np.empty((dim, dim))
    plane, fit = np.empty(dim), np.empty(terms)
    for v in vertices:
        count = offsets[v + 1] - offsets[v] if cubic else near[v]
        for j in range(count):
            parent, link = entries[offsets[v] + j, 0], entries[offsets[v] + j, 1]
            for axis in range(dim + 1):
                arms[axis, j + 1] = arms[axis, parent] + steps[link, axis]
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
            weights[j], design[terms, j] = _SOFTENING, arms[dim, j + 1]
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
        whole = left = 0.0
        for j in range(count):
            weights[j] = 1 / weights[j]
            design[terms, j] *= weights[j]
            whole, left = whole + (weights[j] * arms[dim, j + 1]) ** 2, left + design[terms, j] ** 2
        for term in range(terms):
            earlier, axis = monomials[term, 0], monomials[term, 1]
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
        bent = left
        for term in range(terms):
            fits[v, term] = fit[term] + (plane[term] if term < dim else 0.0)
            left -= gram[terms, term] ** 2
            bent = left if term < dim else bent
        ratio = np.sqrt(max(left, 0.0) / (bent + 1e-3 * whole)) if whole > 0 else 0.0
        roughness[v] = min(max((ratio - _SMOOTH) / (_JUMP - _SMOOTH), 0.0), 1.0)


@kernel()
def _blend(
    nodes: Array,
    vertices: Array,
    ranks: Array,
    frames: Array,
    fits: Array,
    roughness: Array,
    monomials: Array,
    points: Array,
    starts: Array,
    shapes: Array,
    out: Array,
) -> None:
    """For each point: what the cubics add to the lowest-order value, the roughness, and the sum of the ``|N_v|``."""
    dim, z, powers = nodes.shape[1], np.empty(3), np.empty(len(monomials))
    for i in range(len(points)):
        total = rough = spread = 0.0
        damping = _DAMPING[2 if starts[i + 1] - starts[i] > dim + 1 else 0 if dim == 2 else 1]
        for corner in range(starts[i], starts[i + 1]):
            v, weight, later = ranks[corner], shapes[corner], min(corner + 9, len(ranks) - 1)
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
                earlier, axis, degree = monomials[term, 0], monomials[term, 1], monomials[term, 2]
                powers[term] = z[axis] * (powers[earlier] if earlier >= 0 else 1.0)
                total += weight * fits[v, term] * powers[term] * (1 - (1 + damping) * degree / 2)
            rough, spread = rough + weight * roughness[v], spread + abs(weight)
        out[i, 0], out[i, 1], out[i, 2] = total, min(max(rough, 0.0), 1.0), spread


@kernel()
def _limit(
    nodes: Array,
    vertices: Array,
    values: Array,
    gradients: Array,
    starts: Array,
    shapes: Array,
    out: Array,
) -> None:
    """What the limited curvatures add. All but `nodes` have an entry for each corner of each point's cell."""
    for i in range(len(out)):
        out[i] = 0.0
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], a):
                p, q = values[b] - values[a], values[a] - values[b]
                for axis in range(nodes.shape[1]):
                    side = nodes[vertices[b], axis] - nodes[vertices[a], axis]
                    p, q = p - gradients[a, axis] * side, q + gradients[b, axis] * side
                if p * q > 0:
                    out[i] -= shapes[a] * shapes[b] * np.sign(p) * min(_STEEPEST * min(abs(p), abs(q)), abs(p + q) / 2)


def _fits(patches: Patches, steps: Array, degree: int, wanted: Array) -> tuple[Array, Array, Array]:
    """The whitening, the coefficients and the roughness at the vertices in the mask `wanted`."""
    count, dim, vertices = len(wanted), steps.shape[1] - 1, np.flatnonzero(wanted)
    monomials = _monomials(dim, degree)
    out = np.zeros((count, dim, dim)), np.zeros((count, len(monomials))), np.zeros(count)
    in_parallel(lambda s: _fit(patches, steps, monomials, vertices[s], *out), shares(len(vertices), 16))
    return out


def patch_fit(stream: Stream, placement: Placement, shapes: Ragged, low: Array) -> Array:
    """What the reconstruction adds at each point to the lowest-order interpolant, whose differences are `low`."""
    mesh, points, cells = stream.mesh, frozen(placement.points.view()), placement.cells
    nodes, (offsets, vertices) = mesh.cover.points, cell_corners(mesh)
    patches, ends = patches_of(mesh), links_of(mesh).ends
    ranks, around = cover_ranks(mesh), placement.corners.values
    steps, out = np.empty((len(ends), mesh.dim + 1)), np.empty((len(points), 3))
    in_parallel(lambda s: _link_steps(ends[s], nodes, stream.values, steps[s]), shares(len(ends)))
    wanted = patches.near > 0
    if 4 * len(cells) < len(wanted):
        wanted = np.bincount(ranks[around], minlength=len(wanted)) > 0
    cubics = nodes, around, ranks.take(around), *_fits(patches, steps, 3, wanted), _monomials(mesh.dim, 3)
    in_parallel(
        lambda s: _blend(*cubics, points[s], shapes.offsets[s.start : s.stop + 1], shapes.values, out[s]),
        shares(len(points), 4),
    )
    added, roughness, spread = out.T
    if len(rough := np.flatnonzero(roughness)):
        corners = Ragged(offsets, np.arange(len(vertices))).take(cells[rough]).values
        at, weights, limited = ranks[vertices[corners]], shapes.take(rough), np.empty(len(rough))
        frames, fits, _ = _fits(patches, steps, 2, np.bincount(at, minlength=len(wanted)) > 0)
        gradients = np.einsum("vij,vi->vj", frames[at], fits[at, : mesh.dim])
        _limit(nodes, vertices[corners], stream.values[corners], gradients, weights.offsets, weights.values, limited)
        added[rough] += roughness[rough] * (limited - added[rough])
    # A point may be many thicknesses outside a thin cell, where a cubic means nothing.
    added = added * np.minimum(3 / spread, 1) ** 4
    if placement.contact is not None:
        added[placement.contact.nodes] = roughness[placement.contact.nodes] = 0
    return within_bounds(stream, placement, low, added, roughness)
