"""Discrete exterior calculus: cochains, potentials, inner products, Hodge theory, and the solvers on them."""

from cochain import mfd, operators, plot, symbolic, verification
from cochain.cochains import Cochain, d, load, save
from cochain.divcurl import DivCurlSolution, DivCurlSolver, div_curl
from cochain.fields.formulas import formula
from cochain.fields.integration import flux, integrate
from cochain.fields.values import Field
from cochain.hodge import (
    Eigenmodes,
    HodgeDecomposition,
    HodgeLaplaceSolution,
    divergence_free,
    eigenmodes,
    harmonic_basis,
    hodge_decomposition,
    hodge_laplace,
    stable_step,
)
from cochain.linalg.solvers import LinearSolver
from cochain.metric import Metric, inner_product
from cochain.operators.duality import codifferential, inner, laplacian, norm, star
from cochain.operators.evaluation import evaluate
from cochain.operators.musical import flat, sharp
from cochain.operators.products import cup, wedge
from cochain.operators.surfaces import Connection, angle_defects, connection
from cochain.operators.traces import trace
from cochain.operators.transport import interior_product, lie_derivative
from cochain.operators.vorticity import vorticity_advection
from cochain.potentials import (
    CohomologyDecomposition,
    NotClosedError,
    NotExactError,
    cohomology_decomposition,
    potential,
)
from cochain.spaces.fields import DiscreteField

__all__ = [
    "Cochain",
    "CohomologyDecomposition",
    "Connection",
    "DiscreteField",
    "DivCurlSolution",
    "DivCurlSolver",
    "Eigenmodes",
    "Field",
    "HodgeDecomposition",
    "HodgeLaplaceSolution",
    "LinearSolver",
    "Metric",
    "NotClosedError",
    "NotExactError",
    "angle_defects",
    "codifferential",
    "cohomology_decomposition",
    "connection",
    "cup",
    "d",
    "div_curl",
    "divergence_free",
    "eigenmodes",
    "evaluate",
    "flat",
    "flux",
    "formula",
    "harmonic_basis",
    "hodge_decomposition",
    "hodge_laplace",
    "inner",
    "inner_product",
    "integrate",
    "interior_product",
    "laplacian",
    "lie_derivative",
    "load",
    "mfd",
    "norm",
    "operators",
    "plot",
    "potential",
    "save",
    "sharp",
    "stable_step",
    "star",
    "symbolic",
    "trace",
    "verification",
    "vorticity_advection",
    "wedge",
]
