"""Hodge theory on any complex with a `Metric`: harmonic cochains, the decomposition, solves and eigenmodes."""

from cochain.hodge.decomposition import HodgeDecomposition, divergence_free, harmonic_basis, hodge_decomposition
from cochain.hodge.laplace import HodgeLaplaceSolution, hodge_laplace
from cochain.hodge.spectrum import Eigenmodes, eigenmodes, stable_step

__all__ = [
    "Eigenmodes",
    "HodgeDecomposition",
    "HodgeLaplaceSolution",
    "divergence_free",
    "eigenmodes",
    "harmonic_basis",
    "hodge_decomposition",
    "hodge_laplace",
    "stable_step",
]
