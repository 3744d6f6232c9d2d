"""The div-curl algorithm, for any pair of spaces.

Find u and v with curl u = g and div v = f exactly, and with ‖v - Θu‖ least in the norm of Θ⁻¹. The cross term
(u, v) needs no metric and is fixed by the data, so the two fields part company:

1. A spanning tree gives some u with the right curl, boundary values and circulations.
2. A scalar potential corrects it, so that Θu has the right divergence in the weak sense.
3. v is the field nearest to Θu that has the right divergence.
4. The tree removes from both equations what the linear solvers left.

Only the linear systems of steps 2 and 3 differ between the families of elements.
"""

from __future__ import annotations

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.divcurl.boundary import Boundary
from cochain.divcurl.data import Compatible, compatible_data
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import FIXED, Layout
from cochain.divcurl.loops import Loops, independent_rows, loops_of
from cochain.divcurl.problem import Problem
from cochain.divcurl.surfaces import faceting, warn_of_facets
from cochain.linalg.assembly.blocks import CellSolve
from cochain.linalg.backends import NotConverged
from cochain.linalg.refinement import iterative_refinement
from cochain.linalg.solvers import Solver, check_solver
from cochain.operators.surfaces import require_surface
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import Error, Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, NumberArray, Sparse
from complexes.support.threads import aside

#: From this many DOFs of u on, the linear systems are set up on another thread while the data are integrated.
OVERLAPPED_FROM = 50_000

T = TypeVar("T")
P = ParamSpec("P")
Progress: TypeAlias = Callable[[str], object]

#: From u and a load, to u plus the gradient that makes ``(Θu, grad w)`` equal to the load for every potential w.
Projection: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]
#: From u and the data of the divergence, to the v that is nearest to Θu and nearly meets those data.
#: At high order u may also be given element by element, as ``(elements, local DOFs)``, and so may jump.
FluxSolve: TypeAlias = Callable[[FloatArray, Data], FloatArray]


def checked_mesh(mesh: object) -> Mesh:
    """The mesh, which must fill a region of the plane or of space, or be an oriented surface in space."""
    checked = require_mesh(mesh, "div_curl")
    if not 2 <= checked.dim <= checked.space_dim <= 3 or not checked.counts[-1]:
        raise Error(f"div_curl needs a mesh that fills a region in 2D or 3D, or a surface in 3D, not {mesh!r}")
    if checked.dim < checked.space_dim:
        require_surface(checked, "div_curl", oriented=True)
    branching = np.flatnonzero(np.diff(checked.boundary(checked.dim).indptr) > 2)
    if len(branching):
        raise Error(f"div_curl needs a manifold, but face {branching[0]} lies in more than two cells")
    warn_unless_conforming(checked)
    return checked


def geometric_mean(material: FloatArray) -> float:
    """Of ``(m, q)`` scalars, or of the eigenvalues of ``(m, q, n, n)`` tensors."""
    logarithms = np.log(material) if material.ndim == 2 else np.linalg.slogdet(material)[1] / material.shape[-1]
    return float(np.exp(logarithms.mean()))


def with_fallback(
    first: Callable[P, FloatArray], make: Callable[[], Callable[P, FloatArray]]
) -> Callable[P, FloatArray]:
    """Call `first` until it fails to converge, and from then on the solver that `make` returns."""
    solvers = [first]

    def solve(*arguments: P.args, **options: P.kwargs) -> FloatArray:
        if len(solvers) == 1:
            try:
                return first(*arguments, **options)
            except NotConverged:
                solvers.append(make())
        return solvers[1](*arguments, **options)

    return solve


def silent(stage: str) -> None:
    """The `Progress` that reports nothing."""


@dataclass(frozen=True, eq=False)
class Systems:
    """The two linear systems of one `Layout`, ready to be solved."""

    layout: Layout
    project: Projection
    flux: FluxSolve

    def nearest_flux(self, u: FloatArray, div: Data) -> FloatArray:
        """The v nearest to Θu that meets the divergence, the normal data and the total fluxes to round-off."""
        return admissible_flux(self.layout, self.flux(u, div), div)


def admissible_flux(layout: Layout, v: FloatArray, div: Data) -> FloatArray:
    """`v`, which is overwritten, without what a linear solver left of the divergence and the boundary data."""
    return layout.div.corrected(with_given_fluxes(layout, v, div.values), div.source)


def with_given_fluxes(layout: Layout, v: FloatArray, given: FloatArray) -> FloatArray:
    """Change `v` in place to have the given normal data, and the given total flux through each floating group."""
    space = layout.div.space
    k = space.mesh.dim - 1
    fixed = layout.div.fixed.cells
    normal_dofs = space.complex.closure(k, fixed[layout.groups[fixed] < 0])[k]
    v[normal_dofs] = given[normal_dofs]
    return with_group_totals(layout, v, given)


