"""Data that have a solution on a smooth surface miss having one on its mesh, by an amount that the mesh shows."""

from __future__ import annotations

import warnings

import numpy as np

from cochain.divcurl.data import NOTABLE_MISMATCH
from complexes import Mesh
from complexes.topology.graphs import dual_edges

CREASE = 1.0  # Cells that meet at more than this angle, in radians, are taken to show a true edge of the surface.
SAFETY = 4  # Smooth data on a sphere miss by up to twice the mean square of the angles.
MOST_FACETING = 0.1


def faceting(mesh: Mesh) -> float:
    """About the most by which flat cells change an integral over a smooth surface, from the angles between them."""
    if mesh.dim == mesh.space_dim:
        return 0.0
    sides = dual_edges(mesh)
    left, right = (mesh.normals() / mesh.measures(2)[:, None])[sides[(sides >= 0).all(axis=1)].T]
    angles = np.linalg.norm(left - right, axis=1)
    smooth = angles[angles < CREASE]
    return min(SAFETY * float(np.mean(smooth**2)), MOST_FACETING) if len(smooth) else 0.0


def warn_of_facets(mismatch: float, rtol: float, geometry_error: float) -> None:
    """If a notable mismatch passed only because the mesh is not the true surface."""
    if max(NOTABLE_MISMATCH, rtol) < mismatch <= geometry_error:
        warnings.warn(
            f"the data miss having a solution by {mismatch:.0%}, which was put down to the facets of the surface and "
            "projected out; check them, or refine the mesh",
            stacklevel=2,
        )
