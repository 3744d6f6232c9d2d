"""``cochain info`` and ``cochain divcurl``, as they are typed."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import complexes
from cochain.cli import main, output
from tests import zoo


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "_QUIET_SECONDS", np.inf)
    square = zoo.triangles(2)
    complexes.write("square.msh", square.with_tags({"côté [a]": square.tags["xmin"]}))
    complexes.write("ring.msh", zoo.annulus(2))

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in line and not status else printed

    return run


def test_info(run):
    found = run("info ring.msh --json")
    assert (found["counts"], found["betti"], found["homology"]) == ([36, 84, 48], [1, 1, 0], ["Z", "Z", "0"])
    assert found["tags"]["inner"] == {"dim": 1, "count": 12}
    assert found["measure"] == pytest.approx(9)
    assert found["warnings"] == []
    assert "tag côté [a]" in run("info square.msh").out


def test_info_gives_the_order_of_curved_cells(run):
    nodes = [(0, 0), (3, 0), (0, 3), (1, -0.2), (2, -0.1), (2, 1), (1, 2), (0, 2), (0, 1), (1, 1)]
    listed = "".join(f"{number} {x} {y} 0\n" for number, (x, y) in enumerate(nodes, 1))
    with open("cubic.msh", "w") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n10\n{listed}$EndNodes\n")
        file.write("$Elements\n1\n1 21 0 1 2 3 4 5 6 7 8 9 10\n$EndElements\n")
    assert run("info cubic.msh --json")["order"] == 3
    assert run("info ring.msh --json")["order"] == 1


def test_info_on_torsion_and_on_a_crack(run):
    complexes.save("klein.cochain", complexes.ChainComplex([[[0, 0]], [[0], [2]]]))
    assert "Z, Z + Z/2, 0" in run("info klein.cochain").out
    complexes.write(
        "crack.vtu", complexes.simplicial([[0, 1, 2], [3, 4, 5]], [[0, 0], [1, 0], [0, 1], [1, 0], [1, 1], [0, 1]])
    )
    assert [w["kind"] for w in run("info crack.vtu --json")["warnings"]] == ["coincident points", "cracks"]


def test_info_on_every_public_mesh(run, data):
    files = [
        p for p in data.glob("*/*") if p.suffix in {".msh", ".obj", ".ply", ".off", ".ele"} or p.name == "mesh3_1.typ2"
    ]
    for path in [*files, data / "triangulations" / "RP4.txt"]:
        found = run(f"info {shlex.quote(str(path))} --json")
        assert (
            sum((-1) ** k * (b - n) for k, (b, n) in enumerate(zip(found["betti"], found["counts"], strict=True))) == 0
        )
    assert found["homology"] == ["Z", "Z/2", "0", "Z/2", "0"]


FIELD = '"x*y, y^2"'


@pytest.mark.parametrize(
    "options",
    [
        f"--div 3*y --tangential {FIELD}",
        f"--div 3*y --normal 'côté [a]=-x*y' --normal ymin,ymax={FIELD} --tangential xmax={FIELD}",
        f"--div 3*y --tangential {FIELD} --mapping '2*x + y, y' --degree 4 --v-degree 3 --solver superlu",
        f"--div 3*y --tangential {FIELD} --constraints weak --curl-weight 2 --div-weight 1+x",
        f"--div 4*y+x --tangential {FIELD} --material '[[2, 1], [1, 1]]'",
    ],
)
def test_divcurl_reproduces_a_polynomial(run, options):
    found = run(f"divcurl square.msh --curl -x --exact {FIELD} {options} --json")
    assert found["method"] == "spectral"
    assert max(found["error"], found["curl_residual"], found["div_residual"], found["estimate"]) < 1e-12


def test_divcurl_with_holes_and_files(run):
    wire, charge = '"-y/(x^2+y^2), x/(x^2+y^2)"', '"x/(x^2+y^2), y/(x^2+y^2)"'
    assert (
        run(f"divcurl ring.msh --normal {wire} --circulation inner=2*pi --exact {wire} --degree 6 --json")["error"]
        < 1e-6
    )
    table = run(f"divcurl ring.msh --tangential {charge} --flux inner=-2*pi --degree 6 -o u.vtu --plot u.png").out
    assert "div residual" in table
    written = complexes.read("u.vtu", validate=False)
    np.testing.assert_allclose(
        written.point_data["u"][:, :2], written.points / (written.points**2).sum(1)[:, None], atol=1e-5
    )
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


def test_data_in_the_file_can_be_named(run):
    mesh = zoo.triangles(2)
    data = {
        "cell_data": {"mu r": np.full(8, 4.0)},
        "point_data": {"source": 4 * mesh.points[:, 0], "B": mesh.points * [0, 1]},
    }
    complexes.write("data.vtu", mesh.with_data(**data))
    assert (
        run("divcurl data.vtu --material 'mu r' --div source --tangential 'x^2/2, 0' --exact 'x^2/2, 0' --json")[
            "error"
        ]
        < 1e-12
    )
    assert run("divcurl data.vtu --div 1 --tangential B --exact '0, y' --json")["error"] < 1e-12
    assert "'source', 'B', 'mu r'" in run("divcurl data.vtu --div sauce", 2).err


def test_cells_that_cannot_be_split_get_the_lowest_order(run):
    complexes.write("ells.vtu", zoo.non_convex(2))
    found = run("divcurl ells.vtu --tangential 1,2 --exact 1,2 -o u.vtu --plot u.png --json")
    assert (found["method"], found["error"] < 1e-12) == ("lowest-order", True)
    np.testing.assert_allclose(complexes.read("u.vtu").cell_data["v"][:, :2], [[1, 2]] * 8)
    assert run("divcurl ells.vtu").err.startswith("warning: cell 0 is not convex")
    assert "cochain.div_curl takes any cell" in run("divcurl ells.vtu --method spectral", 2).err


def test_a_long_run_shows_its_stages(run, monkeypatch):
    assert run("divcurl square.msh").err == ""
    monkeypatch.setattr(output, "_QUIET_SECONDS", -1)
    assert "Factorising the system for u" in run("divcurl square.msh").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info missing.msh", "missing.msh"),
        ("info", "MESH"),
        ("frobnicate", "frobnicate"),
        ("divcurl square.msh --curl 'open(1)'", "--curl: the formula 'open(1)' is not plain mathematics"),
        ("divcurl square.msh --curl 1", "the data admit no solution"),
        ("divcurl square.msh --curl 1,2", "curl has the wrong shape"),
        ("divcurl square.msh --normal top=0", "unknown tag 'top'; the known ones are: 'xmin'"),
        ("divcurl square.msh --normal 0 --normal 1", "more than once"),
        ("divcurl square.msh --normal xmin=0 --normal xmin=1", "twice for the tag 'xmin'"),
        ("divcurl square.msh --flux 1", "needs a tag and a number"),
        ("divcurl square.msh --degree two", "--degree"),
        ("divcurl square.msh --degree 900", "GB of memory"),
        ("divcurl square.msh --mapping 'sin(4*x), y'", "mapping folds"),
        ("divcurl square.msh -o nowhere/u.vtu", "no folder nowhere"),
        ("divcurl square.msh --plot u.xyz", "picture format"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    printed = run(line, 2)
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err
    assert sorted(path.name for path in Path().iterdir()) == ["ring.msh", "square.msh"]


@pytest.mark.parametrize("command", ["", "info", "divcurl", "diffuse", "remap"])
def test_help_has_an_example(run, command):
    assert f"cochain {command}" in run(f"{command} --help").out.split("Example")[1]


def test_the_installed_script():
    done = subprocess.run(
        [Path(sys.executable).with_name("cochain"), "info", "missing.msh"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_divcurl_avoids_a_costly_split_unless_the_elements_were_chosen(run, monkeypatch):
    assert run("divcurl square.msh --div 1 --json")["elements"] == "cubes"
    monkeypatch.setattr("spectral.commands.divcurl.COSTLY_BYTES", 1000)
    printed = run("divcurl square.msh --div 1")
    assert "so simplices are used" in printed.err
    assert "simplices" in printed.out
    assert run("divcurl square.msh --div 1 --degree 3 --json")["elements"] == "cubes"

    result = run("divcurl square.msh --div 2 --tangential x,y --exact x,y --elements simplices --json")
    assert result["error"] <= result["bound"] < 1e-10
    assert "--elements must be one of" in run("divcurl square.msh --elements tetrahedra", 2).err
