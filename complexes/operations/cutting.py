"""Cutting a complex open along faces, which makes a crack, a slit or a thin sheet with two sides.

Each face of the cut gets a copy for each top cell beside it. From there down, a lower cell gets a copy for each
group of the cells round it that still hang together. So the outline of a crack stays whole, and its inside comes apart.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp

from complexes.geometry.conformity import with_crack
from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import BoolArray, IntArray, Sparse, frozen
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import class_numbers, class_roots
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.ragged import Ragged, spans
from complexes.topology.subsets import SubcomplexLike, chosen_tags, require_complex
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)


def _sides(boundary: Sparse, entries: IntArray, rows: IntArray, above: Sparse) -> IntArray:
    """For some entries of a boundary matrix, the first entry in the same row and on the same side of the cut.

    Two cells round a face are on one side if they lie in a common higher cell, which `above` tells.
    """
    offsets, places = spans(above.indptr, boundary.indices[entries])
    entry = np.repeat(np.arange(len(entries)), np.diff(offsets))
    keys = rows[entry].astype(np.int64) * above.shape[1] + above.indices[places]
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    return class_roots(len(entries), entry[order[pairs]], entry[order[pairs + 1]])


def _opened(K: ChainComplex, faces: IntArray) -> tuple[ChainComplex, list[IntArray]]:
    """A regular complex cut along these faces, with no tags, and for each degree the cell that each is a copy of."""
    touched = K.closure(K.dim - 1, faces)
    parents: list[IntArray] = [np.arange(K.counts[-1])]
    boundaries: list[Sparse] = []
    for k in range(K.dim - 1, -1, -1):
        # The rows are still the old k-cells, and the columns the new (k+1)-cells.
        boundary = sp.csr_array(K.boundary(k + 1)[:, parents[0]])
        row_of_entry = np.repeat(np.arange(K.counts[k]), np.diff(boundary.indptr))
        entries = spans(boundary.indptr, touched[k])[1]
        rows = row_of_entry[entries]
        own = np.arange(len(entries))
        side = _sides(boundary, entries, rows, boundaries[0]) if boundaries else own

        # The first side of a cell keeps its number, and the others follow the last cell.
        is_new = (side == own) & (entries != boundary.indptr[rows])
        number = np.where(is_new, K.counts[k] + np.cumsum(is_new) - 1, rows)
        row_of_entry[entries] = number[side]
        parents.insert(0, np.concatenate([np.arange(K.counts[k]), rows[is_new]]))
        shape = (len(parents[0]), boundary.shape[1])
        boundaries.insert(0, sp.csr_array((boundary.data, (row_of_entry, boundary.indices)), shape=shape))

    opened = ChainComplex._trusted(boundaries, len(parents[0]), regular=True)
    lists = {k: _vertex_lists(K, opened, parents, k) for k in K._vertex_lists if k > 0}
    opened = ChainComplex._trusted(boundaries, len(parents[0]), regular=True, vertex_lists=lists)
    opened._labels = _labels(K.labels, parents[0])
    return opened, parents


def _vertex_lists(K: ChainComplex, opened: ChainComplex, parents: Sequence[IntArray], k: int) -> Ragged:
    """The vertices of the new k-cells, in the order that their parents have them."""
    old = K.vertices(k).take(parents[k])
    is_split = np.zeros(K.counts[0], bool)
    is_split[parents[0][K.counts[0] :]] = True
    places = np.flatnonzero(is_split[old.values])
    cells = np.searchsorted(old.offsets, places, side="right") - 1

    # A cell holds one copy of each vertex, which is among the faces of its faces.
    inside = selection(cells, opened.counts[k]).astype(bool)
    for j in range(k, 0, -1):
        inside = inside @ opened.boundary(j).T.astype(bool)
    found = inside.tocoo()
    is_copy = parents[0][found.col] == old.values[places[found.row]]
    old.values[places[found.row[is_copy]]] = found.col[is_copy]
    return old


def _labels(labels: Sequence[Hashable], parents: IntArray) -> Sequence[Hashable]:
    """The further copies of a vertex ``v`` are labelled ``(v, 1)``, ``(v, 2)``, ..., unless labels are numbers."""
    if isinstance(labels, range):
        return range(len(parents))
    taken = set(labels)
    counts: Counter[int] = Counter()
    added = []
    for vertex in parents[len(labels) :].tolist():
        counts[vertex] += 1
        while (labels[vertex], counts[vertex]) in taken:
            counts[vertex] += 1
        added.append((labels[vertex], counts[vertex]))
    return (*labels, *added)


def _copied_tags(K: ChainComplex, parents: Sequence[IntArray]) -> dict[str, Tag]:
    """The tags, with every copy of each of their cells."""
    return {name: Tag(tag.dim, np.isin(parents[tag.dim], tag.cells)) for name, tag in K.tags.items()}


def cut_plain(K: ChainComplex, faces: IntArray) -> tuple[ChainComplex, list[IntArray]]:
    """As `_opened`, with the tags, points and data of a complex or of a mesh that is not periodic."""
    opened, parents = _opened(K, faces)
    opened = opened.with_tags(_copied_tags(K, parents))
    if not isinstance(K, Mesh):
        return opened, parents

    midnodes = {}
    for k, (cells, points) in K.midnodes.items():
        row_of_cell = np.full(K.counts[k], -1)
        row_of_cell[cells] = np.arange(len(cells))
        rows = row_of_cell[parents[k]]
        midnodes[k] = np.flatnonzero(rows >= 0), points[rows[rows >= 0]]
    mesh = Mesh._placed(opened, frozen(K.points[parents[0]]))
    if not midnodes:
        mesh = with_curvature_of(mesh, K, parents[0])
    mesh = mesh.with_data(
        point_data={name: values[parents[0]] for name, values in K.point_data.items()},
        cell_data=K.cell_data,
        original_indices=K.original_indices[parents[0]],
        midnodes=midnodes,
    )
    return mesh, parents


def _cut_periodic(mesh: Mesh, is_cut: BoolArray) -> tuple[Mesh, list[IntArray], list[IntArray]]:
    """The cover cut and glued again, but for any cut on the seam; and the parent of each cell, with its sign."""
    n = mesh.dim
    cut_in_cover = np.flatnonzero(is_cut[mesh.copies(n - 1).cells])
    opened, in_cover = cut_plain(mesh.cover, cut_in_cover)
    cover = cast(Mesh, opened)
    images = [mesh.copies(k).cells[in_cover[k]] for k in range(n + 1)]
    image_signs = [mesh.copies(k).signs[in_cover[k]] for k in range(n + 1)]
    touched = mesh.closure(n - 1, np.flatnonzero(is_cut))

    roots: list[IntArray] = [np.arange(cover.counts[n])]
    for k in range(n - 1, -1, -1):
        # Away from the cut, all the copies of a cell are glued as before.
        _, first, inverse = np.unique(images[k], return_index=True, return_inverse=True)
        away = np.flatnonzero(~np.isin(images[k], touched[k]))

        # On the cut, cells are glued only as the faces of glued cells.
        copies = np.flatnonzero(roots[0] != np.arange(len(roots[0])))
        matched = []
        for cells in (copies, roots[0][copies]):
            faces = cover.coboundary(k)[cells].tocoo()
            incidence = faces.data * image_signs[k][faces.col] * image_signs[k + 1][cells[faces.row]]
            matched.append(faces.col[np.lexsort((incidence, images[k][faces.col], faces.row))])
        one = np.concatenate([away, matched[0]])
        other = np.concatenate([first[inverse[away]], matched[1]])
        roots.insert(0, class_roots(cover.counts[k], one, other))

    gluing = []
    parents = []
    signs = []
    for root, image, sign in zip(roots, images, image_signs, strict=True):
        is_first = root == np.arange(len(root))
        gluing.append((class_numbers(root), sign * sign[root]))
        parents.append(image[is_first])
        signs.append(sign[is_first])
    result = cover if tuple(map(len, parents)) == cover.counts else quotient(cover, gluing)
    result = result.with_tags(dict.fromkeys(result.tags) | _copied_tags(mesh, parents))
    point_data = {name: values[parents[0]] for name, values in mesh.point_data.items()}
    return result.with_data(point_data=point_data, cell_data=mesh.cell_data), parents, signs


def _closing(
    K: ChainComplex, parents: Sequence[IntArray], signs: Sequence[IntArray | None]
) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map that closes the cut again, as `Origin.build` gives it."""
    return K, [selection(cells, count, sign).T for cells, count, sign in zip(parents, K.counts, signs, strict=True)]


