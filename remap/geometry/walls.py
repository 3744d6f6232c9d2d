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
from complexes.support.arrays import EPS, Array, frozen
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.ragged import offsets_of
from remap.geometry.boundary import boundary_of, boundary_vertices, glued_vertices
from remap.geometry.slits import node_sides, own_sides
from remap.geometry.subdivision import cones, subdivision

_CREASE = np.radians(50)  # A sharper turn is a corner of the domain, and a gentler one stands for a curve.
_FLAT = 1e-5


@dataclass(frozen=True, eq=False)
class Walls:
    """Wall faces, as `members` of the `Boundary`, and how far from each a node may be and yet belong on it."""

    members: Array
    reach: Array


def find_walls(mesh: Mesh, tight: Array) -> Walls:
    """The walls among the boundary faces that are marked as having no flux.

    A field can run along part of an open boundary by chance. So a stretch is no wall if all its vertices lie where
    the boundary goes smoothly on, and a flat one on a curved boundary draws no node to itself.
    """
    boundary, count = boundary_of(mesh), len(tight)
    pairs, turns = boundary.pairs, boundary.turns
    smooth, sides = turns < _CREASE, tight[pairs].sum(axis=1)
    inner, rim = smooth & (sides == 2), smooth & (sides == 1)
    labels = connected_components(sp.coo_array((np.ones(inner.sum()), pairs[inner].T), shape=(count, count)))[1]

    def in_stretch(members: Array) -> Array:
        marked: Array = np.bincount(labels[members], minlength=count)[labels] > 0
        return marked

    on_rim = np.zeros(mesh.counts[0], bool)
    ridges = mesh.copies(mesh.dim - 2).first[boundary.ridges[rim]]
    on_rim[glued_vertices(mesh, mesh.cover.vertices(mesh.dim - 2).take(ridges).values)] = True
    is_wall = tight & in_stretch(boundary.vertices.owners[~on_rim[boundary.vertices.values]])
    by_chance = in_stretch(pairs[rim & (turns > _FLAT)].ravel()) & ~in_stretch(pairs[inner & (turns > _FLAT), 0])
    bend = np.zeros(count)
    np.maximum.at(bend, pairs[inner], turns[inner, None])
    members = np.flatnonzero(is_wall)
    if not len(members):
        return Walls(members, np.empty(0))
    # The cells of a boundary layer are far thinner than their faces are wide.
    top, widths = mesh.boundary(mesh.dim), boundary.diameters[members]
    behind = pieces(mesh, mesh.dim, top.indices[top.indptr[boundary.faces[members]]])
    depths = np.minimum(behind.summed(behind.measures()) / boundary.areas[members], widths)
    return Walls(members, np.where(by_chance[members], 0, 0.01 * depths + widths * bend[members] / 2))


def _closest_points(corners: Array, points: Array) -> Array:
    """The point of each segment or triangle that is closest to the point beside it."""
    sides, arms = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    weights = np.einsum("ikj,ik->ij", np.linalg.pinv(sides), arms)
    if sides.shape[1] == 1:
        weights = weights.clip(0, 1)
    closest: Array = corners[:, 0] + np.einsum("ij,ijk->ik", weights, sides)
    if len(off := np.flatnonzero((weights.min(axis=1) < 0) | (weights.sum(axis=1) > 1))):
        trials = np.stack([_closest_points(corners[off][:, [j - 1, j]], points[off]) for j in range(3)])
        closest[off] = trials[np.linalg.norm(trials - points[off], axis=2).argmin(axis=0), np.arange(len(off))]
    return closest


def _to_own_sides(mesh: Mesh, members: Array, corners: Array, points: Array, sides: Array, homes: Array) -> None:
    """At a slit, the nearest wall may be across it. Move such `homes` to the walls of the cell on the point's side.

    The wall simplices have these `corners`, and are parts of these `members` of the boundary, as the `sides` are.
    """
    top = mesh.boundary(mesh.dim)
    cells = top.indices[top.indptr[boundary_of(mesh).faces]]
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

    faces: Array
    nodes: Array
    points: Array
    cells: Array
    homes: Array
    table: Array


def contact(old: Mesh, walls: Walls, new: Mesh, points: Array, gaps: Array) -> Contact:
    """The contact of a new mesh whose nodes, at these points, are outside the old mesh by these gaps."""
    k, ours = old.dim - 1, boundary_of(old)
    cut = cones(old.cover, k)
    chosen = cut.rows.take(ours.copies[walls.members])
    table, owners = cut.simplices[chosen.values], chosen.owners
    corners = (old.cover.points if k == 1 else subdivision(old).points)[table]
    soup = Ragged.of(np.arange(table.size, dtype=np.int32).reshape(table.shape))
    skin = Mesh._placed(simplicial_complex(soup, range(table.size)), frozen(corners.reshape(-1, old.dim)))
    nodes = np.union1d(boundary_vertices(new), np.flatnonzero(gaps > 0))
    homes, distances = nearest_cells(skin, points[nodes])
    sides = node_sides(old, new, points, behind=True)[nodes]
    _to_own_sides(old, walls.members[owners], corners, points[nodes], sides, homes)
    reach, round_off = walls.reach[owners[homes]], 64 * EPS * np.abs(points[nodes]).max(axis=1)
    is_near = np.zeros(len(points), bool)
    is_near[nodes] = distances <= round_off + np.where(reach > 0, reach + 1.5 * gaps[nodes], 0)
    moves = np.zeros(len(points), bool)
    moves[nodes] = (reach > 0) & (gaps[nodes] > 0) & (distances <= gaps[nodes] * (1 + 1e-9) + round_off)
    faces = np.empty(0, np.int64)
    if len(new.boundary_cells(k)):
        theirs = boundary_of(new)
        near = np.flatnonzero(np.logical_and.reduceat(is_near[theirs.vertices.values], theirs.vertices.offsets[:-1]))
        middles = nearest_images(old, theirs.middles[near])[2] if old.is_periodic else theirs.middles[near]
        facing = ours.normals[walls.members[owners[nearest_cells(skin, middles)[0]]]]
        sides = own_sides(old, middles, theirs.normals[near], behind=True)
        agrees = np.einsum("ij,ij->i", facing, theirs.normals[near]) > 0.6
        near = near[np.where(sides < 0, agrees, np.isin(sides, walls.members))]
        faces, moves[theirs.vertices.take(near).values] = theirs.faces[near], True
    nodes, homes = nodes[moves[nodes]], homes[moves[nodes]]
    top = old.boundary(old.dim)
    cells = top.indices[top.indptr[ours.faces[walls.members[owners[homes]]]]]
    return Contact(faces, nodes, _closest_points(corners[homes], points[nodes]), cells, homes, table)
