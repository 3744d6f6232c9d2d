"""From points in space to elements and reference coordinates.

A straight mesh gives an element nearby. Newton's method is then run inside it, and moves on to the neighbour
whenever it is stopped by a side.
"""

from __future__ import annotations

import numpy as np

from cochain.metric.algebra import inverses
from complexes.geometry.locate import nearest_images
from complexes.support.arrays import EPS, Array
from complexes.support.threads import shares
from spectral.cubes.geometry import Geometry

_NEWTON_STEPS, _MOVES = 50, 40


def _newton(geometry: Geometry, elements: Array, targets: Array) -> tuple[Array, Array, Array]:
    """The coordinates reached inside each element, whether they hit the target, and where the next step leads."""
    xi, beyond, hit = np.zeros(targets.shape), np.zeros(targets.shape), np.zeros(len(targets), bool)
    active = np.arange(len(targets))
    for _ in range(_NEWTON_STEPS):
        patch = geometry.at(elements[active], list(xi[active].T[:, :, None]))
        tangents, misses = patch.tangents[:, 0], targets[active] - patch.points[:, 0]
        size = np.abs(tangents).max(axis=(1, 2))
        noise = 16 * EPS * (size + np.abs(targets[active]).max(axis=1))
        hit[active] = np.abs(misses).max(axis=1) <= 1e-9 * size + 4 * noise
        # At a flat corner the Jacobian is singular, and the step leads back inside.
        regular = patch.determinants[:, 0] > 1e-14 * np.linalg.norm(tangents, axis=2).prod(axis=1)
        steps = -0.01 * xi[active] * ~hit[active, None]
        steps[regular] = np.einsum("mi,mia->ma", misses[regular], inverses(tangents[regular]))
        beyond[active] = xi[active] + steps
        moved = beyond[active].clip(-1, 1)
        going = (np.abs(moved - xi[active]).max(axis=1) * size > noise) & (np.abs(misses).max(axis=1) > noise)
        xi[active] = moved
        if not len(active := active[going]):
            break
    return xi, hit, beyond


def _walk(geometry: Geometry, elements: Array, points: Array, xi: Array) -> None:
    active, previous = np.arange(len(points)), np.full(len(points), -1)
    for _ in range(_MOVES):
        xi[active], hit, beyond = _newton(geometry, elements[active], points[active])
        active, beyond = active[~hit], beyond[~hit]
        here = elements[active]
        across = geometry.cubes.neighbours[here[:, None], np.arange(geometry.dim), (beyond > 0).astype(int)]
        excess = np.where((across >= 0) & (across != previous[active, None]), np.abs(beyond) - 1, 0)
        previous[active] = here
        elements[active] = np.where(excess.max(axis=1) > 0, across[np.arange(len(here)), excess.argmax(axis=1)], -1)
        if not len(active := active[elements[active] >= 0]):
            break
    elements[active] = -1


def located(geometry: Geometry, points: Array) -> tuple[Array, Array]:
    """The element that holds each of ``(m, n)`` points, or -1, and the point's reference coordinates."""
    cubes = geometry.cubes
    if geometry.is_curved:
        resolution = 2 if geometry.count > 1000 else 8
        elements = nearest_images(geometry.sampled(resolution), points)[0] // resolution**geometry.dim
    else:
        cells, _, points = nearest_images(cubes.mesh, points)
        elements = np.searchsorted(cubes.cells, cells)
    xi = np.empty_like(points)
    for span in shares(len(points), most=2**14):
        _walk(geometry, elements[span], points[span], xi[span])
    return elements, xi
