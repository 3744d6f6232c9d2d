"""The same scheme in the plane, solved for a stream function, which on triangles has a third of the unknowns.

With no reaction and no Robin face, ``J = J_q + d ψ``, where a dual spanning tree gives a J_q that has the right
divergence. The flux of least energy solves ``dᵀ M d ψ = -dᵀ M J_q`` on the vertices, and a walk of the same tree
then gives φ. Vertices that are joined by faces of given flux share one unknown.
"""

from __future__ import annotations

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assembled_solver
from cochain.linalg.refinement import ResidualScale, iterative_refinement
from cochain.linalg.solvers import Solver
from cochain.metric import Blocks
from cochain.mfd.balance import Balance
from cochain.mfd.conditions import Conditions, outward_signs
from cochain.mfd.facets import Facets
from complexes import Mesh
from complexes.support.arrays import Array
from complexes.support.compiled import kernel
from complexes.topology.grouping import signed_classes

#: How well Darcy's law must hold, relative to the largest flux and value.
RESIDUAL_TARGET = 1e-11


def _classes(count: int, links: Array) -> Array:
    """For each vertex, the lowest that these links join it to."""
    return signed_classes(count, links[:, 0], links[:, 1], np.ones(len(links), np.int64))[0]


def stream_numbers(mesh: Mesh, balance: Balance) -> Array | None:
    """The unknown at each vertex, or -1 where ψ = 0; None if ψ saves little, or if some flux circles a hole."""
    if (mesh.dim, mesh.space_dim) != (2, 2) or mesh.is_periodic or mesh.counts[0] > 0.6 * mesh.counts[1]:
        return None
    vertices = np.arange(mesh.counts[0])
    classes = _classes(len(vertices), mesh.edges[~balance.free])
    unknown = (classes == vertices) & (_classes(len(vertices), mesh.edges) != vertices)
    if unknown.sum() != balance.free.sum() - len(balance.tree.cells):
        return None
    return np.where(unknown, np.cumsum(unknown) - 1, -1).astype(mesh.edges.dtype)[classes]


@kernel()
def _on_corners(faces: Array, signs: Array, masses: Array, edges: Array, corners: Array, blocks: Array) -> None:
    """``dᵀ M d`` in each polygon. Corner i is where the boundary enters its face i."""
    n = faces.shape[1]
    before = np.empty(n, np.int64)
    for cell in range(len(faces)):
        for i in range(n):
            corners[cell, i] = edges[faces[cell, i], (1 - signs[cell, i]) // 2]
        for i in range(n):
            head = edges[faces[cell, i], (1 + signs[cell, i]) // 2]
            for j in range(n):
                if corners[cell, j] == head:
                    before[j] = i
        for i in range(n):
            a = before[i]
            for j in range(n):
                b = before[j]
                first = signs[cell, b] * masses[cell, a, b] - signs[cell, j] * masses[cell, a, j]
                second = signs[cell, b] * masses[cell, i, b] - signs[cell, j] * masses[cell, i, j]
                blocks[cell, i, j] = signs[cell, a] * first - signs[cell, i] * second


@kernel()
def _add_drops(faces: Array, signs: Array, masses: Array, flux: Array, drops: Array) -> None:
    """Add up ``M J`` on each face, and the falls of φ from its cells to it."""
    for cell in range(len(faces)):
        for i in range(faces.shape[1]):
            drop = 0.0
            for j in range(faces.shape[1]):
                drop += masses[cell, i, j] * flux[faces[cell, j]]
            drops[faces[cell, i], 0] += drop
            drops[faces[cell, i], 1] += drop * signs[cell, i]


@kernel()
def _descend(
    nodes: Array, parents: Array, faces: Array, offsets: Array, sides: Array, signs: Array, drops: Array, values: Array
) -> None:
    """Cell values that fall by `drops` across the faces of a dual tree."""
    for i in range(len(nodes)):
        first = offsets[faces[i]]
        sign = signs[first] if sides[first] == nodes[i] else -signs[first]
        values[nodes[i]] = sign * drops[faces[i]] + (values[parents[i]] if parents[i] >= 0 else 0.0)


class StreamSystem:
    """The factorised system for ψ, with the unknowns that `stream_numbers` gives."""

    def __init__(self, facets: Facets, tensor: Material, numbers: Array, balance: Balance, solver: Solver) -> None:
        self._mesh, self._balance, self._numbers, self._team = facets.mesh, balance, numbers, facets.team
        corners, edges = facets.corners, facets.mesh.edges

        def on_vertices(batch: Blocks) -> tuple[tuple[Array, Array, Array], Block]:
            own = (
                np.require(batch.faces, None, ["C", "W"]),
                np.require(batch.signs, np.int8, ["C", "W"]),
                batch.matrices,
            )
            vertices, matrices = np.empty_like(own[0]), np.empty(batch.matrices.shape)
            _on_corners(*own, edges, vertices, matrices)
            return own, Block(vertices, ElementMatrices(matrices), corners.take(batch.cells, axis=0))

        self._cells, blocks = zip(*facets.mapped(on_vertices, tensor, facets.cells), strict=True)
        diagonal = np.zeros(len(numbers))
        for block in blocks:
            np.add.at(diagonal, block.places.ravel(), np.einsum("mii->mi", block.matrices.stack).ravel())
        self._diagonal = self._gathered(self._team.sum(diagonal))
        self._solve = assembled_solver(blocks, numbers, solver, self._team)

    def _gathered(self, values: Array) -> Array:
        """Values on vertices, added up for each unknown."""
        return np.bincount(self._numbers + 1, values)[1:]

    def _drops(self, flux: Array) -> tuple[Array, Array]:
        drops = np.zeros((len(flux), 2))
        for faces, signs, masses in self._cells:
            _add_drops(faces, signs, masses, flux, drops)
        drops = self._team.sum(drops)
        return drops[:, 0], drops[:, 1]

    def solve(self, source: Array, conditions: Conditions) -> tuple[Array, Array, Array, Array]:
        """As `FaceSystem.solve`."""
        mesh, balance, tree, top = self._mesh, self._balance, self._balance.tree, self._mesh.boundary(2)
        rim, ends = mesh.boundary_cells(1), mesh.boundary(1)
        flux, imposed = np.zeros((2, mesh.counts[1]))
        outward = outward_signs(mesh, rim)
        flux[rim], imposed[rim] = conditions.outflow[rim] * outward, conditions.values[rim] * outward
        driven = ends @ imposed
        values = np.zeros(len(source))
        falls = np.zeros(len(flux))
        scale = ResidualScale()

        def correct(rtol: float) -> float:
            nonlocal flux, falls
            flux = balance.routed(flux, source)[0]
            flux -= ends.T @ self._solve(driven + ends @ self._drops(flux)[0], rtol)
            drops, falls = self._drops(flux)
            eddies = self._gathered(driven + ends @ drops) / self._diagonal

            drops = drops + imposed
            _descend(tree.nodes, tree.parents, tree.cells, top.indptr, top.indices, top.data, drops, values)
            steps = (drops - top @ values) * balance.free
            return scale.relative(
                (np.abs(eddies).max(initial=0), np.abs(flux).max()), (np.abs(steps).max(), np.abs(values).max())
            )

        iterative_refinement(correct, residual_target=RESIDUAL_TARGET)
        on_faces = (abs(top) @ values - falls) / np.diff(top.indptr)
        return values, np.where(conditions.fixed, conditions.values, on_faces), flux, source
