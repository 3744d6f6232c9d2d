"""Constrained transport: the remap as advection, after Evans and Hawley, "Simulation of magnetohydrodynamic flows".

Each node sweeps some flux as it moves, and d of what is swept updates the field. The move is split along the two
edges of the cell that it enters, and the flux along each is reconstructed from its own mesh line alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from cochain import Cochain
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, by_parts
from complexes.support.errors import one_of
from complexes.topology.caching import topological
from remap.closure import closed, derivative, field_values, largest, without_round_off
from remap.geometry.boundary import boundary_of, glued_vertices
from remap.geometry.placement import check_inside
from remap.pairs import check_pair
from remap.scalar.patches import side_edges

Limiter: TypeAlias = Literal["donor", "van_leer", "monotone"]
LIMITERS = ("donor", "van_leer", "monotone")

_MAX_SUBSTEPS = 100_000


@topological
def _lines(mesh: Mesh) -> tuple[IntArray, IntArray]:
    """At each corner the two rays that leave it, and for each ray the one that leaves its vertex the other way.

    Ray ``2 e`` is edge e from its tail, and ray ``2 e + 1`` is that edge from its head. Where a mesh line ends, -1.
    """
    edges, signs = side_edges(mesh)
    sides = (2 * edges + (signs < 0)).reshape(-1, 4)  # Anticlockwise round each cell.
    onward = sides.ravel()
    backward = np.roll(sides, 1, axis=1).ravel() ^ 1  # The side before, from its other end.

    # The next ray to the left and to the right at the same vertex. One more entry takes -1 to itself.
    n_rays = 2 * mesh.counts[1]
    left, right = np.full((2, n_rays + 1), -1)
    left[onward] = backward
    right[backward] = onward

    # Two turns lead to the opposite ray, if four cells meet at the vertex or the ray runs along the boundary.
    by_left = left[left[:n_rays]]
    by_right = right[right[:n_rays]]
    is_regular = (by_left == by_right) | (left[:n_rays] < 0) | (right[:n_rays] < 0)
    return np.stack([onward, backward]), np.where(is_regular, np.maximum(by_left, by_right), -1)


def _slopes(limiter: Limiter, behind: FloatArray, ahead: FloatArray) -> FloatArray:
    """The limited slope, from the differences on the two sides. It is zero at an extremum."""
    agree = np.sign(behind) * np.sign(ahead) > 0
    if limiter == "van_leer":
        return np.where(agree, 2 * behind * (ahead / np.where(agree, behind + ahead, 1)), 0)
    least = np.minimum(2 * np.minimum(np.abs(behind), np.abs(ahead)), np.abs(behind + ahead) / 2)
    return np.where(agree, np.sign(behind) * least, 0)


def _cross(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


@dataclass(frozen=True, eq=False)
class _Moves:
    """The n `vertices` that sweep any flux. Each moves between two `rays`, by `shares` of them; both are ``(2, n)``."""

    vertices: IntArray
    rays: IntArray
    shares: FloatArray


def _upwind(mesh: Mesh, vectors: FloatArray, moves: FloatArray, is_held: BoolArray) -> _Moves:
    """Split the move of each vertex along the two rays of the corner that it enters. `vectors` are the rays."""
    rays, _ = _lines(mesh)
    vertex_of_corner = glued_vertices(mesh, mesh.cover.vertices(2).values)
    a, b = vectors[rays]
    areas = _cross(a, b)
    if areas.min() <= 0:
        raise Error(
            f"cell {areas.argmin() // 4} is not convex at some point between the two meshes, and constrained "
            "transport needs it to be; use remap.transfer"
        )
    corner_moves = moves[vertex_of_corner]
    shares = np.stack([_cross(corner_moves, b), _cross(a, corner_moves)]) / areas  # Cramer's rule.

    # The corner that is entered has both shares positive. On the boundary there may be none: take the nearest.
    depth = shares.min(axis=0)
    deepest = np.full(len(moves), -np.inf)
    np.maximum.at(deepest, vertex_of_corner, depth)
    winners = np.flatnonzero(depth == deepest[vertex_of_corner])
    entered = np.full(len(moves), -1)
    entered[vertex_of_corner[winners]] = winners

    vertices = np.flatnonzero((entered >= 0) & ~is_held)
    return _Moves(vertices, rays[:, entered[vertices]], shares[:, entered[vertices]])


def _swept(
    mesh: Mesh, limiter: Limiter, vectors: FloatArray, rays: IntArray, shares: FloatArray, values: FloatArray
) -> FloatArray:
    """The flux that each vertex sweeps, as it moves by these shares of its two rays."""
    fluxes = np.column_stack([values, -values]).ravel()  # Of every ray.
    means = fluxes[rays]
    if limiter != "donor":
        # The slope of the flux density across the start of each ray. The opposite ray has the other sign.
        _, opposite = _lines(mesh)
        lengths = np.linalg.norm(vectors, axis=1)
        densities = fluxes / lengths
        slopes = np.where(opposite >= 0, 2 * (densities + densities[opposite]) / (lengths + lengths[opposite]), 0)

        # The middle of the part that is swept lies (1 - share) / 2 of the ray before the ray's own.
        limited = _slopes(limiter, slopes[rays], slopes[rays ^ 1])
        means = means - (1 - shares) / 2 * lengths[rays] ** 2 * limited
    return np.asarray((shares * means).sum(axis=0))


def _require_same_quadrilaterals(old: Mesh, new: Mesh) -> None:
    if old.dim != 2 or (old.cover.vertices(2).sizes != 4).any():
        raise Error("constrained transport needs a 2D mesh of quadrilaterals; remap.transfer takes any mesh")
    is_same = new.has_same_cells(old) or (
        new.counts == old.counts and all((new.boundary(k) != old.boundary(k)).nnz == 0 for k in (1, 2))
    )
    if not is_same:
        raise Error(
            "constrained transport needs the same cells in both meshes, as from old_mesh.with_points(points); "
            "remap.transfer takes any two"
        )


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

    Returns
    -------
    Cochain
        On the new mesh, and divergence-free to round-off.

    Raises
    ------
    complexes.Error
        If the meshes do not have the same convex quadrilaterals, or the field has divergence and `project` is not set.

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
    old, _ = field_values(b, "constrained transport")
    check_pair(old, new_mesh)
    _require_same_quadrilaterals(old, new_mesh)
    source = closed(b, "constrained transport", rtol, project)
    check_inside(old, new_mesh, new_mesh.boundary_cells(0))

    # A node that slides along a wall sweeps no flux.
    is_held = np.zeros(old.counts[0], bool)
    walls: IntArray = np.empty(0, np.int64)
    if source.walls is not None:
        members = source.walls.members[source.walls.reach > 0]
        is_held[boundary_of(old).vertices.take(members).values] = True
        walls = boundary_of(old).faces[members]

    ends = old.cover.edges[old.copies(1).first]
    tails, heads = np.stack([ends, ends[:, ::-1]], axis=1).reshape(-1, 2).T  # Of every ray.
    old_rays = old.cover.points[heads] - old.cover.points[tails]
    new_rays = new_mesh.cover.points[heads] - new_mesh.cover.points[tails]
    displacements = new_mesh.points - old.points

    # Each turn makes the first of as many equal steps as keep every node within its cell.
    values = source.values.copy()
    remaining = 1.0
    while remaining > 0:
        vectors = new_rays + remaining * (old_rays - new_rays)
        moves = _upwind(old, vectors, remaining * displacements, is_held)
        courant = np.abs(moves.shares).sum(axis=0).max(initial=0)
        n_steps = max(1, int(np.ceil(courant - 1e-9)))
        if n_steps > _MAX_SUBSTEPS:
            raise Error(f"the nodes move {n_steps} times the size of their cells; use remap.transfer")

        swept = np.zeros(old.counts[0], values.dtype)
        sweep = partial(_swept, old, limiter, vectors, moves.rays, moves.shares / n_steps)
        swept[moves.vertices] = by_parts(sweep, values)
        values += derivative(old, 0, swept)
        remaining *= 1 - 1 / n_steps

    values = without_round_off(new_mesh, 1, values, walls, largest(source.values))
    return Cochain(new_mesh, 1, values, proxy=b.proxy)
