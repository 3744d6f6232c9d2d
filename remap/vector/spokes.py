"""An edge potential carried from polyhedra to the tetrahedra of their subdivision.

The new edges, or spokes, run to the apexes. Their values leave the flux of every face as it was, and otherwise
make the flux of each new triangle as near as may be to that of a linear field fitted to the cell.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.metric.whitney import simplex_faces
from complexes import Mesh, Ragged
from complexes.support.arrays import Array, frozen
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.caching import topological
from complexes.topology.ragged import spans
from remap.geometry.simplices import cross, plus, row
from remap.geometry.subdivision import cones, edges_between, refined, subdivision
from remap.least_squares import coefficients, factorise
from remap.vector.gradients import face_moments


@topological
def _old_edges(mesh: Mesh) -> tuple[Array, Array]:
    return edges_between(refined(mesh), *mesh.edges.T)


@topological
def _fans(mesh: Mesh) -> tuple[Array, Array, Array, Array]:
    """For the triangles of each polygon, in order round it: their vertices, and the rim, its sign and the spoke."""
    cut = cones(mesh, 2)
    cycles = mesh.vertices(2).take(cut.split)
    table = np.column_stack([cut.first + cycles.owners, cycles.values, cycles.values[cycles.successors]])
    return (
        table,
        *edges_between(refined(mesh), table[:, 1], table[:, 2]),
        edges_between(refined(mesh), table[:, 1], table[:, 0])[0],
    )


def _cell_fields(mesh: Mesh, fluxes: Array, gradients: Array, apexes: Array) -> Array:
    """At the apex of each polyhedron, the field that with these gradients best fits the fluxes of its faces."""
    sides = mesh.cover.coboundary(2)
    offsets, places = spans(sides.indptr, cones(mesh.cover, 3).split)
    faces, owners = sides.indices[places], np.repeat(np.arange(len(apexes)), np.diff(offsets))
    moments, slopes = face_moments(mesh)[faces], gradients[owners]
    areas = moments[:, 1]
    varying = moments[:, 2:] + areas[:, :, None] * (moments[:, 0] - apexes[owners])[:, None]
    rest = fluxes[faces] - np.einsum("fij,fij->f", slopes, varying)
    # The arms to the faces' centroids are dual to their areas, so this is well conditioned in any cell.
    arms = np.einsum("fi,fij->fj", areas, varying) * (sides.data[places] / (areas**2).sum(axis=1))[:, None]
    matrices = np.add.reduceat(arms[:, :, None] * areas[:, None], offsets[:-1])
    return np.linalg.solve(matrices, np.add.reduceat(arms * rest[:, None], offsets[:-1])[..., None])[..., 0]


def _fill_faces(mesh: Mesh, values: Array, fields: Array, gradients: Array) -> None:
    cover, points = mesh.cover, subdivision(mesh).points
    cut, solids, (table, rims, signs, spokes) = cones(cover, 2), cones(cover, 3), _fans(cover)
    fans = Ragged(cover.vertices(2).take(cut.split).offsets, spokes)
    owners, starts = fans.owners, fans.offsets[:-1]
    # The field at the apex of a face is the mean of what the cells on its two sides make of it.
    sides = cover.boundary(3)[cut.split].tocoo()
    cells, apexes = np.searchsorted(solids.split, sides.col), points[cut.first + sides.row]
    seen = fields[cells] + np.einsum(
        "fij,fj->fi", gradients[solids.first + cells], apexes - points[solids.first + cells]
    )
    glued = mesh.copies(2).cells[cut.split]
    totals = sp.csr_array((np.ones(len(cells)), (glued[sides.row], np.arange(len(cells)))))
    middle = (totals @ seen)[glued] / np.diff(totals.indptr)[glued, None]
    a, b = (points[table[:, j]] - points[table[:, 0]] for j in (1, 2))
    areas = np.cross(a, b) / 2
    portions = np.einsum("ij,ij->i", areas, np.add.reduceat(areas, starts)[owners])
    model = np.einsum("ij,ij->i", areas, middle[owners] + np.einsum("fij,fj->fi", gradients[table[:, 0]], (a + b) / 3))
    steps = model - signs * values[rims]
    steps -= portions * (np.add.reduceat(steps, starts) / np.add.reduceat(portions, starts))[owners]
    climbed = np.zeros(len(steps))
    for _, places in Ragged(fans.offsets, np.arange(len(steps))).by_size():
        sums = np.cumsum(steps[places], axis=1) - steps[places]
        climbed[places] = sums - sums.mean(axis=1, keepdims=True)
    values[spokes] = climbed


@kernel()
def _fill_cells(
    points: Array,
    table: Array,
    offsets: Array,
    edges: Array,
    signs: Array,
    cells: Array,
    fields: Array,
    gradients: Array,
    most: int,
    values: Array,
) -> None:
    gram, fit = np.empty((most + 1, most + 1)), np.empty(most)
    slots, spokes = np.full(len(points), -1, np.int32), np.empty(most, np.int64)
    tips = np.empty(most, np.int64)
    for i in range(len(cells)):
        low, high, count = offsets[cells[i]], offsets[cells[i] + 1], 0
        for s in range(low, high):
            for j in range(1, 4):
                if slots[table[s, j]] < 0:
                    slots[table[s, j]], tips[count], spokes[count], count = (
                        count,
                        table[s, j],
                        edges[s, j - 1],
                        count + 1,
                    )
        # A constant added to every entry fixes the gauge: the spokes add up to zero.
        for a in range(count + 1):
            for b in range(a + 1):
                gram[a, b] = 1.0 if a < count else 0.0
        apex = table[low, 0]
        for s in range(low, high):
            for rim in range(3, 6):
                tail, head = table[s, 1 + (rim == 5)], table[s, 3 - (rim == 3)]
                p, q = (
                    plus(row(points, tail), -1.0, row(points, apex)),
                    plus(row(points, head), -1.0, row(points, apex)),
                )
                area, flux = cross(p, q), 0.0
                for a in range(3):
                    flux += area[a] * fields[i, a] / 2
                    for b in range(3):
                        flux += area[a] * gradients[apex, a, b] * (p[b] + q[b]) / 6
                rest, a, b = flux - signs[s, rim] * values[edges[s, rim]], slots[tail], slots[head]
                gram[a, a], gram[b, b], gram[max(a, b), min(a, b)] = (
                    gram[a, a] + 1,
                    gram[b, b] + 1,
                    gram[max(a, b), min(a, b)] - 1,
                )
                gram[count, a], gram[count, b] = gram[count, a] - rest, gram[count, b] + rest
        factorise(gram, count + 1)
        coefficients(gram, count, fit)
        for j in range(count):
            values[spokes[j]], slots[tips[j]] = fit[j], -1


def subdivided(mesh: Mesh, potential: Array, fluxes: Array, gradients: Array) -> Array:
    """A potential on the edges of the cover, carried to those of its subdivision, at whose points are `gradients`."""
    cover = mesh.cover
    if cover.is_simplicial:
        return potential
    fine, points, cut = refined(cover), subdivision(mesh).points, cones(cover, 3)
    values, (edges, signs) = np.zeros(fine.counts[1]), _old_edges(cover)
    values[edges] = signs * potential
    apexes = slice(cut.first, None)
    fields = _cell_fields(mesh, fluxes, gradients[apexes], points[apexes])
    if len(cones(cover, 2).split):
        _fill_faces(mesh, values, fields, gradients)
    shape, most = (points, cut.simplices, cut.offsets, *simplex_faces(fine, 1)), int(np.diff(cut.offsets).max()) + 4
    in_parallel(
        lambda s: _fill_cells(*shape, cut.split[s], fields[s], frozen(gradients.view()), most, values),
        shares(len(cut.split), 64),
    )
    return values
