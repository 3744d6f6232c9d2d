"""The preconditioners and Krylov methods, against dense linear algebra and against factorisations."""

import numpy as np
import pytest
import scipy.sparse as sp

import cochain
import complexes
from cochain.linalg import iterative, solvers
from cochain.linalg.cycle import TwoLevel


def test_a_cycle_is_a_sweep_each_way_round_a_coarse_solve():
    rng = np.random.default_rng(0)
    root = sp.random_array((30, 30), density=0.1, random_state=rng)
    matrix = sp.csr_array(root @ root.T + sp.eye_array(30))
    prolongation = sp.csr_array(rng.normal(size=(30, 4)))
    A, P = matrix.toarray(), prolongation.toarray()
    coarse_inverse = np.linalg.inv(P.T @ A @ P)

    b = rng.normal(size=30)
    x = np.linalg.solve(np.tril(A), b)
    x += P @ coarse_inverse @ P.T @ (b - A @ x)
    x += np.linalg.solve(np.triu(A), b - A @ x)
    np.testing.assert_allclose(TwoLevel(matrix, prolongation, coarse_inverse.dot)(b), x, atol=1e-12)


def test_minres_solves_an_indefinite_system():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(40, 40)))[0]
    matrix = axes * np.resize([-2.0, -1, 1, 3, 5], 40) @ axes.T
    b = rng.normal(size=40)
    x, finished = iterative.minimal_residuals(matrix.dot, np.copy, b, 1e-12, 5)  # A step for each eigenvalue.
    assert finished
    np.testing.assert_allclose(x, np.linalg.solve(matrix, b), atol=1e-11)

    weights = rng.uniform(1, 2, 40)
    x, _ = iterative.minimal_residuals(matrix.dot, weights.__mul__, b, 1e-12, 200)
    np.testing.assert_allclose(x, np.linalg.solve(matrix, b), atol=1e-10)
    assert not iterative.minimal_residuals(matrix.dot, np.copy, b, 1e-12, 3)[1]


def test_a_product_in_threads():
    matrix = sp.diags_array([1.0, -3, 2], offsets=[-5, 0, 1], shape=(600_001, 600_001), format="csr")
    x = np.random.default_rng(0).normal(size=matrix.shape[0])
    np.testing.assert_array_equal(iterative.threaded_product(matrix)(x), matrix @ x)


@pytest.fixture
def runs(monkeypatch):
    """For each run of conjugate gradients in a `LinearSolver`, whether it finished."""
    finished = []

    def recorded(*arguments):
        result = iterative.conjugate_gradients(*arguments)
        finished.append(result[1])
        return result

    monkeypatch.setattr(solvers, "conjugate_gradients", recorded)
    return finished


CUBE = complexes.grid((8, 8, 8), simplices=True)
RING = complexes.grid((8, 8, 8), simplices=True, periodic=(True, False, False))


def wave(x, y, z):
    return np.cos(2 * np.pi * x) * (1 + y)


@pytest.mark.parametrize(
    ("mesh", "data"),
    [(CUBE, {}), (CUBE, {"normal": 0}), (RING, {"normal": {("zmin", "zmax"): 0}, "fluxes": {"ymin": 1}})],
    ids=["grounded", "closed", "floating"],
)
def test_the_nodal_coarse_space_serves_tetrahedra(runs, monkeypatch, mesh, data):
    monkeypatch.setattr(solvers, "_STEPS_PER_DIGIT", 3)
    direct, iterated = (cochain.div_curl(mesh, div=wave, solver=name, **data) for name in ("superlu", "amg"))
    assert runs
    assert all(runs)
    assert abs(iterated.v - direct.v).max() < 1e-9 * abs(direct.v).max()


def test_algebraic_coarsening_takes_over_where_the_material_jumps_from_cell_to_cell(runs):
    tensor = 10 ** np.random.default_rng(0).uniform(-3, 3, CUBE.counts[3])
    direct, iterated = (
        cochain.mfd.diffusion(CUBE, source=1, tensor=tensor, solver=name) for name in ("superlu", "amg")
    )
    assert not runs[0]
    assert all(runs[1:])
    np.testing.assert_allclose(iterated.cell_values, direct.cell_values, rtol=1e-8)
