"""The inner products of single top cells, in batches. Every assembled or hybridised system starts here."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import PROXIES
from cochain.fields.values import Material
from cochain.metric import diagonal, polytopes
from cochain.metric.algebra import tangent_frames
from cochain.metric.cells import constants, groups
from cochain.metric.whitney import outward, simplex_groups
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, integers
from complexes.support.errors import one_of

DIAGONAL_KINDS = ("circumcentric", "barycentric", "two_point")
KINDS = ("mimetic", "whitney", "vertex", *DIAGONAL_KINDS)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The local matrices of m top cells that have n k-cells each.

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

    cells: Array
    faces: Array
    matrices: Array
    signs: Array | None


def cell_materials(mesh: Mesh, k: int, material: Any, inverse: bool = False) -> Callable[[Array], Array]:
    """From top cells to the material at their centroids: ``(m,)``, or ``(m, dim, dim)`` along their own axes."""
    field = material if isinstance(material, Material) else Material(mesh, material)
    frames = tangent_frames(mesh.cover)

    def values_in(cells: Array) -> Array:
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


def _chosen(mesh: Mesh, cells: Any) -> Array:
    if cells is None:
        return np.arange(mesh.counts[-1])
    chosen = integers(cells, "cells").astype(np.int64, copy=False)
    if chosen.ndim != 1 or ((chosen < 0) | (chosen >= mesh.counts[-1])).any():
        raise Error(f"cells must be a list of numbers of top cells, below {mesh.counts[-1]}")
    return chosen


def _on_cover(
    mesh: Mesh, k: int, kind: str, material_in: Callable[[Array], Array], proxy: str, cells: Array
) -> Iterator[tuple[Array, Array, Array, Array | None]]:
    """The attributes of `Blocks`, with only the diagonals for a diagonal kind."""
    dim = mesh.dim
    if kind == "whitney" and not mesh.is_simplicial:
        raise Error(
            f"Whitney (Raviart-Thomas) forms need simplices, but cell {np.argmax(mesh.vertices(dim).sizes != dim + 1)} "
            "is not one; use 'mimetic', which serves any cell"
        )
    if mesh.is_simplicial and kind not in DIAGONAL_KINDS and dim > 0:
        for forms in simplex_groups(mesh, k, cells, proxy):
            blocks = forms.products(material_in(forms.cells), lumped=kind == "vertex")
            yield forms.cells, forms.faces, blocks, outward(forms.signs) if k == dim - 1 else None
        return
    centres = functools.partial(diagonal.circumcentres, mesh) if kind == "circumcentric" and k < dim else None
    for members, faces in groups(mesh, k, cells):
        batch, material = constants(mesh, k, members, faces, proxy, centres), material_in(members)
        if kind == "circumcentric":
            blocks = diagonal.circumcentric(batch, material)
        elif kind == "barycentric" or (kind != "mimetic" and k == 0):
            blocks = diagonal.barycentric(batch, material, k)
        elif kind == "two_point":
            blocks = diagonal.two_point(batch, material)
        elif kind == "vertex" and k < dim:
            blocks = polytopes.vertex_based(mesh, k, batch, material)
        else:
            blocks = polytopes.mimetic(batch, material, dim, faces=k == dim - 1)
        signs = None
        if k == dim - 1:
            sides = mesh.coboundary(k)
            signs = sides.data[sides.indptr[members, None] + np.arange(faces.shape[1])].astype(np.int8)
        yield members, faces, blocks, signs


def local_matrices(
    mesh: Mesh,
    k: int,
    *,
    kind: str = "mimetic",
    material: Any = 1,
    proxy: str = "circulation",
    inverse: bool = False,
    cells: Any = None,
) -> Iterator[Blocks]:
    """The inner product of k-cochains in each of some or all top cells, a batch at a time.

    The arguments are those of `inner_product`; `material` may also be a `Material`, which keeps its own name in
    errors. Batches keep the order of `cells` among cells that have equally many k-cells. Each matrix is SPD,
    except that circumcentric ones are signed.

    In total fluxes, the mimetic matrix of the faces of a cell meets ``M N = R Θ``, where the rows of N are
    `Mesh.normals` and those of R run from the cell's centroid to the faces', times `Blocks.signs`. No symmetric
    matrix can do so if a face is warped. There ``NᵀM N = |E| Θ`` still holds, and a solver that must keep linear
    solutions exact has to cut that face into triangles.
    """
    k = require_mesh(mesh, "an inner product of this kind")._degree(k)
    one_of(kind, KINDS, "the kind of inner product")
    one_of(proxy, PROXIES, "proxy")
    material_in, chosen = cell_materials(mesh, k, material, inverse), _chosen(mesh, cells)
    for members, faces, blocks, signs in _on_cover(mesh.cover, k, kind, material_in, proxy, chosen):
        if blocks.ndim == 2:
            blocks = blocks[:, :, None] * np.eye(faces.shape[1])
        if mesh.is_periodic:
            faces, turned = mesh.copies(k).glued(faces)
            blocks = blocks * (turned[:, :, None] * turned[:, None])
            signs = None if signs is None else (signs * turned).astype(np.int8)
        yield Blocks(members, faces, blocks, signs)


def local_means(mesh: Mesh, k: int, proxy: str = "circulation", cells: Any = None) -> Iterator[Blocks]:
    """As `local_matrices`, with ``(m, C(dim, k), n)`` matrices that give the mean of the form in each cell.

    The components are those of the proxy, along the cell's own `tangent_frames`.
    """
    cover, chosen = mesh.cover, _chosen(mesh, cells)
    if cover.is_simplicial and mesh.dim > 0:
        parts = ((forms.cells, forms.faces, forms.means()) for forms in simplex_groups(cover, k, chosen, proxy))
    else:
        batches = (constants(cover, k, members, faces, proxy) for members, faces in groups(cover, k, chosen))
        parts = ((b.cells, b.faces, b.exact_dual() / b.volumes[:, None, None]) for b in batches)
    for members, faces, means in parts:
        if mesh.is_periodic:
            faces, turned = mesh.copies(k).glued(faces)
            means = means * turned[:, :, None]
        yield Blocks(members, faces, means.swapaxes(1, 2), None)
