"""A sparse matrix handed to PETSc, with each row on a rank that assembled it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.linalg.parallel.ranks import Ranks, world
from complexes import Error
from complexes.support.arrays import FloatArray, IntArray, Sparse

# Each is a default, which a user's option of the same name replaces.
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_max_it": "2000",
    "pc_type": "gamg",
    "pc_gamg_threshold": "0.02",
}
# GAMG alone cannot coarsen a hierarchical basis. So the high orders are smoothed, and it gets only the lowest.
_TWO_LEVELS = {
    "ksp_type": "cg",
    "ksp_max_it": "2000",
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_threshold": "0.02",
}
# PETSc's own factorisation is serial, so each rank makes the whole of it.
_FACTORISED = {"ksp_type": "gmres", "ksp_max_it": "200", "pc_type": "redundant"}

_DIAGONAL_SHIFT = 1e-8  # Relative to the largest entry of the row.


def _owners(team: Ranks, matrix: Sparse, partial: bool) -> IntArray:
    """The rank of each row: the last that has entries in it or, if all have the whole matrix, by even runs."""
    if not partial:
        return np.asarray(np.arange(matrix.shape[0]) * team.size // matrix.shape[0])
    return team.maximum((np.diff(matrix.indptr) > 0) * np.int32(team.rank))


def _own_rows(team: Ranks, matrix: Sparse, rows: list[IntArray], partial: bool) -> Sparse:
    """The whole of this rank's rows. Only those on the cuts between ranks have parts that must travel."""
    own = matrix[rows[team.rank]]
    if not partial:
        return own
    parcels = [None if rank == team.rank else matrix[theirs].tocoo() for rank, theirs in enumerate(rows)]
    with team.collective("an exchange of rows"):
        parcels = team.comm.alltoall(parcels)
    received = [parcel.tocsr() for parcel in parcels if parcel is not None and parcel.nnz]
    return own + sum(received[1:], received[0]) if received else own


def _regularised(rows: Sparse, first: int) -> Sparse:
    """With each diagonal entry moved away from zero, so that a saddle point can be factorised with no pivoting."""
    largest = abs(rows).max(axis=1).toarray().ravel()
    shift = _DIAGONAL_SHIFT * largest * np.where(rows.diagonal(first) > 0, 1, -1)
    return rows + sp.diags_array(shift, offsets=first, shape=rows.shape, format="csr")


