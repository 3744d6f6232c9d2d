"""Pictures. Each function takes a matplotlib axis as ``ax``, or makes one, and returns it."""

from cochain.plot.fields import field

__all__ = ["field"]
