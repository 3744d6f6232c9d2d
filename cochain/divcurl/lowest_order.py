"""The linear systems at lowest order: cochains on the mesh itself, with the mimetic inner products."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain
from cochain.divcurl.algorithm import Algorithm, FluxSolve, Progress, Systems, geometric_mean
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.fields.values import FieldLike, Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble, low_corners, scatter, solver_on_cells
from cochain.linalg.assembly.condensation import FluxBlock, HybridSystem, hybridised, symmetric, too_thin
from cochain.linalg.backends import NotConverged
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import LinearSolver, Solver
from cochain.metric import inner_product, local_matrices, whitney
from cochain.metric.local import cell_materials, local_means
from cochain.metric.polytopes import weighted
from cochain.operators.evaluation import along_axes
from cochain.operators.musical import sharp
from cochain.spaces.lowest_order import MeshSpace, outward_signs
from complexes import Error, Mesh
from complexes.support.arrays import EPS, Array, Sparse
from complexes.support.threads import shares

# The fluxes of a simplex thinner than this keep fewer than four digits of the vector in it. Meshers leave a few such
# slivers, which do no harm to the rest, so they are refused only if they fill more than the given part of the mesh.
_THINNEST, _MOST_THIN = 2e6, 1e-4


def _averaging(mesh: Mesh, k: int) -> Sparse:
    """From the means of a function on (k-1)-cells to those on k-cells, exact for linear functions."""
    cover, sides = mesh.cover, mesh.cover.coboundary(k - 1).tocoo()
    if k == 1 or cover.is_simplicial:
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


class LowestOrder(Algorithm):
    """Circulations on the edges and fluxes on the faces of any polygonal or polyhedral mesh."""

    def __init__(self, mesh: Mesh, material: FieldLike, solver: Solver) -> None:
        self._team = team_for(solver, mesh.counts[-1])
        space = MeshSpace(mesh, self._team)
        super().__init__(space, space, solver)

        at_centroids = Material(mesh, material)(mesh.centroids(mesh.dim)[:, None], np.arange(mesh.counts[-1]))
        self.typical_material = geometric_mean(at_centroids)
        self.cell_materials = np.array(at_centroids[:, 0])
        self.material = Material(mesh, self.cell_materials)

        self._corners = low_corners(mesh)
        self._cells = self._team.share(self._corners)
        self._mass = inner_product(mesh, 1, material=self.material) if self._team.size == 1 else self._own_mass()

    def _own_mass(self) -> Sparse:
        """The terms of the inner product that come from this rank's cells."""
        batches = local_matrices(self.mesh, 1, material=self.material, cells=self._cells)
        blocks = [Block(batch.faces, ElementMatrices(batch.matrices), self._corners[batch.cells]) for batch in batches]
        matrix = assemble(blocks, np.arange(self.mesh.counts[1]))[0]
        if not (used := self._team.maximum(np.diff(matrix.indptr) > 0)).all():
            raise Error(f"1-cell {used.argmin()} lies in no {self.mesh.dim}-cell; remove it from the mesh")
        return matrix

    def mass(self, u: Array) -> Array:
        return self._team.sum(self._mass @ u)

    def _to_vertices(self, on_faces: Array) -> Array:
        """The transpose of taking the means of nodal values on the faces of the cover."""
        for k in range(self.mesh.dim - 1, 0, -1):
            on_faces = _averaging(self.mesh, k).T @ on_faces
        on_vertices: Array = self.mesh.gluing(0).T @ on_faces
        return on_vertices

    def load(self, div: Data) -> Array:
        mesh, n = self.mesh, self.mesh.dim
        if div.is_zero:
            return np.zeros(mesh.counts[0])
        outflow = outward_signs(mesh.cover) * (mesh.gluing(n - 1) @ div.values)
        return self._to_vertices(outflow - _averaging(mesh, n).T @ div.source)

    def _warp(self, u: Array) -> Array:
        """By how much ``(Θū, grad w)``, cell by cell, differs from what Gauss's theorem gives for the means ū."""
        mesh, cells = self.mesh, np.arange(self.mesh.counts[3])
        theta, means = self.material(mesh.centroids(3)[:, None], cells)[:, 0], sharp(Cochain(mesh, 1, u))
        vectors = theta[:, None] * means if theta.ndim == 1 else np.einsum("mij,mj->mi", theta, means)
        on_edges = np.zeros(len(u))
        for batch in local_means(mesh, 1, cells=self._cells):
            moments = vectors[batch.cells] * mesh.measures(3)[batch.cells, None]
            on_edges += scatter(batch.faces, np.einsum("mcf,mc->mf", batch.matrices, moments), len(u))
        jumps = np.einsum("ij,ij->i", mesh.cover.boundary(3) @ vectors, mesh.cover.normals())
        difference: Array = mesh.boundary(1) @ self._team.sum(on_edges) - self._to_vertices(jumps)
        return difference

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        progress("Factorising the system for u")
        potential = self._potential_system(layout.potential_unknowns)
        progress("Factorising the system for v")
        flux = self._flux_system(layout.face_unknowns)

        project = self.refined(potential)
        if self.mesh.dim == 2 or self.mesh.is_simplicial:
            return Systems(layout, project, flux)
        return Systems(layout, lambda u, load: self._unwarped(potential, project(u, load), load), flux)

    def _unwarped(self, potential: Callable[[Array, float], Array], u: Array, load: Array) -> Array:
        # A warped face's total flux does not give ∮ w v·n exactly, which would spoil constant fields.
        d, previous = self.mesh.boundary(1).T, np.inf
        for _ in range(200):
            step = d @ potential(load + self._warp(u) - d.T @ self.mass(u), 1e-4)
            u = np.asarray(u + step)
            change = np.abs(step).max() / max(np.abs(u).max(), np.finfo(float).tiny)
            if change < 64 * EPS or previous <= change < 1e-8:
                return u
            if change > 1e3:
                break
            previous = change
        raise NotConverged("the faces of the mesh are too warped for div_curl; cut them into triangles")

    def _potential_system(self, unknown: Array) -> Callable[[Array, float], Array]:
        mesh = self.mesh
        unknown = np.where(np.diff(mesh.cover.boundary(1).indptr)[mesh.copies(0).first] > 0, unknown, -1)
        free = np.flatnonzero(unknown >= 0)
        numbered = np.full(len(unknown), -1)
        _, firsts, numbered[free] = np.unique(unknown[free], return_index=True, return_inverse=True)
        spread = sp.csr_array((np.ones(len(free)), (free, numbered[free])), shape=(len(unknown), len(firsts)))
        d = mesh.coboundary(0) @ spread
        matrix = d.T.tocsr() @ (self._mass @ d)
        points, partial = mesh.points[free[firsts]], self._team.size > 1
        linear = LinearSolver(matrix, solver=self.solver, dim=mesh.dim, points=points, partial=partial, _trusted=True)
        return solver_on_cells(linear, numbered)

    def _on_polytopes(self) -> Iterator[tuple[Array, ...]]:
        """In batches: cells, outward signs, the load of a unit source, faces, and the stacks of a `FluxBlock`."""
        mesh, own = self.mesh, self._cells
        for batch in local_matrices(mesh, mesh.dim - 1, material=self.material, proxy="flux", inverse=True, cells=own):
            assert batch.signs is not None
            basis = _balanced(batch.faces.shape[1])
            rows = basis.T @ (batch.matrices * (batch.signs[:, :, None] * batch.signs[:, None]))
            yield (
                batch.cells,
                batch.signs,
                rows.mean(axis=2),
                batch.faces,
                *hybridised(rows @ basis, basis, batch.cells),
            )

    def _on_simplices(self) -> Iterator[tuple[Array, ...]]:
        """The same in closed form, which keeps its digits in slivers. Their divergence-free fields are constant."""
        mesh, n = self.mesh, self.mesh.dim
        cover, material_in = mesh.cover, cell_materials(mesh, n - 1, self.material)
        volumes, areas = cover.measures(n), cover.normals()
        aspects = (abs(cover.boundary(n)).T @ cover.measures(n - 1) / 2) ** (n / (n - 1)) / volumes
        if volumes[aspects > _THINNEST].sum() > _MOST_THIN * volumes.sum():
            raise too_thin(int(np.argmax(aspects)))
        table, turns = whitney.simplex_faces(cover, n - 1)
        for span in shares(len(self._cells), most=2**13):
            cells = self._cells[span]
            faces, signs = table[cells], whitney.outward(turns[cells])
            normals = areas[faces] * (signs / np.sqrt(volumes[cells, None]))[:, :, None]
            if mesh.is_periodic:
                faces, turned = mesh.copies(n - 1).glued(faces)
                signs = signs * turned
            theta, sums = material_in(cells), normals[:, :-1].cumsum(axis=1)
            stacks = (symmetric(weighted(rows, theta) @ rows.swapaxes(1, 2)) for rows in (sums, normals))
            yield cells, signs, np.zeros((len(faces), n)), faces, *stacks

    @functools.cached_property
    def _flux_blocks(self) -> list[tuple[Array, Array, Array, FluxBlock]]:
        """By number of faces: this rank's cells, their faces' outward signs, the load of a unit source, the block."""
        corners, by_size = self._corners, defaultdict(list)
        has_closed_form = self.mesh.cover.is_simplicial and self.mesh.dim == self.mesh.space_dim
        for batch in self._on_simplices() if has_closed_form else self._on_polytopes():
            by_size[batch[1].shape[1]].append(batch)
        blocks = []
        for size in sorted(by_size):
            cells, signs, unit, faces, inverse, joined = map(np.concatenate, zip(*by_size.pop(size), strict=True))
            skeleton = Block(faces, ElementMatrices(joined), corners[cells])
            blocks.append((cells, signs, unit, FluxBlock(_balanced(size), ElementMatrices(inverse), skeleton)))
        return blocks

    def _flux_system(self, unknown: Array) -> FluxSolve:
        mesh, n, blocks, team = self.mesh, self.mesh.dim, self._flux_blocks, self._team
        system = HybridSystem([block for *_, block in blocks], unknown, self.solver, team)

        def solve(u: Array, data: Data) -> Array:
            div, prescribed = data.source, data.values
            means = along_axes(mesh, np.arange(mesh.counts[n]), sharp(Cochain(mesh, 1, u)))
            moments = means * mesh.measures(n)[:, None]
            tested = [np.empty(signs.shape) for _, signs, *_ in blocks]
            slot, which = np.empty((2, mesh.counts[n]), np.int64)
            for number, (cells, *_) in enumerate(blocks):
                slot[cells], which[cells] = np.arange(len(cells)), number
            for batch in local_means(mesh, n - 1, "flux", self._cells):
                pairing = np.einsum("mcf,mc->mf", batch.matrices, moments[batch.cells])
                tested[which[batch.cells[0]]][slot[batch.cells]] = pairing
            excess, loads = np.zeros(len(prescribed)), []
            for (cells, signs, unit, block), pairing in zip(blocks, tested, strict=True):
                loads.append((signs * pairing) @ block.trace - unit * div[cells, None])
                excess += scatter(
                    block.skeleton.places, np.repeat(div[cells] / signs.shape[1], signs.shape[1]), len(excess)
                )
            excess = team.sum(excess) - outward_signs(mesh) * prescribed
            total, uses = np.zeros((2, len(excess)))
            for (cells, signs, _, block), y in zip(blocks, system(loads, excess, div), strict=True):
                outward = y @ block.trace.T + div[cells, None] / signs.shape[1]
                total += scatter(block.skeleton.places, signs * outward, len(total))
                uses += np.bincount(block.skeleton.places.ravel(), minlength=len(total))
            return np.asarray(team.sum(total) / np.maximum(team.sum(uses), 1))

        return solve


def _balanced(size: int) -> Array:
    """A basis of the outward fluxes that add up to zero."""
    return np.eye(size, size - 1) - np.eye(size, size - 1, -1)
