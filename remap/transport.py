"""Constrained transport: the remap as advection, after Evans and Hawley, "Simulation of magnetohydrodynamic flows".

Each node sweeps some flux as it moves, and d of what is swept updates the field. The move is split along the two
edges of the cell that it enters, and the flux along each is reconstructed from its own mesh line alone.
"""

from __future__ import annotations

from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from cochain import Cochain
from complexes import Error, Mesh
from complexes.support.arrays import Array, by_parts
from complexes.support.errors import one_of
from complexes.topology.caching import topological
from remap.closure import closed, derivative, field_values, largest, sealed
from remap.geometry.boundary import boundary_of, glued_vertices
from remap.geometry.placement import check_inside
from remap.pairs import check_pair
from remap.scalar.patches import side_edges

Limiter: TypeAlias = Literal["donor", "van_leer", "monotone"]
LIMITERS = ("donor", "van_leer", "monotone")

_MOST_CYCLES = 100_000


@topological
def _lines(mesh: Mesh) -> tuple[Array, Array]:
    """At each corner the two rays that leave it, and for each ray the one that leaves its vertex the other way.

    Ray ``2 e`` is edge e from its tail, and ray ``2 e + 1`` is that edge from its head. Where a mesh line ends, -1.
    """
    edges, signs = side_edges(mesh)
    onward = (2 * edges + (signs < 0)).reshape(-1, 4)
    rays = np.stack([onward.ravel(), np.roll(onward, 1, axis=1).ravel() ^ 1])
    count = 2 * mesh.counts[1]
    left, right = np.full((2, count + 1), -1)
    left[rays[0]], right[rays[1]] = rays[1], rays[0]
    one_way, other_way = left[left[:count]], right[right[:count]]
    regular = (one_way == other_way) | (left[:count] < 0) | (right[:count] < 0)
    return rays, np.where(regular, np.maximum(one_way, other_way), -1)


def _slopes(limiter: Limiter, behind: Array, ahead: Array) -> Array:
    agree = np.sign(behind) * np.sign(ahead) > 0
    if limiter == "van_leer":
        return np.where(agree, 2 * behind * (ahead / np.where(agree, behind + ahead, 1)), 0)
    least = np.minimum(2 * np.minimum(np.abs(behind), np.abs(ahead)), np.abs(behind + ahead) / 2)
    return np.where(agree, np.sign(behind) * least, 0)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _upwind(mesh: Mesh, vectors: Array, moves: Array, held: Array) -> tuple[Array, Array, Array]:
    """The vertices that sweep any flux, the two rays at each between which it moves, and its move along those."""
    rays, at = _lines(mesh)[0], glued_vertices(mesh, mesh.cover.vertices(2).values)
    a, b = vectors[rays]
    areas = _cross(a, b)
    if areas.min() <= 0:
        raise Error(
            f"cell {areas.argmin() // 4} is not convex at some point between the two meshes, and constrained "
            "transport needs it to be; use remap.transfer"
        )
    parts = np.stack([_cross(moves[at], b), _cross(a, moves[at])]) / areas
    depth, best, corner = parts.min(axis=0), np.full(len(moves), -np.inf), np.full(len(moves), -1)
    np.maximum.at(best, at, depth)
    winners = np.flatnonzero(depth == best[at])
    corner[at[winners]] = winners
    vertices = np.flatnonzero((corner >= 0) & ~held)
    return vertices, rays[:, corner[vertices]], parts[:, corner[vertices]]


def _swept(mesh: Mesh, limiter: Limiter, vectors: Array, rays: Array, parts: Array, values: Array) -> Array:
    fluxes, lengths = np.column_stack([values, -values]).ravel(), np.linalg.norm(vectors, axis=1)
    means = fluxes[rays]
    if limiter != "donor":
        densities, opposite = fluxes / lengths, _lines(mesh)[1]
        changes = np.where(opposite >= 0, 2 * (densities + densities[opposite]) / (lengths + lengths[opposite]), 0)
        means = means - (1 - parts) / 2 * lengths[rays] ** 2 * _slopes(limiter, changes[rays], changes[rays ^ 1])
    return np.asarray((parts * means).sum(axis=0))


def constrained_transport(
    b: Cochain, new_mesh: Mesh, *, limiter: Limiter = "van_leer", rtol: float = 1e-5, project: bool = False
) -> Cochain:
    """A divergence-free field on a logically rectangular grid, advected to the same grid with its nodes moved.

    A move of more than one cell is made in as many shorter ones as it needs.

    Parameters
    ----------
    b
        A flux on a mesh of convex quadrilaterals.
    new_mesh
        That mesh with other points, as from ``with_points``.
    limiter
        ``"donor"`` is the donor cell, of first order. ``"van_leer"`` takes the harmonic mean of the slopes on the
        two sides, and ``"monotone"`` the central slope, but no more than twice either.
    rtol, project
        As for `transfer`.

    Examples
    --------
    >>> import cochain, complexes
    >>> old = complexes.grid((8, 8))
    >>> new = old.with_points(old.points**2)
    >>> moved = constrained_transport(cochain.flux(old, (3, 4)), new)
    >>> print(abs(moved - cochain.flux(new, (3, 4))).max() < 1e-14)
    True
    """
    one_of(limiter, LIMITERS, "limiter")
    old = field_values(b, "constrained transport")[0]
    check_pair(old, new_mesh)
    if old.dim != 2 or (old.cover.vertices(2).sizes != 4).any():
        raise Error("constrained transport needs a 2D mesh of quadrilaterals; remap.transfer takes any mesh")
    same = new_mesh.has_same_cells(old) or (
        new_mesh.counts == old.counts and all((new_mesh.boundary(k) != old.boundary(k)).nnz == 0 for k in (1, 2))
    )
    if not same:
        raise Error(
            "constrained transport needs the same cells in both meshes, as from old_mesh.with_points(points); "
            "remap.transfer takes any two"
        )
    source, moves = closed(b, "constrained transport", rtol, project), new_mesh.points - old.points
    check_inside(old, new_mesh, new_mesh.boundary_cells(0))
    held, walls = np.zeros(len(moves), bool), np.empty(0, np.int64)
    if source.walls is not None:
        members = source.walls.members[source.walls.reach > 0]
        held[boundary_of(old).vertices.take(members).values], walls = True, boundary_of(old).faces[members]
    ends = old.cover.edges[old.copies(1).first]
    pairs = np.stack([ends, ends[:, ::-1]], axis=1).reshape(-1, 2)
    start, stop = (m.cover.points[pairs[:, 1]] - m.cover.points[pairs[:, 0]] for m in (old, new_mesh))
    values, left = source.values.copy(), 1.0
    while left > 0:
        vectors = stop + left * (start - stop)
        vertices, rays, parts = _upwind(old, vectors, left * moves, held)
        cycles = max(1, int(np.ceil(np.abs(parts).sum(axis=0).max(initial=0) - 1e-9)))
        if cycles > _MOST_CYCLES:
            raise Error(f"the nodes move {cycles} times the size of their cells; use remap.transfer")
        swept = np.zeros(len(moves), values.dtype)
        swept[vertices] = by_parts(partial(_swept, old, limiter, vectors, rays, parts / cycles), values)
        values += derivative(old, 0, swept)
        left *= 1 - 1 / cycles
    return Cochain(new_mesh, 1, sealed(new_mesh, 1, values, walls, largest(source.values)), proxy=b.proxy)
