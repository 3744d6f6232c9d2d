"""The fields of a static solution, in SI units, on the user's part of the model."""

from __future__ import annotations

import functools

import numpy as np

import complexes
from cochain import Cochain
from cochain.fields.values import Shape
from complexes import Mesh, Tag
from complexes.support.arrays import FloatArray, IntArray
from spectral.fields import Polynomial, SpaceLike, resolution_for
from spectral.geometry.elements import Patch, Selection
from spectral.simplices.modes import Points
from spectral.statics.model import INSIDE, WALLS

# On the axis v / r is 0 / 0, so it is taken this part of the way to the middle of the element.
_OFF_AXIS = 1e-4


class Region:
    """The cells of a model that are the user's, and not those of open space."""

    def __init__(self, space: SpaceLike) -> None:
        self._model_mesh = space.mesh
        self.resolution = resolution_for(space._forms)  # The same for all fields, so that one file can hold them.
        self.count = len(space.mesh.tags[INSIDE])
        self.elements: IntArray = np.flatnonzero(space._forms.elements.cells < self.count)

    @functools.cached_property
    def mesh(self) -> Mesh:
        mesh = self._model_mesh.with_tags({INSIDE: None, WALLS: None})
        return (
            mesh if self.count == mesh.counts[-1] else complexes.subcomplex(mesh, Tag(mesh.dim, np.arange(self.count)))
        )


class StaticField(Polynomial):
    """A field that is drawn, written and measured on the `region` alone, but has values in open space too.

    If it `is_over_radius`, its DOFs are those of r times the field.
    """

    def __init__(self, space: SpaceLike, cochain: Cochain, region: Region, is_over_radius: bool = False) -> None:
        super().__init__(space, cochain, resolution=region.resolution)
        self._region = region
        self._shown = region.elements
        self._is_over_radius = is_over_radius

    @property
    def _domain(self) -> tuple[Mesh, Shape]:
        return self._region.mesh, super()._domain[1]

    def _with_cochain(self, c: Cochain) -> StaticField:
        return StaticField(self.space, c, self._region, self._is_over_radius)

    def _on(self, elements: Selection, points: Points, patch: Patch) -> FloatArray:
        if not self._is_over_radius:
            return super()._on(elements, points, patch)
        radii = patch.points[:, :, 0]
        middles = self._geometry.positions(elements, self._geometry.rule(1)[0])[:, :, 0]
        is_on_axis = radii < _OFF_AXIS * middles
        if is_on_axis.any():
            xi = np.broadcast_to(points.xi, patch.points.shape)
            points = Points(xi + _OFF_AXIS * is_on_axis[:, :, None] * (self._geometry.centre - xi))
            patch = self._geometry.at(elements, points)
        return np.asarray(super()._on(elements, points, patch) / patch.points[:, None, :, 0])
