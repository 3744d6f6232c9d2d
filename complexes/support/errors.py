"""The root of every error that the library raises on bad input, and words for its messages."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TypeVar

T = TypeVar("T")


class Error(ValueError):
    """Bad input. The message names the cell, tag or line at fault, and what to do.

    It is a `ValueError`, and the base of the library's other errors.

    Examples
    --------
    >>> import complexes
    >>> try:
    ...     complexes.simplicial([[0, 1, 1]])
    ... except complexes.Error as error:
    ...     print(error)
    cell 0 is degenerate: it has vertex 1 more than once
    """


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names quoted and joined for a message, cut short after `most`."""
    quoted = [repr(name) for name in names]
    if len(quoted) > most:
        quoted[most:] = [f"and {len(quoted) - most} more"]
    return ", ".join(quoted) or "none"


def one_of(value: T, choices: Collection[T], name: str) -> T:
    """The value of the option `name`, which must be among the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise Error(f"{name} must be one of {listing(choices)}, not {value!r}")
    return value
