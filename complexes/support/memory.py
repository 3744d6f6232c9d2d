"""The refusal of work that cannot fit in memory, before any is allocated."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

from complexes.support.errors import Error


def memory_limit() -> float:
    """In bytes: ``COCHAIN_MEMORY_GB`` if it is set, or else what the machine and its container have."""
    setting = os.environ.get("COCHAIN_MEMORY_GB")
    if setting:
        try:
            return float(setting) * 1e9
        except ValueError:
            raise Error(f"COCHAIN_MEMORY_GB must be a number, not {setting!r}") from None
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return limit


def check_memory(estimate: float, what: str, advice: str) -> None:
    """Refuse `what` if its estimate, in bytes, is over the limit."""
    limit = memory_limit()
    if estimate > limit:
        raise Error(
            f"{what} needs about {min(estimate, 1e300) / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB; {advice}, or set COCHAIN_MEMORY_GB to raise the limit"
        )
