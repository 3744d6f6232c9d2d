# %% [markdown]
# # 1. Forms, Stokes' theorem and the de Rham map
#
# In calculus the curl of a gradient is zero. A computer has only finitely many numbers for a field. **Which numbers
# should it keep, so that such identities stay exactly true?** The usual answer, values at points, fails. This lesson
# finds the answer that works: integrals.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
from cochain import d, plot, symbolic

# %% [markdown]
# ## A form is something to integrate
#
# Vector calculus uses one kind of arrow for two kinds of quantity. An electric field is integrated *along curves*, and
# gives a voltage. A current density is integrated *over surfaces*, and gives a current. A *differential form* of degree
# $k$, or $k$-form, is whatever stands under an integral sign of dimension $k$.
#
# | Degree | In space | Its integral is | Example |
# |---|---|---|---|
# | 0 | $\varphi$ | a value at a point | temperature |
# | 1 | $u_x\,dx + u_y\,dy + u_z\,dz$ | a circulation, $\int u \cdot dl$ | electric field |
# | 2 | $b_x\,dy \wedge dz + b_y\,dz \wedge dx + b_z\,dx \wedge dy$ | a flux, $\int b \cdot n\,dA$ | current density |
# | 3 | $\rho\,dx \wedge dy \wedge dz$ | a total, $\int \rho\,dV$ | charge density |
#
# The function or vector in front of the differentials is the form's *proxy*. The sign $\wedge$ is the *wedge product*.
# Read $dx \wedge dy$ as the signed area of the shadow that a small piece of surface casts on the $xy$ plane. To swap
# the axes turns the shadow over, so
#
# $$dy \wedge dx = -dx \wedge dy, \qquad dx \wedge dx = 0 .$$
#
# ## One derivative for all degrees
#
# The *exterior derivative* $d$ takes the differential of each coefficient, and wedges it on in front. For a function,
# $d\varphi = \partial_x\varphi\,dx + \partial_y\varphi\,dy$ is the gradient. For a 1-form in the plane, the two rules
# above leave two of the four terms:
#
# $$d(u_x\,dx + u_y\,dy) = \partial_y u_x\,dy \wedge dx + \partial_x u_y\,dx \wedge dy = (\partial_x u_y - \partial_y
# u_x)\,dx \wedge dy .$$
#
# That is the curl. On a 2-form in space the same steps give the divergence. Second derivatives are symmetric and the
# wedge is antisymmetric, so $dd = 0$. This says both "curl grad = 0" and "div curl = 0".

# %%
x, y = symbolic.coordinates(2)
dx, dy = symbolic.differentials(2)

w = x**3 * y * dx + x * y**4 * dy
print("dw      =", symbolic.d(w))
print("dx ∧ dy =", symbolic.wedge(dx, dy), "   dy ∧ dx =", symbolic.wedge(dy, dx))

# %% [markdown]
# The fundamental theorem of calculus and the theorems of Green, Kelvin and Gauss now become one, *Stokes' theorem*. For
# a region $c$ with the boundary $\partial c$,
#
# $$\int_c d\omega = \int_{\partial c} \omega .$$
#
# ## Regions on a mesh are chains
#
# A mesh is made of vertices, edges, faces and so on: its *cells* of dimension 0, 1, 2. An integral changes sign with
# the direction, so we give each cell an *orientation*. Each edge points one way and each face turns one way. The choice
# is arbitrary, but it must be kept.

# %%
points = [[0, 0], [2, 0], [2, 1], [0, 1], [1, 2]]
house = complexes.polygonal([[0, 1, 2, 3], [3, 2, 4]], points)
plot.complex(house)
plt.show()

# %% [markdown]
# A $k$-*chain* is a sum of $k$-cells with coefficients, such as a path or a region. We store it as the vector of its
# coefficients. The boundary of an edge is its head minus its tail. The boundary of a face is the sum of its edges, each
# with +1 if it runs with the face and −1 if against. So the boundary is a matrix $\partial_k$, the *incidence matrix*.
# Check its first column against the picture.

# %%
print(complexes.incidence_table(house, 2))

# %% [markdown]
# **Exercise 1.** Build both boundary matrices by hand. `mesh.edges` has the tail and head of each edge, and
# `mesh.vertices(2)` has the corners of each face in the order in which it turns.


# %% tags=["solution"]
def boundary_matrices(mesh):
    """Return the dense matrices (vertices, edges) and (edges, faces) of ∂."""
    n_vertices, n_edges, n_faces = mesh.counts
    of_edges = np.zeros((n_vertices, n_edges))
    signed_edge = {}
    for edge, (tail, head) in enumerate(mesh.edges):
        of_edges[tail, edge] = -1
        of_edges[head, edge] = 1
        signed_edge[tail, head] = edge, 1
        signed_edge[head, tail] = edge, -1

    of_faces = np.zeros((n_edges, n_faces))
    for face, corners in enumerate(mesh.vertices(2)):
        for step in zip(corners, np.roll(corners, -1), strict=True):
            edge, sign = signed_edge[step]
            of_faces[edge, face] = sign
    return of_edges, of_faces


