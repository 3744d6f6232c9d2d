import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import mu_0
from scipy.integrate import quad
from scipy.optimize import brentq

import complexes
import spectral
from spectral import BHCurve, Coil
from spectral.statics import newton
from tests.spectral.families import iterating
from tests.spectral.statics.devices import CONSTANTS, box, graded, holds, round_layers

STEEL = BHCurve(B=[0.05, 0.2, 0.6, 1, 1.3, 1.5, 1.7, 2, 2.3], H=[100, 205, 320, 555, 1065, 2130, 5950, 26300, 135000])


def coenergy_density(curve, h):
    b = curve.flux_density(h)
    return float(b * h - curve.energy_density(b))


@pytest.mark.parametrize("current", [30, 300, 1e5])
def test_a_wire_in_an_iron_tube(current):
    # By Ampère's law H is I / 2πr, whatever the material.
    m = spectral.magnetostatics(
        round_layers([1, 2, 3], 0.5, order=5),
        permeability={"1": STEEL},
        coils={"0": Coil(current)},
        unit="cm",
        degree=4,
        tolerance=1e-5,
    )
    knots = [r for r in current / (2 * np.pi * STEEL.H[1:]) if 0.01 < r < 0.02]
    in_air = mu_0 / (2 * np.pi) * (0.25 + np.log(3 / 2))

    def integral(density):
        return quad(lambda r: density(r, current / (2 * np.pi * r)), 0.01, 0.02, points=knots, epsabs=0)[0]

    coenergy = integral(lambda r, h: 2 * np.pi * r * coenergy_density(STEEL, h)) + in_air * current**2 / 2
    linkage = integral(lambda r, h: float(STEEL.flux_density(h))) + in_air * current
    slope = integral(lambda r, h: 1 / (2 * np.pi * r * float(STEEL.slope(STEEL.flux_density(h))))) + in_air
    holds(m.coenergy, coenergy, 1e-5, 1e-8)
    holds(m.flux_linkage("0"), linkage, 1e-2, 1e-8)
    assert m.energy.value == pytest.approx(linkage * current - coenergy, rel=1e-3)
    assert m.inductance["0", "0"].value == pytest.approx(slope, rel=1e-2)
    assert not m.energy.guaranteed
    assert "incremental" in m.inductance["0", "0"].reason
    assert m.B([1.5, 0])[1] == pytest.approx(STEEL.flux_density(current / (2 * np.pi * 0.015)), rel=2e-3)


@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), degree=st.integers(1, 3))
def test_a_current_inside_iron_with_a_random_curve(dim, seed, degree):
    # In a slab of uniform current with H = 0 on one side and poles at its ends, H rises linearly across it.
    random = np.random.default_rng(seed)
    curve = BHCurve(B=np.cumsum(random.uniform(0.1, 0.6, 5)), H=np.cumsum(10 ** random.uniform(1, 4, 5)))
    density = 10 ** random.uniform(1, 5)
    knots = curve.H[(curve.H > 0) & (density > curve.H)] / density
    exact = quad(lambda x: coenergy_density(curve, density * x), 0, 1, points=knots, epsabs=0, epsrel=1e-11)[0]

    mesh = graded([[0, *np.sort(random.uniform(0.1, 0.9, 2)), 1], *[[0, 0.4, 1]] * (dim - 1)])
    options = {"permeability": curve, "perpendicular": ("xmin", "ymin", "ymax"), "degree": degree}
    with iterating():
        m = spectral.magnetostatics(mesh, current_density=density if dim == 2 else (0, 0, density), **options)
    assert m.coenergy.lower <= exact * (1 + CONSTANTS)
    assert m.coenergy.upper >= exact * (1 - CONSTANTS) or "quadrature" in m.coenergy.reason


@pytest.mark.parametrize("applied", [0.05, 0.6, 2])
def test_an_iron_sphere_in_an_applied_field(applied):
    # The field inside is uniform, with B + 2μ₀H = 3B₀.
    mesh = round_layers([1, 2], 0.4, half=True, order=5)
    m = spectral.magnetostatics(
        mesh, permeability={"0": STEEL}, applied=(0, applied), axisymmetric=True, open="far", degree=4, tolerance=1e-5
    )
    b = brentq(lambda b: b + 2 * mu_0 * STEEL.field_strength(b) - 3 * applied, 0, 9, xtol=1e-14)
    h, h0 = float(STEEL.field_strength(b)), applied / mu_0
    inside = coenergy_density(STEEL, h) - mu_0 * h0 * (h - h0 / 2)
    holds(m.coenergy, 4 * np.pi / 3 * (inside + mu_0 * (h - h0) ** 2), 1e-5, 1e-7)  # A dipole has twice that energy.
    assert m.B([0, 0.3])[1] == pytest.approx(b, rel=1e-3)


