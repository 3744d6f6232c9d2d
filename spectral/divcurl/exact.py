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
from cochain.fields import Material
from cochain.linear.assembly import Block, ElementMatrices, assembled_solver, scatter
from cochain.linear.condensation import FluxBlock, HybridSystem, Interiors, condensed, hybridised, in_batches
from cochain.solvers import Solver
from complexes import spanning_tree
from complexes.arrays import Array
from complexes.geometry.pieces import normal_of
from spectral.products import Product
from spectral.reduction import Reduction
from spectral.tensor import Basis, gauss_grid, gram, on_surface, reference_grid


def summed(grid: Reduction, k: int, local: Array) -> Array:
    """The transpose of `Reduction.local`."""
    return scatter(grid.places[k], local * grid.signs[k], grid.complex.counts[k])


class HighOrder(Algorithm):
    """Circulations and fluxes on GLL sub-grids, which may differ in degree."""

    u_grid: Reduction
    v_grid: Reduction

    def __init__(
        self,
        grids: tuple[Reduction, Reduction],
        material: Material,
        sharing: tuple[Array, Array | None],
        solver: Solver,
    ) -> None:
        self.geometry = geometry = grids[0].geometry
        super().__init__(geometry.cubes.mesh, grids, material, solver)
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
        return summed(self.u_grid, 1, self.u_product.times(self.u_basis, self.u_grid.local(1, u)))

    def load(self, div: Array, prescribed: Array) -> Array:
        # By parts: ∮ w v·n - ∫ w f = (b, grad w) + (div b - f, w), for any b that has the prescribed fluxes.
        n, U, V = self.geometry.dim, self.u_grid, self.v_grid
        inside = V.local(n, V.complex.boundary(n).T @ prescribed - div) @ self._pairing
        along = summed(U, 1, V.local(n - 1, prescribed) @ self.wedge.T)
        return np.asarray(summed(U, 0, inside) + U.complex.boundary(1) @ along)

    @functools.cached_property
    def _interiors(self) -> Interiors:
        grid, product = self.u_grid, self.u_product
        gradients, surface = (
            Basis(grid.degree, 0, self.axes, derivative=True),
            on_surface(self.geometry.dim, grid.degree, 0),
        )
        stacks = in_batches(
            lambda span: condensed(gram(product.weights[span], gradients), ~surface, surface),
            len(product.weights),
            gradients.size**2,
        )
        inverse, extension, skeleton = (ElementMatrices(stack, product.kinds) for stack in stacks)
        places = grid.places[0]
        return Interiors(
            places[:, ~surface], inverse, extension, Block(places[:, surface], skeleton, self.geometry.corners)
        )

    def potential_system(self, unknown: Array) -> PotentialSolve:
        interiors = self._interiors
        solve = assembled_solver([interiors.skeleton], unknown, self.solver)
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
            lambda span: hybridised(gram(product.weights[span], curls)[:, kept][:, :, kept], trace),
            len(product.weights),
            curls.size**2,
        )
        inverse, joined = (ElementMatrices(stack, product.kinds) for stack in stacks)
        block = FluxBlock(trace, inverse, Block(grid.places[n - 1][:, surface], joined, self.geometry.corners))
        return basis, np.linalg.solve((div @ div.T).toarray(), div.toarray()), outward, block

    def flux_system(self, unknown: Array) -> FluxSolve:
        n, grid, (basis, spread, outward, block) = self.geometry.dim, self.v_grid, self._element_fluxes
        system, surface = HybridSystem([block], unknown, self.solver), on_surface(n, grid.degree, n - 1)

        def solve(u: Array, div: Array, prescribed: Array) -> Array:
            start, load = grid.local(n, div) @ spread, self.u_grid.local(1, u) @ self.wedge
            if div.any():
                load -= self.v_product.times(self.v_basis, start)
            excess = scatter(block.skeleton.places, start[:, surface] * outward, len(prescribed))
            (coordinates,) = system([load @ basis], excess - outward_signs(grid.complex) * prescribed)
            return grid.joined(n - 1, start + coordinates @ basis.T)

        return solve
