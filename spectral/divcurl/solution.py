"""The result of a spectral div-curl solve."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import complexes
from cochain import Cochain
from cochain.divcurl.solution import residual
from cochain.fields.values import Material
from complexes.io.atomic import FilePath
from complexes.support.arrays import Array, frozen, whole_number
from complexes.support.tables import result_html
from spectral.cubes.tensor import gauss_grid
from spectral.fields import Polynomial, norm_of
from spectral.geometry.piola import applied

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class DivCurlSolution:
    """What `div_curl` returns.

    Attributes
    ----------
    u, v : Polynomial
        The two fields. Each has its ``cochain`` and its ``space``, is called on points, and gives ``error(exact)``.
    curl, div : Cochain
        The sources on the sub-grids, as they were imposed.
    mismatch : float
        By how much the data, as integrated, missed having a solution, relative to their size. It was projected
        out of the sources.
    """

    u: Polynomial
    v: Polynomial
    curl: Cochain
    div: Cochain
    mismatch: float
    _material: Any = field(repr=False)

    @property
    def curl_residual(self) -> float:
        """The largest ``|d(u) - curl|`` on the sub-grid, relative to the largest circulation."""
        return residual(self.u.cochain, self.curl)

    @property
    def div_residual(self) -> float:
        """The largest ``|d(v) - div|`` on the sub-grid, relative to the largest flux."""
        return residual(self.v.cochain, self.div)

    @functools.cached_property
    def estimates(self) -> Array:
        """For each cell of the mesh, ‖v - Θu‖ there, in the norm of Θ⁻¹. It needs no exact solution.

        With exact constraints their squares add up to the squared errors of u and of v in the norms of Θ and
        Θ⁻¹, apart from the error in the data (the identity of Prager and Synge).
        """
        geometry, material = self.u._geometry, Material(self.u.space.mesh, self._material)
        axes, weights = gauss_grid(geometry.dim, max(self.u.space.degree, self.v.space.degree) + 4)
        squares, unit = np.empty(geometry.count), float(abs(self.v.cochain).max()) or 1.0
        for span in geometry.batches(len(weights)):
            patch = geometry.at(span, axes)
            theta = material(patch.points, geometry.cubes.cells[span])
            gap = self.v._on(span, axes, patch) - applied(theta, self.u._on(span, axes, patch))
            gap /= unit
            squares[span] = np.einsum(
                "mcq,mcq,mq->m", gap, applied(theta, gap, inverse=True), patch.determinants * weights
            )
        return frozen(unit * np.sqrt(np.bincount(geometry.cubes.cells, squares)))

    @property
    def estimate(self) -> float:
        """The root of the sum of the squares of the `estimates`."""
        return norm_of(self.estimates)

    def write(self, path: FilePath, *, resolution: int | None = None) -> None:
        """Write u, v and the `estimates` to a mesh file, such as a VTU, with `resolution` cells along each element."""
        fields: dict[str, Any] = {"u": self.u, "v": self.v}
        if resolution is not None:
            resolution = whole_number(resolution, "resolution", 1)
            fields = {name: Polynomial(f.space, f.cochain, resolution=resolution) for name, f in fields.items()}
        mesh = self.u.space.mesh.with_data(cell_data={"estimate": self.estimates})
        complexes.write(path, mesh, fields)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw u, by `cochain.plot.field`."""
        from cochain import plot

        return plot.field(self.u, ax=ax, label="|u|")

    def __getstate__(self) -> dict[str, Any]:
        # The material may be a lambda, which cannot be pickled, and only the estimates need it.
        return {**self.__dict__, "estimates": self.estimates, "_material": None}

    def __repr__(self) -> str:
        degrees = sorted({self.u.space.degree, self.v.space.degree}, key=lambda n: n != self.u.space.degree)
        return (
            f"DivCurlSolution(degree {' and '.join(map(str, degrees))}, {len(self.u.cochain)} circulations, "
            f"{len(self.v.cochain)} fluxes, curl_residual={self.curl_residual:.1e}, "
            f"div_residual={self.div_residual:.1e})"
        )

    def _repr_html_(self) -> str:
        return result_html(self, "curl_residual", "div_residual")
