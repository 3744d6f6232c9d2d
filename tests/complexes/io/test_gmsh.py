"""Gmsh files made by hand from the manual, and by meshio."""

import struct

import meshio
import numpy as np
import pytest

import complexes
from complexes import read, write
from tests.complexes.io import samples
from tests.complexes.io.samples import GMSH2, assert_same, cell_sets

# A square of two triangles in two partitions, with parametric nodes. The second block has the lower number.
PARTITIONED = """$MeshFormat
4.1 0 8
$EndMeshFormat
$Comments
anything at all
$EndComments
$Entities
0 1 1 0
1 0 0 0 1 0 0 2 1 -5 0
1 0 0 0 1 1 0 1 1 1 1
$EndEntities
$PartitionedEntities
2
0
0 2 2 0
2 1 1 1 1 0 0 0 1 0 0 2 1 -5 0
3 2 1 2 1 2 0 0 0 1 1 0 1 1 0
2 2 1 1 1 0 0 0 1 1 0 1 1 0
3 2 1 1 2 0 0 0 1 1 0 1 1 0
$EndPartitionedEntities
$Nodes
2 4 1 9
1 2 1 2
1
2
0 0 0 0
1 0 0 1
2 3 1 2
9
4
1 1 0 1 1
0 1 0 0 1
$EndNodes
$Elements
4 4 1 4
1 2 1 1
1 1 2
1 3 1 1
2 1 9
2 2 2 1
4 1 2 9
2 3 2 1
3 1 9 4
$EndElements
"""


def parsed(tmp_path, content, **options):
    path = tmp_path / "mesh.msh"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, **options)


def view(kind, step, rows):
    return f'${kind}\n1\n"T"\n1\n0.0\n3\n{step}\n1\n{len(rows)}\n' + "\n".join(rows) + f"\n$End{kind}\n"


def test_version_2_with_repeated_elements(tmp_path):
    mesh = parsed(tmp_path, GMSH2)
    assert mesh.points.tolist() == [[0, 0], [1.5, 0], [1.5, 1], [0, 1]]
    assert mesh.original_indices.tolist() == [10, 20, 3000000, 40]
    assert {name: cell_sets(mesh, tag.dim, tag.cells) for name, tag in mesh.tags.items()} == {
        "côté bas": [{0, 1}],
        "wall": [{0, 1}, {1, 2}],
        "all": [{0, 1, 2}, {0, 2, 3}],
        "upper": [{0, 2, 3}],
    }
    assert mesh.cell_data["k"].tolist() == [2.5, 7.5]
    assert parsed(tmp_path, GMSH2, periodic=True).counts == (2, 4, 2)


def test_partitions_parametric_nodes_and_unnamed_groups(tmp_path):
    mesh = parsed(tmp_path, PARTITIONED)
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert cell_sets(mesh, 2) == [{0, 2, 3}, {0, 1, 2}]
    assert {name: (tag.dim, len(tag)) for name, tag in mesh.tags.items()} == {
        "1_1d": (1, 1),
        "5": (1, 1),
        "1_2d": (2, 2),
    }
    with pytest.raises(complexes.Error, match="file has none"):
        parsed(tmp_path, PARTITIONED, periodic=True)


def test_partial_data_and_time_steps(tmp_path):
    views = view("NodeData", 0, ["9 1"]) + view("NodeData", 0, ["1 2"]) + view("NodeData", 1, ["4 3"])
    data = parsed(tmp_path, PARTITIONED + views + view("ElementData", 0, ["4 8", "1 9"]))
    assert np.array_equal(data.point_data["T:0"], [2, np.nan, 1, np.nan], equal_nan=True)
    assert np.array_equal(data.point_data["T:1"], [np.nan, np.nan, np.nan, 3], equal_nan=True)
    assert np.array_equal(data.cell_data["T"], [np.nan, 8], equal_nan=True)


