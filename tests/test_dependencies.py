"""Extras, and what has failed at the lowest versions. `make test-lowest` runs this file there."""

import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import cochain
import complexes
from cochain.cli import main

ROOT = Path(__file__).parents[1]


def test_no_extra_is_loaded_by_an_import():
    code = "import sys, cochain, remap, spectral; print({'gmsh', 'h5py', 'netCDF4', 'pyvista'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("package", "call"),
    [
        ("gmsh", lambda path: complexes.from_gmsh()),
        ("pyvista", lambda path: complexes.to_pyvista(complexes.grid((1,)))),
        ("h5py", lambda path: complexes.read(path.with_suffix(".med"))),
        ("h5py", lambda path: complexes.write(path.with_suffix(".xdmf"), complexes.grid((1,)))),
        ("netCDF4", lambda path: complexes.read(path.with_suffix(".exo"))),
        ("netCDF4", lambda path: complexes.write(path.with_suffix(".exo"), complexes.grid((1,)))),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, package, call):
    for suffix in (".med", ".exo"):
        (tmp_path / f"a{suffix}").write_text("content")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(complexes.Error, match=rf"mimetic-cochain\[{package.lower()}\]"):
        call(tmp_path / "a")
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    assert extras[package.lower()][0].startswith(package + ">=")


@pytest.mark.parametrize("command", ["info", *sorted(metadata.entry_points(group="cochain.commands").names)])
def test_each_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"Usage: cochain {command}" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["cholesky", "superlu", "amg"])
def test_a_matrix_with_64_bit_indices(solver):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(30, 30))
    matrix = sp.csr_array(sp.kronsum(line, line))
    matrix.indices = matrix.indices.astype(np.int64)
    matrix.indptr = matrix.indptr.astype(np.int64)
    assert np.allclose(matrix @ cochain.LinearSolver(matrix, solver=solver)(np.ones(900)), 1)
