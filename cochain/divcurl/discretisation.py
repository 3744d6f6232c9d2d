"""What the div-curl algorithm needs from a discretisation, whatever its order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from cochain.cochains import Proxy
from cochain.fields.values import BoundaryPart
from complexes import ChainComplex
from complexes.support.arrays import Array

#: From a load on each vertex and a tolerance, to the potential.
PotentialSolve: TypeAlias = Callable[[Array, float], Array]
#: From u, the divergence and the prescribed fluxes, to v.
FluxSolve: TypeAlias = Callable[[Array, Array, Array], Array]


class Grid(Protocol):
    """The complex on which a field has its cochain: the mesh itself, or a subdivision of it."""

    @property
    def complex(self) -> ChainComplex:
        """Its top cells are positive, and its lowest-numbered vertices and faces lie between elements."""

    @property
    def quadrature(self) -> int:
        """The degree up to which data are integrated exactly, by default."""

    def parents(self, k: int) -> Array:
        """For each k-cell, the k-cell of the mesh that it is part of, or -1."""

    def subdivided(self, path: Array) -> Array:
        """A 1-chain of the mesh as one of this complex."""

    def sizes(self, k: int) -> Array:
        """The measure of each k-cell, roughly."""

    def source(self, k: int, field: Any, name: str, quadrature: int) -> Array:
        """The integrals of a density over top cells, or of a vector's flux through the faces in 3D."""

    def trace(self, part: BoundaryPart, proxy: Proxy, quadrature: int) -> tuple[Array, Array]:
        """The edges or faces of a part of the boundary, and the circulations or fluxes of its data there."""
