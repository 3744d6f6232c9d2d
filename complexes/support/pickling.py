"""Pickling of objects that hold factorisations or compiled functions, which cannot be pickled themselves."""

from __future__ import annotations

import functools
from typing import Any, Self


class Rebuilt:
    """A base for classes whose copies are made anew from the arguments of the constructor."""

    _made_from: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        made = super().__new__(cls)
        made._made_from = arguments, options
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        arguments, options = self._made_from
        return functools.partial(type(self), **options), arguments
