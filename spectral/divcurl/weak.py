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
from cochain.divcurl.layout import Layout
from cochain.fields.values import FieldLike, Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble, assembled_solver, in_use
from cochain.linalg.assembly.condensation import Interiors, condensed, in_batches
from cochain.linalg.solvers import LinearSolver
from cochain.spaces.lowest_order import outward_signs
from complexes.support.arrays import Array, Sparse
from spectral.cubes.products import Product, congruent
from spectral.cubes.tensor import Basis, gram, on_surface
from spectral.divcurl.on_cubes import OnCubes


class WeakForm:
    """The weights are Θ2, on the curl, and Θ0, whose inverse is on the divergence. None stands for the default."""

    def __init__(self, exact: OnCubes, material: Material, curl_weight: FieldLike, div_weight: FieldLike) -> None:
        self._exact = exact
        geometry, n = exact.geometry, exact.mesh.dim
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
        exact, curl, div = self._exact, self._curl, self._div
        n, U, V = exact.mesh.dim, exact.u_space, exact.v_space
        curls, divs = (
            Basis(U.degree, 1, curl.axes, derivative=True),
            Basis(V.degree, n - 1, curl.axes, derivative=True),
        )
        surface = np.append(on_surface(n, U.degree, 1), on_surface(n, V.degree, n - 1))
        firsts, kinds = self._sharing
        rows: Array = np.searchsorted(exact.owned, firsts)
        if exact.u_mass.kinds is not None:
            rows = exact.u_mass.kinds[rows]

        def compute(span: slice) -> tuple[Array, Array, Array]:
            uu = gram(curl.weights[span], curls) + gram(exact.u_mass.weights[rows[span]], exact.u_mass.basis)
            vv = gram(div.weights[span], divs) + gram(exact.v_mass.weights[rows[span]], exact.v_mass.basis)
            uv = np.broadcast_to(-exact.wedge, (len(uu), *exact.wedge.shape))
            return condensed(np.block([[uu, uv], [uv.swapaxes(1, 2), vv]]), ~surface, surface, curl.cells[span])

        stacks = in_batches(compute, len(firsts), len(surface) ** 2)
        inverse, extension, skeleton = (ElementMatrices(stack, kinds) for stack in stacks)
        places = np.hstack([exact.u_dofs.dofs, exact.v_dofs.dofs.astype(np.int64) + U.complex.counts[1]])
        signs = np.hstack([exact.u_dofs.signs, exact.v_dofs.signs])[:, surface]
        return Interiors(
            places[:, ~surface],
            inverse,
            extension,
            Block(places[:, surface], skeleton, exact.geometry.corners[exact.owned], signs),
            exact.team,
        )

    def _system(self, layout: Layout, conditions: Sparse) -> Callable[[Array], Array]:
        """From a load to the correction that keeps the boundary values, the circulations and the fluxes."""
        exact, interiors = self._exact, self._interiors
        U, V, n = exact.u_space.complex, exact.v_space.complex, exact.geometry.dim
        normal = layout.div.fixed.cells[layout.groups[layout.div.fixed.cells] < 0]
        unknown = np.arange(U.counts[1] + V.counts[n - 1])
        unknown[U.closure(n - 1, layout.curl.fixed.cells)[1]] = unknown[U.counts[1] + normal] = -1
        grouped = np.flatnonzero(layout.groups >= 0)
        groups = np.unique(layout.groups[grouped], return_inverse=True)[1]
        shape = (groups.max(initial=-1) + 1, V.counts[n - 1])
        borders = sp.block_diag([conditions, sp.csr_array((outward_signs(V)[grouped], (groups, grouped)), shape=shape)])
        if not borders.shape[0]:
            # Multigrid cannot cope with the null spaces of curl and div.
            solve = assembled_solver([interiors.skeleton], unknown, exact.solver, exact.team, direct=True)
            return lambda load: interiors.completed(solve(interiors.reduced(load), 1e-9), load)
        return self._bordered(in_use([interiors.skeleton], unknown, exact.team), borders.toarray())

    def _bordered(self, unknown: Array, borders: Array) -> Callable[[Array], Array]:
        """With a multiplier for each row of `borders`, as further unknowns of the skeleton."""
        interiors, size, team = self._interiors, len(unknown), self._exact.team
        matrix, used = assemble([interiors.skeleton], unknown)[0], unknown >= 0
        scale = 1 / np.sqrt(team.sum(matrix.diagonal()))
        columns = np.array([interiors.reduced(row)[used] * scale for row in borders])
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        borders, columns = borders / lengths, sp.csr_array(columns / lengths)
        insides = np.array([interiors.completed(np.zeros(size), row) for row in borders])
        scaled = sp.diags_array(scale) @ matrix @ sp.diags_array(scale)
        corner = sp.csr_array(-insides @ borders.T)
        if team.rank:  # Every rank has the whole of the borders, which must be counted once.
            columns, corner = sp.csr_array(columns.shape), sp.csr_array(corner.shape)
        bordered = sp.block_array([[scaled, columns.T], [columns, corner]])
        linear = LinearSolver(bordered, solver=self._exact.solver, definite=False, partial=team.size > 1)

        def solve(load: Array) -> Array:
            found = linear(np.append(interiors.reduced(load)[used] * scale, -insides @ load), rtol=1e-9)
            solution = np.zeros(size)
            solution[used] = found[: len(scale)] * scale
            return interiors.completed(solution, load - found[len(scale) :] @ borders)

        return solve

    def minimiser(self, answer: Answer) -> tuple[Array, Array]:
        """u and v, from the answer with exact constraints."""
        exact = self._exact
        layout, conditions = answer.systems.layout, answer.conditions
        keys = [layout.curl.fixed.cells, layout.groups, conditions.indptr, conditions.indices, conditions.data]
        solve = exact.cached("weak", keys, lambda: self._system(layout, conditions))
        u, v = exact.u_dofs.gather(answer.u), exact.v_dofs.gather(answer.v)
        on_u = exact.u_dofs.scatter_add(v @ exact.wedge.T - exact.u_mass.times(u))
        on_v = exact.v_dofs.scatter_add(u @ exact.wedge - exact.v_mass.times(v))
        step = solve(np.append(on_u, on_v))
        return answer.u + step[: len(on_u)], answer.v + step[len(on_u) :]
