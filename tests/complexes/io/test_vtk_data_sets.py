"""Structured and parallel data sets, ghost cells and arrays of every type, as VTK itself writes them."""

import numpy as np
import pytest

import complexes
from complexes import read

pytest.importorskip("vtkmodules")

from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersGeneral, vtkIOLegacy, vtkIOParallelXML, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters
from vtkmodules.vtkImagingCore import vtkRTAnalyticSource


def image(extent=(1, 4, -1, 2, 0, 0)):
    grid = vtkCommonDataModel.vtkImageData()
    grid.SetExtent(extent)
    grid.SetOrigin(1, 2, 3)
    grid.SetSpacing(0.5, 2, 0.25)
    return grid


def with_array(grid, name, values, at_points=False):
    array = numpy_to_vtk(values, deep=True) if isinstance(values, np.ndarray) else values
    array.SetName(name)
    (grid.GetPointData() if at_points else grid.GetCellData()).AddArray(array)
    return grid


def through(algorithm, grid):
    algorithm.SetInputData(grid)
    algorithm.Update()
    return algorithm.GetOutput()


def written(path, grid, binary):
    if path.suffix == ".vtk":
        writer = vtkIOLegacy.vtkDataSetWriter()
        writer.SetFileType(1 + binary)
    else:
        writer = vtkIOXML.vtkXMLDataSetWriter()
        writer.SetDataMode(2 * binary)
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def rectilinear():
    grid = vtkCommonDataModel.vtkRectilinearGrid()
    grid.SetExtent(2, 4, 0, 1, 0, 2)
    for axis, values in zip("XYZ", ([0.0, 1, 3], [5.0, 7], [-1.0, 0, 4]), strict=True):
        getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values), deep=True))
    return grid


def turned_image():
    grid = image((1, 3, -1, 2, 0, 2))
    grid.SetDirectionMatrix(0.6, -0.8, 0, 0.8, 0.6, 0, 0, 0, 1)
    return grid


GRIDS = {
    ".vti": turned_image,
    ".vtr": rectilinear,
    ".vts": lambda: through(vtkFiltersGeneral.vtkImageDataToPointSet(), turned_image()),
}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("suffix", GRIDS)
def test_structured_cells_are_where_vtk_has_them(tmp_path, suffix, legacy, binary):
    path = written(tmp_path / ("a.vtk" if legacy else f"a{suffix}"), GRIDS[suffix](), binary)
    reader = vtkIOLegacy.vtkDataSetReader() if legacy else vtkIOXML.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    centres = vtk_to_numpy(through(vtkCellCenters(), reader.GetOutput()).GetPoints().GetData())
    assert np.allclose(read(path).centroids(3), centres)


@pytest.mark.parametrize("suffix", [".pvtu", ".pvti", ".pvts"])
def test_the_pieces_of_a_parallel_file_are_joined_without_their_ghosts(tmp_path, suffix):
    source = last = vtkRTAnalyticSource()
    source.SetWholeExtent(0, 5, 0, 3, 0, 2)
    if suffix != ".pvti":
        last = vtkAppendFilter() if suffix == ".pvtu" else vtkFiltersGeneral.vtkImageDataToPointSet()
        last.SetInputConnection(source.GetOutputPort())
    kind = {".pvtu": "UnstructuredGrid", ".pvti": "ImageData", ".pvts": "StructuredGrid"}[suffix]
    writer = getattr(vtkIOParallelXML, f"vtkXMLP{kind}Writer")()
    writer.SetInputConnection(last.GetOutputPort())
    writer.SetFileName(str(tmp_path / f"a{suffix}"))
    writer.SetNumberOfPieces(3)
    writer.SetEndPiece(2)
    writer.SetGhostLevel(1)
    assert writer.Write()

    mesh = read(tmp_path / f"a{suffix}")
    assert mesh.counts == complexes.grid((5, 3, 2)).counts
    source.UpdateWholeExtent()
    expected = vtk_to_numpy(source.GetOutput().GetPointData().GetScalars())
    assert list(mesh.point_data) == ["RTData"]
    assert np.array_equal(mesh.point_data["RTData"], expected[mesh.points.astype(int) @ [1, 6, 24]])

    next(tmp_path.glob("a_1.*")).unlink()
    with pytest.raises(complexes.Error, match=r"a piece is missing: .*a_1"):
        read(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", [".vtk", ".vti", ".vtu"])
def test_hidden_and_duplicate_cells_are_dropped(tmp_path, suffix):
    grid = with_array(image(), "number", np.arange(9))
    grid = through(vtkAppendFilter(), grid) if suffix == ".vtu" else grid
    with_array(grid, "vtkGhostType", np.array([1, 0, 16, 0, 32, 0, 2, 0, 0], np.uint8))
    with_array(grid, "vtkGhostType", np.array([0] * 14 + [1, 2], np.uint8), at_points=True)
    mesh = read(written(tmp_path / f"a{suffix}", grid, True))
    assert {name: values.tolist() for name, values in mesh.cell_data.items()} == {"number": [1, 2, 3, 5, 6, 7]}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix", [".vtk", ".vti"])
def test_integers_keep_their_values_and_other_types_do_no_harm(tmp_path, suffix, binary):
    grid = image()
    strings, variants, bits = (
        vtkCommonCore.vtkStringArray(),
        vtkCommonCore.vtkVariantArray(),
        vtkCommonCore.vtkBitArray(),
    )
    expected = {"bits": [1, 0, 0, 1, 1, 0, 1, 0, 1]}
    for bit in expected["bits"]:
        strings.InsertNextValue("soft iron" * bit)
        variants.InsertNextValue(vtkCommonCore.vtkVariant(bit))
        bits.InsertNextValue(bit)
    for name, array in (("strings", strings), ("variants", variants), ("bits", bits)):
        if name != "variants" or suffix == ".vtk":
            with_array(grid, name, array)
    for code in ("u1", "i1", "u2", "i4", "i8", "u8"):
        expected[code] = [np.iinfo(code).max - 9 * i for i in range(8)] + [np.iinfo(code).min]
        with_array(grid, code, np.array(expected[code], code))
    grid.GetCellData().SetActiveScalars("u1")

    with pytest.warns(UserWarning, match="the array '(strings|variants)' is left out"):
        mesh = read(written(tmp_path / f"a{suffix}", grid, binary))
    assert {name: values.tolist() for name, values in mesh.cell_data.items()} == expected


def test_an_array_of_an_unknown_type(tmp_path):
    head = "# vtk DataFile Version 4.2\nt\n{}\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nCELL_DATA 2\nFIELD f 2\n"
    for form, names in (("ASCII", ["b"]), ("BINARY", [])):
        (tmp_path / "a.vtk").write_text(head.format(form) + "a 1 2 half\n1 2\nb 1 2 int\n3 4\n")
        with pytest.warns(UserWarning, match="left out"):
            assert list(read(tmp_path / "a.vtk").cell_data) == names