# %% tags=["check"]
for mesh in (house, complexes.voronoi(20, dim=2)):
    of_edges, of_faces = boundary_matrices(mesh)
    assert np.array_equal(of_edges, mesh.boundary(1).toarray())
    assert np.array_equal(of_faces, mesh.boundary(2).toarray())
    assert not (of_edges @ of_faces).any()

# %% [markdown]
# The last line of the check is $\partial\partial = 0$: an outline has no ends. On the way round a face, each corner is
# reached once and left once.
#
# ## Fields on a mesh are cochains
#
# A $k$-*cochain* is a number for each $k$-cell. The *de Rham map* $R$ makes one from a $k$-form, by integrating it over
# each cell:
#
# $$(R\omega)_i = \int_{\text{cell } i} \omega .$$
#
# Integrals add up, so the integral over a chain $c$ is the dot product $c^T R\omega$. Now write Stokes' theorem for
# that chain:
#
# $$c^T R(d\omega) = (\partial c)^T R\omega = c^T \partial^T R\omega .$$
#
# It holds for every $c$. So if we *define* the derivative of cochains as the matrix $D = \partial^T$, then
#
# $$R\,d = D\,R .$$
#
# This is the result of the lesson. To differentiate and then integrate is the same as to integrate and then apply $D$.
# There is no truncation error, however coarse or distorted the mesh is. $D$ holds no length and no angle, and
# $DD = (\partial\partial)^T = 0$.
#
# In the library $R$ is `cochain.integrate`, $D$ is `mesh.coboundary(k)`, and `d` applies it. The field $(-y, x)$ has
# the curl 2, and the faces have the areas 2 and 1. Add the numbers on the left round each face, with their signs, and
# you get those on the right.

# %%
u = cochain.integrate(house, 1, lambda x, y: (-y, x))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
plot.cochain(u, ax=left).set_title("u")
plot.cochain(d(u), ax=right).set_title("du")
plt.show()

# %% [markdown]
# Symbolic forms show the identity in fractions, where round-off cannot hide anything.

# %%
integrated_first = d(symbolic.integrate(house, w)).values
derived_first = symbolic.integrate(house, symbolic.d(w)).values
print("D R w:", *integrated_first)
print("R d w:", *derived_first)
assert list(integrated_first) == list(derived_first)

# %% [markdown]
# Every error of a mimetic method must therefore come from somewhere else. [Lesson 5](05_star.py) finds it.
#
# **Exercise 2.** Values at points fail. Replace each integral along an edge by the field at its middle, dotted with the
# edge's vector. The check gives you a gradient: is its discrete curl still zero?


# %% tags=["solution"]
def sampled(mesh, field):
    """Return the midpoint rule for the circulation of field(x, y) on each edge."""
    tails = mesh.points[mesh.edges[:, 0]]
    heads = mesh.points[mesh.edges[:, 1]]
    vectors = np.column_stack(field(*(tails + heads).T / 2))
    return np.sum(vectors * (heads - tails), axis=1)


# %% tags=["check"]
def gradient(x, y):  # Of x³y.
    return 3 * x**2 * y, x**3


values = sampled(house, gradient)
assert np.allclose(values, cochain.integrate(house, 1, gradient, quadrature=1))
print("curl of the samples:  ", house.coboundary(1) @ values)
integrals = cochain.integrate(house, 1, gradient)
print("curl of the integrals:", d(integrals).values.round(12))

# %% [markdown]
# **Exercise 3.** A planimeter measures an area by tracing its outline. Find a 1-form whose derivative is
# $dx \wedge dy$, and do the same. A cochain `u` is integrated over a chain by `u(chain)`.


# %% tags=["solution"]
def enclosed_area(mesh, outline):
    """Return the area inside a closed 1-chain, from its edges alone."""
    x_dy = cochain.integrate(mesh, 1, lambda x, y: (0, x))
    return x_dy(outline)


# %% tags=["check"]
for weights, area in [([1, 1], 3), ([0, 1], 1)]:
    region = complexes.Chain(house, 2, weights)
    assert np.isclose(enclosed_area(house, region.boundary()), area)

# %% [markdown]
# ## Further reading
#
# - Crane, *Discrete Differential Geometry: An Applied Introduction*, has the gentlest pictures of forms and the wedge.
# - Desbrun, Kanso and Tong, "Discrete differential forms for computational modeling", covers this lesson and the next
#   four.
# - Bochev and Hyman, "Principles of mimetic discretizations of differential operators", builds everything on the de
#   Rham map.
