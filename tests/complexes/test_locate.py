"""Point location, against barycentric coordinates, integer arithmetic and distances known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import complexes
from complexes.geometry.locate import locate_images, nearest_cells
from complexes.geometry.pieces import pieces, vertex_means
from tests import zoo

# A U with thin arms, which the mean of its vertices lies outside, and the rectangle that fills it.
U_POINTS = np.array([[0, 0], [5, 0], [5, 5], [4, 5], [4, 1], [1, 1], [1, 5], [0, 5]], float)
U_CELLS = [[0, 1, 2, 3, 4, 5, 6, 7], [5, 4, 3, 6]]
TURN = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()


def delaunay(count, dim, seed=0):
    points = np.random.default_rng(seed).random((count, dim))
    return complexes.simplicial(Delaunay(points).simplices, points)


def prisms(cells):
    def prism(cycle):
        sides = [[a, b, b + 8, a + 8] for a, b in zip(cycle, np.roll(cycle, -1), strict=True)]
        return [cycle, [v + 8 for v in cycle], *sides]

    points = np.vstack([np.column_stack([U_POINTS, np.full(8, z)]) for z in (0, 5)])
    return complexes.polyhedral([prism(cycle) for cycle in cells], points @ TURN)


def shaken(shape):
    mesh = complexes.grid(shape)
    return mesh.with_points(mesh.points + np.random.default_rng(1).uniform(-0.2, 0.2, mesh.points.shape) / max(shape))


def bent(mesh):
    lifted = np.column_stack([mesh.points, np.sin(3 * mesh.points).prod(axis=1)])
    return complexes.Mesh(mesh, lifted)


MESHES = {
    "line": lambda: shaken((9,)),
    "curve": lambda: bent(shaken((9,))),
    "triangles": lambda: delaunay(200, 2),
    "quadrilaterals": lambda: shaken((7, 9)),
    "u": lambda: complexes.polygonal(U_CELLS, U_POINTS),
    "surface": lambda: bent(delaunay(60, 2)),
    "warped surface": lambda: bent(shaken((5, 5))),
    "tetrahedra": lambda: delaunay(100, 3),
    "warped hexahedra": lambda: shaken((4, 3, 4)),
    "u prisms": lambda: prisms(U_CELLS),
    "4-simplices": lambda: delaunay(20, 4),
    "4-cubes": lambda: complexes.grid((2, 1, 2, 1)),
}


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e6)])
@pytest.mark.parametrize("name", MESHES)
def test_vertices_and_middles_of_faces_are_in_a_cell_that_has_them(name, scale, shift):
    mesh = MESHES[name]()
    mesh = mesh.with_points(mesh.points * scale + shift)
    tops = mesh.vertices(mesh.dim)
    for k in range(mesh.dim):
        rows = mesh.vertices(k)
        cells = mesh.locate(vertex_means(mesh.points, rows))
        assert cells.min() >= 0
        assert all(set(row) <= set(tops[cell]) for row, cell in zip(rows, cells, strict=True) if len(row) < 8)


@pytest.mark.parametrize("name", [name for name in MESHES if not name.startswith("u")])
def test_points_in_a_piece_are_in_its_cell_whatever_the_guess(name):
    mesh, rng = MESHES[name](), np.random.default_rng(2)
    batch = pieces(mesh, mesh.dim, np.arange(mesh.counts[-1]))
    points = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(mesh.dim + 1), len(batch.signs)), batch.corners)
    expected = batch.spread(batch.cells)
    for guess in (None, expected, 0, rng.integers(-1, mesh.counts[-1], len(points))):
        assert np.array_equal(mesh.locate(points, guess=guess), expected)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 3))
def test_a_mesh_full_of_holes_agrees_with_qhull(seed, dim):
    rng = np.random.default_rng(seed)
    hull = Delaunay(rng.random((80, dim)))
    kept = rng.random(len(hull.simplices)) < 0.7
    points = rng.uniform(-0.1, 1.1, (500, dim))
    expected = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[hull.find_simplex(points)]
    assert np.array_equal(complexes.simplicial(hull.simplices[kept], hull.points).locate(points), expected)


@pytest.mark.parametrize("kind", ["plane", "space", "prism"])
def test_the_bay_of_a_cell_is_outside_it(kind):
    x, y = np.mgrid[-1:6.1:0.25, -1:6.1:0.25].reshape(2, -1)
    arms = [(0, 1, 0, 5), (4, 5, 0, 5), (0, 5, 0, 1)]
    gaps = np.min([np.hypot(x - x.clip(a, b), y - y.clip(c, d)) for a, b, c, d in arms], axis=0)
    if kind == "plane":
        mesh, cases = complexes.polygonal(U_CELLS[:1], U_POINTS), [(np.column_stack([x, y]), 0)]
    else:
        mesh = prisms(U_CELLS[:1]) if kind == "prism" else complexes.polygonal(U_CELLS[:1], U_POINTS @ TURN[:2])
        heights = [(0, 0), (-2, 2)] + [(2.5, 0), (5, 0)] * (kind == "prism")
        cases = [(np.column_stack([x, y, np.full_like(x, z)]) @ TURN, above) for z, above in heights]
    for points, above in cases:
        expected = np.hypot(gaps, above)
        assert np.array_equal(mesh.locate(points) == 0, expected == 0)
        assert nearest_cells(mesh, points)[1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("simplices", [False, True])
def test_a_mesh_graded_over_twelve_decades(simplices):
    ticks = np.append(0, np.geomspace(1e-12, 1, 40))
    mesh = complexes.grid((40, 40), bounds=(0, 40), simplices=simplices)
    mesh = mesh.with_points(ticks[np.round(mesh.points).astype(int)])
    points = np.repeat(10 ** np.random.default_rng(3).uniform(-12, 0, (2000, 1)), 2, axis=1) * [1, 0.3]
    i, j = (np.searchsorted(ticks, points) - 1).T
    assert np.array_equal(mesh.locate(points) // (1 + simplices), 40 * i + j)
    assert mesh.locate([[-1e-15, 1e-13]]) == -1


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_distance_to_a_box(dim, simplices):
    mesh = complexes.grid((2,) * dim, simplices=simplices)
    points = np.random.default_rng(4).uniform(-1, 2, (100, dim))
    cells, gaps = nearest_cells(mesh, points)
    assert gaps == pytest.approx(np.linalg.norm(points - points.clip(0, 1), axis=1), abs=1e-14)
    assert np.array_equal(mesh.centroids(dim)[cells] > 0.5, points > 0.5)


@pytest.mark.parametrize("shape", [(5,), (1, 1), (4, 3), (3, 2, 2)])
def test_a_sheared_torus_repeats(shape):
    dim, rng = len(shape), np.random.default_rng(5)
    shear = np.eye(dim) + 0.3 * rng.random((dim, dim))
    mesh = complexes.grid(shape, periodic=True)
    mesh = mesh.with_points(mesh.cover.points @ shear)
    points = rng.uniform(-7, 7, (300, dim))
    cells, images = locate_images(mesh, points @ shear)
    assert np.array_equal(cells, np.ravel_multi_index((points % 1 * shape).astype(int).T, shape))
    assert images == pytest.approx(points % 1 @ shear, abs=1e-12)


def test_a_channel_repeats_along_its_length_only():
    mesh = complexes.grid((4, 4), periodic=(True, False))
    assert mesh.locate([[2.1, 0.1], [2.1, 1.1]]).tolist() == [0, -1]
    cells, gaps = nearest_cells(mesh, [[-0.1, 1.5]])
    assert cells == 15
    assert gaps == pytest.approx(0.5)


def test_a_twisted_gluing_does_not_repeat():
    band = complexes.glue(complexes.grid((3, 3)), [[12 + j, 3 - j] for j in range(4)])
    assert band.locate([[0.5, 0.5], [1.5, 0.5]]).tolist() == [4, -1]


@pytest.mark.parametrize("name", zoo.ALL)
def test_no_vertex_of_an_awkward_mesh_is_lost(name):
    mesh = zoo.mesh(name)
    cells = mesh.locate(mesh.cover.points)
    assert all(vertex in mesh.cover.vertices(mesh.dim)[cell] for vertex, cell in enumerate(cells))


def test_bad_input():
    mesh = complexes.grid((2, 2), simplices=True)
    assert mesh.locate(np.empty((0, 2))).shape == (0,)
    assert mesh.locate([[1e300, -1e300], [1e300, 1e300], [1e20, 1e20]]).tolist() == [-1, -1, -1]
    for points, guess, words in [
        ([[0, 0, 0]], None, "shape"),
        ([[np.nan, 0]], None, "finite"),
        ([[0, 0]], [8], "below 8"),
        ([[0, 0]], [0, 1], "each of the 1 points"),
    ]:
        with pytest.raises(complexes.Error, match=words):
            mesh.locate(points, guess=guess)
