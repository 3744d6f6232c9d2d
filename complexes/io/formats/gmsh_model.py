"""The record of the model that Gmsh's Python interface holds. No file is opened, and the model is not changed."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.node_orders import GMSH_ORDERS, ElementLists, HighOrder
from complexes.io.formats.gmsh import element_types
from complexes.io.formats.gmsh.high_order import node_places
from complexes.io.record import Numbering, Record
from complexes.io.streams.source import Source
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.errors import Error
from complexes.support.extras import optional


def _as_integers(tags: Any) -> IntArray:
    return np.asarray(tags).astype(np.int64)


def _joined(lists: Iterable[Any]) -> IntArray:
    """Gmsh's lists of tags end to end, of which there may be none."""
    return np.concatenate([np.zeros(0, np.int64), *map(_as_integers, lists)])


def _elements(model: Any, nodes: Numbering, points: FloatArray) -> tuple[Record, IntArray]:
    """The record of the elements, each once and in the order of their numbers; and those numbers."""
    listed = ElementLists()
    orders = dict(GMSH_ORDERS)
    codes, numbers, node_lists = model.mesh.getElements()
    for code, rows in zip(codes, node_lists, strict=True):
        if code >= len(element_types.SIZES) or not element_types.SIZES[code]:
            raise Error(f"Gmsh's elements of type {code} are not read")
        size = int(element_types.SIZES[code])
        shape_name = shapes.SHAPES[element_types.KINDS[code]].name
        linear = shapes.BY_NAME[shape_name.rstrip("0123456789")]
        if element_types.ORDERS[code]:
            orders[linear, size] = HighOrder(int(element_types.ORDERS[code]), node_places)
        listed.add(linear, nodes.find(_as_integers(rows)).reshape(-1, size))

    record = listed.record(points, orders)
    sorted_numbers, kept = np.unique(_joined(numbers), return_index=True)
    record.kinds = record.kinds[kept]
    record.nodes = record.nodes.take(kept)
    return record, sorted_numbers


def record_from_gmsh(name: str) -> Record:
    """The elements in the order of their numbers, whether or not they are in a physical group."""
    gmsh = optional("gmsh", "from_gmsh")
    if not gmsh.isInitialized():
        raise Error("from_gmsh needs a live model: call it between gmsh.initialize() and gmsh.finalize()")
    model = gmsh.model
    labels, coordinates, _ = model.mesh.getNodes()
    labels = _as_integers(labels)
    if not len(labels):
        raise Error("the Gmsh model has no mesh; call gmsh.model.mesh.generate() first")

    # The ghost entities of a partitioned model list nodes and elements again.
    labels, first = np.unique(labels, return_index=True)
    points = np.reshape(coordinates, (-1, 3))[first]
    nodes = Numbering(Source(Path(name), b""), labels, int, "node")
    record, sorted_numbers = _elements(model, nodes, points)
    record.point_numbers = labels

    for dim, number in model.getPhysicalGroups():
        entities = model.getEntitiesForPhysicalGroup(dim, number)
        numbers = _joined(tags for entity in entities for tags in model.mesh.getElements(dim, entity)[1])
        members = np.searchsorted(sorted_numbers, numbers)
        key = (model.getPhysicalName(dim, number) or str(number), dim)
        record.groups[key] = np.concatenate([record.groups.get(key, members[:0]), members])

    for dim, entity in model.getEntities():
        master, own, images, _ = model.mesh.getPeriodicNodes(dim, entity)
        if master != entity and len(own):
            record.periodic.append(nodes.find(np.column_stack([_as_integers(own), _as_integers(images)])))
    if model.getDimension() > shapes.DIMS[record.kinds].max(initial=0):
        record.notes.append(f"the model has dimension {model.getDimension()}, but is not meshed in that dimension")
    return record
