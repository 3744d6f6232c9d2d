"""Sharp and flat: from a cochain to a vector in each cell, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cochain.cochains import PROXIES, Cochain, require_cochain
from cochain.metric.algebra import compound, is_flux, tangent_frames
from cochain.metric.cells import faces_of
from cochain.metric.local import Blocks, local_means
from complexes import Mesh
from complexes.arrays import Array, Sparse, index_type, numbers
from complexes.errors import one_of
from complexes.geometry.mesh import require_mesh
from complexes.topology.ragged import offsets_of


def value_shape(mesh: Mesh, k: int, proxy: str) -> tuple[int, ...]:
    """The shape of the value of a k-form at a point: a scalar, a vector, or the form's components in space."""
    if is_flux(mesh.dim, k, proxy):
        return (mesh.space_dim,)
    return () if k in (0, mesh.dim) else (math.comb(mesh.space_dim, k),)


def in_space(mesh: Mesh, k: int, proxy: str, cells: Array, local: Array) -> Array:
    """``(m, components, n)``, from components along the axes of these top cells to those of `value_shape`."""
    frames = tangent_frames(mesh.cover)
    if frames is None or value_shape(mesh, k, proxy) == ():
        return local
    turned: Array = compound(frames[cells], 1 if is_flux(mesh.dim, k, proxy) else k).swapaxes(1, 2) @ local
    return turned


def _means(mesh: Mesh, k: int, proxy: str) -> Iterator[Blocks]:
    for batch in local_means(mesh, k, proxy):
        yield Blocks(batch.cells, batch.faces, in_space(mesh, k, proxy, batch.cells, batch.matrices), None)


def by_cell(mesh: Mesh, k: int, width: int, batches: Iterator[Blocks]) -> Sparse:
    """The matrix with `width` rows for each top cell, from blocks that act on its k-cells."""
    rows = offsets_of(np.repeat(faces_of(mesh.cover, k, mesh.dim).sizes, width))
    index = index_type(max(int(rows[-1]), len(rows), mesh.counts[k]))
    columns, data = np.empty(rows[-1], index), np.empty(rows[-1])
    for batch in batches:
        places = rows[batch.cells * width, None, None] + np.arange(batch.matrices[0].size).reshape(width, -1)
        columns[places], data[places] = batch.faces[:, None], batch.matrices
    matrix = sp.csr_array((data, columns, rows.astype(index)), shape=(len(rows) - 1, mesh.counts[k]))
    matrix.sum_duplicates()
    return matrix


def sharp_matrix(mesh: Mesh, k: int, *, proxy: str = "circulation") -> Sparse:
    """The sparse matrix of `sharp`. With C components, row ``C * cell + i`` gives component i in that cell."""
    k = require_mesh(mesh, "sharp")._degree(k)
    one_of(proxy, PROXIES, "proxy")
    return by_cell(mesh, k, math.prod(value_shape(mesh, k, proxy)), _means(mesh, k, proxy))


def floats(c: Cochain) -> Array:
    """The values of a cochain as float64 or complex128."""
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
    mesh, values = require_mesh(require_cochain(c, "sharp").complex, "sharp"), floats(c)
    k = mesh._degree(c.degree)
    shape = value_shape(mesh, k, c.proxy)
    result = np.empty((mesh.counts[-1], math.prod(shape)), values.dtype)
    for batch in _means(mesh, k, c.proxy):
        result[batch.cells] = np.einsum("mcf,mf->mc", batch.matrices, values[batch.faces])
    return result.reshape(len(result), *shape)
