"""The conductors of an electrostatic problem: their faces, and what is given on each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cochain.divcurl.boundary import cell_components, finite_number
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, point_text
from complexes.support.errors import listing
from complexes.topology.graphs import dual_edges
from spectral.statics.setting import Setting, as_dict, as_names, name_of, named_tag

NO_CONDUCTOR = -1


@dataclass(frozen=True, eq=False)
class Conductors:
    """Those with a voltage come first.

    Attributes
    ----------
    names
    voltages, charges
        In volts, and in coulombs.
    of_face : (user's faces,)
        The conductor that each face is on, or `NO_CONDUCTOR`.
    of_cell : (user's cells,)
        Likewise, the one that each cell is inside.
    """

    names: list[str]
    voltages: FloatArray
    charges: FloatArray
    of_face: IntArray
    of_cell: IntArray

    @staticmethod
    def of(setting: Setting, voltages: Any, charges: Any) -> Conductors:
        mesh, n = setting.mesh, setting.mesh.dim
        given = {"voltages": as_dict(voltages, "voltages"), "charges": as_dict(charges, "charges")}
        entries = [(argument, key) for argument, values in given.items() for key in values]
        names = [name_of(key) for _, key in entries]
        of_face = np.full(mesh.counts[n - 1], NO_CONDUCTOR)
        of_vertex = np.full(mesh.counts[0], NO_CONDUCTOR)
        of_cell = np.full(mesh.counts[n], NO_CONDUCTOR)

        for number, (argument, key) in enumerate(entries):
            if names.index(names[number]) < number:
                raise Error(
                    f"the conductor {names[number]!r} has both a voltage and a charge; give one, and get the other"
                )
            is_face = np.zeros(len(of_face), bool)
            vertices = []
            for name in as_names(key):
                tag = named_tag(mesh, name, argument)
                if tag.dim < n - 1:
                    raise Error(
                        f"the conductor {name!r} is made of points or lines, whose energy is infinite; mesh its surface"
                    )
                faces = tag.cells
                if tag.dim == n:
                    of_cell[tag.cells] = number
                    faces = np.flatnonzero(abs(mesh.boundary(n))[:, tag.cells].sum(axis=1) == 1)
                is_face[faces] = True
                vertices.append(mesh.closure(n, tag.cells)[0] if tag.dim == n else np.empty(0, np.int64))

            is_face &= ~setting.is_axis
            if not is_face.any():
                raise Error(f"the conductor {names[number]!r} has no surface: its tag is empty, or lies on the axis")
            own = np.concatenate([*vertices, mesh.closure(n - 1, np.flatnonzero(is_face))[0]])
            shared = own[of_vertex[own] != NO_CONDUCTOR]
            if len(shared):
                raise Error(
                    f"the conductors {names[of_vertex[shared[0]]]!r} and {names[number]!r} touch at "
                    f"{point_text(mesh.points[shared[0]])}. Leave a gap between them or, if they are one, name both in "
                    "a tuple"
                )
            of_face[is_face] = number
            of_vertex[own] = number

        values = [np.array([finite_number(x, f"{a}[{key!r}]") for key, x in given[a].items()]) for a in given]
        return Conductors(names, values[0], values[1], of_face, of_cell)


def check_references(mesh: Mesh, of_face: IntArray, is_reference: BoolArray, names: list[str]) -> None:
    """Refuse floating conductors that no field joins to one of known potential."""
    faces = np.flatnonzero(of_face != NO_CONDUCTOR)
    parts = len(is_reference) + cell_components(mesh)[dual_edges(mesh)[faces, 0]]
    size = len(is_reference) + mesh.counts[-1]
    contacts = sp.csr_array((np.ones(len(faces)), (of_face[faces], parts)), shape=(size, size))
    groups = connected_components(contacts, directed=False)[1][: len(is_reference)]
    adrift = np.flatnonzero(~np.isin(groups, groups[is_reference]))
    if len(adrift):
        raise Error(
            f"there is no reference voltage for {listing(names[i] for i in adrift if i < len(names))}; give the "
            "voltage of a conductor in the same part of the mesh"
        )
