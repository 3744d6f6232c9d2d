"""VTK itself reads what we write, and writes what we read."""

import numpy as np
import pytest

import cochain
import complexes
from complexes import read, write
from tests.complexes.io import samples
from tests.complexes.io.samples import assert_same, curved, with_data

pytest.importorskip("vtkmodules")

from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkCellValidator
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter


def opened(path):
    log = vtkCommonCore.vtkStringOutputWindow()
    vtkCommonCore.vtkOutputWindow.SetInstance(log)
    reader = vtkIOXML.vtkXMLUnstructuredGridReader() if path.suffix == ".vtu" else vtkIOLegacy.vtkDataSetReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert not log.GetOutput()
    return reader.GetOutput()


def filtered(algorithm, grid, name):
    algorithm.SetInputData(grid)
    algorithm.Update()
    return vtk_to_numpy(algorithm.GetOutput().GetCellData().GetArray(name))


def shown(path, mesh, fields):
    write(path, mesh, fields)
    grid = opened(path)
    return [
        {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
        for data in (grid.GetPointData(), grid.GetCellData())
    ]


def saved(writer, grid, path):
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("binary", [False, True])
def test_vtk_finds_our_cells_sound_and_in_order(tmp_path, suffix, binary):
    for mesh, types, size in [
        (samples.house(), [9, 5, 7, 5], "Area"),
        (samples.solids(), [10, 12, 14, 13], "Volume"),
        (samples.solids(True), [42, 10, 12, 42, 14, 13, 14], "Volume"),
        (complexes.grid((2, 1, 1)), [12, 12], "Volume"),
    ]:
        write(path := tmp_path / f"mesh{suffix}", with_data(mesh), binary=binary)
        grid = opened(path)
        assert [grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())] == types
        assert vtk_to_numpy(grid.GetCellData().GetArray("number")).tolist() == list(range(len(types)))
        standard = np.array(types) != 42  # VTK measures the convex hull of a polyhedron.
        assert np.allclose(filtered(vtkCellSizeFilter(), grid, size)[standard], mesh.measures(mesh.dim)[standard])
        assert not filtered(vtkCellValidator(), grid, "ValidityState")[standard].any()
        for cell in np.flatnonzero(~standard):
            faces = (grid.GetCell(cell).GetFace(i) for i in range(grid.GetCell(cell).GetNumberOfFaces()))
            corners = [vtk_to_numpy(face.GetPoints().GetData()).copy() for face in faces]
            cones = [np.linalg.det(face[[0, i, i + 1]]) / 6 for face in corners for i in range(1, len(face) - 1)]
            assert sum(cones) == pytest.approx(mesh.measures(3)[cell])


@pytest.mark.parametrize("complete", [False, True])
def test_midnodes_are_where_vtk_expects_them(tmp_path, complete):
    for mesh in (samples.solids(), samples.shell(), samples.shell(True)):
        write(tmp_path / "straight.vtu", mesh)
        write(tmp_path / "curved.vtu", curved(mesh, complete))
        straight, bent = opened(tmp_path / "straight.vtu"), opened(tmp_path / "curved.vtu")
        for number in range(mesh.counts[-1]):
            linear, cell = straight.GetCell(number), bent.GetCell(number)
            assert not cell.IsLinear()
            corners, count = vtk_to_numpy(linear.GetPoints().GetData()), linear.GetNumberOfPoints()
            places = np.reshape(cell.GetParametricCoords(), (-1, 3))[count:]
            for place, point in zip(places, vtk_to_numpy(cell.GetPoints().GetData())[count:], strict=True):
                linear.InterpolateFunctions(place, weights := [0.0] * count)
                assert np.allclose(point, samples.bend(np.array([weights]) @ corners))


def warped_boxes():
    mesh = complexes.grid((2, 2, 2))
    return mesh.with_points(mesh.points + np.random.default_rng(0).uniform(-0.1, 0.1, mesh.points.shape))


@pytest.mark.parametrize(
    "build",
    [
        samples.house,
        lambda: samples.solids(True),
        warped_boxes,
        lambda: complexes.grid((1, 3), periodic=True),
        lambda: complexes.grid((2, 2, 2), periodic=True, simplices=True),
    ],
)
def test_cochains_of_every_degree(tmp_path, build):
    mesh = build()
    vector = np.array([2.0, -3.0, 0.5])[: mesh.dim]
    fields = {
        "potential": cochain.integrate(mesh, 0, 7),
        "E": cochain.integrate(mesh, 1, tuple(vector)),
        "B": cochain.flux(mesh, tuple(vector)),
        "density": cochain.integrate(mesh, mesh.dim, 4),
    }
    at_points, in_cells = shown(tmp_path / "fields.vtu", mesh, fields)
    assert np.array_equal(at_points["potential"], np.full(mesh.cover.counts[0], 7))
    assert np.allclose(in_cells["density"], 4, rtol=1e-12)
    for name in "EB":
        assert np.allclose(in_cells[name], np.pad(vector, (0, 3 - mesh.dim)), rtol=0, atol=1e-12)


