"""The Whitney mass matrix of edges on a million tetrahedra, beside scikit-fem's for Nédélec elements.

Both start from a mesh whose edges are already numbered. The error is that of the energy of a constant field.
"""

import functools

import numpy as np
from harness import Workload, main


def cube(n):
    """Points and tetrahedra: a cube of n³ boxes cut in six, with the inner points moved."""
    import complexes

    mesh = complexes.grid((n, n, n), simplices=True)
    inside = (mesh.points > 0) & (mesh.points < 1)
    return mesh.points + inside * np.random.default_rng(0).uniform(-0.1, 0.1, inside.shape) / n, mesh.simplices(3)


def energy_error(matrix, points, edges):
    u = (points[edges[:, 1]] - points[edges[:, 0]]) @ [1.0, 2.0, 2.0]
    return abs(u @ matrix @ u / 9 - 1)


def ours(n):
    import cochain
    import complexes

    points, cells = cube(n)
    mesh = complexes.simplicial(cells, points)

    def run():
        matrix = cochain.inner_product(mesh, 1, kind="whitney")
        return lambda: energy_error(matrix, points, mesh.edges)

    return run


def scikit_fem(n, threads=0):
    import skfem
    from skfem.helpers import dot

    points, cells = cube(n)
    mesh = skfem.MeshTet(points.T.copy(), cells.T.copy())
    edges, _ = mesh.edges.T, mesh.t2e

    def run():
        matrix = skfem.BilinearForm(lambda u, v, _: dot(u, v), nthreads=threads).assemble(
            skfem.Basis(mesh, skfem.ElementTetN1())
        )
        return lambda: energy_error(matrix, points, edges)

    return run


def every_degree(n):
    import cochain
    import complexes

    points, cells = cube(n)
    mesh = complexes.simplicial(cells, points)
    return lambda: [cochain.inner_product(mesh, k, kind="whitney").nnz for k in range(4)]


if __name__ == "__main__":
    racers = {
        "cochain": ours,
        "scikit-fem": scikit_fem,
        "scikit-fem, two threads": functools.partial(scikit_fem, threads=2),
    }
    main(
        [
            Workload("edges", 55, 4, racers, repeats=2, dim=3),
            Workload("every-degree", 55, 4, {"cochain": every_degree}, repeats=2, dim=3),
        ]
    )
