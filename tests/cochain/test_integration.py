"""Cochains, the kinds of field, and the de Rham map."""

import itertools
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy

import cochain
import complexes
from cochain.fields.quadrature import simplex_rule
from tests import zoo
from tests.fields import x, y, z

SQUARES = complexes.grid((2, 1)).with_tags({"left": (2, [0]), "right": (2, [1])})


@pytest.mark.parametrize("degree", [1, 5, 8])
@pytest.mark.parametrize("k", range(5))
def test_quadrature_gives_dirichlets_integrals(k, degree):
    points, weights = simplex_rule(k, degree)
    assert (weights > 0).all()
    for chosen in itertools.combinations_with_replacement(range(k + 1), degree):
        powers = np.bincount(chosen, minlength=k + 1)
        wanted = math.factorial(k) * math.prod(map(math.factorial, powers)) / math.factorial(k + degree)
        assert weights @ (points**powers).prod(axis=1) == pytest.approx(wanted, rel=1e-13)


@pytest.mark.parametrize("name", [name for name in zoo.ALL if name not in zoo.PERIODIC])
def test_integration_commutes_with_d(name):
    mesh = zoo.mesh(name)
    axes = (x, y, z)[: mesh.space_dim]
    w = axes[-1]
    phi, u = x**3 * y**2 + w**5, sympy.Matrix([x * y**4, x**2 * w**3, y * w][: len(axes)])
    grad, J = [phi.diff(t) for t in axes], u.jacobian(axes)
    curl = J[1, 0] - J[0, 1] if len(axes) == 2 else (J[2, 1] - J[1, 2], J[0, 2] - J[2, 0], J[1, 0] - J[0, 1])
    pairs = [
        (cochain.integrate(mesh, 0, phi), cochain.integrate(mesh, 1, grad)),
        (cochain.integrate(mesh, 1, u), cochain.integrate(mesh, 2, curl)),
    ]
    if mesh.dim == len(axes):
        pairs.append((cochain.flux(mesh, u), cochain.integrate(mesh, mesh.dim, J.trace())))
    for c, derivative in pairs:
        np.testing.assert_allclose(cochain.d(c).values, derivative.values, atol=1e-13 * abs(c).max())


@pytest.mark.parametrize("place", [lambda mesh: mesh, zoo.tilted])
def test_a_flux_crosses_an_edge_from_left_to_right(place):
    flat, mesh = zoo.hexagonal(3), place(zoo.hexagonal(3))
    axes = np.linalg.lstsq(flat.points, mesh.points)[0]
    stream = cochain.Cochain(mesh, 0, flat.points @ [2, 3])
    b = cochain.flux(mesh, np.array([3, -2]) @ axes)
    assert b.proxy == "flux"
    np.testing.assert_allclose(b.values, cochain.d(stream).values, atol=1e-14)


class Ramp(cochain.Field):
    def __call__(self, points):
        return 8 * points[:, 0]


@pytest.mark.parametrize(
    "field",
    [
        lambda x, y: 8 * x,
        8 * x,
        cochain.formula("2^3 * x"),
        Ramp(),
        [2, 6],
        np.array([2, 6], np.float32),
        {"left": 2, "right": lambda x, y: 8 * x},
        cochain.Cochain(SQUARES, 2, [1, 3]),
    ],
)
def test_every_kind_of_scalar_field(field):
    np.testing.assert_allclose(cochain.integrate(SQUARES, 2, field).values, [1, 3])


@pytest.mark.parametrize(
    "field",
    [
        (1, 2),
        np.array([1, 2]),
        lambda x, y: (1, 2 + 0 * x),
        lambda x, y: np.array([1, 2]),
        (1, lambda x, y: 2),
        sympy.Matrix([1, 2]),
    ],
)
def test_every_kind_of_vector_field(field):
    for mesh in (SQUARES, complexes.simplicial([[0, 1], [1, 2]], [[0, 0], [1, 1], [3, 0]])):
        np.testing.assert_allclose(
            cochain.integrate(mesh, 1, field).values, np.diff(mesh.points[mesh.edges] @ [1, 2])[:, 0]
        )


