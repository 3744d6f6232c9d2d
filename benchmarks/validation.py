"""Prints the table of docs/validation.md: our value of each static benchmark, beside its reference.

Name cases to run only those. Palace's mesh is looked for in $COCHAIN_TEST_DATA, by default ../shared/data.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.constants import epsilon_0, mu_0
from scipy.integrate import quad

import complexes
import spectral
from spectral import Bracket, Coil

ROOT = Path(__file__).resolve().parents[1]
SPHERES = Path(os.environ.get("COCHAIN_TEST_DATA", ROOT.parent / "shared" / "data")) / "palace" / "spheres.msh"
sys.path += [str(ROOT), str(ROOT / "docs" / "examples")]

import coaxial_coils  # noqa: E402
import team13  # noqa: E402
import team20  # noqa: E402
import team23  # noqa: E402

from tests.spectral.statics.devices import box, graded, modelling, round_layers, thick_solenoid  # noqa: E402

# The entries aa, ab and bb in pF: in the earthed sphere by fitted point charges and images, and by Lekner's series.
BOUNDED_SPHERES = [1.2372545, -0.4769774, 2.4780991]
FREE_SPHERES = [1.2305175, -0.4945668, 2.4315431]
SPHERE_ENTRIES = [("sphere_a", "sphere_a"), ("sphere_a", "sphere_b"), ("sphere_b", "sphere_b")]

ROUND_AN_AXIS = {"axisymmetric": True, "open": "boundary", "unit": "mm", "degree": 5}
OCTANT = {"perpendicular": "middle", "unit": "mm"}


@dataclass
class Row:
    """Our value is a bracket or a number, in SI units. Times `factor` it is in the unit that the name states."""

    name: str
    ours: Bracket | float
    reference: float
    source: str
    factor: float = 1

    def __str__(self):
        value = self.factor * float(self.ours)
        difference = abs(value / self.reference - 1)
        digits = int(np.clip(3 - np.log10(difference or 1e-16), 4, 11))
        width = f"{abs(self.ours.width / self.ours.value):.1e}" if isinstance(self.ours, Bracket) else ""
        if width and not self.ours.guaranteed:
            width += ", estimated"
        cells = [self.name, f"{value:#.{digits}g}", f"{self.reference:.{digits}g}", f"{difference:.1e}", width]
        return "| " + " | ".join([*cells, self.source]).replace("e-0", "e-") + " |"


def team_20():
    found = team20.forces(team20.quarter(team20.SIZE), team20.DEGREE)
    for current, force, computed, measured in zip(
        team20.CURRENTS, found, team20.COMPUTED, team20.MEASURED, strict=True
    ):
        yield Row(f"TEAM 20, force at {1000 * current:.0f} AT (N)", force, computed, f"NGSolve; {measured} measured")


def team_13():
    m = team13.solved(team13.half(team13.SIZE), team13.DEGREE)
    for number in (1, 12, 25):
        b = team13.mean_flux_density(m, team13.SECTIONS[number - 1])
        yield Row(f"TEAM 13, B in section {number} (T)", b, np.mean(team13.MEASURED[number]), "measured")


def team_23():
    force = team23.solved().force("magnet")[1]
    yield Row(
        "TEAM 23, force (mN)",
        force,
        1e3 * team23.COMPUTED,
        f"elements of degree 5; {1e3 * team23.MEASURED:g} measured",
        1e3,
    )


def coils():
    m = coaxial_coils.solved()
    inductance, force = coaxial_coils.exact()
    yield Row("Coaxial coils, force (mN)", m.force("small")[1], 1e3 * force, "Maxwell's formula", 1e3)
    mutual = m.inductance["large", "small"]
    yield Row("Coaxial coils, mutual inductance (mH)", mutual, 1e3 * inductance, "Maxwell's formula", 1e3)


def corners():
    mesh = complexes.grid((4, 4), bounds=(-2, 2)).with_tags({"core": (2, box(1, 1))})
    e = spectral.electrostatics(mesh, voltages={"core": 1, "boundary": 0}, degree=5, tolerance=1e-7)
    yield Row("Square coaxial line, C/ε₀", e.capacitance["core", "core"], 10.2340925694, "conformal map", 1 / epsilon_0)

    square = graded([[-1, 0, 1]] * 2, kept=lambda x, y: (x < 0) | (y > 0))
    mesh = complexes.subcomplex(square, "kept")
    e = spectral.electrostatics(mesh, voltages={"boundary": 0}, charge_density=epsilon_0, degree=5, tolerance=1e-8)
    name = f"L-shape, ∫ E², with {e.history[-1].unknowns:,} unknowns"
    yield Row(name, e.energy, 0.214075802686, "graded elements of degree 12", 2 / epsilon_0)


def spheres():
    if not SPHERES.exists():
        print(f"Palace's spheres are skipped: there is no {SPHERES}", file=sys.stderr)
        return
    mesh = complexes.read(SPHERES)
    voltages = {"sphere_a": 1, "sphere_b": 0}
    bounded = spectral.electrostatics(mesh, voltages=voltages | {"farfield": 0}, unit="cm", degree=4).capacitance
    free = spectral.electrostatics(mesh, voltages=voltages, open="farfield", unit="cm", degree=4).capacitance
    for name, matrix, references, source in [
        ("Palace's spheres", bounded, BOUNDED_SPHERES, "fitted point charges"),
        ("The same in open space", free, FREE_SPHERES, "Lekner's series"),
    ]:
        for (a, b), reference in zip(SPHERE_ENTRIES, references, strict=True):
            yield Row(f"{name}, C {a[-1]}{b[-1]} (pF)", matrix[a, b], reference, source, 1e12)


def cube():
    steps = 0.5 * 0.2 ** np.arange(4)  # The cells shrink towards the faces, and so towards the singular edges.
    lines = np.sort([*(0.5 - steps), 0.5, *(0.5 + steps)])
    mesh = graded([lines] * 3, cube=box(0.5, 0.5, 0.5))
    e = spectral.electrostatics(mesh, voltages={"cube": 1}, open=("xmax", "ymax", "zmax"), degree=4)
    octant = e.capacitance["cube", "cube"]
    yield Row("Unit cube, C/4πε₀", octant, 0.66067815409957, "Helsing and Perfekt", 8 / (4 * np.pi * epsilon_0))


def c_core():
    across = [-150, -80, -52, -42, -40, -20, -18, -8, 0, 20, 40, 80, 150]
    up = [-150, -80, -40, -20, -15, -1, 1, 15, 20, 40, 80, 150]
    mesh = graded(
        [across, up],
        iron=lambda x, y: box(40, 40)(x, y) & ~box(20, 20)(x, y) & ~((x > 0) & (abs(y) < 1)),
        coil=lambda x, y: box(5, 15)(x + 13, y),
        back=lambda x, y: box(5, 15)(x + 47, y),
    )
    coil = {"coil": Coil(current=2, turns=500, returns="back")}
    m = spectral.magnetostatics(mesh, permeability={"iron": 1000}, coils=coil, unit="mm", degree=5, tolerance=1e-6)
    yield Row("C-core, energy (J/m)", m.energy, 7.8233, "a lower bound; 7.8270 is an upper one")
    yield Row("C-core, B in the gap (T)", m.B([30, 0])[1], 0.55538, "elements of degree 6")


def rod_and_coil(dim):
    """In a ball of radius 200: the half-plane in 2D, or an octant in 3D."""
    with modelling() as gmsh:
        shapes = gmsh.model.occ
        if dim == 2:
            air = shapes.intersect(
                [(2, shapes.addDisk(0, 0, 0, 200, 200))], [(2, shapes.addRectangle(0, -300, 0, 300, 600))]
            )[0]
            rod = [(2, shapes.addRectangle(0, -30, 0, 10, 60))]
            coil = [(2, shapes.addRectangle(15, -20, 0, 10, 40))]
        else:
            air = [(3, shapes.addSphere(0, 0, 0, 200, angle1=0, angle3=np.pi / 2))]
            sizes = [(10, 30), (15, 20), (25, 20)]
            rod, inner, outer = ([(3, shapes.addCylinder(0, 0, 0, 0, 0, h, r, angle=np.pi / 2))] for r, h in sizes)
            coil = shapes.cut(outer, inner)[0]
        pieces = shapes.fragment(air, rod + coil)[1]
        shapes.synchronize()
        for name, piece in zip(["rod", "coil"], pieces[1:], strict=True):
            gmsh.model.addPhysicalGroup(dim, [tag for _, tag in piece], name=name)
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: 4 + 0.4 * max(0, np.linalg.norm([x, y, z]) - 32)
        )
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(3)
        return with_octant_tags(complexes.from_gmsh(), 200)


def with_octant_tags(mesh, radius):
    """The round boundary is "far", and in 3D the plane z = 0 is "middle"."""
    tags = {"far": lambda *x: (np.linalg.norm(x, axis=0) > radius / 2) & (np.abs(x).min(axis=0) > 1e-6)}
    return mesh.with_tags(tags | ({"middle": lambda x, y, z: z < 1e-6} if mesh.dim == 3 else {}))


def rod():
    """With the rod in a closed ball, and without it in open space."""
    on_axis = mu_0 * thick_solenoid(0.015, 0.025, 0.02, 1000 / 4e-4, 0)
    flat = {"coils": {"coil": Coil(1, turns=1000)}, "axisymmetric": True, "unit": "mm", "degree": 5, "tolerance": 1e-6}
    solid = {"coils": {"coil": Coil(1, turns=500, axis=(0, 0, 1))}, **OCTANT}
    for dim, name, options, copies in [(2, "axisymmetric", flat, 1), (3, "3D", solid, 8)]:
        mesh = rod_and_coil(dim)
        m = spectral.magnetostatics(mesh, permeability={"rod": 1000}, **options)
        source = "elements of degree 5"
        yield Row(f"Coil on a rod, {name}, energy (mJ)", m.energy, 37.59, source, 1e3 * copies)
        yield Row(f"Coil on a rod, {name}, central B (T)", m.B(np.zeros(dim))[-1], 0.2518, source)
        b = spectral.magnetostatics(mesh, open="far", **options).B(np.zeros(dim))[-1]
        yield Row(f"Thick solenoid, {name}, central B (mT)", b, 1e3 * on_axis, "closed form", 1e3)


def round_octant(radii, size):
    """An octant of concentric balls, tagged as by `round_layers`."""
    with modelling() as gmsh:
        balls = [(3, gmsh.model.occ.addSphere(0, 0, 0, r, angle1=0, angle3=np.pi / 2)) for r in radii]
        gmsh.model.occ.fragment(balls[:1], balls[1:])
        gmsh.model.occ.synchronize()
        by_size = sorted(gmsh.model.getEntities(3), key=lambda entity: gmsh.model.getBoundingBox(*entity)[5])
        for number, (_, tag) in enumerate(by_size):
            gmsh.model.addPhysicalGroup(3, [tag], name=str(number))
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(3)
        return with_octant_tags(complexes.from_gmsh(), radii[-1])


def round_cases(radii):
    """A cylinder across its axis, and a sphere in two ways: a name, a mesh, its options, and the unit vector up."""
    options = {"open": "far", "degree": 5}
    yield "cylinder, 2D", round_layers(radii, 0.3), options, np.array([0, 1])
    yield (
        "sphere, axisymmetric",
        round_layers(radii, 0.3, half=True),
        options | {"axisymmetric": True},
        np.array([0, 1]),
    )
    yield "sphere, 3D", round_octant(radii, 0.3), {"open": "far", **OCTANT}, np.array([0, 0, 1])


def shields():
    mu = 1000
    q = 0.9
    cylinder = 4 * mu / ((mu + 1) ** 2 - q**2 * (mu - 1) ** 2)
    sphere = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * q**3 * (mu - 1) ** 2)
    for name, mesh, options, up in round_cases([q, 1, 2]):
        m = spectral.magnetostatics(mesh, permeability={"1": mu}, applied=up, **options)
        exact = sphere if "sphere" in name else cylinder
        yield Row(f"Shielding {name}, B inside / applied", m.B(0.1 + 0 * up) @ up, exact, "closed form")


def magnets():
    for name, mesh, options, up in round_cases([1, 2]):
        m = spectral.magnetostatics(mesh, magnets={"0": 1.2 * up}, **options)
        yield Row(
            f"Magnetised {name}, B inside (T)", m.B(0.1 + 0 * up) @ up, 0.8 if "sphere" in name else 0.6, "closed form"
        )

    mesh = graded([[0, 5, 10], [-10, -5, 5, 10]], magnet=box(5, 5))
    m = spectral.magnetostatics(mesh, magnets={"magnet": (0, 1.2)}, tolerance=1e-7, **ROUND_AN_AXIS)
    exact = 0.6 * (12 / np.hypot(12, 5) - 2 / np.hypot(2, 5))
    yield Row("Cylindrical magnet, axisymmetric, B above it (T)", m.B([0, 7])[1], exact, "closed form")

    mesh = graded([[0, 3, 5, 6, 8, 12]] * 3, magnet=box(5, 5, 5))
    far = ("xmax", "ymax", "zmax")
    m = spectral.magnetostatics(mesh, magnets={"magnet": (0, 0, 1.2)}, perpendicular="zmin", open=far, degree=4)
    near_face, far_face = (np.arctan(25 / (s * np.sqrt(50 + s**2))) for s in (2, 12))
    yield Row(
        "Cubic magnet, 3D, B above it (T)", m.B([0, 0, 7])[2], 1.2 / np.pi * (near_face - far_face), "closed form"
    )


def two_magnets():
    lines = [0, 20, 30, 60], [-80, -45, -5, 0, 5, 45, 80]
    mesh = graded(lines, lower=lambda r, z: box(20, 20)(r, z + 25), upper=lambda r, z: box(20, 20)(r, z - 25))
    m = spectral.magnetostatics(mesh, magnets={("lower", "upper"): (0, 1.3)}, tolerance=1e-7, **ROUND_AN_AXIS)

    # Each magnet is a sheet of current round its side.
    def mutual(distance):
        return coaxial_coils.filaments(0.02, 0.02, distance)[0]

    exact = (1.3 / mu_0) ** 2 * quad(lambda s: mutual(0.01 + s) - mutual(0.05 + s), 0, 0.04, epsabs=0)[0]
    yield Row("Two cylindrical magnets, force (N)", m.force("lower")[1], exact, "Maxwell's formula")


CASES = [team_20, team_13, team_23, coils, corners, spheres, cube, c_core, rod, shields, magnets, two_magnets]

if __name__ == "__main__":
    known = {case.__name__: case for case in CASES}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"the cases are: {', '.join(known)}")
    print("| Case | Ours | Reference | Difference | Bracket's width | Source |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or known:
        for row in known[name]():
            print(row, flush=True)
