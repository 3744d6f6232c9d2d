import copy
import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
from cochain.linalg import solvers
from cochain.linalg.assembly.blocks import Block, ElementMatrices, assemble


def laplacian(mesh, shift=1e-3):
    return mesh.boundary(1) @ mesh.coboundary(0) + shift * sp.eye_array(mesh.counts[0])


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize(
    "solver",
    [*solvers.NAMES, spla.spsolve, spla.cg, lambda A: spla.splu(A.tocsc()), lambda A: spla.factorized(A.tocsc())],
)
def test_every_solver_finds_a_known_solution(solver, scale):
    matrix = laplacian(complexes.grid((30, 25)))
    wanted = scale * np.random.default_rng(0).normal(size=(matrix.shape[0], 2)) * [1, 1j]
    np.testing.assert_allclose(cochain.LinearSolver(matrix, solver=solver)(matrix @ wanted), wanted, atol=1e-9 * scale)


@given(
    size=st.integers(1, 400),
    dim=st.integers(0, 3),
    density=st.sampled_from([0, 0.003, 0.02, 0.3]),
    seed=st.integers(0, 9),
)
def test_cholesky_is_right_whatever_the_positions(size, dim, density, seed):
    rng = np.random.default_rng(seed)
    root = sp.random_array((size, size), density=density, random_state=rng)
    matrix, b = sp.csr_array(root @ root.T + sp.eye_array(size)), rng.normal(size=size)
    points = rng.integers(1 + seed, size=(size, dim)) if dim else None  # Many of them coincide.
    solver = cochain.LinearSolver(matrix, solver="cholesky", points=points)
    np.testing.assert_allclose(
        solver._solve(b), np.linalg.solve(matrix.toarray(), b), atol=1e-11
    )  # With no refinement.


def test_cholesky_takes_a_pattern_that_round_off_left_unsymmetric():
    mesh, rng = complexes.grid((30, 30)), np.random.default_rng(0)
    matrix = laplacian(mesh) + 1e-20 * sp.random_array((961, 961), density=1e-3, random_state=rng)
    solver = cochain.LinearSolver(matrix, solver="cholesky", points=mesh.points)
    np.testing.assert_allclose(solver(matrix @ mesh.points), mesh.points, atol=1e-10)
    with pytest.raises(complexes.Error, match="supports"):
        cochain.LinearSolver(matrix, solver="cholesky", points=mesh.points, _supports=sp.eye_array(961, format="csr"))


def test_nested_dissection_has_the_fill_of_the_theory():
    mesh = complexes.grid((128, 128), bounds=[(0, 1000), (0, 1)])
    solver = cochain.LinearSolver(laplacian(mesh), points=mesh.points)
    assert solver.name == "cholesky"
    assert solver._plan.flops < 2 * 829 / 84 * 129**3  # George's count of multiplications, and as many additions.


def assembled(blocks, unknown, compiled_from):
    with mock.patch("cochain.linalg.assembly.blocks.COMPILED_FROM", compiled_from):
        return [matrix.toarray() for matrix in assemble(blocks, unknown)]


@pytest.mark.parametrize("compiled_from", [0, np.inf])
@given(seed=st.integers(0, 100))
def test_assembly_is_the_sum_of_signed_blocks(compiled_from, seed):
    rng, blocks, dense = np.random.default_rng(seed), [], np.zeros((12, 12))
    for size, kinds in ((3, None), (5, rng.integers(2, size=7))):
        places, signs, stack = (
            rng.integers(12, size=(7, size)),
            rng.choice([-1, 1], (7, size)),
            rng.normal(size=(7, size, size)),
        )
        blocks.append(Block(places, ElementMatrices(stack, kinds), np.zeros((7, 2)), signs))
        local = (stack if kinds is None else stack[kinds]) * signs[:, :, None] * signs[:, None]
        np.add.at(dense, (places[:, :, None], places[:, None]), local)
    unknown = rng.permutation([-1, -1, 0, 0, 1, 2, 3, 4, 4, 4, 5, 6])
    spread = unknown[:, None] == np.arange(7)
    matrix, supports = assembled(blocks, unknown, compiled_from)
    np.testing.assert_allclose(matrix, spread.T @ dense @ spread, atol=1e-13)
    np.testing.assert_array_equal(supports.T, np.vstack([spread[block.places].any(axis=1) for block in blocks]))


