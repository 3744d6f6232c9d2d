"""Reads Gmsh's MSH 2, 4.0 and 4.1, text or binary."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from complexes.io import shapes
from complexes.io.formats.gmsh import element_types
from complexes.io.formats.gmsh.high_order import curved_elements
from complexes.io.formats.gmsh.sections import sections_of
from complexes.io.record import (
    Numbering,
    Record,
    by_label,
    chained,
    first_equal_rows,
    joined,
    kinds_in,
    reordered,
    sliced,
    table_of,
    through,
)
from complexes.io.streams.source import Cursor, Locator, Source, row_locator, strided
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged

MOST_COMPONENTS = 1024
ANY_DIM = -1  # Version 2.0 names a physical group without giving its dimension.
_UNKNOWN_TYPE = "element type {} is not one of Gmsh's lines, faces or solids"


@dataclass
class _ListedElements:
    """Elements in the order of the file, with its node numbers and node order."""

    numbers: IntArray
    types: IntArray
    nodes: Ragged
    locate: Locator
    physical: dict[tuple[int, int], IntArray] = field(default_factory=dict)  # (dimension, number) -> elements


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _names(cursor: Cursor) -> dict[tuple[int, int], str]:
    """The name of each physical group, by its dimension and number."""
    names = {}
    for _ in range(cursor.count("the number of physical names")):
        line = cursor.line("a physical name")
        match = re.fullmatch(r'(?:([0-3])\s+)?(-?[0-9]{1,18})\s+("[^"]*"|[^"\s]+|".*")\s*(#.*)?', line)
        if not match:
            raise cursor.error('expected a physical name, as in: 2 1 "name"')
        names[int(match[1] or ANY_DIM), abs(int(match[2]))] = _unquoted(match[3])
    cursor.finish("the physical names")
    return names


def _entities(
    cursor: Cursor, version: float, size: str, partitioned: bool, ghosts: set[int]
) -> dict[tuple[int, int], IntArray]:
    """The physical groups of each entity. Those that hold copies of other partitions' cells are added to `ghosts`."""

    def listed(what: str) -> IntArray:
        return cursor.numbers(cursor.count(f"the number of {what}", size), "i4", f"the {what}")

    if partitioned:
        cursor.count("the number of partitions", size)
        count = cursor.count("the number of ghost entities", size)
        ghosts.update(cursor.numbers(2 * count, "i4", "the ghost entities")[::2].tolist())

    groups = {}
    for dim, count in enumerate(cursor.numbers(4, size, "the numbers of entities").tolist()):
        for _ in range(count):
            number, *parent = cursor.numbers(3 if partitioned else 1, "i4", "an entity").tolist()
            if partitioned:
                listed("partitions")
            cursor.numbers(3 if dim == 0 and version > 4 else 6, "f8", "the box of an entity")
            physical = listed("physical groups")
            # An interface between partitions carries the groups of the region that it cuts.
            if not parent or parent[0] == dim:
                groups[dim, number] = np.abs(physical)
            if dim:
                listed("bounding entities")
    cursor.finish("the entities")
    return groups


def _blocks(cursor: Cursor, version: float, size: str, what: str) -> Iterator[tuple[int, int, int, int]]:
    """The dimension, entity, type and size of each block of version 4."""
    blocks, declared = cursor.numbers(4 if version > 4 else 2, size, f"the header of the {what}")[:2].tolist()
    at = cursor.start
    total = 0
    for _ in range(blocks):
        dim, entity, kind = cursor.numbers(3, "i4", f"a block of {what}").tolist()
        if version == 4:
            dim, entity = entity, dim
        if not 0 <= dim <= 3:
            raise cursor.error(f"a block of {what} has dimension {dim}, not 0 to 3")
        count = cursor.count(f"the number of {what} in a block", size)
        total += count
        yield dim, entity, kind, count
    cursor.finish(f"the {what}")
    if total != declared:
        raise cursor.source.error(at, f"{declared} {what} are declared, but their blocks hold {total}")


def _leading_count(cursor: Cursor, what: str) -> int:
    """The count that opens a section of version 2, as text even in a binary file."""
    return cursor.size(cursor.line(what).split("#")[0].strip(), what)


