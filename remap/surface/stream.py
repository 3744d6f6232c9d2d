"""A closed 1-cochain between two meshes of a curved surface: its potential is interpolated, as in the plane."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes import Error, Mesh, Ragged
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from remap.closure import potential_and_cut
from remap.geometry.placement import Placement
from remap.scalar.bounds import within_bounds
from remap.scalar.shapes import polygon_shapes
from remap.scalar.stream import Stream
from remap.surface.coasts import Coast
from remap.surface.forms import fitted_forms
from remap.surface.tangents import surface_of

_SMOOTH = 0.03  # The misfit from which a fit is limited.
_JUMP = 0.2  # That of a full jump.


@kernel()
def _path_sums(
    starts: IntArray, around: IntArray, edges: IntArray, values: FloatArray, pairs: IntArray, out: FloatArray
) -> None:
    """Sum a cochain along a shortest path between each pair. `around` lists each vertex's edges from `starts`."""
    count = len(starts) - 1
    seen = np.full(count, -1)
    queue = np.empty(count, np.int64)
    sums = np.empty(count)
    for i in range(len(pairs)):
        source = pairs[i, 0]
        target = pairs[i, 1]
        queue[0] = source
        seen[source] = i
        sums[source] = 0.0
        done = 0
        found = 1
        while seen[target] != i and done < found:
            vertex = queue[done]
            done += 1
            for edge in around[starts[vertex] : starts[vertex + 1]]:
                other = edges[edge, 0] + edges[edge, 1] - vertex
                if seen[other] != i:
                    seen[other] = i
                    queue[found] = other
                    sums[other] = sums[vertex] + (values[edge] if other == edges[edge, 1] else -values[edge])
                    found += 1
        out[i] = sums[target]


def remap_on_surface(
    old: Mesh, values: FloatArray, new: Mesh, cells: IntArray, coast: Coast, high: bool, tree: Any
) -> tuple[FloatArray, FloatArray]:
    """The lowest-order values on the new edges, and what the high order adds to the potential at the new nodes.

    `cells` are the old cells under those nodes.
    """
    surface = surface_of(old)
    corners = Ragged(surface.cycles.offsets, np.arange(len(surface.cycles.values))).take(cells)
    vertices = surface.cycles.values[corners.values]
    nodes = corners.owners
    firsts = corners.offsets[:-1]
    planes = surface.middles[cells], surface.normals[cells]
    outlines = surface.flattened(surface.points[vertices], planes[0][nodes], planes[1][nodes])
    shapes = polygon_shapes(outlines, corners.offsets, surface.flattened(new.points, *planes))

    # Each new node is tied to an old vertex, and the potential is interpolated relative to that.
    potential, cut = potential_and_cut(old, 1, values, tree)
    stream = Stream.of(old, potential, cut)
    in_cells = stream.values[corners.values]
    rises = np.add.reduceat(shapes * (in_cells - in_cells[firsts][nodes]), firsts)
    anchors = vertices[firsts]
    anchors[coast.nodes] = coast.anchors
    rises[coast.nodes] = 0

    pairs = anchors[new.edges]
    if np.ptp(old.components(0)[pairs], axis=1).any():
        raise Error("a new edge joins parts of the old mesh that do not meet; the two must cover the same surface")
    low = new.coboundary(0) @ (potential[anchors] + rises)
    if cut is not None:
        crossings = np.empty(len(pairs))
        _path_sums(old.boundary(1).indptr, old.boundary(1).indices, old.edges, cut, pairs, crossings)
        low += crossings
    if not high:
        return low, np.zeros(len(cells))

    forms = fitted_forms(old, values, vertices, closed=True)
    added = np.add.reduceat(shapes * forms.along(vertices, surface.points[vertices], new.points[nodes]), firsts)
    misfit = np.maximum.reduceat(forms.misfit[vertices], firsts)
    roughness = np.clip((misfit - _SMOOTH) / (_JUMP - _SMOOTH), 0, 1)
    added[coast.nodes] = roughness[coast.nodes] = 0
    placement = Placement(old, new.points, cells, np.zeros(len(cells)), new.edges, None)
    return low, within_bounds(stream, placement, low, added, roughness)
