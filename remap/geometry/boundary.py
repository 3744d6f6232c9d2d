"""The boundary faces of a mesh: their vertices, normals and sizes, and the angles between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import normal_of, pieces, vertex_means
from complexes.support.arrays import Array, frozen
from complexes.topology.caching import topological


@dataclass(frozen=True, eq=False)
class Boundary:
    """The boundary faces of a mesh, with their copies in the cover, outward unit normals and other geometry.

    Rows of `pairs` are two of them that meet, at a ridge where the boundary turns by an angle.
    """

    faces: Array
    copies: Array
    vertices: Ragged
    normals: Array
    areas: Array
    middles: Array
    diameters: Array
    pairs: Array
    ridges: Array
    turns: Array


def glued_vertices(mesh: Mesh, vertices: Array) -> Array:
    """The vertices of a mesh that these of its cover are copies of."""
    return mesh.copies(0).cells[vertices]


@topological
def boundary_vertices(mesh: Mesh) -> Array:
    """``mesh.boundary_cells(0)``, found with no transpose of a matrix."""
    k = mesh.dim - 1
    rows = mesh.cover.vertices(k).take(mesh.copies(k).first[mesh.boundary_cells(k)])
    return frozen(np.unique(glued_vertices(mesh, rows.values)).astype(np.int64))


def diameters(points: Array, rows: Ragged) -> Array:
    """Twice the greatest distance from the mean of each row's points to one of them."""
    arms = points[rows.values] - vertex_means(points, rows)[rows.owners]
    widths: Array = 2 * np.maximum.reduceat(np.linalg.norm(arms, axis=1), rows.offsets[:-1])
    return widths


@geometric
def boundary_of(mesh: Mesh) -> Boundary:
    """The boundary of a mesh of two or three dimensions, which must have one."""
    k, cover, top = mesh.dim - 1, mesh.cover, mesh.boundary(mesh.dim)
    faces = mesh.boundary_cells(k)
    copies, batch = mesh.copies(k).first[faces], pieces(mesh, k, faces)
    normals = normal_of(batch.summed(batch.multivectors())) * top.data[top.indptr[faces], None]
    areas = np.linalg.norm(normals, axis=1)
    normals /= areas[:, None]
    rows = cover.vertices(k).take(copies)
    meeting = mesh.boundary(k)[:, faces]
    ridges = np.flatnonzero(np.diff(meeting.indptr) == 2)
    pairs = meeting.indices[meeting.indptr[ridges, None] + np.arange(2)]
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(normals[pairs[:, 0]] - normals[pairs[:, 1]], axis=1) / 2, 1))
    shape = vertex_means(cover.points, rows), diameters(cover.points, rows)
    vertices = Ragged(rows.offsets, glued_vertices(mesh, rows.values))
    return Boundary(faces, copies, vertices, normals, areas, *shape, pairs, ridges, turns)
