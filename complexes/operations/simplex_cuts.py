"""From the cut of each cell into simplices to a mesh, with its tags, data, curvature and gluing."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from complexes.geometry.conformity import meant_cracks
from complexes.geometry.gluing import quotient_by_pairs
from complexes.geometry.mesh import Mesh
from complexes.geometry.refined_curvature import with_inherited_curvature
from complexes.operations.cutting import cut_plain
from complexes.operations.flags import SignedSimplices, found_in
from complexes.support.arrays import FloatArray, IntArray, Sparse, frozen, index_type
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.orientation import swapped
from complexes.topology.ragged import Ragged, offsets_of, spans
from complexes.topology.tags import Tag


@dataclass(frozen=True, eq=False)
class Cut:
    """A way to cut the cover of a mesh into simplices.

    Attributes
    ----------
    means : (new vertices, vertices of the cover)
        The new vertices, which follow the old ones, as weighted means of those.
    pieces
        For a degree k and some k-cells in rising order, the k-simplices of each cell in turn. Copies of one glued
        cell have corresponding simplices in the same order, with corresponding vertices in the same order.
    """

    means: Sparse
    pieces: Callable[[int, IntArray], SignedSimplices]


def aligned_vertices(mesh: Mesh, k: int) -> tuple[Ragged, IntArray]:
    """The vertices of each k-cell of the cover, so that glued cells list theirs alike; and the sign of that order."""
    cover = mesh.cover
    rows = cover.vertices(k)
    if not mesh.is_periodic or k in (0, mesh.dim):
        return rows, np.ones(len(rows), np.int64)
    signs = mesh.copies(k).signs
    if k == 1:
        return Ragged.of(swapped(cover.edges.copy(), signs < 0)), signs

    # A polygon may have one glued vertex twice, so its start is chosen by its edges: the lowest, then the next.
    rows = rows.reversed(signs < 0)
    edges = cover.find_cells(1, np.column_stack([rows.values, rows.values[rows.successors]]))
    gluing = mesh.copies(1)
    is_along = (cover.edges[edges, 0] == rows.values) == (gluing.signs[edges] > 0)
    directed = 2 * gluing.cells[edges].astype(np.int64) + is_along
    owners = rows.owners
    starts = np.lexsort([directed[rows.successors], directed, owners])[rows.offsets[:-1]]
    first = rows.offsets[owners]
    rotated = np.asarray(first + (np.arange(len(owners)) + starts[owners] - 2 * first) % rows.sizes[owners], np.int64)
    return Ragged(rows.offsets, rows.values[rotated]), signs


def interpolated(means: Sparse, values: FloatArray) -> FloatArray:
    """Values at the old vertices, followed by their `means`."""
    table = values.reshape(len(values), -1)
    return np.concatenate([values, (means @ table).reshape(means.shape[0], *values.shape[1:])])


@dataclass(frozen=True, eq=False)
class _CutCover:
    """The simplices of a cover. Where a crack is one cell wide, those on its two sides have the same vertices.

    Attributes
    ----------
    coarse
        The cover that was cut.
    closed
        The simplices, as the vertices of the `Cut` tell them apart.
    fine
        The same, with the cracks opened again.
    copied
        For each degree, the cell of `closed` that each cell of `fine` is a copy of.
    parents
        The top cell of `coarse` that each top simplex lies in.
    """

    coarse: Mesh
    closed: Mesh
    fine: Mesh
    copied: list[IntArray]
    parents: IntArray

    def found(self, k: int, simplices: SignedSimplices) -> tuple[IntArray, IntArray]:
        """The numbers and signs in `fine` of simplices that lie in k-cells of `coarse`."""
        owners, cells, signs = found_in(self.closed, simplices)
        j = simplices.vertices.shape[1] - 1
        count = self.closed.counts[j]
        doubled = self.copied[j][count:]
        unsure = np.flatnonzero(np.isin(cells, doubled))
        if not len(unsure):
            return cells, signs

        # The right copy is the one in a top cell that holds the owner.
        copies = np.flatnonzero(np.isin(self.copied[j], doubled))
        beside = _top_cells_round(self.fine, j, copies).tocoo()
        keys = self.parents[beside.col].astype(np.int64) * count + self.copied[j][copies[beside.row]]
        order = np.argsort(keys)
        holders = _top_cells_round(self.coarse, k, owners[unsure])
        wanted = holders.indices[holders.indptr[:-1]].astype(np.int64) * count + cells[unsure]
        cells = cells.copy()
        cells[unsure] = copies[beside.row[order[np.searchsorted(keys[order], wanted)]]]
        return cells, signs


def _top_cells_round(mesh: Mesh, k: int, cells: IntArray) -> Sparse:
    """A row for each of these k-cells, with an entry for each top cell that holds it."""
    holders = selection(cells, mesh.counts[k])
    for j in range(k + 1, mesh.dim + 1):
        holders = holders @ abs(mesh.boundary(j))
    return holders


def _glued(mesh: Mesh, cut: Cut, pieces: _CutCover) -> Mesh:
    """The cut cover, in which the simplices of each copy of a cell are identified with those of its first copy."""
    matches: list[list[tuple[IntArray, IntArray, IntArray]]] = [[] for _ in range(mesh.dim)]
    for k in range(mesh.dim):
        glued = mesh.copies(k).cells
        seam = np.flatnonzero(np.bincount(glued)[glued] > 1)
        owners, vertices, _ = cut.pieces(k, seam)
        offsets = offsets_of(np.bincount(owners, minlength=len(glued)))
        originals = spans(offsets, mesh.copies(k).first[glued[seam]])[1]
        rows = np.concatenate([np.arange(len(owners)), originals])

        # The first half of `rows` holds the simplices of the seam, and the second their matches. So do their faces.
        for j in range(k + 1):
            faces = list(itertools.combinations(range(k + 1), j + 1))
            both = vertices[rows][:, faces].reshape(-1, j + 1)
            holders = np.repeat(owners[rows], len(faces))
            cells, signs = pieces.found(k, SignedSimplices(holders, both, np.ones(len(both), np.int64)))
            half = len(both) // 2
            matches[j].append((cells[:half], cells[half:], signs[:half] * signs[half:]))
    return quotient_by_pairs(pieces.fine, matches)


def _subdivision(mesh: Mesh, cut: Cut, pieces: _CutCover, fine: Mesh, k: int, cells: IntArray) -> Sparse:
    """The matrix of the chain map, on the columns of these k-cells only."""
    owners, vertices, signs = cut.pieces(k, np.sort(mesh.copies(k).first[cells]))
    children, signs = pieces.found(k, SignedSimplices(owners, vertices, signs))
    on_covers = sp.csr_array((signs, (children, owners)), shape=(fine.cover.counts[k], mesh.cover.counts[k]))
    return fine.gluing(k).T @ on_covers @ mesh.gluing(k) if mesh.is_periodic else on_covers


def _matrices(mesh: Mesh, cut: Cut, pieces: _CutCover, fine: Mesh) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map from `mesh` to its simplices, as `Origin.build` gives it."""
    parents = pieces.parents
    lower = [_subdivision(mesh, cut, pieces, fine, k, np.arange(mesh.counts[k])) for k in range(mesh.dim)]
    entries = np.ones(len(parents), np.int64), (np.arange(len(parents)), parents)
    return mesh, [*lower, sp.csr_array(entries, shape=(len(parents), mesh.counts[-1]))]


