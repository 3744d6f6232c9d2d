"""Swaps by Delaunay's rule in the metric of the inverse tensor."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

import cochain
import complexes
from cochain.mfd import diffusion, reconnect

TURN = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
K = TURN @ np.diag([1, 0.01]) @ TURN.T


def test_the_result_is_qhulls_triangulation_of_the_mapped_points():
    points = np.random.default_rng(0).random((200, 2))
    result = reconnect(complexes.simplicial(Delaunay(points).simplices, points), tensor=K, criterion="delaunay")
    expected = Delaunay(points @ TURN * [1, 10]).simplices
    assert set(map(frozenset, result.mesh.simplices(2).tolist())) == set(map(frozenset, expected.tolist()))
    assert result.history[-1].swaps == result.history[-1].indicator == 0
    assert "solution" not in vars(result)


def test_interfaces_stay_and_a_varying_tensor_ends():
    mesh = complexes.grid((8, 8), simplices=True)
    left = mesh.centroids(2)[:, 0] < 0.5
    result = reconnect(
        mesh, tensor=np.where(left[:, None, None], K, K[::-1, ::-1] * [[1, -1], [-1, 1]]), criterion="delaunay"
    )
    assert result.history[0].swaps
    assert np.array_equal(result.mesh.centroids(2)[:, 0] < 0.5, left)

    def swirl(x, y):
        c, s = np.cos(9 * x * y), np.sin(9 * x * y)
        return [[c * c + 0.01, c * s], [c * s, s * s + 0.01]]

    assert reconnect(mesh, tensor=swirl, criterion="delaunay").history[-1].swaps == 0
    with pytest.raises(complexes.Error, match="criterion"):
        reconnect(mesh, criterion="energy")


def energy_error(solution, gradient):
    """Of the Raviart-Thomas flux, by the rule on the middles of the edges."""
    mesh = solution.mesh
    corners = mesh.points[mesh.simplices(2)]
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    spread = cochain.d(solution.flux).values / mesh.measures(2) / 2
    flux = solution.vectors[:, None] + spread[:, None, None] * (middles - mesh.centroids(2)[:, None])
    gap = flux + np.stack(gradient(middles[..., 0], middles[..., 1]), -1) @ K
    return np.sqrt(np.einsum("c,cqi,ij,cqj", mesh.measures(2) / 3, gap, np.linalg.inv(K), gap))


@pytest.mark.parametrize("has_source", [False, True])
def test_the_flux_error_falls_on_the_benchmark_mesh(data, has_source):
    import sympy

    x, y = sympy.symbols("x y")
    s, t = np.array([x, y]) @ TURN
    exact = sympy.sin(sympy.pi * x) * sympy.sin(sympy.pi * y) if has_source else sympy.exp(s) * sympy.cos(10 * t)
    slopes = [exact.diff(x), exact.diff(y)]
    source = -sum(K[i, j] * slopes[i].diff(v) for i in range(2) for j, v in enumerate((x, y))) if has_source else 0
    mesh = complexes.read(data / "fvca5" / "mesh1_3.typ2")
    problem = {"tensor": K, "source": source, "dirichlet": exact, "inner_product": "mimetic"}
    gradient = sympy.lambdify((x, y), slopes)
    before = energy_error(diffusion(mesh, **problem), gradient)
    after = energy_error(reconnect(mesh, criterion="delaunay", **problem).solution, gradient)
    assert after < (0.6 if has_source else 0.3) * before
