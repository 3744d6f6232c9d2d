import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import epsilon_0, mu_0

import complexes
import spectral
from spectral import Coil
from tests.spectral.families import iterating
from tests.spectral.statics.devices import CONSTANTS, box, graded, holds, modelling, round_layers

OUTSIDE = ("xmax", "ymin", "ymax")


def between_rectangles(first, second):
    """The force on the first of two wires of one ampere, as (left, right, bottom, top), by Ampère's law."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    weights = np.outer(weights, weights).ravel() / 4

    def points(left, right, bottom, top):
        return np.add.outer((left + right + (right - left) * nodes) / 2, 0.5j * (bottom + top + (top - bottom) * nodes))

    at, others = points(*first).ravel(), points(*second).ravel()
    pulls = mu_0 / (2 * np.pi) * weights * (np.conj(1 / (others - at[:, None])) @ weights)
    return np.array([pulls.sum().real, pulls.sum().imag]), (np.conj(at) * pulls).imag.sum()


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), degree=st.integers(1, 4))
def test_force_and_torque_between_random_wires(seed, degree):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.5, 1.5, (2, 6)), axis=1)
    first, second = (x[1], x[2], y[1], y[2]), (x[3], x[4], y[2], y[4])
    wires = {
        name: lambda s, t, r=r: (r[0] < s) & (s < r[1]) & (r[2] < t) & (t < r[3])
        for name, r in (("a", first), ("b", second))
    }
    force, torque = between_rectangles(first, second)
    about = random.uniform(-3, 3, 2)
    torque -= about[0] * force[1] - about[1] * force[0]

    widths = []
    mesh = graded([x, y], **wires)
    for each in (mesh, complexes.refine(mesh)):
        m = spectral.magnetostatics(each, coils={"a": Coil(3, returns="b")}, open="boundary", degree=degree)
        for axis in range(2):
            holds(m.force("a")[axis], -9 * force[axis], np.inf, CONSTANTS)
            holds(m.force("b")[axis], 9 * force[axis], np.inf, CONSTANTS)
        holds(m.torque("a", about), -9 * torque, np.inf, CONSTANTS)
        holds(m.torque("b", about), 9 * torque, np.inf, CONSTANTS)
        widths.append(m.force("a").width.max())
    assert widths[1] < 0.7 * widths[0]


def test_the_width_of_a_linear_force_is_of_second_order():
    lines = [-3, -1.5, -0.5, 0, 0.5, 1.5, 3], [-2, -0.5, 0.5, 2]
    wires = {name: lambda x, y, at=at: box(0.5, 0.5)(x - at, y) for name, at in (("a", -1), ("b", 1))}
    mesh = complexes.refine(graded(lines, **wires))
    m = spectral.magnetostatics(mesh, coils={"a": Coil(1, returns="b")}, open="boundary", degree=4, tolerance=1e-7)
    holds(m.force("a")[0], -between_rectangles((-1.5, -0.5, -0.5, 0.5), (0.5, 1.5, -0.5, 0.5))[0][0], 3e-5, CONSTANTS)


def test_two_cylindrical_magnets():
    mesh = graded([[0, 20, 40], [-70, -45, -5, 0, 5, 45, 70]], upper=lambda r, z: box(20, 20)(r, z - 25))
    mesh = mesh.with_tags({"lower": (2, lambda r, z: box(20, 20)(r, z + 25))})
    options = {"axisymmetric": True, "open": OUTSIDE, "unit": "mm", "degree": 4, "tolerance": 1e-6}
    m = spectral.magnetostatics(mesh, magnets={("upper", "lower"): (0, 1.3)}, **options)
    holds(m.force("lower")[1], 265.537, 1e-3, 2e-6)  # From Maxwell's mutual inductance of their surface currents.
    holds(m.force("upper")[1], -265.537, 1e-3, 2e-6)
    assert m.force("upper")[0].value == 0


@pytest.mark.parametrize("copies", [1, 2])
def test_the_torque_on_a_magnet_in_an_applied_field_and_its_share_under_symmetry(copies):
    whole = [-2.5, -1, 0, 1, 2.5]
    mesh = graded([whole, whole if copies == 1 else whole[2:], whole], magnet=box(1, 1, 1))
    outside = "boundary" if copies == 1 else ("xmin", "xmax", "ymax", "zmin", "zmax")
    with iterating():
        m = spectral.magnetostatics(
            mesh, magnets={"magnet": (0, 0, 1)}, applied=(0.5, 0, 0), open=outside, unit="cm", degree=2
        )
        torque = m.torque("magnet", about=(0, 3, 0))
    holds(torque[1], 8e-6 * 0.5 / mu_0 / copies, 0.3)  # m × B
    assert (torque.lower[::2] <= 0).all()
    assert (torque.upper[::2] >= 0).all()


def plunger(dim):
    """A block beside a fixed one. In 3D the planes y = 0 and z = 0 cut both."""
    lines = [[-3, -1.5, -0.5, 0, 0.5, 1.5, 3], *[[0, 0.5, 1, 2]] * (dim - 1)]
    return graded(
        lines,
        fixed=lambda x, *rest: box(0.5, *[1] * (dim - 1))(x + 1, *rest),
        moving=lambda x, *rest: box(*[0.5] * dim)(x - 1, *rest),
    )


def shifted(mesh, shift):
    """A refinement of the plunger's mesh, with the block moved along x."""
    x, y = mesh.points.T
    return mesh.with_points(np.column_stack([x + shift * np.interp(x, [0, 0.5, 1.5, 3], [0, 1, 1, 0]), y]))


