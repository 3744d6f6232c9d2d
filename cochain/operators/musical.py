"""Sharp and flat: from a cochain to a vector in each cell, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.cochains import PROXIES, Cochain, Proxy, require_cochain
from cochain.fields.densities import check_has_values, check_oriented, of_scalar
from cochain.metric.algebra import as_proxy, compound, is_flux, tangent_frames
from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks, local_means
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, Sparse, first_not_finite, index_type, numbers
from complexes.support.errors import one_of
from complexes.topology.ragged import offsets_of


def value_shape(mesh: Mesh, k: int, proxy: str) -> tuple[int, ...]:
    """The shape of the value of a k-form at a point: a scalar, a vector, or the form's components in space."""
    if is_flux(mesh.dim, k, proxy):
        if mesh.dim < mesh.space_dim and len(clash := np.flatnonzero(np.abs(mesh.boundary(mesh.dim).sum(axis=1)) > 1)):
            raise Error(
                f"a flux on a surface needs an orientation, but the cells at {k}-cell {clash[0]} disagree on it; "
                "complexes.orient(mesh) turns them, if the surface has two sides"
            )
        return (mesh.space_dim,)
    return () if k in (0, mesh.dim) else (math.comb(mesh.space_dim, k),)


def in_space(mesh: Mesh, k: int, proxy: str, cells: Array, local: Array) -> Array:
    """``(m, components, n)``, from components along the axes of these top cells to those of `value_shape`."""
    frames = tangent_frames(mesh.cover)
    across = is_flux(mesh.dim, k, proxy)
    if frames is None or (k in (0, mesh.dim) and not across):
        return local
    turned: Array = compound(frames[cells], 1 if across else k).swapaxes(1, 2) @ local
    return turned


def _means(mesh: Mesh, k: int, proxy: str) -> Iterator[Blocks]:
    for batch in local_means(mesh, k, proxy):
        yield Blocks(batch.cells, batch.faces, in_space(mesh, k, proxy, batch.cells, batch.matrices), None)


def by_cell(mesh: Mesh, k: int, width: int, batches: Iterator[Blocks], cells: Array | None = None) -> Sparse:
    """The matrix with `width` rows for each top cell, or each of the rising `cells`, from blocks on its k-cells."""
    sizes = faces_of(mesh.cover, k, mesh.dim).sizes
    rows = offsets_of(np.repeat(sizes if cells is None else sizes[cells], width))
    index = index_type(max(int(rows[-1]), len(rows), mesh.counts[k]))
    columns, data = np.empty(rows[-1], index), np.empty(rows[-1])
    for batch in batches:
        owners = batch.cells if cells is None else np.searchsorted(cells, batch.cells)
        places = rows[owners * width, None, None] + np.arange(batch.matrices[0].size).reshape(width, -1)
        columns[places], data[places] = batch.faces[:, None], batch.matrices
    matrix = sp.csr_array((data, columns, rows.astype(index)), shape=(len(rows) - 1, mesh.counts[k]))
    matrix.sum_duplicates()
    return matrix


def sharp_matrix(mesh: Mesh, k: int, *, proxy: str = "circulation") -> Sparse:
    """The sparse matrix of `sharp`. With C components, row ``C * cell + i`` gives component i in that cell."""
    k = require_mesh(mesh, "sharp")._degree(k)
    one_of(proxy, PROXIES, "proxy")
    return by_cell(mesh, k, math.prod(value_shape(mesh, k, proxy)), _means(mesh, k, proxy))


def floats(c: Cochain, *, oriented: bool = True) -> Array:
    """The values of a cochain as float64 or complex128.

    Unless the caller treats each top cell on its own, and says so by `oriented`, a `Density` is refused.
    """
    if oriented:
        check_oriented(c)
    return numbers(c.values, "the values of the cochain", allow_complex=True)


