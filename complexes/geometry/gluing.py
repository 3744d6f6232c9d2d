"""Periodic meshes: cells on one side are identified with their images on another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from complexes.arrays import Array, frozen, integers
from complexes.errors import Error
from complexes.geometry.mesh import Mesh
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import signed_classes
from complexes.topology.matrices import selection
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Tag


def _matches(K: ChainComplex, pairs: Array) -> list[tuple[Array, Array, Array]]:
    """For each degree below the top: the cells that a map of vertices moves, their images, and the signs."""
    image = np.full(K.counts[0], -1)
    image[pairs[:, 0]] = pairs[:, 1]
    sources = np.flatnonzero(image >= 0)
    matches = [(sources, image[sources], np.ones(len(sources), np.int64))]
    for k in range(1, K.dim):
        rows = K.vertices(k)
        sources = np.flatnonzero(np.logical_and.reduceat(image[rows.values] >= 0, rows.offsets[:-1]))
        sources = np.intersect1d(sources, K.boundary_cells(k))
        rows = rows.take(sources)
        targets = K.find_cells(k, Ragged(rows.offsets, image[rows.values]))
        if len(lost := np.flatnonzero(targets < 0)):
            raise Error(
                f"the gluing does not match: {k}-cell {sources[lost[0]]} on the vertices {rows[lost[0]].tolist()} "
                f"goes to {image[rows[lost[0]]].tolist()}, which is no cell"
            )
        below, onto, signs = matches[-1]
        moved = K.coboundary(k - 1)[sources][:, below] @ selection(onto, K.counts[k - 1], signs)
        matches.append((sources, targets, np.sign(moved.multiply(K.coboundary(k - 1)[targets]).sum(axis=1))))
    return matches


def quotient(cover: Mesh, gluing: Sequence[tuple[Array, Array]]) -> Mesh:
    """The mesh in which k-cell ``i`` of the cover is ``signs[i]`` times ``cells[i]``, for ``gluing[k]``.

    The first copy of each cell has the sign +1.
    """
    first = [np.unique(cells, return_index=True)[1] for cells, _ in gluing]
    copies = [selection(cells, len(kept), signs) for (cells, signs), kept in zip(gluing, first, strict=True)]
    boundaries = [(cover.coboundary(k)[first[k + 1]] @ copies[k]).T for k in range(cover.dim)]
    lists: dict[int, Any] = {}
    for k in range(1, cover.dim + 1):
        rows = cover.vertices(k).take(first[k])
        lists[k] = Ragged(rows.offsets, gluing[0][0][rows.values].astype(rows.values.dtype))
    top = lists[cover.dim].sorted()
    regular = not ((np.diff(top.values) == 0) & (np.diff(top.owners) == 0)).any()
    K = ChainComplex._trusted(boundaries, len(first[0]), regular=regular, vertex_lists=lists)
    mesh = Mesh._placed(K, frozen(cover.points[first[0]]))
    mesh._cover, mesh._gluing = cover, tuple((frozen(cells), frozen(signs)) for cells, signs in gluing)
    return mesh.with_tags({name: Tag(t.dim, gluing[t.dim][0][t.cells]) for name, t in cover.tags.items()}).with_data(
        point_data={name: values[first[0]] for name, values in cover.point_data.items()},
        cell_data=cover.cell_data,
        original_indices=cover.original_indices[first[0]],
    )


def glue(mesh: Mesh, vertex_pairs: Any) -> Mesh:
    """The periodic mesh in which each vertex is identified with its partner, and cells follow their vertices.

    Parameters
    ----------
    mesh
        It becomes the ``cover`` of the result.
    vertex_pairs
        An ``(m, 2)`` array that maps one side onto another, or a list of them, one for each pair of sides.
    """
    single = len(vertex_pairs) > 0 and np.ndim(vertex_pairs[0]) == 1
    sides = [integers(pairs, "vertex_pairs") for pairs in ([vertex_pairs] if single else vertex_pairs)]
    for pairs in sides:
        if pairs.ndim != 2 or pairs.shape[1] != 2 or ((pairs < 0) | (pairs >= mesh.counts[0])).any():
            raise Error(f"vertex_pairs must be pairs of vertex numbers below {mesh.counts[0]}")
        if len(np.unique(pairs, axis=0)) != len(np.unique(pairs[:, 0])):
            raise Error("a vertex has two partners; give a separate array of pairs for each pair of sides")
    if mesh.is_periodic:
        raise Error("the mesh is already glued; glue its cover along all the sides at once")
    if not sides:
        return mesh
    matches = [_matches(mesh, pairs) for pairs in sides]
    gluing = []
    for k in range(mesh.dim):
        a, b, signs = (np.concatenate(column) for column in zip(*(side[k] for side in matches), strict=True))
        root, sign, clash = signed_classes(mesh.counts[k], a, b, signs)
        if clash is not None:
            raise Error(f"the gluing does not match: it joins {k}-cell {a[clash]} to itself, reversed")
        gluing.append(((np.cumsum(root == np.arange(len(root))) - 1)[root], sign))
    return quotient(mesh, [*gluing, (np.arange(mesh.counts[-1]), np.ones(mesh.counts[-1], np.int64))])
