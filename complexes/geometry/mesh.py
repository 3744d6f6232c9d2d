"""A mesh: a regular complex whose vertices are points, with its measures, tags and data."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from complexes.geometry import validity
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.embedding import Embedding
from complexes.geometry.embedding import geometric as geometric
from complexes.geometry.locate import locate
from complexes.geometry.moments import moments
from complexes.geometry.pieces import normal_of, vertex_means
from complexes.support.arrays import Array, as_points, frozen, integers, unmasked
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.orientation import reoriented
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Named, Tag


class Mesh(Embedding):
    """A regular complex with a point for each vertex. It is usable wherever a complex is.

    Most meshes come from `simplicial`, `polygonal`, `polyhedral`, `grid` or `read`.

    Parameters
    ----------
    complex
        A regular complex. If it fills the space, its top cells are turned to be positive.
    points : (count(0), space_dim)
    validate
        Refuse cells that are degenerate, cross themselves or overlap a neighbour.

    Examples
    --------
    >>> import complexes
    >>> mesh = Mesh(complexes.simplicial(["abc"]), [[0, 0], [0, 3], [4, 0]])
    >>> mesh.measures(1), mesh.measures(2)
    (array([3., 4., 5.]), array([6.]))
    """

    # The maps of cells of order 3 and more, which `curvature` reads. Pickles from before it have none.
    _curved: tuple[CurvedCells, ...] = ()
    # On a mesh that was read: the file's number for the name and dimension of each tag.
    _group_numbers: tuple[tuple[tuple[str, int], int], ...] = ()

    def __init__(self, complex: ChainComplex, points: Any, *, validate: bool = True) -> None:
        if not isinstance(complex, ChainComplex):
            raise Error("Mesh takes a complex and points; to start from cells, use simplicial() or polygonal()")
        complex._require_regular("a mesh")
        self._place(complex, owned_points(points))
        if self.dim == self.space_dim or validate:
            signs = validity.cell_signs(self, self.dim)
            if validate:
                validity.check_not_degenerate(signs, self.dim)
            if (signs < 0).any():
                self._place(reoriented(complex, np.where(signs < 0, -1, 1)), self._points)
        if validate:
            validity.check_faces(self)
            if self.dim == self.space_dim and (error := validity.overlap(self)):
                raise error

    def _place(self, K: ChainComplex, points: Array) -> None:
        if len(points) != K.counts[0]:
            raise Error(f"there are {len(points)} points for {K.counts[0]} vertices")
        if points.shape[1] < K.dim:
            raise Error(
                f"cells of dimension {K.dim} need points with {K.dim} coordinates or more, not {points.shape[1]}"
            )
        self.__dict__.update(K.__dict__)
        self._points = points
        self._geometric = {}
        self._cover = None
        self._gluing = ()
        self._point_data: Named[Array] = Named("point data")
        self._cell_data: Named[Array] = Named("cell data")
        self._original_indices: Array | None = None
        self._midnodes: dict[int, tuple[Array, Array]] = {}
        self._curved = ()

    @staticmethod
    def _placed(K: ChainComplex, points: Array) -> Mesh:
        """For builders: takes over frozen points, and trusts the orientation and shape of the cells."""
        mesh = Mesh.__new__(Mesh)
        mesh._place(K, points)
        return mesh

    @property
    def point_data(self) -> Mapping[str, Array]:
        """Named arrays with a row for each vertex."""
        return self._point_data

    @property
    def cell_data(self) -> Mapping[str, Array]:
        """Named arrays with a row for each top cell."""
        return self._cell_data

    @property
    def original_indices(self) -> Array:
        """The number that each vertex had in the file that the mesh was read from."""
        return frozen(np.arange(self.counts[0])) if self._original_indices is None else self._original_indices

    @property
    def midnodes(self) -> Mapping[int, tuple[Array, Array]]:
        """The extra nodes of second-order cells: for a degree k, k-cells and the point in the middle of each.

        Only the spectral solvers bend cells through them. All other geometry is straight. A mesh that was read with
        cells of order 3 or more keeps their shape too, but has no midnodes.
        """
        return dict(self._midnodes)

    def measures(self, k: int) -> Array:
        """``(count(k),)``: lengths, areas or volumes. A vertex has measure 1."""
        return moments(self, self._degree(k))[0]

    def centroids(self, k: int) -> Array:
        """``(count(k), space_dim)``: centres of mass."""
        return moments(self, self._degree(k))[1]

    def multivectors(self, k: int) -> Array:
        """``(count(k), C(space_dim, k))``: the integral of each ``dx_i ∧ dx_j ∧ ...`` over each k-cell.

        The axes ``i < j < ...`` are in lexicographic order. For an edge this is head minus tail.
        """
        return moments(self, self._degree(k))[2]

    def normals(self) -> Array:
        """``(count(space_dim - 1), space_dim)``: each face's normal times its measure.

        A constant field ``B`` has the fluxes ``normals() @ B``. In the plane a normal points to the right of
        its edge.
        """
        return normal_of(self.multivectors(self.space_dim - 1))

    def locate(self, points: Any, *, guess: Any = None) -> Array:
        """The top cell that holds each of ``(m, space_dim)`` points, or -1 for a point outside.

        A point within round-off of a cell is in it. `guess` gives a nearby cell for each point, which makes
        the search faster.
        """
        return locate(self, points, guess)

    def with_points(self, points: Any, *, validate: bool = True) -> Self:
        """The mesh with its vertices moved. It shares the topology and its caches, the tags and the data.

        Cells keep their orientation, so a move that inverts one is refused. Curvature is dropped. A periodic
        mesh takes a point for each of its own vertices, whose copies move alike, or for each of the cover's.
        """
        points = owned_points(points)
        moved = copy.copy(self)
        moved._geometric = {}
        moved._midnodes = {}
        moved._curved = ()
        if self._cover is not None:
            if points.shape == self._points.shape:
                points = self._cover.points + (points - self._points)[self._gluing[0][0]]
            moved._cover = self._cover.with_points(points, validate=validate)
            moved._points = frozen(points[self.copies(0).first])
            return moved
        if len(points) != self.counts[0] or points.shape[1] < self.dim:
            raise Error(f"the new points have shape {points.shape}, but the old have {self._points.shape}")
        moved._points = points
        if validate:
            signs = validity.cell_signs(moved, self.dim)
            validity.check_not_degenerate(signs, self.dim)
            if len(inverted := np.flatnonzero(signs < 0)):
                raise Error(
                    f"the new points leave the mesh tangled: cell {inverted[0]} is inverted ({len(inverted)} of "
                    f"{len(signs)} cells are). Move them less; for a mirror image, use Mesh(mesh, points)"
                )
            validity.check_faces(moved)
        return moved

    def with_tags(self, tags: Mapping[str, Any]) -> Self:
        """The same mesh with these tags added.

        Each is a `Tag`, a pair ``(dim, cells)``, or None to drop it. A test ``f(x, y[, z])`` may stand for
        the cells: it is applied to the middle of each. A test alone chooses among the boundary faces.

        Examples
        --------
        >>> import complexes
        >>> mesh = complexes.grid((4, 4))
        >>> mesh = mesh.with_tags({"inlet": lambda x, y: x < 1e-9, "core": (2, lambda x, y: y > 0.5)})
        >>> len(mesh.tags["inlet"]), len(mesh.tags["core"])
        (4, 8)
        """
        return super().with_tags({name: self._chosen(name, tag) for name, tag in tags.items()})

    def _chosen(self, name: str, tag: Any) -> Any:
        if callable(tag):
            k, test, cells = self.dim - 1, tag, self.boundary_cells(self.dim - 1)
        elif isinstance(tag, tuple) and len(tag) == 2 and callable(tag[1]):
            k, test, cells = tag[0], tag[1], np.arange(self.count(tag[0]))
        else:
            return tag
        rows: Ragged = self.cover.vertices(k).take(self.copies(k).first[cells])
        chosen = np.asarray(unmasked(test(*vertex_means(self.cover.points, rows).T), f"the test for tag {name!r}"))
        if chosen.dtype != bool or chosen.shape not in ((), cells.shape):
            raise Error(f"the test for tag {name!r} must return True or False for each point")
        return Tag(k, cells[np.broadcast_to(chosen, cells.shape)])

    def with_data(
        self,
        *,
        point_data: Mapping[str, Any] | None = None,
        cell_data: Mapping[str, Any] | None = None,
        original_indices: Any = None,
        midnodes: Mapping[int, tuple[Any, Any]] | None = None,
    ) -> Self:
        """The same mesh with these arrays added to the attributes of the same names.

        Midnodes take the place of any curvature of a higher order.
        """
        mesh = copy.copy(self)
        mesh._point_data = _with_rows("point data", self._point_data, point_data, self.counts[0])
        mesh._cell_data = _with_rows("cell data", self._cell_data, cell_data, self.counts[-1])
        if original_indices is not None:
            numbers = integers(original_indices, "original_indices")
            mesh._original_indices = _rows("original_indices", numbers, self.counts[0])
        mesh._midnodes = dict(self._midnodes)
        if midnodes:
            mesh._curved = ()
        for k, (cells, points) in (midnodes or {}).items():
            name = f"midnodes[{k}]"
            cells = integers(cells, name)
            if k < 1 or cells.ndim != 1 or ((cells < 0) | (cells >= self.count(k))).any():
                raise Error(f"{name} must name {k}-cells of the mesh, of degree 1 or more")
            mesh._midnodes[k] = (
                frozen(cells.copy()),
                _rows(name, as_points(points, self.space_dim), len(cells)),
            )
        return mesh

    def _equals(self, other: Any) -> bool:
        return super()._equals(other) and np.array_equal(self.cover.points, other.cover.points)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_geometric": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        frozen(self._points)

    def __repr__(self) -> str:
        extras = f", space_dim={self.space_dim}" * (self.space_dim != self.dim) + ", periodic" * self.is_periodic
        return f"Mesh(dim={self.dim}, counts={self.counts}{extras}, tags={list(self.tags)})"


def owned_points(points: Any) -> Array:
    """A checked, read-only copy of a user's points."""
    return frozen(as_points(points).copy())


def require_mesh(K: Any, purpose: str) -> Mesh:
    """`K` itself, which must have points."""
    if not isinstance(K, Mesh):
        given = "a complex with none" if isinstance(K, ChainComplex) else f"a {type(K).__name__}"
        raise Error(f"{purpose} needs a mesh, with points, but was given {given}")
    return K


def _rows(name: str, values: Any, count: int) -> Array:
    array = np.array(unmasked(values, name))
    if array.dtype.kind not in "biufc" or array.shape[:1] != (count,):
        raise Error(f"{name} must be {count} rows of numbers, not {array.dtype} of shape {array.shape}")
    return frozen(array)


def _with_rows(kind: str, old: Named[Array], new: Mapping[str, Any] | None, count: int) -> Named[Array]:
    return Named(kind, {**old, **{name: _rows(f"{kind} {name!r}", v, count) for name, v in (new or {}).items()}})
