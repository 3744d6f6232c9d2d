"""The choice of λ in ``λ (lowest order) + (1 - λ) (high order)``, by the energy ``∫ |B|²`` that it leaves."""

from __future__ import annotations

import numpy as np

from cochain.fields.quadrature import simplex_rule
from cochain.metric.local import local_matrices
from complexes import Mesh
from complexes.geometry.locate import nearest_cells
from complexes.geometry.pieces import batches
from complexes.support.arrays import Array
from complexes.support.compiled import kernel
from remap.closure import derivative
from remap.geometry.boundary import glued_vertices
from remap.geometry.placement import edge_ends
from remap.scalar.patches import cell_corners, side_edges


@kernel()
def _polygon_products(points: Array, offsets: Array, cycles: Array, outflows: Array, out: Array) -> None:
    """The matrices of `cochain.inner_product`, applied without being formed: ALE steps need them at every turn."""
    count, columns = np.diff(offsets).max(), outflows.shape[1]
    x, y, means, rest = np.empty(count + 1), np.empty(count + 1), np.empty((columns, 2)), np.empty(columns)
    for cell in range(len(out)):
        low, count = offsets[cell], offsets[cell + 1] - offsets[cell]
        for j in range(count + 1):
            vertex = cycles[low + (j if j < count else 0)]
            x[j], y[j] = points[vertex, 0] - points[cycles[low], 0], points[vertex, 1] - points[cycles[low], 1]
        area = cx = cy = squares = 0.0
        for j in range(count):
            part = (x[j] * y[j + 1] - y[j] * x[j + 1]) / 2
            area, cx, cy = area + part, cx + part * (x[j] + x[j + 1]) / 3, cy + part * (y[j] + y[j + 1]) / 3
            squares += (x[j + 1] - x[j]) ** 2 + (y[j + 1] - y[j]) ** 2
        cx, cy = cx / area, cy / area
        for a in range(columns):
            means[a, 0] = means[a, 1] = 0.0
            for j in range(count):
                means[a, 0] += outflows[low + j, a] * ((x[j] + x[j + 1]) / 2 - cx) / area
                means[a, 1] += outflows[low + j, a] * ((y[j] + y[j + 1]) / 2 - cy) / area
            for b in range(a + 1):
                out[cell, a, b] = out[cell, b, a] = area * (means[a, 0] * means[b, 0] + means[a, 1] * means[b, 1])
        for j in range(count):
            arm = ((x[j] + x[j + 1]) / 2 - cx) ** 2 + ((y[j] + y[j + 1]) / 2 - cy) ** 2
            if count > 3:
                nx, ny = y[j + 1] - y[j], x[j] - x[j + 1]
                arm = ((x[j] - cx) * nx + (y[j] - cy) * ny) ** 2 / (nx * nx + ny * ny)
            penalty = 0.75 * max(arm / area, (2 / count) ** 2 * area / squares)
            for a in range(columns):
                rest[a] = outflows[low + j, a] - means[a, 0] * (y[j + 1] - y[j]) + means[a, 1] * (x[j + 1] - x[j])
                for b in range(a + 1):
                    out[cell, a, b] = out[cell, b, a] = out[cell, a, b] + penalty * rest[a] * rest[b]


def cell_energies(mesh: Mesh, k: int, *cochains: Array) -> Array:
    """``(cells, n, n)``: the mimetic inner products in each top cell of n k-cochains, or their real parts."""
    if any(c.dtype.kind == "c" for c in cochains):
        real, imaginary = [c.real for c in cochains], [c.imag for c in cochains]
        return np.asarray(cell_energies(mesh, k, *real) + cell_energies(mesh, k, *imaginary))
    columns, products = np.column_stack(cochains), np.empty((mesh.counts[-1], len(cochains), len(cochains)))
    if mesh.dim == 2:
        edges, signs = side_edges(mesh)
        _polygon_products(mesh.cover.points, *cell_corners(mesh), columns[edges] * signs[:, None], products)
        return products
    for batch in local_matrices(mesh, k):
        local = columns[batch.faces]
        products[batch.cells] = local.swapaxes(1, 2) @ (batch.matrices @ local)
    return products


def _best_blends(products: Array, targets: Array) -> Array:
    """The λ in [0, 1] that brings the energy of ``high + λ change`` closest to each target; the least, in a tie."""
    a, b, c = products[:, 1, 1], products[:, 0, 1], products[:, 0, 0] - targets
    with np.errstate(all="ignore"):
        pivot = -b - np.copysign(np.sqrt(b * b - a * c), b)
        trials = np.stack([np.zeros_like(a), np.ones_like(a), pivot / a, c / pivot, -b / a])
    trials = np.sort(np.nan_to_num(trials).clip(0, 1), axis=0)
    misfits = np.abs((a * trials + 2 * b) * trials + c)
    best = np.argmax(misfits <= misfits.min(axis=0) + 1e-13 * targets, axis=0)
    return np.asarray(trials[best, np.arange(len(a))])


def global_blend(new: Mesh, k: int, low: Array, added: Array, target: float) -> float:
    """The one λ that best keeps the whole energy, if the high order adds the potential `added` to `low`."""
    change = derivative(new, k - 1, added)
    products = cell_energies(new, k, low + change, -change).sum(axis=0, keepdims=True)
    return float(_best_blends(products, np.array([target]))[0])


def _energies_on(old: Mesh, energies: Array, new: Mesh) -> Array:
    """The energy of each old cell, spread evenly over it and gathered in the new cells by quadrature."""
    densities, gathered = energies / old.measures(old.dim), np.empty(new.counts[-1])
    nodes, weights = simplex_rule(new.dim)
    for span, batch in batches(new, new.dim):
        cells = nearest_cells(old, (nodes @ batch.corners).reshape(-1, new.dim))[0]
        gathered[span] = batch.summed(batch.measures() * (densities[cells].reshape(-1, len(weights)) @ weights))
    return gathered


def local_blends(old: Mesh, energies: Array, new: Mesh, k: int, low: Array, added: Array) -> Array:
    """At each new vertex, the mean of the λ that best keep the energy in each cell round it."""
    change = derivative(new, k - 1, added)
    blends = _best_blends(cell_energies(new, k, low + change, -change), _energies_on(old, energies, new))
    rows = new.cover.vertices(new.dim)
    vertices, count = glued_vertices(new, rows.values), new.counts[0]
    return np.asarray(
        np.bincount(vertices, blends[rows.owners], count) / np.bincount(vertices, minlength=count).clip(1)
    )


def on_potential(new: Mesh, k: int, blend: float | Array) -> float | Array:
    """λ where the potential of a k-cochain lives: at the vertices, or on the edges."""
    return blend[edge_ends(new)].mean(axis=1) if k == 2 and isinstance(blend, np.ndarray) else blend


def fed_back(blend: float, before: float, after: float) -> float:
    """The λ for the next step, raised if the last one gained energy and lowered if it lost some."""
    return min(max(blend + 1 - (before / after) ** 0.5, 0.0), 1.0) if after > 0 else blend
