"""An edge potential carried from polyhedra to the tetrahedra of their subdivision.

The new edges, or spokes, run to the apexes. Their values leave the flux of every face as it was, and otherwise
make the flux of each new triangle as near as may be to that of a linear field fitted to the cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.metric.whitney import simplex_faces
from complexes import Mesh, Ragged
from complexes.support.arrays import FloatArray, IntArray, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.caching import topological
from complexes.topology.ragged import spans
from remap.geometry.simplices import cross, plus, row
from remap.geometry.subdivision import cones, edges_between, refined, subdivision
from remap.least_squares import coefficients, factorise
from remap.vector.gradients import face_moments


@topological
def _old_edges(mesh: Mesh) -> tuple[IntArray, IntArray]:
    """The edge of the subdivision that each edge of the mesh is, and its sign."""
    return edges_between(refined(mesh), *mesh.edges.T)


@dataclass(frozen=True, eq=False)
class _Fans:
    """The triangles of each polygon, in order round it.

    Attributes
    ----------
    table : (triangles, 3)
        The apex, and the tail and the head of a side of the polygon.
    sides, signs
        The edge of the subdivision that is that side, and +1 if it runs the same way.
    spokes
        The edge from the tail to the apex.
    """

    table: IntArray
    sides: IntArray
    signs: IntArray
    spokes: IntArray


@topological
def _fans(mesh: Mesh) -> _Fans:
    cut = cones(mesh, 2)
    cycles = mesh.vertices(2).take(cut.split)
    table = np.column_stack([cut.first + cycles.owners, cycles.values, cycles.values[cycles.successors]])
    sides, signs = edges_between(refined(mesh), table[:, 1], table[:, 2])
    spokes, _ = edges_between(refined(mesh), table[:, 1], table[:, 0])
    return _Fans(table, sides, signs, spokes)


def _cell_fields(mesh: Mesh, fluxes: FloatArray, gradients: FloatArray, apexes: FloatArray) -> FloatArray:
    """At the apex of each polyhedron, the field that with these gradients best fits the fluxes of its faces."""
    sides = mesh.cover.coboundary(2)
    offsets, places = spans(sides.indptr, cones(mesh.cover, 3).split)
    faces = sides.indices[places]
    owners = np.repeat(np.arange(len(apexes)), np.diff(offsets))

    # Take from each flux what the gradient contributes, with ∫ n ⊗ (x - apex).
    moments = face_moments(mesh)[faces]
    slopes = gradients[owners]
    areas = moments[:, 1]
    varying = moments[:, 2:] + areas[:, :, None] * (moments[:, 0] - apexes[owners])[:, None]
    rest = fluxes[faces] - np.einsum("fij,fij->f", slopes, varying)

    # The arms to the faces' centroids are dual to their areas, so this is well conditioned in any cell.
    arms = np.einsum("fi,fij->fj", areas, varying) * (sides.data[places] / (areas**2).sum(axis=1))[:, None]
    matrices = np.add.reduceat(arms[:, :, None] * areas[:, None], offsets[:-1])
    return np.linalg.solve(matrices, np.add.reduceat(arms * rest[:, None], offsets[:-1])[..., None])[..., 0]


def _face_fields(mesh: Mesh, fields: FloatArray, gradients: FloatArray) -> FloatArray:
    """At the apex of each polygon, the mean of the linear fields of the cells on its two sides."""
    points = subdivision(mesh).points
    polygons = cones(mesh.cover, 2)
    solids = cones(mesh.cover, 3)
    sides = mesh.cover.boundary(3)[polygons.split].tocoo()
    cells = np.searchsorted(solids.split, sides.col)
    arms = points[polygons.first + sides.row] - points[solids.first + cells]
    from_cells = fields[cells] + np.einsum("fij,fj->fi", gradients[solids.first + cells], arms)

    glued = mesh.copies(2).cells[polygons.split]
    summing = sp.csr_array((np.ones(len(cells)), (glued[sides.row], np.arange(len(cells)))))
    return np.asarray((summing @ from_cells)[glued] / np.diff(summing.indptr)[glued, None])


def _fill_faces(mesh: Mesh, values: FloatArray, fields: FloatArray, gradients: FloatArray) -> None:
    """Write into `values` the potential on the spokes of the polygons. `fields` is from `_cell_fields`."""
    points = subdivision(mesh).points
    fans = _fans(mesh.cover)
    offsets = mesh.cover.vertices(2).take(cones(mesh.cover, 2).split).offsets
    triangles = Ragged(offsets, np.arange(len(fans.table)))
    owners = triangles.owners
    starts = offsets[:-1]

    # The flux of the linear field through each triangle.
    apexes = fans.table[:, 0]
    a = points[fans.table[:, 1]] - points[apexes]
    b = points[fans.table[:, 2]] - points[apexes]
    areas = np.cross(a, b) / 2
    at_apexes = _face_fields(mesh, fields, gradients)[owners]
    at_centroids = at_apexes + np.einsum("fij,fj->fi", gradients[apexes], (a + b) / 3)
    wanted = np.einsum("ij,ij->i", areas, at_centroids)

    # That fixes the step from each spoke to the next. The steps must add up to zero, so their sum is spread by area.
    steps = wanted - fans.signs * values[fans.sides]
    portions = np.einsum("ij,ij->i", areas, np.add.reduceat(areas, starts)[owners])
    steps -= portions * (np.add.reduceat(steps, starts) / np.add.reduceat(portions, starts))[owners]
    for _, rows in triangles.by_size():
        sums = np.cumsum(steps[rows], axis=1) - steps[rows]
        values[fans.spokes[rows]] = sums - sums.mean(axis=1, keepdims=True)


@kernel()
def _fill_cells(
    points: FloatArray,
    table: IntArray,
    offsets: IntArray,
    edges: IntArray,
    signs: IntArray,
    cells: IntArray,
    fields: FloatArray,
    gradients: FloatArray,
    most: int,
    values: FloatArray,
) -> None:
    """Write into `values` the potential on the spokes of these polyhedra, each by a small least-squares fit.

    `table` and `offsets` are those of `Cones`. `edges` and `signs` have the six edges of each tetrahedron, of which the
    first three are spokes. No cell has more than `most` spokes.
    """
    gram = np.empty((most + 1, most + 1))
    fit = np.empty(most)
    slots = np.full(len(points), -1, np.int32)
    spokes = np.empty(most, np.int64)
    tips = np.empty(most, np.int64)
    for i in range(len(cells)):
        # Number the spokes of this cell.
        low = offsets[cells[i]]
        high = offsets[cells[i] + 1]
        count = 0
        for s in range(low, high):
            for j in range(1, 4):
                if slots[table[s, j]] < 0:
                    slots[table[s, j]] = count
                    tips[count] = table[s, j]
                    spokes[count] = edges[s, j - 1]
                    count += 1

        # A constant added to every entry fixes the gauge: the spokes add up to zero.
        for a in range(count + 1):
            for b in range(a + 1):
                gram[a, b] = 1.0 if a < count else 0.0

        # The triangle from the apex to each outer edge asks for a difference between two spokes.
        apex = table[low, 0]
        for s in range(low, high):
            for side in range(3, 6):
                tail = table[s, 1 + (side == 5)]
                head = table[s, 3 - (side == 3)]
                p = plus(row(points, tail), -1.0, row(points, apex))
                q = plus(row(points, head), -1.0, row(points, apex))
                area = cross(p, q)
                flux = 0.0
                for a in range(3):
                    flux += area[a] * fields[i, a] / 2
                    for b in range(3):
                        flux += area[a] * gradients[apex, a, b] * (p[b] + q[b]) / 6
                rest = flux - signs[s, side] * values[edges[s, side]]
                a = slots[tail]
                b = slots[head]
                gram[a, a] += 1
                gram[b, b] += 1
                gram[max(a, b), min(a, b)] -= 1
                gram[count, a] -= rest
                gram[count, b] += rest

        factorise(gram, count + 1)
        coefficients(gram, count, fit)
        for j in range(count):
            values[spokes[j]] = fit[j]
            slots[tips[j]] = -1


def subdivided(mesh: Mesh, potential: FloatArray, fluxes: FloatArray, gradients: FloatArray) -> FloatArray:
    """A potential on the edges of the cover, carried to those of its subdivision, at whose points are `gradients`."""
    cover = mesh.cover
    if cover.is_simplicial:
        return potential

    values = np.zeros(refined(cover).counts[1])
    old_edges, old_signs = _old_edges(cover)
    values[old_edges] = old_signs * potential

    # The spokes of the faces come first, since they are outer edges of the cells.
    points = subdivision(mesh).points
    cut = cones(cover, 3)
    fields = _cell_fields(mesh, fluxes, gradients[cut.first :], points[cut.first :])
    if len(cones(cover, 2).split):
        _fill_faces(mesh, values, fields, gradients)

    tetrahedra = (points, cut.simplices, cut.offsets, *simplex_faces(refined(cover), 1))
    most_spokes = int(np.diff(cut.offsets).max()) + 4

    def fill(chunk: slice) -> None:
        _fill_cells(*tetrahedra, cut.split[chunk], fields[chunk], frozen(gradients.view()), most_spokes, values)

    in_parallel(fill, shares(len(cut.split), 64))
    return values
