"""Curves on a surface in space: the streamlines of a field on it, and which of them the viewer sees.

The surface is ``(m, 3, 6)`` triangles, with a point and then a vector at each corner.
"""

from __future__ import annotations

import numpy as np

from cochain.plot.samples import on_lattice
from cochain.plot.shapes import screen_axes
from complexes.support.arrays import BoolArray, FloatArray

CANDIDATES = 12  # The triangles, nearest by their middles, among which a point is looked for.
STEPS_PER_GAP = 4  # Steps of integration in the distance between two lines.
MOST_STEPS = 120  # In each direction from a seed.
PIXELS = 400  # Across the buffer of depths.


class _SurfaceField:
    """Triangles with vectors, which can be evaluated at points near them."""

    def __init__(self, triangles: FloatArray) -> None:
        from scipy.spatial import KDTree

        sides = triangles[:, 1:, :3] - triangles[:, :1, :3]
        normals = np.cross(sides[:, 0], sides[:, 1])
        areas = np.linalg.norm(normals, axis=1) / 2
        kept = areas > 0
        self.triangles = triangles[kept]
        self.areas = areas[kept]
        self._normals = normals[kept] / (2 * self.areas[:, None])
        self._to_local = np.linalg.pinv(sides[kept])
        self._tree = KDTree(self.triangles[:, :, :3].mean(axis=1))
        self._still = 1e-9 * np.abs(triangles[:, :, 3:]).max()

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The nearest points of the surface with their vectors, and the direction of the flow, or 0 if it is still."""
        near = self._tree.query(points, range(1, min(CANDIDATES, len(self.areas)) + 1))[1]
        local = np.einsum("mci,mcij->mcj", points[:, None] - self.triangles[near, 0, :3], self._to_local[near])
        weights = np.maximum(np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2), 0)
        found = np.einsum("mcv,mcvi->mci", weights / weights.sum(axis=2, keepdims=True), self.triangles[near])
        best = np.arange(len(points)), np.linalg.norm(found[:, :, :3] - points[:, None], axis=2).argmin(axis=1)

        vectors = found[best][:, 3:]
        normals = self._normals[near[best]]
        tangents = vectors - normals * np.einsum("mi,mi->m", vectors, normals)[:, None]
        speeds = np.linalg.norm(tangents, axis=1, keepdims=True)
        return found[best], tangents / np.where(speeds > self._still, speeds, np.inf)


def traced(triangles: FloatArray, density: float) -> FloatArray:
    """``(n, 2, 6)`` segments of streamlines, about evenly spaced.

    Many lines are integrated together by the midpoint rule. Each is then kept until it nears an earlier one.
    """
    from scipy.spatial import KDTree

    surface = _SurfaceField(triangles)
    gap = np.sqrt(surface.areas.sum()) / (35 * density)
    step = gap / STEPS_PER_GAP
    random = np.random.default_rng(0)
    count = int(np.clip(250 * density**2, 10, 4000))
    chosen = random.choice(len(surface.areas), count, p=surface.areas / surface.areas.sum())
    seeds = np.einsum("mv,mvi->mi", random.dirichlet(np.ones(3), count), surface.triangles[chosen, :, :3])

    # Each seed runs both ways. A line ends where it makes little way: at the boundary, a source or a sink.
    steps = np.repeat([-step, step], count)[:, None]
    here, directions = surface.at(np.vstack([seeds, seeds]))
    paths = [here]
    is_moving = [np.ones(2 * count, bool)]
    for _ in range(MOST_STEPS):
        _, halfway = surface.at(here[:, :3] + steps / 2 * directions)
        aim = here[:, :3] + steps * halfway
        is_straight = np.einsum("mi,mi->m", directions, halfway) > 0.5
        here, directions = surface.at(aim)
        paths.append(here)
        is_moving.append(is_moving[-1] & is_straight & (np.linalg.norm(here[:, :3] - aim, axis=1) < step / 2))
    lines = np.stack(paths, axis=1)
    is_free = np.stack(is_moving, axis=1)

    tree = KDTree(lines[:, :, :3].reshape(-1, 3))
    segments = [np.empty((0, 2, 6))]
    for seed in range(count):
        back, forth = (lines[row, : np.append(is_free[row], False).argmin()] for row in (seed, count + seed))
        line = np.concatenate([back[:0:-1], forth])
        if len(line) > 2 * STEPS_PER_GAP:
            segments.append(np.stack([line[:-1], line[1:]], axis=1))
            is_free.flat[np.concatenate(tree.query_ball_point(line[:, :3], 0.6 * gap))] = False
    return np.concatenate(segments)


def is_visible(corners: FloatArray, points: FloatArray, view: FloatArray) -> BoolArray:
    """Which points of a surface of ``(m, 3, 3)`` triangles no part of it hides, for a viewer far along `view`."""
    axes = screen_axes(view)
    seen = np.concatenate([corners @ axes.T, (corners @ view)[:, :, None]], axis=2)
    low = seen.min(axis=(0, 1))[:2]
    pixel = np.ptp(seen, axis=(0, 1)).max() / PIXELS

    # A pixel takes the first triangle that covers it, so the nearest go first.
    nodes, depths = on_lattice(seen[np.argsort(-seen[:, :, 2].mean(axis=1))], low, pixel)
    front = np.full((PIXELS + 2, PIXELS + 2), -np.inf)
    front[tuple(nodes.T)] = depths[:, 0]

    # The surface slopes within a pixel, so a point is compared with the farthest of the four round it.
    i, j = np.clip((points @ axes.T - low) // pixel, 0, PIXELS).astype(int).T
    farthest = np.minimum.reduce([front[i, j], front[i + 1, j], front[i, j + 1], front[i + 1, j + 1]])
    return np.asarray(points @ view >= farthest - 2 * pixel)
