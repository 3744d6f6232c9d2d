import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import epsilon_0

import cochain
import complexes
import spectral
from tests import zoo
from tests.spectral.families import delaunay, iterating
from tests.spectral.statics.devices import CONSTANTS, box, graded, holds, round_layers


def square_coax():
    return complexes.grid((4, 4), bounds=(-2, 2)).with_tags({"core": (2, box(1, 1)), "shield": lambda x, y: x == x})


def test_the_square_coaxial_line_to_a_width_of_1e_7():
    e = spectral.electrostatics(square_coax(), voltages={"core": 3, "shield": 1}, degree=5, tolerance=1e-7)
    exact = 10.2340925694 * epsilon_0  # By conformal mapping.
    holds(e.capacitance["core", "core"], exact, 1e-7, CONSTANTS)
    holds(e.capacitance["core", "shield"], -exact, 1e-7, CONSTANTS)
    holds(e.energy, 2 * exact, 1e-7, CONSTANTS)
    assert [e.charge("core"), e.charge("shield")] == pytest.approx([2 * exact, -2 * exact], rel=1e-7, abs=0)
    np.testing.assert_allclose(e.potential([[0, 0], [1, 0.3], [2, 1]]), [3, 3, 1])
    assert abs(e.E([0.2, 0.3])).max() < 1e-9
    assert [step.width for step in e.history[::4]] == sorted((step.width for step in e.history[::4]), reverse=True)


def test_the_energy_of_space_charge_in_the_l_shape():
    mesh = zoo.l_shape(1)
    e = spectral.electrostatics(mesh, voltages={"boundary": 0}, charge_density=epsilon_0, degree=5, tolerance=1e-8)
    holds(e.energy, 0.214075802686 * epsilon_0 / 2, 1e-8, CONSTANTS)
    assert e.history[-1].unknowns < 15_000
    assert e.charge("boundary") == pytest.approx(-3 * epsilon_0, rel=1e-8, abs=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_floating_sheet_between_anisotropic_layers(dim):
    mesh = graded([[0, 1, 3], *[[0, 2]] * (dim - 1)], glass=lambda *x: x[0] < 1)
    mesh = mesh.with_tags({"foil": (dim - 1, lambda *x: x[0] == 1)})
    glass = np.diag([4.0, 9, 2][:dim])
    area = 2e-3 * (2e-3 if dim == 3 else 1)
    left, right = 4 * epsilon_0 * area / 1e-3, epsilon_0 * area / 2e-3
    charge = 3 * left
    e = spectral.electrostatics(
        mesh, permittivity={"glass": glass}, voltages={"xmin": 0, "xmax": 5}, charges={"foil": charge}, unit="mm"
    )
    foil = (charge + 5 * right) / (left + right)
    assert e.voltage("foil") == pytest.approx(foil, rel=1e-8)
    holds(e.capacitance["xmin", "xmax"], -left * right / (left + right), 1e-10, CONSTANTS)
    holds(e.energy, (left * foil**2 + right * (5 - foil) ** 2) / 2, 1e-10, CONSTANTS)
    assert [e.charge("foil"), e.charge("xmin")] == pytest.approx([charge, -left * foil], rel=1e-8, abs=0)
    point = np.full(dim, 0.5)
    np.testing.assert_allclose(e.E(point), -1e3 * foil * np.eye(dim)[0], atol=1e-4)
    np.testing.assert_allclose(e.D(point) / epsilon_0, 4 * e.E(point), atol=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), degree=st.integers(1, 3))
