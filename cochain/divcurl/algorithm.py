"""The div-curl algorithm, for any discretisation.

Find u and v with curl u = g and div v = f exactly, and with ‖v - Θu‖ least in the norm of Θ⁻¹. The cross term
(u, v) needs no metric and is fixed by the data, so the two fields part company:

1. A spanning tree gives some u with the right curl, boundary values and circulations.
2. A scalar potential corrects it, so that Θu has the right divergence in the weak sense.
3. v is the field nearest to Θu that has the right divergence, found by hybridisation.
4. The tree removes from both equations what the linear solvers left.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import Boundary, cell_components, on_grid, outward_signs, vertex_components
from cochain.divcurl.data import Problem, checked_data
from cochain.divcurl.discretisation import FluxSolve, Grid, PotentialSolve
from cochain.divcurl.equations import Data, Equation
from cochain.divcurl.loops import Loops, independent_rows, loops_of
from cochain.fields.values import Material
from cochain.linalg.refinement import iterative_refinement
from cochain.linalg.solvers import Solver, check_solver
from complexes import Error, Mesh, Tag
from complexes.geometry.conformity import warn_unless_conforming
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, Sparse
from complexes.topology.graphs import dual_edges

T = TypeVar("T")
Progress = Callable[[str], object]


def checked_mesh(mesh: Any) -> Mesh:
    """The mesh, which must fill a region of the plane or of space."""
    checked = require_mesh(mesh, "div_curl")
    if checked.dim not in (2, 3) or checked.dim != checked.space_dim or not checked.counts[-1]:
        raise Error(f"div_curl needs a mesh that fills a region in 2D or 3D, not {mesh!r}")
    if len(loose := np.flatnonzero(np.diff(checked.boundary(checked.dim).indptr) > 2)):
        raise Error(f"div_curl needs a manifold, but face {loose[0]} lies in more than two cells")
    warn_unless_conforming(checked)
    return checked


def geometric_mean(material: Array) -> float:
    """Of ``(m, q)`` scalars, or of the eigenvalues of ``(m, q, n, n)`` tensors."""
    logarithms = np.log(material) if material.ndim == 2 else np.linalg.slogdet(material)[1] / material.shape[-1]
    return float(np.exp(logarithms.mean()))


def numbered_unknowns(groups: Array, is_free: Array, components: Array) -> Array:
    """Number the values of a potential: one for each cell, one for each free group of cells, none for the rest.

    `groups` is -1 for a cell on its own. A component in which nothing is fixed gets its first unknown fixed.
    """
    count = len(is_free)
    unknown = np.where(groups < 0, count + np.arange(len(groups)), groups)
    unknown[~np.append(is_free, True)[groups]] = -1
    firsts = np.full(components.max() + 2, len(groups))
    np.minimum.at(firsts, components, np.arange(len(groups)))
    firsts[components[unknown < 0]] = firsts[-1] = len(groups)
    unknown[np.isin(unknown, unknown[firsts[firsts < len(groups)]], kind="table")] = -1
    used = np.zeros(count + len(groups) + 1, bool)
    used[unknown] = True
    return np.where(unknown < 0, -1, (np.cumsum(used) - 1)[unknown])


@dataclass(frozen=True, eq=False)
class Layout:
    """What depends on the kind of data on each face, but not on its values.

    Attributes
    ----------
    curl, div
        The two equations. The faces of a group whose total flux is given count as fixed for v.
    groups
        For each face of v's grid, its group of pieces of the tangential boundary if that has a given flux, or -1.
    harmonic_count
        The number of harmonic fields that fluxes do not fix.
    """

    curl: Equation
    div: Equation
    groups: Array
    vertex_unknowns: Array
    potential: PotentialSolve
    flux: FluxSolve
    harmonic_count: int


@dataclass(frozen=True, eq=False)
class Answer:
    """The cochains' values, the data as they were imposed, and the rows r with ``r @ u`` fixed beside the curl."""

    u: Array
    v: Array
    curl: Array
    div: Array
    mismatch: float
    layout: Layout
    conditions: Sparse


