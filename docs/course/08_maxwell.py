# %% [markdown]
# # 8. Maxwell's equations and spurious modes
#
# An electric field has two or three components. **Why not keep each at the vertices, and interpolate it linearly, as we
# would a temperature?** Engineers did, and their cavities rang at frequencies that do not exist. This lesson repeats
# the failure, explains it, and shows why edges do not fail.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import cochain
import complexes
from cochain import plot

# %% [markdown]
# ## The resonances of a cavity
#
# A field that oscillates at the frequency $\omega$ inside conducting walls obeys
# $\operatorname{curl} \operatorname{curl} E = \omega^2 E$, with $n \times E = 0$. Multiply by a test field $F$ that
# meets the same condition, and integrate by parts:
#
# $$(\operatorname{curl} E, \operatorname{curl} F) = \omega^2\, (E, F) .$$
#
# In the square $(0, \pi)^2$ the solutions are of two kinds.
#
# - The resonances $E = (-n \cos mx \sin ny,\ m \sin mx \cos ny)$ have
#   $\omega^2 = m^2 + n^2 = 1, 1, 2, 4, 4, 5, 5, 8, 9, 9, \dots$
# - Every gradient of a function that vanishes on the wall has $\omega = 0$. This kernel has infinite dimension.
#
# ## With nodal elements
#
# We give each vertex two unknowns. The curl $\partial_x E_y - \partial_y E_x$ is then constant in each triangle. We use
# two meshes: squares with one diagonal, and squares with both.


# %%
def nodal_spectrum(mesh):
    """Return all ω² for linear elements, with no tangential field on the wall."""
    n = mesh.counts[0]
    curl = np.zeros((mesh.counts[2], 2 * n))
    for t, corners in enumerate(mesh.simplices(2)):
        affine = np.vstack([np.ones(3), mesh.points[corners].T])
        d_dx, d_dy = np.linalg.inv(affine)[:, 1:].T
        curl[t, corners] = -d_dy
        curl[t, n + corners] = d_dx
    stiffness = curl.T @ (mesh.measures(2)[:, None] * curl)
    mass = np.kron(np.eye(2), cochain.inner_product(mesh, 0).toarray())

    is_inside = np.sin(mesh.points) > 1e-9  # For each vertex and each axis.
    free = np.r_[is_inside[:, 1], is_inside[:, 0]]
    return scipy.linalg.eigvalsh(stiffness[free][:, free], mass[free][:, free])


squares = complexes.grid((10, 10), bounds=(0, np.pi))
centres = squares.counts[0] + np.arange(squares.counts[2])
quarters = [
    [corners[i - 1], corners[i], centre]
    for corners, centre in zip(squares.vertices(2), centres, strict=True)
    for i in range(4)
]
crossed = complexes.simplicial(quarters, np.r_[squares.points, squares.centroids(2)])
diagonal = complexes.grid((10, 10), bounds=(0, np.pi), simplices=True)

exact = np.array([1, 1, 2, 4, 4, 5, 5, 8, 9, 9])


def show(spectra):
    """Draw the positive eigenvalues of each method, over the exact ones in grey."""
    _, ax = plt.subplots(figsize=(9, 0.8 + 0.6 * len(spectra)), layout="constrained")
    ax.vlines(exact, -1, len(spectra), color="0.8")
    for row, values in enumerate(spectra.values()):
        positive = values[values > 1e-8]
        ax.plot(positive, np.full(len(positive), row), "o", alpha=0.6)
    ax.set_yticks(range(len(spectra)), list(spectra))
    ax.set(xlim=(0, 9.6), ylim=(len(spectra) - 0.4, -0.6), xlabel="ω²")
    plt.show()


nodal = {
    "nodal, one diagonal": nodal_spectrum(diagonal),
    "nodal, both diagonals": nodal_spectrum(crossed),
}
show(nodal)
assert np.any(abs(nodal["nodal, both diagonals"] - 6) < 0.2)

