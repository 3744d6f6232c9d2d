"""A 1-cochain that is not closed, between two meshes of a plane or a surface.

Local polynomial fits are integrated along the new edges, and the divergence is remapped conservatively. One diffusion
solve then makes the least change to the first that gives it the second.
"""

from __future__ import annotations

import numpy as np

from cochain.mfd import diffusion
from complexes import Mesh, Ragged
from complexes.geometry.locate import nearest_cells
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.ragged import offsets_of
from remap.closure import derivative
from remap.surface.coasts import Coast
from remap.surface.forms import fitted_forms
from remap.surface.overlaps import remap_integrals
from remap.surface.tangents import in_space, surface_of, unit

_MOST_PIECES = 1024  # Into which one new edge is cut.


def _fitted_values(old: Mesh, values: FloatArray, new: Mesh, cells: IntArray, high: bool) -> FloatArray:
    """Cut each new edge into pieces the size of the old cells, and integrate the nearest fits along each."""
    surface = surface_of(old)
    ends = in_space(new.points)[new.edges]
    steps = ends[:, 1] - ends[:, 0]
    widths = np.minimum(surface.diameters, 2 * old.measures(2) / surface.diameters)
    sizes = np.maximum(widths, surface.diameters / 8)[cells][new.edges].min(axis=1)
    counts = np.ceil(np.linalg.norm(steps, axis=1) / sizes).clip(1, _MOST_PIECES).astype(np.int64)
    pieces = Ragged(offsets_of(counts), np.arange(counts.sum()))
    edges = pieces.owners
    strides = steps[edges] / counts[edges, None]
    tails = ends[edges, 0] + strides * (pieces.values - pieces.offsets[edges])[:, None]

    middles = tails + strides / 2
    if surface.centre is not None:
        middles = surface.centre + unit(middles - surface.centre) * np.linalg.norm(surface.points[0] - surface.centre)
    corners = surface.cycles.take(nearest_cells(old, np.ascontiguousarray(middles[:, : old.space_dim]))[0])
    vertices = corners.values
    owners = corners.owners
    forms = fitted_forms(old, values, vertices, closed=False, high=high)
    integrals = forms.along(vertices, tails[owners], (tails + strides)[owners])

    # The nearest corner of the cell counts for most.
    distances = np.linalg.norm(surface.points[vertices] - middles[owners], axis=1)
    weights = (np.add.reduceat(distances, corners.offsets[:-1])[owners] / 100 + distances) ** -2.0
    blended = np.bincount(owners, weights * integrals) / np.bincount(owners, weights)
    return np.asarray(np.bincount(edges, blended), np.float64)


def remap_divergent(
    old: Mesh, values: FloatArray, new: Mesh, cells: IntArray, orientation: float, coast: Coast, high: bool
) -> FloatArray:
    """The values on the new edges. `cells` are the old cells under the new nodes."""
    moved = _fitted_values(old, values, new, cells, high)
    moved[coast.edges] = 0
    wanted = remap_integrals(old, derivative(old, 1, values), new, orientation)

    # Nothing leaves a part that has only walls, so its sources must cancel, though the two meshes differ in area.
    openings = np.setdiff1d(new.boundary_cells(1), coast.edges)
    parts = new.components(2)
    is_open = np.bincount(parts, abs(new.coboundary(1)[:, openings]).sum(axis=1)) > 0
    sizes = np.bincount(parts, np.abs(wanted))
    excess = np.divide(np.bincount(parts, wanted), sizes, out=np.zeros(len(sizes)), where=~is_open & (sizes > 0))
    wanted -= excess[parts] * np.abs(wanted)

    source = (wanted - derivative(new, 1, moved)) / new.measures(2)
    if len(openings):
        mesh = new.with_tags({"open": (1, openings)})
        correction = diffusion(mesh, source=source, dirichlet={"open": 0}, max_imbalance=1)
    else:
        correction = diffusion(new, source=source, neumann=0, max_imbalance=1)
    moved += correction.flux.values
    moved[coast.edges] = 0
    return moved
