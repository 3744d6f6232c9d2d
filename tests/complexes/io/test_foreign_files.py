"""MED, CGNS, UNV and Medit files made here, real files of many formats, and formats that are not read."""

import h5py
import meshio
import numpy as np
import pytest

import complexes
from complexes.geometry.reference_cells import HEXAHEDRON
from complexes.io.formats.cgns.writer import _letters, _node
from tests.complexes.io.checks import tag_centres, tag_measure, tag_sizes

pytestmark = pytest.mark.usefixtures("strict")


@pytest.mark.parametrize(
    ("name", "cells", "tags", "volume"),
    [
        ("torus.e", 3276, {"1_3d": (3, 1638), "2_3d": (3, 1638), "1_2d": (2, 26), "3": (2, 882)}, 1526.0237),
        ("cylinder-tet-p2.gen", 1478, {"1_3d": (3, 349), "2_3d": (3, 1129), "3": (2, 200)}, None),
        ("hybrid_hexwedge.exo", 102, {"0": (3, 18), "1": (3, 84)}, None),
        ("coilshield.vol", 1798, {"iron": (3, 22), "coil": (3, 287), "air": (3, 1489)}, 80),
        ("hexmeshOverlappingGroups.med", 294, {"halfhex": (3, 147), "mosthex": (3, 273), "FluxPlane": (2, 21)}, None),
        ("box.unv", 2308, {"side": (2, 94)}, 8e6),
        ("beam.inp", 120, {"Body1": (3, 120), "SUPPORT": (0, 4)}, None),
    ],
)
def test_real_files(data, name, cells, tags, volume):
    mesh = complexes.read(data / "foreign" / name)
    assert mesh.counts[3] == cells
    assert tags.items() <= tag_sizes(mesh).items()
    assert volume is None or mesh.measures(3).sum() == pytest.approx(volume, abs=1e-4)
    if name in ("beam.inp", "cylinder-tet-p2.gen"):
        edges, midnodes = mesh.midnodes[1]
        assert len(edges) == mesh.counts[1]
        assert (np.linalg.norm(midnodes - mesh.centroids(1)[edges], axis=1) < 0.1 * mesh.measures(1)[edges]).all()


