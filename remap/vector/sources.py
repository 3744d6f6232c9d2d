"""The part of a flux in 3D that has no potential, as fields whose fluxes are known in closed form.

A net flux out of a cavity is that of a point source inside it. A net flux through a periodic mesh is that of a
constant field. Both are taken from the old mesh and put back on the new.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cochain.potentials.recovery import recover
from complexes import Error, Mesh
from complexes.geometry.locate import nearest_cells
from complexes.geometry.pieces import pieces
from complexes.support.arrays import Array
from remap.closure import derivative, largest
from remap.geometry.boundary import boundary_of, glued_vertices


def _solid_angles(corners: Array) -> Array:
    """That of each triangle from the origin, over 4π, by the formula of Van Oosterom and Strackee."""
    (a, b, c), (u, v, w) = corners.swapaxes(0, 1), np.linalg.norm(corners, axis=2).T
    above = np.einsum("ij,ij->i", a, np.cross(b - a, c - a))
    below = u * v * w + (a * b).sum(axis=1) * w + (b * c).sum(axis=1) * u + (c * a).sum(axis=1) * v
    return np.asarray(np.arctan2(above, below) / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Sources:
    """A constant field, and point sources of these strengths at these poles."""

    constant: Array
    poles: Array
    strengths: Array

    def through(self, corners: Array) -> Array:
        """The flux through each of ``(n, 3, 3)`` triangles."""
        fluxes: Array = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ self.constant / 2
        for pole, strength in zip(self.poles, self.strengths, strict=True):
            fluxes += strength * _solid_angles(corners - pole)
        return fluxes

    def on(self, mesh: Mesh, moves: Array | None = None) -> Array:
        """The flux through each face of a mesh, whose vertices may first be moved."""
        points = mesh.cover.points
        if moves is not None:
            points = points + moves[glued_vertices(mesh, np.arange(len(points)))]
        fluxes = np.zeros(mesh.counts[2])
        for faces, cycles in mesh.cover.vertices(2).take(mesh.copies(2).first).by_size():
            for j in range(1, cycles.shape[1] - 1):
                fluxes[faces] += self.through(points[cycles[:, [0, j, j + 1]]])
        return fluxes


def _pole(mesh: Mesh, members: Array, corners: Array) -> Array | None:
    """A point deep inside the cavity that these boundary faces enclose, or None if they enclose the mesh."""
    boundary, extent = boundary_of(mesh), np.ptp(corners.reshape(-1, 3), axis=0).max()
    chosen = members[:: 1 + len(members) // 8]
    depths = extent * np.array([0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-5])[:, None, None]
    trials = np.vstack([corners.mean(axis=(0, 1)), *(boundary.middles[chosen] + depths * boundary.normals[chosen])])
    gaps = nearest_cells(mesh, trials)[1]
    for trial in np.argsort(-gaps)[: np.count_nonzero(gaps)]:
        if _solid_angles(corners - trials[trial]).sum() < -0.5:
            return np.asarray(trials[trial])
    return None


def _cavities(mesh: Mesh, fluxes: Array) -> tuple[Array, Array]:
    """A pole in each cavity that has a net flux, and that flux."""
    boundary, top = boundary_of(mesh), mesh.boundary(3)
    members, outward = boundary.vertices, top.data[top.indptr[boundary.faces]]
    touching = sp.csr_array((np.ones(len(members.values)), members.values, members.offsets))
    labels = connected_components(touching @ touching.T)[1]
    nets, poles, strengths = -np.bincount(labels, outward * fluxes[boundary.faces]), [], []
    for label in np.flatnonzero(np.abs(nets) > 1e-12 * largest(fluxes)):
        own = np.flatnonzero(labels == label)
        batch = pieces(mesh, 2, boundary.faces[own])
        turned = (batch.signs * batch.spread(outward[own]) < 0)[:, None, None]
        if (pole := _pole(mesh, own, np.where(turned, batch.corners[:, ::-1], batch.corners))) is not None:
            poles.append(pole)
            strengths.append(nets[label])
    return np.reshape(poles, (-1, 3)), np.array(strengths)


def sources_of(mesh: Mesh, fluxes: Array) -> Sources:
    """The sources whose removal leaves a flux with a potential."""
    if not mesh.is_periodic:
        return Sources(np.zeros(3), *_cavities(mesh, fluxes))
    fields = [*mesh.normals().T, fluxes]
    left = np.column_stack([field - derivative(mesh, 1, recover(mesh, 2, field)) for field in fields])
    left[np.abs(left) < 1e-11 * np.array([largest(field) for field in fields])] = 0
    left = left[left.any(axis=1)]
    constant = np.linalg.lstsq(left[:, :3], left[:, 3], rcond=1e-9)[0]
    if largest(left[:, :3] @ constant - left[:, 3]) > 1e-7 * largest(fluxes):
        raise Error(
            "a cavity of the periodic mesh has a net flux, which is not supported in 3D; remap between the covers "
            "of the two meshes"
        )
    return Sources(constant, np.empty((0, 3)), np.empty(0))
