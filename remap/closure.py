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
from complexes.support.arrays import IntArray, NumberArray, by_parts, numbers, point_text
from complexes.topology.trees import forest
from remap.geometry.boundary import boundary_of
from remap.geometry.walls import Walls, find_walls

# Each of these is a share of the largest value of the field.
#: A d below this needs no cure on the way in.
NOISE_IN = 1e-11
#: The same on the way out.
_NOISE_OUT = 3e-13
#: A d below this passes whatever `rtol` is.
_ROUND_OFF = 1e-14
#: The most that a tree may defects one flux, to lead noise away.
_MAX_DRAIN = 1e-5
#: The flux through the largest face of a wall grows with the noise, from the first of these up to the second.
_LEAK_RANGE = (1e-10, 1e-6)
#: A flux through a new wall that is below this is round-off.
_LEAK_OUT = 1e-7
#: A d above this in the result is no noise, but the flux of a hole that a new cell covers.
_COVERED_HOLE = 1e-6

#: A boundary face counts as at least this share of the largest, when its leak is judged.
_SMALLEST_FACE = 1e-4


def largest(values: NumberArray) -> float:
    """The greatest magnitude, or 0."""
    if values.dtype.kind == "c":
        values = np.abs(values)
    return float(max(values.max(initial=0), -values.min(initial=0)))


def derivative(mesh: Mesh, k: int, values: NumberArray) -> NumberArray:
    """d of a k-cochain."""
    return np.asarray(mesh.boundary(k + 1).T @ values)


def field_values(b: Cochain, purpose: str) -> tuple[Mesh, NumberArray]:
    """The mesh and the values of a flux or a circulation, real or complex, in double precision."""
    mesh = require_mesh(require_cochain(b, purpose).complex, purpose)
    if b.degree != 1 and (b.degree, mesh.dim) != (2, 3):
        advice = ". If that is a potential, remap d of it" if b.degree == 0 else ""
        raise Error(
            f"{purpose} takes a flux (from cochain.flux) or a curl-free 1-cochain, not a {b.degree}-cochain in "
            f"{mesh.dim}D{advice}"
        )
    return mesh, numbers(b.values, "the values of the field", allow_complex=True)


def _place_of(mesh: Mesh, k: int, cell: int) -> str:
    """A point in one k-cell, for a message."""
    return point_text(pieces(mesh, k, np.array([cell])).corners.mean(axis=(0, 1)))


def _not_closed(b: Cochain, mesh: Mesh, defects: NumberArray, scale: float, rtol: float) -> Error:
    k = b.degree + 1
    cell = int(np.abs(defects).argmax())
    is_flux = k == mesh.dim and (k == 3 or b.proxy == "flux")
    kind = "divergence" if is_flux else "curl"
    what = "net flux out of" if is_flux else "circulation round"
    where = _place_of(mesh, k, cell)
    keeping = f". To keep the {kind}, pass divergent=True to transfer" if mesh.dim == 2 else ""
    return NotClosedError(
        f"the field is not {kind}-free: the {what} {'cell' if k == mesh.dim else 'face'} {cell} at {where} is "
        f"{defects[cell]:.3g}, which is {abs(defects[cell]) / scale:.2g} of its largest value, and rtol is {rtol:.2g}. "
        f"Pass project=True to remap the nearest {kind}-free field, or raise rtol{keeping}",
        cell,
        defects[cell].item(),
    )


def _drained(mesh: Mesh, values: NumberArray, fixed: IntArray) -> NumberArray:
    """Fluxes whose divergence has been led away along a dual tree that avoids the `fixed` faces."""
    allowed = np.ones(len(values), bool)
    allowed[fixed] = False
    tree = forest(mesh, True, allowed)
    return np.asarray(values - walk(mesh, tree, derivative(mesh, mesh.dim - 1, values)))


def _projected(mesh: Mesh, k: int, values: NumberArray, walls: IntArray) -> NumberArray:
    """The nearest closed cochain that also vanishes on the walls."""
    held = "walls" if len(walls) else None
    tagged = mesh.with_tags({"walls": (mesh.dim - 1, walls)}) if held else mesh
    if k == mesh.dim - 1:
        return divergence_free(Cochain(tagged, k, values, proxy="flux"), fixed=held).values
    parts = hodge_decomposition(Cochain(tagged, k, values), relative_to=held)
    return (parts.exact + parts.harmonic).values


@dataclass(frozen=True, eq=False)
class Closed:
    """The values of a cochain that is closed to round-off, and its walls if it has any."""

    values: NumberArray
    walls: Walls | None


