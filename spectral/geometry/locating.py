"""From points in space to elements and reference coordinates.

A straight mesh gives an element nearby. Newton's method is then run inside it, and moves on to the neighbour
whenever it is stopped by a side.
"""

from __future__ import annotations

import numpy as np

from cochain.metric.algebra import inverses
from complexes.support.arrays import EPS, BoolArray, FloatArray, IntArray
from complexes.support.threads import shares
from spectral.geometry.elements import Elements

_NEWTON_STEPS = 50
_MOVES = 40
_NEAR_ENOUGH = 1e-9  # Relative to the size of the element.


def _newton(geometry: Elements, elements: IntArray, targets: FloatArray) -> tuple[FloatArray, BoolArray, FloatArray]:
    """The coordinates reached inside each element, whether they hit the target, and where the next step leads."""
    xi = np.tile(geometry.centre, (len(targets), 1))
    beyond = xi.copy()
    hit = np.zeros(len(targets), bool)
    active = np.arange(len(targets))
    for _ in range(_NEWTON_STEPS):
        patch = geometry.at(elements[active], geometry.one_each(xi[active]))
        tangents = patch.tangents[:, 0]
        misses = targets[active] - patch.points[:, 0]
        if patch.upward is not None:
            # Only the part of the miss along the surface can be mended. The normal completes the Jacobian.
            normals = np.cross(tangents[:, 0], tangents[:, 1])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            misses -= normals * np.einsum("mi,mi->m", misses, normals)[:, None]
            jacobians = np.concatenate([tangents, normals[:, None] * np.abs(tangents).max()], axis=1)
        else:
            jacobians = tangents
        distance = np.abs(misses).max(axis=1)
        size = np.abs(tangents).max(axis=(1, 2))
        noise = 16 * EPS * (size + np.abs(targets[active]).max(axis=1))
        hit[active] = distance <= _NEAR_ENOUGH * size + 4 * noise

        # At a flat corner the Jacobian is singular, and the step leads back inside.
        determinants = patch.determinants[:, 0] * geometry.orientation[elements[active]]
        is_regular = determinants > 1e-14 * np.linalg.norm(tangents, axis=2).prod(axis=1)
        steps = 0.01 * (geometry.centre - xi[active]) * ~hit[active, None]
        steps[is_regular] = np.einsum(
            "mi,mia->ma", misses[is_regular], inverses(jacobians[is_regular])[:, :, : geometry.dim]
        )

        beyond[active] = xi[active] + steps
        moved = geometry.clipped(beyond[active])
        is_going = (np.abs(moved - xi[active]).max(axis=1) * size > noise) & (distance > noise)
        xi[active] = moved
        active = active[is_going]
        if not len(active):
            break
    return xi, hit, beyond


def _walk(geometry: Elements, elements: IntArray, points: FloatArray, xi: FloatArray) -> None:
    """Improve `elements` in place, with -1 for a point outside, and fill in `xi`."""
    active = np.arange(len(points))
    previous = np.full(len(points), -1)
    for _ in range(_MOVES):
        xi[active], hit, beyond = _newton(geometry, elements[active], points[active])
        active = active[~hit]
        if not len(active):
            return

        here = elements[active]
        across = geometry.neighbours[here]
        is_open = (across >= 0) & (across != previous[active, None])
        excess = np.where(is_open, geometry.excess(beyond[~hit]), 0)
        previous[active] = here
        elements[active] = np.where(excess.max(axis=1) > 0, across[np.arange(len(here)), excess.argmax(axis=1)], -1)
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
        xi[lost] = _newton(geometry, nearest[lost], points[lost])[0]
    patch = geometry.at(elements, geometry.one_each(xi))
    gaps = np.linalg.norm(points - patch.points[:, 0], axis=1)
    elements[gaps > np.sqrt(np.abs(patch.determinants[:, 0]) / 2) / 2] = -1


def located(geometry: Elements, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """The element that holds each of ``(m, n)`` points, or -1, and the point's reference coordinates."""
    elements, points = geometry.nearby(points)
    xi = np.empty((len(points), geometry.dim))
    walk = _walk if geometry.dim == points.shape[1] else _walk_on_surface
    for span in shares(len(points), most=2**14):
        walk(geometry, elements[span], points[span], xi[span])
    return elements, xi
