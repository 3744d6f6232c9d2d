# %% [markdown]
# # 5. Inner products and the Hodge star
#
# So far no matrix has held a length or an angle, and the derivative has had no error. But a long thin wire conducts
# less than a short thick one. **Where do geometry and materials enter, and at what price?** They enter through one
# matrix for each degree, and all the error enters with them.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import plot, verification

# %% [markdown]
# ## From along to across
#
# Ohm's law $J = \sigma E$ looks like a product of a number and a vector. But $E$ is a 1-form, integrated *along*
# curves, while $J$ is integrated *across* surfaces. The law hides a map from $k$-forms to $(n - k)$-forms in $n$
# dimensions that keeps the proxy. This is the *Hodge star*. In the plane $\star dx = dy$ and $\star dy = -dx$. It needs
# right angles and lengths, and it is the same thing as an inner product:
#
# $$(a, b) = \int a \wedge \star b = \int a \cdot b \; dV .$$
#
# On cochains we want a symmetric positive definite matrix $M_k$ with $a^T M_k\, b \approx (a, b)$. There are two
# classical ways to build one.
#
# ## First way: interpolate, and integrate
#
# Take the inner product of the [Whitney forms](04_whitney.py). That gives the *mass matrix* of finite elements,
# $M_{ef} = \int w_e \cdot w_f$. On a triangle $T$ the gradients are constant, with the products
# $g_{ik} = \nabla\lambda_i \cdot \nabla\lambda_k$, and
#
# $$m_{ik} = \int_T \lambda_i \lambda_k = \frac{|T|}{12}\,(1 + \delta_{ik}) .$$
#
# Multiply out the two brackets of $w_{ij} \cdot w_{kl}$:
#
# $$\int_T w_{ij} \cdot w_{kl} = m_{ik}\, g_{jl} - m_{il}\, g_{jk} - m_{jk}\, g_{il} + m_{jl}\, g_{ik} .$$
#
# **Exercise 1.** Assemble $M_1$: add this block for each triangle. The edges of triangle `t` are the rows where column
# `t` of `mesh.boundary(2)` is not zero.


# %% tags=["solution"]
def mass_matrix(mesh):
    """Return the dense Whitney mass matrix of the edges of a plane triangle mesh."""
    incidence = mesh.boundary(2).toarray()
    M = np.zeros((mesh.counts[1], mesh.counts[1]))
    for t, corners in enumerate(mesh.simplices(2)):
        affine = np.vstack([np.ones(3), mesh.points[corners].T])
        gradients = np.linalg.inv(affine)[:, 1:]
        g = gradients @ gradients.T
        m = mesh.measures(2)[t] / 12 * (1 + np.eye(3))

        edges = np.flatnonzero(incidence[:, t])
        ends = {e: [list(corners).index(v) for v in mesh.edges[e]] for e in edges}
        for e, (i, j) in ends.items():
            for f, (k, n) in ends.items():
                M[e, f] += m[i, k] * g[j, n] - m[i, n] * g[j, k]
                M[e, f] += m[j, n] * g[i, k] - m[j, k] * g[i, n]
    return M


# %% tags=["check"]
grid = complexes.grid((3, 3), simplices=True)
skewed = grid.with_points(grid.points ** [1.5, 1] @ [[1, 0.2], [0.4, 1]])
expected = cochain.inner_product(skewed, 1, kind="whitney").toarray()
assert np.allclose(mass_matrix(skewed), expected)

# %% [markdown]
# ## Second way: a dual mesh
#
# Give each edge $e$ a *dual edge* $e^*$, which joins the centres of the two faces beside it. The dual edges round a
# vertex enclose its *dual cell*. If the centres are those of the circumscribed circles, each dual edge crosses its edge
# at a right angle.

# %%
rows = complexes.grid((4, 4), simplices=True)
acute = rows.with_points(rows.points @ [[1, 0], [-0.12, 0.8]])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.dual(acute, ax=left, centres="circumcentric", vertex=12)
plot.dual(acute, ax=right, vertex=12)
left.set_xlabel("circumcentres")
right.set_xlabel("barycentres")
plt.show()

