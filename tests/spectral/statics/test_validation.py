"""The benchmark devices of docs/examples, on coarser meshes than their own but to the same targets."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.spectral.statics.devices import holds

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_team_20():
    # Edge elements of second order in NGSolve; the measurements are 8.2, 54.5, 75.1 and 80.2.
    assert example("team20")["main"](size=2) == pytest.approx([8.33, 55.80, 75.66, 80.81], rel=0.02)


def test_team_13():
    found = example("team13")["main"](size=3)
    with_both_gaps = [(1.333, 1.354), (0.698, 0.706), (0.985, 0.995)]
    for measured in np.transpose(with_both_gaps):
        assert [found[1], found[12], found[25]] == pytest.approx(measured, rel=0.03)


def test_team_23():
    on_magnet, on_coil = example("team23")["main"](tolerance=1e-5)
    for force, sign in ((on_magnet, 1), (on_coil, -1)):
        holds(force, sign * 11.211e-3, 1e-2, 5e-5)  # The reference has five digits.
        assert force.value == pytest.approx(sign * 11.211e-3, rel=1e-3)


def test_coaxial_coils():
    script = example("coaxial_coils")
    assert script["filaments"](0.1, 0.05, 0.03) == pytest.approx((45.47362652e-9, -5.1481667e-7), rel=1e-8, abs=0)

    m = script["main"](tolerance=1e-6)
    inductance, force = script["exact"]()
    holds(m.inductance["large", "small"], inductance, 1e-4)
    holds(m.force("small")[1], force, 1e-4)
