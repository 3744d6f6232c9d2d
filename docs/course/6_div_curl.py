# %% [markdown]
# # 6. Edge polynomials and div-curl
#
# High order does not change $d$. We cut each element into a sub-grid, keep integrals over its cells as before, and
# reconstruct from them with polynomials. The degree shows only in the inner products.

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy import cos, pi, sin

import cochain
import complexes
import spectral
from cochain import d, plot, symbolic, verification

# %% [markdown]
# ## Polynomials for integrals
#
# The sub-grid of degree $N$ has the $N + 1$ Gauss-Lobatto-Legendre (GLL) points $x_i$. The Lagrange polynomial $h_i$ is
# 1 at $x_i$ and 0 at the other points. The *edge polynomial*
#
# $$e_i = -\sum_{j < i} h_j'$$
#
# has the *integral* 1 between $x_{i-1}$ and $x_i$, and 0 over the other intervals.

# %%
print("h:", symbolic.lagrange_polynomials(2))
print("e:", symbolic.edge_polynomials(2))

line = spectral.Space(complexes.grid(1, bounds=(-1, 1)), 4)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.basis(line, 0, ax=left, label="Lagrange polynomials")
plot.basis(line, 1, ax=right, label="edge polynomials")
plt.show()

# %% [markdown]
# They are made so that a derivative is a plain difference, at any degree:
#
# $$\frac{d}{dx} \sum_{i=0}^N \varphi_i h_i = \sum_{i=1}^N (\varphi_i - \varphi_{i-1})\, e_i .$$

# %%
nodes, _ = spectral.gll(4)
t = np.linspace(-1, 1, 5)
print("from differences:", spectral.edge_polynomials(4, t) @ np.diff(nodes**4 + nodes))
print("4t^3 + 1:        ", 4 * t**3 + 1)

# %% [markdown]
# ## The div-curl problem
#
# In 2D and 3D the bases are products of $h$ and $e$. We use them to find a field from its curl and its divergence:
#
# $$\operatorname{curl} u = g, \qquad \operatorname{div} v = f, \qquad v = \Theta u .$$
#
# The field is stored twice, as circulations $u$ and as fluxes $v$. The first two equations are then incidence matrices,
# and [trees solve them](3_potentials.py) exactly. Only the material law is left, and we minimise $\|v - \Theta u\|$.
# This is the test of Gerritsma and Palha, on a bent grid, with $\Theta = 1$, $f = 0$ and $n \times u = 0$.


# %%
def exact(x, y):
    return -pi * cos(pi * x) * sin(pi * y), pi * sin(pi * x) * cos(pi * y)


def curl(x, y):
    return 2 * pi**2 * cos(pi * x) * cos(pi * y)


def bend(x, y):
    bump = 0.2 * sin(pi * x) * sin(pi * y)
    return x + bump, y + bump


def solve(cells, degree, **options):
    return spectral.div_curl(
        complexes.grid((cells, cells), bounds=(-1, 1)), degree, curl=curl, **options
    )


solution = solve(4, 6, mapping=bend)
print(f"error of u:                         {solution.u.error(exact):.1e}")
print(f"largest net flux out of a sub-cell: {abs(d(solution.v.cochain)).max():.1e}")
solution.plot()
plt.show()

# %% [markdown]
# The field has an error, and the conservation law has none. The error falls like $h^N$ as the elements shrink, and
# exponentially as the degree grows.

# %%
by_size = verification.convergence(
    lambda n: {f"N = {N}": solve(n, N).u.error(exact) for N in (1, 2, 3)}, [4, 8, 16]
)
by_degree = verification.convergence(
    lambda N: solve(4, N).u.error(exact), range(2, 9), exponential=True
)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.convergence(by_size, ax=left)
plot.convergence(by_degree, ax=right)
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Integrate each edge polynomial of degree 3 over each interval, exactly, with sympy. Which matrix do you get?

# %% tags=["solution"]
(x,), ends = symbolic.coordinates(1), symbolic.gll_points(3)
primitives = [e.integrate(x) for e in symbolic.edge_polynomials(3)]
table = [
    [(p.subs(x, ends[j + 1]) - p.subs(x, ends[j])).simplify() for j in range(3)]
    for p in primitives
]
print(table)
assert table == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]

# %% [markdown]
# **2.** `constraints="weak"` minimises the residuals of all three equations together. Compare its error and its
# conservation with the default, for 8 × 8 elements of degree 2.

# %% tags=["solution"]
weak, strong = solve(8, 2, constraints="weak"), solve(8, 2)
for name, s in [("weak", weak), ("exact", strong)]:
    print(
        f"{name:6} error {s.u.error(exact):.4f}, net flux {abs(d(s.v.cochain)).max():.1e}"
    )
assert np.isclose(weak.u.error(exact), strong.u.error(exact), rtol=0.01)
assert abs(d(strong.v.cochain)).max() < 1e-13 < 1e-6 < abs(d(weak.v.cochain)).max()

# %% [markdown]
# **3.** A wire runs through the hole of a ring. In the ring its field has no curl and no divergence, and is tangent to
# the boundary, just as the zero field is. Single it out with `circulations=`, at lowest order (`cochain.div_curl`).

# %% tags=["solution"]
ring = complexes.catalogue.annulus((48, 6))
rim = complexes.Chain.from_tag(ring, "outer")
wire = cochain.div_curl(ring, normal=0, circulations=[(rim, 2 * pi)])
expected = cochain.flux(ring, lambda x, y: (-y / (x**2 + y**2), x / (x**2 + y**2)))
assert cochain.norm(wire.v - expected) < 0.01 * cochain.norm(expected)
plot.streamlines(wire.v, label="|v|")
plt.show()
