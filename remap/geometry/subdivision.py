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
from complexes.support.arrays import Array, Sparse, frozen
from complexes.support.memory import check_memory
from complexes.topology.building.simplicial import simplicial_complex
from complexes.topology.caching import topological
from complexes.topology.orientation import swapped
from complexes.topology.ragged import offsets_of, spans

_THIN = 1e-3  # A simplex this much lower than its cell is wide, in the same direction, is as bad as a fold.


@dataclass(frozen=True, eq=False)
class Cones:
    """The simplices of the k-cells, grouped by `offsets`. Cell ``split[i]`` has the apex ``first + i``."""

    simplices: Array
    offsets: Array
    split: Array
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
    lower, sides = cones(K, k - 1), K.coboundary(k - 1)
    is_split = rows.sizes > k + 1
    split, first = np.flatnonzero(is_split), lower.first + len(lower.split)
    starts, places = spans(sides.indptr, split)
    within, bases = spans(lower.offsets, sides.indices[places])
    check_memory(500 * len(bases), f"cutting {len(split)} cells into simplices", "use a coarser mesh")
    sizes = np.ones(len(rows), np.int64)
    sizes[split] = np.diff(within[starts])
    offsets = offsets_of(sizes)
    table = np.empty((offsets[-1], k + 1), rows.values.dtype)
    table[offsets[:-1][~is_split]] = rows.take(np.flatnonzero(~is_split)).values.reshape(-1, k + 1)
    coned = np.column_stack([np.repeat(first + np.arange(len(split)), sizes[split]), lower.simplices[bases]])
    table[np.repeat(is_split, sizes)] = swapped(coned, np.repeat(sides.data[places] < 0, np.diff(within)))
    return Cones(frozen(table), offsets, split, first)


@topological
def _refined(K: ChainComplex) -> ChainComplex:
    top = cones(K, K.dim)
    return simplicial_complex(Ragged.of(top.simplices), range(top.first + len(top.split)))


def refined(K: ChainComplex) -> ChainComplex:
    """The complex of the top simplices of `cones`."""
    return K if K.is_simplicial else _refined(K)


def edges_between(K: ChainComplex, tails: Array, heads: Array) -> tuple[Array, Array]:
    """The edge that joins each pair of vertices, and +1 if it points that way or else -1."""
    keys, wanted = (
        np.minimum(a, b).astype(np.int64) * K.counts[0] + np.maximum(a, b) for a, b in (K.edges.T, (tails, heads))
    )
    order = np.argsort(keys, kind="stable")
    edges = order[np.searchsorted(keys[order], wanted)].astype(K.edges.dtype)
    return frozen(edges), frozen(np.where(K.edges[edges, 0] == tails, 1, -1).astype(np.int8))


@dataclass(frozen=True, eq=False)
class Subdivision:
    """The points of the vertices and apexes, each as an affine combination `weights` of its cell's vertices."""

    points: Array
    weights: Sparse
    has_folds: bool


def _views(points: Array, cut: Cones, cells: Array, apexes: Array) -> tuple[Array, Array, Array]:
    """Offsets by cell, and for each simplex an affine function of the apex's move: its height over the base."""
    offsets, places = spans(cut.offsets, cells)
    sizes = np.diff(offsets)
    bases = points[cut.simplices[places, 1:]] - np.repeat(apexes, sizes, axis=0)[:, None]
    if bases.shape[1] == bases.shape[2]:
        outward = normal_of(minors(bases[:, 1:] - bases[:, :1]))
    else:
        up = np.add.reduceat(np.cross(bases[:, 0], bases[:, 1]), offsets[:-1])
        outward = np.cross(bases[:, 1] - bases[:, 0], np.repeat(up, sizes, axis=0))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return offsets, np.einsum("ij,ij->i", outward, bases[:, 0]), outward


