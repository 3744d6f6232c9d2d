"""The diffusion problem ``div J + c φ = q``, ``J = -K grad φ``, from a user's data to its solution."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.quadrature import DEFAULT_DEGREE, MAX_DEGREE, simplex_rule
from cochain.fields.values import BoundaryData, BoundaryPart, FieldLike, Material, face_parts
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.parallel.team import Team
from cochain.linalg.solvers import Solver, check_solver
from cochain.mfd.balance import FluxBalance
from cochain.mfd.conditions import (
    Conditions,
    DirichletSamples,
    boundary_signs,
    cell_integrals,
    dirichlet_samples,
    tensor_at_centroids,
)
from cochain.mfd.facets import Facets
from cochain.mfd.hybrid import FaceSystem
from cochain.mfd.operators import flux_kind, require_domain
from cochain.mfd.sheets import Sheets
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.stream import StreamSystem, stream_numbers
from complexes import Error, Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.support.arrays import FloatArray, frozen
from complexes.support.errors import one_of

#: From this many cells on, the stream function repays the compilation of its kernels.
STREAM_FROM = 10_000
#: Data that do not balance are integrated again, to this many degrees more.
FINER_QUADRATURE = 6


def not_negative(value: object, name: str) -> float:
    """A real option that is zero or more."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating) or not value >= 0:
        raise Error(f"{name} must be a number that is not negative, not {value!r}")
    return float(value)


@dataclass(frozen=True, eq=False)
class Load:
    """The data of one solve, as numbers: the integrals of the source, and the boundary conditions."""

    source: FloatArray
    conditions: Conditions
    dirichlet: tuple[DirichletSamples, ...]


