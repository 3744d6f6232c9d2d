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
from complexes.support.arrays import Array
from complexes.support.memory import check_memory
from complexes.topology.caching import topological
from complexes.topology.grouping import row_numbers
from complexes.topology.ragged import offsets_of, spans


@dataclass(frozen=True, eq=False)
class Table:
    """The product on cell ``i`` is the sum of ``weights * a[fronts] * b[backs]`` from ``offsets[i]`` to the next."""

    offsets: Array
    fronts: Array
    backs: Array
    weights: Array


def _sign(order: tuple[int, ...] | Array) -> Array:
    """The sign of a permutation, or of each column of them."""
    swaps = sum(a > b for a, b in itertools.combinations(order, 2))
    return np.asarray(1 - 2 * (swaps % 2))


def _on_simplices(K: ChainComplex, p: int, q: int, wedge: bool) -> Table:
    """The front face times the back face, in the order of vertex numbers; or the mean of that over all orders."""
    m, corners = p + q, K.simplices(p + q)
    (fronts, front_signs), (backs, back_signs) = (placed_faces(K, j, np.sort(corners, axis=1)) for j in (p, q))
    terms = [(0, math.comb(m + 1, q + 1) - 1, 1.0)]
    if wedge:
        share, terms = math.factorial(p) * math.factorial(q) / math.factorial(m + 1), []
        choices = [enumerate(itertools.combinations(range(m + 1), j + 1)) for j in (p, q)]
        for (i, front), (j, back) in itertools.product(*choices):
            if len(shared := tuple(set(front) & set(back))) == 1:
                before, after = (tuple(v for v in face if v not in shared) for face in (front, back))
                sign = _sign(before + shared + after) * _sign(before + shared) * _sign(shared + after)
                terms.append((i, j, share * float(sign)))
    first, second, shares = (np.array(column) for column in zip(*terms, strict=True))
    weights = front_signs[:, first] * back_signs[:, second] * np.reshape(_sign(corners.T), (-1, 1))
    weights = weights * shares if wedge else weights.astype(np.int64)
    offsets = np.arange(len(corners) + 1) * len(terms)
    return Table(offsets, fronts[:, first].ravel(), backs[:, second].ravel(), weights.ravel())


