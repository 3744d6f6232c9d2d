# %% [markdown]
# # 9. Surfaces and curvature
#
# On a curved surface, the usual formula for the Laplacian needs charts and a metric tensor. A mesh of flat triangles
# seems to have no curvature at all. **How much of our calculus carries over to it, and where has the curvature gone?**
# All of it carries over, and the curvature sits at the vertices.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
from cochain import plot
from complexes import catalogue

# %% [markdown]
# ## Lengths are enough
#
# $D$ never saw a coordinate. [The star](05_star.py) was built from the angles and areas of single triangles, and their
# edge lengths determine those. So the Laplacian $M_0^{-1} D^T M_1 D$ is *intrinsic*: it does not change if we bend the
# surface without stretching it. With the cotangent weights, its stiffness matrix $S$ acts as
#
# $$(S\varphi)_i = \sum_j \frac{\cot\alpha_{ij} + \cot\beta_{ij}}{2}\, (\varphi_i - \varphi_j) .$$
#
# To get a cotangent from lengths, let the angle $\alpha$ lie between the sides $b$ and $c$, opposite to $a$. The law of
# cosines is $2bc\cos\alpha = b^2 + c^2 - a^2$, and the area is $|T| = \tfrac12 bc \sin\alpha$. Divide:
#
# $$\cot\alpha = \frac{b^2 + c^2 - a^2}{4\,|T|} .$$
#
# **Exercise 1.** Build $S$ for a surface in space, without `mesh.points`. `mesh.measures(k)` has the lengths and areas,
# and `abs(mesh.boundary(2))` says which edges belong to each triangle.


# %% tags=["solution"]
def cotangent_stiffness(mesh):
    """Return the dense matrix S of a surface of triangles."""
    sides = abs(mesh.boundary(2)).toarray()  # (edges, triangles)
    squares = sides * mesh.measures(1)[:, None] ** 2
    cotangents = sides * (squares.sum(axis=0) - 2 * squares) / (4 * mesh.measures(2))
    weights = cotangents.sum(axis=1) / 2

    D = mesh.coboundary(0).toarray()
    return D.T @ (weights[:, None] * D)


# %% tags=["check"]
torus = catalogue.torus((12, 8), radii=(2, 0.8), simplices=True)
D = torus.coboundary(0)
expected = D.T @ cochain.inner_product(torus, 1) @ D
assert np.allclose(cotangent_stiffness(torus), expected.toarray())

# %% [markdown]
# On the unit sphere the eigenfunctions of the Laplacian are the spherical harmonics. The eigenvalue $l(l + 1)$ occurs
# $2l + 1$ times. The call that found the modes of a flat cavity finds these too.

# %%
sphere = catalogue.sphere(refinements=4)
found = cochain.eigenmodes(sphere, 0, 15)
print(found.values.round(2))
assert np.allclose(found.values, [2] * 3 + [6] * 5 + [12] * 7, rtol=0.02)

_, axes = plt.subplots(
    1, 3, figsize=(10, 3), subplot_kw={"projection": "3d"}, layout="constrained"
)
for degree, (ax, i) in enumerate(zip(axes, (0, 3, 8), strict=True), 1):
    plot.field(found.modes[i], ax=ax, outlines=False).set_title(f"l = {degree}")
    ax.set_axis_off()
    ax.set_box_aspect((1, 1, 1), zoom=1.5)
plt.show()

# %% [markdown]
# ## Curvature is a missing angle
#
# Each triangle is flat, and two triangles unfold flat about their edge. Only at a vertex can unfolding fail: the angles
# round it need not add up to $2\pi$. What is missing is the *angle defect*
#
# $$K_i = 2\pi - \sum \text{angles at } i .$$
#
# It is the integral of the Gaussian curvature over the dual cell. It is positive on a cap and negative on a saddle. Now
# add up all the defects of a closed surface. The angles of each triangle give $\pi$. Each triangle has three edges and
# each edge two triangles, so $3n_2 = 2n_1$, and
#
# $$\sum_i K_i = 2\pi n_0 - \pi n_2 = 2\pi\,(n_0 - n_1 + n_2) = 2\pi\chi .$$
#
# This is the *Gauss-Bonnet theorem*, and it is exact on any mesh. However we dent a sphere, its total curvature is
# $4\pi$. On a torus the outside cancels the inside.

