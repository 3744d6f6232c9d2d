"""Integrals of products of forms, with no element matrices.

For a block of elements at a time: gather the DOFs, multiply by a reference table to get components, apply each
element's metric, multiply by a transposed table, and scatter. The element is the fastest index of every scratch
array, so the two products are those of small matrices, and the rest vectorises.

In all kernels `metrics` is ``(blocks, upper triangle, 1 or q, BLOCK)``, and `elements` lists the elements of all
blocks. A *form* is a tuple of a table, ``(elements, local)`` DOFs, and the signs of as many of the first local
DOFs as have any. A trial table is ``(components · q, local)``, and a test table is transposed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from spectral.simplices.lanes import BLOCK, block_product

CACHE_LINE = 64  # Bytes.
IN_CACHE = 56_000  # Beyond so many bytes a block leaves the nearest cache, and BLAS multiplies it faster.


@kernel()
def _block(rows: int, like: FloatArray) -> FloatArray:
    """``(rows, BLOCK)`` of scratch, which starts on a cache line."""
    room = np.empty(rows * BLOCK + CACHE_LINE, like.dtype)
    skipped = (CACHE_LINE - np.int64(room.ctypes.data) % CACHE_LINE) // room.itemsize
    return room[skipped : skipped + rows * BLOCK].reshape(rows, BLOCK)


@kernel(fastmath=True)
def _multiply(table: FloatArray, values: FloatArray, result: FloatArray) -> None:
    if values.nbytes > IN_CACHE or not block_product(table, values, result):
        np.dot(table, values, result)


@kernel(fastmath=True)
def _evaluate(form: Any, x: FloatArray, elements: IntArray, local: FloatArray, values: FloatArray) -> None:
    table, dofs, signs = form
    signed = np.uint64(signs.shape[1])
    if len(elements) < BLOCK:
        local[:] = 0
    for lane in range(len(elements)):
        element = elements[lane]
        for i in range(signed):
            local[i, lane] = signs[element, i] * x[dofs[element, i]]
        for i in range(signed, np.uint64(dofs.shape[1])):
            local[i, lane] = x[dofs[element, i]]
    _multiply(table, local, values)


@kernel(fastmath=True)
def _test(form: Any, values: FloatArray, elements: IntArray, local: FloatArray, y: FloatArray) -> None:
    table, dofs, signs = form
    signed = np.uint64(signs.shape[1])
    _multiply(table, values, local)
    for lane in range(len(elements)):
        element = elements[lane]
        for i in range(signed):
            y[dofs[element, i]] += signs[element, i] * local[i, lane]
        for i in range(signed, np.uint64(dofs.shape[1])):
            y[dofs[element, i]] += local[i, lane]


@kernel(fastmath=True)
def _invert(g: FloatArray, out: FloatArray) -> None:
    """Write the inverses of one block's 2 x 2 or 3 x 3 metrics."""
    one = np.float32(1)  # A plain 1 would turn single precision into double.
    for q in range(g.shape[1]):
        if len(g) == 3:
            for e in range(BLOCK):
                determinant = g[0, q, e] * g[2, q, e] - g[1, q, e] * g[1, q, e]
                out[0, q, e] = g[2, q, e] / determinant
                out[1, q, e] = -g[1, q, e] / determinant
                out[2, q, e] = g[0, q, e] / determinant
        else:
            for e in range(BLOCK):
                xx, xy, xz, yy, yz, zz = g[0, q, e], g[1, q, e], g[2, q, e], g[3, q, e], g[4, q, e], g[5, q, e]
                # By elimination: cofactors would lose twice the digits in a flat element.
                a, b = xy / xx, xz / xx
                second = yy - a * xy
                c = (yz - a * xz) / second
                third = zz - b * xz - c * c * second
                last = a * c - b
                out[0, q, e] = one / xx + a * a / second + last * last / third
                out[1, q, e] = -a / second - last * c / third
                out[2, q, e] = last / third
                out[3, q, e] = one / second + c * c / third
                out[4, q, e] = -c / third
                out[5, q, e] = one / third


@kernel(fastmath=True)
def _apply_metric(g: FloatArray, a: FloatArray, b: FloatArray) -> None:
    """Write ``b = g a``, for ``(components · q, BLOCK)`` values."""
    count = len(a) // (3 if len(g) == 6 else 2 if len(g) == 3 else 1)
    for x in range(count):
        q, y, z = min(x, g.shape[1] - 1), x + count, x + 2 * count
        if len(g) == 6:
            for e in range(BLOCK):
                b[x, e] = g[0, q, e] * a[x, e] + g[1, q, e] * a[y, e] + g[2, q, e] * a[z, e]
            for e in range(BLOCK):
                b[y, e] = g[1, q, e] * a[x, e] + g[3, q, e] * a[y, e] + g[4, q, e] * a[z, e]
            for e in range(BLOCK):
                b[z, e] = g[2, q, e] * a[x, e] + g[4, q, e] * a[y, e] + g[5, q, e] * a[z, e]
        elif len(g) == 3:
            for e in range(BLOCK):
                b[x, e] = g[0, q, e] * a[x, e] + g[1, q, e] * a[y, e]
            for e in range(BLOCK):
                b[y, e] = g[1, q, e] * a[x, e] + g[2, q, e] * a[y, e]
        else:
            for e in range(BLOCK):
                b[x, e] = g[0, q, e] * a[x, e]


