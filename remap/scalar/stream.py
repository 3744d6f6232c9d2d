"""The scalar potential of a closed 1-cochain, with a cut across each loop that has a period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cochain.metric.cells import faces_of
from complexes import Error, Mesh, Ragged, spanning_tree
from complexes.support.arrays import Array, point_text
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch
from complexes.topology.ragged import spans
from remap.geometry.boundary import glued_vertices
from remap.geometry.paths import Path
from remap.geometry.placement import Placement
from remap.geometry.subdivision import cones
from remap.scalar.patches import cell_corners
from remap.scalar.shapes import on_corners


@kernel()
def _integrate_cut(
    offsets: Array, vertices: Array, starts: Array, sides: Array, edges: Array, cut: Array, jumps: Array
) -> None:
    value, known = np.empty(vertices.max() + 1), np.full(vertices.max() + 1, -1)
    for cell in range(len(offsets) - 1):
        value[vertices[offsets[cell]]], known[vertices[offsets[cell]]] = 0.0, cell
        for _ in range(offsets[cell + 1] - offsets[cell]):
            for at in range(starts[cell], starts[cell + 1]):
                tail, head = edges[sides[at], 0], edges[sides[at], 1]
                if known[tail] == cell and known[head] != cell:
                    value[head], known[head] = value[tail] + cut[sides[at]], cell
                elif known[head] == cell and known[tail] != cell:
                    value[tail], known[tail] = value[head] - cut[sides[at]], cell
        for corner in range(offsets[cell], offsets[cell + 1]):
            jumps[corner] = value[vertices[corner]]


@kernel()
def _rises(values: Array, offsets: Array, cells: Array, starts: Array, shapes: Array, out: Array) -> None:
    for i in range(len(cells)):
        prefetch(offsets, cells[min(i + 32, len(cells) - 1)])
        prefetch(values, offsets[cells[min(i + 16, len(cells) - 1)]] + 1)
        first, total = offsets[cells[i]], 0.0
        for j in range(starts[i + 1] - starts[i]):
            total += shapes[starts[i] + j] * (values[first + j] - values[first])
        out[i] = total


def _combined(mesh: Mesh, values: Array, cells: Array, shapes: Ragged) -> Array:
    """Values at the corners, less that at the first of each cell, combined by weights."""
    out = np.empty(len(cells))
    _rises(values, cell_corners(mesh)[0], cells, shapes.offsets, shapes.values, out)
    return out


def check_connected(placement: Placement) -> None:
    """Refuse an edge between two components of the old mesh, whose potentials are unrelated."""
    mesh = placement.mesh
    if len(spanning_tree(mesh).roots) > 1:
        tails, heads = mesh.components(mesh.dim)[placement.cells][placement.edges.T]
        if (tails != heads).any():
            start, stop = placement.points[placement.edges[np.argmax(tails != heads)]]
            raise Error(
                f"the new edge from {point_text(start)} to {point_text(stop)} joins parts of the old mesh that do not "
                "meet there; the two meshes must cover the same domain"
            )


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
    values: Array
    jumps: Array | None

    @staticmethod
    def of(mesh: Mesh, potential: Array, cut: Array | None) -> Stream:
        """The potential of ``d(potential) + cut``."""
        cover, (offsets, vertices) = mesh.cover, cell_corners(mesh)
        values = potential[glued_vertices(mesh, vertices)]
        if cut is None:
            return Stream(mesh, values, None)
        cut, sides, jumps = mesh.gluing(1) @ cut, faces_of(cover, 1, mesh.dim), np.zeros(len(values))
        cells = np.flatnonzero(np.logical_or.reduceat(cut[sides.values] != 0, sides.offsets[:-1]))
        (starts, places), sides = spans(offsets, cells), sides.take(cells)
        part = np.empty(len(places))
        _integrate_cut(starts, vertices[places], sides.offsets, sides.values, cover.edges, cut, part)
        jumps[places] = part
        return Stream(mesh, values + jumps, jumps)

    def differences(self, placement: Placement, shapes: Ragged) -> Array:
        """The rise of the lowest-order interpolant along each edge of a placement."""
        mesh, cells, jumps = self.mesh, placement.cells, self.jumps
        offsets, (tails, heads) = cell_corners(mesh)[0], placement.edges.T
        values = self.values[offsets[cells]] + _combined(mesh, self.values, cells, shapes)
        if jumps is None:
            return np.asarray(values[heads] - values[tails])
        # The cuts, smeared over the simplices beside them, are taken from the nodes and integrated along the edges.
        values -= _combined(mesh, jumps, cells, on_corners(mesh, cells, *placement.homes))
        owners = cones(mesh.cover, mesh.dim).rows.owners
        is_cut = np.logical_or.reduceat(jumps != 0, offsets[:-1])

        def crossed(path: Path) -> Array:
            chosen, rises = np.flatnonzero(is_cut[owners[path.simplices]]), np.zeros((len(path.owners), 1))
            simplices, steps = path.simplices[chosen], path.weights[chosen, 1] - path.weights[chosen, 0]
            inside = owners[simplices]
            rises[chosen, 0] = _combined(mesh, jumps, inside, on_corners(mesh, inside, simplices, steps))
            return rises

        return np.asarray(values[heads] - values[tails] + placement.along_edges(crossed)[:, 0])
