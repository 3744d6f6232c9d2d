"""The trace: a cochain restricted to the boundary, or to any subcomplex. It commutes with d."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.cochains import Cochain, require_cochain
from cochain.fields.densities import kind_of
from complexes import ChainComplex, Error, Mesh
from complexes.operations.restriction import _restricted
from complexes.support.arrays import Sparse
from complexes.topology.algebra.coefficients import apply_exactly
from complexes.topology.subsets import chosen_tags, closure_masks, fingerprint, require_complex


def _part(K: ChainComplex, on: Any) -> ChainComplex:
    """The subcomplex that `on` names. It is kept, so that traces on the same cells can be added."""
    if isinstance(on, ChainComplex) and on._origin is not None and on.chain_map.target.has_same_cells(K):
        return on
    if not (tags := chosen_tags(K, on)):
        raise Error("there are no cells to take a trace on: the complex has no boundary, or the tag is empty")
    cache = K._geometric if isinstance(K, Mesh) else K._topological
    if (
        key := (__name__, fingerprint(tags), *((name, fingerprint([tag])) for name, tag in K.tags.items()))
    ) not in cache:
        masks, outward = closure_masks(K, tags), None
        faces = np.flatnonzero(masks[K.dim - 1])
        if K.dim > 1 and len(faces) and not masks[K.dim].any():
            sums = K.boundary(K.dim)[faces] @ (K.orientation() if K.is_orientable else np.ones(K.counts[-1], int))
            outward = np.where(sums == -1, -1, 1)
        cache[key] = _restricted(K, masks, outward)
    part: ChainComplex = cache[key]
    return part


def trace_matrix(K: ChainComplex, k: int, *, on: Any = "boundary") -> Sparse:
    """The sparse matrix of `trace` on k-cochains. Each row picks one cell, with a sign."""
    return _part(require_complex(K, "trace_matrix"), on).chain_map.matrix(K._degree(k)).T.tocsr()


def trace(c: Cochain, *, on: Any = "boundary") -> Cochain:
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

    Examples
    --------
    >>> import cochain, complexes
    >>> b = cochain.flux(complexes.grid((2, 2)), (3, 1))
    >>> trace(b, on="xmin").values
    array([-1.5, -1.5])
    """
    part = _part(require_cochain(c, "trace").complex, on)
    return kind_of(c)(part, c.degree, apply_exactly(part.chain_map.matrix(c.degree).T, c.values))
