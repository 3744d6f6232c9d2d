"""Edge swaps: the two triangles on an edge make a quadrilateral, whose other diagonal takes the edge's place.

Every vertex, edge and triangle keeps its number, so only the rows of the swapped patches are rewritten.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.geometry import validity
from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import minors
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray, frozen, integers, unmasked
from complexes.support.errors import Error
from complexes.topology.building.simplicial import edge_boundary
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)

_FLAT = 1e-12  # A new triangle in space is flat if it has less than this share of its patch.


def require_triangles(K: object, purpose: str) -> None:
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
class SwapPatches:
    """The pairs of triangles on m edges of a complex that is not periodic.

    Attributes
    ----------
    edges : (m,)
    cells, ends, apexes : (m, 2)
        The two triangles, the two ends of the edge, and the third vertex of each triangle.
    """

    edges: IntArray
    cells: IntArray
    ends: IntArray
    apexes: IntArray

    @staticmethod
    def on(K: ChainComplex, edges: IntArray) -> SwapPatches:
        """For edges that lie in just two triangles."""
        top = K.boundary(2)
        cells = top.indices[top.indptr[edges, None] + np.arange(2)]
        ends = K.edges.take(edges, axis=0)

        # A triangle's apex is the sum of its vertex numbers, less those of the edge.
        totals = np.einsum("mcv->mc", K.simplices(2).take(cells, axis=0), dtype=np.int64)
        return SwapPatches(edges, cells, ends, totals - ends[:, :1] - ends[:, 1:])

    def take(self, chosen: IntArray | BoolArray | slice) -> SwapPatches:
        """Some of the patches."""
        return SwapPatches(self.edges[chosen], self.cells[chosen], self.ends[chosen], self.apexes[chosen])

    def swapped(self, K: ChainComplex) -> IntArray:
        """``(m, 2, 3)``: triangle i keeps end i of the edge, and trades the other for its neighbour's apex."""
        old = K.simplices(2).take(self.cells, axis=0)
        return np.where(old == self.ends[:, ::-1, None], self.apexes[:, ::-1, None], old).astype(old.dtype)

    def folds(self, mesh: Mesh) -> BoolArray:
        """Which swaps would leave a triangle flat or inverted."""
        new = self.swapped(mesh)
        if mesh.space_dim == 2:
            signs = validity.simplex_signs(mesh.points, new.reshape(-1, 3))
            return np.asarray((signs[0::2] <= 0) | (signs[1::2] <= 0))

        def area(p: FloatArray, q: FloatArray, r: FloatArray) -> FloatArray:
            """Twice the oriented area of a triangle, as a bivector."""
            return minors(np.stack([q - p, r - p], axis=1))

        # In space, each new triangle must face the same way as the old pair. The edge is ab, and cd replaces it.
        a, b, c, d = (mesh.points[v] for v in (*self.ends.T, *self.apexes.T))
        patch = area(a, b, c) + area(b, a, d)
        first = np.einsum("mi,mi->m", area(a, d, c), patch)
        second = np.einsum("mi,mi->m", area(b, c, d), patch)
        return np.asarray(np.minimum(first, second) <= _FLAT * np.einsum("mi,mi->m", patch, patch))

    def mixed(self, mesh: Mesh, values: NumberArray) -> NumberArray:
        """``(m, ...)``: the mean of cell values over each patch. In the plane it is their mean on each new triangle."""
        corners = mesh.points[mesh.simplices(2)[self.cells]]
        areas = np.linalg.norm(minors(corners[:, :, 1:] - corners[:, :, :1]), axis=2)
        first = values[self.cells[:, 0]]
        second = values[self.cells[:, 1]]
        with np.errstate(invalid="ignore"):
            change = np.einsum("m,m...->m...", areas[:, 1] / areas.sum(axis=1), second - first)
            return np.where(first == second, first, first + change)

    def carried(self, mesh: Mesh, values: NumberArray) -> NumberArray:
        """Cell values after the swaps: real numbers are `mixed`, and labels stay with their cell's number."""
        if values.dtype.kind not in "fc":
            return values
        result = values.copy()
        result[self.cells] = self.mixed(mesh, values)[:, None]
        return result


