"""Static problems beside NGSolve, from the mesh to the answer, at equal error. validation.py has the accuracy.

We deliver brackets, for which two fields are solved. NGSolve delivers numbers, from one field, by the fastest of the
settings that were tried for it. Its other contestants are the nearest rivals among those.

spheres: Palace's capacitance matrix. The error is the largest of its entries'. Our time includes reading the file.
team20: the force at four currents. The error is the largest of the four, against a converged solve. Each contestant
has the coarsest mesh of one family from which on its error stays below 1%.
"""

import functools
import itertools

import numpy as np
from harness import Workload, main
from scipy.constants import epsilon_0, mu_0
from validation import BOUNDED_SPHERES, SPHERES, team20

SPHERE_TAGS = ["sphere_a", "sphere_b", "farfield"]
# By NGSolve at order 3 on 27,678 tetrahedra. Our own finest solves agree to 0.3%.
CONVERGED_FORCES = [8.338, 55.57, 75.32, 80.44]
WARM_UP_SIZE = 6.0
GAUGE = 100.0  # Against a reluctivity over a length squared of 1e5 or more.
NEWTON_TOLERANCE = 1e-3  # On the fall in energy that the last step promised.


def sphere_error(entries):
    """Of the entries aa, ab and bb, in farads."""
    return np.abs(1e12 * np.array(entries) / BOUNDED_SPHERES - 1).max()


def our_spheres(degree):
    import complexes
    import spectral

    def run():
        voltages = dict.fromkeys(SPHERE_TAGS, 0) | {"sphere_a": 1}
        matrix = spectral.electrostatics(
            complexes.read(SPHERES), voltages=voltages, unit="cm", degree=degree
        ).capacitance
        entries = [matrix[a, b] for a, b in itertools.combinations_with_replacement(SPHERE_TAGS[:2], 2)]
        width = max(abs(entry.width / entry.value) for entry in entries)
        return lambda: {"error": sphere_error([entry.value for entry in entries]), "width": width}

    return run


def netgen_mesh(points, regions, surfaces):
    """From dicts of tetrahedra and of triangles by name. The surfaces are numbered in their order."""
    import netgen.meshing

    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    for name, cells in regions.items():
        mesh.AddElements(dim=3, index=mesh.AddRegion(name, dim=3), data=cells.astype(np.int32), base=0)
    for number, (name, faces) in enumerate(surfaces.items()):
        index = mesh.Add(netgen.meshing.FaceDescriptor(surfnr=number, domin=1, bc=number + 1))
        mesh.SetBCName(number, name)
        mesh.AddElements(dim=2, index=index, data=faces.astype(np.int32), base=0)
    return mesh


def ngsolve_spheres(preconditioner, degree):
    """NGSolve cannot read cubic cells, so it curves the straight ones to the same order, on the true spheres."""
    import netgen.csg
    import ngsolve as ng

    import complexes

    ng.SetNumThreads(2)
    source = complexes.read(SPHERES)
    points = np.array(source.points)
    surfaces = {name: source.simplices(2)[source.tags[name].cells] for name in SPHERE_TAGS}
    regions = {"air": source.simplices(3)}
    geometry = netgen.csg.CSGeometry()
    for x, radius in [(-2.5, 1), (2.5, 2), (0, 75)]:
        geometry.Add(netgen.csg.Sphere(netgen.csg.Pnt(x, 0, 0), radius))

    def run():
        with ng.TaskManager():
            straight = netgen_mesh(points, regions, surfaces)
            straight.SetGeometry(geometry)
            mesh = ng.Mesh(straight).Curve(3)
            space = ng.H1(mesh, order=degree, dirichlet=".*")
            trial, test = space.TnT()
            form = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True)
            inverse = ng.Preconditioner(form, preconditioner)
            matrix = form.Assemble().mat

            # The error of an energy is the square of the field's, so a loose tolerance does.
            solver = ng.CGSolver(matrix, inverse.mat, tol=1e-3, maxiter=2000, printrates=False)
            potentials = []
            for name in SPHERE_TAGS[:2]:
                potential = matrix.CreateColVector()
                potential.FV().NumPy()[:] = np.isin(np.arange(space.ndof), surfaces[name])
                potential.data -= solver * (matrix * potential).Evaluate()
                potentials.append(potential)
            pairs = itertools.combinations_with_replacement(potentials, 2)
            entries = [0.01 * epsilon_0 * ng.InnerProduct(a, (matrix * b).Evaluate()) for a, b in pairs]
        return lambda: sphere_error(entries)

    return run


