"""A mesh: a regular complex whose vertices are points, with its measures, tags and data."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry import validity
from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.embedding import Embedding
from complexes.geometry.embedding import geometric as geometric
from complexes.geometry.locate import locate
from complexes.geometry.moments import moments
from complexes.geometry.pieces import normal_of, vertex_means
from complexes.support.arrays import FloatArray, IntArray, NumberArray, as_points, frozen, integers, unmasked
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.orientation import reoriented
from complexes.topology.tags import Named, Tag, TagLike

#: A function ``f(x, y[, z])`` of arrays of coordinates, which is True for the points that it chooses.
PointTest: TypeAlias = Callable[..., ArrayLike]
#: What `Mesh.with_tags` takes for each name.
MeshTagLike: TypeAlias = TagLike | PointTest | tuple[int, PointTest] | None


class Mesh(Embedding):
    """A regular complex with a point for each vertex. It is usable wherever a complex is.

    Most meshes come from `simplicial`, `polygonal`, `polyhedral`, `grid` or `read`.

    Parameters
    ----------
    complex : ChainComplex
        A regular complex. If it fills the space, its top cells are reoriented to be positive.
    points : array, shape (count(0), space_dim)
        The coordinates of each vertex. They are copied.
    validate : bool
        Check that no cell is degenerate, crosses itself or overlaps a neighbour.

    Raises
    ------
    Error
        If the complex is not regular, if the points do not fit it, or if a cell fails that check.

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

    def __init__(self, complex: ChainComplex, points: ArrayLike, *, validate: bool = True) -> None:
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
            error = validity.overlap(self) if self.dim == self.space_dim else None
            if error:
                raise error

    def _place(self, K: ChainComplex, points: FloatArray) -> None:
        """Become the complex `K` with these points, and with no gluing, data or curvature."""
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
        self._point_data: Named[NumberArray] = Named("point data")
        self._cell_data: Named[NumberArray] = Named("cell data")
        self._original_indices: IntArray | None = None
        self._midnodes: dict[int, tuple[IntArray, FloatArray]] = {}
        self._curved = ()

    @staticmethod
    def _placed(K: ChainComplex, points: FloatArray) -> Mesh:
        """For builders: takes over frozen points, and trusts the orientation and shape of the cells."""
        mesh = Mesh.__new__(Mesh)
        mesh._place(K, points)
        return mesh

    @property
    def point_data(self) -> Mapping[str, NumberArray]:
        """Named arrays with a row for each vertex."""
        return self._point_data

    @property
    def cell_data(self) -> Mapping[str, NumberArray]:
        """Named arrays with a row for each top cell."""
        return self._cell_data

    @property
    def original_indices(self) -> IntArray:
        """The number that each vertex had in the file that the mesh was read from."""
        return frozen(np.arange(self.counts[0])) if self._original_indices is None else self._original_indices

    @property
    def midnodes(self) -> Mapping[int, tuple[IntArray, FloatArray]]:
        """The extra nodes of second-order cells: for a degree k, k-cells and the point in the middle of each.

        Only the spectral solvers bend cells through them. All other geometry is straight. A mesh that was read with
        cells of order 3 or more keeps their shape too, but has no midnodes.
        """
        return dict(self._midnodes)

    def measures(self, k: int) -> FloatArray:
        """Return the length, area or volume of each k-cell.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`. A vertex has measure 1.

        Returns
        -------
        ndarray, shape (count(k),)
            Never negative, whatever the orientation.

        Raises
        ------
        Error
            If k is out of range.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid((2, 1)).measures(2)
        array([0.5, 0.5])
        """
        return moments(self, self._degree(k)).measures

    def centroids(self, k: int) -> FloatArray:
        """Return the centre of mass of each k-cell.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        ndarray, shape (count(k), space_dim)

        Raises
        ------
        Error
            If k is out of range.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid((2, 1)).centroids(2).tolist()
        [[0.25, 0.5], [0.75, 0.5]]
        """
        return moments(self, self._degree(k)).centroids

    def multivectors(self, k: int) -> FloatArray:
        """Return the oriented measure of each k-cell: the integral over it of each ``dx_i ∧ dx_j ∧ ...``.

        Parameters
        ----------
        k : int
            The degree, from 0 to `dim`.

        Returns
        -------
        ndarray, shape (count(k), C(space_dim, k))
            The axes ``i < j < ...`` are in lexicographic order. For an edge this is head minus tail.

        Raises
        ------
        Error
            If k is out of range.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial([[0, 1]], [[1, 1], [4, 5]]).multivectors(1).tolist()
        [[3.0, 4.0]]
        """
        return moments(self, self._degree(k)).multivectors

    def normals(self) -> FloatArray:
        """Return each face's unit normal times its measure. A face is a cell of dimension ``space_dim - 1``.

        Returns
        -------
        ndarray, shape (count(space_dim - 1), space_dim)
            A constant field ``B`` has the fluxes ``normals() @ B``. In the plane a normal points to the right of
            its edge.

        Raises
        ------
        Error
            If the mesh has no cells of that dimension, as a curve in space has none.

        Examples
        --------
        >>> import complexes
        >>> complexes.simplicial([[0, 1]], [[1, 1], [4, 5]]).normals().tolist()
        [[4.0, -3.0]]
        """
        return normal_of(self.multivectors(self.space_dim - 1))

    def locate(self, points: ArrayLike, *, guess: ArrayLike | None = None) -> IntArray:
        """Find the top cell that holds each point.

        A point within round-off of a cell is in it. A mesh that is glued by translations repeats without end.

        Parameters
        ----------
        points : array, shape (m, space_dim)
        guess : array of int, shape (m,), optional
            A nearby cell for each point, or -1 for none. It makes the search faster.

        Returns
        -------
        ndarray of int, shape (m,)
            The cell, or -1 for a point outside the mesh.

        Raises
        ------
        Error
            If the points are not finite or have the wrong shape, or if a guess is no cell.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid((2, 1)).locate([[0.9, 0.5], [2, 0.5]]).tolist()
        [1, -1]
        """
        return locate(self, points, guess)

    def with_points(self, points: ArrayLike, *, validate: bool = True) -> Self:
        """Return the mesh with its vertices moved.

        Parameters
        ----------
        points : array, shape (count(0), space_dim)
            The new coordinates. A periodic mesh takes a point for each of its own vertices, whose copies move
            alike, or for each of the cover's.
        validate : bool
            Check that no cell is degenerate, inverted or crosses itself.

        Returns
        -------
        Mesh
            It shares the topology and its caches, the tags and the data. Curvature is dropped.

        Raises
        ------
        Error
            If the points have the wrong shape, or a cell fails that check. Cells keep their orientation, so a
            mirror image counts as inverted.

        Examples
        --------
        >>> import complexes
        >>> mesh = complexes.grid(2)
        >>> mesh.with_points(mesh.points**2).measures(1)
        array([0.25, 0.75])
        """
        moved = copy.copy(self)
        moved._geometric = {}
        moved._midnodes = {}
        moved._curved = ()
        new_points = owned_points(points)

        if self._cover is not None:
            if new_points.shape == self._points.shape:
                displacements = new_points - self._points
                new_points = self._cover.points + displacements[self.copies(0).cells]
            moved._cover = self._cover.with_points(new_points, validate=validate)
            moved._points = frozen(new_points[self.copies(0).first])
            return moved

        if len(new_points) != self.counts[0] or new_points.shape[1] < self.dim:
            raise Error(f"the new points have shape {new_points.shape}, but the old have {self._points.shape}")
        moved._points = new_points
        if validate:
            signs = validity.cell_signs(moved, self.dim)
            validity.check_not_degenerate(signs, self.dim)
            inverted = np.flatnonzero(signs < 0)
            if len(inverted):
                raise Error(
                    f"the new points leave the mesh tangled: cell {inverted[0]} is inverted ({len(inverted)} of "
                    f"{len(signs)} cells are). Move them less; for a mirror image, use Mesh(mesh, points)"
                )
            validity.check_faces(moved)
        return moved

    def with_tags(self, tags: Mapping[str, MeshTagLike]) -> Self:
        """Return the same mesh with tags added, replaced or dropped.

        Parameters
        ----------
        tags : dict
            From a name to a `Tag`, to a pair ``(dim, cells)``, or to None to drop that tag. A test ``f(x, y[, z])``
            may stand for the cells: it is applied to the middle of each. A test alone chooses among the boundary
            faces.

        Returns
        -------
        Mesh
            It shares all else with the original, and their cochains mix.

        Raises
        ------
        Error
            If a name is no string, a cell is out of range, or a test does not return booleans.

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
        """A tag, with a test in it replaced by the cells that pass."""
        if callable(tag):
            k = self.dim - 1
            test = tag
            cells = self.boundary_cells(k)
        elif isinstance(tag, tuple) and len(tag) == 2 and callable(tag[1]):
            k, test = tag
            cells = np.arange(self.count(k))
        else:
            return tag

        vertices = self.cover.vertices(k).take(self.copies(k).first[cells])
        middles = vertex_means(self.cover.points, vertices)
        chosen = np.asarray(unmasked(test(*middles.T), f"the test for tag {name!r}"))
        if chosen.dtype != bool or chosen.shape not in ((), cells.shape):
            raise Error(f"the test for tag {name!r} must return True or False for each point")
        return Tag(k, cells[np.broadcast_to(chosen, cells.shape)])

    def with_data(
        self,
        *,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        original_indices: ArrayLike | None = None,
        midnodes: Mapping[int, tuple[ArrayLike, ArrayLike]] | None = None,
    ) -> Self:
        """Return the same mesh with arrays added to the attributes of the same names.

        Parameters
        ----------
        point_data, cell_data : dict, optional
            From a name to an array of numbers with a row for each vertex, or for each top cell.
        original_indices : array of int, shape (count(0),), optional
        midnodes : dict, optional
            From a degree k to a pair: some k-cells, and the point in the middle of each. They take the place of
            any curvature of a higher order.

        Returns
        -------
        Mesh
            It holds copies of the arrays, and shares all else with the original.

        Raises
        ------
        Error
            If an array has the wrong number of rows, or does not hold numbers.

        Examples
        --------
        >>> import complexes
        >>> complexes.grid(2).with_data(cell_data={"density": [1.0, 7.8]}).cell_data["density"]
        array([1. , 7.8])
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
            middles = _rows(name, as_points(points, self.space_dim), len(cells))
            mesh._midnodes[k] = (frozen(cells.copy()), middles)
        return mesh

    def _equals(self, other: Any) -> bool:
        return super()._equals(other) and np.array_equal(self.cover.points, other.cover.points)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_geometric": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        frozen(self._points)

    def __repr__(self) -> str:
        extras = "" if self.space_dim == self.dim else f", space_dim={self.space_dim}"
        if self.is_periodic:
            extras += ", periodic"
        return f"Mesh(dim={self.dim}, counts={self.counts}{extras}, tags={list(self.tags)})"


def owned_points(points: ArrayLike) -> FloatArray:
    """A checked, read-only copy of a user's points."""
    return frozen(as_points(points).copy())


def require_mesh(K: object, purpose: str) -> Mesh:
    """`K` itself, which must have points."""
    if not isinstance(K, Mesh):
        given = "a complex with none" if isinstance(K, ChainComplex) else f"a {type(K).__name__}"
        raise Error(f"{purpose} needs a mesh, with points, but was given {given}")
    return K


def _rows(name: str, values: ArrayLike, count: int) -> NumberArray:
    """A checked, read-only copy of a user's array of `count` rows."""
    array = np.array(unmasked(values, name))
    if array.dtype.kind not in "biufc" or array.shape[:1] != (count,):
        raise Error(f"{name} must be {count} rows of numbers, not {array.dtype} of shape {array.shape}")
    return frozen(array)


def _with_rows(
    kind: str, old: Named[NumberArray], new: Mapping[str, ArrayLike] | None, count: int
) -> Named[NumberArray]:
    """Named arrays, with checked copies of the `new` ones added."""
    return Named(kind, {**old, **{name: _rows(f"{kind} {name!r}", v, count) for name, v in (new or {}).items()}})
