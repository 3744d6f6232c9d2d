"""From what a file holds to a mesh: the top cells, with everything else attached to the right cell."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from complexes.geometry.builders import polygonal, polyhedral, simplicial
from complexes.geometry.curvature import Curvature, curved_cells, with_curved_cells
from complexes.geometry.mesh import Mesh
from complexes.io import shapes
from complexes.io.labels import add_labelled_groups
from complexes.io.periodic import glued
from complexes.io.record import Record, kinds_in, sliced, table_of, through
from complexes.io.streams.source import Source
from complexes.support.arrays import EPS, Array
from complexes.support.errors import Error
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.ragged import Ragged, offsets_of
from complexes.topology.tags import Tag

LARGEST_COORDINATE = 1e50  # Squared volumes stay finite.


class _Assembly:
    """A record whose faults are reported at their place in the file."""

    def __init__(self, source: Source, record: Record) -> None:
        self.source, self.record = record.source or source, record
        self.dims = shapes.DIMS[record.kinds]
        if not len(record.kinds):
            raise self.error(None, "the file holds no cells")
        self.dim = int(self.dims.max())
        self.top = np.flatnonzero(self.dims == self.dim)
        self.curved = [cells for cells in record.curved if cells.shape.dim == self.dim and len(cells.corners)]
        self.group_numbers: dict[tuple[str, int], int] = {}  # by the names that the tags get
        self.numbers = np.zeros(0, np.int64)  # the vertex that each point becomes, or -1

    def error(self, element: int | None, message: str) -> Error:
        locate = self.record.locate_element
        if locate is None:
            return Error(f"{self.source.path}: {message}")
        return self.source.error(len(self.source.data) if element is None else locate(element), message)

    def check(self) -> None:
        record, count = self.record, len(self.record.points)
        sizes, expected = record.nodes.sizes, shapes.SIZES[record.kinds]
        wrong = np.where(expected > 0, sizes != expected, (sizes < 3) & (record.kinds == shapes.POLYGON))
        if wrong.any():
            element = int(np.argmax(wrong))
            shape = shapes.SHAPES[record.kinds[element]]
            raise self.error(element, f"a {shape.name} needs {shape.size or '3 or more'} points, not {sizes[element]}")
        lists = [(record.nodes.values, through(record.nodes.offsets, int))]
        if record.faces is not None and record.face_offsets is not None:
            lists.append((record.faces.values, through(record.faces.offsets, through(record.face_offsets, int))))
        for values, owner in lists:
            if len(values) and not 0 <= values.min() <= values.max() < count:
                item = int(np.argmax((values < 0) | (values >= count)))
                raise self.error(
                    owner(item),
                    f"point {values[item] + record.first_number} is out of range: "
                    f"there are {count}, numbered from {record.first_number}",
                )

    def corners(self, elements: Array) -> Ragged:
        """The corners of elements other than polyhedra, as points of the file."""
        nodes, kinds = self.record.nodes, self.record.kinds[elements]
        if not any(shapes.SHAPES[kind].middles for kind in kinds_in(kinds)):
            low, high = (elements[0], elements[-1] + 1) if len(elements) else (0, 0)
            if high - low == len(elements):
                offsets = nodes.offsets[low : high + 1]
                return Ragged(offsets - offsets[0], nodes.values[offsets[0] : offsets[-1]])
        sizes = shapes.CORNERS[kinds]
        return sliced(nodes.values, nodes.offsets[elements], np.where(sizes > 0, sizes, nodes.sizes[elements]))

    def middles(self) -> list[tuple[int, Array, Array]]:
        """For the extra nodes of top cells: a dimension, the corners of cells of it, and the node in each."""
        found, kinds = [], self.record.kinds[self.top]
        for kind in kinds_in(kinds):
            shape = shapes.SHAPES[kind]
            for size, k in shapes.MIDDLE_DIMS.items():
                if own := [i for i, middle in enumerate(shape.middles) if len(middle) == size]:
                    table = table_of(self.record.nodes, self.top[kinds == kind], shape.size)
                    nodes = table[:, shape.corners + np.array(own)].ravel()
                    corners = table[:, [shape.middles[i] for i in own]].reshape(-1, size)
                    once = np.unique(nodes, return_index=True)[1]
                    found.append((k, corners[once], nodes[once]))
        return found

    def coordinates(self, needed: Array) -> Array:
        """The points, less the last coordinates if they are constant on those that are `needed`."""
        points = self.record.points
        used = points[needed]
        if not (sound := np.abs(used) <= LARGEST_COORDINATE).all():
            point, locate = int(needed[np.argmin(sound.all(axis=1))]), self.record.locate_point
            message = f"a coordinate is NaN, infinite or beyond {LARGEST_COORDINATE:g}: {points[point].tolist()}"
            raise self.source.error(locate(point), message) if locate else self.error(None, message)
        for cells in self.curved:
            if not (np.abs(cells.nodes) <= LARGEST_COORDINATE).all():
                raise self.error(None, f"a node of a curved cell is NaN, infinite or beyond {LARGEST_COORDINATE:g}")
            used = np.vstack([used, cells.nodes.min(axis=(0, 1)), cells.nodes.max(axis=(0, 1))])
        spread = np.array([np.ptp(column) if len(column) else 0.0 for column in used.T])
        width = points.shape[1]
        while self.dim and width > self.dim and len(used):
            if spread[width - 1] > 16 * EPS * max(spread.max(), abs(used[0, width - 1])):
                break
            width -= 1
        return points[:, :width]

    def build(self, validate: bool) -> Mesh:
        record, kinds = self.record, kinds_in(self.record.kinds[self.top])
        simplices = all(shapes.SHAPES[kind].corners == self.dim + 1 for kind in kinds)
        cells, offsets = (
            record.solid_faces(self.top) if self.dim == 3 and not simplices else (self.corners(self.top), None)
        )
        if {shapes.QUAD, shapes.WEDGE, shapes.HEXAHEDRON} & set(kinds):
            cells, offsets = _collapsed(cells, offsets)
        used = np.zeros(len(record.points), bool)
        used[cells.values] = True
        kept, middles = np.flatnonzero(used), self.middles()
        points = self.coordinates(np.concatenate([kept, *(nodes for _, _, nodes in middles)]))
        self.numbers = np.where(used, np.cumsum(used) - 1, -1)
        if len(kept) < len(used):
            cells = Ragged(cells.offsets, self.numbers[cells.values])
        try:
            if offsets is not None:
                mesh = polyhedral(Polyhedra(cells, offsets), points[kept], validate=validate)
            else:
                mesh = (simplicial if simplices else polygonal)(cells, points[kept], validate=validate)
        except Error as reason:
            raise self.error(self.blamed(str(reason), cells, offsets), str(reason)) from None

        midnodes = {}
        for k in {k for k, _, _ in middles}:
            own = np.concatenate([mesh.find_cells(k, self.numbers[c]) for j, c, _ in middles if j == k])
            own, once = np.unique(own, return_index=True)
            midnodes[k] = own, points[np.concatenate([nodes for j, _, nodes in middles if j == k])[once]]
        mesh = mesh.with_data(
            point_data={name: _fitted(v[kept], mesh.space_dim) for name, v in record.point_data.items()},
            cell_data={name: _fitted(v[self.top], mesh.space_dim) for name, v in record.cell_data.items()},
            original_indices=kept + record.first_number if record.point_numbers is None else record.point_numbers[kept],
            midnodes=midnodes,
        )
        return self.bent(mesh) if self.curved else mesh

    def bent(self, mesh: Mesh) -> Mesh:
        """The mesh with the maps of the file's cells of high order, and of any that have midnodes."""
        maps = list(curved_cells(mesh))
        for cells in self.curved:
            in_mesh = replace(cells, nodes=cells.nodes[:, :, : mesh.space_dim]).renumbered(self.numbers)
            maps.append(in_mesh.take(in_mesh.is_bent()))
        order = max((cells.order for cells in maps if len(cells.corners)), default=1)
        return with_curved_cells(mesh, Curvature(mesh.points, maps).on(mesh, order)) if order > 1 else mesh

    def blamed(self, message: str, cells: Ragged, offsets: Array | None) -> int:
        """The element that a builder's message is about."""
        if match := re.search(r"(?<!-)\bcells? (\d+)", message):
            return int(self.top[min(int(match[1]), len(self.top) - 1)])
        row = 0
        if match := re.search(r"vertices \[(\d+)", message):
            row = int(cells.owners[np.argmax(cells.values == int(match[1]))])
        return int(self.top[row if offsets is None else through(offsets, int)(row)])

    def tags(self, mesh: Mesh) -> dict[str, Tag]:
        """A name that the file uses in several dimensions gets ``_1d``, ``_2d``, ... after it."""
        record = self.record
        cells = np.full(len(record.kinds), -1)
        cells[self.top] = np.arange(len(self.top))
        for k in range(self.dim):
            if len(elements := np.flatnonzero(self.dims == k)):
                corners = self.corners(elements) if k < 2 else _collapsed(self.corners(elements), None)[0]
                vertices = Ragged(corners.offsets, self.numbers[corners.values])
                cells[elements] = mesh.find_cells(k, vertices) if k else vertices.values
        if loose := np.count_nonzero((cells < 0) & (self.dims > 0)):
            record.notes.append(
                f"{loose} elements are left out, as they are not faces of its cells of dimension {self.dim}"
            )
        groups = {key: cells[members] for key, members in record.groups.items() if key[1] <= self.dim}
        names, tags = Counter(name for name, _ in groups), {}
        for (name, k), members in groups.items():
            if lost := np.count_nonzero(members < 0):
                record.notes.append(
                    f"the tag {name!r} loses {lost} of its {len(members)} members, which are not in the mesh"
                )
            distinct = name if names[name] == 1 else f"{name}_{k}d"
            while distinct != name and (distinct in names or distinct in tags):
                distinct += "_"
            tags[distinct] = Tag(k, members[members >= 0])
            if (name, k) in record.group_numbers:
                self.group_numbers[distinct, k] = record.group_numbers[name, k]
        return tags


