"""Symbolic forms against the identities of exterior calculus, and against the numerical library."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Rational, cos, exp, pi, sin, sqrt

import cochain
import complexes
import spectral
from cochain import symbolic
from cochain.symbolic import Form, d, star
from tests import zoo

x, y, z = symbolic.coordinates(3)
DEGREES = [(n, k) for n in (1, 2, 3, 4) for k in range(n + 1)]


def polynomial_form(n, k, seed=0):
    rng, symbols = np.random.default_rng(seed), symbolic.coordinates(n)

    def term():
        return int(rng.integers(1, 9)) * sympy.prod(symbols[a] for a in rng.integers(n, size=rng.integers(1, 4)))

    return Form(n, k, {axes: term() - term() + 1 for axes in itertools.combinations(range(n), k)})


@pytest.mark.parametrize(("n", "k"), DEGREES)
def test_identities(n, k):
    a, b, v = polynomial_form(n, k), polynomial_form(n, 1, 1), sympy.flatten([polynomial_form(n, 1, 2).field()])
    assert a != 0
    assert d(d(a)) == 0
    assert d(a * b) == d(a) * b + (-1) ** k * a * d(b)
    assert a * b == (-1) ** k * b * a
    assert star(star(a)) == (-1) ** (k * (n - k)) * a
    assert (a * star(a)).field().expand() == sum(f**2 for f in a.coefficients.values()).expand()
    inside = symbolic.interior_product
    assert inside(v, a * b) == inside(v, a) * b + (-1) ** k * a * inside(v, b)
    assert symbolic.laplacian(a) == a.apply(lambda f: -sum(f.diff(s, 2) for s in a.coordinates))
    for proxy in ("circulation", "flux"):
        assert symbolic.form(n, k, a.field(proxy=proxy), proxy=proxy) == a


def test_d_is_grad_curl_and_div():
    f, g, h = (sympy.Function(name)(x, y, z) for name in "fgh")
    assert d(symbolic.form(3, 0, f)).field() == (f.diff(x), f.diff(y), f.diff(z))
    curl = (h.diff(y) - g.diff(z), f.diff(z) - h.diff(x), g.diff(x) - f.diff(y))
    assert d(symbolic.form(3, 1, (f, g, h))).field() == curl
    assert d(symbolic.form(3, 2, (f, g, h))).field() == f.diff(x) + g.diff(y) + h.diff(z)
    assert d(symbolic.form(2, 0, f)).field(proxy="flux") == (f.diff(y), -f.diff(x))


@pytest.mark.parametrize("k", range(3))
def test_pullback_commutes_with_d_and_gives_the_lie_derivative(k):
    w, (s, t), v = polynomial_form(3, k), sympy.symbols("s t"), (y * z, x**2, 1 - y)
    surface = (s * t, s + t**2, sin(s))
    assert symbolic.pullback(d(w), surface, (s, t)) == d(symbolic.pullback(w, surface, (s, t)))
    moved = symbolic.pullback(w, [a + t * b for a, b in zip((x, y, z), v, strict=True)], 3)
    assert moved.apply(lambda f: f.diff(t).subs(t, 0)) == symbolic.lie_derivative(v, w)


def test_star_in_curved_coordinates():
    r, t = sympy.symbols("r t", positive=True)
    f = sympy.Function("f")(r, t)
    polar = symbolic.laplacian(symbolic.form((r, t), 0, f), metric=sympy.diag(1, r**2))
    assert polar == -(f.diff(r, 2) + f.diff(r) / r + f.diff(t, 2) / r**2)
    shear, w = sympy.Matrix([[2, 1, 0], [0, 1, 3], [1, 0, 1]]), polynomial_form(3, 2)
    mapping = shear * sympy.Matrix([x, y, z])
    assert star(symbolic.pullback(w, mapping, 3), metric=shear.T * shear) == symbolic.pullback(star(w), mapping, 3)


def test_symbols_are_known_by_name_and_forms_print():
    dx, dy = symbolic.differentials(2)
    assert d(sympy.Symbol("x", real=True) * dy) == dx * dy
    assert repr((x + 1) * dx - dy / 2) == "(x + 1) dx - 1/2 dy"
    assert (x * dx * dy)._repr_latex_() == r"$x\, dx \wedge dy$"
    assert (x * y * dx).subs({x: y, y: 2}) == np.int64(2) * y * dx


def nonconvex_polygon():
    return complexes.polygonal([range(6)], [[0, 0], [3, 0], [3, 1 / 3], [1 / 7, 1 / 3], [1 / 7, 2], [0, 2]])


def warped_cube():
    cube = complexes.grid((1, 1, 1))
    return cube.with_points(cube.points + np.random.default_rng(0).integers(-2, 3, (8, 3)) / 15)


MESHES = {
    "line": lambda: complexes.grid(3),
    "triangles": lambda: complexes.grid((3, 1), simplices=True),
    "nonconvex": nonconvex_polygon,
    "warped": warped_cube,
    "tetrahedra": lambda: complexes.grid((1, 1, 1), simplices=True),
    "surface": lambda: complexes.boundary_complex(warped_cube()),
}


@pytest.mark.parametrize("name", MESHES)
def test_reduction_commutes_with_d_exactly_and_agrees_with_quadrature(name):
    mesh = MESHES[name]()
    for k in range(mesh.dim):
        w = polynomial_form(mesh.space_dim, k)
        low, high = symbolic.integrate(mesh, w), symbolic.integrate(mesh, d(w))
        assert all(isinstance(value, Fraction) for value in high.values)
        assert cochain.d(low).values.tolist() == high.values.tolist()
        assert high.values.any()
        np.testing.assert_allclose(high.values.astype(float), cochain.integrate(mesh, k + 1, d(w).field()), atol=1e-12)


def test_integrals_with_roots_parameters_and_transcendentals():
    (dx, dy), a = symbolic.differentials(2), sympy.Symbol("a", positive=True)
    triangle = complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0, 1]])
    assert symbolic.integrals(triangle, dx * dy, points=[[0, 0], [a, 0], [a / 2, sqrt(3) * a / 2]])[0] == (
        sqrt(3) * a**2 / 4
    )
    assert symbolic.integrals(triangle, a * x**2 * y**3 * dx * dy)[0] == a * Rational(2 * 6, 5040)
    assert symbolic.integrals(triangle, exp(x) * dx * dy)[0] == sympy.E - 2
    w = sin(pi * x) * dy
    assert symbolic.coboundary(triangle, 1) * symbolic.integrals(triangle, w) == symbolic.integrals(triangle, d(w))
    assert symbolic.integral(complexes.Chain(nonconvex_polygon(), 2, 3).boundary(), x * dy) == 3 + Rational(5, 7)
    tiny = complexes.grid(4, bounds=(0, 1e-9))
    assert symbolic.integrate(tiny, *symbolic.differentials(1)).values.sum() == Fraction(1, 10**9)


def test_periodic_mesh():
    mesh, (dx, dy) = complexes.grid((3, 2), periodic=True, simplices=True), symbolic.differentials(2)
    c = symbolic.integrate(mesh, 2 * dx - dy / 3)
    assert not cochain.d(c).values.any()
    assert all(symbolic.reconstruct(c, cell) == 2 * dx - dy / 3 for cell in range(12))


@pytest.mark.parametrize("n", [1, 2, 3])
def test_whitney_forms_are_dual_to_cells_and_commute_with_d(n):
    points = np.vstack([np.zeros(n), np.eye(n)]) + np.random.default_rng(n).integers(-1, 2, (n + 1, n)) / 5
    mesh = complexes.simplicial([list(range(n + 1))[::-1]], points)
    for k in range(n + 1):
        forms = symbolic.whitney_forms(mesh, k)
        table = sympy.Matrix.hstack(*(symbolic.integrals(mesh, forms[i]) for i in range(mesh.counts[k])))
        assert table == sympy.eye(mesh.counts[k])
        if k < n:
            c = cochain.Cochain(mesh, k, np.arange(mesh.counts[k]) ** 2 + 1)
            assert d(symbolic.reconstruct(c)) == symbolic.reconstruct(cochain.d(c))


@pytest.mark.parametrize(
    ("mesh", "k", "options"),
    [
        (complexes.grid((2, 1), simplices=True), 0, {}),
        (complexes.grid((2, 1), simplices=True), 1, {"material": [[2, 1], [1, 3]]}),
        (complexes.grid((2, 1), simplices=True), 1, {"material": [[2, 1], [1, 3]], "proxy": "flux"}),
        (complexes.grid((2, 1), simplices=True, periodic=(True, False)), 1, {}),
        (complexes.simplicial([[0, 1, 2], [1, 2, 3]], [[0, 0, 0], [1, 0, 1], [0, 1, 0], [1, 1, 2]]), 1, {}),
        (complexes.simplicial([range(4)], np.tril(np.ones((4, 3)), -1)), 2, {"material": np.diag([1, 2, 3])}),
    ],
)
def test_inner_products_match_the_numerical_ones(mesh, k, options):
    exact = np.array(symbolic.inner_product(mesh, k, **options), float)
    np.testing.assert_allclose(exact, cochain.inner_product(mesh, k, kind="whitney", **options).toarray(), atol=1e-13)


def test_the_stiffness_matrix_has_the_cotangent_weights():
    triangle, (a, b) = complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0, 1]]), sympy.symbols("a b", positive=True)
    gradient = symbolic.coboundary(triangle, 0)
    stiffness = gradient.T * symbolic.inner_product(triangle, 1, points=[[0, 0], [1, 0], [a, b]]) * gradient
    assert sympy.simplify(stiffness[1, 2] + a / b / 2) == 0


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 6, 7])
def test_gll_polynomials_match_the_numerical_ones(degree):
    places = np.array([-1, -0.75, 0.125, 0.5])
    np.testing.assert_allclose(np.array(symbolic.gll_points(degree), float), spectral.gll(degree)[0], atol=1e-15)
    for name in ("lagrange_polynomials", "edge_polynomials"):
        exact = [f.xreplace({r: r.n(30) for r in f.atoms(sympy.CRootOf)}) for f in getattr(symbolic, name)(degree)]
        values = np.array([[f.subs(x, Rational(p)) for f in exact] for p in places], float)
        np.testing.assert_allclose(values, getattr(spectral, name)(degree, places), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_edge_polynomials_integrate_to_the_identity(degree):
    points, line = symbolic.gll_points(degree), complexes.grid(degree)
    columns = [
        symbolic.integrals(line, symbolic.form(1, 1, e), points=points) for e in symbolic.edge_polynomials(degree)
    ]
    assert sympy.Matrix.hstack(*columns) == sympy.eye(degree)
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    for k, table in enumerate([spectral.lagrange_polynomials(degree, nodes), spectral.edge_polynomials(degree, nodes)]):
        exact = np.array(symbolic.gll_inner_product(degree, k), float)
        np.testing.assert_allclose(exact, table.T * weights @ table, atol=1e-13)


@pytest.mark.parametrize("normal", [None, True, ["xmin", "xmax"], "ymin"])
@pytest.mark.parametrize("u", [(x * y**2, x**3 - y), (y * z, x**2, x * y + z)], ids=["2D", "3D"])
def test_spectral_elements_reproduce_a_manufactured_polynomial(u, normal):
    mesh = complexes.grid((2, 1, 1)[: len(u)])
    problem = symbolic.div_curl_problem(u, material=sympy.ones(len(u)) + sympy.eye(len(u)))
    solution = spectral.div_curl(mesh, 6 - len(u), **problem.arguments(mesh, normal=normal))
    assert solution.u.error(problem.u) < 1e-10
    assert solution.v.error(problem.v) < 1e-10


@pytest.mark.parametrize("normal", [None, True])
def test_manufactured_data_fix_the_harmonic_part(normal):
    plate = complexes.voxels(np.array([[1, 1, 1], [1, 0, 1]] * 3 + [[1, 1, 1]], bool))
    problem = symbolic.div_curl_problem((x * y, x - y**2))
    arguments = problem.arguments(plate, normal=normal)
    assert len(arguments["circulations"]) == 3
    assert spectral.div_curl(plate, 3, **arguments).u.error(problem.u) < 1e-9
    for mesh in (zoo.mesh("annulus"), zoo.mesh("solid_torus"), zoo.mesh("cavity"), zoo.mesh("periodic_channel")):
        problem = symbolic.div_curl_problem((1, 2, 3)[: mesh.dim], material=2)
        solution = cochain.div_curl(mesh, **problem.arguments(mesh, normal=normal))
        np.testing.assert_allclose(solution.u, cochain.integrate(mesh, 1, problem.u), atol=1e-9)


def test_manufactured_data_on_a_bent_mesh():
    mesh, problem = complexes.grid((2, 2)), symbolic.div_curl_problem((sin(y), cos(x * y)), material=2 + x)
    arguments = problem.arguments(mesh, normal=["ymin", "ymax"], mapping=(x + y**2 / 5, y + x**2 / 5))
    assert spectral.div_curl(mesh, 8, **arguments).u.error(problem.u) < 1e-7


@pytest.mark.parametrize(
    "conditions", [{}, {"neumann": True}, {"neumann": "xmin"}, {"neumann": ["ymin"], "robin": {"xmin": 2, "ymax": 1}}]
)
def test_manufactured_diffusion_converges(conditions):
    problem = symbolic.diffusion_problem(exp(x) * sin(2 * y + 1), 2, tensor=[[2 + x, y / 2], [y / 2, 1]], reaction=1)
    meshes = [complexes.grid((n, n), simplices=True) for n in (8, 16)]
    coarse, fine = (
        cochain.mfd.diffusion(m, **problem.arguments(m, **conditions)).error(problem.solution) for m in meshes
    )
    assert 3.7 < coarse / fine < 4.3
    assert fine < 5e-3


SQUARE, (DX, DY) = complexes.grid((1, 1)), symbolic.differentials(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: "x" * DX, "not a str"),
        (lambda: symbolic.form(2, 1, ("x", "y")), "not a str"),
        (lambda: symbolic.diffusion_problem("x**2", 2), "not a str"),
        (lambda: symbolic.form(3, 1, (x, y)), "3 components"),
        (lambda: DX + DX * DY, "cannot be added"),
        (lambda: DX * symbolic.differentials(3)[0], "different coordinates"),
        (lambda: DX / 0, "zero"),
        (lambda: Form(2, 1, {(2,): 1}), "axes below 2"),
        (lambda: d(x), "needs a Form"),
        (lambda: star(DX, metric=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: symbolic.integrate(SQUARE, pi * DX), "symbolic.integrals"),
        (lambda: symbolic.integrals(complexes.grid(1), symbolic.form(1, 1, 1 / x)), "no finite integral"),
        (lambda: symbolic.integrals(complexes.grid(1), DX), "2 coordinates"),
        (lambda: symbolic.integral(complexes.Chain(SQUARE, 2, 1), DX), "1-form cannot"),
        (lambda: symbolic.whitney_forms(SQUARE, 1), "need simplices"),
        (lambda: symbolic.edge_polynomials(50), "up to degree"),
        (lambda: symbolic.div_curl_problem((x, z)), "depends on 'z'"),
        (lambda: symbolic.diffusion_problem(abs(x), 1), "delta function"),
        (lambda: symbolic.div_curl_problem((x, y, z)).arguments(SQUARE), "is in 3D"),
        (
            lambda: symbolic.div_curl_problem((x, y)).arguments(SQUARE.with_tags({"ymax": None}), normal="xmin"),
            "no other",
        ),
        (lambda: symbolic.diffusion_problem(x, 2).arguments(SQUARE, robin={("xmin", "ymin"): 1}), "flat side"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(complexes.Error, match=message):
        call()
