"""Where a regular complex fails to be a manifold.

The open star of a cell is a chain complex, whose homology is the local homology there. At a point of an
n-manifold that is Z in degree n, or nothing on the boundary. Up to dimension 3 the converse holds too.
"""

from __future__ import annotations

import itertools

import numpy as np

from complexes.support.arrays import Array, frozen
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.homology.groups import group
from complexes.topology.homology.reduction import MAX_CORE, Reduction
from complexes.topology.homology.stars import Pairs, star_boundary, stars
from complexes.topology.incidence import Incidence

_BATCH = 2**17


def _star_complex(K: Incidence, k: int, cells: Array) -> tuple[Incidence, list[Pairs]]:
    above = [K.boundary(j) for j in range(k + 1, K.dim + 1)]
    pairs = stars(cells, K.counts[k], above)
    boundaries = [star_boundary(*both, b) for both, b in zip(itertools.pairwise(pairs), above, strict=True)]
    return Incidence._trusted(boundaries, len(cells), regular=False), pairs


def _are_regular_points(K: Incidence, k: int, cells: Array) -> Array:
    """Whether the local homology is that of a manifold, for cells that lie only in cells where it is."""
    together, pairs = _star_complex(K, k, cells)
    reduced = Reduction(together, None)
    left = [np.bincount(level.lower[reduced.critical(j)], minlength=len(cells)) for j, level in enumerate(pairs)]
    good: Array = (np.sum(left[:-1], axis=0) == 0) & (left[-1] <= 1)
    if K.dim - k > 3:  # Elimination can stall in a link of dimension 3 or more, though it is a sphere or a ball.
        for place in np.flatnonzero(~good):
            star = _star_complex(K, k, cells[place : place + 1])[0]
            *lower, top = (str(group(star, j, None, None, MAX_CORE, dual=False)) for j in range(star.dim + 1))
            good[place] = set(lower) == {"0"} and top in ("0", "Z")
    return good


@topological
def nonmanifold_cells(K: Incidence) -> tuple[Array, ...]:
    """For each degree, the cells whose points have no neighbourhood like that of a point of a manifold."""
    K._require_regular("the test for a manifold")
    found = [np.empty(0, np.int64)]
    for k in range(K.dim - 1, -1, -1):
        cofaces = np.diff(K.boundary(k + 1).indptr)
        bad = (cofaces == 0) | ((cofaces > 2) & (k == K.dim - 1))
        if len(found[-1]):
            bad[K.closure(k + 1, found[-1])[k]] = True
        undecided = np.flatnonzero(~bad) if k < K.dim - 1 else np.empty(0, np.int64)
        batches = min(len(undecided), 64, 1 + len(undecided) * int(cofaces.mean() if len(bad) else 0) // _BATCH)
        for cells in np.array_split(undecided, batches) if batches else ():
            bad[cells] = ~_are_regular_points(K, k, cells)
        found.append(np.flatnonzero(bad))
    return tuple(map(frozen, reversed(found)))


def require_manifold(K: Incidence, purpose: str) -> None:
    """Refuse a complex that is not a manifold, naming a cell of the highest degree at fault."""
    K._require_regular(purpose)
    for k in range(K.dim - 1, -1, -1):
        if len(cells := nonmanifold_cells(K)[k]):
            raise Error(
                f"{purpose} needs a manifold, and this complex is not one at {k}-cell {cells[0]}; "
                f"nonmanifold_cells({k}) lists all {len(cells)} such cells"
            )
