"""The values of a cochain at points.

In each top cell the form is ``mean(c) + ι_r mean(dc) / (k + 1)``, where r runs from the centroid to the point. On a
simplex that is the Whitney interpolant. On any cell with flat faces it is exact for the same forms: constants,
linear scalars, rigid rotations as circulations, and uniform expansions as fluxes.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.cochains import PROXIES, Cochain, require_cochain
from cochain.fields.densities import check_has_values
from cochain.metric.algebra import as_proxy, tangent_frames, wedge_table
from cochain.metric.local import local_means
from cochain.operators.musical import by_cell, floats, in_space, value_shape
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse, as_points, numbers, point_text
from complexes.support.errors import one_of

POINTS_PER_BATCH = 2**17


def _from_means(mesh: Mesh, k: int, cells: IntArray, weights: FloatArray) -> Sparse:
    """Row ``(i, r)`` gives ``weights[i, r]`` times the components of the mean in ``cells[i]``."""
    n_points, n_rows, n_components = weights.shape
    distinct, position = np.unique(cells, return_inverse=True)
    means = by_cell(mesh, k, n_components, local_means(mesh, k, "circulation", distinct), distinct)

    # Each row picks the components of one cell. `local_means` gives those of the proxy, so the weights follow suit.
    data = as_proxy(weights, mesh.dim, k, "circulation").ravel()
    columns = np.broadcast_to(position[:, None, None] * n_components + np.arange(n_components), weights.shape).ravel()
    offsets = np.arange(n_points * n_rows + 1) * n_components
    return sp.csr_array((data, columns, offsets), shape=(n_points * n_rows, means.shape[0])) @ means


def along_axes(mesh: Mesh, cells: IntArray, vectors: FloatArray) -> FloatArray:
    """A vector in space for each of these top cells, in components along the cell's own axes."""
    frames = tangent_frames(mesh.cover)
    return vectors if frames is None else np.einsum("mij,mj->mi", frames[cells], vectors)


def sampling(mesh: Mesh, k: int, cells: IntArray, points: FloatArray, weights: FloatArray) -> Sparse:
    """Row ``(i, r)`` gives ``weights[i, r]`` times the components of the k-form at ``points[i]`` in ``cells[i]``.

    The components are the form's own, along the cell's axes. Points are in the cover.
    """
    matrix = _from_means(mesh, k, cells, weights)
    if k < mesh.dim:
        arms = along_axes(mesh, cells, points - mesh.cover.centroids(mesh.dim)[cells]) / (k + 1)
        slopes = weights @ np.tensordot(arms, wedge_table(mesh.dim, 1, k), 1)
        matrix = matrix + _from_means(mesh, k + 1, cells, slopes) @ mesh.coboundary(k)
    return matrix


def _located(mesh: Mesh, points: ArrayLike, strict: bool) -> tuple[IntArray, FloatArray]:
    """The top cell of each point, and its image in the unglued mesh. A point outside gets -1, or if `strict` raises."""
    from complexes.geometry.locate import locate_images, nearest_images

    points = as_points(points, mesh.space_dim)
    if mesh.dim < mesh.space_dim:  # The faceted surface misses the points of the smooth one.
        cells, gaps, moved = nearest_images(mesh, points)
        cell_widths = mesh.measures(mesh.dim)[cells] ** (1 / max(mesh.dim, 1))
        cells = np.where(gaps <= cell_widths / 2, cells, -1)
    else:
        cells, moved = locate_images(mesh, points)

    lost = np.flatnonzero(cells < 0)
    if strict and len(lost):
        raise Error(
            f"point {lost[0]}, at {point_text(points[lost[0]])}, is outside the mesh ({len(lost)} of {len(points)} "
            "are); leave such points out, or give evaluate a value for them, such as fill=numpy.nan"
        )
    return cells, moved


def matrix_in_cells(mesh: Mesh, k: int, proxy: str, cells: IntArray, points: FloatArray) -> Sparse:
    """The `evaluation_matrix` at points of the cover whose top cells are known."""
    components = as_proxy(np.eye(math.comb(mesh.dim, k)), mesh.dim, k, proxy).T
    weights = in_space(mesh, k, proxy, cells, np.broadcast_to(components, (len(cells), *components.shape)))
    return sampling(mesh, k, cells, points, weights)


def evaluation_matrix(mesh: Mesh, k: int, points: ArrayLike, *, proxy: str = "circulation") -> Sparse:
    """The matrix of `cochain.evaluate`, for use on many cochains at the same points.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    points : (m, space_dim)
    proxy : "circulation" or "flux"
        What 1-cochains in 2D hold.

    Returns
    -------
    sparse array, (m * C, k-cells)
        With C components, row ``C * i + j`` gives component j at point i.

    Raises
    ------
    complexes.Error
        If a point is outside the mesh.

    Examples
    --------
    >>> import complexes
    >>> evaluation_matrix(complexes.grid(1), 0, [[0.25]]).toarray()
    array([[0.75, 0.25]])
    """
    k = require_mesh(mesh, "evaluation")._degree(k)
    value_shape(mesh, k, one_of(proxy, PROXIES, "proxy"))
    cells, images = _located(mesh, points, strict=True)
    return matrix_in_cells(mesh, k, proxy, cells, images)


def evaluate(c: Cochain, points: ArrayLike, *, fill: ArrayLike | None = None) -> NumberArray:
    """The field that a cochain stands for, at ``(m, space_dim)`` points.

    On simplices it is the Whitney interpolant. On other cells it is a field of the same kind, linear in each cell,
    which may jump between them.

    Parameters
    ----------
    c : Cochain
        On a mesh.
    points : (m, space_dim)
        A periodic mesh takes any image of a point. On a surface, a point may be half a cell off it.
    fill : number or vector, optional
        The value at a point outside the mesh.

    Returns
    -------
    (m,) or (m, components)
        A scalar or a vector for each point, as for `sharp`.

    Raises
    ------
    complexes.Error
        If a point is outside the mesh and there is no `fill`.

    Examples
    --------
    >>> import cochain, complexes
    >>> spin = cochain.integrate(complexes.grid((3, 3)), 1, lambda x, y: (-y, x))
    >>> evaluate(spin, [[0.1, 0.7]]).round(12)
    array([[-0.7,  0.1]])
    """
    mesh = require_mesh(require_cochain(c, "evaluate").complex, "evaluate")
    k = mesh._degree(c.degree)
    check_has_values(c)
    values = floats(c, oriented=False)
    cells, images = _located(mesh, points, strict=fill is None)

    shape = value_shape(mesh, k, c.proxy)
    outside = numbers(0 if fill is None else fill, "fill")
    if outside.shape not in ((), shape):
        raise Error(f"fill must be a number or have the shape of a value, {shape}, not {outside.shape}")
    result = np.full((len(cells), *shape), outside, values.dtype)

    # In order of cells, so that no cell is worked out in many batches.
    inside = np.flatnonzero(cells >= 0)
    inside = inside[np.argsort(cells[inside])]
    for batch in np.array_split(inside, 1 + len(inside) // POINTS_PER_BATCH):
        matrix = matrix_in_cells(mesh, k, c.proxy, cells[batch], images[batch])
        result[batch] = (matrix @ values).reshape(len(batch), *shape)
    return result
