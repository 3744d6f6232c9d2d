"""Potentials in every degree, and the obstructions to them."""

from cochain.potentials.obstructions import NotClosedError, NotExactError
from cochain.potentials.recovery import CohomologyDecomposition, cohomology_decomposition, potential

__all__ = ["CohomologyDecomposition", "NotClosedError", "NotExactError", "cohomology_decomposition", "potential"]