def _cut_cover(mesh: Mesh, cut: Cut) -> _CutCover:
    """Cut each cell of the cover that lies in no other, and open the tagged cracks again."""
    cover = mesh.cover
    tables = []
    for k in range(1, cover.dim + 1):
        owners, vertices, signs = cut.pieces(k, np.flatnonzero(np.diff(cover.boundary(k + 1).indptr) == 0))
        tables.append(swapped(vertices.copy(), signs < 0))
    offsets = offsets_of(np.repeat(np.arange(2, cover.dim + 2), [len(table) for table in tables]))
    points = interpolated(cut.means, cover.points)
    index = index_type(max(len(points), offsets[-1]))
    rows = Ragged(offsets.astype(index), np.concatenate([table.ravel() for table in tables], dtype=index))
    straight = Mesh._placed(simplicial_complex(rows, range(len(points))), frozen(points))
    closed = with_inherited_curvature(straight, cover, cut.means, owners)

    k = mesh.dim - 1
    cracks = np.intersect1d(np.flatnonzero(meant_cracks(mesh)[mesh.copies(k).cells]), cover.boundary_cells(k))
    if not len(cracks):
        return _CutCover(cover, closed, closed, [np.arange(count) for count in closed.counts], owners)
    fine, copied = cut_plain(closed, found_in(closed, cut.pieces(k, cracks))[1])
    return _CutCover(cover, closed, cast(Mesh, fine), copied, owners)


def cut_mesh(mesh: Mesh, cut: Cut) -> Mesh:
    """The mesh of the simplices, whose ``chain_map`` takes each cell to the sum of its pieces. It is not validated."""
    pieces = _cut_cover(mesh, cut)
    parents = pieces.parents
    fine = _glued(mesh, cut, pieces) if mesh.is_periodic else pieces.fine

    tags = {}
    for name, tag in mesh.tags.items():
        if tag.dim == mesh.dim:
            tags[name] = Tag(tag.dim, np.isin(parents, tag.cells))
        else:
            tags[name] = Tag(tag.dim, _subdivision(mesh, cut, pieces, fine, tag.dim, tag.cells).nonzero()[0])
    on_cover = mesh.copies(0).cells
    copies = pieces.copied[0][fine.copies(0).first]
    result = fine.with_tags(tags).with_data(
        point_data={name: interpolated(cut.means, rows[on_cover])[copies] for name, rows in mesh.point_data.items()},
        cell_data={name: rows[parents] for name, rows in mesh.cell_data.items()},
    )
    if result.is_periodic:
        lifted = {name: Tag(t.dim, np.isin(fine.copies(t.dim).cells, t.cells)) for name, t in tags.items()}
        result._cover = result.cover.with_tags(lifted)
    result._origin = Origin(partial(_matrices, mesh, cut, pieces, fine), incoming=True, inputs=(mesh,))
    return result
