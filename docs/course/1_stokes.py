# %% [markdown]
# # 1. Chains, cochains and Stokes' theorem
#
# A mimetic method stores *integrals* of a field, not its values at points. The fundamental theorem of calculus and the
# theorems of Green, Stokes and Gauss then hold on the mesh with no error at all. This lesson shows why.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot, symbolic

# %% [markdown]
# ## Cells have a direction
#
# A *complex* is made of vertices, edges, faces and so on: its cells of degree 0, 1, 2, ... Each edge points one way,
# and each face turns one way. The choice is arbitrary, but it must be kept.

# %%
points = [[0, 0], [2, 0], [2, 1], [0, 1], [1, 2]]
house = complexes.polygonal([[0, 1, 2, 3], [3, 2, 4]], points)
print(house.counts)
plot.complex(house)
plt.show()

# %% [markdown]
# ## The boundary is a matrix
#
# The column of a face holds +1 for each edge that runs with it, and −1 for each that runs against it. Check the first
# column against the picture.

# %%
print(complexes.incidence_table(house, 2))

# %% [markdown]
# A *chain* is a sum of cells with coefficients: a path, or a region. When we add the two faces, the edge between them
# cancels and the outline is left. An outline has no ends, which is the one law of the subject:
#
# $$\partial \partial = 0.$$

# %%
region = complexes.Chain(house, 2, [1, 1])
outline = region.boundary()
print("outline: ", outline.values)
print("its ends:", outline.boundary().values)
plot.chain(outline)
plt.show()

# %% [markdown]
# ## A cochain holds integrals
#
# A *cochain* of degree $k$ has a number for each $k$-cell. For a vector field $u$ and $k = 1$ it is the circulation
# $\int_e u \cdot dl$ along each edge $e$. Its integral over a chain is a dot product.
#
# The derivative $d$ is *defined* by Stokes' theorem. For each face $f$,
#
# $$\int_f du = \int_{\partial f} u ,$$
#
# so its matrix is the transpose of the boundary. It holds no length and no angle. On degrees 0, 1 and 2 in space it is
# the gradient, the curl and the divergence, and $\partial \partial = 0$ becomes $dd = 0$.

# %%
u = cochain.integrate(house, 1, lambda x, y: (-y, x))
print(f"u round the outline: {u(outline):g}")
print(f"du over the region:  {d(u)(region):g}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
plot.cochain(u, ax=left).set_title("u")
plot.cochain(d(u), ax=right).set_title("du")
plt.show()

# %% [markdown]
# The curl of this field is 2, and the faces have the areas 2 and 1. So `d(u)` does not approximate the integral of
# the curl: it *is* that integral.
#
# ## An identity, not an approximation
#
# To integrate and then differentiate is the same as to differentiate and then integrate. Symbolic forms show it in
# fractions, where round-off cannot hide anything.

# %%
x, y = symbolic.coordinates(2)
dx, dy = symbolic.differentials(2)
w = x**3 * y * dx + x * y**4 * dy
print("dw =", symbolic.d(w))
print("integrate, then d:", *d(symbolic.integrate(house, w)).values)
print("d, then integrate:", *symbolic.integrate(house, symbolic.d(w)).values)

# %% [markdown]
# Every error of a mimetic method therefore comes from somewhere else. [Lesson 4](4_hodge.py) finds it.
#
# ## Exercises
#
# **1.** Find the area of the house from its outline alone. Which field has the curl 1?

# %% tags=["solution"]
area = cochain.integrate(house, 1, lambda x, y: (0, x))(outline)
print(f"{area:g}")
assert np.isclose(area, 3)

# %% [markdown]
# **2.** Take the gradient of $x^3 y$. Replace each integral by the value at the middle of the edge times its length
# (`quadrature=1`). Is the curl still zero?


# %% tags=["solution"]
def gradient(x, y):
    return 3 * x**2 * y, x**3


integrated = d(cochain.integrate(house, 1, gradient))
sampled = d(cochain.integrate(house, 1, gradient, quadrature=1))
print("integrated:", integrated.values.round(12), " sampled:", sampled.values)
assert abs(integrated).max() < 1e-13
assert np.isclose(sampled.values[0], 2)  # No: sampling does not commute with d.

# %% [markdown]
# **3.** On `complexes.grid((3, 3, 3))`, check Gauss's theorem for the field $(x, y^2, z^3)$, with `cochain.flux`.

# %% tags=["solution"]
cube = complexes.grid((3, 3, 3))
b = cochain.flux(cube, lambda x, y, z: (x, y**2, z**3))
solid = complexes.Chain(cube, 3, 1)
print(f"outflow {b(solid.boundary()):g}, sources {d(b)(solid):g}")
assert np.allclose(
    [b(solid.boundary()), d(b)(solid)], 3
)  # The integral of 1 + 2y + 3z².
