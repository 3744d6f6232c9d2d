"""The linear systems of lowest order on triangles and tetrahedra, in closed form.

Both come from one small matrix in each cell, ``S = A Θ Aᵀ / V``, where the rows of A are the outward area vectors of
the faces and V is the volume. On the faces S is the hybridised Raviart-Thomas matrix. As the area vector opposite a
vertex is ``-n V grad λ``, on the vertices ``S / n²`` is the stiffness matrix of the hat functions. The inner product
of edges is never assembled, unless there are harmonic fields.

In each cell, face i is the one opposite vertex i.
"""

from __future__ import annotations

import itertools

import numpy as np

from cochain.divcurl.algorithm import Progress, Systems
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.divcurl.lowest_order import CellFluxes, LowestOrder, solenoidal_basis
from cochain.fields.values import FieldLike
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver, scatter
from cochain.linalg.assembly.condensation import FluxBlock, too_thin
from cochain.linalg.solvers import Solver
from cochain.metric import whitney
from cochain.metric.local import cell_materials
from cochain.metric.polytopes import weighted
from complexes import Mesh
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.support.threads import aside, in_parallel, shares

# The fluxes of a simplex thinner than this keep fewer than four digits of the vector in it. Meshers leave a few such
# slivers, which do no harm to the rest, so they are refused only if they fill more than the given part of the mesh.
MAX_ASPECT = 2e6
MAX_THIN_FRACTION = 1e-4


@kernel(interpret_first=True)
def _products(left: FloatArray, right: FloatArray, faces: FloatArray, coordinates: FloatArray) -> None:
    """Write the symmetric products of ``(m, n + 1, n)`` rows to `faces`, and of their running sums to `coordinates`."""
    n = left.shape[2]
    left_sums = np.zeros((n + 1, n))
    right_sums = np.zeros((n + 1, n))
    for cell in range(len(left)):
        for i in range(n):
            for axis in range(n):  # The last row of the sums stays zero.
                left_sums[i, axis] = left_sums[i - 1, axis] + left[cell, i, axis]
                right_sums[i, axis] = right_sums[i - 1, axis] + right[cell, i, axis]
        for i in range(n + 1):
            for j in range(i + 1):
                of_rows = of_sums = 0.0
                for axis in range(n):
                    of_rows += left[cell, i, axis] * right[cell, j, axis]
                    of_sums += left_sums[i, axis] * right_sums[j, axis]
                faces[cell, i, j] = faces[cell, j, i] = of_rows
                if i < n:
                    coordinates[cell, i, j] = coordinates[cell, j, i] = of_sums


def _edge_loads(dim: int) -> FloatArray:
    """From the circulations on the edges of a simplex to ``(u, ψ)`` for each ψ of the solenoidal basis.

    ψ_j is the constant vector ``(x_{j+1} - x_j) / (n V)``, so this needs no metric.
    """
    edges = np.array(list(itertools.combinations(range(dim + 1), 2)))
    incidence = np.eye(dim + 1)[edges[:, 1]] - np.eye(dim + 1)[edges[:, 0]]
    # The mean of a Whitney field is the gradient of the nodal values `circulations @ incidence / (n + 1)`.
    return np.asarray(-incidence @ solenoidal_basis(dim + 1) / (dim * (dim + 1)))


