"""The grids of an XDMF file as one mesh.

FEniCS writes tags as further grids on the points of the first: some of its cells or faces, each with a number.
Grids with points of their own are further parts of the mesh.
"""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import LIBRARY_LOCK, reading, spread
from complexes.io.formats.common.node_orders import VTK_ORDERS, ElementLists
from complexes.io.formats.common.sets import Sets
from complexes.io.formats.xdmf.document import XdmfDocument
from complexes.io.formats.xdmf.topology import cells_of
from complexes.io.labels import MOST_LABELS, add_labelled_groups
from complexes.io.record import Record, by_label, first_equal_rows, table_of
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray, NumberArray, integers
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged


@dataclass
class _Grid:
    name: str
    children: list[Element]
    points: IntArray  # their places in the whole mesh
    elements: IntArray
    is_part: bool  # whether its points are its own
    is_subset: bool  # whether it lists cells on the points of another grid


def _coordinates(document: XdmfDocument, geometry: Element) -> FloatArray:
    """``(points, 3)``, from one array for each axis or from one for all."""
    form = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = document.arrays(geometry)
    if form in ("X_Y", "X_Y_Z"):
        points = np.column_stack([array.ravel() for array in arrays])
    elif form in ("X", "XY", "XYZ"):
        points = arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(form))
    else:
        raise Error(f"the geometry {form} of a structured grid is not read; save the grid as .vtu")
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - points.shape[1])))


def _identity(document: XdmfDocument, element: Element) -> tuple[str | None, ...]:
    """What two elements share if they name the same arrays."""
    return tuple(item.text and item.text.strip() for item in document.children(element))


def _cells(document: XdmfDocument) -> tuple[Record, list[_Grid]]:
    """The record of all grids. Points and cells that several grids take from the same arrays are read once."""
    elements = ElementLists()
    points: list[FloatArray] = []
    known_points: dict[object, IntArray] = {}
    known_cells: dict[object, IntArray] = {}
    grids = []
    for grid in document.grids(document.root):
        children = list(document.children(grid))
        found = {child.tag: child for child in reversed(children)}  # The first of each tag.
        if "Topology" not in found or "Geometry" not in found:
            document.notes.append(f"the grid {grid.get('Name', '')!r} is left out, as it has no cells or no points")
            continue

        points_key = _identity(document, found["Geometry"])
        is_part = points_key not in known_points
        if is_part:
            own = _coordinates(document, found["Geometry"])
            known_points[points_key] = sum(map(len, points)) + np.arange(len(own))
            points.append(own)
        places = known_points[points_key]

        cells_key = (points_key, _identity(document, found["Topology"]))
        is_new = cells_key not in known_cells
        if is_new:
            arrays = document.arrays(found["Topology"])
            if not arrays:
                raise Error("structured grids are not read; save the grid as .vtu")
            linear, rows = cells_of(found["Topology"], integers(arrays[0], "the cells"))
            if rows.values.size and not 0 <= rows.values.min() <= rows.values.max() < len(places):
                raise Error(f"the cells use points outside 0 to {len(places) - 1}")
            known_cells[cells_key] = elements.add(linear, Ragged(rows.offsets, places[rows.values]))

        # Tags on every cell may repeat the list of the mesh, but data in time only refer to it.
        lists_cells = is_new or grid.find("Topology") is not None
        is_subset = not is_part and lists_cells and grid.find("Time") is None
        grids.append(_Grid(grid.get("Name", ""), children, places, known_cells[cells_key], is_part, is_subset))
    if not grids:
        raise Error("it has no grid with cells")
    return elements.record(np.concatenate(points), VTK_ORDERS), grids


def _merge_repeats(record: Record, grids: list[_Grid]) -> None:
    """Keep once each element that a later grid lists again."""
    is_own = np.zeros(len(record.kinds), bool)
    for grid in grids:
        is_own[grid.elements] |= grid.is_part
    if is_own.all():
        return

    # Among elements of one size and kind, find the first that has the same nodes.
    first = np.arange(len(record.kinds))
    sizes = record.nodes.sizes
    for which in by_label(sizes * len(shapes.DIMS) + record.kinds).values():
        nodes = np.sort(table_of(record.nodes, which, sizes[which[0]])).astype(np.int64)
        first[which] = which[first_equal_rows(nodes)]
    first = np.where(is_own, np.arange(len(first)), first)

    is_kept = first == np.arange(len(first))
    record.kinds = record.kinds[is_kept]
    record.nodes = record.nodes.take(np.flatnonzero(is_kept))
    new_place = np.cumsum(is_kept) - 1
    for grid in grids:
        grid.elements = new_place[first[grid.elements]]


