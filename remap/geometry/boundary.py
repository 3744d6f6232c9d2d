"""The boundary faces of a mesh: their vertices, normals and sizes, and the angles between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import normal_of, pieces, vertex_means
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.topology.caching import topological


@dataclass(frozen=True, eq=False)
class BoundaryGeometry:
    """The n boundary faces of a mesh. Elsewhere a *member* is a position among them.

    Attributes
    ----------
    faces, copies : (n,)
        Their numbers in the mesh and in its cover.
    vertices
        Those of each face.
    normals, middles : (n, dim)
        The outward unit normal, and the mean of the vertices.
    areas, diameters : (n,)
    pairs : (p, 2)
        Two members that meet.
    ridges, turns : (p,)
        The (dim - 2)-cell at which they meet, and the angle between their normals.
    """

    faces: IntArray
    copies: IntArray
    vertices: Ragged
    normals: FloatArray
    areas: FloatArray
    middles: FloatArray
    diameters: FloatArray
    pairs: IntArray
    ridges: IntArray
    turns: FloatArray


def glued_vertices(mesh: Mesh, vertices: IntArray) -> IntArray:
    """The vertices of a mesh that these of its cover are copies of."""
    return mesh.copies(0).cells[vertices]


@topological
def boundary_vertices(mesh: Mesh) -> IntArray:
    """``mesh.boundary_cells(0)``, found with no transpose of a matrix."""
    k = mesh.dim - 1
    rows = mesh.cover.vertices(k).take(mesh.copies(k).first[mesh.boundary_cells(k)])
    return frozen(np.unique(glued_vertices(mesh, rows.values)).astype(np.int64))


def cells_behind(mesh: Mesh, faces: IntArray) -> IntArray:
    """The top cell of each of these boundary faces."""
    top = mesh.boundary(mesh.dim)
    return np.asarray(top.indices[top.indptr[faces]])


def diameters(points: FloatArray, rows: Ragged) -> FloatArray:
    """Twice the greatest distance from the mean of each row's points to one of them."""
    arms = points[rows.values] - vertex_means(points, rows)[rows.owners]
    widths: FloatArray = 2 * np.maximum.reduceat(np.linalg.norm(arms, axis=1), rows.offsets[:-1])
    return widths


@geometric
def boundary_of(mesh: Mesh) -> BoundaryGeometry:
    """The boundary of a mesh of two or three dimensions, which must have one."""
    k = mesh.dim - 1
    faces = mesh.boundary_cells(k)
    copies = mesh.copies(k).first[faces]
    rows = mesh.cover.vertices(k).take(copies)

    top = mesh.boundary(mesh.dim)
    simplices = pieces(mesh, k, faces)
    normals = normal_of(simplices.summed(simplices.multivectors())) * top.data[top.indptr[faces], None]
    areas = np.linalg.norm(normals, axis=1)
    normals /= areas[:, None]

    # From the chord between two normals, a small angle is more accurate than from their cosine.
    meeting = mesh.boundary(k)[:, faces]
    ridges = np.flatnonzero(np.diff(meeting.indptr) == 2)
    pairs = meeting.indices[meeting.indptr[ridges, None] + np.arange(2)]
    chords = np.linalg.norm(normals[pairs[:, 0]] - normals[pairs[:, 1]], axis=1)

    return BoundaryGeometry(
        faces=faces,
        copies=copies,
        vertices=Ragged(rows.offsets, glued_vertices(mesh, rows.values)),
        normals=normals,
        areas=areas,
        middles=vertex_means(mesh.cover.points, rows),
        diameters=diameters(mesh.cover.points, rows),
        pairs=pairs,
        ridges=ridges,
        turns=2 * np.arcsin(np.minimum(chords / 2, 1)),
    )
