"""Joining the cells of a mesh that touch but share no face: equal points are merged, and hanging nodes are adopted."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from complexes.geometry.builders import polygonal, polyhedral, simplicial
from complexes.geometry.conformity import first_fault, open_faces, touching_faces, warn_unless_conforming, with_crack
from complexes.geometry.curvature import curved_cells, geometric_order, with_curved_cells
from complexes.geometry.gluing import Gluing, quotient
from complexes.geometry.mesh import Mesh, require_mesh
from complexes.geometry.point_tree import points_in_boxes
from complexes.operations.hanging import Parts, conforming_parts, faces_by_cell
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse, numbers, point_text
from complexes.support.errors import Error
from complexes.topology.algebra.chain_maps import composed_steps
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.grouping import class_roots, signed_classes
from complexes.topology.incidence import Origin
from complexes.topology.matrices import selection
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Tag

#: By default, points are merged if they are closer than this fraction of the shortest edge at either.
MERGE_FRACTION = 1e-3


@dataclass(frozen=True, eq=False)
class _Rebuilding:
    """Two meshes that are not periodic and have the same top cells, and the parts of the old one's lower cells."""

    old: Mesh
    new: Mesh
    parts: Sequence[Parts]

    def matrix(self, k: int, cells: IntArray | None = None) -> Sparse:
        """The chain map on k-cells. If only some `cells` are asked for, its entries have no signs."""
        if k == self.old.dim:
            return selection(np.arange(self.old.counts[k]), self.old.counts[k])
        parts = self.parts[k]
        rows = np.arange(len(parts.owners)) if cells is None else np.flatnonzero(np.isin(parts.owners, cells))
        owners = parts.owners[rows]
        vertices = parts.vertices.take(rows)
        images = self.new.find_cells(k, vertices) if k else vertices.values

        signs = np.ones(len(rows), np.int64)
        if cells is None and k:
            signs[np.einsum("mi,mi->m", self.old.multivectors(k)[owners], self.new.multivectors(k)[images]) < 0] = -1
        return sp.csr_array((signs, (images, owners)), shape=(self.new.counts[k], self.old.counts[k]))

    def tag(self, tag: Tag) -> Tag:
        """A tag of the old mesh, on the new."""
        if tag.dim == self.old.dim or not len(tag):
            return tag
        return Tag(tag.dim, self.matrix(tag.dim, tag.cells).nonzero()[0])


def _built(old: Mesh, parts: Sequence[Parts], points: FloatArray, *, simplices: bool) -> _Rebuilding:
    """The mesh of these parts of the cells of each degree, with the tags and the cell data of the old one."""
    n = old.dim
    if simplices:
        new = simplicial(parts[n].vertices, points)
    elif n == 2:
        new = polygonal(parts[2].vertices, points)
    else:
        new = polyhedral(Polyhedra(*faces_by_cell(old, parts[2])), points)
    step = _Rebuilding(old, new, parts)
    new = new.with_tags({name: step.tag(tag) for name, tag in old.tags.items()})
    return _Rebuilding(old, new.with_data(cell_data=old.cell_data), parts)


def _new_gluing(mesh: Mesh, step: _Rebuilding) -> Gluing:
    """The gluing of a periodic mesh, carried over to its rebuilt cover."""
    gluing = []
    for k in range(mesh.dim + 1):
        copies = mesh.copies(k)
        on_seam = np.flatnonzero(np.bincount(copies.cells)[copies.cells] > 1)
        images = sp.csc_array(step.matrix(k))
        if (np.diff(images.indptr)[on_seam] != 1).any():
            raise Error("a hanging node lies on a periodic side; join the cells of mesh.cover, and glue the result")

        first = copies.first[copies.cells[on_seam]]
        one = images.indptr[on_seam]
        other = images.indptr[first]
        relative_signs = copies.signs[on_seam] * images.data[one] * images.data[other]
        root, signs, _ = signed_classes(step.new.counts[k], images.indices[one], images.indices[other], relative_signs)
        gluing.append((np.unique(root, return_inverse=True)[1], signs))
    return gluing


