"""Divergence-free and curl-free interpolation on staggered (MAC) grids, and particle tracing."""

from remap.mac.chains import spline_chain, spline_child
from remap.mac.fields import EdgeField, MacField
from remap.mac.tracing import Trace, trace

__all__ = ["EdgeField", "MacField", "Trace", "spline_chain", "spline_child", "trace"]
