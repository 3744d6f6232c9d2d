"""The second field on simplices: a flux with exactly the right divergence, near to Θu, at a small cost.

1. Average the DOFs of Θu across faces.
2. Copy the bubbles of the divergence into v. Only the mean divergence of each element is then wrong.
3. Balance the elements by a loose solve with the Laplacian of the dual graph, and leave the rest to a spanning tree.
4. Lower ‖v - Θu‖ by adding the derivative of a stream function or vector potential, by a few steps of CG.

The result is admissible after step 3, so step 4 may stop whenever it gains little.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.algorithm import with_given_fluxes, with_group_totals
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import FIXED, Layout
from cochain.linalg.assembly.blocks import scatter
from cochain.linalg.backends import NotConverged
from cochain.linalg.iterative import conjugate_gradients, dot
from cochain.spaces.dofmap import DofMap
from cochain.spaces.fields import norm_of
from cochain.spaces.lowest_order import outward_signs
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import EPS, FloatArray, Sparse
from spectral.divcurl.potential import PotentialSystem, Scaling, jacobi, renumbered
from spectral.simplices import reference
from spectral.simplices.products import Forms, Products, diagonals
from spectral.simplices.space import SimplexSpace

BALANCE_RTOL = 1e-2
BALANCE_STEPS = 200
BALANCE_ROUNDS = 8
TREE_SHARE = 0.1  # The tree may add this much to the squared gap, before the relaxation takes most of it back.

LEAST_GAIN = 3e-3  # The relaxation stops when a step takes less than this part of the squared gap.
RELAXATION_STEPS = 300
RELAXATION_RTOL = 1e-5


def as_vectors(forms: FloatArray) -> FloatArray:
    """Turn ``(forms, components, modes)`` (n-1)-forms into the vectors whose fluxes they are."""
    return np.ascontiguousarray(normal_of(forms.swapaxes(1, 2)).swapaxes(1, 2))


def flux_forms(space: SimplexSpace, dofmap: DofMap) -> Forms:
    """The basis fluxes, as vectors, from their `outward_dofmap`."""
    return Forms.of(as_vectors(space.basis(space.mesh.dim - 1)), dofmap.dofs, dofmap.signs, dofmap.size)


class FluxRecovery:
    """For one layout. `steps` is how many the last relaxation took."""

    def __init__(
        self,
        u_space: SimplexSpace,
        v_space: SimplexSpace,
        v_forms: Forms,
        products: Products,
        scaling: Scaling,
        layout: Layout,
    ) -> None:
        self._space = v_space
        self._products = products
        self._scaling = scaling
        self._layout = layout
        self._u_forms = u_space.forms(1)
        self._v_forms = v_forms
        self.steps = 0

        # The *resistance* of an element or a face is the energy of a unit flux through it.
        n, geometry = v_space.mesh.dim, v_space.elements
        of_facets = diagonals(scaling.inverse_means, v_forms.modes[: n + 1])
        facets = geometry.faces(n - 1)[0]
        self._resistances = scatter(facets, of_facets, v_space.grid.counts[n - 1])

        # An average weighted by resistance leaves the correction to the side where it costs least.
        weights = of_facets.mean(axis=1)
        self._weights = weights
        totals = {
            n - 1: scatter(facets, np.repeat(weights, n + 1), len(self._resistances)),
            n: np.empty(geometry.count),
        }
        totals[n][geometry.simplices] = weights
        runs = reference.runs(n, n - 1, v_space.degree)
        self._inverse_totals = np.concatenate([np.repeat(1 / totals[run.face_dim], run.each) for run in runs])
        moments = as_vectors(reference.dofs_of_modes(n, n - 1, v_space.degree, u_space.degree))
        dofs = Forms(moments, v_forms.dofs, v_forms.signs, v_forms.size)
        self._weighted_dofs = functools.partial(products.scaled(weights).operator, dofs)

        # A jump is removed by fluxes on both sides of its face, which act as resistances in parallel.
        outward = np.broadcast_to(v_space.local_d(n - 1)[0, : n + 1].astype(np.int8), facets.shape)
        through_faces = Forms.of(moments[: n + 1], facets, outward, len(self._resistances))
        self._outflow = products.operator(through_faces, self._u_forms)
        is_inside = outward_signs(v_space.grid) == 0
        self._jump_weights = is_inside / np.sqrt(scatter(facets, 1 / of_facets, len(is_inside)))

        self._set_up_graph()
        self._set_up_relaxation()

    def _set_up_graph(self) -> None:
        """The nodes of the graph are the elements and the floating groups. Its edges are the faces that may change."""
        layout, grid = self._layout, self._space.grid
        grouped = np.flatnonzero(layout.groups >= 0)
        groups = np.unique(layout.groups[grouped], return_inverse=True)[1]
        shape = (groups.max(initial=-1) + 1, len(layout.groups))
        self._inflow = sp.csr_array((-outward_signs(grid)[grouped].astype(float), (groups, grouped)), shape=shape)
        self._divergence = sp.vstack([grid.coboundary(grid.dim - 1).astype(float), self._inflow], format="csr")

        self._conductances = 1 / self._resistances
        self._conductances[np.setdiff1d(layout.div.fixed.cells, grouped)] = 0
        self._laplacian = (self._divergence * self._conductances).tocsr() @ self._divergence.T
        diagonal = self._laplacian.diagonal()

        # A component that nothing can leave is singular, and round-off would make CG diverge there. So its best
        # connected node is given a way out, which consistent data do not use.
        components = layout.div.periods
        if components.shape[0]:
            nodes = (components * diagonal[: components.shape[1]]).argmax(axis=1)
            self._laplacian += sp.csr_array((diagonal[nodes], (nodes, nodes)), shape=self._laplacian.shape)
        self._graph_jacobi = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)

    def use_coarse_system(self, potential: PotentialSystem) -> None:
        """Precondition the graph's Laplacian by the hats' matrix, through the mean of the vertices of each node."""
        geometry = self._space.elements
        corners = np.empty_like(potential.vertex_unknowns)
        corners[geometry.simplices] = np.minimum(potential.vertex_unknowns, potential.vertex_count)
        entries = (
            np.full(corners.size, 1 / corners.shape[1]),
            corners.ravel(),
            corners.shape[1] * np.arange(len(corners) + 1),
        )
        of_elements = sp.csr_array(entries, shape=(len(corners), potential.vertex_count + 1))[:, :-1]

        # All vertices of a floating group share one unknown.
        first_faces = self._inflow.indices[self._inflow.indptr[:-1]]
        vertices = self._space.grid.vertices(geometry.dim - 1).take(first_faces)
        of_groups = potential.at_vertices(vertices.values[vertices.offsets[:-1]])
        self._means: Sparse = sp.vstack([of_elements, of_groups], format="csr")
        self._coarse = potential.coarse

    def _set_up_relaxation(self) -> None:
        space, layout = self._space, self._layout
        n = space.mesh.dim
        fixed_faces = layout.div.fixed.cells
        is_free = np.ones(space.complex.counts[n - 2], bool)
        is_free[space.complex.closure(n - 1, fixed_faces[layout.groups[fixed_faces] < 0])[n - 2]] = False
        is_free[space.exact_bubbles(n - 2)] = False
        if n == 2:
            is_free[: space.grid.counts[0]] &= np.diff(space.grid.boundary(1).indptr) > 0  # Or it is in no element.

        columns = ~reference.is_exact_bubble(n, n - 2, space.degree)
        unknown = np.where(is_free, np.cumsum(is_free) - 1, FIXED)
        local, self._slots = renumbered(space.dofmap(n - 2).dofs.compress(columns, axis=1), unknown)
        size = int(is_free.sum()) + 1

        modes = as_vectors(space.derivatives(n - 2)[columns])
        curls = Forms.of(modes, local, space.elements.faces(n - 2)[1] if n > 2 else None, size)
        outward = space.dofmap(n - 2).signs.compress(columns, axis=1) * space.elements.orientation[:, None]
        self._outward_curls = Forms.of(modes, local, outward, size)

        precision = self._scaling.precision
        scaled = self._products.scaled(np.full(len(local), 1 / self._scaling.unit), precision)
        self._curl_curl = scaled.operator(curls, curls, inverse=True)
        self._jacobi = jacobi(local, diagonals(self._scaling.inverse_means, modes), size).astype(precision)

    def _forms_of(self, u: FloatArray) -> Forms:
        return self._u_forms if u.ndim == 1 else Forms.broken(self._u_forms.modes, len(u))

    def _averaged(self, u: FloatArray, extra: FloatArray | None) -> FloatArray:
        v = self._weighted_dofs(self._forms_of(u))(u.ravel())
        if extra is not None:
            v += scatter(self._v_forms.dofs, self._weights[:, None] * self._v_forms.signs * extra, len(v))
        v *= self._inverse_totals
        return v

    def jumps(self, u: FloatArray) -> float:
        """The size of the jumps in the flux of Θu, in the scaled metric: a low guess at the error of u."""
        return norm_of(self._jump_weights * self._outflow(u)) / self._scaling.unit

    def _precondition_graph(self, residual: FloatArray) -> FloatArray:
        return np.asarray(self._graph_jacobi * residual + self._means @ self._coarse(self._means.T @ residual))

    def _balance(self, fluxes: FloatArray, div: Data) -> None:
        """Change the fluxes through the faces, in place, until each element has the right net outflow."""
        equation = self._layout.div
        on_grid = equation.on_grid(div)
        wanted = np.append(on_grid.source, self._inflow @ on_grid.values)
        round_off = (64 * EPS) ** 2 * self._resistances.max() * dot(fluxes, fluxes)

        start = fluxes.copy()
        for _ in range(BALANCE_ROUNDS):
            step = equation.tree_step(fluxes, div.source)
            change = fluxes - start
            if dot(step, self._resistances * step) <= TREE_SHARE * dot(change, self._resistances * change) + round_off:
                fluxes += step
                return
            lacking = wanted - self._divergence @ fluxes
            potential, _ = conjugate_gradients(
                self._laplacian.dot, self._precondition_graph, lacking, BALANCE_RTOL, BALANCE_STEPS
            )
            fluxes += self._conductances * (self._divergence.T @ potential)
            with_group_totals(self._layout, fluxes, div.values)
        raise NotConverged("the iteration for v could not balance the elements")

    def _relaxation(self, load: FloatArray, squared_gap: float) -> FloatArray:
        """The derivative of a potential that lowers the gap, for the load on that potential's unknowns."""
        load[-1] = 0
        peak = np.abs(load).max()
        if not peak:
            return np.zeros(self._v_forms.size)
        # In the units of the scaled metric and of the scaled load.
        left = squared_gap / (peak**2 * self._scaling.unit)
        self.steps = 0

        def is_enough(gain: float) -> bool:
            nonlocal left
            left -= gain
            self.steps += 1
            return bool(gain < LEAST_GAIN * left or left <= 0)

        rhs = (load / peak).astype(self._jacobi.dtype)
        potential, _ = conjugate_gradients(
            self._curl_curl, self._jacobi.__mul__, rhs, RELAXATION_RTOL, RELAXATION_STEPS, is_enough
        )
        potential = peak * self._scaling.unit * potential.astype(np.float64)[self._slots]
        return self._space.d(self._space.mesh.dim - 2, potential)

    def relaxed(self, load: FloatArray, squared_gap: float) -> FloatArray:
        """Step 4 alone: the change in v that lowers ``‖change‖²/2 - load·change``, for a load on the local DOFs."""
        forms, space = self._v_forms, self._space
        on_potential = space.d_transposed(space.mesh.dim - 2, scatter(forms.dofs, forms.signs * load, forms.size))
        return self._relaxation(scatter(self._slots, on_potential, len(self._jacobi)), squared_gap)

    def balanced(self, u: FloatArray, div: Data, extra: FloatArray | None = None) -> FloatArray:
        """Steps 1 to 3: an admissible flux near to Θu, plus any `extra` local DOFs. Raises `NotConverged`."""
        space, n = self._space, self._space.mesh.dim
        v = with_given_fluxes(self._layout, self._averaged(u, extra), div.values)
        v[space.other_bubbles(n - 1)] = div.source[space.exact_bubbles(n)]

        # The squares of huge fields would overflow.
        scale = float(max(np.abs(v).max(), np.abs(div.source).max())) or 1.0
        v /= scale
        self._balance(v[: space.grid.counts[n - 1]], Data(div.source / scale, div.values / scale))
        v *= scale
        return v

    def __call__(self, u: FloatArray, div: Data) -> FloatArray:
        """v, for this u. Raises `NotConverged`."""
        v = self.balanced(u, div)
        scale = float(np.abs(v).max()) or 1.0
        forms = self._forms_of(u)
        squares, load = self._products.gaps(forms, u.ravel() / scale, self._v_forms, v / scale, self._outward_curls)
        v += scale * self._relaxation(load, squares.sum())
        return v
