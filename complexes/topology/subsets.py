"""The ways in which users name a subcomplex: by tags, by ``"boundary"``, or by the subcomplex itself."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from complexes.support.arrays import BoolArray, IntArray, integers
from complexes.support.errors import Error
from complexes.topology.caching import topological
from complexes.topology.incidence import Incidence
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Tag, TagLike, checked_tag

C = TypeVar("C", bound=Incidence)

#: A tag or its name, ``"boundary"``, a complex that was cut from the whole, or a list of those. None is empty.
SubcomplexLike: TypeAlias = "str | TagLike | Incidence | Iterable[SubcomplexLike] | None"


def require_complex(K: C, purpose: str) -> C:
    """`K` itself, which must be a complex."""
    if not isinstance(K, Incidence):
        raise Error(f"{purpose} needs a complex or a mesh, not a {type(K).__name__}")
    return K


@topological
def _label_numbers(K: Incidence) -> dict[Hashable, int]:
    return {label: i for i, label in enumerate(K.labels)}


def vertex_numbers(K: Incidence, vertices: Iterable[Hashable]) -> IntArray:
    """The numbers of vertices that are given by their labels."""
    if isinstance(K.labels, range):
        found = integers(vertices if isinstance(vertices, np.ndarray) else list(vertices), "the vertices")
        if found.ndim != 1 or ((found < 0) | (found >= K.counts[0])).any():
            raise Error(f"the vertices must be a list of numbers from 0 to {K.counts[0] - 1}")
        return found
    known = _label_numbers(K)
    try:
        return np.array([known[label] for label in vertices], np.int64)
    except (KeyError, TypeError) as reason:
        raise Error(f"there is no vertex with that label: {reason}; K.labels lists them") from None


def whole_boundary(K: Incidence) -> Tag:
    """The faces that lie in just one top cell."""
    return Tag(K.dim - 1, K.boundary_cells(K.dim - 1)) if K.dim else Tag(0, np.empty(0, np.int64))


def tag_of(K: Incidence, tag: str | TagLike) -> Tag:
    """A tag given by name or by value. Unless a tag has that name, ``"boundary"`` is the whole boundary."""
    if isinstance(tag, str):
        return whole_boundary(K) if tag == "boundary" and tag not in K.tags else K.tags[tag]
    return checked_tag("cells", tag, K.counts)


def _cells_in(K: Incidence, L: Incidence) -> list[Tag]:
    """The cells of a subcomplex: one that was cut from `K`, or else one that has the same vertex labels."""
    # Follow the subcomplex back through each complex that it was cut from, renumbering its cells on the way.
    levels: Sequence[IntArray] = [np.arange(count) for count in L.counts]
    ancestor = L
    while not ancestor.has_same_cells(K) and ancestor._origin is not None and ancestor._origin.parents is not None:
        ancestor, numbers = ancestor._origin.parents
        levels = [numbers[k][cells] for k, cells in enumerate(levels)]
    if ancestor.has_same_cells(K):
        return [Tag(k, cells) for k, cells in enumerate(levels)]

    # A mesh's labels are only its own vertex numbers, so they say nothing of where it lies in another.
    advice = "make it with subcomplex(), skeleton() or boundary_complex(), or name its cells by tags"
    if hasattr(L, "points") or not (K.is_regular and L.is_regular) or L.dim > K.dim:
        raise Error(f"{L!r} is not a subcomplex of {K!r}; {advice}")

    vertices = vertex_numbers(K, L.labels)
    tags = []
    for k in range(L.dim + 1):
        rows = L.vertices(k)
        found = K.find_cells(k, Ragged(rows.offsets, vertices[rows.values]))
        if (found < 0).any():
            labels = [L.labels[v] for v in rows[int(np.argmin(found))]]
            raise Error(f"{L!r} is not a subcomplex of {K!r}, which has no cell on the vertices {labels}")
        tags.append(Tag(k, found))
    return tags


def chosen_tags(K: Incidence, cells: Any) -> list[Tag]:
    """The tags, none of them empty, whose closure is the subcomplex that `cells` names."""
    if cells is None:
        return []
    is_pair = isinstance(cells, tuple) and len(cells) == 2 and isinstance(cells[0], int | np.integer)
    if isinstance(cells, str | Tag) or is_pair:
        tags = [tag_of(K, cells)]
    elif hasattr(cells, "has_same_cells"):
        tags = _cells_in(K, cells)
    elif hasattr(cells, "__iter__") and not isinstance(cells, np.ndarray):
        tags = [tag for part in cells for tag in chosen_tags(K, part)]
    else:
        raise Error(
            "name a subcomplex by a tag's name, 'boundary', a Tag(dim, cells), a list of those, or the result "
            f"of subcomplex(); a value of type {type(cells).__name__} does not say which cells are meant"
        )
    return [tag for tag in tags if len(tag)]


def fingerprint(tags: Sequence[Tag]) -> frozenset[tuple[int, bytes]]:
    """A small key under which to cache what depends on these tags."""
    return frozenset((tag.dim, hashlib.blake2b(tag.cells.tobytes()).digest()) for tag in tags)


def closure_masks(K: Incidence, tags: Sequence[Tag]) -> list[BoolArray]:
    """For each degree, which cells lie in the closure of the tags."""
    masks = [np.zeros(count, bool) for count in K.counts]
    for k in sorted({tag.dim for tag in tags}):
        cells = np.concatenate([tag.cells for tag in tags if tag.dim == k])
        for mask, level in zip(masks, K.closure(k, cells), strict=True):
            mask[level] = True
    return masks
