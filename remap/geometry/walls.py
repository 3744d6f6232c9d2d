"""Walls: the stretches of the boundary that no flux crosses, and the nodes of another mesh that belong on them.

Two meshes of a curved wall are different polygons. New nodes near the old wall are moved onto it, where the
potential is known not to vary, so the new wall is as tight as the old.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from complexes import Mesh, Ragged
from complexes.geometry.locate import nearest_cells, nearest_images
from complexes.geometry.pieces import pieces
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray, frozen
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.ragged import offsets_of
from remap.geometry.boundary import boundary_of, boundary_vertices, cells_behind, glued_vertices
from remap.geometry.slits import node_sides, own_sides
from remap.geometry.subdivision import cones, subdivision

_CREASE = np.radians(50)  # A sharper turn is a corner of the domain, and a gentler one stands for a curve.
_FLAT = 1e-5  # A gentler turn is none.
_NEAR = 0.01  # How far a node may be from a flat wall, as a share of the depth of the cell behind it.
_PARALLEL = 0.6  # The least cosine between the normals of a new wall and the old one.


@dataclass(frozen=True, eq=False)
class Walls:
    """Wall faces, as `members` of the `BoundaryGeometry`, and how far from each a node may be and yet belong on it."""

    members: IntArray
    reach: FloatArray


def find_walls(mesh: Mesh, tight: BoolArray) -> Walls:
    """The walls among the boundary faces that are marked as having no flux.

    A field can run along part of an open boundary by chance. So a stretch is no wall if all its vertices lie where
    the boundary goes smoothly on, and a flat one on a curved boundary draws no node to itself.
    """
    boundary = boundary_of(mesh)
    count = len(tight)
    pairs = boundary.pairs
    turns = boundary.turns

    # A stretch is a set of tight faces that meet smoothly. It is open-ended where it meets another face so.
    n_tight = tight[pairs].sum(axis=1)
    is_inner = (turns < _CREASE) & (n_tight == 2)
    is_open_end = (turns < _CREASE) & (n_tight == 1)
    links = sp.coo_array((np.ones(is_inner.sum()), pairs[is_inner].T), shape=(count, count))
    _, stretch = connected_components(links)

    def in_stretch_of(members: IntArray) -> BoolArray:
        return np.asarray(np.bincount(stretch[members], minlength=count)[stretch] > 0)

    at_open_end = np.zeros(mesh.counts[0], bool)
    ridges = mesh.copies(mesh.dim - 2).first[boundary.ridges[is_open_end]]
    at_open_end[glued_vertices(mesh, mesh.cover.vertices(mesh.dim - 2).take(ridges).values)] = True
    with_other_vertex = boundary.vertices.owners[~at_open_end[boundary.vertices.values]]
    members = np.flatnonzero(tight & in_stretch_of(with_other_vertex))
    if not len(members):
        return Walls(members, np.empty(0))

    bends_at_end = in_stretch_of(pairs[is_open_end & (turns > _FLAT)].ravel())
    bends_inside = in_stretch_of(pairs[is_inner & (turns > _FLAT), 0])
    is_by_chance = bends_at_end & ~bends_inside

    # A curved wall bulges from its faces by about their width times the turn between them. The cells of a boundary
    # layer are far thinner than their faces are wide, so the rest of the reach goes by their depth.
    bend = np.zeros(count)
    np.maximum.at(bend, pairs[is_inner], turns[is_inner, None])
    widths = boundary.diameters[members]
    behind = pieces(mesh, mesh.dim, cells_behind(mesh, boundary.faces[members]))
    depths = np.minimum(behind.summed(behind.measures()) / boundary.areas[members], widths)
    reach = _NEAR * depths + widths * bend[members] / 2
    return Walls(members, np.where(is_by_chance[members], 0, reach))


def _closest_points(corners: FloatArray, points: FloatArray) -> FloatArray:
    """The point of each segment or triangle that is closest to the point beside it."""
    sides = corners[:, 1:] - corners[:, :1]
    arms = points - corners[:, 0]
    weights = np.einsum("ikj,ik->ij", np.linalg.pinv(sides), arms)
    if sides.shape[1] == 1:
        weights = weights.clip(0, 1)
    closest: FloatArray = corners[:, 0] + np.einsum("ij,ijk->ik", weights, sides)

    # If the projection misses the triangle, the closest point is on one of its sides.
    off = np.flatnonzero((weights.min(axis=1) < 0) | (weights.sum(axis=1) > 1))
    if len(off):
        trials = np.stack([_closest_points(corners[off][:, [j - 1, j]], points[off]) for j in range(3)])
        closest[off] = trials[np.linalg.norm(trials - points[off], axis=2).argmin(axis=0), np.arange(len(off))]
    return closest


def _to_own_sides(
    mesh: Mesh, members: IntArray, corners: FloatArray, points: FloatArray, sides: IntArray, homes: IntArray
) -> None:
    """At a slit, the nearest wall may be across it. Move such `homes` to the walls of the cell on the point's side.

    The wall simplices have these `corners`, and are parts of these `members` of the boundary, as the `sides` are.
    """
    cells = cells_behind(mesh, boundary_of(mesh).faces)
    misled = np.flatnonzero((sides >= 0) & np.isin(cells[sides], cells[members]))
    if not len(misled):
        return

    by_cell = Ragged(offsets_of(np.bincount(cells[members])), np.argsort(cells[members], kind="stable"))
    rows = by_cell.take(cells[sides[misled]])
    targets = points[misled][rows.owners]
    gaps = np.linalg.norm(_closest_points(corners[rows.values], targets) - targets, axis=1)
    homes[misled] = rows.values[np.lexsort((gaps, rows.owners))[rows.offsets[:-1]]]


@dataclass(frozen=True, eq=False)
class Contact:
    """How a new mesh meets the old walls.

    Attributes
    ----------
    faces
        The new faces that are walls.
    nodes, points, cells, homes
        The new nodes that go onto a wall, and the point, the old cell and the row of `table` that each goes to.
    table
        The simplices of the old walls, on the points of the subdivision.
    """

    faces: IntArray
    nodes: IntArray
    points: FloatArray
    cells: IntArray
    homes: IntArray
    table: IntArray


def _loose_simplices(corners: FloatArray) -> Mesh:
    """``(m, k + 1, dim)`` corners as a mesh of m simplices that share no vertex, in which to find the nearest."""
    count, width, dim = corners.shape
    table = Ragged.of(np.arange(count * width, dtype=np.int32).reshape(count, width))
    return Mesh._placed(simplicial_complex(table, range(count * width)), frozen(corners.reshape(-1, dim)))


def _new_walls(old: Mesh, new: Mesh, skin: Mesh, members: IntArray, is_near: BoolArray) -> IntArray:
    """The members of the new boundary whose nodes are all near the old walls, and which face the same way.

    `skin` holds the simplices of the old walls, each of which is part of one of these `members` of the old boundary.
    """
    boundary = boundary_of(new)
    near = np.flatnonzero(np.logical_and.reduceat(is_near[boundary.vertices.values], boundary.vertices.offsets[:-1]))
    middles = boundary.middles[near]
    if old.is_periodic:
        _, _, middles = nearest_images(old, middles)

    nearest, _ = nearest_cells(skin, middles)
    old_normals = boundary_of(old).normals[members[nearest]]
    agrees = np.einsum("ij,ij->i", old_normals, boundary.normals[near]) > _PARALLEL
    sides = own_sides(old, middles, boundary.normals[near], behind=True)
    return near[np.where(sides < 0, agrees, np.isin(sides, members))]


def contact(old: Mesh, walls: Walls, new: Mesh, points: FloatArray, gaps: FloatArray) -> Contact:
    """The contact of a new mesh whose nodes, at these points, are outside the old mesh by these gaps."""
    # The old walls as simplices. Each is part of a wall face, `owners`, which is one of the `members` of the boundary.
    k = old.dim - 1
    cut = cones(old.cover, k)
    chosen = cut.rows.take(boundary_of(old).copies[walls.members])
    table = cut.simplices[chosen.values]
    owners = chosen.owners
    members = walls.members[owners]
    corners = (old.cover.points if k == 1 else subdivision(old).points)[table]
    skin = _loose_simplices(corners)

    # The nearest of them to each new node that is on the boundary, or outside.
    nodes = np.union1d(boundary_vertices(new), np.flatnonzero(gaps > 0))
    homes, distances = nearest_cells(skin, points[nodes])
    sides = node_sides(old, new, points, behind=True)[nodes]
    _to_own_sides(old, members, corners, points[nodes], sides, homes)

    reach = walls.reach[owners[homes]]
    round_off = 64 * EPS * np.abs(points[nodes]).max(axis=1)
    is_near = np.zeros(len(points), bool)
    is_near[nodes] = distances <= round_off + np.where(reach > 0, reach + 1.5 * gaps[nodes], 0)

    # A node goes onto a wall if it has left the old mesh through one, or belongs to a new wall.
    is_past_wall = (gaps[nodes] > 0) & (distances <= gaps[nodes] * (1 + 1e-9) + round_off)
    is_moved = np.zeros(len(points), bool)
    is_moved[nodes] = (reach > 0) & is_past_wall
    faces: IntArray = np.empty(0, np.int64)
    if len(new.boundary_cells(k)):
        new_walls = _new_walls(old, new, skin, members, is_near)
        faces = boundary_of(new).faces[new_walls]
        is_moved[boundary_of(new).vertices.take(new_walls).values] = True

    homes = homes[is_moved[nodes]]
    nodes = nodes[is_moved[nodes]]
    cells = cells_behind(old, boundary_of(old).faces[members[homes]])
    return Contact(faces, nodes, _closest_points(corners[homes], points[nodes]), cells, homes, table)
