"""The Hodge decomposition of a 1-cochain, with both potentials, from a mesh whose caches are empty.

The size is the number of cells. Time per cell should stay level from 100k to 1M. The error is the largest of the
cosines between the three parts, and of the relative misfits of the two potentials.

Two more workloads stand beside SciPy: HodgeRank, whose size is the number of edges, and eigenmodes near a shift.
"""

import itertools

import numpy as np
from harness import Workload, main


def plate(cells):
    """A Delaunay mesh of a square with a hole, on a shaken lattice of points."""
    from scipy.spatial import Delaunay

    import complexes

    n = round((cells / 2 / 0.96) ** 0.5 / 5) * 5
    lattice = complexes.grid((n, n)).points
    reach = np.abs(lattice - 0.5).max(axis=1)
    free = (reach > 0.1 + 1e-9) & (reach < 0.5 - 1e-9)
    points = (lattice + free[:, None] * np.random.default_rng(0).uniform(-0.3, 0.3, lattice.shape) / n)[
        reach > 0.1 - 1e-9
    ]
    triangles = Delaunay(points).simplices
    return complexes.simplicial(triangles[np.abs(points[triangles].mean(axis=1) - 0.5).max(axis=1) > 0.1], points)


def slab(cells):
    """A cube of tetrahedra, periodic along one axis."""
    import complexes

    return complexes.grid((round((cells / 6) ** (1 / 3)),) * 3, simplices=True, periodic=(True, False, False))


def decomposition(make_mesh):
    def prepare(cells):
        import cochain

        mesh = make_mesh(cells)
        c = cochain.Cochain(mesh, 1, np.random.default_rng(0).standard_normal(mesh.counts[1]))

        def run():
            parts = cochain.hodge_decomposition(c)
            potential, copotential = parts.potential, parts.copotential

            def error():
                units = [part / cochain.norm(part) for part in (parts.exact, parts.coexact, parts.harmonic)]
                misfits = [cochain.d(potential) - parts.exact, cochain.codifferential(copotential) - parts.coexact]
                cosines = [abs(cochain.inner(a, b)) for a, b in itertools.combinations(units, 2)]
                return max(cosines + [cochain.norm(misfit) / cochain.norm(c) for misfit in misfits])

            return error

        return run

    return {"cochain": prepare}


def ranking(by_lsqr):
    """HodgeRank: margins on the edges of a random graph in which a twentieth of all pairs were compared."""

    def prepare(edges):
        import networkx as nx
        from scipy.sparse.linalg import lsqr

        import cochain
        import complexes

        graph = nx.gnm_random_graph(round((40 * edges) ** 0.5), edges, seed=0)
        K = complexes.clique_complex(graph, max_dim=2)
        margins = np.random.default_rng(0).standard_normal(edges)
        gradient = K.boundary(1).T.tocsr().astype(float)
        cocurl = K.boundary(2).astype(float)

        def run():
            if by_lsqr:
                exact, coexact = (A @ lsqr(A, margins, atol=1e-11, btol=1e-11)[0] for A in (gradient, cocurl))
            else:
                parts = cochain.hodge_decomposition(cochain.Cochain(K, 1, margins))
                exact, coexact = parts.exact.values, parts.coexact.values
            return lambda: max(np.abs((margins - exact - coexact) @ A).max() for A in (gradient, cocurl))

        return run

    return prepare


def resonances(by_scipy):
    """The six modes of a square cavity nearest to a frequency, from the mesh and its inner products."""

    def prepare(cells):
        from scipy.sparse.linalg import LinearOperator, eigsh, splu

        import cochain

        mesh = plate(cells)
        metric = cochain.Metric(mesh)
        masses = [metric.inner_product(k) for k in range(3)]

        def run():
            if by_scipy:
                d = mesh.coboundary(1)
                stiffness = d.T @ masses[2] @ d
                # SuperLU's symmetric mode fills in far less than the default that eigsh would use.
                options = {
                    "permc_spec": "MMD_AT_PLUS_A",
                    "diag_pivot_thresh": 0.001,
                    "options": {"SymmetricMode": True},
                }
                factors = splu((stiffness - 1000 * masses[1]).tocsc(), **options)
                inverse = LinearOperator(stiffness.shape, factors.solve, dtype=float)
                values = eigsh(stiffness, 6, masses[1], sigma=1000, tol=1e-11, OPinv=inverse)[0]
            else:
                values = cochain.eigenmodes(metric, 1, 6, operator="curl_curl", shift=1000).values
            return lambda: {"sum": values.sum()}

        return run

    return prepare


if __name__ == "__main__":
    main(
        [
            Workload("triangles", 1_000_000, 20_000, decomposition(plate), repeats=1),
            Workload("tetrahedra", 1_000_000, 40_000, decomposition(slab), repeats=1),
            Workload("ranking", 100_000, 20_000, {"cochain": ranking(False), "lsqr": ranking(True)}, dim=0),
            Workload("shift", 50_000, 2000, {"cochain": resonances(False), "eigsh": resonances(True)}, dim=0),
        ]
    )
