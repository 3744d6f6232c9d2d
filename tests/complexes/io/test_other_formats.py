"""Files made by hand for the smaller formats."""

import struct

import meshio
import numpy as np
import pytest

import complexes
from complexes import read, write
from tests.complexes.io import samples
from tests.complexes.io.samples import cell_sets


@pytest.fixture
def parsed(tmp_path):
    def parse(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / name)

    return parse


def tags_of(mesh):
    return {name: (tag.dim, tag.cells.tolist()) for name, tag in mesh.tags.items()}


def test_obj(parsed):
    mesh = parsed("a.obj", samples.OBJ)
    assert cell_sets(mesh, 2) == [{0, 1, 2}, {1, 4, 2}, {0, 2, 3}]
    assert mesh.original_indices.tolist() == [1, 2, 3, 4, 5]
    assert cell_sets(mesh, 1, mesh.tags["seam"].cells) == [{0, 1}, {1, 4}]
    expected = {"left": [0], "both": [0, 1, 2], "steel": [1, 2], "pièce une": [0, 1, 2]}
    assert {name: cells for name, (dim, cells) in tags_of(mesh).items() if dim == 2} == expected
    with pytest.raises(complexes.Error, match="line 18: there is no vertex 6; the file has 5"):
        parsed("a.obj", samples.OBJ.replace("f 1 3 4", "f 1 3 6"))


@pytest.mark.parametrize("header", ["OFF\n4 2 5", "COFF 4 2 0", "OFF4 2 0", "# none\n4 2", "nOFF\n2\n4 2 0"])
def test_off(parsed, header):
    mesh = parsed("a.off", header + "\n0 0 0 9 9\n1 0 0\n1 1 0\n0 1 0\n3 0 1 2 0.5 0.5 1\n3 0 2 3\n")
    assert mesh.measures(2).tolist() == [0.5, 0.5]


def test_big_endian_ply_with_lists_and_other_elements(parsed):
    header = (
        "ply\r\nformat binary_big_endian 1.0\r\ncomment x\r\nelement vertex 5\r\nproperty short x\r\n"
        "property float y\r\nproperty uchar red\r\nelement face 2\r\nproperty double k\r\n"
        "property list ushort uint vertex_index\r\nproperty list uchar float texcoord\r\nproperty char part\r\n"
        "element camera 1\r\nproperty float zoom\r\nend_header\r\n"
    )
    body = b"".join(struct.pack(">hfB", x, y, 250 + x) for x, y in samples.HOUSE_POINTS[:5])
    body += struct.pack(">dH4IB2fb", 0.1, 4, 0, 1, 2, 3, 2, 0, 0, -1) + struct.pack(
        ">dH3IBbf", 0.2, 3, 3, 2, 4, 0, 7, 1
    )
    mesh = parsed("a.ply", header.encode() + body)
    assert mesh.measures(2).tolist() == [2, 1]
    assert mesh.point_data["red"].tolist() == [250, 252, 252, 250, 251]
    assert {name: v.tolist() for name, v in mesh.cell_data.items()} == {"k": [0.1, 0.2], "part": [-1, 7]}


@pytest.mark.parametrize("suffix", [".ply", ".stl", ".obj", ".off", ".vtk", ".vtu"])
def test_meshio_reads_ours_and_we_read_its(tmp_path, suffix):
    mesh = samples.shell(True)
    mesh = mesh.with_tags(dict.fromkeys(mesh.tags))
    write(tmp_path / f"ours{suffix}", mesh)
    with np.errstate(over="ignore"):
        theirs = meshio.read(tmp_path / f"ours{suffix}")
    meshio.write(tmp_path / f"theirs{suffix}", theirs)
    found = read(tmp_path / f"theirs{suffix}")
    assert np.allclose(found.points[found.simplices(2)], mesh.points[mesh.simplices(2)])


def facet(*points):
    return "facet normal 0 0 0\nouter loop\n" + "".join(f"VERTEX {p}\n" for p in points) + "endloop\nendfacet\n"


def test_stl_solids_and_void_triangles(parsed):
    first, second = facet("0 0 0", "1 0 0", "0 1 0"), facet("1 -0.0 0", "1 1 1", "0 1e0 0")
    text = f"solid a b\n{first}{facet('0 0 0', '0 0 0', '1 0 0')}endsolid\nsolid c\n{second}{first}endsolid c\n"
    with pytest.warns(UserWarning, match="2 triangles are dropped"):
        mesh = parsed("a.stl", text)
    assert mesh.counts == (4, 5, 2)
    assert tags_of(mesh) == {"a b": (2, [0]), "c": (2, [0, 1])}


def test_binary_stl_may_start_with_solid(parsed):
    content = b"solid x".ljust(80) + struct.pack("<I12fH", 1, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0)
    assert parsed("a.stl", content).measures(2).tolist() == [1]


