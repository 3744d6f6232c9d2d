import gzip

import numpy as np
import pytest
from netgen import meshing, occ

import complexes
from complexes.geometry.reference_cells import CELLS
from tests.complexes.io.checks import tag_centres, tag_measure, tag_sizes

pytestmark = pytest.mark.usefixtures("strict")

OLD = """mesh3d
dimension
2
geomtype
0
# surfnr bcnr domin domout np p1 p2 p3
surfaceelements
2
2 1 0 0 3 1 2 3

3 2 0 0 3 1 3 4
edgesegmentsgi2
2
2 0 1 2 -1 -1 1 0 7 0 7 1
1 0 2 3 -1 -1 1 0 8 0 8 1
points
4
0 0 0
2 0 0
2 1 0
0 1 0
materials
2
1 soft iron
2
bcnames
2
1 east
2 south
endmesh
"""


def test_an_old_file(read_text):
    for name, content in (("a.vol", OLD), ("a.vol.gz", gzip.compress(OLD.encode()))):
        mesh = read_text(name, content)
        numbered = {"1_1d": (1, 1), "2_1d": (1, 1), "1_2d": (2, 1), "2_2d": (2, 1)}
        assert tag_sizes(mesh) == {"soft iron": (2, 1), "east": (1, 1), "south": (1, 1), **numbered}
        assert tag_centres(mesh, "east").tolist() == [[2, 0.5]]
    with pytest.raises(complexes.Error, match="line 11: point 5 is out of range"):
        read_text("a.vol", OLD.replace("1 3 4", "1 3 5"))
    with pytest.raises(complexes.Error, match="cut short"):
        read_text("a.vol.gz", gzip.compress(OLD.encode())[:-20])


def test_names_and_identifications_of_the_installed_netgen(tmp_path):
    box = occ.Box((0, 0, 0), (1, 2, 3)).mat("core")
    box.faces.Max(occ.Z).name = "lid"
    box.edges.Max(occ.X + occ.Y).name = "wire"
    box.faces.Min(occ.X).Identify(box.faces.Max(occ.X), "across")
    occ.OCCGeometry(box).GenerateMesh(maxh=0.4).Save(str(tmp_path / "a.vol"))
    mesh = complexes.read(tmp_path / "a.vol")
    assert [tag_measure(mesh, name) for name in ("core", "lid", "wire", "default_2d")] == pytest.approx([6, 2, 3, 20])
    assert np.allclose(tag_centres(mesh, "wire")[:, :2], (1, 2))
    assert complexes.read(tmp_path / "a.vol", periodic=True).betti() == (1, 1, 0, 0)


@pytest.mark.parametrize("name", ["triangle", "quad", "tetra", "pyramid", "wedge", "hexahedron"])
def test_the_midnodes_that_netgen_adds(tmp_path, name):
    cell = CELLS[name]
    made = meshing.Mesh(dim=cell.dim)
    corners = [made.Add(meshing.MeshPoint(meshing.Pnt(*np.pad(c, (0, 3 - cell.dim)) * 1.0))) for c in cell.corners]
    region = made.AddRegion("a", dim=cell.dim)
    made.Add((meshing.Element2D if cell.dim == 2 else meshing.Element3D)(region, corners))
    made.SecondOrder()
    made.Save(str(tmp_path / "a.vol"))
    mesh = complexes.read(tmp_path / "a.vol")
    edges, midnodes = mesh.midnodes[1]
    assert len(edges) == mesh.counts[1]
    assert np.allclose(midnodes, mesh.centroids(1)[edges])


def test_lost_curvature_is_named(read_text):
    with pytest.warns(UserWarning, match="SecondOrder"):
        read_text("a.vol", OLD.replace("endmesh", "curvedelements\n1\n3\nf\nt\nendmesh"))
