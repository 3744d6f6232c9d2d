# %% [markdown]
# # 13. Div-curl, and two fields that bracket the truth
#
# You have computed a capacitance, and there is no exact solution to compare with. **How wrong can it be?** Usually one
# refines the mesh and hopes. With exact derivatives we can do better: two solves on one mesh give a number that is
# surely too large, and one that is surely too small.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
import spectral
from cochain import d, plot

# %% [markdown]
# ## One field, stored twice
#
# Electrostatics, magnetostatics and ideal flow all have the form
#
# $$\operatorname{curl} u = g, \qquad \operatorname{div} v = f, \qquad v = \Theta u .$$
#
# Store $u$ as circulations and $v$ as fluxes. The first two equations are then incidence matrices, and
# [trees solve them](03_potentials.py) exactly. Call such fields *admissible*, if they also meet their boundary
# conditions. There are many, and only the true pair $u^*, v^*$ obeys the material law too.
#
# Our example is a square with $\Theta = 1$ and no sources. One electrode covers the left half of the bottom, and
# another the right half of the top. No flux crosses the two walls between them. With a voltage of 1, the flux from one
# to the other is the capacitance $C$.


# %%
def plate(n):
    return complexes.grid((n, n), simplices=True).with_tags(
        {
            "low": (1, lambda x, y: (y == 0) & (x < 0.5)),
            "high": (1, lambda x, y: (y == 1) & (x > 0.5)),
            "right": (1, lambda x, y: (x == 1) | ((y == 0) & (x > 0.5))),
            "left": (1, lambda x, y: (x == 0) | ((y == 1) & (x < 0.5))),
        }
    )


def problem(mesh):
    (path,) = mesh.homology(1, relative_to=["low", "high"]).generators
    rise = path.boundary().values @ mesh.points[:, 1]  # 1 if it runs upward, else -1.
    return {"normal": {("left", "right"): 0}, "circulations": [(path, rise)]}


mesh = plate(12)
s = cochain.div_curl(mesh, **problem(mesh))
assert abs(d(s.u)).max() < 1e-13
assert abs(d(s.v)).max() < 1e-13

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.streamlines(s.v, ax=left, label="|v|")
plot.field(cochain.Cochain(mesh, 2, s.estimates**2), ax=right, label="|v − u|²")
plt.show()

# %% [markdown]
# ## The errors are orthogonal
#
# Take any admissible $u$ and $v$. The error $u - u^*$ has no curl and no voltage, so it is the gradient of some
# $\varphi$ that vanishes on both electrodes. The error $v - v^*$ has no divergence, and does not cross the walls.
# Integrate by parts:
#
# $$(u - u^*, v - v^*) = \int_{\partial\Omega} \varphi\, (v - v^*) \cdot n - \int_\Omega \varphi \operatorname{div} (v -
# v^*) = 0 .$$
#
# Since $u^* = v^*$, the gap $u - v$ is the difference of the two errors. By Pythagoras,
#
# $$\|u - v\|^2 = \|u - u^*\|^2 + \|v - v^*\|^2 .$$
#
# This is the identity of Prager and Synge. **The left side can be computed, and it bounds both errors**, with no
# unknown constant. The picture on the right shows where it comes from: the ends of the electrodes, where the field is
# singular. For another material, measure $u$ in the norm of $\Theta$ and $v$ in that of $\Theta^{-1}$.
#
# The proof used the differential equations at every point. [Whitney forms](04_whitney.py) meet them there, because
# $dW = WD$. A field that was only nearly free of divergence would give no guarantee.
#
# ## From above and from below
#
# The same integration by parts shows that $(u, v)$ is the voltage of $u$ times the flux of $v$, with no metric in it.
# So $\|u^*\|^2 = C$. Now apply the Cauchy-Schwarz inequality twice, for any $u$ with the voltage 1 and any $v$ with the
# flux 1:
#
# $$C = (u, v^*) \le \|u\| \sqrt{C}, \qquad 1 = (u^*, v) \le \sqrt{C}\, \|v\| .$$
#
# Together,
#
# $$\frac{1}{\|v\|^2} \le C \le \|u\|^2 .$$
#
# These are the principles of Thomson and Dirichlet. The best bounds come from the fields of least energy, which are two
# separate problems. In the plane they are even the same problem. An admissible $u$ is $D\varphi$, with $\varphi$ = 0
# and 1 on the electrodes. An admissible $v$ is $D\psi$, turned by a right angle, with a stream function $\psi$ = 0 and
# 1 on the *walls*.
#
# **Exercise 1.** Compute both bounds. It is [the Dirichlet problem of lesson 6](06_boundaries.py), twice. The vertices
# of a tag are `np.unique(mesh.edges[mesh.tags[name].cells])`.


