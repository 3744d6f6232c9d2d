"""The discretisation at high order, for the algorithm in which both equations hold exactly.

Element insides are eliminated from both systems. For v, the divergence-free fluxes of an element are the
derivatives of its own potentials, in the gauge of a spanning tree of its sub-grid.
"""

from __future__ import annotations

import functools

import numpy as np

from cochain.divcurl.algorithm import Algorithm, geometric_mean
from cochain.divcurl.boundary import outward_signs
from cochain.divcurl.discretisation import FluxSolve, PotentialSolve
from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver, scatter
from cochain.linalg.assembly.condensation import FluxBlock, HybridSystem, Interiors, condensed, hybridised, in_batches
from cochain.linalg.parallel.team import Team
from cochain.linalg.solvers import Solver
from complexes import spanning_tree
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import Array
from spectral.cubes.products import Product
from spectral.cubes.reduction import Reduction
from spectral.cubes.tensor import Basis, gauss_grid, gram, on_surface, reference_grid


class Share:
    """One rank's elements of a sub-grid, with the `places` and `signs` of `Reduction` for those alone."""

    def __init__(self, grid: Reduction, elements: Array, team: Team) -> None:
        rows = elements if team.size > 1 else slice(None)
        self._grid, self._team = grid, team
        self.places, self.signs = ([table[rows] for table in tables] for tables in (grid.places, grid.signs))

    def local(self, k: int, values: Array) -> Array:
        """``(m, local k-cells)``: a cochain as these elements see it."""
        return np.asarray(values[self.places[k]] * self.signs[k])

    def summed(self, k: int, local: Array) -> Array:
        """The transpose of `local`, over all ranks."""
        return self._team.sum(scatter(self.places[k], local * self.signs[k], self._grid.complex.counts[k]))

    def joined(self, k: int, local: Array) -> Array:
        """The mean, on each k-cell, of the values that the elements of all ranks have for it."""
        return np.asarray(self.summed(k, local) / np.bincount(self._grid.places[k].ravel()))