@pytest.mark.parametrize("order", "<>")
def test_binary_version_2_with_a_header_for_each_element(tmp_path, order):
    nodes = b"".join(struct.pack(order + "i3d", i + 1, i % 2, i // 2, 0) for i in range(4))
    elements = struct.pack(order + "9i8i7i", 2, 1, 2, 1, 6, 1, 1, 2, 3, 1, 1, 2, 2, 7, 1, 1, 2, 2, 1, 0, 3, 2, 4, 3)
    mesh = parsed(
        tmp_path,
        b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n$Nodes\n4\n%b\n$EndNodes\n$Elements\n3\n%b\n$EndElements\n"
        % (struct.pack(order + "i", 1), nodes, elements),
    )
    assert cell_sets(mesh, 2) == [{0, 1, 2}, {1, 2, 3}]
    assert {name: cell_sets(mesh, t.dim, t.cells) for name, t in mesh.tags.items()} == {"7": [{0, 1}], "6": [{0, 1, 2}]}


@pytest.mark.parametrize("binary", [False, True])
def test_meshio_agrees_on_second_order_solids(tmp_path, binary):
    for simplices in (False, True):
        mesh = samples.curved(complexes.grid((2, 1, 1), simplices=simplices), True)
        mesh = mesh.with_tags(dict.fromkeys(mesh.tags))
        write(tmp_path / "a.msh", mesh, binary=binary)
        write(tmp_path / "a.vtu", mesh)
        theirs, expected = meshio.gmsh.read(tmp_path / "a.msh"), meshio.vtu.read(tmp_path / "a.vtu")
        assert np.array_equal(theirs.points[theirs.cells[0].data], expected.points[expected.cells[0].data])
        for version in ("2.2", "4.0", "4.1"):
            meshio.gmsh.write(tmp_path / "b.msh", expected, version, binary)
            found = read(tmp_path / "b.msh")
            assert_same(found, mesh)
            assert np.array_equal(*(np.unique(m.midnodes[1][1], axis=0) for m in (found, mesh)))


@pytest.mark.parametrize("binary", [False, True])
def test_meshio_reads_our_groups(tmp_path, binary):
    mesh = complexes.grid((3, 2), simplices=True).with_tags({"all": (2, range(12))})
    write(tmp_path / "a.msh", mesh, binary=binary)
    theirs = meshio.gmsh.read(tmp_path / "a.msh")
    lines = theirs.cells_dict["line"][theirs.cell_sets_dict["xmax"]["line"]]
    assert theirs.points[lines, 0].tolist() == [[1, 1], [1, 1]]
    assert len(theirs.cell_sets_dict["all"]["triangle"]) == 12


def test_what_cannot_be_kept_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="the tag '9' loses 1 of its 1"):
        assert len(parsed(tmp_path, GMSH2.replace("15 2 0 1 50", "15 2 9 1 50")).tags["9"]) == 0
    with pytest.warns(UserWarning, match="1 elements are left out"):
        parsed(tmp_path, GMSH2.replace("15 2 0 1 50", "1 2 0 1 50 10"))
    lines_only = PARTITIONED.replace("4 4 1 4", "2 2 1 2").split("2 2 2 1\n")[0] + "$EndElements"
    with pytest.warns(UserWarning, match="saves only the elements of physical groups"):
        assert parsed(tmp_path, lines_only).dim == 1


@pytest.mark.parametrize(
    ("kind", "size", "corners", "volume"),
    [
        (137, 16, "000 100 010 001", 1 / 6),
        (111, 24, "000 100 010 001 101 011", 1 / 2),
        (126, 29, "000 100 110 010 001", 1 / 3),
        (100, 44, "000 100 110 010 001 101 111 011", 1),
    ],
)
def test_incomplete_solids_of_high_order(tmp_path, kind, size, corners, volume):
    points = (corners.split() + ["999"] * size)[:size]
    nodes = "".join(f"{i} {' '.join(point)}\n" for i, point in enumerate(points, 1))
    element = f"1 {kind} 0 " + " ".join(map(str, range(1, size + 1)))
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{size}\n{nodes}$EndNodes\n"
    mesh = parsed(tmp_path, text + f"$Elements\n1\n{element}\n$EndElements\n")
    assert mesh.measures(3) == pytest.approx([volume])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.2 0 8", "3.0 0 8", "line 2: MSH version '3.0'"),
        ("20 1.5 0 5", "20 1,5 0 5", "line 15: .*'1,5'; write decimals with a point"),
        ("20 1.5 0 5", "20 nan 0 5", "line 15: .*NaN"),
        ("20 1.5 0 5", "10 1.5 0 5", "line 15: node 10 is defined twice"),
        ("1 10 20 3000000", "1 10 21 3000000", "line 24: node 21 is used but never defined"),
        ("1 10 20 3000000", "1 10 20", "line 24: .*needs 3 nodes"),
        ("1 10 20 3000000", "1 10 20 20", "line 24: cell 0 is degenerate"),
        ("4 2 2 3", "4 200 2 3", "line 24: element type 200"),
        ("40 0 1 5", "40 1 0.1 5", "line 24: the mesh is tangled"),
        ("$Nodes\n5", "$Nodes\n5000000000", "line 12: .*declared for the nodes"),
        ("Nodes", "ParametricNodes", "line 11: .*Mesh.SaveParametric = 0"),
        ("$EndElements", "", "line 19: .Elements has no .EndElements"),
    ],
)
def test_errors_name_the_line(tmp_path, old, new, message):
    with pytest.raises(complexes.Error, match="mesh.msh, " + message):
        parsed(tmp_path, GMSH2.replace(old, new))


def test_a_tangled_mesh_can_be_read_on_request(tmp_path):
    assert parsed(tmp_path, GMSH2.replace("40 0 1 5", "40 1 0.1 5"), validate=False).counts == (4, 5, 2)
