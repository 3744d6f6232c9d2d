"""The inner product of k-forms in each element, kept as weights at Gauss points and shared between translates."""

from __future__ import annotations

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.condensation import in_batches
from complexes import Error
from complexes.support.arrays import Array
from spectral.cubes.geometry import Geometry
from spectral.cubes.tensor import Basis, gauss_grid
from spectral.geometry.piola import metric_weights, value_shape


def congruent(geometry: Geometry, *materials: Material, among: Array | None = None) -> tuple[Array, Array | None]:
    """What `Geometry.alike` gives for elements that have the same materials too, `among` some or all of them."""
    traits, cells, points = None, geometry.cubes.cells, geometry.cubes.points[:, :1]
    if all(material.cellwise for material in materials):
        traits = np.column_stack([material(points, cells).reshape(len(cells), -1) for material in materials])
    firsts, kinds = geometry.alike(traits)
    if among is None or len(among) == geometry.count:
        return firsts, kinds
    if kinds is None:
        return among, None
    _, firsts, kinds = np.unique(kinds[among], return_index=True, return_inverse=True)
    return among[firsts], kinds


class Product:
    """``∫ a·Θb``, or ``∫ a·Θ⁻¹b``, for k-forms on each element, by a Gauss rule with `count` points an axis.

    Attributes
    ----------
    axes
        The Gauss points.
    weights : (distinct elements, C, C, points)
        For `tensor.gram`.
    cells
        A cell of the mesh for each row of `weights`.
    kinds : (E,) or None
        The row of `weights` for each element that `sharing` was found among.
    """

    def __init__(
        self,
        geometry: Geometry,
        k: int,
        proxy: str,
        material: Material,
        count: int,
        sharing: tuple[Array, Array | None],
        *,
        inverse: bool = False,
    ) -> None:
        (self.axes, weights), (firsts, self.kinds) = gauss_grid(geometry.dim, count), sharing
        self.cells = geometry.cubes.cells[firsts]

        def compute(span: slice) -> list[Array]:
            patch = geometry.check(firsts[span], geometry.at(firsts[span], self.axes))
            values = material(patch.points, self.cells[span])
            if values.ndim > 2 and not value_shape(geometry.dim, k):
                raise Error(f"a tensor material acts on vectors, but a {k}-form here is a scalar; give a scalar")
            return [metric_weights(patch, weights, k, proxy, values, inverse)]

        (self.weights,) = in_batches(compute, len(firsts), 8 * len(weights), threads=False)

    def times(self, basis: Basis, local: Array) -> Array:
        """Each element's matrix in this basis, times its row of `local`, without forming the matrix."""

        def compute(span: slice) -> list[Array]:
            weights = self.weights[span if self.kinds is None else self.kinds[span]]
            return [basis.tested(np.einsum("mijq,mjq->miq", weights, basis.values(local[span])))]

        return in_batches(compute, len(local), self.weights[0].size)[0]
