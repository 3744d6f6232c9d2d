"""Parts of a complex: subcomplexes, skeletons, the boundary, and what is left relative to a subcomplex."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from complexes.geometry.curvature import with_curvature_of
from complexes.geometry.gluing import quotient
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import Array, Sparse, frozen, whole_number
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.orientation import reoriented
from complexes.topology.ragged import Ragged
from complexes.topology.subsets import chosen_tags, closure_masks, require_complex, whole_boundary
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)


def _matrices(
    K: ChainComplex, levels: Sequence[Array], signs: Sequence[Array | None], onto: bool
) -> tuple[ChainComplex, list[Sparse]]:
    picks = [selection(cells, K.counts[k], signs[k]) for k, cells in enumerate(levels)]
    return K, picks if onto else [matrix.T for matrix in picks]


def _kept_tags(K: ChainComplex, levels: Sequence[Array]) -> dict[str, Tag]:
    tags = {name: Tag(t.dim, np.isin(levels[t.dim], t.cells)) for name, t in K.tags.items() if t.dim < len(levels)}
    return {name: tag for name, tag in tags.items() if len(tag)}


def _on_cells(K: ChainComplex, levels: Sequence[Array], *, closed: bool) -> ChainComplex:
    """The complex with just these cells, with tags and labels but no points."""
    boundaries = [K.boundary(k)[levels[k - 1]][:, levels[k]] for k in range(1, len(levels))]
    L = ChainComplex._trusted(boundaries, len(levels[0]), regular=closed and K.is_regular, modulus=K.modulus)
    if closed:
        numbers = np.empty(K.counts[0], np.int32 if K.counts[0] < 2**31 else np.int64)
        numbers[levels[0]] = np.arange(len(levels[0]))
        for k in K._vertex_lists.keys() & range(len(levels)):
            rows = K.vertices(k).take(levels[k])
            L._vertex_lists[k] = Ragged(rows.offsets, numbers[rows.values])
        if not K.is_regular:
            L._cancelled = {k: K._faces(k)[levels[k + 1]][:, levels[k]] for k in range(L.dim)}
    if len(levels[0]) == K.counts[0]:
        L._labels = K.labels
    elif not (isinstance(K, Mesh) and isinstance(K.labels, range)):
        L._labels = tuple(K.labels[v] for v in levels[0].tolist())
    return L.with_tags(_kept_tags(K, levels))


def _part(K: ChainComplex, levels: Sequence[Array], top_signs: Array | None) -> ChainComplex:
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


def _periodic_part(mesh: Mesh, levels: Sequence[Array], top_signs: Array | None) -> tuple[Mesh, list[Array], list[Any]]:
    """The part of a periodic mesh, glued from a part of the cover, with the number and sign of each cell."""
    masks = [np.zeros(count, bool) for count in mesh.cover.counts]
    for k in range(len(levels) - 1, -1, -1):
        missing = np.setdiff1d(levels[k], mesh.copies(k).cells[masks[k]])
        for mask, cells in zip(masks, mesh.cover.closure(k, mesh.copies(k).first[missing]), strict=True):
            mask[cells] = True
    lifted = [np.flatnonzero(mask) for mask in masks[: len(levels)]]
    gluing, numbers, signs = [], [], []
    for k, kept in enumerate(lifted):
        cells, turned = mesh.copies(k).glued(kept)
        _, first, classes = np.unique(cells, return_index=True, return_inverse=True)
        order = np.sort(first)
        gluing.append((np.searchsorted(order, first)[classes], turned * turned[first][classes]))
        numbers.append(cells[order])
        signs.append(turned[order])
    if top_signs is not None:
        top_signs = top_signs[np.searchsorted(levels[-1], numbers[-1])]
        top_signs, signs[-1] = top_signs * signs[-1], top_signs
    part = cast(Mesh, _part(mesh.cover, lifted, top_signs))
    if part.counts != tuple(map(len, numbers)):
        part = quotient(part, gluing)
    part = part.with_tags(dict.fromkeys(part.tags) | _kept_tags(mesh, numbers))
    part = part.with_data(
        point_data={name: values[numbers[0]] for name, values in mesh.point_data.items()},
        cell_data={name: values[numbers[-1]] for name, values in mesh.cell_data.items() if part.dim == mesh.dim},
    )
    return part, numbers, signs


def _restricted(K: C, masks: Sequence[Array], top_signs: Array | None = None) -> C:
    levels = [np.flatnonzero(mask) for mask in masks]
    while len(levels) > 1 and not len(levels[-1]):
        levels.pop()
    L: ChainComplex
    if isinstance(K, Mesh) and K.is_periodic:
        L, levels, signs = _periodic_part(K, levels, top_signs)
    else:
        L, signs = _part(K, levels, top_signs), [*[None] * (len(levels) - 1), top_signs]
    L._origin = Origin(partial(_matrices, K, levels, signs, False), incoming=False, parents=(K, levels), inputs=(K,))
    return cast(C, L)


def subcomplex(K: C, cells: Any) -> C:
    """These cells with all their faces. Its ``chain_map`` is the inclusion in `K`.

    Parameters
    ----------
    K
        A complex or a mesh. The part of a mesh is a mesh, with its data.
    cells
        A tag's name, ``"boundary"``, a `Tag`, a pair ``(dim, cells)``, or a list of those.

    Examples
    --------
    >>> import complexes
    >>> subcomplex(complexes.grid((2, 2)), ["xmin", "ymin"])
    Mesh(dim=1, counts=(5, 4), space_dim=2, tags=['xmin', 'ymin'])
    """
    return _restricted(K, closure_masks(K, chosen_tags(require_complex(K, "subcomplex"), cells)))


def skeleton(K: C, k: int) -> C:
    """The cells of degree `k` or less. Its ``chain_map`` is the inclusion in `K`.

    Examples
    --------
    >>> import complexes
    >>> skeleton(complexes.simplicial(["abcd"]), 1).betti()
    (1, 3)
    """
    counts = require_complex(K, "skeleton").counts[: whole_number(k, "the degree", 0) + 1]
    return _restricted(K, [np.ones(count, bool) for count in counts])


def boundary_complex(K: C) -> C:
    """The faces that lie in just one top cell, with their own faces. Its ``chain_map`` is the inclusion in `K`.

    Each is turned to face outward, for ``K.orientation()`` if there is one.

    Examples
    --------
    >>> import complexes
    >>> boundary_complex(complexes.grid((2, 2, 2))).betti()
    (1, 0, 1)
    """
    faces = whole_boundary(require_complex(K, "boundary_complex"))
    outward = None
    if len(faces) and K.dim > 1:
        outward = K.boundary(K.dim)[faces.cells] @ (K.orientation() if K.is_orientable else np.ones(K.counts[-1], int))
    return _restricted(K, closure_masks(K, [faces]), outward)


def relative_complex(K: ChainComplex, cells: Any) -> ChainComplex:
    """The chains of `K` modulo those of a subcomplex: the other cells, in their order, and no points.

    `cells` is as for `subcomplex`, or is its result. The ``chain_map`` is the projection from `K`.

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
