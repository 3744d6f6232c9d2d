"""Solids with triangles for faces, each cut into the cone from one point.

That point is a vertex if the tetrahedra are then well shaped. Otherwise it is a new one: the mean of the vertices or,
if that is too near the plane of a face, the point that is furthest inside all of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes.operations.centres import maximin_weights
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged, spans

GOOD_ENOUGH = 0.3  # A vertex is taken if its worst tetrahedron is this good, relative to the worst from the mean.

# The least height of an apex over a triangle, as a fraction of the mean height,
AMPLE_HEIGHT = 0.02  # at which no better apex is sought,
LEAST_HEIGHT = 1e-6  # and at which the cone is accepted at all.


@dataclass(frozen=True, eq=False)
class Solids:
    """Closed surfaces of triangles.

    Attributes
    ----------
    offsets : (solids + 1,)
        Where the triangles of each start.
    triangles : (t, 3)
        Their vertices, anticlockwise from outside.
    faces : (t,)
        The face that each is part of. Those of one face follow each other.
    """

    offsets: IntArray
    triangles: IntArray
    faces: IntArray

    @property
    def owners(self) -> IntArray:
        """The solid of each triangle."""
        return Ragged(self.offsets, self.faces).owners

    def take(self, solids: IntArray) -> Solids:
        """Some of them."""
        offsets, rows = spans(self.offsets, solids)
        return Solids(offsets, self.triangles[rows], self.faces[rows])

    def vertices(self, count: int) -> Sparse:
        """A matrix with a row for each solid, and an entry for each of its vertices among `count`."""
        entries = np.ones(self.triangles.size, bool), self.triangles.flatten(), 3 * self.offsets
        members = sp.csr_array(entries, shape=(len(self.offsets) - 1, count))
        members.sum_duplicates()
        return members


@kernel()
def _cone(points: FloatArray, triangles: IntArray, faces: IntArray, apex: int) -> tuple[float, float]:
    """The worst quality of a tetrahedron from the apex, and its least height relative to the mean height.

    Both are -1 if the apex is on a face that is not its fan, since a tetrahedron would then lie within that face.
    """
    quality = height = np.inf
    volumes = areas = 0.0
    was_touched = False
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        is_touched = a == apex or b == apex or c == apex
        if t > 0 and faces[t] == faces[t - 1] and is_touched != was_touched:
            return -1.0, -1.0
        was_touched = is_touched
        volume = area = squares = 0.0
        for x in range(3):
            y, z = (x + 1) % 3, (x + 2) % 3
            normal = (points[b, y] - points[a, y]) * (points[c, z] - points[a, z])
            normal -= (points[b, z] - points[a, z]) * (points[c, y] - points[a, y])
            volume += normal * (points[a, x] - points[apex, x])
            area += normal * normal
            for i in range(3):
                here = points[triangles[t, i], x]
                squares += (here - points[apex, x]) ** 2 + (here - points[triangles[t, (i + 1) % 3], x]) ** 2
        volumes += volume
        areas += np.sqrt(area)
        if not is_touched:
            quality = min(quality, volume / squares**1.5)
            height = min(height, volume / np.sqrt(area))
    return quality, height * areas / volumes if volumes > 0 else -1.0


@kernel()
def _best_cones(
    points: FloatArray, offsets: IntArray, triangles: IntArray, faces: IntArray, starts: IntArray, candidates: IntArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each solid, the best of its candidates for an apex, with the quality and the height from `_cone`."""
    count = len(offsets) - 1
    apexes, qualities, heights = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for solid in range(count):
        low, high = offsets[solid], offsets[solid + 1]
        for i in range(starts[solid], starts[solid + 1]):
            quality, height = _cone(points, triangles[low:high], faces[low:high], candidates[i])
            if i == starts[solid] or quality > qualities[solid] + 1e-9 * abs(quality):
                apexes[solid], qualities[solid], heights[solid] = candidates[i], quality, height
    return apexes, qualities, heights


def _cones(points: FloatArray, solids: Solids, candidates: Ragged) -> tuple[IntArray, FloatArray, FloatArray]:
    arrays = solids.offsets, solids.triangles, solids.faces, candidates.offsets, candidates.values
    return _best_cones(points, *(np.array(array, np.int64) for array in arrays))


def _cones_from(points: FloatArray, solids: Solids, means: Sparse) -> tuple[FloatArray, FloatArray]:
    """The quality and the height of each solid's cone from a mean of its vertices."""
    apexes = len(points) + np.arange(means.shape[0])
    return _cones(np.concatenate([points, means @ points]), solids, Ragged.of(apexes[:, None]))[1:]


def _deepest_means(points: FloatArray, solids: Solids) -> FloatArray:
    """The weights of its vertices in the point of each solid whose least height over a triangle is greatest."""

    members = solids.vertices(len(points))
    owners = solids.owners
    corners = points[solids.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    offsets, unknowns = spans(members.indptr, owners)
    triangle = Ragged(offsets, unknowns).owners
    heights = np.einsum("ij,ij->i", normals[triangle], corners[triangle, 0] - points[members.indices[unknowns]])
    heights /= np.maximum.reduceat(np.abs(heights), offsets[solids.offsets[:-1]])[owners[triangle]]

    over_triangles = sp.csr_array((heights, unknowns, offsets), shape=(len(owners), members.nnz))
    best = maximin_weights(over_triangles, owners, members.indptr)
    weights = np.ones(members.nnz) if best is None else best[0]

    # The programme makes them add up to 1 only within its tolerance.
    solid_of_weight = Ragged(members.indptr, members.indices).owners
    return np.asarray(weights / np.bincount(solid_of_weight, weights)[solid_of_weight])


@dataclass(frozen=True, eq=False)
class Apexes:
    """The apex of each solid.

    Attributes
    ----------
    vertices : (solids,)
        An old vertex, or a new one.
    means : (new vertices, old vertices)
    is_valid : (solids,)
        False where no point sees all the triangles.
    """

    vertices: IntArray
    means: Sparse
    is_valid: BoolArray


def apexes_of(points: FloatArray, solids: Solids) -> Apexes:
    """Choose the apexes. One linear programme finds all those for which the simple choices are poor."""
    members = solids.vertices(len(points))
    sizes = np.diff(members.indptr)
    means = sp.csr_array((np.repeat(1 / sizes, sizes), members.indices, members.indptr), shape=members.shape)
    vertices, vertex_quality, vertex_height = _cones(points, solids, Ragged(members.indptr, members.indices))
    quality, height = _cones_from(points, solids, means)

    doubtful = np.flatnonzero(np.maximum(height, vertex_height) < AMPLE_HEIGHT)
    if len(doubtful):
        some = solids.take(doubtful)
        means.data[spans(members.indptr, doubtful)[1]] = _deepest_means(points, some)
        quality[doubtful], height[doubtful] = _cones_from(points, some, means[doubtful])

    takes_vertex = (vertex_quality >= GOOD_ENOUGH * quality) & (vertex_height > LEAST_HEIGHT)
    centred = np.flatnonzero(~takes_vertex)
    vertices[centred] = len(points) + np.arange(len(centred))
    return Apexes(vertices, means[centred], takes_vertex | (height > LEAST_HEIGHT))
