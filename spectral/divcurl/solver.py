"""`div_curl` and `DivCurlSolver` at high order: they choose the elements, set up an algorithm, and bound its error."""

from __future__ import annotations

import contextlib
import functools
import warnings
from typing import Any, Literal

from cochain.divcurl.algorithm import Progress, checked_mesh, silent
from cochain.divcurl.boundary import Fluxes
from cochain.divcurl.loops import Circulations
from cochain.divcurl.problem import DEFAULT_RTOL, Problem
from cochain.divcurl.sheets import on_both_sides, opened, sheet_faces
from cochain.fields.values import BoundaryData, FieldLike, Material
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver, check_solver
from complexes import Error, Mesh
from complexes.support.errors import one_of
from complexes.support.memory import check_memory
from complexes.support.pickling import Rebuilt
from complexes.support.threads import one_blas_thread
from spectral.cubes.geometry import Geometry
from spectral.cubes.products import congruent
from spectral.divcurl.adaptivity import Attempt, Posed, refined_to_tolerance
from spectral.divcurl.certificate import by_cell, energy_norm, error_bound
from spectral.divcurl.choice import COSTLY_BYTES, Degree, chosen_elements
from spectral.divcurl.condensed import Condensed
from spectral.divcurl.on_cubes import OnCubes, bytes_needed, bytes_to_iterate, iterates
from spectral.divcurl.on_simplices import OnSimplices
from spectral.divcurl.solution import DivCurlSolution
from spectral.divcurl.weak import WeakForm
from spectral.geometry.elements import Elements
from spectral.space import Family, Space, elements_of

Constraints = Literal["exact", "weak"]


#: From so many elements on, our own threads have enough batches to share.
MANY_ELEMENTS = 64


def _blas_limit(geometry: Elements) -> contextlib.AbstractContextManager[None]:
    """The threads of BLAS spin after each call, in the way of our own. Only a few large cubes gain from them."""
    is_large_and_few = geometry.family == "cubes" and geometry.count < MANY_ELEMENTS
    return contextlib.nullcontext() if is_large_and_few else one_blas_thread()


