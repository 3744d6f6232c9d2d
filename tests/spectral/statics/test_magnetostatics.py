import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import mu_0

import cochain
import complexes
import spectral
from spectral import Coil
from tests import zoo
from tests.spectral.families import delaunay, iterating
from tests.spectral.statics.devices import CONSTANTS, box, graded, holds, modelling, round_layers, thick_solenoid

OUTSIDE = ("xmax", "ymin", "ymax")


def test_the_c_core():
    lines = (
        [-150, -80, -52, -42, -40, -20, -18, -8, 0, 20, 40, 80, 150],
        [-150, -80, -40, -20, -15, -1, 0, 1, 15, 20, 40, 80, 150],
    )
    mesh = graded(
        lines,
        iron=lambda x, y: box(40, 40)(x, y) & ~box(20, 20)(x, y) & ~((x > 0) & (abs(y) < 1)),
        go=lambda x, y: box(5, 15)(x + 13, y),
        back=lambda x, y: box(5, 15)(x + 47, y),
    ).with_tags({"gap": (1, lambda x, y: (y == 0) & (x > 0))})
    coils = {"go": Coil(current=2, turns=500, returns="back")}
    m = spectral.magnetostatics(mesh, permeability={"iron": 1000}, coils=coils, unit="mm", degree=4, tolerance=1e-6)
    # An independent pair of solves gives these ends, and this field.
    assert m.energy.guaranteed
    assert m.energy.width < 1e-4 * m.energy.value
    assert m.energy.upper > 7.8233
    assert m.energy.lower < 7.8270
    assert m.B([30, 0])[1] == pytest.approx(0.55538, rel=1e-4)
    assert m.coenergy == m.energy
    holds(m.inductance["go", "go"], m.energy.value / 2, 1e-4)
    holds(m.flux_linkage("go"), m.energy.value, 1e-4)
    line = m.sample([[0, 0], [150, 0]], 6001)
    upward = np.sign(np.asarray(complexes.Chain.from_tag(mesh, "gap")) @ mesh.normals()[:, 1])
    assert m.flux("gap") == pytest.approx(upward * 1e-3 * np.trapezoid(line["B"][:, 1], line["distance"]), rel=2e-3)


def test_two_square_wires_in_open_space():
    lines, across = [-3, -1.5, -0.5, 0, 0.5, 1.5, 3], [-2, -0.5, 0.5, 2]
    wires = {name: lambda x, y, at=at: box(0.5, 0.5)(x - at, y) for name, at in (("a", -1), ("b", 1))}
    options = {"degree": 4, "tolerance": 1e-6}
    both = spectral.magnetostatics(
        graded([lines, across], **wires), coils={"a": Coil(1, returns="b")}, open="boundary", **options
    )
    holds(both.inductance["a", "a"], 0.47706514 * mu_0, 1e-6, 2e-8)  # From their geometric mean distances.
    assert both.B([0, 0])[1] > 0
    half = spectral.magnetostatics(
        graded([lines[3:], across], b=wires["b"]), coils={"b": Coil(1)}, open=OUTSIDE, **options
    )
    holds(half.inductance["b", "b"], 0.47706514 * mu_0 / 2, 1e-6, 2e-8)


@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), degree=st.integers(1, 3))
def test_a_graded_magnet_between_pole_faces_on_random_meshes(dim, seed, degree):
    # With μ = exp(ax) and Bᵣ = c sin kx along x, no net flux passes between floating poles, so B = 0 and H = -Bᵣ/μ.
    random = np.random.default_rng(seed)
    a, c, k = random.uniform([-2, 0.1, 1], [2, 2, 5])
    x, weights = np.polynomial.legendre.leggauss(60)
    x, weights = (x + 1) / 2, weights / 2
    exact = -weights @ ((c * np.sin(k * x)) ** 2 * np.exp(-a * x)) / (2 * mu_0)

    mesh = delaunay(dim, int(random.integers(2, 12)), seed).with_tags(
        {"poles": lambda *x: abs(x[0] - 0.5) > 0.5 - 1e-9}
    )
    widths = []
    for each in (mesh, complexes.refine(mesh)):
        m = spectral.magnetostatics(
            each,
            permeability=lambda *x: np.exp(a * x[0]),
            magnets=lambda *x: (c * np.sin(k * x[0]), *[0] * (dim - 1)),
            perpendicular="poles",
            degree=degree,
        )
        holds(m.coenergy, exact, np.inf, CONSTANTS)
        assert not m.energy.guaranteed
        widths.append(m.coenergy.width)
    assert widths[1] < 0.8 * widths[0]


