"""Between a glued mesh and the pairs of points that a file lists for each pair of sides."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from complexes.geometry.gluing import glue
from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import vertex_means
from complexes.io.record import by_label, runs
from complexes.support.arrays import Array
from complexes.support.errors import Error

_TOLERANCE = 1e-6  # Shifts are the same if they differ by this fraction of the size of the mesh.


def _step(points: Array) -> float:
    return _TOLERANCE * float(np.ptp(points, axis=0).max())


def glued(mesh: Mesh, links: list[Array], validate: bool) -> Mesh:
    """Glue along the links. Those with the same shift make one side, as a link may leave out its own border."""
    if not links:
        raise Error(
            "periodic=True needs pairs of periodic nodes, as in Gmsh's $Periodic, and the file has none. "
            "In MSH 2, Gmsh saves them only for sides that are in physical groups; version 4.1 has them all"
        )
    sides: dict[object, list[Array]] = {}
    step = _step(mesh.points)
    for number, pairs in enumerate(links):
        shifts = (mesh.points[pairs[:, 0]] - mesh.points[pairs[:, 1]]) / step
        straight = np.ptp(shifts, axis=0).max() < 1
        sides.setdefault(tuple(np.round(shifts[0]).tolist()) if straight else number, []).append(pairs)
    return glue(mesh, [np.concatenate(parts) for parts in sides.values()], validate=validate)


def links_of(mesh: Mesh) -> list[Array]:
    """Pairs of vertices of the cover, for each pair of sides, from which `glued` makes the mesh again.

    There are none if the gluing cannot be given in that way.
    """
    cover, k, step = mesh.cover, mesh.dim - 1, _step(mesh.cover.points)
    vertex, face = mesh.gluing(0).indices, mesh.gluing(k).indices
    first = np.unique(face, return_index=True)[1][face]
    copies = np.flatnonzero(first != np.arange(len(face)))
    images, origins = cover.vertices(k).take(copies), cover.vertices(k).take(first[copies])
    shifts = vertex_means(cover.points, images) - vertex_means(cover.points, origins)

    # A vertex goes to the one of its class on the other face. If there are several, the shift decides.
    owners = images.owners
    choices = runs(origins.offsets[owners], origins.sizes[owners])
    slots = choices.owners
    a, b = images.values[slots], origins.values[choices.values]
    misses = np.abs(cover.points[a] - cover.points[b] - shifts[owners[slots]]).max(axis=1)
    misses[vertex[a] != vertex[b]] = np.inf
    best = np.lexsort([misses, slots])[choices.offsets[:-1]]
    pairs = np.column_stack([a[best], b[best]])
    straight = np.bincount(owners, misses[best] >= step, len(copies)) == 0
    kinds = np.unique(np.round(shifts / step) + 0.0, axis=0, return_inverse=True)[1].ravel()

    # Faces that are turned, not just shifted, make one side if they can, and else a side each.
    for turned in (-1, -1 - np.arange(len(copies))):
        sides = by_label(np.where(straight, kinds, turned)[owners])
        links = [np.unique(pairs[members], axis=0) for members in sides.values()]
        with suppress(Error):
            if glued(cover, links, False).counts == mesh.counts:
                return links
    return []
