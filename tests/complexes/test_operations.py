import math

import numpy as np
import pytest
from hypothesis import given

import cochain
import complexes
from cochain import Cochain
from complexes import Chain, ChainComplex, ChainMap, Error, Mesh, Tag, catalogue
from tests import zoo
from tests.spaces import MANIFOLDS, homology_text, manifold, public, simplicial_complexes

SUBDIVISIONS = [complexes.refine, complexes.barycentric_subdivision]


def checked_map(K):
    """The chain map of a result, after the public constructors have checked ∂∂ = 0 and ∂f = f∂."""
    ChainComplex(map(K.boundary, range(1, K.dim + 1)), vertex_count=K.counts[0], regular=K.is_regular)
    f = K.chain_map
    ChainMap(f.source, f.target, map(f.matrix, range(f.source.dim + 1)))
    if isinstance(K, Mesh) and K.is_periodic:
        ChainMap(K.cover, K, [K.gluing(k).T for k in range(K.dim + 1)])
    return f


def assert_same_homology(f):
    """The map takes a basis of the free part to a basis, and the groups are the same."""
    for k in range(f.source.dim + 1):
        H, C = f.source.homology(k), f.target.cohomology(k)
        assert f.target.homology(k) == H
        pairing = [[g @ f(z) for z in H.generators[: H.rank]] for g in C.generators[: H.rank]]
        assert not H.rank or abs(np.linalg.det(pairing)) == pytest.approx(1)


@pytest.mark.parametrize("subdivide", SUBDIVISIONS)
@pytest.mark.parametrize("name", MANIFOLDS)
def test_subdivision_keeps_topology_and_geometry(name, subdivide):
    K = manifold(name)
    K = K.with_tags({f"some {k}": Tag(k, np.arange(0, n, 3)) for k, n in enumerate(K.counts)})
    fine = subdivide(K)
    f = checked_map(fine)
    assert_same_homology(f)
    assert fine.is_manifold
    assert isinstance(fine, Mesh) == isinstance(K, Mesh)
    for tag in K.tags:
        k, cells = K.tags[tag].dim, K.tags[tag].cells
        assert fine.tags[tag] == Tag(k, f.matrix(k)[:, cells].nonzero()[0])
    if isinstance(K, Mesh):
        Mesh(fine.cover, fine.cover.points)
        assert np.array_equal(fine.points[: K.counts[0]], K.points)
        for k in range(K.dim + 1):
            assert np.allclose(f.matrix(k).T @ fine.multivectors(k), K.multivectors(k), rtol=0, atol=1e-14)


@pytest.mark.parametrize("subdivide", SUBDIVISIONS)
@given(K=simplicial_complexes())
def test_subdivision_of_any_simplicial_complex(subdivide, K):
    fine = subdivide(K)
    assert fine.is_simplicial
    assert_same_homology(checked_map(fine))


@pytest.mark.parametrize("subdivide", SUBDIVISIONS)
@pytest.mark.parametrize(
    "name",
    [
        "polyhedral/voro-2.node",
        "gmsh/mixedtriquad.msh",
        "gmsh/cavity_wedge_tet-hexa.1.msh",
        "polygonal2d/Lshape_hexa1.typ2",
        "fvca5/mesh3_1.typ2",
    ],
)
def test_subdivision_of_public_meshes(data, name, subdivide):
    mesh = public(data / name)
    fine = subdivide(mesh)
    assert (fine.multivectors(mesh.dim) > 0).all()
    assert checked_map(fine).matrix(mesh.dim).T @ fine.measures(mesh.dim) == pytest.approx(mesh.measures(mesh.dim))
    for tag, cells in mesh.tags.items():
        assert fine.measures(cells.dim)[fine.tags[tag]].sum() == pytest.approx(mesh.measures(cells.dim)[cells].sum())


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 2, 2)])
def test_a_refined_grid_is_the_finer_grid(shape, periodic, simplices):
    coarse, expected = (complexes.grid(np.multiply(shape, n), simplices=simplices, periodic=periodic) for n in (1, 4))
    fine = complexes.refine(coarse, times=2)
    assert fine.counts == expected.counts
    assert fine.measures(fine.dim) == pytest.approx(expected.measures(fine.dim))
    assert {name: len(tag) for name, tag in fine.tags.items()} == {name: len(t) for name, t in expected.tags.items()}
    assert checked_map(fine).source is coarse


