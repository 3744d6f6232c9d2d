"""Curved meshes whose exact shape is known: straight ones under a polynomial map."""

import functools

import numpy as np

import complexes
from complexes.geometry.curvature import Curvature, with_curved_cells
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.reference_cells import corner_weights
from complexes.geometry.standard_cells import standard_cells


def bend(points, order):
    """A map of this degree. It is triangular with a unit diagonal, so it keeps every volume."""
    moved = points.copy()
    moved[..., 0] += 0.1 * (points[..., 1:].mean(axis=-1) + 0.1) ** order
    moved[..., 1] += 0.1 * (points[..., 2:].sum(axis=-1) - 0.1) ** order
    return moved


def unbend(points, order):
    moved = points.copy()
    moved[..., 1] -= 0.1 * (points[..., 2:].sum(axis=-1) - 0.1) ** order
    moved[..., 0] -= 0.1 * (moved[..., 1:].mean(axis=-1) + 0.1) ** order
    return moved


def bent(mesh, order):
    maps = []
    for group in standard_cells(mesh, mesh.dim):
        nodes = bend(corner_weights(group.shape, order) @ mesh.points[group.corners], order)
        maps.append(CurvedCells(group.shape.name, order, group.corners, nodes))
    return with_curved_cells(mesh.with_points(bend(mesh.points, order)), maps)


def misfit(mesh, order, degree=None):
    """How far the nodes of the cells, of their own `degree`, are from those of straight cells under `bend`."""
    worst = 0
    for group in standard_cells(mesh.cover, mesh.dim):
        nodes = Curvature.of(mesh).cells(group.shape, group.corners, degree or order).nodes
        straight = corner_weights(group.shape, degree or order) @ unbend(mesh.cover.points[group.corners], order)
        worst = max(worst, np.abs(nodes - bend(straight, order)).max())
    return worst


@functools.cache
def straight(name):
    """The unit square or cube, in cells of one shape."""
    if name == "wedge":
        return complexes.product(complexes.grid((2, 2), simplices=True), complexes.grid(2).with_tags(NO_SIDES))
    if name == "pyramid":
        cube = complexes.grid((1, 1, 1))
        cells = [[list(base), *([base[i - 1], base[i], 8] for i in range(4))] for base in cube.vertices(2)]
        pyramids = complexes.polyhedral(cells, [*cube.points, [0.4, 0.5, 0.6]])
        return pyramids.with_tags({"xmin": lambda x, y, z: x < 1e-9})
    return complexes.grid((2, 2) if name in ("triangle", "quad") else (2, 2, 2), simplices=name in SIMPLICES)


NO_SIDES = {"xmin": None, "xmax": None}
SIMPLICES = ("triangle", "tetra")
SHAPES = (*SIMPLICES, "quad", "hexahedron", "wedge", "pyramid")
