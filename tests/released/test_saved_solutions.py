"""Files that an earlier version saved keep loading. Never write them again: add others if the format grows.

`saved/electrostatic.cplx` holds two plates of 1 x 1 m, 1 m apart, at 0 and 2 V, with a floating foil at x = 0.5.
`saved/magnetostatic.cplx` holds a slice, 10 mm long, of an endless solenoid with radii of 10 and 20 mm, and 10 turns
of 2 A.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.constants import epsilon_0, mu_0

import spectral
from tests.spectral.statics.devices import CONSTANTS, holds

SAVED = Path(__file__).parent / "saved"


def test_an_electrostatic_solution_loads():
    e = spectral.load(SAVED / "electrostatic.cplx")
    holds(e.energy, 2 * epsilon_0, 1e-9, CONSTANTS)
    holds(e.capacitance["xmin", "xmax"], -epsilon_0, 1e-9, CONSTANTS)
    holds(e.force("xmin")[0], 2 * epsilon_0, 1e-9, CONSTANTS)
    assert [e.voltage("foil"), e.charge("xmax") / epsilon_0] == pytest.approx([1, 2])

    point = [0.3, 0.2, 0.6]
    assert e.potential(point) == pytest.approx(0.6)
    np.testing.assert_allclose([e.E(point), e.D(point) / epsilon_0], [[-2, 0, 0]] * 2, atol=1e-8)
    assert e.history[0].cells == e.mesh.counts[3] == len(e.estimates)


def test_a_magnetostatic_solution_loads():
    m = spectral.load(SAVED / "magnetostatic.cplx")
    # H is 2000 A/m in the bore, and falls linearly across the winding, which adds 5/6 of the bore's energy.
    energy = mu_0 * 2000**2 / 2 * np.pi * 0.01**3 * (1 + 5 / 6)
    holds(m.energy, energy, 1e-9, CONSTANTS)
    holds(m.inductance["coil", "coil"], energy / 2, 1e-9, CONSTANTS)
    holds(m.flux_linkage("coil"), energy, 1e-9, CONSTANTS)
    assert abs(m.flux("ymax")) == pytest.approx(mu_0 * 2000 * np.pi * 0.01**2 * 7 / 3)

    points = [[0, 5], [15, 2]]
    np.testing.assert_allclose([m.H(points), m.B(points) / mu_0], [[[0, 2000], [0, 1000]]] * 2, atol=1e-3)
    assert m.current_spread == {"coil": 0}
