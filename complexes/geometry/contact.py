"""Where the boundary of a mesh runs through the mesh itself: faces that touch, and cells that overlap.

Only the boundary is looked at. Each of its faces gets one probe point. A ray from there crosses the boundary outward
as many more times than inward as there are cells that cover the point. In a conforming mesh that count is 1 just
behind the face, and 0 just in front of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes.geometry.locate.distance import distances
from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import minors, normal_of, vertex_means
from complexes.geometry.point_tree import PointTree, new_stack, point_tree, points_in_boxes, search
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged

#: Faces touch if the gap between them is below this fraction of their size, and of their cells' half thickness.
TOUCHING = 1e-3
#: Rays run up the last axis, with these slopes along the others, so that they meet no edge of a regular grid.
RAY_SLOPES = (0.5772156649015329, 0.3183098861837907)
#: How far along its ray a probe looks to either side, in units of its tolerance.
PROBE_REACH = 4
#: The crossings that may be tested. A porous mesh, whose rays would cross more, gets fewer probes instead.
CROSSINGS_PER_CELL = 8
MIN_CROSSINGS = 2**20
FEWER_PROBES = 2**9


@dataclass(frozen=True, eq=False)
class BoundaryFaces:
    """The boundary of a mesh of dimension 1, 2 or 3 that is not periodic, cut into simplices as its `pieces` are.

    Attributes
    ----------
    mesh
    faces, cells, signs : (m,)
        The faces, the cell of each, and +1 where a face points out of it.
    vertices
        Those of each face.
    nodes, simplices, simplex_signs
        Points; ``(t, dim)`` numbers of them; and +1 where such a simplex points out.
    probes, normals : (m, space_dim)
        A point in each face, and the unit vector there that points out of the cell.
    tolerances : (m,)
        The gap below which another face touches this one.
    """

    mesh: Mesh
    faces: IntArray
    cells: IntArray
    signs: IntArray
    vertices: Ragged
    nodes: FloatArray
    simplices: IntArray
    simplex_signs: IntArray
    probes: FloatArray
    normals: FloatArray
    tolerances: FloatArray

    @staticmethod
    def of(mesh: Mesh) -> BoundaryFaces:
        """That of a mesh."""
        n = mesh.dim
        faces = mesh.boundary_cells(n - 1)
        top = mesh.boundary(n)
        cells = top.indices[top.indptr[faces]]
        signs = top.data[top.indptr[faces]]
        vertices = mesh.vertices(n - 1).take(faces)
        nodes, simplices, owners = _simplices(mesh.points, vertices, n)

        # The probe is in the middle of a face's first simplex, off the lines along which the simplices meet.
        first = np.flatnonzero(np.diff(owners, prepend=-1))
        corners = nodes.take(simplices[first], axis=0)
        sides = corners[:, 1:] - corners[:, :1]
        probes = corners[:, 0] + np.einsum("msi->mi", sides) / n
        arms = probes - _middles(mesh.points, mesh.vertices(n).take(cells))

        if n == mesh.space_dim:
            normals = normal_of(minors(sides)) * signs[:, None]
        else:  # On a surface or a curve, outward is the part of the arm from the cell's middle that is across the face.
            along = np.linalg.qr(sides.swapaxes(1, 2))[0]
            normals = arms - np.einsum("mis,mjs,mj->mi", along, along, arms)
        normals /= np.maximum(_lengths(normals), np.finfo(float).tiny)[:, None]

        # The least of the cell's half thickness and the face's sides sets the scale.
        size = np.abs(np.einsum("mi,mi->m", arms, normals))
        for side in sides.swapaxes(0, 1):
            size = np.minimum(size, _lengths(side))
        tolerances = np.maximum(TOUCHING * size, 4 * EPS * _lengths(probes))
        return BoundaryFaces(
            mesh, faces, cells, signs, vertices, nodes, simplices, signs[owners], probes, normals, tolerances
        )

    def boxes(self, margins: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The low and the high corner of the box round each face, widened by its margin."""
        low, high = np.empty((2, *self.probes.shape))
        for rows, table in self.vertices.by_size():
            corners = self.mesh.points.take(table.T, axis=0)
            low[rows] = corners.min(axis=0)
            high[rows] = corners.max(axis=0)
        return low - margins[:, None], high + margins[:, None]

    def are_on_hull(self) -> BoolArray:
        """Which faces lie on a side of the box round the mesh, where nothing can be in front of them."""
        is_on_hull = np.zeros(len(self.faces), bool)
        for probes, nodes in zip(self.probes.T, self.nodes.T, strict=True):
            is_on_hull |= (probes <= nodes.min()) | (probes >= nodes.max())
        return is_on_hull

    def gaps(self, rows: IntArray, points: FloatArray) -> FloatArray:
        """The distance from each point to the face in that row."""
        if self.mesh.dim == 1 or not len(rows):
            return _lengths(points - self.probes[rows])
        return distances(self.mesh, self.mesh.dim - 1, self.faces[rows], points)

    def are_opposed(self, one: IntArray, other: IntArray) -> BoolArray:
        """Whether the faces in these rows point toward each other."""
        return np.asarray(np.einsum("mi,mi->m", self.normals[one], self.normals[other]) < 0)