class Krylov:
    """PETSc's solver for one matrix. Right-hand sides and solutions are whole, and the same on every rank.

    Parameters
    ----------
    matrix
        With `partial`, this rank's term of the sum that is the matrix.
    definite
        Whether it is symmetric positive definite.
    direct
        Whether multigrid is known to be of no use.
    lowest_order
        If the basis is hierarchical, how many unknowns, from the first, are those of the lowest order.
    """

    def __init__(self, matrix: Sparse, *, partial: bool, definite: bool, direct: bool, lowest_order: int = 0) -> None:
        self._team = team = world()
        from petsc4py import PETSc

        self._petsc: Any = PETSc
        self._size = matrix.shape[0]

        owners = _owners(team, matrix, partial)
        rows: list[IntArray] = [np.flatnonzero(owners == rank) for rank in range(team.size)]
        self._rows = rows[team.rank]
        self._order = np.concatenate(rows)
        self._counts = [len(theirs) for theirs in rows]
        own = _own_rows(team, matrix, rows, partial)
        if max(self._size, own.nnz) > np.iinfo(self._petsc.IntType).max:
            raise Error("the matrix is too large for this PETSc; use more ranks, or build it --with-64-bit-indices")

        # PETSc wants each rank's rows to be consecutive.
        numbers = np.empty(self._size, self._petsc.IntType)
        numbers[self._order] = np.arange(self._size)
        own = sp.csr_array((own.data, numbers[own.indices], own.indptr), shape=own.shape)
        approximate = None if definite else self._matrix(_regularised(own, sum(self._counts[: team.rank])))
        operator = self._matrix(own)
        del own
        if direct or not definite:
            self._set_up(operator, approximate, _FACTORISED)
        elif 0 < lowest_order < self._size:
            self._set_up(operator, None, _TWO_LEVELS, self._injection(rows, lowest_order))
        else:
            self._set_up(operator, None, _MULTIGRID)

    @contextlib.contextmanager
    def _inside(self, step: str) -> Iterator[None]:
        try:
            with self._team.collective(step):
                yield
        except self._petsc.Error as error:
            raise Error(f"PETSc failed in {step}; check its options and its memory. It says: {error}") from None

    def _matrix(self, rows: Sparse) -> Any:
        rows.sort_indices()
        PETSc = self._petsc
        sizes = (rows.shape[0], self._size)
        offsets, columns = (index.astype(PETSc.IntType, copy=False) for index in (rows.indptr, rows.indices))
        with self._inside(f"the assembly of {self._size} rows"):
            PETSc.garbage_cleanup(self._team.comm)  # Earlier solvers can only be freed by all ranks at once.
            return PETSc.Mat().createAIJ((sizes, sizes), csr=(offsets, columns, rows.data), comm=self._team.comm)

    def _injection(self, rows: list[IntArray], count: int) -> Any:
        """The matrix that pads the first `count` unknowns with zeros. Each of them stays with its rank."""
        coarse_counts = [int(np.searchsorted(theirs, count)) for theirs in rows]
        own = coarse_counts[self._team.rank]
        offsets = np.arange(len(self._rows) + 1, dtype=self._petsc.IntType).clip(max=own)
        columns = sum(coarse_counts[: self._team.rank]) + np.arange(own, dtype=self._petsc.IntType)
        sizes = (len(self._rows), self._size), (own, count)
        with self._inside("the assembly of the coarse space"):
            return self._petsc.Mat().createAIJ(sizes, csr=(offsets, columns, np.ones(own)), comm=self._team.comm)

    def _set_up(self, operator: Any, approximate: Any, defaults: dict[str, str], injection: Any = None) -> None:
        PETSc = self._petsc
        options = self._petsc.Options()
        if injection is not None and options.getString("pc_type", "mg") != "mg":
            defaults = _MULTIGRID
            injection = None
        added = [name for name in defaults if not options.hasName(name)]
        self._users_rtol = options.hasName("ksp_rtol")
        with self._inside("the set-up of its solver"), contextlib.ExitStack() as stack:
            for name in added:
                options.setValue(name, defaults[name])
                stack.callback(options.delValue, name)
            if approximate is None:
                operator.setOption(PETSc.Mat.Option.SPD, True)
            self._ksp = ksp = PETSc.KSP().create(self._team.comm)
            ksp.setOperators(operator, approximate)
            if options.getString("ksp_type") == "cg":
                ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            if injection is not None:
                ksp.getPC().setType("mg")
                ksp.getPC().setMGLevels(2)
                ksp.getPC().setMGInterpolation(1, injection)
            ksp.setFromOptions()
            ksp.setUp()
            self._x, self._b = operator.createVecs()

    def __call__(self, b: FloatArray, rtol: float) -> FloatArray:
        """An attempt at the solution. The caller checks the true residual."""
        ksp = self._ksp
        ordered = np.empty(self._size)
        x = np.empty(self._size)
        self._b.array[:] = b[self._rows]
        with self._inside(f"a solve for {self._size} unknowns"):
            if not self._users_rtol:
                ksp.setTolerances(rtol=max(rtol, 1e-15))
            ksp.solve(self._b, self._x)
            self._team.comm.Allgatherv(self._x.array_r, (ordered, self._counts))
        x[self._order] = ordered
        return x if np.isfinite(x).all() else np.zeros(self._size)

    def advice(self) -> str:
        """For the message of a solve that failed."""
        names = {code: name for name, code in vars(self._petsc.KSP.ConvergedReason).items() if name.isupper()}
        return (
            f"PETSc stopped with {names.get(self._ksp.getConvergedReason())} after {self._ksp.getIterationNumber()} "
            "iterations. Try other options, such as PETSC_OPTIONS='-pc_type redundant' for a direct solver"
        )
