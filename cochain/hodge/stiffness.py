"""Solves with ``dᵀ W d``, which is singular: its null space is every closed cochain.

A direct solve fixes the gauge by keeping only independent columns of d, which the elimination behind homology has
already found: for 1-cochains they are a cotree. Iteration is much faster with no gauge, and converges because the
right-hand side is consistent. For edges it is preconditioned in the auxiliary space of nodal vectors (Hiptmair and
Xu, "Nodal auxiliary space preconditioning in H(curl) and H(div) spaces"). That needs hundreds of steps on
flat cells, so an automatic choice stops iterating once it has cost as much as the direct solve would.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import MANY_STEPS, aggregation_multigrid, smoothed
from cochain.linalg.solvers import LinearSolver, Solver
from cochain.metric.relative import submatrix
from complexes import Mesh
from complexes.support.arrays import Array, Sparse
from complexes.topology.homology.reduction import Reduction

RTOL = 1e-12


def pivots(reduced: Reduction, k: int) -> tuple[Array, Array]:
    """The k-cells and (k+1)-cells of a largest invertible submatrix of d, in rising order."""
    elimination, rank = reduced.elimination(k + 1), len(reduced.form(k + 1).pivots)
    faces, cells = elimination.pairs
    if rank:
        from scipy.linalg import qr

        rows, columns, values = reduced.core_entries(k + 1)
        used_rows, rows = np.unique(rows, return_inverse=True)
        used_columns, columns = np.unique(columns, return_inverse=True)
        core = np.zeros((len(used_rows), len(used_columns)))
        core[rows, columns] = values
        across = qr(core, mode="r", pivoting=True)[1][:rank]
        down = qr(core[:, across].T, mode="r", pivoting=True)[1][:rank]
        faces = np.append(faces, reduced.critical(k)[used_rows[down]])
        cells = np.append(cells, reduced.critical(k + 1)[used_columns[across]])
    return np.sort(faces), np.sort(cells)


def nodal_cycle(mesh: Mesh, matrix: Sparse, edges: Array) -> Solve:
    """A preconditioner for a curl-curl matrix on these edges: multigrid on each component of a nodal vector."""
    ends, sides = abs(mesh.coboundary(0)[edges]).astype(np.float64) / 2, mesh.multivectors(1)[edges]
    parts = []
    for component in sides.T:
        nodal = sp.csr_array(ends.multiply(component[:, None]))
        coarse = nodal.T.tocsr() @ (matrix @ nodal)
        # A field that varies only along itself has no curl, so this matrix can be singular too.
        bound = nodal.multiply(nodal).T @ matrix.diagonal()
        used = np.flatnonzero(coarse.diagonal() > 1e-10 * bound)
        if len(used):
            coarse = submatrix(coarse, used, used) + sp.diags_array(0.1 * len(used) ** (-2 / 3) * bound[used])
            parts.append((nodal[:, used], aggregation_multigrid(coarse)))
    return smoothed(matrix, lambda r: sum((nodal @ cycle(nodal.T @ r) for nodal, cycle in parts), np.zeros_like(r)))


class Stiffness:
    """Solves ``dᵀ W d x = b`` for a consistent b, in no particular gauge.

    Parameters
    ----------
    d, weights
    independent
        Columns of d that are a basis of its range.
    solver, dim
        As for `LinearSolver`.
    points
        From columns of d to their positions, if they have any.
    cycle
        From the matrix and the columns of d that it is on, to a preconditioner. With None, the gauge is taken to
        be harmless, as it is when it pins a few values of a scalar.
    """

    def __init__(
        self,
        d: Sparse,
        weights: Sparse,
        independent: Array,
        solver: Solver,
        dim: int,
        points: Callable[[Array], Array] | None,
        cycle: Callable[[Sparse, Array], Solve] | None,
    ) -> None:
        self._d, self._weights, self._independent, self._automatic = d, weights, independent, solver == "auto"
        self._points, self._enough = points, 0.0
        self._steps = self._all_steps = 0
        if cycle is not None and len(independent) and (solver == "amg" or (self._automatic and dim > 2)):
            matrix = self._use(np.flatnonzero(abs(d).sum(axis=0)))
            self._solver = LinearSolver(
                matrix,
                solver="amg",
                preconditioner=lambda: functools.partial(self._guarded, cycle(matrix, self._columns)),
            )
            self.ungauged = True
        else:
            self._gauge(solver, dim if cycle is None else 1)

    def _gauge(self, solver: Solver, dim: int) -> None:
        points = None if self._points is None else self._points(self._independent)
        self._solver = LinearSolver(self._use(self._independent), solver=solver, dim=dim, points=points)
        self.ungauged = False

    def _on(self, columns: Array) -> Sparse:
        d = submatrix(self._d, np.arange(self._d.shape[0]), columns)
        matrix = d.T.tocsr() @ (self._weights @ d)
        matrix.sort_indices()
        return matrix

    def _use(self, columns: Array) -> Sparse:
        matrix = self._on(columns)
        self._columns, self._scale, self._entries = columns, matrix.diagonal() ** -0.5, matrix.nnz
        return matrix

    @functools.cached_property
    def _patience(self) -> float:
        """The steps that cost as much as the direct solve."""
        from cochain.linalg.cholesky import Cholesky

        if self._points is None or not self._automatic:
            return math.inf
        return Cholesky(self._on(self._independent), self._points(self._independent)).in_steps(self._entries)

    def _guarded(self, cycle: Solve, residual: Array) -> Array:
        """Past the round-off in its right-hand side a singular iteration diverges, so stop it in time."""
        if not np.linalg.norm(residual * self._scale) > self._enough:
            return np.zeros_like(residual)
        self._steps, self._all_steps = self._steps + 1, self._all_steps + 1
        if self._steps > MANY_STEPS and self._all_steps > self._patience:
            raise NotConverged("iteration has cost as much as a direct solve")
        return cycle(residual)

    def __call__(self, b: Array, size: float = 0) -> Array:
        """`size` is the norm of the cochain that b came from. Below its round-off, b need not be consistent."""
        from scipy.linalg import norm

        x, part = np.zeros(len(b)), b[self._columns]
        if (actual := norm(part * self._scale)) <= 0.01 * RTOL * size or actual == 0:
            return x
        rtol, unit = min(0.1, RTOL * max(1, size / actual)), np.abs(part).max()
        self._enough, self._steps = 0.5 * rtol * actual / unit, 0
        try:
            x[self._columns] = unit * self._solver(part / unit, rtol=rtol)
        except NotConverged:
            if not (self.ungauged and self._automatic):
                raise
            self._gauge("auto", 1)
            return self(b, size)
        return x
