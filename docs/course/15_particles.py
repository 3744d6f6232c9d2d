# %% [markdown]
# # 15. MAC interpolation and particles
#
# A flow solver on a staggered grid, also called a marker-and-cell (MAC) grid, keeps a velocity on each face, and no
# cell has a net outflow. Yet particles that it carries gather in streaks, as no incompressible flow would let them.
# **How do we interpolate, smoothly, so that there is no divergence at any point?**

# %%
import matplotlib.pyplot as plt
import numpy as np

import remap

# %% [markdown]
# ## Balanced cells are not enough
#
# The data are a flux cochain. We make some from a random stream function, so that every cell balances. Bilinear
# interpolation of each component still has sources and sinks inside the cells, which cancel only in sum.

# %%
n = 8
psi = np.pad(np.random.default_rng(1).standard_normal((n - 1, n - 1)), 1) / 4
u = np.diff(psi, axis=1)  # At the points (i, j + 1/2) / n.
v = -np.diff(psi, axis=0)  # At the points (i + 1/2, j) / n.


def field_of(scheme):
    return remap.MacField((u, v), 1 / n, scheme=scheme, boundary="wall")


side = 120
lattice = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
bilinear = field_of("linear")
assert abs(bilinear.discrete_divergence()).max() < 1e-13

divergence = bilinear.divergence(lattice).reshape(side, side)
limit = abs(divergence).max()
plt.imshow(divergence.T, origin="lower", extent=(0, 1, 0, 1), cmap="RdBu_r")
plt.clim(-limit, limit)
plt.colorbar(label="divergence of the bilinear field")
plt.show()

# %% [markdown]
# The reason is a mismatch. There $\partial_x u$ is constant along $x$ and linear along $y$, while $\partial_y v$ is the
# other way round. They cannot cancel. The [Whitney forms](04_whitney.py) of a square do commute with $d$, but their
# tangential component jumps, and is only of first order. We want a smooth $W$ with $dW = WD$.
#
# ## Splines whose derivative is a difference
#
# Measure lengths in cells. Let $B^0$ be 1 on $(-\tfrac12, \tfrac12)$ and 0 elsewhere. Each further *B-spline* is the
# moving average of the last:
#
# $$B^{p+1}(x) = \int_{x - 1/2}^{x + 1/2} B^p(t)\, dt, \qquad \text{so} \qquad \frac{d}{dx} B^{p+1}(x) = B^p(x +
# \tfrac12) - B^p(x - \tfrac12) .$$
#
# $B^1$ is the hat $1 - |x|$. $B^2$ is $\tfrac34 - x^2$ up to $|x| = \tfrac12$, and then $\tfrac12 (\tfrac32 - |x|)^2$
# up to $\tfrac32$.


# %%
def hat(x):
    return np.maximum(1 - abs(x), 0)


def bell(x):
    tail = np.maximum(1.5 - abs(x), 0) ** 2 / 2
    return np.where(abs(x) < 0.5, 0.75 - x**2, tail)


t = np.linspace(-2, 2, 401)
_, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
ax.plot(t, hat(t), label="B¹")
ax.plot(t, bell(t), label="B²")
ax.plot(t, np.gradient(bell(t), t), label="the slope of B²")
ax.plot(t, hat(t + 0.5) - hat(t - 0.5), "k:", label="a difference of two B¹")
ax.legend()
plt.show()

# %% [markdown]
# Shift the index in a sum of such splines, and the difference moves to the coefficients, as it did for
# [the edge polynomials](12_high_order.py):
#
# $$\frac{d}{dx} \sum_i u_i\, B^{p+1}(x - i) = \sum_i (u_{i+1} - u_i)\, B^p(x - i - \tfrac12) .$$
#
# So give each component one degree more along its own axis:
#
# $$u = \sum u_{ij}\, B^{p+1}(x - i)\, B^p(y - j - \tfrac12), \qquad v = \sum v_{ij}\, B^p(x - i - \tfrac12)\,
# B^{p+1}(y - j) .$$
#
# Both derivatives then have the same basis, and
#
# $$\partial_x u + \partial_y v = \sum (u_{i+1,j} - u_{ij} + v_{i,j+1} - v_{ij})\, B^p(x - i - \tfrac12)\, B^p(y - j -
# \tfrac12) .$$
#
# The bracket is the net outflow of a cell. If that is zero in every cell, the divergence is zero everywhere. With
# $p = 0$ this is the Whitney form. The library's scheme `"C0"` has $p = 1$, and `"C1"` has $p = 2$.
#
# **Exercise 1.** Evaluate the scheme with $p = 1$, at a point that is at least a cell from the walls.


