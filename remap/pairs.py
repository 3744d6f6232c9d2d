"""The checks that two meshes can take part in a remap."""

from __future__ import annotations

import numpy as np

from complexes import Error, Mesh
from complexes.geometry import validity
from complexes.geometry.locate.periods import periods
from complexes.geometry.mesh import geometric, require_mesh
from complexes.support.arrays import FloatArray, IntArray, point_text
from complexes.support.compiled import kernel
from remap.scalar.patches import cell_corners

#: How far from a whole number of periods the copies of a vertex may lie, relative to the longest such shift.
_COPY_RTOL = 1e-6
#: The same for a period of the new mesh.
_PERIOD_RTOL = 1e-7


def _off_lattice(vectors: FloatArray, basis: FloatArray) -> FloatArray:
    """Each vector less the nearest whole combination of the rows of `basis`."""
    return np.asarray(vectors - np.round(vectors @ np.linalg.pinv(basis)) @ basis)


@kernel()
def _polygon_signs(points: FloatArray, offsets: IntArray, cycles: IntArray, signs: IntArray) -> None:
    """Write into `signs` that of the area of each polygon, whose vertices are the `cycles` from `offsets`."""
    for cell in range(len(signs)):
        origin = cycles[offsets[cell]]
        area = 0.0
        for j in range(offsets[cell] + 1, offsets[cell + 1] - 1):
            ax, ay = points[cycles[j], 0] - points[origin, 0], points[cycles[j], 1] - points[origin, 1]
            bx, by = points[cycles[j + 1], 0] - points[origin, 0], points[cycles[j + 1], 1] - points[origin, 1]
            area += ax * by - ay * bx
        signs[cell] = np.sign(area)


@geometric
def _fault(mesh: Mesh) -> str | None:
    """Why a mesh cannot take part, as the end of a sentence about it, or None."""
    cover = mesh.cover
    if mesh.space_dim == mesh.dim == 2 and not cover.is_simplicial:
        signs: IntArray = np.empty(mesh.counts[2], np.int8)
        _polygon_signs(cover.points, *cell_corners(mesh), signs)
        crossed = validity._first_crossed(cover.points, *cell_corners(mesh)) if signs.min() > 0 else -1
        if crossed >= 0:
            return f"is tangled: cell {crossed} crosses itself. Untangle its points"
    else:
        signs = validity.cell_signs(cover, mesh.dim)

    bad = np.flatnonzero(signs <= 0)
    if len(bad):
        where = point_text(cover.points[cover.vertices(mesh.dim)[int(bad[0])]].mean(axis=0))
        state = "inverted" if signs[bad[0]] else "flat"
        return f"is tangled: cell {bad[0]} at {where} is {state}, and {len(bad)} in all are. Untangle its points"

    overlap = validity.overlap(cover)
    if overlap is not None:
        # Its message is "heading: what overlaps. Advice", and that advice is for making a mesh.
        what = str(overlap).partition(": ")[2].partition(". ")[0]
        return f"is tangled: {what}. Untangle its points"

    if mesh.is_periodic:
        shifts = cover.points - mesh.points[mesh.copies(0).cells]
        if np.abs(_off_lattice(shifts, periods(mesh))).max() > _COPY_RTOL * np.abs(shifts).max():
            return "is glued by a rotation or a reflection, and only translations are supported; remap on its cover"
    return None


def moved(mesh: Mesh, points: FloatArray) -> Mesh:
    """`Mesh.with_points`, with a check that a remap need not repeat."""
    new = mesh.with_points(points, validate=False)
    fault = _fault(new)
    if fault:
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


def check_pair(old: Mesh, new: Mesh) -> None:
    """Raise `Error` for meshes of different dimensions or periods, curves in space, and tangled ones."""
    require_mesh(old, "a remap")
    require_mesh(new, "a remap")
    if old.dim != new.dim:
        raise Error(f"the meshes have different dimensions: the old is {old.dim}D and the new is {new.dim}D")
    if old.dim == 2 and old.space_dim == new.space_dim == 3:
        _check_surfaces(old, new)
        return

    for name, mesh in (("old", old), ("new", new)):
        if mesh.dim != mesh.space_dim or not 1 <= mesh.dim <= 3 or not mesh.counts[-1]:
            raise Error(
                "a remap needs two meshes whose cells fill a line, a plane or space, or two surfaces in space, but the "
                f"{name} is {mesh!r}"
            )
        fault = _fault(mesh)
        if fault:
            raise Error(f"the {name} mesh {fault}")

    new_periods = periods(new)
    misfits = np.linalg.norm(_off_lattice(new_periods, periods(old)), axis=1)
    strange = new_periods[misfits > _PERIOD_RTOL * np.linalg.norm(new_periods, axis=1)]
    if len(strange):
        raise Error(
            f"the new mesh repeats every {point_text(strange[0])}, but the old one does not; give both the same "
            "periods, or remap to the cover of the new mesh"
        )
