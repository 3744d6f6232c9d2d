"""Mixed diffusion from a mesh to its cell values and fluxes, beside NGSolve.

The problem is -Δu = q on the unit box, with u = Π sin(π x) and zero Dirichlet data, on a grid of simplices whose
inner points are moved at random. The error is that of the cell values at the centroids. Our side cannot see the
optional CHOLMOD. `reaction` adds the term u, for which we too solve on faces. `sweep` sets one sweep of edge swaps,
the new mesh and its indicator included, beside one solve.

NGSolve's fastest way to the mixed solution is Marini's: solve for Crouzeix-Raviart elements with the cell means of the
source, and add a known bubble in each cell. In 2D it factorises; in 3D it iterates, with a coarse space of continuous
linear functions. Its own AMG was slower in both. Hybridised Raviart-Thomas elements, its usual way, run too in 2D.
"""

import functools
import itertools
import math
import sys

import numpy as np
from harness import Released, Workload, main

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

    mesh = complexes.simplicial(*simplices(dim, size))
    factor = dim * np.pi**2 + reaction

    def run():
        solution = cochain.mfd.diffusion(mesh, source=lambda *x: factor * exact(*x), reaction=reaction)
        return lambda: solution.error(exact)

    return run


def ngsolve_mesh(dim, size):
    """The mesh, and for the error the volumes and corners of its cells."""
    import netgen.meshing
    import ngsolve as ng

    cells, points = simplices(dim, size)
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / math.factorial(dim)
    cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
    on_side = np.column_stack([points == 0, points == 1])
    faces = [np.delete(cells, corner, axis=1) for corner in range(dim + 1)]
    rim = np.concatenate([table[on_side[table].all(axis=1).any(axis=1)] for table in faces])

    built = netgen.meshing.Mesh(dim=dim)
    built.AddPoints(np.pad(points, ((0, 0), (0, 3 - dim))))
    built.AddElements(dim=dim, index=built.AddRegion("inside", dim=dim), data=cells, base=0)
    built.AddElements(dim=dim - 1, index=built.AddRegion("rim", dim=dim - 1), data=np.ascontiguousarray(rim), base=0)
    ng.SetNumThreads(2)
    return ng.Mesh(built), abs(volumes), points[cells]


def error_of(cell_values, volumes, corners):
    return np.sqrt(volumes @ (cell_values - exact(*corners.mean(axis=1).T)) ** 2)


def nodal_preconditioner(space, matrix):
    """Jacobi's method, plus NGSolve's AMG on the continuous linear functions."""
    import ngsolve as ng

    nodal = ng.H1(space.mesh, order=1, dirichlet="rim")
    hat, test = nodal.TnT()
    coarse = ng.BilinearForm(ng.grad(hat) * ng.grad(test) * ng.dx, symmetric=True)
    amg = ng.Preconditioner(coarse, "h1amg")
    coarse.Assemble()

    # Facet elements of lowest order are numbered as Crouzeix and Raviart's, and have a ready conversion.
    means = ng.ConvertOperator(nodal, ng.FacetFESpace(space.mesh, order=0))
    means = ng.Projector(space.FreeDofs(), True) @ means
    return matrix.CreateSmoother(space.FreeDofs()) + means @ amg.mat @ means.T, (coarse, amg)


def crouzeix_raviart(dim, reaction, size):
    import ngsolve as ng

    mesh, volumes, corners = ngsolve_mesh(dim, size)
    # A cell's value exceeds the mean of its faces by this times its net source. Like the volumes, it is off the clock.
    arms = corners - corners.mean(axis=1, keepdims=True)
    bubbles = np.einsum("mvi,mvi->m", arms, arms) / (dim**2 * (dim + 1) * (dim + 2))
    source = math.prod((ng.sin(np.pi * x) for x in (ng.x, ng.y, ng.z)[:dim]), start=dim * np.pi**2 + reaction)

    def run():
        with ng.TaskManager():
            means = ng.GridFunction(ng.L2(mesh, order=0))
            densities = ng.Integrate(source, mesh, order=5, element_wise=True).NumPy() / volumes
            means.vec.FV().NumPy()[:] = densities

            space = ng.FESpace("nonconforming", mesh, dirichlet="rim")
            u, v = space.TnT()
            energy = ng.grad(u) * ng.grad(v) + reaction * u * v if reaction else ng.grad(u) * ng.grad(v)
            matrix = ng.BilinearForm(energy * ng.dx, symmetric=True).Assemble().mat
            load = ng.LinearForm(means * v * ng.dx).Assemble().vec
            solution = ng.GridFunction(space)
            if dim == 2:
                solution.vec.data = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load
            else:
                preconditioner, _kept_alive = nodal_preconditioner(space, matrix)
                solution.vec.data = ng.CGSolver(matrix, preconditioner, tol=1e-8, printrates=False) * load

            values = ng.Integrate(solution, mesh, order=1, element_wise=True).NumPy() / volumes
            values += bubbles * (densities - reaction * values)
        return lambda: error_of(values, volumes, corners)

    return run


def raviart_thomas(reaction, size):
    import ngsolve as ng

    mesh, volumes, corners = ngsolve_mesh(2, size)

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

        return lambda: error_of(solution.components[1].vec.FV().NumPy(), volumes, corners)

    return run


def sweep(size):
    import complexes
    from cochain.mfd.problem import SwapProblem
    from cochain.mfd.reconnection import Sweeper

    mesh = complexes.simplicial(*simplices(2, size))
    problem = SwapProblem(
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
        name: {
            "cochain": functools.partial(ours, 2, reaction),
            "NGSolve": functools.partial(crouzeix_raviart, 2, reaction),
            "NGSolve, hybridised": functools.partial(raviart_thomas, reaction),
        }
        for name, reaction in (("triangles", 0), ("reaction", 1))
    }
    solid = {
        "cochain": functools.partial(ours, 3, 0),
        "the release": Released(functools.partial(ours, 3, 0)),
        "NGSolve": functools.partial(crouzeix_raviart, 3, 0),
    }
    main(
        [
            *(Workload(name, 500_000, 20_000, contestants, 3) for name, contestants in pairs.items()),
            Workload("tetrahedra", 10**6, 100_000, solid, 1),
            Workload("sweep", 500_000, 20_000, {"sweep": sweep, "solve": functools.partial(ours, 2, 0)}, 2),
        ]
    )
