"""Gluing: cells on one side are identified with their images on another. A glued mesh is periodic."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import EPS, FloatArray, IntArray, Sparse, frozen, integers, point_text
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import class_numbers, first_equal, signed_classes
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.ragged import Ragged
from complexes.topology.subsets import require_complex, vertex_numbers
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)

#: For each degree, the glued cell that each cell of the cover becomes, and its sign.
Gluing: TypeAlias = Sequence[tuple[IntArray, IntArray]]
#: Cells of one degree, their images, and -1 where the two are oriented oppositely.
Match: TypeAlias = tuple[IntArray, IntArray, IntArray]


def _matches(K: ChainComplex, pairs: IntArray) -> list[Match]:
    """For each degree below the top: the cells that a map of vertices moves, their images, and the signs."""
    image = np.full(K.counts[0], -1)
    image[pairs[:, 0]] = pairs[:, 1]
    sources: IntArray = np.flatnonzero(image >= 0)
    matches: list[Match] = [(sources, image[sources], np.ones(len(sources), np.int64))]

    for k in range(1, K.dim):
        # A boundary cell moves if all its vertices do, and goes to the cell on their images.
        rows = K.vertices(k).take(K.boundary_cells(k))
        unmoved_vertices = np.bincount(rows.owners, image[rows.values] < 0, len(rows))
        moving = np.flatnonzero(unmoved_vertices == 0)
        sources = K.boundary_cells(k)[moving]
        rows = rows.take(moving)
        targets = K.find_cells(k, Ragged(rows.offsets, image[rows.values]))
        lost = np.flatnonzero(~np.isin(targets, K.boundary_cells(k)))
        if len(lost):
            old = [K.labels[v] for v in rows[lost[0]]]
            new = [K.labels[v] for v in image[rows[lost[0]]]]
            raise Error(
                f"the gluing does not match: {k}-cell {sources[lost[0]]} on the vertices {old} goes to {new}, "
                "which is no cell on the boundary"
            )

        # The image of its boundary must be ± the boundary of its image, and that gives the sign.
        faces, face_images, face_signs = matches[-1]
        moved = K.coboundary(k - 1)[sources][:, faces] @ selection(face_images, K.counts[k - 1], face_signs)
        expected = K.coboundary(k - 1)[targets]
        agreement = moved.multiply(expected).sum(axis=1)
        twisted = np.flatnonzero(np.abs(agreement) != np.diff(expected.indptr))
        if len(twisted):
            raise Error(
                f"the gluing does not match: {k}-cells {sources[twisted[0]]} and {targets[twisted[0]]} have "
                "corresponding vertices, but not corresponding faces"
            )
        matches.append((sources, targets, np.sign(agreement)))
    return matches


def _check_congruent(mesh: Mesh, matches: list[Match], rtol: float) -> None:
    """Refuse a cell whose vertices lie at other distances from its middle than those of its image do."""
    vertices, vertex_images, _ = matches[0]
    image = np.empty(mesh.counts[0], np.int64)
    image[vertices] = vertex_images

    # Coordinates that were written with few digits are off by a fraction of the whole mesh, not of one cell.
    slack = rtol * np.ptp(mesh.points, axis=0).max() + 8 * EPS * np.abs(mesh.points).max()

    def middles_and_radii(rows: Ragged) -> tuple[FloatArray, FloatArray]:
        middles = vertex_means(mesh.points, rows)
        return middles, np.linalg.norm(mesh.points[rows.values] - middles[rows.owners], axis=1)

    for k, (sources, targets, _) in enumerate(matches[1:], 1):
        rows = mesh.vertices(k).take(sources)
        old_middles, old = middles_and_radii(rows)
        new_middles, new = middles_and_radii(Ragged(rows.offsets, image[rows.values]))
        if np.abs(old - new).max(initial=0) > slack:
            worst = np.argmax(np.abs(old - new))
            i = rows.owners[worst]
            raise Error(
                f"the gluing does not match: {k}-cell {sources[i]} at {point_text(old_middles[i])} and {k}-cell "
                f"{targets[i]} at {point_text(new_middles[i])} are not congruent, with widths {2 * old[worst]:.6g} "
                f"and {2 * new[worst]:.6g}. Check the pairs and the points, raise rtol, or pass validate=False"
            )


def _projection(cover: ChainComplex, gluing: Gluing, counts: Sequence[int]) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map from the cover onto the glued complex, as `Origin.build` gives it. Pickles name this function."""
    return cover, [selection(cells, n, signs).T for (cells, signs), n in zip(gluing, counts, strict=True)]


