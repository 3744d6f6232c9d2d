"""Convergence and conservation of the spectral solver. What it shares with the lowest order is tested there."""

import meshio
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cochain
import complexes
import spectral
from cochain.fields.values import expressions_of
from docs.examples import divcurl_paper as paper
from tests import zoo
from tests.fields import COORDINATES, Solution, charge, scrambled, slope, smooth, wire, x, y, z

# (N, K): the L2 errors of u and v for weak c = 0, weak c = 0.2 and exact c = 0.2, from an independent prototype.
REFERENCE = {
    (1, 16): [(5.068e-1, 5.168e-1), (6.453e-1, 8.198e-1), (6.432e-1, 8.171e-1)],
    (2, 16): [(2.553e-2, 2.565e-2), (5.425e-2, 7.644e-2), (5.424e-2, 7.644e-2)],
    (3, 16): [(8.466e-4, 8.485e-4), (3.670e-3, 6.237e-3)],
    (4, 16): [(2.094e-5, 2.097e-5), (2.077e-4, 4.648e-4), (2.077e-4, 4.648e-4)],
    (5, 16): [(4.133e-7, 4.136e-7), (1.078e-5, 3.158e-5)],
    (6, 8): [(4.331e-7, 4.340e-7), (2.505e-5, 6.817e-5), (2.505e-5, 6.817e-5)],
}


def errors(solution, u, v):
    """Of both fields, once both equations are seen to hold."""
    for field, source in ((solution.u, solution.curl), (solution.v, solution.div)):
        assert abs(cochain.d(field.cochain) - source).max() <= 1e-12 * abs(field.cochain).max()
    return np.array([solution.u.error(u), solution.v.error(v)])


def solved(mesh, degree, field, **options):
    options = options if "normal" in options else {"tangential": field.u, **options}
    return errors(spectral.div_curl(mesh, degree, **field.sources, **options), field.u, field.v)


@pytest.mark.parametrize(("degree", "cells"), REFERENCE)
def test_the_reference_errors(degree, cells):
    for wanted, case in zip(REFERENCE[degree, cells], [(0, "weak"), (0.2, "weak"), (0.2, "exact")], strict=False):
        np.testing.assert_allclose(paper.errors(paper.solve(degree, cells, *case)), wanted, rtol=0.02)


@pytest.mark.parametrize("c", [0, 0.2])
@pytest.mark.parametrize("degree", range(1, 7))
def test_the_papers_table_of_rates(degree, c):
    np.testing.assert_allclose(paper.rates(degree, c)[:2], degree, atol=0.1)


def test_plain_least_squares_is_not_free_of_divergence():
    weak = paper.solve(2, 8, 0, "weak")
    assert paper.largest_divergence(weak) > 1e-3
    assert paper.largest_divergence(paper.solve(2, 8, 0, "exact")) < 1e-12


@pytest.mark.parametrize("name", ["square", "mixedtriquad", "oriented_squares"])
def test_errors_fall_exponentially_on_gmsh_files(data, name):
    mesh = complexes.read(data / "gmsh" / f"{name}.msh")
    found = np.array([solved(mesh, degree, smooth(2)) for degree in range(1, 7)])
    assert (found[1:] < 0.2 * found[:-1]).all()
    assert (found[-1] < 1e-8).all()


def test_errors_fall_exponentially_on_a_file_of_tetrahedra(data):
    mesh = complexes.read(data / "gmsh" / "box.msh")
    with pytest.warns(UserWarning, match="at degree 1, v does not converge"):
        found = np.array([solved(mesh, degree, smooth(3)) for degree in (1, 2, 3)])
    assert (found[1:] < 0.2 * found[:-1]).all()


def test_v_loses_an_order_on_hexahedra_that_are_not_affine_unless_its_degree_is_raised():
    meshes = [complexes.grid((n,) * 3, simplices=True) for n in (2, 4)]
    plain, raised = (slope((2, 4), [solved(m, degree, smooth(3)) for m in meshes]) for degree in (2, (2, 3)))
    np.testing.assert_allclose(plain, (2, 1), atol=0.15)
    assert (raised > 1.95).all()


