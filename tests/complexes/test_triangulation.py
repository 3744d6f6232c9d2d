"""Any mesh is cut into positive simplices that conform, and everything on it follows."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import complexes
import spectral
from complexes.geometry.curvature import curved_simplices, geometric_order
from complexes.operations.triangulation import triangulated
from tests import zoo
from tests.complexes.curved import bent, misfit, straight, unbend

U = [(0, 0), (5, 0), (5, 5), (4, 5), (4, 1), (1, 1), (1, 5), (0, 5)]
NOTCH = [(1, 1), (4, 1), (4, 5), (1, 5)]
SPIRAL = [(0, 0), (5, 0), (5, 5), (0, 5), (0, 2), (3, 2), (3, 3), (1, 3), (1, 4), (4, 4), (4, 1), (0, 1)]


def checked(mesh, *, flat_faces=True):
    cut = triangulated(mesh)
    fine, n = cut.simplicial, mesh.dim
    assert fine.is_simplicial
    assert (np.diff(np.sort(fine.simplices(n)), axis=1) > 0).all()
    assert np.array_equal(fine.points[: mesh.counts[0]], mesh.points)
    assert fine.is_periodic == mesh.is_periodic
    assert fine.betti() == mesh.betti()
    assert (fine.cover.multivectors(n) > 0).all()
    complexes.Mesh(fine.cover, fine.cover.points)  # It refuses flat and overlapping cells.
    complexes.ChainMap(mesh, fine, [cut.subdivision(k) for k in range(n + 1)])  # It checks that ∂f = f∂.

    for name, tag in mesh.tags.items():
        assert np.array_equal(fine.tags[name].cells, np.flatnonzero(np.isin(cut.parents(tag.dim), tag.cells)))
    if geometric_order(mesh) == 1:
        assert fine.measures(n).sum() == pytest.approx(mesh.measures(n).sum(), rel=1e-12)
        for k in range(1, n + 1 if flat_faces else 2):
            assert np.allclose(abs(cut.subdivision(k).T) @ fine.measures(k), mesh.measures(k), atol=1e-12)

    # The pieces of a cell and of its faces make a ball, so those inside it have the Euler characteristic ±1.
    inside = [np.zeros(count, int) for count in mesh.counts]
    for k in range(n + 1):
        degrees, cells = cut.carriers(k)
        for j in range(k, n + 1):
            inside[j] += (-1) ** (j - k) * np.bincount(cells[degrees == j], minlength=mesh.counts[j])
    assert (np.concatenate(inside) == 1).all()
    return cut


def worst_shape(mesh):
    """The least volume over the cubed or squared longest edge."""
    corners = mesh.points[mesh.simplices(mesh.dim)]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return (mesh.measures(mesh.dim) / longest**mesh.dim).min()


def renumbered(mesh, seed):
    numbers = np.random.default_rng(seed).permutation(mesh.counts[0])
    faces, cycles = mesh.coboundary(2), mesh.vertices(2)
    cells = [[numbers[cycles[f]] for f in faces.indices[a:b]] for a, b in itertools.pairwise(faces.indptr)]
    return complexes.polyhedral(cells, mesh.points[np.argsort(numbers)])


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID, *zoo.PERIODIC, *zoo.HOLES])
def test_the_zoo(name):
    mesh = zoo.mesh(name)
    cut = checked(mesh, flat_faces=name != "warped_hexahedra")
    assert (cut.simplicial is mesh) == mesh.is_simplicial


@given(st.integers(0, 1000))
def test_standard_cells_give_few_simplices_however_they_are_numbered(seed):
    for name, counts in (("hexahedron", {5, 6}), ("wedge", {3}), ("pyramid", {2})):
        cut = checked(renumbered(straight(name), seed))
        assert set(np.bincount(cut.parents(3))) <= counts
        assert worst_shape(cut.simplicial) > 0.01


def test_a_polygon_needs_no_new_vertex_and_has_no_flat_triangle():
    for mesh in (zoo.hanging(4), zoo.quadrilaterals(4), zoo.from_corners([U, NOTCH]), zoo.from_corners([SPIRAL])):
        cut = checked(mesh)
        assert np.array_equal(np.bincount(cut.parents(2)), mesh.vertices(2).sizes - 2)
        assert worst_shape(cut.simplicial) > 0.04


@given(st.sampled_from([[U, NOTCH], [SPIRAL]]), st.integers(0, 1000))
def test_prisms_that_are_not_star_shaped(base, seed):
    mesh = renumbered(zoo.extruded(zoo.from_corners(base), 3), seed)
    tapered = mesh.points * np.column_stack([1 + mesh.points[:, 2]] * 2 + [np.full(mesh.counts[0], 3)])
    assert worst_shape(checked(mesh.with_points(tapered)).simplicial) > 1e-4


def test_such_prisms_with_coordinates_of_few_digits():
    mesh = zoo.extruded(zoo.from_corners([U, NOTCH]), 2)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    fine = triangulated(complexes.Mesh(mesh, (mesh.points @ turn).round(5))).simplicial
    assert complexes.Mesh(fine, fine.points).measures(3).sum() == pytest.approx(25, rel=1e-5)


def one_cell(keep, shape):
    """The union of some cubes of a grid."""
    cubes = zoo.part(complexes.grid(shape, bounds=[(0, n) for n in shape]), keep)
    surface = complexes.boundary_complex(cubes)
    return complexes.polyhedral([surface.vertices(2).tolist()], surface.points)


def test_a_solid_that_is_hidden_from_its_centroid_is_cut_and_one_that_no_point_sees_is_refused():
    checked(one_cell(lambda *x: (np.array(x) > 1).sum(axis=0) < 2, (5, 5, 5)))
    with pytest.raises(complexes.Error, match="cell 0 cannot be cut into tetrahedra"):
        triangulated(one_cell(lambda x, y, z: (y < 1) | (abs(x - 1.5) > 0.5), (3, 3, 2)))
    with pytest.raises(complexes.Error, match="only a mesh that fills"):
        triangulated(complexes.catalogue.sphere(1))


def test_warped_faces_keep_the_volume_of_each_region():
    mesh = complexes.grid((3, 3, 3)).with_tags({"core": (3, [4, 13, 14])})
    mesh = mesh.with_points(mesh.points + np.random.default_rng(0).uniform(-0.07, 0.07, mesh.points.shape))
    fine = checked(mesh, flat_faces=False).simplicial
    assert fine.measures(3)[fine.tags["core"]].sum() == pytest.approx(mesh.measures(3)[[4, 13, 14]].sum(), rel=1e-12)


def test_layers_that_are_thinner_than_their_warp():
    mesh = complexes.grid((3, 3, 4))
    x, y, z = mesh.points.T
    checked(renumbered(mesh.with_points(np.column_stack([x, y, 1e-3 * z + x * y])), 0), flat_faces=False)


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (2, 1), (2, 2), (1, 1, 1), (2, 1, 3), (2, 2, 2)])
def test_narrow_periodic_meshes(shape, simplices):
    mesh = complexes.grid(shape, periodic=True, simplices=simplices)
    fine = checked(mesh).simplicial
    assert not len(fine.boundary_cells(mesh.dim - 1))
    assert fine.is_manifold


@pytest.mark.parametrize("layers", [1, 2])
def test_periodic_prisms_and_twisted_gluing(layers):
    prisms = zoo.extruded(zoo.from_corners([U, NOTCH]), layers)
    checked(complexes.glue(prisms, np.column_stack([np.arange(8) + 8 * layers, np.arange(8)])))

    cubes = complexes.grid((2, 2, layers))
    top, bottom = (np.flatnonzero(cubes.points[:, 2] == z) for z in (1, 0))
    checked(complexes.glue(cubes, np.column_stack([top, np.rot90(bottom.reshape(3, 3)).ravel()])))


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", ["quad", "hexahedron", "wedge", "pyramid"])
def test_curved_cells_keep_their_shape(name, order):
    fine = checked(bent(straight(name), order)).simplicial
    assert curved_simplices(fine).order == 2 * order
    assert misfit(fine, order, 2 * order) < 1e-12
    assert np.ptp(unbend(fine.points, order), axis=0) == pytest.approx(1)


@pytest.mark.parametrize("name", ["hexagonal", "quadrilaterals", "warped_hexahedra"])
def test_one_curved_edge_adds_the_same_volume_to_cubes_and_simplices(name):
    mesh = zoo.FAMILIES[name](2)
    edge = np.flatnonzero((mesh.points[mesh.edges, 0] == 0).all(axis=1))[:1]
    curved = mesh.with_data(midnodes={1: (edge, mesh.centroids(1)[edge] - 0.03 * np.eye(mesh.dim)[0])})
    volume = spectral.Space(checked(curved).simplicial, 6).reduce(mesh.dim, 1).values.sum()
    if mesh.dim == 2:
        assert volume == pytest.approx(1 + 0.03 * mesh.measures(1)[edge[0]] * 2 / 3, rel=1e-12)
    else:
        assert volume == pytest.approx(spectral.Space(curved, 4).reduce(3, 1).values.sum(), rel=1e-12)


def test_data_follow_and_the_result_can_be_pickled():
    mesh = zoo.mesh("voronoi_3d")
    mesh = mesh.with_data(point_data={"x": mesh.points}, cell_data={"n": np.arange(mesh.counts[3])})
    cut = pickle.loads(pickle.dumps(triangulated(mesh)))
    assert np.allclose(cut.simplicial.point_data["x"], cut.simplicial.points)
    assert np.array_equal(cut.simplicial.cell_data["n"], cut.parents(3))


def test_public_polygons_and_polyhedra(data):
    files = [*data.glob("fvca5/*"), *data.glob("polygonal2d/*"), *data.glob("polyhedral/*.ele")]
    assert len(files) > 25
    for file in [*files, data / "gmsh" / "mixedtriquad.msh"]:
        checked(complexes.read(file), flat_faces=file.suffix != ".ele")
