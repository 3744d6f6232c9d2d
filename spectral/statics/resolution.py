"""What the comparison of two Gauss rules could miss: data that jump inside a cell, and 1/r beside the axis."""

from __future__ import annotations

import numpy as np

from cochain.fields.values import CellField
from complexes.support.arrays import point_text
from spectral.simplices.modes import Points, gauss_rule, interpolation_nodes
from spectral.statics.model import OUTSIDE, Model
from spectral.statics.setting import ON_AXIS

# Data that a polynomial of this degree misses by more than this part of their range are taken to jump.
SMOOTH_DEGREE = 6
SMOOTH = 0.01
ROUND_OFF = 1e-12  # Of the data.
INSET = 0.999  # The nodes stay just inside a cell, since data may well jump on its outline.
PROBES = 4  # Gauss points along each axis, at which the polynomial is compared with the data.


def roughness(model: Model, data: CellField, name: str) -> str:
    """Where data jump inside a cell, or "". That can escape both rules, so it is sought up to the outline."""
    if data.cellwise:
        return ""
    geometry = model.geometry
    nodes = Points(geometry.centre + INSET * (interpolation_nodes(geometry.dim, SMOOTH_DEGREE) - geometry.centre))
    probes = gauss_rule(geometry.dim, PROBES)[0]
    lagrange = probes.modes(SMOOTH_DEGREE) @ np.linalg.inv(nodes.modes(SMOOTH_DEGREE))

    inside = np.flatnonzero(model.cells[geometry.cells] != OUTSIDE)
    misses = np.empty(len(inside))
    spans = np.empty(len(inside))
    largest = np.empty(len(inside))
    for batch in geometry.batches(len(nodes.xi), len(inside)):
        elements = inside[batch]
        cells = model.cells[geometry.cells[elements]]
        at_nodes = data(geometry.positions(elements, nodes), cells)
        at_probes = data(geometry.positions(elements, probes), cells)

        differences = np.einsum("pq,mq...->mp...", lagrange, at_nodes) - at_probes
        misses[batch] = np.abs(differences).reshape(len(elements), -1).max(axis=1)
        spans[batch] = np.ptp(at_nodes, axis=1).reshape(len(elements), -1).max(axis=1)
        largest[batch] = np.abs(at_nodes).reshape(len(elements), -1).max(axis=1)

    # A small jump matters if the data hardly vary otherwise, since the bracket is then narrow. One in a material also
    # matters beside a far larger material, whereas the weak tail of a source does not.
    scales = np.full(len(inside), max(spans.max(), np.ptp(largest)))
    if data is model.user_material:
        scales = np.minimum(scales, largest)
    rough = inside[misses > SMOOTH * scales + ROUND_OFF * largest]
    if not len(rough):
        return ""
    where = point_text(geometry.positions(rough[:1], probes)[0].mean(axis=0))
    return f"the {name} jumps inside the cell at {where}, or varies too fast for it; fit the mesh to it"


def quadrature_lag(model: Model, added_points: int) -> float:
    """How many times its last change the error of a rule may still be, after it has gained so many points.

    That is 1 but for an element that comes near to the axis without touching it, as round a thin wire. There the
    error in ∫ v²/r falls only by the factor ``(√b - √a)² / (√b + √a)²`` with each point, for radii from a to b.
    """
    if not model.setting.is_axisymmetric:
        return 1.0
    radii = model.geometry.positions(slice(None), model.geometry.vertices)[:, :, 0]
    is_off_axis = radii > ON_AXIS * model.setting.size
    nearest = np.where(is_off_axis, radii, np.inf).min(axis=1)
    root = float(np.sqrt((nearest / radii.max(axis=1)).min()))
    ratio = ((1 - root) / (1 + root)) ** (2 * added_points)

    # The changes still to come are a geometric series. It is doubled, since the first ones need not yet follow it.
    return max(1.0, 2 * ratio / (1 - ratio))
