"""The boundary of a div-curl problem: which faces carry which data, and how those are connected.

A *piece* is a connected component of some faces of the boundary, such as an electrode.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cochain.fields.values import BoundaryData, BoundaryPart, FieldLike, boundary_parts, tagged_cells
from cochain.linalg.assembly.blocks import scatter
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import FloatArray, IntArray, numbers
from complexes.topology.caching import topological
from complexes.topology.graphs import dual_edges
from complexes.topology.grouping import signed_classes

#: A closed piece of boundary is empty if it holds less than this part of the volume that its area could.
EMPTY = 1e-9
#: A piece is closed if its net area vector is less than this part of its area.
CLOSED = 1e-4
#: A piece with less than this part of the largest area is a point.
POINT = 1e-12
#: Pieces are ranked by sizes and positions that are rounded to this many digits, so that round-off breaks no tie.
RANKING_DIGITS = 5

#: The argument `fluxes`: from a tag, or a tuple of tags, to the outward flux.
Fluxes: TypeAlias = Mapping[Any, float] | None


def classes(size: int, a: IntArray, b: IntArray) -> IntArray:
    """The lowest member of each item's class, when ``a[i]`` and ``b[i]`` are in one class."""
    return signed_classes(size, a, b, np.ones(len(a), np.int64))[0]


@topological
def vertex_components(K: ChainComplex) -> IntArray:
    """The lowest vertex of each vertex's component."""
    return classes(K.counts[0], *K.edges.T)


@topological
def cell_components(K: ChainComplex) -> IntArray:
    """The lowest top cell that can be reached from each through faces."""
    sides = dual_edges(K)
    return classes(K.counts[-1], *sides[sides[:, 1] >= 0].T)


