"""The inner products of single top cells, in batches. Every assembled or hybridised system starts here."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import PROXIES
from cochain.fields.values import FieldLike, Material
from cochain.metric import diagonal, polytopes
from cochain.metric.algebra import tangent_frames
from cochain.metric.cells import consistency_matrices, groups
from cochain.metric.whitney import outward, simplex_groups
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, integers
from complexes.support.errors import one_of

DIAGONAL_KINDS = ("circumcentric", "barycentric", "two_point")
KINDS = ("mimetic", "whitney", "vertex", *DIAGONAL_KINDS)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The element matrices of m top cells that have n k-cells each, as `local_matrices` yields them.

    Attributes
    ----------
    cells : (m,)
        The top cells.
    faces : (m, n)
        Their k-cells, in no set order. On a periodic mesh that is one cell wide, a row holds a k-cell twice.
    matrices : (m, n, n)
        They act on ``values[faces]``, with each k-cell in its own orientation.
    signs : (m, n) or None
        For k = dim - 1, +1 where the face points out of the cell and -1 where it points in.
    """

    cells: IntArray
    faces: IntArray
    matrices: FloatArray
    signs: IntArray | None


def cell_materials(mesh: Mesh, k: int, material: FieldLike, inverse: bool = False) -> Callable[[IntArray], FloatArray]:
    """From top cells to the material at their centroids: ``(m,)``, or ``(m, dim, dim)`` along their own axes."""
    field = material if isinstance(material, Material) else Material(mesh, material)
    frames = tangent_frames(mesh.cover)

    def values_in(cells: IntArray) -> FloatArray:
        points = np.zeros((len(cells), mesh.space_dim)) if field.cellwise else mesh.cover.centroids(mesh.dim)[cells]
        values = field(points[:, None], cells)[:, 0]
        if values.ndim > 1:
            if k not in (1, mesh.dim - 1):
                raise Error(
                    f"a tensor material acts on vectors, which a {k}-cochain in {mesh.dim}D does not stand for; "
                    "give a scalar"
                )
            values = (values + values.swapaxes(1, 2)) / 2
            if frames is not None:
                values = frames[cells] @ values @ frames[cells].swapaxes(1, 2)
        return polytopes.inverted(values) if inverse else values

    return values_in


def _checked_cells(mesh: Mesh, cells: ArrayLike | None) -> IntArray:
    if cells is None:
        return np.arange(mesh.counts[-1])
    chosen = integers(cells, "cells").astype(np.int64, copy=False)
    if chosen.ndim != 1 or ((chosen < 0) | (chosen >= mesh.counts[-1])).any():
        raise Error(f"cells must be a list of numbers of top cells, below {mesh.counts[-1]}")
    return chosen


def _on_simplices(
    mesh: Mesh, k: int, kind: str, material_in: Callable[[IntArray], FloatArray], proxy: str, cells: IntArray
) -> Iterator[Blocks]:
    """The mass matrices of Whitney forms, on a mesh that is not periodic."""
    for forms in simplex_groups(mesh, k, cells, proxy):
        matrices = forms.mass_matrices(material_in(forms.cells), lumped=kind == "vertex")
        signs = outward(forms.signs) if k == mesh.dim - 1 else None
        yield Blocks(forms.cells, forms.faces, matrices, signs)


def _on_polytopes(
    mesh: Mesh, k: int, kind: str, material_in: Callable[[IntArray], FloatArray], proxy: str, cells: IntArray
) -> Iterator[Blocks]:
    """The matrices that are built from N and R, on a mesh that is not periodic."""
    dim = mesh.dim
    centres = functools.partial(diagonal.circumcentres, mesh) if kind == "circumcentric" and k < dim else None
    for members, faces in groups(mesh, k, cells):
        batch = consistency_matrices(mesh, k, members, faces, proxy, centres)
        material = material_in(members)
        if kind == "circumcentric":
            matrices = diagonal.circumcentric(batch, material)
        elif kind == "barycentric" or (kind != "mimetic" and k == 0):
            matrices = diagonal.barycentric(batch, material, k)
        elif kind == "two_point":
            matrices = diagonal.two_point(batch, material)
        elif kind == "vertex" and k < dim:
            matrices = polytopes.vertex_based(mesh, k, batch, material)
        else:
            matrices = polytopes.mimetic(batch, material, dim, faces=k == dim - 1)
        if matrices.ndim == 2:  # Only the diagonals.
            matrices = matrices[:, :, None] * np.eye(faces.shape[1])

        signs = None
        if k == dim - 1:
            incidence = mesh.coboundary(k)
            entries = incidence.indptr[members, None] + np.arange(faces.shape[1])
            signs = incidence.data[entries].astype(np.int8)
        yield Blocks(members, faces, matrices, signs)


