"""The checks that two meshes can take part in a remap."""

from __future__ import annotations

from typing import Any

import numpy as np

from complexes import Error, Mesh
from complexes.geometry import validity
from complexes.geometry.locate.periods import periods
from complexes.geometry.mesh import geometric, require_mesh
from complexes.support.arrays import Array, IntArray, point_text
from complexes.support.compiled import kernel
from remap.scalar.patches import cell_corners


@kernel()
def _polygon_signs(points: Array, offsets: Array, cycles: Array, signs: Array) -> None:
    for cell in range(len(signs)):
        origin, area = cycles[offsets[cell]], 0.0
        for j in range(offsets[cell] + 1, offsets[cell + 1] - 1):
            ax, ay = points[cycles[j], 0] - points[origin, 0], points[cycles[j], 1] - points[origin, 1]
            area += ax * (points[cycles[j + 1], 1] - points[origin, 1]) - ay * (
                points[cycles[j + 1], 0] - points[origin, 0]
            )
        signs[cell] = np.sign(area)


@geometric
def _fault(mesh: Mesh) -> str | None:
    cover = mesh.cover
    if mesh.space_dim == mesh.dim == 2 and not cover.is_simplicial:
        signs: IntArray = np.empty(mesh.counts[2], np.int8)
        _polygon_signs(cover.points, *cell_corners(mesh), signs)
        if signs.min() > 0 and (cell := validity._first_crossed(cover.points, *cell_corners(mesh))) >= 0:
            return f"is tangled: cell {cell} crosses itself. Untangle its points"
    else:
        signs = validity.cell_signs(cover, mesh.dim)
    if len(bad := np.flatnonzero(signs <= 0)):
        where = point_text(cover.points[cover.vertices(mesh.dim)[int(bad[0])]].mean(axis=0))
        state = "inverted" if signs[bad[0]] else "flat"
        return f"is tangled: cell {bad[0]} at {where} is {state}, and {len(bad)} in all are. Untangle its points"
    if validity.overlap(cover) is not None:
        return (
            "is tangled: "
            + str(validity.overlap(cover)).partition(": ")[2].partition(". ")[0]
            + ". Untangle its points"
        )
    if mesh.is_periodic:
        basis, copies = periods(mesh), cover.points - mesh.points[mesh.copies(0).cells]
        if np.abs(copies - np.round(copies @ np.linalg.pinv(basis)) @ basis).max() > 1e-6 * np.abs(copies).max():
            return "is glued by a rotation or a reflection, and only translations are supported; remap on its cover"
    return None


def moved(mesh: Mesh, points: Array) -> Mesh:
    """`Mesh.with_points`, with a check that a remap need not repeat."""
    new = mesh.with_points(points, validate=False)
    if fault := _fault(new):
        raise Error(f"the moved mesh {fault}, or move them less")
    return new


def _check_surfaces(old: Mesh, new: Mesh) -> None:
    for name, mesh in (("old", old), ("new", new)):
        if mesh.is_periodic or not mesh.counts[2]:
            raise Error(f"a remap on a surface needs meshes with cells and no gluing, but the {name} is {mesh!r}")
        top = mesh.boundary(2)
        if np.abs(top.sum(axis=1)).max() > 1 or np.diff(top.indptr).max() > 2:
            raise Error(
                f"the cells of the {name} mesh do not all face one way, so a flux has no sign; use complexes.orient"
            )


def check_pair(old: Any, new: Any) -> None:
    """Refuse meshes of different dimensions or periods, curves in space, and tangled ones."""
    old, new = require_mesh(old, "a remap"), require_mesh(new, "a remap")
    if old.dim != new.dim:
        raise Error(f"the meshes have different dimensions: the old is {old.dim}D and the new is {new.dim}D")
    if old.dim == 2 and old.space_dim == new.space_dim == 3:
        return _check_surfaces(old, new)
    for name, mesh in (("old", old), ("new", new)):
        if mesh.dim != mesh.space_dim or not 1 <= mesh.dim <= 3 or not mesh.counts[-1]:
            raise Error(
                "a remap needs two meshes whose cells fill a line, a plane or space, or two surfaces in space, but the "
                f"{name} is {mesh!r}"
            )
        if fault := _fault(mesh):
            raise Error(f"the {name} mesh {fault}")
    ours, theirs = periods(old), periods(new)
    misfits = np.linalg.norm(theirs - np.round(theirs @ np.linalg.pinv(ours)) @ ours, axis=1)
    if len(strange := theirs[misfits > 1e-7 * np.linalg.norm(theirs, axis=1)]):
        raise Error(
            f"the new mesh repeats every {point_text(strange[0])}, but the old one does not; give both the same "
            "periods, or remap to the cover of the new mesh"
        )
