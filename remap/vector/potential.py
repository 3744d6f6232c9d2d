"""Fluxes in 3D: a potential on the old edges, integrated exactly along the new ones.

The potential from a tree is rough, and only exact integrals of a conforming interpolant make its gauge drop out.
That interpolant is Whitney's, on tetrahedra. For second order, each face ``(i, j, k)`` with area vector S, centroid
c and mean gradient G adds the cyclic sum of ``(2/3) S·G(x_i - c) l_i (l_j dl_k - l_k dl_j)``, where l are
barycentric coordinates. This tilts the flux across the face and leaves its total alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cochain.metric.whitney import simplex_faces
from complexes import Error, Mesh, Ragged
from complexes.geometry.locate.walk import neighbours
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse, frozen, point_text
from complexes.support.compiled import kernel
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.caching import topological
from remap.closure import derivative, largest, potential_and_cut
from remap.geometry.boundary import boundary_of
from remap.geometry.paths import Path, along
from remap.geometry.placement import Placement
from remap.geometry.simplices import cross, joined, plus, row, simplices_of
from remap.geometry.subdivision import edges_between, refined, subdivision
from remap.vector.gradients import vertex_gradients
from remap.vector.sources import Sources, sources_of
from remap.vector.spokes import subdivided

#: A point lies on the side of its tetrahedron where a barycentric coordinate is below this.
_ON_SIDE = 1e-7
#: The `_winding` has circulations from 1 to 2 round the tunnels, so one below this is round-off.
_NO_WINDING = 1e-4
#: The bits of the potential that are kept, of 53.
_POTENTIAL_BITS = 50


@kernel()
def _whitney(
    edges: IntArray,
    signs: IntArray,
    values: FloatArray,
    width: int,
    simplices: IntArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Write into `out` the integral of the Whitney 1-form of `values` along each piece of a `Path`.

    `edges` and `signs` have a row for each simplex, which has `width` vertices.
    """
    for piece in range(len(simplices)):
        s = simplices[piece]
        slot = 0
        total = 0.0
        for i in range(width):
            for j in range(i + 1, width):
                swept = weights[piece, 0, i] * weights[piece, 1, j] - weights[piece, 0, j] * weights[piece, 1, i]
                total = total + swept * signs[s, slot] * values[edges[s, slot]]
                slot = slot + 1
        out[piece] = total


