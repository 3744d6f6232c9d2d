import h5py
import meshio
import numpy as np
import pytest
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import complexes
from tests.complexes.io import samples
from tests.complexes.io.checks import tag_centres, tag_sizes

pytestmark = pytest.mark.usefixtures("strict")

ARRAYS = {
    "points": [[0.0, 0], [2, 0], [2, 1], [0, 1]], "cells": [[0, 1, 2], [0, 2, 3]], "shuffled": [[3, 0, 2], [0, 1, 2]],
    "regions": [[8], [0]], "edges": [[2, 1], [0, 1]], "sides": [3, 4], "early": [1.0, 2, 3, 4], "late": [0.0] * 4,
}  # fmt: skip
POINTS = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
FIRST_GRID = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]"
CELLS = f'<xi:include xpointer="xpointer({FIRST_GRID}/*[self::Topology or self::Geometry])"/>'


def item(tag, array, **attributes):
    listed = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<{tag} {listed}><DataItem Format="HDF">heavy.h5:/Mesh/{array}</DataItem></{tag}>'


def grid(*children, name="mesh"):
    return f'<Grid Name="{name}" GridType="Uniform">{"".join(children)}</Grid>'


MESH = grid(item("Topology", "cells", TopologyType="Triangle"), item("Geometry", "points", GeometryType="XY"))


def tags(name, kind, cells, values):
    topology = item("Topology", cells, TopologyType=kind)
    return grid(POINTS, topology, item("Attribute", values, Name=name, Center="Cell"), name=name)


@pytest.fixture
def read_grids(read_text, tmp_path):
    with h5py.File(tmp_path / "heavy.h5", "w") as file:
        for name, values in ARRAYS.items():
            file[f"Mesh/{name}"] = values
    head = '<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []><Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude">'
    return lambda *grids: read_text("a.xdmf", f"{head}<Domain>{''.join(grids)}</Domain></Xdmf>")


def test_the_tags_of_dolfinx(read_grids):
    facets = tags("facets", "PolyLine", "edges", "sides")
    mesh = read_grids(MESH, tags("cells", "Triangle", "shuffled", "regions"), facets)
    assert mesh.counts == (4, 5, 2)
    assert tag_sizes(mesh) == {"0": (2, 1), "8": (2, 1), "3": (1, 1), "4": (1, 1)}
    assert mesh.tags["8"].cells.tolist() == [1]
    assert tag_centres(mesh, "3").tolist() == [[2, 0.5]]
    assert set(read_grids(MESH, facets, facets.replace("facets", "more")).tags) == {
        "facets_3",
        "facets_4",
        "more_3",
        "more_4",
    }


def test_a_series_in_time_gives_its_first_step(read_grids):
    steps = [grid(CELLS, '<Time Value="0"/>', item("Attribute", name, Name="u")) for name in ("early", "late")]
    with pytest.warns(UserWarning, match="of the 2 time steps"):
        mesh = read_grids(MESH, f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(steps)}</Grid>')
    assert mesh.point_data["u"].tolist() == [1, 2, 3, 4]


def test_parts_and_sets(read_grids):
    far = """<Topology TopologyType="Mixed"><DataItem Dimensions="5" NumberType="Int">3 3 0 1 2</DataItem></Topology>
    <Geometry GeometryType="X_Y"><DataItem Dimensions="3">5 6 5</DataItem>
    <DataItem Dimensions="3">0 0 1</DataItem></Geometry>
    <Set Name="tip" SetType="Node"><DataItem Dimensions="1" NumberType="Int">1</DataItem></Set>"""
    mesh = read_grids(f'<Grid GridType="Collection" CollectionType="Spatial">{MESH}{grid(far, name="far")}</Grid>')
    assert tag_sizes(mesh) == {"mesh": (2, 2), "far": (2, 1), "tip": (0, 1)}
    assert tag_centres(mesh, "tip").tolist() == [[6, 0]]


def test_faults(read_grids):
    for grids, message in [
        ([MESH.replace("heavy", "lost")], "'lost.h5', which is missing"),
        ([MESH.replace("Mesh/cells", "Mesh/sides").replace("Triangle", "Polyline")], "outside 0 to 3"),
        (['<Grid Reference="/Xdmf/Domain/Grid"/>'], "circle"),
        (["<Grid>"], "XML is damaged"),
    ]:
        with pytest.raises(complexes.Error, match=rf"a\.xdmf.*{message}"):
            read_grids(*grids)


@pytest.mark.parametrize("storage", ["XML", "Binary", "HDF"])
def test_we_read_what_meshio_writes(tmp_path, storage):
    mesh = samples.solids()
    meshio.write(tmp_path / "a.xmf", complexes.to_meshio(mesh, {"size": mesh.measures(3)}), data_format=storage)
    found = complexes.read(tmp_path / "a.xmf")
    assert found.counts == mesh.counts
    assert np.allclose(found.cell_data["size"], found.measures(3))


@pytest.mark.parametrize("make", [samples.solids, lambda: complexes.voronoi(9), lambda: complexes.grid((3, 2))])
def test_others_read_what_we_write(tmp_path, make):
    mesh = make()
    name = 'Ω <"size"> & co'
    complexes.write(tmp_path / "a.xdmf", mesh, {name: mesh.measures(mesh.dim)})
    found = complexes.read(tmp_path / "a.xdmf")
    assert np.allclose(found.cell_data[name], found.measures(mesh.dim))
    reader = vtkXdmfReader()
    reader.SetFileName(str(tmp_path / "a.xdmf"))
    reader.Update()
    assert reader.GetOutputDataObject(0).GetNumberOfCells() == mesh.counts[-1]
    if mesh.dim == 3 or mesh.counts[-1] != 9:  # meshio has no polygons in XDMF.
        assert np.allclose(np.concatenate(meshio.read(tmp_path / "a.xdmf").cell_data[name]), found.cell_data[name])