def test_second_order_cells_beat_straight_ones(data):
    curved = complexes.read(data / "gmsh" / "quadratic_tri.msh")
    straight = curved.with_points(curved.points)
    # A rigid rotation has no flow through the circle that the mesh stands for.
    found = [spectral.div_curl(mesh, 4, curl=2, normal=0).u.error((-y, x)) for mesh in (curved, straight)]
    assert found[0] < found[1] / 100


def bent(dim):
    return tuple(t + sympy.sin(x + 2 * y + a) * (z if dim == 3 else 1) / 8 for a, t in enumerate(COORDINATES[:dim]))


def with_jump(dim):
    """Θ jumps from 1 to 1e4 at x = 1/2, where u is tangentially continuous and v normally."""
    w = z if dim == 3 else 0
    across = sympy.sin(2 * x - 1) * sympy.exp(y - w)
    turn = (2 * x - 1) ** 2 * sympy.cos(y + w)
    sides = {}
    for name, theta in (("left", 1), ("right", 10**4)):
        u = sympy.Matrix([across.diff(t) for t in COORDINATES[:dim]]) + turn * sympy.eye(dim)[:, 1]
        sides[name] = Solution(u / theta, sympy.Integer(theta))
    return sides


def case(name, dim, cells, degree):
    mesh = complexes.grid((cells,) * dim)
    if name == "curved":
        return solved(mesh, degree, smooth(dim), mapping=bent(dim))
    if name == "anisotropic":
        return solved(mesh, degree, smooth(dim, True))
    if name == "mixed":
        return solved(mesh, degree, smooth(dim, True), mapping=bent(dim), **smooth(dim, True).mixed(mesh))
    mesh, sides = (
        mesh.with_tags({"left": (dim, lambda *x: x[0] < 0.5), "right": (dim, lambda *x: x[0] > 0.5)}),
        with_jump(dim),
    )
    sources = {key: {name: side.sources[key] for name, side in sides.items()} for key in ("curl", "div", "material")}
    solution = spectral.div_curl(mesh, degree, normal=sides["left"].v, **sources)
    return errors(solution, {name: side.u for name, side in sides.items()}, sides["left"].v)


CASES = ["curved", "anisotropic", "mixed", "jump"]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", CASES)
def test_the_rate_in_h_is_the_degree(name, dim):
    for degree, sizes in {2: [(2, (8, 16)), (4, (8, 16))], 3: [(2, (4, 8)), (3, (6, 8))]}[dim]:
        found = np.array([case(name, dim, cells, degree) for cells in sizes])
        np.testing.assert_allclose(slope(sizes, found), degree, atol=0.15)
        assert (found[-1] < 0.3**degree).all()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", CASES)
def test_errors_fall_exponentially_with_the_degree(name, dim):
    found = np.array([case(name, dim, 2, degree) for degree in (2, 4, 6, 8)])
    assert (found[1:] < found[:-1] / 20).all()
    assert (found[-1] < 1e-6).all()


@pytest.mark.parametrize("constraints", ["exact", "weak"])
@pytest.mark.parametrize("make", [lambda: zoo.hexagonal(2), lambda: zoo.quadrilaterals(3), lambda: zoo.tetrahedra(1)])
@settings(max_examples=4)
@given(seed=st.integers(0, 100), move=st.sampled_from([(1, 0), (1e-9, 0), (1e6, 0), (1, 1e6)]))
def test_numbering_units_and_position_change_nothing(make, constraints, seed, move):
    mesh = make()
    n, field = mesh.dim, smooth(mesh.dim, True)
    points = np.random.default_rng(0).random((20, n))

    def values(mesh, scale, shift):
        def moved(expression, factor=1):
            function = sympy.lambdify(COORDINATES[:n], expressions_of(expression))
            return lambda *x: factor * np.array(function(*((t - shift) / scale for t in x)))

        u, v = moved(field.u), moved(field.v)
        solution = spectral.div_curl(
            mesh,
            3,
            curl=moved(field.sources["curl"], 1 / scale),
            div=moved(field.sources["div"], 1 / scale),
            material=moved(field.material),
            normal={"xmin": v},
            tangential={tuple(set(mesh.tags) - {"xmin"}): u},
            constraints=constraints,
        )
        return np.hstack([f(points * scale + shift) for f in (solution.u, solution.v)])

    np.testing.assert_allclose(
        values(scrambled(mesh, seed, *move), *move), values(mesh, 1, 0), atol=1e-10 + 1e-13 * move[1]
    )