@kernel(fastmath={"contract"})
def _tilts(
    points: FloatArray,
    table: IntArray,
    gradients: FloatArray,
    simplices: IntArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Add into `out` the integral of the second-order term along each piece of a `Path`. See the module's formula."""
    for piece in range(len(simplices)):
        s, total = simplices[piece], 0.0
        for face in range(4):
            i, j, k = (face + 1) & 3, (face + 2) & 3, (face + 3) & 3
            u, v, w = table[s, i], table[s, j], table[s, k]
            a, b = plus(row(points, v), -1.0, row(points, u)), plus(row(points, w), -1.0, row(points, u))
            pi, pj, pk = weights[piece, 0, i], weights[piece, 0, j], weights[piece, 0, k]
            qi, qj, qk = weights[piece, 1, i], weights[piece, 1, j], weights[piece, 1, k]
            fi = (pi + qi) * (pj * qk - pk * qj)
            fj = (pj + qj) * (pk * qi - pi * qk)
            fk = (pk + qk) * (pi * qj - pj * qi)
            mean, area = (fi + fj + fk) / 3, cross(a, b)
            for n in range(3):
                arm = (fj - mean) * a[n] + (fk - mean) * b[n]
                for m in range(3):
                    total += area[m] * (gradients[u, m, n] + gradients[v, m, n] + gradients[w, m, n]) * arm
        out[piece] += total / 18


def _integrals(edges: IntArray, signs: IntArray, values: FloatArray, path: Path) -> FloatArray:
    """Of the Whitney 1-form of `values`, along each piece of a path through triangles or tetrahedra."""
    n_vertices = 3 if edges.shape[1] == 3 else 4
    out = np.empty(len(path.owners))
    _whitney(edges, signs, frozen(values.view()), n_vertices, path.simplices, path.weights, out)
    return out


def _holders(table: IntArray, rows: IntArray, wanted: BoolArray) -> IntArray:
    """For each of `rows`, a simplex of `table` that has all of its `wanted` vertices, or -1."""
    n_vertices = max(table.max(), rows.max()) + 1

    def incidence(vertices: IntArray, marks: BoolArray) -> Sparse:
        offsets = np.arange(len(vertices) + 1) * vertices.shape[1]
        return sp.csr_array((marks.ravel().astype(np.int8), vertices.ravel(), offsets), (len(vertices), n_vertices))

    shared = (incidence(rows, wanted) @ incidence(table, np.ones(table.shape, bool)).T).tocoo()
    has_all = shared.data == wanted.sum(axis=1)[shared.row]
    found = np.full(len(rows), -1)
    found[shared.row[has_all]] = shared.col[has_all]
    return found


def _matched_homes(placement: Placement) -> tuple[IntArray, IntArray]:
    """The tetrahedron of each point and, for one on a wall, its triangle there.

    Paths through the mesh and paths along the wall must meet in the complex, and not only in space, or the gauge
    shows. At a slit or a fold, the nearest triangle need not touch the tetrahedron.
    """
    contact = placement.contact
    assert contact is not None
    table = simplices_of(placement.mesh).table
    homes, weights = placement.homes
    tetrahedra = homes.copy()
    triangles = np.zeros(len(placement.points), np.int64)
    triangles[contact.nodes] = contact.homes

    # The two meet if the triangle has every vertex of the tetrahedron on which the point has any weight.
    vertices = table[tetrahedra[contact.nodes]]
    has_weight = np.abs(weights[contact.nodes]) > _ON_SIDE
    is_missing = (vertices[:, :, None] != contact.table[contact.homes][:, None]).all(axis=2)
    is_apart = (has_weight & is_missing).any(axis=1)
    if is_apart.any():
        # Take another triangle if one fits, and otherwise the tetrahedron behind this one.
        nodes = contact.nodes[is_apart]
        found = _holders(contact.table, vertices[is_apart], has_weight[is_apart])
        triangles[nodes[found >= 0]] = found[found >= 0]
        nodes = nodes[found < 0]
        if len(nodes):
            tetrahedra[nodes] = _holders(table, contact.table[triangles[nodes]], np.ones((len(nodes), 3), bool))
    return tetrahedra, triangles


def _along_walls(
    placement: Placement, homes: IntArray, new: Mesh, values: FloatArray, sources: Sources | None
) -> tuple[IntArray, FloatArray]:
    """The edges of the new walls, and the potential along paths that keep to the old ones."""
    mesh = placement.mesh
    contact = placement.contact
    assert contact is not None
    points = subdivision(mesh).points
    table = contact.table
    skin = simplicial_complex(Ragged.of(table), range(len(points)))
    wall = joined(mesh, points, table, neighbours(skin))
    sides, signs = edges_between(refined(mesh.cover), table[:, [0, 0, 1]], table[:, [1, 2, 2]])

    edges = new.closure(2, contact.faces)[1]
    ends = placement.edges[edges]
    vectors = None if placement.vectors is None else placement.vectors[edges]

    def integrand(path: Path) -> FloatArray:
        return _integrals(sides, signs, values, path)[:, None]

    def with_sources(path: Path) -> FloatArray:
        # The sources also cross the strip between the path and the straight edge, on which they are put back.
        assert sources is not None
        corners = path.weights[:, :, :3] @ points[table[path.simplices]]
        tails = placement.points[ends[path.owners, 0]][:, None]
        fans = np.concatenate([tails, corners - path.shifts[:, None]], axis=1)
        return integrand(path) + sources.through(fans)[:, None]

    chosen = integrand if sources is None else with_sources
    walks = np.zeros(len(homes), bool)
    return edges, along(wall, placement.points, homes, walks, ends, vectors, chosen, detours=False)[:, 0]


@topological
def _winding(mesh: Mesh) -> FloatArray | None:
    """A closed 1-cochain on the cover with a circulation round every tunnel, or None if there is no tunnel."""
    if not len(mesh.boundary_cells(2)):
        return None

    # The boundary of a solid has b0 + b2 components, so b1 is known without the cost of cohomology.
    pairs = boundary_of(mesh.cover).pairs
    count = len(mesh.cover.boundary_cells(2))
    n_surfaces, _ = connected_components(sp.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count)))
    if n_surfaces == mesh.cover.euler_characteristic:
        return None

    # With random weights, no two tunnels cancel.
    group = mesh.cohomology(1)
    total = np.zeros(mesh.counts[1])
    for i, weight in enumerate(np.random.default_rng(0).uniform(1, 2, group.rank)):
        total += weight * group.generator(i)
    return frozen(np.asarray(mesh.gluing(1) @ total))