def test_vectors_on_a_surface_are_tangent(tmp_path):
    mesh, vector = samples.shell(True), np.array([1.0, 2.0, 3.0])
    corners = mesh.points[mesh.simplices(2)]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    values = np.diff(mesh.points[mesh.edges], axis=1)[:, 0] @ vector
    fields = {proxy: cochain.Cochain(mesh, 1, values, proxy=proxy) for proxy in ("circulation", "flux")}
    _, in_cells = shown(tmp_path / "fields.vtu", mesh, fields)
    assert np.allclose(in_cells["circulation"], vector - normals * (normals @ vector)[:, None])
    assert np.allclose(in_cells["flux"], np.cross(vector, normals))


def test_a_linear_field_on_boxes_shows_its_value_at_the_centre(tmp_path):
    mesh = complexes.grid((3, 2, 2), bounds=[(0, 1e3), (0, 1), (0, 1e-3)])
    fields = {"E": cochain.integrate(mesh, 1, lambda x, y, z: (y, z, x)), "B": cochain.flux(mesh, lambda *x: x)}
    _, in_cells = shown(tmp_path / "fields.vtu", mesh, fields)
    assert np.allclose(in_cells["E"], mesh.centroids(3)[:, [1, 2, 0]], rtol=1e-12, atol=0)
    assert np.allclose(in_cells["B"], mesh.centroids(3), rtol=1e-12, atol=0)


class Sampled:
    def __init__(self, cuts):
        self.cuts = cuts

    def sampled(self):
        fine = complexes.grid((2 * self.cuts, self.cuts))
        return fine.with_data(cell_data={"cell": (fine.centroids(2)[:, 0] > 0.5) * 1}), fine.points**2


def test_high_order_fields_bring_their_fine_mesh(tmp_path):
    mesh = complexes.grid((2, 1)).with_tags({"right": (2, [1])})
    at_points, in_cells = shown(tmp_path / "a.vtu", mesh, {"u": Sampled(3), "v": Sampled(3), "k": [5, 6]})
    assert at_points["u"].shape == at_points["v"].shape == (28, 3)
    assert in_cells["k"].tolist() == [5] * 9 + [6] * 9
    assert in_cells["tag:right"].tolist() == [0] * 9 + [1] * 9
    with pytest.raises(complexes.Error, match="different meshes"):
        write(tmp_path / "a.vtu", mesh, {"u": Sampled(3), "v": Sampled(2)})


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_names_are_escaped(tmp_path, suffix):
    name = 'a<b & "ç" %20\n</DataArray>'
    _, in_cells = shown(path := tmp_path / f"a{suffix}", samples.house().with_tags({name: (1, [0])}), {name: range(4)})
    assert in_cells[name].tolist() == read(path).cell_data[name].tolist() == [0, 1, 2, 3]
    assert len(read(path).tags[name]) == 1


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
def test_we_read_every_encoding_of_vtk(tmp_path, mode, compressor):
    for mesh, order, header in [
        (with_data(samples.solids(True)), "LittleEndian", "UInt64"),
        (with_data(complexes.grid((20, 20))), "BigEndian", "UInt32"),
    ]:
        write(tmp_path / "ours.vtu", mesh)
        grid = opened(tmp_path / "ours.vtu")
        grid.GetPoints().GetData().GetRange(-1)  # This gives the array information keys.
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
        for setting in (f"DataModeTo{mode.replace('Raw', 'Appended')}", f"CompressorTypeTo{compressor}"):
            getattr(writer, f"Set{setting}")()
        getattr(writer, f"SetByteOrderTo{order}")()
        getattr(writer, f"SetHeaderTypeTo{header}")()
        writer.SetEncodeAppendedData(mode != "Raw")
        writer.SetBlockSize(1024)
        assert_same(read(saved(writer, grid, tmp_path / "theirs.vtu")), mesh)


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_we_read_the_legacy_files_of_vtk(tmp_path, version, binary):
    for mesh in (samples.house(), samples.solids(True)):
        mesh = mesh.with_data(cell_data={"number": np.arange(mesh.counts[-1]), "v": mesh.vertices(mesh.dim).sizes / 4})
        write(tmp_path / "ours.vtu", mesh)
        grid = opened(tmp_path / "ours.vtu")
        grid.GetPoints().GetData().GetRange(-1)
        words = vtkCommonCore.vtkStringArray()
        words.SetName("words")
        for text in ("a word", "", "x" * 100):
            words.InsertNextValue(text)
        grid.GetFieldData().AddArray(words)
        writer = vtkIOLegacy.vtkUnstructuredGridWriter()
        writer.SetFileVersion(version)
        writer.SetFileType(1 + binary)
        assert_same(read(saved(writer, grid, tmp_path / "theirs.vtk")), mesh)