class HighOrder(Algorithm):
    """Circulations and fluxes on GLL sub-grids, which may differ in degree.

    `elements` are those of this rank of the `team`, and `sharing` is found among them.
    """

    u_grid: Reduction
    v_grid: Reduction

    def __init__(
        self,
        grids: tuple[Reduction, Reduction],
        material: Material,
        sharing: tuple[Array, Array | None],
        solver: Solver,
        team: Team,
        elements: Array,
    ) -> None:
        self.geometry = geometry = grids[0].geometry
        super().__init__(geometry.cubes.mesh, grids, material, solver)
        self.team, self.elements, self.corners = team, elements, geometry.corners[elements]
        self.u_share, self.v_share = (Share(grid, elements, team) for grid in grids)
        n, (u_degree, v_degree) = geometry.dim, (grid.degree for grid in grids)
        self.points = max(u_degree, v_degree) + 3
        self.u_product = Product(geometry, 1, "circulation", material, self.points, sharing)
        self.v_product = Product(geometry, n - 1, "flux", material, self.points, sharing, inverse=True)
        self.axes, weights = gauss_grid(n, self.points)
        self.u_basis, self.v_basis = Basis(u_degree, 1, self.axes), Basis(v_degree, n - 1, self.axes)
        #: ∫ u·v and ∫ φ div v on one element. They are wedge products, so they are the same on all.
        self.wedge = gram(normal_of(np.eye(n)).T[None, :, :, None] * weights, self.u_basis, self.v_basis)[0]
        self._pairing = gram(weights[None, None, None], Basis(v_degree, n, self.axes), Basis(u_degree, 0, self.axes))[0]

    def typical_material(self) -> float:
        middles = self.geometry.at(slice(None), [np.zeros(1)] * self.geometry.dim).points
        return geometric_mean(self.material(middles, self.geometry.cubes.cells))

    def mass(self, u: Array) -> Array:
        return self.u_share.summed(1, self.u_product.times(self.u_basis, self.u_share.local(1, u)))

    def load(self, div: Array, prescribed: Array) -> Array:
        # By parts: ∮ w v·n - ∫ w f = (b, grad w) + (div b - f, w), for any b that has the prescribed fluxes.
        n, U, V = self.geometry.dim, self.u_share, self.v_share
        inside = V.local(n, self.v_grid.complex.boundary(n).T @ prescribed - div) @ self._pairing
        along = U.summed(1, V.local(n - 1, prescribed) @ self.wedge.T)
        return np.asarray(U.summed(0, inside) + self.u_grid.complex.boundary(1) @ along)

    @functools.cached_property
    def _interiors(self) -> Interiors:
        grid, product = self.u_grid, self.u_product
        gradients, surface = (
            Basis(grid.degree, 0, self.axes, derivative=True),
            on_surface(self.geometry.dim, grid.degree, 0),
        )
        stacks = in_batches(
            lambda span: condensed(gram(product.weights[span], gradients), ~surface, surface, product.cells[span]),
            len(product.weights),
            gradients.size**2,
        )
        inverse, extension, skeleton = (ElementMatrices(stack, product.kinds) for stack in stacks)
        places = self.u_share.places[0]
        return Interiors(
            places[:, ~surface], inverse, extension, Block(places[:, surface], skeleton, self.corners), self.team
        )

    def potential_system(self, unknown: Array) -> PotentialSolve:
        interiors = self._interiors
        solve = assembled_solver([interiors.skeleton], unknown, self.solver, self.team)
        return lambda load, rtol: interiors.completed(solve(interiors.reduced(load), rtol), load)

    @functools.cached_property
    def _element_fluxes(self) -> tuple[Array, Array, Array, FluxBlock]:
        """A basis of divergence-free fluxes, a right inverse of div, the outward signs, and the block."""
        n, grid, product = self.geometry.dim, self.v_grid, self.v_product
        reference, surface = reference_grid(n, grid.degree), on_surface(n, grid.degree, n - 1)
        gauge = spanning_tree(reference).cells if n == 3 else [reference.counts[0] // 2]
        kept = np.delete(np.arange(reference.counts[n - 2]), gauge)
        basis, div = reference.coboundary(n - 2)[:, kept].toarray().astype(float), reference.coboundary(n - 1)
        outward = outward_signs(reference)[surface]
        trace, curls = outward[:, None] * basis[surface], Basis(grid.degree, n - 2, self.axes, derivative=True)
        stacks = in_batches(
            lambda span: hybridised(
                gram(product.weights[span], curls)[:, kept][:, :, kept], trace, product.cells[span]
            ),
            len(product.weights),
            curls.size**2,
        )
        inverse, joined = (ElementMatrices(stack, product.kinds) for stack in stacks)
        block = FluxBlock(trace, inverse, Block(self.v_share.places[n - 1][:, surface], joined, self.corners))
        return basis, np.linalg.solve((div @ div.T).toarray(), div.toarray()), outward, block

    def flux_system(self, unknown: Array) -> FluxSolve:
        n, grid, (basis, spread, outward, block) = self.geometry.dim, self.v_grid, self._element_fluxes
        system, surface = HybridSystem([block], unknown, self.solver, self.team), on_surface(n, grid.degree, n - 1)

        def solve(u: Array, div: Array, prescribed: Array) -> Array:
            start, load = self.v_share.local(n, div) @ spread, self.u_share.local(1, u) @ self.wedge
            if div.any():
                load -= self.v_product.times(self.v_basis, start)
            excess = self.team.sum(scatter(block.skeleton.places, start[:, surface] * outward, len(prescribed)))
            (coordinates,) = system([load @ basis], excess - outward_signs(grid.complex) * prescribed, div)
            return self.v_share.joined(n - 1, start + coordinates @ basis.T)

        return solve
