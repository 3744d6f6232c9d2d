"""TEAM problem 20: the force on a steel pole inside a coil, as the pole saturates. It needs the extra gmsh.

The device and the measurements are those of Takahashi, Nakata and Morishige, IEEE Transactions on Magnetics 30 (1994).
The planes x = 0 and y = 0 are mirrors that no flux crosses, so a quarter is meshed. Lengths are in mm.

    python team20.py [SIZE [DEGREE]]
"""

import sys
from pathlib import Path

import gmsh
import numpy as np

import complexes
import spectral

STEEL = Path(__file__).with_name("team20_steel.csv")
SIZE = 1.5
DEGREE = 3
TURNS = 1000
CURRENTS = [1.0, 3.0, 4.5, 5.0]

# In newtons. The first row is read from a plot, to about 0.5 N. The second is by NGSolve's edge elements of second
# order on 23,275 tetrahedra.
MEASURED = [8.2, 54.5, 75.1, 80.2]
COMPUTED = [8.33, 55.80, 75.66, 80.81]


def box(x, y, z):
    """A list of one solid, from its extent along each axis."""
    low, high = np.transpose([x, y, z])
    return [(3, gmsh.model.occ.addBox(*low, *(high - low)))]


def solids():
    """Build the quarter, and return the volumes of each part by its name."""
    shapes = gmsh.model.occ
    air = box((0, 250), (0, 250), (-200, 350))
    pole = box((0, 12.5), (0, 5), (26.5, 125))
    window = box((0, 38.5), (0, 12.5), (25, 125))
    slot = box((0, 13.5), (0, 12.5), (125, 150))
    yoke, _ = shapes.cut(box((0, 63.5), (0, 12.5), (0, 150)), window + slot)

    outer = [(2, shapes.addRectangle(-37.5, -37.5, 26.7, 75, 75, roundedRadius=23))]
    inner = [(2, shapes.addRectangle(-19.5, -19.5, 26.7, 39, 39, roundedRadius=5))]
    ring, _ = shapes.cut(outer, inner)
    plan, _ = shapes.intersect(ring, [(2, shapes.addRectangle(0, 0, 26.7, 50, 50))])
    coil = [entity for entity in shapes.extrude(plan, 0, 0, 96.6) if entity[0] == 3]

    # Fragmenting makes the parts share their faces with the air.
    _, pieces = shapes.fragment(air, pole + yoke + coil)
    shapes.synchronize()
    return dict(zip(["pole", "yoke", "coil"], pieces[1:], strict=True))


def quarter(size):
    """The mesh, with cells of this size at the edges where the flux enters and leaves the pole."""

    def size_at(dim, tag, x, y, z, default):
        beside = np.hypot(max(x - 12.5, 0), max(y - 5, 0))
        within = max(min(12.5 - x, 5 - y), 0)
        from_lower_rim = np.hypot(beside + within, z - 26.5)
        from_upper_gap = np.linalg.norm([x - 13, max(y - 5, 0), z - 125])
        return size * (1 + min(from_lower_rim, from_upper_gap) / 3)

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, volumes in solids().items():
            gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MinimumCirclePoints", 24)
        gmsh.model.mesh.setSizeCallback(size_at)
        gmsh.model.mesh.generate(3)
        return complexes.from_gmsh()
    finally:
        gmsh.finalize()


def forces(mesh, degree):
    """Yield the pull on the whole pole at each current, in newtons."""
    steel = spectral.BHCurve.read(STEEL)
    m = spectral.magnetostatics(
        mesh,
        permeability={"pole": steel, "yoke": steel},
        coils={"coil": spectral.Coil(current=CURRENTS[0], turns=TURNS, axis=(0, 0, 1))},
        unit="mm",
        degree=degree,
    )
    yield -4 * m.force("pole")[2].value
    for current in CURRENTS[1:]:
        m = m.with_currents({"coil": current})
        yield -4 * m.force("pole")[2].value


def main(size=SIZE, degree=DEGREE):
    mesh = quarter(float(size))
    print(f"{mesh.counts[3]} tetrahedra of degree {degree}")
    print("ampere-turns   force in N   computed   measured")
    found = []
    for current, force, computed, measured in zip(CURRENTS, forces(mesh, int(degree)), COMPUTED, MEASURED, strict=True):
        print(f"{TURNS * current:12.0f} {force:12.2f} {computed:10.2f} {measured:10.1f}", flush=True)
        found.append(force)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
