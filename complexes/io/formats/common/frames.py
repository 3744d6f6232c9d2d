"""Local coordinate systems, in which Abaqus and Nastran may give points. Angles are in degrees."""

from __future__ import annotations

import numpy as np

from complexes.support.arrays import FloatArray
from complexes.support.errors import Error

_PARALLEL = 1e-12  # The sine of an angle below which two directions span no plane.


def _cos_sin(degrees: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Exact at right angles, so that parts which are turned into place still meet and stay flat."""
    radians = np.radians(degrees)
    is_right = degrees % 90 == 0
    cos = np.cos(radians)
    sin = np.sin(radians)
    return np.where(is_right, np.round(cos), cos), np.where(is_right, np.round(sin), sin)


def from_cylindrical(points: FloatArray) -> FloatArray:
    """Cartesian coordinates from rows (r, azimuth, z)."""
    cos, sin = _cos_sin(points[:, 1])
    return np.column_stack([points[:, 0] * cos, points[:, 0] * sin, points[:, 2]])


def from_spherical(radius: FloatArray, azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    """Cartesian coordinates. The elevation is measured from the xy-plane."""
    cos, sin = _cos_sin(elevation)
    return from_cylindrical(np.column_stack([radius * cos, azimuth, radius * sin]))


def right_handed_axes(along: FloatArray, towards: FloatArray) -> FloatArray:
    """Three orthonormal rows: the first is `along`, and the second lies in its plane with `towards`."""
    normal = np.cross(along, towards)
    if not np.linalg.norm(normal) > _PARALLEL * np.linalg.norm(along) * np.linalg.norm(towards):
        raise Error("the three points of a coordinate system lie on one line")
    first = along / np.linalg.norm(along)
    third = normal / np.linalg.norm(normal)
    return np.array([first, np.cross(third, first), third])


def rotated(points: FloatArray, start: FloatArray, end: FloatArray, degrees: float) -> FloatArray:
    """Points turned about the axis from `start` to `end`, by the right-hand rule (Rodrigues' formula)."""
    length = np.linalg.norm(end - start)
    if not length > 0:
        raise Error("the two points of an axis of rotation are the same")
    axis = (end - start) / length
    cos, sin = _cos_sin(np.array(degrees))
    arms = points - start
    along = np.outer(arms @ axis, axis)
    return np.asarray(start + along + cos * (arms - along) + sin * np.cross(axis, arms))
