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
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.topology.homology.reduction import Reduction

RTOL = 1e-12
#: A nodal function has no curl if its energy is this small, relative to the energies of its edges.
NO_CURL = 1e-10


def pivots(reduced: Reduction, k: int) -> tuple[IntArray, IntArray]:
    """The k-cells and (k+1)-cells of a largest invertible submatrix of d, in rising order."""
    faces, cells = reduced.elimination(k + 1).pairs
    core_rank = len(reduced.form(k + 1).pivots)
    if core_rank:
        from scipy.linalg import qr

        # The matrix of the Morse complex is small: pick its independent columns and rows by pivoted QR.
        rows, columns, values = reduced.core_entries(k + 1)
        used_rows, rows = np.unique(rows, return_inverse=True)
        used_columns, columns = np.unique(columns, return_inverse=True)
        core = np.zeros((len(used_rows), len(used_columns)))
        core[rows, columns] = values
        chosen_columns = qr(core, mode="r", pivoting=True)[1][:core_rank]
        chosen_rows = qr(core[:, chosen_columns].T, mode="r", pivoting=True)[1][:core_rank]

        faces = np.append(faces, reduced.critical(k)[used_rows[chosen_rows]])
        cells = np.append(cells, reduced.critical(k + 1)[used_columns[chosen_columns]])
    return np.sort(faces), np.sort(cells)


def nodal_cycle(mesh: Mesh, matrix: Sparse, edges: IntArray) -> Solve:
    """A preconditioner for a curl-curl matrix on these edges: multigrid on each component of a nodal vector."""
    to_midpoints = abs(mesh.coboundary(0)[edges]).astype(np.float64) / 2
    levels = []
    for component in mesh.multivectors(1)[edges].T:
        # From one component at the vertices to its circulations along the edges.
        interpolation = sp.csr_array(to_midpoints.multiply(component[:, None]))
        nodal = interpolation.T.tocsr() @ (matrix @ interpolation)

        # A field that varies only along itself has no curl, so this matrix can be singular too. The shift that mends
        # it is of order h², like the lowest eigenvalue of a Laplacian in 3D.
        edge_energies = interpolation.multiply(interpolation).T @ matrix.diagonal()
        used = np.flatnonzero(nodal.diagonal() > NO_CURL * edge_energies)
        if len(used):
            shift = 0.1 * len(used) ** (-2 / 3) * edge_energies[used]
            nodal = submatrix(nodal, used, used) + sp.diags_array(shift)
            levels.append((interpolation[:, used], aggregation_multigrid(nodal)))

    def nodal_correction(residual: FloatArray) -> FloatArray:
        correction = np.zeros_like(residual)
        for interpolation, cycle in levels:
            correction += interpolation @ cycle(interpolation.T @ residual)
        return correction

    return smoothed(matrix, nodal_correction)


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
        independent: IntArray,
        solver: Solver,
        dim: int,
        points: Callable[[IntArray], FloatArray] | None,
        cycle: Callable[[Sparse, IntArray], Solve] | None,
    ) -> None:
        self._d = d
        self._weights = weights
        self._independent = independent
        self._automatic = solver == "auto"
        self._points = points
        self._residual_floor = 0.0
        self._steps = 0  # Of the solve under way.
        self._all_steps = 0

        wants_iteration = solver == "amg" or (self._automatic and dim > 2)
        if cycle is not None and len(independent) and wants_iteration:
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
        """From now on, solve the definite system on the independent columns."""
        points = None if self._points is None else self._points(self._independent)
        self._solver = LinearSolver(self._use(self._independent), solver=solver, dim=dim, points=points)
        self.ungauged = False

    def _matrix_on(self, columns: IntArray) -> Sparse:
        d = submatrix(self._d, np.arange(self._d.shape[0]), columns)
        matrix = d.T.tocsr() @ (self._weights @ d)
        matrix.sort_indices()
        return matrix

    def _use(self, columns: IntArray) -> Sparse:
        """Take these columns as the unknowns, and return the matrix on them."""
        matrix = self._matrix_on(columns)
        self._columns = columns
        self._scale = matrix.diagonal() ** -0.5
        self._entries = matrix.nnz
        return matrix

    @functools.cached_property
    def _step_budget(self) -> float:
        """The steps that cost as much as the direct solve."""
        from cochain.linalg.cholesky import Cholesky

        if self._points is None or not self._automatic:
            return math.inf
        return Cholesky(self._matrix_on(self._independent), self._points(self._independent)).in_steps(self._entries)

    def _guarded(self, cycle: Solve, residual: FloatArray) -> FloatArray:
        """Past the round-off in its right-hand side a singular iteration diverges, so stop it in time."""
        if not np.linalg.norm(residual * self._scale) > self._residual_floor:
            return np.zeros_like(residual)
        self._steps += 1
        self._all_steps += 1
        if self._steps > MANY_STEPS and self._all_steps > self._step_budget:
            raise NotConverged("iteration has cost as much as a direct solve")
        return cycle(residual)

    def __call__(self, b: FloatArray, size: float = 0) -> FloatArray:
        """`size` is the norm of the cochain that b came from. Below its round-off, b need not be consistent."""
        from scipy.linalg import norm

        x = np.zeros(len(b))
        part = b[self._columns]
        b_norm = norm(part * self._scale)
        if b_norm <= 0.01 * RTOL * size or b_norm == 0:
            return x

        # Ask for no more accuracy than b has, and stop the iteration a little below that.
        rtol = min(0.1, RTOL * max(1, size / b_norm))
        unit = np.abs(part).max()
        self._residual_floor = 0.5 * rtol * b_norm / unit
        self._steps = 0
        try:
            x[self._columns] = unit * self._solver(part / unit, rtol=rtol)
        except NotConverged:
            if not (self.ungauged and self._automatic):
                raise
            self._gauge("auto", 1)
            return self(b, size)
        return x