def test_refinement_restricts_integrals_and_carries_data():
    mesh = complexes.grid((2, 2, 1), simplices=True)
    mesh = mesh.with_data(point_data={"p": mesh.points * 1j}, cell_data={"id": np.arange(24)})
    fine = complexes.refine(mesh)
    assert np.allclose(fine.point_data["p"], fine.points * 1j)
    assert np.array_equal(fine.cell_data["id"], np.repeat(np.arange(24), 8))
    for k in (1, 2):
        coarse, restricted = (cochain.integrate(m, k, lambda x, y, z: (y * z, x * x, x + z)) for m in (mesh, fine))
        assert fine.chain_map.pullback(restricted).values == pytest.approx(coarse.values)
    assert complexes.refine(mesh, times=0).chain_map(Chain(mesh, 3, 1)) == Chain(mesh, 3, 1)


def test_repeated_refinement_does_not_flatten_tetrahedra():
    def worst(mesh):
        corners = mesh.points[mesh.simplices(3)]
        longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
        return (mesh.measures(3) / longest**3).min()

    mesh = complexes.simplicial([range(4)], np.random.default_rng(1).random((4, 3)))
    assert worst(complexes.refine(mesh, times=4)) >= 0.99 * worst(complexes.refine(mesh, times=2))


@pytest.mark.parametrize("subdivide", SUBDIVISIONS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e6)])
def test_cells_that_are_not_convex_are_cut_from_a_point_that_sees_every_side(subdivide, scale, shift):
    for mesh in (zoo.non_convex(2), zoo.tilted(zoo.non_convex(1)), zoo.non_convex_prisms(1)):
        mesh = mesh.with_points(mesh.points * scale + shift).with_data(point_data={"p": mesh.points})
        fine = subdivide(mesh)
        assert fine.measures(mesh.dim).sum() / scale**mesh.dim == pytest.approx(1)
        assert Mesh(fine, fine.points).has_same_cells(fine)
        assert np.allclose((fine.points - shift) / scale, fine.point_data["p"])


def test_barycentric_subdivision_of_a_simplex():
    assert complexes.barycentric_subdivision(complexes.simplicial([range(5)])).counts[-1] == math.factorial(5)


@pytest.mark.parametrize("name", MANIFOLDS)
def test_dual_complex(name):
    K = manifold(name)
    D, n = complexes.dual_complex(K), K.dim
    assert D.counts == tuple(K.counts[k] + (len(K.boundary_cells(k - 1)) if k else 0) for k in range(n, -1, -1))
    assert D.is_manifold
    assert D.is_orientable == K.is_orientable
    f = checked_map(D)
    assert_same_homology(f)
    assert np.array_equal(abs(f.matrix(n)).sum(axis=1), np.ones(f.target.counts[n]))
    for k in range(1, n + 1):
        block = D.boundary(k)[: K.counts[n - k + 1]][:, : K.counts[n - k]]
        assert (abs(block) != abs(K.coboundary(n - k))).nnz == 0


@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 2, 2)])
def test_a_cell_and_its_dual_are_positively_oriented(shape):
    mesh = complexes.grid(shape)
    f, n = complexes.dual_complex(mesh).chain_map, len(shape)
    for k in range(n + 1):
        duals = (f.matrix(n - k).T @ f.target.multivectors(n - k))[: mesh.counts[k], ::-1]
        hodge = (-1) ** np.arange(duals.shape[1])
        wedges = (mesh.multivectors(k) * duals * hodge).sum(axis=1)
        assert (wedges > 0).all()
        assert wedges.sum() == pytest.approx(math.comb(n, k))


