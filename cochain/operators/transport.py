"""The interior product and the Lie derivative.

``ι_X c`` on a (k-1)-cell f is the reconstructed form, at f's centroid, applied to ``X ∧ f``. The top cells round f
are averaged by volume, or the k-cells upstream are followed. The Lie derivative is Cartan's formula, so it commutes
with d.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, check_matches, require_cochain
from cochain.fields.values import CellField, FieldLike
from cochain.metric.algebra import wedge_table
from cochain.metric.cells import faces_of
from cochain.operators.evaluation import along_axes, sampling
from cochain.operators.musical import floats, multivectors_in, sharp, value_shape
from cochain.operators.upwind import corner_weights, is_upstream, warn_unless_stable
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, Sparse

BATCH = 2**19  # Corners that are sampled at once.


def _vector_field(mesh: Mesh, field: FieldLike) -> CellField:
    if isinstance(field, Cochain):
        check_matches(field, mesh, field.degree, "the vector field")
        if value_shape(mesh, field.degree, field.proxy) != (mesh.space_dim,):
            raise Error(f"the vector field must hold circulations or fluxes, but is a {field.degree}-cochain")
        field = sharp(Cochain(mesh, field.degree, field.values, proxy=field.proxy))
    return CellField(mesh, field, ((mesh.space_dim,),), "the vector field")


def _interior(mesh: Mesh, k: int, field: CellField, upwind: bool) -> Sparse:
    """The matrix of the interior product on k-cochains."""
    cover = mesh.cover
    dim = mesh.dim
    count = mesh.count(k - 1)
    if not 1 <= k <= dim:
        return sp.csr_array((count, mesh.count(k)))

    # A corner is a top cell with one of its (k-1)-cells, f.
    corners = faces_of(cover, k - 1, dim)
    cells = corners.owners
    points = cover.centroids(k - 1)[corners.values]
    directed = multivectors_in(cover, k - 1, corners.values, cells)
    faces, signs = mesh.copies(k - 1).glued(corners.values)

    def wedged(vectors: FloatArray) -> FloatArray:
        """``v ∧ f`` for a vector v at each corner."""
        table = wedge_table(dim, 1, k - 1)
        return np.asarray(np.einsum("mi,mj,ijl->ml", along_axes(mesh, cells, vectors), directed, table))

    def averaging(weights: FloatArray) -> Sparse:
        """From corners to the (k-1)-cells of the mesh."""
        shares = signs * weights / np.bincount(faces, weights, count)[faces]
        return sp.csc_array((shares, faces, np.arange(len(faces) + 1)), shape=(count, len(faces)))

    swept = wedged(field(points[:, None], cells)[:, 0])
    volumes = cover.measures(dim)[cells]
    if upwind:
        along_sides, rest, score = corner_weights(mesh, k, swept)
        chosen = is_upstream(faces, score, swept, wedged(points - cover.centroids(dim)[cells]))
        mean = averaging(volumes * chosen)
        matrix = sp.csr_array(mean @ along_sides @ mesh.gluing(k))
        sampled = np.flatnonzero(chosen & rest.any(axis=1))
    else:
        mean = averaging(volumes)
        matrix = sp.csr_array((count, mesh.count(k)))
        rest = swept
        sampled = np.arange(len(cells))

    # What the upstream k-cells do not account for comes from the reconstructed form.
    for start in range(0, len(sampled), BATCH):
        part = sampled[start : start + BATCH]
        matrix = matrix + mean[:, part].tocsr() @ sampling(mesh, k, cells[part], points[part], rest[part, None])
    return matrix


def interior_product_matrix(mesh: Mesh, k: int, field: FieldLike, *, upwind: bool = False) -> Sparse:
    """The matrix of `cochain.interior_product` on k-cochains.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    field, upwind
        As for `cochain.interior_product`.

    Returns
    -------
    sparse array, ((k-1)-cells, k-cells)

    Examples
    --------
    >>> import complexes
    >>> interior_product_matrix(complexes.grid(1), 1, (3,)).toarray()
    array([[3.],
           [3.]])
    """
    k = require_mesh(mesh, "the interior product")._degree(k)
    return _interior(mesh, k, _vector_field(mesh, field), upwind)


def lie_derivative_matrix(mesh: Mesh, k: int, field: FieldLike, *, upwind: bool = False) -> Sparse:
    """The matrix of `cochain.lie_derivative` on k-cochains.

    Parameters
    ----------
    mesh, k, field, upwind
        As for `interior_product_matrix`.

    Returns
    -------
    sparse array, (k-cells, k-cells)

    Examples
    --------
    The donor-cell scheme on a ring of three cells:

    >>> import complexes
    >>> ring = complexes.grid(3, periodic=True)
    >>> (lie_derivative_matrix(ring, 1, (1,), upwind=True) @ np.array([1, 0, 0])).round(12) + 0
    array([ 3., -3.,  0.])
    """
    k = require_mesh(mesh, "the Lie derivative")._degree(k)
    vectors = _vector_field(mesh, field)
    if upwind:
        warn_unless_stable(mesh, k)
    d_interior = mesh.coboundary(k - 1) @ _interior(mesh, k, vectors, upwind)
    interior_d = _interior(mesh, k + 1, vectors, upwind) @ mesh.coboundary(k)
    return d_interior + interior_d


def interior_product(field: FieldLike, c: Cochain, *, upwind: bool = False) -> Cochain:
    """``ι_X c``: it is ``X·u`` for circulations, ``B × X`` for fluxes in 3D, and the flux of ``ρX`` for a density.

    Parameters
    ----------
    field
        X: any vector field, an array with a vector per top cell, or a cochain of circulations or fluxes.
    c
        A cochain on a mesh. The result keeps its proxy, so give a density in 2D ``proxy="flux"``.
    upwind
        Take `c` from the k-cells upstream, not the mean of all the cells round. That suits explicit time steps.

    Returns
    -------
    Cochain
        Of one degree less.

    Raises
    ------
    complexes.Error
        If `c` is not on a mesh, or the field is not a vector with a component for each coordinate.

    Examples
    --------
    >>> import cochain, complexes
    >>> u = cochain.integrate(complexes.grid((1, 1)), 1, (3, 4))
    >>> interior_product((2, 1), u).values.round(12)
    array([10., 10., 10., 10.])
    """
    mesh = require_mesh(require_cochain(c, "interior_product").complex, "the interior product")
    k = c.degree
    values = _interior(mesh, k, _vector_field(mesh, field), upwind) @ floats(c)
    return Cochain(mesh, k - 1, values, proxy=c.proxy)


def lie_derivative(field: FieldLike, c: Cochain, *, upwind: bool = False) -> Cochain:
    """``L_X c = d ι_X c + ι_X d c``. A form that X carries along obeys ``∂c/∂t + L_X c = 0``.

    Parameters
    ----------
    field, c, upwind
        As for `interior_product`.

    Returns
    -------
    Cochain
        Of the same degree.

    Warns
    -----
    UserWarning
        If `upwind` is asked for on cells where it may have growing modes.

    Examples
    --------
    >>> import cochain, complexes
    >>> height = cochain.integrate(complexes.grid((1, 1)), 0, lambda x, y: x + 2 * y)
    >>> lie_derivative((1, 1), height).values.round(12)
    array([3., 3., 3., 3.])
    """
    mesh = require_mesh(require_cochain(c, "lie_derivative").complex, "the Lie derivative")
    k = c.degree
    values = floats(c)
    vectors = _vector_field(mesh, field)
    if upwind:
        warn_unless_stable(mesh, k)
    d_interior = mesh.coboundary(k - 1) @ (_interior(mesh, k, vectors, upwind) @ values)
    interior_d = _interior(mesh, k + 1, vectors, upwind) @ (mesh.coboundary(k) @ values)
    return c.with_values(d_interior + interior_d)
