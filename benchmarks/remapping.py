"""One default remap between unrelated meshes, with nothing cached, beside the time that numba-celltree takes
just to locate a million points. The error is that of the fluxes, relative, in the l2 norm."""

import functools

import numpy as np
from harness import Workload, main
from locate import celltree
from scipy.spatial import Delaunay


@functools.cache
def triangles(size, seed):
    """The Delaunay triangles of random points in the unit square and evenly spaced ones round it."""
    side = np.linspace(0, 1, int((size / 2) ** 0.5), endpoint=False)
    rim = np.hstack([[side, 0 * side], [1 + 0 * side, side], [1 - side, 1 + 0 * side], [0 * side, 1 - side]]).T
    points = np.vstack([rim, np.random.default_rng(seed).random((size // 2 - len(rim) // 2, 2))])
    return Delaunay(points).simplices, points


@functools.cache
def tetrahedra(size, seed):
    """A shaken grid. The two seeds give different numbers of cells along each axis."""
    import complexes

    n = round((size / 6) ** (1 / 3))
    mesh = complexes.grid((n + seed, n - 2 * seed, n + seed), simplices=True)
    moves = np.random.default_rng(seed).uniform(-0.15, 0.15, mesh.points.shape) / n
    return mesh.simplices(3), mesh.points + moves * (mesh.points % 1 > 0)


def field(mesh):
    import cochain

    if mesh.dim == 2:
        x, y = mesh.points.T
        return cochain.d(cochain.Cochain(mesh, 0, np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y), proxy="flux"))
    return cochain.d(cochain.integrate(mesh, 1, lambda x, y, z: (np.sin(2 * y + z), np.cos(2 * z + x), np.sin(x - y))))


def ours(size, cells):
    import complexes
    import remap

    b, new = field(complexes.simplicial(*cells(size, 0))), complexes.simplicial(*cells(size, 1))

    def run():
        moved = remap.transfer(b, new)
        return lambda: np.linalg.norm(moved - (exact := field(new))) / np.linalg.norm(exact)

    return run


def ale_step(size):
    """A second step between meshes with the same cells, which finds the tree and the patches ready."""
    import complexes
    import remap

    mesh = complexes.simplicial(*triangles(size, 0))
    first, second = (mesh.with_points(mesh.points * (1 + t * (1 - mesh.points))) for t in (1e-3, 2e-3))
    b = remap.transfer(field(mesh), first)
    return lambda: remap.transfer(b, second).values


if __name__ == "__main__":
    planar, solid = (functools.partial(ours, cells=cells) for cells in (triangles, tetrahedra))
    peer = functools.partial(celltree, grading=False)
    main(
        [
            Workload("triangles", 10**6, 10**4, {"remap": planar, "numba-celltree, locating": peer}, 2),
            Workload("ale", 10**6, 10**4, {"remap": ale_step}, 1),
            Workload("tetrahedra", 10**6, 10**3, {"remap": solid}, 1),
        ]
    )
