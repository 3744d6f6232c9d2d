"""TEAM problem 23: the force between a small permanent magnet and a coil on its axis. It needs the extra gmsh.

This is the problem's configuration A at 50 mA, with the spacing and the material of case VM270 in the Ansys
verification manual. It is solved round the axis, in open space. Lengths are in mm.

    python team23.py [TOLERANCE]
"""

import sys

import gmsh

import complexes
import spectral

TOLERANCE = 1e-7

# In newtons. The computed value is that of independent axisymmetric elements of degree 5.
MEASURED = 11.28e-3
COMPUTED = 11.211e-3


def half_plane():
    """A coarse mesh, whose x is the radius. The solver refines it where it needs to."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        air = shapes.addRectangle(0, -3, 0, 5, 10)
        magnet = shapes.addRectangle(0, 0, 0, 1.4986, 1.6)
        coil = shapes.addRectangle(1.524, 1.961, 0, 1.9812 - 1.524, 1.524)
        shapes.fragment([(2, air)], [(2, magnet), (2, coil)])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [magnet], name="magnet")
        gmsh.model.addPhysicalGroup(2, [coil], name="coil")
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, r, z, _, default: 0.25 + abs(complex(r - 1.5, z - 1.8)) / 4)
        gmsh.model.mesh.generate(2)
        return complexes.from_gmsh()
    finally:
        gmsh.finalize()


def solved(tolerance=TOLERANCE):
    return spectral.magnetostatics(
        half_plane(),
        permeability={"magnet": 1.12735},
        magnets={"magnet": (0, 1.02)},
        coils={"coil": spectral.Coil(current=0.05, turns=280)},
        axisymmetric=True,
        open="boundary",
        unit="mm",
        degree=5,
        tolerance=tolerance,
    )


def main(tolerance=TOLERANCE):
    m = solved(float(tolerance))
    on_magnet = m.force("magnet")[1]
    on_coil = m.force("coil")[1]
    print(f"axial force on the magnet: {on_magnet}")
    print(f"axial force on the coil:  {on_coil}")
    print(f"computed independently: {1000 * COMPUTED:g} mN; measured: {1000 * MEASURED:g} mN")
    return on_magnet, on_coil


if __name__ == "__main__":
    main(*sys.argv[1:])
