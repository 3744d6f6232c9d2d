# %% [markdown]
# # 14. Remap
#
# When a mesh moves or is replaced, its fields must move to the new one. A magnetic field that arrives with a divergence
# has monopoles, which push on the plasma with forces that do not exist. **How do we move a field to an unrelated mesh,
# and make no divergence at all?**

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy import cos, pi, sin
from scipy.interpolate import RBFInterpolator

import cochain
import complexes
import remap
from cochain import d, plot, verification

# %% [markdown]
# ## The obvious way makes monopoles
#
# Take the mean vector in each old cell, interpolate its components smoothly, and integrate over the new edges. Each
# flux then has a small error of its own. Nothing makes the errors round a cell cancel.


# %%
def field_on(mesh):
    x, y = mesh.points.T
    psi = sin(pi * x) * sin(2 * pi * y) * cos(x + y)
    return d(cochain.Cochain(mesh, 0, psi, proxy="flux"))


old = complexes.grid((16, 16), simplices=True)
new = complexes.voronoi(250, dim=2, lloyd=5)
B = field_on(old)

interpolant = RBFInterpolator(old.centroids(2), cochain.sharp(B))
naive = cochain.flat(new, 1, interpolant(new.points), proxy="flux", at="vertices")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.field(B, ax=left, label="|B| on the old mesh")
plot.field(d(naive), ax=right, label="div B on the new mesh")
plt.show()

# %% [markdown]
# ## Go through the potential
#
# We want the transfer $T$ to commute with the derivative. We know one that does: interpolate with
# [Whitney forms](04_whitney.py), and integrate over the new cells. Then
#
# $$D_{\text{new}}\, T = D_{\text{new}} R_{\text{new}} W_{\text{old}} = R_{\text{new}}\, d\, W_{\text{old}} =
# R_{\text{new}} W_{\text{old}} D_{\text{old}} = T\, D_{\text{old}} .$$
#
# To integrate exactly, we would have to cut each new edge at every old one. But read the identity from right to left.
# In the plane, a field with no divergence is $B = (\partial_y \psi, -\partial_x \psi)$, and its flux through an edge is
# the difference of the *stream function* $\psi$ between the ends. So $B = D_{\text{old}}\psi$, and
#
# $$T B = D_{\text{new}}\, T \psi .$$
#
# A 0-form needs no integral, only values at the new vertices. This is *constrained interpolation*:
#
# 1. Recover $\psi$ on the old mesh, [along a tree](03_potentials.py).
# 2. Interpolate it to the new vertices.
# 3. Apply $D$.
#
# **Exercise 1.** Write the three steps, with `cochain.potential` and `cochain.evaluate`.


# %% tags=["solution"]
def transfer(B, new):
    """Return the fluxes through the edges of the new mesh, as an array."""
    psi = cochain.potential(B)
    return new.coboundary(0) @ cochain.evaluate(psi, new.points)


# %% tags=["check"]
fluxes = transfer(B, new)
assert np.allclose(fluxes, remap.transfer(B, new, method="linear"))
assert abs(new.coboundary(1) @ fluxes).max() < 1e-14

# %% [markdown]
# However poor the second step is, the result is $D$ of something, and $DD = 0$. So we are free to choose the
# interpolation for its accuracy alone. We need to, because the difference in the third step costs one order: linear
# interpolation has the error $h^2$ in $\psi$, and so $h$ in $B$. By default `remap.transfer` fits a cubic round each
# vertex.


