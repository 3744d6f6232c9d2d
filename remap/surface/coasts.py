"""The boundary edges of a new mesh that lie along walls of the old one, where no flux crosses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes import Mesh, simplicial
from complexes.geometry.locate import nearest_cells
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from remap.closure import largest
from remap.surface.tangents import unit

_NO_FLUX = 1e-10  # As a share of the largest.
_NEAR = 0.01  # How far a node may be from a straight wall, as a share of the length of its edge.
_CORNER = 0.9  # In radians. A sharper turn is a corner of the domain, and a gentler one stands for a curve.


@dataclass(frozen=True, eq=False)
class Coast:
    """The new `edges` that are walls, their `nodes`, and for each of those a vertex of the old wall beside it."""

    edges: IntArray
    nodes: IntArray
    anchors: IntArray


def _nearest(mesh: Mesh, edges: IntArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """The place among some edges of the one that is nearest to each point, and its distance."""
    ends = mesh.points[mesh.edges[edges]].reshape(-1, mesh.space_dim)
    return nearest_cells(simplicial(np.arange(len(ends)).reshape(-1, 2), ends, validate=False), points)


def coast_of(old: Mesh, values: NumberArray, new: Mesh) -> Coast:
    """Where a new mesh meets the walls that a flux has on the old one."""
    boundary = old.boundary_cells(1)
    candidates = new.boundary_cells(1)
    nothing = Coast(*np.empty((3, 0), np.int64))
    if not len(boundary) or not len(candidates):
        return nothing

    # The angle by which the boundary turns at each vertex.
    ends = old.edges[boundary]
    steps = old.points[ends[:, 1]] - old.points[ends[:, 0]]
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(old.boundary(1)[:, boundary] @ unit(steps), axis=1) / 2, 1))

    # One edge with no flux, on a boundary that goes smoothly on, has none by chance.
    is_wall = np.abs(values[boundary]) <= _NO_FLUX * largest(values)
    goes_on = np.bincount(ends[is_wall].ravel(), minlength=old.counts[0]) > 1
    is_wall &= (goes_on | (turns > _CORNER))[ends].any(axis=1)
    if not is_wall.any():
        return nothing
    bends = np.where(turns < _CORNER, turns, 0)[ends].max(axis=1)
    reach = (np.linalg.norm(steps, axis=1) * (_NEAR + bends / 2))[is_wall]

    corners = new.points[new.edges[candidates]]
    homes, gaps = _nearest(old, boundary[is_wall], corners.reshape(-1, new.space_dim))
    is_near = (gaps <= reach[homes]).reshape(-1, 2).all(axis=1)
    is_near &= is_wall[_nearest(old, boundary, corners.mean(axis=1))[0]]
    anchors = ends[is_wall][homes, 0].reshape(-1, 2)
    return Coast(candidates[is_near], new.edges[candidates[is_near]].ravel(), anchors[is_near].ravel())
