# %% [markdown]
# # 12. High order
#
# Whitney forms are of first order: for one more digit in 3D they need a thousand times the cells. Polynomials of high
# degree do far better. **Can we use them, and still have a derivative that is a matrix of +1 and −1?** We can, if the
# unknowns remain integrals.

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import Polynomial

import cochain
import complexes
import spectral
from cochain import plot, verification

# %% [markdown]
# ## Polynomials for integrals
#
# Cut the element $[-1, 1]$ by $N + 1$ points $x_0 < \dots < x_N$. That is a small mesh, with its own $D$. The *Lagrange
# polynomial* $h_j$, of degree $N$, is 1 at $x_j$ and 0 at the other points, so $\varphi = \sum \varphi_j h_j$
# interpolates a 0-cochain.
#
# As in [lesson 4](04_whitney.py), we find the basis for edges by writing the derivative in terms of differences. Each
# value is $\varphi_j = \varphi_0 + \sum_{i \le j} (\varphi_i - \varphi_{i-1})$. The constant $\varphi_0$ has no
# derivative, so exchanging the two sums gives
#
# $$\varphi' = \sum_{i=1}^N (\varphi_i - \varphi_{i-1})\, e_i, \qquad e_i = \sum_{j \ge i} h_j' .$$
#
# The *edge polynomial* $e_i$ is the derivative of a polynomial that is 0 at the points before $x_i$ and 1 from there
# on. So its integral is 1 between $x_{i-1}$ and $x_i$, and 0 over the other intervals. Again $RW = I$ and $dW = WD$,
# now at any degree.

# %%
line = spectral.Space(complexes.grid(1, bounds=(-1, 1)), 4)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.basis(line, 0, ax=left, label="Lagrange polynomials")
plot.basis(line, 1, ax=right, label="edge polynomials")
plt.show()

# %% [markdown]
# **Exercise 1.** Build the edge polynomials. `Polynomial.fit(x, y, degree)` interpolates, and has the method `deriv`.


# %% tags=["solution"]
def edge_polynomials(nodes, t):
    """Return the matrix whose column i - 1 holds e_i at the points t."""
    degree = len(nodes) - 1
    columns = []
    for i in range(1, degree + 1):
        step = Polynomial.fit(nodes, 1.0 * (nodes >= nodes[i]), degree)
        columns.append(step.deriv()(t))
    return np.column_stack(columns)


# %% tags=["check"]
t = np.linspace(-1, 1, 201)
nodes, _ = spectral.gll(4)
basis = edge_polynomials(nodes, t)
assert np.allclose(basis, spectral.edge_polynomials(4, t))
assert np.allclose(basis @ np.diff(nodes**4 + nodes), 4 * t**3 + 1)

# %% [markdown]
# ## Where to put the points
#
# Any points give an exact $D$, but not any give a good interpolant. With even spacing the basis swings wildly near the
# ends, and the interpolant of a smooth function can diverge. The *Gauss-Lobatto-Legendre* (GLL) points crowd towards
# the ends, and cure that. They are $\pm 1$ and the extrema of the Legendre polynomial of degree $N$.


# %%
def runge(x):
    return 1 / (1 + 16 * x**2)


t = np.linspace(-1, 1, 401)
_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.plot(t, runge(t), "k:", label="exact")
for name, nodes in [("even", np.linspace(-1, 1, 13)), ("GLL", spectral.gll(12)[0])]:
    (curve,) = ax.plot(t, Polynomial.fit(nodes, runge(nodes), 12)(t), label=name)
    ax.plot(nodes, runge(nodes), "o", color=curve.get_color())
ax.legend()
plt.show()

# %% [markdown]
# **Exercise 2.** The degree shows only in the star, $M_{ij} = \int e_i\, e_j$. Build it with Gauss's rule,
# `np.polynomial.legendre.leggauss`, whose $N$ points are exact up to the degree $2N - 1$.