def test_med_families_overlap_and_fields_follow_their_cells(tmp_path):
    made = meshio.Mesh(
        [[0.0, 0], [1, 0], [1, 1], [0, 1], [3, 0]],
        [("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]])],
        point_data={"point_tags": [0, 0, 0, 0, 1], "v": np.arange(10.0).reshape(5, 2)},
        cell_data={"cell_tags": [[-1], [-2]], "corners": [[3.0], [4.0]]},
    )
    made.cell_tags = {-1: ["all", "tip"], -2: ["all"]}
    made.point_tags = {1: ["pin"]}
    made.write(tmp_path / "a.med")
    mesh = complexes.read(tmp_path / "a.med")
    assert tag_sizes(mesh) == {"all": (2, 2), "tip": (2, 1), "pin": (0, 1)}
    assert np.array_equal(mesh.cell_data["corners"], mesh.vertices(2).sizes)
    assert mesh.cell_data["corners"][mesh.tags["tip"].cells] == 3
    assert np.array_equal(mesh.point_data["v"], made.point_data["v"])


def test_med_polyhedra(tmp_path):
    with h5py.File(tmp_path / "a.med", "w") as file:
        mesh = file.create_group("ENS_MAA/cube")
        mesh.attrs["DIM"] = 3
        mesh["NOE/COO"] = 2.0 * np.transpose(HEXAHEDRON.corners).ravel()
        mesh["MAI/POE/NOD"] = np.ravel(HEXAHEDRON.cycles) + 1
        mesh["MAI/POE/INN"] = np.arange(1, 26, 4)
        mesh["MAI/POE/IFN"] = [1, 7]
    assert complexes.read(tmp_path / "a.med").measures(3) == pytest.approx([8])


def cgns_zone(base, name, form, axes):
    zone = _node(base, name, "Zone_t")
    _node(zone, "ZoneType", "ZoneType_t", _letters(form))
    grid = _node(zone, "GridCoordinates", "GridCoordinates_t")
    for axis, values in zip("XYZ", axes, strict=True):
        _node(grid, "Coordinate" + axis, "DataArray_t", values * 1.0)
    return zone


def test_structured_cgns_zones(tmp_path):
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        base = _node(file, "Base", "CGNSBase_t")
        for name, start in (("near", 0), ("far", 3)):
            zone = cgns_zone(base, name, "Structured", np.mgrid[:2, :3, start : start + 4][::-1])
            _node(_node(zone, "links", "ZoneGridConnectivity_t"), "link", "GridConnectivity1to1_t")
            conditions = _node(zone, "ZoneBC", "ZoneBC_t")
            floor = _node(conditions, "floor", "BC_t")
            _node(floor, "PointRange", "IndexRange_t", np.int32([[1, 1, 1], [4, 3, 1]]))
        outlet = _node(conditions, "outlet", "BC_t")
        _node(outlet, "GridLocation", "GridLocation_t", _letters("IFaceCenter"))
        _node(outlet, "PointRange", "IndexRange_t", np.int32([[4, 1, 1], [4, 2, 1]]))
    mesh = complexes.read(tmp_path / "a.cgns")
    assert mesh.counts == complexes.grid((6, 2, 1)).counts
    assert tag_sizes(mesh) == {"near": (3, 6), "far": (3, 6), "floor": (2, 12), "outlet": (2, 2)}
    assert tag_centres(mesh, "outlet")[:, 0] == pytest.approx([6, 6])


@pytest.mark.parametrize("has_offsets", [True, False])
def test_cgns_polyhedra_and_mixed_sections(tmp_path, has_offsets):
    def section(name, code, first, rows):
        node = _node(zone, name, "Elements_t", np.int32([code, 0]))
        _node(node, "ElementRange", "IndexRange_t", np.int32([first, first + len(rows) - 1]))
        if has_offsets:
            _node(node, "ElementStartOffset", "DataArray_t", np.int32(np.cumsum([0, *map(len, rows)])))
        elif code != 20:
            rows = [[len(row), *row] for row in rows]
        _node(node, "ElementConnectivity", "DataArray_t", np.int32(np.concatenate(rows)))

    with h5py.File(tmp_path / "a.cgns", "w") as file:
        points = np.array([*HEXAHEDRON.corners, (0.5, 0.5, 4)])
        zone = cgns_zone(_node(file, "Base", "CGNSBase_t"), "Zone", "Unstructured", points.T)
        section("faces", 22, 1, np.array(HEXAHEDRON.cycles) + 1)
        section("cube", 23, 7, [[1, 2, 3, 4, 5, 6]])
        section("roof", 20, 8, [[12, 5, 6, 7, 8, 9], [5, 5, 6, 9]])
    mesh = complexes.read(tmp_path / "a.cgns")
    assert tag_sizes(mesh) == {"faces": (2, 6), "cube": (3, 1), "roof_3d": (3, 1), "roof_2d": (2, 1)}
    assert mesh.measures(3) == pytest.approx([1, 1])


def test_cgns_to_and_from_meshio(tmp_path):
    mesh = complexes.grid((1, 1, 2), simplices=True)
    complexes.write(tmp_path / "ours.cgns", mesh)
    meshio.write(tmp_path / "theirs.cgns", meshio.read(tmp_path / "ours.cgns"))
    assert np.allclose(complexes.read(tmp_path / "theirs.cgns").centroids(3), mesh.centroids(3))


UNV = """    -1
  2420
         1
Part
         1         0         0
Global
 1.0 0.0 0.0
 0.0 1.0 0.0
 0.0 0.0 1.0
 0.0 0.0 0.0
    -1
    -1
  2411
        10         1         1        11
   0.0D+00   0.0D+00   0.0D+00
        20         1         1        11
   4.0D+00   0.0D+00   0.0D+00
        30         1         1        11
   0.0D+00   1.0D+00   0.0D+00
    -1
    -1
  2412
         5        11         2         1         7         2
         0         1         1
        10        20
         6        41         2         1         7         3
        10        20        30
    -1
    -1
  2467
         1         0         0         0         0         0         0         1
côté bas
         8         5         0         0
         2         0         0         0         0         0         0         1
2nd corner
         7        20         0         0
    -1
"""
MEDIT = """MeshVersionFormatted 1 Dimension
2
# A comment
Vertices 3
0 0 1  4 0 1
0 1 2
Corners 1 2
Edges 1
1 2 7
Triangles
1
1 2 3 0
End
"""


def test_unv(read_text):
    mesh = read_text("a.unv", UNV)
    assert tag_sizes(mesh) == {"côté bas": (1, 1), "2nd corner": (0, 1)}
    assert tag_measure(mesh, "côté bas") == 4
    with pytest.warns(UserWarning, match="types 161 are left out"):
        read_text("a.unv", UNV.replace("        20        30\n", " 20 30\n 7 161 1 1 7 1\n 10\n"))
    with pytest.raises(complexes.Error, match="line 26: node 31 is used but never defined"):
        read_text("a.unv", UNV.replace("20        30", "20        31"))
    with pytest.raises(complexes.Error, match="cut short"):
        read_text("a.unv", UNV[:-50])


def test_medit(read_text):
    mesh = read_text("a.mesh", MEDIT)
    assert tag_measure(mesh, "7") == 4
    assert mesh.point_data["medit:ref"].tolist() == [1, 1, 2]
    with pytest.raises(complexes.Error, match="line 12: point 4 is out of range"):
        read_text("a.mesh", MEDIT.replace("2 3 0", "2 4 0"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", '(0 "grid")\n(2 2)\n(10 (1 1 2 1 2)(\n0 0\n1 0))\n(13 (3 1 1 3 2)(\n1 2 1 0))\n', "Fluent.*CGNS"),
        ("a.cas.h5", "x", "Fluent"),
        ("a.mphtxt", "# Major & minor version\n0 1\n", "COMSOL.*NASTRAN"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM.*VTU"),
        ("a.mesh", "MFEM NURBS mesh v1.0\n", "MFEM"),
        ("a.cgns", "@(#)ADF Database Version A02011>", "cgnsconvert"),
    ],
)
def test_formats_that_are_recognised_and_refused(read_text, name, content, message):
    with pytest.raises(complexes.Error, match=message):
        read_text(name, content)


def test_the_ansys_files_of_meshio_are_still_read(tmp_path):
    meshio.write(tmp_path / "a.msh", meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])]), file_format="ansys")
    assert complexes.read(tmp_path / "a.msh").counts == (4, 6, 4, 1)


