"""Copies of objects that hold factorisations or compiled functions, which cannot be pickled themselves."""

from __future__ import annotations

import functools
from typing import Any, Self

from complexes.support.arrays import copied


class Rebuilt:
    """A base for classes that never change, and are pickled as the arguments of their constructor.

    The arguments are kept as they were at the call. A copy shares the work of the original, and so does not call
    the user's functions again.
    """

    _made_from: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        made = super().__new__(cls)
        made._made_from = copied((arguments, options))
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        arguments, options = self._made_from
        return functools.partial(type(self), **options), arguments

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()