def test_the_files_of_triangle(parsed, tmp_path):
    (tmp_path / "a.1.node").write_text(
        "6 2 1 1\n1 0 0 .5 1\n2 2 0 .5 2\n3 0 2 .5 3\n4 1.1 1.1 0 0\n5 0 1 0 0\n6 1 0 0 0\n"
    )
    mesh = parsed("a.1.ele", "1 6 1\n1 1 2 3 4 5 6 -7\n# made by hand")
    assert mesh.midnodes[1][1].tolist() == [[1, 0], [0, 1], [1.1, 1.1]]
    assert mesh.point_data["marker"].tolist() == [1, 2, 3]
    assert mesh.cell_data["attributes"].tolist() == [-7]
    with pytest.raises(complexes.Error, match=r"b\.node is missing"):
        parsed("b.ele", "1 3 0\n1 1 2 3")


def test_the_midnodes_of_tetgen(parsed, tmp_path):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    middles = corners[[[2, 3], [0, 3], [0, 1], [1, 2], [1, 3], [0, 2]]].mean(axis=1)
    rows = [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate([*corners, *middles])]
    (tmp_path / "a.node").write_text("\n".join(["10 3 0 0", *rows]))
    mesh = parsed("a.ele", "1 10 0\n0 0 1 2 3 4 5 6 7 8 9")
    assert np.allclose(mesh.midnodes[1][1], mesh.centroids(1))


def test_su2_markers_keep_their_names(parsed):
    text = "% c\nNDIME= 2\nNELEM=1\n9 0 1 2 3 0\nNPOIN= 4 4\n0 0 0\n1 0 1\n1 1 2\n0 1 3\nNMARK= 1\n"
    mesh = parsed("a.su2", text + "MARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 3 0\n")
    assert mesh.centroids(1)[mesh.tags["inlet"]].tolist() == [[0, 0.5]]


def test_abaqus_sets_in_another_encoding(parsed):
    text = (
        "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,2,0\n*ELEMENT,TYPE=CPS3\n7,2,5,3\n*ELEMENT,TYPE=CPS4\n8,1,2,3,4\n"
        "*ELSET,ELSET=béton\n8\n*NSET,NSET=pin\n5\n"
    )
    for encoding in ("utf-16", "latin-1"):
        assert tags_of(parsed("A.INP", text.encode(encoding))) == {"béton": (2, [1]), "pin": (0, [4])}


@pytest.mark.parametrize("suffix", [".mdpa", ".dat", ".bdf", ".mesh"])
def test_meshio_does_not_hang_or_exit_on_a_file_cut_short(tmp_path, suffix, capsys):
    write(path := tmp_path / f"a{suffix}", complexes.grid((3, 3), simplices=True))
    path.write_bytes(path.read_bytes()[:250])
    with pytest.raises(complexes.Error, match=path.name):
        read(path)
    assert capsys.readouterr() == ("", "")


def test_collapsed_cells_become_what_they_are(tmp_path):
    for mesh in (samples.mixed_plane(), samples.solids()):
        write(tmp_path / "a.dat", mesh)  # Tecplot has only quadrilaterals and bricks for mixed cells.
        assert set(cell_sets(read(tmp_path / "a.dat"), mesh.dim)) == set(cell_sets(mesh, mesh.dim))


def test_facets_and_well_known_text(parsed, tmp_path):
    K = parsed("a.txt", samples.FACETS)
    assert (K.counts, K.labels) == ((7, 10, 5, 1), (1, 2, 3, 7, 8, 9, 12))
    write(tmp_path / "b.txt", K)
    assert (tmp_path / "b.txt").read_text() == "facets:=[\n[1, 2, 3, 7],\n[7, 8, 9],\n[9, 12]];\n"
    assert parsed("a.wkt", samples.WKT).counts == (4, 5, 2)


def test_only_a_constant_z_is_dropped(parsed):
    triangle = "OFF\n4 1 0\n0 0 {0}\n1e-9 0 {0}\n0 1e-9 {1}\n5 5 5\n3 0 1 2\n"
    assert parsed("a.off", triangle.format(0, 1e-26)).space_dim == 2
    assert parsed("a.off", triangle.format(3, 3)).space_dim == 2
    assert parsed("a.off", triangle.format(0, 1e-15)).space_dim == 3


def test_files_that_are_no_meshes(parsed, tmp_path):
    for name, content, message in [
        ("a.xyz", "1", r"extension '\.xyz'.*\.msh"),
        ("a.vtu", " \n", "empty"),
        ("a.obj", "v 0 0 0\n", "no cells"),
        ("a.msh", "version https://git-lfs.github.com/spec/v1\n", "LFS"),
        ("a.vtu", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile/>', "DOCTYPE"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            parsed(name, content)
    for path, message in ((tmp_path / "none.msh", "no such file"), (tmp_path, "folder"), (3, "file name")):
        with pytest.raises(complexes.Error, match=message):
            read(path)
