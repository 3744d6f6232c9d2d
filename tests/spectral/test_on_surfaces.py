"""Div-curl on surfaces in space, at lowest and at high order."""

import functools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import cochain
import complexes
import spectral
from complexes import Chain, catalogue
from tests import zoo
from tests.fields import scrambled

SOLVERS = [cochain.div_curl, functools.partial(spectral.div_curl, degree=3)]
AXES = Rotation.from_rotvec([1.0, -2, 0.5]).as_matrix()[:2]


def onto_sphere(*x):
    return np.array(x) / np.linalg.norm(x, axis=0)


def wind(x, y, z):
    """On the unit sphere, a rigid rotation plus the gradient of z³."""
    return (-y - 3 * z**3 * x, x - 3 * z**3 * y, 3 * z**2 * (1 - z**2))


def swirl(x, y, z):
    return 2 * z


def spread(x, y, z):
    return 6 * z - 12 * z**3


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("name", ["triangles", "hexagonal", "non_convex", "annulus"])
def test_a_tilted_plane_has_the_solution_of_the_plane(solve, name):
    flat = zoo.mesh(name)
    flat = flat.with_tags({"wall": lambda x, y: (x > 0.5) | (name == "annulus")})
    tilted = flat.with_points(flat.points @ AXES)
    theta = np.array([[2, 0.5], [0.5, 1]])
    normal = np.cross(*AXES)
    options = {} if solve is cochain.div_curl else {"elements": "simplices"}

    def inflow(x, y):
        return np.array([x + y * y, x * x])

    data = {"curl": 1, "div": 1, **options}
    wanted = solve(flat, material=theta, normal={"wall": inflow}, **data)
    found = solve(
        tilted,
        material=AXES.T @ theta @ AXES + 7 * np.outer(normal, normal),
        normal={"wall": lambda *x: AXES.T @ inflow(*(AXES @ x)) + normal[:, None]},
        **data,
    )
    points = flat.centroids(2) + 1e-3 if name != "non_convex" else np.array([[0.31, 0.43], [0.77, 0.13]])
    np.testing.assert_allclose(found.u(points @ AXES), wanted.u(points) @ AXES, atol=1e-8)
    np.testing.assert_allclose(found.v(points @ AXES), wanted.v(points) @ AXES, atol=1e-8)
    np.testing.assert_allclose(found.estimates, wanted.estimates, atol=1e-8)


@pytest.mark.parametrize("degree", [None, 2, 4])
@pytest.mark.parametrize("boundary", [None, "tangential", "normal"])
def test_convergence_on_a_sphere_and_a_hemisphere(degree, boundary):
    errors = []
    for refinements in (2, 3):
        mesh = catalogue.sphere(refinements=refinements)
        data = {"curl": swirl, "div": spread}
        if boundary:
            mesh = complexes.subcomplex(mesh, complexes.Tag(2, mesh.centroids(2)[:, 0] > 0))
            data[boundary] = wind
        s = spectral.div_curl(mesh, degree, mapping=onto_sphere, **data) if degree else cochain.div_curl(mesh, **data)
        errors.append([s.u.error(wind), s.v.error(wind)])
        assert max(s.curl_residual, s.div_residual) < 1e-12
        assert not degree or errors[-1][0] < s.bound
    assert np.log2(np.divide(*errors)).min() > (degree or 1) - 0.3

    # The solution is about as good as the interpolant of the exact field.
    space = spectral.Space(mesh, degree or 1, mapping=onto_sphere if degree else None, elements="simplices")
    assert errors[1][0] < 1.2 * space.reconstruct(space.reduce(1, wind)).error(wind)
    assert errors[1][1] < 1.2 * space.reconstruct(space.flux(wind)).error(wind)


@pytest.mark.parametrize("solve", SOLVERS)
def test_circulations_round_the_handle_of_a_torus(solve):
    torus = catalogue.torus((32, 16), radii=(2, 1))
    tube, hole = complexes.shortest_loops(torus)
    s = solve(torus, circulations=[(hole, 2 * np.pi), (tube, 0)])
    assert s.u @ hole == pytest.approx(2 * np.pi)

    def gradient_of_angle(sign):
        return lambda x, y, z: (-sign * y / (x * x + y * y), sign * x / (x * x + y * y), 0)

    assert min(s.u.error(gradient_of_angle(sign)) for sign in (1, -1)) < 0.1 * s.u.norm()


