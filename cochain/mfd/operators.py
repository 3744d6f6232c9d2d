"""The discrete divergence, and the gradient that is defined as its adjoint."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cochain.fields.values import FieldLike, Material
from cochain.linalg.solvers import LinearSolver, Solver
from cochain.metric import matrices
from cochain.spaces.lowest_order import outward_signs
from complexes import Error, Mesh
from complexes.geometry.conformity import warn_unless_conforming
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Sparse
from complexes.support.errors import one_of

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

INNER_PRODUCTS = ("mimetic", "raviart_thomas", "whitney", "vertex", "two_point")


def flux_kind(inner_product: str) -> str:
    """The `kind` under which `cochain.inner_product` knows an inner product of fluxes."""
    name = inner_product.replace("-", "_") if isinstance(inner_product, str) else inner_product
    return "whitney" if one_of(name, INNER_PRODUCTS, "inner_product") == "raviart_thomas" else name


def require_domain(mesh: object, purpose: str) -> Mesh:
    """The mesh itself, in which each face must have one flux: out of a cell, and into the next if there is one."""
    domain = require_mesh(mesh, purpose)
    if domain.dim == 0 or domain.counts[-1] == 0:
        raise Error(f"{purpose} needs a mesh with cells of dimension 1 or more, not {domain!r}")

    beside = np.diff(domain.cover.boundary(domain.dim).indptr)
    branch = np.flatnonzero(beside > 2)
    if len(branch):
        raise Error(
            f"{purpose} needs each face to lie in one cell or two, but face {branch[0]} lies in {beside[branch[0]]}; "
            "where a mesh branches, use cochain.hodge_laplace"
        )
    loose = np.flatnonzero(beside == 0)
    if len(loose):
        raise Error(f"{purpose} needs every face to lie in a cell, but face {loose[0]} lies in none; remove it")

    clash = np.flatnonzero(np.abs(outward_signs(domain)) > 1)
    if len(clash):
        raise Error(
            f"{purpose} needs cells that agree in orientation, but those at face {clash[0]} do not; "
            "complexes.orient(mesh) turns them, if the surface has two sides"
        )
    return domain


def divergence(mesh: Mesh) -> Sparse:
    """Return the matrix from the fluxes through faces to the mean of div J in each cell.

    Parameters
    ----------
    mesh : Mesh

    Returns
    -------
    sparse matrix, (cells, faces)

    Raises
    ------
    complexes.Error
        If the mesh branches, or its cells do not agree in orientation.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 1))
    >>> divergence(mesh) @ cochain.flux(mesh, lambda x, y: (x, 2 * y)).values
    array([3., 3.])
    """
    dim = require_domain(mesh, "divergence").dim
    return sp.csr_array(sp.diags_array(1 / mesh.measures(dim)) @ mesh.coboundary(dim - 1))


def gradient(
    mesh: Mesh, *, tensor: FieldLike = 1, inner_product: str = "mimetic", solver: Solver = "auto"
) -> LinearOperator:
    """Return the operator G from cell values φ, with φ = 0 on the boundary, to the fluxes of ``K grad φ``.

    It is minus the adjoint of the `divergence`: ``J @ M @ G @ φ == -Σ |E| φ div J`` for every J, where M is
    ``cochain.inner_product`` of fluxes with K⁻¹. So the current is ``-G @ φ``. Its matrix is dense, and each product
    solves with M. Warped faces are left whole.

    Parameters
    ----------
    mesh, tensor, inner_product, solver
        As for `diffusion`.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator, (faces, cells)

    Raises
    ------
    complexes.Error
        If the mesh branches or is not oriented, or the tensor is not positive definite.

    Examples
    --------
    >>> import complexes
    >>> mesh = complexes.grid((3, 3))
    >>> (-divergence(mesh) @ (gradient(mesh, inner_product="two_point") @ np.eye(9)[4]) / 9).round(12) + 0
    array([ 0., -1.,  0., -1.,  4., -1.,  0., -1.,  0.])
    """
    from scipy.sparse.linalg import LinearOperator

    dim = require_domain(mesh, "gradient").dim
    kind = flux_kind(inner_product)
    warn_unless_conforming(mesh)
    material = Material(mesh, tensor, "the tensor")
    matrix = matrices.inner_product(mesh, dim - 1, kind=kind, material=material, proxy="flux", inverse=True)
    inverse = LinearSolver(matrix, solver=solver, dim=dim)
    top = mesh.boundary(dim)
    return LinearOperator(top.shape, lambda v: -inverse(top @ v), lambda v: -(top.T @ inverse(v)), dtype=float)
