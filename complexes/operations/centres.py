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
from complexes.support.arrays import Array, Sparse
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
    cells: list[Array]
    moved: dict[int, tuple[Array, Ragged, Array]]

    def interpolated(self, values: Array) -> Array:
        """Values at the old vertices, averaged to the new ones."""
        if values.dtype.kind == "c":
            return self.interpolated(values.real) + 1j * self.interpolated(values.imag)
        table = values.reshape(len(values), int(np.prod(values.shape[1:]))).astype(float)
        means = [vertex_means(table, self.mesh.vertices(k).take(cells)) for k, cells in enumerate(self.cells)]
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


def _hidden_from_the_mean(mesh: Mesh, k: int, cells: Array) -> Array:
    """Those of the k-cells that have a piece that is flat or turned over."""
    found = [np.empty(0, np.int64)]
    for _, batch in batches(mesh, k, cells):
        sizes = batch.measures()
        found.append(batch.spread(batch.cells)[sizes < _FLAT * batch.spread(batch.summed(sizes))])
    return np.unique(np.concatenate(found))


def _best_weights(mesh: Mesh, k: int, cells: Array, points: Array) -> tuple[Ragged, Array]:
    """The vertices of the cells and their weights, given the `points` at the centres of lower cells."""
    from scipy.optimize import linprog

    flags, rows = cones(mesh, centre_numbers(mesh.counts), k, cells), mesh.vertices(k).take(cells)
    owners = np.searchsorted(cells, flags.owners)
    offsets, places = spans(rows.offsets, owners)
    flag = Ragged(offsets, places).owners
    # The share of its cell that each piece would have, with its apex at each vertex of the cell in turn.
    wedges = minors(points[flags.vertices[flag, 1:]] - mesh.points[rows.values[places], None])
    whole = mesh.multivectors(k)[cells]
    whole = whole / np.abs(whole).max(axis=1, keepdims=True)
    shares = flags.signs[flag] * np.einsum("ij,ij->i", wedges, whole[owners[flag]])
    shares /= np.bincount(owners, shares[offsets[:-1]])[owners[flag]]
    unknowns, count = len(rows.values), len(cells)
    pieces = sp.csr_array((shares, places, offsets), shape=(len(owners), unknowns))
    least = sp.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))
    best = linprog(
        np.repeat([0, -1], [unknowns, count]),
        A_ub=sp.hstack([-pieces, least]),
        b_ub=np.zeros(len(owners)),
        A_eq=sp.csr_array((np.ones(unknowns), np.arange(unknowns), rows.offsets), shape=(count, unknowns + count)),
        b_eq=np.ones(count),
        bounds=[(0, None)] * unknowns + [(None, None)] * count,
    )
    if len(bad := cells[best.x[unknowns:] < 10 * _FLAT] if best.success else cells):
        raise Error(
            f"{k}-cell {bad[0]} cannot be subdivided: it is not star-shaped, so no point inside sees all its "
            "sides. Cut it into simpler cells first"
        )
    return rows, best.x[:unknowns]


def centres_of(mesh: Mesh, cells: list[Array]) -> Centres:
    """Centres for these cells of each degree, in a mesh that is not periodic."""
    centres = Centres(mesh, cells, {})
    for k in range(2, 0 if mesh.is_simplicial else len(cells)):
        doubtful = _hidden_from_the_mean(mesh, k, cells[k])
        if k - 1 in centres.moved:
            doubtful = np.union1d(doubtful, mesh.boundary(k)[centres.moved[k - 1][0]].indices)
        if len(doubtful):
            centres.moved[k] = doubtful, *_best_weights(mesh, k, doubtful, centres.interpolated(mesh.points))
    return centres