def pieces_of(mesh: Mesh, faces: IntArray) -> tuple[IntArray, IntArray, int]:
    """The connected piece of these faces that each face and each vertex is in, or -1; and how many there are."""
    rows = mesh.vertices(mesh.dim - 1).take(faces)
    firsts = rows.values[rows.offsets[:-1]]
    root = classes(mesh.counts[0], rows.values, firsts[rows.owners])
    roots, numbered = np.unique(root[rows.values], return_inverse=True)

    of_face = np.full(mesh.counts[-2], -1)
    of_vertex = np.full(mesh.counts[0], -1)
    of_vertex[rows.values] = numbered
    of_face[faces] = of_vertex[firsts]
    return of_face, of_vertex, len(roots)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Of each piece of boundary: its area, its centroid, its net area vector, and the volume inside it.

    The volume is negative round a hole, and is 0 for a piece that is not closed in space. On a surface every rim
    counts as a hole, and its volume only ranks it by length.
    """

    areas: FloatArray
    centroids: FloatArray
    normals: FloatArray
    volumes: FloatArray


def _rim_ranks(lengths: FloatArray, centroids: FloatArray) -> IntArray:
    """The place of each rim, from the shortest. Ties are settled by position, so that the numbering has no say."""
    unit = lengths.max()
    keys = (
        *np.round((centroids[0] - centroids) / unit, RANKING_DIGITS).T[::-1],
        np.round(lengths / unit, RANKING_DIGITS),
    )
    return np.argsort(np.lexsort(keys))


def shapes_of(space: FormSpace, piece: IntArray, count: int) -> Shapes:
    """Measured in the space, which may be curved. `piece` numbers the faces of the mesh, with -1 for the rest."""
    n = space.mesh.space_dim
    faces = np.flatnonzero(piece >= 0)
    outward = outward_signs(space.grid)
    piece_on_grid = space.on_faces(piece, -1)

    def totals(field: FieldLike) -> FloatArray:
        """For each piece, the integral of a scalar, or the outward flux of a vector."""
        dofs, values = space.trace(BoundaryPart(faces, field, "the geometry"), "flux", space.quadrature)
        on_grid = dofs < len(piece_on_grid)  # A bubble has no net flux.
        return scatter(piece_on_grid[dofs[on_grid]], outward[dofs[on_grid]] * values[on_grid], count)

    areas = totals(1)
    moments = np.column_stack([totals(lambda *x, axis=axis: x[axis]) for axis in range(n)])
    centroids = moments / np.where(areas > 0, areas, 1)[:, None]
    normals = np.column_stack([totals(unit) for unit in np.eye(n)])
    if space.mesh.dim < n:
        return Shapes(areas, centroids, normals, -1.0 - _rim_ranks(areas, centroids))

    middle = centroids.mean(axis=0)
    volumes = totals(lambda *x: tuple(x[a] - middle[a] for a in range(n))) / n
    is_closed = np.linalg.norm(normals, axis=1) < CLOSED * areas
    volumes *= is_closed

    # A crack is a hole with nothing in it. So is a piece that a mapping shrinks to a point, as polar coordinates do.
    is_crack = is_closed & (np.abs(volumes) <= EMPTY * areas ** (n / (n - 1)))
    is_point = areas <= POINT * areas.max()
    return Shapes(areas, centroids, normals, np.where(is_crack | is_point, -np.finfo(float).tiny, volumes))


def finite_number(value: object, name: str) -> float:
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

    def __init__(self, mesh: Mesh, tangential: BoundaryData, normal: BoundaryData) -> None:
        self._mesh = mesh
        k = mesh.dim - 1
        parts = boundary_parts(mesh, tangential=tangential, normal=normal)
        self.tangential = parts["tangential"]
        self.normal = parts["normal"]

        self.is_normal = np.zeros(mesh.counts[k], bool)
        self.is_tangential = np.zeros(mesh.counts[k], bool)
        self.is_tangential[mesh.boundary_cells(k)] = True
        for part in self.normal:
            self.is_normal[part.faces] = True
            self.is_tangential[part.faces] = False
        self.face_pieces, self.vertex_pieces, self.piece_count = pieces_of(mesh, np.flatnonzero(self.is_tangential))

    def named_fluxes(self, fluxes: Fluxes) -> dict[int, tuple[Any, float]]:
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
            whole = np.count_nonzero(self.face_pieces == pieces[0])
            if len(pieces) != whole:
                raise Error(
                    f"{name} covers {len(pieces)} of the {whole} faces of a connected piece of the tangential "
                    "boundary, and only the flux through a whole piece is free; name all its tags in a tuple"
                )
            if pieces[0] in named:
                raise Error(f"{name} and fluxes[{named[pieces[0]][0]!r}] name the same piece of the boundary")
            named[int(pieces[0])] = tag, finite_number(value, name)
        return named

    def group_fluxes(self, space: FormSpace, groups: IntArray, fluxes: Fluxes) -> FloatArray:
        """For each piece, the outward flux of its group, or NaN if that group takes the balance.

        The pieces of a group are joined by paths of known circulation, and `groups` gives the lowest of each.
        In each component the balance goes to the outer piece, or else the largest, among those not named.
        """
        totals = np.zeros(self.piece_count)
        named = self.named_fluxes(fluxes)
        for piece, (tag, value) in named.items():
            if np.count_nonzero(groups == groups[piece]) > 1:
                raise Error(f"fluxes[{tag!r}] and a circulation along a path to that piece cannot both be given")
            totals[piece] = value

        component = np.empty(self.piece_count, np.int64)
        on_piece = self.vertex_pieces >= 0
        component[self.vertex_pieces[on_piece]] = vertex_components(self._mesh)[on_piece]
        candidates: IntArray = np.setdiff1d(np.arange(self.piece_count), list(named))
        if len(np.unique(component[candidates])) < len(candidates):
            candidates = self._outer_first(space, candidates)

        _, first_in_component = np.unique(component[candidates], return_index=True)
        totals[np.isin(groups, groups[candidates[first_in_component]])] = np.nan
        return totals

    def _outer_first(self, space: FormSpace, pieces: IntArray) -> IntArray:
        """These pieces in order: outer ones before holes, then by falling area."""
        shapes = shapes_of(space, self.face_pieces, self.piece_count)
        largest = shapes.areas.max()
        areas = np.round(shapes.areas / largest, RANKING_DIGITS)

        # Ties are settled by position, so that the numbering of the mesh has no say.
        length = largest ** (1 / (self._mesh.dim - 1))
        positions = np.round((shapes.centroids - shapes.centroids[0]) / length, RANKING_DIGITS)
        keys = (*positions.T[::-1], -areas, shapes.volumes <= 0)
        return pieces[np.lexsort([key[pieces] for key in keys])]