def test_a_graded_dielectric_with_space_charge_on_random_meshes(dim, seed, degree):
    # Between plates at x = 0 and 1, with ε = exp(ax) and ρ = ε₀ c sin kx, the field is found by one integration.
    random = np.random.default_rng(seed)
    a, c, k, volts = random.uniform([-2, -9, 1, -3], [2, 9, 6, 3])
    x, weights = np.polynomial.legendre.leggauss(60)
    x, weights = (x + 1) / 2, weights / 2
    resistivity, enclosed = np.exp(-a * x) * weights, c * (1 - np.cos(k * x)) / k
    displacement = enclosed - (volts + resistivity @ enclosed) / resistivity.sum()

    mesh = delaunay(dim, int(random.integers(2, 12)), seed)
    mesh = mesh.with_tags({"left": lambda *x: x[0] < 1e-9, "right": lambda *x: x[0] > 1 - 1e-9})
    widths = []
    for each in (mesh, complexes.refine(mesh)):
        e = spectral.electrostatics(
            each,
            permittivity=lambda *x: np.exp(a * x[0]),
            voltages={"left": 0, "right": volts},
            charge_density=lambda *x: epsilon_0 * c * np.sin(k * x[0]),
            degree=degree,
        )
        holds(e.capacitance["left", "left"], epsilon_0 / resistivity.sum(), 1, CONSTANTS)
        holds(e.energy, epsilon_0 / 2 * resistivity @ displacement**2, np.inf, CONSTANTS)
        widths.append(e.energy.width)
    assert widths[1] < 0.7 * widths[0]


def test_the_round_coaxial_line():
    e = spectral.electrostatics(
        round_layers([0.5, 1.75], 0.3), permittivity=2.25, voltages={"0": 1, "far": 0}, unit="mm", degree=4
    )
    holds(e.capacitance["0", "0"], 2 * np.pi * 2.25 * epsilon_0 / np.log(3.5), 1e-6, 1e-7)  # As meshed.


def test_a_coated_sphere_in_open_space_is_right_on_the_axis():
    mesh = round_layers([1, 2, 3], 0.5, half=True)
    options = {"permittivity": {"1": 4}, "axisymmetric": True, "open": "far", "unit": "cm", "degree": 4}
    e = spectral.electrostatics(mesh, voltages={"0": 2}, **options)
    exact = 4 * np.pi * epsilon_0 * 0.01 / ((1 - 1 / 2) / 4 + 1 / 2)
    holds(e.capacitance["0", "0"], exact, 1e-4, 1e-7)
    points = np.array([[0, 1.5], [1e-7, -2.5], [0.01, 2.2], [2, 1], [0, 8]])
    wanted = 2 * exact / (4 * np.pi * 1e-4) * points / np.linalg.norm(points, axis=1, keepdims=True) ** 3
    np.testing.assert_allclose(e.D(points) / abs(wanted).max(), wanted / abs(wanted).max(), atol=1e-3)

    charged = spectral.electrostatics(mesh, charges={"0": 2 * exact}, **options)
    holds(charged.energy, 2 * exact, 1e-4, 1e-7)
    assert charged.voltage("0") == pytest.approx(2, rel=1e-4)


def test_a_charged_ball_in_open_space():
    mesh = round_layers([1, 2], 0.5, half=True)
    e = spectral.electrostatics(mesh, charge_density={"0": 1e-9}, axisymmetric=True, open="far", degree=4)
    exact = 4 * np.pi * 1e-18 / (15 * epsilon_0)
    assert e.energy.lower <= exact <= e.energy.upper < 1.001 * exact
    assert "only estimated" in e.energy.reason


def test_a_sphere_of_curved_tetrahedra_in_open_space():
    e = spectral.electrostatics(round_layers([1, 2], 1.1, dim=3, order=3), voltages={"0": 1}, open="far")
    holds(e.capacitance["0", "0"], 4 * np.pi * epsilon_0, 5e-3, 1e-4)


def test_an_octant_of_the_unit_cube_in_open_space():
    mesh = graded([[0, 0.4, 0.5, 0.6, 1]] * 3, cube=box(0.5, 0.5, 0.5))
    e = spectral.electrostatics(mesh, voltages={"cube": 1}, open=("xmax", "ymax", "zmax"))
    holds(e.capacitance["cube", "cube"], 0.66067815 * 4 * np.pi * epsilon_0 / 8, 2e-2)
    assert e.mesh.counts[3] == mesh.counts[3]