# %% tags=["solution"]
def velocity(u, v, point):
    """Return both components at a point of the unit square."""
    n = u.shape[1]
    x, y = n * np.asarray(point)
    lines = np.arange(n + 1)
    middles = np.arange(n) + 0.5
    first = bell(x - lines) @ u @ hat(y - middles)
    second = hat(x - middles) @ v @ bell(y - lines)
    return np.array([first, second])


# %% tags=["check"]
points = np.random.default_rng(2).uniform(1 / n, 1 - 1 / n, (20, 2))
mine = [velocity(u, v, point) for point in points]
assert np.allclose(mine, field_of("C0")(points))
assert abs(field_of("C0").divergence(points)).max() < 1e-13

# %% [markdown]
# ## Stir
#
# Along a path, the area $A$ of a small blob obeys $\dot A = A \operatorname{div} u$. With no divergence, particles that
# start evenly spread stay so. Sinks gather them in streaks.

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
for ax, scheme in zip(axes, ("linear", "C1"), strict=True):
    moved = remap.trace(field_of(scheme), lattice, 4.0, steps=200).points
    ax.scatter(*moved.T, s=1, color="black", linewidths=0)
    ax.set(title=scheme, xlim=(0, 1), ylim=(0, 1), aspect="equal")
plt.show()

# %% [markdown]
# **Exercise 2.** Measure it. Trace the corners of a polygon with `remap.trace`, in 100 steps, and find its area by
# [Stokes' theorem](01_stokes.py).


# %% tags=["solution"]
def area_after(field, polygon, duration):
    """Return the area of the polygon, whose corners run anticlockwise, at the end."""
    x, y = remap.trace(field, polygon, duration, steps=100).points.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


# %% tags=["check"]
angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
circle = 0.4 + 0.05 * np.c_[np.cos(angles), np.sin(angles)]
ratios = {
    scheme: area_after(field_of(scheme), circle, 1.0) / (np.pi * 0.05**2)
    for scheme in ("linear", "C1")
}
print(f"linear: {ratios['linear']:.4f}, C1: {ratios['C1']:.4f}")
assert abs(ratios["C1"] - 1) < 1e-4
assert abs(ratios["linear"] - 1) > 0.01

# %% [markdown]
# **Exercise 3.** There is a price. A spline smooths its data, so $RW = I$ no longer holds. Find what the scheme with
# $p = 1$ returns at the middle of an inner face, in terms of the $u_{ij}$. The schemes `"C0i"` and `"C1i"` add terms
# with no divergence that give the data back.


# %% tags=["solution"]
def at_faces(u):
    """Return the first component at the middles of the faces of u[1:-1]."""
    return (u[:-2] + 6 * u[1:-1] + u[2:]) / 8


# %% tags=["check"]
middles = (np.indices((n - 1, n)).reshape(2, -1).T + np.array([1, 0.5])) / n
assert np.allclose(at_faces(u).ravel(), field_of("C0")(middles)[:, 0])
assert np.allclose(u[1:-1].ravel(), field_of("C0i")(middles)[:, 0])

# %% [markdown]
# ## Further reading
#
# - Schroeder, Roy Chowdhury and Shinar, "Local divergence-free polynomial interpolation on MAC grids", is the source of
#   these schemes.
# - Harlow and Welch, "Numerical calculation of time-dependent viscous incompressible flow of fluid with free surface",
#   introduced the grid.
# - Buffa, Sangalli and Vázquez, "Isogeometric analysis in electromagnetics: B-splines approximation", uses the same
#   splines as finite elements.
# - In this manual: [MAC grids and particles](../mac.md).