class DiffusionSolver:
    """A diffusion problem that is assembled and factorised once, and then solved for any source and boundary values.

    Parameters
    ----------
    mesh, tensor, reaction, dirichlet, neumann, robin
        As for `diffusion`. They are evaluated at once, so later changes to arrays, or to variables that a function
        reads, do not reach the solver.
    inner_product, stabilization, dirichlet_at, solver, quadrature, max_warp, max_imbalance
        As for `diffusion`.

    Raises
    ------
    complexes.Error
        If the mesh branches or is not oriented, a coefficient has the wrong sign, or a face has two conditions.

    Examples
    --------
    Implicit Euler steps for the heat equation, in which the reaction is ``1 / dt``:

    >>> import complexes
    >>> mesh, dt = complexes.grid((8, 8)), 0.1
    >>> step = DiffusionSolver(mesh, reaction=1 / dt, dirichlet={"xmin": 1})
    >>> heat = np.zeros(64)
    >>> for _ in range(100):
    ...     heat = step.solve(heat / dt).cell_values
    >>> print(heat.min().round(6))
    1.0
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        tensor: FieldLike = 1,
        reaction: FieldLike = 0,
        dirichlet: BoundaryData = None,
        neumann: BoundaryData = None,
        robin: BoundaryData = None,
        inner_product: str = "mimetic",
        stabilization: float = 1,
        dirichlet_at: str | None = None,
        solver: Solver = "auto",
        quadrature: int = DEFAULT_DEGREE,
        max_warp: float = 1e-12,
        max_imbalance: float = 1e-9,
        _lazy: bool = False,
    ) -> None:
        # `_lazy` leaves the assembly and the factorisation to the first solve.
        self._solver = solver
        with self._team.together():
            require_domain(mesh, "diffusion")
            check_solver(solver)
            simplex_rule(1, quadrature)
            self._quadrature = quadrature
            self._max_imbalance = not_negative(max_imbalance, "max_imbalance")
            self._take_scheme(inner_product, stabilization, dirichlet_at, max_warp)
            warn_unless_conforming(mesh)

            if dirichlet is None and neumann is None and robin is None:
                dirichlet = 0
            parts = face_parts(mesh, dirichlet=dirichlet, neumann=neumann, robin=robin)
            self._sheets = Sheets(mesh, itertools.chain.from_iterable(parts.values()))
            self._tensor = tensor_at_centroids(self._facets, self._sheets.field(tensor))
            self._take_data(self._on_sheets(parts), self._sheets.field(reaction))
            if not _lazy:
                _ = self._system

    def _take_scheme(self, inner_product: str, stabilization: float, dirichlet_at: str | None, max_warp: float) -> None:
        kind = flux_kind(inner_product)
        usual = "centroid" if kind in ("vertex", "two_point") else "mean"
        self._at = usual if dirichlet_at is None else one_of(dirichlet_at, ("mean", "centroid"), "dirichlet_at")
        if not 0 < not_negative(stabilization, "stabilization") < np.inf:
            raise Error(f"stabilization must be positive and finite, not {stabilization}")
        if stabilization != 1 and kind != "mimetic":
            raise Error(f"stabilization chooses among the 'mimetic' inner products; {inner_product!r} has none")
        self._scheme = (kind, float(stabilization), not_negative(max_warp, "max_warp"))

    def _take_data(self, parts: dict[str, list[BoundaryPart]], reaction: FieldLike) -> None:
        mesh = self.mesh
        facets = self._facets
        self._conditions = Conditions.of(facets, self._quadrature, self._at, parts)
        self._dirichlet = dirichlet_samples(mesh, parts["dirichlet"])

        self._reaction = cell_integrals(facets, reaction, "the reaction", self._quadrature)
        negative = np.flatnonzero(self._reaction < 0)
        if len(negative):
            mean = self._reaction[negative[0]] / mesh.measures(mesh.dim)[negative[0]]
            raise Error(f"the reaction must not be negative, but in cell {negative[0]} it is {mean:.6g}")

        exits = self._conditions.fixed[: len(facets.cut)] | (facets.summed(self._conditions.transfer) > 0)
        self._balance = FluxBalance(mesh, exits, self._reaction)
        self._finer_conditions = self._conditions
        if self._balance.floating.any():
            self._finer_conditions = Conditions.of(facets, self._finer_quadrature, self._at, parts)

    def _on_sheets(self, parts: dict[str, list[BoundaryPart]]) -> dict[str, list[BoundaryPart]]:
        return {kind: [self._sheets.part(part) for part in own] for kind, own in parts.items()}

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved on. If a condition is on interior faces, it is `complexes.cut` open along them."""
        return self._sheets.mesh

    @property
    def _team(self) -> Team:
        return team_for(self._solver)

    @property
    def _finer_quadrature(self) -> int:
        return min(self._quadrature + FINER_QUADRATURE, MAX_DEGREE)

    @functools.cached_property
    def _facets(self) -> Facets:
        return Facets(self.mesh, *self._scheme, team_for(self._solver, self.mesh.counts[-1]))

    @functools.cached_property
    def _system(self) -> FaceSystem | StreamSystem:
        mesh = self.mesh
        material = Material(mesh, self._tensor, "the tensor")
        is_plain = not self._reaction.any() and not self._conditions.transfer.any()
        if is_plain and mesh.counts[-1] >= STREAM_FROM:
            numbers = stream_numbers(mesh, self._balance)
            if numbers is not None:
                return StreamSystem(self._facets, material, numbers, self._balance, self._solver)
        return FaceSystem(self._facets, material, self._reaction, self._conditions, self._balance, self._solver)

    def __getstate__(self) -> dict[str, Any]:
        # Neither a factorisation nor a communicator can be pickled, so a copy makes its own when it needs them.
        return {name: value for name, value in self.__dict__.items() if name not in ("_facets", "_system")}

    def _conditions_with(self, parts: dict[str, list[BoundaryPart]]) -> Conditions:
        old = self._conditions
        conditions = old.replaced(parts, Conditions.of(self._facets, self._quadrature, self._at, parts))
        if not np.array_equal(conditions.fixed, old.fixed):
            raise Error("dirichlet must be given on the same faces as before; for others, make a new DiffusionSolver")
        if not np.allclose(conditions.transfer, old.transfer, rtol=1e-14, atol=0):
            raise Error(
                "robin must have the same faces and the same α as before; for others, make a new DiffusionSolver"
            )
        return conditions

    def _source(self, source: FieldLike, conditions: Conditions, parts: dict[str, list[BoundaryPart]]) -> FloatArray:
        """The integrals of the source, made to balance the outflow where they must."""
        facets = self._facets
        balance = self._balance
        made = cell_integrals(facets, source, "the source", self._quadrature)
        if not balance.floating.any():
            return made

        mismatches, sizes = balance.mismatches(made, facets.summed(conditions.outflow))
        allowed = min(max(self._max_imbalance, 1e-14), 1) * sizes
        if (np.abs(mismatches) > allowed).any():
            # Data that do balance leave a mismatch too, which a better quadrature takes most of away.
            degree = self._finer_quadrature
            finer = self._finer_conditions.replaced(parts, Conditions.of(facets, degree, self._at, parts))
            finer_source = cell_integrals(facets, source, "the source", degree)
            better = balance.mismatches(finer_source, facets.summed(finer.outflow))[0]
            bad = np.flatnonzero(np.abs(better) > np.maximum(allowed, np.abs(better - mismatches)))
            if len(bad):
                raise balance.refusal(bad[0], made, mismatches[bad[0]])
        return balance.evened(made, mismatches)

    def _load(self, source: FieldLike, **boundary: BoundaryData) -> Load:
        """The user's source and new boundary data, evaluated."""
        with self._team.together():
            new = {kind: data for kind, data in boundary.items() if data is not None}
            parts = self._on_sheets(face_parts(self._sheets.given, **new)) if new else {}
            conditions = self._conditions_with(parts) if new else self._conditions
            samples = dirichlet_samples(self.mesh, parts["dirichlet"]) if "dirichlet" in new else self._dirichlet
            return Load(self._source(self._sheets.field(source), conditions, parts), conditions, samples)

    def _solved(self, load: Load) -> DiffusionSolution:
        mesh = self.mesh
        balance = self._balance
        with self._team.together():
            facets = self._facets
            raw = self._system.solve(load.source, load.conditions)
        in_cells = raw.cell_values
        on_faces = facets.summed(raw.facet_values * facets.fractions()) if len(facets.extra) else raw.facet_values

        # The linear solver leaves a small imbalance in each cell, which the tree takes out.
        flux = facets.summed(raw.fluxes)
        given = np.flatnonzero(~balance.free)
        flux[given] = facets.summed(load.conditions.outflow)[given] * boundary_signs(mesh, given)
        flux, rise = balance.routed(flux, raw.outflows)

        if rise is not None:
            shift = balance.levelled(in_cells, rise)
            top = mesh.cover.boundary(mesh.dim)
            beside = top.indices[top.indptr[mesh.copies(mesh.dim - 1).first]]
            in_cells = in_cells + shift
            on_faces = on_faces + shift[beside]
        return DiffusionSolution(
            mesh,
            frozen(in_cells),
            frozen(on_faces),
            Cochain(mesh, mesh.dim - 1, flux, proxy="flux"),
            Cochain(mesh, mesh.dim, load.source),
            Cochain(mesh, mesh.dim, self._reaction * in_cells),
            load.dirichlet,
        )

    def solve(
        self,
        source: FieldLike = 0,
        *,
        dirichlet: BoundaryData = None,
        neumann: BoundaryData = None,
        robin: BoundaryData = None,
    ) -> DiffusionSolution:
        """Return the solution for this source.

        Parameters
        ----------
        source, dirichlet, neumann, robin
            As for `diffusion`. Boundary data that are given here replace those of the same kind, for this call.

        Returns
        -------
        DiffusionSolution

        Raises
        ------
        complexes.Error
            If the Dirichlet faces, the Robin faces or α are not those that the solver was made with, or the source
            and the outflow must balance and do not.
        """
        return self._solved(self._load(source, dirichlet=dirichlet, neumann=neumann, robin=robin))

    def __repr__(self) -> str:
        return f"DiffusionSolver({self.mesh.counts[-1]} cells)"


