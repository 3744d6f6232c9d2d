"""Div-curl on a graded mesh of curved tetrahedra with a contrast in the material, beside NGSolve.

A ball of radius 1 and material 100 lies in a ball of radius 4, on which the tangential field is uniform. Cells are six
times smaller at the first than at the second. The error is that of u in L2, against the closed form. Our time includes
reading the mesh from a file. NGSolve, set up as in divcurl.py, gets straight cells as arrays and curves them itself.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
from divcurl import ngsolve_solve
from harness import Workload, main

CONTRAST = 100
RADIUS = 4
DEGREE = 3
PEER_TOLERANCE = 1e-4  # The loosest at which its error is no larger than ours.

# The potential is INSIDE·z in the ball, and (UNIFORM + DIPOLE / r³)·z round it.
UNIFORM = 1 / (1 - (CONTRAST - 1) / (CONTRAST + 2) / RADIUS**3)
DIPOLE = -UNIFORM * (CONTRAST - 1) / (CONTRAST + 2)
INSIDE = UNIFORM + DIPOLE


def outside(x, y, z):
    r_squared = x * x + y * y + z * z
    radial = -3 * DIPOLE * z / r_squared**2.5
    return radial * x, radial * y, radial * z + UNIFORM + DIPOLE / r_squared**1.5


def mesh_file(fineness):
    """With about `fineness` cells along a radius of the ball, made once for all contestants."""
    path = Path(tempfile.gettempdir()) / f"cochain-benchmark-graded-{fineness}.msh"
    if not path.exists():
        import gmsh

        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        _, (both, (ball,)) = shapes.fragment(
            [(3, shapes.addSphere(0, 0, 0, RADIUS))], [(3, shapes.addSphere(0, 0, 0, 1))]
        )
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(3, [ball[1]], name="ball")
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in both if tag != ball[1]], name="air")
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: (1 + 5 / 3 * abs(np.linalg.norm([x, y, z]) - 1)) / fineness
        )
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Algorithm", 1)  # The default leaves needles at the poles, which fold when curved.
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(DEGREE)
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(path))
        gmsh.finalize()
    return path


def ours(fineness):
    import complexes
    import spectral

    path = mesh_file(fineness)

    def run():
        mesh = complexes.read(path)
        material = {"ball": CONTRAST, "air": 1}
        s = spectral.div_curl(mesh, DEGREE, elements="simplices", material=material, tangential=(0, 0, 1))
        return lambda: {"error": s.u.error({"ball": (0, 0, INSIDE), "air": outside}), "cells": mesh.counts[3]}

    return run


def ngsolve(preconditioner, fineness, **options):
    import netgen.csg
    import netgen.meshing
    import ngsolve as ng

    import complexes

    ng.SetNumThreads(2)
    ng.SetHeapSize(10**8)
    source = complexes.read(mesh_file(fineness))
    points = np.array(source.points)
    regions = {name: source.simplices(3)[source.tags[name].cells].astype(np.int32) for name in ("ball", "air")}
    interface = np.flatnonzero(abs(source.boundary(3))[:, source.tags["ball"].cells].sum(axis=1) == 1)
    surfaces = {"interface": interface, "far": source.boundary_cells(2)}
    surfaces = {name: source.simplices(2)[faces].astype(np.int32) for name, faces in surfaces.items()}
    geometry = netgen.csg.CSGeometry()
    for radius in (1, RADIUS):
        geometry.Add(netgen.csg.Sphere(netgen.csg.Pnt(0, 0, 0), radius))

    def curved_mesh():
        straight = netgen.meshing.Mesh(dim=3)
        straight.AddPoints(points)
        for name, cells in regions.items():
            straight.AddElements(dim=3, index=straight.AddRegion(name, dim=3), data=cells, base=0)
        for number, (name, faces) in enumerate(surfaces.items()):
            index = straight.Add(netgen.meshing.FaceDescriptor(surfnr=number, domin=1, bc=number + 1))
            straight.SetBCName(number, name)
            straight.AddElements(dim=2, index=index, data=faces, base=0)
        straight.SetGeometry(geometry)
        return ng.Mesh(straight).Curve(DEGREE)

    def run():
        with ng.TaskManager():
            mesh = curved_mesh()
            material = mesh.MaterialCF({"ball": CONTRAST}, default=1)
            space = ng.H1(mesh, order=DEGREE, dirichlet="far")
            trial, test = space.TnT()
            load = ng.LinearForm(-material * ng.grad(test)[2] * ng.dx).Assemble().vec
            form = material * ng.grad(trial) * ng.grad(test) * ng.dx
            u = ng.CF((0, 0, 1)) + ng.grad(ngsolve_solve(form, load, space, preconditioner, PEER_TOLERANCE, **options))
        miss = u - mesh.MaterialCF({"ball": ng.CF((0, 0, INSIDE)), "air": ng.CF(outside(ng.x, ng.y, ng.z))})
        return lambda: np.sqrt(ng.Integrate(miss * miss, mesh, order=2 * DEGREE + 4))

    return run


RACE = {
    "simplices": ours,
    "NGSolve": functools.partial(ngsolve, "jacobi"),
    "NGSolve, half storage": functools.partial(ngsolve, "jacobi", symmetric_storage=True),
    "NGSolve, BDDC": functools.partial(ngsolve, "bddc"),
}

if __name__ == "__main__":
    main([Workload("graded", 8, 4, RACE, dim=0)])
