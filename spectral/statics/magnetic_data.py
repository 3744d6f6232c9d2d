"""The curves, the magnets and the applied field of a magnetostatic problem, checked for usual mistakes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from cochain.fields.values import CellField, FieldLike
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray, numbers, point_text
from spectral.statics.curves import BHCurve
from spectral.statics.exterior import IN_PLANE, outward_normals
from spectral.statics.laws import LINEAR
from spectral.statics.setting import Setting
from spectral.statics.units import MU_0

MOST_TESLA = 1000  # No magnet comes near this, while in A/m even a weak one passes it.


def split_curves(permeability: FieldLike | BHCurve, setting: Setting) -> tuple[FieldLike, list[BHCurve], IntArray]:
    """The permeability with 1 in place of each B-H curve, those curves, and the number of each cell's."""
    of_cell = np.full(setting.mesh.counts[-1], LINEAR)
    if isinstance(permeability, BHCurve):
        return 1, [permeability], np.zeros_like(of_cell)
    if not isinstance(permeability, Mapping):
        return permeability, [], of_cell

    curves: list[BHCurve] = []
    for region, value in permeability.items():
        if isinstance(value, BHCurve):
            curves += [] if value in curves else [value]
            of_cell[setting.cells(region, "permeability")] = curves.index(value)
    linear = {region: 1 if isinstance(value, BHCurve) else value for region, value in permeability.items()}
    return linear, curves, of_cell


def applied_field(applied: ArrayLike | None, setting: Setting) -> FloatArray:
    """In tesla, and zero if there is none."""
    n = setting.mesh.dim
    vector = np.zeros(n) if applied is None else np.array(numbers(applied, "applied"))
    if vector.shape != (n,) or not np.isfinite(vector).all():
        raise Error(f"applied must be a uniform flux density in tesla, with {n} components, not {applied!r}")
    if setting.is_axisymmetric and vector[0]:
        raise Error("in an axisymmetric problem the applied field must be along the axis, as (0, B)")
    return vector


def check_applied(applied: FloatArray, setting: Setting, is_open: BoolArray, is_perpendicular: BoolArray) -> None:
    """Only what the device adds to the applied field is made to meet the conditions, so that field must meet them."""
    mesh = setting.mesh
    faces = np.flatnonzero(setting.is_boundary & ~is_open)
    centres = mesh.centroids(mesh.dim - 1)
    normals = outward_normals(mesh, faces)
    across = normals @ applied
    along = np.linalg.norm(applied - across[:, None] * normals, axis=1)
    least = IN_PLANE * np.linalg.norm(applied)

    slanted = faces[is_perpendicular[faces] & (along > least)]
    if len(slanted):
        raise Error(
            f"the applied field runs along the perpendicular boundary at {point_text(centres[slanted[0]])}. "
            "A plane of symmetry along the field is a wall; ideal iron must be meshed, with a large permeability"
        )

    # With no open boundary, the walls are what lets the applied field in.
    crossed = faces[~is_perpendicular[faces] & (np.abs(across) > least)]
    if len(crossed) and is_open.any():
        raise Error(
            f"the applied field crosses the wall at {point_text(centres[crossed[0]])}. Name a "
            "plane of symmetry across the field in perpendicular, and the outer boundary in open"
        )


def remanence(magnets: FieldLike, setting: Setting) -> CellField:
    """That of the magnets, in tesla."""
    given = setting.checked_regions(0 if magnets is None else magnets, "magnets")
    field = CellField(setting.mesh, given, ((setting.mesh.dim,),), "magnets")
    largest = np.abs(setting.at_centroids(field)).max()
    if largest > MOST_TESLA:
        raise Error(
            f"magnets has the value {largest:.3g}, which looks like a magnetisation in A/m. Give the remanence, in "
            f"tesla: multiply by {MU_0:.4g}"
        )
    return field