def _glued(mesh: Mesh, k: int, batch: Blocks) -> Blocks:
    """A batch of the unglued mesh, in the numbers and orientations of the periodic one."""
    faces, orientations = mesh.copies(k).glued(batch.faces)
    matrices = batch.matrices * (orientations[:, :, None] * orientations[:, None])
    signs = None if batch.signs is None else (batch.signs * orientations).astype(np.int8)
    return Blocks(batch.cells, faces, matrices, signs)


def local_matrices(
    mesh: Mesh,
    k: int,
    *,
    kind: str = "mimetic",
    material: FieldLike = 1,
    proxy: str = "circulation",
    inverse: bool = False,
    cells: ArrayLike | None = None,
) -> Iterator[Blocks]:
    """Yield the element matrices of the inner product of k-cochains, a batch of top cells at a time.

    In total fluxes, the mimetic matrix of the faces of a cell meets ``M N = R Θ``, where the rows of N are
    `Mesh.normals` and those of R run from the cell's centroid to the faces', times `Blocks.signs`. No symmetric
    matrix can do so if a face is warped. There ``NᵀM N = |E| Θ`` still holds, and a solver that must keep linear
    solutions exact has to cut that face into triangles.

    Parameters
    ----------
    mesh, k, kind, material, proxy, inverse
        As for `cochain.inner_product`. `material` may also be a `Material`, which keeps its own name in errors.
    cells : (m,) integers, optional
        The top cells that are wanted; by default all. Those with equally many k-cells keep their order.

    Yields
    ------
    Blocks
        Each matrix is SPD, except that circumcentric ones are signed.

    Raises
    ------
    complexes.Error
        If this kind of inner product does not exist on one of the cells, or the material is not SPD.

    Examples
    --------
    The mass matrix of a linear element of length 1:

    >>> import complexes
    >>> (batch,) = local_matrices(complexes.grid(1), 0)
    >>> 6 * batch.matrices[0]
    array([[2., 1.],
           [1., 2.]])
    """
    k = require_mesh(mesh, "an inner product of this kind")._degree(k)
    one_of(kind, KINDS, "the kind of inner product")
    one_of(proxy, PROXIES, "proxy")
    material_in = cell_materials(mesh, k, material, inverse)
    chosen = _checked_cells(mesh, cells)
    cover = mesh.cover
    if kind == "whitney" and not cover.is_simplicial:
        cell = np.argmax(cover.vertices(mesh.dim).sizes != mesh.dim + 1)
        raise Error(
            f"Whitney (Raviart-Thomas) forms need simplices, but cell {cell} "
            "is not one; use 'mimetic', which serves any cell"
        )

    has_whitney_forms = cover.is_simplicial and kind not in DIAGONAL_KINDS and mesh.dim > 0
    batches_of = _on_simplices if has_whitney_forms else _on_polytopes
    for batch in batches_of(cover, k, kind, material_in, proxy, chosen):
        yield _glued(mesh, k, batch) if mesh.is_periodic else batch


def local_means(mesh: Mesh, k: int, proxy: str = "circulation", cells: ArrayLike | None = None) -> Iterator[Blocks]:
    """As `local_matrices`, with ``(m, C(dim, k), n)`` matrices that give the mean of the form in each cell.

    The components are those of the proxy, along the cell's own `tangent_frames`.
    """
    cover = mesh.cover
    chosen = _checked_cells(mesh, cells)

    def batch_of(members: IntArray, faces: IntArray, means: FloatArray) -> Blocks:
        if mesh.is_periodic:
            faces, orientations = mesh.copies(k).glued(faces)
            means = means * orientations[:, :, None]
        return Blocks(members, faces, means.swapaxes(1, 2), None)

    if cover.is_simplicial and mesh.dim > 0:
        for forms in simplex_groups(cover, k, chosen, proxy):
            yield batch_of(forms.cells, forms.faces, forms.means())
    else:
        for members, faces in groups(cover, k, chosen):
            consistency = consistency_matrices(cover, k, members, faces, proxy)
            yield batch_of(members, faces, consistency.exact_dual() / consistency.volumes[:, None, None])
