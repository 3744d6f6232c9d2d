"""Div-curl problems from mesh to solution: the spectral solver beside NGSolve, and the lowest-order one alone.

NGSolve minimises the same functional on ``HCurl * HDiv``, condensed, with its sparse Cholesky solver. Its order
is one less than our degree for the same space. The error is that of u, in L2.
"""

import functools

import numpy as np
from harness import Workload, main
from numpy import pi


def field(lib, *x):
    """u and curl u. It has no divergence and no tangential part on the sides of [-1, 1]ⁿ."""
    s, c = [lib.sin(pi * t) for t in x], [lib.cos(pi * t) for t in x]
    if len(x) == 2:
        return (-pi * c[0] * s[1], pi * s[0] * c[1]), 2 * pi**2 * c[0] * c[1]
    u = (c[0] * s[1] * s[2], s[0] * c[1] * s[2], -2 * s[0] * s[1] * c[2])
    return u, (-3 * pi * s[0] * c[1] * c[2], 3 * pi * c[0] * s[1] * c[2], 0 * x[0])


def curl(*x):
    return 2 * pi**2 * np.cos(pi * x[0]) * np.cos(pi * x[1]) if len(x) == 2 else field(np, *x)[1]


def bend(lib, *x):
    bump = 0.2 if len(x) == 2 else 0.1
    for t in x:
        bump = bump * lib.sin(pi * t)
    return bump


def ours(dim, degree, curved, size):
    import complexes
    import spectral

    mesh = complexes.grid((size,) * dim, bounds=(-1, 1))

    def mapping(*x):
        bump = bend(np, *x)
        return tuple(t + bump for t in x)

    def run():
        solution = spectral.div_curl(mesh, degree, curl=curl, mapping=mapping if curved else None)
        return lambda: solution.u.error(lambda *x: field(np, *x)[0])

    return run


def ngsolve(dim, degree, curved, size):
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

    ng.SetNumThreads(2)
    ng.SetHeapSize(10**8)
    make = MakeStructured2DMesh if dim == 2 else MakeStructured3DMesh
    mesh = make(True, *(size,) * dim, mapping=lambda *x: tuple(2 * t - 1 for t in x))
    x = (ng.x, ng.y, ng.z)[:dim]
    exact, source = (ng.CF(f) for f in field(ng, *x))

    def run():
        with ng.TaskManager():
            if curved:
                shift = ng.GridFunction(ng.VectorH1(mesh, order=degree))
                shift.Set(ng.CF((bend(ng, *x),) * dim), dual=True)
                mesh.SetDeformation(shift)
            space = ng.HCurl(mesh, order=degree - 1, dirichlet=".*") * ng.HDiv(mesh, order=degree - 1)
            (u, v), (p, q) = space.TnT()
            form = (ng.curl(u) * ng.curl(p) + ng.div(v) * ng.div(q) + (v - u) * (q - p)) * ng.dx(
                bonus_intorder=2 * curved
            )
            a = ng.BilinearForm(form, symmetric=True, condense=True).Assemble()
            load = ng.LinearForm(source * ng.curl(p) * ng.dx(bonus_intorder=4)).Assemble().vec
            solution = ng.GridFunction(space)
            load.data += a.harmonic_extension_trans * load
            solution.vec.data = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * load
            solution.vec.data += a.harmonic_extension * solution.vec
            solution.vec.data += a.inner_solve * load
        miss = solution.components[0] - exact
        return lambda: np.sqrt(ng.Integrate(miss * miss, mesh, order=2 * degree + 6))

    return run


def lowest_order(size):
    import cochain
    import complexes

    side = round((size / 6) ** (1 / 3))
    mesh = complexes.grid((side,) * 3, bounds=(-1, 1), simplices=True)

    def run():
        solution = cochain.div_curl(mesh, curl=curl)
        exact = np.transpose(field(np, *mesh.centroids(3).T)[0])
        return lambda: np.sqrt(mesh.measures(3) @ ((cochain.sharp(solution.u) - exact) ** 2).sum(axis=1))

    return run


def both(*arguments):
    return {"spectral": functools.partial(ours, *arguments), "NGSolve": functools.partial(ngsolve, *arguments)}


if __name__ == "__main__":
    main(
        [
            Workload("squares", 64, 24, both(2, 6, False), dim=2),
            Workload("curved-squares", 64, 24, both(2, 6, True), repeats=2, dim=2),
            Workload("cubes", 8, 5, both(3, 4, False), repeats=1, dim=3),
            Workload("curved-cubes", 8, 5, both(3, 4, True), repeats=1, dim=0),
            Workload("more-cubes", 16, 5, {"spectral": functools.partial(ours, 3, 4, False)}, repeats=1, dim=0),
            Workload("tetrahedra", 10**6, 40_000, {"lowest order": lowest_order}, repeats=1),
        ]
    )
