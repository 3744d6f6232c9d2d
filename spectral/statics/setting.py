"""What both static problems are posed in: the user's mesh, its unit and its symmetry, and a material."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cochain.divcurl.algorithm import checked_mesh
from cochain.divcurl.boundary import finite_number
from cochain.fields.values import CellField, FieldLike, Material, snapshot, tagged_cells
from complexes import Error, Mesh, Tag
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from complexes.support.errors import listing, one_of
from complexes.topology.subsets import tag_of
from spectral.statics.units import METRES

#: The name of a tag, or several that count as one.
Tags: TypeAlias = str | int | tuple[str | int, ...] | list[str]

V = TypeVar("V")

ON_AXIS = 1e-9  # A radius below this part of the mesh's size is zero.


def named_tag(mesh: Mesh, name: str | int, argument: str) -> Tag:
    """The tag of this name, or an error that suggests the nearest."""
    key = str(name) if isinstance(name, int | np.integer) else name
    if not isinstance(key, str):
        raise Error(f"{argument} takes names of tags, not {name!r}")
    if key not in mesh.tags and key != "boundary":
        by_lower_case = {known.lower(): known for known in mesh.tags}
        nearest = [by_lower_case[match] for match in difflib.get_close_matches(key.lower(), by_lower_case)]
        hint = f"did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
        raise Error(f"{argument} names the unknown tag {key!r}; {hint}The mesh has: {listing(mesh.tags, 50)}")
    return tag_of(mesh, key)


def as_names(names: Tags | None) -> list[str | int]:
    """One name, several, or None."""
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple | set | frozenset) else [names]


def name_of(tags: Tags) -> str:
    """A conductor, a coil or a body that is made of several tags is called by all of them."""
    return " + ".join(map(str, as_names(tags)))


def as_dict(given: Mapping[Any, V] | None, argument: str) -> dict[Tags, V]:
    """A copy of a dict by tag, which may be None."""
    if given is not None and not isinstance(given, Mapping):
        raise Error(f"{argument} must be a dict by tag, not {type(given).__name__}")
    return dict(snapshot(given or {}))


def _faces_on_axis(mesh: Mesh) -> BoolArray:
    """Raises `complexes.Error` unless the mesh is the section of a body of revolution."""
    if mesh.dim != 2:
        raise Error("an axisymmetric problem needs a 2D mesh, whose x is the radius and whose y is the axis")
    size = np.ptp(mesh.cover.points, axis=0).max()
    radii = mesh.points[:, 0] / size
    if radii.min() < -ON_AXIS:
        raise Error(
            f"the point {point_text(mesh.points[radii.argmin()])} has a negative radius; an axisymmetric mesh "
            "covers only the half-plane x ≥ 0"
        )
    if mesh.is_periodic and np.abs(mesh.gluing(0) @ radii - mesh.cover.points[:, 0] / size).max() > ON_AXIS:
        raise Error("an axisymmetric mesh may be periodic along its axis, y, but not in its radius")
    return np.asarray((radii[mesh.edges] <= ON_AXIS).all(axis=1))


@dataclass(frozen=True, eq=False)
class Setting:
    """The solvers work in the mesh's own unit, with relative materials, and convert at the end.

    Attributes
    ----------
    mesh
    metres
        The length of its unit.
    is_axisymmetric
    is_axis, is_boundary : (faces,)
        Which faces lie on the axis, and which on the rest of the boundary.
    """

    mesh: Mesh
    metres: float
    is_axisymmetric: bool
    is_axis: BoolArray
    is_boundary: BoolArray

    @staticmethod
    def of(mesh: Mesh, unit: str | float, axisymmetric: bool) -> Setting:
        n = require_mesh(mesh, "a static field").dim
        if n not in (2, 3):
            raise Error(f"a static field needs a mesh in 2D or in 3D, not {mesh!r}")
        if n < mesh.space_dim:
            raise Error("the mesh is a surface in space; a static field needs the region round it, in 2D or in 3D")
        checked_mesh(mesh)

        metres = METRES[one_of(unit, METRES, "unit")] if isinstance(unit, str) else finite_number(unit, "unit")
        if metres <= 0:
            raise Error(f"unit must be a positive number of metres, not {unit}")
        is_boundary = np.zeros(mesh.counts[n - 1], bool)
        is_boundary[mesh.boundary_cells(n - 1)] = True

        is_axis = _faces_on_axis(mesh) if axisymmetric else np.zeros_like(is_boundary)
        return Setting(mesh, metres, bool(axisymmetric), is_axis, is_boundary & ~is_axis)

    @property
    def is_planar(self) -> bool:
        """Whether results are for a metre of depth."""
        return self.mesh.dim == 2 and not self.is_axisymmetric

    @property
    def size(self) -> float:
        """The longest side of the mesh's bounding box."""
        return float(np.ptp(self.mesh.points, axis=0).max())

    @property
    def measure(self) -> float:
        """What turns an energy or a flux on the mesh into SI units, apart from ε₀ or μ₀."""
        if self.is_planar:
            return 1.0
        return self.metres * (2 * math.pi if self.is_axisymmetric else 1)

    def per_depth(self, unit: str) -> str:
        return f"{unit}/m" if self.is_planar else unit

    def cells(self, names: Tags, argument: str) -> IntArray:
        """The cells of one or more regions, which must not be empty."""
        for name in as_names(names):
            named_tag(self.mesh, name, argument)
        cells = tagged_cells(self.mesh, names, self.mesh.dim, argument)
        if not len(cells):
            raise Error(f"{argument} names {names!r}, which holds no cell")
        return cells

    def boundary_faces(self, names: Tags | None, argument: str) -> BoolArray:
        """The faces of some tags of the boundary. The axis is no boundary, and is left out."""
        is_chosen = np.zeros_like(self.is_boundary)
        for name in as_names(names):
            tag = named_tag(self.mesh, name, argument)
            if tag.dim != self.mesh.dim - 1 or not (self.is_boundary | self.is_axis)[tag.cells].all():
                raise Error(f"{argument} needs faces on the boundary of the mesh, but {name!r} has others")
            if not self.is_boundary[tag.cells].any():
                raise Error(f"{argument} names {name!r}, which holds no face off the axis")
            is_chosen[tag.cells] = True
        return is_chosen & self.is_boundary

    def checked_regions(self, field: FieldLike, argument: str) -> FieldLike:
        """A copy of data on cells, whose tags are known."""
        for names in field if isinstance(field, Mapping) else ():
            self.cells(names, argument)
        return snapshot(field)

    def at_centroids(self, data: CellField) -> FloatArray:
        """``(cells, components)``: the values in the middle of each cell. This checks their shape."""
        count = self.mesh.counts[-1]
        return data(self.mesh.centroids(self.mesh.dim)[:, None], np.arange(count)).reshape(count, -1)

    def material(self, field: FieldLike, argument: str, vacuum: float) -> Material:
        """A relative permittivity or permeability, which is 1 wherever a dict does not name it."""
        mesh, field = self.mesh, self.checked_regions(field, argument)
        if isinstance(field, Mapping):
            is_unnamed = np.ones(mesh.counts[-1], bool)
            for names in field:
                is_unnamed[self.cells(names, argument)] = False
            mesh = mesh.with_tags({"(unnamed)": Tag(mesh.dim, np.flatnonzero(is_unnamed))})
            field = {**field, "(unnamed)": 1}
        material = Material(mesh, field, argument)

        largest = self.at_centroids(material).max(axis=1)
        # No real material is far below 1, and these are the absolute values of everything from air to iron.
        is_absolute = (largest > vacuum / 2) & (largest < 1e4 * vacuum)
        if is_absolute.any():
            raise Error(
                f"{argument} is {largest[is_absolute][0]:.3g} in cell {np.argmax(is_absolute)}, which looks like an "
                f"absolute value. Give the relative one, which is 1 in air: divide by {vacuum:.4g}"
            )
        return material
