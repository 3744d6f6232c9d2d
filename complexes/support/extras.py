"""Packages that come with an extra, and are imported only when a call needs them."""

from __future__ import annotations

import importlib
from typing import Any

from complexes.support.errors import Error


def optional(package: str, purpose: str) -> Any:
    """Import a package whose extra has its name in lower case. `purpose` starts the error if it is missing."""
    extra = package.lower()
    try:
        return importlib.import_module(package)
    except ImportError:
        raise Error(
            f"{purpose} needs the package {package}: install the extra {extra!r}, "
            f'with pip install "mimetic-cochain[{extra}]"'
        ) from None
    except OSError as reason:
        raise Error(f"{purpose} needs the package {package}, which lacks a system library: {reason}") from None
