"""A div-curl problem as the user posed it, and its data on a pair of spaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cochain.cochains import Cochain, Proxy
from cochain.divcurl.boundary import Boundary, Fluxes, finite_number
from cochain.divcurl.currents import current_regions
from cochain.divcurl.equations import Data
from cochain.divcurl.loops import Circulations, is_tag, listed_circulations, path_coefficients
from cochain.fields.values import BoundaryData, BoundaryPart, FieldLike, snapshot
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import Error, Mesh
from complexes.support.arrays import FloatArray, IntArray, whole_number

#: The relative mismatch that is projected out with no further question. Single-precision data pass.
DEFAULT_RTOL = 1e-6


@dataclass(frozen=True, eq=False)
class Sampled:
    """The data of one equation, and a way to integrate them again with a finer rule.

    For a current that is given by region in 3D, `regions` numbers the region of each cell.
    """

    data: Data
    finer: Callable[[], Data]
    regions: IntArray | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `div_curl` that may change from one solve to the next, with their arrays and dicts copied."""

    curl: FieldLike = 0
    div: FieldLike = 0
    tangential: BoundaryData = None
    normal: BoundaryData = None
    fluxes: Fluxes = None
    circulations: Circulations = None
    quadrature: int | None = None
    rtol: float = DEFAULT_RTOL

    def __post_init__(self) -> None:
        if finite_number(self.rtol, "rtol") < 0:
            raise Error(f"rtol must not be negative, but is {self.rtol}")
        if self.quadrature is not None:
            whole_number(self.quadrature, "quadrature", 0)
        for argument in fields(self):
            object.__setattr__(self, argument.name, snapshot(getattr(self, argument.name)))

    def carried(
        self, mesh: Mesh, carry_field: Callable[[FieldLike], FieldLike], carry_path: Callable[[IntArray], IntArray]
    ) -> Problem:
        """The problem on a mesh that was made from `mesh`, given what becomes of its data and of its 1-chains."""

        def carry(data: BoundaryData) -> BoundaryData:
            if isinstance(data, Mapping):  # Only a cochain among the values of a dict depends on the mesh.
                return {tags: carry_field(f) if isinstance(f, Cochain) else f for tags, f in data.items()}
            return carry_field(data)

        circulations = [
            (path if is_tag(path) else carry_path(path_coefficients(mesh, path, f"circulations[{number}]")), value)
            for number, (path, value) in enumerate(listed_circulations(self.circulations))
        ]
        data: dict[str, Any] = {name: carry(getattr(self, name)) for name in ("curl", "div", "tangential", "normal")}
        return replace(self, circulations=circulations, **data)

    def sampled_curl(self, space: FormSpace, boundary: Boundary) -> Sampled:
        """The curl and the tangential data."""
        sampled = self._sampled(space, "curl", boundary.tangential, "circulation", np.zeros(space.grid.counts[1]))
        return replace(sampled, regions=current_regions(space.mesh, self.curl)) if space.mesh.dim == 3 else sampled

    def sampled_div(self, space: FormSpace, boundary: Boundary, total_fluxes: FloatArray) -> Sampled:
        """The divergence and the normal data. The total flux of each piece is shared evenly among its faces."""
        piece = space.on_faces(boundary.face_pieces, -1)
        faces = np.flatnonzero(piece >= 0)
        share = np.nan_to_num(total_fluxes) / np.bincount(piece[faces], minlength=len(total_fluxes))
        fluxes = np.zeros(len(piece))
        fluxes[faces] = outward_signs(space.grid)[faces] * share[piece[faces]]
        return self._sampled(space, "div", boundary.normal, "flux", fluxes)

    def _sampled(
        self, space: FormSpace, name: str, parts: list[BoundaryPart], proxy: Proxy, elsewhere: FloatArray
    ) -> Sampled:
        k = 2 if name == "curl" else space.mesh.dim

        def integrated(quadrature: int) -> Data:
            values = np.zeros(space.complex.counts[k - 1])
            values[: len(elsewhere)] = elsewhere
            for part in parts:
                dofs, traces = space.trace(part, proxy, quadrature)
                values[dofs] = traces
            source = space.reduce(k, getattr(self, name), name, quadrature)
            return Data(source.values, values, source.remainder)

        quadrature = space.quadrature if self.quadrature is None else self.quadrature
        return Sampled(integrated(quadrature), lambda: integrated(quadrature * 3 // 2 + 2))
