"""Edge swaps: the two triangles on an edge make a quadrilateral, whose other diagonal takes the edge's place.

Every vertex, edge and triangle keeps its number, so only the rows of the swapped patches are rewritten.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from complexes.geometry import validity
from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import minors
from complexes.support.arrays import Array, frozen, integers, unmasked
from complexes.support.errors import Error
from complexes.topology.building.simplicial import edge_boundary
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)


def require_triangles(K: Any, purpose: str) -> None:
    """Refuse anything but a complex of triangles."""
    if not isinstance(K, ChainComplex):
        raise Error(f"{purpose} needs a mesh of triangles, not a {type(K).__name__}")
    if K.dim != 2:
        raise Error(f"{purpose} needs a mesh of triangles, but this one has dimension {K.dim}")
    cover = K.cover if isinstance(K, Mesh) else K
    cover._require_regular(purpose)
    if not cover.is_simplicial:
        sizes = cover.vertices(2).sizes
        cell = np.argmax(sizes != 3)
        raise Error(f"{purpose} needs a mesh of triangles, but cell {cell} has {sizes[cell]} vertices; triangulate it")


@dataclass(frozen=True, eq=False)
class Patches:
    """The pairs of triangles on m edges of a complex that is not periodic.

    Attributes
    ----------
    edges : (m,)
    cells, ends, apexes : (m, 2)
        The two triangles, the two ends of the edge, and the third vertex of each triangle.
    """

    edges: Array
    cells: Array
    ends: Array
    apexes: Array

    @staticmethod
    def on(K: ChainComplex, edges: Array) -> Patches:
        """For edges that lie in just two triangles."""
        top = K.boundary(2)
        cells, ends = top.indices[top.indptr[edges, None] + np.arange(2)], K.edges.take(edges, axis=0)
        totals = np.einsum("mcv->mc", K.simplices(2).take(cells, axis=0), dtype=np.int64)
        return Patches(edges, cells, ends, totals - ends[:, :1] - ends[:, 1:])

    def take(self, chosen: Array | slice) -> Patches:
        """Some of the patches."""
        return Patches(self.edges[chosen], self.cells[chosen], self.ends[chosen], self.apexes[chosen])

    def swapped(self, K: ChainComplex) -> Array:
        """``(m, 2, 3)``: triangle i keeps end i of the edge, and trades the other for its neighbour's apex."""
        old = K.simplices(2).take(self.cells, axis=0)
        return np.where(old == self.ends[:, ::-1, None], self.apexes[:, ::-1, None], old).astype(old.dtype)

    def folds(self, mesh: Mesh) -> Array:
        """Which swaps would leave a triangle flat or turned over."""
        new = self.swapped(mesh)
        if mesh.space_dim == 2:
            signs = validity.simplex_signs(mesh.points, new.reshape(-1, 3))
            return np.asarray((signs[0::2] <= 0) | (signs[1::2] <= 0))
        a, b, c, d = (mesh.points[v] for v in (*self.ends.T, *self.apexes.T))

        def turn(p: Array, q: Array, r: Array) -> Array:
            return minors(np.stack([q - p, r - p], axis=1))

        up = turn(a, b, c) + turn(b, a, d)
        first, second = turn(a, d, c), turn(b, c, d)
        heights = np.minimum(np.einsum("mi,mi->m", first, up), np.einsum("mi,mi->m", second, up))
        return np.asarray(heights <= 1e-12 * np.einsum("mi,mi->m", up, up))

    def mixed(self, mesh: Mesh, values: Array) -> Array:
        """``(m, ...)``: the mean of cell values over each patch. In the plane it is their mean on each new triangle."""
        corners = mesh.points[mesh.simplices(2)[self.cells]]
        areas = np.linalg.norm(minors(corners[:, :, 1:] - corners[:, :, :1]), axis=2)
        first, second = values[self.cells[:, 0]], values[self.cells[:, 1]]
        with np.errstate(invalid="ignore"):
            change = np.einsum("m,m...->m...", areas[:, 1] / areas.sum(axis=1), second - first)
            return np.where(first == second, first, first + change)

    def carried(self, mesh: Mesh, values: Array) -> Array:
        """Cell values after the swaps: real numbers are `mixed`, and labels stay with their cell's number."""
        if values.dtype.kind not in "fc":
            return values
        result = values.copy()
        result[self.cells] = self.mixed(mesh, values)[:, None]
        return result


def _rewired(K: ChainComplex, patches: Patches) -> ChainComplex:
    triangles, edges, sides = K.simplices(2).copy(), K.edges.copy(), K.coboundary(1)
    table, signs = sides.indices.reshape(-1, 3).copy(), sides.data.reshape(-1, 3).copy()
    new = triangles[patches.cells] = patches.swapped(K)
    edges[patches.edges] = np.sort(patches.apexes, axis=1)
    # Each triangle hands its neighbour the side that leads to the end which it loses.
    rows = table[patches.cells]
    lost = patches.ends[:, ::-1, None]
    leaving = (edges[rows, 0] == lost) | (edges[rows, 1] == lost)
    rows[leaving] = rows[leaving].reshape(-1, 2)[:, ::-1].ravel()
    rows.sort(axis=2)
    tails, heads = edges[rows, 0], edges[rows, 1]
    along = sum((tails == new[..., i, None]) & (heads == new[..., (i + 1) % 3, None]) for i in range(3))
    table[patches.cells], signs[patches.cells] = rows, 2 * along - 1
    top = sp.csr_array((signs.ravel(), table.ravel(), sides.indptr), shape=sides.shape).T.tocsr()
    lists = {1: frozen(edges), 2: frozen(triangles)}
    result = ChainComplex._trusted(
        [edge_boundary(edges, K.counts[0]), top], K.counts[0], regular=True, vertex_lists=lists
    )
    result._labels = K.labels
    return result


