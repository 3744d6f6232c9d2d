"""Cells of high order in files. Gmsh and VTK themselves say where the nodes belong."""

import numpy as np
import pytest

import complexes
import spectral
from complexes import read, write
from complexes.geometry.curvature import curved_simplices, geometric_order
from tests.complexes.curved import SHAPES, bend, bent, misfit, straight, unbend
from tests.complexes.io.samples import cell_sets


def tagged(mesh):
    return {name: set(cell_sets(mesh, tag.dim, tag.cells)) for name, tag in mesh.tags.items()}


def raised_by_gmsh(live_gmsh, path, name, order, degree, incomplete=False):
    """Gmsh gives straight cells their nodes, which are then bent by a map of this degree."""
    write(path, straight(name))
    live_gmsh.clear()
    live_gmsh.open(str(path))
    live_gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
    live_gmsh.option.setNumber("Mesh.SecondOrderIncomplete", int(incomplete))
    live_gmsh.model.mesh.setOrder(order)
    numbers, points, _ = live_gmsh.model.mesh.getNodes()
    points = points.reshape(-1, 3)
    dim = straight(name).dim
    points[:, :dim] = bend(points[:, :dim], degree)
    for number, point in zip(numbers, points, strict=True):
        live_gmsh.model.mesh.setNode(number, point, [])
    live_gmsh.write(str(path))
    return len(numbers)


@pytest.mark.parametrize("order", [3, 6])
@pytest.mark.parametrize("name", SHAPES)
def test_what_gmsh_writes_is_read_and_written_again(live_gmsh, tmp_path, name, order):
    nodes = raised_by_gmsh(live_gmsh, tmp_path / "a.msh", name, order, order)
    mesh = read(tmp_path / "a.msh")
    assert geometric_order(mesh) == order
    assert misfit(mesh, order) < 1e-11

    write(tmp_path / "b.msh", mesh, {"x": straight(name).points[:, 0]}, binary=order == 3)
    again = read(tmp_path / "b.msh")
    assert misfit(again, order) < 1e-11
    assert tagged(again) == tagged(mesh)

    write(tmp_path / "c.msh", mesh)  # With no field, which Gmsh cannot show on prisms of high order.
    live_gmsh.clear()
    live_gmsh.open(str(tmp_path / "c.msh"))
    assert len(live_gmsh.model.mesh.getNodes()[0]) == nodes


@pytest.mark.parametrize("name", [name for name in SHAPES if name != "pyramid"])
def test_incomplete_cells_are_filled_in_from_their_edges(live_gmsh, tmp_path, name):
    raised_by_gmsh(live_gmsh, tmp_path / "a.msh", name, 4, 2, incomplete=True)
    mesh = read(tmp_path / "a.msh")
    assert geometric_order(mesh) == 4
    assert misfit(mesh, 2, 4) < 1e-12


def test_incomplete_pyramids_agree_with_their_faces(live_gmsh, tmp_path):
    raised_by_gmsh(live_gmsh, tmp_path / "a.msh", "pyramid", 4, 2, incomplete=True)
    assert misfit(complexes.skeleton(read(tmp_path / "a.msh"), 2), 2, 4) < 1e-12


def test_cubic_tetrahedra_have_the_volume_that_gmsh_finds(live_gmsh, data):
    path = data / "palace" / "spheres.msh"
    live_gmsh.open(str(path))
    points, weights = live_gmsh.model.mesh.getIntegrationPoints(29, "Gauss6")
    numbers = live_gmsh.model.mesh.getElementsByType(29)[0]
    volumes = (live_gmsh.model.mesh.getJacobians(29, points)[1].reshape(len(numbers), -1) @ weights)[
        np.argsort(numbers)
    ]

    mesh = read(path)
    cells = curved_simplices(mesh).cells
    assert np.allclose(np.delete(volumes, cells), np.delete(mesh.measures(3), cells), rtol=1e-10, atol=0)
    part = complexes.subcomplex(mesh, (3, cells[::8]))
    found = spectral.Space(part, 4).reduce(3, 1).values.sum()
    assert found == pytest.approx(volumes[cells[::8]].sum(), rel=1e-11)