def _lengths(vectors: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.einsum("mi,mi->m", vectors, vectors)))


def _middles(points: FloatArray, cells: Ragged) -> FloatArray:
    """The means of the cells' vertices: quicker than `vertex_means`, but with a little more round-off."""
    weights = np.repeat(1 / cells.sizes, cells.sizes)
    return np.asarray(sp.csr_array((weights, cells.values, cells.offsets), shape=(len(cells), len(points))) @ points)


def _simplices(points: FloatArray, faces: Ragged, dim: int) -> tuple[FloatArray, IntArray, IntArray]:
    """Points, simplices on them, and the face of each. A polygon is a fan of triangles round its middle."""
    is_used = np.zeros(len(points), bool)
    is_used[faces.values] = True
    used = np.flatnonzero(is_used)
    number = np.empty(len(points), np.int64)
    number[used] = np.arange(len(used))
    nodes = points.take(used, axis=0)
    corners = number[faces.values]
    if len(corners) == dim * len(faces):
        return nodes, corners.reshape(-1, dim), np.arange(len(faces))

    owners = faces.owners
    following = faces.successors
    is_triangle = (faces.sizes == 3)[owners]
    apexes = np.where(is_triangle, corners[following[following]], len(nodes) + owners)
    is_kept = ~is_triangle
    is_kept[faces.offsets[:-1]] = True
    fans = np.column_stack([apexes, corners, corners[following]])
    return np.concatenate([nodes, vertex_means(points, faces)]), fans[is_kept], owners[is_kept]


