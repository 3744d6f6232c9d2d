"""A mesh cut into simplices: each polygon and polyhedron is the cone from an apex over its sides.

The apex is the mean of the vertices, unless the cell does not lie wholly in view of that point. A cell that no
point can see whole keeps some simplices that are inside out, which are called folds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes import ChainComplex, Mesh, Ragged
from complexes.geometry.mesh import geometric
from complexes.geometry.pieces import minors, normal_of, vertex_means
from complexes.support.arrays import FloatArray, IntArray, Sparse, frozen
from complexes.support.memory import check_memory
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.caching import topological
from complexes.topology.orientation import swapped
from complexes.topology.ragged import offsets_of, spans

_THIN = 1e-3  # A simplex this much lower than its cell is wide, in the same direction, is as bad as a fold.


@dataclass(frozen=True, eq=False)
class Cones:
    """The simplices of the k-cells, grouped by `offsets`. Cell ``split[i]`` has the apex ``first + i``."""

    simplices: IntArray
    offsets: IntArray
    split: IntArray
    first: int

    @property
    def rows(self) -> Ragged:
        """The numbers of the simplices of each cell."""
        return Ragged(self.offsets, np.arange(len(self.simplices)))


@topological
def cones(K: ChainComplex, k: int) -> Cones:
    """The subdivision of the k-cells of a regular complex. Apexes are numbered after the vertices, faces first."""
    rows = K.vertices(k)
    if k < 2 or K.is_simplicial:
        return Cones(K.simplices(k), np.arange(len(rows) + 1), np.empty(0, np.int64), K.counts[0])

    # A cell that is no simplex gets one for each simplex of each of its faces.
    lower = cones(K, k - 1)
    incidence = K.coboundary(k - 1)
    is_split = rows.sizes > k + 1
    split = np.flatnonzero(is_split)
    face_offsets, faces = spans(incidence.indptr, split)
    base_offsets, bases = spans(lower.offsets, incidence.indices[faces])
    check_memory(500 * len(bases), f"cutting {len(split)} cells into simplices", "use a coarser mesh")
    sizes = np.ones(len(rows), np.int64)
    sizes[split] = np.diff(base_offsets[face_offsets])
    offsets = offsets_of(sizes)

    # The cone over a face that points inward is inside out, until two of its vertices are swapped.
    first_apex = lower.first + len(lower.split)
    apexes = np.repeat(first_apex + np.arange(len(split)), sizes[split])
    is_reversed = np.repeat(incidence.data[faces] < 0, np.diff(base_offsets))
    table = np.empty((offsets[-1], k + 1), rows.values.dtype)
    table[offsets[:-1][~is_split]] = rows.take(np.flatnonzero(~is_split)).values.reshape(-1, k + 1)
    table[np.repeat(is_split, sizes)] = swapped(np.column_stack([apexes, lower.simplices[bases]]), is_reversed)
    return Cones(frozen(table), offsets, split, first_apex)


@topological
def _refined(K: ChainComplex) -> ChainComplex:
    top = cones(K, K.dim)
    return simplicial_complex(Ragged.of(top.simplices), range(top.first + len(top.split)))


def refined(K: ChainComplex) -> ChainComplex:
    """The complex of the top simplices of `cones`."""
    return K if K.is_simplicial else _refined(K)


def edges_between(K: ChainComplex, tails: IntArray, heads: IntArray) -> tuple[IntArray, IntArray]:
    """The edge that joins each pair of vertices, and +1 if it points that way or else -1."""

    def key(a: IntArray, b: IntArray) -> IntArray:
        return np.asarray(np.minimum(a, b).astype(np.int64) * K.counts[0] + np.maximum(a, b))

    keys = key(K.edges[:, 0], K.edges[:, 1])
    order = np.argsort(keys, kind="stable")
    edges = order[np.searchsorted(keys[order], key(tails, heads))].astype(K.edges.dtype)
    signs = np.where(K.edges[edges, 0] == tails, 1, -1).astype(np.int8)
    return frozen(edges), frozen(signs)


@dataclass(frozen=True, eq=False)
class Subdivision:
    """The points of the vertices and apexes, each as an affine combination `weights` of its cell's vertices."""

    points: FloatArray
    weights: Sparse
    has_folds: bool


@dataclass(frozen=True, eq=False)
class _Views:
    """How the apexes of some cells see the bases of their simplices, which are grouped by `offsets`.

    If an apex moves by m, its height over a base becomes ``heights - outward @ m``.
    """

    offsets: IntArray
    heights: FloatArray
    outward: FloatArray


def _views(points: FloatArray, cut: Cones, cells: IntArray, apexes: FloatArray) -> _Views:
    offsets, simplices = spans(cut.offsets, cells)
    sizes = np.diff(offsets)
    bases = points[cut.simplices[simplices, 1:]] - np.repeat(apexes, sizes, axis=0)[:, None]
    if bases.shape[1] == bases.shape[2]:
        outward = normal_of(minors(bases[:, 1:] - bases[:, :1]))
    else:  # A polygon in space.
        up = np.add.reduceat(np.cross(bases[:, 0], bases[:, 1]), offsets[:-1])
        outward = np.cross(bases[:, 1] - bases[:, 0], np.repeat(up, sizes, axis=0))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return _Views(offsets, np.einsum("ij,ij->i", outward, bases[:, 0]), outward)


