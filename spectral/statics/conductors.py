"""The conductors of an electrostatic problem: their faces, and what is given on each."""

from __future__ import annotations

from collections.abc import Mapping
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
from spectral.statics.setting import Setting, Tags, as_dict, as_names, name_of, named_tag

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
    def of(setting: Setting, voltages: Mapping[Any, float] | None, charges: Mapping[Any, float] | None) -> Conductors:
        """Raises `complexes.Error` if two of them touch."""
        mesh, n = setting.mesh, setting.mesh.dim
        volts = as_dict(voltages, "voltages")
        coulombs = as_dict(charges, "charges")
        keys = [*volts, *coulombs]
        names = [name_of(key) for key in keys]

        of_vertex = np.full(mesh.counts[0], NO_CONDUCTOR)
        of_face = np.full(mesh.counts[n - 1], NO_CONDUCTOR)
        of_cell = np.full(mesh.counts[n], NO_CONDUCTOR)
        for number, (key, name) in enumerate(zip(keys, names, strict=True)):
            if names.index(name) < number:
                raise Error(f"the conductor {name!r} has both a voltage and a charge; give one, and get the other")
            cells, faces = _cells_and_surface(setting, key, "voltages" if number < len(volts) else "charges")
            vertices = np.union1d(mesh.closure(n, cells)[0], mesh.closure(n - 1, faces)[0])
            shared = vertices[of_vertex[vertices] != NO_CONDUCTOR]
            if len(shared):
                raise Error(
                    f"the conductors {names[of_vertex[shared[0]]]!r} and {name!r} touch at "
                    f"{point_text(mesh.points[shared[0]])}. Leave a gap between them or, if they are one, name both in "
                    "a tuple"
                )
            of_vertex[vertices] = number
            of_face[faces] = number
            of_cell[cells] = number

        return Conductors(names, _numbers(volts, "voltages"), _numbers(coulombs, "charges"), of_face, of_cell)


def _numbers(given: dict[Tags, float], argument: str) -> FloatArray:
    return np.array([finite_number(value, f"{argument}[{key!r}]") for key, value in given.items()])


def _cells_and_surface(setting: Setting, conductor: Tags, argument: str) -> tuple[IntArray, IntArray]:
    """The cells that a conductor fills, if any, and its faces off the axis."""
    mesh, n = setting.mesh, setting.mesh.dim
    is_cell = np.zeros(mesh.counts[n], bool)
    is_face = np.zeros(mesh.counts[n - 1], bool)
    for name in as_names(conductor):
        tag = named_tag(mesh, name, argument)
        if tag.dim == n:
            is_cell[tag.cells] = True
            is_face |= abs(mesh.boundary(n))[:, tag.cells].sum(axis=1) == 1
        elif tag.dim == n - 1:
            is_face[tag.cells] = True
        else:
            raise Error(
                f"the conductor {name!r} is made of points or lines, whose energy is infinite; mesh its surface"
            )

    is_face &= ~setting.is_axis
    if not is_face.any():
        raise Error(f"the conductor {name_of(conductor)!r} has no surface: its tag is empty, or lies on the axis")

    bounds_dielectric = abs(mesh.boundary(n)) @ (~is_cell).astype(int) > 0
    if not (is_face & bounds_dielectric).any():
        raise Error(
            f"the conductor {name_of(conductor)!r} shares no face with the rest of the mesh, so it has no field. Join "
            "the parts with complexes.merge_points or, in Gmsh, with BooleanFragments"
        )
    return np.flatnonzero(is_cell), np.flatnonzero(is_face)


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
