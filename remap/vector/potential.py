"""Fluxes in 3D: a potential on the old edges, integrated exactly along the new ones.

The potential from a tree is rough, and only exact integrals of a conforming interpolant make its gauge drop out.
That interpolant is Whitney's, on tetrahedra. For second order, each face ``(i, j, k)`` with area vector S, centroid
c and mean gradient G adds the cyclic sum of ``(2/3) S·G(x_i - c) l_i (l_j dl_k - l_k dl_j)``, where l are
barycentric coordinates. This tilts the flux across the face and leaves its total alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.metric.whitney import simplex_faces
from complexes import Mesh, Ragged
from complexes.arrays import Array, frozen
from complexes.compiled import kernel
from complexes.geometry.locate.walk import neighbours
from complexes.topology.simplicial import simplicial_complex
from remap.closure import derivative, largest, potential_and_cut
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


def _along_walls(placement: Placement, new: Mesh, values: Array, sources: Sources | None) -> tuple[Array, Array]:
    """The edges of the new walls, and the potential along paths that keep to the old ones."""
    mesh, touch = placement.mesh, placement.contact
    assert touch is not None
    points, table = subdivision(mesh).points, touch.table
    skin = simplicial_complex(Ragged.of(table), range(len(points)))
    wall = joined(mesh, points, table, neighbours(skin))
    sides, signs = edges_between(refined(mesh.cover), table[:, [0, 0, 1]], table[:, [1, 2, 2]])
    edges, homes = new.closure(2, touch.faces)[1], np.zeros(len(placement.points), np.int64)
    homes[touch.nodes] = touch.homes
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
    change = tilted - plain

    def integrand(path: Path) -> Array:
        added = np.zeros(len(path.owners)) if tilted is plain or not high else _integrals(edges, signs, change, path)
        if high:
            _tilts(simplices.points, simplices.table, gradients, path.simplices, path.weights, added)
        return np.stack([_integrals(edges, signs, plain, path), added]).T

    low, added = placement.along_edges(integrand).T.copy()
    if placement.contact is not None and len(placement.contact.faces):
        on_wall, low[on_wall] = _along_walls(placement, new, plain, sources)
        added[on_wall] = 0
    # The potential is far larger than any flux. On a grid a few bits coarser than its own, its sums are exact.
    grain = np.ldexp(1.0, int(np.frexp(largest(low))[1]) - 50)
    moved = derivative(new, 1, np.round(low / grain) * grain)
    return (moved if sources is None else moved + sources.on(new, placement.moves)), added