class Algorithm(ABC):
    """A discretisation supplies the grids of u and v, and the four operations that involve the metric."""

    def __init__(self, mesh: Mesh, grids: tuple[Grid, Grid], material: Material, solver: Solver) -> None:
        check_solver(solver)
        self.mesh, (self.u_grid, self.v_grid), self.material, self.solver = mesh, grids, material, solver
        self._kept: dict[str, tuple[bytes, Any]] = {}

    @abstractmethod
    def mass(self, u: Array) -> Array:
        """(Θu, w) for each basis function w of u's space."""

    @abstractmethod
    def load(self, div: Array, prescribed: Array) -> Array:
        """(v, grad w) for each nodal function w, from the divergence of v and its flux where w is not 0."""

    @abstractmethod
    def potential_system(self, unknown: Array) -> PotentialSolve:
        """The solver of (Θ grad φ, grad w) = load, with the vertices numbered by `unknown`."""

    @abstractmethod
    def flux_system(self, unknown: Array) -> FluxSolve:
        """The solver for the v nearest to Θu, with the multipliers of faces numbered by `unknown`."""

    def typical_material(self) -> float:
        """The geometric mean of Θ over the cells, as a unit in which to compare u and v."""
        mesh = self.mesh
        return geometric_mean(self.material(mesh.centroids(mesh.dim)[:, None], np.arange(mesh.counts[-1])))

    def kept(self, name: str, keys: list[Array], make: Callable[[], T]) -> T:
        """The result of `make`, which is reused while the keys stay the same."""
        key = b"|".join(part.tobytes() for part in keys)
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)
            self._kept[name] = key, make()
        result: T = self._kept[name][1]
        return result

    def _layout(self, boundary: Boundary, groups: Array, is_free: Array, progress: Progress) -> Layout:
        mesh, n, U, V = self.mesh, self.mesh.dim, self.u_grid.complex, self.v_grid.complex
        betti = mesh.betti(relative_to=Tag(n - 1, boundary.is_tangential))
        face_groups = np.append(groups, -1)[boundary.face_pieces]
        u_groups, v_groups = on_grid(self.u_grid, face_groups, -1), on_grid(self.v_grid, face_groups, -1)
        rows = U.vertices(n - 1).take(np.flatnonzero(u_groups >= 0))
        vertex_groups = np.full(U.counts[0], -1)
        vertex_groups[rows.values] = u_groups[u_groups >= 0][rows.owners]
        vertex_unknowns = numbered_unknowns(vertex_groups, is_free, vertex_components(U))
        floating = np.where(np.append(is_free, False)[v_groups], v_groups, -1)
        beside = dual_edges(V)[:, 0]  # A face between a cell and itself shows none, and is pinned as a last resort.
        face_components = np.append(cell_components(V), -1 if beside.max() >= 0 else 0)[beside]
        face_unknowns = numbered_unknowns(v_groups, is_free, face_components)
        progress("Factorising the system for u")
        potential = self.potential_system(vertex_unknowns)
        progress("Factorising the system for v")
        projector = "petsc" if self.solver == "petsc" else "auto"
        return Layout(
            Equation(self.u_grid, 2, u_groups >= 0, betti[2], projector),
            Equation(
                self.v_grid, n, on_grid(self.v_grid, boundary.is_normal, False) | (floating >= 0), solver=projector
            ),
            floating,
            vertex_unknowns,
            potential,
            self.flux_system(face_unknowns),
            betti[1] - len(np.unique(vertex_unknowns[(vertex_groups >= 0) & (vertex_unknowns >= 0)])),
        )

    def _relaxed(self, layout: Layout, u: Array, load: Array) -> Array:
        """`u` plus the gradient that makes ``(Θu, grad w)`` equal to the load."""
        d, u = self.u_grid.complex.boundary(1).T, u.copy()

        def correct(rtol: float) -> float:
            step = d @ layout.potential(load - d.T @ self.mass(u), rtol)
            u[:] += step
            return float(np.abs(step).max() / (np.abs(u).max() or 1))

        # The tree's u is large and rough, and the second pass wins back the digits that it costs.
        iterative_refinement(correct)
        return u

    def _harmonic_part(self, layout: Layout, loops: Loops, rtol: float, u: Array) -> tuple[Array, Array, Sparse]:
        """`u` with the right circulations; a basis of the fields that are still free; the loops that count."""
        K, fixed = self.u_grid.complex, layout.curl.fixed
        count = K.cohomology(1, relative_to=fixed).rank if layout.harmonic_count else 0
        cuts = _sparse_rows(lambda i: K.cohomology(1, relative_to=fixed).generator(i), count, len(u))
        periods = (loops.chains @ cuts.T).toarray()
        kept = independent_rows(periods)
        if kept:
            u = u + cuts.T @ np.linalg.lstsq(periods[kept], (loops.values - loops.chains @ u)[kept])[0]
        for row in np.setdiff1d(np.arange(loops.given), kept):
            chain, wanted = loops.chains[[row]], loops.values[row]
            if abs((found := (chain @ u)[0]) - wanted) > rtol * (abs(wanted) + (abs(chain) @ np.abs(u))[0]):
                raise Error(
                    f"the data admit no solution: circulations[{row}] is not independent. The curl, the tangential "
                    f"data and the circulations before it make it {found:.6g}, not {wanted:.6g} (a mismatch of "
                    f"{wanted - found:.3g}). A cycle is free only if it goes round a hole that has normal data"
                )

        def free_fields() -> Array:
            from scipy.linalg import null_space

            # The potential already varies the fields that fluxes fix: the gradients of floating groups.
            cycles = _sparse_rows(lambda i: K.homology(1, relative_to=fixed).generator(i), count, len(u))
            on_groups = K.closure(fixed.dim, fixed.cells)[0]
            on_groups = on_groups[layout.vertex_unknowns[on_groups] >= 0]
            labels = np.unique(layout.vertex_unknowns[on_groups], return_inverse=True)[1]
            shape = (labels.max(initial=-1) + 1, K.counts[0])
            steps = sp.csr_array((np.ones(len(labels)), (labels, on_groups)), shape=shape) @ K.boundary(1) @ cycles.T
            free = null_space(np.vstack([periods[kept], steps.toarray(), np.zeros(count)]))
            return np.array([self._relaxed(layout, cuts.T @ column, np.zeros(K.counts[0])) for column in free.T])

        if len(kept) == layout.harmonic_count:
            return u, np.empty((0, len(u))), loops.chains[kept]
        return u, self.kept("harmonic", [layout.vertex_unknowns, periods[kept]], free_fields), loops.chains[kept]

    def _fluxes(self, layout: Layout, u: Array, div: Data) -> Array:
        v = layout.flux(u, div.source, div.values)
        fixed, outward = layout.div.fixed.cells, outward_signs(self.v_grid.complex)
        alone, grouped = fixed[layout.groups[fixed] < 0], fixed[layout.groups[fixed] >= 0]
        v[alone] = div.values[alone]
        groups = layout.groups[grouped]
        lacking = np.bincount(groups, (outward * (div.values - v))[grouped])
        v[grouped] += outward[grouped] * lacking[groups] / np.bincount(groups)[groups]
        return layout.div.corrected(v, div.source)

    def solve(self, problem: Problem, progress: Progress | None = None) -> Answer:
        """The solution for one set of data."""
        progress = progress or (lambda stage: None)
        boundary = Boundary(self.mesh, problem.tangential, problem.normal)
        loops = loops_of(self.mesh, self.u_grid, boundary, problem.circulations)
        totals = boundary.group_fluxes(self.v_grid, loops.groups, problem.fluxes)
        progress("Integrating the data")
        sampled = problem.sampled(self.u_grid, self.v_grid, boundary, totals)
        is_free = ~np.isnan(totals)
        layout = self.kept(
            "layout",
            [boundary.is_normal, loops.groups, is_free],
            lambda: self._layout(boundary, loops.groups, is_free, progress),
        )
        progress("Solving")
        curl, div, mismatch = checked_data(self, problem, (layout.curl, layout.div), sampled)
        u = layout.curl.corrected(curl.values, curl.source)
        u, harmonic, conditions = self._harmonic_part(layout, loops, problem.rtol, u)
        u = self._relaxed(layout, u, self.load(div.source, div.values))
        if len(harmonic):
            weighted = np.array([self.mass(field) for field in harmonic])
            u -= np.linalg.solve(weighted @ harmonic.T, weighted @ u) @ harmonic
            conditions = sp.vstack([conditions, sp.csr_array(weighted)], format="csr")
        u = layout.curl.corrected(u, curl.source)
        return Answer(u, self._fluxes(layout, u, div), curl.source, div.source, mismatch, layout, conditions)


def _sparse_rows(row: Callable[[int], Any], count: int, width: int) -> Sparse:
    rows = [sp.csr_array(np.asarray(row(i), float)[None]) for i in range(count)]
    return sp.vstack([sp.csr_array((0, width)), *rows], format="csr")