def _walls(mesh: Mesh, k: int, values: NumberArray, tolerance: float) -> Walls | None:
    """The parts of the boundary on which the cochain vanishes, to within a tolerance that shrinks with the face."""
    if mesh.dim == 1 or mesh.dim < mesh.space_dim or not len(mesh.boundary_cells(mesh.dim - 1)):
        return None

    boundary = boundary_of(mesh)
    if k == mesh.dim - 1:
        leaks = np.abs(values[boundary.faces])
        sizes = boundary.areas
    else:
        sides = faces_of(mesh.cover, 1, 2).take(boundary.copies)
        leaks = np.maximum.reduceat(np.abs(mesh.gluing(1) @ values)[sides.values], sides.offsets[:-1])
        sizes = boundary.diameters

    tight = leaks <= tolerance * np.maximum(sizes / sizes.max(), _SMALLEST_FACE)
    walls = find_walls(mesh, tight) if tight.any() else None
    return walls if walls is not None and len(walls.members) else None


def closed(b: Cochain, purpose: str, rtol: float, project: bool) -> Closed:
    """The field with the noise in its d removed. If that is over `rtol`, it raises unless it is to be projected."""
    if isinstance(rtol, bool) or not isinstance(rtol, int | float | np.floating) or not 0 <= rtol < np.inf:
        raise Error(f"rtol must be a finite number that is not negative, not {rtol!r}")

    mesh, values = field_values(b, purpose)
    k = b.degree
    defects = derivative(mesh, k, values)
    scale = largest(values)
    noise = largest(defects) / (scale or 1)
    if noise > max(rtol, _ROUND_OFF) and not project:
        raise _not_closed(b, mesh, defects, scale, rtol)

    least_leak, most_leak = _LEAK_RANGE
    walls = _walls(mesh, k, values, scale * min(max(least_leak, 4 * noise), most_leak))
    if noise <= NOISE_IN and values.dtype.kind != "c":
        return Closed(values, walls)
    faces = np.empty(0, np.int64) if walls is None else boundary_of(mesh).faces[walls.members]

    def cured(part: NumberArray) -> NumberArray:
        # One part of a complex field may be all noise, and yet it needs a potential of its own.
        if largest(derivative(mesh, k, part)) <= NOISE_IN * largest(part):
            return part
        part = part.copy()
        part[mesh.closure(mesh.dim - 1, faces)[k]] = 0
        if k == mesh.dim - 1 and noise <= max(rtol, NOISE_IN):
            # A tree is quick, but gathers the noise of many cells on a few faces.
            drained = _drained(mesh, part, faces)
            if largest(drained - part) <= min(rtol, _MAX_DRAIN) * scale:
                return drained
        return _projected(mesh, k, part, faces)

    return Closed(by_parts(cured, values), walls)


def potential_and_cut(mesh: Mesh, k: int, values: NumberArray, tree: Any) -> tuple[NumberArray, NumberArray | None]:
    """``a`` and the closed ``r`` in ``values = d(a) + r``. The second is None if there is no period."""
    if k == 1 and not mesh.is_periodic:
        potential = walk(mesh, spanning_tree(mesh, tree=tree), values)
        if largest(derivative(mesh, 0, potential) - values) <= NOISE_IN * largest(values):
            return potential, None
    elif tree is None:
        potential = recover(mesh, k, values)
        if largest(derivative(mesh, k - 1, potential) - values) <= NOISE_IN * largest(values):
            return potential, None

    # One sweep did not reproduce the values, so they have periods.
    parts = cohomology_decomposition(Cochain(mesh, k, values), tree=tree, rtol=1e-4)
    cut = parts.remainder.values
    return parts.potential.values, (cut if largest(cut) > NOISE_IN * largest(values) else None)


def without_round_off(mesh: Mesh, k: int, values: NumberArray, walls: IntArray, old_scale: float) -> NumberArray:
    """A remapped cochain with the round-off taken out of its d, and out of the `walls` faces."""
    if values.dtype.kind == "c":
        return by_parts(lambda part: without_round_off(mesh, k, part.copy(), walls, old_scale), values)

    scale = largest(values)
    defects = derivative(mesh, k, values)
    if largest(defects) > _COVERED_HOLE * max(scale, old_scale):
        cell = int(np.abs(defects).argmax())
        where = _place_of(mesh, k + 1, cell)
        raise Error(
            f"new {k + 1}-cell {cell} at {where} covers a hole of the old mesh that has a net flux or circulation of "
            f"{abs(defects[cell]):.3g}, so no closed field can stand for it; the new mesh must keep that hole"
        )

    if k == mesh.dim - 1:
        walls = walls[np.abs(values[walls]) <= _LEAK_OUT * scale]
        if len(walls):
            values[walls] = 0
            defects = derivative(mesh, k, values)

    if largest(defects) <= _NOISE_OUT * scale:
        return values
    if k == mesh.dim - 1:
        return _drained(mesh, values, walls)
    parts = cohomology_decomposition(Cochain(mesh, k, values), rtol=1e-2)
    return np.asarray(derivative(mesh, k - 1, parts.potential.values) + parts.remainder.values)
