"""Swaps towards the Delaunay triangulation in the metric of K⁻¹, which need no solution.

With the four outer fluxes of a pair of triangles held and no source, Delaunay's diagonal is the one for which the
Raviart-Thomas field has the smaller energy ∫ J·K⁻¹J, and so the smaller error in that norm.
"""

from __future__ import annotations

import numpy as np

from complexes.geometry.swapping import SwapPatches
from complexes.support.arrays import FloatArray

#: In radians. Four points this near to a circle are left as they are.
LEAST_EXCESS = 1e-9


def excess_angles(points: FloatArray, patches: SwapPatches, tensors: FloatArray) -> FloatArray:
    """By how much the two angles opposite each edge exceed π, in the metric of the inverse of its (2, 2) tensor."""
    metrics = np.linalg.inv(tensors)
    metrics /= np.sqrt(np.linalg.det(metrics))[:, None, None]  # So that areas are the true ones.
    first = points[patches.ends[:, :1]] - points[patches.apexes]
    second = points[patches.ends[:, 1:]] - points[patches.apexes]
    cosines = np.einsum("mai,mij,maj->ma", first, metrics, second)
    sines = np.abs(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])
    return np.asarray(np.arctan2(sines, cosines).sum(axis=1) - np.pi)
