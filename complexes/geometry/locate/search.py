"""Point location, by three searches that each pass on what they cannot settle.

Among triangles and tetrahedra, a walk starts from a cell that is close along a space-filling curve. Among
polygons and polyhedra, rays are cast in the cells that a tree of boxes offers. Last, and in any dimension, the
distance to each of those cells is compared with round-off.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.geometry.embedding import Embedding
from complexes.geometry.locate.boxes import cells_within, nearest_boxes
from complexes.geometry.locate.curve import curve, numbers_in
from complexes.geometry.locate.distance import distances
from complexes.geometry.locate.periods import images
from complexes.geometry.locate.rays import cast_rays
from complexes.geometry.locate.walk import ROUND_OFF, can_walk, walk
from complexes.support.arrays import Array, as_points, integers
from complexes.support.errors import Error

_CHUNK = 2**15


def _touching(mesh: Embedding, cells: Array, gaps: Array) -> Array:
    """Whether each distance to a cell is mere round-off."""
    rows = mesh.vertices(mesh.dim).take(cells)
    reach = np.maximum.reduceat(np.abs(mesh.points[rows.values]).max(axis=1), rows.offsets[:-1])
    touching: Array = gaps <= ROUND_OFF * reach
    return touching


def _closest_within(mesh: Embedding, points: Array, radii: Array) -> tuple[Array, Array]:
    """Of the cells whose boxes are within its radius, the closest to each point and its distance; or -1."""
    best, gaps = np.full(len(points), -1), np.full(len(points), np.inf)
    start, step = 0, _CHUNK // 32
    while start < len(points):
        span = slice(start, start + step)
        owners, cells = cells_within(mesh, points[span], radii[span])
        owners += start
        found = distances(mesh, mesh.dim, cells, points[owners])
        np.minimum.at(gaps, owners, found)
        winners = found == gaps[owners]
        best[owners[winners]] = cells[winners]
        start, step = span.stop, 1 + min(4 * step, 8 * _CHUNK * step // (len(cells) + 1))
    return best, gaps


def _finish_walks(mesh: Embedding, points: Array, cells: Array) -> Array:
    """Walk from `cells`, in place. Returns the numbers of the points that were not reached, whose cell is -1."""
    walk(mesh, points, cells)
    lost = np.flatnonzero(cells < 0)
    if 0 < len(lost) < len(points) // 16 + 64:  # Points on the boundary need not cost the building of a tree.
        last = -1 - cells[lost]
        cells[lost] = np.where(_touching(mesh, last, distances(mesh, mesh.dim, last, points[lost])), last, -1)
        lost = lost[cells[lost] < 0]
    cells[lost] = -1
    return lost


def _search_tree(mesh: Embedding, points: Array, cells: Array) -> Array:
    if mesh.dim == mesh.space_dim and mesh.dim in (2, 3):
        cast_rays(mesh, points, cells)
    else:
        cells[:] = -1
    if len(lost := np.flatnonzero(cells < 0)):
        near, gaps = _closest_within(mesh, points[lost], np.zeros(len(lost)))
        lost, gaps, near = lost[near >= 0], gaps[near >= 0], near[near >= 0]
        cells[lost] = np.where(_touching(mesh, near, gaps), near, -1)
    return cells


def _search(mesh: Embedding, points: Array, guess: Array | None = None) -> Array:
    """`locate` for checked points and a mesh that is not periodic."""
    if not len(points) or not mesh.counts[-1]:
        return np.full(len(points), -1)
    if guess is not None and can_walk(mesh):
        cells = np.maximum(guess, 0)
        lost = np.flatnonzero(guess < 0)
        if len(lost):
            cells[lost] = _search(mesh, points[lost]).clip(0)
        lost = _finish_walks(mesh, points, cells)
        cells[lost] = _search(mesh, points[lost])
        return cells
    if guess is not None:
        return _search_tree(mesh, points, guess.copy())
    keys = curve(mesh).keys(points)
    order = numbers_in(keys)
    points = points.take(order, axis=0)
    if can_walk(mesh):
        found = curve(mesh).cells_near(keys)
        if len(lost := _finish_walks(mesh, points, found)):
            found[lost] = _search_tree(mesh, points[lost], found[lost])
    else:
        found = _search_tree(mesh, points, np.full(len(points), -1))
    keys[order] = found
    return keys


def _checked_guess(mesh: Embedding, guess: Any, count: int) -> Array | None:
    if guess is None:
        return None
    cells = integers(guess, "guess")
    if cells.shape not in ((), (count,)):
        raise Error(f"guess must give a cell for each of the {count} points, but has shape {cells.shape}")
    if cells.size and (cells.min() < -1 or cells.max() >= mesh.counts[-1]):
        raise Error(f"guess must hold numbers of top cells, below {mesh.counts[-1]}, or -1 for no guess")
    return np.broadcast_to(cells, count).astype(np.int64)


def locate_images(mesh: Embedding, points: Any, guess: Any = None) -> tuple[Array, Array]:
    """The cells of `locate`, and the points moved by whole periods to where those cells lie in the cover."""
    points = as_points(points, mesh.space_dim)
    cells = _search(mesh.cover, points, _checked_guess(mesh, guess, len(points)))
    if mesh.is_periodic and len(lost := np.flatnonzero(cells < 0)):
        points, left = points.copy(), np.arange(len(lost))
        for moved in images(mesh, points[lost]):
            found = _search(mesh.cover, moved[left])
            hits, left = left[found >= 0], left[found < 0]
            cells[lost[hits]], points[lost[hits]] = found[found >= 0], moved[hits]
            if not len(left):
                break
    return cells, points


def locate(mesh: Embedding, points: Any, guess: Any = None) -> Array:
    """The top cell that holds each point, or -1 for a point outside.

    A point within round-off of a cell is in it. A mesh that is glued by translations repeats without end.

    Examples
    --------
    >>> import complexes
    >>> locate(complexes.grid((2, 2)), [[0.1, 0.9], [1.0, 1.0], [1.5, 0.2]])
    array([ 1,  3, -1])
    """
    return locate_images(mesh, points, guess)[0]


def _nearest(mesh: Embedding, points: Array) -> tuple[Array, Array]:
    bound = distances(mesh, mesh.dim, first := nearest_boxes(mesh, points), points)
    cells, gaps = _closest_within(mesh, points, bound)
    return np.where(gaps < bound, cells, first), np.minimum(gaps, bound)


def nearest_images(mesh: Embedding, points: Any, guess: Any = None) -> tuple[Array, Array, Array]:
    """What `nearest_cells` returns, and the points moved by whole periods to be nearest to the cover."""
    if not mesh.counts[-1]:
        raise Error("the mesh has no cells, so none is nearest")
    cells, points = locate_images(mesh, points, guess)
    gaps = np.zeros(len(points))
    if len(lost := np.flatnonzero(cells < 0)):
        cells[lost], gaps[lost] = _nearest(mesh.cover, points[lost])
        for moved in images(mesh, points[lost]):
            found, gap = _nearest(mesh.cover, moved)
            better = gap < gaps[lost]
            cells[lost[better]], gaps[lost[better]], points[lost[better]] = found[better], gap[better], moved[better]
    return cells, gaps, points


def nearest_cells(mesh: Embedding, points: Any) -> tuple[Array, Array]:
    """The top cell that is nearest to each point, and the distance to it, which is 0 for a point inside.

    Examples
    --------
    >>> import complexes
    >>> nearest_cells(complexes.grid((2, 2)), [[0.1, 0.9], [4.0, 5.0]])
    (array([1, 3]), array([0., 5.]))
    """
    return nearest_images(mesh, points)[:2]
