"""Cochains, the exterior derivative, potentials, inner products, and the solvers that stand on them."""

from cochain import operators
from cochain.cochains import Cochain, d
from cochain.fields import Field
from cochain.integration import flux, integrate
from cochain.metric import Metric, inner_product
from cochain.operators.musical import sharp
from cochain.potentials import potential
from cochain.solvers import LinearSolver

__all__ = [
    "Cochain",
    "Field",
    "LinearSolver",
    "Metric",
    "d",
    "flux",
    "inner_product",
    "integrate",
    "operators",
    "potential",
    "sharp",
]