def test_two_square_wires_and_one_above_its_image():
    # For perfect conductors, half of the problem with a plane at the mean voltage has twice the capacitance.
    lines, across = [-3, -1.5, -0.5, 0, 0.5, 1.5, 3], [-2, -0.5, 0.5, 2]
    wires = {name: lambda x, y, at=at: box(0.5, 0.5)(x - at, y) for name, at in (("a", -1), ("b", 1))}
    options = {"tolerance": 1e-4, "degree": 4}
    both = spectral.electrostatics(
        graded([lines, across], **wires), voltages={"a": 0, "b": 1}, open="boundary", **options
    )
    half = graded([lines[3:], across], b=wires["b"])
    one = spectral.electrostatics(half, voltages={"xmin": 0, "b": 1}, open=("xmax", "ymin", "ymax"), **options)
    holds(both.capacitance["b", "b"], one.capacitance["b", "b"].value / 2, 1e-4, 1e-4)


def test_a_strip_line_with_a_thin_centre_conductor():
    from scipy.special import ellipk

    mesh = graded([[-6, -3, -1.5, -0.5, 0.5, 1.5, 3, 6], [-0.5, 0, 0.5]])
    mesh = mesh.with_tags({"strip": (1, lambda x, y: (y == 0) & (abs(x) < 0.5))})
    with iterating():
        e = spectral.electrostatics(mesh, voltages={"strip": 1, ("ymin", "ymax"): 0}, tolerance=1e-3)
    m = np.tanh(np.pi / 2) ** 2
    holds(e.capacitance["strip", "strip"], 4 * epsilon_0 * ellipk(m) / ellipk(1 - m), 1e-3, 1e-8)  # Cohn


def test_palaces_spheres(data):
    mesh = complexes.read(data / "palace" / "spheres.msh")
    e = spectral.electrostatics(mesh, voltages={"sphere_a": 1, "sphere_b": 0, "farfield": 0}, unit="cm", degree=4)
    computed = np.array([[1.2372545, -0.4769774], [-0.4769774, 2.4780991]]) * 1e-12  # By images.
    np.testing.assert_allclose(np.asarray(e.capacitance)[:2, :2], computed, rtol=3e-4)
    assert e.capacitance["sphere_a", "sphere_b"].guaranteed


def test_palaces_spheres_in_open_space(data):
    mesh = complexes.read(data / "palace" / "spheres.msh")
    e = spectral.electrostatics(mesh, voltages={"sphere_a": 1, "sphere_b": 0}, open="farfield", unit="cm")
    series = np.array([[1.2305175, -0.4945668], [-0.4945668, 2.4315431]]) * 1e-12  # Lekner
    np.testing.assert_allclose(e.capacitance, series, rtol=1e-3)


def test_a_jump_inside_a_cell_voids_the_guarantee():
    mesh = complexes.grid((2, 2))
    for at, is_fitted in ((0.5, True), (0.3, False), (0.505, False)):
        e = spectral.electrostatics(
            mesh, permittivity=lambda x, y, at=at: np.where(x < at, 1, 9), voltages={"xmin": 0, "xmax": 1}
        )
        assert e.energy.guaranteed == is_fitted
    assert "not guaranteed: the material jumps inside the cell" in repr(e.capacitance["xmin", "xmax"])


def test_a_small_jump_voids_it_too_and_a_smooth_tensor_does_not():
    mesh, plates = complexes.grid((2, 2)), {"xmin": 0, "xmax": 1}
    e = spectral.electrostatics(mesh, permittivity=lambda x, y: np.where(x < 0.503, 1, 1.01), voltages=plates)
    assert "the material jumps" in e.energy.reason
    e = spectral.electrostatics(
        mesh, permittivity=lambda x, y: [[np.exp(x), 0 * x], [0 * x, 9 + 0 * x]], voltages=plates
    )
    holds(e.energy, epsilon_0 / 2 / (1 - np.exp(-1)), 1e-5, CONSTANTS)


