# %% [markdown]
# # 11. Mimetic diffusion on any polygon
#
# Groundwater flows through layers that are meshed with whatever cells fit, and more easily along a layer than across
# it. A heptagon has no Whitney forms. **Can we build a star with no basis functions at all?** We can: consistency alone
# nearly determines it.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import sympy

import cochain
import complexes
from cochain import d, mfd, plot, symbolic, verification

# %% [markdown]
# ## The scheme, given a star
#
# Steady diffusion is a balance and a material law:
#
# $$\operatorname{div} J = q, \qquad J = -K \operatorname{grad} \varphi .$$
#
# We keep a flux through each face and a value of $\varphi$ in each cell. The balance is then $DJ = q$, and is exact.
# Multiply $K^{-1} J = -\operatorname{grad} \varphi$ by any flux, and integrate by parts, with $\varphi = 0$ on the
# boundary. If $M$ is the inner product of fluxes with the material $K^{-1}$, then
#
# $$M J - D^T \varphi = 0, \qquad D J = q .$$
#
# Compare [lesson 6](06_boundaries.py). The flux is the unknown now, so the conditions have changed places: Dirichlet is
# natural, and a given flux is essential.

# %%
mesh = complexes.voronoi(200, dim=2, lloyd=5)
K = np.array([[3, 2], [2, 3]])
solution = mfd.diffusion(mesh, source=1, tensor=K)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.field(cochain.flat(mesh, 2, solution.cell_values), ax=left, label="φ")
plot.field(solution.flux, ax=right, label="|J|")
plt.show()

# %% [markdown]
# **Exercise 1.** Solve the two equations as one block system. `sp.block_array` builds it, and `sp.linalg.spsolve`
# solves it.


# %% tags=["solution"]
def mixed_solution(D, M, q):
    """Return the flux through each face and the value in each cell."""
    n_faces = M.shape[0]
    system = sp.block_array([[M, -D.T], [D, None]], format="csc")
    unknowns = sp.linalg.spsolve(system, np.r_[np.zeros(n_faces), q])
    return unknowns[:n_faces], unknowns[n_faces:]


# %% tags=["check"]
M = cochain.inner_product(mesh, 1, material=K, inverse=True, proxy="flux")
q = cochain.integrate(mesh, 2, 1.0).values
J, phi = mixed_solution(mesh.coboundary(1), M, q)
assert np.allclose(phi, solution.cell_values)
assert np.allclose(J, solution.flux)
assert abs(d(solution.flux).values - q).max() < 1e-14  # Every cell balances.

# %% [markdown]
# ## The star of one polygon
#
# Take a cell $E$, with its faces turned outward. Let row $f$ of $N$ be the normal of face $f$ times its length, so that
# a constant field $c$ has the fluxes $Nc$. Let row $f$ of $R$ be the vector $x_f - x_E$ from the centroid of the cell
# to that of the face.
# These are the customary letters: this $R$ is not the de Rham map.
#
# We do not know the field $J$ inside the cell. Suppose only that its divergence is constant, and its normal component
# constant on each face. Then Gauss's theorem gives its integral, because $x - x_E$ has mean zero:
#
# $$\int_E J = \int_{\partial E} (x - x_E)\, J \cdot n - \int_E (x - x_E) \operatorname{div} J = R^T J .$$
#
# For a constant field this says $R^T N = |E|\, I$. And it gives the exact inner product of any $J$ with a constant
# field: $(Nc)^T M J = c^T K^{-1} R^T J$. So [consistency](05_star.py) is the matrix equation
#
# $$M N = R\, K^{-1} .$$
#
# One solution is $R K^{-1} R^T / |E|$, the energy of the mean field. Its rank is only 2, so some patterns of flux would
# cost no energy. We add a *stabilisation* that acts on what is left when the mean is removed:
#
# $$M = \frac{R K^{-1} R^T}{|E|} + s\, P^T P, \qquad P = I - \frac{N R^T}{|E|} .$$
#
# Since $PN = 0$, this is consistent for every $s > 0$. It converges if $s$ is about as large as the diagonal of the
# first term. So there is a whole family of *mimetic finite difference* methods. On a triangle, the Whitney mass matrix
# is one of them.
#
# **Exercise 2.** Build $M$. The check compares it with the library's, which has another stabilisation, so the two must
# agree on constant fields only.


# %% tags=["solution"]
def polygon_star(N, R, area, K):
    """Return a consistent positive definite matrix for the outward fluxes."""
    mean_energy = R @ np.linalg.solve(K, R.T) / area
    P = np.eye(len(N)) - N @ R.T / area
    return mean_energy + mean_energy.diagonal().mean() * P.T @ P


# %% tags=["check"]
corners = [[0, 0], [2, 0], [2.5, 1], [1.2, 0.9], [1, 2], [-0.3, 1.2]]  # Not convex.
cell = complexes.polygonal([range(6)], corners)
outward = cell.boundary(2).toarray()  # A column of signs.
N = outward * cell.normals()
R = cell.centroids(1) - cell.centroids(2)

mine = polygon_star(N, R, cell.measures(2)[0], K)
M = cochain.inner_product(cell, 1, material=K, inverse=True, proxy="flux").toarray()
assert np.allclose(mine @ N, (outward * M * outward.T) @ N)
assert np.allclose(mine, mine.T)
assert np.linalg.eigvalsh(mine).min() > 1e-3

# %% [markdown]
# ## Conservation is not convergence
#
# Finite volume codes often take the flux from the two values beside a face. That is a diagonal $M$, and it balances
# every cell just as well. To test both, choose the answer, and let sympy find the source and the boundary values.

# %%
x, y = symbolic.coordinates(2)
chosen = sympy.sin(3 * x) * sympy.exp(y)


def study_for(tensor):
    problem = symbolic.diffusion_problem(chosen, 2, tensor=tensor)

    def errors(n):
        grid = complexes.grid((n, n))
        data = problem.arguments(grid)
        return {
            kind: mfd.diffusion(grid, inner_product=kind, **data).error(chosen)
            for kind in ("mimetic", "two_point")
        }

    return verification.convergence(errors, [8, 16, 32])


study = study_for(K.tolist())
assert study.order("mimetic") > 1.9
assert study.order("two_point") < 0.5
plot.convergence(study)
plt.show()

# %% [markdown]
# **Exercise 3.** Why did the two-point scheme fail? Ask when $MN = RK^{-1}$ has a diagonal solution, and find an
# anisotropic tensor for which the scheme converges on these grids.


# %% tags=["solution"]
def friendly_tensor():
    """Return a 2 × 2 tensor, as nested lists, that is no multiple of the identity."""
    # Each row of R must be parallel to that of NK: on a grid, K must be diagonal.
    return [[5, 0], [0, 1]]


# %% tags=["check"]
assert np.ptp(np.linalg.eigvalsh(friendly_tensor())) > 0.1
assert study_for(friendly_tensor()).order("two_point") > 1.9

# %% [markdown]
# ## Further reading
#
# - Lipnikov, Manzini and Shashkov, "Mimetic finite difference method", surveys the field.
# - Brezzi, Lipnikov and Simoncini, "A family of mimetic finite difference methods on polygonal and polyhedral meshes",
#   is the source of $N$ and $R$.
# - Váchal, Berndt, Lipnikov and Shashkov, "A node reconnection algorithm for mimetic finite difference discretizations
#   of elliptic equations on triangular meshes", improves the mesh by [swapping edges](../diffusion.md#swapping-edges).