def cut(mesh: C, tag: SubcomplexLike) -> C:
    """The mesh opened along interior faces, whose two sides become part of the boundary.

    Parameters
    ----------
    mesh
        A mesh, which may be curved or periodic, or a regular complex.
    tag
        The faces: a tag's name, a `Tag`, a pair ``(dim - 1, faces)``, or a list of those. Any that are on the
        boundary already stay as they are.

    Returns
    -------
    Mesh or ChainComplex
        Top cells keep their numbers, and every copy of a cell keeps its tags and data. The opened faces of a mesh
        also get the tag ``"crack"``, which tells the solvers that they are meant. The ``chain_map`` leads onto
        `mesh`, so its ``pullback`` copies a cochain to both sides.

    Raises
    ------
    Error
        If a tag does not hold faces.

    Examples
    --------
    >>> import complexes
    >>> plate = complexes.grid((4, 2)).with_tags({"slit": (1, lambda x, y: (y == 0.5) & (abs(x - 0.5) < 0.2))})
    >>> slit = cut(plate, "slit")
    >>> len(plate.tags["slit"]), len(slit.tags["slit"]), slit.betti()
    (2, 4, (1, 1, 0))
    """
    n = require_complex(mesh, "cut").dim
    if n == 0:
        raise Error("a complex of dimension 0 has no faces to cut along")
    whole = mesh.cover if isinstance(mesh, Mesh) else mesh
    whole._require_regular("cutting")

    is_cut = np.zeros(mesh.counts[n - 1], bool)
    for part in chosen_tags(mesh, tag):
        if part.dim != n - 1:
            raise Error(
                f"cut needs a tag of faces, which have dimension {n - 1}, but was given {part.dim}-cells; for the "
                "outline of a region, take the cells of Chain.from_tag(mesh, region).boundary()"
            )
        is_cut[part.cells] = True
    is_cut[mesh.boundary_cells(n - 1)] = False

    result: ChainComplex
    signs: Sequence[IntArray | None]
    if isinstance(mesh, Mesh) and mesh.is_periodic:
        result, parents, signs = _cut_periodic(mesh, is_cut)
    else:
        result, parents = cut_plain(mesh, np.flatnonzero(is_cut))
        signs = [None] * (n + 1)
    if isinstance(result, Mesh):
        result = with_crack(result, np.flatnonzero(is_cut[parents[n - 1]]))
    result._origin = Origin(partial(_closing, mesh, parents, signs), incoming=False, inputs=(mesh,))
    return cast(C, result)
