# %% [markdown]
# # 5. Mimetic diffusion and edge swapping
#
# Steady diffusion is a balance and a material law:
#
# $$\operatorname{div} J = q, \qquad J = -K \operatorname{grad} \varphi .$$
#
# The balance is $d$, and is exact. The material law is an inner product. We build the scheme from those two matrices,
# and then let an error indicator improve the mesh.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import sympy

import cochain
import complexes
from cochain import d, mfd, plot, symbolic, verification

# %% [markdown]
# ## The scheme in five lines
#
# The unknowns are a flux through each face and a value in each cell. Multiply $K^{-1} J = -\operatorname{grad} \varphi$
# by any flux, and integrate by parts, with $\varphi = 0$ on the boundary. If $M$ is the inner product of fluxes with
# the material $K^{-1}$, and $D$ the matrix of $d$, then
#
# $$M J - D^T \varphi = 0, \qquad D J = q .$$

# %%
mesh = complexes.voronoi(200, dim=2, lloyd=5)
K = [[3, 2], [2, 3]]

D = mesh.coboundary(1)
M = cochain.inner_product(mesh, 1, material=K, inverse=True, proxy="flux")
q = cochain.integrate(mesh, 2, 1.0).values
system = sp.block_array([[M, -D.T], [D, None]], format="csc")
J, phi = np.split(
    sp.linalg.spsolve(system, np.r_[np.zeros(mesh.counts[1]), q]), [mesh.counts[1]]
)

# %% [markdown]
# `mfd.diffusion` solves the same equations, faster, and with any boundary conditions. Each cell balances to round-off,
# however coarse the mesh is.

# %%
solution = mfd.diffusion(mesh, source=1, tensor=K)
print(f"difference from our own scheme: {abs(solution.cell_values - phi).max():.1e}")
print(f"worst imbalance of a cell:      {abs(d(solution.flux).values - q).max():.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.field(cochain.flat(mesh, 2, phi), ax=left, label="φ")
plot.field(solution.flux, ax=right, label="|J|")
plt.show()

# %% [markdown]
# ## Is it right?
#
# Choose the answer, and let sympy find the source and the boundary values. We compare the mimetic inner product with
# the diagonal one of two-point finite volumes. Both conserve exactly. Only one converges to the right answer.

# %%
x, y = symbolic.coordinates(2)
problem = symbolic.diffusion_problem(sympy.sin(3 * x) * sympy.exp(y), 2, tensor=K)


def errors(n):
    grid = complexes.grid((n, n))
    data = problem.arguments(grid)
    kinds = "mimetic", "two_point"
    return {
        kind: mfd.diffusion(grid, inner_product=kind, **data).error(problem.solution)
        for kind in kinds
    }


plot.convergence(verification.convergence(errors, [8, 16, 32, 64]))
plt.show()

# %% [markdown]
# ## Swapping edges
#
# Two triangles make a quadrilateral, which has another diagonal. Váchal, Berndt, Lipnikov and Shashkov fit a linear
# function in each triangle, and keep the diagonal across which the two fits jump less. No point moves. Here the
# solution is a ridge, and the mesh starts with all its diagonals along it.

# %%
ridge = symbolic.diffusion_problem(sympy.exp(-30 * (x - y) ** 2), 2)
before = complexes.grid((14, 14), simplices=True)
data = ridge.arguments(before)
results = [mfd.reconnect(before, sweeps=sweeps, **data) for sweeps in (0, 5)]
print("swaps in each sweep:", [sweep.swaps for sweep in results[1].history])
assert results[1].solution.error(ridge.solution) < results[0].solution.error(
    ridge.solution
)

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, result in zip(axes, results, strict=True):
    plot.field(
        cochain.flat(result.mesh, 2, result.solution.cell_values), ax=ax, label="φ"
    )
    ax.set_title(f"error {result.solution.error(ridge.solution):.4f}")
plt.show()

# %% [markdown]
# The diagonals turn *across* the ridge, where the theory of interpolation would leave them along it. That suits the
# inner product of the paper, which `reconnect` uses. With another, swaps can do harm: see
# [when swapping helps](../diffusion.md#when-swapping-helps).
#
# ## Exercises
#
# **1.** The *patch test*: show that the linear solution $1 + 2x - y$ is exact on `mesh`, with the tensor `K`.


# %% tags=["solution"]
def linear(x, y):
    return 1 + 2 * x - y


error = mfd.diffusion(mesh, tensor=K, dirichlet=linear).error(linear)
print(f"{error:.1e}")
assert error < 1e-12

# %% [markdown]
# **2.** A wall has two layers of equal thickness, with $K = 1$ and $K = 100$. Its sides are held at 1 and 0. Predict
# the flow through it, as for resistors in series, and check.

# %% tags=["solution"]
wall = complexes.grid((4, 4), simplices=True)
layers = mfd.diffusion(
    wall,
    tensor=lambda x, y: np.where(x < 0.5, 1, 100),
    dirichlet={"xmin": 1, "xmax": 0},
)
flow = layers.flux(complexes.Chain.from_tag(wall, "xmax"))
print(f"{flow:.6f}")
assert np.isclose(flow, 1 / (0.5 / 1 + 0.5 / 100))

# %% [markdown]
# **3.** Why did the two-point scheme fail? Find a tensor for which it converges on the same grids.

# %% tags=["solution"]
# The flux through a face also depends on the gradient along it, which two points cannot see, unless K is diagonal.
problem = symbolic.diffusion_problem(
    sympy.sin(3 * x) * sympy.exp(y), 2, tensor=[[5, 0], [0, 1]]
)
study = verification.convergence(errors, [8, 16, 32])
print(study)
assert study.order("two_point") > 1.9
