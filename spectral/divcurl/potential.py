"""The scalar potential on simplices, by conjugate gradients with no assembled matrix of high order.

The preconditioner is a sum of three parts: a solve with the matrix of the hat functions; Jacobi's method on the
bubbles; and Jacobi's method on *sharpened hats*, which are hats plus the edge bubbles that give them least energy.
The bubbles are nearly orthogonal in energy, so the number of steps hardly grows with the mesh or the degree.

Where the metrics allow it the iteration runs in single precision, and is restarted from a residual in double.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linalg import backends
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble, scatter
from cochain.linalg.assembly.condensation import too_thin
from cochain.linalg.backends import NotConverged, Solve
from cochain.linalg.iterative import conjugate_gradients, dot, multigrid
from cochain.metric.algebra import inverses
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.threads import aside
from spectral.simplices import kernels, reference
from spectral.simplices.modes import subsets
from spectral.simplices.products import Forms, Products, diagonals
from spectral.simplices.space import SimplexSpace

# The error of the iteration, in the norm of Θ, is brought below the first times the norm of u, and also below the
# second times the error of the discretisation. The third, relative to u, is round-off. The bound holds regardless.
TARGET_ERROR = 1e-4
SHARE_OF_DISCRETISATION_ERROR = 0.05
ROUND_OFF = 1e-13
BLIND_GAIN = 2e-3  # What a run of CG aims for while its own error hides that of the discretisation.
ACCEPTED_ERROR = 1e-7  # Relative to u, if round-off stops the progress sooner.

SINGLE_PRECISION_CONDITION = 1e8  # The largest ratio between eigenvalues of the metrics at which it is tried.
THINNEST = 1e13  # The same ratio within one element, which is the square of its aspect, at which it is refused.
GAIN_OF_A_PASS = {np.float32: 3e-5, np.float64: 1e-9}  # What one run of CG can reach.

FACTORISED_COARSE_FROM = 500  # Below this, multigrid is a direct solve itself.
COARSE_FLOPS_PER_ELEMENT = 2e6  # A factorisation of the hats' matrix that needs more loses to multigrid.


@dataclass(frozen=True, eq=False)
class Scaling:
    """The metrics in a unit in which they are about 1, and the precision that their spread allows.

    Attributes
    ----------
    unit
    means, inverse_means : (elements, n, n)
        Of ``g / unit``.
    precision
    """

    unit: float
    means: FloatArray
    inverse_means: FloatArray
    precision: Any

    @staticmethod
    def of(products: Products, cells: IntArray) -> Scaling:
        unit = float(np.exp(np.log(np.einsum("eii->e", products.means)).mean()))
        means = products.means / unit
        inverse_means = inverses(means)
        largest = np.einsum("eii->e", means)
        inverse_of_least = np.abs(np.einsum("eii->e", inverse_means))
        if not (largest * inverse_of_least < THINNEST).all():
            raise too_thin(cells[np.argmax(largest * inverse_of_least)])
        condition = largest.max() * inverse_of_least.max()
        return Scaling(unit, means, inverse_means, np.float32 if condition < SINGLE_PRECISION_CONDITION else np.float64)


def renumbered(dofs: IntArray, unknown: IntArray, leading: int = 0) -> tuple[IntArray, IntArray]:
    """Each element's unknowns, and each DOF's, in the order of first use. All fixed DOFs share one last slot.

    The unknowns of the `leading` local DOFs come before all others.
    """
    unknown = np.require(unknown, np.int64, ["C", "W"])
    new_number = np.full(unknown.max() + 2, -1)
    new_number[-1] = len(new_number) - 1
    for columns in (dofs[:, :leading], dofs):
        local = np.empty(columns.shape, np.uint32)
        kernels.number_by_first_use(np.require(columns, np.uint32, ["C", "W"]), unknown, new_number, local)
    return local, new_number[unknown]


def jacobi(local: IntArray, element_diagonals: FloatArray, size: int) -> FloatArray:
    """The inverse of the assembled diagonal, with 0 in the slot of the fixed DOFs."""
    return np.append(1 / scatter(local, element_diagonals, size)[:-1], 0)


@functools.cache
def _sharpened_hats(dim: int, degree: int) -> FloatArray:
    """``(vertices, local DOFs)``: each hat, plus the edge bubbles that give it least energy if equilateral."""
    gradients = reference.basis_derivatives(dim, 0, degree)
    stiffness = np.einsum("iam,ab,jbm->ij", gradients, reference.equilateral_metric(dim, 1), gradients, optimize=True)
    edge_dofs = dim + 1 + np.arange(math.comb(dim + 1, 2) * (degree - 1)).reshape(math.comb(dim + 1, 2), degree - 1)

    hats = np.eye(dim + 1, len(stiffness))
    for vertex, hat in enumerate(hats):
        dofs = edge_dofs[[vertex in edge for edge in subsets(dim + 1, 2)]].ravel()
        hat[dofs] = -np.linalg.solve(stiffness[np.ix_(dofs, dofs)], stiffness[dofs, vertex])
    return hats


class PotentialSystem:
    """Solves ``(Θ(u + grad φ), grad w) = load``. `unknown` numbers the DOFs of φ, those of the vertices first.

    Attributes
    ----------
    vertex_unknowns : (elements, n + 1)
        Their numbers in the `coarse` system, or a larger one where they are fixed.
    vertex_count
    coarse
        An approximate inverse of the matrix of the hats, in the units of the scaling.
    steps
        How many the last solve took.
    """

    def __init__(
        self, space: SimplexSpace, products: Products, scaling: Scaling, unknown: IntArray, most_steps: int
    ) -> None:
        n = space.mesh.dim
        self._space = space
        self._products = products
        self._scaling = scaling
        self._most_steps = most_steps
        self.steps = 0

        local, self._slots = renumbered(space.dofmap(0).dofs, unknown, n + 1)
        self._size = int(unknown.max()) + 2
        self.vertex_unknowns = local[:, : n + 1]
        self.vertex_count = int(unknown[: space.grid.counts[0]].max()) + 1
        self._gradients = Forms.of(space.derivatives(0), local, None, self._size)
        self._tested = products.operator(self._gradients, space.forms(1))

        self.coarse = self._coarse_solver()
        hats = _sharpened_hats(n, space.degree)
        gradients = self._gradients.modes.copy()
        gradients[: n + 1] = np.tensordot(hats, gradients, 1)
        self._jacobi = jacobi(local, diagonals(scaling.means, gradients), self._size)
        # Every edge has the same weights: those of the first two hats on the first edge.
        self._sharpening = hats[:2, n + 1 : n + space.degree].copy()
        self._edges = self._free_edges()
        self._use(scaling.precision)

    def at_vertices(self, vertices: IntArray) -> Sparse:
        """The matrix from the unknowns of the `coarse` system to the potential at these vertices."""
        slots = self._slots[vertices]
        rows = np.flatnonzero(slots < self.vertex_count)
        return sp.csr_array((np.ones(len(rows)), (rows, slots[rows])), shape=(len(vertices), self.vertex_count))

    def _coarse_solver(self) -> Solve:
        if not self.vertex_count:
            return np.copy
        geometry = self._space.elements
        slopes = self._gradients.modes[: geometry.dim + 1]
        matrices = np.tensordot(self._scaling.means, np.einsum("iam,jbm->abij", slopes, slopes), 2)
        block = Block(self.vertex_unknowns, ElementMatrices(matrices), geometry.corners)
        numbers = np.arange(self._size)
        matrix, supports = assemble([block], np.where(numbers < self.vertex_count, numbers, -1))

        if self.vertex_count < FACTORISED_COARSE_FROM:
            matrix.sum_duplicates()
            return backends.superlu(matrix, definite=True)
        # Multigrid is slowed by an island of high contrast, so then a factorisation is worth its cost in 3D too.
        if geometry.dim == 2 or self._scaling.precision is np.float64:
            from cochain.linalg.cholesky import Cholesky  # It loads numba, which an import of spectral must not.

            plan = Cholesky(matrix, geometry.corners, supports)
            if plan.flops < COARSE_FLOPS_PER_ELEMENT * geometry.count and plan.factorise():
                return plan.solve
        matrix.sum_duplicates()
        return multigrid(matrix)

    def _free_edges(self) -> IntArray:
        """The `edges` of `kernels.smooth`, in the order of their bubbles."""
        n, each = self._space.mesh.dim, self._space.degree - 1
        if not each:
            return np.empty((0, 3), np.uint32)
        vertex_count, edge_count = self._space.grid.counts[:2]
        edges = np.empty((edge_count, 3), np.uint32)
        ends = np.minimum(self.vertex_unknowns, self.vertex_count)[:, subsets(n + 1, 2)]
        edges[self._space.elements.faces(1)[0], :2] = ends
        edges[:, 2] = self._slots[vertex_count : vertex_count + edge_count * each : each]
        free = edges[edges[:, 2] < self._size - 1]
        return free[np.argsort(free[:, 2])]

    def _use(self, precision: Any) -> None:
        self._precision = precision
        scaled = self._products.scaled(np.full(self._products.count, 1 / self._scaling.unit), precision)
        self._stiffness = scaled.operator(self._gradients, self._gradients)
        self._working_jacobi = self._jacobi.astype(precision)
        self._working_sharpening = self._sharpening.astype(precision)

    def _precondition(self, residual: FloatArray) -> FloatArray:
        vertices = slice(self.vertex_count)
        result = np.empty_like(residual)
        scratch = np.zeros(self.vertex_count + 1, residual.dtype)
        arguments = (residual, self._working_jacobi, self._edges, self._working_sharpening, scratch, result)
        with aside(lambda: kernels.smooth(*arguments)) as smoothed:
            correction = self.coarse(residual[vertices].astype(np.float64))
            smoothed()
        result[vertices] += correction
        return result

    def __call__(
        self, start: FloatArray, load: FloatArray, discretisation_error: Callable[[FloatArray], float]
    ) -> FloatArray:
        """u, given a way to estimate its error in the norm of the scaled metric.

        Raises
        ------
        NotConverged
        """
        load = np.bincount(self._slots, load, self._size) / self._scaling.unit
        load[-1] = 0
        scale = float(max(np.abs(start).max(), np.abs(load).max()))  # The squares of huge fields would overflow.
        if not scale:
            return np.array(start)
        u = start / scale
        load /= scale

        self.steps = 0
        previous = math.inf
        least_size = 0.0
        while True:
            energies = np.zeros(self._products.count)
            residual = load - self._tested(u, energies) / self._scaling.unit if u.any() else load.copy()
            residual[-1] = 0
            peak = np.abs(residual).max() or 1.0
            rhs = (residual / peak).astype(self._precision)
            error = peak * math.sqrt(abs(dot(rhs, self._precondition(rhs))))

            # If the answer is zero, its size is no scale for the round-off that the start leaves behind.
            size = max(math.sqrt(energies.sum() / self._scaling.unit), least_size) or error
            least_size = least_size or ACCEPTED_ERROR * size
            target = TARGET_ERROR * size
            if error <= target:
                guess = discretisation_error(u)
                target = max(SHARE_OF_DISCRETISATION_ERROR * guess, ROUND_OFF * size)
                if error <= target:
                    return np.asarray(u * scale)
                # The guess includes the error of the iteration. If it is no larger, it will fall with that.
                if guess < error:
                    target = max(min(target, BLIND_GAIN * error), ROUND_OFF * size)

            if not error < previous / 2:
                if error <= ACCEPTED_ERROR * size:
                    return np.asarray(u * scale)
                if self._precision is np.float64 or not math.isfinite(error):
                    raise NotConverged(f"the iteration for u stalled at a relative error of {error / size:.1g}")
                self._use(np.float64)
                previous = math.inf
                continue
            previous = error

            potential = self._pass(rhs, max(0.7 * target / error, GAIN_OF_A_PASS[self._precision]))
            u += self._space.d(0, peak * potential.astype(np.float64)[self._slots])

    def approximate(self, load: FloatArray, rtol: float) -> FloatArray:
        """The DOFs of φ for u = 0, by one run of CG. Raises `NotConverged`."""
        load = np.bincount(self._slots, load, self._size) / self._scaling.unit
        load[-1] = 0
        peak = np.abs(load).max() or 1.0
        self.steps = 0
        potential = self._pass((load / peak).astype(self._precision), rtol)
        return np.asarray(peak * potential.astype(np.float64)[self._slots])

    def _pass(self, rhs: FloatArray, rtol: float) -> FloatArray:
        def count(gain: float) -> bool:
            self.steps += 1
            return False

        steps_left = self._most_steps - self.steps
        potential, finished = conjugate_gradients(
            self._stiffness, self._precondition, rhs, min(rtol, 0.3), steps_left, count
        )
        if not finished:
            raise NotConverged(f"the iteration for u did not converge in {self._most_steps} steps")
        return potential
