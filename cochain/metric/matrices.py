"""The assembled inner product of k-cochains."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.cochains import PROXIES
from cochain.fields.values import FieldLike, Material
from cochain.metric.assembly import assembled, assembled_diagonal
from cochain.metric.local import DIAGONAL_KINDS, KINDS, Blocks, local_matrices
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, Sparse
from complexes.support.errors import one_of
from complexes.topology.incidence import is_abstract
from complexes.topology.subsets import require_complex

#: An entry of the circumcentric star is zero if it is this small, relative to the largest in the cells at it.
ZERO_RTOL = 1e-9

NO_GEOMETRY = (
    "this complex was made from a mesh but has no points, so the inner product of its {k}-cochains is not known. "
    "Work on the mesh, where cochain.star gives the dual cochains; pass its space as metric=; or choose weights: "
    "cochain.Metric(K, weights=[1] * (K.dim + 1)) is the identity"
)


def space_of(K: ChainComplex) -> Any:
    """The `spectral.Space` whose ``complex`` this is, or None."""
    find = getattr(K, "_find_space", None)
    return None if find is None or isinstance(K, Mesh) else find()


def inner_product(
    mesh: ChainComplex,
    k: int,
    *,
    kind: str | None = None,
    material: FieldLike = 1,
    proxy: str = "circulation",
    inverse: bool = False,
    signed: bool = False,
) -> Sparse:
    """The sparse SPD matrix M for which ``a @ M @ b`` approximates ``∫ a·Θb`` for k-cochains: the Hodge star.

    Parameters
    ----------
    mesh
        Any mesh. An abstract complex gets the identity; `Metric` gives it other weights. The
        `complexes.relative_complex` of a mesh gets the mesh's own matrix on the cells that are left. Any other
        complex that was made from a mesh and has no points, such as its dual, raises an error. The ``complex`` of a
        `spectral.Space` gets the matrix of that space.
    k
        The form degree.
    kind
        ``"mimetic"``, the default, serves any cell and is exact for constant forms. On a mesh of simplices it is
        ``"whitney"``: the mass matrix of linear, Nédélec or Raviart-Thomas elements. ``"vertex"`` is quadrature
        at the corners. ``"circumcentric"``, ``"barycentric"`` and ``"two_point"`` are diagonal, and on a
        Cartesian grid each is the natural star.
    material
        Θ: a positive scalar or, if the cochains stand for vectors, an SPD tensor. It may be a field, which is
        taken at the centroid of each top cell, an array with an entry per cell, or a dict by region tag.
    proxy
        Whether 1-cochains in 2D hold circulations or fluxes. It matters only with a tensor.
    inverse
        Use Θ⁻¹ in place of Θ.
    signed
        Return a circumcentric star even if some entries are zero or negative. It is then no inner product.

    Returns
    -------
    sparse array, (k-cells, k-cells)
        The mass matrix, in CSR format.

    Raises
    ------
    complexes.Error
        If this kind does not exist on the mesh, the material is not SPD, or a k-cell lies in no top cell.

    Examples
    --------
    The energy of the field (3, 4) in the unit square:

    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 2))
    >>> u = cochain.integrate(mesh, 1, (3, 4)).values
    >>> print(round(u @ inner_product(mesh, 1) @ u, 12))
    25.0
    """
    k = require_complex(mesh, "inner_product")._degree(k)
    mesh._require_integers("an inner product")
    one_of(proxy, PROXIES, "proxy")

    # Complexes that have no points of their own.
    is_plain = kind is None and isinstance(material, int | float) and material == 1
    space = space_of(mesh) if is_plain else None
    if space is not None:
        return space.inner_product(k, material=1)

    origin = mesh._origin
    if not isinstance(mesh, Mesh) and origin is not None and origin.is_relative:
        whole = inner_product(
            origin.inputs[0], k, kind=kind, material=material, proxy=proxy, inverse=inverse, signed=signed
        )
        projection = mesh.chain_map.matrix(k)
        return sp.csr_array(projection @ whole @ projection.T)

    if not isinstance(mesh, Mesh) and is_plain:
        if not is_abstract(mesh):
            raise Error(NO_GEOMETRY.format(k=k))
        return sp.eye_array(mesh.counts[k], format="csr")

    kind = one_of("mimetic" if kind is None else kind, KINDS, "kind")
    mesh = require_mesh(mesh, "an inner product with a kind or a material (Metric takes your own weights)")
    field = material if isinstance(material, Material) else Material(mesh, material)

    def batches_in(cells: IntArray | None) -> Iterator[Blocks]:
        return local_matrices(mesh, k, kind=kind, material=field, proxy=proxy, inverse=inverse, cells=cells)

    if kind in DIAGONAL_KINDS:
        entries, scale = assembled_diagonal(mesh.counts[k], batches_in(None))
        matrix = sp.diags_array(entries, format="csr")
        is_loose = scale == 0
    else:
        matrix = assembled(mesh, k, batches_in, threads=field.cellwise)  # A user's function may not be reentrant.
        is_loose = np.diff(matrix.indptr) == 0

    if is_loose.any():
        raise Error(
            f"{k}-cell {is_loose.argmax()} lies in no {mesh.dim}-cell, so it has no volume to weigh it by; remove "
            "it from the mesh, or give your own weights to Metric"
        )
    if not np.isfinite(matrix.data).all():
        raise Error("the inner product is not finite: a cell is degenerate, or the material is out of range")
    if kind == "circumcentric" and not signed:
        _require_positive_star(k, entries, ZERO_RTOL * scale)
    return matrix


def _require_positive_star(k: int, entries: FloatArray, tolerances: FloatArray) -> None:
    bad = np.flatnonzero(entries <= tolerances)
    if len(bad):
        cell = bad[0]
        size = "zero" if entries[cell] >= -tolerances[cell] else f"negative, {entries[cell]:.3g},"
        raise Error(
            f"the circumcentric star is {size} on {k}-cell {cell}, and is not positive on {len(bad)} of "
            f"{len(entries)}: the mesh is not strictly Delaunay, or a circumcentre is not inside it. Use "
            "kind='mimetic' (the default) or kind='barycentric', or call inner_product with signed=True"
        )
