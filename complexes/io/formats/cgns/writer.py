"""One unstructured zone, in nodes that the CGNS library accepts and under the names that meshio looks for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.cgns.reader import PLAIN_SECTION
from complexes.io.formats.cgns.zones import DATA
from complexes.io.formats.common.hdf5 import written_hdf5
from complexes.io.record import Record
from complexes.io.streams.printing import in_space
from complexes.support.arrays import IntArray, NumberArray
from complexes.support.errors import Error

_VERSION = 3.4
_TETRA_4 = 10
_TYPE_NAMES = {"int8": "C1", "int32": "I4", "float32": "R4", "float64": "R8"}


def _letters(text: str) -> IntArray:
    return np.frombuffer(text.encode(), np.int8)


def _describe(group: Any, name: str, label: str, type_name: str) -> None:
    group.attrs["name"] = np.array(name, "S33")
    group.attrs["label"] = np.array(label, "S33")
    group.attrs["type"] = np.array(type_name, "S3")


def _node(parent: Any, name: str, label: str, values: NumberArray | None = None) -> Any:
    """Add a CGNS node, whose `label` is its type. "MT" marks one with no values."""
    group = parent.create_group(name, track_order=True)
    _describe(group, name, label, "MT" if values is None else _TYPE_NAMES[values.dtype.name])
    group.attrs["flags"] = np.array([1], np.int32)
    if values is not None:
        group[DATA] = values
    return group


def write_cgns(path: Path, record: Record, binary: bool) -> None:
    """Tetrahedra alone, since meshio takes every element of a CGNS file for one."""
    count = record.top_count
    if (record.kinds[:count] != shapes.TETRA).any():
        raise Error("only tetrahedra are written in the format CGNS; write .vtu")
    with written_hdf5(path) as root:
        _describe(root, "HDF5 MotherNode", "Root Node of HDF5 File", "MT")
        root[" format"] = _letters("IEEE_LITTLE_32\0")
        root[" hdf5version"] = _letters("HDF5 Version 1.8".ljust(33, "\0"))
        _node(root, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.array([_VERSION], np.float32))

        # A base holds the dimensions of cells and of space; a zone, its counts of points, cells and boundary points.
        base = _node(root, "Base", "CGNSBase_t", np.array([3, 3], np.int32))
        zone = _node(base, "Zone1", "Zone_t", np.array([[len(record.points)], [count], [0]], np.int32))
        _node(zone, "ZoneType", "ZoneType_t", _letters("Unstructured"))

        grid = _node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, column in zip("XYZ", in_space(record.points).T, strict=True):
            _node(grid, "Coordinate" + axis, "DataArray_t", column)

        section = _node(zone, PLAIN_SECTION, "Elements_t", np.array([_TETRA_4, 0], np.int32))
        _node(section, "ElementRange", "IndexRange_t", np.array([1, count], np.int32))
        _node(section, "ElementConnectivity", "DataArray_t", (record.top_cells().values + 1).astype(np.int32))
