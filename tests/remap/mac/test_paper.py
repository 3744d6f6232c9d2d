"""The figures of Schroeder, Roy Chowdhury and Shinar, through the example scripts."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.remap.mac.staggered import PAPER

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
paper = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "mac_paper.py")))
particles = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "mac_particles.py")))


@pytest.mark.parametrize("scheme", PAPER)
def test_table_of_divergences(scheme):
    for name, bound in {"u2a": 1e-7, "u3a": 1e-7, "u2b": 1e-9, "u3b": 1e-9}.items():
        assert paper.largest_divergence(name, scheme) < bound
    for name, printed in {"u2c": 2.93e-3, "u3c": 9.77e-4, "u2d": 0.584, "u3d": 2.80}.items():
        assert paper.largest_divergence(name, scheme, 50_000) == pytest.approx(printed, rel=5e-3)


@pytest.mark.parametrize(
    ("scheme", "printed"),
    [
        ("linear", {"u2a": 22.3, "u2b": 3.10e-2, "u2c": 0.557, "u2d": 0.556}),
        ("cubic", {"u2a": 10.7, "u2b": 2.02e-5, "u2d": 0.584}),
        ("catmull_rom", {"u2a": 12.1, "u2b": 9.56e-4, "u2c": 1.17e-2, "u2d": 0.584}),
        ("balsara", {"u2c": 2.94e-3, "u2d": 0.556, "u3c": 9.77e-4, "u3d": 2.78}),
    ],
)
def test_rows_of_the_baselines(scheme, printed):
    # These maxima lie at isolated points, which other random probes come nearer to or less near.
    for name, value in printed.items():
        assert paper.largest_divergence(name, scheme, 200_000) == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("name", ["u2a", "u3a"])
@pytest.mark.parametrize("scheme", paper.DIVERGENCE_FREE)
def test_path_traces(name, scheme):
    field = paper.sampled(name, 8, scheme)
    values = field(paper.path(np.linspace(0, 1, 12001), field.dim))
    assert (np.abs(np.diff(values, axis=0)).max() > 0.1) == (scheme == "balsara")
    assert (np.abs(np.diff(values, 2, axis=0)).max() > 2e-5) == (not scheme.startswith("C1"))
    hits = paper.path([0, 0.5, 1, 0.25, 0.75], field.dim)
    misses = (field(hits) - paper.exact(name, hits))[range(5), [0, 0, 0, 1, 1]]
    assert (np.abs(misses).max() < 1e-12) == (scheme not in ("C0", "C1"))


@pytest.mark.parametrize("name", ["u2b", "u3b"])
@pytest.mark.parametrize("scheme", paper.SCHEMES)
def test_convergence(name, scheme):
    order = {"cubic": 4, "catmull_rom": 3}.get(scheme, 2)
    errors = paper.errors(name, scheme, (8, 16, 32))
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(order, abs=0.1)
    assert errors[2] < 2 / 32**order


def test_particles_stay_even_where_bilinear_interpolation_clumps_them():
    spread = {scheme: particles.unevenness(particles.stirred(scheme, 80), 10) for scheme in ("linear", "C0", "C1i")}
    assert max(spread["C0"], spread["C1i"]) < 1
    assert spread["linear"] > 4
