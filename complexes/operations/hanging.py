"""Hanging nodes made into vertices of the cells on both sides, which turns those into polygons or polyhedra.

A vertex that lies on an edge is put into every face that has the edge. In 3D, a face on which smaller ones lie is
then replaced by them, and by whatever part of it they leave uncovered.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes.geometry.contact import BoundaryFaces
from complexes.geometry.mesh import Mesh
from complexes.geometry.point_tree import points_in_boxes
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.topology.grouping import row_numbers
from complexes.topology.ragged import Ragged, offsets_of, spans

#: A vertex hangs on whatever is within this many times the tolerance of the faces round it.
HANGING_REACH = 4


@dataclass(frozen=True, eq=False)
class Parts:
    """The cells into which old ones turn: the vertices of each, and the old cell that it is a part of."""

    vertices: Ragged
    owners: IntArray

    @staticmethod
    def whole(vertices: Ragged) -> Parts:
        """One for each old cell."""
        return Parts(vertices, np.arange(len(vertices)))


def _reaches(boundary: BoundaryFaces, rows: IntArray) -> FloatArray:
    """For each vertex of the faces in these rows, how far it may be from what it hangs on; infinite for the rest."""
    corners = boundary.vertices.take(rows)
    reaches = np.full(boundary.mesh.counts[0], np.inf)
    np.minimum.at(reaches, corners.values, HANGING_REACH * boundary.tolerances[rows][corners.owners])
    return reaches


def _on_edges(mesh: Mesh, edges: IntArray, reaches: FloatArray) -> Ragged:
    """For every edge of the mesh, the vertices that hang on it, from tail to head. Only these `edges` get any."""
    vertices = np.flatnonzero(np.isfinite(reaches))
    tails, heads = mesh.points[mesh.edges[edges].T]
    margins = reaches[mesh.edges[edges]].max(axis=1, keepdims=True)
    low = np.minimum(tails, heads) - margins
    high = np.maximum(tails, heads) + margins
    rows, found = points_in_boxes(mesh.points[vertices], low, high)
    vertices = vertices[found]

    sides = (heads - tails)[rows]
    lengths = np.linalg.norm(sides, axis=1)
    arms = mesh.points[vertices] - tails[rows]
    along = np.einsum("mi,mi->m", arms, sides) / lengths
    across = np.linalg.norm(arms - sides * (along / lengths)[:, None], axis=1)
    reach = reaches[vertices]
    is_end = (mesh.edges[edges[rows]] == vertices[:, None]).any(axis=1)
    hanging = np.flatnonzero((across <= reach) & (along > reach) & (along < lengths - reach) & ~is_end)

    hanging = hanging[np.lexsort((along[hanging], rows[hanging]))]
    return Ragged(offsets_of(np.bincount(edges[rows[hanging]], minlength=mesh.counts[1])), vertices[hanging])


def _prefixed(firsts: IntArray, rest: Ragged) -> Ragged:
    """Each row with one more value before it."""
    return Ragged(rest.offsets + np.arange(len(rest) + 1), np.insert(rest.values, rest.offsets[:-1], firsts))


def _split_edges(mesh: Mesh, on_edges: Ragged) -> Parts:
    tails = _prefixed(mesh.edges[:, 0], on_edges)
    heads = np.insert(on_edges.values, on_edges.offsets[1:], mesh.edges[:, 1])
    return Parts(Ragged.of(np.column_stack([tails.values, heads])), tails.owners)


def _spliced_cycles(mesh: Mesh, on_edges: Ragged) -> Ragged:
    """The vertex cycle of each 2-cell, with the vertices that hang on its edges."""
    cycles = mesh.vertices(2)
    sides = np.column_stack([cycles.values, cycles.values[cycles.successors]])
    is_end = np.zeros(mesh.counts[0], bool)
    is_end[mesh.edges[on_edges.sizes > 0]] = True
    near = np.flatnonzero(is_end[sides].all(axis=1))
    edges = mesh.find_cells(1, sides[near])

    # A side that runs against its edge takes the edge's vertices from the last to the first.
    added = on_edges.take(edges)
    owners = added.owners
    places = np.arange(len(owners))
    mirrored = added.offsets[owners] + added.offsets[owners + 1] - 1 - places
    is_against = mesh.edges[edges, 0] != sides[near, 0]
    values = added.values[np.where(is_against[owners], mirrored, places)]

    counts = np.zeros(len(sides), np.int64)
    counts[near] = added.sizes
    spliced = _prefixed(cycles.values, Ragged(offsets_of(counts), values))
    return Ragged(spliced.offsets[cycles.offsets], spliced.values)


def _nested(boundary: BoundaryFaces, is_open: BoolArray, reaches: FloatArray) -> tuple[IntArray, IntArray]:
    """Pairs of rows of the boundary: a small face, and the large one that all of its vertices lie on."""
    mesh = boundary.mesh
    vertices = np.flatnonzero(np.isfinite(reaches))
    rows, found = points_in_boxes(mesh.points[vertices], *boundary.boxes(HANGING_REACH * boundary.tolerances))
    vertices = vertices[found]
    is_on = boundary.gaps(rows, mesh.points[vertices]) <= reaches[vertices]

    shape = (len(boundary.faces), mesh.counts[0])
    corners = boundary.vertices
    lies_on = sp.csr_array((np.ones(is_on.sum(), np.int64), (rows[is_on], vertices[is_on])), shape=shape)
    has_corner = sp.csr_array((np.ones(len(corners.values), np.int64), corners.values, corners.offsets), shape=shape)
    shared = (has_corner @ lies_on.T).tocoo()
    is_within = shared.data == corners.sizes[shared.row]
    small = shared.row[is_within]
    large = shared.col[is_within]

    # Two faces that lie on each other are equal, and it is their points that keep them apart.
    keys = small.astype(np.int64) * shape[0] + large
    is_mutual = np.isin(keys, large.astype(np.int64) * shape[0] + small)
    is_nested = ~is_mutual & is_open[small] & is_open[large] & boundary.are_opposed(small, large)
    return small[is_nested], large[is_nested]


def _simple_cycles(sides: list[list[int]]) -> list[list[int]]:
    """Directed sides, of which as many enter each vertex as leave it, joined into cycles that repeat no vertex."""
    heads = defaultdict(list)
    for tail, head in sides:
        heads[tail].append(head)
    cycles = []
    for start in list(heads):
        path = [start]
        while heads[path[-1]]:
            head = heads[path[-1]].pop()
            if head in path:
                cycles.append(path[path.index(head) :])
                del path[path.index(head) :]
            path.append(head)
    return cycles


def _uncovered(boundary: BoundaryFaces, cycles: Ragged, small: IntArray, large: IntArray) -> dict[int, list[list[int]]]:
    """For each row whose face the small ones do not fill, the outward cycles round what is left of it."""
    covered = np.unique(large)
    rows = np.concatenate([covered, small])
    outlines = cycles.take(boundary.faces[rows]).reversed(boundary.signs[rows] < 0)
    owners = np.concatenate([covered, large])[outlines.owners]
    sides = np.column_stack([outlines.values, outlines.values[outlines.successors]])

    # All sides but those of the remainder come in pairs, which run opposite ways.
    kinds = row_numbers(np.column_stack([owners, np.sort(sides, axis=1)]))
    single = np.flatnonzero(np.bincount(kinds)[kinds] == 1)
    sides_by_row = defaultdict(list)
    for row, side in zip(owners[single].tolist(), sides[single].tolist(), strict=True):
        sides_by_row[row].append(side)
    return {row: _simple_cycles(own) for row, own in sides_by_row.items()}


def _is_hole(boundary: BoundaryFaces, row: int, cycle: list[int]) -> bool:
    corners = boundary.mesh.points[cycle] - boundary.mesh.points[cycle[0]]
    return bool(np.cross(corners[:-1], corners[1:]).sum(axis=0) @ boundary.normals[row] <= 0)


def _split_faces(boundary: BoundaryFaces, cycles: Ragged, small: IntArray, large: IntArray) -> Parts:
    """The faces of a solid mesh, with the large ones in parts. One that would be left with a hole stays whole."""
    remainders = _uncovered(boundary, cycles, small, large)
    holed = {row for row, own in remainders.items() if any(_is_hole(boundary, row, cycle) for cycle in own)}
    is_joined = ~np.isin(large, list(holed))
    rest = [(row, cycle) for row, own in remainders.items() if row not in holed for cycle in own]
    rest_cycles = Ragged.of([cycle for _, cycle in rest])
    rest_faces = boundary.faces[np.array([row for row, _ in rest], np.int64)]

    replaced = boundary.faces[large[is_joined]]
    whole = np.setdiff1d(np.arange(len(cycles)), replaced)
    kept = cycles.take(np.concatenate([whole, boundary.faces[small[is_joined]]]))
    sizes = np.concatenate([kept.sizes, rest_cycles.sizes])
    parts = Ragged(offsets_of(sizes), np.concatenate([kept.values, rest_cycles.values]))
    owners = np.concatenate([whole, replaced, rest_faces])
    order = np.argsort(owners, kind="stable")
    return Parts(parts.take(order), owners[order])


def conforming_parts(mesh: Mesh, is_open: BoolArray) -> tuple[Parts, Parts] | None:
    """The parts of the edges and of the 2-cells that join these open faces of a mesh, or None if nothing hangs.

    The mesh has dimension 2 or 3, and is not periodic. The parts come in the order of their owners.
    """
    boundary = BoundaryFaces.of(mesh)
    is_open_row = is_open[boundary.faces]
    reaches = _reaches(boundary, np.flatnonzero(is_open_row))
    on_edges = _on_edges(mesh, mesh.closure(mesh.dim - 1, np.flatnonzero(is_open))[1], reaches)
    cycles = _spliced_cycles(mesh, on_edges) if len(on_edges.values) else mesh.vertices(2)

    faces = Parts.whole(cycles)
    if mesh.dim == 3:
        small, large = _nested(boundary, is_open_row, reaches)
        if len(small):
            faces = _split_faces(boundary, cycles, small, large)
    if not len(on_edges.values) and len(faces.owners) == len(cycles):
        return None
    return _split_edges(mesh, on_edges), faces


def faces_by_cell(mesh: Mesh, faces: Parts) -> tuple[Ragged, IntArray]:
    """The parts of the faces of all the cells of a solid mesh, cell after cell, and where each cell's start."""
    sides = mesh.coboundary(2)
    first_parts = offsets_of(np.bincount(faces.owners, minlength=mesh.counts[2]))
    offsets, parts = spans(first_parts, sides.indices)
    return faces.vertices.take(parts), offsets[sides.indptr]
