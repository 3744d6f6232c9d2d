"""Uniform grids of boxes or simplices, periodic or not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry.builders import simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import FloatArray, IntArray, frozen, numbers, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.building.cubical import blocks, cubical_complex
from complexes.topology.tags import Tag


def _kuhn_simplices(vertices: IntArray) -> IntArray:
    """Each box cut into n! simplices, one for each order in which to walk from its low corner to its high."""
    low = vertices[(slice(-1),) * vertices.ndim].ravel()
    strides = np.array(vertices.strides) // vertices.itemsize
    paths = np.array([[0, *np.cumsum(order)] for order in itertools.permutations(strides)], vertices.dtype)
    simplices: IntArray = (low[:, None, None] + paths).reshape(-1, vertices.ndim + 1)
    return simplices


def _axes(shape: tuple[int, ...], bounds: ArrayLike | None) -> list[FloatArray]:
    """The coordinates of the grid lines along each axis."""
    n = len(shape)
    limits = numbers((0, 1) if bounds is None else bounds, "bounds")
    if limits.shape not in ((2,), (n, 2)):
        raise Error(f"bounds must be (low, high) for each of the {n} axes, not an array of shape {limits.shape}")

    axes: list[FloatArray] = []
    for size, (low, high) in zip(shape, np.broadcast_to(limits, (n, 2)), strict=True):
        lines = np.linspace(low, high, size + 1) if np.isfinite([low, high]).all() else None
        if lines is None or (np.diff(lines) <= 0).any():
            raise Error(f"the bounds ({low}, {high}) of axis {len(axes)} must be finite, with low below high")
        axes.append(lines)
    return axes


def _simplex_sides(mesh: Mesh, shape: tuple[int, ...]) -> list[list[IntArray]]:
    """For each axis of a grid of simplices, the faces at its low end and at its high end."""
    faces = mesh.boundary_cells(mesh.dim - 1)
    indices = np.unravel_index(mesh.simplices(mesh.dim - 1)[faces], [size + 1 for size in shape])
    return [[faces[(indices[axis] == end).all(axis=1)] for end in (0, size)] for axis, size in enumerate(shape)]


def _box_sides(shape: tuple[int, ...]) -> list[list[IntArray]]:
    """The same for a grid of boxes."""
    # In lexicographic order, the faces across the last axis come first.
    across = list(blocks(shape, len(shape) - 1).values())[::-1]
    return [[faces.take(end, axis=axis).ravel() for end in (0, -1)] for axis, faces in enumerate(across)]


def grid(
    shape: int | Sequence[int],
    *,
    bounds: ArrayLike | None = None,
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

    Raises
    ------
    Error
        If a number of cells is not positive, if the bounds are not finite and rising, or if it cannot fit in memory.

    Examples
    --------
    >>> grid((3, 2), bounds=[(0, 3), (-1, 1)])
    Mesh(dim=2, counts=(12, 17, 6), tags=['xmin', 'xmax', 'ymin', 'ymax'])
    """
    sizes = tuple(whole_number(n, "the number of cells along an axis", 1) for n in np.ravel(shape).tolist())
    n = whole_number(len(sizes), "the number of axes", 1)
    if np.shape(periodic) not in ((), (n,)) or np.asarray(periodic).dtype != bool:
        raise Error(f"periodic must be True, False, or one of those for each of the {n} axes")
    is_glued = np.broadcast_to(periodic, n)
    cells = math.prod(2 * size + 1 for size in sizes) * (math.factorial(n) if simplices else 1)
    check_memory(16 * n * cells, f"a grid of shape {sizes}", "use fewer cells")

    points = frozen(np.stack(np.meshgrid(*_axes(sizes, bounds), indexing="ij"), axis=-1).reshape(-1, n))
    vertices = blocks(sizes, 0)[()]  # Their numbers, laid out as the grid.
    if simplices:
        mesh = simplicial(_kuhn_simplices(vertices), points, validate=False)
        sides = _simplex_sides(mesh, sizes)
    else:
        mesh = Mesh._placed(cubical_complex(sizes), points)
        sides = _box_sides(sizes)

    tags = {}
    pairs = []
    for axis, (low_side, high_side) in enumerate(sides):
        if is_glued[axis]:
            pairs.append(np.stack([vertices.take(end, axis=axis).ravel() for end in (-1, 0)], axis=1))
        else:
            name = "xyz"[axis] if axis < 3 else f"x{axis}"
            tags[name + "min"] = Tag(n - 1, low_side)
            tags[name + "max"] = Tag(n - 1, high_side)
    return glue(mesh.with_tags(tags), pairs)
