"""Every public mesh gives its known answer, and survives writing and reading back."""

import numpy as np
import pytest

from complexes import load, read, save, write
from tests.complexes.io.samples import assert_same

SURFACES = {
    "bob_small.ply": ((250, 750, 500), (1, 2, 1)),
    "double-torus.obj": ((3070, 9216, 6144), (1, 4, 1)),
    "dodecahedron_poly.obj": ((20, 30, 12), (1, 0, 1)),
    "fan3.obj": ((5, 7, 3), (1, 0, 0)),
    "hourglass_ico.obj": ((23, 60, 40), (1, 0, 2)),
    "moebius.obj": ((280, 504, 224), (1, 1, 0)),
    "platonic_shelf.obj": ((50, 90, 50), (5, 0, 5)),
}
# The number of cells with each number of vertices, and the Betti numbers.
GMSH = {
    "annulus": ({3: 98}, (1, 1, 0)),
    "square": ({3: 184}, (1, 0, 0)),
    "cylinder_stokes": ({3: 293}, (1, 0, 0)),
    "oriented_squares": ({3: 266}, (1, 0, 0)),
    "mixedtriquad": ({3: 16, 4: 36}, (1, 0, 0)),
    "quadratic_tri": ({3: 119}, (1, 0, 0)),
    "internal": ({3: 274}, (1, 0, 0)),
    "nutils_mesh2d_p1_v2": (None, (1, 0, 0)),
    "nutils_mesh3dmani_p1_v4": ({3: 102}, (1, 0, 0)),
    "nutils_mesh3d_p1_v4": ({4: 1453}, (1, 0, 0, 0)),
    "box": ({4: 1105}, (1, 0, 0, 0)),
    "cavity_wedge_tet-hexa.1": ({4: 1286, 5: 28, 8: 12}, (1, 0, 0, 0)),
}
POINT = [(1, ()), (0, ()), (0, ()), (0, ())]
HOMOLOGY = {
    "CP2": [(1, ()), (0, ()), (1, ()), (0, ()), (1, ())],
    "RP4": [(1, ()), (0, (2,)), (0, ()), (0, (2,)), (0, ())],
    "poincare": [(1, ()), (0, ()), (0, ()), (1, ())],
    "dunce_hat": POINT[:3],
    "bing": POINT,
    "knot": POINT,
    "rudin": POINT,
}


@pytest.mark.parametrize("name", SURFACES)
def test_surfaces(data, name):
    mesh = read(data / "surfaces" / name)
    assert (mesh.counts, tuple(mesh.betti())) == SURFACES[name]
    assert mesh.space_dim == 3


@pytest.mark.parametrize("name", GMSH)
def test_gmsh(data, name):
    mesh, (cells, betti) = read(data / "gmsh" / f"{name}.msh"), GMSH[name]
    assert tuple(mesh.betti()) == betti
    assert cells in (None, dict(zip(*np.unique(mesh.vertices(mesh.dim).sizes, return_counts=True), strict=True)))
    assert mesh.space_dim == (3 if "mani" in name else mesh.dim)


@pytest.mark.parametrize("name", HOMOLOGY)
def test_triangulations(data, name, tmp_path):
    K = read(data / "triangulations" / f"{name}.txt")
    assert [(K.homology(k).rank, K.homology(k).torsion) for k in range(K.dim + 1)] == HOMOLOGY[name]
    write(tmp_path / "again.txt", K)
    again = read(tmp_path / "again.txt")
    assert again.labels == K.labels
    assert np.array_equal(again.simplices(K.dim), K.simplices(K.dim))


def test_polygonal_and_polyhedral_meshes(data):
    files = [*data.glob("*/*.typ2"), *data.glob("polyhedral/*.node")]
    assert len(files) == 31
    for file in files:
        mesh = read(file)
        size = 3 if "Lshape" in file.name else 0.0333 if file.stem == "mesh8" else 1
        assert mesh.measures(mesh.dim).sum() == pytest.approx(size, rel=1e-6), file
        assert tuple(mesh.betti()) == (1, *[0] * mesh.dim), file


def test_every_file_survives_a_round_trip(data, tmp_path):
    suffixes = {".msh", ".typ2", ".ele", ".obj", ".off", ".ply"}
    files = sorted(file for file in data.glob("*/*") if file.suffix in suffixes)
    assert len(files) == 54
    for file in files:
        mesh = read(file)
        for suffix in {file.suffix, ".vtu", ".vtk"}:
            write(copy := tmp_path / f"copy{suffix}", mesh)
            assert_same(read(copy), mesh)
        save(tmp_path / "copy.cplx", mesh)
        assert_same(load(tmp_path / "copy.cplx"), mesh)


def test_files_that_meshio_gets_wrong(data):
    cube = read(data / "awkward" / "gmsh41_save_all.msh")
    assert set(cube.tags) == {"s", "v"}
    assert cube.measures(3)[cube.tags["v"]].sum() == pytest.approx(1)
    assert cube.measures(2)[cube.tags["s"]].sum() == pytest.approx(6)
    assert read(data / "awkward" / "quads.off").counts == (4, 4, 1)
    assert read(data / "awkward" / "shared_normal.obj").counts == (4, 5, 2)


def test_tags_lie_where_their_names_say(data):
    square = read(data / "gmsh" / "square.msh")
    for name, axis, side in (("left", 0, 0), ("right", 0, 1), ("top", 1, 1)):
        assert np.allclose(square.centroids(1)[square.tags[name], axis], side)
        assert square.measures(1)[square.tags[name]].sum() == pytest.approx(1)
    annulus = read(data / "gmsh" / "annulus.msh")
    assert np.array_equal(np.union1d(annulus.tags["exter"], annulus.tags["inter"]), annulus.boundary_cells(1))
    internal = read(data / "gmsh" / "internal.msh")
    assert len(internal.tags["internal"]) > 0
    assert not np.isin(internal.tags["internal"], internal.boundary_cells(1)).any()
    repeated = read(data / "gmsh" / "nutils_mesh2d_p1_v2.msh").tags
    assert len(np.intersect1d(repeated["extra"], repeated["dirichlet"])) == 5


def test_boundaries_that_scikit_fem_keeps_in_cell_data(data):
    skfem = pytest.importorskip("skfem")
    path = data / "gmsh" / "cylinder_stokes.msh"
    mesh, theirs = read(path), skfem.Mesh.load(path)
    assert set(mesh.tags) == set(theirs.boundaries)
    for name, facets in theirs.boundaries.items():
        assert np.array_equal(np.sort(mesh.find_cells(1, theirs.facets[:, facets].T)), mesh.tags[name].cells)


def test_midnodes_of_the_disc_lie_on_its_circle(data):
    mesh = read(data / "gmsh" / "quadratic_tri.msh")
    edges, points = mesh.midnodes[1]
    rim = np.isin(edges, mesh.boundary_cells(1))
    assert len(edges) == mesh.counts[1]
    assert np.allclose(np.linalg.norm(points[rim], axis=1), 0.5)
    assert np.allclose(points[~rim], mesh.centroids(1)[edges[~rim]])


def test_periodic_only_when_asked(data, tmp_path):
    path = data / "gmsh" / "nutils_mesh3d_p1_v4.msh"
    mesh = read(path, periodic=True)
    assert tuple(mesh.betti()) == (1, 1, 0, 0)
    assert_same(mesh.cover, read(path))
    write(tmp_path / "again.msh", mesh)
    assert read(tmp_path / "again.msh", periodic=True).counts == mesh.counts
