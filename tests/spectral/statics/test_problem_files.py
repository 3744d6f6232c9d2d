"""``cochain solve``, as it is typed, on problems whose answers are known in closed form."""

import inspect
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import epsilon_0, mu_0

import complexes
import spectral
from cochain.cli import main, output
from spectral.commands.problem_file import KEYWORDS
from tests.spectral.statics.devices import graded

# Plates 3 mm apart and 2 mm wide, with glass over the first third of the way, and a foil on the glass.
PLATES = """
kind = "electrostatics"
mesh = "plates.msh"
unit = "mm"
degree = 2
[permittivity]
glass = 4
[voltages]
xmin = 0
xmax = 9
"""
CAPACITANCE = 2 * epsilon_0 / (1 / 4 + 2)

# A slice, 10 mm long, of an endless solenoid. H is 1000 A/m in its core for each ampere, whatever the material.
SOLENOID = """
kind = "magnetostatics"
mesh = "solenoid.msh"
unit = "mm"
axisymmetric = true
perpendicular = ["xmax", "ymin", "ymax"]
[coils.coil]
current = 2
turns = 10
"""

SQUARE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 3, 2};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Printf("made") > "proof.txt";
Printf("chatter");
"""
ON_SQUARE = 'kind = "electrostatics"\nmesh = "square.geo"\nvoltages = {left = 0, right = 1}\n'


def close(value):
    return pytest.approx(value, rel=1e-6, abs=0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The problem is in a folder below the working one, so that paths must be relative to the file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "_QUIET_SECONDS", np.inf)
    Path("case").mkdir()
    plates = graded([[0, 1, 3], [0, 2]], glass=lambda x, y: x < 1).with_tags({"foil": (1, lambda x, y: x == 1)})
    complexes.write("case/plates.msh", plates)
    solenoid = graded([[0, 10, 20, 30], [0, 10]], core=lambda r, z: r < 10, coil=lambda r, z: abs(r - 15) < 5)
    complexes.write("case/solenoid.msh", solenoid.with_tags({"end": lambda r, z: (z == 10) & (r <= 10)}))
    Path("case/square.geo").write_text(SQUARE)

    def run(text, options="", status=0, encoding="utf-8"):
        Path("case/problem.toml").write_text(text, encoding=encoding)
        assert main(["solve", "case/problem.toml", *shlex.split(options)]) == status
        printed = capsys.readouterr()
        if status:
            assert (printed.out, printed.err.count("\n")) == ("", 1)
            return printed.err
        return json.loads(printed.out) if "--json" in options else printed.out

    return run


@pytest.mark.parametrize("kind", KEYWORDS)
def test_a_file_has_every_keyword_of_the_function(kind):
    assert {*KEYWORDS[kind], "mesh", "progress"} == set(inspect.signature(getattr(spectral, kind)).parameters)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_capacitance_charges_and_probes(run, encoding):
    found = run(PLATES + "[charges]\nfoil = 0\n[report]\nprobes = {air = [2, 1]}", "--json", encoding=encoding)
    mutual = found["capacitance"]["xmax"]["xmin"]
    assert [mutual["lower"], mutual["value"], mutual["upper"]] == close([-CAPACITANCE] * 3)
    assert (mutual["unit"], mutual["guaranteed"]) == ("F/m", True)
    assert found["energy"]["value"] == close(81 * CAPACITANCE / 2)
    assert [found["charge"]["xmax"], found["voltage"]["foil"]] == close([9 * CAPACITANCE, 1])
    assert [found["probes"]["air"]["E"][0], found["probes"]["air"]["potential"]] == close([-4000, 5])


def test_the_table_has_units_and_a_row_for_each_step_of_a_sweep(run):
    lines = [" ".join(line.split()) for line in run(PLATES + "[sweep]\nxmax = [1, 2]").splitlines()]
    assert any(line.startswith("capacitance xmin, xmax -7.87038") and "pF/m ±" in line for line in lines)
    assert not any(line.startswith("capacitance xmax, xmin") for line in lines)
    header, _, second = lines[lines.index("") + 1 :][:3]
    assert header.startswith("voltage xmax energy")
    assert second.startswith("2 V 15.74077")


def test_formulas_tensors_and_several_tags_at_once(run):
    graded_glass = PLATES.replace("glass = 4", 'glass = "4 / (0.5 + x)"').replace("degree = 2", "tolerance = 1e-8")
    assert run(graded_glass, "--json")["capacitance"]["xmax"]["xmax"]["value"] == close(CAPACITANCE)
    tensor = PLATES.replace("glass = 4", "glass = [[4, 0], [0, 7]]").replace("xmin = 0", '"xmin, foil" = 0')
    assert run(tensor, "--json")["capacitance"]["xmax"]["xmin + foil"]["value"] == close(-epsilon_0)


def test_files_go_beside_the_problem_unless_the_command_names_them(run):
    files = '[report]\noutput = "e.vtu"\nplot = "e.png"\nsave = "e.cplx"\nwindow = [[0, 2], [0, 1]]\n'
    run(PLATES + files + '[report.samples]\n"line.csv" = [[1, 1], [3, 1]]\n"plate.csv" = "xmax"', "--plot here.png")
    assert Path("here.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("case/e.png").exists()
    assert complexes.read("case/e.vtu").point_data["potential"].max() == close(9)
    assert spectral.load("case/e.cplx").energy.value == close(81 * CAPACITANCE / 2)

    line = np.genfromtxt("case/line.csv", delimiter=",", names=True, encoding="utf-8")
    np.testing.assert_allclose(line["potential_V"], 1 + 4 * line["distance"])
    assert np.genfromtxt("case/plate.csv", delimiter=",", names=True, encoding="utf-8")["E_x_Vm"] == close(-4000)


def test_a_coil_with_a_linear_core(run):
    found = run(SOLENOID + '[permeability]\ncore = 50\n[report]\nfluxes = "end"\nprobes = [[5, 5]]', "--json")
    in_core = 50 * mu_0 * 2000
    in_winding = mu_0 * 2000 * 2 * np.pi * 1e-4 * (1 / 3 + 1 / 12)  # The mean over the turns of the flux within each.
    assert found["probes"]["(5, 5)"]["B"][1] == close(in_core)
    assert abs(found["flux"]["end"]) == close(in_core * np.pi * 1e-4)
    assert found["flux_linkage"]["coil"]["value"] == close(10 * (in_core * np.pi * 1e-4 + in_winding))
    assert found["inductance"]["coil"]["coil"]["value"] == close(found["flux_linkage"]["coil"]["value"] / 2)


@pytest.mark.parametrize("curve", ['"steel.csv"', "{B = [1, 1.5, 2], H = [500, 2000, 30000]}"])
def test_a_sweep_of_currents_traces_the_curve(run, curve):
    Path("case/steel.csv").write_text("H (kA/m);B (T)\n0,5;1\n2;1,5\n30;2\n")
    text = (
        SOLENOID + f"[permeability]\ncore = {curve}\n[sweep]\ncoil = [0.5, 30, 0, -2]\n[report]\nprobes.core = [5, 5]"
    )
    found = run(text, "--json")
    assert [step["current"]["coil"] for step in found["sweep"]] == [0.5, 30, 0, -2]
    in_core = [step["probes"]["core"]["B"][1] for step in [found, *found["sweep"]]]
    assert in_core == pytest.approx([1.5, 1, 2, 0, -1.5], abs=1e-5)


def test_the_force_between_plates(run):
    text = PLATES.replace("glass = 4", "glass = 1") + '[report]\nforces = ["xmax"]'
    pull = run(text, "--json")["force"]["xmax"]
    assert pull["value"][0] == close(-epsilon_0 * 3000**2 / 2 * 2e-3)
    assert pull["unit"] == "N/m"


def test_the_torque_on_a_magnet_in_a_uniform_field(run):
    lines = [-3, -2, -1, 0, 1, 2, 3]
    complexes.write("case/magnet.msh", graded([lines, lines], magnet=lambda x, y: (abs(x) < 1) & (abs(y) < 1)))
    text = """
        kind = "magnetostatics"
        mesh = "magnet.msh"
        unit = "cm"
        open = "boundary"
        applied = [0, 0.1]
        magnets.magnet = [1.2, 0]
        report.torques.magnet = [0, 0]
    """
    torque = run(text, "--json")["torque"]["magnet"]
    exact = 1.2 / mu_0 * 4e-4 * 0.1
    assert torque["lower"] <= exact <= torque["upper"] < 1.1 * exact


def test_what_is_not_guaranteed_says_why(run):
    text = SOLENOID + "[magnets]\ncore = [0, 1.2]"
    assert run(text, "--json")["energy"]["guaranteed"] is False
    lines = run(text).splitlines()
    assert lines[0].endswith("[1]")
    assert lines[-1].startswith("[1] Not guaranteed: with magnets")


def test_a_script_is_run_only_when_the_user_says_so(run):
    assert "--run-geo" in run(ON_SQUARE, status=2)
    assert "unknown key 'run_geo'" in run(ON_SQUARE + "run_geo = true", status=2)
    assert not list(Path().rglob("proof.txt"))
    assert run(ON_SQUARE, "--run-geo --json")["capacitance"]["left"]["left"]["value"] == close(2 / 3 * epsilon_0)
    assert list(Path().rglob("proof.txt"))


@pytest.mark.parametrize(("ending", "message"), [("Rectangle(2) = ;", "syntax error"), ("Exit;", "remove any Exit")])
def test_a_script_that_fails_gets_one_line(run, ending, message):
    Path("case/square.geo").write_text(SQUARE + ending + "\n")
    assert message in run(ON_SQUARE, "--run-geo", status=2)


def test_a_script_needs_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert "mimetic-cochain[gmsh]" in run(ON_SQUARE, "--run-geo", status=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATES.replace("permittivity", "permitivity"), "unknown key 'permitivity'; did you mean 'permittivity'?"),
        (PLATES.replace("permittivity", "permeability"), "no key of electrostatics; did you mean 'permittivity'?"),
        (PLATES.replace("electrostatics", "electrostatic"), "did you mean 'electrostatics'?"),
        (PLATES.replace("kind", "#"), "needs kind ="),
        (PLATES.replace("mesh", "#"), "needs a mesh"),
        (PLATES.replace("plates.msh", "none.msh"), "none.msh"),
        (PLATES.replace("glass", "Glas"), "did you mean 'glass'?"),
        (PLATES.replace("= 4", "= 4,5"), "line 7"),
        (PLATES.replace("= 4", "= true"), "permittivity.glass must be a number"),
        (PLATES.replace("= 4", "= \"open('proof.txt', 'w')\""), "permittivity.glass: "),
        (PLATES.replace("= 9", '= "9 V"'), "voltages.xmax must be a number, not '9 V'"),
        (PLATES.replace("degree = 2", 'axisymmetric = "false"'), "must be true or false"),
        (PLATES.replace("degree = 2", 'forces = ["xmin"]'), "belongs under [report]"),
        (PLATES + "tolerance = 1e-3", "move it above the first [table]"),
        (PLATES + "[sweep]\nfoil = [1]", "no coil or conductor"),
        (PLATES + "[sweep]\nxmin = [1]\nxmax = [1, 2]", "their lengths are [1, 2]"),
        (PLATES + '[report]\nforce = ["xmin"]', "in [report]; did you mean 'forces'?"),
        (PLATES + "[report]\nprobes = [[1, 1, 1]]", "must have 2 coordinates"),
        (PLATES + "[report]\nprobes = [[100, 1]]", "outside the mesh"),
        (PLATES + "[report]\nprobes = [[3.1, 1]]", "outside"),
        (PLATES + '[report]\nfluxes = ["xmin"]', "is for magnetostatics"),
        (PLATES + '[report]\nplot = "e.vtu"', "picture format"),
        (PLATES + "[report]\nwindow = [0, 1]", "report.window"),
        (PLATES + '[report]\noutput = "none/e.vtu"', "there is no folder"),
        (PLATES + '[report]\noutput = "plates.msh"', "the problem is read from it"),
        (SOLENOID.replace("turns", "turn"), "in [coils.coil]; did you mean 'turns'?"),
        (SOLENOID.replace("current", "#"), "needs a current"),
        (SOLENOID.replace("= 10", "= -10"), "coils.coil: turns must be positive"),
        (SOLENOID + '[permeability]\ncore = "none.csv"', "cannot read the B-H curve"),
        (SOLENOID + "[permeability]\ncore = {B = [1, 0.5], H = [1, 2]}", "permeability.core: B and H must both rise"),
    ],
    ids=lambda text: "" if "\n" in text else text,
)
def test_mistakes_get_one_line(run, text, message):
    assert message in run(text, status=2)
    assert not list(Path().rglob("proof.txt"))