def _values(document: XdmfDocument, attribute: Element, count: int) -> NumberArray | None:
    """A row for each of `count` points or cells, if that is what the attribute has."""
    try:
        arrays = document.arrays(attribute)
    except Error as reason:
        document.notes.append(f"the attribute {attribute.get('Name')!r} is left out: {reason}")
        return None

    if len(arrays) == 1:
        values = arrays[0]
        if values.ndim and len(values) == count:
            return values
        is_flattened = values.ndim == 1 and count and values.size and values.size % count == 0
        if is_flattened:
            return values.reshape(count, -1)
    document.notes.append(f"the attribute {attribute.get('Name')!r} is left out, as it has no row for each item")
    return None


def _add_attributes(document: XdmfDocument, record: Record, grids: list[_Grid]) -> None:
    """Add the attributes of all grids: as tags if they are FEniCS's markers, and otherwise as data."""
    on_points: dict[str, list[tuple[NumberArray, NumberArray]]] = {}
    on_cells: dict[str, list[tuple[NumberArray, NumberArray]]] = {}
    markers = []
    for grid in grids:
        for attribute in (child for child in grid.children if child.tag == "Attribute"):
            name = attribute.get("Name", "")
            centre = attribute.get("Center", "Node").lower()
            if centre not in ("node", "cell"):
                if centre != "grid":
                    document.notes.append(f"the attribute {name!r} is left out, as it is not on nodes or cells")
                continue

            items = grid.points if centre == "node" else grid.elements
            values = _values(document, attribute, len(items))
            if values is None or not len(items):
                continue
            if centre == "cell" and grid.is_subset and _is_marker(values):
                markers.append((name, items, values.ravel().astype(np.int64)))
            else:
                data = on_points if centre == "node" else on_cells
                data.setdefault(name, []).append((items, values))
    record.point_data = {name: spread(len(record.points), parts) for name, parts in on_points.items()}
    record.cell_data = {name: spread(len(record.kinds), parts) for name, parts in on_cells.items()}
    add_labelled_groups(record)

    # A tag is named by its number. If several lists mark cells of one dimension, it has its list's name in front.
    dims = shapes.DIMS[record.kinds]
    distinct_lists = {(name, dims[items[0]]) for name, items, _ in markers}
    lists = Counter(dim for _, dim in distinct_lists)
    for name, items, labels in markers:
        prefix = f"{name}_" if lists[dims[items[0]]] > 1 else ""
        for label, which in by_label(labels).items():
            record.add_group(f"{prefix}{label}", items[which])


def _is_marker(values: NumberArray) -> bool:
    """Whether each cell has one whole number, of few enough to be tags."""
    is_whole = values.size == len(values) and bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())
    return is_whole and len(np.unique(values)) <= MOST_LABELS


def _add_sets(document: XdmfDocument, record: Record, grids: list[_Grid]) -> None:
    sets = Sets(record)
    has_parts = sum(grid.is_part for grid in grids) > 1
    for grid in grids:
        if grid.name and grid.is_part and has_parts:
            record.add_group(grid.name, grid.elements)
        for element in (child for child in grid.children if child.tag == "Set"):
            name = element.get("Name") or "set"
            form = element.get("SetType", element.get("Type", "")).lower()
            if form == "node":
                sets.add_points(name, grid.points[integers(document.arrays(element)[0], name).ravel()])
            elif form == "cell":
                record.add_group(name, grid.elements[integers(document.arrays(element)[0], name).ravel()])
            else:
                document.notes.append(f"the set {name!r} is left out, as it is not one of nodes or cells")
    sets.finish()


def read_xdmf(source: Source) -> Record:
    """The cells of all grids, with their tags and the data of the first time step."""
    with LIBRARY_LOCK, reading(source, "XDMF"), ExitStack() as files:
        document = XdmfDocument(source, files)
        record, grids = _cells(document)
        _merge_repeats(record, grids)
        _add_attributes(document, record, grids)
        _add_sets(document, record, grids)
    record.notes += document.notes
    return record
