"""The postprocessing of Bochev and Shashkov, "Constrained interpolation (remap) of divergence-free fields".

Each edge is extended by a quarter at both ends. The cubic through the four values on it gives a value at its
middle, and with those the cell's interpolant becomes the eight-node serendipity element, or the quadratic triangle.
"""

from __future__ import annotations

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.locate import locate_images
from complexes.geometry.mesh import geometric
from complexes.support.arrays import Array
from complexes.topology.ragged import spans
from remap.geometry.placement import Placement
from remap.scalar.patches import side_edges
from remap.scalar.shapes import shape_values
from remap.scalar.stream import Stream


@geometric
def _extensions(mesh: Mesh) -> tuple[tuple[Array, ...], Array | None, Ragged, Array, Array]:
    """The fields of a placement of the extensions that stay inside; its shape values; their edges and directions."""
    cover, count = mesh.cover, mesh.counts[1]
    ends = cover.edges[mesh.copies(1).first]
    cycles, homes = cover.vertices(2), np.zeros(cover.counts[0], np.int64)
    homes[cycles.values] = cycles.owners
    tips, vectors = ends.T.ravel(), cover.points[ends[:, 1]] - cover.points[ends[:, 0]]
    vectors = np.vstack([-vectors, vectors]) / 4
    cells, points = locate_images(mesh, cover.points[tips] + vectors, homes[tips])
    kept = np.flatnonzero(cells >= 0)
    cells, points = np.append(homes, cells[kept]), np.vstack([cover.points, points[kept]])
    fields = points, cells, np.zeros(len(cells)), np.column_stack([tips[kept], len(homes) + np.arange(len(kept))])
    spans_periods = vectors[kept] if mesh.is_periodic else None
    shapes = shape_values(Placement(mesh, *fields, spans_periods))
    return fields, spans_periods, shapes, kept % count, np.where(kept < count, -1, 1)


def serendipity(stream: Stream, fluxes: Array, placement: Placement, shapes: Ragged) -> Array:
    """What the postprocessing adds to the lowest-order interpolant at each point."""
    mesh = stream.mesh
    (points, cells, gaps, pairs), vectors, weights, edges, directions = _extensions(mesh)
    rises = stream.differences(Placement(mesh, points, cells, gaps, pairs, vectors), weights)
    excess = np.bincount(edges, rises - directions * fluxes[edges] / 4, len(fluxes))
    # t (1 - t) is 1/4 at the middle, and -5/16 at either extension.
    bulges = -0.8 * excess / np.bincount(edges, minlength=len(fluxes)).clip(1)
    corners = spans(mesh.cover.vertices(2).offsets, placement.cells)[1]
    a, b, owners = shapes.values, shapes.values[shapes.successors], shapes.owners
    # On a quadrilateral, a + b is the coordinate that falls from 1 on this side to 0 on the far one.
    bilinear = (shapes.sizes[owners] == 4) & (a * b >= 0) & (a + b != 0)
    bubbles = 4 * a * b / np.where(bilinear, a + b, 1)
    return np.bincount(owners, bubbles * bulges[side_edges(mesh)[0][corners]], len(shapes))
