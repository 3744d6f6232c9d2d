"""Any mesh that fills its space, cut into few and well-shaped simplices that conform.

Polygons are cut along diagonals. A solid is a cone over the triangles of its faces, but a prism over a polygon is
first split into triangular ones, so it need not be star-shaped. A warped face that bounds the mesh or a region gets a
vertex in its middle, as in the mesh's own geometry, so volumes are kept. Other faces, and those of a prism that is not
star-shaped, may move within their warp.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.sparse as sp

from complexes.geometry.curvature import Curvature
from complexes.geometry.mesh import Mesh, require_mesh
from complexes.operations.bisection import check_pieces, length_ranks, with_halved_edges
from complexes.operations.face_cuts import Polygons, Prisms, best_cut, solid_face_cut
from complexes.operations.flags import SignedSimplices
from complexes.operations.polygon_cuts import triangle_offsets
from complexes.operations.simplex_cuts import Cut, aligned_vertices, cut_mesh, interpolated
from complexes.operations.solid_cuts import Solids, apexes_of
from complexes.support.arrays import BoolArray, IntArray, Sparse
from complexes.support.errors import Error
from complexes.topology.algebra.chain_maps import ChainMap
from complexes.topology.matrices import selection
from complexes.topology.orientation import swapped
from complexes.topology.ragged import Ragged, offsets_of, spans

MAX_HALVINGS = 4  # Rounds of halving the edges that are glued into loops. Translations need one.


@dataclass(frozen=True, eq=False)
class Triangulation:
    """A mesh and its simplices.

    Attributes
    ----------
    mesh
        The one that was cut.
    simplicial
        A regular mesh of positive simplices, with the tags, data, curvature and gluing of `mesh`, whose vertices come
        first. The simplices of a top cell are numbered together.
    """

    mesh: Mesh
    simplicial: Mesh
    _steps: Sequence[Mesh] = field(default=(), repr=False)  # Each was cut from the one before.

    def subdivision(self, k: int) -> Sparse:
        """``(k-simplices, k-cells)``: the integer chain map, which takes each cell to the sum of its pieces."""
        if not self._steps:
            return selection(np.arange(self.mesh.count(k)), self.mesh.count(k))
        chain_map: ChainMap = self._steps[0].chain_map
        for step in self._steps[1:]:
            chain_map = step.chain_map @ chain_map
        return chain_map.matrix(k)

    def parents(self, k: int) -> IntArray:
        """For each k-simplex, the k-cell that it is part of, or -1."""
        matrix = self.subdivision(k)
        parents = np.full(matrix.shape[0], -1)
        parents[np.diff(matrix.indptr) > 0] = matrix.indices
        return parents

    def carriers(self, k: int) -> tuple[IntArray, IntArray]:
        """For each k-simplex, the degree and the number of the lowest cell that holds it."""
        cells = self.parents(k)
        degrees = np.full(len(cells), k)
        inner = np.flatnonzero(cells < 0)
        if len(inner):
            # Such a simplex is a face of one that has the same carrier, and of none that has a lower.
            stride = max(self.mesh.counts)
            upper_degrees, upper_cells = self.carriers(k + 1)
            cofaces = self.simplicial.boundary(k + 1)[inner]
            keys = (upper_degrees * stride + upper_cells)[cofaces.indices]
            degrees[inner], cells[inner] = np.divmod(np.minimum.reduceat(keys, cofaces.indptr[:-1]), stride)
        return degrees, cells


def _listed_pieces(tables: Sequence[SignedSimplices], k: int, cells: IntArray) -> SignedSimplices:
    """The `Cut.pieces` of a cut that has a table of all the simplices of each degree."""
    is_chosen = np.isin(tables[k].owners, cells)
    return SignedSimplices(*(column[is_chosen] for column in tables[k]))


def _whole_cells(mesh: Mesh, k: int) -> SignedSimplices:
    """The vertices or the edges of the cover, each of which is its own simplex."""
    rows, signs = aligned_vertices(mesh, k)
    return SignedSimplices(np.arange(len(rows)), rows.values.reshape(-1, k + 1), signs)


def _triangles(polygons: Polygons, places: IntArray, is_centred: BoolArray) -> tuple[SignedSimplices, Sparse]:
    """The triangles at these places of the cycles, or round a new vertex in the middle; and those vertices."""
    cycles = polygons.cycles
    owners = np.repeat(np.arange(len(cycles)), cycles.sizes - 2)
    is_kept = ~is_centred[owners]
    outlines = cycles.take(np.flatnonzero(is_centred))
    fans = np.column_stack(
        [len(polygons.points) + outlines.owners, outlines.values, outlines.values[outlines.successors]]
    )
    means = sp.csr_array(
        (1 / outlines.sizes[outlines.owners], outlines.values, outlines.offsets), (len(outlines), len(polygons.points))
    )

    owners = np.concatenate([owners[is_kept], np.flatnonzero(is_centred)[outlines.owners]])
    vertices = np.concatenate([cycles.values[places[is_kept]], fans])
    order = np.argsort(owners, kind="stable")
    return SignedSimplices(owners[order], vertices[order], polygons.signs[owners[order]]), means


def _whole_solids(cover: Mesh, triangles: SignedSimplices, cells: IntArray) -> Solids:
    """These cells as closed surfaces, made of the triangles of their faces."""
    bounding = cover.coboundary(2)[cells]
    offsets, rows = spans(offsets_of(np.bincount(triangles.owners)), bounding.indices)
    is_inward = np.repeat(bounding.data, np.diff(offsets)) * triangles.signs[rows] < 0
    return Solids(offsets[bounding.indptr], swapped(triangles.vertices[rows], is_inward), triangles.owners[rows])


def _wedges(
    cover: Mesh, polygons: Polygons, prisms: Prisms, places: IntArray, triangles: SignedSimplices, ranks: IntArray
) -> tuple[Solids, IntArray]:
    """The triangular prisms over the triangles of each prism's first end, and the cell of each."""
    cycles = polygons.cycles
    bases = prisms.ends[:, 0]
    offsets, rows = spans(triangle_offsets(cycles), bases)
    prism = Ragged(offsets, rows).owners

    # The three links at the corners of each triangle, in an order that is anticlockwise seen from inside.
    link_offsets = offsets_of(cycles.sizes[bases])
    links = places[rows] + (link_offsets[:-1] - cycles.offsets[bases])[prism, None]
    is_outward = cover.boundary(3)[bases, prisms.cells] * polygons.signs[bases] > 0
    links = swapped(links, is_outward[prism])
    low = cycles.values[prisms.links[links, 0]]
    high = cycles.values[prisms.links[links, 1]]

    # A wall inside the prism is cut from its lowest vertex, and one that is a face as that face is.
    walls = np.stack([low, np.roll(low, -1, axis=1), np.roll(high, -1, axis=1), high], axis=2).reshape(-1, 4)
    is_odd = np.argmin(ranks[walls] * len(ranks) + walls, axis=1) % 2 == 1
    faces = cover.find_cells(2, walls)
    first_triangles = triangles.vertices[np.searchsorted(triangles.owners, faces[faces >= 0])]
    is_odd[faces >= 0] = (first_triangles[:, :, None] == walls[faces >= 0, None, 1::2]).sum(axis=(1, 2)) == 2
    walls[is_odd] = np.roll(walls[is_odd], -1, axis=1)

    # Eight triangles bound a wedge: one at each end, and two in each wall.
    surfaces = np.hstack([low[:, ::-1], high, walls[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 18)]).reshape(-1, 3)
    face_numbers = np.tile([0, 1, 2, 2, 3, 3, 4, 4], len(low))
    return Solids(8 * np.arange(len(low) + 1), surfaces, face_numbers), prisms.cells[prism]


