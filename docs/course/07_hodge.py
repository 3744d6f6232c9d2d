# %% [markdown]
# # 7. The Hodge decomposition
#
# A measured wind has sources, eddies, and currents that go round islands. **Can we take it apart into these three, in
# just one way?** Helmholtz's theorem says so for smooth fields. For cochains it is a few lines of linear algebra, and
# holds exactly on any mesh.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot

square = complexes.grid((16, 16), bounds=(-1, 1))
is_water = abs(square.centroids(2)).max(axis=1) > 0.25
mesh = complexes.subcomplex(square, complexes.Tag(2, is_water))
u = cochain.integrate(mesh, 1, lambda x, y: (x - y, x + np.sin(3 * x) + y))

# %% [markdown]
# ## Three orthogonal parts
#
# Among the $k$-cochains lie the *exact* ones, $D\alpha$, and the *coexact* ones, $\delta\beta$. As
# [δ is the adjoint of D](06_boundaries.py), the two spaces are orthogonal:
#
# $$(D\alpha, \delta\beta) = (DD\alpha, \beta) = 0 .$$
#
# What is left? A cochain $h$ is orthogonal to every $D\alpha$ just if $\delta h = 0$, and to every $\delta\beta$ just
# if $Dh = 0$. Such a cochain, with no divergence and no curl, is *harmonic*. So every cochain is, in just one way,
#
# $$u = D\alpha + \delta\beta + h .$$
#
# The exact part carries the divergence of $u$, and the coexact part its curl. We set no essential condition, so the
# flow through the boundary counts as divergence, and the other two parts are tangent to it.

# %%
parts = cochain.hodge_decomposition(u)
pieces = {
    "u": u,
    "exact": parts.exact,
    "coexact": parts.coexact,
    "harmonic": parts.harmonic,
}

_, axes = plt.subplots(2, 2, figsize=(9, 7.4), layout="constrained")
for ax, (name, piece) in zip(axes.flat, pieces.items(), strict=True):
    plot.field(piece, ax=ax, outlines=False, label="magnitude").set_title(name)
    print(f"energy of {name:9}{cochain.inner(piece, piece):8.4f}")
plt.show()

# %% [markdown]
# The energies add up, by Pythagoras' theorem.
#
# ## How to compute it
#
# Each part is an orthogonal projection. To project $u$ on the columns of a matrix $A$, make the rest orthogonal to
# them: $A^T M (u - Ac) = 0$. These are the *normal equations*
#
# $$A^T M A\, c = A^T M u .$$
#
# For the exact part $A = D_0$, and this is a Poisson equation. For the coexact part $A = M_1^{-1} D_1^T$. The matrix
# may be singular, since a potential is not unique, but every solution gives the same $Ac$.
#
# **Exercise 1.** Write the decomposition. `np.linalg.lstsq` solves a singular system.


# %% tags=["solution"]
def decompose(mesh, values):
    """Return the exact, coexact and harmonic parts of the values on the edges."""
    M = cochain.inner_product(mesh, 1).toarray()

    def projection(A):
        weights = np.linalg.lstsq(A.T @ M @ A, A.T @ M @ values, rcond=1e-10)[0]
        return A @ weights

    exact = projection(mesh.coboundary(0).toarray())
    coexact = projection(np.linalg.solve(M, mesh.coboundary(1).toarray().T))
    return exact, coexact, values - exact - coexact


# %% tags=["check"]
exact, coexact, harmonic = decompose(mesh, u.values)
assert np.allclose(exact, parts.exact)
assert np.allclose(coexact, parts.coexact)
assert np.allclose(harmonic, parts.harmonic)

# %% [markdown]
# ## Harmonic cochains count the holes
#
# Let $u$ be closed. Then $(u, \delta\beta) = (Du, \beta) = 0$, so it has no coexact part: $u = D\alpha + h$. Each class
# of [cohomology](02_homology.py) therefore holds exactly one harmonic cochain, which by Pythagoras is its member of
# least energy. Since $(\Delta h, h) = \|Dh\|^2 + \|\delta h\|^2$, the harmonic cochains are also the kernel of the
# Laplacian. This is *Hodge's theorem*:
#
# $$\dim \ker \Delta_k = b_k .$$
#
# The geometry sets the shape of the harmonic fields, and the topology their number, even on the coarsest mesh. On the
# left is a generator of cohomology, which lives on a cut. On the right is the harmonic cochain of its class. Both add
# up to 1 round the island.

# %%
cut = cochain.Cochain(mesh, 1, mesh.cohomology(1).generators[0])
smooth = cochain.hodge_decomposition(cut).harmonic
(loop,) = mesh.homology(1).generators
assert np.allclose([cut(loop), smooth(loop)], 1)
assert abs(d(smooth)).max() < 1e-12

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, member in zip(axes, (cut, smooth), strict=True):
    plot.field(member, ax=ax, label="magnitude")
    ax.set_title(f"energy {cochain.inner(member, member):.2f}")
plt.show()

# %% [markdown]
# **Exercise 2.** Test Hodge's theorem. `cochain.operators.laplacian_matrix(K, k) @ np.eye(n)` is the dense Laplacian.
# It is not a symmetric matrix, so do not use `eigvalsh`.


# %% tags=["solution"]
def kernel_dimension(K, k):
    """Return the number of zero eigenvalues of the Laplacian of k-cochains."""
    laplacian = cochain.operators.laplacian_matrix(K, k) @ np.eye(K.counts[k])
    return np.sum(abs(np.linalg.eigvals(laplacian)) < 1e-8)


# %% tags=["check"]
for K in (complexes.grid((4, 4), periodic=True), complexes.catalogue.annulus((8, 2))):
    assert tuple(kernel_dimension(K, k) for k in range(3)) == K.betti()

# %% [markdown]
# **Exercise 3.** Nothing here needed coordinates. Let the vertices be teams, and let each edge hold the margin by which
# its head beat its tail. The exact part is the best explanation by ratings, and the rest is of the kind "a beats b
# beats c beats a". With $M = I$, find the ratings.


# %% tags=["solution"]
def ratings(league, margins):
    """Return a rating for each team, with mean zero."""
    D = league.coboundary(0).toarray()
    return np.linalg.lstsq(D, margins)[0]  # The solution of least norm has mean zero.


# %% tags=["check"]
league = complexes.simplicial(["abc", "cd", "da"])
games = {("b", "a"): 2.0, ("c", "b"): 1.0, ("a", "c"): 1.0, ("d", "c"): 3.0}
margins = cochain.Cochain(league, 1, games)  # a and d drew.
found = ratings(league, margins.values)
assert np.allclose(found, cochain.hodge_decomposition(margins).potential)
print(dict(zip(league.labels, found.round(2).tolist(), strict=True)))

# %% [markdown]
# ## Further reading
#
# - Arnold, Falk and Winther, "Finite element exterior calculus: from Hodge theory to numerical stability".
# - Lim, "Hodge Laplacians on graphs", needs only linear algebra.
# - Jiang, Lim, Yao and Ye, "Statistical ranking and combinatorial Hodge theory", is the source of the last exercise.