def c_core(depth=None):
    lines = [[-90, -52, -42, -40, -20, -18, -8, 20, 40, 90], [0, 1, 15, 20, 40, 90], *([[0, depth]] if depth else [])]
    return graded(
        lines,
        iron=lambda x, y, *z: box(40, 40)(x, y) & ~box(20, 20)(x, y) & ~((x > 0) & (y < 1)),
        go=lambda x, y, *z: box(5, 15)(x + 13, y),
        back=lambda x, y, *z: box(5, 15)(x + 47, y),
    )


def steps_of(solve):
    """The solution, and how many Newton steps H took."""
    stages = []
    return solve(stages.append), sum("for H" in stage for stage in stages)


def test_newton_converges_from_zero_and_sooner_in_a_sweep():
    def from_zero(current):
        options = {"permeability": {"iron": STEEL}, "perpendicular": "ymin", "unit": "mm"}
        coils = {"go": Coil(current, turns=50, returns="back")}
        return steps_of(lambda report: spectral.magnetostatics(c_core(), coils=coils, progress=report, **options))

    for current in (0, 1, 1000):
        assert from_zero(current)[1] <= 14
    first, _ = from_zero(40)
    fresh, fresh_steps = from_zero(44)
    swept, swept_steps = steps_of(lambda report: first.with_currents({"go": 44}, progress=report))
    assert swept_steps < fresh_steps <= 14
    assert swept.coenergy.upper == pytest.approx(fresh.coenergy.upper, rel=1e-8)
    assert swept.coenergy.width == pytest.approx(fresh.coenergy.width, rel=0.05)
    assert first.with_currents({"go": -40}).coenergy.upper == pytest.approx(first.coenergy.upper, rel=1e-8)


def test_brackets_on_other_meshes_and_in_3d_overlap():
    options = {"permeability": {"iron": STEEL}, "perpendicular": "ymin", "unit": "mm"}
    flat = spectral.magnetostatics(
        c_core(), coils={"go": Coil(30, turns=50, returns="back")}, tolerance=1e-4, **options
    )
    assert flat.coenergy.guaranteed
    assert flat.coenergy.width <= 1e-4 * flat.coenergy.value
    assert len(flat.history) > 1

    coils = {name: Coil(i, turns=50, terminals=("zmin", "zmax")) for name, i in (("go", 30), ("back", -30))}
    factorised = spectral.magnetostatics(c_core(20), coils=coils, **options)
    with iterating():
        iterated = spectral.magnetostatics(c_core(20), coils=coils, **options)
    holds(factorised.coenergy, 0.02 * flat.coenergy.value, 0.15)
    holds(iterated.coenergy, 0.02 * flat.coenergy.value, 0.15)
    assert iterated.coenergy.upper == pytest.approx(factorised.coenergy.upper, rel=1e-5)
    assert iterated.coenergy.width < 1.5 * factorised.coenergy.width


def test_a_straight_curve_gives_the_linear_answer_beside_a_magnet():
    mesh = graded([[0, 1, 2, 3, 5], [-3, -1, 1, 3]], magnet=box(1, 1), iron=lambda x, y: box(0.5, 1)(x - 2.5, y))
    options = {"magnets": {"magnet": (0.3, 0.4)}, "unit": "mm"}
    linear = spectral.magnetostatics(mesh, permeability={"iron": 50, "magnet": 1.1}, **options)
    straight = BHCurve(B=[25, 50], H=np.array([25, 50]) / (50 * mu_0))
    m = spectral.magnetostatics(mesh, permeability={"iron": straight, "magnet": 1.1}, **options)
    assert [m.coenergy.lower, m.coenergy.upper] == pytest.approx([linear.coenergy.lower, linear.coenergy.upper], 1e-7)
    with pytest.raises(complexes.Error, match="a magnet cannot have a B-H curve"):
        spectral.magnetostatics(mesh, permeability={"magnet": STEEL}, **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_no_net_flux_passes_along_a_periodic_direction(dim):
    lines = [[-1, -0.5, 0.5, 1], [-2, -1, -0.5, 0.5, 1], *[[0, 1]] * (dim - 2)]
    period = graded(lines, wire=lambda x, y, *z: box(0.5, 0.5)(x, y), iron=lambda x, y, *z: y < -1)
    ring = complexes.glue(period, np.column_stack([np.flatnonzero(period.points[:, 0] == x) for x in (-1, 1)]))
    coils = {"wire": Coil(5000, terminals=("zmin", "zmax") if dim == 3 else None)}
    options = {"permeability": {"iron": STEEL}, "coils": coils, "unit": 0.01}
    cell = spectral.magnetostatics(period, perpendicular=("xmin", "xmax"), **options)
    with iterating():
        m = spectral.magnetostatics(ring, **options)
    holds(m.coenergy, cell.coenergy.value, 0.1, cell.coenergy.width / cell.coenergy.value)


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    with pytest.raises(complexes.Error, match="Newton's method for H did not converge"):
        spectral.magnetostatics(c_core(), permeability={"iron": STEEL}, coils={"go": Coil(1e4)}, unit="mm")