def _glued_complex(cover: ChainComplex, gluing: Gluing, first: Sequence[IntArray]) -> ChainComplex:
    """The quotient with no tags, labels or points. `first` holds the first copy of each glued cell."""
    glued_vertex, _ = gluing[0]
    lists: dict[int, Ragged] = {}
    for k in range(1, cover.dim + 1):
        rows = cover.vertices(k).take(first[k])
        lists[k] = Ragged(rows.offsets, glued_vertex[rows.values].astype(rows.values.dtype))
    regular = not any(_repeats_a_vertex(cover, k, first[k], rows) for k, rows in lists.items())

    # A glued cell has the faces of its first copy, each replaced by the cell that it becomes.
    copies = [selection(cells, len(kept), signs) for (cells, signs), kept in zip(gluing, first, strict=True)]
    faces = [cover.coboundary(k)[first[k + 1]] for k in range(cover.dim)]
    boundaries = [(matrix @ copies[k]).T for k, matrix in enumerate(faces)]
    K = ChainComplex._trusted(boundaries, len(first[0]), regular=regular, vertex_lists=lists)
    K._origin = Origin(partial(_projection, cover, gluing, K.counts), incoming=True, inputs=(cover,))
    if not regular:
        K._cancelled = {k: abs(matrix) @ abs(copies[k]) for k, matrix in enumerate(faces)}
    return K


def quotient(cover: C, gluing: Gluing) -> C:
    """The complex in which k-cell ``i`` of the cover is ``signs[i]`` times ``cells[i]``, for ``gluing[k]``.

    The first copy of each cell has the sign +1.
    """
    first = [np.unique(cells, return_index=True)[1] for cells, _ in gluing]
    vertices = first[0]
    glued_cells = [cells for cells, _ in gluing]
    tags = {name: Tag(tag.dim, glued_cells[tag.dim][tag.cells]) for name, tag in cover.tags.items()}
    K = _glued_complex(cover, gluing, first).with_tags(tags)
    if not isinstance(cover, Mesh) or not isinstance(cover.labels, range):
        K._labels = tuple(cover.labels[v] for v in vertices.tolist())
    if not isinstance(cover, Mesh):
        return cast(C, K)

    mesh = Mesh._placed(K, frozen(cover.points[vertices]))
    mesh._cover = cover
    mesh._gluing = tuple((frozen(cells), frozen(signs)) for cells, signs in gluing)
    point_data = {name: values[vertices] for name, values in cover.point_data.items()}
    indices = cover.original_indices[vertices]
    return cast(C, mesh.with_data(point_data=point_data, cell_data=cover.cell_data, original_indices=indices))


def _repeats_a_vertex(cover: ChainComplex, k: int, cells: IntArray, rows: Ragged) -> bool:
    """Whether one of the glued k-cells that lie in no other cell has a vertex twice."""
    if k < cover.dim:
        rows = rows.take(np.flatnonzero(np.diff(cover.boundary(k + 1).indptr)[cells] == 0))
    return any(not np.diff(np.sort(table, axis=1), axis=1).all() for _, table in rows.by_size())


def _unglued(count: int) -> tuple[IntArray, IntArray]:
    """The entry of a `Gluing` for cells that all stay as they are, as top cells do."""
    return np.arange(count), np.ones(count, np.int64)


def quotient_by_pairs(cover: C, matches: Sequence[Sequence[Match]]) -> C:
    """The complex in which cells ``a`` are ``signs`` times cells ``b``, for each ``(a, b, signs)`` of each degree."""
    gluing = []
    for k, sides in enumerate(matches):
        a, b, signs = (np.concatenate(column) for column in zip(*sides, strict=True))
        root, sign, clash = signed_classes(cover.counts[k], a, b, signs)
        if clash is not None:
            raise Error(f"the gluing does not match: it joins {k}-cell {a[clash]} to itself, reversed")
        gluing.append((class_numbers(root), sign))
    return quotient(cover, [*gluing, _unglued(cover.counts[-1])])


