"""The scalar potential of a closed 1-cochain, with a cut across each loop that has a period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cochain.metric.cells import faces_of
from complexes import Mesh, Ragged, spanning_tree
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.topology.ragged import spans
from remap.geometry.boundary import glued_vertices
from remap.geometry.paths import Path, disconnected
from remap.geometry.placement import Placement
from remap.geometry.subdivision import cones
from remap.scalar.patches import cell_corners
from remap.scalar.shapes import on_corners


@kernel()
def _integrate_cut(
    offsets: IntArray,
    vertices: IntArray,
    starts: IntArray,
    sides: IntArray,
    edges: IntArray,
    cut: FloatArray,
    jumps: FloatArray,
) -> None:
    """Write into `jumps` a potential of `cut` within each cell, which is zero at the cell's first corner.

    The cells have their `vertices` from `offsets`, and their edges, `sides`, from `starts`.
    """
    value = np.empty(vertices.max() + 1)
    known = np.full(vertices.max() + 1, -1)
    for cell in range(len(offsets) - 1):
        value[vertices[offsets[cell]]] = 0.0
        known[vertices[offsets[cell]]] = cell
        for _ in range(offsets[cell + 1] - offsets[cell]):
            for at in range(starts[cell], starts[cell + 1]):
                tail = edges[sides[at], 0]
                head = edges[sides[at], 1]
                if known[tail] == cell and known[head] != cell:
                    value[head] = value[tail] + cut[sides[at]]
                    known[head] = cell
                elif known[head] == cell and known[tail] != cell:
                    value[tail] = value[head] - cut[sides[at]]
                    known[tail] = cell
        for corner in range(offsets[cell], offsets[cell + 1]):
            jumps[corner] = value[vertices[corner]]


@kernel()
def _rises(
    values: FloatArray, offsets: IntArray, cells: IntArray, starts: IntArray, shapes: FloatArray, out: FloatArray
) -> None:
    """The loop of `_combined`. The values of a cell begin at `offsets`, and the weights of a point at `starts`."""
    for i in range(len(cells)):
        prefetch(offsets, cells[min(i + 32, len(cells) - 1)])
        prefetch(values, offsets[cells[min(i + 16, len(cells) - 1)]] + 1)
        first = offsets[cells[i]]
        total = 0.0
        for j in range(starts[i + 1] - starts[i]):
            total += shapes[starts[i] + j] * (values[first + j] - values[first])
        out[i] = total


def _combined(mesh: Mesh, values: FloatArray, cells: IntArray, shapes: Ragged) -> FloatArray:
    """Values at the corners, less that at the first of each cell, combined by weights."""
    out = np.empty(len(cells))
    _rises(values, cell_corners(mesh)[0], cells, shapes.offsets, shapes.values, out)
    return out


def check_connected(placement: Placement) -> None:
    """Raise `Error` for an edge between two components of the old mesh, whose potentials are unrelated."""
    mesh = placement.mesh
    if len(spanning_tree(mesh).roots) > 1:
        tails, heads = mesh.components(mesh.dim)[placement.cells][placement.edges.T]
        if (tails != heads).any():
            start, stop = placement.points[placement.edges[np.argmax(tails != heads)]]
            raise disconnected(start, stop)


@dataclass(frozen=True, eq=False)
class Stream:
    """A potential that is continuous within each cell, and may jump by a period between cells.

    Attributes
    ----------
    mesh
    values
        At each corner.
    jumps
        The part of `values` that the cuts add, or None if there is no cut.
    """

    mesh: Mesh
    values: FloatArray
    jumps: FloatArray | None

    @staticmethod
    def of(mesh: Mesh, potential: FloatArray, cut: FloatArray | None) -> Stream:
        """The potential of ``d(potential) + cut``."""
        offsets, vertices = cell_corners(mesh)
        values = potential[glued_vertices(mesh, vertices)]
        if cut is None:
            return Stream(mesh, values, None)

        # Only the cells that have an edge in the cut are visited.
        cover = mesh.cover
        on_cover = mesh.gluing(1) @ cut
        edges = faces_of(cover, 1, mesh.dim)
        cells = np.flatnonzero(np.logical_or.reduceat(on_cover[edges.values] != 0, edges.offsets[:-1]))
        edges = edges.take(cells)
        starts, corners = spans(offsets, cells)
        found = np.empty(len(corners))
        _integrate_cut(starts, vertices[corners], edges.offsets, edges.values, cover.edges, on_cover, found)

        jumps = np.zeros(len(values))
        jumps[corners] = found
        return Stream(mesh, values + jumps, jumps)

    def differences(self, placement: Placement, shapes: Ragged) -> FloatArray:
        """The rise of the lowest-order interpolant along each edge of a placement."""
        mesh = self.mesh
        cells = placement.cells
        jumps = self.jumps
        offsets = cell_corners(mesh)[0]
        tails, heads = placement.edges.T
        values = self.values[offsets[cells]] + _combined(mesh, self.values, cells, shapes)
        if jumps is None:
            return np.asarray(values[heads] - values[tails])

        # The cuts, smeared over the simplices beside them, are taken from the nodes and integrated along the edges.
        values -= _combined(mesh, jumps, cells, on_corners(mesh, cells, *placement.homes))
        owners = cones(mesh.cover, mesh.dim).rows.owners
        is_cut = np.logical_or.reduceat(jumps != 0, offsets[:-1])

        def crossed(path: Path) -> FloatArray:
            chosen = np.flatnonzero(is_cut[owners[path.simplices]])
            rises = np.zeros((len(path.owners), 1))
            simplices = path.simplices[chosen]
            steps = path.weights[chosen, 1] - path.weights[chosen, 0]
            inside = owners[simplices]
            rises[chosen, 0] = _combined(mesh, jumps, inside, on_corners(mesh, inside, simplices, steps))
            return rises

        return np.asarray(values[heads] - values[tails] + placement.along_edges(crossed)[:, 0])
