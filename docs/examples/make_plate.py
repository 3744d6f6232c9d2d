"""Makes plate.msh, the manual's mesh: a 3 x 2 plate with a round hole, in triangles that are finer near it."""

import numpy as np
from scipy.spatial import Delaunay

import complexes

CENTRE, RADIUS = np.array([1.0, 1.0]), 0.35


def plate():
    rings = [
        CENTRE + RADIUS * 1.3**ring * np.array([np.cos(turn), np.sin(turn)])
        for ring in range(3)
        for turn in (np.arange(20) + ring / 2) * np.pi / 10
    ]
    nodes = complexes.grid((12, 8), bounds=[(0, 3), (0, 2)])
    points = np.array(nodes.points)
    inner = np.setdiff1d(np.arange(len(points)), nodes.boundary_cells(0))
    points[inner] += np.random.default_rng(1).uniform(-0.06, 0.06, (len(inner), 2))
    points = np.vstack([points[np.linalg.norm(points - CENTRE, axis=1) > 2.1 * RADIUS], rings]).round(6)
    cells = Delaunay(points).simplices
    mesh = complexes.simplicial(cells[np.linalg.norm(points[cells].mean(axis=1) - CENTRE, axis=1) > RADIUS], points)

    def near(x, y):
        return np.hypot(x - CENTRE[0], y - CENTRE[1]) < 2 * RADIUS

    return mesh.with_tags({"hole": near, "rim": lambda x, y: ~near(x, y), "plate": (2, np.arange(mesh.counts[2]))})


if __name__ == "__main__":
    complexes.write("plate.msh", plate())
