"""What a diffusion solve returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import CellField
from cochain.mfd.conditions import DirichletSamples
from cochain.mfd.indicator import squared_indicator
from cochain.operators.musical import sharp
from complexes import Error, Mesh
from complexes.support.arrays import Array, frozen
from complexes.support.tables import result_html


@dataclass(frozen=True, eq=False)
class DiffusionSolution:
    """The discrete φ and J.

    Attributes
    ----------
    mesh
        The mesh that was solved on. If a condition is on interior faces, it is `complexes.cut` open along them.
    cell_values : (cells,)
        φ in each cell.
    face_values : (faces,)
        The mean of φ on each face.
    flux
        The cochain of J.
    source, absorbed
        The cochains of q and of cφ. To round-off, ``d(flux) + absorbed`` equals `source`.
    """

    mesh: Mesh
    cell_values: Array
    face_values: Array
    flux: Cochain
    source: Cochain
    absorbed: Cochain
    _dirichlet: tuple[DirichletSamples, ...]

    @functools.cached_property
    def vectors(self) -> Array:
        """``(cells, space_dim)``: the mean of J in each cell."""
        return frozen(sharp(self.flux))

    @functools.cached_property
    def indicator(self) -> Array:
        """``(faces,)``: the error indicator η of Váchal, Berndt, Lipnikov and Shashkov. Its total is its 2-norm.

        A linear function is fitted to each cell's own value and those of its faces. Then η² is the integral of the
        square of their jump over a face, divided by the size ``volume ** (1 / dim)`` of the cells beside it. On a
        Dirichlet face the jump is taken to the data, and on the rest of the boundary η is zero.
        """
        return frozen(np.sqrt(squared_indicator(self.mesh, self.cell_values, self.face_values, self._dirichlet)))

    def error(self, exact: Any, *, relative: bool = False) -> float:
        """``√(Σ |E| (φ(x_E) - φ_E)²)``, where φ is the field `exact` and x_E is the centroid of the cell E.

        If `relative`, it is divided by the same norm of φ.
        """
        mesh = self.mesh
        field, volumes = CellField(mesh, exact, ((),), "the exact solution"), mesh.measures(mesh.dim)
        values = field(mesh.centroids(mesh.dim)[:, None], np.arange(len(volumes)))[:, 0]
        if relative and not values.any():
            raise Error("the exact solution is zero, so there is no relative error")
        return float(np.sqrt(volumes @ (values - self.cell_values) ** 2 / (volumes @ values**2 if relative else 1)))

    def __repr__(self) -> str:
        low, high = self.cell_values.min(), self.cell_values.max()
        return f"DiffusionSolution({len(self.cell_values)} cells, values from {low:.6g} to {high:.6g})"

    def _repr_html_(self) -> str:
        return result_html(self)
