"""Point location, by three searches that each pass on what they cannot settle.

Among triangles and tetrahedra, a walk starts from a cell that is close along a space-filling curve. Among
polygons and polyhedra, rays are cast in the cells that a tree of boxes offers. Last, and in any dimension, the
distance to each of those cells is compared with round-off.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry.embedding import Embedding
from complexes.geometry.locate.boxes import cells_within, nearest_boxes
from complexes.geometry.locate.curve import curve, numbers_in
from complexes.geometry.locate.distance import distances
from complexes.geometry.locate.periods import images
from complexes.geometry.locate.rays import cast_rays
from complexes.geometry.locate.walk import ROUND_OFF, can_walk, walk
from complexes.support.arrays import BoolArray, FloatArray, IntArray, as_points, integers
from complexes.support.errors import Error

_FIRST_BATCH = 2**10  # Points. Later batches grow or shrink,
_PAIRS_PER_BATCH = 2**18  # to have about this many pairs of a point and a cell.


def _touching(mesh: Embedding, cells: IntArray, gaps: FloatArray) -> BoolArray:
    """Whether each distance to a cell is mere round-off."""
    rows = mesh.vertices(mesh.dim).take(cells)
    largest_coordinates = np.maximum.reduceat(np.abs(mesh.points[rows.values]).max(axis=1), rows.offsets[:-1])
    touching: BoolArray = gaps <= ROUND_OFF * largest_coordinates
    return touching


def _closest_within(mesh: Embedding, points: FloatArray, radii: FloatArray) -> tuple[IntArray, FloatArray]:
    """Of the cells whose boxes are within its radius, the closest to each point and its distance; or -1."""
    best = np.full(len(points), -1)
    gaps = np.full(len(points), np.inf)
    start = 0
    step = _FIRST_BATCH
    while start < len(points):
        span = slice(start, start + step)
        owners, cells = cells_within(mesh, points[span], radii[span])
        owners += start
        found = distances(mesh, mesh.dim, cells, points[owners])
        np.minimum.at(gaps, owners, found)
        winners = found == gaps[owners]
        best[owners[winners]] = cells[winners]
        start = span.stop
        step = 1 + min(4 * step, _PAIRS_PER_BATCH * step // (len(cells) + 1))
    return best, gaps


def _finish_walks(mesh: Embedding, points: FloatArray, cells: IntArray) -> IntArray:
    """Walk from `cells`, in place. Returns the numbers of the points that were not reached, whose cell is -1."""
    walk(mesh, points, cells)
    lost = np.flatnonzero(cells < 0)
    if 0 < len(lost) < len(points) // 16 + 64:  # Points on the boundary need not cost the building of a tree.
        last = -1 - cells[lost]
        gaps = distances(mesh, mesh.dim, last, points[lost])
        cells[lost] = np.where(_touching(mesh, last, gaps), last, -1)
        lost = lost[cells[lost] < 0]
    cells[lost] = -1
    return lost


def _search_tree(mesh: Embedding, points: FloatArray, cells: IntArray) -> IntArray:
    """Locate points by the tree of boxes. `cells` holds a guess or -1 for each, and is overwritten and returned."""
    if mesh.dim == mesh.space_dim and mesh.dim in (2, 3):
        cast_rays(mesh, points, cells)
    else:
        cells[:] = -1

    # Rays may miss a point on the boundary of a cell, but distances do not.
    lost = np.flatnonzero(cells < 0)
    if len(lost):
        near, gaps = _closest_within(mesh, points[lost], np.zeros(len(lost)))
        in_a_box = near >= 0
        near = near[in_a_box]
        cells[lost[in_a_box]] = np.where(_touching(mesh, near, gaps[in_a_box]), near, -1)
    return cells


def _search_from(mesh: Embedding, points: FloatArray, guess: IntArray) -> IntArray:
    """Locate points, starting from a cell or -1 for each."""
    if not can_walk(mesh):
        return _search_tree(mesh, points, guess.copy())

    cells = np.maximum(guess, 0)
    unguessed = np.flatnonzero(guess < 0)
    if len(unguessed):
        cells[unguessed] = _search(mesh, points[unguessed]).clip(0)
    lost = _finish_walks(mesh, points, cells)
    cells[lost] = _search(mesh, points[lost])
    return cells


def _search(mesh: Embedding, points: FloatArray, guess: IntArray | None = None) -> IntArray:
    """`locate` for checked points and a mesh that is not periodic."""
    if not len(points) or not mesh.counts[-1]:
        return np.full(len(points), -1)
    if guess is not None:
        return _search_from(mesh, points, guess)

    # In order along the curve, successive points read the same parts of the mesh.
    keys = curve(mesh).keys(points)
    order = numbers_in(keys)
    points = points.take(order, axis=0)
    if can_walk(mesh):
        found = curve(mesh).cells_near(keys)
        lost = _finish_walks(mesh, points, found)
        if len(lost):
            found[lost] = _search_tree(mesh, points[lost], found[lost])
    else:
        found = _search_tree(mesh, points, np.full(len(points), -1))

    cells = keys  # They are no longer needed, so their memory is reused.
    cells[order] = found
    return cells


def _checked_guess(mesh: Embedding, guess: ArrayLike | None, count: int) -> IntArray | None:
    if guess is None:
        return None
    cells = integers(guess, "guess")
    if cells.shape not in ((), (count,)):
        raise Error(f"guess must give a cell for each of the {count} points, but has shape {cells.shape}")
    if cells.size and (cells.min() < -1 or cells.max() >= mesh.counts[-1]):
        raise Error(f"guess must hold numbers of top cells, below {mesh.counts[-1]}, or -1 for no guess")
    return np.broadcast_to(cells, count).astype(np.int64)


def locate_images(mesh: Embedding, points: ArrayLike, guess: ArrayLike | None = None) -> tuple[IntArray, FloatArray]:
    """Locate points, and move them by whole periods to where their cells lie in the cover.

    Parameters
    ----------
    mesh, points, guess
        As for `locate`.

    Returns
    -------
    cells : ndarray of int, shape (m,)
        What `locate` returns.
    points : ndarray, shape (m, space_dim)
        They are unchanged if the mesh is not periodic.

    Examples
    --------
    >>> import complexes
    >>> locate_images(complexes.grid(4, periodic=True), [[2.375]])
    (array([1]), array([[0.375]]))
    """
    points = as_points(points, mesh.space_dim)
    cells = _search(mesh.cover, points, _checked_guess(mesh, guess, len(points)))
    if not mesh.is_periodic or (cells >= 0).all():
        return cells, points

    # Try one translate after another of the points that are outside the cover.
    outside = np.flatnonzero(cells < 0)
    points = points.copy()
    left: IntArray = np.arange(len(outside))
    for moved in images(mesh, points[outside]):
        found = _search(mesh.cover, moved[left])
        hits = left[found >= 0]
        cells[outside[hits]] = found[found >= 0]
        points[outside[hits]] = moved[hits]
        left = left[found < 0]
        if not len(left):
            break
    return cells, points


def locate(mesh: Embedding, points: ArrayLike, guess: ArrayLike | None = None) -> IntArray:
    """The top cell that holds each point, or -1 for a point outside.

    A point within round-off of a cell is in it. A mesh that is glued by translations repeats without end.

    Parameters
    ----------
    mesh : Mesh
    points : array, shape (m, space_dim)
    guess : array of int, shape (m,), optional
        A nearby cell for each point, or -1 for none.

    Returns
    -------
    ndarray of int, shape (m,)

    Raises
    ------
    Error
        If the points are not finite or have the wrong shape, or if a guess is no cell.

    Examples
    --------
    >>> import complexes
    >>> locate(complexes.grid((2, 2)), [[0.1, 0.9], [1.0, 1.0], [1.5, 0.2]])
    array([ 1,  3, -1])
    """
    return locate_images(mesh, points, guess)[0]


def _nearest(mesh: Embedding, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """The nearest cell and its distance. The cell with the nearest box bounds how far there is to look."""
    first = nearest_boxes(mesh, points)
    bound = distances(mesh, mesh.dim, first, points)
    cells, gaps = _closest_within(mesh, points, bound)
    return np.where(gaps < bound, cells, first), np.minimum(gaps, bound)


def nearest_images(
    mesh: Embedding, points: ArrayLike, guess: ArrayLike | None = None
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Find the nearest cells, and move the points by whole periods to be nearest to the cover.

    Parameters
    ----------
    mesh, points, guess
        As for `locate`.

    Returns
    -------
    cells, distances : ndarray, shape (m,)
        What `nearest_cells` returns.
    points : ndarray, shape (m, space_dim)
        They are unchanged if the mesh is not periodic.

    Raises
    ------
    Error
        If the mesh has no cells.

    Examples
    --------
    >>> import complexes
    >>> nearest_images(complexes.grid((2, 1), periodic=[True, False]), [[1.25, 3.0]])
    (array([0]), array([2.]), array([[0.25, 3.  ]]))
    """
    if not mesh.counts[-1]:
        raise Error("the mesh has no cells, so none is nearest")
    cells, points = locate_images(mesh, points, guess)
    gaps = np.zeros(len(points))
    lost = np.flatnonzero(cells < 0)
    if len(lost):
        cells[lost], gaps[lost] = _nearest(mesh.cover, points[lost])
        for moved in images(mesh, points[lost]):
            found, gap = _nearest(mesh.cover, moved)
            better = gap < gaps[lost]
            cells[lost[better]] = found[better]
            gaps[lost[better]] = gap[better]
            points[lost[better]] = moved[better]
    return cells, gaps, points


def nearest_cells(mesh: Embedding, points: ArrayLike) -> tuple[IntArray, FloatArray]:
    """The top cell that is nearest to each point, and the distance to it, which is 0 for a point inside.

    Parameters
    ----------
    mesh : Mesh
    points : array, shape (m, space_dim)

    Returns
    -------
    cells : ndarray of int, shape (m,)
    distances : ndarray, shape (m,)

    Raises
    ------
    Error
        If the mesh has no cells, or the points are not finite or have the wrong shape.

    Examples
    --------
    >>> import complexes
    >>> nearest_cells(complexes.grid((2, 2)), [[0.1, 0.9], [4.0, 5.0]])
    (array([1, 3]), array([0., 5.]))
    """
    return nearest_images(mesh, points)[:2]
