"""The boundary of a div-curl problem: which faces carry which data, and the pieces that they fall into."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.fields.values import BoundaryPart, boundary_parts, tagged_cells
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import Array, numbers
from complexes.topology.caching import topological
from complexes.topology.graphs import dual_edges
from complexes.topology.grouping import signed_classes

#: A closed piece of boundary is empty if it holds less than this part of the volume that its area could.
EMPTY = 1e-9


def classes(size: int, a: Array, b: Array) -> Array:
    """The lowest member of each item's class, when ``a[i]`` and ``b[i]`` are in one class."""
    return signed_classes(size, a, b, np.ones(len(a), np.int64))[0]


@topological
def vertex_components(K: ChainComplex) -> Array:
    """The lowest vertex of each vertex's component."""
    return classes(K.counts[0], *K.edges.T)


@topological
def cell_components(K: ChainComplex) -> Array:
    """The lowest top cell that can be reached from each through faces."""
    sides = dual_edges(K)
    return classes(K.counts[-1], *sides[sides[:, 1] >= 0].T)


def pieces_of(mesh: Mesh, faces: Array) -> tuple[Array, Array, int]:
    """The connected piece of these faces that each face and each vertex is in, or -1; and how many there are."""
    rows = mesh.vertices(mesh.dim - 1).take(faces)
    firsts = rows.values[rows.offsets[:-1]]
    root = classes(mesh.counts[0], rows.values, firsts[rows.owners])
    roots, numbered = np.unique(root[rows.values], return_inverse=True)
    of_face, of_vertex = np.full(mesh.counts[-2], -1), np.full(mesh.counts[0], -1)
    of_vertex[rows.values] = numbered
    of_face[faces] = of_vertex[firsts]
    return of_face, of_vertex, len(roots)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Of each piece of boundary: its area, its centroid, its net area vector, and the volume inside it.

    The volume is negative round a hole, and is 0 for a piece that is not closed in space. On a surface every rim
    counts as a hole, and its volume only ranks it by length.
    """

    areas: Array
    centroids: Array
    normals: Array
    volumes: Array


def _rim_ranks(lengths: Array, centroids: Array) -> Array:
    """The place of each rim, from the shortest. Ties are settled by position, so that the numbering has no say."""
    unit = lengths.max()
    keys = (*np.round((centroids[0] - centroids) / unit, 5).T[::-1], np.round(lengths / unit, 5))
    return np.argsort(np.lexsort(keys))


def shapes_of(space: FormSpace, piece: Array, count: int) -> Shapes:
    """Measured in the space, which may be curved. `piece` numbers the faces of the mesh, with -1 for the rest."""
    n, faces = space.mesh.space_dim, np.flatnonzero(piece >= 0)
    outward, piece = outward_signs(space.grid), space.on_faces(piece, -1)

    def totals(field: Any) -> Array:
        cells, values = space.trace(BoundaryPart(faces, field, "the geometry"), "flux", space.quadrature)
        on_grid = cells < len(piece)  # A bubble has no net flux.
        return np.bincount(piece[cells[on_grid]], outward[cells[on_grid]] * values[on_grid], count)

    areas = totals(1)
    centroids = (
        np.column_stack([totals(lambda *x, a=a: x[a]) for a in range(n)]) / np.where(areas > 0, areas, 1)[:, None]
    )
    normals = np.column_stack([totals(unit) for unit in np.eye(n)])
    if space.mesh.dim < n:
        return Shapes(areas, centroids, normals, -1.0 - _rim_ranks(areas, centroids))

    middle = centroids.mean(axis=0)
    volumes = totals(lambda *x: tuple(x[a] - middle[a] for a in range(n))) / n
    is_closed = np.linalg.norm(normals, axis=1) < 1e-4 * areas
    volumes *= is_closed

    # A crack is a hole with nothing in it. So is a piece that a mapping shrinks to a point, as polar coordinates do.
    is_crack = is_closed & (np.abs(volumes) <= EMPTY * areas ** (n / (n - 1)))
    is_point = areas <= 1e-12 * areas.max()
    return Shapes(areas, centroids, normals, np.where(is_crack | is_point, -np.finfo(float).tiny, volumes))


def finite_number(value: Any, name: str) -> float:
    """A single real number."""
    number = numbers(value, name)
    if number.shape or not np.isfinite(number):
        raise Error(f"{name} must be one finite number, not {value!r}")
    return float(number)


class Boundary:
    """The faces with normal data, and the connected pieces of all the others, which have tangential data.

    Attributes
    ----------
    tangential, normal : list of BoundaryPart
    is_normal, is_tangential : mask of the mesh's faces
    face_pieces, vertex_pieces, piece_count
        What `pieces_of` gives for the tangential faces.
    """

    def __init__(self, mesh: Mesh, tangential: Any, normal: Any) -> None:
        self._mesh, k = mesh, mesh.dim - 1
        parts = boundary_parts(mesh, tangential=tangential, normal=normal)
        self.tangential, self.normal = parts["tangential"], parts["normal"]
        self.is_normal, self.is_tangential = np.zeros((2, mesh.counts[k]), bool)
        self.is_tangential[mesh.boundary_cells(k)] = True
        for part in self.normal:
            self.is_normal[part.faces], self.is_tangential[part.faces] = True, False
        self.face_pieces, self.vertex_pieces, self.piece_count = pieces_of(mesh, np.flatnonzero(self.is_tangential))

    def named_fluxes(self, fluxes: Any) -> dict[int, tuple[Any, float]]:
        """For each piece in the argument `fluxes`, its tag and its outward flux."""
        if fluxes is None:
            return {}
        if not isinstance(fluxes, Mapping):
            raise Error("fluxes must be a dict from the tag of a piece of the boundary to its outward flux")
        named: dict[int, tuple[Any, float]] = {}
        for tag, value in fluxes.items():
            name = f"fluxes[{tag!r}]"
            pieces = self.face_pieces[tagged_cells(self._mesh, tag, self._mesh.dim - 1, name)]
            if not len(pieces) or pieces.min() < 0:
                raise Error(f"{name} needs faces of the boundary with tangential data; normal data fix their own flux")
            if pieces.min() != pieces.max():
                raise Error(
                    f"{name} covers {len(np.unique(pieces))} separate pieces of the boundary; tag each alone. A sheet "
                    "that parts the mesh has a piece on each side, which can be tagged after complexes.cut"
                )
            if len(pieces) != (whole := np.count_nonzero(self.face_pieces == pieces[0])):
                raise Error(
                    f"{name} covers {len(pieces)} of the {whole} faces of a connected piece of the tangential "
                    "boundary, and only the flux through a whole piece is free; name all its tags in a tuple"
                )
            if pieces[0] in named:
                raise Error(f"{name} and fluxes[{named[pieces[0]][0]!r}] name the same piece of the boundary")
            named[int(pieces[0])] = tag, finite_number(value, name)
        return named

    def group_fluxes(self, space: FormSpace, groups: Array, fluxes: Any) -> Array:
        """For each piece, the outward flux of its group, or NaN if that group takes the balance.

        The pieces of a group are joined by paths of known circulation, and `groups` gives the lowest of each.
        In each component the balance goes to the outer piece, or else the largest, among those not named.
        """
        totals, named = np.zeros(self.piece_count), self.named_fluxes(fluxes)
        for piece, (tag, value) in named.items():
            if np.count_nonzero(groups == groups[piece]) > 1:
                raise Error(f"fluxes[{tag!r}] and a circulation along a path to that piece cannot both be given")
            totals[piece] = value
        component = np.empty(self.piece_count, np.int64)
        on_piece = self.vertex_pieces >= 0
        component[self.vertex_pieces[on_piece]] = vertex_components(self._mesh)[on_piece]
        free = np.setdiff1d(np.arange(self.piece_count), list(named))
        if len(np.unique(component[free])) < len(free):
            shapes = shapes_of(space, self.face_pieces, self.piece_count)
            # Ties are settled by position, so that the numbering of the mesh has no say.
            place = np.round(
                (shapes.centroids - shapes.centroids[0]) / shapes.areas.max() ** (1 / (self._mesh.dim - 1)), 5
            )
            keys = (*place.T[::-1], -np.round(shapes.areas / shapes.areas.max(), 5), shapes.volumes <= 0)
            free = free[np.lexsort([key[free] for key in keys])]
        totals[np.isin(groups, groups[free[np.unique(component[free], return_index=True)[1]]])] = np.nan
        return totals