def derivative(energy, step=0.02):
    """By differences of fourth order."""
    return (8 * (energy(step) - energy(-step)) - energy(2 * step) + energy(-2 * step)) / (12 * step)


@pytest.mark.parametrize(
    ("options", "sign"),
    [
        ({"voltages": {"fixed": 100, "moving": 0, "xmin": 0}, "permittivity": 2.2}, 1),
        ({"voltages": {"fixed": 100, "xmax": 0}, "charges": {"moving": 0}}, 1),
        ({"voltages": {"fixed": 100, "xmax": 0}, "permittivity": {"moving": 5}}, 1),
        ({"voltages": {"xmax": 0}, "charges": {"fixed": 1e-9}, "charge_density": {"moving": 1e-3}}, -1),
    ],
)
def test_an_electric_force_is_the_derivative_of_the_energy(options, sign):
    # At fixed voltages the sources pay twice the work, so the energy rises along the force.
    e = spectral.electrostatics(plunger(2), unit="mm", degree=5, tolerance=1e-5, **options)
    refined = complexes.merge_points(e.mesh)

    def energy(shift):
        return spectral.electrostatics(shifted(refined, shift), unit="mm", degree=5, **options).energy.value

    force = e.force("moving")
    holds(force[0], sign * 1e3 * derivative(energy), 2e-3, 1e-4)
    assert force[1].value == 0  # The wall y = 0 is a plane of symmetry.


@pytest.mark.parametrize("iron", [200, spectral.BHCurve(B=[0.5, 1, 1.5, 2], H=[285, 555, 2130, 26300])])
def test_a_magnetic_force_is_the_derivative_of_the_coenergy(iron):
    device = {"permeability": {"moving": iron}, "coils": {"fixed": Coil(5e4)}, "perpendicular": "ymin"}
    m = spectral.magnetostatics(plunger(2), unit="cm", degree=4, tolerance=1e-6, **device)

    def coenergy(shift):
        return spectral.magnetostatics(shifted(m.mesh, shift), unit="cm", degree=4, **device).coenergy.value

    force = m.force("moving")[0]
    expected = 1e2 * derivative(coenergy, 0.04)
    holds(force, expected, 1e-3 if iron == 200 else 0.1, 3e-4)
    assert force.value == pytest.approx(expected, rel=1e-3)


def test_the_border_of_an_iron_plate_in_the_plane_of_a_body_does_no_work():
    # The plane y = 0 is a wall under the body, and ideal iron further on.
    lines = [[-3, -1.5, -0.5, 0, 0.5, 1.5, 2, 3], [0, 0.5, 1, 2]]
    mesh = graded(lines, fixed=lambda x, y: box(0.5, 1)(x + 1, y), moving=lambda x, y: box(0.5, 0.5)(x - 1, y))
    mesh = mesh.with_tags({"plate": lambda x, y: (y == 0) & (x > 2)})
    device = {"coils": {"fixed": Coil(1), "moving": Coil(2)}, "perpendicular": "plate", "degree": 4}
    m = spectral.magnetostatics(mesh, tolerance=1e-5, **device)

    def coenergy(shift):
        x, y = m.mesh.points.T
        points = np.column_stack([x + shift * np.interp(x, [0, 0.5, 1.5, 2], [0, 1, 1, 0]), y])
        return spectral.magnetostatics(m.mesh.with_points(points), **device).coenergy.value

    holds(m.force("moving")[0], derivative(coenergy), 1e-2, 1e-4)


def test_a_ring_has_no_radial_force_though_the_mesh_does_not_reach_the_axis():
    mesh = graded([[1, 2, 3, 4], [-2, -1, 1, 3]], ring=lambda r, z: box(0.5, 1)(r - 2.5, z))
    force = spectral.electrostatics(mesh, voltages={"ring": 1, "boundary": 0}, axisymmetric=True).force("ring")
    assert force[0].lower == force[0].upper == 0
    assert force[1].upper < 0


def test_a_coating_has_a_force_only_together_with_its_electrode():
    mesh = graded([[0, 1], [0, 1, 2]], glass=lambda x, y: y < 1)
    e = spectral.electrostatics(mesh, permittivity={"glass": 2}, voltages={"ymin": 0, "ymax": 3})
    holds(e.force(("glass", "ymin"))[1], epsilon_0 * 2**2 / 2, 1e-9, CONSTANTS)
    with pytest.raises(complexes.Error, match="'glass' touches 'ymin'"):
        e.force("glass")