def _joined(first: Solids, second: Solids) -> Solids:
    offsets = np.concatenate([first.offsets, first.offsets[-1] + second.offsets[1:]])
    triangles = np.concatenate([first.triangles, second.triangles])
    return Solids(offsets, triangles, np.concatenate([first.faces, second.faces]))


def _solid_cut(mesh: Mesh, polygons: Polygons, is_centred: BoolArray) -> tuple[list[SignedSimplices], Sparse, IntArray]:
    """The triangles and tetrahedra, the new vertices, and the cells that could not be cut."""
    cover = mesh.cover
    cycles = polygons.cycles

    # A vertex of a face with a new middle can be no apex, so the fans of other faces start elsewhere if they can.
    glued = mesh.copies(0).cells.astype(np.int64)
    is_spoilt = np.isin(glued, glued[cycles.values[is_centred[cycles.owners]]])
    ranks = glued + mesh.counts[0] * is_spoilt
    prisms = Prisms.of(cover, cycles)
    places, is_split = solid_face_cut(polygons, prisms, ranks)
    triangles, face_means = _triangles(polygons, places, is_centred)

    # A prism with no new vertex on its faces becomes several wedges. Every other cell stays one solid.
    is_split &= abs(cover.coboundary(2)[prisms.cells]) @ is_centred == 0
    is_linked = np.repeat(is_split, cycles.sizes[prisms.ends[:, 0]])
    prisms = Prisms(prisms.cells[is_split], prisms.ends[is_split], prisms.links[is_linked])
    parents = np.setdiff1d(np.arange(cover.counts[3]), prisms.cells)
    solids = _whole_solids(cover, triangles, parents)
    if len(prisms.cells):
        wedges, cells = _wedges(cover, polygons, prisms, places, triangles, ranks)
        parents = np.concatenate([parents, cells])
        order = np.argsort(parents, kind="stable")
        solids = _joined(solids, wedges).take(order)
        parents = parents[order]

    # A triangle that holds the apex gives no tetrahedron.
    apexes = apexes_of(interpolated(face_means, cover.points), solids)
    owners = solids.owners
    cones = np.column_stack([apexes.vertices[owners], solids.triangles])
    is_solid = (cones[:, 1:] != cones[:, :1]).all(axis=1)
    tetrahedra = SignedSimplices(parents[owners[is_solid]], cones[is_solid], np.ones(is_solid.sum(), np.int64))
    cell_means = apexes.means @ sp.vstack([sp.eye_array(cover.counts[0]), face_means], format="csr")
    return [triangles, tetrahedra], sp.vstack([face_means, cell_means], format="csr"), parents[~apexes.is_valid]


