import itertools
import math
import multiprocessing
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

import complexes
from cochain.fields.integration import by_measure, integrals
from complexes.topology.grouping import grouped_rows
from tests import zoo
from tests.fields import scrambled

TRIANGLE = [[0, 0], [1, 0], [0, 1]]
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
CUBE = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def is_complex(K):
    return all((K.boundary(k) @ K.boundary(k + 1)).nnz == 0 for k in range(K.dim + 1))


def test_the_matrices_of_a_triangle():
    K = complexes.simplicial([["b", "a", "c"]])
    assert K.labels == ("a", "b", "c")
    assert K.edges.tolist() == [[0, 1], [0, 2], [1, 2]]
    assert K.boundary(1).toarray().tolist() == [[-1, -1, 0], [1, 0, -1], [0, 1, 1]]
    assert K.boundary(2).toarray().tolist() == [[-1], [1], [-1]]
    assert [K.boundary(k).shape for k in (-1, 0, 3, 4)] == [(0, 0), (0, 3), (1, 0), (0, 0)]
    assert isinstance(K.boundary(1), sp.csr_array)
    assert K.boundary(1).dtype == np.int64


@given(st.sets(st.frozensets(st.integers(-5, 9), min_size=1, max_size=7), min_size=1, max_size=12), st.randoms())
def test_simplicial_finds_every_face_once_with_its_signs(cells, random):
    cells = [random.sample(sorted(cell), len(cell)) for cell in sorted(cells, key=sorted)]
    K = complexes.simplicial(cells)
    assert is_complex(K)
    for k in range(K.dim + 1):
        found = [tuple(sorted(K.labels[v] for v in cell)) for cell in K.simplices(k)]
        assert sorted(found) == sorted({face for cell in cells for face in itertools.combinations(sorted(cell), k + 1)})
    if K.dim:
        assert [[K.labels[v] for v in cell] for cell in K.simplices(K.dim)] == [c for c in cells if len(c) == K.dim + 1]
        from_matrices = complexes.ChainComplex([K.boundary(k) for k in range(1, K.dim + 1)], regular=True)
        rebuilt = complexes.simplicial(from_matrices.simplices(K.dim))
        signs = [M.boundary(K.dim).T.tocsr().data for M in (K, rebuilt)]
        np.testing.assert_array_equal(*signs)


@pytest.mark.parametrize(("width", "largest"), [(1, 50), (2, 3), (2, 10**5), (3, 40), (3, 2**30), (9, 300)])
def test_rows_are_grouped_as_numpy_groups_them(width, largest):
    rng = np.random.default_rng(0)
    table = rng.integers(largest, size=(30000, width))[rng.integers(30000, size=60000)]
    order, starts = grouped_rows(table)
    np.testing.assert_array_equal(order, np.lexsort(table.T[::-1]))
    np.testing.assert_array_equal(np.diff(starts), np.unique(table, axis=0, return_counts=True)[1])


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_a_delaunay_mesh_fills_its_hull_with_positive_cells(dim):
    points = np.random.default_rng(dim).random((60, dim))
    line = np.argsort(points[:, 0])
    cells = Delaunay(points).simplices if dim > 1 else np.column_stack([line[1:], line[:-1]])
    mesh = complexes.simplicial(cells, points)
    np.testing.assert_array_equal(np.sort(mesh.simplices(dim)), np.sort(cells))
    corners = points[mesh.simplices(dim)]
    np.testing.assert_allclose(np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dim), mesh.measures(dim))
    assert mesh.measures(dim).sum() == pytest.approx(ConvexHull(points).volume if dim > 1 else np.ptp(points))
    if dim > 1:
        assert set(mesh.boundary_cells(0)) == set(ConvexHull(points).vertices)


@pytest.mark.parametrize("name", zoo.PLANAR + zoo.SOLID)
@given(seed=st.integers(0, 2), move=st.sampled_from([(1, 0), (1e-9, 0), (1e6, 0), (1, 1e6)]))
def test_cells_close_and_fill_the_box_in_any_numbering_and_units(name, seed, move):
    (scale, shift), n = move, zoo.mesh(name).dim
    mesh, tolerance = scrambled(zoo.mesh(name), seed, scale, shift), 1e-13 + 1e-14 * shift
    volumes = mesh.measures(n) / scale**n
    assert is_complex(mesh)
    np.testing.assert_allclose(np.sort(volumes), np.sort(zoo.mesh(name).measures(n)), atol=tolerance)
    np.testing.assert_allclose(volumes @ (mesh.centroids(n) - shift) / scale, 0.5, atol=tolerance)
    np.testing.assert_allclose(mesh.boundary(n).T @ mesh.normals() / scale ** (n - 1), 0, atol=tolerance)
    assert (mesh.multivectors(n) > 0).all()
    assert mesh.measures(n - 1)[mesh.boundary_cells(n - 1)].sum() / scale ** (n - 1) == pytest.approx(2 * n)


