"""High-order forms on simplices and on cubes, div-curl with an error bound, and static fields with brackets."""

from spectral.divcurl.solution import DivCurlSolution
from spectral.divcurl.solver import DivCurlSolver, div_curl
from spectral.fields import Polynomial
from spectral.polynomials import edge_polynomials, gll, lagrange_polynomials
from spectral.space import Space
from spectral.statics.brackets import Bracket
from spectral.statics.coils import Coil
from spectral.statics.curves import BHCurve
from spectral.statics.electric import ElectrostaticSolution, electrostatics
from spectral.statics.magnetic import MagnetostaticSolution, magnetostatics
from spectral.storage import load

__all__ = [
    "BHCurve",
    "Bracket",
    "Coil",
    "DivCurlSolution",
    "DivCurlSolver",
    "ElectrostaticSolution",
    "MagnetostaticSolution",
    "Polynomial",
    "Space",
    "div_curl",
    "edge_polynomials",
    "electrostatics",
    "gll",
    "lagrange_polynomials",
    "load",
    "magnetostatics",
]
