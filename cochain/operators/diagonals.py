"""The tables behind the cup and wedge products.

A product that obeys the Leibniz rule is a chain map Δ from each cell to pairs of its faces, a *diagonal
approximation*. On simplices it has a formula. On other cells it is built upward from the vertices: a closed cell
is a ball, so it has a contraction h with ``∂h + h∂ = 1 - w``, where w is a point of it, and
``Δσ = (h ⊗ 1 + w ⊗ h) Δ∂σ``. See Whitney, "On products in a complex".

For the cup product w is the lowest vertex and h has integer entries. For the wedge product w is the centroid, h is
the least-squares contraction, and Δ is made symmetric.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cochain.metric.cells import faces_of
from cochain.metric.whitney import placed_faces
from complexes import ChainComplex, Mesh
from complexes.geometry.mesh import geometric
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.memory import check_memory
from complexes.topology.caching import topological
from complexes.topology.grouping import row_numbers
from complexes.topology.ragged import offsets_of, spans

#: Entries of the local matrices in one batch.
BATCH = 2**19
#: The matrices here have small integer entries, so a pivot or a singular value below this is zero.
ZERO_PIVOT = 1e-9
#: A weight below this is round-off, and is left out of the table.
ZERO_WEIGHT = 1e-14


@dataclass(frozen=True, eq=False)
class ProductTable:
    """The product on cell ``i`` is the sum of ``weights * a[fronts] * b[backs]`` from ``offsets[i]`` to the next."""

    offsets: IntArray
    fronts: IntArray
    backs: IntArray
    weights: NumberArray


def _sign(order: tuple[int, ...] | IntArray) -> IntArray:
    """The sign of a permutation, or of each column of them."""
    swaps = sum(a > b for a, b in itertools.combinations(order, 2))
    return np.asarray(1 - 2 * (swaps % 2))


def _wedge_terms(p: int, q: int) -> list[tuple[int, int, float]]:
    """The wedge product on a (p+q)-simplex, as (number of the p-face, number of the q-face, weight).

    There is a term for each two faces that share just one vertex.
    """
    m = p + q
    weight = math.factorial(p) * math.factorial(q) / math.factorial(m + 1)
    terms = []
    for i, front in enumerate(itertools.combinations(range(m + 1), p + 1)):
        for j, back in enumerate(itertools.combinations(range(m + 1), q + 1)):
            shared = tuple(set(front) & set(back))
            if len(shared) == 1:
                before = tuple(v for v in front if v not in shared)
                after = tuple(v for v in back if v not in shared)
                sign = _sign(before + shared + after) * _sign(before + shared) * _sign(shared + after)
                terms.append((i, j, weight * float(sign)))
    return terms


def _on_simplices(K: ChainComplex, p: int, q: int, wedge: bool) -> ProductTable:
    """The front face times the back face, in the order of vertex numbers; or the mean of that over all orders."""
    corners = K.simplices(p + q)
    rising = np.sort(corners, axis=1)
    fronts, front_signs = placed_faces(K, p, rising)
    backs, back_signs = placed_faces(K, q, rising)

    # The cup product has one term: the first p-face times the last q-face.
    terms = _wedge_terms(p, q) if wedge else [(0, backs.shape[1] - 1, 1.0)]
    first, second, factors = (np.array(column) for column in zip(*terms, strict=True))
    cell_signs = np.reshape(_sign(corners.T), (-1, 1))
    weights = front_signs[:, first] * back_signs[:, second] * cell_signs
    weights = weights * factors if wedge else weights.astype(np.int64)

    offsets = np.arange(len(corners) + 1) * len(terms)
    return ProductTable(offsets, fronts[:, first].ravel(), backs[:, second].ravel(), weights.ravel())


def _batches(K: ChainComplex, m: int) -> Iterator[list[IntArray]]:
    """Batches of m-cells with equally many faces of each degree.

    A batch is a list ``faces``, in which ``faces[j]`` has a rising row of j-cells for each cell.
    """
    members = [faces_of(K, j, m) for j in range(m + 1)]
    sizes = np.column_stack([rows.sizes for rows in members]).astype(np.int64)
    check_memory(40 * float((sizes * sizes[:, ::-1]).sum()), f"a product on {len(sizes)} {m}-cells", "use fewer cells")

    kinds = row_numbers(sizes)
    for cells in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        step = max(1, BATCH // int(sizes[cells[0]].max()) ** 2)
        for start in range(0, len(cells), step):
            batch = cells[start : start + step]
            yield [rows.take(batch).values.reshape(len(batch), -1) for rows in members]


def _positions(table: IntArray, owners: IntArray, values: IntArray) -> IntArray:
    """Where each value stands in its owner's row of a table whose rows rise."""
    base = int(table.max()) + 1
    keys = (np.arange(len(table))[:, None] * base + table).ravel()
    positions: IntArray = np.searchsorted(keys, owners * base + values) - owners * table.shape[1]
    return positions


