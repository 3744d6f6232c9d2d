"""The triangles of every face of a mesh, chosen so that the solids on both sides can be cut into few tetrahedra.

A face is the fan from its lowest vertex where that is well shaped. A convex cell whose faces are all such fans is the
cone from its own lowest vertex. The two ends of a prism are cut alike, so that it splits into triangular prisms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import normal_of
from complexes.operations.polygon_cuts import best_triangles, fan_triangles, triangle_offsets, worst_qualities
from complexes.operations.simplex_cuts import aligned_vertices
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray
from complexes.support.errors import Error
from complexes.topology.grouping import class_roots
from complexes.topology.ragged import Ragged, spans

GOOD_ENOUGH = 0.3  # A cut is taken for its convenience if its worst triangle is this good, relative to the best cut's.
FLAT = 64 * EPS  # The quality of a triangle that is flat to round-off.
WARPED = 1e-9  # A face is warped if a vertex is this far from its plane, relative to its width.


@dataclass(frozen=True, eq=False)
class Polygons:
    """The 2-cells of a cover, in space.

    Attributes
    ----------
    points : (vertices, 3)
    cycles, signs
        From `aligned_vertices`.
    normals : (polygons, 3)
        Of unit length, for the direction of the cycles.
    originals : (polygons,)
        The first copy of each, which it follows.
    """

    points: FloatArray
    cycles: Ragged
    signs: IntArray
    normals: FloatArray
    originals: IntArray

    @staticmethod
    def of(mesh: Mesh) -> Polygons:
        """Those of a mesh that fills the plane or space, or of a surface in space."""
        cover = mesh.cover
        cycles, signs = aligned_vertices(mesh, 2)
        if mesh.space_dim == 2:
            normals = np.tile([0.0, 0.0, 1.0], (len(cycles), 1))
        else:
            normals = normal_of(cover.multivectors(2)) * signs[:, None]
            normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
        points = np.pad(cover.points, ((0, 0), (0, 3 - mesh.space_dim)))
        return Polygons(points, cycles, signs, normals, mesh.copies(2).first[mesh.copies(2).cells])

    def qualities(self, places: IntArray) -> FloatArray:
        """Of the worst triangle of each, when they are cut at these positions in the cycles."""
        return worst_qualities(self.points[self.cycles.values[places]], self.normals, triangle_offsets(self.cycles))

    def mixed(self, is_first: BoolArray, first: IntArray, second: IntArray) -> IntArray:
        """The `first` cut of some polygons, and the `second` of the others."""
        return np.where(np.repeat(is_first, self.cycles.sizes - 2)[:, None], first, second)

    def copied(self, places: IntArray) -> IntArray:
        """With each polygon cut as its first copy is."""
        shifts = self.cycles.offsets[:-1] - self.cycles.offsets[self.originals]
        rows = spans(triangle_offsets(self.cycles), self.originals)[1]
        return np.asarray(places[rows] + np.repeat(shifts, self.cycles.sizes - 2)[:, None])

    def are_warped(self) -> BoolArray:
        """Which are not flat, and are seen whole from the mean of their vertices."""
        starts = self.cycles.offsets[:-1]
        owners = self.cycles.owners
        corners = self.points[self.cycles.values]
        means = np.add.reduceat(corners, starts) / self.cycles.sizes[:, None]
        spokes = corners - means[owners]
        heights = np.maximum.reduceat(np.abs(np.einsum("ij,ij->i", spokes, self.normals[owners])), starts)
        widths = np.maximum.reduceat(np.abs(spokes).max(axis=1), starts)
        is_warped = heights > WARPED * widths + 16 * EPS * np.abs(means).max(axis=1)

        fans = np.stack([np.zeros_like(spokes), spokes, spokes[self.cycles.successors]], axis=1)
        is_seen = worst_qualities(fans, self.normals, self.cycles.offsets) > FLAT
        return np.asarray((is_warped & is_seen & (self.cycles.sizes > 3))[self.originals])


def best_cut(polygons: Polygons, what: str) -> IntArray:
    """The positions in the cycles of the triangles whose worst is best."""
    places = best_triangles(polygons.points, polygons.normals, polygons.cycles)
    bad = np.flatnonzero((polygons.qualities(places) <= FLAT) & (polygons.cycles.sizes > 3))
    if len(bad):
        raise Error(f"{what} {bad[0]} cannot be cut into triangles: it is flat, or touches or crosses itself")
    return places


@dataclass(frozen=True, eq=False)
class Prisms:
    """The cells that have two ends of five or more sides, joined by quadrilaterals.

    Attributes
    ----------
    cells : (m,)
    ends : (m, 2)
        The two faces.
    links : (vertices of all the first ends, 2)
        The positions in the cycles of the two ends of each edge between them.
    """

    cells: IntArray
    ends: IntArray
    links: IntArray

    @staticmethod
    def of(cover: Mesh, cycles: Ragged) -> Prisms:
        """Those of a mesh that is not periodic."""
        bounding = cover.coboundary(2)
        faces = Ragged(bounding.indptr, bounding.indices)
        sizes = cycles.sizes[faces.values]
        is_end = (sizes > 4) & (sizes == faces.sizes[faces.owners] - 2)
        has_faces = np.bincount(faces.owners, is_end, len(faces)) == 2
        has_faces &= np.bincount(faces.owners, sizes == 4, len(faces)) == faces.sizes - 2
        cells = np.flatnonzero(has_faces)
        ends = faces.values[is_end & has_faces[faces.owners]].reshape(-1, 2)

        # Each vertex of one end must have just one edge to the other.
        offsets, lower = spans(cycles.offsets, ends[:, 0])
        upper = spans(cycles.offsets, ends[:, 1])[1]
        owners = Ragged(offsets, lower).owners

        # Follow every edge from each vertex of the first end.
        incident = cover.boundary(1)
        edge_offsets, edge_places = spans(incident.indptr, cycles.values[lower])
        tails = Ragged(edge_offsets, edge_places).owners
        heads = cover.edges[incident.indices[edge_places]].sum(axis=1) - cycles.values[lower[tails]]

        # It is a link if it arrives at the other end of the same cell.
        keys = owners * cover.counts[0] + cycles.values[upper]
        order = np.argsort(keys)
        wanted = owners[tails] * cover.counts[0] + heads
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        is_link = keys[found] == wanted

        is_single = np.bincount(tails[is_link], minlength=len(lower)) == 1
        is_prism = np.bincount(owners, ~is_single, len(cells)) == 0
        is_link &= is_prism[owners[tails]]
        return Prisms(cells[is_prism], ends[is_prism], np.column_stack([lower[tails[is_link]], upper[found[is_link]]]))


def _column_cut(polygons: Polygons, prisms: Prisms, places: IntArray) -> tuple[IntArray, IntArray]:
    """With the ends of each stack of prisms cut as its first is, and that first face for each face."""
    cycles = polygons.cycles
    count = len(cycles.values)

    # Positions in the cycles correspond if a prism links them, or if one is a glued copy of the other.
    _, in_originals = spans(cycles.offsets, polygons.originals)
    a, b = np.concatenate([prisms.links, np.column_stack([np.arange(count), in_originals])]).T
    roots = class_roots(count, a, b)
    owners = cycles.owners
    firsts = owners[roots[cycles.offsets[:-1]]]

    # A stack that closes on itself with a twist matches two vertices of one end, and is left alone.
    own_places = roots - cycles.offsets[firsts[owners]] + cycles.offsets[owners]
    is_twisted = np.bincount(owners, np.bincount(own_places, minlength=count) != 1, len(cycles)) > 0

    # Each face takes the triangles of its stack's first, shifted into its own cycle and then to the linked vertices.
    follower = np.arange(count)
    follower[own_places] = np.arange(count)
    _, triangles_of_first = spans(triangle_offsets(cycles), firsts)
    shifts = np.repeat(cycles.offsets[:-1] - cycles.offsets[firsts], cycles.sizes - 2)
    copied = np.sort(follower[places[triangles_of_first] + shifts[:, None]], axis=1)
    return polygons.mixed(is_twisted, places, copied), np.where(is_twisted, -1, firsts)


def solid_face_cut(polygons: Polygons, prisms: Prisms, ranks: IntArray) -> tuple[IntArray, BoolArray]:
    """The positions in the cycles of the triangles of each face, and which prisms have their ends cut alike.

    `ranks` has a number for each vertex, the same for its copies.
    """
    cycles = polygons.cycles
    best = best_cut(polygons, "face")
    least = GOOD_ENOUGH * polygons.qualities(best)
    lowest_corners = np.lexsort([ranks[cycles.values], cycles.owners])[cycles.offsets[:-1]]
    fans = fan_triangles(cycles, lowest_corners)
    places = polygons.copied(polygons.mixed(polygons.qualities(fans) >= least, fans, best))
    if not len(prisms.cells):
        return places, np.zeros(0, bool)

    # A stack is cut alike only if that is good enough for every face in it.
    stacked, firsts = _column_cut(polygons, prisms, polygons.copied(best))
    is_poor = polygons.qualities(stacked) < least
    is_stacked = np.isin(firsts, firsts[prisms.ends]) & (firsts >= 0) & ~np.isin(firsts, firsts[is_poor])
    return polygons.copied(polygons.mixed(is_stacked, stacked, places)), is_stacked[prisms.ends[:, 0]]
