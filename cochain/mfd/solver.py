"""The diffusion problem ``div J + c φ = q``, ``J = -K grad φ``, from a user's data to its solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.quadrature import DEFAULT_DEGREE, MAX_DEGREE, simplex_rule
from cochain.fields.values import Material
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver, check_solver
from cochain.mfd.balance import Balance
from cochain.mfd.conditions import Conditions, cell_integrals, outward_signs
from cochain.mfd.facets import Facets
from cochain.mfd.hybrid import FaceSystem
from cochain.mfd.operators import flux_kind, require_domain
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.stream import StreamSystem, stream_numbers
from complexes import Error, Mesh
from complexes.support.arrays import Array, frozen
from complexes.support.errors import one_of
from complexes.support.pickling import Rebuilt

#: From this many cells on, the stream function repays the compilation of its kernels.
STREAM_FROM = 10_000


def not_negative(value: Any, name: str) -> float:
    """A real option that is zero or more."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating) or not value >= 0:
        raise Error(f"{name} must be a number that is not negative, not {value!r}")
    return float(value)


class DiffusionSolver(Rebuilt):
    """A diffusion problem that is assembled and factorised once, and then solved for any source and boundary values.

    The arguments are those of `diffusion`.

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
        tensor: Any = 1,
        reaction: Any = 0,
        dirichlet: Any = None,
        neumann: Any = None,
        robin: Any = None,
        inner_product: str = "mimetic",
        stabilization: float = 1,
        dirichlet_at: str | None = None,
        solver: Solver = "auto",
        quadrature: int = DEFAULT_DEGREE,
        max_warp: float = 1e-12,
        max_imbalance: float = 1e-9,
    ) -> None:
        self._team = team_for(solver)
        with self._team.together():
            self._mesh, self._quadrature = require_domain(mesh, "diffusion"), quadrature
            check_solver(solver)
            simplex_rule(1, quadrature)
            self._max_imbalance = not_negative(max_imbalance, "max_imbalance")
            kind, material = flux_kind(inner_product), Material(mesh, tensor, "the tensor")
            usual = "centroid" if kind in ("vertex", "two_point") else "mean"
            self._at = usual if dirichlet_at is None else one_of(dirichlet_at, ("mean", "centroid"), "dirichlet_at")
            if not 0 < not_negative(stabilization, "stabilization") < np.inf:
                raise Error(f"stabilization must be positive and finite, not {stabilization}")
            if stabilization != 1 and kind != "mimetic":
                raise Error(f"stabilization chooses among the 'mimetic' inner products; {inner_product!r} has none")
            team = team_for(solver, mesh.counts[-1])
            self._facets = facets = Facets(mesh, kind, stabilization, not_negative(max_warp, "max_warp"), team)
            if dirichlet is None and neumann is None and robin is None:
                dirichlet = 0
            self._data = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
            self._conditions = conditions = Conditions.of(facets, quadrature, self._at, **self._data)
            self._reaction = absorbed = cell_integrals(facets, reaction, "the reaction", quadrature)
            if len(negative := np.flatnonzero(absorbed < 0)):
                mean = absorbed[negative[0]] / mesh.measures(mesh.dim)[negative[0]]
                raise Error(f"the reaction must not be negative, but in cell {negative[0]} it is {mean:.6g}")
            exits = conditions.fixed[: len(facets.cut)] | (facets.summed(conditions.transfer) > 0)
            self._balance = balance = Balance(mesh, exits, absorbed)
            plain = mesh.counts[-1] >= STREAM_FROM and not absorbed.any() and not conditions.transfer.any()
            self._system: FaceSystem | StreamSystem
            if plain and (numbers := stream_numbers(mesh, balance)) is not None:
                self._system = StreamSystem(facets, material, numbers, balance, solver)
            else:
                self._system = FaceSystem(facets, material, absorbed, conditions, balance, solver)

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    def _conditions_of(self, data: dict[str, Any]) -> Conditions:
        conditions, old = Conditions.of(self._facets, self._quadrature, self._at, **data), self._conditions
        if not np.array_equal(conditions.fixed, old.fixed):
            raise Error("dirichlet must be given on the same faces as before; for others, make a new DiffusionSolver")
        if not np.allclose(conditions.transfer, old.transfer, rtol=1e-14, atol=0):
            raise Error(
                "robin must have the same faces and the same α as before; for others, make a new DiffusionSolver"
            )
        return conditions

    def _source(self, source: Any, conditions: Conditions, data: dict[str, Any]) -> Array:
        """The integrals of the source, made to balance the outflow where they must."""
        facets, balance = self._facets, self._balance
        made = cell_integrals(facets, source, "the source", self._quadrature)
        if not balance.floating.any():
            return made
        mismatches, sizes = balance.mismatches(made, facets.summed(conditions.outflow))
        allowed = min(max(self._max_imbalance, 1e-14), 1) * sizes
        if (np.abs(mismatches) > allowed).any():
            # Data that do balance leave a mismatch too, which a better quadrature takes most of away.
            degree = min(self._quadrature + 6, MAX_DEGREE)
            outflow = facets.summed(Conditions.of(facets, degree, self._at, **data).outflow)
            better = balance.mismatches(cell_integrals(facets, source, "the source", degree), outflow)[0]
            if len(bad := np.flatnonzero(np.abs(better) > np.maximum(allowed, np.abs(better - mismatches)))):
                raise balance.refuse(bad[0], made, mismatches[bad[0]])
        return balance.evened(made, mismatches)

    def solve(
        self, source: Any = 0, *, dirichlet: Any = None, neumann: Any = None, robin: Any = None
    ) -> DiffusionSolution:
        """The solution for this source.

        Boundary data that are given here replace those of the same kind, for this call. The Dirichlet faces, the
        Robin faces and α must stay the same.
        """
        mesh, facets, balance = self._mesh, self._facets, self._balance
        new = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
        data = {kind: self._data[kind] if given is None else given for kind, given in new.items()}
        with self._team.together():
            conditions = self._conditions if all(v is None for v in new.values()) else self._conditions_of(data)
            made = self._source(source, conditions, data)
            in_cells, on_facets, fluxes, divergence = self._system.solve(made, conditions)
        on_faces = facets.summed(on_facets * facets.fractions()) if len(facets.extra) else on_facets
        flux, given = facets.summed(fluxes), np.flatnonzero(~balance.free)
        flux[given] = facets.summed(conditions.outflow)[given] * outward_signs(mesh, given)
        flux, rise = balance.routed(flux, divergence)
        if rise is not None:
            shift, cover = balance.levelled(in_cells, rise), mesh.cover.boundary(mesh.dim)
            beside = cover.indices[cover.indptr[mesh.copies(mesh.dim - 1).first]]
            in_cells, on_faces = in_cells + shift, on_faces + shift[beside]
        return DiffusionSolution(
            mesh,
            frozen(in_cells),
            frozen(on_faces),
            Cochain(mesh, mesh.dim - 1, flux, proxy="flux"),
            Cochain(mesh, mesh.dim, made),
            Cochain(mesh, mesh.dim, self._reaction * in_cells),
            tuple(conditions.dirichlet),
        )

    def __repr__(self) -> str:
        return f"DiffusionSolver({self._mesh.counts[-1]} cells)"


def diffusion(
    mesh: Mesh,
    *,
    source: Any = 0,
    tensor: Any = 1,
    reaction: Any = 0,
    dirichlet: Any = None,
    neumann: Any = None,
    robin: Any = None,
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

    Parameters
    ----------
    mesh
        Any polygons or polyhedra, periodic or not, or an oriented surface.
    source, reaction
        q, and c ≥ 0. Each is a field, an array with an entry per cell, a dict by region tag, or a cochain of
        integrals.
    tensor
        K: a positive scalar or an SPD tensor. It is an array with an entry per cell, a dict by region tag, or a
        field, which is taken at the centroids.
    dirichlet
        φ, as a field for the whole boundary or a dict by tag, like the next two.
    neumann
        The outward J·n. A vector field, or a flux cochain, stands for J.
    robin
        A pair ``(α, g)`` with α ≥ 0, which means J·n = αφ - g.
    inner_product
        ``"mimetic"`` serves any cell, and on simplices is ``"raviart_thomas"``. ``"vertex"`` is quadrature at the
        corners. ``"two_point"`` is consistent only if the mesh is orthogonal for K.
    stabilization
        The mimetic matrix of a cell is the energy of the mean current plus a term that makes it definite. This
        factor scales that term. On simplices, ``dim + 2`` gives ``"vertex"``. A small one suits strong anisotropy.
    dirichlet_at
        A face takes the ``"mean"`` of the data, as in the mixed finite element method, or their value at the
        ``"centroid"`` of each of its simplices. The second is the default for ``"vertex"`` and ``"two_point"``.
    solver
        As for `cochain.LinearSolver`.
    quadrature
        The degree to which sources and boundary data are integrated exactly.
    max_warp
        With ``"mimetic"``, a face that is further from flat than this, relative to its cells, is solved as several
        triangles, which keeps linear solutions exact. ``math.inf`` cuts none, which is cheaper.
    max_imbalance
        Where outflow and source must balance, a mismatch up to this fraction of their size, or within the error
        of quadrature, is taken out of the source evenly. A larger one is an error.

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
