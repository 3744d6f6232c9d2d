"""What we write opens in meshio and Gmsh, with its numbers and names; and so does what Gmsh writes in ours."""

import pickle

import meshio
import numpy as np
import pytest

import complexes
from complexes import read, write
from tests.complexes.io import samples


def labelled():
    """Regions that alternate from cell to cell and leave some out, with tags of every dimension."""
    mesh = complexes.grid((3, 2), simplices=True)
    return mesh.with_tags({"odd": (2, range(1, 12, 2)), "few": (2, [1, 2]), "corner": (0, [0, 5]), "none": (1, [])})


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk"])
@pytest.mark.parametrize("name", ["labelled", "solids", "periodic"])
def test_meshio_finds_each_value_on_its_cell(tmp_path, name, suffix, binary):
    makers = {"labelled": labelled, "solids": samples.solids, "periodic": lambda: complexes.grid((3, 3), periodic=True)}
    mesh = makers[name]()
    corners = mesh.cover.vertices(mesh.dim)
    sums = np.add.reduceat(mesh.cover.points[corners.values] @ np.arange(1, mesh.dim + 1), corners.offsets[:-1])
    write(tmp_path / f"a{suffix}", mesh.with_data(cell_data={"sums": sums}), binary=binary)

    theirs = meshio.read(tmp_path / f"a{suffix}", {".msh": "gmsh"}.get(suffix))
    top = [(b, v) for b, v in zip(theirs.cells, theirs.cell_data["sums"], strict=True) if b.dim == mesh.dim]
    assert sum(len(block) for block, _ in top) == mesh.counts[-1]
    for block, values in top:
        assert np.allclose((theirs.points[block.data] @ [1, 2, 3]).sum(axis=1), values.ravel())
    ours = read(tmp_path / f"a{suffix}")
    assert set(ours.tags) == set(mesh.tags)
    assert np.array_equal(ours.cell_data["sums"], sums)


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_finds_each_value_and_keeps_every_cell(live_gmsh, tmp_path, binary):
    write(tmp_path / "a.msh", labelled().with_data(cell_data={"n": np.arange(12)}), binary=binary)
    live_gmsh.open(str(tmp_path / "a.msh"))
    _, elements, values, _, _ = live_gmsh.view.getHomogeneousModelData(live_gmsh.view.getTags()[0], 0)
    assert values[np.argsort(elements)][:12].tolist() == list(range(12))
    live_gmsh.write(str(tmp_path / "b.msh"))
    again = read(tmp_path / "b.msh")
    assert again.counts == labelled().counts
    assert {name: len(t) for name, t in again.tags.items()} == {name: len(t) for name, t in labelled().tags.items()}


def meshed_plate(live_gmsh):
    live_gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    live_gmsh.model.occ.synchronize()
    live_gmsh.model.addPhysicalGroup(2, [1], 1)
    live_gmsh.model.addPhysicalGroup(1, [1], 1)
    live_gmsh.model.addPhysicalGroup(1, [2, 3], 300, "outlet")
    live_gmsh.model.addPhysicalGroup(1, [4], 2, "inlet")
    live_gmsh.model.mesh.generate(2)


def test_physical_numbers_survive(live_gmsh, tmp_path):
    meshed_plate(live_gmsh)
    live_gmsh.write(str(tmp_path / "a.msh"))
    mesh = read(tmp_path / "a.msh").with_tags({"new": (1, [0]), "inlet": None, "41": (0, [0])})
    complexes.save(tmp_path / "a.cplx", complexes.refine(mesh))
    for made in (mesh, complexes.load(tmp_path / "a.cplx"), pickle.loads(pickle.dumps(complexes.bisect(mesh, [0])))):
        write(tmp_path / "b.msh", made)
        live_gmsh.clear()
        live_gmsh.open(str(tmp_path / "b.msh"))
        found = {live_gmsh.model.getPhysicalName(*group): group for group in live_gmsh.model.getPhysicalGroups()}
        assert found == {"1_2d": (2, 1), "1_1d": (1, 1), "outlet": (1, 300), "new": (1, 3), "41": (0, 41)}


