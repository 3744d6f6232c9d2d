"""Meshes that do not conform: how they are noticed, and how they are mended."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

import cochain
import complexes
import spectral
from complexes import Chain, Tag
from complexes.geometry import contact
from complexes.geometry.conformity import first_fault
from complexes.geometry.curvature import curved_simplices, simplex_lattice, with_curved_cells
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.point_tree import points_in_boxes
from tests import zoo

pytestmark = pytest.mark.filterwarnings("error:.*does not conform")

BRICK = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def side_by_side(*meshes):
    """One mesh of simplices, in which each part keeps its own points."""
    starts = np.cumsum([0] + [mesh.counts[0] for mesh in meshes])
    cells = [mesh.simplices(mesh.dim) + start for mesh, start in zip(meshes, starts, strict=False)]
    return complexes.simplicial(np.vstack(cells), np.vstack([mesh.points for mesh in meshes]))


def block(dim, cells, low=0, high=1):
    return complexes.grid((cells,) * dim, bounds=[(low, high)] + [(0, 1)] * (dim - 1), simplices=True)


def shattered(mesh):
    """With every cell on its own points, and no tags."""
    pieces = complexes.cut(mesh, (mesh.dim - 1, np.arange(mesh.counts[-2])))
    return pieces.with_tags(dict.fromkeys(pieces.tags))


def tree(dim, seed, missing=0.0):
    """An unbalanced quadtree or octree on the unit box, whose cells share equal points but list only their corners."""
    rng = np.random.default_rng(seed)
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))
    boxes = [(4 * corner, 4) for corner in corners]
    for size in (4, 2):
        chosen = rng.permutation([i for i, box in enumerate(boxes) if box[1] == size])[:2]
        children = [(boxes[i][0] + size // 2 * corner, size // 2) for i in chosen for corner in corners]
        boxes = [box for i, box in enumerate(boxes) if i not in chosen] + children
    boxes = [box for box in boxes if box[1] != 2 or rng.random() >= missing]

    points, cells = np.unique(np.vstack([low + size * corners for low, size in boxes]), axis=0, return_inverse=True)
    cells = cells.reshape(len(boxes), -1)
    if dim == 2:
        return zoo.with_sides(complexes.polygonal(cells[:, [0, 2, 3, 1]], points / 8))
    return zoo.with_sides(complexes.polyhedral(cells[:, BRICK], points / 8))


def current(mesh):
    """Through the mesh, for a unit drop in potential from xmin to xmax."""
    flow = cochain.mfd.diffusion(mesh, dirichlet={"xmin": 1, "xmax": 0})
    return flow.flux @ Chain.from_tag(flow.mesh, "xmax")


def check_chain_map(f):
    complexes.ChainMap(f.source, f.target, [f.matrix(k) for k in range(f.source.dim + 1)])


@given(seed=st.integers(0, 100), dim=st.integers(1, 3))
def test_the_tree_finds_the_points_in_each_box(seed, dim):
    rng = np.random.default_rng(seed)
    points = rng.integers(6, size=(300, dim)).astype(float)
    low = rng.integers(6, size=(20, dim))
    high = low + rng.integers(3, size=low.shape)
    inside = ((low[:, None] <= points) & (points <= high[:, None])).all(axis=2)
    assert sorted(map(list, zip(*points_in_boxes(points, low, high), strict=True))) == np.argwhere(inside).tolist()


@pytest.mark.parametrize("name", zoo.ALL)
def test_a_sound_mesh_has_no_fault_and_its_shards_have_one(name):
    mesh = zoo.mesh(name)
    assert first_fault(mesh) is None
    for factors in ([1e-9] * 3, [1, 1e-5, 1]):
        assert first_fault(mesh.with_points(mesh.cover.points * factors[: mesh.space_dim], validate=False)) is None
    assert first_fault(mesh.with_points(mesh.cover.points + 1e7)) is None

    shards = shattered(mesh.cover)
    assert first_fault(shards).kind == "unjoined"
    joined = complexes.merge_points(shards)
    assert (joined.counts, joined.betti()) == (mesh.cover.counts, mesh.cover.betti())
    np.testing.assert_allclose(joined.centroids(mesh.dim), mesh.centroids(mesh.dim), atol=1e-13)
    check_chain_map(joined.chain_map)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_each_kind_of_fault_is_told_from_the_others(dim):
    left = block(dim, 4)
    inside = left.with_points(0.3 + 0.1 * left.points)
    for other in (inside, left, block(dim, 3, 0.9, 2)):
        fault = first_fault(side_by_side(left, other))
        assert fault.kind == "overlap"
        assert ((fault.place >= 0) & (fault.place <= 1)).all()

    right = block(dim, 4, 1, 2)
    noise = np.random.default_rng(0).uniform(-1e-7, 1e-7, right.points.shape)
    fault = first_fault(side_by_side(left, right.with_points(right.points + noise)))
    assert (fault.kind, fault.place[0]) == ("unjoined", pytest.approx(1))
    assert dim == 1 or first_fault(side_by_side(left, block(dim, 7, 1, 2))).kind == "hanging"
    assert first_fault(side_by_side(left, block(dim, 4, 1.001, 2))) is None  # A narrow gap is no crack.


def test_a_porous_mesh_with_fewer_probes_still_shows_one_small_crack(monkeypatch):
    monkeypatch.setattr(contact, "MIN_CROSSINGS", 0)
    monkeypatch.setattr(contact, "CROSSINGS_PER_CELL", 8)
    sponge = complexes.voxels(np.random.default_rng(0).random((8, 8, 8)) < 0.6)
    assert first_fault(sponge) is None
    face = np.flatnonzero(np.diff(sponge.boundary(3).indptr) == 2)[100]
    cracked = complexes.cut(sponge, (2, [face])).with_tags({"crack": None})
    np.testing.assert_allclose(first_fault(cracked).place, sponge.centroids(2)[face])


@pytest.mark.parametrize(
    "solve",
    [
        lambda mesh: cochain.mfd.diffusion(mesh, source=1),
        lambda mesh: cochain.div_curl(mesh, div=1),
        lambda mesh: spectral.div_curl(mesh, 2, div=1),
        lambda mesh: cochain.eigenmodes(mesh, 0, 2),
    ],
)
def test_solvers_warn_unless_the_crack_is_meant(solve):
    apart = side_by_side(block(2, 2), block(2, 2, 1, 2))
    with pytest.warns(UserWarning, match=r"touch at \(1, 0.\d+\).*merge_points") as told:
        solve(apart)
    assert told[0].filename == __file__
    solve(apart.with_tags({"crack": lambda x, y: x == 1}))


def test_reading_warns_of_overlaps_and_cracks_but_not_of_those_that_are_meant(tmp_path):
    air = block(2, 4)
    both = side_by_side(air, air.with_points(0.4 + 0.2 * air.points))
    complexes.write(tmp_path / "both.msh", both.with_tags({"air": (2, range(32)), "wire": (2, range(32, 64))}))
    with pytest.warns(UserWarning, match=r"both.msh: .*overlap at \(0.[456].*in 'wire'.*fragment"):
        complexes.read(tmp_path / "both.msh", cracks=True)

    complexes.write(tmp_path / "apart.vtu", side_by_side(air, block(2, 4, 1, 2)))
    with pytest.warns(UserWarning, match="not joined"):
        complexes.read(tmp_path / "apart.vtu")
    meant = complexes.read(tmp_path / "apart.vtu", cracks=True)
    assert meant.centroids(1)[meant.tags["crack"], 0].tolist() == [1] * 8

    slit = complexes.cut(air.with_tags({"slit": (1, lambda x, y: (x == 0.5) & (y < 0.5))}), "slit")
    for name in ("slit.msh", "slit.vtu", "slit.cplx"):
        complexes.write(tmp_path / name, complexes.refine(slit))
        assert first_fault(complexes.read(tmp_path / name)) is None

    spectral.div_curl(complexes.grid((2, 2)), 2, div=1).write(tmp_path / "field.vtu")
    assert complexes.read(tmp_path / "field.vtu").betti()[0] == 4


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_tree_is_read_as_conforming_cells(tmp_path, dim, seed):
    raw = tree(dim, seed)
    raw = raw.with_data(cell_data={"size": raw.measures(dim)}, point_data={"x": raw.points[:, 0]})
    complexes.write(tmp_path / "tree.vtu", raw)
    mesh = complexes.read(tmp_path / "tree.vtu")
    assert mesh.betti() == (1,) + (0,) * dim
    assert mesh.measures(dim - 1)[mesh.boundary_cells(dim - 1)].sum() == pytest.approx(2 * dim)
    assert current(mesh) == pytest.approx(1)
    np.testing.assert_allclose(mesh.cell_data["size"], mesh.measures(dim))
    np.testing.assert_array_equal(mesh.point_data["x"], mesh.points[:, 0])
    assert complexes.read(tmp_path / "tree.vtu", validate=False).counts == raw.counts


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_tilted_tree_with_missing_cells_has_the_boundary_of_its_voxels(dim, seed):
    raw = tree(dim, seed, missing=0.4)
    middles = (np.indices((8,) * dim).reshape(dim, -1).T + 0.5) / 8
    voxels = complexes.voxels((raw.locate(middles) >= 0).reshape((8,) * dim))
    area = len(voxels.boundary_cells(dim - 1)) / 8 ** (dim - 1)

    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    rotation[0] *= np.linalg.det(rotation)
    mesh = complexes.merge_points(shattered(raw.with_points((raw.points @ rotation).astype(np.float32))))
    assert mesh.measures(dim - 1)[mesh.boundary_cells(dim - 1)].sum() == pytest.approx(area, rel=1e-5)
    assert first_fault(mesh) is None
    check_chain_map(mesh.chain_map)


@pytest.mark.parametrize("dim", [2, 3])
def test_simplices_with_hanging_nodes_stay_simplices_until_they_are_merged(tmp_path, dim):
    coarse = block(dim, 2)
    apart = side_by_side(coarse, complexes.refine(block(dim, 2, 1, 2)))
    apart = zoo.with_sides(apart).with_tags({"joint": (dim - 1, coarse.centroids(dim - 1)[:, 0].argmax())})
    complexes.write(tmp_path / "apart.msh", apart)
    with pytest.warns(UserWarning, match="hanging node"):
        assert complexes.read(tmp_path / "apart.msh").is_simplicial

    joined = complexes.merge_points(apart)
    assert current(joined) == pytest.approx(0.5)
    sizes = [mesh.measures(dim - 1)[mesh.tags["joint"]] for mesh in (apart, joined)]
    assert (len(sizes[1]), sizes[1].sum()) == (2 ** (dim - 1), pytest.approx(sizes[0].sum()))


def test_faces_that_do_not_nest_are_left_with_a_warning():
    with pytest.warns(UserWarning, match="mesh the parts together"):
        merged = complexes.merge_points(side_by_side(block(3, 2), block(3, 3, 1, 2)))
    assert (merged.is_simplicial, merged.counts[0]) == (True, 3**3 + 4**3 - 4)


def test_edges_that_do_not_nest_are_joined_in_the_plane():
    joined = complexes.merge_points(zoo.with_sides(side_by_side(block(2, 3), block(2, 5, 1, 2))))
    assert current(joined) == pytest.approx(0.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_merging_closes_a_cut_in_a_periodic_mesh(dim):
    ring = complexes.grid((4,) * dim, periodic=True).with_tags({"wall": (dim - 1, lambda x, *_: x == 0.5)})
    closed = complexes.merge_points(complexes.cut(ring, "wall"))
    assert (closed.counts, closed.betti()) == (ring.counts, ring.betti())
    assert (closed.centroids(dim - 1)[closed.tags["wall"], 0] == 0.5).all()
    check_chain_map(closed.chain_map)


@pytest.mark.parametrize("order", [2, 3])
def test_curved_cells_keep_their_shape(order):
    mesh = block(2, 2)
    nodes = simplex_lattice(2, order) / order @ mesh.points[mesh.simplices(2)]
    nodes[..., 1] += 0.02 * np.sin(2 * np.pi * nodes[..., 0])
    mesh = with_curved_cells(mesh, [CurvedCells("triangle", order, mesh.simplices(2), nodes)])
    for changed in (shattered(mesh), complexes.merge_points(shattered(mesh))):
        np.testing.assert_allclose(curved_simplices(changed).nodes, nodes, atol=1e-15)


def test_a_tolerance_is_a_distance():
    apart = side_by_side(block(2, 2), block(2, 2, 1.01, 2))
    assert complexes.merge_points(apart).betti()[0] == 2
    assert complexes.merge_points(apart, tolerance=0.02).betti()[0] == 1
    for tolerance, message in [(0.6, "two ends of the edge"), (-1, "not negative"), (np.nan, "finite")]:
        with pytest.raises(complexes.Error, match=message):
            complexes.merge_points(apart, tolerance=tolerance)
    with pytest.raises(complexes.Error, match="overlap"):
        complexes.merge_points(side_by_side(block(2, 2), block(2, 2)))


def mixed_sphere():
    points = zoo.sphere(4).points
    return complexes.simplicial(ConvexHull(points).simplices, points)


def test_each_closed_surface_is_turned_outward():
    ball = mixed_sphere()
    both = side_by_side(ball, ball.with_points(5 - ball.points))
    both = both.with_tags({"cap": (2, [3, 4])}).with_data(cell_data={"n": np.arange(both.counts[2])})
    turned = complexes.orient(both)
    centres = np.repeat([0, 5], ball.counts[2])[:, None]
    assert (np.einsum("mi,mi->m", turned.normals(), turned.centroids(2) - centres) > 0).all()
    assert turned.tags["cap"] == both.tags["cap"]
    np.testing.assert_array_equal(turned.cell_data["n"], both.cell_data["n"])
    check_chain_map(turned.chain_map)


def test_an_open_surface_follows_most_of_its_cells():
    sheet = zoo.tilted(complexes.grid((4, 1), simplices=True))
    cells = sheet.simplices(2).copy()
    cells[0] = cells[0, ::-1]
    mixed = complexes.simplicial(cells, sheet.points)
    np.testing.assert_allclose(complexes.orient(mixed).normals(), sheet.normals())
    tube = complexes.orient(complexes.glue(mixed, {0: 8, 1: 9}))
    np.testing.assert_allclose(tube.normals(), sheet.normals())
    assert tube.betti() == (1, 1, 0)
    with pytest.raises(complexes.Error, match="not orientable"):
        complexes.orient(zoo.mesh("moebius"))


def height(mesh):
    return cochain.integrate(mesh, 2, lambda x, y, z: 2 + z)


def swirl(mesh):
    return cochain.integrate(mesh, 1, lambda x, y, z: (-y, x, 0))


@pytest.mark.parametrize(
    "operation",
    [
        lambda mesh: height(mesh).values,
        lambda mesh: cochain.sharp(2 * height(mesh) - cochain.flat(mesh, 2, np.ones(mesh.counts[2]))),
        lambda mesh: cochain.evaluate(height(mesh), [[0, 0.6, 0.8]]),
        lambda mesh: cochain.inner(height(mesh), height(mesh)) + cochain.norm(height(mesh)),
        lambda mesh: cochain.sharp(cochain.wedge(cochain.integrate(mesh, 0, 3), height(mesh))),
        lambda mesh: cochain.sharp(cochain.laplacian(swirl(mesh))),
        lambda mesh: cochain.norm(cochain.d(swirl(mesh))),
    ],
)
def test_what_needs_no_orientation_is_right_on_a_mixed_surface(operation):
    mixed = mixed_sphere()
    np.testing.assert_allclose(operation(mixed), operation(complexes.orient(mixed)), atol=1e-8)


@pytest.mark.parametrize(
    "operation",
    [
        lambda mesh: cochain.hodge_laplace(height(mesh)),
        lambda mesh: cochain.hodge_decomposition(-height(mesh)),
        lambda mesh: cochain.cohomology_decomposition(height(mesh)),
        lambda mesh: cochain.codifferential(cochain.flat(mesh, 2, mesh.centroids(2)[:, 0])),
        lambda mesh: cochain.laplacian(cochain.integrate(mesh, 2, mesh.centroids(2)[:, 0])),
        lambda mesh: cochain.star(height(mesh)),
        lambda mesh: cochain.interior_product((1, 0, 0), height(mesh)),
        lambda mesh: cochain.lie_derivative((1, 0, 0), height(mesh), upwind=True),
        lambda mesh: cochain.d(swirl(mesh)) - height(mesh),
        lambda mesh: cochain.inner(cochain.d(swirl(mesh)), height(mesh)),
        lambda mesh: cochain.sharp(cochain.d(swirl(mesh))),
        lambda mesh: cochain.evaluate(cochain.d(swirl(mesh)), [[0, 0, 1]]),
        lambda mesh: height(mesh) @ Chain.from_tag(mesh, Tag(2, np.arange(mesh.counts[2]))),
        lambda mesh: cochain.flux(mesh, (1, 0, 0)),
        lambda mesh: cochain.mfd.diffusion(mesh, reaction=1),
    ],
)
def test_what_needs_an_orientation_names_the_cure(operation):
    mixed = mixed_sphere()
    with pytest.raises(complexes.Error, match=r"complexes\.orient"):
        operation(mixed)
    operation(complexes.orient(mixed))


@pytest.mark.parametrize("validate", [True, False])
def test_a_facet_that_is_listed_twice_is_one_facet(validate):
    for facets in (["abc", "bcd", "cab"], ["abc", "bcd", "de", "ed", "dcb"], np.array([[0, 1, 2], [1, 2, 3]] * 3)):
        K = complexes.simplicial(facets, validate=validate)
        assert (K.simplices(2).tolist(), K.betti()) == ([[0, 1, 2], [1, 2, 3]], (1, 0, 0))
    assert complexes.simplicial(["a", "a", "b"]).counts == (2,)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("simplices", [False, True])
def test_a_closed_surface_inside_a_mesh_obeys_gauss(dim, simplices):
    box = complexes.grid((7,) * dim, bounds=(0, 7), simplices=simplices)
    mesh = zoo.part(box, lambda *x: np.abs(np.array(x) - 2.5).max(axis=0) > 0.5)
    middles = mesh.centroids(dim - 1)

    def round_a_cube(centre, half):
        return np.abs(np.abs(middles - centre).max(axis=1) - half) < 1e-9

    position = cochain.flux(mesh, (lambda x, y: (x, y)) if dim == 2 else (lambda x, y, z: (x, y, z)))
    for faces, volume in [
        (round_a_cube(2.5, 1.5), 3**dim),
        (round_a_cube(2.5, 1.5) | round_a_cube(5.5, 0.5), 3**dim + 1),
        (round_a_cube(6, 1), 2**dim),
        (round_a_cube(2.5, 0.5) | round_a_cube(5.5, 0.5), 0),  # The cavity's wall faces out of the mesh.
    ]:
        assert position @ Chain.from_tag(mesh, Tag(dim - 1, faces)) == pytest.approx(dim * volume, abs=1e-10)


@pytest.mark.parametrize("shift", range(4))
def test_a_closed_curve_across_a_periodic_seam_faces_outward(shift):
    torus = complexes.grid((4, 4), bounds=(0, 4), periodic=True)
    inside = ((torus.centroids(2) - shift) % 4 < 2).all(axis=1)
    outline = Chain(torus, 2, inside.astype(int)).boundary()
    assert Chain.from_tag(torus, Tag(1, outline.cells)) == outline
