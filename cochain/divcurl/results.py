"""What the solutions of both div-curl solvers offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from cochain import plot
from cochain.cochains import Cochain, d
from cochain.spaces.fields import DiscreteField, norm_of
from complexes import Mesh
from complexes.support.arrays import FloatArray
from complexes.support.tables import result_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _residual(c: Cochain, source: Cochain) -> float:
    return float(np.abs(d(c).values - source.values).max() / (np.abs(c.values).max() or 1))


class Solution(ABC):
    """The two fields, and the sources as they were imposed."""

    u: DiscreteField
    v: DiscreteField
    curl: Cochain
    div: Cochain

    @property
    def mesh(self) -> Mesh:
        """The mesh that the fields live on."""
        return self.u._domain[0]

    @property
    def curl_residual(self) -> float:
        """The largest ``|d(u) - curl|``, relative to the largest degree of freedom of u."""
        return _residual(self.u.cochain, self.curl)

    @property
    def div_residual(self) -> float:
        """The largest ``|d(v) - div|``, relative to the largest degree of freedom of v."""
        return _residual(self.v.cochain, self.div)

    @property
    @abstractmethod
    def estimates(self) -> FloatArray:
        """For each cell of the mesh, ‖v - Θu‖ there, in the norm of Θ⁻¹."""

    @property
    def estimate(self) -> float:
        """The root of the sum of the squares of the `estimates`."""
        return norm_of(self.estimates)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw u, by `cochain.plot.field`.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes
        """
        return plot.field(self.u, ax=ax, label="|u|")

    def _summary(self) -> str:
        return (
            f"{len(self.u.cochain)} circulations, {len(self.v.cochain)} fluxes, "
            f"curl_residual={self.curl_residual:.1e}, div_residual={self.div_residual:.1e}"
        )

    def _repr_html_(self) -> str:
        return result_html(self, "curl_residual", "div_residual")