def _collapsed(cycles: Ragged, offsets: Array | None) -> tuple[Ragged, Array | None]:
    """Without sides of no length: many programs write a triangle as a quadrilateral, or a wedge as a brick.

    With the `offsets` of solids, their faces that vanish are dropped.
    """
    kept = cycles.values != cycles.values[cycles.successors]
    if kept.all():
        return cycles, offsets
    cycles = Ragged(offsets_of(kept)[cycles.offsets], cycles.values[kept])
    if offsets is None:
        return cycles, None
    return cycles.take(np.flatnonzero(cycles.sizes > 2)), offsets_of(cycles.sizes > 2)[offsets]


def _fitted(values: Array, dim: int) -> Array:
    """Vectors and tensors without the zeros that pad them to three dimensions."""
    if values.shape[1:] == (9,):
        values = values.reshape(-1, 3, 3)
    if dim == 2 and values.shape[1:] in ((3,), (3, 3)) and not values[:, 2].any() and not values[..., 2].any():
        return values[:, :2, :2] if values.ndim == 3 else values[:, :2]
    return values


def assemble(source: Source, record: Record, *, periodic: bool, validate: bool) -> Mesh:
    """The mesh of the elements of the highest dimension. What cannot be kept is added to the record's notes."""
    assembly = _Assembly(source, record)
    assembly.check()
    if add_labelled_groups(record):
        assembly = _Assembly(source, record)
    mesh = assembly.build(validate)
    mesh = mesh.with_tags(assembly.tags(mesh))
    mesh._group_numbers = tuple(assembly.group_numbers.items())
    if not periodic:
        return mesh
    links = [pairs[(pairs >= 0).all(axis=1)] for pairs in (assembly.numbers[link] for link in record.periodic)]
    try:
        return glued(mesh, [pairs for pairs in links if len(pairs)], validate)
    except Error as reason:
        raise Error(f"{source.path}: {reason}") from None
