"""The complex of a list of polygons, each a cycle of vertices."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import IntArray, Sparse
from complexes.support.errors import Error
from complexes.topology.building.numbering import check_distinct, repeated_vertex
from complexes.topology.building.simplicial import edge_boundary
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import first_equal, grouped_rows
from complexes.topology.ragged import Ragged


def canonical_cycles(cycles: Ragged, labels: Sequence[Hashable], owners: IntArray) -> tuple[Ragged, IntArray]:
    """Rewrite each cycle to run from its lowest vertex toward the lower neighbour, so that equal polygons look equal.

    The second result is -1 for each cycle that this reverses, and +1 for the others. A cycle that is too short or
    meets itself raises an error, which names its cell in `owners`.
    """
    values = np.empty_like(cycles.values)
    signs = np.empty(len(cycles), np.int64)
    for rows, table in cycles.by_size():
        size = table.shape[1]
        if size < 3:
            raise Error(f"cell {owners[rows[0]]} is degenerate: a polygon needs 3 vertices or more, not {size}")
        ordered = np.sort(table, axis=1)
        repeats = np.argwhere(ordered[:, 1:] == ordered[:, :-1])
        if len(repeats):
            row, column = repeats[0]
            raise repeated_vertex(owners[rows[row]], labels[ordered[row, column]])

        each = np.arange(len(table))
        start = np.argmin(table, axis=1)
        next_is_lower = table[each, (start + 1) % size] < table[each, start - 1]
        direction = np.where(next_is_lower, 1, -1)
        signs[rows] = direction
        for j in range(size):
            values[cycles.offsets[rows] + j] = table[each, (start + j * direction) % size]
    return Ragged(cycles.offsets, values), signs


def polygon_boundaries(cycles: Ragged, vertex_count: int) -> tuple[IntArray, list[Sparse]]:
    """The edges of distinct polygons, from low vertex to high, and the two boundary matrices."""
    tails = cycles.values
    heads = cycles.values[cycles.successors]
    sides = np.column_stack([np.minimum(tails, heads), np.maximum(tails, heads)])
    order, starts = grouped_rows(sides)
    edges = sides[order[starts[:-1]]]
    signs = np.where(tails < heads, 1, -1)[order]
    faces = sp.csr_array((signs, cycles.owners[order], starts), shape=(len(edges), len(cycles)))
    return edges, [edge_boundary(edges, vertex_count), faces]


def polygonal_complex(cycles: Ragged, labels: Sequence[Hashable]) -> ChainComplex:
    """The complex of numbered polygons, which keep their order and orientation."""
    check_distinct(first_equal(canonical_cycles(cycles, labels, np.arange(len(cycles)))[0]))
    edges, boundaries = polygon_boundaries(cycles, len(labels))
    K = ChainComplex._trusted(boundaries, len(labels), regular=True, vertex_lists={1: edges, 2: cycles})
    K._labels = labels
    return K
