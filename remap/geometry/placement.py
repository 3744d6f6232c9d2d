"""The nodes of a new mesh, placed in the cells of an old one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from complexes import Error, Mesh, Ragged
from complexes.geometry.locate import locate_images, nearest_images
from complexes.geometry.locate.distance import distances
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import EPS, FloatArray, IntArray, frozen, point_text
from complexes.topology.caching import topological
from remap.geometry.boundary import boundary_of, boundary_vertices, cells_behind, diameters, glued_vertices
from remap.geometry.paths import Path, along
from remap.geometry.simplices import best_simplices, simplices_of
from remap.geometry.slits import node_sides, own_sides
from remap.geometry.subdivision import cones, subdivision
from remap.geometry.walls import Contact, Walls, contact

#: A new node may be outside by this share of the diameter of the nearest old cell.
REACH = 0.5
#: A point is in a simplex if none of its barycentric coordinates is more negative than this.
_SLACK = 1e-12
#: The share of the way into its own cell that a node is moved, to see which side of a slit that lies on.
_PROBE = 1e-4


@dataclass(frozen=True, eq=False)
class Placement:
    """Points in or near an old mesh, and straight edges between them.

    Attributes
    ----------
    mesh
        The old mesh.
    points, cells, gaps
        The points, moved by whole periods into its cover, their nearest cells, and their distances to those.
    edges, vectors
        Pairs of points and, if the mesh is periodic, the vector that each stands for.
    contact
        The points that were moved onto walls.
    moves
        By how much each point was.
    """

    mesh: Mesh
    points: FloatArray
    cells: IntArray
    gaps: FloatArray
    edges: IntArray
    vectors: FloatArray | None
    contact: Contact | None = None
    moves: FloatArray | None = None

    @cached_property
    def corners(self) -> Ragged:
        """The vertices, in the cover, of the cell of each point."""
        cover = self.mesh.cover
        if cover.is_simplicial:
            rows = Ragged.of(cover.simplices(cover.dim).take(self.cells, axis=0))
        else:
            rows = cover.vertices(cover.dim).take(self.cells)
        return Ragged(rows.offsets, rows.values.astype(np.int32, copy=False))

    @cached_property
    def homes(self) -> tuple[IntArray, FloatArray]:
        """The simplex of the subdivision that each point belongs to, and its four coordinates there."""
        offsets = cones(self.mesh.cover, self.mesh.dim).offsets
        return best_simplices(simplices_of(self.mesh), offsets[self.cells], offsets[self.cells + 1], self.points)

    def along_edges(self, integrand: Callable[[Path], FloatArray], homes: IntArray | None = None) -> FloatArray:
        """The sums along each edge of what `integrand` gives for its pieces, starting from `homes` if given."""
        own_homes, weights = self.homes
        may_walk = (weights.min(axis=1) > -_SLACK) & (not subdivision(self.mesh).has_folds)
        homes = own_homes if homes is None else homes
        return along(simplices_of(self.mesh), self.points, homes, may_walk, self.edges, self.vectors, integrand)

    def on_walls(self, walls: Walls, new: Mesh) -> Placement:
        """With the nodes of `new` that belong on the walls moved there."""
        touch = contact(self.mesh, walls, new, self.points, self.gaps)
        points = self.points.copy()
        cells = self.cells.copy()
        vectors = self.vectors

        # A node that is on the wall already stays in its cell, which at a slit is the one on its own side.
        steps = np.abs(touch.points - points[touch.nodes]).max(axis=1, initial=0)
        moved = steps > 16 * EPS * np.abs(touch.points).max(axis=1, initial=0)
        points[touch.nodes[moved]] = touch.points[moved]
        cells[touch.nodes[moved]] = touch.cells[moved]

        moves = points - self.points
        if vectors is not None:
            vectors = vectors + moves[self.edges[:, 1]] - moves[self.edges[:, 0]]
        return dataclasses.replace(self, points=points, cells=cells, vectors=vectors, contact=touch, moves=moves)


@topological
def edge_ends(mesh: Mesh) -> IntArray:
    """The tail and head of each edge, which on a periodic mesh may be the same."""
    if not mesh.is_periodic:
        return mesh.edges
    return frozen(glued_vertices(mesh, mesh.cover.edges[mesh.copies(1).first]))


@topological
def _cells_at(mesh: Mesh) -> IntArray:
    """A top cell at the first copy of each vertex, or -1."""
    rows = mesh.cover.vertices(mesh.dim)
    cells = np.full(mesh.cover.counts[0], -1)
    cells[rows.values] = rows.owners
    return frozen(cells[mesh.copies(0).first] if mesh.is_periodic else cells)


def _keep_sides(old: Mesh, new: Mesh, points: FloatArray, cells: IntArray) -> None:
    """Put each node that lies on a slit into a cell on the side from which its own cells come."""
    # A new cell at each boundary node, and the direction from the node into it.
    nodes = boundary_vertices(new)
    faces = new.boundary_cells(new.dim - 1)
    rows = new.cover.vertices(new.dim - 1).take(new.copies(new.dim - 1).first[faces])
    own_cell = np.empty_like(cells)
    own_cell[glued_vertices(new, rows.values)] = cells_behind(new, faces)[rows.owners]
    inward = vertex_means(new.cover.points, new.cover.vertices(new.dim).take(own_cell[nodes])) - new.points[nodes]

    # If a step that way ends in another old cell, which the node touches too, that is the one to use.
    beside = locate_images(old.cover, points[nodes] + _PROBE * inward, cells[nodes])[0]
    is_other = (beside >= 0) & (beside != cells[nodes])
    nodes = nodes[is_other]
    beside = beside[is_other]
    round_off = 8 * EPS * np.abs(points[nodes]).max(axis=1)
    touches = distances(old.cover, old.dim, beside, points[nodes]) <= round_off
    cells[nodes[touches]] = beside[touches]


def _cross_back(old: Mesh, new: Mesh, points: FloatArray, cells: IntArray) -> None:
    """Put each node that has strayed over a curved slit into the cell on its own side, which is then extrapolated.

    Where the new cells are thin, inner nodes stray too. They are reached layer by layer from the boundary.
    """
    sides = node_sides(old, new, points)
    nodes = np.flatnonzero(sides >= 0)
    sides = sides[nodes]
    is_seen = np.zeros(len(points), bool)
    is_seen[boundary_vertices(new)] = True  # Those of the other side must not be drawn over.
    while len(nodes):
        boundary = boundary_of(old)
        cells[nodes] = cells_behind(old, boundary.faces[sides])
        is_seen[nodes] = True

        links = (abs(new.boundary(1)[nodes]) @ abs(new.coboundary(0))).tocoo()
        normals = boundary.normals[sides[links.row]]
        goes_in = np.sum((points[links.col] - points[nodes[links.row]]) * normals, axis=1) < 0
        is_fresh = goes_in & ~is_seen[links.col]
        nodes, first = np.unique(links.col[is_fresh], return_index=True)
        sides = own_sides(old, points[nodes], normals[is_fresh][first])
        nodes = nodes[sides >= 0]
        sides = sides[sides >= 0]


def _check_gaps(old: Mesh, new: Mesh, nodes: IntArray, cells: IntArray, gaps: FloatArray) -> None:
    far = gaps > REACH * diameters(old.cover.points, old.cover.vertices(old.dim).take(cells))
    if far.any():
        far &= _cells_at(new)[nodes] >= 0  # A node of no cell may lie anywhere.
    if far.any():
        worst = nodes[far][gaps[far].argmax()]
        raise Error(
            f"the new mesh reaches outside the old one: {far.sum()} of its {new.counts[0]} nodes are out by more than "
            f"half a cell, and the furthest, node {worst} at {point_text(new.points[worst])}, by "
            f"{gaps[far].max():.3g}. The field is not known there; check the units, or trim the new mesh"
        )


def check_inside(old: Mesh, new: Mesh, nodes: IntArray) -> None:
    """Raise `Error` if any of these nodes of the new mesh is well outside the old one."""
    cells, gaps, _ = nearest_images(old, new.points[nodes])
    _check_gaps(old, new, nodes, cells, gaps)


def place(old: Mesh, new: Mesh) -> Placement:
    """The nodes and edges of `new` in `old`. If the two have the same cells, each search starts at home."""
    guesses = _cells_at(new) if new.has_same_cells(old) else None
    cells, gaps, points = nearest_images(old, new.points, guesses)
    _check_gaps(old, new, np.flatnonzero(gaps), cells[gaps > 0], gaps[gaps > 0])
    if len(boundary_vertices(new)):
        _keep_sides(old, new, points, cells)
        _cross_back(old, new, points, cells)

    vectors = None
    if old.is_periodic:
        ends = new.cover.points[new.cover.edges[new.copies(1).first]]
        vectors = ends[:, 1] - ends[:, 0]
    return Placement(old, points, cells, gaps, edge_ends(new), vectors)
