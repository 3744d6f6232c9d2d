"""The postprocessing of Bochev and Shashkov, "Constrained interpolation (remap) of divergence-free fields".

Each edge is extended by a quarter at both ends. The cubic through the four values on it gives a value at its
middle, and with those the cell's interpolant becomes the eight-node serendipity element, or the quadratic triangle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from complexes import Mesh, Ragged
from complexes.geometry.locate import locate_images
from complexes.geometry.mesh import geometric
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.ragged import spans
from remap.geometry.placement import Placement
from remap.scalar.patches import side_edges
from remap.scalar.shapes import shape_values
from remap.scalar.stream import Stream


@dataclass(frozen=True, eq=False)
class _Extensions:
    """Those extensions of the edges that stay inside the mesh. It is cached on the mesh, so it must not hold that.

    Attributes
    ----------
    points, cells, pairs, vectors
        As in a `Placement` of the vertices and the far ends of the extensions.
    shapes
        The shape values at those points.
    edges, directions
        The edge that each extends, with -1 at its tail and +1 at its head.
    """

    points: FloatArray
    cells: IntArray
    pairs: IntArray
    vectors: FloatArray | None
    shapes: Ragged
    edges: IntArray
    directions: IntArray


def _placement(
    mesh: Mesh, points: FloatArray, cells: IntArray, pairs: IntArray, vectors: FloatArray | None
) -> Placement:
    return Placement(mesh, points, cells, np.zeros(len(cells)), pairs, vectors)


@geometric
def _extensions(mesh: Mesh) -> _Extensions:
    cover = mesh.cover
    cycles = cover.vertices(2)
    cell_at = np.zeros(cover.counts[0], np.int64)
    cell_at[cycles.values] = cycles.owners

    # First all the extensions at tails, and then those at heads.
    ends = cover.edges[mesh.copies(1).first]
    along = cover.points[ends[:, 1]] - cover.points[ends[:, 0]]
    starts = ends.T.ravel()
    vectors = np.vstack([-along, along]) / 4
    cells, points = locate_images(mesh, cover.points[starts] + vectors, cell_at[starts])
    inside = np.flatnonzero(cells >= 0)

    cells = np.append(cell_at, cells[inside])
    points = np.vstack([cover.points, points[inside]])
    pairs = np.column_stack([starts[inside], cover.counts[0] + np.arange(len(inside))])
    true_vectors = vectors[inside] if mesh.is_periodic else None
    shapes = shape_values(_placement(mesh, points, cells, pairs, true_vectors))
    n_edges = mesh.counts[1]
    return _Extensions(points, cells, pairs, true_vectors, shapes, inside % n_edges, np.where(inside < n_edges, -1, 1))


def serendipity(stream: Stream, fluxes: FloatArray, placement: Placement, shapes: Ragged) -> FloatArray:
    """What the postprocessing adds to the lowest-order interpolant at each point."""
    mesh = stream.mesh
    extended = _extensions(mesh)
    placed = _placement(mesh, extended.points, extended.cells, extended.pairs, extended.vectors)
    rises = stream.differences(placed, extended.shapes)

    # How far the potential at the extensions lies off the straight line along the edge. The parabola t (1 - t) is 1/4
    # at the middle and -5/16 at either extension, so the bulge at the middle is -4/5 of that.
    edges = extended.edges
    excess = np.bincount(edges, rises - extended.directions * fluxes[edges] / 4, len(fluxes))
    bulges = -0.8 * excess / np.bincount(edges, minlength=len(fluxes)).clip(1)

    # The bubble of a side comes from the shape functions a and b of its ends. On a quadrilateral, a + b is the
    # coordinate that falls from 1 on this side to 0 on the far one.
    a = shapes.values
    b = shapes.values[shapes.successors]
    is_bilinear = (shapes.sizes[shapes.owners] == 4) & (a * b >= 0) & (a + b != 0)
    bubbles = 4 * a * b / np.where(is_bilinear, a + b, 1)

    _, corners = spans(mesh.cover.vertices(2).offsets, placement.cells)
    edge_of_side, _ = side_edges(mesh)
    return np.asarray(np.bincount(shapes.owners, bubbles * bulges[edge_of_side[corners]], len(shapes)), np.float64)
