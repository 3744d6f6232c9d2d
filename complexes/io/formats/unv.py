"""I-DEAS universal files, as Salome, NX and Gmsh write them: numbered datasets between lines of -1."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.node_orders import GMSH_ORDERS, ElementLists, node_orders
from complexes.io.formats.common.sets import Sets, add_labels
from complexes.io.formats.common.typed_rows import typed_rows
from complexes.io.record import Numbering, Record, chained, reordered, sliced, through
from complexes.io.streams import scanning
from complexes.io.streams.source import Cursor, Locator, Source, row_locator
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error, listing
from complexes.topology.ragged import Ragged

_DELIMITER = re.compile(rb"\n[ \t]*-1[ \t\r]*(?=\n|\Z)")

# The numbers of datasets.
_NODES = 2411
_ELEMENTS = 2412
_SYSTEMS = 2420
_GROUPS = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}  # the numbers for each member
_RESULTS = (55, 56, 57, 2414)

# What a member of a group is.
_NODE_MEMBER = 7
_ELEMENT_MEMBER = 8

_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)  # These have a further line of three numbers.
_TYPES = {
    shapes.LINE: _BEAMS,
    shapes.TRIANGLE: (41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92),
    shapes.QUAD: (44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95),
    shapes.TETRA: (111, 118),
    shapes.WEDGE: (101, 102, 112, 113),
    shapes.HEXAHEDRON: (104, 105, 115, 116),
    shapes.PYRAMID: (312,),
}
_TYPE_COUNT = 1000  # the length of tables that are indexed by type

# The columns of an element's first line, and their number.
_TYPE = 1
_PROPERTY = 2
_SIZE = 5
_HEAD = 6
_ORDERS = GMSH_ORDERS | node_orders(
    {
        shapes.LINE: "0 01 1",
        shapes.TRIANGLE: "0 01 1 12 2 02",
        shapes.QUAD: "0 01 1 12 2 23 3 03",
        shapes.TETRA: "0 01 1 12 2 02 03 13 23 3",
        shapes.WEDGE: "0 01 1 12 2 02 03 14 25 3 34 4 45 5 35",
        shapes.HEXAHEDRON: "0 01 1 12 2 23 3 03 04 15 26 37 4 45 5 56 6 67 7 47",
    }
)


def _datasets(source: Source) -> Iterator[tuple[int, Cursor]]:
    """The number of each dataset, and a cursor on its content."""
    marks = list(_DELIMITER.finditer(b"\n" + source.data))  # so each place is one too far
    if len(marks) % 2:
        raise source.error(marks[-1].start(), "this dataset has no closing -1; the file is cut short")
    for opening, closing in zip(marks[::2], marks[1::2], strict=True):
        cursor = Cursor(source, opening.end() - 1, closing.start())
        word = cursor.line("the number of a dataset").split()[0]
        if word.isdecimal():
            yield cursor.size(word, "the number of a dataset"), cursor


def _nodes(source: Source, cursors: list[Cursor]) -> tuple[FloatArray, Locator]:
    """Rows of a label, three further numbers, and the coordinates."""
    tables = []
    locators = []
    for cursor in cursors:
        most = source.data.count(b"\n", cursor.at, cursor.end) + 1
        spans = scanning.lines(source.text, cursor.at, cursor.end, most)
        if len(spans) % 2:
            raise source.error(int(spans[-1, 0]), "each node needs two lines")
        tables.append(np.hstack([source.columns(spans[::2], 4, "a node"), source.columns(spans[1::2], 3, "a point")]))
        locators.append((len(tables[-1]), row_locator(spans[::2])))
    return np.concatenate(tables), chained(locators)


def _elements(cursor: Cursor, nodes: Numbering, elements: ElementLists, notes: list[str]) -> tuple[IntArray, Locator]:
    """Add the elements of a dataset. Returns the first line of each, and a way to find one."""
    values = cursor.integers_to_word("the elements")
    cursor.finish("the elements")

    # Each element is a head, whose length depends on its type, and then as many nodes as the head says.
    head_lengths = np.full(_TYPE_COUNT, _HEAD)
    head_lengths[list(_BEAMS)] += 3
    try:
        offsets = typed_rows(values, _TYPE, head_lengths, np.full(_TYPE_COUNT, _SIZE))
    except Error as reason:
        raise cursor.error(str(reason)) from None

    linear = np.zeros(_TYPE_COUNT, np.int64)
    for kind, codes in _TYPES.items():
        linear[list(codes)] = kind
    all_types = values[offsets[:-1] + _TYPE]
    is_known = linear[all_types] > 0
    if not is_known.all():
        unknown = listing(np.unique(all_types[~is_known]).tolist())
        notes.append(f"{np.count_nonzero(~is_known)} elements of the types {unknown} are left out")

    starts = offsets[:-1][is_known]
    types = all_types[is_known]
    locate = reordered(cursor.locate, starts)
    rows = sliced(values, starts + head_lengths[types], values[starts + _SIZE])
    places = nodes.places(rows.values, through(rows.offsets, locate))
    elements.add(linear[types], Ragged(rows.offsets, places))
    return values[starts[:, None] + np.arange(_HEAD)], locate


def _add_groups(cursor: Cursor, width: int, nodes: Numbering, elements: Numbering, sets: Sets) -> None:
    """Add the groups of a dataset. A member is `width` numbers, of which the first two are its kind and its label."""
    while cursor.more():
        head = cursor.line("a group").split()
        count = cursor.size(head[-1], "the number of members")
        name = cursor.raw_line() or head[0]
        members = cursor.numbers(count * width, "i8", f"the group {name!r}").reshape(count, width)
        points = nodes.find(members[members[:, 0] == _NODE_MEMBER, 1])
        cells = elements.find(members[members[:, 0] == _ELEMENT_MEMBER, 1])

        sets.record.add_group(name, cells[cells >= 0])
        if (points >= 0).any():
            sets.add_points(name, points[points >= 0])
        lost = np.count_nonzero(points < 0) + np.count_nonzero(cells < 0)
        if lost:
            sets.record.notes.append(f"the group {name!r} loses {lost} members, which the file does not define")


def _local_systems(cursor: Cursor) -> list[int]:
    """The labels of the coordinate systems that are not the global one."""
    cursor.line("the number of the part")
    cursor.raw_line()
    labels = []
    while cursor.more():
        label, form = cursor.numbers(2, "i8", "a coordinate system").tolist()
        cursor.raw_line()
        cursor.raw_line()
        matrix = cursor.numbers(12, "f8", "a coordinate system").reshape(4, 3)
        is_global = form == 0 and np.array_equal(matrix, np.eye(4, 3))  # Cartesian, with our axes and origin.
        if not is_global:
            labels.append(label)
    return labels


def read_unv(source: Source) -> Record:
    """Groups become tags. In a file with no groups, the numbers of the physical properties do."""
    datasets: dict[int, list[Cursor]] = {}
    for number, cursor in _datasets(source):
        datasets.setdefault(number, []).append(cursor)
    if _NODES not in datasets or _ELEMENTS not in datasets:
        raise source.error(0, f"a universal file needs the datasets {_NODES} (nodes) and {_ELEMENTS} (elements)")

    table, locate_point = _nodes(source, datasets[_NODES])
    labels = source.integers(table[:, 0], locate_point, "the nodes")
    nodes = Numbering(source, labels, locate_point, "node")
    elements = ElementLists()
    notes: list[str] = []
    blocks = [_elements(cursor, nodes, elements, notes) for cursor in datasets[_ELEMENTS]]
    heads = np.concatenate([heads for heads, _ in blocks])
    locate_element = chained([(len(heads), locate) for heads, locate in blocks])

    record = elements.record(table[:, 4:], _ORDERS)
    record.notes += notes
    record.point_numbers = labels
    record.locate_point = locate_point
    record.locate_element = locate_element if elements.count else None

    sets = Sets(record)
    numbering = Numbering(source, heads[:, 0], locate_element, "element")
    for number, width in _GROUPS.items():
        for cursor in datasets.get(number, []):
            _add_groups(cursor, width, nodes, numbering, sets)
    if not record.groups and len(np.unique(heads[:, _PROPERTY])) > 1:
        add_labels(record, np.arange(len(heads)), heads[:, _PROPERTY], {})

    local = [label for cursor in datasets.get(_SYSTEMS, []) for label in _local_systems(cursor)]
    if np.isin(table[:, 1], local).any():
        record.notes.append("nodes name a local coordinate system, but are taken to be given in the part's own")
    if any(number in datasets for number in _RESULTS):
        record.notes.append("its results are left out")
    return sets.finish()
