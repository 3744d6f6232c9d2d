"""The trace: a cochain restricted to the boundary, or to any subcomplex. It commutes with d."""

from __future__ import annotations

import numpy as np

from cochain.cochains import Cochain, Subcomplex, require_cochain
from cochain.fields.densities import kind_of
from complexes import ChainComplex, Error, Mesh
from complexes.operations.restriction import _restricted
from complexes.support.arrays import BoolArray, IntArray, Sparse
from complexes.topology.algebra.coefficients import apply_exactly
from complexes.topology.subsets import chosen_tags, closure_masks, fingerprint, require_complex


def _outward_signs(K: ChainComplex, masks: list[BoolArray]) -> IntArray | None:
    """The sign that makes each face of a subcomplex point out of the complex, or None if it is not made of faces."""
    faces = np.flatnonzero(masks[K.dim - 1])
    if K.dim <= 1 or not len(faces) or masks[K.dim].any():
        return None
    orientation = K.orientation() if K.is_orientable else np.ones(K.counts[-1], int)
    return np.where(K.boundary(K.dim)[faces] @ orientation == -1, -1, 1)


def _part(K: ChainComplex, on: Subcomplex) -> ChainComplex:
    """The subcomplex that `on` names. It is cached, so that traces on the same cells can be added."""
    if isinstance(on, ChainComplex) and on._origin is not None and on.chain_map.target.has_same_cells(K):
        return on
    tags = chosen_tags(K, on)
    if not tags:
        raise Error("there are no cells to take a trace on: the complex has no boundary, or the tag is empty")

    # The subcomplex inherits the tags of K, and complexes that differ only in tags share a cache.
    cache = K._geometric if isinstance(K, Mesh) else K._topological
    inherited = [(name, fingerprint([tag])) for name, tag in K.tags.items()]
    key = (__name__, fingerprint(tags), *inherited)
    if key not in cache:
        masks = closure_masks(K, tags)
        cache[key] = _restricted(K, masks, _outward_signs(K, masks))
    part: ChainComplex = cache[key]
    return part


def trace_matrix(K: ChainComplex, k: int, *, on: Subcomplex = "boundary") -> Sparse:
    """The matrix of `cochain.trace` on k-cochains.

    Parameters
    ----------
    K : complex or mesh
    k : int
        The form degree.
    on
        As for `cochain.trace`.

    Returns
    -------
    sparse array, (k-cells of the subcomplex, k-cells)
        Each row picks one cell, with a sign.

    Examples
    --------
    >>> import complexes
    >>> trace_matrix(complexes.grid(3), 0) @ np.array([5.0, 6.0, 7.0, 8.0])
    array([5., 8.])
    """
    return _part(require_complex(K, "trace_matrix"), on).chain_map.matrix(K._degree(k)).T.tocsr()


def trace(c: Cochain, *, on: Subcomplex = "boundary") -> Cochain:
    """The cochain on the boundary: the values of a scalar, the tangential part of circulations, the outward flux.

    Parameters
    ----------
    c
        On any complex.
    on
        ``"boundary"``, tags, or a result of `complexes.subcomplex` or `complexes.boundary_complex`.

    Returns
    -------
    Cochain
        Its ``complex`` is the subcomplex, which is a mesh if that of `c` is. Faces on the boundary point outward.

    Raises
    ------
    complexes.Error
        If `on` names no cells.

    Examples
    --------
    >>> import cochain, complexes
    >>> b = cochain.flux(complexes.grid((2, 2)), (3, 1))
    >>> trace(b, on="xmin").values
    array([-1.5, -1.5])
    """
    part = _part(require_cochain(c, "trace").complex, on)
    return kind_of(c)(part, c.degree, apply_exactly(part.chain_map.matrix(c.degree).T, c.values))