def test_dual_of_the_dodecahedron(data):
    D = complexes.dual_complex(public(data / "surfaces/dodecahedron_poly.obj").with_tags({"cap": Tag(2, [3])}))
    assert (D.counts, D.is_simplicial, D.tags["cap"]) == ((12, 30, 20), True, Tag(0, [3]))


@pytest.mark.parametrize("name", MANIFOLDS)
def test_parts(name):
    K = manifold(name)
    rim = complexes.boundary_complex(K)
    for part in (
        rim,
        complexes.skeleton(K, K.dim - 1),
        complexes.subcomplex(K, [(K.dim, [0]), (1, [K.counts[1] - 1])]),
    ):
        f = checked_map(part)
        assert f.target is K
        quotient = complexes.relative_complex(K, part)
        checked_map(quotient)
        assert homology_text(quotient) == homology_text(K, relative_to=part)
        assert K.euler_characteristic == part.euler_characteristic + quotient.euler_characteristic
        for k in range(1, part.dim + 1) if isinstance(K, Mesh) else ():
            assert np.allclose(f.matrix(k).T @ K.measures(k) ** 2, f.matrix(k).sum(axis=0) * part.measures(k) ** 2)
    if K.is_orientable and K.dim > 1 and rim.dim:
        assert rim.chain_map(Chain(rim, rim.dim, 1)) == Chain(K, K.dim, K.orientation()).boundary()


def test_boundary_faces_outward_and_keeps_tags_and_data():
    mesh = complexes.grid((2, 3, 2), simplices=True)
    rim = complexes.boundary_complex(mesh.with_data(point_data={"p": mesh.points}))
    assert (rim.normals() * rim.centroids(2)).sum() == pytest.approx(3)
    assert np.array_equal(rim.point_data["p"], rim.points)
    assert np.array_equal(mesh.points[rim.original_indices], rim.points)
    assert rim.measures(2)[rim.tags["zmax"]].sum() == pytest.approx(1)
    assert complexes.boundary_complex(rim).counts == (0,)
    assert complexes.boundary_complex(catalogue.moebius_band()).betti() == (1, 1)


def test_parts_of_a_periodic_mesh_keep_their_shape():
    slab = complexes.grid((3, 3, 2), periodic=[True, True, False])
    floor = complexes.boundary_complex(slab)
    assert (floor.is_periodic, floor.betti()) == (True, (2, 4, 2))
    assert floor.normals()[floor.tags["zmin"]].sum(axis=0) == pytest.approx([0, 0, -1])
    seam = complexes.subcomplex(catalogue.torus((4, 4)), (2, [0, 12]))
    assert (seam.counts, seam.measures(2).tolist()) == ((6, 7, 2), [1 / 16] * 2)


def test_labels_follow_their_vertices():
    K = complexes.simplicial(["abc", "cd"])
    assert complexes.subcomplex(K, (1, [3])).labels == ("c", "d")
    assert complexes.product(K, complexes.simplicial(["xy"])).labels[:3] == (("a", "x"), ("a", "y"), ("b", "x"))


@pytest.mark.parametrize("periodic", [False, True])
def test_a_product_of_grids_is_the_grid(periodic):
    P = complexes.product(complexes.grid((2, 3), periodic=[periodic, False]), complexes.grid(2))
    expected = complexes.grid((2, 3, 2), periodic=[periodic, False, False])
    checked_map(P)
    assert np.array_equal(P.points, expected.points)
    assert all((P.boundary(k) != expected.boundary(k)).nnz == 0 for k in (1, 2, 3))
    assert P.tags["xmin" if periodic else "xmin_2"] == expected.tags["zmin"]
    assert P.measures(2) == pytest.approx(expected.measures(2))


