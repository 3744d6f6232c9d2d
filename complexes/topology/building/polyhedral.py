"""The complex of a list of polyhedra, each a list of faces in any orientation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from complexes.support.arrays import IntArray, Sparse
from complexes.support.errors import Error
from complexes.topology.building.numbering import CellsLike, check_distinct, numbered
from complexes.topology.building.polygonal import canonical_cycles, polygon_boundaries
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import class_numbers, first_equal, grouped_rows, signed_classes
from complexes.topology.ragged import Ragged, flattened, offsets_of, spans


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """Polyhedra in flat arrays, which `polyhedral` takes in place of nested lists when there are many.

    Attributes
    ----------
    faces : Ragged
        The vertices round each face, cell after cell. A face of two cells is listed in both.
    offsets : ndarray of int, shape (cells + 1,)
        Cell ``i`` has the faces ``offsets[i]`` to ``offsets[i + 1] - 1``.

    Examples
    --------
    >>> import complexes
    >>> faces = Ragged.of([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    >>> complexes.polyhedral(Polyhedra(faces, np.array([0, 4]))).counts
    (4, 6, 4, 1)
    """

    faces: Ragged
    offsets: IntArray


#: For each polyhedron a list of faces, and for each face its vertices in order round it.
PolyhedraLike: TypeAlias = Polyhedra | ArrayLike | Iterable[CellsLike]


def _flat(polyhedra: PolyhedraLike) -> tuple[CellsLike, IntArray]:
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


def _closing_signs(cells: Ragged, sides: Sparse, edges: IntArray, labels: Sequence[Hashable]) -> IntArray:
    """Signs for the faces of each cell that cancel every edge, with the first face positive.

    `cells` lists the faces of each cell, and `sides` has a row for each face and a column for each edge. Below, a
    slot is one face of one cell, and a use is one edge of one slot.
    """
    cell_of_slot = cells.owners
    offsets, entry_of_use = spans(sides.indptr, cells.values)
    slot_of_use = Ragged(offsets, entry_of_use).owners
    edge_of_use = sides.indices[entry_of_use]

    # A closed surface uses each of its edges just twice.
    order, starts = grouped_rows(np.column_stack([cell_of_slot[slot_of_use].astype(edge_of_use.dtype), edge_of_use]))
    unpaired = np.flatnonzero(np.diff(starts) != 2)
    if len(unpaired):
        use = order[starts[unpaired[0]]]
        times = np.diff(starts)[unpaired[0]]
        a, b = (labels[v] for v in edges[edge_of_use[use]])
        raise Error(
            f"cell {cell_of_slot[slot_of_use[use]]} does not close: its edge ({a!r}, {b!r}) lies in {times} of its "
            "faces, not 2; a face is missing, repeated, or has its vertices out of order"
        )

    # The two faces must run along that edge in opposite directions.
    one = order[0::2]
    other = order[1::2]
    relative_signs = -sides.data[entry_of_use[one]] * sides.data[entry_of_use[other]]
    root, signs, clash = signed_classes(len(cell_of_slot), slot_of_use[one], slot_of_use[other], relative_signs)
    if clash is not None:
        cell = cell_of_slot[slot_of_use[one[clash]]]
        raise Error(f"cell {cell} is no polyhedron: its surface cannot be oriented")
    apart = np.flatnonzero(root != cells.offsets[cell_of_slot])
    if len(apart):
        raise Error(f"cell {cell_of_slot[apart[0]]} is no polyhedron: its faces make more than one closed surface")
    return signs


def _require_balls(K: ChainComplex, cells: Ragged, faces: Ragged) -> None:
    """Raise an error unless the surface of each polyhedron, which is closed, is a sphere: V - E + F = 2."""
    edge_counts = np.add.reduceat(faces.sizes[cells.values], cells.offsets[:-1]) // 2
    euler = K.vertices(3).sizes - edge_counts + cells.sizes
    bad = np.flatnonzero(euler != 2)
    if len(bad):
        raise Error(
            f"cell {bad[0]} is not a ball: its surface has Euler characteristic {euler[bad[0]]}, not 2; "
            "cut it into simpler cells"
        )


def polyhedral_complex(polyhedra: PolyhedraLike, vertex_count: int | None) -> ChainComplex:
    """The complex of polyhedra. They keep their order, and the first face of each is taken as outward."""
    listed, offsets = _flat(polyhedra)
    face_counts = np.diff(offsets)
    too_few = np.flatnonzero(face_counts < 2)
    if len(too_few):
        raise Error(f"cell {too_few[0]} does not close: it has {face_counts[too_few[0]]} faces")
    owners = np.repeat(np.arange(len(face_counts)), face_counts)
    cycles, labels = numbered(listed, vertex_count, "the faces of polyhedra", owners)

    # A face that two cells list is one face. Faces are numbered in order of first appearance.
    cycles, listed_signs = canonical_cycles(cycles, labels, owners)
    first = first_equal(cycles)
    cells = Ragged(offsets, class_numbers(first))
    faces = cycles.take(np.flatnonzero(first == np.arange(len(first))))
    edges, boundaries = polygon_boundaries(faces, len(labels))

    # Each cell is oriented by its first face, in the direction in which the user listed it.
    signs = _closing_signs(cells, boundaries[1].T.tocsr(), edges, labels) * listed_signs[offsets[owners]]
    check_distinct(first_equal(cells.sorted()))
    boundaries.append(sp.csc_array((signs, cells.values, offsets), shape=(len(faces), len(cells))))

    K = ChainComplex._trusted(boundaries, len(labels), regular=True, vertex_lists={1: edges, 2: faces})
    K._labels = labels
    _require_balls(K, cells, faces)
    return K
