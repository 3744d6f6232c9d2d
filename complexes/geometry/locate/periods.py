"""The translations by which a periodic mesh repeats."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from complexes.geometry.embedding import Embedding, geometric
from complexes.geometry.pieces import pieces
from complexes.support.arrays import EPS, Array, frozen


def _seam_shifts(mesh: Embedding, tolerance: float) -> Array:
    """The vector between the two copies of each glued face, where one is a translate of the other."""
    cover, k = mesh.cover, mesh.dim - 1
    copies = mesh.copies(k)
    signs = copies.signs
    first = copies.first[copies.cells]
    second = np.flatnonzero(first != np.arange(len(first)))
    if not len(second):
        return np.empty((0, mesh.space_dim))
    lows, highs, directions = [], [], []
    for faces in (first[second], second):
        batch = pieces(cover, k, faces)
        lows.append(np.minimum.reduceat(batch.corners.min(axis=1), batch.offsets[:-1]))
        highs.append(np.maximum.reduceat(batch.corners.max(axis=1), batch.offsets[:-1]))
        directed = batch.summed(batch.multivectors()) * signs[faces, None]
        directions.append(directed / np.linalg.norm(directed, axis=1, keepdims=True))
    shifts: Array = lows[1] - lows[0]
    parallel = np.abs(directions[1] - directions[0]).max(axis=1) < 1e-4
    return shifts.compress(parallel & (np.abs(highs[1] - highs[0] - shifts).max(axis=1) <= tolerance), axis=0)


@geometric
def periods(mesh: Embedding) -> Array:
    """``(r, space_dim)``: a basis of the translations that glue the mesh. Other gluings add nothing to it."""
    basis = np.empty((0, mesh.space_dim))
    if not mesh.is_periodic:
        return basis
    points = mesh.cover.points
    tolerance = 1e-8 * np.ptp(points, axis=0).max() + 64 * EPS * np.abs(points).max()
    shifts = _seam_shifts(mesh, tolerance)
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))]
    while (new := np.linalg.norm(shifts - shifts @ np.linalg.pinv(basis) @ basis, axis=1) > 8 * tolerance).any():
        basis = np.vstack([basis, shifts[np.argmax(new)]])
    lattice = np.abs(shifts - np.round(shifts @ np.linalg.pinv(basis)) @ basis).max(initial=0) <= 8 * tolerance
    return frozen(basis if lattice else basis[:0])


def images(mesh: Embedding, points: Array) -> Iterator[Array]:
    """The translates of the points that could lie in the cover, the likeliest first."""
    basis = periods(mesh)
    if not len(basis):
        return
    dual = np.linalg.pinv(basis)
    reach = mesh.cover.points[mesh.cover.boundary_cells(0)] @ dual
    low, high = reach.min(axis=0), reach.max(axis=0)
    turns = np.round(points @ dual - (low + high) / 2)
    ranges = [range(-most, most + 1) for most in np.maximum((high - low + 1) // 2, 1).astype(int)]
    for step in sorted(itertools.product(*ranges), key=lambda step: sum(map(abs, step))):
        yield points - (turns + step) @ basis
