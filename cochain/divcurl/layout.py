"""The set-up of a div-curl problem that depends on the kind of data on each face, but not on its values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import Boundary, cell_components, vertex_components
from cochain.divcurl.equations import Equation
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import Tag
from complexes.support.arrays import BoolArray, IntArray, Sparse
from complexes.topology.graphs import dual_edges

#: In place of the number of an unknown: the value is held at zero.
FIXED = -1


def number_dofs(group: IntArray, is_floating: BoolArray, component: IntArray) -> IntArray:
    """Number the unknowns of a potential, with `FIXED` where it is held at zero.

    A cell in no group (-1) has its own unknown. The cells of a floating group, such as an electrode of given charge,
    share one. Every other group is grounded.
    """
    n_groups = len(is_floating)
    label = np.where(group >= 0, group, n_groups + np.arange(len(group)))
    is_fixed_label = np.append(~is_floating, np.zeros(len(group), bool))

    # With nothing grounded, a component's matrix is singular: ground its first unknown.
    components, first_cells = np.unique(component, return_index=True)
    is_singular = (components >= 0) & ~np.isin(components, component[is_fixed_label[label]])
    is_fixed_label[label[first_cells[is_singular]]] = True

    is_unknown = (np.bincount(label, minlength=len(is_fixed_label)) > 0) & ~is_fixed_label
    return np.where(is_unknown, np.cumsum(is_unknown) - 1, FIXED)[label]


def _with_bubbles(unknown: IntArray, space: FormSpace, k: int, is_tangential: BoolArray) -> IntArray:
    """Extend the unknowns from the k-cells of the grid to all DOFs. Bubbles on tangential faces are fixed."""
    if space.complex.counts[k] == len(unknown):
        return unknown
    is_free = np.ones(space.complex.counts[k], bool)
    is_free[space.complex.closure(space.mesh.dim - 1, np.flatnonzero(is_tangential))[k]] = False
    is_free = is_free[len(unknown) :]
    return np.append(unknown, np.where(is_free, unknown.max() + np.cumsum(is_free), FIXED))


@dataclass(frozen=True, eq=False)
class Layout:
    """Which equations hold where, and which unknowns that leaves.

    A *group* is a set of connected pieces of the tangential boundary that are at one potential, or at known
    differences. It is floating if its total flux is given.

    Attributes
    ----------
    curl, div
        The two equations. The faces of a floating group count as fixed for v.
    groups
        For each face of v's grid, its floating group, or -1.
    potential_unknowns
        For each DOF of a scalar potential of u, its unknown or `FIXED`.
    face_unknowns
        For each face of v's grid, the Lagrange multiplier of its flux, or `FIXED` where the flux is free.
    is_tangential
        Which faces of v's grid have tangential data.
    harmonic_count
        The number of harmonic fields that fluxes do not fix.
    """

    curl: Equation
    div: Equation
    groups: IntArray
    potential_unknowns: IntArray
    face_unknowns: IntArray
    is_tangential: BoolArray
    harmonic_count: int

    def multiplier_unknowns(self) -> IntArray:
        """`face_unknowns`, for all DOFs of v."""
        space = self.div.space
        return _with_bubbles(self.face_unknowns, space, space.mesh.dim - 1, self.is_tangential)

    def group_outflow(self) -> Sparse:
        """The matrix from the fluxes through the faces of v's grid to the outward flux of each floating group."""
        faces = np.flatnonzero(self.groups >= 0)
        _, rows = np.unique(self.groups[faces], return_inverse=True)
        outward = outward_signs(self.div.space.grid)[faces].astype(float)
        return sp.csr_array((outward, (rows, faces)), shape=(rows.max(initial=-1) + 1, len(self.groups)))

    @staticmethod
    def of(
        u_space: FormSpace,
        v_space: FormSpace,
        boundary: Boundary,
        groups: IntArray,
        is_floating: BoolArray,
        solver: str,
    ) -> Layout:
        """`groups` gives the group of each piece of the boundary. `solver` is for the projection of data."""
        mesh = u_space.mesh
        n = u_space.mesh.dim
        face_groups = np.full(mesh.counts[n - 1], -1)
        face_groups[boundary.is_tangential] = groups[boundary.face_pieces[boundary.is_tangential]]
        u_groups = u_space.on_faces(face_groups, -1)
        v_groups = v_space.on_faces(face_groups, -1)

        tangential_faces = np.flatnonzero(u_groups >= 0)
        corners = u_space.grid.vertices(n - 1).take(tangential_faces)
        vertex_groups = np.full(u_space.grid.counts[0], -1)
        vertex_groups[corners.values] = u_groups[tangential_faces][corners.owners]
        vertex_unknowns = number_dofs(vertex_groups, is_floating, vertex_components(u_space.grid))

        # A face between a cell and itself shows no cell, and is grounded only as a last resort.
        beside = dual_edges(v_space.grid)[:, 0]
        face_components = np.where(beside >= 0, cell_components(v_space.grid)[beside], -1 if beside.max() >= 0 else 0)
        floating = np.where(np.isin(v_groups, np.flatnonzero(is_floating)), v_groups, -1)
        has_given_flux = v_space.on_faces(boundary.is_normal, False) | (floating >= 0)

        betti = mesh.betti(relative_to=Tag(n - 1, boundary.is_tangential))
        floating_count = len(np.unique(vertex_unknowns[(vertex_groups >= 0) & (vertex_unknowns != FIXED)]))
        return Layout(
            curl=Equation(u_space, 2, u_groups >= 0, betti[2], solver),
            div=Equation(v_space, n, has_given_flux, solver=solver),
            groups=floating,
            potential_unknowns=_with_bubbles(vertex_unknowns, u_space, 0, u_groups >= 0),
            face_unknowns=number_dofs(v_groups, is_floating, face_components),
            is_tangential=v_groups >= 0,
            harmonic_count=betti[1] - floating_count,
        )