def _matrices(mesh: Mesh, result: Mesh, step: _Rebuilding) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map of one step, between the meshes that its covers are glued into."""
    matrices = []
    for k in range(mesh.dim + 1):
        first_copies = selection(mesh.copies(k).first, step.old.counts[k])
        matrices.append(result.gluing(k).T @ step.matrix(k) @ first_copies.T)
    return mesh, matrices


def _finished(mesh: Mesh, step: _Rebuilding, kept: IntArray) -> Mesh:
    """The rebuilt cover, glued as `mesh` is. `kept` has a vertex of the old cover for each of the new."""
    cover = mesh.cover
    point_data = {name: values[mesh.copies(0).cells[kept]] for name, values in mesh.point_data.items()}
    result = step.new.with_data(
        point_data=point_data, cell_data=mesh.cell_data, original_indices=cover.original_indices[kept]
    )
    if mesh.is_periodic:
        result = quotient(result, _new_gluing(mesh, step))
        tags: dict[str, Tag | None] = dict.fromkeys(result.tags)
        for name, tag in mesh.tags.items():
            in_cover = step.tag(Tag(tag.dim, mesh.copies(tag.dim).first[tag.cells]))
            tags[name] = Tag(tag.dim, result.copies(tag.dim).cells[in_cover.cells])
        result = result.with_tags(tags)
    finished = result.with_tags({})
    finished._origin = Origin(partial(_matrices, mesh, result, step), incoming=True, inputs=(mesh,))
    return finished


def _first_equal_points(cover: Mesh, tolerance: float | None) -> IntArray:
    """For each vertex, the lowest that it is merged with."""
    points = cover.points
    tails, heads = cover.edges.T
    if tolerance is None:
        lengths = np.linalg.norm(points[heads] - points[tails], axis=1)
        radii = np.full(len(points), lengths.min())  # This is left only at a point that has no edge.
        radii[cover.edges] = np.inf
        np.minimum.at(radii, tails, lengths)
        np.minimum.at(radii, heads, lengths)
        radii *= MERGE_FRACTION
    else:
        radii = np.full(len(points), tolerance)
        _check_no_edge_collapses(cover, np.linalg.norm(points[heads] - points[tails], axis=1) <= tolerance)

    one, other = points_in_boxes(points, points - radii[:, None], points + radii[:, None])
    is_near = np.linalg.norm(points[one] - points[other], axis=1) <= np.minimum(radii[one], radii[other])
    first = class_roots(len(points), one[is_near], other[is_near])
    _check_no_edge_collapses(cover, first[tails] == first[heads])
    return first


def _check_no_edge_collapses(cover: Mesh, collapses: BoolArray) -> None:
    if collapses.any():
        tail, head = cover.points[cover.edges[collapses.argmax()]]
        raise Error(
            f"the tolerance would merge the two ends of the edge from {point_text(tail)} to {point_text(head)}; "
            "give a smaller one"
        )


def _merged(mesh: Mesh, tolerance: float | None) -> Mesh | None:
    """The mesh with its equal points merged, or None if it has none."""
    cover = mesh.cover
    kept, number = np.unique(_first_equal_points(cover, tolerance), return_inverse=True)
    if len(kept) == cover.counts[0]:
        return None
    lists = [cover.vertices(k) for k in range(cover.dim + 1)]
    parts = [Parts.whole(Ragged(rows.offsets, number[rows.values])) for rows in lists]
    try:
        step = _built(cover, parts, cover.points[kept], simplices=cover.is_simplicial)
    except Error as reason:
        raise Error(f"the points cannot be merged, as the parts of the mesh overlap. After merging, {reason}") from None

    maps = [cells.renumbered(number) for cells in curved_cells(cover)]
    if maps:
        step = dataclasses.replace(step, new=with_curved_cells(step.new, maps))
    return _finished(mesh, step, kept)


def _adopted(mesh: Mesh) -> Mesh | None:
    """The mesh with its hanging nodes in the cells on both sides, or None unless that is what makes it conform."""
    cover = mesh.cover
    if mesh.dim not in (2, 3) or geometric_order(mesh) > 1:
        return None
    fault = first_fault(mesh)
    if fault is None or fault.kind == "overlap":
        return None
    parts = conforming_parts(cover, open_faces(mesh))
    if parts is None:
        return None

    try:
        step = _built(cover, [Parts.whole(cover.vertices(0)), *parts], cover.points, simplices=False)
        joined = _finished(mesh, step, np.arange(cover.counts[0]))
    except Error:  # The faces of two unrelated meshes can nest here and there by chance, and then make no cells.
        return None
    return joined if first_fault(joined) is None else None


def _check_joinable(mesh: Mesh) -> None:
    cover = mesh.cover
    if not cover.dim or not cover.counts[-1] or (cover.dim > 3 and not cover.is_simplicial):
        raise Error(f"merge_points needs edges, polygons, polyhedra or simplices, but was given {mesh!r}")
    for k in range(1, cover.dim):
        is_loose = np.diff(cover.boundary(k + 1).indptr) == 0
        if is_loose.any():
            raise Error(
                f"merge_points needs every cell to lie in a top cell, but {k}-cell {is_loose.argmax()} lies in none; "
                "take the subcomplex of the top cells first"
            )


def merge_points(mesh: Mesh, *, tolerance: float | None = None) -> Mesh:
    """The mesh with its cells joined wherever they touch.

    Points that coincide become one, which also closes any crack. Then each hanging node becomes a vertex of the
    straight cells that it hangs on, which turns them into general polygons or polyhedra. If the mesh
    cannot be made to conform in that way, only the points are merged, and a warning tells what is left.

    Parameters
    ----------
    mesh
        Any mesh, which may be curved or periodic.
    tolerance
        The distance up to which two points are one. By default it is a thousandth of the shortest edge at either.

    Returns
    -------
    Mesh
        Top cells keep their numbers, tags and data. A merged point has the position and the data of its first copy.
        The ``chain_map`` leads from `mesh`.

    Raises
    ------
    Error
        If the tolerance would collapse an edge, or if the merged cells overlap.

    Examples
    --------
    >>> import complexes
    >>> apart = complexes.simplicial([[0, 1, 2], [3, 4, 5]], [[0, 0], [1, 0], [0, 1], [1, 0], [1, 1], [0, 1]])
    >>> apart.counts, merge_points(apart).counts
    ((6, 6, 2), (4, 5, 2))
    """
    _check_joinable(require_mesh(mesh, "merge_points"))
    if tolerance is not None:
        given = numbers(tolerance, "tolerance")
        if given.ndim or not 0 <= given < np.inf:
            raise Error(f"tolerance must be a finite distance that is not negative, not {tolerance!r}")
        tolerance = float(given)

    merged = _merged(mesh, tolerance)
    adopted = _adopted(merged or mesh)
    steps = [step for step in (merged, adopted) if step is not None]
    result = (adopted or merged or mesh).with_tags({})
    result._origin = Origin(partial(composed_steps, [mesh, *steps]), incoming=True, inputs=(mesh,))
    warn_unless_conforming(result)
    return result


def as_read(mesh: Mesh, notes: list[str], *, cracks: bool) -> Mesh:
    """A mesh from a file, made to conform if it is a quadtree or an octree. Any other fault is added to the `notes`.

    With `cracks`, the faces that touch are tagged as meant instead.
    """
    fault = first_fault(mesh)
    if fault is not None and cracks:
        mesh = with_crack(mesh, touching_faces(mesh))
        fault = first_fault(mesh)
    if fault is None:
        return mesh

    # A high-order field is written on separate copies of its elements, so that it can jump between them.
    if fault.kind != "overlap" and "cell" in mesh.cell_data and mesh.point_data:
        return mesh

    # Simplices stay simplices, unless the user asks for more.
    if fault.kind == "hanging" and not mesh.cover.is_simplicial:
        joined = _adopted(mesh)
        if joined is not None:
            joined._origin = None  # It would keep the first mesh alive.
            return joined
    notes.append(fault.message(mesh))
    return mesh
