"""Pictures. Each function takes a matplotlib axis as ``ax``, or makes one, and returns it."""

from cochain.plot.animation import Animation, animate
from cochain.plot.bases import basis
from cochain.plot.cells import chain, cochain, complex, dual
from cochain.plot.fields import field
from cochain.plot.flow import streamlines
from cochain.plot.intervals import barcode, diagram
from cochain.plot.rates import convergence
from cochain.plot.topology import generators, tree

__all__ = [
    "Animation",
    "animate",
    "barcode",
    "basis",
    "chain",
    "cochain",
    "complex",
    "convergence",
    "diagram",
    "dual",
    "field",
    "generators",
    "streamlines",
    "tree",
]