# %%
ring = catalogue.torus((48, 24), radii=(2, 0.8), simplices=True)
defects = cochain.angle_defects(ring)
dual_areas = cochain.inner_product(ring, 0, kind="barycentric").diagonal()
assert abs(defects.sum()) < 1e-10

curvature = cochain.Cochain(ring, 0, defects / dual_areas)
plot.field(curvature, outlines=False, label="Gaussian curvature").set_axis_off()
plt.show()

# %% [markdown]
# **Exercise 2.** Compute the angle defects of a closed surface of triangles. `mesh.simplices(2)` has their corners.


# %% tags=["solution"]
def angle_defects(mesh):
    """Return the defect at each vertex."""
    defects = np.full(mesh.counts[0], 2 * np.pi)
    for corners in mesh.simplices(2):
        for turn in range(3):
            apex, i, j = np.roll(corners, turn)
            a, b = mesh.points[[i, j]] - mesh.points[apex]
            defects[apex] -= np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)
    return defects


# %% tags=["check"]
ball = catalogue.sphere(refinements=2)
radii = np.random.default_rng(0).uniform(0.8, 1.2, (ball.counts[0], 1))
dented = ball.with_points(radii * ball.points)
assert np.allclose(angle_defects(dented), cochain.angle_defects(dented))
assert np.isclose(angle_defects(dented).sum(), 4 * np.pi)

# %% [markdown]
# ## Curvature that only an outsider sees
#
# A cylinder unrolls, so it has no Gaussian curvature. Its bending is *mean curvature* $H$, which depends on how the
# surface lies in space. Apply the Laplacian to the three coordinates $x$. Their gradients are the projections of the
# axes on the surface, whose squares add up to 2. So $\sum x^T S x$ is twice the area, and $Sx$ turns out to be the
# gradient of the area with respect to the vertices. It points along the outward normal:
#
# $$\Delta x = 2H\, n .$$
#
# A soap film moves against this gradient. That is *mean curvature flow*, $\dot x = -\Delta x$, which smooths a surface
# as the heat equation smooths a function.
#
# **Exercise 3.** Take one implicit Euler step of it, $(M_0 + \tau S)\, x_{\text{new}} = M_0\, x$. A sphere should
# shrink by $\dot r = -2 / r$.


# %% tags=["solution"]
def smoothed(mesh, step):
    """Return the points after one step of this length."""
    D = mesh.coboundary(0)
    S = (D.T @ cochain.inner_product(mesh, 1) @ D).toarray()
    M0 = cochain.inner_product(mesh, 0).toarray()
    return np.linalg.solve(M0 + step * S, M0 @ mesh.points)


# %% tags=["check"]
ball = catalogue.sphere(refinements=3)
assert abs(np.linalg.norm(smoothed(ball, 0.01), axis=1).mean() - 0.98) < 1e-3

before = np.random.default_rng(0).uniform(0.98, 1.02, (ball.counts[0], 1))
after = np.linalg.norm(smoothed(ball.with_points(before * ball.points), 0.05), axis=1)
assert after.std() < before.std() / 2  # Dents fade much faster than it shrinks.

# %% [markdown]
# ## Further reading
#
# - Crane, de Goes, Desbrun and Schröder, "Digital geometry processing with discrete exterior calculus".
# - Pinkall and Polthier, "Computing discrete minimal surfaces and their conjugates", derives the cotangent formula as
#   the gradient of area.
# - Desbrun, Meyer, Schröder and Barr, "Implicit fairing of irregular meshes using diffusion and curvature flow".
# - In the [gallery](../gallery.md): geodesic distance, vector fields with chosen singularities, and a wave on the
#   globe.
