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
from complexes.support.arrays import Array
from complexes.support.compiled import kernel
from complexes.topology.ragged import Ragged

MOST_COMPONENTS = 1024
ANY_DIM = -1  # Version 2.0 names a physical group without giving its dimension.
_UNKNOWN_TYPE = "element type {} is not one of Gmsh's lines, faces or solids"


@dataclass
class _Elements:
    """Elements in the order of the file, with its node numbers and node order."""

    numbers: Array
    types: Array
    nodes: Ragged
    locate: Locator
    physical: dict[tuple[int, int], Array] = field(default_factory=dict)  # (dimension, number) -> elements


def _sections(source: Source) -> Iterator[tuple[str, Cursor]]:
    cursor = Cursor(source)
    while cursor.more():
        at, heading = cursor.at, cursor.raw_line()
        if not re.fullmatch(r"\$[A-Za-z0-9_]{1,60}", heading) or heading.startswith("$End"):
            raise source.unexpected(at, "the heading of a section of a Gmsh file, such as $Nodes")
        end = source.data.find(b"$End" + heading[1:].encode(), cursor.at)
        if end < 0:
            raise source.error(at, f"{heading} has no $End{heading[1:]}; the file is cut short or damaged")
        yield heading[1:], Cursor(source, cursor.at, end)
        cursor.at = end + len(heading) + 3


def _format(cursor: Cursor) -> tuple[float, str, str]:
    """The version, the byte order (empty for text) and the type of sizes."""
    words = cursor.line("the version").split()
    if len(words) < 3 or not re.fullmatch(r"2(\.[0-2]0*)?|4(\.[01]0*)?", words[0]):
        raise cursor.error(f"MSH version {words[0][:20]!r} is not read; save the mesh as version 4.1 or 2.2")
    version = float(words[0])
    if words[1] == "0":
        return version, "", "i8"
    mark = cursor.source.data[cursor.at : cursor.at + 4]
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(mark)
    if words[1] != "1" or order is None or words[2] not in (("4", "8") if version > 4 else ("8",)):
        raise cursor.error("the format must be 0 for text, or 1 for binary with a size of 8 and a binary 1")
    cursor.source.binary = True
    return version, order, "u" + words[2]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _names(cursor: Cursor) -> dict[tuple[int, int], str]:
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
) -> dict[tuple[int, int], Array]:
    """The physical groups of each entity. Those that hold copies of other partitions' cells are added to `ghosts`."""

    def listed(what: str) -> Array:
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
    at, total = cursor.start, 0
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


def _nodes(cursor: Cursor, version: float, size: str) -> tuple[Array, Array, Locator]:
    if version < 4:
        numbers, points = cursor.numbered(_leading_count(cursor, "the number of nodes"), "i4", 3, "the nodes")
        cursor.finish("the nodes")
        return numbers, points, cursor.locate
    all_numbers, all_points, places = [np.zeros(0, np.int64)], [np.zeros((0, 3))], []
    for dim, _, parametric, count in _blocks(cursor, version, size, "nodes"):
        width = 3 + dim * bool(parametric)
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
    cursor: Cursor, version: float, size: str, entities: dict[tuple[int, int], Array], ghosts: set[int]
) -> _Elements:
    numbers, types, nodes, places = [np.zeros(0, np.int64)], [np.zeros(0, np.uint8)], [], []
    members: dict[tuple[int, int], list[Array]] = {}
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
    return _Elements(np.concatenate(numbers), np.concatenate(types), joined(nodes), chained(places), physical)


@kernel()
def _walk_binary(values: Array, sizes: Array, heads: Array, starts: Array) -> tuple[int, int]:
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