def vtk_misfit(grid, dim, degree):
    """How far VTK's own map of each cell is from a straight cell under `bend`."""
    worst = 0
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        nodes = np.array([cell.GetPoints().GetPoint(i)[:dim] for i in range(cell.GetNumberOfPoints())])
        places = np.reshape(cell.GetParametricCoords(), (-1, 3))
        affine = np.column_stack([places, np.ones(len(places))])
        flat = unbend(nodes, degree)
        worst = max(worst, np.abs(affine @ np.linalg.lstsq(affine, flat, rcond=None)[0] - flat).max())
    return worst


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("name", [name for name in SHAPES if name != "pyramid"])
def test_vtk_reads_our_lagrange_cells_and_we_read_its_own(tmp_path, name, suffix):
    vtk = pytest.importorskip("tests.complexes.io.test_vtk")
    mesh = bent(straight(name), 5)
    write(tmp_path / f"a{suffix}", mesh)
    grid = vtk.opened(tmp_path / f"a{suffix}")
    assert grid.GetCellType(0) > 67
    assert vtk_misfit(grid, mesh.dim, 5) < 1e-12

    writer = vtk.vtkIOXML.vtkXMLUnstructuredGridWriter() if suffix == ".vtu" else vtk.vtkIOLegacy.vtkDataSetWriter()
    for path in (tmp_path / f"a{suffix}", vtk.saved(writer, grid, tmp_path / f"b{suffix}")):
        found = read(path)
        assert tagged(found) == tagged(mesh)
        assert misfit(found, 5) < 1e-9  # VTK's text has eleven digits.


def one_cell(tmp_path, code, points, extra=""):
    rows = "\n".join(" ".join(map(str, [*point, 0])) for point in points)
    cell = " ".join(map(str, [len(points), *range(len(points))]))
    (tmp_path / "a.vtk").write_text(
        f"# vtk DataFile Version 4.2\none\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n{rows}\n"
        f"CELLS 1 {len(points) + 1}\n{cell}\nCELL_TYPES 1\n{code}\n{extra}"
    )
    return read(tmp_path / "a.vtk")


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
DEGREES = "CELL_DATA 1\nFIELD FieldData 1\nHigherOrderDegrees 3 1 int\n1 3 0\n"


@pytest.mark.parametrize(
    ("code", "points", "extra", "area"),
    [
        (69, [(0, 0), (1, 0), (0, 1), (0.5, -0.3), (0.5, 0.5), (0, 0.5)], "", 0.5 + 0.3 * 2 / 3),
        (76, [(0, 0), (1, 0), (0, 1), (0.5, -0.3), (0.5, 0.5), (0, 0.5)], "", 0.5 + 0.3 / 3),
        (30, [*SQUARE, (0.5, -0.3), (0.5, 1)], "", 1 + 0.3 * 2 / 3),
        (70, [*SQUARE, (1.1, 1 / 3), (1.3, 2 / 3), (0, 1 / 3), (0, 2 / 3)], DEGREES, 1 + (0.1 + 0.3) * 3 / 8),
    ],
)
def test_areas_of_lagrange_and_bezier_cells(tmp_path, code, points, extra, area):
    assert spectral.Space(one_cell(tmp_path, code, points, extra), 2).reduce(2, 1).values.sum() == pytest.approx(area)


def test_what_has_no_map_is_refused_or_reported(tmp_path):
    with pytest.raises(complexes.Error, match="5 points make no cell of VTK type 70"):
        one_cell(tmp_path, 70, [*SQUARE, (0.5, 0.5)])
    with pytest.raises(complexes.Error, match="node of a curved cell is NaN"):
        one_cell(tmp_path, 30, [*SQUARE, (0.5, "nan"), (0.5, 1)])
    with pytest.raises(complexes.Error, match="Gmsh has no line of order 11"):
        write(tmp_path / "a.msh", bent(straight("triangle"), 11))
    with pytest.warns(UserWarning, match="no pyramids of high order"):
        write(tmp_path / "a.vtu", bent(straight("pyramid"), 3))
    assert read(tmp_path / "a.vtu").counts == straight("pyramid").counts
