"""MED, the format of Salome and Code_Aster.

Each node and element has the number of a family, and a family lists the groups that its members belong to.
Arrays are stored by columns. The names in the file are short for French words:

- ENS_MAA holds the meshes, each with its nodes NOE, its elements MAI and its families FAS. CHA holds the fields.
- COO are coordinates, NOD the nodes of elements, FAM family numbers, NUM labels, and GRO/NOM the names of groups.
- POG are polygons and POE polyhedra. INN says where each polygon's nodes start, and IFN each polyhedron's faces.
- A field's values CO are on all items, or on those that a profile PFL lists, with NGA points in each.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import array_of, opened_hdf5, spread, text_of
from complexes.io.formats.common.node_orders import VTK_ORDERS, ElementLists, no_nodes, node_orders, set_polyhedra
from complexes.io.formats.common.sets import Sets
from complexes.io.record import Record, by_label
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error, listing
from complexes.topology.ragged import Ragged

# The linear kind and the number of nodes of each type.
_TYPES = {
    "PO1": (shapes.VERTEX, 1), "SE2": (shapes.LINE, 2), "SE3": (shapes.LINE, 3), "SE4": (shapes.LINE, 4),
    "TR3": (shapes.TRIANGLE, 3), "TR6": (shapes.TRIANGLE, 6), "TR7": (shapes.TRIANGLE, 7),
    "QU4": (shapes.QUAD, 4), "QU8": (shapes.QUAD, 8), "QU9": (shapes.QUAD, 9),
    "TE4": (shapes.TETRA, 4), "T10": (shapes.TETRA, 10), "PY5": (shapes.PYRAMID, 5), "P13": (shapes.PYRAMID, 13),
    "PE6": (shapes.WEDGE, 6), "P15": (shapes.WEDGE, 15), "P18": (shapes.WEDGE, 18),
    "HE8": (shapes.HEXAHEDRON, 8), "H20": (shapes.HEXAHEDRON, 20), "H27": (shapes.HEXAHEDRON, 27),
}  # fmt: skip
# MED's solids are the mirror images of VTK's, which does not matter: cells are reoriented to be positive.
_ORDERS = VTK_ORDERS | node_orders(
    {shapes.HEXAHEDRON: "0 1 2 3 4 5 6 7 01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"}
)
_NAME_LENGTH = 80
_NO_PROFILE = "MED_NO_PROFILE_INTERNAL"


def _groups_of_families(families: Any) -> dict[int, list[str]]:
    """The names of the groups of each family, by its number."""
    groups = {}
    for family in families.values():
        if "GRO" in family:
            letters = np.frombuffer(family["GRO/NOM"][...].tobytes(), np.uint8).reshape(-1, _NAME_LENGTH)
            groups[int(family.attrs["NUM"])] = [name for name in map(text_of, letters) if name]
    return groups


def _members(families: IntArray, groups: dict[int, list[str]]) -> dict[str, IntArray]:
    """The items in each group, given the family of each item."""
    parts: dict[str, list[IntArray]] = {}
    for family, members in by_label(families).items():
        for name in groups.get(family, []):
            parts.setdefault(name, []).append(members)
    return {name: np.concatenate(members) for name, members in parts.items()}


def _cells(source: Source, mesh: Any, space_dim: int) -> tuple[Record, dict[str, IntArray]]:
    """The record, and the elements of each type."""
    elements = ElementLists()
    blocks = {}
    faces = []
    face_counts = []
    notes = []
    for name, block in mesh["MAI"].items():
        nodes = array_of(source, block["NOD"]) - 1
        if name in _TYPES:
            linear, size = _TYPES[name]
            table = nodes.reshape(size, -1).T
            if name == "TR7":
                table = table[:, :-1]
                notes.append("cells of type TR7 keep the nodes on their edges, and lose the one inside")
            blocks[name] = elements.add(linear, table)
        elif name == "POG":
            cycles = Ragged.of(Ragged(array_of(source, block["INN"]) - 1, nodes))
            blocks[name] = elements.add(shapes.POLYGON, cycles)
        elif name == "POE":
            faces.append(Ragged.of(Ragged(array_of(source, block["INN"]) - 1, nodes)))
            first_faces = array_of(source, block["IFN"]) - 1
            face_counts.append(Ragged.of(Ragged(first_faces, np.arange(len(faces[-1])))).sizes)
            blocks[name] = elements.add(shapes.POLYHEDRON, no_nodes(len(first_faces) - 1))
        else:
            notes.append(f"its elements of type {name} are left out")

    points = array_of(source, mesh["NOE/COO"]).astype(np.float64).reshape(space_dim, -1).T
    record = elements.record(points, _ORDERS)
    set_polyhedra(record, faces, face_counts)
    record.notes += notes
    return record, blocks


def _values(source: Source, root: Any, support: Any, items: IntArray) -> tuple[IntArray, FloatArray]:
    """Those of the `items` on which a field is given, and its rows: (items[, points in each][, components])."""
    profile = text_of(support.attrs["PFL"])
    stored = support[profile]
    if profile != _NO_PROFILE:
        items = items[array_of(source, root["PROFILS"][profile]["PFL"]) - 1]

    points_in_each = int(stored.attrs.get("NGA", 1))
    rows = array_of(source, stored["CO"]).reshape(len(items), points_in_each, -1, order="F")
    if points_in_each > 1:
        return items, rows
    is_scalar = rows.shape[2] == 1
    return items, (rows[:, 0, 0] if is_scalar else rows[:, 0])


def _add_fields(source: Source, root: Any, mesh_name: str, record: Record, blocks: dict[str, IntArray]) -> None:
    """Add each time step of each field of this mesh as point or cell data."""
    for field_name, field in root.get("CHA", {}).items():
        if text_of(field.attrs.get("MAI", mesh_name)) != mesh_name:
            continue
        for number, step in enumerate(field[key] for key in sorted(field)):
            try:
                name = field_name if len(field) == 1 else f"{field_name}[{number}] - {step.attrs['PDT']:g}"
                if "NOE" in step:
                    on_points = _values(source, root, step["NOE"], np.arange(len(record.points)))
                    record.point_data[name] = spread(len(record.points), [on_points])

                # Every other key is a prefix and a type, such as MAI.TR3.
                on_cells = [_values(source, root, step[key], blocks[key[4:]]) for key in step if key != "NOE"]
                if on_cells:
                    record.cell_data[name] = spread(len(record.kinds), on_cells)
            except Error:
                raise
            except (LookupError, ValueError):
                record.notes.append(f"the field {field_name!r} is left out, as it has no one value for each cell")


def _add_groups(source: Source, mesh: Any, families: Any, record: Record, blocks: dict[str, IntArray]) -> None:
    of_cells = np.zeros(len(record.kinds), np.int64)
    for name, elements in blocks.items():
        if "FAM" in mesh["MAI"][name]:
            of_cells[elements] = array_of(source, mesh["MAI"][name]["FAM"])
            record.cell_data["cell_tags"] = of_cells
    for name, members in _members(of_cells, _groups_of_families(families.get("ELEME", {}))).items():
        record.add_group(name, members)

    sets = Sets(record)
    if "FAM" in mesh["NOE"]:
        of_points = array_of(source, mesh["NOE/FAM"]).reshape(len(record.points))
        record.point_data["point_tags"] = of_points
        for name, members in _members(of_points, _groups_of_families(families.get("NOEUD", {}))).items():
            sets.add_points(name, members)
    sets.finish()


def read_med(source: Source) -> Record:
    """The first mesh of the file, with its groups and fields. Cells are ordered by the name of their type."""
    with opened_hdf5(source, "MED") as root:
        name, *other_meshes = root["ENS_MAA"]
        head = root["ENS_MAA"][name]
        if head.attrs.get("TYP", 0):
            raise Error("it is a structured grid; export it as an unstructured mesh")
        steps = [head] if "NOE" in head else list(head.values())  # Version 3 put each time step in a group.
        mesh = steps[0]

        space_dim = int(head.attrs.get("ESP", head.attrs["DIM"]))
        record, blocks = _cells(source, mesh, space_dim)
        record.first_number = 1
        if "NUM" in mesh["NOE"]:
            record.point_numbers = array_of(source, mesh["NOE/NUM"]).reshape(len(record.points))
        _add_fields(source, root, name, record, blocks)
        families = mesh["FAS"] if "FAS" in mesh else root.get(f"FAS/{name}", {})
        _add_groups(source, mesh, families, record, blocks)

        if other_meshes:
            record.notes.append(f"the mesh {name!r} is read, and {listing(other_meshes)} left out")
        if len(steps) > 1:
            record.notes.append(f"of the {len(steps)} time steps of the mesh, the first is read")
        if "FAC" in mesh or "ARE" in mesh:
            record.notes.append("faces and edges in descending connectivity are left out, with their groups")
        if head.attrs.get("REP", mesh["NOE/COO"].attrs.get("REP", 0)) in (1, 2):
            record.notes.append("its cylindrical or spherical coordinates are read as if they were x, y and z")
    return record
