"""The interior product and the Lie derivative.

``ι_X c`` on a (k-1)-cell f is the reconstructed form, at f's centroid, applied to ``X ∧ f``. The top cells round f
are averaged by volume, or the one upstream is taken (Heumann and Hiptmair, "Eulerian and semi-Lagrangian methods for
convection-diffusion for differential forms"). The Lie derivative is Cartan's formula, so it commutes with d.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, check_matches, require_cochain
from cochain.fields.values import CellField
from cochain.metric.algebra import compound, tangent_frames, wedge_table
from cochain.metric.cells import faces_of
from cochain.operators.evaluation import along_axes, sampling
from cochain.operators.musical import floats, sharp, value_shape
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, Sparse


def _vector_field(mesh: Mesh, field: Any) -> CellField:
    if isinstance(field, Cochain):
        check_matches(field, mesh, field.degree, "the vector field")
        if value_shape(mesh, field.degree, field.proxy) != (mesh.space_dim,):
            raise Error(f"the vector field must hold circulations or fluxes, but is a {field.degree}-cochain")
        field = sharp(Cochain(mesh, field.degree, field.values, proxy=field.proxy))
    return CellField(mesh, field, ((mesh.space_dim,),), "the vector field")


def _upstream(targets: Array, count: int, across: Array, arms: Array) -> Array:
    """Whether each cell lies most nearly against the flow, among those round its target.

    `across` is ``X ∧ f``, and `arms` is ``r ∧ f`` for r from the cell's centroid to f.
    """
    lengths = np.linalg.norm(across, axis=1) * np.linalg.norm(arms, axis=1)
    cosines = np.einsum("ml,ml->m", across, arms) / np.where(lengths > 0, lengths, 1)
    best = np.full(count, -np.inf)
    np.maximum.at(best, targets, cosines)
    chosen: Array = cosines >= best[targets] - 1e-9
    return chosen


def _interior(mesh: Mesh, k: int, field: CellField, upwind: bool) -> Sparse:
    cover, dim, count = mesh.cover, mesh.dim, mesh.count(k - 1)
    if not 1 <= k <= dim:
        return sp.csr_array((count, mesh.count(k)))
    members, frames = faces_of(cover, k - 1, dim), tangent_frames(cover)
    cells, faces = members.owners, members.values
    points, directed = cover.centroids(k - 1)[faces], cover.multivectors(k - 1)[faces]
    if frames is not None:
        directed = np.einsum("mij,mj->mi", compound(frames, k - 1)[cells], directed)
    if mesh.is_periodic:
        faces, signs = mesh.copies(k - 1).glued(faces)
        directed = directed * signs[:, None]

    def wedged(vectors: Array) -> Array:
        table = wedge_table(dim, 1, k - 1)
        return np.asarray(np.einsum("mi,mj,ijl->ml", along_axes(mesh, cells, vectors), directed, table))

    across, weights = wedged(field(points[:, None], cells)[:, 0]), cover.measures(dim)[cells]
    if upwind:
        weights = weights * _upstream(faces, count, across, wedged(points - cover.centroids(dim)[cells]))
    weights = weights / np.bincount(faces, weights, count)[faces]
    used, parts = np.flatnonzero(weights), []
    for part in np.array_split(used, 1 + len(used) // 2**19):
        gather = sp.csr_array((weights[part], (faces[part], np.arange(len(part)))), shape=(count, len(part)))
        parts.append(gather @ sampling(mesh, k, cells[part], points[part], across[part, None]))
    return sum(parts[1:], parts[0])


def interior_product_matrix(mesh: Mesh, k: int, field: Any, *, upwind: bool = False) -> Sparse:
    """The sparse matrix of `interior_product` on k-cochains."""
    k = require_mesh(mesh, "the interior product")._degree(k)
    return _interior(mesh, k, _vector_field(mesh, field), upwind)


def lie_derivative_matrix(mesh: Mesh, k: int, field: Any, *, upwind: bool = False) -> Sparse:
    """The sparse matrix of `lie_derivative` on k-cochains."""
    k, vectors = require_mesh(mesh, "the Lie derivative")._degree(k), _vector_field(mesh, field)
    own, above = (_interior(mesh, j, vectors, upwind) for j in (k, k + 1))
    return mesh.coboundary(k - 1) @ own + above @ mesh.coboundary(k)


def interior_product(field: Any, c: Cochain, *, upwind: bool = False) -> Cochain:
    """``ι_X c``: it is ``X·u`` for circulations, ``B × X`` for fluxes in 3D, and the flux of ``ρX`` for a density.

    Parameters
    ----------
    field
        X: any vector field, an array with a vector per top cell, or a cochain of circulations or fluxes.
    c
        A cochain on a mesh. The result keeps its proxy, so give a density in 2D ``proxy="flux"``.
    upwind
        Take `c` from the cell upstream, not the mean of all the cells round. That suits explicit time steps.

    Examples
    --------
    >>> import cochain, complexes
    >>> u = cochain.integrate(complexes.grid((1, 1)), 1, (3, 4))
    >>> interior_product((2, 1), u).values.round(12)
    array([10., 10., 10., 10.])
    """
    mesh, k = require_mesh(require_cochain(c, "interior_product").complex, "the interior product"), c.degree
    values = _interior(mesh, k, _vector_field(mesh, field), upwind) @ floats(c)
    return Cochain(mesh, k - 1, values, proxy=c.proxy)


def lie_derivative(field: Any, c: Cochain, *, upwind: bool = False) -> Cochain:
    """``L_X c = d ι_X c + ι_X d c``. A form that X carries along obeys ``∂c/∂t + L_X c = 0``.

    The arguments are those of `interior_product`.

    Examples
    --------
    >>> import cochain, complexes
    >>> height = cochain.integrate(complexes.grid((1, 1)), 0, lambda x, y: x + 2 * y)
    >>> lie_derivative((1, 1), height).values.round(12)
    array([3., 3., 3., 3.])
    """
    mesh = require_mesh(require_cochain(c, "lie_derivative").complex, "the Lie derivative")
    k, values, vectors = c.degree, floats(c), _vector_field(mesh, field)
    first = mesh.coboundary(k - 1) @ (_interior(mesh, k, vectors, upwind) @ values)
    return c.with_values(first + _interior(mesh, k + 1, vectors, upwind) @ (mesh.coboundary(k) @ values))
