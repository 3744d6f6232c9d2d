"""Closed cochains with known potentials, and the measures that the remap tests share."""

import numpy as np

import cochain


def of_potential(mesh, potential, proxy="flux"):
    """d of a scalar function, which may have periods if the mesh has."""
    values = mesh.cover.coboundary(0) @ potential(*mesh.cover.points.T)
    copies = mesh.gluing(1)
    return cochain.Cochain(mesh, 1, copies.T @ values / abs(copies).sum(axis=0), proxy=proxy)


def of_vector_potential(mesh, potential):
    """The flux of the curl of a vector field."""
    return cochain.d(cochain.integrate(mesh, 1, potential, quadrature=9))


def smooth(mesh):
    """A divergence-free field with no symmetry, which crosses every side of the unit box."""
    if mesh.dim == 2:
        return of_potential(mesh, lambda x, y: np.sin(3 * x + 0.3) * np.cos(2 * y + 1) + np.exp(x * y))
    return of_vector_potential(
        mesh, lambda x, y, z: (np.sin(2 * y + z), np.cos(2 * z + x) + np.exp(x), np.sin(2 * x - y))
    )


def error(found, exact):
    return np.linalg.norm(found.values - exact.values) / np.linalg.norm(exact.values)


def divergence(b):
    return abs(cochain.d(b)).max(initial=0) / abs(b).max()


def outflows(b, tag):
    """The flux out through each face of a tag."""
    mesh = b.complex
    faces = mesh.tags[tag].cells
    return mesh.boundary(mesh.dim)[faces].sum(axis=1) * b.values[faces]
