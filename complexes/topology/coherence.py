"""Signs that make neighbouring cells agree in orientation."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import IntArray, Sparse, frozen
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.grouping import signed_classes
from complexes.topology.incidence import Incidence


def coherent_signs(boundary: Sparse, k: int) -> tuple[IntArray, str | None]:
    """Signs for the columns of a matrix of ∂ on k-cells that cancel every shared face.

    The second result is None if they do, and otherwise says why no signs can.
    """
    cells_per_face = np.diff(boundary.indptr)
    is_shared = cells_per_face == 2
    first = boundary.indptr[:-1][is_shared]
    relative_signs = -np.sign(boundary.data[first]) * np.sign(boundary.data[first + 1])
    _, signs, clash = signed_classes(
        boundary.shape[1], boundary.indices[first], boundary.indices[first + 1], relative_signs
    )

    fault = None
    multiple_entries = np.flatnonzero(np.abs(boundary.data) != 1)
    if cells_per_face.max(initial=0) > 2:
        fault = f"{k - 1}-cell {np.argmax(cells_per_face)} lies in {cells_per_face.max()} {k}-cells"
    elif len(multiple_entries):
        face = np.searchsorted(boundary.indptr, multiple_entries[0], side="right") - 1
        fault = f"a {k}-cell runs over {k - 1}-cell {face} more than once in the same direction"
    elif clash is not None:
        fault = f"a path of {k}-cells through {k - 1}-cell {np.flatnonzero(is_shared)[clash]} comes back reversed"
    return frozen(signs), fault


@topological
def top_signs(K: Incidence) -> tuple[IntArray, str | None]:
    """`coherent_signs` for the top cells."""
    return coherent_signs(K.boundary(K.dim), K.dim)


def orientation(K: Incidence) -> IntArray:
    """See `ChainComplex.orientation`."""
    signs, fault = top_signs(K)
    if fault:
        raise Error(f"the complex is not orientable: {fault}")
    return signs
