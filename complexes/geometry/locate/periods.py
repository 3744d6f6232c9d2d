"""The translations by which a periodic mesh repeats."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.geometry.pieces import pieces
from complexes.support.arrays import EPS, FloatArray, frozen

_PARALLEL = 1e-4  # The unit multivectors of two parallel faces differ by less than this.


def _seam_shifts(mesh: Embedding, tolerance: float) -> FloatArray:
    """The vector between the two copies of each glued face, where one is a translate of the other."""
    cover = mesh.cover
    k = mesh.dim - 1
    copies = mesh.copies(k)
    signs = copies.signs
    first = copies.first[copies.cells]
    second = np.flatnonzero(first != np.arange(len(first)))
    if not len(second):
        return np.empty((0, mesh.space_dim))

    # A translate has the same direction, and both corners of its bounding box are shifted alike.
    lows = []
    highs = []
    directions = []
    for faces in (first[second], second):
        batch = pieces(cover, k, faces)
        lows.append(np.minimum.reduceat(batch.corners.min(axis=1), batch.offsets[:-1]))
        highs.append(np.maximum.reduceat(batch.corners.max(axis=1), batch.offsets[:-1]))
        directed = batch.summed(batch.multivectors()) * signs[faces, None]
        directions.append(directed / np.linalg.norm(directed, axis=1, keepdims=True))
    shifts: FloatArray = lows[1] - lows[0]
    is_parallel = np.abs(directions[1] - directions[0]).max(axis=1) < _PARALLEL
    has_same_box = np.abs(highs[1] - highs[0] - shifts).max(axis=1) <= tolerance
    return shifts.compress(is_parallel & has_same_box, axis=0)


@geometric
def periods(mesh: Embedding) -> FloatArray:
    """``(r, space_dim)``: a basis of the translations that glue the mesh. Other gluings add nothing to it."""
    basis = np.empty((0, mesh.space_dim))
    if not mesh.is_periodic:
        return basis
    points = mesh.cover.points
    tolerance = 1e-8 * np.ptp(points, axis=0).max() + 64 * EPS * np.abs(points).max()
    shifts = _seam_shifts(mesh, tolerance)

    # Take the shortest shift that is outside the span of those before, until none is.
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))]
    while True:
        coordinates = shifts @ np.linalg.pinv(basis)
        is_new = np.linalg.norm(shifts - coordinates @ basis, axis=1) > 8 * tolerance
        if not is_new.any():
            break
        basis = np.vstack([basis, shifts[np.argmax(is_new)]])

    # The mesh repeats only if every shift is a whole number of periods.
    is_lattice = np.abs(shifts - np.round(coordinates) @ basis).max(initial=0) <= 8 * tolerance
    return frozen(basis if is_lattice else basis[:0])


def images(mesh: Embedding, points: FloatArray) -> Iterator[FloatArray]:
    """The translates of the points that could lie in the cover, the likeliest first."""
    basis = periods(mesh)
    if not len(basis):
        return

    # In units of the periods: the extent of the cover, and how far each point is from its middle.
    dual = np.linalg.pinv(basis)
    outline = mesh.cover.points[mesh.cover.boundary_cells(0)] @ dual
    low = outline.min(axis=0)
    high = outline.max(axis=0)
    whole_periods = np.round(points @ dual - (low + high) / 2)

    # A cover that is no parallelepiped may hold a neighbouring translate instead.
    most_steps = np.maximum((high - low + 1) // 2, 1).astype(int)
    steps = itertools.product(*(range(-most, most + 1) for most in most_steps))
    for step in sorted(steps, key=lambda step: sum(map(abs, step))):
        yield points - (whole_periods + step) @ basis