def test_action_equals_reaction_between_quarters_of_conductors_in_open_space():
    outside = ("xmin", "xmax", "ymax", "zmax")
    e = spectral.electrostatics(plunger(3), voltages={"fixed": 1, "moving": -1}, open=outside)
    action, reaction = e.force("moving"), e.force("fixed")
    holds(action[0], -reaction[0].value, 0.5, reaction[0].width / reaction[0].value / 2)
    assert action[0].value == pytest.approx(-reaction[0].value, rel=0.02)
    assert action[0].upper < 0
    assert not action.width[1:].any()
    assert e.force(("fixed", "moving"))[0].lower < 0 < e.force(("fixed", "moving"))[0].upper


def test_a_charged_sphere_of_curved_cells_above_an_earthed_plane():
    with modelling() as gmsh:
        shapes = gmsh.model.occ
        shapes.cut([(2, shapes.addRectangle(0, 0, 0, 5, 5))], [(2, shapes.addDisk(0, 2, 0, 1, 1))])
        shapes.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 20)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(5)
        mesh = complexes.from_gmsh()
    sides = {"ball": lambda r, z: np.hypot(r, z - 2) < 1.001, "plane": lambda r, z: z < 1e-9}
    mesh = mesh.with_tags(sides | {"far": lambda r, z: np.maximum(r, z) > 5 - 1e-9})
    e = spectral.electrostatics(mesh, voltages={"ball": 10, "plane": 0}, axisymmetric=True, open="far", degree=5)

    def capacitance(rise):  # By images.
        alpha = np.arccosh(2 + rise)
        return 4 * np.pi * epsilon_0 * np.sinh(alpha) * (1 / np.sinh(alpha * np.arange(1, 60))).sum()

    holds(e.force("ball")[1], 50 * derivative(capacitance, 1e-3), 1e-3, 1e-7)


def test_a_dielectric_sphere_feels_no_force_from_its_own_charge():
    e = spectral.electrostatics(
        round_layers([1, 2, 3], 0.6, half=True),
        permittivity={"1": 3},
        charges={"0": 1e-6},
        axisymmetric=True,
        open="far",
    )
    force = e.force(("0", "1"))[1]
    assert force.lower <= 0 <= force.upper < 1e-3 * 1e-12 / (4 * np.pi * epsilon_0 * 4)


def test_a_saved_solution_keeps_the_forces_that_were_found(tmp_path):
    m = spectral.magnetostatics(plunger(2), permeability={"moving": 9}, coils={"fixed": Coil(1)})
    force = m.force("moving")
    m.save(tmp_path / "m.cplx")
    for loaded in (spectral.load(tmp_path / "m.cplx"), pickle.loads(pickle.dumps(m))):
        assert loaded.force("moving") == force
        assert "force on moving" in repr(loaded)
        with pytest.raises(complexes.Error, match="only the forces that were found before"):
            loaded.force("fixed")
        with pytest.raises(complexes.Error, match="no longer has its problem"):
            loaded.with_currents({"fixed": 2})


STACK = graded([range(6), range(5)], a=lambda x, y: box(0.5, 0.5)(x - 1.5, y - 1.5))
STACK = STACK.with_tags({"b": (2, lambda x, y: box(0.5, 0.5)(x - 2.5, y - 2.5)), "all": (2, box(9, 9))})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.force("a"), "'a' touches 'b' near"),  # At a corner only.
        (lambda m: m.force("b"), "'b' touches 'a' near"),
        (lambda m: m.force("all"), "fills the mesh"),
        (lambda m: m.force("A"), "did you mean 'a'"),
        (lambda m: m.torque(("a", "b"), about=(0, 0, 0)), "a point with 2 coordinates"),
    ],
)
def test_a_force_that_is_not_defined_is_refused(ask, message):
    with pytest.raises(complexes.Error, match=message):
        ask(spectral.magnetostatics(STACK, permeability={"a": 5}, coils={"b": Coil(0)}))


def test_a_body_on_an_electrode_or_on_a_curved_wall_is_refused():
    mesh = graded([range(4), range(4)], block=lambda x, y: box(0.5, 1)(x - 1.5, y))
    e = spectral.electrostatics(mesh, permittivity={"block": 2}, voltages={"ymin": 0, "ymax": 1})
    with pytest.raises(complexes.Error, match="'block' touches 'ymin'"):
        e.force("block")
    disc = round_layers([1], 0.2).with_tags({"cap": (2, lambda x, y: y > 0.1), "wire": (2, lambda x, y: y < -0.6)})
    m = spectral.magnetostatics(disc.with_tags({"rim": lambda x, y: y > 0.1}), coils={"wire": Coil(1)}, degree=1)
    with pytest.raises(complexes.Error, match="not flat"):
        m.force("cap")
    with pytest.raises(complexes.Error, match="'rim' touches"):
        m.force("rim")
