"""Where the new vertices of a subdivision stand: at the mean of each cell's vertices, if all its sides see that.

For a cell that is not convex they may not. Its centre is then the weighted mean that makes the smallest of its
pieces as large as it can be, which is a linear programme. One programme serves all such cells of a degree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import batches, minors, vertex_means
from complexes.operations.flags import centre_numbers, cones
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, spans

# A piece is flat if it has less than this share of its cell.
_FLAT = 1e-7


@dataclass(frozen=True, eq=False)
class Centres:
    """A new vertex in each of the `cells` of each degree.

    Attributes
    ----------
    moved
        For a degree, the cells whose centre is not the plain mean, their vertices, and the weight of each.
    """

    mesh: Mesh
    cells: list[IntArray]
    moved: dict[int, tuple[IntArray, Ragged, FloatArray]]

    def interpolated(self, values: NumberArray) -> NumberArray:
        """Values at the old vertices, averaged to the new ones."""
        if values.dtype.kind == "c":
            return self.interpolated(values.real) + 1j * self.interpolated(values.imag)
        table = values.reshape(len(values), int(np.prod(values.shape[1:]))).astype(float)
        means = [vertex_means(table, self.mesh.vertices(k).take(cells)) for k, cells in enumerate(self.cells)]

        # A weighted mean is taken as a shift from the plain one, which loses no digits far from the origin.
        for k, (cells, rows, weights) in self.moved.items():
            places = np.searchsorted(self.cells[k], cells)
            shifts = weights[:, None] * (table[rows.values] - means[k][places][rows.owners])
            means[k][places] += np.add.reduceat(shifts, rows.offsets[:-1])
        return np.concatenate(means).reshape(sum(map(len, means)), *values.shape[1:])

    def means(self) -> Sparse:
        """The matrix of `interpolated`, less the rows of the old vertices."""
        blocks = []
        for k, cells in enumerate(self.cells[1:], 1):
            rows = self.mesh.vertices(k).take(cells)
            weights = 1 / rows.sizes[rows.owners]
            if k in self.moved:
                moved, _, own_weights = self.moved[k]
                weights[spans(rows.offsets, np.searchsorted(cells, moved))[1]] = own_weights
            blocks.append(sp.csr_array((weights, rows.values, rows.offsets), (len(rows), self.mesh.counts[0])))
        return sp.vstack(blocks, format="csr")


def _hidden_from_the_mean(mesh: Mesh, k: int, cells: IntArray) -> IntArray:
    """Those of the k-cells that have a piece that is flat or inverted."""
    found = [np.empty(0, np.int64)]
    for _, batch in batches(mesh, k, cells):
        sizes = batch.measures()
        found.append(batch.spread(batch.cells)[sizes < _FLAT * batch.spread(batch.summed(sizes))])
    return np.unique(np.concatenate(found))


def maximin_weights(gains: Sparse, owners: IntArray, offsets: IntArray) -> tuple[FloatArray, FloatArray] | None:
    """For each cell, the convex weights w that make the least of its rows of ``gains @ w`` as large as it can be.

    `owners` gives the cell of each row, and `offsets` where the weights of each cell start. Returns the weights and
    each cell's least gain, or None if the linear programme fails.
    """
    from scipy.optimize import linprog

    # The unknowns are the weights, then a lower bound on the gains of each cell. The sum of the bounds is maximised.
    row_count, weight_count = gains.shape
    cell_count = len(offsets) - 1
    bound_of_row = sp.csr_array((np.ones(row_count), (np.arange(row_count), owners)))
    entries = (np.ones(weight_count), np.arange(weight_count), offsets)
    weight_sums = sp.csr_array(entries, shape=(cell_count, weight_count + cell_count))
    best = linprog(
        np.repeat([0, -1], [weight_count, cell_count]),
        A_ub=sp.hstack([-gains, bound_of_row]),
        b_ub=np.zeros(row_count),
        A_eq=weight_sums,
        b_eq=np.ones(cell_count),
        bounds=[(0, None)] * weight_count + [(None, None)] * cell_count,
    )
    return (best.x[:weight_count], best.x[weight_count:]) if best.success else None


def _best_weights(mesh: Mesh, k: int, cells: IntArray, points: FloatArray) -> tuple[Ragged, FloatArray]:
    """The vertices of the cells and their weights, given the `points` at the centres of lower cells."""
    pieces = cones(mesh, centre_numbers(mesh.counts), k, cells)
    owners = np.searchsorted(cells, pieces.owners)
    rows = mesh.vertices(k).take(cells)

    # The share of its cell that each piece would have, with its apex at each vertex of the cell in turn.
    offsets, apexes = spans(rows.offsets, owners)
    piece = Ragged(offsets, apexes).owners
    wedges = minors(points[pieces.vertices[piece, 1:]] - mesh.points[rows.values[apexes], None])
    directions = mesh.multivectors(k)[cells]
    directions = directions / np.abs(directions).max(axis=1, keepdims=True)
    shares = pieces.signs[piece] * np.einsum("ij,ij->i", wedges, directions[owners[piece]])
    shares /= np.bincount(owners, shares[offsets[:-1]])[owners[piece]]

    # A share is linear in the apex, so in the weights.
    gains = sp.csr_array((shares, apexes, offsets), shape=(len(owners), len(rows.values)))
    weights, least_shares = maximin_weights(gains, owners, rows.offsets) or (np.empty(0), np.zeros(len(cells)))
    bad = cells[least_shares < 10 * _FLAT]
    if len(bad):
        raise Error(
            f"{k}-cell {bad[0]} cannot be subdivided: it is not star-shaped, so no point inside sees all its "
            "sides. Cut it into simpler cells first"
        )
    return rows, weights


def centres_of(mesh: Mesh, cells: list[IntArray]) -> Centres:
    """Centres for these cells of each degree, in a mesh that is not periodic."""
    centres = Centres(mesh, cells, {})
    if mesh.is_simplicial:
        return centres

    for k in range(2, len(cells)):
        doubtful = _hidden_from_the_mean(mesh, k, cells[k])
        if k - 1 in centres.moved:  # The pieces of a cell change if the centre of one of its faces has moved.
            moved_faces, _, _ = centres.moved[k - 1]
            doubtful = np.union1d(doubtful, mesh.boundary(k)[moved_faces].indices)
        if len(doubtful):
            vertices, weights = _best_weights(mesh, k, doubtful, centres.interpolated(mesh.points))
            centres.moved[k] = (doubtful, vertices, weights)
    return centres
