"""Whole jobs on two local ranks, as a user starts them: what they print and write, and how they end."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import complexes

pytestmark = pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs mpiexec")

START = """
import sys
import cochain, complexes
from mpi4py import MPI
rank, mesh = MPI.COMM_WORLD.rank, complexes.grid((8, 4))
def solve(**data):
    return cochain.mfd.diffusion(mesh, solver="petsc", **data)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    complexes.write("plate.msh", complexes.grid((8, 4), simplices=True))


def job(*arguments, ranks=2, **environment):
    """A job that hangs fails the test, and the launcher is asked to end its ranks."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=120)
        finally:
            process.terminate()
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def script(text, *arguments):
    Path("script.py").write_text(START + textwrap.dedent(text))
    return job("script.py", *arguments)


def command(line, **options):
    return job("-m", "cochain", *line.split(), **options)


@pytest.mark.parametrize(
    "line",
    [
        "diffuse plate.msh --source x --dirichlet xmin=y",
        "diffuse plate.msh --source exp(9*x*y) --reconnect",
        "divcurl plate.msh --curl x --normal 0 --degree 3",
        "divcurl plate.msh --curl x --normal 0 --method lowest-order",
    ],
)
def test_a_command_prints_once_and_writes_the_serial_answer(line):
    shared = command(f"{line} --json -o shared.vtu --solver petsc")
    alone = command(f"{line} --json -o alone.vtu", ranks=1)
    assert (shared.returncode, alone.returncode) == (0, 0), shared.stderr + alone.stderr
    assert json.loads(shared.stdout)["cells"] == 64
    assert sorted(os.listdir()) == ["alone.vtu", "plate.msh", "shared.vtu"]
    found, wanted = ({**m.point_data, **m.cell_data} for m in map(complexes.read, ("shared.vtu", "alone.vtu")))
    np.testing.assert_allclose(found["u"], wanted["u"], rtol=0, atol=1e-10 * abs(wanted["u"]).max())


@pytest.mark.parametrize(("key", "option"), [('solver = "petsc"', ""), ("", "--solver petsc")], ids=["file", "option"])
def test_a_problem_file_is_reported_once(key, option):
    problem = f'kind = "electrostatics"\nmesh = "plate.msh"\n{key}\nvoltages = {{xmin = 0, xmax = 2}}\n'
    Path("plates.toml").write_text(problem + "report.probes.middle = [0.25, 0.5]")
    done = command(f"solve plates.toml --json -o field.vtu {option}")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["probes"]["middle"]["potential"] == pytest.approx(0.5)
    assert sorted(os.listdir()) == ["field.vtu", "plate.msh", "plates.toml"]

    failed = command(f"solve plates.toml -o missing/field.vtu {option}")
    (line,) = (line for line in failed.stderr.splitlines() if not line.startswith("["))
    assert (failed.returncode, failed.stdout) == (2, "")
    assert "no folder missing" in line


@pytest.mark.parametrize(
    ("options", "message"),
    [("--tensor 0.8-x", "positive"), ("-o missing/u.vtu", "no folder missing"), ("--colour red", "--colour")],
    ids=["on rank 1", "on rank 0", "on both"],
)
def test_a_command_gives_one_line_for_an_error(options, message):
    done = command(f"diffuse plate.msh --solver=petsc {options}")
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("["))
    assert (done.returncode, done.stdout) == (2, "")
    assert line.startswith("error: ")
    assert message in line


def test_options_come_from_the_environment_and_from_a_scripts_arguments():
    done = command("diffuse plate.msh --source 1 --solver petsc", PETSC_OPTIONS="-ksp_view -pc_type jacobi")
    assert "PC Object: 2 MPI processes\n  type: jacobi" in done.stdout
    assert "type: gamg" in script("solve(source=1)", "-ksp_view").stdout


def test_one_rank_works_too():
    done = command("diffuse plate.msh --dirichlet 3 --json --solver petsc", ranks=1)
    assert json.loads(done.stdout)["minimum"] == pytest.approx(3, rel=1e-10)


def test_only_the_first_rank_of_a_script_writes():
    done = script("""
        solve(source=1)
        complexes.write(f"mesh{rank}.vtu", mesh)
        complexes.save(f"mesh{rank}.cplx", mesh)
        if rank == 0:
            complexes.write("alone.vtu", mesh)
    """)
    assert done.returncode == 0, done.stderr
    assert sorted(os.listdir()) == ["alone.vtu", "mesh0.cplx", "mesh0.vtu", "plate.msh", "script.py"]


FAILURES = {
    "in a field": "solve(source=lambda x, y: fail() if x.max() > 0.6 else x)",
    "before any solve": "rank == 1 and fail()\nsolve()",
    "between solves": "solve()\nrank == 0 and fail()\nsolve()",
    "beside the script's own barrier": "solve()\nrank == 1 and fail()\nMPI.COMM_WORLD.Barrier()",
    "by an exit": "solve()\nrank == 1 and sys.exit('out of luck')\nsolve()",
    "inside a collective step": """
        from cochain.linalg.parallel.ranks import world
        with world().together(), world().collective("a step"):
            rank == 1 and fail()
            world().comm.Barrier()
    """,
}


@pytest.mark.parametrize("where", FAILURES)
def test_a_failure_on_one_rank_ends_the_job_with_its_message(where):
    done = script("def fail(): raise OSError('out of ' + 'luck')\n" + textwrap.dedent(FAILURES[where]))
    assert done.returncode != 0
    assert "out of luck" in done.stderr


def test_a_solve_on_one_rank_alone_is_an_error():
    done = script("solve()\nif rank == 0: solve()")
    assert done.returncode != 0
    assert "rank 1 has ended" in done.stderr


def test_the_manuals_script_and_commands_run():
    docs = Path(__file__).parents[2] / "docs"
    program, commands, _ = re.findall(r"(?s)```\w+\n(.*?)```", (docs / "mpi.md").read_text(encoding="utf-8"))
    Path("heat.py").write_text(program)
    shutil.copy(docs / "examples" / "plate.msh", ".")
    runs = []
    for line in commands.splitlines():
        name, *arguments = line.removeprefix("mpiexec -n 2 ").split()
        runs.append(job(*["-m", "cochain"] * (name == "cochain"), *arguments))
    assert [done.returncode for done in runs] == [0, 0, 0], [done.stderr for done in runs]
    assert float(runs[0].stdout) == pytest.approx(0.05621, rel=0.01)  # The Fourier series, at the cube's middle.
