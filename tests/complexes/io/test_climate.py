"""UGRID and MPAS files, and the latitude-longitude globe."""

import netCDF4
import numpy as np
import pytest

import complexes


def faces_outward(mesh):
    a, b, c = np.moveaxis(mesh.points[[cycle[:3] for cycle in mesh.vertices(2).tolist()]], 1, 0)
    return (np.sum(np.cross(a, b) * c, axis=1) > 0).all()


def test_the_globe_and_its_parts():
    whole = complexes.globe(np.linspace(-180, 180, 73), np.linspace(90, -90, 37))
    assert tuple(whole.betti()) == (1, 0, 1)
    assert faces_outward(whole)
    assert whole.measures(2).sum() == pytest.approx(4 * np.pi, rel=2e-3)
    cap = complexes.globe([0, 30, 60], [30, 60, 90])
    assert {name: len(tag.cells) for name, tag in cap.tags.items()} == {"west": 2, "east": 2, "south": 2}
    for lines in (([0, 400], [0, 1]), ([0, 1], [0, 91]), ([0, 2, 1], [0, 1]), (5, [0, 1])):
        with pytest.raises(complexes.Error, match="itude"):
            complexes.globe(*lines)


def write_ugrid(path, table, units):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("node", 5), ("face", 2), ("most", 4), ("time", 1)):
            file.createDimension(name, size)
        file.createVariable("mesh", "i4").setncatts(
            {
                "cf_role": "mesh_topology",
                "node_coordinates": "a b",
                "face_node_connectivity": "c",
                "face_dimension": "face",
            }
        )
        for name, values, unit in zip("ab", ([0, 10, 10, 0, 20], [0, 0, 10, 10, 5]), units, strict=True):
            file.createVariable(name, "f8", "node")[:] = values
            file[name].units = unit
        file.createVariable("c", "i4", ("most", "face"), fill_value=999)[:] = np.transpose(table)
        file["c"].start_index = 1
        file.createVariable("level", "f4", ("time", "face"), fill_value=-9)[:] = [[2, -9]]
    return path


def test_ugrid_with_mixed_cells(tmp_path):
    table = [[1, 2, 3, 4], [2, 3, 5, 999]]
    plane = complexes.read(write_ugrid(tmp_path / "plane.nc", table, ("m", "m")))
    assert plane.measures(2).tolist() == [100, 50]
    assert np.array_equal(plane.cell_data["level"], [2, np.nan], equal_nan=True)
    sphere = complexes.read(write_ugrid(tmp_path / "sphere.nc", table, ("degrees_east", "degrees_north")))
    assert np.allclose(sphere.points[1], [np.cos(np.pi / 18), np.sin(np.pi / 18), 0])
    assert faces_outward(sphere)
    with pytest.raises(complexes.Error, match="names vertices"):
        complexes.read(write_ugrid(tmp_path / "bad.nc", [[1, 2, 3, 4], [2, 3, 6, 999]], ("m", "m")))


@pytest.mark.parametrize(
    ("name", "counts"),
    [("mesh_C16", (1538, 3072, 1536)), ("mesh_C32", (6146, 12288, 6144)), ("mesh.QU.1920km.151026", (320, 480, 162))],
)
def test_public_meshes_of_the_sphere(data, name, counts):
    mesh = complexes.read(data / "sphere" / f"{name}.nc")
    assert mesh.counts == counts
    assert np.allclose(np.linalg.norm(mesh.points, axis=1), 1)
    assert faces_outward(mesh)
    assert mesh.measures(2).sum() == pytest.approx(4 * np.pi, rel=0.02)