@functools.cache
def team20_arrays(size):
    """Points, tetrahedra by region, and boundary faces."""
    mesh = team20.quarter(size)
    cells = {name: tag.cells for name, tag in mesh.tags.items()}
    cells["air"] = np.setdiff1d(np.arange(mesh.counts[3]), np.concatenate(list(cells.values())))
    regions = {name: mesh.simplices(3)[chosen] for name, chosen in cells.items()}
    return np.array(mesh.points), regions, mesh.simplices(2)[mesh.boundary_cells(2)]


def force_report(forces, regions):
    figures = {"error": np.abs(np.array(forces) / CONVERGED_FORCES - 1).max(), "cells": sum(map(len, regions.values()))}
    return figures | {f"F{number}": force for number, force in enumerate(forces, 1)}


def our_team20(size, degree, is_full):
    import complexes

    points, regions, _ = team20_arrays(size if is_full else WARM_UP_SIZE)

    def run():
        ends = np.cumsum([0, *map(len, regions.values())])
        tags = {name: (3, np.arange(*span)) for name, span in zip(regions, itertools.pairwise(ends), strict=True)}
        mesh = complexes.simplicial(np.concatenate(list(regions.values())), points).with_tags(tags)
        forces = list(team20.forces(mesh, degree))
        return lambda: force_report(forces, regions)

    return run


class NgsolveMagnet:
    """TEAM 20 by damped Newton on a vector potential in edge elements, in SI units.

    The steel's law is our own curve, evaluated on arrays at the quadrature points, so that NGSolve has no spline to
    search and nothing to differentiate.
    """

    def __init__(self, mesh, order, curve, solver):
        import ngsolve as ng

        self.mesh = mesh
        self.curve = curve
        self.solver = solver
        self.space = ng.HCurl(mesh, order=order, nograds=True, dirichlet=".*")
        self.potential = ng.GridFunction(self.space)
        self.step = ng.GridFunction(self.space)
        trial, test = self.space.TnT()

        # At each quadrature point: B, the reluctivity H/B, and the excess of dH/dB over that, divided by B².
        self.steel = mesh.Materials("pole|yoke")
        at_points = ng.comp.IntegrationRuleSpace(mesh, order=order - 1, definedon=self.steel)
        in_steel = ng.dx(definedon=self.steel, intrules=at_points.GetIntegrationRules())
        self.weights = ng.LinearForm(at_points.TestFunction() * in_steel).Assemble().vec.FV().NumPy().copy()
        self.b = ng.GridFunction(at_points**3)
        self.reluctivity = ng.GridFunction(at_points)
        self.excess = ng.GridFunction(at_points)

        # A small mass term stands in for a gauge.
        linear = ng.curl(trial) * ng.curl(test) / mu_0 * ng.dx("air|coil") + GAUGE * trial * test * ng.dx
        along_b = self.excess * (self.b * ng.curl(trial)) * (self.b * ng.curl(test))
        saturating = (self.reluctivity * ng.curl(trial) * ng.curl(test) + along_b) * in_steel
        self.linear = ng.BilinearForm(linear, symmetric=True).Assemble().mat
        self.tangent = ng.BilinearForm(linear + saturating, symmetric=True)
        self.bddc = ng.Preconditioner(self.tangent, "bddc", inverse="sparsecholesky") if solver == "bddc" else None
        self.in_steel = ng.LinearForm(self.reluctivity * self.b * ng.curl(test) * in_steel)
        self.inverse = None

        self.load = self.coil_load()

    def coil_load(self):
        """For one ampere. The cells are straight and the winding is round, so a small gradient must be taken out."""
        import ngsolve as ng

        beyond = [ng.IfPos(t - 0.0145, t - 0.0145, 0) for t in (ng.x, ng.y)]
        density = team20.TURNS / (0.018 * 0.0966) * ng.CF((-beyond[1], beyond[0], 0)) / ng.Norm(ng.CF(tuple(beyond)))
        in_coil = ng.dx("coil", intrules={ng.TET: ng.IntegrationRule(ng.TET, 4)})

        nodal = ng.H1(self.mesh, order=1, dirichlet=".*")
        trial, test = nodal.TnT()
        laplacian = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True).Assemble().mat
        divergence = ng.LinearForm(density * ng.grad(test) * in_coil).Assemble().vec
        excess = ng.GridFunction(nodal)
        excess.vec.data = laplacian.Inverse(nodal.FreeDofs(), "sparsecholesky") * divergence

        test = self.space.TestFunction()
        return ng.LinearForm(density * test * in_coil - ng.grad(excess) * test * ng.dx).Assemble().vec

    def at_points(self, potential):
        import ngsolve as ng

        self.b.Interpolate(ng.curl(potential), definedon=self.steel)
        return self.b.vec.FV().NumPy().reshape(3, -1).copy()

    def linearise(self):
        """Assemble the tangent at the present potential, and return B at the quadrature points."""
        b = self.at_points(self.potential)
        size = np.maximum(np.linalg.norm(b, axis=0), 1e-9)
        reluctivity = self.curve.field_strength(size) / size
        self.reluctivity.vec.FV().NumPy()[:] = reluctivity
        self.excess.vec.FV().NumPy()[:] = (self.curve.slope(size) - reluctivity) / size**2
        self.tangent.Assemble()
        self.in_steel.Assemble()
        return b

    def solve_tangent(self, residual):
        import ngsolve as ng

        if self.solver == "bddc":
            return ng.CGSolver(self.tangent.mat, self.bddc.mat, tol=1e-2, maxiter=500, printrates=False) * residual
        if self.inverse is None:
            self.inverse = self.tangent.mat.Inverse(self.space.FreeDofs(), "sparsecholesky")
        else:
            self.inverse.Update()
        return self.inverse * residual

    def solve(self, current):
        """From the last answer, halving each step until the energy falls."""
        import ngsolve as ng

        potential = self.potential.vec
        step = self.step.vec
        for _ in range(50):
            b = self.linearise()
            linear_residual = (current * self.load - self.linear * potential).Evaluate()
            residual = (linear_residual - self.in_steel.vec).Evaluate()
            step.data = self.solve_tangent(residual)

            change = self.at_points(self.step)
            descent = ng.InnerProduct(residual, step)
            slope = ng.InnerProduct(linear_residual, step)
            curvature = ng.InnerProduct((self.linear * step).Evaluate(), step)
            before = self.weights @ self.curve.energy_density(np.linalg.norm(b, axis=0))
            for length in 0.5 ** np.arange(30):
                after = self.weights @ self.curve.energy_density(np.linalg.norm(b + length * change, axis=0))
                if after - before - length * slope + length**2 * curvature / 2 < -1e-4 * length * descent:
                    break
            potential.data += float(length) * step
            if descent < NEWTON_TOLERANCE * current * ng.InnerProduct(self.load, potential):
                return
        raise RuntimeError("Newton's method did not converge")

    def force(self, pole_vertices):
        """On the whole pole: Maxwell's stress, weighted by the gradient of a nodal function that is 1 on the pole."""
        import ngsolve as ng

        weight = ng.GridFunction(ng.H1(self.mesh, order=1))
        weight.vec.FV().NumPy()[pole_vertices] = 1
        b = ng.curl(self.potential)
        stress = (b[2] * (b * ng.grad(weight)) - b * b / 2 * ng.grad(weight)[2]) / mu_0
        order = 2 * self.space.globalorder - 2
        return 4 * ng.Integrate(stress.Compile(), self.mesh, order=order, definedon=self.mesh.Materials("air"))


