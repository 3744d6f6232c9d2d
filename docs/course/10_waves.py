# %% [markdown]
# # 10. Waves and stability in time
#
# Light crosses a cavity millions of times, and loses no energy. A scheme that gains one part in a thousand at each step
# is useless for that. **How do we step in time so that the energy stays, and how long may a step be?**

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import cochain
import complexes
from cochain import d, inner, plot

mesh = complexes.grid((16, 16), bounds=(0, np.pi), simplices=True)
metric = cochain.Metric(mesh)  # It keeps the factorisation of the star.


def curl_of(B):
    return cochain.codifferential(B, metric=metric, relative_to="boundary")


def pulse(x, y):
    return np.exp(-6 * ((x - 1.2) ** 2 + (y - 1.4) ** 2))


# %% [markdown]
# ## Space first
#
# Keep $E$ on the edges and $B$ on the faces, inside [conducting walls](08_maxwell.py). With $\varepsilon = \mu = 1$,
# the laws of Faraday and Ampère are
#
# $$\dot B = -DE, \qquad \dot E = \delta B .$$
#
# Two things are conserved before we choose any step. In 3D the divergence $DB$ never changes, since $DD = 0$. And the
# energy stays, since [δ is the adjoint of D](06_boundaries.py):
#
# $$\frac{d}{dt}\, \frac{\|E\|^2 + \|B\|^2}{2} = (E, \delta B) - (B, DE) = 0 .$$
#
# ## Then time
#
# Forward Euler spoils this. The cross terms cancel as above, but the squares of the increments remain: each step of
# length $\tau$ adds $\tau^2 (\|DE\|^2 + \|\delta B\|^2) / 2$. It is unstable for every $\tau$.
#
# *Leapfrog* staggers the fields in time, as the mesh staggers them in space. Each is updated from the newest value of
# the other:
#
# $$B^{n + 1/2} = B^{n - 1/2} - \tau\, DE^n, \qquad E^{n + 1} = E^n + \tau\, \delta B^{n + 1/2} .$$
#
# On a grid with the diagonal star this is Yee's scheme, known as FDTD.
#
# **Exercise 1.** Write one step with matrices. Multiply the second equation by $M_1$, and solve it on the edges that
# are not in the wall.


# %% tags=["solution"]
def leapfrog(mesh, E, B, step):
    """Return the values of E and B one step later."""
    D = mesh.coboundary(1)
    M1 = cochain.inner_product(mesh, 1).toarray()
    M2 = cochain.inner_product(mesh, 2)
    free = np.ones(mesh.counts[1], bool)
    free[mesh.boundary_cells(1)] = False

    B = B - step * (D @ E)
    rate = np.zeros_like(E)
    rate[free] = np.linalg.solve(M1[free][:, free], (D.T @ (M2 @ B))[free])
    return E + step * rate, B


# %% tags=["check"]
B = cochain.integrate(mesh, 2, pulse)
E = curl_of(B)  # Some field that vanishes in the wall.
E_next, B_next = leapfrog(mesh, E.values, B.values, 0.05)
assert np.allclose(B_next, B - 0.05 * d(E))
assert np.allclose(E_next, E + 0.05 * curl_of(B - 0.05 * d(E)))

# %% [markdown]
# Here a pulse spreads, and comes back from the walls.


# %%
def run(step, count):
    """Return B and the energy of leapfrog at each step."""
    E = cochain.Cochain(mesh, 1, 0.0)
    B = cochain.integrate(mesh, 2, pulse)
    fields = []
    energies = []
    for _ in range(count):
        B_before = B
        B = B - step * d(E)
        fields.append(B)
        energies.append((inner(E, E) + inner(B_before, B)) / 2)
        E = E + step * curl_of(B)
    return fields, np.array(energies)


fields, energies = run(0.05, 200)
assert np.ptp(energies) < 1e-12 * energies[0]

_, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
for ax, n in zip(axes, (0, 18, 40), strict=True):
    plot.field(fields[n], ax=ax, outlines=False, cmap="RdBu_r", limits=(-0.5, 0.5))
    ax.set_title(f"B at t = {0.05 * n:g}")
plt.show()

