"""Inner products: definite, consistent, equal to finite elements on simplices, and free of units and numbering."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
from cochain import Metric, inner_product
from cochain.metric import local_matrices
from tests import zoo

FILLING = (*zoo.PLANAR, *zoo.SOLID, *zoo.PERIODIC, *zoo.HOLES)
TENSOR = np.array([[3.0, 1, -0.5], [1, 2, 0.25], [-0.5, 0.25, 1]])


def same(a, b, tolerance=1e-12):
    a, b = (m.toarray() if sp.issparse(m) else np.asarray(m) for m in (a, b))
    return np.abs(a - b).max() <= tolerance * np.abs(b).max()


def constant_forms(mesh):
    """Each degree and proxy, with a cochain for each unit field, and a material that suits it."""
    n, axes = mesh.dim, np.eye(mesh.dim)
    yield 0, "circulation", [cochain.integrate(mesh, 0, 1)], 3.0
    yield 1, "circulation", [cochain.integrate(mesh, 1, axis) for axis in axes], TENSOR[:n, :n]
    yield n - 1, "flux", [cochain.flux(mesh, axis) for axis in axes], TENSOR[:n, :n]
    yield n, "circulation", [cochain.integrate(mesh, n, 1)], 3.0


@pytest.mark.parametrize("name", zoo.ALL)
@pytest.mark.parametrize("kind", [None, "barycentric"])
def test_symmetric_positive_definite(name, kind):
    mesh = zoo.mesh(name)
    for k in range(mesh.dim + 1):
        matrix = inner_product(mesh, k, kind=kind)
        assert isinstance(matrix, sp.csr_array)
        assert (matrix != matrix.T).nnz == 0
        scale = matrix.diagonal() ** -0.5
        assert np.linalg.eigvalsh(matrix.toarray() * np.outer(scale, scale))[0] > 1e-7


@pytest.mark.parametrize("name", FILLING)
@pytest.mark.parametrize("inverse", [False, True])
def test_exact_for_constant_forms(name, inverse):
    mesh = zoo.mesh(name)
    for k, proxy, forms, material in constant_forms(mesh):
        N, theta = np.column_stack(forms), np.atleast_2d(material)
        matrix = inner_product(mesh, k, material=material, proxy=proxy, inverse=inverse)
        assert same(N.T @ matrix @ N, (np.linalg.inv(theta) if inverse else theta) * mesh.measures(mesh.dim).sum())


@pytest.mark.parametrize("name", FILLING)
def test_constant_forms_are_coclosed_away_from_the_boundary(name):
    """The patch test, which convergence needs. With one flux on each warped face it cannot hold."""
    mesh = zoo.mesh(name)
    for k, proxy, forms, material in list(constant_forms(mesh))[1 : 2 if name == "warped_hexahedra" else 4]:
        load = inner_product(mesh, k, material=material, proxy=proxy) @ np.column_stack(forms)
        inside = np.delete(mesh.boundary(k) @ load, mesh.boundary_cells(k - 1), axis=0)
        assert np.abs(inside).max(initial=0) < 1e-12 * np.abs(load).max()


@pytest.mark.parametrize("warp", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_slight_warp_changes_little(warp):
    flat = zoo.mesh("voronoi_3d")
    assert same(inner_product(zoo.shaken(flat, warp / 100), 1), inner_product(flat, 1), 100 * warp + 1e-7)


@pytest.mark.parametrize("name", [name for name in zoo.PLANAR + zoo.SOLID if name != "warped_hexahedra"])
def test_face_blocks_are_consistent(name):
    mesh = zoo.mesh(name)
    n, theta = mesh.dim, TENSOR[: mesh.dim, : mesh.dim]
    chosen, seen = np.arange(mesh.counts[n])[::-2], []
    for batch in local_matrices(mesh, n - 1, material=theta, proxy="flux", cells=chosen):
        arms = (mesh.centroids(n - 1)[batch.faces] - mesh.centroids(n)[batch.cells, None]) * batch.signs[:, :, None]
        assert same(batch.matrices @ mesh.normals()[batch.faces], arms @ theta, 1e-11)
        seen += batch.cells.tolist()
    assert sorted(seen) == sorted(chosen)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_whitney_matrices_are_those_of_scikit_fem(name):
    skfem = pytest.importorskip("skfem")
    mesh = zoo.mesh(name)
    n, theta = mesh.dim, TENSOR[: mesh.dim, : mesh.dim]
    theirs = (skfem.MeshTri if n == 2 else skfem.MeshTet)(mesh.points.T.copy(), mesh.simplices(n).T.copy())
    scalar = skfem.BilinearForm(lambda u, v, _: u * v)
    vector = skfem.BilinearForm(lambda u, v, _: np.einsum("i...,ij,j...", u, theta, v))
    prefix = "ElementTri" if n == 2 else "ElementTet"
    for k, element, proxy in [(0, "P1", "circulation"), (1, "N1", "circulation"), (n - 1, "RT1", "flux")]:
        expected = (vector if k else scalar).assemble(skfem.Basis(theirs, getattr(skfem, prefix + element)()))
        cells = (
            mesh.find_cells(k, (theirs.facets if k == n - 1 else theirs.edges).T) if k else np.arange(len(mesh.points))
        )
        ours = inner_product(mesh, k, kind="whitney", material=theta if k else 1, proxy=proxy)[cells][:, cells]
        # Their signs are their own, and their face functions in 3D carry a flux of 1/2.
        assert same(abs(ours), abs(expected) * (4 if k == 2 else 1))


def test_face_blocks_of_a_triangle():
    """``R Rᵀ / |E| + σ 11ᵀ``, with σ = Σ|l|² / (144 |E|) for Raviart-Thomas and four times that at the vertices."""
    points = [[0, 0], [3, 0], [1, 2], [4, 0], [4, 2]]
    for mesh in (complexes.simplicial([[0, 1, 2]], points[:3]), complexes.polygonal([[0, 1, 2], [1, 3, 4, 2]], points)):
        for kind, factor in [("mimetic", 1), ("vertex", 4)]:
            (batch,) = local_matrices(mesh, 1, kind=kind, proxy="flux", cells=[0])
            R = mesh.centroids(1)[batch.faces[0]] - mesh.centroids(2)[0]
            outward = batch.matrices[0] * np.outer(batch.signs, batch.signs)
            assert same(outward, R @ R.T / 3 + factor * (9 + 8 + 5) / (144 * 3))


def test_mimetic_faces_of_a_tetrahedron_among_other_cells_are_raviart_thomas():
    points = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [0.5, 0.3, 1], [1, -2, 0.5]]
    tetrahedron = list(itertools.combinations([0, 1, 4, 5], 3))
    mixed = complexes.polyhedral([tetrahedron, [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]], points)
    alone = complexes.simplicial([[0, 1, 4, 5]], points)
    ours, theirs = (next(local_matrices(mesh, 2, material=TENSOR, cells=[0])).matrices for mesh in (mixed, alone))
    assert same(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs))


@pytest.mark.parametrize("dim", [1, 4, 5])
@pytest.mark.parametrize("simplices", [False, True])
def test_any_dimension(dim, simplices):
    mesh = complexes.grid((1,) * dim, bounds=[(0, a + 1) for a in range(dim)], simplices=simplices)
    for k in range(dim + 1):
        N = mesh.multivectors(k)
        assert same(N.T @ inner_product(mesh, k) @ N, math.factorial(dim) * np.eye(N.shape[1]))


@pytest.mark.parametrize("kind", ["circumcentric", "barycentric", "two_point", "vertex"])
def test_natural_star_of_a_cartesian_grid(kind):
    mesh, theta = complexes.grid((2, 4, 5), periodic=True), np.array([2.0, 3, 5])
    for k in range(4):
        along = np.abs(mesh.multivectors(1) if k == 1 else mesh.normals()).argmax(axis=1)
        expected = (theta[along] if k in (1, 2) else 1) / (40 * mesh.measures(k) ** 2)
        assert same(inner_product(mesh, k, kind=kind, material=np.diag(theta) if k in (1, 2) else 1), np.diag(expected))


@pytest.mark.parametrize("name", ["triangles", "sphere"])
def test_circumcentric_star_gives_the_cotangent_laplacian(name):
    mesh = zoo.mesh(name)
    star, d = inner_product(mesh, 1, kind="circumcentric", signed=True), mesh.coboundary(0)
    assert same(d.T @ star @ d, d.T @ inner_product(mesh, 1) @ d)


def test_signed_circumcentric_duals_fill_the_mesh():
    mesh = zoo.mesh("tetrahedra")
    for k in range(4):
        entries = inner_product(mesh, k, kind="circumcentric", signed=True).diagonal()
        assert entries @ mesh.measures(k) ** 2 == pytest.approx(math.comb(3, k))


def test_a_circumcentric_star_that_is_not_positive_says_so():
    with pytest.raises(complexes.Error, match=r"is zero on 1-cell \d+.*kind='mimetic'"):
        inner_product(complexes.grid((3, 3), simplices=True), 1, kind="circumcentric")
    obtuse = complexes.simplicial([[0, 1, 2]], [[0, 0], [4, 0], [2, 1]])
    with pytest.raises(complexes.Error, match=r"negative, -0.375, on 1-cell 0.*barycentric"):
        inner_product(obtuse, 1, kind="circumcentric")
    with pytest.raises(complexes.Error, match="do not lie on one circle"):
        inner_product(zoo.mesh("kershaw"), 1, kind="circumcentric")


def test_two_point_is_the_harmonic_mean_across_a_face():
    mesh = complexes.grid((2, 1), bounds=[(0, 4), (0, 3)])
    matrix = inner_product(mesh, 1, kind="two_point", material=np.array([2.0, 5]), proxy="flux", inverse=True)
    (inside,) = np.setdiff1d(np.arange(7), mesh.boundary_cells(1))
    assert matrix[inside, inside] == pytest.approx((1 / 2 + 1 / 5) / 3)


@pytest.mark.parametrize("name", ["triangles", "non_convex"])
@pytest.mark.parametrize("proxy", ["circulation", "flux"])
def test_a_surface_is_as_its_plane(name, proxy):
    mesh, axes = zoo.mesh(name), np.array([[2, 1, 2], [-2, 2, 1]]) / 3
    for inverse in (False, True):
        flat = inner_product(mesh, 1, material=axes @ TENSOR @ axes.T, proxy=proxy, inverse=inverse)
        assert same(inner_product(zoo.tilted(mesh), 1, material=TENSOR, proxy=proxy, inverse=inverse), flat)
    for k in (0, 2):
        assert same(inner_product(zoo.tilted(mesh), k), inner_product(mesh, k))


@pytest.mark.parametrize("name", zoo.PERIODIC)
def test_a_periodic_mesh_is_its_cover_glued(name):
    mesh = zoo.mesh(name)
    for k in range(mesh.dim + 1):
        assert same(inner_product(mesh, k), mesh.gluing(k).T @ inner_product(mesh.cover, k) @ mesh.gluing(k))


def test_every_form_of_material():
    mesh = zoo.mesh("hanging").with_tags({"left": (2, lambda x, y: x < 0.5), "right": (2, lambda x, y: x > 0.5)})
    per_cell = np.where(mesh.centroids(2)[:, 0] < 0.5, 2.0, 7.0)
    u = cochain.integrate(mesh, 1, (0, 1)).values
    tensors = per_cell[:, None, None] * np.eye(2)
    for material in (per_cell, tensors, {"left": 2, "right": 7 * np.eye(2)}, lambda x, y: np.where(x < 0.5, 2, 7)):
        assert u @ inner_product(mesh, 1, material=material) @ u == pytest.approx(4.5)


@given(
    name=st.sampled_from(["triangles", "non_convex", "voronoi_3d", "warped_hexahedra", "torus"]),
    kind=st.sampled_from(["mimetic", "barycentric"]),
    power=st.integers(-9, 6),
    shift=st.sampled_from([0, 1e3]),
    seed=st.integers(0, 99),
)
def test_scale_shift_and_rotation(name, kind, power, shift, seed):
    mesh = zoo.mesh(name)
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((mesh.space_dim,) * 2))[0]
    moved = mesh.with_points(
        (mesh.points @ (turn * np.r_[np.linalg.det(turn), [1] * (len(turn) - 1)]) + shift) * 10.0**power
    )
    for k in range(mesh.dim + 1):
        expected = inner_product(mesh, k, kind=kind) * 10.0 ** (power * (mesh.dim - 2 * k))
        assert same(inner_product(moved, k, kind=kind), expected, 1e-7)


@given(name=st.sampled_from(["triangles", "voronoi_2d", "non_convex"]), seed=st.integers(0, 99))
def test_numbering_and_direction_of_cells(name, seed):
    mesh, random = zoo.mesh(name), np.random.default_rng(seed)
    number = random.permutation(mesh.counts[0])
    cells = [number[cycle][:: random.choice([-1, 1])] for cycle in mesh.vertices(2)]
    other = complexes.polygonal(cells[::-1], mesh.points[np.argsort(number)])
    energies = [cochain.norm(cochain.integrate(m, 1, lambda x, y: (np.sin(5 * y), x * x))) for m in (mesh, other)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-12)


def test_an_abstract_complex_has_the_identity_or_its_own_weights():
    K = complexes.simplicial(["abc"])
    full = np.array([[2.0, 1.5, 1.5], [1.5, 2, 1.5], [1.5, 1.5, 2]])
    metric = Metric(K, weights={0: [1, 2, 3], 1: sp.csr_array(full)})
    assert same(inner_product(K, 1), np.eye(3))
    assert same(metric.inner_product(0), np.diag([1, 2, 3]))
    assert same(metric.inner_product(1), full)
    assert same(metric.inner_product(2), [[1]])
    assert metric.inner_product(2) is metric.inner_product(2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({1: [1, -2, 3]}, "1-cell 1 has -2"),
        ({1: [1, np.nan, 3]}, "not finite.*1-cell 1"),
        ({1: [1, 2]}, "3 numbers"),
        ({1: [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "positive definite"),
        ({1: [[1, 1, 0], [1, 1, 0], [0, 0, 1]]}, "positive definite"),
        ({1: [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric.*1-cells 0 and 1"),
        ({3: 1}, "no cells of degree 3"),
        (np.ones(3), "dict by degree"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(complexes.Error, match=message):
        Metric(complexes.simplicial(["abc"]), weights=weights)


def test_bad_input():
    mesh = zoo.mesh("hanging")
    tensors = np.tile(np.eye(2), (mesh.counts[2], 1, 1))
    tensors[17] = [[1, 2], [2, 1]]
    for k, options, message in [
        (1, {"material": tensors}, r"SPD.*cell 17"),
        (1, {"material": -1}, "positive"),
        (0, {"material": np.eye(2)}, "give a scalar"),
        (1, {"kind": "whitney"}, "need simplices"),
        (1, {"kind": "vertex"}, "is flat"),
        (1, {"kind": "galerkin"}, "must be one of"),
        (1, {"proxy": "normal"}, "must be one of"),
        (3, {}, "no cells of degree 3"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            inner_product(mesh, k, **options)
    with pytest.raises(complexes.Error, match="needs a mesh, with points"):
        inner_product(complexes.simplicial(["abc"]), 1, kind="whitney")
    with pytest.raises(complexes.Error, match="0-cell 3 lies in no 2-cell"):
        inner_product(complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0, 1], [5, 5]]), 0)


def test_a_relative_complex_keeps_the_geometry_of_its_mesh():
    mesh = complexes.grid((16, 16), bounds=(0, np.pi), simplices=True)
    held = complexes.relative_complex(mesh, "boundary")
    assert cochain.eigenmodes(held, 0, 1).values[0] == pytest.approx(2, rel=0.02)  # That of sin x sin y.


@pytest.mark.parametrize(
    "operation",
    [
        complexes.dual_complex,
        lambda K: complexes.refine(complexes.dual_complex(K), times=2),
        lambda K: complexes.skeleton(complexes.relative_complex(K, (0, [0])), 1),
        lambda K: complexes.product(complexes.simplicial(["ab"]), K),
        lambda K: cochain.star(cochain.Cochain(K, 0, 1)).complex,
    ],
)
def test_only_an_abstract_complex_gets_the_identity_unasked(operation):
    abstract = operation(complexes.simplicial([[0, 1, 2]]))
    np.testing.assert_array_equal(cochain.inner_product(abstract, 1).toarray(), np.eye(abstract.counts[1]))
    shaped = operation(complexes.simplicial([[0, 1, 2]], [[0, 0], [2, 0], [0, 2]]))
    with pytest.raises(complexes.Error, match="made from a mesh"):
        cochain.operators.laplacian_matrix(shaped, 0)
    chosen = cochain.Metric(shaped, weights=[1] * (shaped.dim + 1))
    np.testing.assert_array_equal(chosen.inner_product(1).toarray(), np.eye(shaped.counts[1]))
