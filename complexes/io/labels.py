"""Tags that other programs keep in cell data."""

from __future__ import annotations

import numpy as np

from complexes.io import shapes
from complexes.io.record import Record, by_label, faces_of, table_of

# Arrays with the number of each element's group, as meshio and Gmsh's own VTK export name them.
_NUMBERED = (
    "gmsh:physical", "CellEntityIds", "medit:ref", "su2:tag", "netgen:index", "nastran:ref", "ugrid:ref",
    "avsucd:material",
)  # fmt: skip
MOST_LABELS = 10_000

# scikit-fem marks a boundary with a bit for each side of a cell, in this order.
_SKFEM_SIDES = {
    "triangle": shapes.corner_lists("01 12 02"),
    "quad": shapes.corner_lists("01 12 23 03"),
    "tetra": shapes.corner_lists("012 013 023 123"),
}


def _add_skfem_groups(record: Record) -> None:
    shape = shapes.SHAPES[record.kinds[0]]
    sides = _SKFEM_SIDES.get(shape.name.rstrip("0123456789"))
    if sides is None or (record.kinds != record.kinds[0]).any():
        return
    boundaries = {}
    for name, values in list(record.cell_data.items()):
        if name.startswith(("skfem:b:", "skfem:s:")) and values.ndim == 1 and np.isin(values, range(16)).all():
            marked = np.flatnonzero(record.cell_data.pop(name))
            if name.startswith("skfem:s:"):
                record.groups[name[8:], shape.dim] = marked
            else:
                bits = values[marked, None].astype(np.int64) >> np.arange(len(sides)) & 1
                faces = faces_of(table_of(record.nodes, marked, shape.corners), sides)
                boundaries[name[8:], shape.dim - 1] = faces.take(np.flatnonzero(bits))
    record.append_groups(boundaries)


def add_labelled_groups(record: Record) -> bool:
    """Give groups to a record that has none, and tell whether there are any new ones."""
    if record.groups:
        return False
    if any(name.startswith("skfem:") for name in record.cell_data):
        _add_skfem_groups(record)
    for name in _NUMBERED:
        values = record.cell_data.get(name)
        if not record.groups and values is not None and values.ndim == 1 and values.dtype.kind == "i":
            members = by_label(values)
            for label in members if len(members) <= MOST_LABELS else ():
                if label > 0:
                    record.add_group(str(label), members[label])
    return bool(record.groups)