def _elements2(cursor: Cursor) -> _Elements:
    source, count = cursor.source, _leading_count(cursor, "the number of elements")
    if cursor.order:
        values = cursor.numbers((cursor.end - cursor.at) // 4, "i4", "the elements")
        heads, starts = np.empty((2, min(count, len(values))), np.int64)
        found, at = _walk_binary(values, element_types.SIZES, heads, starts)
        if found < count or at < len(values):
            raise source.error(cursor.locate(at), f"the elements are damaged after {found} of {count}")
        types, labels, first_label = values[heads], values[heads + 2], starts + 1
        locate = reordered(cursor.locate, starts)
    else:
        spans = cursor.spans(count, "the elements")
        cursor.finish("the elements")
        rows, locate = source.rows(spans, "an element"), row_locator(spans)
        values = source.integers(rows.values, row_locator(spans, rows.offsets), "an element")
        starts, sizes = rows.offsets[:-1], rows.sizes
        source.require(sizes > 3, locate, "an element needs a number, a type, a count of tags, and nodes")
        types, labels, first_label = values[starts + 1], values[starts + 2], starts + 3
        expected = element_types.SIZES[np.clip(types, 0, 255)]
        source.require(expected > 0, locate, _UNKNOWN_TYPE, types)
        fits = (labels >= 0) & (sizes == 3 + labels + expected)
        source.require(fits, locate, "an element of this type needs {} nodes after its tags", expected)
    nodes = sliced(values, first_label + labels, element_types.SIZES[types])
    keys = np.where(labels > 0, np.abs(values[first_label]), 0) * 4 + shapes.DIMS[element_types.KINDS[types]]
    physical = {(key % 4, key // 4): members for key, members in by_label(keys).items() if key >= 4}
    return _Elements(values[starts], types.astype(np.uint8), nodes, locate, physical)


def _repeats(elements: _Elements) -> Array:
    """The first copy of each element: version 2 lists an element once for each of its groups."""
    first = np.arange(len(elements.types))
    dims = [dim for dim, _ in elements.physical]
    for kind in kinds_in(elements.types):
        if dims.count(shapes.DIMS[element_types.KINDS[kind]]) > 1:
            which = np.flatnonzero(elements.types == kind)
            corners = table_of(elements.nodes, which, shapes.CORNERS[element_types.KINDS[kind]])
            first[which] = which[first_equal_rows(np.sort(corners, axis=1))]
    return first


def _periodic(cursor: Cursor, version: float, size: str, nodes: Numbering) -> list[Array]:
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


def _view(cursor: Cursor) -> tuple[str, int, Array, Array]:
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


def _data(cursors: list[Cursor], numbering: Numbering, renumbered: Array, count: int) -> dict[str, Array]:
    """Arrays by name, NaN where the file has no value. A view with several time steps gives ``name:step``."""
    arrays: dict[tuple[str, int], Array] = {}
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


def _in_library_order(record: Record, types: Array) -> None:
    sizes = shapes.SIZES[record.kinds]
    if (sizes != element_types.SIZES[types]).any():
        record.curved = curved_elements(record, types)
        record.nodes = sliced(record.nodes.values, record.nodes.offsets[:-1], sizes)
    for kind in kinds_in(record.kinds):
        if shapes.SHAPES[kind].dim == 3 and shapes.SHAPES[kind].middles:
            starts, order = record.nodes.offsets[:-1][record.kinds == kind, None], element_types.node_order(kind)
            record.nodes.values[starts + np.arange(len(order))] = record.nodes.values[starts + order]


def _content(cursor: Cursor) -> memoryview:
    return memoryview(cursor.source.data)[cursor.at : cursor.end]


def _add_groups(record: Record, names: dict[tuple[int, int], str], physical: dict[tuple[int, int], Array]) -> None:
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
    sections: dict[str, list[Cursor]] = {}
    version, order, size = 0.0, "", "i8"
    for name, cursor in _sections(source):
        if name == "MeshFormat":
            version, order, size = _format(cursor)
        cursor.order = "" if name == "PhysicalNames" else order
        found = sections.setdefault(name, [])
        # With each view that Gmsh appends to a file, it writes the mesh again.
        if not found or name.endswith("Data") or _content(cursor) != _content(found[0]):
            found.append(cursor)
    if "Nodes" not in sections and (parametric := sections.get("ParametricNodes")):
        advice = "save the mesh as version 4.1, or with Mesh.SaveParametric = 0"
        raise source.error(parametric[0].at - 1, f"the $ParametricNodes of MSH 2 are not read; {advice}")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if len(found := sections.get(name, [])) != 1 and not (found and name == "MeshFormat"):
            at = found[1].at - 1 if found else len(source.data)
            raise source.error(at, f"a Gmsh mesh needs one ${name} section, but the file has {len(found)}")

    names: dict[tuple[int, int], str] = {}
    for cursor in sections.get("PhysicalNames", []):
        names |= _names(cursor)
    numbers, points, locate_point = _nodes(sections["Nodes"][0], version, size)
    nodes = Numbering(source, numbers, locate_point, "node")
    entities: dict[tuple[int, int], Array] = {}
    if version < 4:
        elements = _elements2(sections["Elements"][0])
        first = _repeats(elements)
    else:
        ghosts: set[int] = set()
        for name in ("Entities", "PartitionedEntities"):
            for cursor in sections.get(name, []):
                entities |= _entities(cursor, version, size, name != "Entities", ghosts)
        elements = _elements4(sections["Elements"][0], version, size, entities, ghosts)
        first = np.arange(len(elements.types))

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
    record.locate_point, record.locate_element = locate_point, reordered(elements.locate, kept)
    _in_library_order(record, elements.types[kept])

    _add_groups(record, names, {key: renumbered[members] for key, members in elements.physical.items()})
    for cursor in sections.get("Periodic", []):
        record.periodic += _periodic(cursor, version, size, nodes)
    record.point_data = _data(sections.get("NodeData", []), nodes, np.arange(len(points)), len(points))
    if views := sections.get("ElementData"):
        numbering = Numbering(source, elements.numbers, elements.locate, "element")
        record.cell_data = _data(views, numbering, renumbered, len(kept))
    modelled = max((dim for dim, _ in entities), default=0)
    if elements.physical and modelled > shapes.DIMS[record.kinds].max():
        record.notes.append(
            f"the model has dimension {modelled}, but no element has; Gmsh saves only the elements of physical "
            "groups, so put the whole domain in one if its cells are missing"
        )
    if "ElementNodeData" in sections:
        record.notes.append("$ElementNodeData is not read")
    return record
