"""Between staggered arrays and the flux cochain of a uniform grid.

Faces are matched by position, and oriented by the incidence matrix, so the mesh may be numbered in any way.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from cochain import Cochain
from cochain.cochains import require_cochain
from complexes import Error, Mesh, grid
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import EPS, FloatArray, IntArray, numbers
from remap.mac.samples import Samples


@dataclass(frozen=True, eq=False)
class Lattice:
    """A mesh recognised as a uniform grid."""

    shape: tuple[int, ...]
    origin: FloatArray
    spacing: FloatArray
    tolerance: FloatArray  # within which coordinates are equal
    periodic: list[bool]
    faces: list[IntArray]  # for each axis, the faces of the cover across it, as a staggered array
    areas: FloatArray  # of each face of the cover, negative if it points against its axis


def lattice_of(mesh: Mesh) -> Lattice:
    """The grid that a mesh is, or an error."""
    cover = require_mesh(mesh, "conversion to or from staggered arrays").cover
    dim = cover.dim
    points = cover.points
    refusal = Error(
        f"staggered arrays need a uniform 2D or 3D grid of boxes along the axes, as from complexes.grid, but "
        f"{mesh!r} is not one; bring the flux to such a grid first, with remap.transfer"
    )
    if dim not in (2, 3) or cover.space_dim != dim or not cover.counts[-1]:
        raise refusal

    origin = points.min(axis=0)
    extent = np.ptp(points, axis=0)
    longest = np.abs(cover.boundary(1).T @ points).max(axis=0)
    shape = tuple(int(n) for n in np.round(extent / longest))
    spacing = extent / shape
    tolerance = 1e-9 * spacing + 16 * EPS * (np.abs(origin) + extent)
    index = np.round((points - origin) / spacing)
    if prod(shape) != cover.counts[-1] or (np.abs(points - origin - index * spacing) > tolerance).any():
        raise refusal

    # Centres, in half cells. That of a k-dimensional box is the mean of those of its 2k sides.
    centres = [2 * index]
    for k in range(1, dim + 1):
        centres.append(abs(cover.boundary(k)).T @ centres[-1] / (2 * k))
        are_boxes = not (centres[k] % 1).any() and ((centres[k] % 2).sum(axis=1) == k).all()
        if not are_boxes or centres[k].max() > 2 * max(shape):
            raise refusal

    # A face lies across the one axis on whose grid lines its centre is.
    faces = []
    for a in range(dim):
        across = np.flatnonzero(centres[-2][:, a] % 2 == 0)
        faces.append(_arranged(across, centres[-2][across], [n + (b == a) for b, n in enumerate(shape)], refusal))

    # A face points up its axis if it points out of the cell below it, or into the cell above.
    sides = cover.boundary(dim)
    signs = np.sign((sides.sum(axis=1)[:, None] * centres[-2] - sides @ centres[-1]).sum(axis=1))
    areas = signs * (prod(spacing) / spacing)[np.argmin(centres[-2] % 2, axis=1)]

    vertices = _arranged(mesh.gluing(0) @ np.arange(mesh.counts[0]), centres[0], [n + 1 for n in shape], refusal)
    periodic = [np.array_equal(vertices.take(0, a), vertices.take(-1, a)) for a in range(dim)]
    return Lattice(shape, origin, spacing, tolerance, periodic, faces, areas)


def _arranged(cells: IntArray, centres: FloatArray, shape: list[int], refusal: Error) -> IntArray:
    """Cells put in an array by their centres. They must fill it exactly."""
    array = np.full(shape, -1)
    index = (centres // 2).astype(np.intp)
    if len(cells) != array.size or (index >= shape).any():
        raise refusal
    array[tuple(index.T)] = cells
    if array.min() < 0:
        raise refusal
    return array


def staggered_arrays(flux: Cochain) -> tuple[list[FloatArray], Lattice]:
    """The mean normal component on each face, and the grid."""
    mesh = require_mesh(require_cochain(flux, "from_flux").complex, "from_flux")
    lattice = lattice_of(mesh)
    if flux.degree != mesh.dim - 1:
        raise Error(f"a flux in {mesh.dim}D has degree {mesh.dim - 1}, but this cochain has degree {flux.degree}")
    if mesh.dim == 2 and flux.proxy != "flux":
        raise Error(
            "this cochain holds circulations; if its values are fluxes, say so with "
            "Cochain(mesh, 1, values, proxy='flux')"
        )
    means = mesh.gluing(flux.degree) @ numbers(flux.values, "the flux") / lattice.areas
    return [means[faces] for faces in lattice.faces], lattice


def flux_cochain(samples: Samples, mesh: Mesh | None) -> Cochain:
    """Each sample times the area of its face, on the given grid or a new one."""
    if mesh is None:
        mesh = grid(samples.shape, bounds=samples.bounds, periodic=[low == "periodic" for low, _ in samples.sides])
    lattice = lattice_of(mesh)
    bounds = np.array([lattice.origin, lattice.origin + lattice.spacing * lattice.shape])
    if lattice.shape != samples.shape or (np.abs(bounds - np.array(samples.bounds).T) > lattice.tolerance).any():
        raise Error(
            f"the mesh has {lattice.shape} cells in {bounds.T.tolist()}, but the field has {samples.shape} in "
            f"{list(map(list, samples.bounds))}: match them, for instance with refine()"
        )

    values = lattice.areas.copy()
    for c, faces in enumerate(lattice.faces):
        values[faces] *= samples.component(c)
    copies = mesh.gluing(mesh.dim - 1)
    glued = copies.T @ values / abs(copies).sum(axis=0)
    if np.abs(copies @ glued - values).max() > 1e-10 * np.abs(values).max():
        raise Error("the mesh is periodic but the field is not: its fluxes differ on faces that are glued")
    return Cochain(mesh, mesh.dim - 1, glued, proxy="flux")
