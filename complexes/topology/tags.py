"""Named sets of cells: boundary parts, regions, interfaces and marked points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from complexes.support.arrays import IntArray, frozen, integers, unmasked, whole_number
from complexes.support.errors import Error, listing

V = TypeVar("V")


@dataclass(frozen=True, eq=False, init=False)
class Tag:
    """A set of cells of one dimension. It indexes arrays directly, as in ``c.values[mesh.tags["inlet"]]``.

    Attributes
    ----------
    dim
        The dimension of the cells.
    cells
        Their numbers, in rising order. A boolean mask may be given instead.

    Raises
    ------
    Error
        If the dimension is negative, or the cells are not integers.

    Examples
    --------
    >>> tag = Tag(1, [2, 0])
    >>> np.array([10, 11, 12])[tag].tolist()
    [10, 12]
    """

    dim: int
    cells: IntArray

    def __init__(self, dim: int, cells: ArrayLike) -> None:
        given = np.asarray(unmasked(cells, "the cells of a tag"))
        numbers = np.flatnonzero(given) if given.dtype == bool else integers(given, "the cells of a tag").ravel()
        if (np.diff(numbers) <= 0).any():
            numbers = np.unique(numbers)
        object.__setattr__(self, "dim", whole_number(dim, "the dimension of a tag", 0))
        object.__setattr__(self, "cells", frozen(numbers.astype(np.int64)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tag, (self.dim, self.cells)  # A pickled array comes back writeable.

    def __len__(self) -> int:
        return len(self.cells)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> IntArray:
        return np.array(self.cells, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tag) and self.dim == other.dim and np.array_equal(self.cells, other.cells)

    def __repr__(self) -> str:
        return f"Tag({len(self)} cells of dimension {self.dim})"


#: A `Tag`, or the pair ``(dim, cells)`` that makes one.
TagLike: TypeAlias = Tag | tuple[int, ArrayLike]


class UnknownName(Error, KeyError):
    """A look-up by a name that is not there."""

    __str__ = Error.__str__


class Named(Mapping[str, V]):
    """A read-only mapping that lists the names it knows when asked for another."""

    def __init__(self, kind: str, items: Mapping[str, V] | None = None) -> None:
        self._kind = kind
        self._items = dict(items or {})

    def __getitem__(self, name: str) -> V:
        if name not in self._items:
            raise UnknownName(f"unknown {self._kind} {name!r}; the known ones are: {listing(self._items, 50)}")
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def checked_tag(name: object, value: Any, counts: tuple[int, ...]) -> Tag:
    """A `Tag` or a pair ``(dim, cells)``, checked against the numbers of cells."""
    if not isinstance(name, str):
        raise Error(f"the name of a tag must be a string, not {name!r}")
    if not isinstance(value, Tag) and not (isinstance(value, tuple) and len(value) == 2):
        raise Error(f"tag {name!r} must be a Tag or a pair (dimension, cells)")
    tag = value if isinstance(value, Tag) else Tag(*value)
    if tag.dim >= len(counts):
        raise Error(f"tag {name!r} has dimension {tag.dim}, but the complex has dimension {len(counts) - 1}")
    outside = tag.cells[(tag.cells < 0) | (tag.cells >= counts[tag.dim])]
    if len(outside):
        raise Error(f"tag {name!r} holds {tag.dim}-cell {outside[0]}, out of range: there are {counts[tag.dim]}")
    return tag
