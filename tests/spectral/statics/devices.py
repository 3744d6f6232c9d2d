"""Meshes of devices, and the closed forms of their fields."""

import contextlib

import numpy as np

import complexes

CONSTANTS = 2e-9  # Editions of CODATA differ by less.


def graded(lines, **regions):
    """A grid with these lines along each axis, cut into simplices, with regions given by tests."""
    mesh = complexes.grid([len(x) - 1 for x in lines], bounds=[(0, len(x) - 1) for x in lines], simplices=True)
    steps = np.rint(mesh.points).astype(int).T
    mesh = mesh.with_points(np.column_stack([np.asarray(x, float)[i] for x, i in zip(lines, steps, strict=True)]))
    return mesh.with_tags({name: (mesh.dim, test) for name, test in regions.items()})


def box(*half_widths):
    """The test for a box about the origin."""
    return lambda *x: np.all([abs(t) < width for t, width in zip(x, half_widths, strict=True)], axis=0)


@contextlib.contextmanager
def modelling():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def round_layers(radii, size, *, dim=2, half=False, order=4):
    """Concentric discs or balls, of curved cells. The layers are tagged from "0" outward, and the outside "far"."""
    with modelling() as gmsh:
        shapes = gmsh.model.occ
        balls = [(dim, shapes.addDisk(0, 0, 0, r, r) if dim == 2 else shapes.addSphere(0, 0, 0, r)) for r in radii]
        if len(balls) > 1:
            balls = shapes.fragment(balls[:1], balls[1:])[0]
        if half:
            reach = 2 * radii[-1]
            shapes.intersect(balls, [(2, shapes.addRectangle(0, -reach, 0, reach, 2 * reach))])
            shapes.removeAllDuplicates()
        shapes.synchronize()
        by_size = sorted(gmsh.model.getEntities(dim), key=lambda entity: gmsh.model.getBoundingBox(*entity)[4])
        for number, (_, tag) in enumerate(by_size):
            gmsh.model.addPhysicalGroup(dim, [tag], name=str(number))
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 2 * np.pi * radii[-1] / size)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        mesh = complexes.from_gmsh()
    return mesh.with_tags({"far": lambda *x: np.linalg.norm(x, axis=0) > 0.9 * radii[-1]})


def holds(bracket, truth, width, slack=0.0):
    """That it is guaranteed, no wider than this part of the truth, and holds the truth, known to `slack`."""
    assert bracket.guaranteed, bracket.reason
    assert bracket.lower - slack * abs(truth) <= truth <= bracket.upper + slack * abs(truth), (bracket, truth)
    assert bracket.width <= width * abs(truth), bracket


def thick_solenoid(a, b, half_length, density, z):
    """B over μ₀ on the axis."""

    def primitive(s):
        return s * np.log((b + np.hypot(b, s)) / (a + np.hypot(a, s)))

    return density / 2 * (primitive(z + half_length) - primitive(z - half_length))
