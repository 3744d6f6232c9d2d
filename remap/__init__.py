"""Divergence-free transfer of fields between meshes, interpolation on MAC grids, and particle tracing."""

from remap import mac
from remap.mac import MacField, trace

__all__ = ["MacField", "mac", "trace"]
