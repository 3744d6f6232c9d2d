import json

import numpy as np
import pytest

import complexes
from cochain.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mesh = complexes.grid((8, 8), simplices=True)
    complexes.write("plate.vtu", mesh.with_data(cell_data={"k": np.where(mesh.centroids(2)[:, 0] < 0.5, 1.0, 9.0)}))
    complexes.write("cubes.vtu", complexes.grid((2, 2, 2)))
    return lambda *arguments: (main(["diffuse", *arguments]), *capsys.readouterr())


def test_all_three_conditions(run):
    conditions = ["--dirichlet", "xmin=y", "--neumann", "ymin,ymax=-2,-2", "--robin", "xmax=3, 3*(x+y)+2"]
    status, out, _ = run("plate.vtu", "--tensor", "2", *conditions, "--exact", "x+y", "--json")
    results = json.loads(out)
    assert status == 0
    assert results["error"] < 1e-12
    assert results["balance"] < 1e-12
    assert results["outflow"] == pytest.approx({"xmin": 2, "xmax": -2, "ymin": 2, "ymax": -2})


def test_cell_data_in_and_out(run):
    status, out, _ = run("plate.vtu", "--tensor", "k", "--dirichlet", "xmin=1", "--dirichlet", "xmax=0", "-o", "u.vtu")
    assert status == 0
    assert "xmax 1.8" in out
    assert complexes.read("u.vtu").cell_data["flux"][:, 0] == pytest.approx(1.8)


def test_reconnect_writes_the_new_mesh(run, tmp_path):
    options = ["--reconnect", "--sweeps", "9", "-o", "new.vtu", "--plot", "u.png", "--json"]
    results = json.loads(run("plate.vtu", "--source", "exp(-40*(x-y)^2)", *options)[1])
    old, new = complexes.read("plate.vtu"), complexes.read("new.vtu")
    assert results["history"][0]["swaps"] > 0 == results["swaps"][-1]
    assert (old.find_cells(1, new.edges) < 0).any()
    assert np.linalg.norm(new.cell_data["indicator"]) == pytest.approx(results["history"][-1]["indicator"])
    assert (tmp_path / "u.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cubes.vtu", "--reconnect"], "triangles"),
        (["cubes.vtu", "--source", "1", "--neumann", "0"], "mismatch of 1"),
        (["plate.vtu", "--tensor", "[1,2],[2,1]"], "SPD"),
        (["plate.vtu", "--dirichlet", "0", "--neumann", "xmin=1"], "has both"),
        (["plate.vtu", "--robin", "x"], "two formulas"),
        (["plate.vtu", "--robin", "1"], "two formulas"),
        (["plate.vtu", "--sweeps", "3"], "need --reconnect"),
        (["plate.vtu", "--source", "open('f')"], "unknown function"),
    ],
)
def test_bad_input_is_one_line(run, arguments, message):
    status, out, error = run(*arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error
