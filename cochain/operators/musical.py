"""Sharp and flat: from a cochain to a vector in each cell, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.cochains import PROXIES, Cochain, Proxy, require_cochain
from cochain.fields.densities import check_has_values, check_oriented, of_scalar
from cochain.metric.algebra import as_proxy, compound, is_flux, tangent_frames
from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks, local_means
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import (
    FloatArray,
    IntArray,
    NumberArray,
    Sparse,
    first_not_finite,
    index_type,
    numbers,
)
from complexes.support.errors import one_of
from complexes.topology.ragged import offsets_of


def value_shape(mesh: Mesh, k: int, proxy: str) -> tuple[int, ...]:
    """The shape of the value of a k-form at a point: a scalar, a vector, or the form's components in space."""
    if not is_flux(mesh.dim, k, proxy):
        return () if k in (0, mesh.dim) else (math.comb(mesh.space_dim, k),)

    if mesh.dim < mesh.space_dim:
        clashes = np.flatnonzero(np.abs(mesh.boundary(mesh.dim).sum(axis=1)) > 1)
        if len(clashes):
            raise Error(
                f"a flux on a surface needs an orientation, but the cells at {k}-cell {clashes[0]} disagree on it; "
                "complexes.orient(mesh) turns them, if the surface has two sides"
            )
    return (mesh.space_dim,)


def in_space(mesh: Mesh, k: int, proxy: str, cells: IntArray, local: FloatArray) -> FloatArray:
    """``(m, components, n)``, from components along the axes of these top cells to those of `value_shape`."""
    frames = tangent_frames(mesh.cover)
    across = is_flux(mesh.dim, k, proxy)
    if frames is None or (k in (0, mesh.dim) and not across):
        return local
    pushed_forward: FloatArray = compound(frames[cells], 1 if across else k).swapaxes(1, 2) @ local
    return pushed_forward


def multivectors_in(mesh: Mesh, k: int, faces: IntArray, cells: IntArray) -> FloatArray:
    """The multivector of each of these k-cells, along the axes of the top cell that is listed with it."""
    multivectors = mesh.multivectors(k)[faces]
    frames = tangent_frames(mesh)
    if frames is None:
        return multivectors
    return np.asarray(np.einsum("mij,mj->mi", compound(frames, k)[cells], multivectors))


def _means(mesh: Mesh, k: int, proxy: str) -> Iterator[Blocks]:
    for batch in local_means(mesh, k, proxy):
        yield Blocks(batch.cells, batch.faces, in_space(mesh, k, proxy, batch.cells, batch.matrices), None)


def by_cell(mesh: Mesh, k: int, width: int, batches: Iterator[Blocks], cells: IntArray | None = None) -> Sparse:
    """The matrix with `width` rows for each top cell, or each of the rising `cells`, from blocks on its k-cells."""
    n_faces = faces_of(mesh.cover, k, mesh.dim).sizes
    offsets = offsets_of(np.repeat(n_faces if cells is None else n_faces[cells], width))
    index = index_type(max(int(offsets[-1]), len(offsets), mesh.counts[k]))
    columns = np.empty(offsets[-1], index)
    data = np.empty(offsets[-1])

    # The rows of one cell are consecutive, so its block fills one stretch of the CSR arrays.
    for batch in batches:
        owners = batch.cells if cells is None else np.searchsorted(cells, batch.cells)
        entries = offsets[owners * width, None, None] + np.arange(batch.matrices[0].size).reshape(width, -1)
        columns[entries] = batch.faces[:, None]
        data[entries] = batch.matrices

    matrix = sp.csr_array((data, columns, offsets.astype(index)), shape=(len(offsets) - 1, mesh.counts[k]))
    matrix.sum_duplicates()
    return matrix


def sharp_matrix(mesh: Mesh, k: int, *, proxy: str = "circulation") -> Sparse:
    """The matrix of `cochain.sharp`.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    proxy : "circulation" or "flux"
        What 1-cochains in 2D hold.

    Returns
    -------
    sparse array, (top cells * C, k-cells)
        With C components, row ``C * cell + i`` gives component i in that cell.

    Examples
    --------
    >>> import complexes
    >>> sharp_matrix(complexes.grid(1), 0).toarray()
    array([[0.5, 0.5]])
    """
    k = require_mesh(mesh, "sharp")._degree(k)
    one_of(proxy, PROXIES, "proxy")
    return by_cell(mesh, k, math.prod(value_shape(mesh, k, proxy)), _means(mesh, k, proxy))


def floats(c: Cochain, *, oriented: bool = True) -> NumberArray:
    """The values of a cochain as float64 or complex128.

    Unless the caller treats each top cell on its own, and says so by `oriented`, a `Density` raises `Error`.
    """
    if oriented:
        check_oriented(c)
    return numbers(c.values, "the values of the cochain", allow_complex=True)


