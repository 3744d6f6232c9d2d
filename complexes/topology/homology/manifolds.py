"""Where a regular complex fails to be a manifold.

The open star of a cell is a chain complex, whose homology is the local homology there. At a point of an
n-manifold that is Z in degree n, or nothing on the boundary. Up to dimension 3 the converse holds too.
"""

from __future__ import annotations

import itertools

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, frozen
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.homology.groups import group
from complexes.topology.homology.reduction import MAX_CORE, Reduction
from complexes.topology.homology.stars import Pairs, star_boundary, stars
from complexes.topology.incidence import Incidence

_BATCH = 2**17  # Stars are tested together, about this many cofaces at a time,
_MAX_BATCHES = 64  # unless that would make more batches than this.


def _star_complex(K: Incidence, k: int, cells: IntArray) -> tuple[Incidence, list[Pairs]]:
    """The open stars of these k-cells, side by side in one complex, and what its cells are in each degree."""
    above = [K.boundary(j) for j in range(k + 1, K.dim + 1)]
    pairs = stars(cells, K.counts[k], above)
    boundaries = [star_boundary(*both, b) for both, b in zip(itertools.pairwise(pairs), above, strict=True)]
    return Incidence._trusted(boundaries, len(cells), regular=False), pairs


def _are_regular_points(K: Incidence, k: int, cells: IntArray) -> BoolArray:
    """Whether the local homology is that of a manifold, for cells that lie only in cells where it is."""
    together, pairs = _star_complex(K, k, cells)
    reduced = Reduction(together, None)

    # A star that reduces to nothing, or to one top cell, has the right homology.
    critical_counts = [
        np.bincount(level.lower[reduced.critical(j)], minlength=len(cells)) for j, level in enumerate(pairs)
    ]
    good: BoolArray = (np.sum(critical_counts[:-1], axis=0) == 0) & (critical_counts[-1] <= 1)

    if K.dim - k > 3:  # Elimination can stall in a link of dimension 3 or more, though it is a sphere or a ball.
        for place in np.flatnonzero(~good):
            star, _ = _star_complex(K, k, cells[place : place + 1])
            *lower, top = (str(group(star, j, None, None, MAX_CORE, dual=False)) for j in range(star.dim + 1))
            good[place] = set(lower) == {"0"} and top in ("0", "Z")
    return good


@topological
def nonmanifold_cells(K: Incidence) -> tuple[IntArray, ...]:
    """For each degree, the cells whose points have no neighbourhood like that of a point of a manifold."""
    K._require_regular("the test for a manifold")
    found = [np.empty(0, np.int64)]  # From the top degree down.
    for k in range(K.dim - 1, -1, -1):
        cofaces = np.diff(K.boundary(k + 1).indptr)
        bad = cofaces == 0
        if len(found[-1]):  # The faces of a bad cell are bad.
            bad[K.closure(k + 1, found[-1])[k]] = True

        if k == K.dim - 1:
            bad |= cofaces > 2
        elif not bad.all():
            undecided = np.flatnonzero(~bad)
            work = len(undecided) * int(cofaces.mean())
            batches = min(len(undecided), _MAX_BATCHES, 1 + work // _BATCH)
            for cells in np.array_split(undecided, batches):
                bad[cells] = ~_are_regular_points(K, k, cells)
        found.append(np.flatnonzero(bad))
    return tuple(map(frozen, reversed(found)))


def require_manifold(K: Incidence, purpose: str) -> None:
    """Refuse a complex that is not a manifold, naming a cell of the highest degree at fault."""
    K._require_regular(purpose)
    for k in range(K.dim - 1, -1, -1):
        cells = nonmanifold_cells(K)[k]
        if len(cells):
            raise Error(
                f"{purpose} needs a manifold, and this complex is not one at {k}-cell {cells[0]}; "
                f"nonmanifold_cells({k}) lists all {len(cells)} such cells"
            )