# %% tags=["solution"]
def bracket(mesh):
    """Return a lower and an upper bound on the capacitance."""
    D = mesh.coboundary(0)
    S = (D.T @ cochain.inner_product(mesh, 1) @ D).toarray()

    def least_energy(at_zero, at_one):
        phi = np.zeros(mesh.counts[0])
        free = np.ones(mesh.counts[0], bool)
        for name, value in [(at_zero, 0), (at_one, 1)]:
            vertices = np.unique(mesh.edges[mesh.tags[name].cells])
            phi[vertices] = value
            free[vertices] = False
        phi[free] = np.linalg.solve(S[free][:, free], -(S @ phi)[free])
        return phi @ S @ phi

    return 1 / least_energy("left", "right"), least_energy("low", "high")


# %% tags=["check"]
lower, upper = bracket(mesh)
assert np.isclose(upper, cochain.norm(s.u) ** 2)
assert np.isclose(lower, s.v @ complexes.Chain.from_tag(mesh, "high"))
assert np.isclose(upper - lower, s.estimate**2)

# %% [markdown]
# As that check shows, `div_curl` finds these two fields, by minimising $\|v - \Theta u\|$. The width of the bracket is
# the square of the gap. A finer mesh or [a higher degree](12_high_order.py) narrows it, and no two brackets can ever
# miss each other.


# %%
def bounds(solution):
    top = complexes.Chain.from_tag(solution.mesh, "high")
    return solution.v @ top, solution.u.norm() ** 2


sizes = [2, 4, 8, 16]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for degree in (1, 3):
    solutions = [
        spectral.div_curl(grid, degree, elements="simplices", **problem(grid))
        for grid in map(plate, sizes)
    ]
    lowers, uppers = np.transpose([bounds(solution) for solution in solutions])
    assert lowers.max() < uppers.min()
    ax.fill_between(sizes, lowers, uppers, alpha=0.5, label=f"degree {degree}")
ax.set(xlabel="cells along a side", ylabel="capacitance", xticks=sizes)
ax.legend()
plt.show()

# %% [markdown]
# **Exercise 2.** The bounds hold for *any* admissible field, even a guess. Invent a potential that is 0 on the lower
# electrode and 1 on the upper one, and beats the obvious guess $\varphi = y$, which gives $C \le 1$.


# %% tags=["solution"]
def guess(x, y):
    """Return the potential at these points."""
    to_low = np.hypot(np.maximum(x - 0.5, 0), y)
    to_high = np.hypot(np.maximum(0.5 - x, 0), 1 - y)
    return to_low / (to_low + to_high)


# %% tags=["check"]
x, y = mesh.points.T
phi = guess(x, y)
assert np.allclose(phi[(y == 0) & (x <= 0.5)], 0)
assert np.allclose(phi[(y == 1) & (x >= 0.5)], 1)

energy = cochain.norm(d(cochain.Cochain(mesh, 0, phi))) ** 2
print(f"C is at most {energy:.3f}")
assert cochain.norm(s.u) ** 2 <= energy < 0.95

# %% [markdown]
# **Exercise 3.** Each cell's share of the gap says where to refine. Halve the cells that have more than the mean of
# `estimates**2`, with `complexes.bisect`. The check repeats your step, and compares it with a uniform mesh that has
# more cells.


# %% tags=["solution"]
def refined(mesh, estimates):
    """Return the next mesh, given the gap in each cell."""
    return complexes.bisect(mesh, estimates**2 > np.mean(estimates**2))


# %% tags=["check"]
graded = plate(4)
for _ in range(8):
    graded = refined(graded, cochain.div_curl(graded, **problem(graded)).estimates)

uniform = plate(16)
gaps = [cochain.div_curl(m, **problem(m)).estimate for m in (graded, uniform)]
assert graded.counts[2] < uniform.counts[2]
assert gaps[0] < gaps[1]

# %% [markdown]
# ## Further reading
#
# - Synge, *The Hypercircle in Mathematical Physics*, is the classic on two-sided bounds.
# - Bossavit, *Computational Electromagnetism*, chapter 6, calls the idea complementarity.
# - Gerritsma and Palha, "Spectral mimetic least-squares method for div-curl systems".
# - [Electrostatics](../electrostatics.md) and [Magnetostatics](../magnetostatics.md) give such brackets for real
#   devices.
# - In this manual: [Div-curl problems](../div-curl.md), and [the error bound](../spectral.md#the-error-bound) for data
#   that the space does not hold.
