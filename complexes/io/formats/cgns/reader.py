"""The zones of a CGNS file as one mesh. Families, boundary conditions, regions and sections become tags."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.cgns.element_types import ORDERS
from complexes.io.formats.cgns.zones import DATA, Content, Zone, children, word_of
from complexes.io.formats.common.hdf5 import array_of, opened_hdf5
from complexes.io.formats.common.node_orders import ElementLists, set_polyhedra
from complexes.io.formats.common.sets import Sets
from complexes.io.record import Record, first_equal_rows
from complexes.io.streams.source import Source
from complexes.support.arrays import IntArray
from complexes.support.errors import Error, listing
from complexes.topology.ragged import Ragged

PLAIN_SECTION = "GridElements"  # meshio's name for the one section, which says nothing


def _from_meshio(source: Source, zone: Any) -> Record:
    """meshio writes tetrahedra in groups that have no labels."""
    points = np.column_stack([array_of(source, zone[f"GridCoordinates/Coordinate{axis}/{DATA}"]) for axis in "XYZ"])
    elements = ElementLists()
    numbers = array_of(source, zone[f"{PLAIN_SECTION}/ElementConnectivity/{DATA}"])
    elements.add(shapes.TETRA, numbers.reshape(-1, 4) - 1)
    return elements.record(points, ORDERS)


def _names(base: Any, name: str, node: Any, is_from_gmsh: bool) -> list[str]:
    """A node's own name and those of its families. Gmsh names a family for each entity, and in it the groups."""
    labels = ("FamilyName_t", "AdditionalFamilyName_t")
    families = [word_of(child) for label in labels for child in children(node, label).values()]
    defined = [base[family] for family in families if family and family in base]
    parents = [word_of(child) for family in defined for child in children(family, "FamilyName_t").values()]
    names = parents if is_from_gmsh and parents else [name, *families, *parents]
    return [name for name in dict.fromkeys(names) if name]


def _patches(zone: Zone) -> list[tuple[str, Any]]:
    """The named regions and boundary conditions of a zone, but for regions that only refer to another node."""
    patches = list(children(zone.node, "ZoneSubRegion_t").items())
    for conditions in children(zone.node, "ZoneBC_t").values():
        patches += children(conditions, "BC_t").items()
    return [(name, patch) for name, patch in patches if not {"BCRegionName", "GridConnectivityRegionName"} & set(patch)]


def _connections(zone: Zone) -> list[Any]:
    """The nodes that say where a zone meets another, or itself."""
    return [
        connection
        for group in children(zone.node, "ZoneGridConnectivity_t").values()
        for label in ("GridConnectivity_t", "GridConnectivity1to1_t")
        for connection in children(group, label).values()
    ]


def _periodic_pairs(zones: dict[str, Zone], notes: list[str]) -> list[IntArray]:
    """The ``(pairs, 2)`` points that each periodic connection identifies."""
    pairs = []
    seen = set()
    for zone in zones.values():
        for connection in _connections(zone):
            properties = children(connection, "GridConnectivityProperty_t").values()
            if not any(children(node, "Periodic_t") for node in properties):
                continue

            donor = zones.get(word_of(connection).split("/")[-1])
            is_listed = "PointList" in connection and "PointListDonor" in connection and not zone.is_structured
            if donor is None or not is_listed or word_of(connection.get("GridLocation"), "Vertex") != "Vertex":
                notes.append("periodic connections are left out, unless they list the points of unstructured zones")
                continue
            own = zone.vertices(zone.array(connection["PointList"]).ravel())
            other = donor.vertices(donor.array(connection["PointListDonor"]).ravel())

            # Each side lists the connection.
            key = np.sort(np.concatenate([own, other])).tobytes()
            if key not in seen:
                seen.add(key)
                pairs.append(np.column_stack([own, other]))
    return pairs