@kernel(fastmath=True)
def _add_products(a: FloatArray, b: FloatArray, elements: IntArray, sums: FloatArray) -> None:
    """Add each element's ``a·b`` to its sum."""
    total = np.zeros(BLOCK, a.dtype)
    for i in range(len(a)):
        for e in range(BLOCK):
            total[e] += a[i, e] * b[i, e]
    for lane in range(len(elements)):
        sums[elements[lane]] += total[lane]


@kernel(fastmath=True)
def products(
    metrics: FloatArray,
    elements: IntArray,
    inverse: bool,
    trial: Any,
    x: FloatArray,
    test: Any,
    y: FloatArray,
    energies: FloatArray,
) -> None:
    """Add ``∫ w·g x`` to `y` for each test form w, or ``∫ w·g⁻¹x``. Add ``∫ x·g x`` to any `energies`."""
    rows = len(trial[0])
    trial_local, test_local = _block(trial[1].shape[1], x), _block(len(test[0]), x)
    values, weighted = _block(rows, x), _block(rows, x)
    inverted = np.empty_like(metrics[0])
    for block in range(len(metrics)):
        own = elements[block * BLOCK : (block + 1) * BLOCK]
        _evaluate(trial, x, own, trial_local, values)
        if inverse:
            _invert(metrics[block], inverted)
        _apply_metric(inverted if inverse else metrics[block], values, weighted)
        _test(test, weighted, own, test_local, y)
        if len(energies):
            _add_products(values, weighted, own, energies)


@kernel(fastmath=True)
def gaps(
    metrics: FloatArray,
    elements: IntArray,
    u_form: Any,
    u: FloatArray,
    v_form: Any,
    v: FloatArray,
    test: Any,
    y: FloatArray,
    squares: FloatArray,
) -> None:
    """For ``r = g u - v``, add ``∫ r·g⁻¹r`` to `squares`, and ``∫ w·g⁻¹r`` to `y` unless that is empty."""
    rows = len(u_form[0])
    u_local, v_local = _block(u_form[1].shape[1], u), _block(v_form[1].shape[1], u)
    test_local = _block(len(test[0]), u)
    values, gap = _block(rows, u), _block(rows, u)
    inverted = np.empty_like(metrics[0])
    for block in range(len(metrics)):
        own = elements[block * BLOCK : (block + 1) * BLOCK]
        _evaluate(u_form, u, own, u_local, values)
        _apply_metric(metrics[block], values, gap)
        _evaluate(v_form, v, own, v_local, values)
        for i in range(rows):
            for e in range(BLOCK):
                gap[i, e] -= values[i, e]

        _invert(metrics[block], inverted)
        _apply_metric(inverted, gap, values)
        _add_products(gap, values, own, squares)
        if len(y):
            _test(test, values, own, test_local, y)


@kernel()
def number_by_first_use(dofs: IntArray, unknown: IntArray, new_number: IntArray, renumbered: IntArray) -> None:
    """Write into `renumbered` the new number of each DOF's unknown, so that neighbouring elements use nearby ones.

    An unknown with `new_number` -1 gets the next after the largest when it is first met. A fixed DOF has the
    unknown -1, and so gets the last entry of `new_number`.
    """
    count = 0
    for i in range(len(new_number) - 1):
        count = max(count, new_number[i] + 1)
    for element in range(len(dofs)):
        for i in range(dofs.shape[1]):
            old = unknown[dofs[element, i]]
            if new_number[old] < 0:
                new_number[old] = count
                count += 1
            renumbered[element, i] = new_number[old]


@kernel(interpret_first=True)
def number_run(faces: IntArray, first_dof: int, each: int, first_column: int, dofs: IntArray) -> None:
    """Write the DOFs of a run into its columns: `each` consecutive ones for each of the ``(elements, faces)``."""
    for element in range(len(faces)):
        for face in range(faces.shape[1]):
            for i in range(each):
                dofs[element, first_column + face * each + i] = first_dof + each * faces[element, face] + i


@kernel(fastmath=True)
def smooth(
    residual: FloatArray,
    jacobi: FloatArray,
    edges: IntArray,
    sharpening: FloatArray,
    on_hats: FloatArray,
    result: FloatArray,
) -> None:
    """Write into `result` one step of Jacobi's method on the bubbles and on the sharpened hats.

    A row of `edges` holds the unknowns of the two ends, and the first of the bubbles. `sharpening` is ``(2, bubbles)``:
    their weights in the hat of each end. `on_hats` is scratch, with one last entry that stands for all fixed vertices.
    """
    vertex_count = len(on_hats) - 1
    for i in range(vertex_count):
        on_hats[i] = residual[i]
    for edge in range(len(edges)):
        for end in range(2):
            total = np.float32(0) * residual[0]
            for i in range(sharpening.shape[1]):
                total += sharpening[end, i] * residual[edges[edge, 2] + i]
            on_hats[edges[edge, end]] += total

    for i in range(len(residual)):
        result[i] = jacobi[i] * residual[i]
    for i in range(vertex_count):
        on_hats[i] *= jacobi[i]
        result[i] = on_hats[i]
    on_hats[vertex_count] = 0
    for edge in range(len(edges)):
        first, second = on_hats[edges[edge, 0]], on_hats[edges[edge, 1]]
        for i in range(sharpening.shape[1]):
            result[edges[edge, 2] + i] += sharpening[0, i] * first + sharpening[1, i] * second
