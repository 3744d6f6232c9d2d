"""Exterior calculus without round-off: forms with sympy coefficients, their integrals, and manufactured solutions."""

from cochain.symbolic.calculus import (
    codifferential,
    d,
    interior_product,
    laplacian,
    lie_derivative,
    pullback,
    star,
    wedge,
)
from cochain.symbolic.expressions import coordinates
from cochain.symbolic.forms import Form, differentials, form
from cochain.symbolic.integration import coboundary, integral, integrals, integrate
from cochain.symbolic.manufactured import DiffusionProblem, DivCurlProblem, diffusion_problem, div_curl_problem
from cochain.symbolic.polynomials import edge_polynomials, gll_inner_product, gll_points, lagrange_polynomials
from cochain.symbolic.whitney import inner_product, reconstruct, whitney_forms

__all__ = [
    "DiffusionProblem",
    "DivCurlProblem",
    "Form",
    "coboundary",
    "codifferential",
    "coordinates",
    "d",
    "differentials",
    "diffusion_problem",
    "div_curl_problem",
    "edge_polynomials",
    "form",
    "gll_inner_product",
    "gll_points",
    "inner_product",
    "integral",
    "integrals",
    "integrate",
    "interior_product",
    "lagrange_polynomials",
    "laplacian",
    "lie_derivative",
    "pullback",
    "reconstruct",
    "star",
    "wedge",
    "whitney_forms",
]
