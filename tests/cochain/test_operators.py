"""The identities of exterior calculus, over the zoo."""

import ast
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import cochain
import complexes
from cochain import Cochain, Metric, codifferential, cup, d, inner, integrate, norm, operators, star, wedge
from tests import zoo

FLAT = (*zoo.PLANAR, *(name for name in zoo.SOLID if name != "warped_hexahedra"), "annulus", "cavity")
REGULAR = tuple(name for name in zoo.ALL if name != "periodic_strip")


def noise(K, k, seed=0):
    return Cochain(K, k, np.random.default_rng(seed).standard_normal(K.count(k)))


def whole(K, k, seed=0):
    return Cochain(K, k, np.random.default_rng(seed).integers(-9, 10, K.count(k)))


def close(a, b, tolerance=1e-11):
    a, b = np.asarray(a), np.asarray(b)
    return np.abs(a - b).max(initial=0) <= tolerance * max(1, np.abs(b).max(initial=0))


def degree_pairs(most):
    return [(p, q) for p in range(most + 1) for q in range(most + 1 - p)]


@pytest.mark.parametrize("name", zoo.ALL)
def test_codifferential_is_the_adjoint_of_d(name):
    K = zoo.mesh(name)
    for kind, k in itertools.product([None, "barycentric"], range(K.dim)):
        metric, a, b = Metric(K, kind=kind), noise(K, k), noise(K, k + 1, 1)
        scale = norm(d(a), metric=metric) * norm(b, metric=metric)
        delta = codifferential(b, metric=metric)
        assert abs(inner(d(a), b, metric=metric) - inner(a, delta, metric=metric)) < 1e-13 * scale
        assert close(codifferential(delta, metric=metric) / abs(delta).max(), 0, 1e-9)
        inside = a * ~np.isin(np.arange(len(a)), K.boundary_cells(k))
        delta = codifferential(b, metric=metric, relative_to="boundary")
        assert not delta[K.boundary_cells(k)].any()
        assert abs(inner(d(inside), b, metric=metric) - inner(inside, delta, metric=metric)) < 1e-13 * scale


@pytest.mark.parametrize("name", ["kershaw", "moebius", "voronoi_3d", "periodic_strip"])
def test_star_has_the_smooth_signs(name):
    K = zoo.mesh(name)
    n = K.dim
    for k in range(n + 1):
        c = noise(K, k)
        assert star(c).degree == n - k
        assert close(star(star(c)), (-1) ** (k * (n - k)) * c)
        assert close(star(c) + star(c), 2 * star(c))
        assert close(d(d(star(c))), 0)
        assert norm(star(c)) == pytest.approx(norm(c))
        if k:
            assert close(star(d(star(c))), (-1) ** (n * (k + 1) + 1) * codifferential(c))
    with pytest.raises(complexes.Error, match="different complex"):
        star(noise(K, n)) + noise(K, 0)
    with pytest.raises(complexes.Error, match="dual cochain"):
        codifferential(star(noise(K, 1)))


def test_laplacian_on_a_grid_is_the_five_point_one():
    mesh = complexes.grid((6, 4), bounds=[(0, 3), (0, 1)])
    bowl = integrate(mesh, 0, lambda x, y: x * x + 2 * y * y)
    result = cochain.laplacian(bowl, metric=Metric(mesh, kind="circumcentric"), relative_to="boundary")
    assert close(result.values.reshape(7, 5)[1:-1, 1:-1], -6)


@pytest.mark.parametrize("kind", [None, "barycentric"])
@pytest.mark.parametrize("relative_to", [None, "xmin"])
def test_matrices_of_the_metric_operators(kind, relative_to):
    K = zoo.mesh("hexagonal")
    metric = Metric(K, kind=kind)
    for k, name in itertools.product(range(3), ["codifferential", "laplacian"]):
        c, matrix = noise(K, k), getattr(operators, name + "_matrix")(metric, k, relative_to=relative_to)
        result = getattr(cochain, name)(c, metric=metric, relative_to=relative_to)
        assert close(matrix @ c.values, result)
        assert close((matrix.T @ result.values) @ c.values, result.values @ result.values)
        assert sp.issparse(matrix) or kind is None
        assert close(operators.star_matrix(metric, k, inverse=True) @ (operators.star_matrix(metric, k) @ c.values), c)


def test_inner_conjugates_and_norm_does_not_overflow():
    K = zoo.mesh("triangles")
    one = Cochain(K, 0, 1)
    assert inner(1j * one, one) == pytest.approx(-1j)
    assert norm(1e200 * one) == pytest.approx(1e200)