# %% [markdown]
# A constant field with the component $E$ along $e$ then has the circulation $E\,|e|$, and the flux $E\,|e^*|$ through
# the dual edge. So the star is a *diagonal* matrix of ratios. The circumcentre is $\tfrac12 |e| \cot\alpha$ from the
# edge, where $\alpha$ is the angle opposite to it. With one triangle on each side,
#
# $$M_{ee} = \frac{|e^*|}{|e|} = \frac{\cot\alpha + \cot\beta}{2} .$$
#
# This is the star of *discrete exterior calculus* (DEC). It is positive only if $\alpha + \beta < \pi$, which is the
# Delaunay condition.
#
# **Exercise 2.** Build it. `mesh.find_cells(1, [[i, j]])` has the number of the edge between two vertices.


# %% tags=["solution"]
def cotangent_weights(mesh):
    """Return the diagonal of the star of the edges of a plane triangle mesh."""
    weights = np.zeros(mesh.counts[1])
    for corners, area in zip(mesh.simplices(2), mesh.measures(2), strict=True):
        for turn in range(3):
            apex, i, j = np.roll(corners, turn)
            a, b = mesh.points[[i, j]] - mesh.points[apex]
            cotangent = a @ b / (2 * area)
            weights[mesh.find_cells(1, [[i, j]])] += cotangent / 2
    return weights


# %% tags=["check"]
star = cochain.inner_product(acute, 1, kind="circumcentric")
assert np.allclose(cotangent_weights(acute), star.diagonal())

# %% [markdown]
# ## What makes a star good?
#
# The two matrices differ, and neither is "the" star. What they share is *consistency*: both give the exact energy of a
# constant field. A smooth field is nearly constant in a small cell, so its energy converges. The same ratio on the
# barycentric dual is always positive, but those dual edges do not cross squarely. It is not consistent, and refinement
# does not help it.


# %%
def energy_errors(n):
    square = complexes.grid((n, n), simplices=True)
    u = cochain.integrate(square, 1, lambda x, y: (np.sin(np.pi * y), x**2)).values
    stars = {
        "whitney": cochain.inner_product(square, 1, kind="whitney"),
        "circumcentric": cochain.inner_product(
            square, 1, kind="circumcentric", signed=True
        ),
        "barycentric": cochain.inner_product(square, 1, kind="barycentric"),
    }
    return {name: abs(u @ M @ u - (1 / 2 + 1 / 5)) for name, M in stars.items()}


study = verification.convergence(energy_errors, [4, 8, 16, 32])
assert study.order("whitney") > 1.8
assert study.order("barycentric") < 0.5
plot.convergence(study)
plt.show()

# %% [markdown]
# A material goes in the same place: $\int a \cdot \sigma b$ gives $M_1(\sigma)$. So a physical problem splits in two.
# Its balance laws are matrices $D$, and are exact. Its material laws are matrices $M$, and are approximate. Once the
# data are integrated, **the star is the only approximation in a mimetic method.**
#
# **Exercise 3.** The energy of a potential is $\varphi^T D^T M_1 D\, \varphi$. Build this *stiffness matrix*. Then
# explain what the check finds: two different stars give the same one. What kind of field is the gradient of a linear
# function?


# %% tags=["solution"]
def stiffness(mesh, M):
    """Return the dense matrix of the energy of a 0-cochain, for the star M."""
    # A gradient is constant in each triangle, where both stars are exact.
    D = mesh.coboundary(0).toarray()
    return D.T @ M @ D


# %% tags=["check"]
full = cochain.inner_product(acute, 1, kind="whitney").toarray()
diagonal = cochain.inner_product(acute, 1, kind="circumcentric").toarray()
assert not np.allclose(full, diagonal)
assert np.allclose(stiffness(acute, full), stiffness(acute, diagonal))

x = acute.points[:, 0]
assert np.isclose(x @ stiffness(acute, full) @ x, acute.measures(2).sum())

# %% [markdown]
# ## Further reading
#
# - Hirani, *Discrete Exterior Calculus*, is the source for the circumcentric star.
# - Tarhasaari, Kettunen and Bossavit, "Some realizations of a discrete Hodge operator: a reinterpretation of finite
#   element techniques", compares the two ways.
# - Hiptmair, "Discrete Hodge operators", says what a star needs in order to converge.
# - In this manual: [Inner products](../inner-products.md).
