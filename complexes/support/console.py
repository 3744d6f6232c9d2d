"""Text for an output that may lack the symbols of mathematics, such as a Windows code page."""

from __future__ import annotations

import sys

_PLAIN = {"∧": "^", "×": "x", "·": "."}


def printable(text: str) -> str:
    """The text, with a plain stand-in or an escape for each letter that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for symbol, plain in _PLAIN.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)
