"""TEAM problem 13: the flux in thin steel channels round a coil, at 1000 ampere-turns. It needs the extra gmsh.

The device, the steel and the measurements are those of the problem's statement, "3-D non-linear magnetostatic model".
The field meets the plane z = 0 at right angles, so the upper half is meshed. Lengths are in mm.

    python team13.py [SIZE [DEGREE]]
"""

import sys
from pathlib import Path

import gmsh
import numpy as np
from scipy.constants import mu_0

import complexes
import spectral

SIZE = 2.5
DEGREE = 3

# The sections 1 to 25, each as its extent along x, y and z.
SECTIONS = [
    *[((-1.6, 1.6), (-25, 25), (z, z)) for z in (0, 10, 20, 30, 40, 50, 60)],
    *[((x, x), (15, 65), (60, 63.2)) for x in (2.1, 10, 20, 30, 40, 50, 60, 80, 100, 110, 122.1)],
    *[((122.1, 125.3), (15, 65), (z, z)) for z in (60, 50, 40, 30, 20, 10, 0)],
]

# The mean flux density through some of them, in tesla, with gaps of 0.52 and of 0.47 mm. The model's are 0.5 mm.
MEASURED = {1: (1.333, 1.354), 7: (0.655, 0.674), 12: (0.698, 0.706), 18: (0.956, 0.968), 25: (0.985, 0.995)}


def steel():
    """The table ends at 1.8 T. The statement goes on by a parabola, which saturates at its vertex."""
    table = spectral.BHCurve.read(Path(__file__).with_name("team13_steel.csv"))
    a, b, c = -2.822e-10, 2.529e-5, 1.591
    h = np.linspace(table.H[-1], -b / (2 * a), 12)[1:]
    return spectral.BHCurve(B=np.append(table.B, mu_0 * h + a * h**2 + b * h + c), H=np.append(table.H, h))


def box(x, y, z):
    """A list of one solid, from its extent along each axis."""
    low, high = np.sort(np.transpose([x, y, z]), axis=0)
    return [(3, gmsh.model.occ.addBox(*low, *(high - low)))]


def solids():
    """Build the half, and return the volumes of each part by its name."""
    shapes = gmsh.model.occ
    air = box((-500, 500), (-500, 500), (0, 500))
    sheets = box((-1.6, 1.6), (-25, 25), (0, 63.2))
    for side in (1, -1):
        width = (15 * side, 65 * side)
        whole = box((2.1 * side, 125.3 * side), width, (0, 63.2))
        channel, _ = shapes.cut(whole, box((0, 122.1 * side), width, (0, 60)))
        sheets += channel

    outer = [(2, shapes.addRectangle(-100, -100, 0, 200, 200, roundedRadius=50))]
    inner = [(2, shapes.addRectangle(-75, -75, 0, 150, 150, roundedRadius=25))]
    plan, _ = shapes.cut(outer, inner)
    coil = [entity for entity in shapes.extrude(plan, 0, 0, 50) if entity[0] == 3]

    # Fragmenting makes the parts share their faces with the air.
    _, pieces = shapes.fragment(air, coil + sheets)
    shapes.synchronize()
    return {"coil": pieces[1], "steel": [volume for piece in pieces[2:] for volume in piece]}


def half(size):
    """The mesh, with cells of this size at the two gaps, through which the flux must squeeze."""

    def size_at(dim, tag, x, y, z, default):
        from_gaps = np.linalg.norm([max(abs(x) - 2.1, 0), max(abs(abs(y) - 20) - 5, 0), max(abs(z - 61.6) - 1.6, 0)])
        from_device = np.linalg.norm([max(abs(x) - 125.3, 0), max(abs(y) - 65, 0), max(z - 63.2, 0)])
        return size * min(1 + from_gaps / 4, 8 + from_device / 3)

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, volumes in solids().items():
            gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MinimumCirclePoints", 16)
        gmsh.model.mesh.setSizeCallback(size_at)
        gmsh.model.mesh.generate(3)
        return complexes.from_gmsh().with_tags({"mirror": lambda x, y, z: z < 1e-6})
    finally:
        gmsh.finalize()


def mean_flux_density(m, section):
    """The flux through a section over its area, by the midpoint rule."""
    middles = (np.arange(40) + 0.5) / 40
    lines = [np.unique(low + (high - low) * middles) for low, high in section]
    points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
    normal = np.argmin(np.ptp(section, axis=1))
    return abs(m.B(points)[:, normal].mean())


def solved(mesh, degree):
    return spectral.magnetostatics(
        mesh,
        permeability={"steel": steel()},
        coils={"coil": spectral.Coil(current=1, turns=500, axis=(0, 0, 1))},  # Half the turns are in this half.
        perpendicular="mirror",
        unit="mm",
        degree=degree,
    )


def main(size=SIZE, degree=DEGREE):
    mesh = half(float(size))
    m = solved(mesh, int(degree))
    found = {number: mean_flux_density(m, section) for number, section in enumerate(SECTIONS, 1)}

    print(f"{mesh.counts[3]} tetrahedra of degree {degree}; coenergy {m.coenergy}")
    print("section   B in T   measured")
    for number, value in found.items():
        measured = " to ".join(f"{b:.3f}" for b in MEASURED.get(number, ()))
        print(f"{number:7} {value:8.3f}   {measured}".rstrip())
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
