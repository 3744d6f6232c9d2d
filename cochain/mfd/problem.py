"""The data of a diffusion problem on triangles, as they follow the mesh through swaps."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import CellField, FieldLike, Material, as_tensors
from cochain.mfd.conditions import simplex_integrals
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.solver import DiffusionSolver, diffusion
from complexes import Mesh
from complexes.geometry.swapping import SwapPatches, with_swaps
from complexes.support.arrays import BoolArray, FloatArray, IntArray

# A field is sampled this fraction of the way from an edge to each apex. One that changes by more than _JUMP of
# itself over so short a distance has a jump there.
_NEAR = 1e-6
_JUMP = 1e-3
_ROUND_OFF = 1e-12  # Values that are given by cell or by region jump if they differ by more than this.


def _moved(data: FieldLike, mesh: Mesh) -> FieldLike:
    """Boundary data with each cochain put on a mesh that has the same boundary."""
    if isinstance(data, Cochain):
        return Cochain(mesh, data.degree, data.values, proxy=data.proxy)
    if isinstance(data, Mapping):
        return {tag: _moved(part, mesh) for tag, part in data.items()}
    return tuple(_moved(part, mesh) for part in data) if isinstance(data, tuple | list) else data


@dataclass(frozen=True, eq=False)
class SwapProblem:
    """A mesh and the arguments of `diffusion`: those that belong to cells, those of the boundary, and the rest."""

    mesh: Mesh
    coefficients: dict[str, FieldLike]
    boundary: dict[str, FieldLike]
    options: dict[str, Any]

    def solve(self) -> DiffusionSolution:
        """The solution on the whole mesh."""
        return diffusion(self.mesh, **self.coefficients, **self.boundary, **self.options)

    def deferred(self) -> Callable[[], DiffusionSolution]:
        """A function that gives the solution. The user's data are evaluated now, and the rest is left until then."""
        coefficients = dict(self.coefficients)
        source = coefficients.pop("source")
        solver = DiffusionSolver(self.mesh, **coefficients, **self.boundary, **self.options, _lazy=True)
        return functools.partial(solver._solved, solver._load(source))

    @functools.cached_property
    def _fields(self) -> dict[str, CellField]:
        return {
            "source": CellField(self.mesh, self.coefficients["source"], ((),), "the source"),
            "tensor": Material(self.mesh, self.coefficients["tensor"], "the tensor"),
            "reaction": CellField(self.mesh, self.coefficients["reaction"], ((),), "the reaction"),
        }

    def swapped(self, patches: SwapPatches) -> SwapProblem:
        """The problem after these swaps. An array with an entry per cell keeps its integral."""
        mesh = with_swaps(self.mesh, patches)
        coefficients = {
            name: self.coefficients[name] if field._table is None else patches.carried(self.mesh.cover, field._table)
            for name, field in self._fields.items()
        }
        return dataclasses.replace(self, mesh=mesh, coefficients=coefficients, boundary=_moved(self.boundary, mesh))

    def on_swapped(self, patches: SwapPatches) -> FloatArray:
        """``(m, 2, 5)``: Kxx, Kxy, Kyy, and the integrals of source and reaction, on the triangles that swaps make."""
        triangles = patches.swapped(self.mesh.cover).reshape(-1, 3)
        data = np.zeros((len(triangles), 5))

        tensors = self._new_tensors(patches, triangles)
        if tensors.ndim == 1:
            data[:, 0] = data[:, 2] = tensors
        else:
            data[:, 0] = tensors[:, 0, 0]
            data[:, 1] = (tensors[:, 0, 1] + tensors[:, 1, 0]) / 2
            data[:, 2] = tensors[:, 1, 1]

        for column, name in ((3, "source"), (4, "reaction")):
            if not self._fields[name].zero:
                data[:, column] = self._new_integrals(name, patches, triangles)
        return data.reshape(-1, 2, 5)

    def _mixed(self, table: FloatArray, patches: SwapPatches) -> FloatArray:
        """Values by cell, on the new triangles: both take the mean over their patch."""
        return np.repeat(patches.mixed(self.mesh.cover, table), 2, axis=0)

    def _new_tensors(self, patches: SwapPatches, triangles: IntArray) -> FloatArray:
        field = self._fields["tensor"]
        if field._table is not None:
            return self._mixed(field._table, patches)
        middles = np.zeros((len(triangles), 2)) if field.cellwise else self.mesh.cover.points[triangles].mean(axis=1)
        return field(middles[:, None], patches.cells.ravel())[:, 0]

    def _new_integrals(self, name: str, patches: SwapPatches, triangles: IntArray) -> FloatArray:
        field = self._fields[name]
        cover = self.mesh.cover
        density = field if field._table is None else CellField(cover, 1, ((),), name)
        totals = simplex_integrals(cover.points, triangles, patches.cells.ravel(), density, self.options["quadrature"])
        return totals if field._table is None else totals * self._mixed(field._table, patches)

    def on_edges(self, patches: SwapPatches) -> FloatArray:
        """``(m, 2, 2)``: the mean of the tensor at the centroids of the two triangles of each patch."""
        cover = self.mesh.cover
        cells = patches.cells.ravel()
        values = self._fields["tensor"](cover.points[cover.simplices(2)[cells]].mean(axis=1)[:, None], cells)[:, 0]
        return np.asarray(as_tensors(values, values.ndim - 1, 2).reshape(-1, 2, 2, 2).mean(axis=1))

    def on_interface(self, patches: SwapPatches) -> BoolArray:
        """Which of these edges the tensor jumps across."""
        tensor = self._fields["tensor"]
        points = self.mesh.cover.points
        if tensor.cellwise and tensor._table is None and tensor._region is None:
            return np.zeros(len(patches.edges), bool)

        middles = (points[patches.ends[:, :1]] + points[patches.ends[:, 1:]]) / 2
        near = (middles + _NEAR * (points[patches.apexes] - middles)).reshape(-1, 1, 2)
        values = tensor(near, patches.cells.ravel())[:, 0]
        first, second = as_tensors(values, values.ndim - 1, 2).reshape(-1, 2, 2, 2).swapaxes(0, 1)

        roots = np.sqrt(np.einsum("mii->mi", first))
        allowed = (_ROUND_OFF if tensor.cellwise else _JUMP) * roots[:, :, None] * roots[:, None]
        return np.asarray((np.abs(first - second) > allowed).any(axis=(1, 2)))
