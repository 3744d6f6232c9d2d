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
from cochain.mfd.balance import FluxBalance
from cochain.mfd.conditions import Conditions, boundary_signs
from cochain.mfd.facets import Facets
from cochain.mfd.hybrid import RawSolution
from complexes import Mesh
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.topology.grouping import signed_classes

#: How well Darcy's law must hold, relative to the largest flux and value.
RESIDUAL_TARGET = 1e-11
#: With more vertices than this for each edge, ψ saves too little. Triangles have a third, and quadrilaterals a half.
MAX_VERTICES_PER_EDGE = 0.6


def _classes(count: int, links: IntArray) -> IntArray:
    """For each vertex, the lowest that these links join it to."""
    return signed_classes(count, links[:, 0], links[:, 1], np.ones(len(links), np.int64))[0]


def stream_numbers(mesh: Mesh, balance: FluxBalance) -> IntArray | None:
    """The unknown at each vertex, or -1 where ψ = 0; None if ψ saves little, or if some flux circles a hole."""
    if (
        (mesh.dim, mesh.space_dim) != (2, 2)
        or mesh.is_periodic
        or mesh.counts[0] > MAX_VERTICES_PER_EDGE * mesh.counts[1]
    ):
        return None
    vertices = np.arange(mesh.counts[0])
    lowest_on_wall = _classes(len(vertices), mesh.edges[~balance.free])
    lowest_in_component = _classes(len(vertices), mesh.edges)
    is_unknown = (lowest_on_wall == vertices) & (lowest_in_component != vertices)

    # Each free face off the tree gives one flux with no divergence. ψ must give them all.
    if is_unknown.sum() != balance.free.sum() - len(balance.tree.cells):
        return None
    return np.where(is_unknown, np.cumsum(is_unknown) - 1, -1).astype(mesh.edges.dtype)[lowest_on_wall]


@kernel()
def _on_corners(
    faces: IntArray, signs: IntArray, masses: FloatArray, edges: IntArray, corners: IntArray, blocks: FloatArray
) -> None:
    """Write each polygon's `corners`, and ``dᵀ M d`` into `blocks`. Corner i is where the boundary enters face i."""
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
def _add_drops(faces: IntArray, signs: IntArray, masses: FloatArray, flux: FloatArray, drops: FloatArray) -> None:
    """Add to the two columns of `drops` ``M J`` on each face, and the falls of φ from its cells to it."""
    for cell in range(len(faces)):
        for i in range(faces.shape[1]):
            drop = 0.0
            for j in range(faces.shape[1]):
                drop += masses[cell, i, j] * flux[faces[cell, j]]
            drops[faces[cell, i], 0] += drop
            drops[faces[cell, i], 1] += drop * signs[cell, i]


@kernel()
def _descend(
    nodes: IntArray,
    parents: IntArray,
    faces: IntArray,
    offsets: IntArray,
    sides: IntArray,
    signs: IntArray,
    drops: FloatArray,
    values: FloatArray,
) -> None:
    """Write the cell `values` that fall by `drops` across the faces of a dual tree."""
    for i in range(len(nodes)):
        first = offsets[faces[i]]
        sign = signs[first] if sides[first] == nodes[i] else -signs[first]
        values[nodes[i]] = sign * drops[faces[i]] + (values[parents[i]] if parents[i] >= 0 else 0.0)


class StreamSystem:
    """The factorised system for ψ, with the unknowns that `stream_numbers` gives."""

    def __init__(
        self, facets: Facets, tensor: Material, numbers: IntArray, balance: FluxBalance, solver: Solver
    ) -> None:
        self._mesh = facets.mesh
        self._balance = balance
        self._numbers = numbers
        self._team = facets.team
        corners = facets.corners
        edges = facets.mesh.edges

        def on_vertices(batch: Blocks) -> tuple[tuple[IntArray, IntArray, FloatArray], Block]:
            own = (
                np.require(batch.faces, None, ["C", "W"]),
                np.require(batch.signs, np.int8, ["C", "W"]),
                batch.matrices,
            )
            vertices = np.empty_like(own[0])
            matrices = np.empty(batch.matrices.shape)
            _on_corners(*own, edges, vertices, matrices)
            return own, Block(vertices, ElementMatrices(matrices), corners.take(batch.cells, axis=0))

        self._cells, blocks = zip(*facets.mapped(on_vertices, tensor, facets.cells), strict=True)

        diagonal = np.zeros(len(numbers))
        for block in blocks:
            np.add.at(diagonal, block.places.ravel(), np.einsum("mii->mi", block.matrices.stack).ravel())
        self._diagonal = self._gathered(self._team.sum(diagonal))
        self._solve = assembled_solver(blocks, numbers, solver, self._team)

    def _gathered(self, values: FloatArray) -> FloatArray:
        """Values on vertices, added up for each unknown."""
        return np.asarray(np.bincount(self._numbers + 1, values)[1:], float)

    def _drops(self, flux: FloatArray) -> tuple[FloatArray, FloatArray]:
        drops = np.zeros((len(flux), 2))
        for faces, signs, masses in self._cells:
            _add_drops(faces, signs, masses, flux, drops)
        totals = self._team.sum(drops)
        return totals[:, 0], totals[:, 1]

    def solve(self, source: FloatArray, conditions: Conditions) -> RawSolution:
        """As `FaceSystem.solve`."""
        mesh = self._mesh
        balance = self._balance
        tree = self._balance.tree
        top = self._mesh.boundary(2)
        rim = mesh.boundary_cells(1)
        ends = mesh.boundary(1)

        # Start from the given fluxes. The Dirichlet values act as drops of φ across the boundary.
        flux: FloatArray = np.zeros(mesh.counts[1])
        imposed = np.zeros(mesh.counts[1])
        outward = boundary_signs(mesh, rim)
        flux[rim] = conditions.outflow[rim] * outward
        imposed[rim] = conditions.values[rim] * outward
        driven = ends @ imposed
        values = np.zeros(len(source))
        falls: FloatArray = np.zeros(len(flux))
        scale = ResidualScale()

        def correct(rtol: float) -> float:
            nonlocal flux, falls
            flux = balance.routed(flux, source)[0]
            flux -= ends.T @ self._solve(driven + ends @ self._drops(flux)[0], rtol)
            drops, falls = self._drops(flux)
            # Darcy's law holds if the drops add up to zero round each vertex, and so come from cell values.
            eddies = self._gathered(driven + ends @ drops) / self._diagonal

            drops = drops + imposed
            _descend(tree.nodes, tree.parents, tree.cells, top.indptr, top.indices, top.data, drops, values)
            steps = (drops - top @ values) * balance.free
            return scale.relative(
                (np.abs(eddies).max(initial=0), np.abs(flux).max()), (np.abs(steps).max(), np.abs(values).max())
            )

        iterative_refinement(correct, residual_target=RESIDUAL_TARGET)
        on_faces = (abs(top) @ values - falls) / np.diff(top.indptr)
        return RawSolution(values, np.where(conditions.fixed, conditions.values, on_faces), flux, source)
