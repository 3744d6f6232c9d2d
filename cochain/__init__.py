"""Cochains, the exterior derivative, potentials, and the solvers that stand on them."""

from cochain.cochains import Cochain, d
from cochain.fields import Field
from cochain.integration import flux, integrate
from cochain.potentials import potential
from cochain.solvers import LinearSolver

__all__ = ["Cochain", "Field", "LinearSolver", "d", "flux", "integrate", "potential"]