@pytest.mark.parametrize("cells", [2, 32])
def test_a_charge_density_that_jumps_inside_a_cell_voids_the_guarantee(cells):
    def energy(depth):
        mesh = complexes.grid((cells, 1))
        return spectral.electrostatics(mesh, voltages={"xmin": 0}, charge_density=lambda x, y: 1.0 * (x < depth)).energy

    holds(energy(0.5), 0.5**3 / (6 * epsilon_0), 1e-9, CONSTANTS)
    assert "the charge density jumps" in energy(0.503).reason


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("radius", [0.002, 0.005, 0.008, 0.02])
def test_a_thin_wire_on_the_axis_in_one_cell(radius, degree):
    # The flux is all but exact, so the upper end is sharp, while Gauss rules are slow to converge on 1/r.
    mesh = graded([[radius, 1], [0, 1]])
    e = spectral.electrostatics(mesh, voltages={"xmax": 0}, charges={"xmin": 1}, axisymmetric=True, degree=degree)
    assert e.energy.lower <= np.log(1 / radius) / (4 * np.pi * epsilon_0) <= e.energy.upper
    assert e.energy.guaranteed or radius < 0.008


def test_conductors_in_separate_parts_of_the_mesh_hold_no_charge():
    strip = graded([range(4), [0, 1]], ends=lambda x, y: abs(x - 1.5) > 0.5)
    e = spectral.electrostatics(complexes.subcomplex(strip, "ends"), voltages={"xmin": 0, "xmax": 1}, tolerance=1e-3)
    assert not e.capacitance.upper.any()
    np.testing.assert_allclose(e.potential([[0.5, 0.5], [2.5, 0.5]]), [0, 1], atol=1e-14)


def test_the_matrix_is_indexed_as_the_conductors_were_named():
    mesh = complexes.grid((2, 1)).with_tags({"7": (1, lambda x, y: x == 0.5)})
    e = spectral.electrostatics(mesh, voltages={7: 1, ("xmin", "xmax"): 0})
    holds(e.capacitance[7, ("xmin", "xmax")], -4 * epsilon_0, 1e-9, CONSTANTS)
    assert (7, "xmin") not in e.capacitance


@pytest.mark.parametrize(
    ("bracket", "text"),
    [
        (spectral.Bracket(1.23712e-12, 1.23748e-12, "F"), "1.2373 pF ± 0.0002"),
        (spectral.Bracket(-2.4e-6, -2.0e-6, "H/m"), "-2.2 μH/m ± 0.2"),
        (spectral.Bracket(7.82, 7.94, "J", "why"), "7.88 J ± 0.06 (not guaranteed: why)"),
        (spectral.Bracket(0, 0, "J"), "0 J ± 0"),
        (spectral.Bracket(1.99e-30, 2.01e-30, "J"), "2.00 × 1e-30 J ± 0.01"),
        (-2 * spectral.Bracket(1.1, 1.3, "N"), "-2.4 N ± 0.2"),
        (spectral.Bracket(np.array([0, -1.24e-3]), np.array([0, -1.22e-3]), "N"), "(0 ± 0, -1.23 ± 0.01) mN"),
    ],
)
def test_a_bracket_reads_well(bracket, text):
    assert str(bracket) == f"{bracket}" == text