def _check_tunnels(new: Mesh, winding: FloatArray) -> None:
    """The potential may wind round a tunnel by any amount, so the flux through a face across one is not known."""
    across = np.flatnonzero(np.abs(derivative(new, 1, winding)) > _NO_WINDING)
    if len(across):
        raise Error(
            f"new face {across[0]} at {point_text(new.centroids(2)[across[0]])} covers a tunnel through the old mesh, "
            "where the flux is not known; the new mesh must keep that tunnel"
        )


def remap_fluxes(
    fluxes: FloatArray, placement: Placement, new: Mesh, high: bool, tree: Any
) -> tuple[FloatArray, FloatArray]:
    """The lowest-order fluxes on the new mesh, and what the second order adds to their potential."""
    # A flux with periods has no potential until its sources are taken out.
    old = placement.mesh
    sources = None
    potential, cut = potential_and_cut(old, 2, fluxes, tree)
    if cut is not None:
        sources = sources_of(old, fluxes)
        fluxes = fluxes - sources.on(old)
        potential, _ = potential_and_cut(old, 2, fluxes, tree)
    if old.is_periodic:
        potential = old.gluing(1) @ potential
        fluxes = old.gluing(2) @ fluxes
    fluxes = frozen(fluxes.view())

    # Carry the potential to the tetrahedra. On polyhedra, the gradients change its values on the new edges.
    simplices = simplices_of(old)
    edges, signs = simplex_faces(refined(old.cover), 1)
    gradients = np.zeros((len(simplices.points), 3, 3))
    plain = subdivided(old, potential, fluxes, gradients)
    change = None
    if high:
        at_vertices = vertex_gradients(old, fluxes)
        gradients = (subdivision(old).weights @ at_vertices.reshape(-1, 9)).reshape(-1, 3, 3)
        if not old.cover.is_simplicial:
            change = subdivided(old, potential, fluxes, gradients) - plain
    winding = _winding(old)
    if winding is not None:
        winding = subdivided(old, winding, np.zeros(len(fluxes)), np.zeros(gradients.shape))

    def integrand(path: Path) -> FloatArray:
        """Columns for what the second order adds, for the lowest order, and for the winding if there is one."""
        added = np.zeros(len(path.owners)) if change is None else _integrals(edges, signs, change, path)
        if high:
            _tilts(simplices.points, simplices.table, gradients, path.simplices, path.weights, added)
        columns = [added, _integrals(edges, signs, plain, path)]
        if winding is not None:
            columns.append(_integrals(edges, signs, winding, path))
        return np.stack(columns).T

    has_walls = placement.contact is not None and len(placement.contact.faces)
    tetrahedra, triangles = _matched_homes(placement) if has_walls else (None, None)
    added, low, *new_winding = placement.along_edges(integrand, tetrahedra).T.copy()
    if new_winding:
        _check_tunnels(new, new_winding[0])
    if triangles is not None:
        wall_edges, along_walls = _along_walls(placement, triangles, new, plain, sources)
        low[wall_edges] = along_walls
        added[wall_edges] = 0

    # The potential is far larger than any flux. On a grid a few bits coarser than its own, its sums are exact.
    _, exponent = np.frexp(largest(low))
    grain = np.ldexp(1.0, int(exponent) - _POTENTIAL_BITS)
    moved = derivative(new, 1, np.round(low / grain) * grain)
    if sources is not None:
        moved = moved + sources.on(new, placement.moves)
    return moved, added
