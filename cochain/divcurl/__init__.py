"""Div-curl problems: the algorithm that every order shares, and the solver at lowest order."""

from cochain.divcurl.solution import DivCurlSolution, DivCurlSolver, div_curl

__all__ = ["DivCurlSolution", "DivCurlSolver", "div_curl"]
