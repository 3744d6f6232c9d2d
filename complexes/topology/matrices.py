"""Integer incidence matrices: taken from users, checked for ∂∂ = 0, and kept from change."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, MatrixLike, Sparse, frozen, index_type, integers
from complexes.support.errors import Error


def sealed(matrix: MatrixLike) -> Sparse:
    """A matrix that we own, as a read-only int64 `csr_array` with sorted rows, no duplicates and no stored zeros."""
    # A plain copy keeps the builder's word that the rows are sorted.
    matrix = copy.copy(matrix) if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
    matrix = matrix.astype(np.int64, copy=False)
    if matrix.data.flags.writeable:
        matrix.sum_duplicates()
        if not matrix.data.all():
            matrix.eliminate_zeros()
    index = index_type(max(*matrix.shape, matrix.nnz))
    matrix.indices, matrix.indptr = (a.astype(index, copy=False) for a in (matrix.indices, matrix.indptr))
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


def integer_matrix(matrix: Any, name: str) -> Sparse:
    """A sealed copy of a user's dense or sparse matrix."""
    if not sp.issparse(matrix):
        matrix = integers(matrix, name)
    if matrix.ndim != 2:
        raise Error(f"{name} must be a matrix, not an array of shape {matrix.shape}")
    entries = sp.coo_array(matrix)
    data = integers(entries.data, name).astype(np.int64)
    return sealed(sp.csr_array((data, entries.coords), shape=entries.shape))


def modulo(matrix: Sparse, p: int | None) -> Sparse:
    """A sealed matrix with each entry as the residue of least size, so that signs survive."""
    matrix = sealed(matrix)
    if p is None:
        return matrix
    residues = matrix.data % p
    residues[residues > p // 2] -= p
    return sealed(sp.csr_array((residues, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape))


def product_modulo(a: Sparse, b: Sparse, p: int) -> Sparse:
    """``a @ b`` modulo a number below 2³¹, a byte of `b` at a time so that no sum overflows."""
    a = modulo(a, p)
    rest = sp.csr_array((b.data % p, b.indices, b.indptr), shape=b.shape)
    total = sp.csr_array((a.shape[0], b.shape[1]), dtype=np.int64)
    while rest.data.any():
        lowest_byte = sp.csr_array((rest.data % 256, b.indices, b.indptr), shape=b.shape)
        total = modulo(total + a @ lowest_byte, p)
        a = modulo(256 * a, p)
        rest.data //= 256
    return total


def _first_nonzero_of_product(a: Sparse, b: Sparse) -> tuple[int, int, int] | None:
    """The row, column and value of an entry of ``a @ b`` that is not zero, in exact arithmetic."""
    product = (a @ b).tocoo()
    suspects = [(product.row[i], product.col[i]) for i in np.flatnonzero(product.data)[:1]]
    largest = [float(np.abs(m.data.astype(float)).max(initial=0)) for m in (a, b)]
    if not suspects and largest[0] * largest[1] * a.shape[1] >= 2.0**62:
        # The product is zero modulo 2**64, which proves nothing where a sum could be that large.
        bound = (abs(a.astype(float)) @ abs(b.astype(float))).tocoo()
        suspects = [(bound.row[i], bound.col[i]) for i in np.flatnonzero(bound.data >= 2.0**62)]

    # Python's integers cannot overflow.
    for row, column in suspects:
        entries = slice(a.indptr[row], a.indptr[row + 1])
        others = b[a.indices[entries]][:, [column]].toarray().ravel()
        value = sum(int(x) * int(y) for x, y in zip(a.data[entries], others, strict=True))
        if value:
            return int(row), int(column), value
    return None


def check_shapes(boundaries: Sequence[Sparse]) -> None:
    """Refuse matrices that disagree on the number of cells between them."""
    for k in range(1, len(boundaries)):
        lower = boundaries[k - 1].shape
        upper = boundaries[k].shape
        if lower[1] != upper[0]:
            raise Error(
                f"boundary {k} has shape {lower} and boundary {k + 1} has shape {upper}, so they disagree on "
                f"the number of {k}-cells; boundary k needs a row per (k-1)-cell and a column per k-cell"
            )


def check_square_is_zero(boundaries: Sequence[Sparse], modulus: int | None = None) -> None:
    """Refuse matrices with ∂∂ ≠ 0, naming a cell whose boundary does not close."""
    for k in range(1, len(boundaries)):
        if modulus is None:
            found = _first_nonzero_of_product(boundaries[k - 1], boundaries[k])
        else:
            product = product_modulo(boundaries[k - 1], boundaries[k], modulus).tocoo()
            found = (product.row[0], product.col[0], product.data[0]) if product.nnz else None
        if found:
            row, column, value = found
            raise Error(
                f"∂∂ ≠ 0: the boundary of the boundary of {k + 1}-cell {column} holds {k - 1}-cell {row} with "
                f"coefficient {value}; check the signs in column {column} of boundary {k + 1}, or give "
                "ChainComplex the modulus in which it does vanish"
            )


def selection(chosen: IntArray, size: int, signs: IntArray | None = None) -> Sparse:
    """The matrix whose row ``i`` picks entry ``chosen[i]`` of a vector, times ``signs[i]``."""
    data = np.ones(len(chosen), np.int64) if signs is None else signs.astype(np.int64)
    return sp.csr_array((data, np.array(chosen), np.arange(len(chosen) + 1)), shape=(len(chosen), size))