def test_a_partition_is_read_without_its_ghosts(live_gmsh, tmp_path):
    meshed_plate(live_gmsh)
    live_gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    live_gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
    live_gmsh.model.mesh.partition(3)
    live_gmsh.write(str(tmp_path / "a.msh"))
    assert sum(read(tmp_path / f"a_{i}.msh").measures(2).sum() for i in (1, 2, 3)) == pytest.approx(2)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.1, 1)])
def test_views_that_are_appended_to_one_file(live_gmsh, tmp_path, version, binary):
    meshed_plate(live_gmsh)
    live_gmsh.option.setNumber("Mesh.MshFileVersion", version)
    live_gmsh.option.setNumber("Mesh.Binary", binary)
    numbers, points, _ = live_gmsh.model.mesh.getNodes()
    for axis, name in enumerate("xy"):
        view = live_gmsh.view.add(name)
        live_gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", numbers, points[axis::3].copy())
        live_gmsh.view.write(view, str(tmp_path / "a.msh"), append=axis > 0)
    mesh = read(tmp_path / "a.msh")
    assert np.allclose(np.column_stack([mesh.point_data["x"], mesh.point_data["y"]]), mesh.points)


def test_names_with_no_dimension(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 "rim"\n2 "two words"\n9 "unused"\n$EndPhysicalNames\n'
        "$Nodes\n3\n1 0 0 0\n2 2 0 0\n3 0 1 0\n$EndNodes\n$Elements\n2\n1 1 2 1 1 1 2\n2 2 2 2 1 1 2 3\n$EndElements\n"
    )
    assert {name: tag.dim for name, tag in read(tmp_path / "a.msh").tags.items()} == {"rim": 1, "two words": 2}


NAMES = ["a b", "a_b", " a", "50%", "#1", "a=b", '"', "a\\", "$EndNodes", "x" * 300, "é", "e\u0301", "a\nb", "METADATA"]


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".su2"])
def test_a_name_is_kept_or_refused(tmp_path, suffix):
    plain = complexes.grid((2, 3))
    plain = plain.with_tags(dict.fromkeys(plain.tags))
    path = tmp_path / f"a{suffix}"
    kept = 0
    for names in [*([name] for name in NAMES), NAMES[:2], NAMES[10:12], ["(untagged)"], ["tag:a"], ["vtkGhostType"]]:
        mesh = plain.with_tags({name: (1, [i]) for i, name in enumerate(names)})
        if suffix != ".su2":
            mesh = mesh.with_data(cell_data={"first": np.zeros(6)} | {name: np.arange(6) for name in names})
        try:
            write(path, mesh)
        except complexes.Error as error:
            assert "name" in str(error)  # noqa: PT017
            continue
        found = read(path)
        kept += 1
        assert (found.counts, len(found.tags), len(found.cell_data)) == (mesh.counts, len(names), len(mesh.cell_data))
        if names != ["e\u0301"]:
            assert list(found.tags) == ["_".join(name.split()) if suffix == ".su2" else name for name in names]
    assert kept >= 10


def test_an_su2_file_that_is_cut_short(tmp_path):
    write(tmp_path / "a.su2", complexes.grid((2, 1), bounds=(0, 1.0625)))
    text = (tmp_path / "a.su2").read_text()
    end = text.index("NMARK")
    (tmp_path / "a.su2").write_text(text[: end - 2])
    with pytest.raises(complexes.Error, match="ends before NMARK="):
        read(tmp_path / "a.su2")
    (tmp_path / "a.su2").write_text(text[:end])
    with pytest.warns(UserWarning, match="may be cut short"):
        assert read(tmp_path / "a.su2").counts == (6, 7, 2)