@pytest.mark.parametrize("name", REGULAR)
def test_cup_obeys_leibniz_exactly(name):
    K = zoo.mesh(name)
    for p, q in degree_pairs(K.dim - 1):
        a, b = whole(K, p), whole(K, q, 1)
        left = d(cup(a, b))
        assert left.values.dtype == np.int64
        assert left.values.any()
        assert np.array_equal(left, cup(d(a), b) + (-1) ** p * cup(a, d(b)))
    for k in range(K.dim + 1):
        one, c = Cochain(K, 0, 1), whole(K, k)
        assert np.array_equal(cup(one, c), c)
        assert np.array_equal(cup(c, one), c)


@pytest.mark.parametrize("name", zoo.ALL)
def test_wedge_obeys_leibniz_and_commutes(name):
    K = zoo.mesh(name)
    for p, q in degree_pairs(K.dim):
        a, b = noise(K, p), noise(K, q, 1)
        assert close(wedge(a, b), (-1) ** (p * q) * wedge(b, a))
        assert close(d(wedge(a, b)), wedge(d(a), b) + (-1) ** p * wedge(a, d(b)))
        assert close(operators.wedge_matrix(a, q) @ b.values, wedge(a, b))


@pytest.mark.parametrize("name", [*FLAT, "periodic_cubes", "periodic_strip"])
def test_wedge_of_constant_forms(name):
    K = zoo.mesh(name)
    u, v = np.array([1.0, 2, -1])[: K.dim], np.array([3.0, -1, 2])[: K.dim]
    a = integrate(K, 1, u)
    assert close(wedge(a, cochain.flux(K, v)), u @ v * K.measures(K.dim))
    assert close(wedge(a, integrate(K, 1, v)), integrate(K, 2, np.cross(u, v) if K.dim == 3 else -7))


def test_products_in_four_dimensions_without_simplices():
    K = complexes.grid((2, 1, 1, 2))
    a, b = whole(K, 1), whole(K, 2, 1)
    assert np.array_equal(d(cup(a, b)), cup(d(a), b) - cup(a, d(b)))
    omega = integrate(K, 2, (1, 0, 0, 0, 0, 1))
    assert close(wedge(omega, omega), 2 * K.measures(4))


def test_wedge_on_a_triangle_integrates_whitney_forms():
    K = zoo.mesh("triangles")
    a, b = integrate(K, 1, lambda x, y: (1 - y, x)), integrate(K, 1, lambda x, y: (2 * y, 3 - 2 * x))
    assert close(wedge(a, b), integrate(K, 2, lambda x, y: (1 - y) * (3 - 2 * x) - 2 * x * y))


def test_cup_on_simplices_is_front_times_back_and_associative():
    K = complexes.simplicial([[0, 1, 2]])
    a, b = Cochain(K, 1, [Fraction(1, 3), 5, 7]), Cochain(K, 1, [11, 13, 2**62])
    assert cup(a, b).values.tolist() == [Fraction(2**62, 3)]
    K = zoo.mesh("tetrahedra")
    a, b, c = (whole(K, 1, seed) for seed in range(3))
    assert np.array_equal(cup(cup(a, b), c), cup(a, cup(b, c)))
    assert close(operators.cup_matrix(a, 1) @ b.values, cup(a, b))


def test_cup_square_on_the_complex_projective_plane(data):
    text = (data / "triangulations" / "CP2.txt").read_text("latin-1")
    listed = text[text.index("facets:=") + 8 :]
    K = complexes.simplicial(ast.literal_eval("".join(listed[: listed.rindex("]") + 1].split())))
    (generator,), (whole_space,) = K.cohomology(2).generators, K.homology(4).generators
    a = Cochain(K, 2, generator) + d(whole(K, 1))
    assert abs(cup(a, a).values @ np.asarray(whole_space)) == 1
    assert abs(wedge(a, a).values @ np.asarray(whole_space)) == pytest.approx(1)


def test_cohomology_ring_of_the_three_torus():
    K = zoo.mesh("periodic_cubes")
    a, b, c = (Cochain(K, 1, g) for g in K.cohomology(1).generators)
    assert abs(cup(cup(a, b), c).values.sum()) == 1
    assert cup(cup(a, b), c).values.sum() == -cup(cup(b, a), c).values.sum()
    assert cup(cup(a, b), a).values.sum() == 0


def linear_forms(n):
    """For each degree and proxy, a field that the reconstruction holds exactly."""
    turn = (lambda x, y: (1 - 2 * y, 3 + 2 * x)) if n == 2 else (lambda x, y, z: (1 - 2 * y + z, 3 + 2 * x, 2 - x))
    return [
        (0, "circulation", lambda *x: 1 + x[0] - 2 * x[-1]),
        (1, "circulation", turn),
        (n - 1, "flux", lambda *x: tuple(a + 2 * x[a] for a in range(n))),
        (n, "circulation", lambda *x: 3 + 0 * x[0]),
    ]


def reduced(K, k, proxy, field):
    return cochain.flux(K, field) if proxy == "flux" else integrate(K, k, field)


