"""What the tests of both families of elements share."""

import contextlib
from unittest import mock

import numpy as np

import cochain
import complexes
import spectral


@contextlib.contextmanager
def iterating(target_error=1e-8):
    """Solve even the smallest mesh as a large one is solved, and with no factorisation to hide a failure.

    The iteration goes on far below the error of the discretisation, so that it can be compared with a direct solve.
    """
    with (
        mock.patch("spectral.divcurl.on_simplices.DIRECT_UP_TO", 0),
        mock.patch("spectral.divcurl.on_simplices.with_fallback", lambda first, make: first),
        mock.patch("spectral.divcurl.potential.TARGET_ERROR", target_error),
        mock.patch("spectral.divcurl.on_cubes.iterates", lambda dim, degree, elements, solver: solver == "auto"),
        mock.patch("spectral.divcurl.on_cubes.with_fallback", lambda first, make: first),
    ):
        yield


def on_simplices(mesh, degree, solver="auto", **options):
    """The solution, once both equations are seen to hold. The solver may be "iteration"."""
    with iterating() if solver == "iteration" else contextlib.nullcontext():
        name = "auto" if solver == "iteration" else solver
        s = spectral.div_curl(mesh, degree, elements="simplices", solver=name, **options)
    for field, source in ((s.u, s.curl), (s.v, s.div)):
        assert abs(cochain.d(field.cochain) - source).max() <= 1e-12 * abs(field).max()
    return s


def energy_error(s, exact, material):
    """The error of u in the norm of Θ, for a scalar or a tensor in each cell, on straight cells."""
    from cochain.fields.quadrature import simplex_rule

    mesh = s.mesh
    nodes, weights = simplex_rule(mesh.dim, 2 * s.u.space.degree + 7)
    points = nodes @ mesh.cover.points[mesh.cover.simplices(mesh.dim)]
    flat = points.reshape(-1, mesh.dim)
    gap = (s.u(flat) - np.transpose(np.broadcast_arrays(*exact(*flat.T)))).reshape(points.shape)
    tensors = material if np.ndim(material) > 1 else np.multiply.outer(material, np.eye(mesh.dim))
    return np.sqrt(np.einsum("mqi,mqi,q,m->", gap, gap @ tensors, weights, mesh.measures(mesh.dim)))


def with_halves(mesh):
    """Tagged left and right of x = 1/2."""
    n = mesh.dim
    return mesh.with_tags({"left": (n, lambda *x: x[0] < 0.5), "right": (n, lambda *x: x[0] > 0.5)})


def delaunay(dim, count, seed):
    """Random points in the unit box and its corners, with all the slivers that they give."""
    from scipy.spatial import Delaunay

    corners = np.indices((2,) * dim).reshape(dim, -1).T
    points = np.vstack([corners, 0.03 + 0.94 * np.random.default_rng(seed).random((count, dim))])
    cells = Delaunay(points).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return complexes.simplicial(cells[volumes > 1e-14], points)