# %%
def errors(n):
    source = field_on(complexes.grid((n, n)))
    target = complexes.grid((4 * n // 3, 3 * n // 4), simplices=True)
    truth = field_on(target)
    return {
        method: cochain.norm(remap.transfer(source, target, method=method) - truth)
        for method in ("linear", "patch")
    }


study = verification.convergence(errors, [24, 48, 96])
print(study)
assert 0.8 < study.order("linear") < 1.3
assert study.order("patch") > 2.7

# %% [markdown]
# **Exercise 2.** Use that freedom. Put a smooth interpolant of your choice, such as `RBFInterpolator`, in the second
# step, and beat the linear method by a factor of five.


# %% tags=["solution"]
def smooth_transfer(B, new):
    """Return the fluxes through the edges of the new mesh, as an array."""
    psi = cochain.potential(B)
    interpolant = RBFInterpolator(B.complex.points, psi.values, kernel="quintic")
    return new.coboundary(0) @ interpolant(new.points)


# %% tags=["check"]
truth = field_on(new).values
fluxes = smooth_transfer(B, new)
linear = remap.transfer(B, new, method="linear").values
assert np.linalg.norm(fluxes - truth) < np.linalg.norm(linear - truth) / 5
assert abs(new.coboundary(1) @ fluxes).max() < 1e-14

# %% [markdown]
# ## Errors add up
#
# A moving-mesh code remaps at every step. To test that, shake the mesh many times and end where we began. Linear
# interpolation cuts the top off $\psi$ each time, so the energy $\int |B|^2$ drains away. The "serendipity"
# reconstruction of Bochev and Shashkov overestimates the curvature, and gains energy. Their cure is to blend the two
# potentials so that the energy is kept. Any blend of potentials is a potential, so the divergence stays zero.

# %%
square = complexes.grid((24, 24))
methods = {
    "linear": {"method": "linear"},
    "serendipity": {"method": "serendipity"},
    "their blend": {"method": "serendipity", "energy": "global"},
    "patch, the default": {},
}
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for (name, options), style in zip(methods.items(), ["-", "-", "-", "k:"], strict=True):
    meshes = remap.random_sequence(square, steps=30)
    history = remap.cycle(field_on(square), meshes, **options)
    ax.plot(history.energies / history.energies[0], style, label=name)
ax.set(xlabel="remaps", ylabel="energy over its first value")
ax.legend()
plt.show()

# %% [markdown]
# **Exercise 3.** The field $(x, y) / r^2$ flows out of the hole of a ring. It has a [period](03_potentials.py), so it
# has no stream function there. Its flux through an edge is the angle that the edge spans at the origin. Take away the
# multiple of it that makes a given field exact, remap the rest, and add the multiple back on the new mesh.


# %% tags=["solution"]
def ring_transfer(B, new):
    """Return the new flux cochain. Both meshes have the tag "outer"."""

    def source_on(mesh):
        z = mesh.points @ [1, 1j]
        angles = np.angle(z[mesh.edges[:, 1]] / z[mesh.edges[:, 0]])
        return cochain.Cochain(mesh, 1, angles / (2 * pi), proxy="flux")

    outflow = B(complexes.Chain.from_tag(B.complex, "outer"))
    rest = B - outflow * source_on(B.complex)
    return remap.transfer(rest, new) + outflow * source_on(new)


# %% tags=["check"]
def spring(x, y):
    return 1 + x / (x**2 + y**2), y / (x**2 + y**2)


ring = complexes.catalogue.annulus((32, 4))
other = complexes.catalogue.annulus((45, 5), simplices=True)
before = cochain.flux(ring, spring, quadrature=11)
after = ring_transfer(before, other)
assert np.allclose(after, cochain.flux(other, spring, quadrature=11))

# The library carries the period apart from the potential too.
outer = complexes.Chain.from_tag(other, "outer")
assert np.allclose([after(outer), remap.transfer(before, other)(outer)], 2 * pi)

# %% [markdown]
# ## Further reading
#
# - Bochev and Shashkov, "Constrained interpolation (remap) of divergence-free fields".
# - Evans and Hawley, "Simulation of magnetohydrodynamic flows: a constrained transport method", keeps the constraint in
#   time steps.
# - Brackbill and Barnes, "The effect of nonzero ∇·B on the numerical solution of the magnetohydrodynamic equations",
#   shows what monopoles do.
# - In this manual: [Remap](../remap.md), with walls, jumps and 3D.
