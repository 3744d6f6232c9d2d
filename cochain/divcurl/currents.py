"""A current that is given by region, kept inside its region.

The facets of a meshed wire lean a little, so a current along the true wire leaks through them. The leak is stopped,
and the current is changed inside the wire, as little as possible, to be free of divergence again.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.equations import Data, Equation
from cochain.fields.values import FieldLike, expressions_of, is_by_cell, is_constant, tagged_cells
from cochain.linalg.solvers import LinearSolver
from cochain.potentials.recovery import walk
from cochain.spaces.fields import norm_of
from complexes import Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.topology.graphs import dual_edges
from complexes.topology.trees import forest

NO_CURRENT = -1

# A current that leaves through a face at this sine of an angle, or more, ends there: that is no leak.
STEEPEST_LEAK = 0.7
LARGEST_CHANGE = 0.2  # Of the current, in the L2 norm.


def current_regions(mesh: Mesh, current: FieldLike) -> IntArray | None:
    """For each cell, the number of its region or `NO_CURRENT`; or None if the current is not given by region."""
    if is_by_cell(current, mesh):
        return np.where(np.asarray(current).any(axis=1), 0, NO_CURRENT)
    if not isinstance(current, Mapping):
        return None
    regions = np.full(mesh.counts[-1], NO_CURRENT)
    for number, (tags, field) in enumerate(current.items()):
        is_zero = is_constant(field) and expressions_of(field) is None and not np.any(field)
        if not is_zero:
            regions[tagged_cells(mesh, tags, mesh.dim, "curl")] = number
    return regions


@dataclass(frozen=True, eq=False)
class Confined:
    """The corrected data, and the L2 norm of the change relative to that of the current."""

    data: Data
    change: float


def _without_divergence(equation: Equation, fluxes: FloatArray, may_change: BoolArray) -> FloatArray:
    """The nearest fluxes that differ only on these faces, and have no divergence in the cells beside them."""
    grid = equation.space.grid
    tree = forest(grid, True, may_change)
    divergence = grid.coboundary(2)
    if not len(tree.nodes):
        return fluxes
    conditions = divergence[tree.nodes]  # The roots' conditions follow from the others.
    spread = sp.diags_array(equation.projection_weights() * may_change) @ conditions.T
    result = fluxes - spread @ LinearSolver(conditions @ spread, dim=3, rtol=1e-10)(conditions @ fluxes)
    return np.asarray(result - walk(grid, tree, divergence @ result))


def confined(equation: Equation, data: Data, regions: IntArray, excused: FloatArray) -> Confined | None:
    """The current of the curl equation in 3D with its leaks stopped, or None if it has a worse fault than a leak.

    `excused` is the divergence in each cell of the grid that round-off and quadrature explain.
    """
    space = equation.space
    grid = equation.space.grid
    region = regions[space.carrier(3)]
    sides = dual_edges(grid)
    first = region[sides[:, 0]]
    second = np.where(sides[:, 1] >= 0, region[sides[:, 1]], first)  # A boundary face is in the region of its cell.
    is_inside = (first != NO_CURRENT) & (second != NO_CURRENT)
    is_surface = (first != NO_CURRENT) != (second != NO_CURRENT)
    is_rim = np.zeros(len(sides), bool)
    is_rim[equation.fixed.cells] = True

    # The flux through a face is the mean of those of its two sides, and one side of the surface has none.
    on_grid = equation.on_grid(data)
    given = np.where(is_surface, 2, 1) * on_grid.source
    fluxes = np.where(is_rim, equation.d @ on_grid.values, np.where(is_surface, 0, given))

    divergence = grid.coboundary(2)
    is_at_seam = abs(divergence) @ (is_inside & (first != second)) > 0
    has_divergence = (region != NO_CURRENT) & ~is_at_seam & (np.abs(divergence @ given) > excused)
    densities = np.abs(given) / space.sizes(2)
    leaks = np.abs(fluxes - given) / space.sizes(2)
    if has_divergence.any() or leaks.max() > STEEPEST_LEAK * densities.max():
        return None

    corrected = _without_divergence(equation, fluxes, is_inside & ~is_rim)
    root_weights = np.sqrt(abs(divergence).T @ space.sizes(3)) / space.sizes(2)
    change = norm_of(root_weights * (corrected - given)) / norm_of(root_weights * given)
    if change > LARGEST_CHANGE:
        return None

    source = data.source.copy()
    source[space.complex.closure(2, np.flatnonzero(is_surface))[2]] = 0
    source[: len(corrected)] = corrected
    return Confined(Data(source, data.values, data.remainder), change)
