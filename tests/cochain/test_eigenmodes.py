"""Eigenmodes, against the spectra of cavities, spheres, tori and graphs."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import eigh

import cochain
import complexes
from cochain import Metric, eigenmodes
from tests import zoo

MAXWELL = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "maxwell_eigenvalues.py"))


@pytest.mark.parametrize("domain", ["square", "L-shape"])
@pytest.mark.parametrize("cells", ["triangles", "hexagons"])
def test_maxwell_eigenvalues_converge_with_no_spurious_mode(domain, cells):
    sizes = np.array([12, 24, 48])
    errors = np.array([MAXWELL["modes"](domain, cells, n).values / MAXWELL["EXACT"][domain] - 1 for n in sizes])
    assert np.abs(errors[2]).max() < 0.01
    assert np.log2(np.abs(errors[1, 1:]).max() / np.abs(errors[2, 1:]).max()) > 1.8
    # The singular mode has a term in h^(4/3) beside that in h², and on hexagons their signs differ.
    limit = np.linalg.solve(sizes[:, None] ** -np.array([0.0, 4 / 3 if domain == "L-shape" else 3, 2]), errors[:, 0])[0]
    assert abs(limit) < abs(errors[2, 0]) / 20


def test_maxwell_eigenvalues_on_published_hexagonal_meshes(data):
    errors = []
    for level in (2, 3):
        mesh = complexes.read(data / "polygonal2d" / f"hexa1_{level}.typ2")
        values = eigenmodes(mesh, 1, 10, operator="curl_curl", relative_to="boundary").values / np.pi**2
        errors.append(np.abs(values / MAXWELL["EXACT"]["square"] - 1).max())
    assert errors[1] < min(errors[0] / 3, 0.03)


@pytest.mark.parametrize("family", ["tetrahedra", "voronoi_3d"])
def test_maxwell_eigenvalues_of_a_cube(family):
    values = eigenmodes(zoo.FAMILIES[family](7), 1, 6, operator="curl_curl", relative_to="boundary").values
    assert np.allclose(values / np.pi**2, [2, 2, 2, 3, 3, 5], rtol=0.12)


def test_hodge_spectrum_of_a_sphere():
    mesh = zoo.sphere(8)
    assert np.allclose(eigenmodes(mesh, 0, 8).values, [2] * 3 + [6] * 5, rtol=0.02)
    assert np.allclose(eigenmodes(mesh, 1, 16).values, [2] * 6 + [6] * 10, rtol=0.02)


@pytest.mark.parametrize(("k", "operator", "times"), [(0, "hodge", 6), (1, "curl_curl", 12), (2, "hodge", 18)])
def test_every_copy_of_a_repeated_eigenvalue_is_found(k, operator, times):
    metric = Metric(complexes.grid((8, 8, 8), periodic=True), kind="circumcentric")
    lowest = (16 * np.sin(np.pi / 8)) ** 2
    values = eigenmodes(metric, k, times + 1, operator=operator).values
    assert np.allclose(values, [lowest] * times + [2 * lowest], rtol=1e-11, atol=0)


@pytest.mark.parametrize("relative_to", [None, "boundary", "inner"])
def test_modes_are_orthonormal_and_agree_with_a_dense_solve(relative_to):
    mesh = zoo.annulus(6)
    fixed = [] if relative_to is None else mesh.boundary_cells(1) if relative_to == "boundary" else mesh.tags["inner"]
    free = np.delete(np.arange(mesh.counts[1]), np.asarray(fixed, int))
    M = cochain.inner_product(mesh, 1).toarray()
    weak = M @ (
        cochain.operators.laplacian_matrix(Metric(mesh, kind="whitney"), 1, relative_to=relative_to) @ np.eye(len(M))
    )
    expected = eigh(weak[np.ix_(free, free)], M[np.ix_(free, free)], eigvals_only=True)
    for solver in ("auto", "amg"):
        result = eigenmodes(mesh, 1, 5, relative_to=relative_to, solver=solver)
        assert np.allclose(result.values, expected[expected > 1e-6][:5], rtol=1e-10, atol=0)
        vectors = np.column_stack(result.modes)
        assert np.allclose(vectors.T @ M @ vectors, np.eye(5), rtol=0, atol=1e-9)
        for value, mode in zip(result.values, result.modes, strict=True):
            assert cochain.norm(cochain.laplacian(mode, relative_to=relative_to) - value * mode) < 1e-7 * value


def test_mixed_conditions_on_a_square():
    values = eigenmodes(zoo.hexagonal(24), 0, 3, relative_to="xmin").values / np.pi**2
    assert np.allclose(values, [0.25, 1.25, 2.25], rtol=0.02)


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_units_and_materials_scale_the_values(scale):
    mesh = zoo.triangles(14)
    metric = Metric(mesh.with_points(mesh.points * scale), materials={1: 9e-12, 2: 8e5})
    ours, plain = (eigenmodes(space, 1, 4, operator="curl_curl").values for space in (metric, mesh))
    assert np.allclose(ours, plain * 8e5 / 9e-12 / scale**2, rtol=1e-10, atol=0)


def test_spectrum_of_a_complete_graph_and_bad_input():
    K = complexes.simplicial(list(itertools.combinations(range(5), 2)))
    assert np.allclose(eigenmodes(K, 1, 4, operator="grad_div").values, 5)
    with pytest.raises(complexes.Error, match="only 4 positive eigenvalues"):
        eigenmodes(K, 0, 5)
    with pytest.raises(complexes.Error, match="operator must be one of"):
        eigenmodes(K, 0, operator="maxwell")
    with pytest.raises(complexes.Error, match="at least 1"):
        eigenmodes(K, 0, 0)
