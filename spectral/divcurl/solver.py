"""The public face of the spectral div-curl solver."""

from __future__ import annotations

import warnings
from typing import Any, Literal

from cochain import Cochain
from cochain.divcurl.algorithm import Progress, checked_mesh
from cochain.divcurl.data import DEFAULT_RTOL, Problem
from cochain.fields.values import Material
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver, check_solver
from complexes import Error, Mesh
from complexes.support.errors import one_of
from complexes.support.memory import check_memory
from complexes.support.pickling import Rebuilt
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import congruent
from spectral.divcurl.exact import HighOrder
from spectral.divcurl.solution import DivCurlSolution
from spectral.divcurl.weak import WeakForm
from spectral.fields import Polynomial, resolution_for
from spectral.polynomials import checked_degree
from spectral.space import Space

Constraints = Literal["exact", "weak"]


def _bytes_needed(dim: int, degree: int, elements: int, distinct: int, weak: bool) -> float:
    """About the peak: the dense matrices of distinct elements and of those in work, the skeletons, and vectors."""
    nodes, edges = (degree + 1) ** dim, dim * degree * (degree + 1) ** (dim - 1)
    faces, sides = dim * (degree + 1) * degree ** (dim - 1), 2 * dim * degree ** (dim - 1)
    shell = nodes - (degree - 1) ** dim
    dense, skeleton = nodes**2 + (faces - degree**dim) ** 2 + sides**2, shell**2 + sides**2
    if weak:
        dense += (edges + faces) ** 2
        skeleton += 4 * (sides + edges - dim * degree * (degree - 1) ** (dim - 1)) ** 2
    weights = 2 * dim**2 * (degree + 3) ** dim
    in_work = 10 * (edges + faces * weak) ** 2
    return 8 * float(distinct * (dense + weights) + in_work + elements * (4 * skeleton + 12 * (2 * degree + 1) ** dim))


class DivCurlSolver(Rebuilt):
    """`div_curl` set up once for many right-hand sides.

    The factorisations are kept for as long as the same faces have normal data.

    Examples
    --------
    >>> import complexes
    >>> solver = DivCurlSolver(complexes.grid((2, 2)), 4)
    >>> one, two = solver.solve(div=1), solver.solve(div=2)
    >>> round(two.u.norm() / one.u.norm(), 12)
    2.0
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int | tuple[int, int],
        *,
        material: Any = 1,
        mapping: Any = None,
        constraints: Constraints = "exact",
        curl_weight: Any = None,
        div_weight: Any = None,
        solver: Solver = "auto",
    ) -> None:
        with team_for(solver).together():
            weak = one_of(constraints, ("exact", "weak"), "constraints") == "weak"
            if not weak and not (curl_weight is None and div_weight is None):
                raise Error("curl_weight and div_weight need constraints='weak'; exact constraints have no weights")
            pair = degree if isinstance(degree, tuple | list) and len(degree) == 2 else (degree, degree)
            degrees = [checked_degree(each) for each in pair]
            check_solver(solver)
            geometry, theta = Geometry(checked_mesh(mesh), mapping), Material(mesh, material)
            team = team_for(solver, geometry.count)
            elements = team.share(geometry.corners)
            sharing = congruent(geometry, theta, among=elements)
            needed = _bytes_needed(mesh.dim, max(degrees), len(elements), len(sharing[0]), weak)
            check_memory(needed, f"degree {max(degrees)} on {geometry.count} elements", "lower the degree")
            if mesh.dim == 3 and degrees[1] == 1 and geometry.cubes.is_split:
                warnings.warn(
                    "at degree 1, v does not converge on split cells in 3D; use degree 2 or more, or cochain.div_curl",
                    stacklevel=3,
                )
            spaces = {each: Space._on(geometry, each) for each in set(degrees)}
            self._u_space, self._v_space = (spaces[each] for each in degrees)
            self._material, self._resolution = material, resolution_for(mesh.dim, max(degrees))
            self._exact = HighOrder((self._u_space._grid, self._v_space._grid), theta, sharing, solver, team, elements)
            self._weak = WeakForm(self._exact, curl_weight, div_weight) if weak else None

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
        with team_for(self._exact.solver).together():
            problem = Problem(curl, div, tangential, normal, fluxes, circulations, quadrature, rtol)
            answer, U, V = self._exact.solve(problem, progress), self._u_space, self._v_space
            if self._weak and progress:
                progress("Solving the coupled system")
            (u, v), n = self._weak.minimiser(answer) if self._weak else (answer.u, answer.v), U.mesh.dim
        return DivCurlSolution(
            Polynomial(U, Cochain(U.complex, 1, u), resolution=self._resolution),
            Polynomial(V, Cochain(V.complex, n - 1, v, proxy="flux"), resolution=self._resolution),
            Cochain(U.complex, 2, answer.curl),
            Cochain(V.complex, n, answer.div, proxy="flux"),
            answer.mismatch,
            self._material,
        )


def div_curl(
    mesh: Mesh,
    degree: int | tuple[int, int],
    *,
    curl: Any = 0,
    div: Any = 0,
    material: Any = 1,
    tangential: Any = None,
    normal: Any = None,
    fluxes: Any = None,
    circulations: Any = None,
    mapping: Any = None,
    constraints: Constraints = "exact",
    curl_weight: Any = None,
    div_weight: Any = None,
    solver: Solver = "auto",
    quadrature: int | None = None,
    rtol: float = DEFAULT_RTOL,
    progress: Progress | None = None,
) -> DivCurlSolution:
    """Solve curl u = g, div v = f, v = Θu with polynomials of any degree, in 2D or 3D.

    The error falls like h to the power of the degree, and exponentially with the degree for smooth fields.

    Parameters
    ----------
    mesh
        Quadrilaterals or hexahedra; or triangles, convex polygons, tetrahedra and prisms, which are split into
        them. It may have second-order cells, holes and several components, and be periodic.
    degree
        The degree N, or a pair: one for u and one for v.
    curl, div, material, tangential, normal, fluxes, circulations, solver, rtol, progress
        As for `cochain.div_curl`.
    mapping
        A vector field ``f(x, y[, z])`` that bends the mesh, as for `Space`.
    constraints
        ``"exact"`` imposes both differential equations on the sub-grid and minimises ‖v - Θu‖ alone.
        ``"weak"`` minimises ‖curl u - g‖² + ‖div v - f‖² + ‖v - Θu‖², in the norms of Θ2, Θ0⁻¹ and Θ⁻¹.
    curl_weight, div_weight
        Θ2 and Θ0, for the weak form. The defaults are θℓ² and θ/ℓ², where ℓ is half the width of the domain
        and θ the geometric mean of the material. On the paper's problem both are 1.
    quadrature
        As for `Space.reduce`.

    Examples
    --------
    >>> import complexes
    >>> exact = lambda x, y: (x * y**2, x**3)
    >>> s = div_curl(
    ...     complexes.grid((2, 2)), 4, curl=lambda x, y: 3 * x**2 - 2 * x * y, div=lambda x, y: y**2, tangential=exact
    ... )
    >>> s.u.error(exact) < 1e-13
    True
    """
    if progress:
        progress("Setting up the elements")
    return DivCurlSolver(
        mesh,
        degree,
        material=material,
        mapping=mapping,
        constraints=constraints,
        curl_weight=curl_weight,
        div_weight=div_weight,
        solver=solver,
    ).solve(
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
