"""Records from and to PyVista's data sets, with tags in the arrays that VTK files have for them."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from complexes.geometry.reference_cells import HEXAHEDRON
from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.formats.vtk.high_order import node_places
from complexes.io.formats.vtk.xml_reader import read_vtu
from complexes.io.record import Record, joined, with_sizes
from complexes.io.streams.printing import in_space
from complexes.io.streams.source import Source
from complexes.support.errors import Error, listing
from complexes.support.extras import optional
from complexes.topology.ragged import Ragged

# Filters renumber points and cells, but pass field data on unchanged. This array shows whether one has.
_CHECKSUM = "checksum of cells"
_BY_NUMBER = ("tag:", "periodic:")  # the field data that name points or cells


def _checksum(grid: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(grid.cell_connectivity, np.int64).tobytes())


def record_from_pyvista(data: Any, name: str) -> Record:
    """The cells of any data set. VTK serialises it in memory, so it is read exactly as a file would be."""
    pyvista = optional("pyvista", "from_pyvista")
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    if isinstance(data, pyvista.MultiBlock):
        raise Error("from_pyvista takes one data set; join the blocks with combine(merge_points=True)")
    if not isinstance(data, pyvista.DataSet):
        raise Error(f"from_pyvista takes a PyVista data set, not a {type(data).__name__}")
    if not data.n_cells or not data.n_points:  # VTK's writer would crash.
        raise Error(f"{name} has no cells")
    grid = data.cast_to_unstructured_grid().copy(deep=False)

    stale = []
    if _CHECKSUM in grid.field_data and grid.field_data[_CHECKSUM][0] != _checksum(grid):
        stale = [key for key in grid.field_data if key.startswith(_BY_NUMBER)]
    for key in stale:
        del grid.field_data[key]

    writer: Any = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetCompressorTypeToNone()
    writer.WriteToOutputStringOn()
    writer.Write()
    text = writer.GetOutputString()
    record = read_vtu(Source(Path(name), text if isinstance(text, bytes) else text.encode()))

    # The user has no file, so an error must not name a line.
    record.locate_element = None
    record.locate_point = None
    if stale:
        record.notes.append(f"its cells have changed since to_pyvista, so {listing(stale)} are left out")
    return record


def _cell_list(record: Record, grid: vtk_cells.VtkGrid) -> Ragged:
    """The nodes of each cell as VTK has them in memory. A polyhedron lists its faces."""
    nodes = Ragged(grid.nodes.offsets, np.array(grid.nodes.values))
    if record.order > 1:
        # Our files have the old order of a hexahedron's edges.
        old = node_places(HEXAHEDRON, record.order, old_hexahedra=True)
        new = node_places(HEXAHEDRON, record.order, old_hexahedra=False)
        starts = nodes.offsets[:-1][record.kinds[: len(nodes)] == shapes.HEXAHEDRON, None]
        nodes.values[starts + np.arange(len(new))] = nodes.values[starts + np.argsort(old)[new]]
    if record.faces is None:
        return nodes

    # With the lists of faces after those of nodes, each cell takes its row from one half or the other.
    streams = vtk_cells.face_streams(record, len(nodes))
    cells = np.arange(len(nodes))
    rows = np.where(grid.types == shapes.POLYHEDRON, len(nodes) + cells, cells)
    return joined([nodes, streams]).take(rows)


def pyvista_from_record(record: Record) -> Any:
    """An unstructured grid of the top cells, which owns its arrays."""
    pyvista = optional("pyvista", "to_pyvista")
    grid = vtk_cells.grid_of(record)
    cells = with_sizes(_cell_list(record, grid)).values
    result = pyvista.UnstructuredGrid(cells, grid.types, in_space(record.points))
    for arrays, data in ((result.point_data, record.point_data), (result.cell_data, grid.cell_data)):
        for name, values in data.items():
            arrays.set_array(np.array(values.reshape(len(values), -1) if values.ndim > 2 else values), name)
    for name, values in grid.field_data.items():
        result.field_data[name] = np.array(values)
    if grid.field_data:
        result.field_data[_CHECKSUM] = np.array([_checksum(result)])
    return result
