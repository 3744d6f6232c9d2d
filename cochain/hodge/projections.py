"""The orthogonal projections that all of Hodge theory is made of, on real vectors.

Only two kinds of system are solved: inner products, and ``dᵀ M d``. The inverse of an inner product never appears
inside another solve, so full matrices cost no more than diagonal ones. In the top degree, trees replace the solve.

The *load* of a cochain x is ``M x``. A *gauge* is a set of independent columns of d, which makes ``dᵀ M d`` definite.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Subcomplex
from cochain.hodge.gauge_free import dense_rank, nearest_in_range, range_basis, singular_solve
from cochain.hodge.stiffness import Stiffness, nodal_cycle, pivots
from cochain.linalg.backends import Solve, has_cholmod
from cochain.linalg.iterative import smoothed
from cochain.linalg.solvers import Solver, check_solver
from cochain.metric.base import Metric
from cochain.metric.relative import RelativeComplex, cached_with_metric
from cochain.potentials.recovery import recover
from complexes import Error, Mesh
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.compiled import kernel
from complexes.support.memory import check_memory
from complexes.topology.homology.reduction import MAX_CORE, reduction

# With more harmonic cochains than this, a projection avoids their basis if it can.
_FEW = 8

# A network with more unknowns than this is iterated, and a smaller one is allowed a core of this many entries.
_LARGE_NETWORK = 5000
_SMALL_CORE = 50_000
# With more links than this to each unknown, the factor of a network's matrix is dense.
_MANY_LINKS = 5

# The most unknowns that are factorised in 3D, with CHOLMOD and without.
_DIRECT_WITH_CHOLMOD = 40_000
_DIRECT_WITHOUT = 12_000

# If a projection leaves less than this fraction of a cochain, its error is large beside what is left.
_LITTLE_LEFT = 0.03


@kernel()
def _sweep_back(
    offsets: IntArray, cells: IntArray, data: IntArray, pairs: IntArray, load: FloatArray, chain: FloatArray
) -> None:
    """Write into `chain` the chain on the paired cells whose boundary is `load` on the paired faces.

    The first three are a boundary matrix in CSR form. In the order of the ``(2, n)`` pairs of a face and a cell it
    is triangular, so this is back substitution.
    """
    for p in range(pairs.shape[1] - 1, -1, -1):
        face = pairs[0, p]
        cell = pairs[1, p]
        rest = load[face]
        pivot = 1
        for i in range(offsets[face], offsets[face + 1]):
            rest -= data[i] * chain[cells[i]]
            if cells[i] == cell:
                pivot = data[i]
        chain[cell] = rest / pivot


class Projections(RelativeComplex):
    """The parts of cochains that vanish on a subcomplex. `repeated` says that many solves will follow."""

    def __init__(self, metric: Metric, relative_to: Subcomplex, solver: Solver, repeated: bool = False) -> None:
        check_solver(solver)
        super().__init__(metric, relative_to)
        self._solver = solver
        self._repeated = repeated
        self._reduced = reduction(self.complex, self.tags)

    def __reduce__(self) -> tuple[Any, ...]:
        return Projections, (self.metric, self.tags, self._solver, self._repeated)

    @cached_with_metric
    def betti(self, k: int) -> int:
        """The number of harmonic k-cochains."""
        return len(self.cells(k)) - self.rank(k) - self.rank(k - 1)

    @cached_with_metric
    def rank(self, k: int) -> int:
        """The rank of d on k-cochains. Where `lacks_gauge`, it is costly: prefer `rank_up_to`."""
        if not 0 <= k < self.complex.dim:
            return 0
        if self.lacks_gauge(k):
            return dense_rank(self.d(k))
        return int(self._reduced.elimination(k + 1).pairs.shape[1]) + len(self._reduced.form(k + 1).pivots)

    def rank_up_to(self, k: int, most: int) -> int:
        """The lesser of `rank` and `most`. The pairs of the elimination are usually enough to tell."""
        if 0 <= k < self.complex.dim and self._reduced.elimination(k + 1).pairs.shape[1] >= most:
            return most
        return min(self.rank(k), most)

    def lacks_gauge(self, k: int) -> bool:
        """Whether the Smith form of d on k-cochains, or of one below, is too costly, so that iteration must do."""
        return k >= 0 and self._lacks_gauge(k, self._solver in ("auto", "amg"))

    @cached_with_metric
    def _lacks_gauge(self, k: int, may_iterate: bool) -> bool:
        if k and self._lacks_gauge(k - 1, may_iterate):
            return True
        if k >= self.complex.dim or (k == 0 and self.complex.is_regular):
            return False
        if not (may_iterate and self._is_network(k)):
            return not self._reduced.has_form(k + 1, MAX_CORE)

        # A large network would be iterated anyway, so its core is not worth a look unless it is tiny.
        core_side = min(len(self._reduced.critical(j)) for j in (k, k + 1))
        if len(self.cells(k)) > _LARGE_NETWORK and core_side > _FEW:
            return True
        return not self._reduced.has_form(k + 1, _SMALL_CORE)

    def _is_network(self, k: int) -> bool:
        """Whether nothing suggests a mesh. Factors and coarse grids may then be dense, while plain sweeps are fast."""
        return not isinstance(self.complex, Mesh) and self.is_diagonal(k)

    def _fill(self, k: int, unknowns: int, scalar: bool, repeated: bool) -> int:
        """The `dim` to give a solver: 1 asks for a factorisation, and 3 for iteration if the system is large."""
        if self._is_network(k):
            has_many_links = len(self.cells(k)) > _MANY_LINKS * unknowns
            is_dense = not repeated and unknowns > _LARGE_NETWORK / 10 and has_many_links
            return 3 if unknowns > _LARGE_NETWORK or is_dense else 1
        if self.complex.dim < 3:
            return 2

        limit = _DIRECT_WITH_CHOLMOD if has_cholmod() else _DIRECT_WITHOUT
        if repeated or not isinstance(self.complex, Mesh):
            limit *= 4  # The factors are used many times, or there are no points to build a preconditioner from.
        if scalar:
            limit //= 2  # Multigrid is at its best.
        return 1 if unknowns <= limit else 3

    def _positions(self, k: int) -> Callable[[IntArray], FloatArray] | None:
        """From unknowns on k-cells to their coordinates, if the complex has points."""
        K = self.complex
        if not isinstance(K, Mesh):
            return None
        cells = self.cells(k)
        return lambda chosen: (K.centroids(k) if k else K.points)[cells[chosen]]

    @cached_with_metric
    def _stiffness(self, k: int, solver: Solver, repeated: bool) -> Stiffness:
        """``dᵀ M d`` on k-cochains."""
        K = self.complex
        cells = self.cells(k)

        def preconditioner(matrix: Sparse, columns: IntArray) -> Solve:
            return nodal_cycle(K, matrix, cells[columns]) if k == 1 and isinstance(K, Mesh) else smoothed(matrix)

        columns, _ = pivots(self._reduced, k)
        independent = np.searchsorted(cells, columns)
        dim = self._fill(k + 1, len(cells), k == 0, repeated)
        cycle = preconditioner if k or self._is_network(1) else None
        return Stiffness(self.d(k), self.mass(k + 1), independent, solver, dim, self._positions(k), cycle)

    @cached_with_metric
    def _dual_stiffness(self, k: int, solver: Solver, repeated: bool) -> Stiffness:
        """``d M⁻¹ dᵀ``, which is sparse if the inner product of k-cochains is diagonal."""
        _, rows = pivots(self._reduced, k)
        independent = np.searchsorted(self.cells(k + 1), rows)
        # With few dependent rows it is like a scalar Laplacian, and a gauge does iteration no harm.
        scalar = len(self.cells(k + 1)) - self.rank(k) <= _FEW and not self._is_network(k)
        dim = self._fill(k, len(self.cells(k + 1)), scalar, repeated)
        weights = sp.diags_array(1 / self.mass(k).diagonal(), format="csr")
        cycle = None if scalar else lambda matrix, _: smoothed(matrix)
        return Stiffness(self.d(k).T.tocsr(), weights, independent, solver, dim, self._positions(k + 1), cycle)

    def _by_trees(self, k: int) -> bool:
        """Whether ``dᵀ M d`` on k-cochains can be inverted one factor at a time."""
        if not 0 < k == self.complex.dim - 1 or self.lacks_gauge(k):
            return False
        return self.betti(k + 1) <= _FEW and not self._reduced.form(k + 1).pivots

    def recover(self, k: int, x: FloatArray) -> FloatArray:
        """Some potential of an exact k-cochain."""
        if self.lacks_gauge(k - 1):
            return self.solve(k - 1, self.d(k - 1).T @ (self.mass(k) @ x), self.norm(k, x))
        return recover(self.complex, k, self.extended(k, x), self.tags)[self.cells(k - 1)]

    def _chain(self, k: int, load: FloatArray) -> FloatArray:
        """The (k+1)-chain on the paired cells whose boundary is the load, if that is a boundary."""
        matrix = self.complex.boundary(k + 1)
        chain = np.zeros(self.complex.counts[k + 1])
        pairs = self._reduced.elimination(k + 1).pairs
        _sweep_back(matrix.indptr, matrix.indices, matrix.data, pairs, self.extended(k, load), chain)
        return chain[self.cells(k + 1)]

    def solve(self, k: int, load: FloatArray, size: float = 0) -> FloatArray:
        """Some solution of ``δ d x = f``, given the load of a coexact f; see `Stiffness` for `size`."""
        if not self.rank_up_to(k, 1):
            return np.zeros(len(load))
        if self.lacks_gauge(k):
            # A load with no size carries the error of an earlier solve, and iteration needs an exact boundary.
            load = load if size else nearest_in_range(self.d(k).T, load)
            return singular_solve(self.d(k), self.mass(k + 1).dot, self.mass(k + 1).diagonal(), load, size)
        if self._by_trees(k):
            return self.recover(k + 1, self.copotential(k, load))

        stiffness = self._stiffness(k, self._solver, self._repeated)
        if stiffness.ungauged and not size and not self._reduced.form(k + 1).pivots:
            # The load carries the error of an earlier solve, and iteration needs an exact boundary.
            load = self.d(k).T @ self._chain(k, load)
        return stiffness(load, size)

    def copotential(self, k: int, load: FloatArray) -> FloatArray:
        """The exact (k+1)-cochain whose codifferential is the coexact k-cochain with this load."""
        if not self._by_trees(k):
            return np.asarray(self.d(k) @ self.solve(k, load))
        chain = self._chain(k, load)
        return self.inverse_mass(k + 1)(chain) - self.harmonic(k + 1, chain)

    def exact(self, k: int, load: FloatArray, size: float) -> FloatArray:
        """The exact part of the cochain that has this load and this norm."""
        if self._by_trees(k - 1):
            return self.inverse_mass(k)(load) - self.harmonic(k, load)
        return np.asarray(self.d(k - 1) @ self.solve(k - 1, self.d(k - 1).T @ load, size))

    def _removed(self, k: int, x: FloatArray, part: Callable[[FloatArray, float], FloatArray]) -> FloatArray:
        """`x` less a part of it. If little is left, a second pass clears the error of the first."""
        size = self.norm(k, x)
        x = x - part(self.mass(k) @ x, size)
        left = self.norm(k, x)
        if left < _LITTLE_LEFT * size:
            x = x - part(self.mass(k) @ x, left)
        return x

    def _has_generators(self, k: int) -> bool:
        return self._reduced.has_form(k, MAX_CORE) and self._reduced.has_form(k + 1, MAX_CORE)

    @cached_with_metric
    def basis(self, k: int) -> FloatArray:
        """A column for each free generator of cohomology: the harmonic cochain in its class."""
        if not self._has_generators(k):
            raise Error(
                f"the integer generators of degree {k} are too costly to find, so no basis has integer periods; "
                "call harmonic_basis with orthonormal=True, which needs none"
            )

        cells = self.cells(k)
        homology = self.complex.homology(k, relative_to=self.tags)
        count = homology.rank
        what = f"a basis of {count} harmonic {k}-cochains"
        check_memory(24 * count * len(cells), what, "hodge_decomposition needs none if the metric is diagonal")

        if count and 0 < k == self.complex.dim:
            # In the top degree the harmonic cochains are M⁻¹ times the cycles. Combine them to have unit periods.
            cycles = np.column_stack([np.asarray(homology.generator(i), float)[cells] for i in range(count)])
            harmonic = self.inverse_mass(k)(cycles)
            return np.asarray(np.linalg.solve(harmonic.T @ cycles, harmonic.T).T)

        basis = np.empty((len(cells), count), order="F")
        for i in range(count):
            generator = np.asarray(self.complex.cohomology(k, relative_to=self.tags).generator(i), float)[cells]
            basis[:, i] = self._removed(k, generator, functools.partial(self.exact, k)) if k else generator
        return basis

    @cached_with_metric
    def orthonormal_basis(self, k: int) -> FloatArray:
        """`basis` after Gram-Schmidt or, if it `lacks_gauge`, the harmonic parts of random cochains."""
        from scipy.linalg import solve_triangular

        def harmonic_part(x: FloatArray) -> FloatArray:
            return self.closed(k, self.mass(k) @ x, self.norm(k, x))[1]

        basis = range_basis(harmonic_part, self.mass(k)) if self.lacks_gauge(k) else self.basis(k)
        if basis.size:
            # Cholesky QR squares the condition number, so a second pass is needed.
            for _ in range(2):
                gram = basis.T @ (self.mass(k) @ basis)
                basis = solve_triangular(np.linalg.cholesky(gram), basis.T, lower=True).T
        return basis

    def harmonic(self, k: int, load: FloatArray) -> FloatArray:
        """The harmonic part of the cochain that has this load."""
        basis = self.orthonormal_basis(k)
        return np.asarray(basis @ (load @ basis))

    def _dual_coexact(self, k: int, x: FloatArray, size: float) -> FloatArray:
        """The coexact part as ``M⁻¹ dᵀ y``, where ``d M⁻¹ dᵀ y = d x``. It needs no harmonic basis."""
        if not self.rank_up_to(k, 1):
            return np.zeros(len(x))

        d = self.d(k)
        inverse_mass = self.inverse_mass(k)
        if self.lacks_gauge(k):
            y = singular_solve(d.T, inverse_mass, 1 / self.mass(k).diagonal(), d @ x, size or self.norm(k, x))
        else:
            y = self._dual_stiffness(k, self._solver, self._repeated)(d @ x, size)
        return inverse_mass(d.T @ y)

    def closed(self, k: int, load: FloatArray, size: float) -> tuple[FloatArray, FloatArray]:
        """The exact and the harmonic part of the cochain that has this load and this norm."""
        exact = self.exact(k, load, size)
        if self.lacks_gauge(k) or (self.betti(k) > _FEW and (self.is_diagonal(k) or not self.rank(k))):
            rest = self.inverse_mass(k)(load) - exact
            return exact, rest - self._dual_coexact(k, rest, size)
        return exact, self.harmonic(k, load)

    def closed_part(self, k: int, load: FloatArray, size: float) -> FloatArray:
        """The sum of the two parts that `closed` gives."""
        exact, harmonic = self.closed(k, load, size)
        return exact + harmonic

    def coexact(self, k: int, x: FloatArray) -> FloatArray:
        """The coexact part: the least cochain that has the same derivative."""
        if not self.rank_up_to(k, 1):
            return np.zeros(len(x))
        if self.lacks_gauge(k):
            return self._dual_coexact(k, x, 0)
        if self.is_diagonal(k) and k and (self.betti(k) > _FEW or k == self.complex.dim - 1 > 1):
            return self._dual_coexact(k, x, 0)
        return self._removed(k, x, functools.partial(self.closed_part, k))

    def potential(self, k: int, x: FloatArray) -> FloatArray:
        """The coexact (k-1)-cochain whose derivative is this exact k-cochain."""
        return self.coexact(k - 1, self.recover(k, x))
