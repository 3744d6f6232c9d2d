import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import complexes
from complexes import read, write
from tests.complexes.io import samples
from tests.complexes.io.samples import assert_same, cell_sets, curved, with_data

STANDARD = {
    "line": lambda: complexes.grid(4),
    "curve": lambda: complexes.simplicial([[0, 1], [2, 1], [2, 3]], [[0, 0, 0], [1, 0, 1], [1, 2, 0], [3, 1, 1]]),
    "triangles": lambda: samples.plate(True),
    "quads": samples.plate,
    "mixed": samples.mixed_plane,
    "shell": samples.shell,
    "tetrahedra": lambda: complexes.grid((2, 1, 2), simplices=True),
    "hexahedra": lambda: complexes.grid((2, 1, 2)),
    "solids": samples.solids,
}
MESHES = STANDARD | {"polygons": samples.house, "polyhedra": lambda: samples.solids(True)}
COMPLETE = [(suffix, binary) for suffix in (".msh", ".vtu", ".vtk") for binary in (False, True)]


def again(path, mesh, **options):
    write(path, mesh, **options)
    return read(path)


@pytest.mark.parametrize(("suffix", "binary"), COMPLETE)
def test_order_tags_and_data_survive(tmp_path, suffix, binary):
    for build in (STANDARD if suffix == ".msh" else MESHES).values():
        mesh = with_data(build())
        if mesh.space_dim == 1:
            mesh = mesh.with_data(cell_data={"centre": mesh.centroids(1)[:, 0]})
        assert_same(again(tmp_path / f"mesh{suffix}", mesh, binary=binary), mesh)


@pytest.mark.parametrize(("suffix", "binary"), COMPLETE)
@pytest.mark.parametrize("complete", [False, True])
def test_midnodes_survive(tmp_path, suffix, binary, complete):
    for name in ("triangles", "mixed", "shell", "tetrahedra", "hexahedra", "solids"):
        mesh = curved(with_data(STANDARD[name]()), complete)
        found = again(tmp_path / f"mesh{suffix}", mesh, binary=binary)
        assert_same(found, mesh)
        assert set(found.midnodes) == set(mesh.midnodes)
        for k in mesh.midnodes:
            ours, theirs = (
                dict(zip(cell_sets(m, k, m.midnodes[k][0]), m.midnodes[k][1].tolist(), strict=True))
                for m in (found, mesh)
            )
            assert ours == theirs


def twisted_strip():
    strip = complexes.grid((4, 3))
    return complexes.glue(strip, [[16 + j, 3 - j] for j in range(4)])


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk"])
def test_periodic_meshes_are_glued_again(tmp_path, suffix):
    meshes = [
        complexes.grid(3, periodic=True),
        complexes.grid((1, 2), periodic=True),
        complexes.grid((3, 2), periodic=[True, False], simplices=True).with_tags({"seam": (0, [0])}),
        complexes.grid((2, 3, 2), periodic=True),
        twisted_strip(),
    ]
    for mesh in meshes:
        assert_same(again(tmp_path / f"mesh{suffix}", mesh), mesh.cover, tags=False)
        found = read(tmp_path / f"mesh{suffix}", periodic=True)
        assert found.counts == mesh.counts
        assert np.array_equal(found.gluing(0).indices, mesh.gluing(0).indices)
        assert {name: len(tag) for name, tag in found.tags.items()} == {n: len(t) for n, t in mesh.tags.items()}


@pytest.mark.parametrize(
    ("suffix", "names"),
    [
        (".obj", ["polygons", "shell", "curve"]),
        (".off", ["polygons", "shell"]),
        (".ply", ["polygons", "shell"]),
        (".typ2", ["polygons"]),
        (".node", ["triangles", "tetrahedra", "solids", "polyhedra"]),
        (".ELE", ["hexahedra"]),
    ],
)
def test_plain_formats_keep_points_and_cells(tmp_path, suffix, names):
    for name in names:
        mesh = MESHES[name]()
        assert_same(again(tmp_path / f"mesh{suffix}", mesh), mesh, tags=False)


@pytest.mark.parametrize("binary", [False, True])
def test_ply_keeps_data(tmp_path, binary):
    mesh = with_data(samples.house()).with_data(point_data={"red": np.arange(9) * 30})
    assert_same(again(tmp_path / "mesh.ply", mesh, binary=binary), mesh, tags=False)


def test_obj_keeps_tags(tmp_path):
    mesh = samples.mixed_plane().with_tags({"peak": (0, [4]), "east": (2, [2, 3, 4])})
    assert_same(again(tmp_path / "mesh.obj", mesh), mesh)


@pytest.mark.parametrize("binary", [False, True])
def test_stl_merges_its_points(tmp_path, binary):
    mesh = samples.shell(True)
    found = again(tmp_path / "mesh.stl", mesh, binary=binary)
    assert found.counts == mesh.counts
    corners = mesh.points[mesh.simplices(2)]
    assert np.array_equal(found.points[found.simplices(2)], corners.astype(np.float32) if binary else corners)


def test_more_regions_than_cell_arrays(tmp_path):
    mesh = complexes.grid((8, 5))
    mesh = mesh.with_tags({f"grain {cell}": (2, [cell]) for cell in range(40)})
    assert_same(again(tmp_path / "mesh.vtu", mesh), mesh)


def test_tensors_complex_values_and_gaps(tmp_path):
    mesh = samples.house()
    tensors, waves = np.arange(16.0).reshape(4, 2, 2), np.exp(1j * np.arange(9))
    gaps = np.array([1, np.nan, -np.inf, 2], np.float32)
    write(tmp_path / "a.vtu", mesh, {"K": tensors, "wave": waves, "wet": [True, False, True, True], "gaps": gaps})
    found = read(tmp_path / "a.vtu")
    assert np.array_equal(found.cell_data["K"], tensors)
    assert np.array_equal(found.point_data["wave.real"] + 1j * found.point_data["wave.imag"], waves)
    assert found.cell_data["wet"].tolist() == [1, 0, 1, 1]
    assert np.array_equal(found.cell_data["gaps"], gaps, equal_nan=True)


@given(
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-9, 1, 1e6]),
    shift=st.sampled_from([0, 1e6]),
    suffix=st.sampled_from([".msh", ".vtu", ".vtk", ".ply"]),
)
def test_any_numbering_scale_and_shift(tmp_path_factory, seed, scale, shift, suffix):
    rng, base = np.random.default_rng(seed), samples.shell(True)
    order = rng.permutation(base.counts[0])
    cells = rng.permuted(rng.permutation(np.argsort(order)[base.simplices(2)]), axis=1)
    mesh = with_data(complexes.simplicial(cells, (base.points[order] + shift) * scale))
    assert_same(again(tmp_path_factory.mktemp("any") / f"mesh{suffix}", mesh, binary=False), mesh)


@pytest.mark.parametrize(
    "suffix", [".inp", ".mesh", ".meshb", ".su2", ".vol", ".avs", ".bdf", ".mdpa", ".dat", ".post", ".ugrid"]
)
def test_formats_through_meshio(tmp_path, suffix):
    mesh = complexes.grid((2, 1, 2), simplices=True)
    found = again(tmp_path / f"mesh{suffix}", mesh)
    assert_same(found, mesh, tags=False, data=False)
    if suffix in (".inp", ".mesh", ".meshb", ".su2", ".vol", ".avs", ".bdf"):
        assert [set(cell_sets(found, 2, tag.cells)) for tag in found.tags.values()] == [
            set(cell_sets(mesh, 2, tag.cells)) for tag in mesh.tags.values()
        ]