class OnLinearSimplices(LowestOrder):
    """Whitney's forms, on a mesh of simplices that may be periodic or a surface."""

    def __init__(self, mesh: Mesh, material: FieldLike, solver: Solver) -> None:
        super().__init__(mesh, material, solver)
        n = mesh.dim
        cover = mesh.cover
        with aside(lambda: whitney.simplex_faces(cover, n - 1)) as found_faces:
            self._edges, self._edge_signs = self._own(1, *whitney.simplex_faces(cover, 1))
            faces, face_signs = found_faces()
        faces, outward = self._own(n - 1, faces[:, ::-1], whitney.outward(face_signs)[:, ::-1])
        self._vertices, _ = self._own(0, cover.simplices(n), np.ones((mesh.counts[-1], 1), np.int8))

        is_in_cell = np.zeros(mesh.counts[1], bool)
        is_in_cell[self._edges] = True
        self.check_edges(is_in_cell)

        on_faces, on_coordinates = self._cell_matrices()
        corners = self.corners if self.team.size == 1 else self.corners[self.cells]
        skeleton = Block(faces, ElementMatrices(on_faces), corners)
        block = FluxBlock(solenoidal_basis(n + 1), ElementMatrices(on_coordinates), skeleton)
        self._fluxes = CellFluxes(self.cells, outward, block)

    def _own(self, k: int, faces: IntArray, signs: IntArray) -> tuple[IntArray, IntArray]:
        """This rank's rows of a table of k-cells of the cover, as cells of the mesh."""
        if self.team.size > 1:
            faces = faces[self.cells]
            signs = signs[self.cells]
        if self.mesh.is_periodic:
            faces, glued_signs = self.mesh.copies(k).glued(faces)
            signs = signs * glued_signs
        return np.ascontiguousarray(faces), np.ascontiguousarray(signs)

    def _cell_matrices(self) -> tuple[FloatArray, FloatArray]:
        """S, and the inverse of the energy in the solenoidal basis, which an inversion would spoil in slivers."""
        n = self.mesh.dim
        count = len(self.cells)
        material_in = cell_materials(self.mesh, 1, self.material)
        on_faces = np.empty((count, n + 1, n + 1))
        on_coordinates = np.empty((count, n, n))
        volumes = np.empty(count)
        aspects = np.empty(count)

        def fill(span: slice) -> None:
            start = span.start
            for batch in whitney.simplex_groups(self.mesh.cover, 1, self.cells[span], "circulation"):
                rows = slice(start, start + len(batch.cells))
                start = rows.stop
                areas = batch.wedges * (-n * batch.volumes)[:, None, None]
                conductances = weighted(areas / batch.volumes[:, None, None], material_in(batch.cells))
                _products(areas, conductances, on_faces[rows], on_coordinates[rows])

                half_surfaces = np.sqrt(np.einsum("mfi,mfi->mf", areas, areas)) @ np.full(n + 1, 0.5)
                aspects[rows] = half_surfaces ** (n / (n - 1)) / batch.volumes
                volumes[rows] = batch.volumes

        in_parallel(fill, shares(count), blas=True)
        is_thin = ~(aspects <= MAX_ASPECT)
        thin_volume, volume = self.team.sum(np.array([volumes[is_thin].sum(), volumes.sum()]))
        if thin_volume > MAX_THIN_FRACTION * volume and is_thin.any():
            raise too_thin(int(self.cells[np.argmax(aspects)]))
        return on_faces, on_coordinates

    def _to_vertices(self, local: FloatArray) -> FloatArray:
        return self.team.sum(scatter(self._vertices, local, self.mesh.counts[0]))

    def flux_loads(self, u: FloatArray, div: FloatArray) -> list[FloatArray]:
        # The even share of a divergence has a zero mean, so it is orthogonal to the constant ψ.
        circulations = u.take(self._edges)
        circulations *= self._edge_signs
        return [circulations @ _edge_loads(self.mesh.dim)]

    def tested_with_gradients(self, u: FloatArray) -> FloatArray:
        # By way of the fluxes of Θu in the solenoidal basis, whose round-off makes no source even in a sliver.
        block = self._fluxes.block
        (loads,) = self.flux_loads(u, np.zeros(0))
        return self._to_vertices(block.inverse.times(loads) @ (block.trace.T / -self.mesh.dim))

    def load(self, div: Data) -> FloatArray:
        n = self.mesh.dim
        if div.is_zero:
            return np.zeros(self.mesh.counts[0])
        # A hat has the mean 1/n on each face but the opposite one, and 1/(n + 1) in the cell.
        outflow = div.values[self._fluxes.faces] * self._fluxes.outward
        on_faces = (1 - np.eye(n + 1)) / n
        return self._to_vertices(outflow @ on_faces - div.source[self.cells, None] / (n + 1))

    def systems(self, layout: Layout, progress: Progress) -> Systems:
        skeleton = self._fluxes.block.skeleton
        progress("Factorising the system for u")
        on_vertices = Block(self._vertices, skeleton.matrices, skeleton.corners)
        solve = assembled_solver([on_vertices], layout.potential_unknowns, self.solver, self.team)
        project = self.refined(lambda load, rtol: self.mesh.dim**2 * solve(load, rtol))

        progress("Factorising the system for v")
        return Systems(layout, project, self.flux_system([self._fluxes], layout.face_unknowns))
