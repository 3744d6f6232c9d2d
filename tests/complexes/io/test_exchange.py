"""Meshes that pass in memory to and from meshio, PyVista and Gmsh."""

import meshio
import numpy as np
import pytest
import pyvista

import cochain
import complexes
from tests.complexes.io import samples
from tests.complexes.io.checks import assert_is_warped, one_warped_element, tag_centres, tag_measure, tag_sizes
from tests.complexes.io.test_gmsh_exports import CUBIC, QUADRATIC, QUARTIC, two_boxes

pytestmark = pytest.mark.usefixtures("strict")

LIBRARIES = {
    "meshio": (complexes.to_meshio, complexes.from_meshio),
    "pyvista": (complexes.to_pyvista, complexes.from_pyvista),
}
MESHES = {
    "line": lambda: complexes.grid((4,)),
    "mixed plane": samples.mixed_plane,
    "polygons": lambda: complexes.voronoi(12),
    "solids": samples.solids,
    "polyhedra": lambda: complexes.product(complexes.voronoi(7), complexes.grid((2,))),
    "tetrahedra": lambda: complexes.grid((2, 2, 1), simplices=True),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", MESHES)
def test_a_round_trip_keeps_cells_in_order_with_their_tags_and_data(library, name):
    mesh = MESHES[name]()
    mesh = mesh.with_tags({"last": (mesh.dim, [mesh.counts[-1] - 1]), "pin": (0, [1]), "side": (mesh.dim - 1, [0, 2])})
    there, back = LIBRARIES[library]
    found = back(there(mesh, {"size": mesh.measures(mesh.dim), "x": mesh.points[:, 0]}))
    assert found.counts == mesh.counts
    assert np.allclose(found.centroids(mesh.dim), mesh.centroids(mesh.dim))
    assert np.allclose(found.cell_data["size"], found.measures(mesh.dim))
    assert np.array_equal(found.point_data["x"], found.points[:, 0])
    assert tag_sizes(found) == tag_sizes(mesh)
    for tag in ("last", "pin", "side"):
        assert np.allclose(tag_centres(found, tag).sum(axis=0), tag_centres(mesh, tag).sum(axis=0))


def test_curved_cells_of_every_type(live_gmsh):
    for code in [*QUADRATIC, *CUBIC, *QUARTIC]:
        one_warped_element(live_gmsh, code)
        mesh = complexes.from_gmsh()
        assert_is_warped(mesh)
        assert_is_warped(complexes.from_meshio(complexes.to_meshio(mesh)))
        if code not in (14, 118):  # VTK has no such pyramids.
            assert_is_warped(complexes.from_pyvista(complexes.to_pyvista(mesh)))


def test_a_live_model_gives_what_its_file_does(live_gmsh, tmp_path):
    two_boxes(live_gmsh, 2)
    live_gmsh.write(str(tmp_path / "a.msh"))
    mesh = complexes.from_gmsh()
    assert np.allclose(mesh.centroids(3), complexes.read(tmp_path / "a.msh").centroids(3))
    assert np.array_equal(live_gmsh.model.mesh.getNode(mesh.original_indices[-1])[0], mesh.points[-1])
    for found in (mesh, complexes.from_meshio(meshio.read(tmp_path / "a.msh", file_format="gmsh"))):
        assert set(found.tags) == {"iron", "air", "both", "left"}
        assert [tag_measure(found, name) for name in ("iron", "air", "both", "left")] == pytest.approx([1, 2, 3, 1])


def test_pyvista_sees_positive_cells_and_fields():
    mesh = complexes.grid((2, 2, 1), bounds=[(0, 2), (0, 1), (0, 3)])
    grid = complexes.to_pyvista(mesh, {"B": cochain.flux(mesh, (1, 2, 3))})
    assert np.allclose(grid.compute_cell_sizes()["Volume"], 1.5)
    assert np.allclose(grid["B"], (1, 2, 3))
    grid.points += 1  # It owns its arrays.
    assert mesh.points.min() == 0


def test_other_data_sets_of_pyvista():
    assert complexes.from_pyvista(pyvista.Sphere(theta_resolution=6, phi_resolution=5)).betti() == (1, 0, 1)
    image = pyvista.ImageData(dimensions=(3, 4, 2), spacing=(1, 2, 3))
    assert complexes.from_pyvista(image).measures(3).tolist() == pytest.approx([6] * 6)


def test_tags_by_number_do_not_outlive_a_filter():
    grid = complexes.to_pyvista(complexes.grid((3, 3)).with_tags({"core": (2, [4, 8])}))
    with pytest.warns(UserWarning, match="changed since to_pyvista.*xmin"):
        part = complexes.from_pyvista(grid.extract_cells([4, 5]))
    assert tag_sizes(part) == {"core": (2, 1)}
    assert "xmin" in complexes.from_pyvista(grid).tags


def test_wrong_arguments():
    lines = meshio.Mesh([[0.0], [1]], [("line", [[0, 1]])], point_sets={"end": [2]})
    for call, message in [
        (lambda: complexes.from_meshio("a.msh"), "use read"),
        (lambda: complexes.from_meshio(lines), "'end' has members outside"),
        (lambda: complexes.from_meshio(meshio.Mesh([[0.0], [1]], [("line", [[0, 2]])])), "out of range"),
        (lambda: complexes.from_pyvista(pyvista.MultiBlock()), "combine"),
        (lambda: complexes.from_pyvista(pyvista.PolyData()), "no cells"),
        (lambda: complexes.to_meshio(complexes.simplicial(["abc"])), "with points"),
        (complexes.from_gmsh, "initialize"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            call()
