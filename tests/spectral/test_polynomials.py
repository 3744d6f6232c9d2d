import numpy as np
import pytest
from numpy.polynomial import Legendre, legendre

import complexes
import spectral

DEGREES = [1, 2, 3, 8, 32, 100]


def test_the_rule_of_degree_four_is_the_textbook_one():
    points, weights = spectral.gll(4)
    np.testing.assert_allclose(points, [-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1], atol=2e-16)
    np.testing.assert_allclose(weights, [1 / 10, 49 / 90, 32 / 45, 49 / 90, 1 / 10], rtol=1e-15)


@pytest.mark.parametrize("degree", [*DEGREES, 1000])
def test_the_rule_is_exact_to_degree_2n_minus_1(degree):
    points, weights = spectral.gll(degree)
    moments = weights @ legendre.legvander(points, 2 * degree)
    np.testing.assert_allclose(moments[:-1], 2 * np.eye(2 * degree)[0], atol=1e-13)
    assert abs(moments[-1]) > 1e-3


@pytest.mark.parametrize("degree", DEGREES)
def test_nodal_polynomials_reproduce_a_polynomial_and_its_derivatives(degree):
    p, nodes = Legendre(np.random.default_rng(0).normal(size=degree + 1)), spectral.gll(degree)[0]
    x = np.concatenate([np.linspace(-1, 1, 57), nodes[1:] - 1e-15])
    np.testing.assert_array_equal(spectral.lagrange_polynomials(degree, nodes), np.eye(degree + 1))
    for order in range(3):
        found, wanted = spectral.lagrange_polynomials(degree, x, derivative=order) @ p(nodes), p.deriv(order)(x)
        np.testing.assert_allclose(found, wanted, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize("degree", DEGREES)
def test_edge_polynomials_integrate_to_the_identity(degree):
    nodes, (points, weights) = spectral.gll(degree)[0], legendre.leggauss(degree)
    half = np.diff(nodes)[:, None] / 2
    values = spectral.edge_polynomials(degree, nodes[:-1, None] + half * (points + 1))
    np.testing.assert_allclose(half * (weights @ values), np.eye(degree), atol=1e-12)


@pytest.mark.parametrize("degree", [0, -1, 2.5, True, 10**6])
def test_a_bad_degree_is_refused(degree):
    with pytest.raises(complexes.Error, match="degree"):
        spectral.gll(degree)
