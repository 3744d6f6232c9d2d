"""High-order forms on simplices and on cubes, a div-curl solver with an error bound, and GLL polynomials."""

from spectral.divcurl.solution import DivCurlSolution, load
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
    "load",
]