def rod_and_coil():
    lines = [0, 10, 15, 25, 50], [-60, -30, -20, 0, 20, 30, 60]
    return graded(lines, rod=box(10, 30), coil=lambda r, z: box(5, 20)(r - 20, z))


def test_a_thick_solenoid_in_open_space_is_right_on_the_axis():
    options = {"axisymmetric": True, "open": OUTSIDE, "unit": "mm", "degree": 5, "tolerance": 1e-8}
    m = spectral.magnetostatics(complexes.refine(rod_and_coil()), coils={"coil": Coil(4, turns=250)}, **options)
    z = np.array([0, 20, 40, -7])
    wanted = mu_0 * thick_solenoid(0.015, 0.025, 0.02, 1000 / 4e-4, z / 1000)
    for r in (0, 1e-6, 1e-3):
        points = np.column_stack([np.full(4, r), z])
        np.testing.assert_allclose(m.B(points)[:, 1], wanted, rtol=1e-4)
        np.testing.assert_allclose(mu_0 * m.H(points)[:, 1], wanted, rtol=1e-4)
    by_density = spectral.magnetostatics(
        rod_and_coil(), current_density={"coil": 1000 / 4e-4}, **options | {"tolerance": None}
    )
    holds(by_density.energy, m.energy.value, 1e-3)
    assert by_density.B([0, 0])[1] == pytest.approx(wanted[0], rel=1e-3)


def test_a_cylindrical_magnet():
    mesh = graded([[0, 5, 10], [-10, -5, 5, 10]], magnet=box(5, 5))
    options = {"axisymmetric": True, "open": OUTSIDE, "unit": "mm", "degree": 5, "tolerance": 1e-7}
    m = spectral.magnetostatics(mesh, magnets={"magnet": (0, 1.2)}, **options)
    assert m.B([0, 7])[1] == pytest.approx(0.6 * (12 / 13 - 2 / 29**0.5), rel=1e-4)


@pytest.mark.parametrize("is_sphere", [False, True])
def test_a_magnetised_sphere_or_cylinder(is_sphere):
    mesh = round_layers([1, 2], 0.4, half=is_sphere)
    m = spectral.magnetostatics(mesh, magnets={"0": (0, 1.2)}, axisymmetric=is_sphere, open="far", degree=4)
    demagnetising, volume = (1 / 3, 4 * np.pi / 3) if is_sphere else (1 / 2, np.pi)
    np.testing.assert_allclose(m.B([[0, 0], [0.3, 0.4]]), [[0, 1.2 * (1 - demagnetising)]] * 2, atol=1e-4)
    np.testing.assert_allclose(mu_0 * m.H([0.3, 0.4]), [0, -1.2 * demagnetising], atol=1e-4)
    holds(m.coenergy, -demagnetising * 1.2**2 * volume / (2 * mu_0), 1e-3, 1e-7)


@pytest.mark.parametrize("is_sphere", [False, True])
def test_a_shield_in_an_applied_field(is_sphere):
    mu, q = 1000, 0.9
    mesh = round_layers([q, 1, 2], 0.4, half=is_sphere)
    options = {"axisymmetric": is_sphere, "open": "far", "degree": 4, "tolerance": 1e-6}
    m = spectral.magnetostatics(mesh, permeability={"1": mu}, applied=(0, 0.01), **options)
    sphere = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * q**3 * (mu - 1) ** 2)
    cylinder = 4 * mu / ((mu + 1) ** 2 - q**2 * (mu - 1) ** 2)
    assert m.B([0.1, 0.2])[1] == pytest.approx(0.01 * (sphere if is_sphere else cylinder), rel=1e-4)


def test_iteration_leaves_no_floor_under_the_width_for_iron_in_an_applied_field(monkeypatch):
    monkeypatch.setattr("spectral.divcurl.adaptivity.MOST_UNKNOWNS", 3e5)  # So that a failure is quick.
    mu, q = 1000, 0.9
    options = {"open": "far", "degree": 4, "tolerance": 1e-7}
    m = spectral.magnetostatics(round_layers([q, 1, 2], 0.4), permeability={"1": mu}, applied=(0, 1), **options)
    moment = 2 * np.pi / mu_0 * (mu**2 - 1) * (1 - q**2) / ((mu + 1) ** 2 - q**2 * (mu - 1) ** 2)
    holds(m.coenergy, moment / 2, 1e-7, 1e-7)


