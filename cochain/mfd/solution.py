"""What a diffusion solve returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import CellField, FieldLike
from cochain.mfd.conditions import DirichletSamples
from cochain.mfd.indicator import squared_indicator
from cochain.operators.musical import sharp
from complexes import Error, Mesh
from complexes.support.arrays import FloatArray, frozen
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
    cell_values: FloatArray
    face_values: FloatArray
    flux: Cochain
    source: Cochain
    absorbed: Cochain
    _dirichlet: tuple[DirichletSamples, ...]

    @functools.cached_property
    def vectors(self) -> FloatArray:
        """``(cells, space_dim)``: the mean of J in each cell."""
        return frozen(sharp(self.flux))

    @functools.cached_property
    def indicator(self) -> FloatArray:
        """``(faces,)``: the error indicator η of Váchal, Berndt, Lipnikov and Shashkov. Its total is its 2-norm.

        A linear function is fitted to each cell's own value and those of its faces. Then η² is the integral of the
        square of their jump over a face, divided by the size ``volume ** (1 / dim)`` of the cells beside it. On a
        Dirichlet face the jump is taken to the data, and on the rest of the boundary η is zero.
        """
        return frozen(np.sqrt(squared_indicator(self.mesh, self.cell_values, self.face_values, self._dirichlet)))

    def error(self, exact: FieldLike, *, relative: bool = False) -> float:
        """Return the discrete L2 error of the cell values, ``√(Σ |E| (φ(x_E) - φ_E)²)``, with x_E the centroid of E.

        Parameters
        ----------
        exact : field, array by cell, or dict by region tag
            The true φ.
        relative : bool
            Divide by the same norm of φ.

        Returns
        -------
        float

        Raises
        ------
        complexes.Error
            If a relative error is asked for, and φ is zero.

        Examples
        --------
        >>> import cochain, complexes
        >>> s = cochain.mfd.diffusion(complexes.grid((3, 3)), dirichlet=lambda x, y: x + y)
        >>> s.error(lambda x, y: x + y) < 1e-14
        True
        """
        mesh = self.mesh
        field = CellField(mesh, exact, ((),), "the exact solution")
        volumes = mesh.measures(mesh.dim)
        values = field(mesh.centroids(mesh.dim)[:, None], np.arange(len(volumes)))[:, 0]
        if relative and not values.any():
            raise Error("the exact solution is zero, so there is no relative error")

        squared_error = volumes @ (values - self.cell_values) ** 2
        squared_norm = volumes @ values**2 if relative else 1
        return float(np.sqrt(squared_error / squared_norm))

    def __repr__(self) -> str:
        low = self.cell_values.min()
        high = self.cell_values.max()
        return f"DiffusionSolution({len(self.cell_values)} cells, values from {low:.6g} to {high:.6g})"

    def _repr_html_(self) -> str:
        return result_html(self)
