# %% [markdown]
# # 7. Remap
#
# When a mesh moves or is replaced, its fields must move to the new one. A magnetic field must arrive with no
# divergence. Interpolating its components does not give that. Interpolating its *potential* does.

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
# In 2D, the flux of $B = (\partial_y \psi, -\partial_x \psi)$ through an edge is the difference of $\psi$ between its
# ends, so $B = d\psi$ and $dB = 0$. We take the mean vector in each old cell, interpolate smoothly, and integrate over
# the new edges.


# %%
def field_on(mesh):
    x, y = mesh.points.T
    return d(
        cochain.Cochain(
            mesh, 0, sin(pi * x) * sin(2 * pi * y) * cos(x + y), proxy="flux"
        )
    )


old, new = complexes.grid((16, 16)), complexes.voronoi(250, dim=2, lloyd=5)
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
# The *constrained interpolation* of Bochev and Shashkov has three steps:
#
# 1. Recover $\psi$ on the old mesh, [along a tree](3_potentials.py).
# 2. Interpolate it to the new vertices.
# 3. Apply $d$.
#
# However poor the second step is, the result is $d$ of something, and $dd = 0$. `remap.transfer` does the same with a
# better interpolation: it fits a cubic round each vertex.

# %%
psi = cochain.potential(B)
by_hand = d(cochain.Cochain(new, 0, cochain.evaluate(psi, new.points), proxy="flux"))

truth = field_on(new)
for name, moved in [
    ("components", naive),
    ("potential", by_hand),
    ("remap.transfer", remap.transfer(B, new)),
]:
    error = cochain.norm(moved - truth) / cochain.norm(truth)
    print(
        f"{name:15} error {error:.1e}   largest net flux out of a cell {abs(d(moved)).max():.1e}"
    )

# %% [markdown]
# ## Errors add up
#
# A moving-mesh code remaps at every step. To test that, shake the mesh many times and end where we began. Linear
# interpolation cuts the top off $\psi$ each time, so the energy $\int |B|^2$ drains away. The paper's serendipity
# reconstruction overestimates the curvature, and gains energy. Its cure is to blend the two so that the energy is kept.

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
    history = remap.cycle(
        field_on(square), remap.random_sequence(square, steps=30), **options
    )
    ax.plot(history.energies / history.energies[0], style, label=name)
ax.set(xlabel="remaps", ylabel="energy over its first value")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Measure the order of one remap, from squares to unrelated triangles, for `"linear"` and `"patch"`.


# %% tags=["solution"]
def errors(n):
    b, target = (
        field_on(complexes.grid((n, n))),
        complexes.grid((4 * n // 3, 3 * n // 4), simplices=True),
    )
    return {
        m: cochain.norm(remap.transfer(b, target, method=m) - field_on(target))
        for m in ("linear", "patch")
    }


study = verification.convergence(errors, [24, 48, 96])
print(study)
assert 0.8 < study.order("linear") < 1.3
assert study.order("patch") > 2.7

# %% [markdown]
# **2.** Spoil the potential on the new mesh with random noise. What happens to the error, and what to the divergence?

# %% tags=["solution"]
noise = np.random.default_rng(0).normal(scale=0.1, size=new.counts[0])
noisy = d(
    cochain.Cochain(new, 0, cochain.evaluate(psi, new.points) + noise, proxy="flux")
)
error = cochain.norm(noisy - truth) / cochain.norm(truth)
print(f"error {error:.2f}, net flux {abs(d(noisy)).max():.1e}")
assert error > 0.5  # No divergence does not mean no error.
assert abs(d(noisy)).max() < 1e-14

# %% [markdown]
# **3.** The field $(x, y) / r^2$ flows out of the hole of a ring, so it has no potential there. Remap it to another
# mesh of the ring. Is the outflow kept?

# %% tags=["solution"]
ring, other = (
    complexes.catalogue.annulus((32, 4)),
    complexes.catalogue.annulus((45, 5), simplices=True),
)
source = cochain.flux(
    ring, lambda x, y: (x / (x**2 + y**2), y / (x**2 + y**2)), quadrature=11
)
outflow = remap.transfer(source, other)(complexes.Chain.from_tag(other, "outer"))
print(f"{outflow / pi:.10f} pi")
assert np.isclose(
    outflow, 2 * pi, rtol=1e-10
)  # Yes: the period is carried apart from the potential.