@pytest.mark.parametrize("name", FLAT)
def test_sharp_and_evaluate_are_exact_for_the_whitney_space(name):
    K = zoo.mesh(name)
    points = K.centroids(1)[::3]
    for k, proxy, field in linear_forms(K.dim):
        c = reduced(K, k, proxy, field)
        assert close(cochain.sharp(c), np.transpose(field(*K.centroids(K.dim).T)))
        assert close(cochain.evaluate(c, points), np.transpose(field(*points.T)))
        assert close(
            operators.evaluation_matrix(K, k, points, proxy=proxy) @ c.values, np.array(field(*points.T)).T.ravel()
        )


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID, *zoo.PERIODIC, "tilted_hexagons"])
def test_flat_and_sharp_are_exact_for_constants(name):
    K = zoo.mesh(name)
    vector = np.array([0.0, 3, 3])[-K.space_dim :]  # It lies in the tilted plane.
    for k, proxy in [(1, "circulation"), (K.dim - 1, "flux")]:
        c = reduced(K, k, proxy, vector)
        assert close(cochain.sharp(c), vector)
        assert close(operators.sharp_matrix(K, k, proxy=proxy) @ c.values, np.tile(vector, K.counts[-1]))
        for at, count in [("cells", K.counts[-1]), ("vertices", K.counts[0])]:
            assert close(cochain.flat(K, k, np.tile(vector, (count, 1)), proxy=proxy, at=at) - c, 0)


def test_evaluate_outside_on_a_surface_and_across_a_seam():
    c = integrate(zoo.mesh("hanging"), 1, (1, 2))
    with pytest.raises(complexes.Error, match=r"point 1, at \(2, 0\), is outside"):
        cochain.evaluate(c, [[0.5, 0.5], [2, 0]])
    assert np.isnan(cochain.evaluate(c, [[0.5, 0.5], [2, 0]], fill=np.nan)).tolist() == [[0, 0], [1, 1]]
    assert np.isnan(cochain.evaluate(c, [[2, 0]], fill=np.nan)).all()
    assert cochain.evaluate(c, [[2, 0]], fill=np.array([7, 8])).tolist() == [[7, 8]]
    assert cochain.evaluate(c, np.empty((0, 2))).shape == (0, 2)
    c = noise(zoo.mesh("periodic_triangles"), 1)
    assert close(cochain.evaluate(c, [[3.3, -0.9]]), cochain.evaluate(c, [[0.3, 0.1]]))
    height = integrate(zoo.sphere(8), 0, lambda x, y, z: z)
    assert cochain.evaluate(height, [[0.6, 0, 0.8]]) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("name", FLAT)
@pytest.mark.parametrize("upwind", [False, True])
@pytest.mark.filterwarnings("ignore:upwind transport")
def test_cartans_formula_gives_the_smooth_lie_derivative(name, upwind):
    """Against the coordinate formulas, which use no interior product."""
    K = zoo.mesh(name)
    n = K.dim
    A, u = np.array([[1.0, 2, 0], [-3, 2, 1], [1, 4, -1]])[:n, :n], np.array([1.0, -2, 3])[:n]

    def stretch(*x):
        return tuple(np.tensordot(A, x, 1) + 1)

    for k, proxy, value, expected in [
        (1, "circulation", u, A.T @ u),
        (n - 1, "flux", u, np.trace(A) * u - A @ u),
        (n, "circulation", 2, 2 * np.trace(A)),
    ]:
        result = cochain.lie_derivative(stretch, reduced(K, k, proxy, value), upwind=upwind)
        assert close(result, reduced(K, k, proxy, expected))
    for k, proxy, field in linear_forms(n):
        slope = np.subtract(field(*u), field(*0 * u))
        assert close(cochain.lie_derivative(u, reduced(K, k, proxy, field), upwind=upwind), reduced(K, k, proxy, slope))


@pytest.mark.parametrize("name", zoo.ALL)
def test_cartans_formula_and_commutation_with_d(name):
    K = zoo.mesh(name)
    X = noise(K, 1, 5)
    for k in range(K.dim + 1):
        c = noise(K, k)
        lie = cochain.lie_derivative(X, c)
        assert close(lie, d(cochain.interior_product(X, c)) + cochain.interior_product(X, d(c)))
        assert close(d(lie), cochain.lie_derivative(X, d(c)), 1e-9)
    assert close(operators.lie_derivative_matrix(K, k, X) @ c.values, lie)
    assert close(operators.interior_product_matrix(K, k, X) @ c.values, cochain.interior_product(X, c))


