"""Scalars on a surface whose cells disagree in orientation.

A top-degree cochain holds an integral over each cell in that cell's own orientation, and operators that compare
neighbours rely on it. The integrals of a scalar ignore orientation. Where the cells agree the two are the same thing.
Where they do not, the integrals still add up and have a norm, but anything that would read them as oriented refuses.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import Cochain, Proxy
from complexes import Chain, ChainComplex, Error, Mesh
from complexes.support.arrays import NumberArray, point_text
from complexes.topology.caching import topological


@topological
def _first_clash(K: ChainComplex) -> int | None:
    """The first face whose two cells disagree in orientation, if there is one."""
    clashes = np.flatnonzero(np.abs(K.boundary(K.dim).sum(axis=1)) > 1)
    return int(clashes[0]) if len(clashes) else None


def has_mixed_orientation(K: ChainComplex) -> bool:
    """Whether this is a surface in which two neighbours disagree. The edges of a network may point either way."""
    return isinstance(K, Mesh) and 1 < K.dim < K.space_dim and _first_clash(K) is not None


def mixed_orientation(K: ChainComplex, purpose: str) -> Error:
    """The error for something that needs the cells of a surface to agree."""
    assert isinstance(K, Mesh)
    face = _first_clash(K)
    if K.is_orientable:
        cure = "complexes.orient(mesh) turns them to agree"
    else:
        cure = "the surface is one-sided or branches, so they cannot be made to agree"
    return Error(
        f"{purpose} needs an orientation, but the cells at {K.dim - 1}-cell {face}, at "
        f"{point_text(K.centroids(K.dim - 1)[face])}, disagree on it; {cure}"
    )


class Density(Cochain):
    """The integrals of a scalar over the top cells of a surface in mixed orientation."""

    def with_values(self, values: ArrayLike) -> Density:
        return Density(self.complex, self.degree, values, proxy=self.proxy)

    def _partner(self, other: Cochain) -> NumberArray:
        values = super()._partner(other)
        if not isinstance(other, Density):
            raise mixed_orientation(self.complex, "combining the integrals of a scalar with an oriented cochain")
        return values

    # Python tries these first when the left operand is a plain cochain.
    def __radd__(self, other: Any) -> Any:
        return self + other if isinstance(other, Cochain) else super().__radd__(other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other if isinstance(other, Cochain) else NotImplemented

    def __call__(self, chain: Chain) -> Any:
        total = super().__call__(chain)
        if (chain.values < 0).any() and (chain.values > 0).any():
            raise mixed_orientation(self.complex, "integrating a scalar over a chain with coefficients of both signs")
        return total


def of_scalar(mesh: Mesh, k: int, values: ArrayLike, proxy: Proxy = "circulation") -> Cochain:
    """The k-cochain with these values, which in the top degree are the integrals of a scalar."""
    kind = Density if k == mesh.dim and has_mixed_orientation(mesh) else Cochain
    return kind(mesh, k, values, proxy=proxy)


def kind_of(*factors: Cochain) -> type[Cochain]:
    """The class of a product or a restriction of these cochains."""
    return Density if any(isinstance(c, Density) for c in factors) else Cochain


def check_oriented(c: Cochain) -> None:
    """Refuse a cochain whose values ignore the orientation of their cells."""
    if isinstance(c, Density) and has_mixed_orientation(c.complex):
        raise mixed_orientation(c.complex, "this operation on the integrals of a scalar")


def check_has_values(c: Cochain) -> None:
    """Refuse a cochain, such as a curl, whose values at points would change sign at random from cell to cell.

    A one-sided surface cannot be mended, and there a value is taken along the normal of its own cell.
    """
    K = c.complex
    if c.degree == K.dim and not isinstance(c, Density) and has_mixed_orientation(K) and K.is_orientable:
        raise mixed_orientation(K, f"the scalar that a {K.dim}-cochain stands for")
