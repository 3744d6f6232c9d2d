# %% [markdown]
# # 3. Trees and potentials
#
# You are given the voltage along every edge of a mesh. **When do these come from a potential at the vertices, and how
# do you find it?** The equation $D\varphi = u$ has more rows than unknowns, and a singular matrix. Yet it needs no
# linear solver, only a spanning tree.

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
# In calculus, $\varphi(x)$ is the integral of $u$ along any path from a fixed point to $x$. A *spanning tree* is a set
# of edges that reaches each vertex from a root by exactly one path, so it chooses those paths for us. Set $\varphi = 0$
# at the root. Then each edge of the tree gives one new value:
#
# $$\varphi(\text{head}) = \varphi(\text{tail}) + u(\text{edge}) .$$
#
# In the language of matrices, the tree picks $n_0 - 1$ rows of $D$ and orders them so that they are triangular.

# %%
mesh = complexes.grid((6, 4), bounds=[(0, 3), (0, 2)])
u = cochain.integrate(mesh, 1, lambda x, y: (2 * x * y, x**2))  # The gradient of x²y.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.tree(mesh, ax=left, cotree=False)
plot.field(cochain.potential(u), ax=right, label="φ")
plt.show()

# %% [markdown]
# **Exercise 1.** Write the walk. In `tree = complexes.spanning_tree(mesh)`, the vertex `tree.nodes[i]` is reached from
# `tree.parents[i]` by the edge `tree.cells[i]`, and parents come first. Mind the direction of each edge.


# %% tags=["solution"]
def walk(mesh, values):
    """Return the potential of the values on the edges, with 0 at the root."""
    tree = complexes.spanning_tree(mesh)
    phi = np.zeros(mesh.counts[0])
    for vertex, parent, edge in zip(tree.nodes, tree.parents, tree.cells, strict=True):
        sign = 1 if mesh.edges[edge, 1] == vertex else -1
        phi[vertex] = phi[parent] + sign * values[edge]
    return phi


# %% tags=["check"]
for other in (mesh, complexes.voronoi(40, dim=2)):
    slope = cochain.integrate(other, 1, lambda x, y: (2 * x * y, x**2))
    assert np.allclose(walk(other, slope.values), cochain.potential(slope))

# %% [markdown]
# ## The edges that the tree leaves out
#
# The walk satisfies the equation on the tree, whatever $u$ is. Each other edge closes one loop $z$ with the tree, and
# its equation holds only if $u$ sums to zero round that loop. These loops are a basis of all cycles. So
#
# $$u \text{ is exact} \iff z^T u = 0 \text{ for every cycle } z .$$
#
# By [lesson 2](02_homology.py), a cycle is a boundary $\partial c$ plus a combination of the $b_1$ generators. On a
# boundary, Stokes' theorem gives $(\partial c)^T u = c^T Du$. Two conditions are therefore left:
#
# 1. $u$ is closed: $Du = 0$.
# 2. Its sum round each generator, called its *period*, is zero.
#
# This is de Rham's theorem, on a mesh. The library tells the two failures apart. The field $(-y, x)$ has a curl. The
# change of angle along each edge of a ring has none, but it adds up to $2\pi$ round the hole.

# %%
ring = complexes.catalogue.annulus((14, 3))
z = ring.points @ [1, 1j]
vortex = cochain.Cochain(ring, 1, np.angle(z[ring.edges[:, 1]] / z[ring.edges[:, 0]]))
rotation = cochain.integrate(mesh, 1, lambda x, y: (-y, x))

for field in (rotation, vortex):
    try:
        cochain.potential(field)
    except complexes.Error as error:
        print(f"{type(error).__name__}: {error}\n")

# %% [markdown]
# ## Where the hole hides
#
# Grow a second tree, the *cotree*, that joins the faces without crossing the first. Start at its leaves. A leaf is a
# face with one doubtful edge, and $Du = 0$ on that face settles it. So closedness settles every edge that the cotree
# crosses. On a plane mesh the tree has $n_0 - 1$ edges, and the cotree, which also reaches the outside, has $n_2$. That
# leaves $n_1 - n_0 - n_2 + 1 = 1 - \chi = b_1$ edges: one for each hole.
#
# `cohomology_decomposition` splits a closed cochain into an exact part and a remainder that carries the periods. The
# remainder lives on a cut across the ring, where the potential jumps.

# %%
split = cochain.cohomology_decomposition(vortex)
print("periods over 2π:", np.array(split.periods) / (2 * np.pi))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
plot.tree(ring, ax=left)
plot.field(split.potential, ax=right, label="potential")
plt.show()

# %% [markdown]
# ## Higher degrees, and gauges
#
# The same idea inverts the curl and the divergence: order the cells so that each equation has one new unknown.
# `cochain.potential` does so in every degree.
#
# A potential is never unique, since any closed cochain may be added to it. In degree 0 that is a constant. To a vector
# potential $A$ with $DA = B$ we may add any gradient. A rule that picks one $A$ is a *gauge*. The walk shows that a
# gradient can take any values on a tree, so we can ask that $A$ vanish there. That is the *tree gauge*.
#
# **Exercise 2.** Put a given $A$ in the tree gauge, without changing its curl. Use your `walk`.


# %% tags=["solution"]
def in_tree_gauge(mesh, A):
    """Return the values on the edges that vanish on the tree and have A's curl."""
    return A - mesh.coboundary(0) @ walk(mesh, A)


# %% tags=["check"]
cube = complexes.grid((3, 3, 3))
A = cochain.integrate(cube, 1, lambda x, y, z: (y * z, x, x * y**2))
gauged = in_tree_gauge(cube, A.values)
assert np.allclose(gauged[complexes.spanning_tree(cube).cells], 0)
assert np.allclose(cube.coboundary(1) @ gauged, d(A))

# %% [markdown]
# **Exercise 3.** A tree on the faces inverts the divergence. Rain falls on `mesh`, and runs from each cell to its
# parent in `nx.bfs_tree(mesh.dual_graph(), 0)`, down to a drain in cell 0. Find how much leaves each cell. Children
# must come before their parents now.


# %% tags=["solution"]
def runoff(tree, rain):
    """Return the outflow of each cell. The edges of the tree point from the drain."""
    outflow = rain.copy()
    for parent, child in reversed(list(nx.bfs_edges(tree, 0))):
        outflow[parent] += outflow[child]
    return outflow


# %% tags=["check"]
cells = mesh.dual_graph().subgraph(range(mesh.counts[2]))
rivers = nx.bfs_tree(cells, 0)
rain = cochain.integrate(mesh, 2, lambda x, y: x).values
outflow = runoff(rivers, rain)
for cell in rivers:
    assert np.isclose(outflow[cell] - outflow[list(rivers[cell])].sum(), rain[cell])
assert np.isclose(outflow[0], 9)  # The integral of x over the mesh.

# %% [markdown]
# ## Further reading
#
# - Bossavit, *Computational Electromagnetism*, chapter 5, has trees, cotrees and cuts.
# - Eppstein, "Dynamic generators of topologically embedded graphs", introduced the tree-cotree decomposition of a
#   surface.
# - In this manual: [Potentials](../potentials.md).
