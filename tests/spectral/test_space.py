import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
import spectral
from tests import zoo
from tests.fields import COORDINATES, scrambled, smooth, x, y, z

SPLITTABLE = [
    name for name in zoo.ALL if name not in zoo.SURFACES and not name.startswith(("non_convex", "voronoi_3d"))
]
MESHES = {
    "quadrilaterals": lambda: zoo.quadrilaterals(2),
    "hexagons": lambda: zoo.hexagonal(2),
    "hexahedra": lambda: zoo.warped_hexahedra(2),
    "tetrahedra": lambda: zoo.tetrahedra(1),
    "prisms": lambda: zoo.extruded(zoo.triangles(1), 1),
}


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("name", SPLITTABLE)
def test_the_sub_grid_is_a_complex_with_the_homology_and_volume_of_the_mesh(name, degree):
    mesh = zoo.mesh(name)
    space = spectral.Space(mesh, degree)
    K = complexes.ChainComplex([space.complex.boundary(k) for k in range(1, mesh.dim + 1)])
    assert K.betti() == zoo.BETTI[name]
    assert space.reduce(mesh.dim, 1).values.sum() == pytest.approx(mesh.measures(mesh.dim).sum(), rel=1e-13)
    assert set(space.complex.tags) == set(mesh.tags)


@pytest.mark.parametrize("name", MESHES)
@given(seed=st.integers(0, 3))
def test_reduction_commutes_with_d_on_a_curved_mesh_in_any_orientation(name, seed):
    mesh = scrambled(MESHES[name](), seed)
    n, field = mesh.dim, smooth(mesh.dim)
    space = spectral.Space(mesh, 3, mapping=tuple(t + x * y / 5 for t in COORDINATES[:n]))
    phi, fine = field.u[0], {"quadrature": 35}
    pairs = [
        (space.reduce(0, phi), space.reduce(1, tuple(phi.diff(t) for t in COORDINATES[:n]), **fine)),
        (space.reduce(1, field.u, **fine), space.reduce(2, field.sources["curl"], **fine)),
        (space.flux(field.u, **fine), space.reduce(n, field.sources["div"], **fine)),
    ]
    for c, derivative in pairs:
        np.testing.assert_allclose(cochain.d(c).values, derivative.values, atol=1e-13)


@pytest.mark.parametrize("name", MESHES)
def test_reconstruction_and_inner_products_are_exact_for_polynomials(name):
    mesh = scrambled(MESHES[name](), 0)
    n, space = mesh.dim, spectral.Space(mesh, 4)
    scalar, vector, tensor = 1 + x - 2 * y, sympy.Matrix([y, 1 - x, x + z][:n]), (np.eye(3) + 0.25)[:n, :n]
    points = np.vstack([np.random.default_rng(0).random((40, n)), mesh.points])
    box = [(t, 0, 1) for t in COORDINATES[:n]]
    for c, field in [
        *((space.reduce(k, scalar), sympy.Matrix([scalar])) for k in (0, n)),
        (space.reduce(1, vector), vector),
        (space.flux(vector), vector),
    ]:
        wanted = np.array([sympy.lambdify(COORDINATES[:n], f)(*points.T) for f in field]).T.squeeze()
        np.testing.assert_allclose(space.reconstruct(c)(points), wanted, atol=1e-11)
        material = tensor if len(field) > 1 else 2
        energy = float(sympy.integrate(field.dot(sympy.Matrix(np.dot(material, np.array(field)))), *box))
        matrix = space.inner_product(c.degree, material=material, proxy=c.proxy)
        assert c.values @ matrix @ c.values == pytest.approx(energy, rel=1e-12)


def test_a_line_is_a_space_too():
    space = spectral.Space(complexes.grid(3), 12, mapping=lambda x: (x + x * x,))
    assert space.reconstruct(cochain.d(space.reduce(0, np.sin))).error(np.cos) < 1e-11


def test_a_function_is_differentiated_as_accurately_as_an_expression():
    mesh, bent = zoo.triangles(2), (x + sympy.sin(3 * y) / 5, y * sympy.exp(x))
    exact = spectral.Space(mesh, 3, mapping=bent).inner_product(1)
    numerical = spectral.Space(mesh, 3, mapping=sympy.lambdify((x, y), bent)).inner_product(1)
    assert abs(exact - numerical).max() < 1e-12 * abs(exact).max()


