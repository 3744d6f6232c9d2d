# %% [markdown]
# # 8. Divergence-free interpolation and particles
#
# A flow solver on a staggered (MAC) grid keeps a velocity on each face, and no cell has a net outflow. But particles
# move *between* the faces. They need a field that has no divergence at any point.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy

import remap
from cochain import verification
from remap.mac import spline_chain

# %% [markdown]
# ## Balanced cells are not enough
#
# Differences of any stream function balance in every cell, since $dd = 0$. Bilinear interpolation of them still has
# sources and sinks inside the cells, which cancel only in sum.

# %%
n = 8
psi = np.pad(np.random.default_rng(1).standard_normal((n - 1, n - 1)), 1) / 4
faces = np.diff(psi, axis=1), -np.diff(psi, axis=0)
fields = {
    scheme: remap.MacField(faces, 1 / n, scheme=scheme, boundary="wall")
    for scheme in ("linear", "C1")
}

side = 120
lattice = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
print(f"in the cells:      {abs(fields['linear'].discrete_divergence()).max():.1e}")
for scheme, field in fields.items():
    print(f"at points, {scheme + ':':7} {abs(field.divergence(lattice)).max():.1e}")

divergence = fields["linear"].divergence(lattice).reshape(side, side)
limit = abs(divergence).max()
plt.imshow(
    divergence.T,
    origin="lower",
    extent=(0, 1, 0, 1),
    cmap="RdBu_r",
    vmin=-limit,
    vmax=limit,
)
plt.colorbar(label="divergence of the bilinear field")
plt.show()

# %% [markdown]
# ## Splines whose derivative is a difference
#
# The cure is the idea of [the edge polynomials](6_div_curl.py) again. The derivative of a B-spline is a difference of
# two B-splines of one degree less:
#
# $$\frac{d}{dx} B^{p+1}(x) = B^p(x + \tfrac12) - B^p(x - \tfrac12) .$$
#
# Schroeder, Roy Chowdhury and Shinar give each component one degree more along its own axis:
#
# $$u = \sum u_{ij}\, B^{p+1}(x - x_i)\, B^p(y - y_j), \qquad v = \sum v_{ij}\, B^p(x - x_i)\, B^{p+1}(y - y_j) .$$
#
# Then $\partial_x u + \partial_y v$ is the discrete divergence, interpolated with $B^p B^p$. If that is zero in every
# cell, it is zero everywhere. The scheme `"C0"` has $p = 1$, and `"C1"` has $p = 2$. Here are the pieces of $B^1$ and
# $B^2$ on one interval.

# %%
hats, bells = spline_chain("B", 1), spline_chain("B", 2)
print("B1: ", [piece.as_expr() for piece in hats])
print("B2: ", [piece.as_expr() for piece in bells])
print("B2':", [sympy.diff(piece.as_expr()) for piece in bells])

# %% [markdown]
# ## Stir
#
# An incompressible flow keeps particles evenly spread. Sinks gather them in streaks.

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
for ax, (scheme, field) in zip(axes, fields.items(), strict=True):
    moved = remap.trace(field, lattice, 4.0, steps=200).points
    ax.scatter(*moved.T, s=1, color="black", linewidths=0)
    ax.set(title=scheme, xlim=(0, 1), ylim=(0, 1), aspect="equal")
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** A spline smooths its data. Evaluate `"C1"` and `"C1i"` at the centres of the faces that hold $u$. Which one
# gives the data back?

# %% tags=["solution"]
centres = (np.indices((n + 1, n)).reshape(2, -1).T + np.array([0, 0.5])) / n
misfit = {}
for scheme in ("C1", "C1i"):
    field = remap.MacField(faces, 1 / n, scheme=scheme, boundary="wall")
    misfit[scheme] = abs(field(centres)[:, 0] - faces[0].ravel()).max()
    print(f"{scheme:4}{misfit[scheme]:.1e}")
assert misfit["C1i"] < 1e-13 < 0.1 < misfit["C1"]

# %% [markdown]
# **2.** Does the constraint cost accuracy? Measure the order of `"linear"` and `"C1"` for the stream function
# $\sin \pi x \sin \pi y$.


# %% tags=["solution"]
def errors(cells):
    wave = np.sin(np.linspace(0, np.pi, cells + 1))
    stream = np.outer(wave, wave)
    data = cells * np.diff(stream, axis=1), -cells * np.diff(stream, axis=0)
    x, y = np.pi * lattice.T
    exact = np.pi * np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]
    return {
        s: abs(
            remap.MacField(data, 1 / cells, scheme=s, boundary="wall")(lattice) - exact
        ).max()
        for s in fields
    }


study = verification.convergence(errors, [8, 16, 32])
print(study)
assert study.order("C1") > 1.9  # Both are of order 2.
assert np.isclose(
    study.errors["C1"][-1], np.pi**3 / 3 / 32**2, rtol=0.02
)  # π³h²/3, by Taylor's theorem.

# %% [markdown]
# **3.** Put particles on a small circle, and trace them for the time 1. Follow the area that they enclose, in both
# fields.


# %% tags=["solution"]
def area(points):
    x, y = points.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
circle = 0.4 + 0.05 * np.c_[np.cos(angles), np.sin(angles)]
ratios = {
    s: area(remap.trace(field, circle, 1.0, steps=100).points) / area(circle)
    for s, field in fields.items()
}
print(", ".join(f"{scheme}: {ratio:.4f}" for scheme, ratio in ratios.items()))
assert abs(ratios["C1"] - 1) < 1e-4 < 0.01 < abs(ratios["linear"] - 1)
