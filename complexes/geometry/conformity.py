"""Whether the cells of a mesh meet face to face, and the warning for a mesh in which they do not.

Every solver takes a face that lies in one cell for a wall. So parts that are not joined, hanging nodes and overlapping
regions all give a solution with tiny residuals, to a problem that the user did not mean.
"""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from complexes.geometry.contact import BoundaryFaces, coverage, touching
from complexes.geometry.mesh import Mesh, geometric
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from complexes.topology.grouping import first_equal
from complexes.topology.tags import Tag

#: Faces in a tag whose name starts with this word, in any case, are meant to touch without being joined.
CRACK = "crack"
#: Suspect faces are examined this many at a time, since the first fault is enough for a warning.
SUSPECTS_AT_ONCE = 2**14
#: Of the faces on the mesh's bounding box, one in this many is probed, which shows a part that is there twice.
HULL_STRIDE = 17
#: The vertices of two matching faces differ by less than this many times the faces' tolerance.
SAME_POINT = 8

PACKAGES = ("complexes", "cochain", "spectral", "remap")

WALL = "so the solvers see a crack there, with a wall on each side"
IF_MEANT = (
    "If the crack is meant, put its faces in a tag named 'crack', or read the file with cracks=True "
    "(see docs/repair.md)"
)
MESSAGES = {
    "overlap": (
        "cells overlap at {place}, where {cell} lies on top of another, so the solvers see separate bodies. Mesh the "
        "regions together, so that they share their faces: in Gmsh, by BooleanFragments or occ.fragment"
    ),
    "unjoined": (
        "{cell} and {other} touch at {place} but are not joined, as each has its own copy of the points, "
        f"{WALL}. complexes.merge_points(mesh) joins them. {IF_MEANT}"
    ),
    "hanging": (
        "{cell} and {other} touch at {place} with faces that do not match, as at a hanging node, "
        f"{WALL}. complexes.merge_points(mesh) joins straight cells whose small faces lie within the large ones; "
        f"otherwise mesh the parts together. {IF_MEANT}"
    ),
}


@dataclass(frozen=True, eq=False)
class Fault:
    """One place where a mesh does not conform: the top cell there, and the one that it touches, or -1."""

    kind: Literal["overlap", "unjoined", "hanging"]
    place: FloatArray
    cell: int
    other: int = -1

    def message(self, mesh: Mesh) -> str:
        """The cause, the place and the cure."""
        details = MESSAGES[self.kind].format(
            place=point_text(self.place), cell=_cell_text(mesh, self.cell), other=_cell_text(mesh, self.other)
        )
        return f"the mesh does not conform: {details}"


def _cell_text(mesh: Mesh, cell: int) -> str:
    regions = [name for name, tag in mesh.tags.items() if tag.dim == mesh.dim and cell in tag.cells]
    return f"cell {cell} (in {regions[0]!r})" if regions else f"cell {cell}"


def meant_cracks(mesh: Mesh) -> BoolArray:
    """Which faces are tagged as cracks."""
    is_meant = np.zeros(mesh.count(mesh.dim - 1), bool)
    for name, tag in mesh.tags.items():
        if name.lower().startswith(CRACK) and tag.dim == mesh.dim - 1:
            is_meant[tag.cells] = True
    return is_meant


def has_narrow_crack(mesh: Mesh) -> bool:
    """Whether two edges or faces on a tagged crack have the same vertices, as they do where it is one cell wide."""
    faces = np.flatnonzero(meant_cracks(mesh))
    if not len(faces):
        return False
    for k, cells in enumerate(mesh.closure(mesh.dim - 1, faces)[1 : mesh.dim], start=1):
        if (first_equal(mesh.vertices(k).take(cells).sorted()) != np.arange(len(cells))).any():
            return True
    return False


def with_crack(mesh: Mesh, faces: IntArray) -> Mesh:
    """The mesh with a new tag that says that these faces are meant to be open, unless its tags say so already."""
    if meant_cracks(mesh)[faces].all():
        return mesh
    name = CRACK
    number = 1
    while name in mesh.tags:
        number += 1
        name = f"{CRACK}_{number}"
    return mesh.with_tags({name: Tag(mesh.dim - 1, faces)})