def _alike(K: ChainComplex, m: int) -> Iterator[list[Array]]:
    """Batches of m-cells with equally many faces of each degree, as a table of those for each degree up to m."""
    members = [faces_of(K, j, m) for j in range(m + 1)]
    sizes = np.column_stack([rows.sizes for rows in members]).astype(np.int64)
    check_memory(40 * float((sizes * sizes[:, ::-1]).sum()), f"a product on {len(sizes)} {m}-cells", "use fewer cells")
    kinds = row_numbers(sizes)
    for cells in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        step = max(1, 2**19 // int(sizes[cells[0]].max()) ** 2)
        for start in range(0, len(cells), step):
            batch = cells[start : start + step]
            yield [rows.take(batch).values.reshape(len(batch), -1) for rows in members]


def _places(table: Array, owners: Array, values: Array) -> Array:
    """Where each value stands in its owner's row of a table whose rows rise."""
    base = int(table.max()) + 1
    keys = (np.arange(len(table))[:, None] * base + table).ravel()
    places: Array = np.searchsorted(keys, owners * base + values) - owners * table.shape[1]
    return places


def _local_boundary(K: ChainComplex, j: int, tables: list[Array]) -> Array:
    sides = K.coboundary(j - 1)
    offsets, places = spans(sides.indptr, tables[j].ravel())
    owners, columns = np.divmod(np.repeat(np.arange(tables[j].size), np.diff(offsets)), tables[j].shape[1])
    matrices = np.zeros((*tables[j - 1].shape, tables[j].shape[1]))
    matrices[owners, _places(tables[j - 1], owners, sides.indices[places]), columns] = sides.data[places]
    return matrices


def _by_elimination(matrices: Array) -> Array:
    """For each B a G with ``B G B = B``, from its first independent columns. Pivots of ±1 keep it integer."""
    count, rows, columns = matrices.shape
    work = np.concatenate([matrices, np.broadcast_to(np.eye(rows), (count, rows, rows))], axis=2)
    leads = np.full((count, rows), -1)
    for column in range(columns):
        sizes = np.abs(work[:, :, column])
        misfit = np.where((leads < 0) & (sizes > 1e-9), np.abs(sizes - 1), np.inf)
        active = np.flatnonzero(np.isfinite(misfit.min(axis=1)))
        row = misfit.argmin(axis=1)[active]
        pivot = work[active, row] / work[active, row, column, None]
        work[active] -= work[active, :, column, None] * pivot[:, None]
        work[active, row], leads[active, row] = pivot, column
    inverses = np.zeros((count, columns, rows))
    owners, row = np.nonzero(leads >= 0)
    inverses[owners, leads[owners, row]] = work[owners, row, columns:]
    return inverses


def _right_inverses(matrices: Array, least_squares: bool) -> Array:
    """Worked out once for each distinct matrix."""
    packed = np.ascontiguousarray(matrices.reshape(len(matrices), -1), np.int8)
    _, first, copies = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    distinct = matrices[first]
    inverses: Array = (np.linalg.pinv(distinct, rcond=1e-9) if least_squares else _by_elimination(distinct))[copies]
    return inverses


def _centre(K: ChainComplex, tables: list[Array], wedge: bool) -> Array:
    """The weights on its vertices of the point to which each cell is contracted."""
    m, (count, size) = len(tables) - 1, tables[0].shape
    if not wedge:
        return np.broadcast_to(np.eye(size)[0], (count, size))
    weights = np.full((count, size), 1 / size)
    if isinstance(K, Mesh) and size > m + 1:
        origins = K.points[tables[0][:, 0]]
        corners = K.points[tables[0]] - origins[:, None]
        middles = corners.mean(axis=1)
        left, sizes, right = np.linalg.svd(corners - middles[:, None], full_matrices=False)
        shift = right[:, :m] @ (K.centroids(m)[tables[m][:, 0]] - origins - middles)[:, :, None] / sizes[:, :m, None]
        weights += (left[:, :, :m] @ shift)[:, :, 0]
    return weights


def _of_boundary(K: ChainComplex, tables: list[Array], p: int, below: Table) -> Array:
    """The part of ``Δ∂σ`` that has fronts of degree p, as a matrix for each cell."""
    m, sides = len(tables) - 1, K.coboundary(len(tables) - 2)
    fronts, backs = tables[p], tables[m - 1 - p]
    slots = spans(sides.indptr, tables[m][:, 0])[1]
    offsets, places = spans(below.offsets, sides.indices[slots])
    owners, signs = (np.repeat(a, np.diff(offsets)) for a in (np.arange(len(slots)), sides.data[slots]))
    owners //= tables[m - 1].shape[1]
    rows = owners * fronts.shape[1] + _places(fronts, owners, below.fronts[places])
    entries = rows * backs.shape[1] + _places(backs, owners, below.backs[places])
    return np.bincount(entries, signs * below.weights[places], fronts.size * backs.shape[1]).reshape(*fronts.shape, -1)


def _local_diagonal(K: ChainComplex, tables: list[Array], below: list[Table], wedge: bool) -> list[Array]:
    """For each degree p of the fronts, the matrix of Δσ for each cell."""
    m, centre = len(tables) - 1, _centre(K, tables, wedge)[:, :, None]
    blocks, contractions = [centre], []
    kept = np.broadcast_to(centre, (*tables[0].shape, tables[0].shape[1]))
    for p in range(1, m + 1):
        boundary = _local_boundary(K, p, tables)
        contractions.append(_right_inverses(boundary, wedge) @ (np.eye(kept.shape[1]) - kept))
        blocks.append(contractions[-1] @ _of_boundary(K, tables, p - 1, below[p - 1]))
        kept = contractions[-1] @ boundary
    if not wedge:
        return blocks
    # Adding a boundary moves the back of σ ⊗ (a point) to the centre too.
    blocks[m - 1] = blocks[m - 1] - (-1) ** m * boundary @ (blocks[m] @ contractions[0].swapaxes(1, 2))
    blocks[m] = centre.swapaxes(1, 2)
    return [(blocks[p] + (-1) ** (p * (m - p)) * blocks[m - p].swapaxes(1, 2)) / 2 for p in range(m + 1)]


def _on_any_cells(K: ChainComplex, m: int, wedge: bool) -> list[Table]:
    count = K.counts[m]
    if m == 0 or count == 0:
        cells = np.arange(count)
        return [Table(np.arange(count + 1), cells, cells, np.ones(count, np.int64))] * (m + 1)
    below = [table(K, p, m - 1 - p, wedge) for p in range(m)]
    found: list[list[tuple[Array, ...]]] = [[] for _ in range(m + 1)]
    for tables in _alike(K, m):
        for p, block in enumerate(_local_diagonal(K, tables, below, wedge)):
            owners, i, j = np.nonzero(np.abs(block) > 1e-14)
            found[p].append((tables[m][owners, 0], tables[p][owners, i], tables[m - p][owners, j], block[owners, i, j]))
    results = []
    for parts in found:
        cells, fronts, backs, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        if not wedge and (weights == weights.round()).all():
            weights = weights.astype(np.int64)
        order = np.argsort(cells, kind="stable")
        offsets = offsets_of(np.bincount(cells, minlength=count))
        results.append(Table(offsets, fronts[order], backs[order], weights[order]))
    return results


_simplicial, _combinatorial, _measured = (
    topological(_on_simplices),
    topological(_on_any_cells),
    geometric(_on_any_cells),
)


def table(K: ChainComplex, p: int, q: int, wedge: bool) -> Table:
    """The cached table for a p-cochain times a q-cochain on a regular complex; for a wedge, not a periodic one."""
    if K.is_simplicial:
        return _simplicial(K, p, q, wedge)
    return (_measured if wedge and isinstance(K, Mesh) else _combinatorial)(K, p + q, wedge)[p]