def _deepest(offsets: Array, heights: Array, outward: Array, spreads: Array) -> Array:
    """For each cell the y that makes the least height greatest, if the apex moves by ``spreads @ y``.

    Each height is taken over the spread of its cell in that direction, so a cell that is merely flat keeps y = 0.
    """
    rates = np.einsum("ij,ijk->ik", outward, np.repeat(spreads, np.diff(offsets), axis=0))
    sizes, moves = np.linalg.norm(rates, axis=1), np.zeros(spreads.shape[:2])
    if len(poor := np.flatnonzero(np.minimum.reduceat(heights / sizes, offsets[:-1]) < _THIN)):
        offsets, places = spans(offsets, poor)
        moves[poor] = _highest(offsets, (heights / sizes)[places], (rates / sizes[:, None])[places])
    return moves


def _highest(offsets: Array, heights: Array, rates: Array) -> Array:
    """For each group of rows, the y that makes the least of ``heights - rates @ y`` greatest."""
    from scipy.optimize import linprog

    count, dim = len(offsets) - 1, rates.shape[1]
    owners = np.repeat(np.arange(count), np.diff(offsets))
    rows = np.column_stack([rates, np.ones(len(owners))])
    columns = owners[:, None] * (dim + 1) + np.arange(dim + 1)
    matrix = sp.csr_array((rows.ravel(), columns.ravel(), np.arange(len(rows) + 1) * (dim + 1)))
    gain = np.tile(np.append(np.zeros(dim), -1), count)
    best: Any = linprog(gain, A_ub=matrix, b_ub=heights, bounds=(-3, 3)).x.reshape(count, dim + 1)
    # An irrational nudge, lest an apex that sees a side edge-on make a simplex with no volume.
    moves: Array = best[:, :dim] + (best[:, dim:] < _THIN) * 0.05 * np.cos(np.arange(1, dim + 1))
    return moves


def _apexes(mesh: Mesh, k: int, points: Array) -> tuple[Array, Sparse, bool]:
    cut = cones(mesh.cover, k)
    rows = mesh.cover.vertices(k).take(cut.split)
    apexes, weights = vertex_means(points, rows), np.repeat(1 / rows.sizes, rows.sizes)
    offsets, heights, _ = _views(points, cut, cut.split, apexes)
    poor = np.minimum.reduceat(heights, offsets[:-1]) < _THIN * np.maximum.reduceat(heights, offsets[:-1])
    has_folds = False
    if len(bad := np.flatnonzero(poor)):
        starts, places = spans(rows.offsets, bad)
        owners = np.repeat(np.arange(len(bad)), np.diff(starts))
        arms = points[rows.values[places]] - apexes[bad][owners]
        moments = np.add.reduceat(arms[:, :, None] * arms[:, None] * weights[places, None, None], starts[:-1])
        variances, axes = np.linalg.eigh(moments)
        widths = np.sqrt(variances.clip(0)) * (np.arange(mesh.dim) >= mesh.dim - k)  # A face keeps to its plane.
        spreads = axes * widths[:, None]
        moves = np.einsum("ijk,ik->ij", spreads, _deepest(*_views(points, cut, cut.split[bad], apexes[bad]), spreads))
        if mesh.is_periodic and k < mesh.dim:
            _, first, copies = np.unique(mesh.copies(k).cells[cut.split[bad]], return_index=True, return_inverse=True)
            moves = moves[first[copies]]
        pulls = np.einsum("ijk,ik->ij", np.linalg.pinv(moments, 1e-13, hermitian=True), moves)
        weights[places] *= 1 + np.einsum("ij,ij->i", arms, pulls[owners])
        apexes[bad] += moves
        has_folds = bool(_views(points, cut, cut.split[bad], apexes[bad])[1].min() < 0)
    return (
        apexes,
        sp.csr_array((weights, rows.values, rows.offsets), shape=(len(rows), len(mesh.cover.points))),
        has_folds,
    )


@geometric
def subdivision(mesh: Mesh) -> Subdivision:
    """The geometry of `cones` on the cover of a mesh."""
    points, has_folds = mesh.cover.points, False
    weights = [sp.eye_array(len(points), format="csr")]
    for k in range(2, mesh.dim + 1):
        if len(cones(mesh.cover, k).split):
            apexes, combination, folded = _apexes(mesh, k, points)
            points, has_folds = np.vstack([points, apexes]), has_folds or folded
            weights.append(combination)
    return Subdivision(frozen(points), sp.vstack(weights, format="csr"), has_folds)
