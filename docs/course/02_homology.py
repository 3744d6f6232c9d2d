# %% [markdown]
# # 2. Complexes and homology
#
# A field with no curl is a gradient, unless the domain has a hole. A solver sees only matrices. **Can it tell from the
# boundary matrices alone how many holes there are?** It can, by counting ranks.

# %%
import matplotlib.pyplot as plt
import numpy as np

import complexes
from cochain import plot
from complexes import catalogue

# %% [markdown]
# ## Cycles and boundaries
#
# A *chain complex* is any list of matrices $\partial_1, \partial_2, \dots$ with $\partial_k \partial_{k+1} = 0$. It
# needs no coordinates. Here `abc` and `bcd` are filled triangles, while `c`, `d` and `e` are joined by edges alone.

# %%
K = complexes.simplicial(["abc", "bcd", "de", "ec"])
plot.complex(K)
plt.show()

# %% [markdown]
# A *cycle* is a chain with no boundary: a vector in the kernel of $\partial_k$. The loops `abc` and `cde` are both
# cycles. The first is also a *boundary*, a vector in the image of $\partial_{k+1}$, since it is the outline of a face.
# The second bounds nothing, and that is what we mean by a hole.
#
# The loop `bced` goes round the same hole. It differs from `ced` by the outline of the face `bcd`. To count each hole
# once, we call two cycles the same if they differ by a boundary. The classes form the *homology* space
#
# $$H_k = \ker \partial_k \,/\, \operatorname{im} \partial_{k+1} .$$
#
# The quotient makes sense because $\partial\partial = 0$ puts the image inside the kernel. Its dimension is the *Betti
# number* $b_k$. With $n_k$ cells of dimension $k$, the kernel has the dimension $n_k - \operatorname{rank} \partial_k$,
# so
#
# $$b_k = n_k - \operatorname{rank} \partial_k - \operatorname{rank} \partial_{k+1} .$$
#
# Two vertices differ by a boundary if a path joins them, so $b_0$ counts connected components. Likewise $b_1$ counts
# loops and $b_2$ cavities.
#
# **Exercise 1.** Compute the Betti numbers from ranks. `K.counts` has the $n_k$, `K.dim` is the top dimension, and
# `K.boundary(k).toarray()` is $\partial_k$. Past either end the rank is zero.


# %% tags=["solution"]
def betti_numbers(K):
    """Return the list of b_0, ..., b_dim."""
    ranks = np.zeros(K.dim + 2, int)
    for k in range(1, K.dim + 1):
        ranks[k] = np.linalg.matrix_rank(K.boundary(k).toarray())
    return (K.counts - ranks[:-1] - ranks[1:]).tolist()


# %% tags=["check"]
spaces = {
    "K": K,
    "sphere": catalogue.sphere(),
    "torus": catalogue.torus((4, 4)),
    "3-torus": catalogue.torus((3, 3, 3)),
}
for name, space in spaces.items():
    assert tuple(betti_numbers(space)) == space.betti()
    print(f"{name:8} cells {space.counts!s:18} Betti numbers {space.betti()}")

# %% [markdown]
# Add the formula for $b_k$ with alternating signs. Each rank appears twice and cancels, which leaves *Euler's formula*:
#
# $$n_0 - n_1 + n_2 - \dots = b_0 - b_1 + b_2 - \dots$$
#
# This number is the *Euler characteristic* $\chi$. The left side seems to depend on the mesh. The right side does not:
# it is a theorem that homology belongs to the space, and every mesh of it gives the same.
#
# ## Seeing the holes
#
# A *generator* is a cycle that stands for a class. The generators are one basis among many, so one of them may well go
# round two holes. A torus has two: round the tube, and round the hole.

# %%
image = np.ones((11, 6), bool)
image[2:4, 2:4] = False
image[7:9, 1:4] = False
plate = complexes.voxels(image)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.generators(plate, ax=left)
plot.generators(catalogue.torus((24, 12), radii=(2, 0.8)), ax=right)
plt.show()

# %% [markdown]
# **Exercise 2.** Make a block of voxels with one tunnel through it and one closed cavity. Predict its Betti numbers
# before you read the check.


# %% tags=["solution"]
def cheese():
    """Return a 3D boolean image that is True in the solid."""
    block = np.ones((5, 3, 3), bool)
    block[1, 1, :] = False
    block[3, 1, 1] = False
    return block


# %% tags=["check"]
solid = complexes.voxels(cheese())
assert solid.betti() == (1, 1, 1, 0)
assert complexes.refine(solid).betti() == solid.betti()

# %% [markdown]
# ## Cohomology: the same count for fields
#
# Transpose everything. A cochain is *closed* if $Du = 0$, and *exact* if $u = D\varphi$. The *cohomology* $H^k$ is the
# closed cochains modulo the exact ones. A matrix and its transpose have one rank, so $H^k$ has the dimension $b_k$ too.
# That answers our question: there are just $b_1$ independent fields that have no curl and are not gradients.
# [The next lesson](03_potentials.py) builds them.
#
# ## What ranks miss
#
# A cell may be glued to itself. Take a square, and call its sides `a`, `b`, `a`, `b`. If we meet each side once forward
# and once backward on the way round, we have a torus. Turn one side over, and it is a Klein bottle.


# %%
def surface(word):
    cells = complexes.CellBuilder().vertex("v").edge("a", "v", "v").edge("b", "v", "v")
    return cells.cell("square", word).build()


for name, word in [("torus", "a b -a -b"), ("Klein bottle", "a b a -b")]:
    S = surface(word)
    outline = S.boundary(2).toarray().ravel()
    print(f"{name:13} boundary of the square: {outline}   H1 = {S.homology(1)}")

# %% [markdown]
# In the Klein bottle the square has the boundary $2a$. With real coefficients $a$ bounds half of the square. With
# integers it bounds nothing, though twice $a$ does. That is *torsion*, the `Z/2`. Ranks in floating point miss it, and
# they need a tolerance too, so the library computes homology in integers.
#
# **Exercise 3.** Build a complex in which a loop bounds nothing until it is run $n$ times.


# %% tags=["solution"]
def wrapped_disc(n):
    """Return a complex whose first homology group is Z/n."""
    circle = complexes.CellBuilder().vertex("v").edge("a", "v", "v")
    return circle.cell("disc", " ".join(["a"] * n)).build()


# %% tags=["check"]
for n in (2, 3, 7):
    group = wrapped_disc(n).homology(1)
    assert (group.rank, group.torsion) == (0, (n,))

# %% [markdown]
# ## Further reading
#
# - Hatcher, *Algebraic Topology*, chapter 2, proves that homology does not depend on the mesh.
# - Edelsbrunner and Harer, *Computational Topology: An Introduction*, has the algorithms.
# - Gross and Kotiuga, *Electromagnetic Theory and Computation: A Topological Approach*, shows why engineers need it.
# - In this manual: [Homology and cohomology](../homology.md).
