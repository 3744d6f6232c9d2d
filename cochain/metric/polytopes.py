"""Local inner products on any polygon or polyhedron, from the matrices N and R of `cells`.

See Brezzi, Lipnikov and Simoncini, "A family of mimetic finite difference methods on polygonal and polyhedral
meshes". A material is ``(m,)`` scalars or ``(m, C, C)`` tensors, in the components of N and R.
"""

from __future__ import annotations

import math

import numpy as np

from cochain.metric.algebra import inverses
from cochain.metric.cells import ConsistencyMatrices, faces_of
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.topology.ragged import spans

#: A corner is flat if the unit multivectors of its k-cells have a smaller determinant than this.
MIN_SINE = 1e-8


def weighted(rows: FloatArray, material: FloatArray) -> FloatArray:
    """Each of ``(m, n, C)`` rows times the material of its cell."""
    result: FloatArray = rows * material[:, None, None] if material.ndim == 1 else rows @ material
    return result


def squares(rows: FloatArray, material: FloatArray) -> FloatArray:
    """``(m, n)``: each row's inner product with itself."""
    result: FloatArray = np.einsum("mfc,mfc->mf", weighted(rows, material), rows)
    return result


def inverted(material: FloatArray) -> FloatArray:
    """The inverse of the material in each cell."""
    return 1 / material if material.ndim == 1 else inverses(material)


def mimetic(batch: ConsistencyMatrices, material: FloatArray, dim: int, *, faces: bool = False) -> FloatArray:
    """``R Θ Rᵀ / |E| + Pᵀ D P``, where ``P = I - N Rᵀ / |E|`` removes the mean and D is diagonal.

    D is ``(dim + 1) / (dim + 2)`` times the diagonal of the first term. That follows the stretch of the cell and
    of the material, and on a simplex gives the Raviart-Thomas matrix exactly. For the `faces` of any other cell the
    two-point weights take the place of that diagonal, which grows with the anisotropy and with the skew.
    """
    dual = batch.exact_dual()
    volumes = batch.volumes[:, None]
    n_faces, n_components = dual.shape[1:]
    means = (dual / volumes[:, None]).swapaxes(1, 2)  # Rᵀ / |E|
    matrices: FloatArray = weighted(dual, material) @ means  # The consistency term.

    primal_squares = squares(batch.primal, inverted(material))  # The diagonal of N Θ⁻¹ Nᵀ.
    if faces and n_faces > dim + 1:
        weights = np.einsum("mfc,mfc->mf", dual, batch.primal) ** 2 / (primal_squares * volumes)
    else:
        weights = np.einsum("mff->mf", matrices)

    # A row of R can vanish in a cell that is not convex. By Cauchy-Schwarz no simplex falls to this floor.
    floor = (n_components / n_faces) ** 2 * volumes / primal_squares.sum(axis=1, keepdims=True)
    penalty = np.maximum(weights, floor) * ((dim + 1) / (dim + 2))  # D
    projector = np.eye(n_faces) - batch.primal @ means  # P
    matrices += (projector * penalty[:, :, None]).swapaxes(1, 2) @ projector  # The stability term.
    return matrices


def vertex_based(mesh: Mesh, k: int, batch: ConsistencyMatrices, material: FloatArray) -> FloatArray:
    """Quadrature at the corners, where the k-cells that meet determine a constant form."""
    n_cells, n_faces, n_components = batch.primal.shape

    # List each row of N once for every vertex of its k-cell. A corner is a pair of a top cell and a vertex.
    vertices = faces_of(mesh, 0, k)
    offsets, entries = spans(vertices.offsets, batch.faces.ravel())
    rows: IntArray = np.repeat(np.arange(n_cells * n_faces), np.diff(offsets))
    corner_of_row = rows // n_faces * mesh.counts[0] + vertices.values[entries]
    corners, valence = np.unique(corner_of_row, return_counts=True)
    owners, vertex = np.divmod(corners, mesh.counts[0])

    def refuse(is_faulty: BoolArray, fault: str) -> None:
        if is_faulty.any():
            raise Error(
                f"the vertex-based inner product does not exist in cell {batch.cells[owners[is_faulty][0]]}: its "
                f"corner at vertex {vertex[is_faulty][0]} {fault}; use 'mimetic', which serves any cell"
            )

    # The rows of N that meet at a corner must be a basis.
    refuse(valence != n_components, f"does not have just {mesh.dim} edges")
    rows = rows[np.argsort(corner_of_row, kind="stable")].reshape(-1, n_components)
    bases = batch.primal.reshape(-1, n_components)[rows]
    lengths = np.linalg.norm(bases, axis=2)
    sines = np.abs(np.linalg.det(bases / lengths[:, :, None]))
    refuse(sines < MIN_SINE, "is flat")

    # Corners divide the cell in proportion to the volume that their edges span. By the Sylvester-Franke theorem,
    # the determinant of the basis is a power of that volume.
    log_determinants = np.log(sines) + np.log(lengths).sum(axis=1)
    spanned = np.exp(log_determinants / math.comb(mesh.dim - 1, k - 1))
    weights = spanned * (batch.volumes / np.bincount(owners, spanned))[owners]

    dual_bases = inverses(bases).swapaxes(1, 2)
    corner_matrices = weighted(dual_bases, material[owners]) @ dual_bases.swapaxes(1, 2) * weights[:, None, None]
    targets = rows[:, :, None] * n_faces + rows[:, None] % n_faces
    matrices = np.bincount(targets.ravel(), corner_matrices.ravel(), n_cells * n_faces**2)
    return np.asarray(matrices.reshape(n_cells, n_faces, n_faces), np.float64)
