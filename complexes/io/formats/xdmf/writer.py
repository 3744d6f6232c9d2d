"""One grid, which meshio, ParaView and FEniCS all read, with its arrays in an HDF5 file of the same name."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import written_hdf5
from complexes.io.formats.xdmf.topology import CODES, COUNTED, NAMES
from complexes.io.names import check_names
from complexes.io.record import Record
from complexes.io.streams.printing import in_space
from complexes.support.arrays import IntArray, NumberArray
from complexes.support.errors import Error

_ATTRIBUTE_TYPES = {(): "Scalar", (1,): "Scalar", (2,): "Vector", (3,): "Vector", (6,): "Tensor6", (9,): "Tensor"}
_ATTRIBUTE_TYPES |= {(3, 3): "Tensor"}


def _topology(record: Record) -> tuple[dict[str, str], IntArray]:
    """The attributes of the Topology element, and its array."""
    cells = record.top_cells()
    kinds = record.kinds[: len(cells)]
    nodes = cells.values.astype(np.int64)
    described = {"NumberOfElements": str(len(cells))}
    if (kinds == kinds[0]).all() and (cells.sizes == cells.sizes[0]).all():
        described |= {"TopologyType": NAMES[int(kinds[0])], "NodesPerElement": str(cells.sizes[0])}
        return described, nodes.reshape(len(cells), -1)

    # In a mixed list, each cell's nodes follow its code and, for some types, their number.
    codes = np.zeros(len(shapes.DIMS), np.int64)
    codes[list(CODES)] = list(CODES.values())
    is_counted = np.isin(kinds, COUNTED)
    starts = cells.offsets[:-1]
    heads = np.concatenate([codes[kinds], cells.sizes[is_counted]])
    head_places = np.concatenate([starts, starts[is_counted]])
    return described | {"TopologyType": "Mixed"}, np.insert(nodes, head_places, heads)


def write_xdmf(path: Path, record: Record, binary: bool) -> None:
    """The top cells, with their point and cell data."""
    if record.faces is not None:
        raise Error("general polyhedra are not written in the format XDMF; write .vtu")
    for data in (record.point_data, record.cell_data):
        check_names(data, "XDMF", forbidden=r"[\x00-\x1f\ufffe\uffff]")

    heavy = path.with_suffix(".h5")  # XDMF calls the arrays "heavy data".
    root = Element("Xdmf", Version="3.0")
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="Grid")

    with written_hdf5(heavy) as stored:

        def add(tag: str, described: dict[str, str], values: NumberArray) -> None:
            is_real = values.dtype.kind == "f"
            key = f"data{len(stored)}"
            stored.create_dataset(key, data=values.astype(np.float64 if is_real else np.int64), compression="gzip")
            item = SubElement(SubElement(grid, tag, described), "DataItem", Format="HDF", Precision="8")
            item.set("DataType", "Float" if is_real else "Int")
            item.set("Dimensions", " ".join(map(str, values.shape)))
            item.text = f"{heavy.name}:/{key}"

        is_planar = record.points.shape[1] == 2
        points = record.points if is_planar else in_space(record.points)
        add("Geometry", {"GeometryType": "XY" if is_planar else "XYZ"}, points)
        add("Topology", *_topology(record))
        for centre, data in (("Node", record.point_data), ("Cell", record.cell_data)):
            for name, values in data.items():
                kind = _ATTRIBUTE_TYPES.get(values.shape[1:], "Matrix")
                add("Attribute", {"Name": name, "AttributeType": kind, "Center": centre}, values)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
