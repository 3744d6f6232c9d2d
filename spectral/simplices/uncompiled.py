"""`kernels.products` and `kernels.gaps` in plain NumPy, for meshes so small that compiling would take longer.

The arguments are the same. Values at points are ``(elements, q, components)``.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from complexes.support.arrays import FloatArray, IntArray

Form: TypeAlias = tuple[FloatArray, IntArray, IntArray]


def _unpacked(metrics: FloatArray, count: int) -> FloatArray:
    """``(count, 1 or q, components, components)``, from blocks of upper triangles."""
    size = (math.isqrt(8 * metrics.shape[1] + 1) - 1) // 2
    entry = np.zeros((size, size), int)
    entry[np.triu_indices(size)] = np.arange(metrics.shape[1])
    triangles = metrics.transpose(0, 3, 2, 1).reshape(-1, metrics.shape[2], metrics.shape[1])[:count]
    return triangles[:, :, np.maximum(entry, entry.T)]


def _inverted(g: FloatArray) -> FloatArray:
    """By Gauss-Jordan elimination: cofactors would lose twice the digits in a flat element."""
    size = g.shape[-1]
    rows = np.moveaxis(g, (2, 3), (0, 1)).copy()
    for k in range(size):
        column = rows[:, k].copy()
        rows[:, k] = 0
        rows[k, k] = 1
        rows[k] /= column[k]
        for i in range(size):
            if i != k:
                rows[i] -= column[i] * rows[k]
    return np.moveaxis(rows, (0, 1), (2, 3))


def _evaluate(form: Form, x: FloatArray, elements: IntArray, components: int) -> FloatArray:
    table, dofs, signs = form
    local = x[dofs[elements]]
    local[:, : signs.shape[1]] *= signs[elements]
    return (local @ table.T).reshape(len(elements), components, -1).swapaxes(1, 2)


def _test(form: Form, values: FloatArray, elements: IntArray, y: FloatArray) -> None:
    table, dofs, signs = form
    local = values.swapaxes(1, 2).reshape(len(elements), -1) @ table.T
    local[:, : signs.shape[1]] *= signs[elements]
    np.add.at(y, dofs[elements].ravel(), local.ravel())


def _times(g: FloatArray, values: FloatArray) -> FloatArray:
    return values @ g[:, 0] if g.shape[1] == 1 else np.asarray(np.einsum("eqij,eqj->eqi", g, values))


def products(
    metrics: FloatArray,
    elements: IntArray,
    inverse: bool,
    trial: Form,
    x: FloatArray,
    test: Form,
    y: FloatArray,
    energies: FloatArray,
) -> None:
    """Add ``∫ w·g x`` to `y` for each test form w, or ``∫ w·g⁻¹x``. Add ``∫ x·g x`` to any `energies`."""
    g = _unpacked(metrics, len(elements))
    values = _evaluate(trial, x, elements, g.shape[-1])
    weighted = _times(_inverted(g) if inverse else g, values)
    _test(test, weighted, elements, y)
    if len(energies):
        energies[elements] += np.einsum("eqi,eqi->e", values, weighted)


def gaps(
    metrics: FloatArray,
    elements: IntArray,
    u_form: Form,
    u: FloatArray,
    v_form: Form,
    v: FloatArray,
    test: Form,
    y: FloatArray,
    squares: FloatArray,
) -> None:
    """For ``r = g u - v``, add ``∫ r·g⁻¹r`` to `squares`, and ``∫ w·g⁻¹r`` to `y` unless that is empty."""
    g = _unpacked(metrics, len(elements))
    gap = _times(g, _evaluate(u_form, u, elements, g.shape[-1])) - _evaluate(v_form, v, elements, g.shape[-1])
    weighted = _times(_inverted(g), gap)
    squares[elements] += np.einsum("eqi,eqi->e", gap, weighted)
    if len(y):
        _test(test, weighted, elements, y)
