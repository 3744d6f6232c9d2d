# %% [markdown]
# # 4. Whitney forms
#
# The de Rham map turns a field into numbers on cells. To draw the field, or to find its energy, we need the way back.
# **Which field has given circulations along the edges of a triangle?** Many do. We want the simplest one that also
# respects $d$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot, symbolic, verification

# %% [markdown]
# ## From vertices to edges
#
# For values at the vertices the answer is linear interpolation, $\varphi = \sum_i \varphi_i \lambda_i$. The
# *barycentric coordinate* $\lambda_i$ is the linear function that is 1 at vertex $i$ and 0 at the others. They add up
# to 1, so their differentials add up to 0.
#
# We seek an interpolation $W$ for edges such that the gradient of the interpolant is the interpolant of the
# differences: $dW\varphi = WD\varphi$. So let us write the gradient in terms of differences. Multiply it by
# $\sum_i \lambda_i = 1$, and subtract a multiple of $\sum_j d\lambda_j = 0$:
#
# $$d\varphi = \sum_j \varphi_j\, d\lambda_j = \sum_{i, j} (\varphi_j - \varphi_i)\, \lambda_i\, d\lambda_j = \sum_{i <
# j} (\varphi_j - \varphi_i)\, (\lambda_i\, d\lambda_j - \lambda_j\, d\lambda_i) .$$
#
# The difference along the edge from $i$ to $j$ is multiplied by
#
# $$w_{ij} = \lambda_i\, d\lambda_j - \lambda_j\, d\lambda_i .$$
#
# This is the *Whitney form* of the edge. Its proxy, $\lambda_i \nabla\lambda_j - \lambda_j \nabla\lambda_i$, is the
# lowest *Nédélec* or *edge element*. Any cochain is now interpolated as $Wu = \sum u_{ij} w_{ij}$.
#
# Does that have the right circulations? On its own edge $\lambda_i = 1 - \lambda_j$, so $w_{ij} = d\lambda_j$, whose
# integral is 1. On any other edge $\lambda_i$ or $\lambda_j$ is zero all along, so $w_{ij}$ has no component along it.
# Hence $RW = I$.

# %%
pair = complexes.simplicial(
    [[0, 1, 2], [1, 3, 2]], [[0, 0], [1, 0.1], [0.1, 1], [1.2, 1.1]]
)
shared = pair.find_cells(1, [[1, 2]])[0]

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.basis(pair, 0, 1, ax=left).set_title("the form of a vertex")
plot.basis(pair, 1, shared, ax=right, arrows=12).set_title("the form of an edge")
plt.show()

# %% [markdown]
# In each triangle the field turns about the vertex opposite to the edge. Look at the shared edge: the component *along*
# it is the same from both sides, while the component *across* it jumps. An electric field does just that between two
# materials. [Lesson 8](08_maxwell.py) shows what goes wrong if we forbid the jump.
#
# **Exercise 1.** Evaluate the Whitney interpolant on one triangle. The coordinates solve $\sum \lambda_i = 1$ and
# $\sum \lambda_i p_i = p$, so one inverse of a 3 × 3 matrix gives them and their gradients.


# %% tags=["solution"]
def whitney(triangle, values, point):
    """Return the vector at a point, from the values on `triangle.edges`."""
    inverse = np.linalg.inv(np.vstack([np.ones(3), triangle.points.T]))
    coordinates = inverse @ [1, *point]
    gradients = inverse[:, 1:]

    vector = np.zeros(2)
    for (i, j), value in zip(triangle.edges, values, strict=True):
        form = coordinates[i] * gradients[j] - coordinates[j] * gradients[i]
        vector += value * form
    return vector


# %% tags=["check"]
triangle = complexes.simplicial([[0, 1, 2]], [[0, 0], [2, 0.5], [0.5, 1.5]])
u = cochain.Cochain(triangle, 1, [1.0, -2.0, 4.0])
for point in ([0.5, 0.5], [1.2, 0.6], [0.6, 1.2]):
    expected = cochain.evaluate(u, [point])[0]
    assert np.allclose(whitney(triangle, u.values, point), expected)