def _kept_tags(K: ChainComplex, edges: Array) -> dict[str, Tag]:
    return {name: Tag(1, t.cells[~np.isin(t.cells, edges)]) if t.dim == 1 else t for name, t in K.tags.items()}


def with_swaps(K: C, patches: Patches) -> C:
    """What `swap_edges` returns, with no check. The patches of a periodic mesh are those of its cover."""
    if not isinstance(K, Mesh):
        return cast(C, _rewired(K, patches).with_tags(_kept_tags(K, patches.edges)))
    edges = patches.edges
    mesh: Mesh
    if K.is_periodic:
        gluing = [(copies.cells, copies.signs) for copies in map(K.copies, range(3))]
        mesh = quotient(with_swaps(K.cover, patches), gluing)
        edges = K.copies(1).cells[edges]
        mesh = mesh.with_tags(dict.fromkeys(mesh.tags))
    else:
        mesh = Mesh._placed(_rewired(K, patches), K.points)
        if K._curved:
            mesh = with_curvature_of(mesh, K)
    mesh._group_numbers = K._group_numbers
    midnodes = {}
    for k, (cells, points) in K.midnodes.items():
        kept = ~np.isin(cells, edges if k == 1 else patches.cells)
        midnodes[k] = (cells[kept], points[kept])
    mesh = mesh.with_tags(_kept_tags(K, edges)).with_data(
        point_data=K.point_data,
        cell_data={name: patches.carried(K.cover, values) for name, values in K.cell_data.items()},
        original_indices=K._original_indices,
        midnodes=midnodes,
    )
    return cast(C, mesh)


def chosen_edges(K: ChainComplex, edges: Any, name: str) -> Array:
    """The distinct edges that a number, a list of numbers, a mask, a `Tag` or a tag's name stands for."""
    edges = K.tags[edges] if isinstance(edges, str) else edges
    if isinstance(edges, Tag) and edges.dim != 1:
        raise Error(f"{name} needs a tag of edges, but this one holds {edges.dim}-cells")
    if np.ndim(edges) > 1:
        raise Error(f"{name} must be numbers of edges; for pairs of vertices, use mesh.find_cells(1, pairs)")
    if np.asarray(unmasked(edges, name)).dtype == bool:
        if np.shape(edges) != (K.counts[1],):
            raise Error(f"a mask for {name} must have an entry for each of {K.counts[1]} edges")
        return np.flatnonzero(edges)
    numbers = np.unique(integers(edges, name))
    if len(outside := numbers[(numbers < 0) | (numbers >= K.counts[1])]):
        raise Error(f"there is no edge {outside[0]}: the edges are numbered from 0 to {K.counts[1] - 1}")
    return numbers


def swap_edges(mesh: C, edges: Any) -> C:
    """The mesh in which each of these edges is replaced by the other diagonal of its two triangles.

    Every vertex, edge and triangle keeps its number, and a new edge takes the number of the one that it replaces.
    Tags carry over, but lose a swapped edge. Real cell data become their mean over the two triangles, which keeps
    their integral; integer cell data stay with the cell's number. A new edge is straight, and the others keep their
    curves.

    Parameters
    ----------
    mesh
        Triangles in the plane or in space, or a complex of triangles with no points.
    edges
        A number, a list of numbers, a mask, or a tag. No two may belong to one triangle.

    Raises
    ------
    Error
        If an edge is on the boundary or on a periodic seam, or if its swap would fold the mesh or repeat an edge.

    Examples
    --------
    >>> import complexes
    >>> square = complexes.simplicial([[0, 1, 2], [0, 2, 3]], [[0, 0], [1, 0], [1, 1], [0, 1]])
    >>> square.edges[1].tolist(), swap_edges(square, 1).edges[1].tolist()
    ([0, 2], [1, 3])
    """
    require_triangles(mesh, "swap_edges")
    numbers = chosen_edges(mesh, edges, "edges")
    cover, copies = (mesh.cover, mesh.copies(1).first[numbers]) if isinstance(mesh, Mesh) else (mesh, numbers)

    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            raise Error(f"edge {numbers[faulty][0]} cannot be swapped: {fault}")

    sides = np.diff(cover.boundary(2).indptr)[copies]
    refuse(sides < 2, "it is on the boundary" + " or the periodic seam" * (cover is not mesh))
    refuse(sides > 2, "it lies in more than two triangles")
    patches = Patches.on(cover, copies)
    shared = np.bincount(patches.cells.ravel(), minlength=cover.counts[2])[patches.cells] > 1
    refuse(shared[:, 0] | shared[:, 1], "it shares a triangle with another of the edges; swap them one after the other")
    if isinstance(cover, Mesh):
        refuse(patches.folds(cover), "its two triangles make no convex quadrilateral, so the mesh would fold")
    if len(numbers):
        _, group, repeats = np.unique(np.sort(patches.apexes), axis=0, return_inverse=True, return_counts=True)
        known = cover.find_cells(1, patches.apexes) >= 0
        refuse(known | (repeats[group.ravel()] > 1), "the other diagonal would repeat an edge")
    return with_swaps(mesh, patches)
