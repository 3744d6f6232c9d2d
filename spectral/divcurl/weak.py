"""The functional as the paper prints it: ‖curl u - g‖² + ‖div v - f‖² + ‖v - Θu‖², in one coupled system.

It is minimised as a correction to the solution with exact constraints. That one already has the right boundary
values, fluxes and circulations, and leaves a residual in the last term alone.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.algorithm import Answer
from cochain.divcurl.layout import FIXED, Layout
from cochain.fields.values import FieldLike, Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble, assembled_solver, in_use
from cochain.linalg.assembly.condensation import Interiors, condensed, in_batches
from cochain.linalg.solvers import LinearSolver
from complexes.support.arrays import FloatArray, IntArray, Sparse
from spectral.cubes.products import Product, congruent
from spectral.cubes.tensor import TensorBasis, gram, on_surface
from spectral.divcurl.on_cubes import OnCubes

RTOL = 1e-9  # Of the linear solve. It finds only a correction, which is as small as the error of the discretisation.


class WeakForm:
    """The weights are Θ2, on the curl, and Θ0, whose inverse is on the divergence. None stands for the default."""

    def __init__(self, exact: OnCubes, material: Material, curl_weight: FieldLike, div_weight: FieldLike) -> None:
        self._exact = exact
        geometry = exact.geometry
        n = exact.mesh.dim
        # In units of half the domain's width and of a typical Θ, so that the answer does not depend on units.
        area = np.ptp(geometry.sampled(2).points, axis=0).max() ** 2 / 4
        theta = exact.typical_material
        on_curl = Material(exact.mesh, area * theta if curl_weight is None else curl_weight, "curl_weight")
        on_div = Material(exact.mesh, theta / area if div_weight is None else div_weight, "div_weight")

        sharing = congruent(geometry, material, on_curl, on_div, among=exact.owned)
        self._sharing = sharing
        self._curl = Product(geometry, exact.u_space.degree, 2, "flux", on_curl, exact.points, sharing)
        self._div = Product(geometry, exact.v_space.degree, n, "flux", on_div, exact.points, sharing, inverse=True)

    @functools.cached_property
    def _interiors(self) -> Interiors:
        """The static condensation of the coupled system, whose DOFs are those of u and then those of v."""
        exact = self._exact
        n = exact.mesh.dim
        u_degree = exact.u_space.degree
        v_degree = exact.v_space.degree
        curls = TensorBasis(u_degree, 1, self._curl.axes, derivative=True)
        divs = TensorBasis(v_degree, n - 1, self._curl.axes, derivative=True)
        surface = np.append(on_surface(n, u_degree, 1), on_surface(n, v_degree, n - 1))

        # The weights may split the congruence classes of the mass matrices further.
        firsts, kinds = self._sharing
        mass_rows: IntArray = np.searchsorted(exact.owned, firsts)
        if exact.u_mass.kinds is not None:
            mass_rows = exact.u_mass.kinds[mass_rows]

        def compute(span: slice) -> tuple[FloatArray, ...]:
            uu = gram(self._curl.weights[span], curls) + gram(exact.u_mass.weights[mass_rows[span]], exact.u_mass.basis)
            vv = gram(self._div.weights[span], divs) + gram(exact.v_mass.weights[mass_rows[span]], exact.v_mass.basis)
            uv = np.broadcast_to(-exact.wedge, (len(uu), *exact.wedge.shape))
            return condensed(np.block([[uu, uv], [uv.swapaxes(1, 2), vv]]), ~surface, surface, self._curl.cells[span])

        stacks = in_batches(compute, len(firsts), len(surface) ** 2)
        inverse, extension, skeleton = (ElementMatrices(stack, kinds) for stack in stacks)
        places = np.hstack([exact.u_dofs.dofs, exact.v_dofs.dofs.astype(np.int64) + exact.u_dofs.size])
        signs = np.hstack([exact.u_dofs.signs, exact.v_dofs.signs])[:, surface]
        return Interiors(
            places[:, ~surface],
            inverse,
            extension,
            Block(places[:, surface], skeleton, exact.geometry.corners[exact.owned], signs),
            exact.team,
        )

    def _system(self, layout: Layout, conditions: Sparse) -> Callable[[FloatArray], FloatArray]:
        """From a load to the correction that keeps the boundary values, the circulations and the fluxes."""
        exact = self._exact
        interiors = self._interiors
        n = exact.mesh.dim
        u_size = exact.u_dofs.size
        v_size = exact.v_dofs.size

        fixed_faces = layout.div.fixed.cells
        unknown = np.arange(u_size + v_size)
        unknown[exact.u_space.complex.closure(n - 1, layout.curl.fixed.cells)[1]] = FIXED
        unknown[u_size + fixed_faces[layout.groups[fixed_faces] < 0]] = FIXED

        borders = sp.block_diag([conditions, layout.group_outflow()])
        if not borders.shape[0]:
            # Multigrid cannot cope with the null spaces of curl and div.
            solve = assembled_solver([interiors.skeleton], unknown, exact.solver, exact.team, direct=True)
            return lambda load: interiors.completed(solve(interiors.reduced(load), RTOL), load)
        return self._bordered(in_use([interiors.skeleton], unknown, exact.team), borders.toarray())

    def _bordered(self, unknown: IntArray, borders: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """With a multiplier for each row of `borders`, as further unknowns of the skeleton."""
        interiors = self._interiors
        team = self._exact.team
        size = len(unknown)
        used = unknown != FIXED
        matrix, _ = assemble([interiors.skeleton], unknown)

        # Scale the matrix to a unit diagonal, and each condensed border to a unit length.
        scale = 1 / np.sqrt(team.sum(matrix.diagonal()))
        scaled = sp.diags_array(scale) @ matrix @ sp.diags_array(scale)
        columns = np.array([interiors.reduced(row)[used] * scale for row in borders])
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        borders = borders / lengths
        columns = sp.csr_array(columns / lengths)

        # A border that touches inner DOFs leaves a term among the multipliers when those are eliminated.
        insides = np.array([interiors.completed(np.zeros(size), row) for row in borders])
        corner = sp.csr_array(-insides @ borders.T)
        if team.rank:  # Every rank has the whole of the borders, which must be counted once.
            columns = sp.csr_array(columns.shape)
            corner = sp.csr_array(corner.shape)
        bordered = sp.block_array([[scaled, columns.T], [columns, corner]])
        linear = LinearSolver(bordered, solver=self._exact.solver, definite=False, partial=team.size > 1)

        def solve(load: FloatArray) -> FloatArray:
            found = linear(np.append(interiors.reduced(load)[used] * scale, -insides @ load), rtol=RTOL)
            solution = np.zeros(size)
            solution[used] = found[: len(scale)] * scale
            return interiors.completed(solution, load - found[len(scale) :] @ borders)

        return solve

    def minimiser(self, answer: Answer) -> tuple[FloatArray, FloatArray]:
        """u and v, from the answer with exact constraints."""
        exact = self._exact
        layout = answer.systems.layout
        conditions = answer.conditions
        keys = [layout.curl.fixed.cells, layout.groups, conditions.indptr, conditions.indices, conditions.data]
        solve = exact.cached("weak", keys, lambda: self._system(layout, conditions))

        u = exact.u_dofs.gather(answer.u)
        v = exact.v_dofs.gather(answer.v)
        on_u = exact.u_dofs.scatter_add(v @ exact.wedge.T - exact.u_mass.times(u))
        on_v = exact.v_dofs.scatter_add(u @ exact.wedge - exact.v_mass.times(v))
        step = solve(np.append(on_u, on_v))
        return answer.u + step[: len(on_u)], answer.v + step[len(on_u) :]
