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
from complexes.support.arrays import Array, frozen, point_text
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


@kernel()
def _whitney(
    edges: Array, signs: Array, values: Array, width: int, simplices: Array, weights: Array, out: Array
) -> None:
    for piece in range(len(simplices)):
        s, slot, total = simplices[piece], 0, 0.0
        for i in range(width):
            for j in range(i + 1, width):
                swept = weights[piece, 0, i] * weights[piece, 1, j] - weights[piece, 0, j] * weights[piece, 1, i]
                total, slot = total + swept * signs[s, slot] * values[edges[s, slot]], slot + 1
        out[piece] = total


@kernel(fastmath={"contract"})
def _tilts(points: Array, table: Array, gradients: Array, simplices: Array, weights: Array, out: Array) -> None:
    for piece in range(len(simplices)):
        s, total = simplices[piece], 0.0
        for face in range(4):
            i, j, k = (face + 1) & 3, (face + 2) & 3, (face + 3) & 3
            u, v, w = table[s, i], table[s, j], table[s, k]
            a, b = plus(row(points, v), -1.0, row(points, u)), plus(row(points, w), -1.0, row(points, u))
            pi, pj, pk = weights[piece, 0, i], weights[piece, 0, j], weights[piece, 0, k]
            qi, qj, qk = weights[piece, 1, i], weights[piece, 1, j], weights[piece, 1, k]
            fi, fj, fk = (
                (pi + qi) * (pj * qk - pk * qj),
                (pj + qj) * (pk * qi - pi * qk),
                (pk + qk) * (pi * qj - pj * qi),
            )
            mean, area = (fi + fj + fk) / 3, cross(a, b)
            for n in range(3):
                arm = (fj - mean) * a[n] + (fk - mean) * b[n]
                for m in range(3):
                    total += area[m] * (gradients[u, m, n] + gradients[v, m, n] + gradients[w, m, n]) * arm
        out[piece] += total / 18


def _integrals(edges: Array, signs: Array, values: Array, path: Path) -> Array:
    out = np.empty(len(path.owners))
    _whitney(edges, signs, frozen(values.view()), 3 if edges.shape[1] == 3 else 4, path.simplices, path.weights, out)
    return out


def _holders(table: Array, rows: Array, wanted: Array) -> Array:
    """For each of `rows`, a simplex of `table` that has all of its `wanted` vertices, or -1."""
    count = max(table.max(), rows.max()) + 1
    ours, theirs = (
        sp.csr_array((marks.ravel().astype(np.int8), a.ravel(), np.arange(len(a) + 1) * a.shape[1]), (len(a), count))
        for a, marks in ((rows, wanted), (table, np.ones(table.shape, bool)))
    )
    shared, found = (ours @ theirs.T).tocoo(), np.full(len(rows), -1)
    whole = shared.data == wanted.sum(axis=1)[shared.row]
    found[shared.row[whole]] = shared.col[whole]
    return found


def _matched_homes(placement: Placement) -> tuple[Array, Array]:
    """The tetrahedron of each point and, for one on a wall, its triangle there.

    Paths through the mesh and paths along the wall must meet in the complex, and not only in space, or the gauge
    shows. At a slit or a fold, the nearest triangle need not touch the tetrahedron.
    """
    touch, solids = placement.contact, simplices_of(placement.mesh).table
    assert touch is not None
    inner, outer = placement.homes[0].copy(), np.zeros(len(placement.points), np.int64)
    outer[touch.nodes] = touch.homes
    tips, used = solids[inner[touch.nodes]], np.abs(placement.homes[1][touch.nodes]) > 1e-7
    apart = (used & (tips[:, :, None] != touch.table[touch.homes][:, None]).all(axis=2)).any(axis=1)
    if apart.any():
        nodes, found = touch.nodes[apart], _holders(touch.table, tips[apart], used[apart])
        outer[nodes[found >= 0]] = found[found >= 0]
        if len(nodes := nodes[found < 0]):
            inner[nodes] = _holders(solids, touch.table[outer[nodes]], np.ones((len(nodes), 3), bool))
    return inner, outer


