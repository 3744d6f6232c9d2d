# %% [markdown]
# # 6. The Laplacian and its boundary conditions
#
# We have $D$ and $M$, and from them a matrix for Poisson's equation. Nothing in it mentions the boundary. **Which
# boundary condition does it impose, and how do we get another?** Integration by parts answers both questions.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot

# %% [markdown]
# ## The adjoint of d
#
# $D$ takes a potential to a field on the edges. To take the divergence of that field we must go back to the vertices.
# We do not discretise the divergence separately. We define the *codifferential* $\delta$ as the adjoint of $D$ in
# [our inner products](05_star.py):
#
# $$(\varphi, \delta u) = (D\varphi, u) \quad \text{for all } \varphi, \qquad \text{so} \qquad \delta = M_0^{-1} D^T M_1
# .$$
#
# To see what it stands for, integrate by parts in the continuum:
#
# $$\int_\Omega \nabla\varphi \cdot u = -\int_\Omega \varphi \operatorname{div} u + \int_{\partial\Omega} \varphi\; u
# \cdot n .$$
#
# So $\delta u$ is $-\operatorname{div} u$ inside, *plus a layer on the boundary* that holds the outflow $u \cdot n$.
# The constant field $(1, 0)$ has no divergence, and shows the layer alone, with a ripple from $M_0^{-1}$.

# %%
mesh = complexes.grid((12, 12), simplices=True)
wind = cochain.integrate(mesh, 1, (1, 0))
plot.field(cochain.codifferential(wind), label="δu")
plt.show()

# %% [markdown]
# The *Laplacian* is $\Delta = \delta D + D \delta$. On 0-cochains only the first term exists, and it stands for
# $-\nabla^2$. By the definition of $\delta$,
#
# $$(\Delta a, b) = (Da, Db) + (\delta a, \delta b) .$$
#
# Hence $\Delta$ is self-adjoint *in the inner product* $M$, and has no negative eigenvalue. Its matrix is not
# symmetric: the symmetric one is $M\Delta$, the stiffness matrix. Solve with that.

# %%
M0 = cochain.inner_product(mesh, 0).toarray()
laplacian = cochain.operators.laplacian_matrix(mesh, 0) @ np.eye(mesh.counts[0])
stiffness = M0 @ laplacian
print("Δ is symmetric: ", np.allclose(laplacian, laplacian.T))
print("MΔ is symmetric:", np.allclose(stiffness, stiffness.T))

# %% [markdown]
# ## Natural and essential conditions
#
# Poisson's equation $\Delta\varphi = f$ is now $D^T M_1 D\, \varphi = M_0 f$. Its left side holds the layer
# $\partial\varphi / \partial n$, and its right side has none. So it imposes $\partial\varphi / \partial n = 0$. This
# Neumann condition is *natural*: it is what we get by doing nothing. For a given outflow $g$, add its layer
# $\int_{\partial\Omega} \lambda_i\, g$ to row $i$ of the right side.
#
# A Dirichlet condition is *essential*: we must build it into the space. Fix $\varphi$ on those vertices, and test only
# with functions that vanish there, which removes the boundary term. In the matrix $S$, with the free vertices $F$ and
# the fixed ones $B$,
#
# $$S_{FF}\, \varphi_F = (M_0 f)_F - S_{FB}\, \varphi_B .$$
#
# **Exercise 1.** Solve this system.


# %% tags=["solution"]
def poisson(mesh, f, is_fixed, values):
    """Return φ at the vertices. It equals `values` where `is_fixed` is True."""
    D = mesh.coboundary(0)
    S = (D.T @ cochain.inner_product(mesh, 1) @ D).toarray()
    load = cochain.inner_product(mesh, 0) @ f

    free = ~is_fixed
    phi = np.where(is_fixed, values, 0.0)
    phi[free] = np.linalg.solve(S[free][:, free], (load - S @ phi)[free])
    return phi


# %% tags=["check"]
x, y = mesh.points.T
source = cochain.Cochain(mesh, 0, 8 * x)
expected = cochain.hodge_laplace(
    source, relative_to="xmin", boundary_values=lambda x, y: y**2
)
assert np.allclose(poisson(mesh, source.values, x == 0, y**2), expected.u)

# %% [markdown]
# Here is one source under three conditions. Level lines run along a side where the condition is essential, and meet it
# squarely where it is natural.

