"""The data of a diffusion problem on triangles, as they follow the mesh through swaps."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import CellField, Material, as_tensors
from cochain.mfd.conditions import simplex_integrals
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.solver import DiffusionSolver, diffusion
from complexes import Mesh
from complexes.geometry.swapping import SwapPatches, with_swaps
from complexes.support.arrays import Array

# A field is sampled this fraction of the way from an edge to each apex. One that changes by more than _JUMP of
# itself over so short a distance has a jump there.
_NEAR, _JUMP = 1e-6, 1e-3


def _moved(data: Any, mesh: Mesh) -> Any:
    """Boundary data with each cochain put on a mesh that has the same boundary."""
    if isinstance(data, Cochain):
        return Cochain(mesh, data.degree, data.values, proxy=data.proxy)
    if isinstance(data, Mapping):
        return {tag: _moved(part, mesh) for tag, part in data.items()}
    return tuple(_moved(part, mesh) for part in data) if isinstance(data, tuple | list) else data


@dataclass(frozen=True, eq=False)
class Problem:
    """A mesh and the arguments of `diffusion`: those that belong to cells, those of the boundary, and the rest."""

    mesh: Mesh
    coefficients: dict[str, Any]
    boundary: dict[str, Any]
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
            name: Material(self.mesh, field, "the tensor")
            if name == "tensor"
            else CellField(self.mesh, field, ((),), f"the {name}")
            for name, field in self.coefficients.items()
        }

    def swapped(self, patches: SwapPatches) -> Problem:
        """The problem after these swaps. An array with an entry per cell keeps its integral."""
        mesh = with_swaps(self.mesh, patches)
        coefficients = {
            name: self.coefficients[name] if field._table is None else patches.carried(self.mesh.cover, field._table)
            for name, field in self._fields.items()
        }
        return dataclasses.replace(self, mesh=mesh, coefficients=coefficients, boundary=_moved(self.boundary, mesh))

    def on_swapped(self, patches: SwapPatches) -> Array:
        """``(m, 2, 5)``: Kxx, Kxy, Kyy, and the integrals of source and reaction, on the triangles that swaps make."""
        cover, cells = self.mesh.cover, patches.cells.ravel()
        triangles, data = patches.swapped(cover).reshape(-1, 3), np.zeros((len(cells), 5))
        for name, field in self._fields.items():
            if field.zero:
                continue
            mixed = None if field._table is None else np.repeat(patches.mixed(cover, field._table), 2, axis=0)
            if name != "tensor":
                density = field if mixed is None else CellField(cover, 1, ((),), name)
                totals = simplex_integrals(cover.points, triangles, cells, density, self.options["quadrature"])
                data[:, 3 + (name == "reaction")] = totals if mixed is None else totals * mixed
                continue
            if mixed is None:
                middles = np.zeros((len(cells), 2)) if field.cellwise else cover.points[triangles].mean(axis=1)
                mixed = field(middles[:, None], cells)[:, 0]
            if mixed.ndim == 1:
                data[:, 0] = data[:, 2] = mixed
            else:
                data[:, 0], data[:, 1], data[:, 2] = (
                    mixed[:, 0, 0],
                    (mixed[:, 0, 1] + mixed[:, 1, 0]) / 2,
                    mixed[:, 1, 1],
                )
        return data.reshape(-1, 2, 5)

    def on_edges(self, patches: SwapPatches) -> Array:
        """``(m, 2, 2)``: the mean of the tensor at the centroids of the two triangles of each patch."""
        cover = self.mesh.cover
        cells = patches.cells.ravel()
        values = self._fields["tensor"](cover.points[cover.simplices(2)[cells]].mean(axis=1)[:, None], cells)[:, 0]
        return np.asarray(as_tensors(values, values.ndim - 1, 2).reshape(-1, 2, 2, 2).mean(axis=1))

    def on_interface(self, patches: SwapPatches) -> Array:
        """Which of these edges the tensor jumps across."""
        tensor, points = self._fields["tensor"], self.mesh.cover.points
        if tensor.cellwise and tensor._table is None and tensor._region is None:
            return np.zeros(len(patches.edges), bool)
        middles = (points[patches.ends[:, :1]] + points[patches.ends[:, 1:]]) / 2
        near = (middles + _NEAR * (points[patches.apexes] - middles)).reshape(-1, 1, 2)
        values = tensor(near, patches.cells.ravel())[:, 0]
        first, second = as_tensors(values, values.ndim - 1, 2).reshape(-1, 2, 2, 2).swapaxes(0, 1)
        roots = np.sqrt(np.einsum("mii->mi", first))
        allowed = (1e-12 if tensor.cellwise else _JUMP) * roots[:, :, None] * roots[:, None]
        return np.asarray((np.abs(first - second) > allowed).any(axis=(1, 2)))
