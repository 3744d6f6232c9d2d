"""From what a file holds to a mesh: the top cells, with everything else attached to the right cell."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from complexes.geometry.builders import polygonal, polyhedral, simplicial
from complexes.geometry.curvature import Curvature, curved_cells, with_curved_cells
from complexes.geometry.mesh import Mesh
from complexes.io import shapes
from complexes.io.labels import add_labelled_groups
from complexes.io.periodic import glued
from complexes.io.record import Record, kinds_in, sliced, table_of, through
from complexes.io.streams.source import Source
from complexes.support.arrays import EPS, FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.ragged import Ragged, offsets_of
from complexes.topology.tags import Tag

LARGEST_COORDINATE = 1e50  # Squared volumes stay finite.


class _Middles(NamedTuple):
    """Extra nodes of second-order cells: ``nodes[i]`` is in the middle of the k-cell with the ``corners[i]``."""

    k: int
    corners: IntArray
    nodes: IntArray


class _Assembly:
    """A record whose faults are reported at their place in the file."""

    def __init__(self, source: Source, record: Record) -> None:
        self.source = record.source or source
        self.record = record
        self.dims = shapes.DIMS[record.kinds]
        if not len(record.kinds):
            raise self.error(None, "the file holds no cells")
        self.dim = int(self.dims.max())
        self.top = np.flatnonzero(self.dims == self.dim)
        self.curved = [cells for cells in record.curved if cells.shape.dim == self.dim and len(cells.corners)]
        self.group_numbers: dict[tuple[str, int], int] = {}  # by the names that the tags get
        self.numbers: IntArray = np.zeros(0, np.int64)  # the vertex that each point becomes, or -1

    def error(self, element: int | None, message: str) -> Error:
        """The error for a fault in an element or, with None, in the file as a whole."""
        locate = self.record.locate_element
        if locate is None:
            return Error(f"{self.source.path}: {message}")
        return self.source.error(len(self.source.data) if element is None else locate(element), message)

    def check(self) -> None:
        """Raise an error for an element with the wrong number of nodes, or with one that is out of range."""
        record = self.record
        count = len(self.record.points)
        sizes = record.nodes.sizes
        expected = shapes.SIZES[record.kinds]
        wrong = np.where(expected > 0, sizes != expected, (sizes < 3) & (record.kinds == shapes.POLYGON))
        if wrong.any():
            element = int(np.argmax(wrong))
            shape = shapes.SHAPES[record.kinds[element]]
            raise self.error(element, f"a {shape.name} needs {shape.size or '3 or more'} points, not {sizes[element]}")

        # Each list of points, with the way from a place in it to the element.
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

    def corners(self, elements: IntArray) -> Ragged:
        """The corners of elements other than polyhedra, as points of the file."""
        nodes = self.record.nodes
        kinds = self.record.kinds[elements]

        # An unbroken run of linear elements needs no copy.
        if not any(shapes.SHAPES[kind].middles for kind in kinds_in(kinds)):
            low = elements[0] if len(elements) else 0
            high = elements[-1] + 1 if len(elements) else 0
            if high - low == len(elements):
                offsets = nodes.offsets[low : high + 1]
                return Ragged(offsets - offsets[0], nodes.values[offsets[0] : offsets[-1]])

        sizes = shapes.CORNERS[kinds]
        return sliced(nodes.values, nodes.offsets[elements], np.where(sizes > 0, sizes, nodes.sizes[elements]))

    def middles(self) -> list[_Middles]:
        """The extra nodes of the top cells, for each shape and for each dimension of the cells that they lie in."""
        found = []
        kinds = self.record.kinds[self.top]
        for kind in kinds_in(kinds):
            shape = shapes.SHAPES[kind]
            for size, k in shapes.MIDDLE_DIMS.items():
                own = [i for i, middle in enumerate(shape.middles) if len(middle) == size]
                if not own:
                    continue
                table = table_of(self.record.nodes, self.top[kinds == kind], shape.size)
                nodes = table[:, shape.corners + np.array(own)].ravel()
                corners = table[:, [shape.middles[i] for i in own]].reshape(-1, size)
                _, once = np.unique(nodes, return_index=True)
                found.append(_Middles(k, corners[once], nodes[once]))
        return found

    def midnodes(
        self, mesh: Mesh, middles: list[_Middles], points: FloatArray
    ) -> dict[int, tuple[IntArray, FloatArray]]:
        """The extra nodes as `Mesh.midnodes` has them."""
        midnodes = {}
        for k in {part.k for part in middles}:
            parts = [part for part in middles if part.k == k]
            cells = np.concatenate([mesh.find_cells(k, self.numbers[part.corners]) for part in parts])
            nodes = np.concatenate([part.nodes for part in parts])
            cells, once = np.unique(cells, return_index=True)
            midnodes[k] = (cells, points[nodes[once]])
        return midnodes

    def coordinates(self, needed: IntArray) -> FloatArray:
        """The points, less the last coordinates if they are constant on those that are `needed`."""
        points = self.record.points
        used = points[needed]
        sound = np.abs(used) <= LARGEST_COORDINATE
        if not sound.all():
            point = int(needed[np.argmin(sound.all(axis=1))])
            locate = self.record.locate_point
            message = f"a coordinate is NaN, infinite or beyond {LARGEST_COORDINATE:g}: {points[point].tolist()}"
            raise self.source.error(locate(point), message) if locate else self.error(None, message)
        for cells in self.curved:
            if not (np.abs(cells.nodes) <= LARGEST_COORDINATE).all():
                raise self.error(None, f"a node of a curved cell is NaN, infinite or beyond {LARGEST_COORDINATE:g}")
            used = np.vstack([used, cells.nodes.min(axis=(0, 1)), cells.nodes.max(axis=(0, 1))])

        # A coordinate is constant if it varies by no more than round-off.
        spread = np.array([np.ptp(column) if len(column) else 0.0 for column in used.T])
        width = points.shape[1]
        while self.dim and width > self.dim and len(used):
            if spread[width - 1] > 16 * EPS * max(spread.max(), abs(used[0, width - 1])):
                break
            width -= 1
        return points[:, :width]

    def build(self, validate: bool) -> Mesh:
        """The mesh of the top cells, with its data and curvature but no tags."""
        record = self.record
        kinds = kinds_in(record.kinds[self.top])
        are_simplices = all(shapes.SHAPES[kind].corners == self.dim + 1 for kind in kinds)

        # A row for each cell; or for each face of a solid, with the offsets of the solids.
        offsets: IntArray | None = None
        if self.dim == 3 and not are_simplices:
            cells, offsets = record.solid_faces(self.top)
        else:
            cells = self.corners(self.top)
        if {shapes.QUAD, shapes.WEDGE, shapes.HEXAHEDRON} & set(kinds):
            cells, offsets = _collapsed(cells, offsets)

        # Only the corners become vertices.
        is_corner = np.zeros(len(record.points), bool)
        is_corner[cells.values] = True
        kept = np.flatnonzero(is_corner)
        middles = self.middles()
        points = self.coordinates(np.concatenate([kept, *(part.nodes for part in middles)]))
        self.numbers = np.where(is_corner, np.cumsum(is_corner) - 1, -1)
        if len(kept) < len(is_corner):
            cells = Ragged(cells.offsets, self.numbers[cells.values])

        try:
            if offsets is not None:
                mesh = polyhedral(Polyhedra(cells, offsets), points[kept], validate=validate)
            elif are_simplices:
                mesh = simplicial(cells, points[kept], validate=validate)
            else:
                mesh = polygonal(cells, points[kept], validate=validate)
        except Error as reason:
            raise self.error(self.blamed(str(reason), cells, offsets), str(reason)) from None

        mesh = mesh.with_data(
            point_data={name: _fitted(v[kept], mesh.space_dim) for name, v in record.point_data.items()},
            cell_data={name: _fitted(v[self.top], mesh.space_dim) for name, v in record.cell_data.items()},
            original_indices=kept + record.first_number if record.point_numbers is None else record.point_numbers[kept],
            midnodes=self.midnodes(mesh, middles, points),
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

    def blamed(self, message: str, cells: Ragged, offsets: IntArray | None) -> int:
        """The element that a builder's message is about."""
        match = re.search(r"(?<!-)\bcells? (\d+)", message)
        if match:
            return int(self.top[min(int(match[1]), len(self.top) - 1)])

        # A message about a face names its vertices, so blame the first cell that has one of them.
        row = 0
        match = re.search(r"vertices \[(\d+)", message)
        if match:
            row = int(cells.owners[np.argmax(cells.values == int(match[1]))])
        return int(self.top[row if offsets is None else through(offsets, int)(row)])

    def cell_numbers(self, mesh: Mesh) -> IntArray:
        """For each element its number among the mesh's cells of its dimension, or -1 if it is none of them."""
        cells = np.full(len(self.record.kinds), -1)
        cells[self.top] = np.arange(len(self.top))
        for k in range(self.dim):
            elements = np.flatnonzero(self.dims == k)
            if not len(elements):
                continue
            corners = self.corners(elements)
            if k >= 2:
                corners, _ = _collapsed(corners, None)
            vertices = Ragged(corners.offsets, self.numbers[corners.values])
            cells[elements] = mesh.find_cells(k, vertices) if k else vertices.values
        return cells

    def tags(self, mesh: Mesh) -> dict[str, Tag]:
        """The groups as tags. A name that the file uses in several dimensions gets ``_1d``, ``_2d``, ... after it."""
        record = self.record
        cells = self.cell_numbers(mesh)
        loose = np.count_nonzero((cells < 0) & (self.dims > 0))
        if loose:
            record.notes.append(
                f"{loose} elements are left out, as they are not faces of its cells of dimension {self.dim}"
            )

        groups = {(name, k): cells[members] for (name, k), members in record.groups.items() if k <= self.dim}
        name_counts = Counter(name for name, _ in groups)
        tags: dict[str, Tag] = {}
        for (name, k), members in groups.items():
            lost = np.count_nonzero(members < 0)
            if lost:
                record.notes.append(
                    f"the tag {name!r} loses {lost} of its {len(members)} members, which are not in the mesh"
                )
            distinct = name if name_counts[name] == 1 else f"{name}_{k}d"
            while distinct != name and (distinct in name_counts or distinct in tags):
                distinct += "_"
            tags[distinct] = Tag(k, members[members >= 0])
            if (name, k) in record.group_numbers:
                self.group_numbers[distinct, k] = record.group_numbers[name, k]
        return tags


def _collapsed(cycles: Ragged, offsets: IntArray | None) -> tuple[Ragged, IntArray | None]:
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


def _fitted(values: NumberArray, dim: int) -> NumberArray:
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

    # Pairs of nodes that are no vertices, such as midnodes, are dropped.
    links = [assembly.numbers[pairs] for pairs in record.periodic]
    links = [pairs[(pairs >= 0).all(axis=1)] for pairs in links]
    try:
        return glued(mesh, [pairs for pairs in links if len(pairs)], validate)
    except Error as reason:
        raise Error(f"{source.path}: {reason}") from None