# %% [markdown]
# ## The whole sequence
#
# The pattern goes on. The form of the face $ijk$ is
#
# $$w_{ijk} = 2\,(\lambda_i\, d\lambda_j \wedge d\lambda_k + \lambda_j\, d\lambda_k \wedge d\lambda_i + \lambda_k\,
# d\lambda_i \wedge d\lambda_j) .$$
#
# In a tetrahedron its proxy is the *Raviart-Thomas* element, whose normal component is continuous. In a triangle it is
# the constant 1 / area. Since $dw_{ij} = 2\, d\lambda_i \wedge d\lambda_j$ is that same constant, up to the sign of the
# edge, $dW = WD$ holds for edges too.

# %%
unit = complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0, 1]])
for edge, form in symbolic.whitney_forms(unit, 1).items():
    print(f"edge {unit.edges[edge]}:  w = {form!s:22} dw = {symbolic.d(form)}")

# %% [markdown]
# Put this together with [lesson 1](01_stokes.py). The projection $\Pi = WR$ takes any smooth form to a Whitney form,
# and
#
# $$d\,\Pi = d\,W R = W D R = W R\, d = \Pi\, d .$$
#
# A projection that commutes with $d$ takes gradients to gradients, and fields with no divergence to fields with none.
# Most of the theory of these elements follows from it.
#
# ## How accurate is it?
#
# The three forms of a triangle span the fields $(a - cy,\ b + cx)$: the constants, and one rotation. Other linear
# fields are missed, so the error is of first order in the mesh size $h$. Its curl is of first order too, though we
# differentiated, because $d\,\Pi u = \Pi\, du$.

# %%
samples = np.random.default_rng(0).random((2000, 2))
x, y = samples.T


def errors(n):
    mesh = complexes.grid((n, n), simplices=True)
    u = cochain.integrate(mesh, 1, lambda x, y: (np.sin(3 * y), x**2))
    field_gap = cochain.evaluate(u, samples) - np.c_[np.sin(3 * y), x**2]
    curl_gap = cochain.evaluate(d(u), samples) - (2 * x - 3 * np.cos(3 * y))
    return {"field": abs(field_gap).mean(), "curl": abs(curl_gap).mean()}


study = verification.convergence(errors, [4, 8, 16, 32])
assert abs(study.order("field") - 1) < 0.1
assert abs(study.order("curl") - 1) < 0.1
plot.convergence(study)
plt.show()

# %% [markdown]
# **Exercise 2.** Find a linear field, not zero, that the de Rham map cannot see on the triangle `unit`. It must exist:
# there are six linear fields and three edges. Try the gradient of a function that vanishes at the vertices.


# %% tags=["solution"]
def invisible(x, y):
    """Return the two components of the field."""
    return y, x  # The gradient of xy, which is zero at all three vertices.


# %% tags=["check"]
assert np.allclose(cochain.integrate(unit, 1, invisible), 0)
assert np.any(invisible(0.3, 0.2))

# %% [markdown]
# ## The wedge of cochains
#
# With a way there and back, any operation on forms gives one on cochains. The wedge product is
# $a \wedge b = R\,(Wa \wedge Wb)$. Both maps commute with $d$, so the product rule carries over exactly. For a
# 0-cochain $f$ it reads $D(f \wedge u) = Df \wedge u + f \wedge Du$.
#
# **Exercise 3.** Work out $f \wedge u$ on an edge. There $Wf$ is linear and $Wu$ has a constant component along it, so
# the integral is short.


# %% tags=["solution"]
def wedge(mesh, f, u):
    """Return the product on each edge, from values on vertices and on edges."""
    return f[mesh.edges].mean(axis=1) * u


# %% tags=["check"]
mesh = complexes.grid((3, 3), simplices=True)
f = cochain.integrate(mesh, 0, lambda x, y: np.exp(x * y))
u = cochain.integrate(mesh, 1, lambda x, y: (y**2, np.sin(x)))
product = cochain.Cochain(mesh, 1, wedge(mesh, f.values, u.values))
assert np.allclose(product, cochain.wedge(f, u))
assert np.allclose(d(product), cochain.wedge(d(f), u) + cochain.wedge(f, d(u)))

# %% [markdown]
# ## Further reading
#
# - Bossavit, "Whitney forms: a class of finite elements for three-dimensional computations in electromagnetism",
#   brought them from Whitney's *Geometric Integration Theory* to engineering.
# - Arnold, Falk and Winther, "Finite element exterior calculus, homological techniques, and applications", extends them
#   to every polynomial degree.
