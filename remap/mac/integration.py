"""Exact means of an interpolant over the faces, or along the edges, of another Cartesian grid.

A tensor product is integrated one axis at a time, by a small sparse matrix for each factor. Where the
interpolant has no divergence, the fluxes out of every new cell then add up to zero, by Gauss's theorem.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from complexes.support.arrays import EPS, FloatArray, Sparse, numbers
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from remap.mac.boundaries import AXES
from remap.mac.grids import Stretched
from remap.mac.samples import Samples
from remap.mac.splines import centred
from remap.mac.tiles import box_for


def lines_in_cells(samples: Samples, lines: Any, grid: Stretched | None = None) -> list[FloatArray]:
    """Users' grid lines, checked, and measured in cells from the low corner."""
    dim = samples.scheme.dim
    if not isinstance(lines, tuple | list | np.ndarray) or len(lines) != dim:
        raise Error(f"lines must hold {dim} arrays: the coordinates of the grid lines along each axis")
    box = box_for(samples, np.empty(0))
    result = []
    for a, (low, high) in enumerate(samples.bounds):
        x = numbers(lines[a], f"the lines along {AXES[a]}")
        if x.ndim != 1 or len(x) < 2 or not np.isfinite(x).all() or not (np.diff(x) > 0).all():
            raise Error(f"the lines along {AXES[a]} must be two or more finite numbers in increasing order")

        if grid is not None:
            points = np.tile(np.array(grid.bounds)[:, 0], (len(x), 1))
            points[:, a] = x
            indices = grid.indices(points, EPS)[:, a]
            if np.isnan(indices).any():
                raise Error(f"the lines along {AXES[a]} span [{x[0]}, {x[-1]}], outside the grid's {grid.bounds[a]}")
            x = indices
        if x[0] < box.low[a] or x[-1] > box.high[a]:
            raise Error(f"the lines along {AXES[a]} span [{x[0]}, {x[-1]}], outside the grid's [{low}, {high}]")

        x = (x - low) / samples.spacing[a]
        result.append(x if box.periodic[a] else x.clip(0, samples.shape[a]))
        if not (np.diff(result[a]) > 0).all():
            raise Error(f"two lines along {AXES[a]} differ only by round-off: drop one")
    check_memory(24 * dim * prod(map(len, result)), "the new grid", "use fewer lines")
    return result


def means(samples: Samples, lines: Sequence[FloatArray]) -> tuple[FloatArray, ...]:
    """The staggered arrays of the grid with these lines, which are measured in cells."""
    scheme = samples.scheme
    axes = range(scheme.dim)
    arrays = [np.zeros([len(lines[a]) - 1 + scheme.on_lines(c, a) for a in axes]) for c in axes]
    for term in scheme.terms:
        part = samples.buffer[term.source]
        for a in reversed(axes):
            weights = np.zeros((len(term.factors[a]), max(map(len, term.factors[a]))))
            for row, piece in zip(weights, centred(term.factors[a]), strict=True):
                row[: len(piece)] = piece
            if a == 0:
                weights *= term.weight * samples.spacing[term.target] / samples.spacing[term.source]

            window = scheme.window(term.source, a, term.factors[a])
            matrix = _matrix(samples, a, weights, window, lines[a], scheme.on_lines(term.target, a))
            moved = np.moveaxis(part, a, 0)
            part = np.moveaxis((matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, a)
        arrays[term.target] += part
    return tuple(arrays)


def _matrix(
    samples: Samples, axis: int, weights: FloatArray, window: tuple[int, int], lines: FloatArray, on_lines: bool
) -> Sparse:
    """The map from samples along one axis to a spline's values on the lines, or its means between them."""
    phase, first = window
    cells = samples.shape[axis]

    # Cut the axis into intervals on which the spline is one polynomial. Each is a share of one row of the result.
    if on_lines:
        rows = np.arange(len(lines))
        centres = lines
        widths = np.zeros(len(lines))
        shares = np.ones(len(lines))
    else:
        knots = np.arange(np.ceil(lines[0] + phase / 2), lines[-1] + phase / 2) - phase / 2
        cuts = np.union1d(lines, knots[(knots > lines[0]) & (knots < lines[-1])])
        rows = np.searchsorted(lines, cuts[:-1], side="right") - 1
        centres = (cuts[1:] + cuts[:-1]) / 2
        widths = np.diff(cuts)
        shares = widths / np.diff(lines)[rows]
    if samples.sides[axis][0] == "periodic":
        centres = centres % cells

    # Gauss quadrature gives the mean of each blending function on each interval.
    pieces = np.minimum(np.floor(centres + phase / 2), cells - 1 + phase)
    nodes, gauss = np.polynomial.legendre.leggauss(weights.shape[1] // 2 + 1)
    offsets = (centres + phase / 2 - pieces - 0.5)[:, None] + widths[:, None] * nodes / 2
    values = np.polynomial.polynomial.polyval(offsets, weights.T) @ (gauss / 2) * shares

    starts = samples.scheme.pitch * pieces.astype(np.int64) + samples.scheme.reach + first
    columns = starts + np.arange(len(weights))[:, None]
    shape = (len(lines) - 1 + on_lines, samples.buffer.shape[1 + axis])
    return csr_array((values.ravel(), (np.tile(rows, len(weights)), columns.ravel())), shape=shape)