def test_assembly_of_a_very_long_row_and_of_rows_that_share_their_elements():
    count = 300  # Every element holds the unknowns 0 and 1, and two pairs of its own and its neighbour's.
    places = np.c_[np.zeros(count, int), np.ones(count, int), 2 + 2 * np.arange(count)[:, None] + np.arange(4)]
    stack = np.random.default_rng(0).normal(size=(count, 6, 6))
    dense = np.zeros((places.max() + 1,) * 2)
    np.add.at(dense, (places[:, :, None], places[:, None]), stack)
    unknown = np.r_[np.arange(len(dense) - 1), -1]
    matrix, _ = assembled([Block(places, ElementMatrices(stack), np.zeros((count, 1)))], unknown, 0)
    np.testing.assert_allclose(matrix, dense[:-1, :-1], atol=1e-12)


def test_a_solver_and_its_copies_keep_the_matrix_as_it_was_given():
    matrix = sp.csr_array([[2.0, -1], [-1, 2]])
    solve = solvers.LinearSolver(matrix)
    matrix.data *= 7
    for twin in (solve, copy.deepcopy(solve), pickle.loads(pickle.dumps(solve))):
        np.testing.assert_allclose(twin([1, 1]), [1, 1])


def test_iteration_that_stalls_falls_back_or_raises(monkeypatch):
    monkeypatch.setattr(solvers, "_DIRECT_UP_TO", dict.fromkeys(solvers._DIRECT_UP_TO, 0))
    matrix, useless = laplacian(complexes.grid(5000), 1e-9), lambda: np.copy
    b = np.linspace(0, 1, 5001)
    solver = cochain.LinearSolver(matrix, preconditioner=useless)
    assert solver.name == "amg"
    np.testing.assert_allclose(matrix @ solver(b), b, atol=1e-6)
    assert solver.name != "amg"
    with pytest.raises(complexes.Error, match="did not converge"):
        cochain.LinearSolver(matrix, solver="amg", preconditioner=useless)(b)


def test_slow_iteration_gives_way_to_a_factorisation_that_costs_less(monkeypatch):
    monkeypatch.setattr(solvers, "_BYTES_PER_ENTRY", 0)
    mesh, steps = complexes.grid((20, 20, 20)), []
    matrix, wanted = laplacian(mesh), np.random.default_rng(0).normal(size=21**3)
    solver = cochain.LinearSolver(
        matrix, dim=3, points=mesh.points, preconditioner=lambda: lambda r: steps.append(1) or r.copy()
    )
    assert solver.name == "amg"
    np.testing.assert_allclose(solver(matrix @ wanted), wanted, atol=1e-9)
    assert (solver.name, len(steps)) == ("cholesky", 1 + solvers.MANY_STEPS)


@pytest.mark.parametrize("solver", [*solvers.NAMES, lambda A, b: b, lambda A, b: b * np.nan])
def test_no_answer_to_a_system_that_has_none(solver):
    matrix = laplacian(complexes.grid((9, 9)), 0)
    with pytest.raises(complexes.Error, match=r"singular|not positive definite"):
        cochain.LinearSolver(matrix, solver=solver)(np.ones(100))


def test_cholmod_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(solvers.backends, "has_cholmod", lambda: False)
    assert cochain.LinearSolver([[2.0]]).name == "superlu"
    with pytest.raises(complexes.Error, match="pip install cvxopt"):
        cochain.LinearSolver([[2.0]], solver="cholmod")
