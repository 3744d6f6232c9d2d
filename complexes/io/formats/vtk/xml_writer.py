"""Writes VTK's XML unstructured grids, in the form that every version of VTK and ParaView reads."""

from __future__ import annotations

import base64
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.names import check_names
from complexes.io.record import Record
from complexes.io.streams.printing import columns_of, in_space, print_table
from complexes.support.arrays import NumberArray, index_type

_BLOCK = 2**18
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_ESCAPES = {ord(character): f"&#{ord(character)};" for character in "&<>\"'\t\n\r"}


def _quoted(name: str) -> str:
    check_names([name], "VTU", forbidden=_NOT_XML)
    return f'"{name.translate(_ESCAPES)}"'


def _compressed(values: NumberArray) -> list[bytes]:
    """An array as VTK compresses it: a header with the sizes of the blocks, then the blocks, each part in base64."""
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    parts = [raw[start : start + _BLOCK].data for start in range(0, len(raw), _BLOCK)]
    with ThreadPoolExecutor(4 if len(parts) > 4 else 1) as pool:
        blocks = list(pool.map(lambda part: zlib.compress(part, 1), parts))
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    return [base64.b64encode(header.tobytes()), base64.b64encode(b"".join(blocks))]


def _write_arrays(stream: BinaryIO, section: str, arrays: dict[str, NumberArray], binary: bool) -> None:
    stream.write(f"<{section}{_active(arrays) if section in ('PointData', 'CellData') else ''}>\n".encode())
    for name, values in arrays.items():
        table = columns_of(values)
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[table.dtype.kind] + str(8 * table.itemsize)
        width = f' NumberOfComponents="{table.shape[1]}"' if table.shape[1] > 1 else ""
        count = f' NumberOfTuples="{len(table)}"' if section == "FieldData" else ""
        form = "binary" if binary and len(table) else "ascii"  # meshio cannot expand an empty array.
        stream.write(f'<DataArray type="{kind}" Name={_quoted(name)}{width}{count} format="{form}">\n'.encode())
        if form == "binary":
            stream.writelines([*_compressed(table), b"\n"])
        else:
            print_table(stream, table)
        stream.write(b"</DataArray>\n")
    stream.write(f"</{section}>\n".encode())


def _active(arrays: dict[str, NumberArray]) -> str:
    """The attributes that make a viewer open on the first scalar and the first vector."""
    text = ""
    for role, shape in (("Scalars", ()), ("Vectors", (3,))):
        names = [name for name, v in arrays.items() if v.shape[1:] == shape and not name.startswith("tag:")]
        text += f" {role}={_quoted(names[0])}" if names else ""
    return text


def write_vtu(path: Path, record: Record, binary: bool) -> None:
    """The top cells in their order, with data and tags."""
    grid = vtk_cells.grid_of(record)
    index = index_type(max(len(grid.nodes.values), len(record.points)))
    cells = {
        "connectivity": grid.nodes.values.astype(index, copy=False),
        "offsets": grid.nodes.offsets[1:].astype(index, copy=False),
        "types": grid.types,
    }
    if record.faces is not None:
        streams = vtk_cells.face_streams(record, len(grid.types))
        cells["faces"] = streams.values
        cells["faceoffsets"] = np.where(grid.types == shapes.POLYHEDRON, streams.offsets[1:], -1)

    compressor = ' compressor="vtkZLibDataCompressor"' if binary else ""
    with path.open("wb") as stream:
        stream.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64"{compressor}>\n<UnstructuredGrid>\n'.encode()
        )
        if grid.field_data:
            _write_arrays(stream, "FieldData", grid.field_data, binary)
        stream.write(f'<Piece NumberOfPoints="{len(record.points)}" NumberOfCells="{len(grid.types)}">\n'.encode())
        _write_arrays(stream, "Points", {"Points": in_space(record.points)}, binary)
        _write_arrays(stream, "Cells", cells, binary)
        _write_arrays(stream, "PointData", record.point_data, binary)
        _write_arrays(stream, "CellData", grid.cell_data, binary)
        stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