def test_quadrature_can_be_raised():
    assert cochain.integrate(SQUARES, 2, x**12, quadrature=12).values.sum() == pytest.approx(1 / 13, rel=1e-14)
    assert cochain.integrate(SQUARES, 2, x**12).values.sum() != pytest.approx(1 / 13, rel=1e-6)


def test_arithmetic_keeps_the_proxy_and_exact_numbers():
    b = cochain.flux(SQUARES, (1j, 2))
    for c in (b + b, np.float64(2) * b, b / 0.5, b - -b, sum([b, b]), pickle.loads(pickle.dumps(b)) + b):
        assert c.proxy == "flux"
        np.testing.assert_array_equal(np.asarray(c), 2 * b.values)
    line = complexes.grid(1)
    assert cochain.d(cochain.Cochain(line, 0, [-(2**62), 2**62]) * 4).values.tolist() == [2**65]
    assert cochain.d(cochain.Cochain(line, 0, [Fraction(1, 3), 1])).values.tolist() == [Fraction(2, 3)]


def test_cochains_of_equal_meshes_mix():
    one, other = (cochain.integrate(complexes.grid((2, 2)), 0, x) for _ in range(2))
    assert not (one - other).values.any()


def test_importing_loads_no_heavy_package():
    code = "import sys, cochain, spectral, remap; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert not loaded & {"sympy", "networkx", "matplotlib", "meshio", "pyamg", "typer", "cvxopt", "numba"}


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: cochain.Cochain(SQUARES, 2, [1, 2, 3]), r"must have shape \(2,\)"),
        (lambda: cochain.Cochain(SQUARES, 2, [1, np.nan]), "2-cell 1 has nan"),
        (lambda: cochain.Cochain(SQUARES, 3, [1]), "no cells of degree 3"),
        (lambda: cochain.Cochain(SQUARES, 1, 0) + cochain.Cochain(SQUARES, 0, 0), "has degree 0, but degree 1"),
        (lambda: cochain.Cochain(SQUARES, 1, 0) + cochain.Cochain(complexes.grid((1, 2)), 1, 0), "different complex"),
        (
            lambda: cochain.Cochain(SQUARES, 1, 0) + cochain.Cochain(complexes.grid((2, 1), bounds=(0, 2)), 1, 0),
            "different",
        ),
        (lambda: cochain.Cochain(SQUARES, 1, 0) + cochain.flux(SQUARES, 0), "proxies must be the same"),
        (lambda: cochain.Cochain(SQUARES, 1, 1) / 0, "division by zero"),
        (lambda: cochain.integrate(SQUARES, 1, x), "must be a vector of 2 components, but is a scalar"),
        (lambda: cochain.integrate(SQUARES, 0, (x, y)), "must be a scalar, but is a vector"),
        (lambda: cochain.integrate(SQUARES, 2, [1, 2, 3]), "one for each of 2 cells"),
        (lambda: cochain.integrate(SQUARES, 0, lambda p: p), "must take 2 arguments"),
        (lambda: cochain.integrate(SQUARES, 0, lambda x, y: 1 / x), r"not finite .* at \(0, 0\)"),
        (lambda: cochain.integrate(SQUARES, 0, z), "depends on 'z'"),
        (lambda: cochain.integrate(SQUARES, 0, "x"), "cochain.formula"),
        (lambda: cochain.integrate(SQUARES, 2, {"middle": 1}), "unknown tag 'middle'.*'left', 'right'"),
        (lambda: cochain.integrate(SQUARES, 2, {"xmin": 1}), "'xmin' holds 1-cells"),
        (lambda: cochain.integrate(complexes.simplicial(["ab"]), 0, 1), "needs a mesh"),
        (lambda: cochain.flux(zoo.moebius(2), (0, 0, 1)), "needs an orientation"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(complexes.Error, match=message):
        action()
