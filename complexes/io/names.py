"""Names of tags and arrays that a format cannot hold, which are refused before anything is written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from complexes.support.errors import Error


def check_names(
    names: Iterable[str], form: str, *, forbidden: str = "", longest: int = 0, key: Callable[[str], str] = str
) -> None:
    """Refuse a name that matches `forbidden`, has over `longest` bytes, or has the same `key` as another."""
    seen: dict[str, str] = {}
    for name in names:
        found = re.search(f"{forbidden or '(?!)'}|[\ud800-\udfff]", name)
        if found or not name:
            reason = f"because of its {found[0]!r}" if found else "which is empty"
            raise Error(f"the format {form} cannot hold the name {name!r}, {reason}; rename it")
        if longest and len(name.encode()) > longest:
            raise Error(f"the format {form} cannot hold the name {name!r}, of over {longest} bytes; shorten it")
        if key(name) in seen:
            raise Error(f"in the format {form}, the names {seen[key(name)]!r} and {name!r} are the same; rename one")
        seen[key(name)] = name
