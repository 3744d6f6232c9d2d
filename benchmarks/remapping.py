"""One default remap between unrelated meshes, with nothing cached, beside the time that numba-celltree takes
just to locate a million points. The error is that of the fluxes, relative, in the l2 norm.

The workloads on the sphere go from latitude-longitude to the cubed sphere, and from that to triangles. Their size is
the number of cells along an edge of the cube: at 32, the other meshes have 3° cells and 2,048 triangles.
"""

import functools

import numpy as np
from harness import Workload, main
from locate import celltree
from scipy.spatial import ConvexHull, Delaunay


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


def globe(size):
    import complexes

    return complexes.globe(np.linspace(0, 360, 15 * size // 4 + 1), np.linspace(-90, 90, 15 * size // 8 + 1))


def cubed_sphere(size):
    import complexes

    cube = complexes.orient(complexes.boundary_complex(complexes.grid((size,) * 3, bounds=(-1, 1))))
    points = np.tan(np.pi / 4 * cube.points)
    return cube.with_points(points / np.linalg.norm(points, axis=1, keepdims=True))


def round_triangles(size):
    import complexes

    count = size * size + 2
    z = (2 * np.arange(count) + 1) / count - 1
    angle = np.pi * (3 - 5**0.5) * np.arange(count)
    points = np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
    return complexes.orient(complexes.simplicial(ConvexHull(points).simplices, points))


def wind(mesh, divergent):
    """Fluxes through great circles: those of a stream function, and of the gradient of a potential."""
    import cochain

    x, y, z = mesh.points.T
    values = mesh.coboundary(0) @ (z + x / 2 + 0.4 * np.sin(3 * x + y) * np.cos(2 * z + y))
    a, b = mesh.points[mesh.edges.T]
    for t, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        chord = (a + b + t * (b - a)) / 2
        squares = (chord**2).sum(axis=1)
        x, y, z = chord.T / np.sqrt(squares)
        wave = 0.2 * np.sin(2 * x - z) * np.sin(3 * y + 1)
        gradient = np.c_[0.1 * z - 2 * wave, 0.6 * np.cos(2 * x - z) * np.cos(3 * y + 1), 0.1 * x + wave]
        values += divergent * weight / 2 * np.sum(gradient * np.cross(b, a), axis=1) / squares
    return cochain.Cochain(mesh, 1, values, proxy="flux")


def on_sphere(name, old, new):
    def contestant(size, divergent):
        import remap

        b, exact = wind(old(size), divergent), wind(new(size), divergent)

        def run():
            moved = remap.transfer(b, exact.complex, divergent=divergent)
            return lambda: np.linalg.norm(moved - exact) / np.linalg.norm(exact)

        return run

    kinds = {"remap": False, "remap, with divergence": True}
    return Workload(name, 32, 8, {key: functools.partial(contestant, divergent=d) for key, d in kinds.items()}, 1, 0)


if __name__ == "__main__":
    planar, solid = (functools.partial(ours, cells=cells) for cells in (triangles, tetrahedra))
    peer = functools.partial(celltree, grading=False)
    main(
        [
            Workload("triangles", 10**6, 10**4, {"remap": planar, "numba-celltree, locating": peer}, 2),
            Workload("ale", 10**6, 10**4, {"remap": ale_step}, 1),
            Workload("tetrahedra", 10**6, 10**3, {"remap": solid}, 1),
            on_sphere("globe-to-cube", globe, cubed_sphere),
            on_sphere("cube-to-triangles", cubed_sphere, round_triangles),
        ]
    )