@pytest.mark.parametrize(
    "make",
    [lambda: zoo.non_convex(32), lambda: zoo.warped_hexahedra(13), lambda: zoo.torus(16), lambda: zoo.tetrahedra(6)],
)
def test_large_meshes_have_the_moments_of_their_pieces(make):
    mesh = make()
    for k in range(2, mesh.dim + 1):
        first = integrals(mesh, k, lambda x, _: np.dstack([x, np.ones(x.shape[:2])]), by_measure)
        np.testing.assert_allclose(mesh.measures(k), first[:, -1], rtol=1e-12)
        np.testing.assert_allclose(mesh.centroids(k), first[:, :-1] / first[:, -1:], atol=1e-13)
        directed = integrals(mesh, k, lambda x, _: x, lambda _, batch: batch.multivectors())
        np.testing.assert_allclose(mesh.multivectors(k), directed, atol=1e-13 * mesh.measures(k).max())


def test_a_cell_that_is_not_convex():
    ell = complexes.polygonal([[5, 4, 3, 2, 1, 0]], [[0, 0], [4, 0], [4, 1], [1, 1], [1, 4], [0, 4]])
    assert ell.measures(2) == pytest.approx([7])
    np.testing.assert_allclose(ell.centroids(2), [[9.5 / 7, 9.5 / 7]])


def test_an_inner_edge_with_both_ends_on_the_boundary_is_not_on_it():
    mesh = complexes.simplicial([[0, 1, 2], [0, 2, 3]], SQUARE)
    assert mesh.find_cells(1, [[2, 0], [1, 3], [0, 9]]).tolist() == [1, -1, -1]
    assert mesh.boundary_cells(1).tolist() == [0, 2, 3, 4]


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("shape", [(3,), (2, 3), (1, 2, 3), (2, 1, 1, 2)])
def test_grids(shape, simplices):
    n = len(shape)
    mesh = complexes.grid(shape, bounds=[(a, 2 * a + 1) for a in range(n)], simplices=simplices)
    assert is_complex(mesh)
    assert mesh.counts[n] == math.prod(shape) * (math.factorial(n) if simplices else 1)
    assert mesh.multivectors(n).sum() == pytest.approx(math.factorial(n))
    for a, (low, high) in enumerate(zip(*[iter(mesh.tags.values())] * 2, strict=True)):
        np.testing.assert_allclose(mesh.centroids(n - 1)[low, a], a)
        np.testing.assert_allclose(mesh.centroids(n - 1)[high, a], 2 * a + 1)
    np.testing.assert_array_equal(np.sort(np.concatenate([*mesh.tags.values()])), mesh.boundary_cells(n - 1))
    torus = complexes.grid(shape, simplices=simplices, periodic=True)
    assert torus.betti() == tuple(math.comb(n, k) for k in range(n + 1))
    np.testing.assert_allclose(torus.boundary(n).T @ torus.normals(), 0, atol=1e-15)


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint64, np.float32, list])
def test_any_kind_of_array_will_do_and_is_left_alone(kind):
    cells, points = np.array([[2, 1, 0], [0, 2, 3]]), np.asfortranarray(SQUARE)
    given = [a.tolist() if kind is list else np.repeat(a.astype(kind), 2, axis=1)[:, ::2] for a in (cells, points)]
    for build in (complexes.simplicial, complexes.polygonal):
        mesh = build(*given)
        assert mesh.measures(2).tolist() == [0.5, 0.5]
        np.testing.assert_array_equal(given[0], cells)
    given[0][0][0], given[1][0][0] = 3, 7
    assert mesh.points.tolist() == SQUARE
    assert set(mesh.vertices(2)[0]) == {0, 1, 2}


def test_a_mesh_cannot_be_changed_through_what_it_returns():
    for mesh in (zoo.triangles(2), pickle.loads(pickle.dumps(zoo.triangles(2)))):
        arrays = [mesh.points, mesh.edges, mesh.measures(1), mesh.boundary(1).data, mesh.tags["xmin"].cells]
        assert not any(array.flags.writeable for array in arrays)
        mesh.boundary(1).data = np.zeros(mesh.boundary(1).nnz)
        assert mesh.boundary(1).data.all()


