"""Signs that make neighbouring cells agree in orientation."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import Array, Sparse, frozen
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.grouping import signed_classes
from complexes.topology.incidence import Incidence


def coherent_signs(boundary: Sparse, k: int) -> tuple[Array, str | None]:
    """Signs for the columns of a matrix of ∂ on k-cells that cancel every shared face, or why there are none."""
    sizes = np.diff(boundary.indptr)
    first = boundary.indptr[:-1][sizes == 2]
    one, other = boundary.indices[first], boundary.indices[first + 1]
    opposed = -np.sign(boundary.data[first]) * np.sign(boundary.data[first + 1])
    _, signs, clash = signed_classes(boundary.shape[1], one, other, opposed)
    fault = None
    if sizes.max(initial=0) > 2:
        fault = f"{k - 1}-cell {np.argmax(sizes)} lies in {sizes.max()} {k}-cells"
    elif len(twice := np.flatnonzero(np.abs(boundary.data) != 1)):
        face = np.searchsorted(boundary.indptr, twice[0], side="right") - 1
        fault = f"a {k}-cell runs over {k - 1}-cell {face} more than once in the same direction"
    elif clash is not None:
        fault = f"a path of {k}-cells through {k - 1}-cell {np.flatnonzero(sizes == 2)[clash]} comes back reversed"
    return frozen(signs), fault


@topological
def top_signs(K: Incidence) -> tuple[Array, str | None]:
    """`coherent_signs` for the top cells."""
    return coherent_signs(K.boundary(K.dim), K.dim)


def orientation(K: Incidence) -> Array:
    """See `ChainComplex.orientation`."""
    signs, fault = top_signs(K)
    if fault:
        raise Error(f"the complex is not orientable: {fault}")
    return signs
