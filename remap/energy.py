"""The choice of λ in ``λ (lowest order) + (1 - λ) (high order)``, by the energy ``∫ |B|²`` that it leaves."""

from __future__ import annotations

import numpy as np

from cochain.fields.quadrature import simplex_rule
from cochain.metric.local import local_matrices
from complexes import Mesh
from complexes.geometry.locate import nearest_cells
from complexes.geometry.pieces import batches
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.compiled import kernel
from remap.closure import derivative
from remap.geometry.boundary import glued_vertices
from remap.geometry.placement import edge_ends
from remap.scalar.patches import cell_corners, side_edges

_TIE = 1e-13  # Energies that differ by a smaller share are equal.


@kernel()
def _polygon_products(
    points: FloatArray, offsets: IntArray, cycles: IntArray, outflows: FloatArray, out: FloatArray
) -> None:
    """The matrices of `cochain.inner_product`, applied without being formed: ALE steps need them at every turn.

    `offsets` and `cycles` list the vertices of the polygons. `outflows` is ``(sides, n)``, for n cochains, and their
    ``(cells, n, n)`` products are written into `out`. The formulas are those of `cochain.metric.polytopes.mimetic`.
    """
    count = np.diff(offsets).max()
    columns = outflows.shape[1]
    x = np.empty(count + 1)
    y = np.empty(count + 1)
    means = np.empty((columns, 2))
    rest = np.empty(columns)
    for cell in range(len(out)):
        low = offsets[cell]
        count = offsets[cell + 1] - offsets[cell]
        for j in range(count + 1):
            vertex = cycles[low + (j if j < count else 0)]
            x[j] = points[vertex, 0] - points[cycles[low], 0]
            y[j] = points[vertex, 1] - points[cycles[low], 1]

        # The area, the centroid, and the sum of the squares of the sides.
        area = cx = cy = squares = 0.0
        for j in range(count):
            part = (x[j] * y[j + 1] - y[j] * x[j + 1]) / 2
            area = area + part
            cx = cx + part * (x[j] + x[j + 1]) / 3
            cy = cy + part * (y[j] + y[j + 1]) / 3
            squares += (x[j + 1] - x[j]) ** 2 + (y[j + 1] - y[j]) ** 2
        cx = cx / area
        cy = cy / area

        # The consistency term: the area times the product of the mean fields.
        for a in range(columns):
            means[a, 0] = means[a, 1] = 0.0
            for j in range(count):
                means[a, 0] += outflows[low + j, a] * ((x[j] + x[j + 1]) / 2 - cx) / area
                means[a, 1] += outflows[low + j, a] * ((y[j] + y[j + 1]) / 2 - cy) / area
            for b in range(a + 1):
                out[cell, a, b] = out[cell, b, a] = area * (means[a, 0] * means[b, 0] + means[a, 1] * means[b, 1])

        # The stability term: a penalty on what the mean field leaves of each flux.
        for j in range(count):
            arm = ((x[j] + x[j + 1]) / 2 - cx) ** 2 + ((y[j] + y[j + 1]) / 2 - cy) ** 2
            if count > 3:
                nx = y[j + 1] - y[j]
                ny = x[j] - x[j + 1]
                arm = ((x[j] - cx) * nx + (y[j] - cy) * ny) ** 2 / (nx * nx + ny * ny)
            penalty = 0.75 * max(arm / area, (2 / count) ** 2 * area / squares)
            for a in range(columns):
                rest[a] = outflows[low + j, a] - means[a, 0] * (y[j + 1] - y[j]) + means[a, 1] * (x[j + 1] - x[j])
                for b in range(a + 1):
                    out[cell, a, b] = out[cell, b, a] = out[cell, a, b] + penalty * rest[a] * rest[b]