def test_empty_complexes():
    builders = (complexes.simplicial, complexes.polygonal, complexes.polyhedral, complexes.ChainComplex)
    for K in (build([]) for build in builders):
        assert not any(K.counts)
        assert not any(K.betti())
    assert complexes.simplicial(np.empty((0, 3), int), TRIANGLE).counts[0] == 3


def test_moved_points_share_the_topology():
    mesh = zoo.triangles(3)
    moved = mesh.with_points(2 * mesh.points)
    assert complexes.spanning_tree(moved) is complexes.spanning_tree(mesh)
    np.testing.assert_allclose(moved.measures(2), 4 * mesh.measures(2))
    with pytest.raises(complexes.Error, match="tangled: cell 0 is inverted"):
        mesh.with_points(mesh.points * [-1, 1])


def _area(mesh):
    return complexes.simplicial(mesh.simplices(2), mesh.points).measures(2).sum(), mesh.locate([[0.01, 0.001]])[0]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_meshes_go_to_forked_workers_after_threads_have_run():
    mesh = complexes.grid((100, 100), simplices=True)
    wanted = _area(mesh)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_area, [mesh]).get(120) == wanted


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (complexes.ChainComplex, ([[[-1], [1]], [[1]]],), "∂∂ ≠ 0.* 2-cell 0 holds 0-cell 0"),
        (complexes.ChainComplex, ([[[2**32]], [[2**32]]],), f"coefficient {2**64}"),
        (complexes.ChainComplex, ([[[1]], [[1], [1]]],), "disagree on the number of 1-cells"),
        (complexes.ChainComplex, ([[[0.5]]],), "must hold integers"),
        (complexes.ChainComplex, ([sp.csr_array([[np.nan]])],), "must hold integers"),
        (complexes.simplicial, ([[0, 1, 3]], TRIANGLE), "cell 0 has vertex 3, out of range"),
        (complexes.simplicial, ([[0, 1, -1]], TRIANGLE), "cell 0 has vertex -1, out of range"),
        (complexes.simplicial, ([[0, 1, 2]], [[0, 0], [1, np.nan], [0, 1]]), "point 1 .*NaN"),
        (complexes.simplicial, ([[0, 1, 2], [2, 1, 0]], TRIANGLE), "cell 1 is repeated.* cell 0"),
        (complexes.simplicial, (["abc", "bdb"],), "cell 1 is degenerate: it has vertex 'b' more than once"),
        (complexes.simplicial, ([[0, 1, 2]], [[0, 0], [0.1, 0.3], [0.3, 0.9]]), "cell 0 is degenerate"),
        (complexes.simplicial, ([[0, 1, 2]], [[0, 0, 0], [0.1, 0.3, 1], [0.3, 0.9, 3]]), "cell 0 is degenerate"),
        (complexes.simplicial, ([[0, 1, 2], [0, 1, 3]], SQUARE), "tangled: cells 0 and 1 overlap"),
        (complexes.simplicial, ([[0, 1, 2, 3]], SQUARE), "need points with 3 coordinates"),
        (complexes.simplicial, ([0, 1, 2],), "list of lists"),
        (complexes.simplicial, ([range(60)],), "2\\^60 - 1 faces.*max_faces"),
        (complexes.polygonal, ([[0, 1, 2], [0, 1]],), "cell 1 is degenerate"),
        (complexes.polygonal, (["abcd", "cbad"],), "cell 1 is repeated"),
        (complexes.polygonal, ([[0, 1, 2, 3]], [[0, 0], [3, 0], [0, 1], [1, 1]]), "cell 0 crosses itself"),
        (complexes.polygonal, ([[0, 1, 2, 3]], [[0, 0], [1, 0], [1, 0], [0, 1]]), r"vertices \[1, 2\].* degenerate"),
        (complexes.polyhedral, ([CUBE[:5]],), "cell 0 does not close: its edge"),
        (complexes.polyhedral, ([CUBE, CUBE[::-1]],), "cell 1 is repeated"),
        (complexes.polyhedral, ([[*CUBE, *(np.array(CUBE) + 8).tolist()]],), "more than one closed surface"),
        (complexes.polyhedral, ([zoo.torus(2).vertices(2).tolist()],), "cell 0 is not a ball"),
        (complexes.grid, ((3, 0),), "at least 1"),
        (complexes.grid, ((10**5,) * 3,), "GB of memory"),
    ],
)
def test_bad_input_is_named(build, arguments, message):
    with pytest.raises(complexes.Error, match=message):
        build(*arguments)
