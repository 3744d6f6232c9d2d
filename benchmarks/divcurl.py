"""Div-curl problems on Gmsh meshes, from arrays of points and cells to the answer, beside NGSolve.

We deliver u, v and the error bound. NGSolve delivers u, by the fastest of the settings that were tried for it: a
scalar potential in H1 of the same degree, static condensation, and CG with Jacobi's method plus an exact solve on the
vertices, stopped as early as the error allows. The other contestants are its nearest rivals among those settings.
The error is that of u, in the norm of Θ.

`squares`, `cubes` and `lowest-order` are on grids, and stand beside the last release too.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
from harness import Released, Workload, main
from numpy import pi

# For NGSolve's CG, by dimension and degree: the loosest that leaves its error within 1% of a converged solve's.
PEER_TOLERANCES = {(3, 3): 4e-5, (3, 4): 2e-6, (2, 4): 1e-10}
MAGNET_TOLERANCE = 1e-4

PERMEABILITY = 1000
COIL_RADII, COIL_HEIGHT = (0.35, 0.55), 0.5


@functools.cache
def gmsh_mesh(dim, cells, device=False):
    """Points, simplices and region numbers of (-1, 1)ⁿ with about this many cells, made once for all contestants.

    The device is an iron core (region 1) inside the sleeve of a coil (region 2), with finer cells than the air.
    """
    path = Path(tempfile.gettempdir()) / f"cochain-benchmark-{dim}-{cells}-{device}.npz"
    if not path.exists():
        import gmsh

        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        whole = shapes.addRectangle(-1, -1, 0, 2, 2) if dim == 2 else shapes.addBox(-1, -1, -1, 2, 2, 2)
        size = (9.25 / cells) ** (1 / 2) if dim == 2 else (36.4 / cells) ** (1 / 3)
        parts = []
        if device:
            core = shapes.addBox(-0.2, -0.2, -0.6, 0.4, 0.4, 1.2)
            inner, outer = (shapes.addBox(-r, -r, -COIL_HEIGHT / 2, 2 * r, 2 * r, COIL_HEIGHT) for r in COIL_RADII)
            parts = [(3, core), *shapes.cut([(3, outer)], [(3, inner)], removeTool=False)[0], (3, inner)]
            # The mitres of the coil, across which its current turns, are faces of the mesh.
            for angle in (pi / 4, -pi / 4):
                plane = (2, shapes.addRectangle(-1, -1, 0, 2, 2))
                shapes.rotate([plane], 0, 0, 0, 1, 0, 0, pi / 2)
                shapes.rotate([plane], 0, 0, 0, 0, 0, 1, angle)
                parts += shapes.intersect([plane], [parts[1]], removeTool=False)[0]
            pieces = shapes.fragment([(3, whole)], parts)[1]
        shapes.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1.25 * size if device else size)
        regions = {}
        if device:
            regions = {tag: number for number in (1, 2) for _, tag in pieces[number]}
            corners = gmsh.model.getBoundary([(3, tag) for tag in regions], combined=False, recursive=True)
            gmsh.model.mesh.setSize(corners, 0.65 * size)
        gmsh.model.mesh.generate(dim)

        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        points = coordinates.reshape(-1, 3)[np.argsort(tags), :dim]
        blocks = {tag: gmsh.model.mesh.getElements(dim, tag)[2][0] for _, tag in gmsh.model.getEntities(dim)}
        simplices = np.concatenate(list(blocks.values())).reshape(-1, dim + 1).astype(np.int64) - 1
        region = np.concatenate(
            [np.full(len(nodes) // (dim + 1), regions.get(tag, 0)) for tag, nodes in blocks.items()]
        )
        gmsh.finalize()
        np.savez(path, points=points, simplices=simplices, region=region)
    with np.load(path) as arrays:
        return arrays["points"], arrays["simplices"], arrays["region"]


def potential_gradient(lib, *x):
    """Of φ = ∏ sin πxᵢ, which vanishes on the boundary."""
    sines, cosines = [lib.sin(pi * t) for t in x], [lib.cos(pi * t) for t in x]
    factors = [[*sines[:a], cosines[a], *sines[a + 1 :]] for a in range(len(x))]
    return tuple(functools.reduce(lambda a, b: a * b, row, pi) for row in factors)


def laplacian(lib, *x):
    return functools.reduce(lambda product, t: product * lib.sin(pi * t), x, -len(x) * pi**2)


def coil_currents(points, simplices):
    """For each cell, the unit vector round the z axis along the nearest side of the coil."""
    x, y, _ = points[simplices].mean(axis=1).T
    is_left_or_right = abs(x) > abs(y)
    return np.column_stack([-np.sign(y) * ~is_left_or_right, np.sign(x) * is_left_or_right, 0 * x])


def ours(dim, degree, size):
    import complexes
    import spectral

    points, simplices, _ = gmsh_mesh(dim, size)

    def run():
        mesh = complexes.simplicial(simplices, points)
        s = spectral.div_curl(mesh, degree, elements="simplices", div=functools.partial(laplacian, np))

        def report():
            error = s.u.error(functools.partial(potential_gradient, np))
            return {"error": error, "bound / error": s.bound / error, "cells": len(simplices)}

        return report

    return run


def our_magnet(degree, size):
    import cochain
    import complexes
    import spectral

    points, simplices, region = gmsh_mesh(3, size, device=True)
    current = coil_currents(points, simplices) * (region == 2)[:, None]
    mu = np.where(region == 1, PERMEABILITY, 1.0)

    def run():
        mesh = complexes.simplicial(simplices, points)
        s = spectral.div_curl(mesh, degree, elements="simplices", curl=current, material=mu, normal=0)

        def report():
            space = spectral.Space(mesh, degree, elements="simplices", materials={1: mu})
            return {"energy": cochain.norm(s.u, metric=space) ** 2 / 2, "bound": s.bound, "cells": len(simplices)}

        return report

    return run


def ngsolve_mesh(points, simplices, boundary, region):
    import netgen.meshing
    import ngsolve as ng

    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(points)
    for number, cells in enumerate(simplices[region == r] for r in range(region.max() + 1)):
        mesh.AddElements(dim=dim, index=mesh.AddRegion(f"region{number}", dim=dim), data=cells, base=0)
    mesh.AddElements(dim=dim - 1, index=mesh.AddRegion("wall", dim=dim - 1), data=boundary, base=0)
    return ng.Mesh(mesh)


def ngsolve_arrays(points, simplices, region):
    """With the boundary faces, which NGSolve needs. A mesher would give them, so they are found off the clock."""
    import ngsolve as ng

    ng.SetNumThreads(2)
    ng.SetHeapSize(10**8)
    faces = np.concatenate([np.delete(simplices, corner, axis=1) for corner in range(simplices.shape[1])])
    is_outer = (abs(abs(points[faces].mean(axis=1)) - 1) < 1e-9).any(axis=1)
    return points, simplices.astype(np.int32), faces[is_outer].astype(np.int32), region


def ngsolve_solve(form, load, space, preconditioner, tolerance, **options):
    """Assemble with static condensation, and solve by CG."""
    import ngsolve as ng

    matrix = ng.BilinearForm(form, symmetric=True, condense=True, **options)
    inverse = ng.Preconditioner(matrix, "bddc", inverse="sparsecholesky") if preconditioner == "bddc" else None
    matrix.Assemble()
    free = space.FreeDofs(True)
    if preconditioner == "jacobi":
        vertices = ng.BitArray(space.ndof)
        vertices.Clear()
        vertices[: space.mesh.nv] = True
        inverse = matrix.mat.CreateSmoother(free & ~vertices) + matrix.mat.Inverse(free & vertices, "sparsecholesky")

    solution = ng.GridFunction(space)
    load.data += matrix.harmonic_extension_trans * load
    if preconditioner == "cholesky":
        solution.vec.data = matrix.mat.Inverse(free, "sparsecholesky") * load
    else:
        solution.vec.data = ng.CGSolver(matrix.mat, inverse, tol=tolerance, maxiter=2000, printrates=False) * load
    solution.vec.data += matrix.harmonic_extension * solution.vec
    solution.vec.data += matrix.inner_solve * load
    return solution


def ngsolve_poisson(mesh, degree, preconditioner, tolerance, **options):
    import ngsolve as ng

    x = (ng.x, ng.y, ng.z)[: mesh.dim]
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    trial, test = space.TnT()
    load = ng.LinearForm(-laplacian(ng, *x) * test * ng.dx).Assemble().vec
    solution = ngsolve_solve(ng.grad(trial) * ng.grad(test) * ng.dx, load, space, preconditioner, tolerance, **options)
    miss = ng.grad(solution) - ng.CF(potential_gradient(ng, *x))
    return lambda: np.sqrt(ng.Integrate(miss * miss, mesh, order=2 * degree + 6))


def ngsolve(dim, degree, size, preconditioner="jacobi", **options):
    import ngsolve as ng

    arrays = ngsolve_arrays(*gmsh_mesh(dim, size))

    def run():
        with ng.TaskManager():
            return ngsolve_poisson(
                ngsolve_mesh(*arrays), degree, preconditioner, PEER_TOLERANCES[dim, degree], **options
            )

    return run


def ngsolve_magnet(degree, formulation, size, **options):
    """By a vector potential in HCurl, or by a scalar potential in H1 and a source field from a lowest-order solve."""
    import ngsolve as ng

    arrays = ngsolve_arrays(*gmsh_mesh(3, size, device=True))

    def vector_potential(mesh, order, reluctivity, current, preconditioner):
        space = ng.HCurl(mesh, order=order, nograds=True, dirichlet=".*")
        trial, test = space.TnT()
        form = reluctivity * (ng.curl(trial) * ng.curl(test) + 1e-6 * trial * test) * ng.dx
        load = ng.LinearForm(current * test * ng.dx("region2")).Assemble().vec
        return ng.curl(ngsolve_solve(form, load, space, preconditioner, MAGNET_TOLERANCE, **options))

    def run():
        with ng.TaskManager():
            mesh = ngsolve_mesh(*arrays)
            mu = mesh.MaterialCF({"region1": PERMEABILITY}, default=1)
            if formulation == "HCurl":
                sideways = ng.IfPos(ng.y, -1, 1) * ng.CF((1, 0, 0))
                current = ng.IfPos(ng.x**2 - ng.y**2, ng.IfPos(ng.x, 1, -1) * ng.CF((0, 1, 0)), sideways)
                h = vector_potential(mesh, degree, 1 / mu, current, "bddc") / mu
            else:
                # This coil's current is the curl of a field that can be written down, which spares NGSolve a solve.
                radius = ng.IfPos(ng.x**2 - ng.y**2, ng.sqrt(ng.x**2), ng.sqrt(ng.y**2))
                inner, outer = COIL_RADII
                is_within = ng.IfPos(COIL_HEIGHT**2 / 4 - ng.z**2, ng.IfPos(inner - radius, 1, 0), 0)
                source = ng.CF(
                    (0, 0, mesh.MaterialCF({"region2": outer - radius}, default=is_within * (outer - inner)))
                )
                space = ng.H1(mesh, order=degree)
                space.FreeDofs(True)[0] = False
                trial, test = space.TnT()
                load = ng.LinearForm(-mu * source * ng.grad(test) * ng.dx).Assemble().vec
                form = mu * ng.grad(trial) * ng.grad(test) * ng.dx
                h = source + ng.grad(ngsolve_solve(form, load, space, "jacobi", MAGNET_TOLERANCE, **options))
        return lambda: {"energy": ng.Integrate(mu * h * h, mesh, order=2 * degree) / 2}

    return run


def our_squares(degree, size):
    import complexes
    import spectral

    def run():
        mesh = complexes.grid((size, size), bounds=(-1, 1))
        s = spectral.div_curl(mesh, degree, div=functools.partial(laplacian, np))
        return lambda: s.u.error(functools.partial(potential_gradient, np))

    return run


def ngsolve_squares(degree, preconditioner, size):
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh

    ng.SetNumThreads(2)
    mesh = MakeStructured2DMesh(True, size, size, mapping=lambda *x: tuple(2 * t - 1 for t in x))

    def run():
        with ng.TaskManager():
            return ngsolve_poisson(mesh, degree, preconditioner, 1e-13)

    return run


def vortex(x, y, z):
    """A field with no divergence and no tangential part on the boundary of (-1, 1)³."""
    sx, sy, sz = np.sin(pi * x), np.sin(pi * y), np.sin(pi * z)
    return np.cos(pi * x) * sy * sz, sx * np.cos(pi * y) * sz, -2 * sx * sy * np.cos(pi * z)


def vorticity(x, y, z):
    return (
        -3 * pi * np.sin(pi * x) * np.cos(pi * y) * np.cos(pi * z),
        3 * pi * np.cos(pi * x) * np.sin(pi * y) * np.cos(pi * z),
        0,
    )


def lowest_order(size):
    import cochain
    import complexes

    side = round((size / 6) ** (1 / 3))
    mesh = complexes.grid((side,) * 3, bounds=(-1, 1), simplices=True)

    def run():
        s = cochain.div_curl(mesh, curl=vorticity)

        def errors():
            exact = {"u": cochain.integrate(mesh, 1, vortex), "v": cochain.flux(mesh, vortex)}
            return {
                f"error of {name}": np.linalg.norm(getattr(s, name).values - c.values) / np.linalg.norm(c.values)
                for name, c in exact.items()
            }

        return errors

    return run


def varying_cubes(size):
    import complexes
    import spectral

    mesh = complexes.grid((size,) * 3, bounds=(-1, 1))

    def run():
        s = spectral.div_curl(mesh, 4, curl=vorticity, material=lambda x, y, z: 2 + np.sin(x + 2 * y + 3 * z))
        return lambda: {"norm of u": s.u.norm(), "estimate": s.estimate}

    return run


def beside_release(contestant):
    return {"this checkout": contestant, "the release": Released(contestant)}


def race(dim, degree):
    peer = functools.partial(ngsolve, dim, degree)
    return {
        "simplices": functools.partial(ours, dim, degree),
        "NGSolve": peer,
        "NGSolve, half storage": functools.partial(peer, symmetric_storage=True),
    }


MAGNET = {
    "simplices": functools.partial(our_magnet, 3),
    "NGSolve H1": functools.partial(ngsolve_magnet, 3, "H1"),
    "NGSolve H1, half storage": functools.partial(ngsolve_magnet, 3, "H1", symmetric_storage=True),
    "NGSolve HCurl": functools.partial(ngsolve_magnet, 3, "HCurl"),
}
SQUARES = {
    "cubes": functools.partial(our_squares, 6),
    "the release": Released(functools.partial(our_squares, 6)),
    "NGSolve": functools.partial(ngsolve_squares, 6, "jacobi"),
    "NGSolve, Cholesky": functools.partial(ngsolve_squares, 6, "cholesky"),
    "NGSolve, BDDC": functools.partial(ngsolve_squares, 6, "bddc"),
}

if __name__ == "__main__":
    main(
        [
            Workload("tetrahedra-3", 36_000, 8000, race(3, 3), repeats=5, dim=0),
            Workload("tetrahedra-4", 36_000, 8000, race(3, 4), dim=0),
            Workload("triangles-4", 51_000, 5000, race(2, 4), repeats=5, dim=0),
            Workload("magnet-3", 36_000, 8000, MAGNET, dim=0),
            Workload("more-tetrahedra", 360_000, 8000, {"simplices": functools.partial(ours, 3, 3)}, repeats=2),
            Workload("more-triangles", 510_000, 5000, {"simplices": functools.partial(ours, 2, 4)}, repeats=2),
            Workload("squares", 64, 24, SQUARES, dim=0),
            Workload("lowest-order", 10**6, 100_000, beside_release(lowest_order), repeats=1),
            Workload("cubes", 12, 7, beside_release(varying_cubes), repeats=2, dim=0),
        ]
    )
