"""Between a glued mesh and the pairs of points that a file lists for each pair of sides."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from complexes.geometry.gluing import glue
from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import vertex_means
from complexes.io.record import by_label, runs
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error

_TOLERANCE = 1e-6  # Shifts are the same if they differ by this fraction of the size of the mesh.


def _step(points: FloatArray) -> float:
    """The distance below which two shifts are the same."""
    return _TOLERANCE * float(np.ptp(points, axis=0).max())


def glued(mesh: Mesh, links: list[IntArray], validate: bool) -> Mesh:
    """Glue along the links. Those with the same shift make one side, as a link may leave out its own border."""
    if not links:
        raise Error(
            "periodic=True needs pairs of periodic nodes, as in Gmsh's $Periodic, and the file has none. "
            "In MSH 2, Gmsh saves them only for sides that are in physical groups; version 4.1 has them all"
        )
    sides: dict[object, list[IntArray]] = {}
    step = _step(mesh.points)
    for number, pairs in enumerate(links):
        shifts = (mesh.points[pairs[:, 0]] - mesh.points[pairs[:, 1]]) / step
        is_translation = np.ptp(shifts, axis=0).max() < 1
        key = tuple(np.round(shifts[0]).tolist()) if is_translation else number
        sides.setdefault(key, []).append(pairs)
    return glue(mesh, [np.concatenate(parts) for parts in sides.values()], validate=validate)


def links_of(mesh: Mesh) -> list[IntArray]:
    """Pairs of vertices of the cover, for each pair of sides, from which `glued` makes the mesh again.

    There are none if the gluing cannot be given in that way.
    """
    cover = mesh.cover
    k = mesh.dim - 1
    step = _step(cover.points)
    vertex = mesh.copies(0).cells
    faces = mesh.copies(k)
    first = faces.first[faces.cells]
    copies = np.flatnonzero(first != np.arange(len(first)))
    images = cover.vertices(k).take(copies)
    origins = cover.vertices(k).take(first[copies])
    shifts = vertex_means(cover.points, images) - vertex_means(cover.points, origins)

    # A vertex goes to the one of its class on the other face. If there are several, the shift decides.
    owners = images.owners
    choices = runs(origins.offsets[owners], origins.sizes[owners])
    slots = choices.owners
    a = images.values[slots]
    b = origins.values[choices.values]
    misses = np.abs(cover.points[a] - cover.points[b] - shifts[owners[slots]]).max(axis=1)
    misses[vertex[a] != vertex[b]] = np.inf
    best = np.lexsort([misses, slots])[choices.offsets[:-1]]
    pairs = np.column_stack([a[best], b[best]])
    is_translated = np.bincount(owners, misses[best] >= step, len(copies)) == 0
    shift_classes = np.unique(np.round(shifts / step) + 0.0, axis=0, return_inverse=True)[1].ravel()

    # Faces that are rotated, not just shifted, make one side if they can, and else a side each.
    for rotated_sides in (-1, -1 - np.arange(len(copies))):
        sides = by_label(np.where(is_translated, shift_classes, rotated_sides)[owners])
        links = [np.unique(pairs[members], axis=0) for members in sides.values()]
        with suppress(Error):
            if glued(cover, links, validate=False).counts == mesh.counts:
                return links
    return []