def _nodes(cursor: Cursor, version: float, size: str) -> tuple[IntArray, FloatArray, Locator]:
    """The numbers and the coordinates of the nodes, and a way to find one in the file."""
    if version < 4:
        numbers, points = cursor.numbered(_leading_count(cursor, "the number of nodes"), "i4", 3, "the nodes")
        cursor.finish("the nodes")
        return numbers, points, cursor.locate

    all_numbers: list[IntArray] = [np.zeros(0, np.int64)]
    all_points: list[FloatArray] = [np.zeros((0, 3))]
    places = []
    for dim, _, parametric, count in _blocks(cursor, version, size, "nodes"):
        width = 3 + dim if parametric else 3
        if version == 4:
            numbers, points = cursor.numbered(count, "i4", width, "the nodes")
            places.append((count, cursor.locate))
        else:
            numbers = cursor.numbers(count, size, "the node numbers")
            points = cursor.numbers(count * width, "f8", "the coordinates").reshape(count, width)
            places.append((count, strided(cursor.locate, width)))
        all_numbers.append(numbers)
        all_points.append(points[:, :3])
    return np.concatenate(all_numbers), np.concatenate(all_points), chained(places)


def _elements4(
    cursor: Cursor, version: float, size: str, entities: dict[tuple[int, int], IntArray], ghosts: set[int]
) -> _ListedElements:
    """The elements of version 4, which come in a block for each entity and type, and take the entity's groups."""
    numbers = [np.zeros(0, np.int64)]
    types = [np.zeros(0, np.uint8)]
    nodes = []
    places = []
    members: dict[tuple[int, int], list[IntArray]] = {}
    total = 0
    top = max((dim for dim, _ in entities), default=0)
    for dim, entity, kind, count in _blocks(cursor, version, size, "elements"):
        if not 0 < kind < 256 or not element_types.SIZES[kind]:
            raise cursor.error(_UNKNOWN_TYPE.format(kind))
        width = 1 + int(element_types.SIZES[kind])
        table = cursor.numbers(count * width, size if version > 4 else "i4", "the elements").reshape(-1, width)
        if dim == top and entity in ghosts:
            continue

        numbers.append(table[:, 0].copy())
        types.append(np.full(count, kind, np.uint8))
        nodes.append(Ragged.of(table[:, 1:]))
        places.append((count, strided(cursor.locate, width)))
        elements = np.arange(total, total + count)
        for group in entities.get((dim, entity), elements[:0]).tolist():
            cursor.source.spend(8 * count + 64, cursor.start, "the physical groups")
            members.setdefault((int(shapes.DIMS[element_types.KINDS[kind]]), group), []).append(elements)
        total += count

    physical = {key: np.concatenate(parts) for key, parts in members.items()}
    return _ListedElements(np.concatenate(numbers), np.concatenate(types), joined(nodes), chained(places), physical)


@kernel()
def _walk_binary(values: IntArray, sizes: IntArray, heads: IntArray, starts: IntArray) -> tuple[int, int]:
    """Find each element of binary version 2, and the header of its run. Gmsh may give each a header."""
    at = found = 0
    while found < len(starts) and at + 3 <= len(values):
        kind, count, labels = values[at], values[at + 1], values[at + 2]
        if not (0 < kind < len(sizes) and sizes[kind] > 0 and 0 <= count <= len(starts) - found and labels >= 0):
            break
        width = 1 + labels + sizes[kind]
        if at + 3 + count * width > len(values):
            break
        for i in range(count):
            heads[found + i], starts[found + i] = at, at + 3 + i * width
        found, at = found + count, at + 3 + count * width
    return found, at