@pytest.mark.parametrize("constraints", ["exact", "weak"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_wire_and_the_coaxial_cable_on_a_curved_annulus(constraints, mirrored):
    mesh = complexes.grid((3, 4), bounds=[(1, 2), (0, 2 * np.pi)], periodic=(False, True))
    turn = -1 if mirrored else 1
    options = {"mapping": lambda r, t: (r * np.cos(t), turn * r * np.sin(t)), "constraints": constraints}
    solution = spectral.div_curl(mesh, 10, normal=0, circulations={"xmin": 2 * np.pi}, **options)
    assert (errors(solution, wire, wire) < 1e-9).all()
    solution = spectral.div_curl(mesh, 10, material=3, fluxes={"xmin": -6 * np.pi}, **options)
    assert (errors(solution, charge, lambda *x: 3 * np.array(charge(*x))) < 1e-9).all()
    points = 1.5 * np.array([[np.cos(t), np.sin(t)] for t in np.linspace(0, 2 * np.pi, 9)])
    np.testing.assert_allclose(solution.u(points), points / 1.5**2, atol=1e-9)


@pytest.mark.parametrize("axis", [{}, {"normal": {"xmin": 0}}])
def test_a_disc_in_polar_coordinates(axis):
    mesh = complexes.grid((2, 4), bounds=[(0, 1), (0, 2 * np.pi)], periodic=(False, True))
    data = {"curl": 2, "div": 2, "tangential": {"xmax": (-y, x)}, **axis}
    solution = spectral.div_curl(mesh, 4, mapping=(x * sympy.cos(y), x * sympy.sin(y)), **data)
    assert (errors(solution, (x - y, x + y), (x - y, x + y)) < 1e-12).all()


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_values_at_hanging_nodes(kind):
    mesh, field = zoo.hanging(4), smooth(2)
    mesh = mesh.with_points((mesh.points @ [[0.8, 0.6], [-0.6, 0.8]]).astype(kind))
    solution = spectral.div_curl(mesh, 4, tangential=field.u, **field.sources)
    for found in (solution.u, solution.v):
        for points, values in ((mesh.points, found(mesh.points)), (found.sampled()[0].points, found.sampled()[1])):
            np.testing.assert_allclose(values, sympy.lambdify((x, y), field.u)(*points.T)[:, 0].T, atol=0.01)


def test_huge_data_have_finite_norms():
    one, huge = (spectral.div_curl(SQUARES, 2, div=f) for f in (1, 1e200))
    np.testing.assert_allclose([huge.u.norm(), huge.estimate], [1e200 * one.u.norm(), 1e200 * one.estimate])


def test_the_wire_in_a_curved_solid_torus():
    mesh = complexes.grid((2, 3, 1), bounds=[(1, 2), (0, 2 * np.pi), (0, 1)], periodic=(False, True, False))
    loop = complexes.Chain.from_path(mesh, [0, 2, 4, 0])
    solution = spectral.div_curl(
        mesh, 7, normal=0, circulations=[(loop, 2 * np.pi)], mapping=(x * sympy.cos(y), x * sympy.sin(y), z)
    )
    assert (errors(solution, wire, wire) < 1e-6).all()


@pytest.mark.parametrize("constraints", ["exact", "weak"])
@pytest.mark.parametrize(("shape", "simplices"), [((1, 1), False), ((2, 1), False), ((2, 2), True), ((1, 2, 1), False)])
def test_a_periodic_field_however_narrow_the_mesh(shape, simplices, constraints):
    w = z if len(shape) == 3 else 0
    field = Solution(sympy.Matrix([sympy.sin(x + y), sympy.cos(x - w), sympy.sin(y)][: len(shape)]), sympy.S.One)
    mesh = complexes.grid(shape, bounds=(0, 2 * np.pi), periodic=True, simplices=simplices)
    degree, bound = (16, 1e-7) if len(shape) == 2 else (7, 0.2)
    solution = spectral.div_curl(mesh, degree, constraints=constraints, **field.sources)
    assert max(solution.u.error(field.u), solution.v.error(field.u)) < bound


def test_convergence_to_the_singular_field_of_the_l_shape():
    def exact(x, y):  # The gradient of r^(2/3) sin(2θ/3), which nodal elements cannot converge to.
        r, t = np.hypot(x, y), np.arctan2(y, x) % (2 * np.pi)
        return -2 / 3 * r ** (-1 / 3) * np.sin(t / 3), 2 / 3 * r ** (-1 / 3) * np.cos(t / 3)

    sizes = [2, 4, 8]
    found = np.array(
        [errors(spectral.div_curl(zoo.l_shape(n, False), 4, tangential=exact), exact, exact) for n in sizes]
    )
    np.testing.assert_allclose(slope(sizes, found), 2 / 3, atol=0.02)
    # Less than the norm of the field within the first GLL interval of the corner.
    assert (found[-1] < (np.pi / 2) ** 0.5 * ((1 + spectral.gll(4)[0][1]) / 16) ** (2 / 3)).all()


def test_the_estimate_is_the_error_by_the_identity_of_prager_and_synge():
    # Polynomial data are imposed exactly, and a rich solution stands in for the true one.
    mesh, data = zoo.triangles(2), {"div": x, "curl": 2 * y - 1, "material": 4}
    rich, solution = spectral.div_curl(mesh, 20, **data), spectral.div_curl(mesh, 3, **data)
    error = np.hypot(2 * solution.u.error(rich.u), solution.v.error(rich.v) / 2)
    assert solution.estimates.shape == (mesh.counts[2],)
    assert solution.estimate == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("constraints", ["exact", "weak"])
def test_u_and_v_may_differ_in_degree(constraints):
    field, sizes = smooth(2, True), [4, 8]
    solutions = [
        spectral.div_curl(complexes.grid((n, n)), (4, 3), tangential=field.u, constraints=constraints, **field.sources)
        for n in sizes
    ]
    assert slope(sizes, [s.u.error(field.u) for s in solutions]) > 3.8
    assert slope(sizes, [s.v.error(field.v) for s in solutions]) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_weak_form_minimises_the_weighted_functional(dim):
    mesh, field = scrambled(zoo.quadrilaterals(2) if dim == 2 else zoo.warped_hexahedra(2), 0), smooth(dim, True)
    weights = {"curl_weight": 3 + x, "div_weight": 5}
    s = spectral.div_curl(mesh, 2, constraints="weak", **field.sources, **field.mixed(mesh), **weights)
    space, K, u = s.u.space, s.u.space.complex, s.u.cochain
    # The gradient of the functional, put together from the public matrices. The cross term is ∫ u·v.
    curl = K.boundary(2) @ space.inner_product(2, material=3 + x, proxy="flux") @ (cochain.d(u) - s.curl).values
    gradient = curl + space.inner_product(1, material=field.material) @ u.values
    fixed = K.closure(dim - 1, np.concatenate([K.tags[name].cells for name in field.mixed(mesh)["tangential"]]))[1]
    test = np.random.default_rng(0).normal(size=K.counts[1])
    test[fixed] = 0
    w = space.reconstruct(cochain.Cochain(K, 1, test))
    cross = (w.norm() ** 2 + s.v.norm() ** 2 - w.error(s.v) ** 2) / 2
    assert abs(test @ curl) > 1e-4
    assert test @ gradient == pytest.approx(cross, abs=1e-3 * abs(test @ curl))


def test_heavy_weights_turn_the_weak_form_into_the_exact_one():
    mesh, field = zoo.triangles(2), smooth(2)
    exact = spectral.div_curl(mesh, 2, tangential=field.u, **field.sources)
    for weight in (1e2, 1e4):
        options = {"constraints": "weak", "curl_weight": weight, "div_weight": 1 / weight}
        weak = spectral.div_curl(mesh, 2, tangential=field.u, **field.sources, **options)
        assert 1e-6 / weight < weak.v.error(exact.v) < 1e-2 / weight


def test_cochains_of_the_mesh_and_of_the_sub_grid_are_data():
    mesh, field = zoo.hexagonal(2), (x - y, 2 * x)
    first = spectral.div_curl(mesh, 3, curl=cochain.integrate(mesh, 2, 3), div=1, normal=field)
    assert first.u.error(field) < 1e-12
    again = spectral.DivCurlSolver(mesh, 3)
    constant = again.solve(tangential=cochain.integrate(mesh, 1, (1, 2)))
    assert constant.u.error((1, 2)) < 1e-12
    with pytest.raises(complexes.Error, match="proxy 'flux'"):
        again.solve(normal=first.u.cochain)
    assert again.solve(curl=first.curl, div=first.div, normal=first.v.cochain).u.error(field) < 1e-12


@pytest.mark.parametrize("dim", [2, 3])
def test_the_file_shows_the_polynomials(tmp_path, dim):
    field = (x * y, y * y, 0 * z)[:dim]
    mesh = complexes.grid((2,) * dim)
    solution = spectral.div_curl(mesh, 3, curl=(0, 0, -x) if dim == 3 else -x, div=3 * y, tangential=field)
    solution.write(tmp_path / "u.vtu", resolution=5)
    stored = meshio.read(tmp_path / "u.vtu")
    assert len(stored.points) == 2**dim * 6**dim
    for name in "uv":
        np.testing.assert_allclose(
            stored.point_data[name][:, :2], stored.points[:, :2] * stored.points[:, 1:2], atol=1e-12
        )
    assert len(solution.plot().figure.axes) == 2  # The picture and its colour bar.


PYRAMID = complexes.polyhedral(
    [[[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]],
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]],
)
SQUARES = complexes.grid((2, 2))


@pytest.mark.parametrize(
    ("mesh", "degree", "options", "message"),
    [
        (SQUARES, 3, {"mapping": lambda x, y: (x + 0.3 * np.sin(2 * np.pi * x), y)}, "mapping folds in cell 0"),
        (SQUARES, 3, {"mapping": (x, 0 * y)}, "mapping folds in cell 0"),
        (SQUARES, 3, {"mapping": lambda x, y: x}, "mapping has the wrong shape"),
        (SQUARES.with_data(midnodes={1: ([0], [[0.25, 0.7]])}), 3, {}, "curved cell 0 is inverted"),
        (zoo.non_convex(1), 2, {}, "cell 0 is not convex.*cochain.div_curl"),
        (PYRAMID, 2, {}, "cell 0 has more or fewer than 3 edges at vertex 4.*cochain.div_curl"),
        (complexes.grid((2, 2, 2)), 200, {}, r"degree 200 on 8 elements needs about .* GB"),
        (SQUARES, 0, {}, "degree must be at least 1"),
        (SQUARES, 2, {"constraints": "strong"}, "constraints must be one of 'exact', 'weak'"),
        (SQUARES, 2, {"curl_weight": 2}, "need constraints='weak'"),
        (SQUARES, 2, {"curl": 1}, "admit no solution.*mismatch of 1,"),
        (SQUARES, 2, {"material": lambda x, y: x - 0.6}, "material must be positive, but in cell 0"),
        (zoo.moebius(3), 2, {}, "orientation"),
    ],
)
def test_bad_input_is_named(mesh, degree, options, message):
    with pytest.raises(complexes.Error, match=message):
        spectral.div_curl(mesh, degree, **options)