def _rewired(K: ChainComplex, patches: SwapPatches) -> ChainComplex:
    """The complex after the swaps, with its labels but no tags or points."""
    new_triangles = patches.swapped(K)
    triangles = K.simplices(2).copy()
    triangles[patches.cells] = new_triangles
    edges = K.edges.copy()
    edges[patches.edges] = np.sort(patches.apexes, axis=1)

    # Each triangle hands its neighbour the side that leads to the end which it loses.
    old_d = K.coboundary(1)
    all_sides = old_d.indices.reshape(-1, 3).copy()
    sides = all_sides[patches.cells]  # (m, 2, 3)
    lost_end = patches.ends[:, ::-1, None]
    is_leaving = (edges[sides, 0] == lost_end) | (edges[sides, 1] == lost_end)
    sides[is_leaving] = sides[is_leaving].reshape(-1, 2)[:, ::-1].ravel()
    sides.sort(axis=2)
    all_sides[patches.cells] = sides

    # A side is positive if it runs from a vertex of its triangle to the next.
    tails = edges[sides, 0]
    heads = edges[sides, 1]
    runs_forward = np.zeros(sides.shape, bool)
    for i in range(3):
        runs_forward |= (tails == new_triangles[..., i, None]) & (heads == new_triangles[..., (i + 1) % 3, None])
    signs = old_d.data.reshape(-1, 3).copy()
    signs[patches.cells] = np.where(runs_forward, 1, -1)

    new_d = sp.csr_array((signs.ravel(), all_sides.ravel(), old_d.indptr), shape=old_d.shape)
    boundaries = [edge_boundary(edges, K.counts[0]), new_d.T.tocsr()]
    lists = {1: frozen(edges), 2: frozen(triangles)}
    result = ChainComplex._trusted(boundaries, K.counts[0], regular=True, vertex_lists=lists)
    result._labels = K.labels
    return result


def _kept_tags(K: ChainComplex, edges: IntArray) -> dict[str, Tag]:
    """The tags, less these edges."""
    return {name: Tag(1, t.cells[~np.isin(t.cells, edges)]) if t.dim == 1 else t for name, t in K.tags.items()}


def with_swaps(K: C, patches: SwapPatches) -> C:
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

    # A new edge or triangle is straight.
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


def chosen_edges(K: ChainComplex, edges: Any, name: str) -> IntArray:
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
    outside = numbers[(numbers < 0) | (numbers >= K.counts[1])]
    if len(outside):
        raise Error(f"there is no edge {outside[0]}: the edges are numbered from 0 to {K.counts[1] - 1}")
    return numbers


def swap_edges(mesh: C, edges: ArrayLike | Tag | str) -> C:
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

    Returns
    -------
    Mesh or ChainComplex
        Of the same kind as `mesh`.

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
    cover = mesh.cover if isinstance(mesh, Mesh) else mesh
    copies = mesh.copies(1).first[numbers] if isinstance(mesh, Mesh) else numbers

    def refuse(faulty: BoolArray, fault: str) -> None:
        if faulty.any():
            raise Error(f"edge {numbers[faulty][0]} cannot be swapped: {fault}")

    sides = np.diff(cover.boundary(2).indptr)[copies]
    refuse(sides < 2, "it is on the boundary" if cover is mesh else "it is on the boundary or the periodic seam")
    refuse(sides > 2, "it lies in more than two triangles")

    patches = SwapPatches.on(cover, copies)
    shared = np.bincount(patches.cells.ravel(), minlength=cover.counts[2])[patches.cells] > 1
    refuse(shared[:, 0] | shared[:, 1], "it shares a triangle with another of the edges; swap them one after the other")
    if isinstance(cover, Mesh):
        refuse(patches.folds(cover), "its two triangles make no convex quadrilateral, so the mesh would fold")
    if len(numbers):
        _, group, repeats = np.unique(np.sort(patches.apexes), axis=0, return_inverse=True, return_counts=True)
        known = cover.find_cells(1, patches.apexes) >= 0
        refuse(known | (repeats[group.ravel()] > 1), "the other diagonal would repeat an edge")
    return with_swaps(mesh, patches)