@pytest.mark.parametrize("name", [name for name in MESHES if name != "hexagons"])
def test_second_order_cells_follow_a_quadratic_map_exactly(name):
    mesh = (
        zoo.with_sides(complexes.grid((2,) * MESHES[name]().dim))
        if name.startswith(("quad", "hexa"))
        else MESHES[name]()
    )
    mesh = scrambled(mesh, 1)

    def bend(*x):
        return tuple(t + 0.2 * x[a - 1] ** 2 + 0.1 * x[0] * x[1] for a, t in enumerate(x))

    # Midnodes on the edges are enough; those of faces are given too where there are quadrilaterals.
    curved = mesh.with_points(np.transpose(bend(*mesh.points.T)))
    for top in range(1, mesh.dim + 1):
        midnodes = {k: (np.arange(mesh.counts[k]), np.transpose(bend(*mesh.centroids(k).T))) for k in range(1, top + 1)}
        found = spectral.Space(curved.with_data(midnodes=midnodes), 2).reduce(mesh.dim, lambda *x: x[0])
        wanted = spectral.Space(mesh, 2, mapping=bend).reduce(mesh.dim, lambda *x: x[0])
        np.testing.assert_allclose(found.values, wanted.values, rtol=1e-11)


def test_maxwell_eigenvalues_of_the_square():
    space = spectral.Space(complexes.grid((2, 2), bounds=(0, np.pi)), 11)
    modes = cochain.eigenmodes(space, 1, count=10, operator="curl_curl", relative_to="boundary")
    np.testing.assert_allclose(modes.values, [1, 1, 2, 4, 4, 5, 5, 8, 9, 9], rtol=1e-10)


def test_the_first_maxwell_eigenvalue_of_the_l_shape_on_a_graded_mesh():
    mesh, ticks = zoo.l_shape(6, simplices=False), np.append(0, 0.2 ** np.arange(5, -1, -1))
    graded = mesh.with_points(np.sign(mesh.points) * ticks[np.rint(6 * np.abs(mesh.points)).astype(int)])
    modes = cochain.eigenmodes(spectral.Space(graded, 6), 1, count=1, operator="curl_curl", relative_to="boundary")
    assert modes.values[0] == pytest.approx(1.475621824, abs=1e-5)  # Dauge's benchmark


def test_hodge_theory_works_at_high_order():
    polar = complexes.grid((2, 4), bounds=[(1, 2), (0, 2 * np.pi)], periodic=(False, True))
    space = spectral.Space(polar, 12, mapping=(x * sympy.cos(y), x * sympy.sin(y)))
    r2 = x * x + y * y
    stream = (r2 - 1) * (r2 - 4)
    parts = {"exact": (y, x), "coexact": (stream.diff(y), -stream.diff(x)), "harmonic": (-y / r2, x / r2)}
    split = cochain.hodge_decomposition(sum(space.reduce(1, part) for part in parts.values()), metric=space)
    for name, part in parts.items():
        assert space.reconstruct(getattr(split, name)).error(part) < 1e-7
    solved = cochain.hodge_laplace(space.reduce(0, 20 - 16 * r2), metric=space, relative_to="boundary")
    assert space.reconstruct(solved.u).error(stream) < 1e-10


def test_points_outside_are_refused_or_filled():
    space = spectral.Space(zoo.annulus(1), 2, mapping=lambda x, y: (x, y + 0.1 * x * x))
    field = space.reconstruct(space.reduce(0, 1))
    with pytest.raises(complexes.Error, match=r"point 1, \(0, 0\), is outside"):
        field([[1.5, 0.3], [0, 0]])
    np.testing.assert_allclose(field([[1.5, 0.3], [0, 0], [9, 9]], fill=np.nan), [1, np.nan, np.nan])
    assert field(np.empty((0, 2))).shape == (0,)


def test_a_field_survives_pickling():
    space = spectral.Space(zoo.triangles(2), 3, mapping=(x, y + x * x))
    field = pickle.loads(pickle.dumps(space.reconstruct(space.flux((y, x)))))
    np.testing.assert_allclose(field([[0.5, 0.75]]), [[0.75, 0.5]], atol=1e-3)
