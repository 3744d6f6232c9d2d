"""The points and elements of one zone, and the members of its boundary conditions.

A CGNS node is an HDF5 group with a `label` for its type, and its values in a dataset named `` data``.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.cgns import element_types
from complexes.io.formats.common.hdf5 import array_of, text_of
from complexes.io.formats.common.node_orders import ElementLists, no_nodes
from complexes.io.formats.common.typed_rows import typed_rows
from complexes.io.record import Numbering, joined, sliced
from complexes.io.streams import scanning
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

DATA = " data"
_BOXES = (shapes.VERTEX, shapes.LINE, shapes.QUAD, shapes.HEXAHEDRON)
_BOX_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def children(node: Any, label: str) -> dict[str, Any]:
    """The nodes of one type below a node, by name."""
    groups = {name: child for name, child in node.items() if hasattr(child, "items")}
    return {name: child for name, child in groups.items() if text_of(child.attrs.get("label", "")) == label}


def word_of(node: Any, default: str = "") -> str:
    """The text in a node, which may be missing."""
    return default if node is None or DATA not in node else text_of(node[DATA][...])


def boxes(points: IntArray) -> tuple[int, IntArray]:
    """The kind and the corners of the cells of a lattice of points, whose last axis is i."""
    lattice = np.squeeze(points)
    columns = []
    for corner in _BOX_CORNERS[: 2**lattice.ndim, : lattice.ndim]:
        # One corner of every cell is the lattice less its first or its last layer along each axis.
        window = tuple(slice(1, None) if step else slice(None, -1) for step in corner[::-1])
        columns.append(np.ravel(lattice[window]))
    return _BOXES[lattice.ndim], np.column_stack(columns)


@dataclass
class Content:
    """What the zones of a file hold together."""

    points: list[FloatArray] = field(default_factory=list)
    elements: ElementLists = field(default_factory=ElementLists)
    faces: list[Ragged] = field(default_factory=list)
    face_counts: list[IntArray] = field(default_factory=list)


class Zone:
    """Adds a zone to `content`. `sections` has the places of its elements, by the name of their section."""

    def __init__(self, source: Source, node: Any, content: Content) -> None:
        self.source = source
        self.node = node
        self.content = content
        self.sections: dict[str, IntArray] = {}
        self.is_structured = word_of(node.get("ZoneType")) == "Structured"

        grid = node["GridCoordinates"]
        if "CoordinateX" not in grid:
            raise Error("only Cartesian coordinates are read")
        if "Rind" in grid and self.array(grid["Rind"]).any():
            raise Error("coordinates with ghost layers (Rind) are not read")

        axes = [self.array(grid["Coordinate" + axis]) for axis in "XYZ" if "Coordinate" + axis in grid]
        first = sum(map(len, content.points))
        self.points = first + np.arange(axes[0].size).reshape(axes[0].shape)
        content.points.append(np.column_stack([axis.ravel() for axis in axes]).astype(np.float64))

        if self.is_structured:
            self.elements = content.elements.add(*boxes(self.points))
        else:
            self._add_sections()

    def array(self, node: Any) -> NumberArray:
        """The values of a node."""
        return array_of(self.source, node[DATA])

    def _rows(self, section: Any, count: int) -> Ragged:
        """The rows of polygons or polyhedra. Before version 4, each began with its size."""
        values = self.array(section["ElementConnectivity"])
        if "ElementStartOffset" in section:
            return Ragged.of(Ragged(self.array(section["ElementStartOffset"]), values))
        heads = scanning.counted_rows(values, count)
        return sliced(values, heads[:-1] + 1, np.diff(heads) - 1)

    def _nodes(self, section: Any, code: int, count: int) -> tuple[int | IntArray, Ragged]:
        """The linear kinds and the nodes of a section's elements. In a mixed one, each starts with its type."""
        if code == element_types.POLYGONS:
            return shapes.POLYGON, self._rows(section, count)
        values = self.array(section["ElementConnectivity"]).ravel()
        if code == element_types.MIXED:
            lengths = np.where(element_types.SIZES > 0, element_types.SIZES + 1, 0)
            starts = typed_rows(values, 0, lengths, np.zeros_like(lengths))
            codes = values[starts[:-1]]
            return element_types.LINEAR[codes], sliced(values, starts[:-1] + 1, np.diff(starts) - 1)
        if not (0 <= code < len(element_types.SIZES) and element_types.SIZES[code]):
            raise Error(f"elements of type {code} are not read")
        return int(element_types.LINEAR[code]), Ragged.of(values.reshape(count, element_types.SIZES[code]))

    def _add_sections(self) -> None:
        """Add the elements of an unstructured zone, in the order of their numbers."""
        sections = children(self.node, "Elements_t")
        ranges = {name: self.array(section["ElementRange"]).ravel().tolist() for name, section in sections.items()}
        solids = {}
        polygons = []
        polygon_numbers = []
        numbers = [np.zeros(0, np.int64)]
        for name in sorted(sections, key=ranges.__getitem__):
            first, last = ranges[name]
            code = int(self.array(sections[name]).flat[0])
            if code == element_types.POLYHEDRA:
                solids[name] = self._rows(sections[name], last - first + 1)
                self.sections[name] = self.content.elements.add(shapes.POLYHEDRON, no_nodes(len(solids[name])))
            else:
                linear, rows = self._nodes(sections[name], code, last - first + 1)
                rows = Ragged(rows.offsets, self.vertices(rows.values))
                self.sections[name] = self.content.elements.add(linear, rows)
            numbers.append(first + np.arange(len(self.sections[name])))
            if code == element_types.POLYGONS:
                if "ParentElements" in sections[name] and not self._has_polyhedra(sections):
                    raise Error("its polyhedra are given by ParentElements alone; export them as NFACE_n")
                polygons.append(rows)
                polygon_numbers.append(numbers[-1])

        self.elements = np.concatenate([numbers[0], *self.sections.values()])
        self._numbering = Numbering(self.source, np.concatenate(numbers), int, "element")

        # A polyhedron lists the numbers of polygons, which are negative for those that face into it.
        for rows in solids.values():
            faces = Numbering(self.source, np.concatenate(polygon_numbers), int, "face")
            cycles = joined(polygons).take(faces.places(np.abs(rows.values), int))
            self.content.faces.append(cycles.reversed(rows.values < 0))
            self.content.face_counts.append(rows.sizes)

    def _has_polyhedra(self, sections: dict[str, Any]) -> bool:
        return any(self.array(section).flat[0] == element_types.POLYHEDRA for section in sections.values())

    def vertices(self, numbers: IntArray) -> IntArray:
        """The places of points of an unstructured zone, from their numbers."""
        if numbers.size and not 1 <= numbers.min() <= numbers.max() <= self.points.size:
            raise Error(f"the zone {self.node.name} uses points outside 1 to {self.points.size}")
        return np.asarray(self.points.ravel()[numbers - 1])

    def _listed(self, patch: Any) -> IntArray | None:
        """The numbers that a patch gives as a list or as a range, if it does."""
        for prefix in ("Point", "Element"):
            if prefix + "List" in patch:
                return self.array(patch[prefix + "List"]).ravel()
            if prefix + "Range" in patch:
                first, last = np.sort(self.array(patch[prefix + "Range"]).ravel()).tolist()
                self.source.spend(8 * (last - first), 0, "a range")
                return np.arange(first, last + 1)
        return None

    def members(self, patch: Any) -> tuple[bool, IntArray] | None:
        """Whether a boundary condition or a region is given by points, and their places or those of its elements."""
        location = word_of(patch.get("GridLocation"), "Vertex")
        if self.is_structured:
            return self._structured_members(patch, location)
        numbers = self._listed(patch)
        if numbers is None:
            return None
        if location == "Vertex" and "ElementList" not in patch and "ElementRange" not in patch:
            return True, self.vertices(numbers)
        return False, self.elements[self._numbering.places(numbers, int)]

    def _structured_members(self, patch: Any, location: str) -> tuple[bool, IntArray] | None:
        """As `members`, for a box of indices. A flat box is made of faces, which are added as elements."""
        if "PointRange" not in patch:
            return None
        first, last = np.sort(self.array(patch["PointRange"]).reshape(2, -1), axis=0)
        if location != "Vertex":
            # A range of faces or cells ends one point short, but for the axis that the faces are normal to.
            if location not in ("CellCenter", "IFaceCenter", "JFaceCenter", "KFaceCenter"):
                return None
            last = last + [axis != location[0] for axis in "IJK"[: len(last)]]

        ranges = [slice(start - 1, stop) for start, stop in zip(first, last, strict=True)]
        window = self.points[tuple(reversed(ranges))]  # The last axis of the array is i.
        if np.squeeze(window).ndim < np.squeeze(self.points).ndim:
            return False, self.content.elements.add(*boxes(window))
        _, corners = boxes(self.points)
        return False, self.elements[np.isin(corners, window).all(axis=1)]
