"""What a mesh file holds, as plain arrays. Parsers fill a record and writers empty one.

An *element* is a cell as the file lists it, with its nodes. A `Locator` takes the number of an item, such as an
element, to its byte in the file, so that an error can name the line. The last functions here compose locators.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from complexes.geometry.curved_cells import CurvedCells
from complexes.io import shapes
from complexes.io.streams.source import Locator, Source
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.grouping import class_numbers
from complexes.topology.ragged import Ragged, offsets_of

_KIND_OF_DIM = {0: shapes.VERTEX, 1: shapes.LINE, 2: shapes.POLYGON}
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing.


@dataclass
class Record:
    """Points and elements of any mix of dimensions, numbered from 0.

    A record that is to be written has the top cells first, then the tagged cells of lower dimension, and its
    `cell_data` covers the top cells alone.
    """

    points: FloatArray
    kinds: IntArray  # a code of `shapes` for each element
    nodes: Ragged
    faces: Ragged | None = None  # the vertex cycles of the polyhedra
    face_offsets: IntArray | None = None  # element i has the faces from face_offsets[i] to face_offsets[i + 1]
    groups: dict[tuple[str, int], IntArray] = field(default_factory=dict)  # (name, dimension) -> elements
    point_data: dict[str, NumberArray] = field(default_factory=dict)
    cell_data: dict[str, NumberArray] = field(default_factory=dict)
    point_numbers: IntArray | None = None  # as the file numbers them, if not from 0
    first_number: int = 0  # of the points, for messages
    periodic: list[IntArray] = field(default_factory=list)  # pairs of points, for each pair of sides
    source: Source | None = None  # in which the elements are, if not in the file that was named
    locate_point: Locator | None = None
    locate_element: Locator | None = None
    notes: list[str] = field(default_factory=list)  # what the reader must be warned of
    curved: list[CurvedCells] = field(default_factory=list)  # read: maps of elements, whose corners are `points`
    group_numbers: dict[tuple[str, int], int] = field(default_factory=dict)  # the file's own, by the keys of `groups`
    holders: IntArray | None = None  # to be written: for each element, a top cell that holds it
    order: int = 1  # to be written: if over 1, each element of a linear kind has the nodes of its whole lattice

    @property
    def top_count(self) -> int:
        """The number of elements of the highest dimension."""
        dims = shapes.DIMS[self.kinds]
        return int(np.count_nonzero(dims == dims.max(initial=0)))

    def top_cells(self) -> Ragged:
        """The nodes of the top cells of a record that is to be written."""
        offsets = self.nodes.offsets[: self.top_count + 1]
        return Ragged(offsets, self.nodes.values[: offsets[-1]])

    def solid_faces(self, elements: IntArray) -> tuple[Ragged, IntArray]:
        """The vertex cycles of some solids, and their offsets for each solid."""
        parts = []
        owners = []
        for kind, which in by_label(self.kinds[elements]).items():
            if kind == shapes.POLYHEDRON and self.faces is not None and self.face_offsets is not None:
                counts = np.diff(self.face_offsets)[elements[which]]
                parts.append(self.faces.take(runs(self.face_offsets[elements[which]], counts).values))
            else:
                shape = shapes.SHAPES[kind]
                counts = np.full(len(which), len(shape.faces))
                parts.append(faces_of(table_of(self.nodes, elements[which], shape.corners), shape.faces))
            owners.append(np.repeat(which, counts))

        owner = np.concatenate(owners)
        faces = parts[0] if len(parts) == 1 else joined(parts).take(np.argsort(owner, kind="stable"))
        return faces, offsets_of(np.bincount(owner, minlength=len(elements)))

    def check_names(self) -> list[str]:
        """The names of the groups and arrays. Any that no file holds, or that would be read as one, are refused."""
        kinds = [[name for name, _ in self.groups], list(self.point_data), list(self.cell_data)]
        for names in kinds:
            seen: dict[str, str] = {}
            for name in names:
                if not name or re.search("[\ud800-\udfff]", name):
                    raise Error(f"a file cannot hold the name {name!r}; rename it")
                if seen.setdefault(composed(name), name) != name:
                    raise Error(f"the names {seen[composed(name)]!a} and {name!a} are read as one; rename one of them")
        return [name for names in kinds for name in names]

    def add_group(self, name: str, elements: IntArray) -> None:
        """Add elements to a group, which is split if they differ in dimension."""
        dims = shapes.DIMS[self.kinds[elements]]
        for dim in np.unique(dims).tolist():
            known = self.groups.get((name, dim), elements[:0])
            self.groups[name, dim] = np.concatenate([known, elements[dims == dim]])

    def append_groups(self, groups: dict[tuple[str, int], Ragged]) -> None:
        """Add groups of vertices, edges or faces that are given by their vertices, as new elements."""
        if not groups:
            return
        kinds = [self.kinds]
        count = len(self.kinds)
        for (name, dim), cells in groups.items():
            kinds.append(np.full(len(cells), _KIND_OF_DIM[dim], np.uint8))
            self.groups[name, dim] = np.arange(count, count + len(cells))
            count += len(cells)

        # The new elements have no faces, and no place in the file.
        if self.face_offsets is not None:
            self.face_offsets = np.pad(self.face_offsets, (0, count - len(self.kinds)), mode="edge")
        locate = self.locate_element
        if locate:
            listed = len(self.kinds)
            self.locate_element = lambda element: locate(element) if element < listed else 0
        self.kinds = np.concatenate(kinds)
        self.nodes = joined([self.nodes, *groups.values()])


def composed(name: str) -> str:
    """A name as it is read back, with its accents composed."""
    return unicodedata.normalize("NFC", name)


def runs(starts: IntArray, sizes: IntArray, step: int = 1) -> Ragged:
    """The rows ``start, start + step, ...`` of the given sizes."""
    offsets = offsets_of(sizes)
    places = np.repeat(starts - step * offsets[:-1], sizes)
    places += np.arange(0, step * offsets[-1], step)
    return Ragged(offsets, places)


def sliced(values: NumberArray, starts: IntArray, sizes: IntArray) -> Ragged:
    """The rows ``values[start : start + size]``."""
    places = runs(starts, sizes)
    return Ragged(places.offsets, values[places.values])


def table_of(rows: Ragged, which: IntArray, width: int) -> IntArray:
    """The first `width` values of some rows."""
    return np.asarray(rows.values[rows.offsets[which, None] + np.arange(width)])


def faces_of(corners: IntArray, faces: Sequence[Sequence[int]]) -> Ragged:
    """The same faces of each cell, one cell after another."""
    sizes = np.tile(np.array([len(face) for face in faces], np.int64), len(corners))
    return Ragged(offsets_of(sizes), corners[:, [corner for face in faces for corner in face]].ravel())


def joined(parts: Sequence[Ragged]) -> Ragged:
    """The rows of all the parts."""
    if len(parts) == 1:
        return parts[0]
    none = np.zeros(0, np.int64)
    sizes = np.concatenate([none, *(part.sizes for part in parts)])
    return Ragged(offsets_of(sizes), np.concatenate([none, *(part.values for part in parts)]))


def with_sizes(rows: Ragged) -> Ragged:
    """Each row with its size in front."""
    values = np.insert(rows.values.astype(np.int64), rows.offsets[:-1], rows.sizes)
    return Ragged(rows.offsets + np.arange(len(rows.offsets)), values)


def polygon_kinds(cycles: Ragged) -> IntArray:
    """Triangle, quadrilateral or polygon, for each cycle."""
    sizes = cycles.sizes
    return np.select([sizes == 3, sizes == 4], [shapes.TRIANGLE, shapes.QUAD], shapes.POLYGON).astype(np.uint8)


def kinds_in(kinds: IntArray) -> list[int]:
    """The codes that occur."""
    return [int(kind) for kind in np.flatnonzero(np.bincount(kinds))]


def by_label(labels: IntArray) -> dict[int, IntArray]:
    """The places at which each label stands."""
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    cuts = np.flatnonzero(ranked[1:] != ranked[:-1]) + 1
    return {int(labels[part[0]]): part for part in np.split(order, cuts) if len(part)}


def first_equal_rows(table: NumberArray) -> IntArray:
    """For each row of 64-bit numbers, the first row that has the same bits."""
    bits = np.ascontiguousarray(table).view(np.uint64)
    key = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        key = (key ^ column ^ (column >> np.uint64(31))) * _HASH_FACTOR
        key ^= key >> np.uint64(29)

    # Sorting one hash for each row is much faster than sorting the rows.
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    if not np.array_equal(bits[first[inverse]], bits):  # Two different rows share a key.
        _, first, inverse = np.unique(bits, axis=0, return_index=True, return_inverse=True)
    firsts: IntArray = first[inverse.ravel()]
    return firsts


def merged_points(points: FloatArray) -> tuple[IntArray, IntArray]:
    """The first of each set of equal points, in order, and the new number of every point."""
    first = first_equal_rows(points + 0.0)  # The sum turns -0.0 into 0.0.
    return np.flatnonzero(first == np.arange(len(first))), class_numbers(first)


class Numbering:
    """Turns the numbers that a file gives its nodes or elements into their places, however sparse they are."""

    def __init__(self, source: Source, numbers: IntArray, locate: Locator, what: str) -> None:
        self.source = source
        self.what = what
        self.order = np.argsort(numbers, kind="stable")
        self.sorted = numbers[self.order]
        distinct = self.sorted[1:] != self.sorted[:-1]
        message = f"{what} {{}} is defined twice; give each its own number"
        source.require(distinct, lambda item: locate(int(self.order[item + 1])), message, self.sorted)

        # Numbers that are dense enough are looked up in a table, whose last entry serves for all out of range.
        self.table = None
        if len(numbers) and self.sorted[0] >= 0 and self.sorted[-1] < 8 * len(numbers):
            self.table = np.full(self.sorted[-1] + 2, -1)
            self.table[self.sorted] = self.order

    def find(self, numbers: IntArray) -> IntArray:
        """The place of each number, or -1."""
        if self.table is not None:
            return np.asarray(self.table[np.clip(numbers, -1, len(self.table) - 1)])
        if not len(self.sorted):
            return np.full(numbers.shape, -1)
        ranks = np.minimum(np.searchsorted(self.sorted, numbers), len(self.sorted) - 1)
        return np.where(self.sorted[ranks] == numbers, self.order[ranks], -1)

    def places(self, numbers: IntArray, locate: Locator) -> IntArray:
        """The place of each number, which must exist."""
        places = self.find(numbers)
        self.source.require(places >= 0, locate, f"{self.what} {{}} is used but never defined", numbers)
        return places


def through(offsets: IntArray, locate: Locator) -> Locator:
    """Finds a value by finding its row."""
    return lambda item: locate(int(np.searchsorted(offsets, item, "right")) - 1)


def chained(parts: Sequence[tuple[int, Locator]]) -> Locator:
    """Finds an item among consecutive blocks, each given by its size and a way to find its own items."""
    offsets = offsets_of(np.array([size for size, _ in parts], np.int64))

    def locate(item: int) -> int:
        block = int(np.searchsorted(offsets, item, "right")) - 1
        return parts[block][1](item - int(offsets[block]))

    return locate


def reordered(locate: Locator, order: IntArray) -> Locator:
    """Finds item i where `locate` finds item ``order[i]``."""
    return lambda item: locate(int(order[item]))