# %% tags=["solution"]
def edge_star(degree):
    """Return the mass matrix of the edge polynomials on the GLL points."""
    points, weights = np.polynomial.legendre.leggauss(degree)
    basis = spectral.edge_polynomials(degree, points)
    return basis.T @ (weights[:, None] * basis)


# %% tags=["check"]
assert np.allclose(edge_star(2), np.array([[7, -1], [-1, 7]]) / 6)

# The space may number the intervals in another order, so compare eigenvalues.
expected = np.linalg.eigvalsh(line.inner_product(1).toarray())
assert np.allclose(np.linalg.eigvalsh(edge_star(4)), expected)

# %% [markdown]
# ## More dimensions
#
# In a square, take products. A form has the factor $e$ in each direction in which its cell extends, and $h$ in the
# others.
#
# | Cell of the sub-grid | Basis |
# |---|---|
# | vertex | $h_i(x)\, h_j(y)$ |
# | edge along $x$ | $e_i(x)\, h_j(y)\, dx$ |
# | edge along $y$ | $h_i(x)\, e_j(y)\, dy$ |
# | face | $e_i(x)\, e_j(y)\, dx \wedge dy$ |
#
# The sub-grid is an ordinary complex, and $D$ is its incidence matrix. A `spectral.Space` is that complex with these
# stars, so all that we have built works on it unchanged. Here is [the cavity of lesson 8](08_maxwell.py). At a fixed
# degree the error of an eigenvalue falls like $h^{2N}$. On a fixed mesh it falls exponentially with $N$, since the
# modes are smooth.


# %%
def cavity_error(cells, degree):
    space = spectral.Space(complexes.grid((cells, cells), bounds=(0, np.pi)), degree)
    found = cochain.eigenmodes(
        space, 1, 3, operator="curl_curl", relative_to="boundary"
    )
    return abs(found.values - [1, 1, 2]).max()


by_size = verification.convergence(
    lambda n: {f"N = {N}": cavity_error(n, N) for N in (1, 2, 3)}, [3, 6, 12]
)
by_degree = verification.convergence(
    lambda N: cavity_error(2, N), range(2, 7), exponential=True
)
assert all(abs(by_size.order(f"N = {N}") - 2 * N) < 0.1 for N in (1, 2, 3))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.convergence(by_size, ax=left)
plot.convergence(by_degree, ax=right)
plt.show()

# %% [markdown]
# Triangles and tetrahedra have such sequences too, as `elements="simplices"`. Near a corner where the field is singular
# a high degree gains little, and the mesh must be refined as well.
#
# **Exercise 3.** Build the gradient and the curl of the $N \times N$ sub-grid from the 1D difference matrix, with
# `np.kron`. Put the edges along $x$ first. The check compares singular values, which do not depend on numbering or
# orientation.


# %% tags=["solution"]
def grid_derivatives(degree):
    """Return the matrices of the gradient and the curl."""
    difference = np.diff(np.eye(degree + 1), axis=0)
    on_points = np.eye(degree + 1)
    on_intervals = np.eye(degree)
    grad = np.vstack([np.kron(difference, on_points), np.kron(on_points, difference)])
    curl = np.hstack(
        [-np.kron(on_intervals, difference), np.kron(difference, on_intervals)]
    )
    return grad, curl


# %% tags=["check"]
grad, curl = grid_derivatives(3)
assert not (curl @ grad).any()

sub_grid = spectral.Space(complexes.grid((1, 1)), 3).complex
for k, mine in enumerate([grad, curl]):
    expected = np.linalg.svdvals(sub_grid.coboundary(k).toarray())
    assert np.allclose(np.linalg.svdvals(mine), expected)

# %% [markdown]
# ## Further reading
#
# - Gerritsma, "Edge functions for spectral element methods", introduced these polynomials.
# - Kreeft, Palha and Gerritsma, "Mimetic framework on curvilinear quadrilaterals of arbitrary order".
# - Arnold and Logg, "Periodic table of the finite elements", sets out the families on simplices and cubes.
# - In this manual: [High order](../spectral.md).