def _along_walls(
    placement: Placement, homes: Array, new: Mesh, values: Array, sources: Sources | None
) -> tuple[Array, Array]:
    """The edges of the new walls, and the potential along paths that keep to the old ones."""
    mesh, touch = placement.mesh, placement.contact
    assert touch is not None
    points, table = subdivision(mesh).points, touch.table
    skin = simplicial_complex(Ragged.of(table), range(len(points)))
    wall = joined(mesh, points, table, neighbours(skin))
    sides, signs = edges_between(refined(mesh.cover), table[:, [0, 0, 1]], table[:, [1, 2, 2]])
    edges = new.closure(2, touch.faces)[1]
    ends, vectors = placement.edges[edges], None if placement.vectors is None else placement.vectors[edges]

    def integrand(path: Path) -> Array:
        return _integrals(sides, signs, values, path)[:, None]

    def with_sources(path: Path) -> Array:
        # The sources also cross the strip between the path and the straight edge, on which they are put back.
        assert sources is not None
        corners = path.weights[:, :, :3] @ points[table[path.simplices]]
        tails = placement.points[ends[path.owners, 0]][:, None]
        fans = np.concatenate([tails, corners - path.shifts[:, None]], axis=1)
        return integrand(path) + sources.through(fans)[:, None]

    chosen, walks = integrand if sources is None else with_sources, np.zeros(len(homes), bool)
    return edges, along(wall, placement.points, homes, walks, ends, vectors, chosen, detours=False)[:, 0]


@topological
def _winding(mesh: Mesh) -> Array | None:
    """A closed 1-cochain on the cover with a circulation round every tunnel, or None if there is no tunnel."""
    if not len(mesh.boundary_cells(2)):
        return None
    # The boundary of a solid has b0 + b2 components, so b1 is known without the cost of cohomology.
    pairs, count = boundary_of(mesh.cover).pairs, len(mesh.cover.boundary_cells(2))
    surfaces = connected_components(sp.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count)))[0]
    if surfaces == mesh.cover.euler_characteristic:
        return None
    group, total = mesh.cohomology(1), np.zeros(mesh.counts[1])
    for i, weight in enumerate(np.random.default_rng(0).uniform(1, 2, group.rank)):
        total += weight * group.generator(i)
    return frozen(np.asarray(mesh.gluing(1) @ total))


def _check_tunnels(new: Mesh, winding: Array) -> None:
    """The potential may wind round a tunnel by any amount, so the flux through a face across one is not known."""
    if len(across := np.flatnonzero(np.abs(derivative(new, 1, winding)) > 1e-4)):
        raise Error(
            f"new face {across[0]} at {point_text(new.centroids(2)[across[0]])} covers a tunnel through the old mesh, "
            "where the flux is not known; the new mesh must keep that tunnel"
        )


def remap_fluxes(fluxes: Array, placement: Placement, new: Mesh, high: bool, tree: Any) -> tuple[Array, Array]:
    """The lowest-order fluxes on the new mesh, and what the second order adds to their potential."""
    old, sources = placement.mesh, None
    potential, cut = potential_and_cut(old, 2, fluxes, tree)
    if cut is not None:
        sources = sources_of(old, fluxes)
        fluxes = fluxes - sources.on(old)
        potential = potential_and_cut(old, 2, fluxes, tree)[0]
    if old.is_periodic:
        potential, fluxes = old.gluing(1) @ potential, old.gluing(2) @ fluxes
    fluxes = frozen(fluxes.view())
    simplices, (edges, signs) = simplices_of(old), simplex_faces(refined(old.cover), 1)
    gradients = np.zeros((len(simplices.points), 3, 3))
    plain = tilted = subdivided(old, potential, fluxes, gradients)
    if high:
        at_vertices = vertex_gradients(old, fluxes)
        gradients = (subdivision(old).weights @ at_vertices.reshape(-1, 9)).reshape(-1, 3, 3)
        tilted = subdivided(old, potential, fluxes, gradients)
    change, winding = tilted - plain, _winding(old)
    if winding is not None:
        winding = subdivided(old, winding, np.zeros(len(fluxes)), np.zeros(gradients.shape))

    def integrand(path: Path) -> Array:
        added = np.zeros(len(path.owners)) if tilted is plain or not high else _integrals(edges, signs, change, path)
        if high:
            _tilts(simplices.points, simplices.table, gradients, path.simplices, path.weights, added)
        potentials = (plain,) if winding is None else (plain, winding)
        return np.stack([added, *(_integrals(edges, signs, values, path) for values in potentials)]).T

    has_walls = placement.contact is not None and len(placement.contact.faces)
    inner, outer = _matched_homes(placement) if has_walls else (None, None)
    added, low, *wound = placement.along_edges(integrand, inner).T.copy()
    if wound:
        _check_tunnels(new, wound[0])
    if outer is not None:
        on_wall, low[on_wall] = _along_walls(placement, outer, new, plain, sources)
        added[on_wall] = 0
    # The potential is far larger than any flux. On a grid a few bits coarser than its own, its sums are exact.
    grain = np.ldexp(1.0, int(np.frexp(largest(low))[1]) - 50)
    moved = derivative(new, 1, np.round(low / grain) * grain)
    return (moved if sources is None else moved + sources.on(new, placement.moves)), added
