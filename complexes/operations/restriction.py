"""Parts of a complex: subcomplexes, skeletons, the boundary, and what is left relative to a subcomplex.

Throughout, ``levels[k]`` lists the k-cells that are kept, and `top_signs` reorients the highest of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import BoolArray, IntArray, Sparse, frozen, index_type, whole_number
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.orientation import reoriented
from complexes.topology.ragged import Ragged
from complexes.topology.subsets import SubcomplexLike, chosen_tags, closure_masks, require_complex, whole_boundary
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)


def _matrices(
    K: ChainComplex, levels: Sequence[IntArray], signs: Sequence[IntArray | None], onto: bool
) -> tuple[ChainComplex, list[Sparse]]:
    """The inclusion of the kept cells in `K` or, if `onto`, the projection on them. Pickles name this function."""
    picks = [selection(cells, K.counts[k], signs[k]) for k, cells in enumerate(levels)]
    return K, picks if onto else [matrix.T for matrix in picks]


def _kept_tags(K: ChainComplex, levels: Sequence[IntArray]) -> dict[str, Tag]:
    """The tags in the new numbers, less those that become empty."""
    tags = {name: Tag(t.dim, np.isin(levels[t.dim], t.cells)) for name, t in K.tags.items() if t.dim < len(levels)}
    return {name: tag for name, tag in tags.items() if len(tag)}


def _on_cells(K: ChainComplex, levels: Sequence[IntArray], *, closed: bool) -> ChainComplex:
    """The complex of just these cells, with tags and labels but no points. `closed` says they hold their faces."""
    boundaries = [K.boundary(k)[levels[k - 1]][:, levels[k]] for k in range(1, len(levels))]
    L = ChainComplex._trusted(boundaries, len(levels[0]), regular=closed and K.is_regular, modulus=K.modulus)

    if closed:
        numbers: IntArray = np.empty(K.counts[0], index_type(K.counts[0]))
        numbers[levels[0]] = np.arange(len(levels[0]))
        for k in K._vertex_lists.keys() & range(len(levels)):
            rows = K.vertices(k).take(levels[k])
            L._vertex_lists[k] = Ragged(rows.offsets, numbers[rows.values])
        if not K.is_regular:
            L._cancelled = {k: K._faces(k)[levels[k + 1]][:, levels[k]] for k in range(L.dim)}

    # A mesh's vertices go by their new numbers, and those of any other complex by what they were called.
    if len(levels[0]) == K.counts[0]:
        L._labels = K.labels
    elif not (isinstance(K, Mesh) and isinstance(K.labels, range)):
        L._labels = tuple(K.labels[v] for v in levels[0].tolist())
    return L.with_tags(_kept_tags(K, levels))


def _part(K: ChainComplex, levels: Sequence[IntArray], top_signs: IntArray | None) -> ChainComplex:
    """A subcomplex of a complex, or of a mesh that is not periodic."""
    L = _on_cells(K, levels, closed=True)
    if top_signs is not None:
        L = reoriented(L, top_signs)
    if not isinstance(K, Mesh):
        return L

    midnodes = {}
    for k in K.midnodes.keys() & range(len(levels)):
        cells, points = K.midnodes[k]
        kept = np.isin(cells, levels[k])
        midnodes[k] = np.searchsorted(levels[k], cells[kept]), points[kept]

    part = Mesh._placed(L, frozen(K.points[levels[0]]))
    if K._curved:
        part = with_curvature_of(part, K, levels[0])
    return part.with_data(
        point_data={name: values[levels[0]] for name, values in K.point_data.items()},
        cell_data={name: values[levels[-1]] for name, values in K.cell_data.items() if L.dim == K.dim},
        original_indices=K.original_indices[levels[0]],
        midnodes=midnodes,
    )


def _periodic_part(
    mesh: Mesh, levels: Sequence[IntArray], top_signs: IntArray | None
) -> tuple[Mesh, list[IntArray], list[Any]]:
    """The part of a periodic mesh, glued from a part of the cover, with the number and sign of each cell."""
    # From the top down, take one copy of each cell that is not yet there as a face, with its own faces.
    masks = [np.zeros(count, bool) for count in mesh.cover.counts]
    for k in range(len(levels) - 1, -1, -1):
        missing = np.setdiff1d(levels[k], mesh.copies(k).cells[masks[k]])
        for mask, cells in zip(masks, mesh.cover.closure(k, mesh.copies(k).first[missing]), strict=True):
            mask[cells] = True
    in_cover = [np.flatnonzero(mask) for mask in masks[: len(levels)]]

    # Each cell of the part takes its number and its orientation from the first of its copies that was taken.
    gluing = []
    numbers = []
    signs = []
    for k, copies in enumerate(in_cover):
        cells, copy_signs = mesh.copies(k).glued(copies)
        _, first, classes = np.unique(cells, return_index=True, return_inverse=True)
        order = np.sort(first)
        gluing.append((np.searchsorted(order, first)[classes], copy_signs * copy_signs[first][classes]))
        numbers.append(cells[order])
        signs.append(copy_signs[order])
    if top_signs is not None:
        wanted_signs = top_signs[np.searchsorted(levels[-1], numbers[-1])]
        top_signs = wanted_signs * signs[-1]
        signs[-1] = wanted_signs

    part = cast(Mesh, _part(mesh.cover, in_cover, top_signs))
    if part.counts != tuple(map(len, numbers)):
        part = quotient(part, gluing)
    part = part.with_tags(dict.fromkeys(part.tags) | _kept_tags(mesh, numbers))
    part = part.with_data(
        point_data={name: values[numbers[0]] for name, values in mesh.point_data.items()},
        cell_data={name: values[numbers[-1]] for name, values in mesh.cell_data.items() if part.dim == mesh.dim},
    )
    return part, numbers, signs


def _restricted(K: C, masks: Sequence[BoolArray], top_signs: IntArray | None = None) -> C:
    """The subcomplex of the cells in these masks, which must hold all their faces, with its chain map."""
    levels: list[IntArray] = [np.flatnonzero(mask) for mask in masks]
    while len(levels) > 1 and not len(levels[-1]):
        levels.pop()

    L: ChainComplex
    if isinstance(K, Mesh) and K.is_periodic:
        L, levels, signs = _periodic_part(K, levels, top_signs)
    else:
        L = _part(K, levels, top_signs)
        signs = [*[None] * (len(levels) - 1), top_signs]
    L._origin = Origin(partial(_matrices, K, levels, signs, False), incoming=False, parents=(K, levels), inputs=(K,))
    return cast(C, L)


def subcomplex(K: C, cells: SubcomplexLike) -> C:
    """Return some cells with all their faces, as a complex of their own.

    Parameters
    ----------
    K
        A complex or a mesh. The part of a mesh is a mesh, with its data.
    cells
        A tag's name, ``"boundary"``, a `Tag`, a pair ``(dim, cells)``, or a list of those.

    Returns
    -------
    Mesh or ChainComplex
        Of the same kind as `K`, with the tags that meet it. Its ``chain_map`` is the inclusion in `K`.

    Raises
    ------
    Error
        If a tag is unknown, or a cell is out of range.

    Examples
    --------
    >>> import complexes
    >>> subcomplex(complexes.grid((2, 2)), ["xmin", "ymin"])
    Mesh(dim=1, counts=(5, 4), space_dim=2, tags=['xmin', 'ymin'])
    """
    return _restricted(K, closure_masks(K, chosen_tags(require_complex(K, "subcomplex"), cells)))


def skeleton(K: C, k: int) -> C:
    """Return the cells of degree `k` or less, as a complex of their own.

    Parameters
    ----------
    K : ChainComplex or Mesh
    k : int
        The highest degree to keep. With 1 the result is the graph.

    Returns
    -------
    Mesh or ChainComplex
        Of the same kind as `K`. Its ``chain_map`` is the inclusion in `K`.

    Raises
    ------
    Error
        If k is negative.

    Examples
    --------
    >>> import complexes
    >>> skeleton(complexes.simplicial(["abcd"]), 1).betti()
    (1, 3)
    """
    counts = require_complex(K, "skeleton").counts[: whole_number(k, "the degree", 0) + 1]
    return _restricted(K, [np.ones(count, bool) for count in counts])


def boundary_complex(K: C) -> C:
    """Return the faces that lie in just one top cell, with their own faces, as a complex of their own.

    Parameters
    ----------
    K : ChainComplex or Mesh

    Returns
    -------
    Mesh or ChainComplex
        Of the same kind as `K`. Each face is oriented outward, for ``K.orientation()`` if there is one. The
        ``chain_map`` is the inclusion in `K`.

    Examples
    --------
    >>> import complexes
    >>> boundary_complex(complexes.grid((2, 2, 2))).betti()
    (1, 0, 1)
    """
    faces = whole_boundary(require_complex(K, "boundary_complex"))
    outward = None
    if len(faces) and K.dim > 1:
        cell_signs = K.orientation() if K.is_orientable else np.ones(K.counts[-1], int)
        outward = K.boundary(K.dim)[faces.cells] @ cell_signs
    return _restricted(K, closure_masks(K, [faces]), outward)


def relative_complex(K: ChainComplex, cells: SubcomplexLike) -> ChainComplex:
    """Return the chains of `K` modulo those of a subcomplex. Its cochains are those of `K` that vanish there.

    Parameters
    ----------
    K : ChainComplex or Mesh
    cells
        As for `subcomplex`, or its result.

    Returns
    -------
    ChainComplex
        The other cells, in their order, with no points. The ``chain_map`` is the projection from `K`.

    Raises
    ------
    Error
        If `cells` names no subcomplex of `K`.

    Examples
    --------
    >>> import complexes
    >>> relative_complex(complexes.simplicial(["abc"]), "boundary").counts
    (0, 0, 1)
    """
    require_complex(K, "relative_complex")
    levels = [np.flatnonzero(~mask) for mask in closure_masks(K, chosen_tags(K, cells))]
    result = _on_cells(K, levels, closed=False)
    projection = partial(_matrices, K, levels, [None] * len(levels), True)
    result._origin = Origin(projection, incoming=True, inputs=(K,), is_relative=True)
    return result
