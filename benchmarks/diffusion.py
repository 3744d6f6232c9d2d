"""Mixed diffusion from a mesh to its cell values and fluxes, beside NGSolve's hybridised Raviart-Thomas elements.

The problem is -Δu = q on the unit box, with u = Π sin(π x) and zero Dirichlet data, on a grid of simplices whose
inner points are moved at random. The error is that of the cell values at the centroids. Our side cannot see the
optional CHOLMOD. `reaction` adds the term u, for which we too solve on faces. `sweep` sets one sweep of edge swaps,
the new mesh and its indicator included, beside one solve.
"""

import functools
import itertools
import math
import sys

import numpy as np
from harness import Workload, main

sys.modules["cvxopt"] = None


def simplices(dim, cells):
    """The cells and points, with no help from either contestant."""
    n = round((cells / math.factorial(dim)) ** (1 / dim))
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T / n
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.15 / n, 0.15 / n, (inside.sum(), dim))
    origins = np.arange(len(points)).reshape((n + 1,) * dim)[(slice(n),) * dim].ravel()
    paths = [np.cumsum([0, *strides]) for strides in itertools.permutations((n + 1) ** np.arange(dim))]
    return (origins[:, None, None] + paths).reshape(-1, dim + 1).astype(np.int32), np.ascontiguousarray(points)


def exact(*x):
    return functools.reduce(np.multiply, (np.sin(np.pi * axis) for axis in x))


def ours(dim, reaction, size):
    import cochain
    import complexes

    mesh, factor = complexes.simplicial(*simplices(dim, size)), dim * np.pi**2 + reaction

    def run():
        solution = cochain.mfd.diffusion(mesh, source=lambda *x: factor * exact(*x), reaction=reaction)
        return lambda: solution.error(exact)

    return run


def ngsolve(reaction, size):
    import netgen.meshing
    import ngsolve as ng

    cells, points = simplices(2, size)
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    areas = np.linalg.det(sides) / 2
    cells[areas < 0] = cells[areas < 0, ::-1]
    edges = np.concatenate([cells[:, [0, 1]], cells[:, [1, 2]], cells[:, [2, 0]]])
    on_side = np.column_stack([points == 0, points == 1])
    built = netgen.meshing.Mesh(dim=2)
    built.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    built.AddElements(dim=2, index=built.AddRegion("inside", dim=2), data=cells, base=0)
    rim = edges[(on_side[edges[:, 0]] & on_side[edges[:, 1]]).any(axis=1)]
    built.AddElements(dim=1, index=built.AddRegion("rim", dim=1), data=rim, base=0)
    mesh = ng.Mesh(built)
    del sides, edges
    ng.SetNumThreads(2)

    def run():
        with ng.TaskManager():
            currents, values = ng.HDiv(mesh, order=0, discontinuous=True), ng.L2(mesh, order=0)
            space = currents * values * ng.FacetFESpace(mesh, order=0, dirichlet="rim")
            (j, u, trace), (k, v, test) = space.TnT()
            n = ng.specialcf.normal(2)
            a = ng.BilinearForm(space, condense=True, symmetric=True)
            a += (-j * k + u * ng.div(k) + v * ng.div(j) + reaction * u * v) * ng.dx
            a += -(trace * k * n + test * j * n) * ng.dx(element_boundary=True)
            source = (2 * np.pi**2 + reaction) * ng.sin(np.pi * ng.x) * ng.sin(np.pi * ng.y)
            f = ng.LinearForm(source * v * ng.dx(bonus_intorder=5)).Assemble()
            a.Assemble()
            solution = ng.GridFunction(space)
            f.vec.data += a.harmonic_extension_trans * f.vec
            solution.vec.data = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * f.vec
            solution.vec.data += a.harmonic_extension * solution.vec
            solution.vec.data += a.inner_solve * f.vec

        def error():
            misfit = solution.components[1].vec.FV().NumPy() - exact(*points[cells].mean(axis=1).T)
            return np.sqrt(abs(areas) @ misfit**2)

        return error

    return run


def sweep(size):
    import complexes
    from cochain.mfd.problem import Problem
    from cochain.mfd.reconnection import Sweeper

    mesh = complexes.simplicial(*simplices(2, size))
    problem = Problem(
        mesh,
        {"source": lambda *x: 2 * np.pi**2 * exact(*x), "tensor": 1, "reaction": 0},
        {"dirichlet": 0},
        {"inner_product": "vertex", "quadrature": 5},
    )
    solution = problem.solve()

    def run():
        sweeper = Sweeper(problem, np.zeros(mesh.counts[1], bool), True, 1e-6, 15, None)
        sweeper.measure(solution.cell_values, solution.face_values)
        return sweeper.sweep()

    return run


if __name__ == "__main__":
    pairs = {
        name: {"cochain": functools.partial(ours, 2, reaction), "NGSolve": functools.partial(ngsolve, reaction)}
        for name, reaction in (("triangles", 0), ("reaction", 1))
    }
    main(
        [
            *(Workload(name, 500_000, 20_000, contestants, 4) for name, contestants in pairs.items()),
            Workload("tetrahedra", 10**6, 100_000, {"cochain": functools.partial(ours, 3, 0)}, 1),
            Workload("sweep", 500_000, 20_000, {"sweep": sweep, "solve": functools.partial(ours, 2, 0)}, 2),
        ]
    )
