"""The complex of a list of polyhedra, each a list of faces in any orientation."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.support.arrays import Array, Sparse
from complexes.support.errors import Error
from complexes.topology.building.numbering import check_distinct, numbered
from complexes.topology.building.polygonal import canonical_cycles, polygon_boundaries
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import first_equal, grouped_rows, signed_classes
from complexes.topology.ragged import Ragged, flattened, offsets_of, spans


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """Polyhedra in flat arrays: cell ``i`` has the vertex cycles ``offsets[i]`` to ``offsets[i + 1] - 1``."""

    faces: Ragged
    offsets: Array


def _flat(polyhedra: Any) -> tuple[Any, Array]:
    """All the faces, and where each cell's start."""
    if isinstance(polyhedra, Polyhedra):
        cells = Ragged.of(Ragged(polyhedra.offsets, np.arange(len(polyhedra.faces))), "polyhedra")
        return polyhedra.faces, cells.offsets
    if isinstance(polyhedra, np.ndarray) and polyhedra.ndim == 3:
        return polyhedra.reshape(-1, polyhedra.shape[2]), np.arange(len(polyhedra) + 1) * polyhedra.shape[1]
    sizes, faces = flattened(polyhedra, "polyhedra")
    if faces and not hasattr(faces[0], "__len__"):
        raise Error("each polyhedron must be a list of faces, and each face a list of vertices")
    return faces, offsets_of(sizes)


def _closing_signs(cells: Ragged, sides: Sparse, edges: Array, labels: Sequence[Hashable]) -> Array:
    """Signs for the faces of each cell that cancel every edge, with the first face positive."""
    owners = cells.owners
    offsets, places = spans(sides.indptr, cells.values)
    slots, edge = Ragged(offsets, places).owners, sides.indices[places]
    order, starts = grouped_rows(np.column_stack([owners[slots].astype(edge.dtype), edge]))
    if len(unpaired := np.flatnonzero(np.diff(starts) != 2)):
        use, times = order[starts[unpaired[0]]], np.diff(starts)[unpaired[0]]
        a, b = (labels[v] for v in edges[edge[use]])
        raise Error(
            f"cell {owners[slots[use]]} does not close: its edge ({a!r}, {b!r}) lies in {times} of its faces, "
            "not 2; a face is missing, repeated, or has its vertices out of order"
        )
    one, other = order[0::2], order[1::2]
    opposed = -sides.data[places[one]] * sides.data[places[other]]
    root, signs, clash = signed_classes(len(owners), slots[one], slots[other], opposed)
    if clash is not None:
        raise Error(f"cell {owners[slots[one[clash]]]} is no polyhedron: its surface cannot be oriented")
    if len(apart := np.flatnonzero(root != cells.offsets[owners])):
        raise Error(f"cell {owners[apart[0]]} is no polyhedron: its faces make more than one closed surface")
    return signs


def polyhedral_complex(polyhedra: Any, vertex_count: int | None) -> ChainComplex:
    """The complex of polyhedra. They keep their order, and the first face of each is taken as outward."""
    listed, offsets = _flat(polyhedra)
    if len(few := np.flatnonzero(np.diff(offsets) < 2)):
        raise Error(f"cell {few[0]} does not close: it has {np.diff(offsets)[few[0]]} faces")
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    cycles, labels = numbered(listed, vertex_count, "the faces of polyhedra", owners)
    cycles, turned = canonical_cycles(cycles, labels, owners)
    first = first_equal(cycles)
    is_new = first == np.arange(len(first))
    cells = Ragged(offsets, (np.cumsum(is_new) - 1)[first])
    faces = cycles.take(np.flatnonzero(is_new))
    edges, boundaries = polygon_boundaries(faces, len(labels))
    signs = _closing_signs(cells, boundaries[1].T.tocsr(), edges, labels) * turned[offsets[owners]]
    check_distinct(first_equal(cells.sorted()))
    boundaries.append(sp.csc_array((signs, cells.values, offsets), shape=(len(faces), len(cells))))
    K = ChainComplex._trusted(boundaries, len(labels), regular=True, vertex_lists={1: edges, 2: faces})
    K._labels = labels
    euler = K.vertices(3).sizes - np.add.reduceat(faces.sizes[cells.values], offsets[:-1]) // 2 + cells.sizes
    if len(odd := np.flatnonzero(euler != 2)):
        raise Error(
            f"cell {odd[0]} is not a ball: its surface has Euler characteristic {euler[odd[0]]}, not 2; "
            "cut it into simpler cells"
        )
    return K
