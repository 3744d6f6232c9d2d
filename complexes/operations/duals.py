"""The dual cell complex of a manifold.

The dual of a k-cell σ has dimension n - k, and is bounded by the duals of the cells that σ is a face of. On an
oriented manifold ∂ is therefore d, up to the sign (-1)^(k+1). On a one-sided manifold each star is oriented on
its own, and a further sign compares the two. A boundary is handled by standing an imaginary cell on each of its
cells, whose dual closes that of the real one.
"""

from __future__ import annotations

import hashlib
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from complexes.operations.flags import centre_numbers, cones, found_in
from complexes.operations.subdivision import barycentric_subdivision
from complexes.support.arrays import IntArray, Sparse
from complexes.topology.caching import topological
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.coherence import coherent_signs
from complexes.topology.homology.manifolds import require_manifold
from complexes.topology.homology.stars import star_boundary, stars
from complexes.topology.incidence import Origin
from complexes.topology.matrices import sealed, selection
from complexes.topology.subsets import require_complex
from complexes.topology.tags import Named, Tag


def _collar_bases(K: ChainComplex) -> list[IntArray]:
    """For each degree k, the (k-1)-cells on the boundary. An imaginary k-cell stands on each."""
    return [np.empty(0, np.int64), *(K.boundary_cells(k) for k in range(K.dim))]


def _collared(K: ChainComplex) -> ChainComplex:
    """`K` with a cone on its boundary, less the apex."""
    bases = _collar_bases(K)
    boundaries = []
    for k in range(1, K.dim + 1):
        # The cone on σ is bounded by σ, less the cone on ∂σ.
        to_base = selection(bases[k], K.counts[k - 1]).T
        to_sides = -K.boundary(k - 1)[bases[k - 1]][:, bases[k]]
        zeros = sp.csr_array((len(bases[k - 1]), K.counts[k]), dtype=np.int64)
        boundaries.append(sp.block_array([[K.boundary(k), to_base], [zeros, to_sides]]))
    return ChainComplex._trusted(boundaries, K.counts[0], regular=False)


def _twisted(M: ChainComplex) -> list[Sparse]:
    """The boundary matrices, with each entry negated where the stars of its two cells are oriented oppositely."""
    n = M.dim
    boundaries = [M.boundary(k) for k in range(1, n + 1)]

    # Orient the star of each k-cell: a sign for each pair of that cell and a top cell that holds it.
    tops = []
    signs = []
    for k in range(n + 1):
        pairs = stars(np.arange(M.counts[k]), M.counts[k], boundaries[k:])
        within_stars = star_boundary(pairs[-2], pairs[-1], boundaries[-1]) if k < n else sp.csr_array((0, M.counts[n]))
        tops.append(pairs[-1])
        signs.append(coherent_signs(within_stars, n)[0])

    # Compare the stars of a cell and of its face on the first top cell that holds the cell.
    matrices = []
    for k, boundary in enumerate(boundaries):
        entries = boundary.tocoo()
        cell_pairs = tops[k + 1].pattern.indptr[entries.col]
        face_pairs = tops[k].find(entries.row, tops[k + 1].upper[cell_pairs])
        twist = signs[k + 1][cell_pairs] * signs[k][face_pairs]
        matrices.append(sp.csr_array((entries.data * twist, entries.coords), shape=boundary.shape))
    return matrices


