"""Divergence-free transfer of fields between meshes, interpolation on MAC grids, and particle tracing."""

from remap import mac
from remap.cycles import History, cycle, random_sequence, tensor_sequence
from remap.mac import MacField, trace
from remap.remapper import Remapper, Step, transfer
from remap.transport import constrained_transport

__all__ = [
    "History",
    "MacField",
    "Remapper",
    "Step",
    "constrained_transport",
    "cycle",
    "mac",
    "random_sequence",
    "tensor_sequence",
    "trace",
    "transfer",
]