def _local_boundary(K: ChainComplex, j: int, faces: list[IntArray]) -> FloatArray:
    """``(cells, (j-1)-faces, j-faces)``: the boundary matrix of the j-cells of each cell in a batch."""
    incidence = K.coboundary(j - 1)
    n_columns = faces[j].shape[1]
    offsets, entries = spans(incidence.indptr, faces[j].ravel())
    owners, columns = np.divmod(np.repeat(np.arange(faces[j].size), np.diff(offsets)), n_columns)
    rows = _positions(faces[j - 1], owners, incidence.indices[entries])

    matrices = np.zeros((*faces[j - 1].shape, n_columns))
    matrices[owners, rows, columns] = incidence.data[entries]
    return matrices


def _inverse_by_elimination(matrices: FloatArray) -> FloatArray:
    """For each B a G with ``B G B = B``, from its first independent columns. Pivots of ±1 keep it integer."""
    count, n_rows, n_columns = matrices.shape
    identity = np.broadcast_to(np.eye(n_rows), (count, n_rows, n_rows))
    work = np.concatenate([matrices, identity], axis=2)

    # Gauss-Jordan elimination on all the matrices at once, with the pivot that is nearest to ±1.
    pivot_column = np.full((count, n_rows), -1)
    for column in range(n_columns):
        sizes = np.abs(work[:, :, column])
        is_candidate = (pivot_column < 0) & (sizes > ZERO_PIVOT)
        active = np.flatnonzero(is_candidate.any(axis=1))
        row = np.where(is_candidate, np.abs(sizes - 1), np.inf).argmin(axis=1)[active]
        pivot_rows = work[active, row] / work[active, row, column, None]
        work[active] -= work[active, :, column, None] * pivot_rows[:, None]
        work[active, row] = pivot_rows
        pivot_column[active, row] = column

    inverses = np.zeros((count, n_columns, n_rows))
    owners, row = np.nonzero(pivot_column >= 0)
    inverses[owners, pivot_column[owners, row]] = work[owners, row, n_columns:]
    return inverses


def _generalised_inverses(matrices: FloatArray, least_squares: bool) -> FloatArray:
    """For each B a G with ``B G B = B``. Most cells are alike, so it is worked out once for each distinct matrix."""
    packed = np.ascontiguousarray(matrices.reshape(len(matrices), -1), np.int8)
    as_bytes = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, copies = np.unique(as_bytes, return_index=True, return_inverse=True)
    distinct = matrices[first]
    inverses = np.linalg.pinv(distinct, rcond=ZERO_PIVOT) if least_squares else _inverse_by_elimination(distinct)
    return np.asarray(inverses[copies])


def _centre(K: ChainComplex, faces: list[IntArray], wedge: bool) -> FloatArray:
    """The weights on its vertices of the point to which each cell is contracted."""
    m = len(faces) - 1
    vertices = faces[0]
    count, n_vertices = vertices.shape
    if not wedge:
        return np.broadcast_to(np.eye(n_vertices)[0], (count, n_vertices))

    weights = np.full((count, n_vertices), 1 / n_vertices)
    if isinstance(K, Mesh) and n_vertices > m + 1:
        # The least change of the weights that moves the mean of the vertices to the centroid.
        origins = K.points[vertices[:, 0]]
        corners = K.points[vertices] - origins[:, None]
        means = corners.mean(axis=1)
        shifts = K.centroids(m)[faces[m][:, 0]] - origins - means
        u, singular, vt = np.linalg.svd(corners - means[:, None], full_matrices=False)
        coefficients = vt[:, :m] @ shifts[:, :, None] / singular[:, :m, None]
        weights += (u[:, :, :m] @ coefficients)[:, :, 0]
    return weights


