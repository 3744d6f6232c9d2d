"""Point location, set-up included, beside numba-celltree. The error is the share of points in a wrong cell.

The peer has four cells in a leaf, which was the fastest of the settings tried, by a tenth.
"""

import functools

import numpy as np
from harness import Workload, main
from scipy.spatial import Delaunay


def graded(points):
    """The unit square squeezed towards a corner, so that cell sizes span six decades."""
    return points * 1e-6 ** (1 - points.max(axis=1, keepdims=True))


@functools.cache
def problem(size, grading):
    """About `size` Delaunay triangles of random points, and as many points with the same density."""
    rng = np.random.default_rng(0)
    nodes = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], rng.random((size // 2, 2))])
    points = rng.random((size, 2))
    if not grading:
        return nodes, Delaunay(nodes).simplices, points
    # Qhull cannot resolve such a grading, so a jittered grid is squeezed instead, and numbered at random.
    n = int((size / 2) ** 0.5)
    nodes = np.mgrid[: n + 1, : n + 1].reshape(2, -1).T.astype(float)
    nodes += rng.uniform(-0.02, 0.02, nodes.shape) * (nodes % n > 0)
    low = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1)
    cells = np.vstack([low + np.array([0, n + 1, n + 2]), low + np.array([0, n + 2, 1])])
    order = rng.permutation(len(nodes))
    return graded(nodes / n)[order], rng.permutation(np.argsort(order)[cells]).astype(np.int32), graded(points)


def share_wrong(nodes, cells, points, found):
    a, b, c = (nodes[cells[found, j]] - points for j in range(3))
    areas = np.array([u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0] for u, v in ((a, b), (b, c), (c, a))])
    return np.mean((found < 0) | ((areas / areas.sum(axis=0)).min(axis=0) < -1e-9))


def ours(size, grading):
    import complexes

    nodes, cells, points = problem(size, grading)
    mesh = complexes.simplicial(cells, nodes)
    return lambda: functools.partial(share_wrong, nodes, cells, points, mesh.locate(points))


def celltree(size, grading):
    from numba_celltree import CellTree2d

    nodes, cells, points = problem(size, grading)
    return lambda: functools.partial(
        share_wrong, nodes, cells, points, CellTree2d(nodes, cells, -1, cells_per_leaf=4).locate_points(points)
    )


def workload(name, grading):
    contestants = {"complexes": ours, "numba-celltree": celltree}
    return Workload(name, 10**6, 10**4, {k: functools.partial(f, grading=grading) for k, f in contestants.items()}, 5)


if __name__ == "__main__":
    main([workload("uniform", False), workload("graded", True)])
