"""Complexes from lists of cells, and meshes when the vertices have points."""

from __future__ import annotations

from typing import overload

from numpy.typing import ArrayLike

from complexes.geometry import validity
from complexes.geometry.mesh import Mesh, owned_points
from complexes.topology.building.numbering import CellsLike, numbered
from complexes.topology.building.polygonal import polygonal_complex
from complexes.topology.building.polyhedral import PolyhedraLike, polyhedral_complex
from complexes.topology.building.simplicial import MAX_FACES, repeated_simplex, simplicial_complex
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.orientation import swapped


@overload
def simplicial(
    simplices: CellsLike, points: None = None, *, validate: bool = True, max_faces: int = MAX_FACES
) -> ChainComplex: ...
@overload
def simplicial(
    simplices: CellsLike, points: ArrayLike, *, validate: bool = True, max_faces: int = MAX_FACES
) -> Mesh: ...
def simplicial(
    simplices: CellsLike, points: ArrayLike | None = None, *, validate: bool = True, max_faces: int = MAX_FACES
) -> ChainComplex:
    """The complex of these simplices and all their faces, in any dimension.

    Parameters
    ----------
    simplices
        An array or a list of vertex lists. The largest simplices are the top cells, and keep their order.
        Lower cells are numbered in lexicographic order and oriented by rising vertex numbers.
    points : (n, space_dim), optional
        With points, vertices are row numbers and the result is a `Mesh`. Without, they are any hashable
        labels, which are sorted if they can be, and listed in ``labels``; and a simplex that is listed twice
        counts once.
    validate
        In a mesh, check that no simplices are repeated, degenerate or overlapping.
    max_faces
        The most faces that one simplex may have. They double with each vertex.

    Returns
    -------
    Mesh or ChainComplex
        A mesh if there are points. If its cells fill the space, they are oriented positively.

    Raises
    ------
    Error
        If a simplex has a vertex twice or out of range, or fails a check above.

    Examples
    --------
    >>> K = simplicial(["abc", "cd"])
    >>> K.counts, K.labels
    ((4, 4, 1), ('a', 'b', 'c', 'd'))
    """
    if points is None:
        rows, labels = numbered(simplices, None, "simplices")
        return simplicial_complex(rows, labels, max_faces, as_set=True)

    coordinates = owned_points(points)
    rows, labels = numbered(simplices, len(coordinates), "simplices")
    width = int(rows.sizes.max(initial=0))
    if not validity.has_fast_signs(coordinates, width) or rows.sizes.min() != width:
        K = simplicial_complex(rows, labels, max_faces)
        error = repeated_simplex(K) if validate and K.dim else None
        if error:
            raise error
        return Mesh(K, coordinates, validate=validate)

    # Triangles in the plane and tetrahedra in space are oriented first, which saves building the top matrix twice.
    cells = rows.values.reshape(-1, width)
    signs = validity.simplex_signs(coordinates, cells)
    swapped(cells, signs < 0)
    mesh = Mesh._placed(simplicial_complex(rows, labels, max_faces), coordinates)
    if validate:
        validity.check_not_degenerate(signs, mesh.dim)
        error = validity.overlap(mesh)
        if error:
            raise repeated_simplex(mesh) or error  # A repeated cell overlaps its twin, and is the clearer fault.
    return mesh


@overload
def polygonal(polygons: CellsLike, points: None = None, *, validate: bool = True) -> ChainComplex: ...
@overload
def polygonal(polygons: CellsLike, points: ArrayLike, *, validate: bool = True) -> Mesh: ...
def polygonal(polygons: CellsLike, points: ArrayLike | None = None, *, validate: bool = True) -> ChainComplex:
    """The complex of these polygons, convex or not, in the plane or in space.

    Parameters
    ----------
    polygons
        An array or a ragged list of vertex cycles. A hanging node is a vertex of the cells on both sides.
    points, validate
        As for `simplicial`.

    Returns
    -------
    Mesh or ChainComplex
        A mesh if there are points. The polygons keep their order.

    Raises
    ------
    Error
        If a polygon is repeated, has fewer than three vertices or has one twice; or, in a mesh, if it is degenerate,
        crosses itself or overlaps a neighbour.

    Examples
    --------
    >>> house = polygonal([[0, 1, 2, 3], [3, 2, 4]], [[0, 0], [2, 0], [2, 1], [0, 1], [1, 2]])
    >>> house.measures(2)
    array([2., 1.])
    """
    coordinates = None if points is None else owned_points(points)
    K = polygonal_complex(*numbered(polygons, None if coordinates is None else len(coordinates), "polygons"))
    return K if coordinates is None else Mesh(K, coordinates, validate=validate)


@overload
def polyhedral(polyhedra: PolyhedraLike, points: None = None, *, validate: bool = True) -> ChainComplex: ...
@overload
def polyhedral(polyhedra: PolyhedraLike, points: ArrayLike, *, validate: bool = True) -> Mesh: ...
def polyhedral(polyhedra: PolyhedraLike, points: ArrayLike | None = None, *, validate: bool = True) -> ChainComplex:
    """The complex of these polyhedra, convex or not, with flat or warped faces.

    Parameters
    ----------
    polyhedra
        For each cell a list of faces, each a vertex cycle in either direction; or an array of shape
        (cells, faces, vertices). Without points, the first face of each cell is taken to point outward.
    points, validate
        As for `simplicial`.

    Returns
    -------
    Mesh or ChainComplex
        A mesh if there are points. The polyhedra keep their order.

    Raises
    ------
    Error
        If a cell is repeated or its faces do not close up into a sphere; or, in a mesh, if it is degenerate or
        overlaps a neighbour.

    Examples
    --------
    >>> polyhedral([["abcd", "abe", "bce", "cde", "dae"]]).counts
    (5, 8, 5, 1)
    """
    coordinates = None if points is None else owned_points(points)
    K = polyhedral_complex(polyhedra, None if coordinates is None else len(coordinates))
    return K if coordinates is None else Mesh(K, coordinates, validate=validate)
