# %% [markdown]
# # 2. Building your own complex, and its holes
#
# The boundary matrices know the shape of a space, though they hold no coordinates. In this lesson we build complexes
# in three ways, and count their holes.

# %%
import matplotlib.pyplot as plt
import numpy as np

import complexes
from cochain import plot

# %% [markdown]
# ## From a list of cells
#
# Name the vertices of each simplex, and the library finds its faces. Here `abc` is a filled triangle, while `c`, `d`
# and `e` are joined by edges alone.

# %%
K = complexes.simplicial(["abc", "bcd", "de", "ec"])
print(complexes.incidence_table(K, 1))
plot.complex(K)
plt.show()

# %% [markdown]
# A *cycle* is a chain with no boundary. Every boundary is a cycle, because $\partial\partial = 0$. A cycle that bounds
# nothing goes round a hole. *Homology* is what is left of the cycles when boundaries count as zero,
#
# $$H_k = \ker \partial_k \,/\, \operatorname{im} \partial_{k+1} ,$$
#
# and its rank is the *Betti number* $b_k$. So $b_0$ counts pieces, $b_1$ loops and $b_2$ cavities. On a small complex,
# the ranks of the matrices give them.

# %%
ranks = [0, *(np.linalg.matrix_rank(K.boundary(k).toarray()) for k in (1, 2)), 0]
print("from the ranks:", [int(K.counts[k] - ranks[k] - ranks[k + 1]) for k in range(3)])
print("K.betti():     ", K.betti())

# %% [markdown]
# ## From an image
#
# Each true pixel becomes a square. A *generator* is a cycle that stands for a hole. The generators are one basis among
# many: one of them may well go round two holes.

# %%
image = np.ones((11, 6), bool)
image[2:4, 2:4] = image[7:9, 1:4] = False
plate = complexes.voxels(image)
print(plate.betti())
plot.generators(plate)
plt.show()

# %% [markdown]
# ## By gluing
#
# A cell may be glued to itself. Take a square, and call its sides `a`, `b`, `a`, `b`. If we meet each side once
# forward and once backward on the way round, we have a torus. Turn one side over, and it is a Klein bottle.


# %%
def surface(word):
    cells = complexes.CellBuilder().vertex("v").edge("a", "v", "v").edge("b", "v", "v")
    return cells.cell("square", word).build()


for name, word in [("torus", "a b -a -b"), ("Klein bottle", "a b a -b")]:
    S = surface(word)
    print(
        f"{name:13} boundary of the square: {S.boundary(2).toarray().ravel()}   H1 = {S.homology(1)}"
    )

# %% [markdown]
# In the Klein bottle `a` bounds nothing, but twice `a` does. That is *torsion*, the `Z/2`. Ranks in floating point miss
# it, so the library computes homology in integers.
#
# Homology belongs to the space, not to the mesh. A torus of 288 faces has the groups of the torus of one face.

# %%
torus = complexes.catalogue.torus((24, 12), radii=(2, 0.8))
print(torus.counts, torus.betti())
plot.generators(torus)
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Build the surface of a tetrahedron. Predict its Betti numbers, and check Euler's formula: the alternating sums
# of the cell counts and of the Betti numbers are equal.

# %% tags=["solution"]
shell = complexes.simplicial(["abc", "abd", "acd", "bcd"])
signs = np.array([1, -1, 1])
print(shell.counts, shell.betti())
assert shell.betti() == (1, 0, 1)
assert signs @ shell.counts == signs @ shell.betti() == 2

# %% [markdown]
# **2.** Build a complex in which a loop bounds nothing until it is run three times.

# %% tags=["solution"]
triple = (
    complexes.CellBuilder()
    .vertex("v")
    .edge("a", "v", "v")
    .cell("disc", "a a a")
    .build()
)
print(triple.homology(1))
assert triple.homology(1).torsion == (3,)

# %% [markdown]
# **3.** Make a block of voxels with one tunnel through it and one closed cavity. What are its Betti numbers, and what
# are they after `complexes.refine`?

# %% tags=["solution"]
block = np.ones((5, 3, 3), bool)
block[1, 1, :] = block[3, 1, 1] = False
cheese = complexes.voxels(block)
print(cheese.betti())
assert cheese.betti() == complexes.refine(cheese).betti() == (1, 1, 1, 0)
