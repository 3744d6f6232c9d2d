"""``cochain remap``, run on files."""

import json

import numpy as np
import pytest

import cochain
import complexes
import remap
from cochain import load, save
from cochain.cli import main
from tests import zoo
from tests.remap.fields import error, smooth


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    old = zoo.quadrilaterals(6)
    x, y = old.points.T
    at_points = {"psi": x * y, "swirl": np.column_stack([-y, x]), "leaky": old.points}
    complexes.write("old.vtu", old, {**at_points, "even": np.tile([3, 4], (36, 1)), "density": np.ones(36)})
    complexes.write("new.msh", zoo.triangles(5))

    def call(*arguments):
        return main(["remap", *arguments]), *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("field", "exact"),
    [
        ("psi", lambda x, y: (x, -y)),
        ("swirl", lambda x, y: (-y, x)),
        ("even", (3, 4)),
        ("y^2, x", lambda x, y: (y * y, x)),
    ],
)
def test_data_and_formulas(run, field, exact):
    status, out, _ = run("old.vtu", "new.msh", "--field", field, "-o", "out.cplx", "--json")
    (b,) = load("out.cplx").values()
    assert status == 0
    assert json.loads(out)["residual_after"] < 1e-12
    assert error(b, cochain.flux(b.complex, exact)) < 1e-10


def test_a_saved_flux_in_3d(run):
    b, new = smooth(zoo.mesh("tetrahedra")), complexes.grid((2, 3, 2))
    save("old.cplx", {"B": b})
    complexes.write("new.cplx", new)
    assert run("old.cplx", "new.cplx", "--field", "B", "-o", "out.cplx")[0] == 0
    assert error(load("out.cplx")["B"], remap.transfer(b, new)) < 1e-13


def test_a_circulation_is_written_as_vectors(run):
    status, out, _ = run("old.vtu", "new.msh", "--field", "even", "--circulation", "-o", "out.vtu")
    assert status == 0
    assert "energy after" in out
    assert complexes.read("out.vtu").cell_data["even"][:, :2] == pytest.approx(np.tile([3, 4], (50, 1)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--field", "leaky"], "--project"),
        (["--field", "density"], "1 components"),
        (["--field", "missing"], "'swirl'"),
        (["--field", "psi", "--energy", "most"], "--energy must be"),
        (["--field", "psi", "--method", "best"], "method must be"),
        ([], "--field"),
    ],
)
def test_bad_input(run, tmp_path, options, words):
    status, out, err = run("old.vtu", "new.msh", "-o", "out.vtu", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert not (tmp_path / "out.vtu").exists()


def test_projection(run):
    results = json.loads(run("old.vtu", "new.msh", "--field", "leaky", "--project", "--json")[1])
    assert results["residual_before"] > 0.1
    assert results["residual_after"] < 1e-12
