"""The force and the mutual inductance of two coaxial coils in open space, with brackets. It needs the extra gmsh.

The exact values come from Maxwell's formula for two circular filaments, integrated over the sections of the coils.
Lengths are in mm.

    python coaxial_coils.py [TOLERANCE]
"""

import sys

import gmsh
import numpy as np
from scipy.constants import mu_0
from scipy.special import ellipe, ellipk

import complexes
import spectral

TOLERANCE = 1e-7

# The extent of each coil along r and z.
SECTIONS = {"large": ((90, 110), (-10, 10)), "small": ((40, 60), (25, 35))}
COILS = {"large": spectral.Coil(current=2, turns=400), "small": spectral.Coil(current=3, turns=200)}


def half_plane():
    """A coarse mesh, whose x is the radius. The solver refines it where it needs to."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        air = shapes.addRectangle(0, -120, 0, 180, 240)
        coils = {name: shapes.addRectangle(r[0], z[0], 0, np.ptp(r), np.ptp(z)) for name, (r, z) in SECTIONS.items()}
        shapes.fragment([(2, air)], [(2, tag) for tag in coils.values()])
        shapes.synchronize()
        for name, tag in coils.items():
            gmsh.model.addPhysicalGroup(2, [tag], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 25)
        gmsh.model.mesh.generate(2)
        return complexes.from_gmsh()
    finally:
        gmsh.finalize()


def filaments(a, b, d):
    """The mutual inductance of loops of radii a and b, a distance d apart, and its derivative by d. In SI units."""
    farthest = np.hypot(a + b, d)
    nearest = np.hypot(a - b, d)
    m = 4 * a * b / farthest**2
    inductance = mu_0 * farthest * ((1 - m / 2) * ellipk(m) - ellipe(m))
    derivative = mu_0 * d / farthest * (ellipk(m) - (a**2 + b**2 + d**2) / nearest**2 * ellipe(m))
    return inductance, derivative


def exact():
    """The mutual inductance, and the axial force on the small coil, by Gauss's rule on both sections."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    extents = [*SECTIONS["large"], *SECTIONS["small"]]
    a, z_large, b, z_small = np.meshgrid(*[1e-3 * np.interp(nodes, (-1, 1), extent) for extent in extents])
    shares = np.prod(np.meshgrid(*[weights / 2] * 4), axis=0)

    inductance, derivative = filaments(a, b, z_small - z_large)
    large, small = COILS.values()
    pairs = large.turns * small.turns * shares
    return np.sum(pairs * inductance), large.current * small.current * np.sum(pairs * derivative)


def solved(tolerance=TOLERANCE):
    return spectral.magnetostatics(
        half_plane(), coils=COILS, axisymmetric=True, open="boundary", unit="mm", degree=5, tolerance=tolerance
    )


def main(tolerance=TOLERANCE):
    m = solved(float(tolerance))
    inductance, force = exact()
    print(f"mutual inductance: {m.inductance['large', 'small']}; exactly {1000 * inductance:.8f} mH")
    print(f"axial force on the small coil: {m.force('small')[1]}; exactly {1000 * force:.6f} mN")
    return m


if __name__ == "__main__":
    main(*sys.argv[1:])