AWKWARD = [
    "a b",
    "a_b",
    "A B",
    "k=1",
    "x,y",
    'say "so"',
    "two\nlines",
    "up/down",
    "Ω",
    "v_0",
    "v[0]",
    "n" * 200,
    "*NODE",
    " a",
]


@pytest.mark.parametrize("suffix", [".inp", ".obj", ".ply", ".dat", ".avs", ".med", ".hmf", ".xdmf"])
def test_names_are_kept_apart_or_refused(tmp_path, suffix):
    plain = complexes.grid((2, 1), simplices=True)
    plain = plain.with_tags(dict.fromkeys(plain.tags))
    refused = set()
    for name in AWKWARD[1:]:
        if suffix in (".inp", ".obj"):
            mesh = plain.with_tags({"a b": (2, [0]), name: (2, [1])})
        else:
            mesh = plain.with_data(point_data={"a b": np.zeros(6), name: np.ones(6)})
        try:
            complexes.write(tmp_path / f"a{suffix}", mesh)
        except complexes.Error as error:
            refused.add(name if repr(name) in str(error) else None)
            continue
        found = complexes.read(tmp_path / f"a{suffix}")
        kept = {"_".join(key.split()) for key in [*found.tags, *found.point_data]}
        assert len([*found.tags, *found.point_data]) == 2
        assert kept == {"a_b", "_".join(name.split())} or suffix in (".obj", ".ply")
    assert not refused & {None, "Ω"}
