"""The last word of the limiter: near a jump, no new edge may hold more than the old field could put on it.

The bounds of an edge are those of its value under the mean field of each old cell near its ends, and of its
lowest-order value. They limit differences of the potential, so they hold at any ratio of mesh sizes. The greatest
potential below the proposed one that meets them is found by relaxation, as shortest paths are; so is the least one
above it. The mean of the two meets them too, and is the proposed one wherever that was in bounds.
"""

from __future__ import annotations

import numpy as np

from complexes import Ragged
from complexes.support.arrays import EPS, FloatArray, IntArray
from complexes.support.compiled import kernel
from remap.geometry.placement import Placement
from remap.scalar.patches import Corners, corners_of, cover_ranks
from remap.scalar.stream import Stream

_STRICT = 0.25  # The roughness from which the bounds hold in full.


def _mean_gradients(stream: Stream, cells: IntArray) -> FloatArray:
    """The gradient of the plane that best fits the corners of each of some cells."""
    corners = corners_of(stream.mesh)
    rows = Ragged(corners.offsets, np.arange(len(corners.vertices))).take(cells)
    firsts = rows.offsets[:-1]
    data = np.column_stack([stream.mesh.cover.points[corners.vertices[rows.values]], stream.values[rows.values]])
    data -= (np.add.reduceat(data, firsts) / rows.sizes[:, None])[rows.owners]
    sums = np.add.reduceat(data[:, :-1, None] * data[:, None], firsts)

    # A cell of a surface has no gradient along its thinnest direction, which is its normal.
    spreads, axes = np.linalg.eigh(sums[:, :, :-1])
    spreads = np.maximum(spreads, EPS * spreads[:, -1:])[:, -stream.mesh.dim :]
    axes = axes[:, :, -stream.mesh.dim :]
    return np.asarray(np.einsum("cia,cja,cj->ci", axes / spreads[:, None], axes, sums[:, :, -1]))


@kernel()
def _widen(
    corners: Corners, ranks: IntArray, gradients: FloatArray, homes: IntArray, vectors: FloatArray, bounds: FloatArray
) -> None:
    """Widen the (m, 2) bounds of edges by the cells that touch the two `homes` of each."""
    for edge in range(len(homes)):
        for end in range(1 if homes[edge, 0] == homes[edge, 1] else 2):
            for corner in range(corners.offsets[homes[edge, end]], corners.offsets[homes[edge, end] + 1]):
                vertex = ranks[corners.vertices[corner]]
                for at in range(corners.starts[vertex], corners.starts[vertex + 1]):
                    value = 0.0
                    for axis in range(vectors.shape[1]):
                        value += gradients[corners.around[at, 1], axis] * vectors[edge, axis]
                    bounds[edge, 0], bounds[edge, 1] = min(bounds[edge, 0], value), max(bounds[edge, 1], value)


@kernel()
def _lower(edges: IntArray, falls: FloatArray, rises: FloatArray, potential: FloatArray) -> None:
    """Lower a potential until it falls and rises along each edge by no more than is allowed."""
    changed = True
    while changed:
        changed = False
        for step in range(2 * len(edges)):
            edge = min(step, 2 * len(edges) - 1 - step)  # There and back.
            tail = edges[edge, 0]
            head = edges[edge, 1]
            if potential[head] > potential[tail] + rises[edge]:
                potential[head] = potential[tail] + rises[edge]
                changed = True
            elif potential[tail] > potential[head] + falls[edge]:
                potential[tail] = potential[head] + falls[edge]
                changed = True


def within_bounds(
    stream: Stream, placement: Placement, low: FloatArray, added: FloatArray, roughness: FloatArray
) -> FloatArray:
    """What may be `added` to the potential at the new nodes, whose lowest-order differences are `low`."""
    is_rough = roughness > 0
    if not is_rough.any():
        return added
    chosen = np.flatnonzero(is_rough[placement.edges].any(axis=1))
    edges = placement.edges[chosen].astype(np.int64)
    homes = placement.cells[edges].astype(np.int64)
    if placement.vectors is None:
        vectors: FloatArray = placement.points[edges[:, 1]] - placement.points[edges[:, 0]]
    else:
        vectors = placement.vectors[chosen]

    corners = corners_of(stream.mesh)
    ranks = cover_ranks(stream.mesh)
    vertices = np.unique(ranks[Ragged(corners.offsets, corners.vertices).take(np.unique(homes)).values])
    nearby = np.unique(Ragged(corners.starts, corners.around[:, 1]).take(vertices).values)
    gradients = np.zeros((len(corners.offsets) - 1, stream.mesh.space_dim))
    gradients[nearby] = _mean_gradients(stream, nearby)
    bounds = np.repeat(low[chosen, None], 2, axis=1)
    _widen(corners, ranks, gradients, homes, vectors, bounds)

    falls = low[chosen] - bounds[:, 0]
    rises = bounds[:, 1] - low[chosen]

    # A smooth field on a coarse mesh is slightly rough too, and its true extremes lie beyond the means of the cells.
    proposed_rises = added[edges[:, 1]] - added[edges[:, 0]]
    lenience = np.clip(1 - roughness[edges].max(axis=1) / _STRICT, 0, 1)
    falls += lenience * np.maximum(-proposed_rises - falls, 0)
    rises += lenience * np.maximum(proposed_rises - rises, 0)

    def envelopes(upper: FloatArray, lower: FloatArray) -> tuple[FloatArray, FloatArray]:
        below = upper.copy()
        above = -lower
        _lower(edges, falls, rises, below)
        _lower(edges, rises, falls, above)
        return below, -above

    # The smooth nodes keep their values, and so first set a ceiling and a floor for the rough ones.
    ceiling, floor = envelopes(np.where(is_rough, np.inf, added), np.where(is_rough, -np.inf, added))
    proposed = np.minimum(np.maximum(added, floor), ceiling)
    below, above = envelopes(proposed, proposed)
    return np.where(is_rough, (below + above) / 2, added)
