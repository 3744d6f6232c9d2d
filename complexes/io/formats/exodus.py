"""Exodus II, as Cubit, MOOSE and SEACAS write it. Blocks, side sets, node sets and element sets become tags."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import array_of, opened_netcdf, spread, text_of
from complexes.io.formats.common.node_orders import (
    PATRAN_BRICK,
    PATRAN_WEDGE,
    VTK_ORDERS,
    ElementLists,
    no_nodes,
    node_orders,
    set_polyhedra,
)
from complexes.io.formats.common.sets import Sets, side_tables
from complexes.io.record import Record, joined
from complexes.io.streams.source import Source
from complexes.support.arrays import BoolArray, FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, offsets_of

# Only the first three letters of a type count, as in the Exodus library.
_KINDS = {
    "SPH": shapes.VERTEX, "CIR": shapes.VERTEX, "BAR": shapes.LINE, "BEA": shapes.LINE, "TRU": shapes.LINE,
    "EDG": shapes.LINE, "ROD": shapes.LINE, "TRI": shapes.TRIANGLE, "QUA": shapes.QUAD, "SHE": shapes.QUAD,
    "TET": shapes.TETRA, "HEX": shapes.HEXAHEDRON, "WED": shapes.WEDGE, "PYR": shapes.PYRAMID,
    "NSI": shapes.POLYGON, "NFA": shapes.POLYHEDRON,
}  # fmt: skip
_SHELLS = {2: shapes.LINE, 3: shapes.TRIANGLE, 6: shapes.TRIANGLE, 7: shapes.TRIANGLE}  # by their number of nodes
_ORDERS = VTK_ORDERS | node_orders(
    {
        shapes.HEXAHEDRON: PATRAN_BRICK + " 01234567 0123 4567 0347 1256 0145 2367",
        shapes.WEDGE: PATRAN_WEDGE + " 0134 1245 0235",
    }
)
# Elements with further nodes in their faces or interior, and the number of nodes that are kept.
_WITH_BUBBLES = {
    (shapes.TRIANGLE, 7): 6, (shapes.TETRA, 11): 10, (shapes.TETRA, 14): 10, (shapes.TETRA, 15): 10,
    (shapes.WEDGE, 16): 15, (shapes.WEDGE, 20): 15, (shapes.WEDGE, 21): 15, (shapes.PYRAMID, 18): 13,
    (shapes.PYRAMID, 19): 13,
}  # fmt: skip
_SIDES = side_tables(
    {
        shapes.TETRA: "013 123 032 021",
        shapes.HEXAHEDRON: "0154 1265 2376 0473 0321 4567",
        shapes.WEDGE: "0143 1254 0352 021 345",
        shapes.PYRAMID: "014 124 234 043 0321",
    }
)
_SHELL_FACES = 2  # The first sides of a shell are its top and its bottom, and its edges follow.


@dataclass(frozen=True)
class _ElementBlock:
    number: int  # its place in the file, from 1
    name: str
    type: str
    elements: IntArray


class _ExodusReader:
    """An open netCDF dataset. Blocks and sets are numbered in the names of variables, such as ``connect1``."""

    def __init__(self, source: Source, dataset: Any) -> None:
        self.source = source
        self.dataset = dataset
        self.variables = dataset.variables
        self.notes: list[str] = []

    def array(self, name: str) -> NumberArray:
        return array_of(self.source, self.variables[name])

    def places(self, name: str, count: int) -> IntArray:
        """Numbers from 1 to `count`, as places from 0."""
        places = self.array(name).astype(np.int64) - 1
        if places.size and not 0 <= places.min() <= places.max() < count:
            raise Error(f"{name} holds numbers outside 1 to {count}")
        return places

    def texts(self, name: str) -> list[str]:
        """The strings in a variable, or none if the file does not have it."""
        return [text_of(row) for row in self.variables[name][...]] if name in self.variables else []

    def entities(self, prefix: str, variable: str) -> dict[int, str]:
        """The name of each block or set that has members, by its place. One with no name has its ID.

        `prefix` is "eb" or "fa" for blocks of elements or of faces, and "els", "ss", "ns", "es" or "fs"
        for sets of elements, sides, nodes, edges and faces. `variable` matches the arrays of members.
        """
        names = dict(enumerate(self.texts(f"{prefix}_names"), 1))
        ids = dict(enumerate(self.array(f"{prefix}_prop1").tolist(), 1)) if f"{prefix}_prop1" in self.variables else {}
        matches = [re.fullmatch(variable + r"(\d+)", name) for name in self.variables]
        places = sorted(int(match[1]) for match in matches if match)
        return {place: names.get(place) or str(ids.get(place, place)) for place in places}

    def points(self) -> FloatArray:
        if "coord" in self.variables:
            return self.array("coord").T.astype(np.float64)
        axes = ["coordx", *(name for name in ("coordy", "coordz") if name in self.variables)]
        return np.column_stack([self.array(name) for name in axes]).astype(np.float64)

    def rows(self, values: str, sizes: str) -> Ragged:
        """Rows of different lengths, numbered from 0, from the variables that hold their values and their sizes."""
        return Ragged.of(Ragged(offsets_of(self.array(sizes)), self.array(values) - 1), values)

    def cells(self) -> tuple[Record, list[_ElementBlock]]:
        """The record of all the blocks. A polyhedron lists faces, which are in blocks of their own."""
        elements = ElementLists()
        blocks = []
        faces = []
        face_counts = []
        for number, name in self.entities("eb", "(?:connect|facconn)").items():
            table = self.variables.get(f"connect{number}", self.variables.get(f"facconn{number}"))
            type_name = text_of(table.elem_type).upper()
            if type_name[:3] not in _KINDS:
                raise Error(f"the block {name!r} has elements of type {type_name!r}, which are not read")
            linear = _KINDS[type_name[:3]]

            nodes: Ragged | IntArray
            if linear == shapes.POLYHEDRON:
                cycles = joined([self.rows(f"fbconn{i}", f"fbepecnt{i}") for i in self.entities("fa", "fbconn")])
                faces.append(cycles.take(self.places(f"facconn{number}", len(cycles))))
                face_counts.append(self.array(f"ebepecnt{number}"))
                nodes = no_nodes(len(face_counts[-1]))
            elif linear == shapes.POLYGON:
                nodes = self.rows(f"connect{number}", f"ebepecnt{number}")
            else:
                width = table.shape[1]
                if type_name.startswith("SHE"):
                    linear = _SHELLS.get(width, linear)
                kept = _WITH_BUBBLES.get((linear, width), width)
                nodes = self.array(f"connect{number}")[:, :kept] - 1
                if (linear, width) in _WITH_BUBBLES:
                    self.notes.append(f"cells of type {type_name} keep the nodes on their edges, and lose the others")
            blocks.append(_ElementBlock(number, name, type_name, elements.add(linear, nodes)))

        # meshio writes its own order of nodes under the names of Exodus.
        is_from_meshio = "meshio" in str(getattr(self.dataset, "title", ""))
        record = elements.record(self.points(), VTK_ORDERS if is_from_meshio else _ORDERS)
        set_polyhedra(record, faces, face_counts)
        return record, blocks

    def shells(self, record: Record, blocks: list[_ElementBlock], highest_side: int) -> BoolArray:
        """Which elements number their sides as shells do."""
        # A triangle in space is a shell, but some programs write plane meshes with three coordinates.
        in_space = record.points.shape[1] == 3 and (highest_side > 3 or bool(np.ptp(record.points[:, 2])))
        is_shell = np.zeros(len(record.kinds), bool)
        for block in blocks:
            is_shell[block.elements] = "SHE" in block.type or (in_space and block.type.startswith("TRI"))
        return is_shell

    def add_sets(self, record: Record, blocks: list[_ElementBlock]) -> None:
        count = len(record.kinds)
        for block in blocks:
            record.add_group(block.name, block.elements)
        for number, name in self.entities("els", "elem_els").items():
            record.add_group(name, self.places(f"elem_els{number}", count))

        sets = Sets(record)
        side_sets = self.entities("ss", "elem_ss")
        all_sides = {number: self.array(f"side_ss{number}") for number in side_sets}
        highest_side = max((sides.max(initial=0) for sides in all_sides.values()), default=0)
        is_shell = self.shells(record, blocks, highest_side)
        for number, name in side_sets.items():
            elements = self.places(f"elem_ss{number}", count)
            sides = all_sides[number] - _SHELL_FACES * is_shell[elements]
            is_whole = is_shell[elements] & (sides <= 0)  # The top or bottom of a shell is the element itself.
            is_general = shapes.CORNERS[record.kinds[elements]] == 0
            if is_general.any():
                self.notes.append(f"the side set {name!r} loses its sides of general polygons and polyhedra")
            record.add_group(name, elements[is_whole])
            is_side = ~is_whole & ~is_general
            sets.add_sides(name, elements[is_side], sides[is_side], _SIDES)

        for number, name in self.entities("ns", "node_ns").items():
            sets.add_points(name, self.places(f"node_ns{number}", len(record.points)))
        for name in [*self.entities("es", "edge_es").values(), *self.entities("fs", "face_fs").values()]:
            self.notes.append(f"the set {name!r} of edges or faces is left out; side sets are read")
        sets.finish()

    def first_step(self, name: str) -> FloatArray | None:
        """The values of a variable at the first time, or None if the file has none."""
        variable = self.variables.get(name)
        if variable is None or not len(variable):
            return None
        if len(variable) > 1:
            self.notes.append(f"of the {len(variable)} time steps, the data of the first are read")
        self.source.spend(8 * int(variable.size) // len(variable), 0, "its arrays")
        return np.asarray(variable[0], np.float64)

    def add_data(self, record: Record, blocks: list[_ElementBlock]) -> None:
        together = self.first_step("vals_nod_var")  # Old files have one array for all the variables.
        for number, name in enumerate(self.texts("name_nod_var"), 1):
            values = self.first_step(f"vals_nod_var{number}")
            if values is None and together is not None:
                values = np.atleast_2d(together)[number - 1]
            if values is not None and len(values) == len(record.points):
                record.point_data[name] = values
        record.point_data = _with_vectors(record.point_data)

        for number, name in enumerate(self.texts("name_elem_var"), 1):
            steps = [(block.elements, self.first_step(f"vals_elem_var{number}eb{block.number}")) for block in blocks]
            parts = [(elements, values) for elements, values in steps if values is not None]
            if parts:
                record.cell_data[name] = spread(len(record.kinds), parts)


def _with_vectors(scalars: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Exodus holds scalars alone, so a vector is named ``uX``, ``uY``, ``uZ``, or ``u_R``, ``u_Z``."""
    data = dict(scalars)
    for name in scalars:
        for endings in (("X", "Y", "Z"), ("_R", "_Z")):
            stem = name.removesuffix(endings[0])
            if stem and stem not in data and all(stem + ending in data for ending in endings):
                data[stem] = np.column_stack([data.pop(stem + ending) for ending in endings])
    return data


def read_exodus(source: Source) -> Record:
    """The elements block by block, with the variables of the first time step."""
    with opened_netcdf(source, "Exodus") as dataset:
        dataset.set_auto_chartostring(False)
        reader = _ExodusReader(source, dataset)
        record, blocks = reader.cells()
        reader.add_data(record, blocks)
        reader.add_sets(record, blocks)

        record.first_number = 1
        if "node_num_map" in reader.variables:
            record.point_numbers = reader.array("node_num_map").reshape(len(record.points))
        if "num_processors" in dataset.dimensions and len(dataset.dimensions["num_processors"]) > 1:
            reader.notes.append("this is one part of a mesh that is split among processes; join the parts with epu")
    record.notes += reader.notes
    return record