def _elements2(cursor: Cursor) -> _ListedElements:
    """The elements of version 2: a number, a type, labels of which the first is the group, and nodes."""
    source = cursor.source
    count = _leading_count(cursor, "the number of elements")
    starts: IntArray
    first_label: IntArray
    if cursor.order:
        values = cursor.numbers((cursor.end - cursor.at) // 4, "i4", "the elements")
        heads, starts = np.empty((2, min(count, len(values))), np.int64)
        found, at = _walk_binary(values, element_types.SIZES, heads, starts)
        if found < count or at < len(values):
            raise source.error(cursor.locate(at), f"the elements are damaged after {found} of {count}")
        locate = reordered(cursor.locate, starts)
        types = values[heads]
        label_counts = values[heads + 2]
        first_label = starts + 1
    else:
        spans = cursor.spans(count, "the elements")
        cursor.finish("the elements")
        rows = source.rows(spans, "an element")
        locate = row_locator(spans)
        values = source.integers(rows.values, row_locator(spans, rows.offsets), "an element")
        starts = rows.offsets[:-1]
        sizes = rows.sizes
        source.require(sizes > 3, locate, "an element needs a number, a type, a count of tags, and nodes")
        types = values[starts + 1]
        label_counts = values[starts + 2]
        first_label = starts + 3

        expected = element_types.SIZES[np.clip(types, 0, 255)]
        source.require(expected > 0, locate, _UNKNOWN_TYPE, types)
        fits = (label_counts >= 0) & (sizes == 3 + label_counts + expected)
        source.require(fits, locate, "an element of this type needs {} nodes after its tags", expected)

    # One key holds the group and the dimension, which is below 4. Group 0 is none.
    nodes = sliced(values, first_label + label_counts, element_types.SIZES[types])
    groups = np.where(label_counts > 0, np.abs(values[first_label]), 0)
    keys = 4 * groups + shapes.DIMS[element_types.KINDS[types]]
    physical = {(key % 4, key // 4): members for key, members in by_label(keys).items() if key >= 4}
    return _ListedElements(values[starts], types.astype(np.uint8), nodes, locate, physical)


def _repeats(elements: _ListedElements) -> IntArray:
    """The first copy of each element: version 2 lists an element once for each of its groups."""
    first = np.arange(len(elements.types))
    dims = [dim for dim, _ in elements.physical]
    for kind in kinds_in(elements.types):
        if dims.count(shapes.DIMS[element_types.KINDS[kind]]) > 1:
            which = np.flatnonzero(elements.types == kind)
            corners = table_of(elements.nodes, which, shapes.CORNERS[element_types.KINDS[kind]])
            first[which] = which[first_equal_rows(np.sort(corners, axis=1))]
    return first


def _periodic(cursor: Cursor, version: float, size: str, nodes: Numbering) -> list[IntArray]:
    """For each periodic link, its pairs of points. The transformations are skipped."""
    pairs = []
    if version < 4:
        cursor.order = ""
    for _ in range(cursor.count("the number of periodic links", size if version > 4 else "i4")):
        cursor.numbers(3, "i4", "a periodic link")
        if version > 4:
            cursor.numbers(cursor.count("the size of a transformation", size), "f8", "a transformation")
        elif cursor.order:  # In binary 4.0, a count of -1 announces a transformation.
            if cursor.numbers(1, "i8", "a periodic link")[0] < 0:
                cursor.numbers(16, "f8", "a transformation")
            else:
                cursor.at = cursor.start
        elif cursor.peek() == "affine":
            cursor.line("a transformation")

        count = cursor.count("the number of periodic nodes", size)
        numbers = cursor.numbers(2 * count, size if version > 4 else "i4", "the periodic nodes")
        pairs.append(nodes.places(numbers, cursor.locate).reshape(-1, 2))
    cursor.finish("the periodic links")
    return pairs


def _view(cursor: Cursor) -> tuple[str, int, IntArray, FloatArray]:
    """The name, time step, node or element numbers and values of a section of data."""
    strings, _, integers = (
        [cursor.line(f"a {what} tag") for _ in range(_leading_count(cursor, f"the number of {what} tags"))]
        for what in ("string", "real", "integer")
    )
    if len(integers) < 3:
        raise cursor.error("data need three integer tags: the time step, the components and the count")
    step, width, count = (cursor.size(word.split("#")[0].strip(), "an integer tag") for word in integers[:3])
    if not 0 < width <= MOST_COMPONENTS:
        raise cursor.error(f"data must have 1 to {MOST_COMPONENTS} components, not {width}")
    numbers, values = cursor.numbered(count, "i4", width, "the data")
    cursor.finish("the data")
    return _unquoted(strings[0]) if strings else "data", step, numbers, values[:, 0] if width == 1 else values


def _data(cursors: list[Cursor], numbering: Numbering, renumbered: IntArray, count: int) -> dict[str, FloatArray]:
    """Arrays by name, NaN where the file has no value. A view with several time steps gives ``name:step``."""
    arrays: dict[tuple[str, int], FloatArray] = {}
    for cursor in cursors:
        name, step, numbers, values = _view(cursor)
        if (name, step) not in arrays:
            cursor.source.spend(8 * count * int(np.prod(values.shape[1:])), cursor.start, f"the data {name!r}")
            arrays[name, step] = np.full((count, *values.shape[1:]), np.nan)
        if arrays[name, step].shape[1:] != values.shape[1:]:
            raise cursor.error(f"the data {name!r} come twice, with different numbers of components")
        places = numbering.find(numbers)  # A view may cover elements that were not saved.
        arrays[name, step][renumbered[places[places >= 0]]] = values[places >= 0]
    names = Counter(name for name, _ in arrays)
    return {name if names[name] == 1 else f"{name}:{step}": v for (name, step), v in arrays.items()}


def _in_library_order(record: Record, types: IntArray) -> None:
    """Reorder the nodes from Gmsh's order to ours. Cells of high order keep their corners, and go to `curved`."""
    sizes = shapes.SIZES[record.kinds]
    if (sizes != element_types.SIZES[types]).any():
        record.curved = curved_elements(record, types)
        record.nodes = sliced(record.nodes.values, record.nodes.offsets[:-1], sizes)
    for kind in kinds_in(record.kinds):
        if shapes.SHAPES[kind].dim == 3 and shapes.SHAPES[kind].middles:
            starts = record.nodes.offsets[:-1][record.kinds == kind, None]
            order = element_types.node_order(kind)
            record.nodes.values[starts + np.arange(len(order))] = record.nodes.values[starts + order]


def _add_groups(record: Record, names: dict[tuple[int, int], str], physical: dict[tuple[int, int], IntArray]) -> None:
    """Groups that share a name and a dimension become one, with the lowest of their numbers."""
    none = np.zeros(0, np.int64)
    for dim, number in sorted({*names, *physical}):
        name = names.get((dim, number)) or names.get((ANY_DIM, number)) or str(number)
        if dim != ANY_DIM and name != element_types.UNTAGGED:
            members = [record.groups.get((name, dim), none), physical.get((dim, number), none)]
            record.groups[name, dim] = np.concatenate(members)
            record.group_numbers.setdefault((name, dim), number)


def read_gmsh(source: Source) -> Record:
    """Nodes in the order of the file, and elements in the order of their numbers."""
    sections = sections_of(source)
    version = sections.version
    size = sections.size
    names: dict[tuple[int, int], str] = {}
    for cursor in sections.named("PhysicalNames"):
        names |= _names(cursor)
    numbers, points, locate_point = _nodes(sections.named("Nodes")[0], version, size)
    nodes = Numbering(source, numbers, locate_point, "node")

    entities: dict[tuple[int, int], IntArray] = {}
    if version < 4:
        elements = _elements2(sections.named("Elements")[0])
        first = _repeats(elements)
    else:
        ghosts: set[int] = set()
        for name in ("Entities", "PartitionedEntities"):
            for cursor in sections.named(name):
                entities |= _entities(cursor, version, size, name != "Entities", ghosts)
        elements = _elements4(sections.named("Elements")[0], version, size, entities, ghosts)
        first = np.arange(len(elements.types))

    # Keep the first copy of each element. `renumbered` takes every copy to its place in the record.
    offsets = elements.nodes.offsets
    rows = Ragged(offsets, nodes.places(elements.nodes.values, through(offsets, elements.locate)))
    kept = np.flatnonzero(first == np.arange(len(first)))
    kept = kept[np.argsort(elements.numbers[kept], kind="stable")]
    renumbered = np.empty(len(first), np.int64)
    renumbered[kept] = np.arange(len(kept))
    renumbered = renumbered[first]
    if not np.array_equal(kept, np.arange(len(first))):
        rows = rows.take(kept)
    record = Record(points, element_types.KINDS[elements.types[kept]], rows, point_numbers=numbers)
    record.locate_point = locate_point
    record.locate_element = reordered(elements.locate, kept)
    _in_library_order(record, elements.types[kept])

    _add_groups(record, names, {key: renumbered[members] for key, members in elements.physical.items()})
    for cursor in sections.named("Periodic"):
        record.periodic += _periodic(cursor, version, size, nodes)
    record.point_data = _data(sections.named("NodeData"), nodes, np.arange(len(points)), len(points))
    if sections.named("ElementData"):
        numbering = Numbering(source, elements.numbers, elements.locate, "element")
        record.cell_data = _data(sections.named("ElementData"), numbering, renumbered, len(kept))

    model_dim = max((dim for dim, _ in entities), default=0)
    if elements.physical and model_dim > shapes.DIMS[record.kinds].max():
        record.notes.append(
            f"the model has dimension {model_dim}, but no element has; Gmsh saves only the elements of physical "
            "groups, so put the whole domain in one if its cells are missing"
        )
    if sections.named("ElementNodeData"):
        record.notes.append("$ElementNodeData is not read")
    return record
