"""The public face of the lowest-order div-curl solver."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np

import complexes
from cochain.cochains import Cochain
from cochain.divcurl.algorithm import Progress, checked_mesh, silent
from cochain.divcurl.boundary import Fluxes
from cochain.divcurl.loops import Circulations
from cochain.divcurl.lowest_order import LowestOrder
from cochain.divcurl.polytopes import OnPolytopes
from cochain.divcurl.problem import DEFAULT_RTOL, Problem
from cochain.divcurl.results import Solution
from cochain.divcurl.sheets import on_both_sides, opened, sheet_faces
from cochain.divcurl.simplices import OnLinearSimplices
from cochain.fields.values import BoundaryData, FieldLike, as_tensors
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver
from cochain.metric.algebra import inverses, tangent_frames
from cochain.spaces.lowest_order import MeshField, quadrature_batches
from complexes import Error, Mesh
from complexes.io.atomic import FilePath
from complexes.support.arrays import FloatArray, frozen
from complexes.support.pickling import Rebuilt


@dataclass(frozen=True, eq=False, repr=False)
class DivCurlSolution(Solution):
    """What `div_curl` returns.

    Attributes
    ----------
    u, v : Cochain and DiscreteField
        The circulations of u along edges, and the fluxes of v = Θu through faces. Each is also a field: it is
        called on points, and gives ``error(exact)`` and ``norm()``.
    curl, div : Cochain
        The sources as they were imposed: ``d(u) == curl`` and ``d(v) == div`` to round-off.
    mismatch : float
        By how much the data, as integrated, missed having a solution, relative to their size. It was projected
        out of the sources.
    """

    u: MeshField
    v: MeshField
    curl: Cochain
    div: Cochain
    mismatch: float
    _cell_materials: FloatArray | None = field(default=None, repr=False)

    @functools.cached_property
    def estimates(self) -> FloatArray:
        """For each cell, ‖v - Θu‖ there, in the norm of Θ⁻¹. It estimates the error, and needs no exact solution."""
        if self._cell_materials is None:
            raise Error("this solution does not know its material, because div_curl did not make it")
        unit = float(abs(self.v).max()) or 1.0
        frames = tangent_frames(self.mesh.cover)
        squares = []
        for batch, points, dx in quadrature_batches(self.mesh, 2):
            theta = self._cell_materials[batch.spread(batch.cells)]
            tensors = as_tensors(theta, theta.ndim - 1, self.mesh.space_dim)
            u = self.u._on_pieces(batch, points)
            v = self.v._on_pieces(batch, points)
            if frames is not None:
                axes = frames[batch.spread(batch.cells)].swapaxes(1, 2)
                u = u @ axes
                v = v @ axes
                tensors = axes.swapaxes(1, 2) @ tensors @ axes
            gap = (v - u @ tensors) / unit
            squares.append(batch.summed(np.einsum("mqc,mqc,mq->m", gap, gap @ inverses(tensors), dx)))
        norms: FloatArray = unit * np.sqrt(np.concatenate(squares).clip(0))
        return frozen(norms)

    def write(self, path: FilePath) -> None:
        """Write the mean of u and of v in each cell, and the `estimates`, to a mesh file.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the format, as in `complexes.write`: ``.vtu``, for instance.
        """
        mesh = self.mesh.with_data(cell_data={"estimate": self.estimates})
        complexes.write(path, mesh, {"u": self.u, "v": self.v})

    def __repr__(self) -> str:
        return f"DivCurlSolution({self._summary()})"


def _algorithm_for(mesh: Mesh, material: FieldLike, solver: Solver) -> LowestOrder:
    family = OnLinearSimplices if mesh.cover.is_simplicial else OnPolytopes
    return family(mesh, material, solver)


class DivCurlSolver(Rebuilt):
    """`div_curl` set up once for many right-hand sides.

    The factorisations are kept for as long as the same faces have normal data.

    Parameters
    ----------
    mesh, material, solver
        As for `div_curl`. The material is evaluated at once.

    Raises
    ------
    complexes.Error
        If the mesh is not a manifold in 2D or 3D, or the material is not positive definite.

    Examples
    --------
    >>> import complexes
    >>> solver = DivCurlSolver(complexes.grid((4, 4)), material=3)
    >>> one, two = solver.solve(div=1), solver.solve(div=2)
    >>> round(two.u.norm() / one.u.norm(), 12)
    2.0
    """

    def __init__(self, mesh: Mesh, *, material: FieldLike = 1, solver: Solver = "auto") -> None:
        with team_for(solver).together():
            self._algorithm = _algorithm_for(checked_mesh(mesh), material, solver)

    def solve(
        self,
        *,
        curl: FieldLike = 0,
        div: FieldLike = 0,
        tangential: BoundaryData = None,
        normal: BoundaryData = None,
        fluxes: Fluxes = None,
        circulations: Circulations = None,
        quadrature: int | None = None,
        rtol: float = DEFAULT_RTOL,
        progress: Progress | None = None,
    ) -> DivCurlSolution:
        """Return the solution for one set of data.

        Parameters
        ----------
        curl, div, tangential, normal, fluxes, circulations, quadrature, rtol, progress
            As for `div_curl`.

        Returns
        -------
        DivCurlSolution

        Raises
        ------
        complexes.Error
            If the data admit no solution, or a linear solve does not converge.
        """
        with team_for(self._algorithm.solver).together():
            problem = Problem(curl, div, tangential, normal, fluxes, circulations, quadrature, rtol)
            algorithm = self._algorithm
            faces = sheet_faces(algorithm.mesh, problem)
            if len(faces):
                whole = algorithm
                algorithm = whole.cached(
                    "cut",
                    [faces],
                    lambda: _algorithm_for(opened(whole.mesh, faces), whole.cell_materials, whole.solver),
                )
                problem = on_both_sides(problem, whole.mesh, algorithm.mesh)
            answer = algorithm.solve(problem, progress or silent)

        mesh = algorithm.mesh
        return DivCurlSolution(
            MeshField(mesh, 1, answer.u),
            MeshField(mesh, mesh.dim - 1, answer.v, proxy="flux"),
            Cochain(mesh, 2, answer.curl.source),
            Cochain(mesh, mesh.dim, answer.div.source, proxy="flux"),
            answer.mismatch,
            algorithm.cell_materials,
        )


def div_curl(
    mesh: Mesh,
    *,
    curl: FieldLike = 0,
    div: FieldLike = 0,
    material: FieldLike = 1,
    tangential: BoundaryData = None,
    normal: BoundaryData = None,
    fluxes: Fluxes = None,
    circulations: Circulations = None,
    solver: Solver = "auto",
    quadrature: int | None = None,
    rtol: float = DEFAULT_RTOL,
    progress: Progress | None = None,
) -> DivCurlSolution:
    """Solve curl u = g, div v = f, v = Θu at lowest order, on any polygons or polyhedra.

    Both differential equations hold to round-off, and constant fields are exact.

    Parameters
    ----------
    mesh : Mesh
        In 2D or 3D, or an oriented surface in 3D. It may have holes, handles, cavities and several components, and
        be periodic. On a surface, vectors and tensors have three components, and their tangential parts count.
    curl, div : field, array by cell, dict by region tag, or Cochain
        g and f. In 2D g is a scalar.
    material : field, array by cell, or dict by region tag
        Θ: a positive scalar or an SPD tensor. It is taken at the centroid of each cell.
    tangential, normal : field for the whole boundary, or dict by tag
        Of a vector field, the tangential part is imposed on u, or the normal part on v.
        A scalar is the outward n·v or, in 2D, n × u. Other faces get n × u = 0.
        A tag may lie inside, like a thin electrode. The solution is then on the mesh that is cut open there.
    fluxes : dict, optional
        ``{tag: value}``: the outward flux of v through a whole connected piece of the tangential boundary.
        The default is 0, and in each component the outer piece, or the one left unnamed, takes the balance.
    circulations : list or dict, optional
        ``[(chain, value), ...]``: the integral of u round a cycle, or along a path between two pieces of the
        tangential boundary. A tag of edges may stand for its chain: anticlockwise if it is a loop. By default it
        is 0 round the rim of a hole in 2D, and u is Θ-orthogonal to any other harmonic field.
    solver : str or function
        As for `LinearSolver`.
    quadrature : int, optional
        The degree up to which the data are integrated exactly. The default is 5.
    rtol : float
        Data that miss having a solution by more than this, and by more than the error of quadrature, are
        refused. A smaller mismatch is projected out, and reported.
    progress : function, optional
        Called with a few words at the start of each stage.

    Returns
    -------
    DivCurlSolution
        With the circulations of u on the edges, and the fluxes of v through the faces.

    Raises
    ------
    complexes.Error
        If the data admit no solution, the material is not positive definite, or the cells are too thin for double
        precision.

    Examples
    --------
    A rigid rotation, from its vorticity and its flux through the boundary:

    >>> import cochain, complexes
    >>> s = div_curl(complexes.grid((2, 1), bounds=(-1, 1)), curl=2, normal=lambda x, y: (-y, x))
    >>> cochain.d(s.u).values.round(12)
    array([4., 4.])
    """
    set_up = DivCurlSolver(mesh, material=material, solver=solver)
    solution = set_up.solve(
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
    set_up._algorithm.release()
    return solution
