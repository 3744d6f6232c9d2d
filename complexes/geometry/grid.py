"""Uniform grids of boxes or simplices, periodic or not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from complexes.geometry.builders import simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import Array, frozen, numbers, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.building.cubical import blocks, cubical_complex
from complexes.topology.tags import Tag


def _kuhn_simplices(vertices: Array) -> Array:
    """Each box cut into n! simplices, one for each order in which to walk from its low corner to its high."""
    low = vertices[(slice(-1),) * vertices.ndim].ravel()
    strides = np.array(vertices.strides) // vertices.itemsize
    walks = np.array([[0, *np.cumsum(order)] for order in itertools.permutations(strides)], vertices.dtype)
    simplices: Array = (low[:, None, None] + walks).reshape(-1, vertices.ndim + 1)
    return simplices


def _axes(shape: tuple[int, ...], bounds: Any) -> list[Array]:
    n = len(shape)
    limits = numbers((0, 1) if bounds is None else bounds, "bounds")
    if limits.shape not in ((2,), (n, 2)):
        raise Error(f"bounds must be (low, high) for each of the {n} axes, not an array of shape {limits.shape}")
    axes: list[Array] = []
    for size, (low, high) in zip(shape, np.broadcast_to(limits, (n, 2)), strict=True):
        if not np.isfinite([low, high]).all() or (np.diff(axis := np.linspace(low, high, size + 1)) <= 0).any():
            raise Error(f"the bounds ({low}, {high}) of axis {len(axes)} must be finite, with low below high")
        axes.append(axis)
    return axes


def grid(
    shape: int | Sequence[int],
    *,
    bounds: Any = None,
    simplices: bool = False,
    periodic: bool | Sequence[bool] = False,
) -> Mesh:
    """A uniform grid in any dimension.

    Vertices and boxes are numbered in C order, so cell values reshape to `shape`. The k-cells come in a block
    for each choice of k axes, in lexicographic order, and point along their axes.

    Parameters
    ----------
    shape
        The number of cells along each axis.
    bounds
        ``(low, high)`` for each axis, or one pair for all. The default is the unit box.
    simplices
        Cut each box into simplices round the diagonal from its low corner to its high one.
    periodic
        Glue opposite sides: all of them, or those of the axes marked True.

    Returns
    -------
    Mesh
        With a tag for each side that is not glued: ``xmin``, ``xmax``, ``ymin``, ..., then ``x3min``, ...

    Examples
    --------
    >>> grid((3, 2), bounds=[(0, 3), (-1, 1)])
    Mesh(dim=2, counts=(12, 17, 6), tags=['xmin', 'xmax', 'ymin', 'ymax'])
    """
    sizes = tuple(whole_number(n, "the number of cells along an axis", 1) for n in np.ravel(shape).tolist())
    n = whole_number(len(sizes), "the number of axes", 1)
    if np.shape(periodic) not in ((), (n,)) or np.asarray(periodic).dtype != bool:
        raise Error(f"periodic must be True, False, or one of those for each of the {n} axes")
    glued = np.broadcast_to(periodic, n)
    cells = math.prod(2 * size + 1 for size in sizes) * (math.factorial(n) if simplices else 1)
    check_memory(16 * n * cells, f"a grid of shape {sizes}", "use fewer cells")
    points = frozen(np.stack(np.meshgrid(*_axes(sizes, bounds), indexing="ij"), axis=-1).reshape(-1, n))
    vertices = blocks(sizes, 0)[()]
    if simplices:
        mesh = simplicial(_kuhn_simplices(vertices), points, validate=False)
        faces = mesh.boundary_cells(n - 1)
        corners = np.unravel_index(mesh.simplices(n - 1)[faces], vertices.shape)
        sides = [[faces[(corners[a] == end).all(axis=1)] for end in (0, sizes[a])] for a in range(n)]
    else:
        mesh = Mesh._placed(cubical_complex(sizes), points)
        across = list(blocks(sizes, n - 1).values())[::-1]
        sides = [[across[a].take(end, axis=a).ravel() for end in (0, -1)] for a in range(n)]
    tags = {
        ("xyz"[a] if a < 3 else f"x{a}") + end: Tag(n - 1, side)
        for a in np.flatnonzero(~glued)
        for end, side in zip(("min", "max"), sides[a], strict=True)
    }
    pairs = [np.stack([vertices.take(end, axis=a).ravel() for end in (-1, 0)], 1) for a in np.flatnonzero(glued)]
    return glue(mesh.with_tags(tags), pairs)