def _of_boundary(K: ChainComplex, faces: list[IntArray], p: int, below: ProductTable) -> FloatArray:
    """The part of ``Δ∂σ`` that has fronts of degree p, as a matrix for each cell."""
    m = len(faces) - 1
    fronts = faces[p]
    backs = faces[m - 1 - p]

    # Gather the terms of every side of every cell, each with the sign of that side.
    incidence = K.coboundary(m - 1)
    _, sides = spans(incidence.indptr, faces[m][:, 0])
    offsets, terms = spans(below.offsets, incidence.indices[sides])
    n_terms = np.diff(offsets)
    owners = np.repeat(np.arange(len(sides)), n_terms) // faces[m - 1].shape[1]
    weights = np.repeat(incidence.data[sides], n_terms) * below.weights[terms]

    rows = owners * fronts.shape[1] + _positions(fronts, owners, below.fronts[terms])
    entries = rows * backs.shape[1] + _positions(backs, owners, below.backs[terms])
    sums = np.bincount(entries, weights, fronts.size * backs.shape[1])
    return np.asarray(sums, np.float64).reshape(*fronts.shape, -1)


def _local_diagonal(K: ChainComplex, faces: list[IntArray], below: list[ProductTable], wedge: bool) -> list[FloatArray]:
    """For each degree p of the fronts, the matrix of Δσ for each cell."""
    m = len(faces) - 1
    centre = _centre(K, faces, wedge)[:, :, None]
    blocks = [centre]
    contractions = []

    # On (p-1)-chains, ∂h = 1 - h∂, where w takes the place of h∂ on vertices. Solve that for h, degree by degree.
    h_boundary = np.broadcast_to(centre, (*faces[0].shape, faces[0].shape[1]))
    for p in range(1, m + 1):
        boundary = _local_boundary(K, p, faces)
        h = _generalised_inverses(boundary, least_squares=wedge) @ (np.eye(h_boundary.shape[1]) - h_boundary)
        contractions.append(h)
        blocks.append(h @ _of_boundary(K, faces, p - 1, below[p - 1]))
        h_boundary = h @ boundary
    if not wedge:
        return blocks

    # Adding a boundary moves the back of σ ⊗ (a point) to the centre too.
    blocks[m - 1] = blocks[m - 1] - (-1) ** m * boundary @ (blocks[m] @ contractions[0].swapaxes(1, 2))
    blocks[m] = centre.swapaxes(1, 2)
    return [(blocks[p] + (-1) ** (p * (m - p)) * blocks[m - p].swapaxes(1, 2)) / 2 for p in range(m + 1)]


def _on_any_cells(K: ChainComplex, m: int, wedge: bool) -> list[ProductTable]:
    """The table of p-cochains times (m-p)-cochains, for each p from 0 to m."""
    count = K.counts[m]
    if m == 0 or count == 0:
        cells = np.arange(count)
        return [ProductTable(np.arange(count + 1), cells, cells, np.ones(count, np.int64))] * (m + 1)

    below = [table(K, p, m - 1 - p, wedge) for p in range(m)]
    found: list[list[tuple[NumberArray, ...]]] = [[] for _ in range(m + 1)]
    for faces in _batches(K, m):
        for p, block in enumerate(_local_diagonal(K, faces, below, wedge)):
            owners, i, j = np.nonzero(np.abs(block) > ZERO_WEIGHT)
            found[p].append((faces[m][owners, 0], faces[p][owners, i], faces[m - p][owners, j], block[owners, i, j]))

    results = []
    for parts in found:
        cells, fronts, backs, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        if not wedge and (weights == weights.round()).all():
            weights = weights.astype(np.int64)
        order = np.argsort(cells, kind="stable")
        offsets = offsets_of(np.bincount(cells, minlength=count))
        results.append(ProductTable(offsets, fronts[order], backs[order], weights[order]))
    return results


# Only the wedge product on a mesh of general cells depends on the points.
_simplicial = topological(_on_simplices)
_combinatorial = topological(_on_any_cells)
_measured = geometric(_on_any_cells)


def table(K: ChainComplex, p: int, q: int, wedge: bool) -> ProductTable:
    """The cached table for a p-cochain times a q-cochain on a regular complex; for a wedge, not a periodic one."""
    if K.is_simplicial:
        return _simplicial(K, p, q, wedge)
    if wedge and isinstance(K, Mesh):
        return _measured(K, p + q, wedge)[p]
    return _combinatorial(K, p + q, wedge)[p]
