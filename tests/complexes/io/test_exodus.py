"""Exodus files, with VTK's reader as the judge of the order of nodes and the numbers of sides."""

import meshio
import netCDF4
import numpy as np
import pytest
import pyvista

import complexes
from complexes.geometry.reference_cells import CELLS
from tests.complexes.io.checks import assert_is_warped, one_warped_element, tag_centres, tag_measure, tag_sizes, warped

pytestmark = pytest.mark.usefixtures("strict")


def write_exodus(path, points, blocks, *, side_sets=None, node_sets=None, more=None):
    """Blocks are (name, type, cells), side sets have (element, side) pairs, all from 1. IDs are 10, 20, ..."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"title": "test", "version": np.float32(6), "api_version": np.float32(6)})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        for name, size in {"len_string": 33, "len_name": 33, "num_dim": len(points[0]), "time_step": None}.items():
            file.createDimension(name, size)
        file.createDimension("num_elem", max(1, sum(len(cells) for _, _, cells in blocks)))

        def add(name, values, *dimensions):
            values = np.asarray(values)
            if values.dtype.kind == "U":
                values = values.astype("S33").view("S1").reshape(-1, 33)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, "i4" if values.dtype.kind == "i" else values.dtype, dimensions)
            variable[:] = values
            return variable

        for axis, column in zip("xyz", np.transpose(points), strict=False):
            add("coord" + axis, column * 1.0, "num_nodes")
        lists = {"eb": ("num_el_blk", [name for name, _, _ in blocks])}
        lists |= {"ss": ("num_side_sets", list(side_sets or ())), "ns": ("num_node_sets", list(node_sets or ()))}
        for prefix, (dimension, names) in lists.items():
            if names:
                add(f"{prefix}_names", names, dimension, "len_name")
                add(f"{prefix}_status", [1] * len(names), dimension)
                add(f"{prefix}_prop1", 10 * np.arange(1, len(names) + 1), dimension).setncattr("name", "ID")
        for i, (_, kind, cells) in enumerate(blocks, 1):
            add(f"connect{i}", cells, f"num_el_in_blk{i}", f"num_nod_per_el{i}").elem_type = kind
        for i, pairs in enumerate((side_sets or {}).values(), 1):
            add(f"elem_ss{i}", np.array(pairs)[:, 0], f"num_side_ss{i}")
            add(f"side_ss{i}", np.array(pairs)[:, 1], f"num_side_ss{i}")
        for i, nodes in enumerate((node_sets or {}).values(), 1):
            add(f"node_ns{i}", nodes, f"num_nod_ns{i}")
        for name, arguments in (more or {}).items():
            add(name, *arguments)


@pytest.mark.parametrize(
    ("kind", "name", "sides"),
    [
        ("TRI3", "triangle", range(1, 4)), ("QUAD", "quad", range(1, 5)), ("SHELL4", "quad", range(3, 7)),
        ("TETRA4", "tetra", range(1, 5)), ("PYRAMID5", "pyramid", range(1, 6)), ("WEDGE", "wedge", range(1, 6)),
        ("hex8", "hexahedron", range(1, 7)),
    ],
)  # fmt: skip
def test_side_sets_are_those_of_vtk(tmp_path, kind, name, sides):
    points = np.array(CELLS[name].corners)
    points = np.column_stack([points, points[:, 0]]) if "SHELL" in kind else points
    blocks = [("", kind, [np.arange(len(points)) + 1])]
    write_exodus(tmp_path / "a.e", points, blocks, side_sets={f"s{side}": [(1, side)] for side in sides})
    mesh = complexes.read(tmp_path / "a.e")
    reader = pyvista.get_reader(tmp_path / "a.e")
    reader.side_sets.enable_all()
    for side, expected in zip(sides, reader.read()["Side Sets"], strict=True):
        found = mesh.points[mesh.vertices(mesh.dim - 1)[mesh.tags[f"s{side}"].cells[0]]]
        assert sorted(found.tolist()) == sorted(expected.points[:, : mesh.space_dim].tolist())


@pytest.mark.parametrize(
    ("kind", "name", "size"),
    [("TETRA10", "tetra", 10), ("WEDGE15", "wedge", 15), ("WEDGE18", "wedge", 18),
     ("HEX20", "hexahedron", 20), ("HEX27", "hexahedron", 27)],
)  # fmt: skip
def test_nodes_are_in_the_order_that_vtk_reads(tmp_path, kind, name, size):
    # Number the nodes by their x, let VTK say which is which, and then put each in its place.
    blocks = [("", kind, [np.arange(size) + 1])]
    write_exodus(tmp_path / "a.e", np.arange(size)[:, None] * [1, 0, 0], blocks)
    grid = pyvista.read(tmp_path / "a.e")["Element Blocks"][0]
    cell = grid.GetCell(0)
    points = np.empty((size, 3))
    points[grid.points[grid.cell_connectivity, 0].astype(int)] = np.reshape(cell.GetParametricCoords(), (-1, 3))
    write_exodus(tmp_path / "a.e", warped(points), blocks)
    assert_is_warped(complexes.read(tmp_path / "a.e"))


def test_meshio_writes_its_own_order(live_gmsh, tmp_path):
    one_warped_element(live_gmsh, 17)
    meshio.write(tmp_path / "a.exo", complexes.to_meshio(complexes.from_gmsh()))
    assert_is_warped(complexes.read(tmp_path / "a.exo"))


@pytest.mark.parametrize("name", ["a.g", "a.GEN", "a.exo", "a.ex2", "a.exoII", "a.e-s002", "a.e.2.1"])
def test_blocks_sets_and_variables(tmp_path, name):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (3, 0)]
    variables = {
        "name_nod_var": (["T"], "num_nod_var", "len_name"),
        "vals_nod_var1": ([[1.0, 2, 3, 4, 5]], "time_step", "num_nodes"),
        "name_elem_var": (["k"], "num_elem_var", "len_name"),
        "vals_elem_var1eb2": ([[7.0]], "time_step", "num_el_in_blk2"),
    }
    blocks = [("plate", "QUAD4", [[1, 2, 3, 4]]), ("", "TRI", [[2, 5, 3]])]
    sides = {"floor": [(1, 1), (2, 1)]}
    write_exodus(tmp_path / name, points, blocks, side_sets=sides, node_sets={"": [5], " ": [1, 4]}, more=variables)
    mesh = complexes.read(tmp_path / name)
    assert tag_sizes(mesh) == {"plate": (2, 1), "20_2d": (2, 1), "floor": (1, 2), "10": (0, 1), "20_0d": (0, 2)}
    assert tag_measure(mesh, "floor") == 3
    assert tag_centres(mesh, "10").tolist() == [[3, 0]]
    assert mesh.point_data["T"].tolist() == [1, 2, 3, 4, 5]
    assert np.array_equal(mesh.cell_data["k"], [np.nan, 7], equal_nan=True)


def test_triangles_in_space_are_shells(tmp_path):
    sides = {"top": [(1, 1)], "rim": [(1, 4)]}
    write_exodus(tmp_path / "a.e", np.eye(3), [("skin", "TRI3", [[1, 2, 3]])], side_sets=sides)
    mesh = complexes.read(tmp_path / "a.e")
    assert tag_sizes(mesh) == {"skin": (2, 1), "top": (2, 1), "rim": (1, 1)}
    assert tag_centres(mesh, "rim").tolist() == [[0, 0.5, 0.5]]


def test_polyhedra(tmp_path):
    cube = CELLS["hexahedron"]
    faces = {
        "fbconn1": (np.ravel(cube.cycles) + 1, "num_nod_per_fa1"),
        "fbepecnt1": ([4] * 6, "num_fa_in_blk1"),
        "facconn1": (np.arange(1, 7), "num_fac_per_el1"),
        "ebepecnt1": ([6], "num_el_in_blk1"),
    }
    write_exodus(tmp_path / "a.e", 2 * np.array(cube.corners), [], more=faces)
    with netCDF4.Dataset(tmp_path / "a.e", "a") as file:
        file["facconn1"].elem_type = "nfaced"
    assert tag_measure(complexes.read(tmp_path / "a.e"), "1") == pytest.approx(8)


def test_faults(tmp_path):
    blocks = [("", "TRI3", [[1, 2, 3]])]
    for pair, message in (((1, 4), "side 4 of a triangle"), ((2, 1), "outside 1 to 1")):
        write_exodus(tmp_path / "a.e", CELLS["triangle"].corners, blocks, side_sets={"s": [pair]})
        with pytest.raises(complexes.Error, match=rf"a\.e.*{message}"):
            complexes.read(tmp_path / "a.e")
    (tmp_path / "a.e").write_bytes((tmp_path / "a.e").read_bytes()[:-30])
    with pytest.raises(complexes.Error, match="Exodus"):
        complexes.read(tmp_path / "a.e")