def _deepest(views: _Views, spreads: FloatArray) -> FloatArray:
    """For each cell the y that makes the least height greatest, if the apex moves by ``spreads @ y``.

    Each height is taken over the spread of its cell in that direction, so a cell that is merely flat keeps y = 0.
    """
    rates = np.einsum("ij,ijk->ik", views.outward, np.repeat(spreads, np.diff(views.offsets), axis=0))
    widths = np.linalg.norm(rates, axis=1)
    heights = views.heights / widths

    moves = np.zeros(spreads.shape[:2])
    poor = np.flatnonzero(np.minimum.reduceat(heights, views.offsets[:-1]) < _THIN)
    if len(poor):
        offsets, simplices = spans(views.offsets, poor)
        moves[poor] = _highest(offsets, heights[simplices], (rates / widths[:, None])[simplices])
    return moves


def _highest(offsets: IntArray, heights: FloatArray, rates: FloatArray) -> FloatArray:
    """For each group of rows, the y that makes the least of ``heights - rates @ y`` greatest."""
    from scipy.optimize import linprog

    # One linear program serves all groups. Each has the unknowns y and t, and maximises t ≤ heights - rates @ y.
    count = len(offsets) - 1
    dim = rates.shape[1]
    owners = np.repeat(np.arange(count), np.diff(offsets))
    rows = np.column_stack([rates, np.ones(len(owners))])
    columns = owners[:, None] * (dim + 1) + np.arange(dim + 1)
    matrix = sp.csr_array((rows.ravel(), columns.ravel(), np.arange(len(rows) + 1) * (dim + 1)))
    gain = np.tile(np.append(np.zeros(dim), -1), count)
    best: Any = linprog(gain, A_ub=matrix, b_ub=heights, bounds=(-3, 3)).x.reshape(count, dim + 1)

    # An irrational nudge, lest an apex that sees a side edge-on make a simplex with no volume.
    moves: FloatArray = best[:, :dim] + (best[:, dim:] < _THIN) * 0.05 * np.cos(np.arange(1, dim + 1))
    return moves


def _apexes(mesh: Mesh, k: int, points: FloatArray) -> Subdivision:
    """The apexes of the k-cells alone. `points` are the vertices and the apexes of lower cells."""
    cut = cones(mesh.cover, k)
    rows = mesh.cover.vertices(k).take(cut.split)
    apexes = vertex_means(points, rows)
    weights = np.repeat(1 / rows.sizes, rows.sizes)

    views = _views(points, cut, cut.split, apexes)
    lowest = np.minimum.reduceat(views.heights, views.offsets[:-1])
    highest = np.maximum.reduceat(views.heights, views.offsets[:-1])
    bad = np.flatnonzero(lowest < _THIN * highest)
    has_folds = False
    if len(bad):
        # Moves are measured along the principal axes of the cell's vertices, in units of their spread.
        cells = cut.split[bad]
        starts, corners = spans(rows.offsets, bad)
        owners = np.repeat(np.arange(len(bad)), np.diff(starts))
        arms = points[rows.values[corners]] - apexes[bad][owners]
        moments = np.add.reduceat(arms[:, :, None] * arms[:, None] * weights[corners, None, None], starts[:-1])
        variances, axes = np.linalg.eigh(moments)
        widths = np.sqrt(variances.clip(0)) * (np.arange(mesh.dim) >= mesh.dim - k)  # A face keeps to its plane.
        spreads = axes * widths[:, None]

        moves = np.einsum("ijk,ik->ij", spreads, _deepest(_views(points, cut, cells, apexes[bad]), spreads))
        if mesh.is_periodic and k < mesh.dim:  # All copies of a face must be cut alike.
            _, first, copies = np.unique(mesh.copies(k).cells[cells], return_index=True, return_inverse=True)
            moves = moves[first[copies]]

        # The least change of the weights that moves their mean so.
        pulls = np.einsum("ijk,ik->ij", np.linalg.pinv(moments, 1e-13, hermitian=True), moves)
        weights[corners] *= 1 + np.einsum("ij,ij->i", arms, pulls[owners])
        apexes[bad] += moves
        has_folds = bool(_views(points, cut, cells, apexes[bad]).heights.min() < 0)

    matrix = sp.csr_array((weights, rows.values, rows.offsets), shape=(len(rows), len(mesh.cover.points)))
    return Subdivision(apexes, matrix, has_folds)


@geometric
def subdivision(mesh: Mesh) -> Subdivision:
    """The geometry of `cones` on the cover of a mesh."""
    points = mesh.cover.points
    has_folds = False
    weights = [sp.eye_array(len(points), format="csr")]
    for k in range(2, mesh.dim + 1):
        if len(cones(mesh.cover, k).split):
            apexes = _apexes(mesh, k, points)
            points = np.vstack([points, apexes.points])
            weights.append(apexes.weights)
            has_folds |= apexes.has_folds
    return Subdivision(frozen(points), sp.vstack(weights, format="csr"), has_folds)