class DivCurlSolver(Rebuilt):
    """`div_curl` set up once for many right-hand sides.

    The factorisations are kept for as long as the same faces have normal data.

    Parameters
    ----------
    mesh, degree, material, mapping, constraints, curl_weight, div_weight, solver, elements
        As for `div_curl`. Arrays and dicts are copied.

    Raises
    ------
    Error
        If the options contradict each other, the material is not positive, a cell or the mapping folds, or the
        problem would not fit in memory.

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
        degree: Degree | None = None,
        *,
        material: FieldLike = 1,
        mapping: FieldLike = None,
        constraints: Constraints = "exact",
        curl_weight: FieldLike = None,
        div_weight: FieldLike = None,
        solver: Solver = "auto",
        elements: Family | None = None,
    ) -> None:
        with team_for(solver).together():
            is_weak = one_of(constraints, ("exact", "weak"), "constraints") == "weak"
            has_weights = curl_weight is not None or div_weight is not None
            if has_weights and not is_weak:
                raise Error("curl_weight and div_weight need constraints='weak'; exact constraints have no weights")
            check_solver(solver)
            family, degrees = chosen_elements(checked_mesh(mesh), degree, elements, is_weak=is_weak)

            self._weak: WeakForm | None = None
            theta = Material(mesh, material)
            self._has_plain_material = theta.cellwise
            if family == "simplices":
                self._algorithm: Condensed = self._on_simplices(mesh, degrees, mapping, theta, solver)
            else:
                geometry = Geometry(mesh, mapping)
                on_cubes = self._on_cubes(geometry, degrees, theta, solver, is_weak, is_default=elements is None)
                self._algorithm = on_cubes
                if is_weak:
                    self._weak = WeakForm(on_cubes, theta, curl_weight, div_weight)

    def _make_spaces(self, geometry: Elements, degrees: tuple[int, int]) -> list[Any]:
        """Keep the spaces of u and of v, and return their forms. If the degrees are equal, they are one space."""
        spaces = {degree: Space._on(geometry, degree) for degree in set(degrees)}
        self._spaces = (spaces[degrees[0]], spaces[degrees[1]])
        return [space._forms for space in self._spaces]

    def _on_simplices(
        self, mesh: Mesh, degrees: tuple[int, int], mapping: FieldLike, material: Material, solver: Solver
    ) -> OnSimplices:
        with one_blas_thread():
            geometry = elements_of(mesh, "simplices", mapping, max(degrees))
            u_space, v_space = self._make_spaces(geometry, degrees)
            return OnSimplices(u_space, v_space, material, solver)

    def _on_cubes(
        self,
        geometry: Geometry,
        degrees: tuple[int, int],
        material: Material,
        solver: Solver,
        is_weak: bool,
        is_default: bool,
    ) -> OnCubes:
        team = team_for(solver, geometry.count)
        owned = team.share(geometry.corners)
        sharing = congruent(geometry, material, among=owned)
        distinct_count = len(sharing[0])  # Congruent elements share one matrix.

        needed = bytes_needed(geometry.dim, max(degrees), len(owned), distinct_count, is_weak)
        if iterates(geometry.dim, min(degrees), geometry.count, solver) and not is_weak:
            needed = bytes_to_iterate(geometry.dim, max(degrees), geometry.count, distinct_count)
        advice = 'use elements="simplices" or a lower degree' if geometry.cubes.is_split else "lower the degree"
        check_memory(needed, f"degree {max(degrees)} on {geometry.count} elements", advice)

        if is_default and geometry.cubes.is_split and needed > COSTLY_BYTES and not is_weak:
            warnings.warn(
                f"splitting these cells into cubes of degree {max(degrees)} needs about {needed / 1e9:.2g} GB; "
                'elements="simplices" is many times faster and smaller, and elements="cubes" silences this',
                stacklevel=5,
            )
        if geometry.dim == 3 and degrees[1] == 1 and geometry.cubes.is_split:
            warnings.warn(
                'at degree 1, v does not converge on split cells in 3D; use elements="simplices", or degree 2 or more',
                stacklevel=4,
            )

        u_space, v_space = self._make_spaces(geometry, degrees)
        with _blas_limit(geometry):
            return OnCubes(u_space, v_space, material, sharing, solver, team, owned)

    def _attempt(self, problem: Problem, progress: Progress) -> Attempt:
        """Solve on this mesh, and keep what adaptive refinement needs besides the solution."""
        algorithm = self._algorithm
        blas_limit = _blas_limit(algorithm.geometry)
        with team_for(algorithm.solver).together(), blas_limit:
            answer = algorithm.solve(problem, progress)

            progress("Bounding the error")
            terms = error_bound(algorithm, answer)
            u = answer.u
            v = answer.v
            gaps = terms.gaps
            bound = terms.total

            # The weak solution is bounded through the exact-constraint one, by the triangle inequality.
            if self._weak:
                progress("Solving the coupled system")
                u, v = self._weak.minimiser(answer)
                gaps = algorithm.gaps(u, v)
                bound += energy_norm(algorithm, u - answer.u)

        cells = algorithm.geometry.cells
        dofs = {"u": u, "v": v, "curl": answer.curl.source, "div": answer.div.source}
        solution = DivCurlSolution._of(
            self._spaces, dofs, mismatch=answer.mismatch, _estimates=by_cell(gaps, cells), bound=bound
        )
        return Attempt(solution, by_cell(terms.local, cells), terms.size)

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
        """Return the solution for these sources and boundary data.

        Parameters
        ----------
        curl, div, tangential, normal, fluxes, circulations, quadrature, rtol, progress
            As for `div_curl`.

        Returns
        -------
        DivCurlSolution

        Raises
        ------
        Error
            If the data have the wrong shape, or admit no solution.

        Examples
        --------
        >>> import complexes
        >>> solver = DivCurlSolver(complexes.grid((2, 2)), 2)
        >>> solver.solve(normal=(3, 4)).u((0.3, 0.6)).round(10)
        array([3., 4.])
        """
        with team_for(self._algorithm.solver).together():
            problem = Problem(curl, div, tangential, normal, fluxes, circulations, quadrature, rtol)
            mesh = self._algorithm.mesh
            faces = sheet_faces(mesh, problem)
            # A material that is a function may have changed since it was read, so then the user must cut the mesh.
            if not len(faces) or not self._has_plain_material:
                return self._attempt(problem, progress or silent).solution

            # Data on interior faces: solve on the mesh that is cut open there.
            cut_solver = self._algorithm.cached("cut", [faces], lambda: self._with_mesh(opened(mesh, faces)))
            cut_problem = on_both_sides(problem, mesh, cut_solver._algorithm.mesh)
            return cut_solver._attempt(cut_problem, progress or silent).solution

    def _with_mesh(self, mesh: Mesh) -> DivCurlSolver:
        """A solver with the same arguments, on another mesh."""
        arguments, options = self._made_from
        options = {name: value for name, value in options.items() if name != "mesh"}
        return DivCurlSolver(mesh, *arguments[1:], **options)


def div_curl(
    mesh: Mesh,
    degree: Degree | None = None,
    *,
    curl: FieldLike = 0,
    div: FieldLike = 0,
    material: FieldLike = 1,
    tangential: BoundaryData = None,
    normal: BoundaryData = None,
    fluxes: Fluxes = None,
    circulations: Circulations = None,
    mapping: FieldLike = None,
    constraints: Constraints = "exact",
    curl_weight: FieldLike = None,
    div_weight: FieldLike = None,
    solver: Solver = "auto",
    quadrature: int | None = None,
    rtol: float = DEFAULT_RTOL,
    progress: Progress | None = None,
    elements: Family | None = None,
    tolerance: float | None = None,
) -> DivCurlSolution:
    """Solve curl u = g, div v = f, v = Θu with polynomials of any degree, in 2D or 3D, and bound the error.

    The error falls like h to the power of the degree, and exponentially with the degree for smooth fields.

    Parameters
    ----------
    mesh
        Any mesh that fills a region, or an oriented surface in 3D, which is solved on simplices. It may have curved
        cells, holes and several components, and be periodic.
    degree
        The polynomial degree N, or a pair: one for u and one for v. The default is 4.
    curl, div, material, tangential, normal, fluxes, circulations, rtol, progress
        As for `cochain.div_curl`.
    elements
        ``"simplices"`` or ``"cubes"``, as for `Space`. If a degree is given, the default is cubes. If none is, it is
        cubes on a mesh of quadrilaterals or hexahedra, and simplices on any other.
    tolerance
        Refine the mesh, as simplices, until ``bound`` is at most this times the norm of u. The solution's ``mesh`` is
        the last one. If memory runs short first, there is a warning, and the best solution so far is returned.
    mapping
        A vector field ``f(x, y[, z])`` that bends the mesh, as for `Space`.
    constraints
        ``"exact"`` imposes both differential equations and minimises ‖v - Θu‖ alone. ``"weak"``, on cubes,
        minimises ‖curl u - g‖² + ‖div v - f‖² + ‖v - Θu‖², in the norms of Θ2, Θ0⁻¹ and Θ⁻¹.
    curl_weight, div_weight
        Θ2 and Θ0, for the weak form. The defaults are θℓ² and θ/ℓ², where ℓ is half the width of the domain
        and θ the geometric mean of the material. On the paper's problem both are 1.
    solver
        As for `cochain.LinearSolver`. On a large mesh of simplices, ``"auto"`` iterates with no assembled matrix, and
        factorises if that stalls.
    quadrature
        As for `Space.reduce`.

    Returns
    -------
    DivCurlSolution

    Raises
    ------
    complexes.Error
        If the data admit no solution, a cell or the mapping folds, or the problem would not fit in memory.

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
    with team_for(solver).together():
        problem = Problem(curl, div, tangential, normal, fluxes, circulations, quadrature, rtol)
        faces = sheet_faces(checked_mesh(mesh), problem)
        if len(faces):
            cut = opened(mesh, faces)
            problem = on_both_sides(problem, mesh, cut)
            mesh = cut
    report = progress or silent

    def attempt(mesh: Mesh, problem: Problem, material: FieldLike, elements: Family | None) -> Attempt:
        report("Setting up the elements")
        set_up = DivCurlSolver(
            mesh,
            degree,
            material=material,
            mapping=mapping,
            constraints=constraints,
            curl_weight=curl_weight,
            div_weight=div_weight,
            solver=solver,
            elements=elements,
        )
        try:
            return set_up._attempt(problem, report)
        finally:
            set_up._algorithm.release()

    if tolerance is None:
        return attempt(mesh, problem, material, elements).solution
    if elements not in (None, "simplices") or constraints != "exact":
        raise Error('tolerance refines by bisection, so it needs elements="simplices" and exact constraints')
    on_simplices = functools.partial(attempt, elements="simplices")
    return refined_to_tolerance(on_simplices, Posed(mesh, problem, material), tolerance, report)