def points_of(array):
    points = vtkCommonCore.vtkPoints()
    points.SetData(numpy_to_vtk(np.array(array, float), deep=True))
    return points


def numbered(grid):
    numbers = numpy_to_vtk(np.arange(grid.GetNumberOfCells()), deep=True)
    numbers.SetName("number")
    grid.GetCellData().SetScalars(numbers)
    return grid


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
def test_polygons_and_strips(tmp_path, suffix):
    surface = vtkCommonDataModel.vtkPolyData()
    surface.SetPoints(points_of([[x, y, x * x] for x in range(4) for y in range(2)]))
    surface.AllocateEstimate(3, 6)
    for kind, points in ((4, [0, 2, 4]), (7, [0, 1, 3, 2]), (6, [2, 3, 4, 5, 6, 7])):
        surface.InsertNextCell(kind, len(points), points)
    writer = vtkIOXML.vtkXMLPolyDataWriter() if suffix == ".vtp" else vtkIOLegacy.vtkPolyDataWriter()
    mesh = read(saved(writer, numbered(surface), tmp_path / f"a{suffix}"))
    assert mesh.cell_data["number"].tolist() == [1, 2, 2, 2, 2]
    assert np.array_equal(mesh.multivectors(2)[:, 0], [-1, -0.5, -0.5, -0.5, -0.5])


@pytest.mark.parametrize("shape", [(4, 3, 2), (3, 4, 1), (3, 1, 2), (5, 1, 1)])
def test_structured_data(tmp_path, shape):
    image = vtkCommonDataModel.vtkImageData()
    image.SetDimensions(shape)
    image.SetSpacing(0.5, 2, 3)
    image.SetOrigin(1, 2, 3)
    mesh = read(saved(vtkIOLegacy.vtkDataSetWriter(), numbered(image), tmp_path / "a.vtk"))
    for cell, centre in zip(mesh.cell_data["number"], mesh.centroids(mesh.dim), strict=True):
        assert np.allclose(np.reshape(image.GetCell(cell).GetBounds(), (3, 2)).mean(axis=1)[: mesh.space_dim], centre)
    assert mesh.counts[-1] == image.GetNumberOfCells()


def test_prisms_voxels_and_lagrange_cells(tmp_path):
    grid, points = vtkCommonDataModel.vtkUnstructuredGrid(), []
    for name in ("HexagonalPrism", "Voxel", "PentagonalPrism", "TriQuadraticPyramid", "QuadraticLinearWedge"):
        cell = getattr(vtkCommonDataModel, f"vtk{name}")()
        own = np.reshape(cell.GetParametricCoords(), (-1, 3)) + len(points)
        grid.InsertNextCell(cell.GetCellType(), len(own), range(len(points), len(points) + len(own)))
        points += own.tolist()
    grid.SetPoints(points_of(points))
    mesh = read(saved(vtkIOXML.vtkXMLUnstructuredGridWriter(), numbered(grid), tmp_path / "a.vtu"))
    assert mesh.vertices(3).sizes.tolist() == [12, 8, 10, 5, 6]
    assert np.allclose(mesh.measures(3), filtered(vtkCellSizeFilter(), grid, "Volume"), rtol=1e-5)


def test_pieces_are_joined(tmp_path):
    texts = []
    for low in (0, 1):
        half = complexes.grid((2, 2), bounds=[(low, low + 1), (0, 1)])
        write(tmp_path / "half.vtu", half, {"k": np.full(4, low)})
        texts.append((tmp_path / "half.vtu").read_text())
    piece = texts[1][texts[1].index("<Piece") : texts[1].index("</UnstructuredGrid>")]
    (tmp_path / "both.vtu").write_text(texts[0].replace("</Piece>", "</Piece>" + piece))
    mesh = read(tmp_path / "both.vtu")
    assert mesh.counts == complexes.grid((4, 2)).counts
    assert np.array_equal(mesh.cell_data["k"], mesh.centroids(2)[:, 0] > 1)