# %%
fine = complexes.grid((32, 32), simplices=True)
heater = cochain.integrate(
    fine, 0, lambda x, y: np.exp(-30 * ((x - 0.6) ** 2 + (y - 0.6) ** 2))
)

_, axes = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
for ax, fixed in zip(axes, ["boundary", ["xmin", "ymin"], "xmin"], strict=True):
    phi = cochain.hodge_laplace(heater, relative_to=fixed).u
    ax.tricontourf(*fine.points.T, fine.simplices(2), phi.values, levels=14)
    ax.set(title=f"φ = 0 on {fixed}", aspect="equal", xticks=[], yticks=[])
plt.show()

# %% [markdown]
# **Exercise 2.** The rows that we dropped are not useless. Their residual $S\varphi - M_0 f$ is the layer: the integral
# of $\partial\varphi / \partial n$ near each fixed vertex. Use it to find the heat that leaves,
# $-\int \partial\varphi / \partial n$. The constant is in the kernel of $D$, so this balances the source exactly.


# %% tags=["solution"]
def heat_loss(mesh, f, phi):
    """Return the heat that leaves at each vertex."""
    D = mesh.coboundary(0)
    M0 = cochain.inner_product(mesh, 0)
    M1 = cochain.inner_product(mesh, 1)
    return M0 @ f - D.T @ (M1 @ (D @ phi))


# %% tags=["check"]
x = mesh.points[:, 0]
source = cochain.Cochain(mesh, 0, 8 * x)
phi = cochain.hodge_laplace(source, relative_to=["xmin", "xmax"]).u
loss = heat_loss(mesh, source.values, phi.values)
assert np.allclose(loss[(x > 0) & (x < 1)], 0)
assert np.isclose(loss.sum(), 4)  # The integral of the source 8x.
assert np.isclose(loss[x == 0].sum(), 4 / 3)  # As φ = 4(x − x³)/3.

# %% [markdown]
# ## The same in every degree
#
# An essential condition sets a cochain to zero on the cells of the boundary. The boundary of such a cell is in the
# boundary too, so $D$ keeps the condition. These cochains form a complex of their own, the *relative* complex, which
# explains the keyword `relative_to`. With no essential condition the complex is called *absolute*.
#
# | Unknown | Essential: its values on the boundary vanish | Natural: the layer vanishes |
# |---|---|---|
# | potential $\varphi$ | $\varphi = 0$ | $n \cdot \nabla\varphi = 0$ |
# | circulation $E$ | $n \times E = 0$, a perfect conductor | $n \times \operatorname{curl} E = 0$ and $n \cdot E = 0$ |
# | flux $B$ | $n \cdot B = 0$, a wall | $\operatorname{div} B = 0$ and $n \times B = 0$ |
#
# The condition changes the cohomology, and with it the solutions that no source determines. With none, a constant
# potential is free. With two electrodes no constant is, but a field may run from one to the other.

# %%
for fixed in (None, "xmin", ["xmin", "xmax"], "boundary"):
    print(f"relative to {fixed!s:17}", mesh.betti(relative_to=fixed))
assert abs(d(wind)).max() < 1e-14  # That field is our wind.

# %% [markdown]
# **Exercise 3.** Build the derivative of the complex relative to the whole boundary. `mesh.boundary_cells(k)` has the
# $k$-cells to delete.


# %% tags=["solution"]
def relative_derivative(mesh, k):
    """Return the dense matrix of D from the inner k-cells to the inner (k+1)-cells."""
    D = mesh.coboundary(k).toarray()
    inner_rows = np.delete(D, mesh.boundary_cells(k + 1), axis=0)
    return np.delete(inner_rows, mesh.boundary_cells(k), axis=1)


# %% tags=["check"]
relative = complexes.relative_complex(mesh, "boundary")
for k in (0, 1):
    expected = relative.coboundary(k).toarray()
    assert np.array_equal(relative_derivative(mesh, k), expected)

# %% [markdown]
# ## Further reading
#
# - Arnold, *Finite Element Exterior Calculus*, chapter 4, derives the boundary conditions of the Hodge Laplacian in
#   each degree.
# - Bossavit, *Computational Electromagnetism*, chapters 2 to 4, treats natural conditions and the flux through a fixed
#   boundary.
# - In this manual: [Hodge theory](../hodge.md#boundary-conditions).