def sharp(c: Cochain) -> NumberArray:
    """The mean, in each top cell, of the field that a cochain stands for. It is exact for a constant field.

    Parameters
    ----------
    c : Cochain
        On a mesh.

    Returns
    -------
    (cells,) or (cells, components)
        A scalar for degrees 0 and dim. A vector in space for circulations and fluxes, as ``c.proxy`` says. For
        any other degree, the components of the form.

    Raises
    ------
    complexes.Error
        If the value depends on an orientation, as a flux does, and the cells of a surface disagree on it.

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
    """The matrix of `cochain.flat`.

    Parameters
    ----------
    mesh, k, proxy, at
        As for `cochain.flat`.

    Returns
    -------
    sparse array, (k-cells, top cells * C) or (k-cells, vertices * C)
        With C components, column ``C * i + j`` takes component j in cell or vertex i.

    Examples
    --------
    >>> import complexes
    >>> flat_matrix(complexes.grid(1), 1, at="vertices").toarray()
    array([[0.5, 0.5]])
    """
    k = require_mesh(mesh, "flat")._degree(k)
    one_of(proxy, PROXIES, "proxy")
    cover = mesh.cover
    dim = mesh.dim

    # A row for each pair of a top cell and one of its k-cells, which integrates a constant field over the k-cell.
    pairs = faces_of(cover, k, dim)
    cells = pairs.owners
    faces = pairs.values
    directions = as_proxy(multivectors_in(cover, k, faces, cells), dim, k, proxy)
    rows = in_space(mesh, k, proxy, cells, directions[:, :, None])[:, :, 0]

    # The top cells round a k-cell count in proportion to their volumes.
    targets, signs = mesh.copies(k).glued(faces) if mesh.is_periodic else (faces, 1)
    volumes = cover.measures(dim)[cells]
    total_volumes = np.bincount(targets, volumes, mesh.counts[k])
    rows = rows * (signs * volumes / total_volumes[targets])[:, None]

    n_components = math.prod(value_shape(mesh, k, proxy))
    if one_of(at, ("cells", "vertices"), "at") == "cells":
        sources = cells
        n_sources = mesh.counts[dim]
    else:
        # Each row is divided equally among the vertices of its k-cell.
        corners = cover.vertices(k).take(faces)
        rows = (rows / corners.sizes[:, None])[corners.owners]
        targets = targets[corners.owners]
        sources = mesh.copies(0).cells[corners.values] if mesh.is_periodic else corners.values
        n_sources = mesh.counts[0]

    columns = sources.astype(np.int64)[:, None] * n_components + np.arange(n_components)
    entries = (rows.ravel(), (np.repeat(targets, n_components), columns.ravel()))
    return sp.csr_array(entries, shape=(mesh.counts[k], n_sources * n_components))


def flat(mesh: Mesh, k: int, values: ArrayLike, *, proxy: Proxy = "circulation", at: str = "cells") -> Cochain:
    """The k-cochain of a field that is known in each top cell or at each vertex. It is exact for a constant field.

    Each k-cell takes the mean over the top cells round it, by volume, or over its vertices. For a field that is
    known everywhere, use `integrate` or `flux`.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    values : (m,) or (m, components)
        A row for each cell or vertex, shaped as for `sharp`.
    proxy
        Whether a 1-cochain in 2D is to hold circulations or fluxes.
    at
        ``"cells"`` or ``"vertices"``.

    Returns
    -------
    Cochain
        Of degree k.

    Raises
    ------
    complexes.Error
        If the values have the wrong shape, or are not finite.

    Examples
    --------
    >>> import complexes
    >>> flat(complexes.grid((1, 1)), 1, [[3, 4]]).values
    array([3., 3., 4., 4.])
    """
    matrix = flat_matrix(mesh, k, proxy=proxy, at=at)
    array = numbers(values, "values", allow_complex=True)
    shape = (mesh.counts[-1 if at == "cells" else 0], *value_shape(mesh, k, proxy))
    if array.shape != shape:
        fits_vertices = at == "cells" and array.shape[:1] == mesh.counts[:1]
        advice = "; for values at vertices, pass at='vertices'" if fits_vertices else ""
        raise Error(f"values must have shape {shape}, a row for each of the {at}, not {array.shape}{advice}")
    row = first_not_finite(array)
    if row is not None:
        raise Error(f"values must be finite, but row {row} is {array[row].tolist()}")

    return of_scalar(mesh, k, matrix @ array.ravel(), proxy="flux" if is_flux(mesh.dim, k, proxy) else proxy)
