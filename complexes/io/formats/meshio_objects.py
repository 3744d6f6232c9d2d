"""Records from and to `meshio.Mesh`. It lists nodes as VTK does up to order 2, and as Gmsh does beyond."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from complexes.geometry.reference_cells import CELLS
from complexes.io import shapes
from complexes.io.formats.common.node_orders import GMSH_HIGH_ORDERS, VTK_ORDERS, ElementLists, no_nodes, set_polyhedra
from complexes.io.formats.common.sets import Sets, add_labels
from complexes.io.formats.gmsh.element_types import node_order
from complexes.io.formats.gmsh.high_order import node_places
from complexes.io.record import Record, by_label, table_of
from complexes.io.streams.source import widened
from complexes.support.arrays import IntArray, NumberArray, integers, numbers
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_BOOKKEEPING = "gmsh:bounding_entities"  # a cell set that holds no cells


def _cells(mesh: Any) -> Record:
    """The points and cells. meshio names a type by its shape and number of nodes, such as ``tetra10``."""
    elements = ElementLists()
    orders = GMSH_HIGH_ORDERS | VTK_ORDERS
    faces = []
    face_counts = []
    for block in mesh.cells:
        name = re.sub(r"^vtk_lagrange_|\d+$", "", block.type.lower())
        linear = shapes.BY_NAME.get(_VTK_NAMES.get(name, name))
        if linear is None:
            raise Error(f"cells of type {block.type!r} are not read")
        if not len(block.data):
            continue

        if linear == shapes.POLYHEDRON:
            faces.append(Ragged.of([face for cell in block.data for face in cell]))
            face_counts.append(np.array([len(cell) for cell in block.data]))
            elements.add(linear, no_nodes(len(block.data)))
            continue

        table = integers(block.data, "the cells").astype(np.int64)
        key = (linear, table.shape[1])
        if block.type.startswith("VTK_") and key in GMSH_HIGH_ORDERS:
            orders.pop(key, None)  # Their order depends on the version of the file, which meshio does not keep.
        elements.add(linear, table)

    points = numbers(mesh.points, "the points")
    record = elements.record(points.reshape(len(points), -1 if len(points) else 3), orders)
    set_polyhedra(record, faces, face_counts)
    return record


def _numeric(blocks: list[Any], count: int) -> NumberArray | None:
    """The blocks as one array, if they hold numbers and have `count` rows of one shape."""
    try:
        array = np.concatenate([block for block in blocks if len(block)])
    except (TypeError, ValueError):
        return None
    return widened(array) if array.dtype.kind in "biuf" and len(array) == count else None


def _add_numbered_groups(mesh: Any, record: Record) -> None:
    """Gmsh's physical groups and MED's families are numbers in the cell data, whose names meshio keeps apart."""
    dims = shapes.DIMS[record.kinds]
    physical = record.cell_data.get("gmsh:physical")
    if physical is not None and physical.ndim == 1:
        # The field data have a (number, dimension) pair for each name.
        pairs = {name: np.ravel(pair).tolist() for name, pair in mesh.field_data.items() if np.size(pair) == 2}
        for dim, elements in by_label(dims).items():
            names = {number: name for name, (number, own_dim) in pairs.items() if own_dim == dim}
            add_labels(record, elements, physical[elements].astype(np.int64), names)

    if "cell_tags" in record.cell_data:
        for family, names in getattr(mesh, "cell_tags", {}).items():
            for name in names:
                record.add_group(name, np.flatnonzero(record.cell_data["cell_tags"] == family))


def record_from_meshio(mesh: Any) -> Record:
    """The cells block by block. Sets of cells and of points become groups."""
    record = _cells(mesh)
    on_points = {name: _numeric([values], len(record.points)) for name, values in mesh.point_data.items()}
    on_cells = {name: _numeric(blocks, len(record.kinds)) for name, blocks in mesh.cell_data.items()}
    record.point_data = {name: values for name, values in on_points.items() if values is not None}
    record.cell_data = {name: values for name, values in on_cells.items() if values is not None}
    for name, values in [*on_points.items(), *on_cells.items()]:
        if values is None and len(record.kinds):
            record.notes.append(f"the data {name!r} are left out, as they are not real numbers for each point or cell")

    # A set of cells has a list for each block, numbered within that block.
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, blocks in mesh.cell_sets.items():
        for (start, stop), members in zip(itertools.pairwise(starts), blocks, strict=False):
            if name != _BOOKKEEPING and members is not None:
                record.add_group(name, start + _members(name, members, stop - start))
    _add_numbered_groups(mesh, record)

    sets = Sets(record)
    for name, members in mesh.point_sets.items():
        sets.add_points(name, _members(name, members, len(record.points)))
    if "point_tags" in record.point_data:
        for family, names in getattr(mesh, "point_tags", {}).items():
            for name in names:
                sets.add_points(name, np.flatnonzero(record.point_data["point_tags"] == family))
    return sets.finish()


def _members(name: str, members: Any, count: int) -> IntArray:
    """The members of a set, which must be places among `count` items."""
    places = integers(members, f"the set {name!r}").astype(np.int64).ravel()
    if len(places) and not 0 <= places.min() <= places.max() < count:
        raise Error(f"the set {name!r} has members outside 0 to {count - 1}")
    return places


def _block(record: Record, elements: IntArray) -> Any:
    """A cell block of elements that have one kind and one size."""
    import meshio

    shape = shapes.SHAPES[record.kinds[elements[0]]]
    table = table_of(record.nodes, elements, record.nodes.sizes[elements[0]])
    if shape.name == "polyhedron":
        faces, offsets = record.solid_faces(elements)
        cells = [[faces[face] for face in range(start, stop)] for start, stop in itertools.pairwise(offsets)]
        return meshio.CellBlock(f"polyhedron{table.shape[1]}", cells)

    name = shape.name
    if record.order > 1 and name in CELLS:
        places = node_places(CELLS[name], record.order)
        if record.order == 2:  # From Gmsh's order to VTK's.
            complete_kind = shapes.SECOND_ORDER[shapes.BY_NAME[name]][-1]
            places = places[node_order(complete_kind)]
        table = table[:, places]
        name += str(len(places))

    # meshio's files hold types, such as wedge15, that its constructor does not know.
    block = meshio.CellBlock(name.rstrip("0123456789"), table)
    block.type = name
    return block


def meshio_from_record(record: Record) -> Any:
    """A block for each run of cells of one type, so that the cells keep their order."""
    import meshio

    listed = np.flatnonzero(record.kinds != shapes.VERTEX)
    types = record.nodes.sizes[listed] * len(shapes.DIMS) + record.kinds[listed]  # One number for size and kind.
    cuts = np.flatnonzero(np.diff(types)) + 1
    runs = np.split(listed, cuts)

    # Tagged cells of lower dimension have no data, but meshio wants a row for every cell.
    cell_data = {}
    for name, values in record.cell_data.items():
        padding = [(0, len(listed) - len(values))] + [(0, 0)] * (values.ndim - 1)
        missing = np.nan if values.dtype.kind == "f" else 0
        cell_data[name] = np.split(np.pad(values, padding, constant_values=missing), cuts)

    cell_sets = {}
    point_sets = {}
    for (name, dim), members in record.groups.items():
        if dim == 0:
            point_sets[name] = record.nodes.values[record.nodes.offsets[members]]
        else:
            cell_sets[name] = [np.flatnonzero(run) for run in np.split(np.isin(listed, members), cuts)]
    return meshio.Mesh(
        np.array(record.points),
        [_block(record, elements) for elements in runs],
        point_data={name: np.array(values) for name, values in record.point_data.items()},
        cell_data=cell_data,
        point_sets=point_sets,
        cell_sets=cell_sets,
    )
