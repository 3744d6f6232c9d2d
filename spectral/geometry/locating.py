"""From points in space to elements and reference coordinates.

A straight mesh gives an element nearby. Newton's method is then run inside it, and moves on to the neighbour
whenever it is stopped by a side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cochain.metric.algebra import inverses
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray
from complexes.support.threads import shares
from spectral.geometry.elements import Elements

_NEWTON_STEPS = 50
_MOVES = 40  # From one element to the next.
_NEAR_ENOUGH = 1e-9  # Relative to the size of the element.
_SINGULAR = 1e-14  # A determinant this small, relative to the product of the tangents' lengths, counts as zero.
_NUDGE = 0.01  # The part of the way to the centre that a point moves where the Jacobian is singular.
_POINTS_IN_A_BATCH = 2**14


@dataclass(frozen=True, eq=False)
class _Preimages:
    """Where Newton's method ended, for each target."""

    xi: FloatArray  # Reference coordinates, inside the cell.
    is_hit: BoolArray  # Whether they map to the target.
    beyond: FloatArray  # Where the last step led, before it was clipped to the cell.


def _on_tangent_plane(tangents: FloatArray, misses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For a surface: Jacobians that the normal makes square, and the part of each miss that a step can mend."""
    normals = np.cross(tangents[:, 0], tangents[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.einsum("mi,mi->m", misses, normals)
    jacobians = np.concatenate([tangents, normals[:, None] * np.abs(tangents).max()], axis=1)
    return jacobians, misses - normals * heights[:, None]


def _newton(geometry: Elements, elements: IntArray, targets: FloatArray) -> _Preimages:
    """Invert each element's map at its target, without leaving the element."""
    xi = np.tile(geometry.centre, (len(targets), 1))
    beyond = xi.copy()
    is_hit = np.zeros(len(targets), bool)
    active = np.arange(len(targets))
    for _ in range(_NEWTON_STEPS):
        patch = geometry.at(elements[active], geometry.one_each(xi[active]))
        tangents = patch.tangents[:, 0]
        misses: FloatArray = targets[active] - patch.points[:, 0]
        jacobians = tangents
        if patch.upward is not None:
            jacobians, misses = _on_tangent_plane(tangents, misses)

        distance = np.abs(misses).max(axis=1)
        size = np.abs(tangents).max(axis=(1, 2))
        noise = 16 * EPS * (size + np.abs(targets[active]).max(axis=1))
        is_hit[active] = distance <= _NEAR_ENOUGH * size + 4 * noise

        # At a flat corner the Jacobian is singular, and the step leads back inside.
        determinants = patch.determinants[:, 0] * geometry.orientation[elements[active]]
        is_regular = determinants > _SINGULAR * np.linalg.norm(tangents, axis=2).prod(axis=1)
        steps = _NUDGE * (geometry.centre - xi[active]) * ~is_hit[active, None]
        inverse_jacobians = inverses(jacobians[is_regular])[:, :, : geometry.dim]
        steps[is_regular] = np.einsum("mi,mia->ma", misses[is_regular], inverse_jacobians)

        # A point is done when it has arrived, or when a side of the element holds it back.
        beyond[active] = xi[active] + steps
        moved = geometry.clipped(beyond[active])
        step_length = np.abs(moved - xi[active]).max(axis=1) * size
        xi[active] = moved
        active = active[(step_length > noise) & (distance > noise)]
        if not len(active):
            break
    return _Preimages(xi, is_hit, beyond)


def _walk(geometry: Elements, elements: IntArray, points: FloatArray, xi: FloatArray) -> None:
    """Improve `elements` in place, with -1 for a point outside, and fill in `xi`."""
    active = np.arange(len(points))
    previous = np.full(len(points), -1)
    for _ in range(_MOVES):
        found = _newton(geometry, elements[active], points[active])
        xi[active] = found.xi
        active = active[~found.is_hit]
        if not len(active):
            return

        # Cross the facet that the last step went farthest beyond, but never go straight back.
        here = elements[active]
        across = geometry.neighbours[here]
        is_open = (across >= 0) & (across != previous[active, None])
        excess = np.where(is_open, geometry.excess(found.beyond[~found.is_hit]), 0)
        neighbour = across[np.arange(len(here)), excess.argmax(axis=1)]
        previous[active] = here
        elements[active] = np.where(excess.max(axis=1) > 0, neighbour, -1)
        active = active[elements[active] >= 0]
        if not len(active):
            return
    elements[active] = -1


def _walk_on_surface(geometry: Elements, elements: IntArray, points: FloatArray, xi: FloatArray) -> None:
    """As `_walk`. The elements only follow the true surface, so a point may be half an element off them."""
    nearest = elements.copy()
    _walk(geometry, elements, points, xi)

    # A point above a ridge lies over neither of its sides.
    lost = np.flatnonzero(elements < 0)
    if len(lost):
        elements[lost] = nearest[lost]
        xi[lost] = _newton(geometry, nearest[lost], points[lost]).xi
    patch = geometry.at(elements, geometry.one_each(xi))
    gaps = np.linalg.norm(points - patch.points[:, 0], axis=1)
    areas = np.abs(patch.determinants[:, 0]) / 2
    elements[gaps > np.sqrt(areas) / 2] = -1


def located(geometry: Elements, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """The element that holds each of ``(m, n)`` points, or -1, and the point's reference coordinates."""
    elements, points = geometry.nearby(points)
    xi = np.empty((len(points), geometry.dim))
    walk = _walk if geometry.dim == points.shape[1] else _walk_on_surface
    for span in shares(len(points), most=_POINTS_IN_A_BATCH):
        walk(geometry, elements[span], points[span], xi[span])
    return elements, xi