def cell_energies(mesh: Mesh, k: int, *cochains: NumberArray) -> FloatArray:
    """``(cells, n, n)``: the mimetic inner products in each top cell of n k-cochains, or their real parts."""
    if any(c.dtype.kind == "c" for c in cochains):
        real = [c.real for c in cochains]
        imaginary = [c.imag for c in cochains]
        return np.asarray(cell_energies(mesh, k, *real) + cell_energies(mesh, k, *imaginary))

    columns = np.column_stack(cochains)
    products = np.empty((mesh.counts[-1], len(cochains), len(cochains)))
    if mesh.dim == 2:
        edges, signs = side_edges(mesh)
        _polygon_products(mesh.cover.points, *cell_corners(mesh), columns[edges] * signs[:, None], products)
        return products
    for batch in local_matrices(mesh, k):
        local = columns[batch.faces]
        products[batch.cells] = local.swapaxes(1, 2) @ (batch.matrices @ local)
    return products


def _best_blends(products: FloatArray, targets: FloatArray) -> FloatArray:
    """The λ in [0, 1] that brings the energy of ``high + λ change`` closest to each target; the least, in a tie."""
    # The energy misses its target by a λ² + 2 b λ + c.
    a = products[:, 1, 1]
    b = products[:, 0, 1]
    c = products[:, 0, 0] - targets

    # The best is at an end, at a root, or at the vertex. The roots are written so that they do not cancel.
    with np.errstate(all="ignore"):
        q = -b - np.copysign(np.sqrt(b * b - a * c), b)
        trials = np.stack([np.zeros_like(a), np.ones_like(a), q / a, c / q, -b / a])
    trials = np.sort(np.nan_to_num(trials).clip(0, 1), axis=0)
    misfits = np.abs((a * trials + 2 * b) * trials + c)
    best = np.argmax(misfits <= misfits.min(axis=0) + _TIE * targets, axis=0)
    return np.asarray(trials[best, np.arange(len(a))])


def global_blend(new: Mesh, k: int, low: NumberArray, added: NumberArray, target: float) -> float:
    """The one λ that best keeps the whole energy, if the high order adds the potential `added` to `low`."""
    change = derivative(new, k - 1, added)
    products = cell_energies(new, k, low + change, -change).sum(axis=0, keepdims=True)
    return float(_best_blends(products, np.array([target]))[0])


def _energies_on(old: Mesh, energies: FloatArray, new: Mesh) -> FloatArray:
    """The energy of each old cell, spread evenly over it and gathered in the new cells by quadrature."""
    densities = energies / old.measures(old.dim)
    gathered = np.empty(new.counts[-1])
    nodes, weights = simplex_rule(new.dim)
    for span, batch in batches(new, new.dim):
        cells = nearest_cells(old, (nodes @ batch.corners).reshape(-1, new.dim))[0]
        mean_densities = densities[cells].reshape(-1, len(weights)) @ weights
        gathered[span] = batch.summed(batch.measures() * mean_densities)
    return gathered


def local_blends(
    old: Mesh, energies: FloatArray, new: Mesh, k: int, low: NumberArray, added: NumberArray
) -> FloatArray:
    """At each new vertex, the mean of the λ that best keep the energy in each cell round it."""
    change = derivative(new, k - 1, added)
    blends = _best_blends(cell_energies(new, k, low + change, -change), _energies_on(old, energies, new))
    rows = new.cover.vertices(new.dim)
    vertices = glued_vertices(new, rows.values)
    totals = np.bincount(vertices, blends[rows.owners], new.counts[0])
    n_cells = np.bincount(vertices, minlength=new.counts[0])
    return np.asarray(totals / n_cells.clip(1))


def on_potential(new: Mesh, k: int, blend: float | FloatArray) -> float | FloatArray:
    """λ where the potential of a k-cochain lives: at the vertices, or on the edges."""
    return blend[edge_ends(new)].mean(axis=1) if k == 2 and isinstance(blend, np.ndarray) else blend


def fed_back(blend: float, before: float, after: float) -> float:
    """The λ for the next step, raised if the last one gained energy and lowered if it lost some."""
    return min(max(blend + 1 - (before / after) ** 0.5, 0.0), 1.0) if after > 0 else blend