def ngsolve_team20(size, order, solver, is_full):
    import ngsolve as ng

    import spectral

    ng.SetNumThreads(2)
    points, regions, walls = team20_arrays(size if is_full else WARM_UP_SIZE)
    curve = spectral.BHCurve.read(team20.STEEL)

    def run():
        forces = []
        with ng.TaskManager():
            magnet = NgsolveMagnet(ng.Mesh(netgen_mesh(points / 1000, regions, {"wall": walls})), order, curve, solver)
            for current in team20.CURRENTS:
                magnet.solve(current)
                forces.append(magnet.force(np.unique(regions["pole"])))
        return lambda: force_report(forces, regions)

    return run


SPHERE_RACE = {
    "ours": our_spheres,
    "NGSolve, Jacobi": functools.partial(ngsolve_spheres, "local"),
    "NGSolve, BDDC": functools.partial(ngsolve_spheres, "bddc"),
}
TEAM20_RACE = {
    "ours": functools.partial(our_team20, 2.0, 3),
    "NGSolve, order 3, BDDC": functools.partial(ngsolve_team20, 1.2, 3, "bddc"),
    "NGSolve, order 2, BDDC": functools.partial(ngsolve_team20, 0.8, 2, "bddc"),
    "NGSolve, order 2, direct": functools.partial(ngsolve_team20, 0.8, 2, "cholesky"),
}

# The size of the first is the degree. That of the second is 1, or 0 to warm up.
WORKLOADS = [Workload("spheres", 3, 2, SPHERE_RACE, dim=0), Workload("team20", 1, 0, TEAM20_RACE, repeats=2, dim=0)]

if __name__ == "__main__":
    main(WORKLOADS if SPHERES.exists() else WORKLOADS[1:])