# %% [markdown]
# On the first mesh the true values are lost in a crowd. The second is more dangerous. It looks right, but has a value
# near 6, which is no sum of two squares. Refinement makes that value converge, to the wrong answer.
#
# ## Why it fails
#
# An eigenvalue is a quotient $\|\operatorname{curl} E\|^2 / \|E\|^2$. Take a gradient, for which it is zero, and
# approximate it by nodal elements. A continuous linear field is a gradient only if its potential is piecewise quadratic
# *with a continuous derivative*, and most meshes have hardly any such functions. So the approximation has a small curl,
# of any size between zero and large. The infinite kernel is scattered over the whole spectrum.
#
# ## With edge elements
#
# Keep circulations on the edges. The problem becomes
#
# $$D_1^T M_2 D_1\, e = \omega^2 M_1\, e ,$$
#
# on the edges that are [not in the wall](06_boundaries.py). Now [the projection commutes with d](04_whitney.py), so a
# gradient is approximated by an exact gradient $D_0\varphi$, and $D_1 D_0 = 0$ leaves its eigenvalue at exactly zero.
# The square has no hole, so nothing else has a zero curl. By [the Hodge decomposition](07_hodge.py) all other modes are
# orthogonal to the gradients, which is to say that they have no discrete divergence. Such fields are close to fields
# with no true divergence, and among those the quotient has only the true stationary values.
#
# **Exercise 1.** Solve this eigenproblem. `mesh.boundary_cells(1)` has the edges of the wall.


# %% tags=["solution"]
def edge_spectrum(mesh):
    """Return all ω² for edge elements in rising order, the zeros included."""
    D = mesh.coboundary(1)
    stiffness = (D.T @ cochain.inner_product(mesh, 2) @ D).toarray()
    mass = cochain.inner_product(mesh, 1).toarray()

    free = np.ones(mesh.counts[1], bool)
    free[mesh.boundary_cells(1)] = False
    return scipy.linalg.eigvalsh(stiffness[free][:, free], mass[free][:, free])


# %% tags=["check"]
values = edge_spectrum(diagonal)
found = cochain.eigenmodes(
    diagonal, 1, 10, operator="curl_curl", relative_to="boundary"
)
assert np.allclose(values[values > 1e-8][:10], found.values)

# %% [markdown]
# `cochain.eigenmodes` does this with sparse matrices, and skips the kernel. On both meshes it finds the true values and
# no others.

# %%
options = {"operator": "curl_curl", "relative_to": "boundary"}
on_diagonal = cochain.eigenmodes(diagonal, 1, 12, **options)
on_crossed = cochain.eigenmodes(crossed, 1, 12, **options)
assert np.allclose(on_diagonal.values[:10], exact, rtol=0.03)
assert np.allclose(on_crossed.values[:10], exact, rtol=0.03)
show(
    {
        "edge, one diagonal": on_diagonal.values,
        "edge, both diagonals": on_crossed.values,
    }
)

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, i in zip(axes, (2, 7), strict=True):
    plot.field(on_crossed.modes[i], ax=ax, outlines=False, label="|E|")
    ax.set_title(f"ω² = {on_crossed.values[i]:.3f}")
plt.show()

# %% [markdown]
# **Exercise 2.** Predict the number of zero eigenvalues, by counting cells and holes. Take care with a coaxial cable: a
# static field can run from the inner conductor to the outer one.


# %% tags=["solution"]
def number_of_zeros(mesh):
    """Return the dimension of the kernel, with no eigenvalue computed."""
    inner_vertices = mesh.counts[0] - len(mesh.boundary_cells(0))
    return inner_vertices + mesh.betti(relative_to="boundary")[1]


# %% tags=["check"]
cable = complexes.catalogue.annulus((12, 3), simplices=True)
for mesh in (diagonal, cable):
    assert number_of_zeros(mesh) == np.sum(edge_spectrum(mesh) < 1e-8)

# %% [markdown]
# **Exercise 3.** A popular repair for nodal elements adds $(\operatorname{div} E, \operatorname{div} F)$, to push the
# gradients away. At a re-entrant corner it converges to a wrong answer, because the true field is infinite there and
# continuous fields cannot approach it in that norm. Edge elements need no repair. Find the lowest resonance of
# `complexes.catalogue.l_shape(n, simplices=True)`. The check compares it with Dauge's benchmark, and expects the order
# 4/3 that the corner allows.


# %% tags=["solution"]
def lowest_resonance(n):
    """Return the smallest positive ω² of the L-shaped cavity."""
    mesh = complexes.catalogue.l_shape(n, simplices=True)
    return cochain.eigenmodes(mesh, 1, 1, **options).values[0]


# %% tags=["check"]
coarse_error = abs(lowest_resonance(8) - 1.475621824)
fine_error = abs(lowest_resonance(16) - 1.475621824)
assert fine_error < 0.01
assert abs(np.log2(coarse_error / fine_error) - 4 / 3) < 0.1

# %% [markdown]
# ## Further reading
#
# - Arnold, Falk and Winther, "Finite element exterior calculus: from Hodge theory to numerical stability", opens with
#   these failures.
# - Boffi, "Finite element approximation of eigenvalue problems", explains the value near 6, and proves what we only
#   argued.
# - Bossavit, "Solving Maxwell equations in a closed cavity, and the question of 'spurious modes'".