@kernel(interpret_first=True)
def _count_crossings(
    nodes: FloatArray,
    simplices: IntArray,
    signs: IntArray,
    tree: PointTree,
    probes: FloatArray,
    steps: FloatArray,
    budget: int,
    stack: IntArray,
    covers: IntArray,
) -> bool:
    """Add to ``covers[i]`` the signed crossings above the heights ``probes[i, 2] ∓ steps[i]``.

    Points have three coordinates, of which the tree holds the probes' first two. False means that the budget ran out.
    """
    dim = simplices.shape[1]
    low, high, found = np.empty(2), np.empty(2), np.empty(len(probes) + 1, np.int64)
    for simplex in range(len(simplices)):
        a, b, c = simplices[simplex, 0], simplices[simplex, min(1, dim - 1)], simplices[simplex, dim - 1]
        for axis in range(2):
            low[axis] = min(nodes[a, axis], nodes[b, axis], nodes[c, axis])
            high[axis] = max(nodes[a, axis], nodes[b, axis], nodes[c, axis])
        count = search(tree, low, high, stack, found)
        budget -= count
        if budget < 0:
            return False
        for i in range(count):
            probe = found[i]
            x, y = probes[probe, 0], probes[probe, 1]
            ax, bx, cx = nodes[a, 0] - x, nodes[b, 0] - x, nodes[c, 0] - x
            ay, by, cy = nodes[a, 1] - y, nodes[b, 1] - y, nodes[c, 1] - y
            # The barycentric weights of the ray, whose common sign is that of the normal's last component.
            if dim == 3:
                wa, wb, wc = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
            elif dim == 2:
                wa, wb, wc = -2 * bx, ax, ax
            else:
                wa, wb, wc = 1.0, 1.0, 1.0
            turn = int(min(wa, wb, wc) > 0) - int(max(wa, wb, wc) < 0)
            if turn:
                z = probes[probe, 2]
                rise = (wa * (nodes[a, 2] - z) + wb * (nodes[b, 2] - z) + wc * (nodes[c, 2] - z)) / (wa + wb + wc)
                covers[probe, 0] += turn * signs[simplex] * (rise > -steps[probe])
                covers[probe, 1] += turn * signs[simplex] * (rise > steps[probe])
    return True


def _along_rays(vectors: FloatArray) -> FloatArray:
    """``(m, 3)`` coordinates in which the rays run straight up the last axis."""
    sheared = np.zeros((len(vectors), 3))
    sheared[:, 2] = vectors[:, -1]
    for axis in range(vectors.shape[1] - 1):
        sheared[:, axis] = vectors[:, axis] - RAY_SLOPES[axis] * vectors[:, -1]
    return sheared


@dataclass(frozen=True, eq=False)
class Coverage:
    """For some rows of a `BoundaryFaces`, how many cells cover a point just behind each face, and one just in front."""

    rows: IntArray
    behind: IntArray
    in_front: IntArray


def coverage(boundary: BoundaryFaces, rows: IntArray) -> Coverage:
    """That of these rows, in a mesh that fills its space; or of an even sample, if the rays cross too many faces."""
    origin = boundary.nodes[0]
    nodes = _along_rays(boundary.nodes - origin)
    direction = np.array([*RAY_SLOPES[: boundary.mesh.dim - 1], 1])
    budget = max(CROSSINGS_PER_CELL * boundary.mesh.counts[-1], MIN_CROSSINGS)
    while True:
        probes = _along_rays(boundary.probes[rows] - origin)
        steps = PROBE_REACH * boundary.tolerances[rows] * np.sign(boundary.normals[rows] @ direction)
        covers = np.zeros((len(rows), 2), np.int64)
        tree = point_tree(probes[:, :2])
        simplices = (nodes, boundary.simplices, boundary.simplex_signs)
        if _count_crossings(*simplices, tree, probes, steps, budget, new_stack(), covers):
            return Coverage(rows, covers[:, 0], covers[:, 1])
        rows = rows[:: max(2, len(rows) // FEWER_PROBES)]


def touching(boundary: BoundaryFaces, rows: IntArray) -> tuple[IntArray, IntArray]:
    """Pairs of rows: one of these, and another on whose face its probe lies."""
    others, found = points_in_boxes(boundary.probes[rows], *boundary.boxes(boundary.tolerances))
    own = rows[found]
    is_pair = boundary.cells[own] != boundary.cells[others]
    if boundary.mesh.dim == boundary.mesh.space_dim:
        is_pair &= boundary.are_opposed(own, others)
    own = own[is_pair]
    others = others[is_pair]

    probes = boundary.probes[own]
    tolerances = np.minimum(boundary.tolerances[own], boundary.tolerances[others])
    near = np.flatnonzero(boundary.gaps(others, probes) <= tolerances)
    # The probe of a face that is not convex may have fallen outside it.
    near = near[boundary.gaps(own[near], probes[near]) <= tolerances[near]]
    return own[near], others[near]