def sharp(c: Cochain) -> Array:
    """The mean, in each top cell, of the field that a cochain stands for. It is exact for a constant field.

    Returns
    -------
    (cells,) or (cells, components)
        A scalar for degrees 0 and dim. A vector in space for circulations and fluxes, as ``c.proxy`` says. For
        any other degree, the components of the form.

    Examples
    --------
    >>> import cochain, complexes
    >>> sharp(cochain.flux(complexes.grid((2, 1)), lambda x, y: (4 * x, 1))).round(12)
    array([[1., 1.],
           [3., 1.]])
    """
    mesh = require_mesh(require_cochain(c, "sharp").complex, "sharp")
    check_has_values(c)
    values = floats(c, oriented=False)
    k = mesh._degree(c.degree)
    shape = value_shape(mesh, k, c.proxy)
    result = np.empty((mesh.counts[-1], math.prod(shape)), values.dtype)
    for batch in _means(mesh, k, c.proxy):
        result[batch.cells] = np.einsum("mcf,mf->mc", batch.matrices, values[batch.faces])
    return result.reshape(len(result), *shape)


def flat_matrix(mesh: Mesh, k: int, *, proxy: str = "circulation", at: str = "cells") -> Sparse:
    """The sparse matrix of `flat`. With C components, column ``C * i + j`` takes component j in cell or vertex i."""
    k = require_mesh(mesh, "flat")._degree(k)
    one_of(proxy, PROXIES, "proxy")
    cover, dim, count = mesh.cover, mesh.dim, mesh.counts[k]
    members, frames = faces_of(cover, k, dim), tangent_frames(cover)
    cells, faces = members.owners, members.values
    directed = cover.multivectors(k)[faces]
    if frames is not None:
        directed = np.einsum("mij,mj->mi", compound(frames, k)[cells], directed)
    rows = in_space(mesh, k, proxy, cells, as_proxy(directed, dim, k, proxy)[:, :, None])[:, :, 0]
    targets, signs = mesh.copies(k).glued(faces) if mesh.is_periodic else (faces, 1)
    weights = cover.measures(dim)[cells]
    rows = rows * (signs * weights / np.bincount(targets, weights, count)[targets])[:, None]
    sources, size, width = cells, mesh.counts[dim], math.prod(value_shape(mesh, k, proxy))
    if one_of(at, ("cells", "vertices"), "at") == "vertices":
        corners = cover.vertices(k).take(faces)
        rows, targets = (rows / corners.sizes[:, None])[corners.owners], targets[corners.owners]
        sources, size = mesh.copies(0).cells[corners.values] if mesh.is_periodic else corners.values, mesh.counts[0]
    columns = sources.astype(np.int64)[:, None] * width + np.arange(width)
    return sp.csr_array((rows.ravel(), (np.repeat(targets, width), columns.ravel())), shape=(count, size * width))


def flat(mesh: Mesh, k: int, values: Any, *, proxy: Proxy = "circulation", at: str = "cells") -> Cochain:
    """The k-cochain of a field that is known in each top cell or at each vertex. It is exact for a constant field.

    Each k-cell takes the mean over the top cells round it, by volume, or over its vertices. For a field that is
    known everywhere, use `integrate` or `flux`.

    Parameters
    ----------
    mesh, k
    values
        A row for each cell or vertex, shaped as for `sharp`.
    proxy
        Whether a 1-cochain in 2D is to hold circulations or fluxes.
    at
        ``"cells"`` or ``"vertices"``.

    Examples
    --------
    >>> import complexes
    >>> flat(complexes.grid((1, 1)), 1, [[3, 4]]).values
    array([3., 3., 4., 4.])
    """
    matrix, array = flat_matrix(mesh, k, proxy=proxy, at=at), numbers(values, "values", allow_complex=True)
    shape = (mesh.counts[-1 if at == "cells" else 0], *value_shape(mesh, k, proxy))
    if array.shape != shape:
        other = "; for values at vertices, pass at='vertices'" * (at == "cells" and array.shape[:1] == mesh.counts[:1])
        raise Error(f"values must have shape {shape}, a row for each of the {at}, not {array.shape}{other}")
    if (row := first_not_finite(array)) is not None:
        raise Error(f"values must be finite, but row {row} is {array[row].tolist()}")
    return of_scalar(mesh, k, matrix @ array.ravel(), proxy="flux" if is_flux(mesh.dim, k, proxy) else proxy)