def diffusion(
    mesh: Mesh,
    *,
    source: FieldLike = 0,
    tensor: FieldLike = 1,
    reaction: FieldLike = 0,
    dirichlet: BoundaryData = None,
    neumann: BoundaryData = None,
    robin: BoundaryData = None,
    inner_product: str = "mimetic",
    stabilization: float = 1,
    dirichlet_at: str | None = None,
    solver: Solver = "auto",
    quadrature: int = DEFAULT_DEGREE,
    max_warp: float = 1e-12,
    max_imbalance: float = 1e-9,
) -> DiffusionSolution:
    """Solve ``div J + c φ = q`` with ``J = -K grad φ``, for a value in each cell and a flux through each face.

    The flux balances the source in every cell to round-off, whichever solver is used. Faces with no condition get
    no flux; with no boundary data at all, φ = 0 on the boundary. In a component with no Dirichlet or Robin face and
    no reaction, the outflow must balance the source, and φ has a zero mean.

    A tag of interior faces, such as a thin electrode, may take any condition, which then holds on each of its two
    sides. The solution's ``mesh`` is then the one that `complexes.cut` gives.

    Parameters
    ----------
    mesh : Mesh
        Any polygons or polyhedra, periodic or not, or an oriented surface.
    source, reaction : field, array by cell, dict by region tag, or Cochain of integrals
        q, and c ≥ 0.
    tensor : field, array by cell, or dict by region tag
        K: a positive scalar or an SPD tensor. A field is taken at the centroids.
    dirichlet : field for the whole boundary, or dict by tag
        φ.
    neumann : field, or dict by tag
        The outward J·n. A vector field, or a flux cochain, stands for J.
    robin : pair of fields, or dict by tag
        A pair ``(α, g)`` with α ≥ 0, which means J·n = αφ - g.
    inner_product : str
        ``"mimetic"`` serves any cell, and on simplices is ``"raviart_thomas"``. ``"vertex"`` is quadrature at the
        corners. ``"two_point"`` is consistent only if the mesh is orthogonal for K.
    stabilization : float
        The mimetic matrix of a cell is the energy of the mean current plus a term that makes it definite. This
        factor scales that term. On simplices, ``dim + 2`` gives ``"vertex"``. A small one suits strong anisotropy.
    dirichlet_at : str, optional
        A face takes the ``"mean"`` of the data, as in the mixed finite element method, or their value at the
        ``"centroid"`` of each of its simplices. The second is the default for ``"vertex"`` and ``"two_point"``.
    solver : str or function
        As for `cochain.LinearSolver`.
    quadrature : int
        The degree to which sources and boundary data are integrated exactly.
    max_warp : float
        With ``"mimetic"``, a face that is further from flat than this, relative to its cells, is solved as several
        triangles, which keeps linear solutions exact. ``math.inf`` cuts none, which is cheaper.
    max_imbalance : float
        Where outflow and source must balance, a mismatch up to this fraction of their size, or within the error
        of quadrature, is taken out of the source evenly. A larger one is an error.

    Returns
    -------
    DiffusionSolution
        With φ in the cells and on the faces, and the flux of J through the faces.

    Raises
    ------
    complexes.Error
        If the mesh branches or is not oriented, a coefficient has the wrong sign, a face has two conditions, or the
        source and the outflow must balance and do not.

    Examples
    --------
    >>> import complexes
    >>> s = diffusion(complexes.grid((4, 1)), tensor=3, dirichlet={"xmin": 0, "xmax": 8})
    >>> s.cell_values.round(12), s.vectors[:, 0].round(12)
    (array([1., 3., 5., 7.]), array([-24., -24., -24., -24.]))
    """
    return DiffusionSolver(
        mesh,
        tensor=tensor,
        reaction=reaction,
        dirichlet=dirichlet,
        neumann=neumann,
        robin=robin,
        inner_product=inner_product,
        stabilization=stabilization,
        dirichlet_at=dirichlet_at,
        solver=solver,
        quadrature=quadrature,
        max_warp=max_warp,
        max_imbalance=max_imbalance,
    ).solve(source)