def _joined_points(record: Record, zones: list[Zone]) -> IntArray:
    """The point that stands for each point. Connected zones repeat the points that they share."""
    own = np.arange(len(record.points))
    zone_of = np.repeat(np.arange(len(zones)), [zone.points.size for zone in zones])
    is_connected = np.array([bool(_connections(zone)) for zone in zones])
    if not is_connected.any():
        return own

    # Within an unstructured zone, equal points are the two sides of a crack. A structured one may wrap round.
    first = first_equal_rows(record.points + 0.0)  # Adding 0 makes -0.0 the same bits as 0.0.
    is_structured = np.array([zone.is_structured for zone in zones])
    is_joined = is_connected[zone_of] & ((zone_of[first] != zone_of) | is_structured[zone_of])
    return np.where(is_joined, first, own)


def _renumber_points(record: Record, new_numbers: IntArray) -> None:
    """Make the cells of a record use other points."""
    record.nodes = Ragged(record.nodes.offsets, new_numbers[record.nodes.values])
    record.curved = [cells.renumbered(new_numbers) for cells in record.curved]
    if record.faces is not None:
        record.faces = Ragged(record.faces.offsets, new_numbers[record.faces.values])


def _add_zone_groups(record: Record, base: Any, zones: dict[str, Zone], is_from_gmsh: bool) -> None:
    """Group the top cells of each zone under its families, and under its name if there are several."""
    dims = shapes.DIMS[record.kinds]
    for zone_name, zone in zones.items():
        cells = zone.elements[dims[zone.elements] == dims.max(initial=0)]
        own_name = zone_name if len(zones) > 1 else ""
        if is_from_gmsh:  # It names a structured zone by its group and its entity, and any other by its partition.
            own_name = re.sub(r"_?[SV]\d{5}$", "", zone_name) if zone.is_structured else ""
        for name in _names(base, own_name, zone.node, is_from_gmsh=False):
            record.add_group(name, cells)


def _read_base(source: Source, base: Any) -> Record:
    is_from_gmsh = "Gmsh" in word_of(base.get("About"))
    content = Content()
    zones = {name: Zone(source, node, content) for name, node in children(base, "Zone_t").items()}
    if not zones:
        raise Error("it has no zones")

    # The sets come before the record, since those of a structured zone add its faces as elements.
    notes = []
    element_sets: list[tuple[str, IntArray]] = []
    point_sets: list[tuple[str, IntArray]] = []
    for zone_name, zone in zones.items():
        for name, patch in _patches(zone):
            found = zone.members(patch)
            if found is None:
                notes.append(f"the boundary condition or region {name!r} is left out")
                continue
            is_on_points, members = found
            target = point_sets if is_on_points else element_sets
            target.extend((tag, members) for tag in _names(base, name, patch, is_from_gmsh))
        if not is_from_gmsh:
            element_sets += [(name, members) for name, members in zone.sections.items() if name != PLAIN_SECTION]
        if children(zone.node, "FlowSolution_t"):
            notes.append("its solutions are left out")
        if children(zone.node, "RigidGridMotion_t"):
            notes.append(f"the zone {zone_name!r} is read without its rigid motion")

    record = content.elements.record(np.concatenate(content.points), ORDERS)
    set_polyhedra(record, content.faces, content.face_counts)
    joined = _joined_points(record, list(zones.values()))
    _renumber_points(record, joined)
    record.periodic = [joined[pairs] for pairs in _periodic_pairs(zones, notes)]
    record.notes += notes
    record.first_number = 1

    _add_zone_groups(record, base, zones, is_from_gmsh)
    for name, members in element_sets:
        record.add_group(name, members)
    sets = Sets(record)
    for name, members in point_sets:
        sets.add_points(name, joined[members])
    return sets.finish()


def read_cgns(source: Source) -> Record:
    """The first base of the file. Zones that the file connects share their equal points."""
    if b"ADF Database" in source.raw[:64]:
        raise Error(f"{source.path} is CGNS in the old ADF encoding; turn it into HDF5 with cgnsconvert -h")
    with opened_hdf5(source, "CGNS") as root:
        bases = children(root, "CGNSBase_t")
        if not bases:
            return _from_meshio(source, root["Base/Zone1"])
        name, *others = bases
        record = _read_base(source, bases[name])
        if others:
            record.notes.append(f"the base {name!r} is read, and {listing(others)} left out")
        return record