def test_cross_product_obeys_the_leibniz_rule():
    rng = np.random.default_rng(0)
    K, L = catalogue.projective_plane(), catalogue.annulus((3, 1))
    P = complexes.product(K, L)
    a, b = Chain(K, 1, rng.integers(-5, 5, K.counts[1])), Chain(L, 2, rng.integers(-5, 5, L.counts[2]))
    cross = complexes.cross
    assert cross(P, a, b).boundary() == cross(P, a.boundary(), b) - cross(P, a, b.boundary())
    u, v = Cochain(K, 1, rng.integers(-5, 5, len(a))), Cochain(L, 2, rng.integers(-5, 5, len(b)))
    assert cross(P, u, v)(cross(P, a, b)) == u(a) * v(b) != 0
    with pytest.raises(Error, match="P = product"):
        cross(P, b, a)
    with pytest.raises(Error, match="two chains or two cochains"):
        cross(P, a, v)


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ({"a": "d", "b": "c"}, "Z, Z, 0"),
        ([("a", "c"), ("b", "d")], "Z, Z, 0"),
        ([{"a": "d", "b": "c"}, {"a": "b", "d": "c"}], "Z, Z^2, Z"),
        ([[("a", "c"), ("b", "d")], [("a", "c"), ("d", "b")]], "Z, Z/2, 0"),
    ],
)
def test_gluing_a_square(sides, expected):
    K = complexes.glue(complexes.polygonal(["abcd"]), sides)
    checked_map(K)
    assert (homology_text(K), K.is_regular, K.labels[0]) == (expected, False, "a")
    assert [len(level) for level in K.closure(2, [0])] == list(K.counts)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_gluing_checks_congruence(scale, shift):
    mesh = complexes.grid((3, 3), simplices=True)
    pairs = np.column_stack([np.arange(12, 16), np.arange(4)])
    tube = complexes.glue(mesh.with_points(mesh.points * scale + shift), pairs)
    assert checked_map(tube).source.has_same_cells(mesh)
    assert tube.measures(2).sum() == pytest.approx(scale**2)
    points = mesh.points.copy()
    points[1, 1] += 0.01
    skewed = mesh.with_points(points * scale + shift)
    with pytest.raises(Error, match="not congruent"):
        complexes.glue(skewed, pairs)
    assert complexes.glue(skewed, pairs, validate=False).betti() == (1, 1, 0)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([[0, 6], [1, 8]], "does not match.*no cell"),
        ([[0, 3], [1, 4]], "no cell on the boundary"),
        ([[0, 1], [1, 0]], "to itself, reversed"),
        ([[0, 6], [0, 7]], "two partners"),
        ([[0, 99]], "below 9"),
        ([[0, 1, 2]], "must be pairs"),
        (5, "must be pairs"),
    ],
)
def test_bad_gluing(pairs, message):
    with pytest.raises(Error, match=message):
        complexes.glue(complexes.grid((2, 2)), pairs)


@pytest.mark.parametrize("operation", [*SUBDIVISIONS, complexes.dual_complex])
def test_shapes_of_cells_must_be_known(operation):
    with pytest.raises(Error, match=r"needs a regular complex.*matrices alone"):
        operation(catalogue.torus(minimal=True))
    with pytest.raises(Error, match="needs a regular complex"):
        operation(complexes.grid((1, 3), periodic=True))
    with pytest.raises(Error, match="not a list"):
        operation([[0, 1, 2]])


def test_other_refusals():
    with pytest.raises(Error, match="needs a manifold, and this complex is not one at 0-cell 2"):
        complexes.dual_complex(complexes.simplicial(["abc", "cde"]))
    with pytest.raises(Error, match="COCHAIN_MEMORY_GB"):
        complexes.refine(complexes.grid((2, 2, 2)), times=30)
    with pytest.raises(Error, match="COCHAIN_MEMORY_GB"):
        complexes.barycentric_subdivision(complexes.simplicial([range(14)]))
    horseshoe = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]
    with pytest.raises(Error, match=r"cell 0 .* not star-shaped"):
        complexes.refine(complexes.polygonal([range(8)], horseshoe))
    with pytest.raises(Error, match="no chain map"):
        _ = complexes.simplicial(["ab"]).chain_map
