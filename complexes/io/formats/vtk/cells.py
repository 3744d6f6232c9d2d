"""What VTK's XML and legacy formats share: cell types, and the arrays that carry tags.

A region tag is a cell array ``tag:NAME`` of zeros and ones. Any other tag is a field array
``tag:DIMENSION:NAME`` that lists ``n v1 ... vn`` for each cell, so a viewer sees the top cells alone.
Pairs of periodic points are the field arrays ``periodic:0``, ``periodic:1``, ...
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import high_order
from complexes.io.record import Record, faces_of, joined, reordered, runs, sliced, table_of, with_sizes
from complexes.io.streams import scanning
from complexes.io.streams.source import Locator, Source
from complexes.support.arrays import BoolArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, offsets_of

POLY_VERTEX = 2
POLY_LINE = 4
STRIP = 6
POLY_DATA = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": shapes.POLYGON, "Strips": STRIP}
MOST_REGION_ARRAYS = 32  # With more regions than this, each is a field array of cell numbers.

# Types that are a run of simpler cells, each of which starts one node later than the last.
_CHAINS = {POLY_VERTEX: shapes.VERTEX, POLY_LINE: shapes.LINE, STRIP: shapes.TRIANGLE}
# Types that are another type with their nodes in another order, or with nodes to spare.
_RELATIVES = {
    8: (shapes.QUAD, [0, 1, 3, 2]),
    11: (shapes.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
    33: (25, list(range(20))),
    34: (22, list(range(6))),
    37: (shapes.PYRAMID14, list(range(14))),
}
_LAGRANGE = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
# Types of high order, of which the record keeps the corners. From 68 on they are Lagrange's, and then Bézier's.
_CORNERS_ONLY = {30: shapes.QUAD, 31: shapes.WEDGE, 35: shapes.LINE} | {
    68 + i: shapes.BY_NAME[name] for i, name in enumerate(_LAGRANGE * 2)
}
_PRISMS = {15: 5, 16: 6}  # The number of sides of each type.
_EMPTY = 0
_SPECIAL = [_EMPTY, *_CHAINS, *_RELATIVES, *_CORNERS_ONLY, *_PRISMS]  # All that are no code of `shapes`.

# The bits that mark a cell as a duplicate (1), as replaced by finer ones (8) or as hidden (32). Old files have levels.
_GHOST_CELLS = {"vtkGhostType": 1 | 8 | 32, "vtkGhostLevels": 255}
_HIDDEN_POINT = 2


def counted(source: Source, values: IntArray, count: int, locate: Locator, what: str) -> tuple[Ragged, IntArray]:
    """The `count` rows ``n v1 ... vn`` that make up `values`, and where each starts."""
    heads = scanning.counted_rows(values, count)
    if len(heads) <= count or heads[-1] != len(values):
        raise source.error(
            locate(int(heads[-1])),
            f"{what} do not match their counts after {len(heads) - 1} of {count}; "
            "the file is cut short, or a count is wrong",
        )
    return sliced(values, heads[:-1] + 1, np.diff(heads) - 1), heads


def split_faces(source: Source, streams: Ragged, locate: Locator) -> tuple[Ragged, IntArray]:
    """The faces in rows of the form ``faces n v1 ... vn n v1 ...``, and their offsets for each row."""
    sizes = streams.sizes
    message = "the faces of this polyhedron do not match their counts"
    full = np.flatnonzero(sizes)
    counts = np.zeros(len(sizes), np.int64)
    counts[full] = streams.values[streams.offsets[full]]
    source.require((counts >= 0) & (counts <= sizes), locate, message)

    # Without the counts of faces, the rest is one list of counted rows.
    values = np.delete(streams.values, streams.offsets[full])
    offsets = offsets_of(counts)
    heads = scanning.counted_rows(values, int(offsets[-1]))

    # The last face of each polyhedron must end where its row does. If the values ran out, it ends at -1.
    ends = np.append(heads, -1)[np.minimum(offsets[1:], len(heads))]
    source.require(ends == np.cumsum(np.maximum(sizes - 1, 0)), locate, message)
    return sliced(values, heads[:-1] + 1, np.diff(heads) - 1), offsets


def face_streams(record: Record, count: int) -> Ragged:
    """The inverse of `split_faces`, for the first `count` elements."""
    assert record.faces is not None
    assert record.face_offsets is not None
    faces = with_sizes(record.faces)
    offsets = record.face_offsets[: count + 1]
    counts = np.diff(offsets)
    values = np.insert(faces.values, faces.offsets[offsets[:-1][counts > 0]], counts[counts > 0])
    return Ragged(faces.offsets[offsets] + offsets_of(counts > 0), values)


def _prism_faces(sides: int) -> list[list[int]]:
    walls = [[i, (i + 1) % sides, (i + 1) % sides + sides, i + sides] for i in range(sides)]
    return [list(range(sides)), list(range(sides, 2 * sides)), *walls]


def _add_prisms(source: Source, record: Record, types: IntArray, locate: Locator) -> None:
    """Turn pentagonal and hexagonal prisms into polyhedra."""
    parts = []
    owners = []
    if record.faces is not None and record.face_offsets is not None:
        parts = [record.faces]
        owners = [np.repeat(np.arange(len(types)), np.diff(record.face_offsets))]
    for code, sides in _PRISMS.items():
        which = np.flatnonzero(types == code)
        fits = record.nodes.sizes[which] == 2 * sides
        source.require(fits, reordered(locate, which), f"this prism needs {2 * sides} points")
        parts.append(faces_of(table_of(record.nodes, which, 2 * sides), _prism_faces(sides)))
        owners.append(np.repeat(which, sides + 2))
        types[which] = shapes.POLYHEDRON
    owner = np.concatenate(owners)
    record.faces = joined(parts).take(np.argsort(owner, kind="stable"))
    record.face_offsets = offsets_of(np.bincount(owner, minlength=len(types)))


def _are_left_out(record: Record) -> BoolArray:
    """Which cells are hidden, or are ghosts of cells of another piece. The arrays that say so are removed."""
    is_left_out = np.zeros(len(record.nodes), bool)
    for name, bits in _GHOST_CELLS.items():
        flags = record.cell_data.pop(name, None)
        if flags is not None and flags.ndim == 1:
            is_left_out |= np.nan_to_num(flags).clip(0, 255).astype(np.uint8) & bits > 0
    record.point_data.pop("vtkGhostLevels", None)
    flags = record.point_data.pop("vtkGhostType", None)
    if flags is not None and flags.ndim == 1:
        hidden = np.flatnonzero(np.nan_to_num(flags).clip(0, 255).astype(np.uint8) & _HIDDEN_POINT)
        is_left_out[record.nodes.owners[np.isin(record.nodes.values, hidden)]] = True
    return is_left_out


def _plain_cells(
    source: Source, record: Record, code: int, which: IntArray, locate: Locator
) -> tuple[int, IntArray, IntArray]:
    """Plain cells for those of one special type: their kind, their nodes, and the cell that each is from."""
    kind = _CHAINS.get(code) or _CORNERS_ONLY.get(code) or _RELATIVES[code][0]
    order = np.array(_RELATIVES[code][1]) if code in _RELATIVES else np.arange(shapes.SIZES[kind])
    sizes = record.nodes.sizes[which]
    message = f"a cell of VTK type {code} needs at least {len(order)} points"
    source.require(sizes >= len(order), reordered(locate, which), message)
    if code in _CORNERS_ONLY and kind == shapes.PYRAMID and (sizes > len(order)).any():
        record.notes.append(f"cells of VTK type {code} are read as straight cells through their corners")

    counts = sizes - len(order) + 1 if code in _CHAINS else np.ones(len(which), np.int64)
    starts = runs(record.nodes.offsets[which], counts).values
    parents = np.repeat(which, counts)
    table = record.nodes.values[starts[:, None] + order]
    if code != STRIP:
        return kind, table, parents

    # Every other triangle is reversed, and a repeated point only turns the strip.
    is_odd = (starts - record.nodes.offsets[parents]) % 2 == 1
    table[is_odd] = table[is_odd][:, [1, 0, 2]]
    is_proper = (table != np.roll(table, 1, axis=1)).all(axis=1)
    return kind, table[is_proper], parents[is_proper]


def _replace_special_cells(source: Source, record: Record, is_special: BoolArray, locate: Locator) -> None:
    """Put plain cells, or none, in the place of each special one. They inherit its data."""
    types = record.kinds
    plain = np.flatnonzero(~is_special)
    parts = [record.nodes.take(plain)]
    parents: list[IntArray] = [plain]
    kinds = [types[plain]]
    for code in np.unique(types[is_special & (types != _EMPTY)]).tolist():
        kind, table, cells = _plain_cells(source, record, code, np.flatnonzero(types == code), locate)
        parts.append(Ragged.of(table))
        parents.append(cells)
        kinds.append(np.full(len(cells), kind, np.uint8))

    # Back into the order of the file.
    order = np.argsort(np.concatenate(parents), kind="stable")
    parent = np.concatenate(parents)[order]
    record.kinds = np.concatenate(kinds)[order]
    record.nodes = joined(parts).take(order)
    record.locate_element = reordered(locate, parent)
    for name, values in record.cell_data.items():
        source.spend(values[:1].nbytes * len(parent), locate(0), f"the data {name!r}")
        record.cell_data[name] = values[parent]
    if record.faces is not None and record.face_offsets is not None:
        faces = runs(record.face_offsets[parent], np.diff(record.face_offsets)[parent])
        record.faces = record.faces.take(faces.values)
        record.face_offsets = faces.offsets


def set_kinds(source: Source, record: Record, types: IntArray, locate: Locator, *, old_hexahedra: bool = False) -> None:
    """Give a record that has VTK's nodes its kinds. Strips and polylines are cut up, and their data repeated."""
    types = np.where(_are_left_out(record), _EMPTY, types)
    known = np.isin(types, [*_SPECIAL, *(kind for kind in shapes.SHAPES if kind != shapes.PYRAMID14)])
    source.require(known, locate, "VTK cell type {} is not read; convert the cells to linear ones", types)
    high_order.add_curved_cells(source, record, types, locate, old_hexahedra)

    record.kinds = types.astype(np.uint8)
    record.locate_element = locate
    if np.isin(record.kinds, list(_PRISMS)).any():
        _add_prisms(source, record, record.kinds, locate)
    is_special = np.isin(record.kinds, _SPECIAL)
    if is_special.any():
        _replace_special_cells(source, record, is_special, locate)


