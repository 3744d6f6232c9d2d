"""The cubical mesh of a boolean image."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.operations.restriction import subcomplex
from complexes.support.arrays import numbers, unmasked
from complexes.support.errors import Error
from complexes.topology.tags import Tag


def voxels(image: Any, *, spacing: Any = 1, origin: Any = 0, periodic: Any = False) -> Mesh:
    """The mesh with a box for each true entry of an image, in any dimension.

    Boxes are closed, so two that meet only at a corner are joined there. They come in C order, so
    ``values[image]`` is an array over the cells. The ``chain_map`` is the inclusion in the whole `grid`, whose
    tags ``xmin``, ``xmax``, ... are kept.

    Parameters
    ----------
    image
        Booleans, or zeros and ones. Its first axis is x.
    spacing, origin
        The size of a box and the low corner of the image: a number, or one for each axis.
    periodic
        As for `grid`.

    Examples
    --------
    >>> voxels([[1, 1, 1], [1, 0, 1], [1, 1, 1]]).betti()
    (1, 1, 0)
    """
    image = unmasked(image, "the image")
    image = image if isinstance(image, np.ndarray) and image.dtype == bool else numbers(image, "the image")
    if len(strange := image[(image != 0) & (image != 1)]):
        raise Error(f"the image must be boolean, but holds {strange[0]:g}; compare it with a level, as in image > 0")
    if image.ndim == 0 or not image.any():
        raise Error("the image must be an array with at least one true entry")
    low, step = numbers(origin, "origin"), numbers(spacing, "spacing")
    if {low.shape, step.shape} - {(), (image.ndim,)} or not (step > 0).all():
        raise Error(f"spacing (positive) and origin must each be a number, or one for each of the {image.ndim} axes")
    bounds = np.stack(np.broadcast_arrays(low, low + step * image.shape), axis=1)
    return subcomplex(grid(image.shape, bounds=bounds, periodic=periodic), Tag(image.ndim, image.ravel() != 0))
