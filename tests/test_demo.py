"""The numbers of `make demo` and of the README's example, and those that the pages show for them.

The references are NGSolve's: a vector potential of degree 4, with cells of 0.02 mm at the corners and walls 4 m or more
away. Degree 3 with cells of 0.1 mm differs by under 1e-4.
"""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import complexes
from cochain.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"

# For each current: the force in N/m, the flux linkage in Wb/m, and B in the gap in T.
CONTACTOR = {
    2: (-3931.9, 8.1082, 0.55082),
    4: (-14965.0, 15.8152, 1.07811),
    6: (-24640.6, 20.2911, 1.39330),
    8: (-30134.6, 22.4754, 1.55184),
    10: (-33609.8, 23.7627, 1.64737),
}
SOLENOID = (-61.704, 0.388923)


def holds(value, margin, truth, width):
    """That the bracket holds the truth, is no wider than this part of it, and has a middle that is much nearer."""
    assert abs(value - truth) <= margin <= width / 2 * abs(truth)
    assert value == pytest.approx(truth, rel=2e-3)


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "docs/examples")
    Path("output").mkdir()
    command = re.search(r"/cochain (solve .*)", (ROOT / "Makefile").read_text(encoding="utf-8"))[1]
    assert main([*shlex.split(command), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)

    steps = {step["current"]["coil"]: step for step in found["sweep"]} | {6: found}
    for current, (force, linkage, gap) in CONTACTOR.items():
        pull = steps[current]["force"]["armature"]
        linked = steps[current]["flux_linkage"]["coil"]
        assert pull["guaranteed"]
        assert linked["guaranteed"]
        holds(pull["value"][1], pull["upper"][1] - pull["value"][1], force, 0.1)
        holds(linked["value"], linked["upper"] - linked["value"], linkage, 0.04)
        assert steps[current]["probes"]["gap"]["B"] == pytest.approx([0, gap], abs=5e-4)

    assert plt.imread("output/demo.png").std() > 0.1
    sizes = np.linalg.norm(complexes.read("output/demo.vtu", validate=False).point_data["B"], axis=1)
    assert 1.8 < np.quantile(sizes, 0.95) < 3  # The steel saturates.


def test_the_manual_shows_the_demo_and_its_numbers():
    page = (ROOT / "docs" / "problem-files.md").read_text(encoding="utf-8")
    assert (EXAMPLES / "demo.toml").read_text(encoding="utf-8") in page
    force, linkage, _ = CONTACTOR[6]
    holds(*map(float, re.search(r"force armature .*, (\S+) ± (\S+)\) kN/m", page).groups()), force / 1000, 0.1)
    holds(*map(float, re.search(r"flux linkage coil +(\S+) Wb/m ± (\S+)", page).groups()), linkage, 0.04)


def test_the_demos_mesh_is_that_of_its_script():
    from spectral.commands.geo import meshed

    def areas(mesh):
        return {name: mesh.measures(tag.dim)[tag.cells].sum() for name, tag in mesh.tags.items()}

    assert areas(complexes.read(EXAMPLES / "demo.msh")) == pytest.approx(areas(meshed(EXAMPLES / "demo.geo")))


def test_the_example_in_the_readme():
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    namespace = {}
    exec(code, namespace)
    m = namespace["m"]

    shown = re.findall(r"# (\S+) (m?)\w+ ± (\S+)", code)
    brackets = [m.force("plunger")[1], m.flux_linkage("coil")]
    for bracket, (value, milli, margin), truth in zip(brackets, shown, SOLENOID, strict=True):
        unit = 1e-3 if milli else 1
        assert bracket.guaranteed
        holds(bracket.value, bracket.width / 2, truth, 0.03)
        holds(unit * float(value), unit * float(margin), truth, 0.03)
        assert bracket.width / 2 < 1.2 * unit * float(margin)


def test_the_field_in_the_plate_is_the_exact_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(EXAMPLES / "plate.py"))["main"]() < 1e-6
