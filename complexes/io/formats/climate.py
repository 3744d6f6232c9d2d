"""The netCDF meshes of climate and coastal models: UGRID and MPAS. A mesh of the globe is put on the unit sphere."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import array_of, opened_netcdf
from complexes.io.formats.exodus import read_exodus
from complexes.io.record import Record
from complexes.io.streams.source import Source
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, offsets_of


def _attribute(holder: Any, name: str, default: Any = "") -> Any:
    return holder.getncattr(name) if name in holder.ncattrs() else default


def _facing_outward(cycles: Ragged, points: FloatArray) -> Ragged:
    """Polygons on a sphere about the origin, each listed anticlockwise as seen from outside."""
    corners = points[cycles.values]
    arms = corners - corners[cycles.offsets[cycles.owners]]
    fan_normals = np.cross(arms, arms[cycles.successors])
    outward = np.bincount(cycles.owners, np.sum(fan_normals * corners, axis=1))

    places = np.arange(len(corners))
    mirrored = cycles.offsets[cycles.owners] + cycles.offsets[cycles.owners + 1] - 1 - places
    is_inward = outward[cycles.owners] < 0
    return Ragged(cycles.offsets, cycles.values[np.where(is_inward, mirrored, places)])


def _polygons(table: IntArray, is_used: BoolArray, points: FloatArray, name: str, on_sphere: bool) -> Record:
    """The record of a padded table of vertices, numbered from 0. Cells of a sphere are made to face outward."""
    if is_used.any() and not 0 <= table[is_used].min() <= table[is_used].max() < len(points):
        raise Error(f"{name} names vertices that the file does not have")

    # Some files pad a row by repeating its last vertex, or its first.
    is_used[:, 1:] &= (table[:, 1:] != table[:, :-1]) & (table[:, 1:] != table[:, :1])
    sizes = is_used.sum(axis=1)
    if (sizes < 3).any():
        raise Error(f"cell {np.argmax(sizes < 3)} of {name} has fewer than three vertices")

    cycles = Ragged(offsets_of(sizes), table[is_used].astype(np.int64))
    if on_sphere:
        cycles = _facing_outward(cycles, points)
    kinds = np.select([sizes == 3, sizes == 4], [shapes.TRIANGLE, shapes.QUAD], shapes.POLYGON)
    return Record(points, kinds.astype(np.uint8), cycles)


def _is_data(variable: Any) -> bool:
    """Whether a variable holds values. Integers are mostly indices, unless they are packed reals or have a location."""
    kind = np.dtype(variable.dtype).kind
    attributes = variable.ncattrs()
    return kind == "f" or "scale_factor" in attributes or (kind in "iu" and "location" in attributes)


def _add_data(source: Source, dataset: Any, record: Record, dimensions: tuple[str, str], skipped: set[str]) -> None:
    """Add the real variables on the nodes and on the cells, whose `dimensions` these are, at the first time."""
    for name, variable in dataset.variables.items():
        has_time = len(variable.dimensions) > 1 and "time" in variable.dimensions[0].lower()
        space_axes = variable.dimensions[1:] if has_time else variable.dimensions
        if name in skipped or not _is_data(variable) or not variable.size or len(space_axes) > 2:
            continue

        steps = len(variable) if has_time else 1
        for dimension, data in zip(dimensions, (record.point_data, record.cell_data), strict=True):
            if dimension not in space_axes:
                continue
            if steps > 1:
                record.notes.append(f"of the {steps} time steps, the data of the first are read")
            source.spend(8 * int(variable.size) // steps, 0, "its arrays")
            variable.set_auto_maskandscale(True)
            masked = variable[0] if has_time else variable[...]
            values = np.ma.filled(masked.astype(np.float64), np.nan)
            data[name] = np.moveaxis(values, space_axes.index(dimension), 0)


def _ugrid_points(source: Source, coordinates: list[Any]) -> tuple[FloatArray, bool]:
    """The points, and whether they were given by longitude and latitude."""
    angles = {}
    for variable in coordinates:
        units = str(_attribute(variable, "units")).lower()
        description = f"{_attribute(variable, 'standard_name')} {units}".lower()
        values = array_of(source, variable)
        for name, direction in (("longitude", "_e"), ("latitude", "_n")):
            if name in description or (units.startswith("degree") and direction in units):
                angles[name] = values if units.startswith("rad") else np.radians(values)

    if len(angles) < 2:
        return np.column_stack([array_of(source, variable) for variable in coordinates[:3]]).astype(float), False
    east = angles["longitude"]
    north = angles["latitude"]
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]), True


def _read_ugrid(source: Source, dataset: Any, topologies: list[Any]) -> Record:
    """The first surface among the `topologies`: empty variables, whose attributes name the arrays of a mesh."""
    surfaces = [mesh for mesh in topologies if int(_attribute(mesh, "topology_dimension", 2)) == 2]
    if not surfaces:
        raise Error("it has no UGRID mesh of dimension 2, and networks and volumes are not read")
    mesh = surfaces[0]
    names = mesh.node_coordinates.split()
    coordinates = [dataset.variables[name] for name in names]
    points, on_sphere = _ugrid_points(source, coordinates)

    variable = dataset.variables[mesh.face_node_connectivity]
    faces = _attribute(mesh, "face_dimension", variable.dimensions[0])
    table = np.moveaxis(array_of(source, variable), variable.dimensions.index(faces), 0)
    start = int(_attribute(variable, "start_index", 0))
    is_used = (table >= start) & (table != _attribute(variable, "_FillValue", -1))
    record = _polygons(table - start, is_used, points, variable.name, on_sphere)
    record.first_number = start

    skipped = {*names, *_attribute(mesh, "face_coordinates").split(), variable.name}
    _add_data(source, dataset, record, (coordinates[0].dimensions[0], faces), skipped)
    if len(topologies) > 1:
        record.notes.append(f"of the {len(topologies)} meshes, only {mesh.name} is read")
    return record


def _read_mpas(source: Source, dataset: Any) -> Record:
    """The Voronoi cells, from a table that is padded to the length of the largest."""
    if str(_attribute(dataset, "is_periodic")).strip().upper() == "YES":
        raise Error("it is a periodic plane of MPAS, which is not read")
    points = np.column_stack([array_of(source, dataset.variables[f"{axis}Vertex"]) for axis in "xyz"])
    on_sphere = str(_attribute(dataset, "on_a_sphere", "YES")).strip().upper() == "YES"
    if on_sphere:
        radii = np.linalg.norm(points, axis=1, keepdims=True)
        if not radii.all():
            raise Error("it says that it is on a sphere, but has a vertex at the centre")
        points = points / radii

    table = array_of(source, dataset.variables["verticesOnCell"])
    is_used = np.arange(table.shape[1]) < array_of(source, dataset.variables["nEdgesOnCell"])[:, None]
    record = _polygons(table - 1, is_used, points, "verticesOnCell", on_sphere)
    record.first_number = 1
    skipped = {axis + place for axis in ("x", "y", "z", "lon", "lat") for place in ("Vertex", "Cell")}
    _add_data(source, dataset, record, ("nVertices", "nCells"), skipped)
    return record


def read_netcdf(source: Source) -> Record:
    """The polygons of a UGRID file or the Voronoi cells of an MPAS file, with the data of the first time step."""
    with opened_netcdf(source, "netCDF") as dataset:
        topologies = [v for v in dataset.variables.values() if _attribute(v, "cf_role") == "mesh_topology"]
        if topologies:
            return _read_ugrid(source, dataset, topologies)
        if "verticesOnCell" in dataset.variables:
            return _read_mpas(source, dataset)
        if "num_nodes" not in dataset.dimensions:
            raise Error(
                "it holds no UGRID, MPAS or Exodus mesh. For a latitude-longitude grid, pass its lines to "
                "complexes.globe"
            )
    return read_exodus(source)
