"""Writes MSH 4.1. Elements that share their dimension and all their tags make one entity."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from complexes.geometry.reference_cells import CELLS
from complexes.io import shapes
from complexes.io.formats.gmsh import element_types
from complexes.io.formats.gmsh.high_order import node_places
from complexes.io.names import check_names
from complexes.io.record import Record, by_label, kinds_in, table_of
from complexes.io.streams.printing import columns_of, in_space, print_table
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error

_LONGEST_NAME = 250  # Gmsh reads a name into a line of 256 bytes.

# What would end a name, its line or its section. To meshio, a backslash escapes a quote or another backslash.
_FORBIDDEN = r'["\x00-\x1f\x7f-\x9f\u2028\u2029]|\$End|\\(\\|$)|^' + re.escape(element_types.UNTAGGED) + "$"


class _Output:
    """A stream that takes numbers as text or as bytes, whichever the file has."""

    def __init__(self, stream: BinaryIO, binary: bool) -> None:
        self.stream = stream
        self.binary = binary

    def text(self, text: str) -> None:
        self.stream.write(text.encode())

    def line(self, *parts: tuple[str, list[int] | list[float]]) -> None:
        """Lists of numbers, each with its binary type."""
        if self.binary:
            self.stream.writelines(np.array(values, "<" + code).tobytes() for code, values in parts)
        else:
            self.text(" ".join(repr(value) for _, values in parts for value in values) + "\n")

    def table(self, code: str, table: NumberArray) -> None:
        if self.binary:
            self.stream.write(table.astype("<" + code).tobytes())
        else:
            print_table(self.stream, table)

    def end(self, section: str) -> None:
        """Close a section. Bytes end in no newline of their own."""
        self.text(f"\n$End{section}\n" if self.binary else f"$End{section}\n")


class _PhysicalGroup(NamedTuple):
    """A tag as Gmsh has it."""

    name: str
    dim: int
    number: int
    elements: IntArray


def _physical_groups(record: Record) -> list[_PhysicalGroup]:
    """A group for each tag. A tag keeps the number that it was read with, or is named by.

    If there are any, the top cells that are in none get a group too. Gmsh would lose them when it saves the mesh, and
    meshio would refuse the file.
    """
    groups = dict(record.groups)
    is_untagged = np.arange(len(record.kinds)) < record.top_count
    for members in groups.values():
        is_untagged[members] = False
    if groups and is_untagged.any():
        groups[element_types.UNTAGGED, int(shapes.DIMS[record.kinds[0]])] = np.flatnonzero(is_untagged)

    wishes = [(key, record.group_numbers[key]) for key in groups if key in record.group_numbers]
    wishes += [((name, dim), int(name)) for name, dim in groups if re.fullmatch(r"[1-9][0-9]{0,8}", name)]
    numbers: dict[tuple[str, int], int] = {}
    taken = set()
    for (name, dim), number in wishes:
        if (name, dim) not in numbers and (dim, number) not in taken and 0 < number < 2**31:
            numbers[name, dim] = number
            taken.add((dim, number))

    # A tag that was dropped leaves its number unused, so that no new one inherits its material.
    used = {*numbers.values(), *record.group_numbers.values()}
    free = (number for number in itertools.count(1) if number not in used)
    return [_PhysicalGroup(*key, numbers.get(key) or next(free), members) for key, members in groups.items()]


def _entities(record: Record, groups: list[_PhysicalGroup]) -> tuple[IntArray, list[tuple[int, list[int]]]]:
    """A label for each element, and for each label its dimension and the numbers of its groups."""
    labels = shapes.DIMS[record.kinds].astype(np.int64)
    entities: list[tuple[int, list[int]]] = [(dim, []) for dim in range(4)]

    # Each group splits the entities that it meets: their elements in it get a new label.
    for group in groups:
        old_labels, inverse = np.unique(labels[group.elements], return_inverse=True)
        labels[group.elements] = len(entities) + inverse
        for label in old_labels.tolist():
            dim, numbers = entities[label]
            entities.append((dim, [*numbers, group.number]))
    for element in np.flatnonzero(record.kinds == shapes.VERTEX).tolist():  # An entity is one point.
        entities.append(entities[labels[element]])
        labels[element] = len(entities) - 1
    return labels, entities


def _element_type(kind: int, order: int) -> tuple[int, IntArray]:
    """Gmsh's type for the elements of a kind in a record of some order, and the record's column for each node."""
    name = shapes.SHAPES[kind].name
    if order == 1 or kind == shapes.VERTEX:
        return element_types.TYPES[name], np.argsort(element_types.node_order(kind))
    if (name, order) not in element_types.COMPLETE:
        raise Error(f"Gmsh has no {name} of order {order}; use save()")
    return element_types.COMPLETE[name, order], node_places(CELLS[name], order)


def _write_entity(out: _Output, dim: int, number: int, points: FloatArray, groups: list[int]) -> None:
    """One line of $Entities, with the box round its `points`."""
    box = np.concatenate([points.min(axis=0), points.max(axis=0)]) if dim else points[0]
    bounding_count = [0] if dim else []  # A point has no such field.
    out.line(("i4", [number]), ("f8", box.tolist()), ("u8", [len(groups)]), ("i4", groups), ("u8", bounding_count))


def _write_data(out: _Output, section: str, data: dict[str, NumberArray], numbers: IntArray, sources: IntArray) -> None:
    """The nodes or elements that have these `numbers` get the rows `sources` of each array."""
    for name, values in data.items():
        table = columns_of(values)[sources].astype(np.float64)
        out.text(f'${section}\n1\n"{name}"\n1\n0.0\n3\n0\n{table.shape[1]}\n{len(table)}\n')
        rows = np.empty(len(table), [("number", "<i4"), ("values", "<f8", table.shape[1:])])
        rows["number"] = numbers
        rows["values"] = table
        if out.binary:
            out.stream.write(rows.tobytes())
        else:
            print_table(out.stream, rows["number"], table)
        out.end(section)


class _EntityBlock(NamedTuple):
    """Elements of one entity and one type."""

    dim: int
    entity: int
    code: int
    elements: IntArray
    nodes: IntArray


def _in_runs(blocks: list[_EntityBlock]) -> list[_EntityBlock]:
    """The blocks cut up and sorted, so that the elements come in the order of their numbers."""
    runs = []
    for block in blocks:
        cuts = np.flatnonzero(np.diff(block.elements) != 1) + 1
        parts = zip(np.split(block.elements, cuts), np.split(block.nodes, cuts), strict=True)
        runs += [block._replace(elements=elements, nodes=nodes) for elements, nodes in parts]
    return sorted(runs, key=lambda run: run.elements[0])


def _write_elements(out: _Output, blocks: list[_EntityBlock], count: int) -> None:
    out.text("$Elements\n")
    out.line(("u8", [len(blocks), count, 1, count]))
    for block in blocks:
        out.line(("i4", [block.dim, block.entity, block.code]), ("u8", [len(block.nodes)]))
        out.table("u8", np.column_stack([block.elements, block.nodes]) + 1)
    out.end("Elements")


def write_gmsh(path: Path, record: Record, binary: bool) -> None:
    """Element i gets the number i + 1, so the order of cells survives their sorting into blocks."""
    if {shapes.POLYGON, shapes.POLYHEDRON} & set(kinds_in(record.kinds)):
        raise Error("a Gmsh file cannot hold general polygons or polyhedra; write .vtu")
    points = in_space(record.points)
    check_names(dict.fromkeys(record.check_names()), "Gmsh", forbidden=_FORBIDDEN, longest=_LONGEST_NAME)
    physical = _physical_groups(record)
    labels, entities = _entities(record, physical)
    members = sorted(by_label(labels).items(), key=lambda item: entities[item[0]][0])
    dims = [entities[label][0] for label, _ in members]
    top = max(dims, default=0)

    with path.open("wb") as stream:
        out = _Output(stream, binary)
        out.text(f"$MeshFormat\n4.1 {int(binary)} 8\n")
        if binary:
            out.text("\1\0\0\0")  # The integer 1, which shows the byte order.
        out.end("MeshFormat")
        if record.groups:
            names = [f'{dim} {number} "{name}"\n' for name, dim, number, _ in physical]
            out.text(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n")

        out.text("$Entities\n")
        sides = [side for pairs in record.periodic for side in pairs.T]  # Each is an entity with no elements.
        out.line(("u8", [dims.count(dim) + len(sides) * (dim == top - 1) for dim in range(4)]))
        blocks = []
        for number, (label, elements) in enumerate(members, 1):
            dim, groups = entities[label]
            if number == dims.index(top) + 1:  # Entities come in order of dimension, so the sides go here.
                for side_number, side in enumerate(sides, len(members) + 1):
                    _write_entity(out, top - 1, side_number, points[side], [])
            used = []
            for kind, which in by_label(record.kinds[elements]).items():
                code, columns = _element_type(kind, record.order)
                nodes = table_of(record.nodes, elements[which], len(columns))[:, columns]
                blocks.append(_EntityBlock(dim, number, code, elements[which], nodes))
                used.append(nodes.ravel())
            _write_entity(out, dim, number, points[np.flatnonzero(np.bincount(np.concatenate(used)))], groups)
        out.end("Entities")

        out.text("$Nodes\n")
        out.line(("u8", [1, len(points), 1, len(points)]))
        out.line(("i4", [top, len(members), 0]), ("u8", [len(points)]))
        out.table("u8", np.arange(1, len(points) + 1))
        out.table("f8", points)
        out.end("Nodes")

        # meshio takes data in the order of the blocks, and in a binary file only if that is the order of the numbers.
        if binary and record.cell_data:
            blocks = _in_runs(blocks)
        _write_elements(out, blocks, len(labels))

        if record.periodic:
            out.text("$Periodic\n")
            out.line(("u8", [len(record.periodic)]))
            for side, pairs in enumerate(record.periodic):
                out.line(("i4", [top - 1, len(members) + 2 * side + 1, len(members) + 2 * side + 2]))
                out.line(("u8", [0]))
                out.line(("u8", [len(pairs)]))
                out.table("u8", pairs + 1)
            out.end("Periodic")
        every_point = np.arange(len(points))
        _write_data(out, "NodeData", record.point_data, every_point + 1, every_point)

        # meshio needs a value on every element, so a tagged face gets that of a cell beside it.
        listed = np.concatenate([block.elements for block in blocks])
        holders = listed if record.holders is None else record.holders[listed]
        _write_data(out, "ElementData", record.cell_data, listed + 1, holders)
