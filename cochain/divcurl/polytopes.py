"""The linear systems of lowest order on any polygons or polyhedra, with the mimetic inner products."""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain
from cochain.divcurl.algorithm import Progress, Systems
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import FIXED, Layout
from cochain.divcurl.lowest_order import CellFluxes, LowestOrder, solenoidal_basis
from cochain.fields.values import FieldLike
from cochain.linalg.assembly.blocks import Block, CellSolve, ElementMatrices, scatter, solver_on_cells
from cochain.linalg.assembly.condensation import FluxBlock, hybridised
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import LinearSolver, Solver
from cochain.metric import local_matrices
from cochain.metric.local import local_means
from cochain.operators.evaluation import along_axes
from cochain.operators.musical import sharp
from cochain.spaces.lowest_order import outward_signs
from complexes import Mesh
from complexes.support.arrays import EPS, FloatArray, IntArray, Sparse

# The fixed-point iteration for warped faces. Changes are relative to u.
WARP_STEPS = 200
WARP_RTOL = 1e-4  # For the linear solve in each step.
ACCEPTED_CHANGE = 1e-8  # Once round-off stops the progress.
DIVERGED_CHANGE = 1e3


def _averaging(mesh: Mesh, k: int) -> Sparse:
    """From the means of a function on (k-1)-cells to those on k-cells, exact for linear functions."""
    cover = mesh.cover
    sides = cover.coboundary(k - 1).tocoo()
    if k == 1:
        weights = np.ones(sides.nnz)
    else:  # The volume of the cone from the centroid over each face.
        arms = cover.centroids(k - 1)[sides.col] - cover.centroids(k)[sides.row]
        if k == cover.space_dim:
            weights = sides.data * np.einsum("ij,ij->i", arms, cover.normals()[sides.col])
        else:
            areas = np.cross(arms, cover.multivectors(1)[sides.col])
            weights = sides.data * np.einsum("ij,ij->i", areas, cover.normals()[sides.row])
    weights /= np.bincount(sides.row, weights)[sides.row]
    return sp.csr_array((weights, sides.coords), shape=sides.shape)


