"""Mimetic spectral elements: GLL polynomials, high-order spaces of forms, and a div-curl solver."""

from spectral.divcurl.solution import DivCurlSolution
from spectral.divcurl.solver import DivCurlSolver, div_curl
from spectral.fields import Polynomial
from spectral.polynomials import edge_polynomials, gll, lagrange_polynomials
from spectral.space import Space

__all__ = [
    "DivCurlSolution",
    "DivCurlSolver",
    "Polynomial",
    "Space",
    "div_curl",
    "edge_polynomials",
    "gll",
    "lagrange_polynomials",
]
