"""Sets of nodes and of elements' sides, as groups of a record."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from complexes.geometry.reference_cells import Corners
from complexes.io import shapes
from complexes.io.record import Record, by_label, joined, sliced, table_of
from complexes.support.arrays import IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

SideTables: TypeAlias = Mapping[tuple[int, int], tuple[Corners, ...]]  # by dimension and number of corners


def side_tables(spelled: Mapping[int, str]) -> SideTables:
    """The corners of the sides of each linear kind, in the order in which a format numbers them."""
    flat = {shapes.LINE: "0 1", shapes.TRIANGLE: "01 12 20", shapes.QUAD: "01 12 23 30"}
    return {
        (shapes.SHAPES[kind].dim, shapes.SHAPES[kind].corners): shapes.corner_lists(text)
        for kind, text in {**flat, **spelled}.items()
    }


def sides_of_kind(kind: int, tables: SideTables) -> tuple[Corners, ...]:
    """The corners of each side of an element of any order."""
    return tables.get((shapes.SHAPES[kind].dim, shapes.SHAPES[kind].corners), ())


class Sets:
    """Collects groups that are not elements of the file. `finish` appends them all, as the record's last change."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._cells: dict[tuple[str, int], list[Ragged]] = {}

    def add_cells(self, name: str, dim: int, cells: Ragged) -> None:
        """Add vertices, edges or faces, given by their corners."""
        self._cells.setdefault((name, dim), []).append(cells)

    def add_points(self, name: str, points: IntArray) -> None:
        """Add a set of nodes."""
        self.add_cells(name, 0, Ragged.of(points[:, None]))

    def add_sides(self, name: str, elements: IntArray, sides: IntArray, tables: SideTables) -> None:
        """Add one side, numbered from 1, of each of some elements."""
        for kind, of_kind in by_label(self.record.kinds[elements]).items():
            shape = shapes.SHAPES[kind]
            table = sides_of_kind(kind, tables)
            for side, chosen in by_label(sides[of_kind]).items():
                if not 1 <= side <= len(table):
                    raise Error(f"the set {name!r} names side {side} of a {shape.name}, which has no such side")
                corners = table_of(self.record.nodes, elements[of_kind[chosen]], shape.corners)
                self.add_cells(name, shape.dim - 1, Ragged.of(corners[:, table[side - 1]]))

    def finish(self) -> Record:
        """The record with the groups. Sets of nodes keep their vertices, since a midnode cannot be tagged."""
        record = self.record
        groups = {key: joined(parts) for key, parts in self._cells.items()}
        if any(dim == 0 for _, dim in groups):
            midnodes = _midnodes(record)
            for (name, dim), cells in groups.items():
                if dim == 0:
                    groups[name, dim] = cells.take(np.flatnonzero(~np.isin(cells.values, midnodes)))

        # A name may also have elements of the file, which `append_groups` would replace.
        listed = {key: record.groups[key] for key in groups if key in record.groups}
        record.append_groups(groups)
        for key, elements in listed.items():
            record.groups[key] = np.concatenate([elements, record.groups[key]])
        return record


def _midnodes(record: Record) -> IntArray:
    """The points that elements use, but never as a corner."""
    sizes = record.nodes.sizes
    corner_counts = shapes.CORNERS[record.kinds]
    is_curved = (corner_counts > 0) & (sizes > corner_counts)
    if not is_curved.any():
        return np.zeros(0, np.int64)

    # A vertex element does not make its point a corner.
    kept = np.where(is_curved, corner_counts, sizes)
    kept = np.where(shapes.DIMS[record.kinds] > 0, kept, 0)
    corners = sliced(record.nodes.values, record.nodes.offsets[:-1], kept).values
    used = record.nodes.take(np.flatnonzero(is_curved)).values
    return used[~np.isin(used, corners)]


def add_labels(record: Record, elements: IntArray, labels: IntArray, names: Mapping[int, str]) -> None:
    """Group elements by a number that each has. A positive number with no name is its own name."""
    for label, which in by_label(labels).items():
        if label in names or label > 0:
            record.add_group(names.get(label, str(label)), elements[which])