def test_interior_product_of_a_flux_is_a_cross_product():
    K, X, B = zoo.mesh("voronoi_3d"), (1, 2, 3), (-2, 0, 1)
    assert close(cochain.interior_product(X, cochain.flux(K, B)), integrate(K, 1, np.cross(B, X)))
    K = zoo.mesh("tilted_hexagons")
    assert close(cochain.interior_product((0, 3, 3), integrate(K, 2, 2)), cochain.flux(K, (0, 6, 6)))


def test_upwind_at_courant_number_one_shifts_a_density_by_a_cell():
    K = complexes.grid((5, 3), periodic=True)
    c = noise(K, 2)
    moved = c - cochain.lie_derivative((1, 0), c, upwind=True) / 5
    assert close(moved.values.reshape(5, 3), np.roll(c.values.reshape(5, 3), 1, axis=0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("shape", "simplices", "shake"),
    [((6, 5), False, 0), ((6, 5), False, 0.04), ((5, 5), True, 0.06), ((3, 3, 4), False, 0), ((3, 3, 3), True, 0.08)],
)
def test_upwind_transport_has_no_growing_mode(shape, simplices, shake):
    K = zoo.shaken(complexes.grid(shape, periodic=True, simplices=simplices), shake)
    for velocity in [np.eye(K.dim)[0], *np.random.default_rng(0).normal(size=(2, K.dim))]:
        for k in range(K.dim + 1):
            matrix = operators.lie_derivative_matrix(K, k, velocity, upwind=True).toarray()
            assert np.linalg.eigvals(matrix).real.min() > -1e-7


@pytest.mark.parametrize("name", ["non_convex", "hanging", "voronoi_3d"])
def test_upwind_transport_warns_where_it_may_grow(name):
    K = zoo.mesh(name)
    with pytest.warns(UserWarning, match="growing modes"):
        operators.lie_derivative_matrix(K, 1, np.ones(K.dim), upwind=True)


def test_lie_derivative_converges_on_a_sphere():
    errors = []
    for n in (4, 8, 16):
        K = zoo.sphere(n)
        result = cochain.lie_derivative(lambda x, y, z: (-y, x, 0), integrate(K, 0, lambda x, y, z: x * z))
        errors.append(norm(result - integrate(K, 0, lambda x, y, z: -y * z)))
    assert math.log2(errors[0] / errors[2]) / 2 > 1
    assert errors[2] < 0.01


def test_bad_input():
    K, other = zoo.mesh("triangles"), zoo.mesh("kershaw")
    bare = complexes.ChainComplex([K.boundary(1), K.boundary(2)])
    for product in (cup, wedge):
        with pytest.raises(complexes.Error, match="needs a regular complex"):
            product(noise(bare, 1), noise(bare, 1))
    for product in (cup, wedge, inner):
        with pytest.raises(complexes.Error, match="different complex"):
            product(noise(K, 1), noise(other, 1))
    with pytest.raises(complexes.Error, match="degree 2, but degree 1"):
        inner(noise(K, 1), noise(K, 2))
    with pytest.raises(complexes.Error, match="proxies"):
        inner(noise(K, 1), cochain.flux(K, (1, 0)))
    for needs_points in (
        cochain.sharp,
        lambda c: cochain.evaluate(c, [[0, 0]]),
        lambda c: cochain.lie_derivative(0, c),
    ):
        with pytest.raises(complexes.Error, match="needs a mesh, with points"):
            needs_points(noise(bare, 1))
    with pytest.raises(complexes.Error, match="wrong shape"):
        cochain.interior_product((1, 2, 3), noise(K, 1))
    with pytest.raises(complexes.Error, match="at='vertices'"):
        cochain.flat(K, 1, K.points)
    with pytest.raises(complexes.Error, match="needs an orientation"):
        cochain.sharp(Cochain(zoo.mesh("moebius"), 1, 1, proxy="flux"))


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID, *zoo.HOLES, "periodic_channel", "tilted_hexagons"])
def test_trace_commutes_with_d_and_obeys_stokes(name):
    K = zoo.mesh(name)
    for k in range(K.dim):
        c = whole(K, k)
        assert not (d(cochain.trace(c)) - cochain.trace(d(c))).values.any()
        assert np.array_equal(operators.trace_matrix(K, k) @ c.values, cochain.trace(c))
    assert cochain.trace(c).values.sum() == d(c).values.sum()


def test_trace_on_a_tag_is_a_cochain_on_a_mesh():
    K = zoo.mesh("voronoi_3d")
    assert close(cochain.sharp(cochain.trace(cochain.flux(K, (1, 2, 3)), on="ymin")), -2)
    assert close(cochain.sharp(cochain.trace(integrate(K, 1, (1, 2, 3)), on="ymin")), (1, 0, 3))
    side = complexes.subcomplex(K, "zmax")
    assert cochain.trace(noise(K, 0), on=side).complex is side
    with pytest.raises(complexes.Error, match="no boundary"):
        cochain.trace(noise(zoo.mesh("sphere"), 1))
