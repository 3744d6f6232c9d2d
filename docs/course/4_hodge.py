# %% [markdown]
# # 4. The Hodge star and decomposition
#
# So far nothing has had a length or an angle, and nothing has had an error. Both come in together, through the inner
# product of cochains.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot, verification

# %% [markdown]
# ## From along to across
#
# Laws such as Ohm's turn a circulation *along* an edge into a flux *across* it. The flux goes through the *dual* edge,
# which joins the centres of the two faces beside it. The *Hodge star* is this map. In its simplest form it is the
# ratio of the two lengths, which is right if they cross squarely.

# %%
plot.dual(complexes.grid((4, 4), simplices=True), vertex=12)
plt.show()

# %% [markdown]
# On bricks the ratio is 1/2 for a long edge and 2 for a short one. On the boundary, half of the dual edge is missing.

# %%
bricks = complexes.grid((2, 2), bounds=[(0, 4), (0, 2)])  # Cells 2 wide and 1 high.
print(cochain.inner_product(bricks, 1, kind="circumcentric").diagonal())

# %% [markdown]
# The same matrix $M$ is an inner product: $a^T M b \approx \int a \cdot b$. On general cells it is not diagonal. The
# default is exact for constant fields on any mesh, and has an error for most others. Once the data are integrated,
# **this is the only approximation in a mimetic method.**


# %%
def energy_error(n):
    u = cochain.integrate(
        complexes.grid((n, n), simplices=True),
        1,
        lambda x, y: (np.sin(np.pi * y), x**2),
    )
    return abs(cochain.inner(u, u) - (1 / 2 + 1 / 5))


print(verification.convergence(energy_error, [4, 8, 16, 32]))

# %% [markdown]
# ## The adjoint of d
#
# With an inner product, $d$ has an adjoint, the *codifferential*:
#
# $$(d\varphi, u) = (\varphi, \delta u), \qquad \delta = M_0^{-1} d^T M_1 .$$
#
# On circulations it is minus the divergence. We do not discretise it separately, so integration by parts is exact, and
# the Laplacian $d\delta + \delta d$ is symmetric and never negative.

# %%
square = complexes.grid((24, 24), bounds=(-1, 1))
mesh = complexes.subcomplex(
    square, complexes.Tag(2, abs(square.centroids(2)).max(axis=1) > 0.25)
)
phi = cochain.integrate(mesh, 0, lambda x, y: np.exp(x) * y)
u = cochain.integrate(mesh, 1, lambda x, y: (x - y, x + np.sin(3 * x) + y))
print(
    f"{cochain.inner(d(phi), u):.12f}\n{cochain.inner(phi, cochain.codifferential(u)):.12f}"
)

# %% [markdown]
# ## Three orthogonal parts
#
# Since $dd = 0$, whatever is $d$ of something is orthogonal to whatever is $\delta$ of something. What is orthogonal to
# both is *harmonic*: it has no curl and no divergence. So every cochain is, in just one way,
#
# $$u = d\alpha + \delta\beta + h .$$
#
# The exact part carries the sources, the coexact part the eddies, and the harmonic part goes round the holes.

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
# The energies add up, by Pythagoras' theorem. There are as many independent harmonic cochains as holes, on the coarsest
# mesh too: the geometry sets their shape, and [the topology](2_holes.py) their number.
#
# ## Exercises
#
# **1.** Count the zero eigenvalues of the Laplacian of a torus in each degree. `cochain.operators.laplacian_matrix`
# gives the operator. What do you expect?

# %% tags=["solution"]
torus = complexes.grid((4, 4), periodic=True)
zeros = []
for k, count in enumerate(torus.counts):
    matrix = cochain.operators.laplacian_matrix(torus, k) @ np.eye(count)
    zeros.append(int((abs(np.linalg.eigvals(matrix)) < 1e-8).sum()))
print(zeros)
assert tuple(zeros) == torus.betti() == (1, 2, 1)

# %% [markdown]
# **2.** The field $(1, 2)$ has the energy 5 in the unit square. Compute it on a Voronoi mesh with the kinds `"mimetic"`
# and `"barycentric"`. The second is diagonal. What is the price of that?

# %% tags=["solution"]
cells = complexes.voronoi(50, dim=2)
constant = cochain.integrate(cells, 1, (1, 2)).values
full, diagonal = (
    constant @ cochain.inner_product(cells, 1, kind=k) @ constant
    for k in ("mimetic", "barycentric")
)
print(f"mimetic {full:.4f}, barycentric {diagonal:.4f}")
assert np.isclose(full, 5)
assert abs(diagonal - 5) > 0.1  # These dual edges do not cross their edges squarely.

# %% [markdown]
# **3.** The resonances of a square cavity of side $\pi$ solve $\delta d E = \omega^2 E$, with $\omega^2 = m^2 + n^2$.
# Find the lowest five with `cochain.eigenmodes`, for conducting walls, and draw the third mode.

# %% tags=["solution"]
cavity = complexes.grid((16, 16), bounds=(0, np.pi), simplices=True)
found = cochain.eigenmodes(cavity, 1, 5, operator="curl_curl", relative_to="boundary")
print(found.values.round(3))
assert np.allclose(found.values, [1, 1, 2, 4, 4], rtol=0.01)
plot.field(found.modes[2], label="|E|")
plt.show()
