"""Conditions on interior faces, such as a thin electrode. The mesh is cut there, and both sides take the condition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import complexes
from cochain.cochains import Cochain
from cochain.divcurl.problem import Problem
from cochain.fields.values import BoundaryData, FieldLike, tagged_cells
from complexes import Mesh, Tag
from complexes.support.arrays import IntArray

UNCUT_BOUNDARY = "uncut boundary"


def sheet_faces(mesh: Mesh, problem: Problem) -> IntArray:
    """The faces inside the mesh that have tangential data, normal data or a total flux."""
    k = mesh.dim - 1
    is_named = np.zeros(mesh.counts[k], bool)
    for name in ("tangential", "normal", "fluxes"):
        data = getattr(problem, name)
        for tags in data if isinstance(data, Mapping) else ():
            is_named[tagged_cells(mesh, tags, k, name)] = True
    is_named[mesh.boundary_cells(k)] = False
    return np.flatnonzero(is_named)


def opened(mesh: Mesh, faces: IntArray) -> Mesh:
    """The mesh cut at these faces. Its boundary before the cut gets the tag that `on_both_sides` refers to."""
    k = mesh.dim - 1
    return complexes.cut(mesh.with_tags({UNCUT_BOUNDARY: Tag(k, mesh.boundary_cells(k))}), Tag(k, faces))


def on_both_sides(problem: Problem, mesh: Mesh, cut: Mesh) -> Problem:
    """The problem of the mesh, for the `opened` one. Top cells keep their numbers, so data by cell stay as they are."""
    onto = cut.chain_map.matrix(1).tocsr()
    first_copies = onto.indptr[:-1]

    def copied(field: FieldLike) -> FieldLike:
        is_own = isinstance(field, Cochain) and field.complex.has_same_cells(mesh)
        return cut.chain_map.pullback(field) if is_own else field

    def lifted(chain: IntArray) -> IntArray:
        on_cut = np.zeros(cut.counts[1], chain.dtype)
        on_cut[onto.indices[first_copies]] = onto.data[first_copies] * chain
        return on_cut

    def by_tag(data: BoundaryData) -> BoundaryData:
        """Data for the whole boundary were not meant for the sheets."""
        return data if data is None or isinstance(data, Mapping) else {UNCUT_BOUNDARY: data}

    tagged = replace(problem, tangential=by_tag(problem.tangential), normal=by_tag(problem.normal))
    return tagged.carried(mesh, copied, lifted)