# %% [markdown]
# ## The energy of leapfrog
#
# That run kept a quantity to round-off. To find it, take the inner product of the second equation with $E^{n+1} + E^n$,
# move $\delta$ across, and use the first equation twice:
#
# $$\|E^{n+1}\|^2 - \|E^n\|^2 = \tau\,(DE^{n+1} + DE^n, B^{n + 1/2}) = (B^{n - 1/2} - B^{n + 3/2}, B^{n + 1/2}) .$$
#
# So $2\mathcal{E} = \|E^n\|^2 + (B^{n - 1/2}, B^{n + 1/2})$ is the same at every step, for any $\tau$. But a conserved
# quantity bounds the fields only if it is positive. Let $\bar B$ be the mean of the two values of $B$. They are
# $\bar B \pm \tfrac{\tau}{2} DE^n$, so
#
# $$2\mathcal{E} = \|E^n\|^2 - \frac{\tau^2}{4}\, \|DE^n\|^2 + \|\bar B\|^2 .$$
#
# The largest value of $\|DE\|^2 / \|E\|^2$ is the largest eigenvalue $\lambda$ of $\delta D$. The energy is therefore
# positive, and the scheme stable, if
#
# $$\tau < \frac{2}{\sqrt{\lambda}} .$$
#
# Since $\lambda$ grows like $1 / h^2$, this is the Courant-Friedrichs-Lewy condition: a wave may cross only a part of a
# cell in a step. The limit is sharp. One per cent above it, the shortest wave on the mesh grows until it swamps the
# rest.

# %%
limit = cochain.stable_step(metric, 1, operator="curl_curl", relative_to="boundary")

_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
growth = {}
for ratio in (0.99, 1.01):
    norms = np.array([cochain.norm(B) for B in run(ratio * limit, 120)[0]])
    growth[ratio] = norms.max() / norms[0]
    ax.semilogy(norms, label=f"τ = {ratio} of the limit")
ax.set(xlabel="steps", ylabel="‖B‖")
ax.legend()
plt.show()
assert growth[0.99] < 1.1
assert growth[1.01] > 1000

# %% [markdown]
# **Exercise 2.** Compute the limit. The check then doubles every edge, which doubles the limit. It also refines
# round one point: the smallest cells set the step for the whole mesh.


# %% tags=["solution"]
def longest_step(mesh):
    """Return 2/√λ for the cavity with this mesh."""
    D = mesh.coboundary(1)
    stiffness = (D.T @ cochain.inner_product(mesh, 2) @ D).toarray()
    mass = cochain.inner_product(mesh, 1).toarray()
    free = np.ones(mesh.counts[1], bool)
    free[mesh.boundary_cells(1)] = False
    values = scipy.linalg.eigvalsh(stiffness[free][:, free], mass[free][:, free])
    return 2 / np.sqrt(values[-1])


# %% tags=["check"]
coarse = complexes.grid((8, 8), bounds=(0, np.pi), simplices=True)
assert np.isclose(longest_step(mesh), limit, rtol=1e-3)
assert np.isclose(longest_step(coarse), 2 * limit, rtol=0.03)

graded = coarse
for _ in range(6):
    graded = complexes.bisect(graded, graded.locate([[1.3, 1.4]]))
assert longest_step(graded) < longest_step(coarse) / 4

# %% [markdown]
# **Exercise 3.** A stable scheme can still be wrong in its phase. For a mode with $\delta D E = \omega^2 E$, leapfrog
# reduces to $E^{n+1} - 2E^n + E^{n-1} = -\tau^2\omega^2 E^n$. Try $E^n = \cos(\Omega n\tau)$, and solve for the
# frequency $\Omega$ that the scheme really has. What happens to it at the limit?


# %% tags=["solution"]
def leapfrog_frequency(omega, step):
    """Return Ω."""
    # From 2 - 2 cos Ωτ = τ²ω². Past the limit there is no real Ω, and the mode grows.
    return 2 / step * np.arcsin(omega * step / 2)


# %% tags=["check"]
found = cochain.eigenmodes(metric, 1, 3, operator="curl_curl", relative_to="boundary")
mode = found.modes[2]
step = 0.9 * limit

E = mode
B = step / 2 * d(E)  # So that B is zero at the time 0.
for _ in range(100):
    B = B - step * d(E)
    E = E + step * curl_of(B)
frequency = leapfrog_frequency(np.sqrt(found.values[2]), step)
assert np.isclose(inner(E, mode), np.cos(frequency * 100 * step))

# %% [markdown]
# ## Further reading
#
# - Yee, "Numerical solution of initial boundary value problems involving Maxwell's equations in isotropic media".
# - Bossavit and Kettunen, "Yee-like schemes on a tetrahedral mesh, with diagonal lumping".
# - Stern, Tong, Desbrun and Marsden, "Geometric computational electrodynamics with variational integrators and discrete
#   differential forms", gets leapfrog from forms in space-time.
# - In the [gallery](../gallery.md): this scheme as an animation.