def with_group_totals(layout: Layout, v: FloatArray, given: FloatArray) -> FloatArray:
    """Change `v` in place, evenly over the faces of each floating group, to have the given total flux there."""
    faces = np.flatnonzero(layout.groups >= 0)
    if not len(faces):
        return v
    groups = layout.groups[faces]
    outward = outward_signs(layout.div.space.grid)[faces]
    lacking = np.bincount(groups, outward * (given[faces] - v[faces]))
    v[faces] += outward * lacking[groups] / np.bincount(groups)[groups]
    return v


@dataclass(frozen=True, eq=False)
class Answer:
    """The raw solution.

    Attributes
    ----------
    u, v
        The DOFs.
    curl, div, mismatch
        The data as they were imposed, and by how much they had to be changed.
    boundary, systems
    harmonic : (count, DOFs of u)
        The harmonic fields that the data left free. u is Θ-orthogonal to them.
    conditions
        The rows r for which ``r @ u`` is fixed, beside the curl and the tangential data.
    """

    u: FloatArray
    v: FloatArray
    curl: Data
    div: Data
    mismatch: float
    boundary: Boundary
    systems: Systems
    harmonic: FloatArray
    conditions: Sparse


class Algorithm(ABC):
    """A family of elements supplies the spaces of u and v, and the three operations that involve the material.

    It evaluates the material when it is made, and never again. `typical_material` is its geometric mean. If it
    `is_matrix_free`, then `systems` calls no function of the user's and no other rank, whatever the solver.
    """

    typical_material: float
    is_matrix_free = False

    def __init__(self, u_space: FormSpace, v_space: FormSpace, solver: Solver) -> None:
        check_solver(solver)
        self.mesh = u_space.mesh
        self.u_space = u_space
        self.v_space = v_space
        self.solver = solver
        self.geometry_error = faceting(self.mesh)  # Data that fit a true surface may miss by this much on the mesh.
        self._cache: dict[str, tuple[bytes, Any]] = {}

    @abstractmethod
    def mass(self, u: FloatArray) -> FloatArray:
        """(Θu, w) for each basis function w of u's space."""

    def tested_with_gradients(self, u: FloatArray) -> FloatArray:
        """(Θu, grad w) for each basis potential w."""
        return self.u_space.d_transposed(0, self.mass(u))

    @abstractmethod
    def load(self, div: Data) -> FloatArray:
        """(v, grad w) for each basis potential w, from the divergence of v and its flux where w is not 0."""

    @abstractmethod
    def systems(self, layout: Layout, progress: Progress) -> Systems:
        """Set up the linear systems."""

    def refined(self, solve: CellSolve) -> Projection:
        """The `Projection`, from a solver of ``(Θ grad φ, grad w) = load`` to a given tolerance."""
        space = self.u_space

        def project(start: FloatArray, load: FloatArray) -> FloatArray:
            u = start.copy()
            passes = 0

            def correct(rtol: float) -> float:
                nonlocal passes
                while True:
                    before = np.abs(u).max()
                    step = space.d(0, solve(load - self.tested_with_gradients(u), rtol))
                    u[:] += step
                    passes += 1
                    # In thin cells one pass may leave u mostly error. While u collapses, it is no scale for the step.
                    if passes == 1 or not np.abs(u).max() < before / 2:
                        return float(np.abs(step).max() / (np.abs(u).max() or 1))

            # The tree's u is large and rough, and the second pass wins back the digits that it costs.
            iterative_refinement(correct)
            return u

        return project

    def cached(self, name: str, keys: list[NumberArray], make: Callable[[], T]) -> T:
        """The result of `make`, which is reused while the keys stay the same."""
        key = b"|".join(part.tobytes() for part in keys)
        if name not in self._cache or self._cache[name][0] != key:
            self._cache.pop(name, None)  # So that the old and the new are never in memory together.
            self._cache[name] = key, make()
        result: T = self._cache[name][1]
        return result

    def release(self) -> None:
        """Free the cached systems now. They refer to the algorithm, so only the garbage collector would."""
        self._cache.clear()

    def _prepared(
        self, problem: Problem, boundary: Boundary, loops: Loops, progress: Progress
    ) -> tuple[Systems, Compatible]:
        """The linear systems and the data, which two threads make at once if that pays."""
        total_fluxes = boundary.group_fluxes(self.v_space, loops.groups, problem.fluxes)
        is_floating = ~np.isnan(total_fluxes)
        keys: list[NumberArray] = [boundary.is_normal, loops.groups, is_floating]
        is_own_solver = isinstance(self.solver, str) and self.solver != "petsc"
        is_large = self.u_space.complex.counts[1] >= OVERLAPPED_FROM
        overlaps = self.is_matrix_free or (is_own_solver and is_large)
        lock = threading.Lock()

        def new_layout() -> Layout:
            projector = "petsc" if self.solver == "petsc" else "auto"
            return Layout.of(self.u_space, self.v_space, boundary, loops.groups, is_floating, projector)

        def layout() -> Layout:
            with lock:
                return self.cached("layout", keys, new_layout)

        def systems() -> Systems:
            return self.cached("systems", keys, lambda: self.systems(layout(), silent if overlaps else progress))

        # The user's functions need not be safe in threads, so it is the set-up that moves to another.
        progress("Integrating the data")
        with aside(systems) if overlaps else contextlib.nullcontext(systems) as made_systems:
            sampled = {
                "curl": problem.sampled_curl(self.u_space, boundary),
                "div": problem.sampled_div(self.v_space, boundary, total_fluxes),
            }
            equations = {"curl": layout().curl, "div": layout().div}
            data = compatible_data(equations, sampled, max(problem.rtol, self.geometry_error), self.typical_material)
            warn_of_facets(data.mismatch, problem.rtol, self.geometry_error)
            if overlaps:
                progress("Setting up the linear systems")
            return made_systems(), data

    def solve(self, problem: Problem, progress: Progress = silent) -> Answer:
        """The solution for one set of data."""
        boundary = Boundary(self.mesh, problem.tangential, problem.normal)
        loops = loops_of(self.u_space, boundary, problem.circulations)
        systems, data = self._prepared(problem, boundary, loops, progress)
        layout = systems.layout

        progress("Solving")
        u = layout.curl.corrected(data.curl.values, data.curl.source)
        harmonic, conditions = self._fix_circulations(systems, loops, problem.rtol, u)
        u = systems.project(u, self.load(data.div))
        if len(harmonic):  # Of all the solutions, take the one of least energy.
            weighted = np.array([self.mass(field) for field in harmonic])
            u -= np.linalg.solve(weighted @ harmonic.T, weighted @ u) @ harmonic
            conditions = sp.vstack([conditions, sp.csr_array(weighted)], format="csr")
        u = layout.curl.corrected(u, data.curl.source)

        v = systems.nearest_flux(u, data.div)
        return Answer(u, v, data.curl, data.div, data.mismatch, boundary, systems, harmonic, conditions)

    def _fix_circulations(
        self, systems: Systems, loops: Loops, rtol: float, u: FloatArray
    ) -> tuple[FloatArray, Sparse]:
        """Give `u` its circulations, in place. Return the harmonic fields still free, and the loops that count."""
        grid = self.u_space.grid
        layout = systems.layout
        fixed = layout.curl.fixed
        count = grid.cohomology(1, relative_to=fixed).rank if layout.harmonic_count else 0
        cocycles = (grid.cohomology(1, relative_to=fixed).generator(i) for i in range(count))
        cuts = _sparse_rows(cocycles, len(u))  # Fields with no curl, each of which circulates round one loop.

        periods = (loops.chains @ cuts.T).toarray()
        independent = independent_rows(periods)
        if independent:
            lacking = (loops.values - loops.chains @ u)[independent]
            u += cuts.T @ np.linalg.lstsq(periods[independent], lacking)[0]
        loops.check_dependent(independent, u, rtol)

        def free_fields() -> FloatArray:
            from scipy.linalg import null_space

            # The potential already varies the fields that fluxes fix: the gradients of floating groups.
            generators = (grid.homology(1, relative_to=fixed).generator(i) for i in range(count))
            cycles = _sparse_rows(generators, grid.counts[1])
            vertices = grid.closure(fixed.dim, fixed.cells)[0]
            vertices = vertices[layout.potential_unknowns[vertices] != FIXED]
            groups = np.unique(layout.potential_unknowns[vertices], return_inverse=True)[1]
            shape = (groups.max(initial=-1) + 1, grid.counts[0])
            indicators = sp.csr_array((np.ones(len(groups)), (groups, vertices)), shape=shape)
            group_periods = (indicators @ grid.boundary(1) @ cycles.T).toarray()

            free = null_space(np.vstack([periods[independent], group_periods, np.zeros(count)]))
            no_load = np.zeros(self.u_space.complex.counts[0])
            return np.array([systems.project(cuts.T @ column, no_load) for column in free.T])

        harmonic: FloatArray = np.empty((0, len(u)))
        if len(independent) < layout.harmonic_count:
            keys = [layout.potential_unknowns, fixed.cells, periods[independent]]
            harmonic = self.cached("harmonic", keys, free_fields)
        return harmonic, loops.chains[independent]


def _sparse_rows(rows: Iterable[ArrayLike], width: int) -> Sparse:
    """The rows, padded with zeros to this width."""
    parts = [sp.csr_array((0, width))]
    for row in rows:
        parts.append(sp.csr_array(np.asarray(row, float)[None]))
        parts[-1].resize(1, width)
    return sp.vstack(parts, format="csr")
