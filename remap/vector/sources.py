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
from complexes.support.arrays import FloatArray, IntArray
from remap.closure import derivative, largest
from remap.geometry.boundary import boundary_of, glued_vertices

# Each of these is a share of the largest flux.
_NO_NET_FLUX = 1e-12  # Out of a cavity.
_NO_PERIOD = 1e-11
_UNEXPLAINED = 1e-7  # What a constant field may leave of the periods.

#: How far into a cavity a pole is tried, as shares of its extent.
_DEPTHS = np.array([0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-5])


def _solid_angles(corners: FloatArray) -> FloatArray:
    """That of each triangle from the origin, over 4π, by the formula of Van Oosterom and Strackee."""
    a, b, c = corners.swapaxes(0, 1)
    u, v, w = np.linalg.norm(corners, axis=2).T
    numerator = np.einsum("ij,ij->i", a, np.cross(b - a, c - a))
    denominator = u * v * w + (a * b).sum(axis=1) * w + (b * c).sum(axis=1) * u + (c * a).sum(axis=1) * v
    return np.asarray(np.arctan2(numerator, denominator) / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Sources:
    """A constant field, and point sources of these strengths at these poles."""

    constant: FloatArray
    poles: FloatArray
    strengths: FloatArray

    def through(self, corners: FloatArray) -> FloatArray:
        """The flux through each of ``(n, 3, 3)`` triangles."""
        fluxes: FloatArray = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ self.constant / 2
        for pole, strength in zip(self.poles, self.strengths, strict=True):
            fluxes += strength * _solid_angles(corners - pole)
        return fluxes

    def on(self, mesh: Mesh, moves: FloatArray | None = None) -> FloatArray:
        """The flux through each face of a mesh, whose vertices may first be moved."""
        points = mesh.cover.points
        if moves is not None:
            points = points + moves[glued_vertices(mesh, np.arange(len(points)))]
        fluxes = np.zeros(mesh.counts[2])
        for faces, cycles in mesh.cover.vertices(2).take(mesh.copies(2).first).by_size():
            for j in range(1, cycles.shape[1] - 1):
                fluxes[faces] += self.through(points[cycles[:, [0, j, j + 1]]])
        return fluxes


def _pole(mesh: Mesh, members: IntArray, corners: FloatArray) -> FloatArray | None:
    """A point deep inside the cavity that these boundary faces enclose, or None if they enclose the mesh."""
    boundary = boundary_of(mesh)
    extent = np.ptp(corners.reshape(-1, 3), axis=0).max()
    some = members[:: 1 + len(members) // 8]
    off_faces = boundary.middles[some] + extent * _DEPTHS[:, None, None] * boundary.normals[some]
    trials = np.vstack([corners.mean(axis=(0, 1)), *off_faces])

    # Take the farthest from the mesh that the faces surround. They face into the cavity, so their angles add up to -1.
    _, gaps = nearest_cells(mesh, trials)
    for trial in np.argsort(-gaps)[: np.count_nonzero(gaps)]:
        if _solid_angles(corners - trials[trial]).sum() < -0.5:
            return np.asarray(trials[trial])
    return None


def _cavities(mesh: Mesh, fluxes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A pole in each cavity that has a net flux, and that flux."""
    boundary = boundary_of(mesh)
    top = mesh.boundary(3)
    outward = top.data[top.indptr[boundary.faces]]
    vertices = boundary.vertices
    touching = sp.csr_array((np.ones(len(vertices.values)), vertices.values, vertices.offsets))
    _, component = connected_components(touching @ touching.T)
    inflows = -np.bincount(component, outward * fluxes[boundary.faces])

    poles = []
    strengths = []
    for number in np.flatnonzero(np.abs(inflows) > _NO_NET_FLUX * largest(fluxes)):
        members = np.flatnonzero(component == number)
        triangles = pieces(mesh, 2, boundary.faces[members])
        is_reversed = triangles.signs * triangles.spread(outward[members]) < 0
        corners = np.where(is_reversed[:, None, None], triangles.corners[:, ::-1], triangles.corners)
        pole = _pole(mesh, members, corners)
        if pole is not None:
            poles.append(pole)
            strengths.append(inflows[number])
    return np.reshape(poles, (-1, 3)), np.array(strengths)


def sources_of(mesh: Mesh, fluxes: FloatArray) -> Sources:
    """The sources whose removal leaves a flux with a potential."""
    if not mesh.is_periodic:
        return Sources(np.zeros(3), *_cavities(mesh, fluxes))

    # What a potential leaves of a flux is linear in its periods. Match that of the flux by those of three constant
    # fields.
    fields = [*mesh.normals().T, fluxes]
    left = np.column_stack([field - derivative(mesh, 1, recover(mesh, 2, field)) for field in fields])
    left[np.abs(left) < _NO_PERIOD * np.array([largest(field) for field in fields])] = 0
    left = left[left.any(axis=1)]
    constant = np.linalg.lstsq(left[:, :3], left[:, 3], rcond=1e-9)[0]
    if largest(left[:, :3] @ constant - left[:, 3]) > _UNEXPLAINED * largest(fluxes):
        raise Error(
            "a cavity of the periodic mesh has a net flux, which is not supported in 3D; remap between the covers "
            "of the two meshes"
        )
    return Sources(constant, np.empty((0, 3)), np.empty(0))