def test_the_coenergy_of_a_sphere_and_the_linkage_of_a_coil_in_an_applied_field():
    mesh = round_layers([1, 2], 0.5, half=True)
    m = spectral.magnetostatics(mesh, permeability={"0": 4}, applied=(0, 2), axisymmetric=True, open="far", degree=4)
    holds(m.coenergy, 0.5 * 3 * (4 - 1) / (4 + 2) * 4 * np.pi / 3 * 2**2 / mu_0, 1e-3, 1e-7)  # m·B₀ / 2

    coils = {"coil": Coil(0, turns=7)}
    m = spectral.magnetostatics(rod_and_coil(), coils=coils, applied=(0, 2), axisymmetric=True, open=OUTSIDE)
    assert m.flux_linkage("coil").value == pytest.approx(7 * 2 * np.pi * (25**3 - 15**3) / 30)


def test_the_applied_flux_through_a_ring_of_curved_cells():
    mesh = round_layers([1, 2], 0.7, half=True, order=5)
    m = spectral.magnetostatics(mesh, coils={"0": Coil(0)}, applied=(0, 1), axisymmetric=True, degree=1)
    holds(m.flux_linkage("0"), np.pi / 4, 1e-9, 1e-7)  # The mean of πr² over half a disc.


@pytest.mark.parametrize("shift", [0, 10])
def test_the_applied_flux_through_a_quarter_of_a_coil_does_not_depend_on_the_origin(shift):
    mesh = graded([range(4), range(4), range(4)], coil=lambda x, y, z: (np.maximum(x, y) // 1 == 1) & (z // 1 == 1))
    mesh = mesh.with_points(mesh.points + shift)
    m = spectral.magnetostatics(mesh, coils={"coil": Coil(0, axis=(0, 0, 1))}, applied=(0, 0, 1), degree=2)
    # Its turns enclose between 1 and 4 m², and 7/3 on average if they were square. They cut the corner a little.
    assert m.flux_linkage("coil").guaranteed
    assert m.flux_linkage("coil").value == pytest.approx(7 / 3, rel=0.1)


def test_the_applied_flux_through_a_coil_that_returns_in_walls_is_not_guaranteed():
    flat = spectral.magnetostatics(PLANE, coils={"wire": Coil(1)}, applied=(0, 1), degree=1)
    solid = spectral.magnetostatics(
        SOLID, coils={"bar": Coil(1, terminals=("zmin", "zmax"))}, applied=(0, 1, 0), degree=1
    )
    assert "returns through walls" in flat.flux_linkage("wire").reason
    assert "returns through walls" in solid.flux_linkage("bar").reason
    assert flat.coenergy.guaranteed


@pytest.mark.parametrize("degrees", [2, 5, 10, 60])
def test_a_narrow_sector_of_a_coil_turns_the_right_way(degrees):
    mesh = graded([[0.5, 1.5, 2, 2.5, 3.5], [0, 1], [-2, -1, 1, 2]], coil=lambda r, _, z: box(0.5, 1)(r - 2, z))
    r, angle, z = (mesh.points * [1, np.radians(degrees), 1]).T
    mesh = mesh.with_points(np.column_stack([r * np.cos(angle), r * np.sin(angle), z]))
    m = spectral.magnetostatics(mesh, coils={"coil": Coil(1, axis=(0, 0, 1))}, degree=2)
    assert m.B([1, 0.01, 0])[2] > 0


def test_a_current_density_that_jumps_inside_a_cell_voids_the_guarantee():
    mesh = complexes.grid((2, 1))

    def energy(density):
        return spectral.magnetostatics(mesh, current_density=density, perpendicular=OUTSIDE).energy

    holds(energy(lambda x, y: 1.0 * (x < 0.5)), mu_0 * 0.5**3 / 6, 1e-9, CONSTANTS)
    holds(energy(cochain.Cochain(mesh, 2, [0.5, 0])), mu_0 * 0.5**3 / 6, 1e-9, CONSTANTS)
    assert "the current density jumps" in energy(lambda x, y: 1.0 * (x < 0.503)).reason


def test_an_octant_of_a_cubic_magnet():
    mesh = graded([[0, 3, 5, 7, 11]] * 3, magnet=box(5, 5, 5))
    with iterating():
        m = spectral.magnetostatics(
            mesh,
            magnets={"magnet": (0, 0, 1.2)},
            perpendicular="zmin",
            open=("xmax", "ymax", "zmax"),
            unit="mm",
            degree=4,
        )
    assert m.B([0, 0, 7.001])[2] == pytest.approx(0.34028505, rel=5e-3)
    holds(m.coenergy, -(1.2**2) * 125e-9 / (6 * mu_0), 2e-2)  # A cube's demagnetising factor is 1/3.


def solid_rod_and_coil(sector):
    """The upper half of the device in a sphere of radius 200: all the way round, or a quarter of it."""
    with modelling() as gmsh:
        shapes, angle = gmsh.model.occ, 2 * np.pi * sector
        air = shapes.addSphere(0, 0, 0, 200, angle1=0, angle3=angle)
        rod, inner, outer = (
            shapes.addCylinder(0, 0, 0, 0, 0, h, r, angle=angle) for r, h in ((10, 30), (15, 20), (25, 20))
        )
        parts = shapes.fragment([(3, air)], [(3, rod), *shapes.cut([(3, outer)], [(3, inner)])[0]])[1]
        shapes.synchronize()
        for name, part in (("rod", parts[1]), ("coil", parts[2])):
            gmsh.model.addPhysicalGroup(3, [tag for _, tag in part], name=name)
        gmsh.model.addPhysicalGroup(
            3, [tag for entity, tag in parts[0] if (entity, tag) not in parts[1] + parts[2]], name="air"
        )
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: 7 + 0.6 * max(0, np.linalg.norm([x, y, z]) - 32)
        )
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        return complexes.from_gmsh().with_tags({"middle": lambda x, y, z: abs(z) < 1e-6})


@pytest.mark.parametrize(("sector", "turn"), [(1, 1), (0.25, 1), (0.25, -1)])
def test_the_coil_on_a_rod_in_3d(sector, turn):
    coils = {"coil": Coil(current=2, turns=250, axis=(0, 0, turn))}
    m = spectral.magnetostatics(
        solid_rod_and_coil(sector), permeability={"rod": 1000}, coils=coils, perpendicular="middle", unit="mm"
    )
    # The values of an independent axisymmetric solve.
    holds(m.energy, 37.59e-3 * sector / 2, 0.03, 1e-3)
    assert m.energy.value == pytest.approx(37.59e-3 * sector / 2, rel=0.015)
    assert m.B([1, 1, 0])[2] == pytest.approx(turn * 0.2518, rel=0.015)
    assert m.current_spread["coil"] < 0.148 / 2  # Half that of a solid ring, whose current falls like 1/r.


def test_the_coil_on_a_rod_round_an_axis():
    with modelling() as gmsh:
        shapes = gmsh.model.occ
        half = shapes.intersect(
            [(2, shapes.addDisk(0, 0, 0, 200, 200))], [(2, shapes.addRectangle(0, -300, 0, 300, 600))]
        )[0]
        shapes.fragment(
            half, [(2, shapes.addRectangle(0, -30, 0, 10, 60)), (2, shapes.addRectangle(15, -20, 0, 10, 40))]
        )
        shapes.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(3)
        mesh = complexes.from_gmsh().with_tags(
            {"rod": (2, box(10, 30)), "coil": (2, lambda r, z: box(5, 20)(r - 20, z))}
        )
    options = {"axisymmetric": True, "unit": "mm", "tolerance": 1e-4}
    m = spectral.magnetostatics(mesh, permeability={"rod": 1000}, coils={"coil": Coil(1, turns=1000)}, **options)
    holds(m.energy, 37.59e-3, 1e-4, 1e-3)
    assert m.B([0, 0])[1] == pytest.approx(0.2518, rel=1e-3)


def test_bars_with_terminals_have_the_inductances_of_their_section(tmp_path):
    lines = [[-3, -2, -1, 1, 2, 3], [-2, -1, 1, 2]]
    bars = {name: lambda *x, at=at: box(0.5, 1)(x[0] - at, x[1]) for name, at in (("a", -1.5), ("b", 1.5))}
    flat = spectral.magnetostatics(
        graded(lines, **bars), coils={"a": Coil(1, turns=3), "b": Coil(-2)}, tolerance=1e-6, degree=4
    )
    coils = {"a": Coil(1, turns=3, terminals=("zmin", "zmax")), "b": Coil(-2, terminals=("zmin", "zmax"))}
    solid = spectral.magnetostatics(graded([*lines, [0, 2]], **bars), coils=coils)
    for entry, bracket in flat.inductance.items():
        holds(solid.inductance[entry], 2 * bracket.value, 0.2, 1e-5)
    holds(solid.energy, 2 * flat.energy.value, 0.02)
    np.testing.assert_allclose(solid.B([0, 0.2, 1])[:2], flat.B([0, 0.2]), atol=0.03 * abs(flat.B([0, 0.2])).max())
    assert solid.current_spread["a"] < 1e-9

    assert solid.plot(plane="z").figure is not None
    solid.save(tmp_path / "m.cplx")
    loaded = spectral.load(tmp_path / "m.cplx")
    assert (loaded.flux_linkage("b"), loaded.flux("xmax")) == (solid.flux_linkage("b"), solid.flux("xmax"))


def test_a_current_density_that_the_space_misses_in_3d_is_not_guaranteed():
    mesh = complexes.grid((2, 2, 1))
    assert spectral.magnetostatics(mesh, current_density=(0, 0, 1)).energy.guaranteed
    m = spectral.magnetostatics(mesh, current_density=lambda x, y, z: (0, 0, np.sin(np.pi * x) * np.sin(np.pi * y)))
    assert "only estimated" in m.energy.reason
    assert m.energy.lower < mu_0 / (16 * np.pi**2) < m.energy.upper


def test_a_periodic_array_of_wires():
    # One period, with the field free to circulate along it, against the cell between its planes of symmetry.
    lines, wire = [[-1, -0.5, 0.5, 1], [-2, -0.5, 0.5, 1]], box(0.5, 0.5)
    cell = spectral.magnetostatics(
        graded(lines, wire=wire), coils={"wire": Coil(1)}, perpendicular=("xmin", "xmax"), tolerance=1e-7, degree=4
    )
    period = graded(lines, wire=wire)
    ring = complexes.glue(period, np.column_stack([np.flatnonzero(period.points[:, 0] == x) for x in (-1, 1)]))
    holds(spectral.magnetostatics(ring, coils={"wire": Coil(1)}, degree=2).energy, cell.energy.value, 0.2)


PLANE = complexes.grid((3, 3), bounds=(-3, 3)).with_tags({"wire": (2, box(1, 1))})
SOLID = complexes.grid((3, 3, 3), bounds=(-3, 3)).with_tags({"lump": (3, box(1, 1, 1)), "bar": (3, box(1, 1, 3))})
RING = SOLID.with_tags({"ring": (3, lambda x, y, z: box(3, 3, 1)(x, y, z) & ~box(1, 1, 1)(x, y, z))})


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (PLANE, {"coils": {"wire": Coil(1)}, "open": "boundary"}, "net current cannot flow in open 2D space"),
        (PLANE, {"coils": {"wires": Coil(1)}}, "did you mean 'wire'"),
        (PLANE, {"coils": {"wire": 2}}, "must be a spectral.Coil"),
        (PLANE, {"permeability": {"wire": 1.2e-3}}, "looks like an absolute value"),
        (PLANE, {"applied": (0, 0, 1)}, "with 2 components"),
        (PLANE, {"applied": (0, 1), "perpendicular": "xmin"}, "runs along the perpendicular boundary"),
        (PLANE, {"applied": (0, 1), "open": ("xmax", "ymax")}, "crosses the wall"),
        (PLANE, {"magnets": {"wire": (0, 9e5)}}, "looks like a magnetisation in A/m"),
        (PLANE, {"current_density": {"wire": (0, 0, 1)}}, r"current_density\['wire'\] has the wrong shape"),
        (SOLID, {"current_density": {"lump": (0, 0, 1)}, "degree": 1}, r"current_density has no path at \("),
        (PLANE, {"magnets": {"wire": 1.2}}, "must be a vector of 2"),
        (SOLID, {"coils": {"lump": Coil(1, axis=(0, 0, 1))}}, "no single path for its current: it has 0 loops"),
        (SOLID, {"coils": {"bar": Coil(1)}}, "needs either an axis"),
        (SOLID, {"coils": {"bar": Coil(1, axis=(1, 0, 0))}}, "does not turn about the axis"),
        (SOLID, {"coils": {"bar": Coil(1, terminals=("zmin", "xmax"))}}, "terminal 'xmax' must be a face of the coil"),
        (
            RING,
            {"coils": {"ring": Coil(1, axis=(1, 0, 0))}, "perpendicular": "boundary"},
            "does not turn about the axis",
        ),
        (zoo.tetrahedra(1), {"axisymmetric": True}, "needs a 2D mesh"),
    ],
)
def test_mistakes_are_named(mesh, options, message):
    with pytest.raises(complexes.Error, match=message):
        spectral.magnetostatics(mesh, **options)
