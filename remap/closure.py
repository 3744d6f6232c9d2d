"""Closed cochains: the check of the field that comes in, its walls, its potential, and the removal of noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain import Cochain
from cochain.cochains import require_cochain
from cochain.hodge import divergence_free, hodge_decomposition
from cochain.metric.cells import faces_of
from cochain.potentials.obstructions import NotClosedError
from cochain.potentials.recovery import cohomology_decomposition, recover, walk
from complexes import Error, Mesh, spanning_tree
from complexes.geometry.mesh import require_mesh
from complexes.geometry.pieces import pieces
from complexes.support.arrays import Array, by_parts, numbers, point_text
from complexes.topology.trees import forest
from remap.geometry.boundary import boundary_of
from remap.geometry.walls import Walls, find_walls

#: As a share of the largest value, a d that needs no cure on the way in, and on the way out.
NOISE_IN, _NOISE_OUT = 1e-11, 3e-13


def largest(values: Array) -> float:
    """The greatest magnitude, or 0."""
    if values.dtype.kind == "c":
        values = np.abs(values)
    return float(max(values.max(initial=0), -values.min(initial=0)))


def derivative(mesh: Mesh, k: int, values: Array) -> Array:
    """d of a k-cochain."""
    return np.asarray(mesh.boundary(k + 1).T @ values)


def field_values(b: Any, purpose: str) -> tuple[Mesh, Array]:
    """The mesh and the values of a flux or a circulation, real or complex, in double precision."""
    mesh = require_mesh(require_cochain(b, purpose).complex, purpose)
    if b.degree != 1 and (b.degree, mesh.dim) != (2, 3):
        raise Error(
            f"{purpose} takes a flux (from cochain.flux) or a curl-free 1-cochain, not a {b.degree}-cochain in "
            f"{mesh.dim}D" + ". If that is a potential, remap d of it" * (b.degree == 0)
        )
    return mesh, numbers(b.values, "the values of the field", allow_complex=True)


def _not_closed(b: Cochain, mesh: Mesh, change: Array, scale: float, rtol: float) -> Error:
    k, cell = b.degree + 1, int(np.abs(change).argmax())
    is_flux = k == mesh.dim and (k == 3 or b.proxy == "flux")
    kind, what = ("divergence", "net flux out of") if is_flux else ("curl", "circulation round")
    where = point_text(pieces(mesh, k, np.array([cell])).corners.mean(axis=(0, 1)))
    keeping = f". To keep the {kind}, pass divergent=True to transfer" if mesh.dim == 2 else ""
    return NotClosedError(
        f"the field is not {kind}-free: the {what} {'cell' if k == mesh.dim else 'face'} {cell} at {where} is "
        f"{change[cell]:.3g}, which is {abs(change[cell]) / scale:.2g} of its largest value, and rtol is {rtol:.2g}. "
        f"Pass project=True to remap the nearest {kind}-free field, or raise rtol{keeping}",
        cell,
        change[cell].item(),
    )


def _drained(mesh: Mesh, values: Array, fixed: Array) -> Array:
    """Fluxes whose divergence has been led away along a dual tree that avoids the `fixed` faces."""
    allowed = np.ones(len(values), bool)
    allowed[fixed] = False
    tree = forest(mesh, True, allowed)
    return np.asarray(values - walk(mesh, tree, derivative(mesh, mesh.dim - 1, values)))


def _projected(mesh: Mesh, k: int, values: Array, walls: Array) -> Array:
    """The nearest closed cochain that also vanishes on the walls."""
    tagged, held = (mesh.with_tags({"walls": (mesh.dim - 1, walls)}), "walls") if len(walls) else (mesh, None)
    if k == mesh.dim - 1:
        return divergence_free(Cochain(tagged, k, values, proxy="flux"), fixed=held).values
    parts = hodge_decomposition(Cochain(tagged, k, values), relative_to=held)
    return (parts.exact + parts.harmonic).values


@dataclass(frozen=True, eq=False)
class Closed:
    """The values of a cochain that is closed to round-off, and its walls if it has any."""

    values: Array
    walls: Walls | None


def _walls(mesh: Mesh, k: int, values: Array, tolerance: float) -> Walls | None:
    if mesh.dim == 1 or mesh.dim < mesh.space_dim or not len(mesh.boundary_cells(mesh.dim - 1)):
        return None
    boundary = boundary_of(mesh)
    if k == mesh.dim - 1:
        leaks, sizes = np.abs(values[boundary.faces]), boundary.areas
    else:
        sides = faces_of(mesh.cover, 1, 2).take(boundary.copies)
        leaks = np.maximum.reduceat(np.abs(mesh.gluing(1) @ values)[sides.values], sides.offsets[:-1])
        sizes = boundary.diameters
    tight = leaks <= tolerance * np.maximum(sizes / sizes.max(), 1e-4)
    walls = find_walls(mesh, tight) if tight.any() else None
    return walls if walls is not None and len(walls.members) else None


def closed(b: Cochain, purpose: str, rtol: float, project: bool) -> Closed:
    """The field with the noise in its d removed. It is refused if that is over `rtol`, unless it is to be projected."""
    if isinstance(rtol, bool) or not isinstance(rtol, int | float | np.floating) or not 0 <= rtol < np.inf:
        raise Error(f"rtol must be a finite number that is not negative, not {rtol!r}")
    (mesh, values), k = field_values(b, purpose), b.degree
    change, scale = derivative(mesh, k, values), largest(values)
    noise = largest(change) / (scale or 1)
    if noise > max(rtol, 1e-14) and not project:
        raise _not_closed(b, mesh, change, scale, rtol)
    walls = _walls(mesh, k, values, scale * min(max(1e-10, 4 * noise), 1e-6))
    if noise <= NOISE_IN and values.dtype.kind != "c":
        return Closed(values, walls)
    faces = np.empty(0, np.int64) if walls is None else boundary_of(mesh).faces[walls.members]

    def cured(part: Array) -> Array:
        # One part of a complex field may be all noise, and yet it needs a potential of its own.
        if largest(derivative(mesh, k, part)) <= NOISE_IN * largest(part):
            return part
        part = part.copy()
        part[mesh.closure(mesh.dim - 1, faces)[k]] = 0
        if k == mesh.dim - 1 and noise <= max(rtol, NOISE_IN):
            # A tree is quick, but gathers the noise of many cells on a few faces.
            drained = _drained(mesh, part, faces)
            if largest(drained - part) <= min(rtol, 1e-5) * scale:
                return drained
        return _projected(mesh, k, part, faces)

    return Closed(by_parts(cured, values), walls)


def potential_and_cut(mesh: Mesh, k: int, values: Array, tree: Any) -> tuple[Array, Array | None]:
    """``a`` and the closed ``r`` in ``values = d(a) + r``. The second is None if there is no period."""
    if k == 1 and not mesh.is_periodic:
        potential = walk(mesh, spanning_tree(mesh, tree=tree), values)
        if largest(derivative(mesh, 0, potential) - values) <= NOISE_IN * largest(values):
            return potential, None
    elif tree is None:
        potential = recover(mesh, k, values)
        if largest(derivative(mesh, k - 1, potential) - values) <= NOISE_IN * largest(values):
            return potential, None
    parts = cohomology_decomposition(Cochain(mesh, k, values), tree=tree, rtol=1e-4)
    cut = parts.remainder.values
    return parts.potential.values, (cut if largest(cut) > NOISE_IN * largest(values) else None)


def sealed(mesh: Mesh, k: int, values: Array, walls: Array, old_scale: float) -> Array:
    """A remapped cochain with the round-off taken out of its d, and out of the `walls` faces."""
    if values.dtype.kind == "c":
        return by_parts(lambda part: sealed(mesh, k, part.copy(), walls, old_scale), values)
    scale = largest(values)
    change = derivative(mesh, k, values)
    if largest(change) > 1e-6 * max(scale, old_scale):
        cell = int(np.abs(change).argmax())
        where = point_text(pieces(mesh, k + 1, np.array([cell])).corners.mean(axis=(0, 1)))
        raise Error(
            f"new {k + 1}-cell {cell} at {where} covers a hole of the old mesh that has a net flux or circulation of "
            f"{abs(change[cell]):.3g}, so no closed field can stand for it; the new mesh must keep that hole"
        )
    if k == mesh.dim - 1 and len(walls := walls[np.abs(values[walls]) <= 1e-7 * scale]):
        values[walls] = 0
        change = derivative(mesh, k, values)
    if largest(change) <= _NOISE_OUT * scale:
        return values
    if k == mesh.dim - 1:
        return _drained(mesh, values, walls)
    parts = cohomology_decomposition(Cochain(mesh, k, values), rtol=1e-2)
    return np.asarray(derivative(mesh, k - 1, parts.potential.values) + parts.remainder.values)
