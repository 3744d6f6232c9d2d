"""The cubical mesh of a boolean image."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.operations.restriction import subcomplex
from complexes.support.arrays import numbers, unmasked
from complexes.support.errors import Error
from complexes.topology.tags import Tag


def voxels(
    image: ArrayLike, *, spacing: ArrayLike = 1, origin: ArrayLike = 0, periodic: bool | Sequence[bool] = False
) -> Mesh:
    """Return the mesh with a box for each true entry of an image, in any dimension.

    Boxes are closed, so two that meet only at a corner are joined there.

    Parameters
    ----------
    image
        Booleans, or zeros and ones. Its first axis is x.
    spacing, origin
        The size of a box and the low corner of the image: a number, or one for each axis.
    periodic
        As for `grid`.

    Returns
    -------
    Mesh
        The boxes come in C order, so ``values[image]`` is an array over the cells. The ``chain_map`` is the
        inclusion in the whole `grid`, whose tags ``xmin``, ``xmax``, ... are kept.

    Raises
    ------
    Error
        If the image is not boolean or has no true entry, or if a spacing is not positive.

    Examples
    --------
    >>> voxels([[1, 1, 1], [1, 0, 1], [1, 1, 1]]).betti()
    (1, 1, 0)
    """
    mask = unmasked(image, "the image")
    if not (isinstance(mask, np.ndarray) and mask.dtype == bool):
        mask = numbers(mask, "the image")
    others = mask[(mask != 0) & (mask != 1)]
    if len(others):
        raise Error(f"the image must be boolean, but holds {others[0]:g}; compare it with a level, as in image > 0")
    if mask.ndim == 0 or not mask.any():
        raise Error("the image must be an array with at least one true entry")

    low = numbers(origin, "origin")
    step = numbers(spacing, "spacing")
    shapes = ((), (mask.ndim,))
    if low.shape not in shapes or step.shape not in shapes or not (step > 0).all():
        raise Error(f"spacing (positive) and origin must each be a number, or one for each of the {mask.ndim} axes")

    bounds = np.stack(np.broadcast_arrays(low, low + step * mask.shape), axis=1)
    whole = grid(mask.shape, bounds=bounds, periodic=periodic)
    return subcomplex(whole, Tag(mask.ndim, mask.ravel() != 0))
