# %% [markdown]
# # 3. Trees and potentials
#
# Given $u$, when is there a potential $\varphi$ with $d\varphi = u$, and how do we find it? On a mesh the answer needs
# no linear solver. It needs a spanning tree.

# %%
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import cochain
import complexes
from cochain import d, plot

# %% [markdown]
# ## Walk the tree
#
# A *spanning tree* reaches each vertex by exactly one path. Set $\varphi = 0$ at its root, and add up $u$ on the way
# out. That makes $d\varphi = u$ on the edges of the tree.

# %%
mesh = complexes.grid((6, 4), bounds=[(0, 3), (0, 2)])
u = cochain.integrate(mesh, 1, lambda x, y: (2 * x * y, x**2))  # The gradient of x²y.

tree = complexes.spanning_tree(mesh)
walked = np.zeros(mesh.counts[0])
for vertex, parent, edge in zip(tree.nodes, tree.parents, tree.cells, strict=True):
    forward = mesh.edges[edge, 1] == vertex
    walked[vertex] = walked[parent] + (u.values[edge] if forward else -u.values[edge])
phi = cochain.Cochain(mesh, 0, walked)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.tree(mesh, ax=left, cotree=False)
plot.field(phi, ax=right, label="φ")
plt.show()

# %% [markdown]
# Each other edge closes a loop in the tree. There the equation holds only if $u$ sums to zero round the loop. In a
# domain with no hole, every loop is a boundary, so $du = 0$ is enough. `cochain.potential` is this walk, for every
# degree, and it checks its answer.

# %%
print(f"misfit on all edges:    {abs(d(phi) - u).max():.1e}")
print(f"from cochain.potential: {abs(cochain.potential(u) - phi).max():.1e}")

try:
    cochain.potential(cochain.integrate(mesh, 1, lambda x, y: (-y, x)))
except cochain.NotClosedError as error:
    print(error)

# %% [markdown]
# ## A hole gets in the way
#
# A cochain is *closed* if $du = 0$, and *exact* if $u = d\varphi$. The change of angle along each edge of a ring is
# closed. It is not exact, since it adds up to $2\pi$ round the hole. That sum is its *period*.

# %%
ring = complexes.catalogue.annulus((14, 3))
z = ring.points @ [1, 1j]
vortex = cochain.Cochain(ring, 1, np.angle(z[ring.edges[:, 1]] / z[ring.edges[:, 0]]))
print(f"largest curl: {abs(d(vortex)).max():.1e}")

try:
    cochain.potential(vortex)
except cochain.NotExactError as error:
    print(error)

# %% [markdown]
# The picture on the left shows where the walk fails. Grow a second tree, the *cotree*, that joins the faces without
# crossing the first. Closedness settles each edge that it crosses. One edge is left over for each hole.
#
# `cohomology_decomposition` splits a closed cochain into an exact part and a remainder that carries the periods. The
# remainder lives on a cut across the ring, where the potential jumps.

# %%
split = cochain.cohomology_decomposition(vortex)
print("periods over 2 pi:", np.array(split.periods) / (2 * np.pi))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
plot.tree(ring, ax=left)
plot.field(split.potential, ax=right, label="potential")
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Recover the potential of `u` along a depth-first tree, `nx.dfs_tree(mesh.graph(), 0)`. Does the tree matter?

# %% tags=["solution"]
deep = nx.dfs_tree(mesh.graph(), 0)
x, y = mesh.points.T
assert np.allclose(cochain.potential(u, tree=deep), x**2 * y)  # No.
plot.tree(mesh, deep, cotree=False)
plt.show()

# %% [markdown]
# **2.** In 3D, a flux with no divergence has a vector potential: $B = dA$. Find one for $B = (y, z, x)$ from each of
# two trees. Now the tree does matter. Show that the two differ by a gradient.

# %% tags=["solution"]
cube = complexes.grid((3, 3, 3))
B = cochain.flux(cube, lambda x, y, z: (y, z, x))
first, second = (
    cochain.potential(B, tree=search(cube.graph(), 0))
    for search in (nx.bfs_tree, nx.dfs_tree)
)
gauge = cochain.potential(first - second)
print(f"they differ by up to {abs(first - second).max():.2f}")
assert not np.allclose(first, second)
assert np.allclose(d(first), B)
assert np.allclose(second + d(gauge), first)

# %% [markdown]
# **3.** Rain falls on `mesh` at the rate 1, and can leave only through the side `xmax`. Find a flux that carries it
# away, with `relative_to=` for the sides that are closed.

# %% tags=["solution"]
rain = cochain.integrate(mesh, 2, 1.0)
runoff = cochain.potential(rain, relative_to=["xmin", "ymin", "ymax"])
outflow = runoff(complexes.Chain.from_tag(mesh, "xmax"))
print(f"{outflow:g}")
assert np.allclose(d(runoff), rain)
assert np.isclose(outflow, 6)  # The area.
