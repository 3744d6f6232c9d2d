"""Div-curl at lowest order: circulations on the edges and fluxes on the faces of the mesh itself.

The flux is found by hybridisation. In a cell of m faces it is the even share of the cell's divergence, plus m - 1
*coordinates* in a basis of the fluxes that add up to zero. This file has what simplices and polytopes share.
"""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from cochain.divcurl.algorithm import Algorithm, FluxSolve, geometric_mean
from cochain.divcurl.equations import Data
from cochain.fields.values import FieldLike, Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble, low_corners, scatter
from cochain.linalg.assembly.condensation import FluxBlock, HybridSystem
from cochain.linalg.assembly.nodal import nodal_coarsening
from cochain.linalg.parallel.ranks import team_for
from cochain.linalg.solvers import Solver
from cochain.metric import inner_product, local_matrices
from cochain.spaces.lowest_order import MeshSpace, material_at_centroids, outward_signs
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse


def solenoidal_basis(face_count: int) -> FloatArray:
    """A basis of the outward fluxes that add up to zero. Column j leaves through face j, and enters through j + 1."""
    return np.eye(face_count, face_count - 1) - np.eye(face_count, face_count - 1, -1)


@dataclass(frozen=True, eq=False)
class CellFluxes:
    """The m cells of this rank that have one number of faces.

    Attributes
    ----------
    cells : (m,)
    outward : (m, faces)
        +1 where a face points out of the cell, and -1 where it points in.
    block
        Their part of the hybridised system.
    """

    cells: IntArray
    outward: IntArray
    block: FluxBlock

    @property
    def faces(self) -> IntArray:
        """``(m, faces)``."""
        return self.block.skeleton.places


class LowestOrder(Algorithm):
    """With the mimetic inner products, and the material taken at the centroid of each cell.

    Attributes
    ----------
    team, cells
        The communicator, and the cells of this rank.
    corners
        The position of every cell in nested dissection.
    """

    def __init__(self, mesh: Mesh, material: FieldLike, solver: Solver) -> None:
        self.team = team_for(solver, mesh.counts[-1])
        space = MeshSpace(mesh, self.team)
        super().__init__(space, space, solver)
        self.corners = low_corners(mesh)
        self.cells = self.team.share(self.corners)

        self.cell_materials = self._at_centroids(Material(mesh, material))
        self.typical_material = geometric_mean(self.cell_materials[:, None])
        self.material = Material(mesh, self.cell_materials)

    def _at_centroids(self, material: Material) -> FloatArray:
        """A copy of the material in every cell. Each rank calls a user's function only in its own."""
        mesh = self.mesh
        if material.cellwise:
            return np.array(material(self.corners[:, None], np.arange(mesh.counts[-1]))[:, 0])
        return material_at_centroids(mesh, material, self.cells, self.team)

    def check_edges(self, is_in_own_cell: BoolArray) -> None:
        """Refuse an edge that lies in no cell of any rank."""
        is_in_cell = self.team.maximum(is_in_own_cell)
        if not is_in_cell.all():
            raise Error(f"1-cell {is_in_cell.argmin()} lies in no {self.mesh.dim}-cell; remove it from the mesh")

    @functools.cached_property
    def mass_matrix(self) -> Sparse:
        """The terms of the inner product of edges that come from this rank's cells."""
        if self.team.size == 1:
            return inner_product(self.mesh, 1, material=self.material)
        batches = local_matrices(self.mesh, 1, material=self.material, cells=self.cells)
        blocks = [Block(batch.faces, ElementMatrices(batch.matrices), self.corners[batch.cells]) for batch in batches]
        return assemble(blocks, np.arange(self.mesh.counts[1]))[0]

    def mass(self, u: FloatArray) -> FloatArray:
        return self.team.sum(self.mass_matrix @ u)

    @abstractmethod
    def flux_loads(self, u: FloatArray, div: FloatArray) -> list[FloatArray]:
        """For each `CellFluxes`, ``(u - Θ⁻¹s, ψ)`` for each ψ of the solenoidal basis. s is the even share of `div`."""

    def flux_system(self, groups: list[CellFluxes], unknown: IntArray) -> FluxSolve:
        """The system for v, in which `unknown` numbers the Lagrange multipliers of the faces."""
        team = self.team
        size = len(unknown)
        blocks = [group.block for group in groups]
        system = HybridSystem(blocks, unknown, self.solver, team, nodal_coarsening(self.mesh))

        def on_faces(values: list[FloatArray]) -> FloatArray:
            total = np.zeros(size)
            for group, local in zip(groups, values, strict=True):
                total += scatter(group.faces, np.broadcast_to(local, group.faces.shape), size)
            return team.sum(total)

        def solve(u: FloatArray, div: Data) -> FloatArray:
            even_shares = [div.source[group.cells, None] / group.faces.shape[1] for group in groups]
            excess = on_faces(even_shares) - outward_signs(self.mesh) * div.values
            coordinates = system(self.flux_loads(u, div.source), excess, div.source)

            # The two sides of a face now agree as well as the linear solver allows. Take their mean.
            fluxes = [
                group.outward * (y @ group.block.trace.T + share)
                for group, y, share in zip(groups, coordinates, even_shares, strict=True)
            ]
            sides = on_faces([np.ones(1)] * len(groups))
            return on_faces(fluxes) / np.maximum(sides, 1)

        return solve