def _indices(source: Source, values: NumberArray, at: int, count: int, name: str) -> IntArray:
    if values.dtype.kind != "i" or ((values < 0) | (values >= count)).any():
        raise source.error(at, f"the array {name!r} must hold integers from 0 to {count - 1}")
    return values


def set_tags(source: Source, record: Record, fields: dict[str, tuple[NumberArray, int]]) -> None:
    """Turn the arrays that carry tags into groups. `fields` has each field array and its place."""
    top = int(shapes.DIMS[record.kinds].max(initial=0))
    for name in [name for name in record.cell_data if name.startswith("tag:")]:
        if record.cell_data[name].ndim == 1:
            record.groups[name[4:], top] = np.zeros(0, np.int64)
            record.add_group(name[4:], np.flatnonzero(record.cell_data.pop(name)))

    lower = {}
    for name, (values, at) in fields.items():
        if name.startswith("periodic:") and values.shape[1:] == (2,):
            record.periodic.append(_indices(source, values, at, len(record.points), name))
        match = re.fullmatch(r"tag:([0-3]):(.*)", name, re.DOTALL)
        if not match:
            continue
        dim = int(match[1])
        values = values.ravel()
        if dim >= top:
            record.groups[match[2], top] = np.zeros(0, np.int64)
            record.add_group(match[2], _indices(source, values, at, len(record.kinds), name))
        else:
            heads = scanning.counted_rows(_indices(source, values, at, len(record.points) + 1, name), len(values))
            if heads[-1] != len(values):
                raise source.error(at, f"the cells of the array {name!r} do not match their counts")
            lower[match[2], dim] = sliced(values, heads[:-1] + 1, np.diff(heads) - 1)
    record.append_groups(lower)


