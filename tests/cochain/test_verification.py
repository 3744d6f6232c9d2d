"""The convergence study and the checks: they pass what is right, and catch what is wrong."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import cochain
import complexes
from cochain import symbolic
from cochain.verification import Convergence, check_adjoint, check_commuting, convergence

MESH = complexes.grid((4, 3), simplices=True)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_midpoint_rule_has_order_two_on_meshes(dim):
    def error(mesh):
        return abs(mesh.measures(dim) @ mesh.centroids(dim)[:, 0] ** 2 - 1 / 3)

    study = convergence(error, (complexes.grid((n,) * dim) for n in (2, 3, 7)))
    np.testing.assert_allclose(study.sizes, [1 / 2, 1 / 3, 1 / 7])
    np.testing.assert_allclose(study.errors["error"], study.sizes**2 / 12)
    np.testing.assert_allclose(study.rates(), 2)


def test_named_errors_fits_and_exponential_rates():
    study = convergence(lambda n: {"a": n**-3.0, "b": 1 / max(n, 4), "<exact>": 0}, [2, 4, 8])
    assert study.order("a") == pytest.approx(3)
    assert (study.order("b"), study.order("b", last=2)) == pytest.approx((0.5, 1))
    assert repr(study).splitlines()[-1].split() == ["fit", "3.00", "0.50", "-"]
    assert "&lt;exact&gt;" in study._repr_html_()
    with pytest.raises(complexes.Error, match="exactly zero"):
        study.order("<exact>")
    assert convergence(lambda N: 5 * np.exp(-1.5 * N), range(1, 5), exponential=True).order() == pytest.approx(1.5)
    assert convergence(len, ["aaaa", "a"], sizes=[2, 1]).order() == pytest.approx(2)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_the_codifferential_is_adjoint_only_in_its_own_inner_products(scale):
    mesh = MESH.with_points(scale * MESH.points)
    products, like = [cochain.inner_product(mesh, k) for k in (0, 1)], [cochain.Cochain(mesh, k, 0) for k in (0, 1)]
    assert check_adjoint(cochain.d, cochain.codifferential, inner_products=products, like=like)
    assert not check_adjoint(cochain.d, cochain.codifferential, like=like)
    wrong = check_adjoint(cochain.d, lambda c: -cochain.codifferential(c), inner_products=products, like=like)
    assert "FAILS by its sign alone" in repr(wrong)


def test_one_wrong_entry_in_a_million_is_caught():
    weights = np.ones(10**6)
    weights[1234] += 1e-3
    assert check_adjoint(sp.eye_array(10**6), lambda v: v, trials=2)
    assert not check_adjoint(sp.eye_array(10**6), sp.diags_array(weights), trials=2)


def test_complex_operators_and_diagonal_inner_products():
    a, w = np.array([[1, 2j, 0], [3, 0, 1j]]), np.array([2.0, 5.0])
    assert check_adjoint(aslinearoperator(a), a.conj().T * w / 3, inner_products=(3, w))
    assert not check_adjoint(a, a.T * w, inner_products=(None, w))


def test_integration_commutes_with_d_and_sampling_does_not():
    x, y = symbolic.coordinates(2)
    forms = [symbolic.form(2, 1, (x * y**3, x**2)), symbolic.d(symbolic.form(2, 0, x**3 * y / 7))]

    def integrated(w):
        return cochain.integrate(MESH, w.degree, w.field())

    def sampled(w):
        return cochain.integrate(MESH, w.degree, w.field(), quadrature=1)

    assert check_commuting([integrated, cochain.d], [symbolic.d, integrated], forms)
    assert check_commuting([integrated, MESH.coboundary(1)], [symbolic.d, integrated], forms)
    assert "FAILS for input" in repr(check_commuting([sampled, cochain.d], [symbolic.d, sampled], forms))

    def exactly(w):
        return symbolic.integrals(MESH, w)

    assert check_commuting([exactly, symbolic.coboundary(MESH, 1)], [symbolic.d, exactly], forms[:1])
    assert check_commuting([symbolic.d, symbolic.laplacian], [symbolic.laplacian, symbolic.d], forms)
    assert not check_commuting([symbolic.star, symbolic.star], [], forms)


def test_the_place_of_a_defect_is_named():
    wrong = MESH.coboundary(0).toarray()
    wrong[7] *= -1
    assert check_commuting(MESH.coboundary(0), wrong).where.endswith("at entry 7")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Convergence([1], [1]), "two sizes"),
        (lambda: Convergence([1, 1], [1, 2]), "all fall"),
        (lambda: Convergence([2, 1], [1, np.nan]), "nan in run 1"),
        (lambda: Convergence([2, 1], {"a": [2, 1], "b": [2, 1]}).order(), "name one"),
        (lambda: convergence(lambda n: np.ones(3), [1, 2]), "take a norm"),
        (lambda: convergence(lambda n: None, [1, 2]), "returned None"),
        (lambda: convergence(lambda n: {n: 1}, [1, 2]), "run 1 returned"),
        (lambda: convergence(len, ["a", "b"]), "pass sizes"),
        (lambda: check_adjoint(abs, abs), "give like"),
        (lambda: check_adjoint(np.ones((2, 3)), np.ones((2, 3))), "cannot be applied"),
        (lambda: check_adjoint(np.eye(2), lambda v: v * np.nan), "not finite"),
        (lambda: check_commuting(abs, abs), "list of inputs"),
        (lambda: check_commuting(abs, abs, []), "one input or more"),
        (lambda: check_commuting(np.ones((2, 3)), []), "2 and 3 values"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(complexes.Error, match=message):
        call()
