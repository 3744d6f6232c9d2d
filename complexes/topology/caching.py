"""Derived data, computed once and kept with the immutable complex that it describes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def cached_in(attribute: str) -> Callable[[F], F]:
    """Keep a function's results in the dict `attribute` of its first argument, keyed by the others."""

    def decorate(function: F) -> F:
        @functools.wraps(function)
        def cached(owner: Any, *arguments: Any, **options: Any) -> Any:
            cache = getattr(owner, attribute)
            key = (function.__module__, function.__qualname__, *arguments, *options.items())
            if key not in cache:
                cache[key] = function(owner, *arguments, **options)
            return cache[key]

        return cast(F, cached)

    return decorate


#: For results that depend on the boundary matrices alone. Every mesh from `with_points` or `with_tags`
#: shares them, so they hold plain arrays and never the complex itself.
topological = cached_in("_topological")