def glued_by_vertices(cover: Mesh, classes: IntArray) -> Mesh:
    """The mesh in which cells below the top are identified if their vertices lie in the same classes."""
    _, first, classes = np.unique(classes, return_index=True, return_inverse=True)
    gluing: list[tuple[IntArray, IntArray]] = [(class_numbers(first[classes]), np.ones(len(classes), np.int64))]
    for k in range(1, cover.dim):
        rows = cover.vertices(k)
        root = first_equal(Ragged(rows.offsets, classes[rows.values]).sorted())
        copies = np.flatnonzero(root != np.arange(len(root)))

        # A copy has the sign of the first if their boundaries agree, once the faces are glued.
        glued_faces, face_signs = gluing[-1]
        onto_glued = selection(glued_faces, cover.counts[k - 1], face_signs)
        of_copy = cover.coboundary(k - 1)[copies] @ onto_glued
        of_first = cover.coboundary(k - 1)[root[copies]] @ onto_glued
        signs = np.ones(len(root), np.int64)
        signs[copies] = np.sign(of_copy.multiply(of_first).sum(axis=1))
        gluing.append((class_numbers(root), signs))
    return quotient(cover, [*gluing, _unglued(cover.counts[-1])])


def _sides(K: ChainComplex, vertex_pairs: Any) -> list[IntArray]:
    """An array of pairs of vertex numbers for each pair of sides."""
    wrong = Error("vertex_pairs must be pairs of vertices, or a dict, or a list of those for each pair of sides")
    try:
        if isinstance(vertex_pairs, dict):
            vertex_pairs = [vertex_pairs]
        given = [list(side.items()) if isinstance(side, dict) else side for side in vertex_pairs]

        # The user gives either one list of pairs, or several. The first entry tells which.
        if isinstance(K.labels, range):
            is_one_side = len(given) > 0 and np.ndim(given[0]) == 1
            sides = [integers(pairs, "vertex_pairs") for pairs in ([given] if is_one_side else given)]
        else:
            labels = set(K.labels)
            is_one_side = any(not isinstance(x, list | np.ndarray) and x in labels for side in given[:1] for x in side)
            sides = [
                np.array([vertex_numbers(K, pair) for pair in side]) for side in ([given] if is_one_side else given)
            ]
    except Error:
        raise
    except (TypeError, ValueError):
        raise wrong from None

    for pairs in sides:
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise wrong
        if ((pairs < 0) | (pairs >= K.counts[0])).any():
            raise Error(f"vertex_pairs must be pairs of vertex numbers below {K.counts[0]}")
        if len(np.unique(pairs, axis=0)) != len(np.unique(pairs[:, 0])):
            raise Error("a vertex has two partners; give a separate array of pairs for each pair of sides")
    return sides


def glue(mesh: C, vertex_pairs: Any, *, validate: bool = True, rtol: float = 1e-6) -> C:
    """Return the complex in which each vertex is identified with its partner, and boundary cells follow.

    Parameters
    ----------
    mesh
        A regular complex, or a mesh. A mesh becomes the ``cover`` of a periodic one, which keeps its geometry.
    vertex_pairs
        An ``(m, 2)`` array or a dict that maps the vertices of one side to those of another, or a list of them,
        one for each pair of sides. Vertices go by their labels, which on a mesh are their numbers.
    validate
        On a mesh, check that the cells that are glued are congruent.
    rtol
        By how much they may differ, as a fraction of the size of the mesh.

    Returns
    -------
    Mesh or ChainComplex
        Of the same kind as `mesh`, with the same top cells. Its ``chain_map`` leads from `mesh` onto it.

    Raises
    ------
    Error
        If the pairs do not take boundary cells to boundary cells, or to congruent ones, or if the mesh is already
        glued.

    Examples
    --------
    >>> import complexes
    >>> square = complexes.polygonal(["abcd"])
    >>> klein_bottle = glue(square, [{"a": "d", "b": "c"}, {"a": "c", "d": "b"}])
    >>> print(klein_bottle.counts, klein_bottle.homology(1))
    (1, 2, 1) Z + Z/2
    """
    sides = _sides(require_complex(mesh, "glue"), vertex_pairs)
    if isinstance(mesh, Mesh) and mesh.is_periodic:
        raise Error("the mesh is already glued; glue its cover along all the sides at once")
    mesh._require_regular("gluing")
    if not sides:
        return mesh
    if mesh.dim == 0:
        raise Error("a complex of dimension 0 has no sides to glue")

    matches = [_matches(mesh, pairs) for pairs in sides]
    if validate and isinstance(mesh, Mesh):
        for side in matches:
            _check_congruent(mesh, side, rtol)
    return quotient_by_pairs(mesh, list(zip(*matches, strict=True)))