def _bounding_faces(mesh: Mesh) -> BoolArray:
    """The faces of the cover that are tagged, or that bound the mesh or a region."""
    cover = mesh.cover
    glued = mesh.copies(2).cells
    is_bounding = np.bincount(glued, np.diff(cover.boundary(3).indptr)) < 2
    for tag in mesh.tags.values():
        if tag.dim == 2:
            is_bounding[tag.cells] = True
        elif tag.dim == 3:
            is_bounding |= np.bincount(glued, abs(cover.boundary(3)) @ np.isin(range(mesh.counts[3]), tag.cells)) == 1
    return np.asarray(is_bounding[glued])


def _solid_pieces(mesh: Mesh, polygons: Polygons) -> tuple[list[SignedSimplices], Sparse]:
    """The triangles and tetrahedra, and the new vertices. Faces gain or lose middles until every cell can be cut."""

    def faces_of(cells: IntArray) -> BoolArray:
        """A mask of the faces of these cells, with their copies."""
        return np.isin(polygons.originals, polygons.originals[mesh.cover.coboundary(2)[cells].indices])

    cycles = polygons.cycles
    is_warped = polygons.are_warped()
    is_curved = np.logical_and.reduceat(Curvature.of(mesh).touched()[cycles.values], cycles.offsets[:-1])
    is_centred = is_warped & _bounding_faces(mesh) & ~is_curved[polygons.originals]
    was_released = np.zeros(len(cycles), bool)
    while True:
        pieces, means, failed = _solid_cut(mesh, polygons, is_centred)
        if not len(failed):
            return pieces, means

        # A prism is split only if its faces have no new middles, and one that is not star-shaped must be.
        prisms = np.intersect1d(failed, Prisms.of(mesh.cover, cycles).cells)
        is_released = faces_of(prisms) & is_centred & ~was_released
        if is_released.any():
            was_released |= is_released
            is_centred &= ~is_released
            continue

        # In a thin cell, the diagonals of opposite warped faces may cross. Their middles do not.
        is_added = faces_of(failed) & is_warped & ~is_centred
        if not is_added.any():
            raise Error(
                f"cell {failed[0]} cannot be cut into tetrahedra: no point inside sees all its faces, and it is no "
                "prism over a polygon. Split it into simpler cells first"
            )
        is_centred |= is_added


def _cut_of(mesh: Mesh) -> Cut:
    polygons = Polygons.of(mesh)
    if mesh.dim == 3:
        pieces, means = _solid_pieces(mesh, polygons)
    else:
        triangles, means = _triangles(polygons, best_cut(polygons, "cell"), np.zeros(mesh.counts[2], bool))
        pieces = [triangles]
    return Cut(means, partial(_listed_pieces, [_whole_cells(mesh, 0), _whole_cells(mesh, 1), *pieces]))


def triangulated(mesh: Mesh) -> Triangulation:
    """Cut a mesh that fills one, two or three dimensions, or a surface in 3D, into simplices.

    A regular simplicial one is its own cut.

    Raises
    ------
    Error
        If the mesh is a curve in space, or has a solid that is neither star-shaped nor a prism.
    """
    require_mesh(mesh, "cutting into simplices")
    if (mesh.dim, mesh.space_dim) not in ((1, 1), (2, 2), (2, 3), (3, 3)):
        raise Error(
            "only a mesh that fills 1, 2 or 3 dimensions, or a surface in 3D, is cut into simplices, not one of "
            f"dimension {mesh.dim} with {mesh.space_dim} coordinates"
        )
    steps = [mesh]
    if not mesh.cover.is_simplicial:
        steps.append(cut_mesh(mesh, _cut_of(mesh)))

    # In a periodic mesh that is one cell wide, the two ends of an edge may be one vertex.
    while not steps[-1].is_regular:
        last = steps[-1]
        is_loop = last.edges[:, 0] == last.edges[:, 1]
        if len(steps) > MAX_HALVINGS + 1 or not is_loop.any():
            raise Error("the mesh cannot be cut into simplices, as a cell is glued to itself; use more cells across")
        steps.append(with_halved_edges(last, is_loop, length_ranks(last)))
    if len(steps) > 1:
        check_pieces(steps[-1], "untangle the mesh, or refine it where it is curved")
    return Triangulation(mesh, steps[-1], tuple(steps[1:]))
