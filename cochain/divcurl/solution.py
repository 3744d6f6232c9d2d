"""The public face of the lowest-order div-curl solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain, d
from cochain.divcurl.algorithm import Progress, checked_mesh
from cochain.divcurl.data import DEFAULT_RTOL, Problem
from cochain.divcurl.lowest_order import LowestOrder
from cochain.fields.values import Material
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver
from complexes import Mesh
from complexes.support.pickling import Rebuilt
from complexes.support.tables import result_html


def residual(c: Cochain, source: Cochain) -> float:
    """The largest ``|d(c) - source|``, relative to the largest value of `c`."""
    return float(np.abs(d(c).values - source.values).max() / (np.abs(c.values).max() or 1))


@dataclass(frozen=True, eq=False, repr=False)
class DivCurlSolution:
    """What `div_curl` returns.

    Attributes
    ----------
    u, v
        The circulations of u along edges, and the fluxes of v = Θu through faces.
    curl, div
        The sources as they were imposed: ``d(u) == curl`` and ``d(v) == div`` to round-off.
    mismatch
        By how much the data, as integrated, missed having a solution, relative to their size. It was projected
        out of the sources.
    """

    u: Cochain
    v: Cochain
    curl: Cochain
    div: Cochain
    mismatch: float

    @property
    def curl_residual(self) -> float:
        """The largest ``|d(u) - curl|``, relative to the largest circulation."""
        return residual(self.u, self.curl)

    @property
    def div_residual(self) -> float:
        """The largest ``|d(v) - div|``, relative to the largest flux."""
        return residual(self.v, self.div)

    def __repr__(self) -> str:
        return (
            f"DivCurlSolution({len(self.u)} circulations, {len(self.v)} fluxes, "
            f"curl_residual={self.curl_residual:.1e}, div_residual={self.div_residual:.1e})"
        )

    def _repr_html_(self) -> str:
        return result_html(self, "curl_residual", "div_residual")


class DivCurlSolver(Rebuilt):
    """`div_curl` set up once for many right-hand sides.

    The factorisations are kept for as long as the same faces have normal data.
    """

    def __init__(self, mesh: Mesh, *, material: Any = 1, solver: Solver = "auto") -> None:
        with team_for(solver).together():
            self._algorithm = LowestOrder(checked_mesh(mesh), Material(mesh, material), solver)

    def solve(
        self,
        *,
        curl: Any = 0,
        div: Any = 0,
        tangential: Any = None,
        normal: Any = None,
        fluxes: Any = None,
        circulations: Any = None,
        quadrature: int | None = None,
        rtol: float = DEFAULT_RTOL,
        progress: Progress | None = None,
    ) -> DivCurlSolution:
        """The solution for these data, which are as for `div_curl`."""
        with team_for(self._algorithm.solver).together():
            problem = Problem(curl, div, tangential, normal, fluxes, circulations, quadrature, rtol)
            answer, mesh = self._algorithm.solve(problem, progress), self._algorithm.mesh
        return DivCurlSolution(
            Cochain(mesh, 1, answer.u),
            Cochain(mesh, mesh.dim - 1, answer.v, proxy="flux"),
            Cochain(mesh, 2, answer.curl),
            Cochain(mesh, mesh.dim, answer.div, proxy="flux"),
            answer.mismatch,
        )


def div_curl(
    mesh: Mesh,
    *,
    curl: Any = 0,
    div: Any = 0,
    material: Any = 1,
    tangential: Any = None,
    normal: Any = None,
    fluxes: Any = None,
    circulations: Any = None,
    solver: Solver = "auto",
    quadrature: int | None = None,
    rtol: float = DEFAULT_RTOL,
    progress: Progress | None = None,
) -> DivCurlSolution:
    """Solve curl u = g, div v = f, v = Θu at lowest order, on any polygons or polyhedra.

    Both differential equations hold to round-off, and constant fields are exact.

    Parameters
    ----------
    mesh
        In 2D or 3D. It may have holes, cavities and several components, and be periodic.
    curl, div
        g and f: fields, arrays by cell, dicts by region tag, or cochains. In 2D g is a scalar.
    material
        Θ: a positive scalar or an SPD tensor, as a field, by cell or by region tag.
    tangential, normal
        A field for the whole boundary, or a dict by tag. Of a vector field, the tangential part is imposed on u,
        or the normal part on v. A scalar is the outward n·v or, in 2D, n × u. Other faces get n × u = 0.
    fluxes
        ``{tag: value}``: the outward flux of v through a whole connected piece of the tangential boundary.
        The default is 0, and in each component the outer piece, or the one left unnamed, takes the balance.
    circulations
        ``[(chain, value), ...]``: the integral of u round a cycle, or along a path between two pieces of the
        tangential boundary. A tag of edges may stand for its chain: anticlockwise if it is a loop. By default it
        is 0 round the rim of a hole in 2D, and u is Θ-orthogonal to any other harmonic field.
    solver
        As for `LinearSolver`.
    quadrature
        The degree up to which the data are integrated exactly. The default is 5.
    rtol
        Data that miss having a solution by more than this, and by more than the error of quadrature, are
        refused. A smaller mismatch is projected out, and reported.
    progress
        Called with a few words at the start of each stage.

    Examples
    --------
    A rigid rotation, from its vorticity and its flux through the boundary:

    >>> import cochain, complexes
    >>> s = div_curl(complexes.grid((2, 1), bounds=(-1, 1)), curl=2, normal=lambda x, y: (-y, x))
    >>> cochain.d(s.u).values.round(12)
    array([4., 4.])
    """
    return DivCurlSolver(mesh, material=material, solver=solver).solve(
        curl=curl,
        div=div,
        tangential=tangential,
        normal=normal,
        fluxes=fluxes,
        circulations=circulations,
        quadrature=quadrature,
        rtol=rtol,
        progress=progress,
    )