def _into_subdivision(K: ChainComplex, D: ChainComplex) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map from the dual `D` into the barycentric subdivision of `K`. Pickles name this function."""
    fine = barycentric_subdivision(K)
    numbers = centre_numbers(K.counts)
    bases = _collar_bases(K)
    centres = [np.concatenate([numbers[k], numbers[k - 1][bases[k]]]) for k in range(K.dim, -1, -1)]
    matrices = []
    for k, count in enumerate(D.counts):
        owners, cells, signs = found_in(fine, cones(D, centres, k, np.arange(count)))
        matrices.append(sp.csr_array((signs, (cells, owners)), shape=(fine.counts[k], count)))
    return fine, matrices


@topological
def _open_boundaries(K: ChainComplex) -> list[Sparse]:
    """The boundary matrices of `DualComplex`."""
    return [sealed(-K.coboundary(k - 1) if k % 2 else K.coboundary(k - 1)) for k in range(K.dim, 0, -1)]


def _dual_tags(K: ChainComplex) -> Named[Tag]:
    return Named("tag", {name: Tag(K.dim - tag.dim, tag.cells) for name, tag in K.tags.items()})


@topological
def _is_closed_and_oriented(K: ChainComplex) -> bool:
    """Whether this is a manifold with no boundary whose top cells agree, so that its two duals are one."""
    if not K.is_regular or K.boundary(K.dim).sum(axis=1).any():
        return False
    return K.is_manifold


class DualComplex(ChainComplex):
    """The complex whose (n-k)-cell ``i`` is the dual of the k-cell ``i`` of `primal`, and which has no others.

    Its d on (n-k)-cochains is ``(-1)^k`` times the primal ``boundary(k)``. Each dual cell takes its orientation
    from its primal cell, so none is needed of the whole. Dual cells at the boundary are open there.
    """

    def __init__(self, primal: ChainComplex) -> None:
        self._set_up(_open_boundaries(primal), primal.counts[-1], False)
        del self._regular  # Most dual cochains never ask, and the answer takes a test for a manifold.
        self._identity = hashlib.blake2b(primal._identity, digest_size=16).digest()
        self._topological = primal._topological.setdefault(__name__, {})
        self._modulus = primal.modulus
        self._tags = _dual_tags(primal)
        self.primal = primal

    @cached_property
    def _regular(self) -> bool:  # type: ignore[override]
        return _is_closed_and_oriented(self.primal)


def dual_complex(K: ChainComplex, *, closed: bool = True) -> ChainComplex:
    """Return the complex with an (n - k)-cell for each k-cell of an n-manifold, under the same number.

    If the manifold has a boundary, the duals of its cells within the boundary follow those. Tags move to the dual
    cells. On an orientable manifold a cell followed by its dual has the sign of ``K.orientation()``.

    Parameters
    ----------
    K : ChainComplex or Mesh
    closed : bool
        If False, the dual is left open at the boundary, and each cell takes its orientation from its own primal
        cell. Any complex has that dual, and `cochain.star` lands on it. On an oriented manifold with no boundary
        the two are the same complex.

    Returns
    -------
    ChainComplex
        Dual cells are bent, so it has no points. The ``chain_map`` of a closed dual leads to the barycentric
        subdivision of `K`, which has points if `K` does, and takes each dual cell to the simplices that make it up.

    Raises
    ------
    Error
        If a closed dual is asked of a complex that is not regular, or is no manifold.

    Examples
    --------
    >>> import complexes
    >>> cube = complexes.boundary_complex(complexes.grid((1, 1, 1)))
    >>> cube.counts, dual_complex(cube).counts
    ((8, 12, 6), (6, 12, 8))
    """
    require_complex(K, "the dual complex")
    if not closed:
        return DualComplex(K)
    require_manifold(K, "the dual complex")

    n = K.dim
    collared = _collared(K)
    matrices = [collared.boundary(k) for k in range(1, n + 1)]
    if not K.is_orientable:
        matrices = _twisted(collared)
    elif n:
        # Orient the top cells to agree, and each imaginary one to cancel the face that it stands on.
        own_signs = K.orientation()
        collar_signs = -(K.boundary(n)[K.boundary_cells(n - 1)] @ own_signs)
        signs = np.concatenate([own_signs, collar_signs])
        matrices[-1] = matrices[-1] @ selection(np.arange(len(signs)), len(signs), signs)

    boundaries = [(-1) ** k * matrices[k - 1].T for k in range(n, 0, -1)]
    D = ChainComplex._trusted(boundaries, collared.counts[n], regular=True)
    result = D.with_tags(_dual_tags(K))
    if _is_closed_and_oriented(K):
        result._identity = DualComplex(K)._identity
    result._origin = Origin(partial(_into_subdivision, K, D), incoming=False, inputs=(K,))
    return result


def primal_of(D: ChainComplex) -> ChainComplex | None:
    """The complex of which this is the `dual_complex`, open or closed, if it is one."""
    if isinstance(D, DualComplex):
        return D.primal
    is_dual = D._origin is not None and getattr(D._origin.build, "func", None) is _into_subdivision
    return D._origin.inputs[0] if D._origin and is_dual and not hasattr(D, "points") else None