@dataclass(frozen=True)
class VtkGrid:
    """A record as VTK takes it: the top cells, and the tags in arrays."""

    types: IntArray
    nodes: Ragged
    cell_data: dict[str, NumberArray]
    field_data: dict[str, NumberArray]


def _check_names(record: Record) -> None:
    """Refuse names that would be read back as one, or as something else than data."""
    record.check_names()
    reserved = [name for name in (*record.point_data, *record.cell_data) if name in _GHOST_CELLS]
    reserved += [name for name in record.cell_data if name.startswith("tag:")]
    if reserved:
        raise Error(f"in a VTK file the name {reserved[0]!r} marks ghost cells or a tag; rename the array")


def grid_of(record: Record) -> VtkGrid:
    """Prepare a record for writing."""
    _check_names(record)
    count = record.top_count
    top = shapes.DIMS[record.kinds].max(initial=0)
    types = record.kinds[:count]
    nodes = record.top_cells()
    if record.order > 1:
        types, nodes = high_order.lagrange_cells(record)
    pyramids = types == shapes.PYRAMID14
    if pyramids.any():  # VTK has no such type, so the node in the base is dropped.
        types = np.where(pyramids, shapes.BY_NAME["pyramid13"], types).astype(np.uint8)
        nodes = sliced(nodes.values, nodes.offsets[:-1], nodes.sizes - pyramids)

    cell_data = dict(record.cell_data)
    field_data = {}
    has_few_regions = sum(dim == top for _, dim in record.groups) <= MOST_REGION_ARRAYS
    for (name, dim), members in record.groups.items():
        if dim < top:
            sizes = shapes.CORNERS[record.kinds[members]]
            sizes = np.where(sizes > 0, sizes, record.nodes.offsets[members + 1] - record.nodes.offsets[members])
            corners = sliced(record.nodes.values, record.nodes.offsets[members], sizes)
            field_data[f"tag:{dim}:{name}"] = with_sizes(corners).values
        elif has_few_regions:
            cell_data[f"tag:{name}"] = np.zeros(count, np.uint8)
            cell_data[f"tag:{name}"][members] = 1
        else:
            field_data[f"tag:{dim}:{name}"] = members.astype(np.int64)
    for side, pairs in enumerate(record.periodic):
        field_data[f"periodic:{side}"] = pairs.astype(np.int64)
    return VtkGrid(types, nodes, cell_data, field_data)