@pytest.mark.parametrize("solve", SOLVERS)
def test_the_rims_of_a_tube(solve):
    ring = catalogue.annulus((12, 2), radii=(1, 2))
    radii = np.linalg.norm(ring.points, axis=1, keepdims=True)
    tube = ring.with_points(np.hstack([ring.points / radii, radii]))
    perimeter = 24 * np.sin(np.pi / 12)
    assert solve(tube, fluxes={"inner": 3}).u.norm() ** 2 == pytest.approx(9 / perimeter)
    s = solve(tube, normal=0, circulations={"inner": 2})
    assert s.u([[0, 1, 1.5]])[0, 0] == pytest.approx(-2 / perimeter * np.cos(np.pi / 12))

    # With equal rims, the numbering does not decide which has no circulation.
    first = solve(tube, curl=1, normal=0)
    assert min(abs(first.u @ Chain.from_tag(tube, rim)) for rim in ("inner", "outer")) < 1e-10
    for seed in range(3):
        other = complexes.orient(scrambled(tube, seed, 1, 0))
        speeds = [np.linalg.norm(s.u([0.2, 0.94, 1.1])) for s in (first, solve(other, curl=1, normal=0))]
        assert speeds[1] == pytest.approx(speeds[0], rel=0.3)


@pytest.mark.parametrize("solve", SOLVERS)
def test_facets_excuse_a_small_mismatch_only(solve):
    sphere = catalogue.sphere(refinements=3)
    mean = cochain.integrate(sphere, 2, lambda x, y, z: z * z).values.sum() / sphere.measures(2).sum()
    with pytest.warns(UserWarning, match="facets"):
        s = solve(sphere, div=lambda x, y, z: z * z - 1 / 3)
    assert s.mismatch < 0.1
    assert s.u.error(solve(sphere, div=lambda x, y, z: z * z - mean).u) < 0.02 * s.u.norm()
    with pytest.raises(complexes.Error, match="no solution"):
        solve(sphere, div=lambda x, y, z: z * z - 0.25)
    with pytest.raises(complexes.Error, match="orientation"):
        solve(catalogue.moebius_band())


def test_curved_cells_give_the_spectrum_of_the_sphere():
    sphere = catalogue.sphere(refinements=2)
    middles = onto_sphere(*sphere.centroids(1).T).T
    curved = sphere.with_data(midnodes={1: (np.arange(len(middles)), middles)})
    space = spectral.Space(curved, 3, elements="simplices")
    np.testing.assert_allclose(cochain.eigenmodes(space, 1, 8).values, [2] * 6 + [6] * 2, rtol=2e-3)
    with pytest.raises(complexes.Error, match="simplices"):
        spectral.Space(curved, 3)


def test_a_solution_on_a_surface_is_refined_evaluated_saved_and_drawn(tmp_path):
    mesh = catalogue.sphere(refinements=1)
    s = spectral.div_curl(mesh, curl=swirl, div=spread, mapping=onto_sphere, tolerance=1e-3)
    assert len(s.history) > 1
    assert s.u.error(wind) < s.bound < 1e-3 * s.u.norm()

    points = np.vstack([onto_sphere(*np.random.default_rng(0).normal(size=(3, 200))).T, mesh.points])
    s.save(tmp_path / "wind.cplx")
    np.testing.assert_allclose(
        spectral.load(tmp_path / "wind.cplx").v(points), np.transpose(wind(*points.T)), atol=0.01
    )
    assert np.isnan(s.u([[0, 0, 2], [0, 0, 0]], fill=np.nan)).all()
    s.write(tmp_path / "wind.vtu")
    assert complexes.read(tmp_path / "wind.vtu").point_data["u"].shape[1] == 3
    assert cochain.plot.field(s.u, ax=Figure().add_subplot()).name == "3d"