def test_a_solution_draws_samples_writes_and_saves(tmp_path):
    mesh = graded([[0, 1, 2], [-2, -1, 1, 2]], rod=box(1, 1))
    e = spectral.electrostatics(mesh, voltages={"rod": 1}, axisymmetric=True, open=("xmax", "ymin", "ymax"))
    for what in (None, "potential", "D", "lines", "error"):
        assert e.plot(what).get_xlim()[1] < 3  # Open space is not drawn.
    line = e.sample([[0, 0], [0, 2], [2, 2]], 5)
    np.testing.assert_allclose(line["distance"], range(5))
    np.testing.assert_allclose(line["potential"], e.potential(line["points"]))
    side = e.sample("xmax")
    np.testing.assert_allclose(side["normal"], np.tile([1, 0], (3, 1)), atol=1e-12)
    assert (side["E"][:, 0] > 0).all()
    assert "capacitance[rod, rod]" in e._repr_html_()

    e.write(tmp_path / "e.vtu")
    written = complexes.read(tmp_path / "e.vtu", validate=False)
    assert written.points.max() == pytest.approx(2)
    assert np.isfinite(written.point_data["D"]).all()

    e.save(tmp_path / "e.cplx")
    loaded = spectral.load(tmp_path / "e.cplx")
    assert repr(loaded) == repr(e)
    assert (loaded.energy, loaded.charge("rod"), loaded.history) == (e.energy, e.charge("rod"), e.history)
    assert np.array_equal(loaded.D([[0, 1.5]]), e.D([[0, 1.5]]))
    assert cochain.d(loaded.E).norm() < 1e-11


def test_a_run_that_cannot_meet_its_tolerance_warns(monkeypatch):
    monkeypatch.setattr("spectral.divcurl.adaptivity.MOST_UNKNOWNS", 3000)
    stages = []
    with pytest.warns(UserWarning, match="not the 1e-09 asked for"):
        e = spectral.electrostatics(
            square_coax(), voltages={"core": 1, "shield": 0}, tolerance=1e-9, progress=stages.append
        )
    holds(e.capacitance["core", "core"], 10.2340925694 * epsilon_0, 1.01 * min(step.width for step in e.history))
    assert len(stages) > len(e.history)


SQUARE = complexes.grid((2, 2))
PLATES = {"xmin": 0, "xmax": 1}
RING = complexes.grid((3, 3), bounds=(1, 4)).with_tags({"core": (2, [4])})
RING = RING.with_tags({"rim": (1, RING.closure(2, [4])[1])})


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (square_coax(), {"voltages": {"Sheild": 0}}, "unknown tag 'Sheild'; did you mean 'shield'"),
        (SQUARE, {"charges": {"xmin": 1}}, "no reference voltage"),
        (square_coax(), {"charges": {"core": 1}, "open": "shield"}, "no reference voltage"),
        (SQUARE, {"voltages": {"xmin": 0, "ymin": 1}}, r"'xmin' and 'ymin' touch at \(0, 0\)"),
        (SQUARE, {"voltages": PLATES, "charges": {"xmin": 0}}, "both a voltage and a charge"),
        (SQUARE, {"voltages": PLATES, "permittivity": 2e-11}, "looks like an absolute value"),
        (SQUARE, {"voltages": PLATES, "unit": "inch"}, "unit must be one of"),
        (SQUARE, {"voltages": PLATES, "axisymmetric": True}, "'xmin' has no surface"),
        (SQUARE, {"voltages": {"xmin": np.nan}}, "one finite number"),
        (square_coax(), {"voltages": {"core": 1}, "axisymmetric": True}, "negative radius"),
        (RING, {"voltages": {"core": 1}, "axisymmetric": True, "open": "boundary"}, "must reach the axis"),
        (RING, {"voltages": {"core": 1}, "axisymmetric": True, "open": ("xmax", "ymin", "ymax")}, "reach the axis"),
        (complexes.grid((3, 3), periodic=(True, False)), {"axisymmetric": True}, "not in its radius"),
        (complexes.cut(RING, "rim"), {"voltages": {"core": 1, "xmin": 0}}, "'core' shares no face with the rest"),
        ("device.msh", {}, "a static field needs a mesh"),
        (square_coax(), {"voltages": {"core": 1}, "open": "xmax"}, "no symmetry plane"),
        (zoo.annulus(1), {"voltages": {"outer": 1}, "open": "inner"}, "must be the outer one"),
        (square_coax(), {"voltages": {"shield": 1}, "open": "shield"}, "lies on the open boundary"),
    ],
)
def test_mistakes_are_named(mesh, options, message):
    with pytest.raises(complexes.Error, match=message):
        spectral.electrostatics(mesh, **options)
