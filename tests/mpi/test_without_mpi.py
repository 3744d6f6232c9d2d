"""What can be seen in one process: the partition, and the error for a missing extra."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
import spectral
from cochain.cli import main
from cochain.linalg.parallel.team import bisected


@given(st.integers(1, 200), st.integers(1, 9), st.integers(1, 50))
def test_parts_hold_each_point_once_and_are_even_despite_ties(count, parts, levels):
    positions = np.random.default_rng(count).integers(levels, size=(count, 3)).astype(float)
    shares = [bisected(positions, part, parts) for part in range(parts)]
    assert sorted(np.concatenate(shares)) == list(range(count))
    assert all((np.diff(share) > 0).all() and abs(len(share) - count / parts) < 2 for share in shares)


def test_eight_parts_of_a_shuffled_cube_are_its_octants():
    positions = np.random.default_rng(0).permutation(np.indices((6, 6, 6)).reshape(3, -1).T)
    for part in range(8):
        assert len(np.unique(positions[bisected(positions, part, 8)] // 3, axis=0)) == 1


@pytest.fixture
def no_petsc(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)


@pytest.mark.usefixtures("no_petsc")
@pytest.mark.parametrize(
    "solve",
    [
        cochain.mfd.diffusion,
        cochain.div_curl,
        lambda mesh, solver: spectral.div_curl(mesh, 2, solver=solver),
        lambda mesh, solver: cochain.LinearSolver([[1.0]], solver=solver),
    ],
)
def test_the_error_says_how_to_install_the_extra(solve):
    with pytest.raises(complexes.Error, match=r"pip install '\.\[mpi\]'"):
        solve(complexes.grid((2, 2)), solver="petsc")


@pytest.mark.usefixtures("no_petsc")
@pytest.mark.parametrize("command", ["diffuse", "divcurl"])
def test_commands_say_so_too(command, tmp_path, capsys):
    complexes.write(tmp_path / "square.msh", complexes.grid((2, 2)))
    assert main([command, str(tmp_path / "square.msh"), "--solver", "petsc"]) == 2
    assert ".[mpi]" in capsys.readouterr().err


def test_no_other_solver_takes_a_partial_matrix():
    with pytest.raises(complexes.Error, match="needs solver='petsc'"):
        cochain.LinearSolver([[1.0]], partial=True)
