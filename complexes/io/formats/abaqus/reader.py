"""A deck as one mesh: each instance of a part is placed and numbered, and then the sets are resolved.

A set of a part has its own name, over all instances. Where several instances have it, each also gives
``instance.name``. Names do not differ by case.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from complexes.io import shapes
from complexes.io.formats.abaqus.element_types import ORDERS, SIDES
from complexes.io.formats.abaqus.keywords import Keyword, keywords_of
from complexes.io.formats.abaqus.parts import Part, padded
from complexes.io.formats.common import frames
from complexes.io.formats.common.includes import explained
from complexes.io.formats.common.node_orders import VTK_ORDERS, ElementLists
from complexes.io.formats.common.sets import Sets, sides_of_kind
from complexes.io.record import Numbering, Record, by_label, first_equal_rows, table_of
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error

_NONE = np.zeros(0, np.int64)
_WHOLE = 0  # in place of the number of a side: the shell or the beam itself


@dataclass
class _Scope:
    """An instance, or with no name the model itself. Its sets hold places in the whole mesh."""

    name: str
    part: Part
    placement: Keyword | None = None
    numberings: dict[str, Numbering] = field(default_factory=dict)  # for "nset" and "elset"
    firsts: dict[str, int] = field(default_factory=dict)  # the place of its first node and its first element
    sets: dict[tuple[str, str], IntArray] = field(default_factory=dict)  # by keyword and name in lower case

    def find(self, kind: str, labels: IntArray) -> IntArray:
        """The places in the whole mesh of its nodes ("nset") or elements ("elset"), with -1 for an unknown label."""
        places = self.numberings[kind].find(labels)
        return np.where(places < 0, -1, places + self.firsts[kind])


def _scopes(keywords: list[Keyword], notes: list[str]) -> list[_Scope]:
    """The instances, and then the model."""
    model = Part()
    parts: dict[str, tuple[str, Part]] = {}
    instances = []
    current = model
    for keyword in keywords:
        if keyword.name == "part":
            current = Part()
            name = keyword.required("name")
            parts[name.casefold()] = (name, current)
        elif keyword.name == "instance":
            part = keyword.required("part")
            if part.casefold() not in parts:
                raise keyword.error(f"the part {part!r} is used but never defined")
            current = parts[part.casefold()][1].copy()
            instances.append(_Scope(keyword.required("name"), current, keyword))
            size = sum(block.rows.nbytes for block in current.nodes + current.elements)
            keyword.source.spend(size, keyword.at, "the instances")
        elif keyword.name in ("endpart", "endinstance"):
            current = model
        else:
            current.take(keyword, notes)

    if not instances:  # With no assembly, each part stays where it was made.
        instances = [_Scope(name, part) for name, part in parts.values()]
    return [*instances, _Scope("", model)]


def _placed(points: FloatArray, instance: Keyword | None) -> FloatArray:
    """The first line of an instance moves it, and the second then rotates it."""
    if instance is None:
        return points
    lines = padded(instance.numbers(), 7)
    if not np.isfinite(lines).all():
        raise instance.error("the placement is NaN or infinite")

    if len(lines) > 0:
        points = points + lines[0, :3]
    if len(lines) > 1 and lines[1, 6]:
        try:
            points = frames.rotated(points, start=lines[1, :3], end=lines[1, 3:6], degrees=lines[1, 6])
        except Error as reason:
            raise instance.error(str(reason)) from None
    return points


def _stacked(arrays: Iterable[IntArray]) -> IntArray:
    """The arrays end to end, of which there may be none."""
    return np.concatenate([_NONE, *arrays])


def _last_occurrences(labels: IntArray) -> IntArray:
    """Where each distinct label is used for the last time."""
    _, from_the_end = np.unique(labels[::-1], return_index=True)
    return len(labels) - 1 - from_the_end


def _cells(source: Source, scopes: list[_Scope]) -> Record:
    """The points and elements of all scopes in turn. Each scope gets its numberings, and its places in the whole."""
    elements = ElementLists()
    points: list[FloatArray] = []
    point_labels = []
    point_places = []
    element_places = []
    for scope in scopes:
        scope.firsts = {"nset": sum(map(len, points)), "elset": elements.count}

        # A node that is defined again is moved, so the last definition counts.
        labels = _stacked(block.labels for block in scope.part.nodes)
        kept = np.sort(_last_occurrences(labels))
        own_points = np.concatenate([np.zeros((0, 3)), *(block.rows for block in scope.part.nodes)], dtype=np.float64)
        points.append(_placed(own_points[kept], scope.placement))
        point_labels.append(labels[kept])
        point_places.append(_stacked(block.places for block in scope.part.nodes)[kept])
        nodes = Numbering(source, point_labels[-1], point_places[-1].item, "node")
        scope.numberings["nset"] = nodes

        for block in scope.part.elements:
            byte_of_node = np.repeat(block.places, block.rows.shape[1])
            elements.add(block.linear, nodes.places(block.rows, byte_of_node.item) + scope.firsts["nset"])
        element_places.append(_stacked(block.places for block in scope.part.elements))
        element_labels = _stacked(block.labels for block in scope.part.elements)
        scope.numberings["elset"] = _element_numbering(source, element_labels)

    # meshio lists the middle of a line last.
    is_from_meshio = b"written by meshio" in source.data[:200]
    orders = ORDERS | {(shapes.LINE, 3): VTK_ORDERS[shapes.LINE, 3]} if is_from_meshio else ORDERS
    record = elements.record(np.concatenate(points), orders)
    record.source = source
    record.point_numbers = np.concatenate(point_labels)
    record.locate_point = np.concatenate(point_places).item
    record.locate_element = np.concatenate(element_places).item if elements.count else None
    return record


def _element_numbering(source: Source, labels: IntArray) -> Numbering:
    """Some exporters number the elements of each type from 1. A repeated number then means the last of them."""
    is_last = np.zeros(len(labels), bool)
    is_last[_last_occurrences(labels)] = True
    unused = labels.max(initial=0) + 1 + np.arange(len(labels))
    return Numbering(source, np.where(is_last, labels, unused), int, "element")


class _Resolver:
    """Carries out the keywords that define sets. A surface is a table of (element, side)."""

    def __init__(self, record: Record, scopes: list[_Scope]) -> None:
        self.record = record
        self.instances = {scope.name.casefold(): scope for scope in scopes if scope.name}
        self.spellings: dict[str, str] = {}  # each name as it was first written, by its lower case
        self.internal: set[str] = set()  # the sets that Abaqus/CAE made for its own use
        self.in_surfaces: set[str] = set()  # the sets that a surface is defined by

    def extend(self, scope: _Scope, kind: str, keyword: Keyword, name: str, members: IntArray) -> None:
        """Add members to a set, which may exist already. A member of -1 is dropped, with a note."""
        key = name.casefold()
        self.spellings.setdefault(key, name)
        if "internal" in keyword.parameters:
            self.internal.add(key)

        is_defined = members >= 0 if members.ndim == 1 else members[:, 0] >= 0
        if not is_defined.all():
            lost = np.count_nonzero(~is_defined)
            self.record.notes.append(f"the set {name!r} loses {lost} members, which are not in the mesh")
        keyword.source.spend(members.nbytes, keyword.at, "the sets")
        earlier = scope.sets.get((kind, key), members[:0])
        scope.sets[kind, key] = np.concatenate([earlier, members[is_defined]])

    def named(self, scope: _Scope, kind: str, word: str) -> IntArray:
        """The members that a field stands for: a number or a set, perhaps of an instance."""
        key = word.casefold()
        if re.fullmatch("[0-9]{1,18}", key):
            places = scope.find(kind, np.array([int(key)]))
            if places[0] >= 0 or (kind, key) not in scope.sets:  # A set too may have a number for its name.
                return places
        if (kind, key) in scope.sets:
            return scope.sets[kind, key]

        instance, _, rest = key.partition(".")
        if instance in self.instances and rest:
            return self.named(self.instances[instance], kind, rest)
        self.record.notes.append(f"the set {word!r} is used but never defined")
        return _NONE

    def listed(self, scope: _Scope, keyword: Keyword) -> IntArray:
        """The members in the data of *NSET or *ELSET."""
        kind = keyword.name
        if "instance" in keyword.parameters:
            instance = keyword.parameters["instance"]
            if instance.casefold() not in self.instances:
                raise keyword.error(f"the instance {instance!r} is used but never defined")
            scope = self.instances[instance.casefold()]

        if kind == "nset" and "elset" in keyword.parameters:  # The nodes of a set of elements.
            elements = self.named(scope, "elset", keyword.parameters["elset"])
            return np.unique(self.record.nodes.take(elements[elements >= 0]).values)
        if keyword.has_words() and "generate" not in keyword.parameters:
            return _stacked(self.named(scope, kind, word) for line in keyword.words() for word in line)

        rows = keyword.numbers()
        if "generate" not in keyword.parameters:
            labels = keyword.source.integers(rows.values, lambda _: keyword.at, "a set")
            return scope.find(kind, labels[labels > 0])

        # With GENERATE each line is a range, which may pass over numbers that are not in use.
        defined = scope.numberings[kind].sorted
        parts = [_NONE]
        for first, last, step in keyword.source.integers(padded(rows, 3), lambda _: keyword.at, "a range"):
            within = defined[np.searchsorted(defined, first) : np.searchsorted(defined, last, "right")]
            parts.append(within[(within - first) % max(step, 1) == 0])
        return scope.find(kind, np.concatenate(parts))

    def free_sides(self, elements: IntArray) -> IntArray:
        """The sides of these elements that no other element has."""
        record = self.record
        top_dim = shapes.DIMS[record.kinds].max(initial=0)
        side_corners = []
        element_sides = []
        for kind, which in by_label(record.kinds).items():
            if shapes.DIMS[kind] < top_dim:
                continue
            corners = table_of(record.nodes, which, shapes.SHAPES[kind].corners)
            for side, columns in enumerate(sides_of_kind(kind, SIDES), 1):
                padding = ((0, 0), (0, 4 - len(columns)))  # So that triangles and quadrilaterals fit one table.
                side_corners.append(np.pad(np.sort(corners[:, columns]), padding))
                element_sides.append(np.column_stack([which, np.full(len(which), side)]))

        first = first_equal_rows(np.concatenate(side_corners))
        is_free = np.bincount(first)[first] == 1
        free = np.concatenate(element_sides)[is_free]
        return np.asarray(free[np.isin(free[:, 0], elements)])

    def surface(self, scope: _Scope, keyword: Keyword) -> IntArray:
        """The (element, side) rows of *SURFACE. Each line names elements and a side, or else all free ones."""
        parts: list[IntArray] = [np.zeros((0, 2), np.int64)]
        dims = shapes.DIMS[self.record.kinds]
        for word, *rest in filter(None, keyword.words()):
            self.in_surfaces.add(word.casefold())
            elements = self.named(scope, "elset", word)
            label = rest[0].upper() if rest else ""
            side = re.fullmatch("(?:S|E|END)([1-9])", label)
            if not label:
                is_solid = (elements >= 0) & (dims[elements] == dims.max())
                parts.append(self.free_sides(elements[is_solid]))
                elements = elements[~is_solid]
            elif not side and label not in ("SPOS", "SNEG"):
                self.record.notes.append(f"the surface {keyword.required('name')!r} loses its sides {label}")
                continue
            number = int(side[1]) if side else _WHOLE
            parts.append(np.column_stack([elements, np.full(len(elements), number)]))
        return np.concatenate(parts)

    def take_surface(self, scope: _Scope, keyword: Keyword) -> None:
        """Carry out *SURFACE. One of nodes becomes a set of nodes."""
        name = keyword.required("name")
        form = keyword.parameters.get("type", "element").lower()
        if form not in ("element", "node") or "combine" in keyword.parameters or "crop" in keyword.parameters:
            self.record.notes.append(f"the surface {name!r} is left out, as it is not a list of sides or nodes")
        elif form == "node":
            members = [self.named(scope, "nset", line[0]) for line in keyword.words() if line]
            self.extend(scope, "nset", keyword, name, _stacked(members))
        else:
            self.extend(scope, "surface", keyword, name, self.surface(scope, keyword))

    def resolve(self, scope: _Scope) -> None:
        """Carry out the keywords of a scope in their order, since a set may be defined by earlier ones."""
        # *NODE and *ELEMENT may put all that they define in a set.
        blocks = {id(block.keyword): scope.find("nset", block.labels) for block in scope.part.nodes}
        first = scope.firsts["elset"]
        for block in scope.part.elements:
            blocks[id(block.keyword)] = first + np.arange(len(block.labels))
            first += len(block.labels)

        for keyword in scope.part.sets:
            if keyword.name == "surface":
                self.take_surface(scope, keyword)
            elif keyword.name in ("nset", "elset"):
                self.extend(scope, keyword.name, keyword, keyword.required(keyword.name), self.listed(scope, keyword))
            else:
                kind = "nset" if keyword.name == "node" else "elset"
                if keyword.parameters.get(kind):
                    self.extend(scope, kind, keyword, keyword.parameters[kind], blocks.get(id(keyword), _NONE))


def _add_sets(record: Record, scopes: list[_Scope]) -> None:
    """Resolve the sets of all scopes, and make them groups under the names that this module's docstring gives."""
    resolver = _Resolver(record, scopes)
    for scope in scopes:
        resolver.resolve(scope)

    sets = Sets(record)
    uses = Counter(key for scope in scopes for key in scope.sets)
    in_model = scopes[-1].sets
    for scope in scopes:
        if scope.name and len(resolver.instances) > 1:
            record.add_group(scope.name, scope.find("elset", scope.numberings["elset"].sorted))
        for (kind, key), members in scope.sets.items():
            if kind == "elset" and key in resolver.internal and key in resolver.in_surfaces:
                continue  # Abaqus/CAE makes these only to spell out a surface.
            spelling = resolver.spellings[key]
            is_shadowed = scope.name and (kind, key) in in_model  # The model's own set takes the plain name.
            names = [] if is_shadowed else [spelling]
            if scope.name and uses[kind, key] > 1:
                names.append(f"{scope.name}.{spelling}")
            for name in names:
                _add_set(sets, kind, name, members)
    sets.finish()


def _add_set(sets: Sets, kind: str, name: str, members: IntArray) -> None:
    if kind == "nset":
        sets.add_points(name, members)
    elif kind == "elset":
        sets.record.add_group(name, members)
    else:
        elements, sides = members.T
        sets.record.add_group(name, elements[sides == _WHOLE])
        try:
            sets.add_sides(name, elements[sides != _WHOLE], sides[sides != _WHOLE], SIDES)
        except Error as reason:
            sets.record.notes.append(f"{reason}, so it is incomplete")


def read_abaqus(source: Source) -> Record:
    """The elements of all instances, in the order of the file. Sets and surfaces become groups."""
    notes: list[str] = []
    try:
        keywords = keywords_of(source, notes)
        if not keywords:
            raise source.error(0, "expected the keywords of an Abaqus deck, such as *NODE")
        with np.errstate(all="ignore"):  # Coordinates that overflow are refused later.
            scopes = _scopes(keywords, notes)
            record = _cells(keywords[0].source, scopes)
        if not len(record.kinds):
            raise source.error(len(source.data), "the file holds no cells")
    except Error as error:
        raise explained(error, notes) from None
    record.notes += notes
    _add_sets(record, scopes)
    return record
