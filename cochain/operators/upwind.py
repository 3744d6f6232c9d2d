"""The interior product from upstream, along the cells that carry the values.

The flow sweeps a (k-1)-cell f through ``X ∧ f``. In the top cell upstream, that is a combination with positive weights
of the k-cells that meet at f, and ``ι_X c`` is the same combination of their values. On simplices this is the scheme
of Heumann and Hiptmair ("Eulerian and semi-Lagrangian methods for convection-diffusion for differential forms"), and
on boxes it is the donor-cell scheme in each direction.
"""

from __future__ import annotations

import warnings

import numpy as np
import scipy.sparse as sp

from cochain.metric.cells import faces_of
from cochain.operators.musical import multivectors_in
from complexes import Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import minors
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse
from complexes.topology.ragged import offsets_of, spans

TIE = 1e-9  # Cells whose scores differ by less are equally far upstream.
NEARLY_UPSTREAM = -0.1  # On a curved surface, the corners round a vertex leave gaps about this wide.
FLAT_CORNER = 1e-8  # The Gram determinant below which the sides of a corner are dependent.
ROUND_OFF = 1e-13  # Relative to the k-vector at a corner.
SKEW = 1e-6  # Relative to a cell's size: less than this is a straight corner, or a parallelogram.

MAY_GROW = (
    "upwind transport of {k}-cochains can have growing modes on this mesh. It is stable on simplices, boxes and "
    "strictly convex polygons, and in the top degree; cut the cells into simplices, or watch the norm of the solution"
)


@geometric
def _has_stable_cells(mesh: Mesh) -> bool:
    """Whether the cells are simplices, parallelepipeds or strictly convex polygons."""
    if mesh.dim < 2 or mesh.is_simplicial:
        return True

    polygons = mesh.vertices(2)
    following = polygons.successors
    sides = mesh.points[polygons.values[following]] - mesh.points[polygons.values]
    lengths = np.linalg.norm(sides, axis=1)
    if mesh.dim == 2:
        planes = (mesh.multivectors(2) / mesh.measures(2)[:, None])[polygons.owners]
        turns = np.einsum("mi,mi->m", minors(np.stack([sides, sides[following]], axis=1)), planes)
        return bool((turns > SKEW * lengths * lengths[following]).all())

    # In a parallelogram, opposite sides cancel.
    skews = np.linalg.norm(sides + sides[following[following]], axis=1)
    return bool((skews <= SKEW * lengths).all() and (faces_of(mesh, 0, mesh.dim).sizes == 2**mesh.dim).all())


def warn_unless_stable(mesh: Mesh, k: int) -> None:
    """Warn the caller of a public function if its upwind Lie derivative may have a growing mode."""
    if k < mesh.dim and not _has_stable_cells(mesh.cover):
        warnings.warn(MAY_GROW.format(k=k), stacklevel=3)


def corner_weights(mesh: Mesh, k: int, swept: FloatArray) -> tuple[Sparse, FloatArray, FloatArray]:
    """Write the k-vector at each corner in terms of the k-cells that meet there.

    A corner is a top cell of the cover with one of its (k-1)-cells, in the order of `faces_of`. `swept` has a row for
    each, along the cell's axes.

    Returns
    -------
    weights : (corners, k-cells of the cover)
    rest : like `swept`
        What those cells cannot express, as at a hanging node or a warped face.
    score : (corners,)
        Not negative just where the flow comes out of the corner.
    """
    cover = mesh.cover
    corners = faces_of(cover, k - 1, mesh.dim)
    members = faces_of(cover, k, mesh.dim)
    incidence = cover.coboundary(k - 1)
    directed = multivectors_in(cover, k, members.values, members.owners)
    sizes = np.linalg.norm(directed, axis=1)

    # Each k-cell of a top cell is a side of the corner at each of its own faces.
    offsets, entries_of_d = spans(incidence.indptr, members.values)
    member = np.repeat(np.arange(len(members.values)), np.diff(offsets))
    corner_keys = corners.owners * cover.counts[k - 1] + corners.values
    corner = np.searchsorted(
        corner_keys, members.owners[member] * cover.counts[k - 1] + incidence.indices[entries_of_d]
    )
    sides = Ragged(offsets_of(np.bincount(corner, minlength=len(swept))), np.argsort(corner, kind="stable"))
    scales = incidence.data[entries_of_d] / sizes[member]  # With this sign, a side points towards the corner.

    shares = np.empty(len(member))
    rest = np.empty_like(swept)
    least = np.empty(len(swept))
    for rows, table in sides.by_size():
        units = directed[member[table]] * scales[table][:, :, None]
        shares[table] = _least_squares(units, swept[rows])
        rest[rows] = swept[rows] - np.einsum("ms,msl->ml", shares[table], units)
        least[rows] = shares[table].min(axis=1)

    strength = np.linalg.norm(swept, axis=1)
    misfit = np.linalg.norm(rest, axis=1)
    rest[misfit <= ROUND_OFF * strength] = 0
    score = (np.minimum(least, 0) - misfit) / np.where(strength > 0, strength, 1)
    entries = (shares * scales, (corner, members.values[member]))
    return sp.csr_array(entries, shape=(len(swept), cover.counts[k])), rest, score


def _least_squares(units: FloatArray, wanted: FloatArray) -> FloatArray:
    """``(m, s)``: the least weights with which ``(m, s, l)`` unit vectors come nearest to ``(m, l)`` vectors."""
    gram = units @ units.swapaxes(1, 2)
    is_flat = np.linalg.det(gram) < FLAT_CORNER
    gram[is_flat] = np.eye(units.shape[1])
    weights = np.linalg.solve(gram, units @ wanted[:, :, None])
    weights[is_flat] = np.linalg.pinv(units[is_flat].swapaxes(1, 2), FLAT_CORNER) @ wanted[is_flat, :, None]
    return np.asarray(weights[:, :, 0])


def is_upstream(targets: IntArray, score: FloatArray, swept: FloatArray, arms: FloatArray) -> BoolArray:
    """Which corners lie upstream, among those round each target.

    Where the flow comes out of none, as at an inlet, it is the one whose cell lies most nearly against the flow.
    `arms` is ``r ∧ f``, for r from the cell's centroid to the target f.
    """
    lengths = np.linalg.norm(swept, axis=1) * np.linalg.norm(arms, axis=1)
    cosines = np.einsum("ml,ml->m", swept, arms) / np.where(lengths > 0, lengths, 1)
    merit = np.where(score > NEARLY_UPSTREAM, score, cosines - 2)
    best = np.full(targets.max(initial=-1) + 1, -np.inf)
    np.maximum.at(best, targets, merit)
    return np.asarray(merit >= best[targets] - TIE)