class OnPolytopes(LowestOrder):
    """The potential has the matrix ``dᵀ M d``, with the inner product M of edges."""

    def __init__(self, mesh: Mesh, material: FieldLike, solver: Solver) -> None:
        super().__init__(mesh, material, solver)
        self.check_edges(np.diff(self.mass_matrix.indptr) > 0)

    def _to_vertices(self, on_faces: FloatArray) -> FloatArray:
        """The transpose of taking the means of nodal values on the faces of the cover."""
        for k in range(self.mesh.dim - 1, 0, -1):
            on_faces = _averaging(self.mesh, k).T @ on_faces
        return np.asarray(self.mesh.gluing(0).T @ on_faces)

    def load(self, div: Data) -> FloatArray:
        mesh = self.mesh
        if div.is_zero:
            return np.zeros(mesh.counts[0])
        outflow = outward_signs(mesh.cover) * (mesh.gluing(mesh.dim - 1) @ div.values)
        return self._to_vertices(outflow - _averaging(mesh, mesh.dim).T @ div.source)

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        progress("Factorising the system for u")
        potential = self._potential_system(layout.potential_unknowns)
        progress("Factorising the system for v")
        flux = self.flux_system([group for group, _ in self._groups], layout.face_unknowns)

        project = self.refined(potential)
        if self.mesh.dim == 2:
            return Systems(layout, project, flux)
        return Systems(layout, lambda u, load: self._unwarped(potential, project(u, load), load), flux)

    def _potential_system(self, unknown: IntArray) -> CellSolve:
        mesh = self.mesh
        has_edge = np.diff(mesh.cover.boundary(1).indptr)[mesh.copies(0).first] > 0
        free = np.flatnonzero(has_edge & (unknown != FIXED))
        numbered = np.full(len(unknown), FIXED)
        _, firsts, numbered[free] = np.unique(unknown[free], return_index=True, return_inverse=True)

        spread = sp.csr_array((np.ones(len(free)), (free, numbered[free])), shape=(len(unknown), len(firsts)))
        d = mesh.coboundary(0) @ spread
        linear = LinearSolver(
            d.T.tocsr() @ (self.mass_matrix @ d),
            solver=self.solver,
            dim=mesh.dim,
            points=mesh.points[free[firsts]],
            partial=self.team.size > 1,
            _trusted=True,
        )
        return solver_on_cells(linear, numbered)

    def _warp(self, u: FloatArray) -> FloatArray:
        """By how much ``(Θū, grad w)``, cell by cell, differs from what Gauss's theorem gives for the means ū."""
        mesh = self.mesh
        theta = self.cell_materials
        means = sharp(Cochain(mesh, 1, u))
        vectors = theta[:, None] * means if theta.ndim == 1 else np.einsum("mij,mj->mi", theta, means)

        on_edges = np.zeros(len(u))
        for batch in local_means(mesh, 1, cells=self.cells):
            moments = vectors[batch.cells] * mesh.measures(3)[batch.cells, None]
            on_edges += scatter(batch.faces, np.einsum("mcf,mc->mf", batch.matrices, moments), len(u))
        by_cells = mesh.boundary(1) @ self.team.sum(on_edges)

        jumps = np.einsum("ij,ij->i", mesh.cover.boundary(3) @ vectors, mesh.cover.normals())
        return np.asarray(by_cells - self._to_vertices(jumps))

    def _unwarped(self, potential: CellSolve, u: FloatArray, load: FloatArray) -> FloatArray:
        """A warped face's total flux does not give ∮ w v·n exactly, which would spoil constant fields. Mend that."""
        previous = np.inf
        for _ in range(WARP_STEPS):
            residual = load + self._warp(u) - self.tested_with_gradients(u)
            step = self.u_space.d(0, potential(residual, WARP_RTOL))
            u = u + step

            change = np.abs(step).max() / max(np.abs(u).max(), np.finfo(float).tiny)
            if change < 64 * EPS or previous <= change < ACCEPTED_CHANGE:
                return u
            if change > DIVERGED_CHANGE:
                break
            previous = change
        raise NotConverged("the faces of the mesh are too warped for div_curl; cut them into triangles")

    @functools.cached_property
    def _groups(self) -> list[tuple[CellFluxes, FloatArray]]:
        """By number of faces: the cells, and ``(Θ⁻¹s, ψ)`` for the even share s of a unit divergence."""
        mesh = self.mesh
        batches = local_matrices(
            mesh, mesh.dim - 1, material=self.material, proxy="flux", inverse=True, cells=self.cells
        )
        by_size = defaultdict(list)
        for batch in batches:
            assert batch.signs is not None
            basis = solenoidal_basis(batch.faces.shape[1])
            tested = basis.T @ (batch.matrices * (batch.signs[:, :, None] * batch.signs[:, None]))
            stacks = hybridised(tested @ basis, basis, batch.cells)
            by_size[len(basis)].append((batch.cells, batch.faces, batch.signs, tested.mean(axis=2), *stacks))

        groups = []
        for size in sorted(by_size):
            cells, faces, outward, unit_loads, inverse, joined = map(
                np.concatenate, zip(*by_size.pop(size), strict=True)
            )
            skeleton = Block(faces, ElementMatrices(joined), self.corners[cells])
            block = FluxBlock(solenoidal_basis(size), ElementMatrices(inverse), skeleton)
            groups.append((CellFluxes(cells, outward, block), unit_loads))
        return groups

    def flux_loads(self, u: FloatArray, div: FloatArray) -> list[FloatArray]:
        mesh = self.mesh
        n = mesh.dim
        means = along_axes(mesh, np.arange(mesh.counts[n]), sharp(Cochain(mesh, 1, u)))
        moments = means * mesh.measures(n)[:, None]

        loads: list[FloatArray] = []
        for group, unit_loads in self._groups:
            row_of_cell = np.empty(mesh.counts[n], np.int64)
            row_of_cell[group.cells] = np.arange(len(group.cells))
            tested = np.empty(group.faces.shape)  # (u, w) for the basis function w of each face.
            for batch in local_means(mesh, n - 1, "flux", group.cells):
                tested[row_of_cell[batch.cells]] = np.einsum("mcf,mc->mf", batch.matrices, moments[batch.cells])
            loads.append((group.outward * tested) @ group.block.trace - unit_loads * div[group.cells, None])
        return loads