def open_faces(mesh: Mesh) -> BoolArray:
    """Which faces of the cover are on the boundary of the mesh, and are not tagged as cracks."""
    k = mesh.dim - 1
    is_open = np.zeros(mesh.counts[k], bool)
    is_open[mesh.boundary_cells(k)] = True
    is_open &= ~meant_cracks(mesh)
    return is_open[mesh.copies(k).cells] if mesh.is_periodic else is_open


def _contact_fault(boundary: BoundaryFaces, row: int, other_row: int) -> Fault:
    """The fault between two faces that touch, which depends on whether their vertices match."""
    own, other = (boundary.mesh.points[boundary.vertices[r]] for r in (row, other_row))
    gaps = np.linalg.norm(own[:, None] - other, axis=2)
    tolerance = SAME_POINT * boundary.tolerances[row]
    is_match = max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= tolerance
    cells = (int(boundary.cells[row]), int(boundary.cells[other_row]))
    return Fault("unjoined" if is_match else "hanging", own.mean(axis=0), *cells)


def _search(cover: Mesh, is_open: BoolArray) -> Fault | None:
    """The first fault at an open face. Rays rule out most faces, so that few need distances to be measured."""
    boundary = BoundaryFaces.of(cover)
    suspects: IntArray = np.flatnonzero(is_open[boundary.faces])
    if cover.dim == cover.space_dim:
        is_skipped = boundary.are_on_hull()[suspects]
        is_skipped[::HULL_STRIDE] = False
        suspects = suspects[~is_skipped]

        covered = coverage(boundary, suspects)
        overlapping = covered.rows[covered.behind > 1][:SUSPECTS_AT_ONCE]
        if len(overlapping):
            # Two faces that touch may also cross a little, if their points were rounded.
            overlapping = np.setdiff1d(overlapping, touching(boundary, overlapping)[0])
        if len(overlapping):
            return Fault("overlap", boundary.probes[overlapping[0]], int(boundary.cells[overlapping[0]]))
        flagged = covered.rows[(covered.in_front > 0) | (covered.behind > 1)]
        is_complete = len(covered.rows) == len(suspects)
        suspects = flagged if is_complete else np.concatenate([flagged, suspects])

    for rows in (suspects[:SUSPECTS_AT_ONCE], suspects[SUSPECTS_AT_ONCE:]):
        if len(rows):
            own, others = touching(boundary, rows)
            unmeant = np.flatnonzero(is_open[boundary.faces[others]])
            if len(unmeant):
                return _contact_fault(boundary, own[unmeant[0]], others[unmeant[0]])
    return None


@geometric
def _fault(mesh: Mesh, cracks: bytes) -> Fault | None:
    """Meshes that differ in their tags share the cache, so the faces of the `cracks` are part of its key."""
    is_open = open_faces(mesh)
    return _search(mesh.cover, is_open) if is_open.any() else None


def first_fault(mesh: Mesh) -> Fault | None:
    """A place where a mesh of dimension 1, 2 or 3 does not conform, if there is one. It is looked for only once."""
    if not 1 <= mesh.dim <= 3:
        return None
    return _fault(mesh, np.flatnonzero(meant_cracks(mesh)).tobytes())


def touching_faces(mesh: Mesh) -> IntArray:
    """The faces on the boundary of a mesh of dimension 1, 2 or 3 that touch another."""
    boundary = BoundaryFaces.of(mesh.cover)
    rows = np.concatenate(touching(boundary, np.flatnonzero(open_faces(mesh)[boundary.faces])))
    return np.unique(mesh.copies(mesh.dim - 1).cells[boundary.faces[rows]])


def warn_unless_conforming(mesh: Mesh) -> None:
    """Warn, at the user's own line, if a mesh has overlapping cells, or cracks that are not tagged as such."""
    fault = first_fault(mesh)
    if fault is None:
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(fault.message(mesh), stacklevel=level)
