"""Local inner products on any polygon or polyhedron, from the matrices N and R of `cells`.

See Brezzi, Lipnikov and Simoncini, "A family of mimetic finite difference methods on polygonal and polyhedral
meshes". A material is ``(m,)`` scalars or ``(m, C, C)`` tensors, in the components of N and R.
"""

from __future__ import annotations

import math

import numpy as np

from cochain.metric.algebra import inverses
from cochain.metric.cells import Constants, faces_of
from complexes import Error, Mesh
from complexes.support.arrays import Array
from complexes.topology.ragged import spans


def weighted(rows: Array, material: Array) -> Array:
    """Each of ``(m, n, C)`` rows times the material of its cell."""
    result: Array = rows * material[:, None, None] if material.ndim == 1 else rows @ material
    return result


def squares(rows: Array, material: Array) -> Array:
    """``(m, n)``: each row's inner product with itself."""
    result: Array = np.einsum("mfc,mfc->mf", weighted(rows, material), rows)
    return result


def inverted(material: Array) -> Array:
    """The inverse of the material in each cell."""
    return 1 / material if material.ndim == 1 else inverses(material)


def mimetic(batch: Constants, material: Array, dim: int, *, faces: bool = False) -> Array:
    """``R Θ Rᵀ / |E| + Pᵀ D P``, where ``P = I - N Rᵀ / |E|`` removes the mean and D is diagonal.

    D is ``(dim + 1) / (dim + 2)`` times the diagonal of the first term. That follows the stretch of the cell and
    of the material, and on a simplex gives the Raviart-Thomas matrix exactly. For the `faces` of any other cell the
    two-point weights take the place of that diagonal, which grows with the anisotropy and with the skew.
    """
    dual, volumes = batch.exact_dual(), batch.volumes[:, None]
    count, components = dual.shape[1:]
    means = (dual / volumes[:, None]).swapaxes(1, 2)
    blocks: Array = weighted(dual, material) @ means
    # A row of R can vanish in a cell that is not convex. By Cauchy-Schwarz no simplex falls to this floor.
    across, weights = squares(batch.primal, inverted(material)), np.einsum("mff->mf", blocks)
    floor = (components / count) ** 2 * volumes / across.sum(axis=1, keepdims=True)
    if faces and count > dim + 1:
        weights = np.einsum("mfc,mfc->mf", dual, batch.primal) ** 2 / (across * volumes)
    penalty = np.maximum(weights, floor) * ((dim + 1) / (dim + 2))
    rest = np.eye(count) - batch.primal @ means
    blocks += (rest * penalty[:, :, None]).swapaxes(1, 2) @ rest
    return blocks


def vertex_based(mesh: Mesh, k: int, batch: Constants, material: Array) -> Array:
    """Quadrature at the corners, where the k-cells that meet determine a constant form."""
    (m, count, components), vertices = batch.primal.shape, faces_of(mesh, 0, k)
    offsets, places = spans(vertices.offsets, batch.faces.ravel())
    slots: Array = np.repeat(np.arange(m * count), np.diff(offsets))
    keys = slots // count * mesh.counts[0] + vertices.values[places]
    corners, meeting = np.unique(keys, return_counts=True)
    owners, vertex = np.divmod(corners, mesh.counts[0])

    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            raise Error(
                f"the vertex-based inner product does not exist in cell {batch.cells[owners[faulty][0]]}: its corner "
                f"at vertex {vertex[faulty][0]} {fault}; use 'mimetic', which serves any cell"
            )

    refuse(meeting != components, f"does not have just {mesh.dim} edges")
    slots = slots[np.argsort(keys, kind="stable")].reshape(-1, components)
    bases = batch.primal.reshape(-1, components)[slots]
    lengths = np.linalg.norm(bases, axis=2)
    sines = np.abs(np.linalg.det(bases / lengths[:, :, None]))
    refuse(sines < 1e-8, "is flat")
    sizes = np.exp((np.log(sines) + np.log(lengths).sum(axis=1)) / math.comb(mesh.dim - 1, k - 1))
    weights = sizes * (batch.volumes / np.bincount(owners, sizes))[owners]
    shapes = inverses(bases).swapaxes(1, 2)
    parts = weighted(shapes, material[owners]) @ shapes.swapaxes(1, 2) * weights[:, None, None]
    entries = slots[:, :, None] * count + slots[:, None] % count
    return np.bincount(entries.ravel(), parts.ravel(), m * count**2).reshape(m, count, count)
